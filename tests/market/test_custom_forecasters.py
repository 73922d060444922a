from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ies_ml import InputError, Resources, bundled
from ies_ml.market import Curves, DayForecast, Offers, RivalForecaster, backtest, bid, read_bid_case

DAY = pd.Timedelta(days=1)
DAYS = "2024-12-02", "2024-12-04"
CASE = read_bid_case(bundled.example("market").folder).model_copy(update={"record_days": 2})
TRUSTING = CASE.model_copy(update={"trust": 1})


@pytest.fixture(scope="module")
def market(example_market):
    return example_market.on_days("2024-11-01", "2024-12-08")


class Persistence:
    """The rivals offer what they did on the last day that is disclosed."""

    owner = "G1"
    disclosure_lag = 3

    def predict(self, market, day):
        rivals = Curves.of(market.offers.of(~market.owned_by(self.owner)))
        return rivals[rivals.total_mw > 0][-24:]


class Altered(Persistence):
    def __init__(self, alter):
        self.alter = alter

    def predict(self, market, day):
        return self.alter(super().predict(market, day), market.periods[day:])


def test_a_backtest_starts_when_offers_are_first_disclosed_and_bids_as_bid_does(market):
    result = backtest(Persistence(), market, last="2024-11-05", case=CASE)
    assert (result.summary["first_day"], result.summary["n_days"]) == ("2024-11-04", 2)
    trusting = backtest(Persistence(), market, last="2024-11-05", case=TRUSTING)
    assert trusting.days["strategy"].tolist() == result.days["single_forecast"].tolist()
    assert "cannot know what it was fitted on" in str(result)
    curves = bid(Persistence(), market, "2024-11-05", CASE).curves
    assert curves.to_numpy().tolist() == result.curves.query("time >= '2024-11-05'").to_numpy().tolist()


@pytest.mark.parametrize("zone", [None, "Pacific/Auckland"])
def test_a_forecaster_is_shown_all_that_is_known_and_nothing_else(market, zone):
    day = pd.Timestamp("2024-12-02", tz=zone)
    steps = market.offers.to_frame().astype({"unit": str})
    steps["time"] = steps["time"].dt.tz_localize(zone)
    steps.loc[(steps["unit"] == "G7") & (steps["time"] >= day - 2 * DAY), "unit"] = "A newcomer"
    periods = market.periods.tz_localize(zone).assign(zone_price=7, gas=3.0)
    awards = pd.DataFrame({"time": periods.index, "unit": "G1", "quantity_mw": 50.0})
    units = pd.concat([market.units, market.units.loc[["G7"]].rename({"G7": "A newcomer"})])
    whole = replace(market, offers=Offers.from_frame(steps), periods=periods, awards=awards, units=units)
    shown = []

    class Spy(Persistence):
        known = ("gas",)

        def predict(self, market, day):
            shown.append(market)
            return super().predict(market, day)

    backtest(Spy(), whole, day, day, TRUSTING)
    (seen,) = shown
    is_known = (steps["time"] < day - 2 * DAY) | ((steps["unit"] == "G1") & (steps["time"] < day + DAY))
    assert seen.offers.to_frame().to_numpy().tolist() == steps[is_known].to_numpy().tolist()
    assert "A newcomer" not in [*seen.offers.units, *seen.units.index]
    last_known = {name: column.last_valid_index().day for name, column in seen.periods.items()}
    assert last_known == {"price": 1, "zone_price": 1, "demand_mw": 2, "gas": 2, "temperature_c": 2, "weather": 2}
    assert seen.periods.index[-1] == day + pd.Timedelta(hours=23)
    assert seen.awards["time"].max() == day - pd.Timedelta(hours=1)
    assert seen.sources == ()


def test_an_oracle_comes_near_hindsight_and_persistence_does_not(market):
    class Oracle(Persistence):
        def predict(self, _, day):
            today = market.on_days(day, day)
            return Curves.of(today.offers.of(~today.owned_by("G1")))

    oracle, persistence = (backtest(model(), market, *DAYS, TRUSTING).summary for model in (Oracle, Persistence))
    assert persistence["share_of_gain"]["strategy"] < 0.95 < oracle["share_of_gain"]["strategy"] <= 1


