"""What is known at each step, as a network's inputs. No row reads a price or a known value that is not out yet.

Prices are measured from a running level, in running spreads, and compressed by the inverse hyperbolic sine. So every
input is near one in size, whatever the market, the season and the unit.
"""

from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

import numpy as np

from ies_ml.arrays import Floats, Ints
from ies_ml.inputs.clock.time_of_day import DAY_MIN
from ies_ml.trading.value.days import Calendar, filled, of_days_before, running_mean
from ies_ml.trading.value.guides import forecast_guides, past_values
from ies_ml.trading.value.problem import ValueProblem
from ies_ml.trading.value.recursion import UnitBattery
from ies_ml.trading.value.scaling import Scaling

# Half-lives of running means
_LEVEL_H = 24
_SPREAD_H = 120
_ERRORS_H = (0.25, 0.75, 2, 6, 24)
_PRICES_H = (0.25, 0.75, 2, 6)
_JUMPS_H = (0.5, 3, 24)
_SPIKES_H = (1, 12)

_AHEAD_H = (0, 0.5, 1, 2, 3, 4, 6, 9, 13, 18, 24)
_LAGS = 4
_CYCLES_A_DAY = (1, 2, 3, 24)
_LEAST_SPREAD = 0.1  # of that of the training prices
_CALM_SPREADS = 4  # beyond which a spike is cut off, before it reaches the level, the spread and the profile


class Inputs(NamedTuple):
    """The network's inputs, and the price level and spread that they and its outputs are measured from."""

    table: Floats
    level: Floats
    spread: Floats


def inputs(problem: ValueProblem, scaling: Scaling, start: int, stop: int) -> Inputs:
    """Build the rows of steps [start, stop), in the model's unit. A row is the same whichever others are asked for."""
    rows = _Rows(problem, scaling, start, stop)
    columns = chain(rows.outlook(), rows.recent_prices(), rows.times())
    return Inputs(np.stack([column.astype(np.float32) for column in columns], axis=1), rows.level, rows.spread)


class _Rows:
    """Some steps, with what had been seen when each was decided. Series run from the problem's first step."""

    def __init__(self, problem: ValueProblem, scaling: Scaling, start: int, stop: int) -> None:
        self.problem = problem
        self.scaling = scaling
        self.battery = UnitBattery.of(problem, scaling.unit)
        self.calendar = Calendar.of(problem.price.index, self.battery.step_h)
        self.steps = np.arange(start, stop)
        self.decided = np.maximum(self.steps - (problem.lead_steps or 0), 0)
        self.n_seen = self.steps + 1 if problem.lead_steps is None else self.decided

        self.price = scaling.prices(problem)[:stop]
        rough_level = self._mean(self.price, _LEVEL_H)
        reach = _CALM_SPREADS * self._mean(np.abs(self.price - rough_level), _SPREAD_H)
        self.calm = np.clip(self.price, rough_level - reach, rough_level + reach)
        self.levels = self._mean(self.calm, _LEVEL_H)
        self.spreads = self._mean(np.abs(self.calm - self.levels), _SPREAD_H) + _LEAST_SPREAD
        self.level = self._last(self.levels, scaling.usual_price)
        self.spread = self._last(self.spreads, 1.0)

    def outlook(self) -> Iterator[Floats]:
        """Give the guides' values and prices ahead, and how far the price has lately strayed from each guide."""
        calendar, stop = self.calendar, len(self.price)
        n_days = calendar.day[stop - 1] + 1
        price, calm = (calendar.by_day(series)[:n_days] for series in (self.price, self.calm))
        known = calendar.by_day(self.scaling.columns(self.problem))[: n_days + 1]
        profile = filled(of_days_before(calm), self.scaling.usual_price)
        guides = forecast_guides(self.battery, profile, known, self.scaling.slopes)

        issues = 2 * calendar.day + (calendar.slot * DAY_MIN // calendar.slots >= self.problem.known_from_min)
        issue = np.where(self.steps < (self.problem.lead_steps or 0), 0, issues[self.decided])
        for guide in guides:
            yield from self._relative(guide.values[issue, self._place(0)].T)
        premiums = past_values(self.battery, price, calm, profile)
        yield from np.arcsinh(premiums[calendar.day[self.decided], calendar.slot[self.steps]].T / self.spread)
        for guide in guides:
            yield from (self._relative(guide.price[issue, self._place(hours)]) for hours in _AHEAD_H)
            error = self.price - guide.price[issues[:stop], calendar.slot[:stop]]
            yield np.arcsinh(self._last(error) / self.spread)
            compressed = np.arcsinh(error / self.spreads)
            yield from (self._last(self._mean(compressed, hours)) for hours in _ERRORS_H)

    def recent_prices(self) -> Iterator[Floats]:
        """Give the last prices, their means and their volatility, and the sizes of the level and the costs."""
        excess = self.price - self.levels
        compressed = np.arcsinh(excess / self.spreads)
        yield from (self._last(compressed, lag=lag) for lag in range(_LAGS))
        yield from (self._last(self._mean(compressed, hours)) for hours in _PRICES_H)
        jumps = np.abs(np.diff(compressed, prepend=np.nan))
        yield from (2 * self._last(self._mean(jumps, hours)) for hours in _JUMPS_H)
        for spikes in (np.maximum(excess, 0), np.maximum(-excess, 0)):
            yield from (np.arcsinh(self._last(self._mean(spikes, hours)) / self.spread) for hours in _SPIKES_H)
        yield np.arcsinh(self.level / self.spread) - 1
        yield np.arcsinh((self.battery.charge_cost + self.battery.discharge_cost) / self.spread) - 1

    def times(self) -> Iterator[Floats]:
        """Give the time of day and of the hour, the weekend, and the nearness of any target at midnight."""
        slot, slots = self.calendar.slot[self.steps], self.calendar.slots
        for cycles in _CYCLES_A_DAY:
            angle = 2 * np.pi * cycles * (slot + 0.5) / slots
            yield from (np.sin(angle), np.cos(angle))
        yield np.where(self.calendar.weekday[self.steps] >= 5, 0.5, 0.0)
        if self.battery.end_of_day is not None:
            emptyings_left = (slots - 1 - slot) * self.battery.fall
            yield from (2 * np.exp(-emptyings_left / share) for share in (0.25, 1))

    def _mean(self, series: Floats, half_life_h: float) -> Floats:
        return running_mean(series, half_life_h / self.battery.step_h)

    def _last(self, series: Floats, fallback: float = 0.0, lag: int = 0) -> Floats:
        """Return the last figure of a series that each row has seen, or that of `lag` steps earlier."""
        return filled(np.append(np.nan, series)[np.maximum(self.n_seen - lag, 0)], fallback)

    def _relative(self, prices: Floats) -> Floats:
        return np.arcsinh((prices - self.level) / self.spread)

    def _place(self, ahead_h: float) -> Ints:
        """Return where a time after each step lies in its guide, whose second day stands for all later ones."""
        day, slot, slots, _ = self.calendar
        place = (day[self.steps] - day[self.decided]) * slots + slot[self.steps] + round(ahead_h / self.battery.step_h)
        return np.where(place < slots, place, slots + place % slots)
