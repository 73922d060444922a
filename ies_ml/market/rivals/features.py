"""What each stage is shown."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.market.curves import SHARES, Curves
from ies_ml.market.rivals.history import Known

_RECENT_DAYS = 14
_TREND_DAYS = 28
_STEPS_PER_DAY = 24  # finer periods are averaged for the LSTM
PLATEAU_REACH = 0.02  # in levels: a price this near a plateau is on it


@dataclass(frozen=True)
class Scale:
    """The sizes that make markets alike. A price's level is linear near zero and its logarithm beyond.

    Attributes:
        low_share, high_share: The part of the rivals' curve on which the market clears.
        plateaus: Prices at which the rivals always offer much, such as the floor.
    """

    price: float
    quantity_mw: float
    low_share: float
    high_share: float
    plateaus: Sequence[float] = ()

    @property
    def typical_price(self) -> float:
        """The size of the training days' prices, of which `price` is a fifth."""
        return 5 * self.price

    def level(self, price: Any) -> Floats:
        return np.asarray(np.arcsinh(np.asarray(price) / self.price))

    def price_of(self, level: Floats) -> Floats:
        return np.sinh(level) * self.price

    def snapped_price_of(self, level: Floats) -> Floats:
        """A price that is all but a plateau's becomes it. A hair above, the whole plateau would be missing there."""
        price = self.price_of(level)
        nearest = np.full(level.shape, PLATEAU_REACH)
        for plateau in self.plateaus:
            distance = np.abs(level - self.level(plateau))
            price = np.where(distance < nearest, plateau, price)
            nearest = np.minimum(distance, nearest)
        return price

    def scaled_prices(self, price: Floats, factor: Any) -> Floats:
        """Multiply prices by a factor, as if fuel had changed. Those on a plateau stay."""
        is_fixed = (np.abs(self.level(price)[..., None] - self.level(self.plateaus)) < PLATEAU_REACH).any(axis=-1)
        return np.sort(np.where(is_fixed, price, price * factor))

    def with_dearer_fuel(self, curves: Curves, rise: float, price_range: tuple[float, float]) -> Curves:
        """Multiply prices by the exponential of `rise` as far as markets clear. The peakers beyond burn other fuels."""
        factor = np.exp(rise * np.interp(SHARES, [self.high_share, self.high_share + 0.15], [1, 0]))
        lowest, highest = price_range
        return Curves(self.scaled_prices(curves.price, factor).clip(lowest, highest), curves.total_mw)

    def shape(self, curves: Curves) -> Floats:
        """Return four levels along the part that clears, as a mean over the day. The rest is mere noise."""
        first, last = np.searchsorted(SHARES[:-1], [self.low_share - 0.1, self.high_share + 0.1])
        return _profile(self.level(curves.price[..., first : last + 1]).mean(axis=-2), 4)


@dataclass(frozen=True)
class Sample:
    """One day's inputs.

    Attributes:
        sequence: (steps, features), for the LSTM.
        inputs: (slots, features).
        anchors: Curves as (slots, anchors), which the network blends and bends into its answer.
        price_range: The answer stays inside it.
    """

    sequence: Floats
    inputs: Floats
    anchors: Curves
    price_range: tuple[float, float]


def estimation_sample(known: Known, scale: Scale) -> Sample:
    """Make stage one's inputs, for yesterday's curves.

    Each period's price and residual demand are a point near that period's curve. How far the points lie
    above the usual curve, their premium, is the main clue to how the curve has moved.
    """
    day = known.day - 1
    usual = known.usual
    last = known.rivals[known.disclosed[-1]]
    days = np.arange(day - _TREND_DAYS + 1, day + 1).clip(known.priced[0])
    level = scale.level(known.price[days])
    demand_mw = known.demand_mw[days]
    residual_mw = demand_mw - known.award_mw[days]
    share = np.nan_to_num((residual_mw + known.usual_surplus_mw) / usual.total_mw, nan=0.5)
    premium = level - np.interp(share, SHARES, scale.level(usual.price.mean(axis=0)))

    own = _profile(scale.level(known.own.price[days].mean(axis=1)), 6)
    by_period = np.stack([premium, level, residual_mw, demand_mw, known.award_mw[days]], axis=-1)
    by_day = [
        _profile(np.sort(premium[-1]), 4),
        [premium[-1].mean(), premium[-2].mean(), premium[-7:].mean(), premium.mean()],
        [level[-1].mean(), level[-1].min(), level[-1].max(), demand_mw[-1].mean(), demand_mw[-7:].mean()],
        known.conditions[day].mean(axis=0),
        own[-1] - own.mean(axis=0),
        [(last.total_mw - usual.total_mw).mean()],
        _calendar(known.date - pd.Timedelta(days=1)),
    ]
    lowest, highest = known.price_range
    moved_price = scale.scaled_prices(usual.price, np.exp(premium[-1].mean()))
    moved = Curves(moved_price.clip(lowest, highest), usual.total_mw)
    anchors = [moved, _traced(moved, known.price[day], share[-1], known.price_range), last]
    if known.fuel is not None:
        # What fuel does not explain of the premium is scarcity, which moves the curve sideways and not up.
        fuel = known.fuel[days]
        scarcity = premium.mean(axis=1) - fuel
        by_day.append([fuel[-1], fuel[-3:].mean(), fuel[-14:].mean(), scarcity[-1], scarcity[-7:].mean()])
        anchors.append(scale.with_dearer_fuel(usual, fuel[-1], known.price_range))
    return Sample(
        np.concatenate([_hourly(by_period[-2]), _hourly(by_period[-1])]),
        _per_slot(by_day, [demand_mw[-1], premium[-1] - premium[-1].mean()]),
        _side_by_side(*anchors),
        known.price_range,
    )


