"""Training the networks on the values that backward recursion finds. Importing it loads Lightning."""

import math
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor, nn

from ies_ml.arrays import Floats, Ints
from ies_ml.learning.fitting import EnsembleModule, Optimiser, Runs, data_buffer, gather
from ies_ml.parallel.progress import Progress, Tally
from ies_ml.trading.value.days import Calendar
from ies_ml.trading.value.features import Inputs, inputs
from ies_ml.trading.value.network import BANDS, ValueNetwork
from ies_ml.trading.value.problem import ValueProblem
from ies_ml.trading.value.recursion import UnitBattery, realised_values
from ies_ml.trading.value.scaling import Scaling

if TYPE_CHECKING:
    from ies_ml.trading.value.learner import Recipe

_BATCH_ROWS = 256
_LEARNING_RATE = 0.004
_YEAR_DECAY = 1.3  # the weight decay for a year's history
_MOST_DECAY = 5
_INPUT_NOISE = 0.1
_FOLLOWED_H = 2  # how long a label follows the prices, on average, before it takes the networks' word for the rest
_NEAR = 0.2  # how close to a value a price must come to put a decision at stake, on the scale of the outputs
_LEAST_WEIGHT = 0.03


def train_network(
    history: ValueProblem, scaling: Scaling, recipe: "Recipe", runs: Runs, progress: Progress | None
) -> ValueNetwork:
    """Train on hindsight's values, and then round by round on those of the networks' own decisions."""
    battery = UnitBattery.of(history, scaling.unit)
    calendar = Calendar.of(history.price.index, battery.step_h)
    price = scaling.prices(history)
    rows = np.flatnonzero(~np.isnan(price))  # The battery rests in a gap, so the recursion passes over it.
    rows = rows[calendar.day[rows] > calendar.day[rows[0]]]  # The first day has no past to draw on.
    seen = Inputs(*(part[rows] for part in inputs(history, scaling, 0, len(price))))
    price = price[rows]
    days = calendar.day[rows]
    ends_day = np.append(days[1:] > days[:-1], calendar.slot[rows[-1]] == calendar.slots - 1)
    level, spread = seen.level[:, None], seen.spread[:, None]
    trade_prices = np.arcsinh((np.column_stack([battery.paid(price), battery.earned(price)]) - level) / spread)

    # A short history is soon learned by heart, so it gets fewer steps and more weight decay.
    years = len(rows) * battery.step_h / 8760
    steps = math.ceil(recipe.steps * min(years, 1) ** 0.4)
    optimiser = Optimiser(_LEARNING_RATE, min(_YEAR_DECAY / math.sqrt(years), _MOST_DECAY), anneal=True)

    rng = np.random.default_rng(recipe.seed)
    network = ValueNetwork(recipe.members, seen.table.shape[1], recipe.hidden, recipe.seed)
    tally = Tally(progress, recipe.rounds)
    for number in range(recipe.rounds):
        if number:
            reliance = 1 - math.exp(-battery.step_h / _FOLLOWED_H)
            policy = network.values(seen)
            values = realised_values(battery, price, ends_day, policy, is_policy=True, reliance=reliance)
        else:
            values = realised_values(battery, price, ends_day, np.tile(level, BANDS))
        batches = list(rng.integers(len(rows), size=(steps, recipe.members, _BATCH_ROWS)))
        module = RealisedValues(
            name=f"policy {number}" if number else "hindsight",
            network=network,
            inputs=seen.table,
            labels=(values - level) / spread,
            trade_prices=trade_prices if number else None,
            batches=batches,
            optimiser=optimiser,
            seed=int(rng.integers(2**32)),
        )
        runs.run(module)
        tally.tick()
    return network


class RealisedValues(EnsembleModule):
    """Networks that learn the mean of their labels, spikes and all, through outputs on a compressed scale.

    The loss is the Bregman divergence whose gradient at an output u is sinh(u) minus the label. Squared error on the
    compressed labels would give something near their median, and so throw away the worth of waiting for a spike.

    Args:
        labels: (rows, bands), as spreads above the price level.
        trade_prices: (rows, 2): what storing a MWh cost at each step and what selling one earned, on the scale of the
            outputs. A value near either decides a trade, and counts for more. None weighs all values alike.
    """

    def __init__(
        self,
        *,
        name: str,
        network: ValueNetwork,
        inputs: Floats,
        labels: Floats,
        trade_prices: Floats | None,
        batches: Sequence[Ints],
        optimiser: Optimiser,
        seed: int,
    ) -> None:
        super().__init__(name, batches, optimiser)
        self.network = network
        self.inputs = data_buffer(torch.from_numpy(inputs))
        self.labels = data_buffer(labels)
        self.least_losses = data_buffer(np.hypot(1, labels) - labels * np.arcsinh(labels))
        self.trade_prices = None if trade_prices is None else data_buffer(trade_prices[..., None])
        self.generator = torch.Generator().manual_seed(seed)

    def loss(self, rows: Tensor) -> Tensor:
        inputs = gather(self.inputs, rows)
        # One draw serves all members: each adds it to different rows.
        inputs += _INPUT_NOISE * torch.randn(inputs.shape[1:], generator=self.generator).to(inputs)
        outputs: Tensor = self.network(inputs).float()
        growth = outputs.exp()
        losses = (growth + 1 / growth) / 2 - gather(self.labels, rows) * outputs - gather(self.least_losses, rows)
        if self.trade_prices is not None:
            distances = (outputs.detach()[..., None, :] - gather(self.trade_prices, rows)) / _NEAR
            losses = losses * (_LEAST_WEIGHT + (1 / (1 + distances.square())).sum(dim=-2))
        return losses.mean(dim=(1, 2)).sum()

    def clipped_apart(self) -> Iterable[nn.Module]:
        return [self.network.layers]
