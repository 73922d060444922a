"""A wind farm, its battery groups, and the rules under which it reports and is paid."""

from collections import Counter
from datetime import date
from pathlib import Path
from typing import Any, Literal, Self, TypeVar

import numpy as np
from pydantic import ConfigDict, Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from ies_ml.arrays import Floats
from ies_ml.errors import InputError
from ies_ml.inputs.case import open_case
from ies_ml.inputs.case.values import check_soc_percentages
from ies_ml.inputs.clock.time_of_day import DAY_MIN, minute_of_day
from ies_ml.inputs.health import read_health
from ies_ml.inputs.options import ReadOptions
from ies_ml.inputs.settings import Strict, check_settings
from ies_ml.messages import argument
from ies_ml.wear.curve import Percent, Wear
from ies_ml.wear.life import scale_to_life_model

_Power = TypeVar("_Power", float, Floats)


class Group(Strict):
    """Batteries that charge and discharge together.

    Attributes:
        capacity_mwh: As rated. The group holds `soh_pct` of it.
        cells: Its `cell_id`s in the case's health table. By default, the group's name.
    """

    model_config = ConfigDict(coerce_numbers_to_str=True)

    name: str
    capacity_mwh: PositiveFloat
    power_mw: PositiveFloat
    soh_pct: float | None = Field(default=None, gt=1, le=150)
    cells: tuple[str, ...] = ()


class Battery(Strict):
    """The groups, and what they have in common.

    Attributes:
        health: The table that `battery estimate` wrote, for the groups that give no `soh_pct`.
        start_soc_pct: Where a replay starts, and the level that plans keep to.
        cost_per_mwh, cost_per_mw: The cost of installing rated capacity and power.
        upkeep_per_mwh: The cost of each MWh charged or discharged.
    """

    groups: tuple[Group, ...]
    health: str | None = None
    min_soc_pct: Percent = 0.0
    max_soc_pct: Percent = 100.0
    start_soc_pct: Percent = 50.0
    charge_efficiency: float = Field(gt=0, le=1)
    discharge_efficiency: float = Field(gt=0, le=1)
    loss_per_h: float = Field(default=0.0, ge=0, lt=1)
    cost_per_mwh: NonNegativeFloat
    cost_per_mw: NonNegativeFloat = 0.0
    upkeep_per_mwh: NonNegativeFloat = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.groups:
            raise ValueError("battery.groups is empty. Give one group or more.")
        name, count = Counter(group.name for group in self.groups).most_common(1)[0]
        if count > 1:
            raise ValueError(f"battery.groups has {count} groups named {name!r}. Give each its own name.")
        if self.health is None and any(group.cells for group in self.groups):
            raise ValueError("a group lists cells, but battery.health names no table of estimates. Add it.")
        check_soc_percentages(self, "min_soc_pct", "start_soc_pct", "max_soc_pct")
        low = self.min_soc_pct
        high = self.max_soc_pct
        if low == high or not low <= self.start_soc_pct <= high:
            raise ValueError("battery.start_soc_pct must lie from min_soc_pct up to a higher max_soc_pct. Correct one.")
        return self


class Layer(Strict):
    """What a reported plan binds the plant to.

    Attributes:
        band_pct: How far output may stray from the plan for free, as a share of the plan.
        over_penalty, under_penalty: The cost of each MWh beyond the band, as a multiple of the price's size.
        scenarios: How many the plan is made over.
    """

    band_pct: float = Field(ge=0, lt=100)
    over_penalty: NonNegativeFloat = 1.5
    under_penalty: NonNegativeFloat = 1.5
    scenarios: int = Field(default=5, ge=1, le=50)

    def band(self, plan_mw: _Power) -> tuple[_Power, _Power]:
        """Return the least and the most output that are not fined."""
        return (1 - self.band_pct / 100) * plan_mw, (1 + self.band_pct / 100) * plan_mw

    def excess(self, output_mw: Floats, plan_mw: Floats | float) -> Floats:
        """Return the MW beyond the band, times their penalty: equations 14, 20 and 21, but for the price.

        >>> Layer(band_pct=20, over_penalty=1, under_penalty=2).excess(np.array([7.0, 11.0, 15.0]), 10.0)
        array([2., 0., 3.])
        """
        lowest_mw, highest_mw = self.band(np.asarray(plan_mw))
        over = self.over_penalty * (output_mw - highest_mw)
        under = self.under_penalty * (lowest_mw - output_mw)
        return np.asarray(np.maximum(np.maximum(over, under), 0))


