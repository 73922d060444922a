"""Training the networks on censored lives, and sizing their intervals. Importing it loads Lightning."""

from collections.abc import Iterable, Sequence

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import softplus

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.life.examples import Examples
from ies_ml.battery.life.features import PRESENT, SPAN
from ies_ml.battery.life.network import FadeNetwork, bands_crossed
from ies_ml.battery.life.predictor import N_KINDS, VIEWS, Predictor, cushion, kinds_of, log_lives, signs_of_difficulty
from ies_ml.battery.life.recipe import Recipe
from ies_ml.battery.life.scaling import SpanScaler
from ies_ml.battery.life.spread import Spread
from ies_ml.learning.conformal import equal_group_weights
from ies_ml.learning.fitting import EnsembleModule, Optimiser, Runs, data_buffer, gather
from ies_ml.learning.novelty import Ellipsoid

_OPTIMISER = Optimiser(learning_rate=0.01, weight_decay=0.1, anneal=True)
_BATCH_ROWS = 64
_FEWEST_OF_A_KIND = 20  # histories, for a spread of their own
_FEWEST_LEVELS = 4  # A history with fewer levels ahead of it counts for less.
_FIRST_SCALE, _LEAST_SCALE = 0.1, 0.015
_NARROWEST, _WIDEST = 0.002, 10  # A life that is known is a narrow interval, and one with no upper bound a wide one.


