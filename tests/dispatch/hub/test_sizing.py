"""Sizes against hand sums and PyPSA. With a life of one year and no interest, a capital cost is a yearly cost."""

import json
import logging

import numpy as np
import pandas as pd
import pytest

from ies_ml import InfeasibleError, InputError
from ies_ml.dispatch.hub import HubCase, make_hub, schedule_hub, size_hub
from ies_ml.forecast.typical import typical_and_kept_days
from ies_ml.optimize import SolveOptions
from tests.dispatch.hub.hubs import converter, hub_of, load, random_settings, store, supply
from tests.invariance import write_case

HOUR = np.arange(8760) % 24
DAY = np.arange(8760) // 24


def sized(hours, rate=0.0, days=2, points=0, gap=0.0, step_min=60, **tables):
    case = HubCase({"base": hub_of(hours, step_min, **tables)}, discount_rate=rate)
    summary = size_hub(case, SolveOptions(gap=gap), typical_days=days, front_points=points).summary
    assert summary["max_violation"] < 1e-6
    return summary


def sizing(**keys):
    return {"sizing": {"life_years": 1, **keys}}


def says(summary, words, key="cautions"):
    return any(words in text for text in summary[key])


def assert_estimate_is_exact(summary):
    assert summary["estimate"]["annual_cost"] == pytest.approx(summary["estimate"]["replayed_annual_cost"])


def heating(demand, pump, **more):
    """Heat costs 50 from the boiler, and 20 from the pump."""
    return {
        "supplies": {"grid": supply("power", 60), "gas": supply("gas", 50, 200, limit_mw=200)},
        "converters": {"boiler": converter("gas", {"heat": 1}), "pump": converter("power", {"heat": 3}, 0) | pump},
        "loads": {"heating": load("heat", demand)},
    } | more


def test_a_pump_takes_the_load_that_lasts_long_enough_to_pay():
    """A MW saves 30 an hour, and costs 0.57619 + 0.05 of 200,000 a year. That needs 4,175 h."""
    demand = np.select([HOUR[:240] < 6, HOUR[:240] < 18], [5, 3], 1)
    pump = sizing(max_mw=10, cost_per_kw=200, life_years=2, upkeep_pct=5)
    found = sized(240, rate=0.1, **heating(demand, pump))
    saved = 30 * 365 * (18 * 3 + 6)
    assert found["sizes"] == pytest.approx({"pump": 3})
    assert found["size_units"] == {"pump": "MW"}
    assert found["standing"]["annual_cost"] == pytest.approx(50 * 365 * 72)
    assert found["annual_cost"] == pytest.approx(50 * 365 * 72 - saved + 600_000 * (0.121 / 0.21 + 0.05))
    assert found["payback_years"] == pytest.approx(600_000 / (saved - 30_000))
    assert found["avoided_kg"] == pytest.approx(200 * 365 * 60)
    assert says(found, "scaled to a year")
    assert_estimate_is_exact(found)


@pytest.mark.parametrize(("part", "added_mw"), [({"capacity_mw": 2}, 1), ({"capacity_mw": 2, "enabled": False}, 3)])
def test_capital_is_paid_on_what_is_added(part, added_mw):
    found = sized(24, **heating(3, part | sizing(max_mw=10, cost_per_mw=1000)))
    assert (found["sizes"]["pump"], found["investment"]) == pytest.approx((3, 1000 * added_mw))


def test_an_outage_stays_and_a_derating_scales():
    pump = {"capacity_mw": [2, 1, 0], "enabled": False} | sizing(max_mw=10, cost_per_mw=1000)
    found = sized(3, **heating(3, pump))
    assert (found["sizes"]["pump"], found["running_cost"]) == pytest.approx((6, 2920 * 3 * (20 + 20 + 50)))


