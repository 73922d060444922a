"""What a short test tells besides the SOH: the cell's resistance, the charge that it is left with, and the savings."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.cells import Cells, is_partly_charged
from ies_ml.battery.cyclers.steps import begins_step
from ies_ml.battery.finding import logs_of
from ies_ml.battery.health.kinds.kind import ANSWERED
from ies_ml.battery.health.windows import Windows
from ies_ml.battery.logs import Logs
from ies_ml.battery.screening.answers import NO_MODEL, Answers
from ies_ml.battery.screening.evidence import Evidence

STORAGE_SOC_PCT = (40.0, 60.0)
_OPENING_PCT = 10  # of the rating: the part of a discharge whose current counts, where no model has a window


def resistance_ohm(
    cells: Cells, answers: Sequence[Answers], evidence: Evidence, pools: "pd.Series[int]", notes: list[str]
) -> Floats:
    """Give each cell that has an SOH its resistance, by one method within each pool, or NaN.

    That is the first pulse for a model of pulses, and else the start of a discharge from full.
    """
    short = evidence.short_tests
    is_known = evidence.table["status"].isin(ANSWERED).to_numpy()
    is_estimated = short["status"].isin(ANSWERED).to_numpy()
    models = short["model"].where(short["is_of_type"], NO_MODEL).to_numpy()
    ohms = np.full(len(short), np.nan)

    def from_discharges(chosen: Mask, window_pct: float) -> None:
        rows = np.where(is_estimated, short["row"], evidence.table["row"])[chosen]
        ohms[chosen] = _of_discharges(_rows(cells, rows), window_pct, np.asarray(pools, np.int64)[chosen], notes)

    for one in answers:
        if one.is_from_full and (chosen := is_known & (models == one.number)).any():
            from_discharges(chosen, one.model.recipe_.window_pct)
        elif one.test == "pulse" and (chosen := is_known & is_estimated & (models == one.number)).any():
            ohms[chosen] = _of_first_pulse(logs_of(one.tests.cells).take(short["test"].to_numpy()[chosen]))
    if (chosen := is_known & (models == NO_MODEL)).any():
        from_discharges(chosen, _OPENING_PCT)
    return ohms


def _rows(cells: Cells, rows: Ints) -> Cells:
    return cells if np.array_equal(rows, np.arange(len(cells))) else cells.select(rows)


def _of_discharges(cells: Cells, window_pct: float, pools: Ints, notes: list[str]) -> Floats:
    """Return the drop from rest to the voltage after 1 % of the rating, over the current."""
    windows = Windows.cut(cells, window_pct)
    is_usable = (windows.reach * window_pct >= 1) & ~is_partly_charged(cells)
    rest_v = pd.Series(cells.values("rest_v"))
    lacks_one = (rest_v.isna() & is_usable).groupby(pools).transform("any")
    highest_v = pd.Series(cells.curves.first(cells.curves.voltage_v)).where(is_usable).groupby(pools).transform("max")
    for volts in highest_v[lacks_one].unique():
        notes.append(
            f"Not every cell has a rest voltage, so its type's resistances count from the highest start, {volts:.3f} V."
        )
    drop_v = rest_v.mask(lacks_one, highest_v).to_numpy() - windows.start_v
    return np.where(is_usable, drop_v / (windows.c_rate * cells.values("nominal_ah")), np.nan)


def _of_first_pulse(logs: Logs) -> Floats:
    """Return the change from rest to the end of each train's first pulse, over its current."""
    amps = np.abs(logs.current_a)
    pulse = logs.where((logs.running_total(begins_step(logs).astype(float)) == 1) & (amps > 0))
    rest_v = np.where(logs.first(amps) == 0, logs.first(logs.voltage_v), np.nan)
    return (pulse.last(pulse.voltage_v) - rest_v) / pulse.mean(pulse.current_a)


def savings(
    table: pd.DataFrame, cells: Cells, answers: Sequence[Answers], evidence: Evidence, cautions: list[str]
) -> pd.DataFrame:
    """Return the charge left and the savings of the graded `table`. Only a discharge from full shows them.

    All charge is taken to move at the test's current, and at the voltage halfway through the window.
    """
    rows = evidence.table["row"].to_numpy()
    is_last = rows >= evidence.short_tests["last_row"].fillna(-1).to_numpy()
    is_measured = (table["status"] == "measured").to_numpy()
    is_empty = is_measured & is_last & cells.discharges["complete"].to_numpy(bool)[rows]
    saves_nothing = is_measured | (table["grade"] == "full_test").to_numpy()
    soc_pct = np.where(is_empty, 0, np.nan)
    time_h = np.where(saves_nothing, 0, np.nan)
    energy_wh = time_h.copy()

    for one in answers:
        chosen = (evidence.table["model"] == one.number).to_numpy() & table["soh_pct"].notna().to_numpy()
        if not one.is_from_full or not chosen.any():
            continue
        tested = _rows(cells, rows[chosen])
        windows = Windows.cut(tested, one.model.recipe_.window_pct)
        soc_pct[chosen] = soc_left_pct(table["soh_pct"].to_numpy()[chosen], windows.window_pct)
        saved_pct = np.where(saves_nothing[chosen], 0, throughput_pct(np.zeros(1)) - throughput_pct(soc_pct[chosen]))
        saved_ah = saved_pct / 100 * table["capacity_ah"].to_numpy()[chosen]
        time_h[chosen] = saved_ah / (windows.c_rate * tested.values("nominal_ah"))
        energy_wh[chosen] = saved_ah * windows.voltage_at(np.array([0.5]))[:, 0]
        if n_deeper := (tested.values("delivered_ah") > 1.1 * windows.size_ah).sum():
            cautions.append(
                f"Discharges that ran on past the window: {n_deeper}. The charge left and the savings are those of a "
                f"test stopped at {windows.window_pct:g} %."
            )
    lowest, highest = STORAGE_SOC_PCT
    suits = pd.Series((soc_pct >= lowest) & (soc_pct <= highest), dtype="boolean").mask(np.isnan(soc_pct))
    return pd.DataFrame(
        {"soc_left_pct": soc_pct, "suits_storage": suits, "time_saved_h": time_h, "energy_saved_wh": energy_wh}
    )


def soc_left_pct(soh_pct: Floats, window_pct: float) -> Floats:
    """Return state of charge after the test, in percent of the cell's own capacity.

    >>> soc_left_pct(np.array([70.0, 100.0, 30.0]), 40).round(1).tolist()
    [42.9, 60.0, 0.0]
    """
    return np.asarray(100 * np.maximum(soh_pct - window_pct, 0) / np.maximum(soh_pct, 1e-9))


def throughput_pct(soc_after_pct: Floats) -> Floats:
    """Return charge moved from full until the cell is ready for storage, in percent of its own capacity.

    The first charge, from 0 to 100 % by how the cell arrives, is the same for every test and is left out.

    >>> throughput_pct(np.array([60.0, 0.0])).tolist()  # a 40 % test of a new cell, and a full cycle
    [40.0, 140.0]
    """
    return 100 - soc_after_pct + np.abs(np.clip(soc_after_pct, *STORAGE_SOC_PCT) - soc_after_pct)
