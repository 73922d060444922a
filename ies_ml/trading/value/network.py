"""The networks that turn what is known at a step into the marginal values of stored energy."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from ies_ml.arrays import Floats
from ies_ml.learning.ensemble import StackedMLP
from ies_ml.trading.value.features import Inputs

BANDS = 16
_ROWS_AT_ONCE = 512
_WIDEST = 10  # The hyperbolic sine of this is 11,000 spreads.


class ValueNetwork(nn.Module):
    """An ensemble that maps (members, rows, inputs) to (members, rows, bands).

    A band's value is the price level plus the spread times the hyperbolic sine of its output. So the networks resolve
    small differences near the level, and still reach a spike.
    """

    def __init__(self, members: int, inputs: int, hidden: Sequence[int], seed: int = 0) -> None:
        super().__init__()
        self.layers = StackedMLP(members, inputs, hidden, "silu", skip=True, seed=seed, outputs=BANDS)

    def forward(self, inputs: Tensor) -> Tensor:
        return torch.clamp(self.layers(inputs), -_WIDEST, _WIDEST)

    @torch.no_grad()
    def values(self, inputs: Inputs, first_step: int = 0) -> Floats:
        """Return the ensemble's values as (rows, bands), sorted so that they fall from band to band.

        Rounding in a matrix product depends on its shape and on a row's place in it. So every block is full, and a
        step has the same place in its block whichever rows are asked for.
        """
        n_rows = len(inputs.table)
        before = first_step % _ROWS_AT_ONCE
        table = np.pad(inputs.table, ((before, -(before + n_rows) % _ROWS_AT_ONCE), (0, 0)))
        blocks = torch.from_numpy(table).to(self.layers.visible).reshape(-1, _ROWS_AT_ONCE, table.shape[1])
        outputs = torch.cat([self(block.expand(self.layers.members, -1, -1)).mean(dim=0) for block in blocks])
        falling = -np.sort(-outputs[before : before + n_rows].cpu().numpy(), axis=1)
        return np.asarray(inputs.level[:, None] + inputs.spread[:, None] * np.sinh(falling, dtype=np.float64))
