"""The blend of views and the width of intervals, from what models did on cells that they never saw."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri
from sklearn.model_selection import GroupKFold

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.health.kinds.kind import Folds, Kind, View
from ies_ml.errors import InputError
from ies_ml.learning.blending import Blend
from ies_ml.learning.conformal import equal_group_weights, groups_needed
from ies_ml.learning.metrics import error_summary
from ies_ml.learning.novelty import Ellipsoid, softened
from ies_ml.learning.scaling import Scaler

_MOST_FOLDS = 5
# Tests ran under the same conditions if they are within 8 °C, and within a factor of 1.2 in duration and so in rate.
_CONDITION_STEPS = np.array([8.0, np.log(1.2)])


@dataclass(frozen=True)
class Reach:
    """How far a model's training tests reach. Its arrays describe their spread, and none of them is a training row.

    Attributes:
        typical_distance: How far the tests of held-out cells lay from those of the other training cells.
        headroom_pct: The mean gap in SOH between the training cells. The best of a lot lie about that far above them.
        lone_conditions: (cells, 2) of the conditions that only one training cell had.
        lone_half_width_pct: For each, what that cell's own errors asked for while it was held out.
    """

    scaler_centre: Floats
    scaler_spread: Floats
    centre: Floats
    whitening: Floats
    typical_distance: Floats
    headroom_pct: Floats
    lone_conditions: Floats
    lone_half_width_pct: Floats

    def adapt(self, half_width_pct: Floats, tests: Kind[Any], rows: Ints) -> Floats:
        """Narrow the intervals of tests near the training tests, and widen those far from them.

        Under conditions that one cell alone had, a test looks familiar though nothing shows how cells differ there.
        """
        scaled = _scaled(tests.features[rows], Scaler(self.scaler_centre, self.scaler_spread))
        widening = _widening(Ellipsoid(self.centre, self.whitening).distance(scaled), self.typical_distance)
        is_lone = _is_alike(_conditions(tests, rows), self.lone_conditions)
        least_pct = np.max(is_lone * self.lone_half_width_pct, axis=1, initial=0)
        return np.asarray(np.maximum(half_width_pct * widening, least_pct))


@dataclass(frozen=True)
class Calibration:
    """What the held-out cells showed.

    Attributes:
        blend: It turns the members' answers into an estimate with an interval.
        reach: It adapts that interval to each test. A model of one member has none.
        errors: The blend's errors on those cells, and the median width of its intervals, in SOH points.
        cautions: What limits the intervals.
    """

    blend: Blend
    reach: Reach | None
    errors: dict[str, Any]
    cautions: list[str]


def calibration_folds(groups: Ints) -> Folds:
    """Split the training curves into folds of whole cells, each as the places to train on and those to hold out."""
    return list(GroupKFold(min(_MOST_FOLDS, len(np.unique(groups)))).split(groups, groups=groups))


def calibrate(
    held_out: Floats, tests: Kind[Any], rows: Ints, folds: Folds, views: Sequence[View], level: float
) -> Calibration:
    """Weigh the views and set the intervals.

    Args:
        held_out: (members, rows) of SOH, each from a model that never saw the test's cell, or NaN.
        tests: Labelled tests as they come in use. A training curve may give several.
        rows: Those of the tests that `held_out` answers.
        folds: How they were held out, by place in `rows`.
        views: Member `i` has view `i % len(views)`.
        level: The share of true values that the intervals should hold.

    Raises:
        InputError: No test has an answer.
    """
    is_answered = np.isfinite(held_out).all(axis=0)
    if not is_answered.any():
        raise InputError("The model gave no estimate for any held-out cell, so no interval can be set.")
    has_members = len(held_out) > 1
    scaler = tests.scaler(tests.features[rows])
    scaled = _scaled(tests.features[rows], scaler)
    groups = tests.cells.groups[rows]
    ellipsoid = Ellipsoid.fit(scaled, equal_group_weights(groups))
    distances = _held_out_distances(scaled, groups, folds)[is_answered]
    typical_distance = np.array([np.median(distances)])
    widening = _widening(distances, typical_distance) if has_members else 1.0

    held_out = held_out[:, is_answered]
    rows = rows[is_answered]
    groups = groups[is_answered]
    soh_pct = tests.cells.values("soh_pct")[rows]
    n_cells = len(np.unique(groups))
    blend = Blend.fit(held_out, soh_pct, groups, len(views), level, widening, sum(view.is_witness for view in views))
    estimate, half_width = blend.predict(held_out)
    errors = {**error_summary(estimate, soh_pct), "interval_width": 2 * float(np.median(half_width * widening))}

    lone_conditions, lone_rmse = _lone_cells(_conditions(tests, rows), estimate - soh_pct, groups)
    reach = Reach(
        scaler_centre=scaler.centre,
        scaler_spread=scaler.spread,
        centre=ellipsoid.centre,
        whitening=ellipsoid.whitening,
        typical_distance=typical_distance,
        headroom_pct=np.array([np.ptp(soh_pct) / max(n_cells - 1, 1)]),
        lone_conditions=lone_conditions,
        lone_half_width_pct=ndtri((1 + level) / 2) * lone_rmse,
    )
    return Calibration(blend, reach if has_members else None, errors, _cautions(n_cells, level))


def _held_out_distances(scaled: Floats, groups: Ints, folds: Folds) -> Floats:
    """Measure how far each test lies from those of the other folds."""
    distances = np.empty(len(scaled))
    for train, test in folds:
        distances[test] = Ellipsoid.fit(scaled[train], equal_group_weights(groups[train])).distance(scaled[test])
    return distances


def _widening(distances: Floats, typical_distance: Floats) -> Floats:
    return (1 + distances) / (1 + typical_distance)


def _lone_cells(conditions: Floats, errors: Floats, groups: Ints) -> tuple[Floats, Floats]:
    """Give the usual conditions and the RMSE of each cell whose conditions no other cell had."""
    usual = pd.DataFrame(conditions).groupby(groups).median().to_numpy()
    rmse = np.sqrt(pd.Series(errors**2).groupby(groups).mean().to_numpy())
    is_lone = _is_alike(usual, usual).sum(axis=1) == 1
    return usual[is_lone], rmse[is_lone]


def _conditions(tests: Kind[Any], rows: Ints) -> Floats:
    """Return each test's temperature and the logarithm of its duration, in steps that matter, or NaN."""
    minutes = np.where(tests.minutes[rows] > 0, tests.minutes[rows], np.nan)
    temperature_c = tests.cells.values("temperature_c")[rows]
    return np.asarray(np.column_stack([temperature_c, np.log(minutes)]) / _CONDITION_STEPS)


def _is_alike(conditions: Floats, others: Floats) -> Mask:
    """Compare every row with every other. A condition that is unknown makes no difference."""
    is_apart = [np.abs(ours[:, None] - theirs) > 1 for ours, theirs in zip(conditions.T, others.T, strict=True)]
    return np.asarray(~np.any(is_apart, axis=0))


def _scaled(features: Floats, scaler: Scaler) -> Floats:
    return softened(np.nan_to_num(scaler.scale(features)))


def _cautions(n_cells: int, level: float) -> list[str]:
    if n_cells >= groups_needed(level):
        return []
    return [
        f"Too few cells to be sure of the interval: it was calibrated on {n_cells}, and widened for that. Such "
        f"intervals hold about {100 * level:g} % on average, but one model's may hold far less if its cells were "
        f"more alike than the rest. From {groups_needed(level)} cells on they are narrower and surer."
    ]
