"""Reading `Histories` from a table of capacities or estimates, or from whatever `read_cells` reads."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np
import pandas as pd

from ies_ml.battery.cells import Cells, chemistry_families
from ies_ml.battery.curves import Curves
from ies_ml.battery.cyclers.columns import CELL_ID, CURRENT, LOG_COLUMNS, TEMPERATURE
from ies_ml.battery.doubts import HIGHEST_SOH_PCT, LOWEST_SOH_PCT
from ies_ml.battery.life.histories import AGES, AgeName, Histories, History
from ies_ml.battery.plausibility import is_whole
from ies_ml.battery.reading.exports import is_export, list_exports
from ies_ml.battery.reading.folder import DETAILS, RATING, read_cells
from ies_ml.battery.reading.labels import spelt_as
from ies_ml.battery.reading.tidy import ANY_CYCLE, CAPACITY, CURVE_COLUMNS, TEST_DATE, Source, wall_dates
from ies_ml.errors import InputError, check_positive, listed
from ies_ml.inputs.headers import check_names
from ies_ml.inputs.layout import find_layouts
from ies_ml.inputs.notes import within
from ies_ml.inputs.options import Column, ReadOptions, header_option
from ies_ml.inputs.simulated import SIMULATED, is_simulated
from ies_ml.inputs.sources import table_named, table_stem
from ies_ml.inputs.table import Table
from ies_ml.messages import argument


def _optional(name: str, aliases: str, quantity: str | None = None) -> Column:
    return Column(name, tuple(aliases.split(", ")), quantity=quantity, required=False)


_TEST_COLUMNS = (
    replace(CELL_ID, required=False),
    replace(ANY_CYCLE, kind="number", aliases=(*ANY_CYCLE.aliases, "cycles")),
    _optional("efc", "equivalent full cycles, full equivalent cycles, fec, equivalent cycles, 等效循环次数"),
    _optional("throughput_ah", "throughput, ah throughput, charge throughput, 累计放电容量", "charge"),
    _optional("age_days", "days, day, age(), storage time(), elapsed time(), time(), 天数", "long time"),
    TEST_DATE,
    replace(CAPACITY, required=False),
    _optional("soh_pct", "soh, state of health, capacity retention, retention, 容量保持率, 健康度", "percent"),
    Column("status", kind="text", required=False, dispensable=True),
    SIMULATED,
)
_CONDITIONS = (
    _optional("charge_c_rate", "charge rate, 充电倍率"),
    _optional("v_max", "max voltage, charge voltage, 充电截止电压", "voltage"),
    _optional("soc_low_pct", "soc min, min soc, lowest soc", "percent"),
    _optional("soc_high_pct", "soc max, max soc, highest soc", "percent"),
    _optional("dod_pct", "dod, depth of discharge, 放电深度", "percent"),
    _optional("storage_soc_pct", "storage soc, 存储soc", "percent"),
)
CONDITIONS = (TEMPERATURE.name, "discharge_c_rate", "v_min", *(column.name for column in _CONDITIONS))
_CELL_COLUMNS = (CELL_ID, replace(RATING, required=False), *DETAILS, *_CONDITIONS)
_AGE_COLUMNS = {"cycles": ("cycle",), "throughput": ("efc", "throughput_ah"), "days": ("age_days", "test_date")}
_DAY_S = 86_400
_HIGHEST_PCT = 150
_LOWEST_TYPICAL_PCT = 20
_ROWS_IN_A_LOG_OF_A_CYCLE = 5


class _Tests(NamedTuple):
    """A row for each test, with `cell_id` and those of `_TEST_COLUMNS` that the data has."""

    rows: pd.DataFrame
    label: str
    notes: list[str]
    sources: tuple[Path, ...]


def read_histories(
    data: str | Path | pd.DataFrame,
    cells: str | Path | pd.DataFrame | None = None,
    *,
    nominal_ah: float | None = None,
    age: str | None = None,
    options: ReadOptions | None = None,
) -> Histories:
    """Read cells' health against their age, with their conditions and any discharge curves.

    Args:
        data: A battery data folder, which needs no curves; cycler exports, or their summaries with a row for each
            cycle; the result folder of `estimate`; or one table, as a file or a DataFrame. A table has `cell_id`,
            `capacity_ah` or `soh_pct`, and an age: `cycle`, `efc`, `throughput_ah`, `age_days` or `test_date`.
        cells: A row for each cell, in place of the folder's `cells` table: `cell_id`, `nominal_capacity_ah`,
            `chemistry`, and the conditions of ageing. No other column is read.
        nominal_ah: The rated capacity of every cell in Ah. It overrides `cells`.
        age: What to count age in: `cycles`, `throughput` or `days`. By default it is the first that the data has.
        options: Settles what the tables leave open, such as an unusual header.

    Returns:
        Each cell's history, as it was measured. A DataFrame is not changed.

    Raises:
        InputError: The data has no age, no capacity or no rating, or a value cannot be used.
    """
    options = options or ReadOptions()
    check_names(options.columns, [*_TEST_COLUMNS, *_CELL_COLUMNS, *LOG_COLUMNS, *CURVE_COLUMNS])
    check_positive({argument("nominal_ah"): nominal_ah})
    if age is not None and age not in AGES:
        raise InputError(f"{argument('age')} is {age!r}. Give cycles, throughput or days.")

    tables, cells_source, logs = _find_tables(data, options)
    if cells is not None:
        cells_source = (
            Source("The cells table", cells) if isinstance(cells, pd.DataFrame) else Source.of_file(Path(cells))
        )
    details, detail_notes = _read_details(cells_source, options)
    measured = None
    try:
        measured = _read_logs(logs, details, nominal_ah, options) if logs else None
    except InputError as error:
        if not tables or table_named("curves", logs):
            raise
        detail_notes.append(f"No curves were read from the folder's other files. {error}")
    tests = _from_tables(tables, options) if tables else _from_logs(cast("Cells", measured), str(data))
    notes = [*tests.notes, *detail_notes]

    details = _details_of(tests.rows["cell_id"], details, notes)
    details[RATING.name] = nominal_ah or details[RATING.name]
    rows = tests.rows.assign(nominal_ah=details[RATING.name].reindex(tests.rows["cell_id"]).to_numpy())
    rows = _with_soh(rows, tests.label, notes)
    age_name, rows = _with_age(rows, age, tests.label, notes)
    return Histories(
        _cells=tuple(_histories(rows, details, measured, notes)),
        age=age_name,
        notes=tuple(notes),
        sources=tuple(
            {*tests.sources, *(cells_source.files if cells_source else ()), *(measured.sources if measured else ())}
        ),
        simulated=is_simulated(details) or is_simulated(tests.rows) or bool(measured and measured.simulated),
    )


def _find_tables(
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
    if _is_log(files[0][1], options):
        return [], cells, others
    return [(name, Source.of_file(file)) for name, file in files], cells, []


def _is_data_folder(path: Path) -> bool:
    return path.is_dir() and table_named("cells", list(path.iterdir())) is not None


def _is_log(path: Path, options: ReadOptions) -> bool:
    """Tell a cycler's log, with a row for each sample, from a table with a row for each test."""
    if table_stem(path).lower() == "curves":
        return True
    columns = [*_TEST_COLUMNS[:2], replace(CURRENT, required=False, dispensable=True)]
    source = Source.of_file(path)
    try:
        if CURRENT.name not in find_layouts(source.sheets(columns, options), columns, options)[0].matches:
            return False
        rows = source.read(columns, options).frame.drop(columns=CURRENT.name, errors="ignore")
    except InputError:  # Its own reader will say what is wrong.
        return not _has_capacities(source, options)
    if "cycle" not in rows:
        return "cell_id" not in rows
    return len(rows) > _ROWS_IN_A_LOG_OF_A_CYCLE * len(rows.drop_duplicates())


