"""The report of `battery pack`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
import plotly.graph_objects as go

from ies_ml.battery.packs.measurement import Basis
from ies_ml.battery.packs.pack import Pack
from ies_ml.battery.packs.periods import KINDS
from ies_ml.battery.packs.strings import String
from ies_ml.battery.packs.trend import FEWEST_TREND_SPANS, SHORTEST_TREND_DAYS, YEAR_DAYS
from ies_ml.reporting.charts import BLUE, GREEN, GREY, GUIDE, ORANGE, RED, SKY, add_band, as_text, chart
from ies_ml.reporting.page import Page, Section

_BASES = {
    Basis.WHOLE_DISCHARGE: ("whole discharge", "measured over {}"),
    Basis.WHOLE_CHARGE: ("whole charge", "measured over {}"),
    Basis.BMS_SOC: ("charge", "from {} and the BMS's own state of charge"),
    Basis.MODEL: ("steady charge", "by a model, from {}"),
}
_MOST_PACKS_DRAWN = 12
_MOST_CELLS_PRINTED = 12
_CELL_COLUMNS = ["cell_id", "status", "estimated_ah", "low_ah", "high_ah", "relative_pct", "imbalance_ah", "left_ah"]
_PACK_COLUMNS = ["pack_id", "nominal_ah", "capacity_ah", "low_ah", "high_ah", "soh_pct", "basis", "n_used"]


def packs_page(packs: Sequence[Pack], summary: dict[str, Any]) -> Page:
    cautions = [*(["This log is simulated."] if summary["simulated"] else []), *summary["cautions"]]
    if len(summary["packs"]) > 1:
        return _fleet_page(packs, summary, cautions)
    (pack,) = packs
    figures = pack.figures
    shown = {"Capacity": "–"}
    if figures["basis"]:
        shown = {
            "Capacity": f"{_ah(figures['capacity_ah'])} Ah",
            "90 % interval": f"{_between(figures['low_ah'], figures['high_ah'])} Ah",
            "SOH": f"{figures['soh_pct']:.1f} %",
        }
    overview: list[pd.DataFrame | str] = []
    if pack.string:
        shown["Limiting cell"] = pack.string.limiting_cell
        cells = pack.string.cells
        if len(cells) > _MOST_CELLS_PRINTED:
            overview.append(f"The {_MOST_CELLS_PRINTED} lowest of {len(cells)} cells:")
            cells = cells.nsmallest(_MOST_CELLS_PRINTED, "bottom_v")
        overview.append(_rounded(cells[_CELL_COLUMNS]))
    sections = [
        *_string_sections(pack.string),
        *_charge_sections(pack, "Each charge and whole discharge"),
        _log_section(pack),
    ]
    return Page("What the pack holds", _answer(pack), shown, sections, cautions, summary["notes"], overview)


def _fleet_page(packs: Sequence[Pack], summary: dict[str, Any], cautions: list[str]) -> Page:
    table = pd.DataFrame(summary["packs"])
    known = table.dropna(subset="soh_pct")
    answer = f"{len(known)} of {len(table)} packs have a capacity"
    if len(known):
        weakest = known.nsmallest(1, "soh_pct").iloc[0]
        answer += f". The weakest is {weakest['pack_id']}, at {weakest['soh_pct']:.1f} % of its rating"
    if n_on_bms := known["rests_on_bms"].sum():
        answer += f". The figures of {n_on_bms} rest on the BMS's own state of charge"
    optional = ["trend_pct_per_year", "model_soh_pct", "limiting_cell", "balancing_gain_ah"]
    shown = table[[*_PACK_COLUMNS, *(name for name in optional if table[name].notna().any())]]

    figure = chart("Pack", "SOH (% of the rating)").update_xaxes(type="category")
    _add_points(figure, as_text(known["pack_id"]), known[["soh_pct", "low_pct", "high_pct"]], "SOH", BLUE)
    sections = [Section("The packs", "Bars are 90 % intervals.", [figure], shown)]
    for pack in packs[:_MOST_PACKS_DRAWN]:
        name = str(pack.figures["pack_id"])
        charts = [part for section in _charge_sections(pack, name) for part in section.charts]
        charts += [part for section in _string_sections(pack.string) for part in section.charts[1:]]
        sections.append(Section(name, _answer(pack), [*charts, _log_section(pack).charts[0]]))
    figures = {"Packs": str(len(table)), "Median SOH": f"{known['soh_pct'].median():.1f} %" if len(known) else "–"}
    return Page("What the packs hold", f"{answer}.", figures, sections, cautions, summary["notes"], [shown])


def _ah(value: float) -> str:
    return f"{value:,.0f}" if value >= 1000 else f"{value:.1f}" if value >= 10 else f"{value:.3g}"


def _rounded(cells: pd.DataFrame) -> pd.DataFrame:
    """Show as zero a charge that is under a thousandth of a cell's capacity, which no fit can tell."""
    small = cells.filter(regex="^(imbalance|left)")
    return cells.assign(**small.mask(small < cells["low_ah"].max() / 1000, 0.0))


