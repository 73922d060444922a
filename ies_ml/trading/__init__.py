"""A battery that takes prices, alone or beside wind or sun: tomorrow's bids, and a backtest of them."""

from importlib import import_module
from typing import TYPE_CHECKING

from ies_ml.trading.backtesting import backtest
from ies_ml.trading.bidding import bid
from ies_ml.trading.case import TradingCase, read_trading_case
from ies_ml.trading.policy import Bids, Gate, Moment, Order, Policy

__all__ = [
    "Bids",
    "Gate",
    "Moment",
    "Order",
    "Policy",
    "StorageValue",
    "TradingCase",
    "backtest",
    "bid",
    "read_trading_case",
]

if TYPE_CHECKING:
    from ies_ml.trading.value.learner import StorageValue
else:

    def __getattr__(name: str) -> object:
        """Load the learner only for those who ask, as PyTorch takes seconds."""
        if name != "StorageValue":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return import_module(f"{__name__}.value.learner").StorageValue

    def __dir__() -> list[str]:
        return [*globals(), "StorageValue"]
