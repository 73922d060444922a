"""Scaling a history's features by those of training histories of the same length."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.battery.life.features import DROP_OUTS, NOISE, PRESENT, SCATTER, SPAN
from ies_ml.learning.novelty import softened

_KNOTS = 24
_BANDWIDTH = 0.3  # in the logarithm of the span
_LEAST_SPREAD_SHARE = 0.15  # of a feature's spread over all spans
_CONSTANT = 1e-6  # Features have no unit of the user's, and one that varies less than this shows only rounding.


@dataclass(frozen=True)
class SpanScaler:
    """The centre, spread and range of each feature, at knots of the span.

    After 100 cycles, cells that will last 500 and 2,000 differ by tenths of a point. Against histories of every length
    that would be lost, and against those of 100 cycles it stands out.

    Attributes:
        knots: The logarithm of the span at each.
        centre, spread, lowest, highest: (knots, features).
        missing: (knots, features), the share of histories that lack a feature.
        overall: The mean and the standard deviation of the span's logarithm, and of the present SOH.
    """

    knots: Floats
    centre: Floats
    spread: Floats
    lowest: Floats
    highest: Floats
    missing: Floats
    overall: Floats

    @classmethod
    def fit(cls, features: Floats) -> Self:
        spans = features[:, SPAN]
        knots = np.linspace(spans.min(), spans.max() + _CONSTANT, _KNOTS)
        distances = np.abs(spans - knots[:, None]) / _BANDWIDTH
        is_known = ~np.isnan(features)
        values = np.nan_to_num(features)

        def local_mean(table: Floats) -> Floats:
            weights = np.exp(-0.5 * distances**2) + 1e-9
            return np.asarray(weights @ (table * is_known) / np.maximum(weights @ is_known, 1e-300))

        centre = local_mean(values)
        residuals = (values - _between(knots, centre, spans)) * is_known
        least_variance = _LEAST_SPREAD_SHARE**2 * (residuals**2).sum(axis=0) / np.maximum(is_known.sum(axis=0), 1)
        near = [features[row <= row.min() + 2] for row in distances]
        both = features[:, [SPAN, PRESENT]]
        return cls(
            knots=knots,
            centre=centre,
            spread=np.sqrt(local_mean(residuals**2) + least_variance),
            lowest=np.nan_to_num([np.fmin.reduce(rows) for rows in near]),
            highest=np.nan_to_num([np.fmax.reduce(rows) for rows in near]),
            missing=np.array([np.isnan(rows).mean(axis=0) for rows in near]),
            overall=np.array([both.mean(axis=0), both.std(axis=0) + _CONSTANT]),
        )

    def at(self, table: Floats, features: Floats) -> Floats:
        """Return one of the tables at the span of each history."""
        return _between(self.knots, table, features[:, SPAN])

    def scale(self, features: Floats) -> Floats:
        """Return the networks' inputs: each feature, then the present SOH against all spans, then what is missing."""
        features = np.where(self.at(self.missing, features) < 1, features, np.nan)  # as in all training at that span
        rough = [NOISE, SCATTER, DROP_OUTS]  # More of these than training had says nothing of a life.
        limits = (self.at(table[:, rough], features) for table in (self.lowest, self.highest))
        features[:, rough] = np.clip(features[:, rough], next(limits), next(limits))
        spread = self.at(self.spread, features)
        scaled = (features - self.at(self.centre, features)) / np.where(spread > _CONSTANT, spread, np.inf)
        span, present = ((features[:, [SPAN, PRESENT]] - self.overall[0]) / self.overall[1]).T
        scaled[:, SPAN] = span
        is_missing = np.isnan(features)[:, self.missing.any(axis=0)]
        return softened(np.column_stack([np.nan_to_num(scaled), present, is_missing]))


def _between(knots: Floats, table: Floats, spans: Floats) -> Floats:
    return np.column_stack([np.interp(spans, knots, column) for column in table.T])
