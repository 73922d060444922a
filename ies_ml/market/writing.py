"""Writing a market data folder."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ies_ml.errors import InputError, check_type
from ies_ml.files import write_files
from ies_ml.inputs.clock.zones import Zone, wall_clock
from ies_ml.inputs.options import ReadOptions
from ies_ml.inputs.settings import errors_in
from ies_ml.inputs.sources import list_folder, table_stem
from ies_ml.market.currencies import currency_in, spelt
from ies_ml.market.folder import Market
from ies_ml.reporting.folder import to_csv

TABLES = ("offers", "market", "units", "awards")
_ZONE_FILE = ".timezone"  # names the clock that a folder's times follow, for the days that are added later
_MOST_CSV_ROWS = 1_000_000  # about what a spreadsheet opens


def write_market(market: Market, folder: str | Path) -> None:
    """Write a market data folder.

    Times are written as the local clock shows them. Where it shows one twice, the zone is needed, and
    Parquet keeps it.

    Args:
        market: The market to write.
        folder: Where to write it. It is made if it does not exist.

    Raises:
        InputError: If the folder cannot be written, or holds other tables already. It is then left as it is.
    """
    check_type(market, Market, "read_market")
    files = table_files(market, TABLES, keeps_zone=repeats_an_hour(market)) | zone_file(market.offers.times.tz)
    folder = Path(folder)
    for entry in list_folder(folder) if folder.is_dir() else []:
        is_table = entry.is_file() and table_stem(entry).lower() in TABLES
        if is_table and entry.read_bytes() != files.get(entry.name) and not _lacks_only_currency(entry, market):
            raise InputError(
                f"{entry} exists and would be overwritten or mixed with new data. "
                "Choose an empty folder, or append to this one."
            )
    write_files({folder / name: content for name, content in files.items()}, market.sources)


def _lacks_only_currency(table: Path, market: Market) -> bool:
    """Tell whether a file is the market's own offers as they were written before a folder named its currency."""
    return table.read_bytes() in table_files(replace(market, notes=()), ["offers"], repeats_an_hour(market)).values()


def repeats_an_hour(market: Market) -> bool:
    """Tell whether the local clock shows one of a market's times twice."""
    return wall_clock(market.offers.times).has_duplicates or wall_clock(market.periods.index).has_duplicates


def table_files(
    market: Market, names: Collection[str], keeps_zone: bool, in_parquet: Collection[str] = ()
) -> dict[str, bytes]:
    """Make the files of some of a market's tables. One is CSV unless it is long, has a zone or is `in_parquet`."""
    market = market if keeps_zone else _on_bare_clock(market)
    files = {}
    for name in names:
        table = _table(market, name)
        if table is None or table.empty:
            continue
        if name in in_parquet:
            files[f"{name}.parquet"] = table.to_parquet(index=False, compression="zstd")
        elif ("time" in table and keeps_zone) or len(table) > _MOST_CSV_ROWS:
            files[f"{name}.parquet"] = table.to_parquet(index=False)
        else:
            files[f"{name}.csv"] = to_csv(table)
    return files


def zone_file(zone: Zone) -> dict[str, bytes]:
    """Make the file that names a folder's zone. A bare offset from UTC is none, as it says nothing of summer."""
    is_named = zone is not None and not str(zone).startswith(("UTC+", "UTC-", "tz"))
    return {_ZONE_FILE: f"{zone}\n".encode()} if is_named else {}


def recorded_zone(folder: Path) -> str | None:
    """Return the zone that a folder was written in, if it says."""
    path = folder / _ZONE_FILE
    with errors_in(str(path)):
        return ReadOptions(timezone=path.read_text("utf-8", "replace").strip()).timezone if path.is_file() else None


def _on_bare_clock(market: Market) -> Market:
    offers = replace(market.offers, times=wall_clock(market.offers.times))
    awards = None if market.awards is None else market.awards.assign(time=wall_clock(pd.Index(market.awards["time"])))
    return replace(
        market, offers=offers, periods=market.periods.set_axis(wall_clock(market.periods.index)), awards=awards
    )


def _table(market: Market, name: str) -> pd.DataFrame | None:
    if name == "offers":
        offers = market.offers.to_frame()
        if currency := currency_in(market.notes):
            offers["currency"] = pd.Categorical.from_codes(np.zeros(len(offers), np.int8), pd.Index([spelt(currency)]))
        return offers if market.offers.is_dated else offers.drop(columns="time")
    if name == "market":
        return market.periods.rename_axis("time").reset_index() if market.offers.is_dated else None
    if name == "units":
        units = market.units.assign(simulated="yes") if market.simulated else market.units
        return units.rename_axis("unit").reset_index()
    return market.awards
