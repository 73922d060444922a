"""Laying the curves of a string's cells on one common curve.

Every cell carries the same current. A cell stands at the depth `x = d + top (1 - u) + bottom u + bends` on a common
open-circuit curve, where `d` is the string's own depth and `u` runs from 0 at the fullest row to 1 at the emptiest.
The two bends vanish at both ends. They let an end move without the middle, as it does when a cell loses lithium.
A cell's voltage is the curve's, plus its own resistances times the current, plus the error of its tap. The curve and
all the cells are fitted together. Depths are shares of the rating, and currents are C-rates.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.interpolate import BSpline
from scipy.optimize import isotonic_regression

from ies_ml.arrays import Floats

_KNOTS = 36
_PASSES = 3
_MOST_STEPS = 25
_N_SHIFTS = 4  # top, bottom, and the bend at each
_N_OWN = _N_SHIFTS + 3  # and the ohmic resistance, the slow one and the tap's error
_N_DRAWS = 2000

# What is believed before the log is read, as standard deviations. Voltages are those of a 3.7 V cell.
_SHIFT_SD = 0.15
_STRETCH_SD = 0.15
_END_BEND_SD = 0.03
_SLOPING_TOP_BEND_SD = 0.01  # The cathode shapes both the top and the middle of a sloping curve, so they move together.
_FLAT_SLOPE_V = 0.3  # over the whole rating
_BEND_POWER = 8
_OWN_SD_V = np.array([0.03, 0.02, 0.002])  # a cell's ohmic and slow drop at 1C against the others', and its tap
_SHARED_SD_V = 0.1  # each drop at 1C that the cells share
_CURVATURE_SD_V = 0.05  # from one knot to the next

# No two cells have quite the same curve, and what differs does so over a whole stretch, not from row to row.
_LEAST_MISFIT_V = 0.001
_LEAST_MISFIT_DEPTH = 0.002
_INDEPENDENT_ROWS = 10  # under load
_INDEPENDENT_RESTS = 4


class Trace(NamedTuple):
    """A string's run, in a few hundred rows.

    Attributes:
        depth: The charge that has gone since the fullest row.
        loads: (rows, loads) of the current, and then of the current through some lags.
        volts: (cells, rows), with NaN for a missing reading. The first cell is the one that went furthest.
    """

    depth: Floats
    loads: Floats
    volts: Floats


@dataclass(frozen=True, eq=False)
class Alignment:
    """Where each cell stood on the common curve. Row 0 of an array of draws is the best fit.

    Attributes:
        top, bottom: (draws, cells) of the depth at the fullest row, and at the emptiest.
        misfit_v: The root mean square of what the fit leaves of each cell's voltage.
        drop_v: Each cell's ohmic drop at 1C, beyond what the cells share.
    """

    top: Floats
    bottom: Floats
    misfit_v: Floats
    drop_v: Floats


def align(trace: Trace) -> Alignment:
    """Fit the cells to one curve, and draw from what the data leaves open."""
    own = np.zeros((len(trace.volts), _N_OWN))
    own[:, :3] = _first_guess(trace)
    misfit_v = np.full(len(own), 5 * _LEAST_MISFIT_V)
    for _ in range(_PASSES):
        problem = _Problem(trace, own, misfit_v)
        values, precision = problem.solve(own)
        own = values[: own.size].reshape(own.shape)
        misfit_v = problem.misfit_v(values)

    places = np.arange(own.size).reshape(own.shape)[:, :2].ravel()
    covariance = linalg.cho_solve(linalg.cho_factor(precision), np.eye(len(values))[:, places])[places]
    noise = np.random.default_rng(0).standard_normal((_N_DRAWS, len(places)))
    noise[0] = 0
    shifts = (own[:, :2].ravel() + noise @ np.linalg.cholesky(covariance).T).reshape(_N_DRAWS, -1, 2)
    return Alignment(shifts[..., 0], trace.depth.max() + shifts[..., 1], misfit_v, own[:, _N_SHIFTS])


def _first_guess(trace: Trace) -> Floats:
    """Try a grid of shifts of the first cell's curve against each cell, leaving the level of the voltage free.

    Returns:
        Each cell's top, its bottom and the bend at its top.
    """
    span = trace.depth.max()
    is_loaded = np.abs(trace.loads[:, 0]) > np.abs(trace.loads[:, 0]).mean() / 4
    order = np.flatnonzero(is_loaded)[np.argsort(trace.depth[is_loaded], kind="stable")]
    depth = trace.depth[order]
    volts = np.array([np.interp(depth, depth[~np.isnan(row)], row[~np.isnan(row)]) for row in trace.volts[:, order]])
    is_settled = (depth > 0.05 * span) if trace.loads[order, 0].mean() < 0 else (depth < 0.98 * span)
    fullest_v = np.minimum.accumulate(volts[np.argmax(volts[:, 0])])
    below_fullest = np.interp(-volts[:, 0], -fullest_v, depth).clip(max=_SHIFT_SD / 2)
    depth, volts = depth[is_settled], volts[:, is_settled]

    tops, bottoms = np.meshgrid(np.linspace(-0.25, 0.25, 41), -0.4 * np.linspace(0, 1, 60) ** 2)
    shifts = np.c_[tops.ravel(), bottoms.ravel()]
    places = depth + shifts @ np.array([1 - depth / span, depth / span])
    slope = (volts[0, len(depth) // 4] - volts[0, 0]) / max(depth[len(depth) // 4] - depth[0], 1e-9)
    curves = np.interp(places, depth, volts[0]) + slope * np.minimum(places - depth[0], 0)
    curves -= curves.mean(axis=1, keepdims=True)
    volts = volts - volts.mean(axis=1, keepdims=True)
    misfits = (np.sum(curves**2, axis=1)[:, None] - 2 * curves @ volts.T + np.sum(volts**2, axis=1)) / len(depth)
    surprise = (shifts[:, 0] / _SHIFT_SD) ** 2 + (np.diff(shifts).ravel() / span / _STRETCH_SD) ** 2
    best = shifts[np.argmin(_INDEPENDENT_ROWS * misfits / (2 * _LEAST_MISFIT_V) ** 2 + surprise[:, None], axis=0)]
    best[0] = 0
    # The middle of a flat curve says nothing of its top, which is read off the fullest cell's instead.
    top = below_fullest - below_fullest[0] if _is_flat(trace) else best[:, 0]
    return np.asarray(np.c_[top, best[:, 1], top - best[:, 0]])


def _is_flat(trace: Trace) -> bool:
    span = trace.depth.max()
    is_middle = (np.abs(trace.depth / span - 0.5) < 0.25) & ~np.isnan(trace.volts[0])
    if is_middle.sum() < 3:
        return True
    terms = np.c_[trace.depth, np.ones(len(is_middle)), trace.loads[:, 0] - trace.loads[is_middle, 0].mean()][is_middle]
    slope_v = np.linalg.lstsq(terms, trace.volts[0, is_middle], rcond=1e-3)[0][0]
    return bool(abs(slope_v) < _FLAT_SLOPE_V)


class _Problem:
    """One pass of the fit, with its knots and weights set from the pass before.

    The unknowns are each cell's own figures, then the curve's coefficients, then a shared resistance for each load.
    """

    def __init__(self, trace: Trace, own: Floats, misfit_v: Floats) -> None:
        self.cells, rows = np.nonzero(~np.isnan(trace.volts))
        self.volts = trace.volts[self.cells, rows]
        self.depth = trace.depth[rows]
        self.loads = trace.loads[rows]
        self.is_loaded = self.loads[:, 0] != 0
        self.span = trace.depth.max()
        self.n_own = own.size
        self.n_loads = trace.loads.shape[1]
        along = self.depth / self.span
        self.by_shift = np.c_[1 - along, along, (1 - along) ** _BEND_POWER - (1 - along), along**_BEND_POWER - along]
        self.by_drop = np.c_[self.loads[:, :2], np.ones(len(rows))]
        places = self._places(own)
        self.knots = self._knots(places)
        self.n_curve = len(self.knots) - 4
        self.prior = self._prior(len(own), _is_flat(trace))

        kinds = 2 * self.cells + self.is_loaded
        worth = np.where(self.is_loaded, _INDEPENDENT_ROWS, _INDEPENDENT_RESTS) / np.bincount(kinds)[kinds]
        sd_v = np.maximum(misfit_v, _LEAST_MISFIT_V)[self.cells]
        self.weights = np.sqrt(worth) / sd_v
        slopes = self._curve(self._with_best_curve(own))(places, 1)
        self.weights = np.sqrt(worth) / np.hypot(sd_v, _LEAST_MISFIT_DEPTH * slopes)

    def solve(self, own: Floats) -> tuple[Floats, Floats]:
        """Return the most probable unknowns and their precision, by Levenberg and Marquardt's method."""
        values = self._with_best_curve(own)
        cost = self._cost(values)
        damping = 1e-4
        for _ in range(_MOST_STEPS):
            precision, gradient = self._normal_equations(values)
            while damping < 1e4:
                damped = precision + damping * np.diag(np.diag(precision))
                trial = values + linalg.cho_solve(linalg.cho_factor(damped), gradient)
                if (trial_cost := self._cost(trial)) < cost:
                    break
                damping *= 10
            else:
                break
            gain, values, cost, damping = cost - trial_cost, trial, trial_cost, damping / 30
            if gain < 1e-3:
                break
        return values, self._normal_equations(values)[0]

    def misfit_v(self, values: Floats) -> Floats:
        """Return each cell's misfit, in which noise from row to row counts only for what its mean keeps of it."""
        residuals = self._residuals(values)
        slopes = self._curve(values)(self._places(self._own(values)), 1)
        residuals = residuals / np.hypot(1, _LEAST_MISFIT_DEPTH * slopes / (2 * _LEAST_MISFIT_V))
        n_rows = np.bincount(self.cells)
        total = np.bincount(self.cells, residuals**2) / n_rows
        white = np.minimum(np.bincount(self.cells[1:], np.diff(residuals) ** 2) / n_rows / 2, total)
        return np.asarray(np.sqrt(total - white + white * np.minimum(_INDEPENDENT_ROWS / n_rows, 1)))

    def _own(self, values: Floats) -> Floats:
        return values[: self.n_own].reshape(-1, _N_OWN)

    def _places(self, own: Floats) -> Floats:
        return np.asarray(self.depth + np.sum(self.by_shift * own[self.cells, :_N_SHIFTS], axis=1))

    def _knots(self, places: Floats) -> Floats:
        """Space the knots closely where the voltage moves fast."""
        order = np.flatnonzero(self.is_loaded)[np.argsort(places[self.is_loaded], kind="stable")]
        depth = places[order]
        fallen = -isotonic_regression(self.volts[order], increasing=False).x
        progress = depth / np.ptp(depth) + fallen / max(np.ptp(fallen), _FLAT_SLOPE_V)
        inner = np.interp(np.linspace(progress[0], progress[-1], _KNOTS), progress, depth)
        even = np.linspace(places.min() - 1e-3, places.max() + 1e-3, _KNOTS)
        inner = np.r_[even[0], (0.97 * inner + 0.03 * even)[1:-1], even[-1]]
        return np.asarray(np.r_[[inner[0]] * 3, inner, [inner[-1]] * 3])

    def _curve(self, values: Floats) -> BSpline:
        return BSpline(self.knots, values[self.n_own : self.n_own + self.n_curve], 3)

    def _prior(self, n_cells: int, is_flat: bool) -> Floats:
        """Return the precision of what is believed beforehand. The first cell's shifts are 0 by definition."""
        shifts = np.array([[1 / _SHIFT_SD, 0], np.array([-1, 1]) / (_STRETCH_SD * self.span)])
        others = np.r_[_END_BEND_SD if is_flat else _SLOPING_TOP_BEND_SD, _END_BEND_SD, _OWN_SD_V]
        own = linalg.block_diag(shifts.T @ shifts, np.diag(others**-2))
        curvature = np.diff(np.eye(self.n_curve), 2, axis=0) / _CURVATURE_SD_V
        prior = linalg.block_diag(*[own] * n_cells, curvature.T @ curvature, np.eye(self.n_loads) / _SHARED_SD_V**2)
        prior[range(_N_SHIFTS), range(_N_SHIFTS)] = 1e12
        return np.asarray(prior)

    def _residuals(self, values: Floats) -> Floats:
        own = self._own(values)
        drops_v = np.sum(self.by_drop * own[self.cells, _N_SHIFTS:], axis=1) + self.loads @ values[-self.n_loads :]
        return np.asarray(self.volts - self._curve(values)(self._places(own)) - drops_v)

    def _cost(self, values: Floats) -> float:
        return float(np.sum((self.weights * self._residuals(values)) ** 2) + values @ self.prior @ values)

    def _normal_equations(self, values: Floats) -> tuple[Floats, Floats]:
        places = self._places(self._own(values))
        by_own = np.c_[self.by_shift * self._curve(values)(places, 1)[:, None], self.by_drop]
        columns = _N_OWN * self.cells[:, None] + np.arange(_N_OWN)
        blocks = [
            sparse.csr_array((by_own.ravel(), columns.ravel(), np.arange(0, by_own.size + 1, _N_OWN))),
            BSpline.design_matrix(places, self.knots, 3, extrapolate=True),
            sparse.csr_array(self.loads),
        ]
        jacobian = sparse.diags_array(self.weights) @ sparse.hstack(blocks, format="csr")
        gradient = jacobian.T @ (self.weights * self._residuals(values)) - self.prior @ values
        return (jacobian.T @ jacobian).toarray() + self.prior, gradient

    def _with_best_curve(self, own: Floats) -> Floats:
        """Return all the unknowns, with the best of those that enter linearly for the given shifts."""
        values: Floats = np.r_[own.ravel(), np.zeros(self.n_curve + self.n_loads)]
        precision, gradient = self._normal_equations(values)
        is_linear = np.r_[np.tile(np.arange(_N_OWN) >= _N_SHIFTS, len(own)), np.ones(self.n_curve + self.n_loads, bool)]
        factor = linalg.cho_factor(precision[np.ix_(is_linear, is_linear)])
        values[is_linear] += linalg.cho_solve(factor, gradient[is_linear])
        return values
