"""State of health from a short test, with an interval."""

import warnings
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
import torch
from numpy.typing import ArrayLike
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score

from ies_ml.arrays import Floats
from ies_ml.battery.cells import Cells
from ies_ml.battery.cyclers.taps import without_pointers
from ies_ml.battery.health.calibration import Reach, calibrate, calibration_folds
from ies_ml.battery.health.envelope import Envelope
from ies_ml.battery.health.kinds import KINDS, kind_of, starts_of
from ies_ml.battery.health.kinds.discharge import Discharge
from ies_ml.battery.health.kinds.kind import ANSWERED, Kind, rating_rule
from ies_ml.battery.health.labels import CELLS_SOURCE, training_rows, with_labels
from ies_ml.battery.health.methods import EnsembleMethod, Method, NetworkMethod, PaperMethod, Regressor, Subset
from ies_ml.battery.health.recipe import Recipe
from ies_ml.battery.plausibility import plausibility_cautions
from ies_ml.errors import InputError, check_percent, check_type, listed
from ies_ml.learning.blending import Blend
from ies_ml.learning.checkpoint import Checkpoint, Number, flatten, read_checkpoint
from ies_ml.learning.ensemble import NetworkFactory, Stack, seeded
from ies_ml.learning.learner import Learner
from ies_ml.learning.scaling import Scaler
from ies_ml.messages import Note, argument
from ies_ml.reporting.summary import plain

if TYPE_CHECKING:
    from ies_ml.learning.fitting import Runs
    from ies_ml.reporting.page import Page

MODEL_SOURCE = "its constructor or ies_ml.load"
TRAINED_ON_SIMULATED = Note("The model was trained on simulated cells.", code="simulated")
_ESTIMATE = ["soh_pct", "low_pct", "high_pct"]
_ABOUT = {
    "training_range": {
        "n_cells": int,
        "n_curves": int,
        "chemistry": [str, ...],
        "nominal_ah": [Number, Number],
        "soh_pct": [Number, Number],
    },
    "held_out_errors": {"rmse": Number},
    "simulated": bool,
    "cautions": [str, ...],
}
_PROBE_ROWS = 8
_PROBE_TOLERANCE = 1e-3  # standard deviations of the training labels


