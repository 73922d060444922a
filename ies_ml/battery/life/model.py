"""The life model: from a cell's history to when it will reach any SOH."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd
from torch import nn

from ies_ml.arrays import Floats, Mask
from ies_ml.battery.cells import chemistry_families
from ies_ml.battery.life import domain
from ies_ml.battery.life.domain import ANSWERED, FEWEST_CELLS, Verdict
from ies_ml.battery.life.examples import any_record, cut_examples, whole_start
from ies_ml.battery.life.fade import crossings
from ies_ml.battery.life.features import INITIAL, PEAK, PRESENT, SPACING, START, Inputs
from ies_ml.battery.life.histories import AGES, HISTORIES_SOURCE, Age, AgeName, Histories, History
from ies_ml.battery.life.network import BANDS
from ies_ml.battery.life.predictor import Predictor
from ies_ml.battery.life.recipe import Recipe
from ies_ml.battery.life.tables import CONDITIONS
from ies_ml.errors import InputError, check_percent, check_positive, check_type, suggest
from ies_ml.learning.checkpoint import Checkpoint, Number
from ies_ml.learning.conformal import groups_needed
from ies_ml.learning.learner import Learner
from ies_ml.learning.metrics import mape
from ies_ml.messages import Note, argument
from ies_ml.reporting.summary import plain

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page

LIFE_MODEL_SOURCE = "its constructor or ies_ml.load"
_TRAINED_ON_SIMULATED = Note("The life model was trained on simulated cells.", code="simulated")
_LEVELS = {"new_soh_pct": Number, "lowest_soh_pct": Number}
_ABOUT = {
    "age": str,
    "inputs": {"typical_age": Number, "conditions": [str, ...], "chemistries": [str, ...], "voltage_v": [Number, ...]},
    "training_range": {
        "n_cells": int,
        "first_age": Number,
        "oldest_age": Number,
        "highest_soh_pct": Number,
        **_LEVELS,
        "nominal_ah": [Number, ...],
        "conditions": {"*": [Number, Number]},
        "chemistry": {"*": _LEVELS},
    },
    "cautions": [str, ...],
}
_SCORED_SHARE = 0.25  # of the typical age, up to which `score` shows each cell


class Lives(NamedTuple):
    """What the networks say of some cells, whether or not it can be relied on.

    Attributes:
        remaining: (cells, 3): the low end of the interval, the median and the high end, in the model's unit of age.
        is_whole: Whether each history was like those of training, and so went to the sharper networks.
    """

    present_pct: Floats
    remaining: Floats
    verdicts: list[Verdict]
    is_whole: Mask

    @property
    def answered(self) -> Floats:
        """The remaining lives, with NaN for those that are refused."""
        is_answered = np.array([verdict.status in ANSWERED for verdict in self.verdicts])
        return np.where(is_answered[:, None], self.remaining, np.nan)


class LifeModel(Learner[Recipe]):
    """Predicts when a cell will fall to an SOH, with an interval, from its history so far.

    One model serves any length of history and any end that its training cells reached. It is a scikit-learn estimator
    whose samples are the cells of `Histories`, so any folds are by cell.

    Args:
        end_soh_pct: The end of life in percent of the rating, for calls that name none. Training does not use it.
        use_curves: Whether to learn from discharge curves, where the cells have them.
        interval_level: The share of true lives that the intervals should hold.
        members: The number of networks for each of the two kinds of history. It is a multiple of three.
        hidden: The widths of their hidden layers.
        steps: Training steps.
        seed: The same seed gives the same model.
        cell_type: Free text for the checkpoint.
        credit: Free text on who measured the data.

    Attributes:
        network_: The networks, as one `torch.nn.Module`.
        about_: The unit of `age`, the training range, the errors on held-out cells and any cautions, as plain values.
        training_: After `fit`, a `Result` with those and the table `loss`. A checkpoint does not keep it.
    """

    kind: ClassVar[str] = "battery-life"
    _recipe_model = Recipe

    def __init__(
        self,
        end_soh_pct: float = 80.0,
        *,
        use_curves: bool = True,
        interval_level: float = 0.9,
        members: int = 24,
        hidden: Sequence[int] = (64, 64),
        steps: int = 500,
        seed: int = 0,
        cell_type: str = "",
        credit: str = "",
    ) -> None:
        self.end_soh_pct = end_soh_pct
        self.use_curves = use_curves
        self.interval_level = interval_level
        self.members = members
        self.hidden = hidden
        self.steps = steps
        self.seed = seed
        self.cell_type = cell_type
        self.credit = credit

    def fit(self, histories: Histories, y: None = None, *, trainer: Mapping[str, Any] | None = None) -> Self:
        """Learn from every cell's whole life so far. One that has not reached a level counts there as censored.

        Args:
            histories: Three cells or more that have faded, from `read_histories`.
            y: Not used, since the histories hold their own future.
            trainer: Any arguments of Lightning's `Trainer`, such as `logger` or `callbacks`.

        Returns:
            The model itself.

        Raises:
            InputError: A setting or a Trainer argument is not valid, or too few cells have faded.
        """
        from ies_ml.battery.life.training import train_predictor  # loads Lightning, which takes seconds
        from ies_ml.learning.fitting import Runs

        check_type(histories, Histories, HISTORIES_SOURCE)
        check_end(self.end_soh_pct)
        if y is not None:
            raise InputError("A life model takes no `y`: the histories hold their own future. Leave it out.")
        recipe = self._checked_recipe()
        runs = Runs(trainer)
        cells = _training_cells(histories)
        trained = plain(domain.training_range(cells))
        inputs = Inputs.choose(cells, recipe.use_curves)
        edges_pct = np.linspace(trained["highest_soh_pct"], trained["lowest_soh_pct"], BANDS + 1)

        # A cell's absolute capacity says as much of its batch as of its wear, and curves show the wear directly.
        idle = [START, SPACING, *([PRESENT, INITIAL, PEAK] if inputs.voltage_v else [])]
        predictors, errors_pct = {}, {}
        for name, cut, unread in (("whole", whole_start, idle), ("partial", any_record, [])):
            examples = cut_examples(cells, cut, inputs, edges_pct[1:], np.random.default_rng(recipe.seed))
            predictors[name], errors_pct[f"{name}_median_pct"] = train_predictor(
                name, examples, edges_pct, inputs.n_conditions, unread, recipe, runs
            )

        self._inputs = inputs
        self._predictors = predictors
        cautions = [*([_TRAINED_ON_SIMULATED] if histories.simulated else []), *runs.cautions()]
        if len(cells) < 2 * groups_needed(recipe.interval_level):
            cautions.append(f"The intervals rest on only {len(cells)} cells, and may hold less often than they say.")
        about = {"age": histories.age, "inputs": inputs.describe(), "training_range": trained}
        self.about_: dict[str, Any] = plain(about | {"held_out_errors": errors_pct, "simulated": histories.simulated})
        self.about_["cautions"] = cautions
        self._fitted(recipe, histories.sources)
        notes = list(histories.notes)
        if n_unused := len(histories) - len(cells):
            notes.append(f"Cells not trained on, as they have fewer than three tests: {n_unused}.")
        self._record_training(runs, self._checkpoint().describe() | {"notes": notes}, _training_page)
        return self

    def predict(self, histories: Histories) -> Floats:
        """Give the median age at which each cell reaches `end_soh_pct`. `predict_life` gives the whole answer.

        Args:
            histories: The cells so far, with age in the unit that the model was trained on.

        Returns:
            An age for each cell, or NaN where `predict_life` gives a reason instead.

        Raises:
            InputError: The model is not fitted, or age is in another unit.
        """
        cells = self._cells_of(histories)
        lives = self._lives(cells, check_end(self.end_soh_pct))
        return np.asarray([cell.age[-1] for cell in cells] + lives.answered[:, 1])

    def score(self, histories: Histories, y: None = None) -> float:
        """Give minus the MAPE of the age at `end_soh_pct`, so that higher is better, as scikit-learn expects.

        Each cell is seen for a quarter of the training cells' median history. Those that end later are scored.

        Args:
            histories: Cells that were not trained on.
            y: Not used.

        Returns:
            Minus the mean absolute error, in percent of the true age.

        Raises:
            InputError: The model is not fitted, or no cell can be scored.
        """
        cells = self._cells_of(histories)
        seen = _SCORED_SHARE * self._inputs.typical_age
        ends = [(cell.until(seen), true_end(cell, self.end_soh_pct)) for cell in cells]
        scored = [(part, end) for part, end in ends if len(part.age) > 1 and end > seen]
        if not scored:
            raise InputError(f"No cell reaches {self.end_soh_pct:g} % after {seen:,.0f} {self._age.words}.")
        parts, truth = zip(*scored, strict=True)
        remaining = self._lives(parts, self.end_soh_pct).remaining[:, 1]
        return -mape(np.array([part.age[-1] for part in parts]) + remaining, np.array(truth))

    def life_when_new(
        self, end_soh_pct: float | None = None, conditions: Mapping[str, float | str] | None = None
    ) -> dict[str, Any]:
        """Give the life of a new cell of the trained type, of which nothing has been measured.

        Args:
            end_soh_pct: The end of life, in percent of the rating. By default it is the model's.
            conditions: Any of those in a `cells` table, such as `temperature_c`, and `chemistry`. Where one is left
                out, the interval spans what the training cells had.

        Returns:
            The median `life` with its interval from `low` to `high`, in the unit of `about_["age"]`, and `cautions`.

        Raises:
            InputError: The model is not fitted, a condition is unknown, or the model cannot answer for this end.
        """
        self._require_fitted()
        given = dict(conditions or {})
        chemistry = chemistry_families(pd.Series([str(given.pop("chemistry", ""))])).iloc[0]
        for name, value in given.items():
            if name not in CONDITIONS:
                raise InputError(f"{name!r} is no condition of ageing. {suggest(name, [*CONDITIONS, 'chemistry'])}")
            if isinstance(value, str):
                raise InputError(f"The condition {name} is {value!r}. Give a number.")
        trained = self.about_["training_range"]
        new_pct = trained["chemistry"].get(chemistry, trained)["new_soh_pct"]
        numbers = {name: float(value) for name, value in given.items()}
        cell = History("new", np.array([trained["first_age"]]), np.array([new_pct]), numbers, chemistry)
        lives = self._lives([cell], self._end(end_soh_pct), fewest_tests=1)
        (verdict,) = lives.verdicts
        if verdict.status not in ANSWERED:
            raise InputError(f"The life model has no life for a new cell. {verdict.reason}")
        low, life, high = trained["first_age"] + lives.remaining[0]
        cautions = [
            *self.about_["cautions"],
            *([f"The life is extrapolated. {verdict.reason}"] if verdict.reason else []),
        ]
        if unseen := [name for name in numbers if name not in trained["conditions"]]:
            cautions.append(f"The training cells' {', '.join(unseen)} is unknown, so yours changes nothing.")
        return {"life": float(life), "low": float(low), "high": float(high), "cautions": cautions}

    @property
    def network_(self) -> nn.Module:
        """The trained networks: `whole` for histories like those of training, and `partial` for any other."""
        self._require_fitted()
        return nn.ModuleDict({name: predictor.network for name, predictor in self._predictors.items()})

    @property
    def _age(self) -> Age:
        return AGES[self.about_["age"]]

    def _end(self, end_soh_pct: float | None) -> float:
        return check_end(self.end_soh_pct if end_soh_pct is None else end_soh_pct)

    def _cells_of(self, histories: Histories) -> tuple[History, ...]:
        check_type(histories, Histories, HISTORIES_SOURCE)
        self._require_fitted()
        if not len(histories):
            raise InputError("There are no cells. Check what they were selected by.")
        trained: AgeName = self.about_["age"]
        if histories.age != trained:
            raise InputError(
                f"The model counts age in {self._age.words}, and the histories in {AGES[histories.age].words}. "
                f"Read them with {argument('age', trained)}."
            )
        return histories._cells

    def _remaining(self, features: Floats, levels_pct: Floats, probabilities: Floats) -> Floats:
        """Return quantiles of the life left to (cells, levels), as (probabilities, cells, levels)."""
        is_whole = domain.is_measured_alike(self._predictors["whole"].scaler, features)
        remaining = np.empty((len(probabilities), *levels_pct.shape))
        for name, rows in {"whole": is_whole, "partial": ~is_whole}.items():
            if rows.any():
                remaining[:, rows] = self._predictors[name].remaining(features[rows], levels_pct[rows], probabilities)
        return self._inputs.typical_age * remaining

    def _lives(self, cells: Sequence[History], end_pct: float | Floats, fewest_tests: int = 2) -> Lives:
        features = self._inputs.table(cells)
        ends_pct = np.broadcast_to(end_pct, len(cells))
        level = self.recipe_.interval_level
        remaining = self._remaining(features, ends_pct[:, None], np.array([1 - level, 1, 1 + level]) / 2)[..., 0].T

        trained = self.about_["training_range"]
        whole, partial = (predictor.scaler for predictor in self._predictors.values())
        fade_doubts = domain.fade_doubts(whole, partial, features, trained)
        is_whole = domain.is_measured_alike(whole, features)
        is_unusual = np.where(is_whole, *(one.is_unusual(features) for one in self._predictors.values()))
        verdicts = []
        for row, cell in enumerate(cells):
            doubts = [
                *domain.condition_doubts(cell, trained),
                *(fade_doubts[row] or ["Its history is unlike any in training."] * int(is_unusual[row])),
                *domain.age_doubts(cell.age[-1] + remaining[row, 1], trained, self._age.words),
            ]
            verdict = domain.refusal(cell, features[row, PRESENT], ends_pct[row], trained)
            if len(cell.age) < fewest_tests:
                verdict = Verdict("too_short", "Its history is one point, which shows no fade. Add an earlier test.")
            verdicts.append(verdict or Verdict("extrapolated" if doubts else "ok", " ".join(doubts)))
        return Lives(features[:, PRESENT], remaining, verdicts, is_whole)

    def _checkpoint(self) -> Checkpoint:
        tensors = {key: array for name, one in self._predictors.items() for key, array in one.tensors(name).items()}
        settings = self.recipe_.model_copy(update={"end_soh_pct": self._end(None)})
        return Checkpoint(self.kind, {"settings": settings.model_dump(mode="json"), **self.about_}, tensors)

    def _restore(self, checkpoint: Checkpoint, recipe: Recipe) -> None:
        checkpoint.require(_ABOUT)
        self.about_ = checkpoint.about
        self._inputs = Inputs(**checkpoint.about["inputs"])
        self._predictors = {
            name: Predictor.restore(checkpoint, name, recipe.hidden, self._inputs.n_conditions)
            for name in ("whole", "partial")
        }
        self._age  # noqa: B018  An unknown unit is then found as the file is opened.


def check_end(end_soh_pct: float) -> float:
    """Refuse an end of life that is no percentage."""
    named = {argument("end_soh_pct"): end_soh_pct}
    check_positive(named)
    check_percent(named)
    return float(end_soh_pct)


def true_end(cell: History, end_soh_pct: float) -> float:
    """Return the age at which a cell fell to an SOH for good, or NaN if it has not."""
    found = crossings(cell.age, cell.soh_pct, np.array([end_soh_pct]))
    return float(found.earliest[0]) if found.is_reached[0] else np.nan


def _training_cells(histories: Histories) -> list[History]:
    """Return the cells that have a past and a future, in an order that the caller's cannot change."""
    cells = sorted((cell for cell in histories._cells if len(cell.age) > 2), key=lambda cell: cell.cell_id)
    if len(cells) < FEWEST_CELLS:
        raise InputError(
            f"Training needs {FEWEST_CELLS} cells with three tests or more, and has {len(cells)} of {len(histories)}. "
            "A history of one or two points cannot show what follows what. Add tests or cells."
        )
    return cells


def _training_page(summary: dict[str, Any]) -> "Page":
    from ies_ml.battery.reports.life import training_page

    return training_page(summary)
