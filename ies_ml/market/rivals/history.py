"""A market's history by day, and the one place that decides what is known on each."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.errors import InputError
from ies_ml.inputs.clock.steps import Step
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.market.curves import SHARES, Curves
from ies_ml.market.folder import Market
from ies_ml.market.offers import Offers
from ies_ml.market.rivals.columns import Covariate, demand_forecasts
from ies_ml.market.rivals.fuel import fuel_index
from ies_ml.market.rounding import tidy_mw
from ies_ml.market.spans import periods_at

_DAY = pd.Timedelta(days=1)
_USUAL_DAYS = 730
_LEAST_WHOLE = 0.6
_BIAS_DAYS = 28


@dataclass(frozen=True, eq=False)
class Known:
    """All that the owner knows when it bids for a day. Arrays are (days, slots of the day, ...).

    Each array ends on the last day that is known of it, so that nothing later can be read.

    Attributes:
        rivals: Their curves, up to the disclosure lag before the day.
        surplus_mw: For the same days, the rivals' supply at the published price less what they had to serve.
        disclosed: Which of those days the data has.
        price, award_mw, outcomes: The price, the owner's award and further columns, up to yesterday.
        priced: Which of those days the data has.
        measured: Those of them that also have demand in every period.
        demand_mw, conditions, own: Demand, the columns that are known ahead and the owner's curve, up to the day.
        unit_price: The lowest price that each of the owner's units asks, as (days, units), up to the day. It is None
            for a model that takes no fuel price from them.
        demand_forecast_mw: The table's forecasts of demand up to the day, if the model has a column for them. The day's
            own `demand_mw`, and any that is blank, then comes from its forecast.
    """

    date: pd.Timestamp
    rivals: Curves
    surplus_mw: Floats
    disclosed: Ints
    price: Floats
    award_mw: Floats
    outcomes: Floats
    priced: Ints
    measured: Ints
    demand_mw: Floats
    conditions: Floats
    own: Curves
    unit_price: Floats | None
    demand_forecast_mw: Floats | None

    @property
    def day(self) -> int:
        return len(self.price)

    def with_outcome(self, price: Floats, award_mw: Floats, fuel_rise: float) -> "Known":
        """Return the same knowledge but for other prices, awards and fuel. What came of the rivals' offers is kept."""
        other = copy.copy(self)
        fuel = self.fuel + fuel_rise if self.fuel is not None and self.fuel.any() else self.fuel
        vars(other).update(price=price, award_mw=award_mw, fuel=fuel)
        return other

    @cached_property
    def fuel(self) -> Floats | None:
        """For each day up to this one, about the logarithm of the fuel price over that of the usual days."""
        if self.unit_price is None:
            return None
        small_price = self.typical_price / 5
        market_level = np.full(self.day, np.nan)
        market_level[self.priced] = np.arcsinh(self.price[self.priced] / small_price).mean(axis=1)
        return fuel_index(np.arcsinh(self.unit_price / small_price), market_level, self.usual_days)

    @cached_property
    def usual(self) -> Curves:
        """The rivals' mean curve in each slot, over the usual days."""
        return self.rivals[self.usual_days].mean()

    @cached_property
    def usual_surplus_mw(self) -> float:
        surplus_mw = self.surplus_mw[self.usual_days]
        return float(np.nanmean(surplus_mw)) if np.isfinite(surplus_mw).any() else 0.0

    @cached_property
    def price_range(self) -> tuple[float, float]:
        """The lowest and highest price that rivals have offered."""
        lowest = self.rivals.price[self.disclosed, :, 0].min()
        highest = self.rivals.price[self.disclosed, :, -1].max()
        return float(lowest), float(highest)

    @property
    def typical_price(self) -> float:
        """The median size of the published prices, or their mean size if most are zero."""
        size = np.abs(self.price[self.priced])
        return float(np.median(size) or size.mean() or 1)

    @property
    def usual_days(self) -> slice:
        """The last two years of disclosure."""
        return slice(max(self.disclosed[0], self.disclosed[-1] + 1 - _USUAL_DAYS), self.disclosed[-1] + 1)


