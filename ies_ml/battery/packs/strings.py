"""Each cell of a tapped string: how wide its window of charge is, where that sits, and what balancing would win."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.packs.alignment import Alignment, Trace, align
from ies_ml.battery.packs.log import PackLog
from ies_ml.battery.packs.measurement import INTERVAL_LEVEL, SIGMAS
from ies_ml.battery.packs.periods import Periods, Run, stretches
from ies_ml.battery.packs.present import STALE_DAYS
from ies_ml.battery.packs.taps import STUCK, Taps
from ies_ml.battery.packs.trend import UNKNOWN, Range
from ies_ml.battery.packs.whole import Ends
from ies_ml.inputs.clock.time_of_day import DAY_S

_ROWS = 160
_REST_ROWS = 8  # on either side of the run
_LONGEST_REST_S = 1800.0
_LAGS_S = (60.0, 600.0, 8.0)  # The first is that of each cell's own slow resistance.
_CELL_V = 3.7
_LEAST_DEPTH = 0.05  # of the rating
_FEWEST_ROWS = 10
_STUCK_SHARE = 0.3  # of the usual cell's swing, over which a reading does not move at all
_WIDEST_MARGIN = 0.06  # of the rating: a capacity with a wider interval to either side is given as a bound
_SHAPE_SD = 0.08  # of a charge that is read off another cell's curve
_UNSEEN_FADE_SD = 0.03  # of a cell's capacity: lost lithium shows at the knee, and hardly before it
_LEAST_SD = 0.005  # of the rating
_EMPTIED_SHARE = 0.003  # of the rating, which is the most that is left in a cell that emptied
_UNLIKE_V = 0.012

COLUMNS = (
    *("cell_id", "status", "estimated_ah", "low_ah", "high_ah"),
    *("relative_pct", "relative_low_pct", "relative_high_pct", "imbalance_ah", "imbalance_low_ah", "imbalance_high_ah"),
    *("left_ah", "top_v", "bottom_v", "extra_resistance_mohm", "reason"),
)


@dataclass(frozen=True, eq=False, kw_only=True)
class String:
    """What one run shows of a string's cells.

    Attributes:
        cells: A row for each tap, with `COLUMNS`.
        limiting_cell: The header of the cell that is lowest at the emptiest row.
        is_emptied: Whether that cell reached its cut-off.
        gain_ah: What the string would gain if every cell were full at once.
        curves: The voltage of each sound cell against `depth_ah`, for the report.
    """

    run: Run
    cells: pd.DataFrame
    limiting_cell: str
    is_emptied: bool
    gain_ah: Range
    curves: pd.DataFrame


class _Windows(NamedTuple):
    """(draws, cells) in Ah: what each holds, lacks when the string is full, and has left when that is empty."""

    capacity_ah: Floats
    imbalance_ah: Floats
    left_ah: Floats
    width: Floats  # against the first cell's, from the run alone


def choose_run(log: PackLog, ends: dict[Run, Ends], since_row: int) -> Run | None:
    """Choose the run that shows the cells best: the last whole one, or else the widest. A steady one is preferred.

    No run counts from before `since_row`, when the pack was another, or from long before the last deep one.
    """
    if not ends:
        return None

    def merit(run: Run) -> tuple[bool, bool, bool, float]:
        piece = _longest_piece(log, run)
        is_whole = ends[run].is_empty and ends[run].is_full and piece == run
        depth = abs(log.charge_ah[piece.last] - log.charge_ah[piece.first]) / log.nominal_ah
        current_a = log.current_a[piece.rows]
        is_steady = np.abs(np.diff(current_a)).sum() < 0.1 * np.abs(current_a).sum()
        if is_whole:
            return True, bool(is_steady), not run.is_charge, run.first
        return False, False, False, depth * (1 if is_steady else 0.6)

    runs = [run for run in ends if run.last >= since_row]
    moved_ah = np.array([abs(log.charge_ah[run.last] - log.charge_ah[run.first]) for run in runs])
    last_deep = runs[np.flatnonzero(moved_ah >= moved_ah.max() / 2)[-1]]
    oldest_s = log.time_s[last_deep.last] - STALE_DAYS * DAY_S
    return max((run for run in runs if log.time_s[run.last] >= oldest_s), key=merit)


def _longest_piece(log: PackLog, run: Run) -> Run:
    """Return the part of a run, between its gaps, that moves the most charge."""
    pieces = run.first + stretches(~log.is_gap[run.first : run.last]) + np.array([0, 1])
    if len(pieces) == 0:
        return run._replace(last=run.first)
    first, last = pieces[np.argmax(np.abs(np.diff(log.charge_ah[pieces])))]
    return Run(int(first), int(last), run.is_charge)


def analyse_string(
    log: PackLog, taps: Taps, periods: Periods, whole: Run, ends: Ends, capacity_ah: Range, offset_a: float
) -> String | None:
    """Set the cells side by side over one run, or return None if it is too short to show anything.

    Args:
        capacity_ah: The string's. Without it, the cells' capacities are known only against one another.
    """
    run = _longest_piece(log, whole)
    rows = _with_rests(log, periods, run)
    time_s = log.time_s[rows]
    flows = periods.flows[rows]
    moved_ah = log.charge_ah[rows] - offset_a * (time_s - time_s[0]) / 3600
    moved_ah = np.r_[0, np.cumsum(np.diff(moved_ah) * (flows[1:] | flows[:-1]))]
    depth_ah = moved_ah.max() - moved_ah
    if depth_ah.max() < _LEAST_DEPTH * log.nominal_ah or run.last - run.first < _FEWEST_ROWS:
        return None

    inside = slice(run.first - rows.start, run.last + 1 - rows.start)
    volts = pd.DataFrame({header: values[rows] for header, values in taps.volts.items()}, dtype=float)
    faults = taps.faults | _faults_in_run(volts.iloc[inside])
    volts = volts.drop(columns=list(faults), errors="ignore")
    if volts.shape[1] < 2:
        return None
    filled = volts.ffill().bfill()
    before, end = max(inside.start - 1, 0), inside.stop - 1
    top, bottom = (end, before) if run.is_charge else (before, end)
    is_emptied = ends.is_empty and (run.first == whole.first if run.is_charge else run.last == whole.last)
    # Before the knee the cells lie close, so the lowest is told from three rows and no one reading picks it.
    reach = 0 if is_emptied else 1
    around = filled.iloc[np.clip([bottom - reach, bottom, bottom + reach], 0, len(filled) - 1)]
    below_v = around.sub(around.median(axis="columns"), axis="index").median()
    # The order is that of the data and not of the file, so that the answer cannot depend on the file's.
    order = np.lexsort((filled.mean(), filled.iloc[bottom], below_v))
    volts, filled = volts.iloc[:, order], filled.iloc[:, order]

    scale = _CELL_V / float(np.median(filled))
    current_a = np.where(flows, log.current_a[rows] - offset_a, 0.0)
    starts = _bins(depth_ah, (filled.min(axis=1) + filled.max(axis=1)).to_numpy(), flows)
    loads = np.c_[current_a, *(_lagged(time_s, moved_ah, lag_s) for lag_s in _LAGS_S)] / log.nominal_ah
    depth = _means(depth_ah[:, None], starts).ravel() / log.nominal_ah
    trace = Trace(depth, _means(loads, starts), scale * _means(volts.to_numpy(), starts).T)
    aligned = align(trace)

    is_filled = ends.is_full and (run.last == whole.last if run.is_charge else run.first == whole.first)
    beyond_ah = _beyond_ah(log, run, is_filled, is_emptied, capacity_ah.value, depth.max() * log.nominal_ah)
    cells, gain_ah = _cells(aligned, log.nominal_ah, beyond_ah, capacity_ah, is_emptied)
    cells = cells.assign(
        cell_id=volts.columns,
        top_v=filled.iloc[top].to_numpy(),
        bottom_v=filled.iloc[bottom].to_numpy(),
        extra_resistance_mohm=_extra_resistance_mohm(aligned, trace, scale * log.nominal_ah),
    )
    cells = cells.set_index("cell_id").reindex(taps.headers).reset_index()
    is_faulty = cells["cell_id"].isin(faults)
    cells.loc[is_faulty, "status"] = "no_reading"
    cells.loc[is_faulty, "reason"] = cells["cell_id"].map(faults)
    curves = pd.DataFrame(trace.volts.T / scale, pd.Index(depth * log.nominal_ah, name="depth_ah"), volts.columns)
    return String(
        run=run,
        cells=cells[list(COLUMNS)],
        limiting_cell=str(volts.columns[0]),
        is_emptied=is_emptied,
        gain_ah=gain_ah,
        curves=curves,
    )


def _with_rests(log: PackLog, periods: Periods, run: Run) -> slice:
    """Widen a run by the rests on either side, where the voltage shows each cell's state without its resistance."""
    first, last = log.time_s.searchsorted(
        [log.time_s[run.first] - _LONGEST_REST_S, log.time_s[run.last] + _LONGEST_REST_S]
    )
    before = np.flatnonzero(periods.flows[first : run.first] | log.is_gap[first : run.first])
    last = min(last, len(log.time_s) - 1)
    after = np.flatnonzero(periods.flows[run.last + 1 : last + 1] | log.is_gap[run.last : last])
    return slice(first + (before[-1] + 1 if len(before) else 0), run.last + 1 + after[0] if len(after) else last + 1)


