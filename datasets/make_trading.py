"""Simulate the `battery-trading` and `wind-trading` examples: a made-up market with sun at noon, and a wind farm in it.

Each file ends as it would on a morning at 11:00: what is measured runs up to then, the auctions' prices are out to
midnight, and the forecasts cover tomorrow.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from make_prices import NOW, wandering
from scipy.special import expit

FOLDER = Path(__file__).parent / "examples"
FARM_MW = 20


def simulate(rng: np.random.Generator) -> pd.DataFrame:
    time = pd.date_range("2025-01-01", "2025-05-01 23:00", freq="h")
    count, hour = len(time), time.hour.to_numpy()
    peaks = np.exp(-(((hour - 8) / 2.5) ** 2)) + 1.3 * np.exp(-(((hour - 19) / 2.5) ** 2))
    load_mw = 7000 + 2200 * peaks - 900 * (time.day_of_week >= 5) + 300 * wandering(count, 96, rng)
    clear = expit(1.5 * wandering(count // 24, 2, rng)).repeat(24)
    solar_mw = 5200 * clear * np.cos(np.pi * (hour - 12.5) / 12).clip(0)
    weather = 1.3 * wandering(count, 30, rng) - 0.5
    surprise = 0.5 * wandering(count, 8, rng)
    net_mw = load_mw - solar_mw - 3000 * expit(weather)
    price = 70 + (net_mw - 5500) / 40 + 9 * wandering(count, 4, rng)
    shortage = 0.8 * wandering(count, 3, rng) - surprise
    reserve = 7 * np.exp(0.3 * wandering(count // 4, 20, rng) + 0.4 * (hour[::4] == 12)).repeat(4)

    tomorrow = NOW.normalize() + pd.Timedelta(days=1)
    published = {"price_eur_mwh": price, "fcr_eur_mw_h": reserve}
    measured = {
        "real_time_eur_mwh": price + 12 * np.sinh(1.4 * shortage),
        "long_eur_mwh": price + 35 * shortage.clip(max=0),
        "short_eur_mwh": price + 45 * shortage.clip(0),
        "wind_mw": FARM_MW * expit(weather + surprise),
    }
    columns = {
        **{name: np.where(time < tomorrow, values.round(2), np.nan) for name, values in published.items()},
        **{name: np.where(time < NOW, values.round(2), np.nan) for name, values in measured.items()},
        "load_forecast_mw": (load_mw + 120 * wandering(count, 12, rng)).round().astype(int),
        "solar_forecast_mw": (solar_mw * (1 + 0.15 * wandering(count, 12, rng))).round().astype(int),
        "wind_forecast_mw": (FARM_MW * expit(weather)).round(1),
    }
    return pd.DataFrame({"time": time, **columns, "simulated": ["yes", *[""] * (count - 1)]})


if __name__ == "__main__":
    series = simulate(np.random.default_rng(0))
    left_out = {
        "battery-trading": ["long_eur_mwh", "short_eur_mwh", "wind_mw", "wind_forecast_mw"],
        "wind-trading": ["fcr_eur_mw_h", "real_time_eur_mwh"],
    }
    for name, columns in left_out.items():
        series.drop(columns=columns).to_csv(FOLDER / name / "prices.csv", index=False, date_format="%Y-%m-%d %H:%M")
