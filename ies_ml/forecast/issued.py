"""Forecasts that were made earlier, or elsewhere, read back as the scenarios that were known at a moment."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.errors import InputError
from ies_ml.forecast.scenarios import Scenarios
from ies_ml.inputs.clock.days import stamp
from ies_ml.inputs.clock.steps import Step
from ies_ml.inputs.clock.zones import on_clock
from ies_ml.inputs.notes import Code, coded
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.series import SERIES_TIME
from ies_ml.inputs.simulated import SIMULATED
from ies_ml.inputs.table import Table, localise, read_frame, read_table
from ies_ml.messages import argument

_KEYS = (
    replace(SERIES_TIME, stays_local=True),
    Column("id", kind="text", required=False),
    Column("issued", kind="stamp", required=False, stays_local=True),
    Column("scenario", kind="text", required=False),
    Column("probability", required=False),
    Column("target", kind="text", required=False, dispensable=True),
    SIMULATED,
)
_VALUES = ("value", "q0.5")  # of `scenarios.csv` and of `forecast.csv`
_UNDATED = pd.NaT.value
_LARGEST_ROUNDING = 0.02  # of a sum of probabilities


class Issue(NamedTuple):
    """A forecast, with when it was made if its table says."""

    issued: pd.Timestamp | None
    scenarios: Scenarios


class Place(NamedTuple):
    """Where a series is in a table of forecasts."""

    column: str
    id: str | None


class _Rows(NamedTuple):
    """One series' rows, in order of time. Instants are in nanoseconds, and an issue that has none is `_UNDATED`."""

    time: Ints
    issued: Ints
    scenario: Ints
    probability: Floats
    value: Floats

    def where(self, chosen: slice | Mask) -> "_Rows":
        return _Rows(*(column[chosen] for column in self))  # type: ignore[arg-type]


@dataclass(frozen=True, eq=False)
class IssuedForecasts:
    """A table of forecasts.

    Attributes:
        rows: By the name of each series.
        step: For how long each value holds.
        places: The column and the id of each series.
    """

    label: str
    rows: dict[str, _Rows]
    step: pd.Timedelta
    notes: tuple[str, ...]
    places: dict[str, Place]

    @property
    def is_undated(self) -> bool:
        """Whether any of its forecasts does not say when it was issued."""
        return any((rows.issued == _UNDATED).any() for rows in self.rows.values())

    def span(self, latest: bool) -> tuple[int, int]:
        """Return the first instant and the end, in nanoseconds, of the whole table or of its latest issue alone."""
        issued = np.concatenate([rows.issued for rows in self.rows.values()])
        times = np.concatenate([rows.time for rows in self.rows.values()])
        times = times[issued == issued.max()] if latest else times
        return int(times.min()), int(times.max()) + self.step.value

    def covering(self, name: str, start: pd.Timestamp, end: pd.Timestamp, known_by: pd.Timestamp) -> Issue | None:
        """Return a series' latest forecast that covers a whole span and was issued by some moment, if there is one."""
        rows, step = self.rows[name], self.step.value
        rows = rows.where(slice(rows.time.searchsorted(start.value - step, "right"), rows.time.searchsorted(end.value)))
        for issued in np.unique(rows.issued[rows.issued <= known_by.value])[::-1].tolist():
            own = rows.where(rows.issued == issued)
            times = np.unique(own.time)
            if times[0] <= start.value and times[0] + len(times) * step >= end.value:
                when = None if issued == _UNDATED else pd.Timestamp(issued, tz=start.tz)
                return Issue(when, self._scenarios(own, pd.DatetimeIndex(times, tz=start.tz)))
        return None

    def on_steps(self, name: str, times: pd.DatetimeIndex, step_h: float, known_by: pd.Timestamp) -> Scenarios | None:
        """Return the forecast that `covering` finds for some equal steps, averaged over each of them."""
        length = Step(step_h).length
        issue = self.covering(name, times[0], times[-1] + length, known_by)
        if issue is None or (values := averaged(issue.scenarios, self.step, times, length)) is None:
            return None
        return Scenarios(times, values, issue.scenarios.probabilities)

    def _scenarios(self, rows: _Rows, times: pd.DatetimeIndex) -> Scenarios:
        names, paths = np.unique(rows.scenario, return_inverse=True)
        values = np.full((len(names), len(times)), np.nan)
        values[paths, np.unique(rows.time, return_inverse=True)[1]] = rows.value
        probabilities = np.bincount(paths, rows.probability) / np.bincount(paths)
        where = f"{self.label}: the scenarios from {stamp(times[0])}"
        if np.isnan(values).any():
            raise InputError(f"{where} do not all have a value for every step. Fill them in.")
        if np.isnan(probabilities).all():
            return Scenarios.equally_likely(times, values)
        if np.isnan(probabilities).any():
            raise InputError(f"{where} have a blank probability. Fill it in.")
        if (probabilities < 0).any() or abs(probabilities.sum() - 1) > _LARGEST_ROUNDING:
            raise InputError(f"{where} have probabilities that sum to {probabilities.sum():.3g}. Give shares of 1.")
        return Scenarios(times, values, probabilities / probabilities.sum())