def _faults_in_run(volts: pd.DataFrame) -> dict[str, str]:
    """Find the taps that fail during the run, though they read well at other times."""
    usual_v = volts.median(axis="columns").ffill().bfill().to_numpy()
    faults = {}
    for header, readings in volts.items():
        values = readings.ffill().to_numpy()
        stills = stretches(values[1:] == values[:-1]) + np.array([0, 1])
        least_v = max(_STUCK_SHARE * np.ptp(usual_v), 0.015 * np.median(usual_v))
        if readings.notna().mean() < 0.5:
            faults[str(header)] = "its tap gives too few readings"
        elif len(stills) and np.abs(np.diff(usual_v[stills])).max() > least_v:
            faults[str(header)] = STUCK
    return faults


def _bins(depth_ah: Floats, volts: Floats, flows: Mask) -> Ints:
    """Return the first row of each bin. Bins are narrow where the voltage moves fast, and never mix rest with load."""
    way = np.sign(depth_ah[-1] - depth_ah[0])
    moved = np.maximum.accumulate(way * depth_ah)
    fallen = np.maximum.accumulate(-way * volts)
    progress = (moved - moved[0]) / np.ptp(moved) + 0.6 * (fallen - fallen[0]) / max(np.ptp(fallen), 1e-9)
    starts = [progress.searchsorted(np.linspace(0, progress[-1], _ROWS, endpoint=False))]
    loaded = np.flatnonzero(flows)
    rests = stretches(~flows)
    for first, last in rests[np.argsort(np.diff(rests).ravel(), kind="stable")[-2 * _REST_ROWS :]]:
        starts += [np.linspace(first, last, _REST_ROWS, endpoint=False).astype(int), [last + 1, last + 2]]
    starts.append([0, loaded[0] + 1, loaded[-1]])
    return np.unique(np.minimum(np.concatenate(starts), len(flows) - 1)).astype(np.int64)


