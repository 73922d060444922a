"""Bidding day by day on what was known then, and clearing against what the rivals really offered."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ies_ml.arrays import Ints
from ies_ml.errors import InputError
from ies_ml.inputs.clock.days import Day, parse_day
from ies_ml.market.bidding.case import BidCase
from ies_ml.market.bidding.cautions import check_case, day_cautions, repricing_cautions, search_cautions
from ies_ml.market.bidding.check import check_plan, check_settlement, check_units
from ies_ml.market.bidding.day import BiddingDay, clearable_days, describe_terms, require_owner, what_happened
from ies_ml.market.bidding.optimiser import cost_bids, optimise
from ies_ml.market.bidding.record import Record, record_days, replay
from ies_ml.market.bidding.settlement import settle
from ies_ml.market.bidding.splitting import curve_table, markup, offer_table
from ies_ml.market.bidding.trust import Trust, trusted_plan
from ies_ml.market.currencies import currency_in
from ies_ml.market.folder import Market
from ies_ml.market.rivals.custom import Forecaster, any_forecasts_of
from ies_ml.market.rivals.forecasts import DailyForecasts
from ies_ml.optimize import SolveOptions
from ies_ml.optimize.assurance import Ending, assurance, breach_cautions, worst_breach
from ies_ml.parallel.mapping import parallel_map
from ies_ml.parallel.progress import Progress, Tally
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain
from ies_ml.studies import default_options

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page

_FORECAST_BIDS = ("strategy", "single_forecast")
BIDS = (*_FORECAST_BIDS, "cost_bid", "hindsight")
_RECLEARED = "Profits come from clearing the offers against demand, with no network, and rivals never react."


@dataclass(frozen=True)
class Backtest(Result):
    """A backtest holds what each way of bidding would have earned.

    Attributes:
        days: `day`, the profit of `strategy`, `single_forecast`, `cost_bid` and `hindsight`, and the strategy's
            `expected_profit`, `trust`, `above_cost_mw` and `ramp_excess_mw`.
        curves: The strategy's cumulative `quantity_mw` by `price`, at the first `time` that each curve covers.
        summary: The `profit` of each way of bidding, the `share_of_gain` that it won of hindsight's, the last day's
            `terms`, and the worst `status`, `gap` and `max_violation` of all the searches.
        sources: The files that it was made from, which `write` will not replace.
    """

    days: pd.DataFrame
    curves: pd.DataFrame
    summary: dict[str, Any]
    sources: tuple[Path, ...] = field(default=(), repr=False, kw_only=True)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables `days` and `curves`."""
        return {"days": self.days, "curves": self.curves}

    def _page(self) -> "Page":
        from ies_ml.market.reports.bidding import backtest_page

        return backtest_page(self)

    def _input_files(self) -> Iterable[Path]:
        return self.sources


