"""The report of `dispatch hub`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ies_ml.arrays import denoised
from ies_ml.dispatch.hub.charts import Results, balance_chart, carrier_chart, intensity_chart, is_daily, sankey_chart
from ies_ml.dispatch.hub.study import HubDispatch, HubResult
from ies_ml.inputs.clock.days import stamp
from ies_ml.inputs.clock.steps import Step
from ies_ml.reporting.charts import BLUE, GUIDE, ORANGE, as_text, chart, in_currency, label, money_axis
from ies_ml.reporting.page import Page, Section, amount, assurances, show

_LEDGER = {
    "Physical emissions": "emissions_kg",
    "Credited for sales": "credited_kg",
    "Offset by certificates": "offset_kg",
    "Accounted emissions": "accounted_kg",
    "Free allowances": "allowance_kg",
    "Traded": "traded_kg",
    "Captured, and so not emitted": "captured_kg",
}
_OTHER_COLUMNS = ("emissions_kg", "accounted_kg", "curtailed_mwh", "shed_mwh", "settling_95_s", "settling_98_s")
_ENDS = {"loads": "Load", "sales": "Sold to", "vents": "Vented by", "leaks": "Standing loss of"}


def comparison(summary: Mapping[str, Any]) -> pd.DataFrame:
    """A row for each variant, with those of the usual figures that tell anything."""
    variants = summary["variants"]
    rows = [
        variant | {f"{name}.peak_mw": variant["peak_import_mw"].get(name) for name in _main_supplies(summary)}
        for variant in variants.values()
    ]
    peaks = [f"{name}.peak_mw" for name in _main_supplies(summary)]
    columns = ["cost", "expected_cost", "capital_cost", "total_cost", *peaks, *_OTHER_COLUMNS]
    table = pd.DataFrame(rows).reindex(columns=columns).astype(float)
    is_used = (table.abs() > 0).any() | (table.columns == "cost")
    is_used["total_cost"] = is_used["capital_cost"]
    return table.loc[:, is_used].set_axis(list(variants)).reset_index(names="variant")


def _main_supplies(summary: Mapping[str, Any]) -> list[str]:
    """Return the supplies that have demand charges, or else the first."""
    variants = summary["variants"].values()
    billed = [bill["supply"] for variant in variants for bill in variant["demand_charges"]]
    return list(dict.fromkeys(billed)) or [name for variant in variants for name in variant["peak_import_mw"]][:1]


def _has_carbon(summary: Mapping[str, Any]) -> bool:
    return any(variant[key] for variant in summary["variants"].values() for key in _LEDGER.values())


def hub_page(dispatch: HubDispatch) -> Page:
    summary = dispatch.summary
    money = dispatch.case.currency
    name = summary["cheapest"]
    best = summary["variants"][name]
    # A chart's menu opens on its last entry.
    results = {other: result for other, result in dispatch.variants.items() if other != name}
    results[name] = dispatch.variants[name]

    figures = {f"Cost{in_currency(money)}": amount(best["cost"])}
    if "expected_cost" in best:
        figures = {f"Expected cost{in_currency(money)}": amount(best["expected_cost"])}
    if best["capital_cost"]:
        figures[f"With capital{in_currency(money)}"] = amount(best["total_cost"])
    for supply in _main_supplies(summary):
        figures[f"Peak import, {supply} (MW)"] = show(best["peak_import_mw"].get(supply, 0.0))
    if _has_carbon(summary):
        figures["Physical CO2 (kg)"] = amount(best["emissions_kg"])
        figures["Accounted CO2 (kg)"] = amount(best["accounted_kg"])
    sections = [
        _overview(summary, money),
        *_commitments(dispatch.variants[name]),
        *_demand_charges(summary, money),
        *hub_sections(results, money, _has_carbon(summary)),
        *_settling(dispatch.variants),
    ]
    return Page(
        dispatch.case.title,
        _answer(dispatch, name),
        figures | assurances(summary),
        sections,
        summary["cautions"],
        summary["notes"],
        overview=[comparison(summary)],
    )


def hub_sections(results: Results, currency: str = "", has_carbon: bool = True) -> list[Section]:
    """The flows, balances, prices and carbon of hubs that share a horizon."""
    carriers = [
        flow.carrier
        for result in results.values()
        for flow in result.schedule.flows
        if flow.power_mw.max() > result.schedule.noise_mw
    ]
    order = dict.fromkeys(carrier for result in results.values() for carrier in result.schedule.hub.carriers)
    means = (
        " The charts show daily means, and the CSV tables every step." if any(map(is_daily, results.values())) else ""
    )
    prices = carrier_chart(
        results, lambda result: result.prices, f"Marginal price ({currency} per MWh)".replace("( ", "(")
    )
    sections = [
        Section(
            "Where the energy goes",
            "The whole horizon. What enters a converter and does not leave it is lost. A store shows only its net.",
            [sankey_chart(results)],
        ),
        Section(
            "Balances",
            f"What is given to each carrier is above zero, and what is taken from it is below.{means}",
            [balance_chart(results, carrier) for carrier in order if carrier in carriers],
        ),
        Section(
            "Marginal prices",
            f"What one more MWh would cost, carbon included, with every on and off decision held.{means}",
            [prices],
        ),
    ]
    if has_carbon:
        text = f"The mean CO2 in each MWh, losses included. The table shows where the physical kg end.{means}"
        sections.append(Section("Carbon, traced", text, [intensity_chart(results)], _traced(results)))
    return sections


def _answer(dispatch: HubDispatch, name: str) -> str:
    summary = dispatch.summary
    variants = summary["variants"]
    money = f" {dispatch.case.currency}".rstrip()
    first = next(iter(variants))
    hub = dispatch.variants[name].schedule.hub
    span = f"Over {hub.steps * hub.step_h:,g} h from {stamp(hub.times[0])}"

    def cost(variant: str) -> str:
        return f"{amount(variants[variant]['total_cost'])}{money}"

    def emitted(variant: str) -> str:
        return f"{amount(variants[variant].get('expected_emissions_kg', variants[variant]['emissions_kg']))} kg"

    outcome = f"costs {cost(name)}" + ", its capital included," * bool(variants[name]["capital_cost"])
    outcome = f"{outcome} and emits {emitted(name)} of CO2" if _has_carbon(summary) else outcome.rstrip(",")
    if scenarios := variants[name].get("n_scenarios"):
        span += f", on average over {scenarios} scenarios"
    if len(variants) == 1:
        return f"{span}, the hub {outcome}."
    against = f", against {cost(first)}" + f" and {emitted(first)}" * _has_carbon(summary) + f" for {first}"
    ranking = "cheapest" if all(one["capital_cost"] is not None for one in variants.values()) else "cheapest to run"
    return f"{span}, the {ranking} of {len(variants)} variants is {name}. It {outcome}{against * (name != first)}."


def _commitments(result: HubResult) -> list[Section]:
    """Say when to start and stop each converter, in a plan on scenarios."""
    if result._plan is None:
        return []
    figures = result._plan.figures
    times = result.schedule.hub.times
    ends = times + Step(result.schedule.hub.step_h).length
    rows = []
    for name, on in result._plan.on.items():
        edges = np.flatnonzero(np.diff(on, prepend=0, append=0)).reshape(-1, 2)
        spells = [f"{stamp(times[start])} to {stamp(ends[stop - 1])}" for start, stop in edges]
        rows += [{"Converter": name, "On": spell} for spell in spells or ["never"]]
    text = (
        f"The scenarios cost from {amount(figures['lowest_cost'])} to {amount(figures['highest_cost'])}, each run as "
        "well as it can be under the commitments that they share. All other sections show the mean scenario."
    )
    return [Section("The plan for all scenarios", text, table=pd.DataFrame(rows) if rows else None)]


def _demand_charges(summary: Mapping[str, Any], money: str) -> list[Section]:
    bills = [{"variant": name} | bill for name, one in summary["variants"].items() for bill in one["demand_charges"]]
    if not bills:
        return []
    headers = ["Variant", "Supply", "Charge", "Month", "Billed (MW)", f"Cost{in_currency(money)}"]
    text = "Each month is billed on its highest import in the charge's window, or on any higher peak already set."
    return [Section("Demand charges", text, table=pd.DataFrame(bills).set_axis(headers, axis="columns"))]


def _overview(summary: Mapping[str, Any], money: str) -> Section:
    variants = summary["variants"]
    names = as_text(variants)
    costs = pd.DataFrame({name: variant["costs"] for name, variant in variants.items()})
    costs.loc["capital"] = [variant["capital_cost"] or 0.0 for variant in variants.values()]
    costs = costs[(costs.abs() > 1e-9 * costs.abs().to_numpy().max()).any(axis="columns")]
    cost_chart = chart("Variant", money_axis("Cost", money))
    for term, row in costs.iterrows():
        cost_chart.add_bar(x=names, y=row, name=label(str(term)))
    totals = [variant["cost"] + (variant["capital_cost"] or 0.0) for variant in variants.values()]
    cost_chart.add_scatter(x=names, y=totals, name="total", mode="markers", marker={"color": "#1f2933", "size": 9})
    carbon_chart = chart("Variant", "CO2 (kg)")
    for title, key, colour in [("physical", "emissions_kg", BLUE), ("accounted", "accounted_kg", ORANGE)]:
        carbon_chart.add_bar(
            x=names, y=[variant[key] for variant in variants.values()], name=title, marker_color=colour
        )

    rows: dict[str, list[Any]] = {str(term).replace("_", " ").capitalize(): list(row) for term, row in costs.iterrows()}
    rows["Total cost"] = totals
    if any("expected_cost" in variant for variant in variants.values()):
        rows["Mean total cost of the scenarios"] = [variant["total_cost"] for variant in variants.values()]
    for title, key in _LEDGER.items():
        values = [variant[key] for variant in variants.values()]
        if any(values):
            rows[f"{title} (kg)"] = values
    for supply in dict.fromkeys(name for variant in variants.values() for name in variant["peak_import_mw"]):
        rows[f"Peak import, {supply} (MW)"] = [variant["peak_import_mw"].get(supply) for variant in variants.values()]
    for title, key in {"Thermal": "thermal_efficiency", "Overall": "overall_efficiency"}.items():
        shares = [variant.get(key) for variant in variants.values()]
        if any(shares):
            rows[f"{title} efficiency (%)"] = [share and 100 * share for share in shares]

    charts = [cost_chart.update_layout(barmode="relative")]
    text = "An income is negative."
    if _has_carbon(summary):
        charts.append(carbon_chart)
        text = (
            "Physical emissions come with what is bought or made, less what is captured. Accounted emissions are those "
            f"less credits and offsets, which change the bill and not the air. {text}"
        )
    return Section(
        "Cost and emissions" if _has_carbon(summary) else "Cost",
        text,
        [figure.update_xaxes(type="category") for figure in charts],
        pd.DataFrame.from_dict(rows, "index", columns=list(variants)).reset_index(names=" "),
    )


def _traced(results: Results) -> pd.DataFrame:
    columns = {}
    for name, result in results.items():
        ended_kg: Any = result.carbon.ended_kg.sum()
        ends = {f"{_ENDS[kind]} {part}": kg for (kind, part), kg in ended_kg.items() if kind in _ENDS}
        traced = result.summary["traced_kg"]
        columns[name] = ends | {"Lost in loops": traced["loops"], "Added to stores": traced["stores"]}
    table = pd.DataFrame(columns).fillna(0)
    table = table.apply(denoised, size=table.abs().to_numpy().max())
    table = table[table.any(axis="columns")]
    return pd.concat([table, table.sum().to_frame("In all").T]).reset_index(names="CO2 (kg)")


def _settling(results: Results) -> list[Section]:
    responses = {name: result.response for name, result in results.items() if result.response}
    if not responses:
        return []
    alike: dict[bytes, list[str]] = {}
    for name, response in responses.items():
        alike.setdefault(response.time_s.tobytes() + response.total.tobytes(), []).append(name)
    figure = chart("Time after the step (s)", "Output (% of the step)")
    rows = []
    for names in alike.values():
        response = responses[names[0]]
        stores = " and ".join(response.outputs)
        lines = [(f"{stores} ({names[0]})", response.total, "solid")]
        lines += [(f"of which {store}", part, "dash") for store, part in response.outputs.items()] * (
            len(response.outputs) > 1
        )
        for title, output, dash in lines:
            points = {"x": response.time_s[::5], "y": 100 * output[::5]}
            figure.add_trace(go.Scatter(**points, name=label(title), mode="lines", line={"dash": dash}))
        times = {f"To {level} % (s)": response.settling_s(level / 100) for level in (95, 98)}
        test: Any = results[names[0]].schedule.hub.settling
        setting = {"Step (MW)": test.step_mw, "Filter (s)": test.filter_s if test.fast else None}
        rows.append({"Variants": ", ".join(names), "Stores": stores, **setting, **times})
    for level in (95, 98):
        figure.add_hline(y=level, line=GUIDE)
    text = "The slow store follows the step through a low-pass filter, and the fast one makes up the rest as it can."
    return [Section("Settling after a step in demand", text, [figure], pd.DataFrame(rows))]
