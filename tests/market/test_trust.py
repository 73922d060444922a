"""The track record, and how it draws an offer toward cost, on markets that can be worked by hand."""

import datetime as dt
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ies_ml
from ies_ml import InfeasibleError
from ies_ml.market import BidCase, CostBlock, Curves, DayForecast, Offers, Rules, backtest, bid
from ies_ml.market.bidding.record import Record, Replay
from ies_ml.market.bidding.trust import Trust
from ies_ml.market.curves import SHARES
from tests.market.test_formats import FIXTURES
from tests.market.tiny import LastDays, case_of, market_of, random_tables
from tests.synthetic import formula_market

CASE = BidCase(
    units=[CostBlock(unit="north", cost=20, capacity_mw=100)],
    rules=Rules(floor=0, cap=100, tick=1),
    price_step=1,
    quantity_step_mw=10,
)


def market(cheap_mw, days=20, step="12h"):
    """Demand is 500 MW. Rivals offer some at 40, 10 MW at 64.75, and plenty at 89.5."""
    times = pd.date_range("2025-04-01", pd.Timestamp("2025-04-01") + pd.Timedelta(days=days), freq=step)[:-1]
    steps = pd.DataFrame(
        [("north", 20, 100), ("base", 40, cheap_mw), ("mid", 64.75, 10), ("peak", 89.5, 830)],
        columns=["unit", "price", "quantity_mw"],
    )
    return market_of(steps.merge(pd.DataFrame({"time": times}), "cross"), pd.Series(500.0, times))


class Scarce:
    """It believes in 440 cheap MW, so that 50 MW of demand are left at 89.

    Those earn 50 * 69 an hour, against 100 * 20 at cost. So it offers 40 MW at cost, and the other 60 at 89.
    """

    owner = "Acme"
    disclosure_lag = 2

    def predict(self, market, day):
        count = (market.periods.index >= day).sum()
        return Curves(np.tile(np.where(SHARES <= 44 / 128, 40.0, 89.5), (count, 1)), np.full(count, 1280.0))


def test_a_model_that_is_right_is_trusted_in_full():
    result = bid(Scarce(), market(cheap_mw=440), case=CASE)
    record = result.summary["track_record"]
    # The first day that has offers two days old is 3 April, and the last that is disclosed on the 20th is the 18th.
    assert (record["n_days"], record["first_day"], record["last_day"]) == (16, "2025-04-03", "2025-04-18")
    assert (record["cost_bid"], record["profit"]) == (16 * 24 * 100 * 20, 16 * 24 * 50 * 69)
    assert (record["gain"], record["n_days_below_cost_bid"]) == (16 * 24 * 1450, 0)
    assert (result.summary["trust"]["weight"], result.offer["price"].max()) == (1, 89)
    assert "not drawn toward cost" in str(result)


@pytest.mark.parametrize("step", ["12h", "5min"])
def test_a_model_that_is_wrong_keeps_only_the_mark_up_that_did_no_harm(step):
    result = bid(Scarce(), market(cheap_mw=1000, step=step), case=CASE.model_copy(update={"record_days": 14}))
    summary = result.summary
    assert summary["track_record"]["gain"] == pytest.approx(-14 * 24 * 60 * 20)
    assert summary["track_record"]["n_days_below_cost_bid"] == 14
    # 20 + 0.2 * 69 is under the true price of 40, and 20 + 0.3 * 69 is not.
    assert (summary["trust"]["weight"], summary["trust"]["reason"]) == (0.2, "earnings")
    assert result.offer["price"].max() <= 33
    assert summary["trust"]["at_full_trust"]["markup"]["max_markup"] == 69
    assert "mark-ups are cut by 80 %" in " ".join(str(result).split())
    assert "poor-record" in [getattr(text, "code", None) for text in summary["cautions"]]


def test_a_backtest_stops_losing_once_the_first_loss_is_disclosed():
    days = backtest(Scarce(), market(cheap_mw=1000, days=8), case=CASE).days
    assert days["trust"].tolist() == [0.5, 0.5, 0.2, 0.2, 0.2, 0.2]
    assert (days["strategy"] == days["cost_bid"]).tolist() == [False, False, True, True, True, True]
    assert (days["single_forecast"] == 24 * 40 * 20).all()


