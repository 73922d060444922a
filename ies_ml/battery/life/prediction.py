"""Each cell's end of life and the fade that leads there, as a result."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Mask
from ies_ml.battery.life.domain import ANSWERED, lowest_soh_pct, unstated
from ies_ml.battery.life.fade import SUDDEN_FALL_PCT
from ies_ml.battery.life.features import PRESENT
from ies_ml.battery.life.histories import Histories, History
from ies_ml.battery.life.model import LIFE_MODEL_SOURCE, LifeModel, Lives
from ies_ml.errors import InputError, check_type, listed
from ies_ml.messages import argument
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page

QUANTILES = {f"q{percent:02d}_pct": percent / 100 for percent in (5, 25, 50, 75, 95)}
_FADE_LEVELS = 64
_FADE_AGES = 50
_BELOW_END_SHARE = 0.25  # of the way from the present SOH to the end, by which the fade is followed past it
_HAS_FADE = (*ANSWERED, "beyond_training")
_REFUSALS = {
    "too_short": "Cells whose history is one point, which shows no fade",
    "past_end": "Cells whose present SOH is not above the end",
    "unlike_training": "Cells of a chemistry that the model was not trained on",
    "beyond_training": "Cells that get no life, as the end is beyond what training saw",
    "extrapolated": "Cells unlike the training cells, whose life is extrapolated and unreliable",
}


@dataclass(frozen=True, kw_only=True, eq=False)
class LifeResult(Result):
    """Cells' lives and fades, with the histories that a report draws them beside."""

    summary: dict[str, Any] = field(repr=False)
    lives: pd.DataFrame = field(repr=False)
    fade: pd.DataFrame = field(repr=False)
    histories: Sequence[History] = field(repr=False)
    sources: tuple[Path, ...] = field(repr=False)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables `lives` and `fade`."""
        return {"lives": self.lives, "fade": self.fade}

    def _input_files(self) -> Iterable[Path]:
        return self.sources


class LifePrediction(LifeResult):
    """The result of `predict_life`."""

    def _page(self) -> "Page":
        from ies_ml.battery.reports.life import prediction_page

        return prediction_page(self)


def predict_life(model: LifeModel, histories: Histories, end_soh_pct: float | None = None) -> Result:
    """Say when each cell will fall to an SOH for good, if it goes on being used as it has been.

    Args:
        model: A fitted or loaded life model.
        histories: The cells so far, with age in the unit that the model was trained on.
        end_soh_pct: The end of life, in percent of the rating. By default it is the model's.

    Returns:
        A result with two tables. Where age is throughput or days, `efc` or `day` stands for `cycle` in their names.

        `lives`, which the summary has as `cells`, has `cell_id`, `last_cycle`, the present `soh_pct`, the median
        `end_cycle` with its interval from `low_cycle` to `high_cycle`, `status` and `reason`. The three are NaN
        unless the status is `ok` or `extrapolated`, and an extrapolated life is not to be relied on.

        `fade` has `cell_id`, `cycle`, and the quantiles of SOH `q05_pct`, `q25_pct`, `q50_pct`, `q75_pct` and
        `q95_pct`. One that is below all that training saw is NaN.

    Raises:
        InputError: The model is not fitted, age is in another unit, or no cell has a fade ahead to predict.
    """
    check_type(model, LifeModel, LIFE_MODEL_SOURCE)
    cells = model._cells_of(histories)
    end_pct = model._end(end_soh_pct)
    lives = model._lives(cells, end_pct)
    table = lives_table(model, cells, lives, lives.answered)
    has_fade = table["status"].isin(_HAS_FADE).to_numpy()
    if not has_fade.any():
        first = table.iloc[0]
        others = f" None of the other {len(table) - 1:,} cells gets one either." if len(table) > 1 else ""
        remedy = f" Lower {argument('end_soh_pct')}." if first["status"] == "past_end" else ""
        raise InputError(f"Cell {first['cell_id']} gets no life. {first['reason']}{remedy}{others}")

    n_answered = table["status"].isin(ANSWERED).sum()
    overview = {
        "end_soh_pct": end_pct,
        "age": histories.age,
        "interval_level": model.recipe_.interval_level,
        "n_predicted": n_answered,
        "n_refused": len(table) - n_answered,
        "simulated": histories.simulated,
        "cautions": [
            *model.about_["cautions"],
            *status_cautions(table),
            *_last_drop_outs(cells, lives),
            *unstated_cautions(model, cells),
        ],
        "notes": [*histories.notes, *_partial_notes(lives.is_whole[has_fade])],
    }
    return LifePrediction(
        lives=table,
        fade=fade_table(model, [cell for cell, has in zip(cells, has_fade, strict=True) if has], end_pct),
        summary=plain(overview | {"cells": table}),
        histories=cells,
        sources=(*histories.sources, *model._files()),
    )


def lives_table(model: LifeModel, cells: Sequence[History], lives: Lives, remaining: Floats) -> pd.DataFrame:
    key = model._age.key
    last_age = np.array([cell.age[-1] for cell in cells])
    low, median, high = last_age + remaining.T
    return pd.DataFrame(
        {
            "cell_id": [cell.cell_id for cell in cells],
            f"last_{key}": last_age,
            "soh_pct": lives.present_pct,
            f"end_{key}": median,
            f"low_{key}": low,
            f"high_{key}": high,
            "status": [verdict.status for verdict in lives.verdicts],
            "reason": [verdict.reason for verdict in lives.verdicts],
        }
    )


def fade_table(model: LifeModel, cells: Sequence[History], end_pct: float) -> pd.DataFrame:
    """Turn the quantiles of the age at each SOH into those of the SOH at each age. The two are the same curves."""
    features = model._inputs.table(cells)
    present_pct = features[:, PRESENT]
    floors_pct = np.array([lowest_soh_pct(model.about_["training_range"], cell.chemistry) for cell in cells])
    levels_pct = np.linspace(present_pct, np.minimum(floors_pct, present_pct), _FADE_LEVELS).T
    remaining = model._remaining(features, levels_pct, np.array(list(QUANTILES.values())))
    remaining = np.maximum.accumulate(remaining, axis=-1)

    tables = []
    for row, cell in enumerate(cells):
        last_level_pct = end_pct - _BELOW_END_SHARE * max(present_pct[row] - end_pct, 0)
        ahead = np.linspace(0, np.interp(-last_level_pct, -levels_pct[row], remaining[-1, row]), _FADE_AGES)
        columns = {
            name: np.interp(ahead, np.append(0, lives), np.append(present_pct[row], levels_pct[row]), right=np.nan)
            for name, lives in zip(QUANTILES, remaining[:, row], strict=True)
        }
        tables.append(pd.DataFrame({"cell_id": cell.cell_id, model._age.key: cell.age[-1] + ahead, **columns}))
    return pd.concat(tables, ignore_index=True)


def status_cautions(table: pd.DataFrame) -> list[str]:
    """Name the cells of each status but `ok`, with the first one's reason."""
    cautions = []
    for status, text in _REFUSALS.items():
        rows = table[table["status"] == status]
        if len(rows):
            first = rows.iloc[0]
            why = "" if status == "too_short" else f" {first['cell_id']}: {first['reason']}"
            cautions.append(f"{text}: {listed(rows['cell_id'], 5)}.{why}")
    return cautions


