"""Machine learning for integrated energy systems."""

from ies_ml.errors import InputError, SolveError
from ies_ml.loading import load

__all__ = ["InputError", "SolveError", "load"]
