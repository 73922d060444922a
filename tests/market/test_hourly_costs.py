"""Costs, availability and self-scheduled output that vary by period, and the least width of a step."""

from dataclasses import replace
from datetime import time
from itertools import combinations_with_replacement, groupby, product

import numpy as np
import pandas as pd
import pytest

from ies_ml import InputError
from ies_ml.inputs import ReadOptions
from ies_ml.market import BidCase, CostBlock, Curves, Offers, Rules, backtest, bid, check_offers, read_bid_case
from ies_ml.market.bidding.check import check_plan, check_units
from ies_ml.market.bidding.optimiser import optimise
from ies_ml.market.bidding.periods import case_blocks
from ies_ml.market.bidding.problem import Terms
from ies_ml.market.bidding.settlement import settle
from ies_ml.market.bidding.slices import stacks_of
from ies_ml.market.bidding.splitting import offer_table
from ies_ml.optimize import SolveOptions
from tests.market.test_optimisers import CAP, CAPACITY, FLOOR, outcome, random_market
from tests.market.tiny import LastDays, market_of, random_tables

TIMES = pd.date_range("2025-03-01", periods=2, freq="12h")


def solved(blocks, scenarios, rules, times=TIMES, **settings):
    case = BidCase(units=blocks, rules=rules, **settings)
    rows = case_blocks(case.units, times, 1440 // len(times))
    costs, by_period = stacks_of(rows, len(times), rules.curve_per != "period", rules.min_step_mw or 0)
    terms = Terms(case, costs, rules.floor, rules.cap, 1.0, 1.0, period_costs=by_period)
    plan = optimise(scenarios, terms, list(times.strftime("%H:%M")), SolveOptions(gap=0), exact=True)
    offer = offer_table(plan.curves, terms, times)
    check_offers(Offers.from_frame(offer), rules)
    violations = check_plan(plan, settle(plan.curves, scenarios, terms), terms) | check_units(offer, rows, terms, times)
    assert max(violations.values()) < 1e-5, violations
    return plan, offer


def random_unit(seed):
    """For each period: the cost of each MW, and how many MW are self-scheduled and available."""
    rng = np.random.default_rng(seed)
    available = rng.integers([2, 0], CAPACITY + 1)
    scheduled = rng.integers(0, 3, 2).clip(max=available) * (seed % 2)
    periods = list(zip(np.sort(rng.integers(0, 4, (2, CAPACITY))), scheduled, available, strict=True))
    blocks = [
        CostBlock(unit="u", time=start.time(), cost=cost, capacity_mw=1, self_scheduled_mw=low, available_mw=high)
        for start, (costs, low, high) in zip(TIMES, periods, strict=True)
        for cost in costs
    ]
    return periods, blocks


def earned(prices, scenarios, period, costs, low, high):
    """The profit and award in each scenario of a price for each MW, of which a period offers only some."""
    own = [FLOOR] * low + list(prices[low:high])
    market = zip(scenarios.price[:, period], scenarios.quantity_mw[:, period], strict=True)
    price, award = np.array(
        [
            outcome(own, *rivals, demand_mw)
            for rivals, demand_mw in zip(market, scenarios.demand_mw[:, period], strict=True)
        ]
    ).T
    return price * award - np.clip(award[:, None] - np.arange(CAPACITY), 0, 1) @ costs, award


def offers_with(least_mw, low, high):
    """Every rising price for each MW, whose steps between two outputs are wide enough."""
    for prices in combinations_with_replacement(range(FLOOR, CAP + 1), CAPACITY):
        widths = [len(list(step)) for _, step in groupby(prices[low:high])]
        if len(widths) < 2 or min(widths) >= least_mw:
            yield prices


@pytest.mark.parametrize("least_mw", [None, 2])
@pytest.mark.parametrize("seed", range(16))
def test_one_curve_a_day_agrees_with_brute_force(seed, least_mw):
    scenarios, (periods, blocks) = random_market(seed)[0], random_unit(seed)
    priced = [(low, high) for _, low, high in periods if low < high] or [(0, 0)]
    truth = max(
        sum(earned(prices, scenarios, number, *period)[0].mean() for number, period in enumerate(periods))
        for prices in offers_with(least_mw or 0, min(priced)[0], max(high for _, high in priced))
    )
    rules = Rules(floor=FLOOR, cap=CAP, tick=1, curve_per="day", min_step_mw=least_mw)
    assert solved(blocks, scenarios, rules)[0].promised == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize("method", ["fast", "milp"])
@pytest.mark.parametrize("seed", range(8))
def test_a_curve_a_period_agrees_with_brute_force(seed, method):
    scenarios, (periods, blocks) = random_market(seed + 20)[0], random_unit(seed + 20)
    least_mw = 2 if seed in (0, 2, 4) or (method == "fast" and seed < 6) else None
    truth = sum(
        max(earned(prices, scenarios, number, *period)[0].mean() for prices in offers_with(least_mw or 0, *period[1:]))
        for number, period in enumerate(periods)
    )
    rules = Rules(floor=FLOOR, cap=CAP, tick=1, curve_per="period", min_step_mw=least_mw)
    assert solved(blocks, scenarios, rules, method=method)[0].promised == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize("seed", [42, 45])
def test_ramps_between_periods_of_other_costs_agree_with_brute_force(seed):
    scenarios, (periods, blocks) = random_market(seed)[0], random_unit(seed)
    each = [[earned(prices, scenarios, n, *one) for prices in offers_with(0, 0, 0)] for n, one in enumerate(periods)]
    truth = max(
        (first[0] + second[0]).mean() for first, second in product(*each) if (abs(first[1] - second[1]) <= 1).all()
    )
    blocks = [block.model_copy(update={"ramp_mw_per_h": 1}) for block in blocks]
    rules = Rules(floor=FLOOR, cap=CAP, tick=1, curve_per="period")
    assert solved(blocks, scenarios, rules)[0].promised == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_several_units_keep_every_rule_and_their_own_limits(seed):
    rng = np.random.default_rng(seed)
    times = pd.date_range("2025-03-01", periods=4, freq="6h")
    blocks, limits = [], {}
    for unit in "abc":
        widths_mw, costs = rng.uniform([6, 0.3, 4], [9, 3, 9]), rng.uniform(5, 60, 3)
        for start in times:
            high = rng.choice([0, 7.5, 99, 99]) if start.hour else 99
            low = min(rng.choice([0, 0, 2.2, 6]), high)
            limits[start, unit] = low, min(high, widths_mw.sum())
            shared = {"unit": unit, "time": start, "min_mw": 4, "self_scheduled_mw": low, "available_mw": high}
            fuel = rng.choice([1, 1.3])
            blocks += [CostBlock(cost=c * fuel, capacity_mw=w, **shared) for c, w in zip(costs, widths_mw, strict=True)]
    scenarios = random_market(seed, 3, 4)[0]
    scenarios = replace(
        scenarios, price=20 * scenarios.price, quantity_mw=15 * scenarios.quantity_mw, demand_mw=9 * scenarios.demand_mw
    )
    rules = Rules(floor=-30, cap=99, tick=1, steps_per_unit=2, min_step_mw=3.5, curve_per=["day", "period"][seed % 2])
    offer = solved(blocks, scenarios, rules, times, max_markup_pct=[None, 30, 0][seed % 3])[1]
    for (start, unit), (low, high) in limits.items():
        steps = offer[(offer["time"] == start) & (offer["unit"] == unit)]
        assert steps["quantity_mw"].sum() == pytest.approx(high)
        assert steps.query("step == 0 and price == -30")["quantity_mw"].sum() == pytest.approx(low)


def case_of(folder, costs, toml=""):
    (folder / "costs.csv").write_text(costs, "utf-8")
    (folder / "case.toml").write_text(f'units = "costs.csv"\n{toml}')
    return read_bid_case(folder)


class Flat:
    """Rivals offer plenty at 40, so the owner can only take that price."""

    owner = "Acme"
    disclosure_lag = 1

    def predict(self, market, day):
        count = (market.periods.index.tz_localize(None) >= day).sum()
        return Curves(np.full((count, 129), 40.0), np.full(count, 1000.0))


def hourly_market(start="2025-04-01", zone=None):
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=3), freq="h", tz=zone, inclusive="left")
    units = pd.DataFrame({"unit": ["north", "base"], "price": [21, 40], "quantity_mw": [30, 1000]})
    return market_of(units.merge(pd.DataFrame({"time": times}), "cross"), pd.Series(500.0, times))


