import numpy as np
import pytest

from ies_ml.trading import backtest
from tests.invariance import MONEY_FACTORS, POWER_FACTORS, in_reverse, scaled
from tests.trading.sites import BATTERY, MARKETS, make_case, random_market

SETTINGS = {
    "battery": BATTERY | {"capacity_mwh": 2, "charge_efficiency": 0.9, "wear_per_mwh": 20, "end_of_day_soc_pct": None},
    "plant": {"power": "wind", "capacity_mw": 3, "premium_per_mwh": 2},
    "connection": {"export_mw": 3.2, "import_fee_per_mwh": 1},
    "day_ahead": MARKETS["day_ahead"] | {"cvar_weight": 0.3, "cvar_pct": 40},
    "imbalance": MARKETS["imbalance"],
    "reserves": MARKETS["reserves"],
}


def profits(folder, settings=SETTINGS, money=1.0, power=1.0, steps=1):
    units = {name: power if name == "wind" else money for name in random_market(1)}
    columns = {name: units[name] * values.repeat(steps) for name, values in random_market(1, 2).items()}
    settings = scaled(scaled(settings, "(wear|fee|premium)_per_mwh$", money), "(?<!per)_mwh?$", power)
    case = make_case(folder, columns, step=f"{60 // steps}min", **settings)
    noise = np.random.default_rng(0).uniform(0.7, 1, (5, 24))

    def forecast(known, periods):
        return {name: case.series.loc[periods, name].to_numpy() * noise for name in ("price", "wind", "up", "both")}

    summary = backtest(case, "2025-01-02", "2025-01-02", forecast=forecast, hours=[]).summary
    return {name: profit / (money * power) for name, profit in summary["profit"].items()}


@pytest.fixture(scope="module")
def usual(tmp_path_factory):
    return profits(tmp_path_factory.mktemp("usual"))


@pytest.mark.parametrize("factor", MONEY_FACTORS)
def test_another_unit_of_money(tmp_path, usual, factor):
    assert profits(tmp_path, money=factor) == pytest.approx(usual)


@pytest.mark.parametrize("factor", POWER_FACTORS)
def test_another_size(tmp_path, usual, factor):
    assert profits(tmp_path, power=factor) == pytest.approx(usual)


def test_another_order(tmp_path, usual):
    assert profits(tmp_path, in_reverse(SETTINGS)) == pytest.approx(usual)


def test_half_the_step(tmp_path, usual):
    halved = profits(tmp_path, steps=2)
    assert halved == pytest.approx(usual, rel=0.02)
    assert halved["hindsight"] >= usual["hindsight"] * (1 - 1e-4)


def test_a_reserve_that_may_not_be_sold_changes_nothing(tmp_path, usual):
    reserves = SETTINGS["reserves"] | {"idle": {"price": "up", "direction": "down", "hold_h": 1, "max_mw": 0}}
    assert profits(tmp_path, SETTINGS | {"reserves": reserves}) == pytest.approx(usual)
