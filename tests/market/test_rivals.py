from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.base import clone

import ies_ml
from ies_ml import InputError
from ies_ml.market import Offers, RivalForecaster, backtest, bid, forecast_rivals
from ies_ml.market.rivals.columns import choose_covariates
from ies_ml.market.rivals.history import History
from ies_ml.market.rivals.stage import CurveNetwork
from tests.synthetic import formula_market

DAY = pd.Timedelta(days=1)
LEVELS = [100, 300, 450, 700]
TINY = {"members": 2, "steps": 20, "sampled_markets": 30, "scenarios": 8}


@pytest.fixture(scope="module")
def market(example_market):
    """The example's last weeks, with the owner's awards, a column that is not known ahead, and a load forecast."""
    market = example_market.on_days("2024-10-20", None)
    error = np.random.default_rng(0).normal(1, 0.03, len(market.periods))
    periods = market.periods.assign(zone_price=market.periods["price"] + 5, load=market.periods["demand_mw"] * error)
    awards = pd.DataFrame({"time": periods.index, "unit": "G1", "quantity_mw": 0.3 * periods["demand_mw"].to_numpy()})
    return replace(market, periods=periods, awards=awards)


def unknown_changed(market, day, lag, how, demand="table"):
    """The market with all that is not known on a day scrambled, or taken away."""
    day, rng = pd.Timestamp(day), np.random.default_rng(0)
    offers, periods, awards = (
        market.offers.to_frame().astype({"unit": str}),
        market.periods.copy(),
        market.awards.copy(),
    )
    is_hidden = offers["time"] >= np.where(offers["unit"] == "G1", day + DAY, day - (lag - 1) * DAY)
    outcomes = ["price", "zone_price", "demand_mw" if demand == "load" else "load"]
    if how == "removed":
        offers, periods, awards = offers[~is_hidden], periods[periods.index < day + DAY], awards[awards["time"] < day]
        periods.loc[day:, outcomes] = np.nan
    else:
        offers.loc[is_hidden, "price"] = 9 * offers["price"] - 4000
        offers.loc[is_hidden, "quantity_mw"] *= rng.uniform(0.5, 2, is_hidden.sum())
        offers.loc[is_hidden & (offers["unit"] == "G7"), "unit"] = "A newcomer"
        periods.loc[day:, outcomes] *= 7
        periods.loc[day:, ["price", "zone_price"]] *= -1
        periods.loc[day + DAY :, ["demand_mw", "temperature_c", "load"]] *= 3
        awards.loc[awards["time"] >= day, "quantity_mw"] = 1.0
    return replace(market, offers=Offers.from_frame(offers), periods=periods, awards=awards)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("lag", "method", "demand"),
    [(1, "full", "table"), (9, "full", "table"), (9, "paper", "exact"), (5, "full", "load")],
)
def test_nothing_unknown_reaches_training_a_forecast_a_track_record_or_a_bid(market, lag, method, demand):
    market = market.on_days("2024-11-10", "2024-12-17")
    day = "2024-12-15"
    settings = RivalForecaster("G1", lag, method=method, demand=demand, **TINY)
    model = clone(settings).fit(market, "2024-11-30")
    among_others = forecast_rivals(model, market, LEVELS, "2024-12-13", "2024-12-17").curves.set_index("time").loc[day]
    seeing = bid(model, market, day)
    assert seeing.record["day"].max() == pd.Timestamp(day) - lag * DAY
    assert seeing.summary["correction"]["n_days"] == (lag - 1 if method == "full" else 0)
    # A backtest replays later days too, for later bids.
    played = backtest(model, market, day, "2024-12-17").days.iloc[0]
    assert (played["trust"], played["expected_profit"]) == (
        seeing.summary["trust"]["weight"],
        seeing.summary["expected_profit"],
    )
    for how in ("scrambled", "removed"):
        blind = clone(settings).fit(unknown_changed(market, "2024-12-01", lag, how, demand), "2024-11-30")
        changed = unknown_changed(market, day, lag, how, demand)
        alone = forecast_rivals(blind, changed, LEVELS, day, day).curves.set_index("time")
        pd.testing.assert_frame_equal(alone, among_others, check_exact=True, obj=how)
        unseeing = bid(blind, changed, day)
        for name, table in seeing.tables.items():
            pd.testing.assert_frame_equal(unseeing.tables[name], table, check_exact=True, obj=f"{name}, {how}")
        for key in ("track_record", "trust", "correction"):
            assert unseeing.summary[key] == seeing.summary[key], how


