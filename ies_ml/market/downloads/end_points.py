"""A sheet with a row per offer and, for each step, the output at which it ends and its price.

China's provincial markets disclose offers like this, under headers such as 第一段出力终点(MW) and 第一段报价(元/MWh).
"""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ies_ml.errors import InputError
from ies_ml.inputs.clock.hour_column import CLOCK, with_clock
from ies_ml.inputs.headers import Match, match_row, stated_unit
from ies_ml.inputs.layout import Layout, require
from ies_ml.inputs.notes import within
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.series import TIME
from ies_ml.inputs.table import Table, parse
from ies_ml.market import tables
from ies_ml.market.currencies import currency_notes, require_one_currency
from ies_ml.market.downloads.parts import Download, Publisher, by_step, steps_of

NUMERALS = "一二三四五六七八九十"
SELF_SCHEDULED = "自调度"  # opens the headers of step 0
_WORDS = {
    "price": r"价|price",
    "start": r"起|start|from",
    "end": r"终|止|出力|功率|容量|电量|负荷|end|mw|宽|增量|width",
}
_WIDTH = r"宽|增量|width"
_END = r"终|止|end"
_IF_WIDTHS = "If these are widths and not end points, put 'width' or '宽度' in their headers."
_QUANTITIES = {"price": "price", "end": "power"}
_STEP_ZERO = (
    Column("self_scheduled_mw", (f"{SELF_SCHEDULED}出力",), quantity="power", required=False),
    Column("self_scheduled_price", (f"{SELF_SCHEDULED}报价",), quantity="price", required=False),
)
_DETAILS = (
    tables.UNIT,
    replace(TIME, required=False),
    replace(tables.OWNER, required=False),
    tables.FUEL,
    tables.CAPACITY,
    CLOCK,
)


def _steps(row: Sequence[str]) -> dict[str, Match]:
    """Find the columns `end_1`, `price_1`, … of a header row. It has none unless it has both kinds for two steps."""
    found = {}
    for position, header in enumerate(row):
        text = unicodedata.normalize("NFKC", header).casefold()
        number = re.search(rf"\d+|十?[{NUMERALS}]", text)
        kind = next((kind for kind, words in _WORDS.items() if re.search(words, text)), None)
        if number and kind in ("price", "end") and len(text) < 60:
            step = int(number[0]) if number[0].isdigit() else sum(NUMERALS.index(digit) + 1 for digit in number[0])
            found[step, kind] = Match(position, header, stated_unit(_QUANTITIES[kind], header))
    is_complete = all((step, kind) in found for step in (1, 2) for kind in ("price", "end"))
    return {f"{kind}_{step}": match for (step, kind), match in sorted(found.items()) if is_complete}


def _step_zero(row: Sequence[str]) -> dict[str, Match]:
    """Find the columns of self-scheduled output and its price. One is of no use without the other."""
    found = match_row(row, _STEP_ZERO, {})
    return found if len(found) == len(_STEP_ZERO) else {}


