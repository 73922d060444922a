"""Charges, rests and pulses, found in made-up logs whose steps are known."""

import pickle

import numpy as np
import pandas as pd
import pytest

from ies_ml.battery import Cells, finding, inspect_export, read_cells
from tests.synthetic import discharge, log

PLAIN = ["time", "current", "voltage"]
IDLE = ("Rest", 120, 0, 3.3, 3.3)
CHARGE = ("Charge", 1800, 2, 3.4, 4.2)  # 1 Ah
HOLD = ("Charge", 600, (2, 0.1), 4.2, 4.2)  # 0.175 Ah
RELAX = ("Rest", 1200, 0, 4.19, 4.15)
FULL = ("Discharge", 3240, -2, 4.1, 3.0)  # 1.8 Ah
PULSES = [
    ("Discharge", 10, -4, 3.6, 3.58),
    ("Rest", 40, 0, 3.68, 3.7),
    ("Charge", 10, 2, 3.75, 3.76),
    ("Rest", 40, 0, 3.71, 3.7),
]
SETTLED = ("Rest", 60, 0, 3.7, 3.7)


def found(cells, test):
    tests = finding.tests_in(cells, test)
    return tests.select(finding.logs_of(tests).lengths > 0)


@pytest.fixture(params=["export", "curves"])
def read(request, tmp_path):
    def read(table):
        table = table[[name for name in [*PLAIN, "temperature"] if name in table]]
        if request.param == "curves":
            return Cells.from_frames(table.assign(cell_id="a", cycle=1), nominal_ah=2)
        table.to_csv(tmp_path / "a.csv", index=False)
        return read_cells(tmp_path / "a.csv", nominal_ah=2, v_min=3)

    return read


@pytest.fixture
def folder(tmp_path):
    def folder(files, capacity=None):
        (tmp_path / "a").mkdir()
        for name, (date, steps) in files.items():
            table = log(*steps)[PLAIN]
            table["date time"] = pd.Timestamp(date) + pd.to_timedelta(table["time"], unit="s")
            table.to_csv(tmp_path / "a" / name, index=False)
        if capacity:
            (tmp_path / "capacity.csv").write_text(capacity)
        return read_cells(tmp_path, nominal_ah=2, v_min=3)

    return folder


def test_a_whole_cycle(read):
    table = log(IDLE, CHARGE, HOLD, RELAX, FULL, SETTLED, *PULSES)
    cells = read(table.assign(temperature=20 + table["step"]))
    assert cells.values("delivered_ah") == pytest.approx([1.8])
    charge, rest, pulse = (found(cells, test) for test in ("charge", "rest", "pulse"))
    assert charge.values("delivered_ah") == pytest.approx([1.175])
    assert [tests.values("temperature_c").item() for tests in (charge, rest, pulse)] == [22, 24, 26]
    assert (charge.values("rest_v").item(), pulse.values("rest_v").item()) == (3.3, 3.7)
    assert rest.discharges["from_full"].tolist() == [True]
    assert finding.logs_of(rest).time_s[[0, -1]].tolist() == [0, 1200]
    assert finding.logs_of(pulse).time_s[-1] == 100
    assert finding.logs_of(pulse).current_a[:3].tolist() == [0, -4, -4]


def test_a_break_before_the_hold_is_no_rest_and_the_hold_no_charge(read):
    cells = read(log(IDLE, CHARGE, ("Rest", 120, 0, 4.12, 4.1), HOLD, RELAX, FULL))
    assert found(cells, "charge").values("delivered_ah") == pytest.approx([1])
    assert finding.logs_of(found(cells, "rest")).lengths.tolist() == [121]


def test_pulses_are_no_discharges_charges_or_rests(read):
    cells = read(log(SETTLED, *PULSES, *PULSES, ("Rest", 1000, 0, 3.7, 3.7), *PULSES))
    assert cells.curves.lengths.tolist() == [0]
    assert [len(found(cells, test)) for test in ("charge", "rest", "pulse")] == [0, 0, 2]


def test_a_rest_after_a_partial_charge_is_known_for_one(read):
    cells = read(
        log(IDLE, ("Charge", 900, 2, 3.4, 3.8), ("Rest", 600, 0, 3.75, 3.7), ("Charge", 900, 2, 3.8, 4.2), HOLD, RELAX)
    )
    assert found(cells, "rest").discharges["from_full"].tolist() == [False, True]


def test_a_rest_begins_where_the_taper_of_a_fast_charge_ends(read):
    taper = ("Charge", 3000, (0.2, 0.02), 4.2, 4.2)  # to under 0.5 % of the 12 A
    cells = read(log(IDLE, ("Charge", 400, 12, 3.5, 4.2), ("Charge", 60, (12, 0.2), 4.2, 4.2), taper, RELAX))
    assert finding.logs_of(found(cells, "rest")).time_s[-1] == 1200


