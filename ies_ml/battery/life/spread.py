"""How far a predicted life may be out, from the errors on held-out cells, of which some have not ended."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, logit

from ies_ml.arrays import Floats, Ints
from ies_ml.learning.conformal import equal_group_weights, score_limit

_LOGISTIC_SIGMA = np.pi / np.sqrt(3)
_GOLDEN_RATIO = (np.sqrt(5) - 1) / 2
_PRIOR_CELLS = 2  # Each sign's effect is drawn towards none, as by so many cells that showed none.
_LEAST_SCALE = 1e-4
_SHORTEST_TAIL = 0.8


@dataclass(frozen=True)
class Spread:
    """A logistic error whose scale's logarithm is linear in some signs of difficulty.

    Attributes:
        lowest, highest: The range of each sign on the held-out cells, beyond which it is not followed.
        slopes: The effect of each sign, and then the intercept.
        tails: Factors on the scale, below and above the prediction.
    """

    lowest: Floats
    highest: Floats
    slopes: Floats
    tails: Floats

    @classmethod
    def fit(cls, errors: Floats, widths: Floats, signs: Floats, cells: Ints, level: float) -> Self:
        """Fit the scale by the censored likelihood, and stretch it until the interval at `level` holds by cell.

        Args:
            errors: The least that the truth can be, less the prediction.
            widths: By how much the truth may exceed that.
            signs: (rows, signs).
            cells: The cell of each row.
        """
        centre = signs.mean(axis=0)
        deviation = signs.std(axis=0) + 1e-3
        design = np.column_stack([(signs - centre) / deviation, np.ones(len(signs))])
        weights = equal_group_weights(cells)
        penalty = np.append(np.full(len(centre), _PRIOR_CELLS / len(np.unique(cells))), 0)

        def loss(slopes: Floats) -> tuple[float, Floats]:
            z, width = np.array([errors, widths]) / np.exp(design @ slopes)
            within = -np.expm1(-width)
            losses = np.logaddexp(0, z) + np.logaddexp(0, -z - width) - np.log(within)
            by_log_scale = (z + width) * expit(-z - width) - z * expit(z) + width * np.exp(-width) / within
            return weights @ losses + penalty @ slopes**2, (weights * by_log_scale) @ design + 2 * penalty * slopes

        start = np.append(np.zeros(len(centre)), np.log(np.median(np.abs(errors)) + _LEAST_SCALE))
        bounds = [(-2.0, 2.0)] * len(centre) + [(np.log(_LEAST_SCALE), 2.0)]
        slopes = minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds).x
        z = _completed(*np.array([errors, errors + widths]) / np.exp(design @ slopes))
        limit = _LOGISTIC_SIGMA * score_limit(np.abs(z) / _LOGISTIC_SIGMA, cells, level)
        effects = slopes[:-1] / deviation
        intercept = slopes[-1] - effects @ centre + np.log(max(limit, _LEAST_SCALE) / logit((1 + level) / 2))
        ends = np.quantile(z, [(1 - level) / 2, (1 + level) / 2], weights=weights, method="inverted_cdf")
        reaches = np.maximum(ends * [-1, 1], 0) + _LEAST_SCALE
        tails = np.maximum(reaches / reaches.mean(), _SHORTEST_TAIL)
        return cls(signs.min(axis=0), signs.max(axis=0), np.append(effects, intercept), tails)

    def quantiles(self, signs: Floats, probabilities: Floats) -> Floats:
        """Return the error's quantiles as (probabilities, ...), for (..., signs)."""
        scale = np.exp(np.clip(signs, self.lowest, self.highest) @ self.slopes[:-1] + self.slopes[-1])
        return np.asarray(np.multiply.outer(logit(probabilities) * self.tails[(probabilities > 0.5) * 1], scale))


def _completed(lower: Floats, upper: Floats) -> Floats:
    """Take a value of the logistic distribution between each pair of bounds, with the shares spread evenly."""
    shares = (np.arange(1, len(lower) + 1) * _GOLDEN_RATIO) % 1
    probabilities = expit(lower) + shares * (expit(upper) - expit(lower))
    return np.asarray(np.clip(logit(np.clip(probabilities, 1e-9, 1 - 1e-9)), lower, upper))
