"""The full tests of some cells, and the short tests that lie near enough to one to share its result."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ies_ml.battery.cells import Cells, has_listed_label

MOST_DAYS_APART = 60
_COLUMNS = ["cell_id", "cycle", "soh_pct", "test_date", "_is_label_listed"]


def with_nearby_labels(cells: Cells) -> Cells:
    """Give each row without a label that of the nearest full test of its cell, in its own cycle or the next to it.

    Tests whose dates are over `MOST_DAYS_APART` apart are not near. The column `_is_label_nearby` marks such labels,
    which are never passed on.
    """
    table = cells.discharges
    is_borrowed = table.get("_is_label_nearby", pd.Series(False, table.index)).to_numpy(bool, na_value=False)
    rows = table.reindex(columns=_COLUMNS).assign(_is_label_listed=has_listed_label(cells), row=np.arange(len(table)))
    rows = rows.astype({"cycle": "float64", "test_date": "datetime64[s]"})
    is_unlabelled = rows["soh_pct"].isna().to_numpy()
    if not is_unlabelled.any():
        return cells
    full_tests = rows.loc[~is_unlabelled & ~is_borrowed, _COLUMNS]
    if cells._other_labels is not None:
        full_tests = pd.concat([full_tests, cells._other_labels.assign(_is_label_listed=True)[_COLUMNS]])

    wanting = rows.loc[is_unlabelled, ["cell_id", "cycle", "test_date", "row"]]
    # Between two full tests that are as near, the later one wins: a short test is made to foretell a full one.
    neighbours = pd.concat([wanting.assign(cycle=wanting["cycle"] + step, step=abs(step)) for step in (0, 1, -1)])
    pairs = neighbours.merge(full_tests, on=["cell_id", "cycle"], suffixes=("", "_full"))
    pairs["days"] = (pairs["test_date"] - pairs["test_date_full"]).abs().dt.days
    pairs = pairs[~(pairs["days"] > MOST_DAYS_APART)]
    nearest = pairs.sort_values(["step", "days"], kind="stable").drop_duplicates("row")

    soh_pct = cells.values("soh_pct").copy()
    is_listed = has_listed_label(cells).copy()
    soh_pct[nearest["row"]] = nearest["soh_pct"]
    is_listed[nearest["row"]] = nearest["_is_label_listed"]
    is_nearby = is_borrowed | (is_unlabelled & ~np.isnan(soh_pct))
    return replace(
        cells, discharges=table.assign(soh_pct=soh_pct, _is_label_listed=is_listed, _is_label_nearby=is_nearby)
    )
