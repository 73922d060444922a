"""The stations and their feeder as one model, in which any of three figures can be sought or held."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ies_ml.arrays import Floats
from ies_ml.dispatch.hub import Hub, HubResult, block_result, hub_block, solve_hubs
from ies_ml.dispatch.stations.case import METER, Site, StationsCase
from ies_ml.errors import InputError, SolveError
from ies_ml.grid.block import Feeder
from ies_ml.grid.circuit import Circuit
from ies_ml.inputs.clock.days import stamp
from ies_ml.optimize.model import Constraints, Limit, Model, add_up
from ies_ml.optimize.options import SolveOptions
from ies_ml.optimize.solve import Solution, solve

# An aim is a weight on each figure: the region's profit, its emissions, and the stations' profit.
PROFIT, EMISSIONS, STATIONS = np.eye(3)
_MOST_FLOORS = 6
_WEIGHT = 1000  # of the objective, which lifts the tie-break clear of the solver's tolerance
_SLACK = 1e-6  # how far a later aim may spoil an earlier one, as a share of it
_TIE_BREAK = 1e-6  # of the typical price
_SMALLEST = 1e-3  # of a figure's typical size: one that is nearer to zero is measured against this


class Floor(NamedTuple):
    aim: Floats
    least: float


@dataclass(frozen=True, eq=False)
class Plan:
    """`draw_mw` is (steps, sites): the stations, then the feeder's renewables. `intake_mw` is the model's own.

    Attributes:
        inside: The model's three figures, but for the money and the carbon that pass the substation.
    """

    stations: dict[str, HubResult]
    draw_mw: Floats
    intake_mw: Floats
    inside: Floats


def feeder_of(case: StationsCase) -> Feeder:
    circuit = Circuit.of(case.network)
    # The generators at a slack bus are one substation, in which none gives power that another takes back.
    power_mw = circuit.generators["power_mw"].mask(circuit.is_slack[circuit.site], 0.0)
    circuit = replace(circuit, generators=circuit.generators.assign(power_mw=power_mw))
    renewables = case.terms.renewables.values()
    buses = [site.bus for site in case.sites.values()] + [part.bus for part in renewables]
    buses = [case.network.bus_named(bus, "The case") for bus in buses]
    if dead := [bus for bus in buses if bus not in circuit.buses.index]:
        raise InputError(
            f"{case.network.label}: no slack reaches bus {dead[0]}. Close a branch, or choose another bus."
        )
    reach_mw = [(-_most_mw(hub.sales.get(METER)), _most_mw(hub.supplies[METER])) for hub in case.hubs.values()]
    reach_mw += [(-part.available_mw.max(), 0.0) for part in renewables]
    factors = [site.power_factor for site in case.sites.values()] + [1.0] * len(renewables)
    load_mva = np.outer(case.per_step(case.terms.feeder.load_scale), circuit.load_mva)
    sites = np.array([circuit.buses.index.get_loc(bus) for bus in buses])
    steps = list(map(stamp, case.times))
    return Feeder(circuit, steps, load_mva, sites, np.array(reach_mw).T, np.tan(np.arccos(factors)))


def takings(hub: Hub, site: Site, shed_mw: dict[str, Any]) -> Any:
    """What a station's customers pay: for their demand, less what is shed. Moving or replacing it changes no bill."""
    return sum(
        hub.step_h * hub.per_step(price) @ (hub.per_step(load.scale * load.demand_mw) - shed_mw.get(name, 0.0))
        for name, load in hub.loads.items()
        if (price := site.load_price_per_mwh.get(load.carrier)) is not None
    )


def generator_factors(case: StationsCase, circuit: Circuit) -> Floats:
    """(steps, generators), in kg per MWh. Those at a slack bus stand for the substation."""
    own = circuit.generators["carbon_kg_per_mwh"].fillna(0).to_numpy()
    return np.where(
        circuit.is_slack[circuit.site], case.per_step(case.terms.substation.carbon_kg_per_mwh)[:, None], own
    )