def test_our_model_in_a_wrapper_earns_what_it_does_itself(rivals, market):
    class Wrapper:
        owner = rivals.owner
        disclosure_lag = rivals.disclosure_lag
        predict = staticmethod(rivals.predict)

    ours, wrapped = (backtest(model, market, *DAYS, CASE) for model in (rivals, Wrapper()))
    pd.testing.assert_frame_equal(wrapped.days, ours.days, check_exact=True)


def test_a_subclass_is_bid_for_with_its_own_predict(market):
    class Subclass(RivalForecaster):
        predict = Persistence.predict

    assert bid(Subclass("G1", 3), market, case=CASE).offer.equals(bid(Persistence(), market, case=CASE).offer)


def test_a_forecast_of_demand_shapes_the_offer_but_not_its_settlement(market):
    def with_less_demand(curves, periods):
        return DayForecast(periods.index, 0.7 * periods["demand_mw"].to_numpy(), curves, curves[None])

    plain, low = (backtest(model, market, *DAYS, CASE).days for model in (Persistence(), Altered(with_less_demand)))
    assert (low["expected_profit"] < plain["expected_profit"]).all()
    pd.testing.assert_frame_equal(low[["cost_bid", "hindsight"]], plain[["cost_bid", "hindsight"]])


@pytest.mark.slow
def test_a_local_class_works_in_two_processes(market):
    model = Altered(lambda curves, _: Curves.stack([curves, Curves(1.1 * curves.price, curves.total_mw)]))
    alone = backtest(model, market, *DAYS, CASE)
    with Resources(jobs=2):
        pd.testing.assert_frame_equal(backtest(model, market, *DAYS, CASE).days, alone.days)


@pytest.mark.parametrize(
    ("alter", "cause"),
    [
        (lambda curves, _: curves.price, "holds ndarray"),
        (lambda curves, _: curves[:23], r"shape \(23, 129\).*The day has 24 periods"),
        (lambda curves, _: curves[None][:0], r"shape \(0, 24, 129\)"),
        (lambda curves, _: Curves(curves.price, curves.total_mw[0]), r"total_mw of shape \(\)"),
        (lambda curves, _: Curves(curves.price[:, ::-1], curves.total_mw), "2024-12-08 00:00 falls"),
        (lambda curves, _: Curves(curves.price * np.nan, curves.total_mw), "price that is NaN"),
        (lambda curves, _: Curves(curves.price, -curves.total_mw), "total_mw that is negative"),
        (lambda curves, rows: DayForecast(rows.index - DAY, np.ones(24), curves, curves), "other times"),
        (lambda curves, rows: DayForecast(rows.index, np.full(24, np.nan), curves, curves), "needs a demand_mw"),
        (
            lambda curves, rows: DayForecast(rows.index, np.ones(24), curves, curves, demand_scenarios_mw=np.ones(24)),
            r"demand_scenarios_mw.*\(1, 24\)",
        ),
    ],
)
def test_a_faulty_forecast_is_named(market, alter, cause):
    with pytest.raises(InputError, match=f"Altered's forecast for 2024-12-08.*{cause}"):
        bid(Altered(alter), market)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"disclosure_lag": 0}, "disclosure_lag is 0"),
        ({"disclosure_lag": 90}, "no period from 2025-01-30 on"),
        ({"owner": None}, "nobody to bid for"),
        ({"known": ["temperature"]}, "Did you mean 'temperature_c'"),
    ],
)
def test_a_faulty_forecaster_is_named(market, changes, cause):
    with pytest.raises(InputError, match=cause):
        backtest(type("Mine", (Persistence,), changes)(), market)


def test_what_is_no_forecaster_is_told_what_it_lacks(market):
    with pytest.raises(InputError, match="It lacks owner and disclosure_lag"):
        backtest(type("Mine", (), {"predict": Persistence.predict})(), market)
    with pytest.raises(InputError, match="Give an instance"):
        backtest(Persistence, market)


def test_a_fitted_subclass_is_not_backtested_on_its_training_days(example_market, rivals_file):
    class Subclass(RivalForecaster):
        def predict(self, market, day):
            return super().predict(market, day)

    model = Subclass.load(rivals_file)
    last_trained = pd.Timestamp(model.about_["training_range"]["last_day"])
    after = backtest(model, example_market, last=last_trained + pd.Timedelta(days=1), case=CASE).summary
    assert (after["n_days"], after["first_day"]) == (1, f"{last_trained + pd.Timedelta(days=1):%Y-%m-%d}")
    assert "training period" in str(
        backtest(model, example_market, last_trained, last_trained, CASE).summary["cautions"]
    )
