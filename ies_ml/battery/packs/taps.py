"""From what a string's taps read to the voltage of each cell."""

from typing import NamedTuple

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.battery.packs.missing import Readings, sample
from ies_ml.errors import listed
from ies_ml.inputs.notes import Code
from ies_ml.messages import Note

DEAD = "its tap gives no reading"
STUCK = "its tap is stuck"
_LOWEST_MILLIVOLTS = 1000.0
_HIGHEST_CELL_V = 5.5
_LEAST_SWING_SHARE = 0.1  # of the usual tap's: one that moves less is stuck
_LEAST_SWING = 0.005  # of the voltage: where the usual tap moves less, none can be called stuck


class Taps(NamedTuple):
    """The cells of a string, by the headers of their taps.

    Attributes:
        volts: The voltage of each cell that has a sound tap.
        faults: Why each of the others has none.
    """

    headers: list[str]
    volts: dict[str, Readings]
    faults: dict[str, str]


def cell_voltages(readings: dict[str, Readings], pack_v: Readings | None, notes: list[str]) -> Taps | None:
    """Bring the taps to volts for each cell, whether they read in mV or from the string's end, and find bad ones."""
    if not readings:
        return None
    samples = {header: sample(values) for header, values in readings.items()}
    most = max(map(len, samples.values()))
    usual = {header: float(np.median(values)) for header, values in samples.items() if len(values) > most / 10}
    if usual and np.median(list(usual.values())) > _LOWEST_MILLIVOLTS:
        notes.append(Note("The taps were read as mV.", Code.UNIT_ASSUMED, "taps"))
        for values in readings.values():
            values /= 1000
        usual = {header: level / 1000 for header, level in usual.items()}

    faults = {header: DEAD for header in readings if usual.get(header, 0) < 0.5}
    swings = {header: _swing(samples[header]) for header in readings if header not in faults}
    if swings and (usual_swing := np.median(list(swings.values()))) > _LEAST_SWING:
        faults |= {header: STUCK for header, swing in swings.items() if swing < _LEAST_SWING_SHARE * usual_swing}
    headers = list(readings)
    if len(headers) - len(faults) < 2:
        notes.append(Note(f"Fewer than two of the taps read a voltage: {listed(headers, 3)}.", Code.NO_READING))
        return None
    levels_v = np.array([np.nan if header in faults else usual[header] for header in headers])
    if way := _cumulative_way(levels_v):
        notes.append(Note("The taps read from the string's end, and each cell is a difference.", Code.UNIT_ASSUMED))
        cells = _differences(readings, headers[::way], levels_v[::way], faults)
        return cells._replace(headers=cells.headers[::way])

    cell_v = np.nanmedian(levels_v)
    if cell_v > _HIGHEST_CELL_V and not _add_up(cell_v * len(headers), pack_v):
        notes.append(Note(f"These are no taps of the string: {listed(headers, 3)}.", Code.COLUMNS_NOT_READ))
        return None
    faults |= {header: DEAD for header in usual if header not in faults and not 0.5 < usual[header] / cell_v < 1.5}
    volts = {header: values for header, values in readings.items() if header not in faults}
    for values in volts.values():
        values[(values < 0.3 * cell_v) | (values > 1.6 * cell_v)] = np.nan
    return Taps(headers, volts, faults) if volts else None


def _swing(values: Readings) -> float:
    low, high = np.quantile(values, [0.02, 0.98])
    return float((high - low) / high)


def _add_up(sum_v: float, pack_v: Readings | None) -> bool:
    """Tell whether taps on whole modules make the string's voltage, as far as the log shows it."""
    return pack_v is None or bool(abs(sum_v / np.median(sample(pack_v)) - 1) < 0.1)


def _cumulative_way(levels_v: Floats) -> int:
    """Return 1 if each tap reads about one cell more than the last, -1 if it reads one less, and else 0."""
    places = np.flatnonzero(~np.isnan(levels_v))
    steps_v = np.diff(levels_v[places]) / np.diff(places)
    step_v = np.median(steps_v)
    is_ladder = abs(step_v) > 0.6 * np.nanmax(levels_v) / len(levels_v) and (np.abs(steps_v / step_v - 1) < 0.4).all()
    return int(np.sign(step_v)) if is_ladder else 0


def _differences(readings: dict[str, Readings], headers: list[str], levels_v: Floats, faults: dict[str, str]) -> Taps:
    """Take each tap from the next. A bad one costs both of its cells."""
    if faults.get(headers[0]) == DEAD and np.nanmax(levels_v) / levels_v[1] > len(headers) * 0.75:
        headers = headers[1:]  # The first is the string's own end, at 0 V.
    volts = {}
    lost = {}
    for lower, header in zip([None, *headers], headers, strict=False):
        if header in faults or lower in faults:
            lost[header] = faults.get(header, "the tap below it is bad")
        else:
            volts[header] = readings[header] - (readings[lower] if lower else 0)
    return Taps(headers, volts, lost)
