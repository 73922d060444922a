"""The one storage block, and the solve that keeps a store from charging and discharging at once."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TypeAlias

import cvxpy as cp
import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from ies_ml.arrays import Floats, Mask
from ies_ml.errors import InfeasibleError, SolveError
from ies_ml.messages import argument
from ies_ml.optimize.model import Constraints, Limit, Model
from ies_ml.optimize.options import SolveOptions
from ies_ml.optimize.solve import Solution, solve
from ies_ml.optimize.store import Store

Amount: TypeAlias = float | Floats | cp.Expression

_IDLE = 1e-7  # as a share of the power limit
_NARROW_ROUNDS = 2
_LONG_RUN = 11  # steps with binaries


@dataclass(frozen=True, eq=False)
class StorageBlock:
    """The variables of one store. Time is the last axis, and `energy_mwh` has one more place on it: the start.

    Put `constraints` into a model, with those of `ends_at`, `ends_above` or `reserve` as needed, and give the
    model to `solve_with_stores`.
    """

    name: str
    store: Store
    step_h: float
    charge_mw: cp.Variable
    discharge_mw: cp.Variable
    energy_mwh: cp.Variable
    constraints: Constraints

    @property
    def output_mw(self) -> cp.Expression:
        return self.discharge_mw - self.charge_mw

    @property
    def throughput_mwh(self) -> cp.Expression:
        return self.step_h * (self.discharge_mw + self.charge_mw)

    def ends_at(self, energy_mwh: Amount) -> Constraints:
        return {f"the end state of {self.name}": Limit(self.energy_mwh[..., -1] == energy_mwh, "MWh")}

    def ends_above(self, energy_mwh: Amount) -> Constraints:
        return {f"the end state of {self.name}": Limit(self.energy_mwh[..., -1] >= energy_mwh, "MWh")}

    def reserve(self, up_mw: Amount, down_mw: Amount, hours: float) -> Constraints:
        """Keep the power to move the output up and down by these amounts, and the energy to hold that for `hours`."""
        return self.reserve_power(up_mw, down_mw) | self.reserve_energy(up_mw * hours, down_mw * hours)

    def reserve_power(self, up_mw: Amount, down_mw: Amount) -> Constraints:
        """Keep the power to move the output up and down by these amounts."""
        store = self.store
        return {
            f"the upward reserve of {self.name}": Limit(self.output_mw + up_mw <= store.discharge_limit_mw, "MW"),
            f"the downward reserve of {self.name}": Limit(down_mw - self.output_mw <= store.charge_limit_mw, "MW"),
        }

    def reserve_energy(self, up_mwh: Amount, down_mwh: Amount, most_mwh: cp.Expression | None = None) -> Constraints:
        """Start and end each step able to give out one energy, and to take in another.

        Args:
            most_mwh: What the store can hold at each place of `energy_mwh`, if that is less than when it was new.
        """
        store = self.store
        drawn_mwh = up_mwh / store.discharge_efficiency
        taken_mwh = down_mwh * store.charge_efficiency
        limits: Constraints = {}
        for moment, places in {"start": slice(None, -1), "end": slice(1, None)}.items():
            energy_mwh = self.energy_mwh[..., places]
            full_mwh = store.max_energy_mwh if most_mwh is None else most_mwh[..., places]
            place = f"of {self.name} at a step's {moment}"
            limits[f"the energy for reserve {place}"] = Limit(energy_mwh - drawn_mwh >= store.min_energy_mwh, "MWh")
            limits[f"the room for reserve {place}"] = Limit(energy_mwh + taken_mwh <= full_mwh, "MWh")
        return limits

    def sustains(self, charge_mw: Amount, discharge_mw: Amount) -> Constraints:
        """Start each step with the room to charge at one power, and with the energy to discharge at another."""
        store = self.store
        before = self.store.kept(self.step_h) * self.energy_mwh[..., :-1]
        taken_mwh = charge_mw * store.charge_efficiency
        drawn_mwh = discharge_mw / store.discharge_efficiency
        return {
            f"the room in {self.name}": before + self.step_h * taken_mwh <= store.max_energy_mwh,
            f"the energy in {self.name}": before - self.step_h * drawn_mwh >= store.min_energy_mwh,
        }

    def overlaps(self) -> Mask:
        """Where the last answer both charges and discharges."""
        charges = self.charge_mw.value > _IDLE * self.store.charge_limit_mw
        return np.asarray(charges & (self.discharge_mw.value > _IDLE * self.store.discharge_limit_mw))

    def rounded_directions(self) -> tuple[Mask, Mask]:
        """Return where the last answer moves, and whether to charge there.

        A step that does both moves towards the energy that the answer has after it.
        """
        store = self.store
        charge_mw, discharge_mw = (np.atleast_2d(flow.value) for flow in (self.charge_mw, self.discharge_mw))
        charging = charge_mw > _IDLE * store.charge_limit_mw
        is_moving = charging | (discharge_mw > _IDLE * store.discharge_limit_mw)
        lowest_mwh, highest_mwh = store.min_energy_mwh, store.max_energy_mwh
        rise_mwh = self.step_h * store.charge_limit_mw * store.charge_efficiency
        fall_mwh = self.step_h * store.discharge_limit_mw / store.discharge_efficiency
        # An answer that burns energy while it is full or empty is followed from half a step away.
        margin_mwh = min(max(rise_mwh, fall_mwh), highest_mwh - lowest_mwh) / 2
        energy_mwh = np.array(np.atleast_2d(self.energy_mwh.value))
        aims_mwh = energy_mwh.clip(lowest_mwh + margin_mwh, highest_mwh - margin_mwh)
        for row, step in zip(*np.nonzero(np.atleast_2d(self.overlaps())), strict=True):
            before_mwh = energy_mwh[row, step]
            charging[row, step] = before_mwh < aims_mwh[row, step + 1]
            moved_mwh = before_mwh + (rise_mwh if charging[row, step] else -fall_mwh)
            energy_mwh[row, step + 1] = np.clip(moved_mwh, lowest_mwh, highest_mwh)
        return is_moving.reshape(self.charge_mw.shape), charging.reshape(self.charge_mw.shape)

    def one_way(self, where: Mask, charging: Mask | None = None) -> Constraints:
        """Allow one direction at those places: the one that `charging` gives, or else a binary's choice."""
        places = np.nonzero(where)
        charges = cp.Variable(len(places[0]), boolean=True) if charging is None else charging[places].astype(float)
        return {
            f"charging {self.name}": self.charge_mw[places] <= self.store.charge_limit_mw * charges,
            f"discharging {self.name}": self.discharge_mw[places] <= self.store.discharge_limit_mw * (1 - charges),
        }


