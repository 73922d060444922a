"""A model's estimates as a result, with what limits them."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from ies_ml.battery.cells import Cells
from ies_ml.battery.cyclers.taps import without_pointers
from ies_ml.battery.finding import tests_in
from ies_ml.battery.health.estimator import MODEL_SOURCE, SOHEstimator, cautions_for, find_tests, what_test
from ies_ml.battery.health.kinds.kind import ANSWERED
from ies_ml.battery.health.labels import CELLS_SOURCE
from ies_ml.errors import check_type
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page


class Refused(NamedTuple):
    """Tests that are unlike those that a model was trained on, kept for a report to draw."""

    model: SOHEstimator
    cells: Cells
    reasons: list[str]


def refused_among(model: SOHEstimator, tests: Cells, estimates: pd.DataFrame) -> tuple[Refused, ...]:
    """Keep the tests that are unlike the model's, if any are. The index of `estimates` is their row of `tests`."""
    unlike = estimates[estimates["status"].isin(["unlike_training", "not_from_full"])]
    return (Refused(model, tests.select(unlike.index.to_numpy()), unlike["reason"].tolist()),) if len(unlike) else ()


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimates(Result):
    """The result of `estimate`.

    Attributes:
        estimates: A row for each test, as `SOHEstimator.estimate` gives them, with `measured_soh_pct`.
        overview: The summary without the rows.
        sources: The files of the cells and the model, which `write` never replaces.
    """

    estimates: pd.DataFrame = field(repr=False)
    overview: dict[str, Any]
    sources: tuple[Path, ...] = field(default=(), repr=False)
    _refused: tuple[Refused, ...] = field(default=(), repr=False)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The overview, and the `estimates` as a list of rows."""
        return self.overview | {"estimates": plain(self.estimates)}

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The table `estimates`."""
        return {"estimates": self.estimates}

    def _input_files(self) -> Iterable[Path]:
        return self.sources

    def _page(self) -> "Page":
        from ies_ml.battery.reports.estimates import estimates_page

        return estimates_page(self.estimates, self.overview, self._refused)


def estimate(model: SOHEstimator, cells: Cells) -> Result:
    """Estimate the SOH at every test, with the cautions and the report of `battery estimate`.

    Args:
        model: A fitted or loaded estimator.
        cells: The cells, whose logs hold the model's kind of test.

    Returns:
        A result whose table `estimates` is that of `SOHEstimator.estimate`, with `measured_soh_pct` beside each
        estimate: the test's label, or that of a full test next to it. Its summary has those rows too, with `test`,
        `start`, `window_pct`, `interval_level`, `n_estimated`, `n_refused`, `simulated`, `unreadable`, `cautions` and
        `notes`.

    Raises:
        InputError: The model is not fitted.
    """
    check_type(model, SOHEstimator, MODEL_SOURCE)
    check_type(cells, Cells, CELLS_SOURCE)
    model._require_fitted()
    about = what_test(model.recipe_)
    tests = find_tests(model, tests_in(cells, about["test"], nearby_labels=True), model.recipe_)
    table = model._estimate(tests, raw=False).assign(measured_soh_pct=tests.cells.values("soh_pct"))
    n_answered = table["status"].isin(ANSWERED).sum()
    cautions = [*cautions_for(model, cells), *tests.cautions()]
    if n_extrapolated := (table["status"] == "extrapolated").sum():
        cautions.append(
            f"Estimates outside the SOH that the model was trained on, and so unreliable: {n_extrapolated}."
        )
    overview = {
        **about,
        "interval_level": model.recipe_.interval_level,
        "n_estimated": n_answered,
        "n_refused": len(table) - n_answered,
        "simulated": cells.simulated,
        "cautions": cautions,
        "unreadable": cells.unreadable,
        "notes": without_pointers(cells.notes),
    }
    return Estimates(
        estimates=table,
        overview=plain(overview),
        sources=(*cells.sources, *model._files()),
        _refused=refused_among(model, tests.cells, table),
    )
