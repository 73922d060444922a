"""False readings of a voltage: a row or a few that leap away from those around them, with nothing to explain it."""

import numpy as np

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.packs.missing import Readings

_LEAST_LEAP = 0.03  # of the voltage
_WIDEST_ROWS = 3
_SUDDENNESS = 4  # times the step before: a knee steepens from row to row
_LEAST_RETURN = 0.85  # of the leap: a cell that has emptied recovers far more slowly
_RESISTANCE_SPREAD = 3  # times the usual resistance, which the cold or an end of the curve may come to
_COARSE_SHARE = 0.015  # of the rating: a tick that moves more could hide a whole knee
_BLOCK_ROWS = 1_000_000


def blank_spikes(volts: Readings, current_a: Readings, charge_ah: Floats, is_gap: Mask, nominal_ah: float) -> int:
    """Put NaN in place of each false reading, and return how many there were."""
    count = 0
    for start in range(0, len(volts), _BLOCK_ROWS):
        rows = start + np.flatnonzero(~np.isnan(volts[start : start + _BLOCK_ROWS]))
        if len(rows) > 2 * _WIDEST_ROWS:
            is_cut = np.diff(np.flatnonzero(is_gap[start : rows[-1]]).searchsorted(rows - start)) > 0
            false = rows[_spikes(volts[rows], current_a[rows], charge_ah[rows] / nominal_ah, is_cut)]
            volts[false] = np.nan
            count += len(false)
    return count


def _spikes(volts: Readings, current_a: Readings, share: Floats, is_cut: Mask) -> Ints:
    least_v = _LEAST_LEAP * np.median(volts[:: len(volts) // 1000 + 1])
    steps_v = np.diff(volts)
    leaps = np.flatnonzero((np.abs(steps_v) > least_v) & ~is_cut)
    if len(leaps) == 0:
        return leaps
    steps_a = np.diff(current_a)
    is_telling = (np.abs(steps_a) > np.abs(steps_a).max() / 4) & ~is_cut
    ratios = steps_v[is_telling] / steps_a[is_telling]
    # A false reading at one of a few changes of the current must not pass for resistance, so a low ratio is taken.
    ohms = max(np.quantile(ratios, 0.4, method="lower"), 0) if len(ratios) else 0.0
    way = np.sign(steps_v[leaps])
    pushed_v = _RESISTANCE_SPREAD * ohms * np.maximum(way * steps_a[leaps], 0)
    is_fine = way * (share[leaps + 1] - share[leaps]) < _COARSE_SHARE
    leaps = leaps[is_fine & (np.abs(steps_v[leaps]) - pushed_v > least_v)]

    unloaded_v = volts - ohms * current_a
    is_edge = np.r_[True, is_cut, True]  # before each row, and after the last
    false: list[int] = []
    for tick in leaps:
        leap_v = unloaded_v[tick + 1] - unloaded_v[tick]
        if is_edge[tick]:  # Nothing comes before the row that the leap leaves, so that row is the suspect.
            after_v = 0.0 if is_edge[tick + 2] else unloaded_v[tick + 2] - unloaded_v[tick + 1]
            if abs(leap_v) > 2 * max(least_v, _SUDDENNESS * abs(after_v)):
                false.append(int(tick))
            continue
        before_v = abs(unloaded_v[tick] - unloaded_v[tick - 1])
        if tick in false[-1:] or abs(leap_v) <= _SUDDENNESS * before_v:
            continue
        for back in range(tick + 2, tick + 2 + _WIDEST_ROWS):
            if is_edge[back]:  # No return can show, so the leap must be twice as plain.
                if abs(leap_v) > 2 * max(least_v, _SUDDENNESS * before_v):
                    false += range(tick + 1, back)
                break
            if (unloaded_v[back] - unloaded_v[tick]) / leap_v < 1 - _LEAST_RETURN:
                false += range(tick + 1, back)
                break
    return np.array(false, np.int64)
