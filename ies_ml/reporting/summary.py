"""Summaries as plain values and as JSON."""

import json
import math
from collections.abc import Mapping
from datetime import date
from typing import Any

import numpy as np
import pandas as pd


def to_json(summary: Mapping[str, Any]) -> str:
    """Strict JSON, in which a missing number is null."""
    return json.dumps(plain(summary), indent=2, allow_nan=False)


def plain(value: Any) -> Any:
    """The value in built-in types alone. A table becomes a list of rows."""
    if isinstance(value, pd.DataFrame):
        return [plain(row) for row in value.to_dict("records")]
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is pd.NA or value is pd.NaT:
        return None
    return value.isoformat() if isinstance(value, date) else value
