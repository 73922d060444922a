"""Adding days to a market data folder."""

from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import pandas as pd

from ies_ml.errors import InputError, listed
from ies_ml.files import check_targets
from ies_ml.inputs.clock.zones import Zone
from ies_ml.inputs.options import ReadOptions
from ies_ml.inputs.sources import list_folder, table_stem
from ies_ml.inputs.table import further_headers, read_further, read_layouts, read_table
from ies_ml.market import tables
from ies_ml.market.currencies import currency_in, currency_note, require_one_currency
from ies_ml.market.downloads.importing import Arrivals, blank_period_notes, import_market
from ies_ml.market.downloads.merging import Merger
from ies_ml.market.folder import Market, read_market
from ies_ml.market.swapping import keep_copy, replace_tables, sole_writer
from ies_ml.market.writing import TABLES, recorded_zone, repeats_an_hour, table_files, zone_file

_HELD_COLUMNS = {"offers": tables.OFFER_COLUMNS, "awards": tables.AWARD_COLUMNS}


def append_market(
    paths: str | Path | Iterable[str | Path], folder: str | Path, options: ReadOptions | None = None
) -> Market:
    """Add downloads and tables to a market data folder, or start one with them.

    A file replaces the offers of the units that it names in the periods that it covers, and each value of demand or
    price that it gives. So one that is added twice changes nothing. If the run is killed, the folder reads as it did
    before or as it would have after.

    Args:
        paths: Downloads of one market; tables of offers, of awards, or of `time` with `demand_mw`, `price` or further
            columns; or folders of them.
        folder: The market data folder.
        options: How to read the files. Here `timezone` is that of times that have none, and by default the folder's.

    Returns:
        The whole market as it now is, in MW and per MWh. Its notes say what was added and revised.

    Raises:
        InputError: If a file is not known, has no dates, or does not fit the folder in zone, step or currency, or if
            the folder cannot be written. It is then left as it is.
    """
    folder = Path(folder)
    options = options or ReadOptions()
    paths = [paths] if isinstance(paths, str | Path) else list(paths)
    check_targets([folder / "offers.csv"])
    first = None if folder.is_dir() else import_market(paths, options)  # so that a bad file leaves no empty folder
    with sole_writer(folder):
        if _has_tables(folder):
            return _extended(folder, Arrivals.of(paths, options), options)
        market = first or import_market(paths, options)
        replace_tables(folder, table_files(market, TABLES, repeats_an_hour(market)) | zone_file(market.offers.times.tz))
        return market


def _has_tables(folder: Path) -> bool:
    return any(table_stem(entry).lower() in TABLES for entry in list_folder(folder) if entry.is_file())


def _extended(folder: Path, arrivals: Arrivals, options: ReadOptions) -> Market:
    held, held_options = _read_folder(folder, options)
    zone, zone_notes = _zone_of(folder, held, options.timezone or arrivals.zone)
    merger = Merger(held, zone)
    file_notes = arrivals.add_to(merger, options)
    require_one_currency([*held.notes, *file_notes])
    currency = currency_in([*held.notes, *file_notes])

    notes = [*merger.notes, *blank_period_notes(merger.market.periods), *zone_notes, *file_notes]
    if currency and not currency_in(notes):
        notes.append(currency_note(currency))
    market = replace(merger.market, notes=tuple(notes), sources=arrivals.files)
    if not merger.changed:
        return market

    # Options that fit the old tables would misread one that is written afresh beside them.
    needs_options = held_options != ReadOptions()
    files = _changed_files(held, market, set(TABLES) if needs_options else merger.changed, held_options)
    if needs_options:
        notes.append("All the folder's tables were written afresh, and now need no options to be read.")
    notes += _keep_what_is_not_held(held, {table_stem(Path(name)) for name in files}, held_options)
    replace_tables(folder, files | ({} if recorded_zone(folder) else zone_file(zone)))
    return replace(market, notes=tuple(notes))


def _read_folder(folder: Path, options: ReadOptions) -> tuple[Market, ReadOptions]:
    """Read a folder, with the new files' options only if it cannot do without. Return those that were used too."""
    try:
        return read_market(folder), ReadOptions()
    except InputError:
        if options == ReadOptions():
            raise
    try:
        on_own_clock = replace(options, timezone=None)
        return read_market(folder, on_own_clock), on_own_clock
    except InputError:
        if options.timezone is None:
            raise
    return read_market(folder, options), options


def _keep_what_is_not_held(held: Market, replaced: set[str], options: ReadOptions) -> list[str]:
    """Copy the tables that are about to lose columns which a market does not hold, and say so."""
    notes = []
    for path in held.sources:
        name = table_stem(path).lower()
        if name not in replaced & _HELD_COLUMNS.keys():
            continue
        layout = read_layouts(path, _HELD_COLUMNS[name], options)[0]
        lost = [header for header in further_headers(path, _HELD_COLUMNS[name], options) if header != "currency"]
        lost += [layout.matches["side"].header] if "side" in layout.matches else []
        if lost:
            copy = keep_copy(path).relative_to(path.parent)
            notes.append(f"{path.name} no longer has {listed(lost, 12)}. It is kept as it was in {copy.as_posix()}.")
    return notes


def _zone_of(folder: Path, held: Market, given: Zone) -> tuple[Zone, list[str]]:
    """Find the zone of a folder's clock. If it does not say, that of the new files stands in, with a note."""
    own = held.offers.times.tz
    if zone := recorded_zone(folder) or (None if str(own) == "UTC" else own):
        return zone, []
    if own is not None:
        return given, []
    note = (
        f"The folder's times have no zone, and were taken to be those of {given}. "
        "If they are not, write their zone's name in its file .timezone."
    )
    return given, [note] if given else []


def _changed_files(held: Market, market: Market, changed: set[str], options: ReadOptions) -> dict[str, bytes]:
    """Make the files of the tables that changed, and of those that must change with them."""
    paths = {table_stem(path).lower(): path for path in held.sources}
    had_zone = held.offers.times.tz is not None
    keeps_zone = had_zone or repeats_an_hour(market)
    if keeps_zone and not had_zone:
        changed |= {"offers", "market", "awards"}
    if currency_in(market.notes) != currency_in(held.offers.notes):  # The offers' table is where it is kept.
        changed.add("offers")
    if "units" in changed & paths.keys():
        market = replace(market, units=market.units.join(_further_of_units(paths["units"], options)))
    in_parquet = [name for name, path in paths.items() if path.suffix.lower() == ".parquet"]
    return table_files(market, sorted(changed), keeps_zone, in_parquet)


def _further_of_units(path: Path, options: ReadOptions) -> pd.DataFrame:
    """Read the columns of a table of units that a market does not hold, so that they are written back."""
    names = read_table(path, tables.UNIT_COLUMNS, options).frame["unit"].astype("str")
    further = read_further(path, tables.UNIT_COLUMNS, options).frame
    return further.set_axis(pd.Index(names))[~names.duplicated().to_numpy()]
