"""Wu et al.'s bilevel model as one MILP: the owner offers, and the market clears at least cost.

The market's KKT conditions are written with its duals substituted out by stationarity. What is left is
complementarity: a step below the price is accepted whole, and one above it not at all. The paper's model lets
the owner win every tie and pick any dual price. This one clears as `clearing.py` does, so that what it
promises is what its offer earns.
"""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np

from ies_ml.arrays import Floats, Ints
from ies_ml.market.bidding.ordering import Walk, one_offer
from ies_ml.market.bidding.problem import OfferCurve, Plan, Scenarios, Terms
from ies_ml.market.bidding.reach import Reach
from ies_ml.market.bidding.restating import Units
from ies_ml.optimize.model import Limit, Model
from ies_ml.optimize.options import SolveOptions
from ies_ml.optimize.solve import solve

Constraints = dict[str, cp.Constraint | Limit]
_MARGINAL_SHARE = 1e-4  # of the owner's capacity: the least that the step which sets the price must be awarded


@dataclass(frozen=True)
class _Offer:
    """The owner's steps, as (curves, steps)."""

    price: cp.Expression
    end_mw: cp.Expression
    lots: cp.Variable
    lot_mw: float
    lowest_price: Floats
    highest_price: Floats
    constraints: Constraints


@dataclass(frozen=True)
class _Rivals:
    """The rivals' side of each clearing, a row for each scenario and period."""

    price: cp.Expression
    award_mw: cp.Expression
    revenue: cp.Expression
    marginal_mw: cp.Expression
    marginal_share: cp.Expression
    is_marginal: cp.Expression
    constraints: Constraints


@dataclass(frozen=True)
class _Part:
    """The model of periods that have the same costs, in `Units`. Ramps and the objective tie the parts together.

    Attributes:
        award_mw, earned: The owner's award, and what the objective counts, as (scenarios, periods).
    """

    offer: _Offer
    award_mw: cp.Expression
    earned: cp.Expression
    constraints: Constraints


def milp_plan(scenarios: Scenarios, terms: Terms, times: list[str], options: SolveOptions) -> Plan:
    """Find the best offer by the MILP. `times` names the periods in messages. Costs that vary need a curve a period."""
    units = Units.of(terms)
    count = len(scenarios.probability)
    parts: list[_Part | None] = []
    constraints = Constraints()
    for number, met in enumerate(scenarios.by_curve(is_daily=not terms.period_costs)):
        own_terms = terms.in_period(number)
        part = _model(units.scenarios(met), units.terms(own_terms)) if own_terms.costs.capacity_mw else None
        parts.append(part)
        when = f" at {times[number]} (period {number + 1})" if terms.period_costs else ""
        constraints |= {name + when: rule for name, rule in part.constraints.items()} if part else {}

    nothing = np.zeros((count, 1))
    award_mw = units.quantity_mw * cp.hstack([part.award_mw if part else nothing for part in parts])
    if terms.ramp_mw is not None and scenarios.n_periods > 1:
        change_mw = cp.diff(award_mw, axis=1)
        axes = [[f"scenario {number + 1}" for number in range(count)], times[1:]]
        constraints["the limit on ramping up"] = Limit(change_mw <= terms.ramp_mw, "MW", axes)
        constraints["the limit on ramping down"] = Limit(-change_mw <= terms.ramp_mw, "MW", axes)
    earned = cp.hstack([part.earned if part else nothing for part in parts])
    objective, accounts = _objective(earned, scenarios, terms)
    solution = solve(Model(cp.Maximize(objective), constraints | accounts), options)

    curves = []
    for number, part in enumerate(parts):
        curves += _curves(part.offer, units, terms.in_period(number)) if part else [terms.cost_curve()]
    promised = float(objective.value) * units.price * units.quantity_mw
    return Plan(curves, promised, scenarios, "milp", solution.status, solution.gap)