USUAL = "unit,cost,capacity_mw,available_mw,self_scheduled_mw\n,north,10,20,,\n,north,30,10,,\n"


@pytest.mark.parametrize(
    "costs",
    [
        f"time,{USUAL}14:00,north,,,15,\n15:00,north,50,30,,5\n",
        f"time,{USUAL}14:00-15:00,north,,,15,\n15:00-16:00,north,50,30,,5\n",
        f"Hour Ending,{USUAL}15,north,,,15,\n16,north,50,30,,5\n",
        f"time,{USUAL}2025-04-03 14:00,north,10,15,,\n2025-04-03 15:00,north,50,30,,5\n2025-04-04 09:00,north,9,0,,\n",
        "date,hour,unit,cost,capacity_mw,self_scheduled_mw\n,,north,10,20,\n,,north,30,10,\n"
        "2025-04-03,14:00,north,10,15,\n2025-04-03,15:00,north,50,30,5\n",
    ],
)
def test_a_derated_hour_and_a_dear_one_by_hand(tmp_path, costs):
    case = case_of(tmp_path, costs, '[rules]\nfloor = 0\ncap = 90\ntick = 1\ncurve_per = "period"')
    # A usual hour earns 20 * 30 + 10 * 10, the derated one 15 * 30, and the dear one loses 10 on each of 5 MW.
    profit = 22 * 700 + 450 - 50
    result = bid(Flat(), hourly_market(), "2025-04-03", case)
    assert result.summary["expected_profit"] == pytest.approx(profit)
    assert result.summary["max_violation"] < 1e-9
    dear = result.offer[result.offer["time"] == "2025-04-03 15:00"]
    assert dear[["step", "price", "quantity_mw"]].to_numpy().tolist() == [[0, 0, 5], [1, 50, 25]]


