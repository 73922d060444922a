"""Scenarios: a forecast plus the whole-day errors made on like days."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray
from sklearn.linear_model import Ridge

from ies_ml.arrays import Floats, Ints
from ies_ml.learning.scaling import Scaler
from ies_ml.market.curves import Curves
from ies_ml.market.rivals.features import Scale
from ies_ml.market.rivals.history import Known

CENTRAL = 0.8
_MOST_DAYS = 730
_MOST_SLOTS = 24
_CALIBRATION_DAYS = 120
_POOL = 4
_GROWTH_PENALTY = 30.0
_MOST_GROWTH = 3.0
_MARGIN = 0.04  # Days after training are harder than held-out days within it, so calibration aims this much higher.
_SPREADS = (0.5, 0.7, 0.85, 1.0, 1.2, 1.5)  # More would make price spikes of errors where a curve is steep.
_DRIFT_A_YEAR = 0.12  # the standard deviation of the logarithm of the rivals' total, as a random walk


@dataclass(frozen=True)
class HeldOut:
    """A day's forecast by the member that never saw that day, beside the truth.

    Attributes:
        lag_shortfall: The days by which its newest disclosed offers were fresher than they will be in use.
    """

    situation: Floats
    forecast: Curves
    truth: Curves
    price_range: tuple[float, float]
    fold: int
    lag_shortfall: int


@dataclass(frozen=True)
class ErrorLibrary:
    """Errors of held-out days. Each is kept whole, so a scenario hangs together across prices and hours.

    Attributes:
        situations: What tells like days, as (days, features).
        level: Errors in the price level at each share, as (days, slots, 129).
        total: Errors in the logarithm of the total, as (days, slots).
        growth: How the logarithm of an error's size grows with each feature, for a day unlike any seen.
        spread: The factor on the errors that calibrated the central 80 % on held-out days.
        folds: The member that made each day's error. The first format has none.
        drift: The standard deviation of a further error in the logarithm of the total. It stands for the part of the
            lag that a short history could not show.
    """

    situations: Floats
    level: NDArray[np.float16]
    total: Floats
    growth: Floats
    spread: Floats
    folds: Ints = field(default_factory=lambda: np.zeros(0, np.int64))
    drift: Floats = field(default_factory=lambda: np.zeros(1))

    @classmethod
    def fit(cls, days: Sequence[HeldOut], scale: Scale, levels: Floats, count: int) -> "ErrorLibrary":
        days = [days[i] for i in _evenly(len(days), _MOST_DAYS)]
        slots = _evenly(len(days[0].truth.total_mw), _MOST_SLOTS)
        forecast = Curves.stack([day.forecast[slots] for day in days])
        truth = Curves.stack([day.truth[slots] for day in days])
        situations = np.stack([day.situation for day in days])
        level = scale.level(truth.price) - scale.level(forecast.price)
        library = cls(
            situations=situations,
            level=level.astype(np.float16),
            total=np.log(truth.total_mw / forecast.total_mw),
            growth=_growth(situations, level),
            spread=np.ones(1),
            folds=np.array([day.fold for day in days]),
            drift=np.array([_DRIFT_A_YEAR * np.sqrt(np.mean([day.lag_shortfall for day in days]) / 365)]),
        )
        spread = library._calibrated_spread(days, slots, scale, levels, count)
        return replace(library, spread=np.array([spread]))

    def _calibrated_spread(
        self, days: Sequence[HeldOut], slots: Ints, scale: Scale, levels: Floats, count: int
    ) -> float:
        """Find the factor at which other folds' errors give each day's central band the coverage that is wanted."""
        some = np.arange(0, len(slots), 4)
        checked = _evenly(len(days), _CALIBRATION_DAYS)
        covered = np.zeros(len(_SPREADS))
        for day in (days[place] for place in checked):
            errors = self._errors(day.situation, self._days_outside(day.fold), count, some)
            true_mw = day.truth[slots[some]].quantity_at(levels)
            for place, spread in enumerate(_SPREADS):
                drawn = _with_errors(day.forecast[slots[some]], errors, spread, scale, day.price_range)
                low_mw, high_mw = central_band(drawn.quantity_at(levels))
                covered[place] += coverage(low_mw, high_mw, true_mw)
        return float(np.interp(CENTRAL + _MARGIN, np.maximum.accumulate(covered / len(checked)), _SPREADS))

    def scenarios(
        self, forecast: Curves, uncorrected: Curves, known: Known, scale: Scale, count: int, fold: int | None
    ) -> Curves:
        """Draw up to `count` equally likely curves for each slot, as (scenarios, slots).

        Args:
            uncorrected: The forecast before prices corrected it. The correction is as unsure as it is large.
            fold: The member that made the forecast, on a day of training. That day's own error must not be drawn.
        """
        slots = np.arange(len(forecast.total_mw)) * self.total.shape[1] // len(forecast.total_mw)
        level, total = self._errors(situation(known, forecast, scale), self._days_outside(fold), count, slots)
        of_correction, of_drift = _normal_draws(len(level))
        correction = scale.level(forecast.price) - scale.level(uncorrected.price)
        level = self.spread * level + of_correction[:, None, None] * correction
        total = self.spread * total + of_drift[:, None] * self.drift
        return _with_errors(forecast, (level, total), 1.0, scale, known.price_range)

    def _days_outside(self, fold: int | None) -> Ints:
        """List the days whose errors other members made, or all if there are no such."""
        others = np.flatnonzero(self.folds != fold)
        return others if len(others) else np.arange(len(self.situations))

    def _errors(self, today: Floats, among: Ints, count: int, slots: Ints) -> tuple[Floats, Floats]:
        """Return the errors of days like today, in level and in total, at today's size."""
        scaler = Scaler.standard(self.situations)
        distance = np.square(scaler.scale(self.situations[among]) - scaler.scale(today)).sum(axis=1)
        # The very nearest would be neighbours in time too, and share one error.
        pool = among[np.argsort(distance, kind="stable")[: _POOL * count]]
        days = pool[_evenly(len(pool), count)]
        size = np.exp((today - self.situations[days]) @ self.growth).clip(1 / _MOST_GROWTH, _MOST_GROWTH)
        level = self.level[days][:, slots] * size[:, None, None]
        total = self.total[days][:, slots]
        # What these days' errors have in common belongs to their year, not to this one.
        return level - np.median(level, axis=0), total - np.median(total, axis=0)


