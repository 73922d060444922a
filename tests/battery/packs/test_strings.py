"""Strings with a tap on each cell."""

import numpy as np
import pandas as pd
import pytest
from pack_simulation import simulate_string

from ies_ml.battery import assess_pack
from tests.battery.packs.plain import flat_v, service, sloping_v, straight_v, string

# V2 has faded. V3 is whole, but 6 Ah short of full, and so it empties first, after 44 Ah. Balanced, V2 would after 46.
HOLDS_AH, LACKS_AH = [50, 46, 50, 49], [0, 0, 6, 1]
DISCHARGE = ((0, 0.1), (-22, 2), (0, 0.1))
TAPS = ["V1", "V2", "V3", "V4"]


@pytest.fixture(scope="module")
def log():
    return string(HOLDS_AH, LACKS_AH, *DISCHARGE)


def check_by_hand(result, within_ah=0.4):
    summary, cells = result.summary, result.tables["taps"]
    assert summary["capacity_ah"] == pytest.approx(44, abs=0.15)
    assert summary["limiting_cell"] == cells["cell_id"][2]
    assert cells["status"].tolist() == ["estimated", "estimated", "emptied", "estimated"]
    assert cells["estimated_ah"].tolist() == pytest.approx(HOLDS_AH, abs=within_ah)
    assert cells["imbalance_ah"].tolist() == pytest.approx(LACKS_AH, abs=within_ah)
    assert ((cells["low_ah"] < HOLDS_AH) & (cells["high_ah"] > HOLDS_AH)).all()
    assert summary["balancing_gain_ah"] == pytest.approx(2, abs=within_ah)


@pytest.mark.parametrize("curve", [sloping_v, straight_v])
def test_imbalance_is_told_from_fade(curve):
    check_by_hand(assess_pack(string(HOLDS_AH, LACKS_AH, *DISCHARGE, curve=curve), 50))


def test_a_discharge_without_rests_shows_it_too():
    check_by_hand(assess_pack(string(HOLDS_AH, LACKS_AH, (-22, 2)), 50), within_ah=0.8)


def test_a_charge_shows_it_too():
    check_by_hand(assess_pack(string(HOLDS_AH, np.add(LACKS_AH, 44), (0, 0.1), (20, 2), (4, 1), (0, 0.1)), 50))


def test_the_last_of_several_cycles_is_used():
    check_by_hand(assess_pack(string(HOLDS_AH, LACKS_AH, *(*DISCHARGE, (20, 2), (4, 1)) * 2), 50))


def cumulative(log):
    return log.assign(**log[TAPS].cumsum(axis="columns"))


@pytest.mark.parametrize(
    "written",
    [
        lambda log: log.assign(**1000 * log[TAPS]),
        cumulative,
        lambda log: cumulative(log).assign(V0=0.0),
        lambda log: log.assign(**1000 * cumulative(log)[TAPS]),
        lambda log: log.assign(**log[TAPS[::-1]].cumsum(axis="columns")),
        lambda log: log.drop(columns="voltage_v"),
        lambda log: log.assign(current_a=-log["current_a"]),
        lambda log: log.assign(current_a=log["current_a"] + 0.3),
        lambda log: log.rename(columns={tap: f"单体电压{tap[1]}" for tap in TAPS}),
        lambda log: log.rename(columns={tap: f"cell_0{tap[1]}_v" for tap in TAPS}).assign(
            cell_01_temp=25, cell_02_temp=26
        ),
        lambda log: log.assign(V1=log["V1"].mask(log.index % 9 == 4, 65.535), V3=log["V3"].mask(log.index % 7 == 3, 0)),
    ],
    ids=[
        "mV",
        "sums",
        "from 0",
        "sums in mV",
        "from the top",
        "no total",
        "sign",
        "offset",
        "Chinese",
        "temps",
        "marks",
    ],
)
def test_taps_are_read_however_they_are_written(log, written):
    check_by_hand(assess_pack(written(log), 50))


def test_the_order_of_the_taps_changes_nothing(log):
    first = assess_pack(log, 50).tables["taps"].drop(columns="cell_id")
    second = assess_pack(log.rename(columns=dict(zip(TAPS, TAPS[::-1], strict=True))), 50).tables["taps"]
    pd.testing.assert_frame_equal(first, second.drop(columns="cell_id")[::-1].reset_index(drop=True), rtol=1e-4)


