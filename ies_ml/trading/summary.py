"""The figures, the daily table and the cautions of a backtest."""

from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.optimize.assurance import Ending, Violations, assurance, breach_cautions
from ies_ml.optimize.storage import Rounded
from ies_ml.reporting.summary import plain
from ies_ml.trading.forecasts import Forecasts
from ies_ml.trading.outcomes import Outcomes
from ies_ml.trading.playing import Played
from ies_ml.trading.remarks import after_gate, assumptions, input_cautions, rounding_notes, solver_cautions
from ies_ml.trading.site import Site, installed_cost
from ies_ml.trading.timeline import Timeline
from ies_ml.wear.curve import rainflow_cycles

_WORST_DAYS = 5
_WEAR_MISMATCH = 0.1
_FEW_CYCLES = 5  # among which the last half cycle alone parts the two counts
_EXACT = 1e-6  # of the naive forecast's error
_BEATEN = 1e-5  # of the money that changed hands


class Checked(Protocol):
    @property
    def endings(self) -> list[Ending]: ...

    @property
    def violations(self) -> Violations: ...


def days_table(played: Mapping[str, Played], timeline: Timeline, site: Site) -> pd.DataFrame:
    """Lay out each day's profit: the strategy's by market and in all, and then that of the others."""
    firsts = timeline.traded_starts
    strategy = played["strategy"]
    by_step = {
        **strategy.settled.accounts,
        "profit": strategy.settled.profits,
        **{name: played[name].settled.profits for name in ("naive", "hindsight")},
        "cycles": _cycles(strategy, timeline, site),
    }
    days = timeline.dates[timeline.days.start : timeline.days.stop].date
    return pd.DataFrame({"day": days, **{name: np.add.reduceat(one, firsts) + 0.0 for name, one in by_step.items()}})


def backtest_summary(
    *,
    timeline: Timeline,
    site: Site,
    outcomes: Outcomes,
    played: Mapping[str, Played],
    days: pd.DataFrame,
    sweep: Mapping[float, Mapping[str, float]],
    further: Mapping[str, Checked],
    forecasts: Forecasts,
    means: Forecasts,
    cautions: Sequence[str],
) -> dict[str, Any]:
    """Gather the summary.

    Args:
        sweep: The battery's hours -> each policy's profit.
        further: The words that open a sentence about a run of the sweep -> that run.
        means: The naive forecasts.
        cautions: Those on the value of stored energy.
    """
    case = timeline.case
    checked: dict[str, Checked] = {f"The schedule of {name}": one for name, one in played.items()}
    checked |= further
    endings = [ending for one in checked.values() for ending in one.endings]
    # A plan on a forecast that was rounded makes no figure wrong, as it is settled on what happened.
    proving = [*played["hindsight"].endings, *(one for one in endings if not isinstance(one, Rounded))]
    breaches = {subject: one.violations for subject, one in checked.items()}
    profit = {name: one.profit for name, one in played.items()}
    best = profit["hindsight"]
    gains = days["profit"] - days["naive"]
    errors = [_errors(name, forecasts, means, timeline) for name in forecasts.origins]
    batteries = {name: _battery(one, timeline, site) for name, one in played.items()}
    lost_blocks = _lost_blocks(played["strategy"], timeline, site)
    summary = {
        "title": case._settings.title,
        "currency": case.currency,
        "first_day": days["day"].iloc[0],
        "last_day": days["day"].iloc[-1],
        "n_days": len(days),
        "period_min": round(60 * timeline.period_h),
        "profit": profit,
        "share_pct": {name: 100 * profit[name] / best if best > 0 else None for name in ("strategy", "naive")},
        "over_naive": {"profit": gains.sum(), "standard_error": np.sqrt(len(gains)) * gains.std()},
        "by_market": {name: one.settled.totals for name, one in played.items()},
        "battery": batteries,
        "energy": {name: _energy(one, outcomes, timeline) for name, one in played.items()},
        "lost_blocks": lost_blocks,
        "worst_days": days.nsmallest(_WORST_DAYS, "profit")[["day", "profit", "naive", "hindsight"]],
        "sweep": [{"hours": hours, **sweep[hours]} for hours in sorted(sweep)],
        "forecasts": errors,
        "after_gate": after_gate(timeline, forecasts),
        **assurance(proving, [breach for one in breaches.values() for breach in one.values()]),
        "cautions": [
            *breach_cautions(breaches),
            *solver_cautions(endings),
            *input_cautions(timeline, site, forecasts),
            *cautions,
            *_result_cautions(played, batteries["strategy"], lost_blocks),
            *(
                f"The forecast of {one['column']!r} is exactly what happened, so the strategy is no real one."
                for one in errors
                if one["mae"] < _EXACT * one["naive_mae"]
            ),
        ],
        "notes": [
            *(note for name, one in played.items() for note in rounding_notes(name.capitalize(), one.endings)),
            *_hindsight_notes(timeline, site),
            *assumptions(timeline, forecasts),
            *means.notes,
        ],
    }
    return dict(plain(summary))


