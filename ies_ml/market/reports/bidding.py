"""The reports of `market bid` and `market backtest`."""

import math
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.market.bidding.backtest import Backtest
from ies_ml.market.bidding.bid import Bid
from ies_ml.market.bidding.cautions import CLEARED, STALE_PRICES
from ies_ml.market.reports.parts import (
    SUPPLY,
    add_steps,
    currency_suffix,
    money,
    price_axis,
    price_window,
    report_notes,
)
from ies_ml.messages import Note, percent
from ies_ml.reporting.charts import BLUE, GREEN, GREY, ORANGE, add_band, by_day, chart
from ies_ml.reporting.page import Page, Section, assurances, settings_table, show

_BIDS = {
    "strategy": ("the strategy", BLUE),
    "single_forecast": ("against one forecast", ORANGE),
    "cost_bid": ("at cost", GREY),
    "hindsight": ("in hindsight", GREEN),
}
_RECORD_LINES = {
    "expected_profit": ("expected", ORANGE),
    "profit": ("earned", BLUE),
    "cost_bid": ("at cost", GREY),
}
_REASONS = {
    "case": "as the case asks",
    "length": "since the record is short",
    "ramps": "since the ramps allow no more",
    "earnings": "since smaller mark-ups would have done better on those days",
}
_CURVES_SHOWN = 4


def _profit_table(summary: dict[str, Any]) -> pd.DataFrame:
    others = summary["baselines"]
    rows = {"this offer": summary, "at cost": others["cost_bid"], "as a price taker": others["price_taker"]}
    if summary["trust"]["weight"] < 1:
        aside = ", ramps aside" if summary["terms"]["ramp_mw"] else ""
        rows[f"trusting the model in full{aside}"] = summary["trust"]["at_full_trust"]
    return pd.DataFrame({"bid": list(rows), "expected profit": [row["expected_profit"] for row in rows.values()]})


def bid_page(result: Bid) -> Page:
    summary = result.summary
    spread = result.summary["profit_spread"]
    markup = result.summary["markup"]
    answer = (
        f"The offer for {summary['day']} is expected to earn "
        f"{money(summary['expected_profit'])}{currency_suffix(summary)}, "
        f"and from {money(spread['p10'])} to {money(spread['p90'])} in the central 80 % of scenarios. "
    )
    # What is wrong with the day or its prices comes before the answer, wherever that is shown.
    opening = [text for text in summary["cautions"] if isinstance(text, Note) and text.code in (CLEARED, STALE_PRICES)]
    answer = "".join(f"Caution: {text} " for text in opening) + answer
    if markup["above_cost_mw"]:
        share = "" if markup["mean_markup_pct"] is None else f" ({markup['mean_markup_pct']:,.0f} %)"
        answer += f"It prices {markup['above_cost_mw']:,.0f} MW above cost, "
        answer += f"by {show(markup['mean_markup'])}{share} on average."
    else:
        answer += "It prices nothing above cost."
    answer += f" {_record_text(summary)} {_trust_text(summary)}"
    figures = {
        "Expected profit": money(summary["expected_profit"]),
        "Bidding at cost": money(summary["baselines"]["cost_bid"]["expected_profit"]),
        "Capacity above cost": percent(markup["above_cost_share"]),
        "Trust in the model": percent(summary["trust"]["weight"]),
        **assurances(summary),
    }
    outcomes = result.outcomes.assign(time=wall_clock(pd.Index(result.outcomes["time"])))
    first = result.offer[result.offer["time"].isin(result.curves["time"])]
    sections = [
        Section(
            "The offer",
            "Where no scenario reaches, it stays on the cost curve.",
            [_offer(result)],
            _profit_table(summary),
        ),
        _record_section(result),
        _outcomes_section(summary, outcomes),
        Section("By unit", "offer.csv has these steps for every period.", table=first),
        _terms_section(summary),
    ]
    overview: list[pd.DataFrame | str] = [_profit_table(summary), result.curves]
    if summary["terms"]["curve_per"] == "day" and result.curves["time"].nunique() > 1:
        first_curve = result.curves[result.curves["time"] == result.curves["time"].iloc[0]]
        overview[1:] = [first_curve, "Other periods offer other parts of the day's curve, as offer.csv shows."]
    cautions = [text for text in summary["cautions"] if text not in opening]
    return Page("Tomorrow's offer", answer, figures, sections, cautions, _notes(summary), overview)


