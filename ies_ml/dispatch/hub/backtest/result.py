"""The accounts of a backtest's runs, with their check, their summary and their tables."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ies_ml.dispatch.hub.accounts import Accounts, settle
from ies_ml.dispatch.hub.backtest.forecasts import Forecasts
from ies_ml.dispatch.hub.backtest.simulator import end_levels_mwh
from ies_ml.dispatch.hub.backtest.timeline import Timeline
from ies_ml.dispatch.hub.case import HubCase
from ies_ml.dispatch.hub.check import check_schedule
from ies_ml.dispatch.hub.schedule import Schedule
from ies_ml.dispatch.hub.stochastic import describe_shortfalls, own_table, shortfalls
from ies_ml.dispatch.hub.tariff import billed_peaks, demand_bills, tariff_cautions, tariff_notes
from ies_ml.dispatch.hub.uncertain import published_series, series_name, uncertain_powers
from ies_ml.errors import listed
from ies_ml.inputs.case.values import series_in
from ies_ml.messages import argument
from ies_ml.optimize.assurance import Ending, assurance, breach_cautions, early_stop_cautions, mismatch, worst_gap
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page

_NOISE = 1e-6  # of a cost, or of a store's capacity
_SAME_UNMET = 1e-3
_FURTHEST = 3  # times what happened, beyond which a forecast's unit is doubted
_BILL_COLUMNS = ["supply", "charge", "month", "billed_mw", "cost"]
_SUBJECTS = {"strategy": "the strategy", "naive": "the naive policy", "hindsight": "hindsight"}


@dataclass(frozen=True, eq=False)
class Played:
    """One policy's run over the played days, with how each of its solves ended."""

    schedule: Schedule
    endings: list[Ending]

    @cached_property
    def accounts(self) -> Accounts:
        return settle(self.schedule)

    @cached_property
    def shortfalls(self) -> pd.DataFrame:
        return shortfalls(self.schedule)

    @cached_property
    def violations(self) -> dict[str, float]:
        """The breaches of the hub's rules. Shifted load that was not made up is among the shortfalls instead."""
        return check_schedule(self.schedule, makes_up=False)

    def missing_mwh(self, end_mwh: Mapping[str, float]) -> dict[str, float]:
        """Return by how much stores end below their aims."""
        levels = self.schedule.decisions.stored_mwh
        missing = {name: level_mwh - float(levels[name][-1]) for name, level_mwh in end_mwh.items()}
        return {
            name: mwh for name, mwh in missing.items() if mwh > _NOISE * self.schedule.hub.stores[name].capacity_mwh
        }


@dataclass(frozen=True, eq=False, kw_only=True)
class HubBacktest(Result):
    """What `backtest_hub` returns."""

    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame]
    _title: str
    _schedules: dict[str, Schedule]
    _files: tuple[Path, ...]

    def _page(self) -> "Page":
        from ies_ml.dispatch.hub.backtest.report import backtest_page

        return backtest_page(self._title, self.summary, self.tables, self._schedules)

    def _input_files(self) -> Iterable[Path]:
        return self._files


