"""A checkpoint of each released format answers as it did when it was made."""

from pathlib import Path

import pytest
from sklearn.base import clone

import ies_ml
from ies_ml.market import forecast_rivals
from tests.synthetic import formula_market

FIXTURES = Path(__file__).parents[1] / "fixtures"


def test_a_rival_forecaster():
    model = ies_ml.load(FIXTURES / "market-rivals-v1.safetensors")
    row = forecast_rivals(model, formula_market(), [45], "2025-03-24").comparison.iloc[0]
    made = {"quantity_mw": 147.674, "low_mw": 112.149, "high_mw": 164.722, "ridge": 151.098, "stage_one": 150.626}
    assert row[list(made)].to_dict() == pytest.approx(made, abs=0.02)


def test_patterns():
    patterns = ies_ml.load(FIXTURES / "market-patterns-v1.safetensors")
    assert patterns.method == clone(patterns).method == "chameleon"
    assigned = patterns.assign(formula_market().offers)
    assert assigned["pattern"][:3].tolist() == ["quantity first", "slow ladder", "withholding"]
