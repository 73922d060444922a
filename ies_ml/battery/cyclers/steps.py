"""Finding the charges, the rests after them and the trains of pulses in one log, from its current."""

from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.cyclers.charge import Charge, measure_charge
from ies_ml.battery.cyclers.direction import CHARGING, LEAST_ANSWER_V, RESTING, is_step, runs
from ies_ml.battery.cyclers.discharges import (
    LONGEST_PULSE_S,
    Ending,
    are_pulses,
    find_stretches,
    read_ending,
    with_short_rests,
)
from ies_ml.battery.doubts import Doubt
from ies_ml.battery.logs import Logs

_PULSE_SHARE = 0.1  # of the rating
_LONGEST_BREAK_S = 930.0  # a quarter of an hour, and a cycler's slack: a longer rest ends a train, or a charge
_HOLD_BAND_V = 0.02
_TAPER_SHARE = 0.8  # of a hold's first current


class ChargeRun(NamedTuple):
    """An unbroken run of charging: its rows, what it put in from the first of them, and the rest voltage before."""

    rows: Ints
    charge: Charge
    rest_v: float


class Rest(NamedTuple):
    """The rows of a rest, the time at which it began, and how the charge before it ended, if the log shows."""

    start: int
    stop: int
    began_s: float
    ending: Ending | None


class Train(NamedTuple):
    """The rows of a train of pulses, from the last resting one before it through the rest after it."""

    start: int
    stop: int
    n_pulses: int


