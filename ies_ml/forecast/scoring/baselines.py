"""Simpler forecasts to set beside the network. They see the same data, inputs and bounds."""

from dataclasses import dataclass

import numpy as np
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import RidgeCV

from ies_ml.arrays import Floats, Ints
from ies_ml.forecast.history import History
from ies_ml.forecast.issuing import FEWEST_STEPS, training_rows
from ies_ml.forecast.model.bounds import Bounds, clip
from ies_ml.forecast.model.features import Calendar, Features, Units
from ies_ml.forecast.model.recipe import Recipe
from ies_ml.forecast.model.views import levels as all_inputs
from ies_ml.forecast.quantiles import Predicted, read_off
from ies_ml.forecast.timing import Rows

_CYCLES_TRIED = 7

NAMES = ("persistence", "seasonal_naive", "linear", "gradient_boosting")
_MOST_ROWS = 40_000
_LEAD_BINS = 8
_BOOSTED_LEVELS = np.array([0.03, 0.2, 0.5, 0.8, 0.97])  # where more quantiles than these are asked for


def naive_forecasts(history: History, rows: Rows) -> dict[str, Floats]:
    """Return the last measurement, and the last one at the same moment of a cycle. Blank where there is none."""
    calendar = Calendar(history, None)
    values = np.pad(history.target, [(0, 0), (1, 0)], constant_values=np.nan)  # place 0 is before the first step
    latest = np.maximum.accumulate(np.isfinite(values) * np.arange(values.shape[1]), axis=1)
    last = values[rows.series, latest[rows.series, rows.origin]]
    seasonal = last
    cycles = calendar.cycles_ahead(rows.time, rows.origin)
    for back in reversed(range(_CYCLES_TRIED)):
        places: Ints = calendar.earlier(rows.time, cycles + back)
        found = values[rows.series, np.where(places < rows.origin, places + 1, 0).clip(0)]
        seasonal = np.where(np.isnan(found), seasonal, found)
    return {"persistence": last, "seasonal_naive": seasonal}


def naive_errors(history: History, rows: Rows) -> dict[str, dict[str, float | None]]:
    outcomes = history.target[rows.series, rows.time]
    scores = {}
    for name, values in naive_forecasts(history, rows).items():
        errors = np.abs(outcomes - values)
        scores[name] = {"mae": float(np.nanmean(errors)) if np.isfinite(errors).any() else None}
    return scores


@dataclass(frozen=True)
class Baselines:
    """Boosting learns quantiles. The others add those of their training errors at a like lead time.

    Attributes:
        lead_edges: The leads, in steps, that part the bins of errors.
        errors: For each name, (bins, levels), in standard deviations of a series.
    """

    recipe: Recipe
    units: Units
    bounds: Bounds
    levels: Floats
    linear: RidgeCV
    boosted: dict[float, HistGradientBoostingRegressor]
    lead_edges: Floats
    errors: dict[str, Floats]

    @classmethod
    def fit(cls, history: History, recipe: Recipe, levels: Floats) -> "Baselines":
        units = Units.of(history)
        features = Features(history, units, recipe.holidays)
        rows = training_rows(history, recipe.timing, _MOST_ROWS, np.random.default_rng(recipe.seed))
        matrix = _matrix(features, rows)
        outcomes = _scaled(units, rows, features.outcomes(rows))
        linear = RidgeCV(np.geomspace(1e-4, 1e-1, 4) * len(outcomes), gcv_mode="svd").fit(matrix, outcomes)
        boosted = _boosted(matrix, outcomes, levels, recipe.seed)
        leads = rows.time - rows.origin
        edges = np.unique(np.quantile(leads, np.arange(1, _LEAD_BINS + 1) / _LEAD_BINS, method="lower"))[:-1]
        bins = edges.searchsorted(leads)
        errors = {}
        for name, point in _points(features, rows, linear, matrix).items():
            by_lead = [(outcomes - point)[bins == lead] for lead in range(len(edges) + 1)]
            errors[name] = np.array([np.quantile(residuals, levels) for residuals in by_lead])
        bounds = Bounds.of(history, recipe.lower, recipe.upper)
        return cls(
            recipe=recipe,
            units=units,
            bounds=bounds,
            levels=levels,
            linear=linear,
            boosted=boosted,
            lead_edges=edges,
            errors=errors,
        )

    def predict(self, history: History, rows: Rows) -> dict[str, Predicted]:
        features = Features(history, self.units, self.recipe.holidays)
        parts = [self._predict(features, part) for part in rows.chunks()]
        return {name: Predicted.joined([part[name] for part in parts]) for name in NAMES}

    def _predict(self, features: Features, rows: Rows) -> dict[str, Predicted]:
        matrix = _matrix(features, rows)
        bins = self.lead_edges.searchsorted(rows.time - rows.origin)
        scaled = {
            name: np.column_stack([point, point[:, None] + self.errors[name][bins]])
            for name, point in _points(features, rows, self.linear, matrix).items()
        }
        grid = np.sort(np.column_stack([model.predict(matrix) for model in self.boosted.values()]), axis=1)
        scaled["gradient_boosting"] = read_off(grid, np.r_[0.5, self.levels], np.array(list(self.boosted)))
        scaler = self.units.target(rows.series)
        limits = self.bounds.at(features.history, rows)
        clipped = {name: clip(scaler.unscale(values), limits) for name, values in scaled.items()}
        return {name: Predicted(values[:, 0], values[:, 1:]) for name, values in clipped.items()}


