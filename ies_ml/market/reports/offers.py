"""The reports of `market import`, `market export` and `market clear`."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.market.clearing import Clearing
from ies_ml.market.folder import Market
from ies_ml.market.offers import Offers
from ies_ml.market.reports.parts import SUPPLY, add_steps, per_mwh, price_axis, price_window, report_notes
from ies_ml.market.spans import periods_at
from ies_ml.reporting.charts import BLUE, GREY, ORANGE, chart
from ies_ml.reporting.page import Page, Section, show

_MOST_POINTS = 3000


def market_page(market: Market, summary: dict[str, Any]) -> Page:
    figures = {name.title(): f"{summary[f'n_{name}']:,}" for name in ("units", "periods", "steps")}
    answer = ", ".join(f"{label}: {value}" for label, value in figures.items()).capitalize()
    lowest, highest = summary["price_range"]
    answer += f". Prices run from {lowest:,g} to {highest:,g}{per_mwh(summary)}."
    sections = [
        Section(
            "The first period",
            "All its steps, in order of price.",
            [_merit_order(market.offers, 0, price_axis(summary))],
        ),
        Section(
            "Units",
            "Where the files give no capacity, it is the most that the unit offered.",
            table=market.units.rename_axis("unit").reset_index(),
        ),
    ]
    return Page("Market import", answer, figures, sections, summary["cautions"], report_notes(summary))


def export_page(steps: pd.DataFrame, title: str, summary: dict[str, Any]) -> Page:
    figures = {name.title(): f"{summary[f'n_{name}']:,}" for name in ("units", "periods")}
    answer = (
        f"The offer is laid out in {title}, and reads back the same. "
        f"Its prices run from {steps['price'].min():,g} to {steps['price'].max():,g}{per_mwh(summary)}."
    )
    first = steps[steps["time"] == steps["time"].min()]
    merit_order = _merit_order(Offers.from_frame(first), 0, price_axis(summary))
    sections = [Section("The first period", "All its steps.", [merit_order], first.drop(columns="time"))]
    return Page("Exported offer", answer, figures, sections, summary["cautions"], report_notes(summary))


def clearing_page(result: Clearing) -> Page:
    summary = result.summary
    n_periods = len(result.prices)
    sections = []
    if result.market is not None:
        merit_order = _busiest_merit_order(result.prices, result.market.offers, price_axis(summary))
        if n_periods == 1:
            sections.append(Section("The merit order", "", [merit_order]))
        else:
            prices = _prices(result, result.market)
            sections.append(Section("Prices", "With the published price, if the folder has it.", [prices]))
            sections.append(Section("The period of highest demand", "", [merit_order]))
    awards = result.awards.groupby("unit", observed=True)["quantity_mw"].sum() / n_periods
    sections.append(
        Section("Awards", "Each unit's mean award.", table=awards.sort_values(ascending=False).reset_index())
    )
    figures = {
        "Price" if n_periods == 1 else "Mean price": show(summary["mean_price"]),
        "Periods short": f"{summary['n_short']:,}",
    }
    overview = result.awards.drop(columns="time") if n_periods == 1 else result.prices
    cautions = summary.get("cautions", [])
    return Page(
        "Market clearing", _clearing_answer(summary), figures, sections, cautions, report_notes(summary), [overview]
    )


def _clearing_answer(summary: dict[str, Any]) -> str:
    price = show(summary["mean_price"]) + (per_mwh(summary) if summary.get("currency") else "")
    shortage_mw = show(summary["shortage_mw"])
    if summary["n_periods"] == 1:
        answer = f"The price is {price}."
        shortage = f"Offers fall short of demand by {shortage_mw} MW."
    else:
        answer = f"The mean price of {summary['n_periods']:,} periods is {price}."
        shortage = f"Offers fall short of demand in {summary['n_short']:,} of them, by up to {shortage_mw} MW."
    return f"{answer} {shortage}" if summary["n_short"] else answer


def _busiest_merit_order(prices: pd.DataFrame, offers: Offers, axis: str) -> go.Figure:
    """Draw the offers of the period of highest demand, and the point at which they clear."""
    busiest = prices.nlargest(1, "demand_mw")
    period = periods_at(offers, pd.Index(prices["time"]))[busiest.index[0]]
    price, demand_mw = busiest[["price", "demand_mw"]].iloc[0]
    figure = _merit_order(offers, period, axis)
    figure.add_scatter(x=[demand_mw], y=[price], mode="markers", name="clearing", marker={"color": ORANGE, "size": 11})
    if np.isfinite(price):
        figure.update_yaxes(range=price_window(offers.price, np.array([price])))
    return figure


def _merit_order(offers: Offers, period: int, axis: str) -> go.Figure:
    steps = offers.take(np.array([period]))
    order = np.argsort(steps.price, kind="stable")
    figure = chart(SUPPLY, axis)
    add_steps(figure, steps.price[order], steps.quantity_mw[order].cumsum(), "offers", color=BLUE)
    return figure


def _prices(result: Clearing, market: Market) -> go.Figure:
    table = result.prices.set_index("time")[["price"]].rename(columns={"price": "cleared"})
    table["published"] = market.periods["price"].reindex(table.index)
    table.index = wall_clock(table.index)
    is_long = len(table) > _MOST_POINTS
    table = table.resample("D").mean() if is_long else table
    figure = chart("Time", price_axis(result.summary, "Daily mean price" if is_long else "Price"))
    for name, colour in (("published", GREY), ("cleared", BLUE)):
        if table[name].notna().any():
            figure.add_scatter(x=table.index, y=table[name], mode="lines", name=name, line_color=colour)
    return figure
