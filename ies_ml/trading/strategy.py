"""The project's own policies. The naive one is `Planned` on the recent means."""

import math
from collections.abc import Mapping

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.forecast.paths import Paths
from ies_ml.optimize import SolveOptions
from ies_ml.optimize.assurance import Ending
from ies_ml.trading.balancing import Balancer
from ies_ml.trading.bids import TOLERANCE, DayBids
from ies_ml.trading.planning import Planner
from ies_ml.trading.policy import Bids, Gate, Moment, Order, Policy
from ies_ml.trading.real_time import StoredValues
from ies_ml.trading.rehearsal import Rehearsal
from ies_ml.trading.site import Site
from ies_ml.trading.spreads import expected_spreads, penalty
from ies_ml.trading.timeline import Timeline
from ies_ml.trading.value.problem import ValueProblem
from ies_ml.trading.value.recursion import best_power, offer_prices


class Planned(Policy):
    """Bids on each day's forecast, and keeps to its plan whatever happens."""

    def __init__(self, timeline: Timeline, site: Site, forecasts: Mapping[int, Paths], options: SolveOptions) -> None:
        self.timeline = timeline
        self.site = site
        self.forecasts = forecasts
        self._endings: list[Ending] = []
        self._planner = Planner(timeline, site, options)

    def commit(self, gate: Gate) -> Bids:
        return self._planned(gate, self.forecasts[gate._day])

    def _planned(self, gate: Gate, paths: Paths) -> Bids:
        plan = self._planner.plan(gate._day, paths, gate._battery)
        self._endings.append(plan.ending)
        return plan.bids


class Balancing(Planned):
    """Bids on scenarios, and uses the battery and curtailment against the imbalance where that is expected to pay."""

    def __init__(self, timeline: Timeline, site: Site, forecasts: Mapping[int, Paths], options: SolveOptions) -> None:
        super().__init__(timeline, site, forecasts, options)
        self._plans: dict[int, tuple[Gate, DayBids]] = {}
        self._today = range(0)
        self._balancer: Balancer | None = None

    def commit(self, gate: Gate) -> Bids:
        bids = super().commit(gate)
        day = gate._day
        self._plans[self.timeline.starts.item(day)] = gate, DayBids.checked(bids, day, self.timeline, self.site)
        return bids

    def act(self, moment: Moment) -> Order:
        stored_mwh = moment.stored_mwh - self.site.floor_mwh
        if moment._step not in self._today:
            gate, bids = self._plans.pop(moment._step)
            self._today = range(moment._step, self.timeline.starts[bids.day + 1])
            # A day's auction has been published before the day starts.
            name = self.timeline.case._roles.day_ahead
            price = self.timeline.column(name)[self._today.start : self._today.stop] if name else None
            self._balancer = balancer(self.timeline, gate, bids, self.forecasts[bids.day], price, stored_mwh)
        if self._balancer is None:
            return super().act(moment)
        return self._balancer.order(moment._step - self._today.start, stored_mwh, moment.plant_mw)


class RealTime(Planned):
    """Sells energy and reserves day-ahead as planned, and then trades on the learned value of what is stored."""

    def __init__(
        self,
        timeline: Timeline,
        site: Site,
        forecasts: Mapping[int, Paths],
        options: SolveOptions,
        stored: StoredValues,
    ) -> None:
        super().__init__(timeline, site, forecasts, options)
        self._stored = stored
        self._problem = stored.problem
        self._problems: dict[int, ValueProblem] = {}
        self._step_h = timeline.step_h
        self._break_even = site.export_fee_per_mwh - site.premium_per_mwh if site.plant_mw else -math.inf
        self._rehearsal = None
        if site.reserves or math.isfinite(site.daily_mwh):
            self._rehearsal = Rehearsal(timeline, site, stored, options)

    def commit(self, gate: Gate) -> Bids:
        day = gate._day
        paths = self.forecasts[day]
        if self._rehearsal:
            self._problems[self.timeline.starts.item(day)] = self._rehearsal.best_costs(day)
            paths = self._rehearsal.less_lost_trades(day, paths, gate._battery)
        return self._planned(gate, paths) if self.timeline.case._roles.published else Bids()

    def act(self, moment: Moment) -> Order:
        self._problem = self._problems.get(moment._step, self._problem)
        values = self._stored.values[moment._step - self._stored.first].tolist()
        stored_mwh = moment.stored_mwh - self.site.floor_mwh
        if math.isnan(moment.price):
            buy_below, sell_above = offer_prices(values, stored_mwh, self._problem, self._step_h)
            return Order(buy_below=buy_below, sell_above=sell_above, curtail_below=self._break_even)
        battery_mw = best_power(values, stored_mwh, moment.price, self._problem, self._step_h)
        battery_mw = min(battery_mw, self.site.export_mw - moment.plant_mw)  # What the grid cannot take is free.
        return Order(battery_mw=battery_mw, curtail_below=self._break_even)


def balancer(
    timeline: Timeline, gate: Gate, bids: DayBids, paths: Paths, day_ahead: Floats | None, stored_mwh: float
) -> Balancer | None:
    """Get ready to run a day, once its prices are out. A lone battery that can deliver its position needs nothing.

    Args:
        paths: The few scenarios that the plan was made on.
        day_ahead: The price in each step, if the case has that market.
    """
    settings, roles = timeline.case._settings, timeline.case._roles
    battery = gate._battery
    site, store = battery.site, battery.site.store
    if not site.trades_energy:
        return None
    price = paths.mean(roles.energy_prices[0]) if day_ahead is None else timeline.by_period(day_ahead)
    position_mw, planned_mw = bids.cleared(price)
    moved_mwh = np.cumsum(store.after(np.zeros(1), (-planned_mw).clip(0), planned_mw.clip(0), timeline.period_h))
    noise_mwh = TOLERANCE * site.cycle_mwh
    if not site.plant_mw and bids.prices.size == 0 and abs(stored_mwh - battery.stored_mwh) <= noise_mwh:
        return None

    end_mwh = float(np.clip(battery.stored_mwh + moved_mwh[-1], 0, battery.usable_mwh))
    spreads = expected_spreads(timeline, bids.day, price)
    plant_mw = paths.values[roles.plant].clip(0, site.plant_mw) if roles.plant else np.zeros((1, len(price)))

    def by_step(values: Floats) -> Floats:
        return values.repeat(timeline.period_steps, axis=-1)

    return Balancer(
        site=site,
        step_h=timeline.step_h,
        usable_mwh=battery.usable_mwh,
        position_mw=by_step(position_mw),
        planned_mw=by_step(planned_mw),
        long=by_step(price - spreads.long),
        short=by_step(price + spreads.short),
        penalty=by_step(penalty(settings.day_ahead, price) if settings.day_ahead else 0 * price),
        plant_mw=by_step(plant_mw),
        probabilities=paths.probabilities if roles.plant else np.ones(1),
        end_mwh=end_mwh if site.end_share is None else site.end_share * battery.usable_mwh,
    )
