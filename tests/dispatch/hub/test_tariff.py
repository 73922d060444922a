"""Demand charges, fixed charges, capital costs and efficiencies, against sums by hand."""

from pathlib import Path

import pytest

from ies_ml import InputError
from ies_ml.dispatch.hub import dispatch_hub, make_hub, read_hub_case, schedule_hub
from tests.dispatch.hub.hubs import converter, load, solved, store, supply


def billed(demand, charges, start="2025-01-31T22:00", zone=None, price=10, grid=(), **tables):
    settings = {
        "time": {"start": start, "hours": len(demand), "zone": zone},
        "carriers": ["power"],
        "supplies": {"grid": supply("power", price, demand_charges=charges, **dict(grid))},
        "loads": {"site": load("power", demand)},
    }
    summary = schedule_hub(make_hub(settings | tables)).summary
    assert summary["max_violation"] < 1e-6
    return summary


def test_a_battery_shaves_the_peak_as_far_as_its_energy_goes():
    """2 MWh takes the 9 MW down to 7, and 0.8 each way makes that 3.125 MWh to buy back."""
    battery = store(efficiency=0.8, capacity_mwh=2.5)
    summary = billed([2, 9, 3, 2], {"all": {"price_per_kw": 20}}, "2025-01-10", stores={"battery": battery})
    assert summary["peak_import_mw"] == {"grid": pytest.approx(7)}
    assert summary["cost"] == pytest.approx(7 * 20_000 + 10 * (16 - 2 + 3.125))


def test_each_month_and_each_window_has_its_own_peak():
    charges = {"all": {"price_per_mw": 100}, "late": {"price_per_mw": 7, "during": {"hours": "23:00-01:00"}}}
    summary = billed([5, 3, 4, 8], charges)
    bills = [(bill["charge"], bill["month"], bill["billed_mw"]) for bill in summary["demand_charges"]]
    assert bills == [("all", "2025-01", 5), ("all", "2025-02", 8), ("late", "2025-01", 3), ("late", "2025-02", 4)]
    assert summary["costs"]["demand_charges"] == pytest.approx(1300 + 49)
    assert "Only a part of 2025-01, 2025-02" in summary["cautions"][0]


def test_a_peak_already_set_holds_for_its_month_alone_and_a_minimum_for_all():
    assert billed([5, 3, 4, 2], {"all": {"price_per_mw": 1, "peak_so_far_kw": 6000}})["cost"] == pytest.approx(140 + 10)
    assert billed([5, 3, 4, 2], {"all": {"price_per_mw": 1, "min_mw": 4.5}})["cost"] == pytest.approx(140 + 9.5)


def test_room_under_a_peak_already_set_is_free_to_use():
    def peak_mw(so_far_mw):
        charges = {"all": {"price_per_kw": 20, "peak_so_far_mw": so_far_mw}}
        return billed([4, 4], charges, "2025-01-10", price=[10, 90], stores={"b": store()})["peak_import_mw"]["grid"]

    assert (peak_mw(0), peak_mw(7)) == pytest.approx((4, 7))


def test_a_charge_is_not_due_outside_its_season():
    charges = {"summer": {"price_per_mw": 100, "min_mw": 9, "during": [{"months": "jun-aug"}, {"months": 2}]}}
    assert billed([5, 3, 4, 8], charges)["costs"]["demand_charges"] == pytest.approx(900)


def test_fixed_charges_count_days_by_the_clock():
    grid = {"fixed_charge_per_day": 5, "fixed_charge_per_month": 310}
    summary = billed([0] * 25, {}, "2025-10-26", "Europe/Berlin", grid=grid)
    assert summary["cost"] == summary["costs"]["fixed_charges"] == pytest.approx(5 + 10)


@pytest.mark.parametrize(
    ("initial_mw", "initial_h", "expected"), [(2, 1, [1, 1, 0, 0]), (2, 3, [0] * 4), (2, None, [0] * 4)]
)
def test_a_unit_finishes_the_minimum_time_that_it_began(initial_mw, initial_h, expected):
    engine = converter("gas", {"power": 1}, 3, min_mw=1, min_up_h=3, initial_mw=initial_mw, initial_h=initial_h)
    supplies = {"grid": supply("power", 10), "gas": supply("gas", 50)}
    result = solved(4, supplies=supplies, converters={"engine": engine}, loads={"site": load("power", 3)})
    assert result.schedule.decisions.converted_mw["engine"] == pytest.approx(expected)


