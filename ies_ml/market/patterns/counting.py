"""Choosing the number of clusters from the data."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from sklearn.metrics import silhouette_score

from ies_ml.arrays import Floats, Ints

_SEPARATE = 0.005  # the share of a cluster's edges that may leave it
_COMPACT = 0.7  # the silhouette of what Kaufman and Rousseeuw call a strong structure
_NEARLY_AS_GOOD = 0.85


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


def choose_count(scores: pd.DataFrame) -> int:
    """The count with the best silhouette, or a larger one that is nearly as good and leaks no more.

    A silhouette would cut a ring or a long arc into balls. So where the graph shows separate clusters,
    a count that cuts through one is taken only if its clusters are plainly compact.
    """
    is_separate = scores["leakage"] <= _SEPARATE
    if is_separate.any():
        scores = scores[is_separate | (scores["silhouette"] >= _COMPACT)]
    best = scores.loc[scores["silhouette"].idxmax()]
    is_close = scores["silhouette"] >= min(_NEARLY_AS_GOOD * best["silhouette"], best["silhouette"])
    return int(scores.index[is_close & (scores["leakage"] <= max(best["leakage"], _SEPARATE))].max())
