"""A market data folder."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ies_ml.arrays import Ints, Mask
from ies_ml.errors import InputError, suggest
from ies_ml.inputs.headers import check_names
from ies_ml.inputs.options import ReadOptions
from ies_ml.inputs.series import Day, parse_day, wall_clock
from ies_ml.inputs.sources import list_folder, table_named
from ies_ml.market import tables
from ies_ml.market.offers import Offers

_READERS = {"market": tables.read_periods, "units": tables.read_units, "awards": tables.read_awards}


@dataclass(frozen=True, eq=False)
class Market:
    """Offers, and what the market made of them.

    Attributes:
        offers: Those of every unit, as far as they are disclosed.
        periods: `demand_mw`, `price` and any further columns, indexed by the start of each period.
        units: `owner`, `fuel` and `capacity_mw`, indexed by unit. What is not known is NaN.
        awards: `time`, `unit` and `quantity_mw`, or None.
        simulated: Whether the data says that it is.
        notes: All that was passed over or assumed.
        sources: The files that were read.
    """

    offers: Offers
    periods: pd.DataFrame
    units: pd.DataFrame
    awards: pd.DataFrame | None = None
    simulated: bool = False
    notes: tuple[str, ...] = ()
    sources: tuple[Path, ...] = ()

    def owned_by(self, owner: str | None) -> Mask:
        """Which of `offers.units` belong to an owner."""
        if owner is None:
            return np.zeros(len(self.offers.units), bool)
        owners = self.units["owner"].dropna()
        if owners.empty:
            raise InputError(f"No unit's owner is known, so none is {owner!r}'s. Add units.csv with unit and owner.")
        if owner not in set(owners):
            raise InputError(f"No unit belongs to {owner!r}. {suggest(owner, set(owners))}")
        return self.offers.units.isin(owners.index[owners == owner])

    def on_days(self, first: Day | None = None, last: Day | None = None) -> "Market":
        """The offers and periods of the days from `first` to `last`, inclusive."""
        if first is None and last is None:
            return self
        days = parse_day(first, "--from"), parse_day(last, "--to")
        offered = np.flatnonzero(between(self.offers.times, *days))
        if not len(offered):
            raise InputError(f"{self.offers.label} has no offers on those days. Check --from and --to.")
        return replace(self, offers=self.offers.take(offered), periods=self.periods[between(self.periods.index, *days)])

    @property
    def cautions(self) -> list[str]:
        return ["This market is simulated."] if self.simulated else []


def read_market(path: str | Path, options: ReadOptions | None = None) -> Market:
    """Read a folder of `offers`, `market`, `units` and `awards` tables, or a table of offers alone.

    Only `offers` is needed. Each task says so when it lacks another.
    """
    path, options = Path(path), options or ReadOptions()
    columns = [*tables.OFFER_COLUMNS, *tables.MARKET_COLUMNS, *tables.UNIT_COLUMNS, *tables.AWARD_COLUMNS]
    check_names(options.columns, columns)
    entries = [] if path.is_file() else list_folder(path)
    offers_file = path if path.is_file() else table_named("offers", entries)
    if offers_file is None:
        raise InputError(f"{path} has no offers table. Add offers.csv, or make a folder with `ies-ml market import`.")
    offers = tables.read_offers(offers_file, options)
    files = {name: file for name in _READERS if (file := table_named(name, entries))}
    found = {name: _READERS[name](file, options) for name, file in files.items()}
    notes = [*offers.notes, *(f"{files[name].name}: {note}" for name, table in found.items() for note in table.notes)]

    periods = pd.DataFrame({"demand_mw": [], "price": []}, offers.times[:0])
    awards = found["awards"].frame if "awards" in found else None
    if "market" in found:
        periods, label = found["market"].frame, found["market"].label
        if offers.is_dated:
            offers = replace(offers, times=tables.in_zone_of(offers.times, offers.label, periods.index, label))
        if awards is not None:
            awards["time"] = tables.in_zone_of(pd.Index(awards["time"]), found["awards"].label, periods.index, label)
        if str(pd.DatetimeIndex(periods.index).tz) == "UTC" and options.timezone is None:
            notes.append("Days start at midnight UTC. Give --timezone for the market's own.")
        if stand_all_day(offers, periods.index):
            notes.append("Offers are stamped at midnight alone, so each stands for its whole day.")

    units = found["units"].frame if "units" in found else pd.DataFrame()
    if "units" in found and len(unlisted := offers.units.difference(units.index)):
        notes.append(
            f"Units that offer but are not in {files['units'].name}: {len(unlisted)}, such as {unlisted[0]!r}."
        )
    simulated = "simulated" in units and units["simulated"].str.lower().isin(["yes", "true", "1"]).any()
    units = units.reindex(columns=["owner", "fuel", "capacity_mw"]).astype({"owner": "str", "fuel": "str"})
    return Market(offers, periods, units, awards, bool(simulated), tuple(notes), (offers_file, *files.values()))


def stand_all_day(offers: Offers, times: pd.Index) -> bool:
    """Whether offers are daily, in a market that has several periods a day."""
    offered, cleared = wall_clock(offers.times), wall_clock(times)
    return bool(offers.is_dated and offered.is_normalized and cleared.normalize().has_duplicates)


def periods_at(offers: Offers, times: pd.Index) -> Ints:
    """The period of the offers that applies at each of a market's times, or -1 where there is none."""
    if not offers.is_dated:
        return np.zeros(len(times), np.int64)
    if stand_all_day(offers, times):
        return wall_clock(offers.times).get_indexer(wall_clock(times).normalize())
    return offers.times.get_indexer(times)


def between(times: pd.Index, first: pd.Timestamp | None, last: pd.Timestamp | None) -> Mask:
    """Which times fall on the days from `first` to `last`, inclusive."""
    if first and last and first > last:
        raise InputError(f"--from {first:%Y-%m-%d} is after --to {last:%Y-%m-%d}. Swap them.")
    days = wall_clock(times).normalize()
    return np.asarray((days >= (first or days.min())) & (days <= (last or days.max())))
