"""The exact best offer on a lattice, where periods are not tied together.

A scenario's residual demand is a falling staircase and the offer a rising one, so they cross once. Each
scenario's earnings are credited to every edge of the lattice where it could cross, and the best offer is the
path with the most credit.
"""

from dataclasses import dataclass
from functools import partial, reduce
from typing import Literal

import numpy as np
import torch

from ies_ml.arrays import Floats, Ints
from ies_ml.errors import InputError
from ies_ml.market.bidding.lattice import Lattice, TieCredit
from ies_ml.market.bidding.problem import OfferCurve, Plan, Scenarios, Terms
from ies_ml.market.clearing import TOLERANCE

_MOST_PRICES = 2000
_MOST_NODES = 20_000_000
_CURVES_AT_ONCE = 256
_PULL_TO_COST = 1e-7  # of the area between an offer and the cost curve: just enough to settle a tie


@dataclass(frozen=True)
class _Residuals:
    """The rivals' cumulative supply and the demand, with a row for each scenario and period."""

    price: Floats
    supply_mw: Floats
    demand_mw: Floats
    weight: Floats

    @classmethod
    def of(cls, scenarios: Scenarios) -> "_Residuals":
        _, periods, steps = scenarios.price.shape
        price = scenarios.price.reshape(-1, steps)
        supply_mw = scenarios.quantity_mw.reshape(-1, steps).cumsum(axis=1)
        weight = np.repeat(scenarios.probability, periods)
        return cls(price, supply_mw, scenarios.demand_mw.reshape(-1, 1), weight[:, None])

    def __getitem__(self, rows: slice) -> "_Residuals":
        return _Residuals(self.price[rows], self.supply_mw[rows], self.demand_mw[rows], self.weight[rows])

    def price_against(self, output_mw: Floats) -> Floats:
        """Find the price at which rivals meet what each output leaves: inf if they cannot, -inf if none is left."""
        left_mw = self.demand_mw * (1 - TOLERANCE) - output_mw
        supply_mw = torch.from_numpy(np.ascontiguousarray(self.supply_mw))
        step = torch.searchsorted(supply_mw, torch.from_numpy(np.ascontiguousarray(left_mw))).numpy()
        price = np.take_along_axis(np.pad(self.price, [(0, 0), (0, 1)], constant_values=np.inf), step, axis=1)
        return np.where(left_mw > 0, price, -np.inf)

    def supply_at(self, prices: Floats, side: Literal["left", "right"]) -> Floats:
        """Return the supply at or below each price (`left`), or strictly below it (`right`)."""
        count = len(self.price)
        width = len(prices) + 1
        cells = np.searchsorted(prices, self.price, side) + width * np.arange(count)[:, None]
        n_steps = np.bincount(cells.ravel(), minlength=count * width).reshape(count, width).cumsum(axis=1)
        return np.take_along_axis(np.pad(self.supply_mw, [(0, 0), (1, 0)]), n_steps[:, :-1], axis=1)


@dataclass(frozen=True)
class _Credit:
    """What the edges of a lattice earn in periods that have the same costs.

    Attributes:
        outputs_mw: What those periods have of each of the lattice's outputs.
        ties: By a price's index, the rows for `_tie_credit`.
    """

    level: Floats
    rising: Floats
    ties: dict[int, Floats]
    outputs_mw: Floats
    terms: Terms


def fast_plan(scenarios: Scenarios, terms: Terms) -> Plan:
    """Find the best offer on the lattice, for the day or for each period apart."""
    curves = []
    earnings = []
    for number, part in enumerate(scenarios.by_curve(terms.is_daily)):
        curve, earned = _best_curve(part, terms.of_curve(number))
        curves.append(curve)
        earnings.append(earned)
    return Plan(curves, sum(earnings), scenarios, "fast")


def nearest_to_cost(
    terms: Terms, least: OfferCurve | None = None, most: OfferCurve | None = None, known: OfferCurve | None = None
) -> OfferCurve:
    """Find the allowed offer that lies closest to the cost curve, between two others if they are given.

    Args:
        known: An allowed offer between those two, whose corners are added to the lattice so that it has a path.
    """
    bounds = [curve for curve in (least, most, known) if curve]
    prices, outputs_mw = _axes(terms, [curve.price for curve in bounds], [curve.end_mw for curve in bounds])
    level = _preference(prices, outputs_mw, terms)
    if least:
        level[outputs_mw < least.at(prices)[:, None]] = -np.inf
    if most:
        level[outputs_mw > most.at(prices)[:, None]] = -np.inf
    return Lattice(prices, outputs_mw, level, np.zeros_like(level), {}, _last_start(outputs_mw, terms)).best(
        terms.most_steps
    )


