"""Names from users' files, in headless Chromium."""

import pandas as pd
import pytest

from tests.reports import opened
from tests.results import lost
from tests.synthetic import fleet, write_folder

NAMES = {"cell-0": "=1+1", "cell-1": "<script>alert(1)</script>", "cell-2": "<img src=x.png><b>"}


@pytest.mark.parametrize(
    ("command", "n_charts"),
    [
        ("evaluate data --recipe {recipe} --window 20,40", 8),
        ("estimate data --model {model}", 1),
        ("screen data --model {model} --series 2 --recycle-below 10", 2),
        ("inspect export.csv", 3),
        ("train data --recipe {recipe}", 1),
    ],
)
def test_charts_draw_offline_and_names_stay_text(browser, run, tmp_path, checkpoint, quick_recipe, command, n_charts):
    curves = fleet(n_cells=3).replace({"cell_id": NAMES})
    write_folder(tmp_path / "data", curves)
    curves[curves["cell_id"] == "=1+1"].to_csv(tmp_path / "export.csv")
    run.text(
        "battery",
        *(word.format(recipe=quick_recipe, model=checkpoint) for word in command.split()),
        "--out",
        "out",
    )

    text = opened(browser, tmp_path / "out", n_charts)
    if command.startswith(("evaluate", "estimate", "screen")):
        assert all(name in text for name in NAMES.values())


@pytest.mark.parametrize(
    ("command", "n_charts"),
    [
        ("import sheet.csv", 1),
        ("clear data --from 2024-12-01", 2),
        ("patterns data --from 2024-11-01", 4),
        ("forecast data --model {model} --to 2024-12-03", 4),
        ("bid data --model {model} --case data/case.toml", 6),
        ("backtest data --model {model} --to 2024-12-03", 3),
    ],
)
def test_market_charts_draw_offline_and_names_stay_text(browser, run, tmp_path, rivals_file, command, n_charts):
    run.text("example", "market", "data")
    units = pd.read_csv("data/units.csv")
    units.replace({"owner": dict(zip(["G2", "G3", "G4"], NAMES.values(), strict=True))}).to_csv("data/units.csv")
    pd.DataFrame({"unit": NAMES.values(), "end 1": 5, "price 1": 1, "end 2": 9, "price 2": 2}).to_csv("sheet.csv")
    run.text("market", *(word.format(model=rivals_file) for word in command.split()), "--out", "out")
    text = opened(browser, tmp_path / "out", n_charts)
    assert ("simulated" in text) != command.startswith("import")
    if command.startswith("import"):
        assert lost("market import", [tmp_path / "out"]) == []
    if command.startswith(("import", "patterns")):
        assert all(name in text for name in NAMES.values())
