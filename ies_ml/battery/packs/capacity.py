"""One pack's capacity: every run measured in the best way that it allows, and the runs pooled."""

from collections import Counter
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ies_ml.battery.packs.log import PackLog
from ies_ml.battery.packs.measurement import NOTABLE_SHARE, SIGMAS, Basis, Measurement, is_plausible, is_the_rating
from ies_ml.battery.packs.offset import Offset, offset_at_rest, offset_by_balance
from ies_ml.battery.packs.periods import Periods, Run
from ies_ml.battery.packs.present import STALE_DAYS, Present, pool_latest, reconcile
from ies_ml.battery.packs.soc import LEAST_SPAN_PCT, Soc, measure_by_soc
from ies_ml.battery.packs.trend import UNKNOWN, Range
from ies_ml.battery.packs.whole import Ends, is_denied_by_soc, measure_whole, soc_span_pct
from ies_ml.inputs.clock.time_of_day import DAY_S
from ies_ml.inputs.options import header_option
from ies_ml.messages import argument

_FULL_PCT = 95.0
_LEAST_USE_SHARE = 0.005  # of the rating: a run that moves less is noise

_NO_SOC = "the log has no state of charge, and it is not a whole charge"
_TOO_SHORT = f"the BMS counted under {LEAST_SPAN_PCT:g} points of state of charge in it"
_UNCORRECTED = "the BMS counted it against the rating, and it did not end full"
_IMPLAUSIBLE = "it gives a capacity far from the rating"


@dataclass(frozen=True, eq=False, kw_only=True)
class Capacity:
    """What a log shows of a pack's capacity.

    Attributes:
        basis: What `capacity_ah` rests on, or None if nothing does.
        n_used: The runs that it is pooled from.
        other_ah: It, had the log been read in the other way that it allows.
        by_basis: The pooled capacity on every basis that the log offers.
        measured: The best basis and capacity of each run that has one.
        reasons: Why each other charge has none.
        n_jumps: How often the BMS corrected its SOC by a jump.
        counts_against_rating: Whether the BMS counts against the rating, so that only its corrections tell anything.
        since_row: The row from which the pack has been as it is now.
        cautions: What a reader should know of the capacity.
        doubts: What the log leaves unsettled about it.
        cause: Why there is no capacity, with the remedy.
    """

    basis: Basis | None
    capacity_ah: Range
    n_used: int
    other_ah: float
    trend_ah_per_year: Range
    by_basis: dict[Basis, Range]
    measured: dict[Run, tuple[Basis, Range]]
    reasons: dict[Run, str]
    offset: Offset
    n_jumps: int
    counts_against_rating: bool
    since_row: int
    cautions: tuple[str, ...]
    doubts: tuple[str, ...]
    cause: str


def find_offset(log: PackLog, periods: Periods, soc: Soc | None) -> Offset:
    """Find the sensor's offset from the balance of charge where the log has an SOC, and else from its rests."""
    if soc:
        counted = [
            steps for run in periods.runs if run.is_charge and (steps := soc.steps(run)).soc_pct >= LEAST_SPAN_PCT
        ]
        if counted:
            return offset_by_balance(soc, periods, counted)
    return offset_at_rest(log, periods)