def _curves(offer: _Offer, units: Units, terms: Terms) -> list[OfferCurve]:
    """Read the solved offer, in the case's units."""
    ends_mw = terms.costs.tidy(np.round(offer.lots.value) * offer.lot_mw * units.quantity_mw)
    ticks = np.round((units.price * offer.price.value - terms.floor) / terms.price_step)
    prices = terms.tidy(terms.floor + terms.price_step * ticks)
    has_width = np.diff(ends_mw, prepend=0) > 0
    return [
        OfferCurve(price[used], end_mw[used]) for price, end_mw, used in zip(prices, ends_mw, has_width, strict=True)
    ]


def _model(scenarios: Scenarios, terms: Terms) -> _Part:
    """Model the offer and its clearing. All from here on is in `Units`."""
    count = len(scenarios.probability)
    periods = scenarios.n_periods
    reach = Reach.of(scenarios, terms)
    curve_of = np.zeros(count * periods, np.int64) if terms.is_daily else np.tile(np.arange(periods), count)
    apart, can_tie = _separation(reach, terms)
    offer = _offer(reach, curve_of, terms)
    rivals = _rivals(reach, curve_of, apart, can_tie, terms)
    clearing, is_at_price = _own_clearing(offer, rivals, reach, curve_of, apart, terms)
    constraints = offer.constraints | rivals.constraints | clearing
    if can_tie:
        constraints |= _pro_rata(offer, rivals, is_at_price, curve_of, terms)
    earned, accounts = _earnings(rivals, terms)
    shape = (count, periods)
    return _Part(offer, cp.reshape(rivals.award_mw, shape, "C"), cp.reshape(earned, shape, "C"), constraints | accounts)


def _separation(reach: Reach, terms: Terms) -> tuple[float, bool]:
    """Return the least difference between two prices that differ, and whether the owner can name a rival's."""
    ticks = (reach.price[~reach.is_shortage & (reach.quantity_mw > 0)] - terms.floor) / terms.price_step
    offsets = np.abs(ticks - ticks.round()) * terms.price_step
    gaps = np.r_[offsets, np.diff(reach.price).ravel(), terms.price_step]
    return float(gaps[gaps > 1e-9].min()), bool((offsets <= 1e-9).any())


def _offer(reach: Reach, curve_of: Ints, terms: Terms) -> _Offer:
    """Model the owner's steps, with prices in whole ticks above the floor and end points in whole lots."""
    capacity_mw = terms.costs.capacity_mw
    n_lots = int(np.ceil(capacity_mw / terms.quantity_step_mw - 1e-6))
    lot_mw = capacity_mw / n_lots
    lowest_tick, highest_tick = _tick_bounds(reach, curve_of, terms)
    ticks = cp.Variable(lowest_tick.shape, integer=True, bounds=[lowest_tick, highest_tick])
    lots = cp.Variable(ticks.shape, integer=True, bounds=[0, n_lots])
    price = terms.floor + terms.price_step * ticks
    end_mw = lots * lot_mw

    constraints: Constraints = {"all capacity is offered": lots[:, -1] == n_lots}
    if ticks.shape[1] > 1:
        constraints |= {"prices rise": cp.diff(ticks, axis=1) >= 1, "end points rise": cp.diff(lots, axis=1) >= 0}
    constraints |= _markup_limits(price, end_mw, terms)
    constraints |= _least_widths(end_mw, terms)
    return _Offer(
        price=price,
        end_mw=end_mw,
        lots=lots,
        lot_mw=lot_mw,
        lowest_price=terms.floor + terms.price_step * lowest_tick,
        highest_price=terms.floor + terms.price_step * highest_tick,
        constraints=constraints,
    )


