"""The fast path and the MILP, against brute force with a clearing written here."""

from itertools import combinations_with_replacement, product

import numpy as np
import pandas as pd
import pytest

from ies_ml import InputError
from ies_ml.market import BidCase, CostBlock, Offers, Rules, check_offers, clear
from ies_ml.market.bidding.check import check_plan
from ies_ml.market.bidding.costs import CostStack
from ies_ml.market.bidding.optimiser import cost_bid, optimise
from ies_ml.market.bidding.problem import OfferCurve, Scenarios, Terms
from ies_ml.market.bidding.settlement import settle
from ies_ml.market.bidding.splitting import markup, offer_table
from ies_ml.optimize import SolveOptions

EXACT = SolveOptions(gap=0)
FLOOR, CAP, CAPACITY = -1, 4, 4


def terms_of(blocks, rules, price_step=1.0, quantity_step_mw=1.0, step_h=1.0, **settings):
    units = [CostBlock(**dict(zip(CostBlock.model_fields, block, strict=False))) for block in blocks]
    case = BidCase(units=units, rules=rules, price_step=price_step, **settings)
    return Terms(case, CostStack.of_units(units), rules.floor, rules.cap, price_step, quantity_step_mw, step_h)


def best(scenarios, terms):
    return optimise(scenarios, terms, [f"{hour}:00" for hour in range(scenarios.n_periods)], EXACT, exact=True)


def random_market(seed, count=2, periods=2, ties=True):
    """Few prices, so that ties are the rule. Some rivals stand between ticks, and some markets are short."""
    rng = np.random.default_rng(seed)
    price = rng.integers(FLOOR, CAP + 1, (count, periods, 3)) - 0.5 * (seed % 3 == 0) * rng.integers(0, 2, 3)
    price = price if ties else np.ceil(price) - 0.5
    quantity_mw = rng.integers(1, 4, price.shape).astype(float)
    demand_mw = rng.integers(2, 20, periods) / 2
    costs = np.sort(rng.integers(0, 4, CAPACITY))
    if seed % 2:  # Each scenario has a demand of its own.
        demand_mw = demand_mw + rng.integers(0, 4, (count, periods)) / 2
    return Scenarios.equally_likely(price, quantity_mw, demand_mw), costs


def outcome(own_prices, rival_price, rival_mw, demand_mw):
    """The price and the award of an owner who offers 1 MW at each of its prices."""
    for price in sorted({*own_prices, *rival_price}):
        below = sum(p < price for p in own_prices)
        tied, left = own_prices.count(price), demand_mw - below - rival_mw[rival_price < price].sum()
        if tied + rival_mw[rival_price == price].sum() >= left:
            return price, below + tied * left / (tied + rival_mw[rival_price == price].sum())
    return CAP, len(own_prices)


def outcomes(own_prices, scenarios, costs):
    """Profit and award as (scenarios, periods)."""
    profit, award = np.zeros((2, *scenarios.price.shape[:2]))
    for place in np.ndindex(profit.shape):
        market = scenarios.price[place], scenarios.quantity_mw[place], scenarios.demand_mw[place]
        price, award[place] = outcome(own_prices, *market)
        profit[place] = price * award[place] - np.clip(award[place] - np.arange(CAPACITY), 0, 1) @ costs
    return profit, award


def every_offer(steps):
    offers = combinations_with_replacement(range(FLOOR, CAP + 1), CAPACITY)
    return [offer for offer in offers if len(set(offer)) <= (steps or CAPACITY)]


def as_offer(curve):
    return tuple(np.repeat(curve.price, np.diff(curve.end_mw, prepend=0).round().astype(int)))


@pytest.mark.parametrize("seed", range(24))
def test_the_fast_path_the_milp_and_brute_force_agree(seed):
    (scenarios, costs), steps = random_market(seed), [None, 1, 2, 3][seed % 4]
    truth = max(outcomes(offer, scenarios, costs)[0].sum(axis=1).mean() for offer in every_offer(steps))
    rules = Rules(floor=FLOOR, cap=CAP, tick=1, steps_per_unit=steps)
    for method in ("fast", "milp"):
        terms = terms_of([("u", cost, 1) for cost in costs], rules, method=method)
        plan = best(scenarios, terms)
        assert (plan.method, plan.status) == (method, "optimal")
        assert plan.promised == pytest.approx(truth, abs=1e-4)
        assert outcomes(as_offer(plan.curves[0]), scenarios, costs)[0].sum(axis=1).mean() == pytest.approx(truth)
        assert settle(plan.curves, scenarios, terms).expected_profit == pytest.approx(truth)
        assert len(plan.curves[0].price) <= (steps or CAPACITY)


