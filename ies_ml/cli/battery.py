"""`ies-ml battery …`"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ies_ml.cli.battery_options import NominalAh, Source, Training, VMin
from ies_ml.cli.options import ModelName, read_options, with_options
from ies_ml.cli.output import Output, progress_bar
from ies_ml.cli.running import in_parallel
from ies_ml.files import check_targets
from ies_ml.inputs import ReadOptions

app = typer.Typer(help="Battery health from a short test.")

_DEFAULT_CHECKPOINT = "battery-soh.safetensors"


@app.command()
@with_options(output=Output, reading=read_options)
def inspect(
    *,
    file: Annotated[Path, Argument(metavar="FILE", help="A cycler export.")],
    nominal_ah: NominalAh = None,
    v_min: VMin = None,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Show what is understood of a cycler export, and which tests it can serve."""
    from ies_ml.battery import inspect_export

    output.show(inspect_export(file, nominal_ah, v_min, reading))


@app.command()
@with_options(output=Output, reading=read_options)
def pack(
    *,
    log: Annotated[
        Path, Argument(metavar="LOG", help="A BMS's log, a string's cycler export, or a folder with log and packs.")
    ],
    nominal_ah: Annotated[float | None, Option(metavar="AH", help="The rated capacity of the pack.")] = None,
    pack_id: Annotated[str | None, Option(metavar="ID", help="The one pack to assess, in a log of several.")] = None,
    series: Annotated[int | None, Option(metavar="N", help="Cells in series, if the log does not show it.")] = None,
    parallel: Annotated[int, Option(metavar="N", help="Cells in parallel in each group, for --model.")] = 1,
    v_min: Annotated[float | None, Option(metavar="VOLTS", help="A cell's or the pack's voltage when empty.")] = None,
    v_max: Annotated[float | None, Option(metavar="VOLTS", help="A cell's or the pack's voltage when full.")] = None,
    model: Annotated[
        str | None, Option(metavar="FILE", help="A health model of charges, to read the steady ones.")
    ] = None,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Find what a pack in service holds, and which cell limits a string."""
    from ies_ml.battery import SOHEstimator, assess_pack

    trained = SOHEstimator.load(model) if model else None
    with progress_bar("Reading"):
        result = assess_pack(
            log,
            nominal_ah,
            pack_id=pack_id,
            series=series,
            parallel=parallel,
            v_min=v_min,
            v_max=v_max,
            model=trained,
            options=reading,
        )
    output.show(result)


@app.command()
@in_parallel(trains=True)
@with_options(source=Source, training=Training, output=Output, reading=read_options)
def select(
    *,
    source: Source,
    count: Annotated[int, Option(metavar="N", help="How many cells to choose.")],
    model: Annotated[
        str | None, Option(metavar="FILE", help="Grade with this model, instead of training on the measured cells.")
    ] = None,
    reuse_from: Annotated[float, Option(metavar="PCT", help="The least SOH for reuse.")] = 80.0,
    recycle_below: Annotated[float, Option(metavar="PCT", help="The least SOH for a second life.")] = 60.0,
    training: Training,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Choose the cells to test in full, from the short tests of all."""
    from ies_ml import battery

    training.require_one_test()
    if model:
        estimator = battery.SOHEstimator.load(model)
        training.refuse_for(estimator)
    else:
        estimator = training.estimator()
    cells = source.read(reading)
    with progress_bar("Selecting"):
        result = battery.select(cells, count, model=estimator, reuse_pct=reuse_from, recycle_pct=recycle_below)
    output.show(result)


@app.command()
@in_parallel(trains=True)
@with_options(source=Source, training=Training, output=Output, reading=read_options)
def train(
    *,
    source: Source,
    model: Annotated[
        Path | None, Option(metavar="FILE", help=f"The checkpoint to write ({_DEFAULT_CHECKPOINT}).")
    ] = None,
    training: Training,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Train a health model on cells of known capacity."""
    training.require_one_test()
    estimator = training.estimator()
    path = output.checkpoint_path(model, _DEFAULT_CHECKPOINT)
    cells = source.read(reading)
    check_targets([path], [*cells.sources, *training.inputs])
    with progress_bar("Training"):
        estimator.fit(cells).save(path)
    output.show(estimator.training_, f"Checkpoint: {path}")


@app.command()
@in_parallel(trains=True)
@with_options(source=Source, training=Training, output=Output, reading=read_options)
def evaluate(
    *,
    source: Source,
    model: Annotated[str | None, Option(metavar="FILE", help="Score this model instead of cross-validating.")] = None,
    training: Training,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Measure the error on unseen cells, beside simple methods."""
    from ies_ml.battery import SOHEstimator, cross_validate, score

    if model:
        trained = SOHEstimator.load(model)
        training.refuse_for(trained)
        result = score(trained, source.read(reading), min_soh_pct=training.min_soh)
    else:
        estimator = training.estimator()
        cells = source.read(reading)
        with progress_bar("Cross-validating") as progress:
            result = cross_validate(
                estimator,
                cells,
                test=training.tests or None,
                window_pct=training.windows_pct or None,
                progress=progress,
            )
    output.show(result)


@app.command()
@in_parallel()
@with_options(source=Source, output=Output, reading=read_options)
def estimate(*, source: Source, model: ModelName, output: Output, reading: ReadOptions) -> None:
    """Estimate the health at every test that the model reads."""
    from ies_ml import battery

    trained = battery.SOHEstimator.load(model)
    output.show(battery.estimate(trained, source.read(reading)))


@app.command()
@in_parallel()
@with_options(source=Source, output=Output, reading=read_options)
def screen(
    *,
    source: Source,
    model: Annotated[
        list[str] | None,
        Option(
            metavar="FILE",
            help="A checkpoint, or a shipped model's name. Give one for each type; measured cells need none.",
        ),
    ] = None,
    reuse_from: Annotated[float, Option(metavar="PCT", help="The least SOH for reuse.")] = 80.0,
    recycle_below: Annotated[float, Option(metavar="PCT", help="The least SOH for a second life.")] = 60.0,
    series: Annotated[int | None, Option(metavar="N", help="Build modules with this many groups in series.")] = None,
    parallel: Annotated[int | None, Option(metavar="N", help="Cells in parallel in each group.")] = None,
    life_model: Annotated[str | None, Option(metavar="FILE", help="Add each cell's remaining life.")] = None,
    end_soh: Annotated[
        float | None, Option(metavar="PCT", help="Where that life ends (the threshold under the cell's SOH).")
    ] = None,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Grade each cell, and match cells into modules."""
    from ies_ml import battery

    names = [name for given in model or [] for name in ([given] if Path(given).exists() else given.split(","))]
    trained = [battery.SOHEstimator.load(name.strip()) for name in names]
    life = battery.LifeModel.load(life_model) if life_model else None
    result = battery.screen(
        trained,
        source.read(reading),
        reuse_pct=reuse_from,
        recycle_pct=recycle_below,
        series=series,
        parallel=parallel,
        life_model=life,
        end_soh_pct=end_soh,
    )
    output.show(result)
