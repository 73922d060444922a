"""Forecasts from rolling origins, scored beside simpler ones."""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import clone

from ies_ml.arrays import Floats, Ints
from ies_ml.errors import InputError, check_type
from ies_ml.forecast.history import History
from ies_ml.forecast.issuing import day_start, forecast_table, own_rows, rolling_issues
from ies_ml.forecast.model.forecaster import Forecaster, Series
from ies_ml.forecast.model.forecasts import input_doubts, remarks, scores_by_target
from ies_ml.forecast.model.recipe import Recipe
from ies_ml.forecast.quantiles import Predicted, reliability, score
from ies_ml.forecast.scoring.baselines import NAMES, is_long_enough, simpler_forecasts
from ies_ml.forecast.timing import Rows, Timing
from ies_ml.inputs.clock.days import Day
from ies_ml.inputs.clock.spans import Span
from ies_ml.messages import argument
from ies_ml.parallel.mapping import parallel_map
from ies_ml.parallel.progress import Progress, Tally
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page

_TESTED = 0.2  # the share of a history that is scored when no day is named
_RELIABILITY_LEVELS = np.array([0.02, 0.05, *np.arange(1, 10) / 10, 0.95, 0.98])


@dataclass(frozen=True)
class Evaluation(Result):
    """What `evaluate` found.

    Attributes:
        summary: The `target`; `mae`, `rmse` and `pinball` in its unit, and `coverage` from 0 to 1;
            the same for each of `baselines`.
        forecasts: As `Forecaster.predict` gives them.
        medians: The same rows, with `lead_h`, `measured`, and the median of the `network` and of each baseline.
        reliability: For each `level`, the share of outcomes that fell `below` the network's quantile.
        sources: The files of the series and the model, which `write` never replaces.
    """

    summary: dict[str, Any]
    forecasts: pd.DataFrame
    medians: pd.DataFrame
    reliability: pd.DataFrame
    sources: tuple[Path, ...] = field(default=(), repr=False, kw_only=True)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables `forecast`, `medians` and `reliability`."""
        return {"forecast": self.forecasts, "medians": self.medians, "reliability": self.reliability}

    def _input_files(self) -> Iterable[Path]:
        return self.sources

    def _page(self) -> "Page":
        from ies_ml.forecast.reports import evaluation_page

        return evaluation_page(self)


def evaluate(
    model: Forecaster,
    series: Series,
    first: Day | None = None,
    last: Day | None = None,
    *,
    until: Day | None = None,
    every: str | None = None,
    refit: str | None = None,
    warm_start: bool = False,
    trainer: Mapping[str, Any] | None = None,
    progress: Progress | None = None,
) -> Evaluation:
    """Forecast the days from `first` to `last`, each forecast from what was known at its issue.

    Args:
        model: A fitted one is used as it is, by default on the days after its training. An unfitted one is copied
            and trained on all before the first issue, and by default scored on the last fifth of the series.
        series: The measurements, and the known columns.
        first: The first day that is scored.
        last: The last. By default it is that of the last measurement.
        until: Ends the training of an unfitted model earlier. The days after it are scored by default.
        every: The time between issues. By default each forecast starts where the last one ends.
        refit: How often to train again on all that has been measured, such as `30d`. By default never.
        warm_start: Whether each refit starts from the last one's weights. That is quicker, but not in parallel.
        trainer: Arguments of Lightning's `Trainer`, as for `Forecaster.fit`. Each fit gets its own copy of them.
        progress: Called with the stretches between fits that are done, and the stretches in all.

    Returns:
        The forecasts and their errors, beside those of four simpler methods.

    Raises:
        InputError: The days hold no measurement or overlap the training, or `until` is given for a fitted model.
    """
    check_type(model, Forecaster, "its constructor or ies_ml.load")
    if warm_start and refit is None:
        raise InputError(f"{argument('warm_start')} is for refits. Give {argument('refit')} too.")
    given = model.read(series)
    recipe = model._recipe_for(given)
    is_fitted = model.__sklearn_is_fitted__()
    if is_fitted and until is not None:
        raise InputError(
            f"{argument('until')} ends the training, but the model is trained already. "
            f"Give {argument('first')}, or no trained model."
        )
    history = model.trained_.aligned(given) if is_fitted else given
    trained_until = model.trained_.until_in(history) if is_fitted else day_start(history, until, "until", later=1)
    issued, end = _issues(history, recipe.timing, first, last, trained_until, every)
    if not is_fitted and trained_until is not None and trained_until > recipe.timing.starts(issued)[0]:
        raise InputError(
            f"{argument('until', until)} is not before {argument('first', first)}. "
            "Score days that training has not seen."
        )
    history, rows = own_rows(history, given.ids, recipe.timing, issued)
    rows = rows.where(rows.time < history.places(pd.DatetimeIndex([end]))[0])
    if not np.isfinite(history.target[rows.series, rows.time]).any():
        raise InputError(
            f"{history.label} has no measurement to score on those days. "
            f"Check {argument('first')} and {argument('last')}."
        )

    fit_of_row = _fit_numbers(issued, refit)[rows.issue]
    stretches = [rows.where(fit_of_row == number) for number in np.unique(fit_of_row)]
    backtest = _Backtest(model, recipe, history, trained_until, trainer)
    tally = Tally(progress, len(stretches))
    if warm_start:
        found: list[tuple[dict[str, Predicted], Forecaster]] = []
        for numbered in enumerate(stretches):
            found += parallel_map(
                _Backtest.run, replace(backtest, start_from=found[-1][1] if found else None), [numbered], tally
            )
    else:
        found = parallel_map(_Backtest.run, backtest, enumerate(stretches), tally)
    by_stretch, models = zip(*found, strict=True)

    facts: dict[str, Any] = {"n_issues": len(issued), "n_fits": len(stretches) - is_fitted, "refit": refit}
    trained = models[0].trained_.with_newcomers(history, rows.origin.min())
    features = trained.features(trained.aligned(history))
    facts |= remarks(trained, features, rows, input_doubts(trained, features, rows))
    rows = Rows.joined(stretches)
    order = np.lexsort((rows.time, rows.issue, rows.series))
    by_method = {}
    for name in by_stretch[0]:
        by_method[name] = Predicted.joined([stretch[name] for stretch in by_stretch]).where(order)
    if np.isnan(by_method["linear"].median).any():
        facts["notes"].append("The series has too little before the scored days to fit the baselines on.")
    evaluation = _gathered(history, issued, rows.where(order), by_method, np.array(recipe.quantiles), facts)
    return replace(evaluation, sources=(*history.sources, *model._files()))


@dataclass(frozen=True)
class _Backtest:
    """What the stretches between fits have in common."""

    model: Forecaster
    recipe: Recipe
    history: History
    trained_until: pd.Timestamp | None
    trainer: Mapping[str, Any] | None
    start_from: Forecaster | None = None

    def run(self, numbered: tuple[int, Rows]) -> tuple[dict[str, Predicted], Forecaster]:
        """Return the forecasts of one stretch by every method, and the networks that were fitted for it."""
        number, stretch = numbered
        is_first = number == 0
        measured = self.history.head(stretch.origin.min())
        training = measured.before(self.trained_until) if is_first and self.trained_until else measured
        model = self.model
        if not (is_first and model.__sklearn_is_fitted__()):
            arguments: dict[str, Any] = {"trainer": copy.deepcopy(self.trainer), "start_from": self.start_from}
            model = clone(model).fit(training, **{name: one for name, one in arguments.items() if one is not None})
        levels = np.array(self.recipe.quantiles)
        issuer = model.trained_.on(model.trained_.aligned(self.history), stretch)
        network = issuer.predict(stretch, np.r_[levels, _RELIABILITY_LEVELS])
        for_baselines = training if is_long_enough(training, self.recipe) else measured
        simpler = simpler_forecasts(for_baselines, self.history, stretch, self.recipe, levels)
        return {"network": network, **simpler}, model


def _issues(
    history: History, timing: Timing, first: Day | None, last: Day | None, until: pd.Timestamp | None, every: str | None
) -> tuple[pd.DatetimeIndex, pd.Timestamp]:
    measured = history.measured()
    end = history.end_of(measured[-1])
    if first is None and until is not None and until >= end:
        raise InputError(
            f"{history.label} ends at {end}, and training at {until}. Train with an earlier {argument('until')}."
        )
    start = day_start(history, first, "first") or until or history.times[measured[int((1 - _TESTED) * len(measured))]]
    end = min(end, day_start(history, last, "last", later=1) or end)
    span = None if every is None else Span.parse(every, "every")
    issued = rolling_issues(history, timing, max(start, history.end_of(measured[0])), end, span)
    if len(issued) == 0:
        reach = f"{history.times[measured[0]]} to {history.times[measured[-1]]}"
        raise InputError(f"{history.label} is measured from {reach}, which leaves nothing to score. Check the dates.")
    return issued, end


def _fit_numbers(issued: pd.DatetimeIndex, refit: str | None) -> Ints:
    """Tell which fit serves each issue."""
    if refit is None:
        return np.zeros(len(issued), np.int64)
    fits = Span.parse(refit, "refit").date_range(issued[0], issued[-1])
    return np.asarray(fits.as_unit("ns").searchsorted(issued.as_unit("ns"), side="right"), np.int64)


def _gathered(
    history: History,
    issued: pd.DatetimeIndex,
    rows: Rows,
    predicted: dict[str, Predicted],
    levels: Floats,
    facts: dict[str, Any],
) -> Evaluation:
    outcomes = history.target[rows.series, rows.time]
    asked, further = np.split(predicted["network"].quantiles, [len(levels)], axis=1)
    network = Predicted(predicted["network"].median, asked)
    forecasts = forecast_table(history, issued, rows, network, levels)
    medians = forecasts[["id", "issued", "time"]].assign(
        lead_h=(history.times[rows.time] - issued[rows.issue]) / pd.Timedelta(hours=1),
        measured=outcomes,
        **{name: one.median for name, one in predicted.items()},
    )
    by_id = (medians["network"] - medians["measured"]).abs().groupby(medians["id"], sort=False).mean()
    summary: dict[str, Any] = {
        "target": history.columns[0],
        **score(outcomes, network, levels),
        "baselines": {name: score(outcomes, predicted[name], levels) for name in NAMES},
        "mae_by_id": by_id.to_dict(),
        **scores_by_target(history, rows, network, levels),
        "start": forecasts["time"].min(),
        "end": history.end_of(rows.time.max()),
        "n_scored": np.isfinite(outcomes).sum(),
        **facts,
    }
    for place, own in enumerate(summary.get("by_target", {}).values()):
        is_own = rows.series == place
        own["baselines"] = {name: score(outcomes[is_own], predicted[name].where(is_own), levels) for name in NAMES}
    below = reliability(outcomes, further, _RELIABILITY_LEVELS)
    return Evaluation(plain(summary), forecasts, medians, pd.DataFrame({"level": _RELIABILITY_LEVELS, "below": below}))
