"""TOML settings, checked against a pydantic model."""

import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from ies_ml.errors import InputError, suggest
from ies_ml.inputs.sources import read_bytes
from ies_ml.inputs.text import as_utf8

Settings = TypeVar("Settings", bound=BaseModel)


def read_settings(path: Path, model: type[Settings]) -> Settings:
    """Read a TOML file, in whichever encoding an editor saved it."""
    text, _ = as_utf8(read_bytes(path), str(path), None)
    try:
        values = tomllib.loads(text.decode())
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. Correct that line.") from error
    return check_settings(values, model, str(path))


def check_settings(values: Mapping[str, Any], model: type[Settings], label: str) -> Settings:
    """Validate settings. An unknown key is an error that suggests the nearest known one."""
    try:
        return model.model_validate(values)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, fault["loc"]))
        if fault["type"] == "extra_forbidden":
            raise InputError(f"{label}: {key!r} is not a setting. {suggest(key, model.model_fields)}") from None
        raise InputError(f"{label}: {key} is {fault['input']!r}. {fault['msg']}.") from None
