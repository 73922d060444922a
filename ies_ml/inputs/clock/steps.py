"""The step of a series, and putting its values onto other steps."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.errors import InputError
from ies_ml.inputs.clock.days import first_and_last, stamp
from ies_ml.inputs.clock.zones import wall_clock

_STEADY = 12  # So many equal spacings in a row are a step, and not gaps.
_SHORTEST_DAY_H = 23


@dataclass(frozen=True)
class Step:
    """The length of a time step, which turns rates per hour into amounts per step.

    >>> Step(hours=0.25).amount(10)  # a ramp of 10 MW/h, in MW a step
    2.5
    """

    hours: float

    @classmethod
    def of(cls, index: pd.Index) -> "Step":
        """Find the commonest spacing of sorted stamps, so that gaps do not matter."""
        if len(index) < 2:
            raise InputError("A series needs two stamps or more to show its step. Add rows.")
        return cls(index.to_series().diff().mode().iloc[0] / pd.Timedelta(hours=1))

    @property
    def length(self) -> pd.Timedelta:
        """The step as a duration, rounded so that a twelfth of an hour is five minutes exactly."""
        return pd.Timedelta(hours=self.hours).round("ms")

    def amount(self, per_hour: float) -> float:
        """Turn a rate into what a step brings: MWh from MW, or MW a step from MW/h."""
        return per_hour * self.hours

    def kept(self, loss_per_h: float) -> float:
        """Return the share of a store that is left after one step's standing loss."""
        return float((1 - loss_per_h) ** self.hours)


def steps_h(stamps: pd.DatetimeIndex, usual_h: float) -> Floats:
    """Find the step at each stamp. It may change, as a market's does when it goes from hours to quarter-hours.

    >>> hours = pd.date_range("2025-09-30", periods=24, freq="h")
    >>> quarters = pd.date_range("2025-10-01", periods=96, freq="15min")
    >>> steps_h(hours.append(quarters), 0.25)[22:26].tolist()
    [1.0, 1.0, 0.25, 0.25]
    """
    spacing_h = pd.Series(np.append((stamps[1:] - stamps[:-1]) / pd.Timedelta(hours=1), np.nan))
    run = spacing_h.ne(spacing_h.shift()).cumsum()
    in_a_row = spacing_h.groupby(run).transform("size")
    is_usual_step = (in_a_row > 1) & (spacing_h == usual_h)
    is_other_step = (in_a_row >= _STEADY) & (spacing_h < _SHORTEST_DAY_H) & (usual_h < _SHORTEST_DAY_H)
    return spacing_h.where(is_usual_step | is_other_step).ffill().bfill().fillna(usual_h).to_numpy()


def fill_gaps(column: pd.Series, own_h: float, longest_h: float) -> pd.Series:
    """Return the values that a series has, with straight lines across its gaps of up to `longest_h`.

    >>> times = pd.date_range("2025-01-01", periods=7, freq="h")
    >>> fill_gaps(pd.Series([1, None, 3, None, None, 6, None], times), 1, 1).tolist()
    [1.0, 2.0, 3.0, 6.0]
    """
    column = column.dropna()
    step = Step(own_h).length
    spacings = pd.Series(pd.DatetimeIndex(column.index)).diff() / step
    missing = np.round(np.asarray(spacings)[1:]).astype(int) - 1
    is_bridged = (missing > 0) & (missing * own_h <= longest_h + 1e-9)
    pieces: list[pd.Series] = [column]
    for place in np.flatnonzero(is_bridged).tolist():
        line = np.linspace(column.iloc[place], column.iloc[place + 1], missing[place] + 2)[1:-1]
        pieces.append(pd.Series(line, pd.date_range(column.index[place] + step, periods=len(line), freq=step)))
    return pd.Series(pd.concat(pieces)).sort_index()


def lengths_h(stamps: pd.DatetimeIndex, own_h: Floats) -> Floats:
    """Find for how long each value holds. Blocks of hours, days and months follow the calendar and the local clock.

    >>> lengths_h(pd.to_datetime(["2025-01-01", "2025-02-01"]), np.full(2, 31 * 24)).tolist()
    [744.0, 672.0]
    """
    if stamps.tz is not None and len(stamps) > 1 and 1 < own_h[0] < _SHORTEST_DAY_H:
        by_clock_h, elapsed_h = (
            np.append((one[1:] - one[:-1]) / pd.Timedelta(hours=1), np.nan) for one in (wall_clock(stamps), stamps)
        )
        return np.where((by_clock_h == own_h) & (own_h > 1), elapsed_h, own_h)
    if len(stamps) == 0 or own_h[0] < _SHORTEST_DAY_H or (stamps != stamps.normalize()).any():
        return own_h
    days = own_h[0] / 24
    is_monthly = 27 < days < 32 and stamps.is_month_start.all()
    ends = stamps + (pd.DateOffset(months=1) if is_monthly else pd.DateOffset(days=round(days)))
    return np.asarray((ends - stamps).total_seconds() / 3600)


def on_steps(
    column: pd.Series, own_h: Floats, times: pd.DatetimeIndex, step_h: float, label: str, allows_gaps: bool = False
) -> Floats:
    """Average a series over other steps.

    Args:
        column: The values, by the instant from which each holds.
        own_h: The step of each value.
        times: The start of each new step.
        step_h: The length of the new steps.
        label: How an error names the series.
        allows_gaps: Whether a step that the series does not cover is NaN, and not an error.
    """
    stamps = pd.DatetimeIndex(column.index)
    starts_s = (stamps - times[0]).total_seconds().to_numpy()
    own_s = (3600 * lengths_h(stamps, own_h)).round(3)
    ends_s = starts_s + np.minimum(np.diff(starts_s, append=np.inf), own_s)
    step_s = round(3600 * step_h, 3)
    edges_s = step_s * np.arange(len(times) + 1)

    # Cut at every edge of either grid, so that each piece lies in one step and under one value at most.
    cuts_s = np.unique(np.clip(np.r_[edges_s, starts_s, ends_s], 0, edges_s[-1]).round(3))
    middles_s = (cuts_s[:-1] + cuts_s[1:]) / 2
    rows = np.searchsorted(starts_s, middles_s) - 1
    is_covered = middles_s < np.r_[ends_s, -np.inf][rows]

    if not is_covered.all() and not allows_gaps:
        piece = is_covered.argmin()
        row = rows[piece]
        remedy = f"Fill it in, or shorten the horizon with {first_and_last()}."
        if 0 <= row < len(starts_s) - 1:
            gap_h = (starts_s[row + 1] - starts_s[row] - own_s[row]) / 3600
            remedy = f"Fill in this gap of {gap_h:g} h, or bridge it with fill_gaps_h under [time]."
            if gap_h == 1 and stamps.tz is None:
                remedy += " If clocks changed, give zone there."
        missing = times[0] + pd.Timedelta(seconds=cuts_s[piece])
        raise InputError(f"{label} has no value for {stamp(missing)}. {remedy}")

    values = np.r_[column.to_numpy(), np.nan][np.where(is_covered, rows, -1)]
    shares = np.diff(cuts_s) / step_s
    return np.bincount((middles_s // step_s).astype(int), shares * values).astype(float)
