"""The offset of a pack's current sensor: what it reads when nothing flows."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.battery.packs.log import PackLog
from ies_ml.battery.packs.periods import Periods

if TYPE_CHECKING:
    from ies_ml.battery.packs.soc import Soc, Steps

_USUAL_C_RATE = 0.005  # the standard deviation of an offset that a log does not show
_SHORTEST_REST_S = 10.0
_DRIVE_SD = 0.02  # of a drive's current: what sparse rows, losses and the BMS's own rules do to its balance
_LEAST_SD_SHARE = 0.3  # of the offset, which drifts, and may in part be a load


class Offset(NamedTuple):
    """An offset in A, with its standard deviation. It is taken off the current."""

    current_a: float
    sd_a: float


def unknown_offset(log: PackLog) -> Offset:
    return Offset(0.0, 0.0 if log.is_from_cycler else _USUAL_C_RATE * log.nominal_ah)


def offset_at_rest(log: PackLog, periods: Periods) -> Offset:
    """Take the current at rest for the offset. Without an SOC it may be a small load, so its error is as large."""
    rests = periods.of_kind("rest")
    rests = rests[np.diff(log.time_s[rests]).ravel() >= _SHORTEST_REST_S]
    if len(rests) == 0 or log.sign == "unsigned":
        return unknown_offset(log)
    hours = np.diff(log.time_s[rests]).ravel() / 3600
    levels_a = np.diff(log.charge_ah[rests]).ravel() / hours
    level_a = float(np.quantile(levels_a, 0.5, weights=hours, method="inverted_cdf"))
    # Rests that disagree show a load, and a few seconds of a vehicle's show its charger's ramp.
    if np.ptp(levels_a) > abs(level_a) or not (log.is_from_cycler or 60 * hours.sum() >= 5):
        return Offset(0.0, float(np.sqrt(np.average(levels_a**2, weights=hours))))
    return Offset(level_a, abs(level_a) / 1.5)


def offset_by_balance(soc: "Soc", periods: Periods, charges: "list[Steps]") -> Offset:
    """Find the offset under which rests and drives move the SOC as much for each Ah as charges do.

    A parked vehicle's own load lowers the SOC, and so is not mistaken for one.
    """
    log = soc.log
    charged_pct = sum(steps.soc_pct for steps in charges)
    # The Ah for a point of SOC is `point_ah`, less `point_h` for each A of offset.
    point_ah = sum(steps.charge_ah for steps in charges) / charged_pct
    point_h = sum(steps.hours for steps in charges) / charged_pct
    prior = unknown_offset(log)
    estimates = []
    for kind in ("rest", "drive"):
        moved_pct, moved_ah, hours = _pieces(soc, periods, kind)
        leverage_h = np.sum(hours - point_h * moved_pct)
        if leverage_h <= 0 or (log.sign == "unsigned" and kind == "drive"):  # which has lost the sign of its braking
            continue
        surplus_ah = moved_ah - point_ah * moved_pct
        level_a = surplus_ah.sum() / leverage_h
        scatter_ah2 = np.sum((surplus_ah - level_a * (hours - point_h * moved_pct)) ** 2)
        rounding_ah2 = len(hours) * (point_ah * soc.resolution_pct) ** 2 / 6
        sd_ah = np.sqrt(max(scatter_ah2, rounding_ah2) + (_DRIVE_SD * point_ah * moved_pct.sum()) ** 2)
        estimates.append((level_a, max(sd_ah / leverage_h, 1e-5 * log.nominal_ah)))
    if not estimates:
        return prior
    levels_a, sds_a = np.array([*estimates, (0.0, 2 * _USUAL_C_RATE * log.nominal_ah)]).T
    weights = sds_a**-2
    level_a = float(np.average(levels_a, weights=weights))
    # Rests and drives that disagree, as they do after a change of capacity, leave the offset less sure.
    disagreement = max(np.sqrt(np.sum(weights[:-1] * (levels_a[:-1] - level_a) ** 2)), 1)
    return Offset(level_a, float(np.hypot(disagreement * weights.sum() ** -0.5, _LEAST_SD_SHARE * level_a)))


def _pieces(soc: "Soc", periods: Periods, kind: str) -> tuple[Floats, Floats, Floats]:
    """Return the SOC, the charge and the hours of each period of a kind, without the jumps of SOC in it."""
    log = soc.log
    bounds = periods.of_kind(kind)
    jumped = pd.Series(soc.held_pct[soc.jumps + 1] - soc.held_pct[soc.jumps], dtype=float)
    jumped_pct = np.r_[0.0, jumped.cumsum()][soc.jumps.searchsorted(bounds)]
    moved_pct = np.diff(soc.held_pct[bounds] - jumped_pct).ravel()
    moved_ah = np.diff(log.charge_ah[bounds]).ravel()
    hours = np.diff(log.time_s[bounds]).ravel() / 3600
    # A BMS holds its SOC at 100 % while the first of the charge goes, and a frozen one shows no balance at all.
    is_pinned = (soc.held_pct[bounds] >= 99.5).any(axis=1) & (np.abs(moved_ah) > 0.02 * log.nominal_ah)
    is_usable = ~(is_pinned & (kind == "drive") & (np.abs(moved_pct) < 10))
    return moved_pct[is_usable], moved_ah[is_usable], hours[is_usable]
