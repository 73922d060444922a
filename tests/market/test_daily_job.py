"""What a bid says of its day's data, and the manual's daily job."""

from dataclasses import replace

import pandas as pd
import pytest

from ies_ml import InputError
from ies_ml.market import bid, import_market, read_market
from tests.market.tiny import LastDays, case_of, market_of, random_tables
from tests.reports import opened


def priced_until(last):
    market = market_of(*random_tables(0, days=5))
    periods = market.periods.assign(price=market.periods["price"][:last])
    return replace(market, periods=periods)


@pytest.mark.parametrize(
    ("last", "day", "caution"),
    [
        ("2025-04-04 12:00", None, None),
        ("2025-04-05 12:00", "2025-04-05", None),
        ("2025-04-05 12:00", None, "2025-04-05, the last day of the market table, has cleared"),
        ("2025-04-04 00:00", None, "The prices are stale: the newest is of 2025-04-04 00:00"),
        ("2025-04-03 12:00", "2025-04-05", "The prices are stale: the newest is of 2025-04-03 12:00"),
    ],
)
def test_a_bid_opens_with_stale_prices_or_a_cleared_day(last, day, caution):
    arguments = LastDays(), priced_until(last), day, case_of()
    if caution is None:
        assert str(bid(*arguments, strict=True)).startswith("The offer for 2025-04-05")
        return
    result = bid(*arguments)
    assert result.summary["cautions"][0].startswith(caution)
    assert str(result).startswith(f"Caution: {caution}")
    with pytest.raises(InputError, match=caution):
        bid(*arguments, strict=True)


def test_the_manuals_job_runs_on_three_days_in_a_row(manual, run, browser):
    folder = manual.page("market.md")
    bids = [ran for ran in manual.runs("market.md", "market bid") if ran.folder.parent.name == "bids"]
    exports = manual.runs("market.md", "market export")
    assert [ran.summary["day"] for ran in bids] == ["2025-01-02", "2025-01-03", "2025-01-04"]
    for ran, export in zip(bids, exports, strict=True):
        assert " CNY" in ran.printed.splitlines()[0]
        assert ran.summary["max_violation"] < 1e-6
        offer = ran.table("offer").astype({"time": "datetime64[us]"})
        offered_mw = offer.groupby("time")["quantity_mw"].sum()
        assert offered_mw.tolist() == pytest.approx(14 * [150] + 3 * [100] + 7 * [150])
        found = import_market(export.folder).offers.to_frame().astype({"unit": "str"})
        pd.testing.assert_frame_equal(found, offer, check_dtype=False)
    assert "CNY per MWh" in opened(browser, exports[-1].folder)

    prices = read_market(folder / "market").periods["price"]
    assert (prices.last_valid_index(), prices[:"2025-01-03"].hasnans) == (pd.Timestamp("2025-01-03 23:00"), False)
    run.text("example", "market", "late")
    run.text("market", "import", "late/downloads/2025-01-04/offers.csv", "--out", "late", "--append")
    pd.read_csv("late/downloads/2025-01-04/prices.csv").drop(columns="price").to_csv("load.csv", index=False)
    run.text("market", "import", "load.csv", "--out", "late", "--append")
    assert "stale" in run.error("market", "bid", "late", "--model", folder / "rivals.safetensors", "--strict")
