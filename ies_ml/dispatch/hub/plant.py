"""The parts of a hub as variables, constraints and terms."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from ies_ml.arrays import Floats
from ies_ml.dispatch.hub.hub import Hub
from ies_ml.dispatch.hub.parts import Capture, Converter, Flexibility, Load, Renewable, Sale, Storage, Supply, Vent
from ies_ml.dispatch.hub.schedule import Decisions
from ies_ml.dispatch.hub.tariff import BilledPeak, billed_peaks, fixed_charge
from ies_ml.errors import InputError
from ies_ml.optimize.commitment import commitment_block
from ies_ml.optimize.model import Constraints, Limit, add_up
from ies_ml.optimize.storage import StorageBlock, storage_block

COSTS = (
    "purchases",
    "demand_charges",
    "fixed_charges",
    "sales",
    "operation",
    "starts",
    "curtailment",
    "flexibility",
    "carbon",
    "certificates",
)

# A setting that a caller replaces by an expression, as (table, part, key).
Given = Mapping[tuple[str, str, str], cp.Expression]
OPEN = {
    "supplies": ("price_per_mwh", "carbon_kg_per_mwh"),
    "sales": ("price_per_mwh",),
    "renewables": ("available_mw",),
    "loads": ("demand_mw",),
}


class Peak(NamedTuple):
    """The variable on which a supply's demand charge is paid in one month."""

    supply: str
    billed: BilledPeak
    peak_mw: cp.Variable