def storage_block(
    store: Store,
    shape: int | tuple[int, ...],
    step_h: float,
    start_mwh: Amount | None,
    name: str = "the store",
    floor_mwh: Amount | None = None,
) -> StorageBlock:
    """Charge, discharge and stored energy of one store over a horizon.

    Args:
        shape: The steps, or (scenarios, steps).
        start_mwh: None lets the model choose the start, and makes the store end where it started.
        floor_mwh: The least energy after each step, in place of the store's own. A store that may have nothing to
            charge from needs one that leaks as it does.
    """
    *leading, steps = np.atleast_1d(shape).tolist()
    lowest_mwh = store.min_energy_mwh if floor_mwh is None else 0.0
    charge_mw = cp.Variable((*leading, steps), bounds=[0, store.charge_limit_mw])
    discharge_mw = cp.Variable((*leading, steps), bounds=[0, store.discharge_limit_mw])
    energy_mwh = cp.Variable((*leading, steps + 1), bounds=[lowest_mwh, store.max_energy_mwh])
    before = energy_mwh[..., :-1]
    later = energy_mwh[..., 1:]
    inflow_mw = store.charge_efficiency * charge_mw - discharge_mw / store.discharge_efficiency
    constraints: Constraints = {
        f"the energy balance of {name}": later == store.kept(step_h) * before + step_h * inflow_mw,
        f"the start of {name}": energy_mwh[..., 0] == (energy_mwh[..., -1] if start_mwh is None else start_mwh),
    }
    if floor_mwh is not None:
        constraints[f"the least energy of {name}"] = Limit(later >= floor_mwh, "MWh")
    return StorageBlock(name, store, step_h, charge_mw, discharge_mw, energy_mwh, constraints)


@dataclass(frozen=True)
class Rounded(Solution):
    """An answer whose directions were rounded from one that had both. Its gap is from that one, so is pessimistic."""


