"""Capacity from a charge or a discharge that runs from one voltage limit to the other, and so needs no SOC."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.battery.packs.log import HIGHEST_CELL_V, PackLog
from ies_ml.battery.packs.measurement import Basis, Measurement, gain_sd, sampling_sd_ah
from ies_ml.battery.packs.missing import Readings, sample
from ies_ml.battery.packs.offset import Offset
from ies_ml.battery.packs.periods import Periods, Run


class _Limits(NamedTuple):
    """The voltages of a cell that show its state.

    Attributes:
        empty_v: At or below this, it is empty.
        nearly_empty_v: At or below this, it is empty if its curve has also turned down.
        sagged_v: One that springs back above this at rest was pulled down by its load, unless its curve turned down.
        recovered_v: One that springs back above this may hold much more at a lower current, even if it did.
        rested_full_v: It rests at or above this when it is full.
        charged_v: A full charge ends at or above this.
    """

    empty_v: float
    nearly_empty_v: float
    sagged_v: float
    recovered_v: float
    rested_full_v: float
    charged_v: float


_OXIDE = _Limits(empty_v=3.05, nearly_empty_v=3.35, sagged_v=3.4, recovered_v=3.55, rested_full_v=4.1, charged_v=4.14)
_PHOSPHATE = _Limits(empty_v=2.8, nearly_empty_v=3.0, sagged_v=3.1, recovered_v=3.2, rested_full_v=3.37, charged_v=3.5)
_HIGHEST_PHOSPHATE_V = 3.45  # at the median of a log, by time or by charge
_LOWEST_PHOSPHATE_V = 2.9  # Below it is another chemistry, such as titanate.
# A full phosphate cell that has rested for long sinks to the plateau on which it spends its top third.
_TOP_PLATEAU_V = 3.325
_TOP_PLATEAU_SHARE = 0.4

_TOLERANCE = 0.01  # of a voltage limit
_RELAXATION = 0.025  # of the voltage, after a full charge
_LEAST_VOLTAGE_RATIO = 1.2  # from empty to full, for a pack whose cells are not known
_KNEE_STEEPNESS = 4  # times the slope of the middle of the curve
_END_SHARE = 0.03  # of a run's charge
_HEAVIEST_END = 2.5  # times a run's mean current: a heavier load pulls down a cell that is not empty
_LEAST_SOC_SPAN_PCT = 90
_UNSURE_END_SHARE = 0.04  # of the capacity, which may lie beyond an end that is not at a known limit
_UNKNOWN_SHARE = 1.0  # The same, beyond an end that nothing places. The rating then bounds it.
_USUAL_TOP_V = 4.2  # of an oxide cell
_TOP_SHARE_PER_V = 1.1  # of its capacity, just below that
_REBOUND_S = 1800.0
_LEAST_UNSURE_SOH = 0.5  # A run with such an end that gives less is far more likely partial than whole.
_UNHELD_SHARE_PER_C = 0.15  # of the capacity, which a charge leaves out for each C of the current that it stops at


class Ends(NamedTuple):
    """Whether a run reached each limit, and the share of the capacity that may still lie beyond them."""

    is_empty: bool
    is_full: bool
    beyond_share: float = 0.0


@dataclass(frozen=True, eq=False)
class Gauge:
    """Tells from its voltages when a pack is empty or full.

    Attributes:
        v_min, v_max: The limits that the user gave, for a cell or for the whole pack.
    """

    log: PackLog
    v_min: float | None
    v_max: float | None

    def ends(self, runs: list[Run]) -> dict[Run, Ends]:
        """Judge each run. One that follows another without a gap begins as that one ended."""
        ends: dict[Run, Ends] = {}
        for earlier, run in zip([None, *runs], runs, strict=False):
            empty, full = self._empty(run), self._full(run)
            if earlier and earlier.is_charge != run.is_charge and self._follows(earlier, run):
                if run.is_charge and empty is None:
                    empty = self._empty(earlier)
                elif not run.is_charge and (charged := self._full(earlier)) is not None:
                    full = charged
            if self._is_whole_by_spans(run):
                empty, full = _UNSURE_END_SHARE / 2, _UNSURE_END_SHARE / 2
            ends[run] = Ends(empty is not None, full is not None, (empty or 0) + (full or 0))
        return ends

    def _follows(self, earlier: Run, run: Run) -> bool:
        moved_ah = abs(self.log.charge_ah[run.first] - self.log.charge_ah[earlier.last])
        return not self.log.has_gap(earlier.last, run.first) and bool(moved_ah < _END_SHARE * self.log.nominal_ah)

    @cached_property
    def _limits(self) -> _Limits | None:
        """Those of the chemistry that the cells' voltage shows, if it is known."""
        cells_v = self._cells(self.log.mean_v)
        if cells_v is None:
            return None
        usual_v, top_v = np.quantile(sample(cells_v), [0.5, 0.99])
        # A pack may be held at its charge voltage for most of the time, but its charge moves on its plateau.
        rows = slice(None, None, len(cells_v) // 200_000 + 1)
        weights = np.abs(self.log.current_a[rows]) * ~np.isnan(cells_v[rows])
        if weights.any():
            moving_v = np.quantile(np.nan_to_num(cells_v[rows]), 0.5, weights=weights, method="inverted_cdf")
            usual_v = min(usual_v, max(moving_v, _PHOSPHATE.nearly_empty_v))
        if usual_v > _HIGHEST_PHOSPHATE_V or top_v > _OXIDE.rested_full_v - 0.2:
            return _OXIDE
        return _PHOSPHATE if usual_v > _LOWEST_PHOSPHATE_V else None

    @cached_property
    def _top_v(self) -> float:
        """The highest voltage that the pack keeps for more than a moment."""
        readings = sample(self.log.voltage_v) if self.log.voltage_v is not None else np.zeros(1)
        return float(np.quantile(readings, 0.999))

    def _cells(self, preferred: Readings | None) -> Readings | None:
        log = self.log
        return next((v for v in (preferred, log.mean_v, log.highest_v, log.lowest_v) if v is not None), None)

    def _against(self, limit_v: float, preferred: Readings | None) -> Readings | None:
        """Choose the voltage that a limit from the user is meant for: a cell's, or the pack's."""
        return self.log.voltage_v if limit_v > HIGHEST_CELL_V else self._cells(preferred)

    def _end(self, volts: Readings | None, run: Run, *, at_top: bool) -> float:
        """Return the furthest voltage of the few rows at one end of a run, with the row before it began."""
        if volts is None:
            return np.nan
        if at_top == run.is_charge:
            readings = volts[max(run.last - 2, run.first) : run.last + 1]
        else:
            before = run.first - (run.first > 0 and not self.log.is_gap[run.first - 1])
            readings = volts[before : run.first + 1]
        return float((np.fmax if at_top else np.fmin).reduce(readings))

    def _empty(self, run: Run) -> float | None:
        """Return the share that may lie below the run's lower end, or None if the pack was not empty there."""
        log = self.log
        if not run.is_charge and abs(log.current_a[run.last]) > _HEAVIEST_END * np.abs(log.current_a[run.rows]).mean():
            return None
        if self.v_min is not None:
            lowest_v = self._end(self._against(self.v_min, log.lowest_v), run, at_top=False)
            if lowest_v <= self.v_min * (1 + _TOLERANCE):
                return 0.0
            if not run.is_charge:  # An emptied cell springs back at rest, so a charge is judged as ever.
                return None
        if self._limits is None:
            is_low = self._end(log.voltage_v, run, at_top=False) * _LEAST_VOLTAGE_RATIO <= self._top_v
            return _UNSURE_END_SHARE / 2 if is_low and self._has_knee(log.voltage_v, run) else None
        cells_v = self._cells(log.lowest_v)
        lowest_v = self._end(cells_v, run, at_top=False)
        if not lowest_v <= self._limits.nearly_empty_v or cells_v is None or self._is_stuck(cells_v, run):
            return None
        has_knee = self._has_knee(cells_v, run)
        rested_v = lowest_v if run.is_charge else self._rebound_v(cells_v, run)
        if has_knee and rested_v > self._limits.recovered_v:
            return _UNKNOWN_SHARE if lowest_v <= self._limits.empty_v else None
        if lowest_v <= self._limits.empty_v:
            return None if rested_v > self._limits.sagged_v and not has_knee else 0.0
        return _UNSURE_END_SHARE if has_knee else None

    def _rebound_v(self, volts: Readings, run: Run) -> float:
        """Return the voltage that a discharge springs back to. Without a rest, it is told from the opening drop."""
        log = self.log
        stop = int(log.time_s.searchsorted(log.time_s[run.last] + _REBOUND_S, "right"))
        is_over = (np.abs(log.current_a[run.last + 1 : stop]) > log.quiet_a) | log.is_gap[run.last : stop - 1]
        resting_v = sample(volts[run.last + 1 : stop][~np.logical_or.accumulate(is_over)])
        if len(resting_v):
            return float(np.median(resting_v))
        lowest_v = self._end(volts, run, at_top=False)
        if run.first == 0 or log.is_gap[run.first - 1]:
            return lowest_v
        load_ratio = min(abs(log.current_a[run.last] / log.current_a[run.first]), 1)
        return float(lowest_v + load_ratio * np.nan_to_num(volts[run.first - 1] - volts[run.first]))

    def _is_stuck(self, volts: Readings, run: Run) -> bool:
        """Tell whether a reading stands still over the run's lower end, as a failed tap's does and no cell's."""
        charge_ah = self.log.charge_ah[run.rows]
        is_low = charge_ah - charge_ah.min() < 2 * _END_SHARE * np.ptp(charge_ah)
        readings = sample(volts[run.rows][is_low])
        return bool(len(readings) > 3 and np.ptp(readings) == 0)

    def _full(self, run: Run) -> float | None:
        """Return the share that may lie above the run's upper end, or None if the pack was not full there."""
        log = self.log
        unheld = _UNHELD_SHARE_PER_C * max(float(log.current_a[run.last]), 0) / log.nominal_ah
        slack = _TOLERANCE if run.is_charge else _RELAXATION
        if self.v_max is not None:
            highest_v = self._end(self._against(self.v_max, log.highest_v), run, at_top=True)
            if highest_v >= self.v_max * (1 - slack):
                return unheld
            if run.is_charge or self._limits is not _PHOSPHATE:  # which falls far from its limit at rest
                return None
        is_near_top = self._end(log.voltage_v, run, at_top=True) >= self._top_v * (1 - _TOLERANCE - slack)
        if self._limits is None:
            is_shown_full = log.soc_pct is not None and np.fmax.reduce(log.soc_pct[run.rows]) >= 98
            return unheld + (_UNSURE_END_SHARE if is_shown_full else _UNKNOWN_SHARE) if is_near_top else None
        highest_v = self._end(self._cells(log.highest_v), run, at_top=True)
        if not is_near_top and self._limits is _OXIDE:
            return None
        if highest_v >= self._limits.charged_v:
            return unheld
        if run.is_charge:
            return None
        # A log that begins under load shows no resting voltage.
        is_loaded = run.first == 0 or log.is_gap[run.first - 1]
        sag = _RELAXATION * min(abs(log.current_a[run.first]) / log.nominal_ah, 1) if is_loaded else 0.0
        if highest_v >= self._limits.rested_full_v * (1 - sag):
            short_v = _USUAL_TOP_V - highest_v / (1 - sag) if self._limits is _OXIDE else 0.0
            return max(_UNSURE_END_SHARE, _TOP_SHARE_PER_V * short_v) + 2 * sag
        is_on_top_plateau = self._limits is _PHOSPHATE and highest_v >= _TOP_PLATEAU_V * (1 - sag)
        return _TOP_PLATEAU_SHARE if is_on_top_plateau else None

    def _has_knee(self, volts: Readings | None, run: Run) -> bool:
        """Tell whether the voltage is far steeper at the run's lower end than in its middle."""
        if volts is None:
            return False
        way = 1 if run.is_charge else -1
        is_read = ~np.isnan(volts[run.rows])
        moved_ah: Floats = np.maximum.accumulate(way * self.log.charge_ah[run.rows])[is_read]
        if len(moved_ah) < 2:
            return False
        # A charge opens with the rise of its own overpotential, which is no knee.
        shares = np.array([0, _END_SHARE, 0.3, 0.7]) + run.is_charge * _END_SHARE / 3
        places_ah = moved_ah[0] + np.ptp(moved_ah) * (shares if run.is_charge else 1 - shares)
        end_slope, _, middle_slope = np.diff(np.interp(places_ah, moved_ah, volts[run.rows][is_read])) / np.diff(shares)
        return bool(end_slope > _KNEE_STEEPNESS * abs(middle_slope))

    def _is_whole_by_spans(self, run: Run) -> bool:
        """Tell whether a charge covers a test that by its spans of SOC was whole, and by its voltage could be."""
        log = self.log
        if log.soc_spans is None or self._limits is None or not run.is_charge:
            return False
        first_pct, last_pct = log.soc_spans
        began_v = self._end(log.mean_v, run, at_top=False)
        ended_v = self._end(self._cells(log.highest_v), run, at_top=True)
        could_be = began_v <= self._limits.nearly_empty_v + 0.15 and ended_v >= self._limits.charged_v - 0.2
        return first_pct <= 5 and last_pct >= 98 and could_be


def soc_span_pct(log: PackLog, run: Run) -> float:
    """Return the points of SOC that a run covers, or NaN if the log has none there."""
    if log.soc_pct is None:
        return np.nan
    return float(np.fmax.reduce(log.soc_pct[run.rows]) - np.fmin.reduce(log.soc_pct[run.rows]))


def is_denied_by_soc(log: PackLog, run: Run, ends: Ends) -> bool:
    """Tell whether the BMS says that a run was partial, where its voltages leave room for that."""
    return ends.beyond_share >= _UNSURE_END_SHARE and soc_span_pct(log, run) < _LEAST_SOC_SPAN_PCT


def measure_whole(log: PackLog, periods: Periods, run: Run, ends: Ends, offset: Offset) -> Measurement | None:
    """Measure a run that went from one limit to the other with no gap."""
    if not (ends.is_empty and ends.is_full) or log.has_gap(run.first, run.last):
        return None
    # The current began and stopped somewhere within the ticks on either side.
    rows = slice(max(run.first - 1, 0), min(run.last + 2, len(log.time_s)))
    ticks_h = np.diff(log.time_s[rows]) / 3600 * ~log.is_gap[rows.start : rows.stop - 1]
    way = 1 if run.is_charge else -1
    logged_ah = way * (log.charge_ah[rows.stop - 1] - log.charge_ah[rows.start])
    capacity_ah = logged_ah - way * offset.current_a * ticks_h.sum()

    if ends.beyond_share >= _UNSURE_END_SHARE and capacity_ah < _LEAST_UNSURE_SOH * log.nominal_ah:
        return None

    # What a charger gives while it pauses may feed the vehicle, and not the cells.
    is_paused = ~periods.flows[rows][1:] & ~periods.flows[rows][:-1]
    in_pauses_ah = (np.diff(log.charge_ah[rows]) - offset.current_a * ticks_h)[is_paused].sum()
    return Measurement(
        run=run,
        basis=Basis.WHOLE_CHARGE if run.is_charge else Basis.WHOLE_DISCHARGE,
        capacity_ah=float(capacity_ah),
        own_sd_ah=sampling_sd_ah(log, rows),
        shared_sd_ah=float(np.linalg.norm([gain_sd(log) * capacity_ah, offset.sd_a * ticks_h.sum(), in_pauses_ah / 2])),
        other_ah=float(min(capacity_ah * (1 + ends.beyond_share), 1.05 * max(capacity_ah, log.nominal_ah))),
    )
