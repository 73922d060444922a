"""The battery, its plant and their connection as plain figures, for the simulator and the optimisers alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import isotonic_regression

from ies_ml.errors import InputError
from ies_ml.optimize.store import Store
from ies_ml.trading.settings import Reserve, Settings

_BANDS = 10
_END_SOH_PCT = 80.0
_YEAR_DAYS = 365.25
_NOISE = 1 + 1e-9


class Band(NamedTuple):
    """A slice of the depth of a cycle, with what each MWh drawn from it costs and takes off the capacity."""

    width_mwh: float
    cost_per_mwh: float
    fade_per_mwh: float


@dataclass(frozen=True, kw_only=True)
class Site:
    """Energies are counted from the lowest state of charge, and at the start of the first traded day.

    Attributes:
        store: The battery, with the powers that its connection allows.
        unit_mw: The power in which an optimiser counts.
        floor_mwh: What lies below the lowest state of charge.
        full_share: The highest state of charge.
        end_share: Where every day ends, as a share of the usable energy. None leaves that free.
        bands: From the shallowest to the deepest. Wear by throughput has one.
        cycle_mwh: The energy that a full cycle draws from the cells.
        daily_mwh: The most that a day may draw from them.
    """

    store: Store
    unit_mw: float
    floor_mwh: float
    full_share: float
    start_mwh: float
    end_share: float | None
    bands: tuple[Band, ...]
    fade_mwh_per_day: float
    cycle_mwh: float
    daily_mwh: float
    plant_mw: float
    import_mw: float
    export_mw: float
    premium_per_mwh: float
    import_fee_per_mwh: float
    export_fee_per_mwh: float
    reserves: Mapping[str, Reserve]
    trades_energy: bool

    @classmethod
    def of(cls, settings: Settings, hours: float | None = None) -> Self:
        """Work out a case's site, or that with a battery of the same power and of so many hours.

        Raises:
            InputError: The battery cannot keep the reserves that it must sell, or cannot end its first day as it must.
        """
        battery, connection = settings.battery, settings.connection
        rated_mwh = battery.capacity_mwh if hours is None else hours * battery.power_mw
        power_mw = battery.power_mw if rated_mwh else 0.0
        mwh_per_pct = rated_mwh * (battery.soh_pct or 100) / 100**2
        span_pct = battery.max_soc_pct - battery.min_soc_pct
        plant_mw = settings.plant.capacity_mw if settings.plant else 0.0
        import_mw = min(settings.import_mw, power_mw)
        export_mw = min(connection.export_mw or math.inf, power_mw + plant_mw)
        store = Store(
            charge_limit_mw=min(power_mw, import_mw + plant_mw),
            discharge_limit_mw=min(power_mw, export_mw),
            max_energy_mwh=span_pct * mwh_per_pct,
            charge_efficiency=battery.charge_efficiency,
            discharge_efficiency=battery.discharge_efficiency,
            loss_per_h=battery.loss_per_h,
        )
        end_pct = battery.end_of_day_soc_pct
        full_share = battery.max_soc_pct / 100
        site = cls(
            store=store,
            unit_mw=battery.power_mw,
            floor_mwh=battery.min_soc_pct * mwh_per_pct,
            full_share=full_share,
            start_mwh=(battery.first_soc_pct - battery.min_soc_pct) * mwh_per_pct,
            end_share=None if end_pct is None else (end_pct - battery.min_soc_pct) / span_pct,
            bands=_bands(settings, store, rated_mwh),
            fade_mwh_per_day=full_share * rated_mwh * battery.fade_pct_per_year / 100 / _YEAR_DAYS,
            cycle_mwh=rated_mwh,
            daily_mwh=battery.cycles_per_day * rated_mwh if battery.cycles_per_day else math.inf,
            plant_mw=plant_mw,
            import_mw=import_mw,
            export_mw=export_mw,
            premium_per_mwh=settings.plant.premium_per_mwh if settings.plant else 0.0,
            import_fee_per_mwh=connection.import_fee_per_mwh,
            export_fee_per_mwh=connection.export_fee_per_mwh,
            reserves=settings.reserves,
            trades_energy=settings.trades_energy,
        )
        site._check_contracts()
        site._check_first_day()
        site._check_standing_charge()
        return site

    @property
    def fades_with_use(self) -> bool:
        return any(band.fade_per_mwh for band in self.bands)

    @property
    def wear_per_mwh(self) -> float:
        """The mean cost of a MWh at the grid in a full cycle."""
        cost = sum(band.width_mwh * band.cost_per_mwh for band in self.bands)
        return cost / (self.store.max_energy_mwh * self.store.discharge_efficiency) if cost else 0.0

    @property
    def cycle_h(self) -> float:
        """The hours that it takes to fill and empty the battery."""
        store = self.store
        return 2 * store.max_energy_mwh / (min(store.charge_limit_mw, store.discharge_limit_mw) or self.unit_mw)

    def capacity_mwh(self, usable_mwh: float) -> float:
        """Return what the battery holds from empty to full, when so much of that can be used."""
        return (usable_mwh + self.floor_mwh) / self.full_share

    def per_unit(self, unit_price: float) -> Self:
        """Count power in batteries and prices in `unit_price`, since a solver's tolerances are absolute."""
        unit_mw, store = self.unit_mw, self.store

        def shrunk(reserve: Reserve) -> Reserve:
            sizes = {"min_mw": reserve.min_mw, "max_mw": reserve.max_mw, "lot_mw": reserve.lot_mw}
            return reserve.model_copy(update={key: size and size / unit_mw for key, size in sizes.items()})

        return replace(
            self,
            store=replace(
                store,
                charge_limit_mw=store.charge_limit_mw / unit_mw,
                discharge_limit_mw=store.discharge_limit_mw / unit_mw,
                max_energy_mwh=store.max_energy_mwh / unit_mw,
            ),
            unit_mw=1.0,
            floor_mwh=self.floor_mwh / unit_mw,
            start_mwh=self.start_mwh / unit_mw,
            bands=tuple(Band(width / unit_mw, cost / unit_price, fade) for width, cost, fade in self.bands),
            fade_mwh_per_day=self.fade_mwh_per_day / unit_mw,
            cycle_mwh=self.cycle_mwh / unit_mw,
            daily_mwh=self.daily_mwh / unit_mw,
            plant_mw=self.plant_mw / unit_mw,
            import_mw=self.import_mw / unit_mw,
            export_mw=self.export_mw / unit_mw,
            premium_per_mwh=self.premium_per_mwh / unit_price,
            import_fee_per_mwh=self.import_fee_per_mwh / unit_price,
            export_fee_per_mwh=self.export_fee_per_mwh / unit_price,
            reserves={name: shrunk(reserve) for name, reserve in self.reserves.items()},
        )

    def _check_contracts(self) -> None:
        """Refuse reserves that are always sold, if an idle battery could not hold them."""
        owed = {name: reserve for name, reserve in self.reserves.items() if reserve.min_mw}
        if not owed:
            return
        store = self.store
        opening = f"The battery cannot keep its reserve: the min_mw of {' and '.join(owed)}"
        up = [reserve for reserve in owed.values() if reserve.is_up]
        down = [reserve for reserve in owed.values() if reserve.is_down]
        for way, sold, limit_mw in (("up", up, store.discharge_limit_mw), ("down", down, self.import_mw)):
            if (need_mw := sum(reserve.min_mw for reserve in sold)) > limit_mw * _NOISE:
                raise InputError(
                    f"{opening} needs {need_mw:g} MW {way}, and its power and connection give {limit_mw:g}. Sell less."
                )
        lowest_mwh = sum(reserve.min_mw * reserve.hold_h for reserve in up) / store.discharge_efficiency
        room_mwh = sum(reserve.min_mw * reserve.hold_h for reserve in down) * store.charge_efficiency
        if lowest_mwh + room_mwh > store.max_energy_mwh * _NOISE:
            raise InputError(
                f"{opening} ties up {lowest_mwh + room_mwh:.4g} MWh for its hold_h, and the battery can use "
                f"{store.max_energy_mwh:.4g}. Sell less."
            )
        levels = {"its start": self.start_mwh}
        if self.end_share is not None:
            levels["end_of_day_soc_pct"] = self.end_share * store.max_energy_mwh
        for name, level_mwh in levels.items():
            if lowest_mwh > level_mwh * _NOISE or level_mwh + room_mwh > store.max_energy_mwh * _NOISE:
                raise InputError(
                    f"{opening} needs a state of charge of {self._pct(lowest_mwh):.3g} to "
                    f"{self._pct(store.max_energy_mwh - room_mwh):.3g} %, and {name} is {self._pct(level_mwh):.3g} %. "
                    "Move that, or sell less."
                )

    def _check_standing_charge(self) -> None:
        """Refuse a reserve that could never be sold, because the battery has no way to change its charge."""
        is_empty, is_full = not self.start_mwh, self.start_mwh * _NOISE >= self.store.max_energy_mwh
        for name, reserve in self.reserves.items():
            if (
                not self.trades_energy
                and reserve.hold_h
                and ((reserve.is_up and is_empty) or (reserve.is_down and is_full))
            ):
                raise InputError(
                    f"The battery cannot keep its reserve {name}: it starts {'empty' if is_empty else 'full'}, and has "
                    "no market for energy. Give a start_soc_pct such as 50."
                )

    def _check_first_day(self) -> None:
        if self.end_share is None:
            return
        store, shortest_h = self.store, 23
        rise_mwh = self.end_share * store.max_energy_mwh - self.start_mwh
        most_rise_mwh = shortest_h * store.charge_limit_mw * store.charge_efficiency
        most_fall_mwh = min(self.daily_mwh, shortest_h * store.discharge_limit_mw / store.discharge_efficiency)
        if not -most_fall_mwh * _NOISE <= rise_mwh <= most_rise_mwh * _NOISE:
            raise InputError(
                f"The battery cannot get from {self._pct(self.start_mwh):.3g} % to its end_of_day_soc_pct in a day, "
                "within its power, connection and cycles_per_day. Bring the two nearer."
            )

    def _pct(self, usable_mwh: float) -> float:
        return 100 * (usable_mwh + self.floor_mwh) / self.capacity_mwh(self.store.max_energy_mwh)


