"""A hub run day by day: by hand, against hindsight, and blind to what comes later."""

import numpy as np
import pandas as pd
import pytest

from ies_ml import InputError
from ies_ml.dispatch.hub import HubCase, backtest_hub, make_hub, schedule_hub
from ies_ml.dispatch.hub.backtest.timeline import Timeline
from ies_ml.forecast import Forecaster
from tests.dispatch.hub.days import STEP_H, case_of, issued, loads_of, site
from tests.dispatch.hub.hubs import converter, load, store, supply

FIRST = "2025-01-30"


def flows(result, policy="strategy"):
    table = result.tables["schedule"]
    return table[table["policy"] == policy].drop(columns="policy").set_index("time")


def run(settings, series, forecast, *days, **keywords):
    result = backtest_hub(case_of(settings, series), *(days or [FIRST]), forecast=forecast, **keywords)
    assert result.summary["max_violation"] < 1e-6
    return result


def test_three_policies_by_hand():
    """The battery's 12 MWh can take 2 MW off one step. Last week's peak came a step later than today's.

    The naive policy is told nothing by the 4 MW of the first two steps, and keeps its energy for the fourth, which it
    expects to be as much above last week's as the third is.
    """
    series = pd.DataFrame({"load": 4.0}, pd.date_range("2025-01-01", "2025-01-08 18:00", freq="6h", name="time"))
    series.loc[["2025-01-01 18:00", "2025-01-08 12:00"], "load"] = 10
    settings = {
        "carriers": ["power"],
        "supplies": {"grid": supply("power", 10, 500, demand_charges={"all": {"price_per_mw": 1000}})},
        "stores": {"battery": store(capacity_mwh=12)},
        "loads": {"site": load("power", "load")},
    }
    summary = run(settings, series, series, "2025-01-08").summary
    energy = 10 * 6 * 22
    assert summary["cost"] == pytest.approx(
        {"strategy": 8000 + energy, "naive": 10000 + energy, "hindsight": 8000 + energy}
    )
    assert summary["forecast_worth"] == pytest.approx({"cost": 2000, "emissions_kg": 0}, abs=1e-6)
    assert summary["gap_closed_pct"] == pytest.approx(100)


@pytest.mark.parametrize("seed", range(2))
def test_exact_forecasts_and_a_long_look_ahead_reach_hindsight(seed):
    """The days cross a month's end, so stores, commitments and peaks must all be carried rightly."""
    series = loads_of(seed)
    result = run(site(), series, series, look_ahead_days=9)
    cost = result.summary["cost"]
    assert cost["strategy"] == pytest.approx(cost["hindsight"], rel=3e-4)
    assert cost["naive"] > cost["hindsight"] * 1.001
    assert flows(result)["battery.stored_mwh"].iloc[-1] >= 3 - 1e-6

    alone = site()
    alone["stores"]["tank"] |= {"start_mwh": 0, "end_mwh": 0}
    assert cost["hindsight"] == pytest.approx(schedule_hub(make_hub(alone, series[FIRST:])).accounts.cost, rel=3e-4)


def test_the_cost_is_that_of_the_schedule_on_what_happened():
    series = loads_of(0)
    result = run(site(), series, issued(series, 3), scenarios=3)
    for policy, cost in result.summary["cost"].items():
        table = flows(result, policy)
        bought = table["grid.bought_mw"]
        is_on = table["engine.converted_mw"] > 0.5
        bills = 300 * (max(bought[:"2025-01-31"].max(), 4) + bought["2025-02-01":].max())
        energy = STEP_H * (bought @ series["price"][FIRST:] + 30 * table["gas.bought_mw"].sum())
        assert cost == pytest.approx(bills + energy + 40 * (np.diff(is_on.astype(int), prepend=0) > 0).sum())
        assert table["site.served_mw"].tolist() == pytest.approx(series["power"][FIRST:].tolist())
        assert cost >= result.summary["cost"]["hindsight"]


