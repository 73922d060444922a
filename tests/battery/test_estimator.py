import copy
import logging
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.base import clone

import ies_ml
from ies_ml import InputError, bundled
from ies_ml.battery import Cells, SOHEstimator, read_cells
from ies_ml.battery.health.estimator import cautions_for
from ies_ml.battery.health.kinds.discharge import _voltage_past_window
from ies_ml.battery.health.windows import Windows
from tests.synthetic import discharge, fleet, voltage

NUMBERS = ["soh_pct", "low_pct", "high_pct"]


def test_unseen_cells_are_estimated_from_a_partial_test(model, cells_of):
    truth = [58, 75, 92]
    table = model.estimate(cells_of(pd.concat(discharge(soh, f"new {soh}", depth_pct=40) for soh in truth)))
    assert table["status"].tolist() == ["ok"] * 3
    assert table["soh_pct"].tolist() == pytest.approx(truth, abs=1.5)
    assert ((table["low_pct"] < table["soh_pct"]) & (table["soh_pct"] < table["high_pct"])).all()


def test_cycle_50_alone_and_among_500(model, cells_of):
    curves = pd.concat(discharge(100 - cycle / 10, cycle=cycle, step_s=30) for cycle in range(1, 501))
    among = model.estimate(cells_of(curves)).iloc[49]
    alone = model.estimate(cells_of(curves[curves["cycle"] == 50].assign(cycle=9999))).iloc[0]
    assert alone[NUMBERS].tolist() == pytest.approx(among[NUMBERS].tolist(), abs=1e-4)


@pytest.mark.parametrize("end_s", [1440, 1460], ids=["last sample inside", "first sample past"])
def test_nothing_past_the_window_is_read(model, cells_of, end_s):
    whole = discharge(85, step_s=17)
    whole["voltage_v"] += np.random.default_rng(0).normal(0, 0.001, len(whole))
    cut, full = (model.estimate(cells_of(curve)) for curve in (whole[whole["time_s"] <= end_s], whole))
    assert cut["status"].item() == "ok"
    pd.testing.assert_frame_equal(cut, full, check_exact=True)


def test_training_reads_on_past_the_window_only_at_the_same_current():
    whole = discharge(80, step_s=5)
    slower = whole.assign(current_a=np.where(whole["time_s"] > 1500, -1.0, -2.0))
    slower.loc[slower["time_s"] > 1500, "voltage_v"] += 0.05
    cells = Cells.from_frames(pd.concat([whole, slower.assign(cell_id="b")]), nominal_ah=2)
    true_v, continued_v = _voltage_past_window(cells, Windows.cut(cells, 40))
    depth_pct = (np.arange(240) + 0.5) / 4
    assert true_v == pytest.approx(voltage(depth_pct / 80), abs=1e-4)
    assert continued_v[:159] == pytest.approx(true_v[:159], abs=1e-4)
    assert np.diff(continued_v[161:], 2) == pytest.approx(0, abs=1e-6)


def test_a_good_curve_among_bad_ones(model, cells_of):
    rest = discharge(90, "rest").assign(current_a=0.0, voltage_v=4.1)
    curves = [
        discharge(90, "good"),
        rest,
        discharge(90, "two points").iloc[[0, -1]],
        discharge(90, "half", depth_pct=20),
    ]
    table = model.estimate(cells_of(pd.concat(curves)))
    assert table["status"].tolist() == ["ok", "too_short", "too_short", "too_short"]
    assert table["reason"].tolist()[1:] == [
        "it holds no discharge",
        "it has fewer than 5 samples",
        "it stops before 40 % of the rating",
    ]
    assert table[NUMBERS].isna().all(axis="columns").tolist() == [False, True, True, True]


GOOD = discharge(90)


@pytest.mark.parametrize("column", ["time_s", "current_a", "voltage_v"])
@pytest.mark.parametrize("wild", [-1e20, 0, 9.9e37])
def test_one_wild_reading_never_touches_another_curve(model, cells_of, column, wild):
    spoilt = discharge(80, "spoilt")
    spoilt.loc[20, column] = wild
    among, alone = (model.estimate(cells_of(table)).iloc[-1] for table in (pd.concat([spoilt, GOOD]), GOOD))
    assert among[NUMBERS].tolist() == pytest.approx(alone[NUMBERS].tolist(), abs=1e-4)


