"""What a schedule costs and emits, summed from its arrays and not by the model that found it."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np

from ies_ml.dispatch.hub.plant import COSTS
from ies_ml.dispatch.hub.schedule import Schedule
from ies_ml.dispatch.hub.tariff import demand_bills, fixed_charge


@dataclass(frozen=True)
class Accounts:
    """Sums over the horizon.

    Attributes:
        costs: By term. An income is negative.
        emissions_kg: Physical: the carbon of what is bought and what converters give off, less `captured_kg`.
        accounted_kg: That, less `credited_kg` for sales and `offset_kg` for certificates.
        traded_kg: That, less `allowance_kg`: what is paid for, or sold if negative.
    """

    costs: dict[str, float]
    emissions_kg: float
    captured_kg: float
    credited_kg: float
    offset_kg: float
    accounted_kg: float
    allowance_kg: float
    traded_kg: float
    certificates_earned_mwh: float
    certificates_due_mwh: float
    curtailed_mwh: float
    shed_mwh: float

    @property
    def cost(self) -> float:
        return sum(self.costs.values())


def settle(schedule: Schedule) -> Accounts:
    hub = schedule.hub
    made = schedule.decisions
    sums: Any = Counter()

    def count(flow: Any, **rates: Any) -> None:
        sums.update({name: hub.step_h * float(np.sum(rate * flow)) for name, rate in rates.items()})

    for name, supply in hub.supplies.items():
        count(made.bought_mw[name], purchases=supply.price_per_mwh, emitted=supply.carbon_kg_per_mwh)
        count(made.bought_mw[name], allowed=supply.allowance_kg_per_mwh)
        sums["fixed_charges"] += fixed_charge(hub, supply)
    sums["demand_charges"] = sum(bill["cost"] for bill in demand_bills(hub, made.bought_mw))
    for name, sale in hub.sales.items():
        count(made.sold_mw[name], sales=-sale.price_per_mwh, credited=sale.credit_kg_per_mwh)
    for name, renewable in hub.renewables.items():
        count(made.generated_mw[name], operation=renewable.cost_per_mwh)
        count(schedule.curtailed_mw(name), curtailment=renewable.curtailment_cost_per_mwh, curtailed=1)
    for name, converter in hub.converters.items():
        count(made.converted_mw[name], operation=converter.cost_per_mwh, emitted=converter.carbon_kg_per_mwh)
        count(made.converted_mw[name], allowed=converter.allowance_kg_per_mwh)
        sums["starts"] += converter.start_cost * converter.unit.starts(made.converted_mw[name])
    for name, store in hub.stores.items():
        count(made.charged_mw[name] + made.discharged_mw[name], operation=store.cost_per_mwh)
    for name, vent in hub.vents.items():
        count(made.vented_mw[name], operation=vent.cost_per_mwh)
    for name, load in hub.loads.items():
        if load.shed:
            count(made.shed_mw[name], flexibility=load.shed.cost_per_mwh, shed=1)
        if load.shift:
            count(np.maximum(-made.shifted_mw[name], 0), flexibility=load.shift.cost_per_mwh)
        for carrier, other in load.substitutes.items():
            count(made.substituted_mw[name, carrier], flexibility=other.cost_per_mwh)
    for capture in hub.captures.values():
        for source in capture.converters:
            count(made.captured_kg_per_h[source], operation=capture.cost_per_kg, captured=1)

    if rules := hub.certificates:
        count(schedule.of_kind_mw("loads", rules.carrier, gives=False), due=rules.quota)
        sums["earned"] = _earned_mwh(schedule, rules.carrier)
        sums["certificates"] = float(rules.price.cost(sums["due"] - sums["earned"]))
        sums["offset"] = rules.offset_kg_per_mwh * sums["due"]
    emissions_kg = sums["emitted"] - sums["captured"]
    accounted_kg = emissions_kg - sums["credited"] - sums["offset"]
    allowance_kg = sums["allowed"] + (hub.carbon.allowance_kg if hub.carbon else 0)
    if hub.carbon:
        sums["carbon"] = float(hub.carbon.price.cost(accounted_kg - allowance_kg))
    carbon_kg = emissions_kg, sums["captured"], sums["credited"], sums["offset"], accounted_kg, allowance_kg
    energies_mwh = sums["earned"], sums["due"], sums["curtailed"], sums["shed"]
    figures = map(float, (*carbon_kg, accounted_kg - allowance_kg, *energies_mwh))
    return Accounts({term: sums[term] + 0.0 for term in COSTS}, *figures)


def _earned_mwh(schedule: Schedule, carrier: str) -> float:
    """Return the certified energy that was not vented, at once or by way of a store."""
    green_mw = schedule.certified_mw(carrier)
    if not any(part.certified and part.carrier == carrier for part in schedule.hub.renewables.values()):
        return 0.0
    used_mw = schedule.total_mw(carrier, gives=False) - schedule.of_kind_mw("vents", carrier, gives=False)
    kept_mw = used_mw - schedule.of_kind_mw("stores", carrier, gives=True)
    return schedule.hub.step_h * float(np.minimum(green_mw, kept_mw).sum())
