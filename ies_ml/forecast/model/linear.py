"""Ridge regressions that forget the distant past, and are brought up to date at every issue."""

from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from ies_ml.arrays import Floats, Ints
from ies_ml.forecast.model.features import Features, Inputs, flat
from ies_ml.forecast.model.views import changes, filled_ahead
from ies_ml.forecast.timing import Rows

_BLOCKS = 24  # A day's inputs are means over so many parts of it.
_MOST_DAY_AMOUNTS = 8
_WEEKEND = np.array([[0, 0]] * 5 + [[1, 0], [0, 1]])


class Memory(NamedTuple):
    """The cycles in which a row's weight halves, and the ridge penalty, in cycles' worth of rows of unit size."""

    half_life: float
    penalty: float

    @property
    def reach(self) -> int:
        """The cycles before training's end from which a regression starts."""
        return round(4 * self.half_life)


class Design(NamedTuple):
    """A regression's inputs, and how its target is made: the inverse hyperbolic sine of (value - offset) / scale.

    That steadies the variance of a price, whose spikes would otherwise decide every coefficient.
    """

    matrix: Floats
    offset: Floats
    scale: Floats

    def target(self, values: Floats) -> Floats:
        return np.asarray(np.arcsinh((values - self.offset) / self.scale))

    def value(self, outputs: Floats) -> Floats:
        return np.asarray(self.offset + self.scale * np.sinh(outputs.clip(-4, 4)))


def running_systems(
    matrix: Floats, targets: Floats, weights: Floats, known_at: Ints, n_states: int, memory: Memory
) -> Iterator[tuple[Floats, Floats]]:
    """Give the normal equations at each state, from the rows that are `known_at` it or at an earlier one."""
    is_usable = np.isfinite(targets).reshape(len(targets), -1).all(axis=1) & (weights > 0)
    rows = np.flatnonzero(is_usable)[np.argsort(known_at[is_usable], kind="stable")]
    ends = known_at[rows].searchsorted(np.arange(n_states), side="right")
    decay = 0.5 ** (1 / memory.half_life)
    penalty = memory.penalty * np.eye(matrix.shape[1])
    gram = np.zeros_like(penalty)
    moments = np.zeros((matrix.shape[1], *targets.shape[1:]))
    for new in np.split(rows, ends)[:n_states]:
        inputs = matrix[new].astype(np.float64)
        weighted = inputs.T * weights[new]
        gram = decay * gram + weighted @ inputs
        moments = decay * moments + weighted @ targets[new]
        yield gram + penalty, moments


def solved(gram: Floats, right: Floats) -> Floats:
    return np.asarray(cho_solve(cho_factor(gram, check_finite=False), right, check_finite=False))


def lags_design(inputs: Inputs) -> Design:
    """See what the view `changes` sees, with one set of coefficients for all the steps of a day."""
    seen = changes(inputs)
    return Design(
        np.column_stack([_gentle(seen.matrix), np.ones(len(seen.matrix))]), seen.offset[:, 0], seen.scale[:, 0]
    )


def response_design(inputs: Inputs) -> Design:
    """See only the known amounts and the clock. Over a few days, that is a merit order, or a forecast's bias."""
    ahead = _gentle(np.nan_to_num(filled_ahead(inputs)))
    count = len(ahead)
    weekend = inputs.calendar[:, :7] @ _WEEKEND
    # The constant is large so that the penalty spares it, and the scale so that the target stays all but linear.
    parts = [ahead[..., 0], 0.3 * ahead[..., -1], inputs.time_of_day / 2, weekend / 2, np.full((count, 1), 10)]
    return Design(np.hstack(parts), np.zeros(count), np.full(count, 10.0))


def day_design(features: Features, firsts: Rows) -> Design:
    """Give a row for each forecast, for a regression with outputs for all its steps at once.

    It sees whole days: the target on the last two and a week before, and the known amounts on the day itself, the
    day before and a week before. Those are the inputs of LEAR, in Lago et al., "Forecasting day-ahead electricity
    prices", Applied Energy 293, 2021.

    Args:
        firsts: The first step of each forecast.
    """
    cycle = features.calendar.cycle
    edges = np.unique(np.arange(_BLOCKS + 1) * cycle // _BLOCKS)
    inputs = features.of(firsts)
    seen = changes(inputs)
    design = Design(np.empty(0), seen.offset, seen.scale / 2)
    usual = np.nan_to_num(inputs.behind[:, :_MOST_DAY_AMOUNTS, -1:])

    def day_from(start: Ints) -> list[tuple[Ints, Ints]]:
        return [(start + low, start + high) for low, high in pairwise(edges)]

    def target(start: Ints) -> Floats:
        return design.target(features.target.means(firsts.series, firsts.origin, day_from(start))[:, 0])

    def amounts(start: Ints) -> Floats:
        means = features.amounts.means(firsts.series, firsts.stop, day_from(start))
        return _gentle(flat(means[:, :_MOST_DAY_AMOUNTS] - usual))

    # Each block's factor is its prior importance, since the penalty is the same for all.
    parts = [
        target(firsts.origin - cycle),
        target(firsts.origin - 2 * cycle) / 2,
        target(firsts.time - 7 * cycle) / 2,
        1.5 * amounts(firsts.time),
        amounts(firsts.time - cycle),
        amounts(firsts.time - 7 * cycle) / 2,
        3 * inputs.calendar[:, :10],
        _gentle(inputs.delayed[..., 0] - inputs.delayed[..., 1]),
    ]
    return design._replace(matrix=np.nan_to_num(np.hstack(parts)))


def _gentle(values: Floats) -> Floats:
    return 3 * np.arcsinh(values / 3)
