"""The check of a schedule and its accounts against the case, by code that neither planned nor simulated them."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
import rainflow

from ies_ml.arrays import Floats
from ies_ml.optimize.assurance import Violations, mismatch, worst_breach
from ies_ml.trading.outcomes import Outcomes
from ies_ml.trading.site import Site
from ies_ml.trading.timeline import Timeline


def violations(
    schedule: pd.DataFrame, totals: Mapping[str, float], outcomes: Outcomes, timeline: Timeline, site: Site
) -> Violations:
    """Measure the largest breach of each rule, from the tables that a user gets.

    Args:
        schedule: The table of that name.
        totals: What each market and cost is said to have brought.
    """
    table = {str(name): column.to_numpy() for name, column in schedule.drop(columns="time").items()}
    zeros = np.zeros(len(schedule))
    columns = dict.fromkeys(("plant_mw", "curtailed_mw", "day_ahead_mw", "real_time_mw", "imbalance_mw"), zeros) | table
    check = _Check(columns, outcomes, timeline, site)
    return {**check.battery(), **check.connection(), **check.reserves(), **check.accounts(totals)}


class _Check:
    def __init__(self, columns: dict[str, Floats], outcomes: Outcomes, timeline: Timeline, site: Site) -> None:
        self.columns = columns
        self.outcomes = outcomes
        self.timeline = timeline
        self.site = site
        self.settings = timeline.case._settings
        self.step_h = timeline.step_h
        self.size_mwh = site.cycle_mwh or site.unit_mw
        self.size_mw = site.unit_mw + site.plant_mw
        self.firsts = timeline.traded_starts
        self.output_mw = columns["discharge_mw"] - columns["charge_mw"]
        self.export_mw = self.output_mw + columns["plant_mw"]
        self.drawn_mwh = columns["discharge_mw"] * self.step_h / site.store.discharge_efficiency
        self.usable_mwh = columns["capacity_mwh"] * site.full_share - site.floor_mwh
        self.after_mwh = columns["stored_mwh"] - site.floor_mwh
        self.before_mwh = np.r_[site.start_mwh, self.after_mwh[:-1]]

    def battery(self) -> Violations:
        site, columns = self.site, self.columns
        steps = np.c_[self.before_mwh, self.after_mwh]
        charge_mw, discharge_mw = (columns[name][:, None] for name in ("charge_mw", "discharge_mw"))
        daily_mwh = np.add.reduceat(self.drawn_mwh, self.firsts)
        fades = [band.fade_per_mwh for band in site.bands]
        lost_mwh = -np.diff(self.usable_mwh[self.firsts]) - site.fade_mwh_per_day
        is_worn_out = self.usable_mwh[self.firsts][1:] <= 0
        unexplained_mwh = lost_mwh - lost_mwh.clip(min(fades) * daily_mwh[:-1], max(fades) * daily_mwh[:-1])
        by_day_mwh = self.usable_mwh[self.firsts].repeat(np.diff(self.firsts, append=len(self.usable_mwh)))
        found = {
            "the battery's balance and limits": site.store.violation(steps, charge_mw, discharge_mw, self.step_h),
            "the battery's capacity": self._in_mwh(self.after_mwh - self.usable_mwh),
            "the fade": self._in_mwh(
                np.abs(np.r_[unexplained_mwh[~is_worn_out], self.usable_mwh[0] - site.store.max_energy_mwh]),
                np.abs(self.usable_mwh - by_day_mwh),
            ),
            "the limit on cycles": self._in_mwh(daily_mwh - site.daily_mwh),
        }
        if site.end_share is not None:
            nights = self.firsts - 1
            missed_mwh = self.after_mwh[nights] - site.end_share * self.usable_mwh[nights]
            found["the end of the day"] = self._in_mwh(np.abs(missed_mwh))
        if self.settings.real_time and not self.settings.real_time.discharges_below_zero:
            is_banned = (self.outcomes.real_time < 0) & (self.before_mwh <= self.usable_mwh)
            found["the ban on discharging below zero"] = self._in_mw(self.output_mw[is_banned])
        return found

    def connection(self) -> Violations:
        columns, site = self.columns, self.site
        sold_mw = columns["day_ahead_mw"] + columns["real_time_mw"]
        flows_mw = np.r_[self.export_mw, columns["day_ahead_mw"], sold_mw]
        plant_mw, curtailed_mw = columns["plant_mw"], columns["curtailed_mw"]
        return {
            "the connection's limits": self._in_mw(flows_mw - site.export_mw, -flows_mw - site.import_mw),
            "the plant's power": self._in_mw(
                -plant_mw, -curtailed_mw, np.abs(plant_mw + curtailed_mw - self.outcomes.plant_mw)
            ),
            "the balance of what was sold": self._in_mw(np.abs(self.export_mw - sold_mw - columns["imbalance_mw"])),
            "one quantity for each period": self._in_mw(
                np.ptp(columns["day_ahead_mw"].reshape(-1, self.timeline.period_steps), axis=1)
            ),
        }

    def reserves(self) -> Violations:
        site, store, timeline = self.site, self.site.store, self.timeline
        if not site.reserves:
            return {}
        up_mw, down_mw, up_mwh, down_mwh, changes_mw = np.zeros((5, len(self.output_mw)))
        for name, reserve in site.reserves.items():
            paid_mw = self.columns[f"{name}_mw"]
            up_mw += reserve.is_up * paid_mw
            down_mw += reserve.is_down * paid_mw
            up_mwh += reserve.is_up * paid_mw * reserve.hold_h / store.discharge_efficiency
            down_mwh += reserve.is_down * paid_mw * reserve.hold_h * store.charge_efficiency
            is_same_block = np.diff(timeline.traded_blocks(reserve.block_h)) == 0
            changes_mw[1:] += is_same_block * np.abs(np.diff(paid_mw))
            changes_mw += np.abs(paid_mw - paid_mw.clip(0, reserve.max_mw))
        was_usable_mwh = np.r_[store.max_energy_mwh, self.usable_mwh[:-1]]
        return {
            "the power of the reserves": self._in_mw(
                self.output_mw + up_mw - store.discharge_limit_mw,
                down_mw - self.output_mw - store.charge_limit_mw,
                self.export_mw + up_mw - site.export_mw,
                down_mw - self.export_mw - site.import_mw,
            ),
            "the energy of the reserves": self._in_mwh(
                up_mwh - np.minimum(self.before_mwh, self.after_mwh),
                down_mwh - np.minimum(was_usable_mwh - self.before_mwh, self.usable_mwh - self.after_mwh),
            ),
            "one allowed quantity for each block": self._in_mw(changes_mw),
        }

    def accounts(self, totals: Mapping[str, float]) -> Violations:
        columns, outcomes, site = self.columns, self.outcomes, self.site
        imbalance_mw = columns["imbalance_mw"]
        fees = np.where(self.export_mw > 0, site.export_fee_per_mwh, -site.import_fee_per_mwh) * self.export_mw
        for name in ("day_ahead", "real_time"):
            fees += getattr(getattr(self.settings, name), "fee_per_mwh", 0) * np.abs(columns[f"{name}_mw"])
        rates = {
            "day_ahead": columns["day_ahead_mw"] * outcomes.day_ahead,
            "real_time": columns["real_time_mw"] * outcomes.real_time,
            "imbalance": imbalance_mw.clip(0) * outcomes.long + imbalance_mw.clip(max=0) * outcomes.short,
            **{name: columns[f"{name}_mw"] * price for name, price in outcomes.reserves.items()},
            "premium": columns["plant_mw"] * site.premium_per_mwh,
            "fees": -fees,
        }
        prices = [outcomes.day_ahead, outcomes.long, outcomes.short, *outcomes.reserves.values()]
        idle = (
            1e-3 * self.size_mw * max(np.abs(price).mean() for price in prices)
        )  # so that noise is no share of nought
        turnover = max(self.step_h * sum(np.abs(rate).sum() for rate in rates.values()), idle)
        stated = [totals.get(name, 0.0) for name in rates]
        return {
            "the accounts": mismatch(stated, [self.step_h * rate.sum() for rate in rates.values()], turnover),
            "the sum of the profits": mismatch(columns["profit"].sum(), sum(totals.values()), turnover),
            "the cost of wear": self._wear_mismatch(-totals["wear"], turnover),
        }

    def _wear_mismatch(self, stated: float, turnover: float) -> float:
        """Count the cycles by rainflow, and price each by the bands that it reaches.

        Only discharges cost, so the history is taken to start empty and to end full, less that one rise.
        """
        site = self.site
        if len(site.bands) == 1:
            return mismatch(stated, site.bands[0].cost_per_mwh * self.drawn_mwh.sum(), turnover)
        edges_mwh = np.cumsum([0, *(band.width_mwh for band in site.bands)])
        costs = np.cumsum([0, *(band.width_mwh * band.cost_per_mwh for band in site.bands)])
        history_mwh = np.r_[0, site.start_mwh, self.after_mwh, edges_mwh[-1], edges_mwh[-1]]
        depths_mwh, counts = np.array(rainflow.count_cycles(history_mwh)).T
        counted = counts @ np.interp(depths_mwh, edges_mwh, costs) - costs[-1] / 2
        # Energy that leaks away deepens a cycle, and is not charged.
        allowed = 2 * site.bands[-1].cost_per_mwh * (1 - site.store.kept(self.step_h)) * self.before_mwh.sum()
        return mismatch(stated, np.clip(stated, counted - allowed, counted + allowed), turnover)

    def _in_mw(self, *excesses_mw: Floats) -> float:
        return worst_breach(np.concatenate(excesses_mw)) / self.size_mw

    def _in_mwh(self, *excesses_mwh: Floats) -> float:
        return worst_breach(np.concatenate(excesses_mwh)) / self.size_mwh
