"""Scenarios from forecasters: the user's, and ones that are trained on the days before those that are traded."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from ies_ml.errors import InputError, listed
from ies_ml.forecast import Forecaster
from ies_ml.forecast.history import History, joint_history
from ies_ml.forecast.paths import Paths, day_seed
from ies_ml.inputs.clock.spans import Span
from ies_ml.inputs.clock.steps import Step
from ies_ml.inputs.holidays import country_among
from ies_ml.inputs.settings import errors_in
from ies_ml.messages import argument
from ies_ml.parallel.mapping import parallel_map
from ies_ml.parallel.progress import Tally
from ies_ml.trading.forecasts import Forecasts, column_for, on_periods
from ies_ml.trading.timeline import Timeline

_DRAWS = 1000
_SHAPE_WEIGHT = 0.75


@dataclass(frozen=True, eq=False)
class _Source:
    """A forecaster with the series that it reads.

    Attributes:
        columns: The name of each of its series -> the case's column, and the factor to that column's unit.
        is_published: Whether all that it forecasts is known for the whole of the day before.
        is_shape: Whether it forecasts a price less its day's mean.
    """

    model: Forecaster
    history: History
    columns: dict[str, tuple[str, float]]
    is_published: bool
    origin: str
    is_shape: bool = False


class _Task(NamedTuple):
    source: int
    days: range


def learned_forecasts(
    timeline: Timeline,
    names: Sequence[str],
    optional: Sequence[str],
    models: Sequence[Forecaster],
    refit: Span | None,
    keep: int,
    seed: int,
    tally: Tally,
) -> Forecasts:
    """Forecast some columns with the models that were given, and train for the rest unless they are `optional`.

    The price and the plant share a model, so that their scenarios move together. So do the reserves. A battery lives
    on the differences within a day, so the day-ahead price also gets a model of its departures from the day's mean.
    """
    sources = [_of_model(timeline, model) for model in models]
    covered = [name for source in sources for name, _ in source.columns.values()]
    for name in covered:
        if covered.count(name) > 1 or name not in names:
            raise InputError(
                f"{name!r} is forecast twice. Give one {argument('model')} or {argument('forecast')} for it."
            )
    left = [name for name in names if name not in (*covered, *optional)]
    reserves = timeline.case._roles.reserves.values()
    groups = ([name for name in left if name not in reserves], [name for name in left if name in reserves])
    sources += [_untrained(timeline, group, seed) for group in groups if group]

    day_ahead = timeline.case._roles.day_ahead
    if day_ahead in left:
        sources.append(_untrained(timeline, [day_ahead], seed, is_shape=True))

    tasks = [_Task(place, days) for place in range(len(sources)) for days in timeline.stretches(refit)]
    tally.total += len(tasks)
    parts = list(zip(tasks, parallel_map(_forecast, (timeline, sources, keep, seed), tasks, tally), strict=True))
    found = Forecasts.joined([part for task, part in parts if not sources[task.source].is_shape])
    for day, shape in (item for task, part in parts if sources[task.source].is_shape for item in part.days.items()):
        found.days[day] = _reshaped(found.days[day], shape)
    return found


def _reshaped(paths: Paths, shape: Paths) -> Paths:
    """Move a price's scenarios towards the shape that another forecaster expects, and keep their level."""
    (name,) = shape.values
    change = shape.mean(name) - paths.mean(name)
    moved = paths.values[name] + _SHAPE_WEIGHT * (change - change.mean())
    return Paths(paths.values | {name: moved}, paths.probabilities)


