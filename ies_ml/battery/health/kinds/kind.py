"""All that the estimator, its intervals, its evaluation and its reports need to know of a kind of test."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.cells import Cells, is_other_chemistry
from ies_ml.battery.doubts import Doubt
from ies_ml.battery.finding import tests_in
from ies_ml.battery.health import incremental
from ies_ml.battery.health.recipe import Recipe
from ies_ml.battery.plausibility import doubts_of, is_misshapen
from ies_ml.learning.conformal import equal_group_weights
from ies_ml.learning.novelty import Ellipsoid, softened
from ies_ml.learning.scaling import Scaler

if TYPE_CHECKING:
    from ies_ml.reporting.page import Section

Folds = Sequence[tuple[Ints, Ints]]
DomainType = TypeVar("DomainType")

GRADABLE = ("ok", "measured")
ANSWERED = (*GRADABLE, "extrapolated")
RATED_TEMPERATURE_C = (15.0, 35.0)
SENSOR_ALLOWANCE_C = 2.0
_NOISY_COPIES = 4
_DISTANCE_MARGIN = 2.0
_LEAST_DISTANCE_LIMIT = 2.0


class Rule(NamedTuple):
    """The curves that get a status other than `ok`, and why."""

    applies: Mask
    status: str
    reason: str


@dataclass(frozen=True)
class View:
    """A kind of member of the ensemble: the features that it does not see, and whether it trains on varied curves.

    A witness has no say in the estimate, and only widens the interval by disagreeing. It comes after the other views.
    """

    name: str
    hidden_features: tuple[int, ...] = ()
    augmented: bool = False
    is_witness: bool = False


@dataclass(frozen=True)
class Schedule:
    """How the ensemble trains on a kind of test.

    Attributes:
        steps_factor: It takes this many times the recipe's `steps`.
        pool_rows: The copies of the training curves that each member draws its batches from.
        input_noise: Jitter on the scaled inputs.
    """

    steps_factor: int = 1
    pool_rows: int = 6000
    learning_rate: float = 5e-3
    input_noise: float = 0.15


class Trials(NamedTuple):
    """Tests as they come in use, each with the row of the curve that it was cut from."""

    tests: "Kind[Any]"
    origins: Ints


class Kind(ABC, Generic[DomainType]):
    """A kind of test. An instance is all the tests of that kind in some cells.

    Every array has a row for each row of `cells`, which is called a curve. A subclass gives the abstract members, and
    overrides others where it knows better.

    Attributes:
        views: Members of the ensemble take these in turn, and held-out cells decide how much each counts.
        schedule: How they train.
        domain_type: A dataclass of arrays that says which tests a model knows, and which its checkpoint keeps.
        protocol_type: Another, for a kind whose training tests show how the test is run.
        axes: The titles of the axes of `trace`.
        sizing: The setting that makes the test shorter or longer, if there is one.
        cells: The cells, with a row for each test, and one for each given row that holds none.
        recipe: The settings.
        window_pct: The test's size, in percent of the rating, for a kind that has one.
        protocol: A trained model's, or else that of these cells.
    """

    views: ClassVar[tuple[View, ...]] = (View("all"),)
    schedule: ClassVar[Schedule] = Schedule()
    domain_type: type[DomainType]
    protocol_type: ClassVar[type | None] = None
    axes: ClassVar[tuple[str, str]] = ("Depth (% of rated capacity)", "Voltage (V)")
    sizing: ClassVar[str | None] = "window_pct"

    def __init__(self, cells: Cells, recipe: Recipe, protocol: Any = None) -> None:
        self.recipe = recipe
        self.window_pct = recipe.window_pct
        self.cells = self.find(cells)
        self.protocol = self.find_protocol() if protocol is None else protocol

    def find(self, cells: Cells) -> Cells:
        """Give each test a row."""
        return tests_in(cells, self.recipe.test, nearby_labels=True)

    def find_protocol(self) -> Any:
        """Learn how the test is run, as a `protocol_type`."""
        return None

    def exemplary(self, is_candidate: Mask) -> Ints:
        """Choose the curves to learn a protocol from: the labelled candidates, or if there are none, all."""
        is_labelled = is_candidate & ~np.isnan(self.cells.values("soh_pct"))
        return np.flatnonzero(is_labelled if is_labelled.any() else is_candidate)

    def alike(self, cells: Cells) -> Self:
        """Find the same test in other cells."""
        return type(self)(cells, self.recipe, self.protocol)

    @property
    def owners(self) -> Ints:
        """The position of each curve's cycle among the cells that were given."""
        return self.cells.discharges["_owner"].to_numpy(np.int64)

    @property
    @abstractmethod
    def description(self) -> str:
        """The test in a few words that follow "from", such as "the first 40 % of a discharge"."""

    @property
    @abstractmethod
    def is_covered(self) -> Mask:
        """Whether the curve holds the whole test."""

    @property
    @abstractmethod
    def minutes(self) -> Floats:
        """How long the test took."""

    @property
    @abstractmethod
    def features(self) -> Floats:
        """(curves, features), from the test's own samples alone. A curve that is not covered has a row of NaN."""

    @abstractmethod
    def test_alone(self, rows: Ints) -> Cells:
        """Return some covered curves with nothing but the test's samples, for a user's model to estimate from."""

    @abstractmethod
    def fit_domain(self, rows: Ints, folds: Folds) -> DomainType:
        """Learn which tests are like the training `rows`. The folds hold out whole cells, by place in `rows`."""

    @abstractmethod
    def rules(self, domain: DomainType, other_chemistry: Rule, unanswered: Rule) -> Iterator[Rule]:
        """Give the reasons for not estimating, the two shared ones among them. The first that applies counts."""

    @property
    def is_scorable(self) -> Mask:
        """Whether the curve needs an estimate and can have one."""
        return self.is_covered

    @property
    def is_trainable(self) -> Mask:
        """Whether the test was also run as it should be."""
        return self.is_scorable

    @property
    def measured_pct(self) -> Floats:
        """The SOH of the curves that a rule calls `measured`."""
        return np.full(len(self.cells), np.nan)

    def is_fair_full_test(self, domain: DomainType) -> Mask:
        """Tell which curves, if they emptied the cell, began and ran as a test of its rated capacity must."""
        return np.zeros(len(self.cells), bool)

    def temperature_rule(self, domain: DomainType) -> Rule:
        """Name the tests that were too cold or too hot for their capacity to be compared with the rating.

        A model that was trained only in the heat sets the upper end itself.
        """
        lowest_c, highest_c = RATED_TEMPERATURE_C
        trained_c = self.ranges(domain).get("temperature_c", RATED_TEMPERATURE_C)
        if trained_c[0] > highest_c:
            highest_c = trained_c[1]
        temperature_c = self.cells.values("temperature_c")
        is_colder = temperature_c < lowest_c - SENSOR_ALLOWANCE_C
        is_warmer = temperature_c > highest_c + SENSOR_ALLOWANCE_C
        reason = f"it was tested outside the rated {lowest_c:.0f} to {highest_c:.0f} °C"
        return Rule(is_colder | is_warmer, "unlike_training", reason)

    @cached_property
    def paper_features(self) -> Floats:
        """(curves, `incremental.FEATURES`) for the published method, or NaN."""
        return np.full((len(self.cells), len(incremental.FEATURES)), np.nan)

    def baseline_features(self, rows: Ints) -> Floats:
        """Return the inputs of the simple methods, with no gaps."""
        return np.nan_to_num(self.features[rows])

    def examples(self, rows: Ints) -> tuple["Kind[Any]", Ints]:
        """Return the tests that a simple method or a user's regressor learns from some curves, and their rows."""
        is_chosen = np.isin(np.arange(len(self.cells)), rows)
        tests, origins = self.trials(is_chosen, for_scoring=False)
        return tests, np.flatnonzero(is_chosen[origins] & tests.is_covered)

    def trials(self, is_cut: Mask, *, for_scoring: bool) -> Trials:
        """Put tests as they come in use in the place of the chosen curves, to set intervals on or to score.

        Every other curve stays, and so does each where a curve holds only one test.
        """
        return Trials(self, np.arange(len(self.cells)))

    def trace(self, row: int) -> tuple[Floats, Floats]:
        """Return the points of one test for a chart with `axes`. Those of a refused one may be few, or NaN."""
        curve = self.cells.curves.view(row, row + 1)
        depth_pct = 100 * curve.charge_ah / self.cells.discharges["nominal_ah"].iloc[row]
        return depth_pct[depth_pct <= self.window_pct], curve.voltage_v[depth_pct <= self.window_pct]

    def scaler(self, features: Floats) -> Scaler:
        """Fit the scaling of features."""
        return Scaler.robust(features)

    def training_copies(
        self, drawn: Ints, is_augmented: Mask, soh_spread_pct: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Return the features and SOH of the `drawn` curves, with any noise and made-up variation that helps.

        Args:
            is_augmented: Which copies only the `augmented` views will train on.
            soh_spread_pct: The standard deviation of the training labels.
        """
        return self.features[drawn], self.cells.values("soh_pct")[drawn]

    def ranges(self, domain: DomainType) -> dict[str, Floats]:
        """Give the (lowest, highest) of the test's conditions in training, by a name with its unit."""
        return {}

    def cautions(self) -> list[str]:
        """List what limits the answers to these tests, given the model's protocol."""
        return []

    def report_sections(self, correlations: pd.DataFrame, scored: Ints) -> "list[Section]":
        """Show the tests in an evaluation's report. Import the charts in here."""
        return []

    def statuses(
        self, domain: DomainType, trained: Mapping[str, Any], soh_pct: Floats, headroom_pct: Floats, no_answer: str
    ) -> pd.DataFrame:
        """Return a `status` and a `reason` for each curve.

        Args:
            trained: The model's `training_range`.
            soh_pct: The model's estimates, or NaN.
            headroom_pct: How far each may lie above the training range. None may lie below: weak cells read too high.
            no_answer: The reason why the method may give none.
        """
        cells = self.cells
        other_chemistry = Rule(
            is_other_chemistry(cells, trained["chemistry"]),
            "unlike_training",
            f"the model is for {' and '.join(trained['chemistry'])}",
        )
        doubts = doubts_of(cells)
        lowest_pct, highest_pct = trained["soh_pct"]
        rules = [
            rating_rule(cells, trained),
            *(
                Rule((doubts == doubt).to_numpy(), "unlike_training", Doubt(doubt).reason)
                for doubt in set(doubts[is_misshapen(cells)])
            ),
            *self.rules(domain, other_chemistry, Rule(np.isnan(soh_pct), "no_features", no_answer)),
            Rule(
                (soh_pct < lowest_pct) | (soh_pct > highest_pct + headroom_pct),
                "extrapolated",
                f"its estimate is outside the {lowest_pct:.1f} to {highest_pct:.1f} % that the model was trained on",
            ),
            Rule(np.ones(len(cells), bool), "ok", ""),
        ]
        first = np.argmax([rule.applies for rule in rules], axis=0)
        return pd.DataFrame(
            {
                "status": pd.array([rule.status for rule in rules], "str").take(first),
                "reason": pd.array([rule.reason for rule in rules], "str").take(first),
            }
        )


def rating_rule(cells: Cells, trained: Mapping[str, Any]) -> Rule:
    """Refuse the cells whose rating is over 1 % outside a model's `training_range`."""
    lowest_ah, highest_ah = trained["nominal_ah"]
    nominal_ah = cells.values("nominal_ah")
    is_other = (nominal_ah < 0.99 * lowest_ah) | (nominal_ah > 1.01 * highest_ah)
    ratings = " to ".join(dict.fromkeys([f"{lowest_ah:g}", f"{highest_ah:g}"]))
    return Rule(is_other, "unlike_training", f"the model is for cells rated {ratings} Ah")


@dataclass(frozen=True)
class ShapeDomain:
    """An ellipsoid around the training features, which any kind of test can use or extend as its domain.

    Attributes:
        distance_limit: How far from the training shapes a curve may lie.
    """

    distance_limit: Floats
    scaler_centre: Floats
    scaler_spread: Floats
    shape_centre: Floats
    shape_whitening: Floats

    @staticmethod
    def around(shapes: Floats, groups: Ints, folds: Folds, noisy_copies: Floats | None = None) -> "ShapeDomain":
        """Fit the ellipsoid, and set the limit by how far held-out cells lie from the others.

        Args:
            shapes: (curves, features).
            noisy_copies: (copies, curves, features) to fit it to instead, which widens it.
        """
        scaler = Scaler.robust(shapes)
        scaled = softened(scaler.scale(shapes))
        copies = scaled[None] if noisy_copies is None else softened(scaler.scale(noisy_copies))

        def ellipsoid_of(rows: Ints) -> Ellipsoid:
            weights = np.tile(equal_group_weights(groups[rows]), len(copies))
            return Ellipsoid.fit(np.vstack(list(copies[:, rows])), weights)

        distances = np.empty(len(shapes))
        for train, test in folds:
            distances[test] = ellipsoid_of(train).distance(scaled[test])
        far = np.quantile(distances, 0.95, weights=equal_group_weights(groups), method="inverted_cdf")
        ellipsoid = ellipsoid_of(np.arange(len(shapes)))
        return ShapeDomain(
            distance_limit=np.array([max(_DISTANCE_MARGIN * far, _LEAST_DISTANCE_LIMIT)]),
            scaler_centre=scaler.centre,
            scaler_spread=scaler.spread,
            shape_centre=ellipsoid.centre,
            shape_whitening=ellipsoid.whitening,
        )

    @staticmethod
    def around_noisy(
        volts: Floats, shapes_of: Callable[[Floats], Floats], noise_v: float, groups: Ints, folds: Folds
    ) -> "ShapeDomain":
        """Fit it to the shapes of (curves, points) of voltage as a noisier cycler would log them."""
        noisy_v = volts + np.random.default_rng(0).normal(0, noise_v, (_NOISY_COPIES, *volts.shape))
        return ShapeDomain.around(shapes_of(volts), groups, folds, np.array([shapes_of(copy) for copy in noisy_v]))

    def shape_rule(self, shapes: Floats) -> Rule:
        """Refuse the curves outside the ellipsoid. A row of NaN is left to other rules."""
        scaled = softened(Scaler(self.scaler_centre, self.scaler_spread).scale(shapes))
        distances = Ellipsoid(self.shape_centre, self.shape_whitening).distance(scaled)
        return Rule(distances > self.distance_limit, "unlike_training", "its shape is unlike the training curves")
