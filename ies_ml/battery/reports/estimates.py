"""The reports of `battery train`, `estimate` and `screen`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ies_ml.battery.health.estimates import Refused
from ies_ml.battery.health.grading import GRADES
from ies_ml.battery.life.histories import AGES
from ies_ml.battery.reports.parts import MOST_POINTS, cautions_of, evenly, ranked_intervals, refusals
from ies_ml.battery.reports.unlike import unlike_section
from ies_ml.battery.screening.by_products import STORAGE_SOC_PCT
from ies_ml.battery.screening.decisions import Screening
from ies_ml.errors import listed
from ies_ml.reporting.charts import BLUE, GREEN, GREY, GUIDE, ORANGE, RED, as_text, chart
from ies_ml.reporting.page import Page, Section, amount, settings_table, show

_GRADE_COLOURS = dict(zip(GRADES, (GREEN, BLUE, RED, ORANGE), strict=True))
_NOUNS = {"discharge": "discharges", "charge": "charges", "rest": "rests", "pulse": "pulse tests"}
_SOURCES = ["source_file", "test_date", "model", "model_sha256"]
_PRINTED_COLUMNS = ["cell_id", "cycle", "soh_pct", "low_pct", "high_pct", "status", "grade"]


def training_page(summary: dict[str, Any]) -> Page:
    trained = summary["training_range"]
    errors = summary["held_out_errors"]
    answer = (
        f"Trained on {trained['n_curves']:,} tests of {trained['n_cells']} cells. "
        f"On cells held out for calibration, the RMSE is {errors['rmse']:.2f} SOH points."
    )
    figures = {
        "RMSE, SOH points": show(errors["rmse"]),
        "Typical interval": f"± {errors['interval_width'] / 2:.1f}",
    }
    spans = [(name, *trained[name]) for name in trained if name not in ("n_cells", "n_curves", "chemistry")]
    ranges = pd.DataFrame(spans, columns=["quantity", "lowest", "highest"])
    saved = f"The checkpoint is {summary['model']}." if summary["model"] else "The model has not been saved."
    settings = summary["settings"] | ({"network": summary["network"]} if "network" in summary else {})
    sections = [
        Section("Training range", "Curves far outside it are refused.", table=ranges),
        Section("Settings", saved, table=settings_table(settings)),
    ]
    return Page("Battery health: training", answer, figures, sections, cautions_of(summary), summary["notes"])


def estimates_page(estimates: pd.DataFrame, summary: dict[str, Any], refused: Sequence[Refused]) -> Page:
    soh_pct = estimates["soh_pct"].dropna()
    noun = _NOUNS.get(summary.get("test", "discharge"), "tests")
    answer = f"{len(soh_pct):,} of {len(estimates):,} {noun} have an SOH"
    answer += f", from {soh_pct.min():.1f} to {soh_pct.max():.1f} %." if len(soh_pct) else "."
    figures = {str(status): f"{count:,}" for status, count in estimates["status"].value_counts().items()}
    ranking = ranked_intervals(
        estimates, "status", {"ok": BLUE, "measured": GREY, "extrapolated": ORANGE}, noun.capitalize()
    )
    text = f"Bars are {100 * summary['interval_level']:g} % intervals."
    if estimates["measured_soh_pct"].notna().any():
        text += " Where a full test measured the SOH, it stands beside the estimate."
    else:
        estimates = estimates.drop(columns="measured_soh_pct")
    sections = [
        Section("Estimates", text, [ranking] if len(soh_pct) else [], estimates),
        *refusals(estimates, noun),
        *map(unlike_section, refused),
    ]
    return Page(
        "Battery health: estimates", answer, figures, sections, cautions_of(summary), summary["notes"], [estimates]
    )


def screening_page(screening: Screening) -> Page:
    overview = screening.overview
    table = screening.estimates
    counts = overview["grades"]
    answer = (
        f"Of {len(table):,} cell{'s' * (len(table) > 1)}: {counts['reuse']:,} for reuse, {counts['second_life']:,} for "
        f"a second life, {counts['recycle']:,} for recycling, and {counts['full_test']:,} for a full test."
    )
    ranking = ranked_intervals(table, "grade", _GRADE_COLOURS, "Cells")
    for threshold in ("reuse_pct", "recycle_pct"):
        ranking.add_hline(overview[threshold], line=GUIDE)
    sections = [
        Section(
            "Grades",
            "A cell gets a grade only if its whole interval earns it.",
            [ranking] if table["soh_pct"].notna().any() else [],
        ),
        *([Section("Remaining life", _life_sentence(overview))] if "life" in overview else []),
        *([_modules_section(screening)] if overview["series"] else []),
        Section("Cells", _savings_sentence(screening), table=_shown(table.drop(columns=["reason", *_SOURCES]))),
        _sources_section(screening),
        *refusals(table, "cells"),
        *map(unlike_section, screening._refused),
    ]
    figures = {grade.replace("_", " ").capitalize(): f"{count:,}" for grade, count in counts.items()}
    remaining = [name for name in table.columns if name.startswith("remaining_")]
    lives = table[remaining].round().astype("Int64")
    if remaining:
        lives = table[["end_soh_pct"]].join(lives).join(table["life_status"])
    printed: list[pd.DataFrame | str] = [table[_PRINTED_COLUMNS].join(lives), _savings_sentence(screening)]
    if "life" in overview:
        printed.append(_life_sentence(overview))
    if overview["series"]:
        printed += [screening.tables["modules"], _modules_sentence(screening)]
    # The report may go to a customer, who has no use for this machine's folders.
    unreadable = {path: why.replace(path, Path(path).name) for path, why in overview["unreadable"].items()}
    cautions = cautions_of(overview | {"unreadable": unreadable})
    return Page("Battery screening", answer, figures, sections, cautions, overview["notes"], printed)


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    """Leave out the columns that the lot's tests give no value for."""
    return table.dropna(axis="columns", how="all")


