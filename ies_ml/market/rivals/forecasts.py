"""A forecaster of rivals at work on one market, day by day."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.errors import InputError
from ies_ml.inputs.clock.days import between
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.market.curves import Curves
from ies_ml.market.folder import Market, seen_from
from ies_ml.market.rivals.columns import demand_forecasts
from ies_ml.market.rivals.correction import Correction, telling_days
from ies_ml.market.rivals.demand import demand_scenarios
from ies_ml.market.rivals.features import estimation_sample, forecast_sample, paper_sample
from ies_ml.market.rivals.history import History, Known, slots_per_day
from ies_ml.market.rivals.trained import Trained
from ies_ml.messages import Note

STALE_INPUT = "stale-input"
_STALE_DAYS = 7
_CACHED_DAYS = 128
STAND_INS = (
    "The owner's offers for a day stand in for its costs, and the day's demand and weather in the market table "
    "for their forecasts. Where those are observed values, errors are smaller than they would be in use."
)


@dataclass(frozen=True)
class DayForecast:
    """A day's forecast holds the rivals' supply curve in each period, and scenarios of it.

    Attributes:
        times: The start of each of the day's periods in the market table.
        demand_mw: The demand in each, against which an offer is optimised.
        curves: The single forecast for each.
        scenarios: Equally likely alternatives, as (scenarios, periods).
        demand_scenarios_mw: The demand in each of those, in the same shape. By default all have `demand_mw`.
    """

    times: pd.DatetimeIndex
    demand_mw: Floats
    curves: Curves
    scenarios: Curves
    demand_scenarios_mw: Floats | None = field(default=None, kw_only=True)


class DailyForecasts(ABC):
    """A forecaster's forecasts for any day of a market, each from what is known on that day and nothing else.

    Attributes:
        lag: The age in days of the newest rivals' offers that are known.
        notes: What was assumed of the forecaster.
        sources: The files of the market and of the forecaster.
        can_resume: Whether a day's saved result may be used again, since this object alone decides it.
    """

    notes: tuple[str, ...] = (STAND_INS,)
    can_resume = True

    def __init__(self, history: History, owner: str | None, lag: int, model_files: Sequence[Path] = ()) -> None:
        self.history = history
        self.owner = owner
        self.lag = lag
        self.sources = (*history.market.sources, *model_files)

    @abstractmethod
    def forecast(self, day: int) -> DayForecast:
        """Forecast the rivals' curves in each of a day's periods."""

    def fair_forecast(self, day: int) -> DayForecast:
        """Forecast an earlier day for the track record, or raise an `InputError` if that fails or would flatter."""
        return self.forecast(day)

    def correction(self, day: int) -> Correction | None:
        """Return what recent prices did to a day's forecast, if this forecaster tells."""
        return None

    @abstractmethod
    def typical_price(self, day: int) -> float:
        """Return the size of the market's prices, per MWh, as it is known on a day."""

    @abstractmethod
    def _default_start(self) -> tuple[pd.Timestamp, str]:
        """Return the first day for a user who names none, and words for the days from then on."""

    def days(self, first: pd.Timestamp | None, last: pd.Timestamp | None) -> Ints:
        """List the market's days in a range, by their place in the history."""
        history = self.history
        times = history.market.periods.index
        is_chosen = between(times, first, last)
        wanted = "of those days"
        if first is None:
            start, wanted = self._default_start()
            is_chosen = is_chosen & (wall_clock(times) >= start)
        if not is_chosen.any():
            raise InputError(
                f"The market table runs from {history.dates[0]:%Y-%m-%d} to {history.dates[-1]:%Y-%m-%d}, and has no "
                f"period {wanted}. Add rows with demand and a blank price, or choose other dates."
            )
        return np.unique(history.day_of[is_chosen])

    def known(self, day: int) -> Known:
        """Return what is known on a day, and refuse a day with nothing to forecast from."""
        known = self.history.known_on(day, self.lag)
        if not len(known.disclosed) or not len(known.priced):
            raise InputError(
                f"On {known.date:%Y-%m-%d} the folder has no earlier prices, or no rivals' offers {self.lag} days old "
                "or more. Add earlier history, or start on a later day."
            )
        return known

    def cautions(self, days: Ints) -> list[str]:
        """List what limits the forecasts of these days."""
        history = self.history
        cautions = list(history.market.cautions)
        if n_partial := history.is_partial[: days[-1] + 1].sum():
            cautions.append(
                f"Days that hold only some of the rivals' offers, and count as not disclosed: {n_partial}, from "
                f"{history.dates[history.is_partial][0]:%Y-%m-%d}. Check the offers, and each unit's owner."
            )
        age = days[-1] - self.known(days[-1]).disclosed[-1]
        if age > self.lag + _STALE_DAYS:
            text = f"The newest rivals' offers are {age} days old, but the model expects {self.lag}."
            cautions.append(Note(text, STALE_INPUT))
        if self.owner is not None:
            cautions += _gap_cautions("offers of the owner's", ~history.has_own[days])
        return cautions

    def _demand_mw(self, day: int) -> "pd.Series[float]":
        """Return the market's demand in each of a day's periods, and refuse a day that has none."""
        demand_mw = self.history.market.periods["demand_mw"].iloc[self.history.periods_of(day)]
        if demand_mw.isna().all():
            date = self.history.dates[day]
            raise InputError(f"The market table has no demand for {date:%Y-%m-%d}. Give its forecast.")
        return demand_mw


