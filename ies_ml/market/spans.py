"""For how long an offer stands, where offers come less often than the market clears."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ies_ml.arrays import Ints
from ies_ml.inputs.clock.zones import wall_clock
from ies_ml.market.offers import Offers

_DAY = 1440  # minutes
_HOUR = 60


def periods_at(offers: Offers, times: pd.Index) -> Ints:
    """Find the period of the offers that applies at each of a market's times, or -1 where there is none."""
    if not offers.is_dated:
        return np.zeros(len(times), np.int64)
    span = span_of(offers.times)
    if span == _DAY and span_of(times) < _DAY:
        return wall_clock(offers.times).get_indexer(wall_clock(times).normalize())
    latest = offers.times.get_indexer(times, method="pad")
    return np.where(pd.DatetimeIndex(times) - offers.times[latest] < pd.Timedelta(minutes=span), latest, -1)


def span_of(times: pd.Index) -> int:
    """Find the minutes between stamps. Over an hour counts only if they fill their days, as midnights or blocks do."""
    clock = wall_clock(times)
    span = int(np.gcd.reduce(_minutes(clock), initial=_DAY))
    return span if span * len(clock) > 0.75 * _DAY * clock.normalize().nunique() else int(np.gcd(span, _HOUR))


def span_note(offers: Offers, times: pd.Index) -> list[str]:
    """Word a note if the offers and the market's periods come at different steps."""
    if not offers.is_dated or len(times) < 2 or (offered := span_of(offers.times)) == (cleared := span_of(times)):
        return []
    if offered == _DAY:
        return ["Offers are stamped at midnight alone, so each stands for its whole day."]
    use = "Each offer stands until the next" if offered > cleared else "A period takes the offers at its start"
    return [f"Offers come every {offered} minutes, and the market's periods every {cleared}. {use}."]


def on_one_step(offers: Offers) -> Offers:
    """Where some units usually offer less often than others, repeat their offers for the periods between."""
    clock = wall_clock(offers.times)
    step = span_of(offers.times)
    day_of = pd.factorize(clock.normalize())[0]
    if not offers.is_dated or step == _DAY:
        return offers
    span, count = _spans(offers, day_of, _minutes(clock))
    # A unit's usual span is one at which it fills most of the days on which it offers.
    usual = pd.DataFrame(np.where(count * span >= _DAY - _HOUR, span, step)).where(count > 0).mode().iloc[0]
    usual_span = usual.fillna(step).to_numpy(np.int64)
    stands = np.where((count > 0) & (span % usual_span == 0), usual_span, step)
    if not (stands > step).any():
        return offers
    steps = offers.to_frame()
    minutes = stands[day_of[offers.period], offers.unit]
    longer = steps.assign(minutes=minutes)[minutes > step]
    later = longer.loc[longer.index.repeat((longer["minutes"] + _HOUR) // step)]
    times = later["time"] + pd.to_timedelta(step * later.groupby(level=0).cumcount(), unit="min")
    # The clock decides where a span ends, since a day may have 25 hours.
    is_inside = (
        wall_clock(pd.Index(times)) - wall_clock(pd.Index(later["time"]))
        < pd.to_timedelta(later["minutes"], "min").array
    )
    whole = Offers.from_frame(pd.concat([steps[minutes <= step], later.assign(time=times)[is_inside]]), offers.label)
    note = (
        f"Units that offer less often than every {step} minutes, such as {longer['unit'].iloc[0]!r}: "
        f"{longer['unit'].nunique()}. Each of their offers stands until the next is due."
    )
    return replace(whole, notes=(*offers.notes, note))


def repeated(times: pd.DatetimeIndex, span: int, step: int) -> tuple[Ints, pd.DatetimeIndex]:
    """Cut periods of `span` minutes into those of `step`. Return each one's place in `times`, and its start."""
    count = (span + _HOUR * (span > _HOUR)) // step
    places = np.repeat(np.arange(len(times)), count)
    starts = times[places] + pd.to_timedelta(np.tile(step * np.arange(count), len(times)), unit="min")
    # The clock decides where a long span ends, since a day may have 23 or 25 hours.
    is_inside = wall_clock(starts) - wall_clock(times)[places] < pd.Timedelta(minutes=span)
    return places[is_inside], starts[is_inside].as_unit("us")


def spread(offers: Offers, span: int, step: int) -> Offers:
    """Repeat offers that stand for `span` minutes every `step` minutes."""
    return offers if span == step else offers.take(*repeated(offers.times, span, step))


def period_start(times: pd.DatetimeIndex, span: int) -> pd.DatetimeIndex:
    """Find the start of the period of `span` minutes in which each time lies, by the local clock."""
    return times - pd.to_timedelta(_minutes(wall_clock(times)) % span, unit="min")


def _spans(offers: Offers, day_of: Ints, minutes: Ints) -> tuple[Ints, Ints]:
    """Find the minutes between each unit's stamps on each day, and their number, as (days, units)."""
    is_offered = np.zeros((len(offers.times), len(offers.units)), bool)
    first = 0
    for block in offers.blocks():
        is_offered[first + block.period, block.unit] = True
        first += len(block.times)
    starts = np.flatnonzero(np.diff(day_of, prepend=-1))
    span = np.gcd(np.gcd.reduceat(is_offered * minutes.astype(np.int16)[:, None], starts), _DAY)
    return span.astype(np.int64), np.add.reduceat(is_offered, starts, dtype=np.int64)


def _minutes(clock: pd.DatetimeIndex) -> Ints:
    return np.asarray(60 * clock.hour + clock.minute, np.int64)
