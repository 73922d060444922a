"""Tomorrow's plan on scenarios, against sums by hand."""

from pathlib import Path

import pandas as pd
import pytest

from ies_ml import InputError
from ies_ml.dispatch.hub import dispatch_hub, read_hub_case
from ies_ml.forecast import Forecaster, predict

CASE = """
series = "series.csv"
carriers = ["power", "gas"]
time.zone = "Europe/Berlin"
supplies.grid = { carrier = "power", price_per_mwh = 100, limit_mw = LIMIT }
supplies.gas = { carrier = "gas", price_per_mwh = 40 }
sales.dump = { carrier = "power", price_per_mwh = 0 }
converters.engine = { inputs = "gas", outputs = { power = 1 }, capacity_mw = 5, min_mw = 5 }
loads.site = { carrier = "power", demand_mw = DEMAND }
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    past = pd.date_range("2025-01-01", periods=4, freq="h", name="time")
    pd.DataFrame({"load (kW)": 1000}, past).to_csv("series.csv")


def write(paths_kw, probabilities, limit=20, demand='"load"', name="load (kW)"):
    Path("case.toml").write_text(CASE.replace("LIMIT", str(limit)).replace("DEMAND", demand))
    rows = [
        {"id": name, "issued": f"2025-01-0{day} 00:00", "scenario": number, "probability": probability}
        | {"time": f"2025-01-0{day} 0{hour}:00", "value": value if day == 3 else 9}
        for day in (2, 3)
        for number, (path, probability) in enumerate(zip(paths_kw, probabilities, strict=True), 1)
        for hour, value in enumerate(path)
    ]
    pd.DataFrame(rows).to_csv("scenarios.csv", index=False)


def planned(**keywords):
    result = dispatch_hub(read_hub_case("case.toml", **keywords))
    assert result.summary["max_violation"] < 1e-6
    return result


def test_the_commitment_is_that_of_the_scenarios_and_not_of_their_mean():
    """In the first hour the mean load is 2.5 MW, which would cost 250 bought and 200 made.

    But a running engine costs 200 in either scenario, and another 500 in the one of 10 MW: 325 on average.
    """
    write([[0, 5000], [10000, 6000]], [0.75, 0.25])
    result = planned(forecast="scenarios.csv")
    base = result.summary["variants"]["base"]
    assert result.tables["commitments"]["engine.on"].tolist() == [0, 1]
    assert str(result.tables["commitments"]["time"][0]) == "2025-01-03 00:00:00+01:00"
    assert (base["expected_cost"], base["lowest_cost"], base["highest_cost"]) == pytest.approx((475, 200, 1300))
    assert result.tables["scenario_schedules"]["grid.bought_mw"].tolist() == pytest.approx([0, 0, 10, 1])
    assert "2025-01-03 01:00+01:00 to 2025-01-03 02:00+01:00" in result._page().render()


def test_a_case_may_name_the_scenarios_itself():
    write([[0, 5000], [10000, 6000]], [0.75, 0.25], demand='{ file = "scenarios.csv", column = "value", scale = 2 }')
    Path("case.toml").write_text(Path("case.toml").read_text() + "time.start = 2025-01-03T00:00:00\ntime.hours = 2")
    assert planned().summary["variants"]["base"]["expected_cost"] == pytest.approx(0.25 * 2000 + 200 + 550)


def test_a_scenario_that_cannot_be_met_is_reported_and_the_plan_stands():
    write([[0, 0], [0, 10000]], [0.9, 0.1], limit=3)
    summary = planned(forecast="scenarios.csv").summary
    assert summary["variants"]["base"]["chance_of_unmet_load"] == pytest.approx(0.1)
    assert "power is short by 2 MW at 2025-01-03 01:00" in summary["cautions"][0]


def test_a_forecast_of_something_else_is_refused():
    write([[0, 0], [0, 1]], [0.5, 0.5], name="price")
    with pytest.raises(InputError, match="load"):
        planned(forecast="scenarios.csv")


def test_the_forecasts_hours_get_their_share_of_the_cases_allowance():
    write([[0, 0], [0, 1]], [0.5, 0.5])
    Path("case.toml").write_text(Path("case.toml").read_text() + "carbon.allowance_kg = 100")
    assert planned(forecast="scenarios.csv").summary["variants"]["base"]["allowance_kg"] == 50


def test_a_forecast_is_in_the_unit_of_its_column_whatever_its_own_name_says():
    write([[0, 5000], [10000, 6000]], [0.75, 0.25], name="load")
    assert planned(forecast="scenarios.csv").summary["variants"]["base"]["expected_cost"] == pytest.approx(475)


def test_a_forecast_that_fits_two_columns_is_refused():
    write([[0, 0], [0, 1]], [0.5, 0.5])
    Path("sun.csv").write_text(Path("series.csv").read_text())
    sun = 'renewables.sun = { carrier = "power", available_mw = { file = "sun.csv", column = "load" } }'
    Path("case.toml").write_text(Path("case.toml").read_text() + sun)
    with pytest.raises(InputError, match=r"fits both .* in the series and .* in sun\.csv"):
        planned(forecast="scenarios.csv")


def test_there_is_a_plan_even_if_the_mean_scenario_is_short():
    write([[0, 7000], [0, 20000]], [0.7, 0.3], limit=3)
    summary = planned(forecast="scenarios.csv").summary
    assert summary["variants"]["base"]["chance_of_unmet_load"] == pytest.approx(0.3)


@pytest.mark.slow
def test_the_scenarios_of_a_forecaster_carry_their_unit_into_a_case():
    times = pd.date_range("2025-01-01", periods=60 * 24, freq="h", name="time")
    series = pd.DataFrame({"Load (kW)": 1000.0 + 10 * times.hour + times.day}, times)
    model = Forecaster("Load", members=1, steps=20).fit(series)
    predict(model, series, scenarios=3).tables["scenarios"].to_csv("series.csv", index=False)
    Path("case.toml").write_text(CASE.replace("LIMIT", "9").replace("DEMAND", '"value"'))
    assert 1 < planned().summary["variants"]["base"]["peak_import_mw"]["grid"] < 1.5


def test_headers_may_be_in_capitals():
    write([[0, 5000], [10000, 6000]], [0.75, 0.25])
    pd.read_csv("scenarios.csv").rename(columns=str.upper).to_csv("scenarios.csv", index=False)
    assert planned(forecast="scenarios.csv").summary["variants"]["base"]["expected_cost"] == pytest.approx(475)
