"""Fitting the networks of every view under Lightning, which takes seconds to import."""

from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
import torch
from torch import Tensor, nn

from ies_ml.arrays import Floats, Ints
from ies_ml.errors import InputError
from ies_ml.forecast.bounds import Bounds
from ies_ml.forecast.ensemble import Ensemble
from ies_ml.forecast.features import Features, Inputs, Units
from ies_ml.forecast.history import History
from ies_ml.forecast.lessons import lesson_rows
from ies_ml.forecast.network import QuantileNetwork
from ies_ml.forecast.quantiles import LEVELS
from ies_ml.forecast.recipe import Recipe
from ies_ml.forecast.views import VIEWS, Seen, View
from ies_ml.learning.fitting import Optimiser, gather, run

_MOST_ROWS = 120_000
_BATCH = 256
_MOST_GROWTH = 3  # of the steps, with the number of series
_BLANKED = 0.02  # the share of rows that lose each kind of input, so that gaps are not new to a network
_LEAST_SPREAD = 0.2  # an input that barely moved in training is not magnified
_FINEST_CYCLE = 96  # finer steps than these count as more cycles


def fit_ensemble(
    history: History, recipe: Recipe, bounds: Bounds, views: list[str], tick: Callable[[], None]
) -> Ensemble:
    rng = np.random.default_rng(recipe.seed)
    units = Units.of(history, recipe.known)
    features = Features(history, recipe.known, units, recipe.holidays)
    rows = lesson_rows(history, recipe.timing, _MOST_ROWS, rng)
    if len(rows.time) == 0:
        raise InputError(f"{history.label} is too short to learn a forecast from. Give a longer history.")
    inputs, outcomes = _with_gaps(features.of(rows), rng), features.outcomes(rows)[:, None]
    limits = bounds.limits[rows.series]
    at_bound = np.hstack([outcomes <= limits[:, :1], outcomes >= limits[:, 1:]])
    lesson = _Lesson(rows.series, units.target(rows.series).scale(outcomes), at_bound)
    cycles, n_series = len(history.measured()) / min(features.calendar.cycle, _FINEST_CYCLE), len(history.ids)
    steps = round(min(recipe.steps * min(n_series ** (1 / 3), _MOST_GROWTH), 200 + 4 * cycles * n_series**0.5))
    networks = nn.ModuleDict()
    for name in views:
        view = VIEWS[name]._replace(lasso=VIEWS[name].lasso / (cycles * n_series))
        seen = view.see(inputs)
        network = QuantileNetwork(seen.matrix.shape[1], n_series, recipe.members, recipe.hidden, recipe.seed)
        batches = rng.integers(len(outcomes), size=(steps, recipe.members, _BATCH))
        optimiser = Optimiser(view.learning_rate, view.weight_decay, anneal=True)
        run(_Task(network, view, seen, lesson, recipe.seed), list(batches), optimiser)
        networks[name] = network
        tick()
    return Ensemble(units, networks)


def _with_gaps(inputs: Inputs, rng: np.random.Generator) -> Inputs:
    """Blank the whole past, the last cycle, all known columns, or one of them."""
    count, amounts = inputs.ahead.shape[:2]
    no_past, no_recent, no_known = rng.random((3, count)) < _BLANKED
    for block in (inputs.recent, inputs.seasonal, inputs.level, inputs.swing):
        block[no_past] = np.nan
    inputs.recent[no_recent] = inputs.surroundings[no_known] = np.nan
    inputs.ahead[no_known & (rng.random(count) < 0.5)] = np.nan
    inputs.ahead[rng.random((count, amounts)) < _BLANKED / 2] = np.nan
    return inputs


class _Lesson(NamedTuple):
    """Each row's series, its outcome in standard deviations, and whether that is at the lower and upper bound."""

    series: Ints
    outcomes: Floats
    at_bound: np.typing.NDArray[np.bool]


class _Task(nn.Module):
    def __init__(self, network: QuantileNetwork, view: View, seen: Seen, lesson: _Lesson, seed: int) -> None:
        super().__init__()
        self.network, self.view = network, view
        matrix = torch.from_numpy(seen.matrix)
        spread, network.centre = torch.std_mean(matrix, dim=0, correction=0)
        network.gain = torch.where(spread > 1e-6, 1 / spread.clamp(min=_LEAST_SPREAD), 0)
        self.inputs, self.series = nn.Buffer(network.standardise(matrix)), nn.Buffer(torch.from_numpy(lesson.series))
        slack = np.where(lesson.at_bound, 0, [np.inf, -np.inf])
        targets = np.hstack([(lesson.outcomes - seen.offset) / seen.scale, slack])
        self.targets = nn.Buffer(torch.tensor(targets, dtype=torch.float32))
        self.levels = nn.Buffer(torch.tensor(LEVELS, dtype=torch.float32))
        # Drawing noise afresh would take as long as a step, so steps take slices of one draw.
        noise = torch.randn(16 * _BATCH, matrix.shape[1], generator=torch.Generator().manual_seed(seed))
        self.noise = nn.Buffer(noise * (view.noise * (spread > 1e-6)))

    def forward(self, rows: Tensor) -> Tensor:
        inputs = gather(self.inputs, rows)
        start = int(rows[0, 0]) % (len(self.noise) - _BATCH)
        inputs += self.noise[start : start + _BATCH]
        outcome, most, least = gather(self.targets, rows).chunk(3, dim=-1)
        errors = outcome - self.network(inputs, gather(self.series, rows))
        # A quantile past a bound is clipped to it, and so makes no error when the outcome is there.
        counts = (least <= errors) & (errors <= most)
        loss = (errors * ((self.levels - (errors < 0).float()) * counts)).mean(dim=(1, 2)).sum()
        # The group lasso drops whole inputs that earn too little.
        layers = self.network.layers
        by_input = torch.cat([layers.weights[0], cast("Tensor", layers.skip)], dim=-1)
        return torch.add(loss, by_input.norm(dim=-1).sum(), alpha=self.view.lasso)
