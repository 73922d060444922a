"""Running a day whose position cannot simply be delivered: beside a plant, or after curves have cleared."""

from dataclasses import dataclass, field

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.trading.policy import Order
from ies_ml.trading.site import Site

_LEVELS = 21
_POWERS = 21
_STEEP = 10  # how many times the dearest shortfall it costs to miss a day's fixed end


@dataclass(eq=False, kw_only=True)
class Balancer:
    """Weighs an imbalance now against what the stored energy would save later, by backward recursion.

    It never seeks an imbalance: any beyond the one that the plan would leave is charged `penalty` as well.
    Arrays have a value for each step of the day.

    Attributes:
        long, short: The prices at which a surplus and a shortfall are expected to be settled.
        plant_mw: (scenarios, steps), with their `probabilities`.
        end_mwh: What the plan leaves in the battery.
    """

    site: Site
    step_h: float
    usable_mwh: float
    position_mw: Floats
    planned_mw: Floats
    long: Floats
    short: Floats
    penalty: Floats
    plant_mw: Floats
    probabilities: Floats
    end_mwh: float
    _values: list[Floats] = field(init=False)

    def __post_init__(self) -> None:
        store = self.site.store
        self._levels_mwh = np.linspace(0, self.usable_mwh, _LEVELS)
        self._powers_mw = np.r_[0, np.linspace(-store.charge_limit_mw, store.discharge_limit_mw, _POWERS)]
        self._values = [self._end_values()]
        for step in range(len(self.position_mw) - 1, 0, -1):
            powers_mw = np.r_[self.planned_mw[step], self._powers_mw]
            worth = self._worth(step, self._levels_mwh[:, None, None], powers_mw[:, None], self.plant_mw[:, step], -1)
            self._values.append(worth.max(axis=1) @ self.probabilities)
        self._values.reverse()

    def order(self, step: int, stored_mwh: float, plant_mw: float) -> Order:
        """Choose among the plan, the power that would cancel the imbalance, and others."""
        cancelling_mw = self.position_mw[step] - plant_mw
        powers_mw = np.r_[self.planned_mw[step], cancelling_mw, self.site.export_mw - plant_mw, self._powers_mw]
        worth = self._worth(step, np.array(stored_mwh), powers_mw, np.array(plant_mw), step)
        is_best = worth >= worth.max() - 1e-9 * np.ptp(worth)
        battery_mw = self._possible(np.array(stored_mwh), powers_mw[is_best.argmax()], np.array(plant_mw))
        return Order(battery_mw=float(battery_mw), plant_mw=float(self._output(step, battery_mw, np.array(plant_mw))))

    def _end_values(self) -> Floats:
        """Energy short of the plan must be bought back tomorrow, and any beyond it sold."""
        site, store = self.site, self.site.store
        beyond_mwh = self._levels_mwh - self.end_mwh
        if site.end_share is not None:
            return np.asarray(-_STEEP * (np.abs(self.short) + self.penalty).max() * np.abs(beyond_mwh))
        bought = max(self.short.mean(), 0) / store.charge_efficiency
        sold = min(max(self.long.mean() - site.wear_per_mwh, 0) * store.discharge_efficiency, bought)
        return np.minimum(bought * beyond_mwh, sold * beyond_mwh)

    def _worth(self, step: int, stored_mwh: Floats, powers_mw: Floats, plant_mw: Floats, later: int) -> Floats:
        """Return what a step earns at each power, with the value, in place `later`, of the energy that it leaves."""
        site = self.site
        battery_mw = self._possible(stored_mwh, powers_mw, plant_mw)
        discharge_mw = np.maximum(battery_mw, 0)
        output_mw = self._output(step, battery_mw, plant_mw)
        export_mw = battery_mw + output_mw
        imbalance_mw = export_mw - self.position_mw[step]
        planned_mw = self.planned_mw[step]
        left_mw = planned_mw + self._output(step, planned_mw, plant_mw) - self.position_mw[step]
        rate = (
            np.minimum(self.long[step] * imbalance_mw, self.short[step] * imbalance_mw)
            - self.penalty[step] * np.maximum(np.abs(imbalance_mw) - np.abs(left_mw), 0)
            - np.maximum(site.export_fee_per_mwh * export_mw, -site.import_fee_per_mwh * export_mw)
            + site.premium_per_mwh * output_mw
            - site.wear_per_mwh * discharge_mw
        )
        after_mwh = site.store.after(stored_mwh, discharge_mw - battery_mw, discharge_mw, self.step_h)
        return np.asarray(self.step_h * rate + np.interp(after_mwh, self._levels_mwh, self._values[later]))

    def _possible(self, stored_mwh: Floats, powers_mw: Floats, plant_mw: Floats) -> Floats:
        store = self.site.store
        room_mw, energy_mw = store.room_mw(stored_mwh, self.step_h)
        faded_mw = np.maximum(self.usable_mwh - stored_mwh, 0) / (self.step_h * store.charge_efficiency)
        intake_mw = np.minimum(np.minimum(room_mw, faded_mw), self.site.import_mw + plant_mw)
        return np.asarray(np.maximum(np.minimum(powers_mw, energy_mw), -intake_mw))

    def _output(self, step: int, battery_mw: Floats, plant_mw: Floats) -> Floats:
        """Curtail the plant to the connection, to the position if a surplus costs, or wholly if any output does."""
        site = self.site
        bonus = site.premium_per_mwh - site.export_fee_per_mwh
        most_mw = site.export_mw if self.long[step] + bonus >= 0 else self.position_mw[step]
        if self.short[step] + bonus < 0:
            most_mw = -site.import_mw
        return np.asarray(np.minimum(np.maximum(most_mw - battery_mw, 0), plant_mw))
