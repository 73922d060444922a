"""The measured capacities of a lot, and whether each can be graded on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ies_ml.arrays import Mask
from ies_ml.battery.cells import Cells, has_listed_label, origins_of
from ies_ml.battery.doubts import HIGHEST_SOH_PCT, LOWEST_SOH_PCT
from ies_ml.battery.health.kinds.kind import RATED_TEMPERATURE_C, SENSOR_ALLOWANCE_C
from ies_ml.battery.openings import c_rates, seems_partial, starts_below
from ies_ml.battery.plausibility import DOUBTFUL_PCT, has_no_cells_voltage, is_in_doubt, is_whole, may_be_whole
from ies_ml.battery.screening.answers import Answers

_FASTEST_C_RATE = 1.2  # 1C, and a margin
_SHORT_OF_INTERVAL_PCT = 3
_UNFAIR = "its full test ran too fast, or did not start from full"


def measurements(cells: Cells, answers: Sequence[Answers]) -> pd.DataFrame:
    """List every capacity that was measured, each cell's in order of time.

    Returns:
        `cell_id`, `cycle`, `soh_pct`, `source_file`, `test_date`, and

        - `row`: the row of the lot that it labels, or NaN
        - `is_listed`, and `is_own_curve` if that row is the full test itself
        - `fault`: why it gives no grade, or an empty text
        - `is_partial` if the cause is a start from less than full, and `is_unrated` if it is the temperature
    """
    table = cells.discharges.reset_index(drop=True)
    label_pct = cells.values("soh_pct")
    delivered_pct = 100 * cells.values("delivered_ah") / cells.values("nominal_ah")
    is_listed = has_listed_label(cells)
    is_own_curve = np.where(is_listed, is_whole(cells), may_be_whole(cells)) & ~is_in_doubt(cells)
    is_from_log = is_own_curve & ~is_listed
    began_full = _began_full(cells, answers)
    is_fair = _judged_by_models(began_full & _is_slow_enough(cells), answers, is_from_log)
    soh_pct = np.where(np.isnan(label_pct) & is_own_curve, delivered_pct, label_pct)

    # A capacity that is listed beside a short test was measured in another, whose conditions are unknown.
    temperature_faults = np.where(is_own_curve, _temperature_faults(cells, answers), "")
    faults = {
        "no cell of its rating has such a capacity": (soh_pct > HIGHEST_SOH_PCT) | (soh_pct < LOWEST_SOH_PCT),
        "its listed capacity is far from its own full discharge": is_own_curve
        & (np.abs(soh_pct - delivered_pct) > DOUBTFUL_PCT),
        "its full test has the voltage of no single cell": is_from_log & has_no_cells_voltage(cells),
        _UNFAIR: is_from_log & ~is_fair,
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
        is_partial=is_from_log & ~is_fair & ~began_full,
        is_unrated=(fault != "") & (fault == temperature_faults),
    )[~np.isnan(soh_pct)]
    if cells._other_labels is None:
        return found
    others = cells._other_labels[cells._other_labels["cell_id"].isin(table["cell_id"])]
    others = others.assign(row=np.nan, is_listed=True, is_own_curve=False, fault="", is_partial=False, is_unrated=False)
    found = pd.concat([found, others], ignore_index=True)
    has_dates = found["test_date"].notna().groupby(found["cell_id"]).transform("all")
    ordered = found.assign(order=found["test_date"].where(has_dates)).sort_values(["order", "cycle"], kind="stable")
    return ordered.drop(columns="order")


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


def _began_full(cells: Cells, answers: Sequence[Answers]) -> Mask:
    """Tell which complete discharges began full, by the log or else by their opening.

    A model of stretches says that discharges start anywhere, so it must not speak against an opening.
    """
    is_open = may_be_whole(cells) & cells.discharges["from_full"].isna().to_numpy()
    began_full = ~seems_partial(cells)
    for one in answers if is_open.any() else []:
        if one.test == "discharge" and not one.is_from_full:
            began_full &= ~(is_open & one.is_of_type & _is_short_of_model(cells, one))
    return began_full


def _is_short_of_model(cells: Cells, one: Answers) -> Mask:
    """Tell which discharges start well below a model's highest, or gave clearly less than it estimates from them.

    A model reads a cell too high that is weaker than any it saw, so such a cell counts as the weakest that it saw.
    """
    trained = one.model.about_["training_range"]
    low_pct = one.table[one.table["status"] == "ok"].groupby("row")["low_pct"].last().reindex(range(len(cells)))
    delivered_pct = 100 * cells.values("delivered_ah") / cells.values("nominal_ah")
    gave_less = np.maximum(delivered_pct, trained["soh_pct"][0]) < low_pct.to_numpy() - _SHORT_OF_INTERVAL_PCT
    is_faster = c_rates(cells) > _FASTEST_C_RATE * trained["c_rate"][0]
    return np.asarray(gave_less | (starts_below(cells, trained["start_v"][1]) & ~is_faster))


def _is_slow_enough(cells: Cells) -> Mask:
    return np.asarray(~(c_rates(cells) > _FASTEST_C_RATE * np.fmax(cells.values("discharge_c_rate"), 1)))


def _judged_by_models(is_fair: Mask, answers: Sequence[Answers], is_asked: Mask) -> Mask:
    """Let the models of discharges from full say instead which full tests of their types began and ran as they must."""
    is_judged = np.zeros(len(is_fair), bool)
    is_accepted = np.zeros(len(is_fair), bool)
    for one in answers if is_asked.any() else []:
        if one.is_from_full:
            is_judged |= one.is_of_type
            is_accepted |= one.is_of_type & one.tests.is_fair_full_test(one.model.domain_)
    return np.where(is_judged, is_accepted, is_fair)
