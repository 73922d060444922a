"""Cells' health against their age, with the conditions that they aged under."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ies_ml.arrays import Floats, Ints
from ies_ml.battery.curves import Curves
from ies_ml.errors import InputError, listed, suggest
from ies_ml.messages import argument

HISTORIES_SOURCE = "read_histories"

AgeName = Literal["cycles", "throughput", "days"]


class Age(NamedTuple):
    """A measure of age: the word that ends its keys and columns, and what reports call it."""

    key: str
    words: str


AGES: dict[str, Age] = {
    "cycles": Age("cycle", "cycles"),
    "throughput": Age("efc", "equivalent full cycles"),
    "days": Age("day", "days"),
}


@dataclass(frozen=True, eq=False)
class History:
    """One cell's tests, in order of age. No two have the same age.

    Attributes:
        conditions: Those that are known, by the name of their column in the `cells` table.
        chemistry: Its family, or an empty text.
        nominal_ah: Its rating, or NaN.
        is_age_known: False for a cell that was tested on arrival, with nothing known of its past.
        curves: Complete discharges, with their charge in percent of the rating.
        curve_rows: For each test, its row of `curves`, or -1.
    """

    cell_id: str
    age: Floats
    soh_pct: Floats
    conditions: Mapping[str, float] = field(default_factory=dict)
    chemistry: str = ""
    nominal_ah: float = np.nan
    is_age_known: bool = True
    curves: Curves | None = None
    curve_rows: Ints | None = None

    @property
    def span(self) -> float:
        return float(self.age[-1] - self.age[0])

    def take(self, tests: slice | Ints) -> "History":
        curve_rows = None if self.curve_rows is None else self.curve_rows[tests]
        return replace(self, age=self.age[tests], soh_pct=self.soh_pct[tests], curve_rows=curve_rows)

    def until(self, age: float) -> "History":
        """Return what was known at an age, which may be no test at all."""
        return self.take(slice(np.searchsorted(self.age, age * (1 + 1e-12), side="right")))


@dataclass(frozen=True, eq=False, kw_only=True)
class Histories:
    """The health of cells against their age, from `read_histories`.

    It is a sequence of cells in the order of their ids, and every index gives `Histories` again: `histories[:10]` and
    `histories[mask]` go by position, and `histories["A1"]` and `histories[["A1", "A2"]]` by id.

    Attributes:
        age: What age is counted in: `cycles`, `throughput` in equivalent full cycles, or `days`.
        notes: All that was assumed or passed over.
        sources: The files that were opened.
        simulated: Whether the data says that it is.
    """

    _cells: tuple[History, ...] = field(repr=False)
    age: AgeName = "cycles"
    notes: tuple[str, ...] = ()
    sources: tuple[Path, ...] = field(default=(), repr=False)
    simulated: bool = False

    @property
    def cell_ids(self) -> list[str]:
        """The id of each cell."""
        return [cell.cell_id for cell in self._cells]

    @property
    def shape(self) -> tuple[int]:
        """The number of cells, in the form by which scikit-learn knows that it may index them."""
        return (len(self),)

    def until(self, seen: float) -> "Histories":
        """Keep only what was known at an age.

        Args:
            seen: The age, in the unit of `age`.

        Returns:
            The tests and curves up to that age. A cell that had none by then is left out, with a note.

        Raises:
            InputError: No cell had a test by then.
        """
        parts = [cell.until(seen) for cell in self._cells]
        later = [cell.cell_id for cell in parts if not len(cell.age)]
        if not seen >= 0 or (parts and len(later) == len(parts)):
            raise InputError(f"No cell has a test by {seen:g} {AGES[self.age].words}. Raise {argument('seen')}.")
        notes = [f"Cells left out, as they have no test by the age seen: {listed(later)}."] if later else []
        return replace(self, _cells=tuple(cell for cell in parts if len(cell.age)), notes=(*self.notes, *notes))

    def __len__(self) -> int:
        return len(self._cells)

    def __iter__(self) -> Iterator["Histories"]:
        return (self[place] for place in range(len(self)))

    def __getitem__(self, key: Any) -> "Histories":
        if isinstance(key, tuple) and len(key) == 2 and key[1] is Ellipsis:  # as scikit-learn takes a fold
            key = key[0]
        if isinstance(key, slice):
            return replace(self, _cells=self._cells[key])
        keys = np.atleast_1d(np.asarray(key))
        if all(isinstance(name, str) for name in keys):
            by_id = {cell.cell_id: cell for cell in self._cells}
            for name in map(str, keys):
                if name not in by_id:
                    raise InputError(f"There is no cell {name!r}. {suggest(name, by_id)}")
            return replace(self, _cells=tuple(by_id[name] for name in keys))
        return replace(self, _cells=tuple(self._cells[place] for place in np.arange(len(self))[keys]))
