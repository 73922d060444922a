"""Conformal calibration where rows come in groups, such as the cycles of a cell."""

import math

import numpy as np
from scipy.special import stdtrit

from ies_ml.arrays import Floats, Ints

_PRIOR_GROUPS = 2


def equal_group_weights(groups: Ints) -> Floats:
    """Return row weights that sum to one and give every group the same share.

    >>> equal_group_weights(np.array([7, 7, 3])).tolist()
    [0.25, 0.25, 0.5]
    """
    _, index, counts = np.unique(groups, return_inverse=True, return_counts=True)
    return np.asarray(1 / (counts[index] * len(counts)), np.float64)


def mean_square(values: Floats, groups: Ints) -> float:
    """Return the larger of the mean squares by group and by row, since a user may count either.

    >>> mean_square(np.array([3.0, 3, 0]), np.array([7, 7, 3])), mean_square(np.array([0.0, 0, 2]), np.array([7, 7, 3]))
    (6.0, 2.0)
    """
    return max(float(equal_group_weights(groups) @ values**2), float(np.mean(values**2)))


def groups_needed(level: float) -> int:
    """Return the fewest groups from which an interval at this level can be vouched for.

    >>> groups_needed(0.9)
    9
    """
    return math.ceil(round(level / (1 - level), 9))


def score_limit(scores: Floats, groups: Ints, level: float) -> float:
    """Return the score that a row of a new group stays within, with probability `level`.

    A score is the size of an error over its expected size. The limit is the conformal one if that rests on more than
    the worst group, which at 90 % takes 19 groups. With fewer it is Student's.
    """
    if len(np.unique(groups)) > 2 * groups_needed(level):
        return conformal_quantile(scores, groups, level)
    return student_limit(scores, groups, level)


def conformal_quantile(scores: Floats, groups: Ints, level: float) -> float:
    """Return the quantile of conformal prediction, for `groups_needed` groups or more.

    Groups are exchangeable and their rows are not, so each group has the same weight and the new one
    counts as one more. With one row per group this is split conformal prediction.
    """
    n_groups = len(np.unique(groups))
    share = min(level * (n_groups + 1) / n_groups, 1.0)
    return float(np.quantile(scores, max(share - 1e-9, 0), weights=equal_group_weights(groups), method="inverted_cdf"))


def student_limit(scores: Floats, groups: Ints, level: float) -> float:
    """Return the limit of Student's prediction interval, in which a group counts once however many rows it has.

    A few groups can all be lucky. So two more are imagined, with the expected score of one, unless that would narrow
    the interval.
    """
    n_groups = len(np.unique(groups))
    n_pooled = n_groups + _PRIOR_GROUPS
    seen = mean_square(scores, groups)
    variance = max(seen, (n_groups * seen + _PRIOR_GROUPS) / n_pooled)
    return float(stdtrit(n_pooled, (1 + level) / 2) * np.sqrt(variance * (1 + 1 / n_groups)))
