"""Predicted lives of made-up cells, whose true lives are known by construction."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GridSearchCV

import ies_ml
from ies_ml import InputError, bundled
from ies_ml.battery import LifeModel, evaluate_life, predict_life, read_histories, screen
from ies_ml.dispatch.wind import read_wind_case
from ies_ml.inputs import ReadOptions
from ies_ml.wear.curve import Wear
from ies_ml.wear.life import scale_to_life_model
from tests.synthetic import RATED_AH, ageing, check_ups, discharge, write_folder

FIXTURE = Path(__file__).parents[2] / "fixtures" / "battery-life-v1.safetensors"
LIVES = np.array([500, 700, 1000])
QUICK = {"members": 9, "steps": 300}


def lives_of(model, histories, end_soh_pct=80):
    return predict_life(model, histories, end_soh_pct).tables["lives"]


def holds(lives, truth):
    return (lives["low_cycle"] <= truth) & (truth <= lives["high_cycle"])


@pytest.mark.parametrize("seen", [100, 200, 340])
@pytest.mark.parametrize("end_pct", [85, 80, 73])
def test_one_model_serves_any_history_and_any_end(life_model, seen, end_pct):
    lives = lives_of(life_model, ageing(LIVES, last=seen, seed=1), end_pct)
    assert lives["end_cycle"].tolist() == pytest.approx(LIVES * (100 - end_pct) / 20, rel=0.06)
    assert set(lives["status"]) == {"ok"}


def test_the_fade_is_ordered_follows_the_line_and_meets_the_end_where_the_life_does(life_model):
    result = predict_life(life_model, ageing([700], last=200, seed=1), 80)
    fade, (life,) = result.tables["fade"].dropna(), result.summary["cells"]
    assert (np.diff(fade.filter(like="_pct"), axis=1) >= 0).all()
    assert (np.diff(fade.filter(like="_pct"), axis=0) <= 0).all()
    assert fade["q50_pct"].tolist() == pytest.approx(100 - 20 * fade["cycle"] / 700, abs=1)
    for quantile, name in {"q05_pct": "low_cycle", "q50_pct": "end_cycle", "q95_pct": "high_cycle"}.items():
        assert np.interp(life[name], fade["cycle"], fade[quantile]) == pytest.approx(80, abs=0.1)


def test_drop_outs_and_a_recovery_do_not_derail_it(life_model):
    tests = check_ups([700], last=300, seed=1)
    tests.loc[[7, 18, 30], "capacity_ah"] = [0.0, 1.1, 1.5]
    tests.loc[[20, 21], "capacity_ah"] += [0.02, 0.01]
    result = predict_life(life_model, read_histories(tests, nominal_ah=RATED_AH), 80)
    assert result.summary["cells"][0]["end_cycle"] == pytest.approx(700, rel=0.08)
    assert "c00 (75.0 %)" in result.summary["cautions"][0]


def test_a_few_noisy_check_ups_get_wider_intervals_that_hold(life_model):
    truth = np.geomspace(450, 1100, 40)
    sharp = lives_of(life_model, ageing(truth, last=240, seed=2))
    result = predict_life(life_model, ageing(truth, last=240, every=60, noise_pct=0.8, seed=2), 80)
    rough = result.tables["lives"]
    assert holds(sharp, truth).mean() >= 0.8
    assert holds(rough, truth).mean() >= 0.8
    assert (rough["high_cycle"] - rough["low_cycle"]).mean() > 2 * (sharp["high_cycle"] - sharp["low_cycle"]).mean()
    assert "wider intervals" in result.summary["notes"][0]


def test_a_used_cell_whose_cycles_are_counted_from_its_arrival(life_model):
    tests = check_ups([700], last=450, seed=1).query("cycle >= 300").eval("cycle = cycle - 300")
    lives = lives_of(life_model, read_histories(tests, nominal_ah=RATED_AH, used=True))
    assert lives["end_cycle"].item() == pytest.approx(400, rel=0.15)


def test_cells_that_have_not_ended_lengthen_the_prediction():
    """All are alike for 100 cycles, so the best answer is the median life, which is when the test was stopped."""
    lives = np.geomspace(300, 1200, 30)
    tests = check_ups(lives, last=600).eval("cycle = cycle + 100")
    level = pd.concat([check_ups([1e9] * 30, last=90, seed=1), tests])
    histories = read_histories(level, nominal_ah=RATED_AH)
    predicted = LifeModel(**QUICK).fit(histories).predict(ageing([1e9] * 60, last=60, seed=5))
    of_all, of_ended = 100 + np.median(lives), 100 + np.median(lives[lives < 600])
    assert abs(np.median(predicted) - of_all) < abs(np.median(predicted) - of_ended) / 2


def test_conditions_are_learned_and_a_cell_without_them_is_told():
    """The first 100 cycles are alike, and only the temperature tells the two lives apart."""
    tests = check_ups([400, 1000] * 10).eval("cycle = cycle + 100")
    tests = pd.concat([check_ups([1e9] * 20, last=90, seed=1), tests])
    cells = pd.DataFrame({"cell_id": tests["cell_id"].unique(), "rating": RATED_AH, "temperature_c": [45, 25] * 10})
    model = LifeModel(**QUICK).fit(read_histories(tests, cells))
    assert model.predict(read_histories(tests, cells).until(60)[:2]) == pytest.approx([500, 1100], rel=0.1)
    assert model.life_when_new(80, {"temperature_c": 45})["life"] == pytest.approx(500, rel=0.2)
    unknown = predict_life(model, read_histories(tests, nominal_ah=RATED_AH).until(60))
    assert "Training had temperature_c 25 to 45" in unknown.summary["cautions"][0]
    assert holds(unknown.tables["lives"], np.array([500, 1100] * 10)).mean() >= 0.8


@pytest.mark.slow
def test_curves_are_learned_from_where_capacities_show_nothing(tmp_path):
    lives = np.geomspace(400, 1200, 24)
    tests = pd.concat([check_ups([1e9] * 24, last=100, seed=1), check_ups(lives).eval("cycle = cycle + 110")])
    curves = [
        discharge(100, f"c{number:02d}", cycle, step_s=60, offset_v=-0.2 * cycle / life)
        for number, life in enumerate(lives)
        for cycle in (10, 50, 100)
    ]
    tests.to_csv(write_folder(tmp_path, pd.concat(curves), v_min=2.85) / "capacity.csv", index=False)
    histories = read_histories(tmp_path)
    errors = {}
    for use_curves in (True, False):
        model = LifeModel(use_curves=use_curves, **QUICK).fit(histories[::2])
        errors[use_curves] = np.abs(model.predict(histories[1::2].until(100)) / (110 + lives[1::2]) - 1).mean()
    assert errors[True] < 0.1 < 0.2 < errors[False]


def test_an_end_beyond_training_gets_no_number(life_model):
    result = predict_life(life_model, ageing([700], last=200), 60)
    (cell,) = result.summary["cells"]
    assert [cell[name] for name in ("end_cycle", "low_cycle", "high_cycle", "status")] == [None] * 3 + [
        "beyond_training"
    ]
    assert "beyond the training cells" in str(result)
    assert result.tables["fade"]["q50_pct"].min() > 69


@pytest.mark.parametrize(
    ("histories", "end_pct", "cause"),
    [
        (ageing([700], last=0), 80, "history is one point"),
        (ageing([700], last=350), 95, r"at 90\.0 % already, which is not above the end of 95 %"),
        (ageing([700], {"chemistry": "LFP"}, last=200), 80, "It is LFP, and the model was trained on NMC"),
        (ageing([700], last=200), 0.8, "Give it in percent, such as 80"),
        (replace(ageing([700], last=200), age="days"), 80, "counts age in cycles, and the histories in days"),
    ],
)
def test_a_cell_that_can_get_no_life_is_told_why(life_model, histories, end_pct, cause):
    with pytest.raises(InputError, match=cause):
        predict_life(life_model, histories, end_pct)


def test_a_type_that_is_not_stated_is_said_to_be_assumed(life_model):
    tests = check_ups([700], last=200).eval("soh_pct = 50 * capacity_ah").drop(columns="capacity_ah")
    (caution,) = predict_life(life_model, read_histories(tests)).summary["cautions"]
    assert "Training had chemistry NMC; nominal_ah 2; temperature_c 25" in caution


def test_a_life_from_the_soh_alone_spans_a_minority_that_dies_early(cells_of):
    lives = np.append(np.geomspace(600, 1000, 24), np.geomspace(80, 120, 6))
    model = LifeModel(**QUICK).fit(ageing(lives, every=4))
    table = screen(None, cells_of(discharge(90)), life_model=model).estimates
    assert pd.Series(lives / 2).between(table["remaining_low_cycle"][0], table["remaining_high_cycle"][0]).mean() > 0.8


def test_such_cells_do_not_stop_the_others(life_model):
    tests = check_ups([700, 700, 400]).query("cycle <= 200 and cell_id == 'c00' or cycle == 0 or cell_id == 'c02'")
    lives = lives_of(life_model, read_histories(tests, nominal_ah=RATED_AH))
    assert lives["status"].tolist() == ["ok", "too_short", "past_end"]
    assert lives["end_cycle"].isna().tolist() == [False, True, True]


@pytest.mark.parametrize(
    ("life", "details", "doubt"),
    [
        (120, {}, "faded faster"),
        (20_000, {}, "faded more slowly"),
        (700, {"temperature_c": 45}, "temperature_c is 45, and training had 25"),
    ],
)
def test_a_cell_unlike_training_is_flagged(life_model, life, details, doubt):
    result = predict_life(life_model, ageing([life], details, last=100), 80)
    assert result.summary["cells"][0]["status"] == "extrapolated"
    assert doubt in result.summary["cautions"][0]


@pytest.mark.parametrize(
    ("histories", "cause"),
    [(ageing([500, 600]), "needs 3 cells"), (ageing([1e6] * 5, last=100), "no fade to learn from")],
)
def test_too_little_to_train_on(histories, cause):
    with pytest.raises(InputError, match=cause):
        LifeModel().fit(histories)


def test_a_checkpoint_gives_the_same_answers(life_model, tmp_path):
    life_model.save(tmp_path / "life.safetensors")
    for histories in (ageing(LIVES, last=200), ageing(LIVES, last=200, every=100)):
        assert (
            ies_ml.load(tmp_path / "life.safetensors").predict(histories).tolist()
            == life_model.predict(histories).tolist()
        )


def test_the_first_checkpoint_still_opens():
    assert ies_ml.load(FIXTURE).predict(ageing(LIVES, last=200)) == pytest.approx(LIVES, rel=0.06)


@pytest.mark.slow
def test_scikit_learn_searches_it():
    search = GridSearchCV(LifeModel(members=9), {"steps": [20, 200]}, cv=2).fit(
        ageing(np.tile([400, 600, 900, 1200], 3))
    )
    assert search.best_params_ == {"steps": 200}


def test_evaluation_counts_and_scores_as_by_hand(life_model):
    lives = [150, 500, 600, 700, 800, 900, 950, 1150]  # The first ends before it is seen, and the last after the test.
    result = evaluate_life(life_model, ageing(lives, last=1000, noise_pct=0), 200, 80, refit=False)
    summary, table = result.summary, result.tables["lives"].dropna(subset="true_cycle")
    assert (summary["n_cells"], summary["n_censored"], summary["n_ended_early"]) == (6, 1, 1)
    assert table["true_cycle"].tolist() == pytest.approx(lives[1:-1])
    assert summary["mape"] == pytest.approx(100 * (table["end_cycle"] / lives[1:-1] - 1).abs().mean())
    assert summary["coverage"] == holds(table, table["true_cycle"]).mean()
    assert summary["baselines"]["line"]["mape"] == pytest.approx(0, abs=1e-6)
    medians = [table.loc[table["fold"] != fold, "true_cycle"].median() for fold in table["fold"]]
    assert table["median_cycle"].tolist() == pytest.approx(medians)


def test_evaluation_says_why_no_cell_counts():
    with pytest.raises(InputError, match=r"has 0 of 6\. Of the others, 6 never fall to it"):
        evaluate_life(LifeModel(), ageing([500] * 6), 100, 60)
    with pytest.raises(InputError, match="6 have a history of one point"):
        evaluate_life(LifeModel(), ageing([500] * 6), 5, 80)


@pytest.mark.slow
def test_nothing_after_the_age_seen_reaches_a_cells_prediction():
    tests = check_ups(np.geomspace(400, 1200, 6), every=40)
    is_future = (tests["cell_id"] == "c02") & (tests["cycle"] > 200)
    changed = tests.assign(capacity_ah=tests["capacity_ah"] - 0.2 * is_future)
    first, second = (
        evaluate_life(LifeModel(members=9, steps=20), read_histories(table, nominal_ah=RATED_AH), 200, 80)
        .tables["lives"]
        .set_index("cell_id")
        for table in (tests, changed)
    )
    answers = first.columns.drop("true_cycle")
    assert first.loc["c02", answers].tolist() == second.loc["c02", answers].tolist()
    assert first.loc["c02", "true_cycle"] > second.loc["c02", "true_cycle"]
    assert first.loc["c03", "end_cycle"] != second.loc["c03", "end_cycle"]  # which did learn from it


def test_screening_adds_the_life_left_in_each_grade(life_model, cells_of):
    """Training lives have a median of 693 cycles to 80 %, which is 35 cycles for each point."""
    cells = cells_of(pd.concat([discharge(soh, name) for name, soh in {"a": 90, "b": 78, "c": 50}.items()]))
    result = screen(None, cells, recycle_pct=72, life_model=life_model)
    table = result.estimates
    assert table["end_soh_pct"].tolist()[:2] == [80, 72]
    assert table["remaining_cycle"].tolist()[:2] == pytest.approx([347, 208], rel=0.25)
    assert table["remaining_low_cycle"][0] < 230 < 540 < table["remaining_high_cycle"][0]
    assert table["life_status"].tolist() == ["ok", "ok", "past_end"]
    assert result.summary["life"]["median_remaining"]["reuse"] == table["remaining_cycle"][0]
    assert screen(None, cells, life_model=life_model).estimates["life_status"][1] == "beyond_training"
    with pytest.raises(InputError, match="Give `life_model` too"):
        screen(None, cells, end_soh_pct=70)


def test_a_life_model_scales_a_cases_life_curve(life_model, tmp_path):
    folder = Path(
        shutil.copytree(bundled.example("wind-storage").folder, tmp_path / "farm", copy_function=shutil.copyfile)
    )
    plain = read_wind_case(folder).wear
    life_model.save(folder / "life.safetensors")
    with (folder / "case.toml").open("a") as file:
        file.write('\n[wear.life]\nmodel = "life.safetensors"\ndepth_pct = 80\nconditions = { temperature_c = 40 }\n')
    case = read_wind_case(folder)
    depths = np.array([0.8, 0.3, 0.5])
    ratios = case.wear.cycles_to_failure(depths) / plain.cycles_to_failure(depths)
    assert case.wear.cycles_to_failure(depths)[0] == pytest.approx(693, rel=0.15)
    assert ratios == pytest.approx([ratios[0]] * 3)
    assert "temperature_c is 40" in case.cautions[0]
    with (folder / "case.toml").open("a") as file:
        file.write("end_soh_pct = 50\n")
    with pytest.raises(InputError, match="beyond the training cells"):
        read_wind_case(folder)


def test_measured_cells_are_predicted_better_than_by_the_simple_methods(real_data):
    histories = read_histories(real_data / "battery-life" / "tongji")
    model = LifeModel(members=9, steps=600).fit(histories[::2])
    summary = evaluate_life(model, histories[1::2], 100, 80, refit=False).summary
    assert summary["mape"] < min(12, *(one["mape"] for one in summary["baselines"].values()))
    assert summary["coverage"] >= 0.8


def test_a_life_at_a_shallow_depth_is_not_taken_for_one_at_full_depth(tmp_path):
    model = LifeModel(members=9, steps=20).fit(ageing([400, 1000] * 3, {"dod_pct": [100, 40] * 3}))
    model.save(tmp_path / "life.safetensors")

    def scaled(**life):
        wear = Wear(depths_pct=(40, 100), cycles=(9000, 3000), life={"model": "", "chemistry": "NMC", **life})
        return scale_to_life_model(tmp_path / "life.safetensors", ReadOptions(), wear).wear

    life = model.life_when_new(80, {"dod_pct": 40, "chemistry": "NMC"})["life"]
    assert scaled(conditions={"dod_pct": 40}).cycles == pytest.approx([life, life / 3])
    with pytest.raises(InputError, match="several depths"):
        scaled()
    with pytest.raises(InputError, match="this life is for 40 %"):
        scaled(conditions={"dod_pct": 40}, depth_pct=100)
