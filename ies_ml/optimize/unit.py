"""The operating limits of a generator or converter, in plain arrays: for checking what a model returned."""

import math
from dataclasses import dataclass

import numpy as np

from ies_ml.arrays import Floats, Mask
from ies_ml.errors import InputError


@dataclass(frozen=True, eq=False)
class Unit:
    """A unit is off, or else gives between `min_mw` and `max_mw`.

    Attributes:
        max_mw: One figure, or one for each step. The unit is out wherever it is zero or below `min_mw`.
        ramp_mw_per_h: Up and down. A start may always reach `min_mw`, and a stop leave it.
        must_run: Whether it is on whenever it is not out.
        initial_mw: The output before the first step. None leaves the first step free of ramps and of the start cost.
        initial_h: For how long it has been on, or off, by then. By default that is long enough to switch at once.
    """

    max_mw: float | Floats
    min_mw: float = 0.0
    ramp_mw_per_h: float | None = None
    start_cost: float = 0.0
    min_up_h: float = 0.0
    min_down_h: float = 0.0
    must_run: bool = False
    initial_mw: float | None = None
    initial_h: float | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not (np.isfinite(value).all() and np.min(value) >= 0):
                raise InputError(f"A unit's {name} is negative or not finite. Correct it.")
        if self.min_mw > np.max(self.max_mw) > 0:
            raise InputError(f"The minimum output, {self.min_mw:g} MW, is above the capacity. Lower it.")
        if self.min_mw == 0 and (self.start_cost or self.min_up_h or self.min_down_h):
            raise InputError("A start cost or a minimum time needs a minimum output, to tell on from off. Give min_mw.")
        if self.initial_h is not None and self.initial_mw is None:
            raise InputError("initial_h needs the output before the first step, to tell on from off. Give initial_mw.")

    def is_on(self, output_mw: Floats | float) -> Mask:
        """Where an output means that it runs."""
        return np.asarray(output_mw) > self.min_mw / 2

    def held_steps(self, steps: int, step_h: float) -> int:
        """For how many of the first steps a minimum time keeps it as it was. An outage ends a minimum up time.

        >>> Unit(10, 4, min_up_h=3, initial_mw=5, initial_h=1).held_steps(24, step_h=1)
        2
        """
        if self.initial_mw is None or self.initial_h is None or self.must_run:
            return 0
        if not self.is_on(self.initial_mw):
            return min(max(whole_steps(self.min_down_h - self.initial_h, step_h), 0), steps)
        before_outage = int(np.append(self.usable(steps), False).argmin())
        return min(max(whole_steps(self.min_up_h - self.initial_h, step_h), 0), before_outage)

    def usable(self, steps: int) -> Mask:
        """Where it is not out."""
        max_mw = np.broadcast_to(self.max_mw, steps)
        return np.asarray((max_mw > 0) & (max_mw >= self.min_mw))

    def starts(self, output_mw: Floats) -> int:
        """How often a schedule starts it.

        >>> Unit(10, 4, initial_mw=0).starts(np.array([5, 0, 4, 9]))
        2
        """
        return int((np.diff(self.is_on(self._with_initial(output_mw)).astype(int)) > 0).sum())

    def violation(self, output_mw: Floats, step_h: float) -> float:
        """The largest breach by a schedule, as a share of the capacity. Too short a time up or down counts as 1."""
        usable = self.usable(len(output_mw))
        whole_mw = self._with_initial(output_mw)
        on = self.is_on(whole_mw)
        shortfall_mw = self.min_mw - output_mw
        breaches = [-output_mw, output_mw - usable * self.max_mw]
        breaches.append(shortfall_mw * usable if self.must_run else np.minimum(shortfall_mw, output_mw))
        if self.ramp_mw_per_h is not None:
            allowed_mw = np.maximum(self.ramp_mw_per_h * step_h, self.min_mw * (on[1:] != on[:-1]))
            breaches.append(np.abs(np.diff(whole_mw)) - allowed_mw)
        switches = np.flatnonzero(on[1:] != on[:-1]) + 1
        needed_h = np.where(on[switches[:-1]], self.min_up_h, self.min_down_h)
        is_hasty = not self.must_run and (np.diff(switches) * step_h < needed_h - 1e-9).any()
        is_hasty |= (switches <= self.held_steps(len(output_mw), step_h)).any()
        worst_mw = float(np.max([breach.max(initial=0) for breach in breaches]))
        return max(worst_mw / (float(np.max(self.max_mw)) or 1), float(is_hasty))

    def _with_initial(self, output_mw: Floats) -> Floats:
        return output_mw if self.initial_mw is None else np.concatenate([[self.initial_mw], output_mw])


def whole_steps(hours: float, step_h: float) -> int:
    """The steps that it takes to cover so many hours."""
    return math.ceil(hours / step_h - 1e-9)
