"""The study of docs/development.md, added to a copy of the project as that page says."""

import json
import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.manual import ROOT

FILES = re.compile(r'^(`{3,})\w+ title="(.*?)"\n(.*?)^\1$', re.DOTALL | re.MULTILINE)


@pytest.mark.slow
def test_a_study_needs_its_own_files_and_one_line(tmp_path):
    for folder in ("ies_ml", "tests", "docs", "datasets"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    for file in ("README.md", "pyproject.toml"):
        shutil.copy(ROOT / file, tmp_path)
    for _, name, text in FILES.findall((ROOT / "docs" / "development.md").read_text("utf-8")):
        path = tmp_path / name
        if path.exists():
            assert (name, text.count("\n")) == ("ies_ml/studies.py", 1)
            text = path.read_text("utf-8").replace("STUDIES = (\n", f"STUDIES = (\n{text}")
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, "utf-8")

    def python(*arguments):
        # As a worker, the inner pytest would share the manual's results with earlier runs.
        environment = os.environ | {"PYTHONPATH": str(tmp_path), "PYTEST_XDIST_WORKER": ""}
        ran = subprocess.run(
            [sys.executable, *arguments], cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert ran.returncode == 0, ran.stdout + ran.stderr
        return ran.stdout

    command = ["demand", "shave", "datasets/examples/peak-shaving", "--json"]
    summary = json.loads(python("-c", f"from ies_ml.cli import main; main({command})"))
    assert (summary["peak_mw"], summary["status"], summary["cautions"]) == (pytest.approx(4), "optimal", [])

    python("docs/make_reference.py")
    python("-m", "tests.interface")
    checks = ["tests/test_design.py", "tests/test_interface.py", "tests/test_manual.py", "tests/cli/test_faults.py"]
    chosen = "shav or test_design or test_interface or promised or references or every_example or left_out"
    passed = python("-m", "pytest", "-v", "-p", "no:cacheprovider", *checks, "-k", chosen)
    assert "test_a_page_runs_and_its_reports_draw[shaving.md] PASSED" in passed
    assert "test_a_bad_table_of_a_case_is_named[demand shave-empty] PASSED" in passed
