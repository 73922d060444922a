"""The days on which sizes are chosen: typical ones, and those on which a load or a billed import may peak."""

from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, denoised
from ies_ml.dispatch.hub.hub import Hub
from ies_ml.dispatch.hub.tariff import billed_peaks, months_of
from ies_ml.forecast.typical import TypicalDay, typical_and_kept_days
from ies_ml.inputs.case.values import series_in

_LONG_PEAK_H = 6.0  # about as long as a store can shave
_MOST_SHARE = 0.5  # of the horizon: more days than this save too little to be worth their error


def whole_horizon(hub: Hub) -> list[TypicalDay]:
    return [TypicalDay(slice(0, hub.steps), 1.0)]


def choose_days(standing: Hub, largest: Hub, count: int, added: Iterable[int], seed: int) -> list[TypicalDay]:
    """Return typical days and peak days, or the whole horizon if they would be over half of it.

    Under demand charges a typical day stands only for days of its own month, whose peak it must then keep to.

    Args:
        standing: The hub as it stands.
        largest: The hub with every part at its largest.
        added: Steps whose days must be among them.
    """
    steps_in_a_day = 24 / largest.step_h
    if steps_in_a_day < 2 or not np.isclose(steps_in_a_day, round(steps_in_a_day)):
        return whole_horizon(largest)
    is_billed = any(supply.demand_charges for supply in largest.supplies.values())
    seasons = np.unique(months_of(largest.times), return_inverse=True)[1] * is_billed
    kept = [*added, *_load_peaks(standing, largest), *_import_peaks(standing, largest)]
    # A series counts once, however many keys hold it.
    series = list({values.tobytes(): values for values in series_in(largest).values()}.values())
    days = typical_and_kept_days(largest.times, series, count, kept, seasons, seed)
    is_few = count < largest.steps / steps_in_a_day and len(days) * steps_in_a_day <= _MOST_SHARE * largest.steps
    return days if is_few else whole_horizon(largest)


def _load_peaks(standing: Hub, largest: Hub) -> Iterator[int]:
    """Yield the step of each carrier's highest load less its renewables, as they stand and at their largest."""
    for carrier in dict.fromkeys(load.carrier for load in largest.loads.values()):
        yield _highest(standing, _net_load_mw(standing, carrier), 0)
        yield _highest(largest, _net_load_mw(largest, carrier), _LONG_PEAK_H)


def _import_peaks(standing: Hub, largest: Hub) -> Iterator[int]:
    """Yield two steps for each billed peak: of the highest need as the hub stands, and of the longest when grown."""
    for name, supply in largest.supplies.items():
        needs = [(_need_mw(standing, supply.carrier), 0.0), (_need_mw(largest, supply.carrier), _LONG_PEAK_H)]
        for peak in billed_peaks(largest, name):
            if peak.price_per_mw:
                yield from (_highest(largest, need_mw, hours, peak.steps) for need_mw, hours in needs)


def _net_load_mw(hub: Hub, carrier: str) -> Floats:
    loads = [part.scale * part.demand_mw for part in hub.loads.values() if part.carrier == carrier]
    outputs = [part.scale * part.available_mw for part in hub.renewables.values() if part.carrier == carrier]
    return hub.per_step(sum(loads) - sum(outputs))


def _need_mw(hub: Hub, carrier: str) -> Floats:
    """Estimate the call on a carrier: its own net load, and what the best converter from it takes for each other."""
    need_mw = _net_load_mw(hub, carrier)
    for other in hub.carriers:
        makers = [part for part in hub.converters.values() if carrier in part.inputs and other in part.outputs]
        left_mw = _net_load_mw(hub, other).clip(0)
        for part in sorted(makers, key=lambda part: -part.outputs[other].mean() / (part.inputs[carrier].mean() or 1)):
            yields = hub.per_step(part.ratio(other))
            made_mw = np.minimum(left_mw, yields * part.capacity_mw)
            rated_mw = np.divide(made_mw, yields, out=np.zeros(hub.steps), where=yields > 0)
            need_mw = need_mw + part.ratio(carrier) * rated_mw
            left_mw = left_mw - made_mw
    return need_mw


def _highest(hub: Hub, power_mw: Floats, hours: float, steps: Ints | None = None) -> int:
    """Return the first of some steps in the day whose highest `hours` among them have the most energy."""
    steps = np.arange(hub.steps) if steps is None else steps
    powers_mw = pd.Series(power_mw[steps])
    days = hub.periods(24)[steps]
    is_high = powers_mw.groupby(days).rank(method="first", ascending=False) <= max(hours / hub.step_h, 1)
    sums_mw = powers_mw.where(is_high, 0.0).groupby(days).transform("sum").to_numpy()
    return int(steps[denoised(sums_mw, np.abs(sums_mw).max(), digits=8).argmax()])
