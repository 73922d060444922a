"""Laying what a file says over what a market holds already. Where both speak, the file is taken for a revision."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from ies_ml.errors import InputError, listed
from ies_ml.inputs.clock.time_of_day import DAY_MIN
from ies_ml.inputs.clock.zones import Zone, existing_instants, wall_clock
from ies_ml.market.downloads.parts import Download
from ies_ml.market.folder import Market
from ies_ml.market.offers import Collector, Offers
from ies_ml.market.rules import check_offers
from ies_ml.market.spans import on_one_step, period_start, repeated, span_of, spread
from ies_ml.market.tables import in_zone_of

_SAME = 1e-7  # Figures this close differ only by the digits that a CSV file keeps.
_MANY_UNITS = 50  # more than one owner's, who may well add units that are all new
_OUTCOMES = ["demand_mw", "price"]


@dataclass
class Merger:
    """A merger holds a market while files are added to it.

    Attributes:
        zone: The zone of the market's clock, if it is known. Times that have none are taken to follow it.
        changed: The names of the tables that are no longer as they were.
        notes: What was added, revised or assumed.
    """

    market: Market
    zone: Zone
    changed: set[str] = field(default_factory=set)
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        market = self.market
        if not market.offers.is_dated:
            raise InputError(f"{market.offers.label} has no dates, so no day can be added. Give it a date column.")
        offers = replace(market.offers, times=self._on_clock(market.offers.times, market.offers.label))
        periods = market.periods.set_axis(self._on_clock(market.periods.index, "The market table"))
        awards = None if market.awards is None else self._with_times(market.awards, "The table of awards")
        self.market = replace(market, offers=offers, periods=periods, awards=awards)

    def add(self, new: Download, label: str, zone: Zone = None) -> None:
        """Add all that a download or a table holds. `label` names it, and `zone` is that of its offers' bare times."""
        if zone and "time" in new.offers:
            times = existing_instants(pd.Index(new.offers["time"]), zone, label)
            new = replace(new, offers=new.offers.assign(time=times))
        if new.periods is not None:
            self._add_periods(new.periods.set_axis(self._on_clock(new.periods.index, label)), label)
        if not new.offers.empty:
            self._add_offers(self._by_held_names(new), label)
        if new.awards is not None:
            self._add_awards(self._with_times(new.awards, label), label)

    def _on_clock(self, stamps: pd.Index, label: str) -> pd.DatetimeIndex:
        if self.zone is None:
            return in_zone_of(stamps, label, self.market.offers.times, "the market").as_unit("us")
        return existing_instants(stamps, self.zone, label)

    def _with_times(self, rows: pd.DataFrame, label: str) -> pd.DataFrame:
        return rows.assign(time=self._on_clock(pd.Index(rows["time"]), label)).astype({"unit": "str"})

    def _by_held_names(self, new: Download) -> Download:
        """Call units as the market does. A sheet puts owners before the names only on days when two share one."""
        held = self.market.units["owner"].dropna()
        names = {}
        for unit, owner in _owners(new.units).items():
            bare = str(unit).removeprefix(f"{owner} ")
            spellings = (str(unit), f"{owner} {bare}", bare)
            names[str(unit)] = next((name for name in spellings if held.get(name) == owner), str(unit))
        if new.units is None or all(old == name for old, name in names.items()):
            return new
        offers, units = (
            rows.assign(unit=rows["unit"].astype("str").replace(names)) for rows in (new.offers, new.units)
        )
        return replace(new, offers=offers, units=units)

    def _check_owners(self, new: Download, revised: pd.Index, label: str) -> None:
        """Note units that have changed hands. Where a sheet would revise their offers, they may be namesakes."""
        owners = _owners(new.units)
        held = self.market.units["owner"].reindex(owners.index)
        others = owners.index[held.notna() & (held != owners)]
        if others.empty:
            return
        in_doubt = others[:0] if new.is_by_period else others.intersection(revised)
        unit = (in_doubt if len(in_doubt) else others)[0]
        whose = f"{unit!r} belongs to {owners[unit]!r}, but is listed under {held[unit]!r}"
        if len(in_doubt):
            raise InputError(f"{label}: unit {whose}, whose offers it would replace. Rename it, or correct the owner.")
        self.notes.append(f"{label}: units that keep their listed owner: {len(others)}. For one, {whose}.")

    def _add_offers(self, new: Download, label: str) -> None:
        """Replace the offers of the units that a file names, in the periods that it covers."""
        if "time" not in new.offers:
            raise InputError(f"{label}: the offers have no date, so they cannot be added. Add a date column.")
        added = Offers.from_frame(self._with_times(new.offers, label).drop_duplicates(), label)
        check_offers(added)
        known = self.market.offers.units
        if min(len(known), len(added.units)) >= _MANY_UNITS and known.intersection(added.units).empty:
            raise InputError(
                f"{label}: none of its {len(added.units)} units is among the {len(known)} of the folder, so it seems "
                "to be another market's. Give it a folder of its own."
            )
        held, added = self._on_common_step(self.market.offers, on_one_step(added), new.is_by_period)

        named = added.units if new.units is None else added.units.union(pd.Index(new.units["unit"].astype("str")))
        is_named = held.units.isin(named)
        is_covered = held.times.isin(added.times)
        covered = held.take(np.flatnonzero(is_covered))
        before, after = (
            offers.to_frame().astype({"unit": "str"}).set_index(["time", "unit", "step"])
            for offers in (covered.of(is_named), added)
        )
        before, after = before.align(after)
        differs = ~np.asarray(np.isclose(before, after, rtol=_SAME, atol=0).all(axis=1))
        times = pd.DatetimeIndex(after.index.get_level_values("time"))
        was_offered = before["price"].notna().groupby(["time", "unit"]).transform("any").to_numpy()
        revised = times[np.flatnonzero(differs & was_offered)].unique()
        self._check_owners(new, after.index.get_level_values("unit")[differs & was_offered], label)
        self._note(label, "Periods of offers", times[differs].unique().difference(revised), revised)
        if differs.any():
            kept = held.take(np.flatnonzero(~is_covered)) if is_covered.any() else held
            collector = Collector(len(held.price) + len(added.price))
            for part in (kept, covered.of(~is_named), added):
                if len(part.price):
                    collector.add(part)
            self._change("offers", offers=collector.offers(held.label))
        self._add_units(added, new.units, label)
        self._add_blank_periods(added.times)

    def _on_common_step(self, held: Offers, added: Offers, is_by_period: bool) -> tuple[Offers, Offers]:
        """Repeat the offers that come less often. An exchange's lone period says nothing of how often its come."""
        held_span, added_span = span_of(held.times), span_of(added.times)
        if held_span == added_span or (is_by_period and min(len(held.times), len(added.times)) == 1):
            return held, added
        step = int(np.gcd(held_span, added_span))
        self.notes.append(
            f"{added.label}: offers come every {added_span} minutes, and the market's every {held_span}. "
            f"Each is now repeated every {step} minutes for as long as it stands."
        )
        return spread(held, held_span, step), spread(added, added_span, step)

    def _add_units(self, offers: Offers, listing: pd.DataFrame | None, label: str) -> None:
        """List new units. What is known of the others stays, but a capacity grows to what was offered."""
        held = self.market.units
        found = unit_table(offers, listing)
        units = held.reindex(held.index.append(found.index.difference(held.index)))
        is_larger = units["capacity_mw"] * (1 + _SAME) < found["capacity_mw"].reindex(units.index)
        units["capacity_mw"] = units["capacity_mw"].mask(is_larger)
        units = units.fillna(found)
        if units.equals(held) or (held.empty and listing is None):
            return
        if n_new := len(units) - len(held):
            self.notes.append(f"{label}: new units: {n_new}, such as {units.index[-1]!r}.")
        if is_larger.any():
            self.notes.append(
                f"{label}: units whose capacity_mw was raised to what they offered: {is_larger.sum()}, "
                f"such as {is_larger.idxmax()!r}."
            )
        self._change("units", units=units)

    def _add_blank_periods(self, times: pd.DatetimeIndex) -> None:
        periods = self.market.periods
        if periods[_OUTCOMES].notna().any(axis=None):
            times = times[times == period_start(times, span_of(periods.index))]
        if not times.isin(periods.index).all():
            self._change("market", periods=periods.reindex(periods.index.union(times)))

    def _add_periods(self, new: pd.DataFrame, label: str) -> None:
        """Fill in or revise the values that a table gives. A blank in it changes nothing."""
        held = self.market.periods
        has_outcomes = not new.columns.intersection(_OUTCOMES).empty
        if len(held[_OUTCOMES].dropna(how="all")) > 1:
            new = self._on_step(new, span_of(held.index), label, has_outcomes)
        elif len(new) > 1:
            new = self._on_step(new, min(span_of(new.index), span_of(self.market.offers.times)), label, has_outcomes)
        new = new.dropna(how="all").dropna(how="all", axis="columns")
        if further := [name for name in new if name not in held]:
            self.notes.append(f"{label}: new columns of the market table: {listed(further, 12)}.")

        periods = held.reindex(held.index.union(new.index), columns=[*held.columns, *further])
        differs = pd.DataFrame(False, new.index, new.columns)
        was_given = periods.loc[new.index, new.columns].notna()
        for name, values in new.items():
            before = periods[name]
            if values.dtype.kind == before.dtype.kind == "f":
                is_same = np.isclose(before[new.index], values, rtol=_SAME, atol=0)
            elif values.dtype.kind == "f" or (before.dtype.kind == "f" and before.notna().any()):
                raise InputError(f"{label}: {name!r} is numbers in one table and text in the other. Correct it.")
            else:
                before, values = before.astype("str"), values.astype("str")
                is_same = (before[new.index] == values).to_numpy()
            differs[name] = values.notna() & ~is_same
            periods[name] = values[differs[name]].reindex(periods.index).fillna(before)
        revised = new.index[(differs & was_given).any(axis="columns")]
        self._note(label, "Periods of the market table", new.index[differs.any(axis=1)].difference(revised), revised)
        if differs.any(axis=None):
            self._change("market", periods=periods)

    def _on_step(self, rows: pd.DataFrame, step: int, label: str, has_outcomes: bool) -> pd.DataFrame:
        """Bring a table to the market's periods, by the mean of shorter ones or by repeating longer ones."""
        times = pd.DatetimeIndex(rows.index)
        span = span_of(times)
        if span == step or (len(rows) == 1 and span % step == 0 and has_outcomes):
            return rows
        if span % step == 0 and not (span == DAY_MIN and has_outcomes):
            places, later = repeated(times, span, step)
            self.notes.append(f"{label}: each row stands for {span} minutes, and was repeated every {step}.")
            return rows.iloc[places].set_axis(later)

        by_period = rows.groupby(period_start(times, step))
        is_whole = by_period.size() * span == step
        if not is_whole.any():
            raise InputError(
                f"{label} has a row every {span} minutes, which fill none of the market's periods of {step}. "
                "Give a row for each of those."
            )
        means = by_period.first()
        numbers = rows.select_dtypes("number").columns.tolist()
        means[numbers] = by_period[numbers].mean().where(by_period[numbers].count() * span == step)
        self.notes.append(
            f"{label}: rows every {span} minutes were averaged over the market's {step}. "
            f"Periods that they do not fill were left out: {(~is_whole).sum()}."
        )
        return means[is_whole]

    def _add_awards(self, new: pd.DataFrame, label: str) -> None:
        if len(self.market.periods[_OUTCOMES].dropna(how="all")) > 1:
            by_unit = new.pivot(index="time", columns="unit", values="quantity_mw")
            by_unit = self._on_step(by_unit, span_of(self.market.periods.index), label, has_outcomes=True)
            new = by_unit.rename_axis("time").melt(value_name="quantity_mw", ignore_index=False).dropna().reset_index()
        held = new[:0] if self.market.awards is None else self.market.awards
        before, after = (rows.set_index(["time", "unit"])["quantity_mw"] for rows in (held, new))
        listed_mw = before.reindex(after.index)
        differs = ~np.isclose(listed_mw, after, rtol=_SAME, atol=0)
        times = pd.Index(new["time"])
        revised = times[differs & listed_mw.notna().to_numpy()].unique()
        self._note(label, "Periods of awards", times[differs].unique().difference(revised), revised)
        if differs.any():
            self._change("awards", awards=after.combine_first(before).reset_index())

    def _change(self, table: str, **fields: Offers | pd.DataFrame) -> None:
        self.market = replace(self.market, **fields)  # type: ignore[arg-type]
        self.changed.add(table)

    def _note(self, label: str, what: str, added: pd.Index, revised: pd.Index) -> None:
        parts = [
            f"{verb}: {len(times)}, from {wall_clock(times).min():%Y-%m-%d} to {wall_clock(times).max():%Y-%m-%d}"
            for verb, times in (("added", added), ("revised", revised))
            if len(times)
        ]
        self.notes.append(f"{label}: {what.lower()} {'; '.join(parts) or 'were all there already'}.")


def _owners(listing: pd.DataFrame | None) -> "pd.Series[str]":
    """Find the owner of each unit for which a listing gives one."""
    rows = (pd.DataFrame() if listing is None else listing).reindex(columns=["unit", "owner"])
    return rows.dropna().astype("str").groupby("unit")["owner"].last()


def unit_table(offers: Offers, listing: pd.DataFrame | None) -> pd.DataFrame:
    """Tabulate the units that offer. Where a listing gives no capacity, it is the most that the unit offered."""
    listing = pd.DataFrame({"unit": offers.units}) if listing is None else listing
    listing = listing.astype(dict.fromkeys(listing.select_dtypes("category"), "str"))
    units = listing.groupby("unit").last().reindex(offers.units, columns=["owner", "fuel", "capacity_mw"])
    most_mw = offers.to_frame().groupby(["time", "unit"])["quantity_mw"].sum().groupby("unit").max()
    units["capacity_mw"] = units["capacity_mw"].fillna(most_mw.set_axis(most_mw.index.astype("str")))
    return units.astype({"owner": "str", "fuel": "str"})
