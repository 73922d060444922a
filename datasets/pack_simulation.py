"""Simulated strings and BMS logs whose truth is known, for the example `pack`, its tests and its benchmark.

It shares nothing with the estimator. A cell's voltage is the difference of two electrodes, so that its curve changes
shape as it ages, plus a resistance that rises towards empty, two lags and a hysteresis.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

LIMITS_V = {"NMC": (3.0, 4.2), "LFP": (2.6, 3.6)}
_GRID = np.linspace(0.0005, 0.9995, 4000)


def _graphite_v(filled):
    stages = 0.045 * (1 - np.tanh((filled - 0.19) / 0.05)) + 0.018 * (1 - np.tanh((filled - 0.52) / 0.025))
    return 0.085 + 0.9 * np.exp(-38 * filled) + stages


def _cathode_v(filled, chemistry):
    if chemistry == "LFP":
        return 3.425 - 0.02 * filled + 0.9 * np.exp(-70 * filled) - 1.2 * np.exp(-60 * (1 - filled))
    bump = 0.02 * np.tanh((0.22 - filled) / 0.05)
    return 4.38 - 1.15 * filled + 0.42 * filled**2 + bump - 0.8 * np.exp(-45 * (1 - filled))


def open_circuit(chemistry, lost_lithium=0.0, lost_cathode=0.0, lost_anode=0.0):
    """A cell's depth below full, as a share of a new cell's capacity, and its voltage there."""

    def curve(lithium, cathode, anode):
        anode_filled = (lithium - cathode * _GRID) / anode
        volts = _cathode_v(_GRID, chemistry) - _graphite_v(np.clip(anode_filled, -0.03, 1))
        low_v, high_v = LIMITS_V[chemistry]
        full, empty = np.interp([-high_v, -low_v], -volts, cathode * _GRID)
        return cathode * _GRID - full, volts, empty - full

    new = curve(0.97, 1, 1.15)[2]
    depth, volts, capacity = curve(0.97 - lost_lithium, 1 - lost_cathode, 1.15 * (1 - lost_anode))
    return depth / new, volts, capacity / new


def _lag(values, step_s, lag_s):
    kept = np.exp(-step_s / lag_s)
    return lfilter([1 - kept], [1, -kept], values)


def _overpotential_v(c_rate, depth_share, step_s, ohmic, slow):
    """`ohmic` and `slow` are a cell's resistances against a usual cell's."""
    lags = 0.012 * _lag(c_rate, step_s, 15) + 0.02 * _lag(c_rate, step_s, 220)
    hysteresis_v = 0.006 * np.tanh(4 * _lag(c_rate, step_s, 900))
    return (0.03 * ohmic * c_rate + slow * lags) * (1 + 0.8 * np.exp(-8 * (1 - depth_share))) + hysteresis_v


class SimulatedString(NamedTuple):
    """A string's log, and the truth in Ah. A cell's capacity is what it would give alone in the same test."""

    log: pd.DataFrame
    string_ah: float
    capacity_ah: np.ndarray
    imbalance_ah: np.ndarray
    limiting_cell: str


def simulate_string(
    seed, n_cells=8, chemistry="NMC", nominal_ah=50, c_rate=0.5, step_s=10, depth=1.0, offset_a=0.0, noise_v=5e-4
):
    """Rest a full string, discharge it until a cell is empty or `depth` of that has gone, and rest it again."""
    rng = np.random.default_rng(seed)
    lost = rng.uniform(0.04, 0.16, n_cells)
    cells = [open_circuit(chemistry, share, *(share * rng.uniform(0.2, 0.6, 2))) for share in lost]
    lacking = rng.uniform(0, 0.08, n_cells)
    lacking -= lacking.min()
    ohmic, slow = (1 + 2 * lost) * rng.lognormal(0, 0.12, (2, n_cells))
    n_rest = 600 // step_s

    def volts_of(cell, rates, start):
        moved = start - (np.cumsum(rates) - rates / 2) * step_s / 3600
        depths, volts, capacity = cells[cell]
        drop_v = _overpotential_v(rates, moved / capacity, step_s, ohmic[cell], slow[cell])
        return np.interp(moved, depths, volts) + drop_v

    def rows_until_empty(cell, start):
        rates = np.full(int(1.2 * 3600 / c_rate / step_s), -float(c_rate))
        return np.argmax(volts_of(cell, rates, start) <= LIMITS_V[chemistry][0]) + 1

    top = 0.005  # A full cell rests a little below its limit.
    lasts = np.array([rows_until_empty(cell, top + lacking[cell]) for cell in range(n_cells)])
    alone = np.array([rows_until_empty(cell, top) for cell in range(n_cells)])
    rates = np.r_[np.zeros(n_rest), np.full(int(depth * lasts.min()), -c_rate), np.zeros(n_rest)]
    volts = np.array([volts_of(cell, rates, top + lacking[cell]) for cell in range(n_cells)])
    read_v = volts + rng.normal(0, 0.001, (n_cells, 1)) + rng.normal(0, noise_v, volts.shape)
    log = pd.DataFrame(
        {
            "time_s": step_s * np.arange(len(rates)),
            "current_a": (nominal_ah * (rates + rng.normal(0, 3e-4, len(rates))) + offset_a).round(2),
            "voltage_v": volts.sum(axis=0).round(2),
            **{f"Cell {number} (V)": values.round(3) for number, values in enumerate(read_v, 1)},
        }
    )
    row_ah = nominal_ah * c_rate * step_s / 3600
    limiting = f"Cell {np.argmin(volts[:, n_rest + int(depth * lasts.min()) - 1]) + 1} (V)"
    return SimulatedString(log, row_ah * lasts.min(), row_ah * alone, nominal_ah * lacking, limiting)


def simulate_service(
    seed,
    days=14,
    step_s=10,
    nominal_ah=150,
    soh=0.88,
    fade_per_year=0.0,
    offset_a=0.0,
    gain=1.0,
    bms="tracks",
    chemistry="NMC",
    sleeps=True,
):
    """A vehicle that is driven twice a day and charged at night. Its capacity on the last day is `soh` of the rating.

    Args:
        bms: Its SOC `tracks` the truth within a point or two; or `counts` the sensor's current against the true
            capacity, and is set to 100 % when full; or is `unlearnt`, and counts against the rating from each rest.
        sleeps: Whether the logger stops for most of the night.
    """
    rng = np.random.default_rng(seed)
    depths, volts, capacity = open_circuit(chemistry, 0.1, 0.04, 0.04)
    n_rows = 86_400 // step_s
    hours = np.arange(n_rows) * step_s / 3600
    parts = []
    soc = shown = 0.9
    for day in range(days):
        capacity_ah = nominal_ah * (soh + fade_per_year * (days - 1 - day) / 365.25)
        current_a = np.zeros(n_rows)
        is_driven = ((hours > 7) & (hours < 8.5)) | ((hours > 16) & (hours < 17.5))
        pedal = 1 + 1.3 * _lag(rng.normal(size=n_rows), step_s, 15) * np.sqrt(max(30 / step_s, 1))
        current_a[is_driven] = -pedal[is_driven]
        drawn = rng.uniform(0.2, min(soc - 0.12, 0.7))
        current_a *= drawn * capacity_ah / -(current_a.sum() * step_s / 3600)

        target = 1.0 if rng.random() < 0.6 else max(rng.uniform(0.8, 0.95), soc - drawn + 0.03)
        level, row, rate = soc - drawn, int(19 * 3600 / step_s), rng.choice([0.25, 0.5, 0.8])
        for up_to, share in ((0.8, 1), (0.93, 0.6), (1, 0.3)):
            count = max(
                round((min(up_to, target) - level) * capacity_ah * 3600 / (share * rate * nominal_ah * step_s)), 0
            )
            current_a[row : row + count] = share * rate * nominal_ah
            level += count * share * rate * nominal_ah * step_s / 3600 / capacity_ah
            row += count
        is_charging = (current_a > 0) & ~is_driven
        true_soc = soc + (np.cumsum(current_a) - current_a / 2) * step_s / 3600 / capacity_ah
        read_a = gain * current_a + offset_a + rng.normal(0, 0.002 * nominal_ah, n_rows)
        is_awake = (hours > 6.5) & (hours < row * step_s / 3600 + 0.5) if sleeps else np.ones(n_rows, bool)

        counted_ah = (np.cumsum(read_a * is_awake) - read_a * is_awake / 2) * step_s / 3600
        if bms == "tracks":
            bms_soc = true_soc + 0.012 * rng.normal() * np.sin(np.pi * true_soc) + 0.004 * rng.normal() * (1 - true_soc)
        elif bms == "counts":
            bms_soc = shown + counted_ah / capacity_ah
        else:
            rested = int(18.8 * 3600 / step_s)
            bms_soc = soc + counted_ah / nominal_ah
            bms_soc[rested:] += true_soc[rested] - bms_soc[rested]
        if target == 1 and bms != "tracks":
            bms_soc[:row] = np.minimum(bms_soc[:row], np.where(is_charging, 0.99, 1)[:row])
            bms_soc[row - 1 :] = 1
        soc, shown = true_soc[-1], bms_soc[-1]

        depth = capacity * (1 - true_soc.clip(0, 0.995))
        cell_v = np.interp(depth, depths, volts) + _overpotential_v(current_a / nominal_ah, 1 - true_soc, step_s, 1, 1)
        part = {
            "time_s": day * 86_400 + step_s * np.arange(n_rows),
            "current_a": read_a.round(1),
            "voltage_v": (96 * cell_v).round(1),
            "bms_soc_pct": np.floor(100 * bms_soc.clip(0, 1) + 0.5),
            "charging": is_charging,
            "cell_v_max": (cell_v + 0.008).round(3),
            "cell_v_min": (cell_v - 0.011).round(3),
            "temperature_max_c": np.round(22 + 5 * np.sin(hours / 4) + 4 * is_charging),
            "speed_kmh": np.where(is_driven, 40 * np.abs(_lag(pedal, step_s, 60)), 0).round(1),
        }
        is_lost = np.abs(hours - rng.uniform(6, 24)) < 0.15  # The signal drops out once a day.
        parts.append(pd.DataFrame(part)[is_awake & ~is_lost])
    return pd.concat(parts, ignore_index=True)
