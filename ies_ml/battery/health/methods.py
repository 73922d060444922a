"""The ways from a test to SOH: the default ensemble, the paper's networks, and a user's own model."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import clone

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.cells import in_order_of
from ies_ml.battery.health.kinds.kind import Kind, View
from ies_ml.battery.health.recipe import Recipe
from ies_ml.errors import InputError
from ies_ml.learning.conformal import equal_group_weights
from ies_ml.learning.ensemble import ModuleStack, NetworkFactory, Stack, StackedMLP
from ies_ml.learning.scaling import Scaler

if TYPE_CHECKING:
    from ies_ml.learning.fitting import Runs

Fitted = TypeVar("Fitted")

_BATCH_ROWS = 64
_PAPER_BATCH_ROWS = 20
_PAPER_EPOCHS = 50


class Subset(NamedTuple):
    """The curves that one model learns from, and how many members it has."""

    rows: Ints
    members: int


class Method(ABC, Generic[Fitted]):
    """A way to fit models on some tests, and to ask them.

    Attributes:
        views: Member `i` has view `i % len(views)`.
        members: The members of the model that answers.
        calibration_members: The members of each model that only serves to set the intervals.
        no_answer: The reason that a covered curve is given if the method has no number for it.
    """

    views: tuple[View, ...] = (View("all"),)
    members = 1
    calibration_members = 1
    no_answer = "the model gave no estimate"

    def can_answer(self, tests: Kind[Any]) -> Mask:
        """Tell which curves have what the method needs."""
        return tests.is_covered

    @abstractmethod
    def fit(self, tests: Kind[Any], subsets: Sequence[Subset], runs: "Runs") -> list[Fitted]:
        """Fit a model for each subset. Nothing of it, scalers included, depends on the other curves."""

    @abstractmethod
    def predict(self, model: Fitted, tests: Kind[Any], rows: Ints) -> Floats:
        """Return (members, rows) of SOH for covered curves, with NaN where there is no answer."""


@dataclass(frozen=True)
class Regressor:
    """Networks with the scaling of their inputs and target."""

    network: Stack
    inputs: Scaler
    target: Scaler
    bounded: bool

    def prepare(self, inputs: Floats) -> Floats:
        """Scale inputs for the networks."""
        return _scaled(inputs, self.inputs, self.bounded)

    def predict(self, inputs: Floats) -> Floats:
        """Return (members, curves) of SOH."""
        return self.target.unscale(self.network.predict(self.prepare(inputs)))


class NetworkMethod(Method[Regressor]):
    """A method that trains networks: ours, or those that a user's `factory` makes."""

    bounded: bool

    def __init__(self, recipe: Recipe, factory: NetworkFactory | None = None) -> None:
        self.recipe = recipe
        self.factory = factory

    @abstractmethod
    def inputs(self, tests: Kind[Any]) -> Floats:
        """Return a row for each curve. It starts with NaN if the method cannot answer."""

    @abstractmethod
    def built_in_network(self, members: int, n_inputs: int) -> StackedMLP:
        """Make our own networks."""

    def network(self, members: int, n_inputs: int) -> Stack:
        """Make the networks as they are before training."""
        network: Stack
        if self.factory is None:
            network = self.built_in_network(members, n_inputs)
        else:
            network = ModuleStack.build(self.factory, members, n_inputs, self.recipe.seed)
        for first, view in enumerate(self.views):
            network.visible[first :: len(self.views), list(view.hidden_features)] = 0
        return network

    def can_answer(self, tests: Kind[Any]) -> Mask:
        return ~np.isnan(self.inputs(tests)[:, 0])

    def predict(self, model: Regressor, tests: Kind[Any], rows: Ints) -> Floats:
        inputs = self.inputs(tests)[rows]
        return np.where(np.isnan(inputs[:, 0]), np.nan, model.predict(inputs))


