"""From settings as people write them to settings as a model holds them: in its units, and with series as arrays."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, get_args, get_origin

import numpy as np
import pandas as pd
from pydantic import BaseModel, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from ies_ml.arrays import Floats
from ies_ml.errors import InputError, suggest
from ies_ml.inputs.case.tables import Source, Tables
from ies_ml.inputs.case.values import WINDOWS, check_lengths
from ies_ml.inputs.clock.calendar import Window
from ies_ml.inputs.clock.days import stamp
from ies_ml.inputs.notes import Code
from ies_ml.inputs.settings import Settings, check_settings, errors_in
from ies_ml.inputs.units import in_base_units
from ies_ml.messages import Note

_MAY_BE_NEGATIVE = re.compile(r"(price|cost|carbon_kg)_per_mwh$")


class _Whole(dict[str, Any]):
    """A table that was written as one word, and so replaces the table of a base instead of adding to it."""


class _Key(NamedTuple):
    """A key as it was `written`, the `field` of the model that it sets, and the factor from its unit to the field's."""

    written: str
    field: str
    scale: float


def resolved(values: Mapping[str, Any], model: type[Settings], tables: Tables, label: str = "") -> Settings:
    """Turn a table as it was written into checked settings. Errors open with `label`."""
    with errors_in(label):
        settings = check_settings(resolve(values, model, tables), model)
        check_lengths(settings, len(tables.times))
    return settings


def resolve(values: Any, model: type[BaseModel], tables: Tables, place: str = "") -> Any:
    """Convert the units of a table, and fill in its series. A value of the wrong type is left for validation.

    Args:
        values: The table as it was written.
        model: What it should hold.
        tables: Where its series are read from.
        place: The keys that lead to it, with a point after each, for messages.
    """
    if not isinstance(values, Mapping):
        return values
    check_keys(values, model, place)
    converted: dict[str, Any] = {}
    for written, value in values.items():
        key = _find_key(written, model)
        if key is None:  # an extra one, which the model allows
            converted[written] = value
            continue
        if key.field in converted:
            raise InputError(f"{place}{key.field} is given twice, in two units. Keep one.")
        field = model.model_fields[key.field]
        if WINDOWS in field.metadata:
            value = _in_windows(value, tables, place + written)
        converted[key.field] = _value(value, field.annotation, key, tables, place + written)
        if key.field != written:
            _check_sign(value, field, place + written)
    return converted


def check_keys(keys: Iterable[str], model: type[BaseModel], place: str = "") -> None:
    """Refuse a key that sets none of a model's fields, unless the model allows extra ones."""
    if model.model_config.get("extra") == "allow":
        return
    for key in keys:
        if _find_key(key, model) is None:
            raise InputError(f"{place + key!r} is not a setting. {suggest(key, _in_units_of(key, model.model_fields))}")


def merge(base: Any, changes: Any) -> Any:
    """Apply changes to settings. Tables are merged key by key. Any other value, a series too, is replaced whole."""
    if isinstance(changes, _Whole) or not isinstance(changes, Mapping) or not isinstance(base, Mapping | BaseModel):
        return changes
    values = dict(base)
    return values | {key: merge(values.get(key), value) for key, value in changes.items()}


def _find_key(written: str, model: type[BaseModel]) -> _Key | None:
    """Find the field that a key sets: the one of that name, or one that differs from it only in its units."""
    if written in model.model_fields:
        return _Key(written, written, 1.0)
    base_name, scale = in_base_units(written)
    for field in model.model_fields:
        field_base_name, field_scale = in_base_units(field)
        if field_base_name == base_name:
            return _Key(written, field, scale / field_scale)
    return None


def _in_units_of(key: str, names: Iterable[str]) -> list[str]:
    """Spell keys in the units of a misspelt one, so that taking a suggestion does not change a figure's meaning."""
    words = set(key.split("_"))
    respelt = {"kg": next((unit for unit in ("t", "g") if unit in words), "kg")}
    if words & {"kw", "kwh"}:
        respelt |= {"mw": "kw", "mwh": "kwh"}
    elif words & {"mw", "mwh"}:
        respelt |= {"kw": "mw", "kwh": "mwh"}
    return ["_".join(respelt.get(word, word) for word in name.split("_")) for name in names]


def _check_sign(value: Any, field: FieldInfo, place: str) -> None:
    """Refuse a figure of the wrong sign as it was written, and not as it is held."""
    if _is_number(value) and value <= 0:
        try:
            TypeAdapter(field.rebuild_annotation()).validate_python(value)
        except ValidationError as error:
            raise InputError(f"{place} is {value:g}. {error.errors()[0]['msg']}.") from None


