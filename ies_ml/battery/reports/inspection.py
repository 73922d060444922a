"""The report of `battery inspect`."""

from pathlib import Path
from typing import Any

import pandas as pd

from ies_ml.battery.reading.inspection import Inspection
from ies_ml.battery.reports.parts import MOST_POINTS, cautions_of, evenly
from ies_ml.reporting.charts import BLUE, ORANGE, chart
from ies_ml.reporting.page import Page, Section

_NOUNS = {
    "discharges": ("discharge", "discharges"),
    "charges": ("charge", "charges"),
    "rests": ("rest after a charge", "rests after a charge"),
    "pulses": ("train of pulses", "trains of pulses"),
}
_TEXTS = {
    "charges": "Only the part before the constant-voltage hold can serve as a test.",
    "rests": "A rest counts from the end of its charge, and serves as a test unless that fell short of full.",
    "pulses": "A train runs from the last resting sample before it through the rest after it.",
}


def inspection_page(inspection: Inspection) -> Page:
    summary = inspection.summary
    discharges = inspection.discharges
    curves = inspection.curves
    log = inspection.log.iloc[evenly(len(inspection.log), 3 * MOST_POINTS)]
    voltage = chart("Time (h)", "Voltage (V)")
    current = chart("Time (h)", "Current (A), negative in discharge")
    voltage.add_scatter(x=log["time_s"] / 3600, y=log["voltage_v"], mode="lines", line_color=BLUE)
    current.add_scatter(x=log["time_s"] / 3600, y=log["current_a"], mode="lines", line_color=ORANGE)
    figure = chart("Charge delivered (Ah)", "Voltage (V)")
    for index in evenly(len(curves), 7):
        samples = curves.offsets[index] + evenly(curves.lengths[index], 600)
        name = f"cycle {discharges['cycle'].iloc[index]}"
        figure.add_scatter(
            x=curves.charge_ah[samples], y=curves.voltage_v[samples], mode="lines", name=name, showlegend=True
        )

    answer = f"{Path(summary['file']).name}: vendor {summary['vendor']}, {summary['n_rows']:,} rows, "
    tables = inspection.tables
    counts = [
        f"{len(tables[name]):,} {one if len(tables[name]) == 1 else several}"
        for name, (one, several) in _NOUNS.items()
        if name in tables and (len(tables[name]) or name == "discharges")
    ]
    answer += f"{', '.join(counts)}. {_serves_sentence(summary.get('longest', []))}"
    figures = {"Discharges": f"{len(discharges):,}"}
    sections = []
    if len(discharges):
        figures |= {
            "From a full charge": f"{discharges['from_full'].sum():,}",
            "Complete": f"{discharges['complete'].sum():,}",
            "Counter mismatches": f"{discharges['mismatch'].sum():,}",
        }
        text = "The chart shows seven at most; a dash means that the file does not show."
        sections.append(Section("Discharges", text, [figure], discharges))
    others = {name: tables[name] for name in _TEXTS if len(tables.get(name, ()))}
    for name, table in others.items():
        title = _NOUNS[name][1].capitalize()
        figures[title] = f"{len(table):,}"
        sections.append(Section(title, _TEXTS[name], table=table))
    sections += [
        Section("The log", f"Discharge current in the file is {summary['discharge_sign']}.", [voltage, current]),
        Section(
            "Columns",
            "The factor turns the file's unit into the one in the name.",
            table=pd.DataFrame(summary["columns"]),
        ),
    ]
    overview: list[pd.DataFrame | str] = [pd.DataFrame(summary["columns"])]
    for name, table in {"discharges": discharges.drop(columns="counter_ah"), **others}.items():
        if len(table):
            overview += [f"{_NOUNS[name][1].capitalize()}:", table.drop(columns=["first_row", "last_row"])]
    return Page("Cycler export", answer, figures, sections, cautions_of(summary), summary["notes"], overview)


def _serves_sentence(longest: list[dict[str, Any]]) -> str:
    """Name the tests that the file can serve, each with the longest that it allows."""
    parts = []
    for row in longest:
        size = f"{row['minutes']:,.1f} min"
        if row["window_pct"]:
            size = f"{row['window_pct']:.0f} % of the rating, {size}"
        elif row["charge_ah"]:
            size = f"{row['charge_ah']:.3g} Ah, {size}"
        parts.append(f"{row['test']} (up to {size})")
    return f"It can serve these tests: {', '.join(parts)}." if parts else "It can serve no test."