@pytest.mark.parametrize("offset_a", [0, -3e-4, 3e-4, "noise"])
@pytest.mark.parametrize(("first_s", "counted_s"), [(0, 0), (10, 10), (5000, 0)])
def test_a_rest_alone(read, offset_a, first_s, counted_s):
    table = log(RELAX)
    noise_a = np.random.default_rng(0).normal(0, 3e-4, len(table))
    cells = read(table.assign(time=table["time"] + first_s, current=noise_a if offset_a == "noise" else offset_a))
    logs = finding.logs_of(found(cells, "rest"))
    assert (logs.lengths.tolist(), logs.time_s[0], logs.current_a.any()) == ([121], counted_s, False)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_stepped_charge_that_ends_lower_than_it_began(read, sign):
    table = log(("Charge", 200, 8 * sign, 3.5, 3.53), ("Charge", 600, 2 * sign, 3.42, 3.43))
    cells = read(table)
    assert cells.curves.lengths.tolist() == [0]
    assert found(cells, "charge").values("delivered_ah") == pytest.approx([(1600 + 1200) / 3600])


@pytest.mark.parametrize("sign", [1, -1])
def test_a_stepped_discharge_that_ends_higher_than_it_began(read, sign):
    cells = read(log(("Discharge", 200, 8 * sign, 3.12, 3.1), ("Discharge", 600, 2 * sign, 3.22, 3.21)))
    assert cells.values("delivered_ah") == pytest.approx([(1600 + 1200) / 3600])


@pytest.mark.parametrize("seed", range(6))
def test_the_same_samples_give_the_same_test_alone_and_in_a_log(read, seed):
    rng = np.random.default_rng(seed)
    amps = rng.uniform(0.5, 4)
    charge = [
        ("Charge", 10 * rng.integers(20, 90), amps, 3.5, 3.8),
        ("Charge", 300, amps * rng.choice([1, 0.6]), 3.79, 3.9),
    ]
    for test, steps in {"charge": charge, "pulse": [SETTLED, *PULSES * rng.integers(1, 4)]}.items():
        before = [FULL, IDLE][rng.integers(2) :]
        whole = log(*before, *steps, ("Discharge", 600, -rng.uniform(1, 9), 3.6, 3.3))
        whole["voltage"] += rng.normal(0, 3e-4, len(whole))
        own = whole[whole["step"].between(len(before) + 1, len(before) + len(steps))]
        inside = found(read(whole), test)
        for first_s in (0, 30, own["time"].iloc[0]):
            alone = found(read(own.assign(time=own["time"] - own["time"].iloc[0] + first_s)), test)
            np.testing.assert_allclose(alone.curves.charge_ah, inside.curves.charge_ah)
            for column in ("time_s", "current_a", "voltage_v"):
                np.testing.assert_allclose(*(getattr(finding.logs_of(one), column) for one in (alone, inside)))


@pytest.mark.parametrize("seed", range(6))
def test_every_test_of_a_random_programme_is_found(read, seed):
    blocks = {"charge": [IDLE, CHARGE, HOLD, RELAX], "pulse": [SETTLED, *PULSES], "none": [IDLE]}
    names = np.random.default_rng(seed).choice(list(blocks), 5).tolist()
    cells = read(log(*(step for name in names for step in [*blocks[name], FULL])))
    assert len(cells) == 5
    for test, name in {"charge": "charge", "rest": "charge", "pulse": "pulse"}.items():
        tests = finding.tests_in(pickle.loads(pickle.dumps(cells[:])), test)
        assert np.count_nonzero(finding.logs_of(tests).lengths) == names.count(name)
        assert set(tests.discharges["_owner"]) == set(range(5))
        again = finding.tests_in(tests[::-1], test)
        assert again.discharges["_owner"].tolist() == list(range(len(tests)))
        assert finding.logs_of(again).lengths.tolist() == finding.logs_of(tests).lengths[::-1].tolist()


def test_a_lone_rest_counts_by_its_steps_clock(tmp_path):
    table = log(CHARGE, RELAX)
    table[(table["step"] == 2) & (table["step_time"] > 0)].to_csv(tmp_path / "a.csv", index=False)
    assert finding.logs_of(found(read_cells(tmp_path, nominal_ah=2), "rest")).time_s[0] == 10


def test_one_pulse_test_for_each_cell_needs_no_cycle():
    table = log(SETTLED, *PULSES)[PLAIN]
    cells = Cells.from_frames(pd.concat([table.assign(cell_id=name) for name in "ab"]), nominal_ah=2)
    assert found(cells, "pulse").discharges["cell_id"].tolist() == ["a", "b"]


