"""TOML settings, checked against a pydantic model."""

import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ConfigDict, ValidationError
from pydantic_core import ErrorDetails

from ies_ml.errors import InputError, suggest
from ies_ml.inputs.sources import list_folder, read_bytes
from ies_ml.inputs.text import as_utf8

Settings = TypeVar("Settings", bound=BaseModel)


class Strict(BaseModel):
    """Settings that are frozen, finite, and have no key but those declared."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


def case_file(path: str | Path) -> Path:
    """The TOML file of a case that is given as that file or as its folder."""
    path = Path(path)
    if not path.is_dir():
        return path
    return next((file for file in list_folder(path) if file.name.lower() == "case.toml"), path / "case.toml")


def read_settings(path: Path, model: type[Settings]) -> Settings:
    """Read a TOML file, in whichever encoding an editor saved it."""
    text, _ = as_utf8(read_bytes(path), str(path), None)
    try:
        values = tomllib.loads(re.sub(r"\r\n?", "\n", text.decode()))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from error
    return check_settings(values, model, str(path))


def check_settings(values: Mapping[str, Any], model: type[Settings], label: str) -> Settings:
    """Validate settings. An unknown key is an error that suggests the nearest known one."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        # A misspelt key is also a missing one, and the spelling is what needs mending.
        fault = min(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise InputError(f"{label}: {_describe(fault, model)}") from None


def _describe(fault: ErrorDetails, model: type[BaseModel]) -> str:
    key = ".".join(map(str, fault["loc"]))
    if fault["type"] == "extra_forbidden":
        return f"{key!r} is not a setting. {suggest(str(fault['loc'][-1]), _keys_at(model, fault['loc'][:-1]))}"
    if fault["type"] == "missing":
        return f"{key} is missing. Add it."
    if fault["type"] == "value_error":  # a model's own check, which words its own message
        return str(fault["ctx"]["error"])
    if isinstance(fault["input"], dict) and (
        split := re.search(r"\d+\.\d+$", f"{key}.{min(fault['input'], default='')}")
    ):
        return f'{key} has a key with a point in it. Write it in quotes: "{split[0]}".'
    return f"{key} is {fault['input']!r}. {fault['msg']}."


def _keys_at(model: type[BaseModel], place: Sequence[int | str]) -> list[str]:
    """The keys of the table at a place inside the settings."""
    for key in place:
        if key in model.model_fields:
            model = next(_models_in(model.model_fields[key].annotation), model)
    return list(model.model_fields)


def _models_in(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for inner in get_args(annotation):
        yield from _models_in(inner)