@pytest.mark.parametrize(("column", "moment"), [("power", "2025-01-31 12:00"), ("price", "2025-02-01 00:00")])
def test_later_data_changes_no_earlier_decision(column, moment):
    series = loads_of(1)
    changed = series.copy()
    changed.loc[moment:, column] *= 1.5
    forecast = issued(series, 3)
    later = forecast.assign(value=forecast["value"] * np.where(forecast["issued"] > moment, 2, 1))
    before, after = run(site(), series, forecast, scenarios=3), run(site(), changed, later, scenarios=3)
    for policy in ("strategy", "naive"):
        is_earlier = flows(before, policy).index < moment
        pd.testing.assert_frame_equal(flows(before, policy)[is_earlier], flows(after, policy)[is_earlier], atol=1e-7)
        assert before.summary["cost"][policy] != pytest.approx(after.summary["cost"][policy])


@pytest.mark.slow
def test_later_data_changes_no_earlier_decision_of_a_forecaster_that_is_refitted():
    series = loads_of(1, "2024-11-01")
    changed = series.copy()
    changed.loc["2025-02-01 08:00":, ["power", "heat"]] *= 1.5
    model = Forecaster(["power", "heat"], horizon="2d", members=1, steps=20)
    before, after = (flows(run(site(), one, None, model=model, refit="2d", scenarios=3)) for one in (series, changed))
    pd.testing.assert_frame_equal(before[:"2025-02-01 04:00"], after[:"2025-02-01 04:00"], atol=1e-7)

    with pytest.raises(InputError, match="so it has seen 2025-01-30"):
        run(site(), series, None, model=model.fit(series, "2025-01-30"))


def test_a_load_that_the_commitments_cannot_meet_is_reported_and_the_run_goes_on():
    series = pd.DataFrame({"load": 2.0}, pd.date_range("2025-01-01", "2025-01-09 18:00", freq="6h", name="time"))
    forecast = series.copy()
    series.loc["2025-01-08 06:00", "load"] = 7
    settings = {
        "carriers": ["heat", "gas"],
        "supplies": {"main": supply("heat", 10, limit_mw=5), "gas": supply("gas", 50)},
        "converters": {"boiler": converter("gas", {"heat": 1}, 4, min_mw=1)},
        "loads": {"site": load("heat", "load")},
    }
    result = run(settings, series, forecast, "2025-01-08")
    rows = result.tables["shortfalls"].astype({"time": str}).to_numpy().tolist()
    assert rows == [[name, "2025-01-08 06:00:00", "heat", pytest.approx(2), 0] for name in ("strategy", "naive")]
    assert result.summary["unmet_mwh"] == pytest.approx({"strategy": 12, "naive": 12, "hindsight": 0})
    assert "With the strategy, heat is short by 2 MW at 2025-01-08 06:00." in result.summary["cautions"]
    assert (len(flows(result)), result.summary["gap_closed_pct"]) == (8, None)
    assert "Loads that were not met" in result._page().render()


def test_a_store_never_burns_energy_at_a_negative_price():
    series = loads_of(2)
    series["price"] -= 90
    settings = site()
    settings["loads"]["site"]["shift"] = {"share": 0.2, "within_h": 48}
    table = flows(run(settings, series, issued(series, 2), FIRST, "2025-01-31"))
    assert table[["battery.charged_mw", "battery.discharged_mw"]].min(axis="columns").max() < 1e-6


@pytest.mark.parametrize(("start", "steps"), [("2025-03-22", 71), ("2025-10-18", 73)])
def test_days_on_which_the_clocks_change(start, steps):
    times = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=10), freq="h", tz="Europe/Berlin", name="time")
    series = pd.DataFrame({"load": 1.0 + (times.hour == 17)}, times)[:-1]
    settings = {
        "carriers": ["power"],
        "supplies": {"grid": supply("power", 10)},
        "loads": {"site": load("power", "load")},
    }
    result = run(settings, series, series, times[7 * 24].date())
    assert len(flows(result)) == steps
    assert result.summary["forecasts"][0]["naive_mae_mw"] == 0


