"""What the headers of a grid operator's or an exchange's download show of how it is written."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ies_ml.inputs.headers import header_key


@dataclass(frozen=True)
class Habits:
    """How a publisher writes its series.

    Attributes:
        signature: A pattern that one of its headers holds, and that others do not use.
        date_order: The order of its dates.
        decimal: Its decimal mark, where the separator leaves that open.
        zone: The clock that its stamps follow, where its headers do not say.
        stamps: A pattern for the header of those stamps. Under another, the user has remade them, perhaps in UTC.
        ends: A pattern for the headers of stamps that mark the ends of periods and do not say so.
    """

    signature: str
    date_order: str | None = None
    decimal: str | None = None
    zone: str | None = None
    stamps: str = ""
    ends: str = ""

    def has_ends(self, header: str) -> bool:
        """Tell whether the stamps under a header mark the ends of periods."""
        return bool(self.ends and re.fullmatch(self.ends, header_key(header)))


PUBLISHERS = {
    "EIA": Habits(r"time at end of hour|^timestamp \(hour ending\)", "mdy"),
    "EIA, as a workbook": Habits(r"^utc time\nlocal date\nhour\nlocal time$", "mdy", ends="utctime|localtime"),
    "ENTSO-E": Habits(r"^mtu\b|\(cet/cest\)", "dmy"),
    "ERCOT": Habits(
        r"^(settlement ?point ?(name|price)|repeated ?hour ?flag|dstflag|ercot)$",
        "mdy",
        zone="America/Chicago",
        stamps="deliverydate|hourending|operday",
    ),
    "ISO New England": Habits(r"^hr_end$|^h\ndate\nhour ending$", "mdy"),
    "Nord Pool": Habits(r"^delivery start \(", "dmy"),
    "PJM": Habits(r"^(forecast_)?datetime_beginning_(utc|ept)$", "mdy"),
    "SMARD, in English": Habits(r"(original|calculated) resolutions", None, ".", "Europe/Berlin", "startdate|date"),
    "SMARD, in German": Habits(r"(original|berechnete )auflösungen", "dmy", ",", "Europe/Berlin", "datumvon|datum"),
}

TIME_HEADERS = (
    *("datetime beginning utc", "datetime beginning ept", "forecast datetime beginning utc"),  # PJM
    *("utc time at end of hour", "local time at end of hour"),  # EIA
    "mtu",  # ENTSO-E
    "delivery start",  # Nord Pool
    "oper day",  # ERCOT
    *("start date", "datum von", "datum"),  # SMARD
)
"""The headers of their stamps. Where there are two, the one in UTC comes first, as it has no repeated hour."""

SERIES_HEADERS = (
    *("settlement point", "settlement point name"),  # ERCOT
    *("pnode name", "load area", "fuel type"),  # PJM
    "balancing authority",  # EIA
    *("production type", "sequence", "area"),  # ENTSO-E
)
"""The headers of columns that tell several series in one download apart."""


def habits_of(headers: Sequence[str]) -> Habits:
    """Find the publisher of a table by its headers. That of an unknown one settles nothing.

    >>> habits_of(["MTU (UTC)", "Area"]).date_order, habits_of(["time", "load"]).date_order
    ('dmy', None)
    """
    text = "\n".join(headers[:100]).lower()
    found = (habits for habits in PUBLISHERS.values() if re.search(habits.signature, text, re.MULTILINE))
    return next(found, Habits(""))
