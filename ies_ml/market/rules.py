"""What a market allows of an offer."""

from typing import Literal, Self

import numpy as np
import pandas as pd
from pydantic import PositiveFloat, PositiveInt, model_validator

from ies_ml.arrays import Floats, Mask
from ies_ml.errors import InputError, check_type
from ies_ml.inputs.settings import Strict
from ies_ml.market.offers import Offers
from ies_ml.messages import argument

_ROUNDING = 1e-6  # of a tick or of a capacity, for numbers that went through a text file


class Rules(Strict):
    """The rules say what a market allows of an offer. One that is left out is not checked.

    Attributes:
        floor: The lowest price of a step, per MWh.
        cap: The highest price of a step, per MWh.
        tick: The price of which all are whole multiples.
        steps_per_unit: The most steps in one offer. Step 0, which is self-scheduled output, does not count.
        curve_per: Whether a unit offers one curve a `day`, or one a `period`. A period may offer only a part of the
            day's curve: that above its self-scheduled output, and below what is available.
        min_step_mw: The least width of a step, in MW. Step 0 is exempt, and so is a unit's only other step. Under one
            curve a day it holds for that curve, before a period cuts it.
    """

    floor: float | None = None
    cap: float | None = None
    tick: PositiveFloat | None = None
    steps_per_unit: PositiveInt | None = None
    curve_per: Literal["day", "period"] | None = None
    min_step_mw: PositiveFloat | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.floor is not None and self.cap is not None and self.floor >= self.cap:
            raise ValueError(f"the floor, {self.floor:g}, is not below the cap, {self.cap:g}. Correct one of them.")
        for name, limit in (("floor", self.floor), ("cap", self.cap)):
            if limit is not None and self.tick and _is_off_tick(np.array([limit]), self.tick)[0]:
                raise ValueError(f"the {name}, {limit:g}, is not a multiple of the tick, {self.tick:g}. Correct one.")
        return self


def check_offers(offers: Offers, rules: Rules | None = None, limits: pd.DataFrame | None = None) -> None:
    """Check offers against a market's rules and their units' limits.

    In any market, no step comes twice, no width is negative, and prices do not fall from one step to the next.

    Args:
        offers: The offers to check.
        rules: The market's own rules, if there are any more to keep.
        limits: `capacity_mw` and `min_mw`, indexed by unit. An offer must not pass the first, and its first
            step must reach the second.

    Raises:
        InputError: For the first step that breaks a rule. The message names its unit, number and time.
    """
    check_type(offers, Offers, "read_offers")
    for block in offers.blocks():
        goes_on = np.r_[False, block.unit[1:] == block.unit[:-1]][: len(block.unit)]
        goes_on[block.starts[block.starts < len(goes_on)]] = False
        _check_shape(block, goes_on)
        if rules:
            _check_rules(block, rules)
        if limits is not None:
            _check_limits(block, goes_on, limits.reindex(offers.units))
    if rules and rules.curve_per == "day":
        for day in map(offers.take, offers.days()):
            _check_one_curve(day, rules)


def capacity_cautions(offers: Offers, units: pd.DataFrame) -> list[str]:
    """The first offer beyond its unit's listed capacity. Real units do pass their ratings, so it is no error."""
    try:
        check_offers(
            offers, limits=units.reindex(columns=["capacity_mw", "min_mw"]) if units["capacity_mw"].any() else None
        )
    except InputError as error:
        return [f"{error} Quantities must be the steps' widths, not their end points."]
    return []


def _check_shape(offers: Offers, goes_on: Mask) -> None:
    _refuse(offers, offers.quantity_mw < 0, "its quantity, {mw:g} MW, is negative. Give the step's width.")
    _refuse(
        offers,
        goes_on & (offers.step == np.roll(offers.step, 1)),
        f"it comes twice. If clocks changed, give {argument('ReadOptions.timezone')}.",
    )
    if not (goes_on & (offers.price < np.roll(offers.price, 1))).any():
        return
    # Self-scheduled output has no real price, and sheets fill unused steps with zeros.
    priced = np.flatnonzero((offers.step != 0) & (offers.quantity_mw > 0))
    falls = np.zeros(len(goes_on), bool)
    falls[priced[1:]] = (np.diff(offers.price[priced]) < 0) & (np.diff((~goes_on).cumsum()[priced]) == 0)
    _refuse(offers, falls, "its price, {price:g}, is below that of the step before. Prices must not fall.")


