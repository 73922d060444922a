from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import root_mean_squared_error
from sklearn.model_selection import GroupKFold

from ies_ml import InputError
from ies_ml.battery import SOHEstimator, cross_validate, read_cells, score
from ies_ml.battery.health import baselines
from tests.synthetic import discharge, fleet

QUICK = SOHEstimator(steps=60, members=3)


@pytest.fixture
def no_paper_baseline(monkeypatch):
    """Its fifty networks take most of a fold's time."""
    monkeypatch.setattr(baselines, "_by_paper", lambda tests, train, test, recipe: np.full(len(test), np.nan))


def relabelled(cells, soh_pct):
    return replace(cells, discharges=cells.discharges.assign(soh_pct=soh_pct))


@pytest.mark.slow
@pytest.mark.usefixtures("no_paper_baseline")
def test_folds_are_group_k_folds_of_the_kept_labels(fleet_folder):
    evaluation = cross_validate(SOHEstimator(steps=60, members=3, min_soh_pct=60), read_cells(fleet_folder))
    kept = evaluation.estimates[evaluation.estimates["true_soh_pct"] >= 60]
    assert evaluation.estimates["scored"].sum() == len(kept) < 60
    for fold, (train, test) in enumerate(GroupKFold(6).split(kept, groups=kept["cell_id"]), start=1):
        assert set(kept["fold"].iloc[test]) == {fold}
        assert kept["mean_pct"].iloc[test].tolist() == pytest.approx(
            [kept["true_soh_pct"].iloc[train].mean()] * len(test)
        )
    assert evaluation.summary["rmse"] == pytest.approx(root_mean_squared_error(kept["true_soh_pct"], kept["soh_pct"]))
    assert evaluation.summary["rmse"] < evaluation.summary["baselines"]["mean"]["rmse"] / 4


def test_a_cells_own_labels_never_reach_its_estimates(cells_of):
    cells = cells_of(fleet(n_cells=3))
    is_first = cells.discharges["cell_id"] == "cell-0"
    before, after = (
        cross_validate(QUICK, data).estimates.loc[
            is_first, ["soh_pct", "low_pct", "ridge_pct", "extra_trees_pct", "paper_pct"]
        ]
        for data in (cells, relabelled(cells, cells.discharges["soh_pct"] + 10 * is_first))
    )
    pd.testing.assert_frame_equal(before, after)


@pytest.mark.usefixtures("no_paper_baseline")
def test_shuffled_labels_do_no_better_than_the_mean(cells_of):
    cells = cells_of(fleet(n_cells=4, n_cycles=25))
    shuffled = relabelled(cells, np.random.default_rng(0).permutation(cells.discharges["soh_pct"]))
    summary = cross_validate(QUICK, shuffled).summary
    assert summary["rmse"] > 0.97 * summary["baselines"]["mean"]["rmse"]


def test_a_refused_curve_counts_at_its_raw_output(model, cells_of):
    cells = cells_of(pd.concat([discharge(90, "a"), discharge(70, "b", offset_v=0.5), discharge(30, "emptied")]))
    summary = score(model, cells).summary
    assert (summary["n_estimated"], summary["n_refused"], summary["n_unscored"]) == (1, 1, 1)
    assert summary["rmse"] == pytest.approx(
        root_mean_squared_error([90, 70], model.estimate(cells, raw=True)["soh_pct"][:2])
    )


def test_the_papers_method_is_null_where_it_has_no_rows(model, cells_of):
    curves = fleet(n_cells=3)
    baselines = score(model, cells_of(curves.assign(voltage_v=4.1 - curves["time_s"] / 1200), v_min=3.0)).summary[
        "baselines"
    ]
    assert baselines["paper"] is None
    assert baselines["ridge"]["n"] == 18


def test_three_real_nmc_cells_beat_ridge_and_come_near_extra_trees(real_data):
    summary = cross_validate(SOHEstimator(min_soh_pct=60), read_cells(real_data / "battery" / "rwth-nmc")).summary
    assert summary["baselines"]["mean"]["rmse"] == pytest.approx(8.90, abs=0.01)
    assert summary["rmse"] < summary["baselines"]["ridge"]["rmse"]
    assert summary["rmse"] < 1.1 * summary["baselines"]["extra_trees"]["rmse"]
    assert summary["coverage"] >= 0.75


def test_fractions_are_refused_in_training_and_in_scoring(model, fleet_folder):
    cells = read_cells(fleet_folder)
    with pytest.raises(InputError, match=r"`window_pct` is 0\.4.*such as 40"):
        SOHEstimator(0.4).fit(cells)
    with pytest.raises(InputError, match=r"`min_soh_pct` is 0\.6.*such as 60"):
        SOHEstimator(min_soh_pct=0.6).fit(cells)
    with pytest.raises(InputError, match=r"`min_soh_pct` is 0\.6.*such as 60"):
        score(model, cells, min_soh_pct=0.6)
