"""The error of the life model on public ageing data, as the tables of docs/accuracy.md.

python benchmarks/life.py DATA [SET …]
"""

import shutil
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from ies_ml.battery import Histories, LifeModel, evaluate_life, read_histories
from ies_ml.learning.metrics import mape

# Set -> the end in percent of the rating, and the cycles seen
SETS = {
    "severson": (86, 200),
    "hust": (85, 500),
    "tongji": (80, 100),
    "harris": (85, 100),
    "sandia": (85, 200),
    "rwth": (70, 700),
    "stanford-dynamic": (85, 300),
    "hnei": (70, 200),
}
PUBLISHED_END_AH = 0.88


def cross_validated(data: Path, name: str) -> str:
    end_pct, seen = SETS[name]
    summary = evaluate_life(
        LifeModel(), read_histories(data / "battery-life" / name), seen=seen, end_soh_pct=end_pct
    ).summary
    baselines = " | ".join(f"{one['mape']:.1f}" for one in summary["baselines"].values())
    return (
        f"| `{name}` | {end_pct} | {seen} | {summary['n_cells']} ({summary['n_censored']}) | {baselines} "
        f"| **{summary['mape']:.1f}** | {100 * summary['coverage']:.0f} % | ± {summary['half_width_pct']:.0f} % |"
    )


def severson_split(data: Path) -> tuple[Histories, Histories, pd.DataFrame]:
    """Return the training cells, whose published life is one more check-up; all cells to cycle 100; and the answers."""
    early = data / "battery-life" / "severson-early"
    published = pd.read_csv(early / "cells.csv").set_index("cell_id")
    train = published[published["split"] == "train"]
    ends = pd.DataFrame({"cell_id": train.index, "cycle": train["cycle_life"], "capacity_ah": PUBLISHED_END_AH})
    with tempfile.TemporaryDirectory() as folder:
        for name in ("curves.parquet", "cells.csv"):
            shutil.copyfile(data / "battery" / "severson-lfp" / name, Path(folder, name))
        pd.concat([pd.read_parquet(early / "capacity.parquet"), ends]).to_csv(Path(folder, "capacity.csv"), index=False)
        histories = read_histories(folder)
    return histories[train.index.tolist()], histories.until(100), published


def on_published_split(data: Path) -> list[str]:
    train, seen, published = severson_split(data)
    rows = []
    for title, use_curves in (("Capacities and curves", True), ("Capacities alone", False)):
        model = LifeModel(use_curves=use_curves).fit(train)
        figures = []
        for split in ("test1", "test2"):
            truth = published.loc[published["split"] == split, "cycle_life"]
            cells = seen[truth.index.tolist()]._cells
            low, end, high = np.array([cell.age[-1] for cell in cells]) + model._lives(cells, 80).remaining.T
            held = ((low <= truth) & (truth <= high)).mean()
            figures.append(f"{mape(end, truth.to_numpy()):.1f} ({100 * held:.0f} %)")
            if split == "test1":
                is_usual = (truth > truth.min()).to_numpy()
                figures.append(f"{mape(end[is_usual], truth.to_numpy()[is_usual]):.1f}")
        rows.append(f"| {title} | {' | '.join(figures)} |")
    return rows


if __name__ == "__main__":
    root, *names = sys.argv[1:]
    for name in names or [*SETS, "published"]:
        print(
            *(on_published_split(Path(root)) if name == "published" else [cross_validated(Path(root), name)]),
            sep="\n",
            flush=True,
        )
