"""scikit-learn's tools, users' regressors and networks, and a kind of test of one's own."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.base import clone, is_regressor
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, GroupKFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from torch import nn

import ies_ml
from ies_ml import InputError
from ies_ml.battery import Cells, SOHEstimator, cross_validate, finding
from ies_ml.battery.health import evaluation
from ies_ml.battery.health.kinds import KINDS
from ies_ml.battery.health.kinds.kind import Kind, Rule, ShapeDomain
from tests.synthetic import RATED_AH, discharge, fleet

TINY = {"steps": 20, "members": 3, "hidden": [8]}


@pytest.fixture(scope="module")
def cells():
    return Cells.from_frames(fleet(n_cells=3, n_cycles=5), nominal_ah=RATED_AH)


@pytest.fixture
def no_baselines(monkeypatch):
    """They take most of a small evaluation's time."""
    monkeypatch.setattr(evaluation, "predict_baselines", lambda whole, train, tests, test: np.zeros((len(test), 4)))


def test_a_grid_search_by_cell(cells):
    search = GridSearchCV(SOHEstimator(**TINY), {"steps": [20, 60]}, cv=GroupKFold(3), refit=False, error_score="raise")
    search.fit(cells, groups=cells.groups)
    train, test = next(GroupKFold(3).split(cells, groups=cells.groups))
    by_hand = SOHEstimator(**TINY).fit(cells.select(train)).estimate(cells.select(test), raw=True)["soh_pct"]
    assert search.cv_results_["split0_test_score"][0] == pytest.approx(r2_score(cells.values("soh_pct")[test], by_hand))
    assert search.best_params_ == {"steps": 60}
    assert is_regressor(search.estimator)


@pytest.mark.slow
def test_scikit_learns_processes_give_the_same_scores(cells):
    scores = partial(cross_val_score, SOHEstimator(**TINY), cells, cv=GroupKFold(3), groups=cells.groups)
    assert scores(cells.values("soh_pct"), n_jobs=2) == pytest.approx(scores(), abs=1e-4)


def test_folds_that_split_a_cell_are_not_silent(cells):
    with pytest.warns(UserWarning, match="fitted on other cycles of these cells.*cell-1"):
        cross_val_score(SOHEstimator(**TINY), cells, cv=2)


def test_y_takes_the_place_of_the_labels(cells):
    model = SOHEstimator(**TINY).fit(cells, cells.values("soh_pct") + 10)
    assert model.about_["training_range"]["soh_pct"][1] == cells.values("soh_pct").max() + 10
    assert model.score(cells, cells.values("soh_pct") + 10) > model.score(cells)  # and neither warns
    for y, cause in ((cells.values("soh_pct") / 100, "fractions"), ([90], "one SOH for each")):
        with pytest.raises(InputError, match=cause):
            model.fit(cells, y)


def test_refusing_never_flatters_the_score(model):
    curves = [discharge(90, "good"), discharge(70, "refused", offset_v=0.5), discharge(60, "short", depth_pct=20)]
    cells = Cells.from_frames(pd.concat(curves), nominal_ah=RATED_AH)
    assert np.isnan(model.predict(cells)).tolist() == [False, True, True]
    raw = model.estimate(cells, raw=True)["soh_pct"]
    training_mean = fleet().groupby(["cell_id", "cycle"])["time_s"].max().mean() / 36
    expected = r2_score([90, 70, 60], [raw[0], raw[1], training_mean])
    assert model.score(cells, [90, 70, 60]) == pytest.approx(expected, abs=0.05)


def test_a_regressor_meets_the_same_folds_as_the_baselines(cells, tmp_path):
    result = cross_validate(DummyRegressor(), cells)
    table = result.estimates
    assert table["soh_pct"].tolist() == pytest.approx(table["mean_pct"].tolist())
    # Each training cell is held out against the other's mean, and t is 2.132 with four degrees of freedom.
    first, second = (rows.to_numpy() for _, rows in table[table["fold"] != 1].groupby("cell_id")["true_soh_pct"])
    limit = 2.132 * np.sqrt(1.5 * np.mean(np.r_[first - second.mean(), second - first.mean()] ** 2))
    assert (table["high_pct"] - table["soh_pct"])[table["fold"] == 1].tolist() == pytest.approx([limit] * 5, 1e-3)
    assert result.summary["estimator"] == "DummyRegressor()"
    assert "by DummyRegressor()" in result.write(tmp_path).read_text("utf-8")


