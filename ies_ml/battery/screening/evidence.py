"""What each cell is graded on: its latest measured capacity, or else the estimate from its latest test that serves."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from ies_ml.battery.cells import Cells, origins_of
from ies_ml.battery.full_tests import MOST_DAYS_APART
from ies_ml.battery.health.kinds.kind import ANSWERED
from ies_ml.battery.screening.answers import NO_MODEL, NUMBERS, Answers, choose_answers
from ies_ml.battery.screening.measured import measurements
from ies_ml.errors import listed
from ies_ml.messages import argument

MOST_CYCLES_APART = 20
_FAR_OUTSIDE_PCT = 10  # points of SOH, from a measured capacity to the nearer end of the model's interval


class Evidence(NamedTuple):
    """What is known of each cell. Both tables are indexed by `cell_id`.

    Attributes:
        table: `cycle`, `soh_pct`, `low_pct`, `high_pct`, `status`, `reason`, `source_file` and `test_date` of what
            the cell is graded on, with the number of the `model` behind it and the `row` of the lot that holds it.
        short_tests: Its latest short test, as `choose_answers` gives it, whether or not it was measured too.
    """

    table: pd.DataFrame
    short_tests: pd.DataFrame
    cautions: list[str]


def gather_evidence(cells: Cells, answers: Sequence[Answers]) -> Evidence:
    """Grade each cell on its latest full test, unless a short test is much later, or is later and contradicts it.

    A capacity from the log that the model's estimate of the same discharge contradicts gives no SOH, and no earlier
    test takes its place.
    """
    cautions: list[str] = []
    short = choose_answers(answers) if answers else _without_model(cells)
    found = measurements(cells, answers)
    full = _latest(found[found["fault"] == ""], short.index)
    lowest_pct = short["model"].map({one.number: one.model.about_["training_range"]["soh_pct"][0] for one in answers})
    is_measured = full["soh_pct"].notna() & ~_is_outdated(full, short, lowest_pct, cautions)

    table = short.copy()
    _put_measured(table, full[is_measured])
    _check_against_model(table, full.where(is_measured), short, lowest_pct, answers, cautions)
    _note_later_refusals(table, full.where(is_measured), short, answers, cautions)
    _explain_faults(table, _latest(found[found["fault"] != ""], short.index).mask(is_measured), cautions)
    if answers:
        cautions += _naming(
            short["is_shared"] & ~is_measured,
            "Cells that several models accept: {}. Their `reason` says how that was settled. "
            "Give each type one model, and name the chemistry in the cells table.",
        )
        wording = "Cells of another type than any model's, which were graded on their measured capacity: {}. "
        cautions += _naming(is_measured & ~short["is_of_type"], wording + "Check their rating.")
    else:
        wording = "Cells with no measured capacity to be graded on: {}. "
        cautions += _naming(~is_measured, wording + f"Give {argument('model')} to estimate them.")
    return Evidence(table, short, cautions)


def _is_outdated(
    full: pd.DataFrame, short: pd.DataFrame, lowest_pct: "pd.Series[float]", cautions: list[str]
) -> "pd.Series[bool]":
    """Tell which cells' short test takes the place of their full test."""
    days = (short["test_date"] - full["test_date"]).dt.total_seconds() / 86400
    cycles = short["cycle"] - full["cycle"]
    # The rows are in order of time. A capacity that was listed has a place among them only by its date or its cycle.
    is_later = (short["row"] > full["row"]).where(full["row"].notna(), cycles > 0)
    is_later = is_later.mask(full["is_own_curve"].eq(False) & (days.abs() >= 1), days > 0).astype(bool)
    is_much_later = is_later & ((days > MOST_DAYS_APART) | (cycles > MOST_CYCLES_APART))
    has_changed = is_later & ~is_much_later & _is_far_outside(full["soh_pct"], short, lowest_pct)
    is_answered = short["status"].isin(ANSWERED)

    if has_changed.any():
        cautions.append(
            "Cells whose full test was set aside, since a short test after it lies far from it: "
            f"{_beside_intervals(full[has_changed], short[has_changed])}. Check both."
        )
    cautions += _naming(
        is_much_later & ~short["is_of_type"],
        "Cells that were graded on a full test long before their last test, which no model could read: {}.",
    )
    has_emptied_since = is_later & (short["status"] == "measured")
    return pd.Series((is_much_later & is_answered) | has_changed | has_emptied_since)


def _check_against_model(
    table: pd.DataFrame,
    full: pd.DataFrame,
    short: pd.DataFrame,
    lowest_pct: "pd.Series[float]",
    answers: Sequence[Answers],
    cautions: list[str],
) -> None:
    """Take back each capacity from a log that the model contradicts. A listed one stays, with a caution."""
    own = _estimates_of_same_row(full, short, answers)
    is_far = _is_far_outside(full["soh_pct"], own, lowest_pct)
    if (is_contradicted := is_far & full["is_listed"].eq(False)).any():
        table.loc[is_contradicted, NUMBERS] = np.nan
        table.loc[is_contradicted, "status"] = "unlike_training"
        table.loc[is_contradicted, "reason"] = "the capacity from its log is far outside the model's interval"
        table.loc[is_contradicted, "model"] = short["model"]
        cautions.append(
            "Cells that get no grade, since the capacity from their log is far outside the model's interval: "
            f"{_beside_intervals(full[is_contradicted], own[is_contradicted])}. "
            "Check the log. If the capacity is right, list it in the capacity table."
        )
    if (is_overruled := is_far & ~is_contradicted).any():
        cautions.append(
            "Cells that were graded on a listed capacity far outside the model's interval: "
            f"{_beside_intervals(full[is_overruled], own[is_overruled])}. Check the capacity and the log."
        )


