"""Tomorrow's offer."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ies_ml.errors import InputError
from ies_ml.inputs.clock.days import Day, parse_day
from ies_ml.inputs.clock.zones import to_instants, wall_clock
from ies_ml.market.bidding.case import BidCase
from ies_ml.market.bidding.cautions import (
    check_case,
    day_cautions,
    plan_cautions,
    refuse_doubts,
    repricing_cautions,
    search_cautions,
    timing_cautions,
    trust_cautions,
    width_cautions,
)
from ies_ml.market.bidding.check import check_plan, check_settlement, check_shares, check_units
from ies_ml.market.bidding.day import BiddingDay, describe_terms, require_owner
from ies_ml.market.bidding.optimiser import cost_bids
from ies_ml.market.bidding.problem import OfferCurve, Terms
from ies_ml.market.bidding.record import track_record
from ies_ml.market.bidding.settlement import Settlement, settle
from ies_ml.market.bidding.splitting import curve_table, markup, offer_table
from ies_ml.market.bidding.trust import Trust, TrustedPlan, trusted_plan
from ies_ml.market.currencies import currency_in
from ies_ml.market.folder import Market
from ies_ml.market.offers import Offers
from ies_ml.market.rivals.custom import Forecaster, any_forecasts_of
from ies_ml.market.rules import check_offers
from ies_ml.optimize import SolveOptions
from ies_ml.optimize.assurance import assurance, breach_cautions
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain
from ies_ml.studies import default_options

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page


@dataclass(frozen=True)
class Bid(Result):
    """A bid is an offer for one day, with what it is expected to earn. Prices are per MWh.

    Attributes:
        offer: `time`, `unit`, `step`, `price` and `quantity_mw`.
        curves: The portfolio's cumulative `quantity_mw` by `price`, at the first `time` that each curve covers.
        costs: The cost curve, as `price` and cumulative `quantity_mw`, in the period that has the most available.
        outcomes: `scenario`, `time`, `price`, `award_mw`, `profit` and `demand_mw`.
        summary: The `expected_profit` and its spread, the `baselines`, the `markup`, the `track_record` and the `trust`
            that it gave, the `terms` that were used, and the search's `status`, `gap` and `max_violation`.
        record: Each `day` of the track record, with the `expected_profit` and the `profit` of the forecaster's own
            offer, and the profit of the `cost_bid`.
        sources: The files that it was made from, which `write` will not replace.
    """

    offer: pd.DataFrame
    curves: pd.DataFrame
    costs: pd.DataFrame
    outcomes: pd.DataFrame
    summary: dict[str, Any]
    record: pd.DataFrame = field(default_factory=pd.DataFrame, kw_only=True)
    sources: tuple[Path, ...] = field(default=(), repr=False, kw_only=True)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables `offer`, `curves`, `outcomes` and `record`."""
        return {"offer": self.offer, "curves": self.curves, "outcomes": self.outcomes, "record": self.record}

    def _page(self) -> "Page":
        from ies_ml.market.reports.bidding import bid_page

        return bid_page(self)

    def _input_files(self) -> Iterable[Path]:
        return self.sources


def bid(
    model: Forecaster,
    market: Market,
    day: Day | None = None,
    case: BidCase | None = None,
    options: SolveOptions | None = None,
    *,
    strict: bool = False,
) -> Bid:
    """Find the offer that earns most over the scenarios of a day, as far as the forecaster can be trusted.

    The forecaster first bids again for the latest disclosed days. Where that track record is short or poor, the offer's
    mark-ups are cut.

    Args:
        model: A fitted `RivalForecaster`, or any object with its `owner`, `disclosure_lag` and `predict(market, day)`.
            Yours is handed only what is known on the day, and returns a `DayForecast`, or `Curves` for the day's
            periods, with or without a first axis of scenarios. Its optional `known` lists columns that are known ahead.
        market: The offers, prices and demand, from `read_market`.
        day: The day to bid for, such as `2025-03-01`. By default it is the last in the market table.
        case: The market's rules, the owner's costs and its aim. By default they come from the market's data.
        options: For each MILP, if the case needs any. By default it stops at a gap of 1 % or after two minutes.
        strict: Whether these are errors and not cautions: stale prices or offers, a blank column that the model needs,
            a price out of the recent range, and a last day that has cleared when no `day` is given.

    Returns:
        Each unit's steps in each period, checked against the rules, and their outcome in each scenario.

    Raises:
        InputError: The model has no owner, its forecast is not valid, the day lacks demand or earlier history, the
            case does not fit the owner's units, or `strict` refuses an input.
        InfeasibleError: No offer keeps to the ramp limits.
        SolveError: The solver found no answer in time.
    """
    forecasts = any_forecasts_of(model, market)
    case = case or BidCase()
    case_cautions = check_case(case, market, require_owner(forecasts))
    history = forecasts.history
    date = parse_day(day, "day") or history.dates[-1]
    days = forecasts.days(date, date)
    today = BiddingDay.of(forecasts, days[0], case)
    _require_whole_day(today.times, history.slots)

    timing = timing_cautions(history, days[0], was_asked_for=day is not None)
    input_cautions = [*forecasts.cautions(days), *day_cautions(today, forecasts.known(days[0]))]
    if strict:
        refuse_doubts([*timing, *input_cautions])

    terms = today.terms
    record = track_record(forecasts, days[0], case)
    trust = Trust.of(record, case)
    trusted = trusted_plan(today, trust.weight, options or default_options("market"))
    plan = trusted.plan
    offer = offer_table(plan.curves, terms, today.times)
    rules = case.rules.model_copy(update={"curve_per": "day" if terms.is_daily else "period"})
    check_offers(Offers.from_frame(offer, "The offer that was found"), rules)

    # The MILP sees a few coarse scenarios and fits them closely. All of them give the fairer expectation.
    settled = settle(plan.curves, today.scenarios, terms)
    as_optimised = settle(plan.curves, plan.scenarios, terms)
    violations = check_plan(plan, as_optimised, trusted.terms) | check_shares(offer, plan.curves, terms, today.times)
    violations |= check_units(offer, today.blocks, terms, today.times)
    in_all = check_settlement(plan.curves, today.scenarios, settled, terms)
    violations |= {f"{rule}, in all scenarios": breach for rule, breach in in_all.items()}
    correction = forecasts.correction(days[0])
    summary = {
        "day": date.date(),
        "owner": forecasts.owner,
        "currency": currency_in([*market.notes, *case.notes]),
        **_earnings(settled, today),
        "markup": markup(plan.curves, terms),
        "track_record": record.describe(),
        "trust": _describe_trust(trust, trusted, today),
        "correction": correction and {"price_pct": 100 * np.expm1(correction.mean_rise), "n_days": correction.n_days},
        "method": plan.method,
        "objective": as_optimised.objective(terms),
        **assurance([plan.ending], violations.values()),
        "n_scenarios": len(today.scenarios.probability),
        "n_scenarios_optimised": len(plan.scenarios.probability),
        "terms": describe_terms(terms),
        "cautions": [
            *timing,
            *trust_cautions(record, trust, trusted, correction),
            *breach_cautions({"The offer": violations}),
            *search_cautions([(plan.method, plan.ending)]),
            *input_cautions,
            *repricing_cautions(offer, today),
            *width_cautions(offer, rules.min_step_mw),
            *plan_cautions(plan, settled, today),
            *case_cautions,
        ],
        "notes": [*forecasts.notes, *record.notes, *case.notes, *history.market.notes],
    }
    return Bid(
        offer=offer,
        curves=curve_table(plan.curves, terms, today.times),
        costs=_cost_table(terms),
        outcomes=_outcome_table(settled, today),
        record=record.table,
        summary=plain(summary),
        sources=(*forecasts.sources, *case.sources),
    )


