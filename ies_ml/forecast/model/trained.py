"""Everything that training leaves, with its checkpoint."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import torch
from torch import nn

from ies_ml.arrays import Floats
from ies_ml.errors import InputError, listed, suggest
from ies_ml.forecast.history import History
from ies_ml.forecast.issuing import FEWEST_STEPS
from ies_ml.forecast.model.adaptation import Adaptation
from ies_ml.forecast.model.bounds import Bounds, clip
from ies_ml.forecast.model.calibration import Calibration
from ies_ml.forecast.model.features import Features, Units
from ies_ml.forecast.model.freshness import KnownRange
from ies_ml.forecast.model.network import Ensemble, QuantileNetwork
from ies_ml.forecast.model.recipe import Recipe
from ies_ml.forecast.quantiles import MEDIAN, Predicted, read_off
from ies_ml.forecast.scenarios import Copula, Dependence, Scenarios
from ies_ml.forecast.timing import Rows
from ies_ml.inputs.names import plain_name
from ies_ml.inputs.notes import Code
from ies_ml.learning.checkpoint import Checkpoint, Number, flatten
from ies_ml.messages import Note

TRAINED_ON_SIMULATED = Note("The model was trained on a simulated series.", code="simulated")
_ABOUT = {
    "ids": [str, ...],
    "step": str,
    "timezone": str | None,
    "training_range": {"start": str, "end": str},
    "bounds": {"lower": Number | str | None, "upper": Number | str | None},
    "views": {"*": Number},
    "held_out_errors": dict,
    "cautions": [str, ...],
}
_FORMAT = 2
_MOST_SCENARIO_STEPS = 5000
_MOST_SCENARIO_VALUES = 50_000_000


@dataclass(frozen=True)
class Trained:
    """`about` has the series' `ids`, `step` and `timezone`, the training range and the held-out errors."""

    recipe: Recipe
    ensemble: Ensemble
    calibration: Calibration
    bounds: Bounds
    copula: Copula
    known_range: KnownRange | None
    about: dict[str, Any]

    @property
    def until(self) -> pd.Timestamp:
        """The end of the last step of training."""
        return pd.Timestamp(str(self.about["training_range"]["end"]))

    def until_in(self, history: History) -> pd.Timestamp:
        """Return the end of training, on the clock of a history."""
        return history.instant(self.until.tz_localize(None) if history.times.tz is None else self.until)

    def aligned(self, history: History) -> History:
        """Return a history with the model's series in the model's order, blank where it lacks one, and on its clock.

        Any that the model has not met come last.
        """
        ids = list(self.about["ids"])
        step = self.about["step"]
        zone = self.about["timezone"]
        if str(history.step) != step:
            raise InputError(f"{history.label} has a step of {history.step}, but the model's is {step}. Train on it.")
        trained_as = {plain_name(name): name for name in ids}  # The first release kept `7.0` as it was written.
        history = replace(
            history, ids=tuple(name if name in ids else trained_as.get(name, name) for name in history.ids)
        )
        history = history.with_categories({name: tuple(one) for name, one in self.about.get("categories", {}).items()})
        if zone and history.times.tz is not None:
            history = replace(history, times=history.times.tz_convert(zone))
        ids += [name for name in history.ids if name not in ids]
        if list(history.ids) == ids:
            return history
        places = pd.Index(history.ids).get_indexer(pd.Index(ids))

        def in_order(values: Floats) -> Floats:
            return np.concatenate([values, np.full_like(values[:1], np.nan)])[places]

        return replace(history.with_arrays(in_order), ids=tuple(ids))

    def without_short_newcomers(self, history: History, origin: int) -> History:
        """Leave out the new series that have too little before a step, so that they do not stop the others."""
        counts = np.isfinite(history.target[:, :origin]).sum(axis=1)
        is_kept = (counts >= FEWEST_STEPS) | np.isin(history.ids, self.about["ids"])
        if is_kept.all() or not is_kept.any():
            return history
        ids = np.array(history.ids, object)
        text = (
            f"New series that get no forecast, as they have under {FEWEST_STEPS} measurements: {listed(ids[~is_kept])}."
        )
        notes = (*history.notes, Note(text, Code.PART_LEFT_OUT))
        return replace(history.with_arrays(lambda values: values[is_kept]), ids=tuple(ids[is_kept]), notes=notes)

    def with_newcomers(self, history: History, origin: int) -> "Trained":
        """Add the size and the bounds of the series that training never met, from their measurements before a step."""
        n_trained = len(self.about["ids"])
        if len(history.ids) == n_trained:
            return self
        new = replace(history.head(origin).with_arrays(lambda values: values[n_trained:]), ids=history.ids[n_trained:])
        for name, values in zip(new.ids, new.target, strict=True):
            if (count := np.isfinite(values).sum()) < FEWEST_STEPS:
                raise InputError(
                    f"{history.label} has the series {name!r}, which the model has not met, with {count} measurements "
                    f"before the forecast. A new one needs {FEWEST_STEPS}. {suggest(name, self.about['ids'])}"
                )
        ours, theirs = self.ensemble.units, Units.of(new)
        centre, spread = np.vstack([ours.centre, theirs.centre]), np.vstack([ours.spread, theirs.spread])
        units = replace(ours, centre=centre, spread=spread, n_trained=np.array([n_trained]))
        limits = np.vstack([self.bounds.limits, Bounds.of(new, self.recipe.lower, self.recipe.upper).limits])
        return replace(self, ensemble=replace(self.ensemble, units=units), bounds=replace(self.bounds, limits=limits))

    def features(self, history: History) -> Features:
        return Features(history, self.ensemble.units, self.recipe.holidays)

    def unadapted(self, features: Features, rows: Rows) -> tuple[Floats, Floats]:
        """Return the networks' calibrated quantiles at the fixed levels, and the bounds to clip them to."""
        grids = self.ensemble.grids(features, rows)
        return self.calibration.apply(grids, rows.series), self.bounds.at(features.history, rows)

    def on(self, history: History, rows: Rows, to_the_end: bool = False) -> "Issuer":
        """Get ready to forecast some rows of an aligned history, and any before them or, if asked, after them."""
        trained = self.with_newcomers(history, rows.origin.min())
        features = trained.features(history)
        adaptation = Adaptation({})
        if self.recipe.adapt:
            stop = len(history.times) if to_the_end else rows.origin.max()
            until = self.until_in(history)
            adaptation = Adaptation.replay(
                features, self.recipe.timing, trained.unadapted, until, np.unique(rows.series), stop
            )
        return Issuer(trained, features, adaptation)

    def checkpoint(self, kind: str) -> Checkpoint:
        tensors = flatten("units", self.ensemble.units) | flatten("networks", self.ensemble.networks.state_dict())
        tensors |= flatten("calibration", self.calibration) | flatten("bounds", self.bounds)
        for place, dependence in enumerate(self.copula.in_time):
            tensors[f"dependence.scores{place or ''}"] = dependence.scores
        if self.copula.between is not None:
            tensors["copula.between"] = self.copula.between
        if self.known_range is not None:
            tensors |= flatten("known_range", self.known_range)
        return Checkpoint(kind, {"settings": self.recipe.model_dump(), **self.about}, tensors, _FORMAT)

    @classmethod
    def restored(cls, checkpoint: Checkpoint, recipe: Recipe) -> "Trained":
        checkpoint.require(_ABOUT)
        about = dict(checkpoint.about)
        # Format 1 stores this caution as that text alone, so it gets its code back here.
        about["cautions"] = [
            TRAINED_ON_SIMULATED if text == TRAINED_ON_SIMULATED else text for text in about["cautions"]
        ]
        networks = nn.ModuleDict()
        for view in about["views"]:
            state = {name: torch.tensor(array) for name, array in checkpoint.under(f"networks.{view}").items()}
            checkpoint.require_weights(recipe.members, [len(state["centre"]), *recipe.hidden, 1])
            networks[view] = QuantileNetwork(len(state["centre"]), len(about["ids"]), recipe.members, recipe.hidden)
            networks[view].load_state_dict(state)
        scores = checkpoint.under("dependence")
        in_time = tuple(Dependence(scores[f"scores{place or ''}"]) for place in range(max(len(scores), 1)))
        return cls(
            recipe=recipe,
            ensemble=Ensemble(checkpoint.part("units", Units), networks.eval()),
            calibration=checkpoint.part("calibration", Calibration),
            bounds=checkpoint.part("bounds", Bounds),
            copula=Copula(in_time, checkpoint.tensors.get("copula.between")),
            known_range=checkpoint.part("known_range", KnownRange) if checkpoint.under("known_range") else None,
            about=about,
        )


