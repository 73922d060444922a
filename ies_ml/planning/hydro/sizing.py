"""The search: typical days, the size that is best on them, its replay, and the spread at which it breaks even."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ies_ml.finance import YEAR_H
from ies_ml.forecast.typical import typical_days
from ies_ml.optimize.options import SolveOptions
from ies_ml.optimize.solve import Solution
from ies_ml.parallel.mapping import parallel_map
from ies_ml.parallel.progress import Tally
from ies_ml.planning.hydro.history import Day
from ies_ml.planning.hydro.model import Schedule, Size, best_schedule
from ies_ml.planning.hydro.replay import Replay
from ies_ml.planning.hydro.settings import Terms

_SERIES = ("order_mw", "sun", "price_per_mwh", "pump_price_per_mwh")
_DAY_S = 5.0
_SPREAD_ROUNDS = 4
_SPREAD_SHARE = 0.02


def weighted_days(days: Sequence[Day], count: int, step_h: float, seed: int) -> list[tuple[Day, float]]:
    """Typical days, and how often each comes in a year.

    Marked starts are rare and dear, so the days that have them are clustered apart, by what is at stake in them too.
    """
    common = [day for day in days if len(day.times) * step_h == 24] or list(days)
    kinds = [kind for kind in ([d for d in common if d.marked], [d for d in common if not d.marked]) if kind]
    kinds = kinds if count > 1 else [common]
    counts = [count] if len(kinds) == 1 else [first := min((count + 1) // 2, len(kinds[0])), count - first]
    chosen = []
    for kind, own_count in zip(kinds, counts, strict=True):
        times = kind[0].times.append([day.times for day in kind[1:]])
        series = [np.concatenate([getattr(day, name) for day in kind]) for name in _SERIES]
        stakes = np.concatenate([np.full(len(day.times), sum(run.cost for run in day.marked)) for day in kind])
        for typical in typical_days(times, [*series, stakes], own_count, seed):  # type: ignore[arg-type]
            chosen.append((kind[typical.steps.start // len(kind[0].times)], typical.weight * YEAR_H / 24 / len(common)))
    return sorted(chosen, key=lambda pair: pair[0].times[0])


@dataclass(frozen=True)
class Replayer:
    """Runs a size over every day, each as well as it could have been run."""

    days: Sequence[Day]
    terms: Terms
    step_h: float
    options: SolveOptions
    tally: Tally

    def replay(self, size: Size, premium_per_mwh: float = 0.0) -> Replay:
        options = replace(self.options, time_limit_s=min(self.options.time_limit_s or _DAY_S, _DAY_S))
        found = parallel_map(_run_day, (self.terms, self.step_h, size, options, premium_per_mwh), self.days, self.tally)
        schedules, solutions = zip(*found, strict=True)
        return Replay(self.days, self.terms, self.step_h, size, schedules, solutions)

    def break_even_premium(self, hybrid: Replay, to_match: float) -> float | None:
        """What the battery must get on top for each MWh that it sells between orders. None if it cannot sell any.

        The gain is convex in the premium, so the premium at which a schedule would pay is never too low, and Newton's
        method comes down to the answer.
        """
        if hybrid.net_income >= to_match:
            return 0.0
        if not hybrid.size.battery_mwh:
            return None
        shortfall_per_mwh = (to_match - hybrid.net_income) / (hybrid.size.battery_mwh * YEAR_H / 24)
        premium = float(np.mean([np.abs(day.price_per_mwh).mean() for day in self.days])) or shortfall_per_mwh
        for _ in range(_SPREAD_ROUNDS):
            trading = self.replay(hybrid.size, premium)
            if trading.traded_mwh <= 1e-6 * hybrid.size.battery_mwh:
                return None
            last = premium
            premium = (to_match - trading.net_income) / trading.traded_mwh
            if abs(premium - last) <= _SPREAD_SHARE * premium:
                break
        return premium


def _run_day(given: tuple[Terms, float, Size, SolveOptions, float], day: Day) -> tuple[Schedule, Solution]:
    return best_schedule(day, *given)
