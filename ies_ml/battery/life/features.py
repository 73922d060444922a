"""A history of any length as a fixed list of numbers. Nothing but that history is read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from ies_ml.arrays import Floats, Ints
from ies_ml.battery.curves import Curves
from ies_ml.battery.life.fade import smoothed
from ies_ml.battery.life.histories import History

# The first features, which other code reads by their place.
SPAN, PRESENT, START, SPACING, INITIAL, NOISE, SCATTER, DROP_OUTS, LOSS = range(9)

_EDGES = np.array([0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 1])  # shares of the span
_MIDDLES = (_EDGES[1:] + _EDGES[:-1]) / 2
_SLOPE_BANDS = ((4, 13), (0, 3), (2, 5), (4, 8), (7, 13), (9, 13), (11, 13))
_SMALL_PCT = 0.1  # A change of SOH enters in proportion below this, and by its logarithm above.
_QUIET_PCT = 1e-3
_OUTLIER_SIGMAS = 4
_SECOND_DIFFERENCE_MEDIAN = 1.65  # in standard deviations of white noise
SHORTEST_SPAN = 0.002  # of the typical age, added so that a single test has a logarithm

_VOLTAGE_POINTS = 200
_VOLTAGE_BANDS = 10
_CURVE_FEATURES = _VOLTAGE_BANDS + 4
_REFERENCE_SHARE = 0.1  # of the span. The first cycles are left out, as the cell is still settling.


def _coefficient(first: int, last: int, degree: int) -> Floats:
    """Return the weights on the bands' means that give the leading coefficient of a polynomial through some."""
    weights = np.zeros(len(_MIDDLES))
    weights[first:last] = np.linalg.pinv(np.vander(_MIDDLES[first:last], degree + 1))[0]
    return weights


_TRENDS = np.array([*(_coefficient(*bands, 1) for bands in _SLOPE_BANDS), _coefficient(*_SLOPE_BANDS[0], 2)])
PEAK = LOSS + len(_MIDDLES) + len(_TRENDS)  # the place of the highest band's mean


@dataclass(frozen=True)
class Inputs:
    """What a model reads of a history, as chosen from its training cells.

    Attributes:
        typical_age: The median span of the training histories, which is the unit of every age inside the model.
        conditions, chemistries: Those that differ between the training cells.
        voltage_v: The highest and lowest voltage at which discharge curves are compared, or nothing without curves.
    """

    typical_age: float
    conditions: Sequence[str]
    chemistries: Sequence[str]
    voltage_v: Sequence[float]

    @classmethod
    def choose(cls, cells: Sequence[History], use_curves: bool = True) -> Self:
        names = sorted({name for cell in cells for name in cell.conditions})
        varied = [name for name in names if len({cell.conditions.get(name) for cell in cells} - {None}) > 1]
        chemistries = sorted({cell.chemistry for cell in cells} - {""})
        ends_v = [_ends_v(cell) for cell in cells if use_curves and len(_tests_with_curves(cell)) > 1]
        return cls(
            typical_age=float(np.median([cell.span for cell in cells])),
            conditions=varied,
            chemistries=chemistries if len(chemistries) > 1 else [],
            voltage_v=np.median(ends_v, axis=0).tolist() if ends_v else [],
        )

    def describe(self) -> dict[str, Any]:
        return {
            "typical_age": self.typical_age,
            "conditions": list(self.conditions),
            "chemistries": list(self.chemistries),
            "voltage_v": list(self.voltage_v),
        }

    @property
    def n_conditions(self) -> int:
        """How many of the last features are conditions."""
        return len(self.conditions) + len(self.chemistries)

    def table(self, cells: Sequence[History]) -> Floats:
        """Return (cells, features). A condition or a curve that a cell lacks is NaN."""
        return np.array([self._row(cell) for cell in cells])

    def _row(self, cell: History) -> Floats:
        of_capacities = _of_capacities(cell.age / self.typical_age, cell.soh_pct)
        if not cell.is_age_known:
            of_capacities[START] = np.nan
        return np.concatenate(
            [
                of_capacities,
                _of_curves(cell, *self.voltage_v) if self.voltage_v else [],
                [cell.conditions.get(name, np.nan) for name in self.conditions],
                [cell.chemistry == name if cell.chemistry else np.nan for name in self.chemistries],
            ]
        )


def span_of(features: Floats) -> Floats:
    """Return each history's span, in typical ages."""
    return np.maximum(np.exp(features[:, SPAN]) - SHORTEST_SPAN, 0)


def loss_pct(feature: Floats) -> Floats:
    """Return the points of SOH that a `LOSS` feature stands for."""
    return _SMALL_PCT * np.sinh(feature)


