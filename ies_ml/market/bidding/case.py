"""A bidding case: the market's rules, the owner's costs, and what it wants."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

import pandas as pd
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt, model_validator

from ies_ml.errors import InputError
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.settings import Strict, case_file, check_settings, read_settings
from ies_ml.inputs.table import further_headers, read_table
from ies_ml.market.rules import Rules
from ies_ml.market.tables import UNIT

_COLUMNS = (
    UNIT,
    Column("cost", ("marginal cost", "cost per mwh", "边际成本", "成本"), quantity="price"),
    Column("capacity_mw", ("quantity", "width", "pmax", "容量", "额定功率", "额定出力"), quantity="power"),
    Column(
        "min_mw",
        ("minimum", "min output", "pmin", "min stable", "最小出力", "最小技术出力"),
        quantity="power",
        required=False,
    ),
    Column(
        "ramp_mw_per_h",
        ("ramp()", "ramp rate()", "ramp limit()", "爬坡速率()", "爬坡率()"),
        quantity="ramp",
        required=False,
    ),
)
_A_LIMIT = r"(?<![a-z])(ramp|p?min|p?max)|爬坡|最小|最大"


class CostBlock(Strict):
    """Some of a unit's capacity, and what it costs per MWh. A unit whose cost rises has several.

    Attributes:
        min_mw: The unit's least output, which its first step must reach.
        ramp_mw_per_h: The most by which the unit's output can change in an hour.
    """

    unit: str
    cost: float
    capacity_mw: PositiveFloat
    min_mw: NonNegativeFloat | None = None
    ramp_mw_per_h: PositiveFloat | None = None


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

    @model_validator(mode="after")
    def _check_step(self) -> Self:
        ticks = self.price_step / self.rules.tick if self.price_step and self.rules.tick else 1
        if abs(ticks - round(ticks)) > 1e-6 or round(ticks) == 0:
            raise ValueError(f"price_step, {self.price_step:g}, is not a multiple of the tick. Correct it.")
        return self


class _CaseFile(_Settings):
    units: str | None = None


class BidCase(_Settings):
    """What `case.toml` says. Whatever is left out comes from the market's data.

    Attributes:
        units: The owner's costs. Without them, its mean offer curve of the day stands in.
        objective: `profit`, or the paper's `revenue`.
        max_markup_pct: The most by which any MW may be priced above its cost.
        cvar_weight, cvar_level: The objective's weight on the mean of the worst `1 - cvar_level` of scenarios.
        method: `fast`, `milp`, or `auto`, which is the fast path unless its offer breaks a ramp limit.
        scenarios: How many to keep. By default, all for the fast path and three for the MILP.
        rival_steps: The steps that the MILP gives the part of a rival curve that the owner can reach.
        price_step, quantity_step_mw: The lattice of offers that is searched.
    """

    units: tuple[CostBlock, ...] = ()
    sources: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()

    @model_validator(mode="after")
    def _check_units(self) -> Self:
        for unit in dict.fromkeys(block.unit for block in self.units):
            blocks = [block for block in self.units if block.unit == unit]
            for name in ("min_mw", "ramp_mw_per_h"):
                if len({getattr(block, name) for block in blocks} - {None}) > 1:
                    raise ValueError(f"unit {unit!r} has more than one {name}. Give it once.")
            if max(block.min_mw or 0 for block in blocks) > sum(block.capacity_mw for block in blocks) * (1 + 1e-9):
                raise ValueError(f"unit {unit!r} has a min_mw above its capacity. Correct one of them.")
        return self


def read_bid_case(path: str | Path, options: ReadOptions | None = None) -> BidCase:
    """Read `case.toml`, or the folder that holds it, with the table of costs that it names."""
    file = case_file(path)
    settings = read_settings(file, _CaseFile)
    values = {**settings.model_dump(exclude={"units"}), "sources": [file]}
    if settings.units is None:
        return check_settings(values, BidCase, str(file))
    costs_file = file.parent / settings.units
    blocks, notes = _read_costs(costs_file, replace(options or ReadOptions(), columns={}))
    units = [{key: value for key, value in row.items() if pd.notna(value)} for row in blocks.to_dict("records")]
    values |= {"units": units, "sources": [file, costs_file], "notes": [f"{costs_file.name}: {n}" for n in notes]}
    return check_settings(values, BidCase, str(costs_file))


def _read_costs(path: Path, options: ReadOptions) -> tuple[pd.DataFrame, list[str]]:
    table = read_table(path, _COLUMNS, options)
    rows, notes = table.frame, list(table.notes)
    for header in further_headers(path, _COLUMNS, options):
        if re.search(_A_LIMIT, header, re.IGNORECASE):
            raise InputError(
                f"{path}: the column {header!r} looks like a limit, and would not be kept to. "
                "Name it capacity_mw, min_mw or ramp_mw_per_h, or remove it."
            )
        notes.append(f"The column {header!r} was not used.")
    for name in rows.columns.intersection(["capacity_mw", "min_mw"]):
        table.refuse(rows[name] < 0, name, "is negative. Correct it.")
    if "ramp_mw_per_h" in rows:
        table.refuse(rows["ramp_mw_per_h"] <= 0, "ramp_mw_per_h", "is not positive. Correct it or leave it blank.")
    is_out = rows["capacity_mw"] == 0
    if is_out.all():
        raise InputError(f"{path} has no capacity to offer. Give some.")
    return rows[~is_out], notes + [f"Rows with no capacity were left out: {is_out.sum()}."] * bool(is_out.any())
