"""Choosing the cells of a lot that are worth a full test, from the short tests of all."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from sklearn.base import clone
from sklearn.metrics import pairwise_distances_argmin_min

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.cells import Cells, chemistry_families
from ies_ml.battery.cyclers.taps import without_pointers
from ies_ml.battery.health.estimator import MODEL_SOURCE, SOHEstimator, find_tests
from ies_ml.battery.health.grading import Thresholds
from ies_ml.battery.health.kinds.kind import Kind
from ies_ml.battery.health.labels import CELLS_SOURCE
from ies_ml.battery.plausibility import is_misshapen, plausibility_cautions
from ies_ml.battery.screening.answers import Answers
from ies_ml.battery.screening.decisions import screen
from ies_ml.battery.screening.measured import measurements
from ies_ml.errors import InputError, check_type, listed
from ies_ml.learning.medoids import further_medoids
from ies_ml.messages import argument
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page

_FEWEST_TO_TRAIN = 3  # Two can train a model, but its intervals settle next to nothing.
_SAME_RATING = 1.01
_MOST_COMPARED = 1500  # cells of one type, which keeps their matrix of distances small
_ESTIMATE = ["soh_pct", "low_pct", "high_pct", "grade"]
_COLUMNS = ["cell_id", "type", "status", "reason", "nearest_cell", *_ESTIMATE]


@dataclass(frozen=True, kw_only=True, eq=False)
class Selection(Result):
    """The result of `select`.

    Attributes:
        lot: A row for each cell, with the columns of the table `lot`, and its place `x`, `y` on the report's map.
        summary: The chosen `cells`, the counts, cautions and notes.
        sources: The files of the cells and the model, which `write` never replaces.
    """

    lot: pd.DataFrame = field(repr=False)
    summary: dict[str, Any]
    sources: tuple[Path, ...] = field(default=(), repr=False)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables `selected` and `lot`."""
        lot = self.lot[_COLUMNS]
        selected = lot[lot["status"] == "selected"].drop(columns=["status", "nearest_cell"])
        return {"selected": selected.reset_index(drop=True), "lot": lot}

    def _input_files(self) -> Iterable[Path]:
        return self.sources

    def _page(self) -> "Page":
        from ies_ml.battery.reports.selection import selection_page

        return selection_page(self)


def select(
    cells: Cells,
    count: int,
    *,
    model: SOHEstimator | None = None,
    reuse_pct: float = 80.0,
    recycle_pct: float = 60.0,
) -> Result:
    """Choose the cells to test in full, from each cell's latest usable short test. A measured cell is never chosen.

    At first it needs no model and no label, and chooses cells that stand for the whole lot. Once three cells of a type
    are measured it trains on them, and chooses among the cells that `screen` would then leave without a grade.

    Args:
        cells: The short tests of the lot, with any full tests or capacities so far. Each rating and chemistry gets
            picks of its own.
        count: How many cells to choose.
        model: An unfitted estimator names the test and the settings to train with: by default `SOHEstimator()`. A
            fitted one grades the cells as it is.
        reuse_pct: As for `screen`.
        recycle_pct: As for `screen`.

    Returns:
        A result whose summary has `cells`, the ids to test in full, with `n_cells`, `n_measured`, `unusable` (the ids
        of cells with no usable short test), `n_full_test` (the cells that the model leaves ungraded, if there was one),
        `cautions` and `notes`. The table `selected` gives the reason for each pick. The table `lot` has every cell's
        `type`, its `status` (`selected`, `measured`, `unusable` or `waiting`), the `nearest_cell` among the selected
        and measured, and any estimate and grade so far.

    Raises:
        InputError: The count is no positive whole number, the thresholds are out of order, or no cell has the test.
    """
    check_type(cells, Cells, CELLS_SOURCE)
    model = SOHEstimator() if model is None else model
    check_type(model, SOHEstimator, MODEL_SOURCE)
    if not isinstance(count, int | np.integer) or count < 1:
        raise InputError(f"{argument('count')} is {count!r}. Give a whole number of cells, such as 5.")
    thresholds = Thresholds(reuse_pct, recycle_pct)
    is_fitted = hasattr(model, "recipe_")
    tests = find_tests(model, cells, model.recipe_ if is_fitted else model._checked_recipe())
    lot = _list_cells(cells, tests, [Answers(model, cells, 0)] if is_fitted else [])
    if (lot["row"] < 0).all() and (lot["status"] == "unusable").any():
        raise InputError(
            f"No cell has a usable test of {tests.description}. "
            f"Check {argument('test')}, {argument('window_pct')} and the rating."
        )

    shares = _share_out(lot, count)
    cautions: list[str] = []
    parts = []
    for name, of_type in lot.groupby("type"):
        grades = pd.DataFrame(columns=_ESTIMATE)
        if shares[name] and (is_fitted or _has_label(of_type).sum() >= _FEWEST_TO_TRAIN):
            grades = _grades(model, cells[of_type.index.tolist()], thresholds, cautions)
        parts.append(_choose(of_type.join(grades.reindex(of_type.index)), tests, shares[name]))
    lot = pd.concat(parts).sort_index().reset_index()
    lot = lot.astype(dict.fromkeys(_ESTIMATE[:-1], float) | {"grade": "str", "nearest_cell": "str"})

    ids = lot.groupby("status")["cell_id"].agg(list)
    summary = {
        "cells": ids.get("selected", []),
        "n_cells": len(lot),
        "n_measured": len(ids.get("measured", [])),
        "n_full_test": (lot["grade"] == "full_test").sum() if lot["grade"].notna().any() else None,
        "unusable": ids.get("unusable", []),
        "reuse_pct": reuse_pct,
        "recycle_pct": recycle_pct,
        "simulated": cells.simulated,
        "cautions": [*_cautions(lot, count, tests), *dict.fromkeys(cautions), *plausibility_cautions(cells)],
        "unreadable": cells.unreadable,
        "notes": without_pointers(cells.notes),
    }
    return Selection(lot=lot, summary=plain(summary), sources=(*cells.sources, *model._files()))


