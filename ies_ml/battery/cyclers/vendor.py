"""What the reader needs to know of a make of cycler."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from ies_ml.inputs.headers import header_key
from ies_ml.inputs.layout import Layout
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.table import Table, parse

Parser = Callable[[Layout, Sequence[Column], ReadOptions], Table]


@dataclass(frozen=True)
class Vendor:
    """A vendor's headers and quirks.

    Attributes:
        signatures: Each is a set of beginnings of headers that, together, only this vendor writes.
        headers: Column name -> this vendor's headers for it, where they are not the plain ones.
        parse: Reads the rows, for a format that is not one flat table.
    """

    name: str
    signatures: Sequence[Sequence[str]] = ()
    headers: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    parse: Parser = parse

    def wrote(self, headers: Sequence[str]) -> bool:
        keys = [header_key(header) for header in headers]
        return any(
            all(any(key.startswith(header_key(mark)) for key in keys) for mark in signature)
            for signature in self.signatures
        )
