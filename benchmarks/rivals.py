"""The errors of the rival forecaster, and what bidding on it earns: `python benchmarks/rivals.py DATA [RUN …]`."""

import sys
import tempfile
import time
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from apart import apart

import ies_ml
from ies_ml import bundled
from ies_ml.market import RivalForecaster, backtest, forecast_rivals, read_market

ISONE_LEVELS = tuple(np.linspace(22.5, 120.5, 10))
OTHER_OWNERS = ("353795", "219842", "595644")


@dataclass(frozen=True)
class Run:
    """A model, its last training and test days, and the price levels at which it is scored. None is its own."""

    market: str = "isone"
    owner: str | None = "401592"
    lag: int = 120
    until: str = "2012-12-31"
    last: str = "2013-12-31"
    levels: tuple[float, ...] | None = ISONE_LEVELS
    settings: dict = field(default_factory=dict)
    bids: bool = True


def in_2012(**settings) -> Run:
    """Choices between settings are made on this year, and never on 2013."""
    return Run(until="2011-12-31", last="2012-12-31", settings=settings, bids=False)


RUNS = {
    **{f"isone-{lag}-seed-{seed}": Run(lag=lag, settings={"seed": seed}) for lag in (120, 1) for seed in range(3)},
    **{f"owner-{owner}": Run(owner=owner) for owner in OTHER_OWNERS},
    "isone-120-paper": Run(settings={"method": "paper"}),
    "jepx-1": Run("jepx", None, 1, "2024-07-31", "2025-07-31", None, bids=False),
    "example-30": Run("example", "G1", 30, "2024-09-30", "2024-12-31", None, bids=False),
    **{f"patterns-{name}": in_2012(patterns=name) for name in ("kmeans", "chameleon", "none")},
    **{f"paper-patterns-{name}": in_2012(patterns=name, method="paper") for name in ("chameleon", "none")},
    "no-sampled-markets": in_2012(sampled_markets=0),
    "no-fuel": in_2012(fuel=False),
}


def trained(folder: Path, run: Run, checkpoint: Path) -> float:
    start = time.perf_counter()
    RivalForecaster(run.owner, run.lag, **run.settings).fit(read_market(folder), run.until).save(checkpoint)
    return time.perf_counter() - start


def scored(folder: Path, run: Run, checkpoint: Path) -> dict:
    return forecast_rivals(ies_ml.load(checkpoint), read_market(folder), run.levels, last=run.last).summary


def played(folder: Path, run: Run, checkpoint: Path) -> tuple[dict, float]:
    start = time.perf_counter()
    summary = backtest(ies_ml.load(checkpoint), read_market(folder), last=run.last).summary
    return summary, time.perf_counter() - start


def figures(found: dict) -> str:
    return ", ".join(f"{name} {value:.2f}" for name, value in found.items() if value is not None)


def measure(data: Path, label: str, scratch: Path) -> None:
    run = RUNS[label]
    folder = bundled.example("market").folder if run.market == "example" else data / run.market
    checkpoint = scratch / label
    seconds, peak_gb = apart(trained, folder, run, checkpoint)
    found, _ = apart(scored, folder, run, checkpoint)
    print(f"{label}: trained in {seconds:.0f} s and {peak_gb:.2f} GB")
    print(f"  MAPE {found['mape']:.2f}, in price {found['mape_price']:.2f}; coverage {100 * found['coverage']:.1f} %")
    print("  baselines:", figures({baseline: errors["mape"] for baseline, errors in found["baselines"].items()}))
    for estimator, errors in found["estimation"].items():
        print(f"  {estimator}:", figures(errors))
    if run.bids:
        (summary, seconds), peak_gb = apart(played, folder, run, checkpoint)
        expected_pct = 100 * summary["expected_profit"] / summary["profit"]["strategy"]
        print("  profit in millions:", figures({bid: profit / 1e6 for bid, profit in summary["profit"].items()}))
        print("  % of the gain:", figures({bid: 100 * share for bid, share in summary["share_of_gain"].items()}))
        print(f"  mean trust {summary['mean_trust']:.2f}; expected {expected_pct:.1f} % of the profit")
        print(f"  days below the cost bid: {summary['n_days_below_cost_bid']}; {seconds:.0f} s and {peak_gb:.2f} GB")
    sys.stdout.flush()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for label in sys.argv[2:] or RUNS:
            measure(Path(sys.argv[1]), label, Path(scratch))
