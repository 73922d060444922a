"""Series laid out as grid operators and exchanges publish them. All values are made up: each counts the steps."""

import numpy as np
import pandas as pd
import pytest

from ies_ml import InputError
from ies_ml.forecast import Forecaster
from ies_ml.inputs import ReadOptions
from ies_ml.inputs.case.tables import Source, Tables
from ies_ml.inputs.clock.horizon import Time

BERLIN, CHICAGO, NEW_YORK = "Europe/Berlin", "America/Chicago", "America/New_York"
HOUR = pd.Timedelta(hours=1)


def entsoe(starts):
    yield '"Time (CET/CEST)","Actual Total Load [MW] - BZN|XX"'
    for value, start in enumerate(starts):
        wall = start.tz_localize(None)
        yield f'"{wall:%d.%m.%Y %H:%M} - {wall + HOUR:%d.%m.%Y %H:%M}","{value}"'
        if (start + HOUR).hour - start.hour == 2:
            yield f'"{wall + HOUR:%d.%m.%Y %H:%M} - {wall + 2 * HOUR:%d.%m.%Y %H:%M}",""'


def entsoe_marked(starts):
    def written(time):
        is_near_change = (time - 2 * HOUR).utcoffset() != (time + 2 * HOUR).utcoffset()
        return f"{time:%d/%m/%Y %H:%M:%S}" + (f" ({time:%Z})" if is_near_change else "")

    yield "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (CET/CEST)"
    for value, start in enumerate(starts):
        yield f"{written(start)} - {written(start + HOUR)},BZN|XX,Without Sequence,{value},"


def entsoe_utc(starts):
    yield "MTU (UTC),Generation (MW)"
    for value, start in enumerate(starts.tz_convert("UTC")):
        yield f"{start:%d/%m/%Y %H:%M} - {start + HOUR:%d/%m/%Y %H:%M},{value}"


def is_repeat(start):
    return (start - HOUR).hour == start.hour


def ercot_load(starts):
    yield "Hour Ending,COAST,ERCOT"
    for value, start in enumerate(starts):
        yield f'{start:%m/%d/%Y} {start.hour + 1:02}:00{" DST" * is_repeat(start)},"1,000.50",{value}'


def ercot_day_ahead(starts):
    yield "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag"
    for value, start in enumerate(starts):
        yield f"{start:%m/%d/%Y},{start.hour + 1:02}:00,HB_X, {value},{'NY'[is_repeat(start)]}"


def ercot_real_time(starts):
    yield "Delivery Date,Delivery Hour,Delivery Interval,Repeated Hour Flag,Settlement Point Price"
    for value, start in enumerate(starts):
        yield f"{start:%m/%d/%Y},{start.hour + 1},{start.minute // 15 + 1},{'NY'[is_repeat(start)]},{value}"


def ercot_by_weather_zone(starts):
    yield "OperDay,HourEnding,COAST,TOTAL,DSTFlag"
    rows = [(start.tz_localize(None), not is_repeat(start), value) for value, start in enumerate(starts)]
    for start, is_first, value in sorted(rows):  # which puts the flagged hour above its twin
        yield f"{start:%m/%d/%Y},{start.hour + 1:02}:00,1,{value},{'YN'[is_first]}"


def eia_workbook(starts):
    yield "BA,UTC time,Local date,Hour,Local time,Time zone,Demand"
    for value, start in enumerate(starts):
        end = start + HOUR
        yield f"XX,{end.tz_convert('UTC'):%F %T},{start:%F},{start.hour + 1},{end:%F %T},Central,{value}"


def delivery_hours_by_their_starts(starts):
    yield "Delivery Date,Delivery Hour,Settlement Point,Load"
    for value, start in enumerate(starts):
        yield f"{start:%F,%H:%M},X,{value}"


def counted_hours(starts):
    yield "Date,Hour Ending,Load"
    for value, start in enumerate(starts):
        yield f"{start:%Y-%m-%d},{(start - start.normalize()) // HOUR + 1},{value}"