@pytest.mark.parametrize(
    ("day", "weight", "price"), [("2025-04-04", 0.5, 54), ("2025-04-11", 0.75, 64), ("2025-04-18", 1, 89)]
)
def test_trust_grows_from_a_half_over_fourteen_days(day, weight, price):
    # At 0.75 the limit is 71, but 60 MW at 64 earn more than 50 MW at 71.
    summary = bid(Scarce(), market(cheap_mw=440), day, CASE).summary
    assert summary["trust"]["weight"] == weight
    assert summary["markup"]["max_markup"] == price - 20
    assert any("record is short" in text for text in summary["cautions"]) == (weight < 1)


def test_a_case_may_fix_the_trust_and_still_sees_the_record():
    result = bid(Scarce(), market(cheap_mw=1000), case=CASE.model_copy(update={"trust": 1}))
    assert (result.summary["trust"]["reason"], result.offer["price"].max()) == ("case", 89)
    assert result.record["profit"].tolist() == 16 * [24 * 40 * 20]


def test_a_model_that_knows_only_the_day_asked_for_has_no_record():
    class OneDay(Scarce):
        def predict(self, market, day):
            return {pd.Timestamp("2025-04-20"): super().predict(market, day)}[day]

    result = bid(OneDay(), market(cheap_mw=440), case=CASE)
    assert (result.summary["track_record"]["n_days"], result.summary["trust"]["weight"]) == (0, 0.5)
    assert "2025-04-18: OneDay.predict raised KeyError" in str(result.summary["cautions"])
    assert "no track record" in " ".join(str(result).split())


def test_costs_for_tomorrow_alone_leave_the_record_to_the_owners_offers():
    units = (CostBlock(unit="north", cost=35, capacity_mw=100, time=dt.date(2025, 4, 20)),)
    record = bid(Scarce(), market(cheap_mw=440), case=CASE.model_copy(update={"units": units})).record
    assert record["cost_bid"].tolist() == 16 * [24 * 100 * (40 - 20)]  # and not 40 - 35


def test_a_model_of_the_first_format_is_not_scored_on_days_that_it_learned():
    model = ies_ml.load(FIXTURES / "market-rivals-v1.safetensors")
    record = bid(model, formula_market()).record
    assert len(record) > 0
    assert record["day"].min() > pd.Timestamp(model.about_["training_range"]["last_day"])


def test_each_scenario_is_cleared_against_its_own_demand():
    class TwoDemands(Scarce):
        def predict(self, market, day):
            curves = super().predict(market, day)
            each_mw = np.array([[300.0, 300.0], [700.0, 700.0]])
            both = Curves.stack([curves, curves])
            return DayForecast(market.periods[day:].index, np.full(2, 500.0), curves, both, demand_scenarios_mw=each_mw)

    result = bid(TwoDemands(), market(cheap_mw=440), case=CASE.model_copy(update={"record_days": 0}))
    assert result.outcomes[["demand_mw", "price"]].to_numpy().tolist() == 2 * [[300, 40]] + 2 * [[700, 89.5]]
    assert result.summary["expected_profit"] == 24 * 100 * (20 + 69.5) / 2


@pytest.mark.parametrize("seed", range(12))
def test_no_mw_keeps_more_of_its_mark_up_than_is_trusted(seed):
    def prices(trust, **changes):
        result = bid(LastDays(), tiny, "2025-04-04", case.model_copy(update={"trust": trust, **changes}))
        assert result.summary["max_violation"] < 1e-6
        steps = result.offer.sort_values(["time", "price"])
        return np.repeat(steps["price"].to_numpy(), steps["quantity_mw"].round().astype(int)), result.summary

    tiny = market_of(*random_tables(seed))
    case = case_of(record_days=0, steps_per_unit=2 + seed % 2)
    case = case.model_copy(
        update={"rules": case.rules.model_copy(update={"curve_per": ["day", "period"][seed % 3 == 0]})}
    )
    at_cost = np.tile(np.repeat([21, 34], [30, 20]), 2)
    trusting, _ = prices(1)
    assert prices(0)[0].tolist() == at_cost.tolist()
    drawn, fast = prices(0.6)
    assert (drawn <= at_cost + 0.6 * (trusting - at_cost).clip(0)).all()
    assert fast["expected_profit"] >= fast["baselines"]["cost_bid"]["expected_profit"]
    if seed < 4:
        assert (prices(0.6, method="milp", scenarios=2)[0] <= at_cost + 0.6 * (trusting - at_cost).clip(0)).all()


