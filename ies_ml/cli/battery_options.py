"""The options that the battery commands share."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from ies_ml import bundled
from ies_ml.cli.options import Seed
from ies_ml.cli.output import progress_bar
from ies_ml.errors import InputError
from ies_ml.inputs import ReadOptions

if TYPE_CHECKING:
    from ies_ml.battery import Cells, SOHEstimator

NominalAh = Annotated[float | None, Option(metavar="AH", help="The rated capacity of every cell.")]
VMin = Annotated[float | None, Option(metavar="VOLTS", help="The cut-off voltage, if the curves do not show it.")]


@dataclass(frozen=True)
class Source:
    """Where the cells are."""

    data: Annotated[Path, Argument(metavar="DATA", help="A battery data folder, or one cycler export.")]
    nominal_ah: NominalAh = None
    v_min: VMin = None
    name_by: Annotated[
        str, Option(metavar="folder|file|path", help="What names the cell of an export in a subfolder.")
    ] = "folder"

    def read(self, reading: ReadOptions) -> "Cells":
        from ies_ml.battery import read_cells

        with progress_bar("Reading"):
            return read_cells(self.data, self.nominal_ah, self.v_min, reading, name_by=self.name_by)


@dataclass(frozen=True)
class Training:
    """A recipe, and the options that override it."""

    recipe: Annotated[str | None, Option(metavar="FILE", help="Settings as TOML, or a shipped model's name.")] = None
    test: Annotated[
        str | None,
        Option(metavar="discharge|charge|rest|pulse", help="The short test (discharge). evaluate takes a list."),
    ] = None
    start: Annotated[
        str | None,
        Option(metavar="full|any|VOLTS", help="Where the window begins (full for a discharge, any for a charge)."),
    ] = None
    window: Annotated[
        str | None,
        Option(metavar="PCT", help="Test depth in % of the rating (40). evaluate takes a list: 10,20,40."),
    ] = None
    rest_minutes: Annotated[float | None, Option(metavar="MIN", help="How much of a rest is read.")] = None
    min_soh: Annotated[float | None, Option(metavar="PCT", help="Drop labels below this SOH.")] = None
    method: Annotated[str | None, Option(metavar="ensemble|paper", help="The default, or the published method.")] = None
    ic_features: Annotated[int | None, Option(metavar="4|3|2", help="The paper's combination of features.")] = None
    seed: Seed = None

    @property
    def inputs(self) -> list[Path]:
        if self.recipe is None:
            return []
        path = Path(self.recipe)
        return [path if path.is_file() else bundled.recipes().get(self.recipe, path)]

    @property
    def windows_pct(self) -> list[float]:
        try:
            return sorted({float(depth.strip(" %")) for depth in self.window.split(",")}) if self.window else []
        except ValueError:
            raise InputError(f"--window is {self.window!r}. Give a depth in percent, such as 40.") from None

    @property
    def tests(self) -> list[str]:
        return [] if self.test is None else list(dict.fromkeys(name.strip().lower() for name in self.test.split(",")))

    @property
    def start_at(self) -> str | float | None:
        """The start as a word, or as a voltage with or without its unit."""
        if self.start is None:
            return None
        try:
            return float(self.start.lower().removesuffix("v"))
        except ValueError:
            return self.start.strip().lower()

    def require_one_test(self) -> None:
        """Refuse the lists that only `evaluate` takes."""
        if len(self.windows_pct) > 1:
            raise InputError("A model has one window. Give --window one depth; evaluate compares several.")
        if len(self.tests) > 1:
            raise InputError("A model has one test. Give --test one kind; evaluate compares several.")

    def estimator(self) -> "SOHEstimator":
        """Make the estimator that the options describe, with the first of several tests and the shortest window."""
        from ies_ml.battery import SOHEstimator

        estimator = SOHEstimator.from_recipe(self.inputs[0]) if self.inputs else SOHEstimator()
        given: dict[str, Any] = {
            "test": next(iter(self.tests), None),
            "start": self.start_at,
            "rest_minutes": self.rest_minutes,
            "window_pct": min(self.windows_pct, default=None),
            "min_soh_pct": self.min_soh,
            "method": self.method,
            "ic_features": self.ic_features,
            "seed": self.seed,
        }
        estimator.set_params(**{name: value for name, value in given.items() if value is not None})
        return estimator

    def refuse_for(self, model: "SOHEstimator") -> None:
        """A trained model's settings are fixed, and an option that would be ignored is an error."""
        usual_start = "any" if model.test in ("charge", "pulse") else "full"
        conflicts = {
            "--recipe": self.recipe is not None,
            "--test": self.tests not in ([], [model.test]),
            "--start": self.start_at not in (None, model.start or usual_start),
            "--rest-minutes": self.rest_minutes not in (None, model.rest_minutes),
            "--window": self.windows_pct not in ([], [model.window_pct]),
            "--method": self.method not in (None, model.method),
            "--ic-features": self.ic_features not in (None, model.ic_features),
        }
        for option, conflicting in conflicts.items():
            if conflicting:
                raise InputError(f"{option} cannot change a trained model. Leave out {option} or --model.")
