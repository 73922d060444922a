"""The two-stage forecaster of the rivals' supply curve."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

from torch import nn

from ies_ml.errors import check_type
from ies_ml.inputs.clock.days import Day, parse_day
from ies_ml.learning.checkpoint import Checkpoint
from ies_ml.learning.learner import Learner
from ies_ml.market.folder import Market
from ies_ml.market.rivals.forecasts import STAND_INS, DayForecast, TwoStageForecasts
from ies_ml.market.rivals.trained import FIRST_FORMAT, Recipe, Trained
from ies_ml.messages import argument
from ies_ml.parallel.progress import Progress

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page


class RivalForecaster(Learner[Recipe]):
    """Estimates what rivals offered since the last disclosure, and forecasts what they will offer.

    Args:
        owner: Whose rivals. Without one, the whole market's curve is forecast.
        disclosure_lag: The age in days of the newest rivals' offers that are known. 1 means yesterday's.
        method: `full`, or `paper` for the published inputs and training data alone.
        known: Further columns whose values are known a day ahead, beside weather, holidays and forecasts.
        members: The networks in each stage. Each leaves out one stretch of the history, and is scored on it.
        hidden: The size of each LSTM.
        steps: Training steps of each stage.
        sampled_markets: How many markets stage one draws from the patterns.
        patterns: How those are found: `kmeans`, `chameleon`, or `none` to let any rival draw any offer. By default it
            is `kmeans`, and `chameleon` with the method `paper`.
        scenarios: How many come with a forecast.
        fuel: Whether the owner's offers for a day are read as a clue to its fuel price.
        correction: The share, from 0 to 1, of its recent miss in price by which each forecast is corrected.
        demand: How a day's demand is known. With `table`, `demand_mw` is a forecast that errs as a simple one has of
            late. With `exact` it does not err. A column's name takes the forecast and its past errors from there.
        seed: The same seed gives the same model.
        credit: Free text for the checkpoint.

    Attributes:
        networks_: Each stage's networks, by name.
        about_: The training range, the errors on held-out days and any cautions, as plain values.
        training_: After `fit`, a `Result` with the held-out errors and the table `loss`. A checkpoint does not keep it.
    """

    kind: ClassVar[str] = "market-rivals"
    _recipe_model = Recipe

    def __init__(
        self,
        owner: str | None = None,
        disclosure_lag: int = 1,
        *,
        method: str = "full",
        known: Sequence[str] = (),
        members: int = 6,
        hidden: int = 24,
        steps: int = 700,
        sampled_markets: int = 5000,
        patterns: str | None = None,
        scenarios: int = 60,
        fuel: bool = True,
        correction: float = 0.6,
        demand: str = "table",
        seed: int = 0,
        credit: str = "",
    ) -> None:
        self.owner = owner
        self.disclosure_lag = disclosure_lag
        self.method = method
        self.known = known
        self.members = members
        self.hidden = hidden
        self.steps = steps
        self.sampled_markets = sampled_markets
        self.patterns = patterns
        self.scenarios = scenarios
        self.fuel = fuel
        self.correction = correction
        self.demand = demand
        self.seed = seed
        self.credit = credit

    def fit(
        self,
        market: Market,
        until: Day | None = None,
        *,
        trainer: Mapping[str, Any] | None = None,
        progress: Progress | None = None,
    ) -> Self:
        """Train both stages on what is known the morning after the last day of training.

        Args:
            market: The offers, prices and demand, from `read_market`.
            until: The last day of training. By default it is the last with prices.
            trainer: Any arguments of Lightning's `Trainer`. They apply to each stage's run, which logs `train_loss`.
            progress: Called with the parts of the work that are done, and the parts in all.

        Returns:
            The forecaster itself.

        Raises:
            InputError: A setting or a Trainer argument is not valid, or too few days have prices and offers.
        """
        check_type(market, Market, "read_market")
        recipe = self._checked_recipe()
        last_day = parse_day(until, "until")
        market.owned_by(recipe.owner)
        # These load Lightning, which takes seconds.
        from ies_ml.learning.fitting import Runs
        from ies_ml.market.rivals.training import train

        runs = Runs(trainer)
        self.trained_ = train(market, recipe, last_day, runs, progress or (lambda done, total: None))
        self.trained_.about["cautions"] += runs.cautions()
        self._fitted(recipe, market.sources)
        self._record_training(runs, self._training_summary(market), _training_page)
        return self

    def predict(self, market: Market, day: Day) -> DayForecast:
        """Forecast the rivals' curves for one day. `forecast_rivals` does many days, and scores them.

        Args:
            market: The offers, prices and demand. Only what was known before that day is read.
            day: The day, such as `2025-03-01`.

        Returns:
            The rivals' supply curve in each period of the day, and its scenarios.

        Raises:
            InputError: The forecaster is not fitted, or the market does not reach that day.
        """
        forecasts = forecasts_of(self, market)
        date = parse_day(day, "day")
        return forecasts.forecast(forecasts.days(date, date)[0])

    @property
    def networks_(self) -> nn.ModuleDict:
        """Each stage's trained networks, by its name."""
        return nn.ModuleDict({name: stage.networks for name, stage in self.trained_.stages.items()})

    @property
    def about_(self) -> dict[str, Any]:
        """The training range, the errors on held-out days and any cautions, as plain values."""
        return self.trained_.about

    @classmethod
    def _rebuild(cls, checkpoint: Checkpoint, **unsaved: Any) -> Self:
        """A model of the first format keeps its forecasts."""
        settings = checkpoint.about.get("settings")
        if checkpoint.format_version == 1 and isinstance(settings, dict):
            checkpoint = replace(checkpoint, about=checkpoint.about | {"settings": FIRST_FORMAT | settings})
        return super()._rebuild(checkpoint, **unsaved)

    def _checkpoint(self) -> Checkpoint:
        return self.trained_.checkpoint(self.kind)

    def _restore(self, checkpoint: Checkpoint, recipe: Recipe) -> None:
        self.trained_ = Trained.restored(checkpoint, recipe)

    def _training_summary(self, market: Market) -> dict[str, Any]:
        about = self._checkpoint().describe()
        notes = [STAND_INS, *about["notes"], *market.notes]
        for ahead, when in ((True, "on the day itself"), (False, f"up to the day before (see {argument('known')})")):
            if names := [name for name, column in about["columns"].items() if column["ahead"] == ahead]:
                notes.insert(0, f"Columns that are read {when}: {', '.join(names)}.")
        return about | {"notes": notes}


def forecasts_of(model: RivalForecaster, market: Market) -> TwoStageForecasts:
    """Set a fitted forecaster to work on a market."""
    check_type(model, RivalForecaster, "its constructor or ies_ml.load")
    check_type(market, Market, "read_market")
    model._require_fitted()
    return TwoStageForecasts(model.trained_, market, model._files())


def _training_page(summary: dict[str, Any]) -> "Page":
    from ies_ml.market.reports.rivals import training_page

    return training_page(summary)
