"""The tables of docs/accuracy.md#few-labels: `python benchmarks/few_labels.py DATA [intervals] [first] [second]`."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import print_header, print_row

from ies_ml.battery import Cells, SOHEstimator, read_cells, screen, select
from ies_ml.battery.health.estimator import find_tests

CHARGE = {"test": "charge", "window_pct": 30}
TESTS = {
    "battery/calce-lco": {},
    "battery/nasa-24c": {},
    "battery/a123-lfp": {},
    "battery/severson-lfp": {},
    "battery/nasa-mixed": {},
    "battery-tests/tongji-nca-rest": {"test": "rest"},
    "battery-tests/pulse-lmo-10ah": {"test": "pulse"},
    "battery-tests/pulse-lfp-20ah": {"test": "pulse"},
    "battery-tests/pulse-lfp-35ah": {"test": "pulse"},
    "battery-tests/oxford-charge": CHARGE,
    "battery-tests/tongji-nca-charge": CHARGE,
    "battery-tests/second-life-charge": CHARGE | {"window_pct": 20},
    "battery-tests/calce-cycles": CHARGE,
    "battery-tests/nasa-cycles": CHARGE,
    "battery-tests/a123-cycles": CHARGE,
    "battery-tests/tongji-nca-cycles": {"start": "any", "window_pct": 30},
}
ONE_TEST_EACH = ("battery/severson-lfp", "battery-tests/tongji-nca-rest")
LOTS = ("battery/a123-lfp", *ONE_TEST_EACH, "battery-tests/pulse-lmo-10ah", "battery-tests/pulse-lfp-20ah")
COUNTS = (3, 5, 10)
DRAWS = 4
STRETCH_DRAWS = 2  # Their fits take seven times as long.


def labelled(data: Path, name: str, min_soh_pct: float = 60) -> Cells:
    """Read the tests of a set that can be scored. The worn LMO cells are kept whatever their SOH."""
    model = SOHEstimator(**TESTS[name])
    tests = find_tests(model, read_cells(data / name), model._checked_recipe())
    is_kept = tests.cells.values("soh_pct") >= (0 if "lmo" in name else min_soh_pct)
    return tests.cells.select(is_kept & tests.is_scorable)


def one_test_each(cells: Cells, rng: np.random.Generator, share: float = 1) -> Cells:
    """Make a lot from a share of the cells, with one test of each drawn at random."""
    rows = pd.Series(np.arange(len(cells))).groupby(cells.groups).sample(1, random_state=rng)
    return cells.select(np.sort(rows.sample(frac=share, random_state=rng)))


def ids_of(cells: Cells) -> list[str]:
    return sorted(cells.discharges["cell_id"].unique())


def measured_only(lot: Cells, ids: list[str]) -> Cells:
    """Hide every label but those of some cells, and all that lies past a discharge's window."""
    if "_test" not in lot.discharges:
        lot = find_tests(SOHEstimator(), lot, SOHEstimator()._checked_recipe()).test_alone(np.arange(len(lot)))
    table = lot.discharges
    table = table.assign(soh_pct=table["soh_pct"].where(table["cell_id"].isin(ids)), _is_label_listed=True)
    return replace(lot, discharges=table, _other_labels=None)


def scores(name: str, cells: Cells, ids: list[str]) -> tuple[float, float, float]:
    """Train on some cells, and give the RMSE, coverage and median half-width on the others, refused tests included."""
    model = SOHEstimator(**TESTS[name]).fit(cells[ids])
    others = find_tests(model, cells.select(~cells.discharges["cell_id"].isin(ids)), model.recipe_)
    trials = others.trials(others.is_scorable, for_scoring=True).tests.cells
    table = model.estimate(trials, raw=True).assign(truth=trials.values("soh_pct")).dropna(subset="soh_pct")
    return (
        float(np.sqrt(np.mean((table["soh_pct"] - table["truth"]) ** 2))),
        table["truth"].between(table["low_pct"], table["high_pct"]).mean(),
        (table["high_pct"] - table["soh_pct"]).median(),
    )


