"""`ies-ml life …`"""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from ies_ml.cli.battery_options import NominalAh
from ies_ml.cli.options import Seed, read_options, with_options
from ies_ml.cli.output import Output, progress_bar
from ies_ml.cli.running import in_parallel
from ies_ml.errors import InputError
from ies_ml.files import check_targets
from ies_ml.inputs import ReadOptions

if TYPE_CHECKING:
    from ies_ml.battery import Histories, LifeModel

app = typer.Typer(help="How long a cell will last.")

_DEFAULT_CHECKPOINT = "battery-life.safetensors"

EndSoh = Annotated[
    float | None, Option(metavar="PCT", help="The end of life, in % of the rating (the model's, at first 80).")
]


@dataclass(frozen=True)
class Source:
    """Where the histories are."""

    data: Annotated[
        Path, Argument(metavar="DATA", help="A battery data folder, cycler exports, or a table of capacities or SOH.")
    ]
    cells: Annotated[
        Path | None, Option(metavar="FILE", help="Each cell's rating and conditions, if DATA has no such table.")
    ] = None
    nominal_ah: NominalAh = None
    age: Annotated[
        str | None, Option(metavar="cycles|throughput|days", help="What age is counted in (the first that DATA has).")
    ] = None

    def read(self, reading: ReadOptions, model: "LifeModel | None" = None, used: bool = False) -> "Histories":
        """Read the histories, by default in the unit of age that a trained model has."""
        from ies_ml.battery import read_histories

        age = self.age or (model.about_["age"] if model else None)
        with progress_bar("Reading"):
            return read_histories(
                self.data, self.cells, nominal_ah=self.nominal_ah, age=age, used=used, options=reading
            )


@dataclass(frozen=True)
class Training:
    """A recipe, and the options that override it."""

    recipe: Annotated[Path | None, Option(metavar="FILE", help="Settings as TOML.")] = None
    seed: Seed = None

    def model(self, end_soh_pct: float | None) -> "LifeModel":
        from ies_ml.battery import LifeModel

        model = LifeModel.from_recipe(self.recipe) if self.recipe else LifeModel()
        given: dict[str, Any] = {"seed": self.seed, "end_soh_pct": end_soh_pct}
        model.set_params(**{name: value for name, value in given.items() if value is not None})
        return model


@app.command()
@in_parallel(trains=True)
@with_options(source=Source, training=Training, output=Output, reading=read_options)
def train(
    *,
    source: Source,
    model: Annotated[
        Path | None, Option(metavar="FILE", help=f"The checkpoint to write ({_DEFAULT_CHECKPOINT}).")
    ] = None,
    end_soh: Annotated[
        float | None, Option(metavar="PCT", help="The end of life for later commands that name none (80).")
    ] = None,
    training: Training,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Train a life model on cells that have aged, whether or not they have ended."""
    learner = training.model(end_soh)
    path = output.checkpoint_path(model, _DEFAULT_CHECKPOINT)
    histories = source.read(reading)
    check_targets([path], [*histories.sources, *filter(None, [training.recipe])])
    with progress_bar("Training"):
        learner.fit(histories).save(path)
    output.show(learner.training_, f"Checkpoint: {path}")


@app.command()
@in_parallel()
@with_options(source=Source, output=Output, reading=read_options)
def predict(
    *,
    source: Source,
    model: Annotated[str, Option(metavar="FILE", help="A life model's checkpoint.")],
    end_soh: EndSoh = None,
    seen: Annotated[float | None, Option(metavar="AGE", help="Read each history only up to this age.")] = None,
    used: Annotated[bool, Option("--used", help="The cells have a past that their age leaves out.")] = False,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Say when each cell will reach its end of life, and how it will fade until then."""
    from ies_ml.battery import LifeModel, predict_life

    trained = LifeModel.load(model)
    histories = source.read(reading, trained, used)
    output.show(predict_life(trained, histories if seen is None else histories.until(seen), end_soh))


@app.command()
@in_parallel(trains=True)
@with_options(source=Source, training=Training, output=Output, reading=read_options)
def evaluate(
    *,
    source: Source,
    end_soh: EndSoh = None,
    seen: Annotated[float, Option(metavar="AGE", help="How much of each held-out cell the model is shown.")],
    model: Annotated[str | None, Option(metavar="FILE", help="Score this model instead of cross-validating.")] = None,
    training: Training,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Measure the error on unseen cells, beside simple methods."""
    from ies_ml.battery import LifeModel, evaluate_life

    if model and training != Training():
        raise InputError("--recipe and --seed cannot change a trained model. Leave them out, or --model.")
    learner = LifeModel.load(model) if model else training.model(end_soh)
    histories = source.read(reading, learner if model else None)
    with progress_bar("Evaluating") as progress:
        result = evaluate_life(learner, histories, seen=seen, end_soh_pct=end_soh, refit=not model, progress=progress)
    output.show(result)
