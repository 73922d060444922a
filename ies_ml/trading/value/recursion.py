"""The marginal value of stored energy by backward recursion, and the decisions that follow from it.

Values are money for each MWh stored at the end of a step, for equal bands of stored energy from empty to full. They
fall from band to band. The recursion is that of Zheng, Liu, Xu and Shi, averaged over each band.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ies_ml.arrays import Floats, Mask
from ies_ml.inputs.clock.steps import Step
from ies_ml.trading.value.problem import ValueProblem

# A long series is cut into stretches that run side by side. Each starts some days late, and so forgets its start.
_STRETCH_H, _OVERLAP_H = 168, 96


def best_power(values: Sequence[float], stored_mwh: float, price: float, problem: ValueProblem, step_h: float) -> float:
    """Return the MW at the grid, discharge positive, that earn the most in one step with what they leave stored.

    Args:
        values: The marginal values at the end of the step.
        stored_mwh: The energy at its start.
        price: The step's price. The battery rests if that is NaN.
    """
    store = problem.store
    bands = len(values)
    band_mwh = store.max_energy_mwh / bands
    if not band_mwh:
        return 0.0
    start_mwh = stored_mwh * (1 - store.loss_per_h) ** step_h
    place = start_mwh / band_mwh

    paid = (price + problem.charge_cost) / store.charge_efficiency
    mwh_per_mw = step_h * store.charge_efficiency
    reach_mwh = start_mwh + store.charge_limit_mw * mwh_per_mw
    level_mwh = start_mwh
    charge_gain = 0.0
    band = int(place)
    while band < bands and level_mwh < reach_mwh and values[band] > paid:
        top_mwh = min((band + 1) * band_mwh, reach_mwh)
        charge_gain += (values[band] - paid) * (top_mwh - level_mwh)
        level_mwh = top_mwh
        band += 1
    charge_mw = min((level_mwh - start_mwh) / mwh_per_mw, store.charge_limit_mw)
    if price < 0 and not problem.discharges_below_zero:
        return -charge_mw if charge_gain > 0 else 0.0

    earned = (price - problem.discharge_cost) * store.discharge_efficiency
    mwh_per_mw = step_h / store.discharge_efficiency
    reach_mwh = start_mwh - store.discharge_limit_mw * mwh_per_mw
    level_mwh = start_mwh
    discharge_gain = 0.0
    band = min(int(place), bands - 1)
    if band * band_mwh >= start_mwh:
        band -= 1
    while band >= 0 and level_mwh > reach_mwh and values[band] < earned:
        bottom_mwh = max(band * band_mwh, reach_mwh)
        discharge_gain += (earned - values[band]) * (level_mwh - bottom_mwh)
        level_mwh = bottom_mwh
        band -= 1
    # Both directions can gain only far below zero, where wasting energy is paid.
    if discharge_gain > charge_gain:
        return min((start_mwh - level_mwh) / mwh_per_mw, store.discharge_limit_mw)
    return -charge_mw if charge_gain > 0 else 0.0


def offer_prices(
    values: Sequence[float], stored_mwh: float, problem: ValueProblem, step_h: float
) -> tuple[float, float]:
    """Return the price below which a step at full power is worth charging, and that above which it is worth selling.

    Each rests on the mean value of all the energy that the step might move, from any level that the bids already made
    can lead to. A full battery still bids and an empty one still offers. The first price is never above the second.

    Args:
        values: The marginal values at the end of the step that is bid for.
        stored_mwh: The energy when the bid is made.
    """
    store = problem.store
    bands_per_mwh = len(values) / (store.max_energy_mwh or math.inf)
    place = stored_mwh * bands_per_mwh
    rise = store.charge_limit_mw * step_h * store.charge_efficiency * bands_per_mwh
    fall = store.discharge_limit_mw * step_h / store.discharge_efficiency * bands_per_mwh
    lead = problem.lead_steps or 0
    lowest, highest = place - lead * fall, place + lead * rise
    buy_below = _mean_value(values, lowest, highest + rise) * store.charge_efficiency - problem.charge_cost
    sell_above = _mean_value(values, lowest - fall, highest) / store.discharge_efficiency + problem.discharge_cost
    if not problem.discharges_below_zero:
        sell_above = max(sell_above, 0.0)
    return buy_below, max(sell_above, buy_below)


def _mean_value(values: Sequence[float], low: float, high: float) -> float:
    """Return the mean of the values between two places, which are counted in bands."""
    low, high = max(low, 0.0), min(high, len(values))
    first = min(int(low), len(values) - 1)
    if high <= first + 1:
        return values[first]
    last = math.ceil(high) - 1
    total = values[first] * (first + 1 - low) + sum(values[first + 1 : last]) + values[last] * (high - last)
    return total / (high - low)


@dataclass(frozen=True, kw_only=True)
class UnitBattery:
    """A problem's battery and rules without their size: energy is a share of the capacity, and money is in a unit.

    Attributes:
        rise: The share that a step at full power adds.
        fall: The share that it takes away.
        kept: The share of the stored energy that a step's leakage leaves.
        end_of_day: The share that must be held at midnight, if any.
    """

    step_h: float
    rise: float
    fall: float
    kept: float
    charge_efficiency: float
    discharge_efficiency: float
    charge_cost: float
    discharge_cost: float
    discharges_below_zero: bool
    end_of_day: float | None

    @classmethod
    def of(cls, problem: ValueProblem, unit: float = 1.0) -> Self:
        """Describe a problem. Single precision takes off what a change of the user's units would leave."""
        store = problem.store
        step_h = Step.of(problem.price.index).hours
        end_mwh = problem.end_of_day_mwh
        return cls(
            step_h=step_h,
            rise=_single(store.charge_limit_mw * step_h * store.charge_efficiency / store.max_energy_mwh),
            fall=_single(store.discharge_limit_mw * step_h / store.discharge_efficiency / store.max_energy_mwh),
            kept=store.kept(step_h),
            charge_efficiency=float(store.charge_efficiency),
            discharge_efficiency=float(store.discharge_efficiency),
            charge_cost=_single(problem.charge_cost / unit),
            discharge_cost=_single(problem.discharge_cost / unit),
            discharges_below_zero=bool(problem.discharges_below_zero),
            end_of_day=None if end_mwh is None else _single(end_mwh / store.max_energy_mwh),
        )

    def steps(self, hours: float) -> int:
        """Count the steps in some hours, as one at least."""
        return max(round(hours / self.step_h), 1)

    def paid(self, price: Floats) -> Floats:
        """Return what it costs to store one more MWh."""
        return (price + self.charge_cost) / self.charge_efficiency

    def earned(self, price: Floats) -> Floats:
        """Return what a stored MWh sells for. It is held to `paid`, as nothing charges and discharges at once."""
        return np.minimum((price - self.discharge_cost) * self.discharge_efficiency, self.paid(price))


