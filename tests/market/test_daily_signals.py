"""What a forecast takes from the owner's own offers, from recent prices and awards, and from past errors of demand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ies_ml import InputError
from ies_ml.market import BidCase, Curves, Market, Offers, RivalForecaster, bid
from ies_ml.market.rivals.columns import Covariate
from ies_ml.market.rivals.correction import Correction, telling_days
from ies_ml.market.rivals.demand import demand_scenarios
from ies_ml.market.rivals.features import Scale
from ies_ml.market.rivals.fuel import fuel_index
from ies_ml.market.rivals.history import History
from tests.market.test_rivals import TINY
from tests.synthetic import formula_market

SCALE = Scale(price=0.01, quantity_mw=1000, low_share=0.3, high_share=0.7)  # so small that a level is a logarithm


def flat_market(price, demand_mw=500.0, **columns):
    """One period a day. Rivals always offer 1,000 MW at 40, and the owner 10 MW at 500."""
    times = pd.date_range("2025-01-01", periods=len(price))
    steps = pd.DataFrame({"unit": ["own", "rival"], "price": [500, 40], "quantity_mw": [10, 1000]})
    offers = Offers.from_frame(steps.merge(pd.DataFrame({"time": times}), "cross"))
    periods = pd.DataFrame({"demand_mw": demand_mw, "price": price, **columns}, times)
    return Market(offers, periods, pd.DataFrame({"owner": ["own", "rival"]}, ["own", "rival"]))


def test_the_fuel_index_follows_the_unit_that_moves_with_the_market():
    rng = np.random.default_rng(0)
    gas = np.r_[rng.normal(0, 0.1, 60).cumsum(), 2.0]
    units = np.c_[3 + gas, np.full(61, 2.0), 4 - gas]
    units[30, 0] = np.nan
    index = fuel_index(units, 3.5 + gas[:60], slice(0, 20))
    expected = gas - gas[:20].mean()
    expected[30] = expected[29]
    assert index == pytest.approx(expected)
    assert not fuel_index(units[:, 1:], 3.5 + gas[:60], slice(0, 20)).any()
    assert not fuel_index(units[:8], 3.5 + gas[:7], slice(0, 5)).any()


@pytest.mark.parametrize(("lag", "share"), [(40, 1), (11, 0.5 / (1 - 0.5**2.8)), (1, 0)])
def test_a_forecast_moves_by_its_weight_of_what_prices_say_beyond_the_usual(lag, share):
    # Prices always stood 10 % above the offers, and have doubled since the last that are disclosed.
    price = np.where(np.arange(101) > 100 - lag, 88.0, 44.0)
    known = History(flat_market(price), "own", [], 1).known_on(100, lag)
    forecast = Curves(np.full((1, 129), 40.0), np.array([1000.0]))
    correction = Correction.of(known, dict.fromkeys(telling_days(known).tolist(), forecast), SCALE, 0.6)
    assert correction.n_days == min(lag - 1, 28)
    assert correction.applied(forecast, SCALE, (0, 500)).price == pytest.approx(40 * 2 ** (0.6 * share))


def test_prices_that_contradict_a_model_move_its_forecast_and_widen_its_band():
    market = formula_market()
    model = RivalForecaster("own", 6, **TINY).fit(market, "2025-03-16")
    blind = RivalForecaster("own", 6, correction=0, **TINY).fit(market, "2025-03-16")
    periods = market.periods.copy()
    periods.loc["2025-03-19":, "price"] *= 4
    corrected, plain = (
        one.predict(replace(market, periods=periods), "2025-03-24").scenarios.price[..., 64] for one in (model, blind)
    )
    assert corrected.mean() > plain.mean()
    assert corrected.std(axis=0).mean() > plain.std(axis=0).mean()


def test_demand_errs_as_its_own_forecasts_did():
    forecast_mw = np.full(41, 1000.0)  # of a whole region, of which this market has a half
    demand_mw = np.tile([490.0, 510.0], 21)[:41]
    demand_mw[-1] = 9999
    history = History(flat_market(np.full(41, 40.0), demand_mw, load=forecast_mw), "own", [], 1, demand_forecast="load")
    known = history.known_on(40, 1)
    assert known.demand_mw[-1] == pytest.approx(500)
    assert sorted(500 * demand_scenarios(known, 20)[:, 0]) == pytest.approx(10 * [490] + 10 * [510])
    assert demand_scenarios(history.known_on(13, 1), 20) is None


def test_without_forecasts_demand_errs_by_what_the_weather_does_not_explain():
    rng = np.random.default_rng(0)
    temperature_c = rng.uniform(-10, 30, 300)
    demand_mw = (500 + np.square(temperature_c - 15)) * rng.normal(1, 0.01, 300)
    market = flat_market(np.full(300, 40.0), demand_mw, temperature_c=temperature_c)
    known = History(market, "own", [Covariate(name="temperature_c", ahead=True)], 1).known_on(299, 1)
    assert demand_scenarios(known, 200).std() == pytest.approx(0.01, rel=0.25)


@pytest.mark.parametrize(("demand", "n_demands"), [("table", 8), ("exact", 1)])
def test_a_bids_scenarios_differ_in_demand(example_market, demand, n_demands):
    market = example_market.on_days("2024-12-01", None)
    outcomes = bid(RivalForecaster("G1", demand=demand, **TINY).fit(market), market).outcomes
    by_time = outcomes.groupby("time")["demand_mw"]
    assert set(by_time.nunique()) == {n_demands}
    assert by_time.mean().tolist() == pytest.approx(market.periods.loc["2025-01-01", "demand_mw"].tolist())


@pytest.mark.parametrize("fault", [0, 1e-3, 1e3, np.nan])
@pytest.mark.parametrize("column", ["demand_mw", "load"])
def test_one_faulty_day_leaves_demand_and_its_errors_as_they_were(column, fault):
    columns = {"demand_mw": np.tile([490.0, 510.0], 30), "load": np.full(60, 1000.0)}
    columns[column][[50, 51]] *= fault
    market = flat_market(np.full(60, 40.0), **columns)
    known = History(market, "own", [], 1, demand_forecast="load").known_on(58, 1)
    assert known.demand_mw[-1] == pytest.approx(500, abs=10)
    assert set((500 * demand_scenarios(known, 20)[:, 0]).round()) == {490, 510}
    assert np.ptp(demand_scenarios(History(market, "own", [], 1).known_on(58, 1), 20)) < 0.05


def test_blank_demand_or_a_partly_blank_forecast_gets_a_caution(example_market):
    market = example_market.on_days("2024-12-01", None)
    periods = market.periods.assign(load=2 * market.periods["demand_mw"])
    model = RivalForecaster("G1", demand="load", **TINY).fit(replace(market, periods=periods))
    case = BidCase(record_days=0)
    whole = bid(model, replace(market, periods=periods), case=case, strict=True)

    unmeasured = periods.assign(demand_mw=periods["demand_mw"][:"2024-12-29"])
    result = bid(model, replace(market, periods=unmeasured), case=case, strict=True)
    assert result.summary["expected_profit"] == pytest.approx(whole.summary["expected_profit"])
    assert "where load stood in" in str(result.summary["cautions"])

    cut_short = replace(market, periods=periods.assign(load=periods["load"][:"2025-01-01 03:00"]))
    assert model.predict(cut_short, "2025-01-01").demand_mw.tolist() == periods.loc["2025-01-01", "demand_mw"].tolist()
    with pytest.raises(InputError, match="load is blank or zero"):
        bid(model, cut_short, case=case, strict=True)
