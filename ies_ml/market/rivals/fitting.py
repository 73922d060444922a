"""Training one stage under Lightning. Import it only to train."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from ies_ml.arrays import Floats, Ints
from ies_ml.learning.fitting import EnsembleModule, Optimiser, data_buffer
from ies_ml.learning.scaling import Scaler
from ies_ml.market.curves import Curves, interpolate
from ies_ml.market.rivals.features import Sample, Scale
from ies_ml.market.rivals.stage import CurveNetwork, Stage
from ies_ml.market.rivals.trained import Recipe

_DAYS_PER_STEP = 64
_SLOTS_PER_DAY = 3
_OPTIMISER = Optimiser(learning_rate=1e-2, weight_decay=0.1, anneal=True)
_LEAST_DIVISOR = 0.1  # of the rivals' total, so that a level with next to no supply does not rule the loss
_SAMPLED_PART = 0.1
_PRICE_WEIGHT = 0.05
_MOST_STRENGTHENING = 12


@dataclass(frozen=True)
class Regularisation:
    """Years hold few independent weeks. Heavy noise and a group lasso keep a network from learning them by heart."""

    input_noise: float
    sequence_noise: float
    lasso: float

    def for_days(self, n_days: int) -> "Regularisation":
        """Strengthen it for under a year of days, on which a network would take a season's chance for a rule."""
        factor = float(np.clip(365 / n_days, 1, _MOST_STRENGTHENING))
        return Regularisation(self.input_noise * factor**0.5, self.sequence_noise * factor**0.5, self.lasso * factor)


ESTIMATING = Regularisation(input_noise=0.8, sequence_noise=0.15, lasso=5e-5)
FORECASTING = Regularisation(input_noise=0.4, sequence_noise=1.0, lasso=1e-4)


@dataclass(frozen=True)
class Example:
    """A sample with its answer.

    Attributes:
        fold: The member that must not see it.
        is_sampled: Whether it is a made-up market, to be learned first.
    """

    sample: Sample
    target: Curves
    fold: int
    is_sampled: bool = False

    def thinned(self, count: int, rng: np.random.Generator) -> "Example":
        """The example with `count` of its slots, to bound the memory that training takes."""
        slots = np.resize(rng.permutation(len(self.sample.inputs)), count)
        sample = replace(self.sample, inputs=self.sample.inputs[slots], anchors=self.sample.anchors[slots])
        return replace(self, sample=sample, target=self.target[slots])


def untrained_stage(examples: Sequence[Example], scale: Scale, recipe: Recipe, rng: np.random.Generator) -> Stage:
    """Make a stage's networks, with scalers from the real examples if there are any."""
    first = examples[0].sample
    n_sequence = first.sequence.shape[1]
    n_inputs = first.inputs.shape[1]
    n_anchors = first.anchors.total_mw.shape[1]
    seeds = rng.integers(2**31, size=recipe.members)
    networks = nn.ModuleList(CurveNetwork(n_sequence, n_inputs, n_anchors, recipe.hidden, int(seed)) for seed in seeds)
    real = [example for example in examples if not example.is_sampled] or examples
    return Stage(
        networks=networks,
        sequence_scaler=_scaler([example.sample.sequence for example in real]),
        input_scaler=_scaler([example.sample.inputs for example in real]),
        scale=scale,
    )


def draw_batches(examples: Sequence[Example], recipe: Recipe, rng: np.random.Generator) -> list[Ints]:
    """Draw the (members, examples) of each step. No member sees its own fold."""
    draws = [_draws(examples, member, recipe.steps, rng) for member in range(recipe.members)]
    return list(np.stack(draws, axis=1))


def _draws(examples: Sequence[Example], member: int, steps: int, rng: np.random.Generator) -> Ints:
    """A member's batches: of sampled markets for the first part of training, and then of real ones."""
    allowed = [i for i, example in enumerate(examples) if example.fold != member] or list(range(len(examples)))
    sampled = [i for i in allowed if examples[i].is_sampled]
    real = [i for i in allowed if not examples[i].is_sampled]
    n_first = round(_SAMPLED_PART * steps)
    first = rng.choice(sampled or real, (n_first, _DAYS_PER_STEP))
    rest = rng.choice(real or sampled, (steps - n_first, _DAYS_PER_STEP))
    return np.concatenate([first, rest])


class StageModule(EnsembleModule):
    """A stage's networks, which learn to least percentage error in quantity at the price `levels`."""

    def __init__(
        self,
        name: str,
        stage: Stage,
        examples: Sequence[Example],
        batches: Sequence[Ints],
        levels: Floats,
        regularisation: Regularisation,
        seed: int,
    ) -> None:
        super().__init__(name, batches, _OPTIMISER)
        self.networks = stage.networks
        self.regularisation = regularisation
        by_argument = zip(*(stage.tensors(example.sample) for example in examples), strict=True)
        self.sequence, self.inputs, self.anchor_level, self.anchor_total, self.bounds = (
            data_buffer(torch.stack(parts)) for parts in by_argument
        )
        targets = Curves.stack([example.target for example in examples])
        scale = stage.scale
        self.levels = data_buffer(scale.level(levels))
        self.quantities = data_buffer(targets.quantity_at(levels) / scale.quantity_mw)
        self.target_levels = data_buffer(scale.level(targets.price))
        self.generator = torch.Generator().manual_seed(seed)

    def loss(self, rows: Tensor) -> Tensor:
        losses = [self._member_loss(network, days) for network, days in zip(self.networks, rows, strict=True)]
        return torch.stack(losses).sum()

    def clipped_apart(self) -> Iterable[nn.Module]:
        return self.networks

    def _member_loss(self, network: nn.Module, days: Tensor) -> Tensor:
        assert isinstance(network, CurveNetwork)
        drawn = torch.randint(self.inputs.shape[1], (len(days), _SLOTS_PER_DAY), generator=self.generator)
        slots = days[:, None], drawn.to(days)
        level, quantity = network(
            self._noisy(self.sequence[days], self.regularisation.sequence_noise),
            self._noisy(self.inputs[slots], self.regularisation.input_noise),
            self.anchor_level[slots],
            self.anchor_total[slots],
            self.bounds[days],
        )
        truth = self.quantities[slots]
        error = (interpolate(self.levels, level, quantity) - truth).abs() / truth.clamp(min=_LEAST_DIVISOR)
        lasso = network.skip.weight.norm(dim=0).sum() + network.mix.weight.norm(dim=0).sum()
        loss: Tensor = (
            error.mean()
            + _PRICE_WEIGHT * (level - self.target_levels[slots]).abs().mean()
            + self.regularisation.lasso * lasso
        )
        return loss

    def _noisy(self, values: Tensor, spread: float) -> Tensor:
        """One draw serves a whole day, so that averaging over the day cannot undo it."""
        return values + spread * torch.randn(len(values), 1, values.shape[-1], generator=self.generator).to(values)


def _scaler(arrays: Sequence[Floats]) -> Scaler:
    table = pd.DataFrame(np.concatenate(arrays))
    return Scaler(table.mean().fillna(0).to_numpy(), table.std(ddof=0).fillna(0).to_numpy())
