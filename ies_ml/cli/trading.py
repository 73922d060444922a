"""`ies-ml trade …`"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ies_ml.cli.forecast_options import Until
from ies_ml.cli.options import Case, First, Last, Seed, Strict, read_options, solve_options, with_options
from ies_ml.cli.output import Output, progress_bar
from ies_ml.cli.running import in_parallel, on_a_device
from ies_ml.errors import InputError
from ies_ml.files import check_targets
from ies_ml.inputs import ReadOptions
from ies_ml.loading import load
from ies_ml.optimize import SolveOptions
from ies_ml.studies import default_options

app = typer.Typer(name="trade", help="Trade a battery, alone or beside wind or sun, as a price taker.")

_DEFAULT_CHECKPOINT = "storage-value.safetensors"
_SOLVING = solve_options(default_options("trading"))

Series = Annotated[Path | None, Option(metavar="FILE", help="A table to use in place of the case's series.")]
Models = Annotated[
    list[str] | None,
    Option("--model", metavar="FILE", help="From `forecast train` or `trade train`. It may be given several times."),
]
Forecast = Annotated[
    Path | None, Option(metavar="FILE", help="Your own forecasts: scenarios.csv, forecast.csv, or the case's columns.")
]


@app.command()
@on_a_device
@with_options(solving=_SOLVING, output=Output, reading=read_options)
def bid(
    *,
    case: Case,
    day: Annotated[str, Option(metavar="DATE", help="The day of delivery, such as 2025-03-01.")],
    soc: Annotated[float | None, Option(metavar="PCT", help="The state of charge at its start (the case's).")] = None,
    series: Series = None,
    model: Models = None,
    forecast: Forecast = None,
    seed: Seed = None,
    strict: Strict = False,
    solving: SolveOptions,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Make a day's bids for energy and reserves, with their expected profit and its spread."""
    from ies_ml import trading

    site = trading.read_trading_case(case, reading, series=series)
    with progress_bar("Forecasting") as progress:
        result = trading.bid(
            site,
            day,
            start_soc_pct=soc,
            forecast=forecast,
            model=[load(name) for name in model or ()],
            seed=seed or 0,
            strict=strict,
            options=solving,
            progress=progress,
        )
    output.show(result)


@app.command()
@in_parallel(trains=True)
@with_options(solving=_SOLVING, output=Output, reading=read_options)
def backtest(
    *,
    case: Case,
    first: First = None,
    last: Last = None,
    refit: Annotated[str | None, Option(metavar="LENGTH", help="How often to train again, such as 30d.")] = None,
    hours: Annotated[str | None, Option(metavar="H,…", help="The battery's hours to sweep (1,2,4), or `none`.")] = None,
    series: Series = None,
    model: Models = None,
    forecast: Forecast = None,
    seed: Seed = None,
    solving: SolveOptions,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Replay past days, beside a naive policy and hindsight. Without a model, it trains on the days before."""
    from ies_ml import trading

    sizes = _parse_hours(hours)
    site = trading.read_trading_case(case, reading, series=series)
    with progress_bar("Replaying") as progress:
        result = trading.backtest(
            site,
            first,
            last,
            forecast=forecast,
            model=[load(name) for name in model or ()],
            refit=refit,
            hours=sizes,
            seed=seed or 0,
            options=solving,
            progress=progress,
        )
    output.show(result)


@app.command()
@on_a_device
@with_options(output=Output, reading=read_options)
def train(
    *,
    case: Case,
    model: Annotated[
        Path | None, Option(metavar="FILE", help=f"The checkpoint to write ({_DEFAULT_CHECKPOINT}).")
    ] = None,
    until: Until = None,
    series: Series = None,
    recipe: Annotated[Path | None, Option(metavar="FILE", help="A TOML file of the learner's settings.")] = None,
    seed: Seed = None,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Learn the value of stored energy from a case's real-time prices."""
    from ies_ml import trading

    learner = trading.StorageValue.from_recipe(recipe) if recipe else trading.StorageValue()
    if seed is not None:
        learner.set_params(seed=seed)
    path = output.checkpoint_path(model, _DEFAULT_CHECKPOINT)
    site = trading.read_trading_case(case, reading, series=series)
    check_targets([path], [*site.sources, *filter(None, [recipe])])
    with progress_bar("Training") as progress:
        learner.fit(site, until, progress=progress).save(path)
    output.show(learner.training_, f"Checkpoint: {path}")


def _parse_hours(text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        return [] if text.strip().lower() in ("none", "") else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"--hours is {text!r}. Give numbers such as 1,2,4, or none.") from None