def test_a_day_of_training_is_forecast_by_the_member_that_left_it_out(market):
    model = RivalForecaster("G1", 9, correction=0, **TINY).fit(market, "2024-11-30")
    # Two members each leave out one half of the days. The second half takes in those that were not disclosed yet.
    before = [model.predict(market, day).curves.price for day in ("2024-11-01", "2024-11-25", "2024-12-05")]
    torch.nn.init.constant_(model.networks_["two"][0].out.bias, 1)
    after = [model.predict(market, day).curves.price for day in ("2024-11-01", "2024-11-25", "2024-12-05")]
    assert [np.array_equal(*pair) for pair in zip(before, after, strict=True)] == [False, True, False]


def test_what_is_known_does_reach_a_forecast(market):
    model = RivalForecaster("G1", 9, **TINY).fit(market, "2024-11-30")

    def forecast(of):
        return model.predict(of, "2024-12-15").curves.quantity_at(LEVELS)

    for column, day in (
        ("price", "12-14"),
        ("zone_price", "12-14"),
        ("demand_mw", "12-15"),
        ("temperature_c", "12-15"),
    ):
        periods = market.periods.copy()
        periods.loc[f"2024-{day}", column] *= 1.2
        assert not np.allclose(forecast(replace(market, periods=periods)), forecast(market)), column
    offers = market.offers.to_frame()
    offers.loc[offers["time"].dt.normalize() == "2024-12-06", "quantity_mw"] *= 2
    assert not np.allclose(forecast(replace(market, offers=Offers.from_frame(offers))), forecast(market))


def test_each_kind_of_knowledge_ends_on_its_own_day(example_market):
    history = History(example_market, "G1", [], 24)
    known, periods = history.known_on(history.dates.get_loc("2024-03-10"), 7), example_market.periods
    assert history.dates[known.disclosed[-1]] == pd.Timestamp("2024-03-03")
    assert known.price[-1].tolist() == periods.loc["2024-03-09", "price"].tolist()
    assert known.demand_mw[-1].tolist() == periods.loc["2024-03-10", "demand_mw"].tolist()
    own = example_market.offers.to_frame().query("unit == 'G1' and '2024-03-09 17:30' < time < '2024-03-09 18:30'")
    assert known.award_mw[-1, 18] == own.loc[own["price"] <= known.price[-1, 18], "quantity_mw"].sum()


def test_only_weather_and_named_columns_are_known_ahead():
    names = [
        "temperature_c",
        "天气",
        "load_forecast_mw",
        "price_tokyo",
        "wind_mw",
        "constraint",
        "temporary",
        "forecast_error",
        "gas",
    ]
    periods = pd.DataFrame(dict.fromkeys(["demand_mw", "price", *names], (1.0, 2.0)))
    chosen, _ = choose_covariates(periods, ["gas"], paper=False)
    assert {covariate.name for covariate in chosen if covariate.ahead} == {*names[:3], "gas"}


