"""A case's horizon as a year that repeats."""

from typing import Any

import numpy as np
import pandas as pd

from ies_ml.dispatch.hub.hub import Hub
from ies_ml.dispatch.hub.parts import DemandCharge
from ies_ml.dispatch.hub.tariff import months_of
from ies_ml.errors import listed
from ies_ml.finance import YEAR_H
from ies_ml.inputs.clock.zones import wall_clock

_LEAP_DAY_H = 24
_CLOCK_CHANGE_H = 1
_OF_TODAY = {
    "converters": ("initial_mw", "initial_h"),
    "stores": ("start_mwh", "end_mwh", "start_carbon_kg_per_mwh"),
}


def years_of(hub: Hub) -> float:
    """Return the horizon in years. A leap year is one year."""
    hours = hub.steps * hub.step_h
    whole = round(hours / YEAR_H)
    return float(whole) if whole and 0 <= hours - whole * YEAR_H <= _LEAP_DAY_H * np.ceil(whole / 4) else hours / YEAR_H


def repeating(hub: Hub) -> tuple[Hub, list[str]]:
    """Return the hub as it would run year after year, and notes of what that changes.

    Today's state is left out, and a month that is covered in part bears that part of its demand charges.
    """
    dropped = []
    tables: dict[str, Any] = {"settling": None, "supplies": {}}
    for kind, keys in _OF_TODAY.items():
        parts = getattr(hub, kind)
        dropped += [f"{name}.{key}" for name, part in parts.items() for key in keys if getattr(part, key) is not None]
        tables[kind] = {name: part.model_copy(update=dict.fromkeys(keys)) for name, part in parts.items()}

    shares = _cut_months(hub)
    for name, supply in hub.supplies.items():
        charges: dict[str, DemandCharge] = {}
        for label, charge in supply.demand_charges.items():
            dropped += [f"{name}.{label}.peak_so_far_mw"] if charge.peak_so_far_mw else []
            charges |= _by_share(hub, label, charge.model_copy(update={"peak_so_far_mw": 0.0}), shares)
        tables["supplies"][name] = supply.model_copy(update={"demand_charges": charges})

    notes = []
    if dropped:
        notes.append(f"The year repeats and stores end it as they start, so these are not used: {listed(dropped)}.")
    if shares and any(supply.demand_charges for supply in hub.running().supplies.values()):
        notes.append(f"Only a part of {listed(shares)} is covered, and it bears that part of the demand charges.")
    return hub.model_copy(update=tables), notes


def _cut_months(hub: Hub) -> dict[str, float]:
    """Return the share that the horizon covers of each month that it does not cover whole."""
    months, firsts, steps = np.unique(months_of(hub.times), return_index=True, return_counts=True)
    covered_h = pd.Series(steps * hub.step_h, months)
    whole_h = 24.0 * wall_clock(hub.times)[firsts].days_in_month.to_numpy()
    shares = (covered_h / whole_h)[covered_h < whole_h - _CLOCK_CHANGE_H]
    return {str(month): float(share) for month, share in shares.items()}


def _by_share(hub: Hub, label: str, charge: DemandCharge, shares: dict[str, float]) -> dict[str, DemandCharge]:
    """Split a charge into one for the whole months, and one at a lower price for each of the others."""
    if not shares:
        return {label: charge}
    months = months_of(hub.times)
    split = {label: charge.model_copy(update={"during": charge.during * ~np.isin(months, list(shares))})}
    for month, share in shares.items():
        changes = {"during": charge.during * (months == month), "price_per_mw": share * charge.price_per_mw}
        split[f"{label} ({month})"] = charge.model_copy(update=changes)
    return split
