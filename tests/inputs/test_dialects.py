"""Property tests: any way of saving a table reads back the same, and no damage escapes as another error."""

import contextlib
import csv
import gzip
import io
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st

from ies_ml import InputError
from ies_ml.battery import inspect_export
from ies_ml.inputs.options import Column
from ies_ml.inputs.table import read_table
from ies_ml.inputs.text import read_text
from tests.synthetic import log

COLUMNS = [Column("cell_id", ("电池编号",), "text"), Column("current_a", ("电流",), quantity="current")]
ROWS = st.lists(
    st.tuples(
        st.sampled_from(["007", "7", "A 1", "b,2", 'c"3', "d;4", "=1+1", "NA", "é"]),
        st.integers(-(10**9), 10**9),
    ),
    min_size=1,
    max_size=8,
)


def as_xlsx(grid):
    book, stream = openpyxl.Workbook(), io.BytesIO()
    for row in grid:
        book.active.append(row)
    for cell in (cell for row in book.active for cell in row if cell.data_type == "f"):
        cell.data_type = "s"
    book.save(stream)
    with zipfile.ZipFile(stream) as saved:
        return zipped({name: saved.read(name) for name in saved.namelist() if name != "docProps/core.xml"})


def as_xls(grid):
    book, stream = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("data")
    for i, row in enumerate(grid):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    book.save(stream)
    return stream.getvalue()


def zipped(members):
    """With no date in it, so that the same seed damages the same bytes."""
    stream = io.BytesIO()
    with zipfile.ZipFile(stream, "w") as archive:
        for name, data in members.items():
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


PACKINGS = st.sampled_from(
    [bytes, lambda data: gzip.compress(data, mtime=0), lambda data: zipped({"__MACOSX/._t": b"\x00", "folder/t": data})]
)


@st.composite
def saved_tables(draw):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    rows, kind = draw(ROWS), pick("text", "text", "text", "xlsx", "xls", "parquet")
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "gbk", "cp1252")
    names = pick(("cell_id", "current"), ("Cell ID", "CURRENT"), *[("电池编号", "电流")] * (encoding != "cp1252"))
    unit, per_amp = pick(("A", 1), ("mA", 1000))
    has_unit_row = kind != "parquet" and draw(st.booleans())
    header = [
        names[0],
        names[1] if has_unit_row else names[1] + pick("({})", " [{}]", "/{}", "_{}").format(unit),
    ]
    body = [[name, hundredths / 100] for name, hundredths in rows]
    expected = [name for name, _ in body], [value / per_amp for _, value in body]
    if kind == "parquet":
        return draw(PACKINGS)(pd.DataFrame(body, columns=header).to_parquet()), expected
    if kind == "text":
        style, marks = pick("{:.2f}", "{:,.2f}", "{:+.11e}"), pick(",.", ".,", " ,", "'.")
        body = [[name, style.format(value).translate(str.maketrans(",.", marks))] for name, value in body]
    order = pick(1, -1)
    table = [row[::order] for row in [header, *[["", unit]] * has_unit_row, *body]]
    grid = [
        *pick([], [["Made-up data, for a test"], []]),
        *table,
        *pick([], [[]], [[], ["Exported on Monday"]]),
    ]
    if kind != "text":
        return draw(PACKINGS)({"xlsx": as_xlsx, "xls": as_xls}[kind](grid)), expected
    stream = io.StringIO()
    dialect = {"delimiter": pick(*",;\t|"), "lineterminator": pick("\n", "\r\n", "\r")}
    csv.writer(stream, quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL), **dialect).writerows(grid)
    return draw(PACKINGS)(stream.getvalue().encode(encoding)), expected


@st.composite
def damaged(draw, data):
    data = bytearray(data)
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(data)))
        length = draw(st.sampled_from([0, 1, 1, 7, 100, len(data)]))
        data[start : start + length] = draw(
            st.binary(max_size=2) | st.sampled_from([b'"', b"\n", b",", b":", b"e999", b"-"])
        )
    return bytes(data)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("dialects") / "table"


@settings(max_examples=300)
@given(saved=saved_tables())
def test_a_table_reads_back_from_any_dialect(path, saved):
    data, (names, amps) = saved
    path.write_bytes(data)
    frame = read_table(path, COLUMNS).frame
    assert frame["cell_id"].tolist() == names
    assert frame["current_a"].tolist() == pytest.approx(amps)


@settings(max_examples=300)
@given(data=saved_tables().flatmap(lambda saved: damaged(saved[0])))
def test_a_damaged_table_is_read_or_refused(path, data):
    path.write_bytes(data)
    with contextlib.suppress(InputError):
        assert np.isfinite(read_table(path, COLUMNS).frame["current_a"]).all()


EXPORT = log(("C", 600, 2, 3.9, 4.2), ("R", 120, 0, 4.2, 4.15), ("D", 900, -2, 4.1, 3.0), step_s=60).round(3)
EXPORT = EXPORT.assign(capacity=EXPORT["step_time"] / 1800, date=pd.to_datetime(EXPORT["time"], unit="s"))


@settings(max_examples=200)
@given(data=damaged(EXPORT.to_csv(index=False).encode()))
def test_a_damaged_export_is_read_or_refused(path, data):
    path.write_bytes(data)
    with contextlib.suppress(InputError):
        assert (inspect_export(path).discharges["capacity_ah"] > 0).all()


@given(st.lists(st.lists(st.text('a1 ,"', max_size=3), min_size=2, max_size=3), min_size=1, max_size=3), st.booleans())
def test_quoted_text_is_split_as_the_csv_module_wrote_it(rows, quotes_all):
    text = io.StringIO("")
    csv.writer(text, quoting=csv.QUOTE_ALL if quotes_all else csv.QUOTE_MINIMAL).writerows(rows)
    sheet = read_text(b"sep=,\n" + text.getvalue().encode(), "a.csv", "a.csv", None, len)
    assert sheet.head[1 : 1 + len(rows)] == [[cell.strip() for cell in row] for row in rows]
