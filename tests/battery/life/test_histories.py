"""Reading histories from what users have."""

import numpy as np
import pandas as pd
import pytest

from ies_ml import InputError
from ies_ml.battery import estimate, read_cells, read_histories
from ies_ml.inputs import ReadOptions
from tests.synthetic import check_ups, discharge, write_folder


def series(histories, cell_id):
    (cell,) = histories[cell_id]._cells
    return cell.age.tolist(), cell.soh_pct.tolist()


@pytest.mark.parametrize(
    ("columns", "age", "ages"),
    [
        ({"Cycle": [1, 50, 100], "Discharge capacity (mAh)": [2000, 1900, 1800]}, "cycles", [1, 50, 100]),
        ({"循环次数": [100, 1, 50], "容量保持率(%)": [90, 100, 95]}, "cycles", [1, 50, 100]),
        ({"EFC": [0, 10.5, 30], "SOH": [1, 0.95, 0.9]}, "throughput", [0, 10.5, 30]),
        ({"Throughput (Ah)": [0, 100, 300], "capacity_ah": [-2, -1.9, -1.8]}, "throughput", [0, 50, 150]),
        ({"Age (weeks)": [0, 1, 3], "soh_pct": [100, 95, 90]}, "days", [0, 7, 21]),
        ({"Age (years)": [0, 1, 2], "Capacity (%)": [100, 95, 90]}, "days", [0, 365.25, 730.5]),
        (
            {"Throughput (kAh)": [0, 1, 2], "soh": [100, 95, 90], "capacity": [2, None, None]},
            "throughput",
            [0, 500, 1000],
        ),
        ({"Days": [0, 7, 21], "soh_pct": [100, 95, 90]}, "days", [0, 7, 21]),
        ({"Date": ["2024-02-28", "2024-03-01", "2025-02-28"], "soh_pct": [100, 95, 90]}, "days", [0, 2, 366]),
    ],
)
def test_one_history_however_it_is_written(columns, age, ages):
    histories = read_histories(pd.DataFrame({"cell_id": "a", **columns}), nominal_ah=2)
    assert histories.age == age
    assert series(histories, "a") == (pytest.approx(ages), pytest.approx([100, 95, 90]))


def test_an_age_can_be_chosen_and_one_that_is_absent_is_named():
    table = pd.DataFrame({"cycle": [0, 10], "efc": [0, 4], "soh_pct": [100, 99]})
    assert series(read_histories(table, age="throughput"), "cell")[0] == [0, 4]
    with pytest.raises(InputError, match="no age in days"):
        read_histories(table, age="days")


def test_blanks_and_zeros_are_passed_over_and_repeats_give_their_median():
    table = pd.DataFrame({"cycle": [1, 2, 3, 4, 4, 4], "capacity_ah": [2, 0, None, 1.9, 1.8, 1.0]})
    histories = read_histories(table, nominal_ah=2)
    assert series(histories, "cell") == ([1, 4], [100, 90])
    assert [note[-2] for note in histories.notes] == ["2", "2"]


@pytest.mark.parametrize(
    ("columns", "nominal_ah", "cause"),
    [
        ({"cycle": [1, 2], "capacity": [2000, 1900]}, 2, "capacity's unit"),
        ({"cycle": [1, 2], "capacity_ah": [2, 1.9]}, 2000, "Check the rating"),
        ({"cycle": [1, 2], "capacity_ah": [2, 1.9]}, None, "rated capacity of cell is unknown"),
        ({"cycle": [-1, 2], "capacity_ah": [2, 1.9]}, 2, "is negative"),
        ({"cycle": [1, 2], "ohms": [2, 1.9]}, 2, "no column for capacity_ah or soh_pct"),
        ({"capacity_ah": [2, 1.9]}, 2, "has no age"),
        ({"test_date": ["01/01/2024", "01/02/2024"], "capacity_ah": [2, 1.9]}, 2, "date_order"),
        ({"cycle": [1, 2, 3, 1, 2, 3], "soh": [99, 98, 97, 96, 95, 94]}, 2, "counter restarted"),
        ({"Unit": list("ababab"), "cycle": [1, 1, 2, 2, 3, 3], "soh": [99, 98, 97, 96, 95, 94]}, 2, "several cells"),
    ],
)
def test_what_cannot_be_used_is_named(columns, nominal_ah, cause):
    with pytest.raises(InputError, match=cause):
        read_histories(pd.DataFrame(columns), nominal_ah=nominal_ah)


