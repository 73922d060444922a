"""What passes between a policy and the simulator."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import pandas as pd
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from ies_ml.trading.battery import BatteryState
    from ies_ml.trading.timeline import Timeline


@dataclass(frozen=True, eq=False, kw_only=True)
class Gate:
    """What a policy knows as it bids for a day.

    Attributes:
        time: When the gate closes, on the day before.
        periods: The start of each period of the day.
        stored_mwh: What the battery will hold at the day's start, if it keeps to its plan until then.
    """

    time: pd.Timestamp
    periods: pd.DatetimeIndex = field(repr=False)
    stored_mwh: float
    _day: int = field(repr=False)
    _battery: "BatteryState" = field(repr=False)
    _timeline: "Timeline" = field(repr=False)

    def known(self) -> pd.DataFrame:
        """Look at the series as they are known now.

        Returns:
            The case's `series` up to the end of the day, blank wherever a value is not yet out.
        """
        return self._timeline.known_at_gate(self._day)


@dataclass(frozen=True, eq=False, kw_only=True)
class Bids:
    """A day's bids. Each array has a row for each of the gate's `periods`, or is one figure for all of them.

    Attributes:
        day_ahead_mw: What is sold, or bought if it is negative. A curve has a column for each of its steps, rising.
        prices: For a curve, the price per MWh from which each step but the first holds, rising.
        reserves_mw: A reserve's name -> what is sold, which is the same throughout each block.
        battery_mw: The battery's part of `day_ahead_mw`, laid out alike. By default it is all, or none beside a plant.
    """

    day_ahead_mw: ArrayLike = 0.0
    prices: ArrayLike | None = None
    reserves_mw: Mapping[str, ArrayLike] = field(default_factory=dict)
    battery_mw: ArrayLike | None = None


@dataclass(eq=False, kw_only=True, slots=True)
class Moment:
    """What a policy sees as it gives the order for a step: during that step, or `real_time.lead_min` before it.

    Attributes:
        stored_mwh: What the battery holds now.
        position_mw: What was sold day-ahead for the step.
        planned_mw: The battery's part of that. A discharge is positive.
        price: The step's real-time price per MWh. It is NaN without that market, or where bids are due ahead.
        plant_mw: What the plant can give in the step. Where bids are due ahead, it is the last that was measured.
    """

    stored_mwh: float
    position_mw: float
    planned_mw: float
    price: float
    plant_mw: float
    _step: int = field(repr=False)
    _timeline: "Timeline" = field(repr=False)

    @property
    def time(self) -> pd.Timestamp:
        """The start of the step."""
        return self._timeline.times[self._step]

    def known(self) -> pd.DataFrame:
        """Look at the series as they are known now. This copies them, and so is slow at every step.

        Returns:
            The case's `series`, blank wherever a value is not yet out.
        """
        return self._timeline.known_at_step(self._step)


@dataclass(eq=False, kw_only=True, slots=True)
class Order:
    """What the site is asked to do in a step. The simulator does as much of it as the limits and reserves allow.

    Attributes:
        battery_mw: The battery's output. A charge is negative.
        buy_below: The real-time price per MWh under which the battery charges at full power instead.
        sell_above: That over which it discharges at full power instead.
        plant_mw: The most that the plant gives.
        curtail_below: The real-time price under which the plant stops.
        real_time_mw: What is sold in real time, in a case that has imbalance prices too. By default that is all by
            which the order differs from the position, with the plant as it was seen. The rest is an imbalance.
    """

    battery_mw: float = 0.0
    buy_below: float = -math.inf
    sell_above: float = math.inf
    plant_mw: float = math.inf
    curtail_below: float = -math.inf
    real_time_mw: float | None = None


class Policy:
    """Decides what to bid and how to run. Subclass it, and replace either method or both."""

    def commit(self, gate: Gate) -> Bids:
        """Bid for a day. By default nothing is bid but the reserves that must be sold.

        Args:
            gate: What is known.

        Returns:
            The bids.
        """
        return Bids()

    def act(self, moment: Moment) -> Order:
        """Give the order for a step. By default the battery keeps to its plan.

        Args:
            moment: What can be seen.

        Returns:
            The order.
        """
        return Order(battery_mw=moment.planned_mw)
