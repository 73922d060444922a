"""Every decision, sum and traced kg of a hub's result is checked."""

from dataclasses import replace

from ies_ml.dispatch.hub import backtest_hub, block_result, hub_block, solve_hubs
from ies_ml.dispatch.hub.backtest.result import Played
from ies_ml.dispatch.hub.check import check_result
from tests.corruption import uncaught
from tests.dispatch.hub.days import case_of, loads_of, site
from tests.dispatch.hub.hubs import converter, hub_of, load, store, supply


def test_no_figure_can_be_wrong_unnoticed():
    charges = {"demand_charges": {"all": {"price_per_mw": 20}}, "fixed_charge_per_day": 240}
    flexible = {"share": 0.1, "cost_per_mwh": 15}
    engine = converter("gas", {"power": 0.4, "heat": 0.5}, 3, min_mw=1, start_cost=9, initial_mw=0, cost_per_mwh=2)
    hub = hub_of(
        3,
        supplies={"grid": supply("power", [40, 200, 90], 500, limit_mw=9, **charges), "gas": supply("gas", 30, 200)},
        sales={"grid": {"carrier": "power", "price_per_mwh": 10, "limit_mw": 1, "credit_kg_per_mwh": 99}},
        renewables={"sun": {"carrier": "power", "available_mw": [12, 0, 1], "curtailment_cost_per_mwh": 5}},
        converters={"engine": engine},
        stores={"battery": store(efficiency=0.9, power_mw=1, loss_per_h=0.02, start_mwh=2, start_carbon_kg_per_mwh=99)},
        loads={
            "works": load("power", 6, shed=flexible, shift=flexible),
            "heating": load("heat", 1, substitutes={"power": flexible | {"ratio": 0.5}}),
        },
        vents={"tower": {"carrier": "heat"}},
        captures={"amine": {"converters": ["engine"], "fuel": "gas", "flue_kg_per_mwh": 200, "share": 0.5}},
        carbon={"price_per_kg": 0.1, "allowance_kg": 300},
        certificates={"carrier": "power", "quota": 0.4, "price_per_mwh": 5, "offset_kg_per_mwh": 20},
    )
    block = hub_block(hub)
    result = block_result(block, solve_hubs(block.model(), [block]))
    modelled = block._modelled()
    # The solver's word, the check's own, and a carrier that does not flow.
    excused = ["^solution", "^prices", "^violations", "cold$"]
    assert uncaught(result, lambda one: check_result(one.schedule, one.accounts, one.carbon, modelled), excused) == []


def test_no_decision_of_a_backtest_can_be_wrong_unnoticed():
    series = loads_of(0)
    schedule = backtest_hub(case_of(site(), series), "2025-02-02", forecast=series)._schedules["naive"]
    assert uncaught(schedule, lambda one: Played(replace(one), []).violations, ["^hub"]) == []
