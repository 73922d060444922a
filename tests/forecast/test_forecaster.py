from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.base import clone

import ies_ml
from ies_ml import InputError
from ies_ml.forecast import Forecaster, predict
from tests.synthetic import formula_load

BERLIN = "Europe/Berlin"
LEVELS = ["q0.1", "q0.5", "q0.9"]
TINY = {"members": 1, "hidden": [8], "steps": 20, "full_fit": False}


@pytest.fixture(scope="module")
def year():
    return formula_load(days=280, zone=BERLIN, seed=1)


def test_quantiles_are_near_those_of_the_formula(load_model, year):
    table = load_model.predict(year, first="2025-04-01", last="2025-06-30").merge(year, on="time")
    assert (table["q0.5"] - table["truth"]).abs().mean() < 0.6  # without the driver, 2.4
    assert table["load"].between(table["q0.1"], table["q0.9"]).mean() == pytest.approx(0.8, abs=0.07)
    assert (table["q0.9"] - table["q0.1"]).mean() == pytest.approx(2 * 1.2816, rel=0.25)


@pytest.mark.parametrize(("day", "hours"), [("2025-03-30", 23), ("2025-10-26", 25)])
def test_a_day_with_a_clock_change_has_the_inputs_index(load_model, year, day, hours):
    table = load_model.predict(year, first=day, last=day)
    assert len(table) == hours
    assert table["time"].tolist() == year["time"][year["time"].dt.strftime("%F") == day].tolist()


def test_stamps_in_another_zone_are_read_by_instant(load_model, year):
    in_utc = year.assign(time=year["time"].dt.tz_convert("UTC"))
    pd.testing.assert_frame_equal(*(load_model.predict(table, "2025-05-01T00:00") for table in (year, in_utc)))


@settings(max_examples=10)
@given(st.integers(1500, 6000))
def test_nothing_later_and_no_other_column_is_read(load_model, year, place):
    issued, spoilt = year["time"][place], year.assign(truth=0.0)
    spoilt.loc[place:, "load"] = -1e6
    spoilt.loc[place + 25 :, "driver"] = 1e3
    first, second = (load_model.predict(table, issued)[LEVELS] for table in (year, spoilt))
    np.testing.assert_allclose(first, second, rtol=1e-6)


def test_an_issue_time_hides_the_rest_of_that_day_and_until_hides_later_days():
    table, model = formula_load(20), Forecaster("load", ["driver"], issue_time="11:00", **TINY)
    spoilt = table.assign(load=table["load"].where(table["time"] < "2025-02-16 11:00", 1e4))
    first, second = (
        clone(model).fit(one, "2025-02-15").predict(one, first="2025-02-17", last="2025-02-17")
        for one in (table, spoilt)
    )
    assert set(first["issued"]) == {pd.Timestamp("2025-02-16 11:00")}
    assert first["time"].tolist() == pd.date_range("2025-02-17", periods=24, freq="h").tolist()
    np.testing.assert_allclose(first[LEVELS], second[LEVELS], rtol=1e-6)


@pytest.fixture(scope="module")
def bounded():
    return Forecaster("load", ["driver"], lower=45, upper=55, **TINY).fit(formula_load(20))


@settings(max_examples=15)
@given(st.integers(0, 1000), st.floats(0, 0.95), st.sampled_from([0, 1, 1e6]))
def test_quantiles_keep_their_order_and_bounds_on_any_input(bounded, seed, blank_share, scale):
    table, rng = formula_load(20, seed=seed), np.random.default_rng(seed)
    for column in ("load", "driver"):
        table[column] = (table[column] * scale).mask(rng.random(len(table)) < blank_share)
    values = bounded.predict(table, "2025-02-18", quantiles=[0.001, 0.3, 0.5, 0.51, 0.999]).filter(like="q0").to_numpy()
    assert (np.diff(values) >= 0).all()
    assert 45 <= values.min() <= values.max() <= 55


def test_a_plant_that_idles_and_tops_out_gets_both_bounds():
    table = formula_load(20).assign(load=lambda rows: (rows["load"] - 45).clip(0, 10))
    assert Forecaster("load", **TINY).fit(table).about_["bounds"] == {"lower": 0, "upper": 10}
    prices = formula_load(20).assign(load=lambda rows: rows["load"] - 50)
    assert Forecaster("load", **TINY).fit(prices).about_["bounds"] == {"lower": None, "upper": None}


@pytest.mark.parametrize(
    ("freq", "days", "horizon", "steps"),
    [("7min", 3, "70min", 10), ("6h", 30, "24h", 4), ("D", 90, "1w", 7), ("MS", 1826, "3mo", 3)],
)
def test_any_step_length_goes_on_from_the_last_row(freq, days, horizon, steps):
    table = formula_load(days, freq)
    table = table.drop(index=table.index[10:14])
    forecast = Forecaster("load", horizon=horizon, **TINY).fit(table).predict(table)
    assert forecast["time"].tolist() == pd.date_range(table["time"].iloc[-1], periods=steps + 1, freq=freq)[1:].tolist()
    assert forecast[LEVELS].notna().all(axis=None)


