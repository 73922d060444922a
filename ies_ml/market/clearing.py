"""Clearing at a uniform price."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.errors import InputError
from ies_ml.market.offers import Offers
from ies_ml.market.rules import Rules, check_offers
from ies_ml.market.spans import periods_at
from ies_ml.market.tables import in_zone_of
from ies_ml.reporting.summary import plain

# Supply this close to demand meets it, so that 0.3 MW serves 0.1 + 0.2.
TOLERANCE = 1e-9


@dataclass(frozen=True)
class Clearing:
    """What a market made of offers.

    Attributes:
        prices: `time`, `price`, `demand_mw`, `cleared_mw` and `shortage_mw`, a row per period.
        awards: `time`, `unit` and `quantity_mw`, a row for each unit that offered in each period.
    """

    prices: pd.DataFrame
    awards: pd.DataFrame
    summary: dict[str, Any]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By the names of their files in a result folder."""
        return {"prices": self.prices, "awards": self.awards}


def clear(offers: Offers, demand_mw: "float | pd.Series[float]", rules: Rules | None = None) -> Clearing:
    """Accept the cheapest steps until demand is met, and pay them all the price of the last.

    Steps at that price share what is left in proportion to their widths. In a shortage every step is
    accepted, at the rules' cap or else at the highest price offered.

    Args:
        demand_mw: One figure for all periods, or a series indexed by time. Only its times are cleared.
        rules: The offers are checked against them first.

    >>> offers = pd.DataFrame({"unit": ["a", "b", "c"], "price": [-5, 30, 30], "quantity_mw": [40, 100, 50]})
    >>> summary = clear(Offers.from_frame(offers), 100).summary
    >>> summary["price"], summary["awards"]
    (30.0, {'a': 40.0, 'b': 40.0, 'c': 20.0})
    """
    check_offers(offers, rules)
    offers, demand, notes = _matched(offers, demand_mw)
    cap = rules.cap if rules else None
    prices, awards, first = [], [], 0
    for block in offers.blocks():
        price, accepted_mw = clear_steps(*block.padded(), demand[first : first + len(block.times)], cap)
        first += len(block.times)
        accepted_mw = accepted_mw[np.arange(accepted_mw.shape[1]) < np.diff(block.starts)[:, None]]
        each = block.by_unit()
        unit = pd.Categorical.from_codes(each.unit[each.starts[:-1]], offers.units)
        quantity_mw = np.add.reduceat(accepted_mw, each.starts[:-1])
        awards.append(pd.DataFrame({"time": each.times, "unit": unit, "quantity_mw": quantity_mw}))
        prices.append(price)
    offered_mw = offers.cumulative([np.inf])[:, 0]
    shortage_mw = np.where(offered_mw < demand * (1 - TOLERANCE), demand - offered_mw, 0)
    table = pd.DataFrame({"time": offers.times, "price": np.concatenate(prices), "demand_mw": demand})
    table = table.assign(cleared_mw=demand - shortage_mw, shortage_mw=shortage_mw)
    awarded = pd.concat(awards, ignore_index=True)
    if not offers.is_dated:
        table["time"] = awarded["time"] = pd.NaT
    return Clearing(table, awarded, _summary(table, awarded, notes))


def clear_steps(
    price: Floats, quantity_mw: Floats, demand_mw: Floats, cap: float | None = None
) -> tuple[Floats, Floats]:
    """The price of each period, and the MW accepted of each step. Steps are (periods, steps), in any order."""
    order = np.argsort(price, axis=1)
    merit_price = np.take_along_axis(price, order, axis=1)
    supply_mw = np.take_along_axis(quantity_mw, order, axis=1).cumsum(axis=1)
    needed_mw = np.minimum(demand_mw * (1 - TOLERANCE), supply_mw[:, -1])
    marginal = ((supply_mw >= needed_mw[:, None]) & (supply_mw > 0)).argmax(axis=1)
    cleared = np.take_along_axis(merit_price, marginal[:, None], axis=1)

    below_mw, tied_mw = quantity_mw * (price < cleared), quantity_mw * (price == cleared)
    left_mw, all_tied_mw = demand_mw - below_mw.sum(axis=1), tied_mw.sum(axis=1)
    share = np.clip(left_mw / np.where(all_tied_mw > 0, all_tied_mw, np.inf), 0, 1)
    paid = np.where(all_tied_mw > 0, cleared[:, 0], np.nan)
    if cap is not None:
        paid = np.where(supply_mw[:, -1] < demand_mw * (1 - TOLERANCE), np.fmax(paid, cap), paid)
    return paid, below_mw + tied_mw * share[:, None]


def _matched(offers: Offers, demand_mw: "float | pd.Series[float]") -> tuple[Offers, Floats, list[str]]:
    """The periods that have both offers and demand."""
    notes = []
    if isinstance(demand_mw, pd.Series):
        given = demand_mw.dropna().sort_index()
        times = pd.DatetimeIndex(given.index)
        if offers.is_dated:
            times = in_zone_of(times, "The demand", offers.times, offers.label)
        periods = periods_at(offers, times)
        if not (periods >= 0).any():
            raise InputError(
                f"{offers.label}: no period has both offers and demand. Check the times, or give --demand."
            )
        if n_unoffered := (periods < 0).sum():
            notes.append(f"Periods of demand with no offers, which were not cleared: {n_unoffered}.")
        if n_unmatched := len(offers.times) - len(np.unique(periods[periods >= 0])):
            notes.append(f"Periods of offers with no demand, which were not cleared: {n_unmatched}.")
        offers = offers.take(periods[periods >= 0], times[periods >= 0])
        demand = given.to_numpy(np.float64)[periods >= 0]
    else:
        demand = np.full(len(offers.times), float(demand_mw))
    if len(bad := demand[~(np.isfinite(demand) & (demand >= 0))]):
        raise InputError(f"The demand is {bad[0]:g} MW. Give a number that is not negative.")
    return offers, np.asarray(demand, np.float64), notes


def _summary(prices: pd.DataFrame, awards: pd.DataFrame, notes: list[str]) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "n_periods": len(prices),
        "mean_price": prices["price"].mean(),
        "n_short": (prices["shortage_mw"] > 0).sum(),
        "shortage_mw": prices["shortage_mw"].max(),
    }
    if len(prices) == 1:
        summary |= {"price": prices["price"].iloc[0], "awards": awards.set_index("unit")["quantity_mw"].to_dict()}
    return dict(plain({**summary, "notes": notes}))
