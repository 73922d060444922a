"""The blend of views and the width of intervals, from what models did on cells that they never saw."""

from dataclasses import dataclass

import numpy as np
from sklearn.model_selection import GroupKFold

from ies_ml.arrays import Floats, Ints
from ies_ml.battery.health.kinds.kind import Folds
from ies_ml.errors import InputError
from ies_ml.learning.blending import Blend
from ies_ml.learning.conformal import groups_needed
from ies_ml.learning.metrics import error_summary

_MOST_FOLDS = 5


@dataclass(frozen=True)
class Calibration:
    """What the held-out cells showed.

    Attributes:
        blend: It turns the members' answers into an estimate with an interval.
        errors: The blend's errors on those cells, and the median width of its intervals, in SOH points.
        cautions: What limits the intervals.
    """

    blend: Blend
    errors: dict[str, float]
    cautions: list[str]


def calibration_folds(groups: Ints) -> Folds:
    """Split the training curves into folds of whole cells, each as the places to train on and those to hold out."""
    return list(GroupKFold(min(_MOST_FOLDS, len(np.unique(groups)))).split(groups, groups=groups))


def calibrate(held_out: Floats, soh_pct: Floats, groups: Ints, n_views: int, level: float) -> Calibration:
    """Weigh the views and set the intervals.

    Args:
        held_out: (members, tests) of SOH, each from a model that never saw the test's cell, or NaN. A curve may give
            several tests.
        soh_pct: The true SOH at each test.
        groups: The cell of each test.
        n_views: Member `i` has view `i % n_views`.
        level: The share of true values that the intervals should hold.

    Raises:
        InputError: No test has an answer.
    """
    is_answered = np.isfinite(held_out).all(axis=0)
    if not is_answered.any():
        raise InputError("The model gave no estimate for any held-out cell, so no interval can be set.")
    held_out = held_out[:, is_answered]
    soh_pct = soh_pct[is_answered]
    groups = groups[is_answered]

    blend = Blend.fit(held_out, soh_pct, groups, n_views, level)
    estimate, half_width = blend.predict(held_out)
    errors = {**error_summary(estimate, soh_pct), "interval_width": 2 * float(np.median(half_width))}
    return Calibration(blend, errors, _cautions(len(np.unique(groups)), level))


def _cautions(n_cells: int, level: float) -> list[str]:
    if n_cells >= groups_needed(level):
        return []
    return [
        f"Too few cells to be sure of the interval: it was calibrated on {n_cells}, and widened for that. Such "
        f"intervals hold about {100 * level:g} % on average, but one model's may hold far less if its cells were "
        f"more alike than the rest. From {groups_needed(level)} cells on they are narrower and surer."
    ]
