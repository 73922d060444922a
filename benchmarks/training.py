"""Fifty of the paper's networks as one stack, against fifty Lightning fits and fifty scikit-learn fits.

All three take the same steps on the same made-up data, on one thread.
"""

import logging
import time
import warnings
from collections.abc import Callable
from itertools import pairwise

import lightning
import numpy as np
import torch
from sklearn.neural_network import MLPRegressor
from threadpoolctl import threadpool_limits

from ies_ml.learning.ensemble import StackedMLP
from ies_ml.learning.fitting import Lesson, Optimiser, shuffled_epochs, train

MEMBERS, ROWS, BATCH, EPOCHS, HIDDEN = 50, 400, 20, 50, (64, 32, 16)
ROUNDS = 5
INPUTS = np.random.default_rng(0).normal(size=(ROWS, 4))
TARGETS = np.sin(INPUTS).sum(axis=1)


class Single(lightning.LightningModule):
    def __init__(self) -> None:
        super().__init__()
        layers = [layer for sizes in pairwise([4, *HIDDEN, 1]) for layer in (torch.nn.Linear(*sizes), torch.nn.ReLU())]
        self.network = torch.nn.Sequential(*layers[:-1])
        self.inputs, self.targets = torch.tensor(INPUTS).float(), torch.tensor(TARGETS).float()

    def training_step(self, rows: torch.Tensor) -> torch.Tensor:
        return torch.nn.functional.mse_loss(self.network(self.inputs[rows])[:, 0], self.targets[rows])

    def configure_optimizers(self) -> torch.optim.Optimizer:
        return torch.optim.Adam(self.parameters(), fused=True)


def stacked(count: int) -> np.ndarray:
    network = StackedMLP(count, 4, HIDDEN)
    batches = shuffled_epochs(count, ROWS, BATCH, EPOCHS, np.random.default_rng(0))
    train([Lesson(network, INPUTS, TARGETS, batches)], Optimiser(), seed=0)
    return network.predict(INPUTS)


def lightning_fits(count: int) -> np.ndarray:
    """Given the same savings as the stack: no DataLoader, no logging, fused Adam."""
    singles = [Single() for _ in range(count)]
    for single in singles:
        batches = (rows for _ in range(EPOCHS) for rows in torch.randperm(ROWS).split(BATCH))
        lightning.Trainer(accelerator="cpu", max_epochs=1, barebones=True).fit(single, batches)
    return np.array([single.network(single.inputs)[:, 0].detach().numpy() for single in singles])


def sklearn_fits(count: int) -> np.ndarray:
    network = MLPRegressor(
        hidden_layer_sizes=HIDDEN, alpha=0, batch_size=BATCH, max_iter=EPOCHS, n_iter_no_change=EPOCHS
    )
    return np.array([network.fit(INPUTS, TARGETS).predict(INPUTS) for _ in range(count)])


def timed(fit: Callable[[int], np.ndarray], count: int) -> tuple[float, float]:
    start = time.perf_counter()
    outputs = fit(count)
    return time.perf_counter() - start, np.sqrt(np.mean((outputs - TARGETS) ** 2))


def main() -> None:
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    torch.set_num_threads(1)
    stacked(2)  # the first fit of a process also loads code
    # Each round times the whole stack and a fifth of each peer's fits, so that a drifting clock speed hits all alike.
    rounds = [
        [
            timed(stacked, MEMBERS),
            timed(lightning_fits, MEMBERS // ROUNDS),
            timed(sklearn_fits, MEMBERS // ROUNDS),
        ]
        for _ in range(ROUNDS)
    ]
    seconds, errors = np.mean(rounds, axis=0).T
    seconds *= [1, ROUNDS, ROUNDS]
    print("| Fifty networks | Seconds | Times the stack's | Training RMSE |\n|---|---|---|---|")
    for name, taken, error in zip(
        ("One stack", "Fifty Lightning fits", "Fifty scikit-learn fits"), seconds, errors, strict=True
    ):
        print(f"| {name} | {taken:.1f} | {taken / seconds[0]:.1f} | {error:.3f} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
