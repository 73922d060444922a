"""What an imbalance is expected to cost, beside the price on which the day was planned."""

from typing import NamedTuple

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.trading.settings import DayAhead
from ies_ml.trading.timeline import Timeline

_LEAST_SPREAD = 0.01  # of the day's prices


class Spreads(NamedTuple):
    """How much less than the day's price a surplus is expected to earn, and how much more a shortfall to cost."""

    long: Floats
    short: Floats


def expected_spreads(timeline: Timeline, day: int, price: Floats, is_floored: bool = True) -> Spreads:
    """Take the spreads from the case's penalty, or else from the last 28 days.

    Args:
        is_floored: Whether to make every imbalance cost a little, so that no plan seeks one.
    """
    settings, roles = timeline.case._settings, timeline.case._roles
    long = short = np.zeros_like(price)
    if settings.real_time:
        long = short = long + settings.real_time.fee_per_mwh
    elif roles.long and roles.short:
        steps = timeline.recent(roles.long, day)
        base, long_price, short_price = (
            timeline.column(one)[steps] for one in (roles.energy_prices[0], roles.long, roles.short)
        )
        gaps = np.array([base - long_price, short_price - base])
        gaps = gaps[:, np.isfinite(gaps).all(axis=0)]
        means = gaps.mean(axis=1) if gaps.size else np.zeros(2)
        # Under one price the two are opposite, and their sign is noise.
        means = means if means.min() > 0 else np.full(2, means.mean())
        long, short = long + means[0], short + means[1]
    elif settings.day_ahead:
        long = short = penalty(settings.day_ahead, price)
    if not is_floored:
        return Spreads(long, short)
    least = _LEAST_SPREAD * np.abs(price).mean()
    if settings.day_ahead:  # Or it would seem to pay to save the fee by not bidding.
        least += settings.day_ahead.fee_per_mwh
    return Spreads(np.maximum(long, least), np.maximum(short, least))


def penalty(market: DayAhead, price: Floats) -> Floats:
    """Return how much worse than day-ahead a MWh of imbalance is settled, where the case has no prices for it."""
    return market.penalty_pct / 100 * np.abs(price) + market.fee_per_mwh
