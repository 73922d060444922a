"""Inputs that describe the window of any chemistry, and made-up variations of it for training."""

import numpy as np

from ies_ml.arrays import Floats

FINE_BINS = 160
_BANDS = 16
# Bands widen with depth, since the voltage changes fastest at the start. Their edges fall on fine bins.
_EDGE_BINS = np.round(FINE_BINS * np.linspace(0, 1, _BANDS + 1) ** 1.3).astype(np.int64)
EDGES = _EDGE_BINS / FINE_BINS
_FLAT_V = 0.02  # per window: slopes are on a log scale above this and a linear one below

_SIZES = {"level": 2, "slope": _BANDS - 1, "bend": _BANDS - 2, "outline": _BANDS - 2}
KINDS = np.repeat(list(_SIZES), list(_SIZES.values()))  # of each column of `shape_inputs`


def shape_inputs(band_v: Floats) -> Floats:
    """Compute the features from (curves, bands) of mean voltage.

    Only the first two columns change with contact resistance.

    - level: the first and last band's voltage
    - slope: -dV/dQ between bands, on a log scale, so that a flat LFP plateau shows as much as a steep start
    - bend: the change of that slope
    - outline: the bands scaled to run from 1 to 0
    """
    middles = (EDGES[1:] + EDGES[:-1]) / 2
    slope = np.arcsinh(-np.diff(band_v) / np.diff(middles) / _FLAT_V)
    outline = (band_v[:, 1:-1] - band_v[:, -1:]) / np.maximum(band_v[:, :1] - band_v[:, -1:], 1e-3)
    return np.hstack([band_v[:, [0, -1]], slope, np.diff(slope), outline])


def to_bands(fine_v: Floats) -> Floats:
    return np.asarray(np.add.reduceat(fine_v, _EDGE_BINS[:-1], axis=1) / np.diff(_EDGE_BINS))


def stretched(fine_v: Floats, factors: Floats) -> Floats:
    """Return the windows of cells that are alike but for having `factors` times the capacity.

    Args:
        fine_v: (curves, bins) of mean voltage. A smaller cell gets further in the same window, so the bins run on
            past the window's `FINE_BINS`.
    """
    place = np.clip((np.arange(FINE_BINS) + 0.5) / factors[:, None] - 0.5, 0, fine_v.shape[1] - 1.001)
    left = place.astype(np.int64)
    low, high = (np.take_along_axis(fine_v, left + step, axis=1) for step in (0, 1))
    return np.asarray(low + (place - left) * (high - low))


def ends_and_differences(volts: Floats) -> Floats:
    """Return the first and last of (curves, points) of voltage, and each later one's difference from the first."""
    return np.hstack([volts[:, [0, -1]], volts[:, 1:] - volts[:, :1]])