def repeated_hour_as_25th(starts):
    yield "Date,HE,Load"
    for value, start in enumerate(starts):
        yield f"{start:%Y-%m-%d},{25 if is_repeat(start) else start.hour + 1},{value}"


def hours_by_their_true_ends(starts):
    yield "Date,Hour Ending,Load"
    for value, start in enumerate(starts):
        yield f"{start:%Y-%m-%d},{max(start.hour + 1, (start + HOUR).hour)},{value}"


def eia_balance(starts):
    yield "Balancing Authority,Data Date,Hour Number,Local Time at End of Hour,UTC Time at End of Hour,Demand (MW)"
    for value, start in enumerate(starts):
        ends = [f"{end:%m/%d/%Y %I:%M:%S %p}" for end in (start + HOUR, (start + HOUR).tz_convert("UTC"))]
        yield f"XX,{start:%m/%d/%Y},{start.hour + 1},{ends[0]},{ends[1]},{value}"


def eia_dashboard(starts):
    yield "Region Code,Timestamp (Hour Ending),Demand (MWh)"
    for value, end in enumerate(starts + HOUR):
        yield f"XX,{end.month}/{end.day}/{end.year} {(end.hour - 1) % 12 + 1} {'ap'[end.hour > 11]}.m. {end:%Z},{value}"


def smard(starts):
    yield "Datum von;Datum bis;Netzlast [MWh] Berechnete Auflösungen"
    for value, start in enumerate(starts):
        yield f"{start:%d.%m.%Y %H:%M};{start + HOUR:%d.%m.%Y %H:%M};{value},00"


def smard_english(starts):
    yield "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions"
    for value, start in enumerate(starts):
        yield f"{start:%b} {start.day}, {start:%Y %I:%M %p};{start + HOUR:%b %d, %Y %I:%M %p};{value}.00"


def smard_with_hours_apart(starts):
    yield "Datum;Anfang;Ende;Gesamt (Netzlast) [MWh] Originalauflösungen"
    for value, start in enumerate(starts):
        yield f"{start:%d.%m.%Y;%H:%M};{start + HOUR:%H:%M};{value}"


def pjm(starts):
    yield "datetime_beginning_utc,datetime_beginning_ept,load_area,mw,is_verified"
    for value, start in enumerate(starts):
        yield f"{start.tz_convert('UTC'):%m/%d/%Y %I:%M:%S %p},{start:%m/%d/%Y %I:%M:%S %p},XX,{value},True"


def nord_pool(starts):
    yield "Delivery Start (CET);Delivery End (CET);SE3 Price (EUR)"
    for value, start in enumerate(starts):
        yield f"{start:%d.%m.%Y %H:%M:%S};{start + HOUR:%d.%m.%Y %H:%M:%S};{value}"
    yield from ("Min;;0", "Max;;99", "Average;;50")


def nord_pool_by_hours(starts):
    yield from ("Elspot Prices in EUR/MWh,,", ",Hours,SYS")
    for value, start in enumerate(starts):
        yield f"{start:%Y-%m-%d},{start:%H}\u00a0-\u00a0{(start.hour + 1) % 24:02},{value}"


def new_england(starts):
    yield "Date,Hr_End,DA_Demand,DA_LMP"
    for value, start in enumerate(starts):
        yield f"{start:%m/%d/%Y},{start.hour + 1:02}{'X' * is_repeat(start)},1,{value}"


def new_england_report(starts):
    yield from ('"C","Hourly Report"', '"H","Date","Hour Ending","Total Load"', '"H","Date","HE","MWh"')
    for value, start in enumerate(starts):
        yield f'"D","{start:%m/%d/%Y}","{start.hour + 1:02}{"X" * is_repeat(start)}",{value}'
    yield f'"T","{len(starts)} lines"'


