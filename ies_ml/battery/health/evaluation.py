"""How well an estimator does on cells that it has not seen."""

import copy
from collections.abc import Iterable, Iterator, Mapping, Sequence, Sized
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, clone
from sklearn.model_selection import GroupKFold

from ies_ml.arrays import Ints
from ies_ml.battery.cells import Cells
from ies_ml.battery.cyclers.taps import without_pointers
from ies_ml.battery.health import incremental
from ies_ml.battery.health.baselines import BASELINES, predict_baselines
from ies_ml.battery.health.estimator import (
    MODEL_SOURCE,
    SOHEstimator,
    cautions_for,
    find_tests,
    network_name,
    what_test,
)
from ies_ml.battery.health.grading import Thresholds
from ies_ml.battery.health.kinds import kind_of, start_name, starts_of
from ies_ml.battery.health.kinds.kind import ANSWERED, Kind
from ies_ml.battery.health.labels import CELLS_SOURCE, labelled_rows, require_cells
from ies_ml.battery.health.methods import CellsMethod, Method, RegressorMethod
from ies_ml.battery.health.recipe import Recipe
from ies_ml.battery.plausibility import plausibility_cautions
from ies_ml.errors import InputError, check_type, listed
from ies_ml.learning.metrics import error_summary
from ies_ml.messages import argument
from ies_ml.parallel.mapping import parallel_map
from ies_ml.parallel.progress import Progress, Tally
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page

MOST_FOLDS = 6
_USUAL = Recipe()
_TEST_COLUMNS = ["test", "start"]
_WINDOW_COLUMNS = [
    *("window_pct", "test_minutes", "rmse", "mae", "max_error"),
    *("coverage", "interval_width", "n_estimated", "n_refused"),
]


