"""The one checkpoint format: a safetensors file whose metadata holds JSON. Nothing in it is executed."""

import json
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from hashlib import sha256
from itertools import pairwise
from pathlib import Path
from typing import Any, ClassVar, Self, TypeVar

import numpy as np
import safetensors
import safetensors.numpy
from numpy.typing import NDArray

from ies_ml import bundled
from ies_ml.errors import InputError, suggest
from ies_ml.files import write_files
from ies_ml.inputs.limits import is_within_limits

FORMAT_VERSION = 2  # the newest. A model is written in the oldest that can hold it.
_KEY = "ies_ml"
_WEIGHTS_SUM = "sha256"
_SETTINGS_SUM = "settings_sha256"  # The first release's checkpoints have none.
_REMEDY = "Copy it again, or train again."
_MISFIT = f"The checkpoint's weights do not fit its settings. {_REMEDY}"
_PICKLE_STARTS = (
    b"\x80\x02",
    b"\x80\x03",
    b"\x80\x04",
    b"\x80\x05",
    b"PK\x03\x04",
)  # torch.save writes a zip

Number = int | float
Tensors = dict[str, NDArray[Any]]
Layout = Mapping[str, Any]
"""Key -> its type, a further layout, or a list of each item's type. `[kind, ...]` is a list of any length, and the key
`*` stands for every key."""
Part = TypeVar("Part")


@dataclass(frozen=True)
class Checkpoint:
    """A model's arrays, and everything else about it as plain JSON values.

    Attributes:
        kind: A registry name such as `battery-soh`, never an import path.
        about: The settings, training range, data credit and measured errors.
        path: The file that it was read from, if any.
    """

    kind: str
    about: dict[str, Any]
    tensors: Tensors
    format_version: int = 1
    path: Path | None = None

    def describe(self) -> dict[str, Any]:
        return {"kind": self.kind, "format_version": self.format_version, **self.about}

    def save(self, path: Path, inputs: Iterable[Path] = ()) -> None:
        tensors = {name: np.ascontiguousarray(array) for name, array in self.tensors.items()}
        described = json.loads(json.dumps(self.describe(), allow_nan=False))
        checksums = {_WEIGHTS_SUM: _digest(tensors), _SETTINGS_SUM: _settings_digest(described, tensors)}
        header = json.dumps(described | checksums)
        write_files({path: safetensors.numpy.save(tensors, {_KEY: header})}, inputs)

    def require(self, layout: Layout) -> None:
        """Refuse a checkpoint that lacks a key of `about`, or has a value of the wrong type there."""
        if fault := next(_faults(self.about, layout, ""), None):
            raise InputError(f"The checkpoint is damaged: {fault}. {_REMEDY}")

    def require_weights(self, members: int, widths: Sequence[int]) -> None:
        """Refuse settings that ask for more weights than the file has, before any memory is taken for them.

        Args:
            members: The number of networks.
            widths: The widths of the layers that follow one another in each.
        """
        n_wanted = members * sum(n_in * n_out for n_in, n_out in pairwise(widths))
        if n_wanted > sum(array.size for array in self.tensors.values()):
            raise InputError(_MISFIT)

    def part(self, prefix: str, kind: type[Part]) -> Part:
        """Rebuild a dataclass of arrays that `flatten` stored."""
        return kind(**self.under(prefix))

    def under(self, prefix: str) -> Tensors:
        return {
            name.removeprefix(f"{prefix}."): array
            for name, array in self.tensors.items()
            if name.startswith(f"{prefix}.")
        }


class Loadable(ABC):
    """A model that a checkpoint of its `kind` can hold."""

    kind: ClassVar[str]

    @classmethod
    def load(cls, model: str | Path) -> Self:
        """Open a checkpoint as `ies_ml.load` does, but only one of this kind.

        Args:
            model: A checkpoint file, or a shipped model's name.

        Returns:
            The model, ready to answer.

        Raises:
            InputError: The file is missing, damaged, of another kind, or from a newer release.
        """
        return cls.from_checkpoint(read_checkpoint(model, cls.kind))

    @classmethod
    @abstractmethod
    def from_checkpoint(cls, checkpoint: Checkpoint) -> Self: ...


def flatten(prefix: str, part: Any) -> Tensors:
    """Return the fields of a dataclass, or the entries of a state dict, as named tensors."""
    items = part if isinstance(part, Mapping) else {field.name: getattr(part, field.name) for field in fields(part)}
    return {f"{prefix}.{name}": np.atleast_1d(np.asarray(value)) for name, value in items.items()}


