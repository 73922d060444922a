"""What must hold for any site in any markets, on random cases."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from ies_ml.trading import Policy, backtest
from tests.trading.sites import MARKETS, Erratic, make_case, random_market, random_site, run_exact, run_policy

FIRST, LAST = "2025-01-02", "2025-01-04"
NONE = dict.fromkeys(MARKETS)
ENERGY = ("day_ahead", "real_time", "imbalance")


def random_case(folder, seed, names, **changes):
    halves = seed % 2
    markets = {name: MARKETS[name] | changes.get(name, {}) for name in names}
    columns = random_market(seed, steps_per_hour=1 + halves)
    return make_case(folder, columns, step="30min" if halves else "h", **random_site(seed), **NONE | markets)


def assert_sound(summary):
    profit = summary["profit"]
    assert summary["max_violation"] < 1e-6
    assert max(profit["strategy"], profit["naive"]) <= profit["hindsight"] + 1e-6 * abs(profit["hindsight"])


@pytest.mark.parametrize("seed", range(16))
def test_no_order_breaks_a_limit_or_beats_hindsight(tmp_path, seed):
    rng = np.random.default_rng([seed, 1])
    names = {ENERGY[seed % 3], *(name for name in MARKETS if rng.random() < 0.5)}
    case = random_case(tmp_path, seed, names, real_time={"lead_min": [None, 0, 60][rng.integers(3)]})
    assert_sound(run_policy(case, Erratic(case, seed), FIRST, LAST).summary)


@pytest.mark.parametrize("seed", range(24, 34))
def test_an_exact_forecast_comes_near_hindsight_and_never_beats_it(tmp_path, seed):
    names = ["day_ahead", "reserves"][: 1 + (seed % 3 > 0)]
    summary = run_exact(random_case(tmp_path, seed, names), FIRST, LAST).summary
    assert_sound(summary)
    assert summary["share_pct"]["strategy"] > 75


@pytest.mark.parametrize("seed", range(40, 48))
def test_curves_and_a_risk_weight_keep_the_rules(tmp_path, seed):
    day_ahead = {"bids": "curves" if seed % 4 else "quantities", "cvar_weight": 0.5, "scenarios": 8}
    case = random_case(tmp_path, seed, ["day_ahead", "imbalance", "reserves"][: 1 + seed % 3], day_ahead=day_ahead)
    rng = np.random.default_rng(seed)

    def forecast(known, periods):
        names = [name for name in ("price", "wind", "up", "both") if name in known]
        return {name: case.series.loc[periods, name].to_numpy() * rng.uniform(0.5, 1.5, (12, 24)) for name in names}

    result = backtest(case, FIRST, LAST, forecast=forecast, hours=[])
    assert_sound(result.summary)
    curves = result.tables["bids"].query("market == 'day_ahead'").groupby("time")
    assert curves.size().max() <= (3 if seed % 4 else 1)
    assert not (curves[["from_price", "quantity_mw"]].diff() <= 0).any(axis=None)


@pytest.mark.parametrize("seed", [2, 3])
def test_a_further_market_never_lowers_hindsight(tmp_path, seed):
    site = random_site(seed) | {"plant": None}
    site["battery"] |= {"start_soc_pct": 40, "end_of_day_soc_pct": None, "loss_per_h": None}
    best = {}
    for names in (frozenset(one) for count in (1, 2, 3, 4) for one in combinations(MARKETS, count)):
        case = make_case(tmp_path, random_market(seed, 2), **site, **NONE | {name: MARKETS[name] for name in names})
        best[names] = run_policy(case, Policy()).summary["profit"]["hindsight"]
    for fewer, more in ((one, other) for one in best for other in best if one < other):
        assert best[more] >= best[fewer] * (1 - 1e-6), (fewer, more)


class Watching(Policy):
    def __init__(self):
        self.at_gates, self.at_steps = [], {}

    def commit(self, gate):
        self.at_gates.append(gate.known())
        return super().commit(gate)

    def act(self, moment):
        self.at_steps[moment.time] = moment.known()
        return super().act(moment)


@pytest.mark.parametrize("lead_min", [None, 120])
def test_a_policy_is_shown_only_what_has_come_out(tmp_path, lead_min):
    columns = random_market(0, 3) | {"load": np.arange(72.0)}
    markets = MARKETS | {"day_ahead": {"price": "price", "known": ["load"]}}
    markets["real_time"] = {"price": "live", "lead_min": lead_min}
    case = make_case(tmp_path, columns, plant={"power": "wind", "capacity_mw": 3}, **markets)
    policy = Watching()
    run_policy(case, policy)

    def ends(known):
        return {name: f"{known[name].last_valid_index():%d %H}" for name in ("price", "up", "live", "long", "load")}

    at_gate = {"price": "01 23", "up": "01 23", "live": "01 10", "long": "01 10", "load": "02 23"}
    assert ends(policy.at_gates[0]) == at_gate
    seen = {"price": "03 23", "up": "03 23", "live": "02 15", "long": "02 14", "load": "03 23"}
    ahead = {"price": "02 23", "up": "02 23", "live": "02 12", "long": "02 12", "load": "03 23"}
    assert ends(policy.at_steps[pd.Timestamp("2025-01-02 15:00")]) == (ahead if lead_min else seen)
