"""The options that the market commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ies_ml.cli.options import Seed
from ies_ml.errors import InputError
from ies_ml.inputs import ReadOptions

if TYPE_CHECKING:
    from ies_ml.market import BidCase, RivalForecaster

Data = Annotated[Path, Argument(metavar="DATA", help="A market data folder.")]
Case = Annotated[Path | None, Option(metavar="FILE", help="The market's rules and the owner's costs, as TOML.")]


@dataclass(frozen=True)
class Training:
    """A recipe, and the options that override it."""

    owner: Annotated[str | None, Option(metavar="ID", help="Whose rivals. Without it, the whole market.")] = None
    disclosure_lag: Annotated[
        int | None, Option(metavar="DAYS", min=1, help="The age of the newest rivals' offers that are known (1).")
    ] = None
    known: Annotated[
        str | None, Option(metavar="COLUMN,…", help="Further columns that are known a day ahead, beside weather.")
    ] = None
    demand: Annotated[
        str | None,
        Option(metavar="table|exact|COLUMN", help="How a day's demand is known. A column holds its forecasts."),
    ] = None
    method: Annotated[str | None, Option(metavar="full|paper", help="The default, or the published inputs.")] = None
    recipe: Annotated[Path | None, Option(metavar="FILE", help="Settings as TOML.")] = None
    seed: Seed = None

    def forecaster(self) -> "RivalForecaster":
        from ies_ml.market import RivalForecaster

        names = ("owner", "disclosure_lag", "demand", "method", "seed")
        given: dict[str, Any] = {name: getattr(self, name) for name in names}
        given["known"] = None if self.known is None else [name.strip() for name in self.known.split(",") if name]
        base = RivalForecaster.from_recipe(self.recipe) if self.recipe else RivalForecaster()
        base.set_params(**{name: value for name, value in given.items() if value is not None})
        return base


def open_case(path: Path | None, reading: ReadOptions) -> "BidCase":
    from ies_ml.market import BidCase, read_bid_case

    return read_bid_case(path, reading) if path else BidCase()


def parse_levels(levels: str | None) -> list[float] | None:
    try:
        return None if levels is None else [float(level) for level in levels.split(",") if level.strip()]
    except ValueError:
        raise InputError(f"--levels is {levels!r}. Give prices with commas between, such as 20,40.5,80.") from None
