"""What no cell of its rating could do, and what else keeps a discharge from being a label."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Mask
from ies_ml.battery.cells import Cells, is_partly_charged
from ies_ml.battery.cyclers.taps import SEE_PACK, TAPPED
from ies_ml.battery.doubts import HIGHEST_C_RATE, HIGHEST_SOH_PCT, LONGEST_H, LOWEST_SOH_PCT, Doubt
from ies_ml.battery.openings import seems_partial
from ies_ml.errors import listed

IMPLAUSIBLE = "implausible"  # the code of a note on a curve or a label that cannot be believed
DOUBTFUL_PCT = 10  # between a label and its own complete discharge
_CELL_VOLTAGE_V = (-0.5, 5.5)
_LOWEST_START_V = 0.02


def find_doubts(cells: Cells) -> "pd.Series[str]":
    """Give each discharge's `Doubt`. Damage to the log comes first, as the cause of any impossible charge.

    An unknown rating proves nothing.
    """
    curves = cells.curves
    nominal_ah = cells.values("nominal_ah")
    delivered_ah = cells.values("delivered_ah")
    amps = curves.mean(curves.current_a)
    breaches = {
        Doubt.TOO_MUCH_CHARGE: delivered_ah > HIGHEST_SOH_PCT / 100 * nominal_ah,
        Doubt.TOO_LITTLE_CHARGE: may_be_whole(cells) & (delivered_ah < LOWEST_SOH_PCT / 100 * nominal_ah),
        Doubt.TOO_FAST: amps > HIGHEST_C_RATE * nominal_ah,
        Doubt.TOO_LONG: delivered_ah > LONGEST_H * amps,
    }
    of_log = doubts_of(cells).to_numpy(str)
    doubts = np.select([is_misshapen(cells), *breaches.values()], [of_log, *map(str, breaches)], of_log)
    return pd.Series(doubts, cells.discharges.index, dtype="str")


def doubts_of(cells: Cells) -> "pd.Series[str]":
    """Return the column `doubt`, which cells that were not made by a reader may lack."""
    table = cells.discharges
    return table["doubt"].fillna("") if "doubt" in table else pd.Series("", table.index, dtype="str")


def is_in_doubt(cells: Cells) -> Mask:
    """Tell which discharges have a charge that cannot be believed."""
    return (doubts_of(cells) != Doubt.NONE).to_numpy()


def is_misshapen(cells: Cells) -> Mask:
    """Tell which curves may have a wrong charge at any depth. A counter that is overruled leaves the curve as it is."""
    return ~doubts_of(cells).isin([Doubt.NONE, Doubt.COUNTER_DISAGREES]).to_numpy()


def may_be_whole(cells: Cells) -> Mask:
    """Tell which discharges emptied the cell, and are not known to have started from less than full."""
    return np.asarray(cells.discharges["complete"].to_numpy(bool) & ~is_partly_charged(cells))


def is_whole(cells: Cells) -> Mask:
    """Tell which discharges are full tests: they emptied the cell, and the log or their opening shows a full start."""
    return np.asarray(may_be_whole(cells) & ~seems_partial(cells))


def has_no_cells_voltage(cells: Cells) -> Mask:
    """Tell which curves reach a voltage that no single cell has. A module's do, and it may still have labels."""
    lowest_v, highest_v = _CELL_VOLTAGE_V
    top_v = cells.curves.reduce(np.maximum, cells.curves.voltage_v)
    bottom_v = cells.curves.reduce(np.minimum, cells.curves.voltage_v)
    return np.asarray((top_v > highest_v) | (top_v < _LOWEST_START_V) | (bottom_v < lowest_v))


def plausibility_cautions(cells: Cells) -> Iterator[str]:
    """Name the discharges that are in doubt, those whose voltage or label no cell could have, and strings."""
    tapped = [note for note in cells.notes if getattr(note, "code", "") == TAPPED]
    yield from tapped
    doubts = doubts_of(cells)
    for doubt in doubts[is_in_doubt(cells)].unique():
        yield (
            f"Not taken for the cell's capacity, since {Doubt(doubt).reason}: "
            f"{_names(cells, (doubts == doubt).to_numpy())}. Check the log, its units and the rating."
        )
    if (is_odd := has_no_cells_voltage(cells)).any():
        volts = cells.curves.take(np.flatnonzero(is_odd)).voltage_v
        yield (
            f"No single cell has a voltage from {volts.min():.4g} to {volts.max():.4g} V: {_names(cells, is_odd)}. "
            "Unless it is a module, check the unit and the sensor."
            + (f" {SEE_PACK}" if volts.max() > _CELL_VOLTAGE_V[1] and not tapped else "")
        )
    elif cells._logs is not None and not tapped:
        yield from string_cautions(cells._logs.voltage_v)
    soh_pct = cells.values("soh_pct")
    if (is_odd := (soh_pct > HIGHEST_SOH_PCT) | (soh_pct < LOWEST_SOH_PCT)).any():
        yield (
            f"Labels under {LOWEST_SOH_PCT} or over {HIGHEST_SOH_PCT} % of the rating: {_names(cells, is_odd)}. "
            "Check their unit and the rating."
        )


def string_cautions(volts: Floats) -> Iterator[str]:
    """Say so if a log is a string's. Where it has a discharge, `plausibility_cautions` names that."""
    if 2 * np.count_nonzero(volts > _CELL_VOLTAGE_V[1]) > len(volts):
        yield f"No single cell has a voltage of {np.nanmax(volts):.4g} V. {SEE_PACK}"


def _names(cells: Cells, chosen: Mask) -> str:
    rows = cells.discharges[chosen]
    return listed(map("{} cycle {} ({:.4g} Ah)".format, rows["cell_id"], rows["cycle"], rows["delivered_ah"]), 3)
