"""The one table reader."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ies_ml.arrays import Ints
from ies_ml.errors import InputError, listed
from ies_ml.inputs.cells import Cells
from ies_ml.inputs.clock.period_ends import runs_to_midnight, says_end
from ies_ml.inputs.clock.stamps import in_zone, parse_durations
from ies_ml.inputs.clock.stated_zone import StatedZone
from ies_ml.inputs.clock.time_column import changes_clock, clock_zone, read_times, resolve_times
from ies_ml.inputs.clock.zones import skipped_cause
from ies_ml.inputs.currencies import currencies_of, names_price
from ies_ml.inputs.headers import Match, header_key, match_row
from ies_ml.inputs.joined import refuse_changed_header
from ies_ml.inputs.layout import Layout, data_rows, find_layouts
from ies_ml.inputs.names import note_alike, parse_groups, parse_names
from ies_ml.inputs.notes import Code, within
from ies_ml.inputs.numbers import is_number, parse_flags, parse_numbers
from ies_ml.inputs.options import Column, Kind, ReadOptions, header_option
from ies_ml.inputs.publishers import habits_of
from ies_ml.inputs.sheet import Sheet
from ies_ml.inputs.sources import frame_sheet, parquet_batches, read_bytes, unpack
from ies_ml.inputs.units import unit_of_name
from ies_ml.messages import Note, argument


class RowError(InputError):
    """A value in one row of a table is refused.

    Attributes:
        fault: The value and what is wrong with it, for a caller that knows its place by another name.
    """

    fault: str


class NoRowsError(InputError):
    """A table has its header and nothing below it."""


@dataclass(frozen=True)
class Table:
    """Typed columns, and an account of how they were read.

    Attributes:
        frame: One column per `Column` found, indexed by the row numbers that the user sees.
            Text is categorical, numbers are floats, and what is missing is NaN.
        label: How messages name the table.
        matches: The header and stated unit of each column.
        unitless: The columns whose unit was assumed.
        notes: All that was passed over or assumed.
        others: The headers of the columns that were not asked for.
        shows_ends: Whether its `time` holds the ends of steps by its publisher's habit, or as days to 24:00 show.
        stated_zone: What the file says of the zone of its `time`, whose stamps have none.
        blanked: By column and row, what the first cell held that became a gap, such as `inf`.
        currencies: By column of prices, those that the table names for it.
    """

    frame: pd.DataFrame
    label: str
    matches: dict[str, Match]
    unitless: frozenset[str]
    notes: tuple[str, ...]
    others: tuple[str, ...] = ()
    shows_ends: bool = False
    stated_zone: StatedZone | None = None
    blanked: dict[str, dict[int, str]] = field(default_factory=dict)
    currencies: dict[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def marks_ends(self) -> bool:
        """Whether the `time` column holds the ends of steps."""
        return self.shows_ends or says_end(self.matches["time"].header)

    @property
    def labelled_notes(self) -> list[str]:
        """The notes, each opening with the table's label."""
        return within(self.label, self.notes)

    @property
    def all_notes(self) -> list[str]:
        """The labelled notes, and one on the columns that were not read. It suits a table with optional columns."""
        notes = list(self.notes)
        if self.others:
            notes.append(Note(f"these columns were not read: {listed(self.others, 12)}.", Code.COLUMNS_NOT_READ))
        return within(self.label, notes)

    def refuse(self, bad: Any, name: str, cause: str) -> None:
        """Raise for the first row where `bad` is true, naming the file, row and column."""
        if (flags := np.asarray(bad)).any():
            first = int(np.argmax(flags))
            value = self.frame[name].iloc[first]
            if isinstance(value, float) and np.isnan(value):
                shown = self.blanked.get(name, {}).get(self.frame.index[first], "the cell")
            else:
                shown = f"{value:g}" if isinstance(value, float) else repr(value) if isinstance(value, str) else value
            place = f"{self.label}, row {self.frame.index[first]}, column {self.matches[name].header!r}"
            error = RowError(f"{place}: {shown} {cause}")
            error.fault = f"{shown} {cause}"
            raise error


def read_table(path: str | Path, columns: Sequence[Column], options: ReadOptions | None = None) -> Table:
    """Read the wanted columns from text, Excel, Parquet or MATLAB, or from a zip or gzip of them."""
    options = options or ReadOptions()
    path = Path(path)
    return as_table(read_sheets(read_bytes(path), path, columns, options), columns, options)


