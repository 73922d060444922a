"""OMIE's aggregate supply and demand curves."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from ies_ml.inputs.layout import Layout
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.market.downloads.parts import SYSTEM, Download, Publisher, after_midnight, read_columns

_COLUMNS = {
    "Fecha": Column("day", kind="stamp"),
    "Pais": Column("zone", kind="text", required=False),
    "Unidad": Column("unit", kind="text", blank_ok=True),
    "Tipo Oferta": Column("side", kind="text"),
    "Precio Compra/Venta": Column("price"),
    "Ofertada (O)/Casada (C)": Column("state", kind="text"),
}
_BETWEEN_ZONES = r"Imp\w*\.? *(ES|PT)"  # One zone's import was matched as a sale in the other too.
_CAP_IN_CENTS = 18.03  # Some buyers always bid the cap, so a file whose prices end here is in cents per kWh.


def _read(layouts: Sequence[Layout], options: ReadOptions) -> Download:
    options = replace(options, decimal=options.decimal or ",", date_order=options.date_order or "dmy")
    parts = []
    notes = [
        "Demand is the matched supply, and the price that of its highest step. Bids to buy are left out.",
        "OMIE withdraws offers whose complex conditions fail, so clearing all of them gives a lower price.",
    ]
    for layout in layouts:
        # The first column has been renamed over the years, and headers with an accent depend on the encoding.
        energy = layout.headers[layout.headers.index("Precio Compra/Venta") - 1]
        columns = {layout.headers[0]: Column("hour", kind="text"), energy: Column("quantity_mw"), **_COLUMNS}
        columns |= {
            header: Column("kind", kind="text", required=False) for header in layout.headers if "Tipolog" in header
        }
        table = read_columns(layout, columns, options)
        rows = table.frame
        period = rows["hour"].astype("str").str.extract(r"^H?(\d\d?)(?:Q([1-4]))?$").astype(float)
        table.refuse(~period[0].between(1, 25), "hour", "is not an hour such as 7, or a quarter such as H7Q2.")
        hours = period[0] - 1 + (period[1].fillna(1) - 1) / 4
        rows = rows.assign(time=after_midnight(rows["day"], hours.to_numpy(), "Europe/Madrid"))
        if rows["price"].max() <= _CAP_IN_CENTS:
            rows["price"] = (10 * rows["price"]).round(6)
            notes.append("Prices were in cents per kWh, and are now in euros per MWh.")
        parts.append(rows[rows["side"] == "V"].assign(unit=rows["unit"].astype("str").fillna(SYSTEM)))
    sales = pd.concat(parts)
    labels = sales.reindex(columns=["zone", "kind"]).astype("str").fillna("")
    sales = sales.assign(zone=labels["zone"], kind=labels["kind"])
    sales = sales[~sales["kind"].str.fullmatch(_BETWEEN_ZONES, case=False)]
    periods, period_notes = _periods(sales[sales["state"] == "C"])
    offers = sales[sales["state"] == "O"].groupby(["time", "unit", "price"], as_index=False)[["quantity_mw"]].sum()
    offers["step"] = offers.groupby(["time", "unit"]).cumcount() + 1
    return Download(offers, periods, None, [*notes, *period_notes])


def _periods(matched: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Find demand and price from the matched sales. Spain and Portugal clear apart when their link is full."""
    zones = matched.groupby(["time", "zone"]).agg(demand_mw=("quantity_mw", "sum"), price=("price", "max"))
    by_time = zones.groupby("time")
    periods = by_time.agg({"demand_mw": "sum", "price": "max"})
    notes = []
    if n_imports := matched["kind"].str.startswith("Imp").sum():
        notes.append(f"Matched imports from abroad count in demand, but are not among the offers: {n_imports}.")

    is_split = by_time["price"].nunique() > 1
    if is_split.any():
        paid = (zones["price"] * zones["demand_mw"]).groupby("time").sum()
        periods["price"] = periods["price"].mask(is_split, paid / periods["demand_mw"])
        first = is_split.index[is_split][0]
        prices = " and ".join(f"{price:g} in {zone}" for zone, price in zones["price"][first].items())
        notes.append(
            f"Periods in which Spain and Portugal cleared apart, at two prices: {is_split.sum()}, such as "
            f"{first:%Y-%m-%d %H:%M}, at {prices}. The price is then their mean, by matched supply."
        )
    if (by_time.size() > 1).any() and not matched["kind"].any():
        notes.append("These files do not mark the flow between Spain and Portugal, so demand may count it twice.")
    return periods, notes


OMIE = Publisher("OMIE", lambda row: "Precio Compra/Venta" in row, _read, "EUR")
