"""What a user should know before trusting an offer."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ies_ml.errors import InputError
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.market.bidding.case import BidCase, by_unit_and_time
from ies_ml.market.bidding.day import BiddingDay
from ies_ml.market.bidding.periods import self_scheduled_mw
from ies_ml.market.bidding.problem import Plan
from ies_ml.market.bidding.record import Record
from ies_ml.market.bidding.settlement import Settlement, settle
from ies_ml.market.bidding.trust import FULL_RECORD_DAYS, Trust, TrustedPlan
from ies_ml.market.currencies import require_one_currency
from ies_ml.market.folder import Market
from ies_ml.market.rivals.correction import Correction
from ies_ml.market.rivals.forecasts import STALE_INPUT
from ies_ml.market.rivals.history import History, Known
from ies_ml.messages import Note, argument, percent
from ies_ml.optimize.assurance import Ending, early_stop_cautions

_WITHHOLDING = "Pricing capacity above its cost may break the market's rules. max_markup_pct in a case limits it."
_RECENT_DAYS = 30
_LARGE_CORRECTION = 0.1  # in the logarithm of price
CLEARED = "day-cleared"
STALE_PRICES = "stale-prices"
OUT_OF_RANGE = "out-of-range"


def check_case(case: BidCase, market: Market, owner: str) -> list[str]:
    """Refuse costs in another currency, for a rival's unit or beyond a unit's capacity. Caution on the rest."""
    require_one_currency([*market.notes, *case.notes])
    label = case.sources[-1] if case.sources else "The case"
    named = list(dict.fromkeys(block.unit for block in case.units))
    groups = by_unit_and_time(case.units)
    for unit, listed in market.units.loc[market.units.index.intersection(named)].iterrows():
        if listed["owner"] != owner:
            raise InputError(f"{label}: unit {unit!r} does not belong to {owner!r}. Give only the owner's units.")
        total_mw = max(sum(block.capacity_mw for block in blocks) for blocks in groups if blocks[0].unit == unit)
        if total_mw > listed.get("capacity_mw", np.inf) * (1 + 1e-6):
            raise InputError(
                f"{label}: the blocks of unit {unit!r} add up to {total_mw:g} MW, but the units table gives it "
                f"{listed['capacity_mw']:g}. Give each block's width, or correct the capacity."
            )

    cautions = []
    if case.max_markup_pct != 0:
        cautions.append(_WITHHOLDING)
    own = market.units.index[market.units["owner"] == owner]
    if unlisted := [unit for unit in named if unit not in own]:
        cautions.append(f"Units of the case that the market does not list: {len(unlisted)}, such as {unlisted[0]!r}.")
    left_out = [unit for unit in own if unit not in named]
    if named and left_out:
        cautions.append(f"Units of the owner's that the case leaves out: {len(left_out)}, such as {left_out[0]!r}.")
    return cautions


def search_cautions(endings: Sequence[tuple[str, Ending]]) -> list[Note]:
    """Warn of searches, each given with its method, that ended short of the gap that was asked for."""
    cautions = early_stop_cautions([ending for method, ending in endings if method == "milp"])
    # The fast path has no time limit, so more time is no remedy for its gap.
    fast_gaps = [ending.gap or 0 for method, ending in endings if method == "fast" and ending.status != "optimal"]
    if fast_gaps:
        text = (
            f"An offer that is up to {100 * max(fast_gaps):.3g} % better may exist, since the fast path is not exact "
            "under a limit on each unit's steps or a CVaR weight."
        )
        cautions.append(Note(text, code="not-exact"))
    return cautions


def day_cautions(today: BiddingDay, known: Known) -> list[str]:
    """List the signs that the day's scenarios or costs do not fit the market."""
    terms = today.terms
    scenarios = today.scenarios
    cautions: list[str] = []
    if (needed := np.mean(scenarios.quantity_mw.sum(axis=-1) < scenarios.demand_mw)) >= 0.01:
        cautions.append(
            f"In {100 * needed:.0f} % of the scenarios' periods rivals alone cannot meet demand, so the owner can "
            "name any price up to the cap. Check that their offers and the demand are complete."
        )
    price = np.median(settle(terms.cost_curves(), scenarios, terms).price)
    recent = known.price[known.priced[-_RECENT_DAYS:]]
    if not recent.min() - 0.1 * np.ptp(recent) <= price <= recent.max() + 0.1 * np.ptp(recent):
        text = (
            f"A cost bid would clear at about {price:,.6g}, but the last {len(recent)} days' prices ran from "
            f"{recent.min():,.6g} to {recent.max():,.6g}. Check the units of demand, offers and costs."
        )
        cautions.append(Note(text, OUT_OF_RANGE))
    is_above_cap = (terms.costs.cost > terms.cap) & ~terms.costs.is_self_scheduled
    if above_cap_mw := (terms.costs.end_mw - terms.costs.start_mw)[is_above_cap].sum():
        cautions.append(
            f"{above_cap_mw:g} MW cost more than the cap. They are offered at it, and lose money if accepted."
        )
    return cautions


