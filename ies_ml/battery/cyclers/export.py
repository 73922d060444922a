"""Reading one cycler export."""

import re
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints
from ies_ml.battery.curves import Curves
from ies_ml.battery.cyclers.clock import CLOCKS, COUNTERS, elapsed, on_wall_clock, unit_of_bare_clock
from ies_ml.battery.cyclers.columns import LOG_COLUMNS
from ies_ml.battery.cyclers.direction import find_direction, with_whole_tapers
from ies_ml.battery.cyclers.discharges import Discharge, find_discharges
from ies_ml.battery.cyclers.repairs import repair_log, repair_notes
from ies_ml.battery.cyclers.steps import Steps
from ies_ml.battery.cyclers.taps import SEE_PACK, tap_headers, tap_notes
from ies_ml.battery.cyclers.vendor import Vendor
from ies_ml.battery.cyclers.vendors import VENDORS, neware
from ies_ml.battery.logs import FIRST_DATE_S, Logs, as_dates
from ies_ml.errors import InputError, reworded
from ies_ml.inputs.layout import AbsentError, find_layouts, require
from ies_ml.inputs.notes import Code, coded
from ies_ml.inputs.options import ReadOptions, header_option
from ies_ml.inputs.sheet import Sheet
from ies_ml.inputs.sources import read_bytes
from ies_ml.inputs.table import Table, join, read_sheets
from ies_ml.inputs.units import Unit

_UNKNOWN = Vendor("unknown")
_HIGHEST_BARE_VOLTAGE_V = 1000.0
_HIGHEST_VOLTAGE_V = 1600.0  # The longest strings of cells reach 1,500 V.
_AGAINST_REFERENCE = re.compile(r"[(\[]?(m?V) +vs\b.*")


@dataclass(frozen=True)
class Export:
    """What was understood of one file.

    Attributes:
        columns: `name`, the file's `header`, and the `factor` that turns its unit into the name's.
        discharge_sign: How a discharge was told from a charge.
        log: Every row, with a steady `time_s` and a `current_a` that is negative in discharge.
        discharges: One row per curve.
        logs: The log, cut after each discharge but the last. Without a discharge, it is cut into its logged cycles.
        simulated: Whether a title row begins with that word.
    """

    vendor: str
    columns: pd.DataFrame
    discharge_sign: str
    log: pd.DataFrame
    discharges: pd.DataFrame
    curves: Curves
    logs: Logs
    notes: tuple[str, ...]
    simulated: bool


def read_export(path: Path, options: ReadOptions) -> Export:
    """Read a cycler's log, put it under one clock, and find its discharges."""
    vendor, table, simulated = _read_table(path, options)
    notes = [*table.notes, *tap_notes(table.others)]
    log, clock_factors = _steady_log(table, notes)
    direction, sign = find_direction(log)
    found = find_discharges(log, direction, notes)
    log = with_signed_current(log, direction)
    columns = pd.DataFrame(
        [
            (name, match.header, clock_factors.get(name, match.unit.scale if match.unit else 1.0))
            for name, match in table.matches.items()
            if name in table.frame
        ],
        columns=["name", "header", "factor"],
    )
    logs = _pieces(log, found, options.timezone)
    discharges = _describe(found, log, notes)
    discharges["test_date"] = as_dates(logs.date_s[[discharge.rows[0] for discharge in found]])
    return Export(
        vendor=vendor.name,
        columns=columns,
        discharge_sign=sign,
        log=log,
        discharges=discharges,
        curves=curves_of(found, log),
        logs=logs,
        notes=tuple(dict.fromkeys(notes)),
        simulated=simulated,
    )


def with_signed_current(log: pd.DataFrame, direction: Ints) -> pd.DataFrame:
    """Make the current positive in charge, negative in discharge and zero at rest."""
    direction = with_whole_tapers(direction, log["current_a"].to_numpy(), log["voltage_v"].to_numpy())
    return log.assign(current_a=np.where(direction == 0, 0.0, direction * log["current_a"].abs()))


def _pieces(log: pd.DataFrame, found: list[Discharge], zone: str | None) -> Logs:
    columns = log[["time_s", "current_a", "voltage_v"]]
    if "step_time_s" in log and not log["current_a"].any():  # The step's clock shows how long ago a lone rest began.
        began_s = log["time_s"].iloc[0] - np.nan_to_num(log["step_time_s"].iloc[0])
        columns = columns.assign(time_s=log["time_s"] - began_s)
    if "temperature_c" in log:
        columns = columns.assign(temperature_c=_sensed_c(log))
    dated = (name for name in ("date_s", "logged_time_s") if name in log and log[name].max() > FIRST_DATE_S)
    if clock := next(dated, None):
        columns = columns.assign(date_s=on_wall_clock(log[clock].to_numpy(), zone))
    whole = Logs.of_table(columns)
    cuts = [discharge.rows[-1] + 1 for discharge in found[:-1]] if found else _between_cycles(log, whole)
    return replace(whole, offsets=np.array([0, *cuts, len(log)]))