def _has_capacities(source: Source, options: ReadOptions) -> bool:
    try:
        return bool({"capacity_ah", "soh_pct"} & set(source.read(_TEST_COLUMNS, options).frame))
    except InputError:
        return False


def _from_tables(tables: Sequence[tuple[str, Source]], options: ReadOptions) -> _Tests:
    parts = []
    notes: dict[str, list[str]] = {}
    for cell_id, source in tables:
        table = source.read(_TEST_COLUMNS, options)
        parts.append(_checked(table).assign(cell_id=table.frame.get("cell_id", cell_id)).astype({"cell_id": "str"}))
        for note in table.notes:
            notes.setdefault(note, []).append(source.name)
    label = tables[0][1].label if len(tables) == 1 else "The tables"
    named = [within(listed(names, 1), [note])[0] for note, names in notes.items()]
    return _Tests(pd.concat(parts, ignore_index=True), label, named, tuple(f for _, one in tables for f in one.files))


def _checked(table: Table) -> pd.DataFrame:
    rows = table.frame
    if "capacity_ah" not in rows and "soh_pct" not in rows:
        raise InputError(
            f"{table.label} has no column for capacity_ah or soh_pct among {listed(map(repr, table.others), 12)}. "
            f"Add one, or name it with {header_option('capacity_ah')}."
        )
    if "cell_id" in rows:
        table.refuse(rows["cell_id"].isna(), "cell_id", "is blank. Give every row its cell.")
    for name in {"cycle", "efc", "throughput_ah", "age_days"} & set(rows):
        table.refuse(rows[name] < 0, name, "is negative. Count age from zero.")
    if "capacity_ah" in rows and not (rows["capacity_ah"] > 0).any():  # Some cyclers count a discharge below zero.
        rows = rows.assign(capacity_ah=-rows["capacity_ah"])
    return rows.assign(test_date=wall_dates(rows["test_date"])) if "test_date" in rows else rows


