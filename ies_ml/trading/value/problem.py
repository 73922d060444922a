"""What the value of stored energy depends on: the prices, what is known of them ahead, and the battery."""

from dataclasses import dataclass

import pandas as pd

from ies_ml.optimize.store import Store


@dataclass(frozen=True, eq=False, kw_only=True)
class ValueProblem:
    """A battery that takes a real-time price.

    Attributes:
        price: Per MWh, on regular steps that divide an hour, over whole local days. It is NaN in gaps.
        known: Any numeric columns on the same steps, such as day-ahead prices or forecasts of load. They may be NaN.
        known_from_min: The known columns are known to the end of the current local day, and from this minute of the
            day on also for all of the next.
        store: The battery, with its powers at the grid. Its least energy is zero.
        discharge_cost: Wear and fees, for each MWh discharged at the grid.
        charge_cost: Fees, for each MWh charged.
        discharges_below_zero: Whether the battery may discharge at a negative price.
        end_of_day_mwh: What the battery must hold at each local midnight, if anything.
        lead_steps: None if the battery acts on the price of a step, having seen it. Otherwise it bids for step t at
            the start of step t - `lead_steps`, and has seen only the prices before that.
    """

    price: pd.Series
    known: pd.DataFrame
    known_from_min: int = 840
    store: Store
    discharge_cost: float
    charge_cost: float
    discharges_below_zero: bool
    end_of_day_mwh: float | None
    lead_steps: int | None
