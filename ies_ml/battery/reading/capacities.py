"""Cycles that a curves table gives as capacity against voltage, without a clock."""

from dataclasses import replace

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.battery.curves import Curves
from ies_ml.battery.cyclers.direction import CHARGING, DISCHARGING
from ies_ml.battery.logs import Logs
from ies_ml.battery.ragged import blanks


def read_capacities(logged: Logs, named: Floats, notes: list[str]) -> tuple[Curves, Logs]:
    """Return the discharge of each cycle, and its charge as a log. `named` is the direction by the mode column.

    A charge cannot be told from a discharge whose rows are reversed, unless the mode or a positive current says so.
    """
    if DISCHARGING in named or CHARGING in named:
        is_charge = named == CHARGING
        is_discharge = np.isnan(named) | (named == DISCHARGING)
    else:
        is_charge = logged.current_a > 0
        charging = logged.where(is_charge)
        rises = charging.last(charging.voltage_v) > charging.first(charging.voltage_v)
        fills = charging.last(charging.charge_ah) > charging.first(charging.charge_ah)
        has_charge = np.repeat(rises & fills, logged.lengths)
        is_charge &= has_charge
        is_discharge = np.where(has_charge, logged.current_a < 0, True)
    given = logged if is_discharge.all() else logged.where(is_discharge)
    curves = _discharges(Curves(given.offsets, given.charge_ah, given.voltage_v, blanks(len(given.time_s))), notes)

    charges = logged.where(is_charge)
    steps_ah = charges.steps(charges.charge_ah)
    way = np.sign(charges.mean(np.sign(steps_ah)))  # A counter may count down, and restart at a step.
    gains_ah = np.maximum(charges.spread(way) * steps_ah, 0)
    amps = np.where(charges.current_a == 0, np.nan, np.abs(charges.current_a))
    time_s = np.where(np.isnan(amps), np.nan, charges.running_total(3600 * gains_ah / amps))
    logs = replace(charges, time_s=time_s, current_a=amps, charge_ah=charges.running_total(gains_ah))
    return curves, logs


def _discharges(logged: Curves, notes: list[str]) -> Curves:
    """Read curves given as capacity against voltage, in either order and with either sign."""
    parts = []
    n_unsteady = 0
    n_shuffled = 0
    for index in range(len(logged)):
        charge_ah = logged.charge_ah[logged.samples(index)]
        volts = logged.voltage_v[logged.samples(index)]
        if _is_shuffled(charge_ah) and _is_shuffled(volts):
            order = np.argsort(charge_ah, kind="stable")
            charge_ah = charge_ah[order]
            volts = volts[order]
            n_shuffled += 1
        if len(volts) > 1:
            if volts[-1] > volts[0]:
                charge_ah = charge_ah[::-1]
                volts = volts[::-1]
            charge_ah = charge_ah if charge_ah[-1] >= charge_ah[0] else -charge_ah
            # A start near zero is the charge before the first sample. Any other is a counter that ran on.
            if abs(charge_ah[0]) > 0.05 * (charge_ah[-1] - charge_ah[0]):
                charge_ah = charge_ah - charge_ah[0]
            rising = np.maximum.accumulate(np.maximum(charge_ah, 0))
            n_unsteady += (rising - charge_ah).max() > 0.01 * rising[-1]
            charge_ah = rising
        parts.append(Curves.single(charge_ah, volts, np.full(len(volts), np.nan)))
    if n_shuffled:
        notes.append(f"Curves whose rows were in no order, and were sorted by capacity: {n_shuffled}.")
    if n_unsteady:
        notes.append(f"Curves whose capacity falls back on the way, and was held level there: {n_unsteady}.")
    return Curves.join(parts)


def _is_shuffled(values: Floats) -> bool:
    """Tell whether values cross their whole range many times, and turn far more often than any cycling would."""
    steps = np.diff(values)
    if len(steps) < 2:
        return False
    turns = np.mean(steps[1:] * steps[:-1] < 0)
    return bool(turns > 0.25 and np.abs(steps).sum() > 3 * np.ptp(values))