class History:
    """A market as one owner sees it, laid out by day and by slot of the day.

    A gap is filled from the same day or from earlier ones, never from a later one. The two instants that
    share a clock time in autumn share a slot.

    Args:
        reads_fuel: Whether the owner's offers are read as a clue to the fuel price.
        demand_forecast: The column that holds forecasts of demand, if a day's own demand is not known ahead.

    Attributes:
        dates: Every day from the first to the last of the market table.
        rivals: Their true curves, for training targets and for scoring. A forecast reads only `known_on`.
        has_rivals, has_price, has_own: Which days have any of each.
        has_demand, has_demand_forecast: Which days have each in all of their periods.
        is_partial: The days that hold only some of the rivals' offers, and so count as not disclosed.
    """

    def __init__(
        self,
        market: Market,
        owner: str | None,
        covariates: Sequence[Covariate],
        slots: int,
        *,
        reads_fuel: bool = False,
        demand_forecast: str | None = None,
    ) -> None:
        self.market = market
        self.slots = slots
        periods = market.periods
        offers = market.offers
        clock = wall_clock(periods.index)
        self.dates = pd.date_range(clock.min().normalize(), clock.max().normalize())
        self.day_of = np.asarray((clock - self.dates[0]) // _DAY)
        self.slot_of = np.asarray((clock - clock.normalize()) * slots // _DAY)
        self.offer_period = periods_at(offers, periods.index)
        self.is_own = market.owned_by(owner)

        price = periods["price"].to_numpy(np.float64)
        demand_mw = periods["demand_mw"].to_numpy(np.float64)
        rivals = self._curves(~self.is_own)
        own = self._curves(self.is_own)
        self.is_partial = self._partial_days(rivals.total_mw, demand_mw - own.total_mw)
        rivals.total_mw[self.is_partial[self.day_of]] = 0
        self.is_disclosed = rivals.total_mw > 0
        is_offered = own.total_mw > 0
        self.has_rivals = self._days_with(self.is_disclosed)
        self.has_own = self._days_with(is_offered)
        self.has_price = self._days_with(~np.isnan(price))
        self.has_demand = self._whole_days(~np.isnan(demand_mw))
        award_mw = self._awards(price, owner)
        self.rivals = self._curves_by_slot(rivals)
        self._own = self._curves_by_slot(own)
        self._unit_price = self._lowest_prices() if reads_fuel else None
        self._price = self._by_slot(price)
        self._demand_mw = self._by_slot(demand_mw)
        self.has_demand_forecast = np.zeros(len(self.dates), bool)
        self._demand_forecast_mw = None
        if demand_forecast is not None:
            forecast_mw = demand_forecasts(periods, demand_forecast)
            self.has_demand_forecast = self._whole_days(forecast_mw > 0)
            self._demand_forecast_mw = np.where(self.has_demand_forecast[:, None], self._by_slot(forecast_mw), np.nan)
        self._award_mw = np.nan_to_num(self._by_slot(award_mw))
        supply_mw = np.stack([self.rivals[day].quantity_at(row[:, None])[:, 0] for day, row in enumerate(self._price)])
        self._surplus_mw = supply_mw - (self._demand_mw - self._award_mw)
        self._surplus_mw[~(self.has_rivals & self.has_price)] = np.nan
        self._conditions = self._columns_by_slot([covariate for covariate in covariates if covariate.ahead])
        self._outcomes = self._columns_by_slot([covariate for covariate in covariates if not covariate.ahead])

    def known_on(self, day: int, lag: int) -> Known:
        """Return what is known when bidding for a day, which may be the one after the last."""
        disclosed = slice(max(day - lag + 1, 0))
        yesterday = slice(day)
        today = slice(day + 1)
        return Known(
            date=self.dates[0] + day * _DAY,
            rivals=self.rivals[disclosed],
            surplus_mw=self._surplus_mw[disclosed],
            disclosed=np.flatnonzero(self.has_rivals[disclosed]),
            price=self._price[yesterday],
            award_mw=self._award_mw[yesterday],
            outcomes=self._outcomes[yesterday],
            priced=np.flatnonzero(self.has_price[yesterday]),
            measured=np.flatnonzero((self.has_price & self.has_demand)[yesterday]),
            demand_mw=self._demand_known_on(day),
            conditions=self._conditions[today],
            own=self._own[today],
            unit_price=None if self._unit_price is None else self._unit_price[today],
            demand_forecast_mw=None if self._demand_forecast_mw is None else self._demand_forecast_mw[today],
        )

    def periods_of(self, day: int) -> Ints:
        """Return the rows of the market table that fall on a day."""
        return np.flatnonzero(self.day_of == day)

    def offers_in(self, periods: Ints, units: Mask) -> Offers:
        """Return some units' offers in those of the market's periods that have any offers."""
        periods = periods[self.offer_period[periods] >= 0]
        times = pd.DatetimeIndex(self.market.periods.index[periods])
        return self.market.offers.take(self.offer_period[periods], times).of(units)

    def _curves(self, units: Mask) -> Curves:
        """Make a curve for each of the market's periods, which is empty where these units offer nothing."""
        parts = [Curves.of(block.of(units)) for block in self.market.offers.blocks()]
        # A period without offers has the place -1, and so takes this last curve.
        parts.append(Curves(np.full((1, len(SHARES)), np.nan), np.zeros(1)))
        price = np.concatenate([part.price for part in parts])
        total_mw = np.concatenate([part.total_mw for part in parts])
        return Curves(price, total_mw)[self.offer_period]

    def _demand_known_on(self, day: int) -> Floats:
        """Return the demand up to a day. Forecasts stand for that day's and for any blank, scaled as of late."""
        demand_mw = self._demand_mw[: day + 1]
        if self._demand_forecast_mw is None:
            return demand_mw
        forecast_mw = self._demand_forecast_mw[: day + 1]
        latest = np.flatnonzero((self.has_price & self.has_demand & self.has_demand_forecast)[:day])[-_BIAS_DAYS:]
        factor = np.median(demand_mw[latest].sum(axis=1) / forecast_mw[latest].sum(axis=1)) if len(latest) else 1
        is_unknown = ~self.has_demand[: day + 1] | (np.arange(len(demand_mw)) == day)
        return np.where((is_unknown & self.has_demand_forecast[: day + 1])[:, None], factor * forecast_mw, demand_mw)

    def _lowest_prices(self) -> Floats:
        """Find the lowest price that each of the owner's units asks on each day, leaving self-scheduled output out."""
        offered = np.flatnonzero(self.offer_period >= 0)
        own = self.market.offers.of(self.is_own).take(self.offer_period[offered])
        is_priced = (own.step > 0) & (own.quantity_mw > 0)
        cells = self.day_of[offered][own.period[is_priced]], (self.is_own.cumsum() - 1)[own.unit[is_priced]]
        lowest = np.full((len(self.dates), self.is_own.sum()), np.nan)
        np.fmin.at(lowest, cells, own.price[is_priced])
        return lowest

    def _awards(self, price: Floats, owner: str | None) -> Floats:
        """Return the owner's awards as listed, and elsewhere its offers read at the published price."""
        offered = np.flatnonzero((self.offer_period >= 0) & ~np.isnan(price))
        own = self.market.offers.of(self.is_own).take(self.offer_period[offered])
        accepted_mw = own.quantity_mw * (own.price <= price[offered][own.period])
        award_mw = np.full(len(price), np.nan)
        award_mw[offered] = np.bincount(own.period, accepted_mw, len(offered))
        award_mw[~self.has_own[self.day_of]] = np.nan
        if (awards := self.market.awards) is not None and owner is not None:
            is_own = awards["unit"].isin(self.market.units.index[self.market.units["owner"] == owner])
            listed = awards[is_own].groupby("time")["quantity_mw"].sum().reindex(self.market.periods.index).to_numpy()
            award_mw = np.where(np.isnan(listed), award_mw, listed)
        return tidy_mw(award_mw, np.nanmax(award_mw, initial=0))

    def _partial_days(self, offered_mw: Floats, needed_mw: Floats) -> Mask:
        """Flag days on which the rivals' total is far below that of earlier whole days, and too little for demand."""
        periods = pd.DataFrame({"offered": offered_mw, "is_short": offered_mw < needed_mw}, self.day_of)
        days = periods[offered_mw > 0].groupby(level=0).agg({"offered": "mean", "is_short": "any"})
        is_partial = np.zeros(len(self.dates), bool)
        whole_mw = list[float]()
        for day, total_mw, is_short in days.itertuples():
            is_partial[day] = is_short and len(whole_mw) > 0 and total_mw < _LEAST_WHOLE * np.median(whole_mw[-14:])
            if not is_partial[day]:
                whole_mw.append(total_mw)
        return is_partial

    def _days_with(self, present: Mask) -> Mask:
        return np.bincount(self.day_of[present], minlength=len(self.dates)) > 0

    def _whole_days(self, present: Mask) -> Mask:
        return self._days_with(present) & ~self._days_with(~present)

    def _source(self, present: Mask) -> Ints:
        """Find, for each day and slot, the period that fills it, or -1 before the first."""
        source = np.full((len(self.dates), self.slots), np.nan)
        rows = np.flatnonzero(present)[::-1]
        source[self.day_of[rows], self.slot_of[rows]] = rows
        return pd.DataFrame(source).ffill(axis="columns").bfill(axis="columns").ffill().fillna(-1).to_numpy(np.int64)

    def _by_slot(self, values: Floats) -> Floats:
        return np.append(values, np.nan)[self._source(~np.isnan(values))]

    def _curves_by_slot(self, curves: Curves) -> Curves:
        source = self._source(curves.total_mw > 0)
        laid = curves[source]
        laid.price[source < 0] = 0
        laid.total_mw[source < 0] = 0
        return laid

    def _columns_by_slot(self, covariates: Sequence[Covariate]) -> Floats:
        columns = []
        for covariate in covariates:
            columns += [self._by_slot(values) for values in covariate.values(self.market.periods).T]
        return np.stack(columns, axis=-1) if columns else np.empty((len(self.dates), self.slots, 0))


def slots_per_day(times: pd.Index) -> int:
    """Count the periods in a day on which clocks do not change."""
    hours = Step.of(times).hours
    if abs(24 / hours - round(24 / hours)) > 0.05:
        raise InputError(f"The market's periods last {hours:g} h, which does not divide a day. Check its times.")
    return round(24 / hours)
