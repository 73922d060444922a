"""MATLAB files of plain arrays. The vectors of one length, at the top level or in one struct, are a table's columns."""

import io
import math
import re
import struct
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pyarrow as pa

from ies_ml.errors import InputError, listed
from ies_ml.inputs import limits
from ies_ml.inputs.notes import Code
from ies_ml.inputs.sheet import Sheet, TypedSheet
from ies_ml.inputs.text import HeaderScore
from ies_ml.messages import Note

_OPENING = re.compile(rb"MATLAB \d\.\d MAT-file")
_HDF5 = b"\x89HDF"
_HDF5_PLACE = 512
_VERSION_4_NAME = re.compile(rb"[A-Za-z]\w*\x00")
_NUMBER_CLASSES = re.compile(r"double|single|logical|u?int\d+")
_DEEPEST_STRUCT = 8
_TOP_LEVEL = "top level"


class _Unusable(NamedTuple):
    """A variable that cannot be a column: what it is, and what to do."""

    kind: str
    remedy: str


_OBJECT = _Unusable(
    "a table, string, datetime or other object, which only MATLAB can decode",
    "Save a table with writetable, or its columns with table2struct(T, 'ToScalar', true). Turn strings into cellstr.",
)
_MATRIX = _Unusable("a matrix, whose columns have no names", "Save each column as a vector with its name.")
_STRUCT_ARRAY = _Unusable("an array of structs that hold more than single values", "Save each struct in its own file.")
_OTHER = _Unusable("no vector of real numbers or of texts", "Save plain vectors.")

# A struct is a dict, and a vector or a single value is an Arrow array.
_Value: TypeAlias = "dict[str, Any] | pa.Array | _Unusable"


def is_matfile(data: bytes) -> bool:
    """Tell a MATLAB file of any version. Version 4 has no mark, and is known by the header of its first variable."""
    if _OPENING.match(data):
        return True
    for order in "<>" if len(data) > 20 else "":
        kind, n_rows, n_columns, is_complex, n_letters = struct.unpack(f"{order}5i", data[:20])
        is_header = 0 <= kind <= 1052 and min(n_rows, n_columns) >= 0 and is_complex in (0, 1) and 1 < n_letters <= 64
        if is_header and _VERSION_4_NAME.fullmatch(data[20 : 20 + n_letters]):
            return True
    return False


def read_matfile(data: bytes, label: str, score: HeaderScore) -> list[Sheet]:
    """Return a sheet for the vectors of each length in each struct. A file of single values is one row."""
    variables = _read_hdf5(data, label) if data.startswith(_HDF5, _HDF5_PLACE) else _read_classic(data)
    structs = list(_structs(variables, _TOP_LEVEL, {}))
    unusable = {
        name if place == _TOP_LEVEL else f"{place}.{name}": value
        for place, fields, _ in structs
        for name, value in fields.items()
        if isinstance(value, _Unusable)
    }
    sheets = [sheet for struct_ in structs for sheet in _sheets(*struct_, label, score)]
    if not sheets and not unusable:
        sheets = [_sheet(own, label, place) for place, fields, _ in structs if (own := _singles(fields))]
    if unusable and not any(score(sheet.head[0]) for sheet in sheets):
        name, value = next(iter(unusable.items()))
        raise InputError(f"{label}: {name!r} is {value.kind}. {value.remedy}")
    if not sheets:
        raise InputError(f"{label} holds no values. Save it again.")
    for sheet in sheets:
        sheet.notes += [
            Note(f"Passed over: {name!r} is {value.kind}.", Code.VALUES_PASSED_OVER)
            for name, value in list(unusable.items())[:5]
        ]
    return list(sheets)


def _structs(
    fields: dict[str, _Value], place: str, outer: dict[str, pa.Array]
) -> Iterator[tuple[str, dict[str, _Value], dict[str, pa.Array]]]:
    """Yield each struct's place and fields, and the single values in it or around it."""
    singles = outer | _singles(fields)
    yield place, fields, singles
    for name, value in fields.items():
        if isinstance(value, dict):
            yield from _structs(value, name if place == _TOP_LEVEL else f"{place}.{name}", singles)


def _singles(fields: dict[str, _Value]) -> dict[str, pa.Array]:
    return {name: value for name, value in fields.items() if isinstance(value, pa.Array) and len(value) == 1}


def _sheets(
    place: str, fields: dict[str, _Value], singles: dict[str, pa.Array], label: str, score: HeaderScore
) -> Iterator[TypedSheet]:
    by_length: dict[int, dict[str, pa.Array]] = {}
    for name, value in fields.items():
        if isinstance(value, pa.Array) and len(value) > 1:
            by_length.setdefault(len(value), {})[name] = value
    for length, columns in by_length.items():
        # A single value, such as a cell's name, fills a wanted column that no vector does.
        repeated = []
        for name, value in singles.items():
            if 0 < score(list(columns)) < score([*columns, name]):
                columns[name] = pa.repeat(value[0], length)
                repeated.append(name)
        name = place if len(by_length) == 1 else f"{place}, vectors of {length}"
        sheet = _sheet(columns, label, name)
        if repeated:
            sheet.notes.append(Note(f"Single values were taken for every row: {listed(repeated)}.", Code.COLUMN_CHOSEN))
        yield sheet


