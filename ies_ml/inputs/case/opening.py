"""The one way to open a case: its settings, the files beside it, and an account of what was read."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Concatenate, Generic, ParamSpec, TypeVar

from pydantic import BaseModel

from ies_ml.inputs.case.spelling import check_keys, resolved
from ies_ml.inputs.case.tables import Tables
from ies_ml.inputs.case.values import Heading, TableFile
from ies_ml.inputs.clock.days import Day
from ies_ml.inputs.clock.horizon import Time
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.settings import Settings, check_settings, errors_in, read_toml
from ies_ml.inputs.sources import list_folder
from ies_ml.inputs.table import Table, read_table

_Arguments = ParamSpec("_Arguments")
_Read = TypeVar("_Read")
_Part = TypeVar("_Part", bound=BaseModel)


@dataclass
class OpenCase(Generic[Settings]):
    """A case file while it is being read.

    Attributes:
        file: The TOML file.
        settings: What it says, checked, in the units of the model's names, and with its series as arrays.
        tables: The horizon, as `times` and `step_h`, and the reader of series. It has none without a `Heading`.
    """

    file: Path
    settings: Settings
    tables: Tables
    _cautions: list[str] = field(default_factory=list)

    @property
    def folder(self) -> Path:
        """The folder in which the case's paths start."""
        return self.file.parent

    @property
    def options(self) -> ReadOptions:
        """The caller's options for reading, with the case's zone unless they have their own."""
        return self.tables.options

    @property
    def side_options(self) -> ReadOptions:
        """The options for a file that is not the case's main table, for which the columns and the sheet are meant."""
        return replace(self.options, columns={}, sheet=None)

    @property
    def sources(self) -> tuple[Path, ...]:
        """Every file that has been read, once each, starting with the case's own."""
        return tuple(dict.fromkeys([self.file, *self.tables.sources]))

    @property
    def notes(self) -> tuple[str, ...]:
        """All that has been passed over or assumed, once each."""
        return tuple(dict.fromkeys(self.tables.notes))

    @property
    def cautions(self) -> tuple[str, ...]:
        """All that has been found to limit the answer, once each."""
        return tuple(dict.fromkeys(self._cautions))

    def note(self, *texts: str) -> None:
        """Keep notes on what was passed over or assumed."""
        self.tables.notes += texts

    def caution(self, *texts: str) -> None:
        """Keep cautions on what limits the answer."""
        self._cautions += texts

    def source(self, name: str | Path) -> Path:
        """Return the path of a file that the case names, and count it among the sources."""
        self.tables.sources.append(self.folder / name)
        return self.folder / name

    def read(
        self,
        reader: Callable[Concatenate[Path, ReadOptions, _Arguments], _Read],
        named: str | TableFile,
        /,
        *arguments: _Arguments.args,
        **keywords: _Arguments.kwargs,
    ) -> _Read:
        """Read a file or folder that the case names, and keep the account that comes with what was read.

        Args:
            reader: A function of a path and of options for reading, which is also passed any further arguments.
            named: The name of the file, or a table of the case that gives it with options of its own.
        """
        if isinstance(named, str):
            named = TableFile(file=named)
        path = self.folder / named.file
        found = reader(path, named.options(self.options), *arguments, **keywords)
        if not path.is_dir():
            self.source(named.file)
        return self.keep(found)

    def read_table(self, named: str | TableFile, columns: Sequence[Column]) -> Table:
        """Read some columns of a table that the case names, and keep its notes."""
        return self.read(lambda path, options: read_table(path, columns, options), named)

    def keep(self, found: _Read) -> _Read:
        """Keep the `sources`, `notes` and `cautions` of something that was read, if it has any, and return it."""
        if isinstance(found, Table):
            self.note(*found.labelled_notes)
        else:
            self.tables.sources += _account(found, "sources")
            self.note(*_account(found, "notes"))
            self.caution(*_account(found, "cautions"))
        return found

    def resolve(self, written: Mapping[str, Any], model: type[_Part], label: str = "") -> _Part:
        """Check a table that the settings left as it was written. Its errors open with `label`."""
        return resolved(written, model, self.tables, label)

    def part(self, model: type[_Part]) -> _Part:
        """Return those of the settings that they inherit from `model`, as one of those."""
        values = {name: getattr(self.settings, name) for name in model.model_fields}
        return model.model_construct(self.settings.model_fields_set & values.keys(), **values)


@contextmanager
def open_case(
    path: str | Path,
    model: type[Settings],
    options: ReadOptions | None = None,
    first: Day | None = None,
    last: Day | None = None,
    *,
    set_horizon: Callable[[Tables, Time, Day | None, Day | None], None] = Tables.set_horizon,
) -> Iterator[OpenCase[Settings]]:
    """Open a case for reading. Any `InputError` inside the block comes out with the name of the case file.

    A key may be in other units than the model's, as `limit_kw` is for `limit_mw`. If the model is a `Heading`, the
    case has a horizon, and each of its `Series` may be a number, a list, a daily tariff or the column of a table.

    Args:
        path: The TOML file, or a folder that holds `case.toml`.
        model: The keys of the file. One that allows extra keys gets them as they were written.
        options: How to read the tables that it names.
        first: The first day of the horizon to keep. By default none is cut off.
        last: The last day to keep, inclusive.
        set_horizon: Fixes the steps, from `[time]` and those days. By default they are those of the case's series.

    Yields:
        The case, with its settings checked.

    Raises:
        InputError: If the file cannot be read, or a setting is unknown, missing or out of range.
    """
    file = _case_file(Path(path))
    written = read_toml(file)
    with errors_in(str(file)):
        tables = Tables(file.parent, options=options or ReadOptions())
        check_keys(written, model)  # first, so that a misspelt `series` is not taken for a missing horizon
        if issubclass(model, Heading) and (time := _read_heading(tables, model, written)):
            set_horizon(tables, time, first, last)
        settings = resolved(written, model, tables)
        tables.options = replace(tables.options, timezone=tables.options.timezone or _zone_of(settings))
        yield OpenCase(file, settings, tables)


def _case_file(path: Path) -> Path:
    if not path.is_dir():
        return path
    return next((file for file in list_folder(path) if file.name.lower() == "case.toml"), path / "case.toml")


def _read_heading(tables: Tables, model: type[Heading], written: Mapping[str, Any]) -> Time | None:
    """Read the keys that set the horizon, if the case has one. They come first, as the series are read onto it."""
    tables.takes_scenarios = model.takes_scenarios
    heading = check_settings({key: written[key] for key in ("series", "time") if key in written}, Heading)
    if heading.series:
        tables.main = tables.folder / heading.series
    elif not model.needs_horizon:
        return None
    given = heading.time.model_dump(exclude_unset=True)
    usual: Time = model.model_fields["time"].default
    return usual.model_copy(update=given)


def _zone_of(settings: BaseModel) -> str | None:
    """Return the `zone` under `[time]`, or else `timezone` at the top of the file."""
    return getattr(getattr(settings, "time", None), "zone", None) or getattr(settings, "timezone", None)


def _account(found: object, name: str) -> Sequence[Any]:
    items = getattr(found, name, ())
    return items if isinstance(items, tuple | list) else ()  # and not a DataFrame's column of that name
