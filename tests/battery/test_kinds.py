"""Charges, stretches of discharge, rests and pulses, on made-up cells whose voltage is a formula of their SOH."""

import functools

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from sklearn.linear_model import Ridge

import ies_ml
from ies_ml import InputError
from ies_ml.battery import Cells, SOHEstimator, cross_validate, estimate, read_cells, score, screen
from ies_ml.battery.curves import Curves
from ies_ml.battery.health.polylines import Polylines
from ies_ml.battery.health.stretches import Stretches
from tests.synthetic import RATED_AH, discharge, voltage

COLUMNS = ["time_s", "current_a", "voltage_v"]
NUMBERS = ["soh_pct", "low_pct", "high_pct"]
SETTINGS = {
    "charge": {"test": "charge", "window_pct": 30},
    "stepped": {"test": "charge", "window_pct": 30},
    "discharge": {"start": "any", "window_pct": 30},
    "volts": {"test": "charge", "start": 3.75, "window_pct": 20},
    "rest": {"test": "rest"},
    "pulse": {"test": "pulse"},
}
QUICK = {"steps": 40, "members": 4}


def table(time_s, amps, volts):
    return pd.DataFrame({"time_s": time_s, "current_a": amps, "voltage_v": volts})


def charge(soh_pct, first_pct=0, last_pct=None, c_rate=1.0, later_c_rate=None):
    """A charge between two percents of the rating, which may step to another rate at 35 %."""
    pct = np.arange(first_pct, (last_pct or soh_pct) + 1e-6, 0.5)
    rate = np.where(pct > 35, later_c_rate or c_rate, c_rate)
    time_s = np.r_[0, np.cumsum(36 * np.diff(pct) / ((rate[1:] + rate[:-1]) / 2))]
    return table(time_s, rate * RATED_AH, voltage(1 - pct / soh_pct) + 0.05 * rate)


def rest(soh_pct, minutes=20):
    time_s = np.arange(30.0, 60 * minutes + 1, 30)
    return table(time_s, 0.0, 4.19 - (1.2 - soh_pct / 100) * 0.1 * (1 - np.exp(-time_s / 400)))


def pulses(soh_pct, rest_v=3.7, c_rates=(1, -1, 2), pulse_s=10, last_rest_s=40, step_s=1.0):
    amps = [0.0]
    for c_rate in c_rates:
        amps += [c_rate * RATED_AH] * round(pulse_s / step_s) + [0.0] * round(40 / step_s)
    amps = np.array(amps[: -round(40 / step_s)] + [0.0] * round(last_rest_s / step_s))
    lag_v = np.zeros(len(amps))
    for row in range(1, len(amps)):
        lag_v[row] = lag_v[row - 1] + (amps[row] * (130 - soh_pct) / 2000 - lag_v[row - 1]) * (1 - np.exp(-step_s / 8))
    return table(step_s * np.arange(len(amps)), amps, rest_v + 0.02 * amps + lag_v)


def whole(name, soh_pct, rng):
    """What a labelled cell has had."""
    if name == "discharge":
        return discharge(soh_pct, step_s=18)[COLUMNS]
    if name == "pulse":
        return pulses(soh_pct, rng.uniform(3.5, 3.9))
    return rest(soh_pct) if name == "rest" else charge(soh_pct, c_rate=2 if name == "stepped" else 1, later_c_rate=1)


def short(name, soh_pct):
    """The test alone."""
    if name == "discharge":
        part = discharge(soh_pct, step_s=18)[COLUMNS].iloc[40:101]
        return part.assign(time_s=part["time_s"] - part["time_s"].iloc[0])
    if name == "volts":
        return charge(soh_pct).query("voltage_v >= 3.75").iloc[:41]
    if name in ("rest", "pulse"):
        return rest(soh_pct) if name == "rest" else pulses(soh_pct)
    return charge(soh_pct, 20, 50, c_rate=2 if name == "stepped" else 1, later_c_rate=1)


def as_cells(logs, soh_pct=None, **details):
    """A cell for each log, or for each list of logs, which are then its cycles."""
    cycles = [(cell, log) for cell, some in enumerate(logs) for log in (some if isinstance(some, list) else [some])]
    curves = pd.concat(log.assign(cell_id=f"c{cell}", cycle=5 * row) for row, (cell, log) in enumerate(cycles))
    keys = curves[["cell_id", "cycle"]].drop_duplicates()
    capacity = None if soh_pct is None else keys.assign(capacity_ah=np.ravel(soh_pct) * RATED_AH / 100)
    cells = keys[["cell_id"]].drop_duplicates().assign(nominal_capacity_ah=RATED_AH, **details)
    return Cells.from_frames(curves, cells, capacity)


