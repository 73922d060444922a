"""Scaling a case's life curve to what a life model has learned of the cells."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ies_ml.errors import InputError
from ies_ml.inputs.notes import within
from ies_ml.inputs.options import ReadOptions
from ies_ml.wear.curve import LifeSource, Wear

_DEPTH_NAMES = ("dod_pct", "soc_low_pct", "soc_high_pct")


class ScaledWear(NamedTuple):
    wear: Wear
    end_soh_pct: float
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
    conditions = wear.life.conditions or {}
    found = model.life_when_new(end_pct, {**conditions, "chemistry": wear.life.chemistry or ""})
    depth_pct = _depth_pct(wear.life, model.about_["training_range"]["conditions"], path)
    depth = depth_pct / 100
    # An equivalent full cycle is several shallow ones.
    cycles_per_unit = 1 / depth if model.about_["age"] == "throughput" else 1
    life, low, high = (cycles_per_unit * found[name] for name in ("life", "low", "high"))
    factor = life / float(wear.cycles_to_failure(np.array([depth]))[0])
    note = (
        f"The life curve was multiplied by {factor:.3g}, to give {life:,.0f} cycles of {depth_pct:g} % "
        f"depth down to an SOH of {end_pct:g} %. The model's interval is {low:,.0f} to {high:,.0f}."
    )
    return ScaledWear(wear.scaled(factor), end_pct, within(path.name, [note]), within(path.name, found["cautions"]))


def _depth_pct(source: LifeSource, trained: Mapping[str, Sequence[float]], path: Path) -> float:
    """Return the depth at which the model's life holds. One that is taken for another would be credited twice."""
    given = source.conditions or {}
    if open_names := [name for name in _DEPTH_NAMES if len(set(trained.get(name, ()))) > 1 and name not in given]:
        raise InputError(
            f"{path} was trained at several depths. Say which in wear.life.conditions, with {' and '.join(open_names)}."
        )
    stated = {name: given.get(name, extent[0]) for name, extent in trained.items()}
    if "dod_pct" in stated:
        depth_pct = stated["dod_pct"]
    elif "soc_low_pct" in stated or "soc_high_pct" in stated:
        depth_pct = stated.get("soc_high_pct", 100) - stated.get("soc_low_pct", 0)
    else:
        return source.depth_pct or 100
    if depth_pct <= 0:
        raise InputError(f"wear.life.conditions give a depth of {depth_pct:g} %. Correct them.")
    if source.depth_pct is not None and not np.isclose(source.depth_pct, depth_pct):
        raise InputError(
            f"wear.life.depth_pct is {source.depth_pct:g}, but this life is for {depth_pct:g} %. Leave it out."
        )
    return depth_pct
