"""Where each day's scenarios come from: the user's forecasts, the user's models, or ones trained for the case."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.errors import InputError, listed, suggest
from ies_ml.forecast.issued import IssuedForecasts, averaged, read_issued
from ies_ml.forecast.scenarios import Scenarios
from ies_ml.inputs.clock.days import stamp
from ies_ml.inputs.clock.spans import Span
from ies_ml.inputs.clock.steps import Step
from ies_ml.inputs.clock.zones import on_clock
from ies_ml.inputs.currencies import names_price
from ies_ml.inputs.header_units import said_unit
from ies_ml.inputs.headers import find_header
from ies_ml.messages import argument
from ies_ml.parallel.progress import Tally
from ies_ml.trading.paths import Paths
from ies_ml.trading.timeline import Timeline

if TYPE_CHECKING:
    from ies_ml.forecast import Forecaster
    from ies_ml.trading.value.learner import StorageValue

Forecast: TypeAlias = str | Path | pd.DataFrame | pd.Series | Callable[[pd.DataFrame, pd.DatetimeIndex], Any]
Models: TypeAlias = "Forecaster | StorageValue | Sequence[Forecaster | StorageValue] | None"

# By how many times a forecast may differ from the recent values: over a week or more, and over fewer days.
_FURTHEST = 6
_FURTHEST_IN_A_DAY = 100
_WEEK_DAYS = 7


@dataclass
class Forecasts:
    """The scenarios of some columns for each day, with an account of them.

    Attributes:
        origins: Each column -> where its forecast is from, in words.
        doubts: The cautions that make a forecast unsafe to act on.
        late: What was used although it came out after the gate.
    """

    days: dict[int, Paths] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    late: list[str] = field(default_factory=list)
    sources: list[Path] = field(default_factory=list)

    @classmethod
    def joined(cls, parts: Sequence["Forecasts"]) -> "Forecasts":
        """Put together forecasts of other columns, or of other days."""
        days = sorted({day for part in parts for day in part.days})
        whole = cls({day: Paths.joined([part.days[day] for part in parts if day in part.days]) for day in days})
        for part in parts:
            whole.origins = part.origins | whole.origins
            for name in ("doubts", "cautions", "notes", "late", "sources"):
                setattr(whole, name, list(dict.fromkeys([*getattr(whole, name), *getattr(part, name)])))
        return whole


def sort_models(model: Models) -> tuple[list["Forecaster"], "StorageValue | None"]:
    """Part the user's models into forecasters and the value of stored energy."""
    models: list[Any] = list(model) if isinstance(model, list | tuple) else [] if model is None else [model]
    by_kind: dict[str, list[Any]] = {"forecast": [], "storage-value": []}
    for one in models:
        if (kind := getattr(one, "kind", None)) not in by_kind:
            raise InputError(
                f"{argument('model')} is a {type(one).__name__}. Give a forecaster, or a value of stored energy."
            )
        by_kind[str(kind)].append(one)
    if len(by_kind["storage-value"]) > 1:
        raise InputError(f"{argument('model')} has several values of stored energy. Keep one.")
    return by_kind["forecast"], next(iter(by_kind["storage-value"]), None)


def planned_columns(timeline: Timeline) -> list[str]:
    """List the columns that a day's plan needs forecast: its price, its plant and its reserves."""
    roles = timeline.case._roles
    return list(dict.fromkeys(filter(None, [*roles.energy_prices[:1], roles.plant, *roles.reserves.values()])))


def recent_means(timeline: Timeline, names: Sequence[str]) -> Forecasts:
    """Forecast each period of the clock as its mean over the last 28 days, and as zero if those are all blank."""
    found = Forecasts(origins=dict.fromkeys(names, "the mean of the last 28 days"))
    for day in timeline.days:
        slots = timeline.slots(timeline.minutes[timeline.periods_of(day)])
        means = {name: timeline.recent_profile(name, day)[slots] for name in names}
        found.days[day] = Paths.certain({name: np.nan_to_num(path) for name, path in means.items()})
        if not found.notes and (blank := [name for name, path in means.items() if np.isnan(path).any()]):
            found.notes.append(
                f"{listed(blank)} has no mean before {timeline.dates[day].date()}, so zero stands for it."
            )
    return found


