"""First guesses at the value of stored energy: the recursion run on simple forecasts of the price, and on past days.

All arrays are by local day and slot of the day. What stands at a day draws only on the prices of the days before it.
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.ndimage import uniform_filter1d

from ies_ml.arrays import Floats
from ies_ml.trading.value.days import filled, of_days_before
from ies_ml.trading.value.recursion import UnitBattery, recurse

_BANDS = 6
_SMOOTHING_H = 0.5
_VALUE_DAYS = 10  # the half-life of past days' values


class Guide(NamedTuple):
    """A forecast of the price over today and tomorrow, and the values of stored energy if it came true.

    Each day has two issues: one before tomorrow's known columns are out, and one after.

    Attributes:
        price: (issues, slots of two days).
        values: (issues, slots of two days, bands).
    """

    price: Floats
    values: Floats

    @classmethod
    def of(cls, battery: UnitBattery, today: Floats, tomorrow: Floats) -> Self:
        """Take (days, slots) for each day and for the next. The early issue expects today to repeat itself."""
        issues = np.stack([np.hstack([today, today]), np.hstack([today, tomorrow])], axis=1)
        price = issues.reshape(2 * len(today), -1)
        return cls(price, _values_over_two_days(battery, price))


def forecast_guides(battery: UnitBattery, profile: Floats, known: Floats, slopes: Floats) -> list[Guide]:
    """Forecast the price in two ways, or in the first alone if nothing is known ahead.

    The first moves the price's usual profile by the known columns' departures from their own. The second takes the
    day's whole shape from the known columns, which suits a day-ahead price.

    Args:
        profile: (days, slots), the price's usual profile.
        known: (days + 1, slots, columns), scaled. Where a value is NaN, its usual one stands in.
        slopes: As in `Scaling`.
    """
    usual = filled(of_days_before(known[:-1]), filled(known[:-1], 0))
    departures = [filled(days, usual) - usual for days in (known[:-1], known[1:])]

    def guide(base: Floats, slope: Floats) -> Guide:
        today, tomorrow = (base + (departure * slope).sum(axis=-1) for departure in departures)
        return Guide.of(battery, today, tomorrow)

    by_shape, by_departure = slopes
    odd_width = battery.steps(_SMOOTHING_H) // 2 * 2 + 1
    guides = [guide(uniform_filter1d(profile, odd_width, axis=1, mode="wrap"), by_departure)]
    if known.size:
        shape = (usual * by_shape).sum(axis=-1)
        guides.append(guide(shape + (profile - shape).mean(axis=1, keepdims=True), by_shape))
    return guides


def past_values(battery: UnitBattery, price: Floats, calm: Floats, profile: Floats) -> Floats:
    """Return (days, slots, bands): hindsight's mean values on the days before, above each day's mean price.

    Unlike a forecast's values, these hold the worth of the spikes that come at a time of day.

    Args:
        price: (days, slots).
        calm: The same with its spikes cut off.
        profile: What stands in for a missing price.
    """
    whole = filled(price, profile)
    values = _values_over_two_days(battery, np.hstack([whole, whole]))[:, : price.shape[1]]
    premiums = values - filled(calm, profile).mean(axis=1)[:, None, None]
    return filled(of_days_before(np.where(np.isnan(price)[..., None], np.nan, premiums), _VALUE_DAYS), 0)


def _values_over_two_days(battery: UnitBattery, paths: Floats) -> Floats:
    """Return the values along (paths, slots of two days), as (paths, slots of two days, bands)."""
    price = np.ascontiguousarray(paths.T)
    slots = len(price) // 2
    ends_day = np.broadcast_to((np.arange(len(price)) % slots == slots - 1)[:, None], price.shape)
    last = np.tile(np.median(price[slots:], axis=0), (_BANDS, 1))
    return recurse(battery, price, ends_day, last).transpose(2, 0, 1)
