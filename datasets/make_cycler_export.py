"""Simulate the example `cycler-export`: retired NMC cells, saved in the layouts of three cyclers."""

from pathlib import Path

import numpy as np
import pandas as pd
from simulation import CHARGE, CHEMISTRIES, DISCHARGE, HOLD, PATHS, clamped, draw_cell, run_test

ROOT = Path(__file__).parent / "examples" / "cycler-export"
NMC = CHEMISTRIES["NMC"]
TITLE = "Simulated with PyBaMM: not a measurement"


def with_counters(log: pd.DataFrame) -> pd.DataFrame:
    """Add the clock and the charge counter that restart at each step."""
    steps = log.groupby("step")
    moved_ah = (steps["time_s"].diff() * (log["current_a"] + steps["current_a"].shift()).abs() / 7200).fillna(0)
    step_time_s = log["time_s"] - steps["time_s"].transform("first")
    return log.assign(step_time_s=step_time_s.round(1), step_ah=moved_ah.groupby(log["step"]).cumsum().round(5))


def arbin(log: pd.DataFrame) -> str:
    columns = {
        "Data_Point": range(1, len(log) + 1),
        "Test_Time(s)": log["time_s"],
        "Step_Index": log["step"],
        "Cycle_Index": 1,
        "Current(A)": log["current_a"],
        "Voltage(V)": log["voltage_v"],
        "Discharge_Capacity(Ah)": log["step_ah"].where(log["step"] == DISCHARGE, 0).cummax(),
    }
    return pd.DataFrame(columns).to_csv(index=False)


def maccor(log: pd.DataFrame) -> str:
    columns = {
        "Rec#": range(1, len(log) + 1),
        "Cyc#": 1,
        "Step": log["step"],
        "Test (Min)": (log["time_s"] / 60).round(4),
        "Amp-hr": log["step_ah"],
        "Amps": log["current_a"].abs(),
        "Volts": log["voltage_v"],
        "State": log["step"].map({CHARGE: "C", HOLD: "C", DISCHARGE: "D"}).fillna("R"),
    }
    return pd.DataFrame(columns).to_csv(index=False, sep="\t")


def neware(log: pd.DataFrame) -> str:
    columns = {
        "DataPoint": range(1, len(log) + 1),
        "Step Type": log["step"].map({CHARGE: "CC Chg", HOLD: "CV Chg", DISCHARGE: "CC DChg"}).fillna("Rest"),
        "Time": pd.to_datetime(log["step_time_s"].round(), unit="s").dt.strftime("%H:%M:%S"),
        "Current(mA)": (1000 * log["current_a"]).round(1),
        "Voltage(V)": log["voltage_v"],
        "Capacity(mAh)": (1000 * log["step_ah"]).round(2),
    }
    return pd.DataFrame(columns).to_csv(index=False)


def make(folder: str, prefix: str, count: int, depth_pct: float, rng: np.random.Generator) -> None:
    (ROOT / folder).mkdir(parents=True, exist_ok=True)
    for number in range(1, count + 1):
        wear = draw_cell(rng.choice(list(PATHS)), rng) * 1.25 * rng.uniform(0.1, 1) ** 1.4
        log = with_counters(run_test(NMC, 25, clamped(wear, rng), rng))
        past = (log["step"] == DISCHARGE) & (log["step_ah"] >= NMC.rated_ah * depth_pct / 100)
        log = log[: past.idxmax() + 1] if past.any() else log
        layout, suffix = [(arbin, "csv"), (maccor, "txt"), (neware, "csv")][(number - 1) % 3]
        (ROOT / folder / f"{prefix}{number:02}.{suffix}").write_text(f"{TITLE}\n{layout(log)}", encoding="utf-8")


if __name__ == "__main__":
    make("reference", "R", 48, np.inf, np.random.default_rng(10))
    make("incoming", "C", 40, 40, np.random.default_rng(11))
