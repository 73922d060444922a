"""Simulate the example `cells`: three chemistries at three temperatures on four ageing paths."""

from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from simulation import (
    CHEMISTRIES,
    DISCHARGE,
    PATHS,
    clamped,
    draw_cell,
    followed_by_discharge,
    run_short_tests,
    run_test,
)

ROOT = Path(__file__).parent / "examples" / "cells"
FOLDERS = {"NMC": ROOT, "LFP": ROOT / "lfp", "NCA": ROOT / "nca"}
TEMPERATURES_C = (15, 25, 35)
CYCLES = range(1, 1000, 110)


def make(name: str, folder: Path, rng: np.random.Generator) -> None:
    chemistry = CHEMISTRIES[name]
    (short_rng,) = rng.spawn(1)
    cells, curves, capacities = [], [], []
    for number, (path, temperature_c) in enumerate(product(PATHS, TEMPERATURES_C), start=1):
        cell_id, end_of_life = f"sim-{name.lower()}-{number:02}", draw_cell(path, rng)
        cells.append((cell_id, name, chemistry.rated_ah, temperature_c, 1, chemistry.v_min, path, "yes"))
        for cycle in CYCLES:
            wear = clamped(end_of_life * cycle / CYCLES[-1], rng)
            full_test = run_test(chemistry, temperature_c, wear, rng)
            log = followed_by_discharge(run_short_tests(chemistry, temperature_c, wear, short_rng), full_test)
            curves.append(log.assign(cell_id=cell_id, cycle=cycle)[["cell_id", "cycle", *log]])
            curve = full_test[full_test["step"] == DISCHARGE]
            capacities.append((cell_id, cycle, round(-np.trapezoid(curve["current_a"], curve["time_s"]) / 3600, 5)))

    folder.mkdir(parents=True, exist_ok=True)
    headers = "cell_id chemistry nominal_capacity_ah temperature_c discharge_c_rate v_min ageing_path simulated"
    pd.DataFrame(cells, columns=headers.split()).to_csv(folder / "cells.csv", index=False)
    pd.DataFrame(capacities, columns=["cell_id", "cycle", "capacity_ah"]).to_csv(folder / "capacity.csv", index=False)
    if folder == ROOT:
        pd.concat(curves).to_csv(folder / "curves.csv", index=False)
    else:
        pd.concat(curves).to_parquet(folder / "curves.parquet", index=False, compression="zstd")


if __name__ == "__main__":
    for seed, (name, folder) in enumerate(FOLDERS.items()):
        make(name, folder, np.random.default_rng(seed))
