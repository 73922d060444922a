"""Adding days to a folder."""

import os
import shutil
from pathlib import Path

import pandas as pd
import pytest

from ies_ml import InputError
from ies_ml.inputs import ReadOptions
from ies_ml.market import append_market, describe_market, import_market, read_market, write_market

HEAD = (
    '"H","Day","Trading Interval","Masked Lead Participant ID","Masked Asset ID","Economic Maximum",'
    '"Segment 1 Price","Segment 1 MW","Segment 2 Price","Segment 2 MW","Unit Status"\n'
)
HOURS = [f"{hour:02}" for hour in range(1, 25)]


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(name, text):
    Path(name).write_text(text, "utf-8")
    return name


def isone(day, price=20, status="ECONOMIC", hours=HOURS):
    """Unit 7 offers 5 MW at 10 and 4 MW at `price`, and unit 8 offers 3 MW at 30."""
    rows = [f"D,{day},{hour},1,7,9,10,5,{price},4,ECONOMIC\nD,{day},{hour},2,8,3,30,3,,,{status}\n" for hour in hours]
    return written(f"{day.replace('/', '')}-{price}.csv", HEAD + "".join(rows))


def series(start, count, step="h", name="series.csv", **columns):
    times = pd.date_range(start, periods=count, freq=step)
    return written(name, pd.DataFrame(columns, times.rename("time")).to_csv())


def contents(folder="m"):
    return {path.name: path.read_bytes() for path in Path(folder).iterdir() if path.is_file()}


def state(folder="m"):
    market = read_market(folder)
    return market.offers.to_frame().to_csv(), market.periods.to_csv(), market.units.to_csv()


def test_days_are_added_in_any_order_and_twice_without_harm():
    days = [isone("06/05/2025"), isone("06/06/2025"), isone("06/07/2025")]
    write_market(import_market(days), "at once")
    for day in (days[2], days[0], days[1]):
        append_market(day, "m")
    assert state() == state("at once")
    before = contents()
    assert any("all there already" in note for note in append_market(days[:2], "m").notes)
    assert contents() == before
    assert describe_market(read_market("m")).summary["currency"] == "USD"


def test_a_revised_day_replaces_only_the_units_that_it_names():
    append_market([isone("06/05/2025"), isone("06/06/2025")], "m")
    append_market(written("own.csv", "time,unit,price,quantity_mw\n2025-06-06,mine,25,100\n"), "m")
    notes = append_market(isone("06/06/2025", price=40, status="UNAVAILABLE"), "m").notes
    assert any("revised: 24, from 2025-06-06 to 2025-06-06" in note for note in notes)
    assert read_market("m").offers.cumulative([20, 25, 30, 40]).tolist() == 24 * [[9, 9, 12, 12]] + 24 * [
        [5, 105, 105, 109]
    ]


def test_demand_and_price_are_joined_by_instant_and_a_blank_erases_nothing():
    prices = series("2025-06-05 04:00+00:00", 24, name="lmp.csv", **{"LMP ($/MWh)": range(24)})
    write_market(import_market([isone("06/05/2025"), prices]), "m")
    append_market(series("2025-06-05", 48, **{"Load (GW)": 1.5, "price": None, "temperature_c": 20}), "m")
    append_market(series("2025-06-05 03:00", 1, price=99), "m")
    append_market(series("2025-06-06", 1, Temperature_C=25), "m")
    periods = read_market("m").periods
    assert periods.index[0] == pd.Timestamp("2025-06-05")
    assert periods["price"].dropna().tolist() == [0, 1, 2, 99, *range(4, 24)]
    assert periods["demand_mw"].tolist() == 48 * [1500]
    assert periods["temperature_c"].tolist() == 24 * [20] + 24 * [25]


