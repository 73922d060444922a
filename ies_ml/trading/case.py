"""A battery that trades, with its markets, and what happened in them."""

from dataclasses import dataclass, field, replace
from pathlib import Path

import pandas as pd

from ies_ml.errors import InputError, listed, suggest
from ies_ml.inputs.case.opening import OpenCase, open_case
from ies_ml.inputs.clock.steps import Step
from ies_ml.inputs.clock.zones import on_clock, wall_clock
from ies_ml.inputs.headers import find_header
from ies_ml.inputs.health import read_health
from ies_ml.inputs.holidays import holiday_calendar
from ies_ml.inputs.notes import Code, coded
from ies_ml.inputs.options import ReadOptions
from ies_ml.messages import argument
from ies_ml.trading.series import Feed, SeriesReader, common_currency, level_cautions, unit_changes
from ies_ml.trading.settings import Settings
from ies_ml.trading.site import Site
from ies_ml.wear.life import scale_to_life_model

_COARSE_LOT = 0.2  # of the battery's power
_COPY = 0.99999  # a correlation that rounding allows, and no forecast reaches
_DAYS_BEFORE = pd.Timedelta(days=2)  # so that the first day has a gate
_DAYS_AFTER = pd.Timedelta(days=15)  # so that prices which are stale still give a bid, with a caution


@dataclass(frozen=True, kw_only=True)
class Roles:
    """The column of the case's series that plays each part, if any does."""

    day_ahead: str | None = None
    real_time: str | None = None
    long: str | None = None
    short: str | None = None
    plant: str | None = None
    reserves: dict[str, str] = field(default_factory=dict)
    known_at_gate: tuple[str, ...] = ()
    known_in_real_time: tuple[str, ...] = ()

    @property
    def published(self) -> list[str]:
        """The prices of an auction, which come out for a whole day on the day before."""
        return _present(self.day_ahead, *self.reserves.values())

    @property
    def measured(self) -> list[str]:
        """The columns that are known only once a step has ended."""
        return [name for name in _present(self.real_time, self.long, self.short, self.plant) if name != self.day_ahead]

    @property
    def energy_prices(self) -> list[str]:
        """The first is the one on which a day is planned."""
        return _present(self.day_ahead, self.real_time, self.long, self.short)


@dataclass(frozen=True, eq=False, kw_only=True)
class TradingCase:
    """A battery, any plant beside it, and the markets that they trade in. `read_trading_case` makes one.

    Attributes:
        series: Every column that the case names, under its header and by the start of each step. Prices are per MWh
            and the plant is in MW. Blank days pad it at either end.
        currency: The label of its sums of money.
        sources: The files that were read.
        notes: All that was passed over or assumed in reading them.
        cautions: What limits any answer for it.
    """

    series: pd.DataFrame = field(repr=False)
    currency: str
    sources: tuple[Path, ...]
    notes: tuple[str, ...]
    cautions: tuple[str, ...]
    _settings: Settings
    _roles: Roles
    _feeds: dict[str, Feed] = field(repr=False)
    _table: Path | pd.DataFrame = field(repr=False)
    _options: ReadOptions = field(repr=False)


def read_trading_case(
    path: str | Path, options: ReadOptions | None = None, *, series: str | Path | pd.DataFrame | None = None
) -> TradingCase:
    """Read a trading case, with its prices and any table of health or life model that it names.

    Args:
        path: The TOML file, or the folder that holds `case.toml`.
        options: How to read what its tables leave open.
        series: A file or a DataFrame to use in place of the case's own `series`.

    Returns:
        The case. A gap in a price is refused only when a day that has it is traded.

    Raises:
        InputError: A file cannot be read, a setting is wrong, a price is in another unit than the rest, or
            the battery cannot keep a reserve that it must sell.
    """
    with open_case(path, Settings, options) as case:
        settings = _with_health_and_life(case)
        Site.of(settings)
        if settings.holidays:
            holiday_calendar(settings.holidays, range(0))
        table = _set_steps(case, series)
        reader = SeriesReader(case)
        roles = _read_columns(reader, settings)
        frame = pd.DataFrame(reader.columns, case.tables.times)
        _check_known(frame, roles, settings)
        case.caution(*level_cautions(frame[roles.energy_prices]))
        prices = {name: reader.feeds[name] for name in (*roles.energy_prices, *roles.published)}
        currency, mixed = common_currency(prices, settings.currency)
        case.caution(*mixed, *_lot_cautions(settings))

        case.caution(*filter(None, [settings.remark]), *unit_changes(frame[roles.energy_prices]))
        if not settings.remark and case.tables.is_simulated():
            case.caution("These series are simulated.")
        if coded(case.notes, Code.GAPS_FILLED):
            case.caution('A gap bridged by fill_gaps_h shows the value after it too early. Prefer missing = "last".')
        if str(case.tables.times.tz) == "UTC" and not case.options.timezone:
            case.caution("Days, blocks and the gate are in UTC. For the market's own clock, give zone under [time].")
        return TradingCase(
            series=frame,
            currency=currency,
            sources=case.sources,
            notes=case.notes,
            cautions=case.cautions,
            _settings=settings,
            _roles=roles,
            _feeds=reader.feeds,
            _table=table,
            _options=case.options,
        )


