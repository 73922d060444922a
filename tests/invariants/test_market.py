"""Prices, bids, patterns and forecasts are the same however a market is stated.

Training is not repeated at half the step or with a further option: it is no optimum, and its inputs are by period.
Nor is a bid under ramp limits, which are tighter over a shorter step. Even a unit that never runs can raise a profit,
since a wider step wins more of a tie.
"""

import numpy as np
import pandas as pd
import pytest

from ies_ml.market import RivalForecaster, backtest, bid, clear, forecast_rivals, survey
from ies_ml.optimize import SolveOptions
from tests.invariance import MONEY_FACTORS, POWER_FACTORS
from tests.market.tiny import COSTS, LastDays, case_of, market_of, random_tables
from tests.planning.tiny import first_quick

SLOW = pytest.mark.slow
EXACT = SolveOptions(gap=0)
UNITS = [*({"money": factor} for factor in (*MONEY_FACTORS, 1e-8)), *({"power": factor} for factor in POWER_FACTORS)]
METHODS = {
    "fast": {"method": "fast"},
    "cvar": {"method": "fast", "cvar_weight": 0.5, "cvar_level": 0.5, "steps_per_unit": 1},
    "milp": {"method": "milp", "max_markup_pct": 50},
    "ramps": {"ramp_mw_per_h": 0.4},
}


def shuffled(offers):
    return offers.sample(frac=1, random_state=0).replace({"unit": {"base": "z", "peak": "a"}})


def halved(offers, demand_mw):
    half = (demand_mw.index[1] - demand_mw.index[0]) / 2
    later = demand_mw.set_axis(demand_mw.index + half)
    return pd.concat([offers, offers.assign(time=offers["time"] + half)]), pd.concat([demand_mw, later]).sort_index()


def with_rival(offers, price):
    extra = offers[["time"]].drop_duplicates().assign(unit="extra", price=price, quantity_mw=10)
    return pd.concat([offers, extra])


def cleared(offers, demand_mw, money=1, power=1):
    result = clear(market_of(offers, demand_mw, money, power))
    awards = result.awards[result.awards["unit"].isin(list(COSTS))].groupby("time")["quantity_mw"].sum()
    return np.array([result.prices["price"] / money, awards / power])


@pytest.mark.parametrize("seed", range(3))
def test_clearing(seed):
    offers, demand_mw = random_tables(seed)
    found = cleared(offers, demand_mw)
    same = pytest.approx(found, rel=1e-9)
    assert all(cleared(offers, demand_mw, **units) == same for units in UNITS)
    assert cleared(shuffled(offers), demand_mw) == same
    assert cleared(*halved(offers, demand_mw))[:, 1::2] == same
    assert cleared(with_rival(offers, 90), demand_mw) == same
    assert (cleared(with_rival(offers, 0), demand_mw)[0] <= found[0]).all()


def answer(offers, demand_mw, settings, money=1, power=1):
    market = market_of(offers, demand_mw, money, power)
    summary = bid(LastDays(), market, case=case_of(money, power, **settings), options=EXACT).summary
    assert summary["max_violation"] < 1e-6
    sums = {"objective": summary["objective"], "cost_bid": summary["baselines"]["cost_bid"]["expected_profit"]}
    if summary["method"] == "fast":  # Of the offers that are equally good in its few steps, the MILP may take any.
        sums |= {"profit": summary["expected_profit"], "above": summary["markup"]["above_cost_mw"] * money}
    return {name: figure / money / power for name, figure in sums.items()} | {"gap": round(summary["gap"], 6)}


@pytest.fixture(scope="module", params=first_quick(range(3)))
def tables(request):
    return random_tables(request.param)


@pytest.fixture(
    scope="module", params=["fast", "milp", *(pytest.param(name, marks=SLOW) for name in ("cvar", "ramps"))]
)
def case(request, tables):
    settings = METHODS[request.param]
    return *tables, settings, pytest.approx(answer(*tables, settings), rel=1e-6)


@pytest.mark.parametrize("units", UNITS, ids=str)
def test_a_bid_in_another_unit(case, units):
    *given, same = case
    assert answer(*given, **units) == same


def test_a_bid_in_another_order_and_naming(case):
    offers, demand_mw, settings, same = case
    assert answer(shuffled(offers), demand_mw, settings | {"costs": dict(reversed(COSTS.items()))}) == same


@pytest.mark.parametrize("method", ["fast", "milp", pytest.param("cvar", marks=SLOW)])
def test_a_bid_at_half_the_step(tables, method):
    assert answer(*halved(*tables), METHODS[method]) == pytest.approx(answer(*tables, METHODS[method]), rel=1e-6)


def test_a_limit_that_never_binds_changes_nothing_and_more_freedom_loses_nothing(tables):
    free = {"method": "fast", "steps_per_unit": None}
    best = answer(*tables, free)["objective"]
    assert answer(*tables, free | {"costs": COSTS | {"spare": (89, 10)}})["objective"] >= best * (1 - 1e-9)
    assert answer(*tables, free | {"ramp_mw_per_h": 4.1, "method": "auto"})["objective"] == pytest.approx(best)
    for limit in ({"steps_per_unit": 1}, {"max_markup_pct": 10}):
        assert answer(*tables, free | limit)["objective"] <= best * (1 + 1e-9)


@pytest.mark.parametrize("units", [{"money": 1e-8, "power": 1e-3}, {"money": 1e4, "power": 1e3}], ids=str)
def test_a_backtest_settles_alike_in_any_unit(tables, units):
    def settled(money=1, power=1):
        market = market_of(*tables, money, power)
        summary = backtest(LastDays(), market, "2025-04-03", case=case_of(money, power)).summary
        assert summary["max_violation"] < 1e-6
        profits = {name: profit / money / power for name, profit in summary["profit"].items()}
        return profits | {"n_below": summary["n_days_below_cost_bid"]}

    assert settled(**units) == pytest.approx(settled(), rel=1e-6)


@pytest.mark.parametrize("units", [{"money": 1e-4, "power": 1e3}, {"money": 1e4, "power": 1e-3}], ids=str)
def test_patterns_in_another_unit(units):
    offers, demand_mw = random_tables(0, days=15)
    offers["price"] += np.random.default_rng(0).random(len(offers)).round(4)  # so that no two distances are equal

    def patterns(**units):
        return survey(market_of(offers, demand_mw, **units)).tables["assignments"]["pattern"].tolist()

    usual = patterns()
    assert len(set(usual)) > 1
    assert patterns(**units) == usual


@SLOW
def test_rivals_in_another_unit():
    tables = random_tables(0, days=50)

    def forecast(money=1, power=1):
        market = market_of(*tables, money, power)
        model = RivalForecaster("Acme", 2, members=2, steps=20, sampled_markets=20, scenarios=5)
        summary = forecast_rivals(model.fit(market, "2025-05-15"), market).summary
        return {"ours": summary["mape"], **{name: one["mape"] for name, one in summary["baselines"].items()}}

    usual = forecast()
    for other in (forecast(money=1e-4, power=1e3), forecast(money=1e4, power=1e-3)):
        for name, mape in usual.items():
            # Stage two's anchors differ in their last bit, which training on this market's many plateaus amplifies.
            assert other[name] == pytest.approx(mape, rel=0.04 if name in ("ours", "without_correction") else 0.01)