def read_issued(source: Path | pd.DataFrame, options: ReadOptions, like: pd.DatetimeIndex) -> IssuedForecasts:
    """Read `scenarios.csv`, the medians of `forecast.csv`, or a table with a column for each series.

    Args:
        like: Times on whose clock the table is read.
    """
    table, headers = _read(source, replace(options, columns={}, sheet=None))
    keys = [name for name in ("id", "issued", "scenario") if name in table.frame]
    table = localise(table, options.timezone or (str(like.tz) if like.tz else None), keys)
    table.refuse(table.frame.duplicated(["time", *keys]), "time", "comes twice in one forecast. Keep one of its rows.")
    frame = table.frame.reindex(columns=["time", "issued", "scenario", "probability", "id", "target", *headers])
    for key in ("time", "issued"):
        stamps = pd.DatetimeIndex(pd.to_datetime(frame[key]))
        if stamps.tz is not None and like.tz is None:
            zone = argument("ReadOptions.timezone")
            raise InputError(f"{table.label} has a time zone, and the series that it forecasts has none. Give {zone}.")
        frame[key] = on_clock(stamps, like) if stamps.tz is None else stamps.tz_convert(like.tz)
    step = Step.of(pd.DatetimeIndex(frame["time"].unique()).sort_values()).length
    if table.marks_ends:
        frame["time"] -= step
    frame = frame.assign(
        time=_in_ns(frame["time"]),
        issued=_in_ns(frame["issued"]),
        scenario=pd.factorize(frame["scenario"])[0],
    ).sort_values("time", kind="stable")

    rows, places = {}, {}
    for column, header in headers.items():
        names = (
            frame["target"].astype(object).fillna(frame["id"].astype(object))
            if header.lower() in _VALUES
            else frame["id"]
        )
        values = frame.assign(value=frame[column], name=names.astype(object).fillna(header)).dropna(subset="value")
        for (name, series_id), own in values.groupby(["name", values["id"].astype(object).fillna("")], sort=False):
            if header.lower() not in _VALUES:
                key = f"{header} ({series_id})" if series_id else header
            else:  # Several series may share a target.
                key = f"{name} ({series_id})" if values["id"][values["name"] == name].nunique() > 1 else str(name)
            rows[key] = _Rows(*(own[field].to_numpy() for field in _Rows._fields))
            places[key] = Place(header, str(series_id) or None)
    if not rows:
        raise InputError(f"{table.label} has no forecast. Give it a column value, q0.5, or one for each series.")
    notes = [note for note in table.labelled_notes if not coded([note], Code.COLUMNS_NOT_READ)]
    return IssuedForecasts(table.label, rows, step, tuple(notes), places)


def averaged(scenarios: Scenarios, step: pd.Timedelta, starts: pd.DatetimeIndex, length: pd.Timedelta) -> Floats | None:
    """Average paths, whose values each hold for `step`, over periods of another length. None if they leave one out."""
    instants = _in_ns(starts)
    own = (_in_ns(scenarios.times) - instants[0])[:, None] / length.value
    wanted = (instants - instants[0]) / length.value
    shares = (np.minimum(own + step / length, wanted + 1) - np.maximum(own, wanted)).clip(0)
    return scenarios.values @ shares if np.allclose(shares.sum(axis=0), 1) else None


def _in_ns(stamps: pd.Series | pd.DatetimeIndex) -> Ints:
    return pd.DatetimeIndex(stamps).to_numpy("datetime64[ns]").view(np.int64)


def _read(source: Path | pd.DataFrame, options: ReadOptions) -> tuple[Table, dict[str, str]]:
    """Return the table, and the header of each of its columns of values."""

    def read(columns: list[Column], options: ReadOptions) -> Table:
        if isinstance(source, Path):
            return read_table(source, [*_KEYS, *columns], options)
        return read_frame(source, [*_KEYS, *columns], options)

    others = read([], options).others
    chosen = [header for name in _VALUES for header in others if header.lower() == name][:1] or others
    headers = {f"series_{place}": header for place, header in enumerate(chosen)}
    columns = [Column(name, required=False, is_measured=True, dispensable=len(chosen) > 1) for name in headers]
    return read(columns, replace(options, columns=headers)), headers
