"""Training examples: part of a cell's history, and when the cell went on to reach each level."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.life.fade import crossings
from ies_ml.battery.life.features import PRESENT, Inputs
from ies_ml.battery.life.histories import History

_EXAMPLES = 6000
_FEWEST_CUTS, _MOST_CUTS = 4, 100
_CHECK_UPS = (2, 60)
_NOISE_PCT = (0.05, 2.0)  # from a good cycler to a poor estimate

Cut = Callable[[History, float, np.random.Generator], tuple[History, float]]
"""From a whole history and a share of the way through it, to a part of it and the cell's true age at its end."""


class Examples(NamedTuple):
    """A row for each part of a history.

    Attributes:
        least, most: (rows, levels), the bounds of the remaining life in typical ages. They meet if a level was reached.
        is_ahead: (rows, levels), whether the cell was still above a level.
        cells: The number of each row's cell.
    """

    features: Floats
    least: Floats
    most: Floats
    is_ahead: Mask
    cells: Ints


def cut_examples(
    cells: Sequence[History], cut: Cut, inputs: Inputs, levels_pct: Floats, rng: np.random.Generator
) -> Examples:
    """Cut every history at ages all through it, and more closely early on, where a forecast is worth most."""
    n_cuts = int(np.clip(_EXAMPLES // len(cells), _FEWEST_CUTS, _MOST_CUTS))
    parts, bounds = [], []
    for cell in cells:
        ends = crossings(cell.age, cell.soh_pct, levels_pct)
        for place in (np.arange(n_cuts) + rng.random(n_cuts)) / n_cuts:
            part, age = cut(cell, (0.1 + 0.89 * place) ** 2, rng)
            parts.append(part)
            bounds.append(np.maximum(np.array(ends) - age, 0) / inputs.typical_age)
    features = inputs.table(parts)
    is_ahead = levels_pct < features[:, [PRESENT]]
    numbers = np.repeat(np.arange(len(cells)), n_cuts)
    least, most = np.swapaxes(bounds, 0, 1)
    return Examples(features, least, most, is_ahead, numbers)


def whole_start(cell: History, share: float, rng: np.random.Generator) -> tuple[History, float]:
    """Take every test from the first, as it was measured."""
    part = cell.take(slice(max(_count_until(cell, share), 2)))
    return part, part.age[-1]


def any_record(cell: History, share: float, rng: np.random.Generator) -> tuple[History, float]:
    """Take what a user might have instead: a late start, a few noisy check-ups or one, and no conditions or curves."""
    is_new = rng.random() < 0.08
    last = 0 if is_new else _count_until(cell, share) - 1
    first = rng.choice([0, int(rng.integers(last + 1)), last], p=[0.4, 0.4, 0.2])
    tests = np.arange(first, last + 1)
    if rng.random() < 0.7:
        count = round(np.exp(rng.uniform(*np.log(_CHECK_UPS))))
        tests = np.unique(np.linspace(first, last, count).round().astype(np.int64))
    part = cell.take(tests)
    true_age = part.age[-1]
    if rng.random() < 0.5:
        noise_pct = np.exp(rng.uniform(*np.log(_NOISE_PCT)))
        bias_pct, *errors_pct = noise_pct * rng.standard_normal(1 + len(tests))
        part = replace(part, soh_pct=part.soh_pct + errors_pct + bias_pct / 2)
    if first == last and not is_new:
        part = replace(part, is_age_known=False)
    elif (
        first and rng.random() < 0.6
    ):  # A used cell's age is often counted from its arrival, and not always said to be.
        part = replace(part, age=part.age - part.age[0] + cell.age[0], is_age_known=bool(rng.random() < 0.3))
    if rng.random() < 0.3:
        part = replace(part, conditions={}, chemistry="")
    elif rng.random() < 0.3:
        part = replace(part, conditions={name: value for name, value in part.conditions.items() if rng.random() < 0.5})
    return replace(part, curve_rows=None) if rng.random() < 0.5 else part, true_age


def _count_until(cell: History, share: float) -> int:
    """Count the tests up to a share of the span. The last is always left for the future."""
    return min(len(cell.until(cell.age[0] + share * cell.span).age), len(cell.age) - 1)
