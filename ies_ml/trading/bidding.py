"""One day's bids, and what they may earn."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, denoised
from ies_ml.errors import InputError, check_percent, check_seed, check_type
from ies_ml.forecast.paths import Paths
from ies_ml.inputs.clock.days import Day, parse_day, stamp
from ies_ml.messages import argument
from ies_ml.optimize import SolveOptions
from ies_ml.optimize.assurance import assurance, breach_cautions, worst_breach
from ies_ml.optimize.options import check_solver
from ies_ml.parallel.progress import Progress, Tally
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain
from ies_ml.studies import default_options
from ies_ml.trading.balancing import Balancer
from ies_ml.trading.battery import BatteryState
from ies_ml.trading.bids import DayBids, bids_table
from ies_ml.trading.case import TradingCase
from ies_ml.trading.forecasting import find_forecasts
from ies_ml.trading.forecasts import Forecast, Models, sort_models
from ies_ml.trading.outcomes import Outcomes
from ies_ml.trading.planning import Planner, scenario_count
from ies_ml.trading.playing import Played, play
from ies_ml.trading.policy import Bids, Gate, Moment, Order, Policy
from ies_ml.trading.real_time import stored_values
from ies_ml.trading.rehearsal import Rehearsal
from ies_ml.trading.remarks import after_gate, assumptions, input_cautions, rounding_notes, solver_cautions
from ies_ml.trading.result import TradingResult
from ies_ml.trading.site import Site
from ies_ml.trading.spreads import expected_spreads
from ies_ml.trading.strategy import balancer
from ies_ml.trading.timeline import Timeline

_DRAWS = 1000
_TRIALS = 200
_LEVELS = {"low": 0.1, "median": 0.5, "high": 0.9}


def bid(
    case: TradingCase,
    day: Day,
    *,
    start_soc_pct: float | None = None,
    forecast: Forecast | None = None,
    model: Models = None,
    seed: int = 0,
    strict: bool = False,
    options: SolveOptions | None = None,
    progress: Progress | None = None,
) -> Result:
    """Make a day's bids for energy and reserves from what is known at its gate, and try them on further scenarios.

    Args:
        case: From `read_trading_case`.
        day: The day of delivery.
        start_soc_pct: The state of charge at that day's start. By default it is the case's.
        forecast: Your own forecasts. A file or a DataFrame is laid out as `scenarios.csv` or `forecast.csv`, or has
            `time` and the case's columns. A function is called with the series as known at the gate, and the day's
            periods. It returns the price's path, rows of paths or `Scenarios`, or a dict of those by column.
        model: A `Forecaster`, or several, and a `StorageValue` if reserves are sold beside a real-time market.
            Whatever neither these nor `forecast` cover is learned from the days before.
        seed: The same seed gives the same bids.
        strict: Whether a stale price, or an input that is blank or unlike those of training, is an error.
        options: The solver, its time limit and its gap.
        progress: Called with the fits done, and the fits in all.

    Returns:
        A result with the `expected_profit` and its `spread`. Its tables are the `bids`, the `plan` that is expected
        from them, and the `profits` of the scenarios.

    Raises:
        InputError: The case has nothing to bid a day ahead, or the series is too short or does not reach the day.
        SolveError: The battery cannot keep a reserve that it must sell, or the solver found no answer in time.
    """
    check_type(case, TradingCase, "read_trading_case")
    check_seed(seed)
    options = options or default_options("trading")
    check_solver(options)
    if not case._roles.published:
        raise InputError("The case has nothing to bid a day ahead. Add [day_ahead], or a table under [reserves].")
    date = parse_day(day, "day")
    if date is None:
        raise InputError(f"Which day is to be bid for? Give {argument('day')}.")
    case = _starting_at(case, start_soc_pct)
    timeline, site = Timeline.of(case, date, date), Site.of(case._settings)
    number = timeline.days[0]

    stale = _stale_prices(timeline)
    _refuse_if(strict, stale)
    forecasters, value_model = sort_models(model)
    forecasts = find_forecasts(
        timeline, forecast, forecasters, refit=None, keep=_DRAWS, seed=seed, tally=Tally(progress, 0)
    )
    forecasts.doubts = [*stale, *forecasts.doubts]
    _refuse_if(strict, forecasts.doubts)
    paths = forecasts.days[number]
    battery, planned_on = BatteryState(site, timeline.step_h), paths
    if case._settings.real_time and site.reserves:
        stored = stored_values(timeline, value_model, None, seed, Tally(progress, 0))
        planned_on = Rehearsal(timeline, site, stored, options).less_lost_trades(number, paths, battery)
        forecasts.cautions += stored.cautions
        forecasts.sources += stored.sources
    elif value_model:
        forecasts.notes.append("The value of stored energy plays no part in these bids.")
    plan = Planner(timeline, site, options).plan(number, planned_on, battery)
    bids = DayBids.checked(plan.bids, number, timeline, site)

    trials = paths.thinned(_TRIALS)
    balanced_on = paths.thinned(scenario_count(timeline))
    played = []
    for row in range(len(trials)):
        outcomes = _outcomes({name: values[row] for name, values in trials.values.items()}, timeline, site)
        played.append(play(_Trial(timeline, plan.bids, bids, balanced_on, outcomes), timeline, site, outcomes))
    profits = np.array([one.profit for one in played])
    weights = trials.probabilities
    expected = float(weights @ profits)
    quantiles = np.quantile(profits, list(_LEVELS.values()), weights=weights, method="inverted_cdf")
    breaches = {rule: worst_breach(one.violations[rule] for one in played) for rule in played[0].violations}
    expected_plan = _plan_table(played, weights, paths, timeline, site)

    summary = {
        "title": case._settings.title,
        "currency": case.currency,
        "day": date.date(),
        "gate": timeline.gates[number],
        "period_min": round(60 * timeline.period_h),
        "expected_profit": expected,
        "spread": {
            **dict(zip(_LEVELS, quantiles, strict=True)),
            "deviation": np.sqrt(weights @ (profits - expected) ** 2),
            "chance_of_loss": weights @ (denoised(profits, np.abs(profits).max()) < 0),
        },
        "by_market": {
            name: weights @ [one.settled.totals[name] for one in played] for name in played[0].settled.totals
        },
        "n_scenarios": len(trials),
        "start_stored_mwh": site.start_mwh + site.floor_mwh,
        "end_stored_mwh": expected_plan["stored_mwh"].iloc[-1],
        "after_gate": after_gate(timeline, forecasts),
        **assurance([plan.ending], breaches.values()),
        "cautions": [
            *breach_cautions({"The plan": breaches}),
            *solver_cautions([plan.ending]),
            *input_cautions(timeline, site, forecasts),
        ],
        "notes": [
            *_notes(timeline, site, len(trials), start_soc_pct),
            *rounding_notes("The plan", [plan.ending]),
            *assumptions(timeline, forecasts),
        ],
    }
    tables = {
        "bids": bids_table([bids], timeline, site),
        "plan": expected_plan,
        "profits": pd.DataFrame({"scenario": np.arange(1, len(trials) + 1), "probability": weights, "profit": profits}),
    }
    return TradingResult(
        summary=dict(plain(summary)), tables=tables, _kind="bid", _files=(*case.sources, *forecasts.sources)
    )


class _Trial(Policy):
    """Makes the day's bids, and runs the day as a backtest would, but for trading in real time."""

    def __init__(self, timeline: Timeline, bids: Bids, checked: DayBids, paths: Paths, outcomes: Outcomes) -> None:
        self._timeline = timeline
        self._bids = bids
        self._checked = checked
        self._paths = paths
        self._price = outcomes.day_ahead if timeline.case._settings.day_ahead else None
        self._balancer: Balancer | None = None

    def commit(self, gate: Gate) -> Bids:
        if not self._timeline.case._settings.real_time:
            stored_mwh = gate._battery.stored_mwh
            self._balancer = balancer(self._timeline, gate, self._checked, self._paths, self._price, stored_mwh)
        return self._bids

    def act(self, moment: Moment) -> Order:
        if self._balancer is None:
            return super().act(moment)
        stored_mwh = moment.stored_mwh - self._balancer.site.floor_mwh
        return self._balancer.order(moment._step - self._timeline.traded.start, stored_mwh, moment.plant_mw)


