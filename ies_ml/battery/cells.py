"""A set of cells: their discharge curves, and what is known of each."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import DTypeLike, NDArray

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.curves import Curves
from ies_ml.battery.logs import Logs
from ies_ml.errors import InputError, listed, suggest
from ies_ml.inputs.names import spelling
from ies_ml.inputs.options import ReadOptions

_FAMILIES = {name: name for name in ("LCO", "LFP", "LMO", "LTO", "NCA", "NMC")} | {"NCM": "NMC", "LIFEPO4": "LFP"}


@dataclass(frozen=True)
class Cells:
    """Discharge curves with what is known of their cells, from `read_cells` or `Cells.from_frames`.

    It is a sequence of discharges, and every index gives `Cells` again: `cells[0]`, `cells[:10]`, `cells[mask]` and
    `cells[[3, 5]]` go by position, and `cells["A1"]` and `cells[["A1", "A2"]]` by cell id. An id is always text, so
    a cell numbered 7 is `cells["7"]`. `cells + more` joins two sets. They may share a cell, but none of its cycles.

    The charges, rests and pulses of a log go with its rows, for a model of such a test to find. A cycle or an export
    that has no discharge has a row with an empty curve.

    Attributes:
        discharges: One row per curve, each cell's in order of time.

            - `cell_id`, `cycle`
            - `nominal_ah`: the rating
            - `soh_pct`: the label, or NaN
            - `delivered_ah`: all the charge of the curve
            - `complete`: whether it emptied the cell
            - `from_full`: whether a full charge came first, or NA if the data does not show
            - `temperature_c` at its start, `rest_v` before it, and the cell's `discharge_c_rate`, `v_min`
              and `chemistry`: NaN where unknown
            - `doubt`: a code for why its charge cannot be believed, such as `gap-unexplained`, or an empty text
            - `source_file`, relative to the data folder, and `test_date` by the cycler's clock: blank where unknown
        curves: The charge in Ah, voltage in V and current in A of every sample, curve after curve.
        notes: All that was assumed or passed over.
        unreadable: File -> why it could not be read.
        sources: The files that were opened.
        simulated: Whether the data says that it is.
    """

    discharges: pd.DataFrame
    curves: Curves = field(repr=False)
    notes: tuple[str, ...] = ()
    unreadable: dict[str, str] = field(default_factory=dict)
    sources: tuple[Path, ...] = field(default=(), repr=False)
    simulated: bool = False
    # The piece of log that goes with each row. `finding.logs_of` reads it.
    _logs: Logs | None = field(default=None, repr=False, kw_only=True)
    # The listed capacities that match no row: `cell_id`, `cycle` or NaN, `soh_pct`, `source_file` and `test_date`.
    _other_labels: pd.DataFrame | None = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if self._logs is not None and len(self._logs) != len(self.discharges):  # The rows were replaced by hand.
            object.__setattr__(self, "_logs", None)

    @classmethod
    def from_frames(
        cls,
        curves: pd.DataFrame,
        cells: pd.DataFrame | None = None,
        capacity: pd.DataFrame | None = None,
        *,
        nominal_ah: float | None = None,
        v_min: float | None = None,
        options: ReadOptions | None = None,
    ) -> "Cells":
        """Read DataFrames that are laid out as a data folder's tables, with the same headers, units and checks.

        Args:
            curves: A row for each sample: `cell_id`, `cycle`, `voltage_v`, and either `time_s` with `current_a`, or
                `capacity_ah`. It may have `temperature_c`.
            cells: A row for each cell: `cell_id` and `nominal_capacity_ah`. It may have `chemistry`, `temperature_c`,
                `discharge_c_rate`, `v_min` and `simulated`.
            capacity: The labels: `cell_id`, `cycle` and `capacity_ah`. Without it, complete discharges are the labels.
            nominal_ah: The rated capacity of every cell in Ah. It overrides `cells`, and is needed without it.
            v_min: The cut-off voltage of every cell in V. Without one, it is told from the curves.
            options: Settles what the tables leave open, such as an unusual header.

        Returns:
            The cells. The DataFrames are not changed.

        Raises:
            InputError: A column is missing, a value cannot be used, or a cell's rating is unknown.
        """
        from ies_ml.battery.reading.folder import read_frames  # which itself needs this class

        return read_frames(curves, cells, capacity, nominal_ah, v_min, options or ReadOptions())

    def __len__(self) -> int:
        return len(self.discharges)

    def __contains__(self, cell_id: object) -> bool:
        return bool(self.discharges["cell_id"].isin([str(cell_id)]).any())

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[np.object_]:
        """Be one item of an array of objects, and refuse to be an array of numbers."""
        if dtype is None or np.dtype(dtype) != object:
            raise InputError("Curves differ in length, so Cells are no array. Give a regressor to cross_validate.")
        item = np.empty((), object)
        item[()] = self
        return item

    def __getitem__(self, key: Any) -> "Cells":
        if isinstance(key, tuple) and len(key) == 2 and key[1] is Ellipsis:  # as scikit-learn takes a fold
            key = key[0]
        if isinstance(key, slice):
            return self.select(np.arange(len(self))[key])
        keys = np.atleast_1d(np.asarray(key))
        if len(keys) and all(isinstance(name, str) for name in keys):
            return self._of_cells(keys.tolist())
        if keys.ndim > 1 or (len(keys) and keys.dtype.kind not in "biu"):
            raise InputError("Index cells by position, slice, mask or cell id. A mask may have no blanks.")
        return self.select(key if isinstance(key, pd.Series) else keys)

    def __add__(self, other: "Cells") -> "Cells":
        if not isinstance(other, Cells):
            return NotImplemented
        _check_joinable(self.discharges, other.discharges)
        joined = Cells(
            discharges=pd.concat([self.discharges, other.discharges], ignore_index=True),
            curves=Curves.join([self.curves, other.curves]),
            notes=tuple(dict.fromkeys([*self.notes, *other.notes])),
            unreadable=self.unreadable | other.unreadable,
            sources=tuple(dict.fromkeys([*self.sources, *other.sources])),
            simulated=self.simulated or other.simulated,
            _logs=_joined_logs(self, other),
            _other_labels=_joined_labels(self, other),
        )
        ids = joined.discharges["cell_id"]
        is_shared = ids.isin(self.discharges["cell_id"]) & ids.isin(other.discharges["cell_id"])
        if not is_shared.any():
            return joined
        # Screening takes a cell's last row for its latest test, so a shared cell's rows go in order of cycle.
        return joined.select(np.lexsort((joined.discharges["cycle"] * is_shared, pd.factorize(ids)[0])))

    @property
    def shape(self) -> tuple[int]:
        """The number of discharges, in the form by which scikit-learn knows that it may index them."""
        return (len(self),)

    def select(self, rows: "Mask | Ints | pd.Series[bool]") -> "Cells":
        """Choose some of the discharges.

        Args:
            rows: A mask with an entry for each discharge, or positions from 0. A mask that is a Series of
                `discharges` in another order goes by its index, as in pandas.

        Returns:
            Those discharges in the order given, with the same notes and sources.

        Raises:
            IndexError: The mask has another length, or a position is past the end.
        """
        if isinstance(rows, pd.Series) and rows.dtype.kind == "b":
            rows = in_order_of(self, rows)
        indices = np.arange(len(self))[np.asarray(rows, None if len(rows) else np.int64)]
        discharges = self.discharges.iloc[indices].reset_index(drop=True)
        logs = None if self._logs is None else self._logs.take(indices)
        return replace(self, discharges=discharges, curves=self.curves.take(indices), _logs=logs)

    def values(self, column: str) -> Floats:
        """Give a column of `discharges` as numbers.

        Args:
            column: Its name, such as `soh_pct`.

        Returns:
            A value for each discharge in the unit that the name says, or NaN.

        Raises:
            KeyError: There is no such column.
        """
        return self.discharges[column].to_numpy(np.float64)

    @property
    def groups(self) -> Ints:
        """A number for each discharge's cell, rising with the sorted `cell_id`, to give scikit-learn as `groups`."""
        return np.asarray(pd.factorize(self.discharges["cell_id"], sort=True)[0], np.int64)

    def _of_cells(self, cell_ids: Sequence[str]) -> "Cells":
        rows_by_cell = self.discharges.groupby("cell_id", sort=False).indices
        for cell_id in cell_ids:
            if cell_id not in rows_by_cell:
                raise InputError(f"There is no cell {cell_id!r}. {suggest(cell_id, map(str, rows_by_cell))}")
        return self.select(np.concatenate([rows_by_cell[cell_id] for cell_id in cell_ids]))


