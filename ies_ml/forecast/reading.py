"""From a user's table to a `History`."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints
from ies_ml.errors import InputError
from ies_ml.forecast.history import History
from ies_ml.inputs.clock.period_ends import MOVED_TO_STARTS
from ies_ml.inputs.clock.spans import Span
from ies_ml.inputs.headers import check_names, find_header, header_key, match_row
from ies_ml.inputs.layout import AbsentError
from ies_ml.inputs.notes import Code
from ies_ml.inputs.numbers import is_number
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.publishers import SERIES_HEADERS
from ies_ml.inputs.series import SERIES_TIME, TIME, refuse_stray_stamps, with_stamps_named
from ies_ml.inputs.sheet import Sheet
from ies_ml.inputs.simulated import SIMULATED, is_simulated
from ies_ml.inputs.sources import frame_sheet, read_bytes
from ies_ml.inputs.table import Table, as_table, localise, read_sheets
from ies_ml.messages import Note, argument

Source = str | Path | pd.DataFrame | pd.Series

# Nixtla's libraries lay out many series as `unique_id`, `ds` and `y`.
_NIXTLA_ID = "unique_id"
_NIXTLA_TIME = "ds"
_NIXTLA_TARGET = "y"
_TIME = replace(TIME, aliases=(*TIME.aliases, _NIXTLA_TIME, *SERIES_TIME.aliases), stays_local=True)
_REPEATED = 0.1  # Over this share of repeated stamps means several series, and not a change of the clock.
_TITLE_ROWS = 20
_JITTER = 0.1  # of a step
_SPARSEST = 0.02
_MOST_CELLS = 200_000_000


def read_history(
    source: Source,
    target: str | Sequence[str] | None,
    known: Sequence[str],
    id_column: str | None,
    options: ReadOptions,
    delays: Mapping[str, Span] | None = None,
    texts: Sequence[str] | None = None,
) -> History:
    """Read the named columns and no others. A Series, or a frame in Nixtla's layout, may name its own.

    Args:
        target: One column or several. A name with commas that is no header is a list.
        texts: The known columns that hold text. By default they are those in which most cells are no numbers.
    """
    delays = delays or {}
    if isinstance(source, pd.Series):
        source = _as_frame(source, target if isinstance(target, str) else None)
        target = target or source.columns[0]
    elif isinstance(source, pd.DataFrame) and not options.columns and _is_timed_by_ds(source):
        if target is None and _NIXTLA_TARGET in source:
            target = _NIXTLA_TARGET
        if id_column is None and _NIXTLA_ID in (*source.columns, *source.index.names):
            id_column = _NIXTLA_ID
    if not target:
        raise InputError(f"Which column is to be forecast? Give {argument('target')}.")
    targets = [target] if isinstance(target, str) else list(target)
    try:
        table, id_column, texts = _read_with_texts(source, [*targets, *delays], known, texts, id_column, options)
    except AbsentError:
        if not isinstance(target, str) or "," not in target:
            raise
        return read_history(
            source, [name.strip() for name in target.split(",")], known, id_column, options, delays, texts
        )
    if len(targets) > 1 and id_column:
        raise InputError(f"{table.label} has several series by {id_column!r}. Forecast one target of them at a time.")
    keys = [id_column] if id_column else []
    table = localise(table, options.timezone, keys)
    stamps = pd.DatetimeIndex(table.frame["time"])
    remedy = f"If clocks changed, give {argument('ReadOptions.timezone')}."
    if not keys:
        remedy += f" If there are several series, give {argument('id_column')}."
    table.refuse(table.frame.duplicated(["time", *keys]), "time", f"comes twice. {remedy}")
    codes, ids = pd.factorize(table.frame[id_column]) if id_column else (np.zeros(len(stamps), np.int64), targets[:1])
    if (counts := np.bincount(codes)).max() < 2:
        raise InputError(
            f"{table.label} has one row for each series, which shows no step. "
            f"Add rows, or check {argument('id_column')}."
        )
    step = Span.between(stamps[codes == counts.argmax()].sort_values())
    notes = list(table.notes)
    _check_reach(table, stamps, step, len(ids) * (len(targets) + len(known) + len(delays)))
    refuse_stray_stamps(table)
    ends = table.marks_ends
    if ends:
        notes.append(MOVED_TO_STARTS)
    times, places, by_clock = _on_regular_steps(stamps, step, ends, notes)
    shape = (len(ids), len(times))
    words = {name: table.frame[name].astype("str").str.casefold() for name in texts}
    categories = {name: tuple(sorted(column.dropna().unique())) for name, column in words.items()}
    names = (*targets, *known, *delays)
    columns = [
        _coded(words[name], categories[name], codes, places, shape)
        if name in categories
        else _averaged(table.frame[name], codes, places, shape)
        for name in names
    ]
    for name, column in zip(names[len(targets) :], columns[len(targets) :], strict=True):
        if np.isnan(column).all():
            role = "known" if name in known else "delayed"
            raise InputError(f"{table.label}: the {role} column {name!r} is blank. Fill it in, or leave it out.")
    values, inputs = np.split(np.stack(columns, axis=-1), [len(targets)], axis=-1)
    if len(targets) > 1:  # Each is then a series, and they have their inputs in common.
        inputs = inputs.repeat(len(targets), axis=0)
    if missing := values[..., 0].size - len(np.unique(codes * len(times) + places)):
        notes.append(f"{missing:,} steps of {step} have no row, and are taken as gaps.")
    if str(stamps.tz) == "UTC" and not options.timezone:
        notes.append(f"Days and hours are in UTC. Give {argument('ReadOptions.timezone')} to have local ones.")
    sources = () if isinstance(source, pd.DataFrame) else (Path(source),)
    return History(
        times=times,
        step=step,
        ids=tuple(map(str, targets if len(targets) > 1 else ids)),
        target=values[0].T.copy() if len(targets) > 1 else values[..., 0],
        known=inputs[..., : len(known)],
        delayed=inputs[..., len(known) :],
        columns=(",".join(targets), *known),
        by_clock=by_clock,
        label=table.label,
        simulated=is_simulated(table.frame),
        notes=tuple(notes),
        sources=sources,
        headers=tuple(table.matches[name].header for name in targets),
        id_column=id_column,
        delays=delays,
        categories=categories,
    )


def _is_timed_by_ds(frame: pd.DataFrame) -> bool:
    """Tell whether a frame has Nixtla's time column, and no other that could be its time."""
    headers = [str(name) for name in (*frame.columns, *frame.index.names) if name is not None]
    has_unnamed_times = isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None
    return _NIXTLA_TIME in headers and not has_unnamed_times and not match_row(headers, [TIME], {})