@functools.cache
def labelled(name):
    rng = np.random.default_rng(0)
    soh_pct = rng.uniform(60, 100, (10, 4))
    return as_cells([[whole(name, one, rng) for one in cell] for cell in soh_pct], soh_pct, temperature_c=25)


@functools.cache
def trained(name):
    return SOHEstimator(**SETTINGS[name], **QUICK).fit(labelled(name))


def joined(*parts):
    """One log of several, each of which begins a second after the last."""
    start_s = 0.0
    timed = []
    for part in parts:
        timed.append(part.assign(time_s=part["time_s"] - part["time_s"].iloc[0] + start_s))
        start_s = timed[-1]["time_s"].iloc[-1] + 1
    return pd.concat(timed)


def idle(volts, minutes=20):
    return table(np.arange(0.0, 60 * minutes, 30), 0.0, volts)


@pytest.mark.parametrize("name", SETTINGS)
def test_unseen_cells_are_estimated_and_a_checkpoint_remembers_its_test(name, tmp_path):
    cells = as_cells([short(name, soh_pct) for soh_pct in (68, 80, 92)])
    estimates = trained(name).estimate(cells)
    assert estimates["status"].tolist() == ["ok"] * 3
    assert estimates["soh_pct"].to_numpy() == pytest.approx([68, 80, 92], abs=4)
    trained(name).save(tmp_path / "model")
    pd.testing.assert_frame_equal(ies_ml.load(tmp_path / "model").estimate(cells), estimates)


@pytest.mark.parametrize("name", SETTINGS)
def test_a_test_alone_and_inside_a_long_log_give_one_estimate(name, tmp_path):
    alone = short(name, 80)
    full_test = discharge(80)[COLUMNS]
    if name == "rest":
        hold = table(np.arange(0.0, 600, 30), np.linspace(2, 0.1, 20), 4.2)
        before = joined(full_test, idle(3.0), charge(80), hold)
        longer = rest(80, 60)
        log = pd.concat([before, longer.assign(time_s=longer["time_s"] + before["time_s"].iloc[-1])])
    elif name == "pulse":
        log = joined(full_test, idle(3.0), charge(80, 0, 40), idle(3.7), pulses(80, last_rest_s=300), charge(80, 40))
    elif name == "discharge":
        log = joined(charge(80, 0, 60), idle(3.9), discharge(80, step_s=18)[COLUMNS].iloc[40:], idle(3.0))
    else:
        going_on = charge(80, 0 if name == "volts" else 20, c_rate=2 if name == "stepped" else 1, later_c_rate=1)
        log = joined(full_test, idle(3.0), going_on, idle(4.1), full_test)
    alone.to_csv(tmp_path / "alone.csv", index=False)
    log.to_csv(tmp_path / "log.csv", index=False)
    estimates = trained(name).estimate(read_cells(tmp_path, RATED_AH)).query("status == 'ok'")
    assert estimates["cell_id"].tolist() == ["alone", "log"]
    assert estimates[NUMBERS].iloc[1].to_numpy() == pytest.approx(estimates[NUMBERS].iloc[0].to_numpy(), abs=1e-3)


@pytest.mark.parametrize("name", ["charge", "discharge", "volts", "rest", "pulse"])
def test_nothing_after_the_test_is_read(name):
    log = whole(name, 80, np.random.default_rng(0))
    if name in ("rest", "pulse"):
        log = rest(80, 40) if name == "rest" else pulses(80, last_rest_s=200)
    bent_v = log["voltage_v"] + np.maximum(np.linspace(-0.3, 0.1, len(log)), 0) * (
        1 if name in ("charge", "volts") else -1
    )
    estimates = trained(name).estimate(as_cells([log, log.assign(voltage_v=bent_v)]), raw=True)[NUMBERS]
    assert estimates.iloc[1].to_numpy() == pytest.approx(estimates.iloc[0].to_numpy(), abs=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["charge", "discharge", "rest", "pulse"])
def test_shuffled_labels_do_no_better_than_the_mean(name):
    rng = np.random.default_rng(1)
    soh_pct = rng.uniform(60, 100, 36)
    cells = as_cells([whole(name, one, rng) for one in soh_pct], rng.permutation(soh_pct))
    summary = cross_validate(SOHEstimator(**SETTINGS[name], **QUICK), cells).summary
    assert summary["rmse"] > 0.95 * summary["baselines"]["mean"]["rmse"]


