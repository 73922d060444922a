"""The battery groups as physical stores, with what it costs to use them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.dispatch.wind.case import WindCase
from ies_ml.optimize.store import Store
from ies_ml.wear.curve import Wear


@dataclass(frozen=True, eq=False)
class Fleet:
    """Each array has a value for each group. A plant with no battery has no groups.

    Attributes:
        capacity_mwh: What a group holds today, at a state of charge of 1.
        hidden_mwh: Energy that counts towards the state of charge but is no part of the store.
        installed_cost: What a group's whole life is worth.
        throughput_mwh: The weighted throughput that uses that life up.
    """

    names: tuple[str, ...]
    stores: tuple[Store, ...]
    capacity_mwh: Floats
    start_mwh: Floats
    hidden_mwh: Floats
    installed_cost: Floats
    throughput_mwh: Floats
    upkeep_per_mwh: float
    wear: Wear

    @classmethod
    def of(cls, case: WindCase, with_battery: bool = True) -> "Fleet":
        battery = case.battery
        groups = case.battery.groups if with_battery else ()
        capacity_mwh = np.array([group.capacity_mwh * (group.soh_pct or 100) / 100 for group in groups])
        highest_soc = battery.max_soc_pct / 100
        lowest_soc = battery.min_soc_pct / 100
        stores = [
            Store(
                charge_limit_mw=group.power_mw,
                discharge_limit_mw=group.power_mw,
                max_energy_mwh=highest_soc * held_mwh,
                min_energy_mwh=lowest_soc * held_mwh,
                charge_efficiency=battery.charge_efficiency,
                discharge_efficiency=battery.discharge_efficiency,
                loss_per_h=battery.loss_per_h,
            )
            for group, held_mwh in zip(groups, capacity_mwh.tolist(), strict=True)
        ]
        costs = [group.capacity_mwh * battery.cost_per_mwh + group.power_mw * battery.cost_per_mw for group in groups]
        return cls(
            names=tuple(group.name for group in groups),
            stores=tuple(stores),
            capacity_mwh=capacity_mwh,
            start_mwh=capacity_mwh * (battery.start_soc_pct / 100),
            hidden_mwh=np.zeros(len(groups)),
            installed_cost=np.array(costs),
            throughput_mwh=np.array([case.wear.lifetime_throughput_mwh(held_mwh) for held_mwh in capacity_mwh]),
            upkeep_per_mwh=battery.upkeep_per_mwh,
            wear=case.wear,
        )

    @cached_property
    def floor_mwh(self) -> Floats:
        return np.array([store.min_energy_mwh for store in self.stores])

    @cached_property
    def power_mw(self) -> Floats:
        return np.array([store.discharge_limit_mw for store in self.stores])

    @cached_property
    def pooled(self) -> "Fleet":
        """All groups as one store of the energy above their floors. It can do whatever they can."""
        power_mw = float(self.power_mw.sum())
        usable_mwh = sum(store.max_energy_mwh - store.min_energy_mwh for store in self.stores)
        store = replace(
            self.stores[0],
            charge_limit_mw=power_mw,
            discharge_limit_mw=power_mw,
            max_energy_mwh=usable_mwh,
            min_energy_mwh=0.0,
        )
        start_mwh = np.minimum(self.usable_mwh(self.start_mwh), usable_mwh)
        return replace(
            self,
            names=("all",),
            stores=(store,),
            capacity_mwh=np.array([np.sum(self.capacity_mwh)]),
            start_mwh=np.array([np.sum(start_mwh)]),
            hidden_mwh=np.array([np.sum(self.floor_mwh)]),
            installed_cost=np.array([np.sum(self.installed_cost)]),
            throughput_mwh=np.array([np.sum(self.throughput_mwh)]),
        )

    @cached_property
    def ideal(self) -> "Fleet":
        """The pooled store with no leak, wearing no faster than the cheapest group at its best state of charge."""
        pooled = self.pooled
        weight = self.wear.least_weight(self.stores[0].max_energy_mwh / self.capacity_mwh[0])
        return replace(
            pooled,
            stores=(replace(pooled.stores[0], loss_per_h=0.0),),
            installed_cost=pooled.throughput_mwh * (self.installed_cost / self.throughput_mwh).min(),
            wear=self.wear.model_copy(update={"soc_pct": (100.0,), "weights": (weight,)}),
        )

    def soc(self, energy_mwh: Floats) -> Floats:
        """Groups are the last axis."""
        return (energy_mwh + self.hidden_mwh) / self.capacity_mwh

    def usable_mwh(self, energy_mwh: Floats) -> float:
        return float(np.maximum(energy_mwh - self.floor_mwh, 0).sum())

    def cost_per_mwh(self, energy_mwh: Floats) -> Floats:
        """Upkeep and depreciation of a MWh in or out of each group, at these energies: equations 10, 12 and 13."""
        return self.upkeep_per_mwh + self.wear.weight(self.soc(energy_mwh)) * self.installed_cost / self.throughput_mwh

    def room_mw(self, energy_mwh: Floats, step_h: float) -> Floats:
        """What each group can take in (row 0) and give out (row 1): equations 31 and 32."""
        rooms = [store.room_mw(held, step_h) for store, held in zip(self.stores, energy_mwh, strict=True)]
        return np.array(rooms).reshape(-1, 2).T

    def after(self, energy_mwh: Floats, output_mw: Floats, step_h: float) -> Floats:
        """Each group's energy a step later. Groups differ in size alone, so one store's losses serve for all."""
        if not self.stores:
            return energy_mwh
        return self.stores[0].after(energy_mwh, np.maximum(-output_mw, 0), np.maximum(output_mw, 0), step_h)
