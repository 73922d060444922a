"""The public interface as it stands. `make pin` runs this to add what is new to `fixtures/interface.txt`."""

import importlib
import inspect
import re
from pathlib import Path

import typer

from ies_ml.cli import app
from ies_ml.studies import PUBLIC_PACKAGES

PINNED = Path(__file__).parent / "fixtures" / "interface.txt"
# Private, or added by pydantic or scikit-learn
GENERATED = re.compile(r"_.*|model_config|model_post_init|set_\w+_request")


def exported():
    """Each name in a public package's `__all__`, with what it stands for."""
    for module in map(importlib.import_module, PUBLIC_PACKAGES):
        for name in module.__all__:
            yield f"{module.__name__}.{name}", getattr(module, name)


def own_bases(item):
    return [base for base in getattr(item, "__mro__", ()) if base.__module__.startswith("ies_ml")]


def public():
    """The exported names, and the members that each class has from this package."""
    for path, item in exported():
        yield path, item
        members = {key for base in own_bases(item) for key in vars(base) if not GENERATED.fullmatch(key)}
        for key in sorted(members):
            yield f"{path}.{key}", getattr(item, key)


def arguments(item):
    is_called = callable(item) and not (inspect.isclass(item) and issubclass(item, Exception))
    parameters = inspect.signature(item).parameters.values() if is_called else []
    return [one for one in parameters if one.name != "self" and not one.name.startswith("_")]


def python_names():
    """An argument that may be given by position keeps its place too."""
    for path, item in public():
        yield path
        for place, argument in enumerate(arguments(item), start=1):
            yield f"{path}({argument.name})"
            if argument.kind is argument.POSITIONAL_OR_KEYWORD:
                yield f"{path}({argument.name} at {place})"


def commands(command=None, path="ies-ml"):
    """The program, and every group and command in it, each with the words that call it."""
    command = command or typer.main.get_command(app)
    yield path, command
    for name, child in getattr(command, "commands", {}).items():
        yield from commands(child, f"{path} {name}")


def study_commands(study):
    """A study's own commands, by their words after `ies-ml`."""
    found = {}
    for module in (study.package, *study.more_groups):
        own = typer.main.get_group(importlib.import_module(f"ies_ml.cli.{module}").app)
        group = own.name or module.partition(".")[0]
        found |= {f"{group} {verb}": command for verb, command in own.commands.items()}
    return found


def command_names():
    for path, command in commands():
        yield path
        yield from (f"{path} {option}" for parameter in command.params for option in parameter.opts)


def interface():
    return {*python_names(), *command_names()}


if __name__ == "__main__":
    lines = {*PINNED.read_text().splitlines(), *interface()}
    PINNED.write_text("".join(f"{line}\n" for line in sorted(lines)))