CASES = {
    "half charged": (
        GOOD[GOOD["time_s"] >= 1200].assign(time_s=lambda table: table["time_s"] - 1200),
        "not_from_full",
    ),
    "nearly empty": (
        GOOD[GOOD["time_s"] >= 2400].assign(time_s=lambda table: table["time_s"] - 2400),
        "not_from_full",
    ),
    "twice the rate": (discharge(90, amps=4), "unlike_training"),
    "too slow to be that weak": (discharge(20, amps=0.4), "unlike_training"),
    "freezing": (GOOD.assign(temperature_c=0), "unlike_training"),
    "lower chemistry": (discharge(90, offset_v=-0.75), "unlike_training"),
    "higher chemistry": (discharge(90, offset_v=0.4), "unlike_training"),
    "another shape": (
        GOOD.assign(voltage_v=3.9 + 0.25 * np.exp(-GOOD["time_s"] / 50) - GOOD["time_s"] / 1e5),
        "unlike_training",
    ),
    "pulsed": (GOOD.assign(current_a=-2 + 0.5 * (-1.0) ** np.arange(len(GOOD))), "unlike_training"),
    "a hole": (GOOD[~GOOD["time_s"].between(300, 1000)], "too_short"),
    "only blanks": (GOOD.assign(voltage_v=np.nan), "too_short"),
}


@pytest.mark.parametrize("case", CASES)
def test_a_refused_curve_has_a_status_and_no_estimate(model, cells_of, case):
    curve, status = CASES[case]
    row = model.estimate(cells_of(curve)).iloc[0]
    assert row["status"] == status
    assert row[NUMBERS].isna().all()


@pytest.mark.parametrize(("chemistry", "status"), [("LCO", "unlike_training"), ("ncm", "ok"), ("Li-ion", "ok")])
def test_a_named_chemistry_must_be_the_models(model, cells_of, chemistry, status):
    assert model.estimate(cells_of(GOOD, chemistry=chemistry))["status"].item() == status


def test_another_rating_gets_a_caution(model, cells_of):
    assert cautions_for(model, cells_of(GOOD)) == []
    assert "rated 2.1 Ah" in cautions_for(model, cells_of(GOOD, nominal_capacity_ah=2.1))[0]


def test_a_cell_that_empties_inside_the_window_is_measured(model, cells_of):
    row = model.estimate(cells_of(discharge(30))).iloc[0]
    assert row[[*NUMBERS, "status"]].tolist() == pytest.approx([30, 30, 30, "measured"])


def test_a_weak_cell_stopped_at_the_window_is_not_taken_for_empty(model, cells_of):
    assert model.estimate(cells_of(discharge(40.5, depth_pct=40)))["status"].item() != "measured"


def test_the_papers_method(fleet_folder, cells_of, tmp_path):
    paper = SOHEstimator(method="paper", window_pct=48).fit(read_cells(fleet_folder))
    assert [tuple(weight.shape) for weight in paper.network_.weights] == [
        (50, 4, 64),
        (50, 64, 32),
        (50, 32, 16),
        (50, 16, 1),
    ]
    paper.save(tmp_path / "paper")
    smooth = GOOD.assign(cell_id="b", voltage_v=4.1 - GOOD["time_s"] / 5400)
    table = ies_ml.load(tmp_path / "paper").estimate(cells_of(pd.concat([discharge(80), smooth])))
    assert table["status"].tolist() == ["ok", "no_features"]
    assert table["soh_pct"].tolist() == pytest.approx([80, np.nan], abs=2, nan_ok=True)
    with pytest.raises(InputError, match="needs a peak and a valley"):
        SOHEstimator(method="paper", window_pct=5).fit(read_cells(fleet_folder))


def test_it_follows_scikit_learn(model):
    twin = clone(model)
    assert twin.get_params() == model.get_params()
    assert not hasattr(twin, "network_")
    assert isinstance(model.network_, torch.nn.Module)


def test_fits_at_once_agree_and_leave_no_trace(cells_of, tmp_path, monkeypatch, capfd):
    cells = cells_of(fleet(n_cells=3))
    monkeypatch.chdir(tmp_path)
    SOHEstimator(steps=20).fit(cells)  # Lightning sets its own log level when it is first imported

    def state():
        return (
            torch.get_rng_state().tolist(),
            torch.get_num_threads(),
            logging.getLogger("lightning.pytorch").level,
        )

    before = state()
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda name: SOHEstimator(steps=20).fit(cells).save(name), ["one", "two"]))
    loaded = ies_ml.load("one")
    for _ in range(100):
        loaded.estimate(cells)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["one", "two"]
    assert (tmp_path / "one").read_bytes() == (tmp_path / "two").read_bytes()
    assert capfd.readouterr() == ("", "")
    assert state() == before
    assert "Too few cells" in loaded.about_["cautions"][0]