def _last_drop_outs(cells: Sequence[History], lives: Lives) -> list[str]:
    names = [
        f"{cell.cell_id} ({cell.soh_pct[-1]:.1f} %)"
        for cell, present_pct in zip(cells, lives.present_pct, strict=True)
        if cell.soh_pct[-1] < present_pct - SUDDEN_FALL_PCT
    ]
    if not names:
        return []
    return [
        f"Cells whose last test fell so suddenly that it was taken for a drop-out: {listed(names, 5)}. "
        "If the fall is real, their lives are far shorter. Test them again."
    ]


def _partial_notes(is_whole: Mask) -> list[str]:
    if is_whole.all():
        return []
    return [
        "Histories that are shorter, sparser, noisier or later than the training cells', or lack their curves or "
        f"conditions, and so have wider intervals: {np.count_nonzero(~is_whole)}."
    ]


def unstated_cautions(model: LifeModel, cells: Sequence[History]) -> list[str]:
    """Say what could not be checked against training, since one side does not state it."""
    theirs, ours = unstated(cells, model.about_["training_range"])
    cautions = []
    if theirs:
        cautions.append(
            f"Training had {'; '.join(theirs)}. Some cells do not state theirs, and are taken to be the same. "
            "The life of any other type or use would be wrong. Add them to the cells table."
        )
    if ours:
        cautions.append(f"The training cells did not state their {listed(ours)}, so yours could not be checked.")
    return cautions
