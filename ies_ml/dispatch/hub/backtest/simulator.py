"""The hub as it really ran. It alone holds what happens, and it carries the state from one day to the next."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.dispatch.hub.accounts import settle
from ies_ml.dispatch.hub.backtest.timeline import Timeline
from ies_ml.dispatch.hub.hub import Hub
from ies_ml.dispatch.hub.parts import Converter, Storage, Supply
from ies_ml.dispatch.hub.policy import Carbon
from ies_ml.dispatch.hub.schedule import Decisions, Schedule
from ies_ml.dispatch.hub.stochastic import eased
from ies_ml.dispatch.hub.tariff import months_of
from ies_ml.dispatch.hub.uncertain import published_series, uncertain_powers
from ies_ml.inputs.case.values import during, series_in, with_series

_REFILL_SHARE = 0.25  # of a store's power, at which a plan trusts the days after its window to refill it


@dataclass(frozen=True, eq=False)
class Gate:
    """What is known at the start of a day.

    Attributes:
        hub: Over the plan's window, from the state that the plant is in. What is not yet known is NaN.
        end_mwh: The least that each store should hold at the window's end.
    """

    day: int
    hub: Hub
    end_mwh: dict[str, float]


@dataclass(frozen=True, eq=False)
class Moment:
    """What is seen at a step: its number within the day, and each uncertain power by its place."""

    step: int
    powers_mw: dict[str, float]


def played_hub(timeline: Timeline) -> Hub:
    """Return the hub over the played days, with their share of any carbon allowance.

    A store without a start level starts empty. Every store is free to end as it may: `end_levels_mwh` has the aims.
    """
    whole = timeline.hub
    hub = during(whole, timeline.played)
    stores = {
        name: _holding(part, part.min_mwh if part.start_mwh is None else part.start_mwh)
        for name, part in hub.stores.items()
    }
    carbon = hub.carbon and hub.carbon.scaled(hub.steps / whole.steps)
    return hub.model_copy(update={"stores": stores, "carbon": carbon, "settling": None})


def end_levels_mwh(hub: Hub) -> dict[str, float]:
    """Return what the case wants its stores to end with. One with a start and no end is to end as it started."""
    levels = {name: part.start_mwh if part.end_mwh is None else part.end_mwh for name, part in hub.stores.items()}
    return {name: level for name, level in levels.items() if level is not None}


class Simulator:
    """Plays the days of a timeline for `optimize.rolling.roll`. Steps count from the first that is played."""

    def __init__(self, timeline: Timeline) -> None:
        self._timeline = timeline
        self._hub = played_hub(timeline)
        converters = {name: _within_reach(part, self._hub) for name, part in self._hub.converters.items()}
        self._reachable = self._hub.model_copy(update={"converters": converters})
        self._series = series_in(self._hub)
        self._powers = list(uncertain_powers(self._hub))
        self._made: Decisions[Floats] = Decisions()
        for name, part in self._hub.stores.items():
            self._made.stored_mwh[name] = np.full(self._hub.steps + 1, part.start_mwh)
        self.steps = range(self._hub.steps)
        self.gates: Sequence[int] = [timeline.steps_of(day).start - timeline.played.start for day in timeline.days]
        self._day_start = 0
        self._on: dict[str, Floats] = {}

    def known_at(self, gate: int) -> Gate:
        timeline, whole = self._timeline, self._hub
        day = timeline.days[gate]
        now = self.gates[gate]
        today, window = (timeline.steps_of(days) for days in (day, timeline.window(day)))
        hub = during(self._reachable, slice(now, now + window.stop - window.start))

        unknown = {place: np.full(hub.steps, np.nan) for place in self._powers}
        is_today = np.arange(hub.steps) < today.stop - today.start
        own = series_in(hub)
        unknown |= {place: np.where(is_today, own[place], np.nan) for place in published_series(hub)}
        state = {
            "stores": {name: _holding(part, self._made.stored_mwh[name][now]) for name, part in hub.stores.items()},
            "converters": {name: self._running(name, part, now) for name, part in hub.converters.items()},
            "supplies": {name: self._billed(name, part, now) for name, part in hub.supplies.items()},
            "carbon": self._carbon_left(now, now + hub.steps),
        }
        left_h = whole.step_h * (timeline.played.stop - window.stop)
        end_mwh = {
            name: max(level_mwh - _REFILL_SHARE * hub.stores[name].store.charge_limit_mw * left_h, 0.0)
            for name, level_mwh in end_levels_mwh(timeline.hub).items()
        }
        return Gate(day, with_series(hub.model_copy(update=state), unknown), end_mwh)

    def accept(self, gate: int, plan: dict[str, Floats]) -> None:
        """Bind the committed converters to their states for the day."""
        self._day_start = self.gates[gate]
        self._on = plan

    def observe(self, step: int) -> Moment:
        return Moment(step - self._day_start, {place: float(self._series[place][step]) for place in self._powers})

    def apply(self, step: int, order: Decisions[float]) -> None:
        """Record a step's flows. A converter that the plan left off gives nothing, and stores follow their physics."""
        made = self._made
        for group in fields(order):
            if group.name != "stored_mwh":
                recorded: dict[Any, Floats] = getattr(made, group.name)
                for key, value in getattr(order, group.name).items():
                    recorded.setdefault(key, np.zeros(self._hub.steps))[step] = value
        for name, on in self._on.items():
            made.converted_mw[name][step] *= on[step - self._day_start]
        for name, part in self._hub.stores.items():
            level_mwh = made.stored_mwh[name]
            flows_mw = made.charged_mw[name][step], made.discharged_mw[name][step]
            level_mwh[step + 1] = part.store.after(level_mwh[step], *flows_mw, self._hub.step_h)

    def schedule(self) -> Schedule:
        """Return all that was done, in a hub that is eased if any day's was."""
        is_eased = len(self._made.bought_mw) > len(self._hub.supplies)
        return Schedule(eased(self._hub) if is_eased else self._hub, self._made)

    def _carbon_left(self, now: int, stop: int) -> Carbon | None:
        """Return the share of the carbon rules that is due by a later step, less what has been emitted so far."""
        hub = self._hub
        if hub.carbon is None:
            return None
        carbon = hub.carbon.scaled(stop / hub.steps)
        if now == 0 or carbon.price.is_flat:
            return carbon
        so_far = self.schedule()
        past = settle(Schedule(during(so_far.hub, slice(now)), so_far.decisions.map(lambda values: values[:now])))
        used_kg = past.traded_kg + hub.carbon.allowance_kg
        return carbon.model_copy(update={"allowance_kg": carbon.allowance_kg - used_kg})

    def _running(self, name: str, part: Converter, now: int) -> Converter:
        """Return a converter with its last output, and with the time for which it has been on or off."""
        if now == 0:
            return part
        output_mw = self._made.converted_mw[name][:now]
        is_on = part.unit.is_on(output_mw)
        switches = np.flatnonzero(is_on != is_on[-1])
        held_h: float | None = self._hub.step_h * (now - 1 - switches.max(initial=-1))
        if len(switches) == 0 and (part.initial_mw is None or part.unit.is_on(part.initial_mw) == is_on[-1]):
            held_h = None if part.initial_h is None else part.initial_h + self._hub.step_h * now
        return part.model_copy(update={"initial_mw": max(float(output_mw[-1]), 0.0), "initial_h": held_h})

    def _billed(self, name: str, supply: Supply, now: int) -> Supply:
        """Return a supply with the peaks that the month has set so far."""
        if now == 0 or not supply.demand_charges:
            return supply
        months = months_of(self._hub.times[: now + 1])
        charges = {}
        for key, charge in supply.demand_charges.items():
            is_open = self._hub.per_step(self._hub.supplies[name].demand_charges[key].during)[:now] > 0
            earlier_mw = charge.peak_so_far_mw if months[now] == months[0] else 0.0
            peak_mw = self._made.bought_mw[name][:now][is_open & (months[:now] == months[now])].max(initial=earlier_mw)
            charges[key] = charge.model_copy(update={"peak_so_far_mw": float(peak_mw)})
        return supply.model_copy(update={"demand_charges": charges})


def _within_reach(part: Converter, hub: Hub) -> Converter:
    """Lower a converter's capacity before an outage to what it can ramp down from, as a plan may end before that."""
    if part.ramp_mw_per_h is None or not part.capacity_mw.ndim:
        return part
    ramp_mw = part.ramp_mw_per_h * hub.step_h
    capacity_mw = np.where(part.unit.usable(hub.steps), part.capacity_mw, 0.0)
    for step in reversed(range(hub.steps - 1)):
        capacity_mw[step] = min(capacity_mw[step], max(capacity_mw[step + 1] + ramp_mw, part.min_mw))
    return part.model_copy(update={"capacity_mw": capacity_mw})


def _holding(part: Storage, level_mwh: float) -> Storage:
    """Return a store that starts at a level, and may end at any."""
    level_mwh = min(max(level_mwh, part.min_mwh), part.store.max_energy_mwh)
    return part.model_copy(update={"start_mwh": float(level_mwh), "end_mwh": part.min_mwh})
