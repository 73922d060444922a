"""What programs rely on. Entries are only ever added to `fixtures/interface.txt`."""

import importlib
import inspect
from pathlib import Path

import pytest
import typer

from ies_ml import InputError
from ies_ml.cli import app

PACKAGES = (
    "ies_ml",
    *(f"ies_ml.{name}" for name in ("battery", "forecast", "grid", "inputs", "market", "optimize", "ranking")),
    *(f"ies_ml.dispatch.{name}" for name in ("hub", "response", "stations", "wind")),
    *(f"ies_ml.maintenance.{name}" for name in ("condition", "generators", "storage")),
    *(f"ies_ml.planning.{name}" for name in ("chargers", "hydro", "retrofit", "traffic")),
    *(f"ies_ml.{name}" for name in ("demand.grading", "demand.port", "security")),
)


def python_names():
    for package in PACKAGES:
        module = importlib.import_module(package)
        for name in module.__all__:
            found = getattr(module, name)
            members = {key: getattr(found, key) for key in vars(found) if key[0] != "_" and inspect.isclass(found)}
            for path, item in {
                name: found,
                **{f"{name}.{key}": item for key, item in members.items()},
            }.items():
                yield f"{package}.{path}"
                if callable(item) and not (inspect.isclass(item) and issubclass(item, Exception)):
                    yield from (f"{package}.{path}({argument})" for argument in inspect.signature(item).parameters)


def command_names(command, path="ies-ml"):
    yield path
    yield from (f"{path} {option}" for parameter in command.params for option in parameter.opts)
    for name, child in getattr(command, "commands", {}).items():
        yield from command_names(child, f"{path} {name}")


def test_no_name_argument_or_option_disappears():
    promised = (Path(__file__).parent / "fixtures" / "interface.txt").read_text().splitlines()
    assert set(promised) - {*python_names(), *command_names(typer.main.get_command(app))} == set()


def takes_objects():
    """The public functions whose first argument is an object of this package."""
    for module in map(importlib.import_module, PACKAGES):
        for function in filter(inspect.isfunction, (getattr(module, name) for name in module.__all__)):
            first, *_ = inspect.signature(function).parameters.values()
            if inspect.isclass(first.annotation) and first.annotation.__module__.startswith("ies_ml"):
                yield function


def test_a_path_in_place_of_an_object_says_where_to_get_one():
    functions = list(takes_objects())
    assert len(functions) > 20
    for function in functions:
        needed = [one for one in inspect.signature(function).parameters.values() if one.default is one.empty]
        with pytest.raises(InputError, match=r"not str\. Get that from"):
            function(*["folder"] * len(needed))
