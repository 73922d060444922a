"""The reports of `trade backtest` and `trade bid`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
import plotly.graph_objects as go

from ies_ml.inputs.clock.days import between
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.reporting.charts import (
    BLUE,
    GREEN,
    GREY,
    GUIDE,
    ORANGE,
    PALETTE,
    add_band,
    by_day,
    chart,
    in_currency,
    label,
    money_axis,
    step_line,
)
from ies_ml.reporting.page import Page, Section, amount, assurances

Summary = Mapping[str, Any]
Tables = Mapping[str, pd.DataFrame]

_COLOURS = {"strategy": BLUE, "naive": ORANGE, "hindsight": GREY}
_BATTERY = {
    "cycles": "Full cycles",
    "mean_depth_pct": "Mean depth of a cycle (%)",
    "wear": "Wear, as charged",
    "rainflow_wear": "Wear, by rainflow",
    "life_used_pct": "Life used (%)",
    "first_capacity_mwh": "Capacity on the first day (MWh)",
    "last_capacity_mwh": "Capacity on the last day (MWh)",
    "discharged_mwh": "Discharged (MWh)",
    "generated_mwh": "Generated (MWh)",
    "curtailed_mwh": "Curtailed (MWh)",
    "imbalance_mwh": "Imbalance, either way (MWh)",
}
_AROUND = pd.Timedelta(days=1)
_BINS = 30


def backtest_page(summary: Summary, tables: Tables) -> Page:
    currency, days = summary["currency"], tables["days"]
    unit = in_currency(currency)
    profit, share = summary["profit"], summary["share_pct"]["strategy"]
    figures = {
        f"Profit{unit}": amount(profit["strategy"]),
        "Share of hindsight": "–" if share is None else f"{share:.1f} %",
        f"Naive{unit}": amount(profit["naive"]),
        f"Hindsight{unit}": amount(profit["hindsight"]),
        "Cycles a day": f"{summary['battery']['strategy']['cycles'] / summary['n_days']:.2f}",
        **assurances(summary),
    }
    accounts = _accounts(summary)
    worst = pd.DataFrame(summary["worst_days"])
    around = _around(tables["schedule"], pd.Timestamp(worst["day"].iloc[0]))
    sections = [
        Section(
            "Profit by market and month",
            "The naive policy plans on the last 28 days' mean prices. Hindsight knows all that happened. All three "
            "keep the same rules, and none moves a price.",
            [_cumulative_chart(days, currency), _months_chart(days, list(summary["by_market"]["strategy"]), currency)],
            accounts,
        ),
        Section(
            "The worst days",
            f"The charts show the strategy around {worst['day'].iloc[0]}. A day that buys for the next shows a loss.",
            [*_price_charts(around, currency), _power_chart(around)],
            _amounts(worst.rename(columns={"profit": "strategy"})),
        ),
        Section(
            "Cycles and wear",
            "A full cycle draws the rated capacity from the cells. The depths are from a rainflow count.",
            [_cycles_chart(days)],
            _battery_table(summary),
        ),
    ]
    if len(summary["sweep"]) > 1:
        sweep = pd.DataFrame(summary["sweep"], dtype=float)
        text = (
            "The same power with other capacities, before their cost. A size is blank where it cannot keep the case's "
            "promises, and for a strategy that was made for one size."
        )
        sections.append(Section("The battery's hours", text, [_sweep_chart(sweep, currency)], _amounts(sweep)))
    if summary["forecasts"]:
        errors = pd.DataFrame(summary["forecasts"]).set_axis(["Column", "From", "MAE", "Naive MAE"], axis="columns")
        late = ", ".join(summary["after_gate"]) or "none that the case names"
        text = f"The error of each day's mean forecast. Inputs that come out after the gate: {late}."
        sections.append(Section("Forecasts", text, table=errors))
    title = summary["title"] or "Trading backtest"
    return Page(title, _backtest_answer(summary), figures, sections, summary["cautions"], summary["notes"], [accounts])


def bid_page(summary: Summary, tables: Tables) -> Page:
    currency, spread, plan = summary["currency"], summary["spread"], tables["plan"]
    unit = in_currency(currency)
    money = f" {currency}".rstrip()
    answer = f"The bids for {summary['day']} are expected to earn {amount(summary['expected_profit'])}{money}"
    figures = {f"Expected profit{unit}": amount(summary["expected_profit"])}
    if summary["n_scenarios"] > 1:
        answer += f", and from {amount(spread['low'])} to {amount(spread['high'])}"
        answer += f" in the middle 80 % of {summary['n_scenarios']} scenarios"
        figures[f"10 % to 90 %{unit}"] = f"{amount(spread['low'])} to {amount(spread['high'])}"
        figures["Chance of a loss"] = f"{100 * spread['chance_of_loss']:.0f} %"
    figures["Stored, start to end (MWh)"] = (
        f"{amount(summary['start_stored_mwh'])} to {amount(summary['end_stored_mwh'])}"
    )
    bids = tables["bids"].assign(time=wall_clock(pd.DatetimeIndex(tables["bids"]["time"])).strftime("%H:%M"))
    bids = bids.dropna(axis="columns", how="all")
    accounts = pd.DataFrame({" ": list(summary["by_market"]), "expected": map(amount, summary["by_market"].values())})
    sections = [
        Section(
            "The day",
            "The forecast, and the mean over the scenarios of what the site would do.",
            [*_forecast_charts(plan, currency), _power_chart(plan)],
        ),
        Section(
            "What it may earn",
            "The bids were cleared, run and settled in each scenario. They move no price.",
            [_profits_chart(tables["profits"], summary)] if summary["n_scenarios"] > 1 else [],
            accounts,
        ),
        Section(
            "Bids",
            "A positive quantity is sold, and a negative one bought. On a curve, it holds from its price upwards.",
            table=bids,
        ),
    ]
    title = summary["title"] or "Bids for a day"
    overview = [bids[(bids["quantity_mw"] != 0) | bids.duplicated(["time", "market"], keep=False)]]
    return Page(
        title, f"{answer}.", figures | assurances(summary), sections, summary["cautions"], summary["notes"], overview
    )


def _backtest_answer(summary: Summary) -> str:
    profit, share = summary["profit"], summary["share_pct"]["strategy"]
    first, last = summary["first_day"], summary["last_day"]
    money = f" {summary['currency']}".rstrip()
    error = summary["over_naive"]["standard_error"]
    is_luck = bool(error) and abs(summary["over_naive"]["profit"]) < 2 * error
    won = "against" if share is None else f"which is {share:.1f} % of"
    return (
        f"{f'On {first}' if first == last else f'From {first} to {last}'} the strategy earns "
        f"{amount(profit['strategy'])}{money}, {won} the {amount(profit['hindsight'])} of hindsight. "
        f"The naive policy earns {amount(profit['naive'])}{', a difference that chance may explain' * is_luck}."
    )


def _accounts(summary: Summary) -> pd.DataFrame:
    table = pd.DataFrame(summary["by_market"])
    table = table[(table != 0).any(axis="columns")]
    table.loc["profit"] = pd.Series(summary["profit"])
    return table.map(amount).reset_index(names=" ")


def _battery_table(summary: Summary) -> pd.DataFrame:
    table = pd.DataFrame({name: own | summary["energy"][name] for name, own in summary["battery"].items()}, dtype=float)
    table = table.loc[list(_BATTERY)].rename(index=_BATTERY)
    return _amounts(table[(table.fillna(0) != 0).any(axis="columns")].reset_index(names=" "))


def _amounts(table: pd.DataFrame) -> pd.DataFrame:
    """Show every column but the first as amounts."""
    return table.assign(**{str(name): table[name].map(amount, na_action="ignore") for name in table.columns[1:]})


def _around(schedule: pd.DataFrame, day: pd.Timestamp) -> pd.DataFrame:
    return schedule[between(pd.DatetimeIndex(schedule["time"]), day - _AROUND, day + _AROUND)]


def _cumulative_chart(days: pd.DataFrame, currency: str) -> go.Figure:
    figure = chart("Day", money_axis("Profit so far", currency))
    for name, colour in _COLOURS.items():
        so_far = days["profit" if name == "strategy" else name].cumsum()
        figure.add_scatter(x=days["day"], y=so_far, name=name, line={"color": colour})
    return by_day(figure, len(days))


def _months_chart(days: pd.DataFrame, accounts: list[str], currency: str) -> go.Figure:
    months = days[[*accounts, "profit"]].groupby([f"{day:%Y-%m}" for day in days["day"]]).sum()
    figure = chart("Month", money_axis("The strategy's profit", currency))
    for name in accounts:
        if months[name].any():
            figure.add_bar(x=months.index, y=months[name], name=label(name))
    marker = {"color": PALETTE[-1], "symbol": "diamond"}
    figure.add_scatter(x=months.index, y=months["profit"], mode="markers", marker=marker, name="profit")
    return figure.update_layout(barmode="relative").update_xaxes(type="category")


def _cycles_chart(days: pd.DataFrame) -> go.Figure:
    figure = chart("Day", "The strategy's full cycles")
    figure.add_bar(x=days["day"], y=days["cycles"], name="cycles", marker={"line": {"width": 0}})
    return by_day(figure, len(days))


def _sweep_chart(sweep: pd.DataFrame, currency: str) -> go.Figure:
    figure = chart("Capacity (hours at full power)", money_axis("Profit", currency))
    for name in ("strategy", "hindsight"):
        figure.add_scatter(
            x=sweep["hours"], y=sweep[name], name=name, mode="lines+markers", line={"color": _COLOURS[name]}
        )
    return figure


def _clock(table: pd.DataFrame) -> pd.DatetimeIndex:
    return wall_clock(pd.DatetimeIndex(table["time"]))


def _price_axis(currency: str) -> str:
    return money_axis("Price per MWh", currency)


def _price_charts(schedule: pd.DataFrame, currency: str) -> list[go.Figure]:
    figure = chart("Time", _price_axis(currency))
    for name in schedule.filter(regex="_price$"):
        figure.add_trace(step_line(_clock(schedule), schedule[name], {}, name=label(str(name)), showlegend=True))
    return [figure] if figure.data else []


def _forecast_charts(plan: pd.DataFrame, currency: str) -> list[go.Figure]:
    if "price" not in plan:
        return []
    figure = chart("Time", _price_axis(currency))
    add_band(figure, _clock(plan), plan["low_price"], plan["high_price"], "10 % to 90 %")
    figure.add_scatter(x=_clock(plan), y=plan["price"], name="mean", mode="lines", line={"color": BLUE})
    return [figure]


def _power_chart(schedule: pd.DataFrame) -> go.Figure:
    figure = chart("Time", "Power (MW), stored energy (MWh)")
    times = _clock(schedule)
    figure.add_trace(
        step_line(times, schedule["discharge_mw"] - schedule["charge_mw"], {"color": BLUE}, name="battery")
    )
    hidden = ("charge_mw", "discharge_mw", "real_time_mw", "imbalance_mw")
    shown = [str(name) for name in schedule.filter(regex="_mw$") if name not in hidden and schedule[name].any()]
    colours = [colour for colour in PALETTE if colour not in (BLUE, GREEN)]
    for place, name in enumerate(shown):
        line = {"color": colours[place % len(colours)], "dash": "dot" if name == "day_ahead_mw" else "solid"}
        figure.add_trace(step_line(times, schedule[name], line, name=label(name.removesuffix("_mw"))))
    ends = times + (times[1] - times[0])
    figure.add_scatter(x=ends, y=schedule["stored_mwh"], name="stored", mode="lines", line={"color": GREEN})
    return figure


def _profits_chart(profits: pd.DataFrame, summary: Summary) -> go.Figure:
    figure = chart(money_axis("Profit", summary["currency"]), "Probability")
    figure.add_histogram(x=profits["profit"], y=profits["probability"], histfunc="sum", nbinsx=_BINS, name="scenarios")
    return figure.add_vline(summary["expected_profit"], line=GUIDE)
