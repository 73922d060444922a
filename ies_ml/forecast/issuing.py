"""Which forecasts a request stands for, their rows, and the past forecasts that a model learns from."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints
from ies_ml.errors import InputError
from ies_ml.forecast.history import History
from ies_ml.forecast.quantiles import Predicted, level_name
from ies_ml.forecast.timing import DAY, Rows, Timing
from ies_ml.inputs.clock.days import Day, parse_day
from ies_ml.inputs.clock.spans import Span
from ies_ml.inputs.clock.zones import on_clock, wall_clock
from ies_ml.inputs.header_units import states_unit
from ies_ml.messages import argument

Moment = str | datetime

_FARTHEST = pd.Timedelta(days=366)

FEWEST_STEPS = 24
_OFF_HOURS = 0.25  # the share of rows issued at another time than midnight, so that any issue time works
_FEWEST_OFF_HOURS = 20_000


def parse_moment(value: Moment, history: History) -> pd.Timestamp:
    try:
        stamp = pd.Timestamp(pd.to_datetime(value, format="ISO8601") if isinstance(value, str) else value)
        stamp.as_unit("ns")
    except (ValueError, TypeError, AttributeError):
        raise InputError(f"{argument('issued')} is {value!r}. Give a time like 2025-03-01T11:00.") from None
    return history.instant(stamp)


def day_start(history: History, day: Day | None, name: str, later: int = 0) -> pd.Timestamp | None:
    """Return the instant at which a day starts, or one that is `later` by some days."""
    date = parse_day(day, name)
    if date is not None and not 1700 < date.year < 2200:
        raise InputError(f"{argument(name)} is {day!r}. Check the year.")
    return None if date is None else history.instant(date + pd.Timedelta(days=later))


def asked_issues(
    history: History, timing: Timing, issued: Moment | None, first: Day | None = None, last: Day | None = None
) -> pd.DatetimeIndex:
    """Return one moment, or the forecasts that start on a range of days, or by default the next."""
    if first is None and last is None:
        return next_issue(history, timing) if issued is None else pd.DatetimeIndex([parse_moment(issued, history)])
    if issued is not None:
        raise InputError(
            f"{argument('issued')} names one forecast, and {argument('first')} and {argument('last')} many. "
            "Give one or the other."
        )
    start = day_start(history, first, "first") or timing.starts(next_issue(history, timing))[0]
    end = day_start(history, last, "last", later=1) or history.end_of(len(history.times) - 1)
    return rolling_issues(history, timing, start, end) if start < end else history.times[:0]


def next_midnight(stamp: pd.Timestamp) -> pd.Timestamp:
    """Return the next midnight, which is the stamp itself if it is one."""
    stamps = pd.DatetimeIndex([stamp])
    return on_clock(wall_clock(stamps).ceil("D"), stamps)[0]


def next_issue(history: History, timing: Timing) -> pd.DatetimeIndex:
    """Return the first forecast that starts after the last measurement.

    If the known columns end there too, it is the last that they reach to.
    """
    last = history.measured()[-1]
    if history.has_several_targets:  # One that is published ahead says nothing of how far the others have come.
        last = min(np.flatnonzero(seen).max(initial=0) for seen in np.isfinite(history.target))
    start = history.end_of(last)
    filled = np.flatnonzero(np.isfinite(history.known).any(axis=(0, 2)))
    if len(filled) and history.times[filled[-1]] < start:
        ends = pd.DatetimeIndex([history.end_of(filled[-1])])
        start = history.times[history.places(timing.horizon.after(ends, -1)).clip(max=filled[-1])[0]]
        start = start if timing.issue_time is None else history.instant(start.tz_localize(None).normalize())
    return timing.issues_for(pd.DatetimeIndex([start if timing.issue_time is None else next_midnight(start)]))


def rolling_issues(
    history: History, timing: Timing, start: pd.Timestamp, end: pd.Timestamp, every: Span | None = None
) -> pd.DatetimeIndex:
    """Return the forecasts that start from `start` and before `end`. By default each starts where the last one ends."""
    if every is None:
        is_daily = timing.issue_time is not None or (timing.is_daily(history) and not timing.horizon.is_whole_days)
        every = DAY if is_daily else timing.horizon
    if timing.issue_time is not None and not every.is_whole_days:
        raise InputError(
            f"{argument('every')} is {every}, but a model with {argument('issue_time')} issues once a day. "
            "Give whole days."
        )
    if timing.is_daily(history):
        start = next_midnight(start)
    else:
        start = history.times[history.places(pd.DatetimeIndex([start])).clip(max=len(history.times) - 1)[0]]
    if start >= end:
        return history.times[:0]
    starts = max(every, history.step, key=lambda span: span.hours).date_range(start, end)
    return timing.issues_for(starts[starts < end])


def own_rows(history: History, ids: Sequence[str], timing: Timing, issued: pd.DatetimeIndex) -> tuple[History, Rows]:
    """Return the rows of the named series, and the history with blank steps added to reach them."""
    span = f"{history.label} runs from {history.times[0]} to {history.times[-1]}"
    if len(issued) == 0:
        raise InputError(f"No forecast starts on those days. {span}. Check {argument('first')} and {argument('last')}.")
    if timing.starts(issued)[0] < history.times[0] or issued[-1] > history.times[-1] + _FARTHEST:
        raise InputError(f"{span}, too far from the forecast asked for. Check the dates.")
    history = history.reaching(timing.ends(issued)[-1])
    rows = timing.rows(history, issued)
    if len(rows.time) == 0:
        raise InputError(f"No step of {history.step} starts within {timing.horizon} of {issued[0]}. Give another time.")
    return history, rows.where(np.isin(history.ids, ids)[rows.series])


def forecast_table(
    history: History, issued: pd.DatetimeIndex, rows: Rows, predicted: Predicted, levels: Floats
) -> pd.DataFrame:
    columns = {
        "id": np.array(history.ids, object)[rows.series],
        "issued": issued[rows.issue],
        "time": history.times[rows.time],
        **dict(zip(map(level_name, levels), predicted.quantiles.T, strict=True)),
        "measured": history.target[rows.series, rows.time],
    }
    return pd.DataFrame(columns | target_column(history, rows.series))


def target_column(history: History, series: Ints) -> dict[str, Any]:
    """Return the column `target` for some rows, if a header states a unit that the ids do not.

    Without it a case could not tell kW from MW.
    """
    if history.ids == history.headers or not any(map(states_unit, history.headers)):
        return {}
    return {"target": np.array(history.headers, object)[series * history.has_several_targets]}


def training_rows(history: History, timing: Timing, most: int, rng: np.random.Generator) -> Rows:
    """Return a sample of the measured rows of all the issues that a history allows."""
    rows = timing.rows(history, timing.usual_issues(history), most, rng)
    if timing.issue_time is None and timing.is_daily(history):
        count = max(_FEWEST_OFF_HOURS, round(len(rows.time) * _OFF_HOURS))
        rows = Rows.joined([rows, timing.rows(history, history.times, min(count, len(rows.time)), rng)])
    return measured_rows(history, rows)


def held_out_rows(history: History, timing: Timing, start: int, stop: int, most: int) -> Rows:
    """Return whole forecasts between two places, spread evenly."""
    issued = timing.usual_issues(history)
    firsts = timing.windows(history, issued)[1]
    issued = issued[(start <= firsts) & (firsts < stop)]
    count = max(3, most // max(1, round(len(history.ids) * timing.horizon.hours / history.step.hours)))
    chosen = np.unique(np.linspace(0, len(issued) - 1, min(count, len(issued))).round().astype(int))
    rows = timing.rows(history, issued[chosen])
    return measured_rows(history, rows.where(rows.time < stop))


def measured_rows(history: History, rows: Rows) -> Rows:
    return rows.where(np.isfinite(history.target[rows.series, rows.time]))
