"""The order of a pack's rows, their one clock, and the gaps in it."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.cyclers.clock import CLOCKS, elapsed, unit_of_bare_clock
from ies_ml.battery.cyclers.gaps import GAP_TICKS
from ies_ml.battery.logs import FIRST_DATE_S
from ies_ml.battery.packs.reading import Rows
from ies_ml.errors import InputError
from ies_ml.inputs.clock.time_of_day import DAY_S
from ies_ml.inputs.notes import Code
from ies_ml.inputs.options import header_option
from ies_ml.messages import Note, argument

_SHORTEST_GAP_S = 60.0  # Telematics drop a few rows all the time, and so short a loss is bridged.
_LONGEST_TICK_S = 900.0  # in a log that is mostly written faster
_NEIGHBOURS = 5
_STRAY_TICKS = 10_000


class Clock(NamedTuple):
    """The seconds of the usable rows.

    Attributes:
        rows: Which rows those are, in the order of time, or None if they are all, as they stand.
        date_s: What to add for the seconds since 1970, or NaN if the log has no dates.
        is_joined: Whether it restarted, so that the time between its pieces is unknown.
    """

    time_s: Floats
    rows: Ints | None
    date_s: float
    is_joined: bool


def find_clock(rows: Rows, notes: list[str]) -> Clock:
    """Put the rows that have a time and a current in order. Only a clock that restarts is left in the file's."""
    time_s, date_s = _best_clock(rows, notes)
    is_usable = ~np.isnan(time_s) & ~np.isnan(rows.columns["current_a"])
    if is_usable.sum() < 2:
        raise InputError(f"{rows.label}: fewer than two rows have a time and a current. Export it again.")
    kept = None
    if not is_usable.all():
        kept = np.flatnonzero(is_usable)
        time_s = time_s[kept]
        text = f"Rows without a time or a current were passed over: {len(is_usable) - len(kept):,}."
        notes.append(Note(text, Code.ROWS_PASSED_OVER))
    falls = np.flatnonzero(time_s[1:] < time_s[:-1]) + 1
    if len(falls) == 0:
        return Clock(time_s, kept, date_s, is_joined=False)

    kept = np.flatnonzero(is_usable)
    if _restarts(time_s, falls, rows):
        steps = rows.columns.get("segment", rows.columns.get("step"))
        joined_s = elapsed(time_s, None if steps is None else steps[kept].astype(float), notes)
        return Clock(joined_s, kept, np.nan, is_joined=True)
    is_reversed = 2 * len(falls) > np.count_nonzero(time_s[1:] != time_s[:-1])
    order = len(time_s) - 1 - np.argsort(time_s[::-1], kind="stable") if is_reversed else time_s.argsort(kind="stable")
    if not is_reversed and len(falls) < len(time_s) / 100:
        _refuse_overlap(rows, kept[order])
    notes.append(Note("The rows were sorted by time.", Code.ROWS_SORTED))
    return Clock(time_s[order], kept[order], date_s, is_joined=False)


def _best_clock(rows: Rows, notes: list[str]) -> tuple[Floats, float]:
    """Return the seconds of every row, and what makes them a date."""
    clocks = {
        name: _in_seconds(_without_strays(rows.columns.pop(name)), name in rows.unitless, rows.headers[name], notes)
        for name in CLOCKS
        if name in rows.columns and not np.isnan(rows.columns[name]).all()
    }
    if not clocks:
        raise InputError(f"{rows.label}: the time column is blank, or cannot be read. Export it again.")
    time_s = clocks.get("time_s", clocks.get("step_time_s"))
    dates_s = clocks.get("date_s")
    if time_s is None or dates_s is None:
        (only_s, *_) = clocks.values()
        return only_s, 0.0 if np.nanmin(only_s) > FIRST_DATE_S else np.nan
    ticks_s = np.abs(np.diff(dates_s))
    are_days = not ((ticks_s > 0) & (ticks_s < DAY_S / 2)).any()
    if not are_days and rows.unitless & {"time_s", "step_time_s"}:
        columns = {"time_s": time_s, "date_s": dates_s, "current_a": rows.columns["current_a"]}
        time_s = time_s * unit_of_bare_clock(pd.DataFrame(columns, copy=False).head(10_000), "time_s", notes)
    if are_days and np.nanmax(time_s) <= DAY_S:
        return dates_s + time_s, 0.0
    if not are_days and (time_s[1:] < time_s[:-1]).any():
        return dates_s, 0.0 if np.nanmin(dates_s) > FIRST_DATE_S else np.nan
    return time_s, float(np.fmax.reduce(dates_s[:100] - time_s[:100])) if np.nanmin(dates_s) > FIRST_DATE_S else np.nan


