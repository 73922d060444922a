"""What is known of a plant, and the indicators that follow from it. Equations 1 to 25. Amounts are for a year."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from ies_ml.finance import internal_rate, net_present_value, payback_years, recovery_factor
from ies_ml.inputs.case.values import Efficiency, Share, Table

# In the paper's order, B1 to B13.
INDICATORS = {
    **dict.fromkeys(["investment", "running_cost"], "less"),
    **dict.fromkeys(["npv", "irr_pct"], "more"),
    "payback_years": "less",
    **dict.fromkeys(["return_pct", "frequency_benefit", "phase_benefit", "black_start_benefit"], "more"),
    **dict.fromkeys(["jobs_per_cost", "uptake_gain_pct", "emission_benefit", "water_ratio"], "more"),
}
MAY_NOT_EXIST = ("irr_pct", "payback_years")
_M4_PER_MWH = 367_200  # cubic metres of water times metres of head


class Investment(Table):
    construction: NonNegativeFloat = 0.0
    equipment: NonNegativeFloat = 0.0
    installation: NonNegativeFloat = 0.0
    indirect: NonNegativeFloat = 0.0

    @property
    def total(self) -> float:
        return self.construction + self.equipment + self.installation + self.indirect


class Running(Table):
    pumping_mw: NonNegativeFloat = 0.0
    pumping_h: NonNegativeFloat = 0.0
    price_per_mwh: float = 0.0
    maintenance: NonNegativeFloat = 0.0
    maintenance_per_h: NonNegativeFloat = 0.0
    running_h: NonNegativeFloat = 0.0
    staff: NonNegativeFloat = 0.0
    wage: NonNegativeFloat = 0.0
    welfare_share: Share = 0.0
    other: float = 0.0

    @property
    def total(self) -> float:
        energy = self.pumping_mw * self.pumping_h * self.price_per_mwh
        upkeep = self.maintenance + self.maintenance_per_h * self.running_h
        return energy + upkeep + self.staff * self.wage * (1 + self.welfare_share) + self.other


class Income(Table):
    """`revenue` is one amount for each of `years`, or a list from year 1."""

    revenue: float | tuple[float, ...]
    years: int | None = Field(default=None, ge=1, le=200)
    discount_rate: float = Field(ge=0, lt=1)
    residual_value: float = 0.0
    depreciation: NonNegativeFloat = 0.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.revenues or self.years not in (None, len(self.revenues)):
            raise ValueError("income needs years beside one revenue, or a revenue for each year. Correct it.")
        return self

    @property
    def revenues(self) -> tuple[float, ...]:
        return self.revenue if isinstance(self.revenue, tuple) else (self.revenue,) * (self.years or 0)


class Frequency(Table):
    """The coal that thermal units no longer burn to follow frequency, less the water that turbines' starts spill."""

    thermal_mw: NonNegativeFloat
    coal_price_per_t: NonNegativeFloat
    thermal_starts: NonNegativeFloat = 0.0
    start_coal_t_per_mw: NonNegativeFloat = 0.0
    unplanned_h: NonNegativeFloat = 0.0
    coal_t_per_mwh: NonNegativeFloat = 0.0
    turbine_starts: NonNegativeFloat = 0.0
    start_water_m3: NonNegativeFloat = 0.0
    head_m: NonNegativeFloat = 0.0
    turbine_efficiency: Efficiency = 0.9
    price_per_mwh: float = 0.0
    thermal_repairs: NonNegativeFloat = 0.0
    lag_loss: NonNegativeFloat = 0.0

    @property
    def benefit(self) -> float:
        coal_t_per_mw = self.start_coal_t_per_mw * self.thermal_starts + self.coal_t_per_mwh * self.unplanned_h
        spilt_mwh = self.turbine_starts * self.start_water_m3 * self.head_m * self.turbine_efficiency / _M4_PER_MWH
        saved = coal_t_per_mw * self.thermal_mw * self.coal_price_per_t + self.thermal_repairs + self.lag_loss
        return saved - spilt_mwh * self.price_per_mwh


class Phase(Table):
    """The synchronous condenser that need not be built."""

    investment: NonNegativeFloat
    interest_rate: float = Field(ge=0, lt=1)
    life_years: PositiveFloat
    upkeep: NonNegativeFloat = 0.0

    @property
    def benefit(self) -> float:
        return self.investment * recovery_factor(self.interest_rate, self.life_years) + self.upkeep


