"""ISO New England's day-ahead historical offer report."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ies_ml.errors import InputError
from ies_ml.inputs.clock.zones import to_instants
from ies_ml.inputs.layout import Layout
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.table import Table
from ies_ml.market.downloads.parts import Download, Publisher, by_step, numbered, read_columns, sections, steps_of

ZONE = "America/New_York"
MUST_TAKE_PRICE = "Must Take Energy is priced at "  # opens a comment in an exported offer
_COLUMNS = {
    "Day": Column("day", kind="stamp"),
    "Trading Interval": Column("hour", kind="text"),
    "Masked Lead Participant ID": Column("owner", kind="text", blank_ok=True),
    "Masked Asset ID": Column("unit", kind="text"),
    "Must Take Energy": Column("must_take_mw", required=False),
    "Economic Maximum": Column("available_mw", blank_ok=True),
    "Unit Status": Column("status", kind="text", required=False),
    **numbered("Segment {} Price", "price", 10),
    **numbered("Segment {} MW", "width", 10),
}


def _read(layouts: Sequence[Layout], options: ReadOptions) -> Download:
    options = replace(options, date_order=options.date_order or "mdy")
    found = [section for layout in layouts for section in sections(layout, ISONE.is_header)]
    if not found:
        raise InputError(f"{layouts[0].sheet.label} has a header but no rows of data. Download it again.")
    tables = [read_columns(layout, _COLUMNS, options, rows) for layout, rows in found]
    floor = min(float(np.nanmin(by_step(table.frame, "price"), initial=0)) for table in tables)
    comments = "\n".join(cell for layout in layouts for row in layout.sheet.head for cell in row[1:2])
    if stated := re.findall(rf"{MUST_TAKE_PRICE}(-?\d+(?:\.\d+)?(?:e[-+]\d+)?)", comments):
        floor = min(map(float, stated))
    n_out = sum(int(_is_unavailable(table.frame).sum()) for table in tables)
    notes = [
        f"Offers of unavailable units were left out: {n_out}. The others are cut off at their economic maximum.",
        f"Must-take energy is step 0, priced at {floor:g}. Start-up and no-load prices are left out.",
    ]
    units = pd.concat([table.frame[["unit", "owner"]] for table in tables])
    return Download(pd.concat([_offers(table, floor) for table in tables]), None, units, notes)


def _offers(table: Table, floor: float) -> pd.DataFrame:
    rows = table.frame
    hour = rows["hour"].astype("str").str.extract(r"^(\d\d?)([Xx]?)$")
    ending = hour[0].astype(float)
    table.refuse(~ending.between(1, 24), "hour", "is not an hour from 01 to 24, or 02X. Correct it.")
    # Hours are named by their end, and 02X is the one that autumn repeats. Spring has no 02 or no 03.
    readings = pd.Index(rows["day"] + pd.to_timedelta(ending - 1, unit="h"))
    is_earlier = (hour[1] == "").to_numpy()
    start = to_instants(readings, ZONE, is_earlier, skipped=pd.Timedelta(hours=-1))
    must_take_mw = rows.get("must_take_mw", pd.Series(0.0, rows.index)).to_numpy()
    end_mw = np.c_[must_take_mw, np.nancumsum(by_step(rows, "width"), axis=1)]
    price = np.c_[np.full(len(rows), floor), by_step(rows, "price")]
    available_mw = np.where(_is_unavailable(rows), 0, rows["available_mw"])
    return steps_of(table, rows[["unit"]].assign(time=start), price, end_mw, available_mw, first_step=0)


def _is_unavailable(rows: pd.DataFrame) -> "pd.Series[bool]":
    return rows.get("status", pd.Series("", rows.index)) == "UNAVAILABLE"


ISONE = Publisher("ISO New England", lambda row: "Masked Asset ID" in row, _read, "USD")
