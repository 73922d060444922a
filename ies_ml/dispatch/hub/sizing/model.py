"""The model that chooses sizes: a hub block for each day at the largest sizes, held to the sizes that are paid for."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import cvxpy as cp
import numpy as np

from ies_ml.arrays import Floats
from ies_ml.dispatch.hub.block import HubBlock, _span_kg, committed_block
from ies_ml.dispatch.hub.hub import Hub
from ies_ml.dispatch.hub.sizing.ranges import Range, Size, Sizes, with_sizes
from ies_ml.dispatch.hub.sizing.switching import Switch, against_bound, relaxed_states, rounded_states
from ies_ml.dispatch.hub.sizing.year import years_of
from ies_ml.dispatch.hub.tariff import billed_peaks, fixed_charge
from ies_ml.errors import InfeasibleError, SolveError
from ies_ml.forecast.typical import TypicalDay
from ies_ml.inputs.case.values import during
from ies_ml.optimize.model import Constraints, Model, add_up
from ies_ml.optimize.options import SolveOptions
from ies_ml.optimize.piecewise import piecewise_block
from ies_ml.optimize.solve import Solution
from ies_ml.optimize.storage import solve_with_stores

# These terms are no sums over days, so the model bills them itself, once for the whole horizon.
_OF_THE_HORIZON = ("demand_charges", "fixed_charges", "carbon", "certificates")
_NOISE = 1e-7  # of a part's largest size


@dataclass(frozen=True, eq=False, kw_only=True)
class Choice:
    """Sizes, with the model's own estimate of a year with them. `annual_cost` includes capital and upkeep."""

    sizes: Sizes
    annual_cost: float
    emissions_kg: float
    solution: Solution


