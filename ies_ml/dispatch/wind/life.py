"""Scaling a case's life curve to what a life model has learned of the cells."""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from ies_ml.dispatch.wind.wear import Wear
from ies_ml.errors import InputError
from ies_ml.inputs.notes import within
from ies_ml.inputs.options import ReadOptions


class ScaledWear(NamedTuple):
    wear: Wear
    notes: list[str]
    cautions: list[str]


def scale_to_life_model(path: Path, options: ReadOptions, wear: Wear) -> ScaledWear:
    """Keep the curve's shape, and make it pass through a new cell's median life at the depth of the model's cycles."""
    from ies_ml.battery import LifeModel  # loads torch, which no other case needs

    assert wear.life is not None
    model = LifeModel.load(path)
    if model.about_["age"] == "days":
        raise InputError(f"{path} counts age in days, and a life curve needs cycles. Train it on cycles or throughput.")
    end_pct = wear.life.end_soh_pct or model.end_soh_pct
    found = model.life_when_new(end_pct, wear.life.conditions)
    depth = wear.life.depth_pct / 100
    # An equivalent full cycle is several shallow ones.
    cycles_per_unit = 1 / depth if model.about_["age"] == "throughput" else 1
    life, low, high = (cycles_per_unit * found[name] for name in ("life", "low", "high"))
    factor = life / float(wear.cycles_to_failure(np.array([depth]))[0])
    note = (
        f"The life curve was multiplied by {factor:.3g}, to give {life:,.0f} cycles of {wear.life.depth_pct:g} % "
        f"depth down to an SOH of {end_pct:g} %. The model's interval is {low:,.0f} to {high:,.0f}."
    )
    return ScaledWear(wear.scaled(factor), within(path.name, [note]), within(path.name, found["cautions"]))
