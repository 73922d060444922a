"""A hub, and the terms on which its customers respond."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from ies_ml.dispatch.hub import Hub, HubLayout
from ies_ml.errors import InputError, suggest
from ies_ml.forecast.typical import typical_days
from ies_ml.inputs.case import open_case
from ies_ml.inputs.case.values import ZERO, Amounts, Heading, Series, Share, Table, during, series_in
from ies_ml.inputs.clock.days import Day
from ies_ml.inputs.options import ReadOptions
from ies_ml.inputs.settings import errors_in


class Switch(Table):
    """Up to `share` of a load may be met by another instead. `ratio` is the MWh of that for each of this."""

    ratio: PositiveFloat
    share: Share = 1.0
    limit_mw: Amounts | None = None


class Customers(Table):
    """Those behind one load. To change by P MW they ask `least_incentive_per_mwh` + `reluctance_per_mwh_per_mw` P.

    Attributes:
        price_per_mwh: The time-of-use tariff. The flat one is by default its mean over their demand.
        share, limit_mw, max_discomfort_per_h: Each limits what they cut, and what they add.
        made_up_share: Of what they cut, how much they must use at another time that day.
        substitutes: By the name of the other load.
    """

    price_per_mwh: Series
    flat_price_per_mwh: float | None = None
    reluctance_per_mwh_per_mw: Amounts
    least_incentive_per_mwh: Amounts = ZERO
    share: Share
    limit_mw: Amounts | None = None
    max_discomfort_per_h: PositiveFloat | None = None
    made_up_share: Share = 0.0
    substitutes: dict[str, Switch] = Field(default_factory=dict)


class SizeSweep(Table):
    """A renewable whose series is that of `rated_mw`, tried at other sizes."""

    renewable: str
    rated_mw: PositiveFloat
    sizes_mw: tuple[NonNegativeFloat, ...]


class Response(Table):
    """The `[response]` table.

    Attributes:
        carbon_price_per_kg: What the aggregator pays the hub for its customers' carbon.
        damping: The share of the way that loads move towards the aggregator's new plan, at first.
        tolerance: It has settled when the aggregator could save less than this share of its bill by a new plan.
    """

    carbon_price_per_kg: NonNegativeFloat
    loads: dict[str, Customers] = Field(min_length=1)
    damping: float = Field(default=0.5, gt=0, le=1)
    tolerance: float = Field(default=1e-4, gt=0, lt=1)
    max_rounds: int = Field(default=30, ge=2, le=1000)
    typical_days: PositiveInt | None = None
    carbon_prices_per_kg: tuple[NonNegativeFloat, ...] = ()
    sweep: SizeSweep | None = None


class _CaseFile(HubLayout, Heading):
    title: str = "Low-carbon demand response"
    variants: dict[str, Any] = Field(default_factory=dict)
    response: Response


@dataclass(frozen=True, eq=False)
class Period:
    """A stretch that is scheduled on its own, and how many times it counts."""

    hub: Hub
    response: Response
    weight: float = 1.0

    def with_size(self, sweep: SizeSweep, size_mw: float) -> "Period":
        """Return the period with the swept renewable at another size, in MW."""
        part = self.hub.renewables[sweep.renewable]
        resized = {sweep.renewable: part.model_copy(update={"scale": part.scale * size_mw / sweep.rated_mw})}
        return replace(self, hub=self.hub.model_copy(update={"renewables": self.hub.renewables | resized}))


@dataclass(frozen=True, eq=False)
class ResponseCase:
    """A case holds a hub, and the terms on which its customers respond.

    Attributes:
        hub: The hub, with only the parts that are switched on.
        response: The case's `[response]` table, in MW, MWh and kg.
        title: What reports call the case.
        remark: A sentence that is shown beside every answer, such as that the data is made up.
        currency: The label of its sums of money.
        sources: The files that were read.
        notes: All that was passed over or assumed in reading them.
    """

    hub: Hub
    response: Response
    title: str = ""
    remark: str = ""
    currency: str = ""
    sources: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        self.hub._refuse_bills()

    def periods(self, *, seed: int = 0) -> list[Period]:
        """Cut the case into the stretches that are scheduled on their own.

        Args:
            seed: The seed of the clustering that picks typical days.

        Returns:
            The whole horizon, or else its typical days with their weights. Each day gets its share of the carbon
            allowance and of the steps of the carbon price.
        """
        response = self._with_flat_prices()
        if response.typical_days is None:
            return [Period(self.hub, response)]
        series = [*series_in(self.hub).values(), *series_in(response).values()]
        days = typical_days(self.hub.times, series, response.typical_days, seed)
        share_of_a_day = 24 / (self.hub.steps * self.hub.step_h)
        hub = self.hub.model_copy(update={"carbon": self.hub.carbon and self.hub.carbon.scaled(share_of_a_day)})
        return [Period(during(hub, day.steps), during(response, day.steps), day.weight) for day in days]

    def _with_flat_prices(self) -> Response:
        """Give customers who have no flat price the mean of their tariff, weighted by their demand."""
        loads = dict(self.response.loads)
        for name, customers in loads.items():
            if customers.flat_price_per_mwh is None:
                demand_mw = self.hub.per_step(self.hub.loads[name].demand_mw)
                weights = demand_mw if demand_mw.any() else None
                mean = np.average(self.hub.per_step(customers.price_per_mwh), weights=weights)
                loads[name] = customers.model_copy(update={"flat_price_per_mwh": float(mean)})
        return self.response.model_copy(update={"loads": loads})


def read_response_case(
    path: str | Path, options: ReadOptions | None = None, first: Day | None = None, last: Day | None = None
) -> ResponseCase:
    """Read a case of demand response, which is a hub's case with a table `[response]`.

    Args:
        path: The TOML file, or the folder that holds `case.toml`.
        options: How to read what the tables leave open. By default, all is told from the files.
        first: The first day to keep, as a date or text such as `2025-03-01`. By default, the case's own first.
        last: The last day to keep, inclusive. By default, the case's own last.

    Returns:
        The case, in MW, MWh and kg.

    Raises:
        InputError: If a file cannot be read, a setting is wrong, or `[response]` names a part that the hub lacks.
    """
    with open_case(path, _CaseFile, options, first, last) as case:
        settings = case.settings
        if settings.variants:
            raise InputError("this study makes its own six variants. Take [variants] out.")
        hub = settings.over(case.tables.times, case.tables.step_h).running()
        hub = hub.model_copy(update={"carbon": hub.carbon and hub.carbon.for_days_of(case.tables)})
        with errors_in("[response]"):
            _check(hub, settings.response)
        return ResponseCase(
            hub=hub,
            response=settings.response,
            title=settings.title,
            remark=settings.remark,
            currency=settings.currency,
            sources=case.sources,
            notes=case.notes,
        )


def _check(hub: Hub, response: Response) -> None:
    for name, customers in response.loads.items():
        if name not in hub.loads:
            raise InputError(f"{name!r} is not a load. {suggest(name, hub.loads)}")
        for other in customers.substitutes:
            if other == name or other not in response.loads:
                raise InputError(f"{other!r} is no other load that responds. Add [response.loads.{other}].")
    if response.sweep and (name := response.sweep.renewable) not in hub.renewables:
        raise InputError(f"{name!r} is not a renewable. {suggest(name, hub.renewables)}")
    for name, store in hub.stores.items():
        if response.typical_days and store.end_mwh not in (None, store.start_mwh):
            raise InputError(f"every typical day would move {name} to its end_mwh afresh. Take one of them out.")
    if hub.carbon and not hub.carbon.price.is_convex:
        raise InputError("the hub's carbon price falls at a step, which this study cannot take. Level it.")
