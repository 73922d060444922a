"""The columns that a trading case names: reading each once, filling its gaps as told, and doubting its unit."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from itertools import combinations
from pathlib import Path

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints
from ies_ml.errors import InputError
from ies_ml.inputs.case.opening import OpenCase
from ies_ml.inputs.case.tables import Source
from ies_ml.inputs.clock.days import stamp
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.inputs.currencies import currency_of, may_be_same, names_price
from ies_ml.inputs.header_units import said_unit
from ies_ml.inputs.settings import errors_in
from ies_ml.trading.settings import Column, Missing, Settings

LONGEST_FILL_DAYS = 10

_PER_KW = re.compile(r"(?<![a-z])kw(?![a-z])", re.IGNORECASE)
_OTHER_UNIT = re.compile(  # CT is Connecticut.
    r"(?<![a-z])(?:[gt]?wh|kw|(?-i:ct)|cents?|pence|therms?|mmbtu|gj)(?![a-z])", re.IGNORECASE
)
# What a reserve's price may be for in place of an hour. It ends the unit, as the "day" of "day-ahead" does not.
_OTHER_SPAN = re.compile(
    r"[km]w[ _/.·*-]+(?:per[ _])?((?:[2-9]|\d\d+)[ _-]?(?:h|hrs?|hours?)|(?:5|15|30)[ _-]?min(?:utes)?"
    r"|d|day|daily|tag|week|weekly|mo|month|monthly|y|yr|year|yearly|a|block|isp)(?= ?[)\]]|$)",
    re.IGNORECASE,
)
# Prices that differ by the first factor may be in different units, as ct/kWh and EUR/MWh are. By the second, they are.
_DOUBTFUL_UNIT = 6
_ANOTHER_UNIT = 30
_ABSURD = 300  # times the 99 % quantile
_FEWEST_DAYS = 3
_WEEK_DAYS = 7
_OVERSIZE = 1.25


@dataclass(frozen=True, eq=False)
class Feed:
    """A column of the case's series.

    Attributes:
        key: The setting that names it, such as `day_ahead.price`.
        header: Its header in its own table.
        file, sheet: That table, unless it is the case's `series`.
        scale: The case's own factor for it.
        factor: What the table's figures were multiplied by in all.
        filled: The steps whose gaps were filled.
    """

    key: str
    header: str
    file: Path | None
    sheet: str | None
    scale: float
    factor: float
    filled: Ints = field(default_factory=lambda: np.zeros(0, np.int64))


@dataclass
class SeriesReader:
    """Gathers the columns of a case under their headers, in MW and per MWh."""

    case: OpenCase[Settings]
    columns: dict[str, Floats] = field(default_factory=dict)
    feeds: dict[str, Feed] = field(default_factory=dict)
    _names: dict[tuple[object, ...], str] = field(default_factory=dict)

    def price(self, column: Column, key: str, missing: Missing, is_reserve: bool = False) -> str:
        """Read a price, and return its name among `columns`."""
        source, header = self._find(column, key)
        stated = said_unit("price", header)
        factor = stated.size if stated else 1.0
        scale = source.scale
        is_scaled = "scale" in source.model_fields_set
        if not is_scaled and not stated:
            is_per_kw = is_reserve and bool(_PER_KW.search(header))
            if unit := _OTHER_UNIT.search(_PER_KW.sub("", header) if is_per_kw else header):
                raise _in_another_unit(key, header, unit[0], is_reserve)
            if not is_reserve and said_unit("power", header) and not names_price(header):
                raise InputError(f"{key} is {header!r}, whose unit is that of a power or an energy. Name a price.")
            if is_per_kw:
                scale = 1000.0
                self.case.note(f"{header!r} was read as a price for each kW and hour.")
        if not is_scaled and is_reserve and (unit := _OTHER_SPAN.search(header)):
            raise _in_another_unit(key, header, unit[1], is_reserve)
        name = self._read(source, header, key, "price_per_mwh", factor, scale)
        self._fill(name, missing)
        return name

    def power(self, column: Column, key: str, missing: Missing, capacity_mw: float) -> str:
        """Read what a plant could give, from nothing to its capacity, and return its name among `columns`."""
        source, header = self._find(column, key)
        stated = said_unit("power", header)
        factor = (stated.size / (self.case.tables.step_h if stated.is_energy else 1)) if stated else 1.0
        name = self._read(source, header, key, "power_mw", factor, source.scale)
        values = self.columns[name]
        peak_mw = np.nanmax(values)
        if not capacity_mw / _ANOTHER_UNIT < np.nanquantile(values, 0.99) < _OVERSIZE * capacity_mw:
            raise InputError(
                f"{key} reaches {peak_mw:.4g} MW, and plant.capacity_mw is {capacity_mw:g}. Correct that, "
                f'or give the column its factor: {{ column = "{header}", scale = … }}.'
            )
        if n_outside := int(((values < 0) | (values > capacity_mw)).sum()):
            self.case.note(
                f"{header!r} lies outside 0 to {capacity_mw:g} MW in {n_outside:,} steps, and was cut to that."
            )
        self.columns[name] = values.clip(0, capacity_mw)
        self._fill(name, missing)
        return name

    def known(self, columns: tuple[Column, ...], key: str) -> tuple[str, ...]:
        """Read a forecaster's inputs as they are written, and return their names among `columns`."""
        found = [self._find(column, key) for column in columns]
        return tuple(self._read(source, header, key, "known", 1.0, source.scale) for source, header in found)

    def _find(self, column: Column, key: str) -> tuple[Source, str]:
        source = Source(column=column) if isinstance(column, str) else column
        with errors_in(key):
            return source, self.case.tables.header(source)

    def _read(self, source: Source, header: str, key: str, unit: str, factor: float, scale: float) -> str:
        identity = (header, source.file, source.sheet, source.id, source.shift_days, source.scale, str(source.daily))
        if identity in self._names:
            return self._names[identity]
        with errors_in(key):
            values = self.case.tables.values(source.model_copy(update={"scale": scale}), unit)
            if np.isnan(values).all():
                raise InputError(f"{header!r} has no value in the case's times. Check its stamps.")
        name = header if header and header not in ("time", *self.columns) else f"{header} ({key})".lstrip()
        self._names[identity] = name
        self.columns[name] = values
        file = self.case.folder / source.file if source.file else None
        self.feeds[name] = Feed(key, header, file, source.sheet, source.scale, factor * scale)
        return name

    def _fill(self, name: str, missing: Missing) -> None:
        """Fill the gaps between values. Those after the last stay, or a late feed would pass for a complete one."""
        if missing == "refuse":
            return
        column = pd.Series(self.columns[name])
        held = column.ffill(limit_area="inside")
        lengths_h = column.isna().groupby(column.notna().cumsum()).transform("sum") * self.case.tables.step_h
        is_gap = column.isna() & held.notna() & (lengths_h <= 24 * LONGEST_FILL_DAYS)
        if not is_gap.any():
            return
        self.columns[name] = np.where(is_gap, held if missing == "last" else 0.0, column)
        self.feeds[name] = replace(self.feeds[name], filled=np.flatnonzero(is_gap))
        first = stamp(self.case.tables.times[int(is_gap.argmax())])
        taken = "the last one before" if missing == "last" else "zero"
        self.case.note(f"{name!r} lacks {is_gap.sum():,} values, the first at {first}. Each was taken as {taken}.")


