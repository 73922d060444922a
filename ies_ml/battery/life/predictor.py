"""Networks with their scaling and their spread: from features to quantiles of the remaining life."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import torch

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.life.features import PRESENT, START, span_of
from ies_ml.battery.life.network import FadeNetwork, bands_crossed
from ies_ml.battery.life.scaling import SpanScaler
from ies_ml.battery.life.spread import Spread
from ies_ml.learning.checkpoint import Checkpoint, Tensors, flatten
from ies_ml.learning.novelty import Ellipsoid


class View(NamedTuple):
    """The share of the inputs that a member sees, and the noise that is added to them in training."""

    share: float
    noise: float


# A member that sees everything learns many cells best, and one that sees little learns a few best.
VIEWS = (View(1.0, 0.4), View(0.5, 0.25), View(0.25, 0.15))

_CUSHION_OF_SPAN = 0.25
_LEAST_CUSHION = 0.02  # of the typical age
_LEAST_DISAGREEMENT = 0.01
_ROWS_AT_ONCE = 256
_UNUSUAL = 1.5  # times the greatest distance of a held-out training history
N_KINDS = 8


def cushion(features: Floats) -> Floats:
    """Return what is added to a remaining life before its logarithm is taken, so that a life near none has one."""
    return _CUSHION_OF_SPAN * span_of(features) + _LEAST_CUSHION


def kinds_of(features: Floats, n_conditions: int) -> Ints:
    """Number histories by whether they are one test, lack their age, and lack a condition. Each errs in its way."""
    lacks_condition = np.isnan(features[:, features.shape[1] - n_conditions :]).any(axis=1)
    return np.asarray(4 * (span_of(features) < 1e-9) + 2 * np.isnan(features[:, START]) + lacks_condition)


def log_lives(durations: Floats, edges_pct: Floats, features: Floats, levels_pct: Floats) -> Floats:
    """Add up (members, rows, 1 + bands) to the logarithms of the cushioned lives, as (members, rows, levels)."""
    crossed = bands_crossed(edges_pct, features[:, PRESENT], levels_pct)
    remaining = durations[..., :1] + np.einsum("mrb,rlb->mrl", durations[..., 1:], crossed, optimize=True)
    return np.asarray(np.log(remaining + cushion(features)[:, None]))


def signs_of_difficulty(members: Floats, features: Floats, distances: Floats) -> Floats:
    """Return (rows, levels, signs) that a life's error grows or shrinks with, from `log_lives`.

    They are how far ahead it lies, in two ways; how much the members of one fold disagree; and how unusual the cell is.
    """
    cushioned = np.exp(members.mean(axis=0))
    ahead = np.maximum(1 - cushion(features)[:, None] / cushioned, 1e-3)
    by_fold = members.reshape(-1, len(VIEWS), *members.shape[1:])
    disagreement = by_fold.std(axis=1).mean(axis=0)
    unusual = np.broadcast_to(np.log(distances + 0.1)[:, None], ahead.shape)
    return np.stack([ahead, np.log(ahead), np.log(disagreement + _LEAST_DISAGREEMENT), unusual], axis=-1)


@dataclass(frozen=True)
class Predictor:
    """All that was learned from one kind of history.

    Attributes:
        spreads: One for each kind of history.
        farthest: The greatest distance of a training history from those of the other folds.
        edges_pct: Of the bands of SOH, falling. The last is the lowest level that it can answer for.
    """

    network: FadeNetwork
    scaler: SpanScaler
    ellipsoid: Ellipsoid
    spreads: Sequence[Spread]
    farthest: Floats
    edges_pct: Floats
    n_conditions: int

    def is_unusual(self, features: Floats) -> Mask:
        return np.asarray(self.ellipsoid.distance(self.scaler.scale(features)) > _UNUSUAL * self.farthest)

    def remaining(self, features: Floats, levels_pct: Floats, probabilities: Floats) -> Floats:
        """Return quantiles of the life left to (rows, levels), in typical ages, as (probabilities, rows, levels)."""
        parts = []
        for first in range(0, len(features), _ROWS_AT_ONCE):
            rows = features[first : first + _ROWS_AT_ONCE]
            inputs = self.scaler.scale(rows)
            levels = levels_pct[first : first + _ROWS_AT_ONCE]
            members = log_lives(self.network.durations(inputs), self.edges_pct, rows, levels)
            signs = signs_of_difficulty(members, rows, self.ellipsoid.distance(inputs))
            kinds = kinds_of(rows, self.n_conditions)
            errors = np.empty((len(probabilities), *levels.shape))
            for kind in np.unique(kinds):
                errors[:, kinds == kind] = self.spreads[kind].quantiles(signs[kinds == kind], probabilities)
            parts.append(np.exp(members.mean(axis=0) + errors) - cushion(rows)[:, None])
        return np.asarray(np.maximum(np.concatenate(parts, axis=1), 0))

    def tensors(self, name: str) -> Tensors:
        spreads = (flatten(f"{name}.spread{kind}", spread) for kind, spread in enumerate(self.spreads))
        return {
            **flatten(f"{name}.network", self.network.state_dict()),
            **flatten(f"{name}.scaler", self.scaler),
            **flatten(f"{name}.ellipsoid", self.ellipsoid),
            **{key: array for tensors in spreads for key, array in tensors.items()},
            f"{name}.farthest": self.farthest,
            f"{name}.edges_pct": self.edges_pct,
        }

    @classmethod
    def restore(cls, checkpoint: Checkpoint, name: str, hidden: Sequence[int], n_conditions: int) -> Self:
        weights = checkpoint.under(f"{name}.network")
        members, n_inputs, _ = weights["layers.visible"].shape
        checkpoint.require_weights(members, [n_inputs, *hidden])
        network = FadeNetwork(members, n_inputs, hidden)
        network.load_state_dict({key: torch.tensor(array) for key, array in weights.items()})
        return cls(
            network=network.eval(),
            scaler=checkpoint.part(f"{name}.scaler", SpanScaler),
            ellipsoid=checkpoint.part(f"{name}.ellipsoid", Ellipsoid),
            spreads=[checkpoint.part(f"{name}.spread{kind}", Spread) for kind in range(N_KINDS)],
            farthest=checkpoint.tensors[f"{name}.farthest"],
            n_conditions=n_conditions,
            edges_pct=checkpoint.tensors[f"{name}.edges_pct"],
        )
