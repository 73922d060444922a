"""A case of every study, as first released. The archive is never changed: a new format gets another."""

import tomllib
import zipfile
from pathlib import Path

import pytest

from ies_ml.demand.grading import read_grading_case
from ies_ml.demand.port import read_port_case
from ies_ml.dispatch.hub import read_hub_case
from ies_ml.dispatch.response import read_response_case
from ies_ml.dispatch.stations import read_stations_case
from ies_ml.dispatch.wind import read_wind_case
from ies_ml.grid import read_network
from ies_ml.maintenance.condition import read_condition_case
from ies_ml.maintenance.generators import read_generator_case
from ies_ml.maintenance.storage import read_storage_case
from ies_ml.market import read_bid_case
from ies_ml.planning.chargers import read_chargers_case
from ies_ml.planning.hydro import read_hydro_case
from ies_ml.planning.retrofit import read_retrofit_case
from ies_ml.planning.traffic import read_roads
from ies_ml.security import read_security_case

ARCHIVE = Path(__file__).parent / "fixtures" / "cases-v1.zip"
READERS = {
    "chargers": read_chargers_case,
    "customers": read_grading_case,
    "equipment-condition": read_condition_case,
    "generator-maintenance": read_generator_case,
    "hydrogen-park": read_hub_case,
    "low-carbon-response": read_response_case,
    "market": read_bid_case,
    "meters": read_grading_case,
    "port": read_port_case,
    "pumped-hydro": read_hydro_case,
    "retrofit": read_retrofit_case,
    "security-region": read_security_case,
    "stations": read_stations_case,
    "storage-maintenance": read_storage_case,
    "wind-storage": read_wind_case,
}
with zipfile.ZipFile(ARCHIVE) as archive:
    CASES = [name for name in archive.namelist() if name.endswith(".toml")]


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    with zipfile.ZipFile(ARCHIVE) as archive:
        archive.extractall(folder := tmp_path_factory.mktemp("released"))
    return folder


def texts(value):
    for item in value.values() if isinstance(value, dict) else value:
        yield from texts(item) if isinstance(item, dict | list) else [str(item)]


@pytest.mark.parametrize("name", CASES)
def test_a_released_case_opens_with_every_table_that_it_names(released, name):
    """An unknown key is an error, so a case that opens has lost none."""
    file = released / name
    case = READERS[file.parent.name](file)
    named = {file.parent / text for text in texts(tomllib.loads(file.read_text("utf-8"))) if text.endswith(".csv")}
    assert named | {file} <= {*case.sources, getattr(case, "series", None) if "wind" in name else None}


def test_released_networks_open(released):
    def rows(name):
        return len((released / name).read_text("utf-8").splitlines()) - 1

    assert len(read_network(released / "feeder").branches) == rows("feeder/branches.csv")
    assert len(read_roads(released / "roads" / "links.csv").links) == 2 * rows("roads/links.csv")  # both ways
