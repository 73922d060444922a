"""One plan for a hub's scenarios: commitments that all share, and what each scenario would then cost."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.dispatch.hub.accounts import settle
from ies_ml.dispatch.hub.check import check_schedule
from ies_ml.dispatch.hub.hub import Hub
from ies_ml.dispatch.hub.schedule import Schedule
from ies_ml.dispatch.hub.stochastic import describe_shortfalls, own_table, shortfalls, solve_scenarios
from ies_ml.dispatch.hub.uncertain import scenario, thinned, uncertain_powers
from ies_ml.forecast.paths import Paths
from ies_ml.inputs.case.values import with_series
from ies_ml.optimize.options import SolveOptions
from ies_ml.optimize.solve import Solution

_MOST_SCENARIOS = 30


@dataclass(frozen=True, eq=False)
class ScenarioPlan:
    """The commitments with the least expected cost, and each scenario's schedule under them.

    Attributes:
        on: Each committed converter's state at each step.
        given: How many scenarios there were, before any thinning.
    """

    on: dict[str, Floats]
    schedules: list[Schedule]
    probabilities: Floats
    solution: Solution
    given: int

    @cached_property
    def figures(self) -> dict[str, Any]:
        """The summary's keys for a variant that was planned on scenarios."""
        accounts = [settle(schedule) for schedule in self.schedules]
        costs = np.array([one.cost for one in accounts])
        is_short = np.array([table["unmet_mw"].any() for table in self._shortfalls])
        return {
            "n_scenarios": len(self.schedules),
            "expected_cost": float(self.probabilities @ costs),
            "lowest_cost": float(costs.min()),
            "highest_cost": float(costs.max()),
            "expected_emissions_kg": float(self.probabilities @ [one.emissions_kg for one in accounts]),
            "chance_of_unmet_load": float(self.probabilities @ is_short),
        }

    @property
    def violations(self) -> dict[str, float]:
        """The breaches of each scenario's schedule, and of the commitments that they are to share."""
        found: dict[str, float] = {}
        for number, schedule in enumerate(self.schedules, 1):
            own = check_schedule(schedule, makes_up=False)
            for name, on in self.on.items():
                is_on = schedule.hub.converters[name].unit.is_on(schedule.decisions.converted_mw[name])
                own[f"the commitment of {name}"] = float((is_on != on).any())
            found |= {f"{rule} in scenario {number}": breach for rule, breach in own.items()}
        return found

    @property
    def cautions(self) -> list[str]:
        hub = self.schedules[0].hub
        found = []
        if failing := [table for table in self._shortfalls if not table.empty]:
            worst = max(failing, key=lambda table: table[["unmet_mw", "surplus_mw"]].to_numpy().sum())
            found.append(
                f"No plan balances {len(failing)} of the {len(self.schedules)} scenarios. In the worst, "
                f"{describe_shortfalls(worst, hub.step_h)}. The expected cost leaves that out."
            )
        if self.given > len(self.schedules):
            found.append(f"Of {self.given:,} scenarios, an even sample of {len(self.schedules)} was planned on.")
        if free := [name for name, part in hub.stores.items() if part.start_mwh is None]:
            found.append(f"The plan chose what {', '.join(free)} starts with. For today's state, give start_mwh.")
        return found

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The table `scenario_schedules`, and any `commitments`, on an index of times."""
        times = self.schedules[0].hub.times
        rows = [
            own_table(schedule).assign(scenario=number, probability=probability)
            for number, (schedule, probability) in enumerate(zip(self.schedules, self.probabilities, strict=True), 1)
        ]
        table = pd.concat(rows)
        tables = {"scenario_schedules": table[["scenario", "probability", *table.columns[:-2]]]}
        if self.on:
            tables["commitments"] = pd.DataFrame({f"{name}.on": on.astype(int) for name, on in self.on.items()}, times)
        return tables

    @cached_property
    def _shortfalls(self) -> list[pd.DataFrame]:
        return [shortfalls(schedule) for schedule in self.schedules]


def plan_scenarios(hub: Hub, paths: Paths, options: SolveOptions) -> ScenarioPlan:
    """Commit a hub's converters for the least expected cost over the scenarios of some of its series."""
    kept = thinned(paths, uncertain_powers(hub), _MOST_SCENARIOS)
    # A scenario without weight would be scheduled at random.
    rows = np.flatnonzero(kept.probabilities)
    hubs = [with_series(hub, scenario(kept, row)) for row in rows.tolist()]
    model, solution = solve_scenarios(hubs, kept.probabilities[rows], options)
    schedules = [block._schedule() for block in model.blocks]
    return ScenarioPlan(model.on, schedules, kept.probabilities[rows], solution, len(paths))
