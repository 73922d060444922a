"""A day's model, which is compiled once and solved again at every step with the past held as it was.

The commitments are fixed. The scenarios agree on the present step in all that ties it to later ones, and may differ
from then on.
"""

from collections.abc import Mapping

import cvxpy as cp
import numpy as np

from ies_ml.arrays import Floats
from ies_ml.dispatch.hub.block import HubBlock
from ies_ml.dispatch.hub.hub import Hub
from ies_ml.dispatch.hub.schedule import Decisions
from ies_ml.dispatch.hub.stochastic import scenario_model
from ies_ml.dispatch.hub.uncertain import Power
from ies_ml.errors import SolveError
from ies_ml.inputs.case.values import walk
from ies_ml.optimize.assurance import Ending
from ies_ml.optimize.model import Constraints, Model, add_up
from ies_ml.optimize.options import SolveOptions
from ies_ml.optimize.solve import Solution, solve
from ies_ml.optimize.unit import whole_steps

_BLIND_H = 4  # for how long the model takes it that the scenarios cannot be told apart by their peaks
_UNBOUND = 1e3  # times the hub's largest figure in MW or MWh: a bound that no decision reaches


class Intraday:
    """Decides one step after another. From the first that no schedule can meet, the model is an eased one."""

    def __init__(
        self,
        hub: Hub,
        powers: Mapping[str, Power],
        probabilities: Floats,
        on: Mapping[str, Floats],
        end_mwh: Mapping[str, float],
        options: SolveOptions,
    ) -> None:
        self._hub = hub
        self._probabilities = probabilities
        self._on = on
        self._end_mwh = end_mwh
        self._options = options
        self._powers = [{place: cp.Parameter(hub.steps, nonneg=True) for place in powers} for _ in probabilities]
        self._given = [{powers[place].setting: one for place, one in own.items()} for own in self._powers]
        self._sizes = [np.max(value) for place, value in walk(hub) if _is_size(place, value)]
        self._past: list[Floats] = []
        self._build(is_eased=False)

    def decide(self, step: int, values: Mapping[str, Floats]) -> tuple[Decisions[float], Ending]:
        """Return the flows of a step, given each power's scenarios, which are what was seen up to that step."""
        for row, own in enumerate(self._powers):
            for place, parameter in own.items():
                parameter.value = values[place][row]
        unbound = _UNBOUND * max([*self._sizes, *(one.max() for one in values.values())], default=1.0)
        try:
            solution = self._solve(step, unbound)
        except SolveError:
            if self._is_eased:
                raise
            self._build(is_eased=True)
            solution = self._solve(step, unbound)
        if self._links is not None:
            self._past.append(np.array(self._links.value)[:, step])
        return self._block.decisions.map(lambda flow: float(flow.value[step])), Ending(solution.status, solution.gap)

    def _build(self, is_eased: bool) -> None:
        hubs = [self._hub] * len(self._probabilities)
        model = scenario_model(
            hubs, self._probabilities, on=self._on, given=self._given, end_mwh=self._end_mwh, is_eased=is_eased
        )
        self._is_eased = is_eased
        self._block = model.blocks[0]
        constraints = dict(model.constraints)

        links, *others = [_links(block, self._hub) for block in model.blocks]
        self._links = links
        if links is not None:
            self._lowest, self._highest, self._apart = (cp.Parameter(links.shape) for _ in range(3))
            constraints["the past, from below"] = links >= self._lowest
            constraints["the past, from above"] = links <= self._highest
            for number, own in enumerate(others, 2):
                constraints[f"the present of scenario {number}, from below"] = own - links >= -self._apart
                constraints[f"the present of scenario {number}, from above"] = own - links <= self._apart

        self._beyond_target_mw = cp.Parameter(self._hub.steps)
        objective = model.objective
        if len(model.blocks) > 1:
            penalty, targets = _peak_targets(model.blocks, self._probabilities, self._beyond_target_mw)
            objective += penalty
            constraints |= targets

        self._most_mw = {}
        for store in self._block.stores:
            for way, flow in {"charging": store.charge_mw, "discharging": store.discharge_mw}.items():
                most_mw = self._most_mw[store.name, way] = cp.Parameter(self._hub.steps)
                constraints[f"{way} {store.name} now"] = flow <= most_mw
        self._model = Model(cp.Minimize(objective), constraints)

    def _solve(self, step: int, unbound: float) -> Solution:
        """Solve, and again with one direction for any store that would now charge and discharge at once."""
        if self._links is not None:
            lowest, highest, apart = (np.full(self._links.shape, sign * unbound) for sign in (-1, 1, 1))
            if self._past:
                lowest[:, :step] = highest[:, :step] = np.transpose(self._past)
            apart[:, : step + 1] = 0
            self._lowest.value, self._highest.value, self._apart.value = lowest, highest, apart
        is_blind = np.arange(self._hub.steps) < step + whole_steps(_BLIND_H, self._hub.step_h)
        self._beyond_target_mw.value = np.where(is_blind, 0.0, unbound)
        for most_mw in self._most_mw.values():
            most_mw.value = np.full(self._hub.steps, unbound)
        while True:
            solution = solve(self._model, self._options, explains=self._is_eased)
            both_ways = [store for store in self._block.stores if store.overlaps()[step]]
            if not both_ways:
                return solution
            for store in both_ways:
                rises = (
                    store.energy_mwh.value[step + 1] >= store.store.kept(store.step_h) * store.energy_mwh.value[step]
                )
                barred = self._most_mw[store.name, "discharging" if rises else "charging"]
                barred.value = np.where(np.arange(self._hub.steps) == step, 0.0, unbound)