def backtest(
    model: Forecaster,
    market: Market,
    first: Day | None = None,
    last: Day | None = None,
    case: BidCase | None = None,
    options: SolveOptions | None = None,
    *,
    progress: Progress | None = None,
) -> Backtest:
    """Compare the strategy with a bid against one forecast, the cost bid, and the best offer in hindsight.

    Each offer is made from what was known on its day, and cleared against the market's own demand and the rivals' true
    offers. The strategy is drawn toward cost as `bid` would have drawn it on that day.

    Args:
        model: A fitted `RivalForecaster`, or any object with its `owner`, `disclosure_lag` and `predict(market, day)`.
            Yours is handed only what is known on the day, and returns a `DayForecast`, or `Curves` for the day's
            periods, with or without a first axis of scenarios. Its optional `known` lists columns that are known ahead.
        market: The offers, prices and demand, from `read_market`.
        first: The first day. By default it is the one after the training period, or for a model of your own the first
            on which rivals' offers and prices are known.
        last: The last day, inclusive. By default it is the last that can be cleared.
        case: The market's rules, the owner's costs and its aim. By default they come from the market's data.
        options: For each MILP, if the case needs any. By default it stops at a gap of 1 % or after two minutes.
        progress: Called with the days done and the days in all, which include those of the track records.

    Returns:
        Each day's profit by each way of bidding, in the market's currency, and the strategy's curves.

    Raises:
        InputError: The model has no owner, a forecast is not valid, no day has both demand and rivals' offers, or the
            case does not fit the owner's units.
        InfeasibleError: No offer keeps to the ramp limits.
        SolveError: The solver found no answer in time.
    """
    forecasts = any_forecasts_of(model, market)
    case = case or BidCase()
    case_cautions = check_case(case, market, require_owner(forecasts))
    history = forecasts.history
    asked = forecasts.days(parse_day(first, "first"), parse_day(last, "last"))
    can_clear = history.is_disclosed & market.periods["demand_mw"].notna().to_numpy()
    days = np.intersect1d(np.intersect1d(asked, clearable_days(history)), history.day_of[can_clear])
    if not len(days):
        raise InputError("None of those days has both the rivals' offers and demand, so no bid can be cleared.")

    tally = Tally(progress, len(days))
    weights = _weights(forecasts, case, days, tally)
    given = (forecasts, case, options or default_options("market"))
    tasks = list(zip(days.tolist(), weights, strict=True))
    settled = parallel_map(_settle_day, given, tasks, tally, resumes=forecasts.can_resume)
    table = pd.DataFrame([day.row for day in settled])
    endings = [ending for day in settled for ending in day.endings]
    violations = _worst_violations([found for day in settled for found in day.violations])

    cautions = [
        *breach_cautions({"An offer": violations}),
        *search_cautions(endings),
        *forecasts.cautions(days),
        *(f"On the last day: {text}" for text in settled[-1].cautions),
        *case_cautions,
    ]
    if n_too_fast := sum(day.breaks_ramps for day in settled):
        cautions.append(f"Days on which the strategy's awards moved faster than the units can ramp: {n_too_fast}.")
    if n_raised := sum(day.is_trust_raised for day in settled):
        cautions.append(f"Days on which the ramps needed larger mark-ups than the track record supports: {n_raised}.")
    n_periods = (np.isin(history.day_of, days) & can_clear).sum()
    if n_skipped := np.isin(history.day_of, asked).sum() - n_periods:
        cautions.append(f"Periods without rivals' offers or demand, which earn nothing here: {n_skipped}.")

    profit = table[list(BIDS)].sum()
    gain = profit - profit["cost_bid"]
    summary = {
        "profit": profit.to_dict(),
        "share_of_gain": {name: gain[name] / (gain["hindsight"] or np.nan) for name in _FORECAST_BIDS},
        "expected_profit": table["expected_profit"].sum(),
        "mean_trust": table["trust"].mean(),
        "n_days": len(days),
        "n_periods": n_periods,
        "n_days_below_cost_bid": sum(day.is_below_cost_bid for day in settled),
        "first_day": history.dates[days[0]].date(),
        "last_day": history.dates[days[-1]].date(),
        "owner": forecasts.owner,
        "currency": currency_in([*market.notes, *case.notes]),
        "disclosure_lag": forecasts.lag,
        **assurance([ending for _, ending in endings], violations.values()),
        "terms": settled[-1].terms,
        "cautions": cautions,
        "notes": [*forecasts.notes, _RECLEARED, *case.notes, *history.market.notes],
    }
    curves = pd.concat([day.curves for day in settled], ignore_index=True)
    return Backtest(table, curves, plain(summary), sources=(*forecasts.sources, *case.sources))


def _weights(forecasts: DailyForecasts, case: BidCase, days: Ints, tally: Tally) -> list[float]:
    """Find the trust of each day from its own track record. A day that is in several records is replayed once."""
    if case.trust is not None:
        return [case.trust] * len(days)
    records = [record_days(forecasts, day, case) for day in days]
    replayed = np.unique(np.concatenate(records)).tolist()
    tally.total += len(replayed)
    found = parallel_map(replay, (forecasts, case), replayed, tally, resumes=forecasts.can_resume)
    replays = dict(zip(replayed, found, strict=True))
    return [Trust.of(Record.of([replays[day] for day in its_days]), case).weight for its_days in records]


