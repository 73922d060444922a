"""One hub in several scenarios that share their commitments, and a model that gives way where a load cannot be met."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.dispatch.hub.block import HubBlock, committed_block
from ies_ml.dispatch.hub.hub import Hub
from ies_ml.dispatch.hub.parts import Supply, Vent
from ies_ml.dispatch.hub.plant import Given
from ies_ml.dispatch.hub.schedule import Schedule
from ies_ml.errors import SolveError
from ies_ml.inputs.case.values import ZERO, walk
from ies_ml.inputs.clock.days import stamp
from ies_ml.optimize.model import Constraints, Model, add_up
from ies_ml.optimize.options import SolveOptions
from ies_ml.optimize.solve import Solution
from ies_ml.optimize.storage import solve_with_stores

_DEARER_THAN_ENERGY = 1000  # times the dearest MWh, which may be lost several times over on its way to a load
_DEARER_THAN_PEAKS = 10
# What giving way costs, against load that is not met: an end level goes first, and a plant's own fuel last.
_END_LEVEL_WEIGHT = 0.2
_SURPLUS_WEIGHT = 0.5
_FUEL_WEIGHT = 10.0
_MOST_BINARIES = 200  # on stores' directions, beyond which they are rounded


@dataclass(frozen=True, eq=False)
class ScenarioModel:
    """The expected cost of a hub over its scenarios.

    Attributes:
        blocks: One for each scenario.
        is_eased: Whether each carrier may fall short or be in surplus, at a price far above all others.
    """

    blocks: list[HubBlock]
    objective: cp.Expression
    constraints: Constraints
    is_eased: bool

    @property
    def on(self) -> dict[str, Floats]:
        """The committed converters' states in the last answer."""
        return {name: np.round(np.asarray(on.value, float)) for name, on in self.blocks[0]._on.items()}

    def solve(self, options: SolveOptions) -> Solution:
        """Solve it, so that no store runs both ways."""
        stores = [store for block in self.blocks for store in block.stores]
        most_binaries = _MOST_BINARIES if len(self.blocks) > 1 else None
        model = Model(cp.Minimize(self.objective), self.constraints)
        return solve_with_stores(model, stores, options, most_binaries, explains=self.is_eased)


def scenario_model(
    hubs: Sequence[Hub],
    probabilities: Floats,
    *,
    on: Mapping[str, Floats] | None = None,
    given: Sequence[Given] | None = None,
    end_mwh: Mapping[str, float] | None = None,
    is_eased: bool = False,
) -> ScenarioModel:
    """Build the model. All scenarios have the same commitments, and their stores start at the same levels.

    Args:
        hubs: The hub in each scenario.
        on: The commitments, if they are already decided.
        given: Expressions in place of each scenario's settings.
        end_mwh: The least that some stores should end with, which an eased model may miss.
    """
    shared: dict[str, cp.Expression] = {name: cp.Constant(states) for name, states in (on or {}).items()}
    penalty = _penalty_per_mwh(hubs[0]) if is_eased else 0.0
    blocks: list[HubBlock] = []
    costs = []
    constraints: Constraints = {}
    for number, hub in enumerate(hubs):
        label = f"scenario {number + 1}"
        hub = eased(hub) if is_eased else hub
        block = committed_block(hub, label, given[number] if given else {}, shared, makes_up=not is_eased)
        shared = block._on
        blocks.append(block)
        constraints |= block.constraints
        cost = block.objective + penalty * _giving_way_mwh(block) if is_eased else block.objective
        for name, level_mwh in block.decisions.stored_mwh.items():
            if number and hub.stores[name].start_mwh is None:
                start_mwh = blocks[0].decisions.stored_mwh[name][0]
                constraints[f"the shared start of {name} in {label}"] = level_mwh[0] == start_mwh
            if (least_mwh := (end_mwh or {}).get(name)) and is_eased:
                cost += _END_LEVEL_WEIGHT * penalty * cp.pos(least_mwh - level_mwh[-1])
            elif least_mwh:
                constraints[f"the level that {name} ends with in {label}"] = level_mwh[-1] >= least_mwh
        costs.append(probabilities[number] * cost)
    return ScenarioModel(blocks, add_up(costs), constraints, is_eased)


def solve_scenarios(
    hubs: Sequence[Hub], probabilities: Floats, options: SolveOptions, end_mwh: Mapping[str, float] | None = None
) -> tuple[ScenarioModel, Solution]:
    """Find the least expected cost. Only if no plan meets every load in every scenario is the model eased."""
    model = scenario_model(hubs, probabilities, end_mwh=end_mwh)
    try:
        return model, model.solve(options)
    except SolveError:
        model = scenario_model(hubs, probabilities, end_mwh=end_mwh, is_eased=True)
        return model, model.solve(options)


def unmet_name(carrier: str) -> str:
    return f"unmet {carrier}"


def surplus_name(carrier: str) -> str:
    return f"surplus {carrier}"


