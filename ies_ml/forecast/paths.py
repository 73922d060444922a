"""Joint scenarios of several series, such as a day's prices and power."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints

_PAIRED = 1000
_MOST_DAYS = 1_000_000  # more than the ordinal of any date


def day_seed(seed: int, date: pd.Timestamp) -> int:
    """Return the seed of one day's draws, which does not depend on what other days are drawn."""
    return seed * _MOST_DAYS + date.toordinal()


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
    def joined(cls, parts: Sequence["Paths"], are_joint: bool = True) -> Self:
        """Pair the rows of parts that go together and have the same probabilities. Others are paired at random."""
        uncertain = [part.probabilities for part in parts if len(part) > 1] or [np.ones(1)]
        probabilities = uncertain[0]
        is_alike = all(np.array_equal(one, probabilities) for one in uncertain)
        if len(uncertain) == 1 or (are_joint and is_alike):
            chosen = [np.arange(len(probabilities)) % len(part) for part in parts]
        else:
            count = len(probabilities) if is_alike and not np.ptp(probabilities) else _PAIRED
            probabilities = np.full(count, 1 / count)
            rng = np.random.default_rng(0)
            chosen = [rng.permutation(part._sampled(np.arange(len(part)), count)) for part in parts]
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

    def thinned(self, count: int, heights: Floats | None = None) -> "Paths":
        """Keep an even sample from the lowest scenario to the highest, moved so that it has the mean of all.

        Unlike a reduction this keeps the tails, and unlike the first rows it does not depend on their order.

        Args:
            heights: What ranks the scenarios. By default it is the sum of the series, each on the scale of its spread.
        """
        if len(self) <= count:
            return self
        if heights is None:
            heights = np.sum([one.mean(axis=1) / (one.std(axis=0).mean() or 1) for one in self.values.values()], axis=0)
        rows = self._sampled(np.argsort(heights, kind="stable"), count)
        kept = {name: one[rows] + (self.mean(name) - one[rows].mean(axis=0)) for name, one in self.values.items()}
        return Paths(kept, np.full(count, 1 / count))

    def _sampled(self, order: Ints, count: int) -> Ints:
        """Take rows at even steps of probability along an order."""
        places = np.cumsum(self.probabilities[order]).searchsorted((np.arange(count) + 0.499) / count)
        return np.asarray(order[places.clip(max=len(self) - 1)])
