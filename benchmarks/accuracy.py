"""The tables of docs/accuracy.md#battery-accuracy, through the command itself.

    python benchmarks/accuracy.py DATA [SET …]

DATA is the folder `battery`, beside which lies `battery-tests`. By default every set is run.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

COMMAND = Path(sys.executable).with_name("ies-ml")
SETS = ("calce-lco", "nasa-24c", "a123-lfp", "rwth-nmc", "severson-lfp", "nasa-mixed")
SCREENED = ("a123-lfp", "calce-lco", "nasa-24c")
CHARGE = "--test charge --window 30 --min-soh 60"
OTHER_TESTS = {
    "oxford-charge": CHARGE,
    "tongji-nca-charge": CHARGE,
    "second-life-charge": "--test charge --window 20 --min-soh 60",
    "calce-cycles": CHARGE,
    "nasa-cycles": CHARGE,
    "a123-cycles": CHARGE,
    "attia-fast-charge": CHARGE,
    "tongji-nca-cycles": "--start any --window 30 --min-soh 60",
    "tongji-nca-rest": "--test rest --min-soh 60",
    "pulse-lmo-10ah": "--test pulse",
    "pulse-lfp-20ah": "--test pulse --min-soh 60",
    "pulse-lfp-35ah": "--test pulse --min-soh 60",
}


def evaluate(folder: Path, *options: str) -> tuple[dict, float, float]:
    """The summary, the seconds taken and the peak gigabytes. The summary gains the RMSE of every third cell."""
    start = time.perf_counter()
    with tempfile.TemporaryDirectory() as out:
        command = [COMMAND, "battery", "evaluate", folder, "--json", "--out", out, *options]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            summary = json.load(process.stdout)
            peak = os.wait4(process.pid, 0)[2].ru_maxrss
        seconds = time.perf_counter() - start
        estimates = pd.read_csv(Path(out) / "estimates.csv", dtype={"cell_id": "str"})
    third = estimates[estimates["cell_id"].isin(sorted(estimates["cell_id"].unique())[2::3]) & estimates["scored"]]
    rmse = ((third["soh_pct"] - third["true_soh_pct"]) ** 2).mean() ** 0.5
    summary["third"] = f"{rmse:.2f} ({third['cell_id'].nunique()})"
    return summary, seconds, peak / (1e9 if sys.platform == "darwin" else 1e6)


def print_row(*cells: object) -> None:
    print(
        "|",
        " | ".join(f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in cells),
        "|",
        flush=True,
    )


def print_header(*names: str) -> None:
    print()
    print_row(*names)
    print_row(*["---"] * len(names))


def interval_cells(summary: dict) -> tuple[str, str, str]:
    refused = summary["n_refused"] / summary["n_scored"]
    return f"{100 * summary['coverage']:.1f} %", f"± {summary['interval_width'] / 2:.1f}", f"{100 * refused:.1f} %"


def discharges(data: Path, names: list[str]) -> None:
    print_header(
        *("Set", "Cells", "Curves", "RMSE", "Last third (cells)", "Mean", "Ridge", "Extra trees"),
        *("Paper (curves; ours there)", "Coverage", "Interval", "Refused", "Seconds", "GB"),
    )
    for name in names:
        summary, seconds, peak_gb = evaluate(data / name, "--min-soh", "60")
        *simple, paper = summary["baselines"].values()
        print_row(
            *(f"`{name}`", summary["n_cells"], summary["n_scored"], f"**{summary['rmse']:.3f}**", summary["third"]),
            *(errors["rmse"] for errors in simple),
            f"{paper['rmse']:.2f} ({paper['n']}; {paper['model_rmse']:.2f})" if paper else "none",
            *(*interval_cells(summary), round(seconds), peak_gb),
        )


def other_tests(data: Path, names: list[str]) -> None:
    print_header(
        *("Set", "Test", "Minutes", "Cells", "Curves", "RMSE", "Last third (cells)", "Mean", "Ridge", "Extra trees"),
        *("Coverage", "Interval", "Refused", "Seconds", "GB"),
    )
    for name in names:
        summary, seconds, peak_gb = evaluate(data / name, *OTHER_TESTS[name].split())
        *simple, _ = summary["baselines"].values()
        print_row(
            *(f"`{name}`", summary["test"], f"{summary['test_minutes']:.2g}", summary["n_cells"], summary["n_curves"]),
            *(f"**{summary['rmse']:.3f}**", summary["third"], *(errors["rmse"] for errors in simple)),
            *(*interval_cells(summary), round(seconds), peak_gb),
        )


def grades(data: Path, names: list[str]) -> None:
    print_header("Set", "Curves", "Graded `reuse`", "Of those, truly under 80", "Sent to `full_test`")
    for name in names:
        audit = evaluate(data / name)[0]["screening"]
        shares = (f"{100 * audit[key]:.1f} %" for key in ("wrong_reuse_share", "full_test_share"))
        print_row(f"`{name}`", audit["n_curves"], audit["n_reuse"], *shares)


def main(data: Path, chosen: list[str]) -> None:
    tables = (
        (discharges, data, SETS),
        (other_tests, data.with_name("battery-tests"), OTHER_TESTS),
        (grades, data, SCREENED),
    )
    for print_table, folder, sets in tables:
        if names := [name for name in sets if name in chosen or not chosen]:
            print_table(folder, names)


if __name__ == "__main__":
    main(Path(sys.argv[1]), sys.argv[2:])
