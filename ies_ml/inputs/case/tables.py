"""A case's horizon, and the series that its settings name: columns, forecasts and tariffs."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from pydantic import Field

from ies_ml.arrays import Floats, Mask
from ies_ml.errors import InputError, listed, reworded, suggest
from ies_ml.inputs.clock.calendar import Calendar, Rate, Window
from ies_ml.inputs.clock.days import Day, between, first_and_last, parse_days
from ies_ml.inputs.clock.horizon import Time, find_steps
from ies_ml.inputs.clock.steps import Step, fill_gaps, lengths_h, on_steps, steps_h
from ies_ml.inputs.clock.time_of_day import DAY_MIN, minute_of_day
from ies_ml.inputs.header_units import said_unit, states_ratio
from ies_ml.inputs.headers import check_names, find_header, stated_unit
from ies_ml.inputs.holidays import Holidays
from ies_ml.inputs.names import plain_name
from ies_ml.inputs.notes import Code, coded
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.series import SERIES_TIME, as_series
from ies_ml.inputs.settings import Strict
from ies_ml.inputs.simulated import SIMULATED, is_simulated
from ies_ml.inputs.table import Table, further_headers, localise, read_frame, read_table
from ies_ml.inputs.units import in_base_units, key_unit
from ies_ml.messages import Note

_TIME = replace(SERIES_TIME, stays_local=True)
_ID = Column("id", kind="text", required=False)
_ISSUED = Column("issued", kind="stamp", required=False)
_TARGET = Column("target", kind="text", required=False, dispensable=True)
_SCENARIO = Column("scenario", kind="text", required=False, dispensable=True)
_PROBABILITY = Column("probability", required=False, dispensable=True)
_VALUE = "picked"


class Source(Strict):
    """A series as a table of the case: a column of a file, or figures that follow the clock or the calendar.

    Attributes:
        column: The header, in `file` and its `sheet`, or else in the case's `series`.
        id: Which of the series to take, from a table that holds several.
        daily: The figure that holds from each time of day.
        periods: Figures with their windows of the calendar. The first whose window holds a time counts.
        scale: What the values are multiplied by.
        shift_days: How much later the values are used than their stamps say.
    """

    column: str | None = None
    file: str | None = None
    sheet: str | None = None
    id: str | int | None = None
    daily: dict[str, float] | None = None
    periods: tuple[Rate, ...] | None = None
    scale: float = 1.0
    shift_days: int = Field(default=0, ge=-50_000, le=50_000)


@dataclass(frozen=True)
class Origin:
    """Where a series was read from, so that a forecast of it can be matched to it and converted as it was.

    Attributes:
        header: That of its column. It is empty for figures that follow the calendar.
        factor: What turns the column's figures into the setting's, or for `is_energy` into MWh.
        is_forecast: Whether its table is a forecast, and not what happened.
        has_scenarios: Whether the series is the mean of that table's scenarios.
        step_h: The column's own shortest step.
    """

    source: Source
    header: str = ""
    factor: float = 1.0
    is_energy: bool = False
    is_forecast: bool = False
    has_scenarios: bool = False
    step_h: float | None = None

    @property
    def column(self) -> tuple[str | None, str | None, str, str]:
        """What tells its column from any other that a case reads."""
        return self.source.file, self.source.sheet, self.header, str(self.source.id)

    def factor_at(self, step_h: float) -> float:
        """Return the factor for figures in the column's unit that each hold for some hours."""
        return self.factor / step_h if self.is_energy else self.factor


