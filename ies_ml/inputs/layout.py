"""Finding a table in a file: its sheet, its header row and its rows of data."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from ies_ml.arrays import Ints, Mask
from ies_ml.errors import InputError, listed, suggest
from ies_ml.inputs import limits
from ies_ml.inputs.cells import MISSING
from ies_ml.inputs.clock.hour_column import with_clock
from ies_ml.inputs.headers import SUM, Match, match_row, with_unit_row
from ies_ml.inputs.joined import repeats_header
from ies_ml.inputs.notes import Code, coded
from ies_ml.inputs.options import Column, ReadOptions, header_option
from ies_ml.inputs.sheet import Sheet, TextSheet
from ies_ml.messages import Note, argument

TOTALS = re.compile(rf"{SUM}|mean|average|avg|end( of \w+)?|平均值?", re.IGNORECASE)
_STATISTICS = re.compile(r"min(imum)?|max(imum)?|(off[- ]?)?peak( ?\d)?|base", re.IGNORECASE)
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_FIGURE_OR_DATE = re.compile(rf"((mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?({_MONTH}[-. ]+)?[-+−.,]?\d", re.IGNORECASE)
# ISO New England opens each row with a tag. Its second header gives types, and its trailer counts the lines.
_HEADER_TAG = "H"
_TRAILER_TAG = "T"
_LONGEST_FOOTER = 50
_LONGEST_SHOWN = 80
_LAST_ROW_TO_BLAME = 3000
_WIDEST_TO_BLAME = 100


class AbsentError(InputError):
    """A file lacks the sheet or the column that was asked for."""


@dataclass(frozen=True)
class Layout:
    """Where a table lies in a sheet.

    Attributes:
        first_row: The first row of data, below the header and any row of units.
        matches: Where each column that was sought is, by its name.
    """

    sheet: Sheet
    header_row: int
    first_row: int
    matches: dict[str, Match]
    notes: tuple[str, ...] = ()

    @property
    def headers(self) -> list[str]:
        return self.sheet.head[self.header_row]


def find_layouts(sheets: Sequence[Sheet], columns: Sequence[Column], options: ReadOptions) -> list[Layout]:
    """Find the table that best fits the columns: one sheet, or one and the sheets that continue it."""
    if options.sheet is not None and len(sheets) > 1:
        named = [sheet for sheet in sheets if sheet.name == options.sheet]
        if not named:
            hint = suggest(options.sheet, [sheet.name for sheet in sheets])
            raise AbsentError(f"{sheets[0].label}: the file has no sheet {options.sheet!r}. {hint}")
        sheets = named
    layouts = [layout for sheet in sheets if (layout := _best_header(sheet, columns, options))]
    n_required = sum(column.required for column in columns)
    if not any(layout.matches and _merit(layout.matches, columns)[0] == n_required for layout in layouts):
        for sheet in sheets:
            _refuse_late_header(sheet, columns, options)
    if not layouts:
        raise InputError(f"{sheets[0].label if sheets else 'The workbook'} is empty. Export it again.")
    top = max(_merit(layout.matches, columns) for layout in layouts)
    first, *others = (layout for layout in layouts if _merit(layout.matches, columns) == top)
    require(first, [column.name for column in columns if column.required])
    if not first.matches:
        names = listed((column.name for column in columns), 12)
        raise AbsentError(f"{first.sheet.label} has none of the columns {names}. Check its headers.")
    if not all(_continues(other, first) for other in others):
        names = listed((repr(layout.sheet.name) for layout in [first, *others]), 6)
        remedy = f"Pick one with {argument('ReadOptions.sheet')}, or split the file."
        raise InputError(f"{first.sheet.label}: several tables fit ({names}). {remedy}")
    chosen = [first, *others]
    if unused := [layout.sheet.name for layout in layouts if all(layout is not kept for kept in chosen)]:
        text = f"Read {first.sheet.name!r} and passed over {listed(map(repr, unused), 6)}."
        first.sheet.notes.append(Note(text, Code.SHEETS_PASSED_OVER))
    return chosen


def require(layout: Layout, names: Sequence[str]) -> None:
    """Refuse a table that lacks any of the columns."""
    if missing := [name for name in names if name not in layout.matches]:
        if unknown := [note for note in coded(layout.notes, Code.UNIT_UNKNOWN) if note.subject in missing]:
            raise AbsentError(f"{layout.sheet.label}: no column for {unknown[0].subject}. {unknown[0]} Correct it.")
        seen = listed((repr(header[:_LONGEST_SHOWN]) for header in layout.headers if header), 12)
        raise AbsentError(
            f"{layout.sheet.label}: no column for {', '.join(missing)} among {seen}. "
            f"Add it, or name it with {header_option(missing[0])}."
        )


def data_rows(layout: Layout, columns: Sequence[Column], notes: list[str]) -> Ints:
    """Find the rows that hold data. Blank, comment, repeated header and footer rows are noted and left out."""
    sheet = layout.sheet
    rows: Ints = np.arange(layout.first_row, len(sheet.widths))
    if not isinstance(sheet, TextSheet):
        return rows

    rows = rows[sheet.widths[rows] > 0]
    if len(rows) and (n_blank := rows[-1] - layout.first_row + 1 - len(rows)):
        notes.append(Note(f"Blank rows passed over: {n_blank}.", Code.ROWS_PASSED_OVER))

    positions = [match.position for match in layout.matches.values()][:2]
    is_repeat = repeats_header(sheet, range(layout.header_row, layout.first_row), positions, rows)
    is_extra = is_repeat | _is_comment(layout, rows, columns)
    if is_extra.any():
        text = f"Comments and repeated headers passed over: {is_extra.sum()}, from row {rows[is_extra][0] + 1}."
        notes.append(Note(text, Code.ROWS_PASSED_OVER))
    rows = rows[~is_extra]

    end = len(rows)
    while end > max(0, len(rows) - _LONGEST_FOOTER) and _is_remark(rows[end - 1], layout, columns):
        end -= 1
    if end < len(rows):
        opening = " ".join(filter(None, sheet.row(rows[end])))[:40]
        text = f"Footer rows passed over: {len(rows) - end}, from row {rows[end] + 1} ({opening!r})."
        notes.append(Note(text, Code.ROWS_PASSED_OVER))
    return np.asarray(rows[:end])


def _is_comment(layout: Layout, rows: Ints, columns: Sequence[Column]) -> Mask:
    first_cells = layout.sheet.cells(0, rows)
    is_comment = np.array(pc.starts_with(first_cells, "#"))
    is_comment[is_comment] = [_is_remark(row, layout, columns) for row in rows[is_comment]]  # "#1" may be a name
    is_fence = np.asarray(pc.starts_with(first_cells, "```"))  # around a table pasted from Markdown
    return np.asarray(is_comment | is_fence)


def _is_remark(index: int, layout: Layout, columns: Sequence[Column]) -> bool:
    """Tell whether a row is a total or a trailer, or has words where the table has numbers."""
    row = layout.sheet.row(index)
    filled = [cell for cell in row if cell]
    if TOTALS.fullmatch(filled[0].rstrip(":：")):
        return True
    if (layout.headers[0], row[0]) == (_HEADER_TAG, _TRAILER_TAG) and len(filled) <= 2:
        return True
    typed = [column.name for column in columns if column.kind != "text" and column.name in layout.matches]
    numeric = [layout.matches[name].position for name in typed]
    if 0 in numeric and _STATISTICS.fullmatch(row[0].rstrip(":")):  # Under a column of names, these may be names.
        return True
    if not numeric or any(_FIGURE_OR_DATE.match(row[position]) for position in numeric if position < len(row)):
        return False
    if len(filled) == 1 and 0 in numeric:
        return True
    stands_apart = layout.sheet.widths[index - 1] == 0
    is_prose = stands_apart or bool(re.search(r"[:：#=*]|\s\S+\s", filled[0]))
    lacks_numbers = all(row[position].lower() in MISSING for position in numeric if 0 < position < len(row))
    return is_prose and (lacks_numbers or len(filled) < len(layout.matches))


def _merit(matches: dict[str, Match], columns: Sequence[Column]) -> tuple[int, int]:
    """Rank a header row by the required columns that it has, and then by all that it has."""
    return sum(column.required and column.name in matches for column in columns), len(matches)


def _best_header(sheet: Sheet, columns: Sequence[Column], options: ReadOptions) -> Layout | None:
    candidates = {i: match_row(row, columns, options.columns) for i, row in enumerate(sheet.head) if any(row)}
    if not candidates:
        return None
    header_row = max(candidates, key=lambda i: _merit(candidates[i], columns))
    matches = candidates[header_row]
    first_row = header_row + 1
    notes = []
    if n_titles := sum(i < header_row for i in candidates):
        text = f"Title rows passed over: {n_titles}; the header is row {header_row + 1}."
        notes.append(Note(text, Code.ROWS_PASSED_OVER))
    below = next((i for i in candidates if i > header_row), None)
    if below is not None and sheet.head[header_row][0] == sheet.head[below][0] == _HEADER_TAG:
        first_row = below + 1
        notes.append(Note(f"Row {below + 1}, which gives the columns' types, was passed over.", Code.ROWS_PASSED_OVER))
    elif below is not None and (with_units := with_unit_row(matches, columns, sheet.head[below])):
        for name in sorted(matches.keys() - with_units.keys()):
            header, unit = matches[name].header, sheet.head[below][matches[name].position]
            text = f"{header!r} is not read as {name}, since {unit!r} in row {below + 1} is no unit of that."
            notes.append(Note(text, Code.UNIT_UNKNOWN, name))
        matches = with_units
        first_row = below + 1
        notes.append(Note(f"Row {below + 1} was read as units.", Code.UNIT_ROW))
    matches = with_clock(matches, columns, sheet, header_row, first_row)
    return Layout(sheet, header_row, first_row, matches, tuple(notes))


def _refuse_late_header(sheet: Sheet, columns: Sequence[Column], options: ReadOptions) -> None:
    """Name a header that lies below the rows in which one is sought."""
    required = {column.name for column in columns if column.required}
    if not isinstance(sheet, TextSheet) or not required:
        return
    for index in range(limits.HEADER_ROWS, min(len(sheet.widths), _LAST_ROW_TO_BLAME)):
        if 0 < sheet.widths[index] <= _WIDEST_TO_BLAME:
            cells = [part for cell in sheet.row(index) for part in re.split(r"[;\t|,]", cell)]
            if required <= set(match_row(cells, columns, options.columns)):
                raise InputError(
                    f"{sheet.label}: the header is in row {index + 1}, below the first {limits.HEADER_ROWS}. "
                    "Delete the rows above it."
                )


def _continues(later: Layout, first: Layout) -> bool:
    """Exporters that reach Excel's row limit go on in `Name_1`, `Name_2` or `Name (2)`. Others keep a sheet a month."""
    stems = {first.sheet.name, re.sub(r"(?<=\d)_1$", "", first.sheet.name)}
    numbered = any(re.fullmatch(re.escape(stem) + r"(_\d+| ?\(\d+\))", later.sheet.name) for stem in stems)
    are_months = "time" in first.matches and all(
        re.fullmatch(rf"{_MONTH}(_\d)?", layout.sheet.name.lower()) for layout in (first, later)
    )
    return (numbered or are_months) and later.headers == first.headers
