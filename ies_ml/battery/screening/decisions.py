"""From estimates to a recycler's decision on each cell, with where that came from."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from ies_ml.battery.cells import Cells, chemistry_families
from ies_ml.battery.cyclers.taps import without_pointers
from ies_ml.battery.health.estimates import Refused, refused_among
from ies_ml.battery.health.estimator import MODEL_SOURCE, SOHEstimator, what_test
from ies_ml.battery.health.grading import GRADES, Thresholds
from ies_ml.battery.health.kinds.kind import rating_rule
from ies_ml.battery.health.labels import CELLS_SOURCE
from ies_ml.battery.life.model import LIFE_MODEL_SOURCE, LifeModel, check_end
from ies_ml.battery.plausibility import plausibility_cautions
from ies_ml.battery.screening.answers import NUMBERS, Answers
from ies_ml.battery.screening.by_products import resistance_ohm, savings
from ies_ml.battery.screening.evidence import Evidence, gather_evidence
from ies_ml.battery.screening.lives import remaining_lives
from ies_ml.battery.screening.modules import USABLE_GRADES, describe_modules, place_cells
from ies_ml.errors import InputError, check_positive, check_type
from ies_ml.inputs.notes import within
from ies_ml.messages import argument
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page


@dataclass(frozen=True)
class Screening(Result):
    """The result of `screen`.

    Attributes:
        estimates: One row per cell, with the columns of `SOHEstimator.estimate` and

            - `grade`, `capacity_ah`, and `resistance_ohm` from the start of a discharge or from the first pulse
            - `soc_left_pct` after a test to the window's depth, and whether that `suits_storage`
            - `time_saved_h` and `energy_saved_wh` against a full cycle. Only a discharge from full shows these four.
            - `source_file` and `test_date` of the test or the capacity that the cell was graded on
            - `model`, its checkpoint's file name, and `model_sha256`: blank for a measured cell or an unsaved model
            - `module` and `series_position`, if modules were asked for
            - with a life model, `end_soh_pct`, `remaining_cycle` from `remaining_low_cycle` to `remaining_high_cycle`,
              and `life_status`. `efc` or `day` stands for `cycle` if the model counts age so.
        modules: One row each: `module`, `grade`, `capacity_ah`, the two spreads and its `cells`.
        leftovers: The cells fit for use that no module took.
        overview: The counts, totals, `models`, cautions and notes.
        sources: The files of the cells and the model, which `write` never replaces.
    """

    estimates: pd.DataFrame = field(repr=False)
    modules: pd.DataFrame = field(repr=False)
    leftovers: list[str]
    overview: dict[str, Any]
    sources: tuple[Path, ...] = field(default=(), repr=False, kw_only=True)
    _refused: tuple[Refused, ...] = field(default=(), repr=False, kw_only=True)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """The overview, with the `modules`, `leftovers` and `estimates`, as plain values."""
        return {
            **self.overview,
            **plain({"modules": self.modules, "leftovers": self.leftovers, "estimates": self.estimates}),
        }

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The table `estimates`, and `modules` if they were asked for."""
        if "module" not in self.estimates:
            return {"estimates": self.estimates}
        modules = self.modules.assign(cells=[", ".join(cells) for cells in self.modules["cells"]])
        return {"estimates": self.estimates, "modules": modules}

    def _input_files(self) -> Iterable[Path]:
        return self.sources

    def _page(self) -> "Page":
        from ies_ml.battery.reports.estimates import screening_page

        return screening_page(self)


