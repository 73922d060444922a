"""JEPX's bid curves of the spot market."""

from collections.abc import Sequence

import pandas as pd

from ies_ml.inputs.layout import Layout
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.market.downloads.parts import SYSTEM, Download, Publisher, after_midnight, read_columns

_COLUMNS = {
    "電力受渡日": Column("day", kind="stamp"),
    "商品コード": Column("half_hour", kind="integer"),
    "入札価格(円/kWh)": Column("price"),
    "売入札量累積(MW)": Column("sell_mw"),
    "買入札量累積(MW)": Column("buy_mw"),
    "分断エリア連番": Column("area", required=False),
}


def _read(layouts: Sequence[Layout], options: ReadOptions) -> Download:
    parts = []
    for layout in layouts:
        table = read_columns(layout, _COLUMNS, options)
        table.refuse(~table.frame["half_hour"].between(1, 48), "half_hour", "is not a half-hour from 1 to 48.")
        parts.append(table.frame)
    everything = pd.concat(parts)
    rows = everything[everything["area"].isna()] if "area" in everything else everything
    rows = rows.assign(
        time=after_midnight(rows["day"], (rows["half_hour"].to_numpy() - 1) / 2, "Asia/Tokyo"),
        price=(1000 * rows["price"]).round(6),
    )
    curves = rows.groupby(["time", "price"], as_index=False)[["sell_mw", "buy_mw"]].max()
    curves["quantity_mw"] = curves.groupby("time")["sell_mw"].diff().fillna(curves["sell_mw"]).round(6)
    offers = curves.loc[curves["quantity_mw"] > 0, ["time", "price", "quantity_mw"]].assign(unit=SYSTEM)
    offers["step"] = offers.groupby("time").cumcount() + 1

    # Trade stops at the first price at which supply covers all that buyers would take at any higher one.
    still_wanted_mw = curves.groupby("time")["buy_mw"].shift(-1, fill_value=0)
    crossing = curves[curves["sell_mw"] >= still_wanted_mw].groupby("time").first()
    periods = crossing[["price"]].assign(demand_mw=crossing[["sell_mw", "buy_mw"]].min(axis="columns"))
    notes = [
        "Prices were in yen per kWh, and are now per MWh. Demand and price are where the system's curves cross.",
        f"Rows of split areas' curves were left out: {len(everything) - len(rows)}.",
    ]
    return Download(offers, periods, None, notes)


JEPX = Publisher("JEPX", lambda row: "売入札量累積(MW)" in row, _read, "JPY")
