"""The tests of one kind that some cells have had, as `Cells` with a row for each."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.cells import Cells
from ies_ml.battery.curves import Curves
from ies_ml.battery.cyclers import plain
from ies_ml.battery.cyclers.discharges import LONGEST_PULSE_S, Ending, judge_charges
from ies_ml.battery.cyclers.gaps import flow_by_voltage
from ies_ml.battery.cyclers.steps import Steps, without_offsets
from ies_ml.battery.doubts import Doubt
from ies_ml.battery.full_tests import with_nearby_labels
from ies_ml.battery.logs import Logs, as_dates
from ies_ml.battery.plausibility import find_doubts

TESTS = ("discharge", "charge", "rest", "pulse")


class _Found(NamedTuple):
    """Some tests, each with the position of the row whose log holds it, and what only it knows of itself."""

    owners: Ints
    logs: Logs
    curves: Curves
    known: pd.DataFrame


def logs_of(cells: Cells) -> Logs:
    """Return the log of each row. It is empty for a plain discharge of a curves table, and for cells made by hand."""
    return Logs.empty(len(cells)) if cells._logs is None else cells._logs


def tests_in(cells: Cells, test: str, *, nearby_labels: bool = False) -> Cells:  # noqa: PT028
    """Find the tests of one kind by their current.

    Given its own result, or a selection of that, it gives the same rows again.

    Args:
        cells: As a reader gave them.
        test: One of `TESTS`. The discharges are the rows as they are, without their logs.

            - A charge has a curve and a log. Both count from its first sample.
            - A rest has a log whose time counts from the end of the charge, and `from_full` says if that was full.
              Where nothing shows that end, time counts from the first sample, and `_is_untimed` is true.
            - A train of pulses has a log from the last resting sample before it through the rest after it.
        nearby_labels: Let a discharge without a label take that of a full test next to it, as other tests always do.

    Returns:
        A row for each test in order of time, and an empty one for each given row that holds none. The column `_owner`
        is the position of the given row.
    """
    table = cells.discharges
    own_rows = replace(cells, discharges=table.assign(_owner=np.arange(len(cells))))
    if "_test" in table and (table["_test"] == test).all():
        return own_rows
    if test == "discharge":
        own_rows = replace(own_rows, _logs=None)
        if "_test" in table:
            own_rows = replace(own_rows, curves=cells.curves.only(table["_test"].isna().to_numpy()))
        return with_nearby_labels(own_rows) if nearby_labels else own_rows

    logs = logs_of(cells)
    logs = replace(logs, current_a=without_offsets(logs.current_a, logs.spread(cells.values("nominal_ah"))))
    parts = list(_FINDERS[test](logs, table))
    lacking = np.setdiff1d(np.arange(len(cells)), np.concatenate([part.owners for part in parts]))
    parts.append(_found(lacking, Logs.empty(len(lacking))))
    owners = np.concatenate([part.owners for part in parts])
    order = np.argsort(owners, kind="stable")
    found = _Found(
        owners[order],
        Logs.join([part.logs for part in parts]).take(order),
        Curves.join([part.curves for part in parts]).take(order),
        pd.concat([part.known for part in parts]).iloc[order].reset_index(drop=True),
    )
    return _as_cells(with_nearby_labels(own_rows), found, test)


def _as_cells(cells: Cells, found: _Found, test: str) -> Cells:
    """Give each test its cell's details and its owner's label, and its own conditions."""
    table = cells.discharges.iloc[found.owners].reset_index(drop=True)
    logs = found.logs
    listed_c = table.get("_listed_temperature_c", np.nan)
    dates = as_dates(logs.first_known(logs.date_s))
    table = table.assign(
        **{str(name): column for name, column in found.known.items()},
        delivered_ah=np.nan_to_num(found.curves.last(found.curves.charge_ah)),
        complete=False,
        temperature_c=pd.Series(logs.first_known(logs.temperature_c)).fillna(listed_c),
        test_date=dates.fillna(table["test_date"]) if "test_date" in table else dates,
        _test=test,
    )
    tests = replace(cells, discharges=table, curves=found.curves, _logs=logs, _other_labels=None)
    return replace(tests, discharges=table.assign(doubt=find_doubts(tests)))


def _found(
    owners: Ints | list[int],
    logs: Logs,
    curves: Curves | None = None,
    *,
    zero_s: Floats | None = None,
    rest_v: Floats | list[float] | float = np.nan,
    from_full: list[bool | None] | None = None,
    doubt: list[str] | str = Doubt.NONE.value,
    is_untimed: Mask | bool = False,
) -> _Found:
    """Gather some tests. Each one's time counts from its `zero_s`, or else from its first sample."""
    known = pd.DataFrame(
        {"from_full": pd.array(from_full or [None] * len(owners), "boolean"), "rest_v": rest_v, "doubt": doubt}
    )
    time_s = logs.time_s - logs.spread(logs.first(logs.time_s) if zero_s is None else zero_s)
    return _Found(
        np.asarray(owners, np.int64),
        replace(logs, time_s=time_s),
        Curves.empty(len(owners)) if curves is None else curves,
        known.astype({"rest_v": "float64", "doubt": "str"}).assign(_is_untimed=is_untimed),
    )


