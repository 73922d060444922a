"""Which of a hub's series are not known in advance, and how a table of forecasts is matched to them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.dispatch.hub.hub import Hub
from ies_ml.errors import InputError, listed
from ies_ml.forecast.issued import IssuedForecasts, averaged, read_issued
from ies_ml.forecast.paths import Paths
from ies_ml.inputs.case.tables import Origin, Source, Tables
from ies_ml.inputs.case.values import series_in
from ies_ml.inputs.clock.days import Day, stamp
from ies_ml.inputs.clock.horizon import Time
from ies_ml.inputs.clock.steps import Step
from ies_ml.inputs.headers import find_header
from ies_ml.inputs.names import plain_name

_POWERS = {"loads": "demand_mw", "renewables": "available_mw"}


@dataclass(frozen=True)
class Power:
    """A load's demand or a renewable's available power, which is seen only as it happens.

    Attributes:
        kind: `loads` or `renewables`.
        net_load: What one MW of its series adds to the hub's load, with the part's scale.
    """

    kind: str
    part: str
    net_load: float

    @property
    def setting(self) -> tuple[str, str, str]:
        return self.kind, self.part, _POWERS[self.kind]


def uncertain_powers(hub: Hub) -> dict[str, Power]:
    """Find the loads and renewables that vary, by their places. One that follows the calendar is known."""
    found = {}
    for kind, key in _POWERS.items():
        for name, part in getattr(hub, kind).items():
            place = f"{kind}.{name}.{key}"
            origin = hub._origins.get(place)
            if getattr(part, key).ndim and (origin is None or origin.header):
                found[place] = Power(kind, name, part.scale if kind == "loads" else -part.scale)
    return found


def published_series(hub: Hub) -> list[str]:
    """Find the places of the prices, carbon factors and efficiencies that are columns, and so come out day by day.

    A capacity or a limit is planned, and a tariff is known.
    """
    return [place for place in series_in(hub) if _is_column(hub, place) and _is_published(place)]


def _is_column(hub: Hub, place: str) -> bool:
    origin = hub._origins.get(place)
    return bool(origin and origin.header)


def _is_published(place: str) -> bool:
    return place.endswith("_per_mwh") or ".inputs." in place or ".outputs." in place


def series_name(hub: Hub, place: str) -> str:
    """Name a series as its forecast would: by its column's header and any id, or else by its part."""
    origin = hub._origins.get(place)
    if origin is None:
        return place.partition(".")[2].rpartition(".")[0]
    return origin.header if origin.source.id is None else f"{origin.header} ({origin.source.id})"


def forecast_of(source: Source, header: str, names: Iterable[str]) -> str | None:
    """Find which of some forecast series is that of a column, by its header and any id."""
    for name in names:
        if source.id is not None:
            if name in (str(source.id), f"{header} ({source.id})", f"{source.column} ({source.id})"):
                return name
        elif find_header(name, [header]):
            return name
    return None


def matched(hub: Hub, places: Iterable[str], names: Iterable[str], step_h: float) -> dict[str, tuple[str, float]]:
    """Match forecasts to places, each with the factor to its setting's unit. A series without a column is in MW.

    Args:
        step_h: The forecasts' own step, for a column that holds energies.
    """
    names = list(names)
    found = {}
    for place in places:
        origin = hub._origins.get(place)
        if origin is None:
            if series_name(hub, place) in names:
                found[place] = series_name(hub, place), 1.0
        elif name := forecast_of(origin.source, origin.header, names):
            found[place] = name, _factor(origin, step_h)
    return found


def thinned(paths: Paths, powers: Mapping[str, Power], count: int) -> Paths:
    """Keep so many scenarios, from the lowest net load to the highest. None of their powers is below zero."""
    heights = [
        power.net_load * paths.values[place].mean(axis=1) for place, power in powers.items() if place in paths.values
    ]
    paths = paths.thinned(count, np.sum(heights, axis=0) if heights else None)
    values = {place: one.clip(0) if place in powers else one for place, one in paths.values.items()}
    return Paths(values, paths.probabilities)


def own_scenarios(hub: Hub, tables: Tables | None) -> Paths | None:
    """Read the scenarios of each series that the case took from a table of them. None if there is no such series."""
    origins = {place: one for place in series_in(hub) if (one := hub._origins.get(place)) and one.has_scenarios}
    if not origins or tables is None:
        return None
    read: dict[Path, IssuedForecasts] = {}
    parts = []
    for place, origin in origins.items():
        source = origin.source
        file = tables.folder / source.file if source.file else Path(str(tables.main))
        if file not in read:
            read[file] = read_issued(file, tables.options, hub.times)
        parts.append(_covering(read[file], place, origin, hub))
    return Paths.joined(parts)


def _covering(table: IssuedForecasts, place: str, origin: Origin, hub: Hub) -> Paths:
    """Return the latest scenarios of a series that cover the hub's whole horizon."""
    source = origin.source
    wanted = None if source.id is None else (str(source.id), plain_name(str(source.id)))
    names = [
        name
        for name, (column, series_id) in table.places.items()
        if column == origin.header and (wanted is None or series_id in wanted)
    ]
    length = Step(hub.step_h).length
    times = hub.times - pd.Timedelta(days=source.shift_days)
    end = times[-1] + length
    issue = table.covering(names[0], times[0], end, known_by=end) if names else None
    values = issue and averaged(issue.scenarios, table.step, times, length)
    if issue is None or values is None:
        raise InputError(
            f"{place}: no one issue of {table.label} covers {stamp(times[0])} to {stamp(end)}. Plan the days of one "
            "issue, or replay them all with `dispatch backtest`."
        )
    factor = _factor(origin, table.step / pd.Timedelta(hours=1))
    return Paths({place: factor * values}, issue.scenarios.probabilities)


def _factor(origin: Origin, step_h: float) -> float:
    return origin.factor / step_h if origin.is_energy else origin.factor


def horizon_of_forecast(file: Path, tables: Tables, time: Time, first: Day | None, last: Day | None) -> None:
    """Put a case on the steps of a forecast, and read the forecast's series in place of their columns."""
    tables.set_horizon(time)  # for the case's own clock and step
    table = read_issued(file, tables.options, tables.times)
    start, end = (pd.Timestamp(ns, tz=tables.times.tz) for ns in table.span(latest=first is None and last is None))
    hours = (end - start) / pd.Timedelta(hours=1)
    whole_steps = tables.whole_steps
    tables.set_horizon(time.model_copy(update={"start": start, "hours": hours}), first, last)
    tables.whole_steps = whole_steps  # The forecast's days get their share of what the case gives for all of its own.

    def in_place_of(source: Source) -> Source:
        name = forecast_of(source, tables.header(source), table.rows)
        if name is None:
            return source
        column, series_id = table.places[name]
        return Source(file=str(file.absolute()), column=column, id=series_id, scale=source.scale)

    tables.in_place_of = in_place_of


def check_forecast_is_used(file: Path, hubs: Iterable[Hub]) -> None:
    """Refuse a forecast that is of none of the case's columns."""
    origins = [origin for hub in hubs for origin in hub._origins.values() if origin and origin.header]
    if not any(origin.source.file == str(file.absolute()) for origin in origins):
        columns = listed(dict.fromkeys(origin.header for origin in origins)) or "none"
        raise InputError(f"{file} forecasts none of the case's columns ({columns}). Name its series as they are named.")


def scenario(paths: Paths, row: int) -> dict[str, Floats]:
    """Return one scenario's series, by their places."""
    return {place: values[row] for place, values in paths.values.items()}
