"""Each day's scenarios with an account of them, and how a forecast is matched to the case's columns and periods."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.errors import InputError, listed
from ies_ml.forecast.issued import averaged
from ies_ml.forecast.paths import Paths
from ies_ml.forecast.scenarios import Scenarios
from ies_ml.inputs.clock.steps import Step
from ies_ml.inputs.currencies import currency_of, may_be_same, names_price
from ies_ml.inputs.header_units import said_unit
from ies_ml.inputs.headers import find_header
from ies_ml.messages import argument
from ies_ml.trading.timeline import Timeline

if TYPE_CHECKING:
    from ies_ml.forecast import Forecaster
    from ies_ml.trading.value.learner import StorageValue

Forecast: TypeAlias = str | Path | pd.DataFrame | pd.Series | Callable[[pd.DataFrame, pd.DatetimeIndex], Any]
Models: TypeAlias = "Forecaster | StorageValue | Sequence[Forecaster | StorageValue] | None"

_PLAIN_NAME = re.compile(r"value|q0\.5|y|yhat|mean|median|.*(?:forecast|predict).*", re.IGNORECASE)


@dataclass
class Forecasts:
    """The scenarios of some columns for each day, with an account of them.

    Attributes:
        origins: Each column -> where its forecast is from, in words.
        doubts: The cautions that make a forecast unsafe to act on.
        late: What was used although it came out after the gate.
    """

    days: dict[int, Paths] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    late: list[str] = field(default_factory=list)
    sources: list[Path] = field(default_factory=list)

    @classmethod
    def joined(cls, parts: Sequence["Forecasts"]) -> "Forecasts":
        """Put together forecasts of other columns, or of other days."""
        days = sorted({day for part in parts for day in part.days})
        whole = cls(
            {day: Paths.joined([part.days[day] for part in parts if day in part.days], are_joint=False) for day in days}
        )
        for part in parts:
            whole.origins = part.origins | whole.origins
            for name in ("doubts", "cautions", "notes", "late", "sources"):
                setattr(whole, name, list(dict.fromkeys([*getattr(whole, name), *getattr(part, name)])))
        return whole


def sort_models(model: Models) -> tuple[list["Forecaster"], "StorageValue | None"]:
    """Part the user's models into forecasters and the value of stored energy."""
    models: list[Any] = list(model) if isinstance(model, list | tuple) else [] if model is None else [model]
    by_kind: dict[str, list[Any]] = {"forecast": [], "storage-value": []}
    for one in models:
        if (kind := getattr(one, "kind", None)) not in by_kind:
            raise InputError(
                f"{argument('model')} is a {type(one).__name__}. Give a forecaster, or a value of stored energy."
            )
        by_kind[str(kind)].append(one)
    if len(by_kind["storage-value"]) > 1:
        raise InputError(f"{argument('model')} has several values of stored energy. Keep one.")
    return by_kind["forecast"], next(iter(by_kind["storage-value"]), None)


def planned_columns(timeline: Timeline) -> list[str]:
    """List the columns that a day's plan needs forecast: its price, its plant and its reserves."""
    roles = timeline.case._roles
    return list(dict.fromkeys(filter(None, [*roles.energy_prices[:1], roles.plant, *roles.reserves.values()])))


def recent_means(timeline: Timeline, names: Sequence[str]) -> Forecasts:
    """Forecast each period of the clock as its mean over the last 28 days, and as zero if those are all blank."""
    found = Forecasts(origins=dict.fromkeys(names, "the mean of the last 28 days"))
    for day in timeline.days:
        slots = timeline.slots(timeline.minutes[timeline.periods_of(day)])
        means = {name: timeline.recent_profile(name, day)[slots] for name in names}
        found.days[day] = Paths.certain({name: np.nan_to_num(path) for name, path in means.items()})
        if not found.notes and (blank := [name for name, path in means.items() if np.isnan(path).any()]):
            found.notes.append(
                f"{listed(blank)} has no mean before {timeline.dates[day].date()}, so zero stands for it."
            )
    return found


def column_for(timeline: Timeline, header: str, is_alone: bool) -> tuple[str, float] | None:
    """Find the column that a forecast is of, and the factor to the column's unit.

    Args:
        is_alone: Whether it is the only series that was given, and so is the price unless its name says otherwise.
    """
    case, names = timeline.case, planned_columns(timeline)
    found = [name for name in names if find_header(header, [case._feeds[name].header])]
    if len(found) > 1:
        raise InputError(f"{header!r} heads both {listed(case._feeds[name].key for name in found)}. Rename one column.")
    if found or header in names:
        name = found[0] if found else header
        return name, case._feeds[name].factor

    is_power = bool(said_unit("power", header)) and not names_price(header)
    likely = case._roles.plant if is_power else names[0]
    is_other = any(find_header(header, [feed.header]) for feed in case._feeds.values())
    if (
        not is_alone
        or is_other
        or likely is None
        or not (is_power or names_price(header) or _PLAIN_NAME.fullmatch(header))
    ):
        return None
    feed = case._feeds[likely]
    ours, theirs = currency_of(feed.header) or currency_of(case.currency), currency_of(header)
    if ours and theirs and not may_be_same(ours, theirs):
        raise InputError(f"The forecast {header!r} is in {theirs}, and {likely!r} in {ours}. Convert it.")
    unit = said_unit("power" if is_power else "price", header)
    if unit is None:
        return likely, feed.factor
    return None if unit.is_energy else (likely, unit.size * feed.scale)


def on_periods(scenarios: Scenarios, step: pd.Timedelta, timeline: Timeline, day: int) -> Floats | None:
    """Average paths over a day's periods. None if they do not cover it."""
    length = Step(timeline.period_h).length
    return averaged(scenarios, step, timeline.times[timeline.periods_of(day)], length)
