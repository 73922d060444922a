"""The errors of the rival forecaster, and what bidding on it earns, on real markets and on the example."""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from apart import apart

import ies_ml
from ies_ml import bundled
from ies_ml.market import RivalForecaster, backtest, forecast_rivals, read_market

# Each market's owner, last training day, last test day and price levels. None is the model's own levels.
MARKETS = {
    "isone": ("401592", "2012-12-31", "2013-12-31", np.linspace(22.5, 120.5, 10)),
    "jepx": (None, "2024-07-31", "2025-07-31", None),
    "example": ("G1", "2024-09-30", "2024-12-31", None),
}
RUNS = {
    "isone-120": ("isone", 120, "full"),
    "isone-1": ("isone", 1, "full"),
    "isone-120-paper": ("isone", 120, "paper"),
    "jepx-1": ("jepx", 1, "full"),
    "example-30": ("example", 30, "full"),
}


def trained(folder: Path, name: str, lag: int, method: str, checkpoint: Path) -> float:
    start, (owner, until, _, _) = time.perf_counter(), MARKETS[name]
    RivalForecaster(owner, lag, method=method).fit(read_market(folder), until).save(checkpoint)
    return time.perf_counter() - start


def scored(folder: Path, name: str, checkpoint: Path) -> dict:
    _, _, last, levels = MARKETS[name]
    return forecast_rivals(ies_ml.load(checkpoint), read_market(folder), levels, last=last).summary


def played(folder: Path, name: str, checkpoint: Path) -> tuple[dict, float]:
    start = time.perf_counter()
    summary = backtest(ies_ml.load(checkpoint), read_market(folder), last=MARKETS[name][2]).summary
    return summary, time.perf_counter() - start


def figures(found: dict) -> str:
    return ", ".join(f"{name} {value:.2f}" for name, value in found.items() if value is not None)


def run(data: Path, label: str, scratch: Path) -> None:
    name, lag, method = RUNS[label]
    folder, checkpoint = bundled.example("market").folder if name == "example" else data / name, scratch / label
    seconds, peak_gb = apart(trained, folder, name, lag, method, checkpoint)
    found, _ = apart(scored, folder, name, checkpoint)
    print(f"{label}: trained in {seconds:.0f} s and {peak_gb:.2f} GB")
    print(f"  MAPE {found['mape']:.2f}, in price {found['mape_price']:.2f}; coverage {100 * found['coverage']:.1f} %")
    print("  baselines:", figures({baseline: errors["mape"] for baseline, errors in found["baselines"].items()}))
    for estimator, errors in found["estimation"].items():
        print(f"  {estimator}:", figures(errors))
    if name == "isone":
        (summary, seconds), peak_gb = apart(played, folder, name, checkpoint)
        print("  profit in millions:", figures({bid: profit / 1e6 for bid, profit in summary["profit"].items()}))
        print("  % of the gain:", figures({bid: 100 * share for bid, share in summary["share_of_gain"].items()}))
        print(f"  days below the cost bid: {summary['n_days_below_cost_bid']}; {seconds:.0f} s and {peak_gb:.2f} GB")
    sys.stdout.flush()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        for label in sys.argv[2:] or RUNS:
            run(Path(sys.argv[1]), label, Path(scratch))
