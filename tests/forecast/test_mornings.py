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


def test_a_measured_day_that_was_asked_for_is_no_fault(model):
    assert predict(model, feed(), first="2025-03-15", last="2025-03-15", strict=True).summary["cautions"] == []


def test_strict_exits_with_2_and_writes_nothing(model, run, tmp_path):
    model.save("model.safetensors")
    feed(wind_until="2025-03-20").to_csv("late.csv", index=False)
    message = run.error("forecast", "predict", "late.csv", "--model", "model.safetensors", "--strict", "--out", "out")
    assert "--from" in message
    assert not (tmp_path / "out" / "forecast.csv").exists()