def _starting_at(case: TradingCase, start_soc_pct: float | None) -> TradingCase:
    if start_soc_pct is None:
        return case
    name, battery = argument("start_soc_pct"), case._settings.battery
    check_percent({name: start_soc_pct})
    if not battery.min_soc_pct <= start_soc_pct <= battery.max_soc_pct:
        raise InputError(
            f"{name} is {start_soc_pct:g}. Give one from {battery.min_soc_pct:g} to {battery.max_soc_pct:g}."
        )
    battery = battery.model_copy(update={"start_soc_pct": start_soc_pct})
    return replace(case, _settings=case._settings.model_copy(update={"battery": battery}))


def _stale_prices(timeline: Timeline) -> list[str]:
    """Name each auction whose prices do not reach the end of the day before."""
    found = []
    start = timeline.traded.start
    for name in timeline.case._roles.published:
        last = int(np.flatnonzero(np.isfinite(timeline.column(name)[:start])).max(initial=-1))
        if 0 <= last < start - 1:
            found.append(
                f"{name!r} is stale: it ends at {stamp(timeline.times[last])}, though all of "
                f"{timeline.times[start - 1].date()} is out by the gate. Bring it up to date."
            )
    return found


def _refuse_if(strict: bool, doubts: list[str]) -> None:
    if strict and doubts:
        raise InputError(" ".join(doubts[:3]))


