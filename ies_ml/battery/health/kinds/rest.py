"""The relaxation of the voltage after a full charge."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.cells import Cells, is_partly_charged
from ies_ml.battery.finding import logs_of
from ies_ml.battery.health import conditions
from ies_ml.battery.health.kinds.kind import Folds, Kind, Rule, Schedule, ShapeDomain, View
from ies_ml.battery.health.polylines import Polylines
from ies_ml.battery.health.shape import ends_and_differences
from ies_ml.battery.health.windows import FEWEST_SAMPLES
from ies_ml.battery.logs import Logs
from ies_ml.learning.scaling import Scaler

_BANDS = 14
_LONGEST_S = 1800.0  # unless the recipe asks for more
_EARLIEST_SHARE = 0.02  # of the rest. What comes sooner depends on how fast the cycler switches and logs.
_SHORTFALL = 0.05  # of the rest, at either end
_LARGEST_GAP = 0.25  # of the rest
_GAIN = 0.03  # the standard deviation by which training varies the size of a relaxation
_BAND_NOISE_V = 5e-5
_ORDINARY_NOISE_V = 2e-4
_LOW_START_V = 0.03
_STEEP_OPENING = 3.0


@dataclass(frozen=True)
class RestProtocol:
    """How a rest is read, in seconds from the end of the charge.

    Attributes:
        span_s: The first and last second that are read.
        delay_s: When the training rests usually had their first sample.
    """

    span_s: Floats
    delay_s: Floats


@dataclass(frozen=True)
class RestDomain(ShapeDomain):
    """The rests that a model knows, with the (lowest, highest) of their temperature and their first band's voltage."""

    temperature_c: Floats
    start_v: Floats


