"""ISO New England's offers from Parquet to hourly curves, against the time that pyarrow takes to read the file."""

import sys
import time
from pathlib import Path
from statistics import median

import numpy as np
import pyarrow.parquet as pq
from apart import apart

from ies_ml.market import Curves, read_offers

ROUNDS = 5
LEVELS = np.linspace(0, 297, 100)


def bare(path: Path) -> None:
    pq.read_table(path)


def at_levels(path: Path) -> None:
    read_offers(path).cumulative(LEVELS)


def at_shares(path: Path) -> None:
    Curves.of(read_offers(path))


def timed(work, path: Path) -> float:
    start = time.perf_counter()
    work(path)
    return time.perf_counter() - start


def main(path: Path) -> None:
    works = {
        "pyarrow reads the file": bare,
        "Read, check, and sum at 100 prices": at_levels,
        "Read, check, and find the price at 129 shares": at_shares,
    }
    rounds = [{label: apart(timed, work, path) for label, work in works.items()} for _ in range(ROUNDS)]
    seconds = {label: median(found[label][0] for found in rounds) for label in works}
    print(f"| {pq.read_metadata(path).num_rows:,} steps | Seconds | Times pyarrow's | Peak (GB) |\n|---|---|---|---|")
    for label in works:
        peak_gb = max(found[label][1] for found in rounds)
        print(
            f"| {label} | {seconds[label]:.2f} | {seconds[label] / next(iter(seconds.values())):.1f} | {peak_gb:.2f} |"
        )


if __name__ == "__main__":
    file = Path(sys.argv[1]) / "isone" / "offers.parquet"
    if file.is_file():
        main(file)
    else:
        print(f"Skipped the offers benchmark: {file} is not here.")
