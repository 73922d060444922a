"""From a path to its sheets. The kind of file is told from its content, never from its name."""

import gzip
import io
import re
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path, PurePosixPath

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from ies_ml.errors import InputError
from ies_ml.inputs import limits
from ies_ml.inputs.matfile import is_matfile, read_matfile
from ies_ml.inputs.notes import Code
from ies_ml.inputs.sheet import Sheet, TypedSheet
from ies_ml.inputs.text import HeaderScore, read_text
from ies_ml.inputs.workbook import read_workbook, read_zipped_workbook
from ies_ml.manifest import own_files
from ies_ml.messages import Note

_ZIP = b"PK\x03\x04"
_GZIP = b"\x1f\x8b"
_PARQUET = b"PAR1"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_DEEPEST_NESTING = 3
_BATCH_ROWS = 1_048_576

_EXPORT = "Export its table as CSV, Excel or Parquet."
_REPACK = "Unpack it, or pack it as zip or gzip."
# How a file that cannot be read begins -> what it is, and what to do.
_OTHER_FORMATS = {
    rb"\x89HDF\r\n": ("an HDF5 or NetCDF file", _EXPORT),
    rb"CDF[\x01\x02\x05]": ("a NetCDF file", _EXPORT),
    rb"BIO-LOGIC MODULAR FILE": ("a BioLogic .mpr file", "Export it as text from EC-Lab or BT-Lab."),
    rb"\x00\x01\x00\x00Standard (Jet|ACE) DB": ("an Access database, as Arbin's .res files are", _EXPORT),
    rb"SQLite format 3\x00": ("an SQLite database", _EXPORT),
    rb"TDSm.\x00\x00\x00": ("a LabVIEW TDMS file", _EXPORT),
    rb"\x93NUMPY": ("a NumPy array", _EXPORT),
    rb"\x80[\x02-\x05]": ("a Python pickle", _EXPORT),
    rb"ARROW1\x00": ("an Arrow or Feather file", _EXPORT),
    rb"%PDF-\d": ("a PDF document", _EXPORT),
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": ("a picture", _EXPORT),
    rb"7z\xbc\xaf": ("a 7-Zip archive", _REPACK),
    rb"Rar!\x1a": ("a RAR archive", _REPACK),
    rb"BZh\d1AY&SY": ("a bzip2 archive", _REPACK),
    rb"\xfd7zXZ": ("an xz archive", _REPACK),
    rb"\x28\xb5\x2f\xfd": ("a Zstandard archive", _REPACK),
}


def read_bytes(path: Path) -> bytes:
    """Return the content of an input file that exists, is not empty and is within the size limit."""
    try:
        limits.check_bytes(path.stat().st_size, limits.FILE_BYTES, str(path), "its size")
        data = path.read_bytes()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if not data:
        raise InputError(f"{path} is empty. Export it again.")
    return data


def is_clutter(name: str) -> bool:
    """Tell whether a file or folder is one that operating systems and editors leave about."""
    return name.startswith((".", "~$", "__MACOSX")) or name.lower() in ("thumbs.db", "desktop.ini")


def table_stem(path: Path) -> str:
    """Return a file's name without its extension and without that of its packing.

    >>> table_stem(Path("cell 3.5.csv.gz"))
    'cell 3.5'
    """
    return Path(path.stem).stem if path.suffix.lower() in (".gz", ".zip") else path.stem


def list_folder(folder: Path) -> list[Path]:
    """List what a folder holds, without the clutter, and without results that were written among the data."""
    try:
        entries = sorted(entry for entry in folder.iterdir() if not is_clutter(entry.name))
        results = own_files(folder)
        data = [entry for entry in entries if entry.name not in results and not _holds_only_results(entry)]
    except OSError as error:
        raise InputError(f"Cannot read {folder}: {error.strerror}. Check the path.") from error
    return data or entries


def _holds_only_results(entry: Path) -> bool:
    results = own_files(entry) if entry.is_dir() else {}
    return bool(results) and all(
        path.name in results or is_clutter(path.name) or path.suffix == ".safetensors" for path in entry.iterdir()
    )


def table_named(name: str, entries: Sequence[Path]) -> Path | None:
    """Find the file called `name`, whatever its case and extension."""
    found = [entry for entry in entries if entry.is_file() and table_stem(entry).lower() == name]
    if len(found) > 1:
        raise InputError(f"{found[0].parent} has both {found[0].name} and {found[1].name}. Keep one of them.")
    return found[0] if found else None


def check_archive(archive: zipfile.ZipFile, label: str) -> None:
    """Refuse a zip file that unpacks past the limit. `zipfile` never reads past the declared sizes."""
    unpacked = sum(member.file_size for member in archive.infolist())
    limits.check_bytes(unpacked, limits.UNPACKED_BYTES, label, "its unpacked size")


@contextmanager
def damage_reported(label: str, kind: str) -> Iterator[None]:
    """Turn whatever a third-party parser raises on a damaged file into an `InputError`."""
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in a Rust parser is not an Exception
        detail = str(error).partition("\n")[0][:120] or type(error).__name__
        raise InputError(f"{label} is not a readable {kind} file ({detail}). Export it again.") from error


