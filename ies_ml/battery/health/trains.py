"""Trains of pulses: the one that most tests follow, and the voltages of another test at its points."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ies_ml.arrays import Floats, Ints
from ies_ml.battery.logs import Logs

_NEW_LEVEL = 0.25  # A current that jumps by this share within a pulse begins another.
_SAME_RATE = 0.05
_SAME_LENGTH = 0.1
_CLOCK_JITTER_S = 0.05
_LAST_REST_S = 60.0  # the most that is read, for a train with no rest between its pulses to go by
_FEWEST_FOR_INNER_POINTS = 5


class Train(NamedTuple):
    """One log's steps. A step is a pulse or a rest, and begins with the last sample of the one before.

    Attributes:
        bounds: Each step's first sample, and at last the number of samples. Sample 0 is the rest before them all.
        c_rate: Each step's rate, positive in charge.
    """

    time_s: Floats
    voltage_v: Floats
    bounds: Ints
    c_rate: Floats

    @classmethod
    def of(cls, log: Logs, nominal_ah: float) -> "Train":
        """Find the steps of a single log that begins at rest."""
        amps = log.current_a
        jumps = np.abs(np.diff(amps)) > _NEW_LEVEL * np.maximum(np.abs(amps[1:]), np.abs(amps[:-1]))
        # A current that is caught on its way up belongs to the pulse that it is rising to.
        is_rising = jumps[:-1] & jumps[1:] & (amps[1:-1] * amps[2:] > 0) & (np.abs(amps[1:-1]) < np.abs(amps[2:]))
        jumps[1:] &= ~(is_rising & (amps[:-2] == 0))
        bounds = np.r_[np.flatnonzero(jumps) + 1, len(amps)]
        return cls(log.time_s, log.voltage_v, bounds, amps[(bounds[:-1] + bounds[1:]) // 2] / nominal_ah)

    @property
    def starts_s(self) -> Floats:
        return self.time_s[self.bounds[:-1] - 1]

    @property
    def lengths_s(self) -> Floats:
        return self.time_s[self.bounds[1:] - 1] - self.starts_s

    @property
    def delays_s(self) -> Floats:
        """How long after its start each step has its first sample."""
        return self.time_s[self.bounds[:-1]] - self.starts_s


class Reading(NamedTuple):
    """A test's voltage at rest and at a protocol's points, and the samples that it spans; or why it has none."""

    volts: Floats | None = None
    samples: slice = slice(0, 0)
    status: str = ""
    reason: str = ""


@dataclass(frozen=True)
class PulseProtocol:
    """The steps of a test.

    Attributes:
        c_rate: Each step's rate, positive in charge and 0 at rest.
        points_s: (steps, points) of the times after a step's start at which it is read. The last is its end.
    """

    c_rate: Floats
    points_s: Floats

    @classmethod
    def usual_of(cls, trains: Sequence[Train]) -> "PulseProtocol":
        """Take the commonest order of pulses and rests, with its middle rates and times."""
        if not trains:
            return cls(np.zeros(0), np.zeros((0, 2)))
        orders = [tuple(np.sign(train.c_rate)) for train in trains]
        counts = Counter(orders)
        usual = max(sorted(counts), key=counts.__getitem__)
        alike = [train for train, order in zip(trains, orders, strict=True) if order == usual]

        def middle(values: list[Floats], share: float = 0.5) -> Floats:
            return np.asarray(np.quantile(values, share, axis=0, method="lower"))

        c_rate = middle([train.c_rate for train in alike])
        lengths_s = middle([train.lengths_s for train in alike])
        delays_s = middle([train.delays_s for train in alike])
        if c_rate[-1] == 0:
            # The last rest goes on for as long as the cell is left alone. Read what nearly all tests have logged of it.
            longest_s = max(lengths_s[:-1][c_rate[:-1] == 0], default=_LAST_REST_S)
            last_s = [_last_sample_s(train, len(c_rate) - 1, longest_s) for train in alike]
            lengths_s[-1] = max(np.quantile(last_s, 0.05, method="lower"), delays_s[-1])
        n_samples = np.median([np.diff(train.bounds).min() for train in alike])
        shares = np.linspace(0, 1, 4 if n_samples >= _FEWEST_FOR_INNER_POINTS else 2) ** 2
        return cls(c_rate, delays_s[:, None] + (lengths_s - delays_s)[:, None] * shares)

    @property
    def n_pulses(self) -> int:
        return int(np.count_nonzero(self.c_rate))

    @property
    def length_s(self) -> float:
        return float(self.points_s[:, -1].sum())

    def read(self, train: Train) -> Reading:
        """Read the first part of a train that follows this protocol from rest."""
        n_steps = len(self.c_rate)
        firsts = [step for step in range(len(train.c_rate) - n_steps + 1) if step == 0 or train.c_rate[step - 1] == 0]
        readings = [self._read_from(train, first) for first in firsts]
        if readings:
            return next((reading for reading in readings if reading.volts is not None), readings[0])
        if np.allclose(train.c_rate, self.c_rate[: len(train.c_rate)], rtol=_SAME_RATE, atol=0):
            return Reading(status="too_short", reason=f"it stops before the end of the model's {self.n_pulses} pulses")
        return self._other_rates()

    def _read_from(self, train: Train, first: int) -> Reading:
        steps = slice(first, first + len(self.c_rate))
        if not np.allclose(train.c_rate[steps], self.c_rate, rtol=_SAME_RATE, atol=0):
            return self._other_rates()
        wanted_s = self.points_s[:, -1]
        delays_s = train.delays_s[steps]
        lengths_s = train.lengths_s[steps]
        # On an even clock, a step may be logged a tick longer or shorter than it was.
        allowance_s = _SAME_LENGTH * wanted_s + np.minimum(delays_s, self.points_s[:, 0]) + _CLOCK_JITTER_S
        if self.c_rate[-1] == 0:
            lengths_s[-1] = _last_sample_s(train, steps.stop - 1, wanted_s[-1])
            if lengths_s[-1] < wanted_s[-1] - allowance_s[-1]:
                lengths_s[-1] = _last_sample_s(train, steps.stop - 1, (1 + _SAME_LENGTH) * wanted_s[-1])
        is_off = np.abs(lengths_s - wanted_s) > allowance_s
        if is_off[:-1].any() or (is_off[-1] and self.c_rate[-1] != 0):
            return Reading(status="unlike_training", reason="its pulses or rests are not as long as the model's")
        if is_off[-1]:
            return Reading(status="too_short", reason=f"it has no sample {wanted_s[-1]:.3g} s after its last pulse")
        if (delays_s > 1.5 * self.points_s[:, 0] + _CLOCK_JITTER_S).any():
            reason = f"it is logged too slowly: the model reads a step from {self.points_s[:, 0].min():.3g} s on"
            return Reading(status="too_short", reason=reason)

        volts = [train.voltage_v[train.bounds[first] - 1, None]]
        for step, points_s, length_s in zip(range(first, steps.stop), self.points_s, lengths_s, strict=True):
            samples = slice(train.bounds[step], train.bounds[step + 1])
            since_s = train.time_s[samples] - train.time_s[samples.start - 1]
            n_read = np.count_nonzero(since_s <= length_s)
            volts.append(np.interp(points_s, since_s[:n_read], train.voltage_v[samples][:n_read]))
        return Reading(np.concatenate(volts), slice(train.bounds[first] - 1, samples.start + n_read))

    def _other_rates(self) -> Reading:
        rates = ", ".join(f"{rate:+.3g}" for rate in self.c_rate[self.c_rate != 0])
        return Reading(status="unlike_training", reason=f"its pulses are not the model's {rates} C")


def _last_sample_s(train: Train, step: int, latest_s: float) -> float:
    """Return how long after its start a step has its last sample up to about a time, or else its first."""
    since_s = train.time_s[train.bounds[step] : train.bounds[step + 1]] - train.starts_s[step]
    return float(since_s[max(since_s.searchsorted(1.01 * latest_s + _CLOCK_JITTER_S, side="right") - 1, 0)])
