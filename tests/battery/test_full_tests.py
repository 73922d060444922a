"""Which discharges to the cut-off are full tests, for labels, `select` and `screen` alike. All curves are made up."""

import numpy as np
import pandas as pd
import pytest

from ies_ml.battery import Cells, SOHEstimator, screen, select
from tests.synthetic import discharge, fleet


def arriving_at(soc_pct, curve):
    rest = curve[curve["time_s"] >= (1 - soc_pct / 100) * curve["time_s"].max()]
    return rest.assign(time_s=rest["time_s"] - rest["time_s"].min())


def lfp(soh_pct, cell_id):
    curve = discharge(soh_pct, cell_id)
    depth = curve["time_s"] / curve["time_s"].max()
    return curve.assign(voltage_v=3.25 + 0.25 * np.exp(-100 * depth) - 0.12 * depth - 0.33 * np.exp(25 * (depth - 1)))


def read(*curves, **tables):
    return Cells.from_frames(pd.concat(curves), nominal_ah=2, v_min=2.85, **tables)


def labels(cells):
    return cells.discharges.dropna(subset="soh_pct").set_index("cell_id")["soh_pct"].round().to_dict()


@pytest.mark.parametrize("make", [discharge, lfp])
@pytest.mark.parametrize("soc_pct", [20, 50])
def test_a_lot_that_arrives_part_charged_has_no_full_test(make, soc_pct):
    cells = read(*(arriving_at(soc_pct, make(90, name)) for name in "abc"))
    assert cells.discharges["complete"].all()
    assert labels(cells) == {}
    assert "do not open as a full cell's" in " ".join(cells.notes)
    assert set(screen(None, cells).estimates["grade"]) == {"full_test"}


@pytest.mark.parametrize("make", [discharge, lfp])
def test_a_weak_cell_is_told_from_a_part_charged_one(make):
    cells = read(make(90, "good"), make(45, "weak"), arriving_at(50, make(90, "half")))
    assert labels(cells) == {"good": 90, "weak": 45}
    assert screen(None, cells).summary["n_measured"] == 2
    assert select(cells, 1, model=SOHEstimator(start="any", window_pct=20)).summary["cells"] == ["half"]


def test_a_listed_capacity_shows_that_a_low_start_was_full():
    curve = arriving_at(50, discharge(90))
    cells = read(curve, capacity=pd.DataFrame({"cell_id": ["a"], "capacity_ah": 0.9}))
    assert screen(None, cells).estimates[["soh_pct", "reason"]].values.tolist() == [[45, "it was discharged in full"]]


@pytest.mark.slow
def test_a_model_of_stretches_keeps_its_estimate_of_a_cell_that_only_seems_full():
    model = SOHEstimator(start="any", window_pct=30, steps=30, members=3).fit(read(fleet(6)))
    cells = read(arriving_at(70, discharge(90)))
    assert labels(cells) == {"a": 63}  # It starts at 3.91 V, as a full cell of another type might.
    result = screen(model, cells)
    assert result.summary["n_measured"] == select(cells, 1, model=model).summary["n_measured"] == 0
    assert result.estimates["soh_pct"].tolist() == model.estimate(cells)["soh_pct"].tolist()
    assert "does not count: a" in " ".join(result.summary["cautions"])


@pytest.mark.parametrize("n_rows", [1, 2])
@pytest.mark.parametrize(("depth_pct", "expected"), [(None, {"a": 90}), (60, {})])
def test_rows_of_the_switch_off_do_not_hide_the_cut_off(n_rows, depth_pct, expected):
    curve = discharge(90, depth_pct=depth_pct)
    last = curve.iloc[[-1] * n_rows]
    late = np.arange(1, n_rows + 1)
    off = last.assign(time_s=last["time_s"] + 0.1 * late, current_a=-1.95, voltage_v=last["voltage_v"] + 0.11 * late)
    assert labels(read(curve, off)) == expected


def test_a_cell_that_the_capacity_table_leaves_out_keeps_its_own_labels():
    capacity = pd.DataFrame({"cell_id": ["listed", "blank"], "capacity_ah": [1.7, None]})
    cells = read(*(discharge(90, name) for name in ("listed", "blank", "other")), capacity=capacity)
    assert labels(cells) == {"listed": 85, "other": 90}
    assert "are their labels: other." in " ".join(cells.notes)


@pytest.mark.parametrize(("last_v", "n_discharges"), [(3.42, 0), (2.9, 1)])
def test_a_lower_current_after_one_row_of_none_charges_on_unless_the_voltage_falls_away(last_v, n_discharges):
    amps = np.r_[np.full(20, 4.0), 0, np.full(15, 1.1)]
    volts = np.r_[np.linspace(3.5, 3.58, 20), 3.47, np.linspace(3.45, last_v, 15)]
    curve = pd.DataFrame({"cell_id": "a", "time_s": 10.0 * np.arange(36), "current_a": amps, "voltage_v": volts})
    assert np.count_nonzero(read(curve).discharges["delivered_ah"]) == n_discharges
