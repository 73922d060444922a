"""Four views of a forecast's inputs, each of which suits a kind of series and has networks of its own."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.forecast.model.features import Inputs, filled, flat, row_means

_MEMORY_H = 12.0


class Seen(NamedTuple):
    """A network's inputs, with no gaps. Its outputs are multiplied by `scale` and added to `offset`.

    With `is_squashed`, it learns their inverse hyperbolic sine, in which a spike weighs little.
    """

    matrix: Floats
    offset: Floats
    scale: Floats
    is_squashed: bool = False

    def target(self, values: Floats) -> Floats:
        scaled = (values - self.offset) / self.scale
        return np.arcsinh(2 * scaled) / 2 if self.is_squashed else scaled

    def value(self, outputs: Floats) -> Floats:
        return self.offset + self.scale * (np.sinh(2 * outputs.clip(-3, 3)) / 2 if self.is_squashed else outputs)


def drivers(inputs: Inputs) -> Seen:
    """Suit wind and sun: see what is known ahead, and the last hours only while they still matter."""
    memory = np.exp(-inputs.lead_h / _MEMORY_H)
    last = np.hstack([inputs.recent[:, :3], inputs.behind[..., 3]])
    parts = [
        flat(filled_ahead(inputs)),
        inputs.surroundings,
        inputs.time_of_day,
        last * memory,
        memory,
        inputs.delayed[..., 0],
    ]
    return _seen(inputs, parts, 0.0, 1.0)


def levels(inputs: Inputs) -> Seen:
    """Suit a series that returns to its old levels: see everything, as it is."""
    past = filled(np.hstack([inputs.recent, inputs.seasonal, inputs.level]), inputs.level)
    known = [flat(filled_ahead(inputs)), flat(inputs.behind), flat(inputs.delayed)]
    return _seen(inputs, [past, *known, *_setting(inputs)], 0.0, 1.0)


def changes(inputs: Inputs) -> Seen:
    """Suit a series that drifts, as prices do: see departures from the last week, in units of its recent swings."""
    return _from_level(inputs, np.sqrt(0.02 + filled(inputs.swing[:, 1:2], np.array(0.2))))


def regimes(inputs: Inputs) -> Seen:
    """Suit a series whose size changes manyfold, as prices do in a crisis: see it in units of its recent deviation."""
    scale = 1.5 * (0.02 + filled(row_means(inputs.deviation), np.array(0.3)))
    return _from_level(inputs, scale)._replace(is_squashed=True)


def _from_level(inputs: Inputs, scale: Floats) -> Seen:
    level = np.nan_to_num(inputs.level)
    usual = np.nan_to_num(inputs.behind[..., -1:])
    past = (np.hstack([inputs.recent, inputs.seasonal, inputs.last_day]) - level) / scale
    known = [flat(filled_ahead(inputs) - usual), flat(inputs.behind[..., :-1] - usual), flat(usual)]
    known += [flat(inputs.whole_day - usual), flat(inputs.delayed[..., :1] - inputs.delayed[..., 1:])]
    return _seen(inputs, [past, *known, *_setting(inputs)], level, 2 * scale)


class View(NamedTuple):
    """A view's inputs, and the regularisation of its networks. Many lags need more than few drivers.

    Attributes:
        lasso: The price of using an input, for a history of one cycle. It falls as the history grows.
        noise: Added to each input, in standard deviations.
    """

    see: Callable[[Inputs], Seen]
    lasso: float
    noise: float
    learning_rate: float
    weight_decay: float


VIEWS = {
    "drivers": View(drivers, lasso=0.05, noise=0.2, learning_rate=8e-3, weight_decay=0.1),
    "levels": View(levels, lasso=0.2, noise=0.06, learning_rate=4e-3, weight_decay=0.3),
    "changes": View(changes, lasso=0.2, noise=0.06, learning_rate=4e-3, weight_decay=0.3),
    "regimes": View(regimes, lasso=0.2, noise=0.06, learning_rate=4e-3, weight_decay=0.3),
}


def _setting(inputs: Inputs) -> list[Floats]:
    lead = [np.exp(-inputs.lead_h / hours) for hours in (3, 24, 24 * 7, 24 * 90)]
    return [
        np.log(0.02 + filled(inputs.swing, np.array(0.2))),
        inputs.surroundings,
        inputs.time_of_day,
        inputs.calendar,
        *lead,
    ]


def filled_ahead(inputs: Inputs) -> Floats:
    """A window past the horizon's end takes the step's own value, and a gap at the step that of the cycle around."""
    return filled(inputs.ahead, filled(inputs.ahead[..., :1], inputs.ahead[..., -1:]))


def _seen(inputs: Inputs, parts: list[Floats], offset: Floats | float, scale: Floats | float) -> Seen:
    gaps = np.isnan(np.hstack([inputs.recent[:, -1:], inputs.level, inputs.ahead[..., 0]]))
    matrix: Any = np.nan_to_num(np.hstack([*parts, gaps], dtype=np.float32), copy=False)
    column = np.ones((len(matrix), 1))
    return Seen(matrix, offset * column, scale * column)
