"""A hub over a horizon: its parts, with every series filled in."""

from collections.abc import Mapping
from typing import Any, Self, TypeVar

import numpy as np
import pandas as pd
from pydantic import BaseModel, ConfigDict, Field, PositiveFloat, PrivateAttr, model_validator

from ies_ml.arrays import Floats, Ints
from ies_ml.dispatch.hub.parts import Capture, Converter, Load, Renewable, Sale, Settling, Storage, Supply, Vent
from ies_ml.dispatch.hub.policy import Carbon, Certificates
from ies_ml.errors import InputError, suggest
from ies_ml.inputs.case.tables import Origin
from ies_ml.inputs.case.values import Part, check_lengths, walk
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.inputs.holidays import Holidays
from ies_ml.inputs.settings import Strict, check_settings

KINDS = ("supplies", "sales", "renewables", "converters", "stores", "loads", "vents", "captures")
_Node = TypeVar("_Node", bound=BaseModel)


class HubLayout(Strict):
    """A hub's parts without their horizon: all that a variant may change.

    A study that holds hubs inherits their keys from this. Each table of parts is by their names.

    Attributes:
        carriers: The forms of energy that must balance at every step, such as electricity, gas and heat.
        supplies: What is bought, with its price, carbon factor and limit.
        sales: What is sold, with its price and limit.
        renewables: Wind and sun, which may be curtailed.
        converters: Plant that turns some carriers into others.
        stores: Batteries, tanks and the like.
        loads: Demand, with any part of it that may be shed, shifted or substituted.
        vents: Ways to be rid of a surplus.
        captures: Plant that takes CO2 from the flues of converters.
        carbon: The price of carbon and its free allowance, if carbon is traded.
        certificates: The quota and price of green certificates, if any.
        settling: A step in demand for the stores to follow, if that is to be simulated.
        heat_carriers: The carriers that are heat, if a thermal efficiency is wanted.
    """

    carriers: tuple[str, ...] = Field(min_length=1)
    supplies: dict[str, Supply] = Field(default_factory=dict)
    sales: dict[str, Sale] = Field(default_factory=dict)
    renewables: dict[str, Renewable] = Field(default_factory=dict)
    converters: dict[str, Converter] = Field(default_factory=dict)
    stores: dict[str, Storage] = Field(default_factory=dict)
    loads: dict[str, Load] = Field(default_factory=dict)
    vents: dict[str, Vent] = Field(default_factory=dict)
    captures: dict[str, Capture] = Field(default_factory=dict)
    carbon: Carbon | None = None
    certificates: Certificates | None = None
    settling: Settling | None = None
    heat_carriers: tuple[str, ...] = ()

    def over(self, times: pd.DatetimeIndex, step_h: float) -> "Hub":
        """Put these parts on a horizon, and check that they fit it and one another.

        Args:
            times: The start of each step.
            step_h: The length of a step, in hours.

        Returns:
            The hub.

        Raises:
            InputError: A series has not one value for each step, or a part names a carrier or part that is missing.
        """
        parts = {name: getattr(self, name) for name in HubLayout.model_fields}
        return check_settings(parts | {"times": times, "step_h": step_h}, Hub)


