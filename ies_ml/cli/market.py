"""`ies-ml market …`"""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from ies_ml.cli.market_options import Case, Data, Training, open_case, parse_levels
from ies_ml.cli.options import First, Last, ModelName, Seed, Strict, read_options, solve_options, with_options
from ies_ml.cli.output import Output, progress_bar
from ies_ml.cli.running import in_parallel, on_a_device
from ies_ml.errors import InputError
from ies_ml.files import check_targets
from ies_ml.inputs import ReadOptions
from ies_ml.messages import argument
from ies_ml.optimize import SolveOptions
from ies_ml.studies import default_options

app = typer.Typer(help="Learn how rivals bid, and bid against them.")

_DEFAULT_CHECKPOINT = "market-rivals.safetensors"


@app.command("import")
@in_parallel()
@with_options(output=Output, reading=read_options)
def import_(
    *,
    files: Annotated[
        list[Path],
        Argument(metavar="FILE…", help="One market's downloads, any tables of demand and price, or folders of them."),
    ],
    append: Annotated[bool, Option("--append", help="Add to the folder at --out, and revise what it has.")] = False,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Turn a market's downloads into a market data folder, at --out."""
    from ies_ml.market import append_market, describe_market, import_market, write_market

    if append and not output.out:
        raise InputError("--append needs the folder to add to. Give it as --out.")
    with progress_bar("Importing"):
        market = append_market(files, output.out, reading) if append and output.out else import_market(files, reading)
    if output.out and not append:
        write_market(market, output.out)
    written = f"Market data folder: {output.out}" if output.out else "Nothing was written. Give --out a folder."
    output.show(describe_market(market), written)


@app.command()
@with_options(output=Output, reading=read_options)
def clear(
    *,
    offers: Annotated[Path, Argument(metavar="OFFERS", help="A table of offers, or a market data folder.")],
    demand: Annotated[
        str | None,
        Option(metavar="MW|FILE", help="One figure, or a table of time and demand_mw. A folder has its own."),
    ] = None,
    case: Case = None,
    first: First = None,
    last: Last = None,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Clear offers at a uniform price."""
    from ies_ml import market as study

    market = study.read_market(offers, reading).on_days(first, last)
    output.show(study.clear(market, demand, open_case(case, reading), options=reading))


@app.command()
@with_options(output=Output, reading=read_options)
def patterns(
    *,
    data: Data,
    count: Annotated[int | None, Option(metavar="N", help="How many patterns. By default the data decides.")] = None,
    method: Annotated[
        str | None, Option(metavar="kmeans|chameleon", help="By default kmeans. Chameleon is the published way.")
    ] = None,
    price_floor: Annotated[float | None, Option(metavar="PRICE", help="Clip prices from below.")] = None,
    price_cap: Annotated[float | None, Option(metavar="PRICE", help="Clip prices from above.")] = None,
    seed: Seed = None,
    save: Annotated[Path | None, Option(metavar="FILE", help="Write the patterns as a checkpoint.")] = None,
    model: Annotated[str | None, Option(metavar="FILE", help="Assign the offers to saved patterns.")] = None,
    first: First = None,
    last: Last = None,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Find the typical shapes of units' offers, and who uses which."""
    from ies_ml.learning.checkpoint import locate
    from ies_ml.market import OfferPatterns, read_market, survey

    options = {"count": count, "method": method, "price_floor": price_floor, "price_cap": price_cap, "seed": seed}
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    if model and given:
        option = argument(next(iter(given)))
        raise InputError(f"{option} cannot change saved patterns. Leave it or --model out.")
    saved = OfferPatterns.load(model) if model else None
    market = read_market(data, reading).on_days(first, last)
    if save:
        check_targets([save], [*market.sources, locate(model)] if model else market.sources)
    with progress_bar("Clustering"):
        result = survey(market, saved or OfferPatterns(**given))
    if save:
        result.patterns.save(save)
    output.show(result)


@app.command()
@on_a_device
@with_options(training=Training, output=Output, reading=read_options)
def train(
    *,
    data: Data,
    model: Annotated[
        Path | None, Option(metavar="FILE", help=f"The checkpoint to write ({_DEFAULT_CHECKPOINT}).")
    ] = None,
    until: Annotated[str | None, Option(metavar="DATE", help="The last day of training data.")] = None,
    training: Training,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Train the two stages that estimate and forecast the rivals' curve."""
    from ies_ml.market import read_market

    forecaster = training.forecaster()
    path = output.checkpoint_path(model, _DEFAULT_CHECKPOINT)
    market = read_market(data, reading)
    check_targets([path], [*market.sources, *filter(None, [training.recipe])])
    with progress_bar("Training") as progress:
        forecaster.fit(market, until, progress=progress).save(path)
    output.show(forecaster.training_, f"Checkpoint: {path}")


@app.command()
@in_parallel()
@with_options(output=Output, reading=read_options)
def forecast(
    *,
    data: Data,
    model: ModelName,
    levels: Annotated[str | None, Option(metavar="P,P,…", help="The prices at which to read the curves.")] = None,
    first: First = None,
    last: Last = None,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Forecast the rivals' curves for the days after training, and score them where offers are at hand."""
    from ies_ml.market import RivalForecaster, forecast_rivals, read_market

    prices = parse_levels(levels)
    forecaster = RivalForecaster.load(model)
    market = read_market(data, reading)
    with progress_bar("Forecasting") as progress:
        result = forecast_rivals(forecaster, market, prices, first, last, progress=progress)
    output.show(result)


@app.command()
@with_options(solving=solve_options(default_options("market")), output=Output, reading=read_options)
def bid(
    *,
    data: Data,
    model: ModelName,
    day: Annotated[
        str | None, Option(metavar="DATE", help="The day to bid for. By default, the folder's last.")
    ] = None,
    case: Case = None,
    strict: Strict = False,
    solving: SolveOptions,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Find the offer that earns most against the rivals' scenarios."""
    from ies_ml import market as study

    terms = open_case(case, reading)
    forecaster = study.RivalForecaster.load(model)
    market = study.read_market(data, reading)
    with progress_bar("Bidding"):
        result = study.bid(forecaster, market, day, terms, solving, strict=strict)
    output.show(result)


@app.command()
@with_options(output=Output, reading=read_options)
def export(
    *,
    offer: Annotated[Path, Argument(metavar="OFFER", help="A bid's result folder, or a table of offers.")],
    layout: Annotated[str, Option("--format", metavar="end-points|isone|nyiso|aemo", help="The market's layout.")],
    owner: Annotated[str | None, Option(metavar="ID", help="The participant. By default, the bid's owner.")] = None,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Write an offer in a market's layout, at --out."""
    from ies_ml.market import export_offer

    result = export_offer(offer, layout, owner=owner, options=reading)
    paths = [str(output.out / name) for name in result.summary["files"]] if output.out else []
    output.show(result, f"Offer: {', '.join(paths)}" if paths else "Nothing was written. Give --out a folder.")


@app.command()
@in_parallel()
@with_options(solving=solve_options(default_options("market")), output=Output, reading=read_options)
def backtest(
    *,
    data: Data,
    model: ModelName,
    first: First = None,
    last: Last = None,
    case: Case = None,
    solving: SolveOptions,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Bid day by day on what was known then, and clear against the rivals' true offers."""
    from ies_ml import market as study

    terms = open_case(case, reading)
    forecaster = study.RivalForecaster.load(model)
    market = study.read_market(data, reading)
    with progress_bar("Backtesting") as progress:
        result = study.backtest(forecaster, market, first, last, terms, solving, progress=progress)
    output.show(result)
