"""The zone that a file states for its stamps, in a header or after each stamp."""

import re
from dataclasses import dataclass
from datetime import timedelta, timezone

import pandas as pd

from ies_ml.inputs.clock.zones import says_utc

ABBREVIATIONS_H = {
    "wet": 0,
    "west": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "est": -5,
    "edt": -4,
    "cst": -6,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
}
"""The offsets from UTC that may follow a stamp by name."""

# A header's EST or CST is left out, as other continents use them too.
_ZONES_IN_HEADERS = {
    "gmt/bst": "Europe/London",
    "cet|cest|mez|mesz": "Europe/Berlin",
    "eet|eest": "Europe/Helsinki",
    "wet": "Europe/Lisbon",
    "ept": "America/New_York",
    "cpt": "America/Chicago",
    "mpt": "America/Denver",
    "ppt": "America/Los_Angeles",
}
_OFFSET = re.compile(
    r"(?<![a-z])(?:utc|gmt) ?(?P<sign>[-+−])(?P<hours>\d\d?)(?::?(?P<minutes>00|30|45)|(?P<half>\.5))?(?![\d:.])"
)
_FURTHEST_H = 14
_HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class StatedZone:
    """What a file says of the clock that its bare stamps follow.

    Attributes:
        zone: That clock's zone.
        shown_in: The zone that the stamps get if the user gives none. With None they stay bare for as long as
            the clock does not change, so that they can stand beside other bare stamps.
        second_pass_rows: The numbers of the rows that a flag or a mark puts in the repeated hour's second pass.
    """

    zone: str
    shown_in: str | None = None
    second_pass_rows: tuple[int, ...] = ()


def zone_in_header(header: str) -> str | None:
    """Return the zone that a header of stamps names, if it does.

    >>> zone_in_header("MTU (CET/CEST)"), zone_in_header("time_utc"), zone_in_header("Time (UTC+8)")
    ('Europe/Berlin', 'UTC', 'Etc/GMT-8')
    """
    text = header.lower()
    for names, zone in _ZONES_IN_HEADERS.items():
        if re.search(rf"(?<![a-z])(?:{names})(?![a-z])", text):
            return zone
    if (found := _OFFSET.search(text)) and int(found["hours"]) <= _FURTHEST_H:
        offset = timedelta(hours=float(found["hours"] + (found["half"] or "")), minutes=int(found["minutes"] or 0))
        return _fixed_zone(offset if found["sign"] == "+" else -offset)
    return "UTC" if says_utc(header) else None


def winter_zone(zone: str) -> str:
    """Return the zone of a clock that keeps another's winter time all year.

    >>> winter_zone("Europe/Berlin"), winter_zone("Europe/London")
    ('Etc/GMT-1', 'UTC')
    """
    offsets = [pd.Timestamp(f"2025-{month}-15", tz=zone).utcoffset() or timedelta() for month in (1, 7)]
    return zone if offsets[0] == offsets[1] and offsets[0] % _HOUR else _fixed_zone(min(offsets))


def _fixed_zone(offset: timedelta) -> str:
    """Name the zone of a constant offset from UTC. The names under `Etc` have the opposite sign, and whole hours."""
    if offset % _HOUR or offset < -12 * _HOUR:
        return str(timezone(offset))
    return f"Etc/GMT{-offset // _HOUR:+d}" if offset else "UTC"
