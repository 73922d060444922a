"""Forecasts for a range of days, scored where the rivals' offers are at hand."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.errors import InputError
from ies_ml.inputs.clock.days import Day, parse_day
from ies_ml.learning.metrics import mape
from ies_ml.market.currencies import currency_in
from ies_ml.market.curves import Curves
from ies_ml.market.folder import Market
from ies_ml.market.rivals.forecaster import RivalForecaster, forecasts_of
from ies_ml.market.rivals.forecasts import TwoStageForecasts
from ies_ml.market.rivals.scenarios import central_band, coverage
from ies_ml.messages import argument
from ies_ml.parallel.mapping import parallel_map
from ies_ml.parallel.progress import Progress, Tally
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page

BASELINES = ("last_disclosed", "ridge", "without_stage_one", "without_stage_two", "without_correction")
_TENTHS = np.round((np.arange(10) + 0.5) * 12.8).astype(int)  # the middles of ten equal segments of a curve


@dataclass(frozen=True)
class RivalForecast(Result):
    """A forecast gives the rivals' cumulative supply at some price levels.

    Attributes:
        curves: `time`, `price`, `quantity_mw`, and the central 80 % of scenarios as `low_mw` and `high_mw`.
        comparison: The same rows, with `actual_mw` where it is known, each baseline, and `stage_one`'s
            estimate of the period from the day after.
        summary: `mape` in quantity and `mape_price`, both in percent, the band's `coverage`, and the errors of the
            `baselines` and of stage one's `estimation`. They are None where no rivals' offers are at hand.
        sources: The files that it was made from, which `write` will not replace.
    """

    curves: pd.DataFrame
    comparison: pd.DataFrame
    summary: dict[str, Any]
    sources: tuple[Path, ...] = field(default=(), repr=False, kw_only=True)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables `curves` and `comparison`."""
        return {"curves": self.curves, "comparison": self.comparison}

    def _page(self) -> "Page":
        from ies_ml.market.reports.rivals import forecast_page

        return forecast_page(self)

    def _input_files(self) -> Iterable[Path]:
        return self.sources


def forecast_rivals(
    model: RivalForecaster,
    market: Market,
    levels: Sequence[float] | None = None,
    first: Day | None = None,
    last: Day | None = None,
    *,
    progress: Progress | None = None,
) -> RivalForecast:
    """Forecast each day from what was known on it, and score it where the rivals' offers are at hand.

    Args:
        model: A fitted forecaster.
        market: The offers, prices and demand, from `read_market`.
        levels: The prices per MWh at which to read the curves. By default, ten that span the training period's.
        first: The first day. By default, the one after the training period.
        last: The last day, inclusive. By default, the market's last.
        progress: Called with the days done and the days in all.

    Returns:
        The rivals' supply at each level in each period, with its band, beside simple baselines and the truth.

    Raises:
        InputError: The model is not fitted, a level is not finite, or the days lack demand or earlier history.
    """
    forecasts = forecasts_of(model, market)
    prices = np.unique(np.asarray(model.about_["levels"] if levels is None else levels, np.float64))
    if not len(prices) or not np.isfinite(prices).all():
        raise InputError(f"{argument('levels')} needs one or more finite prices.")
    asked = forecasts.days(parse_day(first, "first"), parse_day(last, "last"))
    history = forecasts.history
    days = np.intersect1d(asked, history.day_of[history.market.periods["demand_mw"].notna()])
    if not len(days):
        raise InputError("The market table has no demand for those days. Give its forecast.")
    results = parallel_map(_day, (forecasts, prices), days.tolist(), Tally(progress, len(days)))
    table = pd.concat([quantities for quantities, _ in results], ignore_index=True)
    by_segment = pd.concat([segments for _, segments in results], ignore_index=True)
    notes = list(forecasts.notes)
    if n_skipped := len(asked) - len(days):
        notes.append(f"Days with no demand were not forecast: {n_skipped}.")
    if n_zero := (table["actual_mw"] == 0).sum():
        notes.append(f"Levels at which rivals offered nothing have no percentage error: {n_zero} rows.")
    summary = {
        **_scores(table, by_segment),
        "owner": forecasts.owner,
        "disclosure_lag": forecasts.lag,
        "first_day": history.dates[days[0]].date(),
        "last_day": history.dates[days[-1]].date(),
        "levels": prices,
        "cautions": forecasts.cautions(days),
        "currency": currency_in(market.notes),
        "notes": [*notes, *history.market.notes],
    }
    curves = table[["time", "price", "quantity_mw", "low_mw", "high_mw"]]
    return RivalForecast(curves, table, plain(summary), sources=forecasts.sources)