def _between(low: float, high: float) -> str:
    return f"{_ah(low)} to {_ah(high)}"


def _answer(pack: Pack) -> str:
    figures = pack.figures
    if figures["basis"]:
        noun, phrase = _BASES[Basis(figures["basis"])]
        count = figures["n_used"]
        sentences = [
            f"The pack holds {_ah(figures['capacity_ah'])} Ah ({_between(figures['low_ah'], figures['high_ah'])}), "
            f"which is {figures['soh_pct']:.1f} % of its rating, "
            f"{phrase.format(f'one {noun}' if count == 1 else f'{count:,} {noun}s')}."
        ]
    else:
        sentences = ["The pack's capacity is unknown, since it has no usable charge or discharge."]
    if np.isfinite(figures["model_soh_pct"]) and figures["basis"] != Basis.MODEL:
        sentences.append(
            f"The model puts its mean cell at {figures['model_soh_pct']:.1f} % "
            f"({figures['model_low_pct']:.1f} to {figures['model_high_pct']:.1f})."
        )
    return " ".join([*sentences, *_trend_sentences(figures), *_string_sentences(pack.string)])


def _trend_sentences(figures: dict[str, Any]) -> list[str]:
    slope, low, high = (figures[f"trend_{end}pct_per_year"] for end in ("", "low_", "high_"))
    if np.isnan(slope):
        needs = f"{SHORTEST_TREND_DAYS:g} days without a step, with charges in {FEWEST_TREND_SPANS} of 12 equal spans"
        return [f"A trend needs {needs}."] if figures["basis"] and figures["days"] > 2 else []
    if low <= 0 <= high:
        return [f"No trend shows: it lies between {low:+.1f} and {high:+.1f} points a year."]
    return [f"It changes by {slope:+.1f} points a year ({low:+.1f} to {high:+.1f})."]


def _string_sentences(string: String | None) -> list[str]:
    if string is None:
        return []
    sentences = [f"{string.limiting_cell} {'limits the string' if string.is_emptied else 'is the lowest cell'}."]
    gain_ah, low_ah, high_ah = string.gain_ah
    if np.isfinite(gain_ah):
        sentences.append(f"Balancing would win back about {_ah(gain_ah)} Ah ({_between(low_ah, high_ah)}).")
    elif np.isfinite(high_ah):
        sentences.append(f"Balancing would win back anything from {_between(low_ah, high_ah)} Ah.")
    return sentences


def _add_points(figure: go.Figure, x: Any, ranges: pd.DataFrame, name: str, colour: str) -> None:
    value, low, high = ranges.to_numpy(float).T
    bars = {"array": high - value, "arrayminus": value - low, "thickness": 1, "width": 0, "color": colour}
    figure.add_scatter(x=x, y=value, error_y=bars, mode="markers", name=name, marker={"color": colour, "size": 6})


