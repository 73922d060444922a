"""How long each graded cell has left, from its health alone."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ies_ml.battery.health.grading import GRADES, Thresholds
from ies_ml.battery.life.domain import ANSWERED
from ies_ml.battery.life.histories import History
from ies_ml.battery.life.model import LifeModel
from ies_ml.battery.life.prediction import status_cautions, unstated_cautions

_PAST_UNKNOWN = (
    "Remaining life rests on each cell's SOH alone, under the conditions that the life model's cells aged in. "
    "A cell with a history gets a closer figure from the life model itself."
)


def remaining_lives(
    model: LifeModel, graded: pd.DataFrame, thresholds: Thresholds, end_pct: float | None
) -> tuple[pd.DataFrame, dict[str, Any], list[str]]:
    """Return the columns to add to the cells, the median of each grade, and cautions.

    Args:
        graded: `cell_id`, `grade`, `soh_pct` with its interval, `nominal_ah` and `chemistry`.
        end_pct: The end of life. Without one, it is the threshold under each cell's SOH, where it loses its grade.
    """
    key = model._age.key
    names = [f"remaining_{key}", f"remaining_low_{key}", f"remaining_high_{key}"]
    by_grade = np.where(graded["soh_pct"] > thresholds.reuse_pct, thresholds.reuse_pct, thresholds.recycle_pct)
    table = pd.DataFrame({"end_soh_pct": end_pct or by_grade}, graded.index, dtype="float64")
    table = table.assign(**dict.fromkeys(names, np.nan), life_status="")
    rows = graded[graded["soh_pct"].notna() & (graded["status"] != "extrapolated")]
    cautions = [*model.about_["cautions"], _PAST_UNKNOWN]
    if len(rows):
        ends_pct = table.loc[rows.index, "end_soh_pct"].to_numpy()
        cells = [_of_unknown_past(rows, column) for column in ("low_pct", "soh_pct", "high_pct")]
        weakest, likely, strongest = (model._lives(part, ends_pct, fewest_tests=1) for part in cells)
        low, median, high = likely.answered.T
        # The doubt of the SOH and that of the fade from there are independent.
        least = np.where(weakest.present_pct > ends_pct, weakest.remaining[:, 1], 0)
        low = np.maximum(median - np.hypot(median - low, np.maximum(median - least, 0)), 0)
        high = median + np.hypot(high - median, np.maximum(strongest.remaining[:, 1] - median, 0))
        # The conditions are those of a future use, so a lot is not asked for them.
        conditions = dict.fromkeys(model.about_["training_range"]["conditions"], np.nan)
        cautions += unstated_cautions(model, [replace(cell, conditions=conditions) for cell in cells[1]])
        verdicts = pd.DataFrame(likely.verdicts, rows.index).assign(cell_id=rows["cell_id"])
        table.loc[rows.index, names] = np.column_stack([median, low, high])
        table.loc[rows.index, "life_status"] = verdicts["status"]
        cautions += status_cautions(verdicts[(verdicts["status"] != "past_end") | (end_pct is not None)])

    answered = table[table["life_status"].isin(ANSWERED)]
    medians = answered[names[0]].groupby(graded["grade"]).median().reindex(GRADES)
    about = {"age": model.about_["age"], "end_soh_pct": end_pct, "median_remaining": medians.to_dict()}
    return table, about, cautions


def _of_unknown_past(rows: pd.DataFrame, column: str) -> list[History]:
    return [
        History(cell_id, np.zeros(1), np.array([soh_pct]), {}, chemistry, nominal_ah, is_age_known=False)
        for cell_id, soh_pct, chemistry, nominal_ah in zip(
            rows["cell_id"], rows[column], rows["chemistry"].fillna(""), rows["nominal_ah"], strict=True
        )
    ]
