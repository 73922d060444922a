"""`ies-ml dispatch hub`, `response` and `stations`."""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ies_ml.cli.options import Case, First, Last, Seed, read_options, solve_options, with_options
from ies_ml.cli.output import Output, progress_bar
from ies_ml.cli.running import in_parallel, resumable
from ies_ml.inputs import ReadOptions
from ies_ml.optimize import SolveOptions, defaults

app = typer.Typer()


@app.command()
@in_parallel()
@with_options(solving=solve_options(defaults.HUBS), output=Output, reading=read_options)
def hub(
    *, case: Case, first: First = None, last: Last = None, solving: SolveOptions, output: Output, reading: ReadOptions
) -> None:
    """Schedule an energy hub at least cost, trace its carbon, and compare its variants."""
    from ies_ml.dispatch.hub import dispatch_hub, read_hub_case
    from ies_ml.dispatch.hub.report import comparison, hub_page

    hubs = read_hub_case(case, reading, first, last)
    with progress_bar("Scheduling") as progress:
        result = dispatch_hub(hubs, solving, progress=progress)
    output.deliver(result.summary, hub_page(result), [comparison(result.summary)], result.tables, hubs.sources)


@app.command()
@in_parallel()
@with_options(solving=solve_options(defaults.HUBS), output=Output, reading=read_options)
def response(
    *,
    case: Case,
    first: First = None,
    last: Last = None,
    seed: Seed = None,
    solving: SolveOptions,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Let a hub's customers respond to its prices and its carbon, and compare six ways to ask them."""
    from ies_ml.dispatch.response import dispatch_response, read_response_case
    from ies_ml.dispatch.response.report import comparison, response_page

    study = read_response_case(case, reading, first, last)
    with progress_bar("Responding") as progress:
        result = dispatch_response(study, solving, seed=seed or 0, progress=progress)
    output.deliver(result.summary, response_page(result), [comparison(result.summary)], result.tables, study.sources)


@app.command()
@resumable
@with_options(solving=solve_options(defaults.HUBS), output=Output, reading=read_options)
def stations(
    *,
    case: Case,
    network: Annotated[
        Path | None, Option(metavar="FILE", help="A MATPOWER file or tables, in place of the case's feeder.")
    ] = None,
    first: First = None,
    last: Last = None,
    solving: SolveOptions,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Settle what stations buy and sell on a feeder whose manager weighs profit against carbon."""
    from ies_ml.dispatch.stations import dispatch_stations, read_stations_case
    from ies_ml.dispatch.stations.report import comparison, stations_page

    region = read_stations_case(case, reading, first, last, network=network)
    with progress_bar("Bargaining") as progress:
        result = dispatch_stations(region, solving, progress=progress)
    output.deliver(result.summary, stations_page(result), [comparison(result.summary)], result.tables, region.sources)
