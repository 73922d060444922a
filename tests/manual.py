"""Running the manual's commands and snippets, a page at a time and once for all the tests that look at them.

To be quick, forecasters take twenty steps and the long studies are cut down.
"""

import contextlib
import io
import json
import re
import shlex
import shutil
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
import pytest
from filelock import FileLock

from ies_ml.battery import LifeModel
from ies_ml.cli import main
from ies_ml.forecast import Forecaster
from ies_ml.market import RivalForecaster
from ies_ml.trading import StorageValue
from tests.results import PROMISED

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^(`{3,})([^\n]*)\n(.*?)^\1$", re.DOTALL | re.MULTILINE)


def blocks_to_run(page):
    blocks = BLOCK.findall(page.read_text("utf-8"))
    return [(language, block) for _, language, block in blocks if language in ("sh", "python")]


PAGES = {
    path.name: blocks
    for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if (blocks := blocks_to_run(path))
}
OPTIONS = {
    "battery evaluate": "--recipe {recipe}",
    "market backtest": "--to 2024-12-03",
    "market forecast": "--to 2024-12-03",
    "dispatch wind-storage": "--to 2025-04-12",
    "dispatch backtest": "--to 2025-12-02 --scenarios 3",
    "dispatch response": "--to 2025-01-01",
    "maintenance storage": "--gap 0.05",
    "maintenance generators": "--gap 0.1 --time-limit 3",
    "planning pumped-hydro": "--to 2025-01-14",
    "planning chargers": "--gap 0.01",
}
EDITS = {
    "market": {r"\nunits": "\nrecord_days = 4\nunits"},
    "storage-maintenance": {r"scores = \[.*\]": "scores = [24.5]", "hours = 24": "hours = 16\nstep_min = 120"},
    "security-region": {
        r"\A": "device_loss = false\n",
        r"\Z": "\n[search]\nstarts = 2\nprobes = 10\nmax_flows = 150\nchecks = 10\ntolerance = 0.02\n",
    },
}
SETTINGS = {
    LifeModel: {"steps": 100, "members": 9},
    Forecaster: {"steps": 20},
    StorageValue: {"steps": 20, "rounds": 2},
    RivalForecaster: {"steps": 20, "members": 2, "sampled_markets": 20, "scenarios": 6},
}


@dataclass
class Ran:
    """One command of a page: its result folder, and what it printed."""

    folder: Path
    printed: str

    @property
    def summary(self):
        return json.loads((self.folder / "summary.json").read_text("utf-8"))

    @property
    def report(self):
        return (self.folder / "report.html").read_text("utf-8").rpartition("</head>")[2]

    def table(self, name):
        return pd.read_csv(self.folder / f"{name}.csv")


class Manual:
    """The test processes share `folder`, and take turns at a page."""

    def __init__(self, folder, recipe):
        self.folder, self.recipe = folder, recipe

    def page(self, page):
        """The folder in which a page has run."""
        folder, record = self.folder / page, self.folder / f"{page}.json"
        with FileLock(self.folder / f"{page}.lock"):
            if not record.exists():
                shutil.rmtree(folder, ignore_errors=True)
                folder.mkdir()
                with contextlib.chdir(folder), short_training():
                    record.write_text(json.dumps(list(self._run(page))))
        return folder

    def runs(self, page, command):
        """Each time that a page runs a command."""
        folder = self.page(page)
        record = json.loads((self.folder / f"{page}.json").read_text())
        return [Ran(folder / out, printed) for name, out, printed in record if name == command]

    def _run(self, page):
        names, count = {}, 0
        for language, block in PAGES[page]:
            if language == "python":
                with contextlib.redirect_stdout(io.StringIO()):
                    exec(compile(block, page, "exec"), names)
                continue
            for program, *words in commands(block):
                assert program == "ies-ml"
                command, count = " ".join(words[:2]), count + 1
                if command in PROMISED and "--out" not in words:
                    words += ["--out", f"unasked-{count}"]
                options = [option.format(recipe=self.recipe) for option in OPTIONS.get(command, "").split()]
                printed = printed_by([*words, *options])
                if words[0] == "example" and words[1:]:
                    shorten(*words[1:3])
                if "--out" in words:
                    yield command, words[words.index("--out") + 1], printed


def commands(block):
    lines = (shlex.split(line, comments=True) for line in block.splitlines())
    return [words for words in lines if words[0] != "make"]  # CI calls those itself


def printed_by(words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.redirect_stderr(io.StringIO()) as err:
        status = main(words)
    assert (status, err.getvalue()) == (0, ""), f"{shlex.join(words)}: {err.getvalue()}"
    assert out.getvalue()
    return out.getvalue()


def shorten(example, folder):
    for pattern, new in EDITS.get(example, {}).items():
        for case in Path(folder).glob("*.toml" if example == "market" else "case.toml"):
            case.write_text(re.sub(pattern, new, case.read_text("utf-8")), "utf-8")


@contextlib.contextmanager
def short_training():
    def shortened(fit, settings):
        return lambda model, *arguments, **named: fit(model.set_params(**settings), *arguments, **named)

    with pytest.MonkeyPatch.context() as patch:
        for learner, settings in SETTINGS.items():
            patch.setattr(learner, "fit", shortened(learner.fit, settings))
        yield