def forecast_sample(known: Known, scale: Scale, curves_of: Callable[[int], Curves]) -> Sample:
    """Make stage two's inputs, for the day's curves. `curves_of` gives an earlier day's, disclosed or estimated.

    Nearly all are changes, not levels, so that they mean the same in a year with other fuel prices.
    """
    day = known.day
    days = np.arange(day - _RECENT_DAYS, day).clip(max(known.disclosed[0], known.priced[0]), day - 1)
    recent = Curves.stack([curves_of(earlier) for earlier in days])
    shape = scale.shape(recent)
    total_mw = recent.total_mw.mean(axis=1)
    level = scale.level(known.price[days])
    demand_mw = known.demand_mw
    daily_level = level.mean(axis=1)
    conditions = known.conditions
    outcomes = known.outcomes[days].mean(axis=1)
    own = _profile(scale.level(known.own.price[-2:]).mean(axis=1), 6)
    own_mw = known.own.total_mw[-2:].mean(axis=1)
    evening, night = _profile(level[-1], 6)[[-1, 0]]

    sequence = np.c_[
        shape - shape[-1],
        total_mw - total_mw[-1],
        daily_level - daily_level[-1],
        demand_mw[days].mean(axis=1) - demand_mw[day].mean(),
        conditions[days].mean(axis=1) - conditions[day].mean(axis=0),
        weekday_flags(known.date.day_of_week - day + days),
    ]
    by_day = [
        shape[-1] - scale.shape(known.usual),
        shape[-1] - shape[-7:].mean(axis=0),
        shape[-1] - shape[-2],
        daily_level[-1] - [daily_level[-2], daily_level.mean(), scale.level(known.price[known.disclosed[-1]]).mean()],
        [evening - night, demand_mw[day].mean(), (demand_mw[day] - demand_mw[day - 1]).mean(), own_mw[-1] - own_mw[0]],
        conditions[day].mean(axis=0),
        (conditions[day] - conditions[day - 1]).mean(axis=0),
        outcomes[-1] - outcomes[-7:].mean(axis=0),
        own[-1] - own[0],
        _calendar(known.date),
    ]
    anchors = [recent[-1], recent[-7:].mean(), recent[-7]]
    if known.fuel is not None:
        fuel = known.fuel[days]
        day_rise, week_rise = known.fuel[day] - [fuel[-1], fuel[-7:].mean()]
        lead = fuel - shape.mean(axis=1)
        by_day.append([day_rise, week_rise, fuel[-1] - fuel[-2], lead[-1] - lead.mean()])
        anchors += [
            scale.with_dearer_fuel(anchors[0], day_rise, known.price_range),
            scale.with_dearer_fuel(anchors[1], week_rise, known.price_range),
        ]
    return Sample(
        sequence,
        _per_slot(by_day, [demand_mw[day], demand_mw[day] - demand_mw[day - 1]]),
        _side_by_side(*anchors),
        known.price_range,
    )


def paper_sample(known: Known, mean: Curves) -> Sample:
    """Make stage two's inputs as published: the day's load, season and weather, and no curve but a fixed one."""
    season = np.eye(4)[known.date.month % 12 // 3]
    by_period = np.c_[known.demand_mw[-1], known.conditions[-1], np.tile(season, (len(mean.total_mw), 1))]
    return Sample(_hourly(by_period), by_period, _side_by_side(mean), (mean.price.min(), mean.price.max()))


def _traced(curves: Curves, price: Floats, share: Floats, price_range: tuple[float, float]) -> Curves:
    """Bend curves to pass through a day's clearing points, which are paired in rising order."""
    price = np.sort(price)
    share = np.sort(share)
    along = np.interp(SHARES, share, price)
    below = np.minimum(curves.price, price[0])
    above = np.maximum(curves.price, price[-1])
    traced = np.where(share[0] > SHARES, below, np.where(share[-1] < SHARES, above, along))
    lowest, highest = price_range
    return Curves(traced.clip(lowest, highest), curves.total_mw)


def _side_by_side(*anchors: Curves) -> Curves:
    stacked = Curves.stack(anchors)
    return Curves(stacked.price.swapaxes(0, 1), stacked.total_mw.swapaxes(0, 1))


def _per_slot(by_day: list[Any], by_slot: list[Floats]) -> Floats:
    slots = len(by_slot[0])
    angle = 2 * np.pi * np.arange(slots)[:, None] / slots * [1, 2]
    return np.column_stack([np.tile(np.concatenate(by_day), (slots, 1)), np.sin(angle), np.cos(angle), *by_slot])


def _calendar(date: pd.Timestamp) -> Floats:
    angle = 2 * np.pi * date.day_of_year / 365.25
    return np.append([np.sin(angle), np.cos(angle)], weekday_flags(np.array([date.day_of_week])))


def weekday_flags(day_of_week: Any) -> Floats:
    """Flag whether each day is a Saturday, a Sunday or a Monday."""
    return np.asarray(day_of_week[:, None] % 7 == [5, 6, 0], np.float64)


def _profile(values: Floats, count: int) -> Floats:
    """Return the means of `count` equal parts of the last axis, which may be shorter than that."""
    length = values.shape[-1]
    starts = np.arange(count) * length // count
    return np.asarray(np.add.reduceat(values, starts, axis=-1) / np.diff(starts, append=length).clip(1))


def _hourly(by_period: Floats) -> Floats:
    return _profile(by_period.T, min(len(by_period), _STEPS_PER_DAY)).T
