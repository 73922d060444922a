"""A checkpoint of each released format answers as it did when it was made."""

from pathlib import Path

import pytest
from sklearn.base import clone

import ies_ml
from ies_ml import bundled
from ies_ml.learning.checkpoint import read_checkpoint
from ies_ml.market import RivalForecaster, forecast_rivals
from tests.synthetic import formula_market

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_a_rival_forecaster():
    model = ies_ml.load(FIXTURES / "market-rivals-v1.safetensors")
    row = forecast_rivals(model, formula_market(), [45], "2025-03-24").comparison.iloc[0]
    made = {"quantity_mw": 147.674, "low_mw": 112.149, "high_mw": 164.722, "ridge": 151.098, "stage_one": 150.626}
    assert row[list(made)].to_dict() == pytest.approx(made, abs=0.02)


def test_a_rival_forecaster_of_the_first_format_is_saved_in_it_again(tmp_path):
    ies_ml.load(FIXTURES / "market-rivals-v1.safetensors").save(tmp_path / "again")
    old, new = read_checkpoint(FIXTURES / "market-rivals-v1.safetensors"), read_checkpoint(tmp_path / "again")
    assert (new.describe(), set(new.tensors)) == (old.describe(), set(old.tensors))


def test_a_rival_forecaster_with_a_correction_and_errors_of_demand():
    model = ies_ml.load(FIXTURES / "market-rivals-v2.safetensors")
    row = forecast_rivals(model, formula_market(), [45], "2025-03-24").comparison.iloc[0]
    made = {"quantity_mw": 117.264, "low_mw": 104.454, "high_mw": 147.696, "without_correction": 124.722}
    assert row[list(made)].to_dict() == pytest.approx(made, abs=0.02)
    demand_mw = model.predict(formula_market(), "2025-03-24").demand_scenarios_mw[:, 0]
    assert demand_mw == pytest.approx([140.868, 144.238, 147.481, 149.162], abs=0.01)


def test_the_examples_model_has_the_settings_of_its_recipe():
    recipe = RivalForecaster.from_recipe(bundled.recipes()["market-example"])
    assert ies_ml.load("market-example").get_params() == recipe.get_params()


def test_patterns():
    patterns = ies_ml.load(FIXTURES / "market-patterns-v1.safetensors")
    assert patterns.method == clone(patterns).method == "chameleon"
    assigned = patterns.assign(formula_market().offers)
    assert assigned["pattern"][:3].tolist() == ["quantity first", "slow ladder", "withholding"]