def _day(given: tuple[TwoStageForecasts, Floats], day: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Tabulate a day's quantities at the levels, and the prices of its curves' ten segments."""
    forecasts, levels = given
    history = forecasts.history
    trained = forecasts.trained
    known = forecasts.known(day)
    forecast = forecasts.forecast(day)
    periods = history.periods_of(day)
    slots = history.slot_of[periods]
    is_scored = history.is_disclosed[periods]
    actual_mw = np.full((len(periods), len(levels)), np.nan)
    actual_mw[is_scored] = history.offers_in(periods[is_scored], ~history.is_own).cumulative(levels)
    yesterday = known.priced[-1]
    latest = forecasts.estimate(yesterday) if yesterday > known.disclosed[-1] else None
    last_mw = _disclosed_mw(forecasts, known.disclosed[-1], levels)
    if history.has_price[day]:
        estimate = forecasts.estimate(day)
    else:
        estimate = Curves(trained.mean.price * np.nan, trained.mean.total_mw * np.nan)
    low_mw, high_mw = central_band(forecast.scenarios.quantity_at(levels))
    columns = {
        "quantity_mw": forecast.curves.quantity_at(levels),
        "low_mw": low_mw,
        "high_mw": high_mw,
        "actual_mw": actual_mw,
        "last_disclosed": last_mw[slots],
        "ridge": trained.baselines.ridge(known, trained.scale, levels)[slots],
        "without_stage_one": forecasts.stage_two(day, alone=True).quantity_at(levels)[slots],
        "without_stage_two": (latest.quantity_at(levels) if latest else last_mw)[slots],
        "without_correction": forecasts.uncorrected(day).quantity_at(levels)[slots],
        "stage_one": estimate.quantity_at(levels)[slots],
        "mean_curve": np.tile(trained.baselines.mean(levels), (len(slots), 1)),
    }
    if trained.recipe.method == "paper":  # whose second stage has no targets without the first
        columns["without_stage_one"] = np.full_like(actual_mw, np.nan)
    curves = {"actual": history.rivals[day][slots], "forecast": forecast.curves, "stage_one": estimate[slots]}
    curves["mean_curve"] = trained.mean[slots]
    prices = pd.DataFrame({name: found.price[is_scored][:, _TENTHS].ravel() for name, found in curves.items()})
    # A percentage of a price near zero means nothing.
    prices = prices[prices["actual"].abs() >= trained.scale.price]
    keys = {"time": forecast.times.repeat(len(levels)), "price": np.tile(levels, len(periods))}
    return pd.DataFrame(keys | {name: values.ravel() for name, values in columns.items()}), prices


def _disclosed_mw(forecasts: TwoStageForecasts, day: int, levels: Floats) -> Floats:
    """Read a disclosed day's supply in each slot, from its offers themselves."""
    history = forecasts.history
    periods = history.periods_of(day)
    periods = periods[history.is_disclosed[periods]]
    supply_mw = history.offers_in(periods, ~history.is_own).cumulative(levels)
    nearest = np.abs(history.slot_of[periods] - np.arange(history.slots)[:, None]).argmin(axis=1)
    return np.asarray(supply_mw[nearest])


def _scores(table: pd.DataFrame, by_segment: pd.DataFrame) -> dict[str, Any]:
    def in_quantity(name: str, rows: pd.DataFrame = table) -> float:
        return mape(rows[name].to_numpy(), rows["actual_mw"].to_numpy())

    def in_price(name: str, rows: pd.DataFrame = by_segment) -> float:
        return mape(rows[name].to_numpy(), rows["actual"].to_numpy())

    estimated = table.dropna(subset="stage_one")
    estimated_segments = by_segment.dropna(subset="stage_one")
    return {
        "mape": in_quantity("quantity_mw"),
        "mape_price": in_price("forecast"),
        "coverage": coverage(table["low_mw"].to_numpy(), table["high_mw"].to_numpy(), table["actual_mw"].to_numpy()),
        "baselines": {name: {"mape": in_quantity(name)} for name in BASELINES},
        "estimation": {
            name: {"mape": in_quantity(name, estimated), "mape_price": in_price(name, estimated_segments)}
            for name in ("stage_one", "mean_curve")
        },
        "n_periods": table["time"].nunique(),
        "n_scored": table.dropna(subset="actual_mw")["time"].nunique(),
    }
