"""What an offer earns when it is cleared. Neither the lattice nor the MILP is used here, so it checks them."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.market.bidding.problem import Ladder, Plan, Scenarios, Terms
from ies_ml.market.clearing import clear_steps


@dataclass(frozen=True)
class Settlement:
    """Outcomes as (scenarios, periods)."""

    price: Floats
    award_mw: Floats
    revenue: Floats
    profit: Floats
    probability: Floats

    @property
    def expected_profit(self) -> float:
        return float(self.probability @ self.profit.sum(axis=1))

    def earned(self, terms: Terms) -> Floats:
        """What the objective counts in each scenario."""
        return np.asarray((self.profit if terms.case.objective == "profit" else self.revenue).sum(axis=1))

    def cvar(self, level: float) -> float:
        """The mean profit of the worst `1 - level` of scenarios."""
        profit = self.profit.sum(axis=1)
        return float(self._tail(profit, level) @ profit)

    def worst_weights(self, terms: Terms) -> Floats:
        """The scenarios' weights in the objective, which are higher in the tail."""
        weight = terms.case.cvar_weight
        return (1 - weight) * self.probability + weight * self._tail(self.earned(terms), terms.case.cvar_level)

    def objective(self, terms: Terms) -> float:
        return float(self.worst_weights(terms) @ self.earned(terms))

    def ramp_excess_mw(self, terms: Terms) -> float:
        """The most by which the award moves faster than the units can."""
        return 0.0 if terms.ramp_mw is None else float((np.abs(np.diff(self.award_mw)) - terms.ramp_mw).max(initial=0))

    def _tail(self, earned: Floats, level: float) -> Floats:
        order = np.argsort(earned)
        in_tail = np.diff(np.minimum(self.probability[order].cumsum(), 1 - level), prepend=0)
        return np.asarray(in_tail[order.argsort()] / (1 - level))


def settle(ladders: Sequence[Ladder], scenarios: Scenarios, terms: Terms) -> Settlement:
    count, periods, _ = scenarios.price.shape
    longest = max(len(ladder.price) for ladder in ladders)
    own = [
        np.broadcast_to([np.pad(row, (0, longest - len(row)), "edge") for row in rows], (count, periods, longest))
        for rows in ([ladder.price for ladder in ladders], [ladder.end_mw for ladder in ladders])
    ]
    price, accepted_mw = clear_steps(
        np.concatenate([own[0], scenarios.price], axis=-1).reshape(count * periods, -1),
        np.concatenate([np.diff(own[1], prepend=0), scenarios.quantity_mw], axis=-1).reshape(count * periods, -1),
        np.tile(scenarios.demand_mw, count),
        terms.cap,
    )
    price, award_mw = price.reshape(count, periods), accepted_mw[:, :longest].sum(axis=1).reshape(count, periods)
    cost, width_mw = terms.costs.blocks[["cost", "quantity_mw"]].to_numpy(np.float64).T
    spent = np.clip(award_mw[..., None] - (width_mw.cumsum() - width_mw), 0, width_mw) @ cost
    revenue = price * award_mw * terms.step_h
    return Settlement(price, award_mw, revenue, revenue - spent * terms.step_h, scenarios.probability)


def max_violation(plan: Plan, settled: Settlement, terms: Terms) -> float:
    """The largest relative breach: of the promised objective, a ramp, the capacity, the price limits or the mark-up."""
    capacity_mw, span = terms.costs.blocks["quantity_mw"].sum(), terms.cap - terms.floor
    objective = settled.objective(terms)
    # A search that was stopped early may have undercounted what its offer earns, which breaks no promise.
    missed = plan.promised - objective if plan.method == "milp" else abs(plan.promised - objective)
    breaches = [missed / max(abs(objective), 1), settled.ramp_excess_mw(terms) / capacity_mw]
    dearest = terms.dearest_ladder()
    for ladder in plan.ladders:
        breaches += [
            abs(ladder.end_mw[-1] - capacity_mw) / capacity_mw,
            -np.diff(ladder.end_mw, prepend=0).min() / capacity_mw,
            -np.diff(ladder.price, prepend=terms.floor, append=terms.cap).min() / span,
            (dearest.end_mw - ladder.at(dearest.price)).max() / capacity_mw,
        ]
    return max(0.0, float(max(breaches)))
