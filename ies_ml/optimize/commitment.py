"""The one commitment block: on and off, minimum output and times, ramps, start costs, reserve and curves."""

from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from ies_ml.arrays import Floats
from ies_ml.errors import InputError
from ies_ml.optimize.model import Constraints, Limit
from ies_ml.optimize.unit import Unit, whole_steps


@dataclass(frozen=True, eq=False)
class CommitmentBlock:
    """The variables of one unit, or the sums of several alike.

    `on` is how many run. It is a constant where there is nothing to decide, so that the model stays linear.
    """

    name: str
    unit: Unit
    step_h: float
    output_mw: cp.Variable
    on: cp.Expression
    start_cost: cp.Expression
    constraints: Constraints

    def reserve(
        self, up_mw: cp.Expression, down_mw: cp.Expression | None = None, response_h: float = 1.0
    ) -> Constraints:
        """Keep the room to move the output by these amounts within `response_h` hours, with no start or stop."""
        unit = self.unit
        limits = Constraints()
        rooms = {
            "upward": (up_mw, cp.multiply(unit.max_mw, self.on) - self.output_mw),
            "downward": (down_mw, self.output_mw - unit.min_mw * self.on),
        }
        for way, (amount_mw, room_mw) in rooms.items():
            if amount_mw is not None:
                limits[f"the {way} reserve of {self.name}"] = amount_mw <= room_mw
            if amount_mw is not None and unit.ramp_mw_per_h is not None:
                limits[f"the ramp for {way} reserve of {self.name}"] = (
                    amount_mw <= unit.ramp_mw_per_h * response_h * self.on
                )
        return limits

    def curves(self, points_mw: Floats, values: Floats) -> tuple[list[cp.Expression], Constraints]:
        """Convex curves of a running unit's output, such as its cost and its emissions, at each step.

        They are held only from below: exact where the model minimises them, and safe where it caps them.

        Args:
            points_mw: Rising, from the minimum output to the most.
            values: (curves, points).
        """
        widths_mw = np.diff(points_mw)
        slopes = np.diff(values) / widths_mw
        above_mw = self.output_mw - points_mw[0] * self.on
        if (np.diff(slopes) < -1e-9 * np.abs(slopes).max(initial=0)).any():
            raise InputError(f"A curve of {self.name} gets flatter as the output rises. Give one that does not.")
        if len(widths_mw) < 2:
            return [
                curve[0] * self.on + slope.sum() * above_mw for curve, slope in zip(values, slopes, strict=True)
            ], {}
        filled_mw = cp.Variable((len(widths_mw), self.output_mw.size), nonneg=True)
        constraints: Constraints = {
            f"the segments of {self.name}": cp.sum(filled_mw, axis=0) == above_mw,
            f"the widths of the segments of {self.name}": filled_mw <= cp.outer(widths_mw, self.on),
        }
        return [
            curve[0] * self.on + slope @ filled_mw for curve, slope in zip(values, slopes, strict=True)
        ], constraints


