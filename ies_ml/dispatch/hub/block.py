"""A hub as a block of an optimisation model: its plant, its balances, and the cost of its carbon."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.dispatch.hub.case import vary_hub
from ies_ml.dispatch.hub.hub import Hub
from ies_ml.dispatch.hub.plant import COSTS, OPEN, Given, Peak, Plant
from ies_ml.dispatch.hub.schedule import Decisions, Schedule
from ies_ml.errors import InputError, check_type
from ies_ml.inputs.case.values import walk
from ies_ml.inputs.clock.days import stamp
from ies_ml.optimize.model import Constraints, Labels, Limit, Model, add_up
from ies_ml.optimize.piecewise import piecewise_block
from ies_ml.optimize.storage import StorageBlock

_TIE_BREAK = 1e-6  # of the hub's lowest price: far below any price, and above the solvers' tolerance
_NOISE = 1e-10  # of the largest flow


@dataclass(frozen=True, eq=False, kw_only=True)
class HubBlock:
    """One hub in a CVXPY model, as `hub_block` makes it. Solve its `model` with `solve_hubs`.

    Attributes:
        hub: The hub, less its parts that are switched off.
        given: The expressions that stand in for some of its settings.
        decisions: Its variables, by kind and then by the part's name, such as `bought_mw["grid"]`.
        served_mw: What each load takes of its own carrier.
        drawn_mw: What all loads take of each carrier that they use.
        stores: The block of each store.
        balances: For each carrier, what is given less what is taken equals zero. They are among `constraints`.
        constraints: All of its constraints, by name.
        costs: Each term of the cost. An income is negative.
        tie_break: A trifle on storing, selling, venting and moving load, so that none is done for nothing.
        emissions_kg: What is bought or given off, less what is captured.
        accounted_kg: That, less the credits for sales and the offset of certificates.
    """

    hub: Hub
    given: Given
    decisions: Decisions[cp.Expression]
    served_mw: dict[str, cp.Expression]
    drawn_mw: dict[str, cp.Expression]
    stores: list[StorageBlock]
    balances: dict[str, Limit]
    constraints: Constraints
    costs: dict[str, cp.Expression]
    tie_break: cp.Expression
    emissions_kg: cp.Expression
    accounted_kg: cp.Expression
    _sums: dict[str, cp.Expression] = field(default_factory=dict, init=False, repr=False)  # as in `Accounts`
    _on: dict[str, cp.Expression] = field(default_factory=dict, init=False, repr=False)  # of committed converters
    _owed_mw: dict[str, cp.Expression] = field(default_factory=dict, init=False, repr=False)  # of shifted loads
    _peaks: list[Peak] = field(default_factory=list, init=False, repr=False)

    @property
    def cost(self) -> cp.Expression:
        """The sum of `costs`, over the whole horizon."""
        return add_up(list(self.costs.values()))

    @property
    def objective(self) -> cp.Expression:
        """What to minimise: the cost, with the tie-break."""
        return self.cost + self.tie_break

    def model(self, objective: cp.Minimize | cp.Maximize | None = None, others: Constraints | None = None) -> Model:
        """Make a model of this hub, alone or with more.

        Args:
            objective: By default, the hub's least cost.
            others: Further constraints by name, such as those of other hubs and the links between them.

        Returns:
            What `solve_hubs` takes. Solve it again after changing Parameters, and CVXPY does not compile it again.
        """
        return Model(objective or cp.Minimize(self.objective), self.constraints | (others or {}))

    def _schedule(self) -> Schedule:
        """Return the last answer. Its hub holds the values that the `given` expressions then had."""
        changes: dict[str, Any] = {}
        for (kind, name, key), expression in self.given.items():
            values = _value(expression)
            is_noise = np.abs(values) < _NOISE * np.abs(values).max()
            changes.setdefault(kind, {}).setdefault(name, {})[key] = np.where(is_noise, 0.0, values)
        found = self.decisions.map(_value)
        noise = _NOISE * found.largest_mw()
        decisions = found.map(lambda values: np.where(np.abs(values) < noise, 0.0, values))
        return Schedule(vary_hub(self.hub, changes) if changes else self.hub, decisions)

    def _modelled(self) -> dict[str, float]:
        """Return the model's own value of each term of the cost, and of each sum in the accounts."""
        return {name: float(expression.value) for name, expression in (self.costs | self._sums).items()}

    def _prices(self) -> pd.DataFrame:
        """Return what one more MWh of each carrier would add to a minimised objective, or NaN where none flows."""
        schedule = self._schedule()
        prices = pd.DataFrame(np.nan, self.hub.times, list(self.hub.carriers))
        for carrier, balance in self.balances.items():
            if (dual := balance.constraint.dual_value) is not None:
                flows = schedule.total_mw(carrier, gives=True) > 0
                prices[carrier] = np.where(flows, -np.asarray(dual) / self.hub.step_h + 0.0, np.nan)
        return prices


