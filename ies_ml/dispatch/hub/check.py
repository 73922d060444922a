"""Checking a schedule against its hub with arrays alone, and its accounts against those of the model."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from typing import Any

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.dispatch.hub.accounts import Accounts
from ies_ml.dispatch.hub.parts import Flexibility, Load, Storage
from ies_ml.dispatch.hub.schedule import Schedule
from ies_ml.dispatch.hub.tracing import ENDS, CarbonTrace
from ies_ml.optimize.assurance import mismatch, worst_breach

_SMALLEST = 1e-3  # of the hub's largest flow: a breach on a smaller scale than this is measured against this


def check_result(
    schedule: Schedule, accounts: Accounts, carbon: CarbonTrace, modelled: Mapping[str, float]
) -> dict[str, float]:
    """Return the breaches of `check_schedule`, and those of the carbon trace and the accounts.

    Args:
        modelled: The model's own value of each term of the cost, and of each other sum in the accounts.
    """
    hub = schedule.hub
    sums = asdict(accounts)
    costs = sums.pop("costs")
    energy_mwh = hub.step_h * sum(float(np.abs(flow.power_mw).sum()) for flow in schedule.flows)
    least_mwh = _SMALLEST * energy_mwh
    prices = [np.abs(part.price_per_mwh).max() for part in hub.supplies.values()]
    factors = [np.abs(part.carbon_kg_per_mwh).max() for part in hub.supplies.values()]
    turnover = max(sum(map(abs, costs.values())), least_mwh * max(prices, default=0))
    carbon_kg = max(least_mwh * max(factors, default=0), *(abs(sums[name]) for name in sums if name.endswith("_kg")))
    errors = [
        mismatch(sums[name], modelled[name], carbon_kg if name.endswith("_kg") else least_mwh)
        for name in sums
        if name in modelled
    ]
    traced = [
        carbon.imbalance,
        mismatch(carbon.entered_kg.sum(), accounts.emissions_kg, carbon_kg),
        *(mismatch(*pair, _SMALLEST * carbon_kg) for pair in _carried_kg(schedule, carbon)),
    ]
    return check_schedule(schedule) | {
        "the carbon balance": worst_breach(traced),
        "the cost": mismatch(list(costs.values()), [modelled[term] for term in costs], turnover),
        "the accounts": worst_breach(errors),
    }


def _carried_kg(schedule: Schedule, carbon: CarbonTrace) -> Iterator[tuple[Floats, Floats]]:
    """Yield pairs that must agree: the kg that enter, that carriers which are only bought hold, and that end."""
    hub = schedule.hub
    intensity = {carrier: np.nan_to_num(column.to_numpy()) for carrier, column in carbon.intensity_kg_per_mwh.items()}
    made = schedule.decisions
    rates = [part.carbon_kg_per_mwh * made.bought_mw[name] for name, part in hub.supplies.items()]
    rates += [part.carbon_kg_per_mwh * made.converted_mw[name] for name, part in hub.converters.items()]
    entered_kg_per_h = sum(rates) - sum(made.captured_kg_per_h.values())
    yield carbon.entered_kg.to_numpy(), hub.step_h * hub.per_step(entered_kg_per_h)
    made_inside = {flow.carrier for flow in schedule.flows if flow.gives and flow.kind in ("converters", "stores")}
    for carrier in set(hub.carriers) - made_inside:
        supplies = {name: part for name, part in hub.supplies.items() if part.carrier == carrier}
        bought_kg_per_h = sum(part.carbon_kg_per_mwh * made.bought_mw[n] for n, part in supplies.items())
        carried_kg_per_h = intensity[carrier] * schedule.total_mw(carrier, gives=True)
        yield hub.step_h * carried_kg_per_h, hub.step_h * hub.per_step(bought_kg_per_h)
    for end in {(flow.kind, flow.part) for flow in schedule.flows if flow.kind in ENDS}:
        flows = [flow for flow in schedule.flows if (flow.kind, flow.part) == end]
        carried_kg_per_h = np.sum([intensity[flow.carrier] * flow.power_mw for flow in flows], axis=0)
        yield hub.step_h * carried_kg_per_h, carbon.ended_kg[end].to_numpy()


def check_schedule(schedule: Schedule, makes_up: bool = True) -> dict[str, float]:
    """Return each rule's largest breach, as a share of the size of what it limits.

    Args:
        makes_up: Whether shifted load must be made up. If not, the caller reports what is owed.
    """
    hub = schedule.hub
    made = schedule.decisions
    floor_mw = _SMALLEST * max(float(np.abs(flow.power_mw).max()) for flow in schedule.flows) or 1.0

    def share(breach: Any, size: Any) -> float:
        return float(np.max(breach, initial=0)) / max(float(np.max(np.abs(size))), floor_mw)

    found = {
        name: share(np.maximum(-flow, flow - (np.inf if top is None else top)), flow)
        for name, flow, top in _ranges(schedule)
    }
    for carrier in hub.carriers:
        given_mw = schedule.total_mw(carrier, gives=True)
        taken_mw = schedule.total_mw(carrier, gives=False)
        found[f"the {carrier} balance"] = share(np.abs(given_mw - taken_mw), np.maximum(given_mw, taken_mw))
    for name in hub.meters():
        bought_mw = made.bought_mw[name]
        sold_mw = made.sold_mw[name]
        found[f"the meter of {name}"] = share(np.minimum(bought_mw, sold_mw), bought_mw + sold_mw)
    for name, converter in hub.converters.items():
        found[f"the converter {name}"] = converter.unit.violation(made.converted_mw[name], hub.step_h)
    for name, part in hub.stores.items():
        level_mwh = made.stored_mwh[name]
        physics = part.store.violation(level_mwh, made.charged_mw[name], made.discharged_mw[name], hub.step_h)
        found[f"the store {name}"] = max(physics, _level_breach_mwh(part, level_mwh) / (part.capacity_mwh or 1))
    for name, load in hub.loads.items():
        if load.shift and makes_up:
            owed_mw = np.bincount(hub.periods(load.shift.within_h), made.shifted_mw[name])
            found[f"making up the load {name}"] = share(np.abs(owed_mw), load.scale * load.demand_mw)
    return found


def _ranges(schedule: Schedule) -> Iterator[tuple[str, Floats, Floats | None]]:
    """Each flow that must lie between zero and a limit."""
    hub = schedule.hub
    made = schedule.decisions
    yield from ((f"the supply {n}", made.bought_mw[n], part.limit_mw) for n, part in hub.supplies.items())
    yield from ((f"the sale {n}", made.sold_mw[n], part.limit_mw) for n, part in hub.sales.items())
    yield from ((f"the vent {n}", made.vented_mw[n], part.limit_mw) for n, part in hub.vents.items())
    for name, renewable in hub.renewables.items():
        yield f"the renewable {name}", made.generated_mw[name], renewable.scale * renewable.available_mw
    for name, load in hub.loads.items():
        yield f"the load {name}", schedule.served_mw(name), None
        if load.shed:
            yield f"shedding the load {name}", made.shed_mw[name], _most_mw(load, load.shed)
        if load.shift:
            yield f"shifting the load {name}", np.abs(made.shifted_mw[name]), _most_mw(load, load.shift)
        for carrier, other in load.substitutes.items():
            yield f"{carrier} for the load {name}", made.substituted_mw[name, carrier], _most_mw(load, other)
    for name, capture in hub.captures.items():
        rates = [made.captured_kg_per_h[source] for source in capture.converters]
        yield f"the capture {name}", np.sum(rates, axis=0), capture.capacity_kg_per_h
        for source, rate in zip(capture.converters, rates, strict=True):
            burnt_mw = hub.converters[source].ratio(capture.fuel) * made.converted_mw[source]
            yield f"the flue of {source}", rate, capture.share * capture.flue_kg_per_mwh * burnt_mw


def _most_mw(load: Load, way: Flexibility) -> Floats:
    return np.minimum(way.share * load.scale * load.demand_mw, np.inf if way.limit_mw is None else way.limit_mw)


def _level_breach_mwh(part: Storage, level_mwh: Floats) -> float:
    start_mwh = level_mwh[0]
    end_mwh = level_mwh[-1]
    at_start = 0.0 if part.start_mwh is None else abs(start_mwh - part.start_mwh)
    at_end = abs(end_mwh - start_mwh) if part.end_mwh is None else part.end_mwh - end_mwh
    return float(max(at_start, at_end, part.min_mwh - level_mwh.min()))