def _means(values: Floats, starts: Ints) -> Floats:
    counts = np.add.reduceat((~np.isnan(values)).astype(float), starts)
    return np.asarray(np.add.reduceat(np.nan_to_num(values), starts) / np.where(counts > 0, counts, np.nan))


def _lagged(time_s: Floats, moved_ah: Floats, lag_s: float) -> Floats:
    """Return the current through a first-order lag, which a cell's slow polarisation follows."""
    step_s = max(lag_s / 20, np.ptp(time_s) / 1e6)
    grid_s = np.arange(time_s[0], time_s[-1] + 2 * step_s, step_s)
    current_a = np.diff(np.interp(grid_s, time_s, moved_ah), prepend=moved_ah[0]) * 3600 / step_s
    kept = np.exp(-step_s / lag_s)
    return np.asarray(np.interp(time_s, grid_s, lfilter([1 - kept], [1, -kept], current_a)))


def _beyond_ah(
    log: PackLog, run: Run, is_filled: bool, is_emptied: bool, capacity_ah: float, span_ah: float
) -> tuple[float, float]:
    """Return the string's charge above the run and below it, or NaN where nothing places the run."""
    outside_ah = max(capacity_ah - span_ah, 0) if np.isfinite(capacity_ah) else np.nan
    if is_filled and is_emptied:
        return 0.0, 0.0
    if is_filled or is_emptied:
        return (0.0, outside_ah) if is_filled else (outside_ah, 0.0)
    highest_pct = np.fmax.reduce(log.soc_pct[run.rows]) if log.soc_pct is not None else np.nan
    above_ah = float(np.clip(capacity_ah * (1 - highest_pct / 100), 0, outside_ah))
    return above_ah, outside_ah - above_ah