class TwoStageForecasts(DailyForecasts):
    """The forecasts of a `RivalForecaster`, which reads nothing but `History.known_on` each day."""

    def __init__(self, trained: Trained, market: Market, model_files: Sequence[Path] = ()) -> None:
        require_dated(market)
        market = seen_from(market, trained.about["training_range"]["timezone"])
        if (slots := slots_per_day(market.periods.index)) != trained.slots:
            raise InputError(f"The market has {slots} periods a day, and the model {trained.slots}. Train it again.")
        recipe = trained.recipe
        history = recipe.history(_with_coming_demand(market, recipe.demand_column), trained.covariates, trained.slots)
        super().__init__(history, recipe.owner, recipe.disclosure_lag, model_files)
        self.trained = trained
        self._start_caches()

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the caches, which cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name not in ("known", "estimate", "uncorrected")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._start_caches()

    def forecast(self, day: int) -> DayForecast:
        trained = self.trained
        recipe = trained.recipe
        known = self.known(day)
        in_table_mw = self._demand_mw(day)
        uncorrected = self.uncorrected(day)
        curves = self.correction(day).applied(uncorrected, trained.scale, known.price_range)
        scenarios = trained.errors.scenarios(
            curves, uncorrected, known, trained.scale, recipe.scenarios, self._fold(day)
        )

        slots = self.history.slot_of[self.history.periods_of(day)]
        demand_mw = known.demand_mw[day, slots] if recipe.demand_column else np.asarray(in_table_mw, np.float64)
        factors = None if recipe.demand == "exact" else demand_scenarios(known, len(scenarios.total_mw))
        return DayForecast(
            times=pd.DatetimeIndex(in_table_mw.index),
            demand_mw=demand_mw,
            curves=curves[slots],
            scenarios=scenarios[:, slots],
            demand_scenarios_mw=None if factors is None else demand_mw * factors[:, slots],
        )

    def fair_forecast(self, day: int) -> DayForecast:
        """A day of training counts if the model knows which of its members left that day out."""
        if self.trained.folds is None and self.history.dates[day] <= self._training_day("last_day"):
            raise InputError("The model learned that day, and a checkpoint of format 1 cannot leave it out.")
        return self.forecast(day)

    def correction(self, day: int) -> Correction:
        recipe = self.trained.recipe
        known = self.known(day)
        weight = 0 if recipe.method == "paper" else recipe.correction
        first_possible = max(known.disclosed[0] + self.lag, known.priced[0] + 1)
        days = [int(earlier) for earlier in telling_days(known) if weight and earlier >= first_possible]
        return Correction.of(
            known, {earlier: self.uncorrected(earlier) for earlier in days}, self.trained.scale, weight
        )

    def typical_price(self, day: int) -> float:
        return self.trained.scale.typical_price

    def stage_two(self, day: int, alone: bool = False) -> Curves:
        """Forecast each slot of a day, from stage one's estimates or, if `alone`, from disclosed curves only."""
        trained = self.trained
        known = self.known(day)
        if trained.recipe.method == "paper":
            return trained.stages["two"].predict(paper_sample(known, trained.mean), self._members(day))
        stage = trained.stages.get("two_alone" if alone else "two", trained.stages["two"])
        earlier_curves = curves_so_far(known, None if alone else self.estimate)
        return stage.predict(forecast_sample(known, trained.scale, earlier_curves), self._members(day))

    def cautions(self, days: Ints) -> list[str]:
        history = self.history
        market = history.market
        cautions = [*self.trained.about["cautions"], *super().cautions(days)]
        own_units = market.offers.units[history.is_own]
        if market.awards is not None and len(own_units) and not market.awards["unit"].isin(own_units).any():
            cautions.append("The awards table names none of the owner's units, and was not used.")
        if n_seen := (history.dates[days] <= self._training_day("last_day")).sum():
            cautions.append(f"Days that lie in or before the training period, where errors flatter: {n_seen}.")
        cautions += _gap_cautions("prices for the day before", ~history.has_price[days - 1])
        for covariate in self.trained.covariates:
            if covariate.ahead and not covariate.categories:
                is_blank = market.periods[covariate.name].isna().groupby(history.day_of).all()
                gaps = _gap_cautions(covariate.name, is_blank.reindex(days).to_numpy())
                cautions += [Note(text, STALE_INPUT) for text in gaps]
        return cautions + self._demand_cautions(days)

    def _demand_cautions(self, days: Ints) -> list[str]:
        history = self.history
        column = self.trained.recipe.demand_column
        is_stale = history.has_price[days - 1] & ~history.has_demand[days - 1]
        cautions: list[str] = []
        if column is None:
            return [Note(text, STALE_INPUT) for text in _gap_cautions("whole demand for the day before", is_stale)]
        if is_stale.any():
            cautions.append(f"Days with no whole demand for the day before, where {column} stood in: {is_stale.sum()}.")
        if n_blank := (~history.has_demand_forecast[days]).sum():
            text = f"Days on which {column} is blank or zero in some period, so that demand_mw stood in: {n_blank}."
            cautions.append(Note(text, STALE_INPUT))
        return cautions

    def _start_caches(self) -> None:
        """Keep the latest days' work, since a correction and a track record each ask for weeks of it again."""
        vars(self)["known"] = lru_cache(maxsize=_CACHED_DAYS)(super().known)
        self.estimate = lru_cache(maxsize=_CACHED_DAYS)(self._estimate)
        self.uncorrected = lru_cache(maxsize=_CACHED_DAYS)(self.stage_two)

    def _training_day(self, which: str) -> pd.Timestamp:
        date: str = self.trained.about["training_range"][which]
        return pd.Timestamp(date)

    def _fold(self, day: int) -> int | None:
        """Return the member that left a day out, if it is a day of training."""
        folds = self.trained.folds
        place = (self.history.dates[day] - self._training_day("first_day")).days
        return int(folds[place]) if folds is not None and 0 <= place < len(folds) else None

    def _members(self, day: int) -> list[int] | None:
        return None if (fold := self._fold(day)) is None else [fold]

    def _default_start(self) -> tuple[pd.Timestamp, str]:
        last_day = self._training_day("last_day")
        return last_day + pd.Timedelta(days=1), f"after {last_day:%Y-%m-%d}, where training ended"

    def _estimate(self, day: int) -> Curves:
        """Estimate a day by stage one, as could be done the morning after."""
        known = estimation_knowledge(self.history, day, self.lag)
        if not len(known.disclosed):
            return self.trained.mean
        was_learned = self.history.dates[day] <= self._training_day("last_disclosed_day")
        members = self._members(day) if was_learned else None
        return self.trained.stages["one"].predict(estimation_sample(known, self.trained.scale), members)