def in_order_of(cells: Cells, values: "pd.Series[Any]") -> "pd.Series[Any]":
    """Put a Series in the order of the discharges, if its index is theirs. Any other is left to go by position."""
    index = cells.discharges.index
    is_theirs = len(values) == len(index) and values.index.is_unique and values.index.isin(index).all()
    return values.reindex(index) if is_theirs else values


def _joined_logs(*sets: Cells) -> Logs | None:
    if all(cells._logs is None for cells in sets):
        return None
    return Logs.join([Logs.empty(len(cells)) if cells._logs is None else cells._logs for cells in sets])


def _joined_labels(*sets: Cells) -> pd.DataFrame | None:
    tables = [cells._other_labels for cells in sets if cells._other_labels is not None]
    return pd.concat(tables).drop_duplicates(ignore_index=True) if tables else None


def _check_joinable(first: pd.DataFrame, second: pd.DataFrame) -> None:
    """Refuse what would count a test twice, or take two cells of one name for one."""
    key = ["cell_id", "cycle"]
    twice = first[key].drop_duplicates().merge(second[key].drop_duplicates())
    if len(twice):
        names = (f"{cell_id} cycle {cycle}" for cell_id, cycle in twice.itertuples(index=False))
        raise InputError(f"Both sets have {listed(names, 3)}. Leave one out, or rename the cells if they differ.")
    key = ["cell_id", "nominal_ah"]
    ratings = first[key].drop_duplicates().merge(second[key].drop_duplicates(), on="cell_id")
    differing = ratings.loc[~np.isclose(ratings["nominal_ah_x"], ratings["nominal_ah_y"], atol=0), "cell_id"]
    if len(differing):
        raise InputError(f"The two sets give different ratings for {listed(differing, 3)}. Rename cells that differ.")


