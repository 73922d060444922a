"""The tables that histories come from: which they are in a folder, their columns, and their rows."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from ies_ml.battery.cells import Cells
from ies_ml.battery.cyclers.columns import CELL_ID, CURRENT, TEMPERATURE
from ies_ml.battery.plausibility import IMPLAUSIBLE
from ies_ml.battery.reading.exports import is_export, list_exports
from ies_ml.battery.reading.folder import DETAILS, RATING, read_cells, refuse_bad_ratings, refuse_repeated_ids
from ies_ml.battery.reading.inspection import inspect_export
from ies_ml.battery.reading.tidy import ANY_CYCLE, CAPACITY, TEST_DATE, Source, wall_dates
from ies_ml.errors import InputError, listed
from ies_ml.inputs.headers import stated_unit
from ies_ml.inputs.notes import within
from ies_ml.inputs.options import Column, ReadOptions, header_option
from ies_ml.inputs.simulated import SIMULATED
from ies_ml.inputs.sources import table_named, table_stem
from ies_ml.inputs.table import Table


def _optional(name: str, aliases: str, quantity: str | None = None) -> Column:
    return Column(name, tuple(aliases.split(", ")), quantity=quantity, required=False)


TEST_COLUMNS = (
    replace(CELL_ID, required=False, aliases=(*CELL_ID.aliases, "sample", "sample id", "barcode", "serial number")),
    replace(ANY_CYCLE, kind="number", aliases=(*ANY_CYCLE.aliases, "cycles")),
    _optional("efc", "equivalent full cycles, full equivalent cycles, fec, equivalent cycles, 等效循环次数"),
    _optional("throughput_ah", "throughput, ah throughput, charge throughput, 累计放电容量", "charge"),
    replace(
        _optional(
            "age_days", "days, day, age(), storage time(), elapsed time(), test time(), total time(), 天数", "age"
        ),
        dispensable=True,
    ),
    TEST_DATE,
    _optional(
        "soh_pct", "soh, state of health, capacity retention, retention, capacity(), 容量保持率, 健康度", "percent"
    ),
    replace(CAPACITY, required=False, aliases=(*CAPACITY.aliases, "dchg cap", "discharge cap", "qd", "qdischarge")),
    Column("status", kind="text", required=False, dispensable=True),
    SIMULATED,
)
AGE_COLUMNS = {"cycles": ("cycle",), "throughput": ("efc", "throughput_ah"), "days": ("age_days", "test_date")}
AGE_NAMES = tuple(name for names in AGE_COLUMNS.values() for name in names)
_CONDITIONS = (
    _optional("charge_c_rate", "charge rate, 充电倍率"),
    _optional("v_max", "max voltage, charge voltage, 充电截止电压", "voltage"),
    _optional("soc_low_pct", "soc min, min soc, lowest soc", "percent"),
    _optional("soc_high_pct", "soc max, max soc, highest soc", "percent"),
    _optional("dod_pct", "dod, depth of discharge, 放电深度", "percent"),
    _optional("storage_soc_pct", "storage soc, 存储soc", "percent"),
)
CONDITIONS = (TEMPERATURE.name, "discharge_c_rate", "v_min", *(column.name for column in _CONDITIONS))
CELL_COLUMNS = (CELL_ID, replace(RATING, required=False), *DETAILS, *_CONDITIONS)
# What a table of tests may repeat on every row, in place of a cells table
INLINE = (RATING.name, "chemistry", TEMPERATURE.name, "charge_c_rate", "discharge_c_rate")
_INLINE_COLUMNS = tuple(replace(one, dispensable=True) for one in CELL_COLUMNS if one.name in INLINE)
_ROWS_IN_A_LOG_OF_A_CYCLE = 5
_CURRENT = replace(CURRENT, required=False, dispensable=True)
_FILES_TO_TRY = 5
_BRACKETED = re.compile(r"[(\[]([^)\]]+)[)\]]\s*$")


class TestRows(NamedTuple):
    """A row for each test, with `cell_id` and those of `TEST_COLUMNS` that the data has."""

    rows: pd.DataFrame
    label: str
    notes: list[str]
    sources: tuple[Path, ...]


def find_tables(
    data: str | Path | pd.DataFrame, options: ReadOptions
) -> tuple[list[tuple[str, Source]], Source | None, list[Path]]:
    """Return the tables of tests, each with the cell that it is of unless it says; the `cells` table; and any logs."""
    if isinstance(data, pd.DataFrame):
        return [("cell", Source("The table", data))], None, []
    if not isinstance(data, str | Path):
        raise InputError(f"read_histories needs a path or a DataFrame, not {type(data).__name__}.")
    path = Path(data)
    if not path.exists():
        raise InputError(f"Cannot read {path}: there is no such file or folder. Check the path.")
    is_of_folder = table_stem(path).lower() in ("capacity", "curves")
    folder = path if path.is_dir() else path.parent if is_of_folder else None
    entries = sorted(filter(is_export, folder.iterdir())) if folder else [path]

    cells_file = table_named("cells", entries)
    cells = Source.of_file(cells_file) if cells_file else None
    if estimates := table_named("estimates", entries):
        return [("cell", Source.of_file(estimates))], cells, []
    capacity = table_named("capacity", entries)
    others = [entry for entry in entries if entry not in (cells_file, capacity) and not _is_data_folder(entry)]
    if capacity:
        curves = table_named("curves", entries)
        return [("cell", Source.of_file(capacity))], cells, [curves] if curves else others
    files = [(name, file) for name, files in list_exports(others, "folder").items() for file in files]
    if not files:
        raise InputError(f"{path} has no capacities. It needs capacity.csv and cells.csv, or a cycler export per cell.")
    kinds = (_is_log(file, options) for _, file in files[:_FILES_TO_TRY])
    if next((kind for kind in kinds if kind is not None), False):
        return [], cells, others
    return [(name, Source.of_file(file)) for name, file in files], cells, []


def _is_data_folder(path: Path) -> bool:
    return path.is_dir() and table_named("cells", list(path.iterdir())) is not None


def _is_log(path: Path, options: ReadOptions) -> bool | None:
    """Tell a cycler's log, with a row for each sample, from a table with a row for each test. It may be neither."""
    if table_stem(path).lower() == "curves":
        return True
    try:
        rows = Source.of_file(path).read([*TEST_COLUMNS, _CURRENT], options).frame
    except InputError:
        rows = pd.DataFrame()
    if {"capacity_ah", "soh_pct"} & set(rows):
        keys = rows.filter(["cell_id", "cycle"])
        is_sampled = (
            len(rows) > _ROWS_IN_A_LOG_OF_A_CYCLE * len(keys.drop_duplicates())
            if "cycle" in rows
            else "cell_id" not in rows
        )
        return CURRENT.name in rows and is_sampled
    try:
        inspect_export(path, options=_for_logs(options))
    except InputError:
        return True if CURRENT.name in rows else None
    return True