def test_only_conditions_are_read_of_the_cells_table():
    cells = {"cell_id": ["c00"], "rating": 2, "Temperature (K)": 318.15, "chemistry": "ncm", "cycle_life": 500}
    histories = read_histories(check_ups([500]), pd.DataFrame(cells))
    (cell,) = histories._cells
    assert (cell.conditions, cell.chemistry) == ({"temperature_c": pytest.approx(45)}, "NMC")
    assert "cycle_life" in histories.notes[-1]


def test_a_table_of_tests_may_repeat_its_cells_details():
    (cell,) = read_histories(check_ups([500]).assign(nominal_capacity_ah=2, chemistry="LFP", temperature_c=60))._cells
    assert (cell.nominal_ah, cell.chemistry, cell.conditions) == (2, "LFP", {"temperature_c": 60})


def test_a_summary_for_each_cell_is_named_by_its_file(tmp_path):
    for name, last_ah in {"A1": 1.9, "A2": 1.8}.items():
        (tmp_path / f"{name}.csv").write_text(f"n;Current (A);Q\n1;2;2,0\n2;2;{last_ah}\n".replace(".", ","))
    (tmp_path / "0 notes.txt").write_text("The oven failed in March.\n")
    options = ReadOptions({"cycle": "n", "capacity_ah": "Q"})
    histories = read_histories(tmp_path, nominal_ah=2, options=options)
    assert [series(histories, name)[1] for name in histories.cell_ids] == [[100, 95], [100, 90]]


def test_curves_give_capacities_throughput_and_themselves(tmp_path):
    curves = [discharge(100, cycle=1), discharge(95, cycle=2, depth_pct=40), discharge(90, cycle=3)]
    folder = write_folder(tmp_path, pd.concat(curves))
    assert series(read_histories(folder), "a") == ([1, 3], pytest.approx([100, 90]))
    assert series(read_histories(folder, age="throughput"), "a")[0] == pytest.approx([1, 2.3])
    (cell,) = read_histories(folder)._cells
    assert cell.curves.last(cell.curves.charge_ah)[cell.curve_rows] == pytest.approx([100, 90])


def test_a_stray_file_beside_the_capacities_is_only_noted(tmp_path):
    check_ups([500]).to_csv(tmp_path / "capacity.csv", index=False)
    (tmp_path / "remarks.txt").write_text("The oven failed in March.\n")
    assert "remarks.txt" in read_histories(tmp_path, nominal_ah=2).notes[0]


def test_the_result_of_estimate_is_a_history(tmp_path, model):
    true_pct = [92, 84, 76]
    curves = pd.concat([discharge(soh, cycle=100 * n, depth_pct=45) for n, soh in enumerate(true_pct, start=1)])
    estimate(model, read_cells(write_folder(tmp_path / "short", curves, temperature_c=25))).write(tmp_path / "out")
    for path in (tmp_path / "out", tmp_path / "out" / "estimates.csv"):
        assert series(read_histories(path), "a") == ([100, 200, 300], pytest.approx(true_pct, abs=2))


def test_histories_are_indexed_by_position_and_by_id():
    histories = read_histories(check_ups([400, 500, 600]), nominal_ah=2)
    for key in (slice(1, None), [1, 2], np.array([False, True, True]), ["c01", "c02"]):
        assert histories[key].cell_ids == ["c01", "c02"]
    assert series(histories.until(25), "c00")[0] == [0, 10, 20]
    with pytest.raises(InputError, match="Did you mean 'c0"):
        histories["c0"]
