"""Whether the cell is charging, resting or discharging, under any sign convention."""

import re

import numpy as np
import pandas as pd
from scipy.signal import find_peaks

from ies_ml.arrays import Floats, Ints, Mask

CHARGING = 1
RESTING = 0
DISCHARGING = -1
REST_SHARE = 0.005  # of the largest currents: below it is a sensor's offset

STEP_SHARE = 0.1  # of the larger current: a smaller change from one row to the next is no step of it
LEAST_ANSWER_V = 0.005  # of the voltage to a step of the current
_FEWEST_NOISY_ROWS = 8
_LARGEST_RELAXATION_V = 0.12

_BY_VOLTAGE = "told by the falling voltage"

_WORDS = {
    DISCHARGING: re.compile(r"^d$|dis|dch|放电|entlad", re.IGNORECASE),
    CHARGING: re.compile(r"^c$|cha|chg|chrg|充电|lad", re.IGNORECASE),
    RESTING: re.compile(r"^r$|rest|pau|ocv|idle|wait|搁置|静置", re.IGNORECASE),
}


def runs(values: Ints) -> list[tuple[int, int]]:
    """Return the start and stop of each stretch of equal values.

    >>> runs(np.array([0, 0, -1, -1, -1, 1]))
    [(0, 2), (2, 5), (5, 6)]
    """
    cuts = (np.flatnonzero(np.diff(values)) + 1).tolist()
    return list(zip([0, *cuts], [*cuts, len(values)], strict=True))


def find_direction(log: pd.DataFrame) -> tuple[Ints, str]:
    """Find the direction at each row, and the convention that the file turned out to use."""
    direction, convention = _from_current(log["current_a"].to_numpy(), log["voltage_v"].to_numpy(), log.get("mode"))
    if "discharge_ah" in log:
        for start, stop in runs(direction):
            if direction[start] == DISCHARGING and _is_counted_as_charge(log, start, stop, convention == _BY_VOLTAGE):
                direction[start:stop] = CHARGING
    return direction, convention


def with_whole_tapers(direction: Ints, current_a: Floats, voltage_v: Floats) -> Ints:
    """Let each charge go on for as long as its voltage is held and its current tapers.

    After a fast charge, the end of the taper is so small a share of the largest current that it looks like rest.
    """
    direction = direction.copy()
    for row in np.flatnonzero((direction[:-1] == CHARGING) & (direction[1:] == RESTING)).tolist():
        held_v = voltage_v[row]
        while row + 1 < len(direction) and direction[row + 1] == RESTING:
            if current_a[row + 1] / current_a[row] < 0.5 or abs(voltage_v[row + 1] - held_v) > LEAST_ANSWER_V:
                break
            row += 1
            direction[row] = CHARGING
    return direction


def _is_counted_as_charge(log: pd.DataFrame, start: int, stop: int, is_told_by_voltage: bool) -> bool:
    """Tell whether the counters deny a discharge. The voltage also sinks when a charging current is lowered."""
    discharged_ah = log["discharge_ah"].to_numpy()
    if np.ptp(discharged_ah[start:stop]) > 0:
        return False
    if "charge_ah" in log and log["charge_ah"].iloc[stop - 1] > log["charge_ah"].iloc[start]:
        return True
    if not is_told_by_voltage:
        return False
    # A counter that never moves may be out of use, and then a fall to the log's lowest voltage is a discharge.
    volts = log["voltage_v"].to_numpy()
    return bool(np.ptp(discharged_ah) > 0 or volts[stop - 1] > volts.min() + 0.05)