def _in_another_unit(key: str, header: str, unit: str, is_reserve: bool) -> InputError:
    wanted = "for each MW and hour" if is_reserve else "per MWh"
    return InputError(
        f"{key} is {header!r}, whose unit ({unit}) is no price {wanted}. Give the factor that makes it one: "
        f'{{ column = "{header}", scale = … }}.'
    )


def common_currency(feeds: Mapping[str, Feed], stated: str) -> tuple[str, list[str]]:
    """Return the label of money, and a caution if prices are in different ones. A `scale` may have converted one."""
    named = {name: one for name, feed in feeds.items() if feed.scale == 1 and (one := currency_of(feed.header))}
    if currency := currency_of(stated):
        named["currency"] = currency
    cautions = [
        f"{first!r} is in {one}, and {second!r} in {other}, but they are added up as one currency. "
        f'Correct one, or give the rate as {{ column = "{feeds[first].header}", scale = … }}.'
        for (first, one), (second, other) in combinations(named.items(), 2)
        if not may_be_same(one, other)
    ]
    return stated or next(iter(named.values()), ""), cautions[:1]


def level_cautions(prices: pd.DataFrame) -> list[str]:
    """Doubt prices of energy whose sizes differ as two units' would, and any single one that is absurd.

    Raises:
        InputError: They differ by too much for doubt.
    """
    found = []
    for first, second in combinations(prices, 2):
        one, other = prices[[first, second]].dropna().abs().mean()
        if 0 < min(one, other) * _DOUBTFUL_UNIT < max(one, other):
            sizes = f"{first!r} is about {one:.3g}, and {second!r} about {other:.3g}"
            remedy = "Say which in its header, such as price_ct_kwh, or give it a scale."
            if min(one, other) * _ANOTHER_UNIT < max(one, other):
                raise InputError(f"{sizes}, so one is in another unit. {remedy}")
            found.append(f"{sizes}, so one may be in another unit. {remedy}")
    for name, column in prices.abs().items():
        if column.max() > _ABSURD * column.quantile(0.99, interpolation="lower") > 0:
            time = stamp(prices.index[int(column.argmax())])
            found.append(f"{name!r} reaches {column.max():,.6g} at {time}. If that is a code for no price, blank it.")
    return found


def unit_changes(prices: pd.DataFrame) -> list[str]:
    """Caution of each price whose size jumps as if its unit had changed."""
    found = []
    for name, column in prices.items():
        peaks = column.abs().groupby(wall_clock(prices.index).normalize()).max()
        peaks = peaks[peaks > 0]
        week = peaks.rolling(_WEEK_DAYS, min_periods=_FEWEST_DAYS)
        ahead = peaks[::-1].rolling(_WEEK_DAYS, min_periods=_FEWEST_DAYS)
        rises = (ahead.min() / week.max().shift()).gt(_DOUBTFUL_UNIT)
        falls = (week.min().shift() / ahead.max()).gt(_DOUBTFUL_UNIT)
        if (jumps := rises | falls).any():
            day = jumps.index[jumps][0]
            found.append(
                f"{name!r} goes from peaks of {peaks.shift()[day]:.3g} to {peaks[day]:.3g} on {day.date()}, and stays "
                "there. If its unit changed, convert it."
            )
    return found
