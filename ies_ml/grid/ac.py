"""AC power flow, by Newton's method on sparse matrices."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ies_ml.arrays import Complexes, Floats
from ies_ml.errors import SolveError
from ies_ml.grid.circuit import Circuit, State
from ies_ml.grid.linear import dc_state
from ies_ml.messages import percent

_TOLERANCE = 1e-10  # of the largest injection
_ROUNDING = 1e-15  # of a bus's admittances: a switch makes them so large that no finer balance can be computed
_MOST_DENSE = 120  # unknowns. Below that, setting up a sparse matrix takes longer than a dense solve.
_MOST_ITERATIONS = 25
_COLLAPSED_PU = 0.3  # the equations have a second, low-voltage answer, at which no network runs
_HALVINGS = 7


class AcFlow:
    """Solves one circuit for any loads."""

    def __init__(self, circuit: Circuit) -> None:
        self.circuit = circuit
        at_start, at_end = circuit.ends
        tap = circuit.tap
        series = 1 / circuit.impedance_pu
        own = series + 1j * circuit.charging_pu
        into_start = at_start * (own / np.abs(tap) ** 2)[:, None] - at_end * (series / tap.conj())[:, None]
        into_end = at_end * own[:, None] - at_start * (series / tap)[:, None]
        self.admittance = sparse.coo_array(
            at_start.T @ into_start + at_end.T @ into_end + sparse.diags_array(circuit.shunt_pu)
        )
        # The unknowns are angles and then magnitudes; the equations, active and then reactive balances.
        self.is_free = np.r_[~circuit.is_slack, ~circuit.is_held]
        self.floor_pu = np.tile(_ROUNDING * abs(self.admittance).sum(axis=1), 2)[self.is_free]
        rows, columns = (np.r_[places, np.arange(circuit.size)] for places in self.admittance.coords)
        rows = np.r_[rows, rows, rows + circuit.size, rows + circuit.size]
        columns = np.tile(np.r_[columns, columns + circuit.size], 2)
        self._is_entry = self.is_free[rows] & self.is_free[columns]
        number = self.is_free.cumsum() - 1
        self._entries = number[rows[self._is_entry]], number[columns[self._is_entry]]

    def state(self, load_mva: Complexes | None = None) -> State:
        """Raises `SolveError`, with the share of the load that can be carried, if there is no answer."""
        circuit = self.circuit
        load_mva = circuit.load_mva if load_mva is None else load_mva
        injection_pu = (circuit.scheduled_mva - load_mva) / circuit.network.base_mva
        voltage = self._newton(injection_pu, circuit.voltage_pu, circuit.angle_rad)
        if voltage is None:
            flat_pu = np.where(circuit.is_held, circuit.voltage_pu, 1.0)
            voltage = self._newton(injection_pu, flat_pu, dc_state(circuit, load_mva).angle_rad)
        if voltage is None:
            voltage = self._step_by_step(injection_pu)
        # From each branch's own circuit and not the matrix, so that `State.imbalance` checks the matrix.
        inner = voltage[circuit.start] / circuit.tap
        outer = voltage[circuit.end]
        base_mva = circuit.network.base_mva
        current = (inner - outer) / circuit.impedance_pu
        start_mva = base_mva * inner * np.conj(current + 1j * circuit.charging_pu * inner)
        end_mva = base_mva * outer * np.conj(1j * circuit.charging_pu * outer - current)
        shunt_mva = base_mva * np.abs(voltage) ** 2 * circuit.shunt_pu.conj()
        return State(circuit, load_mva, np.abs(voltage), np.angle(voltage), start_mva, end_mva, shunt_mva)

    def _newton(self, injection_pu: Complexes, magnitude_pu: Floats, angle_rad: Floats) -> Complexes | None:
        unknowns = np.concatenate([angle_rad, magnitude_pu])
        size = self.circuit.size
        tolerance_pu = _TOLERANCE * np.abs(injection_pu).max() + self.floor_pu
        for _ in range(_MOST_ITERATIONS):
            voltage = unknowns[size:] * np.exp(1j * unknowns[:size])
            power = voltage * np.conj(self.admittance @ voltage)
            excess = power - injection_pu
            mismatch = np.concatenate([excess.real, excess.imag])[self.is_free]
            if (np.abs(mismatch) <= tolerance_pu).all():
                return voltage if unknowns[size:].min() > _COLLAPSED_PU else None
            try:
                unknowns[self.is_free] -= self._solve(self._jacobian(voltage, power), mismatch)
            except (RuntimeError, np.linalg.LinAlgError):  # singular
                return None
            if not (unknowns[size:].min() > 0 and np.abs(unknowns).max() < 1e3):
                return None
        return None

    def _jacobian(self, voltage: Complexes, power: Complexes) -> Floats:
        """The values at `_entries`."""
        rows, columns = self.admittance.coords
        terms = voltage[rows] * np.conj(self.admittance.data * voltage[columns])
        by_angle = 1j * np.concatenate([-terms, power])
        by_magnitude = np.concatenate([terms / np.abs(voltage[columns]), power / np.abs(voltage)])
        parts = [by_angle.real, by_magnitude.real, by_angle.imag, by_magnitude.imag]
        return np.asarray(np.concatenate(parts)[self._is_entry])

    def _solve(self, values: Floats, mismatch: Floats) -> Floats:
        rows, columns = self._entries
        size = len(mismatch)
        if size > _MOST_DENSE:
            return np.asarray(splu(sparse.csc_array((values, self._entries), (size, size))).solve(mismatch))
        matrix = np.bincount(rows * size + columns, values, size**2).reshape(size, size)
        return np.asarray(np.linalg.solve(matrix, mismatch), np.float64)

    def _step_by_step(self, injection_pu: Complexes) -> Complexes:
        """Raise all load and generation from nothing, each flow starting from the last."""
        circuit = self.circuit
        carried = 0.0
        step = 0.5
        angle_rad = dc_state(circuit, circuit.scheduled_mva).angle_rad
        voltage = np.where(circuit.is_held, circuit.voltage_pu, 1.0) * np.exp(1j * angle_rad)
        while carried < 1 and step >= 0.5**_HALVINGS:
            found = self._newton((carried + step) * injection_pu, np.abs(voltage), np.angle(voltage))
            voltage, carried, step = (voltage, carried, step / 2) if found is None else (found, carried + step, step)
        if carried == 1:
            return np.asarray(voltage)
        weakest = np.abs(voltage).argmin()
        found_so_far = (
            f"It does at {percent(carried)} of the load and generation, with bus {circuit.buses.index[weakest]} "
            f"down to {np.abs(voltage[weakest]):.2f} pu. Lower the load, or check"
            if carried
            else f"Nor does it at {percent(0.5**_HALVINGS)} of the load. Check"
        )
        label = circuit.network.label
        raise SolveError(f"{label}: the AC flow does not converge. {found_so_far} the units of loads and impedances.")
