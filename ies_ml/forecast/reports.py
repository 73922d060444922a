"""The reports of `forecast train`, `predict` and `evaluate`."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ies_ml.forecast import charts
from ies_ml.forecast.evaluation import Evaluation
from ies_ml.forecast.history import History
from ies_ml.forecast.outlook import Outlook
from ies_ml.forecast.remarks import bound_notes
from ies_ml.forecast.trained import Trained
from ies_ml.learning.checkpoint import read_checkpoint
from ies_ml.reporting.page import Page, Section, settings_table, show

_MOST_SERIES = 4
_MOST_PATHS = 20
_FAN_STEPS = 24 * 14
_MOST_FAN_STEPS = 3000


def training_summary(path: Path, trained: Trained, history: History) -> dict[str, Any]:
    about = read_checkpoint(path).describe()
    inputs = ", ".join(["its own past", "the calendar", *trained.recipe.known])
    notes = [f"The inputs for {trained.recipe.target} are {inputs}.", *history.notes, *bound_notes(trained)]
    return {"model": str(path), **about.pop("held_out_errors"), **about, "notes": notes}


def training_page(summary: dict[str, Any]) -> Page:
    span, settings = summary["training_range"], summary["settings"]
    answer = (
        f"Trained on {settings['target']} from {_moment(span['start'])} to {_moment(span['end'])}. "
        f"On the steps held out from {_moment(span['held_out_from'])}, {_errors(summary)}"
    )
    figures = {**_figures(summary, settings["quantiles"]), "Steps": f"{span['n_steps']:,} of {summary['step']}"}
    text = "These steps also set the calibration, so an evaluation on later ones is the real test."
    values = settings | {f"weight of the view {name!r}": show(weight) for name, weight in summary["views"].items()}
    table = settings_table(values)
    sections = [Section("Held-out errors", text, table=comparison(summary)), Section("Settings", table=table)]
    return Page("Forecaster", answer, figures, sections, summary["cautions"], summary["notes"])


def outlook_page(outlook: Outlook, summary: dict[str, Any], scenarios: pd.DataFrame | None) -> Page:
    history, table, target = outlook.history, outlook.table, outlook.history.columns[0]
    issues = (
        f"issued {_moment(summary['issued'])}" if summary["n_issues"] == 1 else f"in {summary['n_issues']:,} issues"
    )
    answer = f"Forecast {target} from {_moment(summary['start'])} to {_moment(summary['end'])}, {issues}. "
    if table["id"].nunique() == 1:
        least, mean, most = (show(find(outlook.predicted.median)) for find in (np.min, np.mean, np.max))
        answer += f"Its median runs from {least} to {most}, and averages {mean}. "
    if summary["n_scored"]:
        answer += f"On the {summary['n_scored']:,} steps that were measured, {_errors(summary)}"
        figures = _figures(summary, outlook.levels.tolist())
    else:
        answer += f"On the held-out days of training, {_errors(summary['held_out_errors'])}"
        figures = {"Held-out MAE": show(summary["held_out_errors"]["mae"]), "Steps": f"{len(table):,}"}
    fans, first, names = [], outlook.rows.time.min(), table["id"].unique()[:_MOST_SERIES]
    for name in names:
        rows = table[table["id"] == name].head(_MOST_FAN_STEPS)
        earlier = slice(max(0, first - min(_FAN_STEPS, max(24, 2 * len(rows)))), first)
        before = pd.Series(history.target[history.ids.index(name), earlier], history.times[earlier])
        fans.append(charts.fan(rows, _title(target, name), before))
    sections = [Section("Forecast", _shown(table), fans)]
    if scenarios is not None:
        some = scenarios[(scenarios["issued"] == outlook.issued[0]) & (scenarios["scenario"] <= _MOST_PATHS)]
        lines = [charts.paths(some[some["id"] == name], _title(target, name)) for name in names]
        sections.append(Section("Scenarios", "Paths with their probabilities. All are in scenarios.csv.", lines))
    return Page("Forecast", answer, figures, sections, summary["cautions"], summary["notes"])


def evaluation_page(result: Evaluation, target: str) -> Page:
    summary, table = result.summary, result.forecasts
    answer = f"Scored {target} from {_moment(summary['start'])} to {_moment(summary['end'])}: {_errors(summary)}"
    figures = _figures(summary, list(charts.levels_of(table).values())) | {"Issues": f"{summary['n_issues']:,}"}
    errors = [charts.errors_by_lead(result.medians, target), charts.errors_over_time(result.medians, target)]
    fans = []
    for name in table["id"].unique()[:_MOST_SERIES]:
        rows = table[table["id"] == name]
        times = rows["time"].drop_duplicates().sort_values()
        ends = [times[:_FAN_STEPS], times[_FAN_STEPS:][-_FAN_STEPS:]][: 2 if table["id"].nunique() == 1 else 1]
        fans += [charts.fan(rows[rows["time"].isin(some)], _title(target, name)) for some in ends if len(some)]
    same = "All methods see the same history, known columns and bounds."
    honest = "Quantiles that mean what they say lie on the diagonal. Below it they are too low."
    sections = [
        Section("Beside simpler forecasts", same, errors, comparison(summary)),
        Section("Forecasts", f"A sample of the scored steps. {_shown(table)}", fans),
        Section("Reliability", honest, [charts.reliability_plot(result.reliability)]),
    ]
    if len(by_id := summary["mae_by_id"]) > 1:
        sections.append(Section("By series", table=pd.DataFrame({"id": list(by_id), "MAE": list(by_id.values())})))
    return Page("Forecast evaluation", answer, figures, sections, summary["cautions"], summary["notes"])


def comparison(summary: dict[str, Any]) -> pd.DataFrame:
    errors = {"network": summary, **summary["baselines"]}
    labels = {"mae": "MAE", "rmse": "RMSE", "pinball": "pinball loss", "coverage": "coverage"}
    table = pd.DataFrame([errors[name] for name in charts.METHODS if name in errors], columns=list(labels), dtype=float)
    table.insert(0, "method", [label for name, (label, _) in charts.METHODS.items() if name in errors])
    return table.rename(columns=labels).dropna(subset="MAE")


def _errors(errors: dict[str, Any]) -> str:
    others = {name: one["mae"] for name, one in errors["baselines"].items() if one["mae"] is not None}
    if not others:
        return f"MAE is {show(errors['mae'])}."
    best = min(others, key=lambda name: others[name])
    return (
        f"MAE is {show(errors['mae'])}, against {show(others[best])} for the best baseline, {charts.METHODS[best][0]}."
    )


def _figures(errors: dict[str, Any], levels: list[float]) -> dict[str, str]:
    figures = {"MAE": show(errors["mae"]), "Pinball loss": show(errors["pinball"])}
    if errors["coverage"] is not None:
        figures[f"Inside the {100 * (levels[-1] - levels[0]):.4g} % band"] = f"{100 * errors['coverage']:.0f} %"
    return figures


def _shown(table: pd.DataFrame) -> str:
    count = table["id"].nunique()
    return "Every step is in forecast.csv." if count <= _MOST_SERIES else f"All {count:,} series are in forecast.csv."


def _title(target: str, name: str) -> str:
    return target if name == target else f"{target} of {name}"


def _moment(stamp: str) -> str:
    return f"{pd.Timestamp(stamp):%Y-%m-%d %H:%M}"