def _tick_bounds(reach: Reach, curve_of: Ints, terms: Terms) -> tuple[Floats, Floats]:
    """Bound each step's price in ticks, as (curves, steps): where the market can clear, and room on each side."""
    marked_up = terms.highest_curve()
    n_curves = curve_of.max() + 1
    cap_tick = int((terms.cap - terms.floor) / terms.price_step + 1e-6)
    # One step for each clearing can give every one of them its outcome.
    n_steps = int(min(terms.most_steps or np.inf, np.sum(curve_of == 0) + len(marked_up.price), cap_tick + 1))

    lowest = np.minimum(reach.lowest.reshape(-1, n_curves).min(axis=0), marked_up.price[0])
    highest = reach.highest.reshape(-1, n_curves).max(axis=0)
    first = (np.floor((lowest - terms.floor) / terms.price_step) - n_steps).clip(0, cap_tick + 1 - n_steps)
    last = (np.ceil((highest - terms.floor) / terms.price_step) + n_steps).clip(first + n_steps - 1, cap_tick)
    shape = (n_curves, n_steps)
    return np.broadcast_to(first[:, None], shape), np.broadcast_to(last[:, None], shape)


def _markup_limits(price: cp.Expression, end_mw: cp.Expression, terms: Terms) -> Constraints:
    """Let a step pass a block's highest price only if it starts beyond that block."""
    marked_up = terms.highest_curve()
    start_mw = end_mw @ np.eye(end_mw.shape[1], k=1)
    constraints: Constraints = {}
    for block, (highest, block_end_mw) in enumerate(zip(marked_up.price, marked_up.end_mw, strict=True), 1):
        if highest < terms.cap:
            is_past = cp.Variable(price.shape, boolean=True)
            name = f"the mark-up on block {block}"
            constraints[name] = price <= highest + (terms.cap - highest) * is_past
            constraints[f"{name} (steps beyond)"] = start_mw >= block_end_mw * is_past
    return constraints


def _least_widths(end_mw: cp.Expression, terms: Terms) -> Constraints:
    """Let no step end inside a unit's minimum output, or leave a unit a step that is narrower than the rules allow."""
    constraints: Constraints = {}
    if terms.least_step_mw:
        capacity_mw = terms.costs.capacity_mw
        width_mw = end_mw - end_mw @ np.eye(end_mw.shape[1], k=1)
        is_used = cp.Variable(end_mw.shape, boolean=True)
        constraints["the least width of a step"] = width_mw >= min(terms.least_step_mw, capacity_mw) * is_used
        constraints["a step that is not used has no width"] = width_mw <= capacity_mw * is_used
    for number, (span_start_mw, span_end_mw) in enumerate(terms.barred_spans, 1):
        is_past = cp.Variable(end_mw.shape, boolean=True)
        name = f"minimum output or least width {number}"
        constraints[name] = end_mw <= span_start_mw + (terms.costs.capacity_mw - span_start_mw) * is_past
        constraints[f"{name} (steps beyond)"] = end_mw >= span_end_mw * is_past
    return constraints


