"""Reading `Histories` from a table of capacities or estimates, or from whatever `read_cells` reads."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import cast

import numpy as np
import pandas as pd

from ies_ml.battery.cells import Cells, chemistry_families
from ies_ml.battery.curves import Curves
from ies_ml.battery.cyclers.columns import LOG_COLUMNS
from ies_ml.battery.doubts import HIGHEST_SOH_PCT, LOWEST_SOH_PCT
from ies_ml.battery.life.histories import AGES, AgeName, Histories, History
from ies_ml.battery.life.tables import (
    AGE_COLUMNS,
    AGE_NAMES,
    CELL_COLUMNS,
    CONDITIONS,
    INLINE,
    TEST_COLUMNS,
    find_tables,
    from_logs,
    from_tables,
    read_details,
    read_logs,
)
from ies_ml.battery.plausibility import is_whole
from ies_ml.battery.reading.folder import RATING
from ies_ml.battery.reading.labels import HIGHEST_LABEL_PCT, spelt_as
from ies_ml.battery.reading.tidy import CURVE_COLUMNS, Source
from ies_ml.errors import InputError, check_positive, listed
from ies_ml.inputs.clock.time_of_day import DAY_S
from ies_ml.inputs.headers import check_names
from ies_ml.inputs.notes import Code, coded
from ies_ml.inputs.options import ReadOptions, header_option
from ies_ml.inputs.simulated import is_simulated
from ies_ml.inputs.sources import table_named
from ies_ml.messages import argument

_LOWEST_TYPICAL_PCT = 20


def read_histories(
    data: str | Path | pd.DataFrame,
    cells: str | Path | pd.DataFrame | None = None,
    *,
    nominal_ah: float | None = None,
    age: str | None = None,
    used: bool = False,
    options: ReadOptions | None = None,
) -> Histories:
    """Read cells' health against their age, with their conditions and any discharge curves.

    Args:
        data: A battery data folder, which needs no curves; cycler exports, or their summaries with a row for each
            cycle; the result folder of `estimate`; or one table, as a file or a DataFrame. A table has `cell_id`,
            `capacity_ah` or `soh_pct`, and an age: `cycle`, `efc`, `throughput_ah`, `age_days` or `test_date`.
        cells: A row for each cell, in place of the folder's `cells` table: `cell_id`, `nominal_capacity_ah`,
            `chemistry`, and the conditions of ageing. No other column is read.
        nominal_ah: The rated capacity of every cell in Ah. It overrides `cells`.
        age: What to count age in: `cycles`, `throughput` or `days`. By default it is the first that the data has.
        used: Whether the cells have a past that their age leaves out, as when it is counted from their arrival.
        options: Settles what the tables leave open, such as an unusual header.

    Returns:
        Each cell's history, as it was measured. A DataFrame is not changed.

    Raises:
        InputError: The data has no age, no capacity or no rating, or a value cannot be used.
    """
    options = options or ReadOptions()
    check_names(options.columns, [*TEST_COLUMNS, *CELL_COLUMNS, *LOG_COLUMNS, *CURVE_COLUMNS])
    check_positive({argument("nominal_ah"): nominal_ah})
    if age is not None and age not in AGES:
        raise InputError(f"{argument('age')} is {age!r}. Give cycles, throughput or days.")

    tables, cells_source, logs = find_tables(data, options)
    if cells is not None:
        cells_source = (
            Source("The cells table", cells) if isinstance(cells, pd.DataFrame) else Source.of_file(Path(cells))
        )
    details, detail_notes = read_details(cells_source, options)
    measured = None
    try:
        measured = read_logs(logs, details, nominal_ah, options) if logs else None
    except InputError as error:
        if not tables or table_named("curves", logs):
            raise
        detail_notes.append(f"No curves were read from the folder's other files. {error}")
    tests = from_tables(tables, options) if tables else from_logs(cast("Cells", measured), str(data))
    notes = [*tests.notes, *detail_notes]

    details = _details_of(tests.rows, details, notes)
    details[RATING.name] = nominal_ah or details[RATING.name]
    rows = tests.rows.assign(nominal_ah=details[RATING.name].reindex(tests.rows["cell_id"]).to_numpy())
    rows = _with_soh(rows, tests.label, notes)
    age_name, rows = _with_age(rows, age, tests.label, notes)
    return Histories(
        _cells=tuple(replace(cell, is_age_known=not used) for cell in _histories(rows, details, measured, notes)),
        age=age_name,
        notes=tuple(notes),
        sources=tuple(
            {*tests.sources, *(cells_source.files if cells_source else ()), *(measured.sources if measured else ())}
        ),
        simulated=is_simulated(details) or is_simulated(tests.rows) or bool(measured and measured.simulated),
    )


def _details_of(rows: pd.DataFrame, details: pd.DataFrame, notes: list[str]) -> pd.DataFrame:
    """Return a row for each cell that has tests, in the order of their ids. Its first tests fill any gaps."""
    ids = rows["cell_id"]
    known = spelt_as(ids, details).set_index("cell_id")
    cell_ids = sorted(ids.unique())
    if len(known) and (unlisted := [name for name in cell_ids if name not in known.index]):
        notes.append(f"Cells that have no row in the cells table: {listed(unlisted)}.")
    known = known.reindex(cell_ids).astype({"chemistry": "str"})
    in_order = rows.sort_values([name for name in AGE_NAMES if name in rows], kind="stable")
    for name in set(INLINE) & set(rows):
        known[name] = known[name].fillna(in_order.groupby("cell_id")[name].first().astype(known[name].dtype))
    rates = known[["charge_c_rate", "discharge_c_rate"]].abs()
    return known.assign(**rates, chemistry=chemistry_families(known["chemistry"].astype("str")).fillna(""))


def _with_soh(rows: pd.DataFrame, label: str, notes: list[str]) -> pd.DataFrame:
    """Give each test its SOH, and drop those that have none or that cannot be true."""
    soh_pct = rows.get("soh_pct", pd.Series(np.nan, rows.index))
    if soh_pct.quantile(0.9) <= HIGHEST_LABEL_PCT / 100:
        soh_pct = 100 * soh_pct
        notes.append("SOH was read as a fraction, since it is near one.")
    if "capacity_ah" in rows:
        is_unrated = rows["capacity_ah"].notna() & rows["nominal_ah"].isna() & soh_pct.isna()
        if is_unrated.any():
            raise InputError(
                f"{label}: the rated capacity of {listed(rows.loc[is_unrated, 'cell_id'].unique(), 3)} is unknown. "
                f"Give {argument('nominal_ah')}, or list each cell's in cells.csv."
            )
        # A retention may be of the first capacity and not of the rating, so a cell takes all from one column.
        of_rating = 100 * rows["capacity_ah"] / rows["nominal_ah"]
        n_capacities, n_sohs = (one.groupby(rows["cell_id"]).transform("count") for one in (of_rating, soh_pct))
        soh_pct = of_rating.where(n_capacities >= n_sohs / 2, soh_pct)

    typical_pct = soh_pct[soh_pct > 0].groupby(rows["cell_id"]).quantile(0.9)
    if len(odd := typical_pct[~typical_pct.between(_LOWEST_TYPICAL_PCT, HIGHEST_SOH_PCT)]) > len(typical_pct) / 2:
        raise InputError(
            f"{label}: cell {odd.index[0]} holds {odd.iloc[0]:.4g} % of its rating at best. Check the rating, and "
            f"the capacity's unit, which {header_option('capacity_mah')} can give."
        )
    is_usable = soh_pct.between(LOWEST_SOH_PCT, HIGHEST_LABEL_PCT)
    if not is_usable.any():
        raise InputError(f"{label} has no capacity or SOH in any row. Check its columns.")
    if n_unusable := (~is_usable).sum():
        usable = f"{LOWEST_SOH_PCT} to {HIGHEST_LABEL_PCT} %"
        notes.append(f"Tests passed over, as their SOH is blank, or not from {usable}: {n_unusable}.")
    if lost := sorted(set(rows["cell_id"]) - set(rows.loc[is_usable, "cell_id"])):
        notes.append(f"Cells left out, as they have no other test: {listed(lost)}.")
    if "status" in rows and (n_doubtful := rows["status"].isin(["extrapolated", "doubtful"]).sum()):
        notes.append(f"Estimates that their table marks as extrapolated or doubtful, and that were used: {n_doubtful}.")
    return rows.assign(soh_pct=soh_pct)[is_usable]


def _with_age(rows: pd.DataFrame, asked: str | None, label: str, notes: list[str]) -> tuple[AgeName, pd.DataFrame]:
    present = {
        name: [one for one in columns if one in rows and rows[one].count()] for name, columns in AGE_COLUMNS.items()
    }
    name = asked or next((name for name, columns in present.items() if columns), "cycles")
    if not present[name]:
        if unreadable := coded(notes, Code.COLUMN_UNREADABLE):
            raise InputError(f"{label} has no age that can be read. {unreadable[0]}")
        wanted = AGE_COLUMNS[name] if asked else AGE_NAMES
        raise InputError(
            f"{label} has no age{f' in {AGES[name].words}' if asked else ''}. Add one of the columns "
            f"{listed(wanted)}, or name it with {header_option(wanted[0])}."
        )
    column = present[name][0]
    age = rows[column]
    if column == "test_date":
        age = (age - age.groupby(rows["cell_id"]).transform("min")).dt.total_seconds() / DAY_S
        notes.append("Age is counted in days from each cell's first test.")
    elif column == "throughput_ah":
        if rows["nominal_ah"].isna().any():
            raise InputError(f"{label}: throughput in Ah needs the cells' rating. Give {argument('nominal_ah')}.")
        age = age / rows["nominal_ah"]
        notes.append("Throughput was taken for the charge that was discharged, and divided by the rating.")
    if n_blank := age.isna().sum():
        notes.append(f"Tests passed over, as they have no age: {n_blank}.")
    return cast("AgeName", name), rows.assign(age=age.astype("float64")).dropna(subset="age")


def _histories(rows: pd.DataFrame, details: pd.DataFrame, logs: Cells | None, notes: list[str]) -> Iterator[History]:
    curves, rows = _with_curves(rows, logs)
    tests = rows.groupby(["cell_id", "age"]).agg(soh_pct=("soh_pct", "median"), curve_row=("curve_row", "max"))
    if n_shared := len(rows) - len(tests):
        notes.append(f"Tests at an age that their cell already has, of which the median was taken: {n_shared}.")
    by_cell = details.to_dict("index")
    for cell_id, own in tests.groupby(level="cell_id"):
        about = by_cell[cell_id]
        yield History(
            cell_id=str(cell_id),
            age=own.index.get_level_values("age").to_numpy(np.float64),
            soh_pct=own["soh_pct"].to_numpy(np.float64),
            conditions={name: float(about[name]) for name in CONDITIONS if pd.notna(about[name])},
            chemistry=about["chemistry"],
            nominal_ah=float(about[RATING.name]),
            curves=curves,
            curve_rows=None if curves is None else own["curve_row"].to_numpy(np.int64),
        )


def _with_curves(rows: pd.DataFrame, logs: Cells | None) -> tuple[Curves | None, pd.DataFrame]:
    """Match each test to the complete discharge of its cycle, with that charge in percent of the rating."""
    if logs is None or "cycle" not in rows or not (is_usable := is_whole(logs)).any():
        return None, rows.assign(curve_row=-1)
    whole = logs.discharges[is_usable]
    curves = logs.curves.take(np.flatnonzero(is_usable))
    found = spelt_as(rows["cell_id"], whole[["cell_id", "cycle"]]).assign(curve_row=np.arange(len(whole)))
    found = found.astype({"cycle": "float64"}).drop_duplicates(["cell_id", "cycle"], keep="last")
    rows = rows.astype({"cycle": "float64"}).merge(found, how="left").fillna({"curve_row": -1})
    ratings_ah = np.repeat(whole["nominal_ah"].to_numpy(), curves.lengths)
    return replace(curves, charge_ah=100 * curves.charge_ah / ratings_ah), rows