def _record_text(summary: dict[str, Any]) -> str:
    record = summary["track_record"]
    if not record["n_days"]:
        return "The model has no track record."
    earned = "profit" if summary["terms"]["objective"] == "profit" else "revenue"
    return (
        f"On {record['n_days']} disclosed {'day' if record['n_days'] == 1 else 'days'} up to {record['last_day']}, the "
        f"model's own offers would have made {money(abs(record['gain']))} {'less' if record['gain'] < 0 else 'more'} "
        f"{earned} than the cost bid, where it expected {money(record['expected_gain'])} more."
    )


def _trust_text(summary: dict[str, Any]) -> str:
    trust = summary["trust"]
    if trust["weight"] == 1:
        return "The offer is not drawn toward cost."
    cut = percent(1 - trust["weight"])
    return f"The offer is drawn toward cost: the model's mark-ups are cut by {cut}, {_REASONS[trust['reason']]}."


def _record_section(result: Bid) -> Section:
    summary = result.summary
    text = (
        "Each day was bid for again from the data known then, with full trust, and cleared against the rivals' true "
        f"offers. {_trust_text(summary)}"
    )
    days = result.record
    if days.empty:
        return Section("Track record", f"No disclosed day could be replayed. {_trust_text(summary)}")
    gain = by_day(chart("Day", f"Gain over the cost bid ({_currency(summary)})"), len(days))
    gain.add_bar(x=days["day"], y=days["profit"] - days["cost_bid"], name="gain", marker_color=BLUE)
    profit = by_day(chart("Day", f"Profit ({_currency(summary)})"), len(days))
    for name, (label, colour) in _RECORD_LINES.items():
        profit.add_scatter(x=days["day"], y=days[name], mode="lines+markers", name=label, line_color=colour)
    return Section("Track record", text, [gain, profit])


def _outcomes_section(summary: dict[str, Any], outcomes: pd.DataFrame) -> Section:
    charts = [_fan(outcomes, "price", price_axis(summary)), _fan(outcomes, "award_mw", "Award (MW)")]
    text = f"Over {summary['n_scenarios']} scenarios of the rivals' curves"
    if (outcomes.groupby("time")["demand_mw"].nunique() > 1).mean() > 0.5:
        charts.append(_fan(outcomes, "demand_mw", "Demand (MW)"))
        text += " and of demand"
    text += "."
    if (correction := summary["correction"]) and correction["n_days"]:
        text += (
            f" The prices and awards of {correction['n_days']} days that are not disclosed yet moved the forecast's "
            f"prices by {correction['price_pct']:+.1f} %."
        )
    return Section("What may happen", text, charts)


def _currency(summary: dict[str, Any]) -> str:
    return str(summary.get("currency") or "market's currency")


def _backtest_table(summary: dict[str, Any]) -> pd.DataFrame:
    profit = summary["profit"]
    shares = {"cost_bid": 0.0, "hindsight": 1.0, **summary["share_of_gain"]}
    return pd.DataFrame(
        {"bid": label, "profit": money(profit[name]), "share of hindsight's gain": percent(shares[name])}
        for name, (label, _) in _BIDS.items()
    )


