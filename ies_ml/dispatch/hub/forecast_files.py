"""Tables of forecasts as a case's series: one that replaces its columns, and scenarios that the case names itself."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.dispatch.hub.hub import Hub
from ies_ml.dispatch.hub.uncertain import check_one_column_each, forecast_of
from ies_ml.errors import InputError, listed
from ies_ml.forecast.issued import IssuedForecasts, read_issued
from ies_ml.forecast.paths import Paths
from ies_ml.inputs.case.tables import Origin, Tables
from ies_ml.inputs.case.values import series_in
from ies_ml.inputs.clock.days import Day, stamp
from ies_ml.inputs.clock.horizon import Time
from ies_ml.inputs.clock.steps import Step
from ies_ml.inputs.names import plain_name


@dataclass(eq=False)
class Replacement:
    """A forecast whose series are read in place of the case's columns, each in its column's unit."""

    file: Path
    _table: IssuedForecasts = field(init=False)
    _tables: Tables = field(init=False)
    _replaced: list[tuple[str, Origin]] = field(default_factory=list)

    def set_horizon(self, tables: Tables, time: Time, first: Day | None, last: Day | None) -> None:
        """Put the case on the steps of the forecast's latest issue, or of some of its days."""
        tables.set_horizon(time)  # for the case's own clock and step
        self._tables = tables
        self._table = read_issued(self.file, tables.options, tables.times)
        span = self._table.span(latest=first is None and last is None)
        start, end = (pd.Timestamp(instant, tz=tables.times.tz) for instant in span)
        hours = (end - start) / pd.Timedelta(hours=1)
        whole_steps = tables.whole_steps
        tables.set_horizon(time.model_copy(update={"start": start, "hours": hours}), first, last)
        tables.whole_steps = whole_steps  # These days get their share of what the case gives for all of its own.
        tables.sources.append(self.file)
        tables.in_place_of = self

    def __call__(self, origin: Origin) -> Floats | None:
        """Return the mean of a column's forecast, if it has one."""
        if (found := self.scenarios(origin)) is None:
            return None
        self._replaced.append((str(forecast_of(origin, self._table.rows)), origin))
        values, probabilities = found
        return np.asarray(probabilities @ values)

    def scenarios(self, origin: Origin) -> tuple[Floats, Floats] | None:
        """Return a column's (scenarios, steps) and their probabilities, if it has a forecast."""
        name = forecast_of(origin, self._table.rows)
        return None if name is None else _covering(self._table, name, origin, self._tables.times, self._tables.step_h)

    def account(self) -> list[str]:
        """Return notes of what was replaced and what was not used, once the case has been read.

        Raises:
            InputError: The forecast is of none of the case's columns, or one of its series fits two.
        """
        table = self._table
        if not self._replaced:
            raise InputError(f"{table.label} forecasts {listed(table.rows)}, which is none of the case's columns.")
        check_one_column_each(self._replaced)
        used = dict(self._replaced)
        notes = [*table.notes, f"{table.label} replaces the case's {listed(one.header for one in used.values())}."]
        if unused := [name for name in table.rows if name not in used]:
            notes.append(f"{table.label}: {listed(unused)} is no column of the case, and was not used.")
        return notes


def own_scenarios(hub: Hub, tables: Tables | None) -> Paths | None:
    """Return the scenarios of each series of a hub that is the mean of several. None if there is no such series."""
    if tables is None:
        return None
    parts = []
    for place in series_in(hub):
        origin = hub._origins.get(place)
        if origin is None or not origin.header:
            continue
        found = tables.in_place_of.scenarios(origin) if isinstance(tables.in_place_of, Replacement) else None
        if found is None and origin.has_scenarios:
            found = _named_in_the_case(origin, hub, tables)
        if found is not None and len(found[0]) > 1:
            parts.append(Paths({place: found[0]}, found[1]))
    return Paths.joined(parts) if parts else None


def _named_in_the_case(origin: Origin, hub: Hub, tables: Tables) -> tuple[Floats, Floats]:
    source = origin.source
    file = tables.folder / source.file if source.file else tables.main
    table = read_issued(file if file is not None else Path(), tables.options, hub.times)
    wanted = None if source.id is None else (str(source.id), plain_name(str(source.id)))
    for name, (column, series_id) in table.places.items():
        if column == origin.header and (wanted is None or series_id in wanted):
            return _covering(table, name, origin, hub.times - pd.Timedelta(days=source.shift_days), hub.step_h)
    raise InputError(f"{table.label} has scenarios, so its figures must be those of the column value. Name that.")


def _covering(
    table: IssuedForecasts, name: str, origin: Origin, times: pd.DatetimeIndex, step_h: float
) -> tuple[Floats, Floats]:
    """Return the latest scenarios that cover all of some steps, in the setting's unit, with their probabilities."""
    end = times[-1] + Step(step_h).length
    found = table.on_steps(name, times, step_h, known_by=end)
    if found is None:
        raise InputError(
            f"no one issue of {name!r} in {table.label} covers {stamp(times[0])} to {stamp(end)}. Plan the days of one "
            "issue, or replay them all in a backtest."
        )
    return origin.factor_at(table.step / pd.Timedelta(hours=1)) * found.values, found.probabilities
