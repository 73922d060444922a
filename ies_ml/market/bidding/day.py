"""The terms and scenarios of one day, from a case and what is known that day."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, denoised
from ies_ml.errors import InputError
from ies_ml.inputs.clock.time_of_day import DAY_MIN
from ies_ml.market.bidding.case import BidCase
from ies_ml.market.bidding.costs import CostStack
from ies_ml.market.bidding.periods import case_blocks, offered_blocks, own_steps, with_self_scheduled
from ies_ml.market.bidding.problem import Scenarios, Terms
from ies_ml.market.bidding.slices import stacks_of
from ies_ml.market.curves import Curves
from ies_ml.market.rivals.forecasts import DailyForecasts, DayForecast
from ies_ml.market.rivals.history import History, Known
from ies_ml.market.rounding import tidy_price
from ies_ml.market.rules import Rules
from ies_ml.messages import argument

_ROUND = np.array([1, 2, 2.5, 5, 10])
_PRICES_TO_TYPICAL = 200
_LOTS_TO_CAPACITY = 500


@dataclass(frozen=True)
class BiddingDay:
    """What an offer for a day is made from.

    Attributes:
        times: The periods that have demand.
        periods: Their rows in the market table.
        terms: The case, with all that it left open filled in.
        scenarios: The rivals' curves and the demand that the forecaster holds possible.
        forecast: The single forecast, as one scenario.
        own_steps: The owner's own offers for the day, or for the last day that has any, by `period`.
        blocks: The units' blocks and limits by `period`, as `periods.py` lays them out.
    """

    times: pd.DatetimeIndex
    periods: Ints
    terms: Terms
    scenarios: Scenarios
    forecast: Scenarios
    own_steps: pd.DataFrame
    blocks: pd.DataFrame

    @classmethod
    def of(
        cls, forecasts: DailyForecasts, day: int, case: BidCase, forecast: DayForecast | None = None
    ) -> "BiddingDay":
        """Set a day up, with its `forecast` if that has been made already."""
        history = forecasts.history
        forecast = forecast or forecasts.forecast(day)
        periods = history.periods_of(day)
        has_demand = history.market.periods["demand_mw"].notna().to_numpy()[periods]
        demand_mw = forecast.demand_mw[has_demand]
        if not demand_mw.any():
            raise InputError(f"There is no demand on {forecast.times[0]:%Y-%m-%d}, so nothing to bid for.")

        def as_scenarios(curves: Curves, each_mw: Floats | None = None) -> Scenarios:
            price, quantity_mw = curves[:, has_demand].steps()
            return Scenarios.equally_likely(
                price, quantity_mw, demand_mw if each_mw is None else each_mw[:, has_demand]
            )

        times = forecast.times[has_demand]
        steps = own_steps(history, day, periods[has_demand])
        blocks = _blocks(history, day, case, times, steps)
        return cls(
            times=times,
            periods=periods[has_demand],
            terms=_terms(forecasts, day, case, blocks, len(times)),
            scenarios=as_scenarios(forecast.scenarios, forecast.demand_scenarios_mw),
            forecast=as_scenarios(forecast.curves[None]),
            own_steps=steps,
            blocks=blocks,
        )

    @property
    def labels(self) -> list[str]:
        return list(self.times.strftime("%H:%M"))


def clearable_days(history: History) -> Ints:
    """List the days on which some period has both the rivals' offers and demand."""
    has_demand = history.market.periods["demand_mw"].to_numpy() > 0
    return np.unique(history.day_of[history.is_disclosed & has_demand])


def what_happened(history: History, periods: Ints) -> Scenarios:
    """Return the rivals' true offers and the market's own demand in some periods, as one scenario."""
    price, quantity_mw = history.offers_in(periods, ~history.is_own).padded()
    # A step of no width takes its period's highest price, so that it cannot raise the price of a shortage.
    highest = np.where(quantity_mw > 0, price, -np.inf).max(axis=1, keepdims=True)
    price = np.where(quantity_mw > 0, price, highest)
    demand_mw = history.market.periods["demand_mw"].to_numpy()[periods]
    return Scenarios.equally_likely(price[None], quantity_mw[None], demand_mw)


def describe_terms(terms: Terms) -> dict[str, object]:
    """Say what was used, and which of it came from the data for want of a case."""
    case = terms.case
    rules = terms.case.rules
    from_offers = (
        "the owner's offers by period" if case.keep_self_scheduled else "the owner's mean offer curve of the day"
    )
    return {
        "case": str(case.sources[0]) if case.sources else None,
        "costs": "the case's table" if case.units else from_offers,
        "varies_by_period": bool(terms.period_costs),
        "floor": terms.floor,
        "cap": terms.cap,
        "from_data": [name for name in ("floor", "cap") if getattr(rules, name) is None],
        "tick": rules.tick,
        "steps_per_unit": rules.steps_per_unit,
        "min_step_mw": rules.min_step_mw,
        "curve_per": "day" if terms.is_daily else "period",
        "ramp_mw": terms.ramp_mw,
        "price_step": terms.price_step,
        "quantity_step_mw": terms.quantity_step_mw,
        **case.model_dump(include={"objective", "max_markup_pct", "cvar_weight", "keep_self_scheduled"}),
    }