def backtest_page(result: Backtest) -> Page:
    summary = result.summary
    profit = result.summary["profit"]
    days = result.days
    share = percent(summary["share_of_gain"]["strategy"])
    answer = (
        f"From {summary['first_day']} to {summary['last_day']} the strategy earns "
        f"{money(profit['strategy'])}{currency_suffix(summary)}, against {money(profit['cost_bid'])} at cost. "
        f"It wins {share} of what hindsight gains, and does worse "
        f"than the cost bid on {summary['n_days_below_cost_bid']} of {summary['n_days']} days."
    )
    figures = {"Gain over the cost bid": money(profit["strategy"] - profit["cost_bid"]), "Of hindsight's gain": share}
    figures |= assurances(summary)
    currency = _currency(summary)
    total = by_day(chart("Day", f"Profit so far ({currency})"), len(days))
    gain = by_day(chart("Day", f"Gain so far ({currency})"), len(days))
    for name, (label, colour) in _BIDS.items():
        style = {"x": days["day"], "mode": "lines" if len(days) > 1 else "markers", "name": label, "line_color": colour}
        total.add_scatter(y=days[name].cumsum(), **style)
        gain.add_scatter(y=(days[name] - days["cost_bid"]).cumsum(), **style)
    text = "Gains are over the cost bid. Hindsight is the best offer of the same kind, given the day's true offers."
    trust = by_day(chart("Day", "Share of the model's mark-ups kept (%)"), len(days)).update_yaxes(range=[0, 105])
    trust.add_scatter(x=days["day"], y=100 * days["trust"], mode="lines+markers", name="trust", line_color=BLUE)
    trust_text = (
        f"The strategy kept {percent(summary['mean_trust'])} of the model's mark-ups on average. It expected "
        f"{money(summary['expected_profit'])}, and earned {money(profit['strategy'])}."
    )
    sections = [
        Section("Profit", text, [gain, total], _backtest_table(summary)),
        Section("Trust", trust_text, [trust]),
        _terms_section(summary),
    ]
    return Page(
        "Bidding backtest", answer, figures, sections, summary["cautions"], _notes(summary), [_backtest_table(summary)]
    )


def _notes(summary: dict[str, Any]) -> list[str]:
    terms = summary["terms"]
    source = "No case was given" if terms["case"] is None else f"The case is {terms['case']}"
    seen = f", with the {' and '.join(terms['from_data'])} as seen in the data" if terms["from_data"] else ""
    used = (
        f"{source}. Costs are {terms['costs']}. There is one curve a {terms['curve_per']}, with "
        f"{terms['steps_per_unit'] or 'any number of'} steps a unit from {terms['floor']:g} to {terms['cap']:g}{seen}."
    )
    gap = "unknown" if summary["gap"] is None else f"{100 * summary['gap']:.2f} %"
    return [used, f"The status is {summary['status']}, and the gap {gap}.", *report_notes(summary)]


def _terms_section(summary: dict[str, Any]) -> Section:
    checks = {name: summary[name] for name in ("method", "status", "gap", "max_violation") if name in summary}
    text = "max_violation is the largest relative breach found by clearing the offer with other code."
    return Section("Checks and terms", text, table=settings_table(checks | summary["terms"]))


def _offer(result: Bid) -> go.Figure:
    figure = chart(SUPPLY, price_axis(result.summary))
    add_steps(figure, result.costs["price"], result.costs["quantity_mw"], "cost", color=GREY, dash="dot")
    curves = list(result.curves.groupby("time"))
    stride = math.ceil(len(curves) / _CURVES_SHOWN)
    for time, curve in curves[::stride]:
        add_steps(figure, curve["price"], curve["quantity_mw"], f"{time:%H:%M}" if len(curves) > 1 else "offer")
    offered = np.r_[result.costs["price"], result.curves["price"]]
    return figure.update_yaxes(range=price_window(offered, np.quantile(result.outcomes["price"], [0.01, 0.99])))


def _fan(outcomes: pd.DataFrame, name: str, title: str) -> go.Figure:
    low, median, high = (outcomes.groupby("time")[name].quantile(share) for share in (0.1, 0.5, 0.9))
    figure = chart("Time", title)
    add_band(figure, median.index, low, high, "central 80 %")
    return figure.add_scatter(x=median.index, y=median, mode="lines", name="median", line_color=BLUE)