def test_days_without_mark_ups_earn_no_trust():
    class CalmUntilToday(Scarce):
        def predict(self, market, day):
            curves = super().predict(market, day)
            return curves if day.day == 20 else Curves(np.full_like(curves.price, 40), curves.total_mw)

    summary = bid(CalmUntilToday(), market(cheap_mw=1000), case=CASE).summary
    assert (summary["track_record"]["n_days"], summary["trust"]["weight"]) == (16, 0.5)


def test_a_record_that_lost_on_its_boldest_days_is_not_trusted():
    """It gains 1,450 an hour on ten days, and loses 2,500 on six for which it expects over thirty times as much."""
    profit = np.r_[10 * [np.linspace(0, 1450, 11)], 6 * [np.r_[0, 10 * [-2500]]]]
    expected = 10 * [1450] + 6 * [50_000]
    replays = [
        Replay(pd.Timestamp(0), *2 * [gain], *2 * [hope], False) for gain, hope in zip(profit, expected, strict=True)
    ]
    assert Trust.of(Record.of(replays), CASE).weight <= 0.5


def test_an_old_day_that_cannot_be_searched_does_not_stop_todays_bid():
    class OneSpike(Scarce):
        def predict(self, market, day):
            curves = super().predict(market, day)
            return Curves(curves.price * np.where(curves.price > 40, 1 + 1e5 * (day.day == 10), 1), curves.total_mw)

    case = CASE.model_copy(update={"rules": Rules(floor=0, cap=3e6, tick=1)})
    summary = bid(OneSpike(), market(cheap_mw=440), case=case).summary
    assert summary["track_record"]["n_days"] == 15
    assert "2025-04-10: A lattice" in str(summary["notes"])


def test_a_backtest_expects_only_what_it_can_clear():
    whole = market(cheap_mw=440, step="6h")
    steps = whole.offers.to_frame()
    partly = replace(
        whole, offers=Offers.from_frame(steps[(steps["time"] <= "2025-04-20") | (steps["unit"] == "north")])
    )
    summary = backtest(Scarce(), partly, "2025-04-20", case=CASE).summary
    assert summary["expected_profit"] == summary["profit"]["strategy"] == 6 * 50 * 69


def test_ramps_raise_a_records_trust_but_not_a_cases(monkeypatch):
    # At cost the award jumps from 60 MW to 100. Only a price above the rivals' 40 holds it back, so half is enough.
    swinging = market(cheap_mw=440)
    swinging = replace(swinging, periods=swinging.periods.assign(demand_mw=np.tile([60.0, 500.0], 20)))
    unit = CostBlock(unit="north", cost=20, capacity_mw=100, ramp_mw_per_h=1)
    case = CASE.model_copy(update={"units": (unit,), "record_days": 0, "rival_steps": 4})
    with pytest.raises(InfeasibleError, match="ramping"):
        bid(Scarce(), swinging, case=case.model_copy(update={"trust": 0}))
    monkeypatch.setattr(Trust, "of", lambda *_: Trust(0.0, "earnings"))
    result = bid(Scarce(), swinging, case=case)
    assert (result.summary["trust"]["weight"], result.summary["trust"]["reason"]) == (0.5, "ramps")
    assert result.summary["max_violation"] < 1e-5
    assert 20 < result.offer["price"].max() <= 54


def test_an_offer_never_expects_less_than_the_cost_bid():
    # One step a unit leaves the portfolio's search one step in all, which the self-scheduled output puts at the floor.
    units = (
        CostBlock(unit="north", cost=21, capacity_mw=30, self_scheduled_mw=10),
        CostBlock(unit="south", cost=60, capacity_mw=20),
    )
    for seed in range(3):
        case = case_of(steps_per_unit=1, record_days=0, trust=1).model_copy(update={"units": units})
        summary = bid(LastDays(), market_of(*random_tables(seed)), "2025-04-04", case).summary
        assert summary["expected_profit"] >= summary["baselines"]["cost_bid"]["expected_profit"]
        assert summary["max_violation"] < 1e-6