@pytest.mark.usefixtures("no_baselines")
def test_a_pipeline_is_tried_at_several_depths(cells):
    pipeline, done = make_pipeline(StandardScaler(), Ridge()), []
    result = cross_validate(pipeline, cells, window_pct=[35, 20], progress=lambda *counts: done.append(counts))
    assert (result.tables["windows"]["window_pct"].tolist(), result.summary["window_pct"]) == ([20, 35], 35)
    assert result.summary["rmse"] < cells.values("soh_pct").std() / 3
    assert done[-1] == (6, 6)
    assert not hasattr(pipeline[-1], "coef_")


class LastVoltage:
    """A straight line through the voltage at 0.8 Ah, which is where the window ends."""

    def fit(self, cells):
        self.line = np.polyfit(self.volts(cells), cells.values("soh_pct"), 1)

    def estimate(self, cells):
        assert cells.discharges["soh_pct"].isna().all()
        assert max(cells.curves.charge_ah.max(), cells.values("delivered_ah").max()) <= 0.8 + 1e-6
        return cells.discharges.assign(soh_pct=np.polyval(self.line, self.volts(cells)))

    def volts(self, cells):
        return cells.curves.voltage_at(np.full((len(cells), 1), 0.8))[:, 0]


@pytest.mark.usefixtures("no_baselines")
def test_any_model_with_fit_and_estimate_sees_only_the_test(cells):
    result = cross_validate(LastVoltage(), cells)
    is_held_out = (result.estimates["fold"] == 1).to_numpy()
    by_hand = LastVoltage()
    by_hand.fit(cells[~is_held_out])
    expected = np.polyval(by_hand.line, by_hand.volts(cells[is_held_out]))
    assert result.estimates["soh_pct"][is_held_out].tolist() == pytest.approx(expected.tolist())
    assert result.summary["estimator"] == "LastVoltage"


@pytest.mark.usefixtures("no_baselines")
def test_blank_and_misplaced_answers_are_not_silent(cells):
    class Choosy(LastVoltage):
        def estimate(self, cells):
            return super().estimate(cells)["soh_pct"].where(cells.discharges["cycle"] > 1)

    class Reversed(LastVoltage):
        def estimate(self, cells):
            return super().estimate(cells)[::-1]

    assert "no number for 3 of 15 curves" in cross_validate(Choosy(), cells).summary["cautions"][-1]
    for estimator, cause in ((Reversed(), "another order"), (Ridge, r"Give Ridge\(\)"), ("folder", "not str")):
        with pytest.raises(InputError, match=cause):
            cross_validate(estimator, cells)
    with pytest.raises(InputError, match="`trainer` is for an SOHEstimator"):
        cross_validate(Ridge(), cells, trainer={"max_steps": 1})


class MyNet(nn.Sequential):
    def __init__(self, n_inputs, width=8, activation=nn.Tanh):
        layers = [nn.Linear(n_inputs, width), nn.BatchNorm1d(width), activation(), nn.Dropout(0.1), nn.Linear(width, 1)]
        super().__init__(*layers)


@pytest.fixture(scope="module")
def own(cells):
    return SOHEstimator(network=MyNet, steps=40, members=3).fit(cells["cell-0"] + cells["cell-1"])


def test_a_users_network_learns_and_leaves_the_global_seed_alone(own, cells):
    with torch.random.fork_rng():
        torch.manual_seed(123)
        state = torch.get_rng_state()
        twin = clone(own).fit(cells[:10], trainer={"accelerator": "cpu"})
        assert torch.equal(torch.get_rng_state(), state)
    pd.testing.assert_frame_equal(twin.estimate(cells, raw=True), own.estimate(cells, raw=True), check_exact=True)
    assert own.score(cells["cell-2"]) > 0.7


def test_a_users_network_loads_only_with_its_own_code(own, cells, checkpoint, tmp_path):
    path = tmp_path / "own.safetensors"
    own.save(path)
    assert MyNet.__module__.encode() not in path.read_bytes()
    for load in (ies_ml.load, SOHEstimator.load):
        pd.testing.assert_frame_equal(load(path, network=MyNet).estimate(cells), own.estimate(cells))
    for network, cause in (
        (None, "network=MyNet"),
        (partial(MyNet, width=9), "other names or shapes"),
        (partial(MyNet, activation=nn.ReLU), "gives other answers"),
    ):
        with pytest.raises(InputError, match=cause):
            ies_ml.load(path, network=network)
    with pytest.raises(InputError, match="built-in networks"):
        ies_ml.load(checkpoint, network=MyNet)


