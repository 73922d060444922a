"""What use costs a battery: the life curve, the weight of a low state of charge, and rainflow counting."""

from typing import Annotated, Self

import numpy as np
import rainflow
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from ies_ml.arrays import Floats
from ies_ml.inputs.settings import Strict

Percent = Annotated[float, Field(ge=0, le=100)]


class LifeSource(Strict):
    """The `[wear.life]` table of a case: a life model, which sets the scale of the life curve.

    Attributes:
        model: Its checkpoint.
        end_soh_pct: The end of life. By default it is the model's.
        chemistry: The battery's, for a model of several.
        conditions: Those that the battery works under, by their names in a `cells` table.
        depth_pct: The depth of the cycles that the model counts. By default it is that of the `conditions`, or else
            of the training cells, or else 100.
    """

    model: str
    end_soh_pct: float | None = Field(default=None, ge=1, le=150)
    chemistry: str | None = None
    conditions: dict[str, float] | None = None
    depth_pct: float | None = Field(default=None, gt=1, le=100)


class Wear(Strict):
    """The `[wear]` table of a case.

    Attributes:
        depths_pct: The depths of discharge at which the life curve was measured, rising.
        cycles: The cycles to failure at each of them.
        coefficients: In place of `cycles`, a1 to a5 of a1 + a2 exp(-a3 D) + a4 exp(-a5 D), for a depth D up to 1.
        min_depth_pct: Deeper cycles set the lifetime throughput, and rotation holds a group's direction this far.
        soc_pct, weights: Points on the weight of throughput against the state of charge, joined by lines.
        life: A life model, by which the curve is scaled as the case is read.

    >>> wear = Wear(depths_pct=(10, 50, 100), cycles=(5000, 2000, 1200))
    >>> round(wear.lifetime_throughput_mwh(capacity_mwh=10))  # the mean of 2 x 10 x 0.5 x 2000 and 2 x 10 x 1 x 1200
    22000
    """

    depths_pct: tuple[Annotated[float, Field(gt=0, le=100)], ...]
    cycles: tuple[PositiveFloat, ...] | None = None
    coefficients: tuple[float, ...] | None = None
    min_depth_pct: Percent = 20.0
    soc_pct: tuple[Percent, ...] = (100.0,)
    weights: tuple[NonNegativeFloat, ...] = (1.0,)
    life: LifeSource | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        for name, points in {"depths_pct": self.depths_pct, "soc_pct": self.soc_pct}.items():
            if not points or (np.diff(points) <= 0).any() or points[-1] <= 1:
                raise ValueError(f"wear.{name} is {list(points)}. Give rising percentages, such as [20, 50, 100].")
        if (self.cycles is None) == (self.coefficients is None):
            raise ValueError("wear needs either cycles or coefficients for its life curve. Give one of them.")
        wanted = {"cycles": len(self.depths_pct), "coefficients": 5, "weights": len(self.soc_pct)}
        for name, count in wanted.items():
            if (values := getattr(self, name)) is not None and len(values) != count:
                raise ValueError(f"wear.{name} has {len(values)} values. Give {count}.")
        if self.depths_pct[-1] <= self.min_depth_pct:
            raise ValueError("wear.depths_pct has no depth above min_depth_pct. Add one, or lower min_depth_pct.")
        with np.errstate(all="ignore"):
            life = self._curve(np.linspace(self.depths_pct[0], self.depths_pct[-1]) / 100)
        if not np.isfinite(life).all() or life.min() <= 0 or life[-1] > life[0]:
            raise ValueError("wear's life curve must give positive cycles, fewer when deep. Check its order and signs.")
        return self

    def scaled(self, factor: float) -> Self:
        """Return the same curve with so many times the cycles at every depth, and no life model left to apply."""
        if self.coefficients is None:
            return self.model_copy(update={"cycles": tuple(factor * one for one in self.cycles or ()), "life": None})
        a1, a2, a3, a4, a5 = self.coefficients
        return self.model_copy(update={"coefficients": (factor * a1, factor * a2, a3, factor * a4, a5), "life": None})

    def cycles_to_failure(self, depth: Floats) -> Floats:
        """Equation 6. Beyond the measured depths, a cycle wears in proportion to its depth."""
        measured = np.clip(depth, self.depths_pct[0] / 100, self.depths_pct[-1] / 100)
        return self._curve(measured) * measured / depth

    def lifetime_throughput_mwh(self, capacity_mwh: float) -> float:
        """Equations 7 and 8."""
        depth = np.array([depth for depth in self.depths_pct if depth > self.min_depth_pct]) / 100
        return float(np.mean(2 * capacity_mwh * depth * self._curve(depth)))

    def weight(self, soc: Floats | float) -> Floats:
        """The f of equation 10, at a state of charge from 0 to 1."""
        return np.asarray(np.interp(100 * soc, self.soc_pct, self.weights))

    def least_weight(self, highest_soc: float) -> float:
        """The least f at which a battery can work. Leaks may take it below its lowest state of charge."""
        return float(self.weight(np.minimum(np.array([0, *self.soc_pct, 100]) / 100, highest_soc)).min())

    def rainflow_life(self, soc: Floats, output_mw: Floats) -> tuple[float, float]:
        """The cycles in a history, and the share of life that they use."""
        depth, count = rainflow_cycles(soc, output_mw)
        return float(count.sum()), float((count / self.cycles_to_failure(depth)).sum())

    def _curve(self, depth: Floats) -> Floats:
        if self.coefficients is not None:
            a1, a2, a3, a4, a5 = self.coefficients
            return a1 + a2 * np.exp(-a3 * depth) + a4 * np.exp(-a5 * depth)
        return np.asarray(np.exp(np.interp(np.log(100 * depth), np.log(self.depths_pct), np.log(self.cycles or ()))))


def rainflow_cycles(soc: Floats, output_mw: Floats) -> tuple[Floats, Floats]:
    """The depths of a history's cycles, and how many there are of each. `soc` starts a step before `output_mw`."""
    moves = np.flatnonzero(output_mw)
    if len(moves) == 0:
        return np.zeros(0), np.zeros(0)
    # Only a change of direction turns a cycle: the leak between two charges does not.
    turns = moves[np.r_[True, np.diff(np.sign(output_mw[moves])) != 0]]
    # The last point is given twice, as the library finds nothing in a history of two.
    points = soc[np.r_[turns, moves[-1] + 1, moves[-1] + 1]]
    depth, count = np.array([cycle for cycle in rainflow.count_cycles(points) if cycle[0] > 0]).reshape(-1, 2).T
    return depth, count