@pytest.mark.parametrize(("start_cost", "size_mw", "pumped_mwh"), [(10, 4, 24), (100, 2, 22), (2000, 0, 0)])
def test_a_minimum_output_and_a_start_cost_grow_with_the_size(start_cost, size_mw, pumped_mwh):
    """Above 4 MW the pump could not run at the load of 2 MW. Each MW above 2 saves 30, less its start."""
    pump = {"capacity_mw": 1, "min_mw": 0.5, "start_cost": start_cost, "enabled": False}
    found = sized(12, **heating([0] + [2] * 10 + [6], pump | sizing(max_mw=10, cost_per_mw=1000)))
    running = 26 * 50 - 30 * pumped_mwh + size_mw * start_cost
    assert (found["sizes"]["pump"], found["running_cost"]) == pytest.approx((size_mw, 730 * running))
    assert_estimate_is_exact(found)


def test_a_ramp_and_a_forced_output_grow_with_the_size():
    pump = {"capacity_mw": 1, "ramp_mw_per_h": 0.25, "enabled": False} | sizing(max_mw=20, cost_per_mw=1000)
    assert sized(2, **heating([0, 3], pump))["sizes"]["pump"] == pytest.approx(12)
    pump = {"min_mw": 5, "must_run": True} | sizing(max_mw=10, cost_per_mw=1000)
    assert sized(2, **heating([1, 3], pump))["sizes"]["pump"] == pytest.approx(2)


def arbitrage(battery):
    """1 MW is needed for two hours at 110, after one at 10."""
    parts = {"supplies": {"grid": supply("power", [10, 110, 110])}, "loads": {"works": load("power", [0, 1, 1])}}
    return sized(3, stores={"battery": store(capacity_mwh=0, power_mw=0) | battery}, **parts)


@pytest.mark.parametrize(
    ("part", "keys", "energy_mwh", "power_mw"),
    [
        ({}, {"cost_per_mw": 10}, 2, 2),
        ({}, {"hours": 4}, 8, 2),
        ({}, {"cost_per_mw": 10, "max_mw": 1.5}, 1.5, 1.5),
        ({"capacity_mwh": 1, "power_mw": 0.5}, {}, 4, 2),
        ({"capacity_mwh": 1, "power_mw": 0.5, "charge_mw": 1}, {"cost_per_mw": 10}, 2, 1),
        ({"capacity_mwh": 1, "power_mw": 2, "soh_pct": 80}, {"cost_per_mw": 10}, 2.2, 2),
        ({"soh_pct": 80}, {"cost_per_mw": 10}, 2.5, 2),
        ({"capacity_mwh": 1, "power_mw": 2, "min_mwh": 0.2}, {"cost_per_mw": 10}, 2.5, 2),
        ({"capacity_mwh": 1, "power_mw": 2, "start_mwh": 1, "end_mwh": 0}, {"cost_per_mw": 10}, 2, 2),
    ],
)
def test_a_store_gets_the_energy_and_power_that_it_needs(part, keys, energy_mwh, power_mw):
    found = arbitrage(part | sizing(max_mwh=20, cost_per_mwh=100, **keys))
    assert (found["sizes"]["battery"], found["store_power_mw"]["battery"]) == pytest.approx((energy_mwh, power_mw))
    assert_estimate_is_exact(found)


def test_a_renewable_pays_for_its_own_curtailment_and_may_share_a_name():
    """Beyond 2 MW, a MW saves 0.5 MWh at 60 and curtails 1 MWh at 40."""
    sun = {"carrier": "power", "available_mw": [4, 2], "scale": 0.25, "curtailment_cost_per_mwh": 40}
    found = sized(
        2,
        supplies={"grid": supply("power", 60)},
        renewables={"a": sun | sizing(rated_mw=4, max_mw=10, cost_per_mw=1000)},
        stores={"a": store("heat") | sizing(max_mwh=20, cost_per_mwh=1)},
        loads={"works": load("power", 2)},
    )
    assert found["sizes"] == pytest.approx({"renewables.a": 2, "stores.a": 10})
    assert found["annual_cost"] == pytest.approx(1000 + 4380 * 60)
    assert_estimate_is_exact(found)


