import math

import numpy as np
import pandas as pd
import pytest

from ies_ml.dispatch.wind import read_wind_series
from ies_ml.dispatch.wind.checks import breaches
from ies_ml.dispatch.wind.fleet import Fleet
from ies_ml.dispatch.wind.settlement import settle
from ies_ml.dispatch.wind.simulator import Report, Run
from ies_ml.dispatch.wind.timeline import Timeline
from ies_ml.wear.curve import Wear, rainflow_cycles
from tests.dispatch.wind.farms import farm


class Scripted:
    """Promises 5 MW a day ahead and 6 MW within the day. Curtails to 7 MW and charges group a, then discharges it."""

    def report(self, now, energy_mwh):
        return Report(5.0, np.array([6.0, 6.0]))

    def act(self, now, report, wind_mw, energy_mwh):
        return [(8.0, np.array([-1.0, 0])), (2.0, np.array([0.9, 0]))][now]


CASE = farm(
    {"upkeep_per_mwh": 2},
    wear={"depths_pct": [50, 100], "cycles": [2000, 1000], "soc_pct": [0, 100], "weights": [2, 0]},
    intraday={"earlier_weight": 0.5},
)


@pytest.fixture
def settled():
    table = pd.DataFrame({"time": pd.date_range("2025-01-01", periods=2, freq="h"), "measured_mw": [9, 2]})
    run = Run.start(Timeline.of(read_wind_series(table), CASE), slice(0, 2), Fleet.of(CASE), window=2)
    for now in range(2):
        run.step(now, Scripted())
    return settle(run, CASE, worth=50)


def test_two_hours_settled_by_hand(settled):
    # Output is 7 and 2.9 MW. Group a holds 1, 1.9 and 0.9 MWh, so its weights are 0.55 and 0.6.
    by_hand = {
        "sales": 990,
        "day_ahead_penalty": 150 * ((7 - 6) + (4 - 2.9)),
        "intraday_penalty": 150 * ((7 - 6.6) + (5.4 - 2.9)),
        "earlier_penalty": 75 * (5.4 - 2.9),
        "upkeep": 3.8,
        "wear": 40_000 * (0.55 + 0.9 * 0.6) / 4000,
        "rainflow_wear": 40_000 * (0.5 * 0.45 / 0.5 + 0.5) / 2000,
        "stored_value": -5,
        "curtailed_mwh": 1,
        "lost_mwh": 0.2,
        "profit": 990 - 315 - 435 - 187.5 - 3.8 - 10.9 - 5,
    }
    assert {name: settled.totals[name] for name in by_hand} == pytest.approx(by_hand)


def test_the_check_finds_a_result_that_was_tampered_with(settled):
    assert max(breaches(settled.steps, settled.group_steps, CASE, 1).values()) < 1e-12
    found = breaches(settled.steps, settled.group_steps.assign(power_mw=[-1.5, 0.9, 0, 0]), CASE, 1)
    assert [found[name] for name in ("power_balance", "energy_balance", "group_power")] == pytest.approx(
        [0.05, 0.225, 0.5]
    )


def test_the_life_curve_from_its_coefficients():
    wear = Wear(depths_pct=[10, 50], coefficients=[100, 1000, 2, 500, 4])
    at_half = 100 + 1000 / math.e + 500 / math.e**2
    assert wear.cycles_to_failure(np.array([0.5, 1.0])) == pytest.approx([at_half, at_half / 2])
    assert wear.lifetime_throughput_mwh(10) == pytest.approx(2 * 10 * 0.5 * at_half)


def test_a_small_cycle_inside_a_large_one():
    soc = np.array([0.0, 0.5, 0.25, 0.25, 1.0, 0.0])
    depth, count = rainflow_cycles(soc, -np.diff(soc))
    assert (depth.tolist(), count.tolist()) == ([0.25, 1], [1, 1])
