"""The report of `planning traffic`."""

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ies_ml.errors import InputError, check_type
from ies_ml.messages import percent
from ies_ml.planning.traffic.study import Traffic
from ies_ml.reporting.charts import BLUE, GREEN, GUIDE, ORANGE, RED, as_text, chart
from ies_ml.reporting.graphs import add_links, add_nodes, canvas, layout
from ies_ml.reporting.page import Page, Section, amount

_LOADINGS = {
    "under 70 %": (-1, 70, GREEN, 1.5),
    "70 to 100 %": (70, 100, ORANGE, 2.5),
    "over 100 %": (100, np.inf, RED, 3.5),
}
_MOST_ROWS = 15


def busiest(traffic: Traffic) -> pd.DataFrame:
    return traffic.tables["links"].nlargest(_MOST_ROWS, "loading_pct")


def traffic_page(traffic: Traffic) -> Page:
    summary = traffic.summary
    gaps = traffic.equilibrium.gaps
    total = summary["total_travel_time"]
    mean_min = summary["total_travel_time"] / summary["trips"]
    answer = f"At equilibrium {amount(summary['trips'])} trips spend {amount(total)} minutes on the road, "
    answer += f"{mean_min:.2f} each. The relative gap is {summary['relative_gap']:.1e}."
    figures = {
        "Total travel time (vehicle-min)": amount(total),
        "Of it, congestion": percent(1 - summary["free_flow_time"] / total, 1) if total else "–",
        "Relative gap": f"{summary['relative_gap']:.1e}",
        "Largest imbalance": f"{summary['max_violation']:.0e}",
    }
    text = "A road has the colour of its busier way, as a share of capacity. The table has the busiest links."
    text += " The nodes have no coordinates, so the drawing is not to scale." if traffic.roads.places is None else ""
    sections = [Section("Roads", text, [road_map(traffic)], busiest(traffic))]
    if traffic.charging:
        stations = traffic.tables["stations"]
        top = stations.nlargest(1, "mean_flow").iloc[0]
        answer += f" Station {top['station']} captures most: {top['mean_flow']:,.4g} vehicles an hour."
        sections.append(Section("Captured flow", "Over the scenarios of demand.", [captured_chart(traffic)], stations))
    closing = chart("Iteration", "Relative gap (share of cost)").update_yaxes(type="log", exponentformat="power")
    closing.add_scatter(x=np.arange(len(gaps)) + 1, y=np.maximum(gaps, 1e-16), line_color=BLUE)
    closing.add_hline(y=traffic.wanted_gap, line=GUIDE)
    sections.append(Section("Convergence", "The share of their cost that drivers could still save.", [closing]))
    return Page(
        "Traffic at equilibrium",
        answer,
        figures,
        sections,
        summary["cautions"],
        summary["notes"],
        overview=[traffic.tables["stations"] if traffic.charging else busiest(traffic)],
    )


def road_map(traffic: Traffic) -> go.Figure:
    """Draw the roads, coloured by their loading, with any charging stations.

    Args:
        traffic: From `assign_traffic`.

    Returns:
        A Plotly figure. Nodes that have no coordinates are laid out by their links.
    """
    check_type(traffic, Traffic, "assign_traffic")
    roads = traffic.roads
    links = traffic.tables["links"]
    figure = canvas()
    starts, ends = (roads.locate(links[end], roads.label) for end in ("from_node", "to_node"))
    places = roads.places
    if places is None:
        places = pd.DataFrame(layout(len(roads.nodes), starts, ends), roads.nodes, ["x", "y"])
    points = places.loc[roads.nodes].to_numpy()
    loading_pct = links["loading_pct"].fillna(0.0).to_numpy()
    for name, (low, high, colour, width) in _LOADINGS.items():
        shown = (loading_pct > low) & (loading_pct <= high)
        add_links(figure, points[starts[shown]], points[ends[shown]], name, color=colour, width=width)
    add_nodes(figure, places.loc[roads.nodes])
    if traffic.charging:
        stations = traffic.charging.stations
        add_nodes(
            figure, places.loc[stations["node"]].set_axis(stations["station"]), "station", color=BLUE, symbol="square"
        )
    return figure


def captured_chart(traffic: Traffic) -> go.Figure:
    """Draw the vehicles an hour that each charging station captures.

    Args:
        traffic: From `assign_traffic`, with charging.

    Returns:
        A Plotly figure: a box over the scenarios for each station, or a bar if there are none.

    Raises:
        InputError: The traffic has no charging stations.
    """
    check_type(traffic, Traffic, "assign_traffic")
    if traffic.charging is None:
        raise InputError("This traffic has no charging stations. Give some to assign_traffic.")
    figure = chart("Station", "Captured (vehicles an hour)")
    captured = traffic.tables["captured"]
    figure.update_xaxes(type="category").update_yaxes(rangemode="tozero")
    if len(traffic.captured) == 1:
        return figure.add_bar(x=as_text(captured["station"]), y=captured["flow"], marker_color=BLUE)
    return figure.add_box(x=as_text(captured["station"]), y=captured["flow"], marker_color=BLUE, boxmean=True)
