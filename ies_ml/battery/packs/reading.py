"""From a file, a folder or a DataFrame to the rows of each pack, with its rating."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ies_ml.battery.cyclers.clock import CLOCKS
from ies_ml.battery.cyclers.taps import tap_headers
from ies_ml.battery.cyclers.vendors import VENDORS, neware
from ies_ml.battery.packs.columns import PACK_COLUMNS, PACK_ID, SERIES
from ies_ml.battery.reading.folder import RATING, refuse_bad_ratings, refuse_repeated_ids
from ies_ml.errors import InputError, listed, suggest
from ies_ml.inputs.blocks import NotPlainError, text_blocks
from ies_ml.inputs.headers import Match, check_names
from ies_ml.inputs.layout import Layout, find_layouts, require
from ies_ml.inputs.notes import Code
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.sheet import Sheet
from ies_ml.inputs.simulated import SIMULATED, is_simulated
from ies_ml.inputs.sources import frame_sheet, list_folder, parquet_batches, read_bytes, table_named, table_stem
from ies_ml.inputs.table import Table, join, parse, read_sheets, read_table
from ies_ml.messages import Note, argument

_TAP = "tap:"  # opens the name of a tap's column, which its header ends


@dataclass
class Rows:
    """One pack's rows as they were logged.

    Attributes:
        columns: The values by the column's name. Text is held as codes, with -1 for a blank.
        taps: The voltages by the tap's header, in the order of the taps' numbers.
        headers: The file's header of each column.
        unitless: The columns whose unit the file does not state.
        words: For each column of text, what its codes stand for.
    """

    name: str
    label: str
    columns: dict[str, NDArray[Any]]
    taps: dict[str, NDArray[np.float32]]
    headers: dict[str, str]
    unitless: frozenset[str]
    words: dict[str, list[str]]
    nominal_ah: float = np.nan
    series: int | None = None


@dataclass
class Fleet:
    """The packs of one log, and how it was read."""

    packs: list[Rows]
    notes: list[str]
    simulated: bool
    sources: list[Path] = field(default_factory=list)


def read_fleet(
    source: str | Path | pd.DataFrame,
    nominal_ah: float | None,
    series: int | None,
    only: str | None,
    options: ReadOptions,
) -> Fleet:
    """Read every pack of a log, or `only` one. The rating and the cells in series override the `packs` table."""
    check_names(options.columns, [*PACK_COLUMNS, RATING, SERIES])
    details = None
    if isinstance(source, pd.DataFrame):
        fleet = _gather([[frame_sheet(source)]], "pack", only, options)
    else:
        log, details = _files(Path(source))
        fleet = _read_file(log, table_stem(log), only, options)
        fleet.sources = [log, *filter(None, [details])]
    if details:
        _add_details(fleet, details, nominal_ah is None, options)
    for rows in fleet.packs:
        rows.nominal_ah = nominal_ah or rows.nominal_ah
        rows.series = series or rows.series
        if np.isnan(rows.nominal_ah):
            remedy = f"add its row to {details.name}" if details else "put packs.csv beside a table called log"
            raise InputError(
                f"{rows.label}: the rated capacity is unknown. Give {argument('nominal_ah')}, or {remedy}."
            )
    return fleet


def _files(path: Path) -> tuple[Path, Path | None]:
    """Return the log, and the table of packs that goes with it."""
    if not path.is_dir():
        has_folder = table_stem(path).lower() == "log" and path.exists()
        return path, table_named("packs", list_folder(path.parent)) if has_folder else None
    entries = list_folder(path)
    log = table_named("log", entries)
    if log is None:
        files = [entry.name for entry in entries if entry.is_file()]
        choice = f"Give one of its files ({listed(files, 6)})" if files else "Give one log"
        raise InputError(f"{path} has no table called log, such as log.csv. {choice}, or add it.")
    return log, table_named("packs", entries)


def _add_details(fleet: Fleet, path: Path, needs_rating: bool, options: ReadOptions) -> None:
    columns = [PACK_ID, replace(RATING, required=needs_rating, blank_ok=True), SERIES, SIMULATED]
    table = read_table(path, columns, replace(options, sheet=None))
    details = table.frame.reindex(columns=[column.name for column in columns])
    if RATING.name in table.frame:
        refuse_bad_ratings(table)
    table.refuse(details[SERIES.name] < 1, SERIES.name, "is not a number of cells. Give 1 or more.")
    if "pack_id" in table.frame:
        refuse_repeated_ids(table, details, "pack_id")
    fleet.notes += [note for note in table.labelled_notes if getattr(note, "code", "") != Code.HEADER_ABSENT]
    fleet.simulated |= is_simulated(table.frame)
    for rows in fleet.packs:
        is_named = "pack_id" in rows.headers and "pack_id" in table.frame
        own = details[details["pack_id"] == rows.name] if is_named or len(details) > 1 else details
        if len(own):
            rows.nominal_ah = float(own[RATING.name].iloc[0])
            rows.series = int(own[SERIES.name].fillna(0).iloc[0]) or None


def _read_file(path: Path, name: str, only: str | None, options: ReadOptions) -> Fleet:
    if blocks := text_blocks(path, PACK_COLUMNS, options):
        try:
            return _gather(([sheet] for sheet in blocks), name, only, options)
        except NotPlainError:
            pass
    data = read_bytes(path)
    if batches := parquet_batches(data, str(path), path.name):
        return _gather(([sheet] for sheet in batches[1]), name, only, options)
    binary = neware.read_binary(data, path)
    return _gather([[binary] if binary else read_sheets(data, path, PACK_COLUMNS, options)], name, only, options)


def _gather(blocks: Iterable[Sequence[Sheet]], name: str, only: str | None, options: ReadOptions) -> Fleet:
    """Deal the rows of each block to their packs, in single precision but for the clocks."""
    parts: dict[str, dict[str, list[NDArray[Any]]]] = defaultdict(lambda: defaultdict(list))
    words: dict[str, dict[str, int]] = defaultdict(dict)
    notes: dict[tuple[str, str], str] = {}
    names: dict[str, None] = {}
    unreadable: set[str] = set()
    simulated = False
    for sheets in blocks:
        layouts = find_layouts(sheets, PACK_COLUMNS, options)
        table = join([_parse(layout, options) for layout in layouts])
        simulated |= is_simulated(table.frame) or _is_titled_simulated(layouts[0])
        unreadable |= table.matches.keys() - set(table.frame)
        for note in table.notes:  # Every block of a long file makes much the same notes.
            is_about_column = isinstance(note, Note) and note.subject
            notes.setdefault(
                (note.code, note.subject) if isinstance(note, Note) and is_about_column else ("", note), note
            )
        for pack, frame in _by_pack(table, name):
            names[pack] = None
            if only in (None, pack):
                for column in frame.columns.difference([PACK_ID.name, SIMULATED.name], sort=False):
                    parts[pack][column].append(_compact(frame[column], words[column]))
    if only is not None and only not in names:
        raise InputError(f"{table.label} has no pack {only!r}. {suggest(only, names)}")

    headers = {column: match.header for column, match in table.matches.items()}
    spelt = {column: list(codes) for column, codes in words.items()}
    packs = []
    for pack, pieces in parts.items():
        columns = {column: np.concatenate(pieces.pop(column)) for column in list(pieces) if column not in unreadable}
        taps = {headers[column]: columns.pop(column) for column in list(columns) if column.startswith(_TAP)}
        label = f"{table.label}, pack {pack!r}" if len(names) > 1 else table.label
        packs.append(Rows(pack, label, columns, taps, headers, table.unitless, spelt))
    unread = [Note(f"These columns were not read: {listed(table.others, 12)}.", Code.COLUMNS_NOT_READ)]
    return Fleet(packs, [*notes.values(), *(unread if table.others else [])], simulated)


def _parse(layout: Layout, options: ReadOptions) -> Table:
    """Type the known columns and the taps. A tap's unit is told later from its size, as few headers state one."""
    if not set(CLOCKS) & set(layout.matches):
        require(layout, ["time_s"])
    taken = {match.position for match in layout.matches.values()}
    headers = [header.strip() for header in layout.headers]
    matches = {}
    for header in tap_headers(header for position, header in enumerate(headers) if position not in taken):
        if _TAP + header in matches:
            raise InputError(f"{layout.sheet.label}: two columns are headed {header!r}. Rename one.")
        matches[_TAP + header] = Match(headers.index(header), header, None)
    taps = [Column(name, required=False) for name in matches]
    read = next((vendor.parse for vendor in VENDORS if vendor.wrote(layout.headers)), parse)
    return read(replace(layout, matches=layout.matches | matches), [*PACK_COLUMNS, *taps], options)


