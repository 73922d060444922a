"""The MILP with ramps, on the simulated example."""

import time
from statistics import median

import pandas as pd

from ies_ml import bundled
from ies_ml.market import RivalForecaster, bid, read_bid_case, read_market
from ies_ml.optimize import SolveOptions

EXAMPLE = bundled.example("market").folder
LIMIT_S = 60


def with_ramps(model: RivalForecaster, market) -> None:
    print("\n| `ramps.toml`, with a curve per | Days within 1 % | Median (s) | Longest (s) | Largest gap (%) |")
    print("|---|---|---|---|---|")
    case = read_bid_case(EXAMPLE / "ramps.toml")
    for span in ("period", "day"):
        case = case.model_copy(update={"rules": case.rules.model_copy(update={"curve_per": span})})
        seconds, gaps = [], []
        for day in pd.date_range(end="2025-01-01", periods=7, freq="14D"):
            start = time.perf_counter()
            gaps.append(100 * bid(model, market, day, case, SolveOptions("HIGHS", LIMIT_S, 0.01)).summary["gap"])
            seconds.append(time.perf_counter() - start)
        within = f"{sum(gap <= 1 for gap in gaps)} of {len(gaps)}"
        print(f"| {span} | {within} | {median(seconds):.0f} | {max(seconds):.0f} | {max(gaps):.2f} |")


def main() -> None:
    market = read_market(EXAMPLE)
    model = RivalForecaster("G1", 30).fit(market, "2024-09-30")
    with_ramps(model, market)


if __name__ == "__main__":
    main()
