"""The error of a life model on cells that it never saw, beside that of simple methods."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.health.evaluation import MOST_FOLDS
from ies_ml.battery.life.baselines import BASELINES, predict_baselines
from ies_ml.battery.life.domain import FEWEST_CELLS
from ies_ml.battery.life.histories import AGES, HISTORIES_SOURCE, Histories
from ies_ml.battery.life.model import LIFE_MODEL_SOURCE, LifeModel, true_end
from ies_ml.battery.life.prediction import LifeResult, fade_table, lives_table, unstated_cautions
from ies_ml.errors import InputError, check_positive, check_type, listed
from ies_ml.learning.metrics import mape
from ies_ml.messages import argument
from ies_ml.parallel.mapping import parallel_map
from ies_ml.parallel.progress import Progress, Tally
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page


class LifeEvaluation(LifeResult):
    """The result of `evaluate_life`."""

    def _page(self) -> "Page":
        from ies_ml.battery.reports.life import evaluation_page

        return evaluation_page(self)


@dataclass(frozen=True)
class _Trial:
    """The cells with their folds and true ends, and the model that each fold copies, or that is scored as it is."""

    model: LifeModel
    refits: bool
    trainer: Mapping[str, Any] | None
    histories: Histories
    end_pct: float
    seen: float
    folds: Ints
    truth: Floats
    is_asked: Mask


def evaluate_life(
    model: LifeModel,
    histories: Histories,
    seen: float,
    end_soh_pct: float | None = None,
    *,
    refit: bool = True,
    trainer: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Result:
    """Hold out whole cells in at most six folds, show the model the start of each, and compare its end with the truth.

    A cell is scored if it falls to the end for good, later than it is seen. Nothing of it after `seen` reaches an
    input, a scaler or a weight of the model that answers for it.

    Args:
        model: The settings to train with in each fold. It is copied, and never changed.
        histories: Whole lives, of four cells or more.
        seen: The age up to which a held-out cell is shown, in the histories' unit.
        end_soh_pct: The end of life, in percent of the rating. By default it is the model's.
        refit: False scores a fitted model as it is, on cells that must be new to it. The baselines learn by folds.
        trainer: Arguments of Lightning's `Trainer`, as for `LifeModel.fit`. Each fold gets its own copy of them.
        progress: Called with the number of folds done and the number in all.

    Returns:
        A result whose summary has the `mape` of the age at the end in percent, the intervals' `coverage` as a share,
        `n_cells` that were scored, and the `mape` of each of the `baselines`. Its tables are those of `predict_life`,
        with `true_cycle`, `fold` and each baseline's answer in `lives`. A cell that has not ended has no `true_cycle`.

    Raises:
        InputError: A setting is not valid, or too few cells reach the end after they are seen.
    """
    check_type(model, LifeModel, LIFE_MODEL_SOURCE)
    check_type(histories, Histories, HISTORIES_SOURCE)
    check_positive({argument("seen"): seen})
    end_pct = model._end(end_soh_pct)
    histories = histories[np.argsort(histories.cell_ids)]
    cells = histories._cells if refit else model._cells_of(histories)
    recipe = model._checked_recipe() if refit else model.recipe_

    truth = np.array([true_end(cell, end_pct) for cell in cells])
    has_history = np.array([len(cell.until(seen).age) > 1 for cell in cells])
    is_censored = np.isnan(truth) & np.array([cell.age[-1] > seen for cell in cells])
    is_scored = has_history & (truth > seen)
    _require_scored(is_scored, truth, has_history, histories, end_pct, seen, FEWEST_CELLS + 1 if refit else 1)

    n_folds = min(MOST_FOLDS, len(cells))
    folds = np.random.default_rng(recipe.seed).permutation(len(cells)) % n_folds
    is_asked = is_scored | (has_history & is_censored)
    trial = _Trial(model, refit, trainer, histories, end_pct, seen, folds, truth, is_asked)
    asked_folds = np.unique(folds[is_asked]).tolist()
    results = parallel_map(_run_fold, trial, asked_folds, Tally(progress, len(asked_folds)))
    lives = pd.concat([one[0] for one in results]).sort_values("cell_id", ignore_index=True)
    fade = pd.concat([one[1] for one in results]).sort_values("cell_id", kind="stable", ignore_index=True)

    key = AGES[histories.age].key
    watched = pd.Series([cell.age[-1] for cell in cells], histories.cell_ids)[lives["cell_id"]].to_numpy()
    summary = {
        "mode": "cross-validation" if refit else "trained model",
        "end_soh_pct": end_pct,
        "seen": seen,
        "age": histories.age,
        "n_folds": n_folds,
        "interval_level": recipe.interval_level,
        **_errors(lives, key, watched),
        "n_ended_early": np.count_nonzero(truth <= seen),
        "simulated": histories.simulated,
    }
    cautions = [caution for one in results[:1] for caution in one[2]]
    cautions += [] if refit else unstated_cautions(model, cells)
    summary["cautions"] = [*cautions, *_cautions(lives, key, summary, len(cells), refit)]
    summary["notes"] = histories.notes
    sources = (*histories.sources, *model._files())
    return LifeEvaluation(summary=plain(summary), lives=lives, fade=fade, histories=cells, sources=sources)


def _require_scored(
    is_scored: Mask,
    truth: Floats,
    has_history: Mask,
    histories: Histories,
    end_pct: float,
    seen: float,
    fewest: int,
) -> None:
    if is_scored.sum() >= fewest:
        return
    causes = {
        f"never fall to it, so raise {argument('end_soh_pct')}": np.isnan(truth),
        f"are there by then, so lower {argument('end_soh_pct')} or {argument('seen')}": truth <= seen,
        f"have a history of one point or none by then, so raise {argument('seen')}": (truth > seen) & ~has_history,
    }
    found = "; ".join(f"{applies.sum()} {text}" for text, applies in causes.items() if applies.any())
    raise InputError(
        f"Evaluation needs {fewest} or more cells that reach {end_pct:g} % after {seen:g} {AGES[histories.age].words}, "
        f"and has {is_scored.sum()} of {len(histories)}. {f'Of the others, {found}.' if found else 'Add cells.'}"
    )


def _run_fold(trial: _Trial, fold: int) -> tuple[pd.DataFrame, pd.DataFrame, list[str]]:
    is_held_out = trial.folds == fold
    model = trial.model
    if trial.refits:
        try:
            model = clone(model).fit(trial.histories[~is_held_out], trainer=copy.deepcopy(trial.trainer))
        except InputError as error:
            raise InputError(f"With the cells of fold {fold + 1} held out: {error}") from error

    is_test = is_held_out & trial.is_asked
    shown = trial.histories[is_test].until(trial.seen)._cells
    lives = model._lives(shown, trial.end_pct)
    table = lives_table(model, shown, lives, lives.remaining)
    key = model._age.key
    table.loc[table["status"] == "beyond_training", [f"{name}_{key}" for name in ("end", "low", "high")]] = np.nan
    table[f"true_{key}"] = trial.truth[is_test]
    table["fold"] = fold + 1

    is_train = ~is_held_out & trial.is_asked & ~np.isnan(trial.truth)
    train = trial.histories[is_train].until(trial.seen)._cells
    baselines = predict_baselines(train, trial.truth[is_train], shown, trial.end_pct, model.recipe_)
    table[[f"{name}_{key}" for name in BASELINES]] = baselines
    return table, fade_table(model, shown, trial.end_pct), model.about_["cautions"]


def _errors(lives: pd.DataFrame, key: str, watched: Floats) -> dict[str, Any]:
    end, low, high, truth = (lives[f"{name}_{key}"].to_numpy() for name in ("end", "low", "high", "true"))
    is_scored = ~np.isnan(truth) & ~np.isnan(end)
    if not is_scored.any():
        raise InputError(f"No cell could be scored. {lives['reason'].iloc[0]} Raise {argument('end_soh_pct')}.")
    return {
        "n_cells": is_scored.sum(),
        "mape": mape(end, truth),
        "coverage": ((low <= truth) & (truth <= high))[is_scored].mean(),
        "half_width_pct": np.mean(50 * ((high - low) / truth)[is_scored]),
        "baselines": {
            name: {"mape": mape(lives[f"{name}_{key}"].to_numpy()[is_scored], truth[is_scored])} for name in BASELINES
        },
        "n_censored": np.isnan(truth).sum(),
        "n_outlived": (np.isnan(truth) & (watched > high)).sum(),
    }


def _cautions(lives: pd.DataFrame, key: str, summary: Mapping[str, Any], n_cells: int, refit: bool) -> list[str]:
    cautions = []
    if n_censored := summary["n_censored"]:
        cautions.append(
            f"Cells that have not reached the end, and so are not scored: {n_censored}. The error is that of the "
            f"shorter lives. Those that have already outlived their interval: {summary['n_outlived']}."
        )
    has_ended = lives[f"true_{key}"].notna()
    if (unanswered := has_ended & lives[f"end_{key}"].isna()).any():
        names = listed(lives.loc[unanswered, "cell_id"], 5)
        cautions.append(f"Cells not scored, as too few training cells of their chemistry reached the end: {names}.")
    if (flagged := has_ended & ~unanswered & (lives["status"] != "ok")).any():
        cautions.append(
            f"Cells that a prediction would flag or refuse, and that are scored all the same: {flagged.sum()}."
        )
    if n_short := n_cells - len(lives) - summary["n_ended_early"]:
        cautions.append(f"Cells not scored, as they have under two tests by the age seen, or none after it: {n_short}.")
    if not refit:
        cautions.append(
            "The model was scored as it is, which is fair only if it never saw these cells. "
            "The baselines learned from these cells, by folds."
        )
    return cautions
