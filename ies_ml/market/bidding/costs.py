"""The owner's capacity in order of cost."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ies_ml.arrays import Floats, Mask
from ies_ml.market.bidding.case import CostBlock
from ies_ml.market.offers import Offers
from ies_ml.market.rounding import tidy_mw, tidy_price


@dataclass(frozen=True, eq=False)
class CostStack:
    """Blocks stand in rising order of cost, after any that are self-scheduled. An award is served in that order.

    Attributes:
        blocks: `unit`, `cost`, `quantity_mw`, and `is_whole` for a minimum output, which no step may end inside.
            `is_self_scheduled` marks output that takes any price. Where a curve serves periods whose costs differ,
            `cost` is their mean and `least_cost` the lowest.
        ramps: `capacity_mw` and `ramp_mw_per_h` by unit, if any unit has a ramp limit.
    """

    blocks: pd.DataFrame
    ramps: pd.DataFrame | None = None

    @classmethod
    def of_units(cls, blocks: Sequence[CostBlock]) -> "CostStack":
        table = pd.DataFrame([block.model_dump() for block in blocks]).sort_values("cost", kind="stable")
        table = table.astype({"min_mw": float, "ramp_mw_per_h": float})
        units = [_unit_blocks(rows) for _, rows in table.groupby("unit", sort=False)]
        return cls(_in_order(pd.concat(units)), ramps_of(table.assign(period=0)))

    @classmethod
    def of_offers(cls, offers: Offers) -> "CostStack":
        """Take the mean, over the periods, of the cumulative curve that some offers make."""
        steps = offers.to_frame().astype({"unit": "str"}).rename(columns={"price": "cost"})
        mean = steps.groupby(["unit", "cost"])["quantity_mw"].sum() / len(offers.times)
        return cls(_in_order(mean.reset_index().assign(is_whole=False)))

    @cached_property
    def cost(self) -> Floats:
        return self.blocks["cost"].to_numpy(np.float64)

    @cached_property
    def end_mw(self) -> Floats:
        end_mw = self.blocks["quantity_mw"].to_numpy(np.float64).cumsum()
        return tidy_mw(end_mw, end_mw[-1])

    @property
    def start_mw(self) -> Floats:
        return np.append(0, self.end_mw[:-1])

    @property
    def capacity_mw(self) -> float:
        return float(self.end_mw[-1])

    @cached_property
    def is_self_scheduled(self) -> Mask:
        return self.blocks["is_self_scheduled"].to_numpy(bool)

    @property
    def self_scheduled_mw(self) -> float:
        return float(self.end_mw[self.is_self_scheduled].max(initial=0))

    def runs(self, among: Mask) -> Floats:
        """Return the start and end of each unbroken run of one unit's blocks among those flagged, as (runs, 2)."""
        unit = self.blocks["unit"].to_numpy()
        goes_on = among[1:] & among[:-1] & (unit[1:] == unit[:-1])
        is_first = among & ~np.r_[False, goes_on]
        is_last = among & ~np.r_[goes_on, False]
        return np.asarray(np.c_[self.start_mw[is_first], self.end_mw[is_last]])

    def tidy(self, quantity_mw: ArrayLike) -> Floats:
        """Round outputs as the ends of the blocks are rounded."""
        return tidy_mw(quantity_mw, self.capacity_mw)

    def total(self, output_mw: Floats) -> Floats:
        """Return the cost of an hour at each output."""
        return np.interp(
            output_mw, np.r_[0, self.end_mw], np.r_[0, np.cumsum(self.cost * (self.end_mw - self.start_mw))]
        )

    def ramp_mw(self, step_h: float) -> float | None:
        """Return the most by which all units together can move in a period, or None if that is no limit."""
        if self.ramps is None:
            return None
        most_mw = float(np.fmin(self.ramps["ramp_mw_per_h"] * step_h, self.ramps["capacity_mw"]).sum())
        return most_mw if most_mw < self.tidy(self.ramps["capacity_mw"].sum()) * (1 - 1e-9) else None


def ramps_of(rows: pd.DataFrame) -> pd.DataFrame | None:
    """Tabulate each unit's ramp limit and its largest capacity, from blocks by `period`, if any has a limit."""
    by_period = rows.groupby(["unit", "period"]).agg({"capacity_mw": "sum", "ramp_mw_per_h": "max"})
    ramps = by_period.groupby("unit").max()
    return ramps if ramps["ramp_mw_per_h"].notna().any() else None


def with_minimum(cost: Floats, width_mw: Floats, minimum_mw: float) -> tuple[Floats, Floats]:
    """Return the costs and widths of a unit's blocks, with its minimum output made into a first at its mean cost."""
    inside_mw = np.diff(np.minimum(width_mw.cumsum(), minimum_mw), prepend=0)
    minimum_cost = cost[0]
    if minimum_mw:
        mean_cost = tidy_price(inside_mw @ cost / minimum_mw, np.abs(cost).max()).item()
        minimum_cost = min(mean_cost, cost[inside_mw > 0].max())
    return np.r_[minimum_cost, cost], np.r_[minimum_mw, width_mw - inside_mw]


def _unit_blocks(rows: pd.DataFrame) -> pd.DataFrame:
    cost, width_mw = with_minimum(
        rows["cost"].to_numpy(), rows["capacity_mw"].to_numpy(), rows["min_mw"].fillna(0).max()
    )
    blocks = pd.DataFrame({"cost": cost, "quantity_mw": width_mw})
    return blocks.assign(unit=rows["unit"].iloc[0], is_whole=np.arange(len(cost)) == 0)


def _in_order(blocks: pd.DataFrame) -> pd.DataFrame:
    blocks = blocks.assign(quantity_mw=tidy_mw(blocks["quantity_mw"], blocks["quantity_mw"].sum()))
    blocks = blocks.assign(is_self_scheduled=False, least_cost=blocks["cost"])
    return blocks[blocks["quantity_mw"] > 0].sort_values("cost", kind="stable", ignore_index=True)
