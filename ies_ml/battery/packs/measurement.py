"""What one charge or discharge says of a pack's capacity, whichever way it was measured."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from scipy.stats import norm

from ies_ml.battery.packs.log import PackLog
from ies_ml.battery.packs.periods import Run

INTERVAL_LEVEL = 0.9
SIGMAS = float(norm.ppf((1 + INTERVAL_LEVEL) / 2))
LOWEST_SOH_PCT = 20
HIGHEST_SOH_PCT = 150
NOTABLE_SHARE = 0.03  # of the capacity: a smaller difference is not worth a caution
_SAME_AS_RATING = 0.01

# Standard deviations of a current sensor's gain, which no log shows
_CYCLER_GAIN = 0.003
_BMS_GAIN = 0.01


class Basis(StrEnum):
    """What a capacity rests on, best first."""

    WHOLE_DISCHARGE = "whole_discharge"
    WHOLE_CHARGE = "whole_charge"
    BMS_SOC = "bms_soc"
    MODEL = "model"


WHOLE = (Basis.WHOLE_DISCHARGE, Basis.WHOLE_CHARGE)


@dataclass(frozen=True, kw_only=True)
class Measurement:
    """A capacity and its errors, in Ah.

    Attributes:
        own_sd_ah: The standard deviation of the error that is this run's alone.
        shared_sd_ah: That of the error which every run of the log shares, and which no average removes.
        other_ah: What the capacity is if the log is read in the other way that it allows. The interval spans both.
        ends_full: Whether it ends at a known state, without which the two readings are much the same.
    """

    run: Run
    basis: Basis
    capacity_ah: float
    own_sd_ah: float
    shared_sd_ah: float
    other_ah: float
    ends_full: bool = True


def gain_sd(log: PackLog) -> float:
    """Return the standard deviation that is assumed for the gain of the log's current sensor."""
    return _CYCLER_GAIN if log.is_from_cycler else _BMS_GAIN


def sampling_sd_ah(log: PackLog, rows: slice) -> float:
    """Return the error of an integral over some rows, from not knowing when within a tick the current changed."""
    ticks_h = np.diff(log.time_s[rows]) / 3600 * ~log.is_gap[rows.start : rows.stop - 1]
    return float(np.sqrt(np.sum((np.diff(log.current_a[rows]) * ticks_h) ** 2) / 12))


def is_the_rating(capacity_ah: float, log: PackLog) -> bool:
    """Tell whether a capacity is what a BMS gives back that has never learnt another."""
    return bool(abs(capacity_ah / log.nominal_ah - 1) < _SAME_AS_RATING)


def is_plausible(capacity_ah: float, log: PackLog) -> bool:
    return LOWEST_SOH_PCT <= 100 * capacity_ah / log.nominal_ah <= HIGHEST_SOH_PCT
