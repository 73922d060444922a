"""The range of the training tests as a band on a chart, against which a refused test is drawn."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ies_ml.arrays import Floats, Ints
from ies_ml.battery.health.kinds.kind import Kind

_POINTS = 120
_MOST_TESTS = 2000


@dataclass(frozen=True)
class Envelope:
    """The lowest and the highest of the training tests' traces at each `x`. It holds no one test."""

    x: Floats
    low: Floats
    high: Floats

    @classmethod
    def around(cls, tests: Kind[Any], rows: Ints) -> "Envelope":
        traces = [tests.trace(row) for row in rows[:: 1 + len(rows) // _MOST_TESTS]]
        every_x = np.concatenate([x for x, _ in traces])
        grid = np.unique(np.quantile(every_x, np.linspace(0, 1, _POINTS), method="nearest"))
        values = []
        for x, y in traces:
            order = np.argsort(x, kind="stable")
            values.append(np.interp(grid, x[order], y[order], left=np.nan, right=np.nan))
        return cls(grid, np.fmin.reduce(values), np.fmax.reduce(values))
