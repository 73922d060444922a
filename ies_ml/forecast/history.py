"""One series or many, on a common regular step."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints
from ies_ml.errors import InputError
from ies_ml.inputs.clock.spans import Span
from ies_ml.inputs.clock.zones import on_clock
from ies_ml.messages import argument


@dataclass(frozen=True, eq=False)
class History:
    """What was measured, and what is known ahead. A gap is NaN. `Forecaster.read` makes one.

    Attributes:
        times: The start of every step, with none left out.
        ids: The name of each series. A lone series has the name of its target, and so has each of several targets.
        target: (series, times).
        known: (series, times, known columns). A column of text holds each value's place among its `categories`.
        delayed: (series, times, columns) that become known only after their `delays`.
        columns: The names of the target and the known columns. Several targets are one name, with commas.
        by_clock: Whether the steps follow the local clock when it changes, as six-hourly readings may.
        label: How messages name the data.
        notes: All that was passed over or assumed.
        headers: Those of the targets, as the file has them.
        id_column: The column that told the series apart, if there was one.
    """

    times: pd.DatetimeIndex
    step: Span
    ids: tuple[str, ...]
    target: Floats
    known: Floats
    delayed: Floats
    columns: tuple[str, ...]
    by_clock: bool = False
    label: str = "The table"
    simulated: bool = False
    notes: tuple[str, ...] = ()
    sources: tuple[Path, ...] = ()
    headers: tuple[str, ...] = ()
    id_column: str | None = None
    delays: Mapping[str, Span] = field(default_factory=dict)
    categories: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    @property
    def has_several_targets(self) -> bool:
        return len(self.headers) > 1

    def with_arrays(self, change: Callable[[Floats], Floats]) -> "History":
        """Change the target and the other columns alike. Their first two axes are the series and the times."""
        return replace(self, target=change(self.target), known=change(self.known), delayed=change(self.delayed))

    def with_categories(self, categories: Mapping[str, tuple[str, ...]]) -> "History":
        """Number the text columns' values by other lists. One that is not listed becomes a gap."""
        known = self.known.copy() if self.categories else self.known
        for name, own in self.categories.items():
            places = pd.Index(categories[name]).get_indexer(pd.Index(own))
            codes = known[..., self.columns.index(name) - 1]
            codes[:] = np.append(np.where(places < 0, np.nan, places), np.nan)[np.nan_to_num(codes, nan=-1).astype(int)]
        return replace(self, known=known, categories=categories)

    @property
    def cautions(self) -> list[str]:
        return ["This series is simulated."] if self.simulated else []

    def measured(self) -> Ints:
        """Return the places at which any series has a measurement."""
        places = np.flatnonzero(np.isfinite(self.target).any(axis=0))
        if len(places) == 0:
            raise InputError(f"{self.label} has no measurement of the target in that range. Give a longer history.")
        return places

    def instant(self, stamp: pd.Timestamp) -> pd.Timestamp:
        """Return a stamp in the zone of the series. One that has no zone is a reading of its local clock."""
        if stamp.tz is None:
            return on_clock(pd.DatetimeIndex([stamp]), self.times)[0]
        if self.times.tz is None:
            raise InputError(
                f"{stamp} has a time zone, but {self.label} has none. Give {argument('ReadOptions.timezone')}."
            )
        return stamp.tz_convert(self.times.tz)

    def places(self, stamps: pd.DatetimeIndex) -> Ints:
        """Return the place of the first step that starts at or after each stamp."""
        return np.asarray(self.times.as_unit("ns").searchsorted(stamps.as_unit("ns")), np.int64)

    def before(self, stamp: pd.Timestamp) -> "History":
        return self.head(self.places(pd.DatetimeIndex([stamp]))[0])

    def head(self, stop: int) -> "History":
        return replace(self.with_arrays(lambda values: values[:, :stop]), times=self.times[:stop])

    def end_of(self, place: int) -> pd.Timestamp:
        start = self.times[place]
        return self.step.date_range(start, start + pd.Timedelta(hours=2 * self.step.hours + 1), self.by_clock)[1]

    def reaching(self, stamp: pd.Timestamp) -> "History":
        """Add blank steps up to a stamp."""
        if stamp <= self.times[-1]:
            return self
        more = self.step.date_range(self.times[-1], stamp, self.by_clock)[1:]

        def padded(values: Floats) -> Floats:
            return np.concatenate([values, np.full((len(values), len(more), *values.shape[2:]), np.nan)], axis=1)

        return replace(self.with_arrays(padded), times=pd.DatetimeIndex(self.times.append(more)))


def joint_history(
    times: pd.DatetimeIndex, step_h: float, targets: Mapping[str, Floats], known: Sequence[tuple[str, Floats]]
) -> History:
    """Lay out a study's own series as the targets of one forecaster, with named columns that are known ahead."""
    inputs = np.array([values for _, values in known]).reshape(len(known), len(times)).T
    return History(
        times=times,
        step=Span(round(3600 * step_h)),
        ids=tuple(targets),
        target=np.array(list(targets.values())),
        known=np.repeat(inputs[None], len(targets), axis=0),
        delayed=np.zeros((len(targets), len(times), 0)),
        columns=(",".join(targets), *(name for name, _ in known)),
        label="The series",
        headers=tuple(targets),
    )