def typical_rates(case: StationsCase) -> Floats:
    """Return what a MWh typically adds to each of the three figures. Where there is no price or factor, 1 serves."""
    supplies = [case.terms.substation, *(part for hub in case.hubs.values() for part in hub.supplies.values())]

    def typical(key: str) -> float:
        sizes = [np.abs(getattr(part, key)).mean() for part in supplies]
        return float(np.median([size for size in sizes if size] or [1.0]))

    return np.array([typical("price_per_mwh"), typical("carbon_kg_per_mwh"), typical("price_per_mwh")])


def typical_energy_mwh(case: StationsCase, feeder: Feeder) -> float:
    """Return the energy of all loads and renewables, or with none, what the stations' meters could pass."""
    powers_mw = [np.abs(feeder.load_mva.real).sum(axis=1)]
    powers_mw += [part.available_mw for part in case.terms.renewables.values()]
    for hub in case.hubs.values():
        powers_mw += [load.scale * load.demand_mw for load in hub.loads.values()]
        powers_mw += [part.scale * part.available_mw for part in hub.renewables.values()]
    mean_mw = sum(power_mw.mean() for power_mw in powers_mw)
    mean_mw = mean_mw or sum(_most_mw(hub.supplies[METER]) for hub in case.hubs.values())
    return float(case.step_h * len(case.times) * mean_mw) or 1.0