def solve_with_stores(
    model: Model,
    blocks: Sequence[StorageBlock],
    options: SolveOptions | None = None,
    most_binaries: int | None = None,
    *,
    explains: bool = True,
) -> Solution:
    """Solve a model so that no store charges and discharges at once.

    Binaries are added only where an answer did both, until one does not. Each round relaxes the true problem, so the
    first answer that is clean is its optimum. Where wasting energy is free, give throughput a small cost.

    Args:
        most_binaries: If more are needed, or many in a row, the directions are `Rounded` instead. A long spell of one
            negative price has so many equal answers that proving the best takes minutes.
        explains: Whether to find what makes the model infeasible, as for `solve`.

    >>> battery = storage_block(Store(1, 1, 1, 0, 0.9, 0.9), 1, step_h=1, start_mwh=1)
    >>> model = Model(cp.Maximize(-50 * cp.sum(battery.output_mw)), battery.constraints | battery.ends_at(1))
    >>> round(solve(model).objective, 6), round(solve_with_stores(model, [battery]).objective, 6) + 0
    (9.5, 0.0)
    """
    options = options or SolveOptions()
    solution = solve(model, options, explains=explains)
    guarded = [np.zeros(block.charge_mw.shape, bool) for block in blocks]
    rounds = 0
    seconds = solution.seconds
    while any((block.overlaps() & ~where).any() for block, where in zip(blocks, guarded, strict=True)):
        rounds += 1
        # Waste that is barred from one step moves to the next, so later rounds guard the neighbours too.
        reach = 4 ** (rounds - _NARROW_ROUNDS) if rounds > _NARROW_ROUNDS else 0
        constraints = dict(model.constraints)
        for block, where in zip(blocks, guarded, strict=True):
            where |= maximum_filter1d(block.overlaps(), min(2 * reach + 1, 2 * where.shape[-1] + 1), axis=-1)
            constraints |= block.one_way(where) if where.any() else {}
        if most_binaries is not None and _are_too_many(guarded, most_binaries):
            with suppress(InfeasibleError):
                return _rounded(model, blocks, options, replace(solution, seconds=seconds))
        solution = solve(Model(model.objective, constraints), _with_time_left(options, seconds), explains=explains)
        seconds += solution.seconds
    return replace(solution, seconds=seconds)


def _are_too_many(guarded: Sequence[Mask], most: int) -> bool:
    has_long_run = any(minimum_filter1d(where, _LONG_RUN, axis=-1, mode="constant").any() for where in guarded)
    return has_long_run or sum(where.sum() for where in guarded) > most


def _rounded(model: Model, blocks: Sequence[StorageBlock], options: SolveOptions, bound: Solution) -> Rounded:
    """Fix a direction wherever the last answer moves, and solve again. An idle step gains nothing by burning."""
    constraints = dict(model.constraints)
    fixed = [np.zeros(block.charge_mw.shape, bool) for block in blocks]
    charging = [np.zeros(block.charge_mw.shape, bool) for block in blocks]
    solution, seconds = bound, bound.seconds
    while any((block.overlaps() & ~where).any() for block, where in zip(blocks, fixed, strict=True)):
        for block, where, charges in zip(blocks, fixed, charging, strict=True):
            is_moving, directions = block.rounded_directions()
            charges[~where] = directions[~where]
            where |= is_moving
            constraints |= block.one_way(where, charges) if where.any() else {}
        solution = solve(Model(model.objective, constraints), options, explains=False)
        seconds += solution.seconds
    size = max(abs(bound.objective), abs(solution.objective))
    gap = (bound.gap or 0) + (abs(bound.objective - solution.objective) / size if size else 0.0)
    return Rounded("optimal" if gap <= options.gap else "feasible", gap, solution.objective, seconds)


def _with_time_left(options: SolveOptions, spent_s: float) -> SolveOptions:
    """Half of the time that is left, as another round may follow."""
    if options.time_limit_s is None:
        return options
    if spent_s >= options.time_limit_s:
        raise SolveError(
            f"No answer that keeps charging and discharging apart was found in {options.time_limit_s:g} s. "
            f"Raise {argument('SolveOptions.time_limit_s')}, or shrink the case."
        )
    return replace(options, time_limit_s=(options.time_limit_s - spent_s) / 2)
