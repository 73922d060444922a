"""Reading a file that is too long to hold twice, a block of rows at a time."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import pyarrow as pa
from pyarrow import csv

from ies_ml.errors import InputError
from ies_ml.inputs import limits
from ies_ml.inputs.cells import MISSING
from ies_ml.inputs.layout import Layout, find_layouts
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.sheet import Sheet, TextSheet, TypedSheet
from ies_ml.inputs.table import read_sheets

_LONG_BYTES = 2**26
_HEAD_BYTES = 2**20
_BLOCK_BYTES = 2**24
_NULLS = sorted({spelling for word in (*MISSING, "NaN") for spelling in (word, word.upper(), word.title())})


class NotPlainError(Exception):
    """A long text file turned out to need the full reader, which takes it whole."""


def text_blocks(path: Path, columns: Sequence[Column], options: ReadOptions) -> Iterator[Sheet] | None:
    """Return the blocks of a long CSV file of plain numbers and ISO stamps. Any other file gives None.

    The blocks raise `NotPlainError` at a row that is not plain. Read the file with `read_sheets` then.
    """
    try:
        if not _LONG_BYTES < path.stat().st_size <= limits.FILE_BYTES or options.decimal == ",":
            return None
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES).rpartition(b"\n")[0]
        (layout,) = find_layouts(read_sheets(head, path, columns, options), columns, options)
        if not isinstance(layout.sheet, TextSheet) or layout.first_row != layout.header_row + 1:
            return None
        types = _plain_types(head, layout, columns)
    except (OSError, InputError, pa.ArrowException):
        return None
    return _blocks(path, layout, types) if types else None


def _reading(layout: Layout) -> csv.ReadOptions:
    return csv.ReadOptions(
        use_threads=False, block_size=_BLOCK_BYTES, skip_rows=layout.first_row, column_names=layout.headers
    )


def _plain_types(head: bytes, layout: Layout, columns: Sequence[Column]) -> dict[str, pa.DataType]:
    """Give each header the type that the first rows show, or return nothing if a wanted figure is not plain."""
    sample = csv.read_csv(pa.BufferReader(head), _reading(layout), None, csv.ConvertOptions(null_values=_NULLS))
    kinds = {layout.matches[column.name].header: column.kind for column in columns if column.name in layout.matches}
    types = {}
    for field in sample.schema:
        is_number = pa.types.is_integer(field.type) or pa.types.is_floating(field.type) or pa.types.is_null(field.type)
        if kinds.get(field.name) == "text" or not (is_number or field.name in kinds):
            types[field.name] = pa.dictionary(pa.int32(), pa.string())
        elif is_number:
            types[field.name] = pa.float64()
        elif pa.types.is_timestamp(field.type):
            types[field.name] = pa.timestamp("us", field.type.tz)
        else:
            return {}
    return types


def _blocks(path: Path, layout: Layout, types: dict[str, pa.DataType]) -> Iterator[Sheet]:
    converting = csv.ConvertOptions(column_types=types, null_values=_NULLS)
    rows_before = layout.first_row
    try:
        with path.open("rb") as file:
            for _ in range(layout.first_row):
                file.readline()
            reading = _reading(layout)
            reading.skip_rows = 0
            while block := file.read(_BLOCK_BYTES) + file.readline():
                table = csv.read_csv(pa.BufferReader(block), reading, None, converting)
                if len(table):
                    yield TypedSheet(label=str(path), name=path.name, table=table, rows_before=rows_before)
                rows_before += len(table)
    except pa.ArrowException as error:
        raise NotPlainError from error
