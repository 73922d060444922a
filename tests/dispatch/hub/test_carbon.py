import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ies_ml import InputError
from ies_ml.dispatch.hub import dispatch_hub, read_hub_case, schedule_hub
from tests.dispatch.hub.hubs import converter, load, random_hub, solved, store, supply
from tests.invariance import write_case


def steps(*pairs):
    return [{"above_kg": kg, "price_per_t": price} for kg, price in pairs]


RISING = {"price_per_t": 100, "steps": steps((1000, 150), (2000, 200), (3000, 250), (4000, 300))}
REWARDING = RISING | {"surplus_price_per_t": 120, "surplus_steps": steps((1000, 160))}


@pytest.mark.parametrize(
    ("carbon", "costs"),
    [
        (RISING, {-1500: -150, -1: -0.1, 0: 0, 1: 0.1, 999: 99.9, 1000: 100, 1001: 100.15, 1999: 249.85, 2001: 250.2}),
        (RISING, {2999: 449.8, 3001: 450.25, 3999: 699.75, 4001: 700.3, 9000: 2200}),
        (RISING | {"surplus_price_per_t": 0}, {-1500: 0, -1: 0, 1: 0.1}),
        (REWARDING, {-1500: -200, -1001: -120.16, -999: -119.88, -1: -0.12, 1: 0.1, 1001: 100.15, 4001: 700.3}),
    ],
)
def test_carbon_costs_the_hand_sum_on_both_sides_of_every_step(carbon, costs):
    for traded_kg, cost in costs.items():
        # Each MWh brings 1,200 kg and is allowed 200, on top of 2,000 kg for the horizon.
        supplies = {"grid": supply("power", 0, 1200, allowance_kg_per_mwh=200, limit_mw=20)}
        loads = {"l": load("power", (traded_kg + 2000) / 1000)}
        result = solved(1, supplies=supplies, loads=loads, carbon=carbon | {"allowance_kg": 2000})
        assert (result.accounts.cost, result.solution.objective) == pytest.approx((cost, cost), abs=1e-6)
        assert result.accounts.traded_kg == pytest.approx(traded_kg, abs=1e-6)


def test_a_clean_supply_takes_over_at_the_step_that_makes_it_cheaper():
    supplies = {"coal": supply("power", 0, 1000), "hydro": supply("power", 170)}
    result = solved(1, supplies=supplies, loads={"l": load("power", 5)}, carbon=RISING)
    assert (result.accounts.emissions_kg, result.prices["power"].item()) == pytest.approx((2000, 170))


def test_a_falling_price_asks_for_limits():
    with pytest.raises(InputError, match=r"supplies\.grid needs a limit"):
        solved(1, supplies={"grid": supply("power", 0, 500)}, loads={"l": load("power", 1)}, carbon=REWARDING)


@pytest.mark.parametrize(("sun_mw", "cost"), [(0, 240), (2.9, 8), (3, 0), (3.1, -5), (10, -350), (14, -350)])
def test_certificates_earn_above_the_quota_and_pay_a_penalty_below(sun_mw, cost):
    result = solved(
        1,
        supplies={"grid": supply("power", 1, 500)},
        renewables={"sun": {"carrier": "power", "available_mw": sun_mw}},
        loads={"l": load("power", 10)},
        certificates={"carrier": "power", "quota": 0.3, "price_per_mwh": 50, "penalty_per_mwh": 30}
        | {"offset_kg_per_mwh": 100},
        carbon={"price_per_kg": 0.01},
    )
    emitted_kg, accounts = 500 * max(10 - sun_mw, 0), result.accounts
    assert (accounts.costs["certificates"], accounts.costs["carbon"]) == pytest.approx((cost, (emitted_kg - 300) / 100))
    assert (accounts.emissions_kg, accounts.accounted_kg) == pytest.approx((emitted_kg, emitted_kg - 300))


