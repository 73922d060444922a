"""Choosing the curves to learn from or to score, and refusing data that cannot serve."""

import numpy as np

from ies_ml.arrays import Mask
from ies_ml.battery.cells import Cells
from ies_ml.battery.statuses import has_emptied
from ies_ml.battery.windows import Windows
from ies_ml.errors import InputError

_LOWEST_BEST_SOH_PCT = 55
_HIGHEST_MEDIAN_SOH_PCT = 125


def labelled_rows(cells: Cells, windows: Windows, min_soh_pct: float | None) -> Mask:
    """The curves that cover the window and have a label of at least `min_soh_pct`."""
    soh_pct = cells.values("soh_pct")
    known = soh_pct[~np.isnan(soh_pct)]
    if len(known) == 0:
        raise InputError(
            "No discharge has a label. Add a capacity table, or complete discharges from full "
            "(give --v-min if they are not recognised as complete)."
        )
    if known.max() < _LOWEST_BEST_SOH_PCT or np.median(known) > _HIGHEST_MEDIAN_SOH_PCT:
        raise InputError(
            f"SOH runs from {known.min():.4g} to {known.max():.4g} %, far from 100 throughout: the rated capacity "
            f"of {np.median(cells.values('nominal_ah')):g} Ah looks wrong. Check --nominal-ah or "
            "nominal_capacity_ah, and the units."
        )
    is_kept = soh_pct >= (min_soh_pct or 0)
    if not is_kept.any():
        raise InputError(f"--min-soh {min_soh_pct:g} drops every label; the highest is {known.max():.1f} %. Lower it.")
    rows = is_kept & windows.is_covered & ~has_emptied(cells, windows)
    if not rows.any():
        raise InputError(
            f"No labelled discharge covers a window of {windows.window_pct:g} % of the rating with enough samples. "
            "Change --window, or check the rating."
        )
    return rows


def require_cells(count: int, fewest: int, purpose: str) -> None:
    if count < fewest:
        have = "only one cell has" if count == 1 else f"only {count} cells have" if count else "no cell has"
        raise InputError(f"{purpose} needs at least {fewest} cells, but {have} usable labelled discharges. Add cells.")
