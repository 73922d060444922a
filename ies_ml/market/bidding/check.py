"""Whether an offer keeps its terms and its promise, and whether a settlement is what the market would pay."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.market.bidding.problem import OfferCurve, Plan, Scenarios, Terms
from ies_ml.market.bidding.settlement import Settlement
from ies_ml.optimize.assurance import mismatch, worst_breach


def check_plan(plan: Plan, settled: Settlement, terms: Terms) -> dict[str, float]:
    """Return the largest relative breach of each rule. `settled` is the plan cleared in its own scenarios."""
    objective = settled.objective(terms)
    size = max(abs(objective), abs(plan.promised), terms.least_money)
    excess = (plan.promised - objective) / size
    # A MILP that stops short of its best may have undercounted what its offer earns, by as much as its gap.
    allowance = np.inf if plan.gap is None or plan.status != "optimal" else plan.gap
    breaches = defaultdict[str, list[float]](list)
    breaches["the promised objective"] += [excess, -excess - (allowance if plan.method == "milp" else 0)]
    breaches["the ramp limit"].append(settled.ramp_excess_mw(terms) / terms.costs.capacity_mw)
    for number, curve in enumerate(plan.curves):
        own_terms = terms.of_curve(number)
        capacity_mw = own_terms.costs.blocks["quantity_mw"].sum()
        highest = own_terms.highest_curve()
        price_rises = np.diff(curve.price, prepend=terms.floor, append=terms.cap)
        breaches["the capacity"].append(abs(curve.end_mw[-1] - capacity_mw) / capacity_mw)
        breaches["the order of steps"].append(-np.diff(curve.end_mw, prepend=0).min() / capacity_mw)
        breaches["the price limits"].append(-price_rises.min() / (terms.cap - terms.floor))
        breaches["the mark-up limit"].append((highest.end_mw - curve.at(highest.price)).max() / capacity_mw)
    worst = {rule: abs(worst_breach(values)) for rule, values in breaches.items()}  # abs makes 0 of -0
    return worst | check_settlement(plan.curves, plan.scenarios, settled, terms)


def check_settlement(
    curves: Sequence[OfferCurve], scenarios: Scenarios, settled: Settlement, terms: Terms
) -> dict[str, float]:
    """Work out again, from its prices alone and with no merit order, what a settlement awards and pays."""
    price = settled.price
    curves = terms.as_offered(curves)
    rivals_below_mw, rivals_at_mw = _below_and_at(scenarios.price, scenarios.quantity_mw, price)
    own_below_mw = np.zeros(price.shape)
    own_at_mw = np.zeros(price.shape)
    for number, curve in enumerate(curves):
        met = slice(None) if len(curves) == 1 else slice(number, number + 1)
        own_below_mw[:, met], own_at_mw[:, met] = _below_and_at(
            curve.price, np.diff(curve.end_mw, prepend=0), price[:, met]
        )

    # All that is cheaper than the price is needed, and what stands at it meets the rest, unless the market is short.
    served_mw = np.minimum(scenarios.demand_mw, scenarios.quantity_mw.sum(axis=-1) + terms.capacity_mw)
    left_mw = served_mw - rivals_below_mw - own_below_mw
    marginal_mw = rivals_at_mw + own_at_mw
    is_unset = (marginal_mw == 0) & ~((served_mw < scenarios.demand_mw) & (price == terms.cap))
    unbalanced_mw = np.maximum(-left_mw, left_mw - marginal_mw)
    award_mw = own_below_mw + own_at_mw * left_mw / np.where(marginal_mw > 0, marginal_mw, np.inf)

    revenue = price * award_mw * terms.step_h
    hourly = [terms.in_period(period).costs.total(own_mw) for period, own_mw in enumerate(award_mw.T)]
    spent = np.transpose(hourly) * terms.step_h
    turnover = max(np.abs(revenue).max(), np.abs(spent).max(), terms.least_money)
    return {
        "the clearing price": max(worst_breach(unbalanced_mw.ravel()) / (served_mw.max() or np.inf), is_unset.mean()),
        "the awards": mismatch(settled.award_mw, award_mw, terms.costs.capacity_mw),
        "the revenue": mismatch(settled.revenue, revenue, turnover),
        "the profit": mismatch(settled.profit, revenue - spent, turnover),
        "the probabilities": mismatch(settled.probability, scenarios.probability),
    }


def check_shares(
    offer: pd.DataFrame, curves: Sequence[OfferCurve], terms: Terms, times: pd.DatetimeIndex
) -> dict[str, float]:
    """Check that in each period the units' steps add up to the portfolio's curve."""
    curves = terms.as_offered(curves)
    breaches = []
    for number, time in enumerate(times):
        steps = offer[offer["time"] == time]
        curve = curves[number % len(curves)]
        prices = np.union1d(curve.price, steps["price"])
        offered_mw = (steps["price"].to_numpy() <= prices[:, None]) @ steps["quantity_mw"].to_numpy()
        breaches.append(mismatch(offered_mw, curve.at(prices), terms.costs.capacity_mw))
    return {"the units' shares of the curve": worst_breach(breaches)}


def check_units(offer: pd.DataFrame, blocks: pd.DataFrame, terms: Terms, times: pd.DatetimeIndex) -> dict[str, float]:
    """Check each unit's steps, and the costs that they are settled at, against its own blocks in each period."""
    by_unit = blocks.groupby(["period", "unit"])
    start_mw = by_unit["capacity_mw"].cumsum() - blocks["capacity_mw"]
    usable_mw = (blocks["available_mw"].fillna(np.inf) - start_mw).clip(0, blocks["capacity_mw"])
    limits = by_unit[["min_mw", "self_scheduled_mw"]].max().fillna(0)
    limits["available_mw"] = usable_mw.groupby([blocks["period"], blocks["unit"]]).sum()

    steps = offer.assign(period=times.get_indexer(pd.Index(offer["time"])))
    is_scheduled = (steps["step"] == 0) & (steps["price"] == terms.floor)
    steps["scheduled_mw"] = steps["quantity_mw"] * is_scheduled
    steps["first_end_mw"] = steps["quantity_mw"] * (steps["step"] <= 1)
    offered = steps.groupby(["period", "unit"])[["quantity_mw", "scheduled_mw", "first_end_mw"]].sum()
    units = limits.join(offered, how="outer").fillna(0)
    size_mw = terms.costs.capacity_mw
    short_mw = np.minimum(units["min_mw"], units["available_mw"]) - units["first_end_mw"]

    full_cost = np.bincount(blocks["period"], usable_mw * blocks["cost"], len(times))
    stacks = [terms.in_period(period).costs for period in range(len(times))]
    return {
        "the units' availability": mismatch(units["quantity_mw"], units["available_mw"], size_mw),
        "the self-scheduled output": mismatch(units["scheduled_mw"], units["self_scheduled_mw"], size_mw),
        "the minimum outputs": abs(worst_breach(short_mw / size_mw)),
        "the least width of a step": abs(worst_breach(_too_narrow_mw(steps, terms) / size_mw)),
        "the periods' costs": mismatch(
            [stack.total(stack.end_mw[-1:])[0] for stack in stacks], full_cost, terms.least_money
        ),
    }


def _too_narrow_mw(steps: pd.DataFrame, terms: Terms) -> Floats:
    """Find by how much each step of a unit's curve is too narrow. A unit's only step is as wide as it can be."""
    curve = ["unit"] if terms.is_daily else ["unit", "period"]
    end_mw = steps.groupby(["period", "unit"])["quantity_mw"].cumsum()
    priced = steps.assign(end_mw=end_mw, start_mw=end_mw - steps["quantity_mw"])[steps["step"] > 0]
    spans = priced.groupby([*curve, "price"]).agg({"start_mw": "min", "end_mw": "max"})
    is_alone = spans.groupby(curve)["end_mw"].transform("size") == 1
    return np.asarray((terms.least_step_mw - (spans["end_mw"] - spans["start_mw"]))[~is_alone], np.float64)


def _below_and_at(step_price: Floats, step_mw: Floats, price: Floats) -> tuple[Floats, Floats]:
    """Add up the steps, which lie along the last axis, that are cheaper than each price, and those that equal it."""
    below_mw = (step_mw * (step_price < price[..., None])).sum(axis=-1)
    return below_mw, (step_mw * (step_price == price[..., None])).sum(axis=-1)
