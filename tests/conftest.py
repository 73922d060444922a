import gc
import json
import os
import shutil
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings
from playwright.sync_api import Error, sync_playwright

from ies_ml import bundled
from ies_ml.battery import LifeModel, SOHEstimator, read_cells
from ies_ml.cli import main
from ies_ml.market import RivalForecaster, read_market
from tests.manual import Manual
from tests.synthetic import ageing, fleet, write_folder

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


SLOW_FIXTURES = {"browser", "manual", "real_data", "rivals"}


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if SLOW_FIXTURES.intersection(item.fixturenames):
            item.add_marker(pytest.mark.slow)


@pytest.fixture(scope="session", autouse=True)
def _own_state_folder(tmp_path_factory):
    """Keep the key that signs finished tasks out of the developer's home."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


def pytest_collection_finish():
    gc.freeze()  # What the libraries hold from being imported need not be searched for garbage again and again.


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"CI never skips: {report.longrepr}"
    return report


@pytest.fixture(scope="session")
def real_data():
    folder = Path(__file__).parents[1] / os.environ.get("IES_ML_DATA", "../shared/data")
    if not folder.is_dir():
        pytest.skip("the public measured data is not here; set IES_ML_DATA to its folder")
    return folder


@pytest.fixture(scope="session")
def fleet_folder(tmp_path_factory):
    return write_folder(tmp_path_factory.mktemp("fleet"), fleet(), temperature_c=25, chemistry="NMC")


@pytest.fixture(scope="session")
def model(fleet_folder):
    return SOHEstimator(steps=200, members=6).fit(read_cells(fleet_folder))


@pytest.fixture(scope="session")
def checkpoint(model, tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "fleet.safetensors"
    model.save(path)
    return path


@pytest.fixture(scope="session")
def life_model():
    """A model of cells that fade on straight lines, and reach 80 % after 400 to 1,200 cycles."""
    return LifeModel(members=9, steps=300).fit(ageing(np.geomspace(400, 1200, 24)))


@pytest.fixture(scope="session")
def quick_recipe(tmp_path_factory):
    path = tmp_path_factory.mktemp("recipe") / "quick.toml"
    path.write_text("steps = 60\nmembers = 3\n")
    return path


@pytest.fixture(scope="session")
def manual(tmp_path_factory, quick_recipe):
    own = tmp_path_factory.getbasetemp()
    shared = own.parent if os.environ.get("PYTEST_XDIST_WORKER") else own
    (shared / "manual").mkdir(exist_ok=True)
    return Manual(shared / "manual", quick_recipe)


@pytest.fixture
def cells_of(tmp_path_factory):
    """Curves, by way of a folder, as `Cells`."""
    return lambda curves, **details: read_cells(write_folder(tmp_path_factory.mktemp("cells"), curves, **details))


@pytest.fixture(scope="session")
def example_market():
    return read_market(bundled.example("market").folder)


@pytest.fixture(scope="session")
def rivals(example_market):
    """A small model of the example's autumn, trained to the end of November."""
    model = RivalForecaster("G1", 10, members=3, steps=150, sampled_markets=300, scenarios=20)
    return model.fit(example_market.on_days("2024-07-01", None), "2024-11-30")


@pytest.fixture(scope="session")
def rivals_file(rivals, tmp_path_factory):
    path = tmp_path_factory.mktemp("rivals") / "rivals.safetensors"
    rivals.save(path)
    return path


class Terminal:
    """Runs the command in this process."""

    def __init__(self, capsys):
        self.capsys = capsys

    def main(self, *arguments):
        return main(map(str, arguments))

    def text(self, *arguments):
        status, (out, err) = self.main(*arguments), self.capsys.readouterr()
        assert (status, err) == (0, "")
        return out

    def json(self, *arguments):
        return json.loads(self.text(*arguments, "--json"))

    def error(self, *arguments):
        status, (out, err) = self.main(*arguments), self.capsys.readouterr()
        assert (status, out) == (2, "")
        assert len(err.splitlines()) <= 2
        return err


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Terminal(capsys)


@pytest.fixture(scope="module")
def browser():
    installed = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
    with sync_playwright() as playwright:
        try:
            browser = playwright.chromium.launch(executable_path=installed, args=["--disable-quic"])
        except Error as error:
            pytest.skip(f"Chromium does not start: {error.message.splitlines()[0]}")
        yield browser
        browser.close()
