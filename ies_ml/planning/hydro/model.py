"""The size and the running of battery, PV and units, for the most net income. Equations 8 to 28, and 1 to 7 rebuilt."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import cvxpy as cp
import numpy as np

from ies_ml.arrays import Floats, Mask, denoised
from ies_ml.finance import recovery_factor
from ies_ml.optimize.model import Constraints, Model
from ies_ml.optimize.options import SolveOptions
from ies_ml.optimize.solve import Solution, solve
from ies_ml.optimize.storage import storage_block
from ies_ml.planning.hydro.flexibility import Plant
from ies_ml.planning.hydro.history import Day
from ies_ml.planning.hydro.settings import Terms
from ies_ml.planning.hydro.water import pumping_per_mwh


class Size(NamedTuple):
    battery_mw: Any
    battery_mwh: Any
    pv_mw: Any

    def yearly_costs(self, terms: Terms) -> dict[str, Any]:
        battery = terms.battery
        pv = terms.pv
        rate = terms.discount_rate
        price = battery.cost_per_mw * self.battery_mw + battery.cost_per_mwh * self.battery_mwh
        return {
            "battery_investment": price * recovery_factor(rate, battery.life_years),
            "pv_investment": pv.cost_per_mw * self.pv_mw * recovery_factor(rate, pv.life_years) if pv else 0.0,
        }


class Schedule(NamedTuple):
    """A day's answer. `stored_mwh` starts a step early, and `avoided` is for each marked run.

    `gain` is the day's income as the model had it, with no premium, less that of following the orders exactly.
    """

    hydro_mw: Floats
    pv_mw: Floats
    charge_mw: Floats
    discharge_mw: Floats
    stored_mwh: Floats
    avoided: Mask
    gain: float


@dataclass
class DayBlock:
    """`gain` is the day's income, less that of following the orders exactly with the units alone.

    Args:
        size: Numbers, or variables up to `largest`.
        premium_per_mwh: Added to the price of what the battery sells while there is no order.
    """

    day: Day
    terms: Terms
    step_h: float
    size: Size
    largest: Size
    premium_per_mwh: float = 0.0
    constraints: list[cp.Constraint] = field(default_factory=list)

    def __post_init__(self) -> None:
        day = self.day
        terms = self.terms
        steps = len(self.day.times)
        self.avoided = cp.Variable(len(day.marked), boolean=True) if day.marked else None
        self.hydro_mw = self._units()
        self.pv_mw = cp.Variable(steps, nonneg=True)
        self.constraints.append(self.pv_mw <= self.size.pv_mw * day.sun)
        charge_mw, discharge_mw = self._battery()

        excess_mw = self.hydro_mw + self.pv_mw + discharge_mw - charge_mw - day.order_mw
        missed_mw = cp.Variable(steps, nonneg=True) if terms.shortfall_cost_per_mwh else np.zeros(steps)
        relief_mw = max(terms.starts.relief_mw - terms.deviation_mw, 0) * self._standing_in(day.spans)
        allowed_mw = terms.deviation_mw + missed_mw
        is_ordered = 1 - day.is_idle
        self.constraints.append(cp.multiply(is_ordered, excess_mw) <= allowed_mw)
        self.constraints.append(cp.multiply(is_ordered, excess_mw) >= -allowed_mw - relief_mw)

        selling, buying = day.prices
        beyond_order_mw = self.hydro_mw - day.order_mw
        per_h = selling @ (beyond_order_mw + self.pv_mw + discharge_mw) - buying @ charge_mw
        per_h -= (terms.shortfall_cost_per_mwh or 0) * cp.sum(missed_mw)
        water_cost = self._water_cost(self.step_h * pumping_per_mwh(day, terms) @ beyond_order_mw)
        self._own_gain = (
            self.step_h * per_h - water_cost + self._standing_in(np.array([run.cost for run in day.marked]))
        )
        self.gain = self._own_gain + self.step_h * self.premium_per_mwh * day.is_idle @ discharge_mw

    def answer(self) -> Schedule:
        battery = self.battery
        values = (self.hydro_mw, self.pv_mw, battery.charge_mw, battery.discharge_mw, battery.energy_mwh)
        size_mw = _largest_unit_mw(self.terms)
        hydro_mw, pv_mw, charge_mw, discharge_mw, stored_mwh = (denoised(part.value, size_mw) for part in values)
        avoided = np.zeros(0, bool) if self.avoided is None else self.avoided.value > 0.5
        return Schedule(hydro_mw, pv_mw, charge_mw, discharge_mw, stored_mwh, avoided, float(self._own_gain.value))

    def _water_cost(self, pumping_mwh: cp.Expression) -> cp.Expression:
        """The price only rises, so the cheaper steps fill first."""
        prices = np.array(self.day.water_price.prices)
        if np.ptp(prices) == 0:
            return prices[0] * pumping_mwh
        beyond_mwh = cp.Variable(len(prices) - 1, nonneg=True)
        self.constraints.append(beyond_mwh >= pumping_mwh - np.array(self.day.water_price.breaks))
        return prices[0] * pumping_mwh + np.diff(prices) @ beyond_mwh

    def _standing_in(self, per_run: Floats) -> Any:
        return 0.0 if self.avoided is None else per_run @ self.avoided

    def _units(self) -> cp.Expression:
        """The units that ran still run, but for the marked runs that are avoided. Each keeps to one of its bands."""
        day = self.day
        each = Plant(self.terms.units).each
        limits_mw = np.zeros((len(self.day.times), 2))
        for group in (group for group in self.terms.units.values() if group.available):
            is_member = np.array([unit is group for unit in each])
            stopped = self._standing_in(day.spans * is_member[[run.unit for run in day.marked]])
            generating, pumping = ((day.running[:, is_member] == way).sum(axis=1) for way in (1, -1))
            shape = len(day.times), len(group.generate_mw)
            counts = cp.Variable(shape, integer=shape[1] > 1, bounds=[0, group.available])
            self.constraints.append(cp.sum(counts, axis=1) == generating - stopped)
            limits_mw = limits_mw + counts @ group.bands(1) + np.outer(pumping, group.bands(-1).sum(axis=0))
        hydro_mw = cp.Variable(len(day.times))
        limits = cp.Expression.cast_to_const(limits_mw)
        self.constraints += [hydro_mw >= limits[:, 0], hydro_mw <= limits[:, 1]]
        return hydro_mw

    def _battery(self) -> tuple[cp.Expression, cp.Expression]:
        rules = self.terms.battery
        power_mw, energy_mwh, _ = self.size
        steps = len(self.day.times)
        store = rules.store(self.largest.battery_mw, self.largest.battery_mwh)
        midnight_mwh = rules.midnight_share * energy_mwh
        floor_mwh = rules.min_charge_share * energy_mwh
        self.battery = block = storage_block(store, steps, self.step_h, midnight_mwh, "the battery", floor_mwh)
        own = block.constraints | block.ends_at(midnight_mwh) | block.one_way(np.ones(steps, bool))
        self.constraints += [getattr(rule, "constraint", rule) for rule in own.values()]
        self.constraints += [block.energy_mwh <= energy_mwh, block.charge_mw + block.discharge_mw <= power_mw]
        # These follow from running one way at a time, and bring the relaxation nearer to that.
        before = block.energy_mwh[:-1]
        taken_mwh = self.step_h * rules.charge_efficiency * block.charge_mw
        drawn_mwh = self.step_h * block.discharge_mw / rules.discharge_efficiency
        self.constraints += [before + taken_mwh <= energy_mwh, before - drawn_mwh >= floor_mwh]
        if rules.max_cycles_per_day:
            self.constraints.append(cp.sum(drawn_mwh) <= rules.max_cycles_per_day * (energy_mwh - floor_mwh))
        return block.charge_mw, block.discharge_mw


def best_size(
    days: Sequence[tuple[Day, float]], terms: Terms, step_h: float, floor_mw: float, options: SolveOptions
) -> tuple[Size, Solution]:
    """For days that each come so many times a year. The objective is the yearly gain over the orders as they were."""
    battery = terms.battery
    pv = terms.pv
    unit_mw = _largest_unit_mw(terms)
    most_mw = max(unit_mw, floor_mw) if battery.max_mw is None else battery.max_mw
    least_pv_mw, most_pv_mw = (pv.capacity_mw or 0.0, pv.capacity_mw or pv.max_mw or 0.0) if pv else (0.0, 0.0)
    largest = Size(most_mw, most_mw * battery.max_duration_h, most_pv_mw)
    size = Size(*(cp.Variable(bounds=[*ends]) for ends in zip((floor_mw, 0.0, least_pv_mw), largest, strict=True)))
    blocks = [DayBlock(day, terms, step_h, size, largest) for day, _ in days]
    gain = sum(times * block.gain for (_, times), block in zip(days, blocks, strict=True))
    rules = [battery.min_duration_h * size.battery_mw <= size.battery_mwh]
    rules += [battery.max_duration_h * size.battery_mw >= size.battery_mwh]
    rules += [rule for block in blocks for rule in block.constraints]
    solution = solve(Model(cp.Maximize(gain - sum(size.yearly_costs(terms).values())), _named(rules)), options)
    power_mw, energy_mwh, pv_mw = denoised([part.value for part in size], unit_mw).clip(0).tolist()
    if battery.cost_per_mw == 0:  # then more power is free, and can only help
        power_mw = min(energy_mwh / battery.min_duration_h, most_mw)
    return Size(max(power_mw, floor_mw), energy_mwh, pv_mw), solution


def best_schedule(
    day: Day, terms: Terms, step_h: float, size: Size, options: SolveOptions, premium_per_mwh: float = 0.0
) -> tuple[Schedule, Solution]:
    block = DayBlock(day, terms, step_h, size, size, premium_per_mwh)
    solution = solve(Model(cp.Maximize(block.gain), _named(block.constraints)), options)
    return block.answer(), solution


def _largest_unit_mw(terms: Terms) -> float:
    return max(unit.generate_mw[-1][1] for unit in Plant(terms.units).each)


def _named(rules: list[cp.Constraint]) -> Constraints:
    """The units alone can always meet the orders as they were read, so no rule is ever to blame."""
    return {f"rule {number}": rule for number, rule in enumerate(rules)}
