"""The summary keys, tables and columns that scripts rely on. `fixtures/results*.toml` only ever grow."""

import csv
import json
import tomllib
from collections import defaultdict
from fnmatch import fnmatchcase
from pathlib import Path


def _promised():
    """Each file adds to what the others promise of a command. Any one of them may name its page."""
    found = {}
    for path in sorted((Path(__file__).parent / "fixtures").glob("results*.toml")):
        for command, own in tomllib.loads(path.read_text("utf-8")).items():
            known = found[command] = own | found.get(command, {"files": {}})
            for file, patterns in own["files"].items():
                known["files"][file] = f"{known['files'].get(file, '')} {patterns}"
    return found


PROMISED = _promised()


def paths(value, above=""):
    """The way to every value, such as `variants.base.cost`. A list is passed through."""
    yield above
    if isinstance(value, list):
        for item in value:
            yield from paths(item, above)
    elif isinstance(value, dict):
        for key, item in value.items():
            yield from paths(item, f"{above}.{key}" if above else key)


def names_in(folders):
    """By file, the keys or columns of some results of one command."""
    found = defaultdict(set)
    for folder in folders:
        found["summary"].update(paths(json.loads((folder / "summary.json").read_text("utf-8"))))
        for table in folder.glob("*.csv"):
            with table.open(encoding="utf-8-sig", newline="") as file:
                found[table.stem].update(next(csv.reader(file)))
    return found


def lost(command, folders):
    """What was promised of a command, and is in none of its results."""
    found = names_in(folders)
    return [
        f"{file}: {pattern}"
        for file, patterns in PROMISED[command]["files"].items()
        for pattern in patterns.split()
        if not any(fnmatchcase(name, pattern) for name in found[file])
    ]
