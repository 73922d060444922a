"""From a portfolio's curve to its units' offers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ies_ml.market.bidding.costs import CostStack
from ies_ml.market.bidding.problem import OfferCurve, Terms

_NOISE = 1e-11


def _over_blocks(curve: OfferCurve, costs: CostStack) -> pd.DataFrame:
    """Lay the curve over the units in the stack's order: `unit`, `cost`, `price` and `quantity_mw`."""
    ends_mw = np.union1d(curve.end_mw, costs.end_mw)
    ends_mw = ends_mw[ends_mw > 0]
    blocks = costs.blocks.iloc[np.searchsorted(costs.end_mw, ends_mw)][["unit", "cost", "is_self_scheduled"]]
    price = curve.price[np.searchsorted(curve.end_mw, ends_mw)]
    return blocks.assign(price=price, quantity_mw=costs.tidy(np.diff(ends_mw, prepend=0)))


def unit_steps(curve: OfferCurve, costs: CostStack) -> pd.DataFrame:
    """Tabulate the units' shares of a curve: `unit`, `step`, `price` and `quantity_mw`. Step 0 is self-scheduled."""
    shares = _over_blocks(curve, costs)
    shares["is_priced"] = ~shares["is_self_scheduled"]
    steps = shares.groupby(["unit", "is_priced", "price"], as_index=False)[["quantity_mw"]].sum()
    steps["quantity_mw"] = costs.tidy(steps["quantity_mw"])
    return steps.assign(step=steps.groupby("unit")["is_priced"].cumsum())[["unit", "step", "price", "quantity_mw"]]


def most_unit_steps(curves: Sequence[OfferCurve], terms: Terms) -> int:
    """Count the steps of the unit that has most. One curve a day counts whole, before it is cut to a period."""
    laid = [(curves[0], terms)] if terms.is_daily else _by_period(curves, terms)
    return max(int(unit_steps(curve, own.costs)["step"].to_numpy().max(initial=0)) for curve, own in laid)


def offer_table(curves: Sequence[OfferCurve], terms: Terms, times: pd.DatetimeIndex) -> pd.DataFrame:
    """Tabulate every period's steps, in the layout of `offers`."""
    steps = [unit_steps(curve, own.costs) for curve, own in _by_period(curves, terms)]
    if len(steps) == 1:
        steps *= len(times)
    return pd.concat(steps, keys=times, names=["time"]).reset_index("time").reset_index(drop=True)


def _by_period(curves: Sequence[OfferCurve], terms: Terms) -> list[tuple[OfferCurve, Terms]]:
    return [(curve, terms.in_period(period)) for period, curve in enumerate(terms.as_offered(curves))]


def markup(curves: Sequence[OfferCurve], terms: Terms) -> dict[str, float]:
    """Measure how much capacity is priced above cost, on average over the periods, and by how much."""
    parts = []
    for curve, own in _by_period(curves, terms):
        table = _over_blocks(curve, own.costs)
        at_cost = own.cost_curve().price  # Rounding a cost to a price that the rules allow is no mark-up.
        parts.append(table[table["price"] > at_cost[table.index] + _NOISE * np.abs(at_cost).max()])
    above = pd.concat(parts)
    excess = above["price"] - above["cost"]
    quantity_mw = above["quantity_mw"]
    cost = above["cost"].abs()
    with np.errstate(invalid="ignore", divide="ignore"):  # nothing above cost, or no cost: there is no figure
        return {
            "above_cost_mw": quantity_mw.sum() / len(parts),
            "above_cost_share": quantity_mw.sum() / len(parts) / terms.capacity_mw.mean(),
            "mean_markup": excess @ quantity_mw / quantity_mw.sum(),
            "mean_markup_pct": 100 * excess @ quantity_mw / (cost @ quantity_mw),
            "max_markup": excess.max(),
        }


def curve_table(curves: Sequence[OfferCurve], terms: Terms, times: pd.DatetimeIndex) -> pd.DataFrame:
    """Tabulate the portfolio's curves as they are offered, each at the first time that it covers."""
    tables = []
    before = None
    for time, curve in zip(times, terms.as_offered(curves), strict=False):
        if not (terms.is_daily and before is not None and np.array_equal(curve.end_mw, before)):
            table = pd.DataFrame({"time": time, "price": curve.price, "quantity_mw": curve.end_mw})
            has_width = np.diff(curve.end_mw, prepend=0) > 0
            tables.append(table[has_width] if has_width.any() else table[:1])
        before = curve.end_mw
    return pd.concat(tables, ignore_index=True)
