"""The tables of a market data folder."""

from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextvars import copy_context
from dataclasses import replace
from datetime import timezone
from pathlib import Path

import numpy as np
import pandas as pd

from ies_ml.errors import InputError
from ies_ml.inputs.cells import Cells
from ies_ml.inputs.clock.hour_column import CLOCK
from ies_ml.inputs.clock.period_ends import MOVED_TO_STARTS, to_starts
from ies_ml.inputs.clock.zones import Zone, zone_shown
from ies_ml.inputs.layout import Layout, data_rows
from ies_ml.inputs.notes import within
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.series import SERIES_TIME, TIME, as_series
from ies_ml.inputs.simulated import SIMULATED
from ies_ml.inputs.table import Table, localise, parse, read_batches, read_further, read_table
from ies_ml.market.currencies import currency_notes, require_one_currency
from ies_ml.market.offers import Collector, Offers
from ies_ml.market.rules import check_offers
from ies_ml.messages import argument

UNIT = Column("unit", ("unit id", "generator", "asset", "duid", "机组名称", "机组", "机组编号", "机组id"), "text")
OWNER = Column("owner", ("participant", "company", "发电商", "发电企业", "所属公司", "电厂名称"), "text", is_group=True)
FUEL = Column("fuel", ("fuel type", "机组类型", "燃料类型", "燃料"), "text", required=False, is_group=True)
CAPACITY = Column("capacity_mw", ("额定功率", "额定容量", "额定出力", "装机容量"), quantity="power", required=False)
PRICE = Column("price", ("offer price", "bid price", "报价", "申报价格", "价格"), quantity="price")
QUANTITY = Column("quantity_mw", ("volume", "width", "()", "申报电量", "电量"), quantity="power")
DEMAND = Column(
    "demand_mw", ("load", "system load", "负荷", "系统负荷", "需求"), quantity="power", blank_ok=True, is_measured=True
)
CLEARING_PRICE = Column(
    "price",
    ("clearing price", "market price", "出清价格", "电价", "价格"),
    quantity="price",
    blank_ok=True,
    is_measured=True,
)

_LAST_STEP = 1_000_000
_STEP = Column("step", ("segment", "band", "block", "段", "段号"), "integer", required=False)
_SIDE = Column("side", ("buy sell", "direction", "买卖方向", "方向"), "text", required=False)
_BUYING = r"buy.*|b|bid|purchase|demand|load|.*[买购].*"
OFFER_COLUMNS = (
    UNIT,
    replace(TIME, required=False, stays_local=True),
    _STEP,
    replace(PRICE, blank_ok=True),
    replace(QUANTITY, blank_ok=True),
    _SIDE,
    CLOCK,
)
MARKET_COLUMNS = (SERIES_TIME, DEMAND, CLEARING_PRICE)
UNIT_COLUMNS = (UNIT, replace(OWNER, blank_ok=True), FUEL, CAPACITY, SIMULATED)
AWARD_COLUMNS = (
    UNIT,
    replace(TIME, stays_local=True),
    replace(QUANTITY, aliases=("award", "cleared", "中标电量", *QUANTITY.aliases)),
)


def read_offers(path: str | Path, options: ReadOptions | None = None) -> Offers:
    """Read a table of offers, with a row for each step.

    Args:
        path: A table of `unit`, `price` and `quantity_mw`, which is a step's width. It may have `time` and `step`.
        options: How to read what the tables leave open. By default, all is told from the files.

    Returns:
        The offers to sell, in MW and per MWh, with each time at the start of its period.

    Raises:
        InputError: For what cannot be read, and for an offer that no market would take (see `check_offers`).
    """
    path = Path(path)
    options = options or ReadOptions()
    n_rows, batches = read_batches(path, OFFER_COLUMNS, options)
    collector = Collector(n_rows)
    notes: dict[str, None] = {}  # in order, and once each
    left_out = Counter[str]()

    # While one batch is read, the one before is sorted and the one before that stored.
    with ThreadPoolExecutor(1) as sorter, ThreadPoolExecutor(1) as storer:
        pending = []
        for table in batches:
            notes |= dict.fromkeys([*table.notes, *currency_notes(table, "price")])
            if len((for_sale := _for_sale(table, left_out)).frame):
                # With the caller's context, an error in that thread names arguments as the caller knows them.
                sorting = sorter.submit(copy_context().run, _as_offers, for_sale, options.timezone)
                pending.append(storer.submit(lambda done: collector.add(done.result()), sorting))
            if len(pending) > 2:
                pending.pop(0).result()
        for storing in pending:
            storing.result()
    require_one_currency(within(path.name, notes))
    offers = collector.offers(table.label)
    notes |= {f"{reason} were left out: {count}.": None for reason, count in left_out.items()}
    if "step" not in table.frame:
        offers = Offers.from_frame(offers.to_frame().drop(columns="step"), offers.label)
    if "time" in table.frame and table.marks_ends:
        offers = replace(offers, times=to_starts(offers.times))
        notes[MOVED_TO_STARTS] = None
    check_offers(offers)
    return replace(offers, notes=tuple(within(path.name, notes)))