def _with_coming_demand(market: Market, column: str | None) -> Market:
    """Let a column of forecasts fill the blank demand of periods after the last price, so that they can be bid for."""
    if column is None:
        return market
    periods = market.periods
    forecast_mw = demand_forecasts(periods, column)
    is_coming = periods["price"].bfill().isna() & periods["demand_mw"].isna()
    demand_mw = np.where(is_coming & (forecast_mw > 0), forecast_mw, periods["demand_mw"])
    return replace(market, periods=periods.assign(demand_mw=demand_mw))


def require_dated(market: Market) -> None:
    """Refuse a market that has no history to forecast from."""
    if len(market.periods) < 2 or not market.offers.is_dated:
        raise InputError("A forecast needs dated offers, and a market table with time, demand_mw and price.")


def _gap_cautions(what: str, is_missing: Mask) -> list[str]:
    if not is_missing.any():
        return []
    return [f"Days with no {what}, where earlier ones stood in: {is_missing.sum()}."]


def estimation_knowledge(history: History, day: int, lag: int) -> Known:
    """Return what stage one has for a day: all that is known on the next, but never the day's own offers."""
    return history.known_on(day + 1, max(lag, 2))


def curves_so_far(known: Known, estimate: Callable[[int], Curves] | None) -> Callable[[int], Curves]:
    """Look up an earlier day's curves: disclosed, else estimated from its prices, else the latest before it."""

    def curves_of(day: int) -> Curves:
        disclosed = known.disclosed[known.disclosed <= day][-1]
        priced = known.priced[known.priced <= day][-1]
        return estimate(int(priced)) if estimate and priced > disclosed else known.rivals[disclosed]

    return curves_of