def _sources_section(screening: Screening) -> Section:
    text = "Each cell's figures come from this file and date, through this model. A measured cell needs none. "
    text += "The checksum is the SHA-256 of the model's file."
    return Section("Sources", text, table=screening.estimates[["cell_id", "grade", *_SOURCES]])


def _savings_sentence(screening: Screening) -> str:
    overview = screening.overview
    if not overview["time_saved_h"] and not overview["n_suit_storage"]:
        return f"Measured in full: {overview['n_measured']:,} of {overview['n_cells']:,} cells."
    if overview["time_saved_h"] is None:
        return "The charge left and the savings are known only for a discharge from full."
    return (
        f"The test leaves {overview['n_suit_storage']:,} cells at {STORAGE_SOC_PCT[0]:g} to {STORAGE_SOC_PCT[1]:g} % "
        f"charge, ready for storage. Against full cycles it saves {overview['time_saved_h']:,.1f} channel hours and "
        f"{overview['energy_saved_wh']:,.0f} Wh."
    )


def _life_sentence(overview: dict[str, Any]) -> str:
    life = overview["life"]
    medians = [
        f"{amount(median)} for {grade.replace('_', ' ')}"
        for grade, median in life["median_remaining"].items()
        if median is not None
    ]
    if not medians:
        return "No cell gets a remaining life."
    end = f"{life['end_soh_pct']:g} %" if life["end_soh_pct"] else "the next threshold down"
    return f"The median of the {AGES[life['age']].words} left until {end} is {', '.join(medians)}."


def _modules_sentence(screening: Screening) -> str:
    overview = screening.overview
    leftovers = screening.leftovers
    names = listed(leftovers, 20)
    return (
        f"Modules of {overview['series']} in series by {overview['parallel']} in parallel: {len(screening.modules):,}. "
        f"Left over: {names or 'none'}."
    )


def _modules_section(screening: Screening) -> Section:
    table = screening.estimates
    has_resistance = table["resistance_ohm"].notna().any()
    figure = chart("Capacity (Ah)", "Resistance (mΩ)" if has_resistance else "Module")
    shown = screening.modules["module"].iloc[evenly(len(screening.modules), 12)]
    groups = {f"module {number}": table[table["module"].isin([number])] for number in shown}
    for name, rows in (groups | {"left over": table[table["cell_id"].isin(screening.leftovers[:MOST_POINTS])]}).items():
        marker = {"size": 9} if name in groups else {"size": 9, "color": GREY, "symbol": "x-open"}
        points = {
            "x": rows["capacity_ah"],
            "y": 1000 * rows["resistance_ohm"] if has_resistance else rows["module"].fillna(0).astype(int),
            "text": as_text(rows["cell_id"]),
        }
        figure.add_scatter(**points, mode="markers", marker=marker, name=name)
    charts = [figure] if len(shown) or len(screening.leftovers) else []
    return Section("Modules", _modules_sentence(screening), charts, screening.tables["modules"] if len(shown) else None)
