"""Clearing at a uniform price."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.errors import InputError, check_type
from ies_ml.inputs.options import ReadOptions
from ies_ml.inputs.sources import table_stem
from ies_ml.market.bidding.case import BidCase
from ies_ml.market.currencies import currency_in
from ies_ml.market.demand import read_demand
from ies_ml.market.folder import Market
from ies_ml.market.offers import Offers
from ies_ml.market.rules import Rules, capacity_cautions, check_offers
from ies_ml.market.spans import periods_at
from ies_ml.market.tables import in_zone_of
from ies_ml.messages import argument
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page

# Supply this close to demand meets it, so that 0.3 MW serves 0.1 + 0.2.
TOLERANCE = 1e-9


@dataclass(frozen=True)
class Clearing(Result):
    """A clearing holds the prices and awards that a market made of offers.

    Attributes:
        prices: `time`, `price` per MWh, `demand_mw`, `cleared_mw` and `shortage_mw`, a row per period.
        awards: `time`, `unit` and `quantity_mw`, a row for each unit that offered in each period.
        summary: `n_periods`, `mean_price`, the periods short of supply as `n_short`, and the largest `shortage_mw`.
            A single period also has its `price`, and `awards` by unit.
        market: The offers that were cleared, with any published prices, for the report's charts.
        sources: The files that it was made from, which `write` will not replace.
    """

    prices: pd.DataFrame
    awards: pd.DataFrame
    summary: dict[str, Any]
    market: Market | None = field(default=None, repr=False, kw_only=True)
    sources: tuple[Path, ...] = field(default=(), repr=False, kw_only=True)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables `prices` and `awards`."""
        return {"prices": self.prices, "awards": self.awards}

    def _page(self) -> "Page":
        from ies_ml.market.reports.offers import clearing_page

        return clearing_page(self)

    def _input_files(self) -> Iterable[Path]:
        # Beside the offers, a table of awards would pass for the real ones.
        offers = [path for path in self.sources if table_stem(path).lower() == "offers"]
        return [*self.sources, *(path.with_name("awards.csv") for path in offers)]


def clear(
    offers: Offers | Market,
    demand_mw: "float | pd.Series[float] | str | Path | None" = None,
    rules: Rules | BidCase | None = None,
    *,
    options: ReadOptions | None = None,
) -> Clearing:
    """Accept the cheapest steps until demand is met, and pay them all the price of the last.

    Steps at that price share what is left in proportion to their widths. In a shortage every step is
    accepted, at the rules' cap or else at the highest price offered.

    Args:
        offers: The offers, or a market. A market adds its own demand, its cautions and its notes.
        demand_mw: One figure for all periods, which may be text such as `1.5 GW`; or a series indexed by time, or the
            path of a table of `time` and `demand_mw`. Only its times are cleared. By default it is the market's own.
        rules: The offers are checked against them first. A bidding case stands for its rules.
        options: How to read a table of demand. By default, all is told from the file.

    Returns:
        Each period's price, and each unit's award.

    Raises:
        InputError: An offer breaks a rule, the demand is missing or negative, or no period has both.

    >>> offers = pd.DataFrame({"unit": ["a", "b", "c"], "price": [-5, 30, 30], "quantity_mw": [40, 100, 50]})
    >>> summary = clear(Offers.from_frame(offers), 100).summary
    >>> summary["price"], summary["awards"]
    (30.0, {'a': 40.0, 'b': 40.0, 'c': 20.0})
    """
    market = offers if isinstance(offers, Market) else _market_of(offers)
    if demand_mw is None or isinstance(demand_mw, str | Path):
        given = None if demand_mw is None else str(demand_mw)
        market, demand_mw = read_demand(market, given, options or ReadOptions())
    sources = market.sources
    if isinstance(rules, BidCase):
        sources += rules.sources
        rules = rules.rules
    check_offers(market.offers, rules)

    matched, matched_demand_mw, notes = _matched(market.offers, demand_mw)
    prices, awards = _clear_periods(matched, matched_demand_mw, rules.cap if rules else None)
    capacities = market.units.reindex(columns=["capacity_mw"])
    summary = {
        **_figures(prices, awards),
        "currency": currency_in(market.notes),
        "cautions": [*market.cautions, *capacity_cautions(market.offers, capacities)],
        "notes": [*notes, *market.notes],
    }
    return Clearing(prices, awards, plain(summary), market=market, sources=sources)


def _market_of(offers: Offers) -> Market:
    """Make a market of which nothing but the offers is known."""
    check_type(offers, Offers, "read_offers, or give a Market from read_market")
    periods = pd.DataFrame({"demand_mw": [], "price": []}, offers.times[:0])
    return Market(offers, periods, units=pd.DataFrame(), notes=offers.notes)


