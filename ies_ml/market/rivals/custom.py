"""A user's own forecaster of rivals: what it is shown of a market, and the checks on what it returns."""

from collections.abc import Sequence
from numbers import Integral
from typing import Any, Protocol, cast

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.errors import InputError, check_type
from ies_ml.inputs.clock.days import stamp
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.market.curves import SHARES, Curves
from ies_ml.market.folder import Market
from ies_ml.market.offers import Offers
from ies_ml.market.rivals.columns import columns_known_ahead
from ies_ml.market.rivals.forecaster import RivalForecaster, forecasts_of
from ies_ml.market.rivals.forecasts import DailyForecasts, DayForecast, require_dated
from ies_ml.market.rivals.history import History, slots_per_day

_ROUNDING = 1e-9  # of a curve's largest price: a fall this small comes from arithmetic
_UNKNOWN_FIT = (
    "The forecaster was shown only what was known on each day, but ies-ml cannot know what it was fitted on. "
    "If that included these days, its profit is higher than it would be in use."
)


class Forecaster(Protocol):
    """Any forecaster of rivals has this shape. It may also list further columns in `known`."""

    @property
    def owner(self) -> str | None: ...

    @property
    def disclosure_lag(self) -> int: ...

    def predict(self, market: Market, day: pd.Timestamp, /) -> DayForecast | Curves: ...


def any_forecasts_of(model: Forecaster, market: Market) -> DailyForecasts:
    """Set our forecaster or a user's to work on a market. A subclass with a `predict` of its own is a user's."""
    if isinstance(model, RivalForecaster) and type(model).predict is RivalForecaster.predict:
        return forecasts_of(model, market)
    return CustomForecasts(model, market)


class CustomForecasts(DailyForecasts):
    """The forecasts of a user's model, which is handed only the part of the market that is known on each day."""

    can_resume = False  # The model's code may have changed since.

    def __init__(self, model: Forecaster, market: Market) -> None:
        _check_forecaster(model)
        check_type(market, Market, "read_market")
        require_dated(market)
        # A fitted subclass of ours can say what it was trained on.
        is_fitted_subclass = isinstance(model, RivalForecaster) and hasattr(model, "trained_")
        self._parent = forecasts_of(cast(RivalForecaster, model), market) if is_fitted_subclass else None
        if self._parent:
            market = self._parent.history.market  # in the zone of its training
        owner = None if model.owner is None else str(model.owner)
        history = History(market, owner, [], slots_per_day(market.periods.index))
        super().__init__(history, owner, int(model.disclosure_lag))
        known = getattr(model, "known", None) or ()
        self._ahead = columns_known_ahead(market.periods, [known] if isinstance(known, str) else known)
        self._model = model

    def forecast(self, day: int) -> DayForecast:
        date = self.known(day).date
        demand_mw = self._demand_mw(day)
        known_market = _market_known_on(self.history.market, date, self.owner, self.lag, self._ahead)
        answer = self._model.predict(known_market, date)
        label = f"{type(self._model).__name__}'s forecast for {date:%Y-%m-%d}"
        return _checked_forecast(answer, demand_mw, label)

    def fair_forecast(self, day: int) -> DayForecast:
        if self._parent:
            self._parent.fair_forecast(day)
        try:
            return self.forecast(day)
        except InputError:
            raise
        except Exception as error:  # A model need not answer for days that its user never asked about.
            raise InputError(f"{type(self._model).__name__}.predict raised {error!r}.") from error

    def typical_price(self, day: int) -> float:
        return self._parent.typical_price(day) if self._parent else self.known(day).typical_price

    def cautions(self, days: Ints) -> list[str]:
        return self._parent.cautions(days) if self._parent else [*super().cautions(days), _UNKNOWN_FIT]

    def _default_start(self) -> tuple[pd.Timestamp, str]:
        if self._parent:
            return self._parent._default_start()
        history = self.history
        first_disclosed = history.has_rivals.argmax() + self.lag
        first_priced = history.has_price.argmax() + 1
        start = history.dates[0] + pd.Timedelta(days=int(max(first_disclosed, first_priced)))
        return start, f"from {start:%Y-%m-%d} on, when rivals' offers and prices are first known"


def _check_forecaster(model: Any) -> None:
    kind = type(model).__name__
    missing = [name for name in ("owner", "disclosure_lag", "predict") if not hasattr(model, name)]
    if missing:
        raise InputError(
            f"This needs a forecaster of rivals, not {kind}. Get that from RivalForecaster or ies_ml.load, or give "
            f"your own an owner, a disclosure_lag and predict(market, day). It lacks {' and '.join(missing)}."
        )
    if isinstance(model, type):
        raise InputError(f"{model.__name__} is a class. Give an instance of it, such as {model.__name__}().")
    lag = model.disclosure_lag
    if not isinstance(lag, Integral) or int(lag) < 1:
        raise InputError(f"{kind}'s disclosure_lag is {lag!r}. Give whole days, from 1 for yesterday's offers.")


