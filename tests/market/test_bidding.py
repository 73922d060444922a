from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from ies_ml import InputError, bundled
from ies_ml.market import BidCase, Offers, Rules, backtest, bid, clear, read_bid_case, read_market
from ies_ml.market.bidding.cautions import search_cautions
from ies_ml.market.bidding.costs import CostStack
from ies_ml.market.bidding.fast import fast_plan
from ies_ml.market.bidding.problem import Scenarios, Terms
from ies_ml.market.bidding.settlement import settle
from ies_ml.market.rivals.history import History
from ies_ml.optimize import SolveOptions
from ies_ml.optimize.assurance import Ending

EXAMPLE = bundled.example("market").folder
QUICK = {"record_days": 0, "trust": 1}  # for tests that the track record does not bear on


def cost_of(award_mw):
    """The example's costs.csv."""
    return np.interp(award_mw, [0, 60, 110, 150], [0, 60 * 220, 60 * 220 + 50 * 260, 60 * 220 + 50 * 260 + 40 * 320])


def realised(offer, market):
    """What an offer earns through `clear`, against the rivals' true offers."""
    rivals = market.offers.to_frame().astype({"unit": str}).query("unit != 'G1'")
    offers = Offers.from_frame(pd.concat([offer, rivals[rivals["time"].isin(offer["time"])]]))
    cleared = clear(offers, market.periods["demand_mw"], Rules(cap=1200))
    award_mw = cleared.awards.query("unit == 'G1'")["quantity_mw"].to_numpy()
    return (cleared.prices["price"] * award_mw - cost_of(award_mw)).sum()


def test_a_backtest_pays_what_clearing_each_days_bid_pays(rivals, example_market):
    case = read_bid_case(EXAMPLE).model_copy(update={"record_days": 6})
    result = backtest(rivals, example_market, "2024-12-01", "2024-12-08", case)
    days = result.days.set_index("day")
    for day in days.index[::3]:
        offer = bid(rivals, example_market, day, case).offer
        assert realised(offer, example_market) == pytest.approx(days.loc[day, "strategy"])
        at_cost = pd.DataFrame({"unit": "G1", "step": [1, 2, 3], "price": [220, 260, 320], "quantity_mw": [60, 50, 40]})
        at_cost = at_cost.merge(offer[["time"]].drop_duplicates(), "cross")
        assert realised(at_cost, example_market) == pytest.approx(days.loc[day, "cost_bid"])
    assert (days["hindsight"] >= days[["strategy", "single_forecast", "cost_bid"]].max(axis=1)).all()
    assert result.summary["profit"]["strategy"] > result.summary["profit"]["cost_bid"]
    assert result.summary["max_violation"] < 1e-9
    assert list(result.curves["time"].unique()) == list(days.index)


def test_without_a_case_the_data_gives_the_terms(rivals, example_market):
    result = bid(rivals, example_market, "2024-12-05", BidCase(**QUICK))
    terms = result.summary["terms"]
    assert (terms["case"], terms["floor"], terms["cap"], terms["curve_per"]) == (None, -200, 1200, "day")
    own = example_market.offers.to_frame().query("unit == 'G1' and '2024-12-05' <= time < '2024-12-05 00:30'")
    assert result.costs.to_numpy().tolist() == np.c_[own["price"], own["quantity_mw"].cumsum()].tolist()
    assert all(
        result.summary["expected_profit"] >= other["expected_profit"] for other in result.summary["baselines"].values()
    )


@pytest.mark.parametrize("limit", [0, 20])
def test_the_case_caps_the_markup(rivals, example_market, limit):
    case = read_bid_case(EXAMPLE).model_copy(update={"max_markup_pct": limit, **QUICK})
    steps = bid(rivals, example_market, case=case).offer.query("time == time.min()")
    last_cost = np.array([220, 260, 320])[
        np.searchsorted([60, 110, 150], steps["quantity_mw"].cumsum() - steps["quantity_mw"], "right")
    ]
    assert (steps["price"] <= last_cost * (1 + limit / 100)).all()
    assert (steps["price"] > last_cost).any() == (limit > 0)


def test_the_milp_keeps_ramps_on_the_example(rivals, example_market):
    case = read_bid_case(EXAMPLE / "ramps.toml").model_copy(update={"scenarios": 1, "rival_steps": 4, **QUICK})
    summary = bid(rivals, example_market, case=case, options=SolveOptions(gap=0.05)).summary
    assert (summary["method"], summary["status"], summary["terms"]["ramp_mw"]) == ("milp", "optimal", 25)
    assert summary["max_violation"] < 1e-5


@pytest.mark.parametrize(
    ("toml", "costs", "cause"),
    [
        ("[rules]\nstep_per_unit = 3", None, "'rules.step_per_unit' is not a setting. Did you mean 'steps_per_unit'"),
        ("cvar_weight = 2", None, "cvar_weight is 2"),
        ("[rules]\nfloor = 9\ncap = 5", None, "the floor, 9, is not below the cap"),
        ("price_step = 0.3\n[rules]\ntick = 0.25", None, "not a multiple of the tick"),
        ('units = "nowhere.csv"', None, "Cannot read .*nowhere.csv"),
        ('units = "u.csv"', "unit,cost,capacity_mw\nG1,5,-10", "row 2, column 'capacity_mw': -10 is negative"),
        ('units = "u.csv"', "unit,cost,capacity_mw,ramp\nG1,5,10,2", "'ramp' looks like a limit"),
        ('units = "u.csv"', "unit,cost,capacity_mw,min_mw\nG1,5,10,20", "min_mw above its capacity"),
        ('units = "u.csv"', "unit,cost,capacity_mw,min_mw\nG1,5,10,2\nG1,6,10,3", "more than one min_mw"),
    ],
)
def test_a_fault_in_a_case_is_caught_on_reading(tmp_path, toml, costs, cause):
    (tmp_path / "case.toml").write_text(toml)
    (tmp_path / "u.csv").write_text(costs or "")
    with pytest.raises(InputError, match=cause):
        read_bid_case(tmp_path)