def _read_logs(logs: list[Path], details: pd.DataFrame, nominal_ah: float | None, options: ReadOptions) -> Cells:
    """Read curves or exports, with the tables that lie beside them."""
    beside = [table_named(name, list(logs[0].parent.iterdir())) for name in ("cells", "capacity")]
    ours = {column.name for column in (*_TEST_COLUMNS, *_CONDITIONS)} - {"cell_id", "cycle", "capacity_ah", "test_date"}
    options = replace(options, columns={name: header for name, header in options.columns.items() if name not in ours})
    if nominal_ah is None and beside[0] is None and details[RATING.name].count():
        nominal_ah = float(details[RATING.name].median())  # for its checks alone: each cell keeps its own
    return read_cells([*logs, *filter(None, beside)], nominal_ah, options=options)


def _from_logs(cells: Cells, label: str) -> _Tests:
    """Take the full tests. Throughput is what the logs show was discharged."""
    table = cells.discharges
    rows = table[["cell_id", "cycle", "test_date"]].assign(
        capacity_ah=table["soh_pct"] / 100 * table["nominal_ah"],
        throughput_ah=table.groupby("cell_id")["delivered_ah"].cumsum(),
    )
    if not rows["capacity_ah"].count():
        raise InputError(
            f"{label} has no complete discharge from full, so no capacity. "
            "Estimate the health of its short tests first, and give that table."
        )
    notes = [*cells.notes, *(f"Not read: {reason}" for reason in cells.unreadable.values())]
    return _Tests(rows.dropna(subset="capacity_ah"), label, notes, cells.sources)


def _read_details(source: Source | None, options: ReadOptions) -> tuple[pd.DataFrame, list[str]]:
    names = [column.name for column in _CELL_COLUMNS]
    if source is None:
        return pd.DataFrame(columns=names, dtype="float64").astype({"cell_id": "str"}), []
    table = source.read(_CELL_COLUMNS, options)
    rows = table.frame
    table.refuse(rows["cell_id"].duplicated() & ~rows.duplicated(), "cell_id", "is listed twice. Keep one row.")
    if RATING.name in rows:
        table.refuse(rows[RATING.name] <= 0, RATING.name, "is not a rated capacity. Give a positive number.")
    notes = list(table.notes)
    if table.others:
        notes.append(f"These columns are no conditions of ageing, and were not read: {listed(table.others, 12)}.")
    return rows.drop_duplicates().reindex(columns=names).astype({"cell_id": "str"}), within(source.name, notes)


