"""Finding the discharges in a log, from its current and voltage, and whether each began from a full charge."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.cyclers.charge import Charge, measure_charge
from ies_ml.battery.cyclers.direction import CHARGING, DISCHARGING, RESTING, runs

SAME_VOLTAGE_V = 0.05
LONGEST_PULSE_S = 65.0  # a minute, and a cycler's slack
_LONGEST_PULSING_S = 300.0  # of current, in all: a longer train is a pulsed discharge or charge
_PULSE_FALL_SHARE = 0.15  # of the voltage
_BLIP_SHARE = 0.01  # of the largest discharge: anything smaller is a pulse
_TRACE_SHARE = 0.02  # of the current before
_LONGEST_DROPOUT_S = 5.0
_LONGEST_SHORT_REST_S = 60.0
_FEWEST_RESTS_OF_A_TRAIN = 8
_REBOUND_V = 0.01
_LARGEST_REBOUND_V = 0.3  # On a flat curve, a lowered current gives the whole range of voltage.
_HOLD_BAND_V = 0.01
_ENDING_SHARE = 0.02  # of a charge


@dataclass(frozen=True)
class Discharge:
    """One discharge of a log.

    Attributes:
        rows: Its positions in the log.
        charge: What it delivered.
        rest_v: The voltage at rest just before, or NaN.
        from_full: Whether a full charge came before, or None if the log does not show.
        charged_to_v: The voltage at which the charge before it ended, or NaN.
    """

    rows: Ints
    charge: Charge
    rest_v: float
    from_full: bool | None = None
    charged_to_v: float = np.nan


class Ending(NamedTuple):
    """How a charge ended: at what voltage, and whether its current tapered there."""

    voltage_v: float
    is_held: bool


def find_discharges(log: pd.DataFrame, direction: Ints, notes: list[str]) -> list[Discharge]:
    """Find the discharges of a log whose `time_s` rises steadily. Cycle and step numbers play no part.

    The log's `logged_time_s` is its clock before restarts were joined.
    """
    columns = {str(name): log[name].to_numpy(np.float64) for name in log.select_dtypes("number")}
    columns["current_a"] = np.where(direction == RESTING, 0.0, columns["current_a"])
    stretches = find_stretches(columns, direction)
    found = []
    for stretch in stretches:
        rows = with_short_rests(stretch, columns["voltage_v"])
        if are_pulses(columns, stretch):
            continue
        if len(rows) > 1 and (charge := measure_charge(columns, rows)):
            before = max(rows[0] - 1, 0)
            rest_v = columns["voltage_v"][before] if direction[before] == RESTING else np.nan
            found.append(Discharge(rows, charge, rest_v))

    largest_ah = max((discharge.charge.integrated_ah for discharge in found), default=0.0)
    kept = [discharge for discharge in found if discharge.charge.integrated_ah >= _BLIP_SHARE * largest_ah]
    if len(kept) < len(stretches):
        notes.append(f"Pulses too brief to be discharges were passed over: {len(stretches) - len(kept)}.")
    return _with_starting_state(kept, columns, direction)


def are_pulses(columns: dict[str, Floats], rows: Ints) -> bool:
    """Tell whether some rows of current are a pulse, or a few of them, with other rows around."""
    time_s = columns["time_s"]
    volts = columns["voltage_v"][rows]
    if len(rows) == len(time_s) or np.ptp(volts) > _PULSE_FALL_SHARE * np.abs(volts).max():
        return False
    is_break = np.diff(rows) > 1
    lasted_s = time_s[rows[np.r_[is_break, True]]] - time_s[rows[np.r_[True, is_break]]]
    return bool(lasted_s.max() <= LONGEST_PULSE_S and lasted_s.sum() <= _LONGEST_PULSING_S)


def find_stretches(columns: dict[str, Floats], direction: Ints) -> list[Ints]:
    """Return the rows of discharge, cut at each charge, at each rest, and where an unlogged charge must lie."""
    rows = np.flatnonzero(direction == DISCHARGING)
    if len(rows) < 2:
        return [rows] if len(rows) else []
    is_charged = np.diff(np.cumsum(direction == CHARGING)[rows]) > 0
    amps = np.abs(columns["current_a"][rows])
    is_charged |= _springs_back(columns["voltage_v"][rows], amps)
    # After a rest, a cycler may draw a trace of current to probe the resistance.
    is_probed = (np.diff(rows) > 1) & (amps[1:] < _TRACE_SHARE * amps[:-1])
    is_cut = is_charged | is_probed | _rests(rows, columns["time_s"], is_charged)
    return np.split(rows, np.flatnonzero(is_cut) + 1)


def _rests(rows: Ints, time_s: Floats, is_charged: Mask) -> Mask:
    """Tell after which rows a rest ends the discharge. A moment's dropout does not, nor those of a train of pulses."""
    n_skipped = np.diff(rows) - 1
    rested_s = time_s[rows[1:] - 1] - time_s[rows[:-1]]
    is_long = (n_skipped > 0) & (rested_s > _LONGEST_SHORT_REST_S)
    is_short = (n_skipped > 1) & (rested_s > _LONGEST_DROPOUT_S) & ~is_long & ~is_charged
    piece = np.cumsum(is_long | is_charged)
    is_train = np.bincount(piece, is_short)[piece] >= _FEWEST_RESTS_OF_A_TRAIN
    return np.asarray(is_long | (is_short & ~is_train))