def hub_block(hub: Hub, name: str = "", given: Given | None = None) -> HubBlock:
    """Build a hub's variables, named constraints, costs and emissions, to solve alone or in a larger model.

    Args:
        hub: From `make_hub` or `vary_hub`, or a variant of a case.
        name: Tells its constraints from those of other hubs in the model.
        given: Expressions in place of settings, such as `{("supplies", "grid", "price_per_mwh"): parameter}`.
            Prices and carbon factors may be Parameters. Demand and available power may also hold variables.

    Returns:
        The block. Its `model` goes to `solve_hubs`, and then `block_result` checks and traces the answer.

    Raises:
        InputError: The hub has no parts, or a setting in `given` cannot be an expression.
    """
    check_type(hub, Hub, "make_hub")
    return committed_block(hub, name, dict(given or {}), {})


def committed_block(
    hub: Hub, name: str, given: Given, on: Mapping[str, cp.Expression], *, makes_up: bool = True
) -> HubBlock:
    """Build a block as `hub_block` does, in which some converters follow states that are decided elsewhere.

    Args:
        makes_up: Whether shifted load must be made up. If not, the caller puts a price on the block's `_owed_mw`.
    """
    hub = hub.running()
    suffix = f" in {name}" if name else ""
    for kind, part, key in given:
        if key not in OPEN.get(kind, ()) or part not in getattr(hub, kind):
            raise InputError(f"{kind}.{part}.{key} cannot be given as an expression. These can: {OPEN}.")
    plant = Plant(hub, suffix, given, dict(on), makes_up)
    labels = [Labels(hub.steps, lambda step: stamp(hub.times[step]))]
    if not plant.net_mw:
        raise InputError("The hub has no parts. Add supplies and loads.")
    balances = {carrier: Limit(add_up(terms) == 0, "MW", labels) for carrier, terms in plant.net_mw.items()}
    constraints = {f"the {carrier} balance{suffix}": limit for carrier, limit in balances.items()} | plant.constraints
    costs = {term: plant.total(term) for term in COSTS}
    drawn_mw = {carrier: add_up(terms) for carrier, terms in plant.drawn_mw.items()}

    earned_mwh: cp.Expression = cp.Constant(0.0)
    if rules := hub.certificates:
        if rules.carrier in drawn_mw:
            plant.count("quota", rules.quota, drawn_mw[rules.carrier])
        earned_mwh, claimed_mwh, limits = _certificates(plant, rules.carrier)
        missing_mwh = plant.total("quota") - claimed_mwh
        costs["certificates"], steps = piecewise_block(rules.price, missing_mwh, f"certificates{suffix}")
        constraints |= limits | steps
    offset_kg = (rules.offset_kg_per_mwh if rules else 0.0) * plant.total("quota")
    accounted_kg = plant.total("emitted") - plant.total("credited") - offset_kg
    allowance_kg = plant.total("allowed") + (hub.carbon.allowance_kg if hub.carbon else 0.0)
    traded_kg = accounted_kg - allowance_kg
    if hub.carbon:
        span = None if hub.carbon.price.is_convex else _span_kg(hub, given)
        costs["carbon"], steps = piecewise_block(hub.carbon.price, traded_kg, f"carbon{suffix}", span)
        constraints |= steps

    block = HubBlock(
        hub=hub,
        given=given,
        decisions=plant.decisions,
        served_mw=plant.served_mw,
        drawn_mw=drawn_mw,
        stores=plant.stores,
        balances=balances,
        constraints=constraints,
        costs=costs,
        tie_break=_TIE_BREAK * _lowest_price(hub) * plant.total("churn"),
        emissions_kg=plant.total("emitted"),
        accounted_kg=accounted_kg,
    )
    block._on.update(plant.on)
    block._owed_mw.update(plant.owed_mw)
    block._peaks.extend(plant.peaks)
    block._sums.update(
        {
            "emissions_kg": plant.total("emitted"),
            "captured_kg": plant.total("captured"),
            "credited_kg": plant.total("credited"),
            "offset_kg": offset_kg,
            "accounted_kg": accounted_kg,
            "allowance_kg": allowance_kg,
            "traded_kg": traded_kg,
            "certificates_earned_mwh": earned_mwh,
            "certificates_due_mwh": plant.total("quota"),
            "curtailed_mwh": plant.total("curtailed"),
            "shed_mwh": plant.total("shed"),
        }
    )
    return block


