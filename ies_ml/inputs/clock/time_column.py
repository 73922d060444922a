"""A table's column of times: reading it with its hours, and putting it into the zone of the file and of the user."""

import contextlib
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ies_ml.arrays import Mask
from ies_ml.errors import InputError
from ies_ml.inputs.cells import Cells
from ies_ml.inputs.clock.hour_column import add_clock, add_part_of_hour, marks_second_pass
from ies_ml.inputs.clock.stamps import parse_stamps
from ies_ml.inputs.clock.stated_zone import StatedZone, winter_zone, zone_in_header
from ies_ml.inputs.clock.zones import LocalClock, Resolved, to_instants, zone_fitting
from ies_ml.inputs.headers import Match, header_key, match_row
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.publishers import TIME_HEADERS, habits_of
from ies_ml.messages import argument

_DOWNLOAD_TIME = Column(TIME_HEADERS[0], TIME_HEADERS, "stamp")
_REPEAT_FLAG = Column("repeated hour flag", ("dst flag",), "text")


def read_times(
    cells: Cells, match: Match, headers: list[str], options: ReadOptions
) -> tuple[pd.DatetimeIndex, StatedZone | None]:
    """Return the stamps as they are written, with their hours added, and the zone that the file states for them."""
    habits = habits_of(headers)
    bare = replace(options, timezone=None)
    try:
        stamps = parse_stamps(cells, bare)
    except InputError:
        # The dates themselves come first, as a spreadsheet may have saved them in another order.
        if options.date_order or not habits.date_order:
            raise
        bare = replace(bare, date_order=habits.date_order)
        stamps = parse_stamps(cells, bare)

    in_headers = filter(None, (zone_in_header(part.header) for part in match.parts()))
    zone = next(in_headers, habits.zone if re.fullmatch(habits.stamps, header_key(match.header)) else None)
    own_zone = clock_zone(zone, options.timezone)
    marked_rows: tuple[int, ...] = ()
    for part in match.parts()[1:]:
        its_cells = replace(cells, header=part.header, position=part.position)
        if part is match.clock:
            stamps, marked_rows = _with_hours(stamps, its_cells, own_zone)
        else:
            stamps = add_part_of_hour(stamps, its_cells)
    if zone is None or stamps.tz is not None:
        return stamps, StatedZone(own_zone, None, marked_rows) if own_zone and marked_rows else None

    has_publishers_header = match_row([match.header], [_DOWNLOAD_TIME], {}) or habits.has_ends(match.header)
    is_download = has_publishers_header or cells.fits(r".*:\d\d.* - \d.*").any()
    local = _zone_of_twin(stamps, cells, headers, bare) if zone == "UTC" and is_download else None
    shown_in = local or (zone if is_download else None)
    return stamps, StatedZone(zone, shown_in, marked_rows or _second_pass_rows(stamps, cells, headers, zone))


def clock_zone(stated: str | None, given: str | None) -> str | None:
    """Choose the zone whose clock bare stamps follow. `CET` is true of Paris too, so the user's stands if it agrees."""
    if stated and given and stated != winter_zone(stated) and winter_zone(stated) == winter_zone(given):
        return given
    return stated or given


def resolve_times(
    readings: pd.DatetimeIndex, zone: str, keys: pd.DataFrame, are_ends: bool, is_filled: Mask | None
) -> tuple[Resolved, str]:
    """Find the instants of a table's readings of a clock, and return them with the zone that was used.

    Args:
        keys: The columns that tell its series apart.
        are_ends: Whether the readings are the ends of periods.
        is_filled: Which rows have values, if it was the file that named the zone. A name such as CET may stand for
            winter time all year, which values in the hour that spring skips then show.
    """
    clock = LocalClock(zone)
    resolved = clock.resolve_ends(readings, keys) if are_ends else clock.resolve(readings, keys)
    if is_filled is not None:
        has_one_pass = resolved.is_doubtful.any() and not keys.assign(time=readings).duplicated().any()
        if (resolved.is_skipped & is_filled).any() or has_one_pass:
            zone = winter_zone(zone)
            resolved = LocalClock(zone).resolve(readings, keys)
    return resolved, zone


def changes_clock(instants: pd.DatetimeIndex) -> bool:
    """Tell whether stamps span a change of their zone's clock."""
    known = instants.dropna()
    return len(np.unique(known.tz_localize(None) - known.tz_convert(None))) > 1


def _with_hours(dates: pd.DatetimeIndex, cells: Cells, zone: str | None) -> tuple[pd.DatetimeIndex, tuple[int, ...]]:
    """Add the hours to their dates, and list the rows whose hour is marked as the second pass of the repeated one."""
    is_marked = marks_second_pass(dates, cells)
    option = argument("ReadOptions.timezone")
    cells.refuse(is_marked & (zone is None), f"marks the hour that autumn repeats. Give the clock's zone as {option}.")
    readings = add_clock(dates, cells, zone)
    if zone and is_marked.any():
        cause = f"marks a repeated hour, but clocks in {zone} do not repeat that one. Check its date and {option}."
        cells.refuse(is_marked & ~_happens_twice(readings, zone), cause)
    return readings, tuple(cells.sheet.number(row) for row in cells.rows[is_marked])


def _happens_twice(readings: pd.DatetimeIndex, zone: str) -> Mask:
    return np.asarray(to_instants(readings, zone, is_earlier=True) != to_instants(readings, zone, is_earlier=False))


def _zone_of_twin(utc: pd.DatetimeIndex, cells: Cells, headers: list[str], options: ReadOptions) -> str | None:
    """Find the zone of a column that has the same times on the local clock, as PJM's and EIA's files do."""
    pattern = re.escape(header_key(cells.header)).replace("utc", "(?:ept|local)")
    for position, header in enumerate(headers):
        if re.fullmatch(pattern, header_key(header)) and position != cells.position:
            with contextlib.suppress(InputError):
                local = parse_stamps(replace(cells, header=header, position=position, notes=[]), options)
                return zone_fitting(utc.tz_localize("UTC"), local) if local.tz is None else None
    return None


def _second_pass_rows(readings: pd.DatetimeIndex, cells: Cells, headers: list[str], zone: str) -> tuple[int, ...]:
    """List the rows that are flagged as ERCOT flags its repeated hour. Flags elsewhere mean something else."""
    match = match_row(headers, [_REPEAT_FLAG], {}).get(_REPEAT_FLAG.name)
    if match is None:
        return ()
    is_flagged = replace(cells, position=match.position).fits("(?i)y|yes|true|1")
    if not _happens_twice(readings[is_flagged], zone).all():
        return ()
    return tuple(cells.sheet.number(row) for row in cells.rows[is_flagged])
