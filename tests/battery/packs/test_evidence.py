"""Logs whose evidence changes, conflicts or is false. Each is made so that its truth is known."""

import numpy as np
import pandas as pd
import pytest

from ies_ml import InputError
from ies_ml.battery import assess_pack
from ies_ml.inputs.health import read_health
from ies_ml.inputs.options import ReadOptions
from tests.battery.packs.plain import DAY, flat_v, service, sloping_v, string

HOLDS_AH, LACKS_AH = [50, 46, 50, 49], [0, 0, 6, 1]  # V3 empties first, after 44 Ah.


def on_days(logs):
    return pd.concat([log.assign(time_s=log["time_s"] + 86_400 * day) for day, log in logs], ignore_index=True)


def charge(capacity_ah):
    log = service((0, 0.2), (0.4 * capacity_ah, 1.5), (0, 0.2), capacity_ah=capacity_ah, step_s=30)
    return log.assign(voltage_v=96 * sloping_v(log["soc"] / 100))


def emptied(capacity_ah, depth=1.0, counted_ah=None):
    """A discharge of 96 like cells from full, whose BMS counts against `counted_ah`."""
    log = string([capacity_ah], [0], (0, 0.2), (-depth * capacity_ah / 2, 2), (0, 0.2), ohms=1e-4)
    soc = 100 + log["current_a"].cumsum() * 20 / 36 / (counted_ah or capacity_ah)
    return log[["time_s", "current_a"]].assign(voltage_v=96 * log["V1"], soc=soc.round())


def assessed(log, nominal_ah=150, **options):
    result = assess_pack(log, nominal_ah, **options)
    return result.summary, result.tables["estimates"]["status"][0]


def holds(summary, *capacities_ah):
    return summary["low_ah"] < min(capacities_ah) and summary["high_ah"] > max(capacities_ah)


# Changes of capacity


@pytest.mark.parametrize(
    ("n_before", "now_ah", "n_now"), [(40, 100, 10), (40, 140, 3), (100, 95, 20), (4, 100, 30), (30, 140, 70)]
)
def test_after_a_step_only_the_later_charges_count(n_before, now_ah, n_now):
    summary, status = assessed(on_days(enumerate([charge(120)] * n_before + [charge(now_ah)] * n_now)))
    assert (summary["capacity_ah"], summary["n_used"], status) == (pytest.approx(now_ah, rel=0.003), n_now, "ok")
    assert any("gone from about 120" in caution for caution in summary["cautions"])
    assert summary["trend_pct_per_year"] == (pytest.approx(0, abs=0.1) if n_now > 60 else None)


def test_a_fast_fade_is_followed():
    summary, _ = assessed(on_days((day, charge(120 - 0.4 * day)) for day in range(51)))
    assert holds(summary, 100)
    assert summary["high_ah"] < 108


@pytest.mark.parametrize(("run", "n_last"), [(charge, 1), (charge, 2), (emptied, 1)])
@pytest.mark.parametrize("last_ah", [100, 140])
def test_too_few_runs_to_settle_a_change_are_doubted(run, n_last, last_ah):
    summary, status = assessed(on_days(enumerate([run(120)] * 8 + [run(last_ah)] * n_last)), series=96)
    assert (holds(summary, 120, last_ah), status) == (True, "doubtful")


def test_a_stray_charge_among_others_is_no_change():
    summary, status = assessed(on_days(enumerate([charge(120)] * 8 + [charge(90), charge(120)])))
    assert (summary["capacity_ah"], summary["n_used"], status) == (pytest.approx(120, rel=0.005), 10, "ok")


def test_two_whole_runs_settle_a_change():
    summary, status = assessed(on_days(enumerate([emptied(120)] * 3 + [emptied(100)] * 2)), series=96)
    assert (summary["capacity_ah"], status) == (pytest.approx(100, rel=1e-3), "ok")


# Old evidence


