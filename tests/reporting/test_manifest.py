"""A result folder holds one run, and a user's own files are never touched."""

import json
import os
import tomllib
from pathlib import Path

import pandas as pd
import pytest

from ies_ml import InputError
from ies_ml.inputs.sources import list_folder
from ies_ml.manifest import MANIFEST
from ies_ml.reporting.folder import write_result
from ies_ml.reporting.page import Page


def write(folder, *names, value=1, inputs=()):
    tables = {name: pd.DataFrame({"x": [value], "soh_pct": 1, "status": 1, "capacity_spread_pct": 1}) for name in names}
    write_result(folder, {"estimates": value}, tables, Page("Title", "Answer", {}, []), inputs)


def held(folder):
    return sorted(path.name for path in folder.iterdir() if path.name not in (MANIFEST, "summary.json", "report.html"))


@pytest.mark.parametrize("has_manifest", [True, False])
def test_a_second_run_replaces_the_first_and_leaves_the_users_files(tmp_path, has_manifest):
    write(tmp_path, "estimates", "modules")
    if not has_manifest:  # as the first release left it
        (tmp_path / MANIFEST).unlink()
    (tmp_path / "prices.csv").write_text("\ufeffmine\r\n")
    write(tmp_path, "estimates", value=2)
    assert held(tmp_path) == ["estimates.csv", "prices.csv"]
    assert pd.read_csv(tmp_path / "estimates.csv")["x"].tolist() == [2]


@pytest.mark.parametrize("name", ["modules.csv", "summary.json", "report.html"])
@pytest.mark.parametrize("before", ["nothing", "a run", "a run of the first release"])
def test_a_users_file_is_not_overwritten_and_nothing_is_written(tmp_path, name, before):
    if before != "nothing":
        write(tmp_path, "estimates", "modules")
    if before == "a run of the first release":
        (tmp_path / MANIFEST).unlink()
    (tmp_path / name).write_text("mine")
    files = {path: path.read_bytes() for path in tmp_path.iterdir()}
    with pytest.raises(InputError, match="did not write it"):
        write(tmp_path, "estimates", "modules", value=2)
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == files


@pytest.mark.parametrize("has_manifest", [True, False])
def test_a_table_that_was_edited_later_is_the_users(tmp_path, has_manifest):
    write(tmp_path, "estimates", "modules")
    if not has_manifest:
        (tmp_path / MANIFEST).unlink()
    edited = tmp_path / "modules.csv"
    edited.write_bytes(edited.read_bytes() + b"checked\r\n")
    os.utime(edited, (0, edited.stat().st_mtime + 600))
    write(tmp_path, "estimates")
    assert edited.read_bytes().endswith(b"checked\r\n")


@pytest.mark.parametrize("name", ["modules", "prices"])
def test_a_users_older_table_from_excel_is_not_the_first_releases(tmp_path, name):
    mine = tmp_path / f"{name}.csv"
    mine.write_bytes(b"\xef\xbb\xbfmodule,price\r\n1,2\r\n")
    write(tmp_path, "estimates")
    (tmp_path / MANIFEST).unlink()
    with pytest.raises(InputError, match="did not write it"):
        write(tmp_path, "estimates", name)
    write(tmp_path, "estimates")
    assert mine.read_bytes().endswith(b"1,2\r\n")


RELEASED = tomllib.loads((Path(__file__).parents[1] / "fixtures" / "results.toml").read_text(encoding="utf-8"))
PASSED_OVER = ("market import", "battery select")  # The first writes data, which stays. That release lacks the second.
RUNS = [name for name, run in RELEASED.items() if "summary" in run["files"] and name not in PASSED_OVER]


@pytest.mark.parametrize("command", RUNS)
def test_a_slowly_copied_folder_of_the_first_release_is_replaced_whole(tmp_path, command):
    files = {name: words.split() for name, words in RELEASED[command]["files"].items() if name != "loss"}
    summary = {key.partition(".")[0]: 1 for key in files.pop("summary")}
    tables = {name: pd.DataFrame(columns=columns) for name, columns in files.items()}
    write_result(tmp_path, summary, tables, Page("Title", "Answer", {}, []), ())
    (tmp_path / MANIFEST).unlink()
    os.utime(tmp_path / "summary.json", (0, (tmp_path / "summary.json").stat().st_mtime - 20))
    write(tmp_path)
    assert held(tmp_path) == []


def test_an_earlier_table_that_is_now_an_input_stays(tmp_path):
    write(tmp_path, "forecast")
    write(tmp_path, "schedule", inputs=[tmp_path / "forecast.csv"])
    assert held(tmp_path) == ["forecast.csv", "schedule.csv"]


def test_a_manifest_reaches_no_file_outside_its_folder(tmp_path):
    write(tmp_path, "outer")
    listed = json.loads((tmp_path / MANIFEST).read_text())["files"]
    (tmp_path / "in").mkdir()
    moved = [entry | {"name": f"{place}/{entry['name']}"} for entry in listed for place in ("..", tmp_path)]
    (tmp_path / "in" / MANIFEST).write_text(json.dumps({"files": moved}))
    write(tmp_path / "in", "inner")
    assert held(tmp_path) == ["in", "outer.csv"]


@pytest.mark.parametrize("n_renamed", range(5))
def test_a_folder_is_usable_wherever_a_run_was_killed(tmp_path, monkeypatch, n_renamed):
    write(tmp_path, "estimates", "modules")
    rename, allowed = Path.replace, iter(range(n_renamed))

    def dying(draft, target):
        if next(allowed, None) is None:
            raise KeyboardInterrupt
        return rename(draft, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "replace", dying)
        with pytest.raises(KeyboardInterrupt):
            write(tmp_path, "estimates", value=2)
    write(tmp_path, "estimates", value=3)
    assert held(tmp_path) == ["estimates.csv"]


def test_results_among_the_data_are_not_read_as_data(tmp_path):
    (tmp_path / "cell_1.csv").write_text("time,current,voltage")
    write(tmp_path, "estimates")
    write(tmp_path / "result", "discharges")
    assert list_folder(tmp_path) == [tmp_path / "cell_1.csv"]
    assert len(list_folder(tmp_path / "result")) == 3


def test_awards_are_not_written_beside_the_offers(run):
    Path("data").mkdir()
    Path("data/offers.csv").write_text("unit,price,quantity_mw\nA,10,50\n")
    assert "would be taken for an input" in run.error("market", "clear", "data", "--demand", 5, "--out", "data")
    assert held(Path("data")) == ["offers.csv"]
