"""From a portfolio's curve to its units' offers."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ies_ml.market.bidding.costs import CostStack
from ies_ml.market.bidding.problem import Ladder


def pieces(ladder: Ladder, costs: CostStack) -> pd.DataFrame:
    """The curve laid over the units in order of cost: `unit`, `cost`, `price` and `quantity_mw`."""
    ends_mw = np.union1d(ladder.end_mw, costs.end_mw)
    blocks = costs.blocks.iloc[np.searchsorted(costs.end_mw, ends_mw)][["unit", "cost"]]
    price = ladder.price[np.searchsorted(ladder.end_mw, ends_mw)]
    return blocks.assign(price=price, quantity_mw=np.diff(ends_mw, prepend=0).round(6))


def unit_steps(ladder: Ladder, costs: CostStack) -> pd.DataFrame:
    """`unit`, `step`, `price` and `quantity_mw`."""
    steps = pieces(ladder, costs).groupby(["unit", "price"], as_index=False)[["quantity_mw"]].sum().round(9)
    return steps.assign(step=steps.groupby("unit").cumcount() + 1)[["unit", "step", "price", "quantity_mw"]]


def most_unit_steps(ladders: Sequence[Ladder], costs: CostStack) -> int:
    return max(int(unit_steps(ladder, costs)["step"].max()) for ladder in ladders)


def offer_table(ladders: Sequence[Ladder], costs: CostStack, times: pd.DatetimeIndex) -> pd.DataFrame:
    """Every period's steps, in the layout of `offers`."""
    steps = [unit_steps(ladder, costs) for ladder in ladders] * (len(times) // len(ladders))
    return pd.concat(steps, keys=times, names=["time"]).reset_index("time").reset_index(drop=True)


def markup(ladders: Sequence[Ladder], costs: CostStack, at_cost: Ladder) -> dict[str, float]:
    """How much capacity is priced above cost, on average over the curves, and by how much.

    Args:
        at_cost: Each block's cost, rounded to a price that the rules allow. That rounding is no mark-up.
    """
    table = pd.concat([pieces(ladder, costs) for ladder in ladders])
    above = table[table["price"] > at_cost.price[table.index] + 1e-9]
    excess, quantity_mw, cost = above["price"] - above["cost"], above["quantity_mw"], above["cost"].abs()
    with np.errstate(invalid="ignore", divide="ignore"):  # nothing above cost, or no cost: there is no figure
        return {
            "above_cost_mw": quantity_mw.sum() / len(ladders),
            "above_cost_share": quantity_mw.sum() / len(ladders) / costs.capacity_mw,
            "mean_markup": excess @ quantity_mw / quantity_mw.sum(),
            "mean_markup_pct": 100 * excess @ quantity_mw / (cost @ quantity_mw),
            "max_markup": excess.max(),
        }
