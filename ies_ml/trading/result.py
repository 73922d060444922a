"""What a bid and a backtest return."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import pandas as pd

from ies_ml.reporting.result import Result

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page


@dataclass(frozen=True, eq=False, kw_only=True)
class TradingResult(Result):
    """A summary and tables, which are all that either report needs."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(repr=False)
    _kind: Literal["bid", "backtest"]
    _files: tuple[Path, ...] = field(repr=False)

    def _page(self) -> "Page":
        from ies_ml.trading.report import backtest_page, bid_page

        lay_out = bid_page if self._kind == "bid" else backtest_page
        return lay_out(self.summary, self.tables)

    def _input_files(self) -> Iterable[Path]:
        return self._files
