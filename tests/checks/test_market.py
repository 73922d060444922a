"""A bid's check catches a wrong offer, promise, award or account.

Clearing, patterns and forecasts have no check of their own. A settlement is a clearing, and is checked here.
"""

from dataclasses import replace
from datetime import time

import pytest

from ies_ml.market import CostBlock
from ies_ml.market.bidding.check import check_plan, check_shares, check_units
from ies_ml.market.bidding.day import BiddingDay
from ies_ml.market.bidding.optimiser import optimise
from ies_ml.market.bidding.settlement import settle
from ies_ml.market.bidding.splitting import offer_table
from ies_ml.market.rivals.custom import any_forecasts_of
from ies_ml.optimize import SolveOptions
from tests.corruption import uncaught
from tests.market.tiny import LastDays, case_of, market_of, random_tables


@pytest.mark.parametrize("money", [1, 1e-4])
@pytest.mark.parametrize("method", ["fast", "milp"])
def test_each_part_of_a_bid_and_of_its_settlement_is_checked(method, money):
    forecasts = any_forecasts_of(LastDays(), market_of(*random_tables(0), money))
    today = BiddingDay.of(forecasts, 3, case_of(money, method=method))
    terms = today.terms
    plan = optimise(today.scenarios, terms, today.labels, SolveOptions(gap=0))

    def check(answer):
        violations = check_plan(answer["plan"], answer["settled"], terms)
        return violations | check_shares(answer["offer"], answer["plan"].curves, terms, today.times)

    answer = {
        "plan": plan,
        "settled": settle(plan.curves, plan.scenarios, terms),
        "offer": offer_table(plan.curves, terms, today.times),
    }
    # The scenarios are the question, the gap is the solver's to prove, and a step's number is only its name.
    assert uncaught(answer, check, ["^plan.scenarios", "^plan.gap", "^offer.step"]) == []


@pytest.mark.parametrize("curve_per", ["day", "period"])
def test_each_units_limits_and_costs_in_each_period_are_checked(curve_per):
    case = case_of()
    afternoon = CostBlock(unit="north", time="12:00", cost=25, capacity_mw=30, available_mw=22, self_scheduled_mw=6)
    rules = case.rules.model_copy(update={"curve_per": curve_per})
    night = [block.model_copy(update={"time": time(0)}) for block in case.units]
    units = (*night, afternoon, night[1].model_copy(update={"time": time(12)}))
    case = case.model_copy(update={"units": units, "rules": rules})
    today = BiddingDay.of(any_forecasts_of(LastDays(), market_of(*random_tables(0))), 3, case)
    plan = optimise(today.scenarios, today.terms, today.labels, SolveOptions(gap=0))
    offer = offer_table(plan.curves, today.terms, today.times)

    def broken(blocks=today.blocks, terms=today.terms):
        return {rule for rule, breach in check_units(offer, blocks, terms, today.times).items() if breach > 1e-9}

    assert broken() == set()
    assert "the units' availability" in broken(today.blocks.replace({"available_mw": {22: 21}}))
    assert broken(today.blocks.replace({"self_scheduled_mw": {6: 7}})) == {"the self-scheduled output"}
    assert broken(today.blocks.replace({"cost": {25: 26}})) == {"the periods' costs"}
    assert broken(today.blocks.assign(min_mw=99)) == {"the minimum outputs"}
    wider = case.model_copy(update={"rules": rules.model_copy(update={"min_step_mw": 99})})
    assert broken(terms=replace(today.terms, case=wider)) == {"the least width of a step"}