def test_series_of_any_size_share_a_model():
    small, large = formula_load(20), formula_load(20, seed=1)[100:]
    table = pd.concat([small.assign(site="a"), large.assign(site="b", load=1000 * large["load"])])
    model = Forecaster("load", id_column="site", **TINY).fit(table.sample(frac=1, random_state=0))
    medians = model.predict(table).groupby("id")["q0.5"].mean()
    assert medians.to_dict() == pytest.approx({"a": 50, "b": 50_000}, rel=0.1)
    assert set(model.predict(table[table["site"] == "b"])["id"]) == {"b"}
    newcomer = predict(model, small.assign(site="c", load=30 * small["load"]), "2025-02-20")
    assert newcomer.tables["forecast"]["q0.5"].mean() == pytest.approx(1500, rel=0.1)
    assert "not trained on" in newcomer.summary["cautions"][1]
    with_short = predict(model, pd.concat([table, small[-10:].assign(site="c")]))
    assert set(with_short.tables["forecast"]["id"]) == {"a", "b"}
    assert "under 24 measurements: c" in " ".join(with_short.summary["cautions"])
    with pytest.raises(InputError, match="'c', which the model has not met, with 10 measurements"):
        model.predict(small[-10:].assign(site="c"), "2025-02-21")


def test_scenarios_follow_the_quantiles(load_model, year):
    drawn = load_model.scenarios(year, "2025-05-01", count=4000)
    table = load_model.predict(year, "2025-05-01")
    np.testing.assert_allclose(np.quantile(drawn.values, [0.1, 0.5, 0.9], axis=0).T, table[LEVELS], atol=0.15)
    assert drawn.reduce(5).probabilities.sum() == pytest.approx(1)


def test_scenarios_keep_errors_that_last_all_day():
    table = formula_load(60)
    table["load"] += np.random.default_rng(1).normal(0, 5, 60).repeat(24)
    drawn = Forecaster("load", ["driver"], **TINY | {"steps": 200}).fit(table).scenarios(table, "2025-03-30")
    assert np.corrcoef(drawn.values[:, 3], drawn.values[:, 20])[0, 1] > 0.6  # 25 / 26 in the formula


def test_a_checkpoint_answers_as_the_model_did(load_model, year, tmp_path):
    load_model.save(tmp_path / "model.safetensors")
    loaded, shuffled = ies_ml.load(tmp_path / "model.safetensors"), year[year.columns[::-1]]
    pd.testing.assert_frame_equal(loaded.predict(shuffled, "2025-05-01"), load_model.predict(year, "2025-05-01"))
    np.testing.assert_allclose(*(model.scenarios(year, "2025-05-01", 9).values for model in (loaded, load_model)))


def test_a_checkpoint_of_the_first_format_answers_as_it_did_when_made():
    model, table = ies_ml.load(Path(__file__).parents[1] / "fixtures" / "forecast-v1.safetensors"), formula_load(30)
    assert list(model.networks_) == ["drivers", "levels", "changes"]
    assert model.predict(table, "2025-02-25")[LEVELS].iloc[6].tolist() == pytest.approx(
        [56.637, 58.303, 60.689], abs=0.01
    )


def test_a_checkpoint_of_the_second_format_adapts_as_it_did_when_made():
    model = ies_ml.load(Path(__file__).parents[1] / "fixtures" / "forecast-v2.safetensors")
    found = model.predict(formula_load(60), "2025-03-25")
    assert found[LEVELS].iloc[6].tolist() == pytest.approx([56.023, 57.109, 58.845], abs=0.02)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"target": None}, "Give `target`"),
        ({"target": "laod"}, "no column for laod"),
        ({"known": ["load"]}, "cannot be known ahead"),
        ({"horizon": "soon"}, "horizon` is 'soon'"),
        ({"issue_time": "25:00"}, "00:00 to 23:59"),
        ({"quantiles": [10, 90]}, "less than 1"),
        ({"lower": 2, "upper": 1}, "not below the upper"),
        ({"holidays": "Atlantis"}, "no holidays"),
    ],
)
def test_bad_settings_are_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        Forecaster(**{"target": "load"} | settings).fit(formula_load(5))


def test_bad_series_are_named(load_model):
    with pytest.raises(InputError, match="give `id_column`"):
        Forecaster("load").fit(pd.concat([formula_load(5)] * 2))
    with pytest.raises(InputError, match="10 measured steps"):
        Forecaster("load").fit(formula_load(5)[:10])
    with pytest.raises(InputError, match="step of 15min, but the model's is 1h"):
        load_model.predict(formula_load(5, "15min"))