def shaving(hours, demand, cost_per_mw, **charge):
    grid = supply("power", 50, demand_charges={"peak": {"price_per_mw": 1000, **charge}}, fixed_charge_per_month=7)
    battery = store(capacity_mwh=0, power_mw=0) | sizing(max_mwh=1, cost_per_mw=cost_per_mw, hours=1)
    return sized(hours, supplies={"grid": grid}, stores={"battery": battery}, loads={"works": load("power", demand)})


@pytest.mark.parametrize(("cost_per_mw", "size"), [(11_000, 1), (13_000, 0)])
def test_each_months_peak_is_billed_once(cost_per_mw, size):
    """One hour of each month is 2 MW above the rest, so a MW saves twelve charges."""
    times = pd.date_range("2025-01-01", periods=8760, freq="h")
    demand = 1.0 + 2 * ((times.day == times.month + 3) & (HOUR == 18))
    found = shaving(8760, demand, cost_per_mw)
    assert found["sizes"]["battery"] == size
    assert found["costs"]["demand_charges"] == pytest.approx(12 * 1000 * (3 - size))
    assert found["costs"]["fixed_charges"] == pytest.approx(12 * 7)
    assert found["peak_import_mw"]["grid"] == pytest.approx(3 - size)
    assert not says(found, "scaled to a year")
    assert_estimate_is_exact(found)


def test_a_window_and_a_part_of_a_month_bear_their_own_charge():
    """The peak of 9 MW is outside the window. Ten days of January bear 10 / 31 of its charge, 36.5 times a year."""
    demand = np.ones(240)
    demand[[24 * 2 + 3, 24 * 6 + 18]] = 9, 3
    found = shaving(240, demand, 100, during={"hours": "17:00-20:00"}, peak_so_far_mw=50)
    assert found["costs"]["demand_charges"] == pytest.approx(2 * 1000 * 10 / 31 * 36.5)
    assert says(found, "peak_so_far_mw", "notes")
    assert_estimate_is_exact(found)


@pytest.mark.parametrize("surplus_price", [0, 0.5])
def test_carbon_steps_on_the_sum_of_the_horizon(surplus_price):
    """The boiler alone emits 96 t in ten days. A MW of pump avoids 48 t, and pays only beyond 36 + 24 t."""
    carbon = {"allowance_t": 36, "price_per_kg": 0.01, "steps": [{"above_t": 24, "price_per_kg": 1}]}
    pump = sizing(max_mw=1, cost_per_mw=36.5 * 240 * (30 + 100))
    demand = 2 + 0.5 * (-1) ** DAY[:240]
    found = sized(240, **heating(demand, pump, carbon=carbon | {"surplus_price_per_kg": surplus_price}))
    assert found["sizes"]["pump"] == pytest.approx(0.75)
    assert found["costs"]["carbon"] == pytest.approx(36.5 * 240)
    assert_estimate_is_exact(found)


def test_certificates_of_one_day_make_up_for_another():
    """The sun shines on every other day. It pays only while it avoids the penalty, up to 0.25 of 2 MW in the mean."""
    sun = {"carrier": "power", "available_mw": DAY[:240] % 2, "scale": 0}
    found = sized(
        240,
        supplies={"grid": supply("power", 50)},
        renewables={"sun": sun | sizing(rated_mw=1, max_mw=2, cost_per_mw=4380 * 80)},
        loads={"works": load("power", 2)},
        vents={"dump": {"carrier": "power"}},
        certificates={"carrier": "power", "quota": 0.25, "price_per_mwh": 10, "penalty_per_mwh": 40},
    )
    assert found["sizes"]["sun"] == pytest.approx(1)
    assert_estimate_is_exact(found)


