"""Everything that one pack's log shows, as figures, tables and cautions. The log itself is not kept."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ies_ml.battery.health.estimator import SOHEstimator
from ies_ml.battery.packs.by_model import parallel_hints, read_by_model
from ies_ml.battery.packs.capacity import Capacity, find_capacity, find_offset
from ies_ml.battery.packs.log import HIGHEST_CELL_V, PackLog
from ies_ml.battery.packs.measurement import NOTABLE_SHARE, WHOLE, Basis, is_the_rating
from ies_ml.battery.packs.periods import KINDS, Periods, Run, split_log
from ies_ml.battery.packs.soc import Soc
from ies_ml.battery.packs.strings import String, analyse_string, choose_run
from ies_ml.battery.packs.trend import UNKNOWN, Range
from ies_ml.battery.packs.whole import Gauge
from ies_ml.errors import listed
from ies_ml.inputs.clock.time_of_day import DAY_S
from ies_ml.messages import argument

_DRAWN_ROWS = 4000
_NOTABLE_OFFSET_C_RATE = 0.002
_OLD_RUN_DAYS = 30
_TAPS_AGREE = 0.02  # between their sum and the string's voltage


class Settings(NamedTuple):
    """What the user gave, besides the log and its ratings."""

    v_min: float | None
    v_max: float | None
    model: SOHEstimator | None
    parallel: int
    zone: str | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Pack:
    """One pack's answer.

    Attributes:
        figures: Its row of the table `packs`.
        trace: A few thousand of its rows, for the report.
        doubts: Those of its cautions that leave the capacity unsettled.
    """

    label: str
    figures: dict[str, Any]
    charges: pd.DataFrame
    periods: pd.DataFrame
    string: String | None
    trace: pd.DataFrame
    cautions: list[str]
    doubts: list[str]
    notes: list[str]


def assess_log(log: PackLog, settings: Settings, notes: list[str]) -> Pack:
    """Split a log, measure its runs, and set its cells side by side if it has taps."""
    periods = split_log(log)
    ends = Gauge(log, settings.v_min, settings.v_max).ends(periods.runs)
    soc = None if log.soc_pct is None else Soc(log)
    offset = find_offset(log, periods, soc)
    charges = [run for run in periods.runs if run.is_charge]
    by_model, model_cautions = None, list[str]()
    if settings.model:
        by_model, model_cautions = read_by_model(settings.model, log, charges, settings.parallel, offset.current_a)
    capacity = find_capacity(log, periods, ends, soc, offset, by_model)
    if settings.model and (hints := parallel_hints(settings.model, log.nominal_ah, settings.parallel)):
        model_cautions += hints
        capacity = replace(capacity, cause=capacity.cause and " ".join([capacity.cause, *hints]))
    doubts = list(_doubts(log, capacity, by_model))
    string = None
    if log.taps and (run := choose_run(log, ends, capacity.since_row)):
        at_the_time = capacity.measured[run][1] if _is_whole(capacity, run) else capacity.capacity_ah
        string = analyse_string(log, log.taps, periods, run, ends[run], at_the_time, offset.current_a)

    period_table = _period_table(log, periods, settings.zone)
    return Pack(
        label=log.label,
        figures=_figures(log, period_table, capacity, string),
        charges=_charge_table(log, charges, capacity, by_model, settings.zone),
        periods=period_table,
        string=string,
        trace=_trace(log, settings.zone),
        cautions=[
            *_capacity_cautions(log, capacity),
            *doubts,
            *_string_cautions(log, string),
            *_model_cautions(by_model, capacity),
            *model_cautions,
        ],
        doubts=doubts,
        notes=[*notes, *_notes(log, capacity)],
    )


def _is_whole(capacity: Capacity, run: Run) -> bool:
    return run in capacity.measured and capacity.measured[run][0] in WHOLE


def _figures(log: PackLog, periods: pd.DataFrame, capacity: Capacity, string: String | None) -> dict[str, Any]:
    def named(names: str, figure: Range, scale: float = 1.0) -> dict[str, float]:
        return {name: scale * value for name, value in zip(names.split(), figure, strict=True)}

    to_pct = 100 / log.nominal_ah
    hours = periods.groupby("kind")["hours"].sum()
    return {
        "pack_id": log.name,
        "nominal_ah": log.nominal_ah,
        **named("capacity_ah low_ah high_ah", capacity.capacity_ah),
        **named("soh_pct low_pct high_pct", capacity.capacity_ah, to_pct),
        "basis": capacity.basis and capacity.basis.value,
        "rests_on_bms": capacity.basis is Basis.BMS_SOC,
        "n_used": capacity.n_used,
        **named(
            "trend_pct_per_year trend_low_pct_per_year trend_high_pct_per_year", capacity.trend_ah_per_year, to_pct
        ),
        "bms_soc_ah": capacity.by_basis.get(Basis.BMS_SOC, UNKNOWN).value,
        **named("model_soh_pct model_low_pct model_high_pct", capacity.by_basis.get(Basis.MODEL, UNKNOWN), to_pct),
        "limiting_cell": string and string.limiting_cell,
        **named("balancing_gain_ah balancing_low_ah balancing_high_ah", string.gain_ah if string else UNKNOWN),
        "cells_in_series": log.series,
        "offset_a": capacity.offset.current_a,
        "discharge_sign": log.sign,
        "n_rows": len(log.time_s),
        "days": (log.time_s[-1] - log.time_s[0]) / DAY_S,
        **{f"{kind}_h": hours.get(kind, 0.0) for kind in KINDS},
        "reason": capacity.cause,
    }


def _spans(log: PackLog, bounds: np.typing.NDArray[np.int64], zone: str | None) -> pd.DataFrame:
    """Describe what lies between each pair of rows."""
    soc_pct = np.full(bounds.shape, np.nan) if log.soc_pct is None else log.soc_pct[bounds].astype(float)
    return pd.DataFrame(
        {
            "start": log.dates(log.time_s[bounds[:, 0]], zone),
            "day": (log.time_s[bounds[:, 0]] - log.time_s[0]) / DAY_S,
            "hours": np.diff(log.time_s[bounds]).ravel() / 3600,
            "charge_ah": np.diff(log.charge_ah[bounds]).ravel(),
            "start_soc_pct": soc_pct[:, 0].round(4),
            "end_soc_pct": soc_pct[:, 1].round(4),
        }
    )


def _period_table(log: PackLog, periods: Periods, zone: str | None) -> pd.DataFrame:
    table = _spans(log, periods.table[["first", "last"]].to_numpy(np.int64), zone)
    table.insert(0, "kind", periods.table["kind"])
    return table.assign(charge_ah=table["charge_ah"].where(table["kind"] != "gap"))


def _charge_table(
    log: PackLog, charges: list[Run], capacity: Capacity, by_model: pd.DataFrame | None, zone: str | None
) -> pd.DataFrame:
    """Give a row to every charge, and to every whole discharge."""
    runs = sorted({*charges, *capacity.measured})
    measured = [capacity.measured.get(run, (None, UNKNOWN)) for run in runs]
    table = _spans(log, np.array([run[:2] for run in runs], np.int64).reshape(-1, 2), zone)
    temperature_c = [
        np.nan if log.temperature_c is None else pd.Series(log.temperature_c[run.rows]).mean() for run in runs
    ]
    table = table.assign(temperature_c=np.array(temperature_c, float))
    table[["estimated_ah", "low_ah", "high_ah"]] = np.array([figure for _, figure in measured]).reshape(-1, 3)
    table["basis"] = [basis.value if basis else "" for basis, _ in measured]
    table["reason"] = [capacity.reasons.get(run, "") for run in runs]
    if by_model is not None:
        table = table.join(by_model.set_axis([place for place, run in enumerate(runs) if run.is_charge]))
    return table


def _trace(log: PackLog, zone: str | None) -> pd.DataFrame:
    """Thin the log for a chart, with a blank row wherever a line would be drawn across a long gap."""
    rows = np.unique(np.linspace(0, len(log.time_s) - 1, _DRAWN_ROWS).astype(int))
    series = {"current_a": log.current_a, "voltage_v": log.voltage_v, "soc_pct": log.soc_pct}
    trace = pd.DataFrame({name: values[rows] for name, values in series.items() if values is not None}, dtype=float)
    trace["time_s"] = log.time_s[rows]
    is_cut = np.diff(log.time_s[rows]) > np.ptp(log.time_s[rows]) / 200
    is_cut &= np.diff(log.gaps.searchsorted(rows)) > 0
    trace = pd.concat([trace, trace[["time_s"]].iloc[np.flatnonzero(is_cut)]]).sort_index(kind="stable")
    trace = trace.reset_index(drop=True)
    return trace.assign(
        start=log.dates(trace["time_s"].to_numpy(), zone), day=(trace["time_s"] - log.time_s[0]) / DAY_S
    )


def _capacity_cautions(log: PackLog, capacity: Capacity) -> Iterator[str]:
    value_ah = capacity.capacity_ah.value
    if capacity.basis is Basis.BMS_SOC:
        yield (
            "The capacity rests on the BMS's own state of charge, and is no reference test. A BMS that only counts "
            "charge gives back the capacity that it was told, and the interval cannot show that."
        )
        if capacity.counts_against_rating:
            yield (
                "The BMS counts against the rating, and then corrects itself by a jump. So the capacity is taken from "
                "charges to full, with their jumps, and its interval reaches the rating."
            )
        elif abs(capacity.other_ah / value_ah - 1) > NOTABLE_SHARE:
            yield (
                f"The BMS corrects its state of charge during most charges. With the corrections left in, the capacity "
                f"is {capacity.other_ah:.4g} Ah, and the interval holds both."
            )
    elif capacity.basis is Basis.MODEL:
        yield "The capacity is a model's estimate for the mean cell. A pack that is out of balance holds less."
    yield from capacity.cautions
    if log.sign == "unsigned" and log.is_moving is not None:
        yield "The current has no sign, so what braking gives back is counted as drawn in the table of periods."


def _doubts(log: PackLog, capacity: Capacity, by_model: pd.DataFrame | None) -> Iterator[str]:
    """Give the cautions that leave the capacity unsettled, and so must go wherever it does."""
    value_ah = capacity.capacity_ah.value
    yield from capacity.doubts
    if capacity.basis is Basis.BMS_SOC and is_the_rating(value_ah, log):
        yield "The capacity is the rating itself. Either the pack is as new, or its BMS has never learnt another."
    if capacity.basis is Basis.MODEL and by_model is not None:
        statuses = by_model["model_status"]
        n_answered, n_read = statuses.eq("ok").sum(), statuses.ne("too_short").sum()
        if 2 * n_answered < n_read:
            yield f"The model answers only {n_answered} of {n_read} charges, so it may not know this type of cell."
    if capacity.basis in WHOLE and capacity.other_ah > (1 + NOTABLE_SHARE) * value_ah:
        limits = f"{argument('v_min')} and {argument('v_max')}"
        if log.mean_v is None and log.highest_v is None:
            yield (
                "Without a cell's voltage, the log does not show for sure that the pack was full. It was taken to be "
                f"so at its highest voltage, and holds more if it was not. Give {argument('series')}, or {limits}."
            )
        else:
            yield (
                "The log does not show for sure that the pack was quite full and quite empty, so it may hold more, "
                f"above all at a lower current. Give {limits} if they are known."
            )
    if value_ah > 1.15 * log.nominal_ah or value_ah < 0.5 * log.nominal_ah:
        yield f"The capacity is far from the rating of {log.nominal_ah:g} Ah. Check that, and the current's unit."


def _string_cautions(log: PackLog, string: String | None) -> Iterator[str]:
    if string is None:
        if log.taps:
            yield "The log has taps, but no charge or discharge that is long enough to compare the cells."
        return
    cells = string.cells
    if len(unread := cells[cells["status"] == "no_reading"]):
        names = listed(map("{} ({})".format, unread["cell_id"], unread["reason"]), 4)
        yield f"These cells were left out, and any of them could limit the string: {names}."
    if log.series and len(cells) < (1 - _TAPS_AGREE) * log.series and cells["top_v"].max() < HIGHEST_CELL_V:
        yield f"The string has about {log.series} cells, and only {len(cells)} have a tap."
    if (age_days := (log.time_s[-1] - log.time_s[string.run.last]) / DAY_S) > _OLD_RUN_DAYS:
        yield f"The cells were compared {age_days:.0f} days before the log ends, and may have drifted since."
    if not string.is_emptied:
        yield f"No cell emptied in the run that was used, so {string.limiting_cell} is only the lowest at its end."
    if len(unclear := cells[cells["relative_pct"].isna() & (cells["status"] != "no_reading")]):
        yield (
            f"Fade cannot be told from imbalance for {len(unclear)} of {len(cells)} cells, which get only a bound: "
            f"{listed(unclear['cell_id'], 4)}. A flat curve or a shallow run hides it. Rests at full and at empty help."
        )


def _model_cautions(by_model: pd.DataFrame | None, capacity: Capacity) -> Iterator[str]:
    if by_model is not None and Basis.MODEL not in capacity.by_basis:
        reasons = by_model["model_reason"].mode()
        yield f"The model answers no charge{f', mostly since {reasons.iloc[0]}' if len(reasons) else ''}."


def _notes(log: PackLog, capacity: Capacity) -> Iterator[str]:
    if log.sign != "negative":
        told = "is positive in discharge" if log.sign == "positive" else "has no sign, which was told from the rest"
        yield f"The log's current {told}. In the results it is positive in charge."
    if abs(capacity.offset.current_a) > _NOTABLE_OFFSET_C_RATE * log.nominal_ah:
        yield f"The current seems to read {capacity.offset.current_a:+.2g} A when nothing flows, which was taken off."
    if len(log.gaps):
        yield f"Gaps in the log, across which no charge was counted: {len(log.gaps):,}."
    if capacity.n_jumps:
        yield f"Jumps of the state of charge that the current does not explain: {capacity.n_jumps:,}."
