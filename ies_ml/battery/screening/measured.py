"""The measured capacities of a lot, and whether each can be graded on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ies_ml.arrays import Mask
from ies_ml.battery.cells import Cells, chemistry_families, has_listed_label, origins_of
from ies_ml.battery.doubts import HIGHEST_SOH_PCT, LOWEST_SOH_PCT
from ies_ml.battery.health.kinds.kind import RATED_TEMPERATURE_C, SENSOR_ALLOWANCE_C
from ies_ml.battery.plausibility import DOUBTFUL_PCT, has_no_cells_voltage, is_in_doubt, is_whole
from ies_ml.battery.screening.answers import Answers

_FASTEST_C_RATE = 1.2  # 1C, and a margin
_LOW_START_V = 0.3  # below the other cells of its type
_UNFAIR = "its full test ran too fast, or did not start from full"


def measurements(cells: Cells, answers: Sequence[Answers]) -> pd.DataFrame:
    """List every capacity that was measured, each cell's in order of time.

    Returns:
        `cell_id`, `cycle`, `soh_pct`, `source_file`, `test_date`, and

        - `row`: the row of the lot that it labels, or NaN
        - `is_listed`, and `is_own_curve` if that row is the full test itself
        - `fault`: why it gives no grade, or an empty text; and `is_unrated` if the cause is the temperature
    """
    table = cells.discharges.reset_index(drop=True)
    label_pct = cells.values("soh_pct")
    delivered_pct = 100 * cells.values("delivered_ah") / cells.values("nominal_ah")
    is_own_curve = is_whole(cells) & ~is_in_doubt(cells)
    is_listed = has_listed_label(cells)
    soh_pct = np.where(np.isnan(label_pct) & is_own_curve, delivered_pct, label_pct)

    # A capacity that is listed beside a short test was measured in another, whose conditions are unknown.
    temperature_faults = np.where(is_own_curve, _temperature_faults(cells, answers), "")
    faults = {
        "no cell of its rating has such a capacity": (soh_pct > HIGHEST_SOH_PCT) | (soh_pct < LOWEST_SOH_PCT),
        "its listed capacity is far from its own full discharge": is_own_curve
        & (np.abs(soh_pct - delivered_pct) > DOUBTFUL_PCT),
        "its full test has the voltage of no single cell": is_own_curve & ~is_listed & has_no_cells_voltage(cells),
        _UNFAIR: is_own_curve & ~is_listed & ~_is_fair(cells, answers, is_own_curve & ~is_listed),
    }
    fault = np.select(list(faults.values()), [np.array(text, object) for text in faults], temperature_faults)

    origins = origins_of(cells)
    of_label = origins_of(cells, "_label_file", "_label_date")
    found = table[["cell_id", "cycle"]].assign(
        soh_pct=soh_pct,
        source_file=origins["source_file"].where(is_own_curve, of_label["source_file"]),
        test_date=origins["test_date"].where(is_own_curve).fillna(of_label["test_date"]),
        row=np.arange(len(cells), dtype=np.float64),
        is_listed=is_listed,
        is_own_curve=is_own_curve,
        fault=pd.array(fault, "str"),
        is_unrated=(fault != "") & (fault == temperature_faults),
    )[~np.isnan(soh_pct)]
    if cells._other_labels is None:
        return found
    others = cells._other_labels[cells._other_labels["cell_id"].isin(table["cell_id"])]
    others = others.assign(row=np.nan, is_listed=True, is_own_curve=False, fault="", is_unrated=False)
    found = pd.concat([found, others], ignore_index=True)
    has_dates = found["test_date"].notna().groupby(found["cell_id"]).transform("all")
    ordered = found.assign(order=found["test_date"].where(has_dates)).sort_values(["order", "cycle"], kind="stable")
    return ordered.drop(columns="order")


def _types_of(cells: Cells) -> "pd.Series[int]":
    """Number the ratings and chemistries of the rows."""
    table = cells.discharges.reset_index(drop=True)
    return table.groupby(["nominal_ah", chemistry_families(table["chemistry"])], dropna=False).ngroup()


def _temperature_faults(cells: Cells, answers: Sequence[Answers]) -> "np.typing.NDArray[np.object_]":
    """Say of each row why its temperature is not a rated one. A model from the heat sets its type's upper end."""
    lowest_c, highest_c = RATED_TEMPERATURE_C
    upper_c = np.full(len(cells), highest_c)
    for one in answers:
        trained_c = one.tests.ranges(one.model.domain_).get("temperature_c", RATED_TEMPERATURE_C)
        if trained_c[0] > highest_c:
            upper_c[one.is_of_type] = np.maximum(upper_c[one.is_of_type], trained_c[1])
    temperature_c = cells.values("temperature_c")
    is_outside = (temperature_c < lowest_c - SENSOR_ALLOWANCE_C) | (temperature_c > upper_c + SENSOR_ALLOWANCE_C)
    faults = np.full(len(cells), "", object)
    faults[is_outside] = [f"it was tested outside the rated {lowest_c:.0f} to {c:.0f} °C" for c in upper_c[is_outside]]
    return faults


def _is_fair(cells: Cells, answers: Sequence[Answers], is_asked: Mask) -> Mask:
    """Tell which complete discharges began and ran as a test of the rated capacity must.

    A model of discharges from full knows how its type starts. Other cells are compared with the rest of their type.
    """
    is_judged = np.zeros(len(cells), bool)
    is_fair = np.zeros(len(cells), bool)
    for one in answers if is_asked.any() else []:
        if one.is_from_full:
            is_judged |= one.is_of_type
            is_fair |= one.is_of_type & one.tests.is_fair_full_test(one.model.domain_)
    if not (is_asked & ~is_judged).any():
        return is_fair

    curves = cells.curves
    nominal_ah = cells.values("nominal_ah")
    is_too_fast = curves.mean(curves.current_a) > _FASTEST_C_RATE * nominal_ah * np.fmax(
        cells.values("discharge_c_rate"), 1
    )
    start_v = pd.Series(curves.voltage_at(nominal_ah[:, None] / 100)[:, 0])
    starts_low = (start_v < start_v.groupby(_types_of(cells)).transform("quantile", 0.75) - _LOW_START_V).to_numpy()
    is_charged = cells.discharges["from_full"].to_numpy(bool, na_value=False)
    return np.where(is_judged, is_fair, ~is_too_fast & (is_charged | ~starts_low))
