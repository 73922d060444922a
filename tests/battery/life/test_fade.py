"""Smoothing, crossings and the spread of errors, against hand sums and other libraries."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from ies_ml.battery.life.fade import crossings, smoothed
from ies_ml.battery.life.spread import Spread

CYCLES = np.arange(200.0)
LINE = 100 - CYCLES / 10


def test_the_middle_is_a_centred_median_of_nine_and_the_ends_are_siegels_line():
    soh_pct = LINE + np.random.default_rng(0).normal(0, 0.3, 200)
    smooth = smoothed(CYCLES, soh_pct)
    assert smooth[4:-4] == pytest.approx(pd.Series(soh_pct).rolling(9, center=True).median()[4:-4].tolist())
    line = stats.siegelslopes(soh_pct[-9:], CYCLES[-9:])
    assert smooth[-4:] == pytest.approx(line.intercept + line.slope * CYCLES[-4:])


@pytest.mark.parametrize("places", [[0], [199], [197, 198, 199], [50, 51, 52, 120]])
def test_drop_outs_leave_no_trace(places):
    soh_pct = LINE.copy()
    soh_pct[places] = 40
    assert smoothed(CYCLES, soh_pct) == pytest.approx(LINE, abs=0.31)


def test_a_sudden_last_check_up_is_a_drop_out_and_a_knee_is_not():
    cycles = np.arange(0, 501, 100.0)
    assert smoothed(cycles, np.array([100, 99, 98, 97, 96, 80.0]))[-1] == 95
    assert smoothed(cycles, np.array([100, 99, 97, 94, 89, 80.0]))[-1] == 80


@pytest.mark.parametrize("last", [[92.7, 86, 80, 74], [92.7, 92.6, 86, 80], [92.0, 91.2, 90.0, 88.4]])
def test_falls_in_a_row_are_fade_however_close_the_tests(last):
    soh_pct = np.append(np.linspace(100, 93, 30), last)
    assert smoothed(20 * np.arange(34.0), soh_pct)[-4:].tolist() == last


def test_a_lone_check_up_long_after_the_others_is_kept():
    found = crossings(np.append(CYCLES[:100], 900), np.append(np.full(100, 97.0), 100 * 0.88 / 1.1), np.array([80.0]))
    assert (found.earliest.tolist(), found.is_reached.tolist()) == ([pytest.approx(900)], [True])


def test_a_cell_that_recovers_has_not_ended():
    soh_pct = LINE + 2 * (CYCLES >= 110)  # It is under 90 from cycle 100 to 109, and again from 120.
    assert crossings(CYCLES, soh_pct, np.array([90.0])).earliest == pytest.approx([120])


def test_a_level_cell_may_last_for_ever():
    found = crossings(CYCLES, np.full(200, 95.0), np.array([80.0]))
    assert (found.earliest[0], found.latest[0]) == (199, np.inf)


@given(st.lists(st.floats(50, 100), min_size=2, max_size=30), st.floats(1e-3, 1e3))
def test_lower_levels_come_later_in_any_unit_of_age(values, factor):
    age, levels = np.arange(len(values), dtype=float), np.linspace(101, 49, 12)
    found = crossings(age, np.array(values), levels)
    assert (np.diff(found.earliest[found.is_reached]) >= 0).all()
    assert (found.earliest <= found.latest).all()
    assert crossings(factor * age, np.array(values), levels).earliest / factor == pytest.approx(
        found.earliest, abs=1e-5
    )


@pytest.mark.parametrize("censored_above", [np.inf, 0.0])
def test_the_spread_finds_a_known_scale_though_half_the_errors_are_censored(censored_above):
    rng = np.random.default_rng(0)
    signs = rng.uniform(0, 1, (4000, 1))
    errors = rng.logistic(0, 0.05 * np.exp(signs[:, 0]))
    widths = np.where(errors > censored_above, 10, 1e-4)
    spread = Spread.fit(np.minimum(errors, censored_above), widths, signs, np.arange(4000) // 10, 0.9)
    found = spread.quantiles(np.array([[0.1], [0.9]]), np.array([0.95]))[0]
    assert found == pytest.approx(stats.logistic.ppf(0.95, scale=0.05 * np.exp([0.1, 0.9])), rel=0.08)