@pytest.mark.parametrize("now_ah", [116, 105, 140])
def test_an_old_whole_run_does_not_beat_newer_charges(now_ah):
    charges = [(day, charge(120 + (now_ah - 120) * day / 80)) for day in range(1, 81)]
    summary, _ = assessed(on_days([(0, emptied(120)), *charges]), series=96)
    assert (summary["capacity_ah"], holds(summary, now_ah)) == (pytest.approx(now_ah, rel=0.005), True)


def test_a_whole_run_that_every_later_charge_denies_is_doubted():
    summary, status = assessed(on_days([(0, emptied(120)), *((day, charge(100)) for day in range(5, 15))]), series=96)
    assert (holds(summary, 100, 120), status) == (True, "doubtful")


def test_a_capacity_from_long_before_the_log_ends_is_doubted():
    used = service((0, 0.2), (-30, 1), (0, 0.2), soc_pct=80, step_s=30)
    assert assessed(on_days([(0, charge(120)), (200, used)]))[1] == "doubtful"


def test_cells_are_not_compared_on_a_run_from_long_ago():
    old = string(HOLDS_AH, LACKS_AH, (0, 0.1), (-22, 2), (0, 0.1))
    new = string(HOLDS_AH, [9, 0, 0, 1], (0, 0.1), (-18, 2), (0, 0.1))
    assert assessed(on_days([(0, old), (200, new)]), 50)[0]["limiting_cell"] == "V1"


# False readings


@pytest.mark.parametrize("n_rows", [1, 3])
@pytest.mark.parametrize("rest_h", [0.1, 0])
@pytest.mark.parametrize("limits", [{}, {"v_min": 3.0}], ids=str)
def test_a_false_low_neither_empties_a_string_nor_limits_it(n_rows, rest_h, limits):
    log = string(HOLDS_AH, LACKS_AH, (0, 0.1), (-22, 1.4), (0, rest_h))
    log.loc[log.index[log["current_a"] < 0][-n_rows:], "V4"] = 2.9
    summary, _ = assessed(log, 50, **limits)
    assert (summary["capacity_ah"], summary["limiting_cell"]) == (None, "V3")


def test_a_small_false_low_does_not_pick_the_lowest_cell():
    log = string(HOLDS_AH, LACKS_AH, (0, 0.1), (-22, 1.4), (0, 0.1))
    last = log.index[log["current_a"] < 0][-1]
    log.loc[last, "V4"] = log.loc[last, "V3"] - 0.01
    assert assessed(log, 50)[0]["limiting_cell"] == "V3"


def test_a_false_high_does_not_fill_a_string():
    log = string(HOLDS_AH, np.add(LACKS_AH, 44), (0, 0.1), (20, 1.5), (0, 0.1)).drop(columns="voltage_v")
    log.loc[log.index[log["current_a"] > 0][-1], "V1"] = 4.25
    assert assessed(log, 50)[0]["capacity_ah"] is None


def test_a_tap_that_sticks_low_does_not_empty_a_string():
    log = string(HOLDS_AH, LACKS_AH, (0, 0.1), (-22, 1.4), (0, 0.1))
    log.loc[log["time_s"] > 4000, "V4"] = 2.9
    assert assessed(log, 50)[0]["capacity_ah"] is None


@pytest.mark.parametrize("rest_h", [0.2, 0])
def test_a_cell_that_only_sags_is_not_empty(rest_h):
    log = string([50], [0], (0, 0.2), (-50, 0.75), (0, rest_h), ohms=0.012).drop(columns="V1")  # 3.0 V at 25 %
    with pytest.raises(InputError, match="does not show the pack empty"):
        assess_pack(log, 50)
    assert assessed(log, 50, v_min=3.0)[0]["capacity_ah"] == pytest.approx(37.5, abs=0.2)


def test_a_lone_false_time_is_passed_over():
    log = service(*DAY).eval("time_s = time_s + 1.7e9")
    log.loc[[500, 3000], "time_s"] = [0, 4e9]
    summary, status = assessed(log)
    assert (summary["days"], status) == (pytest.approx(1, abs=0.001), "ok")


