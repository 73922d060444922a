"""Whether a discharge with no charge before it in the log opens as that of a full cell does.

One that reaches the cut-off measures the capacity only if it began full. Labels, `select` and `screen` all ask here.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Mask
from ies_ml.battery.cells import Cells, chemistry_families, is_partly_charged

PARTIAL_COLUMN = "_seems_partial"

_OPENING_SHARE = 0.05  # of the rating
_NEARLY_ALL_SHARE = 0.9  # of the rating: a cell that gave so much cannot have been far from full
_LITHIUM_ION_V = (2.85, 4.5)  # where a single cell with a graphite anode may start
_LOWEST_CUTOFF_V = 1.85  # Titanate cells and half cells end lower.
_HIGHEST_LFP_V = 3.7
_LFP_PLATEAU_FALL_V = 0.1  # from 20 to 50 % of a discharge
_ABOVE_LFP_PLATEAU_V = 3.36
_LFP_PLATEAU_AT_REST_V = 3.32
_LFP_SAG_V = 0.06
_LFP_SAG_SHARE = 0.4  # of its peers' sag
_NEAR_TOP_V = 3.88  # under load, for a layered oxide
_NEAR_TOP_AT_REST_V = 3.95
_LEAST_SAG_V = 0.03
_COLD_C = 15
_FAST_C_RATE = 1.2
_BELOW_PEERS_V = 0.15
_BELOW_PEERS_AT_REST_V = 0.1
_OTHER_BUILD_SHARE = 0.65  # of its peers' first voltage: any lower is a smaller module or another chemistry
_STEP_PER_SAG = 2.0  # A resistive cell starts low and sags far, so its sag stands in for the step that no row shows.


class _Openings(NamedTuple):
    """How some discharges begin.

    Attributes:
        sag_v: By how much the first 5 % of the rating fall further than the next 5 %.
        top_v: The first voltage, raised by what the cell's resistance took from it.
        is_lfp: Whether the cell is named so or, without a name, has the plateau of one.
    """

    first_v: Floats
    sag_v: Floats
    top_v: Floats
    is_lfp: Mask


def seems_partial(cells: Cells) -> Mask:
    """Tell which complete discharges open as a part-charged cell's, where the log does not show the charge.

    A reader judges them once, among all that it read, so that the answer holds for any subset.
    """
    table = cells.discharges
    if PARTIAL_COLUMN in table:
        return np.asarray(table[PARTIAL_COLUMN].to_numpy(bool, na_value=False))
    is_asked = table["complete"].to_numpy(bool) & table["from_full"].isna().to_numpy()
    if not is_asked.any():
        return np.zeros(len(cells), bool)
    openings = _openings(cells)
    is_unlike = _is_unlike_any_full_cell(cells, openings)
    return np.asarray(is_asked & (is_unlike | _is_below_peers(cells, openings, ~is_unlike)))


def starts_below(cells: Cells, full_v: float) -> Mask:
    """Tell which discharges start well under the voltage at which a full cell of their type does.

    On the plateau of LFP that voltage shows the resistance, and says nothing of the charge.
    """
    openings = _openings(cells)
    return np.asarray(~openings.is_lfp & (openings.top_v < full_v - _BELOW_PEERS_V))


def c_rates(cells: Cells) -> Floats:
    """Return each discharge's mean rate or, where no current was logged, the one that the `cells` table gives."""
    logged = cells.curves.mean(cells.curves.current_a) / cells.values("nominal_ah")
    return np.where(np.isnan(logged), cells.values("discharge_c_rate"), logged)


def _openings(cells: Cells) -> _Openings:
    curves = cells.curves
    delivered_ah = cells.values("delivered_ah")[:, None]
    opening_ah = np.minimum(_OPENING_SHARE * cells.values("nominal_ah")[:, None], delivered_ah / 6)
    first_v = curves.first(curves.voltage_v)
    opened_v, next_v, early_v, middle_v = curves.voltage_at(np.c_[opening_ah * [1, 2], delivered_ah * [0.2, 0.5]]).T
    sag_v = (first_v - opened_v) - (opened_v - next_v)

    families = chemistry_families(cells.discharges["chemistry"])
    has_plateau = (first_v < _HIGHEST_LFP_V) & (middle_v < _ABOVE_LFP_PLATEAU_V)
    has_plateau &= early_v - middle_v < np.maximum(_LFP_PLATEAU_FALL_V, sag_v)
    is_layered = families.isin(["LCO", "LMO", "NCA", "NMC"]).to_numpy()
    is_lfp = (families == "LFP").to_numpy() | (has_plateau & ~is_layered)
    return _Openings(first_v, sag_v, first_v + _STEP_PER_SAG * np.maximum(sag_v, 0), is_lfp)


