"""The site and its markets as they really were: it clears a policy's bids, and does what it can of its orders."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.errors import InputError
from ies_ml.inputs.clock.days import stamp
from ies_ml.optimize.store import Store
from ies_ml.trading.battery import BatteryState
from ies_ml.trading.bids import DayBids, tied_up
from ies_ml.trading.outcomes import Outcomes
from ies_ml.trading.policy import Bids, Gate, Moment, Order
from ies_ml.trading.site import Site
from ies_ml.trading.timeline import Timeline


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """What a policy bid and what the site did, for each traded step.

    Attributes:
        stored_mwh: After the step, counted from the lowest state of charge.
        usable_mwh: The most that it could then hold.
        wear: The cost of the step's discharge.
        buy_below, sell_above: The prices that the step's order named.
    """

    bids: list[DayBids]
    position_mw: Floats
    reserves_mw: dict[str, Floats]
    battery_mw: Floats
    plant_mw: Floats
    real_time_mw: Floats
    stored_mwh: Floats
    usable_mwh: Floats
    wear: Floats
    buy_below: Floats
    sell_above: Floats


class Simulator:
    """Steps are numbered from the first traded one. Orders that are due ahead start before it.

    No order can break a limit. Within the limits, the end of the day comes first, then the reserves that were sold,
    and then the order.
    """

    def __init__(self, timeline: Timeline, site: Site, outcomes: Outcomes) -> None:
        self.timeline = timeline
        self.site = site
        self.outcomes = outcomes
        settings = timeline.case._settings
        self._first = timeline.traded.start
        self._count = count = timeline.traded.stop - self._first
        self._lead = timeline.lead_steps or 0
        self._starts: list[int] = [*timeline.traded_starts.tolist(), count]
        self.steps = range(-self._lead, count)
        self.gates: Sequence[int] = [int(timeline.gate_steps[day]) - self._first for day in timeline.days]

        self._prices: list[float] = outcomes.real_time.tolist() if settings.real_time else [math.nan] * count
        self._available_mw: list[float] = outcomes.plant_mw.tolist()
        # The plant's power as it is seen when each step's order is given.
        self._seen_mw = self._available_mw
        if timeline.lead_steps is not None and (plant := timeline.case._roles.plant):
            measured_mw = timeline.column(plant)[self._first - self._lead - 1 :][:count]
            self._seen_mw = np.nan_to_num(measured_mw).tolist()
        self._is_blind = timeline.lead_steps is not None
        self._lowest_price = 0.0 if settings.real_time and not settings.real_time.discharges_below_zero else -math.inf
        self._is_bound = bool(site.reserves) or site.end_share is not None

        self._battery = BatteryState(site, timeline.step_h)
        self._day = 0
        self._bids: list[DayBids] = []
        self._orders: dict[int, Order] = {}
        self._position_mw = [0.0] * count
        self._planned_mw = [0.0] * count
        self._reserves_mw = {name: np.full(count, reserve.min_mw) for name, reserve in site.reserves.items()}
        self._up_mw = [0.0] * count
        self._down_mw = [0.0] * count
        # The energy to be within after each step: for the reserves and the day's end together, and for that alone.
        self._reserve_bounds = [(0.0, math.inf)] * count
        self._night_bounds = [(0.0, math.inf)] * count
        self._rows: list[tuple[float, ...]] = []

    def known_at(self, gate: int) -> Gate:
        day = self.timeline.days[gate]
        battery = self._battery.copy()
        for step in range(len(self._rows), self._starts[gate]):
            battery.run(self._output_mw(battery, step, self._planned_mw[step], 0.0, self.site.plant_mw, True))
        if gate:
            battery.end_day()
        return Gate(
            time=self.timeline.gates[day],
            periods=self.timeline.times[self.timeline.periods_of(day)],
            stored_mwh=battery.stored_mwh + self.site.floor_mwh,
            _day=day,
            _battery=battery,
            _timeline=self.timeline,
        )

    def accept(self, gate: int, bids: Bids) -> None:
        checked = DayBids.checked(bids, self.timeline.days[gate], self.timeline, self.site)
        self._bids.append(checked)
        steps, period_steps = slice(*self._starts[gate : gate + 2]), self.timeline.period_steps
        position_mw, planned_mw = checked.cleared(self.outcomes.day_ahead[steps][::period_steps])
        self._position_mw[steps] = position_mw.repeat(period_steps).tolist()
        self._planned_mw[steps] = planned_mw.repeat(period_steps).tolist()
        for name, sold_mw in checked.reserves_mw.items():
            self._reserves_mw[name][steps] = sold_mw.repeat(period_steps)
        if self.site.reserves or not gate:
            self._find_bounds()

    def observe(self, step: int) -> Moment:
        due = min(step + self._lead, self._count - 1)
        return Moment(
            stored_mwh=self._battery.stored_mwh + self.site.floor_mwh,
            position_mw=self._position_mw[due],
            planned_mw=self._planned_mw[due],
            price=math.nan if self._is_blind else self._prices[due],
            plant_mw=self._seen_mw[due],
            _step=self._first + due,
            _timeline=self.timeline,
        )

    def apply(self, step: int, order: Order) -> None:
        self._check(step, order)
        self._orders[step + self._lead] = order
        if step >= 0:
            self._run(step, self._orders.pop(step))
            if step + 1 == self._starts[self._day + 1]:
                self._battery.end_day()
                self._day += 1
                self._find_bounds()

    def record(self) -> Record:
        battery_mw, plant_mw, real_time_mw, stored_mwh, usable_mwh, wear, buy_below, sell_above = np.array(self._rows).T
        return Record(
            bids=self._bids,
            position_mw=np.array(self._position_mw),
            reserves_mw=self._reserves_mw,
            battery_mw=battery_mw,
            plant_mw=plant_mw,
            real_time_mw=real_time_mw,
            stored_mwh=stored_mwh,
            usable_mwh=usable_mwh,
            wear=wear,
            buy_below=buy_below,
            sell_above=sell_above,
        )

    def _check(self, step: int, order: Order) -> None:
        try:
            figures = (order.battery_mw, order.buy_below, order.sell_above, order.plant_mw, order.curtail_below)
            is_valid = not any(map(math.isnan, (*figures, order.real_time_mw or 0)))
        except (AttributeError, TypeError, ValueError):
            is_valid = False
        if not is_valid:
            time = stamp(self.timeline.times[self._first + step])
            raise InputError(
                f"At {time} the policy's act gave {order!r}. Return an Order with one number in each field."
            )
        is_priced = order.buy_below > -math.inf or order.sell_above < math.inf or order.curtail_below > -math.inf
        if is_priced and self.timeline.case._settings.real_time is None:
            raise InputError("An order names a real-time price, and the case has none. Add [real_time], or bid curves.")

    def _run(self, step: int, order: Order) -> None:
        site, battery = self.site, self._battery
        price, available_mw = self._prices[step], self._available_mw[step]
        wanted_mw = order.battery_mw
        if price < order.buy_below:
            wanted_mw = -site.store.charge_limit_mw
        elif price > order.sell_above:
            wanted_mw = site.store.discharge_limit_mw
        allowed_mw = 0.0 if price < order.curtail_below else order.plant_mw
        plant_mw = _within(allowed_mw, 0.0, available_mw)

        battery_mw = self._output_mw(battery, step, wanted_mw, plant_mw, available_mw, not price < self._lowest_price)
        plant_mw = min(plant_mw, site.export_mw - self._up_mw[step] - battery_mw)
        plant_mw = max(plant_mw, self._down_mw[step] - site.import_mw - battery_mw)
        plant_mw = _within(plant_mw, 0.0, min(available_mw, site.export_mw - battery_mw))
        wear = battery.run(battery_mw)

        position_mw = self._position_mw[step]
        if order.real_time_mw is not None:
            offered_mw = position_mw + order.real_time_mw
        elif self._is_blind:
            offered_mw = wanted_mw + _within(allowed_mw, 0.0, self._seen_mw[step])
        else:
            offered_mw = battery_mw + plant_mw
        real_time_mw = _within(offered_mw, -site.import_mw, site.export_mw) - position_mw
        self._rows.append(
            (
                battery_mw,
                plant_mw,
                real_time_mw,
                battery.stored_mwh,
                battery.usable_mwh,
                wear,
                order.buy_below,
                order.sell_above,
            )
        )

    def _output_mw(
        self,
        battery: BatteryState,
        step: int,
        wanted_mw: float,
        plant_mw: float,
        available_mw: float,
        may_discharge: bool,
    ) -> float:
        """Return the battery's output that is nearest to an order, within the promises and then within the limits."""
        site, store = self.site, self.site.store
        if not site.trades_energy:
            return 0.0
        up_mw, down_mw = self._up_mw[step], self._down_mw[step]
        intake_mw = min(store.charge_limit_mw, site.import_mw + available_mw)
        # Each rule overrides those above it. First, the battery does not push the plant off the connection.
        output_mw = min(wanted_mw, max(site.export_mw - up_mw - plant_mw, 0.0))
        if self._is_bound:
            # It keeps the energy and then the power that the reserves need.
            lowest_mwh, highest_mwh = self._reserve_bounds[step]
            output_mw = _within(output_mw, battery.power_to(highest_mwh), battery.power_to(lowest_mwh))
            output_mw = _within(output_mw, down_mw - intake_mw, store.discharge_limit_mw - up_mw)
            # It stays within reach of the day's end.
            lowest_mwh, highest_mwh = self._night_bounds[step]
            output_mw = _within(output_mw, battery.power_to(highest_mwh), battery.power_to(lowest_mwh))
        if site.end_share is not None:
            # It takes in no more than the day's cycles let it give out again.
            fullest_mwh = site.end_share * battery.usable_mwh + battery.left_mwh
            output_mw = max(output_mw, min(battery.power_to(fullest_mwh), 0.0))
        least_mw = max(-intake_mw, battery.power_to(battery.usable_mwh))
        return _within(output_mw, least_mw, battery.most_mw() if may_discharge else 0.0)

    def _find_bounds(self) -> None:
        """Work back from the end of tomorrow to the energies from which every promise can still be kept."""
        site, starts = self.site, self._starts
        first, stop = len(self._rows), starts[min(self._day + 2, len(starts) - 1)]
        if not self._is_bound or first >= stop:
            return
        usable_mwh = self._battery.usable_mwh
        tonight = starts[self._day + 1] - first
        lowest_mwh, highest_mwh = np.zeros(stop - first), np.full(stop - first, usable_mwh)
        no_mw = np.zeros(stop - first)
        if site.end_share is not None:
            lowest_mwh[tonight - 1] = highest_mwh[tonight - 1] = site.end_share * usable_mwh
            today = [array[:tonight] for array in (lowest_mwh, highest_mwh, no_mw, no_mw)]
            self._night_bounds[first : first + tonight] = _reachable(site.store, self.timeline.step_h, *today)
        if site.reserves:
            sold_mw = {name: values[first:stop] for name, values in self._reserves_mw.items()}
            up_mw, down_mw, needed_mwh, room_mwh = tied_up(site, sold_mw)
            self._up_mw[first:stop], self._down_mw[first:stop] = up_mw.tolist(), down_mw.tolist()
            # What a step needs, it needs from its start, which is the end of the step before.
            lowest_mwh = np.maximum(lowest_mwh, np.maximum(needed_mwh, np.r_[needed_mwh[1:], 0]))
            highest_mwh = np.minimum(highest_mwh, usable_mwh - np.maximum(room_mwh, np.r_[room_mwh[1:], 0]))
            self._reserve_bounds[first:stop] = _reachable(
                site.store, self.timeline.step_h, lowest_mwh, highest_mwh, up_mw, down_mw
            )


def _reachable(
    store: Store, step_h: float, lowest_mwh: Floats, highest_mwh: Floats, up_mw: Floats, down_mw: Floats
) -> list[tuple[float, float]]:
    """Narrow the bounds on the energy after each step to those from which all later bounds can be met."""

    def gain_mwh(output_mw: Floats) -> list[float]:
        return list(store.after(np.zeros(1), (-output_mw).clip(0), output_mw.clip(0), step_h).tolist())

    most_gain_mwh = gain_mwh(down_mw - store.charge_limit_mw)
    least_gain_mwh = gain_mwh(store.discharge_limit_mw - up_mw)
    kept = store.kept(step_h)
    bounds = list(zip(lowest_mwh.tolist(), highest_mwh.tolist(), strict=True))
    for step in range(len(bounds) - 1, 0, -1):
        (low, high), (low_before, high_before) = bounds[step], bounds[step - 1]
        bounds[step - 1] = (
            max(low_before, (low - most_gain_mwh[step]) / kept),
            min(high_before, (high - least_gain_mwh[step]) / kept),
        )
    return bounds


def _within(value: float, lowest: float, highest: float) -> float:
    return max(lowest, min(value, highest))
