"""From the units' blocks in some periods to the stack that one curve is laid over.

Each unit's range of output is cut wherever a block, its availability or its self-scheduled output ends in any of the
periods. A slice is then wholly self-scheduled, offered or out in each. The curve prices every slice that is ever
offered, and a period gets the slices that it has, in the curve's order and at its own costs.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.market.bidding.costs import CostStack, ramps_of, with_minimum
from ies_ml.market.rounding import tidy_mw, tidy_price

_FIGURES = ["period", "cost", "capacity_mw", "min_mw", "available_mw", "self_scheduled_mw"]


def stacks_of(
    rows: pd.DataFrame, n_periods: int, is_daily: bool, least_step_mw: float
) -> tuple[CostStack, tuple[CostStack, ...]]:
    """Return the day's stack, and one for each period if they differ. `rows` is a table of blocks by period."""
    day, periods = _stack(rows, n_periods, least_step_mw)
    if all(stack.blocks.equals(periods[0].blocks) for stack in periods):
        return _stack(rows[rows["period"] == 0], 1, least_step_mw)[0], ()
    if not is_daily:
        periods = [
            _stack(rows[rows["period"] == number].assign(period=0), 1, least_step_mw)[0] if stack.capacity_mw else stack
            for number, stack in enumerate(periods)
        ]
    return day, tuple(periods)


def _stack(rows: pd.DataFrame, n_periods: int, least_step_mw: float) -> tuple[CostStack, list[CostStack]]:
    """Stack the slices of all units by their mean cost, after those that are self-scheduled."""
    units = [_slices(str(unit), own, n_periods, least_step_mw) for unit, own in rows.groupby("unit", sort=False)]
    slices = pd.concat([table for table, _ in units], ignore_index=True)
    order = np.lexsort([slices["lump_cost"], ~slices["is_self_scheduled"]])
    slices = slices.iloc[order].reset_index(drop=True)
    cost = np.concatenate([costs for _, costs in units], axis=1)[:, order]

    # The stack's costs must rise. They do not where another unit's lie within a lump's, which then stands in.
    if not slices.loc[~slices["is_self_scheduled"], "cost"].is_monotonic_increasing:
        is_lumped = slices["lump_cost"] != slices["cost"]
        slices["least_cost"] = slices["least_cost"].mask(is_lumped & (n_periods == 1), slices["lump_cost"])
        slices["cost"] = slices["lump_cost"]
    day = CostStack(slices.drop(columns="lump_cost"), ramps_of(rows))
    widths_mw = slices["quantity_mw"].to_numpy() * ~np.isnan(cost)
    periods = [
        replace(day, blocks=day.blocks.assign(cost=own_cost, quantity_mw=own_mw))
        for own_cost, own_mw in zip(np.nan_to_num(cost), widths_mw, strict=True)
    ]
    return day, periods


def _slices(unit: str, rows: pd.DataFrame, n_periods: int, least_step_mw: float) -> tuple[pd.DataFrame, Floats]:
    """Tabulate a unit's slices, and give their costs as (periods, slices), with NaN where a period lacks one."""
    period, cost, width_mw, min_mw, available_mw, scheduled_mw = rows[_FIGURES].to_numpy(np.float64).T
    minimum_mw = np.nan_to_num(min_mw[0])
    ladders = {}
    for number in np.unique(period):
        own = period == number
        own_cost, own_mw = with_minimum(cost[own], width_mw[own], minimum_mw)
        top_mw = np.fmin(own_mw.sum(), available_mw[own][0])
        ladders[int(number)] = own_cost, np.minimum(own_mw.cumsum(), top_mw), np.nan_to_num(scheduled_mw[own][0])

    edges_mw = np.concatenate([np.r_[0, end_mw, bottom_mw] for _, end_mw, bottom_mw in ladders.values()])
    edges_mw = np.unique(tidy_mw(edges_mw, edges_mw.max()))
    middle_mw = (edges_mw[1:] + edges_mw[:-1]) / 2
    costs = np.full((n_periods, len(middle_mw)), np.nan)
    is_scheduled = np.zeros(costs.shape, bool)
    for number, (own_cost, end_mw, bottom_mw) in ladders.items():
        costs[number] = np.r_[own_cost, np.nan][np.searchsorted(end_mw, middle_mw)]
        is_scheduled[number] = middle_mw < bottom_mw

    # A slice that is self-scheduled in some periods and offered in others stands in the stack twice.
    costs = np.c_[np.where(is_scheduled, costs, np.nan), np.where(is_scheduled, np.nan, costs)]
    is_used = ~np.isnan(costs).all(axis=0)
    costs = costs[:, is_used]
    is_offered = np.repeat([False, True], len(middle_mw))[is_used]
    is_whole = is_offered & (np.tile(middle_mw, 2)[is_used] < minimum_mw)
    quantity_mw = np.tile(np.diff(edges_mw), 2)[is_used]
    mean_cost = _rising_mean(costs, is_offered, is_whole)
    lump_cost = mean_cost.copy()
    if least_step_mw:
        lump_cost[is_offered] = _lump_costs(mean_cost[is_offered], quantity_mw[is_offered], least_step_mw)
    table = {
        "unit": unit,
        "cost": mean_cost,
        "quantity_mw": quantity_mw,
        "is_whole": is_whole,
        "is_self_scheduled": ~is_offered,
        "least_cost": np.nanmin(costs, axis=0),
        "lump_cost": lump_cost,
    }
    return pd.DataFrame(table), costs


def _rising_mean(costs: Floats, is_offered: Mask, is_whole: Mask) -> Floats:
    """Average each slice's cost over its periods, so that a unit's costs rise and its minimum output has one."""
    mean_cost = tidy_price(np.nanmean(costs, axis=0), np.nanmax(np.abs(costs), initial=0))
    mean_cost[is_whole] = mean_cost[is_whole].max(initial=-np.inf)
    mean_cost[is_offered] = np.maximum.accumulate(mean_cost[is_offered])
    return mean_cost


def _lump_costs(cost: Floats, width_mw: Floats, least_mw: float) -> Floats:
    """Join a unit's slices into lumps that are wide enough to be a step, and give each slice its lump's mean cost."""
    lump: Ints = np.zeros(len(cost), np.int64)
    number = 0
    gathered_mw = 0.0
    for place in range(len(cost)):
        is_wide = min(gathered_mw, width_mw[place:].sum()) >= least_mw * (1 - 1e-9)
        if is_wide and cost[place] != cost[place - 1]:
            number += 1
            gathered_mw = 0.0
        lump[place] = number
        gathered_mw += width_mw[place]
    mean_cost = np.bincount(lump, cost * width_mw) / np.bincount(lump, width_mw)
    return tidy_price(mean_cost[lump], np.abs(cost).max(initial=0))
