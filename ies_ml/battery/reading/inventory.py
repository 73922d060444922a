"""The charges, rests and pulses of one export, as `battery inspect` lists them, and the tests that it can serve."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Mask
from ies_ml.battery.cells import Cells
from ies_ml.battery.curves import Curves
from ies_ml.battery.cyclers.direction import is_step
from ies_ml.battery.cyclers.export import Export
from ies_ml.battery.cyclers.steps import begins_step
from ies_ml.battery.finding import logs_of, tests_in
from ies_ml.battery.logs import Logs
from ies_ml.battery.ragged import Ragged
from ies_ml.battery.reading.exports import rows_of

_FEWEST_SAMPLES = 5
_HOLD_BAND_V = 0.01


def describe_tests(export: Export, nominal_ah: float) -> dict[str, pd.DataFrame]:
    """Return the tables `charges`, `rests` and `pulses`. The rating may be NaN."""
    rows, curves = rows_of(export)
    # The finders give each test a clock of its own, so its row in the file travels in the place of its date.
    logs = replace(export.logs, date_s=export.log.index.to_numpy(np.float64))
    cells = Cells(rows.assign(cell_id="", nominal_ah=nominal_ah, soh_pct=np.nan), curves, _logs=logs)
    charges, rests, pulses = (_found(cells, test) for test in ("charge", "rest", "pulse"))

    steady_ah, steady_s = _before_hold(charges.curves, logs_of(charges).time_s)
    currents = logs_of(pulses)
    amps = np.abs(currents.current_a)
    is_new = begins_step(currents)
    is_new[currents.starts] = True
    return {
        "charges": _table(
            charges,
            charge_ah=charges.values("delivered_ah"),
            before_hold_ah=steady_ah,
            before_hold_s=steady_s,
            highest_a=charges.curves.reduce(np.maximum, charges.curves.current_a),
        ),
        "rests": _table(rests, from_full=rests.discharges["from_full"]),
        "pulses": _table(
            pulses,
            n_pulses=currents.reduce(np.add, (is_new & (amps > 0)).astype(float)).astype(int),
            lowest_a=currents.reduce(np.minimum, currents.current_a),
            highest_a=currents.reduce(np.maximum, currents.current_a),
        ),
    }


def longest_tests(
    discharges: pd.DataFrame, curves: Curves, others: dict[str, pd.DataFrame], nominal_ah: float
) -> pd.DataFrame:
    """Return a row for each kind of test that the file can serve, with the longest that it allows."""
    charges, rests, pulses = others["charges"], others["rests"], others["pulses"]
    amps = curves.current_a
    is_steady = curves.mean(is_step(amps - curves.steps(amps), amps).astype(float)) < 0.1
    steady_ah, _ = _before_hold(curves, curves.charge_ah)
    first_a = curves.first(amps)
    steady_s = np.minimum(discharges["duration_s"], 3600 * steady_ah / np.where(first_a > 0, first_a, np.nan))
    is_after_full = rests["from_full"].to_numpy(bool, na_value=True)
    served: dict[str, tuple[Any, Any, Any]] = {
        "discharge": (is_steady & _has_samples(curves), steady_s, steady_ah),
        "charge": (charges["n_samples"] >= _FEWEST_SAMPLES, charges["before_hold_s"], charges["before_hold_ah"]),
        "rest": (is_after_full & (rests["n_samples"] >= _FEWEST_SAMPLES), rests["duration_s"], None),
        "pulse": (pulses["n_pulses"] > 0, pulses["duration_s"], None),
    }
    rows = [
        (test, serves.sum(), seconds[serves].max() / 60, np.nan if charge_ah is None else charge_ah[serves].max())
        for test, (serves, seconds, charge_ah) in served.items()
        if serves.any()
    ]
    table = pd.DataFrame(rows, columns=["test", "count", "minutes", "charge_ah"])
    return table.assign(window_pct=100 * table["charge_ah"] / nominal_ah)


def _found(cells: Cells, test: str) -> Cells:
    tests = tests_in(cells, test)
    return tests.select(logs_of(tests).lengths > 0)


def _has_samples(series: Ragged) -> Mask:
    return series.lengths >= _FEWEST_SAMPLES


def _table(tests: Cells, **own: "Floats | pd.Series[bool]") -> pd.DataFrame:
    logs: Logs = logs_of(tests)
    return pd.DataFrame(
        {
            "cycle": tests.discharges["cycle"],
            **own,
            "duration_s": logs.last(logs.time_s),
            "start_v": logs.first(logs.voltage_v),
            "end_v": logs.last(logs.voltage_v),
            "n_samples": logs.lengths,
            "first_row": logs.first(logs.date_s).astype(int),
            "last_row": logs.last(logs.date_s).astype(int),
        }
    )


def _before_hold(curves: Curves, time_s: Floats) -> tuple[Floats, Floats]:
    """Return each curve's charge and time where its current begins to taper at its last voltage, or else at its end."""
    is_at_end = np.abs(curves.voltage_v - curves.spread(curves.last(curves.voltage_v))) < _HOLD_BAND_V
    samples = np.arange(len(curves.voltage_v), dtype=np.float64)
    is_at_end &= samples > curves.spread(curves.reduce(np.maximum, np.where(is_at_end, -1, samples)))
    entering_a = curves.reduce(np.maximum, np.where(is_at_end, curves.current_a, 0))
    is_steady = ~is_at_end | (curves.current_a > 0.95 * curves.spread(entering_a))
    return curves.reduce(np.maximum, curves.charge_ah * is_steady), curves.reduce(np.maximum, time_s * is_steady)
