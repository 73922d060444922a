"""Costs whose price changes in steps, and squares, in linear form."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from ies_ml.arrays import Floats
from ies_ml.errors import InputError
from ies_ml.optimize.model import Constraints


@dataclass(frozen=True)
class SteppedPrice:
    """A cost that is zero at zero, and whose price changes at each break. Below zero it is an income.

    Attributes:
        prices: One more than the breaks: the first holds below the first break, and the last above the last.

    >>> SteppedPrice((0, 10), (1, 2, 5)).cost(np.array([-3, 10, 12])).tolist()
    [-3.0, 20.0, 30.0]
    """

    breaks: tuple[float, ...]
    prices: tuple[float, ...]

    def __post_init__(self) -> None:
        if len(self.prices) != len(self.breaks) + 1 or (np.diff(self.breaks) <= 0).any():
            raise InputError("A stepped price needs rising breaks, and one price more than breaks. Correct them.")

    @property
    def is_convex(self) -> bool:
        """Whether the price never falls, so that a model needs no integers."""
        return bool((np.diff(self.prices) >= 0).all())

    @property
    def is_flat(self) -> bool:
        """Whether one price holds for every amount."""
        return len(set(self.prices)) == 1

    def cost(self, amount: float | Floats) -> Floats:
        lows = np.r_[-np.inf, self.breaks]
        highs = np.r_[self.breaks, np.inf]
        within = np.clip(np.asarray(amount, float)[..., None], lows, highs) - np.clip(0, lows, highs)
        return np.asarray(within @ np.asarray(self.prices, float))


def piecewise_block(
    price: SteppedPrice, amount: cp.Expression, name: str, span: tuple[float, float] | None = None
) -> tuple[cp.Expression, Constraints]:
    """The cost of each element of a scalar or vector `amount`, and the constraints that define it.

    A convex cost is held only from below: it is exact where the model minimises it or caps it.

    Args:
        span: The least and most that the amount can be. Only a price that falls somewhere needs it.
    """
    if price.is_flat:
        return price.prices[0] * amount, {}
    if price.is_convex:
        cost = cp.Variable(amount.shape)
        anchors = [price.breaks[0], *price.breaks]
        return cost, {
            f"step {number} of {name}": cost >= float(price.cost(anchor)) + slope * (amount - anchor)
            for number, (slope, anchor) in enumerate(zip(price.prices, anchors, strict=True), 1)
        }
    if span is None or not np.isfinite(span).all():
        raise InputError(f"The price of {name} falls at a step, so its amount needs limits. Give them.")
    edges = np.array([span[0], *(edge for edge in price.breaks if span[0] < edge < span[1]), span[1]])
    filled = cp.Variable((len(edges) - 1, amount.size), bounds=[0, 1])
    reached = cp.reshape(span[0] + np.diff(edges) @ filled, amount.shape, order="C")
    constraints: Constraints = {f"the steps of {name}": amount == reached}
    if len(edges) > 2:
        is_full = cp.Variable((len(edges) - 2, amount.size), boolean=True)
        constraints[f"the full steps of {name}"] = filled[:-1] >= is_full
        constraints[f"the order of the steps of {name}"] = filled[1:] <= is_full
    costs = price.cost(edges)
    return cp.reshape(costs[0] + np.diff(costs) @ filled, amount.shape, order="C"), constraints


def square_block(amount: cp.Expression, points: Floats, name: str) -> tuple[cp.Expression, Constraints]:
    """The square of each element of a vector, held from below by its tangents at some points, and by zero.

    It serves where HiGHS cannot take the square itself, as in a constraint or beside integers. Between two points
    that are d apart it is too low by d² / 4 at most.
    """
    # The variable is the square of a share of a typical point, which keeps it above the solver's tolerance in any unit.
    typical = float(np.median(np.abs(points))) or 1.0
    square = cp.Variable(amount.size, nonneg=True)
    column = points[:, None] / typical
    tangents = 2 * column @ cp.reshape(amount / typical, (1, amount.size), order="C") - column**2
    return typical**2 * square, {f"the tangents of {name}": cp.reshape(square, (1, amount.size), order="C") >= tangents}
