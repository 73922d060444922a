"""Choosing between the fast path and the MILP, and keeping each unit within its steps."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from ies_ml.arrays import Floats
from ies_ml.errors import InputError
from ies_ml.learning.medoids import k_medoids
from ies_ml.market.bidding.fast import fast_plan, nearest_to_cost
from ies_ml.market.bidding.problem import OfferCurve, Plan, Scenarios, Terms
from ies_ml.market.bidding.risk import cvar_plan
from ies_ml.market.bidding.settlement import settle
from ies_ml.market.bidding.splitting import most_unit_steps
from ies_ml.market.clearing import TOLERANCE
from ies_ml.optimize import SolveOptions
from ies_ml.optimize.options import check_solver

_MILP_SCENARIOS = 3
_QUICK_GAP = 0.01


def optimise(scenarios: Scenarios, terms: Terms, times: list[str], options: SolveOptions, exact: bool = False) -> Plan:
    """Find the best offer under the terms.

    Args:
        times: The periods' names, for messages.
        exact: Whether the scenarios are real offers, which the MILP must take as they are.
    """
    case = terms.case
    check_solver(options)
    if case.method == "fast" and terms.ramp_mw is not None:
        raise InputError("The fast path cannot take ramps, which tie periods together. Use auto or milp.")
    plan = None if case.method == "milp" else _by_fast_path(scenarios, terms, options.gap)
    return _or_cost_bid(plan or _by_milp(scenarios, terms, times, options, exact), terms)


def _or_cost_bid(plan: Plan, terms: Terms) -> Plan:
    """Take the cost bid where it does better. A search with few steps, or on the MILP's lattice, may not hold it."""
    if plan.method == "fast" and terms.case.rules.steps_per_unit is None:
        return plan
    curves = cost_bids(terms, len(plan.curves))
    settled = settle(curves, plan.scenarios, terms)
    objective = settled.objective(terms)
    found = settle(plan.curves, plan.scenarios, terms).objective(terms)
    if terms.relative_gap(found, objective) < 1e-9 or settled.breaks_ramps(terms).any():
        return plan
    bound = plan.promised + (plan.gap or 0) * max(abs(plan.promised), terms.least_money)
    return replace(plan, curves=curves, promised=objective, gap=plan.gap and terms.relative_gap(objective, bound))


def quick_offer(scenarios: Scenarios, terms: Terms) -> list[OfferCurve]:
    """Find the best offer by the fast path, whatever the case's method, and with no regard to ramps."""
    best_for = partial(_fast_within_steps, terms=terms)
    kept = _fewer(scenarios, terms.case.scenarios, terms)
    return (cvar_plan(kept, terms, best_for, _QUICK_GAP) if terms.case.cvar_weight else best_for(kept)).curves


def _by_fast_path(scenarios: Scenarios, terms: Terms, gap: float) -> Plan | None:
    """Return the fast path's plan, or None if it breaks a ramp limit or the MILP can close its gap."""
    case = terms.case
    kept = _fewer(scenarios, case.scenarios, terms)
    best_for = partial(_fast_within_steps, terms=terms)
    plan = cvar_plan(kept, terms, best_for, gap) if case.cvar_weight else best_for(kept)
    # An offer that is best without the ramps and keeps to them is best with them.
    if terms.ramp_mw is not None and settle(plan.curves, kept, terms).breaks_ramps(terms).any():
        return None
    if (plan.gap or 0) <= max(gap, 1e-6):
        return replace(plan, status="optimal")
    milp_would_see_all = case.method == "auto" and len(kept.probability) <= _MILP_SCENARIOS
    if case.cvar_weight and milp_would_see_all and not (terms.is_daily and terms.period_costs):
        return None
    return replace(plan, status="feasible")


def _by_milp(scenarios: Scenarios, terms: Terms, times: list[str], options: SolveOptions, exact: bool) -> Plan:
    from ies_ml.market.bidding.bilevel import milp_plan  # loads CVXPY

    if terms.is_daily and terms.period_costs:
        raise InputError(
            "The MILP, which ramps that bind need too, cannot offer one curve a day for costs or limits that vary by "
            'period. Set curve_per = "period" in the rules, or use the method auto without ramps.'
        )
    scenarios = _fewer(scenarios, terms.case.scenarios or _MILP_SCENARIOS, terms)
    for budget in _budgets(terms, n_units=1):
        terms = terms.with_steps(budget)
        plan = milp_plan(scenarios if exact else coarse(scenarios, terms), terms, times, options)
        served = enumerate(zip(plan.curves, plan.scenarios.by_curve(terms.is_daily), strict=True))
        plan = replace(plan, curves=[_back_to_cost(curve, met, terms.of_curve(n)) for n, (curve, met) in served])
        if _fits(plan.curves, terms):
            break
    return plan


def cost_bid(terms: Terms) -> OfferCurve:
    """Return the cost curve, or the nearest offer to it that the rules allow. The terms are those of one curve."""
    curves = (nearest_to_cost(terms.with_steps(budget)) for budget in [None, *_budgets(terms)])
    return next(curve for curve in curves if _fits([curve], terms))


def cost_bids(terms: Terms, n_curves: int = 1) -> list[OfferCurve]:
    """Return the cost bid of each period, or `n_curves` of the same where the periods are alike."""
    curves = [cost_bid(part) for part in terms.by_curve()]
    return curves * n_curves if len(curves) == 1 else curves