def _outcomes(values: Mapping[str, Floats], timeline: Timeline, site: Site) -> Outcomes:
    """Take one scenario for what happened. Any later price is the day's own, less or plus the expected spreads."""
    roles = timeline.case._roles
    zeros = np.zeros(len(next(iter(values.values()))))
    price = values[roles.energy_prices[0]] if roles.energy_prices else zeros
    spreads = expected_spreads(timeline, timeline.days[0], price, is_floored=False)

    def by_step(path: Floats) -> Floats:
        return path.repeat(timeline.period_steps)

    return Outcomes(
        day_ahead=by_step(price if roles.day_ahead else zeros),
        real_time=by_step(price if roles.real_time else zeros),
        long=by_step(price - spreads.long),
        short=by_step(price + spreads.short),
        plant_mw=by_step(values[roles.plant].clip(0, site.plant_mw) if roles.plant else zeros),
        reserves={name: by_step(values[column]) for name, column in roles.reserves.items()},
    )


def _plan_table(played: list[Played], weights: Floats, paths: Paths, timeline: Timeline, site: Site) -> pd.DataFrame:
    """Average the trials' schedules, and add the forecast of the price."""
    first = played[0].schedule
    names = [name for name in first if str(name).endswith(("_mw", "_mwh")) and name != "capacity_mwh"]
    means = np.tensordot(weights, [one.schedule[names].to_numpy() for one in played], 1)
    table = pd.DataFrame({"time": first["time"], **dict(zip(names, denoised(means.T, site.unit_mw), strict=True))})
    for name in timeline.case._roles.energy_prices[:1]:
        low, high = paths.quantiles(name, [_LEVELS["low"], _LEVELS["high"]])
        for key, path in {"price": paths.mean(name), "low_price": low, "high_price": high}.items():
            table[key] = path.repeat(timeline.period_steps)
    return table


def _notes(timeline: Timeline, site: Site, n_trials: int, start_soc_pct: float | None) -> list[str]:
    settings = timeline.case._settings
    notes = []
    if start_soc_pct is None:
        notes.append(
            f"The day starts at the case's state of charge, {settings.battery.first_soc_pct:g} %. "
            f"Give {argument('start_soc_pct')} for another."
        )
    if n_trials == 1:
        notes.append("The forecast is a single path, so the profit shows no spread. Give scenarios for that.")
    elif n_trials < _TRIALS:
        notes.append(f"The spread is from the {n_trials} scenarios that the plan was made on, and may be too narrow.")
    notes.append("A plan picks the hours that its forecast flatters most, so a backtest usually earns somewhat less.")
    if settings.real_time or settings.imbalance:
        notes.append("The profit leaves out trading in real time, and the risk of real-time and imbalance prices.")
    if site.end_share is None:
        notes.append("The profit is the day's cash. The plan also values what is left in the battery for later days.")
    return notes
