"""Fitting a stack of networks under Lightning. Import it only to train: Lightning takes seconds to load."""

import logging
import threading
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import cast

import lightning
import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor, nn
from torch.optim.lr_scheduler import LRScheduler, OneCycleLR

from ies_ml.arrays import Floats, Ints
from ies_ml.errors import InputError
from ies_ml.learning.ensemble import StackedMLP
from ies_ml.parallel.resources import current

# Log levels and warning filters belong to the whole process, so threads take turns at changing them.
_ONE_FIT_AT_A_TIME = threading.Lock()
_STEPS_AT_ONCE = 50


@dataclass(frozen=True)
class Optimiser:
    """Adam's settings. `anneal` warms the rate up and then lowers it along a cosine."""

    learning_rate: float = 1e-3
    weight_decay: float = 0.0
    anneal: bool = False
    huber_delta: float | None = None  # None is the mean squared error
    input_noise: float = 0.0


@dataclass(frozen=True)
class Lesson:
    """Networks and what they are to learn. A batch is (members, rows): the rows that each member sees in a step."""

    network: StackedMLP
    inputs: Floats
    targets: Floats
    batches: Sequence[Ints]


def train(lessons: Sequence[Lesson], optimiser: Optimiser, seed: int) -> None:
    """Train the networks in place. Lessons whose batches are alike share one stack, and so one fit's overhead."""
    alike = defaultdict(list)
    for lesson in lessons:
        alike[tuple(batch.shape[1] for batch in lesson.batches)].append(lesson)
    for group in alike.values():
        stack = StackedMLP.join([lesson.network for lesson in group])
        starts = np.cumsum([0, *(len(lesson.inputs) for lesson in group[:-1])])
        batches = [
            np.vstack([rows + start for rows, start in zip(step, starts, strict=True)])
            for step in zip(*(lesson.batches for lesson in group), strict=True)
        ]
        inputs, targets = (
            np.vstack([lesson.inputs for lesson in group]),
            np.hstack([lesson.targets for lesson in group]),
        )
        run(_Regression(stack, inputs, targets, optimiser, seed), batches, optimiser)
        stack.share_out([lesson.network for lesson in group])


def run(task: nn.Module, batches: Sequence[Ints], optimiser: Optimiser) -> None:
    """Take a training step for each batch of row numbers, on the current device, with no banners, logs or files.

    The task maps a batch to its loss. Its data must be buffers, so that they move with it. It ends on the CPU.
    """
    device = _usable(current().device)
    devices = [device.index or 0] if device.type == "cuda" else 1
    stretches = (
        [torch.from_numpy(batch) for batch in batches[first : first + _STEPS_AT_ONCE]]
        for first in range(0, len(batches), _STEPS_AT_ONCE)
    )
    with _ONE_FIT_AT_A_TIME, _quiet():
        trainer = lightning.Trainer(accelerator=device.type, devices=devices, max_epochs=1, barebones=True)
        try:
            trainer.fit(_Fit(task, optimiser, len(batches)), train_dataloaders=stretches)
        except SystemExit:
            raise KeyboardInterrupt from None  # Lightning answers Ctrl-C by ending the caller's process
        finally:
            task.cpu()


class _Fit(lightning.LightningModule):
    """Each of Lightning's steps is a stretch of ours: its hooks would add a fifth to a step of networks this small."""

    def __init__(self, task: nn.Module, settings: Optimiser, steps: int) -> None:
        super().__init__()
        self.task, self.settings, self.steps = task, settings, steps
        self.automatic_optimization = False

    def configure_optimizers(self) -> OptimizerLRScheduler:
        rate, decay = self.settings.learning_rate, self.settings.weight_decay
        adam = torch.optim.AdamW(self.parameters(), rate, weight_decay=decay, fused=True)
        if not self.settings.anneal:
            return adam
        return [adam], [OneCycleLR(adam, rate, self.steps, pct_start=0.1, cycle_momentum=False)]

    def training_step(self, stretch: list[Tensor]) -> None:
        adam, schedule = self.trainer.optimizers[0], cast("LRScheduler | None", self.lr_schedulers())
        for rows in stretch:
            adam.zero_grad()
            self.task(rows).backward()
            adam.step()
            if schedule:
                schedule.step()


def _usable(name: str) -> torch.device:
    counts = {"cpu": 1, "cuda": torch.cuda.device_count(), "mps": int(torch.backends.mps.is_available())}
    present = [f"{kind}:{index}" for kind, count in counts.items() for index in range(count)]
    if name not in present and f"{name}:0" not in present:
        known = ", ".join(one.removesuffix(":0") for one in present)
        raise InputError(f"--device is {name!r}, which this installation of PyTorch does not find. It has {known}.")
    return torch.device(name)


def gather(table: Tensor, rows: Tensor) -> Tensor:
    """`table[rows]`, but quicker. `take` would be as quick, but Apple's GPUs lack it."""
    return table.index_select(0, rows.flatten()).view(*rows.shape, *table.shape[1:])


def shuffled_epochs(members: int, rows: int, batch_size: int, epochs: int, rng: np.random.Generator) -> list[Ints]:
    """Batches in which every member meets every row once an epoch, in an order of its own."""
    order = np.tile(np.arange(rows), (members, 1))
    cuts = range(batch_size, rows, batch_size)
    return [batch for _ in range(epochs) for batch in np.split(rng.permuted(order, axis=1), cuts, axis=1)]


class _Regression(nn.Module):
    def __init__(self, network: StackedMLP, inputs: Floats, targets: Floats, optimiser: Optimiser, seed: int) -> None:
        super().__init__()
        self.network, self.settings = network, optimiser
        self.inputs = nn.Buffer(torch.tensor(inputs, dtype=torch.float32))
        self.targets = nn.Buffer(torch.tensor(targets, dtype=torch.float32))
        self.generator = torch.Generator().manual_seed(seed)

    def forward(self, rows: Tensor) -> Tensor:
        inputs = gather(self.inputs, rows)
        if self.settings.input_noise:
            # One draw serves all members: each adds it to different rows.
            inputs += self.settings.input_noise * torch.randn(inputs.shape[1:], generator=self.generator).to(inputs)
        outputs, targets = self.network(inputs), gather(self.targets, rows)
        if self.settings.huber_delta is None:
            loss = nn.functional.mse_loss(outputs, targets)
        else:
            loss = nn.functional.huber_loss(outputs, targets, delta=self.settings.huber_delta)
        # The sum of the members' losses gives each the gradient that it would have alone.
        return loss * self.network.members


@contextmanager
def _quiet() -> Iterator[None]:
    """Hold back Lightning's banners and advice for the length of a fit."""
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning\.")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
