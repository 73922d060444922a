"""Each day's scenarios over its plan's window: from like days, from a table, or from a forecaster."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ies_ml.dispatch.hub.backtest.timeline import Timeline
from ies_ml.dispatch.hub.uncertain import matched, published_series, series_name, thinned, uncertain_powers
from ies_ml.errors import InputError, listed
from ies_ml.forecast.issued import IssuedForecasts
from ies_ml.forecast.paths import Paths
from ies_ml.inputs.case.values import series_in


@dataclass
class Forecasts:
    """The scenarios of some series for each played day, with an account of them.

    Attributes:
        days: The scenarios of the day's whole window, by the places of the series, in the units of their settings.
        origins: Each place -> where its forecast is from, in words.
    """

    days: dict[int, Paths] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    sources: list[Path] = field(default_factory=list)


def combined(parts: Sequence[Forecasts], timeline: Timeline, count: int) -> Forecasts:
    """Join forecasts of other series or days, fill in the rest by like days, and keep `count` scenarios."""
    whole = Forecasts()
    for part in parts:
        whole.origins |= part.origins
        for name in ("cautions", "notes", "sources"):
            setattr(whole, name, list(dict.fromkeys([*getattr(whole, name), *getattr(part, name)])))
    powers = uncertain_powers(timeline.hub)
    rest = like_days(timeline, [place for place in forecast_places(timeline) if place not in whole.origins])
    whole.origins |= rest.origins
    for day in timeline.days:
        own = [part.days[day] for part in (*parts, rest) if day in part.days]
        whole.days[day] = thinned(Paths.joined(own, are_joint=False), powers, count)
    return whole


def forecast_places(timeline: Timeline) -> list[str]:
    """List the series that a plan does not know for its whole window."""
    return [*uncertain_powers(timeline.hub), *published_series(timeline.hub)]


def like_days(timeline: Timeline, places: Iterable[str]) -> Forecasts:
    """Forecast each day as the latest like day that has passed, which is that of last week."""
    series = series_in(timeline.hub)
    found = Forecasts(origins=dict.fromkeys(places, "last week's like day"))
    for day in timeline.days:
        steps = [timeline.same_clock(later, timeline.like_day(later, before=day)) for later in timeline.window(day)]
        found.days[day] = Paths.certain({place: series[place][np.concatenate(steps)] for place in found.origins})
    return found


def over_window(timeline: Timeline, day: int, paths_of: Callable[[int], Paths | None]) -> Paths | None:
    """Join the scenarios of the days in a window. A later day that has none repeats the day before.

    Returns:
        None if the first day has none.
    """
    first = paths_of(day)
    if first is None:
        return None
    days = [first.values]
    for later in timeline.window(day)[1:]:
        paths = paths_of(later)
        if paths is None:
            steps = timeline.same_clock(later, later - 1) - timeline.steps_of(later - 1).start
            days.append({place: values[:, steps] for place, values in days[-1].items()})
        elif np.array_equal(paths.probabilities, first.probabilities):
            days.append(paths.values)
        else:  # These are another issue's, whose scenarios do not continue the first's.
            days.append({place: np.tile(paths.mean(place), (len(first), 1)) for place in paths.values})
    return Paths({place: np.hstack([one[place] for one in days]) for place in first.values}, first.probabilities)


def from_table(timeline: Timeline, table: IssuedForecasts, count: int) -> Forecasts:
    """Take each day's latest forecast that was issued by its midnight, and keep `count` of its scenarios."""
    hub = timeline.hub
    places = forecast_places(timeline)
    matches = matched(hub, places, table.rows, table.step / pd.Timedelta(hours=1))
    if not matches:
        raise InputError(
            f"{table.label} forecasts {listed(table.rows)}, and the case needs "
            f"{listed(dict.fromkeys(series_name(hub, place) for place in places)) or 'none'}. Name its series as those."
        )
    found = Forecasts(origins=dict.fromkeys(matches, table.label), notes=list(table.notes))
    if unused := [name for name in table.rows if name not in dict(matches.values())]:
        found.notes.append(f"{table.label}: {listed(unused)} was not used.")
    if table.is_undated:
        found.cautions.append(f"{table.label} has no column issued, so nothing shows that it was known in advance.")
    powers = uncertain_powers(hub)
    for day in timeline.days:
        parts = [_issued(timeline, table, day, place, *match) for place, match in matches.items()]
        found.days[day] = thinned(Paths.joined(parts), powers, count)
    return found


def _issued(timeline: Timeline, table: IssuedForecasts, day: int, place: str, name: str, factor: float) -> Paths:
    """Return one series' scenarios over a day's window, as they were known at its midnight."""
    times = timeline.hub.times
    gate = times[timeline.steps_of(day).start]

    def paths_of(later: int) -> Paths | None:
        found = table.on_steps(name, times[timeline.steps_of(later)], timeline.hub.step_h, known_by=gate)
        return None if found is None else Paths({place: factor * found.values}, found.probabilities)

    paths = over_window(timeline, day, paths_of)
    if paths is None:
        raise InputError(
            f"{table.label} has no forecast of {name!r} that covers {gate.date()} and was issued by its start. "
            "Add one, or play other days."
        )
    return paths
