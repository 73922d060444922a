"""What both optimisers are given, and what they return."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from ies_ml.arrays import Floats, Ints
from ies_ml.market.bidding.case import BidCase
from ies_ml.market.bidding.costs import CostStack
from ies_ml.market.rounding import tidy_price
from ies_ml.optimize.assurance import Ending


@dataclass(frozen=True)
class Scenarios:
    """The rivals' steps as (scenarios, periods, steps), in rising order of price, and the demand of each."""

    price: Floats
    quantity_mw: Floats
    demand_mw: Floats
    probability: Floats

    @classmethod
    def equally_likely(cls, price: Floats, quantity_mw: Floats, demand_mw: Floats) -> "Scenarios":
        """Sort the steps. `demand_mw` is that of each scenario and period, or of each period in all scenarios."""
        order = np.argsort(price, axis=-1, kind="stable")
        price = np.take_along_axis(price, order, -1)
        quantity_mw = np.take_along_axis(quantity_mw, order, -1)
        demand_mw = np.broadcast_to(demand_mw, price.shape[:2])
        return cls(price, quantity_mw, demand_mw, np.full(len(price), 1 / len(price)))

    @property
    def n_periods(self) -> int:
        return int(self.price.shape[1])

    def in_periods(self, periods: Ints | slice) -> "Scenarios":
        return Scenarios(
            self.price[:, periods], self.quantity_mw[:, periods], self.demand_mw[:, periods], self.probability
        )

    def by_curve(self, is_daily: bool) -> list["Scenarios"]:
        """Split into what each of the owner's curves meets: the whole day, or one period."""
        return [self] if is_daily else [self.in_periods(slice(i, i + 1)) for i in range(self.n_periods)]


@dataclass(frozen=True)
class OfferCurve:
    """A portfolio's offer: each step's price, and the output at which it ends. Both rise."""

    price: Floats
    end_mw: Floats

    def at(self, prices: Floats) -> Floats:
        """Return the MW offered at or below each price."""
        return np.asarray(np.r_[0, self.end_mw][np.searchsorted(self.price, prices, side="right")])

    def price_at(self, output_mw: Floats) -> Floats:
        """Return the price of the MW that ends at each output."""
        return np.asarray(self.price[np.searchsorted(self.end_mw, output_mw)])

    def drawn_to(self, lower: "OfferCurve", weight: float) -> "OfferCurve":
        """Keep only `weight` of what each MW asks above its price in another offer of the same capacity."""
        end_mw = np.union1d(self.end_mw, lower.end_mw)
        price = self.price_at(end_mw)
        lower_price = lower.price_at(end_mw)
        drawn = price if weight == 1 else lower_price + weight * (price - lower_price).clip(0)
        return OfferCurve(np.maximum.accumulate(drawn), end_mw)


