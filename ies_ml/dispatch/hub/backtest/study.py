"""A hub replayed day by day on forecasts, beside a naive policy and hindsight."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ies_ml.dispatch.hub.backtest.forecasts import Forecasts, combined, from_table
from ies_ml.dispatch.hub.backtest.operator import Operator
from ies_ml.dispatch.hub.backtest.result import Played, backtest_result
from ies_ml.dispatch.hub.backtest.simulator import Simulator, end_levels_mwh, played_hub
from ies_ml.dispatch.hub.backtest.timeline import Timeline
from ies_ml.dispatch.hub.case import BASE, HubCase, chosen_variant
from ies_ml.dispatch.hub.hub import Hub
from ies_ml.dispatch.hub.stochastic import solve_scenarios
from ies_ml.dispatch.hub.uncertain import uncertain_powers
from ies_ml.errors import InputError, SolveError, check_seed, check_type, reworded
from ies_ml.forecast.issued import read_issued
from ies_ml.forecast.paths import Paths
from ies_ml.inputs.clock.days import Day
from ies_ml.inputs.clock.spans import parse_refit
from ies_ml.inputs.options import ReadOptions
from ies_ml.messages import argument
from ies_ml.optimize.options import SolveOptions, check_solver
from ies_ml.optimize.rolling import roll
from ies_ml.parallel.mapping import parallel_map
from ies_ml.parallel.progress import Progress, Tally
from ies_ml.reporting.result import Result
from ies_ml.studies import default_options

if TYPE_CHECKING:
    from ies_ml.forecast import Forecaster

_POLICIES = ("strategy", "naive", "hindsight")
_MOST_SCENARIOS = 100


@dataclass(frozen=True, eq=False)
class _Contest:
    """What the runs of a backtest share. `forecasts` are each day's scenarios, by the policy that plans on them."""

    timeline: Timeline
    forecasts: Mapping[str, Mapping[int, Paths]]
    options: SolveOptions


def backtest_hub(
    case: HubCase,
    first: Day | None = None,
    last: Day | None = None,
    *,
    variant: str = BASE,
    forecast: str | Path | pd.DataFrame | None = None,
    model: "Forecaster | Sequence[Forecaster] | None" = None,
    known: Sequence[str] = (),
    refit: str | None = None,
    scenarios: int = 7,
    look_ahead_days: int = 1,
    seed: int = 0,
    options: SolveOptions | None = None,
    progress: Progress | None = None,
) -> Result:
    """Plan each day on a forecast, run it step by step on what happened, and carry the plant's state forward.

    Args:
        case: From `read_hub_case`, over the whole series: the days before `first` are its history.
        first: The first day to play. By default about the last quarter of the series is played.
        last: The last day, inclusive. By default it is the series' last.
        variant: Which of the case's variants to run.
        forecast: Your own forecasts: `scenarios.csv`, `forecast.csv`, or a table with the case's own columns.
        model: A `Forecaster`, or several. One that is not fitted gives the settings to train with. Loads and
            renewables that neither these nor `forecast` cover are learned from the days before `first`.
        known: Columns of the case's series that this learning takes as known ahead, such as weather forecasts.
        refit: How often to train again, such as `30d`. By default each model is trained once.
        scenarios: The most scenarios that a day is planned on. With 1 it is planned on their mean.
        look_ahead_days: How many days beyond its own each plan covers, which give what is left in stores its worth.
        seed: The same seed gives the same result.
        options: The solver, and the time limit and gap of each solve.
        progress: Called with the fits and runs done, and those in all.

    Returns:
        A result whose summary has the `cost` and `emissions_kg` of the `strategy`, of a `naive` one on last week's like
        day, and of `hindsight`. Its tables are their `schedule`, their `demand_charges`, and any `shortfalls`.

    Raises:
        InputError: The days are not in the case, the history is too short to learn from, a forecast is missing for a
            day, or a model has seen the played days.
        SolveError: The cost has no lower bound, or the solver found no answer in time.
    """
    check_type(case, HubCase, "read_hub_case")
    check_seed(seed)
    options = options or default_options("dispatch.hub")
    check_solver(options)
    if not isinstance(scenarios, int) or not 1 <= scenarios <= _MOST_SCENARIOS:
        raise InputError(f"{argument('scenarios')} is {scenarios!r}. Give a whole number from 1 to {_MOST_SCENARIOS}.")
    if not isinstance(look_ahead_days, int) or look_ahead_days < 0:
        raise InputError(f"{argument('look_ahead_days')} is {look_ahead_days!r}. Give a whole number, zero or more.")
    timeline = Timeline.of(_chosen_hub(case, variant), first, last, look_ahead_days)
    tally = Tally(progress, len(_POLICIES))

    parts = [] if forecast is None else [_given(case, timeline, forecast, scenarios)]
    covered = [place for part in parts for place in part.origins]
    models = _listed_models(model)
    span = parse_refit(refit)
    if models or known or uncertain_powers(timeline.hub).keys() - set(covered):
        from ies_ml.dispatch.hub.backtest.learned import learned_forecasts  # loads torch

        known = [known] if isinstance(known, str) else known
        parts += learned_forecasts(
            timeline,
            case._tables,
            covered,
            models=models,
            known=known,
            refit=span,
            count=scenarios,
            seed=seed,
            tally=tally,
        )
    elif span:
        raise InputError(f"{argument('refit')} is for forecasters, and none is used. Leave it out.")
    forecasts = {"strategy": combined(parts, timeline, scenarios), "naive": combined([], timeline, 1)}

    contest = _Contest(timeline, {name: one.days for name, one in forecasts.items()}, options)
    played = dict(zip(_POLICIES, parallel_map(_play, contest, _POLICIES, tally), strict=True))
    return backtest_result(case, variant, timeline, played, forecasts)


def _listed_models(model: Any) -> list[Any]:
    if model is None:
        return []
    return list(model) if isinstance(model, list | tuple) else [model]


def _chosen_hub(case: HubCase, variant: str) -> Hub:
    hub = chosen_variant(case, variant).running()
    for place in uncertain_powers(hub):
        if (origin := hub._origins.get(place)) and (origin.is_forecast or origin.has_scenarios):
            raise InputError(
                f"{place} is read from a forecast, but a backtest runs on what happened. Name the measured column in "
                f"the case, and give the forecast as {argument('forecast')}."
            )
    return hub


def _given(case: HubCase, timeline: Timeline, forecast: str | Path | pd.DataFrame, count: int) -> Forecasts:
    if not isinstance(forecast, str | Path | pd.DataFrame):
        raise InputError(f"{argument('forecast')} is a {type(forecast).__name__}. Give a file or a DataFrame.")
    source = forecast if isinstance(forecast, pd.DataFrame) else Path(forecast)
    options = case._tables.options if case._tables else ReadOptions()
    found = from_table(timeline, read_issued(source, options, timeline.hub.times), count)
    found.sources += [source] if isinstance(source, Path) else []
    return found


def _play(contest: _Contest, name: str) -> Played:
    timeline = contest.timeline
    try:
        if name == "hindsight":
            hubs = [played_hub(timeline)]
            model, solution = solve_scenarios(hubs, np.ones(1), contest.options, end_levels_mwh(timeline.hub))
            return Played(model.blocks[0]._schedule(), [solution])
        operator = Operator(contest.forecasts[name], contest.options)
        simulator = Simulator(timeline)
        roll(operator, simulator)
        return Played(simulator.schedule(), operator.endings)
    except SolveError as error:
        raise reworded(error, f"In the run of {name}: {error}") from None
