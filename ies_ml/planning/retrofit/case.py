"""The plants to compare, and the judgements that weigh their indicators."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, PositiveFloat

from ies_ml.errors import InputError, suggest
from ies_ml.inputs.case.values import Table
from ies_ml.inputs.headers import check_names, header_key, match_row
from ies_ml.inputs.layout import TOTALS
from ies_ml.inputs.matrix import read_matrix
from ies_ml.inputs.options import Column, ReadOptions
from ies_ml.inputs.settings import case_file, read_settings
from ies_ml.inputs.table import read_further, read_table
from ies_ml.planning.retrofit.hierarchy import Hierarchy, checked_comparisons
from ies_ml.planning.retrofit.plant import INDICATORS, MAY_NOT_EXIST, NEEDS, Plant, Pollutant
from ies_ml.ranking.ahp import ahp_weights

_SIDEWAYS = ("indicator", "criterion", "指标")
_PLANT = Column("plant", ("name", "station", "option", "project", "id", "电站", "方案", *_SIDEWAYS), "text")
_SPELT_OUT = {"npv": ("net present value", "净现值"), "irr_pct": ("internal rate of return", "内部收益率")}
# Columns of numbers that often stand beside those of the plants
_NO_PLANT = re.compile(r"|no|nr|number|index|unnamed\d+|weights?|min(imum)?|max(imum)?|ideal|best|worst|序号|编号|权重")

Comparisons = str | list[list[Any]]  # a file, or rows


class Group(Table):
    """Its criteria are weighed by one matrix of `comparisons`, by those of several `judges`, or by `weights`."""

    criteria: list[str] = Field(min_length=1)
    comparisons: Comparisons | None = None
    judges: dict[str, Comparisons] = Field(default_factory=dict)
    weights: list[PositiveFloat] | None = None


class Method(Table):
    """`weight_spread` is how far each weight may move, as a share of itself, in the test of stability."""

    scaling: Literal["vector", "range"] = "vector"
    weight_spread: float = Field(default=0.3, gt=0, lt=1)
    best: dict[str, Literal["more", "less"] | float | tuple[float, float]] = Field(default_factory=dict)


class _CaseFile(Method):
    title: str = "Retrofit appraisal"
    remark: str = ""
    currency: str = ""
    indicators: str | None = None
    plants: dict[str, Plant] = Field(default_factory=dict)
    pollutants: dict[str, Pollutant] = Field(default_factory=dict)
    scale: Literal[4, 9] = 9
    max_consistency_ratio: PositiveFloat = 0.1
    groups: dict[str, Group] = Field(min_length=1)


@dataclass(frozen=True, eq=False)
class RetrofitCase:
    """`indicators` has a row for each plant. A rate of return or a payback that does not exist is NaN."""

    indicators: pd.DataFrame
    cash_flows: Mapping[str, list[float]]
    hierarchy: Hierarchy
    method: Method
    title: str = ""
    remark: str = ""
    currency: str = ""
    sources: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()


def read_retrofit_case(path: str | Path, options: ReadOptions | None = None) -> RetrofitCase:
    """Read `case.toml`, or the folder that holds it, and work out each plant's indicators."""
    file, options = case_file(path), options or ReadOptions()
    settings, sources, notes = read_settings(file, _CaseFile), [file], list[str]()
    try:
        groups = {name: _judged(name, settings, file.parent, options, sources) for name in settings.groups}
        hierarchy = Hierarchy(groups)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    weighed, plants = hierarchy.indicators(), dict(settings.plants)
    known = list(dict.fromkeys([*INDICATORS, *weighed]))
    for name in (name for name in weighed if name not in INDICATORS and name not in settings.best):
        remedy = f'For one of your own, add best.{name} = "more" or "less". {suggest(name, [*INDICATORS, *groups])}'
        raise InputError(f"{file}: {name!r} is neither a group nor an indicator. {remedy}")
    for name in (name for given in plants.values() for name in given.indicators if name not in known):
        raise InputError(f"{file}: {name!r} is not an indicator. {suggest(name, known)}")
    for name in (name for name in settings.best if name not in known):
        raise InputError(f"{file}: {name!r} is not an indicator of any group. {suggest(name, known)}")
    if settings.indicators:
        sources.append(file.parent / settings.indicators)
        for name, row in _read_indicators(sources[-1], known, options, notes).items():
            plant = plants.get(name, Plant())
            found = plant.appraised(settings.pollutants)
            given = {key: v for key, v in row.items() if pd.notna(v) or (key in MAY_NOT_EXIST and key not in found)}
            plants[name] = plant.model_copy(update={"indicators": given | plant.indicators})
    if not plants:
        raise InputError(f'{file} has no plants. Add [plants.NAME], or indicators = "FILE".')
    rows = {name: plant.appraised(settings.pollutants) for name, plant in plants.items()}
    for name, lacking in ((name, key) for name, row in rows.items() for key in weighed if key not in row):
        remedy = f"Give it, or give the plant {NEEDS[lacking]}." if lacking in NEEDS else "Give it."
        raise InputError(f"{file}: {name} has no {lacking}. {remedy}")
    table = pd.DataFrame.from_dict(rows, "index").rename_axis("plant")
    table = table[[name for name in known if name in table]]
    flows = {name: plant.cash_flows for name, plant in plants.items() if plant.cash_flows}
    method = Method(**{key: getattr(settings, key) for key in Method.model_fields})
    labels = settings.title, settings.remark, settings.currency
    return RetrofitCase(table, flows, hierarchy, method, *labels, tuple(sources), tuple(notes))


