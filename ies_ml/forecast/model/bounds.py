"""The least and the most that a series can be."""

from dataclasses import dataclass

import numpy as np

from ies_ml.arrays import Floats, Mask
from ies_ml.forecast.history import History
from ies_ml.forecast.timing import Rows

_EDGE = 0.02  # of the range
_PILED = 0.015  # the share of values in an edge that marks it as a bound

_SAT_ON = 0.003  # the share of values at one price that marks it as a floor or a cap
_FEWEST_VISITS = 5
_FEWEST_LEVELS = 100  # A series of fewer distinct values sits on all of them.


@dataclass(frozen=True)
class Bounds:
    """`limits` is (series, 2), infinite where there is none. A bound that was not `given` yields to measurements."""

    limits: Floats
    given: Floats

    @classmethod
    def of(cls, history: History, lower: float | None, upper: float | None) -> "Bounds":
        limits = np.array([_apparent(values[np.isfinite(values)]) for values in history.target])
        for side, bound in enumerate((lower, upper)):
            if bound is not None:
                limits[:, side] = bound
        return cls(limits, np.array([lower is not None, upper is not None], float))

    def at(self, history: History, rows: Rows) -> Floats:
        """Return (rows, 2) of bounds, as they stand at each row's issue."""
        before = np.pad(history.target, [(0, 0), (1, 0)], constant_values=np.nan)
        limits = self.limits[rows.series]
        for side, extreme in enumerate((np.fmin, np.fmax)):
            if not self.given[side]:
                limits[:, side] = extreme(limits[:, side], extreme.accumulate(before, axis=1)[rows.series, rows.origin])
        # What the user gave wins where the two sides disagree.
        if self.given[1]:
            limits[:, 0] = limits.min(axis=1)
        else:
            limits[:, 1] = limits.max(axis=1)
        return limits


def clip(values: Floats, limits: Floats) -> Floats:
    return np.clip(values, limits[:, :1], limits[:, 1:])


def _apparent(values: Floats) -> tuple[float, float]:
    """Guess the bounds: zero for what was never negative.

    A plant that is often idle, and often flat out, is bounded by both. So is a price by a floor or cap it sits on.
    """
    if len(values) == 0:
        return -np.inf, np.inf
    least = float(values.min())
    most = float(values.max())
    edge = _EDGE * (most - least)
    idles = abs(least) <= 2 * edge and np.mean(values < least + 2 * edge) > _PILED
    lower = -np.inf
    if _sits_on(values, values <= least + edge) or (least < 0 and idles):
        lower = least
    elif least >= 0:
        lower = 0.0
    if least >= 0 and 0.8 < most <= 1:
        return lower, 1.0
    tops_out = idles and np.mean(values > most - edge) > _PILED
    return lower, most if tops_out or _sits_on(values, values >= most - edge) else np.inf


def _sits_on(values: Floats, is_in_edge: Mask) -> bool:
    """Tell whether a series keeps coming back to one exact value at an edge of its range."""
    levels, counts = np.unique(values[is_in_edge], return_counts=True)
    is_there = values == levels[counts.argmax()]
    n_visits = np.count_nonzero(np.diff(is_there.astype(int), prepend=0) > 0)
    is_often = is_there.mean() >= _SAT_ON and n_visits >= _FEWEST_VISITS and 2 * counts.max() >= counts.sum()
    return bool(is_often and len(np.unique(values)) >= _FEWEST_LEVELS)
