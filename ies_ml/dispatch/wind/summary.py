"""A replay's summary, and what limits it."""

from typing import Any

import numpy as np

from ies_ml.dispatch.wind.case import WindCase
from ies_ml.dispatch.wind.day_ahead import DayAheadForecasts
from ies_ml.dispatch.wind.playing import Farm, PlannedDay
from ies_ml.dispatch.wind.settlement import MONEY
from ies_ml.messages import Note, argument
from ies_ml.optimize.assurance import assurance, breach_cautions, early_stop_cautions
from ies_ml.optimize.solve import Solution
from ies_ml.reporting.page import amount

_TOLERANCE = 1e-5
_LEAST_LOSS = 1e-8  # of the turnover
_SMALL_SHARE = 0.1  # of capacity


def summarise(
    variants: dict[str, dict[str, Any]],
    solutions: list[Solution],
    farm: Farm,
    planned: dict[int, PlannedDay],
    simulated: bool,
) -> dict[str, Any]:
    forecasts = farm.forecasts
    steps = farm.steps
    timeline = forecasts.timeline
    rotation = variants["rotation"]
    equal_split = variants["equal_split"]
    days = np.unique(timeline.day_of[steps]).tolist()
    wind_mw = timeline.wind_mw[steps]
    forecast_mw = np.concatenate([planned[day].forecast_mw for day in days])[steps.start - timeline.starts[days[0]] :]
    summary = {
        "variants": variants,
        "rotation_gain": {name: rotation[name] - equal_split[name] for name in ("profit", "rainflow_profit")},
        **assurance(solutions, (variant["max_violation"] for variant in variants.values())),
        "first_day": timeline.days[days[0]].date(),
        "last_day": timeline.days[days[-1]].date(),
        "n_days": len(days),
        "n_model_days": forecasts.by_model[days].sum(),
        "n_steps": len(wind_mw),
        "n_unmeasured": np.isnan(wind_mw).sum(),
        "step_h": timeline.step_h,
        "wind_mwh": timeline.step_h * np.nansum(wind_mw),
        "day_ahead_mae_mw": np.nanmean(np.abs(forecast_mw[: len(wind_mw)] - wind_mw)),
        "stored_worth_per_mwh": farm.worth,
        "currency": forecasts.case.currency,
        "simulated": simulated,
    }
    cautions = ["This series is simulated."] if simulated else []
    cautions += forecasts.case.cautions
    cautions += _about_data(summary, forecasts, days, sum(planned[day].is_blind for day in days))
    cautions += _about_model(forecasts, days) + _about_answer(variants, solutions)
    cautions += _about_losses(variants, forecasts.case)
    return summary | {"cautions": cautions, "notes": [*forecasts.case.notes, *timeline.notes]}


def _about_data(summary: dict[str, Any], forecasts: DayAheadForecasts, days: list[int], n_blind: int) -> list[str]:
    unforecast = sum(not (forecasts.has_own(day) or forecasts.by_model[day]) for day in days)
    counts = {
        "Steps with no measurement, in which nothing is sold or fined": summary["n_unmeasured"],
        "Days with no day_ahead_mw, planned on the latest wind and the recent mean": unforecast,
        "Days planned on one scenario, as too little had been measured before": n_blind,
    }
    cautions = [f"{text}: {count:,}." for text, count in counts.items() if count]
    highest_mw = np.nanmax(forecasts.timeline.wind_mw)
    farm_mw = forecasts.case.farm_mw
    if highest_mw < _SMALL_SHARE * farm_mw:
        cautions.append(f"The wind peaks at {highest_mw:.3g} MW of {farm_mw:g}. Check its unit, or give capacity_mw.")
    return cautions


def _about_model(forecasts: DayAheadForecasts, days: list[int]) -> list[str]:
    model = forecasts.model
    cautions = list[str]()
    if model is None:
        return cautions
    if seen := (~forecasts.by_model[days]).sum():
        until = f"{model.trained_until:%Y-%m-%d %H:%M}"
        cautions.append(f"Days planned without the model, as its training runs on to {until}: {seen:,}.")
    if forecasts.is_late[days].any():
        due = forecasts.case.day_ahead.issue_time
        cautions.append(
            f"The model forecasts later than {due} the day before, so its day-ahead plans know more than the case "
            f"allows. Train it with {argument('issue_time', due)}."
        )
    if model.reads_no_forecast and any(map(forecasts.has_own, days)):
        cautions.append(
            "The model does not read day_ahead_mw. Its scenarios were moved onto that forecast, and are probably "
            f"too wide. Train it with that column as {argument('known')}."
        )
    return cautions


def _about_answer(variants: dict[str, dict[str, Any]], solutions: list[Solution]) -> list[str]:
    checked = {f"The replay {name!r}": variant["violations"] for name, variant in variants.items()}
    cautions: list[str] = [*breach_cautions(checked), *early_stop_cautions(solutions)]
    best_profit = max(variant["profit"] for variant in variants.values())
    hindsight_profit = variants["hindsight"]["profit"]
    if best_profit - hindsight_profit > _TOLERANCE * _turnover(variants):
        cautions.append(
            f"Hindsight was beaten, so its solve was inexact. Try another {argument('SolveOptions.solver')}."
        )
    return cautions


def _about_losses(variants: dict[str, dict[str, Any]], case: WindCase) -> list[str]:
    losses = {name: variants["no_battery"]["profit"] - variants[name]["profit"] for name in ("equal_split", "rotation")}
    least_loss = _LEAST_LOSS * _turnover(variants)
    losing = [f"{amount(loss)} under {name}" for name, loss in losses.items() if loss > least_loss]
    if not losing:
        return []
    if case.intraday.real_time == "band":
        cause = 'The band is held whatever that costs. Try real_time = "economic" under [intraday].'
    else:
        cause = "Its wear, upkeep and lost energy cost more than it gains in sales and fines."
    return [
        Note(f"The farm earns less with its battery than without: by {' and '.join(losing)}. {cause}", "battery-loses")
    ]


def _turnover(variants: dict[str, dict[str, Any]]) -> float:
    """Return the largest sum of money in the accounts, against which a difference in profit is measured."""
    return float(max(abs(variant[name]) for variant in variants.values() for name in MONEY))
