"""Finding patterns among offers, and assigning offers to them."""

from typing import Any, ClassVar, Literal, Self

import numpy as np
import pandas as pd
from pydantic import Field
from scipy.spatial.distance import cdist
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score, pairwise_distances_argmin

from ies_ml.arrays import Floats, Ints
from ies_ml.errors import InputError
from ies_ml.inputs.settings import Strict
from ies_ml.learning.checkpoint import Checkpoint, Number
from ies_ml.learning.learner import Learner
from ies_ml.market.offers import Offers
from ies_ml.market.patterns.chameleon import NEIGHBOURS, chameleon, neighbour_graph
from ies_ml.market.patterns.counting import choose_count, compare_counts
from ies_ml.market.patterns.shapes import Shapes, kind_of, names_of
from ies_ml.reporting.summary import plain

_MOST_PATTERNS = 8  # unless a count is given
_MOST_EXEMPLARS = 2500


class _Settings(Strict):
    count: int | None = Field(default=None, ge=1, le=50)
    method: Literal["chameleon", "kmeans"] = "kmeans"
    price_floor: float | None = None
    price_cap: float | None = None
    seed: int = Field(default=0, ge=0, lt=2**32)


class OfferPatterns(Learner[_Settings]):
    """Clusters units' offers by their shape.

    Args:
        count: The number of patterns. By default it is chosen from the data, up to eight.
        method: `kmeans`, which is the steadier on real offers, or `chameleon` as Wu et al. published it.
        price_floor: Lower prices are raised to it. By default it is set from the offers.
        price_cap: Higher prices are lowered to it, likewise.
        seed: The same seed gives the same patterns.

    Attributes:
        names_: The patterns' names, in rising order of price.
        typical_: Their median prices at twenty equal shares of capacity.
        about_: The range that prices were clipped to, and how the counts and the two methods compared.
    """

    kind: ClassVar[str] = "market-patterns"
    _recipe_model = _Settings

    def __init__(
        self,
        count: int | None = None,
        *,
        method: str = "kmeans",
        price_floor: float | None = None,
        price_cap: float | None = None,
        seed: int = 0,
    ) -> None:
        self.count = count
        self.method = method
        self.price_floor = price_floor
        self.price_cap = price_cap
        self.seed = seed

    def fit(self, offers: Offers | Shapes) -> Self:
        """Cluster a sample of up to 2,500 offers. These exemplars then stand for the patterns.

        Args:
            offers: The units' offers, such as a market's `offers`.

        Returns:
            The patterns themselves.

        Raises:
            InputError: A setting is not valid, the floor is not below the cap, or the shapes are too few for `count`.
        """
        settings = self._checked_recipe()
        shapes = offers if isinstance(offers, Shapes) else Shapes.of(offers)
        low, high = shapes.price_range()
        low = low if settings.price_floor is None else settings.price_floor
        high = high if settings.price_cap is None else settings.price_cap
        if low >= high:
            raise InputError(f"The price floor, {low:g}, is not below the cap, {high:g}. Give both.")
        rng = np.random.default_rng(settings.seed)
        grain = (high - low) / 50
        exemplars, shares = _exemplars(shapes.price.clip(low, high), shapes.table["periods"].to_numpy(), grain, rng)
        labels, comparison = _cluster(exemplars, shares, (low, high), settings, rng)

        typical = _medians(exemplars, shares, labels)
        order = np.argsort(typical.mean(axis=1), kind="stable")
        self.exemplars_ = exemplars
        self.labels_ = np.argsort(order)[labels]
        self.typical_ = typical[order]
        self.names_ = names_of(self.typical_, low, high)
        self.about_: dict[str, Any] = plain({"price_range": [low, high], **comparison})
        self._fitted(settings)
        return self

    def assign(self, offers: Offers | Shapes) -> pd.DataFrame:
        """Give each offer the pattern of its nearest exemplar.

        Args:
            offers: The units' offers, such as a market's `offers`.

        Returns:
            `time`, `unit`, `periods`, `quantity_mw` and `pattern`. An offer that a unit repeats through a day
            has one row, at its first time.

        Raises:
            InputError: The patterns are not fitted.
        """
        self._require_fitted()
        shapes = offers if isinstance(offers, Shapes) else Shapes.of(offers)
        low, high = self.about_["price_range"]
        nearest = pairwise_distances_argmin(shapes.price.clip(low, high), self.exemplars_)
        return shapes.table.assign(pattern=pd.Categorical.from_codes(self.labels_[nearest], pd.Index(self.names_)))

    def _checkpoint(self) -> Checkpoint:
        about = {"settings": self.recipe_.model_dump(), "names": self.names_, **self.about_}
        tensors = {"exemplars": self.exemplars_, "labels": self.labels_, "typical": self.typical_}
        return Checkpoint(self.kind, about, tensors)

    def _restore(self, checkpoint: Checkpoint, recipe: _Settings) -> None:
        checkpoint.require({"names": [str, ...], "price_range": [Number, Number]})
        self.about_ = dict(checkpoint.about)
        self.names_ = self.about_.pop("names")
        self.exemplars_ = checkpoint.tensors["exemplars"]
        self.labels_ = checkpoint.tensors["labels"]
        self.typical_ = checkpoint.tensors["typical"]


