"""From the members of an ensemble to one estimate with an interval, by what they did on held-out groups."""

from dataclasses import dataclass, replace

import numpy as np

from ies_ml.arrays import Floats, Ints
from ies_ml.learning.conformal import conformal_quantile, equal_group_weights


@dataclass(frozen=True)
class Blend:
    """Member `i` of an ensemble has view `i % len(weights)`.

    Attributes:
        weights: Of each view, summing to one.
        floor: The typical disagreement between members, which keeps a chance agreement from closing an interval.
        quantile: An interval's half-width, in units of floor plus disagreement.
    """

    weights: Floats
    floor: Floats
    quantile: Floats

    @classmethod
    def fit(cls, held_out: Floats, truth: Floats, groups: Ints, n_views: int, level: float) -> "Blend":
        """`held_out` is (members, rows), each row predicted by networks that never saw its group."""
        rows = equal_group_weights(groups)
        errors = np.array([rows @ (held_out[view::n_views].mean(axis=0) - truth) ** 2 for view in range(n_views)])
        merit = (errors + 1e-12) ** -2.0
        blend = cls(merit / merit.sum(), np.zeros(1), np.ones(1))
        estimate, disagreement = blend.predict(held_out)
        floor = np.median(disagreement) + 1e-6
        quantile = conformal_quantile(np.abs(estimate - truth) / (floor + disagreement), groups, level)
        return replace(blend, floor=np.array([floor]), quantile=np.array([quantile]))

    def predict(self, members: Floats) -> tuple[Floats, Floats]:
        """The estimate and the half-width of its interval, from (members, rows)."""
        n_views = len(self.weights)
        estimate = self.weights @ np.array([members[view::n_views].mean(axis=0) for view in range(n_views)])
        return estimate, self.quantile * (self.floor + members.std(axis=0))
