"""The report of `maintenance generators`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from ies_ml.maintenance.generators.study import GeneratorPlans
from ies_ml.messages import percent
from ies_ml.reporting.charts import BLUE, GREEN, GREY, GUIDE, ORANGE, chart, with_menu
from ies_ml.reporting.gantt import as_gantt, gantt_bars
from ies_ml.reporting.page import Page, Section, amount, assurances, show

_COLOURS = {"emissions": GREY, "cost": ORANGE, "reserve": BLUE, "response": GREEN}
_ROWS = {
    "weighted_emissions_kg": "Emissions, weighted by region (kg)",
    "emissions_kg": "Emissions (kg)",
    "indexed_cost": "Cost, with the incentive index",
    "cost": "Cost",
    "incentive_cost": "of which incentives",
    "weighted_reserve_mw": "Net reserve, weighted by tightness (MW)",
    "mean_reserve_mw": "Net reserve, plain mean (MW)",
    "min_reserve_mw": "Net reserve, least (MW)",
    "lole_h": "Expected loss of load (h)",
    "unserved_mwh": "Expected energy not served (MWh)",
}


def comparison(summary: Mapping[str, Any]) -> pd.DataFrame:
    """A column for each stage."""
    table = pd.DataFrame.from_dict(summary["stages"], orient="index")
    shown = (
        table[list(_ROWS)].map(amount).rename(columns=_ROWS).assign(Gap=table["gap"].map(lambda gap: percent(gap, 2)))
    )
    return shown.T.reset_index(names=" ")


def generators_page(result: GeneratorPlans) -> Page:
    summary = result.summary
    settings = result.case.settings
    tables = result.tables
    name, last = list(summary["stages"].items())[-1]
    cheapest = summary["stages"]["cost"]
    answer = (
        f"The {name} stage keeps a net reserve of at least {amount(last['min_reserve_mw'])} MW in all "
        f"{summary['n_weeks']} weeks, with emissions and cost within their slack of {settings.slack_pct:g} %. It "
        f"expects to lose load for {show(last['lole_h'])} h, against {show(cheapest['lole_h'])} h for the cost "
        f"stage and {show(summary['lole_without_outages_h'])} h with no outages."
    )
    figures = {"Mean net reserve (MW)": amount(last["mean_reserve_mw"]), "Loss of load (h)": show(last["lole_h"])}
    calendars = {str(stage): rows for stage, rows in tables["calendar"].groupby("stage", sort=False)}
    gantt = with_menu(chart("Week", "Unit"), calendars, _bars).update_layout(showlegend=False)
    gantt.update_xaxes(range=[0.5, summary["n_weeks"] + 0.5])
    spans = tables["calendar"].assign(
        weeks=lambda rows: rows["first_week"].astype(str) + "–" + rows["last_week"].astype(str)
    )
    by_unit = spans.pivot(index="unit", columns="stage", values="weeks").loc[calendars[name]["unit"], list(calendars)]
    sections = [
        Section(
            "The stages",
            "Each aims at its own figure, and keeps the earlier ones within the slack. Every week is costed as "
            "if it ran at its peak throughout, so the totals serve to compare plans and are no budget.",
            table=comparison(summary),
        ),
        Section(
            "Reserve and risk, by week",
            "Net reserve is the capacity that is not on maintenance, less the week's peak.",
            [
                _weekly(result, "net_reserve_mw", "Net reserve (MW)"),
                _weekly(result, "lole_h", "Expected loss of load (h)"),
            ],
        ),
        Section(
            "The calendar", "", [as_gantt(gantt, list(by_unit.index))], by_unit.reset_index().rename_axis(columns=None)
        ),
    ]
    if offers := last["incentives_per_mwh"]:
        table = pd.DataFrame({"bus": list(offers), "incentive per MWh": list(offers.values())})
        sections.append(
            Section(
                "Demand response", "The buses that take part.", [_weekly(result, "load_mw", "Peak load (MW)")], table
            )
        )
    return Page(
        settings.title,
        answer,
        figures | assurances(summary),
        sections,
        summary["cautions"],
        summary["notes"],
        overview=[comparison(summary)],
    )


def _bars(rows: pd.DataFrame) -> list[Any]:
    stage = rows["stage"].iloc[0]
    return [gantt_bars(list(rows["unit"]), rows["first_week"] - 0.5, rows["last_week"] + 0.5, stage, _COLOURS[stage])]


def _weekly(result: GeneratorPlans, column: str, title: str) -> go.Figure:
    figure = chart("Week", title)
    for stage, rows in result.tables["weeks"].groupby("stage", sort=False):
        figure.add_scatter(
            x=rows["week"], y=rows[column], name=stage, line={"color": _COLOURS[str(stage)], "shape": "hvh"}
        )
    if column == "net_reserve_mw":
        figure.add_scatter(x=rows["week"], y=rows["floor_mw"], name="floor", line=GUIDE | {"shape": "hvh"})
    return figure