def intervals(data: Path) -> None:
    """Print the coverage, and the half-width over the RMSE, of models from a few cells drawn at random."""
    print_header("Set", *(f"{count} cells" for count in COUNTS))
    by_set = []
    for name, is_single in [*((name, True) for name in ONE_TEST_EACH), *((name, False) for name in TESTS)]:
        rng = np.random.default_rng(0)
        cells = labelled(data, name)
        cells = one_test_each(cells, rng) if is_single else cells
        row = np.full((len(COUNTS), 2), np.nan)
        for place, count in enumerate(COUNTS):
            if count < len(ids_of(cells)):
                n_draws = STRETCH_DRAWS if "window_pct" in TESTS[name] else DRAWS
                draws = [rng.choice(ids_of(cells), count, replace=False).tolist() for _ in range(n_draws)]
                rmse, coverage, half_width = np.transpose([scores(name, cells, ids) for ids in draws])
                row[place] = coverage.mean(), (half_width / rmse).mean()
        by_set.append(row)
        print_row(f"`{Path(name).name}`{', one test each' * is_single}", *map(pair, row))
    print_row("**Mean**", *(f"**{pair(mean)}**" for mean in np.nanmean(by_set, axis=0)))


def pair(figures: np.ndarray) -> str:
    return "" if np.isnan(figures[0]) else f"{100 * figures[0]:.0f} %, {figures[1]:.1f}"


def first(data: Path) -> None:
    """Print the RMSE on the rest of a lot, after training on cells that were selected or drawn at random."""
    print_header("Lot", "5 selected", "5 at random", "10 selected", "10 at random")
    for name, share in [(LOTS[0], 1), (LOTS[0], 0.75), *((name, 1) for name in LOTS[1:])]:
        rng = np.random.default_rng(0)
        cells = labelled(data, name)
        lots = [one_test_each(cells, rng, share) for _ in range(DRAWS)]
        row = []
        for count in (5, 10):
            model = SOHEstimator(**TESTS[name])
            chosen = [select(measured_only(lot, []), count, model=model).summary["cells"] for lot in lots]
            drawn = [rng.choice(ids_of(lot), count, replace=False).tolist() for lot in lots]
            for picks in (chosen, drawn):
                row.append(np.mean([scores(name, lot, ids)[0] for lot, ids in zip(lots, picks, strict=True)]))
        print_row(f"`{Path(name).name}`, {len(lots[0])} cells", *row)


def second(data: Path) -> None:
    """Print how many cells have no grade after ten selected full tests, and after ten more."""
    print_header("Lot", "After 10", "10 more, selected", "At random", "At random among those", "Wrong grades")
    for name in (LOTS[0], *LOTS[2:4]):
        rng = np.random.default_rng(0)
        cells = labelled(data, name, min_soh_pct=0)
        rows = []
        for _ in range(DRAWS):
            lot = one_test_each(cells, rng, 0.9)
            ids = select(measured_only(lot, []), 10, model=SOHEstimator(**TESTS[name])).summary["cells"]
            model, ungraded, _ = graded(name, lot, ids)
            further = (
                select(measured_only(lot, ids), 10, model=model).summary["cells"],
                rng.choice(sorted(set(ids_of(lot)) - set(ids)), 10, replace=False).tolist(),
                rng.permutation(ungraded)[:10].tolist(),
            )
            outcomes = [graded(name, lot, ids + more) for more in further]
            rows.append([len(ungraded), *(len(left) for _, left, _ in outcomes), outcomes[0][2]])
        print_row(f"`{Path(name).name}`, {len(lot)} cells", *(f"{mean:.1f}" for mean in np.mean(rows, axis=0)))


def graded(name: str, lot: Cells, ids: list[str]) -> tuple[SOHEstimator, list[str], int]:
    """Train on the measured cells and screen. Give the model, the cells without a grade, and the wrong grades."""
    known = measured_only(lot, ids)
    model = SOHEstimator(**TESTS[name]).fit(known)
    grades = screen(model, known).estimates.set_index("cell_id")["grade"]
    truth = lot.discharges.set_index("cell_id")["soh_pct"][grades.index]
    due = np.select([truth >= 80, truth >= 60], ["reuse", "second_life"], "recycle")
    return model, grades.index[grades == "full_test"].tolist(), int(((grades != due) & (grades != "full_test")).sum())


if __name__ == "__main__":
    for table in (intervals, first, second):
        if table.__name__ in sys.argv[2:] or not sys.argv[2:]:
            table(Path(sys.argv[1]))
