"""The tests that a model refused as unlike its own, drawn against the range of those that it was trained on."""

import numpy as np

from ies_ml.battery.health.estimates import Refused
from ies_ml.battery.health.estimator import find_tests
from ies_ml.battery.reports.parts import curve_names, evenly
from ies_ml.reporting.charts import BLUE, PALETTE, add_band, chart
from ies_ml.reporting.page import Section

_MOST_TESTS = 7
_MOST_SAMPLES = 400


def unlike_section(refused: Refused) -> Section:
    """Draw some of the tests, with as many different reasons as there is room for."""
    model = refused.model
    tests = find_tests(model, refused.cells, model.recipe_)
    table = tests.cells.discharges[["cell_id", "cycle"]].assign(reason=refused.reasons)
    turn = table.groupby("reason").cumcount().sort_values(kind="stable")
    shown = table.loc[turn.index[:_MOST_TESTS].sort_values()]

    figure = chart(*tests.axes)
    trained = model.about_["training_range"]
    if (envelope := model.envelope_) is not None:
        add_band(figure, envelope.x, envelope.low, envelope.high, "training range")
    else:  # A checkpoint of the first release keeps only the voltage after 1 % of the rating.
        bar = {"mode": "lines", "line": {"color": BLUE, "width": 8}, "opacity": 0.4}
        figure.add_scatter(x=[1, 1], y=trained["start_v"], name="training range", **bar)
    for row, name, colour in zip(shown.index, curve_names(shown), PALETTE[1:], strict=False):
        x, y = tests.trace(row)
        samples = evenly(len(x), _MOST_SAMPLES)
        if np.isfinite(y).any():
            figure.add_scatter(x=x[samples], y=y[samples], mode="lines", line_color=colour, name=name)

    text = (
        f"The model reads {tests.description}. The chart shows {len(shown)} of the {len(table):,} tests that are "
        "unlike it. One that lies within the training range differs in its conditions, or in its finer shape."
    )
    return Section("Refused tests against the training range", text, [figure.update_layout(showlegend=True)], shown)
