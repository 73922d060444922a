"""Capacity from a BMS's log: cases worked by hand, and simulations whose truth is known."""

import numpy as np
import pandas as pd
import pytest
from pack_simulation import simulate_service

from ies_ml import InputError
from ies_ml.battery import assess_pack
from tests.battery.packs.plain import DAY, service, sloping_v, string


def capacity_of(log, nominal_ah=120, **options):
    return assess_pack(log, nominal_ah, **options).summary["capacity_ah"]


def test_sixty_amp_hours_for_sixty_points_are_a_hundred():
    result = assess_pack(service(*DAY), 125)
    summary = result.summary
    assert (summary["capacity_ah"], summary["soh_pct"]) == pytest.approx((100, 80), rel=2e-3)
    assert 95 < summary["low_ah"] < 100 < summary["high_ah"] < 105
    assert (summary["basis"], summary["rests_on_bms"], summary["trend_pct_per_year"]) == ("bms_soc", True, None)
    assert "BMS's own state of charge" in str(result).splitlines()[0]


def test_a_log_divides_into_periods_that_leave_nothing_out():
    log = service((0, 1), (40, 1), (None, 3), (0, 0.5), (-20, 0.5), (0, 0.02), (30, 0.01), (-20, 0.5), (0, 1))
    periods = assess_pack(log, 120).tables["periods"]
    assert periods["kind"].tolist() == ["rest", "charge", "gap", "rest", "drive", "rest"]
    assert periods["hours"].tolist() == pytest.approx([1, 1, 3, 0.5, 1.03, 1], abs=0.01)
    assert periods["charge_ah"].tolist() == pytest.approx([0, 40, np.nan, 0, -19.7, 0], abs=0.1, nan_ok=True)


@pytest.mark.parametrize("goes_on", [True, False])
def test_no_charge_is_counted_across_a_gap(goes_on):
    if goes_on:
        log = service((0, 1), (40, 1.5), (0, 1)).query("not 5400 < time_s < 7200")
    else:
        log = service((0, 1), (40, 0.5), (None, 2), (40, 0.5), (0, 1))
    (charge,) = assess_pack(log, 120).tables["charges"].itertuples()
    assert (charge.charge_ah, charge.estimated_ah) == pytest.approx((40, 100), rel=0.01)


def test_a_jump_to_full_is_left_out_and_reaches_the_interval():
    log = service((0, 1), (40, 1), (0, 1), soc_pct=52)
    log.loc[log["time_s"] >= 7200, "soc"] = 100  # 40 Ah for 40 points, or for 48
    summary = assess_pack(log, 120).summary
    assert summary["capacity_ah"] == pytest.approx(100, rel=0.005)
    assert 78 < summary["low_ah"] < 40 / 0.48
    assert any("83.2" in caution or "83.1" in caution for caution in summary["cautions"])


@pytest.mark.parametrize("jump_pct", [-6, 3, 12])
def test_a_jump_within_a_charge_is_left_out(jump_pct):
    log = service(*DAY)
    log.loc[log["time_s"] >= 6000, "soc"] += jump_pct
    assert capacity_of(log) == pytest.approx(100, rel=0.005)


def test_charge_that_goes_in_while_the_soc_waits_is_left_out():
    log = service((0, 1), (40, 1.25), (0, 1), soc_pct=50)
    assert capacity_of(log.assign(soc=log["soc"].clip(upper=96))) == pytest.approx(100, rel=0.005)


@pytest.mark.parametrize("offset_a", [-3, 1, 3])
def test_an_offset_is_taken_off(offset_a):
    log = service(*DAY * 3)
    summary = assess_pack(log.assign(current_a=log["current_a"] + offset_a), 120).summary
    assert (summary["offset_a"], summary["capacity_ah"]) == pytest.approx((offset_a, 100), rel=0.01)


def test_an_offset_shows_in_the_balance_of_a_log_without_rests():
    log = service(*((20, 3), (-20, 3)) * 4)
    summary = assess_pack(log.assign(current_a=log["current_a"] + 1), 120).summary
    assert summary["capacity_ah"] == pytest.approx(100, rel=0.01)  # and not 105


def test_a_parked_load_is_no_offset():
    summary = assess_pack(service(*((40, 1.5), (-1, 20), (-20, 2)) * 3), 120).summary
    assert (summary["offset_a"], summary["capacity_ah"]) == pytest.approx((0, 100), abs=0.2)


def test_a_slow_charge_is_no_offset():
    assert capacity_of(service(*((2.5, 20), (-50, 1), (0, 1)) * 2)) == pytest.approx(100, rel=0.01)


def test_the_interval_has_a_floor():
    few, many = (assess_pack(service(*DAY * days, step_s=60), 120).summary for days in (2, 50))
    assert 0.9 * (few["high_ah"] - few["low_ah"]) < many["high_ah"] - many["low_ah"]


