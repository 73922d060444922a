"""A bidding problem in units that suit a solver, whose tolerances are absolute."""

from dataclasses import dataclass, replace

import numpy as np

from ies_ml.market.bidding.costs import CostStack
from ies_ml.market.bidding.problem import OfferCurve, Scenarios, Terms
from ies_ml.market.rounding import tidy_price


@dataclass(frozen=True)
class Units:
    """The powers of ten in which the lattice's step of price is from 1 to 10, and the capacity from 100 to 1,000."""

    price: float
    quantity_mw: float

    @classmethod
    def of(cls, terms: Terms) -> "Units":
        price, quantity_mw = 10 ** np.floor(np.log10([terms.price_step, terms.costs.capacity_mw / 100]))
        return cls(float(price), float(quantity_mw))

    def scenarios(self, scenarios: Scenarios) -> Scenarios:
        return replace(
            scenarios,
            price=tidy_price(scenarios.price / self.price, np.abs(scenarios.price).max() / self.price),
            quantity_mw=scenarios.quantity_mw / self.quantity_mw,
            demand_mw=scenarios.demand_mw / self.quantity_mw,
        )

    def terms(self, terms: Terms) -> Terms:
        """Restate the terms without their ramp limits, which a model keeps in MW for the message that names them."""

        def price(figure: float) -> float:
            return tidy_price(figure / self.price, abs(figure) / self.price).item()

        blocks = terms.costs.blocks
        blocks = blocks.assign(
            cost=blocks["cost"].map(price),
            least_cost=blocks["least_cost"].map(price),
            quantity_mw=blocks["quantity_mw"] / self.quantity_mw,
        )
        rules = terms.case.rules
        min_step_mw = rules.min_step_mw and rules.min_step_mw / self.quantity_mw
        rules = rules.model_copy(update={"tick": rules.tick and price(rules.tick), "min_step_mw": min_step_mw})
        return replace(
            terms,
            case=terms.case.model_copy(update={"rules": rules}),
            costs=CostStack(blocks),
            ceilings=tuple(
                OfferCurve(np.array(list(map(price, curve.price))), curve.end_mw / self.quantity_mw)
                for curve in terms.ceilings
            ),
            floor=price(terms.floor),
            cap=price(terms.cap),
            price_step=price(terms.price_step),
            quantity_step_mw=terms.quantity_step_mw / self.quantity_mw,
        )
