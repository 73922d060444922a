"""What an offer earns when it is cleared. Neither the lattice nor the MILP is used here, so it checks them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ies_ml.arrays import Floats, Mask
from ies_ml.market.bidding.costs import CostStack
from ies_ml.market.bidding.problem import OfferCurve, Scenarios, Terms
from ies_ml.market.clearing import clear_steps

_ROUNDING = 1e-8  # of the capacity


@dataclass(frozen=True)
class Settlement:
    """A settlement holds an offer's outcomes, as (scenarios, periods)."""

    price: Floats
    award_mw: Floats
    revenue: Floats
    profit: Floats
    probability: Floats

    @property
    def expected_profit(self) -> float:
        return float(self.probability @ self.profit.sum(axis=1))

    def earned(self, terms: Terms) -> Floats:
        """Return what the objective counts in each scenario."""
        return np.asarray((self.profit if terms.case.objective == "profit" else self.revenue).sum(axis=1))

    def cvar(self, level: float) -> float:
        """Return the mean profit of the worst `1 - level` of scenarios."""
        profit = self.profit.sum(axis=1)
        return float(self._tail(profit, level) @ profit)

    def worst_weights(self, terms: Terms) -> Floats:
        """Return the scenarios' weights in the objective, which are higher in the tail."""
        weight = terms.case.cvar_weight
        return (1 - weight) * self.probability + weight * self._tail(self.earned(terms), terms.case.cvar_level)

    def objective(self, terms: Terms) -> float:
        return float(self.worst_weights(terms) @ self.earned(terms))

    def ramp_excess_mw(self, terms: Terms) -> float:
        """Return the most by which the award moves faster than the units can."""
        return 0.0 if terms.ramp_mw is None else float((np.abs(np.diff(self.award_mw)) - terms.ramp_mw).max(initial=0))

    def breaks_ramps(self, terms: Terms) -> Mask:
        """Tell in which scenarios the award moves faster than the units can."""
        most_mw = (terms.ramp_mw or np.inf) + _ROUNDING * terms.costs.capacity_mw
        return np.asarray((np.abs(np.diff(self.award_mw)) > most_mw).any(axis=1))

    def _tail(self, earned: Floats, level: float) -> Floats:
        order = np.argsort(earned)
        in_tail = np.diff(np.minimum(self.probability[order].cumsum(), 1 - level), prepend=0)
        return np.asarray(in_tail[order.argsort()] / (1 - level))


def settle(curves: Sequence[OfferCurve], scenarios: Scenarios, terms: Terms) -> Settlement:
    """Clear the owner's curves, one for the day or one for each period, in every scenario."""
    n_scenarios, n_periods, _ = scenarios.price.shape
    curves = terms.as_offered(curves)
    n_own_steps = max(len(curve.price) for curve in curves)

    def in_every_clearing(rows: list[Floats]) -> Floats:
        padded = [np.pad(row, (0, n_own_steps - len(row)), "edge") for row in rows]
        return np.broadcast_to(padded, (n_scenarios, n_periods, n_own_steps))

    own_price = in_every_clearing([curve.price for curve in curves])
    own_mw = np.diff(in_every_clearing([curve.end_mw for curve in curves]), prepend=0)
    price, accepted_mw = clear_steps(
        np.concatenate([own_price, scenarios.price], axis=-1).reshape(n_scenarios * n_periods, -1),
        np.concatenate([own_mw, scenarios.quantity_mw], axis=-1).reshape(n_scenarios * n_periods, -1),
        scenarios.demand_mw.ravel(),
        terms.cap,
    )
    price = price.reshape(n_scenarios, n_periods)
    award_mw = accepted_mw[:, :n_own_steps].sum(axis=1).reshape(n_scenarios, n_periods)

    if terms.period_costs:
        spent = np.stack([_spent(*pair) for pair in zip(terms.period_costs, award_mw.T, strict=True)], axis=1)
    else:
        spent = _spent(terms.costs, award_mw)
    revenue = price * award_mw * terms.step_h
    return Settlement(price, award_mw, revenue, revenue - spent * terms.step_h, scenarios.probability)


def _spent(costs: CostStack, award_mw: Floats) -> Floats:
    """Return the cost of an hour at each award."""
    cost, width_mw = costs.blocks[["cost", "quantity_mw"]].to_numpy(np.float64).T
    return np.asarray(np.clip(award_mw[..., None] - (width_mw.cumsum() - width_mw), 0, width_mw) @ cost)
