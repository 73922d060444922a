"""Tables that no publisher lays out: of demand and price, of offers, or of awards."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ies_ml.inputs.headers import header_key
from ies_ml.inputs.layout import AbsentError
from ies_ml.inputs.notes import within
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.series import SERIES_TIME
from ies_ml.inputs.table import read_layouts
from ies_ml.market import tables
from ies_ml.market.downloads.parts import Download

_DEMAND = ("total demand", "total load", "actual load", "day ahead demand", "da demand")
_PRICE = ("lmp", "lbmp", "rrp", "locational marginal price", "day ahead price", "da lmp", "日前价格", "日前出清价格")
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
        return Download(steps if offers.is_dated else steps.drop(columns="time"), notes=list(offers.notes))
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
    return Download(pd.DataFrame(), periods, notes=within(path.name, table.notes))


def _found(path: Path, columns: Collection[Column], options: ReadOptions) -> set[str]:
    """Name those of some columns that a table has."""
    try:
        return set(read_layouts(path, [replace(column, required=False) for column in columns], options)[0].matches)
    except AbsentError:
        return set()
