"""Simulate the example `pack`: a string of twelve cells with a tap on each, and a van's BMS log."""

from pathlib import Path

import numpy as np
import pandas as pd
from pack_simulation import simulate_service, simulate_string

ROOT = Path(__file__).parent / "examples" / "pack"
TITLE = "Simulated: not a measurement"


def save(table: pd.DataFrame, name: str) -> None:
    (ROOT / name).write_text(f"{TITLE}\n{table.to_csv(index=False, float_format='%g')}", encoding="utf-8")


def van() -> pd.DataFrame:
    """Every fifteenth day of a year, as a BMS writes it: positive in discharge, with marks for what it missed."""
    log = simulate_service(2, days=360, step_s=90, fade_per_year=0.08, offset_a=-0.8)
    log = log[log["time_s"] // 86_400 % 15 == 14].reset_index(drop=True)
    rng = np.random.default_rng(2)
    table = {
        "Time": pd.Timestamp(2025, 1, 1) + pd.to_timedelta(log["time_s"], unit="s"),
        "Pack current (A)": 0 - log["current_a"],
        "Pack voltage (V)": log["voltage_v"].mask(rng.random(len(log)) < 0.002, 6553.5),
        "SOC (%)": log["bms_soc_pct"].mask(rng.random(len(log)) < 0.002, 255),
    }
    return pd.DataFrame(table)


if __name__ == "__main__":
    ROOT.mkdir(exist_ok=True)
    string = simulate_string(1, n_cells=12, step_s=20)
    save(string.log, "string.csv")
    save(van(), "van.csv")
    truth = {"tap": string.log.columns[3:], "true_ah": string.capacity_ah, "true_imbalance_ah": string.imbalance_ah}
    save(pd.DataFrame(truth).round(2), "string-truth.csv")
