"""The forecasts of one request, what limits them, and how they fared where the outcome is known."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple, cast

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.errors import listed
from ies_ml.forecast.history import History
from ies_ml.forecast.issuing import forecast_table, measured_rows, rolling_issues, target_column
from ies_ml.forecast.model.features import Features
from ies_ml.forecast.model.freshness import far_by_deviation, late_feeds, missing_inputs, strange_inputs
from ies_ml.forecast.model.recipe import Recipe
from ies_ml.forecast.model.trained import Issuer, Trained
from ies_ml.forecast.quantiles import Predicted, score
from ies_ml.forecast.scenarios import DRAWS, Scenarios, fast_forward
from ies_ml.forecast.scoring.baselines import naive_errors
from ies_ml.forecast.timing import Rows
from ies_ml.inputs.currencies import names_price
from ies_ml.inputs.notes import Code, coded
from ies_ml.messages import argument
from ies_ml.parallel.progress import Progress, Tally
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page

_RECORD_CYCLES = 28


@dataclass(frozen=True)
class Forecasts:
    """The quantiles at `levels` for the rows of some issues.

    Attributes:
        is_asked: Whether the user named the issues, or they were told from where the data ends.
    """

    issuer: Issuer
    issued: pd.DatetimeIndex
    rows: Rows
    levels: Floats
    is_asked: bool

    @property
    def history(self) -> History:
        return self.issuer.features.history

    @cached_property
    def predicted(self) -> Predicted:
        return self.issuer.predict(self.rows, self.levels)

    @cached_property
    def table(self) -> pd.DataFrame:
        return forecast_table(self.history, self.issued, self.rows, self.predicted, self.levels)

    @cached_property
    def doubts(self) -> list[str]:
        """The cautions that make the forecast unsafe to act on."""
        trained, features = self.issuer.trained, self.issuer.features
        late = late_feeds(features, trained.recipe.timing, self.rows.where(self.rows.issue == 0), self.is_asked)
        return [*late, *input_doubts(trained, features, self.rows)]

    def summary(self) -> dict[str, Any]:
        history = self.history
        rows = self.rows
        outcomes = history.target[rows.series, rows.time]
        summary = {
            **score(outcomes, self.predicted, self.levels),
            **scores_by_target(history, rows, self.predicted, self.levels),
            "baselines": naive_errors(history, rows),
            "issued": self.issued[0],
            "start": history.times[rows.time.min()],
            "end": history.end_of(rows.time.max()),
            "n_issues": len(self.issued),
            "n_scored": np.isfinite(outcomes).sum(),
            "held_out_errors": self.issuer.trained.about["held_out_errors"],
            "track_record": self._track_record(),
            **remarks(self.issuer.trained, self.issuer.features, rows, self.doubts),
        }
        return dict(plain(summary))

    def _track_record(self) -> dict[str, Any] | None:
        """Score the last cycles' forecasts as they were issued, on the steps since training that are now measured."""
        history, trained = self.history, self.issuer.trained
        timing = trained.recipe.timing
        end = timing.starts(self.issued)[0]
        since = max(trained.until_in(history), history.times[0])
        hours = min(_RECORD_CYCLES * self.issuer.features.calendar.cycle_h, (end - since) / pd.Timedelta(hours=1))
        issued = rolling_issues(history, timing, end - pd.Timedelta(hours=hours), end) if hours > 0 else self.issued[:0]
        rows = measured_rows(history, timing.rows(history, issued))
        origins = np.zeros(len(history.ids), np.int64)
        origins[self.rows.series[::-1]] = self.rows.origin[::-1]
        rows = rows.where(rows.time < origins[rows.series])
        if len(rows.time) == 0:
            return None
        outcomes = history.target[rows.series, rows.time]
        predicted = self.issuer.predict(rows, self.levels)
        return {
            "start": history.times[rows.time.min()],
            "end": history.end_of(rows.time.max()),
            "n_scored": len(outcomes),
            **score(outcomes, predicted, self.levels),
            **scores_by_target(history, rows, predicted, self.levels),
            "bias": np.mean(predicted.median - outcomes),
            "baselines": naive_errors(history, rows),
        }

    def scenario_table(self, keep: int, seed: int, progress: Progress | None) -> pd.DataFrame:
        """Draw `keep` paths for each series and issue, reduced from many. Series that move together are reduced so."""
        tables = []
        count = max(keep, DRAWS)
        issues = pd.Series(self.rows.issue).groupby(self.rows.issue).indices
        tally = Tally(progress, len(issues))
        for issue, places in issues.items():
            rows = self.rows.where(places)
            drawn: Iterable[tuple[int, Scenarios]] = self.issuer.scenarios(rows, count, seed)
            if keep < count and self.is_joint(count, rows):
                drawn = self._reduced_together(dict(drawn), keep)
            elif keep < count:
                drawn = ((series, paths.reduce(keep)) for series, paths in drawn)
            for series, paths in drawn:
                table = paths.to_frame()
                table.insert(0, "id", self.history.ids[series])
                table.insert(1, "issued", self.issued[cast("int", issue)])
                tables.append((series, table.assign(**target_column(self.history, np.full(len(table), series)))))
            tally.tick()
        return pd.concat([table for _, table in sorted(tables, key=lambda pair: pair[0])], ignore_index=True)

    def is_joint(self, count: int, rows: Rows) -> bool:
        """Tell whether the paths of one issue's series go together."""
        return self.issuer.trained.copula.is_joint(count, len(np.unique(rows.time)))

    def _reduced_together(self, drawn: dict[int, Scenarios], keep: int) -> Iterator[tuple[int, Scenarios]]:
        """Choose the same draws of every series, with each in units of its own spread."""
        scaled = [one.values / (one.values.std(axis=0).mean() or 1) for one in drawn.values()]
        chosen, probabilities = fast_forward(np.hstack(scaled), next(iter(drawn.values())).probabilities, keep)
        return ((series, Scenarios(one.times, one.values[chosen], probabilities)) for series, one in drawn.items())


