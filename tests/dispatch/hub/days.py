"""A small made-up site, with its history and forecasts, for backtests."""

import numpy as np
import pandas as pd

from ies_ml.dispatch.hub import HubCase, make_hub
from ies_ml.inputs.case.tables import Tables
from tests.dispatch.hub.hubs import converter, load, store, supply

STEP_H = 4


def loads_of(seed, start="2025-01-20"):
    rng = np.random.default_rng(seed)
    times = pd.date_range(start, "2025-02-02 20:00", freq=f"{STEP_H}h", name="time")
    ranges = {"power": (2, 8), "heat": (1, 3), "price": (20, 140)}
    return pd.DataFrame({name: rng.uniform(*edges, len(times)) for name, edges in ranges.items()}, times)


def site():
    charges = {"all": {"price_per_mw": 300, "peak_so_far_mw": 4}}
    commitment = {"min_mw": 1, "start_cost": 40, "min_up_h": 12, "min_down_h": 8, "initial_mw": 0}
    return {
        "carriers": ["power", "gas", "heat"],
        "supplies": {"grid": supply("power", "price", 400, demand_charges=charges), "gas": supply("gas", 30, 200)},
        "converters": {
            "engine": converter("gas", {"power": 0.3, "heat": 0.4}, 2, ramp_mw_per_h=0.2, **commitment),
            "boiler": converter("gas", {"heat": 0.9}),
        },
        "stores": {
            "battery": store(efficiency=0.9, power_mw=2, start_mwh=3),
            "tank": store("heat", power_mw=1, loss_per_h=0.01),
        },
        "vents": {"tower": {"carrier": "heat"}},
        "loads": {"site": load("power", "power"), "heating": load("heat", "heat")},
    }


def case_of(settings, series):
    return HubCase({"base": make_hub(settings, series)}, _tables=Tables(main=series))


def issued(series, count):
    """Scenarios of two days from each midnight, as `scenarios.csv` has them. They are the outcomes with noise."""
    rng = np.random.default_rng(0)
    rows = []
    for day in series.index.normalize().unique():
        for name in ("power", "heat"):
            truth = series.loc[day : day + pd.Timedelta(hours=47), name]
            for number in range(count):
                value = truth.to_numpy() * rng.uniform(0.8, 1.2, len(truth))
                keys = {"id": name, "issued": day, "scenario": number, "probability": 1 / count}
                rows.append(pd.DataFrame(keys | {"time": truth.index, "value": value}))
    return pd.concat(rows, ignore_index=True)
