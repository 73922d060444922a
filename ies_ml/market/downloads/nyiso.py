"""NYISO's masked generator bids."""

from collections.abc import Sequence

import pandas as pd

from ies_ml.inputs.layout import Layout
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.market.downloads.parts import Download, Publisher, by_step, numbered, read_columns, steps_of

ZONE = "America/New_York"
STAMP = "%d%b%Y:%H:%M:%S"  # in GMT
_COLUMNS = {
    "Masked Gen ID": Column("unit", kind="text"),
    "Date Time": Column("stamp", kind="text"),
    "Market": Column("market", kind="text"),
    "Upper Oper Limit": Column("available_mw", blank_ok=True),
    "Masked Bidder ID": Column("owner", kind="text", required=False),
    **numbered("Dispatch MW{}", "end", 12),
    **numbered("Dispatch $/MW{}", "price", 12),
}


def _read(layouts: Sequence[Layout], options: ReadOptions) -> Download:
    offers = []
    units = []
    n_other = n_loads = 0
    for layout in layouts:
        table = read_columns(layout, _COLUMNS, options)
        stamps = pd.to_datetime(table.frame["stamp"].astype("str"), format=STAMP, errors="coerce", utc=True)
        table.refuse(stamps.isna(), "stamp", "is not a time like 02DEC2019:05:00:00. Download the file again.")
        rows = table.frame.assign(time=stamps.dt.tz_convert(ZONE)).query("market == 'DAM'")
        end_mw = by_step(rows, "end")
        price = by_step(rows, "price")
        offers.append(steps_of(table, rows[["time", "unit"]], price, end_mw, rows["available_mw"].to_numpy()))
        units.append(rows.filter(["unit", "owner"]))
        n_other += len(table.frame) - len(rows)
        n_loads += int((end_mw < 0).any(axis=1).sum())
    notes = [
        f"Bids for other markets than the day-ahead one were left out: {n_other}. Stamps were moved from GMT.",
        "Offers are cut off at the upper operating limit. Self-commitment and minimum-generation costs are left out.",
        *([f"Bids to withdraw power were left out of {n_loads} offers."] if n_loads else []),
    ]
    return Download(pd.concat(offers), None, pd.concat(units), notes)


NYISO = Publisher("NYISO", lambda row: "Masked Gen ID" in row, _read, "USD")
