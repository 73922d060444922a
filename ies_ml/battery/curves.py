"""Curves of voltage against charge, of different lengths."""

from dataclasses import dataclass

import numpy as np

from ies_ml.arrays import Floats, Ints
from ies_ml.battery.ragged import Ragged


@dataclass(frozen=True)
class Curves(Ragged):
    """Curve `i` is the samples from `offsets[i]` up to `offsets[i + 1]`. A curve may be empty.

    Attributes:
        charge_ah: Charge moved since the discharge or the charge began. It never falls within a curve.
        current_a: The size of the current, or NaN where it was not logged.
    """

    charge_ah: Floats
    voltage_v: Floats
    current_a: Floats

    @classmethod
    def single(cls, charge_ah: Floats, voltage_v: Floats, current_a: Floats) -> "Curves":
        return cls(np.array([0, len(charge_ah)]), charge_ah, voltage_v, current_a)

    def locate(self, charge_ah: Floats) -> Ints:
        """Find, for (curves, points) of charge, the last sample at or before each point, or the curve's first."""
        low = np.broadcast_to(self.offsets[:-1, None], charge_ah.shape)
        high = np.broadcast_to(self.offsets[1:, None], charge_ah.shape)
        # One bisection over all curves, as many rounds as the longest needs.
        for _ in range(int(self.lengths.max(initial=0)).bit_length()):
            middle = (low + high) >> 1
            is_past = self.charge_ah.take(middle, mode="clip") > charge_ah
            low = np.where(is_past, low, np.maximum(np.minimum(middle, high - 1), low))
            high = np.where(is_past, middle, high)
        return low

    def voltage_at(self, charge_ah: Floats) -> Floats:
        """Return voltage at (curves, points) of charge: linear between samples, level beyond them, NaN without any."""
        if len(self.charge_ah) == 0:
            return np.full(charge_ah.shape, np.nan)
        left = np.minimum(self.locate(charge_ah), len(self.charge_ah) - 1)
        return np.where(self.lengths[:, None] > 0, self.interpolate(left, charge_ah), np.nan)

    def interpolate(self, left: Ints, charge_ah: Floats) -> Floats:
        """Return voltage at points whose samples `locate` has found."""
        right = np.minimum(left + 1, self.offsets[1:, None] - 1)
        width = self.charge_ah[right] - self.charge_ah[left]
        share = np.clip((charge_ah - self.charge_ah[left]) / np.where(width > 0, width, np.inf), 0, 1)
        return np.asarray(self.voltage_v[left] + share * (self.voltage_v[right] - self.voltage_v[left]))
