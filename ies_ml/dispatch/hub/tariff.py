"""What a supply bills beside its energy: charges on each month's peaks, and fixed charges."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints
from ies_ml.dispatch.hub.hub import Hub
from ies_ml.dispatch.hub.parts import Supply
from ies_ml.errors import listed
from ies_ml.inputs.clock.steps import Step
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.messages import Note


class BilledPeak(NamedTuple):
    """One demand charge in one calendar month.

    Attributes:
        month: Such as `2025-07`.
        steps: Those of the month that the charge's window touches. There may be none.
        floor_mw: The least that is billed: the peak that is already set, or the contract's minimum.
    """

    charge: str
    month: str
    steps: Ints
    price_per_mw: float
    floor_mw: float


def months_of(times: pd.DatetimeIndex) -> np.typing.NDArray[np.str_]:
    """Name each step's month by the local clock, such as `2025-07`."""
    return wall_clock(times).to_numpy("datetime64[M]").astype(str)


def billed_peaks(hub: Hub, supply: str) -> Iterator[BilledPeak]:
    """Yield what a supply bills in each month. A charge is not due in a month in which its window is never open."""
    charges = hub.supplies[supply].demand_charges
    if not charges:
        return
    months = months_of(hub.times)
    for name, charge in charges.items():
        is_open = hub.per_step(charge.during) > 0
        for month in dict.fromkeys(months.tolist()):
            steps = np.flatnonzero(is_open & (months == month))
            so_far_mw = charge.peak_so_far_mw if month == months[0] else 0.0
            if len(steps) or so_far_mw:
                yield BilledPeak(name, month, steps, charge.price_per_mw, max(so_far_mw, charge.min_mw))


def demand_bills(hub: Hub, bought_mw: Mapping[str, Floats]) -> list[dict[str, Any]]:
    """Return a row for each supply, demand charge and month, with the `billed_mw` and its `cost`."""
    bills = []
    for supply in hub.supplies:
        for peak in billed_peaks(hub, supply):
            billed_mw = float(bought_mw[supply][peak.steps].max(initial=peak.floor_mw))
            place = {"supply": supply, "charge": peak.charge, "month": peak.month}
            bills.append(place | {"billed_mw": billed_mw, "cost": peak.price_per_mw * billed_mw})
    return bills


def fixed_charge(hub: Hub, supply: Supply) -> float:
    """Return a supply's fixed charges. A part of a day or of a month pays its share."""
    if not (supply.fixed_charge_per_day or supply.fixed_charge_per_month):
        return 0.0
    clock = wall_clock(hub.times)
    # By the clock, so that a day of 23 or 25 hours is one day.
    days = np.diff(np.append(clock.to_numpy(), _end_by_clock(hub).to_numpy())) / np.timedelta64(1, "D")
    return float(days @ (supply.fixed_charge_per_day + supply.fixed_charge_per_month / clock.days_in_month.to_numpy()))


def tariff_cautions(hub: Hub) -> Iterator[str]:
    """Point out where a demand charge cannot be what the supplier would bill."""
    charges = {
        f"{supply}.{name}": charge
        for supply, part in hub.supplies.items()
        for name, charge in part.demand_charges.items()
    }
    if not charges:
        return
    loads = [hub._origins.get(f"loads.{name}.demand_mw") for name in hub.loads]
    metered_h = min([1.0, *(origin.step_h for origin in loads if origin and origin.step_h)])
    if hub.step_h > metered_h * (1 + 1e-9):
        yield f"Peaks are means over {hub.step_h:g} h. If the meter's step is shorter, the demand charges are too low."
    if split := [name for name, charge in charges.items() if ((charge.during > 0) & (charge.during < 1)).any()]:
        yield f"The window of {listed(split)} opens or closes within a step, and that whole step counts."
    if cut := _cut_months(hub, has_peaks=any(charge.peak_so_far_mw for charge in charges.values())):
        text = (
            f"Only a part of {listed(cut)} is covered, and it bears the whole month's demand charges. "
            "For a month that has begun, give peak_so_far_mw. To compare costs, cover whole months."
        )
        yield Note(text, code="cut-month")


def tariff_notes(hub: Hub) -> Iterator[str]:
    """Say which month a peak so far was given to, and whose months are billed if that is in doubt."""
    charges = [charge for supply in hub.supplies.values() for charge in supply.demand_charges.values()]
    if any(charge.peak_so_far_mw for charge in charges):
        yield f"peak_so_far_mw was taken as already set in {months_of(hub.times[:1])[0]}, the first month."
    if charges and str(hub.times.tz) == "UTC":
        yield "Demand charges follow the months of UTC. For those of the local clock, give zone under [time]."


def _cut_months(hub: Hub, has_peaks: bool) -> list[str]:
    """List the months that the horizon covers in part, but for a first month whose peaks so far are given."""
    months = months_of(hub.times)
    edges = [(months[0], wall_clock(hub.times)[0]), (months[-1], _end_by_clock(hub))]
    cut = [month for month, edge in edges if edge != edge.normalize().replace(day=1)]
    return [str(month) for month in dict.fromkeys(cut) if not (has_peaks and month == months[0])]


def _end_by_clock(hub: Hub) -> pd.Timestamp:
    return wall_clock(hub.times[-1:] + Step(hub.step_h).length)[0]