def unpack(data: bytes, label: str, name: str, encoding: str | None, score: HeaderScore, depth: int = 0) -> list[Sheet]:
    """Return every sheet that the bytes hold."""
    if depth > _DEEPEST_NESTING:
        raise InputError(f"{label} is packed more than {_DEEPEST_NESTING} levels deep. Unpack it first.")
    if data.startswith(_GZIP):
        return unpack(_gunzip(data, label), label, name, encoding, score, depth + 1)
    if data.startswith(_PARQUET):
        with damage_reported(label, "Parquet"):
            return [_typed_sheet(_open_parquet(data, label).read(), label, name)]
    if data.startswith(_OLD_EXCEL):
        with damage_reported(label, "Excel"):
            return list(read_workbook(data, label))
    if is_matfile(data):
        with damage_reported(label, "MATLAB"):
            return read_matfile(data, label, score)
    if not data.startswith(_ZIP):
        _refuse_other_format(data, label)
        return [read_text(data, label, name, encoding, score)]
    with damage_reported(label, "zip or Excel"), zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_archive(archive, label)
        if {"[Content_Types].xml", "META-INF/manifest.xml"} & set(archive.namelist()):
            return list(read_zipped_workbook(data, archive, label))
        sheets: list[Sheet] = []
        failures: list[InputError] = []
        for member in archive.namelist():
            if not member.endswith("/") and not any(map(is_clutter, PurePosixPath(member).parts)):
                try:
                    sheets += unpack(archive.read(member), f"{label}, {member}", member, encoding, score, depth + 1)
                except InputError as error:
                    failures.append(error)
    if not sheets:
        raise failures[0] if failures else InputError(f"{label} holds no table. Check the archive.")
    for sheet in sheets:
        sheet.notes += [Note(f"Passed over: {failure}", Code.SHEETS_PASSED_OVER) for failure in failures]
    return sheets


def _refuse_other_format(data: bytes, label: str) -> None:
    for opening, (kind, remedy) in _OTHER_FORMATS.items():
        if re.match(opening, data, re.DOTALL):
            raise InputError(f"{label} is {kind}, a binary format that is not read. {remedy}")


def unpacked_bytes(data: bytes, label: str) -> bytes:
    """Return what a gzip, or a zip of one file, holds. Any other bytes stay as they are."""
    if data.startswith(_GZIP):
        return _gunzip(data, label)
    if data.startswith(_ZIP):
        with damage_reported(label, "zip or Excel"), zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_archive(archive, label)
            names = [name for name in archive.namelist() if not any(map(is_clutter, PurePosixPath(name).parts))]
            if len(names) == 1:
                return archive.read(names[0])
    return data


def _gunzip(data: bytes, label: str) -> bytes:
    with damage_reported(label, "gzip"), gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
        # Measured before it is kept, since the size in a gzip trailer wraps round at 4 GiB.
        size = 0
        while block := stream.read(2**24):
            size += len(block)
            limits.check_bytes(size, limits.UNPACKED_BYTES, label, "its unpacked size")
        return gzip.decompress(data)


def parquet_batches(data: bytes, label: str, name: str) -> tuple[int, Iterator[Sheet]] | None:
    """Return a long Parquet file's number of rows, and one sheet of them after another. Any other file gives None."""
    if not data.startswith(_PARQUET):
        return None
    with damage_reported(label, "Parquet"):
        file = _open_parquet(data, label)

    def sheets() -> Iterator[Sheet]:
        batches = (batch for group in range(file.num_row_groups) for batch in file.iter_batches(_BATCH_ROWS, [group]))
        rows_before = 0
        while rows_before < file.metadata.num_rows:
            with damage_reported(label, "Parquet"):
                table = pa.Table.from_batches([next(batches)])
                sheet = _typed_sheet(table, label, name, rows_before)
            yield sheet
            rows_before += len(table)

    # Many tiny groups are quicker to read at once.
    n_rows = file.metadata.num_rows
    return (n_rows, sheets()) if n_rows > max(_BATCH_ROWS, 10_000 * file.num_row_groups) else None


def frame_sheet(frame: pd.DataFrame) -> Sheet:
    """Make a sheet of a DataFrame. An index counts as a column if it has a name or holds stamps."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("time")
    frame = frame.reset_index([name for name in frame.index.names if name is not None and name not in frame])
    # Columns of mixed objects are read as the text that they show.
    columns = [pa.array(column.astype("str") if column.dtype == object else column) for _, column in frame.items()]
    return _typed_sheet(pa.table(columns, names=list(map(str, frame.columns))), "The table", "")


def _open_parquet(data: bytes, label: str) -> pq.ParquetFile:
    file = pq.ParquetFile(pa.BufferReader(data))
    limits.check_columns(file.metadata.num_columns, label)
    limits.check_cells(file.metadata.num_rows * file.metadata.num_columns, limits.CELLS, label)
    # Identifiers repeat over millions of rows, and take little room as a dictionary.
    texts = [field.name for field in file.schema_arrow if field.type in (pa.string(), pa.large_string())]
    return pq.ParquetFile(pa.BufferReader(data), read_dictionary=texts)


def _typed_sheet(table: pa.Table, label: str, name: str, rows_before: int = 0) -> Sheet:
    table.validate(full=True)
    return TypedSheet(label=label, name=name, table=table.rename_columns(table.column_names), rows_before=rows_before)
