"""One pack's log, cleaned: in order, signed, and with the charge that has flowed."""

from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.logs import as_dates
from ies_ml.battery.packs.missing import Readings, blank_marks, sample
from ies_ml.battery.packs.reading import Rows
from ies_ml.battery.packs.sign import with_charge_positive
from ies_ml.battery.packs.spikes import blank_spikes
from ies_ml.battery.packs.taps import Taps, cell_voltages
from ies_ml.battery.packs.timing import find_clock, find_gaps
from ies_ml.errors import InputError
from ies_ml.inputs.notes import Code
from ies_ml.inputs.options import header_option
from ies_ml.messages import Note

HIGHEST_CELL_V = 5.0
_QUIET_C_RATE = 0.04
_QUIET_SHARE = 0.25  # of the log's largest currents, where those are small


@dataclass(frozen=True, eq=False, kw_only=True)
class PackLog:
    """The rows of one pack. A column that the log lacks is None, and a missing reading is NaN.

    A tick is the time from one row to the next, so there is one fewer of them than rows.

    Attributes:
        series: The cells in series, if that is known.
        date_s: What turns `time_s` into seconds since 1970, or NaN.
        is_joined: Whether its clock restarted, so that its span is unknown.
        is_gap: Which ticks are gaps.
        current_a: The current, which is positive in charge.
        quiet_a: The most that a sensor's offset and a parked vehicle's load could come to.
        charge_ah: The charge that has flowed in since the first row. It stands still across a gap.
        sign: How the log writes a discharge: `negative`, `positive` or `unsigned`.
        voltage_v: That of the pack, or else of its mean cell.
        highest_v, lowest_v, mean_v: Those of its cells.
        soc_spans: For a log that gives its SOC only by segment, the first and the last.
        is_from_cycler: Whether it numbers its steps, as a laboratory's instrument does.
    """

    name: str
    label: str
    nominal_ah: float
    series: int | None
    time_s: Floats
    date_s: float
    is_joined: bool
    is_gap: Mask
    current_a: Readings
    quiet_a: float
    charge_ah: Floats
    sign: str
    voltage_v: Readings | None
    highest_v: Readings | None
    lowest_v: Readings | None
    mean_v: Readings | None
    soc_pct: Readings | None
    soc_spans: tuple[float, float] | None
    is_moving: Mask | None
    temperature_c: Readings | None
    taps: Taps | None
    is_from_cycler: bool

    @cached_property
    def gaps(self) -> np.typing.NDArray[np.intp]:
        """The last row before each gap."""
        return np.flatnonzero(self.is_gap)

    def has_gap(self, first: int, last: int) -> bool:
        """Tell whether a gap lies between two rows."""
        return bool(self.gaps.searchsorted(first) < self.gaps.searchsorted(last))

    def dates(self, time_s: Floats, zone: str | None) -> "pd.Series[pd.Timestamp]":
        """Return some of its times as dates, or as NaT if it has none."""
        dates = as_dates(np.asarray(time_s, float) + self.date_s)
        return dates.dt.tz_localize("UTC").dt.tz_convert(zone) if zone else dates


def clean_log(rows: Rows, notes: list[str]) -> PackLog:
    """Make a log of a pack's rows, which are used up, so that a year of them is held only once."""
    notes += blank_marks(rows)
    clock = find_clock(rows, notes)
    if clock.rows is not None:
        for held in (rows.columns, rows.taps):
            for name in held:
                held[name] = _at_rows(held[name], clock.rows)
    columns = {
        name: values for name, values in rows.columns.items() if len(sample(values.astype(np.float32, copy=False)))
    }
    rows.columns = {}
    taps = cell_voltages(rows.taps, columns.get("voltage_v"), notes)
    series, cells_v, voltage_v = _voltages(columns, taps, rows.series)
    soc_pct = columns.get("bms_soc_pct")
    if voltage_v is None and soc_pct is None:
        raise InputError(
            f"{rows.label} has neither a voltage nor a state of charge. "
            f"Add one, or name it with {header_option('voltage_v', 'bms_soc_pct')}."
        )

    time_s = clock.time_s
    _refuse_interleaved(rows.label, soc_pct, voltage_v)
    is_gap = find_gaps(np.diff(time_s))
    largest_a = float(np.quantile(np.abs(sample(columns["current_a"])), 0.999))
    quiet_a = min(_QUIET_C_RATE * rows.nominal_ah, _QUIET_SHARE * largest_a)
    current_a, sign = with_charge_positive(
        columns.pop("current_a"), voltage_v, soc_pct, columns.get("charging"), time_s, is_gap, quiet_a
    )
    charge_ah = _integrate(current_a, time_s, is_gap)
    read_v = [
        *(values for name, values in columns.items() if name.endswith("_v")),
        *(taps.volts.values() if taps else ()),
    ]
    if n_false := sum(blank_spikes(volts, current_a, charge_ah, is_gap, rows.nominal_ah) for volts in read_v):
        text = f"Voltages that leap for a moment, with no change of current to explain it, were left out: {n_false:,}."
        notes.append(Note(text, Code.NO_READING))
        series, cells_v, voltage_v = _voltages(columns, taps, rows.series)
    return PackLog(
        name=rows.name,
        label=rows.label,
        nominal_ah=rows.nominal_ah,
        series=series,
        time_s=time_s,
        date_s=clock.date_s,
        is_joined=clock.is_joined,
        is_gap=is_gap,
        current_a=current_a,
        quiet_a=quiet_a,
        charge_ah=charge_ah,
        sign=sign,
        voltage_v=voltage_v,
        highest_v=cells_v[0],
        lowest_v=cells_v[1],
        mean_v=cells_v[2],
        soc_pct=soc_pct,
        soc_spans=_soc_spans(columns.get("bms_soc_span"), rows.words.get("bms_soc_span", [])),
        is_moving=np.abs(columns["speed_kmh"]) > 1 if "speed_kmh" in columns else None,
        temperature_c=columns.get("temperature_c", columns.get("temperature_min_c")),
        taps=taps,
        is_from_cycler="step" in columns and soc_pct is None,
    )