def test_a_trend_needs_a_span_and_the_capacity_is_then_the_latest():
    def fading(days):  # 10 Ah a year, which is 8 points of 125
        logs = {day: service(*DAY[:3], capacity_ah=100 - day / 36.525, step_s=30) for day in days}
        return pd.concat(log.assign(time_s=log["time_s"] + 86_400 * day) for day, log in logs.items())

    summary = assess_pack(fading(range(0, 366, 5)), 125).summary
    assert (summary["trend_pct_per_year"], summary["capacity_ah"]) == pytest.approx((-8, 90), abs=0.2)
    assert summary["trend_low_pct_per_year"] < -8 < summary["trend_high_pct_per_year"] < -6
    assert assess_pack(fading(range(0, 30, 2)), 125).summary["trend_pct_per_year"] is None
    assert assess_pack(fading([0, 1, 2, 363, 364, 365]), 125).summary["trend_pct_per_year"] is None


@pytest.mark.parametrize(
    "settings",
    [
        {"offset_a": 2},
        {"offset_a": -1.5, "chemistry": "LFP", "sleeps": False},
        {"offset_a": 0.5, "bms": "counts"},
        {"bms": "unlearnt"},
        {"step_s": 300},
    ],
    ids=str,
)
def test_a_simulated_pack_is_recovered(settings):
    result = assess_pack(simulate_service(7, **{"step_s": 30} | settings), 150)
    summary = result.summary
    assert summary["low_ah"] < 132 < summary["high_ah"]
    assert summary["capacity_ah"] == pytest.approx(132, rel=0.025)
    charges = result.tables["charges"].dropna(subset="estimated_ah")
    assert ((charges["low_ah"] < 132) & (charges["high_ah"] > 132)).mean() >= 0.8


# Without an SOC


def cycled(*steps, lacking_ah=0):
    """96 like cells of 50 Ah, of which only the whole voltage is logged."""
    log = string([50], [lacking_ah], *steps)
    return log[["time_s", "current_a"]].assign(voltage_v=96 * log["V1"])


@pytest.mark.parametrize("series", [None, 96])
def test_a_whole_run_needs_no_soc(series):
    down = assess_pack(cycled((0, 0.2), (-25, 2), (0, 0.2)), 60, series=series).summary
    up = assess_pack(cycled((0, 0.2), (25, 1.8), (5, 1), (0, 0.2), lacking_ah=50), 60, series=series).summary
    assert (down["basis"], up["basis"], down["rests_on_bms"]) == ("whole_discharge", "whole_charge", False)
    assert (down["capacity_ah"], up["capacity_ah"]) == pytest.approx((50, 50), rel=1e-6)


@pytest.mark.parametrize("series", [None, 96])
@pytest.mark.parametrize(
    ("lacking_ah", "current_a", "hours"), [(0, -25, 1.6), (15, -25, 1.4), (40, 25, 1.6), (50, 25, 1.4)]
)
def test_a_partial_run_is_not_taken_for_a_whole_one(series, lacking_ah, current_a, hours):
    log = cycled((0, 0.2), (current_a, hours), (0, 0.2), lacking_ah=lacking_ah)
    if series is None and lacking_ah in (15, 50):  # Nothing shows where the top is, and the answer says so.
        assert "does not show for sure" in " ".join(assess_pack(log, 60).summary["cautions"])
        return
    with pytest.raises(InputError, match=r"no usable charge.*does not show the pack (empty|full)"):
        assess_pack(log, 60, series=series)


@pytest.mark.parametrize("cells", [1, 96])
def test_the_users_limits_make_a_run_whole(cells):
    log = cycled((0, 0.2), (-25, 1.2), (0, 0.2), lacking_ah=5)
    limits = {"v_min": cells * (sloping_v(0.3) - 0.025), "v_max": cells * sloping_v(0.9)}
    assert capacity_of(log, 60, series=96, **limits) == pytest.approx(30)


@pytest.mark.parametrize(
    ("log", "cause"),
    [
        (service((0, 2)), "at rest throughout"),
        (service((0, 1), (-10, 1), (0, 1), soc_pct=60), "holds no charge"),
        (service(*((40, 0.1), (-40, 0.1)) * 3), "none of its 3 charges has 10 points.*widest spans 4"),
        (service(*DAY).assign(soc=50), "state of charge stands still"),
        (service(*DAY).drop(columns="soc"), "no state of charge.*60 Ah|no state of charge.*59"),
        (service(*DAY).eval("current_a = 1000 * current_a"), r"1e\+05 Ah.*current_ma"),
        (cycled((0, 0.2), (-25, 2), (0, 0.2)).query("not 3000 < time_s < 4000"), "has a gap"),
    ],
    ids=["rest", "drive", "short", "frozen", "no soc", "mA", "gap"],
)
def test_a_log_without_a_usable_charge_is_told_why(log, cause):
    with pytest.raises(InputError, match=f"has no usable charge: .*({cause})"):
        assess_pack(log, 120)
