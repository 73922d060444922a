"""A bidding case: the market's rules, the owner's costs, and what it wants."""

import datetime as dt
from collections import defaultdict
from pathlib import Path
from typing import Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from ies_ml.inputs.case import open_case
from ies_ml.inputs.options import ReadOptions
from ies_ml.inputs.settings import Strict, check_settings
from ies_ml.market.bidding.cost_table import read_costs
from ies_ml.market.rules import Rules

_ROUNDING = 1e-9  # of a capacity


class CostBlock(Strict):
    """A block is some of a unit's capacity at one cost. A unit whose cost rises has several.

    Attributes:
        unit: The name of the unit.
        cost: The marginal cost of this block, per MWh.
        capacity_mw: The width of this block, in MW.
        min_mw: The unit's minimum output in MW, which its first step must reach.
        ramp_mw_per_h: The most by which the unit's output can change in an hour, in MW.
        available_mw: The most that the whole unit can give, in MW. Its dearest blocks are cut off at that.
        self_scheduled_mw: What the whole unit gives at any price, in MW. It is offered as step 0, at the floor.
        time: The start of the period in which the block holds, a time of day for that period of every day, or a
            date for its whole day. Blocks without one hold wherever the unit has no others.
    """

    unit: str
    cost: float
    capacity_mw: PositiveFloat
    min_mw: NonNegativeFloat | None = None
    ramp_mw_per_h: PositiveFloat | None = None
    available_mw: NonNegativeFloat | None = None
    self_scheduled_mw: NonNegativeFloat | None = None
    time: dt.datetime | dt.date | dt.time | None = None


class _Settings(Strict):
    rules: Rules = Rules()
    objective: Literal["profit", "revenue"] = "profit"
    max_markup_pct: NonNegativeFloat | None = None
    cvar_weight: float = Field(default=0.0, ge=0, le=1)
    cvar_level: float = Field(default=0.9, gt=0, lt=1)
    method: Literal["auto", "fast", "milp"] = "auto"
    scenarios: PositiveInt | None = None
    rival_steps: PositiveInt = 10
    price_step: PositiveFloat | None = None
    quantity_step_mw: PositiveFloat | None = None
    keep_self_scheduled: bool = False
    trust: float | None = Field(default=None, ge=0, le=1)
    record_days: int = Field(default=28, ge=0)

    @model_validator(mode="after")
    def _check_step(self) -> Self:
        ticks = self.price_step / self.rules.tick if self.price_step and self.rules.tick else 1
        if abs(ticks - round(ticks)) > 1e-6 or round(ticks) == 0:
            raise ValueError(f"price_step, {self.price_step:g}, is not a multiple of the tick. Correct it.")
        return self


class _CaseFile(_Settings):
    units: str | None = None


class BidCase(_Settings):
    """A case holds the market's rules, the owner's costs and its aim. What is left out comes from the market's data.

    Attributes:
        rules: What the market allows of an offer.
        objective: `profit`, or the paper's `revenue`.
        max_markup_pct: The most by which any MW may be priced above its cost, in percent. By default there is no limit.
        cvar_weight: The objective's weight, from 0 to 1, on the mean of the worst scenarios.
        cvar_level: The worst scenarios are the share `1 - cvar_level` of all.
        method: `fast`, `milp`, or `auto`, which is the fast path unless its offer breaks a ramp limit.
        scenarios: How many to keep. By default, all for the fast path and three for the MILP.
        rival_steps: The steps that the MILP gives the part of a rival curve that the owner can reach.
        price_step: The spacing of the prices that are searched, per MWh.
        quantity_step_mw: The spacing of the quantities that are searched, in MW.
        keep_self_scheduled: Whether step 0 of the owner's offers stays self-scheduled, where `units` do not say.
        trust: The share, from 0 to 1, of the forecaster's mark-ups that an offer may keep. By default the track record
            decides.
        record_days: How many of the latest disclosed days make the track record.
        units: The owner's costs. Without them, its mean offer curve of the day stands in.
        sources: The files that were read.
        notes: All that was passed over or assumed in reading them.
    """

    units: tuple[CostBlock, ...] = ()
    sources: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        times = [block.time for block in self.units if block.time]
        kinds = {(isinstance(time, dt.date), isinstance(time, dt.datetime), _has_zone(time)) for time in times}
        if len(kinds) > 1:
            raise ValueError("the blocks' times are of several kinds. Give all with a date and a zone, or without.")
        by_unit = defaultdict(list)
        for block in self.units:
            by_unit[block.unit].append(block)
        for blocks in by_unit.values():
            _once(blocks, "ramp_mw_per_h")
        for blocks in by_unit_and_time(self.units):
            _check_period(blocks, by_unit[blocks[0].unit])
        return self


def read_bid_case(path: str | Path, options: ReadOptions | None = None) -> BidCase:
    """Read a bidding case, with the table of costs that it names.

    Args:
        path: The TOML file, or the folder that holds `case.toml`.
        options: How to read what the tables leave open. By default, all is told from the files.

    Returns:
        The case, with a block for each row of costs that has some capacity.

    Raises:
        InputError: If a file cannot be read, a setting is wrong, or the costs have a period or a limit that would not
            be kept to.
    """
    with open_case(path, _CaseFile, options) as case:
        values = case.settings.model_dump(exclude={"units"})
        costs_file = case.settings.units
        if costs_file is not None:
            values["units"] = case.read(read_costs, costs_file).blocks
        bid_case = check_settings(values, BidCase, costs_file or "")
        return bid_case.model_copy(update={"sources": case.sources, "notes": case.notes})  # which keeps their codes


def by_unit_and_time(blocks: tuple[CostBlock, ...]) -> list[list[CostBlock]]:
    """Group the blocks that add up, which are those of one unit at one time."""
    groups = defaultdict(list)
    for block in blocks:
        groups[block.unit, block.time].append(block)
    return list(groups.values())


def _has_zone(time: dt.date | dt.time) -> bool:
    return getattr(time, "tzinfo", None) is not None


def _once(blocks: list[CostBlock], name: str, when: str = "") -> float | None:
    """Return the one value that some blocks of a unit give for a limit, if any does."""
    values: set[float] = {getattr(block, name) for block in blocks} - {None}
    if len(values) > 1:
        raise ValueError(f"unit {blocks[0].unit!r} has more than one {name}{when}. Give it once.")
    return values.pop() if values else None


def _check_period(blocks: list[CostBlock], every: list[CostBlock]) -> None:
    """Check that a unit's limits at one time fit its blocks then. `every` has its blocks at all times."""
    unit = blocks[0].unit
    when = "" if blocks[0].time is None else f" at {blocks[0].time}"
    usual = [block for block in every if block.time is None]
    available_mw, scheduled_mw = (
        _once(usual, name) if _once(blocks, name, when) is None else _once(blocks, name)
        for name in ("available_mw", "self_scheduled_mw")
    )
    min_mw = _once(every, "min_mw") or 0
    capacity_mw = sum(block.capacity_mw for block in blocks) * (1 + _ROUNDING)
    most_mw = capacity_mw if available_mw is None else min(available_mw, capacity_mw)
    if most_mw and min_mw > capacity_mw:
        raise ValueError(f"unit {unit!r} has a min_mw above its capacity{when}. Correct one of them.")
    if most_mw and min_mw > most_mw:
        raise ValueError(f"unit {unit!r} has less available_mw than its min_mw{when}. Give 0 if it cannot run.")
    if (scheduled_mw or 0) > most_mw:
        raise ValueError(f"unit {unit!r} has more self_scheduled_mw than is available{when}. Correct one of them.")
