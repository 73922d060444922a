"""`ies-ml forecast …`"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ies_ml.cli.forecast_options import Quantiles, Series, Training, Until, parse_quantiles
from ies_ml.cli.options import First, Last, ModelName, Seed, Strict, read_options, with_options
from ies_ml.cli.output import Output, progress_bar
from ies_ml.cli.running import in_parallel, on_a_device
from ies_ml.files import check_targets
from ies_ml.inputs import ReadOptions

app = typer.Typer(help="Forecast wind, sun, load or price, with quantiles and scenarios.")

_DEFAULT_CHECKPOINT = "forecaster.safetensors"


@app.command()
@on_a_device
@with_options(training=Training, output=Output, reading=read_options)
def train(
    *,
    series: Series,
    model: Annotated[
        Path | None, Option(metavar="FILE", help=f"The checkpoint to write ({_DEFAULT_CHECKPOINT}).")
    ] = None,
    until: Until = None,
    start_from: Annotated[
        str | None, Option(metavar="FILE", help="Go on from this checkpoint's weights, with its settings.")
    ] = None,
    training: Training,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Train a quantile network, and calibrate it on the latest days."""
    from ies_ml.forecast import Forecaster

    earlier = Forecaster.load(start_from) if start_from else None
    forecaster = training.after(earlier) if earlier else training.forecaster()
    path = output.checkpoint_path(model, _DEFAULT_CHECKPOINT)
    history = forecaster.read(series, reading)
    check_targets([path], [series, *filter(None, [training.recipe])])
    with progress_bar("Training") as progress:
        forecaster.fit(history, until, start_from=earlier, progress=progress).save(path)
    output.show(forecaster.training_, f"Checkpoint: {path}")


@app.command()
@with_options(output=Output, reading=read_options)
def predict(
    *,
    series: Series,
    model: ModelName,
    issued: Annotated[
        str | None, Option(metavar="TIME", help="When the forecast is made. By default, after the last measurement.")
    ] = None,
    first: First = None,
    last: Last = None,
    quantiles: Quantiles = None,
    scenarios: Annotated[
        int | None, Option(metavar="N", min=1, help="Also give so many paths, with probabilities.")
    ] = None,
    seed: Seed = None,
    strict: Strict = False,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Give the next forecast, or those of a range of days."""
    from ies_ml import forecast

    forecaster = forecast.Forecaster.load(model)
    history = forecaster.read(series, reading)
    with progress_bar("Forecasting") as progress:
        result = forecast.predict(
            forecaster,
            history,
            issued,
            first=first,
            last=last,
            quantiles=parse_quantiles(quantiles),
            scenarios=scenarios,
            seed=seed or 0,
            strict=strict,
            progress=progress,
        )
    output.show(result)


@app.command()
@in_parallel(trains=True)
@with_options(training=Training, output=Output, reading=read_options)
def evaluate(
    *,
    series: Series,
    model: Annotated[
        str | None, Option(metavar="FILE", help="A checkpoint. Without it, one is trained on the earlier days.")
    ] = None,
    first: First = None,
    last: Last = None,
    until: Until = None,
    every: Annotated[str | None, Option(metavar="LENGTH", help="The time between issues (the horizon).")] = None,
    refit: Annotated[str | None, Option(metavar="LENGTH", help="How often to train again, such as 30d.")] = None,
    warm_start: Annotated[bool, Option("--warm-start", help="Start each refit from the last one's weights.")] = False,
    training: Training,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Score forecasts from rolling origins, beside four simpler methods."""
    from ies_ml import forecast

    forecaster = training.applied_to(forecast.Forecaster.load(model)) if model else training.forecaster()
    history = forecaster.read(series, reading)
    with progress_bar("Evaluating") as progress:
        result = forecast.evaluate(
            forecaster,
            history,
            first,
            last,
            until=until,
            every=every,
            refit=refit,
            warm_start=warm_start,
            progress=progress,
        )
    output.show(result)
