"""A strategy replayed on past days, beside a naive one and hindsight."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import NamedTuple

import numpy as np
import pandas as pd

from ies_ml.errors import InfeasibleError, InputError, check_seed, check_type
from ies_ml.forecast.paths import Paths
from ies_ml.inputs.clock.days import Day, parse_days
from ies_ml.inputs.clock.spans import Span, parse_refit
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.messages import argument
from ies_ml.optimize import SolveOptions
from ies_ml.optimize.assurance import Ending, Violations, worst_gap
from ies_ml.optimize.options import check_solver
from ies_ml.parallel.mapping import parallel_map
from ies_ml.parallel.progress import Progress, Tally
from ies_ml.reporting.result import Result
from ies_ml.studies import default_options
from ies_ml.trading.bids import bids_table
from ies_ml.trading.case import TradingCase
from ies_ml.trading.forecasting import find_forecasts
from ies_ml.trading.forecasts import (
    Forecast,
    Forecasts,
    Models,
    planned_columns,
    recent_means,
    sort_models,
)
from ies_ml.trading.hindsight import Hindsight
from ies_ml.trading.outcomes import Outcomes
from ies_ml.trading.planning import scenario_count
from ies_ml.trading.playing import Played, play
from ies_ml.trading.policy import Policy
from ies_ml.trading.real_time import StoredValues, stored_values
from ies_ml.trading.result import TradingResult
from ies_ml.trading.site import Site
from ies_ml.trading.strategy import Balancing, Planned, RealTime
from ies_ml.trading.summary import backtest_summary, days_table
from ies_ml.trading.timeline import Timeline

_SWEEP_HOURS = (1.0, 2.0, 4.0)
_TRADED_SHARE = 0.25  # of the series' days, when none are named


@dataclass(frozen=True, eq=False, kw_only=True)
class _Contest:
    """What every run of a backtest shares."""

    timeline: Timeline
    outcomes: Outcomes
    forecasts: Mapping[str, Mapping[int, Paths]]
    values: StoredValues | None
    options: SolveOptions


class _Entry(NamedTuple):
    """A policy, with a battery of so many hours or else the case's own."""

    name: str
    hours: float | None = None


class _Swept(NamedTuple):
    profit: float
    endings: list[Ending]
    violations: Violations


def backtest(
    case: TradingCase,
    first: Day | None = None,
    last: Day | None = None,
    *,
    forecast: Forecast | None = None,
    model: Models = None,
    policy: Policy | None = None,
    refit: str | None = None,
    hours: Sequence[float] | None = None,
    seed: int = 0,
    options: SolveOptions | None = None,
    progress: Progress | None = None,
) -> Result:
    """Bid for each day on what was known at its gate, settle on what happened, and carry the battery forward.

    Args:
        case: From `read_trading_case`.
        first: The first traded day. By default the last quarter of the days is traded.
        last: The last, inclusive. By default it is the last that has all its prices.
        forecast: Your own forecasts, as for `bid`.
        model: A `Forecaster` or a `StorageValue`, or several. One that is not fitted gives the settings to train with.
            Whatever neither these nor `forecast` cover is learned from the days before `first`.
        policy: Your own `Policy`, which then takes the place of the strategy.
        refit: How often to train again, such as `30d`. By default each model is trained once.
        hours: The sizes to sweep, in hours at the battery's power. By default they are 1, 2 and 4, and beside a plant
            also 0.
        seed: The same seed gives the same result.
        options: The solver, and the time limit and gap of each solve.
        progress: Called with the fits and runs done, and those in all.

    Returns:
        A result whose summary has the `profit` of the `strategy`, of a `naive` one on the last 28 days' means, and of
        `hindsight`. Its tables are the strategy's `schedule` and `bids`, its `days`, and the schedule of `hindsight`.

    Raises:
        InputError: A traded day has a gap, the history is too short to learn from, a model has seen the traded days,
            or your policy's bids break a rule.
        SolveError: The battery cannot keep a reserve that it must sell, or the solver found no answer in time.
    """
    check_type(case, TradingCase, "read_trading_case")
    check_seed(seed)
    options = options or default_options("trading")
    check_solver(options)
    timeline = Timeline.of(case, *_traded_days(case, first, last))
    outcomes = Outcomes.of(timeline)
    site = Site.of(case._settings)
    sizes = _sizes(hours, site)
    tally = Tally(progress, 0)

    forecasts, values = Forecasts(), None
    if policy is None:
        forecasts, values = _learn(timeline, forecast, model, parse_refit(refit), seed, tally)
    else:
        check_type(policy, Policy, "calling your subclass of Policy")
        if forecast is not None or model or refit:
            raise InputError("Your own `policy` makes its own forecasts. Leave out `forecast`, `model` and `refit`.")
    means = recent_means(timeline, planned_columns(timeline))
    contest = _Contest(
        timeline=timeline,
        outcomes=outcomes,
        forecasts={"strategy": forecasts.days, "naive": means.days},
        values=values,
        options=options,
    )

    # A learned value of stored energy, or a user's policy, is for one size of battery.
    swept_names = ("hindsight",) if policy or values else ("strategy", "hindsight")
    own = [_Entry(name) for name in (("naive", "hindsight") if policy else ("strategy", "naive", "hindsight"))]
    others = [_Entry(name, size) for size in sizes for name in swept_names]
    tally.total += len(own) + len(others)
    played = {} if policy is None else {"strategy": play(policy, timeline, site, outcomes)}
    played |= {entry.name: one for entry, one in zip(own, parallel_map(_play, contest, own, tally), strict=True)}
    played["hindsight"] = _best_known(played, options)
    swept = dict(zip(others, parallel_map(_sweep, contest, others, tally) if others else [], strict=True))

    own_hours = site.cycle_mwh / site.unit_mw
    sweep = {own_hours: {name: played[name].profit for name in ("strategy", "hindsight")}}
    for (name, size), one in swept.items():
        sweep.setdefault(size or 0.0, {"strategy": np.nan})[name] = one.profit
    days = days_table(played, timeline, site)
    summary = backtest_summary(
        timeline=timeline,
        site=site,
        outcomes=outcomes,
        played=played,
        days=days,
        sweep=sweep,
        further={f"The {name} of {size:g} hours": one for (name, size), one in swept.items() if one.violations},
        forecasts=forecasts,
        means=means,
        cautions=values.cautions if values else [],
    )
    tables = {
        "schedule": played["strategy"].schedule,
        "bids": bids_table(played["strategy"].settled.record.bids, timeline, site),
        "days": days,
        "hindsight": played["hindsight"].schedule,
    }
    files = (*case.sources, *forecasts.sources, *(values.sources if values else ()))
    return TradingResult(summary=summary, tables=tables, _kind="backtest", _files=files)


