"""k-medoids on a matrix of distances."""

import numpy as np

from ies_ml.arrays import Floats, Ints

_MOST_ROUNDS = 50
_MOST_SWAP_ROUNDS = 5
_TIE = 1e-6  # Totals this close, relative to their size, differ only by rounding.


def k_medoids(distances: Floats, count: int, rng: np.random.Generator) -> tuple[Ints, Ints]:
    """Return the medoids, and each point's place among them. There are fewer than `count` if fewer points differ.

    Seeds are spread as in k-means++. Points then go to the nearest medoid and medoids to the middle, in turn.

    >>> places = np.array([0.0, 1, 2, 50, 51, 52])
    >>> sorted(k_medoids(np.abs(places - places[:, None]), 2, np.random.default_rng(0))[0].tolist())
    [1, 4]
    """
    seeds = [int(rng.integers(len(distances)))]
    nearest = distances[seeds[0]]
    while len(seeds) < count and nearest.any():
        seeds.append(int(rng.choice(len(distances), p=nearest**2 / np.sum(nearest**2))))
        nearest = np.minimum(nearest, distances[seeds[-1]])
    medoids = np.array(seeds)
    for _ in range(_MOST_ROUNDS):
        labels = distances[medoids].argmin(axis=0)
        groups = [np.flatnonzero(labels == label) for label in range(len(medoids))]
        moved = np.array([group[distances[np.ix_(group, group)].sum(axis=0).argmin()] for group in groups])
        if (moved == medoids).all():
            break
        medoids = moved
    return medoids, distances[medoids].argmin(axis=0)


def further_medoids(costs: Floats, count: int, served: Floats) -> Ints:
    """Add medoids to any that are fixed, by Kaufman and Rousseeuw's build and swap. Nothing is drawn at random.

    Args:
        costs: (candidates, points): what it costs for each candidate to stand for each point.
        count: How many to add, at most one for each candidate.
        served: What each point costs at its nearest fixed medoid, or infinity.

    Returns:
        The positions of the candidates that make the total cost small. Of equals, the first is taken.

    >>> places = np.array([0.0, 1, 2, 50, 51, 52])
    >>> further_medoids(np.abs(places - places[:, None]), 1, served=places).tolist()  # One is fixed at 0.
    [4]
    """

    def best_beside(others: list[int]) -> int:
        nearest = np.minimum(served, costs[others].min(axis=0, initial=np.inf))
        totals = np.minimum(costs, nearest).sum(axis=1)
        totals[others] = np.inf
        return int(np.argmax(totals <= totals.min() * (1 + _TIE)))

    medoids: list[int] = []
    for _ in range(count):
        medoids.append(best_beside(medoids))
    for _ in range(_MOST_SWAP_ROUNDS):
        before = list(medoids)
        for place in range(count):
            medoids[place] = best_beside(medoids[:place] + medoids[place + 1 :])
        if medoids == before:
            break
    return np.array(medoids, np.int64)
