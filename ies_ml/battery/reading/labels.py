"""The labels of each cell: those of a `capacity` table, or else its complete discharges from full."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ies_ml.arrays import Mask
from ies_ml.battery.cells import Cells
from ies_ml.battery.curves import Curves
from ies_ml.battery.cyclers.columns import CELL_ID
from ies_ml.battery.doubts import HIGHEST_SOH_PCT, LOWEST_SOH_PCT
from ies_ml.battery.full_tests import MOST_DAYS_APART
from ies_ml.battery.openings import PARTIAL_COLUMN, seems_partial
from ies_ml.battery.plausibility import DOUBTFUL_PCT, IMPLAUSIBLE, is_in_doubt, is_whole
from ies_ml.battery.reading.tidy import ANY_CYCLE, CAPACITY, TEST_DATE, Source, wall_dates
from ies_ml.errors import listed
from ies_ml.inputs.names import plain_name
from ies_ml.inputs.notes import within
from ies_ml.inputs.options import ReadOptions
from ies_ml.messages import Note

_LABEL_COLUMNS = (CELL_ID, ANY_CYCLE, CAPACITY, TEST_DATE)
HIGHEST_LABEL_PCT = 150
_SAME_CAPACITY_PCT = 2


def spelt_as(ids: "pd.Series[str]", rows: pd.DataFrame) -> pd.DataFrame:
    """Spell a table's cells as the curves do, since `7.0` stays so in one column and is `7` in another."""
    ours = set(ids.unique())
    theirs = set(rows["cell_id"].unique())
    unmatched = {plain_name(name): name for name in ours - theirs}
    respelt = {name: unmatched.get(plain_name(name), name) for name in theirs - ours}
    return rows.assign(cell_id=[respelt.get(name, name) for name in rows["cell_id"]])


def rows_of_labels(source: Source, options: ReadOptions) -> Cells:
    """Give each row of a `capacity` table an empty curve, for a lot that has had nothing but full tests."""
    frame = source.read(_LABEL_COLUMNS, options).frame
    rows = frame.reindex(columns=["cell_id", "cycle"]).fillna({"cycle": 1}).drop_duplicates()
    rows = rows.sort_values(["cell_id", "cycle"], ignore_index=True).astype({"cell_id": "str", "cycle": "int64"})
    unknown = dict.fromkeys(["temperature_c", "rest_v"], np.nan)
    rows = rows.assign(**unknown, from_full=None, doubt="", source_file=source.file_name, test_date=None)
    return Cells(rows.astype({"from_full": "boolean", "test_date": "datetime64[s]"}), Curves.empty(len(rows)))


def with_listed_labels(cells: Cells, source: Source, options: ReadOptions) -> Cells:
    """Label the rows from a `capacity` table, and keep its capacities that match none.

    A cell that has no row in the table is labelled by its own full tests.
    """
    labels, notes = _read_labels(cells, source, options)
    table = cells.discharges
    key = ["cell_id", "cycle"]
    of_cycles = labels.dropna(subset="cycle").astype({"cycle": "int64"})
    matched = table[key].merge(of_cycles.reset_index(names="label"), how="left", on=key)
    # Of several discharges in one cycle, the label belongs to the largest.
    matched = matched.mask(table.sort_values("delivered_ah", kind="stable").duplicated(key, keep="last"), axis="index")

    matched["test_date"] = matched["test_date"].fillna(table["test_date"])

    of_cells = labels[labels["cycle"].isna()].reset_index(names="label").set_index("cell_id")
    of_cell = of_cells.reindex(table["cell_id"]).reset_index(drop=True)
    is_far = (of_cell["test_date"] - table["test_date"]).abs() > pd.Timedelta(days=MOST_DAYS_APART)
    is_shared = matched["capacity_ah"].isna() & of_cell["capacity_ah"].notna() & ~is_far
    matched.loc[is_shared, ["label", "capacity_ah", "test_date"]] = of_cell[is_shared]
    n_cycles = table[is_shared].groupby("cell_id")["cycle"].nunique()
    if (n_cycles > 1).any():
        names = listed(n_cycles.index[n_cycles > 1])
        notes.append(f"A capacity without a cycle labels every test of its cell, and these have several: {names}.")

    capacity_ah = matched["capacity_ah"]
    is_listed = table["cell_id"].isin(labels["cell_id"])
    own_pct = _of_full_tests(cells).mask(is_listed | is_in_doubt(cells))
    if own_pct.count():
        names = listed(table["cell_id"][own_pct.notna()].unique())
        notes.append(f"Cells that have no row here, whose complete discharges from full are their labels: {names}.")
    if n_unlabelled := (capacity_ah.isna() & own_pct.isna()).sum():
        notes.append(f"Tests that have no capacity here, and so no label: {n_unlabelled}.")
    unused = labels[labels["capacity_ah"].notna() & ~labels.index.isin(matched["label"])]
    if len(unused):
        notes.append(f"Rows that match no curve's cell and cycle: {len(unused)}.")
    # A listed capacity that a discharge gave is evidence that it began full.
    is_confirmed = 100 * (capacity_ah - table["delivered_ah"]).abs() / table["nominal_ah"] <= _SAME_CAPACITY_PCT
    table = table.assign(
        _is_label_listed=is_listed,
        _label_file=table["source_file"].mask(is_listed, source.file_name),
        _label_date=matched["test_date"].where(is_listed, table["test_date"]),
        **{PARTIAL_COLUMN: seems_partial(cells) & ~is_confirmed},
    )
    cells = replace(cells, discharges=table, _other_labels=_as_soh(unused, table, source))
    cells = _noting_partial(noting(cells, source, notes), ~is_listed.to_numpy())
    cells = _with_labels(cells, 100 * capacity_ah / table["nominal_ah"])
    listed_pct = cells.discharges["soh_pct"]
    cells = _with_labels(cells, own_pct)
    return replace(cells, discharges=table.assign(soh_pct=listed_pct.fillna(cells.discharges["soh_pct"])))


