"""The part of each rival curve that the owner's offer can touch, as the MILP needs it."""

from dataclasses import dataclass

import numpy as np

from ies_ml.arrays import Floats, Mask
from ies_ml.market.bidding.problem import Scenarios, Terms
from ies_ml.market.clearing import TOLERANCE


@dataclass(frozen=True)
class Reach:
    """A row for each scenario and period, and a column for each rival price that could be the market's.

    Attributes:
        price, quantity_mw: The steps. A short row is filled up with its last price and no width.
        demand_mw: What is left after the rivals that are accepted whatever the owner does.
        lowest: The least that the price can be.
        is_shortage: A made-up last step where rivals alone cannot meet demand. It stands one `price_step`
            above the price that it pays, so that all real offers go before it.
    """

    price: Floats
    quantity_mw: Floats
    demand_mw: Floats
    lowest: Floats
    is_shortage: Mask

    @classmethod
    def of(cls, scenarios: Scenarios, terms: Terms) -> "Reach":
        rows = [
            _row(price, quantity_mw, demand_mw, terms)
            for scenario in zip(scenarios.price, scenarios.quantity_mw, scenarios.demand_mw, strict=True)
            for price, quantity_mw, demand_mw in zip(*scenario, strict=True)
        ]
        steps, demand_mw, lowest = zip(*rows, strict=True)
        width = max(len(row) for row in steps)
        filled = np.array([_filled_up(row, width) for row in steps])
        return cls(
            price=filled[..., 0],
            quantity_mw=filled[..., 1],
            demand_mw=np.array(demand_mw),
            lowest=np.array(lowest),
            is_shortage=filled[..., 2] > 0,
        )

    @property
    def highest(self) -> Floats:
        return self.price[:, -1]

    @property
    def left_mw(self) -> Floats:
        """What is left for the owner once each step is accepted whole."""
        return np.asarray(self.demand_mw[:, None] - self.quantity_mw.cumsum(axis=1))


def _filled_up(steps: Floats, count: int) -> Floats:
    """Add steps of no width at the last price, up to `count` in all."""
    empty_step = [steps[-1, 0], 0, 0]
    return np.vstack([steps, np.tile(empty_step, (count - len(steps), 1))])


def _row(prices: Floats, quantity_mw: Floats, demand_mw: float, terms: Terms) -> tuple[Floats, float, float]:
    """Find what the owner's offer can touch in one clearing.

    Returns:
        A row of price, width and a flag for shortage for each step within reach; the demand that is left for them and
        the owner; and the lowest that the price can be.
    """
    price, place = np.unique(prices[quantity_mw > 0], return_inverse=True)
    steps = np.c_[price, np.bincount(place, quantity_mw[quantity_mw > 0]), np.zeros(len(price))]
    steps = np.r_[steps, [[max(terms.cap, prices[-1]) + terms.price_step, demand_mw, 1]]]
    supply_mw = steps[:, 1].cumsum()
    needed_mw = demand_mw * (1 - TOLERANCE)
    first, last = np.searchsorted(supply_mw, [needed_mw - terms.costs.capacity_mw, needed_mw])
    left_mw = demand_mw - steps[:first, 1].sum()
    lowest = steps[first, 0] if needed_mw > terms.costs.capacity_mw else min(steps[0, 0], terms.floor)
    return steps[first : last + 1], left_mw, lowest
