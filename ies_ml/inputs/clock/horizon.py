"""The `[time]` table of a case, and the steps that it sets."""

from datetime import date, datetime
from typing import Any

import numpy as np
import pandas as pd
from pydantic import NonNegativeFloat, PositiveFloat, field_validator

from ies_ml.errors import InputError
from ies_ml.inputs.clock.days import as_day, stamp
from ies_ml.inputs.clock.steps import Step, lengths_h, steps_h
from ies_ml.inputs.clock.zones import Zone, to_instant
from ies_ml.inputs.holidays import holiday_calendar
from ies_ml.inputs.settings import Strict

ANY_DAY = pd.Timestamp(2001, 1, 1)  # on which a case starts that has no date at all
_MOST_STEPS = 1_000_000


class Zoned(Strict):
    """The `[time]` table of a case that has no horizon of its own. `zone` is that of stamps that have none."""

    zone: str | None = None


class Stretch(Zoned):
    """The `[time]` table of a case that covers some `hours` from a `start`."""

    start: datetime | None = None
    hours: PositiveFloat | None = None


class Time(Stretch):
    """The `[time]` table of a case with series. What it leaves out comes from the case's `series`.

    Attributes:
        step_min: The length of a step, onto which every series is averaged.
        fill_gaps_h: The longest gap in a series that is bridged along a straight line.
        holidays: For tariffs: dates, and the codes of countries whose public holidays count.
    """

    step_min: PositiveFloat | None = None
    fill_gaps_h: NonNegativeFloat = 0.0
    holidays: tuple[date | str, ...] = ()

    @field_validator("holidays", mode="before")
    @classmethod
    def _dates_or_countries(cls, value: Any) -> tuple[date | str, ...]:
        found: list[date | str] = []
        for item in value if isinstance(value, list | tuple) else [value]:
            if (day := as_day(item)) is None:
                holiday_calendar(str(item), range(0))
            found.append(str(item) if day is None else day.date())
        return tuple(found)


def find_steps(time: Time, zone: Zone, stamps: pd.DatetimeIndex | None) -> tuple[pd.DatetimeIndex, float]:
    """Return the start of each of a case's equal steps, and their length in hours.

    Args:
        time: What the case says.
        zone: The zone that the case or its reader gives.
        stamps: The starts of the steps of the case's series, if it has one. They settle what `time` leaves open.

    >>> times, step_h = find_steps(Time(start="2025-03-01", hours=1, step_min=30), None, None)
    >>> times.strftime("%H:%M").tolist(), step_h
    (['00:00', '00:30'], 0.5)
    """
    step_h = time.step_min / 60 if time.step_min else None
    start = pd.Timestamp(time.start) if time.start else None
    end = None
    if stamps is not None:
        own_h = step_h if len(stamps) == 1 and step_h else Step.of(stamps).hours
        start = start or stamps[0]
        end = stamps[-1] + Step(lengths_h(stamps, steps_h(stamps, own_h))[-1]).length
        step_h = step_h or own_h
        zone = zone or stamps.tz
    start = to_instant(start or ANY_DAY, zone)
    if time.hours:
        end = start + Step(time.hours).length
    if end is None:
        raise InputError('The case has no horizon. Add series = "FILE", or hours under [time].')
    if start.tz and not end.tz:
        raise InputError("time.start has a time zone, but the series has none. Give zone under [time].")
    step_h = step_h or 1.0
    return _equal_steps(start, end, step_h), step_h


def _equal_steps(start: pd.Timestamp, end: pd.Timestamp, step_h: float) -> pd.DatetimeIndex:
    step = Step(step_h).length
    count = (end - start) / step if step else np.inf
    if not 1 <= count <= _MOST_STEPS or abs(count - round(count)) > 1e-6:
        clocks = " Clocks change in between, and steps are all equal." if start.dst() != end.dst() else ""
        raise InputError(
            f"From {stamp(start)} to {stamp(end)} is {count:.6g} steps of {60 * step_h:g} min.{clocks} "
            f"Set [time] for a whole number of them, up to {_MOST_STEPS:,}."
        )
    return pd.date_range(start, periods=round(count), freq=step, name="time")
