"""The kinds of value that a case's settings take."""

from collections.abc import Iterator, Mapping
from typing import Annotated, Any, ClassVar, TypeVar

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator, model_validator
from pydantic_core import PydanticCustomError

from ies_ml.arrays import Floats
from ies_ml.errors import InputError
from ies_ml.inputs.clock.horizon import Time
from ies_ml.inputs.options import ReadOptions
from ies_ml.inputs.settings import Strict

_Node = TypeVar("_Node")

WINDOWS = "windows of the calendar"


def _as_series(value: Any) -> Floats:
    values = np.array(value)
    if values.dtype.kind not in "iuf" or values.ndim > 1 or not np.isfinite(values).all():
        raise PydanticCustomError("series", "Give a number, a list of numbers, or a column's name")
    values = values.astype(float)
    values.flags.writeable = False
    return values


def _not_negative(values: Floats) -> Floats:
    if (values < 0).any():
        raise PydanticCustomError("series", "It must not be negative")
    return values


# One figure for all steps, as an array with no axis, or one for each step.
Series = Annotated[Floats, PlainValidator(_as_series)]
Amounts = Annotated[Floats, PlainValidator(_as_series), AfterValidator(_not_negative)]
# The share of each step that lies in some windows of the calendar, which is how a case writes it.
During = Annotated[Floats, PlainValidator(_as_series), AfterValidator(_not_negative), WINDOWS]
Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]

ZERO = _as_series(0)
ONE = _as_series(1)


class Table(Strict):
    """A table of a case, which may hold series. A name in it may be written as a number."""

    model_config = ConfigDict(arbitrary_types_allowed=True, coerce_numbers_to_str=True)


class Part(Table):
    """A table that a variant may switch on or off."""

    enabled: bool = True


class Heading(Table):
    """The keys at the top of a case that has a horizon. A study's settings add their own to these.

    Attributes:
        title: What reports call the case.
        remark: A sentence to show beside every answer, such as that the data is made up.
        currency: The label of sums of money.
        series: The table whose columns the settings name.
        time: The horizon, as far as it is not that of `series`.
        needs_horizon: Whether a case without `series` must give its hours. If not, such a case has no steps.
        takes_scenarios: Whether a series may be a table of scenarios.
    """

    needs_horizon: ClassVar[bool] = True
    takes_scenarios: ClassVar[bool] = False

    title: str = ""
    remark: str = ""
    currency: str = ""
    series: str | None = None
    time: Time = Time()


class TableOptions(Table):
    """The options for reading one of a case's tables. They hold for it alone, over those of the whole case."""

    columns: dict[str, str] = Field(default_factory=dict)
    sheet: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    date_order: str | None = None
    timezone: str | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str) else value

    def options(self, shared: ReadOptions) -> ReadOptions:
        """Return the options of the whole case, with these in their place."""
        return ReadOptions(
            columns={**shared.columns, **self.columns},
            sheet=self.sheet or shared.sheet,
            decimal=self.decimal or shared.decimal,
            encoding=self.encoding or shared.encoding,
            date_order=self.date_order or shared.date_order,
            timezone=self.timezone or shared.timezone,
        )


class TableFile(TableOptions):
    """A table beside the case, given by its file's name alone or with options of its own."""

    file: str


def walk(node: Any, place: str = "") -> Iterator[tuple[str, Any]]:
    """Yield every table and value of some settings, with its dotted key."""
    yield place, node
    if isinstance(node, BaseModel | Mapping):
        for key, value in dict(node).items():
            yield from walk(value, f"{place}.{key}".lstrip("."))


def series_in(settings: BaseModel) -> dict[str, Floats]:
    """Return the settings that have a value for each step."""
    return {place: value for place, value in walk(settings) if isinstance(value, np.ndarray) and value.ndim}


def check_lengths(settings: BaseModel, steps: int) -> None:
    """Refuse a series that does not have a value for each step."""
    for place, values in series_in(settings).items():
        if len(values) != steps:
            raise InputError(f"{place} has {len(values)} values for {steps} steps. Give one for each.")


def with_series(node: _Node, series: Mapping[str, Floats], place: str = "") -> _Node:
    """Return settings with other values at some of the places that `walk` names. They are not checked."""
    found: Any = series.get(place, node)
    if isinstance(node, BaseModel):
        found = node.model_copy(update=with_series(dict(node), series, place))
    elif isinstance(node, dict):
        found = {key: with_series(value, series, f"{place}.{key}".lstrip(".")) for key, value in node.items()}
    return found  # type: ignore[no-any-return]


def during(node: _Node, steps: slice) -> _Node:
    """Return settings with every series, and any `times`, cut to some steps."""
    found: Any = node
    if isinstance(node, BaseModel):
        found = node.model_copy(update=during(dict(node), steps))
    elif isinstance(node, dict):
        found = {key: during(value, steps) for key, value in node.items()}
    elif getattr(node, "ndim", 0):
        found = found[steps]
    return found  # type: ignore[no-any-return]


def check_soc_percentages(battery: Any, *keys: str) -> None:
    """Refuse, inside a validator of `[battery]`, a state of charge that was written as a share."""
    for key in keys:
        value = getattr(battery, key) or 0
        if 0 < value < 1 or battery.max_soc_pct == value == 1:
            raise ValueError(f"battery.{key} is {value:g}, which looks like a share. Give a percentage.")