class Steps:
    """The tests of one log, other than its discharges.

    Args:
        log: One log with at least one sample.
        nominal_ah: The cell's rating, or NaN.
    """

    def __init__(self, log: Logs, nominal_ah: float) -> None:
        self._time_s = log.time_s
        self._amps = np.abs(log.current_a)
        self._volts = log.voltage_v
        self._direction = np.sign(log.current_a).astype(np.int64)
        self._columns = {"time_s": log.time_s, "current_a": log.current_a, "voltage_v": log.voltage_v}
        # A charge is a discharge upside down, and so has the same rules for dropouts, pauses and damage.
        self._mirrored = self._columns | {"logged_time_s": log.time_s, "voltage_v": -log.voltage_v}
        self._largest_pulse_as = 3600 * _PULSE_SHARE * nominal_ah

    def charges(self) -> list[ChargeRun]:
        """Find the runs of charging that are neither pulses nor a mere constant-voltage hold.

        Charge counts from a run's first sample, so that nothing outside the run has a say in its curve.
        """
        found = []
        for stretch in self._charging:
            rows = with_short_rests(stretch, self._mirrored["voltage_v"])
            if len(rows) < 2 or self._is_hold(stretch):
                continue
            own = {name: column[rows] for name, column in self._mirrored.items()}
            own["time_s"] = own["time_s"] - own["time_s"][0]
            if charge := measure_charge(own, np.arange(len(rows))):
                if charge.log_doubt == Doubt.CURRENT_SURGES and self._has_true_steps(rows):
                    charge = charge._replace(log_doubt=Doubt.NONE)
                found.append(ChargeRun(rows, charge, self._rest_v_before(rows[0])))
        return found

    def rests(self) -> list[Rest]:
        """Find the rests that follow a charge, but not the break before its constant-voltage hold."""
        rest_stops = {start: stop for start, stop in runs(self._direction) if self._direction[start] == RESTING}
        holds = {rows[0] for rows in self._charging if self._is_hold(rows)}
        found = []
        charged: list[Ints] = []  # the stretches since the last discharge
        for rows in self._charging:
            if charged and (self._direction[charged[-1][-1] : rows[0]] < 0).any():
                charged = []
            charged.append(rows)
            began_s = self._time_s[rows[-1]]
            start = int(rows[-1]) + 1
            stop = rest_stops.get(start, start)
            if stop - start < 2 or (stop in holds and self._time_s[stop - 1] - began_s <= _LONGEST_BREAK_S):
                continue
            charging = np.concatenate(charged)
            found.append(
                Rest(start, stop, began_s, read_ending(self._columns, charging) if len(charging) > 2 else None)
            )
        return found

    def trains(self) -> list[Train]:
        """Find the trains of pulses. A long rest or any longer step ends one."""
        found = []
        pulses: list[tuple[int, int]] = []
        for start, stop in runs(self._direction):
            is_rest = self._direction[start] == RESTING
            if not is_rest and self._is_pulse(start, stop):
                pulses.append((start, stop))
                continue
            is_last = stop == len(self._time_s)
            if pulses and (
                not is_rest or is_last or self._time_s[stop - 1] - self._time_s[start - 1] > _LONGEST_BREAK_S
            ):
                # A cycler may overshoot for one sample as it begins a step.
                if is_rest or start - pulses[0][0] > 1:
                    found.append(self._train(pulses, stop if is_rest else start))
                pulses = []
        return [*found, self._train(pulses, len(self._time_s))] if pulses else found

    @cached_property
    def _charging(self) -> list[Ints]:
        """The rows of each stretch of charging that is more than pulses."""
        stretches = find_stretches(self._mirrored, -self._direction)
        return [rows for rows in stretches if self._is_hold(rows) or not self._are_pulses(rows)]

    def _are_pulses(self, rows: Ints) -> bool:
        return are_pulses(self._columns, rows) or (len(rows) > 1 and self._is_pulse(rows[0], rows[-1] + 1))

    def _has_true_steps(self, rows: Ints) -> bool:
        """Tell whether the voltage answers the largest step of the current, as in a piece of a stepped charge."""
        steps_a = np.diff(self._amps[rows])
        largest = np.argmax(np.abs(steps_a))
        return bool(np.sign(steps_a[largest]) * np.diff(self._volts[rows])[largest] > 2 * LEAST_ANSWER_V)

    def _is_hold(self, rows: Ints) -> bool:
        """Tell whether the voltage stays where it is while the current tapers."""
        if len(rows) < 3 or self._direction[rows[0]] != CHARGING:
            return False
        tapers = self._amps[rows[-1]] < _TAPER_SHARE * self._amps[rows[0]]
        is_gradual = np.mean(np.diff(self._amps[rows]) < 0) > 0.5
        return bool(tapers and is_gradual and np.ptp(self._volts[rows[1:]]) < _HOLD_BAND_V)

    def _is_pulse(self, start: int, stop: int) -> bool:
        """Tell whether a run of one sign is a pulse, or several of different sizes with no rest between them."""
        time_s = self._time_s[start:stop]
        amps = self._amps[start:stop]
        if stop - start == 1:  # In a slow log, one row may stand for a long step.
            ticks_s = np.diff(self._time_s[max(start - 1, 0) : stop + 1])
            return bool(len(ticks_s) and ticks_s.min() <= LONGEST_PULSE_S)
        if np.trapezoid(amps, time_s) > self._largest_pulse_as or self._is_hold(np.arange(start, stop)):
            return False
        if time_s[-1] - time_s[0] <= LONGEST_PULSE_S:
            return True
        edges = [0, *(np.flatnonzero(is_step(amps[:-1], amps[1:])) + 1), len(amps)]
        return all(
            after - first > 1 and time_s[after - 1] - time_s[first] <= LONGEST_PULSE_S
            for first, after in pairwise(edges)
        )

    def _train(self, pulses: list[tuple[int, int]], stop: int) -> Train:
        first = pulses[0][0]
        return Train(first if np.isnan(self._rest_v_before(first)) else first - 1, stop, len(pulses))

    def _rest_v_before(self, row: int) -> float:
        return float(self._volts[row - 1]) if row and self._direction[row - 1] == RESTING else np.nan


def without_offsets(current_a: Floats, nominal_ah: Floats) -> Floats:
    """Set to zero the currents under C/250, which are a sensor's offset even where the log has none larger."""
    return np.where(np.abs(current_a) < nominal_ah / 250, 0.0, current_a)


def begins_step(logs: Logs) -> Mask:
    """Mark the samples at which the current steps to another size or sign. The first of a log is none."""
    amps = np.abs(logs.current_a)
    return np.asarray(is_step(amps - logs.steps(amps), amps) | (logs.steps(np.sign(logs.current_a)) != 0))
