"""Lengths of time, such as a horizon of `24h`, that respect the local clock."""

import re
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from ies_ml.errors import InputError
from ies_ml.inputs.clock.steps import Step
from ies_ml.inputs.clock.time_of_day import DAY_S
from ies_ml.inputs.clock.zones import on_clock, wall_clock
from ies_ml.inputs.units import find_unit
from ies_ml.messages import argument

_MONTH_H = 730.5
_WEEK_H = 168
_LENGTH = re.compile(r"(?P<count>\d{1,7}(?:\.\d+)?)\s*(?P<unit>[^\W\d_]+)")


@dataclass(frozen=True)
class Span:
    """A length in seconds or in calendar months.

    Whole days go by the local clock, so that 24 h after midnight is always midnight.
    """

    seconds: float = 0
    months: int = 0

    @classmethod
    def parse(cls, text: str, name: str) -> "Span":
        """Read a length, such as `90min` or `1mo`, from the argument whose name in Python is `name`.

        >>> str(Span.parse("1.5 hours", "horizon")), str(Span.parse("48h", "horizon"))
        ('90min', '2d')
        """
        found = _LENGTH.fullmatch(str(text).strip())
        if found and (count := float(found["count"])) > 0:
            if unit := find_unit("long time", found["unit"]):
                return cls(seconds=count * unit.scale)
            if count.is_integer() and (unit := find_unit("calendar time", found["unit"])):
                return cls(months=round(count * unit.scale))
        raise InputError(f"{argument(name)} is {text!r}. Give a length such as 90min, 24h, 7d or 1mo.")

    @classmethod
    def between(cls, stamps: pd.DatetimeIndex) -> "Span":
        """Find the step of sorted, distinct stamps. A logger's jitter is rounded away."""
        hours = Step.of(stamps).hours
        months = round(hours / _MONTH_H)
        if months and abs(hours - months * _MONTH_H) < 60 and hours % _WEEK_H:
            return cls(months=months)
        seconds = round(hours * 3600, 6)
        if seconds < 50 or seconds % 60 == 0:
            return cls(seconds)
        minutes = max(1, round(float(np.median(np.diff(stamps.values) / np.timedelta64(1, "m")))))
        return cls(60 * minutes if abs(seconds / (60 * minutes) - 1) < 0.05 else seconds)

    @property
    def hours(self) -> float:
        """The length in hours, with a month at its mean length."""
        return self.seconds / 3600 + self.months * _MONTH_H

    @property
    def is_whole_days(self) -> bool:
        return self.seconds % DAY_S == 0

    def after(self, stamps: pd.DatetimeIndex, count: int = 1) -> pd.DatetimeIndex:
        """Return the instants that lie `count` such lengths after the stamps."""
        if not self.is_whole_days:
            return stamps + pd.Timedelta(seconds=count * self.seconds)
        shift = pd.DateOffset(months=count * self.months, days=int(count * self.seconds // DAY_S))
        return on_clock(wall_clock(stamps) + shift, stamps)

    def date_range(self, first: pd.Timestamp, last: pd.Timestamp, by_clock: bool = False) -> pd.DatetimeIndex:
        """List every step from `first` up to `last`. With `by_clock`, steps under a day follow the clock too."""
        ends = pd.DatetimeIndex([first, last])
        if not (by_clock or self.is_whole_days):
            return pd.date_range(first, last, freq=pd.Timedelta(seconds=self.seconds))
        start, stop = wall_clock(ends)
        if not self.months:
            return on_clock(pd.date_range(start, stop, freq=pd.Timedelta(seconds=self.seconds)), ends).unique()
        counts = range(0, 12 * (stop.year - start.year + 1), self.months)
        steps = pd.DatetimeIndex([start + pd.DateOffset(months=count) for count in counts])
        steps = steps + pd.offsets.MonthEnd(0) if start.is_month_end else steps
        return on_clock(steps[steps <= stop], ends)

    def __str__(self) -> str:
        if self.months:
            return f"{self.months}mo"
        for unit, size_s in (("d", DAY_S), ("h", 3600), ("min", 60)):
            if self.seconds % size_s == 0:
                return f"{self.seconds / size_s:g}{unit}"
        return f"{self.seconds:g}s"


def parse_refit(refit: str | None) -> Span | None:
    """Read how often a backtest trains again, which is in whole days."""
    span = None if refit is None else Span.parse(refit, "refit")
    if span and not span.is_whole_days:
        raise InputError(f"{argument('refit')} is {refit!r}. Give whole days, such as 30d.")
    return span


def stretches(dates: pd.DatetimeIndex, days: range, refit: Span | None) -> list[range]:
    """Part some days, which are places among the dates, into those that each fit serves."""
    if refit is None:
        return [days]
    firsts = dates.searchsorted(refit.date_range(dates[days[0]], dates[days[-1]])).tolist()
    return [range(first, stop) for first, stop in pairwise([*firsts, days.stop])]
