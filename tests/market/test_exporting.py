"""An offer in a market's layout."""

import csv

import numpy as np
import pandas as pd
import pytest

from ies_ml import InputError
from ies_ml.market import Offers, export_offer, import_market

ZONES = {
    "end-points": "Europe/Berlin",
    "isone": "America/New_York",
    "nyiso": "America/New_York",
    "aemo": "Australia/Sydney",
}
CHANGES = {
    "Europe/Berlin": ("2025-03-30", "2025-10-26"),
    "America/New_York": ("2025-03-09", "2025-11-02"),
    "Australia/Sydney": ("2025-10-05", "2025-04-06"),
}


def day_of(day, zone=None, step="h"):
    return pd.date_range(day, pd.Timestamp(day) + pd.Timedelta(days=1), freq=step, tz=zone, inclusive="left")


def random_offer(times, seed=0):
    """Two units, whose widths differ in every period."""
    rng = np.random.default_rng(seed)
    steps = pd.DataFrame(
        {"unit": ["007"] * 3 + ["机组, 2"] * 2, "step": [1, 2, 3, 1, 2], "price": [-40.5, 0, 31.27, 9, 99]}
    )
    offer = pd.DataFrame({"time": times}).merge(steps, "cross")
    return offer.assign(quantity_mw=rng.uniform(1, 300, len(offer)).round(3))


def exported(offer, name, folder, **named):
    result = export_offer(offer if not isinstance(offer, pd.DataFrame) else Offers.from_frame(offer), name, **named)
    result.write(folder)
    return result


