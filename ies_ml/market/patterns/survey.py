"""Who offers in which pattern, and when."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd
from sklearn.base import clone

from ies_ml.errors import check_type
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.market.currencies import currency_in
from ies_ml.market.folder import Market
from ies_ml.market.patterns.model import OfferPatterns
from ies_ml.market.patterns.shapes import SHARES, Shapes
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page


@dataclass(frozen=True)
class Survey(Result):
    """A survey sorts a market's offers by pattern. A share counts each unit's offer in each period once.

    Attributes:
        patterns: The fitted patterns.
        assignments: Each offer's pattern, as `OfferPatterns.assign` gives it.
        shares: `by` (`fuel`, `owner` or `month`), `group`, `pattern`, `share` and `n_offers`.
        summary: Each pattern's share and prices under `patterns`, and how other `counts` and `methods` compared.
        sources: The files that it was made from, which `write` will not replace.
    """

    patterns: OfferPatterns
    assignments: pd.DataFrame
    shares: pd.DataFrame
    summary: dict[str, Any]
    sources: tuple[Path, ...] = field(default=(), repr=False, kw_only=True)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables `assignments` and `shares`, and in `patterns` the median `price` at each `capacity_share`."""
        index = pd.MultiIndex.from_product([self.patterns.names_, SHARES], names=["pattern", "capacity_share"])
        medians = pd.DataFrame({"price": self.patterns.typical_.ravel()}, index).reset_index()
        return {"patterns": medians, "assignments": self.assignments, "shares": self.shares}

    def _page(self) -> "Page":
        from ies_ml.market.reports.patterns import patterns_page

        return patterns_page(self)

    def _input_files(self) -> Iterable[Path]:
        return self.sources


def survey(market: Market, patterns: OfferPatterns | None = None) -> Survey:
    """Assign a market's offers to patterns, and count who uses which.

    Args:
        market: From `read_market`.
        patterns: Fitted patterns, or the settings with which to find them among these offers. By default the data
            decides how many there are.

    Returns:
        The patterns, each offer's pattern, and their shares by fuel, owner and month.

    Raises:
        InputError: A setting of the patterns is not valid, or the offers have too few shapes for their count.
    """
    check_type(market, Market, "read_market")
    shapes = Shapes.of(market.offers)
    patterns = patterns or OfferPatterns()
    if not hasattr(patterns, "labels_"):
        patterns = clone(patterns).fit(shapes)
    table = patterns.assign(shapes)
    if not market.offers.is_dated:
        table["time"] = pd.NaT

    details = market.units.reindex(table["unit"].astype("str"))
    groups = {name: details[name].to_numpy() for name in ("fuel", "owner")}
    groups["month"] = wall_clock(pd.Index(table["time"])).to_period("M").astype("str").to_numpy()
    shares = pd.concat([_shares(table, name, values) for name, values in groups.items()], ignore_index=True)
    counted = table.assign(offered=table["periods"] * table["quantity_mw"])
    totals = counted.groupby("pattern", observed=False)[["periods", "offered"]].sum()
    listed = {
        "name": patterns.names_,
        "share": totals["periods"].to_numpy() / totals["periods"].sum(),
        "capacity_share": totals["offered"].to_numpy() / totals["offered"].sum(),
        "first_price": patterns.typical_[:, 0],
        "last_price": patterns.typical_[:, -1],
    }
    summary = {
        "patterns": pd.DataFrame(listed),
        "method": patterns.method,
        "n_offers": totals["periods"].sum(),
        "n_units": table["unit"].nunique(),
        **patterns.about_,
        "cautions": market.cautions,
        "currency": currency_in(market.notes),
        "notes": market.notes,
    }
    return Survey(patterns, table, shares, plain(summary), sources=(*market.sources, *patterns._files()))


def _shares(table: pd.DataFrame, by: str, groups: Any) -> pd.DataFrame:
    counts = table.assign(group=groups).groupby(["group", "pattern"], observed=False)["periods"].sum()
    shares = {"share": counts / counts.groupby("group").transform("sum"), "n_offers": counts}
    found = pd.DataFrame(shares).reset_index().astype({"group": "str"})
    return found.assign(by=by)[["by", "group", "pattern", "share", "n_offers"]]
