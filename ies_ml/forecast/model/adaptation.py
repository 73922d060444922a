"""Following a series that drifts, from the errors that the networks have made since their training.

The forecasts since then are replayed, and each cycle leaves a state: three running regressions, the weights by which
they and a bias correct the networks' median, and a stretch for each side of the quantiles. A forecast takes the last
state before its issue, so it reads nothing later, and is the same alone as within a range.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from scipy.stats import norm

from ies_ml.arrays import Floats, Ints
from ies_ml.forecast.issuing import rolling_issues
from ies_ml.forecast.model.features import Features
from ies_ml.forecast.model.linear import Memory, day_design, lags_design, response_design, running_systems, solved
from ies_ml.forecast.quantiles import MEDIAN, SCORES, read_off
from ies_ml.forecast.timing import DAY, Rows, Timing

_ROW_MEMBERS = ((lags_design, Memory(60, 1)), (response_design, Memory(3, 0.1)))
_DAY_MEMORY = Memory(120, 30)
_BLEND_MEMORY = Memory(60, 2)
_BIAS_INPUT = 0.5
_FEWEST_CYCLES = 7  # of rows, before a regression has a say
_MOST_SERIES = 30  # with regressions. More have only a bias and a stretch, to stay quick.
_LEAST_WIDTH = 0.02  # standard deviations of the series
_LARGEST_CORRECTION = 30.0  # half-widths

_TRACKED = np.array([0.1, 0.2])
_RATE = 0.07
_WIDEST_STRETCH = np.log(8)

Networks = Callable[[Features, Rows], tuple[Floats, Floats]]
"""Gives the networks' calibrated quantiles at the fixed levels, and the bounds."""


class _Clock(NamedTuple):
    """For each state, the first step that is unmeasured then. With daily issues, also the forecast that it starts."""

    origins: Ints
    firsts: Rows | None
    first_trained: int  # the first state that is not before the end of training

    def state_of(self, rows: Rows) -> Ints:
        """Return the state that each row is forecast from, or -1."""
        return np.asarray(self.origins.searchsorted(rows.origin, side="right") - 1)

    def known_at(self, time: Ints) -> Ints:
        """Return the first state at which each step has been measured."""
        return np.asarray(self.origins.searchsorted(time, side="right"))


@dataclass(frozen=True)
class _Members:
    """The regressions of one series at every state. They work in its standard deviations.

    Attributes:
        coefficients: (states, inputs) for each of `_ROW_MEMBERS`, NaN where it has no say.
        days: (states, steps), the forecast of the regression on whole days, NaN where it has no say.
    """

    clock: _Clock
    coefficients: list[Floats]
    days: Floats

    @classmethod
    def fit(cls, features: Features, rows: Rows, clock: _Clock, timing: Timing) -> Self:
        n_states = len(clock.origins)
        cycle = features.calendar.cycle
        if not features.calendar.is_short(timing.horizon) or len(features.history.ids) > _MOST_SERIES:
            return cls(clock, [], np.full((n_states, 1), np.nan))

        outcomes = features.scaled[rows.series, rows.time]
        known_at = clock.known_at(rows.time)
        n_known = np.bincount(known_at, np.isfinite(outcomes), n_states + 1).cumsum()[:n_states]
        weights = np.full(len(outcomes), 1 / cycle)
        inputs = features.of(rows)
        coefficients = []
        for make_design, memory in _ROW_MEMBERS:
            design = make_design(inputs)
            table = np.full((n_states, design.matrix.shape[1]), np.nan)
            systems = running_systems(design.matrix, design.target(outcomes), weights, known_at, n_states, memory)
            for state, system in islice(enumerate(systems), clock.first_trained, None):
                if n_known[state] >= _FEWEST_CYCLES * cycle:
                    table[state] = solved(*system)
            coefficients.append(table)
        return cls(clock, coefficients, _whole_days(features, clock))

    def predict(self, features: Features, rows: Rows) -> Floats:
        """Return (rows, members), NaN where one has no say."""
        if not self.coefficients:
            return np.empty((len(rows.time), 0))
        states = self.clock.state_of(rows)
        inputs = features.of(rows)
        columns = []
        for (make_design, _), table in zip(_ROW_MEMBERS, self.coefficients, strict=True):
            design = make_design(inputs)
            columns.append(design.value(np.einsum("ri,ri->r", design.matrix, table[states])))
        if (firsts := self.clock.firsts) is not None:
            step = rows.time - firsts.time[states]
            is_usual = (rows.origin == self.clock.origins[states]) & (step >= 0) & (step < self.days.shape[1])
            columns.append(np.where(is_usual, self.days[states, step.clip(0, self.days.shape[1] - 1)], np.nan))
        return np.column_stack(columns)


