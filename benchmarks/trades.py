"""The figures of docs/trading-results.md.

    python benchmarks/trades.py accuracy SERIES [NAME…]
    python benchmarks/trades.py speed SERIES

SERIES is the folder of public price series. A NAME chooses the runs whose names start with it.
"""

import json
import logging
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ies_ml.trading import backtest, read_trading_case

EUROPE = """
[battery]
power_mw = 1
capacity_mwh = 2
charge_efficiency = 0.92
discharge_efficiency = 0.92
wear_per_mwh = 10
"""
EMPTY_AT_MIDNIGHT = EUROPE + "end_of_day_soc_pct = 0\n"
LOAD_ONLY = '[day_ahead]\nprice = "price_eur_mwh"\nknown = ["load_forecast_mw"]\n'
WITH_WEATHER = LOAD_ONLY.replace(
    '"]', '", "solar_forecast_mw", "wind_onshore_forecast_mw", "wind_offshore_forecast_mw"]'
)
NEW_YORK = """
[battery]
power_mw = 0.5
capacity_mwh = 1
charge_efficiency = 0.9
discharge_efficiency = 0.9
wear_per_mwh = 10

[real_time]
price = "ZONE_real_time_usd_mwh"
known = ["ZONE_day_ahead_usd_mwh"]
missing = "zero"
discharges_below_zero = false
"""
BELGIAN_WIND = """
[battery]
power_mw = 10
capacity_mwh = 20
charge_efficiency = 0.92
discharge_efficiency = 0.92
wear_per_mwh = 10

[plant]
power = { file = "SERIES/wind_belgium.parquet", column = "measured_mw", scale = 0.01 }
known = [{ file = "SERIES/wind_belgium.parquet", column = "day_ahead_11h_mw" }]
capacity_mw = 50
missing = "last"

[day_ahead]
price = "day_ahead_eur_mwh"
"""


def reserve(name, price, direction, block_h, hold_h):
    keys = {"price": price, "direction": direction, "block_h": block_h, "hold_h": hold_h, "missing": "last"}
    return f"[reserves.{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in keys.items())


GERMAN_ENERGY = EUROPE + '[day_ahead]\nprice = "day_ahead_eur_mwh"\n'
AFRR = "".join(reserve(f"afrr_{way}", f"afrr_{way}_eur_mw_h", way, 4, 1) for way in ("up", "down"))
FCR = reserve("fcr", "fcr_eur_mw_h", "both", 4, 0.25)
TEXAN_ENERGY = 'gate = "10:00"\n' + EUROPE + '[day_ahead]\nprice = "day_ahead_usd_mwh"\nknown = ["load_forecast_mw"]\n'
TEXAN_REAL_TIME = '[real_time]\nprice = "real_time_usd_mwh"\n'
TEXAN_RESERVES = "".join(
    reserve(name, f"{name}_usd_mw_h", "down" if name == "reg_down" else "up", 1, hold_h)
    for name, hold_h in {"reg_up": 1, "reg_down": 1, "rrs": 1, "ecrs": 2, "non_spin": 4}.items()
)
CHINA = (
    EUROPE.replace("wear_per_mwh = 10", "wear_per_mwh = 80") + '[day_ahead]\nprice = "price"\nknown = ["demand_mw"]\n'
)
YEAR_2024 = ("2024-01-01", "2024-12-31", "122d")
LATE_2024 = ("2024-05-01", "2024-12-31", "123d")
YEAR_2019 = ("2019-01-01", "2019-12-31", None)
TEXAN_2025 = ("2025-01-01", "2025-11-29", None)
BELGIAN_SPRING = ("2023-03-01", "2023-05-22", None)


class Run(NamedTuple):
    file: str
    case: str
    days: tuple


RUNS = {
    "Germany": Run("price_delu_2022_2024", EMPTY_AT_MIDNIGHT + WITH_WEATHER, YEAR_2024),
    "Netherlands": Run("price_nl_2022_2024", EMPTY_AT_MIDNIGHT + WITH_WEATHER, YEAR_2024),
    "Load only, Germany": Run("price_delu_2022_2024", EMPTY_AT_MIDNIGHT + LOAD_ONLY, YEAR_2024),
    "Curves, Germany": Run("price_delu_2022_2024", EMPTY_AT_MIDNIGHT + WITH_WEATHER + 'bids = "curves"\n', YEAR_2024),
    **{
        f"New York, {zone}": Run("price_nyiso", NEW_YORK.replace("ZONE", zone), YEAR_2019)
        for zone in ("nyc", "longil", "north")
    },
    "Reserves, none": Run("price_de_reserves", GERMAN_ENERGY, LATE_2024),
    "Reserves, FCR and aFRR": Run("price_de_reserves", GERMAN_ENERGY + FCR + AFRR, LATE_2024),
    "Texas, day-ahead": Run("price_ercot", TEXAN_ENERGY, TEXAN_2025),
    "Texas, with real time": Run("price_ercot", TEXAN_ENERGY + TEXAN_REAL_TIME, TEXAN_2025),
    "Texas, all markets": Run("price_ercot", TEXAN_ENERGY + TEXAN_REAL_TIME + TEXAN_RESERVES, TEXAN_2025),
    "China": Run("price_china_spot_15min", CHINA, ("2023-01-01", "2023-06-30", None)),
    "Belgium, imbalance": Run(
        "price_be_imbalance",
        BELGIAN_WIND + '[imbalance]\nprice = "imbalance_eur_mwh"\nmissing = "last"\n',
        BELGIAN_SPRING,
    ),
    "Belgium, a penalty": Run("price_be_imbalance", BELGIAN_WIND, BELGIAN_SPRING),
}


