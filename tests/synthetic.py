"""Made-up cells whose capacities are known exactly, and a made-up market."""

import numpy as np
import pandas as pd

from ies_ml.battery import read_histories
from ies_ml.market import Market, Offers, clear

RATED_AH = 2.0


def voltage(depth):
    """A curve with a bump, so that dQ/dV has a peak and a valley, and a knee. `depth` runs from 0 to 1."""
    return 4.1 - 0.6 * depth + 0.02 * np.sin(depth * 20) - 0.7 * np.exp((depth - 1) * 25)


def discharge(soh_pct, cell_id="a", cycle=1, amps=2.0, step_s=15.0, depth_pct=None, offset_v=0.0):
    """One curve, at 1C by default, to the cut-off or to `depth_pct` of the rating."""
    whole_s = 36 * soh_pct * RATED_AH / amps
    end_s = whole_s if depth_pct is None else min(whole_s, 36 * depth_pct * RATED_AH / amps)
    time_s = np.r_[np.arange(0, end_s - 1e-6, step_s), end_s]
    columns = {"time_s": time_s, "current_a": -amps, "voltage_v": voltage(time_s / whole_s) + offset_v}
    return pd.DataFrame({"cell_id": cell_id, "cycle": cycle, **columns})


def fleet(n_cells=10, n_cycles=6, seed=0):
    """Curves of cells from 50 to 100 % SOH, each cell with a contact resistance of its own."""
    rng = np.random.default_rng(seed)
    return pd.concat(
        [
            discharge(soh_pct, f"cell-{cell}", cycle, offset_v=offset_v)
            for cell, offset_v in enumerate(rng.normal(0, 0.005, n_cells))
            for cycle, soh_pct in enumerate(np.sort(rng.uniform(50, 100, n_cycles))[::-1], start=1)
        ]
    )


def write_folder(folder, curves, **details):
    """A battery data folder without a capacity table."""
    folder.mkdir(parents=True, exist_ok=True)
    curves.to_csv(folder / "curves.csv", index=False)
    cells = {"cell_id": curves["cell_id"].unique(), "nominal_capacity_ah": RATED_AH, **details}
    pd.DataFrame(cells).to_csv(folder / "cells.csv", index=False)
    return folder


def check_ups(lives, every=10, last=np.inf, lowest_pct=70, noise_pct=0.03, seed=0):
    """Capacities of cells that fall on a straight line from 100 % to 80 % at their `lives`, and on."""
    rng = np.random.default_rng(seed)
    tables = []
    for number, life in enumerate(lives):
        cycle = np.arange(0, min(last, life * (100 - lowest_pct) / 20) + 1, every)
        soh_pct = 100 - 20 * cycle / life + rng.normal(0, noise_pct, len(cycle))
        tables.append(
            pd.DataFrame({"cell_id": f"c{number:02d}", "cycle": cycle, "capacity_ah": RATED_AH * soh_pct / 100})
        )
    return pd.concat(tables, ignore_index=True)


def ageing(lives, details=(), **sampling):
    """Those capacities as `Histories` of NMC cells at 25 °C."""
    tests = check_ups(lives, **sampling)
    cells = {
        "cell_id": tests["cell_id"].unique(),
        "nominal_capacity_ah": RATED_AH,
        "chemistry": "NMC",
        "temperature_c": 25,
    }
    return read_histories(tests, pd.DataFrame(cells | dict(details)))


def log(*steps, step_s=10.0):
    """A cycler's log from steps of (mode, seconds, amps, start volts, end volts). Amps may be (start, end)."""
    parts, start_s = [], 0.0
    for number, (mode, seconds, amps, first_v, last_v) in enumerate(steps, start=1):
        clock = np.arange(0, seconds + step_s / 2, step_s)
        part = {
            "time": start_s + clock,
            "step_time": clock,
            "step": number,
            "mode": mode,
            "current": np.linspace(*np.broadcast_to(amps, 2), len(clock)),
            "voltage": np.linspace(first_v, last_v, len(clock)),
        }
        parts.append(pd.DataFrame(part))
        start_s += seconds
    return pd.concat(parts, ignore_index=True)


def formula_market():
    """Three units over 24 days of four periods. Unit `base` always offers 100 MW at the floor of 10."""
    times = pd.date_range("2025-03-01", periods=96, freq="6h")
    fuel = 1 + 0.2 * np.sin(np.arange(96) // 4)
    ladders = {"base": [10 + 0 * fuel] * 2, "own": [30 * fuel, 50 * fuel], "peak": [40 * fuel, 90 * fuel]}
    steps = [
        pd.DataFrame({"time": times, "unit": unit, "price": price.round(2), "quantity_mw": 50.0})
        for unit, prices in ladders.items()
        for price in prices
    ]
    offers = Offers.from_frame(pd.concat(steps))
    periods = pd.DataFrame({"demand_mw": 200 + 70 * np.sin(np.arange(96)), "temperature_c": 10 * fuel}, times)
    periods["price"] = clear(offers, periods["demand_mw"]).prices["price"].to_numpy()
    return Market(offers, periods, pd.DataFrame({"owner": list(ladders)}, list(ladders)))


def formula_load(days=60, freq="h", start="2025-02-01", zone=None, seed=0):
    """A daily wave, three times a driver that is known ahead, and normal noise with a deviation of 1."""
    first = pd.Timestamp(start)
    times = pd.date_range(first, first + pd.Timedelta(days=days), freq=freq, tz=zone, inclusive="left")
    driver, noise = np.random.default_rng(seed).normal(size=(2, len(times)))
    truth = 50 + 10 * np.sin(2 * np.pi * times.hour.to_numpy() / 24) + 3 * driver
    return pd.DataFrame({"time": times, "load": truth + noise, "driver": driver, "truth": truth})
