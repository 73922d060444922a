import numpy as np
import pandas as pd
import pytest

from ies_ml import InputError, bundled
from ies_ml.battery import Cells, read_cells
from tests.synthetic import RATED_AH, discharge, fleet


@pytest.fixture(scope="module")
def cells():
    return Cells.from_frames(fleet(3, 2), nominal_ah=RATED_AH)


def names(cells):
    return [f"{cell[-1]}.{cycle}" for cell, cycle in cells.discharges[["cell_id", "cycle"]].itertuples(index=False)]


def test_frames_are_read_as_the_folder_is():
    folder = bundled.example("cells").folder
    curves, ratings, labels = (pd.read_csv(folder / f"{name}.csv") for name in ("curves", "cells", "capacity"))
    before = curves.copy()
    framed, filed = Cells.from_frames(curves, cells=ratings, capacity=labels), read_cells(folder)
    pd.testing.assert_frame_equal(framed.discharges, filed.discharges.assign(source_file="", _label_file=""))
    np.testing.assert_allclose(framed.curves.charge_ah, filed.curves.charge_ah)
    assert (framed.simulated, framed.sources) == (True, ())
    pd.testing.assert_frame_equal(curves, before)


def test_frames_may_have_units_numbered_cells_and_keys_in_the_index():
    curves = discharge(80, cell_id=7).assign(current_a=-2000.0).rename(columns={"current_a": "Current (mA)"})
    ratings = pd.DataFrame({"cell_id": [7], "Rated capacity (mAh)": [2000]}).set_index("cell_id")
    cells = Cells.from_frames(curves.set_index(["cell_id", "cycle"]), ratings)
    assert cells["7"].values("soh_pct") == pytest.approx([80])


def test_a_fault_in_a_frame_names_its_table():
    curves = discharge(80)
    with pytest.raises(InputError, match=r"The capacity table, row \d, column 'capacity_ah': -1 is negative"):
        Cells.from_frames(curves, capacity=curves[:1][["cell_id", "cycle"]].assign(capacity_ah=-1), nominal_ah=2)
    with pytest.raises(InputError, match=r"The curves table.*voltage_v"):
        Cells.from_frames(curves.drop(columns="voltage_v"), nominal_ah=2)
    with pytest.raises(InputError, match="The curves table"):
        Cells.from_frames(curves[:0], nominal_ah=2)
    with pytest.raises(InputError, match="rated capacity is unknown"):
        Cells.from_frames(curves)
    with pytest.raises(InputError, match="`cells` is a str"):
        Cells.from_frames(curves, "cells.csv")
    with pytest.raises(InputError, match="from_frames"):
        read_cells(curves, 2)


def test_a_list_of_files_is_read_as_a_folder_of_them(fleet_folder, tmp_path):
    folder = bundled.example("cycler-export").folder / "reference"
    assert read_cells(folder.glob("R0[12].*"), 5).discharges["cell_id"].tolist() == ["R01", "R02"]
    assert len(read_cells([str(fleet_folder / "cells.csv"), fleet_folder / "curves.csv"])) == 60
    (tmp_path / "R01.csv").touch()
    for paths, cause in (
        ([], "is empty"),
        ([folder / "R01.csv", folder / "R99.csv"], "no such file"),
        ([folder / "R01.csv", tmp_path / "R01.csv"], "2 files called R01.csv"),
        ([folder / "R01.csv", fleet_folder / "curves.csv"], "both a curves table and"),
        ([fleet_folder], "whole data folder"),
    ):
        with pytest.raises(InputError, match=cause):
            read_cells(paths, 5)


@pytest.mark.parametrize(
    ("key", "expected"),
    [
        (1, ["0.2"]),
        (-1, ["2.2"]),
        (slice(None, None, -2), ["2.2", "1.2", "0.2"]),
        ([4, 0], ["2.1", "0.1"]),
        (np.array([2], np.int32), ["1.1"]),
        (pd.Series([True, False] * 3), ["0.1", "1.1", "2.1"]),
        ("cell-1", ["1.1", "1.2"]),
        (["cell-2", "cell-0"], ["2.1", "2.2", "0.1", "0.2"]),
        ([], []),
    ],
)
def test_indexing(cells, key, expected):
    chosen = cells[key]
    assert names(chosen) == expected
    assert chosen.curves.last(chosen.curves.charge_ah) == pytest.approx(chosen.values("delivered_ah"))


def test_bad_indices(cells):
    assert ("cell-1" in cells, "cell-9" in cells, len(list(cells))) == (True, False, 6)
    with pytest.raises(InputError, match="no cell 'cel-1'"):
        cells["cel-1"]
    with pytest.raises(InputError, match="position, slice, mask or cell id"):
        cells[1.5]
    with pytest.raises(InputError, match="no array"):
        np.asarray(cells)
    for key in (6, [True, False]):
        with pytest.raises(IndexError):
            cells[key]


def test_adding_keeps_each_cell_in_order_and_counts_no_test_twice(cells):
    assert names(cells["cell-2"] + cells["cell-0"]) == ["2.1", "2.2", "0.1", "0.2"]
    joined = cells[1::2] + cells[::2]
    pd.testing.assert_frame_equal(joined.discharges, cells.discharges)
    np.testing.assert_array_equal(joined.curves.voltage_v, cells.curves.voltage_v)
    with pytest.raises(InputError, match="Both sets have cell-0 cycle 2"):
        cells[:2] + cells[1:]
    with pytest.raises(InputError, match="different ratings for cell-0"):
        cells + Cells.from_frames(discharge(80, "cell-0", cycle=9), nominal_ah=2.2)


def test_a_mask_from_sorted_discharges_goes_by_its_index(cells):
    by_health = cells.discharges.sort_values("soh_pct")
    limit = by_health["soh_pct"].median()
    for chosen in (cells[by_health["soh_pct"] > limit], cells.select(by_health["soh_pct"] > limit)):
        assert chosen.values("soh_pct").tolist() == [soh for soh in cells.values("soh_pct") if soh > limit]


def test_cells_may_be_the_items_of_an_array(cells):
    first, second = cells[:2], cells[2:4]
    both = np.array([first, second], dtype=object)
    assert both.shape == (2,)
    assert both[0] is first


def test_shuffled_rows_of_capacity_are_sorted():
    charge_ah = np.linspace(0, 1.8, 50)
    curve = pd.DataFrame({"cell_id": 7, "cycle": 1, "capacity_ah": charge_ah, "voltage_v": 4.2 - charge_ah / 1.5})
    cells = Cells.from_frames(curve.sample(frac=1, random_state=0), nominal_ah=2)
    assert cells.curves.voltage_v == pytest.approx(curve["voltage_v"].to_numpy())
    assert cells.values("delivered_ah") == pytest.approx([1.8])
    assert any("sorted by capacity" in note for note in cells.notes)
    assert 7 in cells
