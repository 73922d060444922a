"""Stretches of charges and discharges: where they may lie, and their voltage and current band by band."""

from functools import cached_property

import numpy as np

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.curves import Curves
from ies_ml.battery.health.polylines import Polylines
from ies_ml.battery.health.windows import FEWEST_SAMPLES, LARGEST_GAP, SHORTFALL

BANDS = 16
_ROUNDING = 1e-4  # of the stretch, for one that was cut at its end and saved with few digits
_HOLD_BAND_V = 0.02
_TAPERED_SHARE = 0.9
_STILL_CONSTANT_SHARE = 0.97


class Stretches:
    """Curves, with the charge that a stretch of each must span.

    Attributes:
        curves: The curves, without any hold at constant voltage at their end.
        size_ah: The charge of a stretch.
        was_held: Whether such a hold was taken off.
    """

    def __init__(self, curves: Curves, size_ah: Floats) -> None:
        self.curves = curves.where(~_is_final_hold(curves))
        self.size_ah = size_ah
        self.was_held = self.curves.lengths < curves.lengths
        self.first_ah = self.curves.first(self.curves.charge_ah)
        self.length_ah = np.nan_to_num(self.curves.last(self.curves.charge_ah) - self.first_ah)

    @cached_property
    def longest_stride(self) -> Floats:
        """The largest share of a stretch that passes without a sample."""
        return np.nan_to_num(self.curves.reduce(np.maximum, self.curves.steps(self.curves.charge_ah))) / self.size_ah

    @property
    def is_dense(self) -> Mask:
        """Whether there are samples enough, with no great gap, to show a shape."""
        return (self.curves.lengths >= FEWEST_SAMPLES) & (self.longest_stride <= LARGEST_GAP)

    @property
    def is_long_enough(self) -> Mask:
        """Whether the curve spans a stretch. One that was cut from a log may lack a stride at either end."""
        return 1 - self.length_ah / self.size_ah <= np.clip(2 * self.longest_stride, *SHORTFALL)

    def bands(self, rows: Ints, start_ah: Floats, size_ah: Floats, is_exact: Mask | bool) -> tuple[Floats, Floats]:
        """Return the mean voltage and current in equal bands of some stretches.

        An exact stretch has a reading at its very end, as a test that was stopped there would. Any other is continued
        from its last sample, and no later one is read.
        """
        shares = np.linspace(0, 1, BANDS + 1)
        last = self._last_samples(rows, start_ah + size_ah * (1 + _ROUNDING), is_exact)
        # A current may have just stepped, so its slope says nothing of how it goes on.
        reach_ah = np.minimum(self.curves.charge_ah[last] - start_ah, size_ah)
        return (
            self._voltage.means(rows, start_ah[:, None] + size_ah[:, None] * shares, last),
            self._current.means(rows, start_ah[:, None] + reach_ah[:, None] * shares, last),
        )

    def cut(self, rows: Ints, start_ah: Floats, is_exact: Mask) -> Curves:
        """Return some stretches as curves of their own, whose charge counts from their start."""
        end_ah = start_ah + self.size_ah[rows]
        first = self.sample_before(rows, start_ah)
        curves = self.curves.cut(first, self._last_samples(rows, end_ah, is_exact) - first + 1)
        owners = np.repeat(rows, curves.lengths)
        charge_ah = np.clip(curves.charge_ah, curves.spread(start_ah), curves.spread(end_ah))
        moved = np.flatnonzero(charge_ah != curves.charge_ah)
        volts = curves.voltage_v.copy()
        volts[moved] = self._voltage.at(owners[moved], charge_ah[moved, None])[:, 0]
        return Curves(curves.offsets, charge_ah - curves.spread(start_ah), volts, curves.current_a)

    def sample_before(self, rows: Ints, charge_ah: Floats) -> Ints:
        """Find the last sample of each curve at or before a charge."""
        return self._voltage.sample_before(rows, charge_ah[:, None])[:, 0]

    def _last_samples(self, rows: Ints, end_ah: Floats, is_exact: Mask | bool) -> Ints:
        return np.asarray(np.minimum(self.sample_before(rows, end_ah) + is_exact, self.curves.offsets[rows + 1] - 1))

    @cached_property
    def _voltage(self) -> Polylines:
        return Polylines(self.curves, self.curves.charge_ah, self.curves.voltage_v)

    @cached_property
    def _current(self) -> Polylines:
        return Polylines(self.curves, self.curves.charge_ah, self.curves.current_a)


def windows_from(curves: Curves, first: Ints, size_ah: Floats) -> Curves:
    """Keep of each curve the samples of the stretch that begins at its `first` one, which may lie past its end."""
    counts = np.zeros(len(curves), np.int64)
    rows = np.flatnonzero(first < curves.offsets[1:])
    end_ah = curves.charge_ah[first[rows]] + size_ah[rows] * (1 + _ROUNDING)
    last = Polylines(curves, curves.charge_ah, curves.voltage_v).sample_before(rows, end_ah[:, None])[:, 0]
    counts[rows] = last - first[rows] + 1
    return curves.cut(first, counts)


def _is_final_hold(curves: Curves) -> Mask:
    """Mark the samples at the end of each curve in which the voltage stands still while the current tapers."""
    if len(curves.voltage_v) == 0:
        return np.zeros(0, bool)
    samples = np.arange(len(curves.voltage_v), dtype=np.float64)
    is_level = np.abs(curves.voltage_v - curves.spread(curves.last(curves.voltage_v))) < _HOLD_BAND_V
    last_sloping = curves.reduce(np.maximum, np.where(is_level, -1, samples))
    first_level = np.fmax(last_sloping + 1, curves.offsets[:-1])
    opening_a = curves.current_a.take(first_level.astype(np.int64), mode="clip")
    is_constant = curves.current_a >= _STILL_CONSTANT_SHARE * curves.spread(opening_a)
    last_constant = curves.reduce(np.maximum, np.where(is_constant, samples, -1))
    # A sample after a step down, the current is constant again. In a hold it goes on falling.
    second_lower = np.minimum(np.nan_to_num(last_constant) + 2, curves.offsets[1:] - 1).astype(np.int64)
    has_tapered = curves.last(curves.current_a) < _TAPERED_SHARE * curves.current_a.take(second_lower, mode="clip")
    return np.asarray(samples > curves.spread(np.where(has_tapered, last_constant, np.inf)))