def _clear_periods(offers: Offers, demand_mw: Floats, cap: float | None) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Clear each period of the offers against its demand, and tabulate the prices and the awards."""
    block_prices = []
    block_awards = []
    first = 0
    for block in offers.blocks():
        end = first + len(block.times)
        step_price, step_mw = block.padded()
        price, accepted_mw = clear_steps(step_price, step_mw, demand_mw[first:end], cap)
        block_prices.append(price)
        block_awards.append(_unit_awards(block, accepted_mw))
        first = end

    offered_mw = offers.cumulative([np.inf])[:, 0]
    shortage_mw = np.where(offered_mw < demand_mw * (1 - TOLERANCE), demand_mw - offered_mw, 0)
    prices = pd.DataFrame({"time": offers.times, "price": np.concatenate(block_prices), "demand_mw": demand_mw})
    prices = prices.assign(cleared_mw=demand_mw - shortage_mw, shortage_mw=shortage_mw)
    awards = pd.concat(block_awards, ignore_index=True)
    if not offers.is_dated:
        prices["time"] = awards["time"] = pd.NaT
    return prices, awards


def _unit_awards(offers: Offers, accepted_mw: Floats) -> pd.DataFrame:
    """Add up by period and unit the accepted MW, which are laid out as `Offers.padded` gives the steps."""
    is_step = np.arange(accepted_mw.shape[1]) < np.diff(offers.starts)[:, None]
    by_unit = offers.by_unit()
    first_rows = by_unit.starts[:-1]
    unit = pd.Categorical.from_codes(by_unit.unit[first_rows], offers.units)
    quantity_mw = np.add.reduceat(accepted_mw[is_step], first_rows)
    return pd.DataFrame({"time": by_unit.times, "unit": unit, "quantity_mw": quantity_mw})


def clear_steps(
    price: Floats, quantity_mw: Floats, demand_mw: Floats, cap: float | None = None
) -> tuple[Floats, Floats]:
    """Return the price of each period and the MW accepted of each step. Steps are (periods, steps), in any order."""
    order = np.argsort(price, axis=1)
    merit_price = np.take_along_axis(price, order, axis=1)
    supply_mw = np.take_along_axis(quantity_mw, order, axis=1).cumsum(axis=1)
    needed_mw = np.minimum(demand_mw * (1 - TOLERANCE), supply_mw[:, -1])
    marginal = ((supply_mw >= needed_mw[:, None]) & (supply_mw > 0)).argmax(axis=1)
    cleared = np.take_along_axis(merit_price, marginal[:, None], axis=1)

    below_mw = quantity_mw * (price < cleared)
    tied_mw = quantity_mw * (price == cleared)
    left_mw = demand_mw - below_mw.sum(axis=1)
    all_tied_mw = tied_mw.sum(axis=1)
    share = np.clip(left_mw / np.where(all_tied_mw > 0, all_tied_mw, np.inf), 0, 1)
    paid = np.where(all_tied_mw > 0, cleared[:, 0], np.nan)
    if cap is not None:
        paid = np.where(supply_mw[:, -1] < demand_mw * (1 - TOLERANCE), np.fmax(paid, cap), paid)
    return paid, below_mw + tied_mw * share[:, None]


def _matched(offers: Offers, demand_mw: "float | pd.Series[float]") -> tuple[Offers, Floats, list[str]]:
    """Keep the periods that have both offers and demand, with a note on each kind that was left out."""
    notes = []
    if isinstance(demand_mw, pd.Series):
        given = demand_mw.dropna().sort_index()
        times = pd.DatetimeIndex(given.index)
        if offers.is_dated:
            times = in_zone_of(times, "The demand", offers.times, offers.label)
        periods = periods_at(offers, times)
        if not (periods >= 0).any():
            raise InputError(
                f"{offers.label}: no period has both offers and demand. "
                f"Check the times, or give {argument('demand_mw')}."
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


def _figures(prices: pd.DataFrame, awards: pd.DataFrame) -> dict[str, Any]:
    summary: dict[str, Any] = {
        "n_periods": len(prices),
        "mean_price": prices["price"].mean(),
        "n_short": (prices["shortage_mw"] > 0).sum(),
        "shortage_mw": prices["shortage_mw"].max(),
    }
    if len(prices) == 1:
        summary |= {"price": prices["price"].iloc[0], "awards": awards.set_index("unit")["quantity_mw"].to_dict()}
    return summary