class SOHEstimator(RegressorMixin, Learner[Recipe]):  # type: ignore[misc]
    """Estimates SOH, with an interval, from a short test: part of a discharge or a charge, a rest, or pulses.

    It is a scikit-learn regressor whose samples are `Cells`. Give scikit-learn's searches folds by cell, as in
    `GridSearchCV(SOHEstimator(), grid, cv=GroupKFold(3)).fit(cells, groups=cells.groups)`.

    Args:
        window_pct: The depth of a discharge or a charge, in percent of rated capacity.
        test: `discharge`, `charge`, `rest` (the relaxation after a full charge) or `pulse` (a fixed train of pulses).
        start: Where the window begins: `full`, `any` state of charge, or a voltage in V. By default a discharge starts
            at `full`, and a charge at `any`.
        rest_minutes: How much of a rest is read. By default it is what nearly all the training rests have, up to 30.
        method: `ensemble` learns from the window's shape. `paper` is the published method, which needs
            a peak and a valley of dQ/dV inside the window.
        ic_features: The paper's combination of 4, 3 or 2 features. Only `paper` uses it.
        min_soh_pct: Lower labels are dropped. A model that is to screen cells needs all of them.
        interval_level: The share of true values that the intervals should hold.
        members: The number of networks: by default 15 for a discharge from full or a rest, else 10; `paper` has 50.
        hidden: The widths of their hidden layers, unless `network` is given.
        steps: Training steps. Pulses take twice as many, rests three times, stretches seven. `paper` takes its own
            50 epochs instead.
        seed: The same seed gives the same model.
        cell_type: Free text for the checkpoint.
        credit: Free text on who measured the data.
        network: Your own architecture for every member: a class or function that is called with the number of inputs,
            and gives a torch module from (rows, inputs) to (rows, 1). Inputs and target are scaled for it. A
            checkpoint holds only its weights, so `load` needs it again.

    Attributes:
        network_: The networks, as one `torch.nn.Module`.
        about_: The training range, the errors on held-out cells and any cautions, as plain values.
        training_: After `fit`, a `Result` with those and the table `loss`. A checkpoint does not keep it.
    """

    kind: ClassVar[str] = "battery-soh"
    _recipe_model = Recipe
    _training_cycles: Mapping[str, frozenset[int]] = {}

    def __init__(
        self,
        window_pct: float = 40.0,
        *,
        test: str = "discharge",
        start: str | float | None = None,
        rest_minutes: float | None = None,
        method: str = "ensemble",
        ic_features: int = 4,
        min_soh_pct: float | None = None,
        interval_level: float = 0.9,
        members: int | None = None,
        hidden: Sequence[int] = (64, 32, 16),
        steps: int = 700,
        seed: int = 0,
        cell_type: str = "",
        credit: str = "",
        network: NetworkFactory | None = None,
    ) -> None:
        self.window_pct = window_pct
        self.test = test
        self.start = start
        self.rest_minutes = rest_minutes
        self.method = method
        self.ic_features = ic_features
        self.min_soh_pct = min_soh_pct
        self.interval_level = interval_level
        self.members = members
        self.hidden = hidden
        self.steps = steps
        self.seed = seed
        self.cell_type = cell_type
        self.credit = credit
        self.network = network

    def fit(self, cells: Cells, y: ArrayLike | None = None, *, trainer: Mapping[str, Any] | None = None) -> Self:
        """Train on every labelled curve, and calibrate the intervals on cells that are held out in turn.

        Args:
            cells: Tests of two cells or more, with their SOH. Stretches are cut from all over their curves.
            y: The SOH of each of their rows in percent of the rating, or NaN, in place of the labels that `cells` has.
            trainer: Any arguments of Lightning's `Trainer`, such as `logger`, `callbacks` or `gradient_clip_val`. The
                loss is logged as `train_loss`, and an epoch is 50 batches. By default nothing is printed or written.

        Returns:
            The estimator itself.

        Raises:
            InputError: A setting, the network or a Trainer argument is not valid, or too few cells have usable labels.
        """
        cells = with_labels(cells, y)
        runs = self._train(cells, trainer)
        notes = list(cells.notes)
        if (n_unused := len(cells) - self.about_["training_range"]["n_curves"]) > 0:
            notes.append(f"Cycles not trained on, for lack of a kept label or of a usable test: {n_unused}.")
        summary = self._checkpoint().describe() | {"unreadable": cells.unreadable, "notes": without_pointers(notes)}
        summary["cautions"] = [*summary["cautions"], *plausibility_cautions(cells)]
        self._record_training(runs, summary, _training_page)
        return self

    def estimate(self, cells: Cells, *, raw: bool = False) -> pd.DataFrame:
        """Estimate the SOH at every test of the model's kind, or say why not.

        Args:
            cells: The cells. No estimate depends on a label, or on a sample outside its test.
            raw: Whether a refused curve that covers the window keeps the networks' output, which is for scoring and
                not for decisions.

        Returns:
            A row for each test, and one for each row of `cells` that holds none. It has
            `cell_id`, `cycle`, `soh_pct` with its interval from `low_pct` to `high_pct` in
            percent of the rating, `status` and `reason`. The numbers are NaN unless the status is `ok`, `measured`
            or `extrapolated`. The last is an estimate outside the SOH that the model was trained on: do not rely on it.

        Raises:
            InputError: The estimator is not fitted.
        """
        return self._estimate(self._tests_in(cells), raw)

    def predict(self, cells: Cells) -> Floats:
        """Give the `soh_pct` of `estimate` alone, as scikit-learn expects.

        It warns if the model was fitted on other cycles of one of these cells, as it is when folds are not by cell.

        Args:
            cells: The cells.

        Returns:
            The SOH of each row in percent of the rating, from its last test that has one.
            It is NaN for a refused curve, so scikit-learn's metrics fail on
            one rather than pass over it. `score` counts such curves. An `extrapolated` estimate, outside the SOH that
            the model was trained on, is given like any other: only the `status` of `estimate` tells it apart.

        Raises:
            InputError: The estimator is not fitted.
        """
        tests = self._tests_in(cells)
        soh_pct = (
            self._estimate(tests, raw=False)["soh_pct"].groupby(tests.owners).last().to_numpy(np.float64, copy=True)
        )
        self._warn_of_split_cells(cells)
        return soh_pct

    def score(self, cells: Cells, y: ArrayLike | None = None, sample_weight: ArrayLike | None = None) -> float:
        """Give the R² over every labelled discharge, whatever the settings, so that no model gains by refusing.

        A refused curve counts at the networks' raw output, and one with no output at the mean SOH of training. It
        warns as `predict` does. The function `score` gives a whole evaluation instead.

        Args:
            cells: The discharges.
            y: The true SOH of each in percent of the rating, or NaN, in place of the labels that `cells` has.
            sample_weight: A weight for each discharge. By default all count alike.

        Returns:
            The coefficient of determination: 1 is perfect, and 0 no better than the mean.

        Raises:
            InputError: The estimator is not fitted, or no discharge has a label.
        """
        cells = with_labels(cells, y)
        tests = self._tests_in(cells)
        estimates = self._estimate(tests, raw=True)["soh_pct"].fillna(self.regressor_.target.centre[0]).to_numpy()
        self._warn_of_split_cells(cells)
        truth = tests.cells.values("soh_pct")
        is_labelled = ~np.isnan(truth)
        if not is_labelled.any():
            raise InputError("No discharge has a label to score against. Give their capacities.")
        weights = None if sample_weight is None else np.asarray(sample_weight)[tests.owners][is_labelled]
        return float(r2_score(truth[is_labelled], estimates[is_labelled], sample_weight=weights))

    @property
    def network_(self) -> Stack:
        """The trained networks, as one module from (members, rows, inputs) to (members, rows) of scaled SOH."""
        network: Stack = self.regressor_.network
        return network

    @classmethod
    def load(cls, model: str | Path, *, network: NetworkFactory | None = None) -> Self:
        """Open a checkpoint as `ies_ml.load` does, but only one of a battery health model.

        Args:
            model: A checkpoint file, or a shipped model's name.
            network: For a model that was trained with a network of your own, the same class or function again.

        Returns:
            The estimator, ready to answer.

        Raises:
            InputError: The file is missing, damaged or of another kind, or `network` is needed or does not fit.
        """
        return cls.from_checkpoint(read_checkpoint(model, cls.kind), network=network)

    @classmethod
    def from_checkpoint(cls, checkpoint: Checkpoint, *, network: NetworkFactory | None = None) -> Self:
        """Rebuild a fitted estimator. `load` calls this once it has opened the file.

        Args:
            checkpoint: The file's settings and tensors.
            network: As for `load`.

        Returns:
            The estimator, ready to answer.

        Raises:
            InputError: The weights do not fit the settings, or `network` is needed or does not fit.
        """
        name = checkpoint.about.get("network")
        if name is not None and network is None:
            raise InputError(
                f"The checkpoint has the weights of a user's network, {name}, and no code. "
                f"Open it in Python, with `ies_ml.load(path, network={name})`."
            )
        if name is None and network is not None:
            raise InputError("The checkpoint has the built-in networks. Leave `network` out.")
        return cls._rebuild(checkpoint, network=network)

    def _tests_in(self, cells: Cells) -> Kind[Any]:
        check_type(cells, Cells, CELLS_SOURCE)
        self._require_fitted()
        return find_tests(self, cells, self.recipe_)

    def _estimate(self, tests: Kind[Any], raw: bool) -> pd.DataFrame:
        cells = tests.cells
        method = self._method(self.recipe_)
        numbers = np.full((len(cells), len(_ESTIMATE)), np.nan)
        headroom_pct = np.zeros(len(cells))
        if len(rows := np.flatnonzero(tests.is_covered)):
            estimate, half_width = self.blend_.predict(method.predict(self.regressor_, tests, rows))
            if self.reach_ is not None:
                half_width = self.reach_.adapt(half_width, tests, rows)
                headroom_pct[rows] = np.minimum(half_width, self.reach_.headroom_pct)
            numbers[rows] = np.maximum(estimate[:, None] + half_width[:, None] * [0, -1, 1], 0)

        trained = self.about_["training_range"]
        statuses = tests.statuses(self.domain_, trained, numbers[:, 0], headroom_pct, method.no_answer)
        is_measured = (statuses["status"] == "measured").to_numpy()
        numbers[is_measured] = tests.measured_pct[is_measured, None]
        if not raw:
            numbers[~statuses["status"].isin(ANSWERED)] = np.nan
        names = cells.discharges[["cell_id", "cycle"]].reset_index(drop=True)
        return pd.concat([names, pd.DataFrame(numbers, columns=_ESTIMATE), statuses], axis="columns")

    def _train(self, cells: Cells, trainer: Mapping[str, Any] | None) -> "Runs":
        """Fit one model on all the usable curves, and one without each fold of cells to set the intervals."""
        from ies_ml.learning.fitting import Runs  # loads Lightning, which takes seconds

        recipe = self._checked_recipe()
        runs = Runs(trainer)
        method = self._method(recipe)
        tests = kind_of(recipe.test, recipe.start)(cells, recipe)
        rows = training_rows(tests, method, recipe.min_soh_pct)
        groups = tests.cells.groups[rows]
        folds = calibration_folds(groups)
        subsets = [Subset(rows[train], method.calibration_members) for train, _ in folds]
        regressor, *calibrators = method.fit(tests, [Subset(rows, method.members), *subsets], runs)

        trials, trial_rows = tests.examples(rows)
        trial_groups = trials.cells.groups[trial_rows]
        is_held_out = [np.isin(trial_groups, groups[test]) for _, test in folds]
        trial_folds = [(np.flatnonzero(~is_test), np.flatnonzero(is_test)) for is_test in is_held_out]
        held_out = np.empty((method.calibration_members, len(trial_rows)))
        for calibrator, (_, test) in zip(calibrators, trial_folds, strict=True):
            held_out[:, test] = method.predict(calibrator, trials, trial_rows[test])
        calibration = calibrate(held_out, trials, trial_rows, trial_folds, method.views, recipe.interval_level)

        self.regressor_ = regressor
        self.blend_ = calibration.blend
        self.reach_: Reach | None = calibration.reach
        self.protocol_ = tests.protocol
        self.domain_ = trials.fit_domain(trial_rows, trial_folds)
        self.envelope_: Envelope | None = Envelope.around(trials, trial_rows)
        about = {
            "description": tests.description,
            "training_range": _training_range(tests.cells.discharges.iloc[rows]) | tests.ranges(self.domain_),
            "held_out_errors": calibration.errors,
            "view_weights": {view.name: weight for view, weight in zip(method.views, self.blend_.weights, strict=True)},
            "simulated": cells.simulated,
            "cautions": [TRAINED_ON_SIMULATED, *calibration.cautions] if cells.simulated else calibration.cautions,
        }
        if self.network is not None:
            about["network"] = network_name(self.network)
        self.about_: dict[str, Any] = plain(about)
        self._training_cycles = _cycles_by_cell(cells.discharges)
        self.about_["cautions"] += runs.cautions()
        self._fitted(recipe, cells.sources)
        return runs

    def _checked_recipe(self, **changes: Any) -> Recipe:
        recipe = super()._checked_recipe(**changes)
        check_percent({argument("window_pct"): recipe.window_pct})
        kind = kind_of(recipe.test, recipe.start)
        if recipe.method == "paper" and kind is not Discharge:
            raise InputError(f"The paper's method is for a discharge from full. Leave out {argument('method')}.")
        if recipe.rest_minutes is not None and kind.sizing != "rest_minutes":
            raise InputError(f"{argument('rest_minutes')} is for {argument('test', 'rest')}. Leave it out.")
        return recipe

    def _method(self, recipe: Recipe) -> Method[Any]:
        return self._network_method(recipe)

    def _network_method(self, recipe: Recipe) -> NetworkMethod:
        if recipe.method == "paper":
            return PaperMethod(recipe, self.network)
        return EnsembleMethod(recipe, kind_of(recipe.test, recipe.start).views, self.network)

    def _checkpoint(self) -> Checkpoint:
        tensors = {
            **flatten("network", {name: value.cpu() for name, value in self.network_.state_dict().items()}),
            **flatten("inputs", self.regressor_.inputs),
            **flatten("target", self.regressor_.target),
            **flatten("blend", self.blend_),
            **flatten("reach", self.reach_ or {}),
            **flatten("domain", self.domain_),
            **flatten("protocol", self.protocol_ or {}),
            **flatten("envelope", self.envelope_ or {}),
        }
        if "network" in self.about_:
            # Weights of the right shapes would load into other code too. These answers tell it from the true one.
            probe = np.random.default_rng(0).normal(size=(_PROBE_ROWS, len(self.regressor_.inputs.centre)))
            tensors |= flatten("probe", {"inputs": probe, "outputs": _probed(self.network_, probe)})
        about = {"settings": self.recipe_.model_dump(), **what_test(self.recipe_), **self.about_}
        return Checkpoint(self.kind, about, tensors)

    def _restore(self, checkpoint: Checkpoint, recipe: Recipe) -> None:
        checkpoint.require(_ABOUT)
        self.about_ = dict(checkpoint.about)
        for key in ("test", "start", "window_pct"):
            self.about_.pop(key, None)
        if recipe.test not in KINDS:
            raise InputError(f"The checkpoint is for an unknown kind of test, {recipe.test!r}. Upgrade ies-ml.")
        kind = kind_of(recipe.test, recipe.start)
        if self.about_["simulated"]:  # JSON keeps the text of this first caution, but not its code.
            self.about_["cautions"] = [TRAINED_ON_SIMULATED, *self.about_["cautions"][1:]]
        method = self._network_method(recipe)
        inputs = checkpoint.part("inputs", Scaler)
        if self.network is None:
            checkpoint.require_weights(method.members, [len(inputs.centre), *recipe.hidden, 1])
        network = method.network(method.members, len(inputs.centre)).eval()
        weights = {name: torch.tensor(array) for name, array in checkpoint.under("network").items()}
        if self.network is None:
            network.load_state_dict(weights)
        else:
            _load_own_network(network, weights, checkpoint)
        self.regressor_ = Regressor(network, inputs, checkpoint.part("target", Scaler), method.bounded)
        self.blend_ = checkpoint.part("blend", Blend)
        self.reach_ = checkpoint.part("reach", Reach) if checkpoint.under("reach") else None
        self.domain_ = checkpoint.part("domain", kind.domain_type)
        self.protocol_ = checkpoint.part("protocol", kind.protocol_type) if kind.protocol_type else None
        self.envelope_ = checkpoint.part("envelope", Envelope) if checkpoint.under("envelope") else None

    def _warn_of_split_cells(self, cells: Cells) -> None:
        """Warn of cells that were partly in training. Scoring the training set itself is nobody's mistake."""
        known = cells.discharges[cells.discharges["cell_id"].isin(self._training_cycles)]
        split = [cell for cell, cycles in _cycles_by_cell(known).items() if cycles - self._training_cycles[cell]]
        if split:
            warnings.warn(
                f"The model was fitted on other cycles of these cells, so its errors look too small: "
                f"{listed(split, 3)}. Give scikit-learn folds by cell, with cv=GroupKFold() and groups=cells.groups. "
                "To follow known cells on purpose, call `estimate`.",
                stacklevel=3,
            )