def _windows(aligned: Alignment, nominal_ah: float, above_ah: float, below_ah: float, is_emptied: bool) -> _Windows:
    """Carry each cell on to where the string is full and where it is empty. The first cell to get there sets each."""
    span = aligned.bottom[0, 0]
    stretch = np.maximum((aligned.bottom - aligned.top) / span, 0.1)
    top = aligned.top - stretch * above_ah / nominal_ah
    bottom = aligned.bottom + stretch * below_ah / nominal_ah
    fullest = np.argmin(top[0])
    emptiest = 0 if is_emptied else np.argmax(bottom[0])
    noise = np.random.default_rng(1).standard_normal((3, *top.shape))
    noise[:, 0] = 0

    def in_ah(depth: Floats, noise: Floats, is_exact: Mask) -> Floats:
        share = depth / stretch
        sd = np.hypot(_SHAPE_SD * share, _LEAST_SD) * ~is_exact
        return np.asarray(nominal_ah * np.maximum(share + sd * noise, 0))

    cells = np.arange(top.shape[1])
    imbalance_ah = in_ah(top - top[:, [fullest]], noise[0], np.zeros(len(cells), bool))
    unseen = 0.0 if is_emptied else _UNSEEN_FADE_SD * noise[2]
    left_ah = in_ah(bottom[:, [emptiest]] - bottom + unseen, noise[1], (cells == emptiest) & is_emptied)
    capacity_ah = above_ah + span * nominal_ah + below_ah + imbalance_ah + left_ah
    return _Windows(capacity_ah, imbalance_ah, left_ah, (1 + unseen) / stretch)


def _ranges(draws: Floats) -> Floats:
    """Return the best fit, and the ends of the interval, which always holds it."""
    low, high = np.quantile(draws, [(1 - INTERVAL_LEVEL) / 2, (1 + INTERVAL_LEVEL) / 2], axis=0)
    return np.array([draws[0], np.minimum(low, draws[0]), np.maximum(high, draws[0])])


