"""How steady and how useful the patterns of k-means and of Chameleon are, from one month to the next."""

import sys
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

from ies_ml.market import Market, OfferPatterns, read_market
from ies_ml.market.patterns.shapes import Shapes

METHODS = ("kmeans", "chameleon")
SAME_COUNT = 5
N_LEVELS = 50
# Each market's first and last month. They end before the periods on which the forecasts are tested.
MONTHS = {"isone": ("2011-01", "2012-12"), "jepx": ("2024-01", "2024-07")}


def spans(market: Market, name: str) -> list[Shapes]:
    """Cut a market into months. `aemo` has only four hours, which are cut into halves."""
    if name in MONTHS:
        months = pd.period_range(*MONTHS[name], freq="M")
        return [Shapes.of(market.on_days(month.start_time.date(), month.end_time.date()).offers) for month in months]
    halves = np.array_split(np.arange(len(market.offers.times)), 2)
    return [Shapes.of(market.offers.take(half)) for half in halves]


def labels(patterns: OfferPatterns, shapes: Shapes) -> np.ndarray:
    return patterns.assign(shapes)["pattern"].cat.codes.to_numpy()


def agreement(one: OfferPatterns, other: OfferPatterns, shapes: Shapes) -> float:
    """Return the adjusted Rand index of two labellings, in which each unit's offer counts once in each period."""
    periods = shapes.table["periods"].to_numpy()
    return adjusted_rand_score(labels(one, shapes).repeat(periods), labels(other, shapes).repeat(periods))


def errors(patterns: OfferPatterns, shapes: Shapes) -> dict[str, float]:
    """Put its pattern's median in the place of each offer, and measure what is lost.

    An offer's error is in percent of the range that prices are clipped to, and weighs as its MWh. The supply curve's
    is that of each day's MWh at or below prices across that range, in percent of all the day's MWh.
    """
    low, high = patterns.about_["price_range"]
    true = shapes.price.clip(low, high)
    rebuilt = patterns.typical_[labels(patterns, shapes)]
    offered = (shapes.table["periods"] * shapes.table["quantity_mw"]).to_numpy()
    offer_error = np.average(np.abs(rebuilt - true).mean(axis=1), weights=offered) / (high - low)

    levels = low + (high - low) * (np.arange(N_LEVELS) + 0.5) / N_LEVELS
    excess = np.column_stack([(rebuilt <= level).mean(axis=1) - (true <= level).mean(axis=1) for level in levels])
    day = shapes.table["time"].dt.date.to_numpy()
    excess_by_day = pd.DataFrame(excess * offered[:, None]).groupby(day).sum()
    curve_errors = excess_by_day.abs().mean(axis=1) / pd.Series(offered).groupby(day).sum()
    return {"offer error": 100 * offer_error, "curve error": 100 * curve_errors.mean()}


def month_to_month(months: list[Shapes], method: str, count: int | None) -> pd.DataFrame:
    """Score each month's patterns on the next month's offers, beside those of that month and of another seed."""
    fitted = [OfferPatterns(count, method=method).fit(month) for month in months]
    rows = []
    for (month, patterns), (next_month, next_patterns) in pairwise(zip(months, fitted, strict=True)):
        row = {
            "count": len(patterns.names_),
            "month to month": agreement(patterns, next_patterns, next_month),
            "count stays": len(patterns.names_) == len(next_patterns.names_),
            "names stay": patterns.names_ == next_patterns.names_,
            **errors(patterns, next_month),
        }
        if count is None:
            row["seed to seed"] = agreement(patterns, OfferPatterns(method=method, seed=1).fit(month), month)
        rows.append(row)
    return pd.DataFrame(rows).astype(float)


def compare(data: Path, name: str) -> None:
    months = spans(read_market(data / name), name)
    for count in (None, SAME_COUNT):
        scores = {method: month_to_month(months, method, count) for method in METHODS}
        table = pd.DataFrame({method: rows.mean() for method, rows in scores.items()})
        table["pairs with k-means higher"] = (scores["kmeans"] > scores["chameleon"]).sum()
        table["lower"] = (scores["kmeans"] < scores["chameleon"]).sum()
        print(f"{name}, {len(months) - 1} pairs, count {count or 'chosen by each method'}")
        print(table.round(3).to_string(), end="\n\n", flush=True)


if __name__ == "__main__":
    for name in sys.argv[2:] or ("isone", "jepx", "aemo"):
        compare(Path(sys.argv[1]), name)
