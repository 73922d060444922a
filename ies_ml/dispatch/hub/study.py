"""Dispatching a hub, and comparing its variants."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cvxpy as cp
import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, denoised
from ies_ml.dispatch.hub.accounts import Accounts, settle
from ies_ml.dispatch.hub.block import HubBlock, committed_block, hub_block
from ies_ml.dispatch.hub.case import BASE, HubCase, vary_hub
from ies_ml.dispatch.hub.check import check_result
from ies_ml.dispatch.hub.efficiency import overall_efficiency, thermal_efficiency
from ies_ml.dispatch.hub.forecast_files import own_scenarios
from ies_ml.dispatch.hub.hub import Hub
from ies_ml.dispatch.hub.schedule import Schedule
from ies_ml.dispatch.hub.settling import StepResponse, step_response
from ies_ml.dispatch.hub.solving import solve_hubs
from ies_ml.dispatch.hub.stochastic import scenario_model
from ies_ml.dispatch.hub.tariff import demand_bills, tariff_cautions, tariff_notes
from ies_ml.dispatch.hub.tomorrow import ScenarioPlan, plan_scenarios
from ies_ml.dispatch.hub.tracing import CarbonTrace, trace_carbon
from ies_ml.errors import InfeasibleError, InputError, SolveError, check_type, listed, reworded
from ies_ml.finance import YEAR_H
from ies_ml.forecast.paths import Paths
from ies_ml.optimize.assurance import assurance, breach_cautions, early_stop_cautions
from ies_ml.optimize.options import SolveOptions, check_solver
from ies_ml.optimize.solve import Solution
from ies_ml.parallel.mapping import parallel_map
from ies_ml.parallel.progress import Progress, Tally
from ies_ml.reporting.result import Result
from ies_ml.studies import default_options

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page

_AMPLE_ALLOWANCE = 3  # times the emissions


@dataclass(frozen=True, eq=False)
class HubResult(Result):
    """One hub's checked schedule, with its cost and its carbon.

    Attributes:
        schedule: The hub as it ran, in `hub`, and every decision at every step, in `decisions`.
        accounts: The cost in all and by term, the physical and accounted kg of CO2, and the MWh curtailed and shed.
        carbon: The carbon intensity of each carrier at each step, and where each kg ended.
        prices: The marginal price of each carrier at each step, per MWh.
        violations: The largest relative breach of each rule, by code that did not build the model.
        solution: The solver's status and gap.
        response: How the stores meet a step in demand, if the hub has `[settling]`.
    """

    schedule: Schedule
    accounts: Accounts
    carbon: CarbonTrace
    prices: pd.DataFrame
    violations: dict[str, float]
    solution: Solution
    response: StepResponse | None = None
    _plan: ScenarioPlan | None = field(default=None, kw_only=True, repr=False)  # if the schedule is a mean scenario's

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The accounts, the traced carbon, any settling times, and how far the schedule can be trusted."""
        cautions = [
            *breach_cautions({"The schedule": self.violations}),
            *early_stop_cautions([self.solution]),
            *(self._plan.cautions if self._plan else ()),
            *tariff_cautions(self.schedule.hub),
            *_modelling_cautions(self),
        ]
        return _figures(self) | {"cautions": cautions, "notes": list(tariff_notes(self.schedule.hub))}

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables `schedule`, `prices`, `intensity` and `carbon`, each with a row for each time.

        A plan on scenarios also has `commitments` and `scenario_schedules`.
        """
        parts = {
            "schedule": self.schedule.table(),
            "prices": self.prices.add_suffix("_per_mwh"),
            "intensity": self.carbon.intensity_kg_per_mwh.add_suffix("_kg_per_mwh"),
            "carbon": _carbon_table(self),
            **(self._plan.tables if self._plan else {}),
        }
        return {name: table.reset_index(names="time") for name, table in parts.items()}

    def retraced(self, supply: str, carbon_kg_per_mwh: Floats) -> "HubResult":
        """Trace the same schedule's carbon again, with another factor for one supply.

        That serves where the factor is known only afterwards, as at a bus of a feeder.

        Args:
            supply: The supply's name.
            carbon_kg_per_mwh: Its factor at each step.

        Returns:
            This result with a new `carbon`. The accounts stay those that the schedule was chosen by.

        Raises:
            InputError: The hub has no such supply, or the factors do not fit its steps.
        """
        hub = vary_hub(self.schedule.hub, {"supplies": {supply: {"carbon_kg_per_mwh": carbon_kg_per_mwh}}})
        return replace(self, carbon=trace_carbon(Schedule(hub, self.schedule.decisions)))

    def _page(self) -> "Page":
        return HubDispatch(HubCase({BASE: self.schedule.hub}), {BASE: self})._page()

    def _input_files(self) -> Iterable[Path]:
        return ()


@dataclass(frozen=True, eq=False)
class HubDispatch(Result):
    """The schedules of all the variants of a case.

    Attributes:
        case: The case that was solved.
        variants: Each variant's result, by its name.
    """

    case: HubCase
    variants: dict[str, HubResult]

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The figures of each variant under `variants`, with the worst status, gap and breach of them all."""
        variants = {name: _figures(result) for name, result in self.variants.items()}
        for name, figures in variants.items():
            hub = self.variants[name].schedule.hub
            per_year = self.case.capital_per_year.get(name, 0.0 if name == next(iter(variants)) else None)
            figures["capital_cost"] = per_year and per_year * hub.steps * hub.step_h / YEAR_H
            figures["total_cost"] = figures.get("expected_cost", figures["cost"]) + (figures["capital_cost"] or 0.0)
        totals = np.array([figures["total_cost"] for figures in variants.values()])
        notes = [note for result in self.variants.values() for note in result.summary["notes"]]
        solutions = [result.solution for result in self.variants.values()]
        return {
            "variants": variants,
            "cheapest": list(variants)[denoised(totals, np.abs(totals).max(), digits=8).argmin()],
            "currency": self.case.currency,
            **assurance(solutions, (variant["max_violation"] for variant in variants.values())),
            "cautions": list(self._cautions()),
            "notes": [*self.case.notes, *dict.fromkeys(notes)],
        }

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables of `HubResult`, each with a row for each variant and time."""
        parts = defaultdict[str, dict[str, pd.DataFrame]](dict)
        for variant, result in self.variants.items():
            for name, table in result.tables.items():
                parts[name][variant] = table.set_index("time")
        return {name: pd.concat(tables, names=["variant"]).reset_index() for name, tables in parts.items()}

    def _page(self) -> "Page":
        from ies_ml.dispatch.hub.report import hub_page

        return hub_page(self)

    def _input_files(self) -> Iterable[Path]:
        return self.case.sources

    def _cautions(self) -> Iterator[str]:
        """Give each caution once, after the names of the variants that it is about."""
        if self.case.remark:
            yield self.case.remark
        if unpriced := [name for name in list(self.variants)[1:] if name not in self.case.capital_per_year]:
            yield (
                f"There is no capital_cost for {listed(unpriced)}, so the ranking leaves out what that costs to build. "
                "Give capital_cost and life_years in each variant, or capital_cost = 0."
            )
        variants_by_caution = defaultdict(list)
        for name, result in self.variants.items():
            for caution in result.summary["cautions"]:
                variants_by_caution[caution].append(name)
        for caution, names in variants_by_caution.items():
            yield f"{', '.join(names)}: {caution}"


def schedule_hub(hub: Hub, options: SolveOptions | None = None) -> HubResult:
    """Find the cheapest schedule of one hub.

    Args:
        hub: From `make_hub` or `vary_hub`, or a variant of a case.
        options: The solver, its time limit and its gap. By default there is no time limit.

    Returns:
        The checked schedule, with its cost, marginal prices and carbon.

    Raises:
        InfeasibleError: The loads cannot be met. The message names the carrier, the time and the MW.
        SolveError: The cost has no lower bound, or the solver found no answer in time.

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


