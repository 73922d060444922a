"""Telling a discharge that emptied the cell from one that was cut short."""

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.curves import Curves

CUTOFF_MARGIN_V = 0.05
# An empty cell steepens before it plunges. A failed contact gives no warning.
_SNAP_V = 0.5
_SNAP_RATIO = 30
_SWITCH_OFF_ROWS = 3
_SWITCH_OFF_SHARE = 0.01  # of the charge
_REBOUND_V = 0.02


def is_complete(curves: Curves, cells: Ints, v_min: Floats) -> Mask:
    """Tell whether each curve reached its cell's cut-off voltage.

    The lowest voltage in a file proves nothing, as every partial test ends at one. So where `v_min` is NaN,
    the cut-off is where the cell's curves end when they show the fall of an empty cell.
    """
    curves = _without_switch_off(curves)
    delivered_ah = curves.last(curves.charge_ah)
    start, early, late, knee, end = curves.voltage_at(delivered_ah[:, None] * [0, 0.2, 0.8, 0.9, 1]).T
    end_slope = (knee - end) / 0.1
    middle_slope = (early - late) / 0.6
    falls = (knee - end > 0.1) & (end_slope > 2 * middle_slope) & (end < 0.8 * start)
    plunges = falls & (end_slope > 10 * middle_slope)
    previous_v = curves.voltage_v.take(curves.offsets[1:] - 3, mode="clip") if len(curves.voltage_v) else end
    tapered = curves.last(curves.current_a) < 0.5 * curves.reduce(np.maximum, curves.current_a)
    held = tapered & (np.abs(previous_v - end) < 0.01) & (early - end > 0.3)
    is_sound = ~_snaps(curves)
    shows_empty = (falls | held | (end < 0.6 * start)) & is_sound

    ends = pd.Series(np.where(shows_empty, end, np.nan)).groupby(cells)
    seen_v = ends.quantile(0.5, interpolation="lower").reindex(cells).to_numpy()
    cutoff_v = np.where(np.isnan(v_min), seen_v, v_min)
    # A sparse log can miss the last half volt of a plunge, in which next to no charge flows.
    return np.asarray(is_sound & ((end <= cutoff_v + CUTOFF_MARGIN_V) | (plunges & (end <= cutoff_v + 0.5))))


def _without_switch_off(curves: Curves) -> Curves:
    """End each curve at the lowest of its last rows. A cycler may log a few more while the current dies away."""
    if len(curves.voltage_v) == 0:
        return curves
    last_rows = np.maximum(curves.offsets[1:, None] - 1 - np.arange(_SWITCH_OFF_ROWS + 1), curves.offsets[:-1, None])
    charge_ah = curves.charge_ah.take(last_rows, mode="clip")
    volts = curves.voltage_v.take(last_rows, mode="clip")
    volts = np.where(charge_ah >= (1 - _SWITCH_OFF_SHARE) * charge_ah[:, :1], volts, np.inf)
    n_late = np.where(volts[:, 0] > volts.min(axis=1) + _REBOUND_V, volts.argmin(axis=1), 0)
    return curves.cut(curves.offsets[:-1], curves.lengths - n_late) if n_late.any() else curves


def _snaps(curves: Curves) -> Mask:
    """Tell whether one of a curve's last three steps is a great drop that the four before those did not foretell."""
    if len(curves.voltage_v) == 0:
        return np.zeros(len(curves), bool)
    drops_v = -np.diff(curves.voltage_v.take(curves.offsets[1:, None] + np.arange(-8, 0), mode="clip"))
    before_v = np.maximum.accumulate(np.abs(drops_v), axis=1)[:, -4:-1]
    is_snap = drops_v[:, -3:] > np.maximum(_SNAP_V, _SNAP_RATIO * before_v)
    return np.asarray(is_snap.any(axis=1) & (curves.lengths >= 8))
