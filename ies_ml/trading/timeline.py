"""The days, periods, blocks and gates of a run, and what is known at each moment of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints
from ies_ml.errors import InputError
from ies_ml.inputs.clock.spans import Span, stretches
from ies_ml.inputs.clock.time_of_day import DAY_MIN
from ies_ml.inputs.clock.zones import on_clock, wall_clock
from ies_ml.trading.case import TradingCase
from ies_ml.trading.settings import PERIODS_MIN

RECENT_DAYS = 28
_WEEK_DAYS = 7


@dataclass(frozen=True, eq=False)
class Timeline:
    """Days and steps are numbered from the start of the case's series.

    Attributes:
        dates: Each day, as the local clock shows its midnight.
        starts: The first step of each day, and one past the last day.
        minutes: The minute of the clock at which each step starts.
        days: The days that are traded.
        period_steps: The steps in a period, for which one quantity is bid and planned.
    """

    case: TradingCase
    dates: pd.DatetimeIndex
    starts: Ints
    minutes: Ints
    days: range
    period_steps: int

    @classmethod
    def of(cls, case: TradingCase, first: pd.Timestamp, last: pd.Timestamp) -> Self:
        """Lay out the days from `first` to `last`.

        Raises:
            InputError: The series does not reach them, or its steps, the periods and the blocks do not fit together.
        """
        clock = wall_clock(case.series.index)
        dates = clock.normalize().unique()
        if first <= dates[0] or last > dates[-1]:
            filled = case.series.dropna(how="all").index
            day = first if first <= dates[0] else last
            raise InputError(
                f"The series runs from {filled[0].date()} to {filled[-1].date()}, which is too far from {day.date()}. "
                "Give another day, or bring the series up to date."
            )
        starts = np.append(clock.normalize().searchsorted(dates), len(clock))
        days = range(int(dates.searchsorted(first)), int(dates.searchsorted(last)) + 1)
        minutes = np.asarray(60 * clock.hour + clock.minute, np.int64)
        step_min = (case.series.index[1] - case.series.index[0]) // pd.Timedelta(minutes=1)
        week = slice(starts[max(days[0] - _WEEK_DAYS, 0)], starts[days[0]])
        period_steps = _period_min(case, step_min, week) // step_min
        if (starts % period_steps).any():
            raise InputError("A day of this zone is no whole number of periods. Give a shorter day_ahead.period_min.")
        return cls(case, dates, starts, minutes, days, period_steps)

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.case.series.index)

    @cached_property
    def step_h(self) -> float:
        return float((self.times[1] - self.times[0]) / pd.Timedelta(hours=1))

    @property
    def period_h(self) -> float:
        return self.period_steps * self.step_h

    @property
    def traded(self) -> slice:
        """The steps of the traded days."""
        return slice(int(self.starts[self.days.start]), int(self.starts[self.days.stop]))

    @cached_property
    def lead_steps(self) -> int | None:
        return lead_steps(self.case)

    @property
    def traded_starts(self) -> Ints:
        """The first step of each traded day, counted from that of the first."""
        return np.asarray(self.starts[self.days.start : self.days.stop] - self.traded.start)

    def steps_of(self, day: int) -> slice:
        return slice(int(self.starts[day]), int(self.starts[day + 1]))

    def periods_of(self, day: int) -> slice:
        """Return the first step of each of a day's periods."""
        return slice(int(self.starts[day]), int(self.starts[day + 1]), self.period_steps)

    def blocks_of(self, minutes_by_day: Sequence[Ints], block_h: float) -> Ints:
        """Number the blocks that the steps of some days fall in, from 0.

        The hour that autumn repeats lengthens a block of several hours, and has its own if they are shorter.
        """
        block_min = round(60 * block_h)
        is_new = [
            (np.diff(minutes // block_min, prepend=-1) != 0) | ((minutes % block_min == 0) & (block_min <= 60))
            for minutes in minutes_by_day
        ]
        return np.asarray(np.cumsum(np.concatenate(is_new)) - 1)

    def traded_blocks(self, block_h: float) -> Ints:
        return self.blocks_of([self.minutes[self.steps_of(day)] for day in self.days], block_h)

    def stretches(self, refit: Span | None) -> list[range]:
        """Part the traded days into those that each fit serves."""
        return stretches(self.dates, self.days, refit)

    @cached_property
    def gates(self) -> pd.DatetimeIndex:
        """When each day is bid for, on the day before."""
        return on_clock(self.dates + pd.Timedelta(minutes=self.case._settings.gate - DAY_MIN), self.times)

    @cached_property
    def gate_steps(self) -> Ints:
        """The first step that has not ended at each day's gate."""
        return np.asarray(self.times.searchsorted(self.gates, side="right") - 1, np.int64).clip(0)

    def by_period(self, values: Floats) -> Floats:
        """Average values over each period. One that has a gap is blank."""
        return np.asarray(values.reshape(-1, self.period_steps).mean(axis=1))

    def column(self, name: str) -> Floats:
        return self._columns[name]

    def known_at_gate(self, day: int) -> pd.DataFrame:
        """Return the series up to the end of a day, blank wherever it is not yet known at that day's gate."""
        roles = self.case._roles
        stops = dict.fromkeys([*roles.known_in_real_time, *roles.published], self.starts[day])
        stops |= dict.fromkeys(roles.measured, self.gate_steps[day])
        stops |= dict.fromkeys(roles.known_at_gate, self.starts[day + 1])
        return self._blanked(stops, self.starts[day + 1])

    def known_at_step(self, step: int) -> pd.DataFrame:
        """Return the series as it is known when the order for a step is given."""
        roles, settings = self.case._roles, self.case._settings
        now = step - (self.lead_steps or 0)
        today = int(self.starts.searchsorted(now, side="right")) - 1

        def reach(published_min: int) -> int:
            return int(self.starts[min(today + 1 + (self.minutes[now] >= published_min), len(self.dates))])

        results_min = settings.real_time.known_from if settings.real_time else DAY_MIN
        stops = dict.fromkeys([*roles.known_in_real_time, *roles.published], reach(results_min))
        stops |= dict.fromkeys(roles.measured, now)
        stops |= dict.fromkeys(roles.known_at_gate, reach(settings.gate))
        if self.lead_steps is None:
            stops |= {name: now + 1 for name in (roles.real_time, roles.plant) if name}
        return self._blanked(stops, max(step + 1, *stops.values()))

    def recent(self, name: str, day: int) -> slice:
        """Return the last 28 days of a column's steps that are known at a day's gate."""
        if name in self.case._roles.published:
            return slice(int(self.starts[max(day - RECENT_DAYS, 0)]), int(self.starts[day]))
        return slice(int(self.gate_steps[max(day - RECENT_DAYS, 0)]), int(self.gate_steps[day]))

    def recent_profile(self, name: str, day: int) -> Floats:
        """Return a column's mean in each period of the clock over those days. It is blank if they have no value."""
        steps = self.recent(name, day)
        return self.profile(self.column(name)[steps], self.minutes[steps])

    def profile(self, values: Floats, minutes: Ints) -> Floats:
        """Average values by the period of the clock in which they start, and bridge the periods that have none."""
        is_there = np.isfinite(values)
        slots = self.slots(minutes[is_there])
        counts = np.bincount(slots, minlength=round(24 / self.period_h))
        filled = np.flatnonzero(counts)
        if len(filled) == 0:
            return np.full(len(counts), np.nan)
        means = np.bincount(slots, values[is_there])[filled] / counts[filled]
        return np.asarray(np.interp(np.arange(len(counts)), filled, means))

    def slots(self, minutes: Ints) -> Ints:
        """Return which period of an ordinary day each minute of the clock falls in."""
        return minutes // round(60 * self.period_h)

    @cached_property
    def _columns(self) -> dict[str, Floats]:
        return {str(name): column.to_numpy() for name, column in self.case.series.items()}

    def _blanked(self, stops: dict[str, int], stop: int) -> pd.DataFrame:
        steps = np.arange(stop)
        columns = {name: np.where(steps < stops[name], one[:stop], np.nan) for name, one in self._columns.items()}
        return pd.DataFrame(columns, self.times[:stop])


def lead_steps(case: TradingCase) -> int | None:
    """Return how many steps ahead a real-time bid is due, or None if the battery acts on the price just seen."""
    real_time, times = case._settings.real_time, case.series.index
    if real_time is None or real_time.lead_min is None:
        return None
    return math.ceil(float(pd.Timedelta(minutes=real_time.lead_min) / (times[1] - times[0])))


def _period_min(case: TradingCase, step_min: int, week: slice) -> int:
    """Return the case's period, or else the longest over which the week's day-ahead prices held."""
    settings = case._settings
    blocks_min = {name: round(60 * reserve.block_h) for name, reserve in settings.reserves.items()}
    lengths = [length for length in PERIODS_MIN if length % step_min == 0]
    if settings.day_ahead is None:
        period_min = next((one for one in lengths if not any(block % one for block in blocks_min.values())), 60)
    elif settings.day_ahead.period_min:
        period_min = settings.day_ahead.period_min
    else:
        prices = case.series[str(case._roles.day_ahead)].to_numpy()
        prices = prices[week] if np.isfinite(prices[week]).any() else prices
        period_min = next((one for one in lengths if not varies_within(prices, one // step_min)), lengths[-1])
    if period_min % step_min:
        raise InputError(
            f"day_ahead.period_min is {period_min}, and the series has a step of {step_min} min. "
            f"Give prices for each period, or step_min = {period_min} under [time]."
        )
    for name, block_min in blocks_min.items():
        if block_min % period_min:
            raise InputError(f"reserves.{name}.block_h is no whole number of periods of {period_min} min. Change it.")
    return period_min


def varies_within(values: Floats, steps: int) -> bool:
    """Tell whether values change within any run of so many steps."""
    runs = values[: len(values) // steps * steps].reshape(-1, steps)
    return bool((np.abs(runs - runs[:, :1]) > 1e-9 * np.abs(runs)).any())