class EnsembleMethod(NetworkMethod):
    """Networks on the test's features, in each of its views."""

    bounded = True

    def __init__(self, recipe: Recipe, views: tuple[View, ...], factory: NetworkFactory | None = None) -> None:
        super().__init__(recipe, factory)
        self.views = views
        self.members = recipe.members or max(5 * len(views), 10)
        self.calibration_members = max(2 * len(views), 4)

    def inputs(self, tests: Kind[Any]) -> Floats:
        return tests.features

    def built_in_network(self, members: int, n_inputs: int) -> StackedMLP:
        return StackedMLP(members, n_inputs, self.recipe.hidden, "silu", skip=True, seed=self.recipe.seed)

    def fit(self, tests: Kind[Any], subsets: Sequence[Subset], runs: "Runs") -> list[Regressor]:
        from ies_ml.learning.fitting import Optimiser
        from ies_ml.learning.regression import Objective, TrainingSet, train_regressions

        schedule = tests.schedule
        n_plain = schedule.pool_rows
        steps = self.recipe.steps * schedule.steps_factor
        regressors = []
        sets = []
        for rows, members in subsets:
            rng = np.random.default_rng(self.recipe.seed)
            inputs, targets = self._pool(tests, rows, rng)
            regressor = Regressor(
                network=self.network(members, inputs.shape[1]),
                inputs=tests.scaler(inputs[:n_plain]),
                target=Scaler.standard(targets[:n_plain]),
                bounded=self.bounded,
            )
            first_rows = n_plain * np.resize([view.augmented for view in self.views], members)
            batches = first_rows[:, None] + rng.integers(n_plain, size=(steps, members, _BATCH_ROWS))
            regressors.append(regressor)
            sets.append(
                TrainingSet(
                    regressor.network,
                    regressor.prepare(inputs).astype(np.float32),
                    regressor.target.scale(targets),
                    list(batches),
                )
            )
        objective = Objective(huber_delta=1.0, input_noise=schedule.input_noise)
        optimiser = Optimiser(learning_rate=schedule.learning_rate, weight_decay=0.01, anneal=True)
        train_regressions(sets, objective, optimiser, self.recipe.seed, runs)
        return regressors

    def _pool(self, tests: Kind[Any], rows: Ints, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Draw copies of the curves, every cell equally likely: plain ones, then as many augmented if a view asks."""
        n_plain = tests.schedule.pool_rows
        n_pools = 1 + any(view.augmented for view in self.views)
        drawn = rng.choice(rows, n_pools * n_plain, p=equal_group_weights(tests.cells.groups[rows]))
        is_augmented = np.arange(len(drawn)) >= n_plain
        return tests.training_copies(drawn, is_augmented, tests.cells.values("soh_pct")[rows].std(), rng)


class PaperMethod(NetworkMethod):
    """Fifty runs of the paper's network on its features: Adam, mean squared error, 50 epochs in batches of 20."""

    views = (View("features"),)
    calibration_members = 10
    bounded = False
    no_answer = "its dQ/dV has no peak and valley in the window"

    def __init__(self, recipe: Recipe, factory: NetworkFactory | None = None) -> None:
        super().__init__(recipe, factory)
        self.members = recipe.members or 50

    def inputs(self, tests: Kind[Any]) -> Floats:
        return tests.paper_features[:, : self.recipe.ic_features]

    def built_in_network(self, members: int, n_inputs: int) -> StackedMLP:
        return StackedMLP(members, n_inputs, self.recipe.hidden, "relu", seed=self.recipe.seed)

    def fit(self, tests: Kind[Any], subsets: Sequence[Subset], runs: "Runs") -> list[Regressor]:
        from ies_ml.learning.fitting import Optimiser
        from ies_ml.learning.regression import Objective, TrainingSet, shuffled_epochs, train_regressions

        regressors = []
        sets = []
        for rows, members in subsets:
            inputs = self.inputs(tests)[rows]
            targets = tests.cells.values("soh_pct")[rows]
            regressor = Regressor(
                network=self.network(members, inputs.shape[1]),
                inputs=Scaler.standard(inputs),
                target=Scaler.standard(targets),
                bounded=self.bounded,
            )
            rng = np.random.default_rng(self.recipe.seed)
            batches = shuffled_epochs(members, len(rows), _PAPER_BATCH_ROWS, _PAPER_EPOCHS, rng)
            if self.factory is not None:  # Batch normalisation cannot train on a lone row.
                batches = [batch if batch.shape[1] > 1 else batch.repeat(2, axis=1) for batch in batches]
            regressors.append(regressor)
            sets.append(
                TrainingSet(regressor.network, regressor.prepare(inputs), regressor.target.scale(targets), batches)
            )
        train_regressions(sets, Objective(), Optimiser(), self.recipe.seed, runs)
        return regressors


class RegressorMethod(Method[tuple[Any, Scaler]]):
    """A scikit-learn regressor on the features that the ensemble sees, scaled in the same way."""

    def __init__(self, regressor: Any) -> None:
        self.regressor = regressor

    def fit(self, tests: Kind[Any], subsets: Sequence[Subset], runs: "Runs") -> list[tuple[Any, Scaler]]:
        models = []
        for subset in subsets:
            examples, rows = tests.examples(subset.rows)
            features = examples.features[rows]
            scaler = tests.scaler(features)
            regressor = clone(self.regressor, safe=False)
            regressor.fit(_scaled(features, scaler, bounded=True), examples.cells.values("soh_pct")[rows])
            models.append((regressor, scaler))
        return models

    def predict(self, model: tuple[Any, Scaler], tests: Kind[Any], rows: Ints) -> Floats:
        regressor, scaler = model
        answer = regressor.predict(_scaled(tests.features[rows], scaler, bounded=True))
        return _as_one_member(answer, len(rows), f"{type(regressor).__name__}.predict")


class CellsMethod(Method[Any]):
    """A user's model with `fit` and `estimate`. It learns from whole curves, and is then shown the tests alone."""

    def __init__(self, model: Any) -> None:
        self.model = model

    def fit(self, tests: Kind[Any], subsets: Sequence[Subset], runs: "Runs") -> list[Any]:
        models = [clone(self.model, safe=False) for _ in subsets]
        for model, subset in zip(models, subsets, strict=True):
            model.fit(tests.cells.select(subset.rows))
        return models

    def predict(self, model: Any, tests: Kind[Any], rows: Ints) -> Floats:
        cells = tests.test_alone(rows)
        answer = model.estimate(replace(cells, discharges=cells.discharges.assign(soh_pct=np.nan)))
        source = f"{type(model).__name__}.estimate"
        if isinstance(answer, pd.DataFrame):
            if "soh_pct" not in answer:
                raise InputError(f"{source} gave a table with no column `soh_pct`. Name its estimates so.")
            for key in answer.columns.intersection(["cell_id", "cycle"]):
                if len(answer) == len(rows) and answer[key].tolist() != cells.discharges[key].tolist():
                    raise InputError(f"{source} gave its rows in another order. Keep that of `cells.discharges`.")
            is_keyed = {"cell_id", "cycle"} <= set(answer)
            answer = answer["soh_pct"].to_numpy() if is_keyed else answer["soh_pct"]
        if isinstance(answer, pd.Series):
            answer = in_order_of(cells, answer)
        return _as_one_member(answer, len(rows), source)


def _scaled(features: Floats, scaler: Scaler, bounded: bool) -> Floats:
    """Scale features. An unknown condition counts as typical, and `bounded` tames far-out values."""
    scaled = np.nan_to_num(scaler.scale(features))
    return np.arcsinh(scaled) if bounded else scaled


def _as_one_member(answer: Any, n_curves: int, source: str) -> Floats:
    soh_pct = np.asarray(answer, np.float64)
    if soh_pct.shape not in ((n_curves,), (n_curves, 1)):
        raise InputError(f"{source} gave the shape {soh_pct.shape} for {n_curves} curves. Give one SOH for each.")
    return np.where(np.isfinite(soh_pct), soh_pct, np.nan).reshape(1, n_curves)