class SizingModel:
    """The sizes of a hub's parts, and its operation on some weighted days. Each day's stores end as they start.

    Attributes:
        annual_cost: Capital, upkeep and the running cost, for one year.
        emissions_kg: The physical emissions of one year.
    """

    def __init__(self, hub: Hub, ranges: list[Range], days: list[TypicalDay]) -> None:
        self._ranges = ranges
        self._days = days
        self._constraints: Constraints = {}
        self._switches: list[Switch] = []
        self._sizes = {one.label: self._size(one) for one in ranges}
        self._largest = with_sizes(hub, ranges, {one.label: one.most for one in ranges})
        self._growing = [one for one in ranges if one.figure(one.most)]
        daily = self._without_the_horizons_rules()
        self._blocks = [self._block(during(daily, day.steps)) for day in days]

        years = years_of(hub)
        running = self._weighted([self._days_cost(block) for block in self._blocks]) + self._bills() + self._policies()
        owning = [(one.recovery + one.upkeep) * one.investment(self._sizes[one.label]) for one in ranges]
        self.annual_cost = add_up(owning) + running / years
        self.emissions_kg = self._weighted([block.emissions_kg for block in self._blocks]) / years
        self._tie_break = self._weighted([block.tie_break for block in self._blocks]) / years

        self._most_kg = cp.Parameter()
        self._held: Constraints = {}
        if self._switches:
            self._states = cp.hstack([switch.on for switch in self._switches])
            self._lowest, self._highest = cp.Parameter(self._states.size), cp.Parameter(self._states.size)
            self._held["the lowest states"] = self._states >= self._lowest
            self._held["the highest states"] = self._states <= self._highest

    def choose(self, options: SolveOptions, *, most_kg: float | None = None, price_per_kg: float = 0.0) -> Choice:
        """Find the sizes of least annual cost.

        Args:
            most_kg: A cap on a year's emissions.
            price_per_kg: A further price on them, in place of a cap. It steers the choice, and is not in its cost.

        Raises:
            InfeasibleError: No sizes in range meet the loads.
        """
        objective = self.annual_cost + self._tie_break
        if price_per_kg:
            objective = objective + price_per_kg * self.emissions_kg
        if most_kg is None:
            return self._switched(Model(cp.Minimize(objective), self._constraints | self._held), options)
        self._most_kg.value = most_kg
        return self._switched(self._capped, options)

    @cached_property
    def _capped(self) -> Model:
        """The model under a cap on carbon, which is compiled once for all caps."""
        cap: Constraints = {"the cap on carbon": self.emissions_kg <= self._most_kg}
        return Model(cp.Minimize(self.annual_cost + self._tie_break), self._constraints | self._held | cap)

    def _switched(self, model: Model, options: SolveOptions) -> Choice:
        """Relax the on and off decisions and round them. Search for them only if that misses the gap."""
        if not self._switches:
            return self._solve(model, options)

        def between(lowest: Floats, highest: Floats, own: Model = model) -> Choice:
            self._lowest.value, self._highest.value = lowest, highest
            return self._solve(own, options)

        free = np.zeros(self._states.size), np.ones(self._states.size)
        relaxed = between(*free)
        rounded = None
        with suppress(InfeasibleError):
            states = np.concatenate([rounded_states(one, self._largest.step_h, options) for one in self._switches])
            rounded = between(states, states)
            ending = against_bound(rounded.solution, relaxed.solution, options)
            rounded = replace(rounded, solution=Solution(**vars(ending)))
            if ending.status == "optimal":
                return rounded
        whole = {"the whole states": self._states == cp.Variable(self._states.size, boolean=True)}
        try:
            searched = between(*free, Model(model.objective, {**model.constraints, **whole})).solution
        except SolveError:
            if rounded is None:
                raise
            return rounded
        # The search stops within its gap, and the best sizes for the states that it found may be better still.
        states = np.round(self._states.value)
        best = between(states, states)
        if rounded and rounded.solution.objective < best.solution.objective:
            best = rounded
        return replace(best, solution=replace(searched, objective=best.solution.objective))

    def _solve(self, model: Model, options: SolveOptions) -> Choice:
        solution = solve_with_stores(model, [store for block in self._blocks for store in block.stores], options)
        return Choice(
            sizes={one.label: self._chosen(one) for one in self._ranges},
            annual_cost=float(self.annual_cost.value),
            emissions_kg=float(self.emissions_kg.value),
            solution=solution,
        )

    def _size(self, one: Range) -> Size:
        power_mw = cp.Variable(bounds=[one.least.power_mw, one.most.power_mw])
        if one.kind != "stores":
            return Size(power_mw)
        energy_mwh = cp.Variable(bounds=[one.least.energy_mwh, one.most.energy_mwh])
        if one.hours:
            return Size(one.standing.power_mw + (energy_mwh - one.standing.energy_mwh) / one.hours, energy_mwh)
        return Size(power_mw, energy_mwh)

    def _chosen(self, one: Range) -> Size:
        """Return a part's size in the last answer. What is within the solver's noise of a bound is that bound."""
        figures = []
        for size, least, most in zip(self._sizes[one.label], one.least, one.most, strict=True):
            value = float(size.value) if least < most else least
            figures.append(least if value < least + _NOISE * most else most if value > (1 - _NOISE) * most else value)
        return Size(*figures)

    def _weighted(self, amounts: list[cp.Expression]) -> cp.Expression:
        return add_up([day.weight * amount for day, amount in zip(self._days, amounts, strict=True)])

    def _without_the_horizons_rules(self) -> Hub:
        """Return the largest hub, less its demand charges and the floors of the stores that are being sized."""
        hub = self._largest
        supplies = {name: part.model_copy(update={"demand_charges": {}}) for name, part in hub.supplies.items()}
        stores = dict(hub.stores)
        for one in self._growing:
            if one.kind == "stores":
                stores[one.name] = stores[one.name].model_copy(update={"min_mwh": 0.0})
        return hub.model_copy(update={"supplies": supplies, "stores": stores})

    def _share(self, one: Range) -> cp.Expression:
        """Return a converter's or a renewable's size, as a share of its largest."""
        return self._sizes[one.label].power_mw / one.most.power_mw

    def _block(self, hub: Hub) -> HubBlock:
        day = f"the day {hub.times[0].date()}" if len(self._days) > 1 else ""
        limits: Constraints = {}
        shares = {one.name: self._share(one) for one in self._growing if one.kind == "converters"}
        online: dict[str, cp.Expression] = {}
        states: dict[str, cp.Expression] = {}
        for name, converter in hub.converters.items():
            if converter.is_committed and name in shares:
                states[name], online[name], own = _online_share(hub, name, shares[name])
                limits |= own
            elif converter.is_committed:
                states[name] = online[name] = cp.Variable(hub.steps, bounds=[0, 1])
            elif converter.must_run and name in shares:
                online[name] = converter.unit.usable(hub.steps).astype(float) * shares[name]
        block = committed_block(hub, day, {}, online)
        made = block.decisions
        for name, on in states.items():
            unit = hub.converters[name].unit
            min_mw = unit.min_mw * shares.get(name, cp.Constant(1.0))
            self._switches.append(Switch(unit, on, made.converted_mw[name], min_mw))
        for one in self._growing:
            if one.kind == "stores":
                limits |= _store_limits(block, one, self._sizes[one.label])
            elif one.kind == "converters":
                limits |= _converter_limits(block, one.name, self._share(one))
            else:
                available_mw = _available_mw(hub, one.name) * self._share(one)
                limits[f"the size of the renewable {one.name}"] = made.generated_mw[one.name] <= available_mw
        self._constraints |= block.constraints | {f"{name} {day}".strip(): limit for name, limit in limits.items()}
        return block

    def _days_cost(self, block: HubBlock) -> cp.Expression:
        """Return what a day costs to run. The block took a renewable that is not built for one that is curtailed."""
        terms = [cost for term, cost in block.costs.items() if term not in _OF_THE_HORIZON]
        for one in self._growing:
            if one.kind == "renewables":
                rates = block.hub.renewables[one.name].curtailment_cost_per_mwh
                all_curtailed = block.hub.step_h * float(np.sum(rates * _available_mw(block.hub, one.name)))
                terms.append(all_curtailed * (self._share(one) - 1))
        return add_up(terms)

    def _bills(self) -> cp.Expression:
        """Return the fixed charges, and each month's demand charges on the highest import of its own days."""
        hub = self._largest
        terms = []
        for name, supply in hub.supplies.items():
            terms.append(cp.Constant(fixed_charge(hub, supply)))
            for peak in billed_peaks(hub, name):
                peak_mw = cp.Variable(bounds=[peak.floor_mw, np.inf])
                terms.append(peak.price_per_mw * peak_mw)
                for day, block in zip(self._days, self._blocks, strict=True):
                    steps = peak.steps[(peak.steps >= day.steps.start) & (peak.steps < day.steps.stop)]
                    if len(steps):
                        bought_mw = block.decisions.bought_mw[name][steps - day.steps.start]
                        label = f"the {peak.charge} peak of {name} from {hub.times[steps[0]]}"
                        self._constraints[label] = bought_mw <= peak_mw
        return add_up(terms)

    def _policies(self) -> cp.Expression:
        """Return the cost of carbon and of certificates, whose prices step on the sums of the whole horizon."""
        hub = self._largest
        terms = []

        def total(name: str) -> cp.Expression:
            return self._weighted([block._sums[name] for block in self._blocks])

        if hub.certificates:
            missing_mwh = total("certificates_due_mwh") - total("certificates_earned_mwh")
            cost, steps = piecewise_block(hub.certificates.price, missing_mwh, "the year's certificates")
            terms.append(cost)
            self._constraints |= steps
        if hub.carbon:
            # Each day's block has taken off the whole allowance, which is due once.
            traded_kg = total("traded_kg") + (sum(day.weight for day in self._days) - 1) * hub.carbon.allowance_kg
            span = None if hub.carbon.price.is_convex else self._span_kg()
            cost, steps = piecewise_block(hub.carbon.price, traded_kg, "the year's carbon", span)
            terms.append(cost)
            self._constraints |= steps
        return add_up(terms)

    def _span_kg(self) -> tuple[float, float]:
        pairs = zip(self._days, self._blocks, strict=True)
        reach_kg = sum(day.weight * _span_kg(block.hub, {})[1] for day, block in pairs)
        return -reach_kg, reach_kg