def _best_curve(scenarios: Scenarios, terms: Terms) -> tuple[OfferCurve, float]:
    residuals = _Residuals.of(scenarios)
    grid_mw = terms.costs.tidy(np.arange(0, terms.costs.capacity_mw, terms.quantity_step_mw))
    prices, outputs_mw = _axes(terms, [_price_grid(residuals, terms)], [grid_mw])
    if (len(prices) + _CURVES_AT_ONCE) * len(outputs_mw) > _MOST_NODES:
        raise InputError(
            f"A lattice of {len(prices):,} prices by {len(outputs_mw):,} outputs is too large to search. "
            "Raise price_step or quantity_step_mw in the case."
        )
    if terms.period_costs:
        # Each period is credited for the part of each output that it has, at its own costs.
        earned_in = [
            _credit(_Residuals.of(met), prices, terms.output_in(period, outputs_mw), terms.in_period(period))
            for period, met in enumerate(scenarios.by_curve(is_daily=False))
        ]
    else:
        earned_in = [_credit(residuals, prices, outputs_mw, terms)]
    level = reduce(np.add, (credit.level for credit in earned_in))
    rising = reduce(np.add, (credit.rising for credit in earned_in))
    ties_at: dict[int, TieCredit] = {
        index: partial(_all_ties, earned_in, index, prices[index], outputs_mw)
        for index in {index for credit in earned_in for index in credit.ties}
    }
    pull = _PULL_TO_COST * terms.step_h * residuals.weight.sum() * _preference(prices, outputs_mw, terms)
    lattice = Lattice(prices, outputs_mw, level[1:] + pull, rising, ties_at, _last_start(outputs_mw, terms))
    curve = lattice.best(terms.most_steps)

    path = np.r_[0, np.searchsorted(outputs_mw, curve.at(prices))]
    rows = np.arange(len(prices))
    earned = level[np.arange(len(path)), path].sum() + (rising[rows, path[1:]] - rising[rows, path[:-1]]).sum()
    earned += sum(tie(outputs_mw[path[[i]]], outputs_mw[path[[i + 1]]]).item() for i, tie in ties_at.items())
    return curve, float(earned)


def _credit(residuals: _Residuals, prices: Floats, outputs_mw: Floats, terms: Terms) -> _Credit:
    level = np.zeros((len(prices) + 1, len(outputs_mw)))
    rising = np.zeros((len(prices), len(outputs_mw)))
    tied = []
    for first in range(0, len(residuals.price), _CURVES_AT_ONCE):
        some = residuals[first : first + _CURVES_AT_ONCE]
        level += _level_credit(some, prices, outputs_mw, terms)
        credit, ties = _rising_credit(some, prices, outputs_mw, terms)
        rising += credit
        tied.append(ties)
    table = np.concatenate(tied)
    ties_at = {int(index): table[table[:, 0] == index, 1:] for index in np.unique(table[:, 0])}
    return _Credit(level, rising, ties_at, outputs_mw, terms)


def _all_ties(
    earned_in: list[_Credit], index: int, price: float, outputs_mw: Floats, start_mw: Floats, end_mw: Floats
) -> Floats:
    """Add up what steps between some of the lattice's outputs earn in the ties at one price."""
    starts = np.searchsorted(outputs_mw, start_mw)
    ends = np.searchsorted(outputs_mw, end_mw)
    parts = (
        _tie_credit(price, credit.ties[index], credit.terms, credit.outputs_mw[starts], credit.outputs_mw[ends])
        for credit in earned_in
        if index in credit.ties
    )
    return reduce(np.add, parts)


def _price_grid(residuals: _Residuals, terms: Terms) -> Floats:
    """Spread even prices over all that the market could clear at, and one more on each side."""
    reach = residuals.price_against(np.array([terms.costs.capacity_mw, 0])).clip(terms.floor, terms.cap)
    step = terms.price_step
    if terms.case.price_step is None:
        step *= max(1, np.ceil(np.ptp(reach) / step / _MOST_PRICES))
    steps = (reach / step).round(6)
    grid = terms.tidy(step * np.arange(np.floor(steps.min()) - 1, np.ceil(steps.max()) + 2))
    # A coarse grid does better a tick under a rival's price than at it, and such a step is quicker to weigh.
    tick = terms.case.rules.tick or step / 25
    if step > 1.5 * tick:
        grid = np.where(np.isin(grid, residuals.price), terms.tidy(grid - tick), grid)
    return grid.clip(terms.floor, terms.cap)


