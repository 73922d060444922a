"""The period for which each row of a table of costs holds.

Such a table may name only a few periods, so the gaps between its times do not show how long one is, as a series' do.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ies_ml.inputs.cells import Cells
from ies_ml.inputs.clock.hour_column import CLOCK, add_clock, marks_second_pass, with_clock
from ies_ml.inputs.clock.period_ends import MOVED_TO_STARTS, says_end
from ies_ml.inputs.clock.time_of_day import DAY_MIN, DAY_S, period_starts, range_edges, times_of_day
from ies_ml.inputs.layout import Layout, data_rows
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.series import TIME
from ies_ml.inputs.table import Table, parse
from ies_ml.market.bidding.periods import ANY_DAY, row_span

_TIME = replace(TIME, required=False, stays_local=True)
TIME_COLUMNS = (_TIME, CLOCK)
UNIT_LIMITS = ["available_mw", "self_scheduled_mw"]
_A_DATE = r".*(\d{4}|\d[-/.]\w{1,3}[-/.]\d).*"
_A_CLOCK = r"(?i).*\d([:时点]| ?[ap]\.?m).*"


def with_times(layout: Layout, block: Sequence[Column], options: ReadOptions) -> Table:
    """Type a block's columns, and add `time`: a date, the start of a period as an instant or time of day, or blank."""
    table = parse(layout, block, options)
    rows = table.frame.astype({"unit": "str"}).assign(time=np.datetime64("NaT", "us"))
    matches = [layout.matches[name] for name in ("time", "hour") if name in layout.matches]
    if not matches:
        return replace(table, frame=rows)
    notes = list(table.notes)
    numbers = data_rows(layout, block, [])
    # The usual rows have no time, so a date and an hour in two columns show only below them.
    first_timed = numbers[Cells(layout.sheet, matches[0].header, matches[0].position, numbers, []).filled.argmax()]
    joined = with_clock(layout.matches, [*block, *TIME_COLUMNS], layout.sheet, layout.header_row, first_timed)
    if joined != layout.matches and not matches[0].clock:
        return with_times(replace(layout, matches=joined), block, options)
    by_position = {match.position: match for match in (matches[0], matches[0].clock or matches[-1])}
    columns = [Cells(layout.sheet, match.header, place, numbers, notes) for place, match in by_position.items()]
    if _are_records(rows, columns):
        notes.append(f"Each unit has one {matches[0].header!r} only, so its rows hold in every period.")
        return replace(table, frame=rows, notes=tuple(notes))

    is_timed = pd.Series(columns[0].filled, rows.index)
    has_usual_rows = not is_timed.all()
    columns[0].refuse(
        (~is_timed & is_timed.groupby(rows["unit"]).cummax()).to_numpy(),
        "is blank below a row of the unit that has a time. Fill it in, or put the unit's usual rows first.",
    )
    columns[0].refuse(columns[-1].filled & ~columns[0].filled, "is blank beside a time of day. Fill it in.")
    is_dated = bool(columns[0].fits(_A_DATE).any()) and "time" in layout.matches
    if is_dated:
        dated = parse(layout, [*block, _TIME], options)
        notes += dated.notes
        starts = pd.DatetimeIndex(dated.frame["time"])
        columns[-1].refuse(
            marks_second_pass(starts.normalize(), columns[-1]),
            "marks the hour that autumn repeats. Give that hour's rows a date and time with its offset from UTC.",
        )
        if not matches[0].clock and len(columns) > 1 and starts.dropna().is_normalized:
            columns[-1].refuse(columns[-1].filled, "is not a time of day such as 14:00. Correct it.")
        if dated.marks_ends:
            starts -= pd.Timedelta(minutes=row_span(starts.dropna(), has_usual_rows))
            notes.append(MOVED_TO_STARTS)
        is_date = is_timed.to_numpy() & ~columns[0].fits(_A_CLOCK) & (len(columns) == 1 or ~columns[-1].filled)
    else:
        timed = replace(columns[0], rows=numbers[is_timed])
        clock = add_clock(pd.DatetimeIndex([ANY_DAY] * is_timed.sum()), timed)
        starts = pd.DatetimeIndex(pd.Series(clock, rows.index[is_timed]).reindex(rows.index))
        is_date = np.zeros(len(rows), bool)
    if has_usual_rows:
        starts = _one_period_before_ends(starts, columns[-1])

    are_dates = is_date.sum() == is_timed.sum() and starts.dropna().is_normalized
    n_that_day = pd.Series(starts, rows.index).groupby([rows["unit"], starts.normalize()]).transform("nunique")
    if not are_dates:  # A spreadsheet shows the first of a day's periods as a date alone.
        columns[0].refuse(
            is_date & (n_that_day == 1).to_numpy(),
            "is a date alone among times. Give a row for each period of that day, or add 00:00 for its first.",
        )
    span_min = DAY_MIN if are_dates else row_span(starts.dropna(), has_usual_rows)
    _refuse_longer_ranges(columns[-1], span_min)
    notes.append(f"A row with a time holds for {'that day' if span_min == DAY_MIN else f'{span_min} minutes'}.")
    rows["time"] = starts.date if are_dates else starts if is_dated else starts.time
    return replace(table, frame=rows, notes=tuple(notes))


def _are_records(rows: pd.DataFrame, columns: Sequence[Cells]) -> bool:
    """Tell whether the times say nothing of periods, as one date of record for each unit's costs does not."""
    texts = pd.concat([cells.text.to_pandas() for cells in columns], axis="columns")
    written = texts.fillna("").sum(axis="columns").set_axis(rows.index)
    is_blank = written == ""
    if rows[~is_blank].filter(UNIT_LIMITS).notna().any(axis=None):
        return False
    return bool((is_blank | (written == written.groupby(rows["unit"]).transform("first"))).all())


def _one_period_before_ends(starts: pd.DatetimeIndex, cells: Cells) -> pd.DatetimeIndex:
    """Place the rows whose time of day is an end. A series' reader takes the gap between two for their length."""
    ends_s = period_starts([text or "" for text in cells.text.to_pylist()])
    if not says_end(cells.header):
        cells.refuse(ends_s == DAY_S, "is not the start of a period. Give starts, or head the column hour ending.")
    if not says_end(cells.header) or np.isnan(ends_s).all():
        return starts
    ends = starts.normalize() + pd.to_timedelta(np.where(ends_s == 0, DAY_S, ends_s), unit="s")
    return ends - pd.Timedelta(minutes=row_span(ends.dropna(), has_usual_rows=True))


def _refuse_longer_ranges(cells: Cells, span_min: int) -> None:
    """Refuse a range such as 14:00-18:00, of which only the first period would be kept."""
    edges = [range_edges(text or "") for text in cells.text.to_pylist()]
    starts_s = times_of_day([pair[0] if len(pair) == 2 else None for pair in edges])
    length_s = (times_of_day([pair[-1] for pair in edges]) - starts_s) % DAY_S
    cells.refuse(np.isfinite(length_s) & (length_s != 60 * span_min), "is not one period. Give a row for each.")
