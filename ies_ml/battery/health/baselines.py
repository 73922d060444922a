"""Simple estimators to set beside the model, on the same folds."""

from typing import Any

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ies_ml.arrays import Floats, Ints
from ies_ml.battery.health.kinds.kind import Kind
from ies_ml.battery.health.methods import PaperMethod, Subset
from ies_ml.battery.health.recipe import Recipe

BASELINES = ("mean", "ridge", "extra_trees", "paper")


def predict_baselines(whole: Kind[Any], train: Ints, tests: Kind[Any], test: Ints) -> Floats:
    """Learn from the `train` rows of the `whole` curves, and answer the `test` rows of the `tests` cut from them.

    Returns:
        (test rows, `BASELINES`) of SOH. The paper's method gives NaN where it finds no features.
    """
    recipe = whole.recipe
    examples, rows = whole.examples(train)
    soh_pct = examples.cells.values("soh_pct")[rows]
    train_inputs = examples.baseline_features(rows)
    test_inputs = tests.baseline_features(test)
    ridge = make_pipeline(StandardScaler(), RidgeCV(np.logspace(-3, 3, 13)))
    trees = ExtraTreesRegressor(200, random_state=recipe.seed)
    return np.column_stack(
        [
            np.full(len(test), soh_pct.mean()),
            ridge.fit(train_inputs, soh_pct).predict(test_inputs),
            trees.fit(train_inputs, soh_pct).predict(test_inputs),
            _by_paper(whole, train, test, recipe) if whole is tests else np.full(len(test), np.nan),
        ]
    )


def _by_paper(tests: Kind[Any], train: Ints, test: Ints, recipe: Recipe) -> Floats:
    from ies_ml.learning.fitting import Runs  # loads Lightning, which takes seconds

    paper = PaperMethod(Recipe(ic_features=recipe.ic_features, seed=recipe.seed))
    has_features = paper.can_answer(tests)
    train = train[has_features[train]]
    is_answered = has_features[test]
    soh_pct = np.full(len(test), np.nan)
    if len(train) > 1 and is_answered.any():
        (regressor,) = paper.fit(tests, [Subset(train, paper.members)], Runs())
        soh_pct[is_answered] = paper.predict(regressor, tests, test[is_answered]).mean(axis=0)
    return soh_pct
