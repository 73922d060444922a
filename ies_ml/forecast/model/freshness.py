"""What makes a forecast unsafe to act on: a late feed, or inputs unlike those of training."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.forecast.history import History
from ies_ml.forecast.model.features import Features
from ies_ml.forecast.timing import Rows, Timing
from ies_ml.messages import argument
from ies_ml.reporting.page import show

_STRANGE = 6.0  # standard deviations of training
_MANY = 0.2  # of a forecast's steps
_FAR = 0.5  # of the range of training, beyond either end of it
_QUIETEST = 0.01  # The peak of the quietest cycles of training is this quantile of all their peaks.
_FAR_BELOW = 0.2  # of that peak
_MOST_STATES = 10
_DAY_AHEAD_CYCLES = 1.5
_LAG_SHARE = 0.25  # of a cycle


@dataclass(frozen=True)
class KnownRange:
    """What training saw of each series' target and known columns, as (series, columns). It is NaN where it saw nothing.

    Attributes:
        least_peak: The size that a column reaches in nearly every cycle. Wind in GW lies inside the range of wind
            in MW, and only this tells them apart.
    """

    lowest: Floats
    highest: Floats
    least_peak: Floats

    @classmethod
    def of(cls, history: History, cycle: int) -> Self:
        values = np.dstack([history.target, history.known])
        n_series, n_steps, n_columns = values.shape
        sizes = pd.DataFrame(np.abs(values).swapaxes(0, 1).reshape(n_steps, -1))
        peaks = sizes.groupby(np.arange(n_steps)[::-1] // cycle).max()
        # A flag or a count is often nought for a whole day.
        least_peak = peaks.quantile(_QUIETEST).where(sizes.nunique() > _MOST_STATES, 0).to_numpy(np.float64)
        return cls(
            np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1), least_peak.reshape(n_series, n_columns)
        )

    def of_rows(self, rows: Rows, column: int) -> list[Floats]:
        """Return the three for each row. A series that training never met has none."""
        series = np.minimum(rows.series, len(self.lowest))
        return [np.append(table[:, column], np.nan)[series] for table in (self.lowest, self.highest, self.least_peak)]


def late_feeds(features: Features, timing: Timing, rows: Rows, is_asked: bool) -> list[str]:
    """Say why the forecast of one issue may be of the wrong day, or rest on old measurements.

    Args:
        is_asked: Whether the user named the forecast. If not, it was told from where the data ends.
    """
    history = features.history
    cycle = features.calendar.cycle
    found = [] if is_asked else _wrong_day(history, timing, rows, cycle)
    lately = max(1, round(_LAG_SHARE * cycle))
    windows = [(rows.origin - back - lately, rows.origin - back) for back in (0, cycle, 2 * cycle)]
    is_blank = np.isnan(features.target.means(rows.series, rows.origin, windows)[:, 0])
    # A solar plant may be blank every night. A gap of days is found with the missing inputs.
    if (is_late := is_blank[:, 0] & ~is_blank.all(axis=1)).any():
        row = np.argmax(is_late)
        last = _last_measured(history, rows.series[row], rows.origin[row])
        found.append(
            f"{_name(history, rows.series[row])} lags behind the issue: it was last measured at "
            f"{_moment(history, last)}. Bring it up to date."
        )
    return found


def _wrong_day(history: History, timing: Timing, rows: Rows, cycle: int) -> list[str]:
    series = np.unique(rows.series)
    ends = [_last_measured(history, one, len(history.times)) for one in series]
    latest = int(np.argmin(ends) if history.has_several_targets else np.argmax(ends))
    has_known = np.all(np.any(np.isfinite(history.known[series]), axis=0), axis=1) & bool(history.known.size)
    last_known = np.flatnonzero(has_known).max(initial=-1)
    first = _moment(history, rows.time.min())
    remedy = f"Bring the series up to date, or name the forecast that you want with {argument('first')}."
    if ends[latest] >= rows.time.min():
        return [
            f"The steps forecast, from {first}, are already measured: "
            f"the known columns reach no further than {_moment(history, last_known)}. {remedy}"
        ]
    # Under a short horizon, a day-ahead feed is ahead by up to a day and a half.
    spare = 0 if timing.is_daily(history) or history.step.hours >= 24 else _DAY_AHEAD_CYCLES * cycle
    if last_known > rows.time.max() + spare:
        return [
            f"{_name(history, series[latest])} lags behind the known columns. It ends at "
            f"{_moment(history, ends[latest])}, and they reach {_moment(history, last_known)}, past this forecast "
            f"from {first}. {remedy}"
        ]
    return []


def _last_measured(history: History, series: int, before: int) -> int:
    return int(np.flatnonzero(np.isfinite(history.target[series, :before])).max(initial=-1))


def _name(history: History, series: int) -> str:
    return "The target" if len(history.ids) == 1 else f"The series {history.ids[series]!r}"


def _moment(history: History, place: int) -> str:
    return f"{history.times[place]:%Y-%m-%d %H:%M}" if place >= 0 else "no time"


def missing_inputs(features: Features, rows: Rows) -> list[str]:
    history = features.history
    count = len(rows.time)
    found = []
    n_blanks = np.isnan(history.known[rows.series, rows.time]).sum(axis=0)
    for name, blanks in zip(history.columns[1:], n_blanks, strict=True):
        if blanks:
            what = "blank, or new to the model," if name in history.categories else "blank"
            found.append(f"The known column {name!r} is {what} in {blanks:,} of {count:,} steps, which do without it.")
    n_old = np.isnan(features.delayed(rows)[..., 0]).sum(axis=0)
    for name, blanks in zip(history.delays, n_old, strict=True):
        if blanks:
            found.append(
                f"The delayed column {name!r} has no value for the last week in {blanks:,} of {count:,} steps."
            )
    if stale := int(np.isnan(_recent(features, rows)).sum()):
        found.append(f"{stale:,} of {count:,} steps were forecast with no recent measurement.")
    return found


def strange_inputs(features: Features, rows: Rows, trained: KnownRange | None) -> list[str]:
    """Name the inputs that lie far from all of training, in any of the forecasts."""
    history = features.history
    forecast = np.unique(rows.issue * len(history.ids) + rows.series, return_inverse=True)[1]
    remedy = "Check the feed and its unit, or train again."

    def in_many(is_strange: Mask) -> Mask:
        return np.asarray(np.bincount(forecast, is_strange) > _MANY * np.bincount(forecast))

    def times(is_flagged: Mask) -> str:
        return f" in {is_flagged.sum():,} of {len(is_flagged):,} forecasts" if len(is_flagged) > 1 else ""

    found = []
    if (np.abs(_recent(features, rows)) > _STRANGE).mean() > _MANY:
        found.append(f"The recent measurements are far outside the range of training. {remedy}")
    for name, latest in zip(history.delays, features.delayed(rows)[..., 0].T, strict=True):
        if (is_flagged := in_many(np.abs(latest) > 2 * _STRANGE)).any():
            found.append(
                f"The delayed column {name!r} is far outside the range of training{times(is_flagged)}. {remedy}"
            )
    n_false = np.pad(features.is_false.cumsum(axis=1), [(0, 0), (1, 0)])
    since = (rows.origin - features.calendar.cycle).clip(0)
    if (is_flagged := in_many(n_false[rows.series, rows.origin] > n_false[rows.series, since])).any():
        found.append(f"A recent measurement is absurdly far from the others{times(is_flagged)}, and was left out.")
    if trained is None:
        return found

    peaks = _peaks(history.target, rows.series, rows.origin, features.calendar.cycle)
    if (is_flagged := in_many(peaks < _FAR_BELOW * trained.of_rows(rows, 0)[2])).any():
        found.append(
            f"The recent measurements are far smaller than on any day of training{times(is_flagged)}. {remedy}"
        )
    for place, name in enumerate(history.columns[1:]):
        if name in history.categories:
            continue
        values = history.known[rows.series, rows.time, place]
        lowest, highest, least_peak = trained.of_rows(rows, 1 + place)
        margin = _FAR * (highest - lowest)
        is_outside = (
            np.bincount(forecast, (margin > 0) & ((values < lowest - margin) | (values > highest + margin))) > 0
        )
        peaks = _peaks(history.known[..., place], rows.series, rows.stop, features.calendar.cycle)
        is_small = in_many((peaks < _FAR_BELOW * least_peak) | ((values == 0) & (lowest > 0) & (least_peak > 0)))
        if (is_flagged := is_outside | is_small).any():
            first = np.argmax(is_flagged)
            own = np.flatnonzero(forecast == first)
            how = "" if is_outside[first] else ", as it is smaller than on any day of it"
            found.append(
                f"The known column {name!r} is far outside the range of training{times(is_flagged)}{how}: "
                f"{show(np.fmin.reduce(values[own]))} to {show(np.fmax.reduce(values[own]))} from "
                f"{_moment(history, rows.time[own[0]])}, against {show(lowest[own[0]])} to {show(highest[own[0]])}. "
                f"{remedy}"
            )
    return found


def far_by_deviation(features: Features, rows: Rows) -> list[str]:
    """Name the known amounts that are many deviations out. It serves a model that kept no range."""
    ahead = features.amounts.means(rows.series, rows.stop, [(rows.time, rows.time + 1)])[..., 0]
    is_far = (np.abs(ahead) > _STRANGE).mean(axis=0) > _MANY
    return [
        f"The known column {name!r} is far outside the range of training. Check its unit, or train again."
        for name, far in zip(features.amount_names, is_far, strict=True)
        if far
    ]


def _recent(features: Features, rows: Rows) -> Floats:
    last_cycle = (rows.origin - features.calendar.cycle, rows.origin)
    return features.target.means(rows.series, rows.origin, [last_cycle])[:, 0, 0]


def _peaks(values: Floats, series: Ints, end: Ints, cycle: int) -> Floats:
    """Return the greatest size of (series, times) in the cycle before each end, if most of that cycle is there."""
    peaks = pd.DataFrame(np.abs(values).T).rolling(cycle, min_periods=max(1, 3 * cycle // 4)).max().to_numpy()
    return np.where(end > 0, peaks[end - 1, series], np.nan)