def backtest_result(
    case: HubCase, variant: str, timeline: Timeline, played: dict[str, Played], forecasts: Mapping[str, Forecasts]
) -> HubBacktest:
    """Settle and check the runs, and set them side by side."""
    hub = timeline.hub
    played = played | {"hindsight": _best_known(played, end_levels_mwh(hub))}
    cost = {name: run.accounts.cost for name, run in played.items()}
    emissions_kg = {name: run.accounts.emissions_kg for name, run in played.items()}
    as_played = played["strategy"].schedule.hub
    errors = _forecast_errors(timeline, forecasts)
    endings = [ending for run in played.values() for ending in run.endings]
    cautions = [
        *filter(None, [case.remark]),
        *breach_cautions({f"The run of {_SUBJECTS[name]}": run.violations for name, run in played.items()}),
        *early_stop_cautions(endings),
        *_shortfall_cautions(played, timeline),
        *_empty_start_cautions(played["hindsight"].schedule, timeline),
        *forecasts["strategy"].cautions,
        *_setting_cautions(timeline, errors),
        *tariff_cautions(as_played),
    ]
    summary = {
        "variant": variant,
        "first_day": timeline.dates[timeline.days[0]].date(),
        "last_day": timeline.dates[timeline.days[-1]].date(),
        "n_days": len(timeline.days),
        "currency": case.currency,
        "cost": cost,
        "costs": {name: run.accounts.costs for name, run in played.items()},
        "emissions_kg": emissions_kg,
        "forecast_worth": {
            key: figures["naive"] - figures["strategy"] if _serve_alike(played, "naive") else None
            for key, figures in {"cost": cost, "emissions_kg": emissions_kg}.items()
        },
        "gap_closed_pct": _gap_closed_pct(played) if _serve_alike(played, "naive", "hindsight") else None,
        "peak_import_mw": {
            name: {supply: run.schedule.decisions.bought_mw[supply].max() for supply in hub.supplies}
            for name, run in played.items()
        },
        "unmet_mwh": {name: hub.step_h * run.shortfalls["unmet_mw"].sum() for name, run in played.items()},
        "n_scenarios": max(map(len, forecasts["strategy"].days.values())),
        "look_ahead_days": timeline.ahead_days,
        "forecasts": errors,
        **assurance(endings, (breach for run in played.values() for breach in run.violations.values())),
        "cautions": cautions,
        "notes": [*case.notes, *forecasts["strategy"].notes, *_notes(timeline), *tariff_notes(as_played)],
    }
    schedules = {name: run.schedule for name, run in played.items()}
    by_policy = {
        "schedule": {name: own_table(one).reset_index(names="time") for name, one in schedules.items()},
        "demand_charges": {
            name: pd.DataFrame(demand_bills(one.hub, one.decisions.bought_mw), columns=_BILL_COLUMNS)
            for name, one in schedules.items()
        },
        "shortfalls": {name: run.shortfalls for name, run in played.items()},
    }
    return HubBacktest(
        summary=plain(summary),
        tables={
            name: pd.concat(own, names=["policy"]).reset_index(0).reset_index(drop=True)
            for name, own in by_policy.items()
        },
        _title=case.title,
        _schedules=schedules,
        _files=(*case.sources, *forecasts["strategy"].sources),
    )


def _best_known(played: Mapping[str, Played], end_mwh: Mapping[str, float]) -> Played:
    """Hindsight is solved to a gap. A run that keeps every rule and beats it by less has found it a better schedule."""
    hindsight = played["hindsight"]
    whole = [run for run in played.values() if run.shortfalls.empty and not run.missing_mwh(end_mwh)]
    best = min([hindsight, *whole], key=lambda run: run.accounts.cost)
    is_within_gap = hindsight.accounts.cost - best.accounts.cost <= _resolution(hindsight)
    return replace(best, endings=hindsight.endings) if is_within_gap else hindsight


def _resolution(hindsight: Played) -> float:
    """Return the difference in cost that the solver's gap and noise could account for."""
    turnover = sum(map(abs, hindsight.accounts.costs.values()))
    return ((worst_gap(hindsight.endings) or 0) + _NOISE) * turnover


def _serve_alike(played: Mapping[str, Played], *others: str) -> bool:
    """Tell whether some policies leave as much load unmet as the strategy does, so that their costs can be compared."""
    unmet_mw = {name: run.shortfalls["unmet_mw"].sum() for name, run in played.items()}
    return all(mismatch(unmet_mw[name], unmet_mw["strategy"]) < _SAME_UNMET for name in others)


def _gap_closed_pct(played: Mapping[str, Played]) -> float | None:
    """Return how much of the way from naive to hindsight the strategy goes. None if there is no way to go."""
    strategy, naive, hindsight = (played[name].accounts.cost for name in _SUBJECTS)
    is_apart = naive - hindsight > _resolution(played["hindsight"])
    return 100 * (naive - strategy) / (naive - hindsight) if is_apart else None


