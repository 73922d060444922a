"""Reading values and means off many logged curves, anywhere along them and as often as training needs."""

from functools import cached_property

import numpy as np

from ies_ml.arrays import Floats, Ints
from ies_ml.battery.ragged import Ragged

_LAST_PART = 0.1  # of the span that is read: its slope continues a line past the last sample


class Polylines:
    """The straight lines through the samples of each series. `x` never falls within a series.

    The methods take `rows`, which name a series with samples for each row of their other arguments, and may repeat.
    """

    def __init__(self, series: Ragged, x: Floats, y: Floats) -> None:
        self.series = series
        self.x = x
        self.y = y
        self._first_x = series.first(x)
        self._span = np.fmax(series.last(x) - self._first_x, np.finfo(float).tiny)

    def sample_before(self, rows: Ints, x: Floats) -> Ints:
        """Find the last sample at or before each of (rows, points), or the first of the series."""
        found = self._keys.searchsorted(self._key(rows[:, None], x), side="right") - 1
        return np.asarray(np.maximum(found, self.series.offsets[rows, None]))

    def at(self, rows: Ints, x: Floats) -> Floats:
        """Return the value at each of (rows, points). It is level beyond the samples."""
        return self._between(rows, self.sample_before(rows, x), x)

    def means(self, rows: Ints, edges: Floats, last: Ints) -> Floats:
        """Return (rows, bands) of the exact mean between edges, reading no sample after the `last` of each row.

        A mean uses every sample, so it is little moved by noise or by how often the cycler logs.
        """
        end_x = self.x[last, None]
        back = _LAST_PART * (end_x - edges[:, :1])
        final_slope = (self.y[last, None] - self.at(rows, end_x - back)) / np.where(back > 0, back, np.inf)
        left = np.minimum(self.sample_before(rows, edges), last[:, None])
        edge_y = np.where(
            edges >= end_x, self.y[last, None] + final_slope * (edges - end_x), self._between(rows, left, edges)
        )
        area = self._area[left] + (edges - self.x[left]) * (self.y[left] + edge_y) / 2
        return np.asarray(np.diff(area) / np.diff(edges))

    @cached_property
    def _area(self) -> Floats:
        """The area under each line, up to each sample."""
        return self.series.running_total(self.series.steps(self.x) * (self.y - self.series.steps(self.y) / 2))

    @cached_property
    def _keys(self) -> Floats:
        return self._key(np.repeat(np.arange(len(self.series)), self.series.lengths), self.x)

    def _key(self, rows: Ints, x: Floats) -> Floats:
        """Lay all the series along one rising axis, so that a single search serves them all."""
        along = np.clip(np.nan_to_num(x - self._first_x[rows]), 0, self._span[rows])
        return np.asarray(2 * rows + along / self._span[rows])

    def _between(self, rows: Ints, left: Ints, x: Floats) -> Floats:
        right = np.minimum(left + 1, self.series.offsets[rows + 1, None] - 1)
        width = self.x[right] - self.x[left]
        share = np.clip((x - self.x[left]) / np.where(width > 0, width, np.inf), 0, 1)
        return np.asarray(self.y[left] + share * (self.y[right] - self.y[left]))
