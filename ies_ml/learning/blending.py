"""From the members of an ensemble to one estimate with an interval, by what they did on held-out groups."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from ies_ml.arrays import Floats, Ints
from ies_ml.learning.conformal import equal_group_weights, mean_square, score_limit

# Each view's own squared error is added to the blend's this many times, which draws the weights towards an even mix.
_SHRINKAGE = 0.5
_SHRINKAGE_ROWS = 10  # This over the number of rows is added, since a few rows cannot tell the views apart.
_LEAST_FLOOR = 0.6  # of the held-out RMSE: members can agree closely, and all be wrong
_TINY = 1e-6


@dataclass(frozen=True)
class Blend:
    """Member `i` of an ensemble has view `i % len(weights)`.

    Attributes:
        weights: Of each view, summing to one.
        floor: It is added to the members' disagreement, and keeps a chance agreement from closing an interval.
        quantile: An interval's half-width, in units of floor plus disagreement.
    """

    weights: Floats
    floor: Floats
    quantile: Floats

    @classmethod
    def fit(
        cls,
        held_out: Floats,
        truth: Floats,
        groups: Ints,
        n_views: int,
        level: float,
        widening: Floats | float = 1.0,
        n_witnesses: int = 0,
    ) -> "Blend":
        """Weigh the views and size the intervals.

        Args:
            held_out: (members, rows), each row predicted by networks that never saw its group.
            widening: A factor for each row, by which the caller will multiply the half-widths of such rows.
            n_witnesses: The last so many views get no weight, and only widen an interval by disagreeing.
        """
        view_errors = _view_means(held_out, n_views) - truth
        weights = np.zeros(n_views)
        voters = slice(n_views - n_witnesses)
        weights[voters] = _stacking_weights(view_errors[voters], equal_group_weights(groups))
        errors = weights @ view_errors
        disagreement = held_out.std(axis=0)
        floor = max(np.median(disagreement), _LEAST_FLOOR * np.sqrt(mean_square(errors, groups))) + _TINY
        quantile = score_limit(np.abs(errors) / (floor + disagreement) / widening, groups, level)
        return cls(weights, np.array([floor]), np.array([quantile]))

    def predict(self, members: Floats) -> tuple[Floats, Floats]:
        """Return the estimate and the half-width of its interval, from (members, rows)."""
        estimate = self.weights @ _view_means(members, len(self.weights))
        return estimate, self.quantile * (self.floor + members.std(axis=0))


def _stacking_weights(errors: Floats, row_weights: Floats) -> Floats:
    """Find the shares of (views, rows) of errors whose mix errs least, so that views that err oppositely both count."""
    own = np.sqrt(errors**2 @ row_weights) + _TINY
    shrinkage = _SHRINKAGE + _SHRINKAGE_ROWS / len(row_weights)
    terms = np.vstack([(errors * np.sqrt(row_weights)).T, np.diag(np.sqrt(shrinkage) * own)]) / own.min()
    # A last row asks for a sum of one. It is not met, but it only sets the scale of the best shares.
    shares = nnls(np.vstack([terms, np.ones(len(own))]), np.r_[np.zeros(len(terms)), 1])[0]
    return np.asarray(shares / shares.sum())


def _view_means(members: Floats, n_views: int) -> Floats:
    """Average (members, rows) to (views, rows)."""
    return np.array([members[view::n_views].mean(axis=0) for view in range(n_views)])