def _of_capacities(age: Floats, soh_pct: Floats) -> Floats:
    """Describe the level, the shape and the roughness of the fade, on bands that are shares of the span."""
    smooth = smoothed(age, soh_pct)
    residuals = np.abs(soh_pct - smooth)
    noise = np.median(np.abs(np.diff(soh_pct, 2))) / _SECOND_DIFFERENCE_MEDIAN if len(age) > 2 else 0.0
    clean = np.where(residuals > _OUTLIER_SIGMAS * noise + _QUIET_PCT, smooth, soh_pct)
    means = _band_means(age, clean)
    trends = _TRENDS @ means
    span = age[-1] - age[0]
    leading = [
        np.log(span + SHORTEST_SPAN),
        _present(age, clean, smooth),
        np.sqrt(age[0]),
        np.log(span / max(len(age) - 1, 1) + SHORTEST_SPAN / 10),
        means[0],
        np.log(noise + _QUIET_PCT),
        np.log(np.abs(clean - smooth).mean() + _QUIET_PCT),
        np.log(np.minimum(residuals, 1).mean() + _QUIET_PCT),
    ]
    changes = np.concatenate([means[:-1] - means[-1], trends, [means.max() - means[0]]])
    others = [
        means.max(),
        _MIDDLES[np.argmax(means >= means.max() - _QUIET_PCT)],
        np.arcsinh(trends[-1] / (abs(trends[0]) + _SMALL_PCT)),
    ]
    return np.concatenate([leading, np.arcsinh(changes / _SMALL_PCT), others])


def _band_means(age: Floats, soh_pct: Floats) -> Floats:
    """Average the line through the points over each band, so that it matters little how closely they lie."""
    if len(age) == 1:
        return np.full(len(_MIDDLES), soh_pct[0])
    shares = (age - age[0]) / (age[-1] - age[0])
    knots = np.sort(np.concatenate([shares, _EDGES]))
    values = np.interp(knots, shares, soh_pct)
    areas = np.concatenate([[0], np.cumsum(np.diff(knots) * (values[1:] + values[:-1]) / 2)])
    return np.asarray(np.diff(np.interp(_EDGES, knots, areas)) / np.diff(_EDGES))


def _present(age: Floats, clean: Floats, smooth: Floats) -> float:
    """Return the SOH at the last test: from a line through the last band, if that has more points than a median."""
    is_late = age >= age[0] + _EDGES[-2] * (age[-1] - age[0]) * (1 - 1e-9)
    if np.count_nonzero(is_late) < 2 * len(_EDGES):
        return float(smooth[-1])
    ages = age[is_late] - age[is_late].mean()
    return float(clean[is_late].mean() + ages[-1] * (ages @ clean[is_late]) / (ages @ ages))


def _tests_with_curves(cell: History) -> Ints:
    return np.zeros(0, np.int64) if cell.curve_rows is None else np.flatnonzero(cell.curve_rows >= 0)


def _curve(cell: History, test: int) -> Curves:
    assert cell.curves is not None
    assert cell.curve_rows is not None
    return cell.curves.take(cell.curve_rows[[test]])


def _ends_v(cell: History) -> tuple[float, float]:
    volts = _curve(cell, _tests_with_curves(cell)[0]).voltage_v
    return volts.max(), volts.min()


def _of_curves(cell: History, top_v: float, bottom_v: float) -> Floats:
    """Describe how the charge at each voltage has changed, as Severson et al. do between cycles 10 and 100."""
    tests = _tests_with_curves(cell)
    shares = (cell.age[tests] - cell.age[0]) / (cell.span or 1)
    if len(tests) < 2 or shares[-1] - shares[0] < 0.5:
        return np.full(_CURVE_FEATURES, np.nan)
    grid_v = np.linspace(top_v, bottom_v, _VOLTAGE_POINTS)

    def change_since(share: float) -> Floats:
        """Return the change up to the last curve, scaled to the whole span."""
        earlier = np.argmin(np.abs(shares[:-1] - share).round(9))
        before, after = (_charge_at(_curve(cell, tests[place]), grid_v) for place in (earlier, -1))
        return np.asarray((after - before) / (shares[-1] - shares[earlier]))

    change = change_since(_REFERENCE_SHARE)
    sizes = [
        change.std(),
        np.abs(change).max(),
        np.subtract(*np.quantile(change, [0.75, 0.25])),
        change_since(0.5).std(),
    ]
    bands = change.reshape(_VOLTAGE_BANDS, -1).mean(axis=1)
    return np.concatenate([np.log(np.add(sizes, _QUIET_PCT)), np.arcsinh(bands / _SMALL_PCT)])


def _charge_at(curve: Curves, grid_v: Floats) -> Floats:
    return np.interp(-grid_v, -np.minimum.accumulate(curve.voltage_v), curve.charge_ah)
