"""When forecasts are issued, and what they cover."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ies_ml.arrays import Ints
from ies_ml.errors import InputError
from ies_ml.forecast.history import History
from ies_ml.inputs.clock.spans import Span
from ies_ml.inputs.clock.time_of_day import DAY_MIN, minute_of_day
from ies_ml.inputs.clock.zones import on_clock, wall_clock
from ies_ml.messages import argument

DAY = Span(86_400)


class Rows(NamedTuple):
    """Steps to forecast. All but `series` and `issue` are places in a history's times.

    Attributes:
        issue: Which of the issues that were asked for.
        origin: The first step that has not been measured at the issue.
        stop: The first step past the horizon.
        now: The step that is under way at the issue. It is the origin, unless the target is published ahead.
    """

    series: Ints
    issue: Ints
    origin: Ints
    time: Ints
    stop: Ints
    now: Ints

    def where(self, chosen: np.typing.ArrayLike) -> "Rows":
        return Rows(*(column[np.asarray(chosen)] for column in self))

    def chunks(self) -> list["Rows"]:
        """Split the rows, so that their inputs take little memory."""
        return [self.where(part) for part in np.array_split(np.arange(len(self.time)), 1 + len(self.time) // 30_000)]

    @classmethod
    def joined(cls, parts: list["Rows"]) -> "Rows":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))


@dataclass(frozen=True)
class Timing:
    """A forecast covers `horizon` from its issue, or from the next midnight if it has an `issue_time`.

    Attributes:
        published: The places of the series that are known up to that midnight, or None if all are.
    """

    horizon: Span
    issue_time: pd.Timedelta | None = None
    published: tuple[int, ...] | None = ()

    @classmethod
    def parse(cls, horizon: str, issue_time: str | None) -> "Timing":
        """Read a horizon such as `24h`, and a time of issue such as `11:00` if there is one."""
        clock = None
        if issue_time:
            minute = minute_of_day(issue_time, latest=DAY_MIN - 1)
            if minute is None:
                raise InputError(f"{argument('issue_time')} is {issue_time!r}. Give a time from 00:00 to 23:59.")
            clock = pd.Timedelta(minutes=minute)
        return cls(Span.parse(horizon, "horizon"), clock)

    def issues_for(self, midnights: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Return the issues of the forecasts that start at those instants."""
        if self.issue_time is None:
            return midnights
        return on_clock(wall_clock(midnights).normalize() - pd.Timedelta(days=1) + self.issue_time, midnights)

    def starts(self, issued: pd.DatetimeIndex) -> pd.DatetimeIndex:
        if self.issue_time is None:
            return issued
        return on_clock(wall_clock(issued).normalize() + pd.Timedelta(days=1), issued)

    def ends(self, issued: pd.DatetimeIndex) -> pd.DatetimeIndex:
        return self.horizon.after(self.starts(issued))

    def windows(self, history: History, issued: pd.DatetimeIndex) -> tuple[Ints, Ints, Ints]:
        """Return the step that is under way at each issue, its first step and its stop."""
        # A step that is under way at the issue has no measurement yet.
        origins = (history.places(issued + pd.Timedelta(1, "ns")) - 1).clip(0)
        return origins, history.places(self.starts(issued)), history.places(self.ends(issued))

    def rows(
        self, history: History, issued: pd.DatetimeIndex, most: int = 0, rng: np.random.Generator | None = None
    ) -> Rows:
        """Return every step of every issue, in the order of series, issue and time; or a sample of `most` of them."""
        origins, firsts, stops = self.windows(history, issued)
        ends = np.cumsum(stops - firsts)
        each = int(ends[-1]) if len(ends) else 0
        count = each * len(history.ids)
        chosen = np.sort(rng.choice(count, most, replace=False)) if rng and count > most else np.arange(count)
        series, place = np.divmod(chosen, max(each, 1))
        issue = ends.searchsorted(place, side="right")
        return Rows(
            series=series,
            issue=issue,
            origin=self._origins(series, origins[issue], firsts[issue]),
            time=place + (stops - ends)[issue],
            stop=stops[issue],
            now=origins[issue],
        )

    def first_rows(self, history: History, issued: pd.DatetimeIndex, series: int) -> Rows:
        """Return the first step of every issue for one series."""
        now, firsts, stops = self.windows(history, issued)
        own = np.full(len(now), series)
        return Rows(own, np.arange(len(now)), self._origins(own, now, firsts), firsts, stops, now)

    def _origins(self, series: Ints, now: Ints, firsts: Ints) -> Ints:
        if self.issue_time is None:
            return now
        return firsts if self.published is None else np.where(np.isin(series, self.published), firsts, now)

    def is_daily(self, history: History) -> bool:
        """Tell whether forecasts usually start at midnight, rather than at any step."""
        return self.issue_time is not None or history.step.hours < 24 <= self.horizon.hours

    def usual_issues(self, history: History) -> pd.DatetimeIndex:
        if not self.is_daily(history):
            return history.times
        ends = on_clock(wall_clock(history.times[[0, -1]]).normalize(), history.times)
        return self.issues_for(DAY.date_range(ends[0], ends[1]))
