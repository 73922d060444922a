"""The result folder: `summary.json`, CSV tables and `report.html`."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from ies_ml.files import write_files
from ies_ml.reporting.page import Page
from ies_ml.reporting.summary import to_json


def write_result(
    folder: Path,
    summary: Mapping[str, Any],
    tables: Mapping[str, pd.DataFrame],
    page: Page,
    inputs: Iterable[Path],
) -> Path:
    """Write the folder, and return the report's path."""
    contents = {folder / f"{name}.csv": to_csv(table) for name, table in tables.items()}
    contents[folder / "summary.json"] = (to_json(summary) + "\n").encode()
    contents[folder / "report.html"] = page.render().encode()
    write_files(contents, inputs)
    return folder / "report.html"


def to_csv(table: pd.DataFrame) -> bytes:
    """CSV that Excel opens rightly: a byte-order mark for the encoding, and no text that runs as a formula."""
    safe = table.copy()
    for name in table.select_dtypes(exclude=["number", "bool", "datetime", "datetimetz"]):
        safe[name] = table[name].astype("str").str.replace(r"^([-=+@\t\r])", r"'\1", regex=True)
    return safe.to_csv(index=False, float_format="%.8g", lineterminator="\r\n").encode("utf-8-sig")