def _certificates(plant: Plant, carrier: str) -> tuple[cp.Expression, cp.Expression, Constraints]:
    """Return the MWh that earn certificates; the same in a linear form that a model maximises; and its limits.

    Where the carrier can be vented, renewables earn no more in a step than is made and not vented. What a store gives
    is not made, so venting it takes back the certificates that storing it earned.
    """
    hub = plant.hub
    made = plant.decisions
    earners = [name for name, part in hub.renewables.items() if part.certified and part.carrier == carrier]
    vented_mw = [made.vented_mw[name] for name, part in hub.vents.items() if part.carrier == carrier]
    green_mw = add_up([made.generated_mw[name] for name in earners])
    if not (earners and vented_mw):
        green_mwh = hub.step_h * cp.sum(green_mw)
        return green_mwh, green_mwh, {}

    kept_mw = add_up(plant.made_mw[carrier]) - add_up(vented_mw)
    earned_mwh = hub.step_h * cp.sum(cp.minimum(green_mw, kept_mw))
    claimed_mw = cp.Variable(hub.steps)
    limits: Constraints = {
        f"the certified energy{plant.suffix}": claimed_mw <= green_mw,
        f"the certified energy that is not vented{plant.suffix}": claimed_mw <= kept_mw,
    }
    return earned_mwh, hub.step_h * cp.sum(claimed_mw), limits


def _lowest_price(hub: Hub) -> float:
    """Return the smallest of the hub's mean prices, or else of its costs per MWh. With none, any figure serves."""
    rates: list[Any] = [part.price_per_mwh for part in hub.supplies.values()]
    rates += [part.price_per_mwh for part in hub.sales.values()]
    if not any(map(np.any, rates)):
        rates = [getattr(part, "cost_per_mwh", 0.0) for _, part in walk(hub, "")]
        rates += [part.curtailment_cost_per_mwh for part in hub.renewables.values()]
    sizes = [np.abs(rate).mean() for rate in rates if np.any(rate)]
    return float(min(sizes, default=1.0))


def _span_kg(hub: Hub, given: Given) -> tuple[float, float]:
    """Limits that the traded carbon cannot pass, for a price that falls at some step."""
    if any(key != "price_per_mwh" for *_, key in given):
        raise InputError("With a carbon price that falls at a step, only prices can be given as expressions.")
    terms: list[tuple[str, Any, Any]] = []
    for name, supply in hub.supplies.items():
        terms.append((f"supplies.{name}", supply.carbon_kg_per_mwh - supply.allowance_kg_per_mwh, supply.limit_mw))
    terms += [(f"sales.{name}", sale.credit_kg_per_mwh, sale.limit_mw) for name, sale in hub.sales.items()]
    terms += [("", c.carbon_kg_per_mwh - c.allowance_kg_per_mwh, c.capacity_mw) for c in hub.converters.values()]
    for capture in hub.captures.values():
        burners = [hub.converters[source] for source in capture.converters]
        terms += [("", capture.flue_kg_per_mwh * c.ratio(capture.fuel), c.capacity_mw) for c in burners]
    for load in hub.loads.values() if hub.certificates else ():
        ratio = 2 + sum(other.ratio for other in load.substitutes.values())  # shifting can double a load
        terms.append(("", hub.certificates and hub.certificates.offset_kg_per_mwh * ratio, load.scale * load.demand_mw))
    reach_kg = hub.carbon.allowance_kg if hub.carbon else 0.0
    for place, rate, limit_mw in terms:
        if np.any(rate):
            if limit_mw is None:
                raise InputError(f"The carbon price falls at a step, so {place} needs a limit. Give it limit_mw.")
            reach_kg += hub.step_h * float(hub.per_step(np.abs(rate) * limit_mw).sum())
    reach_kg = reach_kg or 1.0  # with nothing to trade, any span serves
    return -reach_kg, reach_kg


def _value(expression: cp.Expression) -> Floats:
    if expression.value is None:
        raise InputError("The hub has no answer yet. Solve its model first.")
    return np.asarray(expression.value, float)