def _traded_days(case: TradingCase, first: Day | None, last: Day | None) -> tuple[pd.Timestamp, pd.Timestamp]:
    first_day, last_day = parse_days(first, last)
    if first_day is None or last_day is None:
        outcomes = case.series[[*case._roles.published, *case._roles.measured]]
        is_whole = outcomes.notna().all(axis="columns").groupby(wall_clock(outcomes.index).normalize()).all()
        whole = is_whole.index[is_whole]
        if whole.empty:
            raise InputError("No day of the series has all its prices. Check that their times overlap.")
        last_day = last_day or whole[-1]
        first_day = first_day or last_day - pd.Timedelta(days=int(_TRADED_SHARE * max((last_day - whole[0]).days, 0)))
        if first_day > last_day:
            raise InputError(
                f"The last day that has all its prices is {last_day.date()}. Give an earlier {argument('first')}."
            )
    return first_day, last_day


def _sizes(hours: Sequence[float] | None, site: Site) -> list[float]:
    """Return the hours to sweep, but for the case's own."""
    if hours is None:
        hours = (0.0, *_SWEEP_HOURS) if site.plant_mw else _SWEEP_HOURS
    if not isinstance(hours, Iterable) or not all(isinstance(size, Real) and 0 <= size < np.inf for size in hours):
        raise InputError(f"{argument('hours')} is {hours!r}. Give a list of hours, each zero or more.")
    return [float(size) for size in sorted(set(hours)) if not np.isclose(size, site.cycle_mwh / site.unit_mw)]


def _learn(
    timeline: Timeline, forecast: Forecast | None, model: Models, refit: Span | None, seed: int, tally: Tally
) -> tuple[Forecasts, StoredValues | None]:
    forecasters, value_model = sort_models(model)
    keep = scenario_count(timeline)
    forecasts = find_forecasts(timeline, forecast, forecasters, refit=refit, keep=keep, seed=seed, tally=tally)
    if timeline.case._settings.real_time or value_model:
        return forecasts, stored_values(timeline, value_model, refit, seed, tally)
    return forecasts, None


def _play(contest: _Contest, entry: _Entry) -> Played:
    timeline, options, values = contest.timeline, contest.options, contest.values
    site = Site.of(timeline.case._settings, entry.hours)
    policy: Policy
    if entry.name == "hindsight":
        policy = Hindsight(timeline, site, contest.outcomes, options)
    elif entry.name == "naive":
        policy = Planned(timeline, site, contest.forecasts["naive"], options)
    elif values:
        policy = RealTime(timeline, site, contest.forecasts["strategy"], options, values)
    else:
        policy = Balancing(timeline, site, contest.forecasts["strategy"], options)
    return play(policy, timeline, site, contest.outcomes)


def _best_known(played: Mapping[str, Played], options: SolveOptions) -> Played:
    """Hindsight is solved to a gap. A policy that beats it by less than that has found it a better schedule."""
    hindsight = played["hindsight"]
    best = max(hindsight, *played.values(), key=lambda one: one.profit)
    gap = max(options.gap, worst_gap(hindsight.endings) or 0)
    is_within_gap = best.profit - hindsight.profit <= gap * abs(best.profit)
    return replace(best, endings=hindsight.endings) if is_within_gap else hindsight


def _sweep(contest: _Contest, entry: _Entry) -> _Swept:
    """A size that cannot keep the case's promises has no profit."""
    try:
        played = _play(contest, entry)
    except (InputError, InfeasibleError):
        return _Swept(np.nan, [], {})
    return _Swept(played.profit, played.endings, played.violations)