def require_owner(forecasts: DailyForecasts) -> str:
    if forecasts.owner is None:
        raise InputError(
            f"The model forecasts a whole market, so there is nobody to bid for. Train it with {argument('owner')}."
        )
    return forecasts.owner


def _blocks(history: History, day: int, case: BidCase, times: pd.DatetimeIndex, steps: pd.DataFrame) -> pd.DataFrame:
    """Tabulate the units' blocks in each period, from the case or else from the owner's offers."""
    if case.units:
        blocks = case_blocks(case.units, times, DAY_MIN // history.slots)
    else:
        mean = _costs_from_offers(history, day).blocks.rename(columns={"cost": "price"})
        every_period = pd.DataFrame({"period": np.arange(len(times))})
        mean_steps = mean[["unit", "price", "quantity_mw"]].assign(step=mean.index + 1).merge(every_period, "cross")
        blocks = offered_blocks(steps if case.keep_self_scheduled else mean_steps)
    if blocks.empty or (blocks["available_mw"] == 0).all():
        raise InputError(f"No unit is available on {times[0]:%Y-%m-%d}, so there is nothing to offer.")
    return with_self_scheduled(blocks, steps) if case.keep_self_scheduled else blocks


def _stacks(
    history: History, day: int, case: BidCase, blocks: pd.DataFrame, n_periods: int
) -> tuple[CostStack, tuple[CostStack, ...]]:
    """Return the day's stack, and one for each period if they differ."""
    has_limits = blocks[["available_mw", "self_scheduled_mw"]].notna().any(axis=None) or case.rules.min_step_mw
    if has_limits or case.keep_self_scheduled or any(block.time is not None for block in case.units):
        return stacks_of(blocks, n_periods, case.rules.curve_per != "period", case.rules.min_step_mw or 0)
    return CostStack.of_units(case.units) if case.units else _costs_from_offers(history, day), ()


def _terms(forecasts: DailyForecasts, day: int, case: BidCase, blocks: pd.DataFrame, n_periods: int) -> Terms:
    """Fill in what a case leaves open, from what is known on the day."""
    history = forecasts.history
    known = forecasts.known(day)
    costs, period_costs = _stacks(history, day, case, blocks, n_periods)
    floor, cap = _price_limits(history, known, case.rules)
    price_step = _round_number(forecasts.typical_price(day) / _PRICES_TO_TYPICAL)
    if tick := case.rules.tick:
        price_step = _in_ticks(max(round(round(price_step / tick, 6)), 1), tick)
    return Terms(
        case=case,
        costs=costs,
        floor=floor,
        cap=cap,
        price_step=case.price_step or price_step,
        quantity_step_mw=case.quantity_step_mw or _round_number(costs.capacity_mw / _LOTS_TO_CAPACITY),
        step_h=24 / history.slots,
        period_costs=period_costs,
    )


def _costs_from_offers(history: History, day: int) -> CostStack:
    """Take as costs the owner's mean offer curve of the day, or of the last day that has one."""
    offered_days = np.flatnonzero(history.has_own[: day + 1])
    if not len(offered_days):
        raise InputError(
            f"The owner has no offers up to {history.dates[day]:%Y-%m-%d} to take as costs. "
            f"Give them in {argument('case')}."
        )
    own = history.offers_in(history.periods_of(offered_days[-1]), history.is_own)
    offered_periods = np.flatnonzero(np.diff(own.starts))
    return CostStack.of_offers(own.take(offered_periods))


def _price_limits(history: History, known: Known, rules: Rules) -> tuple[float, float]:
    """Return the rules' floor and cap. Without them, the lowest and highest known offers stand in."""
    own_prices = known.own.price[..., [0, -1]][history.has_own[: known.day + 1]]
    seen = np.r_[known.price_range, own_prices.ravel()]
    floor = seen.min()
    cap = seen.max()
    if tick := rules.tick:
        floor = _in_ticks(np.ceil(round(floor / tick, 6)), tick)
        cap = _in_ticks(np.floor(round(cap / tick, 6)), tick)
    if rules.floor is not None:
        floor = rules.floor
    if rules.cap is not None:
        cap = rules.cap
    if floor >= cap:
        raise InputError(f"The floor, {floor:g}, is not below the cap, {cap:g}. Give both in {argument('case')}.")
    return float(floor), float(cap)


def _in_ticks(count: float, tick: float) -> float:
    return tidy_price(count * tick, abs(count * tick)).item()


def _round_number(least: float) -> float:
    """Return the first of 1, 2, 2.5 and 5, times a power of ten, that is at least this."""
    choices: Floats = _ROUND * 10 ** np.floor(np.log10(least))
    return denoised(choices[np.searchsorted(choices, least * (1 - 1e-9))], least, 3).item()
