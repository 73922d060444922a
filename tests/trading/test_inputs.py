"""Cases, prices, forecasts and bids as users bring them."""

import numpy as np
import pandas as pd
import pytest

from ies_ml import InputError
from ies_ml.trading import Order, Policy, backtest, bid
from tests.trading.sites import DAY, WEAR, Scripted, day_of, exact, make_case, run_exact, run_policy

PRICES = day_of(50, h3=10, h18=100)
HOURS = pd.date_range(DAY, periods=24, freq="h")
FCR = {"price": "price", "direction": "both", "hold_h": 0.5}


def named(header):
    return {"day_ahead": {"price": header}}


@pytest.mark.parametrize(
    ("header", "factor"),
    [("price_eur_mwh", 1), ("Price (ct/kWh)", 0.1), ("price_eur_kwh", 0.001), ("电价(元/kWh)", 0.001)],
)
def test_a_price_and_its_forecast_are_read_in_the_unit_of_their_header(tmp_path, header, factor):
    case = make_case(tmp_path, {header: factor * PRICES}, {"wear_per_mwh": 10}, **named(header))
    forecast = pd.DataFrame({"time": HOURS, header: factor * PRICES[24:]})
    result = run_exact(case, forecast=forecast)
    assert result.summary["profit"]["strategy"] == pytest.approx(80)
    assert any("unit of its header" in note for note in result.summary["notes"]) == (factor != 1)


def test_a_reserve_may_be_priced_for_each_kw(tmp_path):
    reserves = {"fcr": FCR | {"price": "fcr_eur_kw_h"}}
    case = make_case(tmp_path, {"price": PRICES, "fcr_eur_kw_h": day_of(0.01)}, reserves=reserves)
    assert case.series["fcr_eur_kw_h"].max() == pytest.approx(10)


@pytest.mark.parametrize(
    ("columns", "settings", "message"),
    [
        ({"load_mw": PRICES}, named("load_mw"), "unit is that of a power"),
        ({"price (ct)": PRICES}, named("price (ct)"), r"unit \(ct\) is no price per MWh"),
        ({"price": PRICES}, named("prize"), "Did you mean 'price'"),
        ({"price": PRICES, "live": PRICES / 1000}, {"real_time": {"price": "live"}}, "one is in another unit"),
        (
            {"price": PRICES, "copy": (PRICES / 10).round(2)},
            {"day_ahead": {"price": "price", "known": ["copy"]}},
            "a copy of price, is an outcome",
        ),
        (
            {"price": PRICES, "less": PRICES - 1},
            {"imbalance": {"long_price": "price", "short_price": "less"}},
            "Swap them",
        ),
        ({"price": PRICES, "wind": day_of(900)}, {"plant": {"power": "wind", "capacity_mw": 1}}, "reaches 900 MW"),
        (PRICES, {"day_ahead": None}, "no market for energy"),
        (PRICES, {"day_ahead": None, "reserves": {"fcr": FCR}}, "cannot keep its reserve fcr: it starts empty"),
        (PRICES, {"imbalance": {"long_price": "price"}}, "both long_price and short_price"),
        (PRICES, {"wear": WEAR}, "needs the cost of the battery"),
        (PRICES, {"battery": {"start_soc_pct": 0.5}}, "looks like a share"),
        (PRICES, {"battery": {"start_soc_pct": 100, "cycles_per_day": 0.5}}, "cannot get from 100 %"),
        (PRICES, {"after_gate": ["sun"]}, "no known column"),
        (PRICES, {"gate": "noon"}, "not a time of day"),
        (PRICES, {"step": "2h"}, "step of 120 min"),
        (PRICES, {"reserves": {"wear": FCR}}, "name of another column"),
        (PRICES, {"reserves": {"fcr": FCR | {"block_h": 5}}}, "part of a day"),
        (PRICES, {"reserves": {"fcr": FCR | {"min_mw": 2}}}, "cannot keep its reserve.*needs 2 MW up"),
        (PRICES, {"reserves": {"fcr": FCR | {"min_mw": 1, "hold_h": 1}}}, "cannot keep its reserve.*ties up 2 MWh"),
        (
            PRICES,
            {"reserves": {"fcr": FCR | {"min_mw": 0.5}}},
            "cannot keep its reserve.*25 to 75 %, and its start is 0",
        ),
    ],
)
def test_a_bad_case_is_refused_with_its_cause(tmp_path, columns, settings, message):
    with pytest.raises(InputError, match=message):
        make_case(tmp_path, columns, **settings)


