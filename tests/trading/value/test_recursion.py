"""The recursion against a linear program, and the decisions against hand sums."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

from ies_ml.optimize.store import Store
from ies_ml.trading.value.problem import ValueProblem
from ies_ml.trading.value.recursion import UnitBattery, best_power, offer_prices, realised_values, recurse

VALUES = [50.0, 40.0, 30.0, 20.0]  # for bands of 1 MWh


def problem_of(store, price=(0.0, 0.0), **changes):
    index = pd.date_range("2024-01-01", periods=len(price), freq="h")
    problem = ValueProblem(
        price=pd.Series(price, index),
        known=pd.DataFrame(index=index),
        store=store,
        discharge_cost=10.0,
        charge_cost=2.0,
        discharges_below_zero=False,
        end_of_day_mwh=None,
        lead_steps=None,
    )
    return replace(problem, **changes)


HAND = problem_of(Store(2.5, 1.0, 4.0, charge_efficiency=0.8, discharge_efficiency=0.5))


def best_profit(problem, start_mwh):
    """Solve for hourly charge and discharge. What is left at the end is worth nothing."""
    store, price = problem.store, problem.price.to_numpy()
    sums = np.tril(np.ones((len(price), len(price))))
    gain = np.hstack([store.charge_efficiency * sums, -sums / store.discharge_efficiency])
    midnights = gain[23::24] if problem.end_of_day_mwh is not None else gain[:0]
    answer = linprog(
        np.concatenate([price + problem.charge_cost, problem.discharge_cost - price]),
        A_ub=np.vstack([gain, -gain]),
        b_ub=np.repeat([store.max_energy_mwh - start_mwh, start_mwh], len(price)),
        A_eq=midnights,
        b_eq=np.full(len(midnights), (problem.end_of_day_mwh or 0) - start_mwh),
        bounds=[(0, store.charge_limit_mw)] * len(price) + [(0, store.discharge_limit_mw * (p >= 0)) for p in price],
    )
    return -answer.fun


def values_of(problem, bands, **options):
    price = problem.price.to_numpy()[:, None]
    ends_day = (problem.price.index.hour == 23)[:, None]
    return recurse(UnitBattery.of(problem), price, ends_day, np.zeros((bands, 1)), **options)[..., 0]


def replay(problem, values):
    store, stored_mwh, profit, levels = problem.store, 0.0, 0.0, []
    for row, price in zip(values.tolist(), problem.price, strict=True):
        power_mw = best_power(row, stored_mwh, price, problem, 1.0)
        charge_mw, discharge_mw = max(-power_mw, 0), max(power_mw, 0)
        stored_mwh = store.after(stored_mwh, charge_mw, discharge_mw, 1.0)
        profit += discharge_mw * (price - problem.discharge_cost) - charge_mw * (price + problem.charge_cost)
        levels.append(stored_mwh)
    return profit, np.array(levels)


@pytest.mark.parametrize("seed", range(4))
def test_values_are_the_slopes_of_a_linear_programs_profit(seed):
    price = np.random.default_rng(seed).normal(40, 45, 20)
    problem = replace(problem_of(replace(HAND.store, discharge_limit_mw=0.5), price))  # 2 bands up, or 1 down
    later = replace(problem, price=problem.price[1:])
    slopes = np.diff([best_profit(later, start_mwh) for start_mwh in range(5)])
    assert values_of(problem, 4)[0] == pytest.approx(slopes)


@pytest.mark.parametrize("end_of_day_mwh", [None, 0.0, 1.5])
def test_acting_on_hindsights_values_earns_nearly_the_optimum_when_steps_cut_across_bands(end_of_day_mwh):
    price = np.random.default_rng(0).normal(40, 30, 96)
    problem = problem_of(Store(1, 1, 3, 0, 0.9, 0.9), price, end_of_day_mwh=end_of_day_mwh)
    profit, levels = replay(problem, values_of(problem, 96))
    assert profit == pytest.approx(best_profit(problem, 0), rel=0.01)
    if end_of_day_mwh is not None:
        assert levels[23::24] == pytest.approx(end_of_day_mwh, abs=0.04)


def test_a_policy_is_credited_with_what_it_earns_and_not_with_what_hindsight_would():
    problem = problem_of(Store(1, 1, 1), [30.0, 60.0, 100.0], charge_cost=0.0)
    policy = np.array([45.0, 45.0, 0.0]).reshape(3, 1, 1)
    assert values_of(problem, 1)[0] == pytest.approx([60])  # It saves buying at 60 what is then sold at 100.
    assert values_of(problem, 1, policy=policy)[0] == pytest.approx([50])  # It is sold at 60, less the cost of 10.


def test_reliance_blends_in_the_policys_own_estimate_and_leakage_discounts():
    problem = problem_of(Store(1, 1, 1, loss_per_h=0.1), [np.nan, np.nan])
    policy = np.full((2, 1, 1), 40.0)
    assert values_of(problem, 1, policy=policy, reliance=0.25)[0] == pytest.approx([0.9 * 0.25 * 40])


def test_stretches_side_by_side_give_the_values_of_one_long_run():
    problem = problem_of(HAND.store, np.random.default_rng(1).normal(40, 60, 24 * 30))
    price = problem.price.to_numpy()
    stretched = realised_values(UnitBattery.of(problem), price, np.zeros(len(price), bool), np.zeros((len(price), 8)))
    assert stretched == pytest.approx(values_of(problem, 8))


@pytest.mark.parametrize(
    ("stored_mwh", "price", "power_mw"),
    [
        (0.5, 26, -1.875),  # Storing costs 28 / 0.8 = 35, so it fills to 2 MWh: 1.5 MWh, of 1.875 bought.
        (0.5, 0, -2.5),
        (3.6, 0, -0.5),
        (2.0, 50, 0),  # Storing costs 65, and selling earns 20.
        (3.5, 80, 0.75),  # Selling earns 70 * 0.5 = 35, so it empties to 2 MWh.
        (4.0, 500, 1.0),
        (0.4, 500, 0.2),
        (0.0, 500, 0),
        (2.0, np.nan, 0),
    ],
)
def test_best_power_by_hand(stored_mwh, price, power_mw):
    assert best_power(VALUES, stored_mwh, price, HAND, 1.0) == pytest.approx(power_mw)


def test_discharging_below_zero_needs_leave():
    values = [-100.0] * 4
    assert best_power(values, 4.0, -5.0, HAND, 1.0) == 0
    assert best_power(values, 4.0, -5.0, replace(HAND, discharges_below_zero=True), 1.0) == 1


@pytest.mark.parametrize("seed", range(3))
def test_no_power_on_a_fine_grid_beats_best_power(seed):
    rng = np.random.default_rng(seed)
    problem = replace(HAND, store=replace(HAND.store, loss_per_h=0.05), discharges_below_zero=True)
    for _ in range(100):
        values, stored_mwh, price = np.sort(rng.normal(0, 50, 4))[::-1], rng.uniform(0, 4), rng.normal(0, 80)
        most_in, most_out = problem.store.room_mw(stored_mwh, 0.5)
        chosen = best_power(values.tolist(), stored_mwh, price, problem, 0.5)
        powers = np.append(np.linspace(-most_in, most_out, 200), chosen)
        charge, discharge = np.maximum(-powers, 0), np.maximum(powers, 0)
        left = np.interp(problem.store.after(stored_mwh, charge, discharge, 0.5), range(5), [0, *np.cumsum(values)])
        worth = left + 0.5 * (discharge * (price - 10) - charge * (price + 2))
        assert -most_in - 1e-12 <= chosen <= most_out + 1e-12
        assert worth[-1] >= worth.max() - 1e-9


@pytest.mark.parametrize(
    ("stored_mwh", "prices"),
    [
        (1.5, (30 * 0.8 - 2, (50 + 0.5 * 40) / 1.5 / 0.5 + 10)),  # It would rise to 3.5 MWh, or fall to none.
        (0.0, (45 * 0.8 - 2, 50 / 0.5 + 10)),
        (4.0, (20 * 0.8 - 2, 25 / 0.5 + 10)),
    ],
)
def test_offer_prices_by_hand(stored_mwh, prices):
    assert offer_prices(VALUES, stored_mwh, HAND, 1.0) == pytest.approx(prices)


def test_a_bid_made_ahead_spans_the_levels_that_may_be_reached_by_then():
    # A quarter of an hour moves 0.5 MWh either way, so the step starts between 1 and 2 MWh.
    prices = offer_prices(VALUES, 1.5, replace(HAND, lead_steps=1), 0.25)
    assert prices == pytest.approx(((40 + 0.5 * 30) / 1.5 * 0.8 - 2, (0.5 * 50 + 40) / 1.5 / 0.5 + 10))


def test_offers_never_cross_and_never_sell_below_zero_without_leave():
    values = [-100.0] * 4
    assert offer_prices(values, 2.0, HAND, 1.0) == (-82, 0)
    assert offer_prices(values, 2.0, replace(HAND, discharges_below_zero=True), 1.0) == (-82, -82)
