"""The headers of voltage taps: a numbered column for each cell of a string."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable

from ies_ml.errors import listed
from ies_ml.inputs.names import natural_order
from ies_ml.messages import Note

TAPPED = "tapped"  # the code of a note that a file has taps
SEE_PACK = "`battery pack` reads a string or a pack, as `assess_pack` does in Python."

_VOLTAGE = r"voltages?|volts?|vol|spannung|电压|伏|m?v|u|cv|vc|uc"
_PART = (
    r"cells?|zellen?|zell|taps?|groups?|bricks?|blocks?|modules?|mod|bms|bmu|aux|batt?|battery|pack|string|"
    r"ch|channel|no|of|in|sum|cum|cumulative|node|单体|电芯|电池|模组|号|第|节|串"
)
# What is left of a tap's header without its numbers is made of these words alone.
_WORDS = re.compile(rf"(?:{_VOLTAGE}|{_PART})+")
_SAYS_VOLTAGE = re.compile(rf"(?:{_PART})*(?:{_VOLTAGE})")
_NAMES_CELL = re.compile(r"cell|zell|tap|单体|电芯")
# A letter before a number names a bank of channels, as in A1 and M2C7, unless it is the voltage's own symbol.
_NUMBER = re.compile(r"(?:(?<![a-z])[a-tw-z])?\d+")


def tap_headers(headers: Iterable[str]) -> list[str]:
    """Find the largest family of numbered voltages, in the order of their numbers.

    >>> tap_headers(["Voltage", "Cell Voltage A10", "Cell Voltage A9", "Temperature A1", "Temperature A2"])
    ['Cell Voltage A9', 'Cell Voltage A10']
    >>> tap_headers(["V1 (mV)", "V2 (mV)", "Cell 1 Temp", "Cell 2 Temp", "Cell 3 Temp"])
    ['V1 (mV)', 'V2 (mV)']
    """
    families = defaultdict(list)
    for header in headers:
        text, n_numbers = _NUMBER.subn("", unicodedata.normalize("NFKC", header).casefold())
        stem = re.sub(r"[^\w%°]|_", "", text)
        if n_numbers and _WORDS.fullmatch(stem) and (_SAYS_VOLTAGE.match(stem) or _NAMES_CELL.search(stem)):
            families[stem].append(header)
    largest = max(families.values(), key=len, default=[])
    return sorted(largest, key=lambda header: natural_order(header.casefold())) if len(largest) > 1 else []


def tap_notes(headers: Iterable[str]) -> list[Note]:
    """Return a note for a reader of single cells, if some of the headers that it passed over are taps."""
    taps = tap_headers(headers)
    text = f"It has {len(taps)} voltage taps ({listed(taps, 2)}), so it is a string's, and they were not read."
    return [Note(f"{text} {SEE_PACK}", TAPPED)] if taps else []


def without_pointers(notes: Iterable[str]) -> list[str]:
    """Leave out the notes that point to `battery pack`, for a result that has them among its cautions."""
    return [note for note in notes if SEE_PACK not in note]
