"""Training both stages on what was known at the end of the training period."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ies_ml.arrays import Floats, Ints, denoised
from ies_ml.errors import InputError
from ies_ml.inputs.clock.days import between
from ies_ml.learning.fitting import Runs
from ies_ml.learning.metrics import mape
from ies_ml.market.curves import Curves
from ies_ml.market.folder import Market
from ies_ml.market.patterns.model import OfferPatterns
from ies_ml.market.rivals.baselines import Baselines
from ies_ml.market.rivals.columns import choose_covariates
from ies_ml.market.rivals.features import Sample, Scale, estimation_sample, forecast_sample, paper_sample
from ies_ml.market.rivals.fitting import (
    ESTIMATING,
    FORECASTING,
    Example,
    Regularisation,
    StageModule,
    draw_batches,
    untrained_stage,
)
from ies_ml.market.rivals.forecasts import curves_so_far, estimation_knowledge
from ies_ml.market.rivals.history import History, Known, slots_per_day
from ies_ml.market.rivals.sampling import MarketSampler, with_other_fuel_price
from ies_ml.market.rivals.scenarios import ErrorLibrary, HeldOut, situation
from ies_ml.market.rivals.stage import Stage
from ies_ml.market.rivals.trained import Recipe, Trained
from ies_ml.messages import argument
from ies_ml.parallel.progress import Progress
from ies_ml.reporting.summary import plain

_FEWEST_DAYS = 7
_PATTERN_PERIODS = 1000
_KEPT_SLOTS = 12
_STRETCH_DAYS = 40
_PLATEAU_SHARE = 0.02


def train(market: Market, recipe: Recipe, until: pd.Timestamp | None, runs: Runs, progress: Progress) -> Trained:
    """Fit both stages, the scenarios and the baselines, as of the morning after `until`."""
    priced = market.periods[between(market.periods.index, None, until)].dropna(subset=["price", "demand_mw"])
    if len(priced) < _FEWEST_DAYS or not market.offers.is_dated:
        raise InputError(
            "Training needs dated offers, and a market table with time, demand_mw and price for the training days. "
            f"Add them, or check {argument('until')}."
        )
    market = replace(market, periods=market.periods.loc[: priced.index[-1]])
    covariates, notes = choose_covariates(market.periods, recipe.known, recipe.method == "paper")
    covariates = [covariate for covariate in covariates if covariate.name != recipe.demand_column]
    days = _TrainingDays(recipe.history(market, covariates, slots_per_day(market.periods.index)), recipe, runs)

    progress(0, 4)
    sampler = days.sampler()
    stages = {"one": days.stage_one(sampler)}
    estimates, unseen = days.estimates(stages["one"])
    progress(1, 4)
    stages["two"] = days.stage_two("stage_two", days.forecast_samples(estimates.__getitem__), estimates)
    progress(2, 4)
    if recipe.disclosure_lag > 1 and recipe.method != "paper":
        stages["two_alone"] = days.stage_two("stage_two_alone", days.forecast_samples(None), {})
    progress(3, 4)
    held_out = days.held_out(stages["two"], days.forecast_samples(unseen.__getitem__))
    errors = ErrorLibrary.fit(held_out, days.scale, days.scored_levels, recipe.scenarios)
    about = days.describe(unseen, held_out) | {"patterns": sampler.patterns.names_, "notes": notes}
    return Trained(recipe, days.scale, covariates, stages, days.mean, errors, days.baselines(), plain(about), days.fold)


class _TrainingDays:
    """The training days, and the examples made of them."""

    def __init__(self, history: History, recipe: Recipe, runs: Runs) -> None:
        self.history = history
        self.recipe = recipe
        self.runs = runs
        self.rng = np.random.default_rng(recipe.seed)
        self.final = final = history.known_on(len(history.dates), recipe.disclosure_lag)
        both = np.intersect1d(final.disclosed, final.priced)
        self.days = final.priced[final.priced > both[0]] if len(both) else both
        self.labelled = np.intersect1d(self.days, final.disclosed)
        if len(self.labelled) < max(_FEWEST_DAYS, recipe.members):
            raise InputError(
                f"With a lag of {recipe.disclosure_lag} days, {len(both)} days up to {history.dates[-1]:%Y-%m-%d} have "
                f"both prices and disclosed rivals' offers. Training needs {max(_FEWEST_DAYS, recipe.members) + 1}: "
                f"add history, or check {argument('until')} and {argument('disclosure_lag')}."
            )
        if recipe.owner is not None and not history.has_own.any():
            raise InputError(f"The owner {recipe.owner!r} has no offers in the training days. Add them.")
        self.mean = final.rivals[final.disclosed].mean()
        self.scale = _scale(final, self.mean)
        price = final.price[final.priced]
        self.levels = _loss_levels(price, self.mean, self.scale)
        levels = np.linspace(np.quantile(price, 0.01), np.quantile(price, 0.99), 10)
        self.scored_levels = np.unique(denoised(levels, np.abs(levels).max(), 5))
        self.fold = _folds(self.labelled, len(history.dates), recipe.members)

    def lag_on(self, day: int) -> int:
        """Return the lag, shortened on the first days so that they too have a disclosed curve to start from."""
        return min(self.recipe.disclosure_lag, day - int(self.final.disclosed[0]))

    def sampler(self) -> MarketSampler:
        history = self.history
        periods = np.flatnonzero(np.isin(history.day_of, self.final.disclosed) & history.is_disclosed)
        chosen = np.sort(self.rng.permutation(periods)[:_PATTERN_PERIODS])
        recipe = self.recipe
        method = recipe.patterns or ("chameleon" if recipe.method == "paper" else "kmeans")
        patterns = (
            OfferPatterns(1, seed=recipe.seed) if method == "none" else OfferPatterns(method=method, seed=recipe.seed)
        )
        return MarketSampler(history.offers_in(chosen, ~history.is_own), patterns)

    def stage_one(self, sampler: MarketSampler) -> Stage:
        examples = []
        is_paper = self.recipe.method == "paper"
        n_sampled = self.rng.multinomial(self.recipe.sampled_markets, np.full(len(self.days), 1 / len(self.days)))
        for day, count in zip(self.days, n_sampled, strict=True):
            known = estimation_knowledge(self.history, day, self.lag_on(day + 1))
            sample = estimation_sample(known, self.scale)
            if day in self.labelled and not is_paper:
                examples.append(self._example(sample, self.final.rivals[day], day))
                moved, rivals = with_other_fuel_price(known, self.final.rivals[day], self.scale, self.rng)
                examples.append(self._example(estimation_sample(moved, self.scale), rivals, day))
            for _ in range(count):
                replayed, rivals = sampler.replay(known, self.scale, self.rng)
                sample = estimation_sample(replayed, self.scale)
                examples.append(replace(self._example(sample, rivals, day), is_sampled=True))
        return self._fit("stage_one", examples, ESTIMATING)

    def estimates(self, stage: Stage) -> tuple[dict[int, Curves], dict[int, Curves]]:
        """Estimate each day by all members, and by the one that never saw it.

        Stage two learns from the first. The second's errors last for weeks, and it would learn those by heart.
        """
        by_all = {}
        unseen = {}
        for day in self.days:
            known = estimation_knowledge(self.history, day, self.lag_on(day + 1))
            sample = estimation_sample(known, self.scale)
            by_all[int(day)] = stage.predict(sample)
            unseen[int(day)] = stage.predict(sample, [int(self.fold[day])])
        return by_all, unseen

    def forecast_samples(self, estimate: Callable[[int], Curves] | None) -> dict[int, Sample]:
        def sample(known: Known) -> Sample:
            if self.recipe.method == "paper":
                return paper_sample(known, self.mean)
            return forecast_sample(known, self.scale, curves_so_far(known, estimate))

        return {int(day): sample(self._known(day)) for day in self.days}

    def stage_two(self, name: str, samples: dict[int, Sample], estimates: dict[int, Curves]) -> Stage:
        """Its targets are the disclosed curves and then stage one's estimates. The paper's are all estimates."""
        disclosed = {} if self.recipe.method == "paper" else {int(day): self.final.rivals[day] for day in self.labelled}
        examples = [self._example(samples[day], target, day) for day, target in (estimates | disclosed).items()]
        return self._fit(name, examples, FORECASTING)

    def held_out(self, stage: Stage, samples: dict[int, Sample]) -> list[HeldOut]:
        found = []
        for day in self.labelled:
            known = self._known(day)
            fold = int(self.fold[day])
            forecast = stage.predict(samples[day], [fold])
            today = situation(known, forecast, self.scale)
            lag_shortfall = self.recipe.disclosure_lag - self.lag_on(day)
            found.append(HeldOut(today, forecast, self.final.rivals[day], known.price_range, fold, lag_shortfall))
        return found

    def baselines(self) -> Baselines:
        knots = np.unique(np.r_[self.levels, self.final.price_range, self.scale.plateaus])
        days = [self._known(day) for day in self.labelled]
        return Baselines.fit(days, self.final.rivals[self.labelled], self.fold[self.labelled], knots, self.scale)

    def describe(self, estimates: dict[int, Curves], held_out: list[HeldOut]) -> dict[str, Any]:
        def read(curves: list[Curves]) -> Floats:
            return np.stack([day.quantity_at(self.scored_levels) for day in curves])

        dates = self.history.dates
        truth = read([day.truth for day in held_out])
        cautions = ["The model was trained on a simulated market."] if self.history.market.simulated else []
        if n_partial := self.history.is_partial[: len(self.final.rivals.total_mw)].sum():
            cautions.append(f"Training passed over days that held only some of the rivals' offers: {n_partial}.")
        if len(self.labelled) < 365:
            cautions.append(f"The model saw {len(self.labelled)} disclosed days, so not every season.")
        return {
            "training_range": {
                "first_day": dates[0].date(),
                "last_day": dates[-1].date(),
                "last_disclosed_day": dates[self.labelled[-1]].date(),
                "n_disclosed_days": len(self.labelled),
                "periods_per_day": self.history.slots,
                "timezone": str(zone) if (zone := self.history.market.offers.times.tz) else None,
            },
            "levels": self.scored_levels,
            "held_out_errors": {
                "stage_one_mape": mape(read([estimates[day] for day in self.labelled]), truth),
                "mape": mape(read([day.forecast for day in held_out]), truth),
            },
            "cautions": cautions,
        }

    def _fit(self, name: str, examples: list[Example], regularisation: Regularisation) -> Stage:
        stage = untrained_stage(examples, self.scale, self.recipe, self.rng)
        batches = draw_batches(examples, self.recipe, self.rng)
        seed = int(self.rng.integers(2**31))
        regularisation = regularisation.for_days(len(self.labelled))
        self.runs.run(StageModule(name, stage, examples, batches, self.levels, regularisation, seed))
        return stage

    def _known(self, day: int) -> Known:
        return self.history.known_on(day, self.lag_on(day))

    def _example(self, sample: Sample, target: Curves, day: int) -> Example:
        return Example(sample, target, int(self.fold[day])).thinned(_KEPT_SLOTS, self.rng)


def _scale(known: Known, mean: Curves) -> Scale:
    total_mw = float(mean.total_mw.mean())
    served_mw = known.demand_mw - known.award_mw + known.usual_surplus_mw
    low_share, high_share = (np.nanquantile(served_mw, [0.01, 0.99]) / total_mw).tolist()
    return Scale(0.2 * known.typical_price, total_mw, low_share, high_share, _plateaus(known))


def _loss_levels(price: Floats, mean: Curves, scale: Scale) -> Floats:
    """Choose the prices at which the loss is taken: most where markets clear, and some along the whole curve."""
    low, high = scale.level(np.quantile(price, [0.02, 0.995]))
    cleared = scale.price_of(np.linspace(low - 0.3, high + 0.2, 24))
    return np.unique(np.r_[cleared, mean.price.mean(axis=0)[16::16]])


def _folds(labelled: Ints, n_days: int, members: int) -> Ints:
    """Give each day the member that leaves it out. They take whole stretches, as a day is like its neighbours."""
    n_stretches = members * max(1, round(len(labelled) / members / _STRETCH_DAYS))
    edges = labelled[np.arange(1, n_stretches) * len(labelled) // n_stretches]
    return np.searchsorted(edges, np.arange(n_days), side="right") % members


def _plateaus(known: Known) -> list[float]:
    price, count = np.unique(known.rivals.price[known.disclosed], return_counts=True)
    return list(price[count >= _PLATEAU_SHARE * count.sum()].tolist())
