"""Simple ways to predict a life, to set beside the model on the same folds."""

from collections.abc import Sequence

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.impute import SimpleImputer
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ies_ml.arrays import Floats
from ies_ml.battery.life.fade import smoothed
from ies_ml.battery.life.features import Inputs
from ies_ml.battery.life.histories import History
from ies_ml.battery.life.recipe import Recipe

BASELINES = ("median", "line", "ridge", "extra_trees")
_LONGEST_LINE = 2  # times the longest life in training, since a level line never ends


def predict_baselines(
    train: Sequence[History], lives: Floats, test: Sequence[History], end_pct: float, recipe: Recipe
) -> Floats:
    """Return (test cells, `BASELINES`) of the age at the end, from histories that are all cut at one age.

    Ridge and the trees get the model's own features, and learn the logarithm of the `lives` for this age and end alone.
    """
    if len(train) < 2:
        return np.full((len(test), len(BASELINES)), np.nan)
    inputs = Inputs.choose(train, recipe.use_curves)
    train_inputs, test_inputs = inputs.table(train), inputs.table(test)
    longest = _LONGEST_LINE * lives.max()
    by_line = np.minimum([_along_line(cell, end_pct) for cell in test], longest)
    answers = [np.full(len(test), np.median(lives)), by_line]
    for regressor in (RidgeCV(np.logspace(-2, 4, 13)), ExtraTreesRegressor(200, random_state=recipe.seed)):
        pipeline = make_pipeline(SimpleImputer(keep_empty_features=True), StandardScaler(), regressor)
        log_lives = pipeline.fit(train_inputs.round(9), np.log(lives)).predict(test_inputs.round(9))
        answers.append(np.exp(np.minimum(log_lives, np.log(longest))))
    return np.column_stack(answers)


def _along_line(cell: History, end_pct: float) -> float:
    """Follow a straight line through the later half of the tests down to the end."""
    late = slice(min(len(cell.age) // 2, len(cell.age) - 2), None)
    ahead = (cell.age[late] - cell.age[-1]) / cell.span
    slope, present_pct = np.polyfit(ahead, smoothed(cell.age, cell.soh_pct)[late], 1)
    return float(cell.age[-1] + cell.span * max(present_pct - end_pct, 0) / -slope) if slope < 0 else np.inf