def _from_current(current_a: Floats, voltage_v: Floats, modes: "pd.Series[str] | None") -> tuple[Ints, str]:
    """Go by the current's sign if it has both, else by the mode column, and else by the voltage."""
    amps = np.abs(current_a)
    typical_a = np.quantile(amps[amps > 0], 0.98) if amps.any() else 0.0
    sign = np.where(amps > REST_SHARE * typical_a, np.sign(current_a), 0).astype(np.int64)
    named = named_directions(modes) if modes is not None else np.full(len(sign), np.nan)
    sign[named == RESTING] = RESTING
    if _is_sensor_noise(current_a, voltage_v) and not (np.abs(named) == 1).any():
        return np.zeros(len(sign), np.int64), "negative"

    # A stray sample of the other sign, at a change of step, does not make a current signed.
    positive_a = amps[sign > 0].sum()
    negative_a = amps[sign < 0].sum()
    is_signed = min(positive_a, negative_a) > 0.002 * amps.sum()
    if not is_signed and (np.abs(named) == 1).any():
        by_mode = pd.Series(named).ffill().fillna(RESTING).to_numpy(np.int64)
        if (by_mode * sign >= 0).all() and (sign < 0).any():
            return sign, "negative"
        return np.where(sign == 0, RESTING, by_mode), "told by the mode column"
    if not is_signed and positive_a > negative_a:
        return _from_voltage(np.maximum(sign, 0), amps, voltage_v), _BY_VOLTAGE

    rise_v = sum(sign[start] * (voltage_v[stop - 1] - voltage_v[start]) for start, stop in runs(sign))
    # Pulses of one sample have no rise of their own, but pull the voltage away from its rest.
    pull_v = np.sum(np.diff(sign) * np.diff(voltage_v))
    flowing = sign != 0
    if flowing.any() and not is_signed and flowing[np.argmax(flowing) : len(sign) - np.argmax(flowing[::-1])].all():
        rise_v = -_way_of_steps(amps[flowing], voltage_v[flowing]) or rise_v
    agreement = np.nansum(named * sign) or rise_v or pull_v
    return (sign, "negative") if agreement >= 0 else (-sign, "positive")


def _is_sensor_noise(current_a: Floats, voltage_v: Floats) -> bool:
    """Tell whether a log is one rest, in which the current flickers about zero and the voltage takes no notice."""
    steps_a = np.diff(current_a)
    flickers = np.abs(steps_a) > STEP_SHARE * np.abs(current_a).max()
    if len(current_a) < _FEWEST_NOISY_ROWS or flickers.mean() < 0.3 or abs(current_a.mean()) > 3 * current_a.std():
        return False
    answers_v = np.sign(steps_a[flickers]) * np.diff(voltage_v)[flickers]
    is_answered = abs(np.median(answers_v)) > 0.001 and abs(np.sign(answers_v).mean()) > 0.7
    return bool(not is_answered and np.ptp(voltage_v) < 0.1 * np.abs(voltage_v).max())


def is_step(before_a: Floats, after_a: Floats) -> Mask:
    """Tell where the size of a current changes by a step."""
    return np.asarray(np.abs(after_a - before_a) > STEP_SHARE * np.maximum(before_a, after_a))


