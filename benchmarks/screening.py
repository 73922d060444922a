"""Screening simulated curves, against a loop that treats each curve with scipy and the same networks."""

import time
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from apart import apart
from row import Row
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import make_interp_spline

import ies_ml
from ies_ml import bundled
from ies_ml.battery import SOHEstimator, read_cells, screen
from ies_ml.battery.health import shape

EXAMPLE = bundled.example("cells").folder
RATED_AH = 5.0
SIZES = (10_000, 100_000)


def write_batch(folder: Path, count: int) -> None:
    """Noisy copies of the example's curves, as 40 % tests of `count` different cells."""
    logs = pd.read_csv(EXAMPLE / "curves.csv")
    last_rest_s = (
        logs["time_s"].where(logs["current_a"] == 0).groupby([logs["cell_id"], logs["cycle"]]).transform("max")
    )
    curves = logs.assign(time_s=logs["time_s"] - last_rest_s).query("current_a < 0 and 0 <= time_s <= 1440")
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


def seconds(work, scratch: Path, count: int) -> float:
    """From the files to the result."""
    model, start = ies_ml.load(scratch / "model"), time.process_time()
    np.save(scratch / f"{work.__name__}-{count}.npy", work(model, scratch / str(count)))
    return time.process_time() - start


def prepare(scratch: Path) -> None:
    SOHEstimator().fit(read_cells(EXAMPLE)).save(scratch / "model")
    for count in SIZES:
        write_batch(scratch / str(count), count)


def rows(data, scratch):
    apart(prepare, scratch)
    ours, theirs = partial(seconds, batched, scratch), partial(seconds, looped, scratch)
    yield Row(f"Screen {SIZES[0]:,} curves", ours, *SIZES, "A loop with scipy", theirs)
    difference = np.subtract(*(np.load(scratch / f"{name}-{SIZES[0]}.npy") for name in ("batched", "looped")))
    assert np.nanmean(np.abs(difference)) < 0.05