def _read(layouts: Sequence[Layout], options: ReadOptions) -> Download:
    offers = []
    units = []
    notes: list[str] = []
    currencies: list[str] = []
    for layout in layouts:
        steps = _steps(layout.headers)
        details = match_row(layout.headers, _DETAILS, options.columns)
        details = with_clock(details, _DETAILS, layout.sheet, layout.header_row, layout.first_row)
        layout = replace(layout, matches=details | steps | _step_zero(layout.headers))
        require(
            layout, ["unit", *(f"{kind}_{n + 1}" for n in range((len(steps) + 1) // 2) for kind in ("end", "price"))]
        )
        columns = [Column(name, quantity=_QUANTITIES[name.partition("_")[0]], required=False) for name in steps]
        table = parse(layout, [*_DETAILS, *columns, *_STEP_ZERO], options)
        if "time" in table.frame:
            table.refuse(table.frame["time"].isna(), "time", "is blank. Fill it in.")
        tables.refuse_undated_hours(table)
        table = _named_apart(_with_ends(table))
        rows = table.frame
        if "time" in rows and rows["time"].dt.tz is not None:
            rows = rows.assign(time=rows["time"].dt.tz_convert(tables.zone_of_offsets(layout, options) or "UTC"))
        step_zero = rows.reindex(columns=["self_scheduled_mw", "self_scheduled_price"])
        end_mw = np.c_[step_zero["self_scheduled_mw"], by_step(rows, "end")]
        price = np.c_[step_zero["self_scheduled_price"], by_step(rows, "price")]
        _check_ends(table)
        keys = rows.filter(["time", "unit"])
        offers.append(steps_of(table, keys, price, end_mw, np.full(len(rows), np.inf), first_step=0))
        units.append(rows.filter(["unit", "owner", "fuel", "capacity_mw"]))
        notes += [*table.notes, *_notes_on_unused(table, layout.headers)]
        currencies += within(table.label, currency_notes(table, *(name for name in steps if name.startswith("price"))))
    require_one_currency(currencies)
    if len({"time" in part for part in offers}) > 1:
        raise InputError("Some of the sheets have a date column and some do not. Add one to all of them.")
    if len({str(part["time"].dtype) for part in offers if "time" in part}) > 1:
        offers = [part.assign(time=_in_zone_of_first(part, offers[0])) for part in offers]
    return Download(pd.concat(offers), None, pd.concat(units), [*notes, *currencies])


def _in_zone_of_first(steps: pd.DataFrame, first: pd.DataFrame) -> pd.DatetimeIndex:
    return tables.in_zone_of(pd.Index(steps["time"]), "One sheet", pd.Index(first["time"]), "another")


def _with_ends(table: Table) -> Table:
    """Quantities are end points unless their headers say that they are widths."""
    rows = table.frame
    header = table.matches["end_2"].header.casefold()
    if re.search(_WIDTH, header):
        names = rows.filter(regex=r"^end_\d+$").columns
        below_mw = rows.get("self_scheduled_mw", pd.Series(0.0, rows.index)).fillna(0).clip(0)
        return replace(table, frame=rows.assign(**rows[names].cumsum(axis="columns").add(below_mw, axis="index")))
    _refuse_blank_ends(table)
    is_level = (rows["end_2"] == rows["end_1"]) & (rows["end_1"] > 0) & (rows["price_2"] > rows["price_1"])
    if not re.search(_END, header):
        table.refuse(is_level, "end_2", f"ends where the step before does, at a higher price. {_IF_WIDTHS}")
    note = "A step's quantity was read as the output at which it ends, and is now its width."
    return replace(table, notes=(*table.notes, note))


def _refuse_blank_ends(table: Table) -> None:
    """Refuse a priced step with no end point below one that has, to whose price its MW would go."""
    end_mw = by_step(table.frame, "end")
    price = by_step(table.frame, "price")
    next_price = pd.DataFrame(np.where(end_mw > 0, price, np.nan)).bfill(axis="columns").to_numpy()
    is_lost = np.isnan(end_mw) & (price != 0) & (price < next_price)  # Unused steps are often priced at zero.
    for step in np.flatnonzero(is_lost.any(axis=0)):
        table.refuse(is_lost[:, step], f"end_{step + 1}", "is blank, but its step has a price. Fill it in.")


def _notes_on_unused(table: Table, headers: Sequence[str]) -> list[str]:
    """Count the prices that have no quantity, and name a column of self-scheduled output that has no price."""
    has_price = np.nan_to_num(by_step(table.frame, "price")) != 0
    n_blank = (np.isnan(by_step(table.frame, "end")) & has_price).sum()
    notes = [f"Steps with a price but no quantity were left out: {n_blank}."] if n_blank else []
    if not _step_zero(headers) and (lone := match_row(headers, _STEP_ZERO, {}).get("self_scheduled_mw")):
        notes.append(
            f"The column {lone.header!r} was not used. Add its price as {SELF_SCHEDULED}报价 to make it step 0."
        )
    return within(table.label, notes)


def _named_apart(table: Table) -> Table:
    """Plants number their units from one, so two owners can have units of the same name."""
    rows = table.frame
    if "owner" not in rows or (rows.groupby(list(rows.filter(["time", "unit"])))["owner"].nunique() < 2).all():
        return table
    names = (rows["owner"].astype("str").fillna("") + " " + rows["unit"].astype("str")).str.strip()
    note = "Some owners' units share a name, so each unit's name now starts with its owner's."
    return replace(table, frame=rows.assign(unit=names), notes=(*table.notes, note))


def _check_ends(table: Table) -> None:
    end_mw = by_step(table.frame, "end")
    reached_mw = np.fmax.accumulate(np.nan_to_num(end_mw).clip(0), axis=1)
    falls = (end_mw < reached_mw) & (end_mw != 0)  # unused steps are often filled with zeros
    passes = end_mw > table.frame.get("capacity_mw", pd.Series([np.inf])).to_numpy()[:, None] * (1 + 1e-6)
    for bad, cause in (
        (falls, f"ends below the step before. {_IF_WIDTHS}"),
        (passes, "ends above the unit's capacity."),
    ):
        if bad.any():
            row, step = np.argwhere(bad)[0]
            unit = table.frame["unit"].iloc[row]
            table.refuse(bad[:, step], f"end_{step + 1}", f"means that step {step + 1} of unit {unit!r} {cause}")


END_POINTS = Publisher("a sheet of end points and prices", lambda row: bool(_steps(row)), _read)
