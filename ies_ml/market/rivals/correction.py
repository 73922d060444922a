"""Correcting a forecast by the prices and awards of days whose offers are not disclosed yet.

A period's price, and the demand that the owner's award left to the rivals, are a point near their curve. Where the
latest points lie off the curves that were forecast for them, today's forecast is probably off the same way.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ies_ml.arrays import Floats, Ints
from ies_ml.market.curves import SHARES, Curves
from ies_ml.market.rivals.features import Scale
from ies_ml.market.rivals.history import Known

_DAYS = 28
_HALF_LIFE_DAYS = 10
_BANDWIDTH = 0.04  # in shares of the curve: a point speaks for this much on either side
_PULL_TO_MEAN = 0.02  # of all points' weight, so that a part of the curve with no points moves with the rest
_LARGEST_MISS = 1.0  # in levels. A price spike says no more than this.


@dataclass(frozen=True)
class Correction:
    """How far recent prices lay above the forecasts, as the logarithm of a factor on prices.

    Attributes:
        rise: At each share of the curve.
        mean_rise: Over all the points.
        n_days: The days that it rests on.
    """

    rise: Floats
    mean_rise: float
    n_days: int

    @classmethod
    def of(cls, known: Known, forecasts: Mapping[int, Curves], scale: Scale, weight: float) -> "Correction":
        """Compare the uncorrected forecasts of `telling_days` with their prices, and take `weight` of the miss."""
        if not forecasts:
            return cls(np.zeros(len(SHARES)), 0.0, 0)
        days = np.array(list(forecasts))
        share, miss = _misses(known, days, Curves.stack(list(forecasts.values())), scale)
        miss = (miss - _usual_miss(known, scale)).clip(-_LARGEST_MISS, _LARGEST_MISS)

        # Days that are disclosed or absent count as no miss, so a few days can move the forecast only a little.
        by_age = 0.5 ** (np.arange(_DAYS) / _HALF_LIFE_DAYS)
        is_known = np.isfinite(miss)
        counts = is_known * by_age[known.day - 1 - days, None] / (by_age.sum() * miss.shape[1])
        share, miss, counts = share[is_known], miss[is_known], counts[is_known]
        mean_miss = counts @ miss
        near = counts * np.exp(-0.5 * np.square((SHARES[:, None] - share) / _BANDWIDTH))
        of_other_days = near.sum(axis=1) * (1 - counts.sum()) / (counts.sum() or 1)
        smoothed = (near @ miss + _PULL_TO_MEAN * mean_miss) / (near.sum(axis=1) + of_other_days + _PULL_TO_MEAN)
        return cls(weight * smoothed, float(weight * mean_miss), len(days))

    def applied(self, curves: Curves, scale: Scale, price_range: tuple[float, float]) -> Curves:
        if not self.n_days:
            return curves
        lowest, highest = price_range
        factor = np.exp(self.rise * np.sign(curves.price))
        return Curves(scale.scaled_prices(curves.price, factor).clip(lowest, highest), curves.total_mw)


def telling_days(known: Known) -> Ints:
    """List the latest days with prices and demand but no disclosed offers. Of the others, the networks read those."""
    days = known.measured
    return np.asarray(days[(days > known.disclosed[-1]) & (days >= known.day - _DAYS)])


def _misses(known: Known, days: Ints, curves: Curves, scale: Scale) -> tuple[Floats, Floats]:
    """Return the share of its curve at which each period cleared, and how far its price lay above the curve there."""
    share = (known.demand_mw[days] - known.award_mw[days] + known.usual_surplus_mw) / curves.total_mw
    place = np.nan_to_num(share).clip(0, 1) * (len(SHARES) - 1)
    below = np.minimum(place.astype(np.int64), len(SHARES) - 2)
    start, end = (np.take_along_axis(curves.price, below[..., None] + step, axis=-1)[..., 0] for step in (0, 1))
    on_curve = scale.level(start + (place - below) * (end - start))
    return share, np.where(np.isnan(share), np.nan, scale.level(known.price[days]) - on_curve)


def _usual_miss(known: Known, scale: Scale) -> Floats:
    """Find how far prices lie above even the true curves in each slot, for want of start-ups and the network."""
    days = np.intersect1d(known.disclosed[known.disclosed >= known.usual_days.start], known.measured)
    _, miss = _misses(known, days, known.rivals[days], scale)
    return np.asarray(np.nansum(miss, axis=0) / np.isfinite(miss).sum(axis=0).clip(1))