@pytest.mark.parametrize(
    ("spoilt", "reason"),
    [(lambda v: 0 * v, "no reading"), (lambda v: 0 * v + 3.7, "stuck"), (lambda v: v.clip(lower=3.8), "stuck")],
    ids=["dead", "stuck", "sticks"],
)
def test_a_bad_tap_is_left_out_and_named(log, spoilt, reason):
    result = assess_pack(log.assign(V4=spoilt(log["V4"])), 50)
    cells = result.tables["taps"]
    assert (cells["status"][3], reason in cells["reason"][3]) == ("no_reading", True)
    assert cells["estimated_ah"][:3].tolist() == pytest.approx(HOLDS_AH[:3], abs=0.4)
    assert any("V4" in caution for caution in result.summary["cautions"])


def test_a_dead_cumulative_tap_costs_two_cells(log):
    cells = assess_pack(cumulative(log).assign(V1=0.0), 50).tables["taps"]
    assert cells["status"].tolist() == ["no_reading", "no_reading", "emptied", "estimated"]


def test_a_shallow_discharge_gives_only_bounds():
    result = assess_pack(string(HOLDS_AH, LACKS_AH, (0, 0.1), (-22, 0.5), (0, 0.1)), 50)
    cells = result.tables["taps"]
    assert (result.summary["capacity_ah"], set(cells["status"])) == (None, {"bound"})
    assert cells["estimated_ah"].isna().all()
    assert cells["low_ah"].between(10, 11).all()
    assert "does not show the pack empty" in str(result)


def test_a_cell_that_stays_on_a_flat_plateau_gets_a_bound():
    holds_ah = [44, 60, 45, 44.5]
    result = assess_pack(string(holds_ah, [0, 0, 0, 0], *DISCHARGE, curve=flat_v), 50)
    cells = result.tables["taps"]
    assert cells["status"].tolist() == ["emptied", "bound", "estimated", "estimated"]
    assert cells["estimated_ah"].tolist() == pytest.approx([44, np.nan, 45, 44.5], abs=0.4, nan_ok=True)
    assert any("cannot be told" in caution and "V2" in caution for caution in result.summary["cautions"])


def test_a_phosphate_string_that_begins_on_its_top_plateau_may_hold_more():
    log = string([50, 51], [8, 8], (0, 0.1), (-21, 2), curve=lambda soc: flat_v(soc) + 0.05)
    summary = assess_pack(log, 50).summary
    assert summary["capacity_ah"] == pytest.approx(42, abs=0.1)
    assert summary["high_ah"] > 50
    assert any("may hold more" in caution for caution in summary["cautions"])


def test_taps_in_service_are_placed_by_the_soc():
    steps = ((0, 0.5), (22, 1.5), (0, 0.5))
    log = string(HOLDS_AH, np.add(LACKS_AH, 37.4), *steps).assign(
        soc=service(*steps, capacity_ah=44, soc_pct=15, step_s=20)["soc"]
    )
    cells = assess_pack(log, 50).tables["taps"]
    assert "emptied" not in set(cells["status"])
    assert ((cells["low_ah"] < HOLDS_AH) & ~(cells["high_ah"] < HOLDS_AH)).all()
    assert cells["imbalance_ah"].tolist() == pytest.approx(LACKS_AH, abs=1)


@pytest.mark.parametrize("settings", [{"offset_a": 0.3}, {"chemistry": "LFP"}, {"n_cells": 120, "step_s": 30}], ids=str)
@pytest.mark.slow
def test_simulated_strings_are_recovered_and_the_intervals_hold(settings):
    tables = []
    for seed in range(1 if "n_cells" in settings else 4):
        truth = simulate_string(seed, **settings)
        result = assess_pack(truth.log, 50)
        assert result.summary["limiting_cell"] == truth.limiting_cell
        assert result.summary["capacity_ah"] == pytest.approx(truth.string_ah, rel=0.002)
        tables.append(result.tables["taps"].assign(true_ah=truth.capacity_ah, lacks_ah=truth.imbalance_ah))
    cells = pd.concat(tables)
    assert (cells["estimated_ah"] - cells["true_ah"]).abs().mean() < 0.8  # The cells spread by 2 Ah.
    assert cells["true_ah"].between(cells["low_ah"], cells["high_ah"]).mean() >= 0.8
    assert cells["lacks_ah"].between(cells["imbalance_low_ah"], cells["imbalance_high_ah"]).mean() >= 0.8
