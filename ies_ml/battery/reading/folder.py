"""Reading `Cells` from a data folder, cycler exports or DataFrames: the curves, then the ratings and the labels."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from ies_ml.battery.cells import Cells
from ies_ml.battery.cyclers.columns import CELL_ID, LOG_COLUMNS, TEMPERATURE
from ies_ml.battery.cyclers.discharges import LONGEST_PULSE_S
from ies_ml.battery.cyclers.steps import without_offsets
from ies_ml.battery.cyclers.taps import SEE_PACK
from ies_ml.battery.openings import PARTIAL_COLUMN, seems_partial
from ies_ml.battery.plausibility import (
    IMPLAUSIBLE,
    find_doubts,
    plausibility_cautions,
)
from ies_ml.battery.reading.completion import is_complete
from ies_ml.battery.reading.exports import NAMINGS, is_export, list_exports, read_exports
from ies_ml.battery.reading.labels import (
    noting,
    rows_of_labels,
    spelt_as,
    with_checked_labels,
    with_integrated_labels,
    with_listed_labels,
)
from ies_ml.battery.reading.tidy import CURVE_COLUMNS, Source, read_curves
from ies_ml.errors import InputError, check_positive, listed
from ies_ml.inputs.headers import check_names
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.simulated import SIMULATED, is_simulated
from ies_ml.inputs.sources import table_named, table_stem
from ies_ml.inputs.table import Table
from ies_ml.messages import Note, argument

RATING = Column(
    "nominal_capacity_ah", ("nominal", "rated capacity", "rating", "额定容量", "标称容量"), quantity="charge"
)
DETAILS = (
    Column("chemistry", ("化学体系", "电池类型"), "text", required=False, is_group=True),
    replace(TEMPERATURE, dispensable=False),
    Column("discharge_c_rate", ("c rate", "放电倍率", "倍率"), required=False),
    Column(
        "v_min",
        ("cutoff voltage", "min voltage", "截止电压", "放电截止电压"),
        quantity="voltage",
        required=False,
    ),
    SIMULATED,
)
_KEPT = [
    *("cell_id", "cycle", "nominal_ah", "soh_pct", "delivered_ah", "complete", "from_full"),
    *("temperature_c", "rest_v", "discharge_c_rate", "v_min", "chemistry", "doubt", "source_file", "test_date"),
    *("_is_label_listed", "_label_file", "_label_date", "_listed_temperature_c", PARTIAL_COLUMN),
]
_TABLES = ("curves", "cells", "capacity")


def read_cells(
    path: str | Path | Iterable[str | Path],
    nominal_ah: float | None = None,
    v_min: float | None = None,
    options: ReadOptions | None = None,
    *,
    name_by: str = "folder",
) -> Cells:
    """Read a folder of `curves`, `cells` and `capacity` tables, a folder of cycler exports, or one export.

    Args:
        path: The folder or the file, or a list of files, which are read as if they were all that a folder held.
        nominal_ah: The rated capacity of every cell in Ah. It overrides the `cells` table, and is needed without one.
        v_min: The cut-off voltage of every cell in V. Without one, it is told from the curves.
        options: Settles what the files leave open, such as an unusual header.
        name_by: What names the cell of an export in a subfolder: that `folder`, its own `file` name, or its whole
            `path`, so that every file is another cell.

    Returns:
        Every discharge, with its cell's rating and, where the data gives one, its SOH.

    Raises:
        InputError: Nothing can be read, or a cell's rating is unknown. An unreadable export among others is only
            listed in `Cells.unreadable`.
    """
    options = options or ReadOptions()
    _check_arguments(nominal_ah, v_min, options)
    if name_by not in NAMINGS:
        raise InputError(f"{argument('name_by')} is {name_by!r}. Give folder, file or path.")
    if isinstance(path, pd.DataFrame):
        raise InputError("read_cells reads files. Give DataFrames to Cells.from_frames.")
    if isinstance(path, str | PathLike):
        place = str(Path(path))
        entries = _entries(Path(path))
    else:
        place = "The list of files"
        entries = _listed_entries([Path(entry) for entry in path])
    files = {name: table_named(name, entries) for name in _TABLES}
    tables = {name: Source.of_file(file) for name, file in files.items() if file}
    others = [entry for entry in entries if entry not in files.values()]
    exports = {} if "curves" in tables else list_exports(others, name_by)
    if not {"curves", "capacity"} & set(tables) and not exports:
        state = "has no curves table and no cycler exports" if entries else "is empty"
        raise InputError(f"{place} {state}. It needs curves.csv and cells.csv, or a cycler export per cell.")
    if nominal_ah is None and "cells" not in tables:
        is_of_packs = {"log", "packs"} <= {table_stem(entry).lower() for entry in entries}
        raise InputError(
            f"{place}: the cells' rated capacity is unknown. Give {argument('nominal_ah')}, or add cells.csv."
            + (f" It has a table of packs: {SEE_PACK}" if is_of_packs else "")
        )
    if exports:
        cells = read_exports(exports, _relative_names(others, exports), name_by, options)
    elif "curves" in tables:
        cells = _from_curves(tables["curves"], options)
    else:
        cells = rows_of_labels(tables["capacity"], options)
    return _rated_and_labelled(cells, tables, nominal_ah, v_min, options)


def read_frames(
    curves: pd.DataFrame,
    cells: pd.DataFrame | None,
    capacity: pd.DataFrame | None,
    nominal_ah: float | None,
    v_min: float | None,
    options: ReadOptions,
) -> Cells:
    """Do the work of `Cells.from_frames`."""
    _check_arguments(nominal_ah, v_min, options)
    tables = {}
    for name, frame in zip(_TABLES, (curves, cells, capacity), strict=True):
        if isinstance(frame, pd.DataFrame):
            tables[name] = Source(f"The {name} table", frame)
        elif frame is not None or name == "curves":
            raise InputError(f"`{name}` is a {type(frame).__name__}. Give a DataFrame, or use read_cells.")
    if nominal_ah is None and cells is None:
        raise InputError(f"The cells' rated capacity is unknown. Give `cells` or {argument('nominal_ah')}.")
    return _rated_and_labelled(_from_curves(tables["curves"], options), tables, nominal_ah, v_min, options)


def _check_arguments(nominal_ah: float | None, v_min: float | None, options: ReadOptions) -> None:
    check_names(options.columns, [*LOG_COLUMNS, *CURVE_COLUMNS, RATING, *DETAILS])
    check_positive({argument("nominal_ah"): nominal_ah, argument("v_min"): v_min})


def _relative_names(entries: list[Path], exports: dict[str, list[Path]]) -> dict[Path, str]:
    """Name each export by its path from the data folder, which says nothing of the machine."""
    given = set(entries)
    return {
        path: path.relative_to(next(entry for entry in (path, *path.parents) if entry in given).parent).as_posix()
        for paths in exports.values()
        for path in paths
    }


def _from_curves(source: Source, options: ReadOptions) -> Cells:
    rows, notes = read_curves(source, options)
    table = rows.table.assign(source_file=source.file_name)
    return noting(Cells(table, rows.curves, _logs=rows.logs), source, notes)


def _without_plain_logs(cells: Cells) -> Cells:
    """Drop the logs that only repeat their discharge's curve, unless that may be a pulse or a sensor's offset."""
    logs = cells._logs
    if logs is None or "_is_plain" not in cells.discharges:
        return cells
    is_brief = logs.last(logs.time_s) - logs.first(logs.time_s) <= LONGEST_PULSE_S
    is_offset = without_offsets(logs.first(logs.current_a), cells.values("nominal_ah")) == 0
    logs = logs.only(~cells.discharges["_is_plain"].to_numpy() | is_brief | is_offset)
    return replace(cells, _logs=logs if len(logs.time_s) else None)


def _rated_and_labelled(
    cells: Cells, tables: dict[str, Source], nominal_ah: float | None, v_min: float | None, options: ReadOptions
) -> Cells:
    cells = _without_plain_logs(_with_details(cells, tables.get("cells"), nominal_ah, v_min, options))
    judged = cells.discharges.assign(doubt=find_doubts(cells), **{PARTIAL_COLUMN: seems_partial(cells)})
    cells = replace(cells, discharges=judged)
    if "capacity" in tables:
        cells = with_listed_labels(cells, tables["capacity"], options)
    else:
        cells = with_integrated_labels(cells)
    cells = with_checked_labels(replace(cells, discharges=cells.discharges[_KEPT]))
    doubts = [Note(text, IMPLAUSIBLE) for text in plausibility_cautions(cells) if text not in cells.notes]
    return replace(cells, notes=(*cells.notes, *doubts))


def _listed_entries(paths: list[Path]) -> list[Path]:
    """Check that the listed files could share a folder, and that none of them would be passed over."""
    for path in paths:
        if not path.exists():
            raise InputError(f"Cannot read {path}: there is no such file. Check the path.")
        if path.is_dir() and any(table_named(name, _entries(path)) for name in _TABLES):
            raise InputError(f"{path} is a whole data folder. Read each alone, and join the results with +.")
    for name, count in Counter(path.name for path in paths).items():
        if count > 1:
            raise InputError(f"The list has {count} files called {name}, and a file's name is its cell's. Rename them.")
    others = [path for path in paths if table_stem(path).lower() not in _TABLES]
    if others and table_named("curves", paths):
        raise InputError(f"The list has both a curves table and {others[0]}. Read them apart, and join them with +.")
    return paths


def _entries(path: Path) -> list[Path]:
    try:
        if path.is_dir():
            return sorted(filter(is_export, path.iterdir()))
        path.stat()
        return _entries(path.parent) if table_stem(path).lower() == "curves" else [path]
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def refuse_repeated_ids(table: Table, rows: pd.DataFrame, name: str) -> None:
    """Refuse a cell or a pack that has two rows which differ."""
    table.refuse(rows[name].duplicated() & ~rows.duplicated(), name, "is listed twice. Keep one row.")


def refuse_bad_ratings(table: Table) -> None:
    table.refuse(table.frame[RATING.name] <= 0, RATING.name, "is not a rated capacity. Give a positive number.")


def _with_details(
    cells: Cells, source: Source | None, nominal_ah: float | None, v_min: float | None, options: ReadOptions
) -> Cells:
    """Add what the `cells` table and the options say, and with that, whether each discharge is complete."""
    ids = cells.discharges["cell_id"]
    details = pd.DataFrame(index=ids.unique())
    if source:
        table = source.read([CELL_ID, replace(RATING, required=nominal_ah is None), *DETAILS], options)
        rows = spelt_as(ids, table.frame)
        refuse_repeated_ids(table, rows, "cell_id")
        if nominal_ah is None:
            refuse_bad_ratings(table)
        details = rows.drop_duplicates().astype({"cell_id": "str"}).set_index("cell_id")
        missing = ids[~ids.isin(details.index)].unique()
        if nominal_ah is None and len(missing):
            raise InputError(
                f"{source.label} has no row for cell {missing[0]!r} ({len(missing)} in all). "
                f"Add it, or give {argument('nominal_ah')}."
            )
        unlisted = [f"These cells have no row here: {listed(missing)}."] if len(missing) else []
        cells = noting(cells, source, [*table.notes, *unlisted])
    details = details.reindex(ids, columns=[RATING.name, *(column.name for column in DETAILS)]).reset_index(drop=True)
    discharges = cells.discharges.assign(
        nominal_ah=nominal_ah or details[RATING.name],
        v_min=v_min or details["v_min"],
        chemistry=details["chemistry"].astype("str"),
        discharge_c_rate=details["discharge_c_rate"].abs(),
        temperature_c=cells.discharges["temperature_c"].fillna(details["temperature_c"]),
        _listed_temperature_c=details["temperature_c"],
        delivered_ah=cells.discharges.get("capacity_ah", np.nan_to_num(cells.curves.last(cells.curves.charge_ah))),
    )
    discharges["complete"] = is_complete(cells.curves, cells.groups, discharges["v_min"].to_numpy(np.float64))
    return replace(cells, discharges=discharges, simulated=cells.simulated or is_simulated(details))
