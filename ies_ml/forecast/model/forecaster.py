"""The forecaster of any series."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from sklearn.base import clone
from torch import nn

from ies_ml.errors import InputError, check_positive, check_type, suggest
from ies_ml.forecast.history import History
from ies_ml.forecast.issuing import Moment, asked_issues, day_start, own_rows
from ies_ml.forecast.model.forecasts import ForecastResult, Forecasts, bound_notes, price_hints
from ies_ml.forecast.model.recipe import Recipe
from ies_ml.forecast.model.trained import Issuer, Trained
from ies_ml.forecast.reading import Source, read_history
from ies_ml.forecast.scenarios import DRAWS, Scenarios
from ies_ml.forecast.timing import DAY, Timing
from ies_ml.inputs.clock.days import Day, parse_day
from ies_ml.inputs.currencies import names_price
from ies_ml.inputs.holidays import holiday_calendar
from ies_ml.inputs.options import ReadOptions
from ies_ml.learning.checkpoint import Checkpoint
from ies_ml.learning.learner import Learner
from ies_ml.messages import argument
from ies_ml.parallel.progress import Progress
from ies_ml.reporting.result import Result

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page

Series = History | Source

_SOURCE = "its constructor or ies_ml.load"
_ISSUERS: WeakKeyDictionary[History, dict[str, Issuer]] = WeakKeyDictionary()
_FREE_WHEN_WARM = ("quantiles", "lower", "upper", "steps", "full_fit", "adapt", "seed", "credit")


class Forecaster(Learner[Recipe]):
    """Forecasts quantiles of a series from its past, the calendar and columns that are known ahead.

    Wherever a method takes `series`, it may be a file, a DataFrame with a `time` column or index, a pandas Series on
    a time index, a DataFrame with the columns `unique_id`, `ds` and `y`, or what `read` gave.

    Args:
        target: The column to forecast, or several, whose scenarios then move together. By default it is a Series'
            name, or `y` in a DataFrame that has `ds`.
        known: Columns of numbers or text that are known for the whole horizon, such as weather forecasts.
        delayed: Column -> how long after its stamp a value comes out, such as `{"gas_price": "2d"}`.
        id_column: The column that tells several series apart. By default it is `unique_id` in such a DataFrame.
        horizon: How much a forecast covers, such as `90min`, `24h`, `7d` or `1mo`, or a number of the series' steps.
            Whole days follow the local clock, so 24 hourly steps are 23 or 25 on a day when it changes.
        issue_time: A time of day, such as `11:00`. The forecast then starts at the next midnight.
        published_ahead: Whether the target is known up to that midnight, as a day-ahead price is. Of several targets,
            True means those whose names show a price, and a list names them.
        quantiles: The levels that `predict` gives unless it is told others. Training does not depend on them.
        lower: The least that the target can be. By default the data decides.
        upper: The most that it can be, likewise.
        holidays: A country whose public holidays are an input, such as `DE` or `US-AZ`.
        members: The networks of each view.
        hidden: The sizes of their layers.
        steps: The training steps for one series. Many series get up to three times more, and a short history fewer.
        full_fit: Whether to fit again on all the data once the held-out days have set the calibration.
        adapt: Whether a forecast is corrected by the errors since training, as far as `series` shows them.
        seed: The same seed gives the same model.
        credit: Free text for the checkpoint.

    Attributes:
        networks_: Each view's networks, by name.
        trained_until_: The end of the last step of training.
        about_: The training range, the bounds and the errors on held-out days, as plain values.
        training_: After `fit`, a `Result` with those and the table `loss`. A checkpoint does not keep it.
    """

    kind: ClassVar[str] = "forecast"
    _recipe_model = Recipe

    def __init__(
        self,
        target: str | Sequence[str] | None = None,
        known: Sequence[str] = (),
        *,
        delayed: Mapping[str, str] | None = None,
        id_column: str | None = None,
        horizon: str | int = "24h",
        issue_time: str | None = None,
        published_ahead: bool | Sequence[str] = False,
        quantiles: Sequence[float] = (0.1, 0.5, 0.9),
        lower: float | None = None,
        upper: float | None = None,
        holidays: str | None = None,
        members: int = 5,
        hidden: Sequence[int] = (64, 64, 64),
        steps: int = 1000,
        full_fit: bool = True,
        adapt: bool = True,
        seed: int = 0,
        credit: str = "",
    ) -> None:
        self.target = target
        self.known = known
        self.delayed = delayed
        self.id_column = id_column
        self.horizon = horizon
        self.issue_time = issue_time
        self.published_ahead = published_ahead
        self.quantiles = quantiles
        self.lower = lower
        self.upper = upper
        self.holidays = holidays
        self.members = members
        self.hidden = hidden
        self.steps = steps
        self.full_fit = full_fit
        self.adapt = adapt
        self.seed = seed
        self.credit = credit

    def read(self, series: Series, options: ReadOptions | None = None) -> History:
        """Read this forecaster's columns once, for many calls. A fitted one reads stamps in its training's zone.

        Args:
            series: The measurements, and the known columns.
            options: Settles what the table leaves open, such as its time zone.

        Returns:
            The series on a regular step, to give the other methods as `series`.

        Raises:
            InputError: A setting is not valid, a column is missing, or a time comes twice.
        """
        recipe = self._checked_recipe()
        options = options or ReadOptions()
        target = recipe.target
        id_column = recipe.id_column
        texts = None
        if self.__sklearn_is_fitted__():
            target = target or self.recipe_.target
            id_column = id_column or self.recipe_.id_column
            options = replace(options, timezone=options.timezone or self.about_["timezone"])
            texts = list(self.about_.get("categories", {}))
        if not isinstance(series, History):
            return read_history(series, target, recipe.known, id_column, options, recipe.delays, texts)
        named = [target] if isinstance(target, str) else target or series.columns[:1]
        is_its_target = ",".join(named).replace(" ", "") == series.columns[0].replace(" ", "")
        if not is_its_target or series.columns[1:] != recipe.known or series.delays != recipe.delays:
            raise InputError(f"{series.label} was read for other columns. Read it with this forecaster.")
        return series

    def fit(
        self,
        series: Series,
        until: Day | None = None,
        *,
        start_from: "Forecaster | None" = None,
        trainer: Mapping[str, Any] | None = None,
        progress: Progress | None = None,
    ) -> Self:
        """Train the networks, and calibrate them on the latest days.

        Args:
            series: The measurements, and the known columns.
            until: The last day of training. By default all days are used.
            start_from: A fitted forecaster of the same settings and series, whose weights are trained a little further.
                Its calibration and held-out errors are kept, so this takes a fraction of the time.
            trainer: Any arguments of Lightning's `Trainer`. They apply to each run, of which every view has up to
                three, and which logs `train_loss`. By default nothing is printed or written.
            progress: Called with the runs done and the runs in all.

        Returns:
            The forecaster itself.

        Raises:
            InputError: A setting or a Trainer argument is not valid, or the series cannot be read or is too short.
        """
        if start_from is not None:
            check_type(start_from, Forecaster, _SOURCE)
            start_from._require_fitted()
        history = clone(self).read(series)
        recipe = self._recipe_for(history)
        end = day_start(history, until, "until", later=1)
        # These load Lightning, which takes seconds.
        from ies_ml.forecast.model.training import train, train_further
        from ies_ml.learning.fitting import Runs

        runs = Runs(trainer)
        training = history.before(end) if end else history
        if start_from is None:
            self.trained_ = train(training, recipe, runs, progress)
        else:
            earlier = start_from.trained_
            self.trained_ = train_further(_aligned_for_more(training, earlier, recipe), earlier, recipe, runs, progress)
        self.trained_.about["cautions"] += runs.cautions()
        self._fitted(recipe, history.sources)
        about = self._checkpoint().describe()
        errors = about.pop("held_out_errors")
        inputs = ", ".join(["its own past", "the calendar", *recipe.known, *recipe.delays])
        hints = price_hints(recipe, history)
        notes = [
            f"The inputs for {', '.join(recipe.targets)} are {inputs}.",
            *history.notes,
            *bound_notes(self.trained_),
        ]
        if start_from is not None:
            notes.append("The held-out errors and the calibration are those of the model that this one started from.")
        if not recipe.adapt:
            notes.append("This model does not follow a drift. Set `adapt` to true, in a recipe or in Python, for that.")
        remarks = {"cautions": about["cautions"] + hints.cautions, "notes": notes + hints.notes}
        self._record_training(runs, errors | about | remarks, _training_page)
        return self

    def predict(
        self,
        series: Series,
        issued: Moment | None = None,
        *,
        first: Day | None = None,
        last: Day | None = None,
        quantiles: Sequence[float] | None = None,
        strict: bool = False,
    ) -> pd.DataFrame:
        """Give the forecast issued at one moment, or all that start on a range of days.

        By default it is the next after the last measurement, for which the known columns need rows with a blank
        target. Without such rows it is the last that they reach to. Nothing measured after an issue is read.

        Args:
            series: The measurements, and the known columns.
            issued: When the one forecast is made, such as `2025-03-01T11:00`.
            first: The first day on which a forecast starts. By default it is that of the next forecast.
            last: The last such day. By default it is the series' last.
            quantiles: The levels, from 0 to 1. By default they are the forecaster's.
            strict: Whether a late feed, or an input that is blank or unlike those of training, is an error.

        Returns:
            `id`, `issued`, `time`, a column for each quantile (`q0.1`, …), and `measured` where there is an outcome,
            in the target's unit. `target` repeats the target's header, if that states a unit which `id` does not.

        Raises:
            InputError: The forecaster is not fitted, or the series has another step or does not reach those days.
        """
        return self._forecasts(series, issued, first, last, quantiles, strict).table

    def scenarios(
        self,
        series: Series,
        issued: Moment | None = None,
        count: int = DRAWS,
        *,
        seed: int = 0,
        name: str | None = None,
    ) -> Scenarios:
        """Draw paths that follow one forecast's quantiles, and whose errors last as those of the held-out days did.

        Args:
            series: The measurements, and the known columns.
            issued: When the forecast is made. By default it is the next, as for `predict`.
            count: How many paths.
            seed: The same seed gives the same paths.
            name: Which series, if there are several. With one seed, the paths of different series go together.

        Returns:
            Equally likely paths, in the target's unit.

        Raises:
            InputError: The forecaster is not fitted, `name` is no series, or the paths would be too many.
        """
        self._require_fitted()
        given = self.read(series)
        name = given.ids[0] if name is None and len(given.ids) == 1 else str(name)
        if name not in given.ids:
            raise InputError(f"Give the name of one series of {given.label}. {suggest(name, given.ids)}")
        history = self.trained_.aligned(given)
        timing = self.trained_.recipe.timing
        history, rows = own_rows(history, [name], timing, asked_issues(history, timing, issued))
        if given is not series or len(history.times) > len(given.times) or name not in self.about_["ids"]:
            issuer = self.trained_.on(history, rows)
        else:  # A history that was read once serves a replay of many days, which would each adapt from the start.
            issuers = _ISSUERS.setdefault(given, {})
            if name not in issuers or issuers[name].trained.about is not self.about_:
                issuers[name] = self.trained_.on(history, rows, to_the_end=True)
            issuer = issuers[name]
        ((_, paths),) = issuer.scenarios(rows, count, seed)
        return paths

    def issue_for(self, day: Day) -> pd.Timestamp:
        """Tell when the forecast that starts on a day is issued.

        Args:
            day: The day, such as `2025-03-01`.

        Returns:
            What the local clock shows then: that midnight, or `issue_time` on the day before.

        Raises:
            InputError: The day or a setting is not valid.
        """
        timing = Timing.parse(str(DAY), self._checked_recipe().issue_time)
        return timing.issues_for(pd.DatetimeIndex([parse_day(day, "day")]))[0]

    @property
    def networks_(self) -> nn.ModuleDict:
        """Each view's trained networks, by its name."""
        return self.trained_.ensemble.networks

    @property
    def trained_until_(self) -> pd.Timestamp:
        """The end of the last step of training."""
        return self.trained_.until

    @property
    def about_(self) -> dict[str, Any]:
        """The training range, the bounds and the errors on held-out days, as plain values."""
        return self.trained_.about

    def _checked_recipe(self, **changes: Any) -> Recipe:
        recipe = super()._checked_recipe(**changes)
        if recipe.holidays:
            holiday_calendar(recipe.holidays, range(0))
        return recipe

    def _recipe_for(self, history: History) -> Recipe:
        """Return the settings, with the columns and the horizon's length that a history settles."""
        recipe = self._checked_recipe()
        published = recipe.published_ahead
        if history.has_several_targets and published is True:
            published = tuple(
                name for name, header in zip(history.ids, history.headers, strict=True) if names_price(header)
            )
            if not published:
                raise InputError(
                    f"None of the targets is named as a price, so it is not clear which {argument('published_ahead')} "
                    "means. List them under that key in a recipe."
                )
        return self._checked_recipe(
            target=history.ids if history.has_several_targets else history.columns[0],
            published_ahead=published,
            id_column=recipe.id_column or history.id_column,
            horizon=recipe.horizon_for(history.step),
        )

    def _forecasts(
        self,
        series: Series,
        issued: Moment | None,
        first: Day | None,
        last: Day | None,
        quantiles: Sequence[float] | None,
        strict: bool,
    ) -> Forecasts:
        self._require_fitted()
        recipe = self._checked_recipe() if quantiles is None else self._checked_recipe(quantiles=quantiles)
        levels = np.array(recipe.quantiles)
        timing = self.recipe_.timing
        given = self.read(series)
        history = self.trained_.aligned(given)
        issues = asked_issues(history, timing, issued, first, last)
        if len(history.ids) > len(self.about_["ids"]) and len(issues):
            given = self.trained_.without_short_newcomers(given, timing.windows(history, issues)[0][0])
            history = self.trained_.aligned(given)
        history, rows = own_rows(history, given.ids, timing, issues)
        is_asked = (issued, first, last) != (None, None, None)
        forecasts = Forecasts(self.trained_.on(history, rows), issues, rows, levels, is_asked)
        if strict and forecasts.doubts:
            raise InputError(" ".join(forecasts.doubts[:3]))
        return forecasts

    @classmethod
    def _rebuild(cls, checkpoint: Checkpoint, **unsaved: Any) -> Self:
        """A model of the first format did not adapt, and keeps its answers."""
        settings = checkpoint.about.get("settings")
        if checkpoint.format_version == 1 and isinstance(settings, dict):
            checkpoint = replace(checkpoint, about=checkpoint.about | {"settings": {"adapt": False} | settings})
        return super()._rebuild(checkpoint, **unsaved)

    def _checkpoint(self) -> Checkpoint:
        return self.trained_.checkpoint(self.kind)

    def _restore(self, checkpoint: Checkpoint, recipe: Recipe) -> None:
        self.trained_ = Trained.restored(checkpoint, recipe)