def _at_rows(values: NDArray[Any], rows: Ints) -> NDArray[Any]:
    """Take some rows of a column. One that is logged between them, as on a CAN bus, holds its last reading."""
    taken = values[rows]
    if values.dtype.kind != "f" or 2 * np.count_nonzero(~np.isnan(taken)) >= np.count_nonzero(~np.isnan(values)):
        return taken
    return pd.Series(values).ffill(limit=len(values) // len(rows) + 1).to_numpy()[rows]


def _refuse_interleaved(label: str, soc_pct: Readings | None, voltage_v: Readings | None) -> None:
    """Refuse a log whose state leaps up and down from row to row, as the rows of several packs do when mixed."""
    state, least_leap = (soc_pct, 5.0) if soc_pct is not None else (voltage_v, 0.0)
    if state is None or len(state) < 50:
        return
    steps = np.diff(state[:1_000_000])
    is_leap = np.abs(steps) > (least_leap or 0.05 * np.median(sample(state)))
    if np.mean(is_leap[1:] & is_leap[:-1] & (steps[1:] * steps[:-1] < 0)) > 0.15:
        raise InputError(
            f"{label}: its {'voltage' if soc_pct is None else 'state of charge'} leaps up and down from row to row. "
            f"If it holds several packs, name their column with {header_option('pack_id')}."
        )


def _integrate(current_a: Readings, time_s: Floats, is_gap: Mask) -> Floats:
    charge_ah = np.zeros(len(time_s))
    gains_ah = charge_ah[1:]
    np.subtract(time_s[1:], time_s[:-1], out=gains_ah)
    gains_ah *= current_a[1:] + current_a[:-1]
    gains_ah /= 7200
    gains_ah[is_gap] = 0
    return np.cumsum(charge_ah, out=charge_ah)


def _voltages(
    columns: dict[str, Readings], taps: Taps | None, series: int | None
) -> tuple[int | None, list[Readings | None], Readings | None]:
    """Return what `_cell_voltages` does, and the voltage that best stands for the pack's."""
    series, cells_v = _cell_voltages(columns, taps, series)
    voltage_v = next((volts for volts in (columns.get("voltage_v"), *cells_v[::-1]) if volts is not None), None)
    if voltage_v is None and taps:
        voltage_v = reduce(np.add, taps.volts.values())
    return series, cells_v, voltage_v


def _cell_voltages(
    columns: dict[str, Readings], taps: Taps | None, series: int | None
) -> tuple[int | None, list[Readings | None]]:
    """Return the cells in series, and the voltages of the highest, the lowest and the mean cell, as far as known."""
    pack_v = columns.get("voltage_v")
    highest_v, lowest_v, mean_v = (columns.get(f"cell_{name}_v") for name in ("max", "min", "mean"))
    tapped = list(taps.volts.values()) if taps else []
    if tapped and np.median(sample(tapped[0])) < HIGHEST_CELL_V:
        highest_v = reduce(np.fmax, tapped)
        lowest_v = reduce(np.fmin, tapped)
        mean_v = np.asarray(reduce(np.add, tapped) / len(tapped), np.float32) if pack_v is None else mean_v
    if pack_v is not None:
        known = [volts for volts in (highest_v, lowest_v, mean_v) if volts is not None]
        ratios = [np.median(ratio) for volts in known if len(ratio := sample(pack_v / volts))]
        if np.median(sample(pack_v)) < HIGHEST_CELL_V:
            series, mean_v = series or 1, pack_v
        elif series is None and ratios:
            series = round(float(np.mean(ratios)))
        if series and mean_v is None:
            mean_v = pack_v / np.float32(series)
    return series or (len(taps.headers) if taps else None), [highest_v, lowest_v, mean_v]


def _soc_spans(codes: Readings | None, words: list[str]) -> tuple[float, float] | None:
    """Read where spans such as `4-57` begin and end, over the whole log."""
    if codes is None or min(codes[0], codes[-1]) < 0:
        return None
    try:
        return float(words[int(codes[0])].partition("-")[0]), float(words[int(codes[-1])].partition("-")[2])
    except ValueError:
        return None
