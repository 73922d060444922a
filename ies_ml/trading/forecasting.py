"""Choosing each column's forecast: the user's own, a model's, or the recent mean."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from ies_ml.inputs.clock.spans import Span
from ies_ml.parallel.progress import Tally
from ies_ml.trading.forecasts import Forecast, Forecasts, planned_columns, recent_means
from ies_ml.trading.given import given_forecasts
from ies_ml.trading.timeline import Timeline

if TYPE_CHECKING:
    from ies_ml.forecast import Forecaster


def find_forecasts(
    timeline: Timeline,
    forecast: Forecast | None,
    models: Sequence["Forecaster"],
    *,
    refit: Span | None,
    keep: int,
    seed: int,
    tally: Tally,
) -> Forecasts:
    """Forecast every column that the plans need, for every traded day.

    Args:
        keep: The most scenarios to keep of a day.
    """
    roles = timeline.case._roles
    parts = [] if forecast is None else [given_forecasts(timeline, forecast, keep)]
    names = [name for name in planned_columns(timeline) if not any(name in part.origins for part in parts)]
    # Without an auction of energy, a real-time trader's plan only weighs the reserves.
    by_mean = [name for name in names if name not in roles.published] if roles.real_time and not roles.day_ahead else []
    if models or set(names) - set(by_mean):
        from ies_ml.trading.learned import learned_forecasts  # loads torch

        parts.append(learned_forecasts(timeline, names, by_mean, models, refit, keep, seed, tally))
    by_mean = [name for name in by_mean if not any(name in part.origins for part in parts)]
    return Forecasts.joined([*parts, recent_means(timeline, by_mean)])
