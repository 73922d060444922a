"""Choosing the number of clusters from the data."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from sklearn.metrics import silhouette_score

from ies_ml.arrays import Floats, Ints

_SEPARATE = 0.001  # the share of a cluster's edges that may leave it
_CLEAR = 0.5  # the silhouette of a reasonable structure, as it is usually read
_COMPACT = 0.7  # and that of a strong one
# The share of the best silhouette that is near it. That of k-means peaks at two clusters, the cheap and the dear, and
# has fallen further by the count at which offers at zero part from other cheap ones.
_NEAR = {"chameleon": 0.75, "kmeans": 0.5}


def compare_counts(distances: Floats, graph: Floats, labellings: Mapping[int, Ints]) -> pd.DataFrame:
    """The `silhouette` of each labelling, and its `leakage`: the largest share of a cluster's edges that leave it."""
    rows = {}
    for count, labels in sorted(labellings.items()):
        if 1 < count < len(labels):
            members = np.eye(count)[labels]
            edges = members.T @ graph @ members
            leakage = 1 - np.diag(edges) / edges.sum(axis=0)
            rows[count] = silhouette_score(distances, labels, metric="precomputed"), leakage.max()
    return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="count"), ["silhouette", "leakage"])


def choose_count(scores: pd.DataFrame, method: str) -> int:
    """Among the counts whose silhouette is near the best, the best of those that show the most `kinds` of offer.

    A silhouette would cut a ring or a long arc into balls. So where the graph shows separate clusters,
    a count that cuts through one is considered only if its clusters are plainly compact. Where no count
    gives a clear structure, any with a positive silhouette is near enough.
    """
    is_separate = scores["leakage"] <= _SEPARATE
    if is_separate.any():
        scores = scores[is_separate | (scores["silhouette"] >= _COMPACT)]
    best = scores["silhouette"].max()
    close = scores[scores["silhouette"] >= (_NEAR[method] * best if best >= _CLEAR else min(best, 0))]
    return int(close.sort_values(["kinds", "silhouette"]).index[-1])
