"""Dispatching a hub, and comparing its variants."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ies_ml.dispatch.hub.accounts import Accounts, settle
from ies_ml.dispatch.hub.block import HubBlock, hub_block
from ies_ml.dispatch.hub.case import HubCase
from ies_ml.dispatch.hub.check import check_schedule
from ies_ml.dispatch.hub.hub import Hub
from ies_ml.dispatch.hub.schedule import Schedule
from ies_ml.dispatch.hub.settling import StepResponse, step_response
from ies_ml.dispatch.hub.solving import solve_hubs
from ies_ml.dispatch.hub.tracing import CarbonTrace, trace_carbon
from ies_ml.errors import InputError, SolveError, check_type
from ies_ml.optimize import defaults
from ies_ml.optimize.options import SolveOptions, check_solver
from ies_ml.optimize.solve import Solution, joint_outcome
from ies_ml.parallel.mapping import parallel_map
from ies_ml.parallel.progress import Progress, Tally

_TOLERANCE = 1e-5


@dataclass(frozen=True, eq=False)
class HubResult:
    """A checked schedule, with its cost and its carbon.

    Attributes:
        prices: The marginal price of each carrier at each step, per MWh.
        violations: The largest relative breach of each rule, by code that did not build the model.
    """

    schedule: Schedule
    accounts: Accounts
    carbon: CarbonTrace
    prices: pd.DataFrame
    violations: dict[str, float]
    solution: Solution
    response: StepResponse | None = None

    @cached_property
    def summary(self) -> dict[str, Any]:
        summary = {"cost": self.accounts.cost, **asdict(self.accounts)}
        summary["traced_kg"] = self.carbon.ended_kg.sum().groupby(level="kind", sort=False).sum().to_dict()
        summary["traced_kg"]["stores"] = float(self.carbon.stored_kg.iloc[-1].sum() - self.carbon.initial_kg.sum())
        if self.response:
            summary |= {f"settling_{level}_s": self.response.settling_s(level / 100) for level in (95, 98)}
        solution, worst = self.solution, max(self.violations.values())
        return summary | {"status": solution.status, "gap": solution.gap, "max_violation": worst}

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """`schedule`, `prices`, `intensity` and `carbon`, each with a row for each time."""
        parts = {
            "schedule": self.schedule.table(),
            "prices": self.prices.add_suffix("_per_mwh"),
            "intensity": self.carbon.intensity_kg_per_mwh.add_suffix("_kg_per_mwh"),
            "carbon": _carbon_table(self),
        }
        return {name: table.reset_index(names="time") for name, table in parts.items()}


@dataclass(frozen=True, eq=False)
class HubDispatch:
    """The result of each variant of a case."""

    case: HubCase
    variants: dict[str, HubResult]

    @cached_property
    def summary(self) -> dict[str, Any]:
        variants = {name: result.summary for name, result in self.variants.items()}
        cautions = [(text, name) for name, result in self.variants.items() for text in cautions_of(result)]
        return {
            "variants": variants,
            "currency": self.case.currency,
            **joint_outcome([result.solution for result in self.variants.values()]),
            "max_violation": max(variant["max_violation"] for variant in variants.values()),
            "cautions": [*filter(None, [self.case.remark])]
            + [f"{', '.join(n for t, n in cautions if t == text)}: {text}" for text in dict(cautions)],
            "notes": list(self.case.notes),
        }

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """Those of `HubResult`, each with a row for each variant and time."""
        own = {variant: result.tables for variant, result in self.variants.items()}
        return {
            name: pd.concat(
                {variant: own[variant][name].set_index("time") for variant in own}, names=["variant"]
            ).reset_index()
            for name in next(iter(own.values()))
        }


def schedule_hub(hub: Hub, options: SolveOptions | None = None) -> HubResult:
    """The cheapest schedule of one hub.

    A heat pump of 3 MW is cheaper than the boiler while electricity costs 60, and dearer when it costs 150:

    >>> from ies_ml.dispatch.hub import make_hub
    >>> hub = make_hub({
    ...     "time": {"hours": 2},
    ...     "carriers": ["electricity", "gas", "heat"],
    ...     "supplies": {
    ...         "grid": {"carrier": "electricity", "price_per_mwh": [60, 150], "carbon_kg_per_mwh": 300},
    ...         "gas": {"carrier": "gas", "price_per_mwh": 32, "carbon_kg_per_mwh": 200},
    ...     },
    ...     "converters": {
    ...         "heat_pump": {"inputs": "electricity", "outputs": {"heat": 3}, "capacity_mw": 3},
    ...         "boiler": {"inputs": "gas", "outputs": {"heat": 0.8}, "capacity_mw": 10},
    ...     },
    ...     "loads": {"heating": {"carrier": "heat", "demand_mw": [2, 4]}},
    ... })
    >>> result = schedule_hub(hub)
    >>> round(result.accounts.cost), round(result.accounts.emissions_kg)  # 2 * 20 + 4 * 40, and 2 * 100 + 4 * 250
    (200, 1200)
    >>> result.prices["heat"].round().tolist(), result.carbon.intensity_kg_per_mwh["heat"].round().tolist()
    ([20.0, 40.0], [100.0, 250.0])
    """
    check_type(hub, Hub, "make_hub")
    block = hub_block(hub)
    return block_result(block, solve_hubs(block.model(), [block], options))


def block_result(block: HubBlock, solution: Solution, is_costed: bool = True) -> HubResult:
    """Check, cost and trace a block's last answer.

    Args:
        is_costed: Whether the model minimised the block's cost. If so, that is checked against the accounts too.
    """
    schedule = block.schedule()
    accounts, carbon = settle(schedule), trace_carbon(schedule)
    violations = check_schedule(schedule) | {"the carbon balance": carbon.imbalance}
    if is_costed:
        turnover = max(sum(map(abs, accounts.costs.values())), 1.0)
        violations["the cost"] = abs(float(block.cost.value) - accounts.cost) / turnover
    return HubResult(schedule, accounts, carbon, block.prices(), violations, solution, step_response(block.hub))


def dispatch_hub(
    case: HubCase, options: SolveOptions | None = None, *, progress: Progress | None = None
) -> HubDispatch:
    """Schedule every variant of a case. The time limit is for each."""
    check_type(case, HubCase, "read_hub_case")
    options = options or defaults.HUBS
    check_solver(options)
    results = parallel_map(_variant, (case, options), case.variants, Tally(progress, len(case.variants)))
    return HubDispatch(case, dict(zip(case.variants, results, strict=True)))


def _variant(given: tuple[HubCase, SolveOptions], name: str) -> HubResult:
    case, options = given
    try:
        return schedule_hub(case.variants[name], options)
    except (InputError, SolveError) as error:
        raise type(error)(f"Variant {name}: {error}" if len(case.variants) > 1 else str(error)) from None


def _carbon_table(result: HubResult) -> pd.DataFrame:
    ended_kg = result.carbon.ended_kg
    ended_kg = ended_kg.set_axis([f"{'.'.join(end)}_kg" for end in ended_kg.columns], axis="columns")
    stored_kg = result.carbon.stored_kg.rename(columns="stores.{}_kg".format)
    return pd.concat([result.carbon.entered_kg.rename("entered_kg"), ended_kg, stored_kg], axis="columns", sort=False)


def cautions_of(result: HubResult) -> Iterator[str]:
    hub, made = result.schedule.hub, result.schedule.decisions
    rule, breach = max(result.violations.items(), key=lambda item: item[1])
    if breach > _TOLERANCE:
        yield f"the schedule breaks {rule} by {breach:.2g} of its size. Do not use it."
    if result.solution.status != "optimal":
        yield "the solver stopped early, so a cheaper schedule may exist. Raise --time-limit."
    for sale, sold_mw in made.sold_mw.items():
        for supply, bought_mw in made.bought_mw.items():
            if hub.sales[sale].carrier == hub.supplies[supply].carrier and np.minimum(sold_mw, bought_mw).max() > 1e-6:
                yield f"it buys from {supply} while it sells to {sale}. If they share a meter, give them one name."
    for name, part in hub.stores.items():
        if part.end_mwh is not None and part.start_mwh and part.start_carbon_kg_per_mwh is None:
            yield f"what {name} holds at the start was traced as free of carbon. Give start_carbon_kg_per_mwh."
    for name, capture in hub.captures.items():
        factors = [supply.carbon_kg_per_mwh.max() for supply in hub.supplies.values() if supply.carrier == capture.fuel]
        if capture.share * capture.flue_kg_per_mwh > max(factors, default=0):
            yield f"{name} can capture more CO2 than {capture.fuel} is bought with, which counts as a removal."
    if result.response and result.response.settling_s(0.98) is None:
        yield "the stores lack the power to settle after the step in demand."