def _list_cells(cells: Cells, tests: Kind[Any], answers: list[Answers]) -> pd.DataFrame:
    """Give each cell, by sorted id, its `type`, `status`, `reason` and the `row` of its latest usable test, or -1."""
    table = cells.discharges
    lot = pd.DataFrame({"type": _types(table.groupby("cell_id")[["nominal_ah", "chemistry"]].last())})
    found = tests.cells.discharges["cell_id"]
    usable = np.flatnonzero(tests.is_trainable & ~is_misshapen(tests.cells))
    lot["row"] = pd.Series(usable).groupby(found.to_numpy()[usable]).max().reindex(lot.index, fill_value=-1)

    measured = measurements(cells, answers)
    is_measured = lot.index.isin(measured["cell_id"][~measured["is_partial"]])
    is_unusable = ~is_measured & (lot["row"] < 0)
    has_test = lot.index.isin(found[tests.is_covered])
    lot["status"] = "waiting"
    lot.loc[is_measured, "status"] = "measured"
    lot.loc[is_unusable, "status"] = "unusable"
    lot["reason"] = ""
    lot.loc[is_unusable & has_test, "reason"] = "its test did not start or run as it should, or its log is in doubt"
    lot.loc[is_unusable & ~has_test, "reason"] = f"no log of it holds {tests.description}"
    return lot


def _types(details: pd.DataFrame) -> "pd.Series[str]":
    """Name each cell's type by its chemistry and rating. Ratings within 1 % of the lowest of them count as one."""
    lowest_ah = 0.0
    names = {}
    for rating_ah in np.unique(details["nominal_ah"]):
        if rating_ah > _SAME_RATING * lowest_ah:
            lowest_ah = rating_ah
        names[rating_ah] = f"{lowest_ah:g} Ah"
    ratings = details["nominal_ah"].map(names)
    return (chemistry_families(details["chemistry"]).fillna("") + " " + ratings).str.strip()


def _has_label(lot: pd.DataFrame) -> "pd.Series[bool]":
    """Tell which cells a model could learn from: those with both a short test and a capacity."""
    return (lot["status"] == "measured") & (lot["row"] >= 0)


def _share_out(lot: pd.DataFrame, count: int) -> "pd.Series[int]":
    """Deal the picks to the types: first evenly until each can train a model, and then by their size."""
    waiting = (lot["status"] == "waiting").groupby(lot["type"]).sum().sort_values(ascending=False, kind="stable")
    n_waiting = waiting.to_numpy(np.int64)
    n_labelled = _has_label(lot).groupby(lot["type"]).sum()[waiting.index].to_numpy()
    shares = np.zeros(len(waiting), np.int64)
    for _ in range(min(count, n_waiting.sum())):
        n_known = n_labelled + shares
        order = np.lexsort(
            ((n_known + 1) / np.maximum(n_waiting, 1), np.minimum(n_known, _FEWEST_TO_TRAIN), shares == n_waiting)
        )
        shares[order[0]] += 1
    return pd.Series(shares, waiting.index)


def _grades(model: SOHEstimator, cells: Cells, thresholds: Thresholds, cautions: list[str]) -> pd.DataFrame:
    """Screen the cells of one type, after training on the measured ones if need be, and add to the `cautions`."""
    if not hasattr(model, "recipe_"):
        try:
            model = clone(model).fit(cells)
        except InputError as error:
            cautions.append(f"The measured cells gave no model, so the picks rest on the short tests alone. {error}")
            return pd.DataFrame(columns=_ESTIMATE)
    screening = screen(model, cells, reuse_pct=thresholds.reuse_pct, recycle_pct=thresholds.recycle_pct)
    cautions += model.about_["cautions"]
    return screening.estimates.set_index("cell_id")[_ESTIMATE]


