"""Joint scenarios of a day's prices and power."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from ies_ml.arrays import Floats, Ints
from ies_ml.forecast.scenarios import fast_forward

_PAIRED = 1000


@dataclass(frozen=True, eq=False)
class Paths:
    """A row is one scenario of all the columns.

    Attributes:
        values: The name of a column of the case -> (scenarios, periods).
    """

    values: dict[str, Floats]
    probabilities: Floats

    @classmethod
    def certain(cls, values: dict[str, Floats]) -> Self:
        return cls({name: path[None] for name, path in values.items()}, np.ones(1))

    @classmethod
    def joined(cls, parts: Sequence["Paths"]) -> Self:
        """Pair the rows of parts that have the same probabilities. Any others are paired at random."""
        uncertain = [part.probabilities for part in parts if len(part) > 1] or [np.ones(1)]
        probabilities = uncertain[0]
        if all(np.array_equal(one, probabilities) for one in uncertain):
            chosen = [np.arange(len(probabilities)) % len(part) for part in parts]
        else:
            probabilities = np.full(_PAIRED, 1 / _PAIRED)
            chosen = [part._drawn(place) for place, part in enumerate(parts)]
        values = {
            name: one[rows] for part, rows in zip(parts, chosen, strict=True) for name, one in part.values.items()
        }
        return cls(values, probabilities)

    def __len__(self) -> int:
        return len(self.probabilities)

    def mean(self, name: str) -> Floats:
        return np.asarray(self.probabilities @ self.values[name])

    def quantiles(self, name: str, levels: Sequence[float] | Floats) -> Floats:
        """Return (levels, periods)."""
        return np.quantile(self.values[name], levels, axis=0, weights=self.probabilities, method="inverted_cdf")

    def thinned(self, count: int) -> "Paths":
        """Keep some scenarios, moved so that they have the mean of all.

        Random draws stay a fair sample, with its tails, when the first are kept. Weighted ones are reduced.
        """
        if len(self) <= count:
            return self
        rows, probabilities = np.arange(count), np.full(count, 1 / count)
        if np.ptp(self.probabilities):
            scaled = np.hstack([one / (one.std(axis=0).mean() or 1) for one in self.values.values()])
            rows, probabilities = fast_forward(scaled, self.probabilities, count)
        kept = {name: one[rows] + (self.mean(name) - probabilities @ one[rows]) for name, one in self.values.items()}
        return Paths(kept, probabilities)

    def _drawn(self, seed: int) -> Ints:
        """Repeat each row by its probability, in a shuffled order."""
        rows = np.cumsum(self.probabilities).searchsorted((np.arange(_PAIRED) + 0.5) / _PAIRED)
        return np.random.default_rng(seed).permutation(rows.clip(max=len(self) - 1))