def _whole_days(features: Features, clock: _Clock) -> Floats:
    n_states = len(clock.origins)
    cycle = features.calendar.cycle
    forecasts = np.full((n_states, cycle), np.nan)
    if (firsts := clock.firsts) is None:
        return forecasts
    design = day_design(features, firsts)
    steps = firsts.time[:, None] + np.arange(cycle)
    outcomes = np.pad(features.scaled[firsts.series[0]], (0, cycle), constant_values=np.nan)[steps]
    known_at = clock.known_at(steps[:, -1])
    has_past = firsts.origin >= _FEWEST_CYCLES * cycle
    n_known = np.bincount(known_at, has_past & np.isfinite(outcomes).all(axis=1), n_states + 1).cumsum()
    systems = running_systems(
        design.matrix, design.target(outcomes), has_past.astype(np.float64), known_at, n_states, _DAY_MEMORY
    )
    for state, (gram, moments) in islice(enumerate(systems), clock.first_trained, None):
        if n_known[state] >= _FEWEST_CYCLES:
            forecasts[state] = solved(gram, design.matrix[state]) @ moments
    return design.value(forecasts)


@dataclass(frozen=True)
class _Follower:
    """How one series' forecasts are corrected at every state.

    Attributes:
        blend: (states, members + 1), the weight of each member's difference from the networks, and of a bias.
        stretch: (states, 2), the factor on the distances of the lower and of the upper quantiles from the median.
    """

    members: _Members
    blend: Floats
    stretch: Floats

    @classmethod
    def fit(cls, members: _Members, features: Features, rows: Rows, grid: Floats, limits: Floats) -> Self:
        """Learn from the networks' forecasts since training, with `grid` and `limits` in standard deviations."""
        clock = members.clock
        n_states = len(clock.origins)
        cycle = features.calendar.cycle
        outcomes = features.scaled[rows.series, rows.time]
        known_at = clock.known_at(rows.time)
        differences, width = _differences(members, features, rows, grid)
        errors = (outcomes - grid[:, MEDIAN]) / width
        # As in Huber's loss, a large error counts by its size and not by its square.
        weights = _is_open(grid, limits) / np.fmax(np.abs(errors), 1) / cycle
        systems = running_systems(differences, errors, weights, known_at, n_states, _BLEND_MEMORY)
        blend = np.array([solved(*system) for system in systems])

        follower = cls(members, blend, np.ones((n_states, 2)))
        corrected = follower._corrected(grid, limits, differences, width, clock.state_of(rows))
        return cls(members, blend, _track(corrected, limits, outcomes, clock.state_of(rows), known_at, n_states, cycle))

    def apply(self, features: Features, rows: Rows, grid: Floats, limits: Floats) -> Floats:
        differences, width = _differences(self.members, features, rows, grid)
        return self._corrected(grid, limits, differences, width, self.members.clock.state_of(rows))

    def _corrected(self, grid: Floats, limits: Floats, differences: Floats, width: Floats, states: Ints) -> Floats:
        median = grid[:, MEDIAN, None]
        shift = _is_open(grid, limits) * width * np.einsum("ri,ri->r", differences, self.blend[states])
        return np.asarray(median + shift[:, None] + (grid - median) * self.stretch[states][:, (SCORES > 0) * 1])


def _is_open(grid: Floats, limits: Floats) -> Floats:
    """Give 0 where nearly all the quantiles are at a bound, as a solar plant's are at night, and elsewhere 1."""
    low, high = read_off(grid, np.array([0.1, 0.9])).T
    return np.asarray((high > limits[:, 0] + _LEAST_WIDTH / 4) & (low < limits[:, 1] - _LEAST_WIDTH / 4), np.float64)


def _differences(members: _Members, features: Features, rows: Rows, grid: Floats) -> tuple[Floats, Floats]:
    """Return the blend's inputs, and their unit: the half-width of the networks' middle two thirds."""
    width = np.diff(read_off(grid, np.array([1 / 6, 5 / 6])))[:, 0] / 2 + _LEAST_WIDTH
    differences = np.nan_to_num((members.predict(features, rows) - grid[:, MEDIAN, None]) / width[:, None])
    bias = np.full(len(width), _BIAS_INPUT)
    return np.column_stack([differences.clip(-_LARGEST_CORRECTION, _LARGEST_CORRECTION), bias]), width


