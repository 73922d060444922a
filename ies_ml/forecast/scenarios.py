"""Paths that a series may take: how their errors hang together, and the few that stand for many."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy.linalg import toeplitz
from scipy.special import ndtr, ndtri
from scipy.stats import rankdata

from ies_ml.arrays import Floats, Ints
from ies_ml.errors import InputError

DRAWS = 2000
_MOST_TO_REDUCE = 20_000  # their distances take 3.2 GB

_MOST_SCORES = 40_000
_MOST_JOINT_SERIES = 300
_MOST_JOINT_VALUES = 60_000_000
_DOUBT = 3  # the held-out forecasts at which a correlation between series is half believed

_ALIKE_SHARE = 0.2
_FEWEST_ALIKE = 100


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Paths with their probabilities.

    Attributes:
        times: The start of each step.
        values: (scenarios, steps), in the series' unit.
        probabilities: One for each scenario. They sum to one.
    """

    times: pd.DatetimeIndex
    values: Floats
    probabilities: Floats

    @classmethod
    def equally_likely(cls, times: pd.DatetimeIndex, values: Floats) -> "Scenarios":
        """Give every path the same probability.

        Args:
            times: The start of each step.
            values: (scenarios, steps).

        Returns:
            The scenarios.
        """
        return cls(times, values, np.full(len(values), 1 / len(values)))

    def reduce(self, keep: int) -> "Scenarios":
        """Choose the few paths that stand for all, by fast-forward selection.

        Args:
            keep: How many. If there are no more than that, all are kept.

        Returns:
            Those paths, each with the probability of all that lie nearest to it.

        Raises:
            InputError: `keep` is under one, a path has blanks, or there are over 20,000.
        """
        chosen, probabilities = fast_forward(self.values, self.probabilities, keep)
        return Scenarios(self.times, self.values[chosen], probabilities)

    def to_frame(self) -> pd.DataFrame:
        """Lay the paths out as a long table.

        Returns:
            A row for each `scenario`, from 1, and `time`, with its `probability` and its `value` in the series' unit.
        """
        count, steps = self.values.shape
        return pd.DataFrame(
            {
                "scenario": np.repeat(np.arange(1, count + 1), steps),
                "probability": np.repeat(self.probabilities, steps),
                "time": self.times.take(np.tile(np.arange(steps), count)),
                "value": self.values.ravel(),
            }
        )


def fast_forward(paths: Floats, probabilities: Floats, keep: int) -> tuple[Ints, Floats]:
    """Choose paths one by one, each time the one that most shortens the expected distance to the nearest chosen.

    This is algorithm 2.4 of Heitsch and Römisch, "Scenario reduction algorithms in stochastic programming",
    Computational Optimization and Applications 24, 2003, with Euclidean distance.

    >>> chosen, probabilities = fast_forward(np.array([[0.0], [1], [2], [3], [10]]), np.full(5, 0.2), keep=2)
    >>> chosen.tolist(), probabilities.round(6).tolist()
    ([2, 4], [0.8, 0.2])
    """
    if keep < 1:
        raise InputError(f"Cannot keep {keep} scenarios. Keep one or more.")
    if len(paths) > _MOST_TO_REDUCE:
        raise InputError(f"{len(paths):,} scenarios are too many to reduce. Draw {_MOST_TO_REDUCE:,} at most.")
    if not np.isfinite(paths).all():
        raise InputError("The scenarios have blanks, and cannot be reduced. Fill them or leave those paths out.")
    distances = _distances(paths)
    nearest = np.full(len(paths), np.inf)
    chosen = list[int]()
    for _ in range(min(keep, len(paths))):
        expected = np.hstack([np.minimum(rows, nearest) @ probabilities for rows in _in_blocks(distances)])
        expected[chosen] = np.inf
        chosen.append(int(expected.argmin()))
        nearest = np.minimum(nearest, distances[chosen[-1]])
    nearest_chosen = distances[chosen].argmin(axis=0)
    return np.array(chosen), np.bincount(nearest_chosen, probabilities, len(chosen)).astype(float)


def _distances(paths: Floats) -> Floats:
    centred = paths - paths.mean(axis=0)
    squares: Floats = centred @ (-2 * centred.T)
    lengths = np.einsum("ij,ij->i", centred, centred)
    squares += lengths
    squares += lengths[:, None]
    np.fill_diagonal(squares, 0)
    return np.sqrt(np.maximum(squares, 0, out=squares), out=squares)


