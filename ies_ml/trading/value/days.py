"""Steps laid out by local day and time of day, and running means over steps or days."""

from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints
from ies_ml.inputs.clock.time_of_day import DAY_MIN
from ies_ml.inputs.clock.zones import wall_clock

PROFILE_DAYS = 7  # the half-life of the usual daily profile


class Calendar(NamedTuple):
    """Each step's local day, counted from the first, and its slot on the clock. A repeated hour shares its slots."""

    day: Ints
    slot: Ints
    slots: int
    weekday: Ints

    @classmethod
    def of(cls, index: pd.Index, step_h: float) -> Self:
        clock = wall_clock(index)
        dates = clock.normalize()
        slots = round(24 / step_h)
        minutes = np.asarray(60 * clock.hour + clock.minute, np.int64)
        days = np.asarray((dates - dates[0]).days, np.int64)
        return cls(days, minutes * slots // DAY_MIN, slots, np.asarray(clock.day_of_week, np.int64))

    def by_day(self, values: Floats) -> Floats:
        """Lay the first steps' values out as (days, slots, ...), with NaN elsewhere and a spare day at the end."""
        table = np.full((self.day[-1] + 2, self.slots, *values.shape[1:]), np.nan)
        table[self.day[: len(values)], self.slot[: len(values)]] = values
        return table


def running_mean(values: Floats, half_life: float) -> Floats:
    """Return the exponentially weighted mean down the first axis, which passes over NaN."""
    if not values.size:
        return values
    table = pd.DataFrame(values.reshape(len(values), -1))
    return table.ewm(halflife=half_life, ignore_na=True).mean().to_numpy().reshape(values.shape)


def of_days_before(days: Floats, half_life: float = PROFILE_DAYS) -> Floats:
    """Return for each day the running mean of those before it, which is NaN for the first."""
    return np.concatenate([np.full_like(days[:1], np.nan), running_mean(days[:-1], half_life)])


def filled(values: Floats, fallback: Floats | float) -> Floats:
    """Replace NaN."""
    return np.where(np.isnan(values), fallback, values)
