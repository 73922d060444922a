"""The windows of a tariff: seasons, days of the week, holidays and hours, all by the local clock."""

import re
from collections.abc import Sequence
from datetime import date
from functools import cached_property
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from ies_ml.arrays import Floats, Ints, Mask, significant
from ies_ml.errors import InputError, suggest
from ies_ml.inputs.clock.time_of_day import DAY_MIN, minute_of_day, range_edges
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.inputs.holidays import Holidays, is_holiday
from ies_ml.inputs.settings import Strict

_MONTHS = "january february march april may june july august september october november december".split()  # noqa: SIM905
_DAYS = "monday tuesday wednesday thursday friday saturday sunday".split()  # noqa: SIM905
_HOLIDAY = len(_DAYS)
_DAY_WORDS = {"weekday": range(5), "weekend": (5, 6), "holiday": (_HOLIDAY,)}
_SEASON = re.compile(r"(\d\d)-(\d\d)\s*(?:to|[-–~])\s*(\d\d)-(\d\d)")
_LEAP_YEAR = 2000


def _as_items(value: Any) -> Any:
    """Take one item, a list of them, or text with commas between them."""
    items = value if isinstance(value, list | tuple) else str(value).split(",")
    return tuple(str(item).strip().lower() for item in items)


_Items = Annotated[tuple[str, ...], Field(min_length=1), BeforeValidator(_as_items)]


class Window(Strict):
    """Some of the year. Each key narrows it, and a range may wrap round, as `nov-feb` and `22:00-06:00` do.

    Attributes:
        months: Names, numbers or ranges, such as `jun-sep`.
        dates: Ranges of month and day, both ends included, such as `06-15 to 09-15`.
        days: Names or ranges, such as `mon-fri`, or `weekdays`, `weekends` or `holidays`.
        hours: Ranges of the clock, the end not included, such as `14:00-20:00`.
    """

    months: _Items | None = None
    dates: _Items | None = None
    days: _Items | None = None
    hours: _Items | None = None


class Rate(Window):
    """A figure that holds in a window."""

    value: float


class Calendar:
    """Every minute of some steps, so that a change inside a step counts for its share.

    A holiday is a kind of day of its own: it is not the day of the week on which it falls.
    """

    def __init__(self, times: pd.DatetimeIndex, step_h: float, holidays: Holidays = ()) -> None:
        starts = wall_clock(times).to_numpy("datetime64[m]")
        self._minutes = starts[:, None] + np.arange(max(round(60 * step_h), 1))
        self._holidays = holidays
        dates = self._minutes.astype("datetime64[D]")
        self._dates = pd.DatetimeIndex(np.arange(dates.min(), dates.max() + 1))
        self._day: Ints = (dates - dates.min()).astype(np.int64)
        self._minute: Ints = (self._minutes - dates).astype(np.int64)

    def daily(self, changes: dict[int, float]) -> Floats:
        """Return each step's mean of figures that hold from some minutes of every day."""
        edges = sorted(changes)
        values = np.array([changes[edge] for edge in edges])
        return significant(values[np.searchsorted(edges, self._minute, "right") - 1].mean(axis=1), 14)

    def share(self, windows: Sequence[Window]) -> Floats:
        """Return how much of each step lies in any of the windows."""
        return np.asarray(np.any([self._inside(window) for window in windows], axis=0).mean(axis=1))

    def rates(self, rates: Sequence[Rate]) -> Floats:
        """Return each step's mean figure. At each minute, the first rate whose window holds it counts.

        >>> friday_night = pd.date_range("2025-01-03 22:00", periods=3, freq="h")
        >>> peak = Rate(value=9, days="mon-fri", hours="07:00-22:30")
        >>> Calendar(friday_night, 1).rates([peak, Rate(value=2, days="weekends"), Rate(value=5)]).tolist()
        [7.0, 5.0, 2.0]
        """
        for number, rate in enumerate(rates[:-1], 1):
            if not rate.model_dump(exclude={"value"}, exclude_none=True):
                raise InputError(f"period {number} holds always, so those after it never count. Put it last.")
        values = np.full(self._minutes.shape, np.nan)
        for rate in reversed(rates):
            values[self._inside(rate)] = rate.value
        if np.isnan(values).any():
            place = np.unravel_index(np.isnan(values).argmax(), values.shape)
            kind = [*_DAYS, "holiday"][self._kinds[self._day[place]]]
            raise InputError(
                f"no period covers {pd.Timestamp(self._minutes[place]):%Y-%m-%d %H:%M}, a {kind.capitalize()}. "
                "Add one, or end with { value = … } for all other times."
            )
        return significant(values.mean(axis=1), 14)

    @cached_property
    def _kinds(self) -> Ints:
        return np.where(is_holiday(self._dates, self._holidays), _HOLIDAY, self._dates.day_of_week)

    def _inside(self, window: Window) -> Mask:
        is_day = np.ones(len(self._dates), bool)
        if window.months is not None:
            months = [month for item in window.months for month in _named(item, _MONTHS, "months")]
            is_day &= np.isin(self._dates.month - 1, months)
        if window.dates is not None:
            stamps = np.asarray(100 * self._dates.month + self._dates.day)
            is_day &= np.any([_within(stamps, *_season(item)) for item in window.dates], axis=0)
        if window.days is not None:
            kinds = [kind for item in window.days for kind in _day_kinds(item)]
            if _HOLIDAY in kinds and not self._holidays:
                raise InputError('days names holidays, but the case has none. Give holidays = "US-AZ" under [time].')
            is_day &= np.isin(self._kinds, kinds)
        is_minute = np.ones(DAY_MIN, bool)
        if window.hours is not None:
            is_minute &= np.any([_within(np.arange(DAY_MIN), *_hours(item)) for item in window.hours], axis=0)
        return np.asarray(is_day[self._day] & is_minute[self._minute])


