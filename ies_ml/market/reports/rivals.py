"""The reports of `market train` and `market forecast`."""

from typing import Any

import pandas as pd
import plotly.graph_objects as go

from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.market.reports.parts import price_axis, report_notes
from ies_ml.market.rivals.evaluation import RivalForecast
from ies_ml.messages import percent
from ies_ml.reporting.charts import BLUE, GREEN, GREY, ORANGE, PINK, RED, add_band, chart
from ies_ml.reporting.page import Page, Section, settings_table, show

_RIVALS_MW = "Rivals' cumulative offers (MW)"
_BAND = "central 80 %"
_METHODS = {
    "quantity_mw": ("two stages", BLUE),
    "without_stage_one": ("without stage one", GREEN),
    "without_stage_two": ("without stage two", PINK),
    "without_correction": ("without the correction by prices", RED),
    "ridge": ("ridge", ORANGE),
    "last_disclosed": ("last disclosed curve", GREY),
}


def training_page(summary: dict[str, Any]) -> Page:
    span = summary["training_range"]
    errors = summary["held_out_errors"]
    settings = summary["settings"]
    whose = "the whole market" if settings["owner"] is None else f"the rivals of {settings['owner']}"
    answer = (
        f"Trained for {whose}, with a disclosure lag of {settings['disclosure_lag']} d, on prices to "
        f"{span['last_day']} and offers to {span['last_disclosed_day']}. "
        f"MAPE on held-out training days is {show(errors['mape'])} %."
    )
    figures = {
        "Disclosed days": f"{span['n_disclosed_days']:,}",
        "Held-out MAPE": f"{show(errors['mape'])} %",
        "Of stage one": f"{show(errors['stage_one_mape'])} %",
    }
    text = "Held-out days lie among the training days. A forecast of later ones is the real test."
    return Page(
        "Rival forecaster",
        answer,
        figures,
        [Section("Settings", text, table=settings_table(settings))],
        summary["cautions"],
        summary["notes"],
    )


def _comparison(summary: dict[str, Any]) -> pd.DataFrame:
    errors = {"quantity_mw": summary, **summary["baselines"]}
    rows = [{"method": label, "MAPE (%)": errors[name]["mape"]} for name, (label, _) in _METHODS.items()]
    return pd.DataFrame(rows).dropna()


def forecast_page(result: RivalForecast) -> Page:
    summary = result.summary
    table = result.comparison.assign(time=wall_clock(pd.Index(result.comparison["time"])))
    answer = f"Forecast {summary['n_periods']:,} periods from {summary['first_day']} to {summary['last_day']}. "
    figures = {"Periods": f"{summary['n_periods']:,}", "Disclosure lag": f"{summary['disclosure_lag']} d"}
    level = summary["levels"][len(summary["levels"]) // 3]
    charts = [_over_time(table[table["price"] == level], level), _last_curve(table, price_axis(summary))]
    sections = [Section("Curves", "The supply at one price over time, and one period's whole curve.", charts)]
    if summary["mape"] is None:
        answer += "The folder has no rivals' offers to score them by."
    else:
        last = summary["baselines"]["last_disclosed"]["mape"]
        answer += f"MAPE is {show(summary['mape'])} %, against {show(last)} % for the last disclosed curve. "
        answer += f"The central 80 % of scenarios holds the truth {percent(summary['coverage'])} of the time."
        figures = {
            "MAPE": f"{show(summary['mape'])} %",
            "Inside the central 80 %": percent(summary["coverage"]),
            **figures,
        }
        scored = table[table["actual_mw"] > 0]
        by_month = scored["time"].dt.to_period("M").astype("str")
        charts = [
            _errors(scored, scored["price"], price_axis(summary)),
            _errors(scored, by_month, "Month").update_xaxes(type="category"),
        ]
        text = "Without stage one, the last disclosed curve stands in for its estimates. "
        text += "Without stage two, tomorrow is taken to be as yesterday."
        estimation = pd.DataFrame(summary["estimation"]).T.set_axis(
            ["MAPE in quantity (%)", "MAPE in price (%)"], axis=1
        )
        estimation.insert(0, "method", ["stage one", "mean curve"])
        sections += [
            Section("Beside simpler forecasts", text, charts, _comparison(summary)),
            Section("Stage one", "Each day estimated on the next, from its prices and awards.", table=estimation),
        ]
    overview = _comparison(summary) if summary["n_scored"] else result.curves
    return Page("Rivals' curves", answer, figures, sections, summary["cautions"], report_notes(summary), [overview])


def _over_time(rows: pd.DataFrame, level: float) -> go.Figure:
    is_long = len(rows) > 24 * 14
    rows = rows.set_index("time").resample("D").mean() if is_long else rows.set_index("time")
    return _compared(chart("Day" if is_long else "Time", f"Offered at {level:,.4g} or less (MW)"), rows)


def _last_curve(table: pd.DataFrame, axis: str) -> go.Figure:
    scored = table.dropna(subset="actual_mw")
    time = (table if scored.empty else scored)["time"].iloc[-1]
    rows = table[table["time"] == time].set_index("price")
    return _compared(chart(f"{axis}, on {time:%Y-%m-%d at %H:%M}", _RIVALS_MW), rows)


def _compared(figure: go.Figure, rows: pd.DataFrame) -> go.Figure:
    add_band(figure, rows.index, rows["low_mw"], rows["high_mw"], _BAND)
    lines = {
        "last_disclosed": _METHODS["last_disclosed"],
        "quantity_mw": ("forecast", BLUE),
        "actual_mw": ("actual", RED),
    }
    for name, (label, colour) in lines.items():
        if rows[name].notna().any():
            figure.add_scatter(
                x=rows.index, y=rows[name], mode="lines", name=label, line={"color": colour, "width": 1.5}
            )
    return figure


def _errors(rows: pd.DataFrame, groups: "pd.Series[Any]", title: str) -> go.Figure:
    figure = chart(title, "MAPE (%)")
    for name, (label, colour) in _METHODS.items():
        errors = (100 * (rows[name] / rows["actual_mw"] - 1).abs()).groupby(groups).mean().dropna()
        figure.add_scatter(x=errors.index, y=errors, mode="lines+markers", name=label, line_color=colour)
    return figure.update_yaxes(rangemode="tozero")
