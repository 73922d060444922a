"""The inputs of a forecast.

Each input is a mean over a window of time, so that gaps and any step length need no special case.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.forecast.history import History
from ies_ml.forecast.timing import Rows
from ies_ml.inputs.clock.spans import Span
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.inputs.holidays import holiday_calendar
from ies_ml.learning.scaling import Scaler

_HARMONICS = 4
_YEAR_H = 8766.0
_SHORT_HORIZON_CYCLES = 2

_BEARING = re.compile(r"(?<![a-z])(dir|direction|wdir|winddirection)(?![a-z])|风向")

_NEAR_H = (0, 1, 2, 3, 6, 12)  # the edges of the windows on each side of a step
_MOST_NEIGHBOURS = 40  # known amounts of all series together
_WILDEST = 1e4  # standard deviations; more would drown other values in a running total

_FALSE_READING = 40.0  # standard deviations, which no price spike of the public series reaches
_LONE_RATIO = 10  # times the median size over the cycle up to it

_TARGET_BLOCKS, _KNOWN_BLOCKS = 12, 6  # the parts of a whole day that a network sees


class Calendar:
    """A series repeats each `cycle`: a day, or a week for daily steps, or a year for longer ones.

    Attributes:
        cycle: The steps in a cycle.
        hour: The steps in an hour, or 1 if they are longer.
        long_cycle: The cycles in the next longer rhythm: a week of days, or a year of weeks.
    """

    def __init__(self, history: History, country: str | None) -> None:
        step_h = history.step.hours
        if step_h < 24:
            self.cycle_h = 24.0
            self.long_cycle = 7
        elif step_h < 96:
            self.cycle_h = 168.0
            self.long_cycle = 52
        else:
            self.cycle_h = _YEAR_H
            self.long_cycle = 1
        self.step_h = step_h
        self.cycle = max(1, round(self.cycle_h / step_h))
        self.hour = max(1, round(1 / step_h))
        self.wall = wall_clock(history.times)
        self.clock_h = np.asarray((self.wall - self.wall[0].normalize()) / pd.Timedelta(hours=1))
        self.is_holiday = _holidays(self.wall, country)

    def is_short(self, horizon: Span) -> bool:
        """Tell whether a horizon is near enough for whole days, and the size of the last weeks, to say much of it."""
        return horizon.hours <= _SHORT_HORIZON_CYCLES * self.cycle_h

    def cycles_ahead(self, time: Ints, origin: Ints) -> Ints:
        """Count how many cycles before each step the same moment was last measured."""
        ahead_h = (self.clock_h[time] - self.clock_h[origin]).clip(0) + self.step_h / 2
        return np.asarray(ahead_h // self.cycle_h + 1, np.int64)

    def earlier(self, time: Ints, cycles: Ints) -> Ints:
        """Return the place at which the clock showed the same, some cycles before. Negative before the first step."""
        rising = np.maximum.accumulate(self.clock_h)
        places = np.interp(self.clock_h[time] - cycles * self.cycle_h, rising, np.arange(len(rising)), left=-2)
        return np.asarray(places.round(), np.int64)

    def time_of_day(self, time: Ints) -> Floats:
        return _waves(self.clock_h[time] % 24 / 24, _HARMONICS)

    def time_of_year(self, time: Ints) -> Floats:
        return _waves(self.wall.day_of_year.to_numpy()[time] * 24 / _YEAR_H, 1 if self.step_h < 24 else 3)

    def weekday(self, time: Ints) -> Floats:
        """Steps of a week or a month have none."""
        return np.asarray(np.eye(7)[self.wall.day_of_week.to_numpy()[time]] * (self.long_cycle > 1))


def _holidays(wall: pd.DatetimeIndex, country: str | None) -> Floats:
    days = holiday_calendar(country, range(wall[0].year, wall[-1].year + 1)) if country else []
    return np.asarray(wall.normalize().isin(list(map(pd.Timestamp, days))), float)


def _waves(turns: Floats, harmonics: int) -> Floats:
    angles = 2 * np.pi * turns[:, None] * np.arange(1, harmonics + 1)
    return np.hstack([np.sin(angles), np.cos(angles)])


class Known(NamedTuple):
    """Amounts with their names, and the columns that need no scaling: bearings and categories."""

    amounts: Floats
    bearings: Floats
    names: list[str]


def split_known(known: Floats, given: Sequence[str], categories: Mapping[str, Sequence[str]]) -> Known:
    """Return amounts, and bearings as unit vectors. Columns are on the last axis.

    A pair such as `u100` and `v100` is a wind: its speed is an amount and its direction a bearing.
    So is a column with `dir` or `direction` in its name, in degrees. A text becomes a column for each category.

    >>> amounts, bearings, _ = split_known(np.array([[3.0, 20.0, -4.0]]), ["u10", "temp_c", "v10"], {})
    >>> amounts.tolist(), bearings.tolist()
    ([[20.0, 5.0]], [[0.6, -0.8]])
    """
    names = ["" if name in categories else name.lower() for name in given]
    pairs = []
    for east, name in enumerate(names):
        for letter in re.finditer(r"(?<![a-z])u(?![a-z])", name):
            north_name = f"{name[: letter.start()]}v{name[letter.end() :]}"
            if north_name in names:
                pairs.append([east, names.index(north_name)])
    angles = [place for place, name in enumerate(names) if _BEARING.search(name) and "radia" not in name]
    plain = [place for place, name in enumerate(names) if name and place not in angles and place not in np.ravel(pairs)]
    speeds = [np.linalg.norm(known[..., pair], axis=-1, keepdims=True) for pair in pairs]
    headings = [known[..., pair] / np.maximum(speed, 1e-9) for pair, speed in zip(pairs, speeds, strict=True)]
    radians = np.radians(known[..., angles])
    codes = {name: known[..., list(given).index(name), None] for name in categories}
    marks = [np.where(np.isnan(code), np.nan, code == np.arange(len(categories[name]))) for name, code in codes.items()]
    return Known(
        amounts=np.concatenate([known[..., plain], *speeds], axis=-1),
        bearings=np.concatenate([np.sin(radians), np.cos(radians), *headings, *marks], axis=-1),
        names=[given[place] for place in (*plain, *(east for east, _ in pairs))],
    )


class Inputs(NamedTuple):
    """What is known of each row at its issue, in standard deviations of its series. A gap is NaN.

    Attributes:
        recent: The target in windows that widen back over one cycle.
        seasonal: The target at the same moment of earlier cycles, and the means of whole cycles.
        level: The target's mean over the last seven cycles.
        swing: Its mean change from step to step, over 1, 7 and 28 cycles.
        deviation: Its mean distance from its level, over 7 and 28 cycles.
        last_day: The target in the parts of the last cycle, with the highest and the lowest of them.
        whole_day: (rows, amounts, parts): known amounts in the same way, over the cycle that ends with the horizon.
        delayed: (rows, columns, windows): the latest value that is out, and the means of 7 and 28 cycles up to it.
        ahead: (rows, amounts, windows): known amounts at the step itself, then around it.
        behind: The same at the moments of the target's lags. The last is their mean over seven cycles.
        surroundings: Bearings, categories, and the known amounts of the other series.
    """

    series: Ints
    lead_h: Floats
    recent: Floats
    seasonal: Floats
    level: Floats
    swing: Floats
    deviation: Floats
    last_day: Floats
    whole_day: Floats
    delayed: Floats
    ahead: Floats
    behind: Floats
    surroundings: Floats
    time_of_day: Floats
    calendar: Floats


@dataclass(frozen=True)
class Units:
    """What training learns of a history before any network: a centre and a spread for each series' columns.

    Attributes:
        centre: (series, columns): the target, the known amounts and the delayed columns. `spread` is alike.
        yearly: 1 if the history covers a year, and so shows what the time of year means.
        whole_days: 1 if the networks see whole days. Those of a long horizon, and of the first format, do not.
        wildest: The size, in standard deviations, from which a lone measurement is taken to be false.
        n_trained: How many of the series the networks were trained on, if others were added since.
    """

    centre: Floats
    spread: Floats
    yearly: Floats
    whole_days: Floats = field(default_factory=lambda: np.zeros(1))
    wildest: Floats = field(default_factory=lambda: np.full(1, np.inf))
    n_trained: Floats = field(default_factory=lambda: np.full(1, np.inf))

    @classmethod
    def of(cls, history: History, whole_days: bool = False) -> "Units":
        amounts = split_known(history.known, history.columns[1:], history.categories).amounts
        delayed = history.delayed.copy()
        for place, delay in enumerate(history.delays.values()):  # The last are not out at the first issue to come.
            delayed[:, history.places(delay.after(history.times[-1:], -1) - pd.Timedelta(days=1))[0] :, place] = np.nan
        values = np.ma.masked_invalid(np.dstack([history.target, amounts, delayed]))
        pooled = values.reshape(-1, values.shape[-1])
        # A series that starts later, or has stood still so far, borrows from the others.
        centre = np.where(values.count(axis=1), values.mean(axis=1).filled(0), pooled.mean(axis=0).filled(0))
        spread = values.std(axis=1).filled(0)
        spread = np.where(spread > 1e-9 * np.abs(centre), spread, pooled.std(axis=0).filled(0))
        days = len(history.measured()) * history.step.hours / 24
        spread = np.where(spread > 1e-9 * np.abs(centre), spread, 0)
        return cls(
            centre, spread, np.array([float(days > 350)]), np.array([float(whole_days)]), np.array([_FALSE_READING])
        )

    def target(self, series: Ints) -> Scaler:
        return Scaler(self.centre[series, :1], self.spread[series, :1])


class Windows:
    """Means of (series, times, columns) over any windows of time, ignoring blanks."""

    def __init__(self, values: Floats) -> None:
        self.length = values.shape[1] + 1
        seen = np.isfinite(values)
        both = np.dstack([np.where(seen, values, 0), seen])
        totals = np.pad(both.cumsum(axis=1), [(0, 0), (1, 0), (0, 0)])
        self.totals = totals.reshape(len(values) * self.length, both.shape[-1])

    def means(self, series: Ints, limit: Ints, windows: Sequence[tuple[Ints, Ints]]) -> Floats:
        """Return (rows, columns, windows), each from its start up to its stop. Nothing from `limit` on is read."""
        means = []
        for window in windows:
            low, high = (self.totals.take(series * self.length + edge.clip(0, limit), axis=0) for edge in window)
            sums, counts = np.split(high - low, 2, axis=1)
            means.append((sums / np.where(counts > 0, counts, np.nan)).astype(np.float32))
        return np.stack(means, axis=-1)


class _Lags(NamedTuple):
    """The places of each row's moment in the latest measured cycles, such as days, and long cycles, such as weeks."""

    cycles: list[Ints]
    long_cycles: list[Ints]