def _without_strays(clock: Floats) -> Floats:
    """Blank each lone time that lies far from its neighbours, as that of a logger which has lost its date does."""
    falls = np.flatnonzero(clock[1:] < clock[:-1])
    if len(falls) > len(clock) / 100:  # The rows are in no order, or the newest come first.
        return clock
    rows = np.r_[falls, falls + 1]
    rows = rows[(rows > 0) & (rows < len(clock) - 1)]
    between = clock[rows + 1] - clock[rows - 1]
    away = np.abs(clock[rows] - clock[rows - 1])
    clock[rows[(between > 0) & (away > _STRAY_TICKS * between)]] = np.nan
    return clock


def _in_seconds(clock: Floats, is_bare: bool, header: str, notes: list[str]) -> Floats:
    """Read bare numbers that can only be dates: digits run together, a count since 1970, or a spreadsheet's days."""
    first = np.nanmin(clock)
    if not is_bare:
        return clock
    if 1.99e13 < first < 2.1e13:
        stamps = pd.to_datetime(pd.Series(clock).astype("Int64").astype("str"), format="%Y%m%d%H%M%S", errors="coerce")
        reading = "dates such as 20250301143000"
        clock = np.asarray((stamps - pd.Timestamp(0)).dt.total_seconds().to_numpy(np.float64))
    elif first > 1000 * FIRST_DATE_S:
        per_second = 1000.0 ** np.floor(np.log10(first / FIRST_DATE_S) / 3)
        reading, clock = f"a count since 1970, of {per_second:,.0f} to the second", clock / per_second
    elif 30_000 < first < 80_000 and 0 < np.nanmedian(np.abs(np.diff(clock))) < 1 / 24:
        reading, clock = "a spreadsheet's days", np.round((clock - 25_569) * DAY_S, 3)
    else:
        return clock
    notes.append(Note(f"Column {header!r} was read as {reading}.", Code.UNIT_ASSUMED, header))
    return clock


def _restarts(time_s: Floats, falls: Ints, rows: Rows) -> bool:
    """Tell a clock that begins again from rows that are out of order."""
    if time_s[0] > FIRST_DATE_S or 2 * len(falls) > len(time_s):
        return False
    is_from_zero = time_s[falls] <= max(_SHORTEST_GAP_S, GAP_TICKS * usual_tick_s(np.diff(time_s)))
    is_repeated = time_s[0] <= time_s[falls].max() + _SHORTEST_GAP_S
    has_steps = "segment" in rows.columns or "step" in rows.columns
    return bool((is_from_zero.all() and is_repeated) or (has_steps and is_from_zero.mean() >= 0.5))


def _refuse_overlap(rows: Rows, order: Ints) -> None:
    """Refuse long stretches of rows that cover the same time with other readings, as those of two packs do."""
    current_a = rows.columns["current_a"][order]
    alternates = np.abs(np.diff(order)) > 100
    is_repeat = current_a[1:] == current_a[:-1]
    if (alternates & ~is_repeat).sum() > max(0.02 * len(order), 1.5 * (alternates & is_repeat).sum()):
        raise InputError(
            f"{rows.label}: the log runs over the same time twice, with other readings. "
            f"If it holds several packs, name their column with {header_option('pack_id')}. "
            f"If clocks changed, give {argument('ReadOptions.timezone')}."
        )


def usual_tick_s(ticks_s: Floats) -> float:
    """Return the median time from one row to the next."""
    spaced = ticks_s[:: len(ticks_s) // 200_000 + 1]
    spaced = spaced if (spaced > 0).any() else ticks_s
    return float(np.median(spaced[spaced > 0])) if (spaced > 0).any() else 0.0


def find_gaps(ticks_s: Floats) -> Mask:
    """Tell which ticks are gaps: far longer than those around them. A change to a slower interval makes none.

    >>> find_gaps(np.array([10.0, 10, 10, 10, 40, 10, 300, 10, 10, 10])).nonzero()[0].tolist()
    [6]
    """
    long = np.flatnonzero(ticks_s > max(_SHORTEST_GAP_S, GAP_TICKS * usual_tick_s(ticks_s)))
    reach = np.arange(1, _NEIGHBOURS + 1)
    sides_s = []
    for places in (long[:, None] - reach, long[:, None] + reach):
        is_inside = (places >= 0) & (places < len(ticks_s))
        sides_s.append(np.median(np.where(is_inside, ticks_s.take(places, mode="clip"), 0), axis=1))
    is_gap = np.zeros(len(ticks_s), bool)
    is_gap[long] = ticks_s[long] > np.minimum(GAP_TICKS * np.maximum(*sides_s), _LONGEST_TICK_S)
    return is_gap
