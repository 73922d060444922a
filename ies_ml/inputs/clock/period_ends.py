"""Stamps that mark the end of each period. Everywhere else, a period goes by its start.

They are told by a header that says so, or by days that run to 24:00 and never show 00:00.
"""

import re

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ies_ml.inputs.cells import Cells
from ies_ml.inputs.clock.steps import Step
from ies_ml.inputs.headers import header_key
from ies_ml.inputs.notes import Code
from ies_ml.messages import Note

END_HEADERS = (
    *("hour ending", "interval ending", "period ending", "interval end", "period end", "end time", "结束时间"),
    *("hour end", "hr ending", "hr end"),
)
HOUR_ENDING = "he"  # which is too short to count at the start of a longer header
MOVED_TO_STARTS = Note("The stamps mark the end of each step, and were moved to its start.", Code.PERIOD_ENDS)

_END_KEYS = tuple(map(header_key, END_HEADERS))
_SAYS_END = re.compile(
    r"(?:hour|hr|interval|period|time)ending|endof(?:the)?(?:hour|interval|period)|^(?:deliveryend|datumbis|until)"
)


def says_end(header: str) -> bool:
    """Tell whether a header says that its times are the ends of periods.

    >>> says_end("Hour Ending (EST)"), says_end("HE"), says_end("Hr_End"), says_end("Heat")
    (True, True, True, False)
    >>> says_end("Local Time at End of Hour"), says_end("Timestamp (Hour Ending)"), says_end("Weekend time")
    (True, True, False)
    """
    key = header_key(header)
    return key == HOUR_ENDING or key.startswith(_END_KEYS) or bool(_SAYS_END.search(key))


def runs_to_midnight(cells: Cells) -> bool:
    """Tell whether a column of stamps has whole days that are written up to 24:00, and none from 00:00."""
    if pa.types.is_temporal(cells.raw.type) or not pc.any(pc.match_substring(cells.text, "24:00")).as_py():
        return False

    def count(time: str) -> int:
        return int(cells.fits(rf".*\d[日Tt_, ]+{time}.*").sum())

    ends = count("24:00")
    has_whole_day = ends > 1 or (ends == 1 and count("0?[01]:") > 0)
    return has_whole_day and count("0?0:00") == 0


def to_starts(ends: pd.Index) -> pd.DatetimeIndex:
    """Move the ends of periods back by their usual step. They may repeat, and be in any order."""
    stamps = pd.DatetimeIndex(ends)
    step = Step.of(stamps.unique().sort_values())
    return stamps - pd.Timedelta(hours=step.hours)
