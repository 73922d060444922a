"""What each model says of each cell, and which model's word counts in a mixed lot."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ies_ml.arrays import Mask
from ies_ml.battery.cells import Cells, is_other_chemistry, origins_of
from ies_ml.battery.finding import logs_of
from ies_ml.battery.health.estimator import SOHEstimator, find_tests, what_test
from ies_ml.battery.health.kinds.kind import ANSWERED, Kind, rating_rule

NUMBERS = ["soh_pct", "low_pct", "high_pct"]
NO_MODEL = -1


@dataclass(frozen=True, eq=False)
class Answers:
    """One model's estimates of a lot.

    Attributes:
        number: The model's place among those given, from 0.
    """

    model: SOHEstimator
    cells: Cells
    number: int

    @property
    def test(self) -> str:
        return self.model.recipe_.test

    @property
    def is_from_full(self) -> bool:
        """Whether the test is a discharge from full, whose rows are the lot's own."""
        return self.test == "discharge" and what_test(self.model.recipe_)["start"] == "full"

    @property
    def name(self) -> str:
        """The checkpoint's file name, or an empty text if the model was never saved."""
        return self.model._checkpoint_file.name if self.model._checkpoint_file else ""

    @property
    def label(self) -> str:
        """What messages call the model."""
        return self.name or f"model {self.number + 1}"

    @cached_property
    def tests(self) -> Kind[Any]:
        return find_tests(self.model, self.cells, self.model.recipe_)

    @cached_property
    def is_of_type(self) -> Mask:
        """Whether each row of the lot has the model's rating, and no other chemistry."""
        trained = self.model.about_["training_range"]
        return ~(rating_rule(self.cells, trained).applies | is_other_chemistry(self.cells, trained["chemistry"]))

    @cached_property
    def table(self) -> pd.DataFrame:
        """The estimate of each test, with its file and date, and the `row` of the lot that holds it.

        One from outside the rated temperatures is taken back, and marked as `is_unrated`.
        """
        found = self.tests.cells
        table = self.model._estimate(self.tests, raw=False)[["cell_id", "cycle", *NUMBERS, "status", "reason"]]
        temperature = self.tests.temperature_rule(self.model.domain_)
        is_unrated = temperature.applies & table["status"].isin(ANSWERED).to_numpy()
        table.loc[is_unrated, NUMBERS] = np.nan
        table.loc[is_unrated, ["status", "reason"]] = temperature.status, temperature.reason
        return table.join(origins_of(found)).assign(
            row=self.tests.owners,
            test=np.arange(len(found)),
            has_test=(found.curves.lengths > 0) | (logs_of(found).lengths > 0),
            is_unrated=is_unrated,
        )

    @cached_property
    def latest(self) -> pd.DataFrame:
        """By cell, its latest test that gives an SOH, or else its latest of all, and the `last_row` with a test."""
        table = self.table
        preference = (table["status"].isin(ANSWERED).astype(int) + table["has_test"]) * len(table) + table["test"]
        chosen = table.iloc[preference.groupby(table["cell_id"], sort=False).idxmax().to_numpy()].set_index("cell_id")
        last_tests = table[table["has_test"]].drop_duplicates("cell_id", keep="last").set_index("cell_id")
        last_tests = last_tests.reindex(chosen.index)
        return chosen.assign(
            model=self.number,
            is_of_type=self.is_of_type[chosen["row"]],
            last_row=last_tests["row"],
            is_shared=False,
            is_last_refused=last_tests["test"] > chosen["test"],
        )


def choose_answers(answers: Sequence[Answers]) -> pd.DataFrame:
    """Give each cell the latest estimate of the model that accepts it, or else the refusal of the likeliest model.

    Where several accept it, the narrowest interval counts. If they rest on the same kind of test, the cell's type is in
    doubt, and so it is if they disagree: the interval then spans them all. The column `pool` names the models that a
    cell may belong to, and `is_shared` marks the cells that several accept.
    """
    if len(answers) == 1:
        latest = answers[0].latest
        return latest.assign(pool=np.where(latest["is_of_type"], "0", ""))
    offers = pd.concat([one.latest.assign(kind=one.test, label=one.label) for one in answers]).reset_index()
    ranks = [offers["status"].isin(["ok", "measured"]), offers["status"].isin(ANSWERED)]
    ranks += [offers["is_of_type"] & offers["has_test"], offers["is_of_type"]]
    offers = offers.assign(rank=np.select(ranks, [0, 1, 2, 3], 4), width=offers["high_pct"] - offers["low_pct"])
    offers = offers[offers["rank"] == offers.groupby("cell_id")["rank"].transform("min")]
    chosen = offers.sort_values(["width", "label"], kind="stable").drop_duplicates("cell_id").set_index("cell_id")
    chosen = chosen.reindex(answers[0].latest.index)
    chosen["pool"] = (offers["model"].astype(str) + " ").groupby(offers["cell_id"]).sum().str.strip()
    is_foreign = chosen["rank"] == 4
    chosen.loc[is_foreign, ["reason", "pool"]] = "no model is for its rating and chemistry", ""
    chosen.loc[is_foreign, "model"] = NO_MODEL

    rivals = offers[(offers["status"] == "ok") & offers.duplicated("cell_id", keep=False)].groupby(
        "cell_id", sort=False
    )
    if rivals.ngroups:
        is_open = (rivals["kind"].nunique() < rivals.size()) | (rivals["low_pct"].max() > rivals["high_pct"].min())
        ids = is_open.index
        chosen.loc[ids[is_open], "low_pct"] = rivals["low_pct"].min()[is_open]
        chosen.loc[ids[is_open], "high_pct"] = rivals["high_pct"].max()[is_open]
        outcome = is_open.map({True: "its interval spans theirs", False: "the narrowest interval counts"})
        chosen.loc[ids, "reason"] = rivals["label"].agg(" and ".join) + " accept it, so " + outcome
        chosen.loc[ids, "is_shared"] = True
    return chosen.drop(columns=["kind", "label", "rank", "width"])
