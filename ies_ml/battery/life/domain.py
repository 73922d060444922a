"""What a life model knows, and so which of its answers can be relied on."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ies_ml.arrays import Floats, Mask
from ies_ml.battery.cells import is_other_family
from ies_ml.battery.life.fade import SAME_SOH_PCT, lasting_fade
from ies_ml.battery.life.features import INITIAL, LOSS, NOISE, PRESENT, SPACING, SPAN, START, loss_pct, span_of
from ies_ml.battery.life.histories import History
from ies_ml.battery.life.scaling import SpanScaler
from ies_ml.errors import InputError, listed

FEWEST_CELLS = 3
"""A level of SOH is known only if so many cells fell to it."""

ANSWERED = ("ok", "extrapolated")

_LEAST_FADE_PCT = 0.5
_MARGINS = {"temperature_c": 3.0, "v_min": 0.06, "v_max": 0.03}
_PERCENT_MARGIN = 5.0
_RATIO_MARGIN = 1.2  # for rates, ratings, ages and losses
_LOSS_MARGIN_PCT = {True: 0.3, False: 3.0}  # by whether the history was measured as the training cells' were
_SOH_MARGIN_PCT = 2.0


class Verdict(NamedTuple):
    status: str
    reason: str = ""


def training_range(cells: Sequence[History]) -> dict[str, Any]:
    """Describe the training cells in plain values.

    Raises:
        InputError: Too few of them have faded.
    """
    fades = np.array([lasting_fade(cell.age, cell.soh_pct)[1][[0, -1]] for cell in cells])
    chemistries = np.array([cell.chemistry for cell in cells])
    if np.count_nonzero(fades[:, 0] - fades[:, 1] >= _LEAST_FADE_PCT) < FEWEST_CELLS:
        raise InputError(
            f"Fewer than {FEWEST_CELLS} cells have lost {_LEAST_FADE_PCT:g} points of SOH, so there is no fade to "
            "learn from. Add older cells. If you know where a cell ended, add that capacity as a row of its own."
        )

    def levels(rows: Floats) -> dict[str, float]:
        lowest_pct = np.sort(rows[:, 1])[:FEWEST_CELLS][-1]
        return {"new_soh_pct": float(np.median(rows[:, 0])), "lowest_soh_pct": float(lowest_pct)}

    def extent(values: Sequence[float]) -> list[float]:
        known = [value for value in values if not np.isnan(value)]
        return [min(known), max(known)] if known else []

    names = sorted({name for cell in cells for name in cell.conditions})
    return {
        "n_cells": len(cells),
        "n_tests": sum(len(cell.age) for cell in cells),
        "first_age": float(np.median([cell.age[0] for cell in cells])),
        "oldest_age": max(cell.age[-1] for cell in cells),
        "highest_soh_pct": fades[:, 0].max(),
        **levels(fades),
        "nominal_ah": extent([cell.nominal_ah for cell in cells]),
        "conditions": {name: extent([cell.conditions.get(name, np.nan) for cell in cells]) for name in names},
        "chemistry": {name: levels(fades[chemistries == name]) for name in sorted(set(chemistries) - {""})},
    }


def lowest_soh_pct(trained: Mapping[str, Any], chemistry: str) -> float:
    """Return the lowest end that can be answered for. Cells of another chemistry that faded further do not count."""
    return float(max(trained["lowest_soh_pct"], trained["chemistry"].get(chemistry, trained)["lowest_soh_pct"]))


def is_from_new(scaler: SpanScaler, features: Floats) -> Mask:
    """Tell which histories begin at the age and the health at which the training cells' did."""
    lowest, highest = scaler.at(scaler.lowest, features), scaler.at(scaler.highest, features)
    is_early = features[:, START] ** 2 <= highest[:, START] ** 2 + 0.1 * span_of(features)
    return np.asarray(is_early & (features[:, INITIAL] >= lowest[:, INITIAL] - _SOH_MARGIN_PCT))


def is_measured_alike(scaler: SpanScaler, features: Floats) -> Mask:
    """Tell which histories are from new, and as long, frequent, precise and complete as the training cells'."""
    roughness = features[:, [SPACING, NOISE]]
    lowest, highest = (scaler.at(table, features)[:, [SPACING, NOISE]] for table in (scaler.lowest, scaler.highest))
    is_alike = ((roughness >= lowest - np.log(3)) & (roughness <= highest + np.log(1.5))).all(axis=1)
    lacks_input = (np.isnan(features) & (scaler.at(scaler.missing, features) < 0.05)).any(axis=1)
    is_long_enough = (features[:, SPAN] >= scaler.knots[0] - 1e-9) & (span_of(features) > 1e-9)
    return np.asarray(is_from_new(scaler, features) & is_alike & is_long_enough & ~lacks_input)


