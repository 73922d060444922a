"""The lasting fade in a series of capacities, without its drop-outs and recoveries, and where it crosses a level."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ies_ml.arrays import Floats, Mask

_WINDOW = 9
_SIDE = _WINDOW // 2
_FEWEST_FOR_LINE = 5
_NEAR_SHARE = 0.25  # of a history's span, within which points at its end are close enough to lie on a line
SUDDEN_FALL_PCT = 3.0
_KNEE_RATIO = 4  # the most by which the pace of fade is taken to grow from one check-up to the next
_NOISE_POINTS = 30
_CLEAR_STEP = 2  # times the usual change from one step to the next
_REACH_SHARE = 0.01  # of a history's span, for which its last slope is followed
_SLOPE_SHARE = 0.05  # of a history's span, over which that slope is measured
_PACE_SHARE = 0.25  # of a history's span, over which its last pace is measured
_MOST_SLOWING = 4
# A capacity of 0.88 Ah over a rating of 1.1 Ah is at 80 %, whichever way the division was rounded.
SAME_SOH_PCT = 1e-6


class Crossings(NamedTuple):
    """For each level, the earliest and the latest age at which a cell falls to it for good.

    They are the same where it did. Elsewhere the earliest is its last age, and the latest may be infinite.
    """

    earliest: Floats
    latest: Floats

    @property
    def is_reached(self) -> Mask:
        return np.asarray(self.earliest == self.latest)


def smoothed(age: Floats, soh_pct: Floats) -> Floats:
    """Return the centred median of nine, which leaves a steady fall as it is however sparse its points are.

    The window narrows towards either end. Where the points there are close together, a robust line through them is
    used instead, so that a drop-out in the last test does not pass for the present health. Where they are far apart,
    only a sudden fall is taken for a drop-out. Two clear falls in a row are fade.

    >>> smoothed(np.arange(7.0), np.array([99, 98, 60, 96, 95, 94, 93.0])).tolist()
    [99.0, 98.0, 96.0, 95.0, 94.0, 94.0, 93.0]
    """
    count = len(soh_pct)
    soh_pct = _without_sudden_ends(age, soh_pct)
    smooth = np.asarray(median_filter(soh_pct, _WINDOW) if count >= _WINDOW else soh_pct.copy())
    for place in {*range(min(_SIDE, count)), *range(max(count - _SIDE, 0), count)}:
        side = min(place, count - 1 - place)
        smooth[place] = sorted(soh_pct[place - side : place + side + 1])[side]

    near = _NEAR_SHARE * (age[-1] - age[0])
    for ages, values, target in ((age, soh_pct, smooth), (-age[::-1], soh_pct[::-1], smooth[::-1])):
        n_near = np.count_nonzero(ages[:_WINDOW] <= ages[0] + near * (1 + 1e-9))
        if n_near >= _FEWEST_FOR_LINE and not _opens_with_a_run(values):
            target[:_SIDE] = _repeated_median_line(ages[:n_near], values[:n_near])[:_SIDE]
    return smooth


def _opens_with_a_run(soh_pct: Floats) -> bool:
    """Tell whether the first two steps go one way, are of like size, and stand out of the noise."""
    steps = np.diff(soh_pct[:_NOISE_POINTS])
    smaller, larger = np.sort(np.abs(steps[:2]))
    is_clear = smaller > _CLEAR_STEP * _median(np.abs(np.diff(steps))) + SAME_SOH_PCT
    return bool(steps[0] * steps[1] > 0 and is_clear and larger <= SUDDEN_FALL_PCT + _KNEE_RATIO * smaller)


def _without_sudden_ends(age: Floats, soh_pct: Floats) -> Floats:
    """Mend a first or last test that lies far lower than the pace of its neighbours allows, even at a knee."""
    if len(age) < 3:
        return soh_pct
    mended = soh_pct.copy()
    for ages, values, target in ((age, soh_pct, mended), (-age[::-1], soh_pct[::-1], mended[::-1])):
        gap = ages[1] - ages[0]
        slopes = np.diff(values[1 : _SIDE + 1]) / np.diff(ages[1 : _SIDE + 1])
        slope = _median(slopes)
        pace = max(abs(slope), slopes[0])
        has_close_neighbours = gap <= (ages[-1] - ages[1]) * (1 + 1e-9)
        if has_close_neighbours and values[1] - values[0] > SUDDEN_FALL_PCT + _KNEE_RATIO * pace * gap:
            target[0] = values[1] - slope * gap
    return mended


def _repeated_median_line(age: Floats, soh_pct: Floats) -> Floats:
    """Fit Siegel's line, which nearly half of the points may miss. SciPy's takes ten times as long on so few."""
    is_pair = ~np.eye(len(age), dtype=bool)
    slopes = (soh_pct[:, None] - soh_pct)[is_pair] / (age[:, None] - age)[is_pair]
    slope = _median(_median(slopes.reshape(len(age), -1)))
    change = slope * (age - age[0])
    return np.asarray(_median(soh_pct - change) + change)


def _median(values: Floats) -> Floats:
    ordered = np.sort(values)
    count = values.shape[-1]
    return np.asarray((ordered[..., count // 2] + ordered[..., (count - 1) // 2]) / 2)


def lasting_fade(age: Floats, soh_pct: Floats) -> tuple[Floats, Floats]:
    """Return ages, and at each the highest SOH that the cell has then or later.

    A test is usually stopped a hair above the end of life, so the last slope is followed a little further. The cell
    would otherwise count as one that outlived its test by any amount.
    """
    highest = np.maximum.accumulate(smoothed(age, soh_pct)[::-1])[::-1]
    span = age[-1] - age[0]
    last_fall = np.interp(age[-1] - _SLOPE_SHARE * span, age, highest) - highest[-1]
    further_pct = highest[-1] - last_fall * _REACH_SHARE / _SLOPE_SHARE
    return np.append(age, age[-1] + _REACH_SHARE * span), np.append(highest, further_pct)


def crossings(age: Floats, soh_pct: Floats, levels_pct: Floats) -> Crossings:
    """Find where the lasting fade reaches each level, on a straight line between the points on either side.

    Tests are often stopped because of their SOH, and a plain lower bound on a level just below would then teach that
    cells linger there. So a cell is also taken to get there no later than at a quarter of its last pace.

    >>> found = crossings(np.array([0, 100, 200.0]), np.array([100, 90, 70.0]), np.array([95, 80, 60.0]))
    >>> found.earliest.tolist(), found.latest.tolist()
    ([50.0, 150.0, 200.0], [50.0, 150.0, 400.0])
    """
    ages, fade = lasting_fade(age, soh_pct)
    first_below = np.searchsorted(-fade, -(levels_pct + SAME_SOH_PCT))
    is_reached = first_below < len(fade)
    after = np.minimum(first_below, len(fade) - 1)
    before = np.maximum(after - 1, 0)
    fall = fade[before] - fade[after]
    share = np.clip((fade[before] - levels_pct) / np.where(fall > 0, fall, np.inf), 0, 1)
    found = ages[before] + share * (ages[after] - ages[before])

    stretch = _PACE_SHARE * (age[-1] - age[0])
    last_fall = np.interp(age[-1] - stretch, ages, fade) - fade[-2]
    longest = _MOST_SLOWING * stretch * (fade[-2] - levels_pct) / last_fall if last_fall > SAME_SOH_PCT else np.inf
    return Crossings(np.where(is_reached, found, age[-1]), np.where(is_reached, found, age[-1] + longest))