def find_tests(model: SOHEstimator, cells: Cells, recipe: Recipe) -> Kind[Any]:
    """Find a recipe's kind of test in some cells, as the model was trained to read it if it is fitted."""
    return kind_of(recipe.test, recipe.start)(cells, recipe, getattr(model, "protocol_", None))


def what_test(recipe: Recipe) -> dict[str, Any]:
    """Give the `test`, its `start` and any `window_pct`, for a summary."""
    has_window = kind_of(recipe.test, recipe.start).sizing == "window_pct"
    return {
        "test": recipe.test,
        "start": starts_of(recipe.test)[0] if recipe.start is None else recipe.start,
        "window_pct": recipe.window_pct if has_window else None,
    }


def cautions_for(model: SOHEstimator, cells: Cells) -> list[str]:
    """List what limits a fitted model's answers on these cells."""
    cautions = list(model.about_["cautions"])
    is_other = rating_rule(cells, model.about_["training_range"]).applies
    if is_other.any():
        cautions.append(
            f"The model was not trained on cells rated {cells.values('nominal_ah')[is_other][0]:g} Ah, "
            "so they are refused. Check the rating, or train on that type of cell."
        )
    return [*cautions, *plausibility_cautions(cells)]


def network_name(network: NetworkFactory) -> str:
    """Name a user's network for people to read. It is never imported by that name."""
    return str(getattr(getattr(network, "func", network), "__name__", type(network).__name__))


