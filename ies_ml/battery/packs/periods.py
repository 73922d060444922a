"""Splitting a pack's log into charges, drives, rests and gaps. A drive is any use that is not a charge."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ies_ml.arrays import Ints, Mask
from ies_ml.battery.packs.log import PackLog
from ies_ml.battery.packs.missing import sample

KINDS = ("charge", "drive", "rest", "gap")
_CHARGE, _DRIVE, _REST, _GAP = range(4)

_NOISE_SHARE = 0.25  # of the quiet current: the least by which a current must leave its resting level to be flowing
_SHORTEST_CHARGE_S = 120.0  # Braking gives shorter bursts.
_FEWEST_TICKS = 10
_LEAST_CHARGE_SHARE = 0.005  # of the rating
_LEAST_SLOW_CHARGE_PCT = 10.0
_MOST_BRAKING_SHARE = 0.05
_LONGEST_PAUSE_S = 3 * 3600.0  # within one charge
_MOST_DRAWN_SHARE = 0.02  # of the rating, in such a pause
_MOST_TRICKLED_SHARE = 0.05  # The same, if it goes no faster than a parked vehicle takes it.
_REFILL_PCT = 10.0
_REFILL_VOLTAGE_RATIO = 1.05
_SHORTEST_REST_S = 300.0  # within a drive, where a shorter stop is traffic


class Run(NamedTuple):
    """A charge, or the use between two charges, from its first row with a current to its last."""

    first: int
    last: int
    is_charge: bool

    @property
    def rows(self) -> slice:
        return slice(self.first, self.last + 1)


@dataclass(frozen=True, eq=False)
class Periods:
    """How a log divides.

    Attributes:
        table: The `kind` of each period, and the `first` and `last` rows that bound it. Each begins where the one
            before it ends.
        runs: The charges, with their pauses and gaps, and the discharges between them, in the order of time.
        flows: The rows at which the pack is not at rest.
    """

    table: pd.DataFrame
    runs: list[Run]
    flows: Mask

    def of_kind(self, kind: str) -> Ints:
        """Return the first and the last row of each period of a kind."""
        return self.table.loc[self.table["kind"] == kind, ["first", "last"]].to_numpy(np.int64)


def stretches(is_set: Mask) -> Ints:
    """Return the first and the last row of each stretch of set rows.

    >>> stretches(np.array([True, True, False, True])).tolist()
    [[0, 1], [3, 3]]
    """
    edges = np.flatnonzero(np.diff(is_set, prepend=False, append=False))
    return np.asarray(edges.reshape(-1, 2) - np.array([0, 1]))


def split_log(log: PackLog) -> Periods:
    """Divide a log by its current, and by its speed where it has one."""
    low_a, high_a = _resting_band(log)
    takes = log.current_a > high_a
    flows = takes | (log.current_a < low_a)
    if log.is_moving is not None:
        takes &= ~log.is_moving
        flows |= log.is_moving
    charges = _charges(log, takes)

    kinds = np.where(flows[1:] | flows[:-1], np.int8(_DRIVE), np.int8(_REST))
    for first, last in charges:
        kinds[max(first - 1, 0) : last + 1] = _CHARGE
    kinds[log.is_gap] = _GAP
    quiet = stretches(kinds == _REST) + np.array([0, 1])
    is_brief = np.diff(log.time_s[quiet]).ravel() < _SHORTEST_REST_S
    is_within = (kinds.take(quiet - np.array([1, 0]), mode="clip") == _DRIVE).all(axis=1)
    for first, last in quiet[is_brief & is_within]:
        kinds[first:last] = _DRIVE

    firsts = np.r_[0, np.flatnonzero(kinds[1:] != kinds[:-1]) + 1]
    table = pd.DataFrame(
        {"kind": np.array(KINDS)[kinds[firsts]], "first": firsts, "last": np.r_[firsts[1:], len(kinds)]}
    )
    return Periods(table, _runs(charges, log.current_a < low_a, _refills(log)), flows)


def _resting_band(log: PackLog) -> tuple[float, float]:
    """Return the currents between which the pack is at rest, allowing for the sensor's offset and its noise."""
    is_quiet = np.abs(log.current_a) <= log.quiet_a
    quiet_a = sample(log.current_a[is_quiet])
    margin_a = _NOISE_SHARE * log.quiet_a
    if len(quiet_a) == 0:
        return -margin_a, margin_a
    level_a = float(np.median(quiet_a))
    noise_a = 1.4826 * float(np.median(np.abs(quiet_a - level_a)))
    if _is_slow_charge(log, is_quiet & (log.current_a > margin_a)):
        return min(level_a, 0) - margin_a, margin_a
    margin_a = float(np.clip(4 * noise_a, margin_a, log.quiet_a))
    return min(level_a, 0) - margin_a, min(max(level_a, 0) + margin_a, log.quiet_a + _NOISE_SHARE * log.quiet_a)