@dataclass(frozen=True)
class Evaluation(Result):
    """The result of `cross_validate` or `score`.

    Attributes:
        estimates: One row per test, or per stretch cut from it, with the columns of `SOHEstimator.estimate` and

            - `true_soh_pct`, `temperature_c` and `fold`
            - `scored`: whether it counts in the errors. A refused one does, at the model's raw output.
            - the baselines' estimates `mean_pct`, `ridge_pct`, `extra_trees_pct` and `paper_pct`
            - the paper's four features
        correlations: Spearman's coefficient of each feature with SOH, by temperature.
        summary: The `estimator`'s name, `rmse`, `mae` and `max_error` in SOH points, `coverage` from 0 to 1, the
            counts, `baselines`, `screening` (how grades at 80 and 60 % would have fared), `windows` (the main figures
            for each test and depth that was tried), `cautions` and `notes`.
        sources: The files of the cells and the model, which `write` never replaces.
    """

    estimates: pd.DataFrame = field(repr=False)
    correlations: pd.DataFrame = field(repr=False)
    summary: dict[str, Any]
    sources: tuple[Path, ...] = field(default=(), repr=False, kw_only=True)
    _tests: Kind[Any] | None = field(default=None, init=False, repr=False, compare=False)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables `estimates`, `correlations` and `windows`."""
        windows = pd.DataFrame(self.summary.get("windows", []), columns=[*_WINDOW_COLUMNS, *_TEST_COLUMNS])
        windows[_WINDOW_COLUMNS] = windows[_WINDOW_COLUMNS].apply(pd.to_numeric)
        return {"estimates": self.estimates, "correlations": self.correlations, "windows": windows}

    def _input_files(self) -> Iterable[Path]:
        return self.sources

    def _page(self) -> "Page":
        from ies_ml.battery.reports.evaluation import evaluation_page

        return evaluation_page(self, self._tests)


def cross_validate(
    estimator: Any,
    cells: Cells,
    *,
    test: str | Sequence[str] | None = None,
    start: str | float | None = None,
    window_pct: float | Sequence[float] | None = None,
    min_soh_pct: float | None = None,
    trainer: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Evaluation:
    """Hold out whole cells in at most six folds, and score a copy of the estimator that is fitted inside each.

    Every estimator gets the same folds, training curves, refusals and baselines. Its intervals are set as ours are, by
    holding out the training cells in turn, so it is fitted up to six times in each fold.

    Args:
        estimator: One of three things. It is copied and never changed.

            - An `SOHEstimator`.
            - A scikit-learn regressor or pipeline. It gets the scaled features that our networks get.
            - Any object with `fit(cells)` and `estimate(cells)`. The first gets whole, labelled curves. The second gets
              unlabelled curves that end with the window, and returns an SOH in percent for each, alone or as the
              column `soh_pct`. Without `get_params` it is copied with all that it holds, so give it unfitted.
        cells: Labelled tests of three cells or more.
        test: As for `SOHEstimator`, or several to compare. Each then has rows of `windows`, and the rest of the result
            is for the first. By default it is the estimator's, or `discharge`.
        start: As for `SOHEstimator`. Of several tests, it applies to those that take it. From `any` state of charge,
            stretches are scored that start at random, from 3 % of the rating into each curve.
        window_pct: The depth of the test in percent of the rating, or several to compare. Of several, each has a row
            of `windows`, and the rest of the result is for the one nearest 40. By default it is the estimator's, or 40.
        min_soh_pct: Lower labels are neither learned nor scored. By default it is the estimator's, or none.
        trainer: Arguments of Lightning's `Trainer`, as for `SOHEstimator.fit`. Each fold gets its own copy of them.
        progress: Called with the number of folds done and the number in all.

    Returns:
        The errors, the intervals' coverage and every estimate, beside those of simple methods.

    Raises:
        InputError: The estimator is none of the three, a setting is not valid, or too few cells have usable labels.
    """
    template = _as_soh_estimator(estimator)
    check_type(cells, Cells, CELLS_SOURCE)
    if trainer and isinstance(template, _OutsideModel):
        raise InputError("`trainer` is for an SOHEstimator's networks. Leave it out.")
    if min_soh_pct is not None:
        template.set_params(min_soh_pct=min_soh_pct)
    scorings = []
    for settings in _settings_to_compare(template, test, start, window_pct):
        candidate = clone(template).set_params(**settings)
        recipe = candidate._checked_recipe()
        scoring = _Scoring(candidate, find_tests(candidate, cells, recipe), recipe.min_soh_pct)
        require_cells(scoring.n_cells, 3, f"Cross-validation of {scoring.tests.description}")
        scorings.append(scoring)
    tally = Tally(progress, sum(scoring.n_folds for scoring in scorings))
    sources = (*cells.sources, *estimator._files()) if isinstance(estimator, SOHEstimator) else cells.sources

    evaluations = []
    for scoring in scorings:
        results = parallel_map(_run_fold, (scoring, trainer), range(scoring.n_folds), tally)
        estimates = pd.concat([table for table, _ in results]).sort_index()
        fewest_cells = min((about for _, about in results), key=lambda about: about["training_range"]["n_cells"])
        cautions = [*fewest_cells["cautions"], *_state_cautions(estimator), *plausibility_cautions(cells)]
        evaluations.append(scoring.summarise(estimates, cautions, "cross-validation", sources))
    of_first_test = [one for one in evaluations if one.summary["test"] == evaluations[0].summary["test"]]
    main = min(of_first_test, key=lambda one: abs((one.summary["window_pct"] or 0) - _USUAL.window_pct))
    main.summary["windows"] = [evaluation.summary["windows"][0] for evaluation in evaluations]
    return main


def score(model: SOHEstimator, cells: Cells, *, min_soh_pct: float | None = None) -> Evaluation:
    """Score a fitted model. The baselines, having no other data, are cross-validated on these cells.

    Args:
        model: A fitted or loaded estimator.
        cells: Labelled discharges, of cells that it has not seen.
        min_soh_pct: Lower labels are not scored. By default all are.

    Returns:
        The errors, the intervals' coverage and every estimate, beside those of simple methods.

    Raises:
        InputError: The model is not fitted, or no labelled discharge covers its window.
    """
    check_type(model, SOHEstimator, MODEL_SOURCE)
    scoring = _Scoring(clone(model), model._tests_in(cells), min_soh_pct)
    estimates = model.estimate(scoring.tests.cells, raw=True)
    baselines = parallel_map(_Scoring.baselines, scoring, range(scoring.n_folds))
    cautions = [*cautions_for(model, cells), "These errors are a fair test only if the model never saw these cells."]
    sources = (*cells.sources, *model._files())
    return scoring.summarise(estimates.join(pd.concat(baselines)), cautions, "trained model", sources)


def _settings_to_compare(
    template: SOHEstimator,
    test: str | Sequence[str] | None,
    start: str | float | None,
    window_pct: float | Sequence[float] | None,
) -> Iterator[dict[str, Any]]:
    """Give the settings of each test at each depth. Of several tests, each takes only those that apply to it."""
    names = [template.test] if test is None else [test] if isinstance(test, str) else list(dict.fromkeys(test))
    depths = [template.window_pct] if window_pct is None else np.unique(window_pct).tolist()
    start = template.start if start is None else start
    if not names:
        raise InputError(f"{argument('test')} is empty. Give a kind of test, such as discharge.")
    if not depths:
        raise InputError(f"{argument('window_pct')} is empty. Give a depth in percent, such as 40.")
    taking_start = [name for name in names if start_name(start) in starts_of(name)] or names
    for name in names:
        settings = {"test": name, "start": start if name in taking_start else None}
        sizing = kind_of(name, settings["start"]).sizing
        if sizing != "rest_minutes" and "rest" in names:
            settings["rest_minutes"] = None
        for depth in depths if sizing == "window_pct" else [template.window_pct]:
            yield settings | {"window_pct": depth}


class _OutsideModel(SOHEstimator):
    """A user's model in the place of our networks, so that all else is the same."""

    def __init__(
        self,
        model: Any,
        window_pct: float,
        min_soh_pct: float | None,
        test: str = _USUAL.test,
        start: str | float | None = None,
        rest_minutes: float | None = None,
    ) -> None:
        super().__init__(window_pct, test=test, start=start, rest_minutes=rest_minutes, min_soh_pct=min_soh_pct)
        self.model = model

    def fit(self, cells: Cells, y: ArrayLike | None = None, *, trainer: Mapping[str, Any] | None = None) -> Self:
        self._train(cells, trainer)
        return self

    def _method(self, recipe: Recipe) -> Method[Any]:
        return CellsMethod(self.model) if hasattr(self.model, "estimate") else RegressorMethod(self.model)