def refusal(cell: History, present_pct: float, end_pct: float, trained: Mapping[str, Any]) -> Verdict | None:
    """Say why a cell gets no life to an end, if it gets none."""
    if is_other_family(cell.chemistry, list(trained["chemistry"])):
        reason = f"It is {cell.chemistry}, and the model was trained on {listed(trained['chemistry'])}."
        return Verdict("unlike_training", reason)
    if present_pct <= end_pct + SAME_SOH_PCT:
        reason = f"It is at {present_pct:.1f} % already, which is not above the end of {end_pct:g} %."
        return Verdict("past_end", reason)
    lowest_pct = lowest_soh_pct(trained, cell.chemistry)
    if end_pct < lowest_pct - SAME_SOH_PCT:
        kind = f"{cell.chemistry} cells" if lowest_pct > trained["lowest_soh_pct"] else "cells"
        known_pct = np.ceil(10 * lowest_pct - SAME_SOH_PCT) / 10
        reason = f"The end of {end_pct:g} % is beyond the training {kind}, too few of which fell below {known_pct:g} %."
        return Verdict("beyond_training", reason)
    return None


def condition_doubts(cell: History, trained: Mapping[str, Any]) -> Iterator[str]:
    """Name each of a cell's conditions that lies outside those of training."""
    given = {**cell.conditions, "nominal_ah": cell.nominal_ah}
    for name, extent in {**trained["conditions"], "nominal_ah": trained["nominal_ah"]}.items():
        if not extent or np.isnan(value := given.get(name, np.nan)):
            continue
        lowest, highest = extent
        margin = _PERCENT_MARGIN if name.endswith("_pct") else _MARGINS.get(name)
        limits = (lowest - margin, highest + margin) if margin else (lowest / _RATIO_MARGIN, highest * _RATIO_MARGIN)
        if not limits[0] <= value <= limits[1]:
            yield f"Its {name} is {value:g}, and training had {_extent_text(extent)}."
    if cell.chemistry and trained["chemistry"] and cell.chemistry not in trained["chemistry"]:
        yield f"It is {cell.chemistry}, and training had {listed(trained['chemistry'])}."


def unstated(cells: Sequence[History], trained: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """Return what training had of all that some cell leaves out, and the names of what only the cells state."""
    extents = {"nominal_ah": trained["nominal_ah"], **trained["conditions"]}
    seen = {"chemistry": listed(trained["chemistry"])} | {name: _extent_text(one) for name, one in extents.items()}
    stated = [
        {*cell.conditions, *["chemistry"] * bool(cell.chemistry), *["nominal_ah"] * (not np.isnan(cell.nominal_ah))}
        for cell in cells
    ]
    by_all = set.intersection(*stated)
    theirs = [f"{name} {text}" for name, text in seen.items() if text and name not in by_all]
    return theirs, sorted(name for name in set.union(*stated) if not seen.get(name))


def _extent_text(extent: Sequence[float]) -> str:
    return " to ".join(f"{value:g}" for value in dict.fromkeys(extent))


def fade_doubts(
    whole: SpanScaler, partial: SpanScaler, features: Floats, trained: Mapping[str, Any]
) -> list[list[str]]:
    """Say of each history how its fade is unlike any in training.

    Args:
        whole, partial: The scalers of whole histories, and of parts from anywhere in a life.
    """
    from_new = is_from_new(whole, features)
    least, most = (
        loss_pct(np.where(from_new, whole.at(ours, features)[:, LOSS], partial.at(theirs, features)[:, LOSS]))
        for ours, theirs in ((whole.lowest, partial.lowest), (whole.highest, partial.highest))
    )
    margin = np.where(is_measured_alike(whole, features), _LOSS_MARGIN_PCT[True], _LOSS_MARGIN_PCT[False])
    lost = loss_pct(features[:, LOSS])
    doubts = {
        "It has faded faster than any training cell.": lost > _RATIO_MARGIN * np.abs(most) + margin,
        "It has faded more slowly than any training cell.": lost < np.minimum(least / _RATIO_MARGIN, least) - margin,
        "Its history is longer than any in training.": features[:, SPAN] > whole.knots[-1] + np.log(_RATIO_MARGIN),
        "Its SOH is above any in training. Check its rating.": (
            features[:, PRESENT] > trained["highest_soh_pct"] + _SOH_MARGIN_PCT
        ),
    }
    return [[text for text, applies in doubts.items() if applies[row]] for row in range(len(features))]


def age_doubts(end_age: float, trained: Mapping[str, Any], words: str) -> list[str]:
    if end_age <= _RATIO_MARGIN * trained["oldest_age"]:
        return []
    return [f"It would outlive the oldest training cell, which was watched for {trained['oldest_age']:,.0f} {words}."]
