"""The reports of `forecast train`, `predict` and `evaluate`. Times are shown as the local clock shows them."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ies_ml.forecast.model.forecasts import Forecasts
from ies_ml.forecast.scoring.evaluation import Evaluation
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.reporting.charts import BLUE, GREEN, GREY, GUIDE, ORANGE, PINK, RED, add_band, as_text, by_day, chart
from ies_ml.reporting.page import Page, Section, settings_table, show

_MOST_SERIES = 4
_MOST_PATHS = 20
_FAN_STEPS = 24 * 14
_MOST_FAN_STEPS = 3000

METHODS = {
    "network": ("quantile network", BLUE),
    "gradient_boosting": ("gradient boosting", GREEN),
    "linear": ("linear", ORANGE),
    "seasonal_naive": ("seasonal naive", PINK),
    "persistence": ("persistence", GREY),
}
_MOST_BANDS = 4
_MOST_LEADS = 48


def training_page(summary: dict[str, Any]) -> Page:
    span = summary["training_range"]
    settings = summary["settings"]
    answer = (
        f"Trained on {_names(settings['target'])} from {_moment(span['start'])} to {_moment(span['end'])}. "
        f"On the steps held out from {_moment(span['held_out_from'])}, {_errors(summary)}"
    )
    figures = {**_figures(summary, settings["quantiles"]), "Steps": f"{span['n_steps']:,} of {summary['step']}"}
    text = "These steps also set the calibration, so an evaluation on later ones is the real test."
    values = settings | {f"weight of the view {name!r}": show(weight) for name, weight in summary["views"].items()}
    values["delayed"] = [f"{name} by {delay}" for name, delay in (settings.get("delayed") or {}).items()]
    table = settings_table(values)
    errors = comparison(summary)
    sections = [Section("Held-out errors", text, table=errors), Section("Settings", table=table)]
    return Page("Forecaster", answer, figures, sections, summary["cautions"], summary["notes"], [errors])


def forecast_page(forecasts: Forecasts, summary: dict[str, Any], scenarios: pd.DataFrame | None) -> Page:
    history = forecasts.history
    table = forecasts.table
    target = _names(history.ids) if history.has_several_targets else history.columns[0]
    issues = (
        f"issued {_moment(summary['issued'])}" if summary["n_issues"] == 1 else f"in {summary['n_issues']:,} issues"
    )
    answer = f"Forecast {target} from {_moment(summary['start'])} to {_moment(summary['end'])}, {issues}. "
    if table["id"].nunique() == 1:
        least, mean, most = (show(find(forecasts.predicted.median)) for find in (np.min, np.mean, np.max))
        answer += f"Its median runs from {least} to {most}, and averages {mean}. "
    if summary["n_scored"]:
        answer += f"On the {summary['n_scored']:,} steps that were measured, {_errors(summary)}"
        figures = _figures(summary, forecasts.levels.tolist())
    elif record := summary["track_record"]:
        answer += _record_sentence(record)
        figures = {f"Lately: {name}": value for name, value in _figures(record, forecasts.levels.tolist()).items()}
    else:
        answer += f"On the held-out days of training, {_errors(summary['held_out_errors'])}"
        held_out = _figures(summary["held_out_errors"], forecasts.levels.tolist())
        figures = {f"Held-out {name}": value for name, value in held_out.items() if name.startswith("MAE")}
        figures["Steps"] = f"{len(table):,}"
    fans = []
    first = forecasts.rows.time.min()
    names = table["id"].unique()[:_MOST_SERIES]
    for name in names:
        rows = table[table["id"] == name].head(_MOST_FAN_STEPS)
        earlier = slice(max(0, first - min(_FAN_STEPS, max(24, 2 * len(rows)))), first)
        before = pd.Series(history.target[history.ids.index(name), earlier], history.times[earlier])
        fans.append(fan(rows, _title(target, name), before))
    sections = [Section("Forecast", _shown(table), fans)]
    if scenarios is not None:
        some = scenarios[(scenarios["issued"] == forecasts.issued[0]) & (scenarios["scenario"] <= _MOST_PATHS)]
        lines = [paths(some[some["id"] == name], _title(target, name)) for name in names]
        sections.append(Section("Scenarios", "Paths with their probabilities. All are in scenarios.csv.", lines))
    if record := summary["track_record"]:
        text = "These forecasts were replayed from what was known at their issues. " + _record_sentence(record)
        if "by_target" not in record:
            text += (
                f" The median was {show(abs(record['bias']))} too {'high' if record['bias'] > 0 else 'low'} on average."
            )
        sections.append(Section("Track record", text, table=comparison(record)))
    overview = [table.dropna(axis=1, how="all")]
    opening = "".join(f"Caution: {doubt}\n\n" for doubt in forecasts.doubts)
    cautions = summary["cautions"][len(forecasts.doubts) :]
    return Page("Forecast", opening + answer, figures, sections, cautions, summary["notes"], overview)


def _record_sentence(record: dict[str, Any]) -> str:
    return f"On its forecasts from {_moment(record['start'])} to {_moment(record['end'])}, {_errors(record)}"


def _names(targets: str | Sequence[str]) -> str:
    return targets if isinstance(targets, str) else " and ".join(targets)


def evaluation_page(result: Evaluation) -> Page:
    summary = result.summary
    table = result.forecasts
    target = summary.get("target", "the series")
    figures = _figures(summary, list(levels_of(table).values())) | {"Issues": f"{summary['n_issues']:,}"}
    by_target = {name: result.medians[result.medians["id"] == name] for name in summary.get("by_target", {})}
    errors = [
        draw(medians, name)
        for name, medians in (by_target or {target: result.medians}).items()
        for draw in (errors_by_lead, errors_over_time)
    ]
    target = _names(list(by_target) or target)
    answer = f"Scored {target} from {_moment(summary['start'])} to {_moment(summary['end'])}: {_errors(summary)}"
    fans = []
    for name in table["id"].unique()[:_MOST_SERIES]:
        rows = table[table["id"] == name]
        times = rows["time"].drop_duplicates().sort_values()
        stretches = [times[:_FAN_STEPS]]
        if table["id"].nunique() == 1 and len(times) > _FAN_STEPS:
            stretches.append(times[_FAN_STEPS:][-_FAN_STEPS:])
        fans += [fan(rows[rows["time"].isin(stretch)], _title(target, name)) for stretch in stretches]
    same = "All methods see the same history, known columns and bounds."
    honest = "Quantiles that mean what they say lie on the diagonal. Below it they are too low."
    sections = [
        Section("Beside simpler forecasts", same, errors, comparison(summary)),
        Section("Forecasts", f"A sample of the scored steps. {_shown(table)}", fans),
        Section("Reliability", honest, [reliability_plot(result.reliability)]),
    ]
    if len(by_id := summary["mae_by_id"]) > 1 and not by_target:
        sections.append(Section("By series", table=pd.DataFrame({"id": list(by_id), "MAE": list(by_id.values())})))
    overview = [comparison(summary)]
    return Page("Forecast evaluation", answer, figures, sections, summary["cautions"], summary["notes"], overview)


def comparison(summary: dict[str, Any]) -> pd.DataFrame:
    if by_target := summary.get("by_target"):
        tables = {name: comparison(errors) for name, errors in by_target.items()}
        return pd.DataFrame(pd.concat(tables, names=["target"])).reset_index("target").reset_index(drop=True)
    errors = {"network": summary, **summary["baselines"]}
    labels = {"mae": "MAE", "rmse": "RMSE", "pinball": "pinball loss", "coverage": "coverage"}
    table = pd.DataFrame([errors[name] for name in METHODS if name in errors], columns=list(labels), dtype=float)
    table.insert(0, "method", [label for name, (label, _) in METHODS.items() if name in errors])
    return table.rename(columns=labels).dropna(subset="MAE")


def _errors(errors: dict[str, Any]) -> str:
    if by_target := errors.get("by_target"):
        return " ".join(f"For {name}, {_errors(one)}" for name, one in by_target.items()).replace("For", "for", 1)
    others = {name: one["mae"] for name, one in errors["baselines"].items() if one["mae"] is not None}
    if not others:
        return f"MAE is {show(errors['mae'])}."
    best = min(others, key=lambda name: others[name])
    return f"MAE is {show(errors['mae'])}, against {show(others[best])} for the best baseline, {METHODS[best][0]}."


def _figures(errors: dict[str, Any], levels: list[float]) -> dict[str, str]:
    figures = {f"MAE of {name}": show(one["mae"]) for name, one in errors.get("by_target", {}).items()}
    figures = figures or {"MAE": show(errors["mae"]), "Pinball loss": show(errors["pinball"])}
    if errors["coverage"] is not None:
        figures[f"Inside the {100 * (levels[-1] - levels[0]):.4g} % band"] = f"{100 * errors['coverage']:.0f} %"
    return figures


def _shown(table: pd.DataFrame) -> str:
    count = table["id"].nunique()
    return "Every step is in forecast.csv." if count <= _MOST_SERIES else f"All {count:,} series are in forecast.csv."


def _title(target: str, name: str) -> str:
    return name if name in (target, *target.split(" and ")) else f"{target} of {name}"


def _moment(stamp: str) -> str:
    return f"{pd.Timestamp(stamp):%Y-%m-%d %H:%M}"


def levels_of(forecasts: pd.DataFrame) -> dict[str, float]:
    return {name: float(name[1:]) for name in forecasts.columns if name.startswith("q")}


def fan(forecasts: pd.DataFrame, title: str, before: pd.Series | None = None) -> go.Figure:
    """Draw one series' forecasts, as bands between quantiles from the outside in.

    `before` is what was measured earlier.
    """
    rows = forecasts.sort_values("issued", kind="stable").drop_duplicates("time").sort_values("time")
    figure = chart("Time", as_text([title])[0])
    times = wall_clock(pd.Index(rows["time"]))
    levels = levels_of(rows)
    names = list(levels)
    pairs = len(levels) // 2
    for place in np.unique(np.linspace(0, pairs, min(pairs, _MOST_BANDS), endpoint=False).astype(int)):
        low = names[place]
        high = names[-1 - place]
        add_band(figure, times, rows[low], rows[high], f"{100 * levels[low]:g} to {100 * levels[high]:g} %")
    if len(names) % 2:
        middle = names[pairs]
        figure.add_scatter(x=times, y=rows[middle], name="median" if middle == "q0.5" else middle, line_color=BLUE)
    measured = pd.concat([before, rows.set_index("time")["measured"]])
    if measured.notna().any():
        line = {"color": RED, "width": 1.2}
        figure.add_scatter(x=wall_clock(measured.index), y=measured, name="measured", line=line)
    return figure.update_traces(mode="lines" if len(rows) > 1 else "lines+markers")


def paths(scenarios: pd.DataFrame, title: str) -> go.Figure:
    figure = chart("Time", as_text([title])[0])
    for number, rows in scenarios.groupby("scenario"):
        name = f"{number}: {100 * rows['probability'].iloc[0]:.0f} %"
        figure.add_scatter(x=wall_clock(pd.Index(rows["time"])), y=rows["value"], mode="lines", name=name)
    return figure


def reliability_plot(reliability: pd.DataFrame) -> go.Figure:
    figure = chart("Quantile (%)", "Outcomes below it (%)")
    figure.add_scatter(x=[0, 100], y=[0, 100], mode="lines", name="ideal", line=GUIDE)
    level = 100 * reliability["level"]
    below = 100 * reliability["below"]
    return figure.add_scatter(x=level, y=below, mode="lines+markers", name="quantile network", line_color=BLUE)


def errors_by_lead(medians: pd.DataFrame, target: str) -> go.Figure:
    lead_h = medians["lead_h"]
    if lead_h.nunique() > _MOST_LEADS:
        lead_h = lead_h.groupby(pd.cut(lead_h, _MOST_LEADS // 2), observed=True).transform("mean")
    return _error_lines(medians, lead_h, "Hours after the issue", target)


def errors_over_time(medians: pd.DataFrame, target: str) -> go.Figure:
    times = wall_clock(pd.Index(medians["time"]))
    days = (times.max() - times.min()).days
    if days > 180:
        period = "M"
        title = "Month"
    elif days > 28:
        period = "W"
        title = "Week"
    else:
        period = "D"
        title = "Day"
    starts = pd.Series(times.to_period(period).start_time, medians.index)
    return by_day(_error_lines(medians, starts, title, target), days + 1)


def _error_lines(medians: pd.DataFrame, groups: pd.Series, title: str, target: str) -> go.Figure:
    figure = chart(title, as_text([f"MAE of {target}"])[0])
    for name, (label, colour) in METHODS.items():
        errors = (medians[name] - medians["measured"]).abs().groupby(groups).mean().dropna()
        figure.add_scatter(x=errors.index, y=errors, mode="lines+markers", name=label, line_color=colour, marker_size=4)
    return figure.update_yaxes(rangemode="tozero")
