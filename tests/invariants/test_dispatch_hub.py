"""What must not change a hub's least cost."""

import json

import numpy as np
import pytest

from ies_ml import InfeasibleError
from ies_ml.dispatch.hub import backtest_hub, schedule_hub
from ies_ml.optimize import SolveOptions
from tests.dispatch.hub.days import case_of, issued, loads_of, site
from tests.dispatch.hub.hubs import converter, hub_of, load, random_settings, store, supply
from tests.invariance import MONEY_FACTORS, POWER_FACTORS, in_reverse, renamed, scaled

MONEY = "(price|cost)_per_|start_cost|penalty_per"
SIZES = "(?<!_per)_(mw|mwh|kg)$|ramp_mw|start_cost"


def result_of(settings):
    result = schedule_hub(hub_of(**settings), SolveOptions(gap=0))
    assert result.summary["max_violation"] < 1e-6, result.violations
    return result


def cost(settings):
    return result_of(settings).accounts.cost


@pytest.fixture(scope="module", params=range(3))
def usual(request):
    settings = json.loads(json.dumps(random_settings(request.param), default=np.ndarray.tolist))
    for part in settings["converters"].values():
        part["rated_on"] = next(iter(part["outputs"]))
    return settings, result_of(settings)


@pytest.mark.parametrize("factor", MONEY_FACTORS)
def test_another_unit_of_money(usual, factor):
    settings, expected = usual
    assert cost(scaled(settings, MONEY, factor)) / factor == pytest.approx(expected.accounts.cost, rel=1e-5)


@pytest.mark.parametrize("factor", POWER_FACTORS)
def test_another_size(usual, factor):
    settings, expected = usual
    found = result_of(scaled(settings, SIZES, factor))
    assert found.accounts.cost / factor == pytest.approx(expected.accounts.cost, rel=1e-5)
    assert len(found.summary["cautions"]) == len(expected.summary["cautions"])


def test_another_order_and_naming(usual):
    settings, expected = usual
    other = renamed(in_reverse(settings), {"c0": "z", "s0": "tank", "sun": "wind"})
    assert cost(other) == pytest.approx(expected.accounts.cost, rel=1e-5)


def test_an_option_that_is_never_chosen_changes_nothing_and_a_free_one_does_no_harm(usual):
    settings, expected = usual
    dear = settings["supplies"] | {"dear": supply("heat", 1e6, limit_mw=5)}
    assert cost(settings | {"supplies": dear}) == pytest.approx(expected.accounts.cost, rel=1e-5)
    free = settings["stores"] | {"free": store("heat")}
    assert cost(settings | {"stores": free}) <= expected.accounts.cost + 1e-5 * abs(expected.accounts.cost)


def campus(step_min=60, money=1.0, size=1.0, **more):
    repeats = 60 // step_min
    parts = {
        "supplies": {"grid": supply("power", np.repeat([30, 90, 90], repeats).tolist(), 400)},
        "renewables": {"sun": {"carrier": "power", "available_mw": np.repeat([9, 0, 0], repeats).tolist()}},
        "converters": {"pump": converter("power", {"heat": 3}, 6, min_mw=1, start_cost=5, initial_mw=0)},
        "stores": {"battery": store(efficiency=0.9, power_mw=2), "tank": store("heat", capacity_mwh=2)},
        "loads": {"works": load("power", 3), "heating": load("heat", 2)},
        "carbon": {"price_per_kg": 0.1, "allowance_kg": 500},
        "certificates": {"carrier": "power", "quota": 0.3, "price_per_mwh": 7},
    }
    return {"hours": 3, "step_min": step_min, **scaled(scaled(parts | more, MONEY, money), SIZES, size)}


def test_half_the_step_and_a_vent_that_is_of_no_use():
    expected = cost(campus())
    assert cost(campus(30)) == pytest.approx(expected)
    assert cost(campus(vents={"dump": {"carrier": "power"}})) == pytest.approx(expected)


def test_a_store_that_feeds_a_vent_earns_no_certificates():
    """The sun serves 1 MW for four hours and fills the store's 1 MWh. The other 3 MWh are bought."""
    parts = {
        "supplies": {"grid": supply("power", 50)},
        "renewables": {"sun": {"carrier": "power", "available_mw": [9, 9, 9, 9, 0, 0, 0, 0]}},
        "stores": {"battery": store(capacity_mwh=1)},
        "vents": {"dump": {"carrier": "power"}},
        "loads": {"works": load("power", 1)},
        "certificates": {"carrier": "power", "quota": 0, "price_per_mwh": 7},
    }
    assert cost({"hours": 8, **parts}) == pytest.approx(3 * 50 - 5 * 7)


def test_a_prohibitive_supply_does_not_make_storing_dear():
    supplies = {"grid": supply("power", [100, 110]), "lost": supply("power", 1e9)}
    parts = {"supplies": supplies, "stores": {"battery": store()}, "loads": {"works": load("power", 2)}}
    assert cost({"hours": 2, **parts}) == pytest.approx(4 * 100)


@pytest.mark.parametrize("surplus", [{}, {"surplus_price_per_kg": 0}])
def test_a_years_allowance_for_a_day_gets_a_caution_whether_or_not_the_rest_sells(surplus):
    parts = {"supplies": {"grid": supply("power", 50, 400)}, "loads": {"works": load("power", 1)}}
    carbon = {"price_per_kg": 0.1, "allowance_kg": 400 * 8760, **surplus}
    assert "far above the emissions" in result_of({"hours": 24, "carbon": carbon, **parts}).summary["cautions"][0]


@pytest.mark.parametrize("money", [1e-8, 1, 1e4])
def test_a_small_gain_is_taken_and_none_is_not_in_any_money(money):
    """Storing 2 MWh gains a thousandth of the price. At one price the store rests."""
    for later, stored_mwh in ((100.1, 2), (100, 0)):
        parts = {"supplies": {"grid": supply("power", [money * 100, money * later])}, "loads": {"l": load("power", 2)}}
        result = result_of({"hours": 2, "stores": {"battery": store()}, **parts})
        assert result.schedule.decisions.charged_mw["battery"].sum() == pytest.approx(stored_mwh)


def test_a_shortfall_is_named_at_any_size():
    with pytest.raises(InfeasibleError, match="power is short by 5e-07 MW"):
        cost({"hours": 1, "supplies": {"g": supply("power", 1, limit_mw=1e-6)}, "loads": {"l": load("power", 1.5e-6)}})


def backtest_costs(money=1.0, size=1.0):
    """Two days with a load that cannot be met, so that the price of giving way is tried too."""
    series = loads_of(0)
    forecast = issued(series, 2)
    series.loc["2025-02-01 08:00", "power"] = 20
    series = series * [size, size, money]
    settings = site()
    settings["supplies"]["grid"] |= {"limit_mw": 9, "price_per_mwh": 0}
    settings = scaled(scaled(settings, MONEY, money), SIZES, size)
    settings["supplies"]["grid"]["price_per_mwh"] = "price"
    forecast["value"] *= size
    case = case_of(settings, series)
    summary = backtest_hub(case, "2025-01-31", "2025-02-01", forecast=forecast, options=SolveOptions(gap=0)).summary
    assert summary["max_violation"] < 1e-6
    assert min(summary["unmet_mwh"].values()) > 0
    return [cost / money / size for cost in summary["cost"].values()]


def test_a_backtest_in_another_money_and_at_another_size():
    expected = backtest_costs()
    assert backtest_costs(money=1e-4) == pytest.approx(expected, rel=1e-4)
    assert backtest_costs(money=1e3, size=1e-3) == pytest.approx(expected, rel=1e-4)