@dataclass
class Plant:
    """The variables and constraints of a hub's parts, and the terms that each adds to the hub's sums.

    Attributes:
        on: The states of the committed converters. Those that are not given are added as variables.
        makes_up: Whether shifted load must be made up. If not, the caller puts a price on `owed_mw`.
    """

    hub: Hub
    suffix: str
    given: Given
    on: dict[str, cp.Expression] = field(default_factory=dict)
    makes_up: bool = True
    decisions: Decisions[cp.Expression] = field(default_factory=Decisions)
    constraints: Constraints = field(default_factory=dict)
    stores: list[StorageBlock] = field(default_factory=list)
    served_mw: dict[str, cp.Expression] = field(default_factory=dict)
    net_mw: dict[str, list[cp.Expression]] = field(default_factory=dict)
    drawn_mw: dict[str, list[cp.Expression]] = field(default_factory=dict)  # by loads alone
    made_mw: dict[str, list[cp.Expression]] = field(default_factory=dict)  # by supplies, renewables and converters
    peaks: list[Peak] = field(default_factory=list)
    owed_mw: dict[str, cp.Expression] = field(default_factory=dict)  # by each shifted load, in each of its periods
    sums: dict[str, list[cp.Expression]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        builders: dict[str, Any] = {
            "supplies": self._supply,
            "sales": self._sale,
            "renewables": self._renewable,
            "converters": self._converter,
            "stores": self._store,
            "loads": self._load,
            "vents": self._vent,
            "captures": self._capture,
        }
        for kind, build in builders.items():
            for name, part in getattr(self.hub, kind).items():
                build(name, part)
        for name in self.hub.meters():
            self._meter(name)

    def total(self, name: str) -> cp.Expression:
        return add_up(self.sums.get(name, []))

    def count(self, name: str, rate: Any, flow: Any) -> None:
        """Add a flow's amount over the horizon to a sum, at a rate for each MWh or kg."""
        if isinstance(rate, cp.Expression):
            self.sums.setdefault(name, []).append(self.hub.step_h * cp.sum(cp.multiply(rate, flow)))
        elif np.any(rate):
            self.sums.setdefault(name, []).append(self.hub.per_step(self.hub.step_h * rate) @ flow)

    def _setting(self, kind: str, name: str, key: str) -> Any:
        return self.given.get((kind, name, key), getattr(getattr(self.hub, kind)[name], key))

    def _power(self, kind: str, name: str, key: str) -> cp.Expression:
        """A load's demand or a renewable's output, with its scale."""
        value = self._setting(kind, name, key)
        scale = getattr(self.hub, kind)[name].scale
        if isinstance(value, cp.Expression):
            return cp.multiply(self.hub.per_step(scale), value)
        return cp.Constant(self.hub.per_step(scale * value))

    def _variable(self, limit: Floats | None) -> cp.Variable:
        highest = self.hub.per_step(np.inf if limit is None else limit)
        return cp.Variable(self.hub.steps, bounds=[np.zeros(self.hub.steps), highest.copy()])

    def _up_to(self, ceiling_mw: cp.Expression, name: str, limit_mw: Floats | None = None) -> cp.Variable:
        """A variable under a ceiling, which is a plain bound unless the caller's expressions move it."""
        if ceiling_mw.variables() or ceiling_mw.parameters():
            variable = self._variable(limit_mw)
            self.constraints[f"the limit of {name}{self.suffix}"] = variable <= ceiling_mw
            return variable
        return self._variable(np.minimum(ceiling_mw.value, np.inf if limit_mw is None else limit_mw))

    def _give(self, carrier: str, power_mw: cp.Expression) -> None:
        self.net_mw.setdefault(carrier, []).append(power_mw)

    def _make(self, carrier: str, power_mw: cp.Expression) -> None:
        self.made_mw.setdefault(carrier, []).append(power_mw)
        self._give(carrier, power_mw)

    def _draw(self, carrier: str, power_mw: cp.Expression) -> None:
        self.drawn_mw.setdefault(carrier, []).append(power_mw)
        self._give(carrier, -power_mw)

    def _supply(self, name: str, supply: Supply) -> None:
        bought_mw = self.decisions.bought_mw[name] = self._variable(supply.limit_mw)
        self._make(supply.carrier, bought_mw)
        self.count("purchases", self._setting("supplies", name, "price_per_mwh"), bought_mw)
        self.count("emitted", self._setting("supplies", name, "carbon_kg_per_mwh"), bought_mw)
        self.count("allowed", supply.allowance_kg_per_mwh, bought_mw)
        if fixed := fixed_charge(self.hub, supply):
            self.sums.setdefault("fixed_charges", []).append(cp.Constant(fixed))
        for peak in billed_peaks(self.hub, name):
            if peak.price_per_mw:
                peak_mw = cp.Variable(bounds=[peak.floor_mw, np.inf])
                self.peaks.append(Peak(name, peak, peak_mw))
                self.sums.setdefault("demand_charges", []).append(peak.price_per_mw * peak_mw)
                label = f"the {peak.charge} peak of {name} in {peak.month}{self.suffix}"
                if len(peak.steps):
                    self.constraints[label] = bought_mw[peak.steps] <= peak_mw

    def _sale(self, name: str, sale: Sale) -> None:
        sold_mw = self.decisions.sold_mw[name] = self._variable(sale.limit_mw)
        self._give(sale.carrier, -sold_mw)
        self.count("sales", -self._setting("sales", name, "price_per_mwh"), sold_mw)
        self.count("credited", sale.credit_kg_per_mwh, sold_mw)
        self.count("churn", 1, sold_mw)

    def _meter(self, name: str) -> None:
        """One direction at a time. Only the steps at which buying in order to sell could pay need a binary."""
        hub = self.hub
        supply = self.hub.supplies[name]
        sale = self.hub.sales[name]
        gain_kg = sale.credit_kg_per_mwh + supply.allowance_kg_per_mwh - supply.carbon_kg_per_mwh
        carbon_prices = hub.carbon.price.prices if hub.carbon else (0.0,)
        carbon_gain = np.maximum(gain_kg * min(carbon_prices), gain_kg * max(carbon_prices))
        is_open = any(kind in ("supplies", "sales") and part == name for kind, part, _ in self.given)
        places = np.flatnonzero((hub.per_step(sale.price_per_mwh - supply.price_per_mwh + carbon_gain) > 0) | is_open)
        if len(places) == 0:
            return
        if supply.limit_mw is None or sale.limit_mw is None:
            raise InputError(
                f"Buying from {name} to sell straight back could pay. Give its supply and sale a limit_mw."
            )
        buys = cp.Variable(len(places), boolean=True)
        made = self.decisions
        in_mw = hub.per_step(supply.limit_mw)[places]
        out_mw = hub.per_step(sale.limit_mw)[places]
        self.constraints[f"buying from {name}{self.suffix}"] = made.bought_mw[name][places] <= cp.multiply(in_mw, buys)
        self.constraints[f"selling to {name}{self.suffix}"] = made.sold_mw[name][places] <= cp.multiply(
            out_mw, 1 - buys
        )

    def _renewable(self, name: str, renewable: Renewable) -> None:
        available_mw = self._power("renewables", name, "available_mw")
        generated_mw = self.decisions.generated_mw[name] = self._up_to(available_mw, f"the renewable {name}")
        self._make(renewable.carrier, generated_mw)
        self.count("operation", renewable.cost_per_mwh, generated_mw)
        self.count("curtailment", renewable.curtailment_cost_per_mwh, available_mw - generated_mw)
        self.count("curtailed", 1, available_mw - generated_mw)

    def _vent(self, name: str, vent: Vent) -> None:
        vented_mw = self.decisions.vented_mw[name] = self._variable(vent.limit_mw)
        self._give(vent.carrier, -vented_mw)
        self.count("operation", vent.cost_per_mwh, vented_mw)
        self.count("churn", 1, vented_mw)

    def _converter(self, name: str, converter: Converter) -> None:
        label = f"the converter {name}{self.suffix}"
        unit = commitment_block(converter.unit, self.hub.steps, self.hub.step_h, label, on=self.on.get(name))
        if converter.is_committed:
            self.on[name] = unit.on
        rated_mw = self.decisions.converted_mw[name] = unit.output_mw
        self.constraints |= unit.constraints
        for carrier in converter.outputs:
            self._make(carrier, cp.multiply(converter.ratio(carrier), rated_mw))
        for carrier in converter.inputs:
            self._give(carrier, cp.multiply(-converter.ratio(carrier), rated_mw))
        self.count("operation", converter.cost_per_mwh, rated_mw)
        self.count("emitted", converter.carbon_kg_per_mwh, rated_mw)
        self.count("allowed", converter.allowance_kg_per_mwh, rated_mw)
        if converter.start_cost:
            self.sums.setdefault("starts", []).append(unit.start_cost)

    def _store(self, name: str, part: Storage) -> None:
        label = f"the store {name}{self.suffix}"
        made = self.decisions
        block = storage_block(part.store, self.hub.steps, self.hub.step_h, part.start_mwh, label)
        self.stores.append(block)
        self.constraints |= block.constraints
        if part.start_mwh is not None:
            self.constraints |= (
                block.ends_at(part.start_mwh) if part.end_mwh is None else block.ends_above(part.end_mwh)
            )
        made.charged_mw[name] = block.charge_mw
        made.discharged_mw[name] = block.discharge_mw
        made.stored_mwh[name] = block.energy_mwh
        self._give(part.carrier, block.output_mw)
        self.count("operation", part.cost_per_mwh, block.charge_mw + block.discharge_mw)
        self.count("churn", 1, block.charge_mw)

    def _load(self, name: str, load: Load) -> None:
        demand_mw = self._power("loads", name, "demand_mw")
        made = self.decisions

        def relief(way: Flexibility, label: str, is_paid: bool = True) -> cp.Variable:
            power_mw = self._up_to(way.share * demand_mw, f"{label} the load {name}", way.limit_mw)
            self.count("flexibility", way.cost_per_mwh * is_paid, power_mw)
            self.count("churn", 1, power_mw)
            return power_mw

        served_mw = demand_mw
        if load.shed:
            made.shed_mw[name] = relief(load.shed, "shedding")
            self.count("shed", 1, made.shed_mw[name])
            served_mw = served_mw - made.shed_mw[name]
        if load.shift:
            shifted_mw = relief(load.shift, "adding to", is_paid=False) - relief(load.shift, "putting off")
            periods = self.hub.periods(load.shift.within_h)
            steps = self.hub.steps
            by_period = sparse.csr_array((np.ones(steps), (periods, np.arange(steps))))
            self.owed_mw[name] = by_period @ shifted_mw
            if self.makes_up:
                self.constraints[f"making up the load {name}{self.suffix}"] = self.owed_mw[name] == 0
            made.shifted_mw[name] = shifted_mw
            served_mw = served_mw + shifted_mw
        for carrier, other in load.substitutes.items():
            replaced_mw = made.substituted_mw[name, carrier] = relief(other, f"{carrier} for")
            self._draw(carrier, cp.multiply(other.ratio, replaced_mw))
            served_mw = served_mw - replaced_mw
        if served_mw is not demand_mw:
            self.constraints[f"the rest of the load {name}{self.suffix}"] = served_mw >= 0
        self.served_mw[name] = served_mw
        self._draw(load.carrier, served_mw)

    def _capture(self, name: str, capture: Capture) -> None:
        for source in capture.converters:
            captured = self.decisions.captured_kg_per_h[source] = self._variable(None)
            flue_kg_per_mwh = capture.flue_kg_per_mwh * self.hub.converters[source].ratio(capture.fuel)
            treated = cp.multiply(capture.share * flue_kg_per_mwh, self.decisions.converted_mw[source])
            self.constraints[f"the flue of {source}{self.suffix}"] = captured <= treated
        rate_kg_per_h = add_up([self.decisions.captured_kg_per_h[source] for source in capture.converters])
        if capture.capacity_kg_per_h is not None:
            limit = Limit(rate_kg_per_h <= capture.capacity_kg_per_h, "kg/h")
            self.constraints[f"the capacity of the capture {name}{self.suffix}"] = limit
        for carrier, need in capture.inputs_mwh_per_kg.items():
            self._give(carrier, cp.multiply(-need, rate_kg_per_h))
        self.count("operation", capture.cost_per_kg, rate_kg_per_h)
        self.count("emitted", -1, rate_kg_per_h)
        self.count("captured", 1, rate_kg_per_h)
