"""Fitting a stack of networks under Lightning. Import it only to train: Lightning takes seconds to load."""

import logging
import threading
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import lightning
import numpy as np
import torch
from lightning.pytorch.utilities.types import OptimizerLRScheduler
from torch import Tensor
from torch.nn import Buffer

from ies_ml.arrays import Floats, Ints
from ies_ml.errors import InputError
from ies_ml.learning.ensemble import StackedMLP
from ies_ml.parallel.resources import current

# Log levels and warning filters belong to the whole process, so threads take turns at changing them.
_ONE_FIT_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Optimiser:
    """Adam's settings. `anneal` warms the rate up and then lowers it along a cosine."""

    learning_rate: float = 1e-3
    weight_decay: float = 0.0
    anneal: bool = False
    huber_delta: float | None = None  # None is the mean squared error
    input_noise: float = 0.0

    def configure(self, module: torch.nn.Module, steps: int) -> OptimizerLRScheduler:
        adam = torch.optim.AdamW(module.parameters(), self.learning_rate, weight_decay=self.weight_decay, fused=True)
        if not self.anneal:
            return adam
        cycle = torch.optim.lr_scheduler.OneCycleLR(
            adam, self.learning_rate, steps, pct_start=0.1, cycle_momentum=False
        )
        return {"optimizer": adam, "lr_scheduler": {"scheduler": cycle, "interval": "step"}}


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
        run(_Regression(stack, inputs, targets, optimiser, len(batches), seed), batches)
        stack.share_out([lesson.network for lesson in group])


def run(task: lightning.LightningModule, batches: Sequence[Ints]) -> None:
    """Take a training step for each batch of row numbers, on the current device, with no banners, logs or files.

    The task's data must be buffers, so that they move with it. It ends on the CPU.
    """
    device = _usable(current().device)
    devices = [device.index or 0] if device.type == "cuda" else 1
    with _ONE_FIT_AT_A_TIME, _quiet():
        trainer = lightning.Trainer(accelerator=device.type, devices=devices, max_epochs=1, barebones=True)
        try:
            trainer.fit(task, train_dataloaders=(torch.from_numpy(batch) for batch in batches))
        except SystemExit:
            raise KeyboardInterrupt from None  # Lightning answers Ctrl-C by ending the caller's process
        finally:
            task.cpu()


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


class _Regression(lightning.LightningModule):
    def __init__(
        self,
        network: StackedMLP,
        inputs: Floats,
        targets: Floats,
        optimiser: Optimiser,
        steps: int,
        seed: int,
    ) -> None:
        super().__init__()
        self.network, self.settings, self.steps = network, optimiser, steps
        self.inputs = Buffer(torch.tensor(inputs, dtype=torch.float32))
        self.targets = Buffer(torch.tensor(targets, dtype=torch.float32))
        self.generator = torch.Generator().manual_seed(seed)

    def training_step(self, rows: Tensor) -> Tensor:
        inputs = gather(self.inputs, rows)
        if self.settings.input_noise:
            # One draw serves all members: each adds it to different rows.
            inputs += self.settings.input_noise * torch.randn(inputs.shape[1:], generator=self.generator).to(inputs)
        outputs, targets = self.network(inputs), gather(self.targets, rows)
        if self.settings.huber_delta is None:
            loss = torch.nn.functional.mse_loss(outputs, targets)
        else:
            loss = torch.nn.functional.huber_loss(outputs, targets, delta=self.settings.huber_delta)
        # The sum of the members' losses gives each the gradient that it would have alone.
        return loss * self.network.members

    def configure_optimizers(self) -> OptimizerLRScheduler:
        return self.settings.configure(self, self.steps)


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
