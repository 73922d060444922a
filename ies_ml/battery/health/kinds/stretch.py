"""A stretch of a charge or a discharge, from any state of charge or from a given voltage."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.cells import Cells
from ies_ml.battery.curves import Curves
from ies_ml.battery.finding import logs_of
from ies_ml.battery.health import conditions
from ies_ml.battery.health.kinds.kind import Folds, Kind, Rule, Schedule, ShapeDomain, Trials, View
from ies_ml.battery.health.polylines import Polylines
from ies_ml.battery.health.shape import ends_and_differences
from ies_ml.battery.health.stretches import BANDS, Stretches, windows_from
from ies_ml.battery.health.windows import FEWEST_SAMPLES, RIPPLE
from ies_ml.battery.ragged import is_blank
from ies_ml.learning.scaling import Scaler

# The features are three voltages, the slopes, their bends and the change so far; then temperature and each band's rate.
_LEVEL = (0, 1, 2)
_N_SHAPE = len(_LEVEL) + (BANDS - 1) + (BANDS - 2) + (BANDS - 1)
_CONDITION_STEPS = np.r_[conditions.TEMPERATURE_STEP_C, np.full(BANDS, conditions.LOG_RATE_STEP / 3)]
_FLAT_V = 0.1  # per stretch: slopes are on a log scale above this and a linear one below

# What training varies, as standard deviations
_MOST_BAND_NOISE_V = 3e-4
_OFFSET_V = 2e-3
_CAPACITY_SHARE = 0.005
_AUGMENTED_CAPACITY_SHARE = 0.015
_AUGMENTED_SLOPE_SHARE = 0.03
_SENSOR_C = 0.5
_START_PCT = 0.5  # around a given voltage

_FROM_THE_TOP_SHARE = 0.1  # of random stretches begin with their curve, as an estimate's does
_EXACT_SHARE = 0.5  # of them end on a reading, as a test does that was stopped there and not cut from a log
_SETTLED_PCT = 3.0  # of the rating: a scored stretch begins at least so far into its curve
_WANTED_TRIALS = 6000
_MOST_TRIALS_OF_A_CURVE = 40
_TEMPERATURE_MARGIN_C = 10.0  # A stretch from the middle of a curve finds the cell warmer than its start did.
_START_MARGIN_V = 0.01
_OTHER_OPENING_V = 0.05


@dataclass(frozen=True)
class StretchDomain(ShapeDomain):
    """The stretches that a model knows. Ranges are (lowest, highest), or NaN where the training data did not say.

    Attributes:
        c_rate, voltage_v: The ranges of a stretch's mean.
        is_stepped: 1 if the current changed within more than a few of the training stretches, or else 0.
    """

    c_rate: Floats
    temperature_c: Floats
    voltage_v: Floats
    is_stepped: Floats


@dataclass(frozen=True)
class StretchProtocol:
    """The (lowest, highest) voltage at which the labelled curves began."""

    opening_v: Floats


class Stretch(Kind[StretchDomain]):
    """The window spans `window_pct` of the rating, from a curve's first sample or its first at the starting voltage.

    Training cuts stretches from all over the labelled curves. No input tells where one lay, or how long its curve was.
    """

    # The level places a stretch on a sloping curve, but on a flat one it mostly shows the contacts.
    views = (View("level"), View("shape", hidden_features=_LEVEL, augmented=True))
    schedule = Schedule(steps_factor=7, pool_rows=24_000, learning_rate=0.015, input_noise=0.0)
    domain_type = StretchDomain
    protocol_type = StretchProtocol
    axes = ("Voltage (V)", "Slope (mV for 1 % of the rating)")

    def find_protocol(self) -> StretchProtocol:
        curves = self.cells.curves
        return StretchProtocol(conditions.extremes(curves.first(curves.voltage_v)[self.exemplary(self.is_trainable)]))

    @property
    def description(self) -> str:
        start = "at any state of charge" if self._start_v is None else f"starting at {self._start_v:g} V"
        return f"{self.window_pct:g} % of a {self.recipe.test}, {start}"

    @cached_property
    def is_covered(self) -> Mask:
        return self._windows.is_dense & self._windows.is_long_enough & ~self._starts_past()

    @property
    def is_trainable(self) -> Mask:
        return self.is_covered & self._whole.is_dense

    @property
    def minutes(self) -> Floats:
        return np.asarray(0.6 * self.window_pct * np.mean(1 / self._bands[1], axis=1))

    @cached_property
    def features(self) -> Floats:
        return self._features(*self._bands, self._temperature_c(np.arange(len(self.cells)), self._windows.first_ah))

    def baseline_features(self, rows: Ints) -> Floats:
        return ends_and_differences(self._bands[0][rows])

    def scaler(self, features: Floats) -> Scaler:
        """Ask more of a discharge's temperature, which training knows only at the start of the whole curve."""
        least_spread = np.r_[0.1 if self.recipe.test == "charge" else 0.3, np.full(BANDS, 0.3)]
        return conditions.scaler_with_conditions(features, _CONDITION_STEPS, least_spread)

    def training_copies(
        self, drawn: Ints, is_augmented: Mask, soh_spread_pct: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Cut a stretch from each curve, as from a cell of slightly more or less capacity on another cycler."""
        whole = self._whole
        n_copies = len(drawn)
        room_ah = whole.first_ah[drawn] + whole.length_ah[drawn] - self._windows.first_ah[drawn]
        least_factors = np.minimum(whole.size_ah[drawn] / room_ah, 1)
        spread = np.where(is_augmented, _AUGMENTED_CAPACITY_SHARE, _CAPACITY_SHARE)
        factors = np.maximum(np.exp(rng.normal(0, spread)), least_factors)
        size_ah = whole.size_ah[drawn] / factors
        start_ah = self._random_starts_ah(drawn, size_ah, rng)
        band_v, band_a = whole.bands(drawn, start_ah, size_ah, rng.random(n_copies) < _EXACT_SHARE)

        level_v = band_v.mean(axis=1, keepdims=True)
        band_v = level_v + (band_v - level_v) * np.exp(rng.normal(0, _AUGMENTED_SLOPE_SHARE * is_augmented[:, None]))

        # Most copies stay nearly clean, since the finest detail of a curve tells the most.
        noise_v = _MOST_BAND_NOISE_V * rng.random((n_copies, 1)) ** 3
        band_v = band_v + noise_v * rng.normal(size=band_v.shape) + rng.normal(0, _OFFSET_V, (n_copies, 1))
        temperature_c = self._temperature_c(drawn, start_ah) + rng.normal(0, _SENSOR_C, n_copies)
        features = self._features(band_v, self._c_rates(drawn, band_a), temperature_c)
        return features, self.cells.values("soh_pct")[drawn] * factors

    def trials(self, is_cut: Mask, *, for_scoring: bool) -> Trials:
        """Cut random stretches from each curve that has the room, each into a curve of its own."""
        if self._start_v is not None:
            return super().trials(is_cut, for_scoring=for_scoring)
        whole = self._whole
        settled_ah = _SETTLED_PCT / 100 * self.cells.values("nominal_ah")
        slack_ah = whole.length_ah - whole.size_ah - settled_ah
        has_room = is_cut & (slack_ah > 0)
        n_each = np.clip(_WANTED_TRIALS // max(is_cut.sum(), 1), 1, _MOST_TRIALS_OF_A_CURVE)
        rows = np.repeat(np.flatnonzero(has_room), n_each)
        if len(rows) == 0:
            return super().trials(is_cut, for_scoring=for_scoring)

        rng = np.random.default_rng(self.recipe.seed)
        if for_scoring:
            start_ah = whole.first_ah[rows] + settled_ah[rows] + slack_ah[rows] * rng.random(len(rows))
        else:
            start_ah = self._random_starts_ah(rows, whole.size_ah[rows], rng)
        is_exact = for_scoring | (rng.random(len(rows)) < _EXACT_SHARE)
        cut = self._as_cells(rows, start_ah, whole.cut(rows, start_ah, is_exact))
        uncut = self.cells.select(~has_room)
        trials = replace(
            cut,
            discharges=pd.concat([cut.discharges, uncut.discharges], ignore_index=True),
            curves=Curves.join([cut.curves, uncut.curves]),
        )
        origins = np.r_[rows, np.flatnonzero(~has_room)]
        order = np.argsort(origins, kind="stable")
        return Trials(self.alike(trials.select(order)), origins[order])

    def test_alone(self, rows: Ints) -> Cells:
        curves = self._windows.curves.take(rows)
        start_ah = self._windows.first_ah[rows]
        return self._as_cells(rows, start_ah, replace(curves, charge_ah=curves.charge_ah - curves.spread(start_ah)))

    def trace(self, row: int) -> tuple[Floats, Floats]:
        band_v = self._bands[0][row]
        return (band_v[1:] + band_v[:-1]) / 2, 1000 * self._sign * np.diff(band_v) * BANDS / self.window_pct

    def fit_domain(self, rows: Ints, folds: Folds) -> StretchDomain:
        band_v, c_rates = (bands[rows] for bands in self._bands)
        noisy_v = band_v + np.random.default_rng(0).normal(0, _MOST_BAND_NOISE_V, band_v.shape)
        copies = np.array([self._shape(band_v), self._shape(noisy_v)])
        return StretchDomain(
            **vars(ShapeDomain.around(copies[0], self.cells.groups[rows], folds, copies)),
            c_rate=conditions.extremes(c_rates.mean(axis=1)),
            temperature_c=conditions.extremes(self.features[rows, _N_SHAPE]),
            voltage_v=conditions.extremes(band_v.mean(axis=1)),
            is_stepped=np.array([float(self._is_unsteady()[rows].mean() > 0.05)]),
        )

    def ranges(self, domain: StretchDomain) -> dict[str, Floats]:
        return {
            "c_rate": domain.c_rate,
            "temperature_c": domain.temperature_c,
            "voltage_v": domain.voltage_v,
            "start_v": self.protocol.opening_v,
        }

    def cautions(self) -> list[str]:
        """Warn of tests that begin from rest where no training curve did. Their voltage takes minutes to settle."""
        curves = self.cells.curves
        first_v = curves.first(curves.voltage_v)
        is_elsewhere = np.abs(first_v - np.clip(first_v, *self.protocol.opening_v)) > _OTHER_OPENING_V
        is_from_rest = ~np.isnan(self.cells.values("rest_v")) & (self._first_samples == curves.offsets[:-1])
        if not (n_unsettled := np.count_nonzero(self.is_covered & is_from_rest & is_elsewhere)):
            return []
        return [
            f"Tests that begin from rest at a state of charge where no training curve began: {n_unsettled}. "
            "Their voltage is still settling, which can move an estimate by some points. "
            "Train on short tests like them too."
        ]

    def rules(self, domain: StretchDomain, other_chemistry: Rule, unanswered: Rule) -> Iterator[Rule]:
        windows = self._windows
        band_v, c_rates = self._bands
        is_short = ~windows.is_long_enough
        depth = f"{self.window_pct:g} % of the rating"

        yield Rule(self.cells.curves.lengths == 0, "too_short", f"it holds no {self.recipe.test}")
        yield other_chemistry
        if self._start_v is not None:
            yield Rule(windows.curves.lengths == 0, "too_short", f"it never reaches {self._start_v:g} V")
            yield Rule(self._starts_past(), "too_short", f"it begins past {self._start_v:g} V")
        yield Rule(is_short & windows.was_held, "too_short", f"it reaches its voltage limit before {depth}")
        yield Rule(is_short, "too_short", f"it stops before {depth}")
        yield Rule(windows.curves.lengths < FEWEST_SAMPLES, "too_short", f"it has fewer than {FEWEST_SAMPLES} samples")
        yield Rule(~self.is_covered, "too_short", "its samples are too far apart")
        yield conditions.other_rate(c_rates.mean(axis=1), domain.c_rate)
        yield conditions.other_temperature(self.features[:, _N_SHAPE], domain.temperature_c, _TEMPERATURE_MARGIN_C)
        yield conditions.other_voltage(band_v.mean(axis=1), domain.voltage_v)
        yield Rule(self._is_unsteady() & (domain.is_stepped == 0), "unlike_training", "its current is not constant")
        yield unanswered
        yield domain.shape_rule(self.features[:, :_N_SHAPE])

    @property
    def _start_v(self) -> float | None:
        return None if self.recipe.start in (None, "any") else float(self.recipe.start)

    @property
    def _sign(self) -> int:
        return 1 if self.recipe.test == "charge" else -1

    @cached_property
    def _size_ah(self) -> Floats:
        return self.cells.values("nominal_ah") * self.window_pct / 100

    @cached_property
    def _whole(self) -> Stretches:
        """The whole curves, which only training and the cutting of trials read."""
        return Stretches(self.cells.curves, self._size_ah)

    @cached_property
    def _windows(self) -> Stretches:
        """Each curve's own test. No other sample is kept, so no estimate can depend on one."""
        return Stretches(windows_from(self.cells.curves, self._first_samples, self._size_ah), self._size_ah)

    @cached_property
    def _first_samples(self) -> Ints:
        """Where each curve's test begins. For one that never reaches the starting voltage, that is past its end."""
        curves = self.cells.curves
        if self._start_v is None:
            return curves.offsets[:-1]
        reached = np.flatnonzero(self._sign * (curves.voltage_v - self._start_v) >= 0)
        first = np.r_[reached, len(curves.voltage_v)][reached.searchsorted(curves.offsets[:-1])]
        return np.asarray(np.minimum(first, curves.offsets[1:]))

    @cached_property
    def _bands(self) -> tuple[Floats, Floats]:
        """(curves, bands) of each test's mean voltage and rate, or NaN."""
        band_v, c_rates = np.full((2, len(self.cells), BANDS), np.nan)
        if len(rows := np.flatnonzero(self.is_covered)):
            band_v[rows], band_a = self._windows.bands(rows, self._windows.first_ah[rows], self._size_ah[rows], False)
            c_rates[rows] = self._c_rates(rows, band_a)
        return band_v, c_rates

    def _starts_past(self) -> Mask:
        """Tell which tests begin further past the starting voltage than their next two samples go."""
        curves = self._windows.curves
        if self._start_v is None or len(curves.voltage_v) == 0:
            return np.zeros(len(curves), bool)
        first_v = curves.first(curves.voltage_v)
        stride_v = np.abs(curves.voltage_v.take(curves.offsets[:-1] + 2, mode="clip") - first_v)
        return np.asarray(self._sign * (first_v - self._start_v) > _START_MARGIN_V + stride_v)

    def _is_unsteady(self) -> Mask:
        c_rates = self._bands[1][:, 1:]  # The first band may be caught while the current still rises.
        return np.asarray(c_rates.std(axis=1) > RIPPLE * c_rates.mean(axis=1))

    def _random_starts_ah(self, rows: Ints, size_ah: Floats, rng: np.random.Generator) -> Floats:
        first_ah = self._whole.first_ah[rows]
        slack_ah = np.maximum(self._whole.length_ah[rows] - size_ah, 0)
        if self._start_v is None:
            return first_ah + slack_ah * rng.random(len(rows)) * (rng.random(len(rows)) > _FROM_THE_TOP_SHARE)
        shift_ah = rng.normal(0, _START_PCT / 100, len(rows)) * self.cells.values("nominal_ah")[rows]
        return np.asarray(np.clip(self._windows.first_ah[rows] + shift_ah, first_ah, first_ah + slack_ah))

    def _as_cells(self, rows: Ints, start_ah: Floats, curves: Curves) -> Cells:
        """Give stretches their cells' details, and nothing that tells what lay around them."""
        table = self.cells.discharges.iloc[rows].reset_index(drop=True)
        table = table.assign(
            delivered_ah=np.nan_to_num(curves.last(curves.charge_ah)),
            temperature_c=self._temperature_c(rows, start_ah),
            complete=False,
            rest_v=np.nan,
        )
        return replace(self.cells, discharges=table, curves=curves, _logs=None)

    def _temperature_c(self, rows: Ints, start_ah: Floats) -> Floats:
        """Return the temperature as some stretches begin, or where that is not logged, as their curves do."""
        of_curve_c = self.cells.values("temperature_c")[rows]
        logs = logs_of(self.cells)
        if is_blank(logs.temperature_c):
            return of_curve_c
        curves = self.cells.curves
        first = Polylines(curves, curves.charge_ah, curves.voltage_v).sample_before(rows, start_ah[:, None])[:, 0]
        logged_c = logs.temperature_c.take(first, mode="clip")
        return np.where(np.isnan(logged_c + start_ah), of_curve_c, logged_c)

    def _c_rates(self, rows: Ints, band_a: Floats) -> Floats:
        """Turn currents into rates. A discharge with no logged current has the rate that the `cells` table gives."""
        listed = self.cells.values("discharge_c_rate")[rows, None] if self._sign < 0 else np.nan
        return np.where(band_a > 0, band_a / self.cells.values("nominal_ah")[rows, None], listed)

    def _shape(self, band_v: Floats) -> Floats:
        slope = np.arcsinh(self._sign * np.diff(band_v) * BANDS / _FLAT_V)
        return np.hstack([band_v[:, [0, BANDS // 2, -1]], slope, np.diff(slope), band_v[:, 1:] - band_v[:, :1]])

    def _features(self, band_v: Floats, c_rates: Floats, temperature_c: Floats) -> Floats:
        features = np.column_stack([self._shape(band_v), temperature_c, conditions.log_rate(c_rates)])
        return np.where(np.isnan(band_v[:, :1]), np.nan, features)