@pytest.mark.parametrize("curve_per", ["day", "period"])
def test_a_backtest_settles_each_hour_at_its_own_limits(tmp_path, curve_per):
    rules = f'[rules]\nfloor = 0\ncap = 90\ntick = 1\ncurve_per = "{curve_per}"'
    case = case_of(tmp_path, f"time,{USUAL}14:00,north,,,15,\n15:00,north,50,30,5,5\n", rules)
    summary = backtest(Flat(), hourly_market(), "2025-04-03", case=case).summary
    assert list(summary["profit"].values()) == pytest.approx(4 * [22 * 700 + 450 - 50])
    assert summary["max_violation"] < 1e-9


def test_the_days_curve_is_cut_off_where_a_unit_is_out(tmp_path):
    case = case_of(tmp_path, f"time,{USUAL}14:00,north,,,25,\n15:00,north,10,0,,\n", "[rules]\nfloor = 0\ncap = 90")
    result = bid(Flat(), hourly_market(), "2025-04-03", case)
    offered = result.offer.groupby("time")["quantity_mw"].agg(list)
    assert offered["2025-04-03 13:00":"2025-04-03 16:00"].tolist() == [[20, 10], [20, 5], [20, 10]]
    assert result.summary["expected_profit"] == pytest.approx(22 * 700 + 650)
    with pytest.raises(InputError, match='curve_per = "period"'):
        bid(Flat(), hourly_market(), "2025-04-03", case.model_copy(update={"method": "milp"}))


def test_the_hour_that_autumn_repeats_is_told_apart_by_its_offset(tmp_path):
    market = hourly_market("2025-10-24", "Europe/Berlin")

    def offered_mw(rows):
        case = case_of(tmp_path, f"time,{USUAL}{rows}", "[rules]\nfloor = 0\ncap = 90")
        return bid(Flat(), market, "2025-10-26", case).offer.groupby("time")["quantity_mw"].sum().tolist()

    assert offered_mw("2025-10-26 02:00+01:00,north,,,7,\n") == [30, 30, 30, 7] + 21 * [30]
    assert offered_mw("02:00,north,,,7,\n") == [30, 30, 7, 7] + 21 * [30]
    with pytest.raises(InputError, match="both passes"):
        offered_mw(2 * "2025-10-26 02:00,north,10,20,,\n2025-10-26 02:00,north,30,10,,\n")