def test_a_partly_charged_lfp_cell_is_refused(real_data, cells_of):
    curves = pd.read_parquet(real_data / "battery" / "a123-lfp" / "curves.parquet").query("time_s > 720")
    table = ies_ml.load("a123-lfp").estimate(
        cells_of(curves.assign(time_s=curves["time_s"] - 720), nominal_capacity_ah=2.5)
    )
    assert "ok" not in set(table["status"])


def test_an_lfp_model_refuses_the_calce_curves(real_data):
    cells = read_cells(real_data / "battery" / "calce-lco")
    cells.discharges["chemistry"] = cells.discharges["chemistry"].where(
        cells.groups < 0
    )  # the curves alone must show it
    for name in ("a123-lfp", "severson-lfp"):
        assert set(ies_ml.load(name).estimate(cells)["status"]) == {"unlike_training"}


@pytest.mark.parametrize("name", sorted(bundled.recipes().keys() - {"market-example"}))
def test_each_shipped_model_has_a_card_and_fits_its_own_data(real_data, name):
    (folder,) = [*real_data.glob(f"battery/{name}"), *real_data.glob(f"battery-tests/{name}")]
    shipped, cells = ies_ml.load(name), read_cells(folder)
    assert shipped.get_params() == SOHEstimator.from_recipe(bundled.recipes()[name]).get_params()
    assert shipped.credit in bundled.models()[name].with_suffix(".md").read_text(encoding="utf-8")
    errors = shipped.estimate(cells)["soh_pct"] - cells.discharges["soh_pct"]
    assert errors.isna().mean() < 0.05
    assert errors.abs().median() < 1.5


def test_an_interval_widens_with_distance_from_the_training_tests(model, cells_of):
    cells = cells_of(pd.concat([discharge(80, "alike"), discharge(80, "offset", offset_v=0.06)]))
    unaware = copy.copy(model)
    unaware.reach_ = None
    ours, plain = (table["high_pct"] - table["low_pct"] for table in (model.estimate(cells), unaware.estimate(cells)))
    alike, offset = ours / plain
    assert alike < 1.05 < offset


def test_an_estimate_may_pass_the_best_training_cell_a_little_but_never_the_worst(model, cells_of):
    cells = cells_of(discharge(80, depth_pct=40))
    estimate, _, high = model.estimate(cells).loc[0, NUMBERS]
    half = high - estimate
    narrow = copy.deepcopy(model)
    cases = {(60, estimate - half / 2): "ok", (60, estimate - 1.1 * half): "extrapolated"}
    for trained, status in (cases | {(estimate + half / 10, 99): "extrapolated"}).items():
        narrow.about_["training_range"]["soh_pct"] = trained
        assert narrow.estimate(cells)["status"].item() == status


def test_two_cells_of_one_test_each_give_a_model(cells_of):
    two = SOHEstimator(steps=60, members=3).fit(cells_of(pd.concat([discharge(70, "a"), discharge(90, "b")])))
    row = two.estimate(cells_of(discharge(80, depth_pct=40)), raw=True).iloc[0]
    assert row["low_pct"] < 70 < row["soh_pct"] < 90 < row["high_pct"]


def test_under_conditions_that_one_cell_alone_had_the_interval_is_that_cells_own(cells_of, tmp_path):
    curves = fleet(n_cells=5)
    curves = curves.assign(temperature_c=np.where(curves["cell_id"] == "cell-0", 45, 25))
    cells = cells_of(curves)
    is_hot = cells.values("temperature_c") == 45
    SOHEstimator(steps=100, members=3).fit(cells, cells.values("soh_pct") + 20 * is_hot).save(tmp_path / "model")
    table = ies_ml.load(tmp_path / "model").estimate(cells, raw=True)
    half_width = table["high_pct"] - table["soh_pct"]
    # The others miss the hot cell by its 20 points, and 90 % of a normal error lies within 1.645 times its size.
    assert half_width[is_hot].tolist() == pytest.approx([1.645 * 20] * 6, rel=0.2)
    assert half_width[~is_hot].median() < 25