class Features:
    """Gives the inputs of any rows of one history."""

    def __init__(self, history: History, units: Units, country: str | None) -> None:
        amounts, bearings, self.amount_names = split_known(history.known, history.columns[1:], history.categories)
        scaler = Scaler(units.centre[:, None], units.spread[:, None])
        scaled = scaler.scale(np.dstack([history.target, amounts, history.delayed])).clip(-_WILDEST, _WILDEST)
        scaled, delayed = np.split(scaled, [1 + amounts.shape[-1]], axis=-1)
        self.calendar = Calendar(history, country)
        self.is_false = _false_readings(scaled[..., 0], units.wildest[0], self.calendar.cycle)
        scaled[self.is_false, 0] = np.nan
        self.scaled = scaled[..., 0]
        self.history = history
        self.units = units
        self.target = Windows(scaled[..., :1])
        self.amounts = Windows(scaled[..., 1:])
        self.bearings = Windows(bearings)
        self.changes = Windows(np.abs(np.diff(scaled[..., :1], axis=1, prepend=np.nan)))
        level = pd.DataFrame(self.scaled.T).rolling(7 * self.calendar.cycle, min_periods=1).mean().to_numpy().T
        self.deviations = Windows(np.abs(self.scaled - level)[..., None])
        self.late = [
            (Windows(delayed[..., [place]]), history.places(delay.after(history.times, -1) + pd.Timedelta(1, "ns")))
            for place, delay in enumerate(history.delays.values())
        ]
        count = 0 if history.has_several_targets else int(min(len(history.ids), units.n_trained[0]))
        self.neighbours = range(count if count > 1 and count * amounts.shape[-1] <= _MOST_NEIGHBOURS else 0)

    def of(self, rows: Rows) -> Inputs:
        """Read the target before each row's origin, and known columns before the end of its horizon."""
        calendar = self.calendar
        lags = self._lags(rows)
        origin = rows.origin
        last_cycle, last_7_cycles, last_28_cycles = ((origin - count * calendar.cycle, origin) for count in (1, 7, 28))

        recent_edges = np.unique([0, 1, 2, 3, calendar.hour, *(calendar.cycle * np.arange(1, 9) // 8)])
        recent = [(origin - far, origin - near) for near, far in pairwise(recent_edges)]
        behind = [
            *_at([lags.cycles[0], lags.cycles[1], lags.long_cycles[0], origin - 1]),
            (origin - max(1, calendar.cycle // 8), origin),
            last_cycle,
            last_28_cycles,
            last_7_cycles,
        ]
        holidays = calendar.is_holiday[np.column_stack([rows.time, lags.cycles[0], lags.long_cycles[0]]).clip(0)]
        time_of_year = calendar.time_of_year(rows.time) * self.units.yearly
        return Inputs(
            series=rows.series,
            lead_h=((rows.time - origin) * calendar.step_h)[:, None],
            recent=self._measured(rows, recent),
            seasonal=np.hstack([self._seasonal(rows, lags), self._measured(rows, [last_28_cycles])]),
            level=self._measured(rows, [last_7_cycles]),
            swing=self.changes.means(rows.series, origin, [last_cycle, last_7_cycles, last_28_cycles])[:, 0],
            deviation=self.deviations.means(rows.series, origin, [last_7_cycles, last_28_cycles])[:, 0],
            last_day=self._day(self.target, rows.series, origin, _TARGET_BLOCKS)[:, 0],
            whole_day=self._day(self.amounts, rows.series, rows.stop, _KNOWN_BLOCKS),
            delayed=self.delayed(rows),
            ahead=self._known_ahead(rows),
            behind=self.amounts.means(rows.series, rows.stop, behind),
            surroundings=self._surroundings(rows),
            time_of_day=calendar.time_of_day(rows.time),
            calendar=np.hstack([calendar.weekday(rows.time), holidays, time_of_year]),
        )

    def delayed(self, rows: Rows) -> Floats:
        """Read each delayed column as far as it had come out at the issue. Over a gap, the latest window widens."""
        cycle = self.calendar.cycle
        columns = np.empty((len(rows.time), len(self.late), 3))
        for place, (windows, known_until) in enumerate(self.late):
            limit = known_until[rows.now]
            lengths = (1, cycle, 3 * cycle, 7 * cycle, 28 * cycle)
            *latest, week, month = windows.means(rows.series, limit, [(limit - one, limit) for one in lengths])[:, 0].T
            columns[:, place] = np.column_stack([reduce(filled, [*latest, week]), week, month])
        return columns

    def _day(self, windows: Windows, series: Ints, end: Ints, n_blocks: int) -> Floats:
        if not self.units.whole_days[0]:
            return windows.means(series, end, [(end, end)])[..., :0]
        cycle = self.calendar.cycle
        edges = np.unique(np.arange(2 * n_blocks + 1) * cycle // (2 * n_blocks))
        starts, inverse = np.unique(series * windows.length + end, return_inverse=True)  # A forecast's rows share it.
        series, end = np.divmod(starts, windows.length)
        halves = windows.means(series, end, [(end - cycle + low, end - cycle + high) for low, high in pairwise(edges)])
        blocks = windows.means(
            series, end, [(end - cycle + low, end - cycle + high) for low, high in pairwise(edges[::2])]
        )
        return np.dstack([blocks, np.fmax.reduce(halves, axis=2), np.fmin.reduce(halves, axis=2)])[inverse]

    def _lags(self, rows: Rows) -> _Lags:
        calendar = self.calendar
        cycles = calendar.cycles_ahead(rows.time, rows.origin)
        whole_long_cycles = -(-cycles // calendar.long_cycle) * calendar.long_cycle  # rounded up
        return _Lags(
            cycles=[calendar.earlier(rows.time, cycles + back) for back in range(7)],
            long_cycles=[
                calendar.earlier(rows.time, whole_long_cycles + back * calendar.long_cycle) for back in range(3)
            ],
        )

    def _measured(self, rows: Rows, windows: Sequence[tuple[Ints, Ints]]) -> Floats:
        return self.target.means(rows.series, rows.origin, windows)[:, 0]

    def _seasonal(self, rows: Rows, lags: _Lags) -> Floats:
        """Return the target at and beside the same moment of earlier cycles, and over the last three whole ones."""
        cycle = self.calendar.cycle
        hour = self.calendar.hour
        latest = lags.cycles[0]
        daily = self._measured(rows, _at(lags.cycles))
        weekly = self._measured(rows, _at(lags.long_cycles))
        hours_beside = [(latest - hour, latest), (latest + 1, latest + 1 + hour)]
        whole_cycles = [(rows.origin - (back + 1) * cycle, rows.origin - back * cycle) for back in range(3)]
        return np.hstack(
            [
                daily[:, :3],
                weekly[:, :2],
                row_means(daily),
                row_means(weekly),
                np.fmin.reduce(daily, axis=1, keepdims=True),
                np.fmax.reduce(daily, axis=1, keepdims=True),
                self._measured(rows, [*hours_beside, *whole_cycles]),
            ]
        )

    def _known_ahead(self, rows: Rows) -> Floats:
        """Return the known amounts at the step, in widening windows after and before it, and over a cycle around it."""
        time = rows.time
        hour = self.calendar.hour
        cycle = self.calendar.cycle
        after = [(time + 1 + near * hour, time + 1 + far * hour) for near, far in pairwise(_NEAR_H)]
        before = [(time - far * hour, time - near * hour) for near, far in pairwise(_NEAR_H)]
        half_a_cycle_on = time + (cycle + 1) // 2
        around = (np.minimum(half_a_cycle_on, rows.stop) - cycle, half_a_cycle_on)
        return self.amounts.means(rows.series, rows.stop, [(time, time + 1), *after, *before, around])

    def _surroundings(self, rows: Rows) -> Floats:
        """Return the bearings at and beside the step, and every series' known amounts in the hours around it."""
        time = rows.time
        hour = self.calendar.hour
        at_and_beside = [(time, time + 1), (time - 3 * hour, time), (time + 1, time + 1 + 3 * hour)]
        parts = [self.bearings.means(rows.series, rows.stop, at_and_beside)]
        for other in self.neighbours:
            neighbour = np.full_like(rows.series, other)
            parts.append(self.amounts.means(neighbour, rows.stop, [(time - hour, time + 1 + hour)]))
        return np.hstack([flat(part) for part in parts])

    def outcomes(self, rows: Rows) -> Floats:
        """Return what was measured, in the target's own unit."""
        return self.history.target[rows.series, rows.time]


def _false_readings(scaled: Floats, wildest: float, cycle: int) -> Mask:
    """Find lone readings of absurd size, which would spoil weeks of means. A change that lasts is believed."""
    sizes = np.abs(scaled)
    if not (sizes > wildest).any():
        return np.zeros(scaled.shape, bool)
    usual = pd.DataFrame(sizes.T).rolling(max(cycle, 5), min_periods=1).median().to_numpy().T
    return np.asarray((sizes > wildest) & (sizes > _LONE_RATIO * usual))


def flat(block: Floats) -> Floats:
    return block.reshape(len(block), block.shape[1] * block.shape[2])


def _at(places: Sequence[Ints]) -> list[tuple[Ints, Ints]]:
    return [(place, place + 1) for place in places]


def row_means(columns: Floats) -> Floats:
    counts = np.isfinite(columns).sum(axis=1, keepdims=True)
    return np.asarray(np.nansum(columns, axis=1, keepdims=True) / np.where(counts, counts, np.nan))


def filled(values: Floats, fallback: Floats) -> Floats:
    return np.where(np.isnan(values), fallback, values)
