"""Simulate the `prices` example: a made-up market in which load raises the day-ahead price and wind lowers it.

The file ends as it would on a morning at 11:00: wind is measured up to then, prices are out to midnight, the forecasts
cover tomorrow, and the gas price is two days old.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from scipy.special import expit

FOLDER = Path(__file__).parent / "examples" / "prices"
NOW = pd.Timestamp("2025-04-30 11:00")


def wandering(count: int, memory_steps: float, rng: np.random.Generator) -> np.ndarray:
    """Draw standard normal values that forget their past in so many steps."""
    keep = np.exp(-1 / memory_steps)
    return lfilter([np.sqrt(1 - keep**2)], [1, -keep], rng.normal(size=count))


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    time = pd.date_range("2025-01-01", "2025-05-01 23:00", freq="h")
    count = len(time)
    hour = time.hour.to_numpy()
    peaks = np.exp(-(((hour - 9) / 3) ** 2)) + 1.2 * np.exp(-(((hour - 19) / 2.5) ** 2))
    load_mw = 7000 + 2500 * peaks - 900 * (time.day_of_week >= 5) + 350 * wandering(count, 96, rng)
    weather = 1.3 * wandering(count, 30, rng) - 0.5
    wind_mw = 4000 * expit(weather + 0.45 * wandering(count, 12, rng))
    gas = (40 * np.exp(0.15 * wandering(count // 24, 30, rng))).repeat(24)
    price = gas * (2.2 + (load_mw - wind_mw - 6000) / 1800) + 5 * wandering(count, 6, rng)
    tomorrow = NOW.normalize() + pd.Timedelta(days=1)
    columns = {
        "price_eur_mwh": np.where(time < tomorrow, price.round(2), np.nan),
        "wind_mw": pd.array(np.where(time < NOW, wind_mw.round(), np.nan), "Int64"),
        "load_forecast_mw": (load_mw + 90 * wandering(count, 12, rng)).round().astype(int),
        "wind_forecast_mw": (4000 * expit(weather)).round().astype(int),
        "gas_eur_mwh": np.where(time <= NOW - pd.Timedelta(days=2), gas.round(2), np.nan),
    }
    return pd.DataFrame({"time": time, **columns, "simulated": ["yes", *[""] * (count - 1)]})


if __name__ == "__main__":
    FOLDER.mkdir(exist_ok=True)
    simulate(np.random.default_rng(0)).to_csv(FOLDER / "series.csv", index=False, date_format="%Y-%m-%d %H:%M")