class Hub(HubLayout):
    """A checked hub in MW, MWh and kg. `make_hub` and `read_hub_case` build one, and `vary_hub` changes it.

    Attributes:
        times: The start of each step.
        step_h: The length of a step, in hours.
    """

    model_config = ConfigDict(arbitrary_types_allowed=True)

    times: pd.DatetimeIndex
    step_h: PositiveFloat
    _holidays: Holidays = PrivateAttr(())
    _origins: Mapping[str, Origin | None] = PrivateAttr(default_factory=dict)  # of its series, by their places

    @property
    def steps(self) -> int:
        """The number of steps in the horizon."""
        return len(self.times)

    def per_step(self, values: Floats | float) -> Floats:
        """Spread a setting over the horizon.

        Args:
            values: One figure for all steps, or one for each.

        Returns:
            A read-only array with a value for each step.
        """
        return np.broadcast_to(values, self.steps)

    def periods(self, hours: float) -> Ints:
        """Divide the horizon into equal periods of the local clock, counted from its first midnight.

        Args:
            hours: The length of a period.

        Returns:
            The number of each step's period, from 0.
        """
        clock = wall_clock(self.times)
        elapsed_h = ((clock - clock[0].normalize()) / pd.Timedelta(hours=1)).to_numpy()
        return np.unique(np.floor(elapsed_h / hours + 1e-9), return_inverse=True)[1].astype(np.int64)

    def meters(self) -> list[str]:
        """Find the connections that run one way at a time.

        Returns:
            The names that a supply and a sale of one carrier share.
        """
        shared = [name for name in self.sales if name in self.supplies]
        return [name for name in shared if self.supplies[name].carrier == self.sales[name].carrier]

    def running(self) -> Self:
        """Leave out what is switched off.

        Returns:
            The hub without its disabled parts, and without any capture or settling test that depends on them.
        """
        hub = _enabled(self)
        captures = {
            name: capture.model_copy(update={"converters": sources})
            for name, capture in hub.captures.items()
            if (sources := tuple(source for source in capture.converters if source in hub.converters))
        }
        settling = hub.settling if hub.settling and hub.settling.slow in hub.stores else None
        if settling and settling.fast not in hub.stores:
            settling = settling.model_copy(update={"fast": None})
        return hub.model_copy(update={"captures": captures, "settling": settling})

    def _refuse_bills(self) -> None:
        """Refuse demand and fixed charges, for a study that does not bill by the month."""
        for name, supply in self.running().supplies.items():
            if supply.demand_charges or supply.fixed_charge_per_day or supply.fixed_charge_per_month:
                raise InputError(f"supplies.{name}: this study takes no demand or fixed charges. Leave them out.")

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(set(self.carriers)) < len(self.carriers) or "time" in self.carriers:
            raise ValueError("carriers has a name twice, or the name 'time'. Rename one.")
        for carrier in self.heat_carriers:
            if carrier not in self.carriers:
                raise ValueError(f"heat_carriers: {carrier!r} is not in carriers. {suggest(carrier, self.carriers)}")
        check_lengths(self, self.steps)
        for place, part in walk(self, ""):
            try:
                if isinstance(part, Converter | Storage | Carbon):
                    part.check()
                if isinstance(part, Part):
                    self._check_names(part)
            except InputError as error:
                raise ValueError(f"{place}: {error}") from None
        treated = [source for capture in self.captures.values() if capture.enabled for source in capture.converters]
        if twice := [source for source in treated if treated.count(source) > 1]:
            raise ValueError(f"captures: the flue of {twice[0]} is treated twice. Name it once.")
        return self

    def _check_names(self, part: Part) -> None:
        named = [getattr(part, key) for key in ("carrier", "fuel") if hasattr(part, key)]
        for key in ("inputs", "outputs", "substitutes", "inputs_mwh_per_kg"):
            named += getattr(part, key, {})
        for carrier in named:
            if carrier not in self.carriers:
                raise InputError(f"{carrier!r} is not in carriers. {suggest(carrier, self.carriers)}")
        if isinstance(part, Load) and part.carrier in part.substitutes:
            raise InputError(f"{part.carrier} cannot be its own substitute. Name another carrier.")
        if isinstance(part, Capture):
            for name in part.converters:
                if name not in self.converters:
                    raise InputError(f"{name!r} is not a converter. {suggest(name, self.converters)}")
                if part.fuel not in self.converters[name].inputs:
                    raise InputError(f"{name} does not burn {part.fuel}. Correct fuel or converters.")
        if isinstance(part, Settling):
            self._check_settling(part)

    def _check_settling(self, settling: Settling) -> None:
        names = [settling.slow, *filter(None, [settling.fast])]
        for name in names:
            if name not in self.stores:
                raise InputError(f"{name!r} is not a store. {suggest(name, self.stores)}")
            if self.stores[name].lag_s is None:
                raise InputError(f"the store {name} has no time constant. Give it lag_s.")
        if settling.slow == settling.fast or len({self.stores[name].carrier for name in names}) > 1:
            raise InputError("slow and fast must be two stores of one carrier. Correct them.")


def _enabled(node: _Node) -> _Node:
    update: dict[str, Any] = {}
    for key, value in node:
        if isinstance(value, Part):
            update[key] = _enabled(value) if value.enabled else None
        elif isinstance(value, dict) and all(isinstance(item, Part) for item in value.values()):
            update[key] = {name: _enabled(item) for name, item in value.items() if item.enabled}
    return node.model_copy(update=update)
