"""How far a row lies from the training data."""

from dataclasses import dataclass

import numpy as np

from ies_ml.arrays import Floats

# Added to each variance of the scaled inputs, so that directions that a few cells never explored stay finite.
_FLOOR = 0.1


@dataclass(frozen=True)
class Ellipsoid:
    """The mean and covariance of scaled inputs. No training row is kept."""

    centre: Floats
    whitening: Floats

    @classmethod
    def fit(cls, inputs: Floats, weights: Floats) -> "Ellipsoid":
        covariance = np.cov(inputs, rowvar=False, aweights=weights, ddof=0)
        variances, axes = np.linalg.eigh(covariance)
        return cls(np.average(inputs, axis=0, weights=weights), axes / np.sqrt(variances + _FLOOR))

    def distance(self, inputs: Floats) -> Floats:
        """Return the Mahalanobis distance per input: near one or less for rows like the training data."""
        return np.asarray(np.sqrt(np.mean(((inputs - self.centre) @ self.whitening) ** 2, axis=1)))


def softened(scaled: Floats) -> Floats:
    """Stay linear where the training rows lie, and keep a few wild ones from widening an ellipsoid."""
    return 4 * np.arcsinh(scaled / 4)
