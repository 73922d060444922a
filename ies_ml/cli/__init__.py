"""The `ies-ml` command: parse, call, print.

Commands import what they compute with when they run, so that `--help` answers at once.
"""

import io
import os
import sys
from collections.abc import Sequence
from importlib import import_module, metadata
from typing import Annotated

import typer

from ies_ml.cli import project
from ies_ml.cli.options import OPTION_NAMES, unused_values
from ies_ml.cli.running import STOPPED, stop_promptly
from ies_ml.errors import InputError, SolveError
from ies_ml.messages import naming_options, printable
from ies_ml.studies import STUDIES

app = typer.Typer(
    help="Machine learning for integrated energy systems.",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)


def _add_commands() -> None:
    """Add each study's commands. Studies that share a parent package share a group, whose help is its docstring."""
    app.add_typer(project.app)
    groups: dict[str, typer.Typer] = {}
    for module in (module for study in STUDIES for module in (study.package, *study.more_groups)):
        name, _, member = module.partition(".")
        commands = import_module(f"{__name__}.{module}").app
        if not member:
            app.add_typer(commands, name=commands.info.name if isinstance(commands.info.name, str) else name)
            continue
        if name not in groups:
            groups[name] = typer.Typer(help=import_module(f"{__name__}.{name}").__doc__)
            app.add_typer(groups[name], name=name)
        groups[name].add_typer(commands)


_add_commands()


def _show_version(is_asked: bool) -> None:
    if is_asked:
        typer.echo(f"ies-ml {metadata.version('ies-ml')}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version, and exit.")
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status: 0 done, 2 bad input, 3 no feasible answer, 130 stopped."""
    if arguments is None:  # as a program, and not within someone else's
        stop_promptly()
        if isinstance(sys.stdout, io.TextIOWrapper):  # a pipe on Windows cannot hold every name
            sys.stdout.reconfigure(errors="backslashreplace")
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    if arguments in ([], *([group.name] for group in app.registered_groups)):
        arguments.append("--help")
    try:
        for caution in unused_values(app, arguments):
            typer.echo(printable(f"Caution: {caution}"), err=True)
        with naming_options(OPTION_NAMES):
            status = int(app(arguments, prog_name="ies-ml", standalone_mode=False) or 0)
        if status == STOPPED:
            typer.echo("Stopped.", err=True)
        return status
    except typer.TyperException as error:
        message = f"{error.format_message()} See --help."
        status = 2
    except InputError as error:
        message = str(error)
        status = 2
    except SolveError as error:
        message = str(error)
        status = 3
    except MemoryError:
        message = "This needs more memory than there is. Ask for less, such as fewer scenarios or a shorter period."
        status = 2
    except OSError as error:  # such as a full disk, under standard output or a temporary file
        message = f"Cannot use {error.filename or 'the output or a temporary file'}: {error.strerror or error}."
        status = 2
        _drop_unwritable_output()
    typer.echo(printable(f"Error: {message}"), err=True)
    return status


def _drop_unwritable_output() -> None:
    """Keep Python from failing again as it flushes standard output at its exit."""
    try:
        sys.stdout.flush()
    except OSError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