def _training_range(discharges: pd.DataFrame) -> dict[str, Any]:
    return {
        "n_cells": discharges["cell_id"].nunique(),
        "n_curves": len(discharges),
        "chemistry": sorted(discharges["chemistry"].dropna().unique()),
        "nominal_ah": [discharges["nominal_ah"].min(), discharges["nominal_ah"].max()],
        "soh_pct": [discharges["soh_pct"].min(), discharges["soh_pct"].max()],
    }


def _cycles_by_cell(discharges: pd.DataFrame) -> dict[str, frozenset[int]]:
    return {str(cell): frozenset(cycles) for cell, cycles in discharges.groupby("cell_id")["cycle"]}


def _probed(network: Stack, inputs: Floats) -> Floats:
    with seeded(0):  # for a network that is random even in evaluation mode
        return network.predict(inputs)


def _load_own_network(network: Stack, weights: dict[str, torch.Tensor], checkpoint: Checkpoint) -> None:
    misfit = f"`network` is not the {checkpoint.about['network']} that the checkpoint was trained with"
    try:
        network.load_state_dict(weights)
    except RuntimeError as error:
        raise InputError(f"{misfit}: its weights have other names or shapes. Give that one.") from error
    probe = checkpoint.under("probe")
    outputs = _probed(network, probe["inputs"])
    if not np.allclose(outputs, probe["outputs"], rtol=_PROBE_TOLERANCE, atol=_PROBE_TOLERANCE):
        raise InputError(f"{misfit}: with the same weights it gives other answers. Give that one.")


def _training_page(summary: dict[str, Any]) -> "Page":
    from ies_ml.battery.reports.estimates import training_page

    return training_page(summary)