def _read_labels(cells: Cells, source: Source, options: ReadOptions) -> tuple[pd.DataFrame, list[str]]:
    """Return `cell_id`, `cycle` or NaN, `capacity_ah` and `test_date`, and notes."""
    table = source.read(_LABEL_COLUMNS, options)
    rows = spelt_as(cells.discharges["cell_id"], table.frame).reindex(columns=["cell_id", "cycle", "capacity_ah"])
    is_twice = rows.duplicated(["cell_id", "cycle"]) & ~rows.duplicated()
    if "cycle" in table.frame:
        table.refuse(is_twice, "cycle", "is listed twice for this cell. Keep one row.")
    table.refuse(is_twice, "cell_id", "is listed twice. Keep one row, or add a cycle column.")
    table.refuse(rows["capacity_ah"] < 0, "capacity_ah", "is negative. Give the capacity as a positive number.")
    dates = wall_dates(table.frame["test_date"]) if "test_date" in table.frame else None
    rows = rows.assign(test_date=dates).astype({"cell_id": "str", "cycle": "float64", "test_date": "datetime64[s]"})
    return rows.drop_duplicates(["cell_id", "cycle"], ignore_index=True), list(table.notes)


def _as_soh(labels: pd.DataFrame, table: pd.DataFrame, source: Source) -> pd.DataFrame | None:
    """Put capacities in percent of their cells' ratings. Those that cannot be true, or have no cell, are left out."""
    ratings_ah = table.groupby("cell_id")["nominal_ah"].first().reindex(labels["cell_id"]).to_numpy()
    labels = labels.assign(soh_pct=100 * labels["capacity_ah"] / ratings_ah, source_file=source.file_name)
    labels = labels[labels["soh_pct"].between(LOWEST_SOH_PCT, HIGHEST_SOH_PCT)]
    return labels.drop(columns="capacity_ah").reset_index(drop=True) if len(labels) else None


def with_integrated_labels(cells: Cells) -> Cells:
    table = cells.discharges
    cells = _with_labels(_noting_partial(cells, np.ones(len(cells), bool)), _of_full_tests(cells))
    soh_pct = cells.discharges["soh_pct"].mask(is_in_doubt(cells))
    note = f"With no capacity table, complete discharges from full are the labels: {soh_pct.count()} of {len(table)}."
    table = table.assign(
        soh_pct=soh_pct, _is_label_listed=False, _label_file=table["source_file"], _label_date=table["test_date"]
    )
    return replace(cells, discharges=table, notes=(*cells.notes, note))


def _of_full_tests(cells: Cells) -> "pd.Series[float]":
    table = cells.discharges
    return (100 * table["delivered_ah"] / table["nominal_ah"]).where(is_whole(cells))


def _noting_partial(cells: Cells, is_unlisted: Mask) -> Cells:
    """Name the discharges that would have been labels but for their opening."""
    rows = cells.discharges[seems_partial(cells) & is_unlisted]
    if rows.empty:
        return cells
    names = listed(map("{} cycle {}".format, rows["cell_id"], rows["cycle"]), 3)
    note = (
        f"Discharges that reach the cut-off but do not open as a full cell's, and so are no labels: {names}. "
        "If one began full, list its capacity in the capacity table."
    )
    return replace(cells, notes=(*cells.notes, note))


def _with_labels(cells: Cells, soh_pct: "pd.Series[float]") -> Cells:
    """Add labels, but none if most are too high: the rating is then wrong for the others as well."""
    if soh_pct.count() == 0 or soh_pct.median() <= HIGHEST_SOH_PCT:
        return replace(cells, discharges=cells.discharges.assign(soh_pct=soh_pct))
    note = Note(f"No label was kept, since their median is {soh_pct.median():.4g} % of the rating.", IMPLAUSIBLE)
    return replace(cells, discharges=cells.discharges.assign(soh_pct=np.nan), notes=(*cells.notes, note))


def with_checked_labels(cells: Cells) -> Cells:
    """Drop the labels that cannot be true, and note those in doubt."""
    table = cells.discharges
    soh_pct = table["soh_pct"]
    delivered_pct = (100 * table["delivered_ah"] / table["nominal_ah"]).mask(is_in_doubt(cells))
    is_impossible = (soh_pct > HIGHEST_LABEL_PCT) | (soh_pct < delivered_pct / 2)
    is_doubtful = is_whole(cells) & ~is_impossible & ((soh_pct - delivered_pct).abs() > DOUBTFUL_PCT)

    def names(rows: pd.DataFrame) -> str:
        return listed(map("{} cycle {} ({:.4g} %)".format, rows["cell_id"], rows["cycle"], rows["soh_pct"]), 3)

    notes = list(cells.notes)
    if is_impossible.any():
        cause = f"over {HIGHEST_LABEL_PCT} % or under half of what the curve gave"
        notes.append(Note(f"Labels dropped, as {cause}: {names(table[is_impossible])}.", IMPLAUSIBLE))
    if is_doubtful.any():
        notes.append(
            f"Labels over {DOUBTFUL_PCT} points from their own complete discharge: {names(table[is_doubtful])}."
        )
    return replace(cells, discharges=table.assign(soh_pct=soh_pct.mask(is_impossible)), notes=tuple(notes))


def noting(cells: Cells, source: Source, notes: Sequence[str]) -> Cells:
    named = within(source.name, notes)
    return replace(cells, notes=(*cells.notes, *named), sources=(*cells.sources, *source.files))
