"""From what a local clock shows to instants, through the hour that autumn repeats and the one that spring skips."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import tzinfo
from typing import Literal, NamedTuple
from zoneinfo import available_timezones

import numpy as np
import pandas as pd
import pyarrow as pa

from ies_ml.arrays import Ints, Mask
from ies_ml.errors import InputError
from ies_ml.inputs.notes import Code
from ies_ml.messages import Note, argument

Zone = tzinfo | str | None

_SAYS_UTC = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z]| ?[-+]\d)", re.IGNORECASE)
_OFFSET = r"\d:\d\d(?::[\d.,]+)? ?(?:UTC|GMT)?(?P<sign>[-+])(?P<hours>\d\d?):?(?P<minutes>\d\d)?$"
_MARKET_ZONES = (
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles", "America/Phoenix"),
    *("Europe/Berlin", "Europe/Helsinki", "Europe/Lisbon", "Etc/GMT+5", "Etc/GMT+6", "Etc/GMT+8", "Etc/GMT-1"),
)
_SHUFFLED = 0.25  # Rows are in no order if over this share of their moves in time go against the rest.


def wall_clock(stamps: pd.Index) -> pd.DatetimeIndex:
    """Return what the local clock shows at each instant."""
    return pd.DatetimeIndex(stamps).tz_localize(None)


def to_instants(
    readings: pd.Index,
    zone: Zone,
    is_earlier: bool | Mask = True,
    skipped: Literal["shift_forward", "NaT"] | pd.Timedelta = "shift_forward",
) -> pd.DatetimeIndex:
    """Return the instant at which a clock in the zone shows each reading. Each reading is taken on its own.

    Args:
        readings: Stamps with no zone. Those that have one are only converted.
        zone: The clock's zone. With None, the readings stay as they are.
        is_earlier: Whether a reading in the repeated hour is from its first pass, for all readings or for each.
        skipped: What a reading in the skipped hour becomes: the end of that hour, NaT, or itself moved so far.

    >>> to_instants(pd.to_datetime(["2025-10-26 02:30", "2025-03-30 02:30"]), "Europe/Berlin").astype(str).tolist()
    ['2025-10-26 02:30:00+02:00', '2025-03-30 03:00:00+02:00']
    """
    stamps = pd.DatetimeIndex(readings)
    if zone is None:
        return stamps
    if stamps.tz is not None:
        return stamps.tz_convert(zone)
    return stamps.tz_localize(zone, ambiguous=np.full(len(stamps), is_earlier), nonexistent=skipped)


def existing_instants(readings: pd.Index, zone: Zone, label: str) -> pd.DatetimeIndex:
    """Do as `to_instants`, and refuse a reading in the hour that spring skips. `label` names the table."""
    instants = to_instants(readings, zone, skipped="NaT")
    if instants.hasnans:
        raise InputError(f"{label}: {readings[instants.isna()][0]} {skipped_cause(str(zone))}")
    return instants.as_unit("us")


def to_instant(reading: pd.Timestamp, zone: Zone) -> pd.Timestamp:
    """Return the first instant at which a clock in the zone shows one reading, or has passed it."""
    return to_instants(pd.DatetimeIndex([reading]), zone)[0]


def on_clock(readings: pd.DatetimeIndex, like: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """Return the first instant at which a clock in the zone of `like` shows each reading, or has passed it."""
    return to_instants(readings, like.tz)


class Resolved(NamedTuple):
    """The instants of a series' rows.

    Attributes:
        instants: One for each row. It is NaT for a blank row, and for a skipped one.
        is_skipped: Whether the row lies in the hour that spring skips.
        is_doubtful: Whether it lies in the repeated hour, and the rows around it do not show in which pass.
        is_surplus: Whether it is the third row or more of its series with one reading in the repeated hour.
        is_reversed: Whether the rows run from newest to oldest through the repeated hour.
    """

    instants: pd.DatetimeIndex
    is_skipped: Mask
    is_doubtful: Mask
    is_surplus: Mask
    is_reversed: bool

    def with_passes(self, readings: pd.DatetimeIndex, is_later: Mask) -> "Resolved":
        """Place the rows of the repeated hour by what the file says of them, whatever their order."""
        instants = to_instants(readings, self.instants.tz, ~is_later, skipped="NaT")
        return self._replace(instants=instants, is_doubtful=np.zeros(len(readings), bool), is_reversed=False)

    def notes(self, zone: str) -> list[Note]:
        """Say what was assumed of the repeated hour."""
        if self.is_reversed:
            # Rows that were only sorted by their local stamps may look the same, and have the passes the other way.
            text = (
                f"Some times happen twice in {zone}. The rows run from newest to oldest, so of two with one time the "
                "upper was taken for the later. "
                "If they were sorted by their local times, add UTC offsets."
            )
            return [Note(text, Code.REPEATED_HOUR)]
        return [doubt_note(zone)] if self.is_doubtful.any() else []


@dataclass
class LocalClock:
    """Puts the rows of a series into a zone, telling the two passes of the repeated hour apart by their order.

    The second pass starts where the clock steps back or stands still. Where it does not do so exactly once, as in rows
    that were sorted or shuffled, the first row with a reading is from the first pass. A file that runs from newest to
    oldest is read in that direction.

    Attributes:
        zone: The zone of the readings.
        has_pieces: Whether the file comes in several calls, so that a pass may begin in one and end in the next.
    """

    zone: str
    has_pieces: bool = False
    _earlier_rows: list[pd.DataFrame] = field(default_factory=list)

    def resolve(self, readings: pd.DatetimeIndex, keys: pd.DataFrame | None = None) -> Resolved:
        """Find each row's instant.

        Args:
            readings: What the clock showed, in the order of the file.
            keys: The columns that tell the series of a table apart, if it holds several.

        >>> readings = pd.to_datetime(["2025-10-26 02:10", "2025-10-26 02:50", "2025-10-26 02:05"])
        >>> LocalClock("Europe/Berlin").resolve(readings).instants.strftime("%H:%M%z").tolist()
        ['02:10+0200', '02:50+0200', '02:05+0100']
        """
        instants = readings.tz_localize(self.zone, ambiguous="NaT", nonexistent="NaT")
        is_skipped, is_doubtful, is_surplus = np.zeros((3, len(readings)), bool)
        unclear = np.flatnonzero(np.asarray(instants.isna()) & np.asarray(readings.notna()))
        is_skipped[unclear] = to_instants(readings[unclear], self.zone, skipped="NaT").isna()
        repeated = unclear[~is_skipped[unclear]]
        direction = _direction(readings[instants.notna()]) if len(repeated) else 0
        if len(repeated):
            rows = self._with_earlier_rows(_repeated_rows(readings, repeated, keys))
            passes = _passes(rows, direction, self.has_pieces).tail(len(repeated))
            is_doubtful[repeated] = passes["is_doubtful"]
            is_surplus[repeated] = passes["is_surplus"]
            settled = to_instants(readings[repeated], self.zone, ~passes["is_later"].to_numpy(bool))
            in_utc = instants.tz_convert(None).to_numpy(copy=True)
            in_utc[repeated] = settled.tz_convert(None).to_numpy()
            instants = pd.DatetimeIndex(in_utc, name=readings.name).tz_localize("UTC").tz_convert(self.zone)
        return Resolved(instants, is_skipped, is_doubtful, is_surplus, is_reversed=direction < 0)

    def resolve_ends(self, readings: pd.DatetimeIndex, keys: pd.DataFrame | None = None) -> Resolved:
        """Find the instant at which each row's period ends.

        Some files give what the clock shows then. Others, such as ERCOT's, add the step to the period's start, and so
        have an end of 02:00 in spring and two in autumn. The reading with fewer impossible rows is taken.
        """
        distinct = readings.dropna().unique().sort_values()
        if len(distinct) < 2:
            return self.resolve(readings, keys)
        step = pd.Series(distinct).diff().mode().iloc[0]

        def n_faults(shift: pd.Timedelta) -> int:
            trial = LocalClock(self.zone).resolve(readings - shift, keys)
            return int(trial.is_skipped.sum()) - trial.instants.nunique()

        if step > pd.Timedelta(hours=1) or n_faults(pd.Timedelta(0)) <= n_faults(step):
            return self.resolve(readings, keys)
        starts = self.resolve(readings - step, keys)
        return starts._replace(instants=starts.instants + step)

    def _with_earlier_rows(self, rows: pd.DataFrame) -> pd.DataFrame:
        if not self.has_pieces:
            return rows
        self._earlier_rows.append(rows)
        return pd.concat(self._earlier_rows, ignore_index=True)


def skipped_cause(zone: str) -> str:
    """Word the end of an error about a reading in the hour that spring skips."""
    return f"does not exist in {zone}: clocks skip it. Check {argument('ReadOptions.timezone')}."


def doubt_note(zone: str) -> Note:
    """Word the note for readings whose pass of the repeated hour was not shown."""
    text = f"Some times happen twice in {zone}, and the rows do not show which is meant. The earlier was taken first."
    return Note(text, Code.REPEATED_HOUR)


def says_utc(header: str) -> bool:
    """Tell whether a header says that its stamps are in UTC, and not at some offset from it.

    >>> says_utc("time_utc"), says_utc("Time (UTC+1)")
    (True, False)
    """
    return bool(_SAYS_UTC.search(header))


def zone_shown(texts: pa.ChunkedArray, stamps: pd.Series) -> str | None:
    """Find a zone whose clock shows what stamps with offsets show. Over their span, one such zone is as good as any."""
    if not pa.types.is_string(texts.type):
        return None
    rows = np.flatnonzero(~stamps.duplicated())
    parts = texts.take(rows).to_pandas().str.extract(_OFFSET).fillna("")
    hours = pd.to_numeric("0" + parts["hours"]).to_numpy()
    minutes = pd.to_numeric("0" + parts["minutes"]).to_numpy()
    signs = np.where(parts["sign"] == "-", -1, 1)
    offsets = pd.to_timedelta(signs * (60 * hours + minutes), unit="min")
    instants = pd.DatetimeIndex(stamps.iloc[rows])
    plainest_first = sorted(available_timezones(), key=lambda name: (name != "UTC", not name.startswith("Etc/"), name))
    return zone_fitting(instants, instants.tz_convert(None) + offsets, plainest_first)


def zone_fitting(
    instants: pd.DatetimeIndex, shown: pd.DatetimeIndex, zones: Iterable[str] = _MARKET_ZONES
) -> str | None:
    """Return the first of some zones whose clock has the readings `shown` at the instants."""
    for zone in zones:
        fits_first = instants[0].tz_convert(zone).tz_localize(None) == shown[0]
        if fits_first and (wall_clock(instants.tz_convert(zone)) == shown).all():
            return zone
    return None


def _direction(readings: pd.DatetimeIndex) -> int:
    """Return 1 if the rows run forward in time, -1 if they run backward, and 0 if they are shuffled."""
    ticks = readings.to_numpy()
    rises = np.count_nonzero(ticks[1:] > ticks[:-1])
    falls = np.count_nonzero(ticks[1:] < ticks[:-1])
    if min(rises, falls) > _SHUFFLED * (rises + falls):
        return 0
    return -1 if falls > rises else 1


def _repeated_rows(readings: pd.DatetimeIndex, rows: Ints, keys: pd.DataFrame | None) -> pd.DataFrame:
    """Tabulate the rows of the repeated hours. A `stretch` holds those of one series at one change of the clocks."""
    table = pd.DataFrame({"reading": readings[rows], "date": readings[rows].normalize()})
    if keys is None or keys.columns.empty:
        # Series that have no key may still follow one another, with other rows in between.
        return table.assign(series=0, stretch=np.cumsum(np.diff(rows, prepend=rows[0]) > 1))
    series = pd.util.hash_pandas_object(keys.iloc[rows], index=False).to_numpy()
    return table.assign(series=series, stretch=0)


def _passes(rows: pd.DataFrame, direction: int, has_pieces: bool) -> pd.DataFrame:
    """Decide in which pass of the repeated hour each row lies, and how sure that is."""
    stretch = rows.groupby(["series", "date", "stretch"]).ngroup()
    move_s = rows["reading"].groupby(stretch).diff().dt.total_seconds()
    turns = (direction or 1) * move_s <= 0
    is_shown = (turns.groupby(stretch).transform("sum") == 1) & (direction != 0)

    reading = rows.groupby(["series", "reading", is_shown]).ngroup()
    occurrence = reading.groupby(reading).cumcount()
    is_paired = reading.groupby([reading, stretch]).transform("size") == 2
    has_twin = reading.groupby(reading).transform("size") > 1

    comes_second = (turns.groupby(stretch).cumsum() > 0).where(is_shown, occurrence > 0)
    is_later = comes_second
    if direction < 0:
        is_later = ~comes_second & (is_shown | has_twin | has_pieces)
    return pd.DataFrame(
        {"is_later": is_later, "is_doubtful": ~is_shown & ~is_paired, "is_surplus": ~is_shown & (occurrence > 1)}
    )
