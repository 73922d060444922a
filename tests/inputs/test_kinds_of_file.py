"""Text whose separator or quotes mislead, and binary files that must be named."""

import bz2
import io
import lzma
import pickle

import numpy as np
import pytest

from ies_ml import InputError
from ies_ml.inputs.options import Column
from ies_ml.inputs.table import read_table

COLUMNS = [Column("load"), Column("price"), Column("step", required=False), Column("unit", required=False)]


@pytest.fixture
def read(tmp_path):
    def read(content, columns=COLUMNS):
        (tmp_path / "a.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(tmp_path / "a.csv", columns).frame.to_dict("list")

    return read


@pytest.mark.parametrize("mark", ["\t", "; ", " | ", ", "])
def test_the_words_of_a_header_do_not_make_spaces_the_separator(read, mark):
    rows = [["step length", "load", "unit count", "price"], ["9", "1", "8", "2"], ["9", "3", "8", "4"]]
    text = "\n".join(mark.join(row) for row in rows)
    assert read(text) == {"load": [1, 3], "price": [2, 4]}


def test_spaces_still_separate_beside_a_stray_tab(read):
    assert read("step load\tprice\n1 2\t3\n4 5\t6\n") == {"load": [2, 5], "price": [3, 6], "step": [1, 4]}


@pytest.mark.parametrize(
    "text",
    [
        '"load,price"\n"1,2.5"\n"3,4"\n',
        'A title\r\n"load;price";;\r\n"1;2,5";;\r\n"3;4";;\r\n',
        'load,note,price\n"1,""a, b"",2.5"\n"3,""c"",4"\n',
    ],
)
def test_lines_that_are_quoted_whole(read, text):
    assert read(text) == {"load": [1, 3], "price": [2.5, 4]}


def test_one_quoted_column_stays_one(read):
    assert read('"load"\n"1,5"\n"2,25"\n', COLUMNS[:1]) == {"load": [1.5, 2.25]}


def written(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


FILES = {
    "a NumPy array": written(lambda stream: np.save(stream, np.ones(3))),
    "a Python pickle": pickle.dumps([1]),
    "a bzip2 archive": bz2.compress(b"load,price\n1,2\n"),
    "an xz archive": lzma.compress(b"load,price\n1,2\n"),
    "a binary file of an unknown kind": np.random.default_rng(0).bytes(2000),
}


@pytest.mark.parametrize("kind", FILES)
def test_a_binary_file_is_named(read, kind):
    with pytest.raises(InputError, match=f"a.csv is {kind}"):
        read(FILES[kind])
