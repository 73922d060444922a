"""Replacing several tables of a market data folder at once, so that a killed run leaves the old ones or the new.

The new tables are written to a hidden folder, and one rename makes them count. They are then moved into place one by
one. Until the last has moved, a reader takes each from wherever it is, and the next writer finishes the move.
"""

import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from ies_ml.files import WriteError
from ies_ml.inputs.sources import table_named, table_stem

ORIGINALS = ".before-append"
_DRAFT = ".append-draft"
_READY = ".append-ready"


def waiting_table(folder: Path, name: str) -> Path | None:
    """Find a table that counts already, and that a killed run did not move into place."""
    ready = folder / _READY
    return table_named(name, sorted(ready.iterdir())) if ready.is_dir() else None


@contextmanager
def sole_writer(folder: Path) -> Iterator[None]:
    """Wait for any other run on the folder, where the system has locks, and finish what a killed one left."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            _finish(folder)
            yield
    except OSError as error:
        raise WriteError(f"Cannot write {error.filename or folder}: {error.strerror}. No table is lost.") from error


def replace_tables(folder: Path, files: Mapping[str, bytes]) -> None:
    """Put files in place of those with the same stems. Call it as the `sole_writer`."""
    draft = folder / _DRAFT
    draft.mkdir()
    for name, content in files.items():
        with (draft / name).open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
    draft.rename(folder / _READY)
    _finish(folder)


def keep_copy(table: Path) -> Path:
    """Copy a table to the originals under a name that is free, and return that."""
    originals = table.parent / ORIGINALS
    originals.mkdir(exist_ok=True)
    is_first = table_named(table_stem(table).lower(), sorted(originals.iterdir())) is None
    names = (f"{table_stem(table)}-{number}{table.name.removeprefix(table_stem(table))}" for number in count(2))
    name = table.name if is_first else next(name for name in names if not (originals / name).exists())
    draft = originals / ".copy"
    shutil.copyfile(table, draft)
    return draft.replace(originals / name)


def _finish(folder: Path) -> None:
    shutil.rmtree(folder / _DRAFT, ignore_errors=True)
    ready = folder / _READY
    if not ready.is_dir():
        return
    for new in sorted(ready.iterdir()):
        for old in sorted(folder.iterdir()):
            if old.is_file() and table_stem(old).lower() == table_stem(new):
                _retire(old)
        new.replace(folder / new.name)
    ready.rmdir()


def _retire(table: Path) -> None:
    """Remove a table. The first of each name is kept, since it may be the user's and hold more than is read."""
    originals = table.parent / ORIGINALS
    originals.mkdir(exist_ok=True)
    if table_named(table_stem(table).lower(), sorted(originals.iterdir())):
        table.unlink()
    else:
        table.replace(originals / table.name)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    if sys.platform == "win32":
        yield
        return
    import fcntl

    handle = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX)
        yield
    finally:
        os.close(handle)