def eased(hub: Hub) -> Hub:
    """Give each carrier a free supply that stands for its shortfall, and a vent that stands for its surplus."""
    supplies = {unmet_name(carrier): Supply(carrier=carrier, price_per_mwh=ZERO) for carrier in hub.carriers}
    vents = {surplus_name(carrier): Vent(carrier=carrier) for carrier in hub.carriers}
    return hub.model_copy(update={"supplies": hub.supplies | supplies, "vents": hub.vents | vents})


def own_table(schedule: Schedule) -> pd.DataFrame:
    """Return the table of a schedule that may be eased, without the parts that stand for shortfalls."""
    carriers = schedule.hub.carriers
    added = [f"{unmet_name(one)}.bought_mw" for one in carriers] + [
        f"{surplus_name(one)}.vented_mw" for one in carriers
    ]
    return schedule.table().drop(columns=added, errors="ignore")


def shortfalls(schedule: Schedule) -> pd.DataFrame:
    """List the `time`, `carrier`, `unmet_mw` and `surplus_mw` of each step at which an eased hub gave way.

    Shifted load that was not made up counts at the last step of its period.
    """
    hub = schedule.hub
    made = schedule.decisions
    none_mw = np.zeros(hub.steps)
    unmet_mw = {carrier: made.bought_mw.get(unmet_name(carrier), none_mw).copy() for carrier in hub.carriers}
    surplus_mw = {carrier: made.vented_mw.get(surplus_name(carrier), none_mw).copy() for carrier in hub.carriers}
    for name, load in hub.loads.items():
        if load.shift:
            periods = hub.periods(load.shift.within_h)
            lasts = np.flatnonzero(np.diff(periods, append=periods[-1] + 1))
            added_mw = np.bincount(periods, made.shifted_mw[name])[periods[lasts]]
            unmet_mw[load.carrier][lasts] += np.maximum(-added_mw, 0)
            surplus_mw[load.carrier][lasts] += np.maximum(added_mw, 0)
    table = pd.concat(
        pd.DataFrame(
            {"time": hub.times, "carrier": carrier, "unmet_mw": unmet_mw[carrier], "surplus_mw": surplus_mw[carrier]}
        )
        for carrier in hub.carriers
    )
    is_listed = table[["unmet_mw", "surplus_mw"]].max(axis="columns") > schedule.noise_mw
    return table[is_listed].sort_values("time", kind="stable").reset_index(drop=True)


def describe_shortfalls(table: pd.DataFrame, step_h: float) -> str:
    """Say which carriers gave way, by how much at worst and when, and by how much in all."""
    parts = []
    for column, fault in {"unmet_mw": "is short", "surplus_mw": "is in surplus"}.items():
        for carrier, rows in table[table[column] > 0].groupby("carrier", sort=False):
            worst = rows.iloc[int(rows[column].argmax())]
            total = f" ({step_h * rows[column].sum():.6g} MWh in {len(rows)} steps)" if len(rows) > 1 else ""
            parts.append(f"{carrier} {fault} by {worst[column]:.6g} MW at {stamp(worst['time'])}{total}")
    return "; ".join(parts)


def _giving_way_mwh(block: HubBlock) -> cp.Expression:
    """Weigh what an eased block leaves unmet or in surplus. Later is a little cheaper, as it may never come to pass."""
    hub = block.hub
    weights = hub.step_h * np.linspace(1.01, 1, hub.steps)
    terms = [hub.step_h * cp.sum(cp.abs(owed_mw)) for owed_mw in block._owed_mw.values()]
    for carrier in hub.carriers:
        unmet_mw = block.decisions.bought_mw[unmet_name(carrier)]
        beyond_loads_mw = cp.pos(unmet_mw - block.drawn_mw.get(carrier, 0))
        surplus_mw = block.decisions.vented_mw[surplus_name(carrier)]
        terms.append(weights @ (unmet_mw + _FUEL_WEIGHT * beyond_loads_mw + _SURPLUS_WEIGHT * surplus_mw))
    return add_up(terms)


def _penalty_per_mwh(hub: Hub) -> float:
    """Return a price at which no load is left unmet to save energy, a start or a demand charge."""
    settings = dict(walk(hub))
    rates = [
        np.abs(value).max() for place, value in settings.items() if place.endswith(("price_per_mwh", "cost_per_mwh"))
    ]
    rates += [part.start_cost / part.min_mw for part in hub.converters.values() if part.min_mw]
    if hub.carbon:
        rates += [max(hub.carbon.price.prices) * np.abs(part.carbon_kg_per_mwh).max() for part in hub.supplies.values()]
    peaks = sum(charge.price_per_mw for supply in hub.supplies.values() for charge in supply.demand_charges.values())
    return (
        float(_DEARER_THAN_ENERGY * max(rates, default=0) + _DEARER_THAN_PEAKS * peaks / hub.step_h / _END_LEVEL_WEIGHT)
        or 1.0
    )