def test_shorter_steps_are_averaged_where_they_fill_a_period():
    append_market([isone("06/05/2025"), series("2025-06-05", 24, demand_mw=5, price=1)], "m")
    append_market(series("2025-06-06", 10, "15min", demand_mw=range(10)), "m")
    assert read_market("m").periods["demand_mw"]["2025-06-06":].tolist() == [1.5, 5.5]


def test_the_day_of_25_hours_gives_a_released_folder_its_zone():
    append_market([isone("11/01/2025"), series("2025-11-01", 24, demand_mw=5, price=1)], "m")
    Path("m/.timezone").unlink()
    notes = append_market(isone("11/02/2025", hours=[*HOURS[:2], "02X", *HOURS[2:]]), "m").notes
    assert any("taken to be those of America/New_York" in note for note in notes)
    append_market(isone("11/03/2025"), "m")
    market = read_market("m")
    hours = pd.date_range("2025-11-01 04:00", periods=73, freq="h", tz="UTC")
    assert market.offers.times.tolist() == market.periods.index.tolist() == hours.tolist()
    assert market.periods["price"].count() == 24


@pytest.mark.parametrize(
    ("head", "row", "foot"),
    [
        ("Date,Hr_End,DA_LMP\n", "{},{},{}\n", ""),
        (
            "C,LMP Report\nH,Date,Hour Ending,Location Name,Locational Marginal Price\nH,Date,HE,String,Number\n",
            "D,{},{},HUB,{}\n",
            "T,25 lines\n",
        ),
    ],
    ids=["workbook", "report"],
)
@pytest.mark.parametrize(
    ("day", "hours", "first"),
    [
        ("11/02/2025", [*HOURS[:2], "02X", *HOURS[2:]], "2025-11-02 04:00Z"),
        ("03/09/2025", [HOURS[0], *HOURS[2:]], "2025-03-09 05:00Z"),
        ("03/09/2025", [*HOURS[:2], *HOURS[3:]], "2025-03-09 05:00Z"),
    ],
)
def test_new_englands_prices_join_its_offers_when_clocks_change(run, head, row, foot, day, hours, first):
    prices = written("lmp.csv", head + "".join(row.format(day, hour, n) for n, hour in enumerate(hours)) + foot)
    for files in ([isone(day, hours=hours), prices], [prices]):
        run.text("market", "import", *files, "--out", "m", "--append")
        price = read_market("m", ReadOptions(timezone="America/New_York")).periods["price"]
        assert price.tz_convert("UTC").to_dict() == {
            pd.Timestamp(first) + pd.Timedelta(hours=n): n for n in range(len(hours))
        }


def test_a_folder_keeps_the_zone_that_it_was_started_in():
    write_market(import_market(isone("06/05/2025"), ReadOptions(timezone="UTC")), "m")
    append_market(isone("06/06/2025"), "m")
    assert read_market("m").offers.times.tolist() == pd.date_range("2025-06-05 04:00", periods=48, freq="h").tolist()


def own_folder():
    Path("m").mkdir()
    written("m/offers.csv", "time,unit,price (€/MWh),quantity_mw,remark\n2025-06-05,a,5,10,old\n")
    written("m/units.csv", "unit,owner,capacity_mw,site\na,Acme,50,Leeds\n")
    series("2025-06-05", 24, name="m/market.csv", demand_mw=5, price=1)