def _budgets(terms: Terms, n_units: int | None = None) -> list[int | None]:
    """List ever fewer steps for the portfolio, down to a number that no unit can exceed."""
    allowed = terms.case.rules.steps_per_unit
    if allowed is None:
        return [None]
    counts = [allowed * (n_units or terms.costs.blocks["unit"].nunique())]
    while counts[-1] > allowed:
        counts.append(max(2 * counts[-1] // 3, allowed))
    # Self-scheduled output takes a step of the portfolio's, and none of a unit's unless more is offered at the floor.
    return [*(count + 1 for count in counts), allowed] if terms.costs.self_scheduled_mw else list(counts)


def _fits(curves: list[OfferCurve], terms: Terms) -> bool:
    allowed = terms.case.rules.steps_per_unit
    return allowed is None or most_unit_steps(curves, terms) <= allowed


def _fast_within_steps(scenarios: Scenarios, terms: Terms) -> Plan:
    """No portfolio has more steps than its units together, so the best with that many bounds all the rest."""
    budgets = _budgets(terms)
    best = plan = fast_plan(scenarios, terms.with_steps(budgets[0]))
    for budget in budgets[1:]:
        if not _fits(plan.curves, terms):
            plan = fast_plan(scenarios, terms.with_steps(budget))
    return replace(plan, gap=terms.relative_gap(plan.promised, best.promised))


def _fewer(scenarios: Scenarios, count: int | None, terms: Terms) -> Scenarios:
    """Keep typical scenarios by the prices that a cost bid would meet, each as likely as those that it stands for."""
    if count is None or count >= len(scenarios.probability):
        return scenarios
    price = settle(terms.cost_curves(), scenarios, terms).price
    kept, labels = k_medoids(cdist(price, price), count, np.random.default_rng(0))
    probability = np.bincount(labels, scenarios.probability).astype(np.float64)
    return Scenarios(scenarios.price[kept], scenarios.quantity_mw[kept], scenarios.demand_mw[kept], probability)


def coarse(scenarios: Scenarios, terms: Terms) -> Scenarios:
    """Reduce each curve to the steps that are always accepted, and then a few equal ones up to the demand.

    Their prices fall between the owner's, since a forecast cannot foresee a tie.
    """
    supply_mw = scenarios.quantity_mw.cumsum(axis=-1)
    end_mw = np.minimum(scenarios.demand_mw, supply_mw[..., -1])
    start_mw = np.clip(scenarios.demand_mw - terms.capacity_mw, 0, end_mw)
    edges_mw = np.linspace(start_mw, end_mw, terms.case.rival_steps + 1, axis=-1)
    middles_mw = (edges_mw[..., 1:] + edges_mw[..., :-1]) / 2
    step = (supply_mw[..., None, :-1] < middles_mw[..., None] * (1 - TOLERANCE)).sum(axis=-1)
    ticks = _whole_steps(np.take_along_axis(scenarios.price, step, -1), terms)
    price = terms.floor + terms.price_step * (ticks.clip(0, _whole_steps(np.array(terms.cap), terms) - 1) + 0.5)
    edges_mw[..., 0] = 0
    return replace(scenarios, price=price, quantity_mw=np.diff(edges_mw))


def _whole_steps(price: Floats, terms: Terms) -> Floats:
    """Count the whole steps of the lattice from the floor to each price."""
    return np.asarray(np.floor(((price - terms.floor) / terms.price_step).round(6)))


def _back_to_cost(curve: OfferCurve, scenarios: Scenarios, terms: Terms) -> OfferCurve:
    """Find the offer nearest to cost that clears as this one does. A MILP leaves the rest of a curve arbitrary."""
    if terms.period_costs:  # The period has nothing to offer.
        return curve
    settled = settle([curve], scenarios, terms)
    lot_mw = terms.quantity_step_mw
    price = settled.price.ravel()
    award_mw = terms.costs.tidy(settled.award_mw.ravel())
    is_tied = ((scenarios.price == settled.price[..., None]) & (scenarios.quantity_mw > 0)).any(axis=-1).ravel()
    tick = terms.case.rules.tick or terms.price_step / 25
    under = terms.tidy((np.ceil((price / tick).round(6)) - 1) * tick)
    over = terms.tidy((np.floor((price / tick).round(6)) + 1) * tick)
    under_mw = curve.at(under)
    at_mw = curve.at(price)
    # Where the owner alone sets the price, its step only has to span the award. Elsewhere both its ends matter.
    is_free = (at_mw > under_mw) & ~is_tied
    n_lots = np.ceil((award_mw / lot_mw).round(9))
    spanned_mw = terms.costs.tidy(np.minimum(n_lots * lot_mw, at_mw))
    short_mw = terms.costs.tidy(np.maximum((n_lots - 1) * lot_mw, under_mw))
    at = terms.tidy(over - tick)

    least_mw: Floats = np.r_[under_mw * ~is_free, np.where(is_free, spanned_mw, at_mw)]
    least = pd.Series(least_mw, np.r_[under, at])
    least = least[least > 0].groupby(level=0).max().cummax()
    # Each upper bound holds below its price, so as an offer curve it starts at the price before.
    most_mw = np.r_[np.where(is_free, short_mw, under_mw), at_mw[~is_free]]
    most = pd.Series(most_mw, terms.tidy(np.r_[under + tick, over[~is_free]]))
    most = most[(most.index > terms.floor) & (most.index <= terms.cap)]
    most = most.groupby(level=0).min()[::-1].cummin()[::-1]

    least_price = least.index.to_numpy(np.float64).clip(terms.floor, terms.cap)
    lower_bound = OfferCurve(least_price, np.asarray(least, np.float64))
    upper_bound = OfferCurve(np.r_[terms.floor, most.index], np.r_[most, terms.costs.capacity_mw])
    return nearest_to_cost(terms, lower_bound, upper_bound, curve if terms.least_step_mw else None)
