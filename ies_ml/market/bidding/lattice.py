"""The longest rising path through a lattice of prices and quantities."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from ies_ml.arrays import Floats, Ints
from ies_ml.market.bidding.problem import OfferCurve

# What a step at some price earns, given the output that it starts from (rows) and ends at (columns).
TieCredit = Callable[[Floats, Floats], Floats]


@dataclass(frozen=True)
class Lattice:
    """An offer is a path from no output below the first price to full output at the last.

    Attributes:
        prices, outputs_mw: Both rising. The outputs start at zero.
        level: The credit for standing at each output just above each price. -inf bars it.
        rising: The credit for rising, at each price, from zero to each output. A step earns the difference.
        ties: By a price's index, a further credit that depends on both ends of a step.
        last_start: For each output, the index of the highest from which a step may rise to it, or -1. By default
            a step may have any width.
    """

    prices: Floats
    outputs_mw: Floats
    level: Floats
    rising: Floats
    ties: Mapping[int, TieCredit]
    last_start: Ints | None = None

    def best(self, most_steps: int | None) -> OfferCurve:
        """Find the path with the most credit. Where steps are limited, there is a layer for each number used."""
        if most_steps is not None and len((free := self.best(None)).price) <= most_steps:
            return free
        values = np.full((len(self.prices) + 1, (most_steps or 0) + 1, len(self.outputs_mw)), -np.inf)
        values[0, 0, 0] = 0
        for index in range(len(self.prices)):
            before = values[index]
            if index in self.ties:
                stayed, stepped = self._through_tie(index, before)
            else:
                stayed = before
                starts = np.maximum.accumulate(before - self.rising[index], axis=1)
                if self.last_start is not None:
                    starts = np.where(self.last_start < 0, -np.inf, starts[:, self.last_start])
                stepped = starts + self.rising[index]
            if most_steps is None:
                values[index + 1] = np.maximum(stayed, stepped) + self.level[index]
            else:
                values[index + 1] = stayed + self.level[index]
                np.maximum(values[index + 1, 1:], stepped[:-1] + self.level[index], out=values[index + 1, 1:])
        return self._trace(values)

    def _through_tie(self, index: int, before: Floats) -> tuple[Floats, Floats]:
        starts = np.flatnonzero(np.isfinite(before).any(axis=0))
        gain = self.ties[index](self.outputs_mw[starts], self.outputs_mw) + self.rising[index]
        gain -= self.rising[index, starts, None]
        gain[starts[:, None] > np.arange(len(self.outputs_mw))] = -np.inf
        stayed = before.copy()
        stayed[:, starts] += gain[np.arange(len(starts)), starts]
        if self.last_start is not None:
            gain[starts[:, None] > self.last_start] = -np.inf
        return stayed, np.array([(layer[starts, None] + gain).max(axis=0) for layer in before])

    def _trace(self, values: Floats) -> OfferCurve:
        """Walk back from full output, and take a step only where staying put is worse."""
        output = len(self.outputs_mw) - 1
        steps = []
        layer = int(values[-1, :, output].argmax())
        is_limited = values.shape[1] > 1
        for index in reversed(range(len(self.prices))):
            if output == 0 or (is_limited and layer == 0):
                break
            gain = self.rising[index, output] - self.rising[index, : output + 1]
            if index in self.ties:
                gain += self.ties[index](self.outputs_mw[: output + 1], self.outputs_mw[output : output + 1])[:, 0]
            arrivals = values[index, layer - is_limited, :output] + gain[:-1]
            if self.last_start is not None:
                arrivals[self.last_start[output] + 1 :] = -np.inf
            start = int(arrivals.argmax())
            if arrivals[start] > values[index, layer, output] + gain[-1]:
                steps.append((self.prices[index], self.outputs_mw[output]))
                output = start
                layer = layer - is_limited
        price, end_mw = np.array(steps[::-1]).T
        return OfferCurve(price, end_mw)