def test_a_price_per_kwh_that_does_not_say_so_is_doubted(tmp_path):
    summary = run_exact(make_case(tmp_path, PRICES / 1000, {"wear_per_mwh": 10})).summary
    assert "If it is a price per kWh" in summary["cautions"][0]


def test_a_unit_that_changes_midway_is_doubted(tmp_path):
    case = make_case(tmp_path, np.r_[np.tile(PRICES, 5), np.tile(PRICES, 5) / 1000])
    assert "on 2025-01-11, and stays there" in case.cautions[0]


@pytest.mark.parametrize(("missing", "profit"), [("refuse", None), ("zero", 100), ("last", 90)])
def test_a_gap_is_refused_unless_the_case_says_what_fills_it(tmp_path, missing, profit):
    case = make_case(tmp_path, day_of(50, h3=10, h4=np.nan, h18=100), day_ahead={"price": "price", "missing": missing})
    if profit is None:
        with pytest.raises(InputError, match=r"'price' has a gap at 2025-01-02 04:00.*Under \[day_ahead\], missing"):
            run_policy(case, Policy())
    else:
        summary = run_policy(case, Policy()).summary
        assert summary["profit"]["hindsight"] == pytest.approx(profit)
        assert any("gaps that were filled" in caution for caution in summary["cautions"])


def test_days_that_the_prices_do_not_reach_are_refused(tmp_path):
    case = make_case(tmp_path, PRICES)
    with pytest.raises(InputError, match="runs from 2025-01-01 00:00 to 2025-01-02 23:00"):
        run_policy(case, Policy(), DAY, "2025-01-03")
    with pytest.raises(InputError, match="too far from 2026-01-01"):
        bid(case, "2026-01-01")


def test_stale_prices_are_a_caution_and_under_strict_an_error(tmp_path):
    case = make_case(tmp_path, PRICES[:20])
    forecast = pd.Series(PRICES[24:], HOURS)
    assert "'price' is stale: it ends at 2025-01-01 19:00" in bid(case, DAY, forecast=forecast).summary["cautions"][0]
    with pytest.raises(InputError, match="is stale"):
        bid(case, DAY, forecast=forecast, strict=True)


def issue(issued, paths, probabilities):
    rows = [
        pd.DataFrame(
            {"id": "price", "issued": issued, "scenario": place, "probability": share, "time": HOURS, "value": path}
        )
        for place, (path, share) in enumerate(zip(paths, probabilities, strict=True))
    ]
    return pd.concat(rows)


def test_the_last_scenarios_before_the_gate_are_read_with_their_probabilities(tmp_path):
    paths = [day_of(20, h3=0, **{hour: 100})[24:] for hour in ("h18", "h19")]
    issues = {"2025-01-01 06:00": [0.9, 0.1], "2025-01-01 11:00": [0.25, 0.75], "2025-01-01 12:00": [1, 0]}
    pd.concat([issue(when, paths, shares) for when, shares in issues.items()]).to_csv(tmp_path / "s.csv", index=False)
    result = bid(make_case(tmp_path, day_of(20), {"wear_per_mwh": 1}), DAY, forecast=tmp_path / "s.csv", strict=True)
    assert result.summary["expected_profit"] == pytest.approx(0.75 * 100 + 0.25 * 20 - 1)
    assert result.summary["after_gate"] == []


def test_a_forecast_from_after_the_gate_is_named(tmp_path):
    case = make_case(tmp_path, PRICES)
    summary = run_exact(case, forecast=issue("2025-01-01 18:00", [PRICES[24:]], [1])).summary
    assert summary["after_gate"] == ["The table"]
    assert "issued after the gate" in summary["cautions"][0]
    with pytest.raises(InputError, match="no forecast of 'price' that covers 2025-01-02"):
        run_exact(case, forecast=issue("2025-01-02 01:00", [PRICES[24:]], [1]))


def test_a_forecast_on_another_step_and_clock_is_averaged(tmp_path):
    case = make_case(tmp_path, PRICES, zone="Asia/Shanghai")
    times = pd.date_range(DAY, periods=96, freq="15min", tz="Asia/Shanghai").tz_convert("UTC")
    forecast = pd.DataFrame({"time": times, "q0.1": 0, "q0.5": PRICES[24:].repeat(4) + np.tile([-3, 1, 1, 1], 24)})
    assert bid(case, DAY, forecast=forecast).summary["expected_profit"] == pytest.approx(90)