# Each layout, with its target, the zone of its clock, and whether the file says that zone
LAYOUTS = [
    (entsoe, "Actual Total Load", BERLIN, True),
    (entsoe_marked, "Day-ahead Price", BERLIN, True),
    (entsoe_utc, "Generation", BERLIN, True),
    (ercot_load, "ERCOT", CHICAGO, True),
    (ercot_day_ahead, "SettlementPointPrice", CHICAGO, True),
    (ercot_real_time, "Settlement Point Price", CHICAGO, True),
    (ercot_by_weather_zone, "TOTAL", CHICAGO, True),
    (eia_workbook, "Demand", CHICAGO, True),
    (delivery_hours_by_their_starts, "Load", NEW_YORK, False),
    (counted_hours, "Load", CHICAGO, False),
    (repeated_hour_as_25th, "Load", CHICAGO, False),
    (hours_by_their_true_ends, "Load", NEW_YORK, False),
    (new_england, "DA_LMP", NEW_YORK, False),
    (new_england_report, "Total Load", NEW_YORK, False),
    (eia_balance, "Demand", CHICAGO, True),
    (eia_dashboard, "Demand", CHICAGO, True),
    (smard, "Netzlast", BERLIN, True),
    (smard_english, "Germany/Luxembourg", BERLIN, True),
    (smard_with_hours_apart, "Gesamt (Netzlast)", BERLIN, True),
    (pjm, "mw", NEW_YORK, True),
    (nord_pool, "SE3 Price", BERLIN, True),
    (nord_pool_by_hours, "SYS", BERLIN, False),
]
FIRST_DAYS = {BERLIN: ("2025-03-29", "2025-10-25"), CHICAGO: ("2025-03-08", "2025-11-01")}


def written(tmp_path, lines):
    (tmp_path / "download.csv").write_text("\n".join(lines), encoding="utf-8")
    return tmp_path / "download.csv"


def three_days(layout, zone, season):
    first = pd.Timestamp(FIRST_DAYS.get(zone, FIRST_DAYS[CHICAGO])[season])
    step = "15min" if layout is ercot_real_time else "h"
    return pd.date_range(first, first + pd.Timedelta(days=3), freq=step, tz=zone, inclusive="left")


@pytest.mark.parametrize("season", [0, 1], ids=["spring", "autumn"])
@pytest.mark.parametrize(("layout", "target", "zone", "says_zone"), LAYOUTS, ids=[one[0].__name__ for one in LAYOUTS])
def test_a_download_needs_only_its_target_and_an_unstated_zone(tmp_path, layout, target, zone, says_zone, season):
    starts = three_days(layout, zone, season)
    path = written(tmp_path, layout(starts))
    for given in [zone, None, "Asia/Tokyo"] if says_zone else [zone]:
        history = Forecaster(target=target).read(path, ReadOptions(timezone=given))
        assert history.times.tolist() == starts.tolist()
        assert history.target[0].tolist() == list(range(len(starts)))
        assert str(history.times.tz) == (given or ("UTC" if layout is entsoe_utc else zone))

    if layout is not nord_pool_by_hours:  # whose dates have no header
        tables = Tables(main=path, options=ReadOptions(timezone=None if says_zone else zone))
        tables.set_horizon(Time())
        assert tables.times.tolist() == starts.tolist()
        assert tables.values(Source(column=target), "figure") == pytest.approx(np.arange(len(starts)))


def test_local_ends_of_hours_are_read_when_they_are_named(tmp_path):
    starts = three_days(eia_balance, CHICAGO, 1)
    options = ReadOptions(columns={"time": "Local Time at End of Hour"}, timezone=CHICAGO)
    assert Forecaster(target="Demand").read(written(tmp_path, eia_balance(starts)), options).times.equals(starts)


def test_a_25th_hour_asks_for_the_zone(tmp_path):
    path = written(tmp_path, counted_hours(three_days(counted_hours, CHICAGO, 1)))
    with pytest.raises(InputError, match=r"row 50.*past the end of a day. If clocks changed"):
        Forecaster(target="Load").read(path)
    with pytest.raises(InputError, match=r"row 50.*past the end of its day in Europe/Berlin"):
        Forecaster(target="Load").read(path, ReadOptions(timezone=BERLIN))