def predict(
    model: Forecaster,
    series: Series,
    issued: Moment | None = None,
    *,
    first: Day | None = None,
    last: Day | None = None,
    quantiles: Sequence[float] | None = None,
    scenarios: int | None = None,
    seed: int = 0,
    strict: bool = False,
    progress: Progress | None = None,
) -> Result:
    """Forecast as `Forecaster.predict` does, with the cautions, scenarios and report of `forecast predict`.

    Args:
        model: A fitted or loaded forecaster.
        series: The measurements, and the known columns.
        issued: When the one forecast is made. By default it is the next after the last measurement.
        first: The first day on which a forecast starts, for a range of them.
        last: The last such day.
        quantiles: The levels, from 0 to 1. By default they are the forecaster's.
        scenarios: How many paths to keep for each series and issue, of 2,000 drawn. By default none are drawn.
        seed: The same seed gives the same paths.
        strict: Whether a late feed, or an input that is blank or unlike those of training, is an error.
        progress: Called with the forecasts whose paths are drawn, and the forecasts in all.

    Returns:
        A result with the table `forecast` of `Forecaster.predict`, and `scenarios` if they were asked for: `id`,
        `issued`, `scenario`, `probability`, `time` and `value`. Its summary has the errors where the outcome is known,
        the `held_out_errors` of training, the `track_record` of the last 28 days since, `cautions` and `notes`.

    Raises:
        InputError: The forecaster is not fitted, or the series has another step or does not reach those days.
    """
    check_type(model, Forecaster, _SOURCE)
    check_positive({argument("scenarios"): scenarios})
    forecasts = model._forecasts(series, issued, first, last, quantiles, strict)
    tables = {"forecast": forecasts.table}
    if scenarios:
        tables["scenarios"] = forecasts.scenario_table(scenarios, seed, progress)
    summary = forecasts.summary()
    first_rows = forecasts.rows.where(forecasts.rows.issue == 0)
    if scenarios and len(set(first_rows.series)) > 1 and not forecasts.is_joint(max(scenarios, DRAWS), first_rows):
        summary["notes"].append("The paths of different series were drawn independently.")
    return ForecastResult(summary, tables, forecasts, (*forecasts.history.sources, *model._files()))


def _aligned_for_more(history: History, earlier: Trained, recipe: Recipe) -> History:
    """Refuse to go on from weights that were trained for other inputs or series."""
    start = argument("start_from")
    for name, value in recipe.model_dump(exclude=set(_FREE_WHEN_WARM)).items():
        if value != (theirs := getattr(earlier.recipe, name)):
            raise InputError(
                f"The model of {start} has {name} {theirs!r}, not {value!r}. Keep its settings, or train afresh."
            )
    if set(history.categories) != set(earlier.about.get("categories", {})):
        raise InputError(f"The model of {start} read other known columns as text. Train afresh.")
    aligned = earlier.aligned(history)
    if new := aligned.ids[len(earlier.about["ids"]) :]:
        raise InputError(f"The model of {start} has no weights for the series {new[0]!r}. Train afresh.")
    if aligned.end_of(aligned.measured()[-1]) < earlier.until_in(aligned):
        raise InputError(f"The model of {start} was trained up to {earlier.until}, which is later. Train afresh.")
    return aligned


def _training_page(summary: dict[str, Any]) -> "Page":
    from ies_ml.forecast.reports import training_page

    return training_page(summary)
