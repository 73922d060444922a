"""Simulates the example `market`: seven units that offer in the patterns of Wu et al., cleared every hour."""

from pathlib import Path

import numpy as np
import pandas as pd

from ies_ml.market import Offers, clear

FOLDER = Path(__file__).parent / "examples" / "market"
UNITS = {"G1": 150, "G2": 100, "G3": 80, "G4": 60, "G5": 50, "G6": 50, "G7": 50}  # MW, the paper's Table 1
FUEL = dict(zip(UNITS, ["coal"] * 4 + ["gas"] * 3, strict=True))
FLOOR, CAP, STEPS = -200, 1200, 10

# The share of each pattern, and its first and last price. The paper gives the shares 6, 69, 42 and 38 %, and
# describes the shapes. The other shares and all the offer curves' prices are made up.
PATTERNS = {
    "coal": [(0.06, FLOOR, FLOOR), (0.69, FLOOR, 620), (0.15, 330, 480), (0.10, 800, 800)],
    "gas": [(0.20, FLOOR, 900), (0.38, 520, 720), (0.42, CAP, CAP)],
}
HIGHEST = {"coal": 800, "gas": CAP}
PRICE_SPREAD = 0.15
KEEPS_PATTERN = 0.8  # the chance that a unit does not draw again on a day


def conditions(days: pd.DatetimeIndex, rng: np.random.Generator) -> pd.DataFrame:
    """Hourly demand, with two peaks a day, and the weather that moves it."""
    times = pd.date_range(days[0], periods=24 * len(days), freq="h")
    swing = pd.Series(rng.normal(0, 6, len(days))).ewm(alpha=0.3).mean().to_numpy()
    daily_c = 17 - 11 * np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 20) / 365) + swing
    weather = rng.choice(["sunny", "cloudy", "rainy"], len(days), p=[0.45, 0.35, 0.2])
    hour = times.hour.to_numpy()
    temperature_c = np.repeat(daily_c, 24) + 3 * np.cos(2 * np.pi * (hour - 14) / 24)
    shape = 0.62 + 0.36 * np.exp(-(((hour - 10) / 3) ** 2)) + 0.40 * np.exp(-(((hour - 19) / 3) ** 2))
    level_mw = 300 + 3 * np.abs(daily_c - 17) - 20 * (days.day_of_week >= 5) + 8 * (weather == "rainy")
    demand_mw = np.repeat(level_mw, 24) * shape * rng.normal(1, 0.015, len(times))
    table = {
        "demand_mw": demand_mw.round(1),
        "temperature_c": temperature_c.round(1),
        "weather": np.repeat(weather, 24),
    }
    return pd.DataFrame(table, times.rename("time"))


def offers_of(unit: str, days: pd.DatetimeIndex, pressure: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """A unit's steps for each day. Prices move with load and season, and by a draw of their own."""
    shares, first, last = np.array(PATTERNS[FUEL[unit]]).T
    draws = pd.Series(rng.choice(len(shares), len(days), p=shares))
    pattern = draws.mask((rng.random(len(days)) < KEEPS_PATTERN) & (draws.index > 0)).ffill().to_numpy(int)
    base_price = np.linspace(first[pattern], last[pattern], STEPS, axis=1)
    factor = pressure * rng.uniform(1 - PRICE_SPREAD, 1 + PRICE_SPREAD, len(days))
    is_fixed = (base_price == FLOOR) | (base_price == HIGHEST[FUEL[unit]])
    price = np.where(is_fixed, base_price, base_price * factor[:, None]).clip(FLOOR, HIGHEST[FUEL[unit]]).round()
    steps = pd.DataFrame({"day": days.repeat(STEPS), "price": price.ravel(), "quantity_mw": UNITS[unit] / STEPS})
    steps = steps.groupby(["day", "price"], as_index=False).sum()
    return steps.assign(unit=unit, step=steps.groupby("day").cumcount() + 1)


def write_downloads(first_offers: pd.DataFrame, first_market: pd.DataFrame) -> None:
    """Write what three later mornings bring: a day's offers as end points, its prices, and the next day's forecasts."""
    rng, days = np.random.default_rng(1), pd.date_range("2025-01-02", periods=3)
    market = pd.concat([first_market, conditions(days, rng)])
    daily = pd.concat([first_offers, *(offers_of(unit, days[:-1], np.full(2, 1.1), rng) for unit in UNITS)])
    hours = pd.DataFrame({"time": market.index, "day": market.index.normalize()})
    cleared = clear(Offers.from_frame(daily.merge(hours)), market["demand_mw"])
    market["price"] = cleared.prices.set_index("time")["price"]
    daily["end_mw"] = daily.groupby(["day", "unit"])["quantity_mw"].cumsum()

    for day in days:
        folder = FOLDER / "downloads" / f"{day:%Y-%m-%d}"
        folder.mkdir(parents=True, exist_ok=True)
        eve = day - pd.Timedelta(days=1)
        steps = daily[daily["day"] == eve].pivot(index="unit", columns="step")
        sheet = pd.DataFrame({"date": f"{eve:%Y-%m-%d}"}, steps.index)
        for step in steps["price"]:
            sheet[f"end {step} (MW)"] = steps["end_mw", step]
            sheet[f"price {step} (CNY/MWh)"] = steps["price", step]
        sheet.to_csv(folder / "offers.csv", float_format="%g")
        known = market.loc[f"{eve:%Y-%m-%d}" : f"{day:%Y-%m-%d}"]
        known = known.assign(price=known["price"].where(known.index < day))
        known.to_csv(folder / "prices.csv", date_format="%Y-%m-%d %H:%M", float_format="%g")


def main() -> None:
    rng, days = np.random.default_rng(0), pd.date_range("2023-11-01", "2025-01-01")
    market = conditions(days, rng)
    load = market["demand_mw"].resample("D").mean().to_numpy()
    pressure = (load / load.mean()) ** 0.8 * (1 + 0.08 * np.cos(2 * np.pi * (days.day_of_year.to_numpy() - 15) / 365))
    daily = pd.concat([offers_of(unit, days, pressure, rng) for unit in UNITS])
    hours = pd.DataFrame({"time": market.index[:-24], "day": market.index[:-24].normalize()})  # the last day is to come
    offers = daily.merge(hours).sort_values(["unit", "step", "time"])[["time", "unit", "step", "price", "quantity_mw"]]
    cleared = clear(Offers.from_frame(offers), market["demand_mw"])

    market.insert(1, "price", cleared.prices.set_index("time")["price"])
    market.to_csv(FOLDER / "market.csv", date_format="%Y-%m-%d %H:%M", float_format="%g")
    packing = {"use_dictionary": ["unit", "price"], "column_encoding": {"time": "DELTA_BINARY_PACKED"}}
    offers.to_parquet(FOLDER / "offers.parquet", index=False, compression="zstd", **packing)
    units = pd.DataFrame({"owner": list(UNITS), "fuel": FUEL, "capacity_mw": UNITS, "simulated": "yes"}, list(UNITS))
    units.to_csv(FOLDER / "units.csv", index_label="unit")
    write_downloads(daily[daily["day"] == days[-1]], market[-24:])


if __name__ == "__main__":
    main()
