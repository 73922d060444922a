import pytest

from ies_ml.optimize.assurance import breach_cautions
from ies_ml.trading.check import violations
from ies_ml.trading.outcomes import Outcomes
from ies_ml.trading.site import Site
from ies_ml.trading.timeline import Timeline
from tests.corruption import uncaught
from tests.trading.sites import MARKETS, WEAR, Erratic, make_case, random_market, run_policy

BATTERY = {
    "capacity_mwh": 2,
    "charge_efficiency": 0.9,
    "min_soc_pct": 10,
    "end_of_day_soc_pct": 40,
    "cycles_per_day": 3,
}


def played(folder, wear=None):
    costs = {"wear_per_mwh": None, "cost_per_mwh": 30_000} if wear else {"wear_per_mwh": 6}
    plant = {"power": "wind", "capacity_mw": 3, "premium_per_mwh": 4}
    markets = MARKETS | {"real_time": {"price": "live", "lead_min": 0}}
    battery = BATTERY | costs | {"fade_pct_per_year": 30}
    case = make_case(
        folder, random_market(0, 3), battery, plant=plant, wear=wear, connection={"export_mw": 3}, **markets
    )
    result = run_policy(case, Erratic(case, 0), "2025-01-02", "2025-01-03")
    timeline = Timeline.of(case, *result.tables["schedule"]["time"].dt.normalize().iloc[[0, -1]])
    answer = {"schedule": result.tables["schedule"], "totals": result.summary["by_market"]["strategy"]}

    def check(answer, **changes):
        site = Site.of(case._settings.model_copy(update=changes))
        return violations(answer["schedule"], answer["totals"], Outcomes.of(timeline), timeline, site)

    return case._settings, answer, check


@pytest.mark.parametrize("wear", [None, WEAR])
def test_every_part_of_a_schedule_and_its_accounts_is_checked(tmp_path, wear):
    _, answer, check = played(tmp_path, wear)
    assert uncaught(answer, check, excused=["_price$"]) == []  # The prices only repeat the case's.


def test_a_schedule_is_caught_by_rules_that_it_was_not_made_for(tmp_path):
    settings, answer, check = played(tmp_path)
    longer = {name: one.model_copy(update={"hold_h": 10}) for name, one in settings.reserves.items()}
    stricter = {
        "the limit on cycles": {"battery": settings.battery.model_copy(update={"cycles_per_day": 1})},
        "the end of the day": {
            "battery": settings.battery.model_copy(update={"end_of_day_soc_pct": 60, "start_soc_pct": 40})
        },
        "the connection's limits": {"connection": settings.connection.model_copy(update={"export_mw": 2})},
        "the energy of the reserves": {"reserves": longer},
    }
    for rule, changes in stricter.items():
        assert breach_cautions({"It": {rule: check(answer, **changes)[rule]}}), rule
