"""Logs that are one plain discharge, charge or rest. Array code treats thousands of these at once."""

import numpy as np

from ies_ml.arrays import Floats, Mask
from ies_ml.battery.cyclers import damage
from ies_ml.battery.cyclers.charge import FEWEST_JUMPS, JUMP_SHARE
from ies_ml.battery.cyclers.direction import LEAST_ANSWER_V, REST_SHARE, is_step, relaxes_then_rises
from ies_ml.battery.cyclers.gaps import DOUBTFUL_SHARE, GAP_TICKS, SHORT_GAP_TICKS
from ies_ml.battery.cyclers.repairs import STEADY_SHARE
from ies_ml.battery.logs import Logs

_LONGEST_LEAD_S = 60.0
_LARGEST_SAG_V = 0.4  # of a charging cell, when its current is lowered


def lead_s(logs: Logs) -> Floats:
    """Return the time from the start of each log's step to its first sample.

    The first sample may come an interval after the start, at time 0. A larger time is a test's own clock.
    """
    first_s = logs.first(logs.time_s)
    interval_s = (logs.last(logs.time_s) - first_s) / np.maximum(logs.lengths - 1, 1)
    return np.where((first_s > 0) & (first_s <= np.maximum(_LONGEST_LEAD_S, 1.5 * interval_s)), first_s, 0)


def charge_moved_ah(logs: Logs, ticks_s: Floats) -> Floats:
    """Integrate the size of the current within each log, given the seconds that lead up to each sample."""
    amps = np.abs(logs.current_a)
    mean_amps = (amps + np.roll(amps, 1)) / 2
    mean_amps[logs.starts] = amps[logs.starts]
    return logs.running_total(ticks_s * mean_amps / 3600)


def may_have_gap(logs: Logs, ticks_s: Floats) -> Mask:
    """Tell which logs are worth a search for pauses: those with one long gap, or with short ones that add up."""
    before_s = np.roll(ticks_s, 1)
    leaps_s = np.where((ticks_s > GAP_TICKS * before_s) & (before_s > 0), ticks_s, 0)
    mean_s = logs.mean(ticks_s)
    has_long = (logs.reduce(np.maximum, leaps_s) > mean_s) | (logs.reduce(np.maximum, ticks_s) > GAP_TICKS * mean_s)
    excess_s = np.where((ticks_s > SHORT_GAP_TICKS * before_s) & (before_s > 0), ticks_s - before_s, 0)
    return has_long | (logs.mean(excess_s) > DOUBTFUL_SHARE * mean_s)


def is_plain_discharge(logs: Logs) -> Mask:
    """Tell which logs have one sign of current, no rest, pulse or surge, a steady clock and a falling voltage."""
    return _flows_steadily(logs) & _falls(logs, logs.voltage_v) & ~_may_be_stepped_charge(logs)


def is_plain_charge(logs: Logs) -> Mask:
    """Tell the same of a rising voltage, under a current that has no steps."""
    amps = np.abs(logs.current_a)
    has_steps = logs.reduce(np.add, is_step(amps - logs.steps(amps), amps).astype(float)) > 0
    volts = logs.voltage_v
    rises = _falls(logs, -volts) & (logs.last(volts) > logs.reduce(np.maximum, volts) - damage.LEAST_RISE_V)
    # A voltage that goes up, down and up again has a discharge in it.
    apart_v = volts + logs.spread(np.cumsum(np.full(len(logs), 2 * np.abs(volts).max(initial=0))))
    rises &= logs.reduce(np.maximum, np.maximum.accumulate(apart_v) - apart_v) < 0.05
    return np.asarray(rises & _flows_steadily(logs) & ~has_steps)


def is_plain_rest(logs: Logs) -> Mask:
    """Tell which logs have no current at all, and a steady clock."""
    return np.asarray((logs.reduce(np.maximum, np.abs(logs.current_a)) == 0) & _has_steady_clock(logs))


def _has_steady_clock(logs: Logs) -> Mask:
    return np.asarray(logs.reduce(np.minimum, logs.steps(logs.time_s)) >= 0)


def _flows_steadily(logs: Logs) -> Mask:
    least = logs.reduce(np.minimum, logs.current_a)
    most = logs.reduce(np.maximum, logs.current_a)
    largest_a = np.maximum(np.abs(least), np.abs(most))
    flows = (np.sign(least) == np.sign(most)) & (np.minimum(np.abs(least), np.abs(most)) > 4 * REST_SHARE * largest_a)
    amps = np.abs(logs.current_a)
    jumps = np.abs(logs.steps(amps)) > JUMP_SHARE * logs.spread(largest_a)
    flows &= logs.reduce(np.add, jumps.astype(float)) < FEWEST_JUMPS
    return np.asarray(flows & ~_may_surge(logs, amps) & _has_steady_clock(logs))


def _falls(logs: Logs, volts: Floats) -> Mask:
    first_v = logs.first(volts)
    falls = (first_v > logs.reduce(np.maximum, volts) - 0.05) & (first_v > logs.last(volts))
    return np.asarray(falls & (logs.reduce(np.maximum, logs.steps(volts)) < damage.LEAST_RISE_V))


def _may_be_stepped_charge(logs: Logs) -> Mask:
    """Tell in which logs the voltage may have fallen only because the current was lowered."""
    amps = np.abs(logs.current_a)
    volts = logs.voltage_v
    middle_v = volts.take(logs.offsets[:-1] + logs.lengths // 2, mode="clip") if len(volts) else np.zeros(len(logs))
    relaxes = (logs.first(logs.current_a) > 0) & relaxes_then_rises(logs.first(volts), middle_v, logs.last(volts))
    steps_a = logs.steps(amps)
    if not (is_stepped := is_step(amps - steps_a, amps)).any():
        return relaxes
    answers_v = np.where(is_stepped, np.sign(steps_a) * logs.steps(volts), 0)
    is_flat = logs.first(volts) - logs.last(volts) < _LARGEST_SAG_V
    return relaxes | (is_flat & (logs.reduce(np.maximum, answers_v) > LEAST_ANSWER_V))


def _may_surge(logs: Logs, amps: Floats) -> Mask:
    """Tell which logs have a current far above their mean, and a sudden change of it that a taper would not make."""
    is_high = amps > logs.spread(logs.mean(amps))
    before_a = np.roll(amps, 1)
    after_a = np.roll(amps, -1)
    before_a[logs.starts] = np.inf
    after_a[logs.offsets[1:][logs.lengths > 0] - 1] = np.inf
    is_sudden = amps > damage.SURGE_RATIO * np.minimum(before_a, after_a)
    is_far_above = logs.reduce(np.maximum, amps) > (1 + STEADY_SHARE) * logs.mean(amps)
    return is_far_above & (logs.reduce(np.add, (is_high & is_sudden).astype(float)) > 0)