def find_capacity(
    log: PackLog,
    periods: Periods,
    ends: dict[Run, Ends],
    soc: Soc | None,
    offset: Offset,
    by_model: pd.DataFrame | None,
) -> Capacity:
    """Measure every run, and pool those of the best basis that is not stale."""
    charges = [run for run in periods.runs if run.is_charge]
    reasons = dict.fromkeys(charges, _TOO_SHORT if soc else _NO_SOC)
    by_soc = []
    if soc:
        counted = {run: steps for run in charges if (steps := soc.steps(run)).soc_pct >= LEAST_SPAN_PCT}
        by_soc = [measure_by_soc(soc, run, steps, offset) for run, steps in counted.items()]
    if counts_against_rating := _counts_against_rating(by_soc, log):
        reasons |= {one.run: _UNCORRECTED for one in by_soc}
        by_soc = [replace(one, capacity_ah=one.other_ah, other_ah=one.capacity_ah) for one in by_soc if one.ends_full]
    whole, contested = _whole_runs(log, periods, ends, offset, by_soc)
    found = [*whole, *by_soc, *_from_model(log, charges, by_model)]
    implausible = [one for one in found if not is_plausible(one.capacity_ah, log)]
    reasons |= {one.run: _IMPLAUSIBLE for one in implausible}

    groups = {
        basis: [one for one in found if one.basis is basis and is_plausible(one.capacity_ah, log)] for basis in Basis
    }
    groups = {basis: group for basis, group in groups.items() if group}
    if len(implausible) > sum(map(len, groups.values())):  # The few that look right do so by chance.
        groups = {}
    presents = {basis: pool_latest(log, group) for basis, group in groups.items()}
    measured: dict[Run, tuple[Basis, Range]] = {}
    for basis, group in groups.items():
        for one, capacity_ah in zip(group, presents[basis].each_ah, strict=True):
            measured.setdefault(one.run, (basis, capacity_ah))
    best, now = None, Present(UNKNOWN, np.nan, UNKNOWN, [], [])
    if groups:
        best, now = reconcile(log, groups, presents)
        now = _with_doubts(log, periods, now, contested, max(run.last for run in measured))

    trends = [presents[basis].trend_ah_per_year for basis in ([best, *groups] if best else [])]
    return Capacity(
        basis=best,
        capacity_ah=now.capacity_ah,
        n_used=len(now.used),
        other_ah=now.other_ah,
        trend_ah_per_year=next((trend for trend in trends if np.isfinite(trend.value)), UNKNOWN),
        by_basis={basis: one.capacity_ah for basis, one in presents.items()},
        measured=measured,
        reasons={run: reason for run, reason in reasons.items() if run not in measured},
        offset=offset,
        n_jumps=len(soc.jumps) if soc else 0,
        counts_against_rating=counts_against_rating,
        since_row=now.since_row,
        cautions=now.cautions,
        doubts=now.doubts,
        cause="" if best else _cause(log, periods, ends, implausible, by_model),
    )


def _whole_runs(
    log: PackLog, periods: Periods, ends: dict[Run, Ends], offset: Offset, by_soc: list[Measurement]
) -> tuple[list[Measurement], list[Measurement]]:
    """Measure the runs that are whole, and apart from them those that look empty where the BMS says otherwise.

    A BMS that gives back the rating knows nothing of where the pack is empty, so the voltage is then believed.
    """
    is_unlearnt = bool(by_soc) and is_the_rating(float(np.median([one.capacity_ah for one in by_soc])), log)
    whole: list[Measurement] = []
    contested: list[Measurement] = []
    for run in periods.runs:
        if one := measure_whole(log, periods, run, ends[run], offset):
            if not is_denied_by_soc(log, run, ends[run]):
                whole.append(one)
            elif log.soc_pct is not None and np.fmax.reduce(log.soc_pct[run.rows]) >= _FULL_PCT:
                (whole if is_unlearnt else contested).append(one)
    return whole, contested


def _with_doubts(log: PackLog, periods: Periods, now: Present, contested: list[Measurement], last_row: int) -> Present:
    """Add what the runs that gave no capacity say against the one that the others gave."""
    oldest_s = max(log.time_s[last_row] - STALE_DAYS * DAY_S, log.time_s[now.since_row])
    recent = [one for one in contested if log.time_s[one.run.last] >= oldest_s]
    if recent and (looks := pool_latest(log, recent)).other_ah < now.capacity_ah.low:
        doubt = (
            f"The voltage shows the pack empty {looks.capacity_ah.value:.4g} Ah below full, while the BMS says that "
            "it is not. The interval holds both."
        )
        now = now.doubting(doubt, looks.capacity_ah)
    if (age_days := (log.time_s[periods.runs[-1].last] - log.time_s[last_row]) / DAY_S) > STALE_DAYS:
        now = now.doubting(f"The pack was used for {age_days:.0f} days after its last usable run, and may hold less.")
    return now


def _counts_against_rating(by_soc: list[Measurement], log: PackLog) -> bool:
    """Tell whether the BMS's counting gives back the rating, while it has to correct most full charges the same way."""
    corrected = [one.other_ah for one in by_soc if one.ends_full]
    if len(corrected) < 2:
        return False
    counted_ah = np.median([one.capacity_ah for one in by_soc])
    corrected_ah = np.median(corrected)
    return is_the_rating(float(counted_ah), log) and bool(corrected_ah < (1 - NOTABLE_SHARE) * counted_ah)


