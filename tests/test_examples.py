"""What the examples come to, as the manual runs them."""

import pandas as pd
import pytest


def test_the_readme_goes_from_short_tests_to_modules(manual):
    (chosen,), (ran,) = manual.runs("README.md", "battery select"), manual.runs("README.md", "battery screen")
    table = ran.table("estimates").set_index("cell_id")
    true_pct = 100 * pd.read_csv(manual.page("README.md") / "lot" / "lab.csv", index_col="cell_id")["capacity_ah"] / 5
    assert sorted(table.index[table["status"] == "measured"]) == sorted(chosen.summary["cells"])
    assert (table["soh_pct"] - true_pct).abs().mean() < 2
    assert len(ran.summary["modules"]) >= 2


def test_exports_go_to_modules(manual):
    measured, ran = manual.runs("battery.md", "battery screen")
    summary = ran.summary
    assert "simulated" in ran.printed
    assert (measured.summary["n_measured"], len(summary["estimates"])) == (48, 40)
    assert len(summary["modules"]) >= 2
    placed = [cell for module in summary["modules"] for cell in module["cells"]]
    usable = [row["cell_id"] for row in summary["estimates"] if row["grade"] in ("reuse", "second_life")]
    assert sorted(placed + summary["leftovers"]) == sorted(usable)


def test_the_readme_goes_from_offers_to_a_valid_bid(manual, run):
    (ran,), folder = manual.runs("README.md", "market bid"), manual.page("README.md")
    assert "simulated" in ran.printed
    assert {"expected_profit", "status", "gap", "max_violation"} <= set(ran.summary)
    assert list(ran.table("offer")) == ["time", "unit", "step", "price", "quantity_mw"]
    cleared = run.json("market", "clear", ran.folder / "offer.csv", "--demand", 150, "--case", folder / "market")
    assert cleared["n_short"] == 0
    assert ran.summary["track_record"]["n_days"] > 0
    assert (
        ran.summary["track_record"]["first_day"]
        > run.json("info", "market-example")["training_range"]["last_disclosed_day"]
    )


def test_the_readme_forecasts_tomorrow(manual, run):
    (ran,), folder = manual.runs("README.md", "forecast predict"), manual.page("README.md")
    assert ran.printed.count("simulated") == 1
    forecast, scenarios = ran.table("forecast"), ran.table("scenarios")
    assert list(forecast)[:6] == ["id", "issued", "time", "q0.1", "q0.5", "q0.9"]
    assert (len(forecast), forecast["time"].str[:10].unique().tolist()) == (24, ["2025-05-01"])
    assert scenarios.groupby("time")["probability"].sum().tolist() == pytest.approx([1] * 24)
    assert run.json("info", folder / "wind.safetensors")["kind"] == "forecast"

    model = [folder / "farm" / "series.csv", "--model", folder / "wind.safetensors"]
    assert "Leave --horizon out" in run.error("forecast", "evaluate", *model, "--horizon", "48h")
    assert "earlier --until" in run.error("forecast", "evaluate", *model)
    assert "--issued is 'noon'" in run.error("forecast", "predict", *model, "--issued", "noon")


def test_the_wind_farm_replays_a_day(manual):
    (ran,) = manual.runs("wind-storage.md", "dispatch wind-storage")
    summary = ran.summary
    profit = {name: variant["profit"] for name, variant in summary["variants"].items()}
    assert list(profit) == ["no_battery", "equal_split", "rotation", "hindsight"]
    assert max(profit, key=profit.get) == "hindsight"
    assert (summary["status"], summary["max_violation"] < 1e-6, summary["simulated"]) == ("optimal", True, True)
    assert len(ran.table("steps")) == 4 * 96
    assert "state of charge" in ran.report


def test_the_hydrogen_park_runs_its_five_variants(manual):
    ran, _ = manual.runs("hub.md", "dispatch hub")
    summary = ran.summary
    assert "made up" in ran.printed
    base, stepped, certified, cascade, flywheel = summary["variants"].values()
    assert (summary["status"], summary["max_violation"] < 1e-6, summary["gap"] <= 1e-4) == ("optimal", True, True)
    assert stepped["emissions_kg"] < base["emissions_kg"] == base["accounted_kg"]
    assert certified["accounted_kg"] < certified["emissions_kg"]
    assert flywheel["cost"] < cascade["cost"] < certified["cost"] < stepped["cost"]
    assert flywheel["settling_98_s"] < base["settling_95_s"] == pytest.approx(3 * 0.426, rel=0.01)
    for name in ("schedule", "prices", "intensity", "carbon"):
        table = ran.table(name)
        assert (list(table)[:2], len(table)) == (["variant", "time"], 5 * 24)
    assert '"sankey"' in ran.report
    for key in ("thermal_efficiency", "overall_efficiency"):
        assert certified[key] < cascade[key] < 1