def find_forecasts(
    timeline: Timeline,
    forecast: Forecast | None,
    models: Sequence["Forecaster"],
    *,
    refit: Span | None,
    keep: int,
    seed: int,
    tally: Tally,
) -> Forecasts:
    """Forecast every column that the plans need, for every traded day.

    Args:
        keep: The most scenarios to keep of a day.
    """
    roles = timeline.case._roles
    parts = [] if forecast is None else [_given(timeline, forecast, keep)]
    for part in parts:
        part.doubts += _strange_sizes(part, timeline)
    names = [name for name in planned_columns(timeline) if not any(name in part.origins for part in parts)]
    # Without an auction of energy, a real-time trader's plan only weighs the reserves.
    by_mean = [name for name in names if name not in roles.published] if roles.real_time and not roles.day_ahead else []
    if models or set(names) - set(by_mean):
        from ies_ml.trading.learned import learned_forecasts  # loads torch

        parts.append(learned_forecasts(timeline, names, by_mean, models, refit, keep, seed, tally))
    by_mean = [name for name in by_mean if not any(name in part.origins for part in parts)]
    return Forecasts.joined([*parts, recent_means(timeline, by_mean)])


def column_for(timeline: Timeline, header: str, is_alone: bool) -> tuple[str, float] | None:
    """Find the column that a forecast is of, and the factor to the column's unit.

    Args:
        is_alone: Whether it is the only series that was given, and so is the price unless its name says otherwise.
    """
    case, names = timeline.case, planned_columns(timeline)
    for name in names:
        if header == name or find_header(header, [case._feeds[name].header]):
            return name, case._feeds[name].factor
    is_power = bool(said_unit("power", header)) and not names_price(header)
    likely = case._roles.plant if is_power else names[0]
    if not is_alone or likely is None or find_header(header, [feed.header for feed in case._feeds.values()]):
        return None
    unit = said_unit("power" if is_power else "price", header)
    if unit is None:
        return likely, case._feeds[likely].factor
    return None if unit.is_energy else (likely, unit.size)


def on_periods(scenarios: Scenarios, step: pd.Timedelta, timeline: Timeline, day: int) -> Floats | None:
    """Average paths over a day's periods. None if they do not cover it."""
    length = pd.Timedelta(hours=timeline.period_h).round("ms")
    return averaged(scenarios, step, timeline.times[timeline.periods_of(day)], length)


def _given(timeline: Timeline, forecast: Forecast, keep: int) -> Forecasts:
    if callable(forecast):
        return _called(timeline, forecast, keep)
    if isinstance(forecast, pd.Series):
        forecast = forecast.rename_axis("time").to_frame(forecast.name or "value")
    if not isinstance(forecast, str | Path | pd.DataFrame):
        raise InputError(f"{argument('forecast')} is a {type(forecast).__name__}. Give a file, a table or a function.")
    source = forecast if isinstance(forecast, pd.DataFrame) else Path(forecast)
    table = read_issued(source, timeline.case._options, timeline.times)
    found = _from_table(timeline, table, keep)
    found.sources += [source] if isinstance(source, Path) else []
    return found


def _from_table(timeline: Timeline, table: IssuedForecasts, keep: int) -> Forecasts:
    """Take each day's last forecast before its gate, or else, with a caution, the last before the day."""
    matches = {header: column_for(timeline, header, len(table.rows) == 1) for header in table.rows}
    columns = {header: match for header, match in matches.items() if match}
    if not columns:
        raise InputError(
            f"{table.label} forecasts {listed(table.rows)}, and the case needs {listed(planned_columns(timeline))}. "
            "Name its series as the case's columns."
        )
    found = Forecasts(origins={name: table.label for name, _ in columns.values()}, notes=list(table.notes))
    found.notes += [
        f"{table.label}: {header!r} " + (f"was taken to forecast {match[0]!r}." if match else "was not used.")
        for header, match in matches.items()
        if not match or match[0] != header
    ]
    late_days, old_days, is_undated = set(), set(), False
    for day in timeline.days:
        steps, gate = timeline.steps_of(day), timeline.gates[day]
        start = timeline.times[steps.start]
        end = start + pd.Timedelta(hours=timeline.step_h).round("ms") * (steps.stop - steps.start)
        parts = []
        for header, (name, factor) in columns.items():
            issue = table.covering(header, start, end, gate) or table.covering(header, start, end, start)
            values = issue and on_periods(issue.scenarios, table.step, timeline, day)
            if issue is None or values is None:
                raise InputError(
                    f"{table.label} has no forecast of {header!r} that covers {start.date()} and was issued before it. "
                    "Add one, or trade other days."
                )
            parts.append(Paths({name: factor * values}, issue.scenarios.probabilities))
            is_undated |= issue.issued is None
            if issue.issued is not None and issue.issued > gate:
                late_days.add(start.date())
            elif issue.issued is not None and issue.issued <= gate - pd.Timedelta(days=1):
                old_days.add(start.date())
        found.days[day] = Paths.joined(parts).thinned(keep)
    if is_undated:
        found.notes.append(f"{table.label} has no column issued, so its forecasts were taken to be known at each gate.")
    if late_days:
        found.late.append(table.label)
        found.doubts.append(f"{table.label} was issued after the gate for {listed(sorted(late_days), 3)}.")
    if old_days:
        found.doubts.append(f"{table.label} is over a day old at the gate for {listed(sorted(old_days), 3)}.")
    return found


