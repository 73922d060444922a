"""What a model of the value of stored energy was trained for, and whether a problem lies within that."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.errors import InputError, listed
from ies_ml.learning.checkpoint import Layout, Number
from ies_ml.messages import percent
from ies_ml.trading.value.problem import ValueProblem
from ies_ml.trading.value.recursion import UnitBattery
from ies_ml.trading.value.scaling import Scaling, size_of

FEWEST_DAYS = 7
TERMS: Layout = {
    "step_min": Number,
    "known": [str, ...],
    "charge_hours": Number,
    "discharge_hours": Number,
    "charge_efficiency": Number,
    "discharge_efficiency": Number,
    "loss_per_h": Number,
    "charge_cost": Number,
    "discharge_cost": Number,
    "discharges_below_zero": bool,
    "end_of_day_soc_pct": Number | None,
    "lead_steps": int | None,
}
_MOST_FADED, _MOST_GROWN = 0.72, 1.1  # times the hours of training
_SHARE_TOLERANCE = 0.01
_COST_TOLERANCE = 0.1
_PRICE_FACTOR = 5  # by which the usual size of the prices may differ from training's
_KNOWN_FACTOR = 8
_BLANK_SHARE = 0.1
_RECENT_H = 168


def terms_of(problem: ValueProblem) -> dict[str, Any]:
    """Describe the market and the battery, without the battery's size.

    Raises:
        InputError: The battery has no energy or no power.
    """
    store = problem.store
    if not min(store.max_energy_mwh, store.charge_limit_mw, store.discharge_limit_mw):
        raise InputError("The battery has no capacity or no power to trade in real time. Give it both.")
    end_mwh = problem.end_of_day_mwh
    return {
        "step_min": round(60 * UnitBattery.of(problem).step_h, 6),
        "known": [str(name) for name in problem.known.columns],
        "charge_hours": store.max_energy_mwh / store.charge_limit_mw,
        "discharge_hours": store.max_energy_mwh / store.discharge_limit_mw,
        "charge_efficiency": store.charge_efficiency,
        "discharge_efficiency": store.discharge_efficiency,
        "loss_per_h": store.loss_per_h,
        "charge_cost": problem.charge_cost,
        "discharge_cost": problem.discharge_cost,
        "discharges_below_zero": bool(problem.discharges_below_zero),
        "end_of_day_soc_pct": None if end_mwh is None else 100 * end_mwh / store.max_energy_mwh,
        "lead_steps": problem.lead_steps,
    }


def check_history(problem: ValueProblem, step_h: float) -> None:
    """Refuse prices that are too few to learn from, or that never move."""
    price = problem.price[np.isfinite(problem.price)]
    days = len(price) * step_h / 24
    if days < FEWEST_DAYS - 0.5:  # A week may have a short day, or a small gap.
        raise InputError(
            f"Learning the value of stored energy needs {FEWEST_DAYS} days of real-time prices, and there are "
            f"{days:.1f} before the end of training. Give a longer history, or start later."
        )
    if price.min() == price.max():
        raise InputError(f"The real-time price is {price.iloc[0]:g} all through training. Check its column.")


def check_terms(trained: Mapping[str, Any], problem: ValueProblem, unit: float) -> None:
    """Refuse a problem that the model was not trained for, and name every difference."""
    given = terms_of(problem)
    differences = [
        f"{name} is {_shown(given[name])}, and was {_shown(trained[name])} in training"
        for name in TERMS
        if not _agrees(name, given[name], trained[name], unit)
    ]
    if differences:
        raise InputError(
            f"The model of stored energy's value does not fit this case: {'; '.join(differences)}. "
            "Train a model on this case."
        )


def _agrees(name: str, given: Any, trained: Any, unit: float) -> bool:
    if name == "known":
        return sorted(given) == sorted(trained)
    if name.endswith("_hours"):
        return bool(_MOST_FADED * trained <= given <= _MOST_GROWN * trained)
    if name.endswith("_cost"):
        return bool(abs(given - trained) <= max(_COST_TOLERANCE * abs(trained), _SHARE_TOLERANCE * unit))
    if name.endswith("_efficiency") or name == "loss_per_h":
        return bool(abs(given - trained) <= _SHARE_TOLERANCE)
    if name == "end_of_day_soc_pct" and None not in (given, trained):
        # The same energy is a greater share of a faded battery.
        return bool(trained / _MOST_GROWN - 1 <= given <= trained / _MOST_FADED + 1)
    return bool(given == trained)


def _shown(value: Any) -> str:
    if isinstance(value, list):
        return listed(value) or "empty"
    if isinstance(value, bool):
        return str(value).lower()
    return "not set" if value is None else f"{value:.4g}"


def doubts(problem: ValueProblem, scaling: Scaling, start: int, stop: int) -> Iterator[str]:
    """Say where steps [start, stop) are unlike training. Sizes are judged with the week before, to steady them."""
    first = max(start - UnitBattery.of(problem).steps(_RECENT_H), 0)
    price = problem.price.iloc[first:stop].to_numpy(np.float64, na_value=np.nan)
    if not np.isfinite(price).any():
        yield "There is no real-time price in the week before, so the value of stored energy rests on older ones."
    elif sizes := _unlike(price, scaling.price, _PRICE_FACTOR):
        yield f"The real-time prices are {sizes}. Check their unit, or train again on recent prices."

    for (name, column), trained in zip(problem.known.items(), scaling.known.T, strict=True):
        if not trained[1]:
            continue
        values = column.iloc[first:stop].to_numpy(np.float64, na_value=np.nan)
        is_blank = ~np.isfinite(values[start - first :])
        if is_blank.sum() > _BLANK_SHARE * len(is_blank):
            yield f"The known column {name} is blank in {percent(is_blank.mean())} of the steps. Earlier days stand in."
        if np.isfinite(values).any() and (sizes := _unlike(values, trained, _KNOWN_FACTOR)):
            yield f"The known column {name} is {sizes}. Check its unit, or train again."


def _unlike(values: Floats, trained: Floats, factor: float) -> str:
    """Compare the usual size of some values with training's, and describe it if it is far off."""
    size, usual = np.abs(size_of(values)).sum(), np.abs(trained).sum()
    if usual / factor <= size <= usual * factor:
        return ""
    return f"about {size:.4g} in size, against {usual:.4g} in training"
