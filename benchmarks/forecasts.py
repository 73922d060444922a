"""The forecaster's errors on measured series: forecasts.py SERIES-FOLDER [--validation] [NAME…]

Settings are chosen with --validation, which reads nothing of the test periods.
"""

import sys
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import pdist
from sklearn.metrics import mean_pinball_loss

from ies_ml.forecast import Forecaster, evaluate


class Study(NamedTuple):
    file: str
    model: Forecaster
    validation: tuple[str, str]
    test: tuple[str, str]
    refit: str | None = None


WINDS = [f"{axis}{height}_m_per_s" for height in (10, 100) for axis in "uv"]
PERCENTILES = np.arange(1, 100) / 100
FUELS = dict.fromkeys(["eua_eur_t", "coal_api2_per_t", "gas_ttf_eur_mwh", "brent_per_bbl"], "2d")
# The wind's file, with the first day, the last of training and the last of the test
SPRINGS = {
    "wind_belgium": ("2023-01-01", "2023-03-31", "2023-05-31"),
    "wind_belgium_offshore": ("2025-01-01", "2025-02-28", "2025-04-30"),
}
JOINT = [
    ("wind_belgium", "day_ahead_eur_mwh", []),
    ("wind_belgium", "imbalance_eur_mwh", ["day_ahead_11h_mw"]),
    ("wind_belgium", "day_ahead_eur_mwh", ["day_ahead_11h_mw"]),
    ("wind_belgium_offshore", "day_ahead_eur_mwh", []),
    ("wind_belgium_offshore", "imbalance_eur_mwh", ["day_ahead_11h_mw"]),
]
STUDIES = {
    "gefcom": Study(
        "wind_gefcom2014",
        Forecaster("power_pu", WINDS, id_column="zone", horizon="1mo", quantiles=PERCENTILES),
        ("2012-10-01", "2012-12-31"),
        ("2013-01-01", "2013-12-31"),
        refit="1mo",
    ),
    "np": Study(
        "price_epf_np",
        Forecaster("price", ["load_forecast_mw", "wind_forecast_mw"]),
        ("2016-03-01", "2016-12-26"),
        ("2016-12-27", "2018-12-24"),
        refit="243d",
    ),
    "pjm": Study(
        "price_epf_pjm",
        Forecaster("price", ["system_load_forecast_mw", "comed_load_forecast_mw"]),
        ("2016-03-01", "2016-12-26"),
        ("2016-12-27", "2018-12-24"),
        refit="243d",
    ),
    "de": Study(
        "price_epf_de",
        Forecaster("price", ["load_forecast_mw", "wind_solar_forecast_mw"]),
        ("2015-03-01", "2016-01-03"),
        ("2016-01-04", "2017-12-31"),
        refit="243d",
    ),
    **{
        name: Study(
            "price_de_2015_2020",
            Forecaster("price_eur_mwh", ["load_forecast_mw", "wind_solar_forecast_mw"], quantiles=PERCENTILES, **more),
            ("2018-10-01", "2019-06-26"),
            ("2019-06-27", "2020-12-31"),
            refit="185d",
        )
        for name, more in {"de-2020": {}, "de-2020-fuels": {"delayed": FUELS, "holidays": "DE"}}.items()
    },
    **{
        f"{zone}-2024": Study(
            f"price_{zone}_2022_2024",
            Forecaster(
                "price_eur_mwh", [f"{name}_forecast_mw" for name in ("load", "solar", "wind_onshore", "wind_offshore")]
            ),
            ("2023-04-01", "2023-12-31"),
            ("2024-01-01", "2024-12-31"),
            refit="122d",
        )
        for zone in ("delu", "nl")
    },
    "offshore": Study(
        "wind_belgium_offshore",
        Forecaster("measured_mw", ["day_ahead_11h_mw"], issue_time="11:00"),
        ("2025-02-01", "2025-02-28"),
        ("2025-03-01", "2025-04-30"),
    ),
    "offshore-band": Study(
        "wind_belgium_offshore",
        Forecaster("measured_mw", [f"day_ahead_11h{part}_mw" for part in ("", "_p10", "_p90")], issue_time="11:00"),
        ("2025-02-01", "2025-02-28"),
        ("2025-03-01", "2025-04-30"),
    ),
    "pv": Study("pv_station_50mw", Forecaster("power_mw"), ("2020-01-01", "2020-06-30"), ("2020-07-01", "2020-12-31")),
    "pv-measured-sun": Study(
        "pv_station_50mw",
        Forecaster("power_mw", ["total_irradiance_w_per_m2"]),
        ("2020-01-01", "2020-06-30"),
        ("2020-07-01", "2020-12-31"),
    ),
    **{
        f"campus-{load}": Study(
            "campus_loads", Forecaster(f"{load}_kw"), ("2022-09-01", "2022-11-30"), ("2022-12-01", "2023-02-28")
        )
        for load in ("electricity", "cooling", "heating")
    },
    "china": Study(
        "price_china_spot_15min", Forecaster("price"), ("2022-10-01", "2023-03-31"), ("2023-04-01", "2023-06-30")
    ),
}


