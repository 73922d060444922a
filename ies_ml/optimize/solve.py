"""The function that every optimiser calls."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import cvxpy as cp
import numpy as np

from ies_ml.errors import InputError, SolveError
from ies_ml.optimize.diagnosis import explain
from ies_ml.optimize.highs import KEPT_HIGHS
from ies_ml.optimize.model import Constraints, Model
from ies_ml.optimize.options import SolveOptions
from ies_ml.optimize.solvers import proven_gap, solver_arguments

_HIGHS_HAS_SOLUTION = 2
_TOLERANCE = 1e-4
_COARSEST_GAP = 0.02  # for finding what is to blame


@dataclass(frozen=True)
class Solution:
    """How a solve ended. The answer itself is in the model's variables.

    Attributes:
        status: `optimal` within the gap that was asked for, or `feasible` if the solver stopped early.
        gap: How far the objective may be from the best, as a share of it. None if the solver does not say.
    """

    status: Literal["optimal", "feasible"]
    gap: float | None
    objective: float
    seconds: float


def joint_outcome(solutions: Sequence[Solution]) -> dict[str, Any]:
    """The `status` and `gap` of a result that took many solves: the worst of each."""
    gaps = [solution.gap for solution in solutions]
    is_optimal = all(solution.status == "optimal" for solution in solutions)
    return {
        "status": "optimal" if is_optimal else "feasible",
        "gap": None if None in gaps else max(filter(None, gaps), default=0.0),
    }


def solve(model: Model, options: SolveOptions | None = None, *, explains: bool = True) -> Solution:
    """Solve a model, or raise `SolveError` with the reason why it has no answer.

    Args:
        explains: Whether to find what makes a model infeasible, which takes more solves.

    >>> heat_mw = cp.Variable(2, bounds=[0, 10])
    >>> from ies_ml.optimize.model import Limit
    >>> balance = Limit(heat_mw == [8, 12], "MW", [["06:00", "07:00"]])
    >>> solve(Model(cp.Minimize(cp.sum(heat_mw)), {"the heat balance": balance}))
    Traceback (most recent call last):
    ies_ml.errors.SolveError: No feasible answer: the heat balance fails at 07:00 by 2 MW. Ease that in the case.
    """
    options, problem, start = options or SolveOptions(), model.problem, time.perf_counter()
    is_again, status = problem.status is not None, _run(problem, options)
    if is_again and status == cp.SOLVER_ERROR:  # starting from the last answer, HiGHS now and then loses its way
        status = _run(problem, options, warm_start=False)
    if _has_solution(problem, status):
        is_optimal, has_integers = status == cp.OPTIMAL, problem.is_mixed_integer()
        gap = proven_gap(problem) if has_integers else 0.0 if is_optimal else None
        gap = gap if gap is None or np.isfinite(gap) else None
        return Solution("optimal" if is_optimal else "feasible", gap, float(problem.value), time.perf_counter() - start)

    reason = _why_unsolved(model, status, options, time.perf_counter() - start) if explains else status
    for variable in problem.variables():
        variable.value = None  # the zeros of a time-out, or a relaxed answer, must not pass for a real one
    raise SolveError(reason)


def is_infeasible(error: SolveError) -> bool:
    """Whether `solve` found that there is no answer, rather than failing to find one."""
    return str(error).startswith("No feasible")


def conflict(always: Constraints, rules: Constraints, options: SolveOptions) -> list[str]:
    """Some rules that cannot all hold, though any fewer of them can. It is empty if all the rules can.

    >>> x = cp.Variable()
    >>> conflict({}, {"low": x <= 1, "not too low": x >= 0, "high": x >= 2}, SolveOptions())
    ['low', 'high']
    """

    def fails(names: list[str]) -> bool:
        constraints = {**always, **{name: rules[name] for name in names}}
        return "infeasible" in _run(Model(cp.Minimize(0), constraints).problem, options)

    def needed(kept: list[str], others: list[str], is_new: bool) -> list[str]:
        """Junker's QuickXplain: few solves where few rules are to blame."""
        if is_new and fails(kept):
            return []
        if len(others) == 1:
            return others
        first, second = others[: len(others) // 2], others[len(others) // 2 :]
        later = needed(kept + first, second, True)
        return needed(kept + later, first, bool(later)) + later

    return needed([], list(rules), False) if rules and fails(list(rules)) else []


def _why_unsolved(model: Model, status: str, options: SolveOptions, seconds: float) -> str:
    def attempt(other: cp.Problem) -> bool:
        return _has_solution(other, _run(other, replace(options, gap=min(options.gap, _COARSEST_GAP))))

    is_either = status == cp.settings.INFEASIBLE_OR_UNBOUNDED
    if "unbounded" in status and (not is_either or attempt(cp.Problem(cp.Minimize(0), model.problem.constraints))):
        return "The objective can improve without end. Give every supply and sale a limit."
    if "infeasible" in status:
        return f"No feasible answer: {explain(model, attempt)}. Ease that in the case."
    if options.time_limit_s and (status != cp.SOLVER_ERROR or seconds >= options.time_limit_s):
        return f"No answer was found in {options.time_limit_s:g} s. Raise --time-limit, or shrink the case."
    return f"{options.solver} failed on this model ({status}). Try another --solver."


def _run(problem: cp.Problem, options: SolveOptions, warm_start: bool = True) -> str:
    arguments = solver_arguments(options, problem.is_mixed_integer())
    if arguments["solver"] == "HIGHS" and problem.parameters() and problem.is_lp() and not problem.is_mixed_integer():
        arguments["solver"] = KEPT_HIGHS
    try:
        with warnings.catch_warnings():
            # These repeat the status.
            warnings.filterwarnings("ignore", r"Solution may be inaccurate|\s*The problem is either infeasible")
            problem.solve(**arguments, warm_start=warm_start)
    except cp.SolverError as error:
        if "failed" in str(error):
            return str(cp.SOLVER_ERROR)
        kind = "a model with integers" if problem.is_mixed_integer() else "this kind of model"
        raise InputError(f"--solver {options.solver} cannot solve {kind}. Choose another, such as HIGHS.") from error
    except ValueError as error:
        if "Cannot unpack invalid solution" not in str(error):  # CVXPY's words for a status that it does not know
            raise
        return str(cp.SOLVER_ERROR)
    return str(problem.status)


def _has_solution(problem: cp.Problem, status: str) -> bool:
    if status not in (cp.OPTIMAL_INACCURATE, cp.USER_LIMIT):
        return bool(status == cp.OPTIMAL)
    found = getattr(problem.solver_stats.extra_stats, "primal_solution_status", None)
    if found is not None:
        return bool(found == _HIGHS_HAS_SOLUTION)
    if any(variable.value is None for variable in problem.variables()):
        return False
    return all(np.max(constraint.violation(), initial=0) <= _TOLERANCE for constraint in problem.constraints)
