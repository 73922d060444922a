"""The one way to solve an optimisation model. Its modules load CVXPY, which this one does not."""

from ies_ml.optimize.options import SolveOptions

__all__ = ["SolveOptions"]
