"""Pieces of cyclers' logs, in which charges, rests and pulses can be found."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.battery.ragged import Ragged, blanks

FIRST_DATE_S = 1e8  # A clock that reads more than this counts from 1970.


def _absent() -> Floats:
    return np.zeros(0)


@dataclass(frozen=True)
class Logs(Ragged):
    """Log `i` is the samples from `offsets[i]` up to `offsets[i + 1]`. A log may be empty.

    A column that is left out is NaN.

    Attributes:
        time_s: A clock that never falls within a log.
        current_a: Positive in charge, negative in discharge, and exactly 0 at rest.
        date_s: The date on the cycler's own clock, in seconds from 1970.
        charge_ah: Only for a charge that was given as capacity against voltage. Its time and current may be NaN.
    """

    time_s: Floats
    current_a: Floats
    voltage_v: Floats
    temperature_c: Floats = field(default_factory=_absent)
    date_s: Floats = field(default_factory=_absent)
    charge_ah: Floats = field(default_factory=_absent)

    def __post_init__(self) -> None:
        for name in ("temperature_c", "date_s", "charge_ah"):
            if len(getattr(self, name)) == 0:
                object.__setattr__(self, name, blanks(len(self.time_s)))

    @classmethod
    def of_table(cls, table: pd.DataFrame) -> "Logs":
        """Return one log, from a table with the same names for its columns."""
        names = [name for name in ("time_s", "current_a", "voltage_v", "temperature_c", "date_s") if name in table]
        return cls(np.array([0, len(table)]), **{name: table[name].to_numpy(np.float64) for name in names})


def as_dates(date_s: Floats) -> "pd.Series[pd.Timestamp]":
    """Turn seconds from 1970 into dates, to the second. What is too small or large to be one becomes NaT."""
    is_date = (date_s >= FIRST_DATE_S) & (date_s < 7e9)
    return pd.Series(np.where(is_date, np.floor(date_s), np.nan).astype("datetime64[s]"))
