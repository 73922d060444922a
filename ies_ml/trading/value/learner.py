"""The learner of the marginal value of stored energy in a real-time market."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from pydantic import Field, PositiveInt

from ies_ml.arrays import Floats
from ies_ml.errors import InputError, check_type
from ies_ml.inputs.clock.days import Day, between, first_and_last, parse_day, parse_days, stamp
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.inputs.settings import Strict
from ies_ml.learning.checkpoint import Checkpoint, Number, flatten
from ies_ml.learning.learner import Learner
from ies_ml.parallel.progress import Progress
from ies_ml.reporting.summary import plain
from ies_ml.trading.case import TradingCase
from ies_ml.trading.real_time import value_problem
from ies_ml.trading.value import domain
from ies_ml.trading.value.features import inputs
from ies_ml.trading.value.network import BANDS, ValueNetwork
from ies_ml.trading.value.problem import ValueProblem
from ies_ml.trading.value.scaling import Scaling

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page

_ABOUT = {
    "terms": domain.TERMS,
    "training_range": {"first": str, "until": str, "days": Number},
    "cautions": [str, ...],
}
_SHORT_DAYS = 28


class Recipe(Strict):
    """The keys of a recipe file, which are also the arguments of `StorageValue`."""

    members: int = Field(default=6, ge=1, le=999)
    hidden: tuple[PositiveInt, ...] = Field(default=(64, 64), min_length=1)
    rounds: int = Field(default=6, ge=1, le=999)
    steps: int = Field(default=300, ge=20)
    seed: int = Field(default=0, ge=0, lt=2**32)
    credit: str = ""


class StorageValue(Learner[Recipe]):
    """Learns what one more stored MWh is worth, from the prices so far and the columns that are known ahead.

    Its networks first learn the values that backward recursion finds in hindsight. Later rounds teach them what stored
    energy earns under their own decisions, since a battery in real time has no hindsight.

    Args:
        members: The number of networks, whose answers are averaged.
        hidden: The widths of their hidden layers.
        rounds: The rounds of training. With one, the networks learn hindsight's values alone.
        steps: Training steps in each round. A history of less than a year takes fewer.
        seed: The same seed gives the same model.
        credit: Free text on who published the data.

    Attributes:
        about_: The market and battery that it was trained for, the training range and any cautions, as plain values.
        training_: After `fit`, a `Result` with those and the table `loss`. A checkpoint does not keep it.
    """

    kind: ClassVar[str] = "storage-value"
    _recipe_model = Recipe

    def __init__(
        self,
        *,
        members: int = 6,
        hidden: Sequence[int] = (64, 64),
        rounds: int = 6,
        steps: int = 300,
        seed: int = 0,
        credit: str = "",
    ) -> None:
        self.members = members
        self.hidden = hidden
        self.rounds = rounds
        self.steps = steps
        self.seed = seed
        self.credit = credit

    @property
    def trained_until_(self) -> pd.Timestamp:
        """The end of the last step of training."""
        self._require_fitted()
        until: str = self.about_["training_range"]["until"]
        return pd.Timestamp(until)

    def fit(
        self,
        case: TradingCase,
        until: Day | None = None,
        *,
        trainer: Mapping[str, Any] | None = None,
        progress: Progress | None = None,
    ) -> Self:
        """Learn from a case's real-time prices, for its battery.

        Args:
            case: From `read_trading_case`, with a real-time market.
            until: The last day of training. By default all days are used.
            trainer: Any arguments of Lightning's `Trainer`. They apply to each round, which logs `train_loss`.
            progress: Called with the rounds done and the rounds in all.

        Returns:
            The learner itself.

        Raises:
            InputError: A setting is not valid, or the case has no real-time prices, or under a week of them.
        """
        check_type(case, TradingCase, "read_trading_case")
        problem = value_problem(case)
        is_used = problem.price.notna() & between(problem.price.index, None, parse_day(until, "until"))
        stop = int(np.flatnonzero(is_used).max(initial=-1)) + 1
        return self._fit(problem, stop, trainer=trainer, progress=progress, case=case)

    def predict(self, case: TradingCase, first: Day | None = None, last: Day | None = None) -> pd.DataFrame:
        """Give the value of stored energy at the end of each step, from what is known when that step is decided.

        Args:
            case: From `read_trading_case`, with the market and the kind of battery of training.
            first: The first day. By default it is that of the last step given.
            last: The last day. By default the rows reach the last step that the prices allow to be decided.

        Returns:
            Money for one more MWh in the cells, by the start of each step. A column is a band of charge, and is headed
            by the state of charge in its middle, in percent.

        Raises:
            InputError: The model is not fitted or is for another market or battery, or the case lacks those days.
        """
        check_type(case, TradingCase, "read_trading_case")
        problem = value_problem(case)
        times = problem.price.index
        first_day, last_day = parse_days(first, last)
        ahead = 0 if problem.lead_steps is None else problem.lead_steps + 1
        steps = np.arange(np.flatnonzero(problem.price.notna())[-1] + 1 + ahead)
        steps = steps[between(times[steps], None, last_day)] if last_day else steps
        if len(steps):
            days = wall_clock(times[steps]).normalize()
            steps = steps[days >= (first_day or days[-1])]
        if len(steps) == 0:
            raise InputError(f"The real-time prices do not reach those days. Check {first_and_last()}.")
        battery = case._settings.battery
        soc_pct = np.interp(np.arange(BANDS) + 0.5, [0, BANDS], [battery.min_soc_pct, battery.max_soc_pct])
        values = self._values(problem, int(steps[0]), int(steps[-1]) + 1)
        return pd.DataFrame(values, times[steps], pd.Index(soc_pct, name="soc_pct"))

    def _fit(
        self,
        problem: ValueProblem,
        stop: int,
        *,
        trainer: Mapping[str, Any] | None = None,
        progress: Progress | None = None,
        case: TradingCase | None = None,
    ) -> Self:
        """Learn from steps [0, stop) alone. The case that a problem is from adds its files and its remarks."""
        from ies_ml.learning.fitting import Runs  # loads Lightning, which takes seconds
        from ies_ml.trading.value.training import train_network

        recipe = self._checked_recipe()
        runs = Runs(trainer)
        terms = domain.terms_of(problem)
        step = pd.Timedelta(minutes=terms["step_min"])
        history = replace(problem, price=problem.price.iloc[: max(stop, 0)], known=problem.known.iloc[: max(stop, 0)])
        domain.check_history(history, terms["step_min"] / 60)

        scaling = Scaling.fit(history)
        self._network = train_network(history, scaling, recipe, runs, progress)
        self._scaling = scaling

        times = history.price.index
        days = history.price.count() * (step / pd.Timedelta(days=1))
        cautions = runs.cautions()
        if days < _SHORT_DAYS - 0.5:
            cautions.append(f"The value of stored energy was learned from only {days:.0f} days of prices.")
        cautions += [
            f"The known column {name} is blank or constant all through training, so it is not used."
            for name, spread in zip(terms["known"], scaling.known[1], strict=True)
            if not spread
        ]
        trained = {"first": stamp(history.price.dropna().index[0]), "until": stamp(times[-1] + step), "days": days}
        self.about_: dict[str, Any] = plain({"terms": terms, "training_range": trained, "cautions": cautions})
        self._fitted(recipe, case.sources if case else ())
        remarks = {"cautions": [*cautions, *case.cautions], "notes": case.notes} if case else {"notes": []}
        self._record_training(runs, self._checkpoint().describe() | remarks, _training_page)
        return self

    def _values(self, problem: ValueProblem, start: int, stop: int) -> Floats:
        """Return (steps, bands) for steps [start, stop): money for each MWh stored at the end of the step.

        The bands are equal parts of the capacity, from empty to full. The work grows with `stop`, since every row
        draws on the whole history before it, so ask for many rows at once.

        Raises:
            InputError: The model is not fitted, or was trained for another market or battery.
        """
        problem = self._checked(problem)
        if not 0 <= start <= stop <= len(problem.price):
            raise InputError(f"Steps {start} to {stop} are not within the {len(problem.price)} steps of the prices.")
        if start == stop:
            return np.empty((0, BANDS))
        return self._scaling.unit * self._network.values(inputs(problem, self._scaling, start, stop), start)

    def _doubts(self, problem: ValueProblem, start: int, stop: int) -> list[str]:
        """List the cautions of training, and those on steps [start, stop)."""
        problem = self._checked(problem)
        return [*self.about_["cautions"], *domain.doubts(problem, self._scaling, start, stop)]

    def _checked(self, problem: ValueProblem) -> ValueProblem:
        """Return a problem that fits the model, with its known columns in the order of training."""
        self._require_fitted()
        terms = self.about_["terms"]
        domain.check_terms(terms, problem, self._scaling.unit)
        return replace(problem, known=problem.known.rename(columns=str)[terms["known"]])

    def _checkpoint(self) -> Checkpoint:
        tensors = flatten("network", self._network.state_dict()) | flatten("scaling", self._scaling)
        return Checkpoint(self.kind, {"settings": self.recipe_.model_dump(mode="json"), **self.about_}, tensors)

    def _restore(self, checkpoint: Checkpoint, recipe: Recipe) -> None:
        checkpoint.require(_ABOUT)
        weights = checkpoint.under("network")
        n_inputs = weights["layers.visible"].shape[1]
        checkpoint.require_weights(recipe.members, [n_inputs, *recipe.hidden])
        self._network = ValueNetwork(recipe.members, n_inputs, recipe.hidden).eval()
        self._network.load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
        self._scaling = checkpoint.part("scaling", Scaling)
        self.about_ = checkpoint.about
        pd.Timestamp(self.about_["training_range"]["until"])  # A damaged time is then found as the file is opened.


def _training_page(summary: dict[str, Any]) -> "Page":
    from ies_ml.reporting.page import Page, Section, settings_table

    terms, trained = summary["terms"], summary["training_range"]
    answer = (
        f"Trained on {trained['days']:,.0f} days of real-time prices, up to {trained['until']}. "
        "Only a backtest on later days shows what the model earns."
    )
    figures = {
        "Days": f"{trained['days']:,.0f}",
        "Step": f"{terms['step_min']:g} min",
        "Battery": f"{terms['discharge_hours']:.3g} h",
    }
    text = "The model serves a battery of any size with these terms, also when it has faded by up to a quarter."
    sections = [
        Section("Market and battery", text, table=settings_table(terms)),
        Section("Settings", table=settings_table(summary["settings"])),
    ]
    return Page("Value of stored energy: training", answer, figures, sections, summary["cautions"], summary["notes"])