def _is_unlike_any_full_cell(cells: Cells, openings: _Openings) -> Mask:
    """Judge each curve alone: full LFP falls steeply onto its plateau, and a full layered oxide starts near the top.

    A cold or hard-driven layered oxide starts far lower, but then it sags. Modules and other chemistries pass.
    """
    first_v, sag_v, top_v, is_lfp = openings
    rest_v = cells.values("rest_v")
    is_full_lfp = sag_v > np.where(first_v > _ABOVE_LFP_PLATEAU_V, _LEAST_SAG_V, _LFP_SAG_V)
    is_full_lfp &= ~(rest_v < _LFP_PLATEAU_AT_REST_V)
    is_strained = (cells.values("temperature_c") < _COLD_C) | (c_rates(cells) > _FAST_C_RATE)
    is_full_layered = (top_v > _NEAR_TOP_V) | (is_strained & (sag_v > _LEAST_SAG_V))
    is_full_layered &= ~(rest_v < _NEAR_TOP_AT_REST_V)
    gave_nearly_all = cells.values("delivered_ah") > _NEARLY_ALL_SHARE * cells.values("nominal_ah")

    lowest_v, highest_v = _LITHIUM_ION_V
    is_named = chemistry_families(cells.discharges["chemistry"]).isin(["LCO", "LFP", "LMO", "NCA", "NMC"]).to_numpy()
    is_known_kind = (is_named | (first_v > lowest_v)) & (first_v < highest_v)
    is_known_kind &= cells.curves.last(cells.curves.voltage_v) > _LOWEST_CUTOFF_V
    is_charged = cells.discharges["from_full"].to_numpy(bool, na_value=False)
    return np.asarray(is_known_kind & ~is_charged & ~gave_nearly_all & ~np.where(is_lfp, is_full_lfp, is_full_layered))


def _is_below_peers(cells: Cells, openings: _Openings, may_be_full: Mask) -> Mask:
    """Compare each curve with the fullest of its type, rate and temperature, in the lot and in its own cell."""
    table = cells.discharges.reset_index(drop=True)
    conditions = [
        table["nominal_ah"],
        chemistry_families(table["chemistry"]),
        pd.Series(openings.first_v < _LITHIUM_ION_V[1]),
        pd.Series(2 * c_rates(cells)).round(),
        (table["temperature_c"] / 12).round(),
    ]
    peers = table.groupby(conditions, dropna=False).ngroup()
    is_charged = table["from_full"].to_numpy(bool, na_value=False)
    may_be_full = may_be_full & ~is_partly_charged(cells)

    def of_full_cell(values: Floats) -> Floats:
        candidates = pd.Series(values).where(may_be_full)
        known = candidates.where(is_charged).groupby(peers).transform("median")
        of_lot = candidates.groupby(peers).transform("quantile", 0.75, interpolation="higher")
        of_cell = candidates.groupby([peers, table["cell_id"]]).transform("median")
        return np.asarray(np.fmax(known.fillna(of_lot), of_cell))

    is_flatter = openings.sag_v < _LFP_SAG_SHARE * of_full_cell(openings.sag_v)
    is_flatter &= openings.first_v < _ABOVE_LFP_PLATEAU_V  # A full cell that has rested for long sags less.
    # A module's margins grow with its cells in series.
    n_cells = np.maximum(np.round(openings.first_v / 4), 1)
    is_lower = openings.top_v < of_full_cell(openings.top_v) - n_cells * _BELOW_PEERS_V
    is_lower &= openings.first_v < of_full_cell(openings.first_v) - n_cells * _BELOW_PEERS_V
    rest_v = cells.values("rest_v")
    is_lower |= rest_v < of_full_cell(rest_v) - n_cells * _BELOW_PEERS_AT_REST_V
    is_lower &= openings.first_v > _OTHER_BUILD_SHARE * of_full_cell(openings.first_v)
    return np.asarray(np.where(openings.is_lfp, is_flatter, is_lower))
