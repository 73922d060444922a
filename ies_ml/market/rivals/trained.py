"""A rival forecaster's settings and all that training produces, and their place in a checkpoint."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal, Self

from pydantic import ConfigDict, Field, model_validator

from ies_ml.arrays import Ints
from ies_ml.inputs.settings import Strict
from ies_ml.learning.checkpoint import Checkpoint, Number, Tensors, flatten
from ies_ml.market.curves import Curves
from ies_ml.market.folder import Market
from ies_ml.market.rivals.baselines import Baselines
from ies_ml.market.rivals.columns import Covariate
from ies_ml.market.rivals.features import Scale
from ies_ml.market.rivals.history import History
from ies_ml.market.rivals.scenarios import ErrorLibrary
from ies_ml.market.rivals.stage import Stage

# What models of the first format did, which had no such settings.
FIRST_FORMAT = {"patterns": "chameleon", "fuel": False, "correction": 0.0, "demand": "exact"}
_ABOUT = {
    "training_range": {"first_day": str, "last_day": str, "last_disclosed_day": str, "timezone": str | None},
    "levels": [Number, ...],
    "scale": {**dict.fromkeys(("price", "quantity_mw", "low_share", "high_share"), Number), "plateaus": [Number, ...]},
    "stages": [str, ...],
    "cautions": [str, ...],
}


class Recipe(Strict):
    """The keys of a recipe file, which are also the arguments of `RivalForecaster`."""

    model_config = ConfigDict(coerce_numbers_to_str=True)  # owners are often numbered

    owner: str | None = None
    disclosure_lag: int = Field(default=1, ge=1)
    method: Literal["full", "paper"] = "full"
    known: tuple[str, ...] = ()
    members: int = Field(default=6, ge=2, le=50)
    hidden: int = Field(default=24, ge=2, le=1024)
    steps: int = Field(default=700, ge=20)
    sampled_markets: int = Field(default=5000, ge=0)
    patterns: Literal["kmeans", "chameleon", "none"] | None = None
    scenarios: int = Field(default=60, ge=1, le=1000)
    fuel: bool = True
    correction: float = Field(default=0.6, ge=0, le=1)
    demand: str = "table"
    seed: int = Field(default=0, ge=0, lt=2**32)
    credit: str = ""

    @model_validator(mode="after")
    def _check_sampling(self) -> Self:
        if self.method == "paper" and not self.sampled_markets:
            raise ValueError("the method paper learns from sampled markets alone. Raise sampled_markets.")
        return self

    @property
    def demand_column(self) -> str | None:
        return None if self.demand in ("table", "exact") else self.demand

    def history(self, market: Market, covariates: Sequence[Covariate], slots: int) -> History:
        """Lay a market out as a model of this recipe reads it."""
        reads_fuel = self.fuel and self.owner is not None and self.method != "paper"
        return History(market, self.owner, covariates, slots, reads_fuel=reads_fuel, demand_forecast=self.demand_column)


@dataclass(frozen=True)
class Trained:
    """A fitted rival forecaster.

    Attributes:
        stages: `one`, `two` and, where it would differ from `two`, `two_alone`, which never had stage one's help.
        mean: The rivals' mean curve in each slot of the training days.
        about: The training range, the held-out errors and any cautions, as plain values.
        folds: For each day of training, the member that left it out. The first format has none.
    """

    recipe: Recipe
    scale: Scale
    covariates: list[Covariate]
    stages: dict[str, Stage]
    mean: Curves
    errors: ErrorLibrary
    baselines: Baselines
    about: dict[str, Any]
    folds: Ints | None

    @property
    def slots(self) -> int:
        return len(self.mean.total_mw)

    def checkpoint(self, kind: str) -> Checkpoint:
        tensors: Tensors = flatten("mean", self.mean) | flatten("errors", self.errors)
        tensors |= flatten("baselines", self.baselines)
        for name, stage in self.stages.items():
            tensors |= stage.flattened(name)
        settings = self.recipe.model_dump()
        if self.folds is None:
            settings = self.recipe.model_dump(exclude=set(FIRST_FORMAT))
            del tensors["errors.folds"], tensors["errors.drift"]
        else:
            tensors["folds"] = self.folds
        header = {
            "settings": settings,
            **self.about,
            "columns": {covariate.name: covariate.model_dump(exclude={"name"}) for covariate in self.covariates},
            "scale": asdict(self.scale),
            "stages": list(self.stages),
        }
        return Checkpoint(kind, header, tensors, 1 if self.folds is None else 2)

    @classmethod
    def restored(cls, checkpoint: Checkpoint, recipe: Recipe) -> "Trained":
        checkpoint.require(_ABOUT)
        about = dict(checkpoint.about)
        scale = Scale(**about.pop("scale"))
        return cls(
            recipe,
            scale,
            [Covariate(name=name, **details) for name, details in about.pop("columns").items()],
            {name: Stage.restored(checkpoint, name, recipe.hidden, scale) for name in about.pop("stages")},
            checkpoint.part("mean", Curves),
            checkpoint.part("errors", ErrorLibrary),
            checkpoint.part("baselines", Baselines),
            about,
            None if checkpoint.format_version == 1 else checkpoint.tensors["folds"],
        )
