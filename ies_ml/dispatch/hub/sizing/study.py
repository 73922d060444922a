"""Sizing a hub's plant, and what that is worth against the plant as it stands."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from ies_ml.dispatch.hub.case import BASE, HubCase, chosen_variant
from ies_ml.dispatch.hub.sizing.cautions import sizing_cautions, sizing_notes
from ies_ml.dispatch.hub.sizing.days import whole_horizon
from ies_ml.dispatch.hub.sizing.model import Choice
from ies_ml.dispatch.hub.sizing.ranges import Sizes, find_ranges
from ies_ml.dispatch.hub.sizing.search import Found, Problem, as_it_stands, front, least_cost
from ies_ml.dispatch.hub.sizing.year import repeating, years_of
from ies_ml.dispatch.hub.study import HubResult
from ies_ml.errors import InfeasibleError, InputError, check_seed, check_type
from ies_ml.messages import argument
from ies_ml.optimize.assurance import assurance
from ies_ml.optimize.options import SolveOptions, check_solver
from ies_ml.parallel.mapping import parallel_map
from ies_ml.parallel.progress import Progress, Tally
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain
from ies_ml.studies import HUB_SIZING

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page


@dataclass(frozen=True, eq=False, kw_only=True)
class HubSizing(Result):
    """The sizes that were found, beside the plant as it stands.

    Attributes:
        standing: The replay of the plant as it stands, or why it has none.
        front: From least cost to least carbon.
        notes: What was changed to make the horizon a year that repeats.
    """

    case: HubCase
    problem: Problem
    found: Found
    standing: HubResult | InfeasibleError
    front: list[Choice]
    notes: list[str]

    @property
    def is_on_typical_days(self) -> bool:
        return self.found.days != whole_horizon(self.problem.hub)

    @cached_property
    def found_year(self) -> dict[str, Any]:
        """The figures of the sizes that the model chose, as they replay."""
        return self._year(self.found.choice.sizes, self.found.replayed)

    @cached_property
    def standing_year(self) -> dict[str, Any] | None:
        return self._year(self.problem.standing, self.standing) if isinstance(self.standing, HubResult) else None

    @property
    def is_overruled(self) -> bool:
        """Whether the plant as it stands is within the ranges, and replays cheaper than the sizes that were chosen."""
        if self.standing_year is None or self.found.choice.sizes == self.problem.standing:
            return False
        may_stay = all(one.least == one.standing for one in self.problem.ranges)
        return may_stay and bool(self.found_year["annual_cost"] > self.standing_year["annual_cost"])

    @property
    def recommended(self) -> tuple[Sizes, HubResult]:
        """The sizes to build, and their replay."""
        is_unchanged = self.is_overruled or self.found.choice.sizes == self.problem.standing
        if is_unchanged and isinstance(self.standing, HubResult):
            return self.problem.standing, self.standing
        return self.found.choice.sizes, self.found.replayed

    @cached_property
    def summary(self) -> dict[str, Any]:
        year = self._year(*self.recommended)
        choice = self.found.choice
        replays = [one for one in (self.found.replayed, self.standing) if isinstance(one, HubResult)]
        solutions = [choice.solution, *(one.solution for one in replays)]
        summary = {
            **year,
            "size_units": {one.label: one.unit for one in self.problem.ranges},
            "standing": self.standing_year,
            **_gains(year, self.standing_year),
            "front": [self._point(number, point) for number, point in enumerate(self.front)],
            "estimate": {
                "days": len(self.found.days) if self.is_on_typical_days else None,
                "annual_cost": choice.annual_cost,
                "emissions_kg": choice.emissions_kg,
                "replayed_annual_cost": self.found_year["annual_cost"],
                "replayed_emissions_kg": self.found_year["emissions_kg"],
            },
            "horizon_years": years_of(self.problem.hub),
            "currency": self.case.currency,
            **assurance(solutions, (breach for one in replays for breach in one.violations.values())),
            "cautions": list(dict.fromkeys(sizing_cautions(self))),
            "notes": [*self.case.notes, *self.notes, *sizing_notes(self)],
        }
        return dict(plain(summary))

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        sizes, replayed = self.recommended
        tables = {"sizes": self._sizes_table(sizes), "schedule": replayed.tables["schedule"]}
        if self.front:
            tables["front"] = pd.json_normalize(self.summary["front"])
        if self.is_on_typical_days:
            times = self.problem.hub.times
            rows = [{"day": times[day.steps.start].date(), "weight": day.weight} for day in self.found.days]
            tables["days"] = pd.DataFrame(rows)
        return tables

    def _page(self) -> "Page":
        from ies_ml.dispatch.hub.sizing.report import sizing_page

        return sizing_page(self)

    def _input_files(self) -> Iterable[Path]:
        return self.case.sources

    def _sizes(self, sizes: Sizes) -> dict[str, Any]:
        ranges = self.problem.ranges
        return {
            "sizes": {one.label: one.figure(sizes[one.label]) for one in ranges},
            "store_power_mw": {one.label: sizes[one.label].power_mw for one in ranges if one.kind == "stores"},
            "investment": sum(one.investment(sizes[one.label]) for one in ranges),
        }

    def _sizes_table(self, sizes: Sizes) -> pd.DataFrame:
        rows = []
        for one in self.problem.ranges:
            size = sizes[one.label]
            figures = {"standing": one.standing, "size": size, "least": one.least, "most": one.most}
            investment = one.investment(size)
            rows.append(
                {"part": one.label, "kind": one.kind, "unit": one.unit}
                | {column: one.figure(figure) for column, figure in figures.items()}
                | {"standing_power_mw": one.standing.power_mw, "power_mw": size.power_mw, "investment": investment}
                | {"capital": one.recovery * investment, "upkeep": one.upkeep * investment}
            )
        return pd.DataFrame(rows)

    def _year(self, sizes: Sizes, replayed: HubResult) -> dict[str, Any]:
        """Return the figures of one year with some sizes, from their replay."""
        years = years_of(self.problem.hub)
        accounts = replayed.accounts
        owning = self._sizes_table(sizes)[["capital", "upkeep"]].sum().to_dict()
        costs = owning | {term: cost / years for term, cost in accounts.costs.items()}
        return self._sizes(sizes) | {
            "annual_cost": sum(costs.values()),
            "running_cost": accounts.cost / years,
            "costs": costs,
            "emissions_kg": accounts.emissions_kg / years,
            "accounted_kg": accounts.accounted_kg / years,
            "shed_mwh": accounts.shed_mwh / years,
            "peak_import_mw": {name: mw.max() for name, mw in replayed.schedule.decisions.bought_mw.items()},
        }

    def _point(self, number: int, choice: Choice) -> dict[str, Any]:
        """Return a point of the front as the model has it. Only the first, of least cost, has also been replayed."""
        estimate = {"annual_cost": choice.annual_cost, "emissions_kg": choice.emissions_kg}
        replayed = {f"replayed_{key}": None if number else self.found_year[key] for key in estimate}
        return estimate | {"gap": choice.solution.gap, "replayed": not number} | replayed | self._sizes(choice.sizes)


def size_hub(
    case: HubCase,
    options: SolveOptions | None = None,
    *,
    variant: str = BASE,
    typical_days: int | Literal["all"] = 24,
    front_points: int = 5,
    seed: int = 0,
    progress: Progress | None = None,
) -> Result:
    """Choose the sizes of a hub's plant on typical days, and replay them over the whole horizon.

    Args:
        case: From `read_hub_case`. Each converter, store or renewable with a `sizing` table may grow.
        options: For each solve. By default the limit is 600 s and the gap 0.5 %.
        variant: The variant that is the plant as it stands.
        typical_days: How many days stand for the horizon, beside its peak days. `"all"` chooses on all of it.
        front_points: The points on the front of cost against carbon, with its two ends. 0 leaves it out.
        seed: For the choice of typical days.
        progress: Called with the steps done and the steps in all.

    Returns:
        A result whose summary has `sizes`, in MW or for a store in MWh, and `annual_cost`: the annuity and upkeep of
        what is added, and a replayed year's running cost. `standing` has the same for the plant as it stands.

    Raises:
        InputError: No part has a range of size, a range does not fit its part, or an argument is wrong.
        InfeasibleError: No sizes in range meet the loads. The message names the carrier, the time and the MW.
        SolveError: The cost has no lower bound, or the solver found no answer in time.
    """
    check_type(case, HubCase, "read_hub_case")
    hub, notes = repeating(chosen_variant(case, variant))
    if typical_days != "all" and not (isinstance(typical_days, Integral) and int(typical_days) >= 1):
        raise InputError(f"{argument('typical_days')} is {typical_days!r}. Give a whole number, 1 or more, or all.")
    if not isinstance(front_points, Integral) or int(front_points) < 0:
        raise InputError(f"{argument('front_points')} is {front_points!r}. Give a whole number, zero or more.")
    check_seed(seed)
    options = options or HUB_SIZING
    check_solver(options)

    problem = Problem(
        hub=hub,
        ranges=find_ranges(hub, case.discount_rate or 0.0),
        options=options,
        typical_days=None if typical_days == "all" else typical_days,
        seed=seed,
    )
    tally = Tally(progress, 1 + max(front_points, 1))
    found, standing = parallel_map(_run, problem, [False, True], tally)
    points = front(problem, found, front_points, tally)
    return HubSizing(case=case, problem=problem, found=found, standing=standing, front=points, notes=notes)


def _run(problem: Problem, is_standing: bool) -> Any:
    return as_it_stands(problem) if is_standing else least_cost(problem)


def _gains(year: dict[str, Any], standing: dict[str, Any] | None) -> dict[str, float | None]:
    """Return what a year gains on the plant as it stands. The payback is simple: it counts no interest."""
    if standing is None:
        return dict.fromkeys(["annual_saving", "payback_years", "avoided_kg"])
    cash = standing["running_cost"] - year["running_cost"] - year["costs"]["upkeep"]
    return {
        "annual_saving": standing["annual_cost"] - year["annual_cost"],
        "payback_years": year["investment"] / cash if year["investment"] and cash > 0 else None,
        "avoided_kg": standing["emissions_kg"] - year["emissions_kg"],
    }
