"""A folder of cycler exports, with a file or a subfolder for each cell."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import compress, pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ies_ml.arrays import Ints
from ies_ml.battery.cells import Cells
from ies_ml.battery.curves import Curves
from ies_ml.battery.cyclers.discharges import SAME_VOLTAGE_V, goes_on
from ies_ml.battery.cyclers.export import Export, number_cycles, read_export
from ies_ml.battery.logs import Logs, as_dates
from ies_ml.errors import InputError, listed
from ies_ml.inputs.names import natural_order, plain_name
from ies_ml.inputs.notes import within
from ies_ml.inputs.options import ReadOptions
from ies_ml.inputs.sources import is_clutter, table_stem
from ies_ml.messages import argument
from ies_ml.parallel.mapping import map_files

NAMINGS = ("folder", "file", "path")
_DECIMAL = re.compile(r"\d+\.\d+")
_OTHER_CHEMISTRY_V = 0.4  # a charge that ends so far below the others is not a short one


class _Read(NamedTuple):
    """What is kept of an export."""

    discharges: pd.DataFrame
    curves: Curves
    logs: Logs
    notes: Sequence[str]
    simulated: bool

    @property
    def has_discharge(self) -> bool:
        return len(self.curves.voltage_v) > 0


def list_exports(entries: Sequence[Path], name_by: str) -> dict[str, list[Path]]:
    """Return each cell's files. A file outside any subfolder names its cell, and `name_by` says what others do."""
    entries = sorted(entries, key=lambda path: natural_order(path.name))
    if name_by == "folder":
        members = [(entry, _files_in(entry) if entry.is_dir() else [entry]) for entry in entries]
        places = dict.fromkeys(entries, "")
    else:
        places = {
            path: "".join(f"{part}/" for part in path.relative_to(entry.parent).parts[:-1])
            for entry in entries
            for path in (_files_in(entry) if entry.is_dir() else [entry])
        }
        members = [(path, [path]) for path in places]

    stems = _as_in_tables({path: path.name if path.is_dir() else table_stem(path) for path in places})
    # Maccor numbers its channels in the extension, so two files of one stem are two cells.
    counts = Counter((places[path], stem) for path, stem in stems.items())
    shared = {stem for (_, stem), count in counts.items() if count > 1}
    files: dict[str, list[Path]] = {}
    for path, paths in members:
        name = path.name if stems[path] in shared else stems[path]
        if paths:
            files.setdefault(places[path] + name if name_by == "path" else name, []).extend(paths)
    return files


def _as_in_tables(names: dict[Path, str]) -> dict[Path, str]:
    """Spell names as a table's column of them would be read, in which `7.0` is `7` unless there is also a `7.1`."""
    plain = {path: plain_name(name.replace("\u00a0", " ").strip()) for path, name in names.items()}
    if any(map(_DECIMAL.fullmatch, plain.values())):
        return {path: name if _DECIMAL.fullmatch(name) else plain[path] for path, name in names.items()}
    return plain


def is_export(path: Path) -> bool:
    """Return False for what is plainly something else: clutter, a README, a checkpoint or a result folder."""
    if is_clutter(path.name) or path.name.lower().startswith("readme") or path.suffix in (".safetensors", ".toml"):
        return False
    return not ((path / "summary.json").is_file() and (path / "report.html").is_file())


def read_exports(files: dict[str, list[Path]], names: dict[Path, str], name_by: str, options: ReadOptions) -> Cells:
    """Return the discharges of every readable file. Ratings and labels are not yet filled in.

    Args:
        files: Each cell's.
        names: What results call each file.
    """
    tables = []
    read: list[_Read] = []
    unreadable = {}
    simulated = False
    files_by_note: dict[str, list[str]] = {}
    sources = tuple(path for paths in files.values() for path in paths)
    exports = dict(zip(sources, map_files(_read, options, sources), strict=True))
    for cell_id, paths in files.items():
        parts = []
        for path in paths:
            if isinstance(export := exports[path], str):
                unreadable[str(path)] = export
                continue
            parts.append(export._replace(discharges=export.discharges.assign(source_file=names[path])))
            simulated |= export.simulated
            for note in export.notes:
                files_by_note.setdefault(note, []).append(path.name)
        if not parts:
            continue
        parts = _in_order_of_date(parts)
        notes = [_one_cell_note(name_by)] if len(parts) > 1 else []
        cycles = _number_cycles(parts, notes)
        tables.append(pd.concat([part.discharges for part in parts]).assign(cell_id=cell_id, cycle=cycles))
        read += parts
        for note in notes:
            files_by_note.setdefault(note, []).append(cell_id)
    if not tables:
        others = f" None of the other {len(unreadable) - 1} files can be used either." if len(unreadable) > 1 else ""
        raise InputError(next(iter(unreadable.values())) + others)
    summaries = tuple(within(listed(names, 1), [note])[0] for note, names in files_by_note.items())
    discharges = pd.concat(tables, ignore_index=True)
    joined = Curves.join([part.curves for part in read])
    logs = Logs.join([part.logs for part in read])
    discharges["from_full"] = discharges["from_full"].mask(_fall_short(discharges, joined), False)
    return Cells(
        discharges=discharges,
        curves=joined,
        notes=(*summaries, *_copies(discharges, joined, logs)),
        unreadable=unreadable,
        sources=sources,
        simulated=simulated,
        _logs=logs,
    )