def rows_of(path):
    with path.open(encoding="utf-8-sig", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("n_hours", [23, 25])
@pytest.mark.parametrize("name", ZONES)
def test_importing_again_gives_the_same_offer_when_clocks_change(tmp_path, name, n_hours):
    times = day_of(CHANGES[ZONES[name]][n_hours == 25], ZONES[name])
    assert len(times) == n_hours
    offer = random_offer(times)
    offer.to_csv(tmp_path / "mine.csv", index=False)
    result = exported(tmp_path / "mine.csv", name, tmp_path / "out", owner="Acme")
    assert result.summary["cautions"] == [] or name == "aemo"  # whose own day starts at another midnight

    market = import_market(tmp_path / "out")
    assert len(market.offers.times) == n_hours * (12 if name == "aemo" else 1)
    assert set(market.units["owner"]) == {"Acme"}
    found = market.offers.to_frame().astype({"unit": "str"})
    found["time"] = found["time"].dt.tz_convert("UTC").dt.floor("h").dt.tz_convert(ZONES[name])
    pd.testing.assert_frame_equal(found.drop_duplicates(ignore_index=True), offer, check_dtype=False)
    if name == "end-points":
        assert market.offers.times.tz_localize(None).equals(times.tz_localize(None))


SCHEDULED = pd.DataFrame(
    [
        ("2025-06-05 13:00", "a", 0, -150, 20),
        ("2025-06-05 13:00", "a", 1, 30, 25),
        ("2025-06-05 13:00", "a", 2, 45.5, 10),
        ("2025-06-05 14:00", "b", 1, 60, 8),
    ],
    columns=["time", "unit", "step", "price", "quantity_mw"],
).astype({"time": "datetime64[us]"})


def test_the_sheet_of_end_points_by_hand(tmp_path):
    exported(SCHEDULED, "end-points", tmp_path)
    header, first, out, *_ = rows_of(tmp_path / "end-points.csv")
    assert ",".join(header) == (
        "时间,机组名称,自调度出力(MW),自调度报价(元/MWh),"
        "第一段出力终点(MW),第一段报价(元/MWh),第二段出力终点(MW),第二段报价(元/MWh)"
    )
    assert first == ["2025-06-05 13:00:00", "a", "20", "-150", "45", "30", "55", "45.5"]
    assert out == ["2025-06-05 13:00:00", "b", *6 * [""]]


def test_iso_new_englands_rows_by_hand(tmp_path):
    exported(SCHEDULED, "isone", tmp_path)
    _, _, header, first, out, *_ = rows_of(tmp_path / "isone.csv")
    given = [cell for cell in first if cell]
    assert given == ["D", "06/05/2025", "14", "a", "20", "55", "30", "45", "45.5", "10", "ECONOMIC"]
    assert dict(zip(header, out, strict=True))["Unit Status"] == "UNAVAILABLE"


@pytest.mark.parametrize("name", ZONES)
def test_self_scheduled_output_stays_so_or_gets_a_caution(tmp_path, name):
    cautions = exported(SCHEDULED, name, tmp_path).summary["cautions"]
    found = import_market(tmp_path).offers.take(np.array([0]))
    assert (found.price.tolist(), found.quantity_mw.tolist()) == ([-150, 30, 45.5], [20, 25, 10])
    assert any("ordinary step" in text for text in cautions) == (found.step[0] != 0) == (name in ("nyiso", "aemo"))
    assert any("no offer, and no row" in text for text in cautions)


def ladder(count, times):
    steps = pd.DataFrame({"unit": "a", "price": range(count), "quantity_mw": 1.0})
    return pd.DataFrame({"time": times}).merge(steps, "cross")


@pytest.mark.parametrize(
    ("offer", "name", "cause"),
    [
        (ladder(11, day_of("2025-06-05")), "isone", "unit 'a' has 11 steps at 2025-06-05 00:00, .* holds 10"),
        (ladder(13, day_of("2025-06-05")), "nyiso", "has 13 steps .* holds 12"),
        (ladder(1, day_of("2025-06-05")).assign(price=range(24)), "aemo", "has 20 prices in the trading day"),
        (ladder(2, day_of("2025-06-05", step="15min")), "isone", "every 15 minutes"),
        (ladder(2, day_of("2025-06-05", "Asia/Kolkata")), "nyiso", "every 30 minutes"),
        (ladder(2, day_of("2025-03-09")), "nyiso", "02:00:00 does not exist in America/New_York"),
        (ladder(2, day_of("2025-06-05")[:1]).drop(columns="time"), "aemo", "has no times"),
        (ladder(2, day_of("2025-06-05")).assign(unit=" a"), "isone", "would not be read back"),
        (ladder(2, day_of("2025-06-05")), "omie", "Give one of end-points, isone, nyiso, aemo"),
    ],
)
def test_an_offer_that_a_layout_cannot_hold_is_refused(offer, name, cause):
    with pytest.raises(InputError, match=cause):
        export_offer(Offers.from_frame(offer), name)


def test_a_sheet_holds_any_number_of_steps_and_needs_no_date(tmp_path):
    exported(ladder(23, day_of("2025-06-05")[:1]).drop(columns="time"), "end-points", tmp_path)
    offers = import_market(tmp_path).offers
    assert (offers.is_dated, offers.price.tolist()) == (False, list(range(23)))


@pytest.mark.parametrize(("name", "files"), [("isone", "*"), ("nyiso", "*"), ("aemo", "*#BID*")])
def test_a_real_download_survives_the_round_trip(real_data, tmp_path, name, files):
    offers = import_market(sorted((real_data / "market" / "native" / name).glob(files))).offers
    offers = offers.take(np.arange(3))
    exported(offers, name, tmp_path)
    levels = np.unique(offers.price)
    assert import_market(tmp_path).offers.cumulative(levels) == pytest.approx(offers.cumulative(levels))


def sheet_of(tmp_path, text):
    (tmp_path / "sheet.csv").write_text(text, "utf-8")
    return import_market(tmp_path / "sheet.csv")


def test_a_sheets_widths_lie_above_its_self_scheduled_output(tmp_path):
    market = sheet_of(tmp_path, "unit,自调度出力,自调度报价,width 1,price 1,width 2,price 2\na,15,0,10,5,20,7\n")
    assert market.offers.quantity_mw.tolist() == [15, 10, 20]


def test_a_price_without_its_end_point_is_never_passed_over_in_silence(tmp_path):
    head = "unit,自调度出力,end 1,price 1,end 2,price 2,end 3,price 3\n"
    with pytest.raises(InputError, match=r"row 2, column 'end 2'.* blank, but its step has a price"):
        sheet_of(tmp_path, f"{head}a,,10,5,,7,30,9\n")
    market = sheet_of(tmp_path, f"{head}a,4,10,5,20,7,,9\nb,,10,5,,0,30,9\n")
    assert market.offers.quantity_mw.tolist() == [10, 10, 10, 20]
    assert any("a price but no quantity were left out: 1." in note for note in market.notes)
    assert any("'自调度出力' was not used" in note for note in market.notes)


@pytest.mark.parametrize(("layout", "currency"), [("end-points", "CNY"), ("isone", "USD")])
def test_an_export_says_which_currency_it_puts_on_an_offer_that_has_none(tmp_path, layout, currency):
    (tmp_path / "mine.csv").write_text("time,unit,price,quantity_mw\n2025-06-05,a,5,10\n")
    assert any(f"read as {currency}" in note for note in export_offer(tmp_path / "mine.csv", layout).summary["notes"])
