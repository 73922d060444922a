"""Which further columns of the market table a model uses, and when each is known."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats
from ies_ml.errors import InputError, suggest
from ies_ml.inputs.settings import Strict
from ies_ml.messages import argument

_WEATHER = (
    r"temp(?!o)|weather|humid|cloud|(?<![a-z])rain|precip|snow|dew|irradia|radiation|wind.?speed|温|天气|湿度|风速|辐照"
)
_KNOWN_AHEAD = rf"{_WEATHER}|holiday|forecast|season|节假日|预测|季节"
_OUTCOME = r"error|price|误差|价"
_MOST_CATEGORIES = 12


class Covariate(Strict):
    """A further column.

    Attributes:
        ahead: Whether its values for a day are known when that day is forecast. If not, they come a day late.
        categories: Its values, if they are words.
    """

    name: str
    ahead: bool
    categories: tuple[str, ...] = ()

    def values(self, periods: pd.DataFrame) -> Floats:
        """The column as (periods, 1), or as (periods, categories) of zeros and ones, where a blank is none."""
        if self.name not in periods:
            raise InputError(f"The model was trained with the column {self.name!r}. Add it to the market table.")
        column = periods[self.name]
        if self.categories:
            is_one = column.astype("str").str.casefold().to_numpy()[:, None] == np.array(self.categories, object)
            return np.asarray(is_one, np.float64)
        if not pd.api.types.is_numeric_dtype(column):
            raise InputError(f"The market table's column {self.name!r} has words, but had numbers in training.")
        return column.to_numpy(np.float64)[:, None]


def columns_known_ahead(periods: pd.DataFrame, known: Sequence[str], paper: bool = False) -> list[str]:
    """List the further columns whose values for a day are known when bidding for it.

    Only weather, holidays, forecasts and the columns named as `known` count. Any other may be an outcome of the
    auction, such as a zone's price. The paper's method takes weather alone unasked.
    """
    further = periods.columns.drop(["demand_mw", "price"])
    for name in known:
        if name not in further:
            hint = suggest(name, further) if len(further) else "It has none beyond demand and price."
            raise InputError(f"{argument('known')}: {name!r} is not a further column of the market table. {hint}")

    def is_forecast(name: str) -> bool:
        return bool(re.search(_WEATHER if paper else _KNOWN_AHEAD, name) and not re.search(_OUTCOME, name))

    return [name for name in further if name in known or is_forecast(name.lower())]


def demand_forecasts(periods: pd.DataFrame, column: str) -> Floats:
    """Return the column that a model names as the forecast of demand, in MW."""
    further = periods.columns.drop(["demand_mw", "price"])
    if column not in further:
        hint = suggest(column, ["table", "exact", *further])
        raise InputError(f"{argument('demand')}: {column!r} is not a further column of the market table. {hint}")
    if not pd.api.types.is_numeric_dtype(periods[column]) or (periods[column] < 0).any():
        raise InputError(f"The market table's column {column!r} has words or negative figures. Give demand in MW.")
    return periods[column].to_numpy(np.float64)


def choose_covariates(periods: pd.DataFrame, known: Sequence[str], paper: bool) -> tuple[list[Covariate], list[str]]:
    """Return the usable further columns of the training periods, and notes on the rest."""
    ahead = columns_known_ahead(periods, known, paper)
    chosen = []
    notes = []
    for name in sorted(periods.columns.drop(["demand_mw", "price"])):
        values = periods[name].dropna()
        is_words = not pd.api.types.is_numeric_dtype(values)
        is_constant = periods[name].nunique(dropna=not is_words) < 2
        if is_constant or (is_words and values.nunique() > _MOST_CATEGORIES):
            notes.append(f"The column {name!r} was not used: it has {values.nunique()} distinct values in training.")
        elif name in ahead or not paper:
            categories = tuple(sorted(values.astype("str").str.casefold().unique())) if is_words else ()
            chosen.append(Covariate(name=name, ahead=name in ahead, categories=categories))
    return chosen, notes