def test_a_day_that_the_replay_cannot_meet_is_added():
    """On one day the boiler is half out, which is no peak of the load."""
    demand = 4.0 + DAY[:720] % 2 + (DAY[:720] == 3)
    boiler = converter("gas", {"heat": 1}, np.where(np.arange(720) == 24 * 20 + 5, 3, 6))
    parts = heating(demand, sizing(max_mw=10, cost_per_mw=1e6))
    found = sized(720, days=1, **parts | {"converters": parts["converters"] | {"boiler": boiler}})
    assert found["sizes"]["pump"] == pytest.approx(1)
    assert says(found, "2025-01-21", "notes")
    assert says(found, "heat is short by 1 MW at 2025-01-21 05:00")
    assert (found["standing"], found["annual_saving"], found["payback_years"]) == (None, None, None)


def test_a_load_that_no_size_meets_is_named():
    with pytest.raises(InfeasibleError, match=r"heat is short by 2 MW at 2025-01-01 01:00.*largest size"):
        sized(2, **heating([1, 103], sizing(max_mw=1, cost_per_mw=1)))


def weekly_sun(**more):
    sun = {"carrier": "power", "available_mw": 5.0 * (DAY[:240] % 5 == 0)}
    tank = store(capacity_mwh=0, power_mw=0) | sizing(max_mwh=200, cost_per_mwh=10, cost_per_mw=10)
    return {"renewables": {"sun": sun}, "stores": {"tank": tank}, "loads": {"works": load("power", 1)}} | more


def test_a_store_of_many_days_gets_a_caution_or_the_whole_horizon():
    parts = weekly_sun(supplies={"grid": supply("power", 50)})
    assert says(sized(240, **parts), "cannot value tank")
    assert sized(240, days="all", **parts)["sizes"]["tank"] == pytest.approx(96)
    islanded = sized(240, **weekly_sun())
    assert (islanded["sizes"]["tank"], islanded["estimate"]["days"]) == (pytest.approx(96), None)


def test_sizes_that_replay_worse_are_not_recommended():
    """The store that stands already carries the sun to the dull days, on which the days alone would run an engine."""
    parts = weekly_sun(supplies={"grid": supply("power", 50), "gas": supply("gas", 10)})
    parts["stores"] = {"tank": store(capacity_mwh=100)}
    parts["converters"] = {"engine": converter("gas", {"power": 1}, 0, **sizing(max_mw=5, cost_per_mw=1000))}
    found = sized(240, **parts)
    assert (found["sizes"], found["annual_saving"]) == ({"engine": 0}, 0)
    assert says(found, "replay at 1,000 a year more")
    parts["converters"]["engine"]["sizing"]["min_mw"] = 1
    forced = sized(240, **parts)
    assert forced["annual_saving"] == pytest.approx(-1000)
    assert says(forced, "cost 1,000 a year more")


def test_the_front_runs_from_least_cost_to_least_carbon():
    """Each MW of pump avoids 1,752 t, saves 262,800 and costs 300,000."""
    points = sized(240, points=3, **heating(2, sizing(max_mw=5, cost_per_mw=300_000)))["front"]
    assert [point["sizes"]["pump"] for point in points] == pytest.approx([0, 1, 2])
    assert [point["emissions_kg"] for point in points] == pytest.approx([3_504_000, 1_752_000, 0], abs=1e-3)
    assert [point["annual_cost"] - 876_000 for point in points] == pytest.approx([0, 37_200, 74_400], abs=1e-3)
    assert [point["replayed"] for point in points] == [True, False, False]


@pytest.mark.parametrize("gap", [0, 0.2])
def test_a_long_replay_of_a_committed_unit_is_within_its_gap_of_the_optimum(gap):
    rng = np.random.default_rng(0)
    unit = {"capacity_mw": 4, "min_mw": 2, "min_up_h": 18, "min_down_h": 12, "start_cost": 40}
    parts = heating(rng.uniform(0.5, 5, 60), unit | sizing(max_mw=4, cost_per_mw=1), vents={"air": {"carrier": "heat"}})
    parts["stores"] = {"tank": store("heat", capacity_mwh=3)}
    best = schedule_hub(hub_of(360, 360, **parts), SolveOptions(gap=0)).accounts.cost * 8760 / 360
    found = sized(360, step_min=360, gap=gap, **parts)
    assert best * (1 - 1e-6) <= found["annual_cost"] <= best / (1 - found["gap"]) * (1 + 1e-6)