def _note_later_refusals(
    table: pd.DataFrame, full: pd.DataFrame, short: pd.DataFrame, answers: Sequence[Answers], cautions: list[str]
) -> None:
    """Say which cells were graded on an earlier test than their last, because the model refused that."""
    is_last_refused = short["is_of_type"] & (short["is_last_refused"] | ~short["status"].isin(ANSWERED))
    is_after_full = full["soh_pct"].isna() | (short["last_row"] > full["row"])
    is_passed_over = table["status"].isin(ANSWERED) & is_last_refused & is_after_full
    for one in answers:
        is_its = is_passed_over & (short["model"] == one.number) & (table["status"] != "extrapolated")
        table.loc[is_its, "reason"] = f"a later {'pulse test' if one.test == 'pulse' else one.test} was refused"
    cautions += _naming(
        is_passed_over, "Cells whose last test was refused, and that were graded on an earlier one: {}."
    )


def _explain_faults(table: pd.DataFrame, faulty: pd.DataFrame, cautions: list[str]) -> None:
    """Say why a cell's full test did not count. Where a model refused it for another cause, that reason stays."""
    is_unanswered = ~table["status"].isin(ANSWERED)
    is_unrated = is_unanswered & faulty["is_unrated"].eq(True)
    is_explained = is_unrated | (is_unanswered & faulty["fault"].notna() & ~table["is_of_type"])
    table.loc[is_explained, "reason"] = faulty["fault"]
    cautions += _naming(
        is_unrated | (is_unanswered & table["is_unrated"]), "Cells too cold or too hot in their test for a grade: {}."
    )
    for fault, of_fault in faulty[faulty["fault"].notna() & ~is_unrated].groupby("fault"):
        cautions.append(f"Cells whose measured capacity does not count: {listed(of_fault.index)}. For each, {fault}.")


def _naming(is_chosen: "pd.Series[bool]", wording: str) -> list[str]:
    """Return a caution that names the chosen cells, if there are any."""
    return [wording.format(listed(is_chosen.index[is_chosen]))] if is_chosen.any() else []


def _without_model(cells: Cells) -> pd.DataFrame:
    """Stand in for `choose_answers`, with each cell's last row."""
    rows = cells.discharges[["cell_id", "cycle"]].reset_index(drop=True).join(origins_of(cells))
    return _latest(rows.assign(row=rows.index, last_row=rows.index), pd.Index(rows["cell_id"].unique())).assign(
        **dict.fromkeys(NUMBERS, np.nan),
        **dict.fromkeys(["is_of_type", "is_unrated", "is_last_refused"], False),
        status="no_model",
        reason="it has no measured capacity, and no model was given",
        model=NO_MODEL,
        pool="",
    )


def _latest(rows: pd.DataFrame, cell_ids: pd.Index) -> pd.DataFrame:
    return rows.drop_duplicates("cell_id", keep="last").set_index("cell_id").reindex(cell_ids.rename("cell_id"))


def _put_measured(table: pd.DataFrame, full: pd.DataFrame) -> None:
    """Put measured capacities in the place of their cells' estimates."""
    ids = full.index
    has_emptied = (table.loc[ids, "status"] == "measured") & (table.loc[ids, "row"] == full["row"])
    is_own_curve = full["is_own_curve"].astype(bool)
    reasons = np.where(is_own_curve, "it was discharged in full", "its capacity is listed")
    table.loc[ids, "reason"] = table.loc[ids, "reason"].where(has_emptied, reasons)
    table.loc[ids, NUMBERS] = full[["soh_pct"] * len(NUMBERS)].to_numpy()
    table.loc[ids, "status"] = "measured"
    table.loc[ids, ["source_file", "test_date"]] = full[["source_file", "test_date"]]
    for name in ("cycle", "row"):
        table.loc[ids, name] = full[name].fillna(table[name]).astype("int64")
    table.loc[table["status"] == "measured", "model"] = NO_MODEL


def _estimates_of_same_row(full: pd.DataFrame, short: pd.DataFrame, answers: Sequence[Answers]) -> pd.DataFrame:
    """Give each cell its model's estimate from the row that its measured capacity labels, if there is one.

    Only a discharge from full can contradict a capacity that is not listed, being the same stretch of log.
    """
    columns = [*NUMBERS, "status"]
    parts = [short[columns].iloc[:0]]
    for one in answers:
        rows = full["row"][(short["model"] == one.number) & (full["is_listed"].eq(True) | one.is_from_full)].dropna()
        by_row = one.table.drop_duplicates("row", keep="last").set_index("row")
        parts.append(by_row.loc[rows.astype("int64"), columns].set_axis(rows.index))
    return pd.concat(parts).reindex(short.index)


def _is_far_outside(
    measured_pct: "pd.Series[float]", estimates: pd.DataFrame, lowest_trained_pct: "pd.Series[float]"
) -> "pd.Series[bool]":
    """Tell which measured capacities the model contradicts, among the tests that are like its training data.

    A model reads a cell too high that is weaker than any it saw, so such a cell counts as the weakest that it saw.
    """
    comparable_pct = measured_pct.clip(lower=lowest_trained_pct.astype(float))
    is_below = estimates["low_pct"] - comparable_pct > _FAR_OUTSIDE_PCT
    is_above = comparable_pct - estimates["high_pct"] > _FAR_OUTSIDE_PCT
    return (estimates["status"] == "ok") & (is_below | is_above)


def _beside_intervals(full: pd.DataFrame, estimates: pd.DataFrame) -> str:
    """Name some cells, each with its measured SOH and the model's interval."""
    wording = "{} ({:.1f} %, against {:.1f} to {:.1f})"
    return listed(map(wording.format, full.index, full["soh_pct"], estimates["low_pct"], estimates["high_pct"]), 3)