def _available_mw(hub: Hub, name: str) -> Any:
    renewable = hub.renewables[name]
    return hub.per_step(renewable.scale * renewable.available_mw)


def _online_share(hub: Hub, name: str, share: cp.Expression) -> tuple[cp.Expression, cp.Expression, Constraints]:
    """Return a converter's state; the share of its largest size that is running; and the limits that tie the two.

    The commitment block takes that share for its state, and so scales minimum output, ramps and starts by the size.
    """
    switch = relaxed_states(hub.converters[name].unit, hub.steps, hub.step_h, f"the switch of {name}")
    online = cp.Variable(hub.steps, bounds=[0, 1])
    return (
        switch.on,
        online,
        switch.constraints
        | {
            f"the state of {name} while it is off": online <= switch.on,
            f"the state of {name} at most": online <= share,
            f"the state of {name} while it is on": online >= share - (1 - switch.on),
        },
    )


def _converter_limits(block: HubBlock, name: str, share: cp.Expression) -> Constraints:
    hub = block.hub
    converter = hub.converters[name]
    output_mw = block.decisions.converted_mw[name]
    limits: Constraints = {
        f"the size of the converter {name}": output_mw <= hub.per_step(converter.capacity_mw) * share
    }
    if converter.ramp_mw_per_h and not converter.is_committed and hub.steps > 1:
        is_switched = np.diff(converter.unit.usable(hub.steps))
        ramp_mw = np.maximum(converter.ramp_mw_per_h * hub.step_h, converter.min_mw * is_switched) * share
        limits[f"the ramp up of {name} at its size"] = cp.diff(output_mw) <= ramp_mw
        limits[f"the ramp down of {name} at its size"] = -cp.diff(output_mw) <= ramp_mw
    return limits


def _store_limits(block: HubBlock, one: Range, size: Size) -> Constraints:
    made = block.decisions
    name = one.name
    usable_mwh = one.usable_mwh(size.energy_mwh)
    limits: Constraints = {
        f"the size of the store {name}": made.stored_mwh[name] <= usable_mwh,
        f"the power of {name} to charge": made.charged_mw[name] <= one.charge_ratio * size.power_mw,
        f"the power of {name} to discharge": made.discharged_mw[name] <= size.power_mw,
    }
    if one.floor_share:
        limits[f"the least energy of {name}"] = made.stored_mwh[name] >= one.floor_share * usable_mwh
    return limits
