"""Curves with the paper's features marked."""

import numpy as np
from plotly.colors import sample_colorscale

from ies_ml.battery.cells import Cells
from ies_ml.battery.evaluation import Evaluation
from ies_ml.battery.incremental import FEATURES, first_peak_and_valley, incremental_capacity, ripples
from ies_ml.battery.reports.parts import evenly
from ies_ml.battery.windows import Windows
from ies_ml.reporting.charts import chart
from ies_ml.reporting.page import Section


def features_section(evaluation: Evaluation, cells: Cells) -> Section:
    scored = evaluation.estimates[evaluation.estimates["scored"]].sort_values("true_soh_pct", ascending=False)
    shown = scored.iloc[evenly(len(scored), 5)]
    windows = Windows.cut(cells.select(shown.index.to_numpy()), evaluation.summary["window_pct"])
    fine_v = windows.fine_voltage()
    grids, heights = incremental_capacity(fine_v, windows.size_ah)
    depth_pct = (np.arange(fine_v.shape[1]) + 0.5) / fine_v.shape[1] * windows.window_pct

    curves, peaks = chart("Depth (% of rated capacity)", "Voltage (V)"), chart("Voltage (V)", "dQ/dV (Ah/V)")
    colours = sample_colorscale("Viridis", np.linspace(0, 0.85, 5))
    for soh_pct, volts, grid_v, height, ripple, colour in zip(
        shown["true_soh_pct"], fine_v, grids, heights, ripples(windows), colours, strict=False
    ):
        line = {"mode": "lines", "line_color": colour, "name": f"SOH {soh_pct:.0f} %"}
        curves.add_scatter(x=depth_pct, y=volts, **line)
        peaks.add_scatter(x=grid_v, y=height, **line)
        if found := first_peak_and_valley(height, ripple):
            marker = {"color": colour, "size": 11, "symbol": ["triangle-up", "triangle-down"]}
            points = {"x": grid_v[list(found)], "y": height[list(found)], "text": ["peak", "valley"]}
            peaks.add_scatter(**points, mode="markers", marker=marker, showlegend=False)

    n_found = scored[FEATURES[0]].notna().sum()
    text = f"The window holds a peak (▲) and a valley (▼) of dQ/dV in {n_found:,} of {len(scored):,} discharges."
    if n_found:
        text += " The table gives Spearman's correlation of each feature with SOH."
    table = evaluation.correlations if n_found else None
    return Section("Curves and their features", text, [curves, peaks.update_xaxes(autorange="reversed")], table)