@dataclass(frozen=True)
class Issuer:
    """A model on one history, with what it has learned from that history since its training."""

    trained: Trained
    features: Features
    adaptation: Adaptation

    def grid(self, rows: Rows) -> tuple[Floats, Floats]:
        """Return quantiles at the fixed levels, and the bounds to clip what is read off them."""
        grid, limits = self.trained.unadapted(self.features, rows)
        return self.adaptation.apply(self.features, rows, grid, limits), limits

    def predict(self, rows: Rows, levels: Floats) -> Predicted:
        return Predicted.joined([predicted(*self.grid(chunk), levels) for chunk in rows.chunks()])

    def scenarios(self, rows: Rows, count: int, seed: int) -> Iterator[tuple[int, Scenarios]]:
        """Give each series with its paths, for the rows of one issue."""
        series = np.unique(rows.series).tolist()
        steps = len(rows.time) // len(series)
        if steps > _MOST_SCENARIO_STEPS or not 0 < count * steps <= _MOST_SCENARIO_VALUES or seed < 0:
            raise InputError(f"Cannot draw {count:,} scenarios of {steps:,} steps with seed {seed}. Check all three.")
        for one, levels in zip(series, self.trained.copula.draw(series, count, steps, seed), strict=True):
            own = rows.where(rows.series == one)
            grid, limits = self.grid(own)
            values = clip(read_off(grid, levels.T), limits).T
            yield one, Scenarios.equally_likely(self.features.history.times[own.time], values)


def predicted(grid: Floats, limits: Floats, levels: Floats) -> Predicted:
    return Predicted(clip(grid[:, MEDIAN, None], limits)[:, 0], clip(read_off(grid, levels), limits))
