"""From downloads to a market data folder."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from ies_ml.errors import InputError
from ies_ml.inputs.clock.zones import Zone
from ies_ml.inputs.headers import check_names
from ies_ml.inputs.layout import Layout
from ies_ml.inputs.notes import within
from ies_ml.inputs.options import ReadOptions, header_option
from ies_ml.inputs.sheet import Sheet
from ies_ml.inputs.sources import list_folder, read_bytes, unpack
from ies_ml.manifest import REPORT, SUMMARY, own_files
from ies_ml.market import tables
from ies_ml.market.currencies import currency_note, require_one_currency
from ies_ml.market.downloads.aemo import AEMO
from ies_ml.market.downloads.end_points import END_POINTS
from ies_ml.market.downloads.isone import ISONE
from ies_ml.market.downloads.jepx import JEPX
from ies_ml.market.downloads.merging import Merger, unit_table
from ies_ml.market.downloads.nyiso import NYISO
from ies_ml.market.downloads.omie import OMIE
from ies_ml.market.downloads.parts import Download, Publisher
from ies_ml.market.downloads.plain_tables import read_plain_table
from ies_ml.market.folder import Market
from ies_ml.market.offers import Offers
from ies_ml.market.rules import check_offers
from ies_ml.market.writing import zone_file
from ies_ml.parallel.mapping import map_files

PUBLISHERS = (ISONE, NYISO, AEMO, OMIE, JEPX, END_POINTS)


def import_market(paths: str | Path | Iterable[str | Path], options: ReadOptions | None = None) -> Market:
    """Read downloads of ISO New England, NYISO, AEMO, OMIE or JEPX, or sheets of end points and prices.

    Args:
        paths: Files of one market, or folders of them. The publisher is told from their content. Beside them may be
            any tables of `time` with `demand_mw` or `price`, which are joined to the offers.
        options: How to read them. Here `timezone` is the zone to give the result in, and by default the publisher's.

    Returns:
        The market, in MW and per MWh. Demand and price are NaN where the files do not give them.

    Raises:
        InputError: If a file is not a known download, the files are of several markets, or they hold no offer to sell.
    """
    options = options or ReadOptions()
    arrivals = Arrivals.of(paths, options)
    if arrivals.download is None:
        raise _unknown(arrivals.others[0])
    market = _as_market(arrivals.download, arrivals.label, options.timezone)
    notes = list(market.notes)
    if arrivals.others:
        merger = Merger(market, options.timezone or arrivals.zone)
        table_notes = replace(arrivals, download=None).add_to(merger, options)
        market = merger.market
        notes += [*merger.notes, *table_notes]
        require_one_currency(notes)
    if market.offers.is_dated:
        notes += blank_period_notes(market.periods)
    return replace(market, notes=tuple(notes), sources=arrivals.files)


@dataclass(frozen=True)
class Arrivals:
    """The files of one import: the downloads of one publisher, read together, and any others.

    Attributes:
        label: How messages name the downloads.
    """

    download: Download | None
    label: str
    others: tuple[Path, ...]
    files: tuple[Path, ...]

    @classmethod
    def of(cls, paths: str | Path | Iterable[str | Path], options: ReadOptions) -> "Arrivals":
        columns = [*tables.OFFER_COLUMNS, *tables.UNIT_COLUMNS, *tables.MARKET_COLUMNS]
        check_names(options.columns, columns)
        given = [Path(paths)] if isinstance(paths, str | Path) else list(map(Path, paths))
        files = list(dict.fromkeys(file for path in given for file in _files(path)))
        if not files:
            raise InputError("The files are from no market. Give those of one market.")
        recognised = dict(zip(files, map_files(_recognise_file, options, files), strict=True))
        known = [file for file in files if recognised[file]]
        download = _read([pair for file in known for pair in recognised[file]], options) if known else None
        label = str(known[0]) if len(known) == 1 else "The downloads"
        return cls(download, label, tuple(file for file in files if not recognised[file]), tuple(files))

    @property
    def zone(self) -> Zone:
        """The zone of the downloads' times, if they have one."""
        if self.download is None:
            return None
        if "time" in self.download.offers:
            return pd.DatetimeIndex(self.download.offers["time"]).tz
        return None if self.download.periods is None else pd.DatetimeIndex(self.download.periods.index).tz

    def add_to(self, merger: Merger, options: ReadOptions) -> list[str]:
        """Add every file to a market, the downloads first, and return the notes on reading them."""
        notes: list[str] = []
        if self.download is not None:
            if self.download.offers.empty and self.download.periods is None:
                raise _no_offers(self.label)
            merger.add(self.download, self.label, options.timezone)
            notes += dict.fromkeys(self.download.notes)
        if options.timezone is None and zone_file(merger.zone):
            options = replace(options, timezone=str(merger.zone))
        for path in self.others:
            table = read_plain_table(path, options, list(merger.market.periods.columns))
            if table is None:
                raise _unknown(path)
            merger.add(table, path.name)
            notes += table.notes
        return notes


