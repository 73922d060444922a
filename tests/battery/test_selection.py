from itertools import combinations

import numpy as np
import pandas as pd
import pytest

from ies_ml import InputError
from ies_ml.battery import Cells, SOHEstimator, select
from ies_ml.learning.medoids import further_medoids
from tests.synthetic import discharge, write_folder

# Three clusters of three, whose middle cells are b, e and h
LOT = dict(zip("abcdefghi", [56, 57, 58, 74, 75, 76, 93, 94, 95], strict=True))


def short_tests(soh_by_cell, **options):
    return pd.concat(discharge(soh, name, depth_pct=40, **options) for name, soh in soh_by_cell.items())


def lot_of(curves, measured=None):
    capacity = None
    if measured:
        capacity = pd.DataFrame({"cell_id": list(measured), "cycle": 1, "capacity_ah": [*measured.values()]})
        capacity["capacity_ah"] /= 50
    return Cells.from_frames(curves, capacity=capacity, nominal_ah=2, v_min=2.8)


@pytest.mark.parametrize("seed", range(5))
def test_no_swap_improves_the_medoids_and_brute_force_gains_little(seed):
    points = np.random.default_rng(seed).normal(size=(12, 2))
    costs = ((points[:, None] - points) ** 2).sum(axis=2)
    chosen = set(further_medoids(costs, 3, np.full(12, np.inf)).tolist())
    totals = {frozenset(three): costs[list(three)].min(axis=0).sum() for three in combinations(range(12), 3)}
    ours = totals[frozenset(chosen)]
    assert all(total >= ours - 1e-9 for three, total in totals.items() if len(three & chosen) == 2)
    assert ours <= 1.25 * min(totals.values())


def test_the_middle_of_each_cluster_is_chosen_in_any_order_and_unit():
    result = select(lot_of(short_tests(LOT)), 3)
    assert result.summary["cells"] == ["b", "e", "h"]
    assert result.tables["lot"]["nearest_cell"].tolist() == list("bbbeeehhh")
    assert set(result.tables["selected"]["reason"]) == {"its short test stands for 2 other cells"}
    other = short_tests(dict(reversed(LOT.items())))
    other = other.assign(voltage_mv=1000 * other.pop("voltage_v"), current_ma=1000 * other.pop("current_a"))
    for count in (2, 5):
        assert select(lot_of(other), count).summary["cells"] == select(lot_of(short_tests(LOT)), count).summary["cells"]


def test_measured_cells_are_never_chosen_and_stand_for_their_cluster():
    curves = pd.concat([short_tests(LOT), discharge(56, "a", cycle=2)])
    assert select(lot_of(curves), 2).summary["cells"] == ["e", "h"]
    assert select(lot_of(short_tests(LOT), {"a": 56, "i": 95}), 1).summary["cells"] == ["e"]
    summary = select(lot_of(curves), 20).summary
    assert (summary["cells"], summary["n_measured"]) == (list("bcdefghi"), 1)
    assert "only 8" in summary["cautions"][0]


def test_the_latest_test_counts_and_unusable_cells_are_listed_apart():
    curves = [discharge(57, "e", cycle=0, depth_pct=40), short_tests(LOT), discharge(90, "stopped", depth_pct=10)]
    summary = select(lot_of(pd.concat(curves)), 3).summary
    assert (summary["cells"], summary["unusable"]) == (["b", "e", "h"], ["stopped"])


def test_each_type_of_a_mixed_lot_gets_picks():
    many = {f"n{number:02}": 60 + number for number in range(30)}
    details = pd.DataFrame({"cell_id": [*LOT, *many], "chemistry": ["LFP"] * 9 + ["NMC", "ncm"] * 15})
    cells = Cells.from_frames(short_tests(LOT | many), details, nominal_ah=2, v_min=2.8)
    assert select(cells, 8).tables["selected"]["type"].value_counts().to_dict() == {"NMC 2 Ah": 5, "LFP 2 Ah": 3}
    assert "LFP 2 Ah" in select(cells, 5).summary["cautions"][0]


def test_with_a_model_the_cells_at_a_threshold_come_first(model):
    cells = lot_of(short_tests({"a": 70, "b": 71, "c": 80, "d": 90, "e": 91, "f": 60}))
    result = select(cells, 2, model=model)
    assert (result.summary["cells"], result.summary["n_full_test"]) == (["c", "f"], 2)
    assert select(cells, 1, model=model, reuse_pct=90, recycle_pct=30).summary["cells"] == ["d"]


@pytest.mark.slow
def test_run_again_it_trains_on_the_measured_cells():
    lot = {f"c{soh}": soh for soh in range(64, 97)}
    measured = {name: lot[name] for name in list(lot)[::3]}
    result = select(lot_of(short_tests(lot), measured), 1, model=SOHEstimator(steps=200, members=3))
    assert result.tables["selected"]["grade"].tolist() == ["full_test"]
    assert result.summary["n_full_test"] < 11


@pytest.mark.parametrize(
    ("count", "depth_pct", "cause"), [(0, 40, "count"), (2.5, 40, "count"), (2, 10, "No cell has")]
)
def test_bad_input_names_its_cause(count, depth_pct, cause):
    with pytest.raises(InputError, match=cause):
        select(lot_of(pd.concat([discharge(80, depth_pct=depth_pct), discharge(30, "emptied")])), count)


def test_the_command_writes_its_tables_and_report(run, tmp_path):
    folder = write_folder(tmp_path / "lot", short_tests(LOT), v_min=2.8)
    assert run.json("battery", "select", folder, "--count", "3", "--out", tmp_path / "out")["cells"] == ["b", "e", "h"]
    assert {"selected.csv", "lot.csv", "report.html"} <= {path.name for path in (tmp_path / "out").iterdir()}