def _with_health_and_life(case: OpenCase[Settings]) -> Settings:
    """Put into the settings what the table of health and the life model say."""
    battery, wear = case.settings.battery, case.settings.wear
    if battery.health:
        health = case.read(read_health, battery.health, {"the battery": battery.cells})
        battery = battery.model_copy(update={"soh_pct": health.soh_pct["the battery"]})
    if wear and wear.life:
        life = wear.life.model_copy(update={"end_soh_pct": wear.life.end_soh_pct or battery.end_soh_pct})
        scaled = case.read(scale_to_life_model, life.model, wear.model_copy(update={"life": life}))
        battery = battery.model_copy(update={"end_soh_pct": scaled.end_soh_pct})
        wear = scaled.wear
    if wear and set(wear.weights) != {1}:
        case.caution("wear.weights are not used here: a cycle's cost depends on its depth alone.")
    if not wear and "wear_per_mwh" not in battery.model_fields_set:
        case.caution("Cycling costs nothing in this case. Give battery.wear_per_mwh, or a [wear] table.")
    return case.settings.model_copy(update={"battery": battery, "wear": wear})


def _lot_cautions(settings: Settings) -> list[str]:
    power_mw = settings.battery.power_mw
    cautions = [
        f"reserves.{name}.lot_mw is above the battery's power, so none is sold beyond its min_mw."
        for name, reserve in settings.reserves.items()
        if (reserve.lot_mw or 0) > power_mw
    ]
    if settings.day_ahead and (settings.day_ahead.lot_mw or 0) > _COARSE_LOT * power_mw:
        cautions.append(
            "day_ahead.lot_mw is large beside the battery's power. The plan is rounded after it is made, "
            "so much of it may be lost or become an imbalance."
        )
    return cautions


def _set_steps(case: OpenCase[Settings], series: str | Path | pd.DataFrame | None) -> Path | pd.DataFrame:
    """Lay out the steps of the series over whole days, with room for tomorrow's, and return the main table."""
    tables = case.tables
    if series is None and case.settings.series is None:
        raise InputError(f'The case names no series. Add series = "FILE" on top, or give {argument("series")}.')
    if series is None:
        series = case.folder / str(case.settings.series)
    tables.main = series if isinstance(series, pd.DataFrame) else Path(series)
    tables.allows_gaps = True
    tables.set_horizon(case.settings.time)
    step = Step(tables.step_h).length
    if pd.Timedelta(hours=1) % step or step % pd.Timedelta(minutes=1):
        raise InputError(
            f"The series has a step of {60 * tables.step_h:g} min. Give step_min under [time]: a part of an hour."
        )
    times = tables.times
    first, last = wall_clock(times[[0, -1]]).normalize()
    start, end = on_clock(pd.DatetimeIndex([first - _DAYS_BEFORE, last + _DAYS_AFTER]), times)
    start = times[0] - (times[0] - start) // step * step
    tables.times = pd.date_range(start, end, freq=step, inclusive="left", name="time")
    return tables.main


def _read_columns(reader: SeriesReader, settings: Settings) -> Roles:
    """Read the prices before the known columns, so that a price which is also an input keeps its unit."""
    roles = Roles(
        reserves={
            name: reader.price(reserve.price, f"reserves.{name}.price", reserve.missing, is_reserve=True)
            for name, reserve in settings.reserves.items()
        }
    )
    if day_ahead := settings.day_ahead:
        roles = replace(roles, day_ahead=reader.price(day_ahead.price, "day_ahead.price", day_ahead.missing))
    if real_time := settings.real_time:
        roles = replace(roles, real_time=reader.price(real_time.price, "real_time.price", real_time.missing))
    if imbalance := settings.imbalance:
        keys = ("price", "price") if imbalance.price else ("long_price", "short_price")
        long, short = (reader.price(getattr(imbalance, key), f"imbalance.{key}", imbalance.missing) for key in keys)
        spread = reader.columns[short] - reader.columns[long]
        if (spread < 0).sum() > (spread > 0).sum():
            raise InputError(
                "imbalance.long_price is mostly above short_price, so a surplus would earn more. Swap them."
            )
        roles = replace(roles, long=long, short=short)
    if plant := settings.plant:
        roles = replace(roles, plant=reader.power(plant.power, "plant.power", plant.missing, plant.capacity_mw))

    at_gate = reader.known(day_ahead.known if day_ahead else (), "day_ahead.known")
    at_gate += reader.known(plant.known if plant else (), "plant.known")
    in_real_time = _present(*reader.known(real_time.known, "real_time.known"), roles.day_ahead) if real_time else []
    return replace(roles, known_at_gate=tuple(_present(*at_gate)), known_in_real_time=tuple(in_real_time))


def _check_known(frame: pd.DataFrame, roles: Roles, settings: Settings) -> None:
    """Refuse an input that is an outcome, under its own name or another."""
    outcomes = {
        "at the gate": (roles.known_at_gate, [*roles.published, *roles.measured]),
        "before its step": ([one for one in roles.known_in_real_time if one != roles.day_ahead], roles.measured),
    }
    for when, (inputs, later) in outcomes.items():
        for name in inputs:
            if same := [one for one in later if _is_copy(frame[name], frame[one])]:
                copy = "" if name in same else f", a copy of {listed(same)},"
                raise InputError(f"{name!r}{copy} is an outcome, and is not known {when}. Take it out of known.")
    inputs = (*roles.known_at_gate, *roles.known_in_real_time)
    for name in settings.after_gate:
        if not find_header(name, inputs):
            remedy = suggest(name, inputs) if inputs else "Leave it out."
            raise InputError(f"after_gate names {name!r}, which is no known column. {remedy}")


def _is_copy(one: pd.Series, other: pd.Series) -> bool:
    """Tell whether a column is another in any unit. Two that are constant are so only if they are one."""
    is_both = one.notna() & other.notna()
    if one[is_both].nunique() < 2 or other[is_both].nunique() < 2:
        return one.name == other.name
    return bool(abs(one.corr(other)) > _COPY)


def _present(*names: str | None) -> list[str]:
    return [name for name in dict.fromkeys(names) if name is not None]
