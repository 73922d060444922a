"""The weights of the views and the stretch of their quantiles, from days that the networks never saw."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from ies_ml.arrays import Floats, Ints
from ies_ml.forecast.model.bounds import clip
from ies_ml.forecast.quantiles import LEVELS, MEDIAN, pinball

_MOST_CALIBRATION_ROWS = 20_000
_STRETCHES = np.geomspace(0.4, 4, 46)
_RESAMPLES = 200
_DOUBT = 5.0  # the held-out days at which a stretch is half believed, on a log scale
_LEAST_WEIGHT = 0.08


@dataclass(frozen=True)
class Calibration:
    """`weights` has one for each view. `stretch` multiplies each quantile's distance from the median.

    With several targets, both have a row for each.
    """

    weights: Floats
    stretch: Floats

    @classmethod
    def fit(cls, grids: Floats, outcomes: Floats, limits: Floats, days: Ints) -> "Calibration":
        """`grids` is (views, rows, levels), from networks that were fitted on earlier data than these rows."""
        rng = np.random.default_rng(0)
        some = rng.permutation(len(outcomes))[:_MOST_CALIBRATION_ROWS]
        grids = grids[:, some]
        outcomes = outcomes[some]
        limits = limits[some]
        days = np.unique(days[some], return_inverse=True)[1]
        count = int(days.max()) + 1

        def losses(grid: Floats) -> Floats:
            return pinball(outcomes, clip(grid, limits), LEVELS)

        parts = 10 if len(grids) < 4 else 5
        mixes = np.array([mix for mix in product(range(parts + 1), repeat=len(grids)) if sum(mix) == parts]) / parts
        by_day = np.array([np.bincount(days, losses(np.tensordot(mix, grids, 1)).sum(axis=1)) for mix in mixes])
        # The best mix of a few days is partly luck. The mean over resampled days is steadier.
        resampled = rng.multinomial(count, np.full(count, 1 / count), _RESAMPLES)
        weights = mixes[(by_day @ resampled.T).argmin(axis=0)].mean(axis=0)
        weights = np.where(weights >= _LEAST_WEIGHT, weights, 0)
        weights /= weights.sum()

        grid = np.tensordot(weights, grids, 1)
        by_level = np.array([losses(_stretched(grid, stretch)).mean(axis=0) for stretch in _STRETCHES])
        by_level /= by_level.min(axis=0) + 1e-300
        steps = np.arange(len(LEVELS)) - MEDIAN
        neighbours = (steps[:, None] * steps > 0) & (np.abs(steps[:, None] - steps) <= 2)
        # Where a bound hides a quantile, all stretches tie, and the least change wins.
        best = (by_level @ neighbours + 1e-6 * np.log(_STRETCHES[:, None]) ** 2).argmin(axis=0)
        return cls(weights, _STRETCHES[best] ** (count / (count + _DOUBT)))

    def apply(self, grids: Floats, series: Ints) -> Floats:
        """Return (rows, levels) from (views, rows, levels)."""
        if self.weights.ndim > 1:
            return np.sort(
                _stretched(np.einsum("rv,vrl->rl", self.weights[series], grids), self.stretch[series]), axis=1
            )
        return np.sort(_stretched(np.tensordot(self.weights, grids, 1), self.stretch), axis=1)


def _stretched(grid: Floats, stretch: Floats) -> Floats:
    median = grid[:, MEDIAN, None]
    return np.asarray(median + stretch * (grid - median))
