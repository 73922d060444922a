"""What a market holds, as `market import` reports it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ies_ml.errors import check_type
from ies_ml.market.currencies import currency_in
from ies_ml.market.folder import Market
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page


def describe_market(market: Market) -> Result:
    """Count what a market holds, and show its units and its first merit order.

    Args:
        market: From `import_market` or `read_market`.

    Returns:
        A result whose summary has `n_files`, `n_units`, `n_periods`, `n_steps`, `first_time`, `last_time` and the
        offers' `price_range` per MWh. It has no tables, since `write_market` writes the market itself.

    Raises:
        InputError: It is not given a market.
    """
    check_type(market, Market, "read_market")
    return _Description(market)


@dataclass(frozen=True, eq=False)
class _Description(Result):
    market: Market

    @cached_property
    def summary(self) -> dict[str, Any]:
        offers = self.market.offers
        summary = {
            "n_files": len(self.market.sources),
            "n_units": len(offers.units),
            "n_periods": len(offers.times),
            "n_steps": len(offers.price),
            "first_time": offers.times[0] if offers.is_dated else None,
            "last_time": offers.times[-1] if offers.is_dated else None,
            "price_range": [offers.price.min(), offers.price.max()],
            "currency": currency_in(self.market.notes),
            "cautions": self.market.cautions,
            "notes": self.market.notes,
        }
        return dict(plain(summary))

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return {}

    def _page(self) -> "Page":
        from ies_ml.market.reports.offers import market_page

        return market_page(self.market, self.summary)

    def _input_files(self) -> Iterable[Path]:
        return self.market.sources