def _single(number: float) -> float:
    return float(np.float32(number))


def recurse(
    battery: UnitBattery,
    price: Floats,
    ends_day: Mask,
    last: Floats,
    policy: Floats | None = None,
    reliance: float = 0.0,
) -> Floats:
    """Run backwards over several paths of prices at once, and return the values as (steps, bands, paths).

    Args:
        price: (steps, paths). Nothing is traded where it is NaN.
        ends_day: (steps, paths), true at the last step of a day.
        last: (bands, paths), the values at the end of the last step.
        policy: (steps, bands, paths), the values that the battery acts on. The answer is then what one more MWh went
            on to earn under those decisions. Without it the battery acts in hindsight.
        reliance: The share of the value that each step takes from the policy's estimate and not from what followed.
    """
    bands = len(last)
    paid = battery.paid(price)
    earned = battery.earned(price)
    if not battery.discharges_below_zero:
        earned = np.where(price < 0, np.nan, earned)
    rises, falls = _whole_shifts(battery.rise, bands), _whole_shifts(battery.fall, bands)
    if battery.end_of_day is not None:
        shortfall, surplus = _midnight_values(battery, price)
        share_below = np.clip(battery.end_of_day * bands - np.arange(bands), 0, 1)[:, None]

    values = np.empty((len(price), *last.shape))
    after = last
    for step in reversed(range(len(price))):
        if battery.end_of_day is not None and ends_day[step].any():
            at_midnight = share_below * shortfall[step] + (1 - share_below) * surplus[step]
            after = np.where(ends_day[step], at_midnight, after)
        values[step] = after
        acted_on = after if policy is None else policy[step]
        if reliance:
            after = after + reliance * (acted_on - after)
        change = _change_by_trading(after, acted_on > paid[step], paid[step], rises)
        change += _change_by_trading(after[::-1], acted_on[::-1] < earned[step], earned[step], falls)[::-1]
        after = battery.kept * (after + change)
    return values