def commitment_block(
    unit: Unit,
    steps: int,
    step_h: float,
    name: str = "the unit",
    available: cp.Expression | None = None,
    count: int = 1,
    switched: bool = False,
    on: cp.Expression | None = None,
) -> CommitmentBlock:
    """The output and state of one unit over a horizon.

    Args:
        available: How many are not out at each step, for outages that the model chooses.
        count: How many units there are alike. Summing them is exact only without ramps.
        switched: Whether the model decides on and off even with no minimum output, as it must if being on costs.
        on: The states to follow, such as those of the same unit in another scenario. By default it has its own.

    >>> from ies_ml.optimize.model import Model
    >>> from ies_ml.optimize.solve import solve
    >>> unit = commitment_block(Unit(10, 4, start_cost=5, initial_mw=0), 3, step_h=1)
    >>> profit = np.array([3, -1, 3]) @ unit.output_mw - unit.start_cost
    >>> round(solve(Model(cp.Maximize(profit), unit.constraints)).objective), unit.output_mw.value.round().tolist()
    (51, [10.0, 4.0, 10.0])
    """
    if count > 1 and unit.ramp_mw_per_h is not None:
        raise InputError(f"{name} has a ramp, so its units cannot be summed. Give each its own block.")
    usable = unit.usable(steps).astype(float)
    max_mw = usable * unit.max_mw
    output_mw = cp.Variable(steps, bounds=[np.zeros(steps), count * max_mw])
    allowed = cp.Constant(count * usable) if available is None else cp.multiply(usable, available)
    is_chosen = (unit.min_mw > 0 or switched) and not unit.must_run
    if on is None:
        on = integer_variables(steps, count) if is_chosen else allowed

    constraints: Constraints = {}
    if unit.min_mw > 0:
        constraints[f"the minimum output of {name}"] = output_mw >= unit.min_mw * on
    if is_chosen or available is not None:
        constraints[f"the capacity of {name}"] = output_mw <= cp.multiply(max_mw, on)
    if is_chosen and available is not None:
        constraints[f"the outages of {name}"] = on <= allowed

    was_on = _before(on, None if unit.initial_mw is None else count * float(unit.is_on(unit.initial_mw)))
    if held := unit.held_steps(steps, step_h):
        constraints[f"the minimum time that {name} began earlier"] = on[:held] == was_on[:held]
    start_cost = cp.Constant(0.0)
    if unit.start_cost or unit.min_up_h or unit.min_down_h or (is_chosen and unit.ramp_mw_per_h):
        starts = cp.Variable(steps, bounds=[0, count])
        stops = starts - (on - was_on)
        constraints[f"the starts of {name}"] = stops >= 0
        if is_chosen:
            constraints[f"the minimum up time of {name}"] = _recent(unit.min_up_h, steps, step_h) @ starts <= on
            constraints[f"the minimum down time of {name}"] = (
                _recent(unit.min_down_h, steps, step_h) @ stops <= count - on
            )
        start_cost = unit.start_cost * cp.sum(starts)

    if unit.ramp_mw_per_h is not None:
        ramp_mw = unit.ramp_mw_per_h * step_h
        rise_mw = output_mw - _before(output_mw, unit.initial_mw)
        leap_mw = max(unit.min_mw, ramp_mw)  # the most in a unit's first step, and in its last
        if is_chosen:
            # These say the same of integer answers as the plain limits, and far more of a unit that is partly on.
            up_mw = ramp_mw * (on - starts) + leap_mw * starts - unit.min_mw * stops
            down_mw = ramp_mw * (on - starts) + leap_mw * stops - unit.min_mw * starts
            unreached_mw = (max_mw - leap_mw).clip(0)
            next_stops = sparse.eye_array(steps, k=1) @ stops
            changes = [starts + next_stops] if whole_steps(unit.min_up_h, step_h) > 1 else [starts, next_stops]
            for number, change in enumerate(changes, 1):
                reach_mw = cp.multiply(max_mw, on) - cp.multiply(unreached_mw, change)
                constraints[f"the output of {name} beside a start or stop ({number})"] = output_mw <= reach_mw
        else:
            up_mw, down_mw = (ramp_mw + (leap_mw - ramp_mw) * (1 - state) for state in (was_on, on))
        constraints[f"the ramp up of {name}"] = Limit(rise_mw <= up_mw, "MW")
        constraints[f"the ramp down of {name}"] = Limit(-rise_mw <= down_mw, "MW")
    return CommitmentBlock(name, unit, step_h, output_mw, on, start_cost, constraints)


def integer_variables(shape: int | tuple[int, ...], most: int) -> cp.Variable:
    """Return integer variables that run from zero up to `most`."""
    return cp.Variable(shape, boolean=True) if most == 1 else cp.Variable(shape, integer=True, bounds=[0, most])


def _before(values: cp.Expression, initial: float | None) -> cp.Expression:
    """Each step's predecessor. Without an initial value, the first step is its own."""
    earlier = values[np.maximum(np.arange(values.size) - 1, 0)]
    is_first: Floats = (np.arange(values.size) == 0).astype(float)
    return earlier if initial is None else cp.multiply(1 - is_first, earlier) + initial * is_first


def _recent(hours: float, steps: int, step_h: float) -> sparse.csr_array:
    """The matrix that sums each step with those before it, over so many hours."""
    width = min(max(whole_steps(hours, step_h), 1), steps)
    return sparse.csr_array(sparse.dia_array((np.ones((width, steps)), -np.arange(width)), shape=(steps, steps)))
