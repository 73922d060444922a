"""The first part of a constant-current discharge from full charge."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.cells import Cells, is_partly_charged
from ies_ml.battery.doubts import Doubt
from ies_ml.battery.finding import tests_in
from ies_ml.battery.health import conditions, incremental, shape
from ies_ml.battery.health.conditions import RATE_MARGIN, VOLTAGE_MARGIN_V
from ies_ml.battery.health.kinds.kind import Folds, Kind, Rule, ShapeDomain, View
from ies_ml.battery.health.windows import FEWEST_SAMPLES, Windows
from ies_ml.battery.plausibility import is_in_doubt
from ies_ml.battery.reading.completion import CUTOFF_MARGIN_V
from ies_ml.learning.scaling import Scaler

if TYPE_CHECKING:
    from ies_ml.reporting.page import Section

# The features are the window's shape, and then two conditions: the temperature and the logarithm of the rate.
_N_SHAPE = len(shape.KINDS)
_LEVEL = tuple(np.flatnonzero(shape.KINDS == "level").tolist())
_OUTLINE = tuple(np.flatnonzero(shape.KINDS == "outline").tolist())
_FREE_OF_RESISTANCE = np.flatnonzero(shape.KINDS != "level")
_CONDITION_STEPS = np.array([conditions.TEMPERATURE_STEP_C, conditions.LOG_RATE_STEP])

_SENSOR_NOISE_V = 5e-4
_STRETCHED_NOISE_V = 1.5e-4  # More would hide the small features that a stretch moves.
_STRETCH = 0.3  # of the labels' standard deviation, taken relative to 100 %
_CONTACT_OFFSET_V = 0.01  # between stretched copies, which keeps their view from leaning on the exact level
_STRETCH_REACH = 1.5  # windows of a training curve that a stretch may draw on

_RATED_C_RATE = 1.0
_LEAST_DROP_SHARE = 0.6  # of the smallest opening drop in training
_SAMPLE_NOISE_V = 1e-3
_NOISY_COPIES = 4


@dataclass(frozen=True)
class DischargeDomain(ShapeDomain):
    """The discharges that a model knows. Ranges are (lowest, highest), or NaN where the training data did not say.

    Attributes:
        start_v: The range of voltage after 1 % of the rating.
        least_drop_v: The smallest fall from there to 4 %. A flat LFP curve shows a partial charge only by lacking it.
        low_end_v: Where the lower quarter of windows end. No partly charged cell starts far below it.
    """

    c_rate: Floats
    temperature_c: Floats
    start_v: Floats
    least_drop_v: Floats
    low_end_v: Floats


class Discharge(Kind[DischargeDomain]):
    """The window runs from full charge until `window_pct` of the rating has been delivered."""

    # The voltage's level tells much where all cells are clamped alike, and misleads where they are not.
    # Stretching shows what few cells cannot, but blurs what many can. Held-out cells decide between them.
    views = (
        View("level", hidden_features=_OUTLINE),
        View("shape", hidden_features=_LEVEL),
        View("stretch", hidden_features=_OUTLINE, augmented=True),
    )
    domain_type = DischargeDomain

    def find(self, cells: Cells) -> Cells:
        """Borrow a label only for a cell that has none. A full test with a curve holds this test itself."""
        own = tests_in(cells, "discharge")
        has_label = own.discharges["soh_pct"].notna().groupby(own.discharges["cell_id"]).transform("any")
        if has_label.all():
            return own
        table = super().find(cells).discharges
        return replace(
            own, discharges=table.assign(soh_pct=table["soh_pct"].mask(has_label, own.discharges["soh_pct"]))
        )

    @cached_property
    def windows(self) -> Windows:
        return Windows.cut(self.cells, self.window_pct)

    @property
    def description(self) -> str:
        return f"the first {self.window_pct:g} % of a discharge"

    @property
    def is_covered(self) -> Mask:
        return self.windows.is_covered

    @property
    def is_scorable(self) -> Mask:
        return self.is_covered & ~self._has_emptied()

    @property
    def is_trainable(self) -> Mask:
        return self.is_scorable & self.windows.is_steady & ~is_partly_charged(self.cells)

    @property
    def minutes(self) -> Floats:
        return 0.6 * self.window_pct / self.windows.c_rate

    @property
    def measured_pct(self) -> Floats:
        return 100 * self.cells.values("delivered_ah") / self.cells.values("nominal_ah")

    @cached_property
    def features(self) -> Floats:
        features = np.full((len(self.cells), _N_SHAPE + len(_CONDITION_STEPS)), np.nan)
        if len(rows := np.flatnonzero(self.is_covered)):
            covered = self.windows.take(rows)
            features[rows] = np.hstack([shape.shape_inputs(covered.band_v), _conditions(covered)])
        return features

    @cached_property
    def paper_features(self) -> Floats:
        features = np.full((len(self.cells), len(incremental.FEATURES)), np.nan)
        if len(rows := np.flatnonzero(self.is_covered)):
            features[rows] = incremental.health_features(self.windows.take(rows))
        return features

    def baseline_features(self, rows: Ints) -> Floats:
        volts = self.windows.take(rows).voltage_at(np.linspace(0, 1, 25)[1:])
        return shape.ends_and_differences(volts)

    def scaler(self, features: Floats) -> Scaler:
        return conditions.scaler_with_conditions(features, _CONDITION_STEPS)

    def training_copies(
        self, drawn: Ints, is_augmented: Mask, soh_spread_pct: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Add a sensor's noise to every copy, and stretch the augmented ones along the charge axis and shift them."""
        factors = np.where(is_augmented, np.exp(_STRETCH * soh_spread_pct / 100 * rng.normal(size=len(drawn))), 1)
        used, copies = np.unique(drawn, return_inverse=True)
        windows = self.windows.take(used)
        fine_v = windows.fine_voltage()[copies]
        longer_v = _voltage_past_window(self.cells.select(used), windows)[copies[is_augmented]]
        offsets_v = rng.normal(0, _CONTACT_OFFSET_V, (len(longer_v), 1))
        fine_v[is_augmented] = shape.stretched(longer_v, factors[is_augmented]) + offsets_v
        noise_v = np.where(is_augmented, _STRETCHED_NOISE_V, _SENSOR_NOISE_V)[:, None] * rng.normal(size=fine_v.shape)
        band_v = shape.to_bands(fine_v + noise_v)
        features = np.hstack([shape.shape_inputs(band_v), _conditions(windows)[copies]])
        return features, self.cells.values("soh_pct")[drawn] * factors

    def test_alone(self, rows: Ints) -> Cells:
        curves = self.windows.curves.take(rows)
        discharges = self.cells.discharges.iloc[rows].reset_index(drop=True)
        discharges = discharges.assign(delivered_ah=curves.last(curves.charge_ah), complete=False)
        return replace(self.cells, discharges=discharges, curves=curves)

    def fit_domain(self, rows: Ints, folds: Folds) -> DischargeDomain:
        windows = self.windows.take(rows)
        shapes = shape.shape_inputs(windows.band_v)[:, _FREE_OF_RESISTANCE]
        ellipsoid = ShapeDomain.around(shapes, self.cells.groups[rows], folds, _noisy_shapes(windows))
        return DischargeDomain(
            **vars(ellipsoid),
            c_rate=conditions.extremes(windows.c_rate),
            temperature_c=conditions.extremes(windows.temperature_c),
            start_v=conditions.extremes(windows.start_v),
            least_drop_v=np.quantile(windows.opening_drop_v, [0.01]),
            low_end_v=np.quantile(windows.curves.last(windows.curves.voltage_v), [0.25]),
        )

    def ranges(self, domain: DischargeDomain) -> dict[str, Floats]:
        return {"c_rate": domain.c_rate, "temperature_c": domain.temperature_c, "start_v": domain.start_v}

    def rules(self, domain: DischargeDomain, other_chemistry: Rule, unanswered: Rule) -> Iterator[Rule]:
        cells = self.cells
        windows = self.windows
        is_charged = self._is_charged()
        has_emptied = self._has_emptied()
        starts_low = self._starts_low(domain)
        starts_flat = self._starts_flat(domain)
        too_cold_or_hot = self.temperature_rule(domain)
        stops_early = ~self.is_covered & (cells.values("delivered_ah") < windows.size_ah)

        yield Rule(cells.curves.lengths == 0, "too_short", "it holds no discharge")
        yield Rule(cells.curves.lengths < FEWEST_SAMPLES, "too_short", f"it has fewer than {FEWEST_SAMPLES} samples")
        yield Rule(is_partly_charged(cells), "not_from_full", "the log shows no full charge before it")
        yield other_chemistry
        yield from self._condition_rules(domain, starts_low)
        yield too_cold_or_hot._replace(applies=has_emptied & too_cold_or_hot.applies)
        yield Rule(has_emptied & is_in_doubt(cells), "unlike_training", Doubt.COUNTER_DISAGREES.reason)
        yield Rule(has_emptied & is_charged, "measured", "it emptied inside the window")  # a worn cell also starts low
        for starts_so, how in ((starts_low, "lower"), (starts_flat, "flatter")):
            reason = f"starts {how} than the training curves"
            yield Rule(starts_so & is_charged, "unlike_training", f"it was charged, yet {reason}")
            yield Rule(starts_so, "not_from_full", f"it {reason}")
        yield Rule(has_emptied, "measured", "it emptied inside the window")
        yield Rule(stops_early, "too_short", f"it stops before {self.window_pct:g} % of the rating")
        yield Rule(~self.is_covered, "too_short", "its samples are too far apart")
        yield Rule(~windows.is_steady, "unlike_training", "its current is not constant")
        yield unanswered
        yield domain.shape_rule(self.features[:, _FREE_OF_RESISTANCE])

    def is_fair_full_test(self, domain: DischargeDomain) -> Mask:
        """Accept a rate up to 1C or the model's, from a start that the log or the voltage shows to be full."""
        is_too_fast = self.windows.c_rate > RATE_MARGIN * np.fmax(domain.c_rate[1], _RATED_C_RATE)
        # Any cell starts flatter at a gentler rate, but a partly charged one starts no higher than a full one.
        starts_high = self.windows.start_v > domain.start_v[1]
        seems_partial = self._starts_low(domain) | (self._starts_flat(domain) & ~starts_high)
        return np.asarray(~is_too_fast & (self._is_charged() | ~seems_partial))

    def report_sections(self, correlations: pd.DataFrame, scored: Ints) -> "list[Section]":
        from ies_ml.battery.reports.windows import windows_section

        return [windows_section(self.windows.take(scored), self.cells.values("soh_pct")[scored], correlations)]

    def _condition_rules(self, domain: DischargeDomain, starts_low: Mask) -> Iterator[Rule]:
        """Refuse a test at another rate or temperature, or of another kind of cell."""
        windows = self.windows
        yield conditions.other_rate(windows.c_rate, domain.c_rate)
        yield conditions.other_temperature(windows.temperature_c, domain.temperature_c)

        is_far_above = windows.start_v > domain.start_v[1] + VOLTAGE_MARGIN_V
        is_far_below = starts_low & (windows.start_v < domain.low_end_v - VOLTAGE_MARGIN_V) & self.is_covered
        reason = (
            f"it starts far from the model's {conditions.span(domain.start_v, '.2f')} V, as another chemistry would"
        )
        yield Rule(is_far_above | is_far_below, "unlike_training", reason)

    def _is_charged(self) -> Mask:
        return self.cells.discharges["from_full"].to_numpy(bool, na_value=False)

    def _starts_low(self, domain: DischargeDomain) -> Mask:
        return np.asarray(self.windows.start_v < domain.start_v[0] - VOLTAGE_MARGIN_V)

    def _starts_flat(self, domain: DischargeDomain) -> Mask:
        has_opening = self.windows.reach * self.window_pct > 4
        return np.asarray(has_opening & (self.windows.opening_drop_v < _LEAST_DROP_SHARE * domain.least_drop_v))

    def _has_emptied(self) -> Mask:
        """Tell whether the cell reached its cut-off inside the window. A constant-voltage tail may run on past it."""
        cells = self.cells
        windows = self.windows
        end_v = cells.curves.last(cells.curves.voltage_v)
        is_at_end = windows.curves.last(windows.curves.voltage_v) <= end_v + 0.02
        # A weak cell whose test was stopped at the window's end looks empty too, but has a little left.
        has_tail = cells.values("delivered_ah") > 1.05 * windows.size_ah
        is_certain = ~windows.is_covered | has_tail | (end_v <= cells.values("v_min") + CUTOFF_MARGIN_V)
        return np.asarray(cells.discharges["complete"].to_numpy() & windows.is_dense & is_at_end & is_certain)