def simpler_forecasts(
    training: History, history: History, rows: Rows, recipe: Recipe, levels: Floats
) -> dict[str, Predicted]:
    """Forecast by the baselines, fitted on `training`. If that is too short, only the naive medians are given."""
    if is_long_enough(training, recipe):
        return Baselines.fit(training, recipe, levels).predict(history, rows)
    medians = naive_forecasts(history, rows)
    blank = np.full((len(rows.time), len(levels)), np.nan)
    return {name: Predicted(medians.get(name, blank[:, 0]), blank) for name in NAMES}


def is_long_enough(history: History, recipe: Recipe) -> bool:
    if np.isfinite(history.target).any(axis=0).sum() < FEWEST_STEPS:
        return False
    return len(training_rows(history, recipe.timing, _MOST_ROWS, np.random.default_rng(0)).time) > 1


def _boosted(matrix: Floats, outcomes: Floats, levels: Floats, seed: int) -> dict[float, HistGradientBoostingRegressor]:
    """Fewer, bolder trees would be quicker, but they were a weaker baseline on validation days."""
    wanted = np.union1d(levels, 0.5)
    if not 1 < len(wanted) <= len(_BOOSTED_LEVELS):
        wanted = _BOOSTED_LEVELS
    models = {}
    for level in wanted.tolist():
        model = HistGradientBoostingRegressor(
            loss="quantile",
            quantile=level,
            max_iter=150,
            max_bins=127,
            max_features=0.3,
            early_stopping=False,
            min_samples_leaf=min(50, 1 + len(outcomes) // 20),
            random_state=seed,
        )
        models[level] = model.fit(matrix, outcomes)
    return models


def _points(features: Features, rows: Rows, linear: RidgeCV, matrix: Floats) -> dict[str, Floats]:
    """Before the first measurement, the naive forecasts are the series' mean."""
    naive = naive_forecasts(features.history, rows)
    points = {name: np.nan_to_num(_scaled(features.units, rows, values)) for name, values in naive.items()}
    return points | {"linear": linear.predict(matrix)}


def _matrix(features: Features, rows: Rows) -> Floats:
    return np.hstack([all_inputs(features.of(rows)).matrix, _marks(rows.series, len(features.history.ids))])


def _marks(series: Ints, count: int) -> Floats:
    """Return a column for each series, if they are few."""
    return np.asarray(series[:, None] == np.arange(count if 1 < count <= 50 else 0), float)


def _scaled(units: Units, rows: Rows, values: Floats) -> Floats:
    return units.target(rows.series).scale(values[:, None])[:, 0]