@pytest.mark.parametrize(
    ("name", "log", "status", "reason"),
    [
        ("charge", charge(80, 20, 40), "too_short", "stops before 30 %"),
        ("charge", discharge(80)[COLUMNS], "too_short", "no charge"),
        ("charge", charge(80, 20, 50).iloc[::20], "too_short", "fewer than 5"),
        (
            "charge",
            joined(charge(80, 60), table(np.arange(0.0, 2000, 20), np.linspace(2, 0.1, 100), 4.15)),
            "too_short",
            "voltage limit",
        ),
        ("charge", charge(80, 20, 50, c_rate=0.5), "unlike_training", "rate"),
        ("charge", charge(80, 20, 50, c_rate=1.15, later_c_rate=0.85), "unlike_training", "not constant"),
        ("charge", charge(80, 20, 50).eval("voltage_v = voltage_v - 0.6"), "unlike_training", "voltage"),
        (
            "charge",
            charge(80, 20, 50).eval("voltage_v = voltage_v + 0.03 * sin(time_s / 50)"),
            "unlike_training",
            "shape",
        ),
        ("volts", charge(80, 0, 20), "too_short", "never reaches 3.75 V"),
        ("volts", charge(80, 50), "too_short", "begins past 3.75 V"),
        ("rest", rest(80, 10), "too_short", "stops before 20 minutes"),
        ("rest", rest(80).eval("voltage_v = voltage_v - 0.2"), "not_from_full", "starts lower"),
        ("rest", discharge(80)[COLUMNS], "too_short", "no rest"),
        ("pulse", pulses(80, c_rates=(1, -1)), "too_short", "3 pulses"),
        ("pulse", pulses(80, last_rest_s=10), "too_short", "after its last pulse"),
        ("pulse", pulses(80, step_s=5), "too_short", "too slowly"),
        ("pulse", pulses(80, c_rates=(1, -1, 1.5)), "unlike_training", "+1, -1, +2 C"),
        ("pulse", pulses(80, pulse_s=20), "unlike_training", "not as long"),
        ("pulse", pulses(80, rest_v=3.2), "unlike_training", "voltage"),
        ("pulse", charge(80), "too_short", "no pulses"),
    ],
)
def test_a_test_unlike_the_trained_one_is_refused_with_its_reason(name, log, status, reason):
    row = trained(name).estimate(as_cells([log])).iloc[0]
    assert row["status"] == status
    assert reason in row["reason"]
    assert row[NUMBERS].isna().all()


def test_a_faster_log_of_the_same_pulses_gives_the_same_estimate():
    soh_pct = trained("pulse").estimate(as_cells([pulses(80), pulses(80, step_s=0.1)]))["soh_pct"]
    assert soh_pct[1] == pytest.approx(soh_pct[0], abs=0.01)


def test_a_stretch_from_rest_gets_a_caution_unless_training_curves_began_there():
    def is_cautioned(*parts):
        return any(
            "from rest" in text for text in estimate(trained("charge"), as_cells([joined(*parts)])).summary["cautions"]
        )

    assert is_cautioned(idle(3.55), charge(80, 20, 50))
    assert not is_cautioned(idle(2.8), charge(80))
    assert not is_cautioned(charge(80, 20, 50))


@pytest.mark.parametrize("shift_s", [-30, 5000])
def test_a_rest_alone_on_another_clock_is_timed_as_the_training_rests_were(shift_s):
    result = estimate(trained("rest"), as_cells([rest(80), rest(80).eval(f"time_s = time_s + {shift_s}")]))
    assert result.estimates["soh_pct"][1] == pytest.approx(result.estimates["soh_pct"][0], abs=1e-6)
    assert "when the charge ended: 1" in result.summary["cautions"][-1]


def test_a_step_down_on_a_flat_curve_is_no_final_hold():
    volts = np.tile([3.40, 3.48, 3.510, 3.513, 3.499, 3.499, 3.505, 3.515], 2)
    amps = np.r_[[4.8] * 4, [4.2] * 4, [4.8] * 4, 4.2, 3.5, 2.8, 2.2]
    curves = Curves(np.array([0, 8, 16]), np.tile(np.arange(8.0), 2), volts, amps)
    assert Stretches(curves, np.full(2, 7.0)).curves.lengths.tolist() == [8, 4]


def test_a_sparse_log_of_slightly_slower_pulses_is_read():
    log = pulses(80)
    is_at_edge = log["current_a"].diff().ne(0) | log["current_a"].diff(-1).ne(0)
    slower = log[is_at_edge].eval("time_s = 1.08 * time_s")
    assert trained("pulse").estimate(as_cells([slower]), raw=True)["soh_pct"].notna().all()


@pytest.mark.parametrize("name", SETTINGS)
def test_a_lot_in_which_no_cell_has_the_test_is_screened(name):
    cells = as_cells([rest(80) if name == "pulse" else pulses(80)])
    assert screen(trained(name), cells).estimates[["status", "grade"]].to_numpy().tolist() == [
        ["too_short", "full_test"]
    ]