def _growth(situations: Floats, level_errors: Floats) -> Floats:
    """Regress the logarithm of each day's error on its situation, and return the slopes in the features' own units."""
    scaler = Scaler.standard(situations)
    size = np.log(np.abs(level_errors).mean(axis=(1, 2)) + 1e-3)
    slopes = Ridge(_GROWTH_PENALTY).fit(scaler.scale(situations), size).coef_
    return np.asarray(slopes * scaler.scale(scaler.centre + 1))


def _normal_draws(count: int) -> Floats:
    """Return two shuffles of a standard normal's evenly spaced quantiles, which have no bias however few they are."""
    quantiles = [NormalDist().inv_cdf((place + 0.5) / count) for place in range(count)]
    return np.asarray(np.random.default_rng(0).permuted([quantiles, quantiles], axis=1))


def _with_errors(
    forecast: Curves, errors: tuple[Floats, Floats], spread: float, scale: Scale, limits: tuple[float, float]
) -> Curves:
    level_errors, total_errors = errors
    lowest, highest = limits
    price = scale.snapped_price_of(np.sort(scale.level(forecast.price) + spread * level_errors, axis=-1))
    return Curves(price.clip(lowest, highest), forecast.total_mw * np.exp(spread * total_errors))


def situation(known: Known, forecast: Curves, scale: Scale) -> Floats:
    """Describe what makes errors large or small: the season, the curve's price level, and recent volatility."""
    angle = 2 * np.pi * known.date.day_of_year / 365.25
    daily_level = scale.level(known.price[known.priced[-8:]]).mean(axis=1)
    volatility = np.abs(np.diff(daily_level, prepend=daily_level[0])).mean()
    price_level = (scale.level(forecast.price) - scale.level(known.usual.price)).mean()
    return np.array([np.sin(angle), np.cos(angle), price_level, np.log(volatility + 0.01)])


def central_band(quantity_mw: Floats) -> tuple[Floats, Floats]:
    """Return the ends of the central 80 % of scenarios, which lie along the first axis."""
    low, high = np.quantile(quantity_mw, [(1 - CENTRAL) / 2, (1 + CENTRAL) / 2], axis=0)
    return low, high


def coverage(low: Floats, high: Floats, truth: Floats) -> float:
    """Return the share of the known true values that lie inside their band."""
    rounding = 1e-9 * np.abs(truth)
    inside = (truth >= low - rounding) & (truth <= high + rounding)
    return float(inside[~np.isnan(truth)].mean()) if not np.isnan(truth).all() else np.nan


def _evenly(length: int, most: int) -> Ints:
    return np.arange(min(length, most)) * length // min(length, most)