def _untrained(timeline: Timeline, names: list[str], seed: int, is_shape: bool = False) -> _Source:
    """Set up a forecaster of some of the case's columns, on its periods."""
    case = timeline.case
    settings, roles = case._settings, case._roles
    targets, known = (
        np.array([timeline.by_period(timeline.column(name)) for name in group]).reshape(len(group), -1 if group else 0)
        for group in (names, roles.known_at_gate)
    )
    if is_shape:
        days = np.repeat(np.arange(len(timeline.dates)), np.diff(timeline.starts) // timeline.period_steps)
        targets = targets - pd.Series(targets[0]).groupby(days).transform("mean").to_numpy()
    first = int(np.isfinite(targets).any(axis=0).argmax())
    times = timeline.times[:: timeline.period_steps][first:]
    history = joint_history(
        times,
        timeline.period_h,
        dict(zip(names, targets[:, first:], strict=True)),
        list(zip(roles.known_at_gate, known[:, first:], strict=True)),
    )
    published = [name for name in names if name in roles.published]
    model = Forecaster(
        names,
        roles.known_at_gate,
        issue_time=f"{settings.gate // 60:02}:{settings.gate % 60:02}",
        published_ahead=published if len(names) > 1 else bool(published),
        holidays=settings.holidays or country_among(settings.time.holidays),
        seed=seed,
    )
    columns = {name: (name, 1.0) for name in names}
    return _Source(model, history, columns, published == names, "a forecaster trained on the days before", is_shape)


def _of_model(timeline: Timeline, model: Forecaster) -> _Source:
    """Give a user's model its series, and refuse one that has seen the traded days."""
    case = timeline.case
    history = _read(timeline, model)
    headers = history.ids if history.id_column else history.headers
    matches = {name: column_for(timeline, header, False) for name, header in zip(history.ids, headers, strict=True)}
    columns = {name: match for name, match in matches.items() if match}
    if not columns:
        raise InputError(f"The model forecasts {listed(headers)}, which is no price or plant that the case plans on.")
    if (history.times.tz is None) != (timeline.times.tz is None):
        zone = model.about_["timezone"]
        raise InputError(f"The model's time zone is {zone}, and the case has none. Give zone under [time].")
    is_published = len(columns) == len(matches) and all(name in case._roles.published for name, _ in columns.values())
    source = _Source(model, history, columns, is_published, "your model")
    if model.__sklearn_is_fitted__():
        day = timeline.days[0]
        known_until = timeline.times[timeline.starts[day]] if is_published else timeline.gates[day]
        if (until := model.trained_.until_in(history)) > known_until:
            raise InputError(
                f"The model was trained up to {until}, so it has seen what was not known at the gate for "
                f"{timeline.dates[day].date()}. Trade later days, or train it with an earlier {argument('until')}."
            )
    return source


def _read(timeline: Timeline, model: Forecaster) -> History:
    """Read the table of the column that the model forecasts. Another may have the same header for something else."""
    case = timeline.case
    recipe = model.recipe_ if model.__sklearn_is_fitted__() else model._checked_recipe()
    matches = filter(None, (column_for(timeline, target, False) for target in recipe.targets))
    feed = next((case._feeds[name] for name, _ in matches), None)
    if feed is None:
        return model.read(case._table, case._options)
    return model.read(feed.file or case._table, replace(case._options, sheet=feed.sheet or case._options.sheet))


def _forecast(shared: tuple[Timeline, list[_Source], int, int], task: _Task) -> Forecasts:
    """Forecast a stretch of days, with a model that is trained before its first gate unless it came trained."""
    timeline, sources, keep, seed = shared
    source, days = sources[task.source], task.days
    model, history = source.model, source.history
    first, last = timeline.dates[days[0]], timeline.dates[days[-1]]
    names = [name for name, _ in source.columns.values()]
    if days.start > timeline.days.start or not model.__sklearn_is_fitted__():
        until = first - pd.Timedelta(days=1 if source.is_published else 2)
        with errors_in(f"Training a forecaster of {listed(names)} on the days before {first.date()}"):
            model = clone(model).fit(history, until.date())

    found = Forecasts(origins=dict.fromkeys(names, source.origin), cautions=list(model.about_["cautions"]))
    found.sources += model._files()
    step = Step(history.step.hours).length
    for day in days:
        date = timeline.dates[day]
        own_seed = day_seed(seed * len(sources) + task.source, date)
        values = {}
        for series, (name, factor) in source.columns.items():
            drawn = model.scenarios(history, model.issue_for(date.date()), _DRAWS, seed=own_seed, name=series)
            if (paths := on_periods(drawn, step, timeline, day)) is None:
                raise InputError(
                    f"The model's forecast from {drawn.times[0]} to {drawn.times[-1]} does not cover {date.date()}. "
                    f"Train it with {argument('horizon', '24h')}, and in the time zone of the case."
                )
            values[name] = factor * paths
        found.days[day] = Paths(values, drawn.probabilities).thinned(keep)
    if source.is_shape:
        return found
    found.doubts += model._forecasts(history, None, first.date(), last.date(), None, False).doubts
    if _reads_past_the_gate(timeline, source, model):
        found.late.append(f"the model of {listed(names)}")
        found.doubts.append(
            f"The model of {listed(names)} reads what comes out after the gate. Train it with {argument('issue_time')} "
            f"at the gate or before, and with {argument('published_ahead')} only for the prices of an auction."
        )
    return found


def _reads_past_the_gate(timeline: Timeline, source: _Source, model: Forecaster) -> bool:
    """An auction's prices are out for all of the day before, so a model of those alone may issue up to midnight."""
    recipe, roles, day = model.recipe_, timeline.case._roles, timeline.days[0]
    outcomes = {timeline.case._feeds[name].header for name in (*roles.published, *roles.measured)}
    if outcomes & set(recipe.known):
        return True
    issued = source.history.instant(model.issue_for(timeline.dates[day].date()))
    if issued > timeline.gates[day] and (recipe.delays or not source.is_published):
        return True
    published = recipe.timing.published
    ahead = source.history.ids if published is None else [source.history.ids[place] for place in published]
    return any(source.columns[series][0] not in roles.published for series in ahead if series in source.columns)
