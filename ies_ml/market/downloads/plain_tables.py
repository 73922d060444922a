"""Tables that no publisher lays out: of demand and price, of offers, or of awards."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ies_ml.inputs.cells import Cells
from ies_ml.inputs.headers import header_key
from ies_ml.inputs.layout import AbsentError, data_rows
from ies_ml.inputs.notes import within
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.series import SERIES_TIME
from ies_ml.inputs.table import read_layouts, read_table
from ies_ml.market import tables
from ies_ml.market.downloads.parts import Download

_DEMAND = ("total demand", "total load", "actual load", "day ahead demand", "day ahead cleared demand", "da demand")
_PRICE = ("lmp", "lbmp", "rrp", "locational marginal price", "day ahead price", "da lmp", "日前价格", "日前出清价格")
_UNIT_COLUMNS = (tables.UNIT, replace(tables.OWNER, required=False), tables.FUEL)
_PERIOD_COLUMNS = (
    SERIES_TIME,
    replace(tables.DEMAND, aliases=(*tables.DEMAND.aliases, *_DEMAND), required=False),
    replace(tables.CLEARING_PRICE, aliases=(*tables.CLEARING_PRICE.aliases, *_PRICE), required=False),
)


def read_plain_table(path: Path, options: ReadOptions, further: Collection[str]) -> Download | None:
    """Read a table by the columns that it has, or return None if it is of no use.

    Args:
        further: The market's columns beside demand and price. A table of only such columns is of use too.
    """
    awards = _found(path, tables.AWARD_COLUMNS, options)
    if {"unit", "price", "quantity_mw"} <= _found(path, tables.OFFER_COLUMNS, options):
        offers = tables.read_offers(path, options)
        steps = offers.to_frame()
        steps = steps if offers.is_dated else steps.drop(columns="time")
        return Download(steps, units=_listing(path, options, offers.units), notes=list(offers.notes))
    if {"unit", "time", "quantity_mw"} <= awards:
        table = tables.read_awards(path, options)
        return Download(pd.DataFrame(), awards=table.frame, notes=within(path.name, table.notes))
    if "time" not in _found(path, _PERIOD_COLUMNS, options):
        return None
    table = tables.read_periods(path, options, _PERIOD_COLUMNS)
    spellings = {header_key(name): name for name in further}
    periods = table.frame.rename(columns=lambda name: spellings.get(header_key(name), name))
    if periods.columns.intersection(["demand_mw", "price", *further]).empty:
        return None
    if len(periods) == 1 and periods.reindex(columns=["demand_mw", "price"]).notna().any(axis=None):
        _refuse_lone_date(path, options)
    return Download(pd.DataFrame(), periods, notes=within(path.name, table.notes))


def _refuse_lone_date(path: Path, options: ReadOptions) -> None:
    """Refuse a day's one figure, which would be taken for that of its first period."""
    layout = read_layouts(path, _PERIOD_COLUMNS, options)[0]
    match = layout.matches["time"]
    cells = Cells(layout.sheet, match.header, match.position, data_rows(layout, _PERIOD_COLUMNS, []), [])
    if not match.clock:
        cells.refuse(cells.fits(r"[^:时T ]+"), "is a whole day. Give a row for each period, with its time.")


def _listing(path: Path, options: ReadOptions, units: pd.Index) -> pd.DataFrame | None:
    """Read the owners and fuels that a table of offers gives for the units that sell, if it has such a column."""
    if not _found(path, _UNIT_COLUMNS, options) & {"owner", "fuel"}:
        return None
    rows = read_table(path, _UNIT_COLUMNS, options).frame
    return rows[rows["unit"].isin(units)]


def _found(path: Path, columns: Collection[Column], options: ReadOptions) -> set[str]:
    """Name those of some columns that a table has."""
    try:
        return set(read_layouts(path, [replace(column, required=False) for column in columns], options)[0].matches)
    except AbsentError:
        return set()