def _track(
    grid: Floats, limits: Floats, outcomes: Floats, states: Ints, known_at: Ints, n_states: int, cycle: int
) -> Floats:
    """Stretch each side after a cycle in which it was passed too often, and shrink it after one with too few misses.

    This is adaptive conformal inference, after Gibbs and Candès, "Adaptive conformal inference under distribution
    shift", NeurIPS 2021, on the logarithm of the width. A quantile that a bound hides teaches nothing.
    """
    median = grid[:, MEDIAN, None, None]
    outwards = np.array([[-1], [1]])
    distances = np.stack([read_off(grid, _TRACKED), read_off(grid, 1 - _TRACKED)], axis=1) - median
    reaches, errors = outwards * distances, outwards * (outcomes[:, None, None] - median)
    lower, upper = (limits[:, side, None, None] - median for side in (0, 1))
    sensitivity = norm.pdf(norm.ppf(_TRACKED)) * -norm.ppf(_TRACKED)  # of the share missed to the logarithm

    measured = np.flatnonzero(np.isfinite(outcomes) * _is_open(grid, limits))
    measured = measured[np.argsort(known_at[measured], kind="stable")]
    ends = known_at[measured].searchsorted(np.arange(n_states), side="right")
    log_stretch = np.zeros((n_states + 1, 2))  # The last row stands before the first state.
    for state, new in enumerate(np.split(measured, ends)[:n_states]):
        as_issued = reaches[new] * np.exp(log_stretch[states[new]])[..., None]
        is_shown = (lower[new] < outwards * as_issued) & (outwards * as_issued < upper[new])
        excess = ((errors[new] > as_issued) - _TRACKED) * is_shown / sensitivity
        by_side = excess.mean(axis=2).sum(axis=0) / max(cycle, len(new))
        step = _RATE * (by_side + by_side.mean()) / 2
        log_stretch[state] = np.clip(log_stretch[state - 1] + step, -_WIDEST_STRETCH, _WIDEST_STRETCH)
    return np.exp(log_stretch[:-1])


@dataclass(frozen=True)
class Adaptation:
    """The states of some series of one history, by each one's place in it."""

    followers: dict[int, _Follower]

    @classmethod
    def replay(
        cls, features: Features, timing: Timing, networks: Networks, until: pd.Timestamp, series: Ints, stop: int
    ) -> Self:
        """Replay the forecasts from the end of training, for any row whose origin is not past `stop`."""
        history = features.history
        end = history.times[min(stop, len(history.times) - 1)]
        if end <= until:
            return cls({})
        cycle_h = features.calendar.cycle_h

        def start(memory: Memory) -> pd.Timestamp:
            hours = min(memory.reach * cycle_h, (until - history.times[0]) / pd.Timedelta(hours=1))
            return until - pd.Timedelta(hours=hours)

        earlier = rolling_issues(history, timing, start(_ROW_MEMBERS[0][1]), until)
        later = rolling_issues(history, timing, max(until, history.times[0]), end)
        before, since = timing.rows(history, earlier), timing.rows(history, later)
        first_new = history.places(pd.DatetimeIndex([until]))[0]
        followers = {}
        for one in map(int, series):
            clock = _clock(features, timing, one, start(_DAY_MEMORY), end, first_new)
            rows = since.where((since.series == one) & (since.time < stop))
            rows = rows.where(clock.state_of(rows) >= 0)
            if len(rows.time) == 0 or features.units.spread[one, 0] == 0:
                continue
            lead_in = before.where((before.series == one) & (before.time < rows.time[0]))
            members = _Members.fit(features, Rows.joined([lead_in, rows]), clock, timing)
            scaler = features.units.target(np.array([one]))
            grid, limits = (
                scaler.scale(np.concatenate(parts))
                for parts in zip(*(networks(features, chunk) for chunk in rows.chunks()), strict=True)
            )
            followers[one] = _Follower.fit(members, features, rows, grid, limits)
        return cls(followers)

    def apply(self, features: Features, rows: Rows, grid: Floats, limits: Floats) -> Floats:
        """Correct the networks' (rows, levels), in the target's unit."""
        adapted = grid.copy()
        for one in np.unique(rows.series):
            if follower := self.followers.get(one):
                clock = follower.members.clock
                is_own = (rows.series == one) & (clock.state_of(rows) >= clock.first_trained)
                if is_own.any():
                    scaler = features.units.target(np.array([one]))
                    scaled = scaler.scale(grid[is_own]), scaler.scale(limits[is_own])
                    adapted[is_own] = scaler.unscale(follower.apply(features, rows.where(is_own), *scaled))
        return adapted


def _clock(
    features: Features, timing: Timing, series: int, start: pd.Timestamp, end: pd.Timestamp, first_new: int
) -> _Clock:
    history = features.history
    cycle = features.calendar.cycle
    firsts = None
    if timing.is_daily(history) and history.step.hours < 24:
        issued = rolling_issues(history, timing, start, history.times[-1] + pd.Timedelta(1, "ns"), DAY)
        firsts = timing.first_rows(history, issued, series)
        firsts = firsts.where(firsts.origin <= history.places(pd.DatetimeIndex([end]))[0])
        origins = firsts.origin
    else:
        first, last = history.places(pd.DatetimeIndex([start, end]))
        origins = np.arange(first + (first_new - first) % cycle, last + 1, cycle)
    return _Clock(origins, firsts, max(int(origins.searchsorted(first_new, side="right")) - 1, 0))
