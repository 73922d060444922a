"""The day's bids that are best over scenarios."""

import math
from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np

from ies_ml.arrays import Floats, denoised
from ies_ml.errors import InfeasibleError
from ies_ml.forecast.paths import Paths
from ies_ml.optimize import SolveOptions
from ies_ml.optimize.assurance import Ending
from ies_ml.optimize.model import Model, add_up
from ies_ml.optimize.solve import solve
from ies_ml.optimize.storage import solve_with_stores
from ies_ml.trading.battery import BatteryState
from ies_ml.trading.block import Horizon, horizon_of, site_block, spreading, unkept_promise
from ies_ml.trading.policy import Bids
from ies_ml.trading.site import Site
from ies_ml.trading.spreads import Spreads, expected_spreads, penalty
from ies_ml.trading.timeline import Timeline

_MOST_DAYS_AHEAD = 7
_TRUSTED_QUANTILE = 0.25
_PRICE_SCENARIOS = 200
_CURVE_SCENARIOS = 60
_PLANT_SCENARIOS = 30
_MOST_BINARIES = 16
_DIGITS = 13


@dataclass(frozen=True, eq=False)
class Plan:
    bids: Bids
    ending: Ending


def scenario_count(timeline: Timeline) -> int:
    """Return how many scenarios a plan needs. Where profit is linear in the prices, their mean does."""
    settings = timeline.case._settings
    market = settings.day_ahead
    if market is None:
        return 1
    if settings.plant or market.bids == "curves":
        return market.scenarios or (_PLANT_SCENARIOS if settings.plant else _CURVE_SCENARIOS)
    return (market.scenarios or _PRICE_SCENARIOS) if market.cvar_weight else 1


class Planner:
    """Plans one day after another. A model is compiled once for each length of day.

    Where the day's end is free, the plan runs on into further days, which values what is left in the battery.
    """

    def __init__(self, timeline: Timeline, site: Site, options: SolveOptions) -> None:
        self.timeline = timeline
        self.site = site
        self.options = options
        days_ahead = int(np.clip(math.ceil(site.cycle_h / 24), 1, _MOST_DAYS_AHEAD))
        self._days_ahead = days_ahead if site.end_share is None else 0
        self._models: dict[tuple[bytes, int], _DayModel] = {}

    def plan(self, day: int, paths: Paths, battery: BatteryState) -> Plan:
        """Find the bids for a day that the battery starts in some state.

        Raises:
            InfeasibleError: It cannot keep the reserves that it must sell, or cannot end the day as it must.
        """
        timeline, roles = self.timeline, self.timeline.case._roles
        paths = paths.thinned(scenario_count(timeline))
        minutes = timeline.minutes[timeline.periods_of(day)]
        key = (minutes.tobytes(), len(paths))
        if key not in self._models:
            unit_price = max(np.abs(paths.mean(name)).mean() for name in paths.values if name != roles.plant) or 1.0
            self._models[key] = _DayModel(timeline, self.site, self._horizon(day), len(minutes), len(paths), unit_price)
        model = self._models[key]

        def with_days_ahead(name: str | None, values: Floats | None = None) -> Floats:
            """The days ahead are taken to be half like this one, and half like the recent ones."""
            if name is None:
                return np.zeros((len(paths), len(model.horizon.days)))
            values = paths.values[name] if values is None else values
            if not self._days_ahead:
                return values
            own, recent = timeline.profile(paths.mean(name), minutes), timeline.recent_profile(name, day)
            ahead = np.where(np.isnan(recent), own, (own + recent) / 2)
            return np.hstack([values, np.tile(ahead, (len(values), self._days_ahead))])

        price = with_days_ahead(next(iter(roles.energy_prices), None))
        model.set_battery(battery)
        model.set_prices(
            price,
            expected_spreads(timeline, day, price[:, : len(minutes)]),
            {
                name: with_days_ahead(column, paths.mean(column)[None])
                for name, column in roles.reserves.items()
                if name in self.site.reserves
            },
            paths.probabilities,
        )
        if roles.plant:
            trusted_mw = with_days_ahead(roles.plant, paths.quantiles(roles.plant, [_TRUSTED_QUANTILE]))
            model.set_plant(with_days_ahead(roles.plant), trusted_mw)
        thresholds = model.set_curves(paths, roles.day_ahead)
        try:
            bids, ending = model.solved(self.options, thresholds)
        except InfeasibleError as error:
            raise unkept_promise(self.site, battery, f"on {timeline.dates[day].date()}") from error
        return Plan(self._in_lots(bids), ending)

    def _in_lots(self, bids: Bids) -> Bids:
        """Round the day-ahead quantities. A lone battery follows them as far as it can."""
        market, site = self.timeline.case._settings.day_ahead, self.site
        if market is None or market.lot_mw is None:
            return bids
        fewest, most = (int(limit_mw / market.lot_mw * (1 + 1e-9)) for limit_mw in (-site.import_mw, site.export_mw))
        lots = np.round(denoised(np.asarray(bids.day_ahead_mw) / market.lot_mw, 1, 7)).clip(fewest, most)
        sold_mw = market.lot_mw * lots
        return replace(bids, day_ahead_mw=sold_mw, battery_mw=bids.battery_mw if site.plant_mw else sold_mw)

    def _horizon(self, day: int) -> Horizon:
        timeline = self.timeline
        ordinary = np.arange(0, 24 * 60, round(60 * timeline.period_h))
        return horizon_of(
            timeline, [timeline.minutes[timeline.periods_of(day)], *[ordinary] * self._days_ahead], timeline.period_h
        )


