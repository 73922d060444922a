"""The reports of `life train`, `predict` and `evaluate`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ies_ml.battery.life.baselines import BASELINES
from ies_ml.battery.life.evaluation import LifeEvaluation
from ies_ml.battery.life.histories import AGES, Age, History
from ies_ml.battery.life.prediction import LifePrediction
from ies_ml.battery.reports.parts import cautions_of, evenly
from ies_ml.messages import percent
from ies_ml.reporting.charts import BLUE, GREY, GUIDE, ORANGE, PALETTE, add_band, as_text, chart
from ies_ml.reporting.page import Page, Section, amount, settings_table, show

_MOST_FANS = 6
_MOST_POINTS_IN_A_FAN = 400
_MOST_RANKED = 500
_BASELINE_NAMES = dict(zip(BASELINES, ("The median life", "A straight line", "Ridge", "Extra trees"), strict=True))
_FAN_TEXT = "The line is the median, and the bands hold half and nine tenths of the fade's likely courses."


def training_page(summary: dict[str, Any]) -> Page:
    trained = summary["training_range"]
    errors = summary["held_out_errors"]
    words = AGES[summary["age"]].words
    lowest = f"{np.ceil(10 * trained['lowest_soh_pct'] - 1e-5) / 10:g} %"
    answer = (
        f"Trained on {trained['n_cells']:,} cells, watched for up to {amount(trained['oldest_age'])} {words}. "
        f"The model answers for any end down to {lowest}. "
        f"On held-out cells, the median error of a remaining life is {errors['whole_median_pct']:.1f} %."
    )
    figures = {
        "Cells": f"{trained['n_cells']:,}",
        "Lowest end": lowest,
        "Error, whole histories": f"{errors['whole_median_pct']:.1f} %",
        "Error, partial histories": f"{errors['partial_median_pct']:.1f} %",
    }
    inputs = summary["inputs"]
    read = [
        *inputs["conditions"],
        *["chemistry"] * bool(inputs["chemistries"]),
        *["curves"] * bool(inputs["voltage_v"]),
    ]
    ranges = {"nominal_ah": trained["nominal_ah"], **trained["conditions"], "chemistry": list(trained["chemistry"])}
    text = f"Besides the capacities, the model reads: {', '.join(read) or 'nothing'}."
    sections = [
        Section("Training range", text, table=settings_table(ranges)),
        Section("Settings", table=settings_table(summary["settings"])),
    ]
    return Page("Remaining life: training", answer, figures, sections, cautions_of(summary), summary["notes"], [text])


def prediction_page(prediction: LifePrediction) -> Page:
    summary = prediction.summary
    age = AGES[summary["age"]]
    lives = prediction.lives
    end = f"{summary['end_soh_pct']:g} %"
    answered = lives.dropna(subset=f"end_{age.key}").sort_values(f"end_{age.key}")
    left = answered[f"end_{age.key}"] - answered[f"last_{age.key}"]
    figures = {"Cells with a life": f"{len(answered):,} of {len(lives):,}", "End of life": end}
    if len(answered) == 0:
        answer = f"No cell gets a life. {lives.loc[lives['status'] == 'beyond_training', 'reason'].iloc[0]}"
    elif len(answered) == 1:
        (row,) = answered.to_dict("records")
        answer = (
            f"Cell {row['cell_id']} reaches {end} at {amount(row[f'end_{age.key}'])} {age.words} "
            f"({percent(summary['interval_level'])} interval: {amount(row[f'low_{age.key}'])} to "
            f"{amount(row[f'high_{age.key}'])}), which is {amount(left.iloc[0])} after its last test."
        )
    else:
        answer = (
            f"{len(answered):,} cells have {amount(left.min())} to {amount(left.max())} {age.words} left "
            f"before they reach {end}, if they go on being used as they were. The median is {amount(left.median())}."
        )
    if len(answered):
        figures[f"Median {age.words} left"] = amount(left.median())

    drawn = answered if len(answered) else lives[lives["cell_id"].isin(prediction.fade["cell_id"])]
    ranking = [_ranked_ends(answered, age)] if len(answered) > 1 else []
    table = _rounded(lives, age)
    sections = [
        Section("The fade ahead", _fans_text(drawn), _fans(drawn, prediction.fade, prediction.histories, summary)),
        Section(
            "Lives", f"The bars are {percent(summary['interval_level'])} intervals." * len(ranking), ranking, table
        ),
    ]
    printed = [table.drop(columns="reason")]
    return Page("Remaining life", answer, figures, sections, cautions_of(summary), summary["notes"], printed)


def evaluation_page(evaluation: LifeEvaluation) -> Page:
    summary = evaluation.summary
    age = AGES[summary["age"]]
    scored = evaluation.lives.dropna(subset=[f"true_{age.key}", f"end_{age.key}"]).sort_values(f"true_{age.key}")
    level = percent(summary["interval_level"])
    cells = "unseen cells" if summary["mode"] == "cross-validation" else "cells"
    answer = (
        f"From the first {summary['seen']:,g} {age.words}, the age at {summary['end_soh_pct']:g} % is predicted with a "
        f"mean error of {summary['mape']:.1f} % on {summary['n_cells']:,} {cells}. "
        f"The {level} intervals hold {percent(summary['coverage'])} of them."
    )
    errors = {"This model": summary["mape"]} | {
        title: summary["baselines"][name]["mape"] for name, title in _BASELINE_NAMES.items()
    }
    best = min(errors, key=lambda name: np.inf if errors[name] is None else errors[name])
    if best != "This model":
        answer += f" {best} did better, with {errors[best]:.1f} %."
    methods = pd.DataFrame({"method": list(errors), "MAPE (%)": pd.Series(list(errors.values()), dtype="float64")})
    figures = {
        "MAPE": f"{summary['mape']:.1f} %",
        f"Held by {level} intervals": percent(summary["coverage"]),
        "Mean half-width": f"± {summary['half_width_pct']:.0f} %",
        "Cells": f"{summary['n_cells']:,}",
    }
    fans = _fans(scored, evaluation.fade, evaluation.histories, summary)
    sections = [
        Section("Fade against the truth", f"{_fans_text(scored)} The model saw only the dark points.", fans),
        Section("Predicted against true", f"The bars are {level} intervals.", [_parity(scored, age)]),
        Section(
            "Beside simple methods", "Ridge and the trees are trained for this age and this end alone.", table=methods
        ),
        Section("Cells", table=_rounded(evaluation.lives.drop(columns="reason"), age)),
    ]
    return Page(
        "Remaining life: evaluation", answer, figures, sections, cautions_of(summary), summary["notes"], [methods]
    )


def _rounded(lives: pd.DataFrame, age: Age) -> pd.DataFrame:
    """Show ages without the decimals that their intervals make idle."""
    ages = [name for name in lives.columns if name.endswith(f"_{age.key}")]
    return lives.assign(**{name: [show(one) if pd.isna(one) else amount(one) for one in lives[name]] for name in ages})


def _fans_text(ordered: pd.DataFrame) -> str:
    chosen = (
        f" These are {_MOST_FANS} cells, from the shortest life to the longest." if len(ordered) > _MOST_FANS else ""
    )
    return _FAN_TEXT + chosen


def _fans(
    ordered: pd.DataFrame, fade: pd.DataFrame, histories: Sequence[History], summary: Mapping[str, Any]
) -> list[go.Figure]:
    age = AGES[summary["age"]]
    by_id = {cell.cell_id: cell for cell in histories}
    figures = []
    for cell_id in ordered["cell_id"].iloc[evenly(len(ordered), _MOST_FANS)]:
        figure = _fan(by_id[cell_id], fade[fade["cell_id"] == cell_id], age)
        figure.add_hline(summary["end_soh_pct"], line=GUIDE)
        figures.append(figure)
    return figures


def _fan(cell: History, fade: pd.DataFrame, age: Age) -> go.Figure:
    figure = chart(f"Age of {as_text([cell.cell_id])[0]} ({age.words})", "SOH (%)")
    ages = fade[age.key].to_numpy()
    quantiles = fade.drop(columns=["cell_id", age.key])
    floor_pct = float(np.nanmin(quantiles))
    for low, high, name in (("q05_pct", "q95_pct", "90 %"), ("q25_pct", "q75_pct", "50 %")):
        add_band(figure, ages, quantiles[low].fillna(floor_pct), quantiles[high].fillna(floor_pct), name)
    figure.update_traces(showlegend=False)
    figure.add_scatter(x=ages, y=quantiles["q50_pct"], mode="lines", line={"color": BLUE}, name="median")

    drawn = cell.take(evenly(len(cell.age), _MOST_POINTS_IN_A_FAN))
    is_seen = drawn.age <= ages[0]
    for name, rows, colour in (("seen", is_seen, PALETTE[-1]), ("later", ~is_seen, ORANGE)):
        if rows.any():
            marker = {"color": colour, "size": 4 if len(drawn.age) > 100 else 6}
            figure.add_scatter(x=drawn.age[rows], y=drawn.soh_pct[rows], mode="markers", marker=marker, name=name)
    top_pct = np.quantile(cell.soh_pct, 0.99)
    margin_pct = 0.08 * (top_pct - floor_pct) + 0.1
    return figure.update_yaxes(range=[floor_pct - margin_pct, top_pct + margin_pct])


def _ends_with_bars(lives: pd.DataFrame, x: Any, age: Age, name: str) -> go.Scatter:
    end = lives[f"end_{age.key}"]
    bars = {"array": lives[f"high_{age.key}"] - end, "arrayminus": end - lives[f"low_{age.key}"]}
    error_y = {**bars, "width": 0, "thickness": 1}
    text = as_text(lives["cell_id"])
    return go.Scatter(x=x, y=end, error_y=error_y, text=text, mode="markers", marker_color=BLUE, name=name)


def _ranked_ends(ordered: pd.DataFrame, age: Age) -> go.Figure:
    places = evenly(len(ordered), _MOST_RANKED)
    lives = ordered.iloc[places]
    figure = chart("Cells, from the shortest life to the longest", f"Age ({age.words})")
    figure.add_trace(_ends_with_bars(lives, places + 1, age, "end of life"))
    figure.add_scatter(x=places + 1, y=lives[f"last_{age.key}"], mode="markers", marker_color=GREY, name="last test")
    return figure.update_yaxes(rangemode="tozero")


def _parity(scored: pd.DataFrame, age: Age) -> go.Figure:
    lives = scored.iloc[evenly(len(scored), _MOST_RANKED)]
    truth = lives[f"true_{age.key}"]
    figure = chart(f"True end ({age.words})", f"Predicted end ({age.words})")
    figure.add_scatter(x=[truth.min(), truth.max()], y=[truth.min(), truth.max()], mode="lines", line=GUIDE)
    figure.add_trace(_ends_with_bars(lives, truth, age, "cells"))
    return figure.update_layout(showlegend=False)