def _in_blocks(rows: Floats) -> list[Floats]:
    """Return blocks that fit the processor's cache."""
    return np.array_split(rows, min(len(rows), 1 + rows.size // 50_000))


@dataclass(frozen=True, eq=False)
class Dependence:
    """`scores` is (past forecasts, steps): where each outcome fell in its forecast, on a standard normal scale."""

    scores: Floats
    _factors: dict[int, Floats] = field(default_factory=dict, init=False, repr=False)

    @classmethod
    def of(cls, places: Floats) -> "Dependence":
        """Fit it to any measure of where outcomes fell, such as errors.

        Only their order matters; blanks are allowed.
        """
        step = max(1, math.ceil(places.size / _MOST_SCORES))
        kept = places[::step]
        ranks = rankdata(kept, axis=None, nan_policy="omit").reshape(kept.shape)
        return cls(ndtri(ranks / (np.isfinite(kept).sum() + 1)))

    def correlation(self, steps: int) -> Floats:
        """Return the correlation of the steps.

        A pair has its own where many forecasts show it, and otherwise that of all pairs as far apart.
        """
        scores = np.full((len(self.scores), steps), np.nan)
        scores[:, : self.scores.shape[1]] = self.scores[:, :steps]
        seen = np.isfinite(scores).astype(float)
        scores = np.nan_to_num(scores)
        counts = seen.T @ seen
        products = scores.T @ scores
        squares = (scores**2).T @ seen
        sizes = np.sqrt(squares * squares.T)
        by_lag = np.array([products.trace(lag) / max(sizes.trace(lag), 1e-9) for lag in range(steps)])
        trust = counts / (counts + steps)
        blend = trust * products / np.maximum(sizes, 1e-9) + (1 - trust) * toeplitz(by_lag)
        np.fill_diagonal(blend, 1)
        return np.asarray(blend)

    def root(self, steps: int) -> Floats:
        """Return the matrix that turns independent normal draws into those of this correlation."""
        if steps not in self._factors:
            self._factors[steps] = correlation_root(self.correlation(steps))
        return self._factors[steps]

    def draw(self, count: int, steps: int, rng: np.random.Generator) -> Floats:
        """Return (count, steps) of probabilities, each uniform on its own."""
        return np.asarray(ndtr(rng.standard_normal((count, steps)) @ self.root(steps)))


def correlation_root(correlation: Floats) -> Floats:
    """Return the symmetric root, which does not depend on the signs that a processor gives the eigenvectors.

    A matrix put together pair by pair need not be a correlation matrix, so its negative part is dropped.
    """
    values, vectors = np.linalg.eigh(correlation)
    root = (vectors * np.sqrt(values.clip(0))) @ vectors.T
    return np.asarray(root / np.linalg.norm(root, axis=0))


@dataclass(frozen=True, eq=False)
class Copula:
    """How the errors of all a model's series hang together: along each one's steps, and between them.

    Attributes:
        in_time: One for all the series, or one for each.
        between: The correlation of the series' draws at the same step, before each is spread over its own steps.
            Without it they are independent.
    """

    in_time: tuple[Dependence, ...]
    between: Floats | None = None

    @classmethod
    def of(cls, places: Floats, is_alike: bool) -> "Copula":
        """Fit it to (forecasts, series, steps) of where outcomes fell. Series that are alike share their time."""
        _, n_series, steps = places.shape
        pooled = places.reshape(-1, steps)
        pooled = pooled[np.isfinite(pooled).any(axis=1)] if np.isfinite(pooled).any() else pooled
        in_time = (Dependence.of(pooled),) if is_alike else tuple(map(Dependence.of, places.swapaxes(0, 1)))
        if not 1 < n_series <= _MOST_JOINT_SERIES:
            return cls(in_time)

        by_series = pd.DataFrame(places.swapaxes(1, 2).reshape(-1, n_series))
        scores = (by_series.rank() / (by_series.count() + 1)).apply(ndtri)
        between = scores.corr().fillna(0).to_numpy(copy=True)
        if not is_alike:  # Spreading two series over time in different ways weakens what they have in common.
            roots = np.array([one.root(steps) for one in in_time])
            between /= np.maximum(np.einsum("aij,bij->ab", roots, roots) / steps, 0.5)
        between *= len(places) / (len(places) + _DOUBT)
        np.fill_diagonal(between, 1)
        return cls(in_time, between.clip(-1, 1))

    def draw(self, series: Sequence[int], count: int, steps: int, seed: int) -> Iterator[Floats]:
        """Give (count, steps) of probabilities for each series. With one seed, the same rows of any go together."""

        def normals(one: int) -> Floats:
            return np.random.default_rng([seed, one]).standard_normal((count, steps))

        n_joint = len(self.between) if self.between is not None and self.is_joint(count, steps) else 0
        if self.between is not None and n_joint:
            shared, mix = np.array([normals(one) for one in range(n_joint)]), correlation_root(self.between)
        for one in series:
            own = np.tensordot(mix[:, one], shared, 1) if one < n_joint else normals(one)
            yield ndtr(own @ self.in_time[min(one, len(self.in_time) - 1)].root(steps))

    def is_joint(self, count: int, steps: int) -> bool:
        return self.between is not None and len(self.between) * count * steps <= _MOST_JOINT_VALUES


@dataclass(frozen=True, eq=False)
class PastErrors:
    """A step's error is drawn from those of the past forecasts nearest in value, as calm days err least.

    Attributes:
        forecasts: Every past forecast that has an outcome, in rising order.
        errors: Outcome less forecast, in the same order.
    """

    forecasts: Floats
    errors: Floats
    dependence: Dependence

    @classmethod
    def of(cls, forecasts: Floats, outcomes: Floats) -> "PastErrors":
        """Both are (past forecasts, steps), and may have blanks."""
        errors = outcomes - forecasts
        seen = np.isfinite(errors)
        if not seen.any():
            raise InputError("No past forecast has a measurement to compare with. Give a longer history.")
        order = np.argsort(forecasts[seen], kind="stable")
        return cls(forecasts[seen][order], errors[seen][order], Dependence.of(errors))

    def paths(self, forecast: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Return (count, steps) around a forecast. The caller clips them to what is possible."""
        known = len(self.errors)
        width = min(known, max(_FEWEST_ALIKE, round(_ALIKE_SHARE * known)))
        middle = (self.forecasts.searchsorted(forecast, "left") + self.forecasts.searchsorted(forecast, "right")) // 2
        first = np.clip(middle - width // 2, 0, known - width)
        alike = np.sort(self.errors[first[:, None] + np.arange(width)], axis=1)
        places = (self.dependence.draw(count, len(forecast), rng) * width).astype(int).clip(max=width - 1)
        return np.asarray(forecast + alike[np.arange(len(forecast)), places])