def _as_soh_estimator(estimator: Any) -> SOHEstimator:
    """Return an unfitted copy of our estimator, or one that wraps a user's."""
    if isinstance(estimator, SOHEstimator):
        twin: SOHEstimator = clone(estimator)
        return twin
    if isinstance(estimator, type):
        raise InputError(f"`estimator` is the class {estimator.__name__}. Give {estimator.__name__}().")
    if not hasattr(estimator, "fit") or not (hasattr(estimator, "estimate") or hasattr(estimator, "predict")):
        raise InputError(
            f"This needs a model with `fit` and either `estimate` or `predict`, not {type(estimator).__name__}. "
            "Get that from SOHEstimator(), ies_ml.load or scikit-learn."
        )
    if isinstance(getattr(estimator, "estimator", None), SOHEstimator) and not hasattr(estimator, "estimate"):
        raise InputError(
            f"This {type(estimator).__name__} would pass rows of features to an SOHEstimator, which needs cells. "
            "Wrap it in an object with `fit(cells)` and `estimate(cells)`."
        )
    return _OutsideModel(
        model=estimator,
        window_pct=getattr(estimator, "window_pct", _USUAL.window_pct),
        min_soh_pct=getattr(estimator, "min_soh_pct", None),
    )


def _state_cautions(estimator: Any) -> list[str]:
    """Warn if a model may bring what it has learned into every fold. `clone` can only reset one with `get_params`."""
    if hasattr(estimator, "get_params"):
        return []
    held = [
        name
        for name, value in getattr(estimator, "__dict__", {}).items()
        if not (value is None or np.isscalar(value) or (isinstance(value, Sized) and len(value) == 0))
    ]
    if not held:
        return []
    return [
        f"Each fold got a copy of {type(estimator).__name__} with what it already held: {listed(held, 4)}. If it was "
        "fitted on these cells before, and its `fit` does not start afresh, these errors are too low."
    ]


def _name_of(estimator: SOHEstimator) -> str:
    if isinstance(estimator, _OutsideModel):
        model = estimator.model
        return " ".join(repr(model).split()) if isinstance(model, BaseEstimator) else type(model).__name__
    name = type(estimator).__name__
    return name if estimator.network is None else f"{name}(network={network_name(estimator.network)})"


def _run_fold(given: tuple["_Scoring", Mapping[str, Any] | None], fold: int) -> tuple[pd.DataFrame, dict[str, Any]]:
    scoring, trainer = given
    is_test = scoring.folds == fold
    fit_arguments = {} if trainer is None else {"trainer": copy.deepcopy(trainer)}
    try:
        model = clone(scoring.estimator).fit(scoring.whole.cells.select(scoring.whole_folds != fold), **fit_arguments)
    except InputError as error:
        raise InputError(f"With the cells of fold {fold + 1} held out: {error}") from error
    estimates = model.estimate(scoring.tests.cells.select(is_test), raw=True).set_axis(np.flatnonzero(is_test))
    return estimates.join(scoring.baselines(fold)), model.about_