def _called(timeline: Timeline, forecast: Callable[[pd.DataFrame, pd.DatetimeIndex], Any], keep: int) -> Forecasts:
    """Ask a user's function for each day, showing it only what is known at the gate."""
    names = planned_columns(timeline)
    found = Forecasts()
    for day in timeline.days:
        answer = forecast(timeline.known_at_gate(day), timeline.times[timeline.periods_of(day)])
        by_name: dict[Any, Any] = {names[0]: answer}
        if isinstance(answer, Mapping | pd.DataFrame):
            by_name = dict(answer.items())
        where = f"{argument('forecast')}, for {timeline.dates[day].date()},"
        for name in by_name.keys() - set(names):
            raise InputError(f"{where} gives {name!r}, which no plan needs. {suggest(str(name), names)}")
        found.origins = found.origins or dict.fromkeys(by_name, "your function")
        if by_name.keys() != found.origins.keys():
            raise InputError(f"{where} gives other columns than for the first day. Give the same for every day.")
        parts = [_as_paths(name, values, timeline, day, where) for name, values in by_name.items()]
        found.days[day] = Paths.joined(parts).thinned(keep)
    return found


def _as_paths(name: str, answer: Any, timeline: Timeline, day: int, where: str) -> Paths:
    periods = timeline.times[timeline.periods_of(day)]
    if isinstance(answer, pd.Series) and isinstance(answer.index, pd.DatetimeIndex):
        answer = Scenarios.equally_likely(answer.index, answer.to_numpy(float)[None])
    if isinstance(answer, Scenarios):
        times = on_clock(answer.times, periods) if answer.times.tz is None else answer.times
        step = pd.Timedelta(hours=Step.of(times).hours).round("ms")
        values = on_periods(Scenarios(times, answer.values, answer.probabilities), step, timeline, day)
        if values is None:
            raise InputError(f"{where} runs from {stamp(times[0])} to {stamp(times[-1])}. Cover the whole day.")
        paths = Paths({name: values}, answer.probabilities)
    else:
        values = np.atleast_2d(np.asarray(answer, float))
        if values.ndim > 2 or values.shape[1] != len(periods):
            raise InputError(
                f"{where} has the shape {np.shape(answer)}. Give a path of {len(periods)} periods, or rows of them."
            )
        paths = Paths({name: values}, np.full(len(values), 1 / len(values)))
    if not np.isfinite(values).all():
        raise InputError(f"{where} has a blank in {name!r}. Fill it in.")
    return paths


def _strange_sizes(found: Forecasts, timeline: Timeline) -> list[str]:
    """Doubt a forecast whose peaks are nothing like the recent ones, on most days."""
    doubts = []
    for name, origin in found.origins.items():
        recent = np.array([np.abs(timeline.recent_profile(name, day)).max() for day in timeline.days])
        forecast = np.array([np.abs(found.days[day].mean(name)).max() for day in timeline.days])
        is_telling = (recent > 0) & (forecast > 0)
        if not is_telling.any():
            continue
        ratio = np.median(forecast[is_telling] / recent[is_telling])
        furthest = _FURTHEST if is_telling.sum() >= _WEEK_DAYS else _FURTHEST_IN_A_DAY
        if not 1 / furthest < ratio < furthest:
            doubts.append(
                f"The forecast of {name!r} from {origin} is {ratio:.3g} times the size of its recent values. "
                "Check its unit."
            )
    return doubts