def test_a_users_own_tables_lose_nothing():
    own_folder()
    original = contents()["offers.csv"]
    sheet = "date,unit,owner,end 1,price 1,end 2,price 2\n2025-06-06,a,X,8,6,12,7\n2025-06-06,b,Y,4,9,,\n"
    append_market(written("sheet.csv", sheet), "m")
    append_market(written("awards.csv", "time,unit,award (MW)\n2025-06-05 01:00,a,4\n"), "m")
    market = read_market("m")
    assert market.offers.cumulative([99]).tolist() == [[10], [16]]
    assert market.awards["quantity_mw"].tolist() == [4]
    assert describe_market(market).summary["currency"] == "EUR"
    units = pd.read_csv("m/units.csv", keep_default_na=False)
    assert units[["unit", "owner", "capacity_mw", "site"]].to_numpy().tolist() == [
        ["a", "Acme", 50, "Leeds"],
        ["b", "Y", 4, ""],
    ]
    assert Path("m/.before-append/offers.csv").read_bytes() == original


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("time,price (USD/MWh)\n2025-06-06 00:00,4\n", "Two currencies"),
        ("time,price\n2025-06-06 00:00Z,4\n", "has no time zone, but"),
        ("time,price\n2025-06-06,4\n2025-06-07,5\n", "every 1440 minutes, which fill none"),
        ("date,price\n2025-06-05,4\n", "is a whole day"),
        ("time,cost of something\n2025-06-06 00:00,4\n", "not a download that ies-ml knows"),
        ("unit,end 1,price 1,end 2,price 2\na,1,2,3,4\n", "have no date"),
    ],
)
def test_a_file_that_does_not_fit_leaves_the_folder_as_it_was(text, cause):
    own_folder()
    before = contents()
    with pytest.raises(InputError, match=cause):
        append_market([series("2025-06-06", 24, demand_mw=7), written("new.csv", text)], "m")
    assert contents() == before


def test_another_markets_offers_are_refused():
    def sheet(prefix):
        rows = "".join(f"2025-06-05,{prefix}{number},1,2,3,4\n" for number in range(60))
        return written(f"{prefix}.csv", f"date,unit,end 1,price 1,end 2,price 2\n{rows}")

    append_market(sheet("north"), "m")
    with pytest.raises(InputError, match="none of its 60 units"):
        append_market(sheet("south"), "m")


SHEET = "time,owner,unit,end 1,price 1,end 2,price 2\n"


@pytest.mark.parametrize("days", [("both", "one"), ("one", "both")])
def test_a_unit_is_one_whether_or_not_its_namesake_is_in_the_sheet(days):
    rows = {"one": "2025-06-05,X,No 1,1,2,5,4\n", "both": "2025-06-05,X,No 1,1,2,3,4\n2025-06-05,Y,No 1,1,2,10,4\n"}
    for day in days:
        append_market(written(f"{day}.csv", SHEET + rows[day]), "m")
    market = read_market("m")
    assert sorted(market.units["owner"]) == ["X", "Y"]
    assert market.offers.cumulative([9]).tolist() == [[15 if days[-1] == "one" else 13]]


def test_another_owners_namesake_does_not_replace_a_units_offers():
    append_market(written("x.csv", f"{SHEET}2025-06-05,X,No 1,1,2,5,4\n"), "m")
    with pytest.raises(InputError, match="'No 1' belongs to 'Y', but is listed under 'X'"):
        append_market(written("y.csv", f"{SHEET}2025-06-05,Y,No 1,1,2,9,4\n"), "m")
    notes = append_market(written("y.csv", f"{SHEET}2025-06-06,Y,No 1,1,2,9,4\n"), "m").notes
    assert any("units that keep their listed owner: 1" in note for note in notes)


def test_a_table_of_offers_names_a_new_units_owner():
    own_folder()
    append_market(written("new.csv", "time,unit,owner,price,quantity_mw\n2025-06-06,b,Acme,5,10\n"), "m")
    assert read_market("m").owned_by("Acme").tolist() == [True, True]


def test_a_sheets_times_follow_the_zone_that_is_given():
    append_market(isone("06/05/2025"), "m")
    append_market(written("s.csv", f"{SHEET}2025-06-06 13:00,X,a,1,2,3,4\n"), "m", ReadOptions(timezone="UTC"))
    assert read_market("m").offers.times[-1] == pd.Timestamp("2025-06-06 09:00")