def read(folder: Path, study: Study) -> pd.DataFrame:
    table = pd.read_parquet(folder / f"{study.file}.parquet")
    if "task" in table:
        table["time"] -= pd.Timedelta(hours=1)  # the competition stamps the end of each hour
    return table


def published(table: pd.DataFrame, forecasts: pd.DataFrame) -> dict[str, float]:
    """The errors of others' forecasts that come with the data, on the same steps."""
    rows = table[table["time"].isin(forecasts.dropna()["time"])]
    found = {f"{name} MAE": (rows[name] - rows["price"]).abs().mean() for name in rows.filter(like="_ensemble")}
    for level, name in ((0.1, "day_ahead_11h_p10_mw"), (0.9, "day_ahead_11h_p90_mw")):
        if name in rows:
            found[f"operator q{level}"] = mean_pinball_loss(rows["measured_mw"], rows[name], alpha=level)
    return found


def figures(found: dict) -> str:
    return ", ".join(f"{name} {value:.4g}" for name, value in found.items() if isinstance(value, float))


def joint_scores(folder: Path, wind_name: str, price_name: str, known: list[str], count: int = 1000) -> str:
    """Score Belgian wind with one of its prices, hourly, on the two months after training.

    The independent paths are the same ones, paired at random. Each series is in its standard deviations of training.
    """
    first, until, last = SPRINGS[wind_name]
    wind, prices = (
        pd.read_parquet(folder / f"{name}.parquet").set_index("time").tz_convert("Europe/Brussels")[columns]
        for name, columns in {
            wind_name: ["measured_mw", "day_ahead_11h_mw"],
            "price_be_imbalance": [price_name],
        }.items()
    )
    table = wind.join(prices, how="inner").resample("h").mean()[first:last]
    targets = ["measured_mw", price_name]
    model = Forecaster(targets, known, issue_time="11:00", published_ahead=price_name.startswith("day_ahead"))
    model.fit(table, until)
    history = model.read(table)
    units = table[:until].std()
    rng = np.random.default_rng(0)
    scores = []
    for day, outcome in table[str((pd.Timestamp(until) + pd.Timedelta(days=2)).date()) :].groupby(
        lambda time: time.date()
    ):
        if len(outcome) < 24 or outcome.isna().any(axis=None):
            continue
        power, price = (
            model.scenarios(history, model.issue_for(day), count, name=one).values / units[one] for one in targets
        )
        truth = np.concatenate([outcome[one] / units[one] for one in targets])
        scores.append(
            [energy_and_variogram(np.hstack([power, other]), truth) for other in (price, rng.permutation(price))]
        )
    joint, independent = np.swapaxes(scores, 0, 1)
    gains = (independent - joint) / independent.mean(axis=0)
    errors = gains.std(axis=0, ddof=1) / np.sqrt(len(gains))
    parts = zip(("energy", "variogram"), joint.mean(axis=0), independent.mean(axis=0), errors, strict=True)
    found = ", ".join(
        f"{name} {ours:.4f} against {theirs:.4f} (± {100 * error:.2f} %)" for name, ours, theirs, error in parts
    )
    return f"{found}, on {len(gains)} days, with a correlation of {model.trained_.copula.between[0, 1]:.2f}"


def energy_and_variogram(paths: np.ndarray, truth: np.ndarray) -> tuple[float, float]:
    """The energy score, and the variogram score of order one half with equal weights."""
    energy = np.linalg.norm(paths - truth, axis=1).mean() - pdist(paths).mean() / 2
    expected = np.sqrt(np.abs(paths[:, :, None] - paths[:, None])).mean(axis=0)
    return energy, np.sum((np.sqrt(np.abs(truth[:, None] - truth)) - expected) ** 2)


def main(folder: Path, names: list[str], is_validation: bool) -> None:
    for name in names or [*STUDIES, "joint"]:
        if name == "joint":
            for pair in JOINT:
                print(f"joint, {pair}:", joint_scores(folder, *pair), flush=True)
            continue
        study, start = STUDIES[name], time.process_time()
        table, days = read(folder, study), study.validation if is_validation else study.test
        result = evaluate(study.model, table, *days, refit=study.refit)
        summary = result.summary
        print(f"{name}, {days[0]} to {days[1]}, {summary['n_fits']} fits, {time.process_time() - start:.0f} s")
        print("  network:", figures(summary))
        if len(by_quantile := summary["pinball_by_quantile"]) <= 3:
            print("  pinball by quantile:", figures(by_quantile))
        for baseline, errors in summary["baselines"].items():
            print(f"  {baseline}:", figures(errors))
        print("  published:", figures(published(table, result.forecasts)) or "none", flush=True)


if __name__ == "__main__":
    words = [word for word in sys.argv[1:] if word != "--validation"]
    main(Path(words[0]), words[1:], "--validation" in sys.argv)
