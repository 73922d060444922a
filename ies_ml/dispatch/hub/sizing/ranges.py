"""The sizes that a part may have, what they cost, and the part as it is at each."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ies_ml.dispatch.hub.hub import Hub
from ies_ml.dispatch.hub.parts import Converter, Renewable, Storage
from ies_ml.errors import InputError
from ies_ml.finance import recovery_factor
from ies_ml.inputs.settings import errors_in

_KINDS = ("renewables", "converters", "stores")
_NOISE = 1e-9


class Size(NamedTuple):
    """A part's whole size, as figures or as a model's expressions. Only a store has an energy."""

    power_mw: Any
    energy_mwh: Any = 0.0


Sizes = Mapping[str, Size]
"""By the label of each part's `Range`."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Range:
    """A part that may grow. Nothing that stands is removed.

    Attributes:
        label: The part's name, after its kind if a sized part of another kind has that name too.
        part: The part as it is written, with its `sizing`.
        price: The capital cost of each MW and of each MWh that is added.
        hours: The MWh that each added MW of a store comes with. None if its power is chosen apart from its energy.
        recovery: The share of the capital that is paid each year, with interest.
        upkeep: The share of the capital that is spent each year on keeping it.
    """

    label: str
    kind: str
    name: str
    part: Any
    standing: Size
    least: Size
    most: Size
    price: Size
    hours: float | None = None
    recovery: float
    upkeep: float

    @property
    def unit(self) -> str:
        return "MWh" if self.kind == "stores" else "MW"

    def figure(self, size: Size) -> Any:
        """Return what the part is known by, in `unit`: a store's capacity, or else its power."""
        return size.energy_mwh if self.kind == "stores" else size.power_mw

    def investment(self, size: Size) -> Any:
        """Return the capital cost of what a size adds to the part as it stands."""
        return sum(price * (new - old) for price, new, old in zip(self.price, size, self.standing, strict=True))

    def usable_mwh(self, energy_mwh: Any) -> Any:
        """Return what a store of some capacity can hold. What is added to one that stands is new, and so whole."""
        health = self.part.soh_pct / 100
        if not self.standing.energy_mwh:
            return health * energy_mwh
        return energy_mwh - (1 - health) * self.standing.energy_mwh

    @property
    def floor_share(self) -> float:
        """The share of what a store can hold that must stay in it."""
        return float(self.part.min_mwh and self.part.min_mwh / self.part.store.max_energy_mwh)

    @property
    def charge_ratio(self) -> float:
        """A store's power to charge, for each MW that it can discharge."""
        return 1.0 if self.part.charge_mw is None else float(self.part.charge_mw / self.part.power_mw)

    def at(self, size: Size) -> Any:
        """Return the part at a size, with all of its limits in proportion."""
        part = self.part
        changes: dict[str, Any]
        if not self.figure(size):
            changes = {"enabled": False}
        elif isinstance(part, Renewable):
            changes = {"scale": size.power_mw / self.part.sizing.rated_mw}
        elif isinstance(part, Converter):
            changes = self._converter_at(size.power_mw)
        else:
            usable_mwh = self.usable_mwh(size.energy_mwh)
            changes = {
                "capacity_mwh": size.energy_mwh,
                "soh_pct": 100 * usable_mwh / size.energy_mwh,
                "min_mwh": self.floor_share * usable_mwh,
                "power_mw": size.power_mw,
                "charge_mw": self.charge_ratio * size.power_mw,
            }
        return part.model_copy(update={"enabled": True, "sizing": None} | changes)

    def _converter_at(self, power_mw: float) -> dict[str, Any]:
        """Scale a converter's keys. If it is written with no capacity, they are those of its largest size."""
        part = self.part
        capacity_mw = part.capacity_mw if part.capacity_mw.any() else np.asarray(self.most.power_mw)
        factor = power_mw / float(capacity_mw.max())
        return {
            "capacity_mw": np.asarray(factor * capacity_mw),
            "min_mw": factor * part.min_mw,
            "start_cost": factor * part.start_cost,
            "ramp_mw_per_h": part.ramp_mw_per_h and factor * part.ramp_mw_per_h,
        }