def read_frame(frame: pd.DataFrame, columns: Sequence[Column], options: ReadOptions | None = None) -> Table:
    """Read the wanted columns of a DataFrame, under the same rules as those of a file."""
    return as_table([frame_sheet(frame)], columns, options or ReadOptions())


def read_batches(path: Path, columns: Sequence[Column], options: ReadOptions) -> tuple[int, Iterator[Table]]:
    """Return the number of rows of a table too long to hold twice, and its pieces. Only Parquet has more than one."""
    data = read_bytes(path)
    if batches := parquet_batches(data, str(path), path.name):
        return batches[0], (as_table([sheet], columns, options) for sheet in batches[1])
    table = as_table(read_sheets(data, path, columns, options), columns, options)
    return len(table.frame), iter([table])


def read_further(path: Path, columns: Sequence[Column], options: ReadOptions) -> Table:
    """Read the columns beyond the wanted ones, under their own headers: as numbers where most are, and else as text."""
    layouts = read_layouts(path, columns, options)
    matches = _further(layouts[0])
    rows_by_sheet = [data_rows(layout, columns, []) for layout in layouts]
    further = []
    for header, match in matches.items():
        cells = Cells(layouts[0].sheet, header, match.position, rows_by_sheet[0], [])
        further.append(Column(header, kind=_kind(cells), required=False, is_group=True, is_measured=True))
    options = replace(options, columns={})
    parts = [
        parse(replace(layout, matches=matches), further, options, rows)
        for layout, rows in zip(layouts, rows_by_sheet, strict=True)
    ]
    return join(parts)


def read_layouts(path: Path, columns: Sequence[Column], options: ReadOptions) -> list[Layout]:
    """Find the table of a file that best fits the columns, without typing its cells."""
    return find_layouts(read_sheets(read_bytes(path), path, columns, options), columns, options)


def further_headers(path: Path, columns: Sequence[Column], options: ReadOptions) -> list[str]:
    """List the headers of a table beyond those of the wanted columns."""
    return list(_further(read_layouts(path, columns, options)[0]))


def read_sheets(data: bytes, path: Path, columns: Sequence[Column], options: ReadOptions) -> list[Sheet]:
    """Unpack the sheets of a file. The columns serve only to tell which separator a text file uses."""
    return unpack(
        data,
        str(path),
        path.name,
        options.encoding,
        lambda row: len(match_row(row, columns, options.columns)),
    )


def parse(
    layout: Layout,
    columns: Sequence[Column],
    options: ReadOptions,
    rows: Ints | None = None,
    ragged: bool = False,
) -> Table:
    """Type the columns of a layout.

    Args:
        rows: The rows to read, for a format that mixes several tables. By default, all rows of data.
        ragged: Accept rows longer than the header, which otherwise mean that columns have shifted.
    """
    sheet = layout.sheet
    notes = [*sheet.notes, *layout.notes]
    rows = data_rows(layout, columns, notes) if rows is None else rows
    if len(rows) == 0:
        raise NoRowsError(f"{sheet.label} has a header but no rows of data. Export it again.")
    _check_widths(layout, rows, ragged, notes)

    values = {}
    blanked = {}
    currencies = {}
    unitless = set()
    shows_ends = False
    stated_zone = None
    habits = habits_of(layout.headers)
    if sheet.decimal is None:
        sheet.decimal = habits.decimal
    for column in columns:
        match = layout.matches.get(column.name)
        if match is None:
            continue
        cells = Cells(sheet, match.header, match.position, rows, notes)
        refuse_rivals(cells, match, column, layout)
        refuse_changed_header(sheet, column, match, rows)
        try:
            if column.kind == "stamp" and column.name == "time":
                stamps, stated_zone = read_times(cells, match, layout.headers, options)
                values["time"], is_bare = stamps.array, False
                shows_ends = runs_to_midnight(cells) or habits.has_ends(match.header)
            else:
                values[column.name], is_bare = _parse_column(cells, column, match, options)
        except InputError as error:
            if not column.dispensable:
                raise
            notes.append(Note(f"A column was not used. {error}", Code.COLUMN_UNREADABLE, column.name))
            continue
        if column.required and not column.blank_ok:
            cells.refuse(np.asarray(pd.isna(values[column.name])), "is blank or not finite. Fill it in.")
        blanked[column.name] = cells.blanked
        if column.quantity == "price" or (column.is_measured and names_price(match.header)):
            currencies[column.name] = currencies_of(cells, layout.headers)
        states_unit = match.unit is not None or match.header == column.name or column.needs_unit
        if column.quantity and is_bare and not states_unit:
            unitless.add(column.name)

    if unitless:
        assumed = ", ".join(f"{layout.matches[name].header!r} as {name}" for name in sorted(unitless))
        notes.append(Note(f"Units were assumed: {assumed}.", Code.UNIT_ASSUMED))
    notes += absent_headers(layout, columns, options)
    table = Table(
        frame=pd.DataFrame(values, index=_row_numbers(sheet, rows), copy=False),
        label=sheet.label,
        matches=layout.matches,
        unitless=frozenset(unitless),
        notes=tuple(notes),
        others=tuple(header for _, header in _untaken(layout)),
        shows_ends=shows_ends,
        stated_zone=stated_zone,
        blanked=blanked,
        currencies=currencies,
    )
    return localise(table, options.timezone) if _places_time(table, columns) else table


