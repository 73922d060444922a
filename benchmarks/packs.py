"""`battery pack`: its speed on a year of log, and its accuracy on simulated and measured packs.

python benchmarks/packs.py speed FOLDER
python benchmarks/packs.py accuracy DATA
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from apart import apart
from pyarrow import csv

sys.path.insert(0, str(Path(__file__).parents[1] / "datasets"))
from pack_simulation import simulate_service, simulate_string

DAYS = 370  # which makes 31.5 million rows, without those that drop out
FIRST_SEED = 1000  # The method was developed on seeds below this.
STRINGS = {
    "NMC, 0.5C": {},
    "NMC, 1C, offset of 0.3 A": {"c_rate": 1, "offset_a": 0.3},
    "NMC, 0.2C, a row a minute, 2 mV of noise": {"c_rate": 0.2, "step_s": 60, "noise_v": 0.002},
    "LFP, 0.5C": {"chemistry": "LFP"},
    "NMC, stopped half way": {"depth": 0.5},
}
LOGS = {
    "SOC within a point or two of the truth": {},
    "The same, offset of 2 A": {"offset_a": 2},
    "The same, a row every 5 minutes": {"step_s": 300, "offset_a": 1},
    "One charge": {"days": 1},
    "The BMS counts an offset of 1 A, and jumps": {"bms": "counts", "offset_a": 1},
    "The BMS counts against the rating, and jumps": {"bms": "unlearnt"},
    "200 days, fading 4 points a year": {"days": 200, "step_s": 60, "fade_per_year": 0.04},
}
STRETCH_PCT = 30
STARTS_PCT = (10, 20, 30, 40, 50, 60)


def show(title, rows):
    print(f"\n{title}\n{pd.DataFrame(rows).round(2).to_string(index=False)}", flush=True)


def rmse(errors):
    errors = pd.Series(errors, dtype=float).dropna()
    return np.sqrt(np.mean(errors**2)) if len(errors) else np.nan


# Speed


def write_year(folder):
    """Simulate a year at a row a second, a month at a time, and save it in both formats."""
    writers = []
    for first in range(0, DAYS, 30):
        month = simulate_service(first, days=min(30, DAYS - first), step_s=1, offset_a=1, sleeps=False)
        stamps = pd.Timestamp(2025, 1, 1) + pd.to_timedelta(month.pop("time_s") + 86_400 * first, unit="s")
        table = pa.Table.from_pandas(month.assign(time=stamps.astype("datetime64[s]")), preserve_index=False)
        narrow = table.drop_columns(["speed_kmh", "charging"])  # which keeps the text under the 2 GiB of one file
        writers = writers or [
            pq.ParquetWriter(folder / "year.parquet", table.schema),
            csv.CSVWriter(folder / "year.csv", narrow.schema),
        ]
        writers[0].write(table)
        writers[1].write(narrow)
    for writer in writers:
        writer.close()


def ours(path):
    began = time.perf_counter()
    from ies_ml.battery import assess_pack

    result = assess_pack(path, 150)
    result.write(path.parent / "result")
    return time.perf_counter() - began, result.summary["n_rows"], result.summary["capacity_ah"]


def plain_read(path):
    began = time.perf_counter()
    pd.read_parquet(path) if path.suffix == ".parquet" else pd.read_csv(path, parse_dates=["time"])
    return time.perf_counter() - began


def speed(folder):
    folder.mkdir(parents=True, exist_ok=True)
    apart(write_year, folder)
    rows = []
    for path in (folder / "year.parquet", folder / "year.csv"):
        (seconds, n_rows, capacity_ah), peak_gb = apart(ours, path)
        peer_s, peer_gb = apart(plain_read, path)
        ours_row = {
            "file": path.name,
            "rows": n_rows,
            "Ah (132 is true)": capacity_ah,
            "seconds": seconds,
            "GB": peak_gb,
        }
        rows.append(ours_row | {"pandas, reading only": peer_s, "its GB": peer_gb, "ratio": peer_s / seconds})
        path.unlink()
    show("A simulated year at a row a second, from the import to the report", rows)


# Simulated packs


def simulated_strings(assess_pack):
    for name, settings in STRINGS.items():
        cells, strings = [], []
        for seed in range(FIRST_SEED, FIRST_SEED + 30):
            truth = simulate_string(seed, **settings)
            result = assess_pack(truth.log, 50)
            cells.append(result.tables["taps"].assign(true_ah=truth.capacity_ah, true_imbalance_ah=truth.imbalance_ah))
            gain_ah = truth.capacity_ah.min() - truth.string_ah
            strings.append(result.tables["packs"].assign(true_gain_ah=gain_ah, true_cell=truth.limiting_cell))
        cells, strings = pd.concat(cells), pd.concat(strings)
        holds_gain = strings["true_gain_ah"].between(strings["balancing_low_ah"], strings["balancing_high_ah"])
        yield {
            "string": name,
            "limiting cell right": (strings["limiting_cell"] == strings["true_cell"]).mean(),
            "cells estimated": cells["estimated_ah"].notna().mean(),
            "capacity RMSE": 2 * rmse(cells["estimated_ah"] - cells["true_ah"]),
            "held": cells["true_ah"].between(cells["low_ah"], cells["high_ah"].fillna(np.inf)).mean(),
            "imbalance RMSE": 2 * rmse(cells["imbalance_ah"] - cells["true_imbalance_ah"]),
            "held ": cells["true_imbalance_ah"].between(cells["imbalance_low_ah"], cells["imbalance_high_ah"]).mean(),
            "gain RMSE": 2 * rmse(strings["balancing_gain_ah"] - strings["true_gain_ah"]),
            "held  ": holds_gain[strings["balancing_high_ah"].notna()].mean(),
        }


def simulated_logs(assess_pack):
    for name, settings in LOGS.items():
        packs, charges = [], []
        for seed in range(FIRST_SEED, FIRST_SEED + 30):
            gain = np.random.default_rng(seed).normal(1, 0.01)
            result = assess_pack(simulate_service(seed, gain=gain, **settings), 150)
            packs.append(result.tables["packs"])
            charges.append(result.tables["charges"].dropna(subset="estimated_ah"))
        packs, charges = pd.concat(packs), pd.concat(charges)
        fade_pct = 100 * settings.get("fade_per_year", 0)
        then_ah = 132 + 1.5 * fade_pct * (settings.get("days", 14) - 1 - charges["day"]) / 365.25
        holds_trend = (packs["trend_low_pct_per_year"] <= -fade_pct) & (packs["trend_high_pct_per_year"] >= -fade_pct)
        yield {
            "log": name,
            "RMSE": rmse(packs["soh_pct"] - 88),
            "width": (packs["high_pct"] - packs["low_pct"]).mean(),
            "held": ((packs["low_ah"] <= 132) & (packs["high_ah"] >= 132)).mean(),
            "each charge held": then_ah.between(charges["low_ah"], charges["high_ah"]).mean(),
            "trend held": holds_trend.mean() if fade_pct else np.nan,
        }


# Measured packs


def plain_ratio_ah(log, up_to_pct):
    """The median of charge over the change of SOC, for flagged charges of 15 points, each cut at `up_to_pct`."""
    log = log.dropna(subset="current_a")
    numbers = ((log["charging"] != log["charging"].shift()) | (log["time_s"].diff() > 130)).cumsum()
    ratios = []
    for _, charge in log[log["charging"]].groupby(numbers):
        charge = charge[~(charge["bms_soc_pct"].shift() >= up_to_pct).cummax()]
        if (points := charge["bms_soc_pct"].iloc[-1] - charge["bms_soc_pct"].iloc[0]) >= 15:
            ratios.append(np.trapezoid(charge["current_a"], charge["time_s"].astype(float)) / 36 / points)
    return np.median(ratios)


def field_logs(assess_pack, folder):
    packs = assess_pack(folder).tables["packs"].set_index("pack_id")
    for name, log in pd.read_parquet(folder / "log.parquet").groupby("pack_id"):
        plain = {"plain ratio": plain_ratio_ah(log, np.inf), "stopped at 98 %": plain_ratio_ah(log, 98)}
        yield {"pack": name, **packs.loc[name, ["capacity_ah", "low_ah", "high_ah", "n_used", "offset_a"]], **plain}


def charge_curves(folder):
    """Each pack's mean cell under current, against its charge in percent of the rating, and its measured SOH."""
    packs = pd.read_csv(folder / "packs.csv", index_col="pack_id")
    curves = {}
    for name, log in pd.read_parquet(folder / "log.parquet").groupby("pack_id"):
        rating_ah = packs.loc[name, "nominal_capacity_ah"]
        log = log.assign(charge_pct=log["current_a"].astype(float).cumsum() / 36 / rating_ah)  # a row a second
        log = log.assign(c_rate=log["current_a"] / rating_ah).query("c_rate > 0.08")
        curves[name] = log.groupby(log["charge_pct"] // 0.25)[["charge_pct", "c_rate", "cell_v_mean"]].mean()
    return curves, 100 * packs["capacity_ah"] / packs["nominal_capacity_ah"]


def as_cells(curves, soh_pct=None):
    """Make each curve that of a 100 Ah cell at its usual current, without its pauses, on a clock of its own."""
    from ies_ml.battery import Cells

    frames = []
    for name, curve in curves.items():
        charge_pct = np.arange(curve["charge_pct"].iloc[0], curve["charge_pct"].iloc[-1], 0.25)
        c_rate = curve["c_rate"].median()
        columns = {
            "time_s": 36 * (charge_pct - charge_pct[0]) / c_rate,
            "current_a": 100 * c_rate,
            "voltage_v": np.interp(charge_pct, curve["charge_pct"], curve["cell_v_mean"]),
        }
        frames.append(pd.DataFrame(columns).assign(cell_id=name, cycle=1))
    labels = (
        None if soh_pct is None else soh_pct.rename("capacity_ah").rename_axis("cell_id").reset_index().assign(cycle=1)
    )
    return Cells.from_frames(pd.concat(frames), capacity=labels, nominal_ah=100)


def stretches(folder):
    """Leave one pack out. Its estimate sees one stretch of 30 % of the rating, and not where that lay."""
    from ies_ml.battery import SOHEstimator

    curves, soh_pct = charge_curves(folder)
    for name, curve in curves.items():
        others = soh_pct.drop(name)
        model = SOHEstimator(STRETCH_PCT, test="charge").fit(
            as_cells({one: curves[one] for one in others.index}, others)
        )
        for start_pct in STARTS_PCT:
            first = start_pct / 100 * soh_pct[name]
            stretch = curve[curve["charge_pct"] >= first]
            stretch = stretch.iloc[
                : stretch["charge_pct"].searchsorted(stretch["charge_pct"].iloc[0] + STRETCH_PCT) + 2
            ]
            (estimate,) = model.estimate(as_cells({name: stretch}), raw=True).itertuples()
            errors = {"model": estimate.soh_pct - soh_pct[name], "mean of the others": others.mean() - soh_pct[name]}
            yield {"pack": name, "start": start_pct, "answered": estimate.status == "ok", **errors}


def stretch_errors(folder):
    table = pd.DataFrame(stretches(folder))
    for start, rows in [*table.groupby("start"), ("all", table)]:
        yield {
            "from SOC": start,
            "model": rmse(rows["model"]),
            "without car 5": rmse(rows.loc[rows["pack"] != "vehicle_05", "model"]),
            "mean of the others": rmse(rows["mean of the others"]),
            "has an output": rows["model"].notna().mean(),
            "not refused": rows["answered"].mean(),
        }


def accuracy(data):
    from ies_ml.battery import assess_pack

    show(
        "Simulated strings of 8 cells, 30 of each. Errors are in points of the rating.", simulated_strings(assess_pack)
    )
    show("Simulated logs of 14 days, 30 of each, with a sensor's gain within about 1 %", simulated_logs(assess_pack))
    print(f"\nThe Leaf string\n{assess_pack(next((data / 'leaf').glob('module*.csv')), 65)}")
    show("Field logs, in Ah", field_logs(assess_pack, data / "field-logs"))
    whole = assess_pack(data / "charge-tests").tables["packs"].set_index("pack_id")
    errors = 100 * (
        whole["capacity_ah"] - pd.read_csv(data / "charge-tests/packs.csv", index_col="pack_id")["capacity_ah"]
    )
    print(f"\nCharge tests, whole: RMSE {rmse(errors / whole['nominal_ah']):.2f} points, {errors.count()} packs")
    show("Charge tests from a 30 % stretch: RMSE in points of SOH", stretch_errors(data / "charge-tests"))


if __name__ == "__main__":
    {"speed": speed, "accuracy": accuracy}[sys.argv[1]](Path(sys.argv[2]))