def _earnings(settled: Settlement, today: BiddingDay) -> dict[str, Any]:
    """Sum up what an offer earns over the scenarios, beside what two simple offers would."""
    terms = today.terms
    profits = settled.profit.sum(axis=1)
    all_at_floor = [OfferCurve(np.array([terms.floor]), part.costs.end_mw[-1:]) for part in terms.by_curve()]
    baselines = {"cost_bid": cost_bids(terms), "price_taker": all_at_floor}
    return {
        "expected_profit": settled.expected_profit,
        "expected_revenue": settled.revenue.sum(axis=1).mean(),
        "profit_spread": {"sd": profits.std(), "p10": np.quantile(profits, 0.1), "p90": np.quantile(profits, 0.9)},
        "cvar": settled.cvar(terms.case.cvar_level),
        "baselines": {
            name: {"expected_profit": settle(curves, today.scenarios, terms).expected_profit}
            for name, curves in baselines.items()
        },
    }


def _describe_trust(trust: Trust, trusted: TrustedPlan, today: BiddingDay) -> dict[str, Any]:
    """Say how far the offer was drawn toward cost, and what the forecaster alone would have offered and expected."""
    return {
        "weight": trusted.weight,
        "reason": "ramps" if trusted.weight > trust.weight else trust.reason,
        "at_full_trust": {
            "expected_profit": settle(trusted.trusting, today.scenarios, today.terms).expected_profit,
            "markup": markup(trusted.trusting, today.terms),
        },
    }


def _cost_table(terms: Terms) -> pd.DataFrame:
    """Tabulate the cost curve of the first period that has the most available."""
    costs = terms.in_period(int(terms.capacity_mw.argmax())).costs
    table = pd.DataFrame({"price": costs.cost, "quantity_mw": costs.end_mw})
    return table[costs.end_mw > costs.start_mw].reset_index(drop=True)


def _outcome_table(settled: Settlement, today: BiddingDay) -> pd.DataFrame:
    numbers = np.arange(len(settled.probability)) + 1
    index = pd.MultiIndex.from_product([numbers, today.times], names=["scenario", "time"])
    columns = {"price": settled.price.ravel(), "award_mw": settled.award_mw.ravel(), "profit": settled.profit.ravel()}
    return pd.DataFrame(columns, index).assign(demand_mw=today.scenarios.demand_mw.ravel()).reset_index()


def _require_whole_day(times: pd.DatetimeIndex, slots: int) -> None:
    step = pd.Timedelta(days=1) / slots
    midnight = wall_clock(times)[0].normalize()
    starts = pd.date_range(midnight, periods=slots, freq=step)
    missing = starts.difference(wall_clock(times).floor(step))
    if times.tz is not None:
        missing = missing[to_instants(missing, times.tz, skipped="NaT").notna()]
    elif midnight.month in (3, 4, 9, 10) and len(missing) * 24 == slots and missing.floor("h").nunique() == 1:
        missing = missing[missing.hour > 3]  # Bare stamps do not say when clocks go forward, but it is by night.
    if len(missing):
        raise InputError(
            f"The market table has demand for {slots - len(missing)} of the {slots} periods of {midnight:%Y-%m-%d}, "
            f"and none at {missing[0]:%H:%M}. Give it for the whole day."
        )
