"""A fixed train of short pulses, at any state of charge."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.battery.cells import Cells
from ies_ml.battery.finding import logs_of
from ies_ml.battery.health import conditions
from ies_ml.battery.health.kinds.kind import Folds, Kind, Rule, Schedule, ShapeDomain
from ies_ml.battery.health.trains import PulseProtocol, Reading, Train
from ies_ml.learning.scaling import Scaler

_NOISE_V = 1e-4
_ORDINARY_NOISE_V = 3e-4
_LEAST_V = 1e-4  # keeps a ratio of voltages finite
_NEIGHBOURS_SHARE = 1 / 12  # of the training tests on either side, by resting voltage
_SAME_TEMPERATURE_C = 4.0


@dataclass(frozen=True)
class PulseDomain(ShapeDomain):
    """The tests that a model knows, with the (lowest, highest) of their temperature and their resting voltage."""

    temperature_c: Floats
    rest_v: Floats


class Pulse(Kind[PulseDomain]):
    """The train is the one that most of the labelled tests follow. Its rates go by the rating."""

    schedule = Schedule(steps_factor=2, input_noise=0.05)
    domain_type = PulseDomain
    protocol_type = PulseProtocol
    axes = ("Time (s)", "Voltage over that at rest (V)")
    sizing = None

    def find_protocol(self) -> PulseProtocol:
        rows = self.exemplary(np.array([train is not None for train in self._trains], bool))
        return PulseProtocol.usual_of([train for row in rows if (train := self._trains[row])])

    @property
    def description(self) -> str:
        if (n_pulses := self.protocol.n_pulses) == 0:
            return "a train of pulses"
        return f"{n_pulses} pulse{'s' * (n_pulses > 1)} in {self.protocol.length_s / 60:.2g} minutes"

    @cached_property
    def is_covered(self) -> Mask:
        return np.array([reading.volts is not None for reading in self._readings], bool)

    @property
    def minutes(self) -> Floats:
        return np.full(len(self.cells), self.protocol.length_s / 60)

    @cached_property
    def features(self) -> Floats:
        return self._features(self._volts, self.cells.values("temperature_c"))

    def baseline_features(self, rows: Ints) -> Floats:
        return _changes(self._volts[rows])

    def scaler(self, features: Floats) -> Scaler:
        return conditions.scaler_with_conditions(features, np.array([conditions.TEMPERATURE_STEP_C]))

    def training_copies(
        self, drawn: Ints, is_augmented: Mask, soh_spread_pct: float, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        """Mix each test and its label with another at a like state of charge, so that no cell is learned by heart."""
        temperature_c = self.cells.values("temperature_c")
        used = np.unique(drawn)
        ranked = used[np.lexsort((self._volts[used, 0], np.nan_to_num(temperature_c[used] / 10).round()))]
        rank = np.zeros(len(self.cells), np.int64)
        rank[ranked] = np.arange(len(ranked))
        reach = max(round(_NEIGHBOURS_SHARE * len(used)), 2)
        partners = ranked[
            rng.integers(np.maximum(rank[drawn] - reach, 0), np.minimum(rank[drawn] + reach + 1, len(used)))
        ]
        is_comparable = ~(np.abs(temperature_c[partners] - temperature_c[drawn]) > _SAME_TEMPERATURE_C)
        shares = rng.uniform(0, 0.5, len(drawn)) * is_comparable

        volts = self._volts[drawn] + shares[:, None] * (self._volts[partners] - self._volts[drawn])
        soh_pct = self.cells.values("soh_pct")
        features = self._features(volts + rng.normal(0, _NOISE_V, volts.shape), temperature_c[drawn])
        return features, soh_pct[drawn] + shares * (soh_pct[partners] - soh_pct[drawn])

    def test_alone(self, rows: Ints) -> Cells:
        logs = logs_of(self.cells)
        starts, stops = np.array(
            [(self._readings[row].samples.start, self._readings[row].samples.stop) for row in rows]
        ).T
        return replace(self.cells.select(rows), _logs=logs.cut(logs.offsets[rows] + starts, stops - starts))

    def trace(self, row: int) -> tuple[Floats, Floats]:
        log = logs_of(self.cells).view(row, row + 1)
        samples = self._readings[row].samples if self.is_covered[row] else slice(None)
        time_s = log.time_s[samples]
        volts = log.voltage_v[samples]
        return time_s - time_s[:1], volts - volts[:1]

    def fit_domain(self, rows: Ints, folds: Folds) -> PulseDomain:
        volts = self._volts[rows]
        return PulseDomain(
            **vars(ShapeDomain.around_noisy(volts, _changes, _ORDINARY_NOISE_V, self.cells.groups[rows], folds)),
            temperature_c=conditions.extremes(self.cells.values("temperature_c")[rows]),
            rest_v=conditions.extremes(volts[:, 0]),
        )

    def ranges(self, domain: PulseDomain) -> dict[str, Floats]:
        return {"temperature_c": domain.temperature_c, "rest_v": domain.rest_v}

    def rules(self, domain: PulseDomain, other_chemistry: Rule, unanswered: Rule) -> Iterator[Rule]:
        reasons = np.array([reading.reason for reading in self._readings], str)
        for status, reason in {(reading.status, reading.reason) for reading in self._readings if reading.status}:
            yield Rule(reasons == reason, status, reason)
        yield other_chemistry
        yield conditions.other_temperature(self.cells.values("temperature_c"), domain.temperature_c)
        yield conditions.other_voltage(self._volts[:, 0], domain.rest_v)
        yield unanswered
        yield domain.shape_rule(_changes(self._volts))

    @cached_property
    def _trains(self) -> list[Train | None]:
        """Each row's steps, or None unless its log has a resting sample and then pulses."""
        logs = logs_of(self.cells)
        begins_at_rest = logs.first(logs.current_a) == 0
        return [
            Train.of(logs.view(row, row + 1), nominal_ah) if begins_at_rest[row] else None
            for row, nominal_ah in enumerate(self.cells.values("nominal_ah"))
        ]

    @cached_property
    def _readings(self) -> list[Reading]:
        lacks = np.where(
            logs_of(self.cells).lengths, "it has no resting voltage before its pulses", "it holds no pulses"
        )
        return [
            self.protocol.read(train)
            if train and self.protocol.n_pulses
            else Reading(status="too_short", reason=str(lack))
            for train, lack in zip(self._trains, lacks, strict=True)
        ]

    @cached_property
    def _volts(self) -> Floats:
        """(tests, 1 + steps * points) of the voltage at rest and at the protocol's points, or NaN."""
        volts = np.full((len(self.cells), 1 + self.protocol.points_s.size), np.nan)
        for row in np.flatnonzero(self.is_covered):
            volts[row] = self._readings[row].volts
        return volts

    def _features(self, volts: Floats, temperature_c: Floats) -> Floats:
        """Give every change of voltage, and for each pulse what is free of the contacts' resistance.

        A step's jump is its first change, and its drift the sum of the others.
        """
        changes = np.diff(volts).reshape(len(volts), *self.protocol.points_s.shape)
        jumps = np.pad(changes[:, :, 0], ((0, 0), (0, 1)))
        drifts = np.pad(changes[:, :, 1:].sum(axis=2), ((0, 0), (0, 1)))
        pulses = np.flatnonzero(self.protocol.c_rate)
        jump_left = jumps[:, pulses] + jumps[:, pulses + 1]
        drift_left = drifts[:, pulses] + drifts[:, pulses + 1]
        mean_drift = np.abs(drifts[:, pulses]).sum(axis=1, keepdims=True) / max(len(pulses), 1)
        drift_shares = drifts[:, pulses] / np.maximum(mean_drift, _LEAST_V)
        drift_to_jump = drifts[:, pulses] / np.maximum(np.abs(jumps[:, pulses]), _LEAST_V)
        parts = [jump_left + drift_left, jump_left, drift_left, drift_shares, drift_to_jump]
        features = np.column_stack([_changes(volts), *parts, temperature_c])
        return np.where(np.isnan(volts[:, :1]), np.nan, features)


def _changes(volts: Floats) -> Floats:
    return np.hstack([volts[:, :1], np.diff(volts)])