def test_the_campus_is_planned_for_tomorrow_and_run_day_by_day(manual):
    _, ran = manual.runs("hub.md", "dispatch hub")
    assert ran.summary["variants"]["base"]["n_scenarios"] == 10
    assert ran.table("commitments")["time"].str[:10].tolist() == ["2026-01-01"] * 24

    (ran,) = manual.runs("hub-backtest.md", "dispatch backtest")
    cost = ran.summary["cost"]
    assert "simulated" in ran.printed
    assert cost["hindsight"] <= min(cost["strategy"], cost["naive"])
    assert ran.summary["max_violation"] < 1e-6


def test_the_town_responds_in_six_variants(manual):
    (ran,) = manual.runs("response.md", "dispatch response")
    summary = ran.summary
    costs = [variant["cost"] for variant in summary["variants"].values()]
    assert (len(costs), len(summary["sweeps"]), summary["max_violation"] < 1e-6) == (6, 2 * (5 + 3), True)
    assert summary["joint"]["bound"] <= summary["joint"]["cost"] < min(costs)
    assert "Does it settle?" in ran.report


def check_stations(summary, buses):
    cleanest, alone, led, flexible = summary["variants"].values()
    assert (summary["status"], summary["max_violation"] < 1e-6) == ("optimal", True)
    assert cleanest["emissions_kg"] < flexible["emissions_kg"] < led["emissions_kg"] < alone["emissions_kg"]
    for variant in (led, flexible):
        assert variant["stations_profit"] == pytest.approx(0.97 * alone["stations_profit"], rel=1e-3)
    assert len(buses) == 4 * 24 * 33


def test_the_stations_run_their_four_variants(manual):
    (ran,) = manual.runs("stations.md", "dispatch stations")
    check_stations(ran.summary, ran.table("buses"))


def test_the_stations_run_on_a_matpower_feeder(run, real_data):
    run.text("example", "stations", "region")
    network = real_data / "networks" / "matpower" / "case33bw.m"
    summary = run.json("dispatch", "stations", "region", "--network", network, "--out", "out")
    check_stations(summary, pd.read_csv("out/buses.csv"))


def test_inspections_reach_the_crew_plan(manual, run):
    (scored,) = manual.runs("condition.md", "maintenance condition")
    due = {name: device["score"] for name, device in scored.summary["devices"].items() if device["outage_h"]}
    assert list(due) == ["pump_turbine_1", "compressor_1", "expander_1", "lead_string_1", "lithium_string_1"]
    assert "Points lost" in scored.report

    system, scores = manual.page("storage-maintenance.md") / "system", scored.folder / "devices.csv"
    summary = run.json("maintenance", "storage", system, "--scores", scores, "--gap", 0.05, "--out", "out")
    assert {name: job["score"] for name, job in summary["jobs"].items()} == pytest.approx(due)
    totals = {name: variant["total_cost"] for name, variant in summary["variants"].items()}
    assert (list(totals), totals["total"]) == (["risk", "actual", "total", "earliest"], min(totals.values()))
    assert summary["max_violation"] < 1e-6
    assert set(pd.read_csv("out/shifts.csv")["job"]) == set(due)


def test_two_days_of_the_pumped_hydro_plant(manual):
    (ran,) = manual.runs("pumped-hydro.md", "planning pumped-hydro")
    summary = ran.summary
    assert (summary["states"], summary["days"], summary["status"]) == (19, 2, "optimal")
    assert summary["battery_mw"] >= 50
    assert summary["max_violation"] < 1e-6
    assert ran.table("starts")["avoided"].sum() == summary["starts_avoided"]


def test_the_retrofit_from_plant_data(manual):
    _, ran = manual.runs("retrofit.md", "planning retrofit")
    assert "HPP1 has a negative NPV" in ran.printed
    assert "by finance alone" in set(ran.table("trials")["trial"])


def test_the_papers_customers(manual):
    _, ran = manual.runs("grading.md", "demand grade")
    assert "has 2 of 16 graded customers: 2, 6." in ran.printed
    assert ran.summary["tiers"]["14"] == 2
    assert "With and without willingness" in ran.report


def test_simulated_meters_give_back_what_was_put_in(manual):
    ran, _ = manual.runs("grading.md", "demand grade")
    summary = ran.summary
    assert summary["not_graded"] == {"bakery_4": "dead"}
    assert summary["unknown_willingness"] == ["factory_3", "office_4", "cold_store_4"]
    assert (summary["tiers_without_willingness"]["factory_2"], summary["tiers"]["factory_1"]) == (1, 1)
    assert summary["tiers"]["factory_2"] > 1  # it is large, but delivers a twentieth of what it commits
    events = ran.table("events")
    logged = events[(events["source"] == "logged") & events["estimate_kw"].notna()]
    assert len(logged) > 20
    assert ((logged["estimate_kw"] - logged["delivered_kw"]).abs() / logged["committed_kw"]).median() < 0.1
    assert ran.table("meters").set_index("customer").loc["bakery_2", "dead_days"] == 21