def block_result(block: HubBlock, solution: Solution) -> HubResult:
    """Check, cost and trace a block's last answer.

    Args:
        block: A hub in a model that `solve_hubs` has solved.
        solution: What `solve_hubs` returned.

    Returns:
        The hub's own part of the answer.

    Raises:
        InputError: The block's model has not been solved.
    """
    check_type(block, HubBlock, "hub_block")
    schedule = block._schedule()
    accounts = settle(schedule)
    carbon = trace_carbon(schedule)
    violations = check_result(schedule, accounts, carbon, block._modelled())
    return HubResult(schedule, accounts, carbon, block._prices(), violations, solution, step_response(block.hub))


def dispatch_hub(
    case: HubCase, options: SolveOptions | None = None, *, progress: Progress | None = None
) -> HubDispatch:
    """Schedule every variant of a case at least cost.

    If some series are scenarios, the converters are committed for the least expected cost, and the schedule is that of
    the mean scenario under those commitments.

    Args:
        case: From `read_hub_case`.
        options: For each variant's solve. By default the limit is 600 s and the gap 0.01 %.
        progress: Called with the variants done and the variants in all.

    Returns:
        Each variant's checked schedule, cost, marginal prices and carbon.

    Raises:
        InfeasibleError: A variant cannot meet its loads. The message names it, the carrier, the time and the MW.
        SolveError: A variant's cost has no lower bound, or the solver found no answer in time.
        InputError: The solver is not installed.
    """
    check_type(case, HubCase, "read_hub_case")
    options = options or default_options("dispatch.hub")
    check_solver(options)
    results = parallel_map(_variant, (case, options), case.variants, Tally(progress, len(case.variants)))
    return HubDispatch(case, dict(zip(case.variants, results, strict=True)))


