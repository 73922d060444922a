"""The window: the first part of each discharge, which is all that an estimate may see."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.cells import Cells
from ies_ml.battery.curves import Curves
from ies_ml.battery.health import shape

FEWEST_SAMPLES = 5
SHORTFALL = (0.02, 0.15)  # of the window: its last sample may always, and may never, lie this far from its end
LARGEST_GAP = 0.25  # of the window
RIPPLE = 0.05  # the most that a constant current varies, as standard deviation over mean


@dataclass(frozen=True)
class Windows:
    """Curves cut at the window's end. No later sample is kept, so nothing can depend on one.

    Attributes:
        size_ah: The charge of each curve's window.
        c_rate, temperature_c: The conditions of each test, or NaN.
        is_steady: Whether the current is constant.
    """

    curves: Curves
    window_pct: float
    size_ah: Floats
    c_rate: Floats
    temperature_c: Floats
    is_steady: Mask

    @classmethod
    def cut(cls, cells: Cells, window_pct: float) -> "Windows":
        size_ah = cells.values("nominal_ah") * window_pct / 100
        parts = []
        amps = np.empty(len(cells))
        ripple = np.empty(len(cells))
        for place, batch in cells.curves.batches():
            # The allowance is for a curve that was cut at the window's end and saved in single precision.
            part = batch.where(batch.charge_ah <= batch.spread(size_ah[place]) * (1 + 1e-6))
            amps[place] = part.mean(part.current_a)
            # The first sample is often caught while the current still rises.
            squares = (part.current_a - part.spread(amps[place])) ** 2
            ripple[place] = np.sqrt(
                np.maximum(part.mean(squares) - part.first(squares) / np.maximum(part.lengths, 1), 0)
            )
            parts.append(part)
        c_rate = np.where(amps > 0, amps / cells.values("nominal_ah"), cells.values("discharge_c_rate"))
        is_steady = ~(ripple > RIPPLE * amps)
        return cls(
            curves=Curves.join(parts),
            window_pct=window_pct,
            size_ah=size_ah,
            c_rate=c_rate,
            temperature_c=cells.values("temperature_c"),
            is_steady=is_steady,
        )

    def __len__(self) -> int:
        return len(self.size_ah)

    def take(self, indices: Ints) -> "Windows":
        return replace(
            self,
            curves=self.curves.take(indices),
            size_ah=self.size_ah[indices],
            c_rate=self.c_rate[indices],
            temperature_c=self.temperature_c[indices],
            is_steady=self.is_steady[indices],
        )

    @cached_property
    def reach(self) -> Floats:
        """The share of the window that each curve's samples span."""
        return np.nan_to_num(self.curves.last(self.curves.charge_ah) / self.size_ah)

    @cached_property
    def longest_stride(self) -> Floats:
        """The largest share of the window that passes without a sample."""
        between_ah = self.curves.reduce(np.maximum, np.diff(self.curves.charge_ah, prepend=0))
        return np.fmax(between_ah, self.curves.first(self.curves.charge_ah)) / self.size_ah

    @property
    def is_dense(self) -> Mask:
        """Whether there are samples enough, with no great gap, to show a shape."""
        return (self.curves.lengths >= FEWEST_SAMPLES) & (self.longest_stride <= LARGEST_GAP)

    @property
    def is_covered(self) -> Mask:
        """Whether the curve reaches the window's end, to within one of its own strides."""
        return self.is_dense & (1 - self.reach <= np.clip(1.25 * self.longest_stride, *SHORTFALL))

    @cached_property
    def start_v(self) -> Floats:
        """The voltage after 1 % of the rating, which unlike the first sample's does not depend on the logging."""
        return self.voltage_at(np.array([1 / self.window_pct]))[:, 0]

    @property
    def opening_drop_v(self) -> Floats:
        """The fall in voltage from 1 to 4 % of the rating."""
        return self.start_v - self.voltage_at(np.array([4 / self.window_pct]))[:, 0]

    @cached_property
    def band_v(self) -> Floats:
        """Mean voltage in the bands that describe a window's shape."""
        return self.mean_voltage(shape.EDGES)

    def voltage_at(self, shares: Floats) -> Floats:
        """Return (curves, points) of voltage at shares of the window."""
        return np.vstack(
            [batch.voltage_at(self.size_ah[place, None] * shares) for place, batch in self.curves.batches()]
        )

    def mean_voltage(self, edges: Floats) -> Floats:
        """Return (curves, bands) of mean voltage between edges, which are shares of the window.

        A mean uses every sample, so it is little moved by noise or by how often the cycler logs.
        Every curve must be dense.
        """
        parts = [_band_means(batch, self.size_ah[place, None] * edges) for place, batch in self.curves.batches()]
        return np.vstack(parts)

    def fine_voltage(self) -> Floats:
        """Return mean voltage in many equal bands."""
        return self.mean_voltage(np.linspace(0, 1, shape.FINE_BINS + 1))


def _band_means(curves: Curves, edges_ah: Floats) -> Floats:
    """Return exact means of the line through the samples, level before the first and continued after the last."""
    charge = curves.charge_ah
    volts = curves.voltage_v
    strips = np.diff(charge, prepend=0) * (volts + np.roll(volts, 1)) / 2
    strips[curves.offsets[:-1]] = 0
    area_to_sample = curves.running_total(strips)

    left = curves.locate(edges_ah)
    edge_v = curves.interpolate(left, edges_ah)
    end_ah = curves.last(charge)[:, None]
    end_v = curves.last(volts)[:, None]
    final_slope = (end_v - curves.voltage_at(0.9 * end_ah)) / (0.1 * end_ah)
    edge_v += final_slope * np.maximum(edges_ah - end_ah, 0)
    area = area_to_sample[left] + (edges_ah - charge[left]) * (volts[left] + edge_v) / 2
    return np.asarray(np.diff(area) / np.diff(edges_ah))
