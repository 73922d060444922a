"""Scenarios: a forecast plus the whole-day errors made on like days."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from ies_ml.arrays import Floats, Ints
from ies_ml.learning.scaling import Scaler
from ies_ml.market.curves import Curves
from ies_ml.market.rivals.features import Scale
from ies_ml.market.rivals.history import Known

CENTRAL = 0.8
_MOST_DAYS, _MOST_SLOTS, _CALIBRATION_DAYS = 730, 24, 120
_SPREADS = (0.5, 0.7, 0.85, 1.0, 1.2, 1.5, 2.0)


@dataclass(frozen=True)
class HeldOut:
    """A day's forecast by the member that never saw that day, beside the truth."""

    situation: Floats
    forecast: Curves
    truth: Curves
    price_range: tuple[float, float]
    fold: int


@dataclass(frozen=True)
class ErrorLibrary:
    """Errors of held-out days. Each is kept whole, so a scenario hangs together across prices and hours.

    Attributes:
        situations: What tells like days, as (days, features).
        level: Errors in the price level at each share, as (days, slots, 129).
        total: Errors in the logarithm of the total, as (days, slots).
        spread: The factor on them that made the central 80 % hold 80 % of held-out curves.
    """

    situations: Floats
    level: NDArray[np.float16]
    total: Floats
    spread: Floats

    @classmethod
    def fit(cls, days: Sequence[HeldOut], scale: Scale, levels: Floats, count: int) -> "ErrorLibrary":
        days = [days[i] for i in _evenly(len(days), _MOST_DAYS)]
        slots = _evenly(len(days[0].truth.total_mw), _MOST_SLOTS)
        forecast, truth = Curves.stack([d.forecast[slots] for d in days]), Curves.stack([d.truth[slots] for d in days])
        library = cls(
            np.stack([day.situation for day in days]),
            (scale.level(truth.price) - scale.level(forecast.price)).astype(np.float16),
            np.log(truth.total_mw / forecast.total_mw),
            np.ones(1),
        )
        folds, held = np.array([day.fold for day in days]), np.zeros(len(_SPREADS))
        checked = _evenly(len(days), _CALIBRATION_DAYS)
        for i in checked:
            others = np.flatnonzero(folds != folds[i]) if (folds != folds[i]).any() else np.arange(len(days))
            like = others[library._nearest(days[i].situation, others, count)]
            for j, spread in enumerate(_SPREADS):
                drawn = library._applied(forecast[i, ::4], like, spread, scale, days[i].price_range, slice(None, None, 4))
                held[j] += coverage(*central_band(drawn.quantity_at(levels)), truth[i, ::4].quantity_at(levels))
        spread = np.interp(CENTRAL, np.maximum.accumulate(held / len(checked)), _SPREADS)
        return replace(library, spread=np.array([spread]))

    def scenarios(self, forecast: Curves, known: Known, scale: Scale, count: int) -> Curves:
        """Up to `count` equally likely curves for each slot, as (scenarios, slots)."""
        like = self._nearest(situation(known, forecast, scale), np.arange(len(self.situations)), count)
        slots = np.arange(len(forecast.total_mw)) * self.total.shape[1] // len(forecast.total_mw)
        return self._applied(forecast, like, float(self.spread[0]), scale, known.price_range, slots)

    def _nearest(self, today: Floats, among: Ints, count: int) -> Ints:
        scaler = Scaler.standard(self.situations)
        distance = np.square(scaler.scale(self.situations[among]) - scaler.scale(today)).sum(axis=1)
        return np.argsort(distance, kind="stable")[:count]

    def _applied(
        self, forecast: Curves, days: Ints, spread: float, scale: Scale, bounds: tuple[float, float], slots: Ints | slice
    ) -> Curves:
        level, total = self.level[days][:, slots].astype(np.float64), self.total[days][:, slots]
        # What these days' errors have in common belongs to their year, not to this one.
        level, total = level - np.median(level, axis=0), total - np.median(total, axis=0)
        price = scale.price_of(np.sort(scale.level(forecast.price) + spread * level, axis=-1))
        return Curves(price.clip(*bounds), forecast.total_mw * np.exp(spread * total))


def situation(known: Known, forecast: Curves, scale: Scale) -> Floats:
    """What makes errors large or small: the season, how dear the curve is, and how restless prices have been."""
    angle = 2 * np.pi * known.date.day_of_year / 365.25
    daily_level = scale.level(known.price[known.priced[-8:]]).mean(axis=1)
    restlessness = np.abs(np.diff(daily_level, prepend=daily_level[0])).mean()
    dearness = (scale.level(forecast.price) - scale.level(known.usual.price)).mean()
    return np.array([np.sin(angle), np.cos(angle), dearness, np.log(restlessness + 0.01)])


def central_band(quantity_mw: Floats) -> tuple[Floats, Floats]:
    """The ends of the central 80 % of scenarios, which lie along the first axis."""
    low, high = np.quantile(quantity_mw, [(1 - CENTRAL) / 2, (1 + CENTRAL) / 2], axis=0)
    return low, high


def coverage(low: Floats, high: Floats, truth: Floats) -> float:
    """The share of the known true values that lie inside their band."""
    inside = (truth >= low - 1e-6) & (truth <= high + 1e-6)
    return float(inside[~np.isnan(truth)].mean()) if not np.isnan(truth).all() else np.nan


def _evenly(length: int, most: int) -> Ints:
    return np.arange(min(length, most)) * length // min(length, most)
