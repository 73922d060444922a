"""Prices that are published ahead, columns that come late or hold text, floors, and several targets."""

import numpy as np
import pandas as pd
import pytest

import ies_ml
from ies_ml import InputError
from ies_ml.forecast import Forecaster, evaluate, predict
from tests.synthetic import formula_load

LEVELS = ["q0.1", "q0.5", "q0.9"]
TINY = {"members": 1, "hidden": [8], "steps": 20, "full_fit": False}
SMALL = TINY | {"hidden": [16], "steps": 300}


def spoilt_from(table, column, time):
    return table.assign(**{column: table[column].mask(table["time"] >= time, 99.0)})


def test_a_price_that_is_published_ahead_is_read_to_midnight_and_no_further():
    table = formula_load(30).rename(columns={"load": "price"})
    model = Forecaster("price", issue_time="11:00", published_ahead=True, **TINY).fit(table, "2025-02-15")
    usual, evening, tomorrow = (
        model.predict(spoilt_from(table, "price", time), "2025-02-25 11:00")[LEVELS]
        for time in ("2026", "2025-02-25 23:00", "2025-02-26")
    )
    assert usual.equals(tomorrow)
    assert not np.allclose(usual, evening)
    assert model.training_.summary["cautions"] == [
        "Training saw under 28 days. Expect more outcomes outside the quantiles."
    ]
    assert set(model.predict(table)["issued"]) == {pd.Timestamp("2025-03-02 11:00")}


def test_a_price_without_it_is_pointed_out():
    table = formula_load(30).rename(columns={"load": "price"})
    model = Forecaster("price", issue_time="11:00", **TINY).fit(table)
    for summary in (model.training_.summary, predict(model, table).summary):
        assert "Train with `published_ahead`" in summary["cautions"][-1]


def test_a_delayed_column_is_read_as_far_as_it_has_come_out():
    table = formula_load(30)
    model = Forecaster("load", delayed={"driver": "2d"}, **TINY).fit(table, "2025-02-15")
    usual, out, not_yet = (
        model.predict(spoilt_from(table, "driver", time), "2025-02-25")[LEVELS]
        for time in ("2026", "2025-02-23 00:00", "2025-02-23 01:00")
    )
    assert usual.equals(not_yet)
    assert not np.allclose(usual, out)


def test_training_reads_no_delayed_value_that_is_not_out():
    table = formula_load(20)
    first, second = (
        Forecaster("load", delayed={"driver": "2d"}, **TINY).fit(one, "2025-02-15").predict(one, "2025-02-16")[LEVELS]
        for one in (table, spoilt_from(table, "driver", "2025-02-14 01:00"))
    )
    assert first.equals(second)


def test_a_delayed_column_is_learned_from():
    """Each day's level is the fuel price of two days before, which is drawn afresh every day."""
    table = formula_load(120)
    table["fuel"] = np.random.default_rng(0).normal(size=120).repeat(24)
    table["load"] = table["load"] - 3 * table["driver"] + 6 * table["fuel"].shift(48)
    found = (
        Forecaster("load", delayed={"fuel": "2d"}, **SMALL).fit(table, "2025-05-10").predict(table, first="2025-05-11")
    )
    assert (found["q0.5"] - found["measured"]).abs().mean() < 2  # without it, 4.9


def test_a_text_column_is_an_input(tmp_path):
    table = formula_load(60)
    table["shift"] = np.random.default_rng(0).choice(["Open", "closed", "half"], len(table))
    table["load"] += table["shift"].map({"Open": 12, "closed": 0, "half": 6})
    Forecaster("load", ["shift", "driver"], **SMALL).fit(table, "2025-03-25").save(tmp_path / "model")
    model = ies_ml.load(tmp_path / "model")
    found = model.predict(table, "2025-03-26")
    assert (found["q0.5"] - found["measured"]).abs().mean() < 1.8  # without it, 4.2

    # The codes are the model's, whatever other values a later file has, and in whichever case.
    other = table.assign(shift=table["shift"].str.upper().mask(table["time"] >= "2025-03-28", "audit"))
    assert model.predict(other, "2025-03-26").equals(found)
    with pytest.raises(InputError, match="'shift' is blank, or new to the model, in 24 of 24"):
        model.predict(other, "2025-03-28", strict=True)


def test_a_word_among_numbers_is_still_an_error():
    table = formula_load(5).astype({"driver": object})
    table.loc[7, "driver"] = "broken"
    with pytest.raises(InputError, match="'broken' is not a number"):
        Forecaster("load", ["driver"], **TINY).fit(table)


def test_a_floor_and_a_cap_that_a_price_sits_on_are_learned():
    table = formula_load(40).assign(price=lambda rows: (20 * rows["load"] - 800).clip(-80, 450))
    model = Forecaster("price", **TINY).fit(table, "2025-03-05")
    assert model.about_["bounds"] == {"lower": -80, "upper": 450}
    found = model.predict(table, first="2025-03-06", quantiles=[0.001, 0.999])
    assert (found["q0.001"].min(), found["q0.999"].max()) == (-80, 450)


@pytest.fixture(scope="module")
def wind_and_price():
    """Each day's surprise raises the wind and lowers the price. Their errors have a correlation of -0.9."""
    table = formula_load(100)
    rng = np.random.default_rng(1)
    surprise = rng.normal(0, 3, 100).repeat(24)
    noise = rng.normal(size=len(table))
    return table.assign(wind_mw=100 * (table["load"] + surprise), price=40 - surprise + noise)


@pytest.fixture(scope="module")
def joint_model(wind_and_price, tmp_path_factory):
    path = tmp_path_factory.mktemp("joint") / "model"
    model = Forecaster("wind_mw, price", ["driver"], issue_time="11:00", published_ahead=True, **SMALL)
    model.fit(wind_and_price, "2025-04-30").save(path)
    return ies_ml.load(path)


def test_the_scenarios_of_several_targets_move_together(joint_model, wind_and_price):
    wind, price = (
        joint_model.scenarios(wind_and_price, "2025-05-05 11:00", name=one).values for one in ("wind_mw", "price")
    )
    assert np.corrcoef(wind[:, 9], price[:, 9])[0, 1] < -0.6
    result = predict(joint_model, wind_and_price, "2025-05-05 11:00", scenarios=8)
    means = result.tables["scenarios"].pivot_table("value", ["scenario", "probability"], "id")
    assert len(means) == 8
    assert means.corr().iloc[0, 1] < -0.8
    assert "for wind_mw, MAE is" in str(result)


def test_only_the_price_among_several_targets_is_published_ahead(joint_model, wind_and_price):
    usual, wind, price = (
        joint_model.predict(spoilt_from(wind_and_price, column, "2025-05-05 11:00"), "2025-05-05 11:00")[LEVELS]
        for column in ("load", "wind_mw", "price")
    )
    assert usual.equals(wind)
    assert not usual.equals(price)


@pytest.mark.slow
def test_each_target_is_scored_in_its_own_unit(joint_model, wind_and_price, tmp_path):
    result = evaluate(joint_model, wind_and_price)
    errors = {name: one["mae"] for name, one in result.summary["by_target"].items()}
    assert errors == pytest.approx({"wind_mw": 252, "price": 2.52}, rel=0.4)  # the mean size of a normal of variance 10
    assert "MAE of price" in result.write(tmp_path).read_text("utf-8")
