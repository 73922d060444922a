"""The rate and the temperature of a test, as inputs and as limits of what a model knows."""

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.battery.health.kinds.kind import Rule
from ies_ml.learning.scaling import Scaler

RATE_MARGIN = 1.2
VOLTAGE_MARGIN_V = 0.12
_TEMPERATURE_MARGIN_C = 8.0
# A step that matters is 15 °C, or a factor of e in rate. Learning these from the data would
# blow the jitter of a single-temperature set up into a tag for each cell.
TEMPERATURE_STEP_C = 15.0
LOG_RATE_STEP = 1.0


def log_rate(c_rate: Floats) -> Floats:
    return np.log(np.maximum(c_rate, 1e-6))


def scaler_with_conditions(features: Floats, steps: Floats, least_spread: float | Floats = 0.1) -> Scaler:
    """Scale the last features by fixed `steps`, and the others robustly.

    A condition is switched off unless its standard deviation is over `least_spread` of its step.
    """
    of_curve = Scaler.robust(features[:, : -len(steps)])
    conditions = np.ma.masked_invalid(features[:, -len(steps) :])
    has_varied = conditions.std(axis=0).filled(0) > least_spread * steps
    return Scaler(
        centre=np.r_[of_curve.centre, conditions.mean(axis=0).filled(0)],
        spread=np.r_[of_curve.spread, has_varied * steps],
    )


def other_rate(c_rate: Floats, trained: Floats) -> Rule:
    """Refuse a rate outside the (lowest, highest) of training. An unknown one proves nothing."""
    is_outside = (c_rate < trained[0] / RATE_MARGIN) | (c_rate > trained[1] * RATE_MARGIN)
    reason = f"its rate is outside the model's {span(trained, '.2f')} C; check the current and the rating"
    return Rule(is_outside, "unlike_training", reason)


def other_temperature(temperature_c: Floats, trained: Floats, margin_c: float = _TEMPERATURE_MARGIN_C) -> Rule:
    """Refuse a temperature far outside the (lowest, highest) of training. An unknown one proves nothing."""
    is_colder = temperature_c < trained[0] - margin_c
    is_warmer = temperature_c > trained[1] + margin_c
    reason = f"its temperature is far from the model's {span(trained, '.0f')} °C"
    return Rule(is_colder | is_warmer, "unlike_training", reason)


def other_voltage(voltage_v: Floats, trained: Floats) -> Rule:
    """Refuse a voltage far outside the (lowest, highest) of training."""
    is_outside = (voltage_v < trained[0] - VOLTAGE_MARGIN_V) | (voltage_v > trained[1] + VOLTAGE_MARGIN_V)
    return Rule(is_outside, "unlike_training", f"its voltage is far from the model's {span(trained, '.2f')} V")


def extremes(values: Floats) -> Floats:
    """Return the lowest and the highest known value, or NaN."""
    return np.array([np.fmin.reduce(values, initial=np.nan), np.fmax.reduce(values, initial=np.nan)])


def span(ends: Floats, style: str) -> str:
    return " to ".join(dict.fromkeys(format(end, style) for end in ends))