def _cells(
    aligned: Alignment, nominal_ah: float, beyond_ah: tuple[float, float], string_ah: Range, is_emptied: bool
) -> tuple[pd.DataFrame, Range]:
    """Tabulate the sound cells, and return what balancing would win."""
    is_placed = not np.isnan([*beyond_ah, string_ah.value]).any()
    above_ah, below_ah = beyond_ah if is_placed else (0.0, 0.0)
    windows = _windows(aligned, nominal_ah, above_ah, below_ah, is_emptied)
    span_ah = aligned.bottom[0, 0] * nominal_ah
    own_ah = above_ah + span_ah + below_ah
    capacity_ah = _ranges(windows.capacity_ah)
    widths = windows.capacity_ah if is_placed or is_emptied else windows.width
    relative_pct = _ranges(100 * widths / np.median(widths, axis=1, keepdims=True))
    imbalance_ah = _ranges(windows.imbalance_ah)
    is_unlike = aligned.misfit_v > max(_UNLIKE_V, 4 * np.median(aligned.misfit_v))
    is_clear = (
        np.ptp(capacity_ah if is_placed else relative_pct * nominal_ah / 100, axis=0) < 2 * _WIDEST_MARGIN * nominal_ah
    )
    is_clear &= ~is_unlike
    is_known = is_clear & is_placed

    # The string's own error is common to its cells.
    value_ah = capacity_ah[0] * string_ah.value / own_ah
    low_ah = value_ah - np.hypot(capacity_ah[0] - capacity_ah[1], string_ah.value - string_ah.low)
    high_ah = value_ah + np.hypot(capacity_ah[2] - capacity_ah[0], string_ah.high - string_ah.value)
    least_ah = string_ah.low if is_placed else span_ah * (1 - SIGMAS * 0.01)
    has_emptied = is_emptied & (_ranges(windows.left_ah)[2] <= 4 * _EMPTIED_SHARE * nominal_ah)
    has_emptied &= windows.left_ah[0] <= _EMPTIED_SHARE * nominal_ah
    reasons = {
        "its curve is unlike the others'": is_unlike,
        "the curves are too flat or too short to tell its fade from its imbalance": ~is_clear,
        "the string's own capacity is unknown": ~is_known,
        "it emptied, and what it lacked when the string was full is read off the others' curves": has_emptied,
    }
    cells = pd.DataFrame(
        {
            "status": np.select([~is_known, has_emptied], ["bound", "emptied"], "estimated"),
            "estimated_ah": np.where(is_known, value_ah, np.nan),
            "low_ah": np.where(is_known, np.maximum(low_ah, least_ah), least_ah),
            "high_ah": np.where(is_known, high_ah, np.nan),
            "relative_pct": np.where(is_clear, relative_pct[0], np.nan),
            "relative_low_pct": np.where(is_unlike, np.nan, relative_pct[1]),
            "relative_high_pct": np.where(is_unlike, np.nan, relative_pct[2]),
            "imbalance_ah": np.where(is_clear, imbalance_ah[0], np.nan),
            "imbalance_low_ah": np.where(is_unlike, np.nan, imbalance_ah[1]),
            "imbalance_high_ah": np.where(is_unlike, np.nan, imbalance_ah[2]),
            "left_ah": np.where(is_known, windows.left_ah[0], np.nan),
            "reason": np.select(list(reasons.values()), list(reasons), "it did not empty"),
        }
    )
    if not is_placed:
        return cells, UNKNOWN
    # The least of many noisy draws is too low, so each cell is taken at the same end of its own interval.
    gain_ah, low_gain_ah, high_gain_ah = np.maximum(capacity_ah.min(axis=1) - own_ah, 0)
    is_told = is_clear[np.argmin(capacity_ah[0])]
    return cells, Range(float(gain_ah) if is_told else np.nan, float(low_gain_ah), float(high_gain_ah))


def _extra_resistance_mohm(aligned: Alignment, trace: Trace, ah_per_scale: float) -> Floats:
    """Return each cell's ohmic resistance beyond the median cell's, which only a change of the current shows."""
    if np.ptp(trace.loads[:, 0]) < 0.5 * np.abs(trace.loads[:, 0]).max():
        return np.full(len(aligned.drop_v), np.nan)
    return np.asarray(1000 * (aligned.drop_v - np.median(aligned.drop_v)) / ah_per_scale)