def _within(values: Ints, first: int, stop: int) -> Mask:
    """Tell what lies from `first` up to `stop`, which wraps round if it comes earlier."""
    return (values >= first) & (values < stop) if first < stop else (values >= first) | (values < stop)


def _day_kinds(item: str) -> Sequence[int]:
    return _DAY_WORDS.get(item.removesuffix("s")) or _named(item, _DAYS, "days")


def _named(item: str, names: list[str], key: str) -> list[int]:
    """Return the places in `names` of one name or a range. Only months have numbers that all agree on."""
    places: list[int] = []
    for edge in range_edges(item):
        found = [place for place, name in enumerate(names) if len(edge) >= 3 and name.startswith(edge)]
        if key == "months" and edge.isdecimal() and 1 <= int(edge) <= len(names):
            found = [int(edge) - 1]
        if not found or len(places) == 2:
            known = [name[:3] for name in names] + [f"{word}s" for word in _DAY_WORDS if key == "days"]
            raise InputError(f"{key} has {item!r}, which is no name or range. {suggest(edge, known)}")
        places += found
    count = (places[-1] - places[0]) % len(names) + 1
    return [(places[0] + offset) % len(names) for offset in range(count)]


def _season(item: str) -> tuple[int, int]:
    found = _SEASON.fullmatch(item) or _SEASON.fullmatch(f"{item} to {item}")
    try:
        first, last = (date(_LEAP_YEAR, int(found[n]), int(found[n + 1])) for n in (1, 3))  # type: ignore[index]
    except (TypeError, ValueError):
        raise InputError(f'dates has {item!r}. Give month and day, such as "06-15 to 09-15".') from None
    return 100 * first.month + first.day, 100 * last.month + last.day + 1


def _hours(item: str) -> tuple[int, int]:
    edges = [minute_of_day(edge) for edge in range_edges(item)]
    if len(edges) != 2 or edges[0] is None or edges[1] is None or edges[0] == edges[1]:
        raise InputError(f'hours has {item!r}. Give a start and an end, such as "14:00-20:00".')
    return edges[0], edges[1]
