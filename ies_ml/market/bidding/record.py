"""A forecaster's track record: what its offers would have earned on the latest disclosed days."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints
from ies_ml.errors import InputError
from ies_ml.market.bidding.case import BidCase
from ies_ml.market.bidding.day import BiddingDay, clearable_days, what_happened
from ies_ml.market.bidding.optimiser import cost_bids, quick_offer
from ies_ml.market.bidding.periods import UncoveredError
from ies_ml.market.bidding.settlement import settle
from ies_ml.market.rivals.forecasts import DailyForecasts

WEIGHTS = np.linspace(0, 1, 11)  # the shares of its mark-ups with which each offer is tried
_MOST_PERIODS = 48
_ROUNDING = 1e-9  # of a day's revenue


@dataclass(frozen=True)
class Replay:
    """One earlier day, bid for as it could have been then, and cleared against the rivals' true offers.

    Attributes:
        profit: The profit with each of `WEIGHTS`, so from the cost bid's to that of the forecaster's own offer.
        gain: What the case's objective gains over the cost bid with each. Rounding is left out.
        expected_profit, expected_gain: What the forecaster expected of its own offer.
        lacks_costs: Whether the case has no costs for the day, so that the owner's offers stood in.
    """

    date: pd.Timestamp
    profit: Floats
    gain: Floats
    expected_profit: float
    expected_gain: float
    lacks_costs: bool


@dataclass(frozen=True)
class Record:
    """A track record holds the replays of its days in order of time, and why any others were left out."""

    replays: list[Replay]
    refusals: list[str]

    @classmethod
    def of(cls, outcomes: Sequence[Replay | str]) -> "Record":
        replays = [outcome for outcome in outcomes if isinstance(outcome, Replay)]
        return cls(replays, [outcome for outcome in outcomes if isinstance(outcome, str)])

    @property
    def n_telling_days(self) -> int:
        """The days on which mark-ups made a difference. Others do not show whether they can be trusted."""
        return int(self.gains.any(axis=1).sum())

    @property
    def notes(self) -> list[str]:
        notes = []
        if n_lacking := sum(replay.lacks_costs for replay in self.replays):
            notes.append(
                f"Days of the track record with the owner's offers as costs, for want of the case's: {n_lacking}."
            )
        if self.refusals:
            notes.append(f"Days left out of the track record: {len(self.refusals)}. The last is {self.refusals[-1]}")
        return notes

    @property
    def gains(self) -> Floats:
        """Each day's gain over the cost bid, as (days, weights)."""
        return np.array([replay.gain for replay in self.replays]).reshape(-1, len(WEIGHTS))

    @property
    def table(self) -> pd.DataFrame:
        rows = [(replay.date, replay.expected_profit, replay.profit[-1], replay.profit[0]) for replay in self.replays]
        return pd.DataFrame(rows, columns=["day", "expected_profit", "profit", "cost_bid"])

    def describe(self) -> dict[str, object]:
        replays = self.replays
        gains = self.gains[:, -1]
        return {
            "n_days": len(replays),
            "first_day": replays[0].date.date() if replays else None,
            "last_day": replays[-1].date.date() if replays else None,
            **{name: float(self.table[name].sum()) for name in ("expected_profit", "profit", "cost_bid")},
            "gain": gains.sum(),
            "expected_gain": sum(replay.expected_gain for replay in replays),
            "n_days_below_cost_bid": (gains < 0).sum(),
        }


def track_record(forecasts: DailyForecasts, day: int, case: BidCase) -> Record:
    """Replay the latest days whose offers are disclosed on a day."""
    return Record.of([replay((forecasts, case), int(earlier)) for earlier in record_days(forecasts, day, case)])


def record_days(forecasts: DailyForecasts, day: int, case: BidCase) -> Ints:
    """List the latest days that can be cleared with the offers that are disclosed on a day."""
    days = np.intersect1d(forecasts.known(day).disclosed, clearable_days(forecasts.history))
    return days[len(days) - min(case.record_days, len(days)) :]


def replay(given: tuple[DailyForecasts, BidCase], day: int) -> Replay | str:
    """Replay a day, or say why it cannot be. No earlier day may stand in the way of today's bid."""
    forecasts, case = given
    try:
        return _replay(forecasts, day, case)
    except InputError as error:
        return f"{forecasts.history.dates[day]:%Y-%m-%d}: {error}"


def _replay(forecasts: DailyForecasts, day: int, case: BidCase) -> Replay:
    forecast = forecasts.fair_forecast(day)
    try:
        then = BiddingDay.of(forecasts, day, case, forecast)
    except UncoveredError:
        then = BiddingDay.of(forecasts, day, case.model_copy(update={"units": ()}), forecast)
    history = forecasts.history
    cleared = np.flatnonzero(history.is_disclosed[then.periods])
    # Five-minute periods are much alike, so some stand for the rest and a bid still takes seconds.
    kept = cleared[:: -(-len(cleared) // _MOST_PERIODS)] if history.slots > _MOST_PERIODS else cleared
    terms = then.terms.in_periods(kept)
    terms = replace(terms, step_h=terms.step_h * len(cleared) / len(kept))
    scenarios = then.scenarios.in_periods(kept)
    truth = what_happened(history, then.periods[kept])

    offer = quick_offer(scenarios, replace(terms, case=terms.case.model_copy(update={"cvar_weight": 0})))
    at_cost = cost_bids(terms, len(offer))
    tried = [[own.drawn_to(cost, weight) for own, cost in zip(offer, at_cost, strict=True)] for weight in WEIGHTS]
    settled = [settle(curves, truth, terms) for curves in tried]
    earned = np.array([settlement.earned(terms).item() for settlement in settled])
    gain = earned - earned[0]
    gain[np.abs(gain) <= _ROUNDING * np.abs(settled[0].revenue).sum()] = 0

    expected, expected_at_cost = (settle(curves, scenarios, terms) for curves in (offer, at_cost))
    return Replay(
        date=history.dates[day],
        profit=np.array([settlement.expected_profit for settlement in settled]),
        gain=gain,
        expected_profit=expected.expected_profit,
        expected_gain=float(scenarios.probability @ (expected.earned(terms) - expected_at_cost.earned(terms))),
        lacks_costs=terms.case.units != case.units,
    )