def _details_of(ids: "pd.Series[str]", details: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return a row for each cell that has tests, in the order of their ids."""
    known = spelt_as(ids, details).set_index("cell_id")
    cell_ids = sorted(ids.unique())
    if len(known) and (unlisted := [name for name in cell_ids if name not in known.index]):
        notes.append(f"Cells that have no row in the cells table: {listed(unlisted)}.")
    known = known.reindex(cell_ids)
    rates = known[["charge_c_rate", "discharge_c_rate"]].abs()
    return known.assign(**rates, chemistry=chemistry_families(known["chemistry"].astype("str")).fillna(""))


def _with_soh(rows: pd.DataFrame, label: str, notes: list[str]) -> pd.DataFrame:
    """Give each test its SOH, and drop those that have none or that cannot be true."""
    is_rated = rows["nominal_ah"].notna()
    if "capacity_ah" in rows and (is_rated.all() or "soh_pct" not in rows):
        if not is_rated.all():
            unrated = listed(rows.loc[~is_rated, "cell_id"].unique(), 3)
            raise InputError(
                f"{label}: the rated capacity of {unrated} is unknown. "
                f"Give {argument('nominal_ah')}, or list each cell's in cells.csv."
            )
        soh_pct = 100 * rows["capacity_ah"] / rows["nominal_ah"]
    else:
        soh_pct = rows["soh_pct"]
        if soh_pct.quantile(0.9) <= _HIGHEST_PCT / 100:
            soh_pct = 100 * soh_pct
            notes.append("SOH was read as a fraction, since it is near one.")

    typical_pct = soh_pct[soh_pct > 0].groupby(rows["cell_id"]).quantile(0.9)
    if len(odd := typical_pct[~typical_pct.between(_LOWEST_TYPICAL_PCT, HIGHEST_SOH_PCT)]) > len(typical_pct) / 2:
        raise InputError(
            f"{label}: cell {odd.index[0]} holds {odd.iloc[0]:.4g} % of its rating at best. Check the rating, and "
            f"the capacity's unit, which {header_option('capacity_mah')} can give."
        )
    is_usable = soh_pct.between(LOWEST_SOH_PCT, _HIGHEST_PCT)
    if not is_usable.any():
        raise InputError(f"{label} has no capacity or SOH in any row. Check its columns.")
    if n_unusable := (~is_usable).sum():
        notes.append(
            f"Tests passed over, as their SOH is blank, or not from {LOWEST_SOH_PCT} to {_HIGHEST_PCT} %: {n_unusable}."
        )
    if lost := sorted(set(rows["cell_id"]) - set(rows.loc[is_usable, "cell_id"])):
        notes.append(f"Cells left out, as they have no other test: {listed(lost)}.")
    if "status" in rows and (n_doubtful := (rows["status"] == "extrapolated").sum()):
        notes.append(f"Estimates outside the SOH that their model was trained on, and so unreliable: {n_doubtful}.")
    return rows.assign(soh_pct=soh_pct)[is_usable]


def _with_age(rows: pd.DataFrame, asked: str | None, label: str, notes: list[str]) -> tuple[AgeName, pd.DataFrame]:
    present = {
        name: [one for one in columns if one in rows and rows[one].count()] for name, columns in _AGE_COLUMNS.items()
    }
    name = asked or next((name for name, columns in present.items() if columns), "cycles")
    if not present[name]:
        wanted = _AGE_COLUMNS[name] if asked else [one for columns in _AGE_COLUMNS.values() for one in columns]
        raise InputError(
            f"{label} has no age{f' in {AGES[name].words}' if asked else ''}. Add one of the columns "
            f"{listed(wanted)}, or name it with {header_option(wanted[0])}."
        )
    column = present[name][0]
    age = rows[column]
    if column == "test_date":
        age = (age - age.groupby(rows["cell_id"]).transform("min")).dt.total_seconds() / _DAY_S
        notes.append("Age is counted in days from each cell's first test.")
    elif column == "throughput_ah":
        if rows["nominal_ah"].isna().any():
            raise InputError(f"{label}: throughput in Ah needs the cells' rating. Give {argument('nominal_ah')}.")
        age = age / rows["nominal_ah"]
        notes.append("Throughput was taken for the charge that was discharged, and divided by the rating.")
    if n_blank := age.isna().sum():
        notes.append(f"Tests passed over, as they have no age: {n_blank}.")
    return cast("AgeName", name), rows.assign(age=age.astype("float64")).dropna(subset="age")


def _histories(rows: pd.DataFrame, details: pd.DataFrame, logs: Cells | None, notes: list[str]) -> Iterator[History]:
    curves, rows = _with_curves(rows, logs)
    tests = rows.groupby(["cell_id", "age"]).agg(soh_pct=("soh_pct", "median"), curve_row=("curve_row", "max"))
    if n_shared := len(rows) - len(tests):
        if n_shared > len(rows) / 2 and len(details) == 1 and tests.index.size > 1:
            notes.append("Most tests share their age with another. If they are of several cells, add a cell_id column.")
        notes.append(f"Tests at an age that their cell already has, of which the median was taken: {n_shared}.")
    by_cell = details.to_dict("index")
    for cell_id, own in tests.groupby(level="cell_id"):
        about = by_cell[cell_id]
        yield History(
            cell_id=str(cell_id),
            age=own.index.get_level_values("age").to_numpy(np.float64),
            soh_pct=own["soh_pct"].to_numpy(np.float64),
            conditions={name: float(about[name]) for name in CONDITIONS if pd.notna(about[name])},
            chemistry=about["chemistry"],
            nominal_ah=float(about[RATING.name]),
            curves=curves,
            curve_rows=None if curves is None else own["curve_row"].to_numpy(np.int64),
        )


def _with_curves(rows: pd.DataFrame, logs: Cells | None) -> tuple[Curves | None, pd.DataFrame]:
    """Match each test to the complete discharge of its cycle, with that charge in percent of the rating."""
    if logs is None or "cycle" not in rows or not (is_usable := is_whole(logs)).any():
        return None, rows.assign(curve_row=-1)
    whole = logs.discharges[is_usable]
    curves = logs.curves.take(np.flatnonzero(is_usable))
    found = spelt_as(rows["cell_id"], whole[["cell_id", "cycle"]]).assign(curve_row=np.arange(len(whole)))
    found = found.astype({"cycle": "float64"}).drop_duplicates(["cell_id", "cycle"], keep="last")
    rows = rows.astype({"cycle": "float64"}).merge(found, how="left").fillna({"curve_row": -1})
    ratings_ah = np.repeat(whole["nominal_ah"].to_numpy(), curves.lengths)
    return replace(curves, charge_ah=100 * curves.charge_ah / ratings_ah), rows
