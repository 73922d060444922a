"""Untouched exports, against capacities worked out apart from this project."""

import shutil

import pandas as pd
import pytest

from ies_ml import InputError
from ies_ml.battery import inspect_export

VENDORS = {
    "arbin": "Arbin",
    "bdf": "Battery Data Format",
    "biologic": "BioLogic",
    "landt": "Landt",
    "maccor": "Maccor",
    "neware": "Neware",
}


@pytest.mark.parametrize("folder", VENDORS)
def test_each_file_shows_its_discharge_whatever_its_name(real_data, tmp_path, folder):
    expected = pd.read_csv(real_data / "cyclers" / "expected.csv")
    expected = expected[expected["file"].str.startswith(folder)]
    assert len(expected) > 0
    for row in expected.itertuples():
        inspection = inspect_export(shutil.copyfile(real_data / "cyclers" / row.file, tmp_path / "export.dat"))
        found = inspection.discharges.loc[(inspection.discharges["first_row"] - row.first_row).abs().idxmin()]
        assert inspection.summary["vendor"] == VENDORS[folder]
        assert found["capacity_ah"] == pytest.approx(row.capacity_column_ah, rel=0.015)
        assert found["integrated_ah"] == pytest.approx(row.integrated_ah, rel=0.015)
        assert found["mismatch"] == (folder == "landt")


def test_a_file_of_no_vendor_is_read(real_data):
    listed = pd.read_csv(real_data / "battery" / "nasa-24c" / "capacity.csv").iloc[0]
    found = inspect_export(real_data / "cyclers" / "other" / "nasa_05122.csv").discharges
    assert found["capacity_ah"].item() == pytest.approx(listed["capacity_ah"], rel=0.015)


def test_a_file_without_time_names_what_is_missing(real_data):
    with pytest.raises(InputError, match="no column for time_s"):
        inspect_export(real_data / "cyclers" / "other" / "no_time_column.xlsx")