@dataclass
class Tables:
    """Reads the columns that a case names, onto its steps, and keeps what was read and what was assumed.

    Attributes:
        folder: Where the names of files start.
        main: The case's `series`.
        times: The start of each step.
        fill_gaps_h: The longest gap that is bridged.
        whole_steps: The steps of the case as it is written, before any days are chosen.
        holidays: The days that tariffs treat as holidays.
        allows_gaps: Whether a step that a series does not cover is NaN, and not an error.
        takes_scenarios: Whether a table of scenarios is read as their mean, for a study that then plans on them all.
        in_place_of: Gives the values to take in place of a column's, such as its forecast, if there are any.
        origins: By the place of each series in the settings. Figures that were written out have None.
    """

    folder: Path = Path()
    main: Path | pd.DataFrame | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    times: pd.DatetimeIndex = field(default_factory=lambda: pd.DatetimeIndex([]))
    step_h: float = 1.0
    fill_gaps_h: float = 0.0
    sources: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    allows_gaps: bool = False
    whole_steps: int = 0
    holidays: Holidays = ()
    takes_scenarios: bool = False
    in_place_of: Callable[[Origin], Floats | None] | None = None
    origins: dict[str, Origin | None] = field(default_factory=dict)
    _is_chosen: Mask = field(default_factory=lambda: np.zeros(0, bool))

    def set_horizon(self, time: Time, first: Day | None = None, last: Day | None = None) -> None:
        """Fix the steps, from `[time]` and the main table, and cut them to whole days if asked."""
        check_names(self.options.columns, [_TIME, _ID, _ISSUED])
        self.options = replace(self.options, timezone=self.options.timezone or time.zone)
        self.fill_gaps_h = time.fill_gaps_h
        self.holidays = time.holidays
        main_stamps = None if self.main is None else self.stamps(self.main)
        times, self.step_h = find_steps(time, self.options.timezone, main_stamps)
        self.whole_steps = len(times)
        self._is_chosen = between(times, *parse_days(first, last))
        self.times = times[self._is_chosen]
        if self.times.empty:
            raise InputError(
                f"The case runs from {times[0].date()} to {times[-1].date()}. Give {first_and_last()} in it."
            )

    @property
    def chosen_share(self) -> float:
        """The share of the whole case's steps that lie on the days that were asked for."""
        return len(self.times) / self.whole_steps

    def chosen(self, values: Floats) -> Floats:
        """Cut figures for each step of the whole case to the days that were asked for. Others stay as they are."""
        return values[self._is_chosen] if values.shape == self._is_chosen.shape and values.size else values

    def values(self, source: Source, key: str, keeps_codes: bool = False) -> Floats:
        """Read the series of a key, such as `demand_kw`, in MW, MWh and kg.

        Args:
            keeps_codes: Whether a code such as -9999 stays, for a caller that knows what readings are possible.
        """
        return self.series(source, key, keeps_codes)[0]

    def series(self, source: Source, key: str, keeps_codes: bool = False) -> tuple[Floats, Origin]:
        """Read a series as `values` does, and say where it is from."""
        if sum(form is not None for form in (source.column, source.daily, source.periods)) != 1:
            raise InputError("give a column, or else daily figures, or else periods.")
        if source.periods is not None:
            return source.scale * in_base_units(key)[1] * self._calendar().rates(source.periods), Origin(source)
        if source.daily is not None:
            return source.scale * in_base_units(key)[1] * self._daily(source.daily), Origin(source)
        return self._column(self._table_of(source), source, key, keeps_codes)

    def inside(self, windows: Sequence[Window]) -> Floats:
        """Return how much of each step lies in any of some windows of the calendar."""
        return self._calendar().share(windows)

    def header(self, source: Source) -> str:
        """Return the header of a series' column as its table writes it, or nothing for daily figures."""
        if source.column is None:
            return ""
        options = replace(self.options, sheet=source.sheet or self.options.sheet)
        return self._header(self._table_of(source), source.column, options)

    def is_simulated(self) -> bool:
        """Tell whether the main table says that its data was not measured."""
        if self.main is None or not find_header(SIMULATED.name, self._headers(self.main, self.options)):
            return False
        wanted = [_TIME, SIMULATED]
        if isinstance(self.main, Path):
            return is_simulated(read_table(self.main, wanted, self.options).frame)
        return is_simulated(read_frame(self.main, wanted, self.options).frame)

    def stamps(self, source: Path | pd.DataFrame) -> pd.DatetimeIndex:
        """Return the start of each of a table's own steps."""
        table = self._read(source, [], self.options)
        return pd.DatetimeIndex(as_series(replace(table, frame=table.frame.drop_duplicates("time"))).frame.index)

    def _table_of(self, source: Source) -> Path | pd.DataFrame:
        table = self.main if source.file is None else self.folder / source.file
        if table is None:
            raise InputError(f'{source.column!r} names a column, but there is no table. Add series = "FILE" on top.')
        return table

    def _daily(self, figures: Mapping[str, float]) -> Floats:
        """Average a daily profile over each step's minutes, so that a change inside a step counts for its share."""
        changes: dict[int, float] = {}
        for text, value in figures.items():
            minute = minute_of_day(text, latest=DAY_MIN - 1)
            if minute is None:
                raise InputError(f'{text!r} is not a time of day. Give one from "00:00" to "23:59".')
            if changes.setdefault(minute, value) != value:
                raise InputError(f"daily has two figures for {text!r}. Keep one.")
        if not changes:
            raise InputError('daily is empty. Give figures such as { "07:00" = 90, "22:00" = 40 }.')
        return self._calendar().daily(changes)

    def _calendar(self) -> Calendar:
        if self.times.tz is not None and self.options.timezone is None:
            text = f"Daily figures follow the clock of {self.times.tz}. For another, give zone in [time]."
            self.notes.append(Note(text, Code.ZONE_ASSUMED))
        return Calendar(self.times, self.step_h, self.holidays)

    def _column(self, table: Path | pd.DataFrame, source: Source, key: str, keeps_codes: bool) -> tuple[Floats, Origin]:
        """Read a column in the unit that its table states, or else in that of its key."""
        quantity, key_spelling = key_unit(key)
        key_size = in_base_units(key)[1]
        options = replace(self.options, sheet=source.sheet or self.options.sheet)
        header = self._header(table, str(source.column), options)
        said = said_unit(quantity, header)

        # The reader is told the key's unit, unless it can see the header's. A row of units overrules both.
        reader_sees_unit = bool(said and stated_unit(quantity, header))
        name = f"{_VALUE}_{key_spelling}" if quantity and not reader_sees_unit else _VALUE
        options = replace(options, columns={**options.columns, name: header})
        read = self._read(
            table, [Column(_VALUE, quantity=quantity, blank_ok=True, is_measured=not keeps_codes)], options, source.id
        )
        column = read.frame[_VALUE]
        label = f"{read.label}, column {header!r}"
        unit = read.matches[_VALUE].unit
        size = unit.scale if unit else 1.0

        if not said and (target := _forecast_of(read)) and (said := said_unit(quantity, target)):
            label += f" of {target!r}"
        if said and not reader_sees_unit and (said.is_energy or np.isclose(size, key_size)):
            column = column * said.size / size
            size = said.size

        stamps = pd.DatetimeIndex(column.index)
        own_h = steps_h(stamps, Step.of(stamps).hours if len(column) > 1 else self.step_h)
        if said and quantity == "power" and states_ratio(header):
            text = f"{label} was read in the unit on top of its ratio, so scale must count what is underneath."
            self.notes.append(Note(text, Code.UNIT_OF_HEADER, header))
        if said and said.is_energy:
            column = column / lengths_h(stamps, own_h)
            text = f"{label} was read as the energy of each {_minutes(own_h)} min."
            self.notes.append(Note(text, Code.ENERGY_AS_POWER, header))
        elif quantity and not np.isclose(size, key_size):
            text = f"{label} was read in the unit of its header, not that of its key."
            self.notes.append(Note(text, Code.UNIT_OF_HEADER, header))
        elif quantity == "power" and not said and states_ratio(header):
            text = f"{label} is not a power, so its figures times scale were read in the key's unit ({key_spelling})."
            self.notes.append(Note(text, Code.UNIT_ASSUMED, header))
        elif quantity and not said and source.scale == 1 and re.search(r"[(\[（].+[)\]）]", header):
            text = f"{label} was read in the unit of its key ({key_spelling.replace('_', ' ')}). If not, give scale."
            self.notes.append(Note(text, Code.UNIT_ASSUMED, header))
        column = column.set_axis(stamps + pd.Timedelta(days=source.shift_days))
        from_key = 1 if quantity else key_size
        origin = Origin(
            source,
            header,
            factor=size * from_key * source.scale,
            is_energy=bool(said and said.is_energy),
            is_forecast="issued" in read.frame and bool(read.frame["issued"].notna().any()),
            has_scenarios="scenario" in read.frame,
            step_h=float(own_h.min()),
        )
        if self.in_place_of and (values := self.in_place_of(origin)) is not None:
            return values, origin
        try:
            return source.scale * (self._on_steps(column, own_h, label) * from_key), origin
        except InputError as error:  # The gap may be of the reader's making.
            raise reworded(error, " ".join([str(error), *coded(read.notes, Code.NO_READING)])) from None

    def _on_steps(self, column: pd.Series, own_h: Floats, label: str) -> Floats:
        """Bridge a column's short gaps, and average it over the case's steps."""
        if (pd.DatetimeIndex(column.index).tz is None) != (self.times.tz is None):
            raise InputError(f"{label} and the case do not both have a time zone. Give zone under [time].")
        if not np.allclose(own_h, self.step_h):
            text = f"{label}: steps of {_minutes(own_h)} min became {60 * self.step_h:g} min."
            self.notes.append(Note(text, Code.RESAMPLED))

        # Each stretch that has one step of its own is filled apart.
        firsts = np.flatnonzero(np.diff(own_h, prepend=0))
        stretches = zip(firsts, [*firsts[1:], len(column)], strict=True)
        parts = [fill_gaps(column.iloc[first:stop], own_h[first], self.fill_gaps_h) for first, stop in stretches]
        filled = pd.Series(pd.concat(parts))
        filled_h = np.repeat(own_h[firsts], [len(part) for part in parts])

        added = filled.index.difference(column.dropna().index)
        end = self.times[-1] + pd.Timedelta(hours=self.step_h)
        if count := ((added >= self.times[0]) & (added < end)).sum():
            text = f"{label}: {count} missing values were filled in along straight lines."
            self.notes.append(Note(text, Code.GAPS_FILLED))
        return on_steps(filled, filled_h, self.times, self.step_h, label, self.allows_gaps)

    def _header(self, table: Path | pd.DataFrame, wanted: str, options: ReadOptions) -> str:
        """Find the header that a name means: itself, or else itself in another case or with a unit in brackets."""
        is_file = isinstance(table, Path)
        headers = self._headers(table, options)
        if header := find_header(wanted, headers):
            return header
        raise InputError(f"{table if is_file else 'the table'} has no column {wanted!r}. {suggest(wanted, headers)}")

    def _headers(self, table: Path | pd.DataFrame, options: ReadOptions) -> list[str]:
        return further_headers(table, [_TIME], options) if isinstance(table, Path) else list(map(str, table))

    def _read(
        self, source: Path | pd.DataFrame, columns: list[Column], options: ReadOptions, key: str | int | None = None
    ) -> Table:
        wanted = [_TIME, *columns, _ID, _ISSUED, _TARGET, *([_SCENARIO, _PROBABILITY] if self.takes_scenarios else [])]
        table = read_table(source, wanted, options) if isinstance(source, Path) else read_frame(source, wanted, options)
        table = localise(table, options.timezone, [key for key in ("id", "issued", "scenario") if key in table.frame])
        if columns:
            table = as_series(replace(table, frame=self._one_series(table, key)))
        if isinstance(source, Path):
            self.sources.append(source)
        self.notes += table.labelled_notes
        return table

    def _one_series(self, table: Table, key: str | int | None) -> pd.DataFrame:
        """Keep the rows of one id, and of each time's latest issue."""
        rows = table.frame
        ids = [str(name) for name in rows["id"].dropna().unique()] if "id" in rows else []
        if key is not None:
            key = key if str(key) in ids else plain_name(str(key))
            if str(key) not in ids:
                remedy = suggest(str(key), ids) if ids else "Leave id out."
                raise InputError(f"{table.label} has no id {str(key)!r}. {remedy}")
            rows = rows[rows["id"] == str(key)]
        elif len(ids) > 1 and rows["time"].duplicated().any():
            raise InputError(f"{table.label} holds several series. Give id, one of: {listed(ids, 10)}.")
        if "issued" in rows and rows["issued"].notna().any():
            rows = rows[rows["issued"] == rows.groupby("time")["issued"].transform("max")]
        if "scenario" not in rows:
            return rows
        return _mean_of_scenarios(rows) if rows["time"].duplicated().any() else rows.drop(columns="scenario")


def _mean_of_scenarios(rows: pd.DataFrame) -> pd.DataFrame:
    """Keep a row for each time, with the mean of its scenarios by their probabilities."""
    weights = rows.reindex(columns=["probability"])["probability"].fillna(1.0)
    shares = weights / weights.groupby(rows["time"]).transform("sum")
    means = (shares * rows[_VALUE]).groupby(rows["time"]).transform("sum", min_count=1)
    return rows.assign(**{_VALUE: means}).drop_duplicates("time")


def _forecast_of(table: Table) -> str:
    """Return what `forecast predict` forecast in a table: the header that it names, or else a lone series' id."""
    name = "target" if "target" in table.frame else "id"
    return str(table.frame[name].iloc[0]) if "issued" in table.frame and name in table.frame else ""


def _minutes(own_h: Floats) -> str:
    return " and ".join(f"{60 * hours:g}" for hours in pd.unique(own_h))
