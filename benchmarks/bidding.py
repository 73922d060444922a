"""The fast path against the MILP, and the MILP with ramps, on the simulated example."""

import time
from statistics import median

import numpy as np
import pandas as pd

from ies_ml import SolveError, bundled
from ies_ml.market import RivalForecaster, bid, read_case, read_market
from ies_ml.market.bidding.bilevel import milp_plan
from ies_ml.market.bidding.day import BiddingDay
from ies_ml.market.bidding.fast import fast_plan
from ies_ml.market.bidding.optimiser import coarse
from ies_ml.market.bidding.problem import Scenarios
from ies_ml.market.rivals.forecaster import outlook_of
from ies_ml.optimize import SolveOptions

EXAMPLE = bundled.example("market").folder
PEAK_HOUR, LIMIT_S = 19, 60


def seconds_of(work, *arguments) -> float:
    def once() -> float:
        start = time.perf_counter()
        work(*arguments)
        return time.perf_counter() - start

    return median(once() for _ in range(7))


def drawn(day: BiddingDay, count: int, hours: slice) -> Scenarios:
    """Scenarios with the paper's ten steps. Past the model's own, they repeat with their prices shaken."""
    rng, every = np.random.default_rng(0), day.scenarios
    rows = np.arange(count) % len(every.probability)
    price = every.price[rows, hours] * rng.normal(1, 0.02, (count, 1, 1))
    return coarse(Scenarios.equally_likely(price, every.quantity_mw[rows, hours], every.demand_mw[hours]), day.terms)


def against_milp(day: BiddingDay) -> None:
    terms = day.terms.with_steps(10)
    print("| Scenarios by hours | Fast path (ms) | MILP (s) | Its end | Ratio | MILP's profit, of the fast path's |")
    print("|---|---|---|---|---|---|")
    for count, hours in ((24, slice(PEAK_HOUR, PEAK_HOUR + 1)), (24, slice(None))):
        scenarios = drawn(day, count, hours)
        fast_s, best = seconds_of(fast_plan, scenarios, terms), fast_plan(scenarios, terms).promised
        start = time.perf_counter()
        try:
            plan = milp_plan(scenarios, terms, day.labels[hours], SolveOptions(time_limit_s=LIMIT_S))
            end, share = f"{plan.status}, gap {100 * (plan.gap or 0):.1f} %", f"{100 * plan.promised / best:.2f} %"
        except SolveError:
            end, share = "no offer found", "–"
        milp_s = min(time.perf_counter() - start, LIMIT_S)
        size = f"{count} by {len(scenarios.demand_mw)}"
        print(f"| {size} | {1e3 * fast_s:.1f} | {milp_s:.1f} | {end} | {milp_s / fast_s:,.0f} | {share} |")


def growth(day: BiddingDay) -> None:
    print("\n| Scenarios of 24 hours | Fast path (ms) | Per scenario (ms) |\n|---|---|---|")
    for count in (24, 240, 2400):
        seconds = seconds_of(fast_plan, drawn(day, count, slice(None)), day.terms.with_steps(10))
        print(f"| {count:,} | {1e3 * seconds:.0f} | {1e3 * seconds / count:.2f} |")


def with_ramps(model: RivalForecaster, market) -> None:
    print("\n| `ramps.toml`, with a curve per | Days within 1 % | Median (s) | Longest (s) | Largest gap (%) |")
    print("|---|---|---|---|---|")
    case = read_case(EXAMPLE / "ramps.toml")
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
    outlook = outlook_of(model, market)
    day = BiddingDay.of(outlook, len(outlook.history.dates) - 1, read_case(EXAMPLE))
    against_milp(day)
    growth(day)
    with_ramps(model, market)


if __name__ == "__main__":
    main()