@dataclass(frozen=True, eq=False)
class ForecastResult(Result):
    """What `predict` returns."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(repr=False)
    _forecasts: Forecasts = field(repr=False)
    _files: tuple[Path, ...] = field(repr=False)

    def _input_files(self) -> Iterable[Path]:
        return self._files

    def _page(self) -> "Page":
        from ies_ml.forecast.reports import forecast_page

        return forecast_page(self._forecasts, self.summary, self.tables.get("scenarios"))


def scores_by_target(history: History, rows: Rows, predicted: Predicted, levels: Floats) -> dict[str, Any]:
    """Score each of several targets, whose units the pooled figures mix. With one target there is nothing to add."""
    if not history.has_several_targets:
        return {}
    by_target = {}
    for place, name in enumerate(history.ids):
        own = rows.where(rows.series == place)
        errors = score(history.target[place, own.time], predicted.where(rows.series == place), levels)
        by_target[name] = errors | {"baselines": naive_errors(history, own)}
    return {"by_target": by_target}


def input_doubts(trained: Trained, features: Features, rows: Rows) -> list[str]:
    """Name the inputs that are missing, or unlike those of training."""
    found = [*missing_inputs(features, rows), *strange_inputs(features, rows, trained.known_range)]
    return found if trained.known_range else [*found, *far_by_deviation(features, rows)]


def remarks(trained: Trained, features: Features, rows: Rows, doubts: list[str]) -> dict[str, list[str]]:
    """Return the `cautions` and `notes` on the forecasts of some rows. The doubts come first."""
    history = features.history
    of_training = trained.about["cautions"]
    if history.simulated:  # Saying so once is enough.
        of_training = [caution for caution in of_training if getattr(caution, "code", "") != "simulated"]
    cautions = [*doubts, *history.cautions, *coded(history.notes, Code.PART_LEFT_OUT), *of_training]
    if new := history.ids[len(trained.about["ids"]) :]:
        cautions.append(
            f"Series that the model was not trained on, and forecasts as an average one of their size: {listed(new)}. "
            f"Their paths are drawn apart from the others'. The model knows {listed(trained.about['ids'], 5)}."
        )
    if seen := int((history.times[rows.time] < trained.until_in(history)).sum()):
        cautions.append(
            f"{seen:,} of {len(rows.time):,} steps lie before the end of training, so errors look too small."
        )
    zone = trained.about["timezone"]
    if zone is None and history.times.tz is not None:
        cautions.append(f"The stamps of training had no zone, and are taken to have been in {history.times.tz}.")
    hints = price_hints(trained.recipe, history)
    return {"cautions": cautions + hints.cautions, "notes": [*history.notes, *bound_notes(trained), *hints.notes]}


class Hints(NamedTuple):
    cautions: list[str]
    notes: list[str]


def price_hints(recipe: Recipe, history: History) -> Hints:
    """Point out that a day-ahead price is known for all of today."""
    flag, clock = argument("published_ahead"), argument("issue_time")
    if recipe.published_ahead and recipe.issue_time is None:
        return Hints([], [f"Without {clock}, a forecast is issued as it starts, so {flag} adds nothing."])
    prices = [header for header in history.headers if names_price(header)]
    if recipe.published_ahead or not prices or history.step.hours >= 24:
        return Hints([], [])
    opening = f"If {prices[0]!r} is a day-ahead price, all of today's is known"
    if recipe.issue_time is None:
        return Hints([], [f"{opening} before the auction. To forecast then, train with {flag} and {clock}."])
    return Hints(
        [f"{opening} at {recipe.issue_time}, and this model ignores the rest of the day. Train with {flag}."], []
    )


def bound_notes(trained: Trained) -> list[str]:
    """Say which bounds training took from the data."""
    found: dict[str, str] = {}
    if len(trained.recipe.targets) > 1:
        return []
    for side, word in (("lower", "below"), ("upper", "above")):
        bound = trained.about["bounds"][side]
        if getattr(trained.recipe, side) is None and bound is not None:
            found[argument(side)] = f"{word} {bound:,.6g}"
    if not found:
        return []
    return [
        f"Training suggests that the target is never {' or '.join(found.values())}. Quantiles go no further unless "
        f"a measurement does. Give {' or '.join(found)} to change that."
    ]
