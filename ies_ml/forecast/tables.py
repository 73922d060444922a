"""From issues to the rows of `forecast.csv`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.errors import InputError
from ies_ml.forecast.history import History
from ies_ml.forecast.scores import Predicted, level_name
from ies_ml.forecast.timing import Rows, Timing
from ies_ml.inputs.case.units import states_unit

_FARTHEST = pd.Timedelta(days=366)


def own_rows(history: History, ids: Sequence[str], timing: Timing, issued: pd.DatetimeIndex) -> tuple[History, Rows]:
    """The rows of the named series, and the history with blank steps added to reach them."""
    span = f"{history.label} runs from {history.times[0]} to {history.times[-1]}"
    if len(issued) == 0:
        raise InputError(f"No forecast starts on those days. {span}. Check --from and --to.")
    if timing.starts(issued)[0] < history.times[0] or issued[-1] > history.times[-1] + _FARTHEST:
        raise InputError(f"{span}, too far from the forecast asked for. Check the dates.")
    history = history.reaching(timing.ends(issued)[-1])
    rows = timing.rows(history, issued)
    if len(rows.time) == 0:
        raise InputError(f"No step of {history.step} starts within {timing.horizon} of {issued[0]}. Give another time.")
    return history, rows.where(np.isin(history.ids, ids)[rows.series])


def forecast_table(
    history: History, issued: pd.DatetimeIndex, rows: Rows, predicted: Predicted, levels: Floats
) -> pd.DataFrame:
    columns = {
        "id": np.array(history.ids, object)[rows.series],
        "issued": issued[rows.issue],
        "time": history.times[rows.time],
        **dict(zip(map(level_name, levels), predicted.quantiles.T, strict=True)),
        "measured": history.target[rows.series, rows.time],
    }
    if history.ids != (history.header,) and states_unit(history.header):  # or a case could not tell kW from MW
        columns["target"] = history.header
    return pd.DataFrame(columns)
