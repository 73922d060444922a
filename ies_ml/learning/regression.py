"""Training stacks of networks that each learn one number from a row. Importing it loads Lightning."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from ies_ml.arrays import Floats, Ints
from ies_ml.learning.ensemble import Stack, StackedMLP
from ies_ml.learning.fitting import EnsembleModule, Optimiser, Runs, data_buffer, gather


def shuffled_epochs(members: int, rows: int, batch_size: int, epochs: int, rng: np.random.Generator) -> list[Ints]:
    """Draw batches in which every member meets every row once an epoch, in an order of its own."""
    order = np.tile(np.arange(rows), (members, 1))
    cuts = range(batch_size, rows, batch_size)
    batches = []
    for _ in range(epochs):
        batches += np.split(rng.permuted(order, axis=1), cuts, axis=1)
    return batches


@dataclass(frozen=True)
class TrainingSet:
    """Networks with the rows that they are to learn, and for each step the (members, rows) that they see."""

    network: Stack
    inputs: Floats
    targets: Floats
    batches: Sequence[Ints]

    @classmethod
    def join(cls, parts: Sequence["TrainingSet"]) -> "TrainingSet":
        """Join sets whose batches have the same sizes. Each member still sees only the rows of its own set."""
        starts = np.cumsum([0, *(len(part.inputs) for part in parts[:-1])])
        batches = []
        for step in range(len(parts[0].batches)):
            batches.append(np.vstack([part.batches[step] + start for part, start in zip(parts, starts, strict=True)]))
        return cls(
            network=parts[0].network.joined_with([part.network for part in parts[1:]]),
            inputs=np.vstack([part.inputs for part in parts]),
            targets=np.hstack([part.targets for part in parts]),
            batches=batches,
        )


@dataclass(frozen=True)
class Objective:
    """A regression's loss: Huber's with `huber_delta`, or else the mean squared error, on inputs with added noise."""

    huber_delta: float | None = None
    input_noise: float = 0.0


def train_regressions(
    sets: Sequence[TrainingSet], objective: Objective, optimiser: Optimiser, seed: int, runs: Runs
) -> None:
    """Train the networks in place. Sets whose batches are alike share one stack, and so one run's overhead."""
    by_batch_sizes = defaultdict(list)
    for training_set in sets:
        sizes = tuple(batch.shape[1] for batch in training_set.batches)
        by_batch_sizes[sizes].append(training_set)
    for number, alike in enumerate(by_batch_sizes.values(), start=1):
        joined = TrainingSet.join(alike)
        name = "ensemble" if len(by_batch_sizes) == 1 else f"ensemble_{number}"
        regression = Regression(name, joined, objective, optimiser, seed)
        runs.run(regression)
        # The module and its Trainer refer to each other, so its data would stay until the next garbage collection.
        del regression.inputs, regression.targets, regression.batches
        joined.network.share_out([training_set.network for training_set in alike])


class Regression(EnsembleModule):
    """A stack of networks that each learn one number from a row of inputs."""

    def __init__(self, name: str, data: TrainingSet, objective: Objective, optimiser: Optimiser, seed: int) -> None:
        super().__init__(name, data.batches, optimiser, seed=None if isinstance(data.network, StackedMLP) else seed)
        self.network = data.network
        self.objective = objective
        self.inputs = data_buffer(data.inputs)
        self.targets = data_buffer(data.targets)
        self.generator = torch.Generator().manual_seed(seed)

    def loss(self, rows: Tensor) -> Tensor:
        inputs = gather(self.inputs, rows)
        if self.objective.input_noise:
            # One draw serves all members: each adds it to different rows.
            inputs += self.objective.input_noise * torch.randn(inputs.shape[1:], generator=self.generator).to(inputs)
        outputs = self.network(inputs)
        targets = gather(self.targets, rows)
        if self.objective.huber_delta is None:
            mean_loss = nn.functional.mse_loss(outputs, targets)
        else:
            mean_loss = nn.functional.huber_loss(outputs, targets, delta=self.objective.huber_delta)
        return mean_loss * self.network.members

    def clipped_apart(self) -> Iterable[nn.Module]:
        return self.network.parts()
