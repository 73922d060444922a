"""The settings of a health estimator."""

from typing import Literal

from pydantic import Field, PositiveFloat, PositiveInt

from ies_ml.inputs.settings import Strict


class Recipe(Strict):
    """The keys of a recipe file, which are also the arguments of `SOHEstimator`."""

    window_pct: float = Field(default=40.0, gt=0, le=100)
    test: str = "discharge"
    start: str | PositiveFloat | None = None
    rest_minutes: PositiveFloat | None = None
    method: Literal["ensemble", "paper"] = "ensemble"
    ic_features: Literal[2, 3, 4] = 4
    min_soh_pct: float | None = Field(default=None, ge=0)
    interval_level: float = Field(default=0.9, ge=0.5, lt=1)
    members: int | None = Field(default=None, ge=3, le=1000)
    hidden: tuple[PositiveInt, ...] = Field(default=(64, 32, 16), min_length=1)
    steps: int = Field(default=700, ge=20)
    seed: int = Field(default=0, ge=0, lt=2**32)
    cell_type: str = ""
    credit: str = ""
