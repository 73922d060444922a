"""The marks that a BMS logs in place of a reading, and the scales that it logs in without saying so."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from ies_ml.arrays import Mask
from ies_ml.battery.packs.reading import Rows
from ies_ml.inputs.notes import Code
from ies_ml.messages import Note

Readings = NDArray[np.float32]

# A word of all ones is "invalid", and one less is "abnormal". GB/T 32960 takes 1,000 A off a current.
_FULL_WORDS = [word / 10**places for word in (65535, 65534, 32767, 32768) for places in range(4)]
_SURE_MARKS = np.array([*_FULL_WORDS, *np.negative(_FULL_WORDS), 5553.5, 5553.4], np.float32)
_POSSIBLE_MARKS = np.array([255, 254, -1000, 999, -999, 9999, -9999], np.float32)
_LOWEST_MILLIVOLTS = 1600.0  # The longest strings of cells reach 1,500 V.
_HIGHEST_C_RATE = 50
_SAMPLE_ROWS = 200_000
_RANGES = {
    "bms_soc_pct": (0.0, 105.0),
    "temperature_c": (-39.9, 120.0),
    "temperature_min_c": (-39.9, 120.0),
    "speed_kmh": (-50.0, 250.0),
    "cell_max_v": (0.5, 5.5),
    "cell_min_v": (0.5, 5.5),
    "cell_mean_v": (0.5, 5.5),
}


def sample(values: Readings) -> Readings:
    """Return evenly spaced readings, few enough to sort, without the blanks."""
    spaced = values[:: len(values) // _SAMPLE_ROWS + 1]
    return spaced[~np.isnan(spaced)]


def blank_marks(rows: Rows) -> Iterator[Note]:
    """Put NaN in place of every mark of a missing value, bring each column to its unit, and say what was done."""
    columns = rows.columns
    is_off = (columns["voltage_v"] == 0) & (columns["current_a"] == 0) if "voltage_v" in columns else False
    counts = {}
    for name in ("current_a", "voltage_v", *_RANGES):
        if name in columns:
            values = columns[name]
            n_blank = np.count_nonzero(np.isnan(values))
            values[_is_mark(values, name)] = np.nan
            if scale := _unstated_scale(values, name):
                values *= scale[0]
                yield Note(f"Column {rows.headers[name]!r} was read as {scale[1]}.", Code.UNIT_ASSUMED, name)
            values[_is_impossible(values, name, rows.nominal_ah)] = np.nan
            if name == "current_a":
                values[is_off] = np.nan  # A BMS that is asleep logs zeros throughout.
            counts[repr(rows.headers[name])] = np.count_nonzero(np.isnan(values)) - n_blank
    for values in rows.taps.values():
        is_mark = np.isin(values, _SURE_MARKS[_SURE_MARKS > 0]) | (values <= 0)
        values[is_mark] = np.nan
        counts["the taps"] = counts.get("the taps", 0) + np.count_nonzero(is_mark)
    if found := [f"{count:,} in {header}" for header, count in counts.items() if count]:
        text = f"Marks of a missing value, such as 65535, 255, 0 V or -40 °C, were taken as blanks: {', '.join(found)}."
        yield Note(text, Code.NO_READING)


def _is_mark(values: Readings, name: str) -> Mask:
    """Find the marks. One that could be a reading, as 255 could, must lie well outside all the others."""
    if name == "bms_soc_pct":  # where 65.535 may be a reading, and a mark is out of range at any scale
        return np.isin(values, np.array([255, 254, 65535, 6553.5, 655.35], np.float32))
    is_mark = np.isin(values, _SURE_MARKS)
    is_possible = np.isin(values, _POSSIBLE_MARKS)
    others = sample(np.where(is_mark | is_possible, np.nan, values)) if is_possible.any() else values[:0]
    if len(others) and (name != "current_a" or _are_brief(is_possible)):
        low, high = np.quantile(others[others > 0] if name == "voltage_v" and others.any() else others, [0.001, 0.999])
        margin = (high - low) / 4
        is_mark |= is_possible & ((values < low - margin) | (values > high + margin))
    return is_mark


def _are_brief(is_set: Mask) -> bool:
    """Tell whether rows come a few at a time, as dropouts do and a steady charge at 255 A does not."""
    return bool(np.count_nonzero(is_set) < 10 * np.count_nonzero(is_set[1:] != is_set[:-1]))


def _unstated_scale(values: Readings, name: str) -> tuple[float, str] | None:
    """Return the factor to the column's unit, and the name of what it was logged in, if its size shows another."""
    readings = sample(values)
    readings = readings[readings > 0]
    if len(readings) == 0:
        return None
    usual = np.median(readings)
    if name == "bms_soc_pct" and np.quantile(readings, 0.75) <= 1.05:
        return 100.0, "a fraction"
    if name == "bms_soc_pct" and 105 < usual <= 1000:
        return 0.1, "tenths of a percent"
    if name == "bms_soc_pct" and 1000 < usual <= 10_000:
        return 0.01, "hundredths of a percent"
    if name.endswith("_v") and usual > _LOWEST_MILLIVOLTS:
        return 1e-3, "mV"
    return None


def _is_impossible(values: Readings, name: str, nominal_ah: float) -> Mask:
    if name == "current_a":  # Many such readings are no marks, but a wrong unit or rating, which is reported later.
        is_huge = np.abs(values) > _HIGHEST_C_RATE * nominal_ah
        return np.asarray(is_huge & (is_huge.mean() < 0.02))
    if name == "voltage_v":
        readings = sample(values)
        usual_v = np.median(readings[readings > 0]) if (readings > 0).any() else np.inf
        return np.asarray((values < 0.3 * usual_v) | (values > 2 * usual_v))
    low, high = _RANGES[name]
    is_outside = (values < low) | (values > high)
    return is_outside | _is_false_zero(values) if name == "bms_soc_pct" else is_outside


def _is_false_zero(soc_pct: Readings) -> Mask:
    """Find the zeros that a BMS logs as it wakes. A pack that is really empty got there through the last points."""
    is_zero = soc_pct == 0
    edges = np.flatnonzero(np.diff(is_zero, prepend=False, append=False)).reshape(-1, 2)
    for start, stop in edges:
        around = np.r_[soc_pct[max(start - 1, 0) : start], soc_pct[stop : stop + 1]]
        is_zero[start:stop] = not (around <= 15).any()
    return np.asarray(is_zero)
