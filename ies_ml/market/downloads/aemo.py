"""AEMO's MMS tables: BIDDAYOFFER_D with BIDPEROFFER_D, and DISPATCHLOAD, DISPATCHPRICE and DISPATCHREGIONSUM."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.errors import InputError, listed
from ies_ml.inputs.layout import Layout
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.table import Table, join
from ies_ml.market.downloads.parts import Download, Publisher, by_step, numbered, read_columns, sections, steps_of

ZONE = "Australia/Brisbane"  # market time, which has no summer time
INTERVAL = pd.Timedelta(minutes=5)  # stamps mark its end
_BID = {
    "SETTLEMENTDATE": Column("day", kind="stamp"),
    "DUID": Column("unit", kind="text"),
    "BIDTYPE": Column("service", kind="text"),
    "DIRECTION": Column("direction", kind="text", required=False),
}
_INTERVAL_BID = {
    "INTERVAL_DATETIME": Column("end", kind="stamp"),
    "MAXAVAIL": Column("available_mw", blank_ok=True),
    "FIXEDLOAD": Column("fixed_mw", required=False),
}
_DISPATCH = {"SETTLEMENTDATE": Column("end", kind="stamp"), "INTERVENTION": Column("intervention")}
_REGION = _DISPATCH | {"REGIONID": Column("region", kind="text")}
_UNIT = _DISPATCH | {"DUID": Column("unit", kind="text"), "AVAILABILITY": Column("available_mw", blank_ok=True)}
_TABLES: dict[str, Mapping[str, Column]] = {
    "BIDDAYOFFER_D": _BID
    | {"PARTICIPANTID": Column("owner", kind="text", blank_ok=True)}
    | numbered("PRICEBAND{}", "price", 10),
    "BIDPEROFFER_D": _BID | _INTERVAL_BID | numbered("BANDAVAIL{}", "width", 10),
    "DISPATCHLOAD": _UNIT,
    "DISPATCHPRICE": _REGION | {"RRP": Column("price")},
    "DISPATCHREGIONSUM": _REGION | {"TOTALDEMAND": Column("demand_mw")},
}


def _read(layouts: Sequence[Layout], options: ReadOptions) -> Download:
    tables, notes = _tables(layouts, options)
    regional = [_usual_run(tables[name], "region") for name in ("DISPATCHPRICE", "DISPATCHREGIONSUM") if name in tables]
    download = Download(pd.DataFrame())
    if len(regional) < len(tables):  # Prices and demand are published long before the offers, so they may come alone.
        for name in ("BIDDAYOFFER_D", "BIDPEROFFER_D"):
            if name not in tables:
                raise InputError(f"AEMO's offers come in two tables, and {name} is missing. Give its file too.")
        download = _offers(tables["BIDDAYOFFER_D"], tables["BIDPEROFFER_D"], tables.get("DISPATCHLOAD"))
    download.notes.extend(notes)
    if not regional:
        return download
    download.notes.append("Demand is the sum over the regions in the files, and the price their mean, by demand.")
    return replace(download, periods=_periods(pd.concat(regional, axis="columns", sort=True)))


def _tables(layouts: Sequence[Layout], options: ReadOptions) -> tuple[dict[str, Table], list[str]]:
    """Read the tables that are of use, by their names, and note the others. A daily report holds several."""
    parts: dict[str, list[Table]] = {}
    others: dict[str, None] = {}
    for file in layouts:
        found = [(_name(layout.headers), layout, rows) for layout, rows in sections(file, lambda row: row[0] == "I")]
        names = [name for name, _, _ in found]
        if not names:
            raise InputError(f"{file.sheet.label} has a header but no rows of data. Download it again.")
        if _TABLES.keys().isdisjoint(names):
            raise InputError(f"{file.sheet.label} is AEMO's table {names[0]}. Give only these: {', '.join(_TABLES)}.")
        for name, layout, rows in found:
            if name in _TABLES:
                parts.setdefault(name, []).append(read_columns(layout, _TABLES[name], options, rows))
            else:
                others[name] = None
    notes = [f"These tables were not read: {listed(others, 12)}."] if others else []
    return {name: join(found) for name, found in parts.items()}, notes


def _name(header: Sequence[str]) -> str:
    """Return the name that a table has in AEMO's archive, from the report and the table that its header names."""
    report, table = [*header, "", ""][1:3]
    name = table if table.startswith("BID") else report + table
    return "DISPATCHLOAD" if name == "DISPATCHUNIT_SOLUTION" else name


