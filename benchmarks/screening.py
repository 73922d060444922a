"""Screening 100,000 simulated curves, against a loop that treats each curve with scipy and the same networks."""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import torch
from apart import apart
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline
from threadpoolctl import threadpool_limits

import ies_ml
from ies_ml import bundled
from ies_ml.battery import SOHEstimator, read_cells, screen, shape

EXAMPLE = bundled.example("cells").folder
RATED_AH = 5.0
SIZES = (10_000, 100_000)


def write_batch(folder: Path, count: int) -> None:
    """Noisy copies of the example's curves, as 40 % tests of `count` different cells."""
    curves = pd.read_csv(EXAMPLE / "curves.csv").query("time_s <= 1440")
    originals = curves.groupby(["cell_id", "cycle"]).ngroups
    copies, rng = -(-count // originals), np.random.default_rng(0)
    cells = (curves.groupby(["cell_id", "cycle"]).ngroup().to_numpy() + originals * np.arange(copies)[:, None]).ravel()
    table = pd.DataFrame({name: np.tile(curves[name], copies) for name in ("time_s", "current_a", "voltage_v")})
    table["voltage_v"] += rng.normal(0, 2e-4, len(table))
    names = pd.Categorical.from_codes(cells, [f"cell {number}" for number in range(cells.max() + 1)])
    folder.mkdir()
    table.assign(cell_id=names, cycle=1)[cells < count].to_parquet(folder / "curves.parquet", index=False)
    details = {"cell_id": names.categories[:count], "nominal_capacity_ah": RATED_AH}
    temperatures = pd.read_csv(EXAMPLE / "cells.csv")["temperature_c"].repeat(10)
    pd.DataFrame({**details, "temperature_c": np.resize(temperatures, count)}).to_csv(folder / "cells.csv", index=False)


def batched(model: SOHEstimator, folder: Path) -> np.ndarray:
    return screen(model, read_cells(folder)).estimates["soh_pct"].to_numpy()


def looped(model: SOHEstimator, folder: Path) -> np.ndarray:
    """Only the estimates: the loop is spared the checks, statuses, grades and savings."""
    temperatures = pd.read_csv(folder / "cells.csv", index_col="cell_id")["temperature_c"].to_dict()
    edges_ah, estimates = 0.4 * RATED_AH * shape.EDGES, []
    for cell_id, curve in pd.read_parquet(folder / "curves.parquet").groupby("cell_id", observed=True):
        amps = -curve["current_a"].to_numpy()
        charge_ah = cumulative_trapezoid(amps, curve["time_s"].to_numpy(), initial=0) / 3600
        area = make_interp_spline(charge_ah, curve["voltage_v"].to_numpy(), k=1).antiderivative()(edges_ah)
        band_v = np.diff(area) / np.diff(edges_ah)
        inputs = np.c_[shape.shape_inputs(band_v[None]), temperatures[cell_id], np.log(amps.mean() / RATED_AH)]
        estimates.append(model.blend_.predict(model.regressor_.predict(inputs))[0][0])
    return np.array(estimates)


def measure(work: str, checkpoint: Path, folder: Path) -> tuple[float, np.ndarray]:
    """Seconds from the files to the result, and the estimates."""
    torch.set_num_threads(1)
    model = ies_ml.load(checkpoint)
    with threadpool_limits(1):
        start = time.perf_counter()
        estimates = {"batched": batched, "looped": looped}[work](model, folder)
        seconds = time.perf_counter() - start
    return seconds, estimates


def train(checkpoint: Path) -> None:
    SOHEstimator().fit(read_cells(EXAMPLE)).save(checkpoint)


def main(scratch: Path) -> None:
    apart(train, scratch / "model")
    print("| Curves | Screening (s) | Per curve (µs) | Peak (GB) | Loop (s) | Ratio | Mean difference (SOH points) |")
    print("|---|---|---|---|---|---|---|")
    for count in SIZES:
        folder = scratch / str(count)
        apart(write_batch, folder, count)
        (seconds, ours), peak_gb = apart(measure, "batched", scratch / "model", folder)
        (loop_seconds, theirs), _ = apart(measure, "looped", scratch / "model", folder)
        print(
            f"| {count:,} | {seconds:.2f} | {1e6 * seconds / count:.0f} | {peak_gb:.2f} | {loop_seconds:.1f} "
            f"| {loop_seconds / seconds:.1f} | {np.nanmean(np.abs(ours - theirs)):.3f} |"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
