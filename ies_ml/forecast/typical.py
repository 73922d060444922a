"""A few days that stand for many."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import lsq_linear

from ies_ml.arrays import Floats, Ints
from ies_ml.errors import InputError, check_seed
from ies_ml.inputs.clock.zones import wall_clock

_MOST_MOVED = 3.0  # the factor by which a weight may rise or fall
_FIRM = 1e3  # how much more a season's length counts than a series' sum


class TypicalDay(NamedTuple):
    """`weight` is the number of days that it stands for."""

    steps: slice
    weight: float


def typical_days(times: pd.DatetimeIndex, series: Sequence[Floats], count: int, seed: int = 0) -> list[TypicalDay]:
    """Cluster the days by k-means, and take the real day nearest to each centre, which keeps its peaks.

    Each series counts alike, whatever its size. Days that are cut short or have a clock change are not clustered, and
    their hours are shared among the others. There are fewer than `count` if fewer days differ.

    >>> times = pd.date_range("2025-01-01", periods=8, freq="12h")
    >>> typical_days(times, [np.array([0, 1, 9, 9, 0, 2, 0, 3])], count=2)
    [TypicalDay(steps=slice(2, 4, None), weight=1.0), TypicalDay(steps=slice(4, 6, None), weight=3.0)]
    """
    starts, lengths = _days(times)
    length = _steps_in_a_day(times)
    starts = starts[lengths == length]
    if len(starts) == 0:
        raise InputError("The series has no whole day of steps to choose typical days from. Give a longer one.")
    check_seed(seed)
    chosen, members = _medoids(starts, int(length), _standardised(series), count, seed)
    weights = members * len(times) / (len(starts) * length)
    days = sorted(zip(chosen.tolist(), weights.tolist(), strict=True))
    return [TypicalDay(slice(start, start + int(length)), weight) for start, weight in days]


def typical_and_kept_days(
    times: pd.DatetimeIndex, series: Sequence[Floats], count: int, kept: Iterable[int], seasons: Ints, seed: int = 0
) -> list[TypicalDay]:
    """Keep some days as they are, and let typical days stand for the other days of their own season.

    A real day is seldom its cluster's mean, so the weights are then moved until each series has about its true sum.

    Args:
        count: How many typical days the seasons share. Each season has at least one.
        kept: Steps, such as those of peaks. The day of each stands for itself alone.
        seasons: The number of each step's season, such as its month.

    >>> times = pd.date_range("2025-01-01", periods=5, freq="D")
    >>> days = typical_and_kept_days(times, [np.array([1, 1, 9, 1, 1])], 1, kept=[2], seasons=np.zeros(5, int))
    >>> [(day.steps.start, round(day.weight, 6)) for day in days]
    [(0, 4.0), (2, 1.0)]
    """
    check_seed(seed)
    starts, lengths = _days(times)
    length = _steps_in_a_day(times)
    standard = _standardised(series)
    is_kept = np.isin(starts, starts[np.searchsorted(starts, list(kept), side="right") - 1])
    numbers, steps_in_season = np.unique(seasons, return_counts=True)
    counts = np.diff(np.round(count * steps_in_season.cumsum() / len(times)), prepend=0).clip(1).astype(int)

    typical: list[TypicalDay] = []
    for season, own_count in zip(numbers, counts, strict=True):
        is_left = (seasons[starts] == season) & ~is_kept
        whole = starts[is_left & (lengths == length)]
        if len(whole) == 0:
            is_kept |= is_left
            continue
        chosen, members = _medoids(whole, int(length), standard, own_count, seed)
        weights = members * lengths[is_left].sum() / (len(whole) * length)
        for start, weight in zip(chosen.tolist(), weights.tolist(), strict=True):
            typical.append(TypicalDay(slice(start, start + int(length)), weight))

    alone = [slice(int(start), int(start + steps)) for start, steps in np.c_[starts, lengths][is_kept]]
    if typical and standard:
        sums = np.array([values.sum() - sum(values[steps].sum() for steps in alone) for values in standard])
        typical = _matching_sums(typical, standard, sums, seasons)
    return sorted([*typical, *(TypicalDay(steps, 1.0) for steps in alone)], key=lambda day: day.steps.start)


def _days(times: pd.DatetimeIndex) -> tuple[Ints, Ints]:
    """Return the first step of each day of the local clock, and its number of steps."""
    _, starts, lengths = np.unique(wall_clock(times).normalize(), return_index=True, return_counts=True)
    return starts, lengths


def _steps_in_a_day(times: pd.DatetimeIndex) -> float:
    return float(pd.Timedelta(days=1) / (times[1:] - times[:-1]).min()) if len(times) > 1 else 0.0


def _standardised(series: Sequence[Floats]) -> list[Floats]:
    """Return the series that vary, each in units of its standard deviation."""
    return [values / values.std() for values in series if values.std() > 1e-9 * np.abs(values).max()]


def _medoids(starts: Ints, length: int, series: Sequence[Floats], count: int, seed: int) -> tuple[Ints, Ints]:
    """Return the first step of the day nearest to each cluster's centre, and the number of days in that cluster."""
    from sklearn.cluster import KMeans  # slow to import, and every study of a hub loads this module

    places = starts[:, None] + np.arange(length)
    days = np.hstack([np.zeros((len(starts), 1)), *(values[places] for values in series)])
    clusters = KMeans(min(count, len(np.unique(days.round(6), axis=0))), n_init=10, random_state=seed).fit(days)
    distances = np.where(clusters.labels_[:, None] == np.arange(clusters.n_clusters), clusters.transform(days), np.inf)
    return starts[distances.round(9).argmin(axis=0)], np.bincount(clusters.labels_)


def _matching_sums(days: list[TypicalDay], series: Sequence[Floats], sums: Floats, seasons: Ints) -> list[TypicalDay]:
    """Move weight among the days of each season, as little as will bring the series near to their true sums.

    This is the calibration of a survey's weights, by bounded least squares.
    """
    weights = np.array([day.weight for day in days])
    length = days[0].steps.stop - days[0].steps.start
    means = np.array([[values[day.steps].mean() for day in days] for values in series])
    own_season = seasons[[day.steps.start for day in days]]
    in_season = (np.unique(own_season)[:, None] == own_season).astype(float)
    rows = np.vstack([np.diag(weights**-0.5), means, _FIRM * in_season])
    aims = np.concatenate([weights**0.5, sums / length, _FIRM * in_season @ weights])
    moved = lsq_linear(rows, aims, (weights / _MOST_MOVED, weights * _MOST_MOVED), method="bvls").x
    moved *= in_season.T @ ((in_season @ weights) / (in_season @ moved))
    return [day._replace(weight=weight) for day, weight in zip(days, moved.tolist(), strict=True)]
