"""How far a day's demand may lie from its forecast: the whole-day errors of the latest days."""

import numpy as np

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.learning.scaling import Scaler
from ies_ml.market.rivals.features import weekday_flags
from ies_ml.market.rivals.history import Known

FEWEST_DAYS = 14
_FITTED_DAYS = 365
_PENALTY = 1.0
# A day is taken for a fault in the data if any period is off its median by these factors.
_WILDEST_DEMAND = 3.0
_WILDEST_RATIO = 1.5


def demand_scenarios(known: Known, count: int) -> Floats | None:
    """Return factors on the day's demand, as (count, slots), or None if too few days show how it errs.

    The errors are those of the table's own forecasts, if the model has a column for them. Otherwise a regression on the
    day before, the weekday and the weather stands in for whatever forecast the table's demand is.
    """
    ratios = _regression_ratios(known) if known.demand_forecast_mw is None else _forecast_ratios(known)
    if len(ratios) < FEWEST_DAYS:
        return None
    latest = ratios[-max(count, FEWEST_DAYS) :]
    # The rivals' errors are in order of likeness and these in order of time, so any pairing is as good as a random one.
    drawn = latest[np.arange(count) * len(latest) // count]
    return np.asarray(drawn / drawn.mean(axis=0))


def _forecast_ratios(known: Known) -> Floats:
    assert known.demand_forecast_mw is not None
    days = known.measured[-_FITTED_DAYS:]
    return _ratios(known.demand_mw[days], known.demand_forecast_mw[days])


def _regression_ratios(known: Known) -> Floats:
    """Fit a ridge regression to the last year, and compare each day with the fit that leaves it out."""
    days = known.measured[-_FITTED_DAYS - 1 :]
    days = days[_is_usual(known.demand_mw[days], _WILDEST_DEMAND)]
    days = days[np.isin(days - 1, days)]
    if len(days) < FEWEST_DAYS:
        return np.empty((0, known.demand_mw.shape[1]))
    inputs = _inputs(known, days)
    inputs = Scaler.standard(inputs).scale(inputs)
    hat = inputs @ np.linalg.solve(inputs.T @ inputs + _PENALTY * np.eye(inputs.shape[1]), inputs.T) + 1 / len(days)
    demand_mw = known.demand_mw[days]
    left_out_mw = (demand_mw - hat @ demand_mw) / (1 - hat.diagonal())[:, None]
    return _ratios(demand_mw, demand_mw - left_out_mw)


def _inputs(known: Known, days: Ints) -> Floats:
    yesterday_mw = known.demand_mw[days - 1]
    conditions = np.nan_to_num(np.c_[known.conditions[days].mean(axis=1), known.conditions[days - 1].mean(axis=1)])
    return np.column_stack(
        [
            yesterday_mw.mean(axis=1),
            yesterday_mw.max(axis=1),
            yesterday_mw[:, -1],
            weekday_flags(known.date.day_of_week - known.day + days),
            conditions,
            np.square(conditions - conditions.mean(axis=0)),  # Both heat and cold raise demand.
        ]
    )


def _ratios(demand_mw: Floats, forecast_mw: Floats) -> Floats:
    """Divide demand by its forecast, on the days on which both are above zero and neither is a fault."""
    is_whole = ((demand_mw > 0) & (forecast_mw > 0)).all(axis=1)
    ratios = demand_mw[is_whole] / forecast_mw[is_whole]
    return np.asarray(ratios[_is_usual(ratios, _WILDEST_RATIO)])


def _is_usual(by_day: Floats, factor: float) -> Mask:
    if not len(by_day):
        return np.zeros(0, bool)
    median = np.median(by_day, axis=0)
    return np.asarray(((by_day >= median / factor) & (by_day <= median * factor)).all(axis=1))
