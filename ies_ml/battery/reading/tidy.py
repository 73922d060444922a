"""The tables of a battery data folder, as files or DataFrames, and the discharges in its `curves` table."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.curves import Curves
from ies_ml.battery.cyclers import columns, plain
from ies_ml.battery.cyclers.clock import elapsed, on_wall_clock
from ies_ml.battery.cyclers.direction import CHARGING, STEP_SHARE, find_direction, named_directions
from ies_ml.battery.cyclers.discharges import Discharge, find_discharges
from ies_ml.battery.cyclers.export import curves_of, in_volts, pause_note, with_signed_current
from ies_ml.battery.cyclers.gaps import flow_by_voltage
from ies_ml.battery.cyclers.repairs import Repair, repair_log, repair_notes
from ies_ml.battery.doubts import Doubt
from ies_ml.battery.logs import FIRST_DATE_S, Logs, as_dates
from ies_ml.battery.ragged import blanks
from ies_ml.battery.reading.capacities import read_capacities
from ies_ml.inputs.layout import find_layouts, require
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.sheet import Sheet
from ies_ml.inputs.sources import frame_sheet, read_bytes
from ies_ml.inputs.table import Table, join, parse, read_sheets

CYCLE = replace(columns.CYCLE, kind="integer", required=True, dispensable=False)
ANY_CYCLE = replace(CYCLE, required=False)
CAPACITY = Column("capacity_ah", ("discharge capacity", "容量", "放电容量"), quantity="charge", blank_ok=True)
TEST_DATE = Column(
    "test_date", ("test date", "测试日期", *columns.DATE.aliases), "stamp", required=False, dispensable=True
)
CURVE_COLUMNS = (
    columns.CELL_ID,
    ANY_CYCLE,
    columns.VOLTAGE,
    columns.TIME,
    replace(columns.CURRENT, required=False),
    replace(CAPACITY, required=False),
    replace(columns.TEMPERATURE, dispensable=False),
    columns.MODE,
    TEST_DATE,
)


class Source(NamedTuple):
    """One of a data folder's tables. `name` is what notes call it."""

    name: str
    content: Path | pd.DataFrame

    @classmethod
    def of_file(cls, path: Path) -> "Source":
        return cls(path.name, path)

    @property
    def label(self) -> str:
        """What errors call it."""
        return str(self.content) if isinstance(self.content, Path) else self.name

    @property
    def file_name(self) -> str:
        """What results call its file. A DataFrame has none."""
        return self.content.name if isinstance(self.content, Path) else ""

    @property
    def files(self) -> tuple[Path, ...]:
        return (self.content,) if isinstance(self.content, Path) else ()

    def sheets(self, wanted: Sequence[Column], options: ReadOptions) -> list[Sheet]:
        if isinstance(self.content, Path):
            return read_sheets(read_bytes(self.content), self.content, wanted, options)
        sheet = frame_sheet(self.content)
        sheet.label = self.name
        return [sheet]

    def read(self, wanted: Sequence[Column], options: ReadOptions) -> Table:
        layouts = find_layouts(self.sheets(wanted, options), wanted, options)
        return join([parse(layout, wanted, options) for layout in layouts])


class Rows(NamedTuple):
    """What a curves table holds: a row of `table`, a curve and a log for each discharge, or for a cycle without one."""

    table: pd.DataFrame
    curves: Curves
    logs: Logs


def read_curves(source: Source, options: ReadOptions) -> tuple[Rows, list[str]]:
    """Return the discharges, and notes. A cycle's log goes with its largest.

    The column `_is_plain` marks the logs that hold nothing but their discharge.
    """
    table = _read(source, options)
    notes = list(table.notes)
    frame = table.frame
    timed = "time_s" in frame and "current_a" in frame
    needed = ["voltage_v", "time_s", "current_a"] if timed else ["voltage_v", "capacity_ah"]
    frame, offsets = _grouped(frame, notes)
    discharges = frame.iloc[offsets[:-1]][["cell_id", "cycle"]].astype({"cell_id": "str", "cycle": "int64"})
    usable = np.logical_and.reduce([frame[name].notna().to_numpy() for name in needed])
    if not usable.all():
        notes.append(
            f"Rows with a blank reading were passed over: {(~usable).sum()}, from row {frame.index[~usable].min()}."
        )
    named = named_directions(frame["mode"]) if "mode" in frame else blanks(len(frame))
    if not usable.all():
        frame = frame[usable]
        named = named[usable]
        offsets = np.r_[0, np.cumsum(usable)][offsets]
    if "test_date" in frame:
        frame = frame.assign(date_s=(wall_dates(frame["test_date"]) - pd.Timestamp(0)).dt.total_seconds())
    elif timed and frame["time_s"].min() > FIRST_DATE_S:
        frame = frame.assign(date_s=on_wall_clock(frame["time_s"].to_numpy(), options.timezone))

    def column(name: str) -> Floats:
        return frame[name].to_numpy(np.float64) if name in frame else blanks(len(frame))

    logged = Logs(offsets, *map(column, ("time_s", "current_a", "voltage_v", "temperature_c", "date_s")))
    if timed:
        found = _integrate(logged, frame, named, notes)
        notes += pause_note(found.table["paused_s"].to_numpy())
    else:
        curves, charges = read_capacities(replace(logged, charge_ah=column("capacity_ah")), named, notes)
        found = Rows(_origins(np.arange(len(logged))), curves, charges)
    discharges["temperature_c"] = logged.first_known(logged.temperature_c)
    discharges["test_date"] = as_dates(logged.first_known(logged.date_s)).to_numpy()
    return found._replace(table=found.table.join(discharges.reset_index(drop=True)).reset_index(drop=True)), notes


