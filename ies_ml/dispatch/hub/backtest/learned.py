"""Scenarios from forecasters: the user's, and one that is trained on the days before those that are played."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from ies_ml.dispatch.hub.backtest.forecasts import Forecasts, forecast_places, over_window
from ies_ml.dispatch.hub.backtest.timeline import Timeline
from ies_ml.dispatch.hub.hub import Hub
from ies_ml.dispatch.hub.uncertain import matched, series_name, thinned, uncertain_powers
from ies_ml.errors import InputError, check_type, listed
from ies_ml.forecast import Forecaster
from ies_ml.forecast.history import History, joint_history
from ies_ml.forecast.issued import averaged
from ies_ml.forecast.paths import Paths, day_seed
from ies_ml.inputs.case.tables import Source, Tables
from ies_ml.inputs.case.values import series_in
from ies_ml.inputs.clock.spans import Span, stretches
from ies_ml.inputs.clock.steps import Step
from ies_ml.inputs.holidays import country_among
from ies_ml.inputs.settings import errors_in
from ies_ml.messages import argument
from ies_ml.parallel.mapping import parallel_map
from ies_ml.parallel.progress import Tally

_DRAWS = 1000
_MOST_TRAINED_DAYS = 2  # of a forecast's horizon


@dataclass(frozen=True, eq=False)
class _Feed:
    """A forecaster with the series that it reads.

    Attributes:
        places: Each place in the hub -> the name of its series here, and the factor to its setting's unit.
    """

    model: Forecaster
    history: History
    places: dict[str, tuple[str, float]]
    origin: str


class _Task(NamedTuple):
    feed: int
    days: range


def learned_forecasts(
    timeline: Timeline,
    tables: Tables | None,
    covered: Sequence[str],
    *,
    models: Sequence[Forecaster],
    known: Sequence[str],
    refit: Span | None,
    count: int,
    seed: int,
    tally: Tally,
) -> list[Forecasts]:
    """Forecast with the models that were given, and train one for the loads and renewables that are left.

    Args:
        tables: The reader of the case's tables.
        covered: The places that already have a forecast.
        known: Columns of the case's series that the trained forecaster takes as known ahead.
        count: The scenarios to keep of each day.
    """
    hub = timeline.hub
    feeds = [_of_model(timeline, tables, model) for model in models]
    taken = [*covered, *(place for feed in feeds for place in feed.places)]
    if twice := [place for place in taken if taken.count(place) > 1]:
        remedy = f"Give one {argument('model')} or {argument('forecast')} for it."
        raise InputError(f"{series_name(hub, twice[0])!r} is forecast twice. {remedy}")
    if left := [place for place in learnable_places(timeline) if place not in taken]:
        feeds.append(_untrained(timeline, tables, left, known, seed))
    elif known:
        raise InputError(f"{argument('known')} is for a forecaster that is trained here, and none is. Leave it out.")
    tasks = [
        _Task(feed, days) for feed in range(len(feeds)) for days in stretches(timeline.dates, timeline.days, refit)
    ]
    tally.total += len(tasks)
    return parallel_map(_forecast, (timeline, feeds, count, seed), tasks, tally)


def learnable_places(timeline: Timeline) -> list[str]:
    """List the loads and renewables that varied before the first played day. The others have nothing to learn from."""
    series = series_in(timeline.hub)
    return [place for place in uncertain_powers(timeline.hub) if np.ptp(series[place][: timeline.played.start])]


def _untrained(timeline: Timeline, tables: Tables | None, places: list[str], known: Sequence[str], seed: int) -> _Feed:
    """Set up one forecaster of several series, so that their scenarios move together."""
    hub = timeline.hub
    _refuse_known_powers(hub, known, argument("known"))
    if known and tables is None:
        raise InputError(f"{argument('known')} names columns, but the case has no table. Read it with read_hub_case.")
    with errors_in(argument("known")):
        columns = [(column, tables.values(Source(column=column), "known")) for column in known if tables]
    series = series_in(hub)
    names = [place.rpartition(".")[0].replace(",", " ") for place in places]
    targets = {name: series[place] for name, place in zip(names, places, strict=True)}
    history = joint_history(hub.times, hub.step_h, targets, columns)
    horizon = f"{min(1 + timeline.ahead_days, _MOST_TRAINED_DAYS)}d"
    model = Forecaster(names, tuple(known), horizon=horizon, holidays=country_among(hub._holidays), seed=seed)
    own = {place: (name, 1.0) for place, name in zip(places, names, strict=True)}
    return _Feed(model, history, own, "a forecaster trained on the days before")


def _of_model(timeline: Timeline, tables: Tables | None, model: Forecaster) -> _Feed:
    """Give a user's model its series, and refuse one that has seen the played days or would see them."""
    check_type(model, Forecaster, "its constructor or ies_ml.load")
    hub = timeline.hub
    is_fitted = model.__sklearn_is_fitted__()
    recipe = model.recipe_ if is_fitted else model._checked_recipe()
    history = _read(timeline, tables, model, recipe.targets)
    names = [f"{history.headers[0]} ({name})" for name in history.ids] if history.id_column else list(history.headers)
    matches = matched(hub, forecast_places(timeline), names, history.step.hours)
    if not matches:
        raise InputError(f"The model forecasts {listed(names)}, which is no column that the case plans on.")
    if (history.times.tz is None) != (hub.times.tz is None):
        raise InputError(f"The model's time zone is {history.times.tz}, and the case has none. Give zone under [time].")
    gate = hub.times[timeline.played.start]
    if is_fitted and (until := model.trained_.until_in(history)) > gate:
        raise InputError(
            f"The model was trained up to {until}, so it has seen {gate.date()}. Play later days, or train it with an "
            f"earlier {argument('until')}."
        )
    _refuse_known_powers(hub, recipe.known, "The model")
    places = {place: (history.ids[names.index(name)], factor) for place, (name, factor) in matches.items()}
    return _Feed(model, history, places, "your model")