def _peak_targets(
    blocks: list[HubBlock], probabilities: Floats, beyond_mw: cp.Parameter
) -> tuple[cp.Expression, Constraints]:
    """Give each billed peak one target that all scenarios pay for, and return the expected penalty for passing it.

    A scenario that passes it by more than `beyond_mw` pays the demand charge on that a second time. Without a target
    the model would expect to know its scenario a step from now. It would put off raising the peak step after step, and
    spend its stores on one that cannot be held. With one that could not be passed, the highest scenario would set it.
    """
    penalties = []
    constraints: Constraints = {}
    for peaks in zip(*(block._peaks for block in blocks), strict=True):
        target_mw = cp.Variable()
        for number, (supply, billed, peak_mw) in enumerate(peaks):
            if len(billed.steps):
                name = f"the target for the {billed.charge} peak of {supply} in {billed.month}, scenario {number + 1}"
                excess_mw = cp.Variable(nonneg=True)
                bought_mw = blocks[number].decisions.bought_mw[supply]
                constraints[name] = (bought_mw - beyond_mw)[billed.steps] <= target_mw + excess_mw
                constraints[f"paying for {name}"] = target_mw <= peak_mw
                penalties.append(probabilities[number] * billed.price_per_mw * excess_mw)
    return add_up(penalties), constraints


def _links(block: HubBlock, hub: Hub) -> cp.Expression | None:
    """Stack what ties a step to others: stores' levels, billed imports, ramped outputs and shifted loads.

    Where the price of carbon has steps, so does all that emits.
    """
    made = block.decisions
    is_stepped = hub.carbon is not None and not hub.carbon.price.is_flat
    rows = [level_mwh[1:] for level_mwh in made.stored_mwh.values()]
    rows += [made.bought_mw[name] for name, part in hub.supplies.items() if part.demand_charges or is_stepped]
    rows += [made.converted_mw[name] for name, part in hub.converters.items() if part.ramp_mw_per_h or is_stepped]
    rows += made.shifted_mw.values()
    return cp.vstack(rows) if rows else None


def _is_size(place: str, value: object) -> bool:
    is_amount = place.endswith(("_mw", "_mwh")) and "_per_" not in place.rpartition(".")[2]
    return is_amount and isinstance(value, float | np.ndarray) and bool(np.isfinite(value).all())
