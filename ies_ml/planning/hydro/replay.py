"""One size run over some days: its accounts, and the check of its schedules by code that did not build them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pyxirr

from ies_ml.arrays import Floats, Ints
from ies_ml.finance import YEAR_H
from ies_ml.optimize.assurance import mismatch, worst_breach
from ies_ml.optimize.solve import Solution
from ies_ml.planning.hydro.flexibility import Plant
from ies_ml.planning.hydro.history import Day, held_mw
from ies_ml.planning.hydro.model import Schedule, Size
from ies_ml.planning.hydro.settings import Terms
from ies_ml.planning.hydro.water import pumping_per_mwh


@dataclass(frozen=True, eq=False)
class Replay:
    """`schedules` and `solutions` are for each of the days."""

    days: Sequence[Day]
    terms: Terms
    step_h: float
    size: Size
    schedules: Sequence[Schedule]
    solutions: Sequence[Solution]

    @property
    def per_year(self) -> float:
        return YEAR_H / (self.step_h * sum(len(day.times) for day in self.days))

    @cached_property
    def daily(self) -> pd.DataFrame:
        """Each day's accounts, in which a cost is negative."""
        rows = [self._accounts(day, schedule) for day, schedule in zip(self.days, self.schedules, strict=True)]
        return pd.DataFrame(rows, pd.Index([day.times[0].date() for day in self.days], name="day"))

    @cached_property
    def accounts(self) -> dict[str, float]:
        """For a year."""
        running = {str(name): float(total) * self.per_year for name, total in self.daily.sum().items()}
        return running | {name: 0.0 - cost for name, cost in self.size.yearly_costs(self.terms).items()}

    @property
    def net_income(self) -> float:
        return sum(self.accounts.values())

    @property
    def starts_avoided(self) -> int:
        return int(sum(schedule.avoided.sum() for schedule in self.schedules))

    @property
    def traded_mwh(self) -> float:
        """What the battery sells in a year while there is no order."""
        pairs = zip(self.days, self.schedules, strict=True)
        return float(self.per_year * self.step_h * sum(day.is_idle @ schedule.discharge_mw for day, schedule in pairs))

    @cached_property
    def steps(self) -> pd.DataFrame:
        frames = []
        for day, schedule in zip(self.days, self.schedules, strict=True):
            columns = schedule._asdict() | {
                "stored_mwh": schedule.stored_mwh[1:],
                "avoided": day.spans @ schedule.avoided,
            }
            del columns["gain"]
            units = {"order_mw": day.order_mw, "units_running": _running(day, schedule).sum(axis=1)}
            frames.append(pd.DataFrame(units | columns, day.times))
        return pd.concat(frames).astype({"avoided": int})

    @cached_property
    def violations(self) -> dict[str, float]:
        """The largest relative breach of each rule."""
        rows = [self._breaches(day, schedule) for day, schedule in zip(self.days, self.schedules, strict=True)]
        return {name: worst_breach(row[name] for row in rows) for name in rows[0]} | self.account_breaches(
            self.accounts
        )

    def account_breaches(self, accounts: Mapping[str, float]) -> dict[str, float]:
        """Compare a year's accounts with the income of the orders as they were, plus what the model says it gained."""
        terms = self.terms
        running = 0.0
        turnover = 0.0
        for day, schedule in zip(self.days, self.schedules, strict=True):
            ordered = self.step_h * day.order_mw * np.where(day.order_mw > 0, day.price_per_mwh, day.pump_price_per_mwh)
            running += ordered.sum() - sum(run.cost for run in day.runs) + schedule.gain
            turnover += np.abs(ordered).sum()
        battery = terms.battery
        prices = {
            "battery_investment": battery.cost_per_mw * self.size.battery_mw
            + battery.cost_per_mwh * self.size.battery_mwh
        }
        lives = {"battery_investment": battery.life_years, "pv_investment": terms.pv.life_years if terms.pv else 1.0}
        prices["pv_investment"] = terms.pv.cost_per_mw * self.size.pv_mw if terms.pv else 0.0
        found = {
            f"the account of {name}": mismatch(accounts[name], pyxirr.pmt(terms.discount_rate, lives[name], price))
            for name, price in prices.items()
        }
        stated = sum(amount for name, amount in accounts.items() if name not in prices)
        return found | {"the running accounts": mismatch(stated / self.per_year, running, turnover)}

    def _missed_mw(self, day: Day, schedule: Schedule) -> Floats:
        """How far the plant is outside what its orders allow."""
        excess_mw = schedule.hydro_mw + schedule.pv_mw + schedule.discharge_mw - schedule.charge_mw - day.order_mw
        allowed_mw = self.terms.deviation_mw
        relief_mw = max(self.terms.starts.relief_mw - allowed_mw, 0) * (day.spans @ schedule.avoided)
        return np.asarray((np.maximum(excess_mw, -excess_mw - relief_mw) - allowed_mw).clip(0) * (1 - day.is_idle))

    def _accounts(self, day: Day, schedule: Schedule) -> dict[str, float]:
        selling, buying = day.prices
        pumping_mwh = self.step_h * pumping_per_mwh(day, self.terms) @ (schedule.hydro_mw - day.order_mw)
        per_h = {
            "hydro_sales": selling @ schedule.hydro_mw.clip(0),
            "pumping": buying @ schedule.hydro_mw.clip(None, 0),
            "water": -day.water_price.cost(pumping_mwh) / self.step_h,
            "pv_sales": selling @ schedule.pv_mw,
            "battery_sales": selling @ schedule.discharge_mw,
            "battery_charging": -buying @ schedule.charge_mw,
            "shortfall": -(self.terms.shortfall_cost_per_mwh or 0) * self._missed_mw(day, schedule).sum(),
        }
        saved = sum(run.cost for run, is_avoided in zip(day.marked, schedule.avoided, strict=True) if is_avoided)
        starts = saved - sum(run.cost for run in day.runs)
        return {name: self.step_h * float(amount) + 0.0 for name, amount in per_h.items()} | {"starts": starts}

    def _breaches(self, day: Day, schedule: Schedule) -> dict[str, float]:
        plant = Plant(self.terms.units)
        rules = self.terms.battery
        size = self.size
        plant_mw = np.abs(plant.reach_mw).max()
        store = rules.store(size.battery_mw, size.battery_mwh)
        stray_mw = np.abs(held_mw(plant, _running(day, schedule), schedule.hydro_mw) - schedule.hydro_mw)
        drawn_mwh = self.step_h * schedule.discharge_mw.sum() / rules.discharge_efficiency
        cycles = rules.max_cycles_per_day
        excess_mwh = drawn_mwh - cycles * (store.max_energy_mwh - store.min_energy_mwh) if cycles else 0.0
        ends_mwh = np.abs(schedule.stored_mwh[[0, -1]] - rules.midnight_share * size.battery_mwh)
        beyond_sun_mw = np.maximum(schedule.pv_mw - size.pv_mw * day.sun, -schedule.pv_mw)
        # What is not built has no size of its own, so it is measured against the plant, and an hour of it.
        battery_mwh = size.battery_mwh or plant_mw
        flows = schedule.stored_mwh, schedule.charge_mw, schedule.discharge_mw
        unbuilt = np.abs(np.concatenate(flows)).max() / plant_mw
        return {
            "the units' bands": stray_mw.max() / plant_mw,
            "the orders": 0 if self.terms.shortfall_cost_per_mwh else self._missed_mw(day, schedule).max() / plant_mw,
            "the sun": beyond_sun_mw.max() / (size.pv_mw or plant_mw),
            "the battery": store.violation(*flows, self.step_h) if size.battery_mwh else unbuilt,
            "the charge at midnight": ends_mwh.max() / battery_mwh,
            "the daily cycles": excess_mwh / battery_mwh,
        }


def _running(day: Day, schedule: Schedule) -> Ints:
    running = day.running.copy()
    for run, is_avoided in zip(day.marked, schedule.avoided, strict=True):
        running[run.steps, run.unit] *= not is_avoided
    return running
