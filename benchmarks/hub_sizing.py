"""Sizes from typical days against those from the whole year: python benchmarks/hub_sizing.py DATA [validation]

The loads are a campus's measured year. The plants, their costs and the tariffs are made up. The default number of
typical days was chosen on the `validation` plants, which docs/hub-sizing.md does not report.
"""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
from hub import campus_settings, solar_mw

from ies_ml import bundled
from ies_ml.dispatch.hub import HubCase, make_hub, read_hub_case, size_hub, vary_hub
from ies_ml.dispatch.hub.sizing.model import SizingModel
from ies_ml.optimize import SolveOptions

HEAD = (
    "| Plant | Days | Cost above the whole year's | Share of the saving kept | Error of the estimate "
    "| Seconds to choose | The whole year's | Seconds in all | The whole year's |\n" + "|---" * 9 + "|"
)
UNCOMMITTED = ("min_mw", "start_cost", "min_up_h")
BILLED = {"supplies": {"grid": {"demand_charges": {"all_hours": {"price_per_kw": 20}}}}}
STORES = {
    "battery": {"sizing": {"max_mwh": 200, "cost_per_kwh": 200, "cost_per_kw": 200, "life_years": 15}},
    "cold_tank": {"sizing": {"max_mwh": 600, "cost_per_kwh": 30, "hours": 6, "life_years": 30}},
}
SOLAR = {"solar": {"sizing": {"rated_mw": 25, "max_mw": 80, "cost_per_kw": 1100, "life_years": 25}}}


def converters(**costs_per_kw):
    return {
        name: {"sizing": {"max_mw": 100, "cost_per_kw": cost, "life_years": 20}} for name, cost in costs_per_kw.items()
    }


def cases_of(loads, plants):
    base = make_hub(campus_settings(loads), loads)
    return {name: HubCase({"base": vary_hub(base, changes)}, discount_rate=0.06) for name, changes in plants.items()}


def reported(loads):
    greenfield = {name: part | {"enabled": False} for name, part in converters(chp=1800, chiller=250).items()}
    steps = {"allowance_t": 60_000, "steps": [{"above_t": 10_000, "price_per_t": 150}]}
    window = {"price_per_kw": 10, "during": {"months": "jun-sep", "days": "mon-fri", "hours": "14:00-20:00"}}
    two_charges = {"grid": {"demand_charges": {"all_hours": {"price_per_kw": 20}, "summer": window}}}
    plants = {
        "Battery and cold store": BILLED | {"stores": STORES},
        "Those, solar, engine and heat pump": BILLED
        | {"stores": STORES, "renewables": SOLAR, "converters": converters(chp=1800, heat_pump=600)},
        "Stores, with engine and chiller from nothing": BILLED | {"stores": STORES, "converters": greenfield},
        "Stores and solar, with a summer charge and a stepped carbon price": {
            "supplies": two_charges,
            "stores": STORES,
            "renewables": SOLAR,
            "carbon": steps,
        },
    }
    return cases_of(loads, plants)


def validation(loads):
    """The simulated example, and the measured loads under other tariffs and a cloudy sky."""
    example = read_hub_case(bundled.example("campus").folder)
    linear = vary_hub(example.variants["base"], {"converters": {"engine": dict.fromkeys(UNCOMMITTED, 0)}})
    sky = np.repeat(np.random.default_rng(0).uniform(0.2, 1, len(loads) // 24), 24)
    cloudy = {"solar": SOLAR["solar"] | {"available_mw": sky * solar_mw(loads.index)}}
    dear = {"supplies": {"grid": {"demand_charges": {"all_hours": {"price_per_kw": 35}}}, "gas": {"price_per_mwh": 50}}}
    plants = {
        "Clouds, dear gas, 35 a kW": dear | {"stores": STORES, "renewables": cloudy},
        "Clouds, no demand charge": {"stores": STORES, "renewables": cloudy, "converters": converters(absorber=300)},
    }
    return {"The example, uncommitted": HubCase({"base": linear}, discount_rate=0.06)} | cases_of(loads, plants)


def timed(case, typical_days):
    """Return the summary, the CPU seconds until the sizes were chosen, and those with both replays too."""
    chosen_at = []
    choose = SizingModel.choose

    def clocked(model, options):
        choice = choose(model, options)
        chosen_at.append(time.process_time())
        return choice

    SizingModel.choose = clocked
    start = time.process_time()
    try:
        summary = size_hub(case, SolveOptions(), typical_days=typical_days, front_points=0).summary
    finally:
        SizingModel.choose = choose
    return summary, chosen_at[-1] - start, time.process_time() - start


def row(name, case):
    found, choosing_s, seconds = timed(case, 24)
    best, best_choosing_s, best_s = timed(case, "all")
    assert best["status"] == "optimal"
    estimate = found["estimate"]
    cells = [
        name,
        str(estimate["days"]),
        f"{100 * (found['annual_cost'] / best['annual_cost'] - 1):.2f} %",
        f"{100 * found['annual_saving'] / best['annual_saving']:.1f} %" if best["annual_saving"] else "–",
        f"{100 * (estimate['annual_cost'] / estimate['replayed_annual_cost'] - 1):+.2f} %",
        *(f"{value:.1f}" for value in (choosing_s, best_choosing_s, seconds, best_s)),
    ]
    return f"| {' | '.join(cells)} |"


def main(data, is_validation):
    loads = pd.read_parquet(data / "series" / "campus_loads.parquet").set_index("time")
    if not is_validation:
        print(HEAD)
        for name, case in reported(loads).items():
            print(row(name, case), flush=True)
        return
    for name, case in validation(loads).items():
        for count in (12, 24, 36):
            found, choosing_s, _ = timed(case, count)
            costs = f"{found['annual_cost']:,.0f} replayed, {found['estimate']['annual_cost']:,.0f} estimated"
            print(f"{name}, {count} days: {costs}, {found['annual_saving']:,.0f} saved, {choosing_s:.1f} s", flush=True)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:] == ["validation"])
