"""The days of a backtest, the steps that each day's plan looks at, and each day's like day."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ies_ml.arrays import Ints, Mask
from ies_ml.dispatch.hub.hub import Hub
from ies_ml.errors import InputError
from ies_ml.inputs.clock.days import Day, first_and_last, parse_days
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.inputs.holidays import is_holiday
from ies_ml.messages import argument

_PLAYED_SHARE = 0.25  # of the series' days, when none are named
_FEWEST_FOR_MONTHS = 180  # days of the series, from which that share starts on the first of a month
_WEEK_DAYS = 7
_SUNDAY = 6


@dataclass(frozen=True, eq=False)
class Timeline:
    """Days are numbered from the hub's first, and steps from its first step.

    Attributes:
        hub: The hub over the whole series: its history, and the days that are played.
        dates: The midnight of each day, by the local clock.
        starts: The first step of each day, and the end of the last.
        days: Those that are played.
        ahead_days: How many days after its own a plan looks at.
    """

    hub: Hub
    dates: pd.DatetimeIndex
    starts: Ints
    days: range
    ahead_days: int

    @classmethod
    def of(cls, hub: Hub, first: Day | None, last: Day | None, ahead_days: int) -> Self:
        """Choose the days to play. By default they are about the last quarter of the series."""
        if hub.step_h > 24:
            raise InputError(
                f"The case has steps of {hub.step_h:g} h. A backtest plans days, so give step_min under [time]."
            )
        midnights, starts = np.unique(wall_clock(hub.times).normalize(), return_index=True)
        dates = pd.DatetimeIndex(midnights)
        first_day, last_day = parse_days(first, last)
        last_day = last_day or dates[-1]
        first_day = first_day or _usual_first(dates[0], last_day)
        if not (dates[0] <= first_day <= last_day <= dates[-1]):
            raise InputError(
                f"The case runs from {dates[0].date()} to {dates[-1].date()}. Give {first_and_last()} in it."
            )
        if first_day == dates[0]:
            raise InputError(
                f"The case starts on {first_day.date()}, so there is no earlier day to forecast from. Give a later "
                f"{argument('first')}, best a week or more into the series."
            )
        days = range(dates.searchsorted(first_day), dates.searchsorted(last_day) + 1)
        return cls(hub, dates, np.append(starts, hub.steps), days, ahead_days)

    @property
    def played(self) -> slice:
        """The steps of the days that are played."""
        return self.steps_of(self.days)

    def steps_of(self, days: int | range) -> slice:
        days = days if isinstance(days, range) else range(days, days + 1)
        return slice(int(self.starts[days.start]), int(self.starts[days.stop]))

    def window(self, day: int) -> range:
        """Return the days that a day's plan looks at. It does not look beyond the last that is played."""
        return range(day, min(day + 1 + self.ahead_days, self.days.stop))

    def like_day(self, day: int, before: int) -> int:
        """Find the latest day before another that is of the same kind: a day of the week, or a Sunday for a holiday.

        If the series has no such day, it is the latest of any kind.
        """
        wanted = _SUNDAY if self._is_holiday[day] else self.dates[day].day_of_week
        earlier = np.arange(before)
        is_like = (self.dates.day_of_week[:before] == wanted) & (~self._is_holiday[:before] | (wanted == _SUNDAY))
        is_like[0] &= self._minutes[0] == 0  # The series may start in the middle of a day.
        return int(earlier[is_like][-1]) if is_like.any() else before - 1

    def same_clock(self, day: int, other: int) -> Ints:
        """Return, for each step of a day, the step of another day that has the same time on the clock."""
        own, others = self.steps_of(day), self.steps_of(other)
        minutes = np.maximum.accumulate(self._minutes[others])  # An hour comes twice when the clocks go back.
        return np.asarray(others.start + minutes.searchsorted(self._minutes[own]).clip(max=len(minutes) - 1))

    @property
    def has_a_week_before(self) -> bool:
        return self.days.start >= _WEEK_DAYS

    @cached_property
    def _minutes(self) -> Ints:
        clock = wall_clock(self.hub.times)
        return np.asarray(60 * clock.hour + clock.minute, np.int64)

    @cached_property
    def _is_holiday(self) -> Mask:
        return is_holiday(self.dates, self.hub._holidays)


def _usual_first(start: pd.Timestamp, last: pd.Timestamp) -> pd.Timestamp:
    """Return the day on which the last quarter starts. In a long series that is a first of the month, as bills are."""
    count = (last - start).days
    first = last - pd.Timedelta(days=int(_PLAYED_SHARE * max(count, 0)))
    return (first + pd.Timedelta(days=15)).replace(day=1) if count >= _FEWEST_FOR_MONTHS else first