def localise(table: Table, zone: str | None, keys: Sequence[str] = ()) -> Table:
    """Put the `time` column into a zone, in a table that has a row for each time and each value of its `keys`.

    Stamps that have no zone follow the clock that the file states, and else that of `zone`. Rows with no value in
    the hour that spring skips are dropped.
    """
    frame = table.frame
    stamps = pd.DatetimeIndex(frame["time"])
    stated = table.stated_zone
    own_zone = clock_zone(stated.zone if stated else None, zone)
    if stamps.tz is not None or own_zone is None:
        return replace(table, frame=frame.assign(time=stamps.tz_convert(zone))) if zone else table

    is_filled = frame.select_dtypes("number").notna().any(axis="columns").to_numpy()
    resolved, own_zone = resolve_times(
        stamps, own_zone, frame[list(keys)], table.marks_ends, is_filled if stated and own_zone != zone else None
    )
    if stated and stated.second_pass_rows:
        resolved = resolved.with_passes(stamps, frame.index.isin(stated.second_pass_rows))
    shown_in = zone or (stated.shown_in if stated else None)
    if shown_in is None and not changes_clock(resolved.instants):
        return table
    table.refuse(resolved.is_skipped & is_filled, "time", skipped_cause(own_zone))
    notes = [*table.notes, *resolved.notes(own_zone)]
    if own_zone != zone:
        shown = f", and are shown in {shown_in}" if shown_in not in (None, own_zone) else ""
        notes.append(Note(f"By its headers, the file's times are those of {own_zone}{shown}.", Code.ZONE_STATED))
    frame = frame.assign(time=resolved.instants.tz_convert(shown_in or own_zone))
    if resolved.is_skipped.any():
        frame = frame[~resolved.is_skipped]
        notes.append(Note("Empty rows in the hour that clocks skip were passed over.", Code.ROWS_PASSED_OVER))
    return replace(table, frame=frame, notes=tuple(notes))


def absent_headers(layout: Layout, columns: Sequence[Column], options: ReadOptions) -> list[Note]:
    """Note each header that the user named for one of the columns, and that the table does not have."""
    used = {header_key(match.header) for match in layout.matches.values()}
    return [
        Note(f"{argument('ReadOptions.columns', {name: header})}: that header is not here.", Code.HEADER_ABSENT, header)
        for name, header in options.columns.items()
        if header_key(header) not in used and match_row([name], columns, {})
    ]


def join(parts: Sequence[Table]) -> Table:
    """Make one table from a sheet and the sheets that continue it."""
    first = parts[0]
    if len(parts) == 1:
        return first
    frame = pd.concat([part.frame for part in parts])
    frame = frame.astype(dict.fromkeys(first.frame.select_dtypes("category"), "category"))
    notes = [note for part in parts for note in part.notes]
    notes.append(Note(f"{len(parts)} sheets were joined in order.", Code.SHEETS_JOINED))
    flagging = (part.stated_zone for part in parts if part.stated_zone and part.stated_zone.second_pass_rows)
    stated_zone = next(flagging, first.stated_zone)
    return replace(first, frame=frame, notes=tuple(dict.fromkeys(notes)), stated_zone=stated_zone)


