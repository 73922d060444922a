"""What must not change the sizes that a hub is given."""

import numpy as np
import pytest

from ies_ml.dispatch.hub import HubCase, size_hub
from ies_ml.optimize import SolveOptions
from tests.dispatch.hub.hubs import converter, hub_of, load, store, supply
from tests.invariance import MONEY_FACTORS, POWER_FACTORS, in_reverse, renamed, scaled

MONEY = "(price|cost)_per_|start_cost"
SIZES = "(?<!_per)_(mw|mwh|kg)$|start_cost"
STEPS = 4 * 20


def campus(repeats=1):
    """Twenty days in steps of six hours."""
    rng = np.random.default_rng(0)

    def series(low, high):
        return np.repeat(rng.uniform(low, high, STEPS), repeats).tolist()

    def sizing(**keys):
        return {"sizing": {"life_years": 10, "upkeep_pct": 1, **keys}}

    grid = supply("power", series(30, 150), 300, demand_charges={"peak": {"price_per_mw": 9000}})
    sun = {"carrier": "power", "available_mw": series(0, 1)} | sizing(rated_mw=1, max_mw=30, cost_per_mw=2e6)
    return {
        "hours": 6 * STEPS,
        "step_min": 360 // repeats,
        "supplies": {"grid": grid, "gas": supply("gas", 45, 200)},
        "renewables": {"sun": sun},
        "converters": {
            "boiler": converter("gas", {"heat": 0.9}),
            "pump": converter("power", {"heat": 3}, 0, **sizing(max_mw=9, cost_per_mw=8e5)),
        },
        "stores": {"battery": store(efficiency=0.9, enabled=False) | sizing(max_mwh=90, cost_per_mwh=1e5, hours=6)},
        "loads": {"works": load("power", series(2, 8)), "heating": load("heat", series(1, 5))},
        "carbon": {"price_per_kg": 0.05, "allowance_kg": 1e4},
    }


def summary_of(settings, typical_days=3):
    case = HubCase({"base": hub_of(**settings)}, discount_rate=0.05)
    summary = size_hub(case, SolveOptions(gap=0), typical_days=typical_days, front_points=3).summary
    assert summary["max_violation"] < 1e-6
    return summary


@pytest.fixture(scope="module")
def usual():
    summary = summary_of(campus())
    assert summary["estimate"]["days"]
    assert all(summary["sizes"].values())
    return summary


def assert_alike(found, usual, money=1.0, size=1.0):
    assert found["sizes"] == pytest.approx(scaled(usual["sizes"], "", size), rel=1e-4)
    assert found["annual_cost"] == pytest.approx(money * size * usual["annual_cost"], rel=1e-5)
    assert found["payback_years"] == pytest.approx(usual["payback_years"], rel=1e-4)
    for point, expected in zip(found["front"], usual["front"], strict=True):
        assert point["annual_cost"] == pytest.approx(money * size * expected["annual_cost"], rel=1e-4)
    assert len(found["cautions"]) == len(usual["cautions"])


@pytest.mark.parametrize("factor", MONEY_FACTORS)
def test_another_unit_of_money(usual, factor):
    assert_alike(summary_of(scaled(campus(), MONEY, factor)), usual, money=factor)


@pytest.mark.parametrize("factor", POWER_FACTORS)
def test_another_size(usual, factor):
    assert_alike(summary_of(scaled(campus(), SIZES, factor)), usual, size=factor)


def test_another_order_and_naming(usual):
    assert_alike(summary_of(renamed(in_reverse(campus()), {"grid": "mains", "works": "a"})), usual)


def test_half_the_step(usual):
    assert_alike(summary_of(campus(repeats=2)), usual)


def test_a_candidate_that_never_pays_changes_nothing(usual):
    settings = campus()
    dear = {"sizing": {"max_mwh": 9, "cost_per_mwh": 1e12, "life_years": 1}}
    settings["stores"]["tank"] = store("cold", enabled=False) | dear
    found = summary_of(settings)
    assert found["sizes"] == pytest.approx(usual["sizes"] | {"tank": 0}, rel=1e-4)


def test_typical_days_do_no_better_than_the_whole_horizon(usual):
    best = summary_of(campus(), "all")
    assert best["annual_cost"] <= usual["annual_cost"] <= best["standing"]["annual_cost"]
    assert best["estimate"]["annual_cost"] == pytest.approx(best["annual_cost"])
