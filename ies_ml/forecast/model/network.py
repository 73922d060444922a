"""The quantile network, and the ensemble of one for each view."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import cast

import numpy as np
import torch
from torch import Tensor, nn

from ies_ml.arrays import Floats, Ints
from ies_ml.forecast.model.features import Features, Units
from ies_ml.forecast.model.views import VIEWS
from ies_ml.forecast.quantiles import LEVELS, MEDIAN
from ies_ml.forecast.timing import Rows
from ies_ml.learning.ensemble import StackedMLP

_EMBEDDING_SIZE = 6
_LEAST_SPREAD = 0.2  # an input that barely moved in training is not magnified
_GENTLE = 3.0  # standard deviations, past which an input grows only as its logarithm
_ROWS_AT_ONCE = 2048


class QuantileNetwork(nn.Module):
    """An ensemble that maps (members, rows, inputs) to (members, rows, levels).

    It gives a median and positive distances between neighbouring quantiles, so that they cannot cross.
    """

    centre: Tensor
    gain: Tensor

    def __init__(self, inputs: int, n_series: int, members: int, hidden: Sequence[int], seed: int = 0) -> None:
        super().__init__()
        # Each series' embedding, under the name that checkpoints have for it.
        self.traits = nn.Parameter(torch.zeros(n_series, _EMBEDDING_SIZE if n_series > 1 else 0))
        self.traits.data.normal_(generator=torch.Generator().manual_seed(seed))
        width = inputs + self.traits.shape[1]
        self.layers = StackedMLP(members, width, hidden, "silu", skip=True, seed=seed, outputs=len(LEVELS))
        self.register_buffer("centre", torch.zeros(inputs))
        self.register_buffer("gain", torch.ones(inputs))
        # Column j adds up the distances between the median and level j.
        steps = np.arange(len(LEVELS)) - MEDIAN
        between = (steps[:, None] * steps > 0) & (np.abs(steps[:, None]) <= np.abs(steps))
        self.accumulate = torch.tensor(0.1 * between * np.sign(steps), dtype=torch.float32)

    def fit_scaling(self, inputs: Tensor) -> None:
        """Learn to standardise (rows, inputs). One that never varies gets no gain."""
        spread, self.centre = torch.std_mean(inputs, dim=0, correction=0)
        varies = spread > 1e-6
        self.gain = torch.where(varies, 1 / spread.clamp(min=_LEAST_SPREAD), 0)

    def standardise(self, inputs: Tensor) -> Tensor:
        return _GENTLE * torch.asinh((inputs - self.centre) * self.gain / _GENTLE)

    def forward(self, standardised: Tensor, series: Tensor) -> Tensor:
        if self.traits.numel():
            # A series that training never met takes the mean of the others' embeddings.
            table = self.traits if self.training else torch.cat([self.traits, self.traits.mean(dim=0, keepdim=True)])
            embedded = nn.functional.embedding(series.clamp(max=len(table) - 1), table)
            standardised = torch.cat([standardised, embedded], dim=-1)
        outputs = self.layers(standardised)
        median = outputs[..., MEDIAN, None]
        return torch.as_tensor(median + nn.functional.softplus(outputs) @ self.accumulate.to(outputs))

    @torch.no_grad()
    def predict(self, inputs: Floats, series: Ints) -> Floats:
        """Return the members' mean, as (rows, levels)."""
        outputs = np.empty((len(inputs), len(LEVELS)))
        members = self.layers.members
        for start in range(0, len(inputs), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            rows = self.standardise(torch.tensor(inputs[part]).to(self.centre)).expand(members, -1, -1)
            names = torch.tensor(series[part], device=rows.device).expand(members, -1)
            outputs[part] = self(rows, names).mean(dim=0).cpu().numpy()
        return outputs


@dataclass(frozen=True)
class Ensemble:
    units: Units
    networks: nn.ModuleDict

    def grids(self, features: Features, rows: Rows) -> Floats:
        """Return (views, rows, levels), in the target's unit, before calibration and bounds."""
        inputs = features.of(rows)
        scaler = self.units.target(rows.series)
        grids = []
        for name, network in self.networks.items():
            seen = VIEWS[name].see(inputs)
            outputs = cast("QuantileNetwork", network).predict(seen.matrix, rows.series)
            grids.append(scaler.unscale(seen.value(outputs)))
        return np.stack(grids)