def _is_titled_simulated(layout: Layout) -> bool:
    return any(row[0].lower().startswith("simulated") for row in layout.sheet.head[: layout.header_row] if row)


def _by_pack(table: Table, name: str) -> Iterator[tuple[str, pd.DataFrame]]:
    frame = table.frame
    ids = frame[PACK_ID.name].dropna().unique() if PACK_ID.name in frame else []
    if len(ids) < 2:
        yield str(ids[0]) if len(ids) else name, frame
        return
    table.refuse(frame[PACK_ID.name].isna(), PACK_ID.name, "names no pack, and the log has several. Fill it in.")
    for pack, rows in frame.groupby(PACK_ID.name, sort=False, observed=True):
        yield str(pack), rows


def _compact(values: "pd.Series[Any]", codes: dict[str, int]) -> NDArray[Any]:
    """Return numbers as small floats, and text as its place in `codes`, which gains the words that are new."""
    if values.dtype.kind == "f":
        return values.to_numpy(np.float64 if values.name in CLOCKS else np.float32, copy=True)
    words = values.astype("category").cat
    known = np.array([*(codes.setdefault(str(word), len(codes)) for word in words.categories), -1])
    return np.asarray(known.astype(np.min_scalar_type(-len(known) - len(codes)))[words.codes.to_numpy()])