def _cycles(played: Played, timeline: Timeline, site: Site) -> Floats:
    """Return what each step draws from the cells, in rated capacities."""
    drawn_mwh = played.settled.record.battery_mw.clip(0) * timeline.step_h / site.store.discharge_efficiency
    return np.asarray(drawn_mwh / site.cycle_mwh)


def _battery(played: Played, timeline: Timeline, site: Site) -> dict[str, float | None]:
    """Count a policy's cycles and wear. With a life curve, count the wear again by rainflow on the curve itself."""
    settings, schedule = timeline.case._settings, played.schedule
    capacity_mwh = schedule["capacity_mwh"].to_numpy()
    soc = np.r_[site.start_mwh + site.floor_mwh, schedule["stored_mwh"]] / capacity_mwh[0]
    depths, counts = rainflow_cycles(soc, (schedule["discharge_mw"] - schedule["charge_mw"]).to_numpy())
    life = float((counts / settings.wear.cycles_to_failure(depths)).sum()) if settings.wear else None
    return {
        "cycles": _cycles(played, timeline, site).sum(),
        "mean_depth_pct": 100 * float(np.average(depths, weights=counts * depths)) if len(depths) else None,
        "wear": -played.settled.totals["wear"] + 0.0,
        "rainflow_wear": None if life is None else life * installed_cost(settings, site.cycle_mwh),
        "life_used_pct": None if life is None else 100 * life,
        "first_capacity_mwh": capacity_mwh[0],
        "last_capacity_mwh": capacity_mwh[-1],
        "end_stored_mwh": schedule["stored_mwh"].iloc[-1],
    }


def _energy(played: Played, outcomes: Outcomes, timeline: Timeline) -> dict[str, float]:
    record = played.settled.record
    powers_mw = {
        "charged_mwh": (-record.battery_mw).clip(0),
        "discharged_mwh": record.battery_mw.clip(0),
        "generated_mwh": record.plant_mw,
        "curtailed_mwh": outcomes.plant_mw - record.plant_mw,
        "imbalance_mwh": np.abs(played.settled.flows_mw.get("imbalance", 0.0)),
    }
    return {name: timeline.step_h * float(np.sum(values)) for name, values in powers_mw.items()}


def _lost_blocks(played: Played, timeline: Timeline, site: Site) -> int:
    """Count the blocks of reserve that were sold and not kept."""
    settled = played.settled
    return sum(
        len(
            np.unique(timeline.traded_blocks(reserve.block_h)[settled.paid_mw[name] < settled.record.reserves_mw[name]])
        )
        for name, reserve in site.reserves.items()
    )


def _errors(name: str, forecasts: Forecasts, means: Forecasts, timeline: Timeline) -> dict[str, Any]:
    actual = timeline.by_period(timeline.column(name)[timeline.traded])
    errors = {
        key: np.abs(np.concatenate([found.days[day].mean(name) for day in timeline.days]) - actual).mean()
        for key, found in {"mae": forecasts, "naive_mae": means}.items()
    }
    return {"column": name, "origin": forecasts.origins[name], **errors}


def _result_cautions(played: Mapping[str, Played], battery: Mapping[str, Any], lost_blocks: int) -> list[str]:
    cautions = []
    best = played["hindsight"]
    turnover = sum(np.abs(values).sum() for values in best.settled.accounts.values())
    for name in ("strategy", "naive"):
        if played[name].profit > best.profit + _BEATEN * turnover:
            cautions.append(
                f"Here {name} earns more than hindsight, which is therefore no bound. Do not use the shares."
            )
    if lost_blocks:
        cautions.append(
            f"The battery could not keep its reserve in {lost_blocks:,} blocks, as its charge or the plant fell short. "
            "They earn nothing here, and a real market would fine them too."
        )
    counted, charged = battery["rainflow_wear"], battery["wear"]
    if (
        counted is not None
        and abs(counted - charged) > _WEAR_MISMATCH * max(counted, charged)
        and battery["cycles"] > _FEW_CYCLES
    ):
        cautions.append(
            f"By rainflow on the life curve, wear costs {counted:,.0f}, and the profit is charged {charged:,.0f}. "
            "The optimiser prices depth in ten bands, and never a deeper one for less than a shallower."
        )
    return cautions


def _hindsight_notes(timeline: Timeline, site: Site) -> list[str]:
    settings = timeline.case._settings
    notes = []
    if sum(map(bool, (settings.day_ahead, settings.real_time, settings.imbalance))) > 1:
        notes.append(
            "Hindsight also bids what it will not deliver, wherever the later price turns out to reward that. "
            "The strategy never does, so its share is smaller than with one price."
        )
    if any(market and market.lot_mw for market in (settings.day_ahead, *settings.reserves.values())):
        notes.append("Hindsight trades any amount, and not only whole lots.")
    if site.end_share is None or site.start_mwh != site.end_share * site.store.max_energy_mwh:
        notes.append("What the battery holds at the start is free, and what it holds at the end earns nothing.")
    return notes
