"""The currencies of a market's tables. None is ever converted, so two must not meet."""

from collections.abc import Iterable
from itertools import combinations

from ies_ml.errors import InputError
from ies_ml.inputs.currencies import may_be_same
from ies_ml.inputs.table import Table
from ies_ml.messages import Note

_CODE = "currency"
_SPELT = {"10,000 CNY": "万元", "1,000 EUR": "k€", "1,000 $": "k$"}


def currency_notes(table: Table, *columns: str) -> list[Note]:
    """Note each currency that a table names for these columns."""
    currencies = dict.fromkeys(currency for name in columns for currency in table.currencies.get(name, ()))
    return list(map(currency_note, currencies))


def currency_note(currency: str) -> Note:
    return Note(f"Prices are in {currency}.", _CODE, currency)


def currency_in(notes: Iterable[str]) -> str | None:
    """Name the currency that some notes give, if any does. A code such as `AUD` says more than `$`."""
    named = [note.subject for note in notes if isinstance(note, Note) and note.code == _CODE]
    return max(named, key=len, default=None)


def spelt(currency: str) -> str:
    """Write a currency so that a table's reader takes it back."""
    return _SPELT.get(currency, currency)


def require_one_currency(notes: Iterable[str]) -> None:
    """Refuse tables whose notes, each of which opens with its table's name, say that their currencies differ."""
    named = [note for note in dict.fromkeys(notes) if isinstance(note, Note) and note.code == _CODE]
    for first, second in combinations(named, 2):
        if not may_be_same(first.subject, second.subject):
            raise InputError(f"Two currencies cannot be used together. {first} {second} Convert them to one.")