def _sheet(columns: dict[str, pa.Array], label: str, name: str) -> TypedSheet:
    limits.check_columns(len(columns), label)
    return TypedSheet(label=label if name == _TOP_LEVEL else f"{label}, {name}", name=name, table=pa.table(columns))


def _numbers(values: np.ndarray) -> _Value:
    if values.dtype.kind not in "biuf":
        return _OTHER
    if sum(size > 1 for size in values.shape) > 1:
        return _MATRIX
    return pa.array(values.ravel().astype(values.dtype.newbyteorder("=")))


def _one_each(items: list[_Value]) -> _Value:
    """Make a column of the items of a cell array, or of one field of a struct array. An empty item is a gap."""
    if not all(isinstance(item, pa.Array) and len(item) <= 1 for item in items):
        return _OTHER
    values = [item[0].as_py() if len(item) else None for item in items if isinstance(item, pa.Array)]
    if any(isinstance(value, str) for value in values):
        return pa.array([None if value is None else str(value) for value in values], pa.string())
    return pa.array([None if value is None else float(value) for value in values], pa.float64())


def _records(columns: dict[str, _Value]) -> _Value:
    return _STRUCT_ARRAY if any(isinstance(column, _Unusable) for column in columns.values()) else columns


def _read_classic(data: bytes) -> dict[str, _Value]:
    """Read versions 4 to 7.2."""
    from scipy.io import loadmat

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # on objects, which all have one name here
        loaded = loadmat(io.BytesIO(data))  # type: ignore[arg-type]
    return {
        "a variable" if name == "None" else name: _classic_value(value, 0)
        for name, value in loaded.items()
        if not name.startswith("__")
    }


def _classic_value(value: Any, depth: int) -> _Value:
    from scipy.io.matlab import MatlabObject, MatlabOpaque

    if isinstance(value, MatlabOpaque | MatlabObject):
        return _OBJECT
    if type(value) is not np.ndarray or depth > _DEEPEST_STRUCT:
        return _OTHER
    if names := value.dtype.names:
        if value.size == 1:
            return {name: _classic_value(value[name].item(), depth + 1) for name in names}
        return _records({name: _classic_value(value[name], depth) for name in names})
    if value.dtype.kind == "U":
        return pa.array([text.strip() for text in value.ravel().tolist()], pa.string())
    if value.dtype.kind != "O":
        return _numbers(value)
    if sum(size > 1 for size in value.shape) > 1:
        return _MATRIX
    return _one_each([_classic_value(item, depth + 1) for item in value.ravel()])


def _read_hdf5(data: bytes, label: str) -> dict[str, _Value]:
    """Read version 7.3. Links to other files are never followed."""
    import h5py

    n_cells = 0

    def members(group: Any, depth: int) -> dict[str, Any]:
        own = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
        return {name: group[name] for name in own if not name.startswith("#") and depth <= _DEEPEST_STRUCT}

    def value_of(node: Any, depth: int) -> _Value:
        nonlocal n_cells
        kind = node.attrs.get("MATLAB_class", b"")
        kind = kind.decode() if isinstance(kind, bytes) else str(kind)
        if isinstance(node, h5py.Group):
            if kind != "struct":
                return _OTHER if "MATLAB_sparse" in node.attrs else _OBJECT
            nodes = members(node, depth)
            fields = {name: value_of(member, depth + 1) for name, member in nodes.items()}
            is_array = bool(nodes) and not any("MATLAB_class" in member.attrs for member in nodes.values())
            return _records(fields) if is_array else fields
        if node.attrs.get("MATLAB_empty"):
            return pa.array([], pa.float64())
        if node.external or node.is_virtual or depth > _DEEPEST_STRUCT:
            return _OTHER
        n_cells += math.prod(node.shape)
        limits.check_cells(n_cells, limits.CELLS, label)
        if h5py.check_ref_dtype(node.dtype):
            if sum(size > 1 for size in node.shape) > 1:
                return _MATRIX
            return _one_each([value_of(node.file[item], depth + 1) for item in node[()].ravel()])
        if kind == "char":  # stored column by column
            rows = np.atleast_2d(node[()].T).astype("<u2")
            return pa.array([row.tobytes().decode("utf-16-le").strip() for row in rows], pa.string())
        return _numbers(np.asarray(node[()])) if _NUMBER_CLASSES.fullmatch(kind) else _OBJECT

    with h5py.File(io.BytesIO(data), "r") as file:
        return {name: value_of(node, 0) for name, node in members(file, 0).items()}