def _forecast_errors(timeline: Timeline, forecasts: Mapping[str, Forecasts]) -> list[dict[str, Any]]:
    """Return, for each load and renewable, the mean power and the mean errors of the forecasts at each midnight."""
    hub = timeline.hub
    rows = []
    for place, power in uncertain_powers(hub).items():
        scale = abs(power.net_load)
        actual_mw = scale * series_in(hub)[place][timeline.played]
        expected_mw = {
            name: scale
            * np.concatenate([one.days[day].mean(place)[: np.diff(timeline.starts)[day]] for day in timeline.days])
            for name, one in forecasts.items()
        }
        rows.append(
            {
                "part": power.part,
                "origin": forecasts["strategy"].origins[place],
                "mean_mw": actual_mw.mean(),
                "forecast_mean_mw": expected_mw["strategy"].mean(),
                "mae_mw": np.abs(expected_mw["strategy"] - actual_mw).mean(),
                "naive_mae_mw": np.abs(expected_mw["naive"] - actual_mw).mean(),
            }
        )
    return rows


def _shortfall_cautions(played: Mapping[str, Played], timeline: Timeline) -> Iterator[str]:
    for name, run in played.items():
        if not run.shortfalls.empty:
            yield f"With {_SUBJECTS[name]}, {describe_shortfalls(run.shortfalls, timeline.hub.step_h)}."
        for store, mwh in run.missing_mwh(end_levels_mwh(timeline.hub)).items():
            yield f"With {_SUBJECTS[name]}, {store} ends {mwh:.6g} MWh below its aim, which the cost leaves out."
    if any(run.shortfalls["unmet_mw"].any() for run in played.values()):
        yield "Load that was not met costs nothing here, so the costs are not like for like. To price it, let it shed."


def _empty_start_cautions(hindsight: Schedule, timeline: Timeline) -> Iterator[str]:
    """Point out a billed peak that falls on the first day alone, before stores that started empty could fill."""
    if all(part.start_mwh is not None for part in timeline.hub.stores.values()):
        return
    first_day = timeline.steps_of(timeline.days[0])
    for supply, bought_mw in hindsight.decisions.bought_mw.items():
        for peak in billed_peaks(hindsight.hub, supply):
            is_early = peak.steps < first_day.stop - first_day.start
            early_mw, later_mw = (
                bought_mw[peak.steps[own]].max(initial=peak.floor_mw) for own in (is_early, ~is_early)
            )
            if early_mw > later_mw + hindsight.noise_mw and not is_early.all():
                yield "The first day sets a billed peak, with stores that started empty. Give them start_mwh."
                return


def _setting_cautions(timeline: Timeline, errors: list[dict[str, Any]]) -> Iterator[str]:
    hub = timeline.hub
    if not errors and not published_series(hub):
        yield "No load or renewable varies unforeseen, so a forecast has nothing to tell. Read them from columns."
    for row in errors:
        ratio = row["forecast_mean_mw"] / row["mean_mw"] if row["mean_mw"] else 1
        if not 1 / _FURTHEST < ratio < _FURTHEST and row["mae_mw"] > row["naive_mae_mw"]:
            subject = f"The forecast of {row['part']} from {row['origin']}"
            yield f"{subject} is {ratio:.3g} times what happened. Check its unit."
    if not timeline.has_a_week_before:
        yield "The series has under a week before the first day, so the naive policy starts on yesterday's loads."
    window_h = 24 * (1 + timeline.ahead_days)
    slow = [
        name
        for name, part in hub.stores.items()
        if part.power_mw and part.store.max_energy_mwh - part.min_mwh > window_h / 2 * part.power_mw
    ]
    if slow and 1 + timeline.ahead_days < len(timeline.days):
        remedy = f"Raise {argument('look_ahead_days')}."
        yield f"A plan of {window_h} h is too short to value all that {listed(slow)} holds. {remedy}"


def _notes(timeline: Timeline) -> Iterator[str]:
    hub = timeline.hub
    if names := dict.fromkeys(series_name(hub, place) for place in published_series(hub)):
        yield f"{listed(names)} was taken as known from the start of each day, and as not known for the days after it."
    if any(supply.demand_charges for supply in hub.supplies.values()):
        yield "A few hours set each month's demand charges, so over a few months the forecast's worth is partly luck."
    if empty := [name for name, part in hub.stores.items() if part.start_mwh is None]:
        yield f"Without start_mwh, {listed(empty)} started empty in every run."
    if hub.carbon and (hub.carbon.allowance_kg or hub.carbon.steps or hub.carbon.surplus_steps):
        share = (timeline.played.stop - timeline.played.start) / hub.steps
        yield (
            f"The played days are {100 * share:.3g} % of the case, and get that share of the carbon allowance and of "
            "the steps of its price."
        )
