"""The networks that say how long a cell stays in each band of SOH, and so when it reaches any level."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from ies_ml.arrays import Floats
from ies_ml.learning.ensemble import StackedMLP

BANDS = 24
_BIAS_GAIN = 3  # A band's own pace has far to move, and few steps to do it in.
_FIRST_DELAY = 0.3  # of one band's time


class FadeNetwork(nn.Module):
    """An ensemble that maps (members, rows, inputs) to (members, rows, 1 + bands) of positive ages.

    The first is the delay before the fade goes on. Each other is the age that it takes to cross one band of SOH, from
    the highest band down. The remaining life is their sum down to the end, so a lower end is always reached later.
    """

    def __init__(self, members: int, inputs: int, hidden: Sequence[int], seed: int = 0) -> None:
        super().__init__()
        self.layers = StackedMLP(members, inputs, hidden, seed=seed, outputs=BANDS + 2)
        self.pace = nn.Parameter(torch.zeros(members, 1, BANDS + 2))
        start = torch.full((BANDS + 1,), 1 / BANDS)
        start[0] *= _FIRST_DELAY
        self.start: Tensor
        self.register_buffer("start", start)

    def forward(self, inputs: Tensor) -> Tensor:
        outputs = self.layers(inputs) + _BIAS_GAIN * self.pace
        # The first output slows or hastens all bands alike.
        return self.start * torch.exp((outputs[..., :1] + outputs[..., 1:]).clamp(max=20))

    @torch.no_grad()
    def durations(self, inputs: Floats) -> Floats:
        """Return every member's output for the same (rows, inputs)."""
        rows = torch.from_numpy(inputs).to(self.start)
        return np.asarray(self(rows.expand(self.layers.members, -1, -1)).double().cpu().numpy())


def bands_crossed(edges_pct: Floats, present_pct: Floats, levels_pct: Floats) -> Floats:
    """Return (rows, levels, bands): the share of each band between a cell's present SOH and each of its levels.

    Args:
        edges_pct: Of the bands, falling. A cell above the first crosses that band more than once.
        present_pct: (rows,).
        levels_pct: (rows, levels), or (1, levels) for all.

    >>> bands_crossed(np.array([100, 90, 80.0]), np.array([95.0]), np.array([[82.0]])).tolist()
    [[[0.5, 0.8]]]
    """
    tops = np.minimum(np.append(np.inf, edges_pct[1:-1]), present_pct[:, None, None])
    bottoms = np.maximum(edges_pct[1:], levels_pct[..., None])
    return np.asarray(np.maximum(tops - bottoms, 0) / -np.diff(edges_pct))