def test_a_unit_that_has_just_stopped_rests():
    engine = converter("gas", {"power": 1}, 3, min_mw=1, min_down_h=3, initial_mw=0, initial_h=1)
    supplies = {"grid": supply("power", 90), "gas": supply("gas", 50)}
    result = solved(4, supplies=supplies, converters={"engine": engine}, loads={"site": load("power", 3)})
    assert result.schedule.decisions.converted_mw["engine"] == pytest.approx([0, 0, 3, 3])


def test_efficiencies():
    """10 MWh of gas give 4 of power and 5 of heat. 2 of that heat the works, 1 runs the chiller, and 2 are vented."""
    summary = solved(
        1,
        heat_carriers=["heat"],
        supplies={"gas": supply("gas", 10)},
        converters={
            "engine": converter("gas", {"power": 0.4, "heat": 0.5}),
            "chiller": converter("heat", {"cold": 0.7}),
        },
        loads={"works": load("power", 4), "heating": load("heat", 2), "cooling": load("cold", 0.7)},
        vents={"tower": {"carrier": "heat"}},
    ).summary
    assert summary["overall_efficiency"] == pytest.approx(6.7 / 10)
    assert summary["thermal_efficiency"] == pytest.approx(3 / (3 + 2 + 1))


CASE = """
carriers = ["power"]
discount_rate = 0.1
time = { start = 2025-01-01T00:00:00, hours = 2 }
supplies.grid = { carrier = "power", price_per_mwh = [10, 110] }
loads.site = { carrier = "power", demand_mw = 1 }
[variants.battery]
stores.battery = { carrier = "power", capacity_mwh = 1, power_mw = 1 }
"""


def dispatched(more):
    Path("case.toml").write_text(CASE + more)
    return dispatch_hub(read_hub_case("case.toml"))


def test_a_variant_without_a_capital_cost_is_only_the_cheapest_to_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = dispatched("[variants.dearer]\nsupplies.grid.price_per_mwh = 200\ncapital_cost = 0")
    assert result.summary["cheapest"] == "battery"
    assert "cheapest to run of 3 variants is battery" in str(result)
    assert result.summary["cautions"][0].startswith("There is no capital_cost for battery,")

    page = result._page()
    menus = [
        chart.layout.updatemenus[0] for section in page.sections for chart in section.charts if chart.layout.updatemenus
    ]
    assert {menu.buttons[menu.active].label for menu in menus} == {"battery"}
    assert "CO2" not in " ".join([page.answer, *page.figures, *(section.text for section in page.sections)])


def test_capital_can_outweigh_a_saving_and_adds_up_along_variants(tmp_path, monkeypatch):
    """Over two years at 10 % the annuity is 0.121 / 0.21 of the cost, and two hours are 1 / 4,380 of a year."""
    monkeypatch.chdir(tmp_path)
    more = '[variants.more]\nbased_on = "battery"\ncapital_cost = 438\nlife_years = 1'
    summary = dispatched(f"capital_cost = 876000\nlife_years = 2\n{more}").summary
    base, battery, more = summary["variants"].values()
    assert (summary["cheapest"], summary["cautions"], base["total_cost"]) == ("base", [], pytest.approx(120))
    assert battery["total_cost"] == pytest.approx(20 + 200 * 0.121 / 0.21)
    assert more["capital_cost"] - battery["capital_cost"] == pytest.approx(0.11)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("capital_cost = 5", "Give life_years"),
        ('capital_cost = 5\nlife_years = 5\n[variants.more]\nbased_on = "battery"', "one of its own"),
        ("life_years = 5", "Give capital_cost"),
        ('[variants.more]\nbased_on = "battery"\ncapital_cost = 0', "adds to that of battery"),
    ],
)
def test_half_a_capital_cost_is_refused(tmp_path, monkeypatch, more, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=message):
        dispatched(more)


@pytest.mark.parametrize(
    ("example", "command", "table"),
    [("low-carbon-response", "response", "supplies.grid"), ("stations", "stations", "common.supplies.feeder")],
)
def test_a_study_that_does_not_bill_by_the_month_refuses_a_demand_charge(run, example, command, table):
    run.text("example", example, "case")
    file = Path("case/case.toml")
    file.write_text(f"{file.read_text('utf-8')}\n[{table}.demand_charges.all]\nprice_per_kw = 9", "utf-8")
    assert "takes no demand or fixed charges" in run.error("dispatch", command, "case")
