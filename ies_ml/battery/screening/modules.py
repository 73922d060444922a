"""Building modules from graded cells: equal groups with the least spread inside each."""

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from ies_ml.arrays import Floats, Ints

USABLE_GRADES = ("reuse", "second_life")
# A module gives only what its weakest group holds, so 1 % of capacity counts as much as 5 % of resistance.
_RESISTANCE_WEIGHT = 0.2

LEFT_OVER = -1
_BLOCK_POINTS = 128  # swaps are sought among this many neighbours, which keeps the time linear
_RANDOM_STARTS = 20


def place_cells(graded: pd.DataFrame, series: int, parallel: int) -> pd.DataFrame:
    """Return each cell's `module` and `series_position`, from 1, or NA. Grades, ratings and chemistries never mix.

    Nor do the values of a column `pool`, if there is one. An unknown resistance counts as the usual one.
    """
    places = np.zeros((len(graded), 2), np.int64)
    usable = graded.reset_index(drop=True).loc[lambda table: table["grade"].isin(USABLE_GRADES)]
    # The search depends on the order of its points, which the order and the names of the cells must not decide.
    usable = usable.sort_values(["capacity_ah", "resistance_ohm"], ascending=False, kind="stable")
    keys = [key for key in ("grade", "nominal_ah", "chemistry", "pool") if key in usable]
    for _, pool in usable.groupby(keys, dropna=False):
        ohms = pool["resistance_ohm"]
        values = np.column_stack([pool["capacity_ah"], ohms.fillna(ohms.mean()).fillna(0)])
        usual = np.abs(values).mean(axis=0)
        relative = values / np.where(usual > 0, usual, 1)
        labels = match(relative * [1, _RESISTANCE_WEIGHT], series * parallel)
        n_left_over = (labels == LEFT_OVER).sum()
        by_module = np.argsort(labels, kind="stable")[n_left_over:].reshape(-1, series * parallel)
        largest_first = np.argsort(-values[by_module, 0].sum(axis=1))
        for number, rows in enumerate(by_module[largest_first], start=places[:, 0].max() + 1):
            places[pool.index[rows], 0] = number
            places[pool.index[rows], 1] = _balance(values[rows, 0], series) + 1
    return pd.DataFrame(places, graded.index, ["module", "series_position"], dtype="Int64").mask(places == 0)


def describe_modules(placed: pd.DataFrame) -> pd.DataFrame:
    """Return a row per module.

    Its capacity is its weakest parallel group's, and a spread is the range over the mean.
    """
    modules = placed.groupby("module")
    table = pd.DataFrame(
        {
            "grade": modules["grade"].first(),
            "capacity_ah": placed.groupby(["module", "series_position"])["capacity_ah"].sum().groupby("module").min(),
        }
    )
    for name, column in (("capacity_spread_pct", "capacity_ah"), ("resistance_spread_pct", "resistance_ohm")):
        table[name] = 100 * (modules[column].max() - modules[column].min()) / modules[column].mean()
    in_order = placed.sort_values(
        ["series_position", "capacity_ah", "resistance_ohm"], ascending=[True, False, False], kind="stable"
    )
    table["cells"] = in_order.groupby("module")["cell_id"].agg(list)
    return table.reset_index()


def _balance(capacity_ah: Floats, series: int) -> Ints:
    """Deal the cells out, largest first, each round's largest going to the parallel group that holds least."""
    positions = np.empty(len(capacity_ah), np.int64)
    totals = np.zeros(series)
    for hand in np.argsort(-capacity_ah, kind="stable").reshape(-1, series):
        positions[hand] = np.argsort(totals, kind="stable")
        totals[positions[hand]] += capacity_ah[hand]
    return positions


def match(points: Floats, size: int) -> Ints:
    """Return a group number for each point, or `LEFT_OVER`: as many groups of `size` as there is room for.

    It seeks the least sum of squared distances from the groups' centres. That problem is NP-hard, so this is a local
    search: no swap of two points in a block improves the result.
    """
    labels = np.full(len(points), LEFT_OVER)
    n_spare = len(points) % size
    if len(points) < size:
        return labels
    if len(points) <= max(_BLOCK_POINTS, 2 * size):
        rng = np.random.default_rng(0)
        orders = [np.concatenate(_halve(points, np.arange(len(points)), size, size))]
        orders += [rng.permutation(len(points)) for _ in range(_RANDOM_STARTS if len(points) <= _BLOCK_POINTS else 0)]
        return min((_improve(points, order, size) for order in orders), key=lambda found: spread(points, found))

    loneliness = np.ravel(KDTree(points).query(points, k=[max(size, 2)])[0])
    kept = np.argsort(loneliness, kind="stable")[: len(points) - n_spare]
    n_groups = 0
    for block in _halve(points, kept, size, max(_BLOCK_POINTS, 2 * size)):
        order = np.concatenate(_halve(points[block], np.arange(len(block)), size, size))
        labels[block] = n_groups + _improve(points[block], order, size)
        n_groups += len(block) // size
    return labels


def spread(points: Floats, labels: Ints) -> float:
    """Return the sum of squared distances from the groups' centres."""
    groups = [points[labels == label] for label in range(labels.max() + 1)]
    return float(sum(((group - group.mean(axis=0)) ** 2).sum() for group in groups))


def _halve(points: Floats, rows: Ints, size: int, largest: int) -> list[Ints]:
    """Cut across the widest direction, at a multiple of `size`, until no part is over `largest`."""
    if len(rows) <= largest:
        return [rows]
    rows = rows[np.argsort(points[rows, np.argmax(points[rows].var(axis=0))], kind="stable")]
    cut = size * max(len(rows) // size // 2, 1)
    return _halve(points, rows[:cut], size, largest) + _halve(points, rows[cut:], size, largest)


def _improve(points: Floats, order: Ints, size: int) -> Ints:
    """Fill the groups in `order`, then make the best swap until none helps."""
    n_groups = len(points) // size
    labels = np.empty(len(points), np.int64)
    labels[order] = np.arange(len(points)) // size
    apart = ((points[:, None] - points) ** 2).sum(axis=2)
    while True:
        members = labels == np.arange(n_groups + 1)[:, None]
        # A group's spread is the sum of its pairs' squared distances over its size. The spare points cost nothing.
        to_group = members @ apart
        own = to_group[labels, np.arange(len(points))]
        replacing = (to_group[labels] - apart - own[:, None]) * (labels < n_groups)[:, None]
        change = np.where(labels[:, None] == labels, 0, replacing + replacing.T)
        first, second = np.unravel_index(np.argmin(change), change.shape)
        if change[first, second] >= -1e-9 * apart.max():
            return np.where(labels < n_groups, labels, LEFT_OVER)
        labels[[first, second]] = labels[[second, first]]
