"""A health model's reading of a pack's steady charges, as those of its mean cell."""

import numpy as np
import pandas as pd

from ies_ml.battery.cells import Cells
from ies_ml.battery.health.estimator import MODEL_SOURCE, SOHEstimator, cautions_for
from ies_ml.battery.packs.log import PackLog
from ies_ml.battery.packs.periods import Run, stretches
from ies_ml.errors import InputError, check_type
from ies_ml.inputs.options import ReadOptions
from ies_ml.messages import argument

COLUMNS = ("model_soh_pct", "model_low_pct", "model_high_pct", "model_status", "model_reason")
_STEADY_SHARE = 0.07  # of the current
_MOST_ROWS = 2000  # of a charge
_FEWEST_ROWS = 10


def check_model(model: SOHEstimator) -> None:
    """Refuse a model of a test that a pack in service never has."""
    check_type(model, SOHEstimator, MODEL_SOURCE)
    model._require_fitted()
    if model.recipe_.test != "charge":
        raise InputError(
            f"{argument('model')} reads a {model.recipe_.test}, and only a pack's charges are steady. "
            f"Give one that was trained with {argument('test', 'charge')}."
        )


def read_by_model(
    model: SOHEstimator, log: PackLog, charges: list[Run], parallel: int, offset_a: float
) -> tuple[pd.DataFrame, list[str]]:
    """Return a row of `COLUMNS` for each charge, and the model's cautions."""
    if log.mean_v is None:
        raise InputError(
            f"{log.label}: a model needs the mean cell's voltage. Give {argument('series')} with the pack's."
        )
    table = pd.DataFrame(np.nan, range(len(charges)), list(COLUMNS[:3]))
    table = table.assign(model_status="too_short", model_reason="it has no steady stretch")
    window_ah = model.recipe_.window_pct / 100 * log.nominal_ah
    curves = []
    for number, run in enumerate(charges):
        rows = _steady_rows(log, run, window_ah)
        rows = rows[~np.isnan(log.mean_v[rows])]
        if len(rows) >= _FEWEST_ROWS:
            rows = rows[:: len(rows) // _MOST_ROWS + 1]
            curve = {
                "cell_id": str(number),
                "cycle": 1,
                "time_s": log.time_s[rows] - log.time_s[rows[0]],
                "current_a": (log.current_a[rows].astype(float) - offset_a) / parallel,
                "voltage_v": log.mean_v[rows].astype(float),
                **({} if log.temperature_c is None else {"temperature_c": log.temperature_c[rows].astype(float)}),
            }
            curves.append(pd.DataFrame(curve))
    if not curves:
        return table, []

    cells = Cells.from_frames(pd.concat(curves), nominal_ah=log.nominal_ah / parallel, options=ReadOptions())
    estimates = model.estimate(cells).sort_values("soh_pct", na_position="last").drop_duplicates("cell_id")
    estimates = estimates.set_index(estimates["cell_id"].astype(int)).add_prefix("model_")
    table.loc[estimates.index, list(COLUMNS)] = estimates[list(COLUMNS)]
    return table, cautions_for(model, cells)


def parallel_hints(model: SOHEstimator, nominal_ah: float, parallel: int) -> list[str]:
    """Name the option that would make the pack's groups the size of the model's cells, if they are not."""
    lowest_ah, highest_ah = model.about_["training_range"]["nominal_ah"]
    count = round(2 * nominal_ah / (lowest_ah + highest_ah))
    if 0.99 * lowest_ah <= nominal_ah / parallel <= 1.01 * highest_ah or count in (0, parallel):
        return []
    return [f"If each group of the pack is {count} such cells, give {argument('parallel', count)}."]


def _steady_rows(log: PackLog, run: Run, window_ah: float) -> np.typing.NDArray[np.int64]:
    """Return a charge's longest stretch at one current. If that is shorter than the model's window, return its longest
    unbroken one, which a model that has not seen stepped charges refuses.
    """
    current_a = log.current_a[run.rows]
    is_logged = ~log.is_gap[run.first : run.last]
    levels_a = np.unique(np.quantile(current_a, np.linspace(0.1, 0.9, 9)))
    steady = [np.abs(current_a - level_a) <= _STEADY_SHARE * level_a for level_a in levels_a]
    for candidates in (steady, [current_a > log.quiet_a]):
        pieces = np.concatenate([stretches(is_on[1:] & is_on[:-1] & is_logged) for is_on in candidates])
        pieces = run.first + pieces + np.array([0, 1])
        taken_ah = np.diff(log.charge_ah[pieces]).ravel()
        if len(pieces) and taken_ah.max() >= window_ah:
            break
    if len(pieces) == 0:
        return np.zeros(0, np.int64)
    first, last = pieces[np.argmax(taken_ah)]
    return np.arange(first, last + 1)