@pytest.mark.parametrize(
    ("battery", "words"),
    [
        (
            store() | sizing(max_mwh=5, cost_per_mwh=1),
            "stores.battery.sizing: its largest size, 5 MWh, is below the 10",
        ),
        (store() | sizing(min_mwh=30, max_mwh=20, cost_per_mwh=1), "is above its largest"),
        (store() | sizing(max_mwh=20), "costs nothing"),
        (sizing(max_mwh=20, cost_per_mwh=1), "Give hours, or cost_per_mw"),
        (sizing(max_mwh=20, cost_per_mwh=1, enabled=False), "No part has a range"),
        (sizing(max_kwhh=20), "Did you mean 'max_"),
    ],
)
def test_a_range_that_does_not_fit_is_refused(battery, words):
    with pytest.raises(InputError, match=words):
        arbitrage(battery)


def test_the_command_sizes_a_variant_and_dispatch_passes_over_the_ranges(run, tmp_path):
    parts = heating(3, sizing(max_kw=10_000, cost_per_kw=1))
    settings = {"time": {"hours": 2}, "carriers": ["power", "gas", "heat"], **parts}
    case = write_case(tmp_path / "case", settings | {"variants": {"more": {"loads": {"heating": {"scale": 2}}}}})
    run.json("planning", "hub", case, "--variant", "more", "--typical-days", "all", "--out", tmp_path / "out")
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["sizes"]["pump"] == pytest.approx(6)
    assert says(summary, "no discount_rate")
    assert run.json("dispatch", "hub", case)["variants"]["base"]["cost"] == pytest.approx(2 * 3 * 50)


@pytest.mark.parametrize("wrong", [{"variant": "bass"}, {"typical_days": 0}, {"typical_days": "most"}, {"seed": -1}])
def test_a_wrong_argument_is_named(wrong):
    with pytest.raises(InputError, match=next(iter(wrong))):
        size_hub(HubCase({"base": hub_of(1, **heating(1, {}))}), **wrong)


def test_days_keep_each_seasons_hours_across_a_clock_change_and_come_near_the_sums():
    times = pd.date_range("2025-03-01", "2025-05-01", freq="h", tz="Europe/Berlin", inclusive="left")
    values = np.random.default_rng(0).exponential(size=61)[times.day_of_year - 60]
    months = times.month.to_numpy()
    short_day = int(np.flatnonzero(times.day == 30)[0])
    days = typical_and_kept_days(times, [values], 6, [short_day + 5], months)
    assert (slice(short_day, short_day + 23), 1) in days
    for month in (3, 4):
        hours = sum(day.weight * len(times[day.steps]) for day in days if months[day.steps.start] == month)
        assert hours == pytest.approx((months == month).sum())
    assert sum(day.weight * values[day.steps].sum() for day in days) == pytest.approx(values.sum(), rel=2e-3)


def test_a_carrier_may_have_no_plant_yet():
    parts = heating(3, sizing(max_mw=5, cost_per_mw=1))
    del parts["converters"]["boiler"]
    found = sized(2, **parts)
    assert (found["sizes"]["pump"], found["standing"]) == (pytest.approx(3), None)
    assert says(found, "heat is short by 3 MW")


