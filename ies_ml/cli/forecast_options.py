"""The options that the forecast commands share."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ies_ml.cli.options import Seed
from ies_ml.errors import InputError
from ies_ml.messages import argument

if TYPE_CHECKING:
    from ies_ml.forecast import Forecaster

Series = Annotated[Path, Argument(metavar="SERIES", help="A table with a time column.")]
Until = Annotated[str | None, Option(metavar="DATE", help="The last day of training data.")]
Quantiles = Annotated[str | None, Option(metavar="Q,Q,…", help="Levels (0.1,0.5,0.9), or how many: 99.")]

_MOST_LEVELS = 999


@dataclass(frozen=True)
class Training:
    """A recipe, and the options that override it."""

    target: Annotated[str | None, Option(metavar="COLUMN,…", help="What to forecast. Several move together.")] = None
    known: Annotated[str | None, Option(metavar="COLUMN,…", help="Values known ahead, such as weather forecasts.")] = (
        None
    )
    delayed: Annotated[
        str | None, Option(metavar="COLUMN=LENGTH,…", help="Values that come out late, such as gas_price=2d.")
    ] = None
    id_column: Annotated[str | None, Option("--id", metavar="COLUMN", help="What tells several series apart.")] = None
    horizon: Annotated[str | None, Option(metavar="LENGTH", help="Such as 90min, 7d or 1mo (24h).")] = None
    issue_time: Annotated[str | None, Option(metavar="HH:MM", help="Forecast the next day from that hour.")] = None
    published_ahead: Annotated[
        bool, Option("--published-ahead", help="The target is a day-ahead price, so all of today's is known.")
    ] = False
    quantiles: Quantiles = None
    lower: Annotated[float | None, Option(metavar="VALUE", help="The least that the target can be.")] = None
    upper: Annotated[float | None, Option(metavar="VALUE", help="The most. By default the data decides.")] = None
    holidays: Annotated[str | None, Option(metavar="COUNTRY", help="Whose holidays count: DE, US-AZ.")] = None
    recipe: Annotated[Path | None, Option(metavar="FILE", help="Settings as TOML.")] = None
    seed: Seed = None

    def forecaster(self) -> "Forecaster":
        from ies_ml.forecast import Forecaster

        forecaster = Forecaster.from_recipe(self.recipe) if self.recipe else Forecaster()
        forecaster.set_params(**self._given())
        return forecaster

    def after(self, earlier: "Forecaster") -> "Forecaster":
        """Make a forecaster with the settings of an earlier one, but for those that are given."""
        from ies_ml.forecast import Forecaster
        from ies_ml.inputs.settings import read_toml

        settings = earlier.get_params()
        changes = (read_toml(self.recipe) if self.recipe else {}) | self._given()
        if self.recipe:
            Forecaster.from_recipe(self.recipe)  # which names any key that is wrong
        new = {name: one for name, one in changes.items() if _meaning(name, one) != _meaning(name, settings[name])}
        return Forecaster(**settings | new)

    def applied_to(self, model: "Forecaster") -> "Forecaster":
        """Give a trained model the quantiles asked for. Its other settings may be repeated, but not changed."""
        if self.recipe:
            raise InputError("--recipe cannot change a trained model. Leave it or --model out.")
        for name, value in self._given().items():
            own = getattr(model, name)
            if name == "quantiles":
                model.quantiles = value
            elif _meaning(name, value) != _meaning(name, own):
                raise InputError(f"The model was trained with {name} {own!r}. Leave {argument(name)} out.")
        return model

    def _given(self) -> dict[str, Any]:
        given = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "recipe"}
        given["known"] = (
            None if self.known is None else [name.strip() for name in self.known.split(",") if name.strip()]
        )
        given["delayed"] = _parse_delays(self.delayed)
        given["published_ahead"] = self.published_ahead or None
        given["quantiles"] = parse_quantiles(self.quantiles)
        return {name: value for name, value in given.items() if value is not None}


def _meaning(name: str, value: Any) -> Any:
    """Return a setting in a form that is the same however it is spelt, so that 24h is 1d."""
    from ies_ml.inputs.clock.spans import Span
    from ies_ml.inputs.clock.time_of_day import minute_of_day

    if name == "horizon":
        return Span.parse(value, name)
    if name == "issue_time" and value:
        minute = minute_of_day(value)
        return value if minute is None else minute
    if name == "target" and value:
        return (value if isinstance(value, str) else ",".join(value)).replace(" ", "")
    if name == "delayed":
        return {column: Span.parse(length, name) for column, length in (value or {}).items()}
    if name == "published_ahead":
        return bool(value)
    return set(value) if name == "known" else value


def _parse_delays(text: str | None) -> dict[str, str] | None:
    """
    >>> _parse_delays("gas=2d, coal = 1w")
    {'gas': '2d', 'coal': '1w'}
    """
    if text is None:
        return None
    pairs = [pair.rpartition("=") for pair in text.split(",") if pair.strip()]
    if not all(name.strip() for name, _, _ in pairs):
        raise InputError(f"--delayed is {text!r}. Give each column with its delay, such as gas_price=2d.")
    return {name.strip(): length.strip() for name, _, length in pairs}


def parse_quantiles(text: str | None) -> list[float] | None:
    """
    >>> parse_quantiles("0.1, 0.9"), parse_quantiles("3")
    ([0.1, 0.9], [0.25, 0.5, 0.75])
    """
    if text is None:
        return None
    if text.strip().isdecimal() and 1 < (count := int(text)) <= _MOST_LEVELS:
        return [place / (count + 1) for place in range(1, count + 1)]
    try:
        return [float(level) for level in text.split(",") if level.strip()]
    except ValueError:
        raise InputError(f"--quantiles is {text!r}. Give levels with commas between, such as 0.1,0.5,0.9.") from None
