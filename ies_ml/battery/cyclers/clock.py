"""One steadily rising clock from whatever a cycler logged. Rows are never reordered."""

from itertools import pairwise

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Mask
from ies_ml.battery.logs import FIRST_DATE_S, as_dates
from ies_ml.messages import argument

CLOCKS = ("time_s", "step_time_s", "date_s")  # best first
COUNTERS = ("discharge_ah", "counter_ah")
_MOST_BRIEF_ROWS = 3
_FEWEST_STILL_ROWS = 3
_LEAP_TICKS = 3
_UNITS = {"milliseconds": 1e-3, "seconds": 1.0, "minutes": 60.0, "hours": 3600.0, "days": 86400.0}


def elapsed(clock_s: Floats, steps: Floats | None, notes: list[str]) -> Floats:
    """Return the seconds since the test began, whether the clock runs through it or restarts at each step.

    >>> elapsed(np.array([0.0, 60, 0, 30, 10, 20]), None, []).tolist()
    [0.0, 60.0, 60.0, 90.0, 100.0, 110.0]
    """
    ticks = np.diff(clock_s)
    restarts = _falls_back(clock_s)
    if steps is not None:
        changes = np.diff(steps) != 0
        counts_from_each_step = 2 * (changes & (ticks < 0)).sum() >= changes.sum()
        if counts_from_each_step:
            restarts |= changes
    ticks = np.where(restarts, clock_s[1:], ticks)
    if restarts.any():
        notes.append(f"The clock restarts {restarts.sum()} times, and its pieces were joined.")
    if (backward := ticks < 0).any():
        remedy = f"If clocks changed, give {argument('ReadOptions.timezone')}."
        notes.append(f"The clock steps back {backward.sum()} times, taken as no time. {remedy}")
    start = clock_s[0] if 0 <= clock_s[0] < FIRST_DATE_S else 0.0
    return np.asarray(start + np.r_[0.0, np.cumsum(np.maximum(ticks, 0))])


def on_wall_clock(date_s: Floats, zone: str | None) -> Floats:
    """Give dates that were read as instants in a zone the readings that the cycler wrote."""
    if zone is None:
        return date_s
    written = as_dates(date_s).dt.tz_localize("UTC").dt.tz_convert(zone).dt.tz_localize(None)
    return np.asarray((written - pd.Timestamp(0)).dt.total_seconds())


def _falls_back(clock_s: Floats) -> Mask:
    """Tell, for each row but the first, whether the clock has fallen to under half of its last reading."""
    return (clock_s[1:] < clock_s[:-1]) & (clock_s[1:] < clock_s[:-1] / 2)


def without_stray_readings(clock_s: Floats) -> Floats:
    """Mend each dropout of a clock: rows that read about zero, after which it goes on as it was.

    Taken for a restart, a dropout would count all the time before it twice. Its first row gets the time of the row
    before, since it often opens a step, and the others are spread evenly up to the next true reading.

    >>> without_stray_readings(np.array([580.0, 590, 0, 0, 610, 620])).tolist()
    [580.0, 590.0, 590.0, 600.0, 610.0, 620.0]
    """
    falls = np.flatnonzero(_falls_back(clock_s)) + 1
    dips = []  # Each runs from a fall until the clock is back at the reading that it fell from.
    for fall, next_fall in pairwise([*falls, len(clock_s)]):
        is_back = clock_s[fall:next_fall] >= clock_s[fall - 1]
        if is_back.any():
            dips.append(slice(fall, fall + int(np.argmax(is_back))))

    # A clock that restarts after a short step dips too, but it climbs back at its usual pace.
    brief_dips = [dip for dip in dips if dip.stop - dip.start <= _MOST_BRIEF_ROWS]
    dropouts = [dip for dip in dips if _stands_still(clock_s[dip])]
    dropouts += [dip for dip in brief_dips if _leaps_back(clock_s, dip)]
    # Early in a log a leap is too small to show. But if every fall is a brief dip, this clock never restarts.
    if dropouts and len(brief_dips) == len(falls):
        dropouts = brief_dips

    mended_s = clock_s.copy()
    for dip in dropouts:
        mended_s[dip] = np.linspace(clock_s[dip.start - 1], clock_s[dip.stop], dip.stop - dip.start, endpoint=False)
    return mended_s


def _stands_still(readings_s: Floats) -> bool:
    """Tell whether several rows have one and the same reading."""
    return bool(len(readings_s) >= _FEWEST_STILL_ROWS and np.ptp(readings_s) == 0)


def _leaps_back(clock_s: Floats, dip: slice) -> bool:
    """Tell whether a dip ends in a leap of several ticks, which lands close to the reading before the dip."""
    leap_s = clock_s[dip.stop] - clock_s[dip.stop - 1]
    next_tick_s = np.diff(clock_s[dip.stop : dip.stop + 3]).max(initial=0)
    time_away_s = clock_s[dip.stop] - clock_s[dip.start - 1]
    return bool(0 < _LEAP_TICKS * next_tick_s < leap_s and time_away_s < leap_s / 2)


def unit_of_bare_clock(log: pd.DataFrame, name: str, notes: list[str]) -> float:
    """Find the seconds per tick of a clock that states no unit, as its dates or else its charge counter show."""
    ticks = log[name].diff().where(lambda tick: tick > 0)
    witnesses = {"dates": log["date_s"].diff()} if "date_s" in log and name != "date_s" else {}
    amps = log["current_a"].abs().where(lambda amps: amps > 0)
    if counter := next((name for name in COUNTERS if name in log), None):
        witnesses["charge counter"] = 3600 * log[counter].diff().abs() / amps
    for witness, seconds in witnesses.items():
        ratio = (seconds.where(seconds > 0) / ticks).dropna()
        for unit, scale in _UNITS.items():
            # A factor of 1,000 against the counter more likely means a current in mA: that stays a mismatch.
            believable = witness == "dates" or scale >= 1
            if len(ratio) and believable and abs(ratio.median() / scale - 1) < 0.1:
                if scale != 1:
                    notes.append(
                        f"The clock states no unit. It was read in {unit}, to agree with the file's {witness}."
                    )
                return scale
    return 1.0
