"""Pooling the capacities of many charges: what the pack holds now, and how fast that changes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import t as student

from ies_ml.arrays import Floats
from ies_ml.battery.packs.measurement import INTERVAL_LEVEL, SIGMAS, Measurement

SHORTEST_TREND_DAYS = 60.0
FEWEST_TREND_SPANS = 5
YEAR_DAYS = 365.25
_RECENT_DAYS = 180.0  # Fade is taken to be straight over so long.
_SPANS = 12  # Charges of one week share its weather, so a trend is fitted to the means of this many spans of time.
_SEASON_SD = 0.007  # of the capacity, from one end of a log to the other
_HUBER_SIGMAS = 1.5


class Range(NamedTuple):
    """A figure with its interval."""

    value: float
    low: float
    high: float


UNKNOWN = Range(np.nan, np.nan, np.nan)


class Pooled(NamedTuple):
    """What some measurements of one kind come to.

    Attributes:
        capacity_ah: At the time of the last of them.
        other_ah: The same, had the log been read in the other way that it allows.
        each_ah: The capacity of each, with an interval that includes how they scatter.
        trend_ah_per_year: Unknown, unless they span enough time.
    """

    capacity_ah: Range
    other_ah: float
    each_ah: list[Range]
    trend_ah_per_year: Range


class _Line(NamedTuple):
    """A line through capacities, with the half-widths of the intervals of its slope and of its value on day 0."""

    level_ah: float
    level_margin_ah: float
    slope_ah_per_day: float
    slope_margin: float


def pool(measured: Sequence[Measurement], days: Floats | None) -> Pooled:
    """Combine measurements, given the day of each if the log's span is known.

    Their own errors average out, and the shared ones do not, so the interval has a floor however many there are.
    """
    capacity_ah = np.array([one.capacity_ah for one in measured])
    own_sd_ah = np.maximum([one.own_sd_ah for one in measured], 1e-4 * capacity_ah)
    shared_sd_ah = np.array([one.shared_sd_ah for one in measured])
    ratios = np.array([one.other_ah for one in measured]) / capacity_ah
    days = np.zeros(len(measured)) if days is None else days - days.max()

    line = _fit_line(days, capacity_ah, own_sd_ah**-2)
    sd_ah = np.hypot(own_sd_ah, _scatter_ah(capacity_ah - (line.slope_ah_per_day * days if line else 0), own_sd_ah))
    weights = _robust_weights(capacity_ah - (line.slope_ah_per_day * days if line else 0), sd_ah)
    line = _fit_line(days, capacity_ah, weights)
    is_recent = days >= -_RECENT_DAYS
    if recent := _fit_line(days[is_recent], capacity_ah[is_recent], weights[is_recent]):
        level_ah, margin_ah = recent.level_ah, recent.level_margin_ah
    else:
        level_ah = float(np.average(capacity_ah[is_recent], weights=weights[is_recent]))
        margin_ah = SIGMAS * weights[is_recent].sum() ** -0.5
    margin_ah = float(np.hypot(margin_ah, SIGMAS * np.average(shared_sd_ah, weights=weights)))
    is_telling = is_recent & np.array([one.ends_full for one in measured])
    is_telling = is_telling if 4 * is_telling.sum() >= is_recent.sum() else is_recent
    ratio = float(np.quantile(ratios[is_telling], 0.5, weights=weights[is_telling], method="inverted_cdf"))

    margins_ah = SIGMAS * np.hypot(sd_ah, shared_sd_ah)
    each = [_spanning(one.capacity_ah, one.other_ah, margin) for one, margin in zip(measured, margins_ah, strict=True)]
    trend = UNKNOWN
    if line:
        slope = YEAR_DAYS * line.slope_ah_per_day
        slope_margin = YEAR_DAYS * np.hypot(line.slope_margin, SIGMAS * _SEASON_SD * level_ah / np.ptp(days))
        trend = Range(slope, slope - slope_margin, slope + slope_margin)
    return Pooled(_spanning(level_ah, ratio * level_ah, margin_ah), ratio * level_ah, each, trend)


def _spanning(value_ah: float, other_ah: float, margin_ah: float) -> Range:
    """Return an interval about a value that also holds the other reading, with half the margin beyond that."""
    low_ah = min(value_ah - margin_ah, other_ah - margin_ah / 2)
    return Range(float(value_ah), float(low_ah), float(max(value_ah + margin_ah, other_ah + margin_ah / 2)))


def _scatter_ah(capacity_ah: Floats, own_sd_ah: Floats) -> float:
    """Return by how much capacities differ beyond their own errors, such that a wild one does not count."""
    misfit_ah = np.abs(capacity_ah - np.median(capacity_ah))
    if len(capacity_ah) < 4:
        return float(np.sqrt(max(np.sum(misfit_ah**2) / max(len(misfit_ah) - 1, 1) - np.mean(own_sd_ah**2), 0)))
    return float(np.sqrt(max(np.median((1.4826 * misfit_ah) ** 2 - own_sd_ah**2), 0)))


def _robust_weights(capacity_ah: Floats, sd_ah: Floats) -> Floats:
    """Weigh by precision, and less beyond some standard deviations from the others, as Huber's estimator does."""
    weights = sd_ah**-2
    level_ah = float(np.median(capacity_ah))
    for _ in range(10):
        weights = sd_ah**-2 / np.maximum(np.abs(capacity_ah - level_ah) / sd_ah / _HUBER_SIGMAS, 1)
        level_ah = float(np.average(capacity_ah, weights=weights))
    return weights


def _fit_line(days: Floats, capacity_ah: Floats, weights: Floats) -> _Line | None:
    """Fit a line to the means of spans of time, or return None if the log is too short to support one."""
    if np.ptp(days) < SHORTEST_TREND_DAYS:
        return None
    spans = np.unique(np.minimum((days / days.min() * _SPANS).astype(int), _SPANS - 1), return_inverse=True)[1]
    totals = np.bincount(spans, weights)
    if len(totals) < FEWEST_TREND_SPANS:
        return None
    mean_days, mean_ah = (np.bincount(spans, weights * values) / totals for values in (days, capacity_ah))
    (slope, level_ah), unscaled = np.polyfit(mean_days, mean_ah, 1, w=np.sqrt(totals), cov="unscaled")
    freedom = len(totals) - 2
    misfit = np.sum(totals * (mean_ah - level_ah - slope * mean_days) ** 2) / freedom
    margins = student.ppf((1 + INTERVAL_LEVEL) / 2, freedom) * np.sqrt(misfit * np.diag(unscaled))
    return _Line(float(level_ah), float(margins[1]), float(slope), float(margins[0]))