def _steps_of(logs: Logs, table: pd.DataFrame, is_searched: Mask) -> Iterator[tuple[int, Steps]]:
    nominal_ah = table["nominal_ah"].to_numpy(np.float64)
    for row in np.flatnonzero(is_searched).tolist():
        yield row, Steps(logs.view(row, row + 1), nominal_ah[row])


def _charges(logs: Logs, table: pd.DataFrame) -> Iterator[_Found]:
    is_given = ~np.isnan(logs.first(logs.charge_ah))
    given = logs.take(np.flatnonzero(is_given))
    yield _found(np.flatnonzero(is_given), given, _curves(given, given.charge_ah))

    lasted_s = logs.last(logs.time_s) - logs.first(logs.time_s)
    is_charging = ~is_given & (logs.reduce(np.maximum, logs.current_a) > 0)
    is_plain = is_charging & (lasted_s > LONGEST_PULSE_S) & plain.is_plain_charge(logs)
    is_plain &= logs.last(logs.current_a) > 0.9 * logs.first(logs.current_a)  # and so it is no mere hold
    yield _plain_charges(np.flatnonzero(is_plain), logs.take(np.flatnonzero(is_plain)))

    runs = [(row, run) for row, steps in _steps_of(logs, table, is_charging & ~is_plain) for run in steps.charges()]
    samples = np.concatenate([np.zeros(0, np.int64), *(logs.offsets[row] + run.rows for row, run in runs)])
    offsets = np.cumsum([0, *(len(run.rows) for _, run in runs)])
    own = replace(logs.cut(samples, np.ones(len(samples), np.int64)), offsets=offsets)
    yield _found(
        [row for row, _ in runs],
        own,
        _curves(own, np.concatenate([np.zeros(0), *(run.charge.delivered_ah for _, run in runs)])),
        rest_v=[run.rest_v for _, run in runs],
        doubt=[run.charge.doubt.value for _, run in runs],
    )


def _plain_charges(owners: Ints, logs: Logs) -> _Found:
    ticks_s = logs.steps(logs.time_s)
    doubts = [Doubt.NONE.value] * len(logs)
    for index in np.flatnonzero(plain.may_have_gap(logs, ticks_s)).tolist():
        samples = logs.samples(index)
        between = slice(samples.start + 1, samples.stop)
        flow = flow_by_voltage(ticks_s[between], -logs.voltage_v[samples])
        ticks_s[between] = flow.ticks_s
        if flow.is_doubtful:
            doubts[index] = Doubt.GAP_UNEXPLAINED.value
    return _found(owners, logs, _curves(logs, plain.charge_moved_ah(logs, ticks_s)), doubt=doubts)


def _curves(logs: Logs, charge_ah: Floats) -> Curves:
    return Curves(logs.offsets, charge_ah, logs.voltage_v, np.abs(logs.current_a))


def _rests(logs: Logs, table: pd.DataFrame) -> Iterator[_Found]:
    is_alone = plain.is_plain_rest(logs) & (logs.lengths > 1)
    alone = logs.take(np.flatnonzero(is_alone))
    lead_s = plain.lead_s(alone)
    yield _found(np.flatnonzero(is_alone), alone, zero_s=alone.first(alone.time_s) - lead_s, is_untimed=lead_s == 0)

    is_searched = (logs.reduce(np.maximum, logs.current_a) > 0) & (logs.reduce(np.minimum, np.abs(logs.current_a)) == 0)
    rests = [(row, rest) for row, steps in _steps_of(logs, table, is_searched) for rest in steps.rests()]
    owners = [row for row, _ in rests]
    yield _found(
        owners,
        _cut(logs, [(row, rest.start, rest.stop) for row, rest in rests]),
        zero_s=np.array([rest.began_s for _, rest in rests]),
        from_full=_were_full(table.iloc[owners], [rest.ending for _, rest in rests]),
    )


def _were_full(owners: pd.DataFrame, endings: list[Ending | None]) -> list[bool | None]:
    """Judge each charge among those of the same cell and file."""
    files = owners.reindex(columns=["cell_id", "source_file"]).groupby(["cell_id", "source_file"], dropna=False)
    states: dict[int, bool] = {}
    for places in files.indices.values():
        states |= judge_charges({int(place): ending for place in places if (ending := endings[place])})
    return [states.get(place) for place in range(len(endings))]


def _trains(logs: Logs, table: pd.DataFrame) -> Iterator[_Found]:
    is_searched = (logs.reduce(np.maximum, np.abs(logs.current_a)) > 0) & np.isnan(logs.first(logs.charge_ah))
    trains = [(row, train) for row, steps in _steps_of(logs, table, is_searched) for train in steps.trains()]
    own = _cut(logs, [(row, train.start, train.stop) for row, train in trains])
    rest_v = np.where(own.first(own.current_a) == 0, own.first(own.voltage_v), np.nan)
    yield _found([row for row, _ in trains], own, rest_v=rest_v)


def _cut(logs: Logs, places: list[tuple[int, int, int]]) -> Logs:
    """Return a log for each row, start and stop."""
    rows, starts, stops = np.array(places, np.int64).reshape(-1, 3).T
    return logs.cut(logs.offsets[rows] + starts, stops - starts)


_FINDERS: dict[str, Callable[[Logs, pd.DataFrame], Iterator[_Found]]] = {
    "charge": _charges,
    "rest": _rests,
    "pulse": _trains,
}