def _is_slow_charge(log: PackLog, is_small: Mask) -> bool:
    """Tell a small current that fills the pack, as a household socket's does, from an offset."""
    if log.soc_pct is None:
        return False
    bounds = stretches(is_small[1:] & is_small[:-1] & ~log.is_gap) + np.array([0, 1])
    if len(bounds) == 0:
        return False
    taken_pct = 100 * np.diff(log.charge_ah[bounds]).sum() / log.nominal_ah
    return bool(
        np.nansum(np.diff(pd.Series(log.soc_pct).ffill().to_numpy()[bounds]))
        > max(taken_pct, _LEAST_SLOW_CHARGE_PCT) / 2
    )


def _charges(log: PackLog, takes: Mask) -> list[tuple[int, int]]:
    """Find the lasting inflows, and join those between which the pack was not used."""
    goes_on = takes[1:] & takes[:-1] & ~log.is_gap
    inflows = stretches(goes_on) + np.array([0, 1])
    lasts = (np.diff(log.time_s[inflows]).ravel() >= _SHORTEST_CHARGE_S) & (np.diff(inflows).ravel() >= _FEWEST_TICKS)
    shares = np.diff(log.charge_ah[inflows]).ravel() / log.nominal_ah
    is_sure = (lasts & (shares >= _LEAST_CHARGE_SHARE)) | (shares >= _MOST_BRAKING_SHARE)
    charges: list[tuple[int, int]] = []
    for place in np.flatnonzero(is_sure):
        first, last = inflows[place]
        if charges and _is_pause(log, charges[-1][1], first):
            first = charges.pop()[0]
        # A charger that steps down through zero ends in bursts too brief to be told from braking by themselves.
        for later_first, later_last in inflows[place + 1 :]:
            is_soon = log.time_s[later_first] - log.time_s[last] < _SHORTEST_REST_S
            if not is_soon or log.current_a[last:later_first].min() < -log.quiet_a or log.has_gap(last, later_first):
                break
            last = later_last
        charges.append((int(first), int(last)))
    return charges


def _is_pause(log: PackLog, last: int, first: int) -> bool:
    if first <= last:
        return True
    between = slice(last, first + 1)
    if log.time_s[first] - log.time_s[last] > _LONGEST_PAUSE_S:
        return False
    if log.is_moving is not None and log.is_moving[between].any():
        return False
    if log.soc_pct is not None and log.soc_pct[first] < log.soc_pct[last] - 100 * _MOST_DRAWN_SHARE:
        return False
    charge_ah = log.charge_ah[between]
    drawn_ah = (np.maximum.accumulate(charge_ah) - charge_ah).max()
    is_trickle = drawn_ah < log.quiet_a * (log.time_s[first] - log.time_s[last]) / 3600
    return bool(drawn_ah < (_MOST_TRICKLED_SHARE if is_trickle else _MOST_DRAWN_SHARE) * log.nominal_ah)


def _refills(log: PackLog) -> Ints:
    """Return the first row after each gap in which the pack was charged, as between two logged check-ups."""
    is_refilled = np.zeros(len(log.gaps), bool)
    if log.soc_pct is not None:
        is_refilled |= log.soc_pct[log.gaps + 1] > log.soc_pct[log.gaps] + _REFILL_PCT
    if log.voltage_v is not None:
        is_refilled |= log.voltage_v[log.gaps + 1] > log.voltage_v[log.gaps] * _REFILL_VOLTAGE_RATIO
    return np.asarray(log.gaps[is_refilled] + 1)


def _runs(charges: list[tuple[int, int]], gives: Mask, refills: Ints) -> list[Run]:
    runs = []
    start = 0
    for first, last in [*charges, (len(gives), len(gives))]:
        giving = start + np.flatnonzero(gives[start:first])
        for part in np.split(giving, giving.searchsorted(refills[(refills > start) & (refills < first)])):
            if len(part) > 1:
                runs.append(Run(int(part[0]), int(part[-1]), is_charge=False))
        if first < len(gives):
            runs.append(Run(first, last, is_charge=True))
        start = last + 1
    return runs