def test_a_sale_is_credited_in_the_accounts_but_not_in_the_air():
    result = solved(
        1,
        supplies={"gas": supply("gas", 10, 200)},
        converters={"engine": converter("gas", {"power": 0.4}, 2)},
        sales={"grid": {"carrier": "power", "price_per_mwh": 90, "credit_kg_per_mwh": 300}},
    )
    assert (result.accounts.emissions_kg, result.accounts.accounted_kg) == pytest.approx((1000, 400))
    assert result.summary["traced_kg"]["sales"] == pytest.approx(1000)


@pytest.mark.parametrize(
    ("more", "expected"), [({}, [250, 250]), ({"carbon_shares": {"power": 0.75, "heat": 0.25}}, [500, 100])]
)
def test_a_converter_splits_all_its_carbon_by_energy_unless_told(more, expected):
    engine = converter("gas", {"power": 0.3, "heat": 0.5}, **more)
    loads = {"a": load("power", 3), "b": load("heat", 5)}
    result = solved(1, supplies={"gas": supply("gas", 1, 200)}, converters={"engine": engine}, loads=loads)
    assert result.carbon.intensity_kg_per_mwh[["power", "heat"]].iloc[0].tolist() == pytest.approx(expected)


def test_a_store_carries_its_carbon_through_both_losses():
    # 5 MWh at 400 kg become 4 in store and 3.2 out, which mix with 0.8 at 100 kg.
    supplies, battery = {"g": supply("power", [10, 90], [400, 100])}, store(efficiency=0.8, charge_mw=5, start_mwh=0)
    carbon = solved(2, supplies=supplies, stores={"b": battery}, loads={"l": load("power", [0, 4])}).carbon
    assert carbon.stored_kg["b"].tolist() == pytest.approx([2000, 0])
    assert carbon.intensity_kg_per_mwh["power"].tolist() == pytest.approx([400, (2000 + 80) / 4])


def test_a_store_that_ends_as_it_starts_opens_with_the_carbon_that_it_closes_with():
    supplies = {"g": supply("power", [90, 10], [0, 400])}
    battery = store(start_mwh=10, loss_per_h=0.1)
    carbon = solved(2, supplies=supplies, stores={"b": battery}, loads={"l": load("power", [9, 0])}).carbon
    assert (carbon.initial_kg["b"], carbon.intensity_kg_per_mwh["power"].iloc[0]) == pytest.approx((4000, 400))
    assert carbon.ended_kg["leaks", "b"].tolist() == pytest.approx([400, 0])


def test_capture_is_limited_by_the_flue_and_its_own_energy_counts():
    capture = {"converters": ["boiler"], "fuel": "gas", "flue_kg_per_mwh": 200, "share": 0.9}
    result = solved(
        2,
        supplies={"gas": supply("gas", 0, 200), "grid": supply("power", 0, 500)},
        converters={"boiler": converter("gas", {"heat": 0.8})},
        captures={"amine": capture | {"capacity_kg_per_h": 1000, "inputs_kwh_per_kg": {"power": 0.2}}},
        loads={"l": load("heat", [4, 8])},
        carbon={"price_per_kg": 1},
    )
    assert result.accounts.captured_kg == pytest.approx(900 + 1000)
    assert result.carbon.intensity_kg_per_mwh["heat"].tolist() == pytest.approx([(100 + 90) / 4, (1000 + 100) / 8])


def test_energy_burnt_in_a_loop_keeps_its_carbon_in_the_books():
    loop = {"there": converter("power", {"gas": 0.5}), "back": converter("gas", {"power": 0.5})}
    result = solved(1, supplies={"grid": supply("power", -10, 100, limit_mw=3)}, converters=loop)
    assert result.summary["traced_kg"]["loops"] == pytest.approx(300)