@pytest.mark.parametrize("seed", range(3))
def test_a_network_with_any_weights_gives_a_rising_curve(seed):
    network, generator = CurveNetwork(3, 4, 2, 5), torch.Generator().manual_seed(seed)
    for parameter in network.parameters():
        parameter.data = 2 * torch.randn(parameter.shape, generator=generator)
    sequence, inputs, anchors = (
        torch.randn(size, generator=generator) for size in [(6, 7, 3), (6, 2, 4), (6, 2, 2, 129)]
    )
    level, quantity = network(sequence, inputs, anchors, torch.ones(6, 2, 2), torch.tensor([[-1.0, 2]] * 6))
    assert min(level.diff().min(), quantity.diff().min()) >= 0


def test_on_the_example_both_stages_beat_the_simple_curves(rivals, example_market):
    result = forecast_rivals(rivals, example_market, LEVELS)
    summary, stages = result.summary, result.summary["estimation"]
    assert stages["stage_one"]["mape"] < 0.8 * stages["mean_curve"]["mape"]
    assert stages["stage_one"]["mape_price"] < stages["mean_curve"]["mape_price"]
    assert summary["mape"] < summary["baselines"]["last_disclosed"]["mape"]
    assert 0.6 < summary["coverage"] < 0.95
    assert (summary["n_periods"], summary["n_scored"]) == (32 * 24, 31 * 24)

    steps = example_market.offers.to_frame().query("unit != 'G1' and time >= '2024-12-01'")
    truth = pd.DataFrame(
        {p: (steps["quantity_mw"] * (steps["price"] <= p)).groupby(steps["time"]).sum() for p in LEVELS}
    )
    ours = result.curves.pivot_table("quantity_mw", "time", "price").loc[truth.index].to_numpy()
    assert summary["mape"] == pytest.approx(100 * np.nanmean(np.abs(ours / truth.replace(0, np.nan).to_numpy() - 1)))


def test_scenarios_rise_and_hang_together_over_a_day(rivals, example_market):
    forecast = rivals.predict(example_market, "2025-01-01")
    quantity_mw = forecast.scenarios.quantity_at(np.linspace(-300, 1300, 50))
    assert quantity_mw.shape == (20, 24, 50)
    assert np.diff(quantity_mw).min() >= 0
    # The example's offers stand all day, so a scenario that is high at night is high at noon.
    assert np.corrcoef(quantity_mw[:, 2, 22], quantity_mw[:, 12, 22])[0, 1] > 0.8


def test_a_checkpoint_gives_the_same_forecast(rivals, rivals_file, example_market):
    loaded = ies_ml.load(rivals_file)
    ours, theirs = (model.predict(example_market, "2024-12-10").scenarios for model in (rivals, loaded))
    assert (ours.price == theirs.price).all()
    assert isinstance(loaded.networks_["one"][0].lstm, torch.nn.LSTM)


