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
_LAG_SHARE = 0.25  # of a cycle


@dataclass(frozen=True)
class KnownRange:
    """What training saw of each series' known columns, as (series, columns). It is NaN where it saw nothing.

    Attributes:
        least_peak: The size that a column reaches in nearly every cycle. Wind in GW lies inside the range of wind
            in MW, and only this tells them apart.
    """

    lowest: Floats
    highest: Floats
    least_peak: Floats

    @classmethod
    def of(cls, history: History, cycle: int) -> Self:
        known = history.known
        n_cycles = max(known.shape[1] // cycle, 1)
        by_cycle = np.abs(known[:, : n_cycles * cycle]).reshape(
            len(known), n_cycles, -1 if known.size else 1, known.shape[2]
        )
        peaks = pd.DataFrame(np.fmax.reduce(by_cycle, axis=2).swapaxes(0, 1).reshape(n_cycles, -1))
        least_peak = peaks.quantile(_QUIETEST).to_numpy(np.float64).reshape(len(known), known.shape[2])
        return cls(np.fmin.reduce(known, axis=1), np.fmax.reduce(known, axis=1), least_peak)


def late_feeds(features: Features, timing: Timing, rows: Rows, is_asked: bool) -> list[str]:
    """Say why a lone forecast may be of the wrong day, or rest on old measurements.

    Args:
        is_asked: Whether the user named the forecast. If not, it was told from where the data ends.
    """
    history = features.history
    cycle = features.calendar.cycle
    remedy = f"Bring the series up to date, or name the forecast that you want with {argument('first')}."
    first, last = history.times[[rows.time.min(), rows.time.max()]]
    found = []
    if not is_asked and np.isfinite(features.outcomes(rows)).any():
        found.append(
            f"The steps forecast, from {first:%Y-%m-%d %H:%M}, are already measured: "
            f"the known columns reach no further than {last:%Y-%m-%d %H:%M}. {remedy}"
        )
    is_known = np.all(np.any(np.isfinite(history.known[np.unique(rows.series)]), axis=0), axis=1)
    last_known = np.flatnonzero(is_known).max(initial=-1) if history.known.size else -1
    spare = 0 if timing.is_daily(history) else 2 * cycle
    if not is_asked and last_known > rows.time.max() + spare:
        found.append(
            f"The target lags behind the known columns. It ends at {_last_measured(history, rows)}, and they reach "
            f"{history.times[last_known]:%Y-%m-%d %H:%M}, so this is the forecast from {first:%Y-%m-%d %H:%M}. {remedy}"
        )
    lately = (rows.origin - max(1, round(_LAG_SHARE * cycle)), rows.origin)
    is_late = np.isnan(features.target.means(rows.series, rows.origin, [lately])[:, 0, 0])
    if is_late.any():
        late = rows.where(is_late)
        which = "The target" if len(history.ids) == 1 else f"The series {history.ids[late.series[0]]!r}"
        found.append(
            f"{which} lags behind the issue: it was last measured at "
            f"{_last_measured(history, late.where(late.series == late.series[0]))}. Bring it up to date."
        )
    return found


def _last_measured(history: History, rows: Rows) -> str:
    measured = np.flatnonzero(np.isfinite(history.target[np.unique(rows.series), : rows.origin.max()]).any(axis=0))
    return f"{history.times[measured[-1]]:%Y-%m-%d %H:%M}" if len(measured) else "no time"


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
    for place, name in enumerate(history.delays):
        if (is_flagged := in_many(np.abs(features.delayed(rows)[:, place, 0]) > 2 * _STRANGE)).any():
            found.append(
                f"The delayed column {name!r} is far outside the range of training{times(is_flagged)}. {remedy}"
            )
    for place, name in enumerate(history.columns[1:]):
        if name in history.categories or trained is None:
            continue
        values = history.known[rows.series, rows.time, place]
        lowest, highest, least_peak = (_per_row(table, rows, place) for table in vars(trained).values())
        margin = _FAR * (highest - lowest)
        is_far = (margin > 0) & ((values < lowest - margin) | (values > highest + margin))
        is_small = _peaks(features, rows, place) < _FAR_BELOW * least_peak
        if (is_flagged := in_many(is_far | is_small)).any():
            row = np.flatnonzero(is_flagged[forecast])
            row = row[forecast[row] == forecast[row[0]]]
            found.append(
                f"The known column {name!r} is far outside the range of training{times(is_flagged)}: "
                f"{show(np.fmin.reduce(values[row]))} to {show(np.fmax.reduce(values[row]))} from "
                f"{history.times[rows.time[row[0]]]:%Y-%m-%d %H:%M}, against {show(lowest[row[0]])} to "
                f"{show(highest[row[0]])}. {remedy}"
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


def _per_row(table: Floats, rows: Rows, place: int) -> Floats:
    """A series that training never met has no range."""
    return np.asarray(np.append(table[:, place], np.nan)[np.minimum(rows.series, len(table))])


def _recent(features: Features, rows: Rows) -> Floats:
    last_cycle = (rows.origin - features.calendar.cycle, rows.origin)
    return features.target.means(rows.series, rows.origin, [last_cycle])[:, 0, 0]


def _peaks(features: Features, rows: Rows, place: int) -> Floats:
    """Return the size of a known column in the cycle that ends with each row's horizon."""
    sizes = pd.DataFrame(np.abs(features.history.known[..., place]).T)
    cycle = features.calendar.cycle
    last: Ints = rows.stop - 1
    return np.asarray(sizes.rolling(cycle, min_periods=cycle).max().to_numpy()[last, rows.series])
