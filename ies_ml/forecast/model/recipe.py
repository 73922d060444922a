"""The settings of a forecaster."""

from dataclasses import replace
from numbers import Integral
from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from ies_ml.forecast.timing import Timing
from ies_ml.inputs.clock.spans import Span
from ies_ml.inputs.settings import Strict
from ies_ml.messages import argument


class Recipe(Strict):
    """The keys of a recipe file, which are also the arguments of `Forecaster`."""

    target: str | tuple[str, ...] | None = None
    known: tuple[str, ...] = ()
    delayed: dict[str, str] | None = None
    id_column: str | None = None
    horizon: str | int = "24h"
    issue_time: str | None = None
    published_ahead: bool | tuple[str, ...] = False
    quantiles: tuple[Annotated[float, Field(gt=0, lt=1)], ...] = Field(default=(0.1, 0.5, 0.9), min_length=1)
    lower: float | None = None
    upper: float | None = None
    holidays: str | None = None
    members: int = Field(default=5, ge=1, le=50)
    hidden: tuple[Annotated[int, Field(ge=1, le=4096)], ...] = Field(default=(64, 64, 64), min_length=1)
    steps: int = Field(default=1000, ge=20)
    full_fit: bool = True
    adapt: bool = True
    seed: int = Field(default=0, ge=0, lt=2**32)
    credit: str = ""

    @field_validator("quantiles")
    @classmethod
    def _in_order(cls, levels: tuple[float, ...]) -> tuple[float, ...]:
        return tuple(sorted({round(level, 10) for level in levels}))

    @field_validator("target")
    @classmethod
    def _one_or_several(cls, target: str | tuple[str, ...] | None) -> str | tuple[str, ...] | None:
        return next(iter(target), None) if isinstance(target, tuple) and len(target) < 2 else target

    @field_validator("horizon", mode="before")
    @classmethod
    def _length_or_steps(cls, horizon: object) -> str | int:
        if isinstance(horizon, str):
            return horizon
        if isinstance(horizon, Integral) and not isinstance(horizon, bool) and int(horizon) > 0:
            return int(horizon)
        raise ValueError(f"horizon is {horizon!r}. Give a length such as '24h', or a whole number of steps")

    @model_validator(mode="after")
    def _agree(self) -> Self:
        names = [name for name in (*self.targets, self.id_column, *self.known, *self.delays) if name]
        for target in self.targets:
            if target in self.known:
                raise ValueError(f"the target {target!r} cannot be known ahead. Take it out of {argument('known')}")
        if len(self.targets) > 1 and self.id_column:
            raise ValueError(f"several targets cannot each have several series. Leave out {argument('id_column')}")
        if len(self.targets) > 1 and (self.lower, self.upper) != (None, None):
            raise ValueError(
                f"several targets cannot share a bound. Leave out {argument('lower')} and {argument('upper')}"
            )
        if isinstance(self.published_ahead, tuple) and (others := set(self.published_ahead) - set(self.targets)):
            raise ValueError(f"{argument('published_ahead')} names {min(others)!r}, which is no target")
        if twice := [name for name in names if names.count(name) > 1 or name == "time"]:
            raise ValueError(f"the column {twice[0]!r} has two roles. Name it once")
        if self.lower is not None and self.upper is not None and self.lower >= self.upper:
            raise ValueError(f"the lower bound {self.lower:g} is not below the upper, {self.upper:g}")
        return self

    @property
    def targets(self) -> tuple[str, ...]:
        return (self.target,) if isinstance(self.target, str) else self.target or ()

    @property
    def delays(self) -> dict[str, Span]:
        return {name: Span.parse(length, "delayed") for name, length in (self.delayed or {}).items()}

    @property
    def timing(self) -> Timing:
        timing = Timing.parse(str(self.horizon), self.issue_time)
        named = self.published_ahead
        if isinstance(named, tuple) and len(self.targets) > 1:
            return replace(timing, published=tuple(map(self.targets.index, named)))
        return replace(timing, published=None) if named else timing

    def horizon_for(self, step: Span) -> str:
        """Give the horizon as a length, which `timing` needs, for a series of this step."""
        if isinstance(self.horizon, str):
            return self.horizon
        return str(Span(seconds=self.horizon * step.seconds, months=self.horizon * step.months))
