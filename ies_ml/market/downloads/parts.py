"""What the readers of downloads share."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from ies_ml.arrays import Floats, Ints
from ies_ml.errors import InputError
from ies_ml.inputs.headers import Match
from ies_ml.inputs.layout import Layout, data_rows
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.table import Table, parse

SYSTEM = "SYSTEM"  # the one unit of a market that publishes only its whole curve


@dataclass(frozen=True)
class Download:
    """What some files say, in the layouts of a market data folder. Times are in the market's zone, where known.

    Attributes:
        is_by_period: Whether its publisher lists every period, so that an offer at midnight is not the whole day's.
    """

    offers: pd.DataFrame
    periods: pd.DataFrame | None = None
    units: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)
    awards: pd.DataFrame | None = None
    is_by_period: bool = False


@dataclass(frozen=True)
class Publisher:
    """A source of downloads: how to tell its header row, how to read all its sheets together, and its currency."""

    name: str
    is_header: Callable[[Sequence[str]], bool]
    read: Callable[[Sequence[Layout], ReadOptions], Download]
    currency: str | None = None


def read_columns(layout: Layout, wanted: Mapping[str, Column], options: ReadOptions, rows: Ints | None = None) -> Table:
    """Read columns by their exact headers. A publisher's headers are fixed, and some differ only in punctuation."""
    for header, column in wanted.items():
        if column.required and header not in layout.headers:
            raise InputError(f"{layout.sheet.label} has no column {header!r}. Download it again, whole.")
    matches = {
        column.name: Match(layout.headers.index(header), header, None)
        for header, column in wanted.items()
        if header in layout.headers
    }
    columns = list(wanted.values())
    layout = replace(layout, matches=matches)
    return parse(layout, columns, options, data_rows(layout, columns, []) if rows is None else rows)


class _Section(Layout):
    """A table whose header may lie anywhere in its sheet."""

    @property
    def headers(self) -> list[str]:
        return self.sheet.row(self.header_row)


def sections(layout: Layout, is_header: Callable[[Sequence[str]], bool]) -> Iterator[tuple[Layout, Ints]]:
    """Yield each table of a file that marks its rows of data with a `D`, and those rows. Empty ones are passed over."""
    sheet = layout.sheet
    rows = np.arange(layout.first_row, len(sheet.widths))
    is_record = np.asarray(pc.equal(sheet.cells(0, rows), "D"))
    header_rows = [int(row) for row in rows[~is_record & (sheet.widths[rows] > 0)] if is_header(sheet.row(row))]
    records = rows[is_record]
    parts = np.split(records, np.searchsorted(records, header_rows))
    for header_row, own in zip([layout.header_row, *header_rows], parts, strict=True):
        if len(own):
            yield _Section(sheet, header_row, header_row + 1, {}), own


def numbered(pattern: str, name: str, count: int) -> dict[str, Column]:
    """Make optional columns for steps 1 to `count`, whose headers follow a pattern such as `Price {}`."""
    return {pattern.format(n): Column(f"{name}_{n}", required=False) for n in range(1, count + 1)}


def by_step(frame: pd.DataFrame, name: str) -> Floats:
    """Return the columns that `numbered` asked for, as (rows, steps)."""
    return frame.filter(regex=rf"^{name}_\d+$").to_numpy(np.float64)


def steps_of(
    table: Table, keys: pd.DataFrame, price: Floats, end_mw: Floats, available_mw: Floats, first_step: int = 1
) -> pd.DataFrame:
    """Make a row per step, from a row per offer that gives each step's price and the output at which it ends.

    Steps are cut off at what is available, and those left with no width are dropped.
    """
    end_mw = np.fmin(np.fmax.accumulate(np.nan_to_num(end_mw).clip(0), axis=1), available_mw.clip(0)[:, None])
    width_mw = np.diff(end_mw, axis=1, prepend=0).round(6)
    row, step = np.nonzero(width_mw > 0)
    if (unpriced := np.isnan(price[row, step])).any():
        number = keys.index[row[unpriced][0]]
        place = step[unpriced][0] + first_step
        raise InputError(f"{table.label}, row {number}: step {place} has a quantity but no price. Fill it in.")
    return keys.iloc[row].assign(step=step + first_step, price=price[row, step], quantity_mw=width_mw[row, step])


def after_midnight(days: "pd.Series[pd.Timestamp]", hours: Floats, zone: str) -> "pd.Series[pd.Timestamp]":
    """Find instants from local dates and the hours that have passed since each began."""
    return days.dt.tz_localize(zone) + pd.to_timedelta(hours, unit="h")