def installed_cost(settings: Settings, rated_mwh: float) -> float:
    """Return what a battery of the case's power and of this rating costs."""
    battery = settings.battery
    return battery.cost_per_mwh * rated_mwh + battery.cost_per_mw * battery.power_mw


def _bands(settings: Settings, store: Store, rated_mwh: float) -> tuple[Band, ...]:
    """Slice the life curve so that a deeper slice never costs less, which lets a linear program price each cycle.

    This follows Xu, Zhao, Zheng, Litvinov and Kirschen, "Factoring the cycle aging cost of batteries participating in
    electricity markets", IEEE Transactions on Power Systems 33, 2018.
    """
    battery, usable_mwh = settings.battery, store.max_energy_mwh
    full_share = battery.max_soc_pct / 100
    if settings.wear is None or not usable_mwh:
        fade = full_share * (battery.fade_pct_per_1000_cycles or 0) / 100 / 1000
        return (Band(usable_mwh, battery.wear_per_mwh * store.discharge_efficiency, fade),)

    depths = np.linspace(0, (battery.max_soc_pct - battery.min_soc_pct) / 100, _BANDS + 1)[1:]
    width_mwh = usable_mwh / _BANDS
    life_per_mwh = np.diff(1 / settings.wear.cycles_to_failure(depths), prepend=0) / width_mwh
    rising = isotonic_regression(life_per_mwh)
    cost = installed_cost(settings, rated_mwh)
    lost_mwh = full_share * rated_mwh * (1 - (battery.end_soh_pct or _END_SOH_PCT) / 100)
    return tuple(
        Band(float(width_mwh * count), float(cost * life), float(lost_mwh * life))
        for count, life in zip(np.diff(rising.blocks), rising.x[rising.blocks[:-1]], strict=True)
    )
