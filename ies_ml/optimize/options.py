"""What a user may say about a solve."""

from dataclasses import dataclass

from ies_ml.errors import InputError, check_positive, suggest


@dataclass(frozen=True)
class SolveOptions:
    """Each field is also a command-line option.

    Attributes:
        solver: Any that CVXPY finds installed.
        time_limit_s: When to stop and take the best answer so far. None is no limit.
        gap: How far from the best possible, as a share of the objective, counts as optimal.
    """

    solver: str = "HIGHS"
    time_limit_s: float | None = None
    gap: float = 1e-4

    def __post_init__(self) -> None:
        check_positive({"--time-limit": self.time_limit_s})
        if not 0 <= self.gap < 1:
            raise InputError(f"--gap is {self.gap:g}. Give a share from 0 to below 1, such as 0.01.")


def check_solver(options: SolveOptions) -> None:
    if (name := options.solver.upper()) != "HIGHS":
        from cvxpy import installed_solvers  # takes a second to load

        if name not in (installed := installed_solvers()):
            raise InputError(f"--solver {options.solver} is not installed. {suggest(name, installed)}")