def _whole_shifts(share: float, bands: int) -> list[tuple[int, float]]:
    """Split a move of a share of the capacity into whole numbers of bands, with their weights."""
    whole, part = divmod(min(share, 1) * bands, 1)
    return [(shift, weight) for shift, weight in ((int(whole), 1 - part), (int(whole) + 1, part)) if shift and weight]


def _change_by_trading(after: Floats, trades: Mask, price: Floats, shifts: Sequence[tuple[int, float]]) -> Floats:
    """Return what trading towards the last band does to the values.

    One more MWh in a band that trades is carried to where a step at full power ends, if that band trades too.
    Otherwise the battery stops short, and the MWh only changes how much it trades at this price.
    """
    reached = np.where(trades, after, price)
    mean = np.zeros_like(after)
    staying = 1.0
    for shift, weight in shifts:
        mean[:-shift] += weight * reached[shift:]
        mean[-shift:] += weight * price
        staying -= weight
    return np.where(trades, mean + (staying - 1) * after, 0)


def _midnight_values(battery: UnitBattery, price: Floats) -> tuple[Floats, Floats]:
    """Return the value of energy that is lacking at each step's end, and of energy that is left over.

    They are the worst prices of the time that it takes to fill or empty the battery. No milder pair would make it meet
    its target in hindsight, and a harsher one would swamp what the network has to learn.
    """
    window = min(math.ceil(1 / min(battery.rise, battery.fall)), battery.steps(24))
    recent = sliding_window_view(np.pad(price, ((window - 1, 0), (0, 0)), mode="edge"), window, axis=0)
    return battery.paid(np.fmax.reduce(recent, axis=-1)), battery.earned(np.fmin.reduce(recent, axis=-1))


def realised_values(
    battery: UnitBattery,
    price: Floats,
    ends_day: Mask,
    guess: Floats,
    is_policy: bool = False,
    reliance: float = 0.0,
) -> Floats:
    """Run `recurse` over one long series, and return the values as (steps, bands).

    Args:
        guess: (steps, bands), estimates of the values, from which the recursion starts.
        is_policy: Whether the battery acts on those estimates, and not in hindsight.
    """
    n_steps, bands = guess.shape
    stretch = battery.steps(_STRETCH_H)
    places = np.arange(stretch + battery.steps(_OVERLAP_H))[:, None] + np.arange(0, n_steps, stretch)
    is_inside = places < n_steps
    places = np.minimum(places, n_steps - 1)
    policy = np.ascontiguousarray(guess[places].transpose(0, 2, 1)) if is_policy else None
    paths = np.where(is_inside, price[places], np.nan)
    values = recurse(battery, paths, ends_day[places] & is_inside, guess[places[-1]].T, policy, reliance)
    return values[:stretch].transpose(2, 0, 1).reshape(-1, bands)[:n_steps]