def _judged(
    name: str, settings: _CaseFile, folder: Path, options: ReadOptions, sources: list[Path]
) -> dict[str, pd.DataFrame]:
    """Each judge's comparisons. A lone judge has no name."""
    group, matrices = settings.groups[name], {}
    criteria, ways = group.criteria, (group.comparisons is not None) + bool(group.judges) + bool(group.weights)
    if ways > 1 or (ways == 0 and len(criteria) > 1):
        raise InputError(f"groups.{name} needs one of comparisons, judges and weights. Give just one.")
    if len(set(criteria)) < len(criteria) or len(group.weights or criteria) != len(criteria):
        raise InputError(f"groups.{name} needs each criterion once, and one weight for each. Correct it.")
    if group.weights or ways == 0:
        weights = np.array(group.weights or [1.0])
        matrix = pd.DataFrame(weights[:, None] / weights, criteria, criteria)
        ahp_weights(matrix)  # refuses a group that is too large
        return {"": matrix}
    for judge, given in (group.judges or {"": group.comparisons or []}).items():
        try:
            sources += [folder / given] if isinstance(given, str) else []
            cells = _cells(folder / given if isinstance(given, str) else given, criteria, options)
            matrices[judge] = checked_comparisons(cells, settings.scale, settings.max_consistency_ratio)
        except InputError as error:
            raise InputError(f"groups.{name}{f', judge {judge}' * bool(judge)}: {error}") from None
    return matrices


def _cells(given: Path | list[list[Any]], criteria: list[str], options: ReadOptions) -> pd.DataFrame:
    if isinstance(given, list):
        if {len(given), *map(len, given)} != {len(criteria)}:
            raise InputError(f"It has {len(criteria)} criteria. Give that many rows, with that many values in each.")
        return pd.DataFrame(given, criteria, criteria)
    names = {header_key(name): name for name in criteria}
    cells = read_matrix(given, replace(options, sheet=None))
    cells = cells.rename(index=lambda name: names.get(header_key(name), name))
    cells = cells.rename(columns=lambda name: names.get(header_key(name), name))
    for name in (name for name in criteria if name not in cells.index or name not in cells):
        raise InputError(f"{given} needs a row and a column called {name}. Add them.")
    return cells.loc[criteria, criteria]


def _read_indicators(path: Path, names: list[str], options: ReadOptions, notes: list[str]) -> dict[str, dict[str, Any]]:
    """By plant, from a row for each plant or a row for each indicator."""
    aliases = {
        name: (f"B{place}", name.removesuffix("_pct").removesuffix("_years"), *_SPELT_OUT.get(name, ()))
        for place, name in enumerate(INDICATORS, 1)
    }
    columns = [
        Column(name, aliases.get(name, ()), quantity="percent" if name.endswith("_pct") else None, required=False)
        for name in names
    ]
    check_names(options.columns, [_PLANT, *columns])
    table = read_table(path, [_PLANT, *columns], options)
    table.refuse(table.frame["plant"].duplicated(), "plant", "comes twice. Give it one row.")
    labels, frame = table.frame["plant"].astype("str").tolist(), table.frame.drop(columns="plant")
    matches = table.matches
    if frame.columns.empty:
        matches = match_row(labels, columns, options.columns)
        unread = set(labels) - {match.header for match in matches.values()}
        frame = read_further(path, [_PLANT], options).frame.select_dtypes("number")
        frame = frame[
            [name for name in frame.columns if not (TOTALS.fullmatch(name) or _NO_PLANT.fullmatch(header_key(name)))]
        ]
        frame = frame.iloc[[match.position for match in matches.values()]].set_axis(list(matches)).T
        labels = list(frame.index)
        table = replace(table, others=tuple(name for name in table.others if name not in labels))
        notes += [f"{table.label}: these rows were not read: {', '.join(sorted(unread))}."] * bool(unread)
    notes += table.all_notes
    for name in frame.filter(like="_years").columns:
        if re.search("month|月", matches[name].header, re.IGNORECASE):
            frame[name] /= 12
    if frame.empty:
        raise InputError(f"{table.label} has no indicator, such as {names[0]}. Head its columns or rows with them.")
    return {label: dict(row) for label, (_, row) in zip(labels, frame.iterrows(), strict=True)}
