"""Day-ahead scenarios from a trained forecaster."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.dispatch.wind.series import WindSeries
from ies_ml.dispatch.wind.timeline import Timeline
from ies_ml.errors import InputError
from ies_ml.forecast.history import History
from ies_ml.inputs.clock.zones import on_clock
from ies_ml.inputs.options import ReadOptions
from ies_ml.messages import argument

if TYPE_CHECKING:
    from ies_ml.forecast import Forecaster


class LearnedScenarios:
    """A model serves only for the days whose plans are made after its training ends.

    Attributes:
        issues: When it forecasts each day of the timeline.
        serves: Whether it may be used for each.
    """

    def __init__(self, model: "Forecaster", series: WindSeries, timeline: Timeline) -> None:
        if not hasattr(model, "trained_"):
            raise InputError("The model is not a trained forecaster. Fit it first, or open a checkpoint.")
        self.model = model
        self.timeline = timeline
        self._history = _history(model, series)
        if (self._history.times.tz is None) != (timeline.times.tz is None):
            zone = model.about_["timezone"]
            raise InputError(
                f"{series.label} has no time zone, but the model's is {zone}. Give {argument('ReadOptions.timezone')}."
            )
        self._scale = timeline.scale * _mw_per_unit(self._history, series)
        self.issues = on_clock(pd.DatetimeIndex([model.issue_for(day) for day in timeline.days]), timeline.times)
        until = model.trained_until_
        self.trained_until = until.tz_localize(None) if timeline.times.tz is None else self._history.instant(until)
        self.serves = np.asarray(self.issues >= self.trained_until)

    @property
    def reads_no_forecast(self) -> bool:
        return not self.model.known

    def paths(self, day: int, count: int, seed: int) -> Floats:
        """(count, steps) in the farm's MW."""
        steps = self.timeline.steps_of(day)
        drawn = self.model.scenarios(self._history, self.issues[day], count, seed=seed)
        places = drawn.times.get_indexer(self.timeline.times[steps])
        if (places < 0).any():
            raise InputError(
                f"The model's forecast from {drawn.times[0]} to {drawn.times[-1]} does not cover the day of "
                f"{self.timeline.times[steps.start]}. "
                f"Train it with {argument('horizon', '24h')}, and in the time zone of this replay."
            )
        return np.asarray(drawn.values[:, places] * self._scale[steps])


def _history(model: "Forecaster", series: WindSeries) -> History:
    """The model's columns: under the series' standard names if it was trained on those, else under the file's."""
    names = {*model.recipe_.targets, *model.known, *model.recipe_.delays}
    if len(model.recipe_.targets) > 1:
        raise InputError("The model forecasts several targets. Train one on this farm's power alone.")
    if model.recipe_.id_column:
        raise InputError(
            f"The model forecasts several series. Train one on this farm's alone, without {argument('id_column')}."
        )
    if names <= set(series.frame):
        return replace(model.read(series.frame, ReadOptions(timezone=series.options.timezone)), label=series.label)
    columns = {name: header for name, header in series.options.columns.items() if name in {*names, "time"}}
    return model.read(series.source, replace(series.options, columns=columns))


def _mw_per_unit(history: History, series: WindSeries) -> float:
    """The model's target must be the measured power, though it may be in another unit."""
    measured_mw = series.frame["measured_mw"]
    target = pd.Series(history.target[0], history.times).reindex(measured_mw.index)
    ratios = (measured_mw / target)[measured_mw.ne(0) & measured_mw.notna()].to_numpy()
    if len(ratios) == 0:
        return 1.0
    if not (0 < ratios[0] < np.inf and np.allclose(ratios, ratios[0])):
        raise InputError(
            f"The model forecasts {history.columns[0]!r}, which is not the measured power of {series.label}. "
            f"Train one with that column as {argument('target')}."
        )
    return float(f"{ratios[0]:.6g}")
