"""The blend of views and the width of intervals, from what models did on cells that they never saw."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from sklearn.model_selection import GroupKFold

from ies_ml.arrays import Floats, Ints
from ies_ml.battery.health.kinds.kind import Folds, Kind
from ies_ml.errors import InputError
from ies_ml.learning.blending import Blend
from ies_ml.learning.conformal import equal_group_weights, groups_needed
from ies_ml.learning.metrics import error_summary
from ies_ml.learning.novelty import Ellipsoid, softened
from ies_ml.learning.scaling import Scaler

_MOST_FOLDS = 5


@dataclass(frozen=True)
class Reach:
    """How far a model's training tests reach. Its arrays describe their spread, and none of them is a training row.

    Attributes:
        typical_distance: How far the tests of held-out cells lay from those of the other training cells.
        headroom_pct: The mean gap in SOH between the training cells. The best of a lot lie about that far above them.
    """

    scaler_centre: Floats
    scaler_spread: Floats
    centre: Floats
    whitening: Floats
    typical_distance: Floats
    headroom_pct: Floats

    def widening(self, features: Floats) -> Floats:
        """Return a factor for each test's interval: below one near the training tests, and above one far from them."""
        scaled = _scaled(features, Scaler(self.scaler_centre, self.scaler_spread))
        return self.widening_at(Ellipsoid(self.centre, self.whitening).distance(scaled))

    def widening_at(self, distances: Floats) -> Floats:
        return (1 + distances) / (1 + self.typical_distance)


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
    errors: dict[str, float]
    cautions: list[str]


def calibration_folds(groups: Ints) -> Folds:
    """Split the training curves into folds of whole cells, each as the places to train on and those to hold out."""
    return list(GroupKFold(min(_MOST_FOLDS, len(np.unique(groups)))).split(groups, groups=groups))


def calibrate(held_out: Floats, tests: Kind[Any], rows: Ints, folds: Folds, n_views: int, level: float) -> Calibration:
    """Weigh the views and set the intervals.

    Args:
        held_out: (members, rows) of SOH, each from a model that never saw the test's cell, or NaN.
        tests: Labelled tests as they come in use. A training curve may give several.
        rows: Those of the tests that `held_out` answers.
        folds: How they were held out, by place in `rows`.
        n_views: Member `i` has view `i % n_views`.
        level: The share of true values that the intervals should hold.

    Raises:
        InputError: No test has an answer.
    """
    is_answered = np.isfinite(held_out).all(axis=0)
    if not is_answered.any():
        raise InputError("The model gave no estimate for any held-out cell, so no interval can be set.")
    reach, widening = _fit_reach(tests, rows, folds) if len(held_out) > 1 else (None, np.ones(len(rows)))
    held_out = held_out[:, is_answered]
    widening = widening[is_answered]
    soh_pct = tests.cells.values("soh_pct")[rows[is_answered]]
    groups = tests.cells.groups[rows[is_answered]]

    blend = Blend.fit(held_out, soh_pct, groups, n_views, level, widening)
    estimate, half_width = blend.predict(held_out)
    errors = {**error_summary(estimate, soh_pct), "interval_width": 2 * float(np.median(half_width * widening))}
    return Calibration(blend, reach, errors, _cautions(len(np.unique(groups)), level))


def _fit_reach(tests: Kind[Any], rows: Ints, folds: Folds) -> tuple[Reach, Floats]:
    """Return the reach of the training tests, and the widening that each would have had while it was held out."""
    groups = tests.cells.groups[rows]
    scaler = tests.scaler(tests.features[rows])
    scaled = _scaled(tests.features[rows], scaler)
    distances = np.empty(len(rows))
    for train, test in folds:
        distances[test] = Ellipsoid.fit(scaled[train], equal_group_weights(groups[train])).distance(scaled[test])
    ellipsoid = Ellipsoid.fit(scaled, equal_group_weights(groups))
    reach = Reach(
        scaler_centre=scaler.centre,
        scaler_spread=scaler.spread,
        centre=ellipsoid.centre,
        whitening=ellipsoid.whitening,
        typical_distance=np.array([np.median(distances)]),
        headroom_pct=np.array([np.ptp(tests.cells.values("soh_pct")[rows]) / (len(np.unique(groups)) - 1)]),
    )
    return reach, reach.widening_at(distances)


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
