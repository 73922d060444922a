"""A market data folder."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ies_ml.arrays import Mask
from ies_ml.errors import InputError, suggest
from ies_ml.inputs.clock.days import Day, between, first_and_last, parse_days
from ies_ml.inputs.headers import check_names
from ies_ml.inputs.names import plain_name
from ies_ml.inputs.notes import Code, coded, within
from ies_ml.inputs.options import ReadOptions
from ies_ml.inputs.simulated import is_simulated
from ies_ml.inputs.sources import list_folder, table_named
from ies_ml.market import tables
from ies_ml.market.currencies import require_one_currency
from ies_ml.market.offers import Offers
from ies_ml.market.spans import on_one_step, span_note
from ies_ml.market.swapping import waiting_table
from ies_ml.messages import Note, argument

_READERS = {"market": tables.read_periods, "units": tables.read_units, "awards": tables.read_awards}


@dataclass(frozen=True, eq=False)
class Market:
    """A market holds offers, and what came of them.

    Attributes:
        offers: Those of every unit, as far as they are disclosed.
        periods: `demand_mw`, `price` per MWh and any further columns, indexed by the start of each period.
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
        """Tell which units belong to an owner.

        Args:
            owner: The owner's name, as in `units`. None owns nothing.

        Returns:
            A flag for each of `offers.units`.

        Raises:
            InputError: If no unit is known to be that owner's.
        """
        if owner is None:
            return np.zeros(len(self.offers.units), bool)
        owners = self.units["owner"].dropna()
        if owners.empty:
            raise InputError(f"No unit's owner is known, so none is {owner!r}'s. Add units.csv with unit and owner.")
        owner = owner if owner in set(owners) else plain_name(owner)
        if owner not in set(owners):
            raise InputError(f"No unit belongs to {owner!r}. {suggest(owner, set(owners))}")
        return self.offers.units.isin(owners.index[owners == owner])

    def on_days(self, first: Day | None = None, last: Day | None = None) -> "Market":
        """Keep the offers and periods of some days, by the local clock.

        Args:
            first: The first day, as a date or text such as `2025-03-01`. By default, the market's own first.
            last: The last day, inclusive. By default, the market's own last.

        Returns:
            The market on those days.

        Raises:
            InputError: If a day cannot be read, the two are the wrong way round, or no offer lies between them.
        """
        if first is None and last is None:
            return self
        days = parse_days(first, last)
        offered = np.flatnonzero(between(self.offers.times, *days))
        if not len(offered):
            raise InputError(f"{self.offers.label} has no offers on those days. Check {first_and_last()}.")
        return replace(self, offers=self.offers.take(offered), periods=self.periods[between(self.periods.index, *days)])

    @property
    def cautions(self) -> list[str]:
        """What limits every answer on this market: that it is simulated, if it is."""
        return ["This market is simulated."] if self.simulated else []


def seen_from(market: Market, zone: str | None) -> Market:
    """Show the same instants in another zone, whose midnights then divide the days. Bare stamps stay as they are."""
    if zone is None or market.offers.times.tz is None or str(market.offers.times.tz) == zone:
        return market
    awards = market.awards
    outdated = coded(market.notes, Code.ZONE_ASSUMED)
    notes = [note for note in market.notes if note not in outdated]
    return replace(
        market,
        offers=replace(market.offers, times=market.offers.times.tz_convert(zone)),
        periods=market.periods.tz_convert(zone),
        awards=None if awards is None else awards.assign(time=awards["time"].dt.tz_convert(zone)),
        notes=(*notes, f"Days are those of {zone}, as in training."),
    )


def read_market(path: str | Path, options: ReadOptions | None = None) -> Market:
    """Read a market data folder. Only its offers are needed, and each task says so when it lacks another table.

    Args:
        path: A folder with the tables `offers`, `market`, `units` and `awards`, or a table of offers alone.
        options: How to read what the tables leave open. By default, all is told from the files.

    Returns:
        The market, in MW and per MWh, with each time at the start of its period.

    Raises:
        InputError: If there are no offers, a table cannot be read, only some tables have a time zone, or two name
            different currencies.
    """
    path = Path(path)
    options = options or ReadOptions()
    columns = [*tables.OFFER_COLUMNS, *tables.MARKET_COLUMNS, *tables.UNIT_COLUMNS, *tables.AWARD_COLUMNS]
    check_names(options.columns, columns)
    entries = [] if path.is_file() else list_folder(path)
    offers_file = path if path.is_file() else waiting_table(path, "offers") or table_named("offers", entries)
    if offers_file is None:
        raise InputError(f"{path} has no offers table. Add offers.csv, or import a market's downloads first.")
    offers = tables.read_offers(offers_file, options)
    files = {name: file for name in _READERS if (file := waiting_table(path, name) or table_named(name, entries))}
    found = {name: _READERS[name](file, options) for name, file in files.items()}
    notes = [note for name, table in found.items() for note in within(files[name].name, table.notes)]

    periods = pd.DataFrame({"demand_mw": [], "price": []}, offers.times[:0])
    awards = found["awards"].frame if "awards" in found else None
    if "market" in found:
        periods = found["market"].frame
        label = found["market"].label
        if offers.is_dated:
            offers = replace(offers, times=tables.in_zone_of(offers.times, offers.label, periods.index, label))
        if awards is not None:
            awards["time"] = tables.in_zone_of(pd.Index(awards["time"]), found["awards"].label, periods.index, label)
        if str(pd.DatetimeIndex(periods.index).tz) == "UTC" and options.timezone is None:
            text = f"Days start at midnight UTC. Give {argument('ReadOptions.timezone')} for the market's own."
            notes.append(Note(text, Code.ZONE_ASSUMED))
        notes += span_note(offers, periods.index)
    offers = on_one_step(offers)
    notes = [*offers.notes, *notes]
    require_one_currency(notes)

    units = found["units"].frame if "units" in found else pd.DataFrame()
    if "units" in found and len(unlisted := offers.units.difference(units.index)):
        notes.append(
            f"Units that offer but are not in {files['units'].name}: {len(unlisted)}, such as {unlisted[0]!r}."
        )
    simulated = is_simulated(units)
    units = units.reindex(columns=["owner", "fuel", "capacity_mw"]).astype({"owner": "str", "fuel": "str"})
    return Market(
        offers=offers,
        periods=periods,
        units=units,
        awards=awards,
        simulated=simulated,
        notes=tuple(notes),
        sources=(offers_file, *files.values()),
    )