# The BMS against the voltage


@pytest.mark.parametrize("counted_ah", [150, 144])
def test_a_bms_that_only_counts_does_not_silence_the_voltage(counted_ah):
    refill = service((0, 0.2), (40, 1.5), (0, 0.2), capacity_ah=counted_ah).assign(voltage_v=360.0)
    summary, status = assessed(on_days([(0, refill), (0.2, emptied(120, 0.98, counted_ah))]), series=96)
    assert (holds(summary, 120), status) == (True, "doubtful")
    assert summary["basis"] == ("whole_discharge" if counted_ah == 150 else "bms_soc")


@pytest.mark.parametrize(
    ("nominal_ah", "said"), [(125, "rests on the BMS"), (100, "doubtful: The capacity is the rating")]
)
def test_what_a_capacity_rests_on_reaches_a_case(tmp_path, nominal_ah, said):
    assess_pack(service(*DAY), nominal_ah).tables["estimates"].to_csv(tmp_path / "estimates.csv", index=False)
    assert said in read_health(tmp_path / "estimates.csv", ReadOptions(), {"rack": ["pack"]}).notes[-1]


@pytest.mark.parametrize(("lacking_ah", "series"), [(12, None), (4.5, 96)])
def test_the_interval_allows_for_a_top_that_is_not_sure(lacking_ah, series):
    log = string([50], [lacking_ah], (0, 0.2), ((lacking_ah - 50) / 2, 2), (0, 0.2))
    log = log[["time_s", "current_a"]].assign(voltage_v=96 * (log["V1"] + 0.03))
    summary, status = assessed(log, 55, series=series)
    assert (summary["high_ah"] > 49.5, status) == (True, "doubtful")


# Logs that can be read


def test_a_worn_pack_with_a_point_a_row_has_no_jumps():
    summary, _ = assessed(service(*((62, 1), (0, 1), (-62, 1), (0, 1)) * 3, capacity_ah=90, step_s=60))
    assert summary["capacity_ah"] == pytest.approx(90, rel=0.01)
    assert not any("Jumps" in note for note in summary["notes"])


def test_phosphate_that_is_held_at_its_charge_voltage_is_still_phosphate():
    log = string([50], [0], (0, 8), (-25, 2), (0, 0.2), curve=flat_v).drop(columns="V1")
    assert assessed(log, 55)[0]["capacity_ah"] == pytest.approx(50)


def jitter(log, sd):
    return np.random.default_rng(0).normal(0, sd, len(log))


@pytest.mark.parametrize(
    "written",
    [
        lambda log: log.assign(current_a=log["current_a"][::2], soc=log["soc"][1::2]),
        lambda log: log.assign(soc=100 * log["soc"]),
        lambda log: log.assign(soc=(log["soc"] + jitter(log, 0.5)).round(1)),
        lambda log: log.assign(soc=(log["soc"] + jitter(log, 0.05)).round(1)),
    ],
    ids=["alternate rows", "hundredths", "noise", "jitter"],
)
def test_the_soc_is_read_however_it_is_logged(written):
    assert assessed(written(service(*DAY * 2)))[0]["capacity_ah"] == pytest.approx(100, rel=0.01)


def test_a_slow_charge_that_takes_half_the_time_is_a_charge():
    log = service(*((2.5, 11), (-27.5, 1), (0, 12)) * 2, step_s=30)
    summary, _ = assessed(log.assign(current_a=log["current_a"] + jitter(log, 0.4)))
    assert summary["capacity_ah"] == pytest.approx(100, rel=0.015)


def test_a_refusal_names_its_true_cause():
    rest = service((0, 2))
    with pytest.raises(InputError, match="at rest throughout"):
        assess_pack(rest.assign(current_a=jitter(rest, 0.1).round(1)).head(100), 150)
    with pytest.raises(InputError, match="not read: C1, C2"):
        assess_pack(service((0, 1), (-10, 1), soc_pct=60).assign(C1=3.7, C2=3.7), 150)
