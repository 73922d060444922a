"""Simulate the `ageing` example: cells aged at three temperatures and two rates, and some that are still in service.

The fade is made up: a square root of the cycles, as from a growing SEI, and then a knee. It is no real cell's.
"""

from pathlib import Path

import numpy as np
import pandas as pd

FOLDER = Path(__file__).parent / "examples" / "ageing"
RATING_AH = 5.0
CHECK_EVERY = 20  # cycles
LAST_CYCLE = 1600
STOP_PCT = 55


def history(temperature_c: float, charge_c_rate: float, rng: np.random.Generator) -> pd.DataFrame:
    cycle = np.arange(0, LAST_CYCLE + 1, CHECK_EVERY)
    stress = np.exp((temperature_c - 25) / 35) * (charge_c_rate / 0.5) ** 0.35 * rng.lognormal(0, 0.15)
    aged = cycle * stress / 1000
    knee = rng.normal(1.5, 0.12)
    soh_pct = rng.normal(100, 0.5) - 7 * np.sqrt(aged) - 3 * aged - 6 * np.logaddexp(0, (aged - knee) / 0.15)
    soh_pct += rng.normal(0, 0.06, len(cycle)) + 0.4 * (cycle % 300 == 0)  # a recovery after each long rest
    is_running = np.maximum.accumulate(np.append(False, soh_pct[:-1] < STOP_PCT)) == 0
    soh_pct -= 15 * (rng.random(len(cycle)) < 0.01)  # tests that were cut short
    return pd.DataFrame({"cycle": cycle, "capacity_ah": (soh_pct * RATING_AH / 100).round(4)})[is_running]


def write(folder: Path, cells: pd.DataFrame, last_cycles: list[int], rng: np.random.Generator) -> None:
    tables = [
        history(cell.temperature_c, cell.charge_c_rate, rng).query(f"cycle <= {last}").assign(cell_id=cell.cell_id)
        for cell, last in zip(cells.itertuples(), last_cycles, strict=True)
    ]
    folder.mkdir(parents=True, exist_ok=True)
    pd.concat(tables)[["cell_id", "cycle", "capacity_ah"]].to_csv(folder / "capacity.csv", index=False)
    cells.assign(nominal_capacity_ah=RATING_AH, chemistry="NMC", simulated="yes").to_csv(
        folder / "cells.csv", index=False
    )


def conditions(prefix: str, repeats: int) -> pd.DataFrame:
    rows = [(degrees, rate) for degrees in (25, 35, 45) for rate in (0.5, 1.0) for _ in range(repeats)]
    cells = pd.DataFrame(rows, columns=["temperature_c", "charge_c_rate"])
    cells.insert(0, "cell_id", [f"{prefix}{number:02d}" for number in range(1, len(rows) + 1)])
    return cells


if __name__ == "__main__":
    generator = np.random.default_rng(0)
    write(FOLDER, conditions("L", 6), [LAST_CYCLE] * 36, generator)
    write(FOLDER / "in-service", conditions("S", 1), [600, 200, 400, 100, 300, 160], generator)