def _as_frame(series: pd.Series, target: str | None) -> pd.DataFrame:
    """Make a table of a Series on a time index. One without a name is the target."""
    if isinstance(series.index, pd.PeriodIndex):
        series = series.to_timestamp()
    if pd.api.types.is_numeric_dtype(series.index):
        raise InputError("The Series has no times. Give it a DatetimeIndex.")
    if series.index.nlevels == 1:
        series = series.rename_axis("time")
    if series.name is None:
        return series.to_frame(target or _NIXTLA_TARGET)
    return series.to_frame(str(series.name))


def _read_with_texts(
    source: str | Path | pd.DataFrame,
    numbers: list[str],
    known: Sequence[str],
    texts: Sequence[str] | None,
    id_column: str | None,
    options: ReadOptions,
) -> tuple[Table, str | None, Sequence[str]]:
    """Read the known columns as numbers, and if that fails, those that are mostly words as text."""

    def read(as_text: Sequence[str]) -> tuple[Table, str | None, Sequence[str]]:
        as_numbers = [*numbers, *(name for name in known if name not in as_text)]
        return *_read(source, as_numbers, as_text, id_column, options), as_text

    try:
        return read(texts or ())
    except InputError as error:
        if texts is not None or not known or isinstance(error, AbsentError):
            raise
        cells = read(known)[0].frame
        if not (words := [name for name in known if _is_words(cells[name])]):
            raise
    return read(words)


def _is_words(column: pd.Series) -> bool:
    counts = column.value_counts()
    is_figure = [is_number(text) or text.lstrip("+-<>~ ")[:1].isdigit() for text in map(str, counts.index)]
    return bool(counts[is_figure].sum() < counts.sum() / 2)


def _read(
    source: str | Path | pd.DataFrame,
    numbers: list[str],
    texts: Sequence[str],
    id_column: str | None,
    options: ReadOptions,
) -> tuple[Table, str | None]:
    """Read the columns with their stamps as written. Return them with the column that tells series apart, if any."""
    keys = [id_column] if id_column else []
    columns = [Column(name, blank_ok=True, flags_ok=True, is_measured=True) for name in numbers]
    columns += [Column(name, kind="text", blank_ok=True, is_group=True) for name in texts]
    columns += [*(Column(name, kind="text") for name in keys), _TIME]
    columns += [] if SIMULATED.name in (*numbers, *texts, *keys) else [SIMULATED]
    check_names(options.columns, columns)
    # A header that starts like a number is found only when it is named.
    named = {name: name for name in (*numbers, *texts, *keys) if not name[:1].isalpha()} | dict(options.columns)
    options = replace(options, columns=named)
    if isinstance(source, pd.DataFrame):
        sheets = [frame_sheet(source)]
    else:
        sheets = read_sheets(read_bytes(Path(source)), Path(source), columns, options)
    try:
        table = as_table(sheets, columns, options)
    except AbsentError:
        options = _with_longer_headers(sheets, [*numbers, *texts], with_stamps_named(sheets, options))
        table = as_table(sheets, columns, options)
    if id_column or table.frame["time"].duplicated().mean() < _REPEATED:
        return table, id_column

    for header in (header for header in table.others if header_key(header) in map(header_key, SERIES_HEADERS)):
        by_series = as_table(sheets, [*columns, Column(header, kind="text", blank_ok=True)], options)
        if by_series.frame.duplicated(["time", header]).mean() < _REPEATED:
            note = Note(f"{header!r} was taken to tell the series apart.", Code.COLUMN_CHOSEN, header)
            by_series.refuse(by_series.frame[header].isna(), header, "is blank. Fill it in.")
            return replace(by_series, notes=(*by_series.notes, note)), header
    return table, None


