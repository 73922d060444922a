"""Made-up markets for stage one to learn from: drawn from the rivals' patterns, or real ones with prices moved."""

import numpy as np
import pandas as pd

from ies_ml.market.clearing import clear_steps
from ies_ml.market.curves import Curves
from ies_ml.market.offers import Offers
from ies_ml.market.patterns.model import OfferPatterns
from ies_ml.market.patterns.shapes import Shapes
from ies_ml.market.rivals.features import Scale
from ies_ml.market.rivals.history import Known

# The standard deviations of the logarithm of a factor on all prices, for a sampled market and for a real day.
_FUEL_SPREAD = 0.2
_REAL_FUEL_SPREAD = 0.3


def with_other_fuel_price(known: Known, rivals: Curves, scale: Scale, rng: np.random.Generator) -> tuple[Known, Curves]:
    """Scale a real day's prices as if fuel had cost more or less, and its curve as far as markets clear on it."""
    rise = rng.normal(0, _REAL_FUEL_SPREAD)
    lowest, highest = known.price_range
    published = (known.price * np.exp(rise)).clip(lowest, highest)
    return known.with_outcome(published, known.award_mw, rise), scale.with_dearer_fuel(rivals, rise, known.price_range)


class MarketSampler:
    """Each rival draws a pattern as often as it used it, and then any offer of that pattern, at its own size."""

    def __init__(self, disclosed: Offers, patterns: OfferPatterns) -> None:
        shapes = Shapes.of(disclosed)
        self.patterns = patterns.fit(shapes)
        table = self.patterns.assign(shapes).astype({"unit": "str"})
        label = table["pattern"].cat.codes.to_numpy()
        use = pd.crosstab(table["unit"], label, table["periods"], aggfunc="sum", normalize="index")
        self._thresholds = use.fillna(0).to_numpy().cumsum(axis=1)[:, :-1]
        offered_mw = (table["quantity_mw"] * table["periods"]).groupby(table["unit"]).sum()
        self._size_mw = offered_mw.to_numpy() / len(disclosed.times)
        self._price = shapes.price[np.argsort(label, kind="stable")]
        self._counts = np.unique(label, return_counts=True)[1]

    def curve(self, price_range: tuple[float, float], scale: Scale, rng: np.random.Generator) -> Curves:
        """Draw the rivals' curve in one sampled market."""
        pattern = (rng.random((len(self._size_mw), 1)) > self._thresholds).sum(axis=1)
        price = self._price[(self._counts.cumsum() - self._counts)[pattern] + rng.integers(self._counts[pattern])]
        lowest, highest = price_range
        price = scale.scaled_prices(price, np.exp(rng.normal(0, _FUEL_SPREAD))).clip(lowest, highest)
        quantity_mw = np.repeat(self._size_mw / price.shape[1], price.shape[1])
        zeros = np.zeros(price.size, np.int32)
        one_period = Offers(
            times=pd.DatetimeIndex([0]),
            units=pd.Index(["all"]),
            starts=np.array([0, price.size]),
            unit=zeros,
            step=zeros,
            price=price.ravel(),
            quantity_mw=quantity_mw,
        )
        return Curves.of(one_period)

    def replay(self, known: Known, scale: Scale, rng: np.random.Generator) -> tuple[Known, Curves]:
        """Clear yesterday against sampled rivals. Return what would then be known, and those rivals' curves."""
        day = known.day - 1
        rivals = self.curve(known.price_range, scale, rng)[np.zeros(known.price.shape[1], np.int64)]
        own_price, own_mw = known.own[day].steps()
        rival_price, rival_mw = rivals.steps()
        # Real prices stand off the curves, for want of imports and outages in the offers. So must these.
        surplus_mw = np.nan_to_num(known.surplus_mw[rng.choice(known.disclosed)], nan=known.usual_surplus_mw)
        demand_mw = np.nan_to_num(known.demand_mw[day] + surplus_mw).clip(0)
        price, accepted_mw = clear_steps(np.c_[own_price, rival_price], np.c_[own_mw, rival_mw], demand_mw)
        award_mw = accepted_mw[:, : own_mw.shape[1]].sum(axis=1)
        rise = (scale.level(price) - scale.level(known.price[day])).mean()
        earlier = scale.price_of(scale.level(known.price[:day]) + rise)
        awards_mw = np.vstack([known.award_mw[:day], award_mw])
        return known.with_outcome(np.vstack([earlier, price]), awards_mw, rise), rivals
