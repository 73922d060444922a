"""The model's unit of money, and what the known columns say of the price. Both are fitted on training data."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from ies_ml.arrays import Floats
from ies_ml.inputs.clock.steps import Step
from ies_ml.trading.value.days import Calendar, of_days_before
from ies_ml.trading.value.problem import ValueProblem

_RIDGE = 0.02  # of each column's variance
_LEAST_RIDGE = 1e-3  # which also gives a blank column a slope of zero
_TAIL = 0.01


@dataclass(frozen=True)
class Scaling:
    """What the training data says of the size of the prices, and of how the known columns bear on them.

    Attributes:
        price: The median, and the mean distance from it. The second is the unit of money inside the model.
        known: (2, columns), the same for each known column.
        slopes: (2, columns). The first row explains the price's shape within a day by the columns' shapes. The second
            explains its departure from the days before by theirs.
    """

    price: Floats
    known: Floats
    slopes: Floats

    @classmethod
    def fit(cls, problem: ValueProblem) -> Self:
        known = problem.known.to_numpy(np.float64, na_value=np.nan)
        sizes = np.array([size_of(column) for column in known.T]).reshape(-1, 2).T
        unfitted = cls(size_of(problem.price.to_numpy(np.float64, na_value=np.nan)), sizes, np.zeros_like(sizes))
        calendar = Calendar.of(problem.price.index, Step.of(problem.price.index).hours)
        days = calendar.by_day(np.column_stack([unfitted.prices(problem), unfitted.columns(problem)]))
        is_there = ~np.isnan(days)
        day_means = np.nansum(days, axis=1, keepdims=True) / np.maximum(is_there.sum(axis=1, keepdims=True), 1)
        slopes = [_slopes(days - day_means), _slopes(days - of_days_before(days))]
        return cls(unfitted.price, sizes, np.array(slopes))

    @property
    def unit(self) -> float:
        return float(self.price[1])

    @property
    def usual_price(self) -> float:
        return float(np.float32(self.price[0] / self.unit))

    def prices(self, problem: ValueProblem) -> Floats:
        """Return the prices in the model's unit. Single precision takes off what the user's unit would leave."""
        return _single(problem.price.to_numpy(np.float64, na_value=np.nan) / self.unit)

    def columns(self, problem: ValueProblem) -> Floats:
        """Return the known columns, centred and scaled."""
        centre, spread = self.known
        known = problem.known.to_numpy(np.float64, na_value=np.nan)
        return _single((known - centre) / np.where(spread > 0, spread, np.nan))


def size_of(values: Floats) -> Floats:
    """Return the median and the mean distance from it, or zeros if there are no values."""
    values = values[np.isfinite(values)]
    if not len(values):
        return np.zeros(2)
    median = np.median(values)
    return np.array([median, np.abs(values - median).mean()])


def _single(values: ArrayLike) -> Floats:
    return np.where(np.isfinite(values), values, np.nan).astype(np.float32).astype(np.float64)


def _slopes(days: Floats) -> Floats:
    """Regress the first of (days, slots, columns) on the others, by ridge, with the tails of each clipped."""
    rows = days.reshape(-1, days.shape[-1])
    rows = np.nan_to_num(rows[~np.isnan(rows[:, 0])])
    rows = np.clip(rows, *np.quantile(rows, [_TAIL, 1 - _TAIL], axis=0))
    price, known = rows[:, 0], rows[:, 1:]
    products = known.T @ known / len(rows)
    products += np.diag(_RIDGE * np.diag(products) + _LEAST_RIDGE)
    return _single(np.linalg.solve(products, known.T @ price / len(rows)))
