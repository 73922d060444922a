import numpy as np
import pytest
from mapie.regression import SplitConformalRegressor
from sklearn.dummy import DummyRegressor

from ies_ml.learning.blending import Blend
from ies_ml.learning.conformal import conformal_quantile


@pytest.mark.parametrize("count", [19, 25, 100])
def test_one_row_per_group_is_split_conformal_prediction(count):
    truth, inputs = np.random.default_rng(count).normal(size=count), np.zeros((count, 1))
    zero = DummyRegressor(strategy="constant", constant=0).fit(inputs, truth)
    peer = SplitConformalRegressor(zero, confidence_level=0.9, prefit=True).conformalize(inputs, truth)
    assert conformal_quantile(np.abs(truth), np.arange(count), 0.9) == pytest.approx(
        peer.predict_interval(inputs)[1][0, 1, 0]
    )


def test_a_group_with_many_rows_counts_once():
    # The 18th of 19 groups, however often the first repeats.
    groups = np.r_[np.zeros(1000, int), np.arange(1, 19)]
    assert conformal_quantile(groups + 1.0, groups, 0.9) == 18


def test_new_groups_are_covered_though_rows_go_together():
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(21), 10)
    covered = []
    for _ in range(400):
        scores = np.abs(rng.normal(size=21)[groups] + 0.1 * rng.normal(size=len(groups)))
        covered.append(
            np.mean(scores[groups == 20] <= conformal_quantile(scores[groups < 20], groups[groups < 20], 0.9))
        )
    assert 0.87 < np.mean(covered) < 0.95


def test_the_better_view_gets_the_weight():
    # Squared errors of 1 and 4 give merits of 1 and 1/16.
    blend = Blend.fit(np.array([[1.0, 1.0], [2.0, 2.0]]), np.zeros(2), np.arange(2), n_views=2, level=0.9)
    assert blend.weights == pytest.approx([16 / 17, 1 / 17])
