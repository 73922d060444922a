"""Columns of names."""

import re
import unicodedata

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ies_ml.errors import listed
from ies_ml.inputs.cells import Cells
from ies_ml.inputs.notes import Code

_INVISIBLE = re.compile("[\u00ad\u200b\u200e\u200f\u2060\ufeff]")
_WHOLE_AS_FLOAT = r"^(0|[1-9]\d*)\.0$"


def plain_name(name: str) -> str:
    """Return a name as the table reader would give it, so that one from elsewhere can be looked up.

    >>> plain_name("99493.0"), plain_name("007"), plain_name("Re\\u0301") == "R\\u00e9"
    ('99493', '007', True)
    """
    return re.sub(_WHOLE_AS_FLOAT, r"\1", _as_it_looks(name))


def _as_it_looks(name: str) -> str:
    return unicodedata.normalize("NFC", _INVISIBLE.sub("", name))


def parse_names(cells: Cells) -> pd.Categorical:
    """Read identifiers as written: `007` keeps its zeros, and a cell called `NA` keeps its name.

    Names that look the same are the same. `7.0`, as pandas writes a number beside blanks, is `7`, unless the column
    also has names such as `7.1`.
    """
    is_coded = pa.types.is_dictionary(cells.raw.type) and pa.types.is_string(cells.raw.type.value_type)
    # Whole numbers are coded before they become text, which is far less work.
    values = cells.raw if is_coded or pa.types.is_integer(cells.raw.type) else cells.cast(pa.string())
    coded = (values if is_coded else pc.dictionary_encode(values)).combine_chunks()
    # An apostrophe before =, +, - or @ is how spreadsheets, and our own tables, keep a name from being a formula.
    names = pc.utf8_trim_whitespace(pc.replace_substring(coded.dictionary.cast(pa.string()), "\u00a0", " "))
    names = pc.replace_substring_regex(names, r"^'([-=+@])", r"\1")
    if pc.all(pc.string_is_ascii(names)).as_py() is False:
        names = pa.array([name and _as_it_looks(name) for name in names.to_pylist()], pa.string())
    whole = pc.replace_substring_regex(names, _WHOLE_AS_FLOAT, r"\1")
    if not pc.any(pc.match_substring_regex(whole, r"^\d+\.\d+$")).as_py():
        names = whole
    codes, categories = pd.factorize(pc.if_else(pc.equal(names, ""), None, names).to_pandas())
    return pd.Categorical.from_codes(np.r_[codes, -1].astype(np.int32)[pc.fill_null(coded.indices, -1)], categories)


def note_alike(names: pd.Categorical, cells: Cells) -> None:
    """Note identifiers that differ only in case or form, and may have been meant for one."""
    distinct = names.categories
    if len(alike := distinct[distinct.map(spelling).duplicated(keep=False)]):
        cells.note(Code.NAMES_ALIKE, f"names that differ only in case or form were kept apart: {listed(alike)}.")


def parse_groups(cells: Cells) -> pd.Categorical:
    """Read names that rows share. Several spellings of one would split its group, so the commonest is used."""
    names = parse_names(cells)
    usual: dict[str, str] = {}
    commonest_first = pd.Series(names).value_counts(sort=False).sort_values(ascending=False, kind="stable").index
    chosen = {name: usual.setdefault(spelling(name), name) for name in commonest_first}
    if not (changed := [f"{name!r} as {other!r}" for name, other in chosen.items() if name != other]):
        return names
    cells.note(Code.NAMES_RESPELT, f"read {listed(changed, 3)}.")
    return pd.Categorical(pd.Series(names).astype("str").map(chosen))


def spelling(name: str) -> str:
    """Return what is left of a name when case, and the way that its letters are encoded, do not count."""
    return unicodedata.normalize("NFKC", name).casefold().rstrip(".")


def natural_order(name: str) -> list[tuple[int, str]]:
    """Give a key that sorts test_2 before test_10."""
    return [(int(part), "") if part.isdecimal() else (-1, part) for part in re.split(r"(\d+)", name)]