def _market_known_on(market: Market, date: pd.Timestamp, owner: str | None, lag: int, ahead: Sequence[str]) -> Market:
    """Copy what is known when bidding for a day. Notes and sources are left out, as they speak of the whole."""
    offers = _offers_known_on(market.offers, date, market.owned_by(owner), lag)

    periods = market.periods[wall_clock(market.periods.index).normalize() <= date].copy()
    is_past = np.asarray(wall_clock(periods.index) < date)
    for outcome in periods.columns.difference(["demand_mw", *ahead]):
        periods[outcome] = periods[outcome].where(is_past)

    awards = market.awards
    if awards is not None:
        awards = awards[wall_clock(pd.Index(awards["time"])) < date].astype({"unit": "str"})
    units = market.units[market.units.index.isin(offers.units) | (market.units["owner"] == owner)]
    return Market(offers, periods, units, awards, market.simulated)


def _offers_known_on(offers: Offers, date: pd.Timestamp, is_own: Mask, lag: int) -> Offers:
    """Copy all offers that are `lag` days old, and the owner's up to the day. Units yet to appear are not named."""
    dates = wall_clock(offers.times).normalize()
    end_of_disclosed = offers.starts[np.sum(dates <= date - pd.Timedelta(days=lag))]
    end_of_day = offers.starts[np.sum(dates <= date)]
    is_known = is_own[offers.unit[:end_of_day]]
    is_known[:end_of_disclosed] = True
    rows = np.flatnonzero(is_known)

    starts = np.searchsorted(rows, offers.starts)
    unit = offers.unit[rows]
    has_offered = np.bincount(unit, minlength=len(offers.units)) > 0
    new_place = (has_offered.cumsum() - 1).astype(np.int32)
    return Offers(
        times=offers.times[np.diff(starts) > 0],
        units=offers.units[has_offered],
        starts=np.unique(starts),
        unit=new_place[unit],
        step=offers.step[rows],
        price=offers.price[rows],
        quantity_mw=offers.quantity_mw[rows],
    )


def _checked_forecast(answer: object, demand_mw: "pd.Series[float]", label: str) -> DayForecast:
    """Make a day's forecast of what `predict` returned. `demand_mw` is the market's, in each of the day's periods."""
    times = pd.DatetimeIndex(demand_mw.index)
    if not isinstance(answer, DayForecast):
        scenarios = _checked_scenarios(answer, demand_mw, label)
        return DayForecast(times, np.asarray(demand_mw, np.float64), scenarios.mean(), scenarios)

    if list(answer.times) != list(times):
        raise InputError(f"{label} has other times than the day's {len(times)} periods in the market. Give those.")
    forecast_mw = np.asarray(answer.demand_mw, np.float64)
    if forecast_mw.shape != times.shape or not _is_quantity(forecast_mw)[demand_mw.notna().to_numpy()].all():
        raise InputError(f"{label} needs a demand_mw that is finite and not negative for each of {len(times)} periods.")
    single = _checked_scenarios(answer.curves, demand_mw, label)
    if len(single.total_mw) > 1:
        raise InputError(f"{label} has several `curves` for each period. Give one, and the others as `scenarios`.")
    scenarios = _checked_scenarios(answer.scenarios, demand_mw, label)
    if answer.demand_scenarios_mw is None:
        return DayForecast(times, forecast_mw, single[0], scenarios)
    each_mw = np.asarray(answer.demand_scenarios_mw, np.float64)
    if each_mw.shape != scenarios.total_mw.shape or not _is_quantity(each_mw)[:, demand_mw.notna().to_numpy()].all():
        raise InputError(
            f"{label} needs a demand_scenarios_mw that is finite and not negative, in the shape of its scenarios, "
            f"{scenarios.total_mw.shape}."
        )
    return DayForecast(times, forecast_mw, single[0], scenarios, demand_scenarios_mw=each_mw)


def _checked_scenarios(curves: object, demand_mw: "pd.Series[float]", label: str) -> Curves:
    """Return curves as (scenarios, periods). A period with no demand is not bid for, so its values are not checked."""
    if not isinstance(curves, Curves):
        raise InputError(f"{label} holds {type(curves).__name__}. Return Curves, or a DayForecast of Curves.")
    price = np.array(curves.price, np.float64)
    total_mw = np.array(curves.total_mw, np.float64)
    shape = (len(demand_mw), len(SHARES))
    if price.shape[-2:] != shape or price.ndim > 3 or total_mw.shape != price.shape[:-1] or not price.size:
        raise InputError(
            f"{label} has a price of shape {price.shape} and a total_mw of shape {total_mw.shape}. The day has "
            f"{shape[0]} periods, so give {shape} and {shape[:1]}, with or without a first axis of scenarios."
        )
    if price.ndim == 2:
        price = price[None]
        total_mw = total_mw[None]

    def refuse(is_faulty: Any, fault: str) -> None:
        periods = np.flatnonzero(is_faulty.any(axis=0) & demand_mw.notna().to_numpy())
        if len(periods):
            raise InputError(f"{label}: the curve at {stamp(demand_mw.index[periods[0]])} {fault}")

    refuse(~np.isfinite(price).all(axis=-1), "has a price that is NaN or infinite. Give one at every share.")
    refuse(~_is_quantity(total_mw), "has a total_mw that is negative, NaN or infinite. Give the MW on offer.")
    largest_fall = -np.diff(price).min(axis=-1)
    refuse(largest_fall > _ROUNDING * np.abs(price).max(axis=-1), "falls. Give its prices in rising order.")
    return Curves(price, total_mw)


def _is_quantity(values_mw: Floats) -> Mask:
    return np.asarray(np.isfinite(values_mw) & (values_mw >= 0))