def _exemplars(price: Floats, periods: Ints, grain: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Draw a sample in which no shape has many near copies, with the share of all offers that each stands for."""
    drawn = rng.choice(len(price), min(len(price), 10 * _MOST_EXEMPLARS), replace=False, p=periods / periods.sum())
    cell = np.unique((price[drawn] / grain).round(9).round(), axis=0, return_inverse=True)[1]
    kept = np.flatnonzero(pd.Series(cell).groupby(cell).cumcount() <= NEIGHBOURS)[:_MOST_EXEMPLARS]
    seen = np.bincount(cell[: kept[-1] + 1] if len(kept) == _MOST_EXEMPLARS else cell)
    weight = seen[cell[kept]] / np.bincount(cell[kept])[cell[kept]]
    return price[drawn[kept]], weight / weight.sum()


def _medians(points: Floats, shares: Floats, labels: Ints) -> Floats:
    medians = []
    for label in range(labels.max() + 1):
        is_member = labels == label
        medians.append(np.quantile(points[is_member], 0.5, axis=0, weights=shares[is_member], method="inverted_cdf"))
    return np.array(medians)


def _count_kinds(medians: Floats, limits: tuple[float, float]) -> int:
    low, high = limits
    return len({kind_of(price, low, high) for price in medians})


def _cluster(
    points: Floats, shares: Floats, limits: tuple[float, float], settings: _Settings, rng: np.random.Generator
) -> tuple[Ints, dict[str, Any]]:
    n_distinct = len(np.unique(points, axis=0))
    if settings.count and settings.count > n_distinct:
        raise InputError(f"The offers have {n_distinct} distinct shapes, too few for {settings.count} patterns.")
    if n_distinct == 1 or len(points) == 2:
        return np.arange(len(points)) % (settings.count or n_distinct), {"counts": [], "methods": {}}
    most = min(max(settings.count or 0, _MOST_PATTERNS), n_distinct)
    distances = cdist(points, points)
    graph = neighbour_graph(distances)
    labellings = {
        "chameleon": chameleon(points, shares, graph, most, rng),
        "kmeans": {
            n: KMeans(n, n_init=4, random_state=settings.seed).fit_predict(points, sample_weight=shares)
            for n in range(1, most + 1)
        },
    }
    scores = {method: compare_counts(distances, graph, found) for method, found in labellings.items()}
    scores[settings.method]["kinds"] = [
        _count_kinds(_medians(points, shares, labellings[settings.method][count]), limits)
        for count in scores[settings.method].index
    ]
    count = settings.count or choose_count(scores[settings.method], settings.method)
    labels = labellings[settings.method][count]
    methods = {
        method: {
            **scores[method][["silhouette", "leakage"]].reindex([count]).iloc[0].to_dict(),
            "agreement": adjusted_rand_score(labels, found[count]),
        }
        for method, found in labellings.items()
    }
    return labels.astype(np.int64), {"counts": scores[settings.method].reset_index(), "methods": methods}
