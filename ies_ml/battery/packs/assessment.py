"""What a pack in service holds: the public function and its result."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ies_ml.battery.health.estimator import SOHEstimator
from ies_ml.battery.packs.by_model import check_model
from ies_ml.battery.packs.log import clean_log
from ies_ml.battery.packs.measurement import INTERVAL_LEVEL
from ies_ml.battery.packs.pack import Pack, Settings, assess_log
from ies_ml.battery.packs.reading import read_fleet
from ies_ml.errors import InputError, check_positive, listed
from ies_ml.inputs.health import DOUBTFUL
from ies_ml.inputs.notes import Code, coded, within
from ies_ml.inputs.options import ReadOptions
from ies_ml.messages import argument
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page


@dataclass(frozen=True, eq=False, kw_only=True)
class PackAssessment(Result):
    """What `assess_pack` found.

    Attributes:
        summary: `packs` has a row for each pack. With one pack, its figures also stand at the top: `capacity_ah` from
            `low_ah` to `high_ah`, `soh_pct`, their `basis`, `trend_pct_per_year`, and with taps `limiting_cell`,
            `balancing_gain_ah` and the rows of `cells`.
        tables: These, each with a `pack_id`:

            - `packs`: a row for each
            - `charges`: every charge and whole discharge, with its capacity or the reason that it has none
            - `periods`: every charge, drive, rest and gap
            - `taps`: every cell of a tapped string, with its estimate or its bound
            - `estimates`: the SOH of the packs and of their cells, as a case's `health` reads it
    """

    summary: dict[str, Any] = field(repr=False)
    tables: dict[str, pd.DataFrame] = field(repr=False)
    _packs: tuple[Pack, ...] = field(repr=False)
    _sources: tuple[Path, ...] = field(repr=False)

    def _input_files(self) -> Iterable[Path]:
        return self._sources

    def _page(self) -> "Page":
        from ies_ml.battery.reports.packs import packs_page

        return packs_page(self._packs, self.summary)


def assess_pack(
    log: str | Path | pd.DataFrame,
    nominal_ah: float | None = None,
    *,
    pack_id: str | None = None,
    series: int | None = None,
    parallel: int = 1,
    v_min: float | None = None,
    v_max: float | None = None,
    model: SOHEstimator | None = None,
    options: ReadOptions | None = None,
) -> PackAssessment:
    """Find what a pack holds from its log, and with a tap on each cell, which cell limits it and why.

    Args:
        log: A BMS's log or a cycler's export, as a file or a DataFrame, or a folder with the tables `log` and `packs`.
        nominal_ah: The rated capacity of the pack in Ah. It overrides the `packs` table, and is needed without one.
        pack_id: The one pack to assess, in a log of several. By default each gets a row.
        series: The cells in series, where neither taps nor cell voltages show it.
        parallel: The cells in parallel in each group, by which the current is divided for `model`.
        v_min: The voltage at which the pack is empty in V, of a cell or of the whole. By default the log shows it.
        v_max: The same for a full pack.
        model: A health model of charges, which then reads each steady charge as that of the mean cell.
        options: Settles what the log leaves open, such as an unusual header.

    Returns:
        Each pack's capacity with a 90 % interval and its trend, its charges and periods, and its cells.

    Raises:
        InputError: The log cannot be read, a rating is unknown, or no pack has a usable charge or discharge.
    """
    given = {"nominal_ah": nominal_ah, "series": series, "parallel": parallel, "v_min": v_min, "v_max": v_max}
    check_positive({argument(name): value for name, value in given.items()})
    if not isinstance(log, str | Path | pd.DataFrame):
        raise InputError(f"`log` is a {type(log).__name__}. Give a path or a DataFrame.")
    if model is not None:
        check_model(model)
    options = options or ReadOptions()
    fleet = read_fleet(log, nominal_ah, series, None if pack_id is None else str(pack_id), options)
    settings = Settings(v_min, v_max, model, parallel, options.timezone)

    packs = []
    failures = {}
    for rows in fleet.packs:
        notes: list[str] = []
        try:
            packs.append(assess_log(clean_log(rows, notes), settings, notes))
        except InputError as error:
            failures[rows.name] = error
    if not packs:
        raise next(iter(failures.values()))
    if not any(pack.figures["basis"] or pack.string for pack in packs):
        others = f" Nor has any of the other {len(fleet.packs) - 1} packs." if len(fleet.packs) > 1 else ""
        unread = "".join(f" {note}" for note in coded(fleet.notes, Code.COLUMNS_NOT_READ))
        unread += " If some are taps, head them V1, V2 and so on." if unread else ""
        raise InputError(f"{packs[0].label} has no usable charge: {packs[0].figures['reason']}{others}{unread}")

    failed = [{"pack_id": name, "reason": str(error)} for name, error in failures.items()]
    tables = _tables(packs, failed)
    is_alone = len(fleet.packs) == 1
    unanswered = [
        *(
            f"{pack.figures['pack_id']} has no usable charge: {why}"
            for pack in packs
            if (why := pack.figures["reason"])
        ),
        *map(str, failures.values()),
    ]
    summary = {
        **(packs[0].figures if is_alone else {}),
        **({"cells": tables["taps"].drop(columns="pack_id")} if is_alone and packs[0].string else {}),
        "packs": tables["packs"],
        "interval_level": INTERVAL_LEVEL,
        "simulated": fleet.simulated,
        "cautions": [*_by_pack({pack.figures["pack_id"]: pack.cautions for pack in packs}, is_alone), *unanswered],
        "notes": [*fleet.notes, *_by_pack({pack.figures["pack_id"]: pack.notes for pack in packs}, is_alone)],
    }
    sources = (*fleet.sources, *(model._files() if model else ()))
    return PackAssessment(summary=plain(summary), tables=tables, _packs=tuple(packs), _sources=sources)


def _by_pack(remarks: dict[str, list[str]], is_alone: bool) -> list[str]:
    """Say each remark once, after the packs that it is about."""
    owners: dict[str, list[str]] = {}
    for name, texts in remarks.items():
        for text in texts:
            owners.setdefault(text, []).append(name)
    return list(owners) if is_alone else [within(listed(names, 5), [text])[0] for text, names in owners.items()]


def _tables(packs: list[Pack], failed: list[dict[str, str]]) -> dict[str, pd.DataFrame]:
    def stacked(parts: Iterable[tuple[Pack, pd.DataFrame]]) -> pd.DataFrame:
        named = {pack.figures["pack_id"]: part for pack, part in parts}
        filled = {name: part for name, part in named.items() if len(part)} or named
        table: pd.DataFrame = pd.concat(filled, names=["pack_id"])
        return table.reset_index("pack_id").reset_index(drop=True)

    figures = pd.DataFrame([*(pack.figures for pack in packs), *failed])
    tables = {
        "packs": figures,
        "charges": stacked((pack, pack.charges) for pack in packs),
        "periods": stacked((pack, pack.periods) for pack in packs),
    }
    health = [
        figures[["pack_id", "soh_pct", "low_pct", "high_pct"]].assign(
            cell_id=figures["pack_id"],
            status=figures["basis"].notna().map({True: "ok", False: "no_usable_charge"}),
            reason=figures["reason"].mask(figures["rests_on_bms"].eq(True), "it rests on the BMS's state of charge"),
        )
    ]
    if strings := [(pack, pack.string.cells) for pack in packs if pack.string]:
        cells = tables["taps"] = stacked(strings)
        to_pct = 100 / cells["pack_id"].map(figures.set_index("pack_id")["nominal_ah"])
        of_cells = cells[["pack_id", "cell_id", "status", "reason"]].assign(
            soh_pct=to_pct * cells["estimated_ah"], low_pct=to_pct * cells["low_ah"], high_pct=to_pct * cells["high_ah"]
        )
        health.append(
            of_cells if len(figures) == 1 else of_cells.assign(cell_id=cells["pack_id"] + "/" + cells["cell_id"])
        )
    columns = ["cell_id", "soh_pct", "low_pct", "high_pct", "status", "reason", "pack_id"]
    estimates = pd.concat(health, ignore_index=True)[columns]
    doubts = estimates["pack_id"].map({pack.figures["pack_id"]: " ".join(pack.doubts) for pack in packs})
    is_doubtful = estimates["soh_pct"].notna() & doubts.ne("")
    estimates["status"] = estimates["status"].mask(is_doubtful, DOUBTFUL)
    estimates["reason"] = estimates["reason"].mask(is_doubtful, doubts)
    return tables | {"estimates": estimates}
