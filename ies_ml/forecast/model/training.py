"""Fit on the earlier data, calibrate on the later, then fit on all. Import it only to train: it loads Lightning."""

import copy
from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
import torch
from torch import Tensor, nn

from ies_ml.arrays import Floats, Ints, Mask
from ies_ml.errors import InputError
from ies_ml.forecast.history import History
from ies_ml.forecast.issuing import FEWEST_STEPS, held_out_rows, training_rows
from ies_ml.forecast.model.bounds import Bounds
from ies_ml.forecast.model.calibration import Calibration
from ies_ml.forecast.model.features import Calendar, Features, Inputs, Units
from ies_ml.forecast.model.forecasts import scores_by_target
from ies_ml.forecast.model.freshness import KnownRange
from ies_ml.forecast.model.network import Ensemble, QuantileNetwork
from ies_ml.forecast.model.recipe import Recipe
from ies_ml.forecast.model.trained import TRAINED_ON_SIMULATED, Trained, predicted
from ies_ml.forecast.model.views import VIEWS, Seen, View
from ies_ml.forecast.quantiles import LEVELS, MEDIAN, place_of, score
from ies_ml.forecast.scenarios import Copula
from ies_ml.forecast.scoring.baselines import naive_errors
from ies_ml.forecast.timing import Rows
from ies_ml.learning.fitting import EnsembleModule, Optimiser, Runs, data_buffer, gather
from ies_ml.parallel.progress import Progress, Tally
from ies_ml.reporting.summary import plain

_HELD_OUT = 0.2
_HELD_OUT_CYCLES = (60, 365)  # the least that is wanted, and the most
_MOST_HELD_OUT_ROWS = 100_000
_SHORT_DAYS = 28

_MOST_ROWS = 120_000
_BATCH = 256
_MOST_GROWTH = 3  # of the steps, with the number of series
_BLANKED = 0.02  # the share of rows that lose each kind of input, so that gaps are not new to a network
_MOST_CATEGORIES = 20
_TRIAL_EFFORT = 0.6  # of the members and of the steps, for networks that only set the calibration of four views
_WARM_EFFORT = 0.3  # of the steps, and of the learning rate
_FINEST_CYCLE = 96  # finer steps than these count as more cycles


