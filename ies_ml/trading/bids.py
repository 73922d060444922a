"""A day's bids once they have been checked: how they clear, and their table."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ies_ml.arrays import Floats, Ints, denoised
from ies_ml.errors import InputError, check_type, suggest
from ies_ml.inputs.clock.days import stamp
from ies_ml.inputs.settings import errors_in
from ies_ml.trading.policy import Bids
from ies_ml.trading.site import Site
from ies_ml.trading.timeline import Timeline

TOLERANCE = 1e-6  # of the size of what is limited


@dataclass(frozen=True, eq=False, kw_only=True)
class DayBids:
    """Bids that the markets would take.

    Attributes:
        day_ahead_mw, battery_mw: (periods, steps of the curve).
        prices: (periods, one step fewer).
        reserves_mw: For every reserve of the case, (periods,).
    """

    day: int
    day_ahead_mw: Floats
    battery_mw: Floats
    prices: Floats
    reserves_mw: dict[str, Floats]

    @classmethod
    def checked(cls, bids: Bids, day: int, timeline: Timeline, site: Site) -> Self:
        """Lay a policy's bids out in full.

        Raises:
            InputError: They break a rule of the case's markets, or the battery has not the power for their reserves.
        """
        check_type(bids, Bids, "the policy's commit")
        count = len(timeline.minutes[timeline.periods_of(day)])
        with errors_in(f"The bids for {timeline.dates[day].date()}"):
            day_ahead_mw = _rows(bids.day_ahead_mw, count, "day_ahead_mw")
            own_mw = (0.0 if site.plant_mw else day_ahead_mw) if bids.battery_mw is None else bids.battery_mw
            battery_mw = _rows(own_mw, count, "battery_mw")
            prices = np.zeros((count, 0)) if bids.prices is None else _rows(bids.prices, count, "prices")
            steps = day_ahead_mw.shape[1]
            if prices.shape[1] != steps - 1 or battery_mw.shape[1] not in (1, steps):
                raise InputError(f"A curve of {steps} steps needs {steps - 1} prices, and battery_mw for each step.")
            _check_names(bids.reserves_mw, site)
            checked = cls(
                day=day,
                day_ahead_mw=day_ahead_mw,
                battery_mw=np.broadcast_to(battery_mw, day_ahead_mw.shape),
                prices=prices,
                reserves_mw={
                    name: _rows(bids.reserves_mw.get(name, reserve.min_mw), count, name, has_steps=False)[:, 0]
                    for name, reserve in site.reserves.items()
                },
            )
            checked._check_energy(timeline, site)
            checked._check_reserves(timeline, site)
        return checked

    def cleared(self, price: Floats) -> tuple[Floats, Floats]:
        """Return what is sold at each period's price, and the battery's part of it."""
        rows, steps = np.arange(len(price)), (price[:, None] >= self.prices).sum(axis=1)
        return self.day_ahead_mw[rows, steps], self.battery_mw[rows, steps]

    def _check_energy(self, timeline: Timeline, site: Site) -> None:
        market = timeline.case._settings.day_ahead
        sold_mw = self.day_ahead_mw
        noise_mw = TOLERANCE * (site.import_mw + site.export_mw)
        if market is None:
            if sold_mw.any():
                raise InputError("The case has no day-ahead market. Add one, or give battery_mw alone.")
            return
        if sold_mw.shape[1] > (market.max_steps if market.bids == "curves" else 1):
            raise InputError(f"Curves of {sold_mw.shape[1]} steps are more than day_ahead's bids and max_steps allow.")
        if (np.diff(sold_mw) < -noise_mw).any() or (np.diff(self.prices) < 0).any():
            raise InputError("A curve falls. Its quantities and its prices must rise from step to step.")
        if sold_mw.min() < -site.import_mw - noise_mw or sold_mw.max() > site.export_mw + noise_mw:
            raise InputError(
                f"They run from {sold_mw.min():g} to {sold_mw.max():g} MW. The site can buy {site.import_mw:g} "
                f"and sell {site.export_mw:g}."
            )

    def _check_reserves(self, timeline: Timeline, site: Site) -> None:
        if not site.reserves:
            return
        store, periods = site.store, timeline.periods_of(self.day)
        noise_mw = TOLERANCE * site.unit_mw
        for name, reserve in site.reserves.items():
            sold_mw = self.reserves_mw[name]
            highest_mw = np.inf if reserve.max_mw is None else reserve.max_mw
            if sold_mw.min() < reserve.min_mw - noise_mw or sold_mw.max() > highest_mw + noise_mw:
                raise InputError(f"{name} must lie from its min_mw, {reserve.min_mw:g}, to its max_mw.")
            is_same_block = np.diff(timeline.blocks_of([timeline.minutes[periods]], reserve.block_h)) == 0
            if (np.abs(np.diff(sold_mw))[is_same_block] > noise_mw).any():
                raise InputError(f"{name} changes within a block of {reserve.block_h:g} h. Give one quantity for each.")
        up_mw, down_mw, lowest_mwh, room_mwh = tied_up(site, self.reserves_mw)
        needs = {
            "MW": (up_mw + down_mw, store.charge_limit_mw + store.discharge_limit_mw),
            "MWh": (lowest_mwh + room_mwh, store.max_energy_mwh),
        }
        for unit, (need, most) in needs.items():
            if (is_over := need > most * (1 + TOLERANCE)).any():
                first = int(is_over.argmax())
                raise InputError(
                    f"The battery cannot keep its reserve at {stamp(timeline.times[periods][first])}: that ties up "
                    f"{need[first]:.4g} {unit}, up and down together, and it has {most:.4g}."
                )


def tied_up(site: Site, reserves_mw: dict[str, Floats]) -> tuple[Floats, Floats, Floats, Floats]:
    """Return the power that reserves tie up in each direction, and the energy and the room that they need."""
    sold_mw = np.array([reserves_mw[name] for name in site.reserves])
    is_up, is_down, hold_h = np.array([(one.is_up, one.is_down, one.hold_h) for one in site.reserves.values()], float).T
    lowest_mwh = (is_up * hold_h) @ sold_mw / site.store.discharge_efficiency
    room_mwh = (is_down * hold_h) @ sold_mw * site.store.charge_efficiency
    return is_up @ sold_mw, is_down @ sold_mw, lowest_mwh, room_mwh


class _Rows(NamedTuple):
    step: Ints
    hours: Floats
    market: np.ndarray
    from_price: Floats
    quantity_mw: Floats


def bids_table(days: list[DayBids], timeline: Timeline, site: Site) -> pd.DataFrame:
    """Lay bids out with a row for each step of each period's curve, and for each block of each reserve."""
    parts = [_Rows(np.zeros(0, np.int64), np.zeros(0), np.zeros(0, str), np.zeros(0), np.zeros(0))]
    for bids in days:
        periods = timeline.periods_of(bids.day)
        firsts = np.arange(periods.start, periods.stop, periods.step, dtype=np.int64)
        if timeline.case._settings.day_ahead:
            sold_mw = denoised(bids.day_ahead_mw, site.unit_mw, 7)
            rows, steps = np.nonzero(np.diff(sold_mw, prepend=np.nan))
            prices = np.c_[np.full(len(firsts), np.nan), bids.prices][rows, steps]
            hours = np.full(len(rows), timeline.period_h, np.float64)
            parts.append(_Rows(firsts[rows], hours, np.full(len(rows), "day_ahead"), prices, sold_mw[rows, steps]))
        for name, reserve in site.reserves.items():
            blocks = timeline.blocks_of([timeline.minutes[periods]], reserve.block_h)
            _, rows, counts = np.unique(blocks, return_index=True, return_counts=True)
            sold_mw = denoised(bids.reserves_mw[name][rows], site.unit_mw, 7)
            prices = np.full(len(rows), np.nan)
            hours = timeline.period_h * counts.astype(np.float64)
            parts.append(_Rows(firsts[rows], hours, np.full(len(rows), name), prices, sold_mw))
    columns = dict(zip(_Rows._fields, map(np.concatenate, zip(*parts, strict=True)), strict=True))
    return pd.DataFrame({"time": timeline.times[columns.pop("step")], **columns})


def _check_names(reserves_mw: object, site: Site) -> None:
    if not isinstance(reserves_mw, Mapping):
        raise InputError("reserves_mw is not a dict. Give what is sold under each reserve's name.")
    if unknown := [name for name in reserves_mw if name not in site.reserves]:
        remedy = suggest(str(unknown[0]), site.reserves) if site.reserves else "Add it to the case."
        raise InputError(f"The case has no reserve {unknown[0]!r}. {remedy}")


def _rows(values: ArrayLike, count: int, name: str, has_steps: bool = True) -> Floats:
    try:
        array = np.array(values, float)
    except (TypeError, ValueError):
        raise InputError(f"{name} is not an array of numbers.") from None
    if array.ndim > 1 + has_steps or (array.ndim and len(array) != count):
        raise InputError(f"{name} has the shape {array.shape}, and the day has {count} periods. Give a row for each.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} has a blank. Give 0 for no bid.")
    return array.reshape(count, -1) if array.ndim else np.full((count, 1), array)
