"""One pack's log, written in many ways, and logs of several packs."""

import numpy as np
import pandas as pd
import pytest

from ies_ml import InputError
from ies_ml.battery import assess_pack
from ies_ml.inputs import ReadOptions, blocks, sources
from tests.battery.packs.plain import DAY, service

LOG = service(*DAY[:4], (0, 1), *DAY[:4], step_s=20)
STAMPS = pd.Timestamp(2025, 3, 1, 20) + pd.to_timedelta(LOG["time_s"], unit="s")
UNTIMED = LOG.drop(columns="time_s")
UNSIGNED = LOG.assign(current_a=LOG["current_a"].abs())
CHARGING = LOG["current_a"] > 0
NOISE = np.random.default_rng(0).normal(size=len(LOG))
WRITTEN = {
    "other sign": LOG.assign(current_a=-LOG["current_a"]),
    "mA": LOG.drop(columns="current_a").assign(**{"I (mA)": 1000 * LOG["current_a"]}),
    "mV": LOG.assign(voltage_v=1000 * LOG["voltage_v"]),
    "fraction": LOG.assign(soc=LOG["soc"] / 100),
    "tenths": LOG.assign(soc=LOG["soc"] * 10),
    "fine soc": service(*DAY, resolution=1e-9),
    "noisy soc": service(*DAY[:4], (0, 1), *DAY[:4], step_s=20, resolution=0.01).eval("soc = soc + 0.1 * @NOISE"),
    "coarse soc": service(*DAY, resolution=5),
    "seldom soc": LOG.assign(soc=LOG["soc"].where(LOG.index % 3 == 0)),
    "every second": service(*DAY, step_s=1),
    "every 5 minutes": service(*DAY * 2, step_s=300, resolution=0.1),
    "no voltage": LOG.drop(columns="voltage_v"),
    "unsigned": UNSIGNED,
    "unsigned, flag": UNSIGNED.assign(charging=CHARGING),
    "unsigned, codes": UNSIGNED.assign(充电状态=np.where(CHARGING, 1, 3)),
    "unsigned, words": UNSIGNED.assign(status=np.where(CHARGING, "charging", "not charging")),
    "Chinese": UNTIMED.set_axis(["总电流(A)", "总电压(V)", "SOC"], axis=1).assign(数据采集时间=STAMPS.astype(str)),
    "other headers": LOG.set_axis(["t [s]", "hv_current", "BatteryVoltage", "State of Charge (%)"], axis=1),
    "stamps": UNTIMED.assign(timestamp=STAMPS),
    "index": UNTIMED.set_index(pd.DatetimeIndex(STAMPS.rename(None))),
    "day and time": UNTIMED.assign(Date=STAMPS.dt.strftime("%Y-%m-%d"), Time=STAMPS.dt.strftime("%H:%M:%S")),
    "milliseconds": UNTIMED.assign(timestamp=1_740_000_000_000 + 1000 * LOG["time_s"]),
    "digits": UNTIMED.assign(time=STAMPS.dt.strftime("%Y%m%d%H%M%S").astype(int)),
    "spreadsheet": UNTIMED.assign(time=45_000 + LOG["time_s"] / 86_400),
    "newest first": LOG[::-1],
    "shuffled": LOG.sample(frac=1, random_state=0),
    "overlapping": pd.concat([LOG[:900], LOG[300:]]),
    "segments": LOG.assign(time_s=LOG["time_s"] % 5000, segment=LOG["time_s"] // 5000),
}


@pytest.mark.parametrize("name", WRITTEN)
def test_a_log_is_read_however_it_is_written(name):
    summary = assess_pack(WRITTEN[name], 120).summary
    assert summary["capacity_ah"] == pytest.approx(100, rel=0.01)
    assert summary["high_ah"] - summary["low_ah"] < 12
    assert summary["discharge_sign"] == {"other sign": "positive"}.get(
        name, "unsigned" if "unsigned" in name else "negative"
    )


def test_marks_of_missing_values_are_counted_and_change_nothing():
    log = LOG.assign(cell_v_max=LOG["voltage_v"] / 96, temperature=25.0)
    marks = {
        "current_a": [65535, 6553.5, -1000],
        "voltage_v": [0, 6553.5, 255, 65535],
        "soc": [255, 0],
        "cell_v_max": [65.535, 0, 65535, 255, 6.5535],
        "temperature": [-40],
    }
    for place, (column, values) in enumerate(marks.items()):
        log.loc[200 + place + 20 * np.arange(len(values)), column] = values
    result = assess_pack(log, 120)
    counts = "3 in 'current_a', 4 in 'voltage_v', 2 in 'soc', 1 in 'temperature', 5 in 'cell_v_max'."
    assert [note for note in result.summary["notes"] if note.endswith(counts)]
    assert result.summary["capacity_ah"] == pytest.approx(assess_pack(LOG, 120).summary["capacity_ah"], rel=1e-4)
    assert result.tables["charges"]["temperature_c"].tolist() == [25, 25]


def test_a_steady_255_amps_are_no_mark():
    log = service((0, 1), (255, 1), (0, 1), (-20, 5), capacity_ah=500)
    assert assess_pack(log, 600).summary["capacity_ah"] == pytest.approx(500, rel=0.005)


def test_the_dataframe_is_left_as_it_was():
    log = WRITTEN["fraction"].astype("float32")
    before = log.copy()
    assess_pack(log, 120)
    pd.testing.assert_frame_equal(log, before)


@pytest.fixture
def fleet(tmp_path):
    logs = {"a": service(*DAY), "007": service(*DAY, capacity_ah=80), "parked": service((0, 1))}
    rows = pd.concat(logs, names=["pack_id"]).reset_index("pack_id").sort_values("time_s", kind="stable")
    rows.to_csv(tmp_path / "log.csv", index=False)
    (tmp_path / "packs.csv").write_text("pack_id,nominal_capacity_ah,capacity_ah\n007,100,1\na,125,2\nparked,50,3\n")
    return tmp_path


def test_each_pack_gets_a_row_and_its_own_rating(fleet):
    summary = assess_pack(fleet).summary
    assert "capacity_ah" not in summary
    assert {row["pack_id"]: row["soh_pct"] for row in summary["packs"]} == pytest.approx(
        {"a": 80, "007": 80, "parked": None}, abs=0.2
    )
    assert any("parked has no usable charge" in caution for caution in summary["cautions"])
    assert assess_pack(fleet / "log.csv", pack_id="007").summary["capacity_ah"] == pytest.approx(80, abs=0.2)
    with pytest.raises(InputError, match=r"no pack '07'. Did you mean '007'"):
        assess_pack(fleet, pack_id="07")


def test_packs_without_a_known_id_are_never_mixed():
    other = service((-10, 3), (30, 2), (0, 3), capacity_ah=80, soc_pct=50).eval("time_s = time_s + 905")[::2]
    log = pd.concat({"a": LOG, "b": other}, names=["Fahrzeug"]).reset_index("Fahrzeug")
    with pytest.raises(InputError, match=r"same time twice.*pack_id"):
        assess_pack(log, 120)
    with pytest.raises(InputError, match=r"leaps up and down.*pack_id"):
        assess_pack(log.sort_values("time_s"), 120)
    packs = assess_pack(log, 120, options=ReadOptions({"pack_id": "Fahrzeug"})).tables["packs"]
    assert packs["capacity_ah"].tolist() == pytest.approx([100, 80], rel=0.005)


def test_an_unknown_rating_is_asked_for():
    with pytest.raises(InputError, match=r"rated capacity is unknown. Give `nominal_ah`"):
        assess_pack(LOG)


@pytest.mark.parametrize("kind", ["csv", "spoilt csv", "parquet"])
def test_a_long_file_read_in_blocks_gives_the_same(tmp_path, monkeypatch, kind):
    log = pd.concat([service(*DAY, step_s=5).assign(vin="01"), service(*DAY, capacity_ah=80).assign(vin="02")])
    log = log.assign(time=pd.Timestamp(2025, 3, 1) + pd.to_timedelta(log.pop("time_s"), unit="s"))
    path = tmp_path / "long"
    log.to_parquet(path) if kind == "parquet" else log.to_csv(path, index=False)
    if kind == "spoilt csv":
        path.write_text(f"{path.read_text()}\nEnd of export\n")
    whole = assess_pack(path, 120).tables["charges"]
    for name in ("_LONG_BYTES", "_HEAD_BYTES", "_BLOCK_BYTES"):
        monkeypatch.setattr(blocks, name, 300_000)
    monkeypatch.setattr(sources, "_BATCH_ROWS", 7000)
    if kind == "csv":
        monkeypatch.setattr("ies_ml.battery.packs.reading.read_bytes", None)  # It is never read whole.
    pd.testing.assert_frame_equal(assess_pack(path, 120).tables["charges"], whole)
    assert whole["pack_id"].tolist() == ["01", "02"]
