"""Screening a lot: measured cells, several models, and where each grade came from."""

import hashlib

import numpy as np
import pandas as pd
import pytest

from ies_ml.battery import Cells, SOHEstimator, estimate, read_cells, screen
from tests.synthetic import discharge, fleet, log, write_folder


def short(soh_pct, cell_id="a", cycle=1):
    return discharge(soh_pct, cell_id, cycle, depth_pct=40)


def tenfold(curves):
    return curves.assign(current_a=10 * curves["current_a"])


def column(result, name):
    return result.estimates[name].tolist()


@pytest.fixture(scope="module")
def large_model():
    return SOHEstimator(steps=100, members=3).fit(Cells.from_frames(tenfold(fleet(6, seed=1)), nominal_ah=20))


def test_measured_cells_need_no_model(cells_of):
    curves = [discharge(soh_pct, name) for name, soh_pct in zip("abcde", (90, 70, 91, 50, 85), strict=True)]
    result = screen(None, cells_of(pd.concat([*curves, short(90, "f")])), series=2)
    assert column(result, "grade") == ["reuse", "second_life", "reuse", "recycle", "reuse", "full_test"]
    assert column(result, "reason")[-1] == "it has no measured capacity, and no model was given"
    assert (result.modules["cells"].tolist(), result.leftovers) == ([["c", "a"]], ["b", "e"])
    assert "5 of 6" in str(result)


def test_a_lot_may_be_nothing_but_its_capacities(run, tmp_path):
    (tmp_path / "lot").mkdir()
    (tmp_path / "lot" / "capacity.csv").write_text("cell_id,capacity_mah,date\na,1700,2025-03-01\nb,1300,\nc,1710,")
    summary = run.json("battery", "screen", "lot", "--nominal-ah", 2, "--series", 2, "--out", "out")
    assert [row["soh_pct"] for row in summary["estimates"]] == pytest.approx([85, 65, 85.5])
    assert summary["estimates"][0]["test_date"].startswith("2025-03-01")
    assert summary["modules"][0]["cells"] == ["c", "a"]


def test_without_a_model_an_unfair_full_test_gives_no_grade(cells_of):
    half = discharge(90, "c").iloc[150:].assign(time_s=lambda curve: curve["time_s"] - 2250)
    result = screen(None, cells_of(pd.concat([discharge(90), discharge(70, "b", amps=8, step_s=4), half]), v_min=2.85))
    assert column(result, "grade") == ["reuse", "full_test", "full_test"]
    assert column(result, "reason")[1:] == ["its full test ran too fast, or did not start from full"] * 2


@pytest.mark.parametrize("when", [{}, {"cycle": 1}, {"cycle": 2}, {"cycle": 40}, {"date": "2026-01-01"}])
def test_a_cell_with_a_listed_full_test_is_not_sent_there_again(model, when):
    curves = short(80).assign(date="2025-03-01")
    assert column(screen(model, Cells.from_frames(curves, nominal_ah=2)), "grade") == ["full_test"]
    capacity = pd.DataFrame({"cell_id": ["a"], "capacity_ah": 1.61, **when})
    result = screen(model, Cells.from_frames(curves, capacity=capacity, nominal_ah=2))
    assert result.estimates[["soh_pct", "grade", "model"]].iloc[0].tolist() == [80.5, "reuse", ""]


@pytest.mark.parametrize(
    ("soh_pct", "cycle", "date", "status"),
    [
        (80, 2, "2025-03-02", "measured"),
        (80, 5, None, "measured"),
        (80, 2, "2025-09-01", "ok"),
        (80, 300, None, "ok"),
        (62, 2, "2025-03-02", "ok"),
    ],
)
def test_only_a_much_later_or_contrary_short_test_outdates_a_full_one(model, soh_pct, cycle, date, status):
    curves = pd.concat([discharge(80.5).assign(date="2025-03-01"), short(soh_pct, cycle=cycle).assign(date=date)])
    assert column(screen(model, Cells.from_frames(curves, nominal_ah=2)), "status") == [status]


def test_estimate_keeps_its_estimate_beside_the_measurement(model):
    capacity = pd.DataFrame({"cell_id": ["a"], "cycle": 2, "capacity_ah": 1.5})
    summary = estimate(model, Cells.from_frames(short(90), capacity=capacity, nominal_ah=2)).summary
    (row,) = summary["estimates"]
    assert (row["soh_pct"], row["measured_soh_pct"]) == (pytest.approx(90, abs=2), 75)
    assert (summary["test"], summary["start"]) == ("discharge", "full")


