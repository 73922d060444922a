"""The days that a plan is built on, and those that are kept back to test it."""

import numpy as np
import pandas as pd

from ies_ml.finance import YEAR_H
from ies_ml.forecast.typical import typical_days
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.planning.chargers.case import ChargersCase
from ies_ml.planning.chargers.operation import Period

_KEPT_BACK = 4  # one day in so many, at most


def split_days(case: ChargersCase, seed: int) -> tuple[Period, Period | None]:
    """Whole test days are drawn one from each stretch of the series. The rest are clustered.

    The day with the heaviest net load joins the typical ones, since k-means smooths away the peak that limits a feeder.
    """
    series = case.series
    dates = wall_clock(case.series.index).normalize()
    step = pd.Timedelta(hours=case.step_h).round("ms")
    beside = wall_clock(pd.DatetimeIndex([series.index[0] - step, series.index[-1] + step])).normalize()
    every = dates.unique().difference(beside)  # the first and last may be parts of days
    count = min(case.terms.test_days, len(every) // _KEPT_BACK)
    noise = np.random.default_rng(seed)
    is_test = dates.isin(
        [every[noise.choice(part)] for part in np.array_split(np.arange(len(every)), count)] if count else []
    )
    known = series[~is_test]
    tested = series[is_test]
    times = pd.DatetimeIndex(known.index)
    hours = np.zeros(len(known))
    typical = typical_days(times, list(known.to_numpy().T), case.terms.typical_days, seed)
    for day in typical:
        hours[day.steps] = day.weight
    pv_mw = case.sites["min_mw"][case.sites["kind"] == "pv"].min() * (case.terms.pv.count or 0)
    heaviest = (known["load_scale"] * case.circuit.load_mva.real.sum() - known["sun"] * pv_mw).argmax()
    hours[(dates[~is_test] == dates[~is_test][heaviest]) & (hours == 0)] = 1.0
    built_on = Period(case, known[hours > 0], hours[hours > 0] * YEAR_H / hours.sum())
    return built_on, Period(case, tested, np.full(len(tested), YEAR_H / len(tested))) if count else None
