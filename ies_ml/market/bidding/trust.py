"""How far to trust a forecaster, given its track record, and the best offer that trusts it no further."""

from dataclasses import dataclass, replace

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.errors import InfeasibleError, InputError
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
        n_days = record.n_telling_days
        by_length = _rounded(np.interp(n_days, [0, FULL_RECORD_DAYS], [_WITHOUT_RECORD, 1]))
        by_earnings = _rounded(_earned_weight(record)) if n_days else 1.0
        return cls(by_length, "length") if by_length < by_earnings else cls(by_earnings, "earnings")


@dataclass(frozen=True)
class TrustedPlan:
    """The best offer within a limit on its mark-ups.

    Attributes:
        terms: Those that it was optimised under, with the limit.
        trusting: The curves that the forecaster alone would offer, ramps aside.
        weight: The share of those curves' mark-ups that it was allowed.
    """

    plan: Plan
    terms: Terms
    trusting: list[OfferCurve]
    weight: float


def trusted_plan(today: BiddingDay, weight: float, options: SolveOptions) -> TrustedPlan:
    """Find the best offer in which no MW has more than `weight` of the mark-up that the forecaster would give it.

    Ramps may allow no such offer. A weight that the case did not ask for is then raised, halfway to 1 and then to 1.
    """
    terms = today.terms
    if weight < 1:
        trusting = quick_offer(today.scenarios, terms)
        for allowed in (weight, round((1 + weight) / 2, 3)):
            limited = _limited(terms, trusting, allowed)
            try:
                plan = optimise(today.scenarios, limited, today.labels, options)
                return TrustedPlan(plan, limited, trusting, allowed)
            except (InfeasibleError, InputError):  # The second is the MILP's refusal of costs that vary.
                if terms.ramp_mw is None or terms.case.trust is not None:
                    raise
    plan = optimise(today.scenarios, terms, today.labels, options)
    return TrustedPlan(plan, terms, plan.curves, 1.0)


def _limited(terms: Terms, trusting: list[OfferCurve], weight: float) -> Terms:
    """Give each curve a ceiling. The cost bid always lies within it, so the rules on steps can still be met."""
    at_cost = cost_bids(terms, len(trusting))
    ceilings = []
    for own, cost in zip(trusting, at_cost, strict=True):
        drawn = own.drawn_to(cost, weight)
        on_lattice = terms.tidy(np.floor((drawn.price / terms.price_step).round(6)) * terms.price_step)
        price = np.maximum(on_lattice, cost.price_at(drawn.end_mw))
        is_last_at_price = np.diff(price, append=np.inf) > 0
        ceilings.append(OfferCurve(price[is_last_at_price], drawn.end_mw[is_last_at_price]))
    period_costs = terms.period_costs or (() if terms.is_daily else (terms.costs,) * len(ceilings))
    return replace(terms, period_costs=period_costs, ceilings=tuple(ceilings))


def _earned_weight(record: Record) -> float:
    """Find the weight that the record's earnings support."""
    # A day on which much was at stake counts for less than its size, or one price spike would be the whole record.
    stakes = np.abs([replay.expected_gain for replay in record.replays])
    weight = _best_weight(record.gains / (stakes + stakes.mean() if stakes.any() else stakes + 1)[:, None])
    # But those may be the very days on which the model is wrong, so a record that lost also counts them in full.
    return min(weight, _best_weight(record.gains)) if record.gains[:, -1].sum() < 0 else weight


def _best_weight(gains: Floats) -> float:
    """Find the weight that would have gained most, as a mean over resamplings so that no one day decides."""
    resampled = np.random.default_rng(0).dirichlet(np.ones(len(gains)), _RESAMPLINGS) @ gains
    is_best = resampled >= resampled.max(axis=1, keepdims=True) - 1e-9 * np.abs(gains).max()
    # Of weights that gain alike, the highest counts: the record holds nothing against it.
    return float((is_best * WEIGHTS).max(axis=1).mean())


def _rounded(weight: float) -> float:
    return round(weight * _TWENTIETHS) / _TWENTIETHS