@pytest.mark.parametrize("seed", range(4))
def test_the_model_of_sizes_agrees_with_the_replay_on_any_hub(seed):
    settings = random_settings(seed)
    settings["renewables"]["sun"] |= sizing(rated_mw=6, max_mw=20, cost_per_mw=1e5)
    for place, part in enumerate(settings["converters"].values()):
        part |= sizing(max_mw=12, cost_per_mw=3e4) | {"enabled": bool(place % 2)}
    for place, part in enumerate(settings["stores"].values()):
        part |= sizing(max_mwh=30, cost_per_mwh=3e3, cost_per_mw=1e3) | {"enabled": bool(place % 2)}
    assert_estimate_is_exact(sized(points=3, **settings))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_free_sizes_match_pypsa(caplog):
    """A fortnight with sun, a heat pump and a battery from nothing. PyPSA rates a link on its input."""
    import pypsa

    caplog.set_level(logging.ERROR)
    rng = np.random.default_rng(0)
    times = pd.date_range("2025-01-01", periods=336, freq="h")
    sun = np.sin(np.pi * (HOUR[:336] - 6) / 12).clip(0) * rng.uniform(0.3, 1, 336)
    price = rng.uniform(30, 60, 336) + 150 * (HOUR[:336] > 16)
    power, heat = rng.uniform(2, 6, (2, 336))
    costs = {"life_years": 2}
    annuity = 0.121 / 0.21
    settings = {
        "carriers": ["power", "gas", "heat"],
        "supplies": {"grid": supply("power", price), "gas": supply("gas", 40)},
        "renewables": {
            "sun": {"carrier": "power", "available_mw": sun, "enabled": False}
            | sizing(rated_mw=1, max_mw=99, cost_per_kw=130, **costs)
        },
        "converters": {
            "boiler": converter("gas", {"heat": 0.9}),
            "pump": converter("power", {"heat": 3}, 0, **sizing(max_mw=99, cost_per_kw=150, **costs)),
        },
        "stores": {
            "battery": store(efficiency=0.9, enabled=False, loss_per_h=0.001)
            | sizing(max_mwh=999, cost_per_kwh=60, hours=4, **costs)
        },
        "loads": {"works": load("power", power), "heating": load("heat", heat)},
    }
    case = HubCase({"base": make_hub(settings, pd.DataFrame({"time": times}))}, discount_rate=0.1)
    found = size_hub(case, typical_days="all", front_points=0).summary

    network = pypsa.Network()
    network.set_snapshots(times)
    network.snapshot_weightings["objective"] = 8760 / 336
    network.add("Bus", ["power", "gas", "heat"])
    free = {"p_nom_extendable": True}
    network.add("Generator", "grid", bus="power", p_nom=999, marginal_cost=pd.Series(price, times))
    network.add("Generator", "gas", bus="gas", p_nom=999, marginal_cost=40)
    network.add("Generator", "sun", bus="power", p_max_pu=pd.Series(sun, times), capital_cost=130e3 * annuity, **free)
    network.add("Link", "boiler", bus0="gas", bus1="heat", efficiency=0.9, p_nom=100 / 0.9)
    network.add("Link", "pump", bus0="power", bus1="heat", efficiency=3, capital_cost=3 * 150e3 * annuity, **free)
    battery = {"efficiency_store": 0.9, "efficiency_dispatch": 0.9, "standing_loss": 0.001, "max_hours": 4, **free}
    battery |= {"cyclic_state_of_charge": True, "capital_cost": 4 * 60e3 * annuity}
    network.add("StorageUnit", "battery", bus="power", **battery)
    network.add("Load", "works", bus="power", p_set=pd.Series(power, times))
    network.add("Load", "heating", bus="heat", p_set=pd.Series(heat, times))
    network.optimize(include_objective_constant=False, log_to_console=False)
    expected = {
        "sun": network.generators.p_nom_opt["sun"],
        "pump": 3 * network.links.p_nom_opt["pump"],
        "battery": 4 * network.storage_units.p_nom_opt["battery"],
    }
    assert all(1 < size < 99 for size in expected.values())
    assert found["sizes"] == pytest.approx(expected, rel=1e-5)
    assert found["annual_cost"] == pytest.approx(network.objective, rel=1e-7)