def _axes(terms: Terms, prices: list[Floats], outputs_mw: list[Floats]) -> tuple[Floats, Floats]:
    """Return the given prices and outputs, with the corners of the cost curve so that it is itself a path."""
    fixed = [np.array([terms.floor, terms.cap]), terms.cost_curve().price, terms.highest_curve().price]
    corners_mw = [[0], terms.costs.end_mw, terms.highest_curve().end_mw, terms.barred_spans.ravel()]
    every_mw = np.unique(np.concatenate([*corners_mw, *outputs_mw]))
    starts, ends = terms.barred_spans.T
    is_inside = ((every_mw[:, None] > starts) & (every_mw[:, None] < ends)).any(axis=1)
    return np.unique(np.concatenate([*fixed, *prices])), every_mw[~is_inside]


def _last_start(outputs_mw: Floats, terms: Terms) -> Ints | None:
    """Find the highest output from which a step to each is wide enough.

    A step to the end of a unit's run always is, since the axis has no output too near that end.
    """
    if not terms.least_step_mw:
        return None
    last = np.searchsorted(outputs_mw, terms.costs.tidy(outputs_mw - terms.least_step_mw), "right") - 1
    ends_run = np.isin(
        outputs_mw, [terms.costs.self_scheduled_mw, *terms.costs.runs(~terms.costs.is_self_scheduled)[:, 1]]
    )
    return np.where(ends_run, np.arange(len(outputs_mw)) - 1, last)


def _preference(prices: Floats, outputs_mw: Floats, terms: Terms) -> Floats:
    """Return minus the area between a path and the cost curve, and -inf where the mark-up would be too high."""
    distance_mw = np.abs(outputs_mw - terms.cost_curve().at(prices)[:, None])
    is_above_limit = outputs_mw < terms.highest_curve().at(prices)[:, None]
    return np.where(is_above_limit, -np.inf, -distance_mw * np.diff(prices, append=prices[-1])[:, None])


def _level_credit(residuals: _Residuals, prices: Floats, outputs_mw: Floats, terms: Terms) -> Floats:
    """A rival sets the price, between two of the lattice's. Row 0 is below the first."""
    price = residuals.price_against(outputs_mw)
    row = np.searchsorted(prices, price)
    counts = (price > -np.inf) & (np.r_[prices, np.nan][row] != price)
    paid = price.clip(np.minimum(residuals.price[:, :1], terms.floor), np.maximum(residuals.price[:, -1:], terms.cap))
    credit = residuals.weight * terms.earnings(paid, outputs_mw) * counts
    cells = row * len(outputs_mw) + np.arange(len(outputs_mw))
    summed = np.bincount(cells.ravel(), credit.ravel(), (len(prices) + 1) * len(outputs_mw))
    return np.asarray(summed, np.float64).reshape(-1, len(outputs_mw))


def _rising_credit(residuals: _Residuals, prices: Floats, outputs_mw: Floats, terms: Terms) -> tuple[Floats, Floats]:
    """The owner sets the price alone. Where a rival has the same one, a row for `_tie_credit` is returned instead."""
    below_mw = residuals.supply_at(prices, "right")
    supply_mw = residuals.supply_at(prices, "left")
    slack_mw = residuals.demand_mw * TOLERANCE
    needed_mw = residuals.demand_mw - slack_mw - supply_mw
    can_cross = (residuals.demand_mw - slack_mw > below_mw) & (needed_mw <= outputs_mw[-1])

    curve, row = np.nonzero(can_cross & (below_mw == supply_mw))
    award_mw = residuals.demand_mw[curve, 0] - supply_mw[curve, row]
    credit = residuals.weight[curve, 0] * terms.earnings(prices[row], award_mw)
    cells = row * len(outputs_mw) + np.searchsorted(outputs_mw, needed_mw[curve, row])
    alone = (
        np.bincount(cells, credit, len(prices) * len(outputs_mw)).reshape(len(prices), -1).cumsum(axis=1, dtype=float)
    )

    curve, row = np.nonzero(can_cross & (below_mw < supply_mw))
    left_mw = residuals.demand_mw[curve, 0] - below_mw[curve, row]
    rival_mw = (supply_mw - below_mw)[curve, row]
    return alone, np.c_[row, left_mw, rival_mw, slack_mw[curve, 0], residuals.weight[curve, 0]]


def _tie_credit(price: float, ties: Floats, terms: Terms, start_mw: Floats, end_mw: Floats) -> Floats:
    """Return what a step earns when it shares the margin with rivals, in proportion to their widths."""
    credit = np.zeros((len(start_mw), len(end_mw)))
    for left_mw, rival_mw, slack_mw, weight in ties:
        rows = np.searchsorted(start_mw, left_mw - slack_mw)
        first = np.searchsorted(end_mw, left_mw - slack_mw - rival_mw)
        start = start_mw[:rows, None]
        width_mw = (end_mw[first:] - start).clip(0)
        award_mw = start + width_mw * np.minimum((left_mw - start) / (width_mw + rival_mw), 1)
        credit[:rows, first:] += weight * terms.earnings(np.array(price), award_mw)
    return credit
