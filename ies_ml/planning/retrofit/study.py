"""The appraisal: scores, weights, and what a reader must know before acting on them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ies_ml.errors import check_seed, check_type
from ies_ml.messages import Note, percent
from ies_ml.planning.retrofit.case import RetrofitCase
from ies_ml.planning.retrofit.doubts import DOUBT
from ies_ml.planning.retrofit.plant import INDICATORS
from ies_ml.planning.retrofit.scoring import Scorer, is_reordered, rank_shares, ranks, weight_ranges, without_each
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page

_SURE = 0.9


@dataclass(frozen=True, eq=False)
class Appraisal(Result):
    """A ranking of plants for a retrofit, and how stable it is.

    Attributes:
        case: The case that was appraised.
        scores: From 0 to 1, relative to the plants compared.
        rank_shares: How often each plant takes each rank when all the weights move.
        weight_ranges: The `least` and `most` weight of each criterion at which the first plant stays first.
        trials: The scores without each plant, by each judge alone, and under the other scaling.
        notes: What the scoring assumed.
    """

    case: RetrofitCase
    scores: pd.Series
    rank_shares: pd.DataFrame
    weight_ranges: pd.DataFrame
    trials: dict[str, pd.Series]
    notes: tuple[str, ...]

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The scores, the ranking, the weights with their consistency, and the tests of stability."""
        case = self.case
        hierarchy = self.case.hierarchy
        summary = {
            "scores": self.scores.to_dict(),
            "ranking": list(self.tables["plants"]["plant"]),
            "negative_npv": self._losers,
            "indicators": case.indicators.to_dict("index"),
            "weights": hierarchy.weights().to_dict(),
            "consistency_ratios": {
                group: max(hierarchy.judgement(group, judge).consistency_ratio for judge in judges)
                for group, judges in hierarchy.groups.items()
            },
            "stability": {
                "weight_spread": case.method.weight_spread,
                "first_share": self.rank_shares[1].to_dict(),
                "weight_ranges": self.weight_ranges,
                "trials": {name: scores.to_dict() for name, scores in self.trials.items()},
                "reordered_by": self._reordering,
            },
            "currency": case.currency,
            "cautions": list(self._cautions()),
            "notes": [note for note in (*case.notes, *self.notes) if note not in self._doubts],
        }
        return dict(plain(summary))

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables `plants`, `weights`, `weight_ranges`, `trials` and any `cash_flows`."""
        hierarchy = self.case.hierarchy
        plants = self.case.indicators.copy()
        plants.insert(0, "score", self.scores)
        plants.insert(0, "rank", ranks(self.scores.to_numpy()))
        weights = pd.DataFrame(hierarchy.below(hierarchy.top), columns=["group", "criterion"])
        weights["weight"] = hierarchy.weights().to_numpy()
        for judge in hierarchy.judges:
            weights[f"weight by {judge}"] = hierarchy.weights(judge).to_numpy()
        flows = [(name, *flow) for name, flows in self.case.cash_flows.items() for flow in enumerate(flows)]
        return {
            "plants": plants.sort_values("rank", kind="stable").reset_index(),
            "weights": weights,
            "weight_ranges": self.weight_ranges,
            "trials": pd.DataFrame({"as given": self.scores} | self.trials).T.rename_axis("trial").reset_index(),
        } | ({"cash_flows": pd.DataFrame(flows, columns=["plant", "year", "amount"])} if flows else {})

    def _page(self) -> "Page":
        from ies_ml.planning.retrofit.report import retrofit_page

        return retrofit_page(self)

    def _input_files(self) -> Iterable[Path]:
        return self.case.sources

    @property
    def _doubts(self) -> list[str]:
        return [note for note in self.case.notes if isinstance(note, Note) and note.code == DOUBT]

    @property
    def _losers(self) -> list[str]:
        table = self.case.indicators
        return list(table.index[table["npv"] < 0]) if "npv" in table else []

    @property
    def _reordering(self) -> list[str]:
        return [name for name, scores in self.trials.items() if is_reordered(self.scores, scores)]

    def _cautions(self) -> Iterator[str]:
        case = self.case
        leader = str(self.scores.idxmax())
        yield from filter(None, [case.remark])
        yield from self._doubts
        yield from (f"{name} has a negative NPV: it loses money, whatever its rank." for name in self._losers)
        for key, lack in {"irr_pct": "has no internal rate of return", "payback_years": "never pays back"}.items():
            for name in case.indicators.index[case.indicators[key].isna()] if key in case.indicators else ():
                if key in case.hierarchy.indicators() or name in case.cash_flows:
                    yield f"{name} {lack}, which counts as the worst."
        for name, flows in case.cash_flows.items():
            if np.count_nonzero(np.diff(np.sign([flow for flow in flows if flow]))) > 1:
                yield f"The cash flow of {name} changes sign more than once, so it may have other rates. Go by its NPV."
        if len(self.scores) == 1:
            yield "One plant has nothing to be compared with, so its score is 0.5. Go by its NPV."
        yield "A score is relative to the plants compared. It does not say whether a retrofit is worth making."
        if (share := self.rank_shares[1][leader]) < _SURE:
            yield f"{leader} is first in only {percent(share)} of the draws of the weights."
        if self._reordering:
            yield f"The order changes {'; '.join(self._reordering)}."


def appraise_retrofits(case: RetrofitCase, *, seed: int = 0) -> Appraisal:
    """Score plants for a variable-speed retrofit by AHP and TOPSIS, and test how stable the ranking is.

    Args:
        case: From `read_retrofit_case`.
        seed: For the draws of the weights.

    Returns:
        The scores, with what becomes of them when the weights, the judges, the plants or the scaling change.
    """
    check_type(case, RetrofitCase, "read_retrofit_case")
    check_seed(seed)
    hierarchy = case.hierarchy
    method = case.method
    names = case.hierarchy.indicators()
    best: dict[str, Any] = {name: method.best[name] if name in method.best else INDICATORS[name] for name in names}
    scorer = Scorer(case.indicators[names], best, method.scaling)
    weights = hierarchy.weights()[names].to_numpy()
    trials = {f"without {name}": scores for name, scores in without_each(scorer, weights).items()}
    for judge in hierarchy.judges if len(hierarchy.judges) > 1 else ():
        trials[f"by {judge} alone"] = scorer.series(hierarchy.weights(judge)[names].to_numpy())
    other = "range" if method.scaling == "vector" else "vector"
    trials[f"with {other} scaling"] = replace(scorer, scaling=other).series(weights)
    notes = tuple(
        f"{name} has a value of zero or less, so it was negated in place of taking its reciprocal."
        for name in names
        if best[name] == "less" and method.scaling == "vector" and name not in scorer.inverted
    )
    return Appraisal(
        case=case,
        scores=scorer.series(weights),
        rank_shares=rank_shares(scorer, weights, method.weight_spread, seed),
        weight_ranges=weight_ranges(scorer, weights, hierarchy),
        trials=trials,
        notes=notes,
    )
