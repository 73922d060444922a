"""The settings of a life model."""

from pydantic import Field, PositiveInt

from ies_ml.inputs.settings import Strict


class Recipe(Strict):
    """The keys of a recipe file, which are also the arguments of `LifeModel`."""

    end_soh_pct: float = Field(default=80.0, ge=1, le=150)
    use_curves: bool = True
    interval_level: float = Field(default=0.9, ge=0.5, lt=1)
    members: int = Field(default=24, ge=9, le=999, multiple_of=3)
    hidden: tuple[PositiveInt, ...] = Field(default=(64, 64), min_length=1)
    steps: int = Field(default=500, ge=20)
    seed: int = Field(default=0, ge=0, lt=2**32)
    cell_type: str = ""
    credit: str = ""
