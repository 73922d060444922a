"""The two errors that callers are expected to handle, and phrases for messages."""

import math
from collections.abc import Iterable, Mapping
from difflib import get_close_matches


class InputError(ValueError):
    """A fault in a file, option or argument. The message names the place, the cause and the remedy."""


class SolveError(RuntimeError):
    """A well-formed model that has no answer."""


def check_type(value: object, kind: type, source: str) -> None:
    """Refuse a path or a table where a public function needs what `source` returns."""
    if not isinstance(value, kind):
        raise InputError(f"This needs {kind.__name__}, not {type(value).__name__}. Get that from {source}.")


def check_positive(options: Mapping[str, float | None]) -> None:
    """Refuse any option that is given and is not a finite, positive number."""
    for option, value in options.items():
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{option} is {value:g}. Give a positive number.")


def check_percent(options: Mapping[str, float | None]) -> None:
    """Refuse a fraction where a percentage belongs."""
    for option, value in options.items():
        if value is not None and 0 < value < 1:
            raise InputError(f"{option} is {value:g}. Give it in percent, such as {100 * value:g}.")


def check_seed(seed: int) -> None:
    if not 0 <= seed < 2**32:
        raise InputError(f"--seed is {seed}. Give zero or more, below 2^32.")


def listed(names: Iterable[object], most: int = 8) -> str:
    """Names for a message.

    >>> listed("abcd", 2)
    'a, b and 2 more'
    >>> listed(range(1, 21))
    '1, 2, 3, 4, 5, 6, 7, 8 and 12 more'
    """
    words = list(map(str, names))
    return ", ".join(words[:most]) + (f" and {len(words) - most:,} more" if len(words) > most else "")


def suggest(word: str, known: Iterable[str]) -> str:
    """The sentence that ends an error about an unknown name.

    >>> suggest("windo", ["window", "seed"])
    "Did you mean 'window'?"
    """
    names = sorted(known)
    nearest = get_close_matches(word, names, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(names)}."