class _Scoring:
    """The curves that count, their folds, and the baselines on them.

    Attributes:
        estimator: The estimator that is scored, unfitted.
        whole: The tests with their whole curves, to train on.
        whole_rows: Those that count.
        whole_folds: The fold of each, from 0. A cell with nothing to score goes with the first.
        tests, rows, folds: The same for the tests that are scored, of which several may be cut from one curve.
    """

    def __init__(self, estimator: SOHEstimator, whole: Kind[Any], min_soh_pct: float | None) -> None:
        self.estimator = estimator
        self.recipe = whole.recipe
        self.min_soh_pct = min_soh_pct
        self.whole = whole
        counts = labelled_rows(whole, min_soh_pct)
        self.whole_rows: Ints = np.flatnonzero(counts)
        groups = whole.cells.groups[counts]
        self.n_cells = len(np.unique(groups))
        self.n_folds = min(MOST_FOLDS, self.n_cells)
        fold_of_cell = np.zeros(whole.cells.groups.max() + 1, np.int64)
        if self.n_folds > 1:
            for fold, (_, test) in enumerate(GroupKFold(self.n_folds).split(groups, groups=groups)):
                fold_of_cell[groups[test]] = fold
        self.whole_folds: Ints = fold_of_cell[whole.cells.groups]

        self.tests, origins = whole.trials(counts, for_scoring=True)
        self.rows: Ints = np.flatnonzero(counts[origins] & self.tests.is_scorable)
        self.n_unreadable = int(counts[origins].sum()) - len(self.rows)
        self.folds: Ints = self.whole_folds[origins]
        self.soh_pct = self.tests.cells.values("soh_pct")[self.rows]

    def baselines(self, fold: int) -> pd.DataFrame:
        train = self.whole_rows[self.whole_folds[self.whole_rows] != fold]
        test = self.rows[self.folds[self.rows] == fold]
        values = np.full((len(test), len(BASELINES)), np.nan)
        if len(train) > 1 and len(test):
            values = predict_baselines(self.whole, train, self.tests, test)
        return pd.DataFrame(values, index=test, columns=[f"{name}_pct" for name in BASELINES])

    def summarise(
        self, estimates: pd.DataFrame, cautions: Sequence[str], mode: str, sources: tuple[Path, ...]
    ) -> Evaluation:
        cells = self.tests.cells
        features = self.tests.paper_features[self.rows]
        estimates = estimates.assign(
            true_soh_pct=cells.values("soh_pct"),
            temperature_c=cells.values("temperature_c"),
            fold=self.folds + 1,
            scored=estimates.index.isin(self.rows),
        ).join(pd.DataFrame(features, index=self.rows, columns=list(incremental.FEATURES)))
        scored = estimates[estimates["scored"]]
        answered = scored.dropna(subset="soh_pct")
        errors = error_summary(scored["soh_pct"].to_numpy(), self.soh_pct)
        if n_blank := len(scored) - len(answered):
            left_out = (
                f"The model gave no number for {n_blank:,} of {len(scored):,} curves, which its errors leave out."
            )
            cautions = [*cautions, left_out]
        if self.n_unreadable:
            cautions = [
                *cautions,
                f"Stretches that were cut but are too short, and are not scored: {self.n_unreadable:,}.",
            ]
        summary = {
            "mode": mode,
            "estimator": _name_of(self.estimator),
            "method": "own" if isinstance(self.estimator, _OutsideModel) else self.recipe.method,
            **what_test(self.recipe),
            "test_minutes": pd.Series(self.tests.minutes[self.rows]).median(),
            "min_soh_pct": self.min_soh_pct,
            **{key: errors[key] for key in ("rmse", "mae", "max_error")},
            "interval_level": self.recipe.interval_level,
            "coverage": answered["true_soh_pct"].between(answered["low_pct"], answered["high_pct"]).mean(),
            "interval_width": (answered["high_pct"] - answered["low_pct"]).median(),
            "n_cells": self.n_cells,
            "n_curves": len(self.whole_rows),
            "n_folds": self.n_folds,
            "n_scored": errors["n"],
            "n_estimated": scored["status"].isin(ANSWERED).sum(),
            "n_refused": (~scored["status"].isin(ANSWERED)).sum(),
            "n_unscored": len(estimates) - len(scored),
            "baselines": {name: self._baseline_errors(scored, name) for name in BASELINES},
            "screening": Thresholds().audit(estimates[estimates["true_soh_pct"] >= (self.min_soh_pct or 0)]),
            "simulated": cells.simulated,
            "cautions": cautions,
            "unreadable": cells.unreadable,
            "notes": without_pointers(cells.notes),
        }
        summary["windows"] = [{key: summary[key] for key in (*_WINDOW_COLUMNS, *_TEST_COLUMNS)}]
        correlations = incremental.correlations(features, self.soh_pct, cells.values("temperature_c")[self.rows])
        evaluation = Evaluation(estimates, correlations, plain(summary), sources=sources)
        object.__setattr__(evaluation, "_tests", self.tests)  # Only the report needs them, so they are no argument.
        return evaluation

    def _baseline_errors(self, scored: pd.DataFrame, name: str) -> dict[str, Any] | None:
        """Give a baseline's errors with the model's RMSE on the same rows, since a baseline may answer only some."""
        theirs = scored[f"{name}_pct"].to_numpy()
        ours = np.where(np.isnan(theirs), np.nan, scored["soh_pct"])
        errors = error_summary(theirs, self.soh_pct)
        return {**errors, "model_rmse": error_summary(ours, self.soh_pct)["rmse"]} if errors["n"] else None