def _offers(daily: Table, by_interval: Table, dispatched: Table | None) -> Download:
    prices = _energy(daily.frame)
    bands = _energy(by_interval.frame)
    prices = prices.drop_duplicates(["day", "unit"], keep="last")
    rows = bands.merge(prices, "left", on=["day", "unit"], indicator=True).set_axis(bands.index)
    unpriced = rows[rows["_merge"] == "left_only"]
    rows = rows[rows["_merge"] == "both"]
    if rows.empty:
        raise InputError(f"{daily.label} prices none of the bands in {by_interval.label}. Give files of the same days.")

    # A unit with a fixed load runs at just that, whatever its bands say. Zero means that it has none.
    fixed_mw = rows.reindex(columns=["fixed_mw"])["fixed_mw"].fillna(0).to_numpy()
    end_mw = np.c_[fixed_mw, np.nancumsum(by_step(rows, "width"), axis=1) * (fixed_mw <= 0)[:, None]]
    floor = np.nanmin(by_step(rows, "price"), initial=0)
    price = np.c_[np.full(len(rows), floor), by_step(rows, "price")]
    available_mw, availability_notes = _available_mw(rows, dispatched)
    keys = rows[["unit"]].assign(time=(rows["end"] - INTERVAL).dt.tz_localize(ZONE))
    offers = steps_of(by_interval, keys, price, end_mw, available_mw, first_step=0)

    notes = [
        f"Bids for frequency control or for load were left out: {len(by_interval.frame) - len(bands)}.",
        "Offers are cut off at MAXAVAIL. Prices are as bid, before loss factors. Stamps were moved to interval starts.",
        *availability_notes,
    ]
    if n_fixed := (fixed_mw > 0).sum():
        notes.append(f"Offers with a FIXEDLOAD are that much alone, as step 0, priced at {floor:g}: {n_fixed}.")
    if len(unpriced):
        example = f"{unpriced['unit'].iloc[0]} on {unpriced['day'].iloc[0]:%Y-%m-%d}"
        notes.append(f"Offers with no prices in BIDDAYOFFER_D were left out: {len(unpriced)}, such as {example}.")
    if "direction" not in by_interval.frame or by_interval.frame["direction"].isna().any():
        notes.append("Tables without a DIRECTION do not tell loads from generators. Remove any pumps and chargers.")
    return Download(offers, None, prices[["unit", "owner"]], notes)


def _available_mw(bids: pd.DataFrame, dispatched: Table | None) -> tuple[Floats, list[str]]:
    """Find what each unit could give. A wind or solar farm bids its rating, and AEMO holds it to its forecast."""
    bid_mw = bids["available_mw"].to_numpy()
    rating = "a wind or solar farm offers its rating, and not what the weather allows"
    if dispatched is None:
        return bid_mw, [f"Without the table DISPATCHLOAD, {rating}. Give that file too, for its AVAILABILITY."]
    offered = pd.MultiIndex.from_frame(bids[["end", "unit"]])
    found_mw = _usual_run(dispatched, "unit")["available_mw"].reindex(offered).to_numpy()
    notes = ["Offers are also cut off at the AVAILABILITY of DISPATCHLOAD."]
    if n_absent := np.isnan(found_mw).sum():
        notes.append(f"Offers that have no AVAILABILITY in DISPATCHLOAD: {n_absent}. In those, {rating}.")
    return np.fmin(bid_mw, found_mw), notes


def _energy(bids: pd.DataFrame) -> pd.DataFrame:
    is_load = bids.reindex(columns=["direction"])["direction"] == "LOAD"
    return bids[(bids["service"] == "ENERGY") & ~is_load].astype({"unit": "str"})


def _usual_run(table: Table, key: str) -> pd.DataFrame:
    """Index by interval and by region or unit the run that sets prices, which is the one without an intervention."""
    rows = table.frame[table.frame["intervention"] == 0].drop(columns="intervention").astype({key: "str"})
    return rows.drop_duplicates(["end", key], keep="last").set_index(["end", key])


def _periods(regional: pd.DataFrame) -> pd.DataFrame:
    rows = regional.reindex(columns=["demand_mw", "price"])
    weight = rows["demand_mw"].fillna(1).clip(lower=1)
    totals = rows.assign(price=rows["price"] * weight, weight=weight).groupby("end").sum(min_count=1)
    periods = totals[["demand_mw"]].assign(price=totals["price"] / totals["weight"])
    return periods.set_axis((pd.DatetimeIndex(periods.index) - INTERVAL).tz_localize(ZONE))


AEMO = Publisher("AEMO", lambda row: len(row) > 4 and row[0] == "I" and "SETTLEMENTDATE" in row, _read, "AUD")
