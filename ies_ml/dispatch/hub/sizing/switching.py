"""Making the on and off decisions of a long horizon from its linear relaxation, which also bounds its cost."""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from ies_ml.arrays import Floats, denoised
from ies_ml.optimize.commitment import CommitmentBlock, commitment_block
from ies_ml.optimize.model import Model
from ies_ml.optimize.options import SolveOptions
from ies_ml.optimize.solve import Solution, solve
from ies_ml.optimize.storage import Rounded
from ies_ml.optimize.unit import Unit

# Of the minimum output. It is below a half, as a unit that is missed at a peak costs more than one that runs in vain.
_WORTH_RUNNING = 0.25


class Switch(NamedTuple):
    """A converter's relaxed state, with its output and its minimum output while it is on."""

    unit: Unit
    on: cp.Expression
    output_mw: cp.Expression
    min_mw: cp.Expression


def relaxed_states(unit: Unit, steps: int, step_h: float, name: str) -> CommitmentBlock:
    """Return states from 0 to 1 that keep to a unit's outages and its minimum times, and to nothing else."""
    usable = unit.usable(steps).astype(float)
    timing = Unit(usable, 1.0, min_up_h=unit.min_up_h, min_down_h=unit.min_down_h)
    return commitment_block(timing, steps, step_h, name, on=cp.Variable(steps, bounds=[0, 1]))


def rounded_states(switch: Switch, step_h: float, options: SolveOptions) -> Floats:
    """Return the states nearest to a solved relaxation that keep to the minimum times."""
    steps = switch.on.size
    if not switch.min_mw.value > 0:
        return np.zeros(steps)
    shares = np.minimum(switch.output_mw.value / switch.min_mw.value, 1)
    gains = denoised(shares - _WORTH_RUNNING, 1.0, digits=6)
    if switch.unit.min_up_h <= step_h and switch.unit.min_down_h <= step_h:
        return (gains > 0).astype(float)
    states = relaxed_states(switch.unit, steps, step_h, "the unit")
    solve(Model(cp.Maximize(gains @ states.on), states.constraints), options)  # Its corners are whole numbers.
    return np.asarray(np.round(states.on.value))


def against_bound(found: Solution, bound: Solution, options: SolveOptions) -> Rounded:
    """Return how an answer with fixed states ended, with its gap from the relaxation."""
    seconds = found.seconds + bound.seconds
    if bound.gap is None:  # A relaxation that was cut short bounds nothing.
        return Rounded("feasible", None, found.objective, seconds)
    size = max(abs(found.objective), abs(bound.objective))
    gap = bound.gap + (max(found.objective - bound.objective, 0.0) / size if size else 0.0)
    return Rounded("optimal" if gap <= options.gap else "feasible", gap, found.objective, seconds)
