import copy
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ies_ml import InputError
from ies_ml.battery import Cells, SOHEstimator, screen
from ies_ml.battery.health.grading import Thresholds
from ies_ml.battery.screening.modules import LEFT_OVER, describe_modules, match, place_cells, spread
from tests.synthetic import discharge, fleet


@pytest.mark.parametrize(
    ("low", "high", "status", "grade"),
    [
        (80, 85, "ok", "reuse"),
        (79.9, 85, "ok", "full_test"),
        (60, 79.9, "ok", "second_life"),
        (59.9, 70, "ok", "full_test"),
        (50, 59.9, "ok", "recycle"),
        (30, 30, "measured", "recycle"),
        (90, 95, "unlike_training", "full_test"),
    ],
)
def test_the_whole_interval_must_earn_the_grade(low, high, status, grade):
    assert Thresholds().grade(pd.DataFrame({"low_pct": [low], "high_pct": [high], "status": [status]})).item() == grade


def test_the_audit_counts_wrong_reuse_among_reuse():
    table = pd.DataFrame({"low_pct": [85, 85, 78, 65], "high_pct": [90, 90, 82, 70], "true_soh_pct": [88, 79, 79, 66]})
    audit = Thresholds().audit(table.assign(status="ok"))
    assert (audit["wrong_reuse_share"], audit["full_test_share"]) == (0.5, 0.25)


def test_each_cell_is_graded_on_its_latest_usable_discharge(model, cells_of):
    curves = [discharge(95, "a", 1), discharge(70, "a", 2), discharge(65, "a", 3, depth_pct=10)]
    curves += [discharge(92, "b"), discharge(30, "c"), discharge(90, "d", depth_pct=10)]
    cells = cells_of(pd.concat(curves))
    result = screen(model, cells)
    expected = [["a", 2, "second_life"], ["b", 1, "reuse"], ["c", 1, "recycle"], ["d", 1, "full_test"]]
    assert result.estimates[["cell_id", "cycle", "grade"]].to_numpy().tolist() == expected
    assert any("earlier one: a." in caution for caution in result.summary["cautions"])
    assert result.estimates["reason"][0] == "a later discharge was refused"
    assert screen(model, cells, reuse_pct=62, recycle_pct=20).estimates["grade"].tolist()[:3] == [
        "reuse",
        "reuse",
        "second_life",
    ]
    with pytest.raises(InputError, match="out of order"):
        screen(model, cells, reuse_pct=50)
    with pytest.raises(InputError, match="in percent, such as 80"):
        screen(model, cells, reuse_pct=0.8, recycle_pct=0.6)
    assert len(cells.select([])) == 0


def test_a_worn_cell_that_starts_low_is_measured_if_its_charge_is_logged(model, cells_of):
    cells = cells_of(pd.concat([discharge(95, "a", 1), discharge(30, "a", 2, offset_v=-0.2)]), v_min=2.8)
    assert model.estimate(cells)["status"].tolist() == ["ok", "not_from_full"]
    cells.discharges["from_full"] = pd.array([True, True], "boolean")
    assert screen(model, cells).estimates[["cycle", "grade"]].to_numpy().tolist() == [[2, "recycle"]]


def test_spellings_of_one_chemistry_share_a_module(model, cells_of):
    cells = cells_of(
        pd.concat([discharge(95, name) for name in "abc"]), chemistry=["\uff2e\uff2d\uff23", "NCM.", "nmc"]
    )
    assert screen(model, cells, series=3).modules["cells"].map(sorted).tolist() == [["a", "b", "c"]]


def test_charge_left_and_savings_by_hand(model, cells_of):
    # At SOH 80 a 2 Ah cell holds 1.6 Ah. A full cycle moves 1.6 + 0.64 Ah and the test 0.8 Ah: 0.72 h less at 2 A.
    # At SOH 55 it holds 1.1 Ah. Both tests end in a charge to 0.44 Ah, and the 0.3 Ah left is spared twice: 0.3 h.
    table = screen(
        model,
        cells_of(pd.concat([discharge(80, "a", depth_pct=40), discharge(55, "b", depth_pct=40)])),
        reuse_pct=70,
        recycle_pct=40,
    ).estimates
    assert table["soc_left_pct"].tolist() == pytest.approx([50, 27.3], abs=2)
    assert table["suits_storage"].tolist() == [True, False]
    assert table["time_saved_h"].tolist() == pytest.approx([0.72, 0.3], abs=0.03)
    assert table["energy_saved_wh"][0] == pytest.approx(1.44 * 3.93, rel=0.03)