@dataclass(frozen=True)
class _SettledDay:
    """One day of a backtest.

    Attributes:
        row: Its row of `Backtest.days`.
        curves: The strategy's curves.
        endings: The method of each search, and how it ended.
        violations: The breaches of each search's offer.
        breaks_ramps: Whether the strategy's awards moved faster than the units can.
        is_below_cost_bid: Whether it earned less than the cost bid, by more than rounding.
        is_trust_raised: Whether the ramps kept the strategy from being drawn as far toward cost as it should be.
        terms: What was used, as the summary shows it.
        cautions: The signs that the day's scenarios or costs do not fit the market.
    """

    row: dict[str, Any]
    curves: pd.DataFrame
    endings: list[tuple[str, Ending]]
    violations: list[dict[str, float]]
    breaks_ramps: bool
    is_below_cost_bid: bool
    is_trust_raised: bool
    terms: dict[str, object]
    cautions: list[str]


def _settle_day(given: tuple[DailyForecasts, BidCase, SolveOptions], task: tuple[int, float]) -> _SettledDay:
    """Make each kind of offer for a day, and clear it against what really happened."""
    forecasts, case, options = given
    day, weight = task
    history = forecasts.history
    today = BiddingDay.of(forecasts, day, case)
    terms = today.terms
    cleared = np.flatnonzero(history.is_disclosed[today.periods])
    truth = what_happened(history, today.periods[cleared])

    true_terms = terms.in_periods(cleared)
    for_profit = replace(true_terms, case=case.model_copy(update={"objective": "profit"}))
    trusted = trusted_plan(today, weight, options)
    plans = {
        "strategy": trusted.plan,
        "single_forecast": optimise(today.forecast, terms, today.labels, options),
        "hindsight": optimise(truth, for_profit, [today.labels[period] for period in cleared], options, exact=True),
    }
    as_optimised = {}
    violations = []
    for name, plan in plans.items():
        its_terms = {"strategy": trusted.terms, "hindsight": for_profit}.get(name, terms)
        as_optimised[name] = settle(plan.curves, plan.scenarios, its_terms)
        violations.append(check_plan(plan, as_optimised[name], its_terms))

    offered = {"cost_bid": cost_bids(true_terms)}
    for name in _FORECAST_BIDS:
        curves = plans[name].curves
        offered[name] = curves if terms.is_daily else [curves[period] for period in cleared]
    realised = {"hindsight": as_optimised["hindsight"]}
    for name, curves in offered.items():
        realised[name] = settle(curves, truth, true_terms)
        violations.append(check_settlement(curves, truth, realised[name], true_terms))

    strategy = plans["strategy"].curves
    offer = offer_table(strategy, terms, today.times)
    violations.append(check_units(offer, today.blocks, terms, today.times))
    shortfall = realised["cost_bid"].expected_profit - realised["strategy"].expected_profit
    row = {
        "day": history.dates[day],
        **{name: realised[name].expected_profit for name in BIDS},
        "expected_profit": settle(offered["strategy"], today.scenarios.in_periods(cleared), true_terms).expected_profit,
        "trust": trusted.weight,
        "above_cost_mw": markup(strategy, terms)["above_cost_mw"],
        "ramp_excess_mw": realised["strategy"].ramp_excess_mw(terms),
    }
    return _SettledDay(
        row=row,
        curves=curve_table(strategy, terms, today.times),
        endings=[(plan.method, plan.ending) for plan in plans.values()],
        violations=violations,
        breaks_ramps=bool(realised["strategy"].breaks_ramps(terms).any()),
        is_below_cost_bid=bool(shortfall > 1e-9 * np.abs(realised["cost_bid"].revenue).sum()),
        is_trust_raised=trusted.weight > weight,
        terms=describe_terms(terms),
        cautions=[*day_cautions(today, forecasts.known(day)), *repricing_cautions(offer, today)],
    )


def _worst_violations(violations: list[dict[str, float]]) -> dict[str, float]:
    rules = dict.fromkeys(rule for found in violations for rule in found)
    return {rule: worst_breach(found.get(rule, 0.0) for found in violations) for rule in rules}