def _between_cycles(log: pd.DataFrame, whole: Logs) -> list[int]:
    """Return the rows at which the logged cycle changes, unless that would cut a test in two."""
    if "cycle" not in log:
        return []
    changes = np.flatnonzero(np.diff(log["cycle"])) + 1
    if len(changes) == 0:
        return []
    steps = Steps(whole, np.nan)
    is_inside = np.zeros(len(log), bool)
    for run in steps.charges():
        is_inside[run.rows[0] + 1 : run.rows[-1] + 1] = True
    for rest in steps.rests():
        is_inside[rest.start : rest.stop] = True
    for train in steps.trains():
        is_inside[train.start + 1 : train.stop] = True
    return [int(row) for row in changes[~is_inside[changes]]]


def _sensed_c(log: pd.DataFrame) -> "pd.Series[float]":
    """Return the temperature, or NaN: a channel without a sensor logs zeros, or a value far out of range."""
    temperature_c = log.reindex(columns=["temperature_c"])["temperature_c"]
    return temperature_c.where(temperature_c.between(-60, 150) & (temperature_c.abs().max() > 0))


def curves_of(discharges: list[Discharge], log: pd.DataFrame) -> Curves:
    volts = log["voltage_v"].to_numpy()
    amps = np.abs(log["current_a"].to_numpy())
    return Curves.join([Curves.single(d.charge.delivered_ah, volts[d.rows], amps[d.rows]) for d in discharges])


def in_volts(table: Table) -> Table:
    """Convert millivolts that are headed as volts, and refuse those under a header that has no unit."""
    volts = table.frame["voltage_v"]
    if "voltage_v" in table.unitless:
        is_high = volts > _HIGHEST_BARE_VOLTAGE_V
        cause = f"is too high for volts. If it is in mV, give {header_option('voltage_mv')}."
        table.refuse(is_high & (is_high.mean() > 0.5), "voltage_v", cause)
        return table
    match = table.matches["voltage_v"]
    is_headed_volts = match.unit is None or match.unit.scale == 1
    if not is_headed_volts or (volts > _HIGHEST_VOLTAGE_V).mean() <= 0.5:
        return table
    note = f"Column {match.header!r} reaches {volts.max():.5g}, which is too high for volts. It was read as mV."
    return replace(
        table,
        frame=table.frame.assign(voltage_v=volts / 1000),
        matches=table.matches | {"voltage_v": replace(match, unit=Unit(1e-3))},
        notes=(*table.notes, note),
    )


def pause_note(paused_s: Floats) -> list[str]:
    """Return a note on the time that was left out of some discharges, if any was."""
    if not paused_s.any():
        return []
    return [
        f"Discharges whose log stops and resumes: {np.count_nonzero(paused_s)}. The test was taken to be paused, "
        f"for {paused_s.sum() / 60:,.1f} min in all, and to move no charge."
    ]


def _drop_reference_electrodes(sheet: Sheet) -> None:
    """Make a plain unit of a cell such as `V vs. Ref.`, which potentiostats write below a header."""
    for row in sheet.head:
        for position, cell in enumerate(row):
            if found := _AGAINST_REFERENCE.fullmatch(cell):
                row[position] = found[1]


def _read_table(path: Path, options: ReadOptions) -> tuple[Vendor, Table, bool]:
    data = read_bytes(path)
    binary = neware.read_binary(data, path)
    sheets = [binary] if binary else read_sheets(data, path, LOG_COLUMNS, options)
    for sheet in sheets:
        _drop_reference_electrodes(sheet)
    try:
        layouts = find_layouts(sheets, LOG_COLUMNS, options)
    except AbsentError as error:
        if any(tap_headers(row) for sheet in sheets for row in sheet.head):
            raise reworded(error, f"{error} It has voltage taps: {SEE_PACK}") from None
        raise
    if not set(CLOCKS) & set(layouts[0].matches):
        require(layouts[0], ["time_s"])
    vendor = next((vendor for vendor in VENDORS if vendor.wrote(layouts[0].headers)), _UNKNOWN)
    table = in_volts(join([vendor.parse(layout, LOG_COLUMNS, options) for layout in layouts]))
    if "cell_id" in table.frame and table.frame["cell_id"].nunique() > 1:
        raise InputError(f"{path} holds several cells. Name it curves{path.suffix} and give its folder to the command.")
    titles = layouts[0].sheet.head[: layouts[0].header_row]
    return vendor, table, any(cell.lower().startswith("simulated") for row in titles for cell in row[:1])


