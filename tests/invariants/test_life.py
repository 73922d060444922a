"""A life is the same in another unit of age or charge, in another order of rows, and whatever other cells are asked."""

import numpy as np
import pytest

from ies_ml.battery import LifeModel, read_histories
from tests.synthetic import RATED_AH, ageing, check_ups

LIVES = np.geomspace(400, 1200, 8)


def predicted(tests, rating_ah, seen):
    histories = read_histories(tests, nominal_ah=rating_ah)
    return LifeModel(members=9, steps=30).fit(histories).predict(histories.until(seen))


@pytest.mark.slow
def test_training_does_not_depend_on_units_or_order():
    tests = check_ups(LIVES, every=25)
    restated = tests.assign(cycle=tests["cycle"] * 0.37, capacity_ah=tests["capacity_ah"] * 140).sample(
        frac=1, random_state=0
    )
    assert predicted(restated, 140 * RATED_AH, 74) / 0.37 == pytest.approx(predicted(tests, RATED_AH, 200), rel=1e-3)


def test_a_cell_gets_the_same_life_alone_and_among_others(life_model):
    histories = ageing(LIVES, last=200)
    assert [life_model.predict(one).item() for one in histories] == pytest.approx(
        life_model.predict(histories), rel=1e-5
    )


def test_tests_twice_as_often_change_little(life_model):
    often, seldom = (life_model.predict(ageing(LIVES[1:-1], last=300, every=every)) for every in (5, 10))
    assert often == pytest.approx(seldom, rel=0.06)  # about 4 %, and a little different on each processor
