"""The same faults, given to every command."""

import os
import random
from pathlib import Path

import pytest
import typer

from ies_ml import bundled
from ies_ml.cli import app
from ies_ml.inputs import limits
from ies_ml.studies import STUDIES
from tests.interface import study_commands

FIXTURES = Path(__file__).parents[1] / "fixtures"
BATTERY, RIVALS = "{fixtures}/battery-soh-ensemble-v1.safetensors", "{fixtures}/market-rivals-v1.safetensors"
FORECAST, REGION = "{fixtures}/forecast-v1.safetensors", "{fixtures}/security-region-v1.safetensors"
LIFE = "{fixtures}/battery-life-v1.safetensors"
TRADING, TRADING_FILES = "{examples}/battery-trading", ("series", "model", "forecast")
# Each command that takes a case and nothing more, with its example
CASES = {
    name: study.example
    for study in STUDIES
    for name, command in study_commands(study).items()
    if [one.name for one in command.params if one.param_type_name == "argument" or one.required] == ["case"]
}
# Each command, with BAD wherever it takes a file
COMMANDS = {
    **{command: ["BAD"] for command in CASES},
    "demo": ["BAD --nominal-ah 2"],
    "info": ["BAD"],
    "battery inspect": ["BAD"],
    "battery pack": ["BAD --nominal-ah 2", "{examples}/pack/van.csv --nominal-ah 150 --model BAD"],
    "battery select": ["BAD --nominal-ah 2 --count 3", "{examples}/cells --count 3 --model BAD"],
    "battery train": ["BAD --nominal-ah 2", "{examples}/cells --recipe BAD"],
    "battery evaluate": ["BAD --nominal-ah 2", "{examples}/cells --model BAD"],
    "battery estimate": [f"BAD --nominal-ah 2 --model {BATTERY}", "{examples}/cells --model BAD"],
    "battery screen": [f"BAD --nominal-ah 2 --model {BATTERY}", "{examples}/cells --model BAD"],
    "life train": ["BAD --nominal-ah 2", "{examples}/ageing --recipe BAD", "{examples}/ageing --cells BAD"],
    "life predict": [f"BAD --nominal-ah 2 --model {LIFE}", "{examples}/ageing --model BAD"],
    "life evaluate": ["BAD --nominal-ah 2 --seen 100", "{examples}/ageing --seen 100 --model BAD"],
    "market import": ["BAD"],
    "market export": ["BAD --format isone"],
    "market clear": ["BAD --demand 5", "{examples}/market --demand BAD"],
    "market patterns": ["BAD", "{examples}/market --model BAD"],
    "market train": ["BAD", "{examples}/market --recipe BAD"],
    "market forecast": [f"BAD --model {RIVALS}", "{examples}/market --model BAD"],
    "market bid": [f"BAD --model {RIVALS}", f"{{examples}}/market --model {RIVALS} --case BAD"],
    "market backtest": [f"BAD --model {RIVALS}", "{examples}/market --model BAD"],
    "forecast train": ["BAD --target load"],
    "forecast predict": [f"BAD --model {FORECAST}", "{examples}/wind/series.csv --model BAD"],
    "forecast evaluate": ["BAD --target load"],
    "trade bid": ["BAD --day 2025-05-01", *(f"{TRADING} --day 2025-05-01 --{one} BAD" for one in TRADING_FILES)],
    "trade backtest": ["BAD", *(f"{TRADING} --{one} BAD" for one in TRADING_FILES)],
    "trade train": ["BAD", f"{TRADING} --recipe BAD"],
    "dispatch hub": ["BAD", "{examples}/campus --forecast BAD"],
    "dispatch backtest": ["BAD", "{examples}/campus --forecast BAD", "{examples}/campus --model BAD"],
    "grid flow": ["BAD"],
    "planning traffic": ["BAD {examples}/roads/trips.csv", "{examples}/roads/links.csv BAD"],
    "security query": [f"BAD --model {REGION}", "--point 0 --model BAD"],
    "security check": ["BAD --point 0", "{examples}/security-region BAD"],
}


def too_large(path):
    path.touch()
    os.truncate(path, limits.FILE_BYTES + 1)  # a hole, which takes no room on the disk


FAULTS = {
    "missing": lambda path: path.unlink(missing_ok=True),
    "empty": lambda path: path.write_bytes(b""),
    "a picture": lambda path: path.write_bytes(b"\x89PNG\r\n\x1a\n" + random.Random(0).randbytes(3000)),
    "a letter": lambda path: path.write_text("Dear colleague,\n\nthe figures follow next week.\n"),
    "too large": too_large,
}


def words(command, arguments, bad):
    places = {"fixtures": FIXTURES, "examples": bundled.example("cells").folder.parent}
    return [*command.split(), *(bad if word == "BAD" else word.format(**places) for word in arguments.split())]


def test_no_command_is_left_out():
    groups = typer.main.get_command(app).commands
    names = {f"{name} {verb}".strip() for name, group in groups.items() for verb in getattr(group, "commands", [""])}
    assert names == {*COMMANDS, "example"}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize(("command", "arguments"), [(name, one) for name, forms in COMMANDS.items() for one in forms])
def test_a_bad_file_is_named(run, command, arguments, fault):
    FAULTS[fault](Path("mine.dat"))
    message = run.error(*words(command, arguments, "mine.dat"))
    assert "mine.dat" in message
    assert len(message) < 500
    assert {path.name for path in Path().iterdir()} <= {"mine.dat"}


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.parametrize("command", CASES)
def test_a_bad_table_of_a_case_is_named(run, command, fault):
    run.text("example", CASES[command], "case")
    keys = Path("case/case.toml").read_text("utf-8")
    named = [path for path in sorted(Path("case").glob("*.csv")) if f'"{path.name}"' in keys]
    table = named[0] if named else Path("case/feeder/branches.csv")
    FAULTS[fault](table)
    assert table.stem in run.error(*command.split(), "case")


@pytest.mark.parametrize("command", sorted({*COMMANDS} - {"info"}))
def test_an_unwritable_out_is_refused_before_any_work(run, command):
    Path("file").touch()
    assert "Cannot write" in run.error(*words(command, COMMANDS[command][0], "missing"), "--out", "file/result")


def test_an_example_is_not_copied_to_an_unwritable_place(run):
    Path("file").touch()
    assert "Cannot write" in run.error("example", "port", "file/port")