def _from_model(log: PackLog, charges: list[Run], by_model: pd.DataFrame | None) -> list[Measurement]:
    """Take the estimates that a model stands by. It errs alike on every charge of one pack, so its error is shared."""
    if by_model is None:
        return []
    answered = by_model[by_model["model_status"] == "ok"]
    capacities_ah = answered[["model_soh_pct", "model_low_pct", "model_high_pct"]].to_numpy() * log.nominal_ah / 100
    return [
        Measurement(
            run=charges[number],
            basis=Basis.MODEL,
            capacity_ah=value_ah,
            own_sd_ah=0.0,
            shared_sd_ah=max(value_ah - low_ah, high_ah - value_ah) / SIGMAS,
            other_ah=value_ah,
        )
        for number, (value_ah, low_ah, high_ah) in zip(answered.index, capacities_ah, strict=True)
    ]


def _cause(
    log: PackLog, periods: Periods, ends: dict[Run, Ends], implausible: list[Measurement], by_model: pd.DataFrame | None
) -> str:
    """Say why no run gives a capacity, and what would."""
    moved_ah = {run: abs(log.charge_ah[run.last] - log.charge_ah[run.first]) for run in periods.runs}
    most_ah = max(moved_ah.values(), default=0.0)
    check = f"Check {argument('nominal_ah')}, and name other units with {header_option('current_ma')} or the like."
    if implausible:
        usual_ah = np.median([one.capacity_ah for one in implausible])
        return f"it gives {usual_ah:.4g} Ah, which is no capacity for a pack rated {log.nominal_ah:g} Ah. {check}"
    if not is_plausible(max(most_ah, log.nominal_ah), log):
        return f"it moves {most_ah:.4g} Ah at a time, which a pack rated {log.nominal_ah:g} Ah cannot. {check}"
    if log.gaps.size > len(log.time_s) / 3:
        return "most of its rows are parted by gaps, across which charge cannot be counted. Log more often."
    charges = [run for run in periods.runs if run.is_charge]
    if not periods.runs or (most_ah < _LEAST_USE_SHARE * log.nominal_ah and not charges):
        return "the pack is at rest throughout. Give a log that holds a charge."
    if any(ends[run].is_empty and ends[run].is_full and log.has_gap(run.first, run.last) for run in periods.runs):
        return "its run from one voltage limit to the other has a gap, across which charge cannot be counted."
    refused = ""
    if by_model is not None and len(by_model):
        ((reason, _),) = Counter(by_model["model_reason"]).most_common(1)
        refused = f" The model answers none, mostly since {reason}."
    if charges and log.soc_pct is not None:
        widest_pct = max(np.nan_to_num(soc_span_pct(log, run)) for run in charges)
        if widest_pct == 0 and most_ah > LEAST_SPAN_PCT / 100 * log.nominal_ah:
            return (
                f"its state of charge stands still or is blank through every charge.{refused} "
                f"Name another column with {header_option('bms_soc_pct')}, or log a whole charge."
            )
        remedy = "Log a longer charge."
        if widest_pct >= 1.5 * LEAST_SPAN_PCT:
            remedy = "The state of charge does not follow the current: check both columns, and the log's gaps."
        return (
            f"none of its {len(charges):,} charges has {LEAST_SPAN_PCT:g} points of state of charge that the BMS "
            f"counted without a gap or a jump; the widest spans {widest_pct:.0f}.{refused} {remedy}"
        )
    widest = max(moved_ah, key=moved_ah.__getitem__)
    lacks = [word for word, reached in zip(("empty", "full"), ends[widest], strict=False) if not reached] or ["whole"]
    partial = f"its widest {'charge' if widest.is_charge else 'discharge'}, of {most_ah:.4g} Ah, "
    partial += f"does not show the pack {' or '.join(lacks)}"
    limits = f"{argument('v_min')} and {argument('v_max')}"
    if not charges:
        return f"it holds no charge, and {partial}. Give a log with a charge, or {limits} if that was a whole one."
    return (
        f"it has no state of charge that can be read, and {partial}.{refused} Name the SOC with "
        f"{header_option('bms_soc_pct')}, or give {limits} if that was a whole one, or a {argument('model')}."
    )