def _rivals(reach: Reach, curve_of: Ints, apart: float, can_tie: bool, terms: Terms) -> _Rivals:
    """The price climbs to a rival's step, the step fills, and only then may the price climb on."""
    shape = reach.price.shape
    is_step = reach.quantity_mw > 0
    has_next = np.c_[is_step[:, 1:], np.zeros(shape[0], bool)]
    gap = np.diff(reach.price, prepend=reach.lowest[:, None])
    climbed = cp.Variable(shape, bounds=[0, 1])
    filled = cp.Variable(shape, bounds=[0, 1])
    is_reached = cp.Variable(shape, boolean=True)
    is_passed = cp.Variable(shape, boolean=True)
    rise = cp.multiply(gap, climbed)
    accepted_mw = cp.multiply(reach.quantity_mw, filled)
    passed_before = np.eye(1, shape[1]).repeat(shape[0], axis=0) + is_passed @ np.eye(shape[1], k=1)
    strictly = np.minimum(gap, apart)
    constraints: Constraints = {
        "a rival is accepted only at its price or above": filled <= is_reached,
        "the price reaches a rival's": is_reached <= climbed,
        "a rival below the price is accepted whole": is_passed <= filled,
        "the price passes a rival's": climbed <= passed_before,
        "the last rival is never passed": is_passed <= has_next,
        "a price past a rival's is above it": rise[:, 1:] >= cp.multiply(strictly, passed_before)[:, 1:],
        "a price short of a rival's is below it": rise
        <= cp.multiply(gap - strictly, passed_before) + cp.multiply(strictly, is_reached),
        "a rival at the lowest price is reached": is_reached[:, 0] >= (gap[:, 0] == 0),
    }
    if shape[1] == 1:
        del constraints["a price past a rival's is above it"]
    constraints |= one_offer(Walk(climbed, is_reached, filled, is_passed), reach, curve_of, can_tie)
    price = reach.lowest + cp.sum(rise, axis=1)
    # Strong duality: the owner is paid what demand pays, less the rivals' offered cost and their capacities' duals.
    supply_before_mw = reach.quantity_mw.cumsum(axis=1) - reach.quantity_mw
    rivals_paid = cp.sum(cp.multiply(reach.price, accepted_mw) + cp.multiply(supply_before_mw, rise), axis=1)
    is_short = cp.sum(cp.multiply(reach.is_shortage, is_reached), axis=1)
    revenue = cp.multiply(reach.demand_mw, price) - rivals_paid - terms.price_step * terms.costs.capacity_mw * is_short
    return _Rivals(
        price=price,
        award_mw=reach.demand_mw - cp.sum(accepted_mw, axis=1),
        revenue=revenue,
        marginal_mw=cp.sum(cp.multiply(reach.quantity_mw, filled - is_passed), axis=1),
        marginal_share=cp.sum(filled - is_passed, axis=1),
        is_marginal=cp.sum(is_reached - is_passed, axis=1),
        constraints=constraints,
    )


def _own_clearing(
    offer: _Offer, rivals: _Rivals, reach: Reach, curve_of: Ints, apart: float, terms: Terms
) -> tuple[Constraints, cp.Expression]:
    """Model complementarity for the owner's steps, and which is at the price. Each big M is a range of the data."""
    n_steps = offer.lots.shape[1]
    capacity_mw = terms.costs.capacity_mw
    is_taken = cp.Variable((len(curve_of), n_steps), boolean=True)
    is_below = cp.Variable((len(curve_of), n_steps), boolean=True)
    margin = _across(rivals.price, n_steps) - offer.price[curve_of]
    most_above = (reach.highest[:, None] - offer.lowest_price[curve_of]).clip(0) + apart
    most_below = (offer.highest_price[curve_of] - reach.lowest[:, None]).clip(0) + apart
    award_mw = _across(rivals.award_mw, n_steps)
    end_mw = offer.end_mw[curve_of]
    start_mw = end_mw @ np.eye(n_steps, k=1)
    needed_mw = _MARGINAL_SHARE * capacity_mw
    served_at_price_mw = award_mw - end_mw + _across(rivals.marginal_mw, n_steps)
    constraints: Constraints = {
        "an own step that is taken is not above the price": margin >= cp.multiply(most_below, is_taken - 1),
        "an own step that is not taken is above the price": margin <= cp.multiply(most_above, is_taken) - apart,
        "an own step that is whole is below the price": margin >= cp.multiply(most_below, is_below - 1) + apart,
        "an own step that is not whole is not below the price": margin <= cp.multiply(most_above, is_below),
        "an own step that is not taken has no award": award_mw <= start_mw + capacity_mw * is_taken,
        "an own step below the price is accepted whole": award_mw >= end_mw - capacity_mw * (1 - is_below),
        "the award ends in the step at the price": award_mw <= end_mw + capacity_mw * is_below,
        "the award is not negative": rivals.award_mw >= 0,
        "the award is within capacity": rivals.award_mw <= capacity_mw,
        "a step at the price is needed": served_at_price_mw >= needed_mw - (capacity_mw + needed_mw) * (1 - is_below),
        "a step is needed": rivals.award_mw + rivals.marginal_mw >= np.minimum(needed_mw, reach.demand_mw),
        "a whole step is taken": is_below <= is_taken,
    }
    if n_steps > 1:
        constraints["own steps are taken in order"] = is_taken[:, 1:] <= is_below[:, :-1]
    return constraints, is_taken - is_below