def test_several_settlement_points_are_several_series(tmp_path):
    starts = three_days(ercot_day_ahead, CHICAGO, 1)
    header, *rows = ercot_day_ahead(starts)
    lines = [header, *(row.replace("HB_X", name) for row in rows for name in ("HB_A", "HB_B"))]
    history = Forecaster(target="SettlementPointPrice").read(written(tmp_path, lines))
    assert history.ids == ("HB_A", "HB_B")
    assert history.target.tolist() == 2 * [list(range(73))]


def test_smards_points_part_thousands(tmp_path):
    lines = ["Datum von;Gesamt [MWh] Originalauflösungen", "01.02.2025 00:00;12.345", "01.02.2025 00:15;12.400"]
    assert Forecaster(target="Gesamt").read(written(tmp_path, lines)).target.tolist() == [[12345, 12400]]


@pytest.mark.parametrize("first", ["2025-03-29", "2025-10-25"])
def test_cet_may_be_winter_time_all_year(tmp_path, first):
    starts = pd.date_range(first, periods=72, freq="h", tz="Etc/GMT-1")
    path = written(tmp_path, ["Time (CET),load", *(f"{start:%Y-%m-%d %H:%M},1" for start in starts)])
    assert Forecaster(target="load").read(path, ReadOptions(timezone="UTC")).times.tolist() == starts.tolist()
    assert Forecaster(target="load").read(path).times.tolist() == starts.tz_localize(None).tolist()


@pytest.mark.parametrize(("header", "hour"), [("Time (UTC)", 2), ("time_utc", 2), ("Time (UTC+8)", 18), ("time", 0)])
def test_the_zone_in_a_header_is_not_overruled_by_that_of_the_case(tmp_path, header, hour):
    tables = Tables(main=written(tmp_path, [f"{header},load", "2025-07-01 00:00,1", "2025-07-01 01:00,2"]))
    tables.set_horizon(Time(zone=BERLIN))
    assert tables.times[0].hour == hour


def test_a_range_with_no_spaces_is_no_offset(tmp_path):
    lines = ["time,load", *(f"2025-07-01 {hour:02}:00-{hour + 1:02}:00,1" for hour in range(5))]
    times = Forecaster(target="load").read(written(tmp_path, lines)).times
    assert times.tolist() == pd.date_range("2025-07-01", periods=5, freq="h").tolist()


def test_a_faulty_first_hour_is_the_one_that_is_named(tmp_path):
    lines = ["Date,Hour Ending,load", "2025-07-01,,1", *(f"2025-07-01,{hour},1" for hour in range(2, 25))]
    with pytest.raises(InputError, match="row 2, column 'Hour Ending': '' is not a time of day"):
        Forecaster(target="load").read(written(tmp_path, lines))


@pytest.mark.parametrize(
    ("offset", "utc"), [("+05:30", "06:30"), ("+5.5", "06:30"), ("-0330", "15:30"), ("+13", "23:00"), ("-5", "17:00")]
)
def test_any_offset_in_a_header(tmp_path, offset, utc):
    path = written(tmp_path, [f"Time (UTC{offset}),load", "2025-07-01 12:00,1", "2025-07-01 13:00,2"])
    assert f"{Forecaster(target='load').read(path, ReadOptions(timezone='UTC')).times[0]:%H:%M}" == utc


@pytest.mark.parametrize("header", ["delivery_hour_start", "Delivery Hour Beginning", "Delivery Hour"])
def test_whole_stamps_of_delivery_hours_are_starts(tmp_path, header):
    path = written(tmp_path, [f"{header},load", "2025-07-01 12:00,1", "2025-07-01 13:00,2"])
    assert Forecaster(target="load").read(path).times[0].hour == 12


def test_a_flag_for_all_of_summer_is_not_one_for_the_repeated_hour(tmp_path):
    starts = three_days(None, CHICAGO, 1)
    rows = (f"{start:%m/%d/%Y},{start.hour + 1},{n},{'NY'[bool(start.dst())]}" for n, start in enumerate(starts))
    path = written(tmp_path, ["DeliveryDate,HourEnding,load,DSTFlag", *rows])
    assert Forecaster(target="load").read(path).target[0].tolist() == list(range(73))
