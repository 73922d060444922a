"""Reading a case's table of costs, whose rows may each hold for one period."""

import re
from collections.abc import Hashable
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ies_ml.errors import InputError
from ies_ml.inputs.notes import within
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.table import Table, read_further, read_layouts
from ies_ml.market.bidding.cost_times import TIME_COLUMNS, UNIT_LIMITS, with_times
from ies_ml.market.currencies import currency_notes
from ies_ml.market.tables import UNIT


def _power(name: str, *aliases: str) -> Column:
    return Column(name, aliases, quantity="power", required=False)


def _unit_limit(name: str, *aliases: str) -> Column:
    """Describe a limit whose bare name, such as `available`, may as well head a flag or a share."""
    return replace(_power(name, *aliases), needs_unit=True)


_BLOCK = (
    UNIT,
    Column("cost", ("marginal cost", "cost per mwh", "边际成本", "成本"), quantity="price", blank_ok=True),
    Column(
        "capacity_mw", ("quantity", "width", "pmax", "容量", "额定功率", "额定出力"), quantity="power", blank_ok=True
    ),
    _power("min_mw", "minimum", "min output", "pmin", "min stable", "最小出力", "最小技术出力"),
    Column(
        "ramp_mw_per_h",
        ("ramp()", "ramp rate()", "ramp limit()", "爬坡速率()", "爬坡率()"),
        quantity="ramp",
        required=False,
    ),
    _unit_limit(
        "available_mw", "available()", "availability()", "available capacity", "maxavail", "可用容量", "可用出力"
    ),
    _unit_limit("self_scheduled_mw", "self scheduled()", "self schedule()", "must run()", "must take()", "自调度出力"),
)
_COLUMNS = (*_BLOCK, *TIME_COLUMNS)
_A_LIMIT = r"(?<![a-z])(ramp|p?min|p?max|avail(?!able.?(since|from)))|爬坡|最小|最大|可用"
_A_PERIOD = (
    r"(?<![a-z])(time|date|day|hour|period|interval|week|month|season|slot|stunde|datum|(he|hr|dt)(?![a-z]))"
    r"|^from$|时|日期"
)
_NO_PERIOD = r"cost|price|per[ _]|/|成本|updated|modified|since|built"  # a cost per hour, or the date of a record
_A_STAMP = r"\d+[-/.]\d+[-/.]\d|\d\d?:\d\d"


class CostTable(NamedTuple):
    """The fields of a `CostBlock` for each row, and what was passed over or assumed."""

    blocks: list[dict[Hashable, Any]]
    notes: list[str]


def read_costs(path: Path, options: ReadOptions) -> CostTable:
    """Read the blocks of the owner's units."""
    options = replace(options, columns={})  # which name those of the market's tables
    layouts = read_layouts(path, _COLUMNS, options)
    tables = [with_times(layout, _BLOCK, options) for layout in layouts]
    table = replace(tables[0], frame=pd.concat([part.frame for part in tables]))
    notes = [*dict.fromkeys(note for part in tables for note in part.notes), *currency_notes(table, "cost")]
    further = read_further(path, _COLUMNS, options)
    notes += _notes_on_periods(table, further)
    for header in further.frame:
        if re.search(_A_LIMIT, str(header), re.IGNORECASE):
            raise InputError(
                f"{path}: the column {header!r} looks like a limit, and would not be kept to. Name it capacity_mw, "
                "min_mw, ramp_mw_per_h, available_mw or self_scheduled_mw, or remove it."
            )
        notes.append(f"The column {header!r} was not used.")
    for name in table.frame.columns.intersection(["capacity_mw", "min_mw", *UNIT_LIMITS]):
        table.refuse(table.frame[name] < 0, name, "is negative. Correct it.")
    if "ramp_mw_per_h" in table.frame:
        table.refuse(
            table.frame["ramp_mw_per_h"] <= 0, "ramp_mw_per_h", "is not positive. Correct it or leave it blank."
        )

    rows = _with_usual_blocks(table)
    is_out = rows["capacity_mw"] == 0
    if is_out.all():
        raise InputError(f"{path} has no capacity to offer. Give some.")
    if is_out.any():
        notes.append(f"Rows with no capacity were left out: {is_out.sum()}.")
    blocks = [{name: value for name, value in row.items() if pd.notna(value)} for row in _in_service(rows)]
    return CostTable(blocks, within(path.name, notes))


