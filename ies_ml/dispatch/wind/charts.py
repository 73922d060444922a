"""The charts of a replay."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ies_ml.dispatch.wind.replay import WindReplay
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.reporting.charts import BLUE, GREEN, GREY, GUIDE, ORANGE, add_band, as_text, by_day, chart, money_axis
from ies_ml.wear.curve import Wear, rainflow_cycles

SHARED = {"equal_split": ORANGE, "rotation": BLUE}
_DAYS_SHOWN = 7


def hardest_week(replay: WindReplay) -> pd.DatetimeIndex:
    """The run of days in which a farm with no battery falls furthest short of hindsight."""
    profit = replay.days.pivot(index="day", columns="variant", values="profit")
    count = min(_DAYS_SHOWN, len(profit))
    first = np.convolve(profit["hindsight"] - profit["no_battery"], np.ones(count), "valid").argmax()
    return pd.DatetimeIndex(profit.index[first : first + count])


def losses_chart(replay: WindReplay) -> go.Figure:
    table = pd.DataFrame.from_dict(replay.summary["variants"], orient="index")
    income = table["sales"] + table["stored_value"]
    parts = {
        "sales below hindsight's": income["hindsight"] - income,
        "penalties": table["penalties"],
        "upkeep and wear": table["upkeep"] + table["wear"],
    }
    figure = chart("Variant", money_axis("Money lost", replay.case.currency))
    for name, amounts in parts.items():
        figure.add_bar(x=list(table.index), y=amounts, name=name)
    return figure.update_layout(barmode="relative", legend_traceorder="normal")


def gain_chart(replay: WindReplay) -> go.Figure:
    profit = replay.days.pivot(index="day", columns="variant", values="profit").cumsum()
    figure = chart("Day", money_axis("Running gain over no battery", replay.case.currency))
    mode = "lines" if len(profit) > 2 * _DAYS_SHOWN else "lines+markers"
    for name, colour in (SHARED | {"hindsight": GREEN}).items():
        figure.add_scatter(
            x=profit.index, y=profit[name] - profit["no_battery"], name=name, mode=mode, line_color=colour
        )
    return by_day(figure, len(profit))


def output_chart(replay: WindReplay, days: pd.DatetimeIndex) -> go.Figure:
    steps = _on_days(replay.steps, "rotation", days)
    figure = chart("Time", "Power (MW)")
    add_band(
        figure, steps["time"], *replay.case.day_ahead.band(steps["day_ahead_plan_mw"].to_numpy()), "day-ahead band"
    )
    lines = {"wind_mw": ("wind", GREY), "output_mw": ("output", BLUE), "battery_mw": ("battery, discharging", ORANGE)}
    for column, (name, colour) in lines.items():
        figure.add_scatter(x=steps["time"], y=steps[column], name=name, line={"color": colour, "width": 1.3})
    plan = {"x": steps["time"], "y": steps["intraday_plan_mw"], "line": GUIDE | {"color": GREEN}}
    return figure.add_scatter(**plan, name="last intraday plan", visible="legendonly")


def soc_chart(replay: WindReplay, days: pd.DatetimeIndex, variant: str) -> go.Figure:
    figure = chart("Time", f"State of charge, {variant} (%)")
    for group, steps in _on_days(replay.group_steps, variant, days).groupby("group", sort=False):
        figure.add_scatter(x=steps["time"], y=steps["soc_pct"], name=as_text([group])[0], mode="lines", line_width=1.3)
    return figure.update_yaxes(range=[0, 102])


def depth_chart(replay: WindReplay) -> go.Figure:
    figure = chart("Depth of cycle (%)", "Equivalent full cycles, all groups")
    start = replay.case.battery.start_soc_pct
    edges = np.linspace(0, 1, 21)
    for variant, colour in SHARED.items():
        full_cycles = np.zeros(len(edges) - 1)
        for _, steps in replay.group_steps[replay.group_steps["variant"] == variant].groupby("group"):
            depth, count = rainflow_cycles(np.r_[start, steps["soc_pct"]] / 100, steps["power_mw"].to_numpy())
            full_cycles += np.histogram(depth, edges, weights=depth * count)[0]
        figure.add_bar(x=50 * (edges[1:] + edges[:-1]), y=full_cycles, name=variant, marker_color=colour)
    return figure.update_xaxes(range=[0, 100])


def life_chart(wear: Wear) -> go.Figure:
    depth = np.linspace(0.01, 1, 100)
    figure = chart("Depth of cycle (%)", "Life (equivalent full cycles)")
    figure.add_scatter(x=100 * depth, y=depth * wear.cycles_to_failure(depth), name="by rainflow", mode="lines")
    usual = wear.lifetime_throughput_mwh(capacity_mwh=1) / 2
    figure.add_scatter(x=[0, 100], y=[usual, usual], name="by throughput, at a weight of 1", mode="lines", line=GUIDE)
    return figure.update_yaxes(rangemode="tozero")


def _on_days(table: pd.DataFrame, variant: str, days: pd.DatetimeIndex) -> pd.DataFrame:
    rows = table[table["variant"] == variant]
    clock = wall_clock(pd.Index(rows["time"]))
    return rows.assign(time=clock)[clock.normalize().isin(days)]