def as_table(sheets: list[Sheet], columns: Sequence[Column], options: ReadOptions) -> Table:
    """Find the table among sheets that have been unpacked, and type its columns."""
    layouts = find_layouts(sheets, columns, options)
    if len(layouts) == 1:
        return parse(layouts[0], columns, options)
    # Whether stamps get a zone may depend on their whole span.
    local = [replace(column, stays_local=True) for column in columns]
    table = join([parse(layout, local, options) for layout in layouts])
    return localise(table, options.timezone) if _places_time(table, columns) else table


def _places_time(table: Table, columns: Sequence[Column]) -> bool:
    times = [column for column in columns if column.name == "time" and column.kind == "stamp"]
    return bool(times) and "time" in table.frame and not times[0].stays_local


def _check_widths(layout: Layout, rows: Ints, ragged: bool, notes: list[str]) -> None:
    is_too_long = layout.sheet.widths[rows] > len(layout.headers)
    if not is_too_long.any():
        return
    first = layout.sheet.number(rows[np.argmax(is_too_long)])
    if not ragged:
        raise InputError(
            f"{layout.sheet.label}, row {first}: more values than the {len(layout.headers)} headers. "
            "Quote any value that holds the separator, or add the missing header."
        )
    notes.append(Note(f"Values past the last header were passed over, from row {first}.", Code.VALUES_PASSED_OVER))


def _row_numbers(sheet: Sheet, rows: Ints) -> pd.Index:
    numbers = rows + sheet.number(0)
    is_range = rows[-1] - rows[0] + 1 == len(rows)
    return pd.RangeIndex(numbers[0], numbers[-1] + 1) if is_range else pd.Index(numbers)


def _untaken(layout: Layout) -> list[tuple[int, str]]:
    taken = {place for match in layout.matches.values() for place in match.rivals}
    taken |= {part.position for match in layout.matches.values() for part in match.parts()}
    return [(position, header) for position, header in enumerate(layout.headers) if header and position not in taken]


def _further(layout: Layout) -> dict[str, Match]:
    matches: dict[str, Match] = {}
    for position, header in _untaken(layout):
        if header in matches:
            raise InputError(f"{layout.sheet.label}: two columns are headed {header!r}. Rename one.")
        matches[header] = Match(position, header, None)
    return matches


def _kind(cells: Cells) -> Kind:
    sample = cells.text.drop_null()[:200].to_pylist()
    return "number" if 2 * sum(map(is_number, sample)) >= len(sample) else "text"


def refuse_rivals(cells: Cells, match: Match, column: Column, layout: Layout) -> None:
    """Refuse a required column if another header fits as well and has other values. For an optional one, note it."""
    for position in match.rivals:
        if cells.sheet.cells(position, cells.rows).equals(cells.raw):
            continue
        rival = layout.headers[position]
        if column.required:
            remedy = "Rename one." if rival == match.header else f"Pick one with {header_option(column.name)}."
            raise InputError(
                f"{cells.sheet.label}: both {match.header!r} and {rival!r} could be {column.name}. {remedy}"
            )
        option = argument("ReadOptions.columns")
        cells.note(Code.COLUMN_CHOSEN, f"used for {column.name}, though {rival!r} fits too (see {option}).")


def _parse_column(cells: Cells, column: Column, match: Match, options: ReadOptions) -> tuple[Any, bool]:
    """Return the values, and whether they were bare numbers that say nothing of their unit."""
    if column.kind == "text":
        names = (parse_groups if column.is_group else parse_names)(cells)
        if column.required:
            note_alike(names, cells)
        return names, False
    if column.kind == "stamp":
        return in_zone(read_times(cells, match, [], options)[0], cells, options.timezone).array, False
    wanted = unit_of_name(column.quantity, column.name)
    if column.kind == "duration":
        seconds, is_bare = parse_durations(cells, match.unit or wanted, options)
        return seconds / wanted.scale, is_bare
    if column.flags_ok and (flags := parse_flags(cells)) is not None:
        return flags, False
    numbers = parse_numbers(
        cells, column.quantity, match.unit, options.decimal, wanted, column.is_measured, column.sure_codes
    )
    if column.kind == "integer":
        cells.refuse((numbers > np.floor(numbers)) | (np.abs(numbers) > 2**53), "is not a whole number. Correct it.")
    return numbers, True
