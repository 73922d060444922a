"""What happened on the traded days. Only the simulator, its check and hindsight may look at it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.errors import InputError
from ies_ml.inputs.clock.days import first_and_last, stamp
from ies_ml.trading.series import LONGEST_FILL_DAYS
from ies_ml.trading.spreads import penalty
from ies_ml.trading.timeline import Timeline


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcomes:
    """Each array has a value for every traded step. The price of a market that the case lacks is zero.

    Attributes:
        day_ahead: The price of the step's period.
        long, short: What a MWh of surplus is paid, and what one of shortfall pays. With real-time prices and no
            imbalance prices, they are the real-time price less and plus its fee.
        plant_mw: What the plant could give.
    """

    day_ahead: Floats
    real_time: Floats
    long: Floats
    short: Floats
    plant_mw: Floats
    reserves: dict[str, Floats]

    @classmethod
    def of(cls, timeline: Timeline) -> Self:
        """Take the traded days from the case's series.

        Raises:
            InputError: A price or the plant's power has a gap on those days.
        """
        roles, settings = timeline.case._roles, timeline.case._settings

        def traded(name: str | None) -> Floats:
            if name is None:
                return np.zeros(timeline.traded.stop - timeline.traded.start)
            _refuse_gaps(timeline, name)
            return timeline.column(name)[timeline.traded]

        day_ahead = timeline.by_period(traded(roles.day_ahead)).repeat(timeline.period_steps)
        real_time, long, short = traded(roles.real_time), traded(roles.long), traded(roles.short)
        if settings.real_time and not settings.imbalance:
            long, short = real_time - settings.real_time.fee_per_mwh, real_time + settings.real_time.fee_per_mwh
        elif settings.day_ahead and not settings.imbalance:
            long, short = (day_ahead + sign * penalty(settings.day_ahead, day_ahead) for sign in (-1, 1))
        return cls(
            day_ahead=day_ahead,
            real_time=real_time,
            long=long,
            short=short,
            plant_mw=traded(roles.plant),
            reserves={name: traded(column) for name, column in roles.reserves.items()},
        )


def _refuse_gaps(timeline: Timeline, name: str) -> None:
    values = timeline.column(name)
    gaps = timeline.traded.start + np.flatnonzero(np.isnan(values[timeline.traded]))
    if len(gaps) == 0:
        return
    there = np.flatnonzero(np.isfinite(values))
    if not there[0] < gaps[0] < there[-1]:
        first, last = (stamp(timeline.times[step]) for step in there[[0, -1]])
        raise InputError(f"{name!r} runs from {first} to {last}. Give whole days within that as {first_and_last()}.")
    table = timeline.case._feeds[name].key.rpartition(".")[0]
    raise InputError(
        f"{name!r} has a gap at {stamp(timeline.times[gaps[0]])}, and lacks {len(gaps):,} of the traded steps in all. "
        f'Fill them in or trade other days. Under [{table}], missing = "last" or "zero" fills gaps of up to '
        f"{LONGEST_FILL_DAYS} days."
    )
