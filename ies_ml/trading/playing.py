"""One policy over the traded days: simulated, settled and checked."""

from dataclasses import dataclass

import pandas as pd

from ies_ml.optimize.assurance import Ending, Violations
from ies_ml.optimize.rolling import roll
from ies_ml.trading.check import violations
from ies_ml.trading.outcomes import Outcomes
from ies_ml.trading.policy import Policy
from ies_ml.trading.settlement import Settlement, schedule_table, settle
from ies_ml.trading.simulator import Simulator
from ies_ml.trading.site import Site
from ies_ml.trading.timeline import Timeline


@dataclass(frozen=True, eq=False, kw_only=True)
class Played:
    """What a policy did and earned, with how its solves ended and what the check found."""

    settled: Settlement
    schedule: pd.DataFrame
    endings: list[Ending]
    violations: Violations

    @property
    def profit(self) -> float:
        return sum(self.settled.totals.values())


def play(policy: Policy, timeline: Timeline, site: Site, outcomes: Outcomes) -> Played:
    simulator = Simulator(timeline, site, outcomes)
    roll(policy, simulator)
    settled = settle(simulator.record(), outcomes, timeline, site)
    schedule = schedule_table(settled, outcomes, timeline, site)
    return Played(
        settled=settled,
        schedule=schedule,
        endings=getattr(policy, "_endings", []),
        violations=violations(schedule, settled.totals, outcomes, timeline, site),
    )