def train(history: History, recipe: Recipe, runs: Runs, progress: Progress | None) -> Trained:
    """Fit every view on the earlier data, weigh and calibrate them on the later, and fit those kept again on all."""
    measured = history.measured()
    if len(measured) < FEWEST_STEPS:
        raise InputError(
            f"{history.label} has {len(measured)} measured steps to train on. Give {FEWEST_STEPS} or more."
        )
    history = history.with_categories(_common_categories(history))
    calendar = Calendar(history, recipe.holidays)
    cycle = calendar.cycle
    is_short = calendar.is_short(recipe.timing.horizon)
    views = [view for view in VIEWS if is_short or view != "regimes"]
    effort = _TRIAL_EFFORT if is_short and recipe.full_fit else 1
    bounds = Bounds.of(history, recipe.lower, recipe.upper)
    cuts = _cuts(measured, cycle)
    fitter = _Fitter(recipe, bounds, runs, is_short, Tally(progress, len(views) * (len(cuts) + recipe.full_fit)))

    stretches = []
    stretch_grids = []
    for number, (cut, end) in enumerate(pairwise([*cuts, len(history.times)])):
        ensemble = fitter.fit(history.head(cut), views, f"calibration_{number + 1}", effort)
        rows = held_out_rows(history, recipe.timing, cut, end, _MOST_HELD_OUT_ROWS // len(cuts))
        stretches.append(rows._replace(issue=rows.issue + number * len(history.times)))
        stretch_grids.append(ensemble.grids(Features(history, ensemble.units, recipe.holidays), rows))
    rows = Rows.joined(stretches)
    if len(rows.time) == 0:
        raise InputError(f"{history.label} is too short to hold out a forecast. Give a longer history.")
    view_grids = np.hstack(stretch_grids)
    outcomes = history.target[rows.series, rows.time]
    limits = bounds.at(history, rows)

    spread = ensemble.units.target(rows.series).spread  # so that a large series does not outvote the small ones
    spread = np.where(spread > 0, spread, 1)
    days = rows.time // min(cycle, max(1, len(measured) // 24))
    scaled = view_grids / spread, outcomes / spread[:, 0], limits / spread, days
    calibration = _calibration(history, rows, *scaled)
    grid = calibration.apply(view_grids, rows.series)

    weights = np.atleast_2d(calibration.weights).mean(axis=0)
    kept = {view: weight for view, weight in zip(views, weights, strict=True) if weight}
    if recipe.full_fit:
        ensemble = fitter.fit(history, list(kept), "full")
    levels = np.array(recipe.quantiles)
    held_out = predicted(grid, limits, levels)
    errors = score(outcomes, held_out, levels) | {"baselines": naive_errors(history, rows)}
    errors |= scores_by_target(history, rows, held_out, levels)
    return Trained(
        recipe=recipe,
        ensemble=replace(ensemble, networks=nn.ModuleDict({view: ensemble.networks[view] for view in kept})),
        calibration=replace(calibration, weights=calibration.weights[..., weights > 0]),
        bounds=bounds,
        copula=_copula(history, rows, outcomes, grid, limits),
        known_range=KnownRange.of(history, cycle),
        about=plain(_about(history, bounds, cuts[0]) | {"views": kept, "held_out_errors": errors}),
    )


def train_further(history: History, earlier: Trained, recipe: Recipe, runs: Runs, progress: Progress | None) -> Trained:
    """Go on from a model's weights, on a history that is aligned to it. Its scaling, views and calibration stay."""
    bounds = Bounds.of(history, recipe.lower, recipe.upper)
    views = list(earlier.ensemble.networks)
    fitter = _Fitter(recipe, bounds, runs, bool(earlier.ensemble.units.whole_days[0]), Tally(progress, len(views)))
    about = plain(_about(history, bounds, 0))
    about["training_range"]["held_out_from"] = earlier.about["training_range"]["held_out_from"]
    return replace(
        earlier,
        recipe=recipe,
        ensemble=fitter.fit(history, views, "further", start=earlier.ensemble),
        bounds=bounds,
        known_range=KnownRange.of(history, Calendar(history, None).cycle),
        about=earlier.about | about,
    )


def _common_categories(history: History) -> dict[str, tuple[str, ...]]:
    """Keep the commonest values of each text column, as training has them."""
    common = {}
    for name, values in history.categories.items():
        codes = history.known[..., history.columns.index(name) - 1][np.isfinite(history.target)]
        counts = np.bincount(codes[np.isfinite(codes)].astype(np.int64), minlength=len(values))
        places = np.argsort(-counts, kind="stable")[:_MOST_CATEGORIES]
        common[name] = tuple(values[place] for place in places if counts[place])
    return common


def _calibration(
    history: History, rows: Rows, grids: Floats, outcomes: Floats, limits: Floats, days: Ints
) -> Calibration:
    """Series of one target share a calibration. Several targets, such as wind and price, each have their own."""
    if not history.has_several_targets:
        return Calibration.fit(grids, outcomes, limits, days)
    parts = []
    for place, name in enumerate(history.ids):
        if not (own := rows.series == place).any():
            raise InputError(
                f"{history.label} has no {name!r} in the latest days of training. End the training earlier."
            )
        parts.append(Calibration.fit(grids[:, own], outcomes[own], limits[own], days[own]))
    return Calibration(np.array([one.weights for one in parts]), np.array([one.stretch for one in parts]))


def _cuts(measured: Ints, cycle: int) -> list[int]:
    """Return where each held-out stretch starts.

    A short history gives up half, in two stretches, each with its own fit.
    """
    least, most = (cycles * cycle / len(measured) for cycles in _HELD_OUT_CYCLES)
    share = min(np.clip(_HELD_OUT, least, most), 0.5)
    shares = [share] if share < 0.3 else [share, share / 2]
    return [int(measured[round((1 - part) * len(measured))]) for part in shares]


def _copula(history: History, rows: Rows, outcomes: Floats, grid: Floats, limits: Floats) -> Copula:
    # An outcome at a bound that was expected there, as at night, has no place among its quantiles.
    is_hidden = np.maximum(outcomes, grid[:, MEDIAN]) <= limits[:, 0]
    is_hidden |= np.minimum(outcomes, grid[:, MEDIAN]) >= limits[:, 1]
    forecast = np.unique(rows.issue, return_inverse=True)[1]
    step = rows.time - rows.now - (rows.time - rows.now).min()
    places = np.full((forecast.max() + 1, len(history.ids), step.max() + 1), np.nan)
    places[forecast, rows.series, step] = np.where(is_hidden, np.nan, place_of(outcomes, grid))
    return Copula.of(places, is_alike=not history.has_several_targets)


def _about(history: History, bounds: Bounds, cut: int) -> dict[str, Any]:
    measured = history.measured()
    start = history.times[measured[0]]
    end = history.end_of(measured[-1])
    cautions: list[str] = [TRAINED_ON_SIMULATED] if history.simulated else []
    if end - start < pd.Timedelta(days=_SHORT_DAYS):
        cautions.append(f"Training saw under {_SHORT_DAYS} days. Expect more outcomes outside the quantiles.")
    if outside := int(((history.target < bounds.limits[:, :1]) | (history.target > bounds.limits[:, 1:])).sum()):
        cautions.append(f"{outside:,} measurements of training lie outside the bounds that were given.")
    return {
        "ids": history.ids,
        "step": str(history.step),
        "timezone": None if history.times.tz is None else str(history.times.tz),
        "training_range": {"start": start, "end": end, "held_out_from": history.times[cut], "n_steps": len(measured)},
        "bounds": {"lower": bounds.limits[:, 0].min(), "upper": bounds.limits[:, 1].max()},
        "categories": history.categories,
        "cautions": cautions,
    }


class _Fitter(NamedTuple):
    """What all the fits of one training share."""

    recipe: Recipe
    bounds: Bounds
    runs: Runs
    whole_days: bool
    tally: Tally

    def fit(
        self, history: History, views: list[str], stage: str, effort: float = 1, start: Ensemble | None = None
    ) -> Ensemble:
        """Train the networks of some views on a history. Each view is a run, which is named after it and `stage`."""
        recipe = self.recipe
        rng = np.random.default_rng(recipe.seed)
        units = start.units if start else Units.of(history, self.whole_days)
        features = Features(history, units, recipe.holidays)
        rows = training_rows(history, recipe.timing, _MOST_ROWS, rng)
        if len(rows.time) == 0:
            raise InputError(f"{history.label} is too short to learn a forecast from. Give a longer history.")
        inputs = _with_gaps(features.of(rows), rng)
        outcomes = features.outcomes(rows)[:, None]
        limits = self.bounds.limits[rows.series]
        targets = _Targets(
            series=rows.series,
            outcomes=units.target(rows.series).scale(outcomes),
            at_bound=np.hstack([outcomes <= limits[:, :1], outcomes >= limits[:, 1:]]),
        )

        n_series = len(history.ids)
        cycles = len(history.measured()) / min(features.calendar.cycle, _FINEST_CYCLE)
        steps_asked = recipe.steps * min(n_series ** (1 / 3), _MOST_GROWTH)
        steps_that_data_bears = 200 + 4 * cycles * n_series**0.5
        steps = round(min(steps_asked * (_WARM_EFFORT if start else effort), steps_that_data_bears))
        members = max(1, round(effort * recipe.members))
        networks = nn.ModuleDict()
        for name in views:
            view = VIEWS[name]._replace(lasso=VIEWS[name].lasso / (cycles * n_series))
            seen = view.see(inputs)
            if start:
                view = view._replace(learning_rate=_WARM_EFFORT * view.learning_rate)
                network = copy.deepcopy(cast("QuantileNetwork", start.networks[name]))
            else:
                network = QuantileNetwork(seen.matrix.shape[1], n_series, members, recipe.hidden, recipe.seed)
                network.fit_scaling(torch.from_numpy(seen.matrix))
            batches = list(rng.integers(len(outcomes), size=(steps, members, _BATCH)))
            self.runs.run(QuantileModule(f"{name}_{stage}", network, view, seen, targets, batches, recipe.seed))
            networks[name] = network
            self.tally.tick()
        return Ensemble(units, networks)


def _with_gaps(inputs: Inputs, rng: np.random.Generator) -> Inputs:
    """Blank the whole past, the last cycle, all known columns, or one of them."""
    count, amounts = inputs.ahead.shape[:2]
    no_past, no_recent, no_known = rng.random((3, count)) < _BLANKED
    for block in (inputs.recent, inputs.seasonal, inputs.level, inputs.swing, inputs.deviation, inputs.last_day):
        block[no_past] = np.nan
    inputs.recent[no_recent] = inputs.last_day[no_recent] = inputs.surroundings[no_known] = np.nan
    no_amounts = no_known & (rng.random(count) < 0.5)
    inputs.ahead[no_amounts] = inputs.whole_day[no_amounts] = np.nan
    inputs.ahead[rng.random((count, amounts)) < _BLANKED / 2] = np.nan
    return inputs


class _Targets(NamedTuple):
    """Each row's series, its outcome in standard deviations, and whether that is at the lower and upper bound."""

    series: Ints
    outcomes: Floats
    at_bound: Mask


class QuantileModule(EnsembleModule):
    """One view's networks, which learn by the pinball loss with a group lasso."""

    def __init__(
        self,
        name: str,
        network: QuantileNetwork,
        view: View,
        seen: Seen,
        targets: _Targets,
        batches: list[Ints],
        seed: int,
    ) -> None:
        super().__init__(name, batches, Optimiser(view.learning_rate, view.weight_decay, anneal=True))
        self.network = network
        self.lasso = view.lasso
        matrix = torch.from_numpy(seen.matrix)
        varies = network.gain > 0
        self.inputs = data_buffer(network.standardise(matrix))
        self.series = data_buffer(torch.from_numpy(targets.series))
        # Each outcome, with the largest and the smallest error that counts for it.
        error_limits = np.where(targets.at_bound, 0, [np.inf, -np.inf])
        self.targets = data_buffer(np.hstack([seen.target(targets.outcomes), error_limits]))
        self.levels = data_buffer(LEVELS)
        # Drawing noise afresh would take as long as a step, so steps take slices of one draw.
        noise = torch.randn(16 * _BATCH, matrix.shape[1], generator=torch.Generator().manual_seed(seed))
        self.noise = data_buffer(noise * (view.noise * varies))

    def loss(self, rows: Tensor) -> Tensor:
        inputs = gather(self.inputs, rows)
        start = int(rows[0, 0]) % (len(self.noise) - _BATCH)
        inputs += self.noise[start : start + _BATCH]
        outcome, most, least = gather(self.targets, rows).chunk(3, dim=-1)
        errors = outcome - self.network(inputs, gather(self.series, rows))
        # A quantile past a bound is clipped to it, and so makes no error when the outcome is there.
        counts = (least <= errors) & (errors <= most)
        pinball = (errors * ((self.levels - (errors < 0).float()) * counts)).mean(dim=(1, 2)).sum()
        # The group lasso drops whole inputs that earn too little.
        layers = self.network.layers
        by_input = torch.cat([layers.weights[0], cast("Tensor", layers.skip)], dim=-1)
        return torch.add(pinball, by_input.norm(dim=-1).sum(), alpha=self.lasso)

    def clipped_apart(self) -> Iterable[nn.Module | nn.Parameter]:
        return [self.network.layers, self.network.traits]
