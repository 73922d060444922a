import pandas as pd
import pytest

from ies_ml import InputError
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.series import TIME, as_series
from ies_ml.inputs.table import read_table


@pytest.fixture
def starts(tmp_path):
    def read(headers, cells, date="2025-03-13", **options):
        (tmp_path / "t.csv").write_text("\n".join([f"{headers},x", *(f"{date},{cell},1" for cell in cells)]), "utf-8")
        return as_series(read_table(tmp_path / "t.csv", [TIME, Column("x")], ReadOptions(**options))).frame.index

    return read


@pytest.mark.parametrize(
    ("headers", "cells", "first", "step"),
    [
        ("date,time", ["13:00", "13:30:00"], "13:00", "30min"),
        ("Date,Time", ["12:00 AM", "12:00 PM"], "00:00", "12h"),
        ("day,period", ["07:00-07:15", "07:15-07:30"], "07:00", "15min"),
        ("date,Hour Ending", ["01:00", "02:00"], "00:00", "h"),
        ("date,HE", [5, 6], "04:00", "h"),
        ("Date,Hr_End", ["05", "06"], "04:00", "h"),
        ("date,Hr Ending", ["05:00", "06:00"], "04:00", "h"),
        ("date,HourEnd", [5, 6], "04:00", "h"),
        ("date,Hr_Beg", [5, 6], "05:00", "h"),
        ("date,hour_start", [5, 6], "05:00", "h"),
        ("date,hour", [0, 1], "00:00", "h"),
        ("date,hour", range(1, 25), "00:00", "h"),
        ("日期,时段", range(1, 97), "00:00", "15min"),
        ("日期,时间", ["12:00", "24:00"], "00:00", "12h"),
    ],
)
def test_a_date_and_a_time_of_day_are_joined(starts, headers, cells, first, step):
    assert list(starts(headers, cells)) == list(pd.date_range(f"2025-03-13 {first}", periods=len(cells), freq=step))


def test_the_zone_is_applied_to_the_whole_stamp(starts):
    found = starts("date,time", ["01:00", "03:00"], "2025-03-30", timezone="Europe/Berlin")
    assert found[1] - found[0] == pd.Timedelta(hours=1)


@pytest.mark.parametrize(
    ("header", "cells", "utc_hours"),
    [
        ("Hr_End", ["01", "02", "02X", "03"], [4, 5, 6, 7]),
        ("Hour Ending", ["1", "2", "3", "2x"], [4, 5, 7, 6]),  # as a spreadsheet sorts text, after the numbers
        ("HE", ["01", "02X", "02", "03"], [4, 6, 5, 7]),
        ("Hour Ending", ["02X"], [6]),
        ("Hour Ending", ["01:00", "02:00X", "03:00"], [4, 6, 7]),
        ("Hour Beginning", ["00", "01", "01X", "02"], [4, 5, 6, 7]),
    ],
)
def test_an_x_marks_the_second_pass_wherever_its_row_stands(tmp_path, header, cells, utc_hours):
    # New York is 4 hours behind UTC until 06:00 UTC on this day, when its clocks go from 02:00 back to 01:00.
    (tmp_path / "t.csv").write_text(f"Date,{header}\n" + "".join(f"2025-11-02,{cell}\n" for cell in cells))
    table = read_table(tmp_path / "t.csv", [TIME], ReadOptions(timezone="America/New_York"))
    assert table.frame["time"].tolist() == [pd.Timestamp(f"2025-11-02 {hour}:00Z") for hour in utc_hours]
    assert not any("twice" in note for note in table.notes)


@pytest.mark.parametrize(
    ("date", "cell", "zone", "cause"),
    [
        ("2025-11-02", "02X", None, "marks the hour that autumn repeats. Give the clock's zone"),
        ("2025-11-02", "02X", "UTC", "clocks in UTC do not repeat"),
        ("2025-11-02", "03X", "America/New_York", "do not repeat"),
        ("2025-11-09", "02X", "America/New_York", "do not repeat"),
    ],
)
def test_an_x_that_cannot_be_placed_is_refused(starts, date, cell, zone, cause):
    with pytest.raises(InputError, match=f"row 4, column 'Hr_End': '{cell}' .*{cause}"):
        starts("Date,Hr_End", ["01", "02", cell], date, timezone=zone)


def test_an_hour_beside_a_whole_stamp_adds_nothing(starts):
    assert list(starts("time,hour", ["02X"], "2025-11-02 01:00")) == [pd.Timestamp("2025-11-02 01:00")]
    assert list(starts("time,hour", [7], "2025-03-13 07:00")) == [pd.Timestamp("2025-03-13 07:00")]


@pytest.mark.parametrize(
    ("cells", "cause"), [([1, 2, 3], "do not show when each period starts"), (["07:00", "noon"], "row 3.*'noon'")]
)
def test_an_unclear_time_of_day_is_refused(starts, cells, cause):
    with pytest.raises(InputError, match=cause):
        starts("date,hour", cells)
