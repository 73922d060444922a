"""Simulate a year of a campus's electricity, cooling, heat and sun for the example `campus`."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from shapes import bump, sun, write_hours

TARGET = Path(__file__).parent / "examples" / "campus" / "series.csv"
DATES = pd.date_range("2025-01-01", "2025-12-31")


def lasting(noise, count, memory):
    """Noise of unit spread, each value of which keeps a share of the last."""
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise.normal(size=count))


def main():
    noise = np.random.default_rng(0)
    hours = 24 * len(DATES)
    summer = -np.cos(2 * np.pi * (DATES.day_of_year.to_numpy() - 18) / 365)
    spells = np.interp(np.arange(hours) / 24, np.arange(len(DATES)) + 0.5, lasting(noise, len(DATES), 0.75))
    air_c = (17 + 11 * summer[:, None] + 9 * (bump(15.5, 4) - 0.4)).ravel() + 3 * spells
    is_open = np.where(DATES.day_of_week < 5, 1.0, 0.35)
    people = np.outer(is_open, np.maximum(bump(11, 2.8), bump(15, 3))).ravel()
    clear = np.array([sun(6 - 1.5 * season, 12 + 3 * season) * (0.75 + 0.15 * season) for season in summer])
    sky = np.clip(0.8 + 0.22 * lasting(noise, len(DATES), 0.4), 0.15, 1)

    loads = {
        "electricity_kw": 5200 + 3600 * people,
        "cooling_kw": 1200 + 620 * np.maximum(air_c - 14, 0) * (0.75 + 0.45 * people),
        "heat_kw": 700 + 290 * np.maximum(16 - air_c, 0) * (0.9 + 0.3 * people),
    }
    table = pd.DataFrame({name: load * (1 + 0.025 * lasting(noise, hours, 0.85)) for name, load in loads.items()})
    table["pv_kw"] = 2000 * (sky[:, None] * clear).ravel()
    write_hours(table.round().astype(int), DATES[0], TARGET)


if __name__ == "__main__":
    main()