def from_tables(tables: Sequence[tuple[str, Source]], options: ReadOptions) -> TestRows:
    """Join the tables. Of several, one that cannot be read is only noted."""
    parts = []
    faults = []
    notes: dict[str, list[str]] = {}
    for cell_id, source in tables:
        try:
            table = source.read([*TEST_COLUMNS, *_INLINE_COLUMNS], options)
            rows = _checked(table).assign(cell_id=table.frame.get("cell_id", cell_id)).astype({"cell_id": "str"})
            _refuse_repeats(table, rows)
        except InputError as error:
            faults.append(error)
            continue
        parts.append(rows)
        unread = [f"These columns were not read: {listed(table.others, 12)}."] if table.others else []
        for note in (*table.notes, *unread):
            notes.setdefault(note, []).append(source.name)
    if not parts:
        raise faults[0]
    label = tables[0][1].label if len(tables) == 1 else "The tables"
    named = [within(listed(names, 1), [note])[0] for note, names in notes.items()]
    named += [f"Not read: {error}" for error in faults]
    return TestRows(pd.concat(parts, ignore_index=True), label, named, tuple(f for _, one in tables for f in one.files))


def _refuse_repeats(table: Table, rows: pd.DataFrame) -> None:
    """Refuse ages that come round again, as those of several cells in one do, or of a counter that restarted."""
    name = next((name for name in AGE_NAMES if name in rows), None)
    if name is None or "status" in rows:  # `estimate` may find several tests in a cycle.
        return
    key = rows[["cell_id", name]]
    is_again = key.duplicated() & ~rows.duplicated() & rows[name].notna()
    comes_back = is_again & (rows[name] != rows.groupby("cell_id")[name].shift())
    suspect = comes_back if "cell_id" in table.frame or not table.others else is_again
    by_cell = suspect.groupby(rows["cell_id"])
    cause = "comes again, with another capacity. If the counter restarted, number the tests on."
    if "cell_id" not in table.frame:
        cause += f" If these are several cells, name their column with {header_option('cell_id')}."
    table.refuse(suspect & (by_cell.transform("sum") >= 3) & (by_cell.transform("mean") >= 0.1), name, cause)