def screen(
    model: SOHEstimator | Sequence[SOHEstimator] | None,
    cells: Cells,
    *,
    reuse_pct: float = 80.0,
    recycle_pct: float = 60.0,
    series: int | None = None,
    parallel: int | None = None,
    life_model: LifeModel | None = None,
    end_soh_pct: float | None = None,
) -> Screening:
    """Grade each cell by its measured capacity, or else by its latest usable test, and match modules if asked.

    A measured capacity wins over an estimate, unless a short test is much later, or contradicts it. An estimate gives
    a grade only if its whole interval earns it, from a test under the rated conditions and a model of the cell's type.
    Any other cell needs a full test.

    Args:
        model: A fitted or loaded estimator; a list with one for each type of a mixed lot; or None, to grade the
            measured cells alone.
        cells: The tests of the lot.
        reuse_pct: The least SOH for reuse, in percent of the rating.
        recycle_pct: The least SOH for a second life. Below it a cell is for recycling.
        series: The groups in series in a module. With neither this nor `parallel`, no modules are built.
        parallel: The cells in parallel in each group. Either is 1 if only the other is given.
        life_model: Adds each cell's remaining life, from its SOH alone.
        end_soh_pct: Where that life ends. By default it is the threshold under the cell's SOH.

    Returns:
        Each cell's grade, with its source, charge left and savings, and any modules.

    Raises:
        InputError: A model is not fitted, the thresholds are out of order, or a count is not positive.
    """
    models = _distinct(model)
    check_type(cells, Cells, CELLS_SOURCE)
    thresholds = Thresholds(reuse_pct, recycle_pct)
    check_positive({argument("series"): series, argument("parallel"): parallel})
    _check_life(life_model, end_soh_pct)
    answers = [Answers(one, cells, number) for number, one in enumerate(models)]
    evidence = gather_evidence(cells, answers)
    graded = evidence.table.reset_index()
    details = cells.discharges[["nominal_ah", "chemistry"]].iloc[graded["row"]].reset_index(drop=True)
    types = details.assign(chemistry=chemistry_families(details["chemistry"]), pool=graded["pool"])

    notes = list(cells.notes)
    cautions = [*_cautions(cells, answers, evidence, thresholds), *evidence.cautions]
    table = graded[["cell_id", "cycle", *NUMBERS, "status", "reason"]]
    table = table.assign(
        grade=thresholds.grade(table),
        capacity_ah=table["soh_pct"] / 100 * types["nominal_ah"],
        resistance_ohm=resistance_ohm(
            cells, answers, evidence, types.groupby(list(types), dropna=False).ngroup(), notes
        ),
    )
    table = table.join(savings(table, cells, answers, evidence, cautions)).join(_sources(graded, answers))
    life = {}
    if life_model is not None:
        lives, life["life"], life_cautions = remaining_lives(life_model, table.join(types), thresholds, end_soh_pct)
        table = table.join(lives)
        cautions += life_cautions
    modules = pd.DataFrame()
    leftovers = []
    if series or parallel:
        series = series or 1
        parallel = parallel or 1
        table = table.join(place_cells(table.join(types), series, parallel))
        modules = describe_modules(table)
        leftovers = table.loc[table["grade"].isin(USABLE_GRADES) & table["module"].isna(), "cell_id"].tolist()

    about = [_about(one, graded) for one in answers]
    windows_pct = {one["window_pct"] for one in about}
    overview = {
        "n_cells": len(table),
        "n_measured": (table["status"] == "measured").sum(),
        "grades": table["grade"].value_counts().reindex(GRADES, fill_value=0).to_dict(),
        "models": about,
        "window_pct": windows_pct.pop() if len(windows_pct) == 1 else None,
        "reuse_pct": reuse_pct,
        "recycle_pct": recycle_pct,
        "series": series,
        "parallel": parallel,
        "n_suit_storage": table["suits_storage"].sum(),
        **_total_savings(table),
        **life,
        "simulated": cells.simulated,
        "cautions": list(dict.fromkeys(cautions)),
        "unreadable": cells.unreadable,
        "notes": without_pointers(notes),
    }
    sources = (*cells.sources, *(path for one in (*models, life_model) if one is not None for path in one._files()))
    return Screening(table, modules, leftovers, plain(overview), sources=sources, _refused=_refused(graded, answers))