def test_a_like_day_skips_holidays_and_a_holiday_is_like_a_sunday():
    hub = make_hub({"time": {"start": "2025-06-20", "hours": 24 * 30, "holidays": "US"}, "carriers": ["power"]})
    timeline = Timeline.of(hub, "2025-07-01", None, 1)

    def like(date):
        day = timeline.dates.get_loc(date)
        return str(timeline.dates[timeline.like_day(day, before=day)].date())

    assert [like(date) for date in ("2025-07-03", "2025-07-04", "2025-07-11")] == [
        "2025-06-26",
        "2025-06-29",
        "2025-06-27",
    ]


def test_a_forecast_is_converted_as_its_column_is():
    series = loads_of(0)
    in_kwh = series.rename(columns={"power": "power (kWh)"})
    in_kwh["power (kWh)"] *= 500 * STEP_H
    settings = site()
    settings["loads"]["site"]["demand_mw"] = {"column": "power", "scale": 2}
    power, _ = run(settings, in_kwh, in_kwh, FIRST, FIRST).summary["forecasts"]
    assert (power["mean_mw"], power["mae_mw"]) == pytest.approx((series["power"].loc[FIRST].mean(), 0), abs=1e-9)

    wrong = in_kwh.assign(**{"power (kWh)": in_kwh["power (kWh)"] / 1000})
    assert any(
        "0.001 times what happened" in text for text in run(settings, in_kwh, wrong, FIRST, FIRST).summary["cautions"]
    )


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"first": "2025-01-20"}, "no earlier day to forecast from"),
        ({"first": "2026-01-01"}, "The case runs from 2025-01-20 to 2025-02-02"),
        ({"variant": "bass"}, "base"),
        ({"scenarios": 0}, "from 1 to 100"),
        ({"look_ahead_days": -1}, "zero or more"),
        ({"forecast": None, "known": ["power"]}, "seen only as it happens"),
        ({"refit": "7d"}, "none is used"),
        ({"model": "file.safetensors"}, "Forecaster"),
        ({"forecast": loads_of(0).add_prefix("other_")}, "the case needs power, heat, price"),
        (
            {"forecast": issued(loads_of(0), 2).assign(issued=lambda rows: rows["issued"] + pd.Timedelta(days=3))},
            "issued by",
        ),
    ],
)
def test_wrong_arguments_are_named(keywords, message):
    series = loads_of(0)
    with pytest.raises(InputError, match=message):
        backtest_hub(HubCase({"base": make_hub(site(), series)}), **{"first": FIRST, "forecast": series} | keywords)


def flat_site(**tables):
    series = pd.DataFrame({"load": 4.0}, pd.date_range("2025-01-01", "2025-01-11 18:00", freq="6h", name="time"))
    return {"carriers": ["power", "gas"], "loads": {"site": load("power", "load")}, **tables}, series


def test_carbon_that_was_emitted_counts_against_the_cheap_step():
    """The played days get 4 / 11 of the step: 96 t, which the first day's 96 MWh use up while green power is dear."""
    green = supply("power", [900] * 32 + [60] * 12)
    carbon = {"price_per_kg": 0, "steps": [{"above_t": 264, "price_per_t": 100}]}
    settings, series = flat_site(supplies={"coal": supply("power", 10, 1000), "green": green}, carbon=carbon)
    cost = run(settings, series, series, "2025-01-08", look_ahead_days=3).summary["cost"]
    assert cost["strategy"] == pytest.approx(96 * 10 + 288 * 60)


def test_a_converter_ramps_down_for_an_outage_that_lies_beyond_the_plan():
    engine = converter("gas", {"power": 1}, [4] * 32 + [0] * 12, ramp_mw_per_h=0.25)
    supplies = {"grid": supply("power", 90), "gas": supply("gas", 10)}
    settings, series = flat_site(supplies=supplies, converters={"engine": engine})
    table = flows(run(settings, series, series, "2025-01-08", "2025-01-09", look_ahead_days=0))
    assert table["engine.converted_mw"].tolist() == pytest.approx([4, 4, 3, 1.5, 0, 0, 0, 0])