@pytest.mark.parametrize("given", [("--model", "{0}", "--model", "{1}"), ("--model", "{1},{0}")])
def test_a_mixed_lot_names_each_cells_file_date_and_model(run, tmp_path, checkpoint, large_model, given):
    large_model.save(large := tmp_path / "large.safetensors")
    lot = tmp_path / "lot"
    lot.mkdir()
    for name, curve in {"a": short(90), "b": tenfold(short(70)), "c": short(90), "d": discharge(90)}.items():
        dates = pd.Timestamp("2025-03-13 23:59") + pd.to_timedelta(curve["time_s"], unit="s")
        curve.drop(columns="cell_id").assign(date=dates).to_csv(lot / f"{name}.csv", index=False)
    (lot / "e.csv").write_text("nothing")
    (lot / "cells.csv").write_text("cell_id,nominal_capacity_ah\na,2\nb,20\nc,5\nd,2")
    options = [word.format(checkpoint, large) for word in given]
    run.json("battery", "screen", lot, *options, "--timezone", "Asia/Shanghai", "--out", "out")
    table = pd.read_csv("out/estimates.csv", keep_default_na=False)
    assert table["grade"].tolist() == ["reuse", "second_life", "full_test", "reuse"]
    assert table["source_file"].tolist() == ["a.csv", "b.csv", "c.csv", "d.csv"]
    assert set(pd.to_datetime(table["test_date"])) == {pd.Timestamp("2025-03-13 23:59")}
    assert table["model"].tolist() == [checkpoint.name, "large.safetensors", "", ""]
    sums = [hashlib.sha256(path.read_bytes()).hexdigest() for path in (checkpoint, large)]
    assert table["model_sha256"].tolist() == [*sums, "", ""]
    report = (tmp_path / "out" / "report.html").read_text("utf-8")
    assert (sums[1] in report, str(tmp_path) in report) == (True, False)


def test_the_checksum_is_that_of_the_file_as_it_was_opened(tmp_path, checkpoint, large_model):
    (path := tmp_path / "m.safetensors").write_bytes(checkpoint.read_bytes())
    opened = SOHEstimator.load(path)
    large_model.save(path)
    result = screen(opened, read_cells(write_folder(tmp_path / "lot", short(90))))
    assert column(result, "model_sha256") == [hashlib.sha256(checkpoint.read_bytes()).hexdigest()]


def test_two_models_that_accept_a_cell_must_both_earn_its_grade(model, cells_of):
    trained = cells_of(fleet(6))
    pessimist = SOHEstimator(steps=100, members=3).fit(trained, trained.values("soh_pct") - 15)
    cells = cells_of(short(88))
    assert [column(screen(one, cells), "grade") for one in (model, pessimist, [model, model])] == [
        ["reuse"],
        ["second_life"],
        ["reuse"],
    ]
    one_way, other_way = screen([model, pessimist], cells), screen([pessimist, model], cells)
    assert column(one_way, "grade") == ["full_test"]
    assert "several models accept: a" in " ".join(one_way.summary["cautions"])
    np.testing.assert_array_equal(
        *(result.estimates[["soh_pct", "low_pct", "high_pct"]] for result in (one_way, other_way))
    )


def test_a_lot_of_pulse_tests_has_resistances_and_no_savings():
    def pulses(cell_id, ohms):
        steps = [("Rest", 10, 0, 3.7, 3.7), ("Discharge", 10, -2, 3.7 - 1.6 * ohms, 3.7 - 2 * ohms)]
        steps += [("Rest", 40, 0, 3.7 - 0.4 * ohms, 3.7), ("Charge", 10, 2, 3.7 + 1.6 * ohms, 3.7 + 2 * ohms)]
        table = log(*steps, ("Rest", 40, 0, 3.7 + 0.4 * ohms, 3.7), step_s=5)
        return table[["time", "current", "voltage"]].assign(cell_id=cell_id)

    ohms = np.linspace(0.04, 0.09, 16)
    names = [f"c{number:02}" for number in range(len(ohms))]
    capacity = pd.DataFrame({"cell_id": names, "capacity_ah": 2.8 - 20 * ohms}).drop([1, 2])
    cells = Cells.from_frames(pd.concat(map(pulses, names, ohms)), capacity=capacity, nominal_ah=2)
    result = screen(SOHEstimator(test="pulse", steps=100, members=3).fit(cells), cells, series=2)
    assert column(result, "resistance_ohm") == pytest.approx(ohms)
    assert column(result, "status")[:4] == ["measured", "ok", "ok", "measured"]
    assert column(result, "grade")[:4] == ["reuse"] * 4
    assert result.estimates.loc[1:2, ["soc_left_pct", "time_saved_h"]].isna().all(axis=None)
    assert result.summary["time_saved_h"] is None
    assert "ischarge" not in str(result)
