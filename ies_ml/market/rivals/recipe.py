"""The settings of a rival forecaster."""

from typing import Literal

from pydantic import ConfigDict, Field

from ies_ml.inputs.settings import Strict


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
    sampled_markets: int = Field(default=5000, ge=10)
    scenarios: int = Field(default=60, ge=1, le=1000)
    seed: int = Field(default=0, ge=0, lt=2**32)
    credit: str = ""
