"""A table of a port's case, with the case's keys standing in for what it leaves out."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ies_ml.demand.port.columns import STAY, Figure
from ies_ml.demand.port.settings import Source
from ies_ml.errors import InputError, listed
from ies_ml.inputs.cells import Cells
from ies_ml.inputs.headers import check_names, header_key
from ies_ml.inputs.layout import Layout, data_rows, find_layouts
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.sources import read_bytes
from ies_ml.inputs.table import parse, read_sheets
from ies_ml.inputs.units import Unit

# The table reader gives MW and seconds. A port counts in kW and hours.
_OWN_UNITS = {"power": Unit(1e-3), "time": Unit(3600)}


@dataclass(frozen=True)
class Rows:
    """Indexed by the row numbers that the user sees. `cells` are the columns of times, unparsed."""

    frame: pd.DataFrame
    label: str
    section: str
    cells: dict[str, Cells] = field(default_factory=dict)

    def refuse(self, bad: Any, cause: str) -> None:
        """Raise for the first bad row. The cause may show its values, as `{column:g}`."""
        if (flags := np.asarray(bad)).any():
            first = int(flags.argmax())
            place = f", row {self.frame.index[first]}" if self.frame.index[first] else ""
            raise InputError(f"{self.label}{place}: {cause.format_map(self.frame.iloc[first].to_dict())}")

    def require(self, *names: str, where: Any = True) -> None:
        for name in names:
            remedy = f"Give it in a column of that name, or for all rows under [{self.section}]."
            self.refuse(self.frame[name].isna() & where, f"{name} is missing. {remedy}")


@dataclass
class Reader:
    """Reads the tables beside a case file, and keeps what was read and what was assumed."""

    file: Path
    options: ReadOptions
    sources: list[Path] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    def options_for(self, source: Source) -> ReadOptions:
        named = {**self.options.columns, **source.columns}
        return replace(self.options, columns=named, sheet=source.sheet or self.options.sheet)

    def layout(self, section: str, source: Source, columns: Sequence[Column]) -> Layout:
        if source.file is None:
            raise InputError(f"{self.file}: {section}.file is missing. Add it.")
        path, options = self.file.parent / source.file, self.options_for(source)
        check_names(source.columns, columns)
        layout, *others = find_layouts(read_sheets(read_bytes(path), path, columns, options), columns, options)
        if others:
            raise InputError(f"{path}: several sheets fit. Give sheet under [{section}].")
        self.sources.append(path)
        return layout

    def rows(self, section: str, source: Source, columns: Sequence[Column], figures: Sequence[Figure]) -> Rows:
        """Every figure has a column in the result, with NaN where neither the table nor the case gives it."""
        if source.file is None and not any(column.required for column in columns):
            rows = Rows(pd.DataFrame(index=[0]), f"{self.file}, [{section}]", section)
        else:
            rows = self._parse(section, source, columns, figures)
        frame = rows.frame
        for column in columns:
            if column not in STAY:
                frame[column.name] = frame[column.name].astype(object).fillna("") if column.name in frame else ""
        for figure in figures:
            name = figure.column.name
            given = getattr(source, name, None)
            if given and figure.column.quantity == "percent" and 0 < given < 1:
                self.notes.append(f"{section}.{name} is below 1, and was read as a share: 0.5 is 50 %.")
                given *= 100
            values = frame[name] if name in frame else pd.Series(np.nan, frame.index)
            frame[name] = values if given is None else values.fillna(given)
            if figure.sign != "any":
                least = "more than zero" if figure.sign == "positive" else "zero or more"
                is_bad = frame[name] <= 0 if figure.sign == "positive" else frame[name] < 0
                rows.refuse(is_bad, f"{name} is {{{name}:g}}. Give {least}.")
        return rows

    def _parse(self, section: str, source: Source, columns: Sequence[Column], figures: Sequence[Figure]) -> Rows:
        wanted = [*columns, *(figure.column for figure in figures)]
        layout, notes = self.layout(section, source, wanted), list[str]()
        matches, kept = dict(layout.matches), data_rows(layout, wanted, notes) if layout.matches else None
        if kept is None:
            names = ", ".join(figure.column.name for figure in figures)
            raise InputError(f"{layout.sheet.label} has none of the columns {names}. Check its headers.")
        for column in wanted:
            if column.quantity in _OWN_UNITS and column.name in matches and not matches[column.name].unit:
                matches[column.name] = replace(matches[column.name], unit=_OWN_UNITS[column.quantity])
                notes.append(f"{matches[column.name].header!r} has no unit, and was read as {column.name}.")
        typed = [column for column in wanted if column not in STAY]
        table = parse(replace(layout, matches=matches), typed, self.options_for(source), kept)
        for figure in figures:
            if (name := figure.column.name) in matches:
                table.frame[name] = _in_own_unit(table.frame[name], figure, matches[name].header, table.label, notes)
        taken = {match.position for match in matches.values()}
        if unused := [header for place, header in enumerate(layout.headers) if header and place not in taken]:
            self.cautions.append(
                f"{table.label}: these columns were not used: {listed(map(repr, unused), 12)}. "
                f"If one is needed, name it in columns under [{section}]."
            )
        self.notes += [f"{table.label}: {note}" for note in (*table.notes, *notes)]
        cells = {
            column.name: Cells(layout.sheet, match.header, match.position, kept, self.notes)
            for column in STAY
            if (match := matches.get(column.name))
        }
        return Rows(table.frame, table.label, section, cells)


def _in_own_unit(values: pd.Series, figure: Figure, header: str, label: str, notes: list[str]) -> pd.Series:
    quantity = figure.column.quantity or ""
    if quantity in _OWN_UNITS:
        return (values / _OWN_UNITS[quantity].scale).round(9)
    if quantity == "percent" and 0 < values.max() <= 1:
        notes.append(f"{header!r} is at most 1, and was read as shares: 0.5 is 50 %.")
        return 100 * values
    stated = re.search(r"[(\[](.*)[)\]]\s*$", unicodedata.normalize("NFKC", header))
    if not figure.units or not stated:
        return values
    if (unit := header_key(stated[1])) not in figure.units:
        raise InputError(f"{label}: the unit of {header!r} is unknown. Convert it, and head it {figure.column.name}.")
    return values * figure.units[unit]