class Region:
    """Compiled once. Equations 13 to 18 and 20.

    Args:
        intake_margin_mw: Taken off the substation's limit, for the losses that the model misses.

    Attributes:
        smallest: For each figure, the size against which it is measured where it is nearly zero.
    """

    def __init__(self, case: StationsCase, feeder: Feeder, options: SolveOptions, intake_margin_mw: Floats) -> None:
        self.case = case
        self.options = options
        self.solutions = list[Solution]()
        self._rates = typical_rates(case)
        self.smallest = _SMALLEST * typical_energy_mwh(case, feeder) * self._rates
        for hub in case.hubs.values():
            hub._refuse_bills()
        self.blocks = {name: hub_block(hub, name) for name, hub in case.hubs.items()}
        zeros = np.zeros(len(case.times))
        step_h = case.step_h
        substation = case.terms.substation
        self._inside: Constraints = {}
        draws_mw = []
        station_profits = []
        payments = []
        emissions_kg = []
        for name, block in self.blocks.items():
            hub = block.hub
            made = block.decisions
            meter = block.hub.supplies[METER]
            bought_mw = made.bought_mw[METER]
            sold_mw = made.sold_mw.get(METER, zeros)
            sale_price = hub.sales[METER].price_per_mwh if METER in hub.sales else 0.0
            draws_mw.append(bought_mw - sold_mw)
            station_profits.append(takings(hub, case.sites[name], made.shed_mw) - block.cost)
            payments.append(
                step_h * (hub.per_step(meter.price_per_mwh) @ bought_mw - hub.per_step(sale_price) @ sold_mw)
            )
            emissions_kg.append(block.emissions_kg - step_h * hub.per_step(meter.carbon_kg_per_mwh) @ bought_mw)
            self._inside |= block.constraints
        for renewable in case.terms.renewables.values():
            draws_mw.append(cp.Variable(len(zeros), bounds=[zeros - renewable.available_mw, zeros]))
        self._draw_mw = cp.vstack(draws_mw).T
        grid = feeder.block(self._draw_mw)

        # Where power is paid for being taken, the model would invent losses, so it leaves them out.
        self._intake_mw = grid.intake_mw + cp.multiply(case.per_step(substation.sale_price_per_mwh) >= 0, grid.loss_mw)
        export_mw = cp.Variable(len(zeros), nonneg=True)
        import_mw = self._intake_mw + export_mw
        self._limits = grid.constraints | {"the import": import_mw >= 0}
        if substation.limit_mw is not None:
            within = self._intake_mw <= substation.limit_mw - intake_margin_mw
            self._limits["the substation's limit"] = Limit(within, "MW", [feeder.steps])
        if substation.export_limit_mw is not None:
            within = -grid.intake_mw <= substation.export_limit_mw
            self._limits["the substation's export limit"] = Limit(within, "MW", [feeder.steps])

        circuit = feeder.circuit
        per_step = case.per_step
        fixed_mw = circuit.generators["power_mw"].clip(lower=0).to_numpy() * ~circuit.is_slack[circuit.site]
        trade = per_step(substation.price_per_mwh) @ import_mw - per_step(substation.sale_price_per_mwh) @ export_mw
        retail = per_step(case.terms.feeder.price_per_mwh) @ feeder.load_mva.real.sum(axis=1)
        fixed_kg_per_h = (generator_factors(case, circuit) @ fixed_mw).sum()
        self._inside_figures = cp.hstack(
            [
                add_up(station_profits) + add_up(payments) + step_h * retail,
                add_up(emissions_kg) + step_h * fixed_kg_per_h,
                add_up(station_profits),
            ]
        )
        imported_kg_per_h = per_step(substation.carbon_kg_per_mwh) @ import_mw
        figures = self._inside_figures + step_h * cp.hstack([-trade, imported_kg_per_h, 0])

        # The solver sees each figure as MWh at its typical rate, so that neither tolerances nor ties have a unit.
        self._figures_mwh = cp.Variable(3)
        self._aim = cp.Parameter(3)
        self._floors = cp.Parameter((_MOST_FLOORS, 4))
        held = {
            "the figures": self._figures_mwh == figures / self._rates,
            "the floors": self._floors[:, :3] @ self._figures_mwh >= self._floors[:, 3],
        }
        # As one variable, the tie-break's many tiny costs cannot set the scale at which the solver sees the objective.
        churn_mwh = cp.Variable()
        in_stations = add_up([block.tie_break for block in self.blocks.values()]) / (_TIE_BREAK * self._rates[0])
        held["the tie-break"] = churn_mwh == in_stations + step_h * cp.sum(import_mw)
        objective = cp.Maximize(_WEIGHT * (self._aim @ self._figures_mwh - _TIE_BREAK * churn_mwh))
        self._model = Model(objective, self._inside | self._limits | held)

    def best(self, aims: Sequence[Floats], floors: Sequence[Floor] = ()) -> Floats:
        """The three figures of the plan that is best by the first aim. Each later aim breaks the ties that are left."""
        floors = list(floors)
        for aim in aims:
            rows = np.zeros(self._floors.shape)
            for row, floor in enumerate(floors):
                rows[row] = np.r_[floor.aim * self._rates, floor.least] / (np.abs(floor.aim) @ self._rates)
            self._aim.value = aim * self._rates / (np.abs(aim) @ self._rates)
            self._floors.value = rows
            try:
                self.solutions.append(solve_hubs(self._model, list(self.blocks.values()), self.options))
            except SolveError:
                self._blame()
                raise
            figures: Floats = self._rates * np.array(self._figures_mwh.value, float)
            slack = _SLACK * np.abs(aim) @ (self.smallest + np.abs(figures))
            floors.append(Floor(aim, float(aim @ figures - slack)))
        return figures

    def plan(self) -> Plan:
        """The last one found."""
        stations = {name: block_result(block, self.solutions[-1]) for name, block in self.blocks.items()}
        return Plan(
            stations, *(np.array(part.value) for part in (self._draw_mw, self._intake_mw, self._inside_figures))
        )

    def _blame(self) -> None:
        """Raise for a station that cannot meet its loads on any feeder, or else for a limit of this one."""
        solve_hubs(Model(cp.Minimize(0), self._inside), list(self.blocks.values()), self.options)
        inside = {name: limit.constraint for name, limit in Model(cp.Minimize(0), self._inside).limits.items()}
        solve(Model(cp.Minimize(0), inside | self._limits), self.options)


def _most_mw(part: Any) -> float:
    return float(part.limit_mw.max()) if part else 0.0