@pytest.mark.slow
@pytest.mark.parametrize("step", ["30min", "6h", "24h"])
def test_a_system_curve_with_gaps_and_a_clock_change(step):
    rng = np.random.default_rng(0)
    times = pd.date_range("2025-10-01", "2025-10-29", freq=step, inclusive="left")
    times = pd.date_range(times[0], times[-1], freq=step, tz="Europe/Berlin") if step == "30min" else times
    times = times[(times.day != 9) & ((rng.random(len(times)) > 0.05) | (times.day > 20))]
    frame = pd.DataFrame({"time": times.repeat(3), "unit": "all", "price": np.tile([-10, 40, 90], len(times))})
    offers = Offers.from_frame(frame.assign(quantity_mw=rng.normal(100, 1, len(frame))))
    periods = pd.DataFrame({"demand_mw": 150.0, "price": 40.0}, times)
    market = ies_ml.market.Market(offers, periods, pd.DataFrame({"owner": []}))
    state = torch.random.get_rng_state()
    result = forecast_rivals(RivalForecaster(None, 2, **TINY).fit(market, "2025-10-22"), market, [0, 60, 95])
    assert list(result.curves["time"].unique()) == list(times[times.day > 22])
    assert result.curves["quantity_mw"].to_numpy().reshape(-1, 3) == pytest.approx(
        np.tile([100, 200, 300], (len(result.curves) // 3, 1)), rel=0.08
    )
    assert torch.equal(state, torch.random.get_rng_state())


@pytest.mark.parametrize("lag", [1, 3])
def test_a_curve_read_at_the_floor_holds_what_is_always_offered_there(lag):
    market = formula_market()
    curves = forecast_rivals(RivalForecaster("own", lag, **TINY).fit(market, "2025-03-20"), market, [10]).curves
    assert curves["quantity_mw"].to_numpy() == pytest.approx(100, rel=0.1)


def test_a_day_with_only_one_rivals_offers_counts_as_not_disclosed(rivals, example_market):
    def forecast(units):
        steps = example_market.offers.to_frame()
        offers = Offers.from_frame(steps[(steps["time"] < "2024-12-18") | steps["unit"].isin(units)])
        return forecast_rivals(rivals, replace(example_market, offers=offers), LEVELS, "2024-12-31")

    partly = forecast(["G1", "G2"])
    pd.testing.assert_frame_equal(partly.curves, forecast(["G1"]).curves)
    assert "count as not disclosed: 14, from 2024-12-18" in str(partly.summary["cautions"])


def test_a_model_keeps_the_zone_of_its_days():
    def in_zone(zone):
        times = market.periods.index.tz_localize("Asia/Tokyo").tz_convert(zone)
        return replace(market, offers=replace(market.offers, times=times), periods=market.periods.set_axis(times))

    market = formula_market()
    model = RivalForecaster("own", **TINY).fit(in_zone("Asia/Tokyo"), "2025-03-20")
    pd.testing.assert_frame_equal(*(forecast_rivals(model, in_zone(zone)).curves for zone in ("UTC", "Asia/Tokyo")))


def test_a_blank_among_words_means_none():
    periods = pd.DataFrame({"demand_mw": 1.0, "price": 1.0, "holiday": [None, "Easter", None]})
    assert choose_covariates(periods, [], paper=False)[0][0].values(periods).tolist() == [[0], [1], [0]]


def test_days_ahead_of_the_last_price_are_forecast_with_a_caution(rivals, example_market):
    periods = example_market.periods.copy()
    periods.loc["2024-12-29":, "price"] = np.nan
    summary = forecast_rivals(rivals, replace(example_market, periods=periods), first="2024-12-29").summary
    assert "Days with no prices for the day before, where earlier ones stood in: 3." in summary["cautions"]


@pytest.mark.parametrize(
    ("settings", "until", "cause"),
    [
        ({"owner": "G11"}, None, "Did you mean 'G1'"),
        ({"disclosure_lag": 0}, None, "disclosure_lag is 0"),
        ({"disclosure_lag": 70}, None, "With a lag of 70 days, 4 days"),
        ({"demand": "lod"}, None, "Did you mean 'load'"),
        ({"demand": "weather"}, None, "has words"),
        ({"method": "paper", "sampled_markets": 0}, None, "sampled markets alone"),
        ({"known": ["temperature"]}, None, "Did you mean 'temperature_c'"),
        ({}, "2020-01-01", "check `until`"),
        ({}, "01/02/2024", "Give a date like"),
    ],
)
def test_training_says_what_is_wrong(market, settings, until, cause):
    with pytest.raises(InputError, match=cause):
        RivalForecaster(**settings).fit(market, until)


def test_forecasting_says_what_is_missing(rivals, example_market):
    with pytest.raises(InputError, match="trained with the column 'weather'"):
        forecast_rivals(rivals, replace(example_market, periods=example_market.periods.drop(columns="weather")))
    with pytest.raises(InputError, match="no rivals' offers 10 days old"):
        forecast_rivals(rivals, example_market.on_days("2024-12-01", None))
    with pytest.raises(InputError, match="no period of those days"):
        rivals.predict(example_market, "2025-02-01")