def read_contents(files: Mapping[str, bytes]) -> Download:
    """Read downloads that are not on disk, by their names and contents."""
    options = ReadOptions()
    return _read([pair for name, data in files.items() for pair in _recognise(data, Path(name), options)], options)


def blank_period_notes(periods: pd.DataFrame) -> list[str]:
    n_blank = periods[["demand_mw", "price"]].isna().any(axis="columns").sum()
    text = f"Periods whose demand or price is not in the files: {n_blank}. A model learns from those that have both."
    return [text] if n_blank else []


def _files(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    accounts = own_files(path).keys() & {SUMMARY, REPORT}  # which lie beside an exported offer
    return [file for entry in list_folder(path) if entry.name not in accounts for file in _files(entry)]


def _read(recognised: Sequence[tuple[int, Layout]], options: ReadOptions) -> Download:
    publishers = [PUBLISHERS[place] for place in dict.fromkeys(place for place, _ in recognised)]
    if len(publishers) != 1:
        names = " and ".join(publisher.name for publisher in publishers) or "no market"
        raise InputError(f"The files are from {names}. Give those of one market.")
    (publisher,) = publishers
    # The zone is the publisher's, and `timezone` only says in which one to give the result.
    download = publisher.read([layout for _, layout in recognised], replace(options, timezone=None))
    currency = within(publisher.name, [currency_note(publisher.currency)]) if publisher.currency else []
    notes = [f"Read as {publisher.name}.", *download.notes, *currency]
    return replace(download, notes=notes, is_by_period=publisher is not END_POINTS)


def _recognise_file(options: ReadOptions, file: Path) -> list[tuple[int, Layout]]:
    return _recognise(read_bytes(file), file, options)


def _recognise(data: bytes, file: Path, options: ReadOptions) -> list[tuple[int, Layout]]:
    """List each table of a known download, with its publisher's place in `PUBLISHERS`."""
    # JEPX has used Shift JIS, which cannot be told from Chinese by its bytes alone.
    for encoding in [options.encoding] if options.encoding else [None, "cp932"]:
        try:
            sheets = unpack(data, str(file), file.name, encoding, _score)
        except InputError:
            if encoding == options.encoding:
                raise
            break
        chosen = [sheet for sheet in sheets if sheet.name == options.sheet] or sheets
        if found := [pair for sheet in chosen for pair in _header_of(sheet)]:
            return [(PUBLISHERS.index(publisher), layout) for publisher, layout in found]
    return []


def _unknown(file: Path) -> InputError:
    names = ", ".join(publisher.name for publisher in PUBLISHERS)
    return InputError(
        f"{file} is not a download that ies-ml knows ({names}), or a table of time with demand_mw or price to join to "
        f"one. Name such a column with {header_option('price')}. A table of offers needs no import."
    )


def _no_offers(label: str) -> InputError:
    return InputError(f"{label}: there is no offer to sell in the day-ahead market. Check the download.")


def _score(row: Sequence[str]) -> int:
    return 2 * any(publisher.is_header(row) for publisher in PUBLISHERS)


def _header_of(sheet: Sheet) -> Iterator[tuple[Publisher, Layout]]:
    for index, row in enumerate(sheet.head):
        if publisher := next((publisher for publisher in PUBLISHERS if publisher.is_header(row)), None):
            yield publisher, Layout(sheet, index, index + 1, {})
            return


def _as_market(download: Download, label: str, zone: str | None) -> Market:
    if download.offers.empty:
        raise _no_offers(label)
    notes = list(dict.fromkeys(download.notes))
    rows = download.offers.drop_duplicates()
    if n_repeated := len(download.offers) - len(rows):
        notes.append(f"Steps that were in the files twice were kept once: {n_repeated}.")
    offers = Offers.from_frame(rows, label)
    check_offers(offers)

    periods = pd.DataFrame(index=offers.times[:0]) if download.periods is None else download.periods
    periods = periods.reindex(periods.index.union(offers.times), columns=["demand_mw", "price"])
    if zone and offers.times.tz:
        offers = replace(offers, times=offers.times.tz_convert(zone))
        periods = periods.tz_convert(zone)
    if not offers.is_dated:
        notes.append("The offers have no date. They can be cleared and clustered; training needs a date column.")
    return Market(offers, periods, unit_table(offers, download.units), notes=tuple(notes))