def _pro_rata(offer: _Offer, rivals: _Rivals, is_at_price: cp.Expression, curve_of: Ints, terms: Terms) -> Constraints:
    """At a shared price, the owner's step fills to the same share as the rival's.

    That is a width times a share. With the width in binary digits, each digit's product is linear.
    """
    n_steps = offer.lots.shape[1]
    capacity_mw = terms.costs.capacity_mw
    powers = 2 ** np.arange(round(capacity_mw / offer.lot_mw).bit_length())
    digits = [cp.Variable(offer.lots.shape, boolean=True) for _ in powers]
    products = [cp.Variable(is_at_price.shape, nonneg=True) for _ in powers]
    share = _across(rivals.marginal_share, n_steps)
    shift = np.eye(n_steps, k=1)
    width = sum(int(power) * digit for power, digit in zip(powers, digits, strict=True))
    shared_mw = offer.lot_mw * sum(int(power) * product for power, product in zip(powers, products, strict=True))
    excess_mw = _across(rivals.award_mw, n_steps) - offer.end_mw[curve_of] @ shift - shared_mw
    leeway_mw = capacity_mw * (2 - is_at_price - _across(rivals.is_marginal, n_steps))
    constraints: Constraints = {
        "a width is its digits": offer.lots - offer.lots @ shift == width,
        "a tie gives no more than its share": excess_mw <= leeway_mw,
        "a tie gives no less than its share": -excess_mw <= leeway_mw,
    }
    for power, digit, product in zip(powers, digits, products, strict=True):
        constraints[f"digit {power} bounds its product"] = product <= digit[curve_of]
        constraints[f"the share bounds digit {power}'s product"] = product <= share
        constraints[f"digit {power}'s product is the share"] = product >= share + digit[curve_of] - 1
    return constraints


def _earnings(rivals: _Rivals, terms: Terms) -> tuple[cp.Expression, Constraints]:
    """Model what the objective counts for an hour of each clearing."""
    if terms.case.objective == "revenue":
        return rivals.revenue, {}
    costs = terms.costs
    widths_mw = np.tile(costs.end_mw - costs.start_mw, (rivals.revenue.size, 1))
    output_mw = cp.Variable(widths_mw.shape, bounds=[np.zeros_like(widths_mw), widths_mw])
    constraints: Constraints = {"the units serve the award": cp.sum(output_mw, axis=1) == rivals.award_mw}
    if costs.self_scheduled_mw:
        is_past = cp.Variable(rivals.revenue.size, boolean=True)
        scheduled_mw = output_mw @ costs.is_self_scheduled.astype(float)
        constraints["self-scheduled output runs first"] = scheduled_mw >= costs.self_scheduled_mw * is_past
        constraints["other output runs after it"] = rivals.award_mw - scheduled_mw <= costs.capacity_mw * is_past
    return rivals.revenue - output_mw @ costs.cost, constraints


def _objective(earned: cp.Expression, scenarios: Scenarios, terms: Terms) -> tuple[cp.Expression, Constraints]:
    case = terms.case
    constraints = Constraints()
    by_scenario = terms.step_h * cp.sum(earned, axis=1)
    expected = scenarios.probability @ by_scenario
    if not case.cvar_weight:
        return expected, constraints
    threshold = cp.Variable()
    shortfall = cp.Variable(by_scenario.size, nonneg=True)
    constraints["the shortfall below the value at risk"] = shortfall >= threshold - by_scenario
    cvar = threshold - scenarios.probability @ shortfall / (1 - case.cvar_level)
    return (1 - case.cvar_weight) * expected + case.cvar_weight * cvar, constraints


def _across(column: cp.Expression, count: int) -> cp.Expression:
    """Repeat each row's value for each of the owner's steps."""
    return cp.reshape(column, (-1, 1), "C") @ np.ones((1, count))