@contextmanager
def restoring() -> Iterator[None]:
    """Around the code that rebuilds a model from a checkpoint."""
    try:
        yield
    except InputError:
        raise
    except (RuntimeError, TypeError, LookupError, ValueError, AttributeError) as error:
        raise InputError(_MISFIT) from error


def locate(model: str | Path) -> Path:
    """Return the file that a path or a shipped model's name stands for. A file of that name comes first."""
    shipped = bundled.models()
    if Path(model).is_file():
        return Path(model)
    if str(model) in shipped:
        return shipped[str(model)]
    raise InputError(f"{model} is neither a checkpoint file nor a shipped model. {suggest(str(model), shipped)}")


def read_checkpoint(model: str | Path, kind: str | None = None) -> Checkpoint:
    """Open a checkpoint, or say exactly why it is not one that this version can use."""
    path = locate(model)
    try:
        with safetensors.safe_open(path, "np") as file:
            header = (file.metadata() or {}).get(_KEY)
            tensors = {name: file.get_tensor(name) for name in file.keys()} if header else {}  # noqa: SIM118
    except (safetensors.SafetensorError, TypeError) as error:
        raise InputError(f"{path} {_diagnose(path)}") from error
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error}. Check its permissions.") from error
    if header is None:
        raise InputError(f"{path} is a safetensors file, but not an ies-ml checkpoint. Give one made by `train`.")
    described = _parsed(header)
    if described is None:
        raise InputError(f"{path} has damaged metadata. {_REMEDY}")
    weights_sum = described.pop(_WEIGHTS_SUM, None)
    settings_sum = described.pop(_SETTINGS_SUM, None)
    version = described["format_version"]
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format version {version}, newer than this ies-ml's {FORMAT_VERSION}. Upgrade ies-ml."
        )
    if weights_sum != _digest(tensors):
        raise InputError(f"{path} is damaged: its weights do not match their checksum. {_REMEDY}")
    if settings_sum not in (None, _settings_digest(described, tensors)):
        raise InputError(f"{path} is damaged: its settings do not match their checksum. {_REMEDY}")
    found = described["kind"]
    if kind is not None and found != kind:
        raise InputError(f"{path} holds a model of kind {found!r}, not {kind!r}. Give a {kind} model.")
    about = {key: value for key, value in described.items() if key not in ("kind", "format_version")}
    return Checkpoint(found, about, tensors, version, path.absolute())


def _parsed(header: str) -> dict[str, Any] | None:
    """Return the metadata, or None unless it is JSON of a usual size that gives a kind and a version."""
    try:
        described = json.loads(header)
    except (ValueError, RecursionError):
        return None
    is_usable = is_within_limits(described) and not any(_faults(described, {"kind": str, "format_version": int}, ""))
    return described if is_usable else None


def _faults(value: Any, layout: Any, place: str) -> Iterator[str]:
    """Say where a value departs from a layout."""
    if isinstance(layout, Mapping) and isinstance(value, dict):
        for key, inner in (dict.fromkeys(value, layout["*"]) if "*" in layout else layout).items():
            name = f"{place}.{key}" if place else key
            yield from _faults(value[key], inner, name) if key in value else [f"it has no {name}"]
    elif isinstance(layout, list) and isinstance(value, list) and (... in layout or len(value) == len(layout)):
        for item, inner in zip(value, layout[:1] * len(value) if ... in layout else layout, strict=True):
            yield from _faults(item, inner, place)
    elif isinstance(layout, Mapping | list) or not isinstance(value, layout):
        yield f"its {place} is not of the right form"


def _digest(tensors: Tensors) -> str:
    return sha256(b"".join(name.encode() + tensors[name].tobytes() for name in sorted(tensors))).hexdigest()


def _settings_digest(described: Mapping[str, Any], tensors: Tensors) -> str:
    """Hash all that the weights' checksum leaves out: the metadata, and each tensor's type and shape."""
    forms = {name: [tensors[name].dtype.name, tensors[name].shape] for name in sorted(tensors)}
    return sha256(json.dumps([described, forms]).encode()).hexdigest()


def _diagnose(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(9)
    if start[8:] == b"{" or len(start) < 8:
        return f"is truncated or damaged. {_REMEDY}"
    if start.startswith(_PICKLE_STARTS):
        return "is a pickle or a zip of one, which could run code. Give a checkpoint made by `train`."
    return "is not a safetensors checkpoint. Give one made by `train`."
