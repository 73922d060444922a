"""What every learner shares: settings from a recipe, a checkpoint, and an account of its training."""

import hashlib
from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Generic, Self, TypeVar

import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import NotFittedError

from ies_ml.errors import InputError
from ies_ml.inputs.settings import Strict, check_settings, read_settings
from ies_ml.learning.checkpoint import Checkpoint, Loadable, restoring
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain

if TYPE_CHECKING:
    from ies_ml.learning.fitting import Runs
    from ies_ml.reporting.page import Page, Section

Settings = TypeVar("Settings", bound=Strict)

_MOST_CURVE_POINTS = 300


class UnfittedError(InputError, NotFittedError):  # type: ignore[misc]
    """A learner was asked for an answer before it was fitted or loaded."""


class Learner(BaseEstimator, Loadable, Generic[Settings]):  # type: ignore[misc]
    """A scikit-learn estimator whose arguments are the keys of a recipe, and which a checkpoint can hold.

    A subclass names its `kind` and `_recipe_model`, and supplies `_checkpoint` and `_restore`. Its `fit` starts with
    `_checked_recipe` and ends with `_fitted`, and with `_record_training` if it trains networks.

    Attributes:
        recipe_: The settings that it was fitted with.
    """

    _recipe_model: type[Settings]
    _recipe_file: Path | None = None
    _data_files: tuple[Path, ...] = ()
    _checkpoint_file: Path | None = None
    _checkpoint_sha256 = ""  # of that file as it was saved or opened

    @classmethod
    def from_recipe(cls, path: str | Path) -> Self:
        """Make an unfitted learner with the settings of a recipe.

        Args:
            path: A TOML file whose keys are the constructor's arguments. Those that it leaves out keep their defaults.

        Returns:
            The learner.

        Raises:
            InputError: The file cannot be read, or has an unknown key or a bad value.
        """
        learner = cls(**read_settings(Path(path), cls._recipe_model).model_dump())
        learner._recipe_file = Path(path).absolute()
        return learner

    def save(self, path: str | Path) -> None:
        """Write a checkpoint that `ies_ml.load` opens: one safetensors file, which holds no code.

        Args:
            path: The file. One of that name is replaced, and missing folders are made.

        Raises:
            InputError: The learner is not fitted, the file cannot be written, or it is the learner's data or recipe.
        """
        self._require_fitted()
        self._checkpoint().save(Path(path), inputs=self._training_files())
        self._note_checkpoint(Path(path).absolute())
        if hasattr(self, "training_"):
            self.training_: Training = self.training_.saved_at(Path(path))

    @classmethod
    def from_checkpoint(cls, checkpoint: Checkpoint) -> Self:
        """Rebuild a fitted learner. `load` calls this once it has opened the file.

        Args:
            checkpoint: The file's settings and tensors.

        Returns:
            The learner, ready to answer.

        Raises:
            InputError: The settings are not valid, or the weights do not fit them.
        """
        return cls._rebuild(checkpoint)

    @classmethod
    def _rebuild(cls, checkpoint: Checkpoint, **unsaved: Any) -> Self:
        """Do the work of `from_checkpoint`, with the constructor's arguments that no checkpoint can hold."""
        about = dict(checkpoint.about)
        recipe = check_settings(about.pop("settings", {}), cls._recipe_model, "The checkpoint's settings")
        learner = cls(**recipe.model_dump(), **unsaved)
        with restoring():
            learner._restore(replace(checkpoint, about=about), recipe)
        learner.recipe_ = recipe
        learner._note_checkpoint(checkpoint.path)
        return learner

    @abstractmethod
    def _checkpoint(self) -> Checkpoint:
        """Gather the fitted learner, with its recipe under `settings`."""

    @abstractmethod
    def _restore(self, checkpoint: Checkpoint, recipe: Settings) -> None:
        """Set the fitted attributes from a checkpoint, whose `settings` have been taken out."""

    def _checked_recipe(self, **changes: Any) -> Settings:
        """Return the current settings, with any changes, or raise an `InputError` that names the bad one."""
        arguments = self.get_params(deep=False) | changes
        settings = {name: value for name, value in arguments.items() if name in self._recipe_model.model_fields}
        return check_settings(settings, self._recipe_model, "Settings")

    def _fitted(self, recipe: Settings, data_files: Iterable[Path] = ()) -> None:
        """Mark the learner as fitted, with these settings and on these files."""
        self.recipe_: Settings = recipe
        self._data_files = tuple(path.absolute() for path in data_files)
        self._note_checkpoint(None)

    def _note_checkpoint(self, path: Path | None) -> None:
        self._checkpoint_file = path
        self._checkpoint_sha256 = hashlib.sha256(path.read_bytes()).hexdigest() if path and path.is_file() else ""

    def _record_training(self, runs: "Runs", summary: dict[str, Any], page: "Callable[[dict[str, Any]], Page]") -> None:
        """Set `training_`. `page` lays out a summary, and is a module's function so that the learner pickles."""
        summary = {"model": None, **summary}
        self.training_ = Training(plain(summary), runs.loss_curve(), self._training_files(), page)

    def _require_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise UnfittedError(f"This {type(self).__name__} is not fitted yet. Call `fit`, or load a checkpoint.")

    def _training_files(self) -> tuple[Path, ...]:
        return self._data_files if self._recipe_file is None else (*self._data_files, self._recipe_file)

    def _files(self) -> tuple[Path, ...]:
        """List the data, recipe and checkpoint that the learner came from, which no result of it may replace."""
        files = self._training_files()
        return files if self._checkpoint_file is None else (*files, self._checkpoint_file)

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "recipe_")

    def __sklearn_clone__(self) -> Self:
        twin: Self = super().__sklearn_clone__()
        twin._recipe_file = self._recipe_file
        return twin


@dataclass(frozen=True, eq=False)
class Training(Result):
    """How a learner's networks were trained: its `training_`.

    Attributes:
        summary: What the checkpoint says of itself, with the `notes` on the data. `model` is its path, once saved.
        loss: A row for each batch: the `run` that it belongs to, its `step` from 1, and the members' mean `loss`.
    """

    summary: dict[str, Any]
    loss: pd.DataFrame = field(repr=False)
    _files: tuple[Path, ...] = field(repr=False)
    _lay_out: "Callable[[dict[str, Any]], Page]" = field(repr=False)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The table `loss`."""
        return {"loss": self.loss}

    def saved_at(self, path: Path) -> "Training":
        """Return the same account, naming the checkpoint."""
        return replace(self, summary=self.summary | {"model": str(path)}, _files=(*self._files, path.absolute()))

    def _input_files(self) -> Iterable[Path]:
        return self._files

    def _page(self) -> "Page":
        page = self._lay_out(self.summary)
        return replace(page, sections=[self._loss_section(), *page.sections])

    def _loss_section(self) -> "Section":
        from ies_ml.reporting.charts import chart
        from ies_ml.reporting.page import Section

        figure = chart("Training step", "Loss, on scaled targets")
        for name, curve in self.loss.groupby("run", sort=False):
            steps_per_point = 1 + len(curve) // _MOST_CURVE_POINTS
            points = curve.groupby((curve["step"] - 1) // steps_per_point)[["step", "loss"]].mean()
            figure.add_scatter(x=points["step"], y=points["loss"], mode="lines", name=str(name))
        text = "The mean over the networks, on their training batches. Only held-out errors show how good they are."
        return Section("Loss curve", text, [figure.update_yaxes(rangemode="tozero")])
