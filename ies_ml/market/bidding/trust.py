"""How far to trust a forecaster, given its track record, and the best offer that trusts it no further."""

from dataclasses import dataclass, replace

import numpy as np

from ies_ml.errors import SolveError
from ies_ml.market.bidding.case import BidCase
from ies_ml.market.bidding.day import BiddingDay
from ies_ml.market.bidding.optimiser import cost_bids, optimise, quick_offer
from ies_ml.market.bidding.problem import OfferCurve, Plan, Terms
from ies_ml.market.bidding.record import WEIGHTS, Record
from ies_ml.optimize import SolveOptions

FULL_RECORD_DAYS = 14
_WITHOUT_RECORD = 0.5
_RESAMPLINGS = 200
_TWENTIETHS = 20


@dataclass(frozen=True)
class Trust:
    """The share of a forecaster's mark-ups that an offer may keep.

    Attributes:
        weight: From 0, which allows no mark-up, to 1.
        reason: `case` if the case gives it, `length` if the record is too short for more, and otherwise `earnings`.
    """

    weight: float
    reason: str

    @classmethod
    def of(cls, record: Record, case: BidCase) -> "Trust":
        if case.trust is not None:
            return cls(case.trust, "case")
        n_days = len(record.replays)
        by_length = _rounded(np.interp(n_days, [0, FULL_RECORD_DAYS], [_WITHOUT_RECORD, 1]))
        by_earnings = _rounded(_best_weight(record)) if n_days else 1.0
        return cls(by_length, "length") if by_length < by_earnings else cls(by_earnings, "earnings")


@dataclass(frozen=True)
class TrustedPlan:
    """The best offer within a limit on its mark-ups.

    Attributes:
        terms: Those that it was optimised under, with the limit.
        trusting: The curves that the forecaster alone would offer, ramps aside.
        is_limit_dropped: Whether no offer within the limit could be found that keeps to the ramps.
    """

    plan: Plan
    terms: Terms
    trusting: list[OfferCurve]
    is_limit_dropped: bool = False


def trusted_plan(today: BiddingDay, weight: float, options: SolveOptions) -> TrustedPlan:
    """Find the best offer in which no MW has more than `weight` of the mark-up that the forecaster would give it."""
    terms = today.terms
    if weight == 1:
        plan = optimise(today.scenarios, terms, today.labels, options)
        return TrustedPlan(plan, terms, plan.curves)
    trusting = quick_offer(today.scenarios, terms)
    limited = _limited(terms, trusting, weight)
    try:
        return TrustedPlan(optimise(today.scenarios, limited, today.labels, options), limited, trusting)
    except SolveError:
        return replace(trusted_plan(today, 1, options), is_limit_dropped=True)


def _limited(terms: Terms, trusting: list[OfferCurve], weight: float) -> Terms:
    """Give each curve a ceiling. The cost bid always lies within it, so the rules on steps can still be met."""
    at_cost = cost_bids(terms)
    at_cost *= len(trusting) // len(at_cost)
    ceilings = []
    for own, cost in zip(trusting, at_cost, strict=True):
        drawn = own.drawn_to(cost, weight)
        on_lattice = terms.tidy(np.floor((drawn.price / terms.price_step).round(6)) * terms.price_step)
        price = np.maximum(on_lattice, cost.price_at(drawn.end_mw))
        is_last_at_price = np.diff(price, append=np.inf) > 0
        ceilings.append(OfferCurve(price[is_last_at_price], drawn.end_mw[is_last_at_price]))
    period_costs = terms.period_costs or (() if terms.is_daily else (terms.costs,) * len(ceilings))
    return replace(terms, period_costs=period_costs, ceilings=tuple(ceilings))


def _best_weight(record: Record) -> float:
    """Find the weight that would have gained most, as a mean over resamplings so that no one day decides."""
    # A day on which much was at stake counts for less than its size, or one price spike would be the whole record.
    stakes = np.abs([replay.expected_gain for replay in record.replays])
    gains = record.gains / (stakes + stakes.mean() if stakes.any() else stakes + 1)[:, None]
    resampled = np.random.default_rng(0).dirichlet(np.ones(len(gains)), _RESAMPLINGS) @ gains
    is_best = resampled >= resampled.max(axis=1, keepdims=True) - 1e-9 * np.abs(gains).max()
    # Of weights that gain alike, the highest counts: the record holds nothing against it.
    return float((is_best * WEIGHTS).max(axis=1).mean())


def _rounded(weight: float) -> float:
    return round(weight * _TWENTIETHS) / _TWENTIETHS