@pytest.mark.parametrize("seed", range(300, 316))
def test_the_milp_is_still_exact_where_no_tie_is_possible_and_it_is_tightened(seed):
    (scenarios, costs), steps = random_market(seed, count=3, ties=False), [None, 2][seed % 2]
    truth = max(outcomes(offer, scenarios, costs)[0].sum(axis=1).mean() for offer in every_offer(steps))
    rules = Rules(floor=FLOOR, cap=CAP, tick=1, steps_per_unit=steps)
    plan = best(scenarios, terms_of([("u", cost, 1) for cost in costs], rules, method="milp"))
    assert plan.promised == pytest.approx(truth, abs=1e-4)


@pytest.mark.parametrize("seed", range(100, 220, 20))
def test_the_fast_path_agrees_with_brute_force_on_many_more(seed):
    for number in range(seed, seed + 20):
        (scenarios, costs), steps = random_market(number, count=3, periods=1), [None, 1, 2][number % 3]
        truth = max(outcomes(offer, scenarios, costs)[0].mean() for offer in every_offer(steps))
        terms = terms_of([("u", cost, 1) for cost in costs], Rules(floor=FLOOR, cap=CAP, tick=1, steps_per_unit=steps))
        assert best(scenarios, terms).promised == pytest.approx(truth), number


@pytest.mark.parametrize("seed", range(10))
def test_ramps_and_cvar_agree_with_brute_force(seed):
    scenarios, costs = random_market(seed + 50, ties=seed < 6)
    each = [outcomes(offer, scenarios, costs) for offer in every_offer(2)]
    truth = -np.inf
    for (profit_a, award_a), (profit_b, award_b) in product(each, each):
        if (np.abs(award_a[:, 0] - award_b[:, 1]) <= 0.5 + 1e-9).all():
            by_scenario = profit_a[:, 0] + profit_b[:, 1]
            truth = max(truth, 0.6 * by_scenario.mean() + 0.4 * by_scenario.min())
    rules = Rules(floor=FLOOR, cap=CAP, tick=1, steps_per_unit=2, curve_per="period")
    terms = terms_of([("u", cost, 1, None, 0.5) for cost in costs], rules, cvar_weight=0.4, cvar_level=0.5)
    if truth == -np.inf:
        with pytest.raises(Exception, match="ramping"):
            best(scenarios, terms)
        return
    plan = best(scenarios, terms)
    settled = settle(plan.curves, scenarios, terms)
    assert (plan.promised, settled.objective(terms)) == pytest.approx((truth, truth), abs=1e-4)
    assert max(check_plan(plan, settled, terms).values()) < 1e-4


@pytest.mark.parametrize("seed", range(8))
def test_with_many_scenarios_the_best_cvar_lies_within_the_fast_paths_gap(seed):
    def objective(offer):
        profit = np.sort(outcomes(offer, scenarios, costs)[0].sum(axis=1))
        return 0.3 * profit.mean() + 0.7 * profit[:2].mean()

    scenarios, costs = random_market(seed + 90, count=8)
    rules = Rules(floor=FLOOR, cap=CAP, tick=1)
    plan = best(scenarios, terms_of([("u", cost, 1) for cost in costs], rules, cvar_weight=0.7, cvar_level=0.75))
    neutral = best(scenarios, terms_of([("u", cost, 1) for cost in costs], rules))
    assert plan.promised == pytest.approx(objective(as_offer(plan.curves[0])))
    assert plan.promised >= objective(as_offer(neutral.curves[0])) - 1e-9
    assert max(map(objective, every_offer(None))) <= plan.promised + plan.gap * max(abs(plan.promised), 1) + 1e-4


@pytest.mark.parametrize("method", ["fast", "milp"])
@pytest.mark.parametrize("seed", range(5))
def test_a_markup_cap_and_a_least_output_agree_with_brute_force(seed, method):
    scenarios, costs = random_market(seed + 70)[0], np.array([1, 1, 2, 3])
    allowed = [offer for offer in every_offer(None) if offer[0] == offer[1] and all(offer <= np.floor(1.5 * costs))]
    truth = max(outcomes(offer, scenarios, costs)[0].sum(axis=1).mean() for offer in allowed)
    rules = Rules(floor=FLOOR, cap=CAP, tick=1)
    plan = best(scenarios, terms_of([("u", c, 1, 2) for c in costs], rules, max_markup_pct=50, method=method))
    assert plan.promised == pytest.approx(truth, abs=1e-4)
    assert as_offer(plan.curves[0]) in allowed


def one_market(steps, demand_mw):
    price, quantity_mw = np.array(steps, float).T
    return Scenarios.equally_likely(price[None, None], quantity_mw[None, None], np.array([float(demand_mw)]))


