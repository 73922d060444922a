"""Grading a year of many simulated meters, against a pandas loop over customers."""

import sys
import time
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from apart import apart
from pyarrow import csv
from row import Row

TIMES = pd.date_range("2023-01-01", periods=8760, freq="h", name="time")
PEAK = (16, 19)
KEYS = f"holidays = 'GB-ENG'\npeak_hours = '{PEAK[0]}:00-{PEAK[1]}:00'\n"
EVENTS, AT_ONCE, COUNTS = 10, 100, (1_000, 10_000)
FILES = {
    name: name.lower().replace(" ", ".")
    for name in ("wide Parquet", "long Parquet", "daily Parquet", "wide CSV", "daily CSV")
}


def simulate(folder, count):
    """The same readings in each layout, with a gap in one meter of five."""
    rng, hour = np.random.default_rng(0), TIMES.hour.to_numpy()
    temperature_c = 10 - 8 * np.cos(np.arange(8760) / 1394) + 4 * np.sin((hour - 9) / 3.82) + rng.normal(0, 1, 8760)
    pd.DataFrame({"temperature_c": temperature_c.round(1)}, TIMES).to_csv(folder / "weather.csv")
    names, power_kw = np.array([f"c{number}" for number in range(count)]), np.empty((count, 8760))
    for row in power_kw:
        day = 0.3 + np.exp(-(((hour - rng.uniform(6, 20)) / 4) ** 2)) * np.where(TIMES.day_of_week < 5, 1, rng.random())
        row[:] = (rng.lognormal(4, 0.7) * day * rng.normal(1, 0.08, 8760)).round(1)
        row[rng.integers(8700) :][: rng.integers(60) * (rng.random() < 0.2)] = np.nan
    pd.DataFrame(power_kw.T, TIMES, [f"{name}_kw" for name in names]).reset_index().to_parquet(folder / "wide.parquet")
    writers = {}
    for first in range(0, count, AT_ONCE):
        own, block = names[first : first + AT_ONCE], power_kw[first : first + AT_ONCE]
        hours = {f"H{number + 1}": column for number, column in enumerate(block.reshape(-1, 24).T)}
        tables = {
            "long": {"customer": own.repeat(8760), "time": np.tile(TIMES, len(own)), "power_kw": block.ravel()},
            "daily": {"customer": own.repeat(365), "date": np.tile(TIMES[::24], len(own)), **hours},
        }
        for layout, columns in tables.items():
            table = pa.table(columns)
            writers[layout] = writers.get(layout) or pq.ParquetWriter(folder / f"{layout}.parquet", table.schema)
            writers[layout].write_table(table)
    for writer in writers.values():
        writer.close()
    starts = pd.DataFrame({"start": pd.date_range("2023-03-01 16:00", periods=EVENTS, freq="28D")})
    log = starts.merge(pd.Series(names, name="customer"), "cross").sample(frac=0.5, random_state=0)
    log.assign(hours=2, committed_kw=10).to_csv(folder / "events.csv", index=False)
    for layout in ("wide", "daily"):  # as CSV, the long layout would pass the limit on a file's size
        csv.write_csv(pq.read_table(folder / f"{layout}.parquet"), folder / f"{layout}.csv")
    for file in FILES.values():
        tables = f"meters = '{file}'\ntemperatures = 'weather.csv'\nevents = 'events.csv'"
        (folder / f"{file}.toml").write_text(KEYS + tables)


def command(folder, file, count):
    """From the file to the report."""
    from ies_ml.cli import main

    sys.stdout, case, start = (folder / "printed.txt").open("w"), folder / str(count) / file, time.process_time()
    assert main(["demand", "grade", f"{case}.toml", "--out", f"{case}-graded"]) == 0
    return time.process_time() - start


def pandas_loop(case):
    """The load indicators of one customer after another, each with grouped operations and no loop over days."""
    rows, day = {}, case.power_kw.index.normalize()
    shared = pd.DataFrame({"day": day, "weather": case.temperature_c.iloc[:, 0]})
    shared["is_peak"] = (shared.index.hour >= PEAK[0]) & (shared.index.hour < PEAK[1])
    for name, load in case.power_kw.items():
        frame = shared.assign(load=load).dropna()
        frame = frame[frame.groupby("day")["load"].transform("size") >= 22]
        by_day = frame.groupby("day")
        high, low, mean = (by_day["load"].agg(how) for how in ("max", "min", "mean"))
        at_peak = frame[frame["is_peak"]].groupby("day")["load"].mean()
        ranks = by_day[["load", "weather"]].rank()
        x, y = (column for _, column in (ranks - ranks.groupby(frame["day"]).transform("mean")).items())
        sums = pd.DataFrame({"xy": x * y, "xx": x * x, "yy": y * y}).groupby(frame["day"]).sum()
        is_rest = mean.index.isin(case.rest_days)
        rows[name] = {
            "peak_valley_ratio": ((high - low) / high).mean(),
            "load_factor": (mean / high).mean(),
            "rest_day_drop": 1 - mean[is_rest].mean() / mean[~is_rest].mean(),
            "peak_contribution": ((at_peak - mean) / high).mean(),
            "temperature_link": (sums["xy"] / np.sqrt(sums["xx"] * sums["yy"])).abs().mean(),
        }
    return pd.DataFrame.from_dict(rows, "index")


def in_memory(folder, is_loop, count):
    from ies_ml.demand.grading import grade_customers, read_grading_case

    case = read_grading_case(folder / str(count) / "wide.parquet.toml")
    start, ours = time.process_time(), grade_customers(replace(case, events=case.events[:0]))
    if is_loop:
        start, expected = time.process_time(), pandas_loop(case)
        assert np.allclose(
            ours.customers.set_index("customer").loc[expected.index, list(expected)], expected, atol=1e-4
        )
    return time.process_time() - start


def rows(data, scratch):
    for count in COUNTS:
        (scratch / str(count)).mkdir()
        apart(simulate, scratch / str(count), count)
    ours, theirs = (partial(in_memory, scratch, is_loop) for is_loop in (False, True))
    yield Row("Grade a year of 1,000 meters in memory", ours, *COUNTS, "A pandas loop", theirs)
    for name, file in FILES.items():
        yield Row(f"Grade 10,000 meters from {name}", partial(command, scratch, file), *COUNTS[::-1])
