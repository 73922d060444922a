"""Following a drift, with nothing read after the issue."""

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.linear_model import Ridge

from ies_ml import InputError
from ies_ml.forecast import Forecaster, evaluate, predict
from ies_ml.forecast.model.linear import Memory, running_systems, solved
from tests.synthetic import formula_load

LEVELS = ["q0.1", "q0.5", "q0.9"]
SMALL = {"members": 1, "hidden": [16], "steps": 200, "full_fit": False}


@pytest.fixture(scope="module")
def drifted():
    """From April the driver counts three times as much, the level is 8 higher, and the noise is twice as large."""
    table = formula_load(150, zone="Europe/Berlin", seed=1)
    is_late = table["time"] >= "2025-04-01"
    noise = table["load"] - table["truth"]
    table["truth"] += is_late * (8 + 6 * table["driver"])
    return table.assign(load=table["truth"] + noise * (1 + is_late))


def test_a_running_regression_is_ridge_with_weights_that_halve():
    rng = np.random.default_rng(0)
    inputs, targets, known_at = rng.normal(size=(60, 3)), rng.normal(size=60), rng.integers(12, size=60)
    *_, last = running_systems(inputs, targets, np.ones(60), known_at, 10, Memory(4, 2.0))
    seen = known_at < 10
    ridge = Ridge(2.0, fit_intercept=False).fit(inputs[seen], targets[seen], 0.5 ** ((9 - known_at[seen]) / 4))
    assert solved(*last) == pytest.approx(ridge.coef_)


def test_the_median_and_the_band_follow_a_drift(load_model, drifted):
    table = load_model.predict(drifted, first="2025-05-10").merge(drifted, on="time")
    assert (table["q0.5"] - table["truth"]).abs().mean() < 1  # The old effect of the driver alone leaves 4.8.
    assert table["load"].between(table["q0.1"], table["q0.9"]).mean() == pytest.approx(0.8, abs=0.04)
    assert (table["q0.9"] - table["q0.1"]).mean() == pytest.approx(2 * 2 * 1.2816, rel=0.25)


def test_adaptation_can_be_left_off(drifted):
    model = Forecaster("load", ["driver"], adapt=False, **SMALL).fit(drifted, "2025-03-28")
    table = model.predict(drifted, first="2025-05-10").merge(drifted, on="time")
    assert (table["q0.5"] - table["truth"]).abs().mean() > 4


@pytest.mark.parametrize("issued", ["2025-04-20 00:00", "2025-05-03 13:00"])
def test_anything_after_the_issue_leaves_a_forecast_exactly_as_it_was(load_model, drifted, issued):
    issued = pd.Timestamp(issued, tz="Europe/Berlin")
    spoilt = drifted.copy()
    spoilt.loc[spoilt["time"] >= issued, "load"] = -1e6
    spoilt.loc[spoilt["time"] >= issued + pd.Timedelta(days=1), "driver"] = 1e3
    assert load_model.predict(spoilt, issued)[LEVELS].equals(load_model.predict(drifted, issued)[LEVELS])
    assert (load_model.scenarios(spoilt, issued, 5).values == load_model.scenarios(drifted, issued, 5).values).all()


def test_a_forecast_is_the_same_alone_in_a_range_and_from_a_history_read_once(load_model, drifted):
    alone = load_model.predict(drifted[drifted["time"] < "2025-05-04"], "2025-05-03")
    within = load_model.predict(drifted, first="2025-04-25", last="2025-05-20").query("issued == @alone.issued[0]")
    np.testing.assert_allclose(alone[LEVELS], within[LEVELS], rtol=1e-5)
    history = load_model.read(drifted)
    for day in ("2025-05-03", "2025-04-12"):
        np.testing.assert_allclose(*(load_model.scenarios(one, day, 4).values for one in (history, drifted)), rtol=1e-5)


@pytest.mark.parametrize(("freq", "days", "horizon"), [("15min", 40, "1h"), ("h", 90, "3d"), ("D", 900, "1w")])
def test_any_timing_adapts_to_noise_that_grows(freq, days, horizon):
    table = formula_load(days, freq)
    cut = table["time"][len(table) // 4].normalize()
    table["load"] += 2 * (table["time"] >= cut) * (table["load"] - table["truth"])
    model = Forecaster("load", ["driver"], horizon=horizon, **SMALL).fit(table[table["time"] < cut])
    found = model.predict(table, first=table["time"][3 * len(table) // 4].date()).dropna()
    assert found["measured"].between(found["q0.1"], found["q0.9"]).mean() == pytest.approx(0.8, abs=0.09)


def test_a_solar_plant_stays_dark_at_night_however_its_days_drift():
    table = formula_load(80)
    sun = np.sin(2 * np.pi * (table["time"].dt.hour - 6) / 24).clip(0).round(6)
    table["load"] = sun * (20 + 2 * table["driver"] + 15 * (table["time"] >= "2025-03-20"))
    found = Forecaster("load", **SMALL).fit(table, "2025-03-15").predict(table, first="2025-04-10")
    assert found.loc[found["time"].dt.hour.isin([23, 0, 1]), "q0.5"].max() < 0.5
    assert found.loc[found["time"].dt.hour == 12, "q0.5"].mean() == pytest.approx(35, abs=2)


def test_nights_do_not_widen_a_solar_plants_band():
    table = formula_load(160)
    sun = np.sin(2 * np.pi * (table["time"].dt.hour - 6) / 24).clip(0).round(6)
    table["load"] = sun * (20 + 2 * table["driver"])
    found = Forecaster("load", **SMALL).fit(table, "2025-03-31").predict(table, first="2025-05-15")
    noon = found[found["time"].dt.hour == 12]
    assert (noon["q0.9"] - noon["q0.1"]).mean() == pytest.approx(2 * 2 * 1.2816, rel=0.3)


def test_the_track_record_is_that_of_the_forecasts_as_they_were_issued(load_model, drifted):
    record = predict(load_model, drifted, "2025-06-01").summary["track_record"]
    past = load_model.predict(drifted, first="2025-05-04", last="2025-05-31")
    assert record["n_scored"] == 28 * 24
    assert record["mae"] == pytest.approx((past["q0.5"] - past["measured"]).abs().mean(), rel=1e-5)
    assert record["coverage"] == pytest.approx(past["measured"].between(past["q0.1"], past["q0.9"]).mean())
    assert predict(load_model, drifted, "2025-03-29").summary["track_record"] is None


def test_a_refit_goes_on_from_the_last_weights(load_model, drifted):
    before = load_model.predict(drifted, "2025-03-20")
    further = clone(load_model).fit(drifted, "2025-03-29", start_from=load_model)
    assert further.trained_until_ - load_model.trained_until_ == pd.Timedelta(days=1)
    assert further.training_.tables["loss"]["loss"][0] < load_model.training_.tables["loss"]["loss"][0] / 2
    assert load_model.predict(drifted, "2025-03-20").equals(before)
    with pytest.raises(InputError, match="has horizon '24h', not '2h'"):
        clone(load_model).set_params(horizon="2h").fit(drifted, start_from=load_model)
    with pytest.raises(InputError, match="which is later"):
        clone(load_model).fit(drifted, "2025-03-10", start_from=load_model)


@pytest.mark.slow
def test_an_evaluation_refits_from_the_last_weights(load_model):
    table = formula_load(70, zone="Europe/Berlin")
    summary = evaluate(load_model, table, "2025-04-02", "2025-04-09", refit="3d", warm_start=True).summary
    assert (summary["n_fits"], summary["mae"] < 1.1) == (2, True)  # The mean size of the noise is 0.8.
