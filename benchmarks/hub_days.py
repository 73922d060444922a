"""The figures of docs/hub-backtest.md: a campus's measured loads, run day by day. Its plant and tariff are made up.

    python benchmarks/hub_days.py SERIES [NAME…]

SERIES is the folder of public series. A NAME chooses the runs whose names start with it. Each run is a process of its
own, for its time and memory.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ies_ml.dispatch.hub import backtest_hub, read_hub_case

CASE = """
carriers = ["electricity", "gas", "heat", "cooling"]
time.holidays = "US-AZ"

[supplies.grid]
carrier = "electricity"
price_per_mwh.daily = { "07:00" = 75, "14:00" = 140, "20:00" = 75, "00:00" = 45 }
carbon_kg_per_mwh = 400
demand_charges.monthly.price_per_kw = 20

[supplies.gas]
carrier = "gas"
price_per_mwh = 35
carbon_kg_per_mwh = 200

[converters]
boiler = { inputs = "gas", outputs = { heat = 0.9 }, capacity_mw = 8 }
chiller = { inputs = "electricity", outputs = { cooling = 5 }, capacity_mw = 70 }

[stores.battery]
carrier = "electricity"
power_mw = 5
capacity_mwh = 20
charge_efficiency = 0.95
discharge_efficiency = 0.95

[stores.cold_store]
carrier = "cooling"
power_mw = 15
capacity_mwh = 90
loss_per_h = 0.002

[loads]
buildings = { carrier = "electricity", demand_kw = "electricity_kw" }
air_conditioning = { carrier = "cooling", demand_kw = "cooling_kw" }
heating = { carrier = "heat", demand_kw = "heating_kw" }

[variants.engine]
vents.radiator.carrier = "heat"

[variants.engine.converters.engine]
inputs = "gas"
outputs = { electricity = 0.38, heat = 0.45 }
capacity_mw = 6
min_mw = 3
cost_per_mwh = 8
start_cost = 300
min_up_h = 3
"""
PERIODS = {
    "summer": ("2022-06-01", "2022-08-31"),
    "autumn": ("2022-09-01", "2022-11-30"),
    "winter": ("2022-12-01", "2023-02-28"),
}
WEATHER = ["air_temp_c", "wet_bulb_c"]
RUNS = {
    **{period: (period, {}) for period in PERIODS},
    "engine, winter": ("winter", {"variant": "engine"}),
    "weather, winter": ("winter", {"known": WEATHER}),
    **{f"exact {days}, {period}": (period, {"look_ahead_days": days}) for days in (1, 31) for period in PERIODS},
}


def read_case(series):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "case.toml"
        file.write_text(f"series = {json.dumps(str(series.resolve() / 'campus_loads.parquet'))}\n{CASE}")
        return read_hub_case(file)


def run(series, name):
    period, settings = RUNS[name]
    forecast = series / "campus_loads.parquet" if name.startswith("exact") else None
    summary = backtest_hub(read_case(series), *PERIODS[period], forecast=forecast, **settings).summary
    cost, carbon = summary["cost"], summary["emissions_kg"]
    print(
        f"{name}: cost {cost['strategy']:,.0f} / {cost['naive']:,.0f} / {cost['hindsight']:,.0f};",
        f"share {summary['gap_closed_pct']:.0f} %;",
        f"above hindsight {100 * (cost['strategy'] / cost['hindsight'] - 1):.2f} %;",
        f"t CO2 {carbon['strategy'] / 1000:,.0f} / {carbon['naive'] / 1000:,.0f} / {carbon['hindsight'] / 1000:,.0f};",
        f"breach {summary['max_violation']:.0e}; {time.process_time():.0f} CPU s;",
        f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB",
    )


if __name__ == "__main__":
    series, *wanted = sys.argv[1:]
    if len(wanted) == 1 and wanted[0] in RUNS:
        run(Path(series), wanted[0])
    else:
        for name in RUNS:
            if name.startswith(tuple(wanted) or ""):
                subprocess.run([sys.executable, __file__, series, name], check=True)
