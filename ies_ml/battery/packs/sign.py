"""Which way the current of a pack's log flows."""

from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ies_ml.arrays import Floats, Mask
from ies_ml.battery.cyclers.direction import find_direction
from ies_ml.battery.packs.missing import Readings

_STRAY_SHARE = 0.002  # of the flowing current: less than this of the other sign does not make a log signed
_CLEAR_SOC_PCT = 3.0
_SOC_REACH_S = 600.0


def with_charge_positive(
    current_a: Readings,
    voltage_v: Readings | None,
    soc_pct: Readings | None,
    flags: NDArray[Any] | None,
    time_s: Floats,
    is_gap: Mask,
    quiet_a: float,
) -> tuple[Readings, str]:
    """Make the current positive in charge, and name the log's sign of discharge: `negative`, `positive` or `unsigned`.

    Args:
        flags: A code for each row's mode. What a code means is told from the data, since every maker has its own.
        quiet_a: The current below which a pack may be at rest.
    """
    flows = np.abs(current_a) > quiet_a
    counts = flows[1:] & ~is_gap
    soc_rises = _rises(soc_pct, counts & flows[:-1])
    positive_a = current_a.sum(where=flows & (current_a > 0), dtype=float)
    negative_a = -current_a.sum(where=flows & (current_a < 0), dtype=float)
    if min(positive_a, negative_a) > _STRAY_SHARE * (positive_a + negative_a):
        signs = np.sign(current_a[1:])
        agreement = np.sum(signs * soc_rises, dtype=float)
        if abs(agreement) < _CLEAR_SOC_PCT:  # More current into a pack lifts its voltage, at once and over time.
            pushes_a = np.diff(current_a) + current_a[1:]
            agreement = np.sum(pushes_a * _rises(voltage_v, ~is_gap), dtype=float) or agreement
        return (current_a, "negative") if agreement >= 0 else (-current_a, "positive")

    if flags is not None and flows.any() and np.ptp(flags[flows]) > 0:
        codes = flags.astype(np.int32) + 1
        by_soc = np.bincount(codes[1:], soc_rises, codes.max() + 1)
        by_voltage = np.bincount(codes[1:], _rises(voltage_v, counts), codes.max() + 1)
        charges = (np.where(np.abs(by_soc) >= _CLEAR_SOC_PCT, by_soc, by_voltage) > 0)[codes]
    elif soc_pct is not None and np.abs(soc_rises).sum() >= _CLEAR_SOC_PCT:
        charges = _soc_is_rising(soc_rises, time_s, flows)
    elif voltage_v is not None and flows.any():
        volts = pd.Series(voltage_v, dtype=float).ffill().bfill()
        log = pd.DataFrame({"current_a": np.where(flows, np.abs(current_a), 0.0), "voltage_v": volts})
        pieces = pairwise([0, *(np.flatnonzero(is_gap) + 1), len(log)])
        charges = np.concatenate([find_direction(log[first:stop])[0] > 0 for first, stop in pieces])
    else:
        return current_a, "negative"

    agrees = (charges == (current_a > 0))[flows].mean()
    if agrees > 0.99 or agrees < 0.01:  # It flows only one way.
        return (current_a, "negative") if agrees > 0.5 else (-current_a, "positive")
    return np.where(charges, np.abs(current_a), -np.abs(current_a)), "unsigned"


def _rises(values: Readings | None, counts: Mask) -> Readings:
    """Return the rise over each tick that counts, and 0 elsewhere. A reading holds until the next."""
    if values is None:
        return np.zeros(len(counts), np.float32)
    rises = np.diff(pd.Series(values).ffill().to_numpy())
    rises[~counts | np.isnan(rises)] = 0
    return rises


def _soc_is_rising(soc_rises: Readings, time_s: Floats, flows: Mask) -> Mask:
    """Tell at which rows the SOC rises over the minutes around them, or did when it last moved under that current."""
    risen = np.r_[0.0, np.cumsum(np.clip(soc_rises, -_CLEAR_SOC_PCT, _CLEAR_SOC_PCT), dtype=float)]
    way = np.sign(np.interp(time_s + _SOC_REACH_S, time_s, risen) - np.interp(time_s - _SOC_REACH_S, time_s, risen))
    stretches = np.cumsum(np.diff(flows, prepend=False))
    ways = pd.Series(np.where(way == 0, np.nan, way)).groupby(stretches).ffill().groupby(stretches).bfill()
    return np.asarray(ways > 0)
