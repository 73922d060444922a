"""The day's fuel price, as far as the owner's own offers tell it.

A unit that burns the marginal fuel raises its offer on the very day that the rivals do. The published price shows that
a day later, and mixed with demand and outages.
"""

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats

_FEWEST_CHANGES = 10
_STANDARD_ERRORS = 2.0  # A unit counts by as much as its correlation exceeds this many of them.


def fuel_index(unit_level: Floats, market_level: Floats, usual_days: slice) -> Floats:
    """Return, for each day, how far the units that follow the market offer above their usual price.

    Args:
        unit_level: The level of each of the owner's units' lowest price, as (days, units). It is NaN without an offer.
        market_level: The mean level of the published prices, for the first of those days. It is NaN without any.
        usual_days: The days whose mean counts as a unit's usual price.

    Returns:
        A difference in level for each day. It stays as it was where no such unit offers, and is zero if none follows.
    """
    weight = _following(np.diff(unit_level[: len(market_level)], axis=0), np.diff(market_level))
    usual = unit_level[usual_days]
    n_usual = np.isfinite(usual).sum(axis=0)
    rise = unit_level - np.nansum(usual, axis=0) / np.where(n_usual, n_usual, np.nan)
    present = np.isfinite(rise) @ weight
    index = np.nan_to_num(rise) @ weight / np.where(present > 0, present, np.nan)
    return pd.Series(index).ffill().fillna(0).to_numpy()


def _following(unit_change: Floats, market_change: Floats) -> Floats:
    """Weigh each unit by how surely its price moves from day to day with the market's."""
    is_pair = np.isfinite(unit_change) & np.isfinite(market_change)[:, None]
    n_pairs = is_pair.sum(axis=0)
    unit = np.where(is_pair, unit_change, 0)
    market = np.where(is_pair, market_change[:, None], 0)
    size = np.sqrt(np.square(unit).sum(axis=0) * np.square(market).sum(axis=0))
    correlation = (unit * market).sum(axis=0) / np.where(size > 0, size, np.inf)
    excess = correlation - _STANDARD_ERRORS / np.sqrt(n_pairs.clip(1))
    return np.asarray(np.square(excess.clip(0)) * (n_pairs >= _FEWEST_CHANGES))