def _checked(table: Table) -> pd.DataFrame:
    rows = table.frame
    if "capacity_ah" not in rows and "soh_pct" not in rows:
        raise InputError(
            f"{table.label} has no column for capacity_ah or soh_pct among {listed(map(repr, table.others), 12)}. "
            f"Add one, or name it with {header_option('capacity_ah')}."
        )
    for column in TEST_COLUMNS:
        header = table.matches[column.name].header if column.quantity and column.name in rows else ""
        if (bracketed := _BRACKETED.search(header)) and not stated_unit(column.quantity, header):
            raise InputError(
                f"{table.label}: {bracketed[1]!r}, in {header!r}, is no unit of {column.name}. Convert it."
            )
    if "cell_id" in rows:
        table.refuse(rows["cell_id"].isna(), "cell_id", "is blank. Give every row its cell.")
    for name in {"cycle", "efc", "throughput_ah", "age_days"} & set(rows):
        table.refuse(rows[name] < 0, name, "is negative. Count age from zero.")
    if "capacity_ah" in rows and not (rows["capacity_ah"] > 0).any():  # Some cyclers count a discharge below zero.
        rows = rows.assign(capacity_ah=-rows["capacity_ah"])
    return rows.assign(test_date=wall_dates(rows["test_date"])) if "test_date" in rows else rows


def read_logs(logs: list[Path], details: pd.DataFrame, nominal_ah: float | None, options: ReadOptions) -> Cells:
    """Read curves or exports, with the tables that lie beside them."""
    beside = [table_named(name, list(logs[0].parent.iterdir())) for name in ("cells", "capacity")]
    if nominal_ah is None and beside[0] is None and details[RATING.name].count():
        nominal_ah = float(details[RATING.name].median())  # for its checks alone: each cell keeps its own
    return read_cells([*logs, *filter(None, beside)], nominal_ah, options=_for_logs(options))


def _for_logs(options: ReadOptions) -> ReadOptions:
    """Drop the named columns that only a table of tests has, which the reader of logs would refuse."""
    ours = {column.name for column in (*TEST_COLUMNS, *_CONDITIONS)} - {"cell_id", "cycle", "capacity_ah", "test_date"}
    return replace(options, columns={name: header for name, header in options.columns.items() if name not in ours})


def from_logs(cells: Cells, label: str) -> TestRows:
    """Take the full tests. Throughput is what the logs show was discharged."""
    table = cells.discharges
    rows = table[["cell_id", "cycle", "test_date"]].assign(
        capacity_ah=table["soh_pct"] / 100 * table["nominal_ah"],
        throughput_ah=table.groupby("cell_id")["delivered_ah"].cumsum(),
    )
    if not rows["capacity_ah"].count():
        doubts = [note for note in cells.notes if getattr(note, "code", None) == IMPLAUSIBLE]
        remedy = (
            doubts[0] if doubts else "Check the rating, or estimate the health of its short tests and give that table."
        )
        raise InputError(f"{label} has no complete discharge from full that can be used, so no capacity. {remedy}")
    notes = [*cells.notes, *(f"Not read: {reason}" for reason in cells.unreadable.values())]
    return TestRows(rows.dropna(subset="capacity_ah"), label, notes, cells.sources)


def read_details(source: Source | None, options: ReadOptions) -> tuple[pd.DataFrame, list[str]]:
    names = [column.name for column in CELL_COLUMNS]
    if source is None:
        return pd.DataFrame(columns=names, dtype="float64").astype({"cell_id": "str"}), []
    table = source.read(CELL_COLUMNS, options)
    rows = table.frame
    refuse_repeated_ids(table, rows, "cell_id")
    if RATING.name in rows:
        refuse_bad_ratings(table)
    notes = list(table.notes)
    if table.others:
        notes.append(f"These columns are no conditions of ageing, and were not read: {listed(table.others, 12)}.")
    return rows.drop_duplicates().reindex(columns=names).astype({"cell_id": "str"}), within(source.name, notes)
