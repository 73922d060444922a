"""Capacity as the charge that a pack takes for each point of its BMS's state of charge (SOC)."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from ies_ml.arrays import Floats, Ints
from ies_ml.battery.packs.log import PackLog
from ies_ml.battery.packs.measurement import Basis, Measurement, gain_sd, sampling_sd_ah
from ies_ml.battery.packs.missing import Readings
from ies_ml.battery.packs.offset import Offset
from ies_ml.battery.packs.periods import Run

LEAST_SPAN_PCT = 10.0
FULL_PCT = 99.5
_LATEST_JUMP_S = 12 * 3600.0
_TRUSTED_PCT = (2.0, 98.0)  # Nearer its ends, a BMS holds its SOC until the voltage says empty or full.
_SCALE_SD = 0.02  # of the BMS's SOC against the true one, which no log shows
_POINT_SD = 0.2  # points of SOC by which a BMS strays, at each end of a stretch
_STALL_PCT = 0.75  # A step of SOC that is so far from its charge was a correction.
_NOISY_SHARE = 0.15  # of the SOC's changes under a charging current, which are falls if it is noisy
_SMOOTHED_ROWS = 9
_SCALE_CHANGES = 10  # in a row, over which the charge for a point is first told
_ROUNDING_SD = 12**-0.5


class Steps(NamedTuple):
    """The steps of a charge from one point of SOC to the next that its BMS counted, and did not correct.

    Attributes:
        edge_sd_pct: The error of their sum, from the ends of each unbroken stretch of them.
    """

    soc_pct: float
    charge_ah: float
    hours: float
    edge_sd_pct: float


@dataclass(frozen=True, eq=False)
class Soc:
    """A log's SOC, in which a reading holds until the next."""

    log: PackLog

    @cached_property
    def held_pct(self) -> Readings:
        """The SOC in every row. A noisy one is smoothed and rounded, so that it ticks over as any other does."""
        held_pct: Readings = pd.Series(self.log.soc_pct).ffill().bfill().to_numpy(np.float32)
        takes = self.log.current_a > self.log.quiet_a
        takes = takes[1:] & takes[:-1] & ~self.log.is_gap
        n_falls = np.count_nonzero(takes & (held_pct[1:] < held_pct[:-1]))
        n_changes = np.count_nonzero(takes & (held_pct[1:] != held_pct[:-1]))
        if n_falls > max(_NOISY_SHARE * n_changes, _SMOOTHED_ROWS):
            return np.asarray(np.round(median_filter(held_pct, _SMOOTHED_ROWS, mode="nearest")))
        return held_pct

    @cached_property
    def _changes(self) -> Ints:
        """The ticks in which it changes."""
        return np.flatnonzero((self.held_pct[1:] != self.held_pct[:-1]) & ~self.log.is_gap)

    @cached_property
    def resolution_pct(self) -> float:
        """Its usual step, which is that of its rounding, of its updates or of its noise."""
        changes = self._changes[:: len(self._changes) // 100_000 + 1]
        steps_pct = np.abs(self.held_pct[changes + 1] - self.held_pct[changes])
        return float(np.median(steps_pct)) if len(steps_pct) else 1.0

    @cached_property
    def _point_ah(self) -> float:
        """Roughly the charge for a point, which in a worn pack is far less than a hundredth of the rating."""
        stride = _SCALE_CHANGES * max(round(1 / self.resolution_pct), 1)
        rows = self._changes[::stride] + 1
        moved_pct = np.diff(self.held_pct[rows])
        is_telling = (np.abs(moved_pct) >= _SCALE_CHANGES / 2) & (np.diff(self.log.gaps.searchsorted(rows)) == 0)
        points_ah = np.diff(self.log.charge_ah[rows])[is_telling] / moved_pct[is_telling]
        points_ah = points_ah[points_ah > 0]
        return float(np.median(points_ah)) if len(points_ah) >= 3 else self.log.nominal_ah / 100

    @cached_property
    def jumps(self) -> Ints:
        """The ticks in which it moves by more than its resolution and the charge explain."""
        changes = self._changes
        steps_pct = np.abs(self.held_pct[changes + 1] - self.held_pct[changes])
        changes = changes[steps_pct > max(1.5 * self.resolution_pct, _STALL_PCT)]
        earlier = self._changes[np.maximum(self._changes.searchsorted(changes) - 1, 0)]
        charge_ah = self.log.charge_ah
        counted_pct, tick_pct = (
            (charge_ah[changes + 1] - charge_ah[since]) / self._point_ah
            for since in (np.minimum(earlier + 1, changes), changes)
        )
        steps_pct = self.held_pct[changes + 1] - self.held_pct[changes]
        # A reading that comes late, or seldom, catches up in one step, and that is no jump.
        slack_pct = 0.3 * np.abs(steps_pct) + np.minimum(np.abs(tick_pct), self.resolution_pct)
        return np.asarray(changes[np.abs(steps_pct - counted_pct) > slack_pct])

    @cached_property
    def breaks(self) -> Ints:
        """The ticks across which charge and SOC cannot be compared: the gaps and the jumps."""
        return np.union1d(self.log.gaps, self.jumps)

    def steps(self, run: Run) -> Steps:
        """Sum a charge's steps. Each runs from one moment at which the SOC ticks over to the next, so that the
        rounding of the SOC drops out.
        """
        soc_pct = self.held_pct[run.rows].astype(float)
        charge_ah = self.log.charge_ah[run.rows]
        time_s = self.log.time_s[run.rows]
        breaks = self.breaks[slice(*self.breaks.searchsorted([run.first, run.last]))] - run.first
        pieces = breaks.searchsorted(np.arange(len(soc_pct)))
        points = np.maximum.accumulate(np.floor(soc_pct + 1e-3) + 1000 * pieces)
        edges = np.flatnonzero((np.diff(points) > 0) & (np.diff(pieces) == 0))
        edges = edges[(soc_pct[edges] >= _TRUSTED_PCT[0]) & (soc_pct[edges + 1] <= _TRUSTED_PCT[1] + 1e-3)]

        def rises(values: Floats) -> Floats:
            return np.diff(values[edges] + values[edges + 1]) / 2

        rise_pct, gain_ah = rises(soc_pct), rises(charge_ah)
        is_kept = (np.diff(pieces[edges]) == 0) & (rise_pct > 0)
        usual_ah = np.median(gain_ah[is_kept] / rise_pct[is_kept]) if is_kept.any() else 0.0
        if usual_ah <= 0:
            return Steps(0.0, 0.0, 0.0, 0.0)
        tick_pct = np.minimum(np.diff(charge_ah)[edges] / usual_ah, np.diff(soc_pct)[edges])
        misfit_pct = np.abs(rise_pct - gain_ah / usual_ah)
        is_kept &= misfit_pct < np.maximum(_STALL_PCT + tick_pct[1:] / 2, 5 * np.median(misfit_pct[is_kept]))
        is_end = np.diff(is_kept, prepend=False, append=False)
        edge_sd_pct = np.sqrt(np.sum(_POINT_SD**2 + (_ROUNDING_SD * tick_pct[is_end]) ** 2))
        hours = rises(time_s)[is_kept].sum() / 3600
        return Steps(float(rise_pct[is_kept].sum()), float(gain_ah[is_kept].sum()), float(hours), float(edge_sd_pct))

    def end_to_end(self, run: Run, offset: Offset) -> tuple[float, float]:
        """Return a charge's Ah and its points of SOC with every correction left in, and only its gaps left out.

        A BMS often makes its jump to 100 % after the current has stopped, or when it next wakes.
        """
        log = self.log
        is_logged = ~log.is_gap[run.first : run.last]
        hours = np.diff(log.time_s[run.rows])[is_logged].sum() / 3600
        rise_pct = np.diff(self.held_pct[run.rows].astype(float))[is_logged].sum()
        end_pct = self.held_pct[run.last]
        soon_pct = self.held_pct[run.last : log.time_s.searchsorted(log.time_s[run.last] + _LATEST_JUMP_S)]
        moved = run.last + int(np.argmax(soon_pct != end_pct))
        may_have_gone_on = log.has_gap(run.last, moved) and end_pct < _TRUSTED_PCT[1]
        if self.held_pct[moved] >= FULL_PCT and not may_have_gone_on:
            rise_pct += self.held_pct[moved] - end_pct
        taken_ah = log.charge_ah[run.last] - log.charge_ah[run.first] - offset.current_a * hours
        return float(taken_ah), float(rise_pct)


def measure_by_soc(soc: Soc, run: Run, steps: Steps, offset: Offset) -> Measurement:
    """Measure a charge by its counted steps. The other reading is the one that believes the BMS's corrections."""
    log = soc.log
    per_point = 100 / steps.soc_pct
    capacity_ah = per_point * (steps.charge_ah - offset.current_a * steps.hours)
    taken_ah, rise_pct = soc.end_to_end(run, offset)
    shared_ah = [gain_sd(log) * capacity_ah, _SCALE_SD * capacity_ah, per_point * offset.sd_a * steps.hours]
    own_ah = [capacity_ah * steps.edge_sd_pct / steps.soc_pct, per_point * sampling_sd_ah(log, run.rows)]
    return Measurement(
        run=run,
        basis=Basis.BMS_SOC,
        capacity_ah=capacity_ah,
        own_sd_ah=float(np.linalg.norm(own_ah)),
        shared_sd_ah=float(np.linalg.norm(shared_ah)),
        other_ah=100 * taken_ah / rise_pct if rise_pct > steps.soc_pct / 2 else capacity_ah,
        ends_full=bool(soc.held_pct[run.last] >= _TRUSTED_PCT[1] or soc.held_pct[run.first] + rise_pct >= FULL_PCT),
    )
