"""The report of `battery evaluate`."""

from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ies_ml.battery.health.evaluation import Evaluation
from ies_ml.battery.health.incremental import (
    nearest_five,
)
from ies_ml.battery.health.kinds.kind import Kind
from ies_ml.battery.reports.parts import MOST_POINTS, cautions_of, curve_names, evenly, refusals
from ies_ml.messages import percent
from ies_ml.reporting.charts import BLUE, GREY, GUIDE, ORANGE, RED, as_text, chart
from ies_ml.reporting.page import Page, Section, show

_OUR_MODEL = "This model"
_NAMES = {
    "mean": "Mean of training",
    "ridge": "Ridge baseline",
    "extra_trees": "Extra trees",
    "paper": "The paper's method",
}


def evaluation_page(evaluation: Evaluation, tests: Kind[Any] | None) -> Page:
    """Lay out an evaluation. One that was put together by hand has no `tests` to show."""
    summary = evaluation.summary
    windows = evaluation.tables["windows"]
    rows = np.flatnonzero(evaluation.estimates["scored"])
    scored = evaluation.estimates[evaluation.estimates["scored"]].dropna(subset="soh_pct")
    scored = scored.assign(
        error=scored["soh_pct"] - scored["true_soh_pct"],
        covered=scored["true_soh_pct"].between(scored["low_pct"], scored["high_pct"]),
    )
    level = f"{100 * summary['interval_level']:g} %"
    fitted = "All use the same folds."
    if summary["mode"] != "cross-validation":
        fitted = "The model comes trained, but the others are cross-validated on these cells alone."
    sections = [
        Section(
            "Estimate against truth",
            "Each point is a test. A refused one is drawn, and counted, at the model's raw output.",
            [_parity(scored), _errors_and_intervals(scored, level)],
        ),
        Section(
            "Beside simple methods",
            f"{fitted} The paper's method needs a discharge from full with a peak and a valley of dQ/dV.",
            table=comparison(summary),
        ),
        *([_window_section(windows)] if len(windows) > 1 else []),
        _cell_section(scored, summary["interval_level"]),
        _temperature_section(scored),
        *(tests.report_sections(evaluation.correlations, rows) if tests else []),
        *refusals(evaluation.estimates),
    ]
    figures = {
        "RMSE, SOH points": show(summary["rmse"]),
        "Largest error": show(summary["max_error"]),
        f"Inside the {level} interval": percent(summary["coverage"]),
        "Refused": f"{summary['n_refused']:,} of {summary['n_refused'] + summary['n_estimated']:,}",
    }
    return Page(
        "Battery health: evaluation",
        _answer(summary, tests.description if tests else "a partial test"),
        figures,
        sections,
        cautions_of(summary),
        summary["notes"],
        overview=[comparison(summary), *([_named_first(windows)] if len(windows) > 1 else [])],
    )


def _answer(summary: dict[str, Any], test: str) -> str:
    how = "each unseen in training" if summary["mode"] == "cross-validation" else "with a trained model"
    by = "" if _model_name(summary) == _OUR_MODEL else f" by {_model_name(summary)}"
    if summary["rmse"] is None:
        return "The model could answer none of these tests."
    return (
        f"From {test}, SOH{by} has an RMSE of {summary['rmse']:.2f} points "
        f"over {summary['n_cells']} cells, {how}. The {100 * summary['interval_level']:g} % intervals hold "
        f"{percent(summary['coverage'])} of the true values; {summary['n_refused']:,} of "
        f"{summary['n_refused'] + summary['n_estimated']:,} tests were refused."
    )


def _model_name(summary: dict[str, Any]) -> str:
    name = str(summary.get("estimator", "SOHEstimator"))
    return _OUR_MODEL if name == "SOHEstimator" else name


def comparison(summary: dict[str, Any]) -> pd.DataFrame:
    ours = {**summary, "n": summary["n_scored"], "model_rmse": summary["rmse"]}
    rows = {_model_name(summary): ours} | {
        _NAMES[name]: errors or {"n": 0} for name, errors in summary["baselines"].items()
    }
    headers = {
        "rmse": "RMSE",
        "mae": "MAE",
        "max_error": "Largest",
        "n": "Curves",
        "model_rmse": "Model's RMSE there",
    }
    table = pd.DataFrame(list(rows.values()), columns=list(headers)).rename(columns=headers)
    table.insert(0, "Method", list(rows))
    return table