def _variant(given: tuple[HubCase, SolveOptions], name: str) -> HubResult:
    case, options = given
    try:
        hub = case.variants[name]
        paths = own_scenarios(hub.running(), case._tables)
        return schedule_hub(hub, options) if paths is None else _schedule_on_scenarios(hub.running(), paths, options)
    except (InputError, SolveError) as error:
        if len(case.variants) == 1:
            raise
        raise reworded(error, f"Variant {name}: {error}") from None


def _schedule_on_scenarios(hub: Hub, paths: Paths, options: SolveOptions) -> HubResult:
    """Commit the converters for all scenarios, and schedule the hub, whose series are their means, accordingly."""
    plan = plan_scenarios(hub, paths, options)
    block = committed_block(hub, "", {}, {name: cp.Constant(on) for name, on in plan.on.items()})
    try:
        solution = solve_hubs(block.model(), [block], options)
    except InfeasibleError:  # Some scenarios are then short too, and the plan's cautions say so.
        model = scenario_model([hub], np.ones(1), on=plan.on, is_eased=True)
        block, solution = model.blocks[0], model.solve(options)
    result = block_result(block, solution)
    return replace(result, violations=result.violations | plan.violations, solution=plan.solution, _plan=plan)


def _figures(result: HubResult) -> dict[str, Any]:
    carbon = result.carbon
    traced_kg = carbon.ended_kg.sum().groupby(level="kind", sort=False).sum().to_dict()
    traced_kg["stores"] = float(carbon.stored_kg.iloc[-1].sum() - carbon.initial_kg.sum())
    figures = {"cost": result.accounts.cost, **asdict(result.accounts), "traced_kg": traced_kg}
    schedule = result.schedule
    bought_mw = schedule.decisions.bought_mw
    figures |= {
        "peak_import_mw": {name: float(power_mw.max()) for name, power_mw in bought_mw.items()},
        "demand_charges": demand_bills(schedule.hub, bought_mw),
        "overall_efficiency": overall_efficiency(schedule),
    }
    if schedule.hub.heat_carriers:
        figures["thermal_efficiency"] = thermal_efficiency(schedule)
    if result._plan:
        figures |= result._plan.figures
    if result.response:
        for level_pct in (95, 98):
            figures[f"settling_{level_pct}_s"] = result.response.settling_s(level_pct / 100)
    return figures | assurance([result.solution], result.violations.values())


