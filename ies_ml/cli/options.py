"""Options that commands share."""

import functools
import inspect
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option, Typer
from typer.main import get_command

from ies_ml.errors import InputError
from ies_ml.inputs import ReadOptions
from ies_ml.optimize import SolveOptions

Command = Callable[..., None]

# The options that differ from their Python argument by more than dashes. Messages use this to name the right one.
OPTION_NAMES = {
    "carbon_kg_per_mwh": "--carbon",
    "charging": "--stations",
    "demand_mw": "--demand",
    "end_soh_pct": "--end-soh",
    "first": "--from",
    "id_column": "--id",
    "last": "--to",
    "min_soh_pct": "--min-soh",
    "notice_min": "--notice",
    "recycle_pct": "--recycle-below",
    "reuse_pct": "--reuse-from",
    "start_soc_pct": "--soc",
    "time_limit_s": "--time-limit",
    "value_of_time_per_h": "--value-of-time",
    "window_pct": "--window",
}

Out = Annotated[Path | None, Option(metavar="DIR", help="Write summary.json, CSV tables and report.html there.")]
Json = Annotated[bool, Option("--json", help="Print the summary as JSON, and nothing else.")]
ModelName = Annotated[str, Option("--model", metavar="FILE", help="A checkpoint, or a shipped model's name.")]
Case = Annotated[Path, Argument(metavar="CASE", help="case.toml, or the folder that holds it.")]
Seed = Annotated[int | None, Option(metavar="N", help="Same seed, same result.")]
Strict = Annotated[bool, Option("--strict", help="Make a stale or out-of-range input an error, not a caution.")]
First = Annotated[str | None, Option("--from", metavar="DATE", help="The first day, such as 2025-03-01.")]
Last = Annotated[str | None, Option("--to", metavar="DATE", help="The last day, inclusive.")]


def with_options(**groups: Callable[..., Any]) -> Callable[[Command], Command]:
    """Give a command the options of other functions, and pass it what those functions return.

    `@with_options(reading=read_options)` replaces the command's `reading` parameter by `read_options`'s own.
    """

    def decorate(command: Command) -> Command:
        borrowed = {name: inspect.signature(build).parameters for name, build in groups.items()}
        parameters = [
            parameter.replace(kind=inspect.Parameter.KEYWORD_ONLY)
            for name, own in inspect.signature(command).parameters.items()
            for parameter in (borrowed[name].values() if name in borrowed else [own])
        ]

        @functools.wraps(command)
        def run(**values: Any) -> None:
            built = {name: build(**{key: values.pop(key) for key in borrowed[name]}) for name, build in groups.items()}
            command(**values, **built)

        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        return run

    return decorate


def unused_values(app: Typer, arguments: Sequence[str]) -> Iterator[str]:
    """Name each value that the parser drops, because its option takes one value and is given again."""
    names = [word.partition("=")[0] for word in arguments if word.startswith("--")]
    if len(set(names)) == len(names):
        return

    command: Any = get_command(app)
    given: dict[str, list[str]] = {}
    words = iter(arguments)
    for word in words:
        if word == "--":
            break
        command = getattr(command, "commands", {}).get(word, command)
        name, has_value, value = word.partition("=")
        option = next((one for one in command.params if name.startswith("--") and name in one.opts), None)
        if option is None or option.is_flag:
            continue
        value = value if has_value else next(words, "")
        if not option.multiple:
            given.setdefault(name, []).append(value)

    for name, (*earlier, last) in given.items():
        for value in dict.fromkeys(earlier):
            if value != last:
                yield f"{name} takes one value, so {value!r} is not used. The last one given, {last!r}, is."


Solver = Annotated[str, Option(metavar="NAME", help="Any solver that CVXPY finds installed.")]
Gap = Annotated[float, Option(metavar="SHARE", help="How near the best possible is near enough.")]


def solve_options(
    usual: SolveOptions, hint: str = "When to take a solve's best answer."
) -> Callable[..., SolveOptions]:
    """The options of an optimiser, with its own defaults."""

    def options(
        solver: Solver = usual.solver,
        time_limit: Annotated[float | None, Option(metavar="SECONDS", help=hint)] = usual.time_limit_s,
        gap: Gap = usual.gap,
    ) -> SolveOptions:
        return SolveOptions(solver, time_limit, gap)

    return options


def read_options(
    columns: Annotated[
        str,
        Option(
            metavar="NAME=HEADER,…",
            help="Name a file's columns. A name may give the unit: current_ma=I1.",
            show_default=False,
        ),
    ] = "",
    sheet: Annotated[str | None, Option(metavar="NAME", help="The worksheet or zip member to read.")] = None,
    decimal: Annotated[str | None, Option(metavar=".|,", help="The decimal mark, where a file leaves it open.")] = None,
    encoding: Annotated[str | None, Option(metavar="NAME", help="The encoding of text, such as shift_jis.")] = None,
    date_order: Annotated[str | None, Option(metavar="dmy|mdy", help="How to read 01/02/2025.")] = None,
    timezone: Annotated[str | None, Option(metavar="ZONE", help="The zone of stamps that have none.")] = None,
) -> ReadOptions:
    # A header may hold a comma, so only one that comes before another NAME= separates.
    pairs = [pair.partition("=") for pair in re.split(r",(?=\s*\w+\s*=)", columns) if pair]
    if not all(name.strip() and header.strip() for name, _, header in pairs):
        raise InputError(f"--columns is {columns!r}. Give NAME=HEADER pairs, such as time_s=t,current_ma=I1.")
    named = {name.strip(): header for name, _, header in pairs}
    return ReadOptions(named, sheet, decimal, encoding, date_order, timezone)
