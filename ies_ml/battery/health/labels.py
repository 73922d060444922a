"""Choosing the curves to learn from or to score, and refusing data that cannot serve."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ies_ml.arrays import Ints, Mask
from ies_ml.battery.cells import Cells
from ies_ml.battery.finding import logs_of
from ies_ml.battery.health.kinds.kind import Kind
from ies_ml.battery.health.methods import Method
from ies_ml.battery.plausibility import IMPLAUSIBLE, is_misshapen
from ies_ml.errors import InputError, check_percent, check_type
from ies_ml.messages import argument

CELLS_SOURCE = "read_cells or Cells.from_frames"
_LOWEST_BEST_SOH_PCT = 55
_HIGHEST_MEDIAN_SOH_PCT = 125


def with_labels(cells: Cells, y: ArrayLike | None) -> Cells:
    """Put scikit-learn's `y`, if there is one, in the place of the cells' labels."""
    check_type(cells, Cells, CELLS_SOURCE)
    if y is None:
        return cells
    soh_pct = np.asarray(y, np.float64)
    if soh_pct.shape != (len(cells),):
        raise InputError(f"`y` has the shape {soh_pct.shape}, for {len(cells)} discharges. Give one SOH for each.")
    if 0 < np.fmax.reduce(soh_pct, initial=0) < 2:
        raise InputError("`y` holds fractions. Give SOH in percent of the rating, such as 85.")
    return replace(cells, discharges=cells.discharges.assign(soh_pct=soh_pct))


def labelled_rows(tests: Kind[Any], min_soh_pct: float | None) -> Mask:
    """Choose the curves that hold the test and have a label of at least `min_soh_pct`.

    Raises:
        InputError: There is none, or the labels show that the rating is wrong.
    """
    check_percent({argument("min_soh_pct"): min_soh_pct})
    soh_pct = tests.cells.values("soh_pct")
    if len(logs_of(tests.cells).time_s) + len(tests.cells.curves.voltage_v) == 0:
        raise InputError(
            f"The data holds no {tests.recipe.test} test. Check {argument('test')}; "
            "`battery inspect` shows which tests an export can serve."
        )
    known = soh_pct[~np.isnan(soh_pct)]
    if len(known) == 0:
        if causes := [note for note in tests.cells.notes if getattr(note, "code", "") == IMPLAUSIBLE]:
            raise InputError(
                f"No discharge has a label that can be true, so a unit or the rated capacity of "
                f"{np.median(tests.cells.values('nominal_ah')):g} Ah looks wrong. Check {argument('nominal_ah')} or "
                f"nominal_capacity_ah. {causes[0]}"
            )
        raise InputError(
            "No discharge has a label. Add a capacity table, or complete discharges from full "
            f"(give {argument('v_min')} if they are not recognised as complete)."
        )
    if known.max() < _LOWEST_BEST_SOH_PCT or np.median(known) > _HIGHEST_MEDIAN_SOH_PCT:
        raise InputError(
            f"SOH runs from {known.min():.4g} to {known.max():.4g} %, far from 100 throughout: the rated capacity "
            f"of {np.median(tests.cells.values('nominal_ah')):g} Ah looks wrong. Check {argument('nominal_ah')} or "
            "nominal_capacity_ah, and the units."
        )
    is_kept = soh_pct >= (min_soh_pct or 0)
    if not is_kept.any():
        raise InputError(
            f"{argument('min_soh_pct')} is {min_soh_pct:g}, which drops every label; "
            f"the highest is {known.max():.1f} %. Lower it."
        )
    rows = is_kept & tests.is_scorable
    if not rows.any():
        remedy = f"Change {argument(tests.sizing)}, or check" if tests.sizing else "Check the log and"
        raise InputError(f"No labelled curve covers {tests.description} with enough samples. {remedy} the rating.")
    return rows


def training_rows(tests: Kind[Any], method: Method[Any], min_soh_pct: float | None) -> Ints:
    """Choose the labelled curves that a method can learn from, and refuse too few."""
    groups = tests.cells.groups
    is_usable = labelled_rows(tests, min_soh_pct) & tests.is_trainable & ~is_misshapen(tests.cells)
    require_cells(len(np.unique(groups[is_usable])), 2, "Training, which calibrates on held-out cells,")
    rows = np.flatnonzero(is_usable & method.can_answer(tests))
    if len(np.unique(groups[rows])) < 2:
        raise InputError(
            "The paper's method needs a peak and a valley of dQ/dV in the window, in two cells or more; "
            f"{len(rows)} of {is_usable.sum()} curves have them. "
            f"Widen {argument('window_pct')}, or use the default method."
        )
    return rows


def require_cells(count: int, fewest: int, purpose: str) -> None:
    """Refuse too few cells for a purpose, which opens the message."""
    if count < fewest:
        have = {0: "no cell has", 1: "only one cell has"}.get(count, f"only {count} cells have")
        raise InputError(f"{purpose} needs at least {fewest} cells, but {have} usable labelled discharges. Add cells.")