@pytest.mark.parametrize(
    ("forecast", "message"),
    [
        (lambda known, periods: np.ones(23), "Give a path of 24 periods"),
        (lambda known, periods: {"prize": np.ones(24)}, "Did you mean 'price'"),
        (lambda known, periods: np.full(24, np.nan), "has a blank"),
        (issue("2025-01-01", [PRICES[24:]] * 2, [0.5, 0.2]), "sum to 0.7"),
        (pd.DataFrame({"time": HOURS, "a": 1, "b": 2}), "forecasts a, b, and the case needs price"),
        (pd.DataFrame({"time": HOURS.tz_localize("UTC"), "price": 1}), "has a time zone"),
    ],
)
def test_a_bad_forecast_is_refused_with_its_cause(tmp_path, forecast, message):
    with pytest.raises(InputError, match=message):
        bid(make_case(tmp_path, PRICES), DAY, forecast=forecast)


def test_a_forecast_in_another_unit_is_doubted(tmp_path):
    case = make_case(tmp_path, PRICES)
    forecast = exact(case).assign(price=lambda table: table["price"] / 1000)
    assert "0.002 times the size" in bid(case, DAY, forecast=forecast).summary["cautions"][0]


@pytest.mark.parametrize(
    ("bids", "message"),
    [
        ({"day_ahead_mw": np.zeros(25)}, "the day has 24 periods"),
        ({"day_ahead_mw": 1.5}, "can buy 1 and sell 1"),
        ({"day_ahead_mw": np.nan}, "has a blank"),
        ({"day_ahead_mw": np.tile([1, 0], (24, 1)), "prices": np.zeros(24)}, "A curve falls"),
        ({"day_ahead_mw": np.zeros((24, 3)), "prices": np.zeros((24, 2))}, "more than day_ahead's bids and max_steps"),
        ({"reserves_mw": {"fcr": np.arange(24) / 99}}, "changes within a block"),
        ({"reserves_mw": {"fcr": 0.9}}, "cannot keep its reserve at 2025-01-02 00:00: that ties up 1.8 MWh"),
        ({"reserves_mw": {"frc": 0}}, "no reserve 'frc'"),
    ],
)
def test_bids_that_break_a_rule_are_refused(tmp_path, bids, message):
    day_ahead = {"price": "price", "bids": "curves", "max_steps": 2}
    case = make_case(tmp_path, PRICES, day_ahead=day_ahead, reserves={"fcr": FCR | {"block_h": 4, "hold_h": 1}})
    with pytest.raises(InputError, match=f"The bids for 2025-01-02: .*{message}"):
        run_policy(case, Scripted(**bids))


def test_by_default_the_last_quarter_of_the_whole_days_is_traded(tmp_path):
    summary = backtest(make_case(tmp_path, np.tile(PRICES, 5)[:-1]), policy=Policy(), hours=[]).summary
    assert (summary["first_day"], summary["last_day"]) == ("2025-01-07", "2025-01-09")


@pytest.mark.parametrize(
    ("header", "unit"),
    [
        ("fcr_eur_mw_4h", "4h"),
        ("fcr (EUR/MW per 4 hours)", "4 hours"),
        ("fcr_eur_mw_daily", "daily"),
        ("fcr (EUR/MW/day)", "day"),
        ("fcr ct/kW", "ct"),
        ("a_usd_kw_month", "month"),
    ],
)
def test_a_reserve_priced_for_another_span_or_in_cents_needs_a_scale(tmp_path, header, unit):
    columns = {"price": PRICES, header: day_of(40)}
    with pytest.raises(InputError, match=rf"unit \({unit}\) is no price for each MW and hour"):
        make_case(tmp_path, columns, reserves={"fcr": FCR | {"price": header}})
    case = make_case(tmp_path, columns, reserves={"fcr": FCR | {"price": {"column": header, "scale": 0.25}}})
    assert case.series[header].max() == 10


def test_a_block_of_the_clock_lasts_five_hours_in_autumn(tmp_path):
    starts = pd.date_range("2024-10-25", "2024-10-27 20:00", freq="4h")
    pd.DataFrame({"time": starts, "fcr": np.arange(18.0)}).to_csv(tmp_path / "blocks.csv", index=False)
    reserves = {"fcr": FCR | {"price": {"file": "blocks.csv", "column": "fcr"}, "block_h": 4}}
    case = make_case(
        tmp_path,
        np.arange(73.0),
        start="2024-10-25",
        zone="Europe/Berlin",
        time={"zone": "Europe/Berlin"},
        reserves=reserves,
    )
    assert case.series.loc["2024-10-27", "fcr"].head(6).tolist() == [12, 12, 12, 12, 12, 13]