def test_a_day_with_too_little_demand_is_caught_before_solving(rivals, example_market):
    with pytest.raises(InputError, match="demand for 20 of the 24 periods of 2025-01-01"):
        bid(rivals, replace(example_market, periods=example_market.periods[:-4]))


@pytest.mark.parametrize(
    ("unit", "capacity_mw", "cause"), [("G2", 10, "'G2' does not belong to 'G1'"), ("G1", 151, "add up to 151 MW")]
)
def test_costs_must_fit_the_owners_units(rivals, example_market, unit, capacity_mw, cause):
    with pytest.raises(InputError, match=cause):
        bid(rivals, example_market, case=BidCase(units=[{"unit": unit, "cost": 5, "capacity_mw": capacity_mw}]))


def test_a_cost_table_has_its_units_converted_and_outages_left_out(tmp_path):
    (tmp_path / "case.toml").write_text('units = "u.csv"')
    (tmp_path / "u.csv").write_text(
        "unit,cost (€/kWh),Pmax,Pmin,Ramp (MW/min),fuel\na,0.05,90,30,0.5,gas\nb,1,0,,,oil\n", "utf-8"
    )
    case = read_bid_case(tmp_path)
    assert [tuple(block.model_dump(exclude_none=True).values()) for block in case.units] == [("a", 50, 90, 30, 30)]
    assert "u.csv: The column 'fuel' was not used." in case.notes


@pytest.mark.parametrize(("factor", "caution"), [(5, "rivals alone cannot meet demand"), (1e-3, "Check the units")])
def test_demand_that_does_not_fit_the_offers_gets_a_caution(rivals, example_market, factor, caution):
    def cautions(factor):
        periods = example_market.periods.copy()
        periods.loc["2025-01-01", "demand_mw"] *= factor
        periods["price"] = periods["price"].clip(lower=0)
        return str(bid(rivals, replace(example_market, periods=periods), case=BidCase(**QUICK)).summary["cautions"])

    assert caution in cautions(factor)
    assert caution not in cautions(0.8)  # the day's own peak is so near the rivals' total that rounding would decide


def test_only_the_milp_is_told_to_take_more_time():
    stopped = Ending("feasible", 0.02)
    assert search_cautions([("milp", Ending("optimal", 0.005)), ("fast", Ending("optimal", 0.0))]) == []
    assert [note.code for note in search_cautions([("milp", stopped)])] == ["stopped-early"]
    (caution,) = search_cautions([("fast", stopped)])
    assert "up to 2 % better" in caution
    assert "time_limit_s" not in caution


def test_a_bid_does_not_replace_its_own_table_of_costs(rivals, example_market, tmp_path):
    (tmp_path / "case.toml").write_text('units = "offer.csv"')
    (tmp_path / "offer.csv").write_text("unit,cost,capacity_mw\nG1,220,150\n")
    result = bid(rivals, example_market.on_days("2024-12-01", None), case=read_bid_case(tmp_path))
    with pytest.raises(InputError, match=r"offer\.csv"):
        result.write(tmp_path)
    assert result.write(tmp_path / "out").exists()


def test_only_a_clock_change_excuses_a_missing_hour(rivals, example_market):
    def without(time):
        return replace(example_market, periods=example_market.periods.drop(pd.Timestamp(time)))

    assert bid(rivals, without("2024-03-31 02:00"), "2024-03-31", BidCase(**QUICK)).offer["time"].nunique() == 23
    with pytest.raises(InputError, match="none at 18:00"):
        bid(rivals, without("2024-03-31 18:00"), "2024-03-31")


def test_the_cost_bid_and_hindsight_match_independent_figures_for_2013(real_data):
    """1,331.75 and 1,365.8 million were worked out by other code, the second on a lattice of 0.25 by 10 MW."""
    history = History(read_market(real_data / "market" / "isone").on_days("2013-01-01", None), "401592", [], 24)
    at_cost = hindsight = 0
    for periods in map(history.periods_of, range(365)):
        terms = Terms(BidCase(), CostStack.of_offers(history.offers_in(periods, history.is_own)), 0, 1000, 0.25, 10)
        price, quantity_mw = history.offers_in(periods, ~history.is_own).padded()
        demand_mw = history.market.periods["demand_mw"].to_numpy()[periods]
        truth = Scenarios.equally_likely(price[None], quantity_mw[None], demand_mw)
        at_cost += settle([terms.cost_curve()], truth, terms).expected_profit
        hindsight += settle(fast_plan(truth, terms).curves, truth, terms).expected_profit
    assert (at_cost, hindsight) == pytest.approx((1331.75e6, 1365.8e6), rel=1e-3)