def test_a_rest_may_be_read_for_fewer_minutes():
    model = SOHEstimator(test="rest", rest_minutes=5, **QUICK).fit(labelled("rest"))
    assert model.predict(as_cells([rest(80, 5)])) == pytest.approx([80], abs=4)


def test_each_test_of_a_cycle_has_a_row_and_predict_gives_the_last():
    cells = as_cells([joined(pulses(90), idle(3.7, 30), pulses(70))])
    soh_pct = trained("pulse").estimate(cells)["soh_pct"]
    assert soh_pct.to_numpy() == pytest.approx([90, 70], abs=4)
    assert trained("pulse").predict(cells).tolist() == [soh_pct[1]]


@pytest.mark.parametrize("name", ["charge", "rest", "pulse"])
def test_a_refused_test_is_drawn_against_the_training_range(name):
    cells = as_cells([short(name, 80), short(name, 80).eval("voltage_v = voltage_v + 0.6")])
    for result in (estimate(trained(name), cells), screen(trained(name), cells)):
        (figure,) = result._page().sections[-1].charts
        assert [trace.name for trace in figure.data] == ["training range", "training range", "c1, cycle 5"]


def test_the_envelope_holds_the_extremes_of_the_training_rests():
    soh_pct = labelled("rest").values("soh_pct")
    envelope = trained("rest").envelope_
    assert envelope.low == pytest.approx(rest(soh_pct.min())["voltage_v"].to_numpy())
    assert envelope.high == pytest.approx(rest(soh_pct.max())["voltage_v"].to_numpy())


def test_several_tests_are_set_against_their_minutes():
    rng = np.random.default_rng(0)
    soh_pct = rng.uniform(60, 100, 6)
    cells = as_cells([joined(pulses(one), idle(3.7), charge(one)) for one in soh_pct], soh_pct)
    result = cross_validate(Ridge(), cells, test=["pulse", "charge"], start=3.7, window_pct=[10, 20])
    windows = result.tables["windows"]
    assert windows[["test", "start"]].to_numpy().tolist() == [["pulse", "any"], ["charge", 3.7], ["charge", 3.7]]
    assert windows["test_minutes"].to_numpy() == pytest.approx([150 / 60, 6, 12])
    assert (result.summary["test"], result.summary["window_pct"]) == ("pulse", None)


def test_scored_stretches_start_all_over_their_curves_and_tell_nothing_of_them():
    cells = as_cells([charge(70), charge(90)], [70, 90])
    result = score(trained("charge"), cells)
    stretches = result._tests.cells.curves
    assert (result.summary["n_curves"], result.summary["n_scored"]) == (2, 80)
    assert stretches.first(stretches.charge_ah) == pytest.approx(0)
    assert stretches.last(stretches.charge_ah) == pytest.approx(0.3 * RATED_AH)
    first_v = stretches.first(stretches.voltage_v)[40:]
    earliest_v, early_v, late_v, latest_v = voltage(1 - np.array([3, 12, 50, 60]) / 90) + 0.05
    assert earliest_v - 0.002 < first_v.min() < early_v
    assert late_v < first_v.max() < latest_v + 0.002


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"test": "charges"}, "unknown kind of test.*charge"),
        ({"test": "charge", "start": "full"}, "any or a voltage"),
        ({"test": "pulse", "start": 3.7}, "Give any"),
        ({"start": "half"}, "full or any or a voltage"),
        ({"start": -3}, "start"),
        ({"test": "charge", "method": "paper"}, "discharge from full"),
        ({"test": "charge", "rest_minutes": 5}, "rest_minutes"),
        ({"test": "pulse"}, "holds no pulse test"),
        ({"test": "charge", "start": 3750}, "No labelled curve covers 40 % of a charge, starting at 3750 V"),
    ],
)
def test_a_test_that_cannot_be_trained_is_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        SOHEstimator(**settings).fit(labelled("charge"))


@pytest.mark.parametrize("seed", range(5))
def test_means_along_polylines_are_their_integrals(seed):
    rng = np.random.default_rng(seed)
    lines = [(np.sort(rng.uniform(0, 10.0**power, 12)), rng.normal(size=12)) for power in (-3, 4, 0)]
    curves = Curves.join([Curves.single(x, y, y) for x, y in lines])
    rows = np.array([2, 0, 1, 2])
    edges = np.array([np.sort(rng.uniform(*lines[row][0][[0, -1]], 4)) for row in rows])
    means = Polylines(curves, curves.charge_ah, curves.voltage_v).means(rows, edges, curves.offsets[rows + 1] - 1)
    for row, its_edges, its_means in zip(rows, edges, means, strict=True):
        areas = [quad(np.interp, its_edges[0], edge, lines[row], points=lines[row][0])[0] for edge in its_edges]
        assert its_means == pytest.approx(np.diff(areas) / np.diff(its_edges))
