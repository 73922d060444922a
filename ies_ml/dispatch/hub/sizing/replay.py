"""Running a plant of given sizes over the whole horizon, and finding the days on which it fails."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import pairwise
from typing import Any

import cvxpy as cp
import numpy as np

from ies_ml.arrays import Floats
from ies_ml.dispatch.hub.block import HubBlock, committed_block, hub_block
from ies_ml.dispatch.hub.hub import Hub
from ies_ml.dispatch.hub.parts import Supply
from ies_ml.dispatch.hub.policy import Carbon
from ies_ml.dispatch.hub.sizing.switching import Switch, against_bound, rounded_states
from ies_ml.dispatch.hub.solving import solve_hubs
from ies_ml.dispatch.hub.stochastic import eased, surplus_name, unmet_name
from ies_ml.dispatch.hub.study import HubResult, block_result, schedule_hub
from ies_ml.dispatch.hub.tariff import demand_bills, months_of
from ies_ml.errors import InfeasibleError
from ies_ml.inputs.case.values import during
from ies_ml.optimize.model import add_up
from ies_ml.optimize.options import SolveOptions
from ies_ml.optimize.piecewise import SteppedPrice
from ies_ml.optimize.storage import solve_with_stores

_WEEK_DAYS = 8  # a month is cut into pieces of no more than this
_NOISE = 1e-7


def replay(hub: Hub, options: SolveOptions) -> HubResult:
    """Schedule a hub over its whole horizon, and check that schedule as `schedule_hub` does.

    A year of on and off decisions takes too long to solve at once. They are relaxed, which bounds the cost, and then
    rounded. If that misses the gap, they are made week by week, along the relaxed answer's peaks and levels. Either
    way the whole horizon is solved again with them fixed.

    Raises:
        InfeasibleError: The loads cannot be met.
    """
    if not (_committed(hub) and hub.steps * hub.step_h > 24 * _WEEK_DAYS):
        return schedule_hub(hub, options)
    guide = _relaxed_block(hub)
    bound = solve_hubs(guide.model(), [guide], options)
    results = []
    for decide in (_states_by_rounding, _states_by_week):
        with suppress(InfeasibleError):
            states = {name: cp.Constant(on) for name, on in decide(guide, options).items()}
            block = committed_block(hub, "", {}, states)
            solution = against_bound(solve_hubs(block.model(), [block], options), bound, options)
            results.append(block_result(block, solution))
            if solution.status == "optimal":
                break
    return min(results, key=lambda result: result.solution.objective) if results else schedule_hub(hub, options)


def unmet_steps(hub: Hub, options: SolveOptions) -> list[int]:
    """Return the worst step of each week in which some carrier cannot be balanced, the worst of all first."""
    supplies = {name: part.model_copy(update={"demand_charges": {}}) for name, part in hub.supplies.items()}
    unpriced = eased(hub.model_copy(update={"supplies": supplies, "carbon": None, "certificates": None}))
    worst_mw = {}
    for week in _weeks(hub):
        block = hub_block(during(unpriced, week))
        made = block.decisions
        unmet_mw = add_up([made.bought_mw[unmet_name(one)] + made.vented_mw[surplus_name(one)] for one in hub.carriers])
        solve_with_stores(block.model(cp.Minimize(cp.sum(unmet_mw))), block.stores, options)
        if unmet_mw.value.max() > _NOISE * block._schedule().decisions.largest_mw():
            worst_mw[week.start + int(unmet_mw.value.argmax())] = unmet_mw.value.max()
    return sorted(worst_mw, key=lambda step: -worst_mw[step])


def _committed(hub: Hub) -> list[str]:
    return [name for name, part in hub.converters.items() if part.is_committed]


def _relaxed_block(hub: Hub) -> HubBlock:
    """Return a block whose converters may be partly on."""
    return committed_block(hub, "", {}, {name: cp.Variable(hub.steps, bounds=[0, 1]) for name in _committed(hub)})


def _weeks(hub: Hub) -> Iterator[slice]:
    """Cut each month into nearly equal runs of whole days."""
    months = months_of(hub.times)
    midnights = np.unique(hub.periods(24), return_index=True)[1]
    edges = []
    for month in np.unique(months):
        own = midnights[months[midnights] == month]
        edges += [int(run[0]) for run in np.array_split(own, -(-len(own) // _WEEK_DAYS))]
    return (slice(start, stop) for start, stop in pairwise([*edges, hub.steps]))


def _states_by_rounding(guide: HubBlock, options: SolveOptions) -> dict[str, Floats]:
    states = {}
    for name, on in guide._on.items():
        unit = guide.hub.converters[name].unit
        switch = Switch(unit, on, guide.decisions.converted_mw[name], cp.Constant(unit.min_mw))
        states[name] = rounded_states(switch, guide.hub.step_h, options)
    return states


def _states_by_week(guide: HubBlock, options: SolveOptions) -> dict[str, Floats]:
    """Switch the converters on and off, one week after another, along the relaxed answer of `guide`."""
    hub = _at_marginal_prices(guide)
    relaxed = guide._schedule().decisions
    bills = demand_bills(hub, relaxed.bought_mw)
    peaks_mw = {(bill["supply"], bill["charge"], bill["month"]): bill["billed_mw"] for bill in bills}
    states = {name: np.empty(0) for name in _committed(hub)}
    before: dict[str, dict[str, Any]] = {name: {} for name in hub.converters}
    for week in _weeks(hub):
        own = during(hub, week)
        levels = {
            name: {"start_mwh": mwh[week.start], "end_mwh": mwh[week.stop]} for name, mwh in relaxed.stored_mwh.items()
        }
        tables = {
            "supplies": _with_peaks(own, peaks_mw),
            "stores": {name: part.model_copy(update=levels[name]) for name, part in own.stores.items()},
            "converters": {name: part.model_copy(update=before[name]) for name, part in own.converters.items()},
        }
        block = hub_block(own.model_copy(update=tables))
        solve_with_stores(block.model(), block.stores, options)
        made = block._schedule().decisions
        for bill in demand_bills(block.hub, made.bought_mw):
            peaks_mw[bill["supply"], bill["charge"], bill["month"]] = bill["billed_mw"]
        before = {name: {"initial_mw": max(float(mw[-1]), 0.0)} for name, mw in made.converted_mw.items()}
        for name, earlier in states.items():
            on = states[name] = np.r_[earlier, np.round(block._on[name].value)]
            if len(switches := np.flatnonzero(np.diff(on))):
                before[name]["initial_h"] = hub.step_h * (len(on) - 1 - int(switches[-1]))
    return states


def _with_peaks(week: Hub, peaks_mw: dict[tuple[str, str, str], float]) -> dict[str, Supply]:
    """Return a week's supplies, with the peaks that their month is billed for in any case."""
    month = str(months_of(week.times)[0])
    supplies = {}
    for name, supply in week.supplies.items():
        charges = {
            label: charge.model_copy(update={"peak_so_far_mw": peaks_mw.get((name, label, month), 0.0)})
            for label, charge in supply.demand_charges.items()
        }
        supplies[name] = supply.model_copy(update={"demand_charges": charges})
    return supplies


def _at_marginal_prices(guide: HubBlock) -> Hub:
    """Return a solved block's hub with flat prices of carbon and certificates: those of the steps that it reached."""
    hub = guide.hub
    sums = guide._modelled()
    rules: dict[str, Any] = {}
    if hub.carbon:
        rules["carbon"] = Carbon(price_per_kg=_marginal(hub.carbon.price, sums["traded_kg"]))
    if hub.certificates:
        price = _marginal(hub.certificates.price, sums["certificates_due_mwh"] - sums["certificates_earned_mwh"])
        rules["certificates"] = hub.certificates.model_copy(update={"price_per_mwh": price, "penalty_per_mwh": 0.0})
    return hub.model_copy(update=rules)


def _marginal(price: SteppedPrice, amount: float) -> float:
    return price.prices[int(np.searchsorted(price.breaks, amount))]