def _springs_back(volts: Floats, amps: Floats) -> Mask:
    """Tell after which rows of discharge the voltage is so much higher that the cell must have been charged."""
    rises_v = np.diff(volts)
    # The voltage also springs back when the current is lowered, but not as far.
    least_share = np.where(amps[1:] > 0.8 * amps[:-1], 0.3, 0.85)
    springs = (rises_v > least_share * np.ptp(volts)) & (rises_v > 0.1)
    springs &= (amps[1:] > 0.8 * amps[:-1]) | (rises_v > _LARGEST_REBOUND_V)
    # One wild reading goes down and comes straight back, or up and straight back.
    stays_higher = volts[2:] > volts[:-2] + 0.1
    springs[1:] &= stays_higher
    springs[:-1] &= stays_higher
    return np.asarray(springs)


def with_short_rests(rows: Ints, volts: Floats) -> Ints:
    """Add the rows without current that lie inside a discharge, but not a rare one whose voltage shows no rest."""
    span = np.arange(rows[0], rows[-1] + 1)
    if len(span) - len(rows) > max(0.02 * len(span), 2):
        return span
    last_under_load = rows[rows.searchsorted(span, side="right") - 1]
    return np.asarray(span[(span == last_under_load) | (volts[span] > volts[last_under_load] + _REBOUND_V)])


def _with_starting_state(discharges: list[Discharge], columns: dict[str, Floats], direction: Ints) -> list[Discharge]:
    """Say of each discharge whether it began from full, where the log shows it."""
    endings = {}
    start = 0
    for number, discharge in enumerate(discharges):
        charging = start + np.flatnonzero(direction[start : discharge.rows[0]] == CHARGING)
        if len(charging) > 2:
            endings[number] = read_ending(columns, charging)
        start = discharge.rows[-1] + 1
    states = judge_charges(endings)

    # Where the charge was another kind or is not in the log, the nearest full discharge shows how one starts.
    curves_v = [columns["voltage_v"][discharge.rows] for discharge in discharges]
    if full := [number for number, is_full in states.items() if is_full]:
        for number, volts in enumerate(curves_v):
            nearest = full[np.argmin(np.abs(np.subtract(full, number)))]
            shortfall_v = curves_v[nearest][0] - volts[0]
            if number in endings and abs(shortfall_v) < 0.002:
                states[number] = True
            elif number not in endings and shortfall_v > SAME_VOLTAGE_V:
                states[number] = False
    for number in _continuing(curves_v, np.isin(np.arange(len(discharges)), list(endings))):
        states.setdefault(number, False)

    return [
        replace(
            discharge,
            from_full=states.get(number),
            charged_to_v=endings[number].voltage_v if number in endings else np.nan,
        )
        for number, discharge in enumerate(discharges)
    ]


def read_ending(columns: dict[str, Floats], rows: Ints) -> Ending:
    """Read how a charge ended from its last part alone, since a fast stage before that may reach a higher voltage."""
    volts = columns["voltage_v"][rows]
    amps = np.abs(columns["current_a"][rows])
    ticks_s = columns["time_s"][rows] - columns["time_s"][np.maximum(rows - 1, 0)]
    charged = np.cumsum(amps * ticks_s)
    last_part = min(int(charged.searchsorted((1 - _ENDING_SHARE) * charged[-1])), len(rows) - 3)
    top = last_part + int(np.argmax(volts[last_part:]))

    below = np.flatnonzero(volts[:top] < volts[top] - SAME_VOLTAGE_V)
    last_stage = below[-1] if len(below) else 0
    is_at_top = volts[last_stage:] > volts[top] - _HOLD_BAND_V
    return Ending(volts[top], bool(amps[last_stage:][is_at_top].min() < 0.5 * amps[last_stage:].max()))


def judge_charges(endings: dict[int, Ending]) -> dict[int, bool]:
    """Call a charge full if it ends as the log's fullest charges do: at their voltage, and with their taper."""
    held_v = [ending.voltage_v for ending in endings.values() if ending.is_held]
    if not held_v and len(endings) < 2:
        return {}  # A lone charge with no hold has nothing to be judged by.
    full_v = np.median(held_v) if held_v else max(ending.voltage_v for ending in endings.values())
    return {
        number: bool(ending.voltage_v >= full_v - SAME_VOLTAGE_V and (ending.is_held or not held_v))
        for number, ending in endings.items()
    }


def _continuing(curves_v: list[Floats], follows_charge: Mask) -> list[int]:
    """Find the discharges that go on from the one before, or lie far down a series of short ones."""
    numbers = [number for number in range(1, len(curves_v)) if goes_on(curves_v[number - 1], curves_v[number][0])]
    for first, stop in runs(np.cumsum(follows_charge)) if curves_v else []:
        usual_fall_v = max(np.median([np.ptp(volts) for volts in curves_v[first:stop]]), SAME_VOLTAGE_V)
        numbers += [number for number in range(first, stop) if curves_v[first][0] - curves_v[number][0] > usual_fall_v]
    return numbers


def goes_on(earlier_v: Floats, start_v: float) -> bool:
    """Tell whether a discharge starts well down the last one's curve, and so goes on from it."""
    return bool(start_v < earlier_v[0] - max(0.3 * np.ptp(earlier_v), SAME_VOLTAGE_V))