@pytest.mark.parametrize(
    ("live", "message"), [(PRICES / 10, "may be in another unit"), (day_of(50, h5=999_999), "If that is a code")]
)
def test_a_price_of_an_odd_size_is_doubted(tmp_path, live, message):
    columns = {"price": np.tile(PRICES, 40), "live": np.r_[np.tile(live[:24], 78), live]}
    assert any(message in caution for caution in make_case(tmp_path, columns, imbalance={"price": "live"}).cautions)


def test_a_forecast_under_another_header_gets_the_scale_of_the_price_or_is_refused(tmp_path):
    day_ahead = {"price": {"column": "price_dkk_mwh", "scale": 0.125}}
    case = make_case(tmp_path, {"price_dkk_mwh": 8 * PRICES}, day_ahead=day_ahead)

    def expected(header, factor=8):
        forecast = pd.DataFrame({"time": HOURS, header: factor * PRICES[24:]})
        return bid(case, DAY, forecast=forecast, strict=True).summary["expected_profit"]

    assert [expected("forecast"), expected("forecast_dkk_mwh"), expected("mine_dkk_kwh", 0.008)] == pytest.approx(
        [90] * 3
    )
    for header, factor, message in [
        ("price_usd_mwh", 1, "in USD"),
        ("temperature_c", 8, "case needs"),
        ("value", 80, "its unit"),
    ]:
        with pytest.raises(InputError, match=message):
            expected(header, factor)


def test_the_order_of_scenarios_changes_neither_the_bid_nor_its_risk(tmp_path):
    """A surplus loses 5 and a shortfall 45, so the bid is the 10 % quantile."""
    columns = {"price": day_of(50), "long": day_of(45), "short": day_of(95), "wind": day_of(5)}
    imbalance = {"long_price": "long", "short_price": "short"}
    case = make_case(
        tmp_path, columns, {"wear_per_mwh": 100}, plant={"power": "wind", "capacity_mw": 10}, imbalance=imbalance
    )
    rising = np.linspace(0, 10, 499)[:, None].repeat(24, axis=1)
    results = [
        bid(case, DAY, forecast=lambda known, periods, wind=wind: {"price": np.full(24, 50), "wind": wind})
        for wind in (rising, np.random.default_rng(0).permutation(rising))
    ]
    assert results[0].summary["spread"] == pytest.approx(results[1].summary["spread"])
    assert results[0].tables["bids"]["quantity_mw"].to_numpy() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("order", "message"),
    [
        (Order(battery_mw=None), "one number in each"),
        (Order(battery_mw=np.nan), "one number"),
        (1.0, "Return an Order"),
        (Order(buy_below=3), "Add .real_time"),
    ],
)
def test_a_bad_order_is_refused(tmp_path, order, message):
    with pytest.raises(InputError, match=message):
        run_policy(make_case(tmp_path, PRICES), Scripted({5: order}))


def test_prices_in_two_currencies_are_doubted_unless_one_is_converted(tmp_path):
    columns = {"a_eur": PRICES, "b_usd": PRICES[::-1]}
    mixed = make_case(tmp_path, columns, **named("a_eur"), real_time={"price": "b_usd"})
    assert "'a_eur' is in EUR, and 'b_usd' in USD" in mixed.cautions[0]
    converted = make_case(tmp_path, columns, **named("a_eur"), real_time={"price": {"column": "b_usd", "scale": 0.9}})
    assert (converted.currency, converted.cautions) == ("EUR", ())


@pytest.mark.parametrize(
    "header",
    [
        "RegUp $/MW Day-Ahead",
        "price_eur_mw_day_ahead",
        "FCR-D [EUR/MW] (D-2)",
        "aFRR (EUR/MW/60min)",
        "usd_mw_10min_spin",
        "LMP_CT",
    ],
)
def test_words_that_only_look_like_a_unit_are_passed_over(tmp_path, header):
    case = make_case(tmp_path, {"price": PRICES, header: day_of(40)}, reserves={"fcr": FCR | {"price": header}})
    assert case.series[header].max() == 40


def test_a_coarse_lot_is_a_caution(tmp_path):
    assert "lot_mw is large" in make_case(tmp_path, PRICES, day_ahead={"price": "price", "lot_mw": 1}).cautions[0]
