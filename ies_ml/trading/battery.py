"""The state of a battery in service: its charge, its wear and its fading capacity."""

import copy
from typing import Self

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.trading.site import Site


class BatteryState:
    """It is stepped a hundred thousand times in a year, so it keeps plain floats.

    Attributes:
        bands_mwh: The energy in each band of depth. The shallowest is filled first and drawn first, which charges
            each cycle as a rainflow count would.
        usable_mwh: What it can hold today, above its lowest state of charge.
        last_usable_mwh: The same for yesterday.
        drawn_mwh: What has been drawn from the cells today.
    """

    def __init__(self, site: Site, step_h: float) -> None:
        self.site = site
        self.step_h = step_h
        self.kept = site.store.kept(step_h)
        self.bands_mwh = [0.0] * len(site.bands)
        self.stored_mwh = 0.0
        self.usable_mwh = self.last_usable_mwh = site.store.max_energy_mwh
        self.drawn_mwh = 0.0
        self._faded_mwh = 0.0
        self._fill(site.start_mwh)

    def copy(self) -> Self:
        twin = copy.copy(self)
        twin.bands_mwh = list(self.bands_mwh)
        return twin

    def power_to(self, stored_mwh: float) -> float:
        """Return the output that would leave so much after the next step."""
        store = self.site.store
        fall_mw = (self.kept * self.stored_mwh - stored_mwh) / self.step_h
        return fall_mw * store.discharge_efficiency if fall_mw > 0 else fall_mw / store.charge_efficiency

    def most_mw(self) -> float:
        """Return the most that its power, its charge and the day's cycles let it give in the next step."""
        emptiest_mwh = max(self.kept * self.stored_mwh - self.left_mwh, 0.0)
        return min(self.site.store.discharge_limit_mw, self.power_to(emptiest_mwh))

    @property
    def left_mwh(self) -> float:
        """What may still be drawn from the cells today."""
        return max(self.site.daily_mwh - self.drawn_mwh, 0.0)

    def run(self, output_mw: float) -> float:
        """Take a step at an output that is within its limits, and return the cost of the wear."""
        store = self.site.store
        if self.kept < 1:
            self.bands_mwh = [self.kept * energy_mwh for energy_mwh in self.bands_mwh]
            self.stored_mwh = sum(self.bands_mwh)
        if output_mw < 0:
            self._fill(-output_mw * self.step_h * store.charge_efficiency)
        elif output_mw > 0:
            return self._draw(output_mw * self.step_h / store.discharge_efficiency)
        return 0.0

    def end_day(self) -> None:
        """Take the day's fade off the capacity. Charge that no longer fits must go out in the next step."""
        self.last_usable_mwh = self.usable_mwh
        self.usable_mwh = max(self.usable_mwh - self.site.fade_mwh_per_day - self._faded_mwh, 0.0)
        self.drawn_mwh = self._faded_mwh = 0.0

    def usable_by_day_mwh(self, days: int) -> Floats:
        """Return what it could hold yesterday, and can on so many days from today if only time fades it."""
        ahead_mwh = self.usable_mwh - np.arange(days) * self.site.fade_mwh_per_day
        return np.asarray(np.r_[self.last_usable_mwh, ahead_mwh.clip(0)])

    def _fill(self, energy_mwh: float) -> None:
        for place, band in enumerate(self.site.bands):
            part_mwh = min(energy_mwh, band.width_mwh - self.bands_mwh[place])
            self.bands_mwh[place] += part_mwh
            energy_mwh -= part_mwh
        self.stored_mwh = sum(self.bands_mwh)

    def _draw(self, energy_mwh: float) -> float:
        cost = 0.0
        self.drawn_mwh += energy_mwh
        for place, band in enumerate(self.site.bands):
            part_mwh = min(energy_mwh, self.bands_mwh[place])
            self.bands_mwh[place] -= part_mwh
            energy_mwh -= part_mwh
            cost += part_mwh * band.cost_per_mwh
            self._faded_mwh += part_mwh * band.fade_per_mwh
        self.stored_mwh = sum(self.bands_mwh)
        return cost