def _with_usual_blocks(table: Table) -> pd.DataFrame:
    """Give a row that has a time, but neither cost nor capacity, the blocks of its unit's rows without a time."""
    rows = table.frame
    usual = rows.loc[rows["time"].isna(), ["unit", "cost", "capacity_mw"]]
    is_bare = rows["time"].notna() & rows[["cost", "capacity_mw"]].isna().all(axis="columns")
    is_bare &= rows["unit"].isin(usual["unit"])
    for name in ("cost", "capacity_mw"):
        table.refuse(rows[name].isna() & ~is_bare, name, "is blank or not finite. Fill it in.")
    table.refuse(
        is_bare & rows.duplicated(["unit", "time"], keep=False),
        "cost",
        "is blank, but the unit has another row at this time. Fill it in, or keep one row.",
    )
    for name in rows.columns.intersection(["min_mw", "ramp_mw_per_h"]):
        is_usually_blank = ~rows["unit"].isin(rows.loc[rows["time"].isna() & rows[name].notna(), "unit"])
        table.refuse(
            rows[name].notna() & is_usually_blank & rows["unit"].isin(usual["unit"]),
            name,
            "would hold in every period, and not only in this one. Move it to the unit's usual rows.",
        )
    filled = rows[is_bare].drop(columns=["cost", "capacity_mw"]).merge(usual, on="unit")
    return pd.concat([rows[~is_bare], filled], ignore_index=True)


def _in_service(rows: pd.DataFrame) -> list[dict[Hashable, Any]]:
    """Drop the blocks of no capacity. Where a unit has no other at a time, one stays to say that it is out."""
    is_empty = rows["capacity_mw"] == 0
    groups = [rows["unit"], rows["time"].astype("str").fillna("")]
    # What such a row says of its whole unit still holds.
    limits = rows.columns.intersection(UNIT_LIMITS)
    rows = rows.fillna(rows[limits].groupby(groups).transform("first"))
    largest_mw = rows.groupby("unit")["capacity_mw"].transform("max")
    is_out = is_empty.groupby(groups).transform("all") & (largest_mw > 0)
    out = rows[is_out].drop_duplicates(["unit", "time"]).assign(capacity_mw=largest_mw, available_mw=0.0)
    return [*rows[~is_empty].to_dict("records"), *(out.to_dict("records") if is_out.any() else [])]


def _notes_on_periods(costs: Table, further: Table) -> list[str]:
    """Refuse a unit's rows for periods that were not understood, which would be added up as if they were its blocks.

    Where a header does not show that, rows of one unit at one cost are suspect, and get a note.
    """
    units = costs.frame["unit"].to_numpy()
    times = costs.frame["time"].astype("str").fillna("").to_numpy()
    notes = []
    for header, column in further.frame.items():
        words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", str(header)).lower()
        has_stamps = column.astype("str").str.match(_A_STAMP).any()
        is_period = (has_stamps or re.search(_A_PERIOD, words)) and not re.search(_NO_PERIOD, words)
        groups = [units, times] if is_period else [units, times, costs.frame["cost"].to_numpy()]
        differs = column.notna() & (column != column.groupby(groups, dropna=False).transform("first"))
        if is_period or has_stamps:
            further.refuse(
                differs,
                str(header),
                "is another period than that of the unit's first row, and a unit's rows add up. "
                "Head the column time, and give the start of each period, such as 14:00 or 2025-03-01 14:00.",
            )
        elif differs.any():
            notes.append(
                f"{units[differs.argmax()]} has several rows at one cost, which were added up. "
                f"If {header!r} tells their periods, head it time."
            )
    return notes
