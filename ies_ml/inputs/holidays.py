"""Public holidays."""

from collections.abc import Sequence
from datetime import date
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
import pandas as pd

from ies_ml.arrays import Mask
from ies_ml.errors import InputError

if TYPE_CHECKING:
    from holidays import HolidayBase

Holidays: TypeAlias = Sequence[date | str]
"""Dates, and the codes of countries whose public holidays count."""


def holiday_calendar(country: str, years: range) -> "HolidayBase":
    """Return the holidays of some years. `country` is an ISO code, with a region after a hyphen if need be."""
    from holidays import country_holidays  # slow to import

    code, _, region = country.upper().partition("-")
    try:
        return country_holidays(code, region or None, years)
    except NotImplementedError:
        raise InputError(f"There are no holidays for {country!r}. Give a code such as DE, CN or US-AZ.") from None


def country_among(holidays: Holidays) -> str | None:
    """Return the first country among some holidays, for a forecaster, which takes no single dates."""
    return next((item for item in holidays if isinstance(item, str)), None)


def is_holiday(days: pd.DatetimeIndex, holidays: Holidays) -> Mask:
    """Tell which days, given by their midnights with no zone, are holidays.

    >>> is_holiday(pd.date_range("2025-07-03", periods=3), ["US", date(2025, 7, 5)]).tolist()
    [False, True, True]
    """
    years = range(days.min().year, days.max().year + 1)
    dates = {day for item in holidays for day in (holiday_calendar(item, years) if isinstance(item, str) else [item])}
    return np.array([day in dates for day in days.date])
