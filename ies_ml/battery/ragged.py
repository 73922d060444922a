"""Series of different lengths, stored end to end so that array code can treat them all at once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, Mask

_SERIES_AT_ONCE = 1000  # keeps the temporaries of a pass in the processor's cache
_BLANK = np.array(np.nan)


def blanks(n_samples: int) -> Floats:
    """Return a column of NaN that takes no memory."""
    return np.broadcast_to(_BLANK, n_samples)


def is_blank(column: Floats) -> bool:
    """Tell whether a column is empty, or was made by `blanks`."""
    return len(column) == 0 or (column.strides == (0,) and bool(np.isnan(column[0])))


@dataclass(frozen=True)
class Ragged:
    """Series `i` is the samples from `offsets[i]` up to `offsets[i + 1]`. A series may be empty.

    Each further field of a subclass is a column, with a value for each sample.
    """

    offsets: Ints

    @classmethod
    def empty(cls, n_series: int) -> Self:
        """Return that many series without samples."""
        return cls(np.zeros(n_series + 1, np.int64), *(np.zeros(0) for _ in cls._column_names()))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """Return the series of all the parts, in order."""
        offsets = np.cumsum(np.concatenate([[0], *(part.lengths for part in parts)]))

        def joined(name: str) -> Floats:
            columns = [getattr(part, name) for part in parts]
            return blanks(offsets[-1]) if all(map(is_blank, columns)) else np.concatenate([np.zeros(0), *columns])

        return cls(offsets, *map(joined, cls._column_names()))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def lengths(self) -> Ints:
        return np.diff(self.offsets)

    @property
    def starts(self) -> Ints:
        """The first sample of each series that has one."""
        return self.offsets[:-1][self.lengths > 0]

    def samples(self, index: int) -> slice:
        return slice(self.offsets[index], self.offsets[index + 1])

    def take(self, indices: Ints) -> Self:
        """Return the chosen series, in the order given."""
        return self.cut(self.offsets[indices], self.lengths[indices])

    def cut(self, starts: Ints, lengths: Ints) -> Self:
        """Return a series for each of some runs of samples."""
        offsets = np.r_[0, np.cumsum(lengths)]
        samples = np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], lengths)
        return self._with(offsets, lambda column: column[samples])

    def where(self, keep: Mask) -> Self:
        """Return the same series with only the chosen samples."""
        return self._with(np.r_[0, np.cumsum(keep)][self.offsets], lambda column: column[keep])

    def only(self, is_kept: Mask) -> Self:
        """Return the same series, with all but the chosen ones emptied."""
        return self if is_kept.all() else self.cut(self.offsets[:-1], self.lengths * is_kept)

    def view(self, start: int, stop: int) -> Self:
        """Return some consecutive series without copying them."""
        offsets = self.offsets[start : stop + 1]
        return self._with(offsets - offsets[0], lambda column: column[offsets[0] : offsets[-1]])

    def batches(self) -> Iterator[tuple[slice, Self]]:
        """Return views of consecutive series, with their place among all."""
        for start in range(0, max(len(self), 1), _SERIES_AT_ONCE):
            view = self.view(start, start + _SERIES_AT_ONCE)
            yield slice(start, start + len(view)), view

    def spread(self, per_curve: Floats) -> Floats:
        """Return a value per series, repeated for each of its samples."""
        return np.repeat(per_curve, self.lengths)

    def first(self, values: Floats) -> Floats:
        return self._pick(values, self.offsets[:-1])

    def last(self, values: Floats) -> Floats:
        return self._pick(values, self.offsets[1:] - 1)

    def first_known(self, values: Floats) -> Floats:
        """Return each series' first value that is not NaN: a sensor may be logged less often than the voltage."""
        first = np.full(len(self), np.nan)
        if not is_blank(values) and len(known := np.flatnonzero(~np.isnan(values))):
            places = known.searchsorted(self.offsets)
            has_one = np.diff(places) > 0
            first[has_one] = values[known[places[:-1][has_one]]]
        return first

    def steps(self, values: Floats) -> Floats:
        """Return the change from the sample before, which is 0 at the first of each series."""
        steps = np.diff(values, prepend=0)
        steps[self.starts] = 0
        return steps

    def reduce(self, operation: np.ufunc, values: Floats) -> Floats:
        """Return the sum, maximum or the like of each series' values."""
        result = np.full(len(self), np.nan)
        result[self.lengths > 0] = operation.reduceat(values, self.starts)
        return result

    def mean(self, values: Floats) -> Floats:
        return self.reduce(np.add, values) / np.maximum(self.lengths, 1)

    def running_total(self, gains: Floats) -> Floats:
        """Return the cumulative sum within each series.

        Each starts afresh, so one wild value cannot blur later series.
        """
        owners = np.repeat(np.arange(len(self)), self.lengths)
        return np.asarray(pd.Series(gains).groupby(owners, sort=False).cumsum(), np.float64)

    @classmethod
    def _column_names(cls) -> list[str]:
        return [field.name for field in fields(cls)[1:]]

    def _with(self, offsets: Ints, pick: Callable[[Floats], Floats]) -> Self:
        columns = (getattr(self, name) for name in self._column_names())
        return type(self)(offsets, *(blanks(offsets[-1]) if is_blank(column) else pick(column) for column in columns))

    def _pick(self, values: Floats, samples: Ints) -> Floats:
        result = np.full(len(self), np.nan)
        result[self.lengths > 0] = values[samples[self.lengths > 0]]
        return result