def wall_dates(stamps: "pd.Series[pd.Timestamp]") -> "pd.Series[pd.Timestamp]":
    """Return dates as their own clock showed them, to the second."""
    return stamps.dt.tz_localize(None).astype("datetime64[s]")


def _origins(groups: Ints, found: Sequence[Discharge | None] | None = None) -> pd.DataFrame:
    """Return what is known of each discharge besides its curve, indexed by the group of rows that it is from."""
    unknown = (None, np.nan, 0.0, Doubt.NONE.value)
    known = [
        (one.from_full, one.rest_v, one.charge.paused_s, one.charge.doubt.value) if one else unknown
        for one in found or [None] * len(groups)
    ]
    table = pd.DataFrame(known, groups, ["from_full", "rest_v", "paused_s", "doubt"])
    types = {"from_full": "boolean", "rest_v": "float64", "paused_s": "float64", "doubt": "str"}
    return table.astype(types).assign(_is_plain=False)


def _read(source: Source, options: ReadOptions) -> Table:
    layouts = find_layouts(source.sheets(CURVE_COLUMNS, options), CURVE_COLUMNS, options)
    if "capacity_ah" not in layouts[0].matches:
        require(layouts[0], ["time_s", "current_a"])
    # The cycle may be left out, but not left blank.
    wanted = [CYCLE if one is ANY_CYCLE and "cycle" in layouts[0].matches else one for one in CURVE_COLUMNS]
    table = in_volts(join([parse(layout, wanted, options) for layout in layouts]))
    if "cycle" in table.frame:
        return table
    volts = table.frame.groupby("cell_id")["voltage_v"]
    starts_again = volts.diff() > (volts.transform("max") - volts.transform("min")) / 2
    if starts_again.any() and "current_a" in table.frame:  # or else its voltage answers a step of the current
        amps = table.frame["current_a"]
        starts_again &= ~(amps.groupby(table.frame["cell_id"]).diff().abs() > STEP_SHARE * amps.abs())
    if starts_again.any():
        require(layouts[0], ["cycle"])
    note = "There is no cycle column, so each cell's rows are its cycle 1."
    return replace(table, frame=table.frame.assign(cycle=1), notes=(*table.notes, note))


def _grouped(frame: pd.DataFrame, notes: list[str]) -> tuple[pd.DataFrame, Ints]:
    """Return the rows by cell and then by cycle, each curve's in the order of the file, and where each curve starts."""

    def starts(frame: pd.DataFrame) -> Ints:
        cells = frame["cell_id"].cat.codes.to_numpy()
        cycles = frame["cycle"].to_numpy()
        return np.flatnonzero(np.r_[True, (cells[1:] != cells[:-1]) | (cycles[1:] != cycles[:-1])])

    heads = frame.iloc[starts(frame)]
    cell_changes = np.diff(heads["cell_id"].cat.codes) != 0
    cycle_steps = np.diff(heads["cycle"])
    if cell_changes.sum() >= heads["cell_id"].nunique() or (cycle_steps[~cell_changes] < 0).any():
        frame = frame.iloc[np.lexsort((frame["cycle"], frame["cell_id"].cat.codes))]
        notes.append("The rows were put in order of cell and cycle.")
    return frame, np.r_[starts(frame), len(frame)]