class BlackStart(Table):
    """`speed_reward` is paid whole at the best time to connect, or where either time is not given."""

    self_start_mw: NonNegativeFloat = 0.0
    auxiliary_mw: NonNegativeFloat = 0.0
    payment_per_mw: NonNegativeFloat = 0.0
    energy_mwh: NonNegativeFloat = 0.0
    price_per_mwh: float = 0.0
    test_cost: NonNegativeFloat = 0.0
    upkeep: NonNegativeFloat = 0.0
    loss_avoided: NonNegativeFloat = 0.0
    reward_share: Share = 0.0
    speed_reward: NonNegativeFloat = 0.0
    connection_min: PositiveFloat | None = None
    best_connection_min: PositiveFloat | None = None

    @property
    def benefit(self) -> float:
        paid = self.payment_per_mw * (self.self_start_mw + self.auxiliary_mw) + self.energy_mwh * self.price_per_mwh
        speed = 1.0
        if self.best_connection_min and self.connection_min:
            speed = min(self.best_connection_min / self.connection_min, 1.0)
        return paid + self.loss_avoided * self.reward_share + self.speed_reward * speed - self.test_cost - self.upkeep


class Change(Table):
    before: PositiveFloat
    after: NonNegativeFloat


class Emissions(Table):
    displaced_mwh: NonNegativeFloat
    coal_t_per_mwh: PositiveFloat


class Pollutant(Table):
    """What a tonne of coal gives off, and the cost of treating it."""

    kg_per_t: NonNegativeFloat
    cost_per_kg: NonNegativeFloat


class Plant(Table):
    """An indicator that is given stands in for the one that would be worked out.

    Attributes:
        water_utilisation: The share of the water that is put to use, of which more is better.
        water_use: The water that is consumed, of which less is better.
    """

    indicators: dict[str, float] = Field(default_factory=dict)
    investment: Investment | None = None
    running: Running | None = None
    income: Income | None = None
    frequency: Frequency | None = None
    phase: Phase | None = None
    black_start: BlackStart | None = None
    jobs: NonNegativeFloat | None = None
    renewable_mwh: Change | None = None
    emissions: Emissions | None = None
    water_utilisation: Change | None = None
    water_use: Change | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.water_use and self.water_utilisation:
            raise ValueError("a plant has both water_use and water_utilisation. Keep one.")
        return self

    @property
    def costs(self) -> dict[str, float]:
        parts = {"investment": self.investment, "running_cost": self.running}
        given = {name: self.indicators[name] for name in parts if name in self.indicators}
        return {name: part.total for name, part in parts.items() if part} | given

    @property
    def cash_flows(self) -> list[float]:
        """Empty if the plant's data do not give them."""
        if self.income is None or len(costs := self.costs) < 2:
            return []
        flows = [-costs["investment"], *(revenue - costs["running_cost"] for revenue in self.income.revenues)]
        flows[-1] += self.income.residual_value
        return flows

    def appraised(self, pollutants: Mapping[str, Pollutant]) -> dict[str, float]:
        """The indicators that can be found. A rate of return or a payback that does not exist is NaN."""
        found = self.costs
        costs = self.costs
        if self.income and (flows := self.cash_flows):
            rate = internal_rate(flows)
            years = payback_years(flows, self.income.discount_rate)
            found["npv"] = net_present_value(flows, self.income.discount_rate)
            found["irr_pct"] = np.nan if rate is None else 100 * rate
            found["payback_years"] = np.nan if years is None else years
            profit = float(np.mean(self.income.revenues)) - costs["running_cost"] - self.income.depreciation
            if costs["investment"] > 0:
                found["return_pct"] = 100 * profit / costs["investment"]
        services = {"frequency": self.frequency, "phase": self.phase, "black_start": self.black_start}
        found |= {f"{name}_benefit": service.benefit for name, service in services.items() if service}
        if self.jobs is not None and len(costs) == 2 and sum(costs.values()) > 0:
            found["jobs_per_cost"] = self.jobs / sum(costs.values())
        if self.renewable_mwh:
            found["uptake_gain_pct"] = 100 * (self.renewable_mwh.after / self.renewable_mwh.before - 1)
        if self.emissions and pollutants:
            per_t = sum(pollutant.kg_per_t * pollutant.cost_per_kg for pollutant in pollutants.values())
            found["emission_benefit"] = self.emissions.displaced_mwh * self.emissions.coal_t_per_mwh * per_t
        if self.water_utilisation:
            found["water_ratio"] = self.water_utilisation.after / self.water_utilisation.before
        elif self.water_use and self.water_use.after:
            found["water_ratio"] = self.water_use.before / self.water_use.after
        return found | self.indicators


# What an error asks for, when an indicator is missing.
NEEDS = {
    "investment": "investment",
    "running_cost": "running",
    **dict.fromkeys(["npv", "irr_pct", "payback_years", "return_pct"], "investment, running and income"),
    **{f"{name}_benefit": name for name in ("frequency", "phase", "black_start")},
    "jobs_per_cost": "jobs, investment and running",
    "uptake_gain_pct": "renewable_mwh",
    "emission_benefit": "emissions, and the case its pollutants",
    "water_ratio": "water_utilisation, or a water_use that is above zero",
}