def test_resistance_follows_the_voltage_drop(model, cells_of):
    table = screen(model, cells_of(pd.concat([discharge(90, "a"), discharge(90, "b", offset_v=-0.02)]))).estimates
    assert table["resistance_ohm"].diff()[1] == pytest.approx(0.02 / 2)


@pytest.mark.parametrize("seed", range(10))
def test_matching_finds_the_best_of_all_groupings(seed):
    points = np.random.default_rng(seed).normal(size=(8, 2))
    cost = {group: 3 * points[list(group)].var(axis=0).sum() for group in combinations(range(8), 3)}
    best = min(cost[one] + cost[two] for one, two in combinations(cost, 2) if not set(one) & set(two))
    assert spread(points, match(points, 3)) == pytest.approx(best)


@given(
    count=st.integers(0, 40) | st.integers(129, 400),
    size=st.sampled_from([1, 2, 7, 12, 100]),
    tied=st.booleans(),
)
def test_matching_fills_every_group_that_it_can(count, size, tied):
    labels = match(np.random.default_rng(count).normal(size=(count, 2)) * (not tied), size)
    assert (labels == LEFT_OVER).sum() == count % size
    assert np.bincount(labels[labels != LEFT_OVER]).tolist() == [size] * (count // size)


def test_modules_keep_grades_apart_and_balance_their_groups():
    table = pd.DataFrame(
        {
            "cell_id": list("abcdefg"),
            "grade": ["reuse"] * 5 + ["second_life", "full_test"],
            "capacity_ah": [1.93, 1.92, 1.91, 1.90, 1.915, 1.915, 1.915],
            "resistance_ohm": [0.05, 0.05, 0.05, 0.05, 0.09, 0.05, 0.05],
        }
    ).assign(nominal_ah=2.0, chemistry=None)
    placed = table.join(place_cells(table, series=2, parallel=2))
    assert placed["module"].notna().tolist() == [True] * 4 + [False] * 3
    module = describe_modules(placed).iloc[0]
    assert module["cells"] == ["a", "d", "b", "c"]
    assert module[["capacity_ah", "capacity_spread_pct"]].tolist() == pytest.approx([3.83, 3 / 1.915])


def test_a_full_test_wins_over_an_estimate_and_saves_nothing(model, cells_of):
    flat_start = discharge(85, "a").assign(voltage_v=lambda curve: 4.15 - 1.3 * (curve["time_s"] / 3060) ** 6)
    table = screen(model, cells_of(pd.concat([flat_start, discharge(79.5, "b", amps=0.4, step_s=60)]))).estimates
    assert table["soh_pct"].tolist() == pytest.approx([85, 79.5])
    assert table["status"].tolist() == ["measured"] * 2
    assert table["grade"].tolist() == ["reuse", "second_life"]
    assert table[["time_saved_h", "soc_left_pct"]].to_numpy().tolist() == [[0, 0], [0, 0]]


def test_a_listed_capacity_wins_over_an_estimate(model):
    capacity = pd.DataFrame({"cell_id": ["a"], "cycle": 1, "capacity_ah": 1.5})
    cells = Cells.from_frames(discharge(90, depth_pct=40), capacity=capacity, nominal_ah=2)
    assert screen(model, cells).estimates[["soh_pct", "status"]].to_numpy().tolist() == [[75, "measured"]]


@pytest.mark.parametrize(
    "curve",
    [discharge(70, amps=8, step_s=4), discharge(90).iloc[120:].assign(time_s=lambda curve: curve["time_s"] - 1800)],
    ids=["at 4C", "from half full"],
)
def test_an_unfair_full_test_gives_no_grade(model, cells_of, curve):
    assert screen(model, cells_of(curve)).estimates["grade"].item() == "full_test"


def test_no_grade_comes_from_the_cold_even_with_a_model_that_knows_it(cells_of):
    knows_cold = SOHEstimator(steps=30, members=3).fit(cells_of(fleet(4), temperature_c=[2, 2, 25, 25]))
    curves = pd.concat([discharge(20, "a"), discharge(55, "b"), discharge(70, "c", depth_pct=40)])
    cold = cells_of(curves, temperature_c=3)
    table = screen(knows_cold, cold).estimates
    assert table["grade"].tolist() == ["full_test"] * 3
    assert table["reason"].tolist() == ["it was tested outside the rated 15 to 35 °C"] * 3
    assert np.isnan(knows_cold.predict(cold)[0])
    assert screen(knows_cold, cells_of(curves, temperature_c=25)).estimates["grade"][:2].tolist() == ["recycle"] * 2


def test_another_rating_is_graded_only_if_it_was_measured(model, cells_of):
    curves = pd.concat([discharge(90, "a"), discharge(90, "b", depth_pct=40)])
    cells = cells_of(curves.assign(current_a=10 * curves["current_a"]), nominal_capacity_ah=20)
    result = screen(model, cells)
    assert result.estimates["grade"].tolist() == ["reuse", "full_test"]
    assert "graded on their measured capacity: a. Check their rating" in " ".join(result.summary["cautions"])
    assert model.estimate(cells)["reason"].tolist() == ["the model is for cells rated 2 Ah"] * 2


def test_an_estimate_outside_the_trained_range_is_never_graded(model, cells_of):
    narrow = copy.deepcopy(model)
    narrow.about_["training_range"]["soh_pct"] = [75, 85]
    curves = [discharge(80, "a", 1), discharge(92, "a", 200, depth_pct=40), discharge(68, "b", depth_pct=40)]
    table = screen(narrow, cells_of(pd.concat(curves))).estimates
    assert table[["status", "grade"]].to_numpy().tolist() == [["extrapolated", "full_test"]] * 2
    assert table["soh_pct"].tolist() == pytest.approx([92, 68], abs=3)


def stretched_past_the_window(soh_pct, factor, cycle=1):
    """A log that is right for 45 % of the rating, and whose clock then runs at another speed."""
    curve = discharge(soh_pct, cycle=cycle)
    return curve.assign(time_s=curve["time_s"] + (factor - 1) * (curve["time_s"] - 1620).clip(lower=0))


@pytest.mark.parametrize(("soh_pct", "factor", "logged"), [(66, 2.2, "91.2 %"), (90, 0.4, "63.0 %")])
def test_a_capacity_from_the_log_that_the_model_contradicts_gives_no_grade(model, cells_of, soh_pct, factor, logged):
    result = screen(model, cells_of(pd.concat([discharge(95), stretched_past_the_window(soh_pct, factor, cycle=2)])))
    row = result.estimates.iloc[0]
    assert row[["cycle", "status", "grade"]].tolist() == [2, "unlike_training", "full_test"]
    assert np.isnan(row["soh_pct"])
    assert "far outside the model's interval" in row["reason"]
    assert f"a ({logged}, against" in " ".join(result.summary["cautions"])


def test_a_listed_capacity_that_the_model_contradicts_wins_with_a_caution(model):
    capacity = pd.DataFrame({"cell_id": ["a"], "cycle": 1, "capacity_ah": 1.824})
    result = screen(model, Cells.from_frames(stretched_past_the_window(66, 2.2), capacity=capacity, nominal_ah=2))
    assert result.estimates[["status", "grade"]].iloc[0].tolist() == ["measured", "reuse"]
    assert "listed capacity far outside the model's interval: a (91.2 %" in " ".join(result.summary["cautions"])


def test_a_model_does_not_contradict_a_cell_weaker_than_any_that_it_saw(model, cells_of):
    cells = cells_of(stretched_past_the_window(66, 0.3))
    narrow = copy.deepcopy(model)
    narrow.about_["training_range"]["soh_pct"] = [62, 100]
    assert screen(model, cells).estimates["grade"].item() == "full_test"
    assert screen(narrow, cells).estimates[["status", "grade"]].iloc[0].tolist() == ["measured", "recycle"]
