"""The plant of a hub. Each class is a table of the case file, and docs/hub.md explains every key."""

from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat

from ies_ml.arrays import Floats
from ies_ml.errors import InputError
from ies_ml.inputs.case.values import ONE, ZERO, Amounts, During, Efficiency, Part, Series, Share
from ies_ml.optimize.store import Store
from ies_ml.optimize.unit import Unit


class DemandCharge(Part):
    """A price on each calendar month's highest import in the steps that `during` touches.

    Attributes:
        peak_so_far_mw: The peak that the first month has already set.
        min_mw: The least that is billed in any month, as by a contract or a ratchet.
    """

    price_per_mw: NonNegativeFloat
    during: During = ONE
    peak_so_far_mw: NonNegativeFloat = 0.0
    min_mw: NonNegativeFloat = 0.0


class Supply(Part):
    """Energy that is bought. A fuel's carbon factor includes burning it, which is then not counted again."""

    carrier: str
    price_per_mwh: Series
    limit_mw: Amounts | None = None
    carbon_kg_per_mwh: Series = ZERO
    allowance_kg_per_mwh: Amounts = ZERO
    demand_charges: dict[str, DemandCharge] = Field(default_factory=dict)
    fixed_charge_per_day: NonNegativeFloat = 0.0
    fixed_charge_per_month: NonNegativeFloat = 0.0


class Sale(Part):
    """Energy that is sold. With a supply's name and carrier it shares that meter, which runs one way at a time."""

    carrier: str
    price_per_mwh: Series
    limit_mw: Amounts | None = None
    credit_kg_per_mwh: Amounts = ZERO


class Sizing(Part):
    """What it takes to add to a part. Only `size_hub` reads it.

    Attributes:
        upkeep_pct: What an addition costs each year to keep, in percent of its capital cost.
    """

    life_years: PositiveFloat
    upkeep_pct: NonNegativeFloat = 0.0


class PowerSizing(Sizing):
    """The range of a part's whole power, and the capital cost of each MW that is added."""

    max_mw: NonNegativeFloat
    min_mw: NonNegativeFloat = 0.0
    cost_per_mw: PositiveFloat


class RenewableSizing(PowerSizing):
    """`rated_mw` is the rated power of the plant whose output `available_mw` gives."""

    rated_mw: PositiveFloat


class StoreSizing(Sizing):
    """The range of a store's whole capacity. Each MW that is added comes with `hours` MWh, if that is given."""

    max_mwh: NonNegativeFloat
    min_mwh: NonNegativeFloat = 0.0
    cost_per_mwh: NonNegativeFloat = 0.0
    cost_per_mw: NonNegativeFloat = 0.0
    hours: PositiveFloat | None = None
    max_mw: NonNegativeFloat | None = None


class Renewable(Part):
    carrier: str
    available_mw: Amounts
    scale: NonNegativeFloat = 1.0
    cost_per_mwh: Series = ZERO
    curtailment_cost_per_mwh: Series = ZERO
    certified: bool = True
    sizing: RenewableSizing | None = None


class Vent(Part):
    """A way to be rid of a carrier, such as a cooling tower or a flare."""

    carrier: str
    limit_mw: Amounts | None = None
    cost_per_mwh: Amounts = ZERO


class Converter(Part):
    """Inputs and outputs in fixed proportion. Every key in MW or per MWh is of the `rated` carrier."""

    inputs: dict[str, Amounts] = Field(min_length=1)
    outputs: dict[str, Amounts] = Field(min_length=1)
    capacity_mw: Amounts
    rated_on: str | None = None
    cost_per_mwh: Series = ZERO
    min_mw: NonNegativeFloat = 0.0
    must_run: bool = False
    ramp_mw_per_h: PositiveFloat | None = None
    start_cost: NonNegativeFloat = 0.0
    min_up_h: NonNegativeFloat = 0.0
    min_down_h: NonNegativeFloat = 0.0
    initial_mw: NonNegativeFloat | None = None
    initial_h: NonNegativeFloat | None = None
    carbon_kg_per_mwh: Series = ZERO
    allowance_kg_per_mwh: Amounts = ZERO
    carbon_shares: dict[str, Share] | None = None
    sizing: PowerSizing | None = None

    @property
    def rated(self) -> str:
        return self.rated_on or next(iter(self.outputs))

    @property
    def unit(self) -> Unit:
        limits = ("min_mw", "ramp_mw_per_h", "start_cost", "min_up_h", "min_down_h", "must_run")
        return Unit(self.capacity_mw, **{name: getattr(self, name) for name in (*limits, "initial_mw", "initial_h")})

    @property
    def is_committed(self) -> bool:
        """Whether it is switched on and off by a decision."""
        return self.min_mw > 0 and not self.must_run

    def ratio(self, carrier: str) -> Floats:
        """The MW of a carrier that go in or out for each MW of the rated one."""
        ports = self.inputs | self.outputs
        return ports[carrier] / ports[self.rated]

    def check(self) -> None:
        ports = self.inputs | self.outputs
        if both := self.inputs.keys() & self.outputs.keys():
            raise InputError(f"{min(both)} is both an input and an output. Give the net amount once.")
        if self.rated not in ports:
            raise InputError(f"rated_on is {self.rated!r}. Give one of its carriers: {', '.join(ports)}.")
        if (ports[self.rated] == 0).any():
            raise InputError(f"its ratio for {self.rated} is zero. Raise it, or give another carrier as rated_on.")
        if np.any(sum(self.inputs.values()) == 0) or np.any(sum(self.outputs.values()) == 0):
            raise InputError("its inputs or its outputs are all zero. For an outage, set capacity_mw to zero.")
        if self.must_run and not self.min_mw:
            raise InputError("must_run needs a minimum output. Give min_mw.")
        shares = self.carbon_shares
        if shares is not None and (shares.keys() - self.outputs.keys() or abs(sum(shares.values()) - 1) > 1e-6):
            raise InputError(f"carbon_shares must add up to 1 over its outputs, {', '.join(self.outputs)}.")
        _ = self.unit


