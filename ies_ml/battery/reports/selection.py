"""The report of `battery select`."""

import pandas as pd
import plotly.graph_objects as go

from ies_ml.battery.reports.parts import MOST_POINTS, cautions_of, evenly
from ies_ml.battery.screening.selection import Selection
from ies_ml.errors import listed
from ies_ml.reporting.charts import BLUE, GREEN, GREY, ORANGE, as_text, chart
from ies_ml.reporting.page import Page, Section

_MOST_MAPS = 6


def selection_page(selection: Selection) -> Page:
    summary = selection.summary
    lot = selection.lot
    chosen = summary["cells"]
    answer = "No cell is left to select."
    if chosen:
        answer = f"Test {len(chosen):,} of {summary['n_cells']:,} cells in full: {listed(chosen, 20)}."
    figures = {"Selected": f"{len(chosen):,}", "Measured": f"{summary['n_measured']:,}"}
    if summary["n_full_test"] is not None:
        figures["Without a grade so far"] = f"{summary['n_full_test']:,}"
    figures["No usable short test"] = f"{len(summary['unusable']):,}"

    selected = selection.tables["selected"].dropna(axis="columns", how="all")
    next_step = "Add their full tests or capacities to the folder. Then train and screen, or select again."
    sections = [Section("Cells to test in full", next_step, table=selected)] if chosen else []
    for name, of_type in list(lot.dropna(subset="x").groupby("type"))[:_MOST_MAPS]:
        text = "Each point is a cell's short test. Cells that lie close together had similar tests."
        sections.append(Section(f"The lot: {name}", text, [_map(of_type)]))
    if summary["unusable"]:
        unusable = lot.loc[lot["status"] == "unusable", ["cell_id", "reason"]]
        sections.append(Section("Cells with no usable short test", "They were passed over.", table=unusable))
    printed: list[pd.DataFrame | str] = [selected, next_step] if chosen else []
    return Page("Cells to test in full", answer, figures, sections, cautions_of(summary), summary["notes"], printed)


def _map(lot: pd.DataFrame) -> go.Figure:
    figure = chart("First principal component (scaled)", "Second (scaled)")
    is_waiting = lot["status"] == "waiting"
    is_open = lot["grade"] == "full_test"
    groups = {
        "graded" if lot["grade"].notna().any() else "not selected": (is_waiting & ~is_open, GREY, 6),
        "no grade yet": (is_waiting & is_open, ORANGE, 6),
        "measured": (lot["status"] == "measured", GREEN, 11),
        "selected": (lot["status"] == "selected", BLUE, 13),
    }
    for name, (is_shown, colour, size) in groups.items():
        if is_shown.any():
            rows = lot[is_shown].iloc[evenly(int(is_shown.sum()), MOST_POINTS)]
            points = {"x": rows["x"], "y": rows["y"], "text": as_text(rows["cell_id"])}
            figure.add_scatter(**points, mode="markers", marker={"color": colour, "size": size}, name=name)
    return figure
