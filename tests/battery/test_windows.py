import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm, spearmanr

from ies_ml.battery.curves import Curves
from ies_ml.battery.health import shape
from ies_ml.battery.health.incremental import correlations, health_features, incremental_capacity
from ies_ml.battery.health.windows import Windows
from tests.synthetic import discharge


def curve(charge_ah, voltage_v):
    return pd.DataFrame({"cell_id": "a", "cycle": 1, "capacity_ah": charge_ah, "voltage_v": voltage_v})


@given(st.lists(st.integers(0, 12), min_size=1, max_size=6), st.integers(0, 1000))
def test_ragged_interpolation_equals_numpys(lengths, seed):
    rng = np.random.default_rng(seed)
    parts = [Curves.single(np.sort(rng.random(n)), rng.random(n), np.ones(n)) for n in lengths]
    points = rng.uniform(-0.2, 1.2, (len(parts), 5))
    for part, row, volts in zip(parts, points, Curves.join(parts).voltage_at(points), strict=True):
        expected = np.interp(row, part.charge_ah, part.voltage_v) if len(part.charge_ah) else np.full(5, np.nan)
        assert volts == pytest.approx(expected, nan_ok=True)


def test_band_means_of_a_straight_line_are_its_midpoints(cells_of):
    # The last sample inside the 0.8 Ah window is at 0.77 Ah, so the line is continued too.
    charge_ah = np.arange(0, 2, 0.07)
    windows = Windows.cut(cells_of(curve(charge_ah, 4 - charge_ah / 2)), 40)
    assert windows.mean_voltage(np.array([0, 0.25, 1]))[0] == pytest.approx([3.95, 3.75])
    assert shape.to_bands(windows.fine_voltage()) == pytest.approx(windows.band_v)


def test_stretching_gives_the_curve_of_another_capacity():
    depth = (np.arange(2 * shape.FINE_BINS) + 0.5) / shape.FINE_BINS
    for factor in (0.9, 1.1):
        assert shape.stretched(4 - depth[None] ** 2, np.array([factor]))[0] == pytest.approx(
            4 - (depth[: shape.FINE_BINS] / factor) ** 2, abs=1e-4
        )


@pytest.mark.parametrize("fault", ["noise and a rebound", 0.001, 0.005, "level"])
def test_dq_dv_is_finite_and_its_area_is_the_charge(cells_of, fault):
    charge_ah = np.linspace(0, 0.8, 400)
    volts = 3.3 - 0.02 * charge_ah
    if fault == "noise and a rebound":
        volts = volts - 0.2 * charge_ah + np.random.default_rng(0).normal(0, 0.002, 400) + 0.02 * (charge_ah > 0.4)
    else:
        volts = np.full(400, 3.3) if fault == "level" else np.round(volts / fault) * fault
    windows = Windows.cut(cells_of(curve(charge_ah, volts)), 40)
    grid_v, height = incremental_capacity(windows.fine_voltage(), windows.size_ah)
    assert np.isfinite(height).all()
    assert -np.trapezoid(height[0], grid_v[0]) == pytest.approx(0.8, rel=0.01)


def test_features_of_two_known_peaks(cells_of):
    # dQ/dV is 1 Ah/V, plus bells of 0.25 Ah at 4.0 V and 3.8 V, so the valley is at 3.9 V.
    volts = np.linspace(4.1, 3.6, 1000)
    charge_ah = 4.1 - volts + 0.25 * (norm.sf(volts, 4.0, 0.03) + norm.sf(volts, 3.8, 0.03))
    features = health_features(Windows.cut(cells_of(curve(charge_ah, volts)), 40))[0]
    assert features[[0, 1, 3]] == pytest.approx([1 + 0.25 * norm.pdf(0, 0, 0.03), 0.2 + 0.25, 0.1 + 0.125], rel=0.03)
    assert features[2] == pytest.approx(4.0, abs=0.002)


@pytest.mark.parametrize("power", [1, 0.5, 2])
def test_no_peak_is_invented(cells_of, power):
    charge_ah = np.linspace(0, 2, 300)
    assert np.isnan(
        health_features(Windows.cut(cells_of(curve(charge_ah, 4.2 - 0.3 * (0.1 + charge_ah) ** power)), 40))
    ).all()


@pytest.mark.parametrize(
    ("samples", "slope", "fault"), [(100, 0.4, "noise"), (1000, 0.06, "noise"), (3000, 0.06, "mV")]
)
def test_noise_and_rounding_invent_no_peak_but_hide_no_true_one(cells_of, samples, slope, fault):
    charge_ah, rng = np.linspace(0, 2, samples), np.random.default_rng(0)

    def n_found(volts):
        noisy = [
            volts + rng.normal(0, 1e-3, samples) if fault == "noise" else volts + rng.random() / 1e3 for _ in range(40)
        ]
        table = pd.concat([curve(charge_ah, one.round(3)).assign(cycle=cycle) for cycle, one in enumerate(noisy)])
        return np.isfinite(health_features(Windows.cut(cells_of(table), 40))[:, 0]).sum()

    assert n_found(4 - slope * charge_ah) <= 2
    assert n_found(4 - slope * (charge_ah + 0.05 * np.sin(16 * charge_ah))) >= 38


def test_a_hold_after_the_cut_off_changes_no_feature_and_no_count(cells_of):
    plain = discharge(90)
    seconds = np.arange(15, 1801, 15)
    hold = plain.iloc[[-1] * len(seconds)].assign(time_s=3240 + seconds, current_a=-2 * np.exp(-seconds / 400))
    before, after = (health_features(Windows.cut(cells_of(table), 50)) for table in (plain, pd.concat([plain, hold])))
    assert after.shape == (1, 4)
    assert after == pytest.approx(before)


def test_correlations_are_spearmans_within_each_temperature():
    rng = np.random.default_rng(0)
    features, soh_pct = rng.random((20, 4)), rng.random(20)
    table = correlations(features, soh_pct, np.repeat([15.3, 24.6], 10))
    assert table["temperature_c"].tolist() == [15, 25]
    assert table["peak_v"].iloc[1] == pytest.approx(spearmanr(features[10:, 2], soh_pct[10:]).statistic)