def _string_sections(string: String | None) -> list[Section]:
    if string is None:
        return []
    curves = chart("Charge below the fullest moment (Ah)", "Cell voltage (V)")
    for place, (header, volts) in enumerate(reversed(list(string.curves.items()))):
        is_limiting = header == string.limiting_cell
        curves.add_scatter(
            x=volts.index,
            y=volts,
            mode="lines",
            name=as_text([header if is_limiting else "The others"])[0],
            hovertext=as_text([header])[0],
            line={"color": RED if is_limiting else GREY, "width": 2 if is_limiting else 1},
            showlegend=is_limiting or place == 0,
        )

    cells = string.cells
    names = as_text(cells["cell_id"])
    if cells["estimated_ah"].notna().any():
        windows = chart("Cell", "Charge (Ah)").update_layout(barmode="stack", legend={"traceorder": "normal"})
        windows.update_layout(margin={"t": 80})  # which keeps the legend clear of the toolbar
        used_ah = (cells["estimated_ah"] - cells["imbalance_ah"] - cells["left_ah"]).fillna(cells["low_ah"])
        for name, values, colour in (
            ("Left at empty", cells["left_ah"], SKY),
            ("Used by the string", used_ah, BLUE),
            ("Lacking at full", cells["imbalance_ah"].where(cells["estimated_ah"].notna()), ORANGE),
        ):
            windows.add_bar(x=names, y=values, name=name, marker_color=colour)
    else:
        windows = chart("Cell", "Capacity (% of the median cell's)")
        _add_points(windows, names, cells[["relative_pct", "relative_low_pct", "relative_high_pct"]], "Cell", BLUE)
    text = (
        "A cell's whole bar is its capacity, so a short one has faded. What it lacks when the string is full is its "
        "imbalance, which balancing gives back. These are estimates, and no cell's figure is a measured capacity."
    )
    shown = cells[[*_CELL_COLUMNS[:7], "imbalance_low_ah", "imbalance_high_ah", "bottom_v", "reason"]]
    return [Section("The cells", text, [curves, windows.update_xaxes(type="category")], _rounded(shown))]


def _times(table: pd.DataFrame, days: float) -> tuple[Any, str]:
    """Return the times of some rows for an axis, and its title."""
    if table["start"].notna().all():
        return table["start"].dt.tz_localize(None), "Time"
    return (table["day"], "Days since the log began") if days > 2 else (24 * table["day"], "Hours since the log began")


def _charge_sections(pack: Pack, title: str) -> list[Section]:
    figures = pack.figures
    charges = pack.charges
    shown = charges.drop(columns="day" if charges["start"].notna().all() else "start").dropna(axis="columns", how="all")
    used = charges.dropna(subset="estimated_ah")
    if len(used) < 2:
        return [Section(title, table=shown)] if len(charges) else []
    times, axis = _times(used, figures["days"])
    figure = chart(axis, "Capacity (Ah)")
    ends = times.iloc[[0, -1]]
    years = np.array([-np.ptp(used["day"]) / YEAR_DAYS, 0])
    drift_ah = np.nan_to_num(figures["trend_pct_per_year"]) / 100 * figures["nominal_ah"] * years
    add_band(figure, ends, figures["low_ah"] + drift_ah, figures["high_ah"] + drift_ah, "Pooled")
    figure.add_scatter(x=ends, y=figures["capacity_ah"] + drift_ah, mode="lines", line=GUIDE, showlegend=False)
    for basis, colour in zip(Basis, (RED, ORANGE, BLUE, GREEN), strict=True):
        if (is_of := used["basis"] == basis).any() and basis is not Basis.MODEL:
            name = "By the BMS" if basis is Basis.BMS_SOC else _BASES[basis][0].capitalize()
            _add_points(figure, times[is_of], used.loc[is_of, ["estimated_ah", "low_ah", "high_ah"]], name, colour)
    if "model_status" in used and (is_of := used["model_status"] == "ok").any():
        by_model = used.loc[is_of, ["model_soh_pct", "model_low_pct", "model_high_pct"]] * figures["nominal_ah"] / 100
        _add_points(figure, times[is_of], by_model, "By the model", GREEN)
    text = (
        f"{len(used):,} of {len(charges):,} give a capacity. Bars are 90 % intervals, whose errors are mostly shared."
    )
    return [Section(title, text, [figure], shown)]


def _log_section(pack: Pack) -> Section:
    trace = pack.trace
    times, axis = _times(trace, pack.figures["days"])
    charts = []
    state = {"soc_pct": "State of charge (%)"} if "soc_pct" in trace else {"voltage_v": "Voltage (V)"}
    for name, title in (state | {"current_a": "Current, positive in charge (A)"}).items():
        figure = chart(axis, title)
        charts.append(figure.add_scatter(x=times, y=trace[name], mode="lines", line={"color": BLUE, "width": 1}))
    by_kind = pack.periods.groupby("kind").agg(
        count=("hours", "size"), hours=("hours", "sum"), charge_ah=("charge_ah", "sum")
    )
    table = by_kind.reindex([kind for kind in KINDS if kind in by_kind.index]).reset_index()
    table["charge_ah"] = table["charge_ah"].where(table["kind"] != "gap")
    return Section("The log", "A drive is any use that is not a charge.", charts, table)