def _with_longer_headers(sheets: Sequence[Sheet], names: list[str], options: ReadOptions) -> ReadOptions:
    """Name the headers that go on after their unit, as `Load [MW] - BZN|FR` does."""
    cells = [cell for sheet in sheets for row in sheet.head[:_TITLE_ROWS] for cell in row if cell]
    found = {name: header for name in names if (header := find_header(name, list(dict.fromkeys(cells))))}
    return replace(options, columns=found | dict(options.columns))


def _check_reach(table: Table, stamps: pd.DatetimeIndex, step: Span, columns: int) -> None:
    """A mistyped year would otherwise ask for centuries of blank steps."""
    steps = (stamps.max() - stamps.min()) / pd.Timedelta(hours=step.hours)
    if stamps.nunique() < _SPARSEST * steps or steps * columns > _MOST_CELLS:
        distance = np.abs(stamps - stamps.sort_values()[len(stamps) // 2])
        cause = f"makes the series {steps:,.0f} steps of {step} long. Correct it, or use fewer series or rows."
        table.refuse(distance == distance.max(), "time", cause)


def _on_regular_steps(
    stamps: pd.DatetimeIndex, step: Span, ends: bool, notes: list[str]
) -> tuple[pd.DatetimeIndex, Ints, bool]:
    """Return the regular steps, each row's place among them, and whether they follow the clock."""
    reach = pd.Timedelta(hours=step.hours)
    first = _first_step(stamps, step)
    last = stamps.max() + reach * 1.5
    candidates = [step.date_range(first, last, by_clock) for by_clock in (False, True)]
    by_clock = bool(stamps.isin(candidates[1]).sum() > stamps.isin(candidates[0]).sum())
    times = candidates[by_clock].as_unit("ns")
    fine = stamps.as_unit("ns")
    places = np.asarray(times.searchsorted(fine + _JITTER * reach, side="right") - 1, np.int64)
    strays = np.abs(fine - times[places]) > _JITTER * reach
    if moved := int((fine != times[places]).sum()):
        how = "averaged into the step that they fall in" if strays.any() else "moved onto it"
        notes.append(f"{moved:,} stamps are off the step of {step}, and were {how}.")
    places = places - (ends & ~strays)
    return times[places.min() : places.max() + 1].as_unit(stamps.unit), places - places.min(), by_clock


def _first_step(stamps: pd.DatetimeIndex, step: Span) -> pd.Timestamp:
    """Return a stamp a little before the first, in the rhythm that most of the early ones keep."""
    early = stamps.unique().sort_values()[:200]
    if step.is_whole_days:
        return step.after(early[:1], -1)[0]
    reach = pd.Timedelta(seconds=step.seconds)
    rounded = early.tz_convert("UTC") if early.tz else early
    rounded = rounded.round("min" if step.seconds % 60 == 0 else "us")
    phase = pd.Series((rounded - rounded[0]) % reach).mode().iloc[0]
    first = rounded[0] + phase - reach
    return pd.Timestamp((first.tz_convert(early.tz) if early.tz else first) - reach)


def _averaged(column: pd.Series, codes: Ints, places: Ints, shape: tuple[int, int]) -> Floats:
    values = column.to_numpy(float)
    filled = np.isfinite(values)
    cells = np.ravel_multi_index((codes[filled], places[filled]), shape)
    counts = np.bincount(cells, minlength=shape[0] * shape[1])
    sums = np.bincount(cells, values[filled], minlength=len(counts))
    return np.asarray(sums / np.where(counts, counts, np.nan)).reshape(shape)


def _coded(column: pd.Series, categories: tuple[str, ...], codes: Ints, places: Ints, shape: tuple[int, int]) -> Floats:
    """Give each step its text's place among the categories."""
    values = np.full(shape, np.nan)
    found = pd.Index(categories).get_indexer(pd.Index(column))
    values[codes[found >= 0], places[found >= 0]] = found[found >= 0]
    return values
