"""The report of `dispatch backtest`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from ies_ml.dispatch.hub.schedule import Schedule
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.reporting.charts import BLUE, GREY, ORANGE, chart, in_currency, label, money_axis, step_line
from ies_ml.reporting.page import Page, Section, amount, assurances

_COLOURS = {"naive": ORANGE, "hindsight": GREY, "strategy": BLUE}
_MOST_STEPS = 400  # a longer run is drawn by days


def backtest_page(
    title: str, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame], schedules: Mapping[str, Schedule]
) -> Page:
    money = summary["currency"]
    worth = summary["forecast_worth"]
    figures = {f"Cost{in_currency(money)}": amount(summary["cost"]["strategy"])}
    if worth["cost"] is not None:
        figures[f"Saved on naive{in_currency(money)}"] = amount(worth["cost"])
    if summary["gap_closed_pct"] is not None:
        figures["Of the gap to hindsight"] = f"{summary['gap_closed_pct']:.0f} %"
    if _has_carbon(summary) and worth["emissions_kg"] is not None:
        figures["CO2 saved on naive (kg)"] = amount(worth["emissions_kg"])
    sections = [
        *_shortfalls(tables["shortfalls"]),
        _costs(summary),
        _imports(tables["demand_charges"], schedules, summary),
        *_stores(schedules),
        *_forecasts(summary),
    ]
    return Page(
        f"{title}, day by day",
        _answer(summary),
        figures | assurances(summary),
        sections,
        summary["cautions"],
        summary["notes"],
        overview=[_comparison(summary)],
    )


def _has_carbon(summary: Mapping[str, Any]) -> bool:
    return any(summary["emissions_kg"].values())


def _answer(summary: Mapping[str, Any]) -> str:
    money = f" {summary['currency']}".rstrip()
    cost = summary["cost"]
    return (
        f"From {summary['first_day']} to {summary['last_day']}, the hub costs {amount(cost['strategy'])}{money} on its "
        f"forecasts, {amount(cost['naive'])} on last week's like days, and {amount(cost['hindsight'])} with hindsight. "
        f"{_worth(summary, money)}"
    )


def _worth(summary: Mapping[str, Any], money: str) -> str:
    saved, carbon_kg = summary["forecast_worth"]["cost"], summary["forecast_worth"]["emissions_kg"]
    if saved is None:
        unmet = summary["unmet_mwh"]
        return f"The first two leave {amount(unmet['strategy'])} and {amount(unmet['naive'])} MWh of load unmet."
    effect = f"{'saves' if saved >= 0 else 'loses'} {amount(abs(saved))}{money}"
    if _has_carbon(summary):
        effect += f" and {'saves' if carbon_kg >= 0 else 'adds'} {amount(abs(carbon_kg))} kg of CO2"
    return f"So the forecast {effect}."


def _comparison(summary: Mapping[str, Any]) -> pd.DataFrame:
    table = pd.DataFrame({key: summary[key] for key in ("cost", "emissions_kg", "unmet_mwh")})
    table.insert(1, "demand_charges", [costs["demand_charges"] for costs in summary["costs"].values()])
    return table.loc[:, table.any() | (table.columns == "cost")].reset_index(names="policy")


def _shortfalls(table: pd.DataFrame) -> list[Section]:
    if table.empty:
        return []
    shown = table.assign(time=wall_clock(pd.DatetimeIndex(table["time"])).strftime("%Y-%m-%d %H:%M"))
    shown.columns = pd.Index(["Policy", "Time", "Carrier", "Unmet (MW)", "Surplus (MW)"])
    text = "These steps could not be balanced with the plant as it was committed. The run went on."
    return [Section("Loads that were not met", text, table=shown)]


def _costs(summary: Mapping[str, Any]) -> Section:
    costs = pd.DataFrame(summary["costs"])
    costs = costs[costs.any(axis="columns")].rename(index=lambda term: term.replace("_", " ").capitalize())
    figure = chart("", money_axis("Cost above hindsight", summary["currency"]))
    for term, row in costs.sub(costs["hindsight"], axis="index").drop(columns="hindsight").iterrows():
        if row.any():
            figure.add_bar(x=list(row.index), y=row, name=str(term).lower())
    table = costs.copy()
    table.loc["Total cost"] = summary["cost"]
    if _has_carbon(summary):
        table.loc["Physical CO2 (kg)"] = summary["emissions_kg"]
    text = (
        "The strategy and the naive policy run the plant in the same way, and differ only in their forecasts. "
        "Hindsight knows every day in advance, so no policy can cost less."
    )
    figure.update_layout(barmode="relative", showlegend=True)
    return Section("Where the money goes", text, [figure], table.reset_index(names=" "))


def _imports(bills: pd.DataFrame, schedules: Mapping[str, Schedule], summary: Mapping[str, Any]) -> Section:
    supplies = schedules["strategy"].hub.supplies
    billed = [name for name, part in supplies.items() if part.demand_charges]
    charts = [
        _lines(schedules, f"Import, {label(name)} (MW)", "bought_mw", name, by_day="max")
        for name in billed or list(summary["peak_import_mw"]["strategy"])[:1]
    ]
    text = "The chart shows each day's highest import." if _is_long(schedules) else ""
    if bills.empty:
        return Section("Import", text, charts)
    table = bills.pivot_table("billed_mw", ["supply", "charge", "month"], "policy", sort=False).reset_index()
    table = table.rename(columns=lambda name: f"{name.capitalize()}{' (MW)' * (name in _COLOURS)}")
    return Section("Import and billed peaks", text, charts, table)


def _stores(schedules: Mapping[str, Schedule]) -> list[Section]:
    charts = [
        _lines(schedules, f"{label(name).capitalize()} (MWh)", "stored_mwh", name, by_day="mean")
        for name in schedules["strategy"].hub.stores
    ]
    text = "The charts show each day's mean level." if _is_long(schedules) else "Levels are at each step's end."
    return [Section("Stores", text, charts)] if charts else []


def _forecasts(summary: Mapping[str, Any]) -> list[Section]:
    if not summary["forecasts"]:
        return []
    headers = {
        "part": "Part",
        "origin": "Forecast by",
        "mean_mw": "Mean (MW)",
        "mae_mw": "Mean error (MW)",
        "naive_mae_mw": "Naive error (MW)",
    }
    table = pd.DataFrame(summary["forecasts"])[list(headers)].rename(columns=headers)
    text = f"The errors are of each day's forecast at its midnight. Scenarios in each plan: {summary['n_scenarios']}."
    return [Section("Forecasts", text, table=table)]


def _is_long(schedules: Mapping[str, Schedule]) -> bool:
    return schedules["strategy"].hub.steps > _MOST_STEPS


def _lines(schedules: Mapping[str, Schedule], y_title: str, decision: str, part: str, by_day: str) -> go.Figure:
    """Draw a part's decision for each policy. A long run is drawn by a figure for each day."""
    figure = chart("Time", y_title)
    for name, colour in _COLOURS.items():
        hub = schedules[name].hub
        series = pd.Series(getattr(schedules[name].decisions, decision)[part][-hub.steps :], wall_clock(hub.times))
        series = series.resample("D").agg(by_day) if _is_long(schedules) else series
        figure.add_trace(step_line(series.index, series.to_numpy("float32"), {"color": colour}, name=name))
    return figure