def _in_windows(value: Any, tables: Tables, place: str) -> Any:
    """Turn a window of the calendar, or a list of them, into a series. Any other form of series stays as it is."""
    windows = value if isinstance(value, list | tuple) else [value]
    if not windows or not all(isinstance(one, Mapping) and "column" not in one for one in windows):
        return value
    with errors_in(place):
        return tables.inside([check_settings(window, Window) for window in windows])


def _value(value: Any, kind: Any, key: _Key, tables: Tables, place: str) -> Any:
    """Resolve one value by the type, `kind`, that the model gives it."""
    container = get_origin(kind)
    inner = get_args(kind)
    if kind == Floats:
        return _series(value, key, tables, place)
    if container is dict:
        if isinstance(value, str) and place.endswith(".inputs"):
            return _Whole({value: 1.0})
        if isinstance(value, Mapping):
            return {name: _value(item, inner[1], key, tables, f"{place}.{name}") for name, item in value.items()}
    elif container in (tuple, list):
        if isinstance(value, list | tuple):
            return [_item(item, number, inner[0], key, tables, place) for number, item in enumerate(value)]
    elif isinstance(kind, type) and issubclass(kind, BaseModel):
        return resolve(value, kind, tables, f"{place}.")
    elif inner:  # optional, or annotated
        return _value(value, inner[0], key, tables, place)
    elif kind is float and isinstance(value, str | bool):
        value = _quoted_number(value, place)
    return _scaled(value, key.scale)


def _item(item: Any, number: int, kind: Any, key: _Key, tables: Tables, place: str) -> Any:
    """Resolve an item of a list. Messages tell tables apart by their number."""
    return _value(item, kind, key, tables, f"{place}.{number}" if isinstance(item, Mapping) else place)


def _quoted_number(value: str | bool, place: str) -> float:
    try:
        return float(str(value))
    except ValueError:
        raise InputError(f"{place} is {value!r}. Give one number, without quotes or a unit.") from None


def _scaled(value: Any, scale: float) -> Any:
    """Multiply every number in a value, however it is nested, so that none keeps the unit that it was written in."""
    if scale == 1:
        return value
    if isinstance(value, Mapping):
        return {name: _scaled(item, scale) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [_scaled(item, scale) for item in value]
    return value * scale if _is_number(value) else value


def _series(value: Any, key: _Key, tables: Tables, place: str) -> Any:
    """Return one figure for all steps or one for each, from numbers, a column's name or a `Source`."""
    if value is None:
        return None
    base_name, field_scale = in_base_units(key.field)
    origin = None
    if isinstance(value, str | Mapping):
        source = check_settings({"column": value} if isinstance(value, str) else value, Source, place)
        with errors_in(place):
            values, origin = tables.series(source, key.written)
        values = values / field_scale
    else:
        values = tables.chosen(_listed_numbers(value, tables, place)) * key.scale
    is_own_key = place.rpartition(".")[2] == key.written
    tables.origins[place.removesuffix(key.written) + key.field if is_own_key else place] = origin

    # An idle plant draws a little. A series that is mostly below zero has the other sign, and is refused.
    if re.search(r"\.available_[km]w$", place) and (idle := int((values < 0).sum())) and values.sum() > 0:
        text = f"{place} is below zero in {idle} of {values.size} steps, which count as zero."
        tables.notes.append(Note(text, Code.NEGATIVES_ZEROED, place))
        values = np.maximum(values, 0)

    is_signed = bool(_MAY_BE_NEGATIVE.search(base_name))
    is_bad = ~np.isfinite(values) | ((values < 0) & (not is_signed))
    remedy = "Give a finite number." if is_signed else "Give a finite number, zero or more."
    if is_bad.any() and values.shape == tables.times.shape:
        first = int(is_bad.argmax())
        raise InputError(f"{place} is {values[first] / key.scale:g} at {stamp(tables.times[first])}. {remedy}")
    if is_bad.any() and values.ndim == 0:
        raise InputError(f"{place} is {value:g}. {remedy}")
    return values if values.ndim else float(values)


def _listed_numbers(value: Any, tables: Tables, place: str) -> Floats:
    if isinstance(value, pd.Series) and isinstance(value.index, pd.DatetimeIndex):
        value = value.reindex(tables.times)
    items = np.array(value, dtype=None if isinstance(value, np.ndarray | pd.Series) else object)
    if items.dtype.kind not in "iuf" and not all(map(_is_number, items.flat)):
        raise InputError(f"{place} is not a series. Give a number, a list of numbers, or a column's name.")
    return items.astype(float)


def _is_number(item: Any) -> bool:
    return isinstance(item, int | float | np.number) and not isinstance(item, bool)
