"""What a battery with no other duties has lately earned in real time, on the learned values.

Those values know nothing of reserves or of a limit on cycles. A rehearsal on the recent prices tells what reserves
would cost in lost trades, and how choosy a limited battery should be.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.forecast.paths import Paths
from ies_ml.optimize import SolveOptions
from ies_ml.trading.battery import BatteryState
from ies_ml.trading.planning import Planner
from ies_ml.trading.real_time import StoredValues
from ies_ml.trading.site import Site
from ies_ml.trading.timeline import RECENT_DAYS, Timeline
from ies_ml.trading.value.problem import ValueProblem
from ies_ml.trading.value.recursion import best_power
from ies_ml.trading.value.scaling import size_of

_MARGINS = (0, 0.1, 0.25, 0.5, 1, 2)  # asked of every trade, in mean deviations of the price


class Rehearsal:
    """Each step's profit depends on no later price, and a gate reads only those before it."""

    def __init__(self, timeline: Timeline, site: Site, stored: StoredValues, options: SolveOptions) -> None:
        problem = stored.problem
        self._timeline = timeline
        self._site = site
        self._first = stored.first
        self._free_planner = Planner(timeline, replace(site, reserves={}), options)
        self._name = str(timeline.case._roles.real_time)
        self._problems = [problem]
        before = timeline.column(self._name)[timeline.recent(self._name, timeline.days[0])]
        _, deviation = size_of(before)
        if np.isfinite(site.daily_mwh) and deviation:
            margins = deviation * np.array(_MARGINS)
            self._problems = [
                replace(problem, charge_cost=problem.charge_cost + one, discharge_cost=problem.discharge_cost + one)
                for one in margins.tolist()
            ]
        self._profits = np.array([self._replayed(site, problem, choosy, stored.values) for choosy in self._problems])

    def best_costs(self, day: int) -> ValueProblem:
        """Return the problem with the margin that did best in the 28 days before a day's gate."""
        return self._problems[int(self._daily_profits(day).sum(axis=1).argmax())]

    def less_lost_trades(self, day: int, paths: Paths, battery: BatteryState) -> Paths:
        """Take off the reserves' prices what a free battery usually earns in real time, beyond what a plan sees.

        Each direction of its power counts for half of that. The mean day would chase spikes that do not come again.
        """
        timeline, site, roles = self._timeline, self._site, self._timeline.case._roles
        if not site.reserves:
            return paths
        means = Paths.certain({name: paths.mean(name) for name in paths.values})
        output_mw = np.asarray(self._free_planner.plan(day, means, battery).bids.battery_mw).ravel()
        price = means.mean(roles.energy_prices[0])
        planned = (price - price.mean()) @ output_mw - site.wear_per_mwh * output_mw.clip(0).sum()
        daily = self._daily_profits(day)
        usual = np.median(daily, axis=1).max() if daily.size else 0.0
        lost = max(usual - timeline.period_h * planned, 0)
        lost_per_mw_h = lost / (24 * site.unit_mw)
        lowered = {
            column: paths.values[column] - lost_per_mw_h * (1 if site.reserves[name].direction == "both" else 0.5)
            for name, column in roles.reserves.items()
        }
        return Paths(paths.values | lowered, paths.probabilities)

    def _daily_profits(self, day: int) -> Floats:
        """Return each margin's profit from gate to gate, on the recent days that have prices."""
        gates = self._timeline.gate_steps[max(day - RECENT_DAYS, 0) : day + 1] - self._first
        days = [self._profits[:, start:stop] for start, stop in pairwise(gates)]
        totals = [np.nansum(profits, axis=1) for profits in days if np.isfinite(profits).any()]
        return np.reshape(totals, (len(totals), len(self._problems))).T

    def _replayed(self, site: Site, problem: ValueProblem, choosy: ValueProblem, values: Floats) -> Floats:
        timeline, step_h = self._timeline, self._timeline.step_h
        battery = BatteryState(site, step_h)
        midnights = set(timeline.starts.tolist())
        prices = timeline.column(self._name)[self._first : self._first + len(values)]
        outputs_mw = []
        for step, (price, row) in enumerate(zip(prices.tolist(), values, strict=True), self._first):
            if step in midnights:
                battery.drawn_mwh = 0.0
            output_mw = min(best_power(row.tolist(), battery.stored_mwh, price, choosy, step_h), battery.most_mw())
            battery.run(output_mw)
            outputs_mw.append(output_mw)
        sold_mwh = step_h * np.array(outputs_mw)
        return np.asarray(sold_mwh * (prices - np.where(sold_mwh > 0, problem.discharge_cost, -problem.charge_cost)))
