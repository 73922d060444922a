"""What `forecast predict` says when a feed is late or wrong."""

import numpy as np
import pytest

from ies_ml import InputError
from ies_ml.forecast import Forecaster, predict
from tests.synthetic import formula_load


def feed(target_until="2025-03-20", wind_until="2025-03-21", factor=1):
    """A load, and a forecast of wind in MW that is sometimes near zero."""
    table = formula_load(60)
    table["wind_mw"] = 3000 * np.abs(table["driver"]) * np.where(table["time"] >= "2025-03-20", factor, 1)
    table = table.assign(load=table["load"].where(table["time"] < target_until))
    return table[table["time"] < wind_until]


@pytest.fixture(scope="module")
def model():
    return Forecaster("load", ["wind_mw"], members=1, hidden=[8], steps=20, full_fit=False).fit(feed(), "2025-03-10")


def test_a_good_morning_passes(model):
    summary = predict(model, feed(), strict=True).summary
    assert (summary["start"], summary["cautions"]) == ("2025-03-20T00:00:00", [])
    assert summary["track_record"]["n_scored"] == 9 * 24


@pytest.mark.parametrize(
    ("table", "day", "cause"),
    [
        (feed(wind_until="2025-03-20"), None, "from 2025-03-19 00:00, are already measured"),
        (feed(target_until="2025-03-18"), None, "lags behind the known columns. It ends at 2025-03-17 23:00"),
        (feed(target_until="2025-03-19 10:00"), "2025-03-20", "last measured at 2025-03-19 09:00"),
        (feed(factor=0), None, "'wind_mw' is far outside"),
        (feed(factor=1e-3), None, "'wind_mw' is far outside"),
        (
            feed().eval("wind_mw = wind_mw * (1 + 999 * (time.dt.day_of_year == 79) * (time.dt.hour == 7))"),
            None,
            "'wind_mw' is far outside",
        ),
        (feed().eval("wind_mw = wind_mw * (time <= '2025-03-20 00:00')"), None, "'wind_mw' is far outside"),
        (feed().eval("load = load * (time < '2025-03-18')"), None, "recent measurements are far"),
        (feed().eval("load = load + 2e7 * (time.dt.day_of_year == 78) * (time.dt.hour == 7)"), None, "absurdly far"),
        (feed(factor=1e3), None, "'wind_mw' is far outside"),
        (feed(wind_until="2025-03-20 12:00"), None, "'wind_mw' is blank in 12 of 24"),
    ],
)
def test_a_bad_morning_opens_with_a_caution_or_is_an_error(model, table, day, cause):
    result = predict(model, table, day)
    assert cause in result.summary["cautions"][0]
    assert str(result).startswith(f"Caution: {result.summary['cautions'][0]}")
    with pytest.raises(InputError, match=cause):
        model.predict(table, day, strict=True)


def test_a_false_reading_counts_as_a_gap(model):
    is_bad = feed()["time"] == "2025-03-16 07:00"
    wild, blank = (
        model.predict(feed().assign(load=lambda rows, one=one: rows["load"].mask(is_bad, one))) for one in (2e7, np.nan)
    )
    assert wild.equals(blank)


def test_a_flag_that_is_off_all_day_and_nights_that_are_always_blank_pass():
    table = feed().assign(open=lambda rows: rows["time"] < "2025-03-20")
    table.loc[[100, 101], "open"] = False
    table["load"] = table["load"].where(table["time"].dt.hour.between(7, 17))
    model = Forecaster("load", ["open"], members=1, hidden=[8], steps=20, full_fit=False).fit(table, "2025-03-10")
    assert predict(model, table, "2025-03-20", strict=True).summary["cautions"] == []


def test_a_refit_takes_the_settings_of_its_start_and_those_that_may_change(model, run):
    model.save("old.safetensors")
    feed().to_csv("series.csv", index=False)
    command = ("forecast", "train", "series.csv", "--start-from", "old.safetensors", "--model", "new.safetensors")
    settings = run.json(*command, "--upper", 90, "--horizon", "1d")["settings"]
    assert (settings["upper"], settings["known"], settings["steps"]) == (90, ["wind_mw"], 20)
    assert "--start-from has horizon '24h', not '2h'" in run.error(*command, "--horizon", "2h")


def test_a_measured_day_that_was_asked_for_is_no_fault(model):
    assert predict(model, feed(), first="2025-03-15", last="2025-03-15", strict=True).summary["cautions"] == []


def test_strict_exits_with_2_and_writes_nothing(model, run, tmp_path):
    model.save("model.safetensors")
    feed(wind_until="2025-03-20").to_csv("late.csv", index=False)
    message = run.error("forecast", "predict", "late.csv", "--model", "model.safetensors", "--strict", "--out", "out")
    assert "--from" in message
    assert not (tmp_path / "out" / "forecast.csv").exists()