@pytest.mark.parametrize(
    ("costs", "cause"),
    [
        (f"time,{USUAL}14:00-18:00,north,,,15,\n", "row 4.* is not one period"),
        (f"time,{USUAL}14:00,north,,,15,\n24:00,north,,,15,\n", "row 5.* is not the start of a period"),
        (f"time,{USUAL}2025-04-03,north,,,15,\n2025-04-04 14:00,north,,,9,\n", "row 4.* is a date alone among times"),
        ("date,unit,cost,capacity_mw,available_mw\n2025-04-02,north,9,30,5\n", "no costs for unit 'north' at"),
        ("time,unit,cost,capacity_mw,available_mw\n14:00,north,9,30,5\n", "no costs for unit 'north' at"),
        ("time,unit,cost,capacity_mw,min_mw\n,north,9,30,\n14:00,north,,,5\n", "would hold in every period"),
        ("unit,cost,capacity_mw,available\nnorth,9,30,1\n", "looks like a limit"),
        (f"hour,{USUAL}14,north,,,15,\n", "row 4.* do not show when each period starts"),
        (f"time,{USUAL}14:30,north,,,15,\n", "holds for 30 minutes, but the market's periods last 60"),
        (f"time,{USUAL}14:00,north,,,15,16\n", "more self_scheduled_mw than is available at 14:00"),
        (f"time,{USUAL}14:00,north,9,5,,\n,north,12,5,,\n", "row 5.* is blank below a row"),
        (f"time,{USUAL}14:00,south,,,15,\n", "row 4, column 'cost'.* is blank"),
        ("time,unit,cost,capacity_mw\n00:00,north,9,5\n01:00,north,9,6\n", "no costs for unit 'north' at .* 02:00"),
        ("unit,cost,capacity_mw,min_mw,available_mw\nnorth,9,30,10,5\n", "less available_mw than its min_mw"),
        ("unit,cost,capacity_mw,available_mw\nnorth,9,30,0\n", "No unit is available on 2025-04-03"),
    ],
)
def test_a_table_that_leaves_a_period_in_doubt_is_refused(tmp_path, costs, cause):
    with pytest.raises(InputError, match=cause):
        bid(Flat(), hourly_market(), "2025-04-03", case_of(tmp_path, costs))


def test_a_mark_of_the_repeated_hour_is_refused_and_not_read_as_the_first_pass(tmp_path):
    (tmp_path / "costs.csv").write_text(
        f"date,hour ending,{USUAL}".replace("\n,", "\n,,") + "2025-11-02,02X,north,,,5,\n"
    )
    (tmp_path / "case.toml").write_text('units = "costs.csv"')
    with pytest.raises(InputError, match=r"02X.*marks the hour that autumn repeats"):
        read_bid_case(tmp_path, ReadOptions(timezone="America/New_York"))


def derated_hours(case):
    offered_mw = bid(Flat(), hourly_market(), "2025-04-03", case).offer.groupby("time")["quantity_mw"].sum()
    return offered_mw.index[offered_mw < 29].hour.tolist()


@pytest.mark.parametrize(
    ("header", "times", "hours"),
    [
        ("time", ["2025-04-03 00:00"], [0]),
        ("date,hour ending", ["2025-04-03,1"], [0]),
        ("date", ["2025-04-03"], list(range(24))),
        ("hour ending", ["15:00"], [14]),
        ("hour ending", ["15:00", "18:00", "24:00"], [14, 17, 23]),
        ("date,hour ending", ["2025-04-03,15:00", "2025-04-03,19:00"], [14, 18]),
        ("interval ending", ["2025-04-03 15:00"], [14]),
        ("interval ending", ["2025-04-03 15:00", "2025-04-04 00:00"], [14, 23]),
    ],
)
def test_a_few_derated_hours_are_those_that_were_named(tmp_path, header, times, hours):
    usual = header.count(",") * "," + ",north,10,30,\n"
    rows = "".join(f"{time},north,,,15\n" for time in times)
    assert derated_hours(case_of(tmp_path, f"{header},unit,cost,capacity_mw,available (MW)\n{usual}{rows}")) == hours


@pytest.mark.parametrize(("times", "hours"), [(["00:00"], list(range(24))), (["00:00", "01:00"], [0, 1])])
def test_a_spreadsheets_midnight_is_a_date_unless_the_day_has_other_times(tmp_path, times, hours):
    stamps = pd.to_datetime([None, *(f"2025-04-03 {time}" for time in times)])
    table = pd.DataFrame({"time": stamps, "unit": "north", "cost": 10, "capacity_mw": 30})
    table.assign(available_mw=np.where(stamps.isna(), 30, 15)).to_excel(tmp_path / "costs.xlsx", index=False)
    (tmp_path / "case.toml").write_text('units = "costs.xlsx"')
    assert derated_hours(read_bid_case(tmp_path)) == hours


def test_a_released_tables_flags_and_factors_are_no_limits(tmp_path):
    case = case_of(tmp_path, "unit,cost,capacity_mw,must take,self scheduled,derating factor\nnorth,10,30,yes,1,0.9\n")
    assert case.units == (CostBlock(unit="north", cost=10, capacity_mw=30),)