def _steady_log(table: Table, notes: list[str]) -> tuple[pd.DataFrame, dict[str, float]]:
    """Return the usable rows under one clock, and the factor of each clock whose unit had to be worked out."""
    log = table.frame.dropna(axis="columns", how="all")
    clock = next((name for name in CLOCKS if name in log), None)
    if clock is None:
        cause = next((note for note in coded(notes, Code.COLUMN_UNREADABLE) if note.subject in CLOCKS), "It is blank.")
        raise InputError(f"{table.label}: the time column cannot be read. {cause}")
    needed = [clock, "current_a", "voltage_v"]
    usable = log.reindex(columns=needed).notna().all(axis="columns")
    if usable.sum() < 2:
        raise InputError(f"{table.label}: fewer than two rows have a time, a current and a voltage. Export it again.")
    if not usable.all():
        notes.append(f"Rows without a time, current or voltage: {(~usable).sum()}, from row {log.index[~usable][0]}.")
    log = log[usable]
    if (log[clock].diff() < 0).sum() > 4 * (log[clock].diff() > 0).sum():
        log = log[::-1]
        notes.append("The rows run from newest to oldest, and were read in reverse.")
    log, repairs = repair_log(log, clock)
    notes += repair_notes(repairs)
    gappy = [name for name in (*COUNTERS, "charge_ah", "step", "cycle", "temperature_c") if name in log]
    log = log.assign(**{name: log[name].ffill().bfill() for name in gappy})

    factors = {
        name: unit_of_bare_clock(log, name, notes) for name in CLOCKS[:2] if name in log and name in table.unitless
    }
    if clock == "date_s" and clock in table.unitless and log[clock].between(30_000, 80_000).all():
        factors[clock] = 86400.0
        notes.append("The dates are bare numbers, and were read as a spreadsheet's days.")
    log = log.assign(**{name: log[name] * factor for name, factor in factors.items()})
    steps = log["step"].to_numpy() if "step" in log else None
    return log.assign(logged_time_s=log[clock], time_s=elapsed(log[clock].to_numpy(), steps, notes)), factors


def _describe(found: list[Discharge], log: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    first_rows = [discharge.rows[0] for discharge in found]
    last_rows = [discharge.rows[-1] for discharge in found]
    charges = [discharge.charge for discharge in found]
    first = log.reindex(columns=["cycle", "date_s"]).iloc[first_rows]
    table = pd.DataFrame(
        {
            "cycle": number_cycles([first["cycle"].to_numpy(np.float64)], notes),
            "capacity_ah": [charge.capacity_ah for charge in charges],
            "integrated_ah": [charge.integrated_ah for charge in charges],
            "counter_ah": [charge.counter_ah for charge in charges],
            "mismatch": np.array([charge.mismatch for charge in charges], bool),
            "doubt": pd.array([charge.doubt.value for charge in charges], "str"),
            "duration_s": [charge.duration_s for charge in charges],
            "from_full": pd.array([discharge.from_full for discharge in found], "boolean"),
            "charged_to_v": [discharge.charged_to_v for discharge in found],
            "rest_v": [discharge.rest_v for discharge in found],
            "temperature_c": _sensed_c(log).to_numpy()[first_rows],
            "date_s": first["date_s"].to_numpy(),
            "first_row": log.index[first_rows].to_numpy(),
            "last_row": log.index[last_rows].to_numpy(),
        }
    )
    notes += pause_note(np.array([charge.paused_s for charge in charges]))
    if len(mismatched := np.flatnonzero(table["mismatch"])):
        charge = charges[mismatched[0]]
        cycle = table["cycle"].iloc[mismatched[0]]
        verdict = "The counter was used" if charge.counter_is_sound else "The current was used; check both units"
        notes.append(
            f"Mismatch in {len(mismatched)} of {len(found)} discharges: in cycle {cycle} the counter gives "
            f"{charge.counter_ah:.4g} Ah and the current integrates to {charge.integrated_ah:.4g} Ah. {verdict}."
        )
    return table


def number_cycles(files: list[Floats], notes: list[str]) -> Ints:
    """Return the cycle numbers that a cell's files log, if they count up, or else 1, 2, 3 and so on.

    Discharges may share a cycle within a file, as when a test begins by emptying the cell.
    """
    logged = np.concatenate(files)
    counts_up = (np.diff(logged) >= 0).all() and (len(logged) < 2 or logged[-1] > logged[0])
    files_follow = all(later[0] > earlier[-1] for earlier, later in pairwise(files))
    if counts_up and files_follow and (logged % 1 == 0).all() and (np.abs(logged) < 2**31).all():
        return logged.astype(np.int64)
    if not np.isnan(logged).all():
        notes.append("The logged cycle numbers do not tell the discharges apart, so these are numbered from 1.")
    return np.arange(1, len(logged) + 1)
