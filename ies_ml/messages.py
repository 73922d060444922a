"""What notes and errors are made of: an argument's name as its caller knows it, a percentage, and a note's code."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Self

# While a command runs, this holds the options that are not simply their argument's name with dashes.
_OPTIONS = ContextVar[Mapping[str, str] | None]("options", default=None)
# Control characters but the line break and the tab, and those that turn the direction of text
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


class Note(str):
    """A note or a caution that code can recognise by its `code`, so that its wording is free to change.

    To everyone else it is a plain string.

    Attributes:
        code: What kind of thing happened, such as `period-ends`.
        subject: What it happened to, such as a column's header. It is empty if the note is about the whole input.

    >>> note = Note("The times mark the end of each period.", code="period-ends", subject="HE")
    >>> note.within("load.csv"), note.within("load.csv").code
    ('load.csv: The times mark the end of each period.', 'period-ends')
    """

    code: str
    subject: str

    def __new__(cls, text: str, code: str = "", subject: str = "") -> Self:
        note = super().__new__(cls, text)
        note.code = code
        note.subject = subject
        return note

    def within(self, place: str) -> "Note":
        """Return the same note, opening with the file or table that it is about."""
        return Note(f"{place}: {self}", self.code, self.subject)


def percent(share: float | None, digits: int = 0) -> str:
    """Write a share of one as a percentage, or a dash if there is none.

    >>> percent(0.8), percent(0.0125, 2), percent(None)
    ('80 %', '1.25 %', '–')
    """
    return "–" if share is None else f"{100 * share:.{digits}f} %"


def argument(name: str, value: object = None) -> str:
    """Name an argument in a message: as Python spells it, or as an option while a command runs.

    Call it where the message is made, and never when a module is imported.

    Args:
        name: The name in the public Python interface. A field of an options class follows the class and a point.
        value: A value to show with it. A mapping stands for NAME=VALUE pairs.

    >>> argument("nominal_ah"), argument("ReadOptions.timezone")
    ('`nominal_ah`', '`ReadOptions.timezone`')
    >>> argument("ReadOptions.columns", {"time_h": "HEADER"})
    "`ReadOptions(columns={'time_h': 'HEADER'})`"
    >>> with naming_options({"first": "--from"}):
    ...     argument("first"), argument("nominal_ah", 5), argument("ReadOptions.columns", {"time_h": "HEADER"})
    ('--from', '--nominal-ah 5', '--columns time_h=HEADER')
    """
    options_class, _, field = name.rpartition(".")
    options = _OPTIONS.get()
    if options is None:
        if value is None:
            return f"`{name}`"
        assignment = f"{field}={value!r}"
        return f"`{options_class}({assignment})`" if options_class else f"`{assignment}`"

    option = options.get(field, "--" + field.replace("_", "-"))
    if isinstance(value, Mapping):
        value = ",".join(f"{key}={item}" for key, item in value.items())
    return option if value is None else f"{option} {value}"


@contextmanager
def naming_options(options: Mapping[str, str] | None) -> Iterator[None]:
    """Make messages name command-line options inside the block, or Python's arguments if `options` is None.

    Args:
        options: Argument -> option, for those that differ by more than dashes.
    """
    token = _OPTIONS.set(options)
    try:
        yield
    finally:
        _OPTIONS.reset(token)


def named_options() -> Mapping[str, str] | None:
    """Return what `naming_options` was last given, so that a worker can word its messages alike."""
    return _OPTIONS.get()


def printable(text: str) -> str:
    r"""Spell out the characters that a terminal would obey, which a name from a file may hold.

    >>> print(printable("mill\x1b[2J"))
    mill\x1b[2J
    """
    return _UNPRINTABLE.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