def _choose(lot: pd.DataFrame, tests: Kind[Any], count: int) -> pd.DataFrame:
    """Mark `count` cells of one type as `selected`, with the reasons, and place all that have a test on a map."""
    tested = lot[lot["row"] >= 0].copy()
    if tested.empty:
        return lot.assign(nearest_cell=None, x=np.nan, y=np.nan)
    features = tests.features[tested["row"]]
    points = np.arcsinh(np.nan_to_num(tests.scaler(features).scale(features)))
    is_known = _has_label(tested).to_numpy(copy=True)
    is_open = ~is_known & (tested["grade"] == "full_test").to_numpy()

    # A cell with no grade comes first: its own test settles it, and teaches the model where it is least sure.
    picks = _representatives(points, is_open, is_known, count)
    is_known[picks] = True
    picks = np.r_[picks, _representatives(points, ~is_known, is_known, count - len(picks))]
    is_known[picks] = True

    known = np.flatnonzero(is_known)
    tested["nearest_cell"] = None
    if len(known):
        nearest = known[pairwise_distances_argmin_min(points, points[known])[0]]
        nearest[known] = known
        tested["nearest_cell"] = tested.index[nearest]
        is_graded = tested["grade"].notna().to_numpy()
        n_alike = np.bincount(nearest[~is_known & (is_open | ~is_graded)], minlength=len(points))
        chosen = tested.take(picks)
        tested.loc[chosen.index, "status"] = "selected"
        tested.loc[chosen.index, "reason"] = list(map(_reason, chosen["grade"], chosen["soh_pct"], n_alike[picks]))
    tested[["x", "y"]] = _main_axes(points)
    return pd.concat([tested, lot[lot["row"] < 0]])


def _representatives(points: Floats, is_candidate: Mask, is_known: Mask, count: int) -> Ints:
    """Choose candidates so that every candidate lies near a chosen or known cell, by the sum of squared distances."""
    pool = np.flatnonzero(is_candidate)
    if count == 0 or count >= len(pool):
        return pool[:count]
    if len(pool) > (size := max(_MOST_COMPARED, count)):
        # An even sample from the most typical cell to the least keeps the rare ones in their true share.
        outward = np.argsort(np.linalg.norm(points[pool] - points[pool].mean(axis=0), axis=1), kind="stable")
        pool = np.sort(pool[outward[np.linspace(0, len(pool) - 1, size).round().astype(np.int64)]])
        if count == size:
            return pool
    served = cdist(points[is_known], points[pool], "sqeuclidean").min(axis=0, initial=np.inf)
    return pool[further_medoids(cdist(points[pool], points[pool], "sqeuclidean"), count, served)]


def _main_axes(points: Floats) -> Floats:
    """Project on the two directions in which the tests differ most."""
    centred = points - points.mean(axis=0)
    _, axes = np.linalg.eigh(centred.T @ centred)
    return np.asarray(centred @ axes[:, [-1, -2]])


def _reason(grade: Any, soh_pct: float, n_alike: int) -> str:
    others = f"{n_alike:,} other cell{'s' * int(n_alike != 1)}"
    if pd.isna(grade):
        return f"its short test stands for {others}" if n_alike else "it stands for itself alone"
    if grade != "full_test":
        return "it has a grade, and checks the model where few cells were measured"
    cause = "the model cannot estimate it" if np.isnan(soh_pct) else "its estimate earns no grade"
    return f"{cause}, and it stands for {others} without a grade" if n_alike else cause


def _cautions(lot: pd.DataFrame, count: int, tests: Kind[Any]) -> list[str]:
    cautions = []
    is_selected = lot["status"] == "selected"
    if is_selected.sum() < count:
        cautions.append(f"Cells that are not yet measured and have a usable short test: only {is_selected.sum()}.")
    if (is_unusable := lot["status"] == "unusable").any():
        cautions.append(
            f"Cells with no usable test of {tests.description}, which were passed over: "
            f"{listed(lot['cell_id'][is_unusable])}. Repeat their short test, or test them in full."
        )
    n_known = (is_selected | _has_label(lot)).groupby(lot["type"]).sum()
    needs_model = ((lot["status"] == "waiting") & lot["soh_pct"].isna()).groupby(lot["type"]).any()
    if len(few := n_known.index[needs_model & (n_known < _FEWEST_TO_TRAIN)]):
        cautions.append(
            f"Types with fewer than {_FEWEST_TO_TRAIN} cells measured or selected, too few for a useful model: "
            f"{listed(few)}. Raise {argument('count')}."
        )
    return cautions
