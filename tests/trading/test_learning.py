"""Backtests and bids on models that are trained, given or loaded. The prices are the simulated examples'."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import ies_ml
from ies_ml import InputError, bundled
from ies_ml.forecast import Forecaster
from ies_ml.trading import StorageValue, backtest, bid, read_trading_case
from tests.manual import short_training
from tests.trading.sites import make_case

BATTERY, FARM = (bundled.example(name).folder for name in ("battery-trading", "wind-trading"))
FIXTURE = Path(__file__).parents[1] / "fixtures" / "storage-value-v1.safetensors"
QUICK = {"steps": 20, "members": 2}


def table(folder):
    return pd.read_csv(folder / "prices.csv", parse_dates=["time"]).query("time >= '2025-03-20'")


@pytest.fixture(scope="module")
def forecaster():
    model = Forecaster("price_eur_mwh", ["load_forecast_mw"], issue_time="11:00", published_ahead=True, **QUICK)
    return model.fit(table(BATTERY), "2025-04-20")


@pytest.mark.slow
@pytest.mark.parametrize("path", [BATTERY / "all-markets.toml", FARM / "case.toml"], ids=["battery", "farm"])
def test_nothing_after_a_gate_changes_its_bids(path):
    """The gate is that for 27 April, on which every model is trained again."""
    series = table(path.parent)
    changed = series.copy()
    for name in series.columns.drop(["time", "simulated"]):
        is_auction = name in ("price_eur_mwh", "fcr_eur_mw_h")
        out_from = "2025-04-28" if "forecast" in name else "2025-04-27" if is_auction else "2025-04-26 11:00"
        changed[name] = series[name].where(series["time"] < out_from, 0.6 * series[name] + 1)
    with short_training():
        bids = [
            backtest(read_trading_case(path, series=one), "2025-04-25", "2025-04-28", refit="2d", hours=[]).tables[
                "bids"
            ]
            for one in (series, changed)
        ]
    before, after = ([one[(one["time"] < "2025-04-28") == is_before] for one in bids] for is_before in (True, False))
    pd.testing.assert_frame_equal(*before, check_exact=True)
    assert not after[0].equals(after[1])


def test_a_bid_is_the_one_that_a_backtest_makes_on_that_day(forecaster):
    series = table(BATTERY)
    replayed = backtest(
        read_trading_case(BATTERY, series=series), "2025-04-24", "2025-04-26", model=forecaster, hours=[]
    )
    morning = series[series["time"] < "2025-04-27"].copy()
    morning.loc[morning["time"] >= "2025-04-26", "price_eur_mwh"] = np.nan
    result = bid(read_trading_case(BATTERY, series=morning), "2025-04-26", model=forecaster, strict=True)
    expected = replayed.tables["bids"]["quantity_mw"].tail(24)
    assert expected.any()
    assert result.tables["bids"]["quantity_mw"].tolist() == pytest.approx(expected.tolist())
    spread = result.summary["spread"]
    assert spread["low"] < result.summary["expected_profit"] < spread["high"]


def test_a_known_column_in_another_unit_is_a_caution_and_under_strict_an_error(forecaster):
    series = table(BATTERY)
    series["load_forecast_mw"] = series["load_forecast_mw"].where(series["time"] < "2025-05-01", 7)
    case = read_trading_case(BATTERY, series=series)
    assert "'load_forecast_mw' is far outside" in bid(case, "2025-05-01", model=forecaster).summary["cautions"][0]
    with pytest.raises(InputError, match="far outside"):
        bid(case, "2025-05-01", model=forecaster, strict=True)


def test_a_model_that_has_seen_the_traded_days_or_forecasts_something_else_is_refused(forecaster):
    case = read_trading_case(BATTERY)
    with pytest.raises(InputError, match="trained up to 2025-04-21 00:00:00, so it has seen"):
        backtest(case, "2025-04-20", model=forecaster)
    with pytest.raises(InputError, match="forecast twice"):
        bid(case, "2025-05-01", model=[forecaster, forecaster])
    with pytest.raises(InputError, match="no price or plant that the case plans on"):
        bid(case, "2025-05-01", model=Forecaster("load_forecast_mw"))


def test_a_plant_that_is_forecast_at_midnight_is_said_to_come_after_the_gate():
    case = read_trading_case(FARM, series=table(FARM))
    models = [Forecaster(name, **QUICK, full_fit=False) for name in ("wind_mw", "price_eur_mwh")]
    assert bid(case, "2025-04-29", model=models).summary["after_gate"] == ["the model of wind_mw"]


def test_too_short_a_history_is_named(tmp_path):
    with pytest.raises(InputError, match="Training a forecaster of price on the days before 2025-01-02"):
        backtest(make_case(tmp_path, np.arange(48.0)), "2025-01-02")


def real_time_case(folder, **real_time):
    """Three weeks in which the night is cheap and the evening dear."""
    hours = np.arange(21 * 24) % 24
    price = np.select([hours < 5, hours == 18], [10.0, 120.0], 50.0) + np.random.default_rng(0).normal(0, 2, len(hours))
    battery = {"wear_per_mwh": 15, "end_of_day_soc_pct": None}
    return make_case(folder, price, battery, day_ahead=None, real_time={"price": "price", **real_time})


@pytest.mark.parametrize("lead_min", [None, 60])
def test_a_learned_value_buys_at_night_and_sells_in_the_evening(tmp_path, lead_min):
    case = real_time_case(tmp_path, lead_min=lead_min)
    summary = backtest(case, "2025-01-18", model=StorageValue(members=2, rounds=2), hours=[2]).summary
    assert summary["profit"]["strategy"] == pytest.approx(4 * (120 - 10 - 15), rel=0.05)
    assert summary["sweep"][1]["strategy"] is None


def test_a_released_checkpoint_values_stored_energy_as_it_did(tmp_path):
    case, model = real_time_case(tmp_path), ies_ml.load(FIXTURE)
    values = model.predict(case)
    assert values.shape == (24, 16)
    # Before the evening a MWh is worth nearly the 120 - 15 that it will sell for. At night it can be bought for 10.
    assert values.loc["2025-01-21 17:00"].between(75, 125).all()
    assert values.loc["2025-01-21 01:00"].between(0, 25).all()
    assert values.to_numpy().sum() == pytest.approx(15225.1, rel=1e-4)
    with pytest.raises(InputError, match="has seen the traded days"):
        backtest(case, "2025-01-17", model=model)


def test_a_model_reads_the_table_of_its_own_price_where_another_has_the_same_header(tmp_path, forecaster):
    series = table(BATTERY)
    series.assign(price_eur_mwh=series["price_eur_mwh"].shift(6)).to_csv(tmp_path / "other.csv", index=False)
    keys = (BATTERY / "case.toml").read_text("utf-8")
    (tmp_path / "case.toml").write_text(
        keys + '[imbalance]\nprice = { file = "other.csv", column = "price_eur_mwh" }\n'
    )
    alone, beside = (
        bid(read_trading_case(one, series=series), "2025-05-01", model=forecaster) for one in (BATTERY, tmp_path)
    )
    pd.testing.assert_frame_equal(alone.tables["bids"], beside.tables["bids"])


def spiky_case(folder, battery=None, **settings):
    """Two cycles a day pay: 20 in the morning, and 200 at an hour of the evening that no plan can know."""
    rng = np.random.default_rng(0)
    price = np.full((40, 24), 50.0) + rng.normal(0, 1, (40, 24))
    price[:, [3, 13]], price[:, 8] = 30, 60
    price[np.arange(40), rng.integers(16, 24, 40)] = 240
    battery = {"wear_per_mwh": 10, "end_of_day_soc_pct": None, **(battery or {})}
    columns = {"price": price.ravel(), "fcr": np.full(price.size, 5.0)}
    return make_case(folder, columns, battery, day_ahead=None, real_time={"price": "price"}, **settings)


def test_a_limit_on_cycles_is_kept_for_the_best_trades(tmp_path):
    result = backtest(
        spiky_case(tmp_path, {"cycles_per_day": 1}), "2025-02-03", model=StorageValue(members=2), hours=[]
    )
    assert result.summary["share_pct"]["strategy"] > 80


def test_a_reserve_is_not_sold_for_less_than_the_trades_that_it_would_cost(tmp_path):
    case = spiky_case(tmp_path, reserves={"fcr": {"price": "fcr", "direction": "both", "block_h": 24, "hold_h": 0}})
    model = StorageValue(members=2).fit(case, "2025-02-01")
    forecast = case.series["fcr"].dropna()
    result = backtest(case, "2025-02-03", forecast=forecast, model=model, hours=[])
    assert result.summary["by_market"]["naive"]["fcr"] > 0
    assert result.summary["profit"]["strategy"] > 7 * 180
    assert not bid(case, "2025-02-05", forecast=forecast, model=model).tables["bids"]["quantity_mw"].any()


@pytest.mark.slow
def test_a_morning_with_every_market_has_no_false_caution():
    with short_training():
        result = bid(read_trading_case(BATTERY / "all-markets.toml", series=table(BATTERY)), "2025-05-01", strict=True)
    assert not [caution for caution in result.summary["cautions"] if "blank" in caution]
