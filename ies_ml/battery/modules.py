"""Building modules from graded cells."""

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints
from ies_ml.battery.matching import LEFT_OVER, match

USABLE_GRADES = ("reuse", "second_life")
# A module gives only what its weakest group holds, so 1 % of capacity counts as much as 5 % of resistance.
_RESISTANCE_WEIGHT = 0.2


def place_cells(graded: pd.DataFrame, series: int, parallel: int) -> pd.DataFrame:
    """Each cell's `module` and `series_position`, from 1, or NA. Grades, ratings and chemistries never mix."""
    places = np.zeros((len(graded), 2), np.int64)
    usable = graded.reset_index(drop=True).loc[lambda table: table["grade"].isin(USABLE_GRADES)]
    for _, pool in usable.groupby(["grade", "nominal_ah", "chemistry"], dropna=False):
        values = pool[["capacity_ah", "resistance_ohm"]].to_numpy()
        labels = match(values / np.maximum(values.mean(axis=0), 1e-12) * [1, _RESISTANCE_WEIGHT], series * parallel)
        by_module = np.argsort(labels, kind="stable")[(labels == LEFT_OVER).sum() :].reshape(-1, series * parallel)
        first_number = places[:, 0].max() + 1
        for number, rows in enumerate(by_module[np.argsort(-values[by_module, 0].sum(axis=1))], first_number):
            places[pool.index[rows]] = np.c_[np.full(len(rows), number), _balance(values[rows, 0], series) + 1]
    return pd.DataFrame(places, graded.index, ["module", "series_position"], dtype="Int64").mask(places == 0)


def describe_modules(placed: pd.DataFrame) -> pd.DataFrame:
    """A row per module. Its capacity is its weakest parallel group's, and a spread is the range over the mean."""
    modules = placed.groupby("module")
    table = pd.DataFrame(
        {
            "grade": modules["grade"].first(),
            "capacity_ah": placed.groupby(["module", "series_position"])["capacity_ah"].sum().groupby("module").min(),
        }
    )
    for name, column in (("capacity_spread_pct", "capacity_ah"), ("resistance_spread_pct", "resistance_ohm")):
        table[name] = 100 * (modules[column].max() - modules[column].min()) / modules[column].mean()
    table["cells"] = placed.sort_values("series_position", kind="stable").groupby("module")["cell_id"].agg(list)
    return table.reset_index()


def _balance(capacity_ah: Floats, series: int) -> Ints:
    """Deal the cells out, largest first, each round's largest going to the parallel group that holds least."""
    positions, totals = np.empty(len(capacity_ah), np.int64), np.zeros(series)
    for hand in np.argsort(-capacity_ah, kind="stable").reshape(-1, series):
        positions[hand] = np.argsort(totals, kind="stable")
        totals[positions[hand]] += capacity_ah[hand]
    return positions