def test_plain_discharges_keep_no_log_and_sets_with_and_without_logs_join(read):
    plain = Cells.from_frames(discharge(90, "b"), nominal_ah=2)
    assert len(finding.logs_of(plain).time_s) == 0
    assert finding.tests_in(plain + read(log(CHARGE)), "charge").values("delivered_ah") == pytest.approx([0, 1])


@pytest.mark.parametrize(("says", "charge_ah"), [({"mode": "CC_Chg"}, [1]), ({"current_a": 2.0}, [1]), ({}, [])])
def test_a_charge_given_as_capacity(says, charge_ah):
    curve = {"cell_id": "a", "capacity_ah": np.linspace(0.5, 1.5, 20), "voltage_v": np.linspace(3.5, 4, 20)}
    cells = Cells.from_frames(pd.DataFrame(curve | says), nominal_ah=2)
    assert found(cells, "charge").values("delivered_ah").tolist() == pytest.approx(charge_ah)
    assert cells.curves.lengths.tolist() == [0 if says else 20]


@pytest.mark.parametrize(("full_on", "soh_pct"), [("2025-03-20", 90), ("2025-02-10", 90), ("2025-06-01", np.nan)])
def test_a_short_test_meets_its_full_test_in_another_file(folder, full_on, soh_pct):
    cells = folder({"full.csv": (full_on, [FULL]), "short.csv": ("2025-03-01", [SETTLED, *PULSES])})
    assert cells.discharges.set_index("source_file").loc["a/full.csv", "cycle"] == 1
    row = found(cells, "pulse").discharges.iloc[0]
    assert (row["source_file"], row["test_date"]) == ("a/short.csv", pd.Timestamp("2025-03-01 00:01"))
    assert row["soh_pct"] == pytest.approx(soh_pct, nan_ok=True)


@pytest.mark.parametrize(
    ("capacity", "soh_pct"),
    [
        ("cell_id,capacity_ah\na,1.5", 75),
        ("cell_id,cycle,capacity_ah\na,2,1.5", 75),
        ("cell_id,cycle,capacity_ah\na,3,1.5", np.nan),
        ("cell_id,capacity_ah,date\na,1.5,2024-03-01", np.nan),
    ],
)
def test_a_short_test_meets_a_listed_capacity(folder, capacity, soh_pct):
    cells = folder({"short.csv": ("2025-03-01", [("Discharge", 1440, -2, 4.1, 3.8)])}, capacity)
    labelled = finding.tests_in(cells, "discharge", nearby_labels=True)
    assert labelled.values("soh_pct") == pytest.approx([soh_pct], nan_ok=True)


def test_a_borrowed_label_is_not_passed_on():
    curves = pd.concat([discharge(90, cycle=1), *(discharge(90, cycle=cycle, depth_pct=40) for cycle in (2, 3))])
    cells = Cells.from_frames(curves, nominal_ah=2)
    for _ in range(2):
        cells = finding.tests_in(cells, "discharge", nearby_labels=True)
        assert cells.values("soh_pct") == pytest.approx([90, 90, np.nan], nan_ok=True)


def test_an_export_of_charges_has_a_row_for_each_logged_cycle(tmp_path):
    table = log(IDLE, CHARGE, RELAX, IDLE, CHARGE, RELAX)
    table[table["step"] % 3 == 2].assign(cycle=table["step"] * 10)[[*PLAIN, "cycle"]].to_csv(tmp_path / "a.csv")
    assert found(read_cells(tmp_path, nominal_ah=2), "charge").discharges["cycle"].tolist() == [20, 50]


def test_inspect_says_which_tests_a_file_can_serve(tmp_path):
    log(IDLE, CHARGE, HOLD, RELAX, FULL, SETTLED, *PULSES)[PLAIN].to_csv(tmp_path / "a.csv", index=False)
    summary = inspect_export(tmp_path / "a.csv", nominal_ah=2).summary
    assert summary["tests"] == ["discharge", "charge", "rest", "pulse"]
    assert [row["minutes"] for row in summary["longest"]] == pytest.approx([54, 30, 20, 100 / 60], rel=0.02)
    assert [row["window_pct"] for row in summary["longest"][:2]] == pytest.approx([90, 50], rel=0.02)
    assert (summary["pulses"][0]["n_pulses"], summary["charges"][0]["first_row"]) == (2, 15)


def test_inspect_needs_no_discharge(tmp_path):
    log(SETTLED, *PULSES)[PLAIN].to_csv(tmp_path / "a.csv", index=False)
    inspection = inspect_export(tmp_path / "a.csv")
    inspection.write(tmp_path / "out")
    assert "It can serve these tests: pulse (up to 1.7 min)." in " ".join(str(inspection).split())