def _integrate(logged: Logs, frame: pd.DataFrame, named: Floats, notes: list[str]) -> Rows:
    """Integrate charge from time and current: all plain discharges at once, then the other cycles one by one."""
    charge_ah = np.empty(len(logged.time_s))
    is_plain = np.empty(len(logged), bool)
    is_other_step = np.zeros(len(logged), bool)  # one plain charge or rest
    table = _origins(np.arange(len(logged)))
    for place, batch in logged.batches():
        samples = slice(logged.offsets[place.start], logged.offsets[place.stop])
        is_named_charge = batch.reduce(np.fmin, named[samples]) == CHARGING
        is_plain[place] = plain.is_plain_discharge(batch) & ~is_named_charge
        if not is_plain[place].all():
            is_charge = plain.is_plain_charge(batch) & ~(batch.reduce(np.fmin, named[samples]) < CHARGING)
            is_other_step[place] = is_charge | plain.is_plain_rest(batch)
        charge_ah[samples] = _plain_charge_ah(batch, is_plain[place], table, place.start)
    table["_is_plain"] = is_plain
    amps = np.abs(logged.current_a)
    curves = Curves(logged.offsets, charge_ah, logged.voltage_v, amps)
    logs = replace(logged, current_a=amps * logged.spread(np.where(is_plain, -1.0, 1.0)))
    is_searched = ~is_plain & ~is_other_step
    if not is_searched.any():
        return Rows(table, curves.only(is_plain), logs)

    whole = np.flatnonzero(~is_searched)
    groups = np.flatnonzero(is_searched)
    repairs: Counter[Repair] = Counter()
    frame = frame.drop(columns=["cell_id", "cycle", "test_date"], errors="ignore")
    searched = [_search(frame.iloc[logged.samples(group)], repairs) for group in groups.tolist()]
    notes.append(f"Cycles that are not one plain step, and were searched for their tests: {len(groups)}.")
    notes += repair_notes(repairs)
    groups = np.repeat(groups, [len(cycle.found) for cycle in searched])
    table = pd.concat([table.iloc[whole], _origins(groups, [one for cycle in searched for one in cycle.found])])
    order = np.argsort(table.index, kind="stable")
    return Rows(
        table.iloc[order],
        Curves.join([curves.only(is_plain).take(whole), *(cycle.curves for cycle in searched)]).take(order),
        Logs.join([logs.take(whole), *(cycle.logs for cycle in searched)]).take(order),
    )


def _plain_charge_ah(batch: Logs, is_plain: Mask, table: pd.DataFrame, first_row: int) -> Floats:
    """Return the charge of the plain discharges among some logs, and enter their pauses and doubts in `table`."""
    ticks_s = batch.steps(batch.time_s)
    ticks_s[batch.starts] = plain.lead_s(batch)[batch.lengths > 0]
    for index in np.flatnonzero(is_plain & plain.may_have_gap(batch, ticks_s)).tolist():
        samples = batch.samples(index)
        between = slice(samples.start + 1, samples.stop)
        flow = flow_by_voltage(ticks_s[between], batch.voltage_v[samples])
        ticks_s[between] = flow.ticks_s
        if flow.paused_s:
            table.loc[first_row + index, "paused_s"] = flow.paused_s
        if flow.is_doubtful:
            table.loc[first_row + index, "doubt"] = Doubt.GAP_UNEXPLAINED.value
    return plain.charge_moved_ah(batch, ticks_s)


class _Searched(NamedTuple):
    """The rows of one cycle. Without a discharge it has one, which is None."""

    found: Sequence[Discharge | None]
    curves: Curves
    logs: Logs


def _search(cycle: pd.DataFrame, repairs: Counter[Repair]) -> _Searched:
    """Find the discharges of one cycle. Its repairs are added to `repairs`."""
    if len(cycle) < 2:
        return _Searched([None], Curves.empty(1), Logs.empty(1))
    log, found = _discharges_among(cycle, repairs)
    if not found:
        return _Searched([None], Curves.empty(1), Logs.of_table(log))
    curves = curves_of(found, log)
    largest = np.argsort(curves.last(curves.charge_ah), kind="stable")[-1]
    offsets = len(log) * (np.arange(len(found) + 1) > largest)
    return _Searched(found, curves, replace(Logs.of_table(log), offsets=offsets))


def _discharges_among(log: pd.DataFrame, repairs: Counter[Repair]) -> tuple[pd.DataFrame, list[Discharge]]:
    """Return the rows of one cycle under a steady clock and with charge positive, and their discharges."""
    if (np.diff(log["time_s"]) < 0).mean() > 0.25:  # shuffled or reversed, where a step's restart is rare
        log = log.sort_values("time_s", kind="stable")
    log, made = repair_log(log, "time_s")
    repairs.update(made)
    log = log.assign(logged_time_s=log["time_s"], time_s=elapsed(log["time_s"].to_numpy(), None, []))
    direction, _ = find_direction(log)
    # Only the first row can be known to lie some seconds into its step.
    log = log.assign(step_time_s=np.r_[log["time_s"].iloc[0], np.full(len(log) - 1, np.nan)])
    return with_signed_current(log, direction), find_discharges(log, direction, [])
