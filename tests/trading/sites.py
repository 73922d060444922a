"""Small made-up trading cases."""

import numpy as np
import pandas as pd

from ies_ml.trading import Bids, Order, Policy, backtest, read_trading_case
from tests.invariance import write_case

BATTERY = {
    "power_mw": 1,
    "capacity_mwh": 1,
    "charge_efficiency": 1.0,
    "discharge_efficiency": 1.0,
    "wear_per_mwh": 0,
    "end_of_day_soc_pct": 0,
}
DAY = "2025-01-02"
WEAR = {"depths_pct": [10, 100], "cycles": [100_000, 1000]}  # A cycle's wear goes with the square of its depth.


def day_of(base=50.0, **by_hour):
    """Two days at one value, but for some hours of the second: `h3=10` is 03:00."""
    values = np.full(48, float(base))
    for name, value in by_hour.items():
        values[24 + int(name[1:])] = value
    return values


def without_blanks(settings):
    return {
        key: without_blanks(value) if isinstance(value, dict) else value
        for key, value in settings.items()
        if value is not None
    }


def make_case(folder, columns, battery=None, start="2025-01-01", step="h", zone=None, **settings):
    """A case of a lossless battery of 1 MW and 1 MWh that trades `price` day-ahead, unless it is told otherwise."""
    columns = columns if isinstance(columns, dict) else {"price": columns}
    count = len(next(iter(columns.values())))
    series = pd.DataFrame({"time": pd.date_range(start, periods=count, freq=step, tz=zone), **columns})
    settings = {"battery": BATTERY | (battery or {}), "day_ahead": {"price": "price"}, **settings}
    return read_trading_case(write_case(folder, without_blanks(settings)), series=series)


def exact(case):
    """A forecast that knows what will happen."""
    roles = case._roles
    names = [name for name in (*roles.energy_prices[:1], roles.plant, *roles.reserves.values()) if name]
    return case.series[list(dict.fromkeys(names))].dropna().reset_index()


def run_exact(case, first=DAY, last=None, **options):
    return backtest(case, first, last or first, **{"forecast": exact(case), "hours": [], **options})


def run_policy(case, policy, first=DAY, last=None):
    return backtest(case, first, last or first, policy=policy, hours=[])


class Scripted(Policy):
    """Makes the same bids at every gate, and gives some orders by the hour."""

    def __init__(self, orders=None, **bids):
        self.orders = orders or {}
        self.bids = Bids(**bids)

    def commit(self, gate):
        return self.bids

    def act(self, moment):
        return self.orders.get(moment.time.hour) or super().act(moment)


def random_market(seed, days=4, steps_per_hour=1):
    """Columns for every market, with negative prices among them."""
    rng = np.random.default_rng(seed)
    hours = np.arange(24 * days)
    count = len(hours) * steps_per_hour
    price = (40 + 45 * np.sin(hours / 1.9) + rng.normal(0, 35, len(hours))).repeat(steps_per_hour)
    imbalance = price + rng.normal(0, 40, count)
    return {
        "price": price,
        "live": price + rng.normal(0, 30, count),
        "long": imbalance - rng.exponential(8, count) + 1,
        "short": imbalance + rng.exponential(8, count),
        "up": rng.exponential(8, 6 * days).repeat(4 * steps_per_hour),
        "both": rng.exponential(9, len(hours)).repeat(steps_per_hour),
        "wind": rng.uniform(-0.5, 3, count).clip(0),
    }


MARKETS = {
    "day_ahead": {"price": "price", "fee_per_mwh": 0.3},
    "real_time": {"price": "live", "fee_per_mwh": 0.2},
    "imbalance": {"long_price": "long", "short_price": "short"},
    "reserves": {
        "spin": {"price": "up", "direction": "up", "block_h": 4, "hold_h": 1},
        "regulation": {"price": "both", "direction": "both", "hold_h": 0.25, "max_mw": 0.6},
    },
}


def random_site(seed):
    """The settings of a battery and its site, with each feature switched on at random."""
    rng = np.random.default_rng(seed)

    def maybe(value, chance=0.4):
        return value if rng.random() < chance else None

    plant = maybe({"power": "wind", "capacity_mw": 3, "premium_per_mwh": 4, "grid_charging": bool(rng.integers(2))})
    wear = maybe(WEAR, 0.3)
    battery = {
        "capacity_mwh": float(rng.choice([0.8, 2, 5])),
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.85,
        "min_soc_pct": 10,
        "max_soc_pct": maybe(90),
        "start_soc_pct": maybe(40),
        "end_of_day_soc_pct": maybe(10 if plant else float(rng.choice([10, 50, 90]))),
        "loss_per_h": maybe(0.002, 0.2),
        "cycles_per_day": maybe(1.2),
        "fade_pct_per_year": maybe(40),
        "wear_per_mwh": None if wear else 5,
        "fade_pct_per_1000_cycles": None if wear else maybe(90),
        "cost_per_mwh": 15_000 if wear else None,
    }
    connection = {"export_mw": maybe(2 if plant else 0.7), "import_mw": maybe(0.8), "import_fee_per_mwh": maybe(3)}
    return {"battery": battery, "wear": wear, "plant": plant, "connection": connection}


class Erratic(Policy):
    """Bids and orders at random, often for more than the site can do."""

    def __init__(self, case, seed):
        self.rng = np.random.default_rng(seed)
        self.settings = case._settings

    def commit(self, gate):
        count, settings = len(gate.periods), self.settings
        sold_mw = self.rng.uniform(-settings.import_mw, 0.7, count) if settings.day_ahead else 0.0
        shares = {name: self.rng.uniform(0, 0.2) for name in settings.reserves}
        return Bids(day_ahead_mw=sold_mw, reserves_mw=shares)

    def act(self, moment):
        battery_mw, price, plant_mw = self.rng.uniform([-2, -30, 0], [2, 120, 5])
        if self.settings.real_time is None:
            return Order(battery_mw=battery_mw, plant_mw=plant_mw)
        return Order(battery_mw=battery_mw, buy_below=price - 30, sell_above=price + 30, plant_mw=plant_mw)
