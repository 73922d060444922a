"""The value of money over time. A cash flow has an amount for each year's end, from year 0."""

from collections.abc import Sequence

import numpy as np
import pyxirr

YEAR_H = 8760.0


def recovery_factor(rate: float, years: float) -> float:
    """The share of an investment that is paid each year to repay it with interest.

    >>> round(recovery_factor(0.1, 2), 6), recovery_factor(0, 4)  # 0.121 / 0.21
    (0.57619, 0.25)
    """
    return float(rate / (1 - (1 + rate) ** -years)) if rate else 1 / years


def net_present_value(flows: Sequence[float], rate: float) -> float:
    return float(np.sum(_discounted(flows, rate)))


def internal_rate(flows: Sequence[float]) -> float | None:
    """A rate at which the flows are worth nothing, or None if there is no such rate.

    >>> round(internal_rate([-100, 60, 72]), 6), internal_rate([-100, -5])
    (0.2, None)
    """
    return pyxirr.irr(flows, silent=True)


def payback_years(flows: Sequence[float], rate: float) -> float | None:
    """When the discounted sum rises to zero for good, or None if it ends below zero.

    >>> round(payback_years([-100, 55, 121], 0.1), 6), payback_years([-100, 55, 55], 0.1)
    (1.5, None)
    """
    present = _discounted(flows, rate)
    total = np.cumsum(present)
    owing = np.flatnonzero(total < -1e-12 * np.abs(present).max())
    if len(owing) == 0:
        return 0.0
    last = owing[-1]
    return None if last == len(flows) - 1 else float(last - total[last] / present[last + 1])


def _discounted(flows: Sequence[float], rate: float) -> list[float]:
    return [amount / (1 + rate) ** year for year, amount in enumerate(flows)]