def train_predictor(
    name: str,
    examples: Examples,
    edges_pct: Floats,
    n_conditions: int,
    unread: Sequence[int],
    recipe: Recipe,
    runs: Runs,
) -> tuple[Predictor, float]:
    """Train a member of each view without each fold of cells. Their errors on that fold size the intervals.

    Args:
        n_conditions: How many of the last features are conditions, which every member sees.
        unread: The features that no member sees.

    Returns:
        The predictor, and the median error of a held-out remaining life, in percent.
    """
    rng = np.random.default_rng(recipe.seed)
    examples = Examples(*(column[examples.is_ahead.any(axis=1)] for column in examples))  # type: ignore[arg-type]
    scaler = SpanScaler.fit(examples.features)
    inputs = scaler.scale(examples.features)
    if PRESENT in unread:
        unread = [*unread, examples.features.shape[1]]  # where the scaler gives it again
    inputs[:, unread] = 0
    is_held_out = _folds(examples.cells, recipe.members // len(VIEWS), rng)

    network = FadeNetwork(len(is_held_out) * len(VIEWS), inputs.shape[1], recipe.hidden, recipe.seed)
    views = VIEWS * len(is_held_out)
    is_visible = np.array([rng.random(inputs.shape[1]) < view.share for view in views])
    is_visible[:, [SPAN, PRESENT]] = True
    is_visible[:, examples.features.shape[1] - n_conditions :] = True
    is_visible[:, unread] = False
    network.layers.visible.copy_(torch.from_numpy(is_visible[..., None]))

    shape = (recipe.steps, _BATCH_ROWS)
    batches = np.stack([rng.choice(np.flatnonzero(~fold), shape) for fold in is_held_out for _ in VIEWS], axis=1)
    runs.run(CensoredLives(name, network, inputs, examples, edges_pct, list(batches), recipe.seed))

    members, distances = _held_out(network, inputs, examples, edges_pct, is_held_out)
    ahead = examples.is_ahead
    predicted = members.mean(axis=0)
    lower, width = _log_bounds(examples)
    signs = signs_of_difficulty(members, examples.features, distances)
    kinds = kinds_of(examples.features, n_conditions)

    def spread_of(rows: Mask) -> Spread:
        chosen = ahead & rows[:, None]
        cells = examples.cells[np.nonzero(chosen)[0]]
        return Spread.fit((lower - predicted)[chosen], width[chosen], signs[chosen], cells, recipe.interval_level)

    pooled = spread_of(kinds >= 0)
    counts = np.bincount(kinds, minlength=N_KINDS)
    spreads = [
        spread_of(kinds == kind) if _FEWEST_OF_A_KIND <= count < len(kinds) else pooled
        for kind, count in enumerate(counts)
    ]

    is_scored = ahead & (examples.least == examples.most) & (examples.least > 0)
    misses = np.abs(np.exp(predicted) - np.exp(lower))[is_scored] / examples.least[is_scored]
    ellipsoid = _ellipsoid(inputs, examples.cells, unread)
    predictor = Predictor(network, scaler, ellipsoid, spreads, distances.max(keepdims=True), edges_pct, n_conditions)
    return predictor, 100 * np.median(misses)


def _log_bounds(examples: Examples) -> tuple[Floats, Floats]:
    """Return the logarithm of each least cushioned life, and by how much that of the greatest exceeds it."""
    lower, upper = np.log(np.array([examples.least, examples.most]) + cushion(examples.features)[:, None])
    return lower, np.clip(upper - lower, _NARROWEST, _WIDEST)


def _folds(cells: Ints, count: int, rng: np.random.Generator) -> Mask:
    """Return (folds, rows). With fewer cells than folds, a cell is held out of several."""
    numbers, places = np.unique(cells, return_inverse=True)
    distinct = min(count, len(numbers))
    fold_of_row = (rng.permutation(len(numbers)) % distinct)[places]
    return np.asarray(fold_of_row == (np.arange(count) % distinct)[:, None])


def _ellipsoid(inputs: Floats, cells: Ints, unread: Sequence[int] = ()) -> Ellipsoid:
    ellipsoid = Ellipsoid.fit(inputs, equal_group_weights(cells))
    ellipsoid.whitening[list(unread)] = 0
    return ellipsoid


def _held_out(
    network: FadeNetwork, inputs: Floats, examples: Examples, edges_pct: Floats, is_held_out: Mask
) -> tuple[Floats, Floats]:
    """Return each row's `log_lives` by the members that never saw its cell, and its distance from what they saw."""
    members = np.empty((len(VIEWS), *examples.least.shape))
    distances = np.empty(len(inputs))
    for fold, rows in enumerate(is_held_out):
        durations = network.durations(inputs[rows])[fold * len(VIEWS) : (fold + 1) * len(VIEWS)]
        members[:, rows] = log_lives(durations, edges_pct, examples.features[rows], edges_pct[None, 1:])
        distances[rows] = _ellipsoid(inputs[~rows], examples.cells[~rows]).distance(inputs[rows])
    return members, distances


class CensoredLives(EnsembleModule):
    """Networks that learn by the log-logistic likelihood, in which a cell that has not ended is censored."""

    def __init__(
        self,
        name: str,
        network: FadeNetwork,
        inputs: Floats,
        examples: Examples,
        edges_pct: Floats,
        batches: Sequence[Ints],
        seed: int,
    ) -> None:
        super().__init__(name, batches, _OPTIMISER)
        members = network.layers.members
        lower, width = _log_bounds(examples)
        n_ahead = examples.is_ahead.sum(axis=1, keepdims=True)
        self.network = network
        self.log_scale = nn.Parameter(torch.zeros(members, 1, 1))
        self.inputs = data_buffer(inputs)
        self.crossed = data_buffer(bands_crossed(edges_pct, examples.features[:, PRESENT], edges_pct[None, -1:])[:, 0])
        self.cushions = data_buffer(cushion(examples.features)[:, None])
        self.lower = data_buffer(lower)
        self.width = data_buffer(width)
        self.weights = data_buffer(examples.is_ahead / np.maximum(n_ahead, _FEWEST_LEVELS))
        noise = np.outer([view.noise for view in VIEWS] * (members // len(VIEWS)), np.arange(inputs.shape[1]) != SPAN)
        self.noise = data_buffer(noise[:, None])
        self.generator = torch.Generator().manual_seed(seed)

    def loss(self, rows: Tensor) -> Tensor:
        inputs = gather(self.inputs, rows)
        # One draw serves all members: each adds it to different rows.
        inputs += self.noise * torch.randn(inputs.shape[1:], generator=self.generator).to(inputs)
        durations = self.network(inputs)
        remaining = durations[..., :1] + torch.cumsum(durations[..., 1:] * gather(self.crossed, rows), dim=-1)
        scale = _FIRST_SCALE * self.log_scale.exp() + _LEAST_SCALE
        z = (gather(self.lower, rows) - torch.log(remaining + gather(self.cushions, rows))) / scale
        width = gather(self.width, rows) / scale
        losses = softplus(z) + softplus(-z - width) - torch.log(-torch.expm1(-width))  # of falling within the bounds
        return (losses * gather(self.weights, rows)).sum() / rows.shape[1]

    def clipped_apart(self) -> Iterable[nn.Module]:
        return [self.network.layers]