def _for_sale(table: Table, left_out: Counter[str]) -> Table:
    """Return the table without the rows that offer nothing, which are counted by reason."""
    rows = table.frame
    reasons = {"Steps with neither price nor quantity": rows["price"].isna() & ~(rows["quantity_mw"] > 0)}
    if "side" in rows:
        reasons["Bids to buy"] = rows["side"].str.fullmatch(_BUYING, case=False, na=False)
    left_out.update({reason: int(is_out.sum()) for reason, is_out in reasons.items() if is_out.any()})
    is_kept = ~np.logical_or.reduce([is_out.to_numpy(bool) for is_out in reasons.values()])
    return table if is_kept.all() else replace(table, frame=rows[is_kept])


def refuse_undated_hours(table: Table) -> None:
    """Refuse hours that have no dates, which would otherwise be taken for one period."""
    if "time" not in table.frame and "hour" in table.frame:
        is_other = table.frame["hour"].cat.codes != table.frame["hour"].cat.codes.iloc[0]
        table.refuse(is_other, "hour", "is another period than the first row's, but the table has no date. Add one.")


def _as_offers(table: Table, zone: str | None) -> Offers:
    refuse_undated_hours(table)
    for name in table.frame.columns.intersection(["time", "step", "price", "quantity_mw"]):
        table.refuse(table.frame[name].isna(), name, "is blank or not finite. Fill it in.")
    if "step" in table.frame:
        table.refuse(~table.frame["step"].between(0, _LAST_STEP), "step", "is not a step's number. Count from 1.")
    if "time" in table.frame:
        table = localise(table, zone, ["unit", "step" if "step" in table.frame else "price"])
    return Offers.from_frame(table.frame, table.label)


def read_periods(path: Path, options: ReadOptions, wanted: Sequence[Column] = MARKET_COLUMNS) -> Table:
    """Read demand, price and any further columns, indexed by the start of each period."""
    columns = [replace(column, stays_local=True) for column in wanted]
    table = read_table(path, columns, options)
    further = read_further(path, columns, options)
    if "demand_mw" in table.frame:
        table.refuse(table.frame["demand_mw"] < 0, "demand_mw", "is negative. Give the demand that offers must meet.")
    frame = pd.concat([table.frame, further.frame.drop(columns=table.frame.columns, errors="ignore")], axis="columns")
    notes = [*table.notes, *further.notes, *currency_notes(table, "price")]
    table = replace(table, frame=frame, notes=tuple(dict.fromkeys(notes)))
    return as_series(localise(table, options.timezone))


def read_units(path: Path, options: ReadOptions) -> Table:
    """Read `owner` and whatever else is known of each unit, indexed by its name."""
    table = read_table(path, UNIT_COLUMNS, options)
    rows = table.frame
    table.refuse(rows["unit"].duplicated() & ~rows.duplicated(), "unit", "is listed twice. Keep one row.")
    if "capacity_mw" in rows:
        table.refuse(rows["capacity_mw"] < 0, "capacity_mw", "is negative. Correct it or leave it blank.")
    texts = dict.fromkeys(rows.select_dtypes("category"), "str")
    return replace(table, frame=rows.drop_duplicates().astype(texts).set_index("unit"))


def read_awards(path: Path, options: ReadOptions) -> Table:
    table = localise(read_table(path, AWARD_COLUMNS, options), options.timezone, ["unit"])
    repeated = table.frame.duplicated(["time", "unit"])
    table.refuse(
        repeated, "unit", f"has two awards at this time. If clocks changed, give {argument('ReadOptions.timezone')}."
    )
    if table.marks_ends:
        table.frame["time"] = to_starts(pd.Index(table.frame["time"]))
        return replace(table, notes=(*table.notes, MOVED_TO_STARTS))
    return table


def zone_of_offsets(layout: Layout, options: ReadOptions) -> Zone:
    """Find a zone whose clock shows what a table's stamps with offsets show. One offset alone stays just that."""
    columns = [replace(TIME, stays_local=True)]
    rows = data_rows(layout, [UNIT], [])
    stamps = parse(layout, columns, options, rows).frame["time"]
    match = layout.matches["time"]
    texts = Cells(layout.sheet, match.header, match.position, rows, []).raw
    zone = zone_shown(texts, stamps) if stamps.dt.tz is not None else None
    offsets = {stamp.utcoffset() for stamp in stamps.drop_duplicates().dt.tz_convert(zone)} if zone else set()
    return timezone(offsets.pop()) if len(offsets) == 1 else zone


def in_zone_of(stamps: pd.Index, label: str, reference: pd.Index, reference_label: str) -> pd.DatetimeIndex:
    """Put stamps in the zone of another table's. Those with and without a zone cannot be compared."""
    stamps = pd.DatetimeIndex(stamps)
    zone = pd.DatetimeIndex(reference).tz
    if (stamps.tz is None) != (zone is None):
        bare, zoned = (label, reference_label) if zone else (reference_label, label)
        raise InputError(f"{bare} has no time zone, but {zoned} has. Give {argument('ReadOptions.timezone')}.")
    return stamps.tz_convert(zone) if zone else stamps
