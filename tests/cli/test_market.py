import pandas as pd
import pytest

from ies_ml import bundled
from ies_ml.cli import main

EXAMPLE = bundled.example("market").folder


def test_clear_takes_a_figure_or_a_table(run, tmp_path):
    (tmp_path / "offers.csv").write_text("unit,price,quantity_mw\n007,-5,40\nb,30,100\n")
    summary = run.json("market", "clear", "offers.csv", "--demand", "90")
    assert (summary["price"], summary["awards"]) == (30, {"007": 40, "b": 50})
    (tmp_path / "load.csv").write_text("time,load\n2025-01-01 00:00,10\n2025-01-01 01:00,200\n")
    assert "short of demand in 1 of them, by up to 60.00 MW" in run.text(
        "market", "clear", "offers.csv", "--demand", "load.csv", "--out", "out"
    )
    assert pd.read_csv("out/prices.csv")[["price", "shortage_mw"]].to_numpy().tolist() == [[-5, 0], [30, 60]]
    assert pd.read_csv("out/awards.csv")["quantity_mw"].tolist() == [10, 0, 40, 100]


def test_daily_offers_are_cleared_in_every_hour(run, tmp_path):
    (tmp_path / "offers.csv").write_text("date,unit,price,quantity_mw\n2025-03-13,a,10,50\n2025-03-13,a,20,100\n")
    (tmp_path / "market.csv").write_text("date,time,load,price\n2025-03-13,00:00,40,\n2025-03-13,01:00,60,\n")
    (tmp_path / "units.csv").write_text("unit,owner,capacity_mw\na,me,100\n")
    summary = run.json("market", "clear", ".")
    assert summary["mean_price"] == 15
    assert "unit 'a', step 2" in summary["cautions"][0]


def test_saved_patterns_assign_later_offers(run):
    found = run.json("market", "patterns", EXAMPLE, "--to", "2024-06-30", "--count", 4, "--save", "patterns")
    later = run.json("market", "patterns", EXAMPLE, "--from", "2024-12-01", "--model", "patterns", "--out", "out")
    assert found["method"] == later["method"] == "kmeans"
    assert [row["name"] for row in later["patterns"]] == [row["name"] for row in found["patterns"]]
    assert later["n_offers"] == 31 * 24 * 7
    assert set(pd.read_csv("out/shares.csv")["by"]) == {"fuel", "owner", "month"}
    assert "not 'market-rivals'" in run.error("market", "forecast", EXAMPLE, "--model", "patterns")


def test_forecast_and_backtest_write_their_tables(run, rivals_file):
    given = EXAMPLE, "--model", rivals_file
    summary = run.json("market", "forecast", *given, "--levels", "-100,400", "--from", "2025-01-01", "--out", "out")
    assert (summary["mape"], summary["n_periods"], set(summary["baselines"]) >= {"ridge"}) == (None, 24, True)
    assert pd.read_csv("out/curves.csv").columns[:3].tolist() == ["time", "price", "quantity_mw"]
    summary = run.json("market", "backtest", *given, "--from", "2024-12-30", "--out", "out")
    assert set(summary["profit"]) >= {"strategy", "cost_bid", "hindsight"}
    assert pd.read_csv("out/curves.csv").groupby("time")["quantity_mw"].max().tolist() == [150, 150]


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("clear {data}/offers.parquet", "Give --demand"),
        ("clear {data} --demand lots", "--demand is 'lots'"),
        ("clear {data} --demand -5", "The demand is -5 MW"),
        ("clear {data} --from 2024-05-02 --to 2024-05-01", "Swap them"),
        ("clear .", "has no offers table"),
        ("import {data}/units.csv", "not a download"),
        ("patterns {data} --method magic", "'chameleon' or 'kmeans'"),
        ("patterns {data} --model {model} --count 3", "--count cannot change"),
        ("train {data} --until tomorrow", "--until is 'tomorrow'"),
        ("forecast {data} --model {model} --levels cheap", "--levels is 'cheap'"),
        ("forecast {data} --model calce-lco", "kind 'battery-soh'"),
        ("bid {data} --model {model} --day 2030-01-01", "no period of those days"),
        ("bid {data} --model {model} --time-limit 0", "--time-limit is 0"),
        ("bid {data} --model {model} --case {data}/ramps.toml --solver magic", "The solver magic is not installed"),
        ("backtest {data} --model {model} --from 2025-01-01", "no bid can be cleared"),
    ],
)
def test_a_fault_is_named(run, rivals_file, command, cause):
    assert cause in run.error("market", *(word.format(data=EXAMPLE, model=rivals_file) for word in command.split()))


def test_a_time_out_with_no_offer_exits_with_three(rivals_file, tmp_path, capsys):
    options = "--model", rivals_file, "--case", EXAMPLE / "ramps.toml", "--time-limit", 0.001, "--out", tmp_path / "out"
    assert main(map(str, ["market", "bid", EXAMPLE, *options])) == 3
    assert "No answer was found" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