def _in_order_of_date(parts: list[_Read]) -> list[_Read]:
    """Sort a cell's files by their dates. If only those with a discharge have them, the others keep their places."""
    is_dated = [bool(part.discharges["date_s"].notna().all()) for part in parts]
    if any(part.has_discharge and not dated for part, dated in zip(parts, is_dated, strict=True)):
        return parts
    dated = iter(sorted(compress(parts, is_dated), key=lambda part: part.discharges["date_s"].iloc[0]))
    return [next(dated) if has_date else part for part, has_date in zip(parts, is_dated, strict=True)]


def _number_cycles(parts: list[_Read], notes: list[str]) -> Ints:
    """Number a cell's rows. Files without a discharge never change the numbers of the discharges.

    Unless its logged cycles fit in, such a file ends in the cycle of the next discharge, or else follows the last.
    """
    logged = [part.discharges["cycle"].to_numpy(np.float64) for part in parts]
    has_discharge = [part.has_discharge for part in parts]
    if all(has_discharge) or not any(has_discharge):
        return number_cycles(logged, notes)
    is_discharge = np.repeat(has_discharge, [len(cycles) for cycles in logged])
    of_discharges = number_cycles(list(compress(logged, has_discharge)), notes)
    cycles = number_cycles(logged, [])
    if np.array_equal(cycles, np.concatenate(logged)) and np.array_equal(cycles[is_discharge], of_discharges):
        return cycles

    cycles[is_discharge] = of_discharges
    for start, stop in pairwise(np.cumsum([0, *map(len, logged)])):
        if not is_discharge[start]:
            earlier = cycles[:start][is_discharge[:start]]
            later = cycles[stop:][is_discharge[stop:]]
            first = later[0] + 1 - (stop - start) if len(later) else earlier[-1] + 1
            cycles[start:stop] = np.maximum(first + np.arange(stop - start), earlier[-1] if len(earlier) else first)
    return cycles


def _one_cell_note(name_by: str) -> str:
    if name_by == "file":
        return (
            f"Files of one name were read as tests of one cell. If each is another, give {argument('name_by', 'path')}."
        )
    return (
        "Each subfolder's files were read as tests of one cell. "
        f"If a file's name is its cell's, as with a folder for each day, give {argument('name_by', 'file')}."
    )


def _fall_short(discharges: pd.DataFrame, curves: Curves) -> "pd.Series[bool]":
    """Return the discharges that only other files show to start from less than full."""
    is_unknown = discharges["from_full"].isna()
    top_v = discharges["charged_to_v"]
    shortfall_v = top_v.where(discharges["from_full"].fillna(False)).median() - top_v
    is_short: pd.Series[bool] = is_unknown & shortfall_v.between(SAME_VOLTAGE_V, _OTHER_CHEMISTRY_V)
    rows = np.flatnonzero(curves.lengths > 0)
    cell_ids = discharges["cell_id"].to_numpy()
    for earlier, row in pairwise(rows.tolist()):
        if is_unknown[row] and cell_ids[earlier] == cell_ids[row]:
            is_short[row] |= goes_on(curves.voltage_v[curves.samples(earlier)], curves.voltage_v[curves.offsets[row]])
    return is_short


def _copies(discharges: pd.DataFrame, curves: Curves, logs: Logs) -> Iterator[str]:
    sums = pd.DataFrame({name: curves.reduce(np.add, getattr(curves, name)) for name in ("voltage_v", "charge_ah")})
    sums["voltage_v"] = sums["voltage_v"].fillna(pd.Series(logs.reduce(np.add, logs.voltage_v)))
    by_cell = sums.groupby(discharges["cell_id"], sort=False).sum()
    if len(alike := by_cell.index[by_cell.duplicated(keep=False)]):
        yield f"These cells have the very same curves as another, and may be one cell twice: {listed(alike)}."


def _read(options: ReadOptions, path: Path) -> _Read | str:
    """Read an export, or say why the file cannot be used."""
    try:
        export = read_export(path, options)
    except InputError as error:
        return str(error)
    table, curves = rows_of(export)
    return _Read(table, curves, export.logs, export.notes, export.simulated)


def rows_of(export: Export) -> tuple[pd.DataFrame, Curves]:
    """Return an export's discharges or, if it has none, a row with an empty curve for each piece of its log."""
    if len(export.discharges):
        return export.discharges, export.curves
    logs = export.logs
    first = export.log.reindex(columns=["cycle", "date_s"]).iloc[logs.offsets[:-1]].reset_index(drop=True)
    table = export.discharges.reindex(first.index).assign(
        cycle=number_cycles([first["cycle"].to_numpy(np.float64)], []),
        capacity_ah=0.0,
        mismatch=False,
        doubt="",
        temperature_c=logs.first_known(logs.temperature_c),
        date_s=first["date_s"],
        test_date=as_dates(logs.first_known(logs.date_s)),
    )
    return table, Curves.empty(len(logs))


def _files_in(folder: Path) -> list[Path]:
    entries = sorted(filter(is_export, folder.iterdir()), key=lambda path: natural_order(path.name))
    return [path for entry in entries for path in (_files_in(entry) if entry.is_dir() else [entry])]
