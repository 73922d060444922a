"""A bid's check catches a wrong offer, promise, award or account.

Clearing, patterns and forecasts have no check of their own. A settlement is a clearing, and is checked here.
"""

import pytest

from ies_ml.market.bidding.check import check_plan, check_shares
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