def _conditions(windows: Windows) -> Floats:
    return np.column_stack([windows.temperature_c, conditions.log_rate(windows.c_rate)])


def _voltage_past_window(cells: Cells, windows: Windows) -> Floats:
    """Return training curves' mean voltage in fine bins that run on past the window.

    A curve that ends sooner is continued along its last slope, and so is a window after which the current changes.
    """
    edges = np.linspace(0, 1, round(_STRETCH_REACH * shape.FINE_BINS) + 1)
    longer = Windows.cut(cells, _STRETCH_REACH * windows.window_pct)
    return np.where(longer.is_steady[:, None], longer.mean_voltage(edges), windows.mean_voltage(_STRETCH_REACH * edges))


def _noisy_shapes(windows: Windows) -> Floats:
    """Copy the shapes as an ordinary cycler might log them, so that a model from a precise one accepts those."""
    samples_per_band = np.maximum(windows.curves.lengths[:, None] * np.diff(shape.EDGES), 1)
    noise_v = np.random.default_rng(0).normal(0, _SAMPLE_NOISE_V, (_NOISY_COPIES, *samples_per_band.shape))
    copies = windows.band_v + noise_v / np.sqrt(samples_per_band)
    return np.array([shape.shape_inputs(band_v)[:, _FREE_OF_RESISTANCE] for band_v in copies])
