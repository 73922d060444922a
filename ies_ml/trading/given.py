"""A user's own forecasts, from a table or a function."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ies_ml.errors import InputError, listed, suggest
from ies_ml.forecast.issued import IssuedForecasts, read_issued
from ies_ml.forecast.paths import Paths
from ies_ml.forecast.scenarios import Scenarios
from ies_ml.inputs.clock.days import stamp
from ies_ml.inputs.clock.steps import Step
from ies_ml.inputs.clock.zones import on_clock
from ies_ml.messages import argument
from ies_ml.trading.forecasts import Forecast, Forecasts, column_for, on_periods, planned_columns
from ies_ml.trading.timeline import RECENT_DAYS, Timeline

_FURTHEST = 5  # times the recent values
_BEYOND = 1.5  # times the highest or the lowest of the recent days' peaks
_WEEK_DAYS = 7


def given_forecasts(timeline: Timeline, forecast: Forecast, keep: int) -> Forecasts:
    """Read or ask for each day's forecast, and keep so many of its scenarios."""
    if isinstance(forecast, pd.Series):
        forecast = forecast.rename_axis("time").to_frame(forecast.name or "value")
    if isinstance(forecast, str | Path | pd.DataFrame):
        source = forecast if isinstance(forecast, pd.DataFrame) else Path(forecast)
        found = _from_table(timeline, read_issued(source, timeline.case._options, timeline.times), keep)
        found.sources += [source] if isinstance(source, Path) else []
    elif callable(forecast):
        found = _called(timeline, forecast, keep)
    else:
        raise InputError(f"{argument('forecast')} is a {type(forecast).__name__}. Give a file, a table or a function.")
    found.doubts += _strange_sizes(found, timeline)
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
        end = start + Step(timeline.step_h).length * (steps.stop - steps.start)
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
        if unknown := [name for name in by_name if name not in names]:
            raise InputError(f"{where} gives {unknown[0]!r}, which no plan needs. {suggest(str(unknown[0]), names)}")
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
        step = Step.of(times).length
        values = on_periods(Scenarios(times, answer.values, answer.probabilities), step, timeline, day)
        if values is None:
            raise InputError(f"{where} runs from {stamp(times[0])} to {stamp(times[-1])}. Cover the whole day.")
        paths = Paths({name: values}, answer.probabilities)
    else:
        try:
            values = np.atleast_2d(np.asarray(answer, float))
        except (TypeError, ValueError):
            raise InputError(f"{where} gives a {type(answer).__name__} that is no array of numbers.") from None
        if values.ndim > 2 or not values.size or values.shape[1] != len(periods):
            raise InputError(
                f"{where} has the shape {np.shape(answer)}. Give a path of {len(periods)} periods, or rows of them."
            )
        paths = Paths({name: values}, np.full(len(values), 1 / len(values)))
    if not np.isfinite(values).all():
        raise InputError(f"{where} has a blank in {name!r}. Fill it in.")
    return paths


def _strange_sizes(found: Forecasts, timeline: Timeline) -> list[str]:
    """Doubt a forecast whose peaks are nothing like the recent ones. A few days' must be beyond all of those."""
    doubts = []
    for name, origin in found.origins.items():
        peaks = np.fmax.reduceat(np.abs(timeline.column(name)), timeline.starts[:-1])
        ratios = []
        for day in timeline.days:
            recent = peaks[max(day - RECENT_DAYS, 0) : day - (name not in timeline.case._roles.published)]
            recent, forecast = recent[recent > 0], np.abs(found.days[day].mean(name)).max()
            if len(recent) and forecast:
                ratios.append(forecast / np.array([np.median(recent), recent.max(), recent.min()]))
        if not ratios:
            continue
        usual, highest, lowest = np.median(ratios, axis=0)
        is_beyond = len(ratios) >= _WEEK_DAYS or highest > _BEYOND or lowest < 1 / _BEYOND
        if is_beyond and not 1 / _FURTHEST < usual < _FURTHEST:
            doubts.append(
                f"The forecast of {name!r} from {origin} is {usual:.3g} times the size of its recent values. "
                "Check its unit."
            )
    return doubts
