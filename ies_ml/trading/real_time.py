"""A case as the learner of stored energy's value sees it, and that value for every traded step."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.errors import InputError
from ies_ml.inputs.clock.spans import Span
from ies_ml.inputs.settings import errors_in
from ies_ml.messages import argument
from ies_ml.parallel.mapping import parallel_map
from ies_ml.parallel.progress import Tally
from ies_ml.trading.case import TradingCase
from ies_ml.trading.site import Site
from ies_ml.trading.timeline import Timeline, lead_steps
from ies_ml.trading.value.problem import ValueProblem

if TYPE_CHECKING:
    from ies_ml.trading.value.learner import StorageValue


@dataclass(frozen=True, eq=False)
class StoredValues:
    """`values` has a row for each step from `first`, which is some weeks before the traded days, to their end."""

    problem: ValueProblem
    values: Floats
    first: int
    cautions: list[str]
    sources: tuple[Path, ...]


def value_problem(case: TradingCase) -> ValueProblem:
    """Reduce a case to its battery and its real-time market.

    Raises:
        InputError: It has no such market.
    """
    market, roles = case._settings.real_time, case._roles
    if market is None or roles.real_time is None:
        raise InputError("The value of stored energy is learned from real-time prices. Add [real_time] to the case.")
    site = Site.of(case._settings)
    return ValueProblem(
        price=case.series[roles.real_time],
        known=case.series[list(roles.known_in_real_time)],
        known_from_min=market.known_from,
        store=site.store,
        discharge_cost=site.wear_per_mwh + site.export_fee_per_mwh + market.fee_per_mwh,
        charge_cost=site.import_fee_per_mwh + market.fee_per_mwh,
        discharges_below_zero=market.discharges_below_zero,
        end_of_day_mwh=None if site.end_share is None else site.end_share * site.store.max_energy_mwh,
        lead_steps=lead_steps(case),
    )


def stored_values(
    timeline: Timeline, model: "StorageValue | None", refit: Span | None, seed: int, tally: Tally
) -> StoredValues:
    """Value the traded steps with a model, which is trained before each stretch of them unless it came trained."""
    from ies_ml.trading.value.learner import StorageValue  # loads torch

    problem = value_problem(timeline.case)
    model = model or StorageValue(seed=seed)
    if model.__sklearn_is_fitted__():
        until, first = model.trained_until_, timeline.times[timeline.traded.start]
        if timeline.case._roles.reserves:
            first = timeline.gates[timeline.days[0]]
        if (until.tz is None) != (first.tz is None):
            until, first = until.tz_localize(None), first.tz_localize(None)
        if until > first:
            raise InputError(
                f"The model was trained up to {until}, so it has seen the traded days or their first gate. "
                f"Trade later ones, or train it with an earlier {argument('until')}."
            )
    stretches = timeline.stretches(refit)
    tally.total += len(stretches)
    parts = parallel_map(_value_stretch, (timeline, problem, model), stretches, tally)
    cautions = list(dict.fromkeys(caution for _, found in parts for caution in found))
    values = np.concatenate([values for values, _ in parts])
    return StoredValues(problem, values, timeline.traded.stop - len(values), cautions, model._files())


def _last_known(timeline: Timeline, day: int) -> int:
    """Return the first step that a model for a day may not have seen. With reserves, the day's bids rest on it."""
    if timeline.case._roles.reserves:
        return int(timeline.gate_steps[day])
    return int(timeline.starts[day]) - (timeline.lead_steps or 0)


def _value_stretch(shared: tuple[Timeline, ValueProblem, "StorageValue"], days: range) -> tuple[Floats, list[str]]:
    from sklearn.base import clone

    timeline, problem, model = shared
    start, stop = timeline.starts[[days.start, days.stop]].tolist()
    if days.start > timeline.days.start or not model.__sklearn_is_fitted__():
        with errors_in(f"Learning the value of stored energy from the days before {timeline.dates[days[0]].date()}"):
            model = clone(model)._fit(problem, _last_known(timeline, days.start))
    first = start
    if days.start == timeline.days.start:  # The weeks before serve for a rehearsal.
        first = timeline.recent(str(timeline.case._roles.real_time), days.start).start
    # A day that is only bid for has no prices yet, and its bids rest on the rehearsal alone.
    is_traded = problem.price.iloc[start:stop].notna().any()
    doubted = (start, stop) if is_traded else (first, int(timeline.gate_steps[days.start]))
    return model._values(problem, first, stop), model._doubts(problem, *doubted)
