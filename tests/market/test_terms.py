"""Tables that cannot be used together, or as one day's costs."""

import pytest

from ies_ml import InputError
from ies_ml.market import read_bid_case, read_market
from ies_ml.market.bidding.cautions import check_case


def market_in(folder, offered, cleared):
    (folder / "offers.csv").write_text(f"time,unit,{offered},quantity_mw\n2025-01-01 00:00,a,5,10\n", "utf-8")
    (folder / "market.csv").write_text(
        f"time,demand_mw,{cleared}\n2025-01-01 00:00,4,5\n2025-01-01 01:00,4,5\n", "utf-8"
    )
    (folder / "units.csv").write_text("unit,owner\na,Acme\n")
    return read_market(folder)


def case_of(folder, costs):
    (folder / "costs.csv").write_text(costs, "utf-8")
    (folder / "case.toml").write_text('units = "costs.csv"')
    return read_bid_case(folder)


@pytest.mark.parametrize(
    ("offered", "cleared"),
    [
        ("price (€/MWh)", "price ($/MWh)"),
        ("price_eur_mwh", "Price (GBP/MWh)"),
        ("price (A$/MWh)", "price (USD)"),
        ("报价(元/MWh)", "出清价格(万元/MWh)"),
    ],
)
def test_a_folder_in_two_currencies_is_refused(tmp_path, offered, cleared):
    with pytest.raises(InputError, match=r"Two currencies.*offers\.csv.*market\.csv"):
        market_in(tmp_path, offered, cleared)


@pytest.mark.parametrize(
    ("offered", "cleared"),
    [("price (€/MWh)", "price_eur_mwh"), ("price ($/MWh)", "price (AUD/MWh)"), ("price", "price (£/MWh)")],
)
def test_one_currency_may_be_spelt_in_two_ways(tmp_path, offered, cleared):
    assert market_in(tmp_path, offered, cleared).offers.price.tolist() == [5]


def test_costs_in_another_currency_than_the_market_are_refused(tmp_path):
    market = market_in(tmp_path, "price (€/MWh)", "price")
    with pytest.raises(InputError, match=r"Two currencies.*costs\.csv: Prices are in USD"):
        check_case(case_of(tmp_path, "unit,cost (USD/MWh),capacity_mw\na,3,10\n"), market, "Acme")


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("from", "00:00", "08:00"),
        ("峰谷时段", "峰", "谷"),
        ("OPR_HR", 1, 2),
        ("Season", 1, 2),
        ("updated", "2025-01-01", "2025-01-02"),
    ],
)
def test_costs_by_period_are_not_added_up(tmp_path, header, first, second):
    with pytest.raises(InputError, match=r"row 3, .* another period"):
        case_of(tmp_path, f"{header},unit,cost,capacity_mw\n{first},a,3,10\n{second},a,3,6\n")


def test_a_date_for_each_unit_and_a_rate_for_each_block_are_no_periods(tmp_path):
    rows = "a,3,10,2001-05-01,30\na,4,5,2001-05-01,20\nb,5,2,2011-05-01,10\n"
    case = case_of(tmp_path, "unit,cost,capacity_mw,date built,fuel per hour\n" + rows)
    assert [block.capacity_mw for block in case.units] == [10, 5, 2]


def test_an_availability_that_would_not_be_kept_to_is_refused(tmp_path):
    with pytest.raises(InputError, match="looks like a limit"):
        case_of(tmp_path, "unit,cost,capacity_mw,max output\na,3,10,6\n")


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [("hour_of_day", 1, 2), ("DeliveryHour", 1, 2), ("valid", "00:00", "08:00")],
)
def test_costs_that_change_by_period_are_not_taken_for_blocks(tmp_path, header, first, second):
    with pytest.raises(InputError, match=r"row 3, .* another period"):
        case_of(tmp_path, f"{header},unit,cost,capacity_mw\n{first},a,3,10\n{second},a,4,6\n")


def test_blocks_may_have_dates_and_rows_at_one_cost_get_a_note(tmp_path):
    header = "unit,cost,capacity_mw,updated,available_since\n"
    assert len(case_of(tmp_path, header + "a,3,10,2025-01-03,1998\na,4,5,2025-02-01,1998\n").units) == 2
    notes = case_of(tmp_path, "t,unit,cost,capacity_mw\n1,a,3,10\n2,a,3,6\n").notes
    assert any("several rows at one cost" in note for note in notes)