def _check_life(life_model: LifeModel | None, end_soh_pct: float | None) -> None:
    if life_model is not None:
        check_type(life_model, LifeModel, LIFE_MODEL_SOURCE)
        life_model._require_fitted()
    if end_soh_pct is not None:
        check_end(end_soh_pct)
        if life_model is None:
            raise InputError(f"{argument('end_soh_pct')} is for remaining life. Give {argument('life_model')} too.")


def _distinct(model: SOHEstimator | Sequence[SOHEstimator] | None) -> list[SOHEstimator]:
    """List the models, and count one that is given twice once."""
    models: list[Any] = [] if model is None else list(model) if isinstance(model, list | tuple) else [model]
    distinct: dict[str | int, Any] = {}
    for one in models:
        check_type(one, SOHEstimator, MODEL_SOURCE)
        one._require_fitted()
        distinct.setdefault(one._checkpoint_sha256 or id(one), one)
    return list(distinct.values())


def _sources(graded: pd.DataFrame, answers: Sequence[Answers]) -> pd.DataFrame:
    """Say of each cell which file, date and model its figures come from."""

    def of_model(texts: list[str]) -> "pd.api.extensions.ExtensionArray":
        return pd.array([*texts, ""], "str").take(graded["model"].to_numpy())  # the last for `NO_MODEL`

    return graded[["source_file", "test_date"]].assign(
        model=of_model([one.name for one in answers]),
        model_sha256=of_model([one.model._checkpoint_sha256 for one in answers]),
    )


def _refused(graded: pd.DataFrame, answers: Sequence[Answers]) -> tuple[Refused, ...]:
    """Keep, for each model, the tests of the cells that fell to it and are left without an SOH."""
    refused: tuple[Refused, ...] = ()
    for one in answers:
        ids = graded.loc[(graded["model"] == one.number) & graded["soh_pct"].isna(), "cell_id"]
        refused += refused_among(one.model, one.tests.cells, one.latest.loc[ids].set_index("test"))
    return refused


def _about(answers: Answers, graded: pd.DataFrame) -> dict[str, Any]:
    return {
        "model": answers.name,
        "model_sha256": answers.model._checkpoint_sha256,
        **what_test(answers.model.recipe_),
        "n_estimated": ((graded["model"] == answers.number) & graded["soh_pct"].notna()).sum(),
    }


def _total_savings(table: pd.DataFrame) -> dict[str, float | None]:
    """Add up the savings, unless a cell was graded on a test that does not show them."""
    is_unknown = table["energy_saved_wh"].isna().any()
    return {name: None if is_unknown else table[name].sum() for name in ("time_saved_h", "energy_saved_wh")}


def _cautions(cells: Cells, answers: Sequence[Answers], evidence: Evidence, thresholds: Thresholds) -> list[str]:
    """List what limits each model on the cells that fell to it."""
    rows = evidence.table["row"].to_numpy()
    latest = cells if len(rows) == len(cells) else cells.select(rows)
    cautions = []
    for one in answers:
        trained = one.model.about_["training_range"]
        is_its = (evidence.table["model"] == one.number).to_numpy()
        if len(answers) > 1 and not is_its.any():
            cautions.append(f"No cell was graded with {one.label}.")
            continue
        own = [*one.model.about_["cautions"], *one.tests.cautions()]
        if len(ratings_ah := latest.values("nominal_ah")[is_its & rating_rule(latest, trained).applies]):
            own.append(
                f"The model was not trained on cells rated {ratings_ah[0]:g} Ah, so they are refused. "
                "Check the rating, or train on that type of cell."
            )
        lowest_pct = trained["soh_pct"][0]
        if lowest_pct >= thresholds.recycle_pct:
            own.append(
                f"The model saw no SOH below {lowest_pct:.0f} %, and may read weaker cells too high. "
                f"Train on cells below {thresholds.recycle_pct:g} % before trusting a grade near it."
            )
        cautions += own if len(answers) == 1 else within(one.label, own)
    return [*cautions, *plausibility_cautions(latest)]