@pytest.mark.parametrize("method", ["fast", "milp"])
def test_outside_its_scenarios_an_offer_follows_the_cost_curve(method):
    rivals = [(20.5, 60), (40.5, 40), (60.5, 60), (90.5, 80)]
    blocks = [("a", 10, 30), ("a", 30, 30), ("b", 70, 30), ("b", 80, 10)]
    terms = terms_of(blocks, Rules(floor=0, cap=100, tick=1), method=method)
    plan = best(one_market(rivals, 150), terms)
    # Holding back to 49 MW lets the rival at 60.5 set the price; 50 MW at 60 does a little better.
    assert plan.promised == pytest.approx(50 * 60 - 30 * 10 - 20 * 30)
    for demand_mw in (50, 250):
        market = one_market(rivals, demand_mw)
        ours, at_cost = settle(plan.curves, market, terms), settle([cost_bid(terms)], market, terms)
        assert (ours.price, ours.award_mw) == (at_cost.price, at_cost.award_mw)


def test_revenue_ignores_costs_and_half_hours_earn_half():
    market, rules = one_market([(20, 100)], 80), Rules(floor=0, cap=100, tick=1)
    assert best(market, terms_of([("u", 30, 50)], rules)).promised == 0
    assert best(market, terms_of([("u", 30, 50)], rules, objective="revenue", step_h=0.5)).promised == 20 * 50 / 2


def test_the_check_notices_a_broken_promise_a_ramp_and_a_markup():
    scenarios = Scenarios.equally_likely(np.full((1, 2, 1), 20.0), np.full((1, 2, 1), 100.0), np.array([10.0, 80]))
    rules = Rules(floor=0, cap=100, tick=1)
    free = terms_of([("u", 5, 50)], rules)
    plan = best(scenarios, free)
    assert max(check_plan(plan, settle(plan.curves, scenarios, free), free).values()) < 1e-9
    for other in (
        terms_of([("u", 6, 50)], rules),
        terms_of([("u", 5, 50, None, 10)], rules),
        terms_of([("u", 5, 50)], rules, max_markup_pct=10),
    ):
        assert max(check_plan(plan, settle(plan.curves, scenarios, other), other).values()) > 0.01


def test_the_fast_path_refuses_what_it_cannot_do():
    with pytest.raises(InputError, match="cannot take ramps"):
        best(one_market([(20, 100)], 80), terms_of([("u", 5, 50, None, 10)], Rules(floor=0, cap=99), method="fast"))


@pytest.mark.parametrize("seed", range(8))
def test_the_split_offer_is_valid_and_clears_as_promised(seed):
    rng = np.random.default_rng(seed)
    blocks = [(unit, rng.uniform(5, 60), rng.uniform(10, 40), 12.5) for unit in "abc" for _ in range(3)]
    rules = Rules(floor=-10, cap=100, tick=0.05, steps_per_unit=2 + seed % 3, curve_per="day")
    terms = terms_of(blocks, rules, price_step=0.5, quantity_step_mw=2)
    price, quantity_mw = rng.integers(0, 100, (1, 12, 15)).astype(float), rng.uniform(10, 50, (1, 12, 15))
    scenarios, times = (
        Scenarios.equally_likely(price, quantity_mw, rng.uniform(100, 500, 12)),
        pd.date_range("2025", periods=12, freq="h"),
    )
    plan = best(scenarios, terms)
    offer = offer_table(plan.curves, terms, times)
    limits = pd.DataFrame(blocks).groupby(0).agg(capacity_mw=(2, "sum"), min_mw=(3, "max"))
    check_offers(Offers.from_frame(offer), rules, limits)
    assert (offer.groupby("unit")["quantity_mw"].sum() / 12).tolist() == pytest.approx(limits["capacity_mw"].tolist())

    rivals = pd.DataFrame(
        {"time": times.repeat(15), "unit": "r", "price": price.ravel(), "quantity_mw": quantity_mw.ravel()}
    )
    cleared = clear(
        Offers.from_frame(pd.concat([offer.drop(columns="step"), rivals])),
        pd.Series(scenarios.demand_mw[0], times),
        rules.model_copy(update={"steps_per_unit": None, "curve_per": None}),
    )
    award_mw = cleared.awards.query("unit != 'r'").groupby("time")["quantity_mw"].sum().to_numpy()
    assert (cleared.prices["price"] * award_mw - terms.costs.total(award_mw)).sum() == pytest.approx(plan.promised)


def test_markup_by_hand():
    terms = terms_of([("a", 10, 30), ("b", 20, 20)], Rules(floor=0, cap=100))
    found = markup([OfferCurve(np.array([10.0, 30]), np.array([20.0, 50]))], terms)
    # 10 MW at 20 above a cost of 10, and 20 MW at 10 above a cost of 20.
    expected = {
        "above_cost_mw": 30,
        "above_cost_share": 0.6,
        "mean_markup": 400 / 30,
        "mean_markup_pct": 80,
        "max_markup": 20,
    }
    assert found == pytest.approx(expected)