def opened(run, series):
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "case.toml"
        file.write_text(run.case.replace("SERIES", series.resolve().as_posix()))
        return read_trading_case(file, series=series / f"{run.file}.parquet")


def accuracy(series, *chosen):
    print("| Run | Strategy | Naive | Hindsight | Share (%) | Naive's | Over naive | Gap | Breach | Seconds |")
    for name, run in RUNS.items():
        if chosen and not name.startswith(chosen):
            continue
        started = time.process_time()
        first, last, refit = run.days
        hours = [0] if "[plant]" in run.case else []
        summary = backtest(opened(run, series), first, last, refit=refit, hours=hours).summary
        cells = [f"{value:,.0f}" for value in summary["profit"].values()]
        cells += [f"{value:.1f}" for value in summary["share_pct"].values()]
        cells.append("{profit:,.0f} ± {standard_error:,.0f}".format(**summary["over_naive"]))
        cells += [f"{summary['gap']:.0e}", f"{summary['max_violation']:.0e}", f"{time.process_time() - started:.0f}"]
        print(f"| {name} | {' | '.join(cells)} |")
        print("   ", {market: round(value) for market, value in summary["by_market"]["strategy"].items()})
        print(
            "   ", {one["column"]: (round(one["mae"], 2), round(one["naive_mae"], 2)) for one in summary["forecasts"]}
        )
        print("   ", summary["sweep"] if hours else "", f"lost blocks: {summary['lost_blocks']}", flush=True)


def day_in_pypsa(prices):
    """Return the best output for a day of the European battery, which is empty at either end."""
    import pypsa

    network, times = pypsa.Network(), pd.RangeIndex(len(prices))
    network.set_snapshots(times)
    network.add("Carrier", "AC")
    network.add("Bus", "site")
    network.add("Generator", "grid", bus="site", p_nom=1, p_min_pu=-1, marginal_cost=pd.Series(prices, times))
    end = pd.Series(np.where(times == times[-1], 0, np.nan), times)
    losses = {"efficiency_store": 0.92, "efficiency_dispatch": 0.92, "marginal_cost": 10}
    network.add("StorageUnit", "battery", bus="site", p_nom=1, max_hours=2, state_of_charge_set=end, **losses)
    network.optimize(io_api="direct", include_objective_constant=False, log_to_console=False, output_flag=False)
    return network.storage_units_t.p["battery"].to_numpy()


def day_ahead_speed(series):
    """Time a year on yesterday's prices. PyPSA rolls over every day of it once, as the strategy alone does."""
    from ies_ml.studies import default_options
    from ies_ml.trading.forecasting import find_forecasts
    from ies_ml.trading.outcomes import Outcomes
    from ies_ml.trading.playing import play
    from ies_ml.trading.site import Site
    from ies_ml.trading.strategy import Balancing
    from ies_ml.trading.timeline import Timeline

    case = opened(RUNS["Germany"], series)
    prices = case.series["price_eur_mwh"]
    forecast = prices.shift(24)
    first, last, _ = YEAR_2024
    for label, hours in {"The backtest with its sweep": None, "The backtest": []}.items():
        started = time.process_time()
        backtest(case, first, last, forecast=forecast, hours=hours)
        print(f"{label}: {time.process_time() - started:.1f} s")

    started = time.process_time()
    timeline, site = Timeline.of(case, pd.Timestamp(first), pd.Timestamp(last)), Site.of(case._settings)
    days = find_forecasts(timeline, forecast, [], refit=None, keep=1, seed=0, tally=None).days
    ours = play(Balancing(timeline, site, days, default_options("trading")), timeline, site, Outcomes.of(timeline))
    our_s = time.process_time() - started

    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    day_in_pypsa(np.arange(24.0))
    started = time.process_time()
    year = forecast[first:last]
    output = np.concatenate([day_in_pypsa(day.to_numpy()) for _, day in year.groupby(year.index.date)])
    their_s = time.process_time() - started
    theirs = output @ prices[first:last].to_numpy() - 10 * output.clip(0).sum()
    print(f"The strategy alone: {our_s:.2f} s, earning {ours.profit:,.0f}")
    print(f"PyPSA, rolling: {their_s:.0f} s, earning {theirs:,.0f}. The ratio is {their_s / our_s:.0f}.")


def real_time_year(series, checkpoint):
    """Run in a process of its own, so that the peak of memory is the backtest's."""
    from ies_ml import load

    started = time.process_time()
    case = opened(RUNS["New York, nyc"], series)
    backtest(case, *YEAR_2019[:2], model=load(checkpoint), hours=[])
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    print(f"A five-minute year: {time.process_time() - started:.1f} s, {peak_gb:.2f} GB")


def real_time_fit(series, checkpoint):
    from ies_ml.trading import StorageValue

    started = time.process_time()
    StorageValue().fit(opened(RUNS["New York, nyc"], series), "2018-12-31").save(checkpoint)
    print(f"A fit on two five-minute years: {time.process_time() - started:.1f} s")


def speed(series):
    with tempfile.TemporaryDirectory() as folder:
        for part in ("real_time_fit", "real_time_year"):
            subprocess.run([sys.executable, __file__, part, series, Path(folder) / "value.safetensors"], check=True)
    day_ahead_speed(series)


if __name__ == "__main__":
    parts = (accuracy, speed, day_ahead_speed, real_time_fit, real_time_year)
    {part.__name__: part for part in parts}[sys.argv[1]](Path(sys.argv[2]), *sys.argv[3:])