class Rest(Kind[RestDomain]):
    """The test lasts `rest_minutes`, or by default as long as nearly all the labelled rests do."""

    # A meter's offset moves only the views that see the level, and their disagreement then widens the interval.
    views = (View("plain"), View("varied", augmented=True), View("shape", hidden_features=(0, 1), is_witness=True))
    schedule = Schedule(steps_factor=3, pool_rows=20_000, input_noise=0.1)
    domain_type = RestDomain
    protocol_type = RestProtocol
    axes = ("Time since the charge ended (min)", "Voltage (V)")
    sizing = "rest_minutes"

    def find_protocol(self) -> RestProtocol:
        logs = logs_of(self.cells)
        end_s = logs.last(logs.time_s)
        rows = self.exemplary((logs.lengths >= FEWEST_SAMPLES) & ~is_partly_charged(self.cells))
        last_s = _LONGEST_S
        if self.recipe.rest_minutes is not None:
            last_s = 60 * self.recipe.rest_minutes
        elif len(rows):
            usual_s = end_s[rows][end_s[rows] >= np.median(end_s[rows]) / 2]
            last_s = min(float(np.quantile(usual_s, 0.05, method="lower")), _LONGEST_S)
        delays_s = logs.first(logs.time_s)[rows] if len(rows) else np.zeros(1)
        first_s = np.clip(np.quantile(delays_s, 0.9, method="lower"), _EARLIEST_SHARE * last_s, last_s / 2)
        return RestProtocol(span_s=np.array([first_s, last_s]), delay_s=np.quantile(delays_s, [0.5], method="lower"))

    @property
    def description(self) -> str:
        return f"{self.protocol.span_s[1] / 60:.3g} minutes of rest after a full charge"

    @cached_property
    def is_covered(self) -> Mask:
        return np.asarray(~np.any([rule.applies for rule in self._shortcomings()], axis=0))

    @property
    def is_trainable(self) -> Mask:
        return self.is_covered & ~is_partly_charged(self.cells)

    @property
    def minutes(self) -> Floats:
        return np.full(len(self.cells), self.protocol.span_s[1] / 60)

    @cached_property
    def features(self) -> Floats:
        return _features(self._band_v, self.cells.values("temperature_c"))

    def baseline_features(self, rows: Ints) -> Floats:
        return np.nan_to_num(self.features[rows][:, [*range(_BANDS + 1), -1]])

    def scaler(self, features: Floats) -> Scaler:
        return conditions.scaler_with_conditions(features, np.array([conditions.TEMPERATURE_STEP_C]))

    def training_copies(
        self, drawn: Ints, is_augmented: Mask, soh_spread_pct: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Vary the size of each augmented relaxation a little, as it varies between cells of one age."""
        band_v = self._band_v[drawn]
        band_v = band_v[:, :1] + (band_v - band_v[:, :1]) * np.exp(rng.normal(0, _GAIN * is_augmented[:, None]))
        band_v += rng.normal(0, _BAND_NOISE_V, band_v.shape)
        return _features(band_v, self.cells.values("temperature_c")[drawn]), self.cells.values("soh_pct")[drawn]

    def test_alone(self, rows: Ints) -> Cells:
        return replace(self.cells, _logs=self._logs).select(rows)

    def trace(self, row: int) -> tuple[Floats, Floats]:
        samples = self._logs.samples(row)
        return self._logs.time_s[samples] / 60, self._logs.voltage_v[samples]

    def fit_domain(self, rows: Ints, folds: Folds) -> RestDomain:
        band_v = self._band_v[rows]
        return RestDomain(
            **vars(
                ShapeDomain.around_noisy(
                    band_v, ends_and_differences, _ORDINARY_NOISE_V, self.cells.groups[rows], folds
                )
            ),
            temperature_c=conditions.extremes(self.cells.values("temperature_c")[rows]),
            start_v=conditions.extremes(band_v[:, 0]),
        )

    def ranges(self, domain: RestDomain) -> dict[str, Floats]:
        return {"temperature_c": domain.temperature_c, "start_v": domain.start_v}

    def rules(self, domain: RestDomain, other_chemistry: Rule, unanswered: Rule) -> Iterator[Rule]:
        start_v = self._band_v[:, 0]
        starts_low = (start_v < domain.start_v[0] - _LOW_START_V) & self.cells.discharges["from_full"].isna().to_numpy()
        starts_apart = np.abs(start_v - np.clip(start_v, *domain.start_v)) > _LOW_START_V

        yield Rule(is_partly_charged(self.cells), "not_from_full", "the charge before it was not a full one")
        yield from self._shortcomings()
        yield other_chemistry
        yield conditions.other_temperature(self.cells.values("temperature_c"), domain.temperature_c)
        yield Rule(starts_low, "not_from_full", "it starts lower than the training rests")
        reason = f"it starts far from the model's {conditions.span(domain.start_v, '.2f')} V"
        yield Rule(starts_apart, "unlike_training", reason)
        yield unanswered
        yield domain.shape_rule(ends_and_differences(self._band_v))

    def cautions(self) -> list[str]:
        if not (n_retimed := np.count_nonzero(self._is_retimed & self.is_covered)):
            return []
        return [
            f"Rests whose log does not show when the charge ended: {n_retimed}. Their first sample was taken to come "
            f"{self.protocol.delay_s[0]:g} s after it, as in training. To be sure, log the end of the charge too."
        ]

    @cached_property
    def _is_retimed(self) -> Mask:
        """Tell which rests alone seem logged as the training rests were, with a first sample one interval late.

        A sample from the very end of the charge would be followed by a far steeper fall than the next one is.
        """
        logs = logs_of(self.cells)
        is_untimed = self.cells.discharges["_is_untimed"].to_numpy(bool) & (logs.lengths >= FEWEST_SAMPLES)
        samples = logs.offsets[:-1][is_untimed, None] + np.arange(3)
        first_fall_v, second_fall_v = -np.diff(logs.voltage_v[samples]).T
        is_logged_alike = np.isclose(logs.time_s[samples[:, 1]], self.protocol.delay_s, rtol=0.25, atol=0)
        is_retimed = is_untimed.copy()
        is_retimed[is_untimed] = is_logged_alike & (first_fall_v < _STEEP_OPENING * second_fall_v + _ORDINARY_NOISE_V)
        return np.asarray(is_retimed)

    @cached_property
    def _logs(self) -> Logs:
        """The rests up to the test's end. The allowance is for a clock that runs a little late."""
        logs = logs_of(self.cells)
        logs = replace(logs, time_s=logs.time_s + logs.spread(self._is_retimed * self.protocol.delay_s))
        return logs.where(logs.time_s <= 1.005 * self.protocol.span_s[1])

    @cached_property
    def _band_v(self) -> Floats:
        logs = self._logs
        first_s, last_s = self.protocol.span_s
        band_v = np.full((len(logs), _BANDS), np.nan)
        if len(rows := np.flatnonzero(self.is_covered)):
            edges_s = np.tile(np.linspace(first_s, last_s, _BANDS + 1), (len(rows), 1))
            band_v[rows] = Polylines(logs, logs.time_s, logs.voltage_v).means(rows, edges_s, logs.offsets[rows + 1] - 1)
        return band_v

    def _shortcomings(self) -> Iterator[Rule]:
        logs = self._logs
        first_s, last_s = self.protocol.span_s
        gap_s = logs.reduce(np.maximum, logs.steps(logs.time_s))
        stops_early = last_s - logs.last(logs.time_s) > np.clip(gap_s, _SHORTFALL * last_s, 2 * _SHORTFALL * last_s)
        yield Rule(logs_of(self.cells).lengths == 0, "too_short", "it holds no rest after a charge")
        yield Rule(stops_early, "too_short", f"it stops before {last_s / 60:.3g} minutes")
        yield Rule(logs.lengths < FEWEST_SAMPLES, "too_short", f"it has fewer than {FEWEST_SAMPLES} samples")
        yield Rule(logs.first(logs.time_s) > 1.25 * first_s, "too_short", f"it has no sample by {first_s:.0f} s")
        yield Rule(gap_s > _LARGEST_GAP * last_s, "too_short", "its samples are too far apart")


def _features(band_v: Floats, temperature_c: Floats) -> Floats:
    """Give the level, the fall so far, the fall in each band, the share still to fall, and the temperature."""
    shares = (band_v[:, 1:-1] - band_v[:, -1:]) / np.maximum(band_v[:, :1] - band_v[:, -1:], 1e-3)
    features = np.column_stack([ends_and_differences(band_v), np.diff(band_v), shares, temperature_c])
    return np.where(np.isnan(band_v[:, :1]), np.nan, features)