@pytest.mark.usefixtures("no_baselines")
def test_a_users_network_is_cross_validated_with_trainer_arguments(cells):
    result = cross_validate(SOHEstimator(network=MyNet, members=3), cells, trainer={"max_steps": 2})
    assert (result.summary["estimator"], result.summary["n_scored"]) == ("SOHEstimator(network=MyNet)", 15)


SHARED = nn.LazyLinear(1)


@pytest.mark.parametrize(
    ("network", "cause"),
    [
        (MyNet(47), "Give a class or a function"),
        (lambda n_inputs: nn.Linear(n_inputs, 2), r"must give \(rows, 1\)"),
        (lambda n_inputs: nn.Linear(5, 1), "made for 47 inputs"),
        (lambda: None, "made for 47 inputs"),
        (lambda n_inputs: SHARED, "new weights"),
    ],
)
def test_a_bad_network_is_named(cells, network, cause):
    with pytest.raises(InputError, match=cause):
        SOHEstimator(network=network, **TINY).fit(cells)


class FirstSamples(Kind[ShapeDomain]):
    """A toy kind of test: the voltage's fall over a curve's first thirty samples."""

    domain_type = ShapeDomain
    description = "the first thirty samples"

    def find(self, cells):
        return finding.tests_in(cells, "discharge")

    @property
    def is_covered(self):
        return self.cells.curves.lengths >= 30

    @property
    def minutes(self):
        return np.full(len(self.cells), 7.5)

    @cached_property
    def features(self):
        curves = self.cells.curves
        volts = curves.voltage_v.take(curves.offsets[:-1, None] + [0, 9, 19, 29], mode="clip")
        return np.where(self.is_covered[:, None], np.diff(volts), np.nan)

    def test_alone(self, rows):
        cells = self.cells.select(rows)
        place = np.arange(len(cells.curves.voltage_v)) - cells.curves.spread(cells.curves.offsets[:-1])
        return replace(cells, curves=cells.curves.where(place < 30))

    def fit_domain(self, rows, folds):
        return ShapeDomain.around(self.features[rows], self.cells.groups[rows], folds)

    def rules(self, domain, other_chemistry, unanswered):
        yield Rule(~self.is_covered, "too_short", "it has under thirty samples")
        yield from (other_chemistry, unanswered, domain.shape_rule(self.features))


def test_a_new_kind_of_test_is_one_class_and_one_line(cells, monkeypatch, tmp_path):
    monkeypatch.setitem(KINDS, "first-samples", {"full": FirstSamples})
    model = SOHEstimator(test="first-samples", **TINY | {"steps": 100})
    result = cross_validate(model, cells)
    assert result.summary["rmse"] < result.summary["baselines"]["mean"]["rmse"] / 2
    assert (result.summary["test_minutes"], result.summary["baselines"]["paper"]) == (7.5, None)
    assert "From the first thirty samples" in result.write(tmp_path / "scores").read_text("utf-8")

    model.fit(cells).save(tmp_path / "toy")
    assert "Trained on 15" in str(model.training_)
    short = [discharge(80, "long enough", depth_pct=15), discharge(80, "not", depth_pct=5)]
    short = Cells.from_frames(pd.concat(short), nominal_ah=RATED_AH)
    table = ies_ml.load(tmp_path / "toy").estimate(short)
    pd.testing.assert_frame_equal(table, model.estimate(short))
    assert table["reason"].tolist() == ["", "it has under thirty samples"]
    monkeypatch.undo()
    with pytest.raises(InputError, match="unknown kind of test, 'first-samples'"):
        ies_ml.load(tmp_path / "toy")


class ByCycle:
    """It answers from the cycle alone, as a Series in the order of its answers."""

    def fit(self, cells):
        self.by_cycle = cells.discharges.groupby("cycle")["soh_pct"].mean()

    def estimate(self, cells):
        return cells.discharges["cycle"].map(self.by_cycle).sort_values()


@pytest.mark.usefixtures("no_baselines")
def test_a_series_of_answers_goes_by_its_index_and_a_fitted_model_gets_a_caution(cells):
    model = ByCycle()
    fresh = cross_validate(model, cells)
    for _, own in fresh.estimates.groupby("cell_id"):
        others = cells.discharges[cells.discharges["cell_id"] != own["cell_id"].iloc[0]]
        expected = own["cycle"].map(others.groupby("cycle")["soh_pct"].mean())
        assert own["soh_pct"].dropna().to_numpy() == pytest.approx(expected[own["soh_pct"].notna()].to_numpy())
    assert fresh.estimates["soh_pct"].count() > 5
    assert "already held" not in str(fresh.summary["cautions"])
    model.fit(cells)
    assert "already held: by_cycle" in str(cross_validate(model, cells).summary["cautions"])
