"""The policy: it commits the plant at the start of each day, and plans the rest of its window again at every step."""

import math
from collections.abc import Mapping

import numpy as np

from ies_ml.arrays import Floats
from ies_ml.dispatch.hub.backtest.intraday import Intraday
from ies_ml.dispatch.hub.backtest.simulator import Gate, Moment
from ies_ml.dispatch.hub.hub import Hub
from ies_ml.dispatch.hub.policy import Carbon
from ies_ml.dispatch.hub.schedule import Decisions
from ies_ml.dispatch.hub.stochastic import solve_scenarios
from ies_ml.dispatch.hub.uncertain import published_series, scenario, uncertain_powers
from ies_ml.forecast.paths import Paths
from ies_ml.inputs.case.values import series_in, with_series
from ies_ml.inputs.clock.time_of_day import DAY_MIN
from ies_ml.optimize.assurance import Ending
from ies_ml.optimize.options import SolveOptions

_USUAL_MEMORY_PER_H = 0.9  # the share of a forecast's error that lasts an hour, until there are errors to go by
_REMEMBERED_H = 28 * 24


class Operator:
    """Runs a hub on forecasts. It sees only what a gate or a moment shows it.

    Attributes:
        endings: How each solve ended.
    """

    def __init__(self, forecasts: Mapping[int, Paths], options: SolveOptions) -> None:
        self._forecasts = forecasts
        self._options = options
        self._errors: dict[str, list[float]] = {}
        self.endings: list[Ending] = []

    def commit(self, gate: Gate) -> dict[str, Floats]:
        """Choose when each committed converter runs, for the least expected cost over the window."""
        paths = self._paths = self._forecasts[gate.day]
        hub = _plannable(gate.hub, paths)
        self._powers = uncertain_powers(hub)
        self._memory = {place: _memory(self._errors.setdefault(place, []), hub.step_h) for place in self._powers}
        on: dict[str, Floats] = {}
        if any(converter.is_committed for converter in hub.converters.values()):
            powers = Paths({place: paths.values[place] for place in self._powers}, paths.probabilities)
            hubs = [with_series(hub, scenario(powers, row)) for row in range(len(paths))]
            model, solution = solve_scenarios(hubs, paths.probabilities, self._options, gate.end_mwh)
            self.endings.append(solution)
            on = model.on
        self._intraday = Intraday(hub, self._powers, paths.probabilities, on, gate.end_mwh, self._options)
        self._values = {place: paths.values[place].copy() for place in self._powers}
        return on

    def act(self, moment: Moment) -> Decisions[float]:
        """Meet what is seen now, in the way that is best for the scenarios of the rest of the window."""
        step = moment.step
        for place, seen_mw in moment.powers_mw.items():
            forecast_mw = self._paths.values[place][:, step:]
            is_renewable = self._powers[place].kind == "renewables"
            self._values[place][:, step:] = corrected(forecast_mw, seen_mw, self._memory[place], is_renewable)
            self._errors[place].append(seen_mw - float(self._paths.probabilities @ forecast_mw[:, 0]))
        order, ending = self._intraday.decide(step, self._values)
        self.endings.append(ending)
        return order


def corrected(forecast_mw: Floats, seen_mw: float, memory: float, is_renewable: bool) -> Floats:
    """Move each scenario to what is seen at its first step, and its later steps by a share that fades by `memory`.

    A renewable's error also fades with its forecast, so that a bright noon puts no sun into the night.

    >>> corrected(np.array([[4.0, 4, 4], [8, 8, 8]]), 6, memory=0.5, is_renewable=False).tolist()
    [[6.0, 5.0, 4.5], [6.0, 7.0, 7.5]]
    """
    now_mw = forecast_mw[:, :1]
    shares = memory ** np.arange(forecast_mw.shape[1]) * np.ones_like(forecast_mw)
    if is_renewable:
        shares *= np.divide(forecast_mw, now_mw, out=np.ones_like(forecast_mw), where=forecast_mw < now_mw)
    paths_mw: Floats = np.maximum(forecast_mw + shares * (seen_mw - now_mw), 0)
    paths_mw[:, 0] = seen_mw
    return paths_mw


def _memory(errors_mw: list[float], step_h: float) -> float:
    """Return the share of an error that is left a step later, from the latest errors."""
    errors = np.array(errors_mw[-math.ceil(_REMEMBERED_H / step_h) :])
    if not errors[:-1].any():
        return float(_USUAL_MEMORY_PER_H**step_h)
    return float(np.clip(errors[1:] @ errors[:-1] / (errors @ errors), 0, 1))


def _plannable(hub: Hub, paths: Paths) -> Hub:
    """Fill in the prices that are not yet out, and simplify the rules that reach beyond a day.

    Shifted load is made up within the day, and a carbon price that falls at a step is taken as flat.
    """
    series = series_in(hub)
    hub = with_series(
        hub,
        {place: np.where(np.isnan(series[place]), paths.mean(place), series[place]) for place in published_series(hub)},
    )
    loads = dict(hub.loads)
    for name, load in hub.loads.items():
        if load.shift:
            within_h = math.gcd(round(60 * load.shift.within_h), DAY_MIN) / 60
            loads[name] = load.model_copy(update={"shift": load.shift.model_copy(update={"within_h": within_h})})
    carbon = (
        Carbon(price_per_kg=hub.carbon.price_per_kg) if hub.carbon and not hub.carbon.price.is_convex else hub.carbon
    )
    return hub.model_copy(update={"loads": loads, "carbon": carbon})