class Storage(Part):
    """A store of any carrier. Unless told otherwise it ends as it starts, at a level that the model chooses."""

    carrier: str
    capacity_mwh: NonNegativeFloat
    power_mw: NonNegativeFloat
    charge_mw: NonNegativeFloat | None = None
    soh_pct: PositiveFloat = 100.0
    min_mwh: NonNegativeFloat = 0.0
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    loss_per_h: Annotated[float, Field(ge=0, lt=1)] = 0.0
    start_mwh: NonNegativeFloat | None = None
    end_mwh: NonNegativeFloat | None = None
    cost_per_mwh: NonNegativeFloat = 0.0
    start_carbon_kg_per_mwh: float | None = None
    lag_s: PositiveFloat | None = None
    sizing: StoreSizing | None = None

    @property
    def store(self) -> Store:
        return Store(
            charge_limit_mw=self.power_mw if self.charge_mw is None else self.charge_mw,
            discharge_limit_mw=self.power_mw,
            max_energy_mwh=self.capacity_mwh * self.soh_pct / 100,
            min_energy_mwh=self.min_mwh,
            charge_efficiency=self.charge_efficiency,
            discharge_efficiency=self.discharge_efficiency,
            loss_per_h=self.loss_per_h,
        )

    def check(self) -> None:
        low = self.min_mwh
        high = self.store.max_energy_mwh
        if self.start_mwh is not None and not low <= self.start_mwh <= high * (1 + 1e-9):
            raise InputError(f"it starts at {self.start_mwh:g} MWh. Give from {low:g} to {high:g} MWh.")
        if self.end_mwh is not None and self.start_mwh is None:
            raise InputError("end_mwh needs a start. Give start_mwh too.")
        if self.end_mwh is not None and self.end_mwh > high * (1 + 1e-9):
            raise InputError(f"it is to end at {self.end_mwh:g} MWh. Give up to {high:g} MWh.")


class Flexibility(Part):
    """Some of a load that may give way: up to a share of each step's demand, and up to a limit."""

    share: Share = 1.0
    limit_mw: Amounts | None = None
    cost_per_mwh: Amounts = ZERO


class Shed(Flexibility):
    cost_per_mwh: Amounts


class Shift(Flexibility):
    """What is moved is made up within the same period. Periods count from the first day's midnight."""

    within_h: PositiveFloat = 24.0


class Substitute(Flexibility):
    """`ratio` is the MWh of the other carrier that replace one MWh of the load."""

    ratio: Amounts


class Load(Part):
    carrier: str
    demand_mw: Amounts
    scale: NonNegativeFloat = 1.0
    shed: Shed | None = None
    shift: Shift | None = None
    substitutes: dict[str, Substitute] = Field(default_factory=dict)


class Capture(Part):
    """Takes up to `share` of the CO2 that some converters give off when they burn a fuel."""

    converters: tuple[str, ...] = Field(min_length=1)
    fuel: str
    flue_kg_per_mwh: PositiveFloat
    share: Share = 1.0
    capacity_kg_per_h: Amounts | None = None
    inputs_mwh_per_kg: dict[str, Amounts] = Field(default_factory=dict)
    cost_per_kg: float = 0.0


class Settling(Part):
    """A step in demand, met by a `slow` store behind a low-pass filter and a `fast` one that makes up the rest."""

    slow: str
    fast: str | None = None
    step_mw: PositiveFloat
    filter_s: NonNegativeFloat = 0.0
