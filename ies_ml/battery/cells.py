"""A set of cells: their discharge curves, and what is known of each."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.curves import Curves


@dataclass(frozen=True)
class Cells:
    """What `read_cells` returns.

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

    def __len__(self) -> int:
        return len(self.discharges)

    def select(self, rows: "Mask | Ints | pd.Series[bool]") -> "Cells":
        """Some of the discharges, by a mask or by position."""
        indices = np.arange(len(self))[np.asarray(rows, None if len(rows) else np.int64)]
        discharges = self.discharges.iloc[indices].reset_index(drop=True)
        return replace(self, discharges=discharges, curves=self.curves.take(indices))

    def values(self, column: str) -> Floats:
        return self.discharges[column].to_numpy(np.float64)

    @property
    def groups(self) -> Ints:
        """A number for each discharge's cell, rising with the sorted `cell_id`."""
        return np.asarray(pd.factorize(self.discharges["cell_id"], sort=True)[0], np.int64)
