import numpy as np
import pytest
from mapie.regression import SplitConformalRegressor
from sklearn.dummy import DummyRegressor

from ies_ml.learning.blending import Blend
from ies_ml.learning.conformal import conformal_quantile, score_limit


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


def test_few_groups_take_students_limit_however_many_rows_they_have():
    # Three groups with a score of 2, and two imagined: t is 2.015 at 95 % with 5 degrees of freedom, by the tables.
    for rows in (1, 500):
        groups = np.repeat(np.arange(3), rows)
        assert score_limit(np.full(len(groups), 2.0), groups, 0.9) == pytest.approx(2.015 * 2 * (4 / 3) ** 0.5, 1e-3)
    assert score_limit(np.zeros(3), np.arange(3), 0.9) == pytest.approx(2.015 * (2 / 5 * 4 / 3) ** 0.5, 1e-3)


@pytest.mark.parametrize("n_groups", [2, 3, 5, 10])
@pytest.mark.parametrize("rows", [1, 30])
def test_intervals_from_a_few_groups_hold_their_level(n_groups, rows):
    rng, groups = np.random.default_rng(0), np.repeat(np.arange(n_groups + 20), rows)
    is_known, covered = groups < n_groups, []
    for _ in range(150):
        shared = rng.normal(size=n_groups + 20)[groups] + 0.2 * rng.normal(size=len(groups))
        members = shared + 0.3 * rng.normal(size=(6, len(groups)))
        blend = Blend.fit(members[:, is_known], np.zeros(is_known.sum()), groups[is_known], n_views=3, level=0.9)
        estimate, half_width = blend.predict(members[:, ~is_known])
        covered.append(np.mean(np.abs(estimate) <= half_width))
    assert 0.85 < np.mean(covered) < 0.97


@pytest.mark.parametrize(("second", "share"), [(2, 6 / 6), (-2, 10 / 14)])
def test_the_views_are_weighted_for_the_least_error_of_their_mix(second, share):
    # With 20 rows the shrinkage is 1, so w minimises (w + second (1 - w))² + w² + 4 (1 - w)².
    members = np.array([[1.0], [second]]).repeat(20, axis=1)
    blend = Blend.fit(members, np.zeros(20), np.arange(20), n_views=2, level=0.9)
    assert blend.weights == pytest.approx([share, 1 - share], abs=1e-5)
