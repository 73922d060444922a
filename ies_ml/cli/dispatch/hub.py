"""`ies-ml dispatch hub` and `ies-ml dispatch backtest`"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ies_ml.cli.options import Case, First, Last, Seed, read_options, solve_options, with_options
from ies_ml.cli.output import Output, progress_bar
from ies_ml.cli.running import in_parallel
from ies_ml.inputs import ReadOptions
from ies_ml.loading import load
from ies_ml.optimize import SolveOptions
from ies_ml.studies import default_options

app = typer.Typer()


@app.command()
@in_parallel()
@with_options(solving=solve_options(default_options("dispatch.hub")), output=Output, reading=read_options)
def hub(
    *,
    case: Case,
    first: First = None,
    last: Last = None,
    forecast: Annotated[
        Path | None, Option(metavar="FILE", help="Plan its days on scenarios.csv or forecast.csv.")
    ] = None,
    solving: SolveOptions,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Schedule an energy hub at least cost, trace its carbon, and compare its variants."""
    from ies_ml.dispatch.hub import dispatch_hub, read_hub_case

    hubs = read_hub_case(case, reading, first, last, forecast=forecast)
    with progress_bar("Scheduling") as progress:
        result = dispatch_hub(hubs, solving, progress=progress)
    output.show(result)


@app.command()
@in_parallel(trains=True)
@with_options(solving=solve_options(default_options("dispatch.hub")), output=Output, reading=read_options)
def backtest(
    *,
    case: Case,
    first: First = None,
    last: Last = None,
    variant: Annotated[str, Option(metavar="NAME", help="The variant to run.")] = "base",
    forecast: Annotated[
        Path | None, Option(metavar="FILE", help="Your own: scenarios.csv, forecast.csv, or the case's columns.")
    ] = None,
    model: Annotated[
        list[str] | None,
        Option("--model", metavar="FILE", help="From `forecast train`. It may be given several times."),
    ] = None,
    known: Annotated[str, Option(metavar="COLUMN,…", help="Columns that training may take as known ahead.")] = "",
    refit: Annotated[str | None, Option(metavar="LENGTH", help="How often to train again, such as 30d.")] = None,
    scenarios: Annotated[int, Option(metavar="N", help="The most scenarios to plan a day on.")] = 7,
    look_ahead_days: Annotated[int, Option(metavar="N", help="The days after its own that a plan covers.")] = 1,
    seed: Seed = None,
    solving: SolveOptions,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Run a hub day by day on forecasts, beside last week's like day and hindsight."""
    from ies_ml.dispatch.hub import backtest_hub, read_hub_case

    hubs = read_hub_case(case, reading)
    with progress_bar("Replaying") as progress:
        result = backtest_hub(
            hubs,
            first,
            last,
            variant=variant,
            forecast=forecast,
            model=[load(name) for name in model or ()],
            known=[column.strip() for column in known.split(",") if column.strip()],
            refit=refit,
            scenarios=scenarios,
            look_ahead_days=look_ahead_days,
            seed=seed or 0,
            options=solving,
            progress=progress,
        )
    output.show(result)