class _DayModel:
    """The model of a day of `periods` and of the days ahead, in units of the battery's power and of `unit_price`.

    The battery and the plant each have their own part of the bid. With quantities the battery keeps to its part in
    every scenario. With curves it may fall short of what clears, at a penalty.
    """

    def __init__(
        self, timeline: Timeline, site: Site, horizon: Horizon, periods: int, count: int, unit_price: float
    ) -> None:
        self.horizon = horizon
        self._market = market = timeline.case._settings.day_ahead
        self._periods = periods
        self._unit_mw = site.unit_mw
        self._unit_price = unit_price
        self._site = site = site.per_unit(unit_price)
        self._steps = market.max_steps if market and market.bids == "curves" and count > 1 else 1
        shape, own = (count, len(horizon.days)), (count, periods)

        self._start = cp.Parameter(len(site.bands))
        self._usable = cp.Parameter((1, horizon.days[-1] + 2))
        self._price, self._available, self._trusted = (cp.Parameter(shape) for _ in range(3))
        self._long, self._short, self._penalty = (cp.Parameter(own, nonneg=True) for _ in range(3))
        self._reserve_prices = {name: cp.Parameter((1, shape[1])) for name in site.reserves}
        self._probabilities = cp.Parameter(count, nonneg=True)
        self._clears = [cp.Parameter(own) for _ in range(self._steps)]
        self._block = block = site_block(
            site,
            horizon,
            rows=count if self._steps > 1 else 1,
            start_mwh=list(self._start),
            usable_mwh=self._usable,
            available_mw=self._available,
            trusted_mw=self._trusted,
        )
        self._constraints = dict(block.constraints)
        self._costs: list[cp.Expression] = []
        for name, reserve in site.reserves.items():
            if reserve.lot_mw:
                blocks = horizon.blocks[name][:periods]
                lots = cp.Variable((1, blocks[-1] + 1), integer=True) @ spreading(blocks)
                sold_mw = block.reserves_mw[name][:, :periods]
                self._constraints[f"the lots of {name}"] = sold_mw == reserve.min_mw + reserve.lot_mw * lots

        self._battery_curve: cp.Expression = block.storage.output_mw[:, :periods]
        self._plant_curve: cp.Expression = cp.Constant(np.zeros((1, periods)))
        if self._steps > 1:
            store = site.store
            self._battery_curve = self._curve("the battery", -store.charge_limit_mw, store.discharge_limit_mw)
            self._deviate("the battery", block.storage.output_mw, self._battery_curve, self._penalty, self._penalty)
        if site.plant_mw and market:
            self._plant_curve = self._curve("the plant", 0, site.plant_mw)
            self._deviate("the plant", block.plant_mw, self._plant_curve, self._long, self._short)
            self._constraints["the most that can be sold"] = self._curve_mw <= site.export_mw
            self._constraints["the most that can be bought"] = self._curve_mw >= -site.import_mw

        sales = [cp.multiply(self._price, block.export_mw)]
        sales += [cp.multiply(price, block.reserves_mw[name]) for name, price in self._reserve_prices.items()]
        if market and market.fee_per_mwh:
            sales.append(-market.fee_per_mwh / unit_price * cp.abs(block.export_mw))
        rates = cp.sum(add_up(sales), axis=1) - add_up([cp.sum(cost, axis=1) for cost in self._costs])
        objective = self._objective(horizon.step_h * rates + block.income)
        self._model = Model(cp.Maximize(objective), self._constraints)

    def set_battery(self, battery: BatteryState) -> None:
        usable_mwh = battery.usable_by_day_mwh(self._usable.shape[1] - 1)
        self._start.value = np.array(battery.bands_mwh) / self._unit_mw
        self._usable.value = usable_mwh[None] / self._unit_mw

    def set_prices(self, price: Floats, spreads: Spreads, reserves: dict[str, Floats], probabilities: Floats) -> None:
        self._price.value = price / self._unit_price
        self._long.value = spreads.long / self._unit_price
        self._short.value = spreads.short / self._unit_price
        if self._market:
            own = penalty(self._market, price[:, : self._periods])
            self._penalty.value = np.maximum(own, np.maximum(*spreads)) / self._unit_price
        for name, values in reserves.items():
            self._reserve_prices[name].value = values / self._unit_price
        self._probabilities.value = probabilities

    def set_plant(self, available_mw: Floats, trusted_mw: Floats) -> None:
        available, trusted = (
            np.clip(one / self._unit_mw, 0, self._site.plant_mw) for one in (available_mw, trusted_mw)
        )
        self._available.value = available
        self._trusted.value = (trusted - available).clip(0)

    def set_curves(self, paths: Paths, price: str | None) -> Floats:
        """Part each period's scenarios into equally likely steps, and return the prices between those."""
        if self._steps == 1 or price is None:
            return np.zeros((self._periods, 0))
        prices = paths.values[price]
        below = paths.quantiles(price, np.arange(1, self._steps) / self._steps - 1e-9)
        above = np.array([np.where(prices > edge, prices, np.inf).min(axis=0) for edge in below])
        thresholds = (below + above) / 2  # It is infinite where no scenario lies above, and that step is left out.
        cleared = (prices >= thresholds[:, None]).sum(axis=0)
        for step, clears in enumerate(self._clears):
            clears.value = (cleared == step).astype(float)
        return np.asarray(thresholds.T)

    def solved(self, options: SolveOptions, thresholds: Floats) -> tuple[Bids, Ending]:
        """Solve, and read off the day's own bids."""
        if self._steps == 1:
            is_small = self._probabilities.size == len(self._site.bands) == 1
            ending = solve_with_stores(self._model, [self._block.storage], options, _MOST_BINARIES if is_small else 0)
        else:  # The scenarios only value the curves, and may burn energy. That costs a little at negative prices.
            ending = solve(self._model, options, explains=False)

        is_unused = np.isinf(thresholds)
        steps = np.minimum(np.arange(self._steps), (~is_unused).sum(axis=1, keepdims=True))

        def in_mw(values: Floats) -> Floats:
            return denoised(values, 1, _DIGITS) * self._unit_mw

        def curves_mw(values: Floats) -> Floats:
            return np.maximum.accumulate(in_mw(np.take_along_axis(values.T, steps, axis=1)), axis=1)

        highest = np.where(is_unused, -np.inf, thresholds).max(axis=1, keepdims=True, initial=0)
        bids = Bids(
            day_ahead_mw=curves_mw(self._curve_mw.value) if self._market else 0.0,
            prices=np.where(is_unused, highest, thresholds),
            reserves_mw={name: in_mw(sold.value[0, : self._periods]) for name, sold in self._block.reserves_mw.items()},
            battery_mw=curves_mw(self._battery_curve.value),
        )
        return bids, ending

    @property
    def _curve_mw(self) -> cp.Expression:
        return self._battery_curve + self._plant_curve

    def _curve(self, name: str, lowest_mw: float, highest_mw: float) -> cp.Variable:
        curve_mw = cp.Variable((self._steps, self._periods), bounds=[lowest_mw, highest_mw])
        if self._steps > 1:
            self._constraints[f"the rising curve of {name}"] = curve_mw[1:] >= curve_mw[:-1]
        return curve_mw

    def _deviate(
        self, name: str, output_mw: cp.Expression, curve_mw: cp.Expression, long: cp.Parameter, short: cp.Parameter
    ) -> None:
        """Charge the spreads for an output that differs from what clears of its curve."""
        cleared_mw = curve_mw
        if self._steps > 1:
            cleared_mw = add_up([cp.multiply(clears, curve_mw[[step]]) for step, clears in enumerate(self._clears)])
        long_mw, short_mw = (cp.Variable(long.shape, nonneg=True) for _ in range(2))
        self._constraints[f"the imbalance of {name}"] = output_mw[:, : self._periods] - cleared_mw == long_mw - short_mw
        self._costs.append(cp.multiply(long, long_mw) + cp.multiply(short, short_mw))

    def _objective(self, profits: cp.Expression) -> cp.Expression:
        """Blend the mean profit with that of the worst scenarios, after Rockafellar and Uryasev."""
        if self._probabilities.size == 1:
            return cp.sum(profits)
        earned = cp.Variable(profits.shape)
        self._constraints["each scenario's profit"] = earned <= profits
        mean = self._probabilities @ earned
        if not self._market or not self._market.cvar_weight:
            return mean
        edge = cp.Variable()
        worst = edge - self._probabilities @ cp.pos(edge - earned) / (self._market.cvar_pct / 100)
        weight = min(self._market.cvar_weight, 1 - 1e-4)  # The rest picks the best among plans that are as safe.
        return (1 - weight) * mean + weight * worst
