"""Neware's layouts that are not one flat table, made up here."""

import struct
import zipfile

import pytest

from ies_ml import InputError
from ies_ml.battery import inspect_export


def test_nested_records_take_their_cycle_from_the_rows_above(tmp_path):
    lines = ["Cycle ID\tCap_DChg(mAh)", "\tStep ID\tStep Type", "\t\tRecord ID\tTime(H:M:S:ms)\tVol(mV)\tCur(mA)"]
    for cycle in (4, 5):
        lines.append(f"{cycle}\t2000")
        for step, (kind, milliamps) in enumerate([("CC_Chg", 2000), ("CC_DChg", -2000)], start=1):
            lines.append(f"\t{step}\t{kind}")
            for minute in range(61):
                clock, millivolts = f"{minute // 60}:{minute % 60:02}:00:000", 3600 + milliamps * (minute - 30) / 100
                lines.append(f"\t\t{minute}\t{clock}\t{millivolts}\t{milliamps}")
    (tmp_path / "nested.txt").write_text("\n".join(lines))
    found = inspect_export(tmp_path / "nested.txt")
    assert found.summary["vendor"] == "Neware"
    assert found.discharges["cycle"].tolist() == [4, 5]
    assert found.discharges["capacity_ah"].tolist() == pytest.approx([2, 2])


def record(index, step, status, minute, volts, milliamps):
    """One record of a version 5 `data.ndc`, in the 6 A range, whose unit is 0.1 mA."""
    discharged = max(-milliamps, 0) * 600 * minute
    readings = 60_000 * minute, round(10_000 * volts), 10 * milliamps, 0, discharged, 0, 0
    return struct.pack(
        "<7xBIIBB5xQii4xqqqqHBBBBBix", 0x55, index, 0, step, status, *readings, 2025, 3, 1, 0, 0, 0, 6000
    )


def test_ndax(tmp_path):
    rows = [(1, 4, minute, 4.2, 0) for minute in range(11)] + [
        (2, 2, minute, 4.2 - minute / 25, -4000) for minute in range(31)
    ]
    page = bytes(125) + b"".join(record(index, *row) for index, row in enumerate(rows, start=1))
    with zipfile.ZipFile(tmp_path / "cell.ndax", "w") as archive:
        archive.writestr("data.ndc", bytes([1, 0, 5]).ljust(4096, b"\0") + page.ljust(4096, b"\0"))
    found = inspect_export(tmp_path / "cell.ndax")
    assert found.summary["vendor"] == "Neware"
    assert found.discharges[["counter_ah", "integrated_ah"]].iloc[0].tolist() == pytest.approx([2, 2])


def test_a_damaged_nda_is_named(tmp_path):
    (tmp_path / "cell.nda").write_bytes(b"NEWARE" + bytes(200))
    with pytest.raises(InputError, match="not a readable Neware file"):
        inspect_export(tmp_path / "cell.nda")
