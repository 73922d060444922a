"""One stage: an ensemble of networks, with the scaling of their inputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor, nn

from ies_ml.arrays import Floats
from ies_ml.learning.checkpoint import Checkpoint, Tensors, flatten
from ies_ml.learning.scaling import Scaler
from ies_ml.market.curves import SHARES, Curves, interpolate
from ies_ml.market.rivals.features import Sample, Scale
from ies_ml.market.rivals.network import CurveNetwork

_WILDEST = 6.0  # standard deviations; an input beyond anything in training must not run away with the answer


@dataclass(frozen=True)
class Stage:
    """Networks that each were trained without one stretch of the history."""

    networks: nn.ModuleList
    sequence_scaler: Scaler
    input_scaler: Scaler
    scale: Scale

    def predict(self, sample: Sample, members: Sequence[int] | None = None) -> Curves:
        """The mean curves of all members, or of those given."""
        tensors = [tensor[None] for tensor in self.tensors(sample)]
        with torch.no_grad():
            answers = [self.networks[member](*tensors) for member in members or range(len(self.networks))]
        level, quantity = (torch.cat(parts).double() for parts in zip(*answers, strict=True))
        total = quantity[..., -1]
        level = interpolate(total[..., None] * torch.tensor(SHARES), quantity, level).mean(dim=0)
        price = np.maximum.accumulate(self.scale.snapped_price_of(level.numpy()).clip(*sample.price_range), axis=-1)
        return Curves(price, total.mean(dim=0).numpy() * self.scale.quantity_mw)

    def tensors(self, sample: Sample) -> list[Tensor]:
        """A sample as the networks' arguments. A missing input is taken to be its mean."""
        arrays = (
            _bounded(self.sequence_scaler.scale(sample.sequence)),
            _bounded(self.input_scaler.scale(sample.inputs)),
            self.scale.level(sample.anchors.price),
            sample.anchors.total_mw / self.scale.quantity_mw,
            self.scale.level([*sample.price_range, *self.scale.plateaus]),
        )
        return [torch.tensor(array, dtype=torch.float32) for array in arrays]

    def flattened(self, prefix: str) -> Tensors:
        return {
            **flatten(f"{prefix}.networks", self.networks.state_dict()),
            **flatten(f"{prefix}.sequence", self.sequence_scaler),
            **flatten(f"{prefix}.inputs", self.input_scaler),
            f"{prefix}.sizes": np.array([len(self.networks), self.networks[0].outputs[-1]]),  # type: ignore[index]
        }

    @classmethod
    def restored(cls, checkpoint: Checkpoint, prefix: str, hidden: int, scale: Scale) -> "Stage":
        sequence, inputs = (checkpoint.part(f"{prefix}.{name}", Scaler) for name in ("sequence", "inputs"))
        members, n_anchors = checkpoint.tensors[f"{prefix}.sizes"].tolist()
        sizes = len(sequence.centre), len(inputs.centre), n_anchors, hidden
        networks = nn.ModuleList(CurveNetwork(*sizes) for _ in range(members))
        networks.load_state_dict({name: torch.tensor(a) for name, a in checkpoint.under(f"{prefix}.networks").items()})
        return cls(networks.eval(), sequence, inputs, scale)


def _bounded(scaled: Floats) -> Floats:
    return np.nan_to_num(scaled).clip(-_WILDEST, _WILDEST)