@pytest.mark.slow
@settings(max_examples=40)
@given(st.integers(0, 10**6))
def test_energy_and_carbon_are_conserved_in_random_hubs(seed):
    result = schedule_hub(hub := random_hub(seed))
    made, carbon = result.schedule.decisions, result.carbon
    assert result.summary["max_violation"] < 1e-6, result.violations
    entered = sum(part.carbon_kg_per_mwh * made.bought_mw[name] for name, part in hub.supplies.items())
    entered += sum(part.carbon_kg_per_mwh * made.converted_mw[name] for name, part in hub.converters.items())
    entered_kg = hub.step_h * np.sum(entered - sum(made.captured_kg_per_h.values()))
    stored_kg = carbon.stored_kg.iloc[-1].sum() - carbon.initial_kg.sum()
    assert carbon.ended_kg.to_numpy().sum() + stored_kg == pytest.approx(entered_kg, rel=1e-6, abs=1e-6)
    assert result.accounts.emissions_kg == pytest.approx(entered_kg, rel=1e-6, abs=1e-6)


def green(hours, sun_mw, **more):
    """A certificate earns 20, and a quarter of the load's 2 MW is due."""
    parts = {
        "supplies": {"grid": supply("power", 60)},
        "renewables": {"sun": {"carrier": "power", "available_mw": sun_mw}},
        "loads": {"l": load("power", 2)},
        "vents": {"dump": {"carrier": "power"}},
        "certificates": {"carrier": "power", "quota": 0.25, "price_per_mwh": 20},
    }
    return solved(hours, **parts | more)


@pytest.mark.parametrize(
    ("more", "earned_mwh", "cost"),
    [
        ({}, 2, 120 - 20 * (2 - 1)),
        ({"stores": {"battery": store()}}, 4, -20 * (4 - 1)),
        ({"sales": {"out": {"carrier": "power", "price_per_mwh": 0, "limit_mw": [3, 0]}}}, 5, 120 - 20 * (5 - 1)),
        ({"renewables": {"sun": {"carrier": "power", "available_mw": [9, 0], "curtailment_cost_per_mwh": 5}}}, 2, 100),
    ],
)
def test_vented_power_earns_no_certificate_at_once_or_through_a_store(more, earned_mwh, cost):
    accounts = green(2, [9, 0], **more).accounts
    assert (accounts.certificates_earned_mwh, accounts.cost) == pytest.approx((earned_mwh, cost))


def test_certificates_for_power_that_is_turned_into_vented_heat_get_a_caution():
    result = green(1, 9, converters={"boiler": converter("power", {"heat": 1})}, vents={"tower": {"carrier": "heat"}})
    assert "earns certificates in boiler while what that makes is vented" in result.summary["cautions"][0]


def test_a_day_of_a_longer_case_gets_its_share_of_the_allowance_and_the_steps(tmp_path):
    """A day emits 12 t. It gets 10 t of the 100, and pays 0.1 a kg for the next tonne and 0.3 beyond."""
    settings = {
        "carriers": ["power"],
        "time": {"start": "2025-01-01T00:00", "hours": 240},
        "supplies": {"grid": supply("power", 1, 500)},
        "loads": {"l": load("power", 1)},
        "carbon": {"price_per_kg": 0.1, "allowance_t": 100, "steps": [{"above_t": 10, "price_per_kg": 0.3}]},
        "variants": {"ample": {"carbon": {"allowance_t": 3650}, "capital_cost": 0}},
    }
    summary = dispatch_hub(read_hub_case(write_case(tmp_path, settings), first="2025-01-03", last="2025-01-03")).summary
    assert [variant["allowance_kg"] for variant in summary["variants"].values()] == pytest.approx([10_000, 365_000])
    assert summary["variants"]["base"]["costs"]["carbon"] == pytest.approx(400)
    assert sum("10 % of the case" in note for note in summary["notes"]) == 1
    assert [caution[:26] for caution in summary["cautions"]] == ["ample: carbon.allowance_kg"]
