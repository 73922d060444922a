"""Where a pack's capacity has changed, so that what came before is not pooled with what it holds now."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from ies_ml.arrays import Floats

FEWEST_RUNS = 3  # on either side of a change
_LEAST_CHANGE = 0.02  # of the capacity
_SURE_SIGMAS = 5.0  # of a mean, which are four of a median
_ABRUPT_SHARE = 0.7  # of a change, which falls between the runs next to it if it is a step


class Changes(NamedTuple):
    """The first measurement after the last step, and after the last change of any kind. Each is 0 without one."""

    step: int
    level: int


def noise_ah(capacity_ah: Floats, own_sd_ah: Floats) -> Floats:
    """Return each measurement's standard deviation, told from its neighbours so that no change inflates it."""
    if len(capacity_ah) <= FEWEST_RUNS:
        return own_sd_ah
    return np.asarray(np.maximum(own_sd_ah, 1.4826 * np.median(np.abs(np.diff(capacity_ah))) / np.sqrt(2)))


def find_changes(capacity_ah: Floats, own_sd_ah: Floats) -> Changes:
    """Find the last changes by binary segmentation, going on each time with the later part.

    >>> find_changes(np.array([120.0] * 8 + [100.0] * 3), np.ones(11))
    Changes(step=8, level=8)
    """
    sd_ah = noise_ah(capacity_ah, own_sd_ah)
    smooth_ah = median_filter(capacity_ah, 3, mode="mirror")
    step = level = start = 0
    while (count := len(capacity_ah) - start) >= 2 * FEWEST_RUNS:
        n_before = np.arange(FEWEST_RUNS, count - FEWEST_RUNS + 1)
        sums_ah = np.cumsum(smooth_ah[start:] - smooth_ah[start:].mean())[n_before - 1]
        split = start + int(n_before[np.argmax(sums_ah**2 / (n_before * (count - n_before)))])
        sides = (slice(start, split), slice(split, None))
        before_ah, after_ah = (np.median(capacity_ah[side]) for side in sides)
        error_ah = np.sqrt(sum(np.median(sd_ah[side]) ** 2 / len(sd_ah[side]) for side in sides))
        if abs(after_ah - before_ah) > max(_LEAST_CHANGE * after_ah, _SURE_SIGMAS * error_ah):
            level = split
            near_ah = np.median(capacity_ah[split - FEWEST_RUNS : split + FEWEST_RUNS].reshape(2, -1), axis=1)
            is_abrupt = (near_ah[1] - near_ah[0]) / (after_ah - before_ah) > _ABRUPT_SHARE
            if is_abrupt and np.ptp(near_ah) > _SURE_SIGMAS * np.median(sd_ah) * np.sqrt(2 / FEWEST_RUNS):
                step = split
        start = split
    return Changes(step, level)
