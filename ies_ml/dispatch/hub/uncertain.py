"""Which of a hub's series are not known in advance, and how forecasts are matched to them."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.dispatch.hub.hub import Hub
from ies_ml.errors import InputError
from ies_ml.forecast.paths import Paths
from ies_ml.inputs.case.tables import Origin
from ies_ml.inputs.case.values import series_in
from ies_ml.inputs.headers import find_header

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


def forecast_of(origin: Origin, names: Iterable[str]) -> str | None:
    """Find which of some forecast series is that of a column, by its header and any id."""
    source = origin.source
    if source.id is None:
        return next((name for name in names if find_header(name, [origin.header])), None)
    spellings = (f"{origin.header} ({source.id})", f"{source.column} ({source.id})", str(source.id))
    return next((name for name in spellings if name in names), None)


def check_one_column_each(matches: Iterable[tuple[str, Origin]]) -> None:
    """Refuse a forecast whose name fits two columns, such as those of one header in two files."""
    seen: dict[str, Origin] = {}
    for name, origin in matches:
        other = seen.setdefault(name, origin)
        if other.column != origin.column:
            both = " and ".join(f"{one.header!r} in {one.source.file or 'the series'}" for one in (other, origin))
            raise InputError(f"The forecast {name!r} fits both {both}. Give them names of their own, there and in it.")


def matched(hub: Hub, places: Iterable[str], names: Iterable[str], step_h: float) -> dict[str, tuple[str, float]]:
    """Match forecasts to places, each with the factor to its setting's unit. A series without a column is in MW.

    Args:
        step_h: The forecasts' own step, for a column that holds energies.
    """
    names = list(names)
    found = {}
    columns = []
    for place in places:
        origin = hub._origins.get(place)
        if origin is None:
            if series_name(hub, place) in names:
                found[place] = series_name(hub, place), 1.0
        elif name := forecast_of(origin, names):
            found[place] = name, origin.factor_at(step_h)
            columns.append((name, origin))
    check_one_column_each(columns)
    return found


def thinned(paths: Paths, powers: Mapping[str, Power], count: int) -> Paths:
    """Keep so many scenarios, from the lowest net load to the highest. None of their powers is below zero."""
    heights = [
        power.net_load * paths.values[place].mean(axis=1) for place, power in powers.items() if place in paths.values
    ]
    paths = paths.thinned(count, np.sum(heights, axis=0) if heights else None)
    values = {place: one.clip(0) if place in powers else one for place, one in paths.values.items()}
    return Paths(values, paths.probabilities)


def scenario(paths: Paths, row: int) -> dict[str, Floats]:
    """Return one scenario's series, by their places."""
    return {place: values[row] for place, values in paths.values.items()}
