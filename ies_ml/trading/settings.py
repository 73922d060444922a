"""The keys of a trading case, and the checks that need no series."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, NonNegativeFloat, PositiveFloat, field_validator, model_validator

from ies_ml.inputs.case.tables import Source
from ies_ml.inputs.case.values import Efficiency, Share, Table, check_soc_percentages
from ies_ml.inputs.clock.horizon import Time
from ies_ml.inputs.clock.time_of_day import DAY_MIN, minute_of_day
from ies_ml.wear.curve import Percent, Wear

PERIODS_MIN = (60, 30, 15)
# A reserve gives its name to a column of the schedule and to a line of the accounts, so it cannot have one of these.
_TAKEN_NAMES = (
    *("day_ahead", "real_time", "imbalance", "premium", "fees", "wear", "profit", "naive", "hindsight"),
    *("charge", "discharge", "plant", "curtailed", "cycles", "day", "month"),
)


def _as_minute(value: object) -> int:
    minute = minute_of_day(value, latest=DAY_MIN - 1)
    if minute is None:
        raise ValueError(f'{value!r} is not a time of day. Give one such as "11:00".')
    return minute


Column = str | Source
Minute = Annotated[int, BeforeValidator(_as_minute)]
Missing = Literal["refuse", "zero", "last"]


class Battery(Table):
    """The `[battery]` table. Powers are at the grid, and a state of charge is a share of what it now holds.

    Attributes:
        capacity_mwh: As rated. It starts with `soh_pct` of that.
        health: The table of `battery estimate` or `battery pack`, whose weakest of `cells` sets `soh_pct`.
        wear_per_mwh: The cost of each MWh discharged.
        cost_per_mwh, cost_per_mw: The cost of installing it, which a `[wear]` table spreads over its cycles.
        end_soh_pct: Its health when the cycles of a `[wear]` table are used up.
        fade_pct_per_year, fade_pct_per_1000_cycles: The points of health that time and use take.
        cycles_per_day: The most that is drawn from the cells in a day, in rated capacities.
    """

    power_mw: PositiveFloat
    capacity_mwh: PositiveFloat
    charge_efficiency: Efficiency
    discharge_efficiency: Efficiency
    loss_per_h: float = Field(default=0.0, ge=0, lt=1)
    min_soc_pct: Percent = 0.0
    max_soc_pct: Percent = 100.0
    start_soc_pct: Percent | None = None
    end_of_day_soc_pct: Percent | None = None
    soh_pct: float | None = Field(default=None, gt=1, le=150)
    health: str | None = None
    cells: tuple[str, ...] = ()
    wear_per_mwh: NonNegativeFloat = 0.0
    cost_per_mwh: NonNegativeFloat = 0.0
    cost_per_mw: NonNegativeFloat = 0.0
    end_soh_pct: float | None = Field(default=None, gt=1, lt=100)
    fade_pct_per_year: float = Field(default=0.0, ge=0, le=50)
    fade_pct_per_1000_cycles: Percent | None = None
    cycles_per_day: PositiveFloat | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        levels = {key: getattr(self, key) for key in ("start_soc_pct", "end_of_day_soc_pct")}
        check_soc_percentages(self, "min_soc_pct", "max_soc_pct", *levels)
        if self.min_soc_pct >= self.max_soc_pct:
            raise ValueError("battery.min_soc_pct is not below max_soc_pct. Correct one.")
        for key, value in levels.items():
            if value is not None and not self.min_soc_pct <= value <= self.max_soc_pct:
                raise ValueError(f"battery.{key} is {value:g}. Give one from min_soc_pct to max_soc_pct.")
        if self.health and self.soh_pct:
            raise ValueError("battery has both health and soh_pct. Keep one.")
        if self.cells and not self.health:
            raise ValueError("battery lists cells, but battery.health names no table of estimates. Add it.")
        return self

    @property
    def first_soc_pct(self) -> float:
        """Where it starts: as the case says, or else where every day ends, or else empty."""
        levels = (self.start_soc_pct, self.end_of_day_soc_pct, self.min_soc_pct)
        return next(level for level in levels if level is not None)


class DayAhead(Table):
    """The `[day_ahead]` table.

    Attributes:
        known: Columns that are known for the whole of the traded day at its gate.
        period_min: The length of a product. By default the prices of the week before show it.
        max_steps: The most quantities in a curve.
        lot_mw: What a plan's quantities are rounded to.
        cvar_weight: The weight of the mean profit in the worst `cvar_pct` of scenarios. The mean of all has the rest.
        penalty_pct: Without real-time or imbalance prices, an imbalance is settled so much worse than day-ahead.
    """

    price: Column
    known: tuple[Column, ...] = ()
    missing: Missing = "refuse"
    bids: Literal["quantities", "curves"] = "quantities"
    period_min: Literal[15, 30, 60] | None = None
    max_steps: int = Field(default=3, ge=2, le=20)
    scenarios: int | None = Field(default=None, ge=1, le=1000)
    cvar_weight: Share = 0.0
    cvar_pct: float = Field(default=10.0, ge=1, le=100)
    lot_mw: PositiveFloat | None = None
    fee_per_mwh: NonNegativeFloat = 0.0
    penalty_pct: NonNegativeFloat = 50.0


class RealTime(Table):
    """The `[real_time]` table.

    Attributes:
        known: Columns that are known to the end of today, and from the time `known_from` also for tomorrow.
        lead_min: How long before a step its bid is due. Without it, the battery acts on the price just seen.
    """

    price: Column
    known: tuple[Column, ...] = ()
    missing: Missing = "refuse"
    known_from: Minute = 14 * 60
    lead_min: int | None = Field(default=None, ge=0, le=240)
    fee_per_mwh: NonNegativeFloat = 0.0
    discharges_below_zero: bool = True


class Imbalance(Table):
    """The `[imbalance]` table: one `price`, or what a surplus is paid and what a shortfall pays."""

    price: Column | None = None
    long_price: Column | None = None
    short_price: Column | None = None
    missing: Missing = "refuse"

    @model_validator(mode="after")
    def _check(self) -> Self:
        given = [column is not None for column in (self.price, self.long_price, self.short_price)]
        if given not in ([True, False, False], [False, True, True]):
            raise ValueError("imbalance needs either price, or both long_price and short_price. Correct it.")
        return self


class Reserve(Table):
    """A table under `[reserves]`. Its price is for each MW and hour.

    Attributes:
        block_h: The hours of the clock for which one quantity is sold.
        hold_h: For how long the battery must be able to deliver it.
        min_mw: What is sold in every block, as under a contract.
        lot_mw: A plan sells whole numbers of it beyond that.
    """

    price: Column
    direction: Literal["up", "down", "both"]
    block_h: PositiveFloat = 1.0
    hold_h: NonNegativeFloat
    min_mw: NonNegativeFloat = 0.0
    max_mw: NonNegativeFloat | None = None
    lot_mw: PositiveFloat | None = None
    missing: Missing = "refuse"

    @property
    def is_up(self) -> bool:
        return self.direction != "down"

    @property
    def is_down(self) -> bool:
        return self.direction != "up"


class Plant(Table):
    """The `[plant]` table: wind or sun behind the battery's connection.

    Attributes:
        power: What it could give in each step, before any curtailment.
        known: Columns that are known for the whole of the traded day at its gate, such as a forecast of that power.
        premium_per_mwh: What each MWh that it generates earns beside the markets.
    """

    power: Column
    capacity_mw: PositiveFloat
    known: tuple[Column, ...] = ()
    missing: Missing = "refuse"
    premium_per_mwh: float = 0.0
    grid_charging: bool = True


class Connection(Table):
    """The `[connection]` table. Without a limit, the grid takes and gives all that the site can."""

    export_mw: PositiveFloat | None = None
    import_mw: NonNegativeFloat | None = None
    export_fee_per_mwh: NonNegativeFloat = 0.0
    import_fee_per_mwh: NonNegativeFloat = 0.0


class Settings(Table):
    """A whole case.

    Attributes:
        gate: When the next day's energy and reserves are bid.
        holidays: The country whose holidays the forecasters know.
        after_gate: The `known` columns that in truth come out after the gate, for the report to say.
    """

    title: str = ""
    remark: str = ""
    currency: str = ""
    series: str | None = None
    time: Time = Time()
    gate: Minute = 11 * 60
    holidays: str | None = None
    after_gate: tuple[str, ...] = ()
    battery: Battery
    wear: Wear | None = None
    connection: Connection = Connection()
    plant: Plant | None = None
    day_ahead: DayAhead | None = None
    real_time: RealTime | None = None
    imbalance: Imbalance | None = None
    reserves: dict[str, Reserve] = Field(default_factory=dict)

    @property
    def trades_energy(self) -> bool:
        return bool(self.day_ahead or self.real_time or self.imbalance)

    @property
    def import_mw(self) -> float:
        """The most that the site can take from the grid."""
        if self.plant and not self.plant.grid_charging:
            return 0.0
        limit_mw = self.connection.import_mw
        return self.battery.power_mw if limit_mw is None else min(limit_mw, self.battery.power_mw)

    @field_validator("reserves")
    @classmethod
    def _check_reserves(cls, reserves: dict[str, Reserve]) -> dict[str, Reserve]:
        for name, reserve in reserves.items():
            if name in _TAKEN_NAMES:
                raise ValueError(f"reserves.{name} has the name of another column of the results. Rename it.")
            if DAY_MIN % (60 * reserve.block_h) or 60 * reserve.block_h % min(PERIODS_MIN):
                raise ValueError(f"reserves.{name}.block_h is {reserve.block_h:g}. Give a part of a day, such as 4.")
            if reserve.max_mw is not None and reserve.min_mw > reserve.max_mw:
                raise ValueError(f"reserves.{name}.min_mw is above its max_mw. Correct one.")
        return reserves

    @model_validator(mode="after")
    def _check_markets(self) -> Self:
        if not self.trades_energy and (self.plant or not self.reserves):
            raise ValueError("The case has no market for energy. Add [day_ahead], [real_time] or [imbalance].")
        if self.real_time and self.gate + (self.real_time.lead_min or 0) > DAY_MIN:
            raise ValueError("real_time.lead_min puts the first bid of a day before its gate. Shorten it.")
        if self.real_time and self.day_ahead and self.real_time.known_from <= self.gate:
            raise ValueError("real_time.known_from is not after the gate, but day-ahead prices are. Give a later time.")
        return self

    @model_validator(mode="after")
    def _check_wear(self) -> Self:
        battery = self.battery
        has_cost = bool(battery.cost_per_mwh or battery.cost_per_mw)
        if self.wear and not has_cost:
            raise ValueError("[wear] needs the cost of the battery. Add cost_per_mwh or cost_per_mw to [battery].")
        if not self.wear and (has_cost or battery.end_soh_pct):
            raise ValueError("battery's cost_per_mwh, cost_per_mw and end_soh_pct serve a [wear] table. Add one.")
        if self.wear and (battery.wear_per_mwh or battery.fade_pct_per_1000_cycles is not None):
            raise ValueError(
                "[wear] sets the cost and fade of a cycle. Leave out wear_per_mwh and fade_pct_per_1000_cycles."
            )
        return self

    @model_validator(mode="after")
    def _check_promises(self) -> Self:
        """Refuse a state of charge that the battery could be kept from reaching."""
        battery = self.battery
        end_pct = battery.end_of_day_soc_pct
        is_promised = end_pct is not None or any(reserve.min_mw for reserve in self.reserves.values())
        if is_promised and self.real_time and not self.real_time.discharges_below_zero:
            raise ValueError(
                "A battery that never discharges below zero cannot promise end_of_day_soc_pct or a reserve's min_mw. "
                "Leave out one or the other."
            )
        if self.plant and self.import_mw < battery.power_mw and (end_pct or 0) > battery.min_soc_pct:
            raise ValueError(
                "A battery that depends on the plant for its charge cannot promise end_of_day_soc_pct. "
                "Leave that out, and stored energy is valued."
            )
        if not self.trades_energy and battery.fade_pct_per_year and battery.first_soc_pct > 0.8 * battery.max_soc_pct:
            raise ValueError(
                "A full battery that fades needs a market for the energy that no longer fits. "
                "Add one, or lower start_soc_pct."
            )
        if not self.trades_energy and (battery.loss_per_h or end_pct not in (None, battery.first_soc_pct)):
            raise ValueError(
                "With no market for energy the battery keeps its start_soc_pct. "
                "Leave out end_of_day_soc_pct and loss_per_h, or add such a market."
            )
        return self