def _way_of_steps(amps: Floats, volts: Floats) -> int:
    """Tell which way a stepped current flows by the voltage's answer to its steps, or return 0 if that is unclear.

    A higher current lifts the voltage of a charging cell, and lowers that of a discharging one. On a flat curve that
    outweighs all else, so that a stepped charge may end lower than it began.
    """
    steps = np.flatnonzero(is_step(amps[:-1], amps[1:]))
    steps_a = np.diff(amps)[steps]
    answers_v = steps_a / np.abs(steps_a).max(initial=0) * np.diff(volts)[steps]  # A large step counts for more.
    way = int(np.sign(answers_v.sum()))
    if abs(answers_v.sum()) < max(LEAST_ANSWER_V, 0.6 * np.abs(answers_v).sum()):
        return 0
    # After a step the voltage relaxes, but by less than it jumped. If it goes further back, the current turned there.
    backward_v = way * (volts[steps + 1] - volts[np.r_[steps[1:], len(volts) - 1]])
    has_turned = backward_v.max() > np.abs(np.diff(volts)[steps]).sum() + LEAST_ANSWER_V
    began_backward = way * (volts[(steps[0] + 1) // 2] - volts[steps[0]]) > LEAST_ANSWER_V
    return 0 if has_turned or began_backward else way


def relaxes_then_rises(first_v: Floats, middle_v: Floats, last_v: Floats) -> Mask:
    """Tell which runs of one current only sink at first, as a charge does whose current has just been lowered."""
    return np.asarray((last_v > middle_v + 0.002) & (first_v - last_v < 0.1))


def named_directions(modes: "pd.Series[str]") -> Floats:
    codes, names = pd.factorize(modes)
    meanings = [next((way for way, words in _WORDS.items() if words.search(name)), np.nan) for name in names]
    return np.array([*meanings, np.nan])[codes]


def _from_voltage(active: Ints, amps: Floats, voltage_v: Floats) -> Ints:
    """Cut each stretch of current where the voltage turns, and see which way each piece goes."""
    direction = np.zeros(len(active), np.int64)
    swing_v = max(0.2 * np.ptp(voltage_v), 0.05)
    for start, stop in runs(active):
        if active[start]:
            volts = voltage_v[start:stop]
            if _is_stepped_one_way(amps[start:stop], volts, swing_v):
                direction[start:stop] = _way_of_steps(amps[start:stop], volts)
                continue
            turns = sorted(
                _end_of_hold(side * volts, int(peak))
                for side in (1, -1)
                for peak in find_peaks(side * volts, prominence=swing_v)[0]
            )
            for first, last in zip([0, *turns], [*turns, len(volts) - 1], strict=True):
                # A rise within a sample or two is the jump from one discharge to the next.
                is_jump = bool(turns) and last - first <= 2
                falls = volts[last] < volts[first] or is_jump
                if abs(volts[last] - volts[first]) < 0.01 and start > 0:
                    falls = volts[last] < voltage_v[start - 1]  # a hold pulls the voltage away from its rest
                elif len(volts) == 1:
                    falls = len(voltage_v) > 1 and volts[0] < voltage_v[1]
                if not turns and start == 0 and relaxes_then_rises(volts[0], volts[len(volts) // 2], volts[-1]):
                    falls = False
                if first == 0 and _is_lowered_step(direction, amps, voltage_v, start, start + last + 1):
                    falls = direction[start - 2] == DISCHARGING
                direction[start + first + (first > 0) : start + last + 1] = DISCHARGING if falls else CHARGING
    return direction


def _is_lowered_step(direction: Ints, amps: Floats, voltage_v: Floats, start: int, stop: int) -> bool:
    """Tell whether some rows go on at a lower current after a single row without any, as a cycler logs between steps.

    The voltage then relaxes a little against the current. It would go much further if the current had turned.
    """
    if start < 2 or direction[start - 2] == RESTING or amps[start] >= (1 - STEP_SHARE) * amps[start - 2]:
        return False
    way = direction[start - 2]
    relaxed_v = (way * (voltage_v[start - 1] - voltage_v[start:stop])).max()
    return bool(relaxed_v < _LARGEST_RELAXATION_V)


def _is_stepped_one_way(amps: Floats, volts: Floats, swing_v: float) -> bool:
    """Tell whether a run's steps show its direction, and its voltage never turns far back under one current."""
    way = _way_of_steps(amps, volts)
    onward_v = np.cumsum(np.where(is_step(amps[:-1], amps[1:]), 0, way * np.diff(volts)))
    return way != 0 and bool((np.maximum.accumulate(np.maximum(onward_v, 0)) - onward_v).max() < 2 * swing_v)


def _end_of_hold(volts: Floats, peak: int) -> int:
    """Find the last sample of the constant-voltage hold that a peak belongs to."""
    return int(peak + np.argmax(volts[peak:] < volts[peak] - 0.005) - 1)
