"""The report of `planning hub`."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ies_ml.dispatch.hub.charts import balance_chart
from ies_ml.dispatch.hub.sizing.study import HubSizing
from ies_ml.dispatch.hub.study import HubResult
from ies_ml.dispatch.hub.tariff import months_of
from ies_ml.errors import listed
from ies_ml.reporting.charts import BLUE, GREY, ORANGE, as_text, chart, in_currency, money_axis
from ies_ml.reporting.page import Page, Section, amount, assurances, show

_STANDING = "As it stands"
_SIZED = "As sized"


def sizing_page(result: HubSizing) -> Page:
    summary = result.summary
    money = in_currency(summary["currency"])
    figures = {f"Annual cost{money}": amount(summary["annual_cost"])}
    if summary["annual_saving"] is not None:
        figures[f"Saved each year{money}"] = amount(summary["annual_saving"])
    figures[f"Investment{money}"] = amount(summary["investment"])
    if summary["payback_years"] is not None:
        figures["Simple payback (years)"] = f"{summary['payback_years']:.3g}"
    if _has_carbon(summary):
        figures["CO2 each year (t)"] = amount(summary["emissions_kg"] / 1000)

    sizes = _sizes(result)
    year = _year(summary)
    sections = [
        Section("Sizes", "Each size is the whole part's. The investment is in what is added.", table=sizes),
        year,
        *_front(summary),
        *_peaks(result),
        _operation(result),
        *_days(result),
    ]
    return Page(
        result.case.title,
        _answer(result),
        figures | assurances(summary),
        sections,
        summary["cautions"],
        summary["notes"],
        overview=[table for table in (sizes, year.table) if table is not None],
    )


def _has_carbon(summary: Mapping[str, Any]) -> bool:
    return any(year["emissions_kg"] for year in _years(summary).values())


def _years(summary: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    return {name: year for name, year in {_SIZED: summary, _STANDING: summary["standing"]}.items() if year}


def _quantity(value: float, unit: str) -> str:
    """Write MW or MWh to three figures, and in kW or kWh below one."""
    if 0 < value < 1:
        value, unit = 1000 * value, unit.replace("M", "k")
    return f"{value:,.0f} {unit}" if value >= 100 else f"{value:.3g} {unit}"


def _size(figure: float, unit: str, power_mw: float) -> str:
    if not figure:
        return "none"
    return _quantity(figure, unit) + (f" at {_quantity(power_mw, 'MW')}" if unit == "MWh" else "")


def _answer(result: HubSizing) -> str:
    summary = result.summary
    money = f" {summary['currency']}".rstrip()
    cost = f"{amount(summary['annual_cost'])}{money}"
    rows: Any = result.tables["sizes"].to_dict("records")
    grown = [
        f"{row['part']} to {_size(row['size'], row['unit'], row['power_mw'])}" for row in rows if row["investment"]
    ]
    if not grown:
        return f"Add nothing: no size in range was found to pay. The plant as it stands costs {cost} a year."
    answer = f"Bring {listed(grown)}. A year then costs {cost}, capital included"
    if (saving := summary["annual_saving"]) is None:
        return f"{answer}."
    return f"{answer}: {amount(abs(saving))} {'less' if saving >= 0 else 'more'} than with the plant as it stands."


def _sizes(result: HubSizing) -> pd.DataFrame:
    rows: Any = result.tables["sizes"].to_dict("records")
    return pd.DataFrame(
        {
            "Part": row["part"],
            _SIZED: _size(row["size"], row["unit"], row["power_mw"]),
            _STANDING: _size(row["standing"], row["unit"], row["standing_power_mw"]),
            "Largest": _quantity(row["most"], row["unit"]),
            f"Investment{in_currency(result.case.currency)}": amount(row["investment"]),
        }
        for row in rows
    )


def _year(summary: Mapping[str, Any]) -> Section:
    years = _years(summary)
    costs = pd.DataFrame({name: year["costs"] for name, year in years.items()})
    costs = costs[(costs.abs() > 1e-9 * costs.abs().to_numpy().max()).any(axis="columns")]
    rows = {str(term).replace("_", " ").capitalize(): list(row) for term, row in costs.iterrows()}
    rows["Annual cost"] = [year["annual_cost"] for year in years.values()]
    if _has_carbon(summary):
        rows["CO2 (t)"] = [year["emissions_kg"] / 1000 for year in years.values()]
    if any(year["shed_mwh"] for year in years.values()):
        rows["Load shed (MWh)"] = [year["shed_mwh"] for year in years.values()]
    for supply in summary["peak_import_mw"]:
        rows[f"Peak import, {supply} (MW)"] = [year["peak_import_mw"][supply] for year in years.values()]
    table = pd.DataFrame.from_dict(rows, "index", columns=list(years))
    if len(years) > 1:
        table["Change"] = table[_SIZED] - table[_STANDING]
    text = "Each plant is replayed over the whole horizon. Capital is the annuity of what is added."
    return Section("A year", text, table=table.map(amount).reset_index(names=" "))


def _front(summary: Mapping[str, Any]) -> list[Section]:
    points = summary["front"]
    if len(points) < 2:
        return []
    figure = chart("CO2 each year (t)", money_axis("Annual cost", summary["currency"]))
    tonnes = [point["emissions_kg"] / 1000 for point in points]
    costs = [point["annual_cost"] for point in points]
    figure.add_scatter(x=tonnes, y=costs, name="estimated", mode="lines+markers", marker_color=BLUE)
    for (name, year), colour in zip(_years(summary).items(), (ORANGE, GREY), strict=False):
        place = {"x": [year["emissions_kg"] / 1000], "y": [year["annual_cost"]]}
        marker = {"color": colour, "size": 12, "symbol": "diamond"}
        figure.add_scatter(**place, name=f"{name.lower()}, replayed", mode="markers", marker=marker)

    money = in_currency(summary["currency"])
    table = pd.DataFrame({"CO2 (t)": tonnes, f"Annual cost{money}": costs})
    table[f"Each further tonne{money}"] = -table[f"Annual cost{money}"].diff() / table["CO2 (t)"].diff()
    table = table.map(lambda value: show(value) if pd.isna(value) else amount(value))
    for part, unit in summary["size_units"].items():
        table[f"{part} ({unit})"] = [point["sizes"][part] for point in points]
    text = (
        "The least cost under each cap on physical emissions, as the sizing model estimates it. Only the "
        "diamonds are replayed, and a replay may emit more than its estimate, most of all at the clean end. "
        "A cap changes how the plant is run, as well as its sizes."
    )
    return [Section("Cost against carbon", text, [figure], table)]


def _peaks(result: HubSizing) -> list[Section]:
    replays = {_STANDING: (result.standing, GREY), _SIZED: (result.recommended[1], ORANGE)}
    hub = result.recommended[1].schedule.hub
    figures = []
    for supply in (name for name, part in hub.supplies.items() if part.demand_charges):
        figure = chart("Month", as_text([f"Peak import, {supply} (MW)"])[0])
        for name, (replay, colour) in replays.items():
            if isinstance(replay, HubResult):
                peaks_mw = pd.Series(replay.schedule.decisions.bought_mw[supply]).groupby(months_of(hub.times)).max()
                figure.add_bar(x=peaks_mw.index, y=peaks_mw.to_numpy(), name=name.lower(), marker_color=colour)
        figures.append(figure.update_xaxes(type="category"))
    return [Section("Monthly peaks", "The highest import of each month, at any hour.", figures)] if figures else []


def _operation(result: HubSizing) -> Section:
    replayed = result.recommended[1]
    hub = replayed.schedule.hub
    carriers = [carrier for carrier in hub.carriers if any(load.carrier == carrier for load in hub.loads.values())]
    text = (
        "What is given to each carrier is above zero, and what is taken from it is below. "
        "A long horizon is drawn in daily means, and schedule.csv has every step."
    )
    figures = [balance_chart({_SIZED: replayed}, carrier) for carrier in carriers or hub.carriers]
    return Section("How the sized plant runs", text, figures)


def _days(result: HubSizing) -> list[Section]:
    if not result.is_on_typical_days:
        return []
    estimate = result.summary["estimate"]
    days = result.tables["days"]
    figure = chart("Day", "Days that it stands for")
    figure.add_scatter(x=days["day"], y=days["weight"], mode="markers", marker_color=BLUE)
    text = (
        f"The sizes were chosen on these {estimate['days']} days. A peak day stands for itself alone. They put the "
        f"annual cost at {amount(estimate['annual_cost'])}, "
        f"and the replay at {amount(estimate['replayed_annual_cost'])}."
    )
    return [Section("Typical days", text, [figure.update_yaxes(rangemode="tozero")])]
