"""A time of day that has a column of its own, beside the date."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Mask
from ies_ml.inputs.cells import Cells
from ies_ml.inputs.clock.period_ends import END_HEADERS, HOUR_ENDING, says_end
from ies_ml.inputs.clock.time_of_day import DAY_S, period_starts
from ies_ml.inputs.clock.zones import to_instants, wall_clock
from ies_ml.inputs.headers import Match, header_key, match_row
from ies_ml.inputs.notes import Code
from ies_ml.inputs.options import Column
from ies_ml.inputs.sheet import Sheet
from ies_ml.messages import argument

_TRADING_DATES = ("delivery date", "trading date", "oper day", "operating day", "operating date")
_DATES = ("day", *_TRADING_DATES, "日期", "运行日期", "运行日", "交易日期", "申报日期")
_TIMES = ("time", "hr", "时间", "时刻", "小时")
_DELIVERY_HOUR = "delivery hour"
_OF_DOWNLOADS = (_DELIVERY_HOUR, "hours", "time of day", "uhrzeit", "anfang", "from time", "time from", "start")
_STARTS = (
    *("hour beginning", "hb", "start time", "delivery hour beginning", "delivery hour start", "开始时间"),
    *("hour begin", "hour start", "hour starting", "hr beginning", "hr begin", "hr beg", "hr start"),
)
_NUMBERED = ("period", "interval", "trading period", "trading interval", "settlement period", "时段", "时点")
DATE = Column("date", _DATES, "text")
CLOCK = Column("hour", (*_TIMES, *_STARTS, HOUR_ENDING, *END_HEADERS, *_NUMBERED), "text", required=False)
_ANY_CLOCK = replace(CLOCK, aliases=(*CLOCK.aliases, *_OF_DOWNLOADS))
_PART_OF_HOUR = Column("delivery interval", kind="text")

_PERIOD_NUMBER = r"\d{1,3}(?:\.0)?"
_MARKED = r"(\d\d?(?::\d\d)?) ?[Xx]"  # the second pass of the repeated hour, as in ISO New England's 02X
_PERIODS_A_DAY = (24, 48, 96, 288)
_HOUR = pd.Timedelta(hours=1)


def with_clock(
    matches: Mapping[str, Match], columns: Sequence[Column], sheet: Sheet, header_row: int, first_row: int
) -> dict[str, Match]:
    """Return the matches, with a column of stamps made of two where the first rows of data show that it is."""
    found = dict(matches)
    stamp_names = [column.name for column in columns if column.kind == "stamp" and column.name in found]
    if not stamp_names or first_row >= len(sheet.widths):
        return found
    headers = sheet.head[header_row]
    # The first cell may be the faulty one, so the rows below it count too.
    rows = [sheet.row(index) for index in range(first_row, min(first_row + 3, len(sheet.widths)))]
    cells = [_unmarked(cell) for row in rows for cell in [*row, *len(headers) * [""]][: len(headers)]]
    is_time = (~np.isnan(period_starts(cells)) | ~np.isnan(_period_numbers(cells))).reshape(len(rows), -1)
    holds_time = is_time[0] | (is_time.sum(axis=0) > 1)
    candidates = [header if fits else "" for header, fits in zip(headers, holds_time, strict=False)]
    clock = match_row(candidates, [CLOCK], {}).get(CLOCK.name)
    if clock is None and "time" in stamp_names and _has_rows_within_days(sheet, found["time"], first_row):
        clock = match_row(candidates, [_ANY_CLOCK], {}).get(CLOCK.name)
    if clock is None:
        return found
    clock = replace(clock, clock=match_row(candidates, [_PART_OF_HOUR], {}).get(_PART_OF_HOUR.name))
    for name in stamp_names:
        date: Match | None = found[name]
        if found[name].position == clock.position:
            date = match_row(headers, [DATE], {}).get(DATE.name)
        if date:
            found[name] = replace(date, clock=clock)
    return found


def _has_rows_within_days(sheet: Sheet, date: Match, first_row: int) -> bool:
    """Tell whether dates repeat. If not, a column such as `hours` is a figure of the day, and no time."""
    dates = sheet.cells(date.position, np.arange(first_row, min(len(sheet.widths), first_row + 1000))).to_pandas()
    return bool(dates.duplicated().mean() > 0.5)


def add_clock(dates: pd.DatetimeIndex, cells: Cells, zone: str | None = None) -> pd.DatetimeIndex:
    """Return what the clock shows at the start of each period, from its date and a time or its number in the day.

    Args:
        zone: The clock's zone, which tells the days of 23 and 25 hours. With one, `02X` reads as `02`.
    """
    if not dates.dropna().is_normalized:
        return dates
    codes, distinct = pd.factorize(cells.text.to_pandas().fillna(""))
    texts = [_unmarked(text) if zone else text for text in distinct]
    starts_s = period_starts(texts)
    numbers = _period_numbers(texts)
    is_clock = np.isfinite(starts_s[codes]).sum() >= np.isfinite(numbers[codes]).sum()
    is_bad = ~(starts_s <= DAY_S) if is_clock else np.isnan(numbers)
    cells.refuse(is_bad[codes] & dates.notna(), "is not a time of day like the others. Correct it.")
    if not is_clock:
        starts_s, step_s = _numbered_starts_s(numbers, cells, zone)
        return _on_changing_days(dates, starts_s[codes], step_s, cells, zone)
    if says_end(cells.header) or (np.nanmax(starts_s) == DAY_S and np.nanmin(starts_s) > 0):
        ends_s = np.where(starts_s == 0, DAY_S, starts_s)
        step_s = np.nanmin(np.diff(np.unique(np.r_[0, ends_s])))
        cells.note(Code.PERIOD_ENDS, "the times mark the end of each period, and were moved to its start.")
        return _before_skipped_hour(dates + _lengths(ends_s[codes] - step_s), zone)
    return dates + _lengths(starts_s[codes])


def marks_second_pass(dates: pd.DatetimeIndex, cells: Cells) -> Mask:
    """Tell which of the hours beside some dates have the X of the repeated hour. Beside whole stamps, none counts."""
    return np.asarray(cells.fits(_MARKED) & dates.notna() & dates.dropna().is_normalized)


def _unmarked(text: str) -> str:
    return found[1] if (found := re.fullmatch(_MARKED, text)) else text


def add_part_of_hour(hours: pd.DatetimeIndex, cells: Cells) -> pd.DatetimeIndex:
    """Move the start of each hour on to that of its numbered part, such as the third of four."""
    numbers = _period_numbers(cells.text.to_pylist())
    count = np.nanmax(numbers)
    cells.refuse(~(numbers >= 1) | (count not in (1, 2, 4, 12)), "does not number a part of its hour. Count from 1.")
    return hours + _lengths((numbers - 1) * 3600 / count)


def _lengths(seconds: Floats) -> pd.TimedeltaIndex:
    return pd.to_timedelta(np.round(seconds), unit="s")


def _on_changing_days(
    dates: pd.DatetimeIndex, starts_s: Floats, step_s: float, cells: Cells, zone: str | None
) -> pd.DatetimeIndex:
    """Place numbered periods. A day of 23 or 25 hours that has just so many counts them from its midnight."""
    readings = dates + _lengths(starts_s)
    if zone is None or dates.tz is not None:
        return readings
    midnights = to_instants(dates, zone)
    day_s = np.asarray((to_instants(dates + pd.Timedelta(days=1), zone) - midnights).total_seconds())
    cells.refuse(starts_s >= np.maximum(day_s, DAY_S), f"lies past the end of its day in {zone}. Check the zone.")
    covered_s = pd.Series(starts_s + step_s).groupby(dates).transform("max").to_numpy()
    is_counted = (day_s != DAY_S) & (covered_s == day_s)

    # Some markets call the repeated hour the 25th, and list it in its place, between the second and the third.
    is_inserted = (starts_s == DAY_S) & (np.roll(starts_s, 1) == 3600) & (np.roll(starts_s, -1) == 7200)
    readings = readings.where(~is_inserted, dates + _HOUR)
    is_counted &= ~dates.isin(dates[is_inserted])

    if is_counted.any():
        cells.note(Code.NUMBERED_PERIODS, "on days when clocks change, the periods were counted from midnight.")
    readings = readings.where(~is_counted, wall_clock(midnights + _lengths(starts_s)))
    return _before_skipped_hour(readings, zone)


def _before_skipped_hour(starts: pd.DatetimeIndex, zone: str | None) -> pd.DatetimeIndex:
    """Mend a spring day whose hours end at 1, 3 and 4: the one that ends at three began at one."""
    if zone is None or starts.tz is not None:
        return starts
    is_skipped = np.asarray(to_instants(starts, zone, skipped="NaT").isna())
    return starts.where(~is_skipped | (starts - _HOUR).isin(starts), starts - _HOUR)


def _period_numbers(texts: Sequence[str]) -> Floats:
    """Return the number of the period that each text gives, or NaN."""
    column = pd.Series(texts, dtype="str")
    is_number = column.str.fullmatch(_PERIOD_NUMBER) & column.str.isascii()
    return column.where(is_number).to_numpy(np.float64, na_value=np.nan)


def _numbered_starts_s(numbers: Floats, cells: Cells, zone: str | None) -> tuple[Floats, float]:
    """Return the second at which each numbered period starts, and their length. The highest number must show it."""
    header = header_key(cells.header)
    says_start = header in map(header_key, _STARTS)
    first = 0 if says_start or np.nanmin(numbers) == 0 else 1
    count = int(np.nanmax(numbers)) + 1 - first
    says_hours = says_end(cells.header) or header == header_key(_DELIVERY_HOUR)
    counts_hours = (says_hours or first == 0) and header not in map(header_key, _NUMBERED)
    if count < 24 and counts_hours:
        count = 24
    if count * 24 / 25 in _PERIODS_A_DAY:
        remedy = f"If clocks changed, give {argument('ReadOptions.timezone')}."
        cells.refuse(
            cells.fits(rf"{np.nanmax(numbers):g}(\.0)?") & (zone is None), f"lies past the end of a day. {remedy}"
        )
        count = count * 24 // 25
    doubt = f"is among numbers up to {np.nanmax(numbers):g}, which do not show when each period starts."
    cells.refuse(np.array([count not in _PERIODS_A_DAY]), f"{doubt} Give times such as 13:30.")
    cells.note(Code.NUMBERED_PERIODS, f"read as {count:g} periods a day, of which number {first} starts at midnight.")
    return np.asarray((numbers - first) * DAY_S / count), DAY_S / count
