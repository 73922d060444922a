"""The state of health of groups of cells, from the table that `battery estimate` or `battery pack` writes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from ies_ml.errors import InputError, suggest
from ies_ml.inputs.notes import Code, within
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.table import read_table
from ies_ml.messages import Note

DOUBTFUL = "doubtful"  # the status of a pack whose log leaves its capacity unsettled
_COLUMNS = (
    Column("cell_id", ("cell", "group"), "text"),
    Column("cycle", required=False),
    Column("soh_pct", ("soh",), blank_ok=True),
    Column("status", kind="text", required=False),
    Column("reason", kind="text", required=False),
)


class Health(NamedTuple):
    """The SOH of each group in percent of rated capacity, by its name, and notes that say where each is from."""

    soh_pct: dict[str, float]
    notes: list[str]


def read_health(path: Path, options: ReadOptions, cells: Mapping[str, Sequence[str]]) -> Health:
    """Read the SOH of groups of `cells`. That of a group is the latest estimate of its weakest cell.

    A group that lists no cell has all those of the table.

    The project wrote the table, so the columns and the sheet in `options` are meant for another and are not used.
    """
    table = read_table(path, _COLUMNS, replace(options, columns={}, sheet=None))
    rows = table.frame.astype({"cell_id": "str"})
    in_order = rows.sort_values("cycle", kind="stable", na_position="first") if "cycle" in rows else rows
    latest = in_order.dropna(subset="soh_pct").drop_duplicates("cell_id", keep="last")
    by_cell = dict(zip(latest["cell_id"], latest["soh_pct"], strict=True))

    health = Health({}, within(path.name, table.notes))
    for group, listed_names in cells.items():
        names = listed_names or list(rows["cell_id"].unique())
        for name in names:
            if name not in by_cell:
                known = set(rows["cell_id"])
                remedy = "Test it again, or give the SOH itself." if name in known else suggest(name, known)
                raise InputError(f"{path} has no estimate for {name!r}, of {group!r}. {remedy}")
        weakest = min(names, key=by_cell.__getitem__)
        soh_pct = float(by_cell[weakest])
        is_used = (rows["cell_id"] == weakest) & (rows["soh_pct"] == soh_pct)
        is_absurd = is_used & ~rows["soh_pct"].between(2, 150)
        table.refuse(is_absurd, "soh_pct", "is not the health of a working cell. Give it in percent.")
        health.soh_pct[group] = soh_pct
        text = f"The SOH of {group} is {soh_pct:.1f} %: that of cell {weakest} of {path.name}."
        if "status" in latest and (latest["cell_id"].isin(names) & (latest["status"] == "extrapolated")).any():
            text += " It rests on an estimate outside the range that the model was trained on, and is unreliable."
        if {"status", "reason"} <= set(latest):
            own = latest[latest["cell_id"].isin(names)].dropna(subset="reason")
            for name, status, reason in own[["cell_id", "status", "reason"]].itertuples(index=False):
                if status == DOUBTFUL:
                    text += f" That of {name} is doubtful: {reason}"
                elif status == "ok" and name == weakest:
                    text += f" {reason[0].upper()}{reason[1:]}."
        health.notes.append(Note(text, Code.HEALTH_TAKEN, group))
    return health