def repricing_cautions(offer: pd.DataFrame, today: BiddingDay) -> list[str]:
    """Warn if an offer puts a price on output that the owner's own offers self-schedule."""
    steps = offer.assign(period=today.times.get_indexer(pd.Index(offer["time"])))
    units = pd.DataFrame({"before": self_scheduled_mw(today.own_steps)})
    units["now"] = self_scheduled_mw(steps)
    units["offered"] = steps.groupby(["period", "unit"])["quantity_mw"].sum()
    units = units.fillna(0)
    repriced_mw = units[["before", "offered"]].min(axis="columns") - units["now"]
    repriced_mw = repriced_mw[repriced_mw > 1e-6 * units["before"]]
    if repriced_mw.empty:
        return []
    unit = repriced_mw.groupby("unit").max().idxmax()
    text = (
        f"The offer puts a price on up to {repriced_mw.groupby('period').sum().max():,.6g} MW that the owner's own "
        f"offers self-schedule, such as unit {unit!r}'s, which may then not run. To keep it, set "
        "keep_self_scheduled = true in the case, or give self_scheduled_mw in its costs."
    )
    return [Note(text, "self-schedule-repriced")]


def width_cautions(offer: pd.DataFrame, least_mw: float | None) -> list[str]:
    """Warn of steps that a period's limits cut below the least width, which only the day's whole curve keeps to."""
    steps = offer[offer["step"] > 0]
    has_several = steps.duplicated(["time", "unit"], keep=False)
    narrow = steps[has_several & (steps["quantity_mw"] < (least_mw or 0) * (1 - 1e-6))]
    if narrow.empty:
        return []
    first = narrow.iloc[0]
    text = (
        f"Steps that a period's limits cut below min_step_mw: {len(narrow)}, "
        f"such as {first['quantity_mw']:g} MW of unit {first['unit']!r} at {first['time']:%H:%M}. "
        'If the market checks each period, set curve_per = "period".'
    )
    return [Note(text, "step-cut-narrow")]


def timing_cautions(history: History, day: int, was_asked_for: bool) -> list[Note]:
    """Warn of a day that has cleared although nobody asked for it, and of prices that end before its eve does."""
    prices = history.market.periods["price"]
    date = history.dates[day]
    cautions = []
    if history.has_price[day] and not was_asked_for:
        text = (
            f"{date:%Y-%m-%d}, the last day of the market table, has cleared already. Add the next day's rows, with "
            f"demand and a blank price, or give {argument('day')} to bid for this one."
        )
        cautions.append(Note(text, CLEARED))
    newest = wall_clock(prices.index[prices.notna() & (history.day_of < day)]).max()
    if newest + pd.Timedelta(days=1) / history.slots < date:
        text = (
            f"The prices are stale: the newest is of {newest:%Y-%m-%d %H:%M}, and a bid for {date:%Y-%m-%d} needs all "
            "of the day before. Add the later ones."
        )
        cautions.append(Note(text, STALE_PRICES))
    return cautions


def trust_cautions(record: Record, trust: Trust, trusted: TrustedPlan, correction: Correction | None) -> list[Note]:
    """Warn of a track record that is short or lost to the cost bid, and of prices that contradict the forecasts."""
    cautions = []
    n_days = len(record.replays)
    gains = record.gains[:, -1]
    if record.n_telling_days < FULL_RECORD_DAYS and trust.reason != "case":
        text = (
            f"The track record is short: full trust needs {FULL_RECORD_DAYS} days on which mark-ups made a difference, "
            f"and it has {record.n_telling_days}."
        )
        left_out = f" Others could not be replayed, such as {record.refusals[-1]}" if record.refusals else ""
        cautions.append(Note(text + left_out, "short-record"))
    if gains.sum() < 0:
        text = (
            f"The model's own offers would have earned less than the cost bid over the track record, and on "
            f"{np.sum(gains < 0)} of its {n_days} days. Train it again, on more history if there is any."
        )
        cautions.append(Note(text, "poor-record"))
    if trusted.weight > trust.weight:
        text = (
            f"The track record supports {percent(trust.weight)} of the model's mark-ups, but no such offer keeps to "
            f"the ramps. This one may have {percent(trusted.weight)}."
        )
        cautions.append(Note(text, "trust-raised"))
    if correction and abs(correction.mean_rise) > _LARGE_CORRECTION:
        side = "above" if correction.mean_rise > 0 else "below"
        text = (
            f"Recent prices lay far {side} the model's forecasts, so this one's prices were "
            f"moved by {100 * np.expm1(correction.mean_rise):+.0f} %. The market may have changed since training."
        )
        cautions.append(Note(text, "large-correction"))
    return cautions


def refuse_doubts(cautions: Sequence[str]) -> None:
    """Raise the cautions that say that an input is stale or out of range."""
    codes = (CLEARED, STALE_PRICES, STALE_INPUT, OUT_OF_RANGE)
    if doubts := [text for text in cautions if isinstance(text, Note) and text.code in codes]:
        raise InputError(" ".join(doubts[:2]))


def plan_cautions(plan: Plan, settled: Settlement, today: BiddingDay) -> list[str]:
    """List what an offer that was optimised on a few scenarios does not promise for all of them."""
    terms = today.terms
    cautions = []
    n_fitted = len(plan.scenarios.probability)
    n_over = settled.breaks_ramps(terms).sum()
    if n_over:
        cautions.append(f"Ramps hold in the {n_fitted} scenarios that were optimised, but not in {n_over} of all.")
    if terms.case.cvar_weight and n_fitted * (1 - terms.case.cvar_level) < 1 - 1e-9:
        cautions.append(
            f"{n_fitted} scenarios are too few to show the worst {100 * (1 - terms.case.cvar_level):g} %, so the CVaR "
            "weight may not lower the risk. Raise scenarios in the case."
        )
    return cautions
