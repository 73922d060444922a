"""The blocks that the owner's units have in each period of a day.

A table of them has `period`, `unit`, `cost`, `capacity_mw`, `min_mw`, `ramp_mw_per_h`, `available_mw` and
`self_scheduled_mw`. A unit's blocks stand in the order in which it loads them, and each repeats the unit's limits.
"""

from collections.abc import Sequence
from datetime import date, datetime
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ies_ml.arrays import Ints
from ies_ml.errors import InputError
from ies_ml.inputs.clock.time_of_day import DAY_MIN
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.market.spans import span_of
from ies_ml.market.tables import in_zone_of

if TYPE_CHECKING:
    from ies_ml.market.bidding.case import CostBlock
    from ies_ml.market.rivals.history import History

ANY_DAY = pd.Timestamp(0)  # the date of a time of day
_HOUR_MIN = 60
_LIMITS = ["min_mw", "ramp_mw_per_h", "available_mw", "self_scheduled_mw"]


class UncoveredError(InputError):
    """The case has no costs for some unit in some period of a day."""


def row_span(starts: pd.DatetimeIndex, has_usual_rows: bool) -> int:
    """Find the minutes for which a row with a time holds. Beside usual rows, that is at most an hour."""
    span = span_of(starts.unique())
    return int(np.gcd(span, _HOUR_MIN)) if has_usual_rows else span


def case_blocks(blocks: Sequence["CostBlock"], times: pd.DatetimeIndex, step_min: int) -> pd.DataFrame:
    """Tabulate a case's blocks by period. A unit's rows for a period take the place of its rows without a time."""
    table = pd.DataFrame([block.model_dump() for block in blocks]).astype(dict.fromkeys(_LIMITS, float))
    for name in ("min_mw", "ramp_mw_per_h"):
        table[name] = table.groupby("unit")[name].transform("max")
    is_usual = table["time"].isna()
    periods = pd.DataFrame({"period": np.arange(len(times))})
    rows = table[is_usual].merge(periods, "cross")
    if not is_usual.all():
        timed = _by_period(table[~is_usual], times, step_min, bool(is_usual.any()))
        is_replaced = _keys(rows).isin(_keys(timed))
        # A limit that a period leaves blank is the unit's usual one.
        usual = table[is_usual].groupby("unit")[["available_mw", "self_scheduled_mw"]].max()
        for name in ("available_mw", "self_scheduled_mw"):
            timed[name] = timed.groupby(["period", "unit"])[name].transform("max")
            timed[name] = timed[name].fillna(timed["unit"].map(usual[name]))
        rows = pd.concat([rows[~is_replaced], timed], ignore_index=True)
        if getattr(table.loc[~is_usual, "time"].iloc[0], "tzinfo", None) is None:
            _refuse_both_passes(rows, wall_clock(times))

    wanted = pd.MultiIndex.from_product([periods["period"], table["unit"].unique()])
    if len(missing := wanted.difference(_keys(rows))):
        period, unit = missing.tolist()[0]
        raise UncoveredError(
            f"The case has no costs for unit {unit!r} at {times[period]:%Y-%m-%d %H:%M}. Add its rows for that time, "
            "with an available_mw of 0 if it is out, or rows with a blank time for all other periods."
        )
    rows[_LIMITS] = rows.groupby(["period", "unit"])[_LIMITS].transform("max")
    return rows.drop(columns="time").sort_values(["period", "cost"], kind="stable", ignore_index=True)


def own_steps(history: "History", day: int, periods: Ints) -> pd.DataFrame:
    """Tabulate the owner's offers for some periods of a day, by `period`: its own, or the last day's that has any."""
    offered_days = np.flatnonzero(history.has_own[: day + 1])
    source = history.periods_of(offered_days[-1]) if len(offered_days) else periods[:0]
    steps = history.offers_in(source, history.is_own).to_frame().astype({"unit": "str"})
    if len(offered_days) and offered_days[-1] != day:
        nearest = np.searchsorted(history.slot_of[source], history.slot_of[periods], "right") - 1
        periods = source[nearest.clip(0)]
    places = pd.DataFrame({"time": history.market.periods.index[periods], "period": np.arange(len(periods))})
    return steps[steps["quantity_mw"] > 0].merge(places).drop(columns="time")


def self_scheduled_mw(steps: pd.DataFrame) -> "pd.Series[float]":
    """Find each unit's step 0, by `period` and `unit`."""
    return steps[steps["step"] == 0].groupby(["period", "unit"])["quantity_mw"].sum()


def offered_blocks(steps: pd.DataFrame) -> pd.DataFrame:
    """Take the owner's own steps as its blocks."""
    steps = steps.sort_values(["period", "unit", "step"], ignore_index=True)
    rows = steps.rename(columns={"price": "cost", "quantity_mw": "capacity_mw"}).drop(columns="step")
    return rows.assign(**dict.fromkeys(_LIMITS, np.nan))


def with_self_scheduled(rows: pd.DataFrame, steps: pd.DataFrame) -> pd.DataFrame:
    """Fill in the self-scheduled output that blocks leave blank from the owner's steps, as far as it is available."""
    offered_mw = self_scheduled_mw(steps).reindex(_keys(rows)).to_numpy()
    total_mw = rows.groupby(["period", "unit"])["capacity_mw"].transform("sum")
    kept_mw = np.minimum(offered_mw, np.fmin(total_mw, rows["available_mw"]))
    return rows.assign(self_scheduled_mw=rows["self_scheduled_mw"].fillna(pd.Series(kept_mw, rows.index)))


def _keys(rows: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_frame(rows[["period", "unit"]])


def _by_period(timed: pd.DataFrame, times: pd.DatetimeIndex, step_min: int, has_usual_rows: bool) -> pd.DataFrame:
    """Repeat each row that has a time for the periods in which it holds."""
    clock = wall_clock(times)
    first = timed["time"].iloc[0]
    if isinstance(first, date):
        has_zone = isinstance(first, datetime) and first.tzinfo is not None
        starts = pd.DatetimeIndex(pd.to_datetime(timed["time"], utc=has_zone))
        if has_zone:
            starts = in_zone_of(starts, "The table of costs", times, "the market table")
    else:
        starts = pd.DatetimeIndex([datetime.combine(ANY_DAY, time) for time in timed["time"]])
        clock = ANY_DAY + (clock - clock.normalize())

    span_min = DAY_MIN if type(first) is date else row_span(starts, has_usual_rows)
    if span_min % step_min:
        raise InputError(
            f"A row of the case's costs holds for {span_min} minutes, but the market's periods last {step_min}. "
            "Give each unit's rows for whole periods."
        )
    held_from = clock.floor(f"{span_min}min")
    if starts.tz is not None and span_min <= _HOUR_MIN:
        held_from = times - (clock - held_from)
    else:
        starts = wall_clock(starts)
    periods = pd.DataFrame({"start": held_from, "period": np.arange(len(times))})
    return timed.assign(start=starts).merge(periods).drop(columns="start")


def _refuse_both_passes(rows: pd.DataFrame, clock: pd.DatetimeIndex) -> None:
    """Refuse rows for both passes of the hour that autumn repeats, whose bare times would add them up."""
    counts = rows.groupby(["period", "unit"]).size()
    is_repeated = clock.duplicated(keep=False)[counts.index.get_level_values("period")]
    most = counts[~is_repeated].groupby("unit").max()
    if (counts[is_repeated].groupby("unit").max().reindex(most.index) > most).any():
        raise InputError(
            "The case's costs have rows for both passes of the hour that clocks repeat. "
            "Give that hour once, or add UTC offsets to the times."
        )