def _carbon_table(result: HubResult) -> pd.DataFrame:
    ended_kg = result.carbon.ended_kg
    ended_kg = ended_kg.set_axis([f"{'.'.join(end)}_kg" for end in ended_kg.columns], axis="columns")
    stored_kg = result.carbon.stored_kg.rename(columns="stores.{}_kg".format)
    return pd.concat([result.carbon.entered_kg.rename("entered_kg"), ended_kg, stored_kg], axis="columns", sort=False)


def _modelling_cautions(result: HubResult) -> Iterator[str]:
    """Point out what is solved as written, but is probably not what the case's author meant."""
    hub = result.schedule.hub
    decisions = result.schedule.decisions
    for sale, sold_mw in decisions.sold_mw.items():
        for supply, bought_mw in decisions.bought_mw.items():
            is_same_carrier = hub.sales[sale].carrier == hub.supplies[supply].carrier
            if is_same_carrier and np.minimum(sold_mw, bought_mw).max() > result.schedule.noise_mw:
                yield f"The hub buys from {supply} while it sells to {sale}. If they share a meter, give them one name."
    for name, store in hub.stores.items():
        if store.end_mwh is not None and store.start_mwh and store.start_carbon_kg_per_mwh is None:
            yield f"What {name} holds at the start was traced as free of carbon. Give start_carbon_kg_per_mwh."
    for name, capture in hub.captures.items():
        factors = [supply.carbon_kg_per_mwh.max() for supply in hub.supplies.values() if supply.carrier == capture.fuel]
        if capture.share * capture.flue_kg_per_mwh > max(factors, default=0):
            yield f"More CO2 can be captured by {name} than {capture.fuel} is bought with, which counts as a removal."
    if result.response and result.response.settling_s(0.98) is None:
        yield "The stores lack the power to settle after the step in demand."
    accounts = result.accounts
    is_ample = hub.carbon and hub.carbon.allowance_kg > _AMPLE_ALLOWANCE * (
        accounts.emissions_kg + accounts.captured_kg
    )
    is_sold = accounts.costs["carbon"] < 0
    if hub.carbon and is_ample and (is_sold or accounts.emissions_kg > 0):
        outcome = "the rest is sold" if is_sold else "they cost nothing"
        yield (
            f"carbon.allowance_kg, {hub.carbon.allowance_kg:,.6g} kg, is far above the emissions of these "
            f"{hub.steps * hub.step_h:,g} h, and {outcome}. If it is for a longer time, give their share of it."
        )
    yield from _wasted_certificates(result.schedule)


def _wasted_certificates(schedule: Schedule) -> Iterator[str]:
    """Point out certified energy that is converted only to be vented, which the model counts as used."""
    rules = schedule.hub.certificates
    if rules is None:
        return
    is_vented = {
        carrier: schedule.of_kind_mw("vents", carrier, gives=False) > schedule.noise_mw
        for carrier in schedule.hub.carriers
    }
    is_earning = schedule.certified_mw(rules.carrier) > schedule.noise_mw
    for name, converter in schedule.hub.converters.items():
        is_running = schedule.decisions.converted_mw[name] > schedule.noise_mw
        wastes = is_earning & is_running & np.all([is_vented[carrier] for carrier in converter.outputs], axis=0)
        if rules.carrier in converter.inputs and wastes.any():
            yield (
                f"Certified {rules.carrier} earns certificates in {name} while what that makes is vented. If such use "
                "earns none, give the vent a cost_per_mwh that outweighs them."
            )
