"""What several battery reports share."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ies_ml.arrays import Ints
from ies_ml.reporting.charts import as_text, chart
from ies_ml.reporting.page import Section

MOST_POINTS = 4000
_MOST_UNREADABLE = 5


def cautions_of(summary: Mapping[str, Any]) -> list[str]:
    """List all that a reader must know before trusting the answer."""
    cautions = list(summary.get("cautions", []))
    if summary.get("simulated"):
        others = [caution for caution in cautions if getattr(caution, "code", "") != "simulated"]
        cautions = ["These cells are simulated, not measured.", *others]
    unreadable = [f"Not read: {reason}" for reason in summary.get("unreadable", {}).values()]
    if (n_more := len(unreadable) - _MOST_UNREADABLE) > 0:
        unreadable[_MOST_UNREADABLE:] = [f"{n_more} more files were not read; the summary lists them all."]
    return cautions + unreadable


def evenly(count: int, most: int) -> Ints:
    """Return positions of at most `most` of `count` things, spread evenly from the first to the last."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def curve_names(table: pd.DataFrame) -> list[str]:
    return as_text(f"{cell}, cycle {cycle}" for cell, cycle in zip(table["cell_id"], table["cycle"], strict=True))


def ranked_intervals(estimates: pd.DataFrame, by: str, colours: Mapping[str, str], noun: str) -> go.Figure:
    """Draw estimates from best to worst with their intervals, coloured by a column."""
    ranked = estimates.dropna(subset="soh_pct").sort_values("soh_pct", ascending=False)
    ranked = ranked.assign(rank=np.arange(1, len(ranked) + 1)).iloc[evenly(len(ranked), 500)]
    figure = chart(f"{noun}, from best to worst", "SOH (%)")
    for name, colour in colours.items():
        rows = ranked[ranked[by] == name]
        bars = {"array": rows["high_pct"] - rows["soh_pct"], "arrayminus": rows["soh_pct"] - rows["low_pct"]}
        figure.add_scatter(
            x=rows["rank"],
            y=rows["soh_pct"],
            error_y={**bars, "width": 0, "thickness": 1},
            text=curve_names(rows),
            mode="markers",
            marker_color=colour,
            name=name,
            showlegend=True,
        )
    return figure


def refusals(estimates: pd.DataFrame, noun: str = "tests") -> list[Section]:
    """Return a section that counts each reason for giving no estimate, if there was any."""
    counts = estimates[estimates["status"] != "ok"].groupby(["status", "reason"]).size().reset_index(name=noun)
    text = "A measured capacity needs no estimate, and an extrapolated one is not to be relied on. The others get none."
    return [Section(f"{noun.capitalize()} without an estimate", text, table=counts)] if len(counts) else []
