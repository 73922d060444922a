"""Errors of estimates."""

import numpy as np

from ies_ml.arrays import Floats


def error_summary(estimates: Floats, truth: Floats) -> dict[str, float | int | None]:
    """RMSE, mean and largest absolute error over the rows that have both numbers, and their count.

    >>> error_summary(np.array([1.0, 9.0, np.nan]), np.array([2.0, 2.0, 2.0]))
    {'rmse': 5.0, 'mae': 4.0, 'max_error': 7.0, 'n': 2}
    """
    errors = np.abs(estimates - truth)
    errors = errors[~np.isnan(errors)]
    if len(errors) == 0:
        return {"rmse": None, "mae": None, "max_error": None, "n": 0}
    return {
        "rmse": float(np.sqrt(np.mean(errors**2))),
        "mae": float(errors.mean()),
        "max_error": float(errors.max()),
        "n": len(errors),
    }
