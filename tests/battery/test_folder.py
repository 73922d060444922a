import numpy as np
import pandas as pd
import pytest

from ies_ml import InputError
from ies_ml.battery import read_cells
from tests.synthetic import discharge, log, write_folder

TWO = pd.concat([discharge(90, "007", 1), discharge(80, "007", 2), discharge(70, "7", 1, depth_pct=40)])


def test_only_complete_discharges_are_integrated_into_labels(cells_of):
    table = cells_of(TWO).discharges
    assert table["cell_id"].tolist() == ["007", "007", "7"]
    assert table["soh_pct"].tolist() == pytest.approx([90, 80, np.nan], nan_ok=True)


def test_a_capacity_table_gives_the_labels(tmp_path):
    (write_folder(tmp_path, TWO) / "capacity.csv").write_text(
        "cell_id,cycle,capacity (mAh)\n7,1,1400\n007,1,1700\nx,1,1\n"
    )
    cells = read_cells(tmp_path)
    assert cells.discharges["soh_pct"].tolist() == pytest.approx([85, np.nan, 70], nan_ok=True)
    assert "match no curve's cell and cycle: 1" in cells.notes[-1]


CHANGES = {
    "positive current": lambda curves: curves.assign(current_a=2.0),
    "shuffled rows": lambda curves: curves.sample(frac=1, random_state=0),
    "newest first": lambda curves: curves[::-1],
    "a test's own clock": lambda curves: curves.assign(time_s=curves["time_s"] + 5000 * curves["cycle"]),
    "a late first sample": lambda curves: curves[curves["time_s"] > 0],
    "blank readings": lambda curves: curves.assign(voltage_v=curves["voltage_v"].mask(curves["time_s"] == 300)),
    "capacity for time": lambda curves: curves.assign(capacity_ah=curves["time_s"] / 1800).drop(
        columns=["time_s", "current_a"]
    ),
}


@pytest.mark.parametrize("change", CHANGES)
def test_the_same_curves_written_another_way(cells_of, change):
    table = cells_of(CHANGES[change](TWO)).discharges.sort_values(["cell_id", "cycle"])
    assert table["delivered_ah"].tolist() == pytest.approx([1.8, 1.6, 0.8])


def test_charges_and_rests_inside_a_cycle_are_left_out(cells_of):
    rows = log(("C", 3000, 2, 3.3, 4.2), ("R", 600, 0, 4.2, 4.18), ("D", 2700, -2, 4.1, 3.0), ("R", 600, 0, 3.1, 3.3))
    table = cells_of(rows[["time", "current", "voltage"]].assign(cell_id="a", cycle=1), v_min=3.0).discharges
    assert table[["soh_pct", "rest_v", "from_full"]].iloc[0].tolist() == pytest.approx([75, 4.18, True])


def test_discharges_that_share_a_cycle_are_kept_apart(tmp_path):
    later = discharge(90).assign(time_s=lambda table: table["time_s"] + 9000)
    write_folder(tmp_path, pd.concat([discharge(80), later, discharge(70, cycle=2)]))
    assert read_cells(tmp_path).discharges["soh_pct"].tolist() == pytest.approx([80, 90, 70])
    (tmp_path / "capacity.csv").write_text("cell_id,cycle,capacity_ah\na,1,1.7\na,2,1.3\n")
    assert read_cells(tmp_path).discharges["soh_pct"].tolist() == pytest.approx([np.nan, 85, 65], nan_ok=True)


def test_exports_by_file_and_by_subfolder_and_one_that_cannot_be_read(tmp_path):
    (tmp_path / "b").mkdir()
    for name, soh_pct in {
        "a.csv.gz": 90,
        "b/test_10.csv": 70,
        "b/test_2.csv": 80,
        "run.001": 60,
        "run.002": 65,
    }.items():
        discharge(soh_pct).drop(columns="cell_id").to_csv(tmp_path / name, index=False)
    (tmp_path / "broken.csv").write_text("nothing,useful\n1,2\n")
    (tmp_path / ".DS_Store").write_bytes(b"\x00")
    cells = read_cells(tmp_path, nominal_ah=2)
    assert cells.discharges[["cell_id", "cycle"]].to_numpy().tolist() == [
        ["a", 1],
        ["b", 1],
        ["b", 2],
        ["run.001", 1],
        ["run.002", 1],
    ]
    assert cells.discharges["soh_pct"].tolist() == pytest.approx([90, 80, 70, 60, 65])
    assert list(cells.unreadable) == [str(tmp_path / "broken.csv")]
    assert "no column for current_a" in cells.unreadable[str(tmp_path / "broken.csv")]
    with pytest.raises(InputError, match="--nominal-ah"):
        read_cells(tmp_path)


def test_a_cells_exports_are_ordered_by_date_before_name(tmp_path):
    (tmp_path / "a").mkdir()
    for name, soh_pct, day in (("april", 70, "2025-04-01"), ("march", 80, "2025-03-01")):
        curve = discharge(soh_pct)
        curve.assign(date=pd.to_datetime(curve["time_s"], unit="s", origin=day)).to_csv(tmp_path / "a" / f"{name}.csv")
    assert read_cells(tmp_path, 2).discharges["soh_pct"].tolist() == pytest.approx([80, 70])


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("cells.csv", "cell_id,nominal_capacity_ah\n007,2\n", "no row for cell '7'"),
        ("cells.csv", "cell_id,nominal_capacity_ah\n007,2\n7,0\n", "row 3, column 'nominal_capacity_ah'"),
        ("cells.csv", "cell_id,nominal_capacity_ah\n007,2\n7,2\n7,3\n", "row 4.*listed twice"),
        ("capacity.csv", "cell_id,cycle,capacity_ah\n7,1,2\n7,1,1\n", "row 3.*listed twice"),
        ("capacity.csv", "cell_id,cycle,capacity_ah\n7,1.5,2\n", "not a whole number"),
        ("curves.csv", "cell_id,cycle,time_s,voltage_v\n7,1,0,4\n", "no column for current_a"),
        ("curves.parquet", "", "both curves.csv and curves.parquet"),
    ],
)
def test_a_faulty_table_is_named(tmp_path, name, content, message):
    (write_folder(tmp_path, TWO) / name).write_text(content)
    with pytest.raises(InputError, match=message):
        read_cells(tmp_path)


@pytest.mark.parametrize("name", ["a123-lfp", "calce-lco", "rwth-nmc", "severson-lfp"])
def test_real_curves_integrate_to_their_published_capacity(real_data, name):
    table = read_cells(real_data / "battery" / name).discharges
    assert table["complete"].all()
    assert (100 * table["delivered_ah"] / table["nominal_ah"] - table["soh_pct"]).abs().median() < 0.1
