"""Showing what was understood of a cycler export."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ies_ml.battery.cells import Cells
from ies_ml.battery.curves import Curves
from ies_ml.battery.cyclers.columns import LOG_COLUMNS
from ies_ml.battery.cyclers.export import read_export
from ies_ml.battery.cyclers.taps import TAPPED, without_pointers
from ies_ml.battery.plausibility import find_doubts, plausibility_cautions, string_cautions
from ies_ml.battery.reading.completion import is_complete
from ies_ml.battery.reading.inventory import describe_tests, longest_tests
from ies_ml.errors import check_positive
from ies_ml.inputs.headers import check_names
from ies_ml.inputs.options import ReadOptions
from ies_ml.inputs.sources import table_stem
from ies_ml.messages import argument
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page


@dataclass(frozen=True)
class Inspection(Result):
    """What `inspect_export` found.

    Attributes:
        discharges: One row each, with

            - `cycle`, and `first_row` and `last_row` in the file
            - `capacity_ah`: the whole discharge, from the file's counter where that is sound
            - `integrated_ah` from the current, `counter_ah` from the counter, and whether they `mismatch`
            - `from_full` (NA if the file does not show) and `complete`
            - `duration_s`, mean `current_a`, `start_v` and `end_v`
            - `depth_pct` of the rating, if one was given
        log: `time_s`, `current_a` (negative in discharge) and `voltage_v` of every row.
        curves: The charge in Ah, voltage in V and current in A of each discharge's samples.
        summary: The `vendor`, `columns`, `cautions` and `notes`, and the rows of every table, as plain values. Its
            `tests` names the kinds of test that the file can serve, and `longest` has a row for each: how many there
            are (`count`), and the most `minutes`, `charge_ah` and `window_pct` that one allows.
    """

    discharges: pd.DataFrame
    log: pd.DataFrame = field(repr=False)
    curves: Curves = field(repr=False)
    summary: dict[str, Any] = field(repr=False)
    _other_tests: dict[str, pd.DataFrame] = field(default_factory=dict, repr=False, kw_only=True)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables `discharges`, `charges`, `rests` and `pulses`."""
        return {"discharges": self.discharges, **self._other_tests}

    def _input_files(self) -> Iterable[Path]:
        return [Path(self.summary["file"])]

    def _page(self) -> "Page":
        from ies_ml.battery.reports.inspection import inspection_page

        return inspection_page(self)


def inspect_export(
    path: str | Path,
    nominal_ah: float | None = None,
    v_min: float | None = None,
    options: ReadOptions | None = None,
) -> Inspection:
    """Read one cycler export, and show what was understood of it.

    Args:
        path: The export.
        nominal_ah: The cell's rated capacity in Ah. With it, each discharge's depth is given.
        v_min: The cell's cut-off voltage in V. Without one, it is told from the curves.
        options: Settles what the file leaves open, such as an unusual header.

    Returns:
        The vendor, the columns and their units, the log, and every discharge, charge, rest and train of pulses in it.

    Raises:
        InputError: The file cannot be read, or lacks a time, a current or a voltage.
    """
    check_positive({argument("nominal_ah"): nominal_ah, argument("v_min"): v_min})
    options = options or ReadOptions()
    check_names(options.columns, LOG_COLUMNS)
    export = read_export(Path(path), options)
    curves = export.curves
    found = export.discharges
    discharges = found[["cycle", "capacity_ah", "integrated_ah", "counter_ah", "mismatch", "from_full"]].assign(
        complete=is_complete(curves, np.zeros(len(curves), np.int64), np.full(len(curves), v_min or np.nan)),
        duration_s=found["duration_s"],
        current_a=3600 * found["integrated_ah"] / found["duration_s"],
        start_v=curves.first(curves.voltage_v),
        end_v=curves.last(curves.voltage_v),
        first_row=found["first_row"],
        last_row=found["last_row"],
    )
    if nominal_ah:
        discharges["depth_pct"] = 100 * discharges["capacity_ah"] / nominal_ah
    as_cell = discharges.assign(
        cell_id=table_stem(Path(path)),
        nominal_ah=nominal_ah or np.nan,
        delivered_ah=found["capacity_ah"],
        soh_pct=np.nan,
        doubt=found["doubt"],
    )
    as_cell["doubt"] = find_doubts(Cells(as_cell, curves))
    others = describe_tests(export, nominal_ah or np.nan)
    longest = longest_tests(discharges, curves, others, nominal_ah or np.nan)
    is_tapped = any(getattr(note, "code", "") == TAPPED for note in export.notes)
    summary = {
        "file": str(path),
        "vendor": export.vendor,
        "simulated": export.simulated,
        "n_rows": len(export.log),
        "columns": export.columns,
        "discharge_sign": export.discharge_sign,
        "discharges": discharges,
        **others,
        "tests": longest["test"].tolist(),
        "longest": longest,
        "cautions": [
            *plausibility_cautions(Cells(as_cell, curves, notes=export.notes)),
            *([] if len(curves) or is_tapped else string_cautions(export.logs.voltage_v)),
        ],
        "notes": without_pointers(export.notes),
    }
    log = export.log[["time_s", "current_a", "voltage_v"]]
    return Inspection(discharges, log, curves, plain(summary), _other_tests=others)