def is_partly_charged(cells: Cells) -> Mask:
    """Tell which discharges are known not to have started from full."""
    return ~cells.discharges["from_full"].to_numpy(bool, na_value=True)


def has_listed_label(cells: Cells) -> Mask:
    """Tell which labels the user gave. The others were integrated from the log by a reader, which marks them so."""
    is_listed = cells.discharges.get("_is_label_listed", pd.Series(True, cells.discharges.index))
    return np.asarray(is_listed.to_numpy(bool, na_value=True) & ~np.isnan(cells.values("soh_pct")))


def origins_of(cells: Cells, file_column: str = "source_file", date_column: str = "test_date") -> pd.DataFrame:
    """Return each row's `source_file` and `test_date`, which cells that were not made by a reader may lack."""
    table = cells.discharges.reindex(columns=[file_column, date_column]).reset_index(drop=True)
    files = table[file_column].astype("str").fillna("")
    return pd.DataFrame({"source_file": files, "test_date": table[date_column].astype("datetime64[s]")})


def chemistry_families(names: "pd.Series[str]") -> "pd.Series[str]":
    """Give one spelling for each chemistry."""
    return names.map({name: _family(name) for name in names.dropna().unique()}).astype("str")


def _family(name: str) -> str:
    plain = spelling(name).upper()
    return _FAMILIES.get(plain, plain)


def is_other_family(chemistry: str, trained: Sequence[str]) -> bool:
    """Tell whether a cell and the training data name different families. Other names prove nothing."""
    families = set(_FAMILIES.values())
    known = set(map(_family, trained))
    return bool(known) and known <= families and _family(chemistry) in families - known


def is_other_chemistry(cells: Cells, trained: Sequence[str]) -> Mask:
    """Tell which cells' chemistry in the `cells` table is of another family than the training data's."""
    names = cells.discharges["chemistry"]
    return np.asarray(names.isin([name for name in names.dropna().unique() if is_other_family(name, trained)]))
