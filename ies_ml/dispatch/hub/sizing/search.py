"""The steps of a sizing: choose, replay, add the days that fail, and trace the front of cost against carbon."""

from dataclasses import dataclass, replace

import numpy as np

from ies_ml.dispatch.hub.hub import Hub
from ies_ml.dispatch.hub.sizing.days import choose_days, whole_horizon
from ies_ml.dispatch.hub.sizing.model import Choice, SizingModel
from ies_ml.dispatch.hub.sizing.ranges import Range, Sizes, with_sizes
from ies_ml.dispatch.hub.sizing.replay import replay, unmet_steps
from ies_ml.dispatch.hub.study import HubResult
from ies_ml.errors import InfeasibleError, reworded
from ies_ml.forecast.typical import TypicalDay
from ies_ml.optimize.options import SolveOptions
from ies_ml.parallel.progress import Tally

_MOST_ROUNDS = 4
_ADDED_IN_A_ROUND = 4  # days
# At the clean end of the front, a thousandth of the emissions weighs as much as the whole cost.
_CARBON_FIRST = 1e3
_COARSER, _COARSEST = 4, 0.02  # The front is an estimate, so its gap is wider: by that factor, up to that share.
_SLACK = 1e-3  # of the emissions: a front that is narrower than this is one point


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """What is to be sized, and how.

    Attributes:
        hub: As a year that repeats, with its candidates.
        typical_days: None for the whole horizon.
    """

    hub: Hub
    ranges: list[Range]
    options: SolveOptions
    typical_days: int | None
    seed: int

    @property
    def standing(self) -> Sizes:
        return {one.label: one.standing for one in self.ranges}

    @property
    def largest(self) -> Hub:
        return self.plant({one.label: one.most for one in self.ranges})

    def plant(self, sizes: Sizes) -> Hub:
        return with_sizes(self.hub, self.ranges, sizes)

    def days(self, added: list[int]) -> list[TypicalDay]:
        """Return the days to choose on, among them those of the `added` steps."""
        if self.typical_days is None:
            return whole_horizon(self.hub)
        return choose_days(self.plant(self.standing), self.largest, self.typical_days, added, self.seed)

    def model(self, days: list[TypicalDay]) -> SizingModel:
        return SizingModel(self.hub, self.ranges, days)


@dataclass(frozen=True, eq=False, kw_only=True)
class Found:
    """The sizes of least cost on some days, and the horizon as it runs with them.

    Attributes:
        added: A step of each day that was added because earlier sizes failed on it.
    """

    days: list[TypicalDay]
    added: list[int]
    choice: Choice
    replayed: HubResult


def least_cost(problem: Problem) -> Found:
    """Choose sizes and replay them. Where they fail, add those days and choose again, at last on the whole horizon.

    Raises:
        InfeasibleError: No sizes in range meet the loads.
    """
    added: list[int] = []
    for _ in range(_MOST_ROUNDS):
        days = problem.days(added)
        if days == whole_horizon(problem.hub):
            break
        try:
            choice = problem.model(days).choose(problem.options)
        except InfeasibleError:  # A store may yet carry the load from one day to another.
            break
        plant = problem.plant(choice.sizes)
        try:
            return Found(days=days, added=added, choice=choice, replayed=replay(plant, problem.options))
        except InfeasibleError:
            alone = [range(day.steps.start, day.steps.stop) for day in days]
            new = [step for step in unmet_steps(plant, problem.options) if not any(step in day for day in alone)]
        if not new:
            break
        added = [*added, *new[:_ADDED_IN_A_ROUND]]

    days = whole_horizon(problem.hub)
    try:
        choice = problem.model(days).choose(problem.options)
    except InfeasibleError as error:
        raise _why_none_will_do(problem, error) from None
    return Found(days=days, added=[], choice=choice, replayed=replay(problem.plant(choice.sizes), problem.options))


def _why_none_will_do(problem: Problem, error: InfeasibleError) -> InfeasibleError:
    """Return the failure of the largest plant, which names the load that is short, or else the model's own."""
    try:
        replay(problem.largest, problem.options)
    except InfeasibleError as shortfall:
        return reworded(shortfall, f"{shortfall} That is with every part at its largest size.")
    return error


def as_it_stands(problem: Problem) -> HubResult | InfeasibleError:
    """Replay the plant as it stands, or return why it cannot run."""
    plant = problem.plant(problem.standing)
    try:
        return replay(plant, problem.options)
    except InfeasibleError as error:
        return error


def front(problem: Problem, found: Found, points: int, tally: Tally) -> list[Choice]:
    """Return the choices under evenly spaced caps on carbon, from that of least cost to that of least carbon."""
    cheapest = found.choice
    if points < 2 or not cheapest.emissions_kg:
        return [cheapest][:points]
    size_kg = abs(cheapest.emissions_kg)
    turnover = max(abs(cheapest.annual_cost), *map(abs, found.replayed.accounts.costs.values())) or 1.0
    model = problem.model(found.days)
    options = replace(problem.options, gap=max(problem.options.gap, min(_COARSER * problem.options.gap, _COARSEST)))
    cleanest = tally.counted(model.choose(options, price_per_kg=_CARBON_FIRST * turnover / size_kg))
    if cheapest.emissions_kg - cleanest.emissions_kg <= _SLACK * size_kg:
        return [cheapest]
    caps_kg = np.linspace(cheapest.emissions_kg, cleanest.emissions_kg, points)[1:-1].tolist()
    return [cheapest, *(tally.counted(model.choose(options, most_kg=cap_kg)) for cap_kg in caps_kg), cleanest]