def _parity(scored: pd.DataFrame) -> go.Figure:
    figure = chart("True SOH (%)", "Estimated SOH (%)")
    ends = [scored["true_soh_pct"].min(), scored["true_soh_pct"].max()]
    figure.add_scatter(x=ends, y=ends, mode="lines", line=GUIDE, showlegend=False, hoverinfo="skip")
    shown = scored.iloc[evenly(len(scored), MOST_POINTS)]
    is_ok = shown["status"] == "ok"
    kinds = {
        "inside its interval": is_ok & shown["covered"],
        "outside": is_ok & ~shown["covered"],
        "refused": ~is_ok,
    }
    for (name, is_kind), colour in zip(kinds.items(), (BLUE, ORANGE, RED), strict=True):
        rows = shown[is_kind]
        marker = {"color": colour, "size": 5, "opacity": 0.7}
        figure.add_scatter(
            x=rows["true_soh_pct"],
            y=rows["soh_pct"],
            text=curve_names(rows),
            mode="markers",
            marker=marker,
            name=name,
        )
    return figure


def _errors_and_intervals(scored: pd.DataFrame, level: str) -> go.Figure:
    ranked = scored.assign(half=scored["high_pct"] - scored["soh_pct"]).sort_values("half")
    ranked = ranked.iloc[evenly(len(ranked), MOST_POINTS)]
    share = np.linspace(0, 100, len(ranked))
    figure = chart("Tests, by width of interval (%)", "Error (SOH points)")
    band = {"x": np.r_[share, share[::-1]], "y": np.r_[ranked["half"], -ranked["half"][::-1]]}
    figure.add_scatter(**band, fill="toself", fillcolor="rgba(0,114,178,0.15)", mode="none", name=f"{level} interval")
    marker = {"color": BLUE, "size": 4}
    figure.add_scatter(
        x=share, y=ranked["error"], text=curve_names(ranked), mode="markers", marker=marker, name="error"
    )
    return figure


def _errors_by(scored: pd.DataFrame, key: Any) -> pd.DataFrame:
    groups = scored.assign(square=scored["error"] ** 2).groupby(key)
    return pd.DataFrame(
        {
            "Curves": groups.size(),
            "RMSE": groups["square"].mean() ** 0.5,
            "Mean error": groups["error"].mean(),
            "Coverage (%)": 100 * groups["covered"].mean(),
        }
    )


def _cell_section(scored: pd.DataFrame, level: float) -> Section:
    cells = _errors_by(scored, "cell_id").nlargest(30, "RMSE")
    errors = chart("Cell", "RMSE (SOH points)")
    coverage = chart("Cell", "Inside the interval (%)")
    for figure, column, colour in ((errors, "RMSE", BLUE), (coverage, "Coverage (%)", GREY)):
        figure.add_bar(x=as_text(cells.index), y=cells[column], marker_color=colour).update_xaxes(type="category")
    coverage.add_hline(100 * level, line={**GUIDE, "color": RED})
    text = "Worst first, thirty at most. A cell's errors go together, so coverage holds over cells and not within each."
    return Section("Error and coverage by cell", text, [errors, coverage])


def _temperature_section(scored: pd.DataFrame) -> Section:
    table = _errors_by(scored, nearest_five(scored["temperature_c"].to_numpy()))
    if table.empty:
        return Section("Error by temperature", "The data gives no temperatures.")
    table = table.set_axis([f"{degrees:g} °C" for degrees in table.index]).reset_index(names="Temperature")
    return Section("Error by temperature", "At the start of the test, to the nearest 5 °C.", table=table)


def _named_first(windows: pd.DataFrame) -> pd.DataFrame:
    return windows[["test", "start", *windows.columns.drop(["test", "start"])]]


def _window_section(windows: pd.DataFrame) -> Section:
    errors = chart("Length of the test (min)", "RMSE (SOH points)")
    intervals = chart("Length of the test (min)", "Half the typical interval (SOH points)")
    for test, rows in windows.groupby("test", sort=False):
        depths = ["" if np.isnan(depth) else f"{depth:g} %" for depth in rows["window_pct"]]
        line = {"x": rows["test_minutes"], "text": depths, "name": str(test), "showlegend": True}
        style = {"mode": "lines+markers+text", "textposition": "top center", "marker_size": 9}
        errors.add_scatter(y=rows["rmse"], **line, **style)
        intervals.add_scatter(y=rows["interval_width"] / 2, **line, **style)
    text = (
        "Pick the shortest test whose error serves. The minutes leave out the full charge that a rest or a discharge "
        "from full needs first. Each row counts only the curves that hold its test."
    )
    charts = [
        figure.update_xaxes(rangemode="tozero").update_yaxes(rangemode="tozero") for figure in (errors, intervals)
    ]
    return Section("Error against test length", text, charts, _named_first(windows))
