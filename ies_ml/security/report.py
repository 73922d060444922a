"""The reports of `security region`, `query` and `check`."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ies_ml.messages import percent
from ies_ml.reporting.page import Page, Section, show
from ies_ml.security.charts import slices, solid
from ies_ml.security.points import REGIONS
from ies_ml.security.settings import Carrier
from ies_ml.security.study import SecurityStudy
from ies_ml.security.verdicts import Verdicts

_TITLES = {"electric": "Electric exchange", "heat": "Heat exchange"}
_MOST_LIMITS = 8


def overview(summary: Mapping[str, Any]) -> pd.DataFrame:
    """A column for each region that is not empty."""
    columns = {}
    for name, found in summary["regions"].items():
        if found["empty"] is None:
            check = found["check"] or {}
            columns[name] = {
                **{f"{station} draws (MW)": _span(ends) for station, ends in found["drawn_mw"].items()},
                "All draw (MW)": _span(found["total_mw"]),
                "Greatest supply (MW)": _span(found["greatest_supply_mw"]),
                "Separate parts": str(found["n_parts"]),
                "Agrees with direct checks": check and f"{percent(check['agreement'], 1)} of {check['n_points']}",
                "Unsafe points called safe": check and percent(check["false_safe"], 1),
            }
    table = pd.DataFrame({name: {row: text for row, text in rows.items() if text} for name, rows in columns.items()})
    return table.reset_index(names=" ")


def regions_page(result: SecurityStudy) -> Page:
    summary = result.summary
    settings = result.case.settings
    regions = {name: found for name, found in summary["regions"].items() if found["empty"] is None}
    widest = {REGIONS[name][0]: found for name, found in regions.items()}
    spans = " or ".join(
        f"{_span(found['total_mw'])} MW of {'power' if carrier == 'electric' else 'heat'}"
        for carrier, found in widest.items()
    )
    answer = (
        f"Between them the stations can securely draw {spans} for {settings.hold_h:g} h, in every scenario of the sun"
        f"{' and with any one device lost' if settings.device_loss else ''}. A negative draw is given to the network."
    )
    figures = {f"Greatest {key} load served (MW)": _span(found["greatest_supply_mw"]) for key, found in widest.items()}
    if checks := [found["check"]["agreement"] for found in regions.values() if found["check"]]:
        figures["Least agreement with direct checks"] = percent(min(checks), 1)
    sections = [
        Section(
            "The regions",
            "Together, the stations also pass power and heat to each other over their ties. The ranges are extremes, "
            "which cannot all be had at once. The greatest supply is the most load that the stations could serve, "
            "from the least sun to the most.",
            table=overview(summary),
        ),
        *(_exchange(result, carrier) for carrier in widest),
        Section(
            "Free ranges",
            "While one carrier's exchange is held, the other's may move within these ranges, which its network bears.",
            table=_free_ranges(widest),
        ),
        Section(
            "The sun",
            "PV output as a share of capacity.",
            table=result.case.sun.rename_axis(" ").reset_index(),
        ),
    ]
    shown = [section for section in sections if section.table is None or len(section.table)]
    return Page(
        settings.title, answer, figures, shown, summary["cautions"], summary["notes"], overview=[overview(summary)]
    )


def verdicts_page(verdicts: Verdicts) -> Page:
    table = verdicts.points
    summary = verdicts.summary
    count = summary["n_inside"]
    region = summary["region"]
    many = f"{count:,} of {len(table):,} points are inside {region}."
    answer = many if len(table) != 1 else f"The point is {'inside' if count else 'outside'} {region}."
    figures = {"Inside": f"{count:,}", "Outside": f"{len(table) - count:,}"}
    sections = [Section("The points", "What each station draws. What it gives is negative.", table=table)]
    return Page(
        "Points against a security region",
        answer,
        figures,
        sections,
        summary["cautions"],
        summary["notes"],
        overview=[table],
    )


def _exchange(result: SecurityStudy, carrier: str) -> Section:
    found = {name: one for name, one in result.findings.items() if REGIONS[name][0] == carrier and one.region}
    regions = {name.partition("_")[2]: one.region for name, one in found.items() if one.region}
    stations = next(iter(found.values())).stations
    limits = pd.concat({name: one.limits.head(_MOST_LIMITS) for name, one in found.items()}, names=["region", None])
    return Section(
        _TITLES[carrier],
        "Each drawing holds the other stations at the centre of the smaller region. The table lists the limits that "
        "form most of each boundary.",
        [*solid(regions, stations), *slices(regions, stations)],
        limits.reset_index(0).rename(columns={"share_pct": "share of the boundary (%)"}),
    )


def _free_ranges(widest: Mapping[Carrier, Any]) -> pd.DataFrame:
    rows = [
        {"held": carrier, "station": station, "free to draw of the other (MW)": _span(ends)}
        for carrier, found in widest.items()
        for station, ends in found["free_ranges_mw"].items()
    ]
    return pd.DataFrame(rows)


def _span(ends: Sequence[float | None]) -> str:
    ends_mw = np.array(ends, float)
    ends_mw[np.abs(ends_mw) <= 1e-4 * np.abs(ends_mw).max()] = 0.0
    return " to ".join(dict.fromkeys(map(show, ends_mw)))
