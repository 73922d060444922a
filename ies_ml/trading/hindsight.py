"""The most that any policy could have earned under the simulator's rules."""

import cvxpy as cp
import numpy as np

from ies_ml.arrays import Floats, denoised
from ies_ml.errors import InfeasibleError
from ies_ml.optimize import SolveOptions
from ies_ml.optimize.assurance import Ending
from ies_ml.optimize.model import Constraints, Model, add_up
from ies_ml.optimize.storage import solve_with_stores
from ies_ml.trading.battery import BatteryState
from ies_ml.trading.block import TIE_BREAK, horizon_of, site_block, spreading, unkept_promise
from ies_ml.trading.outcomes import Outcomes
from ies_ml.trading.policy import Bids, Gate, Moment, Order, Policy
from ies_ml.trading.site import Site
from ies_ml.trading.timeline import Timeline

_WINDOW_STEPS = 3000  # times the bands. A solve's time grows faster than its size.
_CYCLES_AHEAD = 4  # how far a window looks past the days that it keeps, in the time that a full cycle takes
_FEWEST_DAYS_AHEAD = 2
_MOST_BINARIES = 80
_DIGITS = 13


class Hindsight(Policy):
    """A policy that knows all the outcomes. It is free to bid what it will not deliver, as any policy is.

    A long run is solved in windows that overlap by several times what the battery could bridge.
    """

    def __init__(self, timeline: Timeline, site: Site, outcomes: Outcomes, options: SolveOptions) -> None:
        self.timeline = timeline
        self.site = site
        self.outcomes = outcomes
        self.options = options
        self._endings: list[Ending] = []
        count = len(outcomes.day_ahead)
        self._position_mw, self._battery_mw, self._plant_mw, self._real_time_mw = np.zeros((4, count))
        self._reserves_mw = {name: np.zeros(count) for name in site.reserves}
        prices = [outcomes.day_ahead, outcomes.long, outcomes.real_time, *outcomes.reserves.values()]
        self._unit_price = max(float(np.abs(price).mean()) for price in prices) or 1.0
        self._first = timeline.traded.start

        store, days = site.store, timeline.days
        kept = max(round(_WINDOW_STEPS * timeline.step_h / 24 / len(site.bands)), _FEWEST_DAYS_AHEAD)
        cycle_h = max(site.cycle_h, 24 * store.max_energy_mwh / (site.daily_mwh or 1))
        ahead = max(int(np.ceil(_CYCLES_AHEAD * cycle_h / 24)), _FEWEST_DAYS_AHEAD, kept // 8)
        if site.end_share is not None and not (site.fades_with_use or site.fade_mwh_per_day):
            ahead = 0  # Its days have nothing to do with one another.
        battery = BatteryState(site, timeline.step_h)
        for first in days[::kept]:
            self._solve(range(first, min(first + kept + ahead, days.stop)), battery)
            for day in range(first, min(first + kept, days.stop)):
                for output_mw in self._battery_mw[self._steps(range(day, day + 1))].tolist():
                    battery.run(output_mw)
                battery.end_day()

    def commit(self, gate: Gate) -> Bids:
        steps = self._steps(range(gate._day, gate._day + 1))
        periods = slice(steps.start, steps.stop, self.timeline.period_steps)
        return Bids(
            day_ahead_mw=self._position_mw[periods],
            reserves_mw={name: sold_mw[periods] for name, sold_mw in self._reserves_mw.items()},
        )

    def act(self, moment: Moment) -> Order:
        step = moment._step - self._first
        return Order(
            battery_mw=self._battery_mw.item(step),
            plant_mw=self._plant_mw.item(step),
            real_time_mw=self._real_time_mw.item(step),
        )

    def _steps(self, days: range) -> slice:
        starts = self.timeline.starts
        return slice(starts[days.start] - self._first, starts[days.stop] - self._first)

    def _solve(self, days: range, battery: BatteryState) -> None:
        """Fill in the schedule of some days, from the battery's state at their start."""
        timeline, outcomes, steps = self.timeline, self.outcomes, self._steps(days)
        settings, unit_mw = timeline.case._settings, self.site.unit_mw
        site = self.site.per_unit(self._unit_price)
        horizon = horizon_of(timeline, [timeline.minutes[timeline.steps_of(day)] for day in days], timeline.step_h)
        block = site_block(
            site,
            horizon,
            rows=1,
            start_mwh=[energy_mwh / unit_mw for energy_mwh in battery.bands_mwh],
            usable_mwh=battery.usable_by_day_mwh(len(days))[None] / unit_mw,
            available_mw=outcomes.plant_mw[None, steps] / unit_mw,
            counts_fade=True,
        )
        constraints = dict(block.constraints)
        shape = (1, len(horizon.days))

        def price(values: Floats) -> Floats:
            return values[None, steps] / self._unit_price

        def traded(sold_mw: cp.Expression, prices: Floats, fee_per_mwh: float) -> cp.Expression:
            paid = cp.multiply(price(prices), sold_mw)
            return paid - fee_per_mwh / self._unit_price * cp.abs(sold_mw) if fee_per_mwh else paid

        rates = [cp.multiply(price(outcomes.reserves[name]), sold) for name, sold in block.reserves_mw.items()]
        position_mw = real_time_mw = cp.Constant(np.zeros(shape))
        limits_mw = [-site.import_mw, site.export_mw]
        is_exact = timeline.period_steps == 1 and not (settings.real_time or settings.imbalance)
        if settings.day_ahead:
            if is_exact:  # An imbalance could only cost.
                position_mw = block.export_mw
            else:
                periods = np.arange(shape[1]) // timeline.period_steps
                position_mw = cp.Variable((1, periods[-1] + 1), bounds=limits_mw) @ spreading(periods)
            rates.append(traded(position_mw, outcomes.day_ahead, settings.day_ahead.fee_per_mwh))
        if settings.real_time and settings.imbalance:
            real_time_mw = cp.Variable(shape, bounds=limits_mw) - position_mw
            rates.append(traded(real_time_mw, outcomes.real_time, settings.real_time.fee_per_mwh))
        if site.trades_energy and not is_exact:
            imbalance_mw = block.export_mw - position_mw - real_time_mw
            widest_mw = site.import_mw + site.export_mw
            rates.append(_settled(imbalance_mw, price(outcomes.long), price(outcomes.short), widest_mw, constraints))
        if settings.real_time and not settings.real_time.discharges_below_zero:
            allowed_mw = site.store.discharge_limit_mw * (outcomes.real_time[None, steps] >= 0)
            constraints["no discharge below zero"] = block.storage.discharge_mw <= allowed_mw

        profit = horizon.step_h * cp.sum(add_up(rates)) + cp.sum(block.income)
        model = Model(cp.Maximize(profit), constraints)
        try:
            ending = solve_with_stores(model, [block.storage], self.options, _MOST_BINARIES // len(site.bands))
        except InfeasibleError as error:
            raise unkept_promise(self.site, battery, f"from {timeline.dates[days[0]].date()}") from error
        self._endings.append(ending)

        answers = [
            (self._position_mw, position_mw),
            (self._real_time_mw, real_time_mw),
            (self._battery_mw, block.storage.output_mw),
            (self._plant_mw, block.plant_mw),
            *((self._reserves_mw[name], sold_mw) for name, sold_mw in block.reserves_mw.items()),
        ]
        for schedule_mw, answer in answers:
            schedule_mw[steps] = denoised(answer.value[0], 1, _DIGITS) * unit_mw


def _settled(
    imbalance_mw: cp.Expression, long: Floats, short: Floats, widest_mw: float, constraints: Constraints
) -> cp.Expression:
    """Return what an imbalance earns in each step, and add the constraints that this takes."""
    if np.array_equal(long, short):
        return cp.multiply(long, imbalance_mw)
    long_mw, short_mw = (cp.Variable(long.shape, bounds=[0, widest_mw]) for _ in range(2))
    constraints["the imbalance"] = imbalance_mw == long_mw - short_mw
    if len(crossed := np.flatnonzero(long > short)):  # There it would pay to be long and short at once.
        is_long = cp.Variable(len(crossed), boolean=True)
        constraints["being long"] = long_mw[0, crossed] <= widest_mw * is_long
        constraints["being short"] = short_mw[0, crossed] <= widest_mw * (1 - is_long)
    return cp.multiply(long - TIE_BREAK, long_mw) - cp.multiply(short + TIE_BREAK, short_mw)
