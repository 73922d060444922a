"""The charge that a partial test leaves, and what it saves (Wei, Li, Wang and Dong 2026, section 5)."""

import numpy as np

from ies_ml.arrays import Floats

STORAGE_SOC_PCT = (40.0, 60.0)


def soc_left_pct(soh_pct: Floats, window_pct: float) -> Floats:
    """State of charge after the test, in percent of the cell's own capacity.

    >>> soc_left_pct(np.array([70.0, 100.0, 30.0]), 40).round(1).tolist()
    [42.9, 60.0, 0.0]
    """
    return np.asarray(100 * np.maximum(soh_pct - window_pct, 0) / np.maximum(soh_pct, 1e-9))


def throughput_pct(soc_after_pct: Floats) -> Floats:
    """Charge moved from full until the cell is ready for storage, in percent of its own capacity.

    The first charge, from 0 to 100 % by how the cell arrives, is the same for every test and is left out.

    >>> throughput_pct(np.array([60.0, 0.0])).tolist()  # a 40 % test of a new cell, and a full cycle
    [40.0, 140.0]
    """
    return 100 - soc_after_pct + np.abs(np.clip(soc_after_pct, *STORAGE_SOC_PCT) - soc_after_pct)