def _check_rules(offers: Offers, rules: Rules) -> None:
    if rules.floor is not None:
        _refuse(offers, offers.price < rules.floor, f"its price, {{price:g}}, is below the floor of {rules.floor:g}.")
    if rules.cap is not None:
        _refuse(offers, offers.price > rules.cap, f"its price, {{price:g}}, is above the cap of {rules.cap:g}.")
    if rules.tick:
        cause = f"its price, {{price}}, is not a multiple of the tick of {rules.tick:g}."
        _refuse(offers, _is_off_tick(offers.price, rules.tick), cause)
    if rules.steps_per_unit:
        count = _running_total(offers, 1.0 * ((offers.step != 0) & (offers.quantity_mw > 0)))
        _refuse(offers, count > rules.steps_per_unit, f"the rules allow a unit only {rules.steps_per_unit} steps.")
    if rules.min_step_mw and rules.curve_per != "day":
        is_priced = (offers.step != 0) & (offers.quantity_mw > 0)
        count = (
            pd.Series(is_priced).groupby(offers.period * len(offers.units) + offers.unit).transform("sum").to_numpy()
        )
        _refuse_narrow(offers, is_priced & (count > 1), offers.quantity_mw, rules.min_step_mw)


def _check_limits(offers: Offers, goes_on: Mask, limits: pd.DataFrame) -> None:
    capacity_mw, min_mw = (limits[name].to_numpy(np.float64)[offers.unit] for name in ("capacity_mw", "min_mw"))
    is_over = _running_total(offers, offers.quantity_mw) > capacity_mw * (1 + _ROUNDING)
    _refuse(offers, is_over, "it takes the offer past the unit's capacity_mw.")
    is_short = ~goes_on & (offers.quantity_mw > 0) & (offers.quantity_mw < min_mw * (1 - _ROUNDING))
    _refuse(offers, is_short, "its {mw:g} MW are less than the unit's min_mw, which a first step must reach.")


def _check_one_curve(day: Offers, rules: Rules) -> None:
    """Check that each MW of a unit has one price all day, wherever it is offered."""
    end_mw = _running_total(day, day.quantity_mw)
    steps = pd.DataFrame({"unit": day.unit, "price": day.price, "start": end_mw - day.quantity_mw, "end": end_mw})
    steps = steps[(day.step != 0) & (day.quantity_mw > 0)]
    curve = steps.groupby(["unit", "price"]).agg({"start": "min", "end": "max"})
    by_unit = curve.groupby("unit")
    slack_mw = _ROUNDING * by_unit["end"].transform("max")
    overlaps = curve["start"] < by_unit["end"].shift() - slack_mw
    overlaps |= overlaps.groupby("unit").shift(-1, fill_value=False)
    curve = curve.assign(overlaps=overlaps, n_steps=by_unit["end"].transform("size"))
    found = steps[["unit", "price"]].join(curve, on=["unit", "price"]).reindex(range(len(end_mw)))

    first_period = pd.Series(day.period).groupby(day.unit).transform("min").to_numpy()
    differs = found["overlaps"].eq(True).to_numpy() & (day.period > first_period)
    _refuse(day, differs, "it differs from earlier that day, and the rules allow one curve a day.")
    if most := rules.steps_per_unit:
        _refuse(
            day, (found["n_steps"] > most).to_numpy(), f"the rules allow a unit only {most} steps in its day's curve."
        )
    width_mw = (found["end"] - found["start"]).to_numpy()
    _refuse_narrow(day, (found["n_steps"] > 1).to_numpy(), width_mw, rules.min_step_mw or 0)


def _refuse_narrow(offers: Offers, counts: Mask, width_mw: Floats, least_mw: float) -> None:
    cause = f"its {{mw:g}} MW are less than the least width of a step, {least_mw:g} MW."
    _refuse(offers, counts & (width_mw < least_mw * (1 - _ROUNDING)), cause)


def _running_total(offers: Offers, values: Floats) -> Floats:
    return np.asarray(pd.Series(values).groupby(offers.period * len(offers.units) + offers.unit).cumsum(), np.float64)


def _is_off_tick(price: Floats, tick: float) -> Mask:
    return np.asarray(np.abs(price / tick - np.round(price / tick)) > _ROUNDING)


def _refuse(offers: Offers, bad: Mask, cause: str) -> None:
    if bad.any():
        row = int(bad.argmax())
        when = f" at {offers.times[offers.period[row]]:%Y-%m-%d %H:%M}" if offers.is_dated else ""
        place = f"{offers.label}, unit {offers.units[offers.unit[row]]!r}, step {offers.step[row]}{when}"
        raise InputError(f"{place}: {cause.format(price=offers.price[row], mw=offers.quantity_mw[row])}")
