"""Simulate the example `lot`: retired NMC cells that have had short tests, and what full tests of them would give."""

from pathlib import Path

import numpy as np
import pandas as pd
from simulation import (
    CHEMISTRIES,
    DISCHARGE,
    clamped,
    draw_cell,
    followed_by_discharge,
    run_short_tests,
    run_test,
)

ROOT = Path(__file__).parent / "examples" / "lot"
NMC = CHEMISTRIES["NMC"]
PATH = "lithium loss"  # The cells come from one fleet, and so have aged in one way.
N_CELLS = 60
CELLS_A_DAY = 20
WINDOW_S = 0.4 * 3600  # 40 % of the rating, at 1C


def make(rng: np.random.Generator) -> None:
    curves, results = [], []
    for number in range(N_CELLS):
        cell_id = f"L{number + 1:02}"
        wear = clamped(draw_cell(PATH, rng) * 1.25 * rng.uniform(0.1, 1) ** 1.4, rng)
        full_test = run_test(NMC, 25, wear, rng)
        curve = full_test[full_test["step"] == DISCHARGE]
        window = curve[curve["time_s"] - curve["time_s"].iloc[0] < WINDOW_S + 30]
        log = followed_by_discharge(run_short_tests(NMC, 25, wear, rng), window)
        date = f"2025-03-{3 + number // CELLS_A_DAY:02}"
        curves.append(log.assign(cell_id=cell_id, test_date=date)[["cell_id", "test_date", *log]])
        results.append((cell_id, round(-np.trapezoid(curve["current_a"], curve["time_s"]) / 3600, 4), "2025-03-10"))

    ROOT.mkdir(parents=True, exist_ok=True)
    lab = pd.DataFrame(results, columns=["cell_id", "capacity_ah", "test_date"])
    details = {"chemistry": "NMC", "nominal_capacity_ah": NMC.rated_ah, "temperature_c": 25, "v_min": NMC.v_min}
    lab[["cell_id"]].assign(**details, simulated="yes").to_csv(ROOT / "cells.csv", index=False)
    lab.to_csv(ROOT / "lab.csv", index=False)
    pd.concat(curves).to_csv(ROOT / "curves.csv", index=False)


if __name__ == "__main__":
    make(np.random.default_rng(20))
