"""Bids by models that saw only five months: `python benchmarks/rivals_briefly.py DATA [RECIPE …]`.

Each is trained and tried on a folder that starts on its first day, so it has no earlier history to fall back on.
"""

import sys
from itertools import product
from pathlib import Path

import pandas as pd
from rivals import ISONE_LEVELS

from ies_ml.market import Market, RivalForecaster, backtest, forecast_rivals, read_market

STARTS = ("2011-02-01", "2011-08-01", "2012-01-01", "2012-05-01")
LAGS = (120, 1)
RECIPES = {"brief": {"members": 2, "steps": 200}, "default": {}}


def measure(market: Market, start: str, lag: int, settings: dict) -> dict[str, float]:
    first = pd.Timestamp(start)
    market = market.on_days(first, first + pd.DateOffset(months=7, days=-1))
    model = RivalForecaster("401592", lag, **settings).fit(market, first + pd.DateOffset(months=5, days=-1))
    forecast = forecast_rivals(model, market, ISONE_LEVELS).summary
    bids = backtest(model, market).summary
    return {
        "share_pct": 100 * bids["share_of_gain"]["strategy"],
        "coverage_pct": 100 * forecast["coverage"],
        "over_expected_pct": 100 * (bids["expected_profit"] / bids["profit"]["strategy"] - 1),
        "mean_trust": bids["mean_trust"],
        "mape": forecast["mape"],
    }


if __name__ == "__main__":
    isone = read_market(Path(sys.argv[1]) / "isone")
    for recipe, lag in product(sys.argv[2:] or RECIPES, LAGS):
        table = pd.DataFrame({start: measure(isone, start, lag, RECIPES[recipe]) for start in STARTS})
        table["mean size"] = table.abs().mean(axis="columns")
        print(f"{recipe}, lag {lag}\n{table.round(2).to_string()}", flush=True)
