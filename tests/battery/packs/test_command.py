"""`battery pack` with a model, with the commands around it, and on measured packs."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from ies_ml import InputError, bundled
from ies_ml.battery import Cells, SOHEstimator, assess_pack
from ies_ml.dispatch.wind import read_wind_case
from tests.battery.packs.plain import DAY, service, string

EXAMPLE = bundled.example("pack").folder


def test_the_example_comes_to_its_truth(run):
    van = run.json("battery", "pack", EXAMPLE / "van.csv", "--nominal-ah", 150)
    assert van["low_ah"] < 132 < van["high_ah"]
    assert van["trend_low_pct_per_year"] < -8 < van["trend_high_pct_per_year"] < 0
    assert (van["offset_a"], van["simulated"]) == (pytest.approx(-0.8, abs=0.05), True)
    cells = pd.DataFrame(run.json("battery", "pack", EXAMPLE / "string.csv", "--nominal-ah", 50)["cells"])
    truth = pd.read_csv(EXAMPLE / "string-truth.csv", skiprows=1)
    assert truth["true_ah"].between(cells["low_ah"], cells["high_ah"]).all()


@pytest.mark.slow
def test_the_table_feeds_a_condition_case_and_a_wind_case(run):
    service(*DAY).to_csv("rack.csv", index=False)  # 100 Ah of 125
    run.text("battery", "pack", "rack.csv", "--nominal-ah", 125, "--out", "health")

    run.text("example", "wind-storage", "farm")
    case = Path("farm/aged.toml")
    case.write_text(re.sub(r"cells = \[.*?\]", 'cells = ["rack"]', case.read_text("utf-8")), "utf-8")
    assert [group.soh_pct for group in read_wind_case(case).battery.groups] == pytest.approx([80] * 5, abs=0.1)

    run.text("example", "equipment-condition", "plant")
    before = run.json("maintenance", "condition", "plant")["devices"]["lithium_string_2"]["score"]
    case = Path("plant/case.toml")
    health = 'health = "../health/estimates.csv"\ncells = { lithium_string_2 = ["rack"] }\n# '
    case.write_text(case.read_text("utf-8").replace("# health", health), "utf-8")
    after = run.json("maintenance", "condition", "plant")
    assert any("lithium_string_2 is 80.0 %" in note for note in after["notes"])
    assert after["devices"]["lithium_string_2"]["score"] < before


def test_no_table_of_a_string_can_be_read_as_labels(run):
    run.text("battery", "pack", EXAMPLE / "string.csv", "--nominal-ah", 50, "--out", "out")
    Path("lot").mkdir()
    shutil.copy("out/taps.csv", "lot/capacity.csv")
    assert "no column for" in run.error("battery", "screen", "lot", "--nominal-ah", 50)


@pytest.mark.parametrize("steps", [[(0, 0.1), (-25, 2)], [(0, 0.1), (25, 1)]], ids=["discharge", "charge"])
@pytest.mark.parametrize("kept", [["voltage_v", "V1", "V2"], ["voltage_v"], ["V1", "V2"]], ids=str)
def test_commands_for_cells_point_here(run, steps, kept):
    lacking_ah = 0 if steps[1][0] < 0 else 40
    string([50, 50], [lacking_ah] * 2, *steps)[["time_s", "current_a", *kept]].to_csv("string.csv", index=False)
    for command in (["inspect"], ["estimate", "--model", "oxford-charge"]):
        words = ["battery", *command, "string.csv", "--nominal-ah", 50]
        said = " ".join(run.json(*words)["cautions"]) if "voltage_v" in kept else run.error(*words)
        assert said.count("battery pack") == 1
        if "voltage_v" in kept:
            assert " ".join(run.text(*words).split()).count("`battery pack`") == 1
        assert ("taps" in said) == ("V1" in kept)


def charge(capacity_ah, from_soc, hours):
    """A cell rated 5 Ah, charged at 2.5 A."""
    return string([capacity_ah], [capacity_ah * (1 - from_soc)], (2.5, hours), ohms=0.01).drop(columns="V1")


@pytest.fixture(scope="module")
def charge_model():
    capacity_ah = np.linspace(3.6, 5, 12)
    curves = pd.concat(charge(held, 0, held / 2.5).assign(cell_id=f"c{held}", cycle=1) for held in capacity_ah)
    labels = pd.DataFrame({"cell_id": [f"c{held}" for held in capacity_ah], "cycle": 1, "capacity_ah": capacity_ah})
    return SOHEstimator(test="charge", steps=100, members=3).fit(
        Cells.from_frames(curves, capacity=labels, nominal_ah=5)
    )


@pytest.mark.slow
def test_a_model_reads_the_steady_charges_as_those_of_the_mean_cell(charge_model):
    long, short = charge(4.2, 0.2, 1.1), charge(4.2, 0.3, 0.3)
    cell = pd.concat([long, short.assign(time_s=short["time_s"] + 86_400)])
    log = cell.assign(current_a=20 * cell["current_a"], voltage_v=96 * cell["voltage_v"])
    result = assess_pack(log, 100, series=96, parallel=20, model=charge_model)
    assert (result.summary["basis"], result.summary["soh_pct"]) == ("model", pytest.approx(84, abs=2.5))
    assert result.tables["charges"]["model_status"].tolist() == ["ok", "too_short"]

    with_soc = log.assign(soc=20 + log["time_s"] % 86_400 * 50 / 36 / 84)
    beside = assess_pack(with_soc, 100, series=96, parallel=20, model=charge_model)
    assert (beside.summary["basis"], beside.summary["model_soh_pct"]) == ("bms_soc", result.summary["soh_pct"])
    assert "The model puts its mean cell at" in str(beside)

    refused = assess_pack(with_soc, 100, series=96, model=charge_model).summary
    assert refused["model_soh_pct"] is None
    assert any("`parallel=20`" in caution for caution in refused["cautions"])
    with pytest.raises(InputError, match="`parallel=20`"):
        assess_pack(log, 100, series=96, model=charge_model)
    with pytest.raises(InputError, match="Give `series`"):
        assess_pack(log, 100, model=charge_model)


@pytest.mark.slow
def test_a_model_that_refuses_most_charges_is_doubted(charge_model):
    good = charge(4.2, 0.2, 1.1)
    odd = good.assign(voltage_v=3.3 + (good["voltage_v"] - 3.5) / 20)
    log = pd.concat(part.assign(time_s=part["time_s"] + 86_400 * day) for day, part in enumerate([odd, odd, good]))
    (row,) = assess_pack(log, 5, model=charge_model).tables["estimates"].itertuples()
    assert (row.status, "only 1 of 3" in row.reason) == ("doubtful", True)


def test_a_folder_of_logs_is_told_what_to_give(run):
    Path("fleet").mkdir()
    service(*DAY).to_csv("fleet/van.csv", index=False)
    assert "van.csv" in run.error("battery", "pack", "fleet", "--nominal-ah", 125)
    Path("fleet/van.csv").rename("fleet/log.csv")
    Path("fleet/packs.csv").write_text("nominal_capacity_ah\n125\n", "utf-8")
    assert "battery pack" in run.error("battery", "screen", "fleet")


def test_a_model_of_discharges_is_refused(run):
    words = ["battery", "pack", EXAMPLE / "van.csv", "--nominal-ah", 150, "--model", "nasa-24c"]
    assert "--test charge" in run.error(*words)


def test_the_leaf_string(run, real_data):
    (export,) = (real_data / "battery-packs" / "leaf").glob("module*.csv")
    summary = run.json("battery", "pack", export, "--nominal-ah", 65)
    assert (round(summary["capacity_ah"], 1), summary["limiting_cell"]) == (55.3, "Cell Voltage A1")
    assert [cell["status"] for cell in summary["cells"]] == ["emptied"] + 5 * ["estimated"]
    assert max(summary["cells"], key=lambda cell: cell["imbalance_ah"])["cell_id"] == "Cell Voltage A1"


def test_the_field_logs(real_data):
    folder = real_data / "battery-packs" / "field-logs"
    packs = assess_pack(folder).tables["packs"]
    plain_ah = pd.Series([138, 133, 591, 489, 437])  # charge over the change of SOC, with its wait at 98 % left in
    assert plain_ah.between(packs["low_ah"], packs["high_ah"]).all()
    assert packs["capacity_ah"].drop(3).tolist() == pytest.approx(plain_ah.drop(3).tolist(), rel=0.015)
    assert 465 < packs["capacity_ah"][3] < 489  # The first is the same ratio without that wait.

    car = pd.read_parquet(folder / "log.parquet").query("pack_id == 'vehicle_01'").drop(columns="pack_id")
    as_published = car.assign(current_a=-car["current_a"]).fillna({"cell_v_min": 0, "temperature_min_c": -40})
    assert assess_pack(as_published, 150).summary["capacity_ah"] == pytest.approx(packs["capacity_ah"][0])


def test_the_charge_tests_come_to_their_measured_capacities(real_data):
    folder = real_data / "battery-packs" / "charge-tests"
    packs = assess_pack(folder).tables["packs"]
    assert packs["capacity_ah"].tolist() == pytest.approx(pd.read_csv(folder / "packs.csv")["capacity_ah"], rel=0.003)