def test_a_released_table_with_one_date_for_each_unit_still_holds_on_any_day(tmp_path):
    case = case_of(tmp_path, "date,unit,cost,capacity_mw\n2020-01-01,north,10,20\n,north,30,10\n")
    assert bid(Flat(), hourly_market(), "2025-04-03", case).summary["expected_profit"] == pytest.approx(24 * 700)


@pytest.mark.parametrize("units", [(), [CostBlock(unit="north", cost=21, capacity_mw=40)]])
def test_self_scheduled_output_is_kept_or_its_repricing_gets_a_caution(units):
    offers, demand_mw = random_tables(1)
    offers["step"] = offers.groupby(["time", "unit"]).cumcount() + 1
    must_run = offers.query("unit == 'north'").assign(step=0, price=0, quantity_mw=[4, 9] * 4)
    market = market_of(pd.concat([offers, must_run]), demand_mw)

    free = bid(LastDays(), market, "2025-04-04", BidCase(units=units))
    assert any("puts a price on up to 9 MW" in text for text in free.summary["cautions"])
    kept = bid(LastDays(), market, "2025-04-04", BidCase(units=units, keep_self_scheduled=True))
    assert kept.offer.query("step == 0")[["price", "quantity_mw"]].to_numpy().tolist() == [[0, 4], [0, 9]]
    assert not any("puts a price" in text for text in kept.summary["cautions"])
    assert kept.summary["max_violation"] < 1e-9


@pytest.mark.parametrize(
    ("steps", "curve_per", "cause"),
    [
        ([(0, 1, 10, 8), (0, 2, 20, 2)], "period", "step 2.* its 2 MW are less than the least width"),
        ([(0, 1, 10, 8), (0, 2, 20, 2)], "day", "step 2.* its 2 MW are less than the least width"),
        ([(0, 1, 10, 8), (0, 2, 20, 6), (1, 1, 10, 7), (1, 2, 20, 7)], "day", "one curve a day"),
        ([(0, 0, 0, 1), (0, 1, 10, 2)], "period", None),
        ([(0, 1, 10, 8), (0, 2, 20, 6), (1, 0, 0, 7), (1, 1, 10, 1), (1, 2, 20, 2)], "day", None),
    ],
)
def test_the_rules_on_widths_allow_a_days_curve_to_be_cut(steps, curve_per, cause):
    frame = pd.DataFrame(steps, columns=["time", "step", "price", "quantity_mw"])
    offers = Offers.from_frame(frame.assign(time=TIMES[frame["time"]], unit="u"))
    if cause is None:
        check_offers(offers, Rules(min_step_mw=5, curve_per=curve_per))
        return
    with pytest.raises(InputError, match=cause):
        check_offers(offers, Rules(min_step_mw=5, curve_per=curve_per))


def test_the_limit_on_steps_holds_for_the_days_whole_curve():
    steps = {"step": [1, 2, 0, 1, 2], "price": [10, 20, 0, 20, 30], "quantity_mw": 5}
    offers = Offers.from_frame(pd.DataFrame(steps).assign(time=TIMES[[0, 0, 1, 1, 1]], unit="u"))
    check_offers(offers, Rules(steps_per_unit=3, curve_per="day"))
    with pytest.raises(InputError, match="only 2 steps in its day's curve"):
        check_offers(offers, Rules(steps_per_unit=2, curve_per="day"))


@pytest.mark.parametrize(("curve_per", "n_cautions"), [("day", 1), ("period", 0)])
def test_a_step_that_an_hour_cuts_too_narrow_gets_a_caution(tmp_path, curve_per, n_cautions):
    rules = f'[rules]\nfloor = 0\ncap = 90\nmin_step_mw = 5\ncurve_per = "{curve_per}"'
    result = bid(Flat(), hourly_market(), "2025-04-03", case_of(tmp_path, f"time,{USUAL}14:00,north,,,22,\n", rules))
    assert sum("such as 2 MW of unit 'north' at 14:00" in text for text in result.summary["cautions"]) == n_cautions


def test_times_of_several_kinds_are_refused():
    blocks = [CostBlock(unit="u", cost=1, capacity_mw=1, time=start) for start in (time(3), TIMES[0])]
    with pytest.raises(ValueError, match="several kinds"):
        BidCase(units=blocks)