@dataclass(frozen=True)
class Terms:
    """A case, with all that it left open filled in for one day.

    Attributes:
        costs: The day's stack, over which one curve for the whole day is laid.
        step_h: The length of a period.
        most_steps: Of the portfolio's curve.
        period_costs: Each period's stack, if they differ. Under one curve a day, and in a period with nothing
            available, it has the blocks of the day's stack in their order, with no width where it lacks one.
        ceilings: For each curve, the highest price of each MW, if trust limits that. Several need `period_costs`.
    """

    case: BidCase
    costs: CostStack
    floor: float
    cap: float
    price_step: float
    quantity_step_mw: float
    step_h: float = 1.0
    most_steps: int | None = None
    period_costs: tuple[CostStack, ...] = ()
    ceilings: tuple[OfferCurve, ...] = ()

    @property
    def is_daily(self) -> bool:
        return self.case.rules.curve_per != "period"

    @property
    def ramp_mw(self) -> float | None:
        return self.costs.ramp_mw(self.step_h)

    @property
    def least_step_mw(self) -> float:
        return self.case.rules.min_step_mw or 0.0

    @property
    def capacity_mw(self) -> Floats:
        """What is available in each period, or one figure for all."""
        return np.array([stack.capacity_mw for stack in self.period_costs or [self.costs]])

    @property
    def barred_spans(self) -> Floats:
        """The spans of output that no step may end inside, as (spans, 2).

        They are the minimum outputs, and the least width of a step at both ends of each run of a unit's blocks.
        """
        costs = self.costs
        spans = costs.runs(costs.blocks["is_whole"].to_numpy(bool))
        if not self.least_step_mw:
            return spans
        start_mw, end_mw = costs.runs(~costs.is_self_scheduled).T
        width_mw = np.minimum(self.least_step_mw, end_mw - start_mw)
        return costs.tidy(np.r_[spans, np.c_[start_mw, start_mw + width_mw], np.c_[end_mw - width_mw, end_mw]])

    @property
    def least_money(self) -> float:
        """One step of price on one of quantity, for a period. A sum near zero is measured against this instead."""
        return self.price_step * self.quantity_step_mw * self.step_h

    def tidy(self, price: ArrayLike) -> Floats:
        """Round the noise out of prices that were worked out from ticks."""
        return tidy_price(price, max(-self.floor, self.cap))

    def relative_gap(self, reached: float, bound: float) -> float:
        return max(bound - reached, 0) / max(abs(reached), self.least_money)

    def with_steps(self, most_steps: int | None) -> "Terms":
        return replace(self, most_steps=most_steps)

    def in_periods(self, periods: Ints) -> "Terms":
        """Keep the terms of some periods. The day's stack stays as it is."""
        if not self.period_costs:
            return self
        ceilings = self.ceilings if len(self.ceilings) < 2 else tuple(self.ceilings[i] for i in periods)
        return replace(self, period_costs=tuple(self.period_costs[i] for i in periods), ceilings=ceilings)

    def in_period(self, period: int) -> "Terms":
        """Return the terms under which a period is settled."""
        if not self.period_costs:
            return self
        return replace(self.in_periods(np.array([period])), costs=self.period_costs[period], period_costs=())

    def of_curve(self, number: int) -> "Terms":
        """Return the terms under which one of the curves is made. One with nothing to offer has the day's stack."""
        if self.is_daily or not self.period_costs:
            return self
        return self.in_period(number) if self.period_costs[number].capacity_mw else self.in_periods(np.array([number]))

    def by_curve(self) -> list["Terms"]:
        """List the terms of each curve, or one for all if they are alike."""
        return [self] if self.is_daily or not self.period_costs else list(map(self.of_curve, self._periods))

    def output_in(self, period: int, output_mw: Floats) -> Floats:
        """Return how much of the first MW of the day's stack a period has."""
        stack = self.period_costs[period]
        return stack.tidy(np.interp(output_mw, np.r_[0, self.costs.end_mw], np.r_[0, stack.end_mw]))

    def as_offered(self, curves: Sequence[OfferCurve]) -> list[OfferCurve]:
        """Return each period's curve, cut to what it has. Where all periods are alike, these are the curves given."""
        if not self.period_costs:
            return list(curves)
        offered = [curves[period % len(curves)] for period in self._periods]
        return [
            replace(curve, end_mw=self.output_in(period, curve.end_mw)) if self.of_curve(period).period_costs else curve
            for period, curve in enumerate(offered)
        ]

    def cost_curves(self) -> list[OfferCurve]:
        return [part.cost_curve() for part in self.by_curve()]

    def cost_curve(self) -> OfferCurve:
        """Offer each block at its cost, or at the next price that the rules allow."""
        price = self._allowed(self.costs.cost, up=True)
        return OfferCurve(np.where(self.costs.is_self_scheduled, self.floor, price), self.costs.end_mw)

    def highest_curve(self) -> OfferCurve:
        """Offer each block at the highest price that trust, the mark-up limit and the rules allow."""
        if self.ceilings:  # which lie between offers that keep to the rest
            return self.ceilings[0]
        costs = self.costs
        if self.case.max_markup_pct is None:
            if not costs.self_scheduled_mw:
                return OfferCurve(np.array([self.cap]), costs.end_mw[-1:])
            return OfferCurve(np.array([self.floor, self.cap]), np.array([costs.self_scheduled_mw, costs.capacity_mw]))
        cost = costs.blocks["least_cost"].to_numpy(np.float64)
        marked_up = cost + np.abs(cost) * self.case.max_markup_pct / 100
        price = np.maximum(self._allowed(marked_up, up=False), self._allowed(cost, up=True))
        price[costs.is_self_scheduled] = self.floor
        return OfferCurve(np.minimum.accumulate(price[::-1])[::-1], costs.end_mw)

    def earnings(self, price: Floats, award_mw: Floats) -> Floats:
        """Return what the objective counts for a period."""
        spent = self.costs.total(award_mw) if self.case.objective == "profit" else 0
        return (price * award_mw - spent) * self.step_h

    @property
    def _periods(self) -> range:
        return range(len(self.period_costs))

    def _allowed(self, price: Floats, up: bool) -> Floats:
        if tick := self.case.rules.tick:
            ticks = (price / tick).round(6)
            whole_ticks = np.ceil(ticks) if up else np.floor(ticks)
            price = self.tidy(whole_ticks * tick)
        return price.clip(self.floor, self.cap)


@dataclass(frozen=True)
class Plan:
    """An optimiser's answer.

    Attributes:
        curves: One for the day, or one for each period.
        promised: The objective, as the optimiser worked it out.
        scenarios: Those that it worked on.
    """

    curves: list[OfferCurve]
    promised: float
    scenarios: Scenarios
    method: Literal["fast", "milp"]
    status: Literal["optimal", "feasible"] = "optimal"
    gap: float | None = 0.0

    @property
    def ending(self) -> Ending:
        return Ending(self.status, self.gap)