def test_awards_are_brought_to_the_markets_periods():
    own_folder()
    append_market(series("2025-06-05", 4, "15min", unit="a", **{"award (MW)": [0, 2, 4, 10]}), "m")
    assert read_market("m").awards[["time", "quantity_mw"]].to_numpy().tolist() == [[pd.Timestamp("2025-06-05"), 4]]


def test_columns_that_are_added_by_hand_later_are_kept_too():
    own_folder()
    append_market(written("new.csv", "time,unit,price,quantity_mw\n2025-06-06,a,5,10\n"), "m")
    pd.read_csv("m/offers.csv").assign(checked="by me").to_csv("m/offers.csv", index=False)
    edited = contents()["offers.csv"]
    notes = append_market(written("new.csv", "time,unit,price,quantity_mw\n2025-06-07,a,5,10\n"), "m").notes
    assert any("no longer has checked" in note and "offers-2.csv" in note for note in notes)
    append_market(written("new.csv", "time,unit,price,quantity_mw\n2025-06-08,a,5,10\n"), "m")
    kept = contents("m/.before-append")
    assert (kept["offers-2.csv"], "offers-3.csv" in kept, b"remark" in kept["offers.csv"]) == (edited, False, True)


def test_a_folder_that_needs_options_takes_them_and_then_needs_none():
    def table(name, day):
        rows = "".join(f"{day}/06/2025 {hour:02}:00;1,250;3\n" for hour in range(24))
        return written(name, f"time;Verbrauch;price\n{rows}")

    Path("m").mkdir()
    written("m/offers.csv", "time;unit;price;quantity_mw\n05/06/2025;a;5;2,125\n")
    table("m/market.csv", "05")
    options = ReadOptions(columns={"demand_mw": "Verbrauch"}, date_order="dmy", decimal=",")
    for day in ("06", "07"):
        append_market(table("new.csv", day), "m", options)
    market = read_market("m")
    assert market.periods["demand_mw"].to_dict() == dict.fromkeys(
        pd.date_range("2025-06-05", periods=72, freq="h"), 1.25
    )
    assert market.offers.quantity_mw.tolist() == [2.125]


class Killed(BaseException):
    pass


@pytest.mark.slow
def test_a_run_that_is_killed_at_any_point_leaves_the_old_market_or_the_new(monkeypatch):
    append_market([isone("11/01/2025"), series("2025-11-01", 24, demand_mw=5, price=1)], "old")
    files = [isone("11/02/2025", hours=[*HOURS[:2], "02X", *HOURS[2:]])]  # which turns CSV into Parquet
    shutil.copytree("old", "new")
    append_market(files, "new")
    old, new = state("old"), state("new")
    seen = []
    for fatal in range(99):
        folder = shutil.copytree("old", f"killed-{fatal}")
        calls = iter(range(99))

        def mortal(call):
            def wrapped(*arguments, **named):
                if next(calls) >= fatal:  # noqa: B023
                    raise Killed
                return call(*arguments, **named)

            return wrapped

        with monkeypatch.context() as patch:
            for name in ("fsync", "rename", "replace", "unlink", "rmdir"):
                patch.setattr(os, name, mortal(getattr(os, name)))
            try:
                append_market(files, folder)
                break
            except Killed:
                pass
        seen.append([old, new].index(state(folder)))
        append_market(files, folder)
        assert contents(folder) == contents("new")
    assert seen == sorted(seen)
    assert seen.count(0) > 1 < seen.count(1)


def test_real_aemo_prices_may_come_before_or_after_the_offers(real_data):
    native = real_data / "market" / "native" / "aemo"
    bids, prices = (sorted(native.glob(f"*#{name}*")) for name in ("BID", "DISPATCH"))
    together = import_market([*bids, *prices])
    append_market(bids, "m")
    append_market(prices, "m")
    found = read_market("m")
    assert found.periods.to_numpy() == pytest.approx(together.periods.to_numpy(), nan_ok=True)
    assert found.offers.price == pytest.approx(together.offers.price)