class DayAhead(Layer):
    """The plan for a whole day.

    Attributes:
        issue_time: When it is made, on the day before.
        draws: The scenarios that are drawn, before they are reduced.
        history_days: How far back both layers look for their forecasts' errors.
    """

    band_pct: float = Field(default=20.0, ge=0, lt=100)
    issue_time: str = "11:00"
    draws: int = Field(default=2000, ge=1, le=10_000)
    history_days: int = Field(default=60, ge=3, le=3660)

    @field_validator("issue_time", mode="before")
    @classmethod
    def _check_time(cls, value: object) -> str:
        minute = minute_of_day(value, latest=DAY_MIN - 1)
        if minute is None:
            raise ValueError(f'day_ahead.issue_time is {value!r}. Give a time of day such as "11:00".')
        return f"{minute // 60:02}:{minute % 60:02}"


class Intraday(Layer):
    """The plan that is made again before every step.

    Attributes:
        earlier_weight: All the earlier plans for a step, together, weigh this much against its last one.
        ending: `valued` prices the energy left at a window's end. `free`, as in the paper, does not.
        real_time: `economic` uses the battery only where that pays. `band`, as in the paper, always holds the band.
    """

    band_pct: float = Field(default=10.0, ge=0, lt=100)
    window_h: float = Field(default=4.0, gt=0, le=24)
    earlier_weight: NonNegativeFloat = 0.2
    ending: Literal["valued", "free"] = "valued"
    real_time: Literal["economic", "band"] = "economic"

    def weight_of_one(self, window: int) -> float:
        """Return the weight of each earlier plan for a step, when a window has this many steps."""
        return self.earlier_weight / max(window - 1, 1)


class _CaseFile(Strict):
    farm_mw: PositiveFloat
    connection_mw: PositiveFloat | None = None
    price: float | None = None
    prices_out: Literal["before_plan", "after_plan", "after_step"] = "after_plan"
    currency: str = ""
    series: Path | None = None
    first_day: date | None = None
    battery: Battery
    wear: Wear
    day_ahead: DayAhead = DayAhead()
    intraday: Intraday = Intraday()


class WindCase(_CaseFile):
    """A case holds a wind farm, its battery groups, and the rules under which it reports and is paid.

    Attributes:
        farm_mw: The turbines' capacity, in MW.
        connection_mw: The most that the grid takes, in MW. By default there is no limit.
        price: The price per MWh, for a series that has no prices.
        prices_out: When a series' prices become known: before the day-ahead plan, as a tariff's do; after it, as an
            auction's do; or only after each step.
        currency: The label of its sums of money.
        series: The file of the wind to replay, unless another is given.
        first_day: Where a replay of that series starts, unless it is told. The days before serve as history.
        battery: The battery groups, and what they have in common.
        wear: How cycling wears the batteries.
        day_ahead: The band, the penalties and the scenarios of the plan for a whole day.
        intraday: The same for the plan that is made again before every step.
        sources: The files that were read.
        notes: All that was passed over or assumed in reading them.
        cautions: What limits a life model that the case names.
    """

    sources: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()

    @property
    def limit_mw(self) -> float:
        """The most that the plant can give, in MW."""
        return self.connection_mw or self.farm_mw + sum(group.power_mw for group in self.battery.groups)

    def own_series(self) -> Path:
        """Find the series that the case names.

        Returns:
            The path of its file.

        Raises:
            InputError: If the case names none.
        """
        if self.series is None:
            raise InputError(f"The case names no series. Give {argument('series')}, or add series to the case.")
        return self.series

    @model_validator(mode="after")
    def _check_health(self) -> Self:
        if self.battery.health and any(group.soh_pct is None for group in self.battery.groups):
            raise ValueError("battery.health is read only by read_wind_case. Use that, or give each group's soh_pct.")
        if self.wear.life:
            raise ValueError("wear.life is read only by read_wind_case. Use that, or give the life curve at its scale.")
        return self


def read_wind_case(path: str | Path, options: ReadOptions | None = None) -> WindCase:
    """Read the case of a wind farm with batteries, and the table of their health and their life model if it names them.

    Args:
        path: The TOML file, or the folder that holds `case.toml`.
        options: How to read what the tables leave open. By default, all is told from the files.

    Returns:
        The case, with the `soh_pct` of every group that the table of health has.

    Raises:
        InputError: If a file cannot be read, a setting is wrong, or the table of health lacks one of the cells.
    """
    with open_case(path, _CaseFile, options) as case:
        settings = case.settings
        values: dict[str, Any] = settings.model_dump()
        if settings.series:
            values["series"] = case.folder / settings.series
        if settings.battery.health is not None:
            cells = {group.name: group.cells or (group.name,) for group in settings.battery.groups if not group.soh_pct}
            health = case.read(read_health, settings.battery.health, cells)
            for group in values["battery"]["groups"]:
                group["soh_pct"] = health.soh_pct.get(group["name"], group["soh_pct"])
        if settings.wear.life is not None:
            values["wear"] = case.read(scale_to_life_model, settings.wear.life.model, settings.wear).wear.model_dump()
        account = {"sources": case.sources, "notes": case.notes, "cautions": case.cautions}
        return check_settings(values, WindCase).model_copy(update=account)  # which keeps the notes' codes