def find_ranges(hub: Hub, discount_rate: float) -> list[Range]:
    """Return the range of every part that has a `sizing` table.

    Raises:
        InputError: No part has one, or a table does not fit its part.
    """
    sized = [
        (kind, name, part)
        for kind in _KINDS
        for name, part in getattr(hub, kind).items()
        if part.sizing and part.sizing.enabled
    ]
    if not sized:
        raise InputError("No part has a range of size. Give a converter, store or renewable a sizing table.")
    uses = Counter(name for _, name, _ in sized)
    ranges = []
    for kind, name, part in sized:
        with errors_in(f"{kind}.{name}.sizing"):
            limits = _store_limits(part, hub.step_h) if isinstance(part, Storage) else _power_limits(part)
        ranges.append(
            Range(
                label=name if uses[name] == 1 else f"{kind}.{name}",
                kind=kind,
                name=name,
                part=part,
                recovery=recovery_factor(discount_rate, part.sizing.life_years),
                upkeep=part.sizing.upkeep_pct / 100,
                **limits,
            )
        )
    return ranges


def with_sizes(hub: Hub, ranges: list[Range], sizes: Sizes) -> Hub:
    """Return the hub that runs with some sizes."""
    tables = {kind: dict(getattr(hub, kind)) for kind in _KINDS}
    for one in ranges:
        tables[one.kind][one.name] = one.at(sizes[one.label])
    return hub.model_copy(update=tables).running()


def _power_limits(part: Any) -> dict[str, Any]:
    sizing = part.sizing
    written_mw = sizing.rated_mw * part.scale if isinstance(part, Renewable) else float(part.capacity_mw.max())
    if isinstance(part, Converter) and not written_mw and part.min_mw > sizing.max_mw > 0:
        raise InputError("the converter's minimum output is above its largest size. Lower it.")
    standing_mw = written_mw if part.enabled else 0.0
    least_mw, most_mw = _bounds(standing_mw, sizing.min_mw, sizing.max_mw, "MW")
    sizes = {"standing": standing_mw, "least": least_mw, "most": most_mw, "price": sizing.cost_per_mw}
    return {key: Size(value) for key, value in sizes.items()}


def _store_limits(part: Any, step_h: float) -> dict[str, Any]:
    sizing = part.sizing
    if not (sizing.cost_per_mwh or (sizing.cost_per_mw and sizing.hours)):
        raise InputError("its capacity costs nothing. Give cost_per_mwh, or cost_per_mw with hours.")
    if part.charge_mw is not None and not part.power_mw:
        raise InputError("the store has charge_mw and no power_mw to scale it by. Give both, or leave charge_mw out.")
    standing = Size(part.power_mw, part.capacity_mwh) if part.enabled and part.capacity_mwh else Size(0.0, 0.0)
    least_mwh, most_mwh = _bounds(standing.energy_mwh, sizing.min_mwh, sizing.max_mwh, "MWh")
    least_mw = standing.power_mw
    most_mw = np.inf if sizing.max_mw is None else _bounds(least_mw, 0.0, sizing.max_mw, "MW")[1]

    hours = sizing.hours
    if hours is None and not sizing.cost_per_mw:
        if not (part.capacity_mwh and part.power_mw):
            raise InputError("nothing says what power the store is to have. Give hours, or cost_per_mw.")
        hours = part.capacity_mwh / part.power_mw
    if hours:
        most_mwh = min(most_mwh, standing.energy_mwh + hours * (most_mw - standing.power_mw))
        if least_mwh > most_mwh * (1 + _NOISE):
            raise InputError(f"its least capacity needs more than max_mw, at {hours:g} hours. Raise max_mw.")
        least_mw, most_mw = (standing.power_mw + (mwh - standing.energy_mwh) / hours for mwh in (least_mwh, most_mwh))
    else:  # No power is of use beyond that which fills or empties it in one step.
        charge_ratio = part.charge_mw / part.power_mw if part.charge_mw else 1.0
        useful_mw = most_mwh * max(part.soh_pct / 100, 1) / (step_h * min(charge_ratio * part.charge_efficiency, 1))
        most_mw = max(least_mw, min(most_mw, useful_mw))
    return {
        "standing": standing,
        "least": Size(least_mw, least_mwh),
        "most": Size(most_mw, max(least_mwh, most_mwh)),
        "price": Size(sizing.cost_per_mw, sizing.cost_per_mwh),
        "hours": hours,
    }


def _bounds(standing: float, least: float, most: float, unit: str) -> tuple[float, float]:
    if least > most * (1 + _NOISE):
        raise InputError(f"its least size, {least:g} {unit}, is above its largest, {most:g} {unit}. Lower it.")
    if standing > most * (1 + _NOISE):
        raise InputError(
            f"its largest size, {most:g} {unit}, is below the {standing:g} {unit} that stand. "
            "The range is of the whole size, and not of what is added. Raise it."
        )
    least = max(standing, least)
    return least, max(least, most)