def _refuse_known_powers(hub: Hub, known: Sequence[str], subject: str) -> None:
    if seen := list(matched(hub, uncertain_powers(hub), known, hub.step_h)):
        raise InputError(
            f"{subject} takes {series_name(hub, seen[0])!r} as known ahead, but that is seen only as it happens. "
            "Leave that column out."
        )


def _read(timeline: Timeline, tables: Tables | None, model: Forecaster, targets: Sequence[str]) -> History:
    """Read the table of the column that the model forecasts, and move it as the case does."""
    hub = timeline.hub
    if tables is None or tables.main is None:
        raise InputError(f"{argument('model')} reads the case's series, and this case has none. Give it a table.")
    origins = [hub._origins.get(place) for place in matched(hub, forecast_places(timeline), targets, hub.step_h)]
    source = next((origin.source for origin in origins if origin), Source())
    if source.shift_days:
        raise InputError(
            f"{source.column!r} has shift_days, which a model does not follow. Leave {argument('model')} out."
        )
    table = tables.folder / source.file if source.file else tables.main
    return model.read(table, replace(tables.options, sheet=source.sheet or tables.options.sheet))


def _forecast(shared: tuple[Timeline, list[_Feed], int, int], task: _Task) -> Forecasts:
    """Forecast a stretch of days, with a model that is trained before the first unless it came trained."""
    timeline, feeds, count, seed = shared
    feed = feeds[task.feed]
    first, last = (timeline.dates[day].date() for day in (task.days[0], task.days[-1]))
    if task.days.start > timeline.days.start or not feed.model.__sklearn_is_fitted__():
        names = listed(series_name(timeline.hub, place) for place in feed.places)
        with errors_in(f"Training a forecaster of {names} on the days before {first}"):
            feed = replace(feed, model=clone(feed.model).fit(feed.history, first - pd.Timedelta(days=1)))

    model = feed.model
    doubts = model._forecasts(feed.history, None, first, last, None, False).doubts
    found = Forecasts(
        origins=dict.fromkeys(feed.places, feed.origin),
        cautions=[*model.about_["cautions"], *doubts],
        sources=list(model._files()),
    )
    if model.recipe_.known:
        found.notes.append(
            f"The forecaster takes {listed(model.recipe_.known)} as known ahead. If that was measured and not "
            "forecast, the strategy looks better than it would be."
        )
    powers = uncertain_powers(timeline.hub)
    for day in task.days:
        paths = _drawn(timeline, feed, day, day_seed(seed * len(feeds) + task.feed, timeline.dates[day]))
        found.days[day] = thinned(paths, powers, count)
    return found


def _drawn(timeline: Timeline, feed: _Feed, day: int, seed: int) -> Paths:
    """Draw the scenarios of a day's window."""
    model, history = feed.model, feed.history
    date = timeline.dates[day].date()
    names = dict.fromkeys(name for name, _ in feed.places.values())
    drawn = {name: model.scenarios(history, model.issue_for(date), _DRAWS, seed=seed, name=name) for name in names}
    step, length = Step(history.step.hours).length, Step(timeline.hub.step_h).length

    def paths_of(later: int) -> Paths | None:
        times = timeline.hub.times[timeline.steps_of(later)]
        values = {}
        for place, (name, factor) in feed.places.items():
            if (own := averaged(drawn[name], step, times, length)) is None:
                return None
            values[place] = factor * own
        return Paths(values, np.full(_DRAWS, 1 / _DRAWS))

    paths = over_window(timeline, day, paths_of)
    if paths is None:
        raise InputError(
            f"The model's forecast does not cover {date}. Train it with {argument('horizon', '48h')}, and in the time "
            "zone of the case."
        )
    return paths
