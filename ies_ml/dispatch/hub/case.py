"""A case: a hub and its variants, from `case.toml` or from Python."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
from pydantic import Field

from ies_ml.dispatch.hub.hub import KINDS, Hub, HubLayout
from ies_ml.errors import InputError, check_type, suggest
from ies_ml.inputs.case import Heading, open_case
from ies_ml.inputs.case.spelling import check_keys, merge, resolve
from ies_ml.inputs.case.tables import Tables
from ies_ml.inputs.clock.days import Day
from ies_ml.inputs.clock.horizon import Time
from ies_ml.inputs.options import ReadOptions
from ies_ml.inputs.settings import check_settings, errors_in

BASE = "base"


class _CaseFile(HubLayout, Heading):
    """The keys of a hub's case file. Each variant is kept as it was written, until the hub that it changes is built."""

    title: str = "Energy hub"
    discount_rate: float | None = Field(default=None, ge=0, lt=1)
    variants: dict[str, dict[str, Any]] = Field(default_factory=dict)


class _Variant(HubLayout):
    """The keys of a variant."""

    based_on: str = BASE


@dataclass(frozen=True, eq=False)
class HubCase:
    """A case holds the hubs that are to be compared.

    Attributes:
        variants: The hubs, by name. The first is the one that the others are measured against.
        title: What reports call the case.
        remark: A sentence that is shown beside every answer, such as that the data is made up.
        currency: The label of its sums of money.
        sources: The files that were read.
        notes: All that was passed over or assumed in reading them.
        discount_rate: The yearly rate, such as 0.06, at which a capital cost is spread over its life.
    """

    variants: Mapping[str, Hub]
    title: str = "Energy hub"
    remark: str = ""
    currency: str = ""
    sources: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    discount_rate: float | None = field(default=None, kw_only=True)


def read_hub_case(
    path: str | Path, options: ReadOptions | None = None, first: Day | None = None, last: Day | None = None
) -> HubCase:
    """Read an energy hub and its variants, with the tables that they name.

    Args:
        path: The TOML file, or the folder that holds `case.toml`.
        options: How to read what the tables leave open. By default, all is told from the files.
        first: The first day to keep, as a date or text such as `2025-03-01`. By default, the case's own first.
        last: The last day to keep, inclusive. By default, the case's own last.

    Returns:
        The case, in MW, MWh and kg. The hub as it is written is the variant `base`. Days that are cut from a longer
        case get their share of its carbon allowance and of the steps of its carbon price.

    Raises:
        InputError: If a file cannot be read, a setting is wrong, or a series does not cover the horizon.
    """
    with open_case(path, _CaseFile, options, first, last) as case:
        settings = case.settings
        base = settings.over(case.tables.times, case.tables.step_h)
        variants = _build_variants(base, settings.variants, case.tables)
        for name, hub in variants.items():
            variants[name] = hub.model_copy(update={"carbon": hub.carbon and hub.carbon.for_days_of(case.tables)})
        return HubCase(
            variants=variants,
            title=settings.title,
            remark=settings.remark,
            currency=settings.currency,
            sources=case.sources,
            notes=case.notes,
            discount_rate=settings.discount_rate,
        )


def make_hub(settings: Mapping[str, Any], series: pd.DataFrame | None = None) -> Hub:
    """Build a hub from what a case file would say, less its variants.

    Args:
        settings: The tables of a case, as nested mappings. Each key gives its unit. A series may also be an array.
        series: The table whose columns the settings name, with a `time` column or index. Without it, the settings
            must give `hours` under `time`.

    Returns:
        The hub, in MW, MWh and kg.

    Raises:
        InputError: If a setting is wrong, or a series does not cover the horizon.
    """
    tables = Tables(main=series)
    tables.set_horizon(check_settings(settings.get("time", {}), Time, "time"))
    parts = {key: value for key, value in settings.items() if key != "time"}
    return _build_hub(parts, tables, "The hub")


def vary_hub(hub: Hub, changes: Mapping[str, Any]) -> Hub:
    """Change some of a hub's settings, as a variant does.

    Args:
        hub: The hub to start from, which stays as it is.
        changes: The settings that differ, such as `{"carbon": {"price_per_t": 80}}`. Tables are merged key by key.

    Returns:
        The changed hub.

    Raises:
        InputError: If a setting is wrong, or names a part that the hub does not have.
    """
    check_type(hub, Hub, "make_hub")
    return _build_hub(changes, Tables(times=hub.times, step_h=hub.step_h), "The hub", hub)


def _build_hub(settings: Mapping[str, Any], tables: Tables, label: str, base: Hub | None = None) -> Hub:
    """Build a hub from its settings, or from `base` with those changed. Errors open with `label`."""
    with errors_in(label):
        values = resolve(settings, HubLayout, tables)
        if base is not None:
            _check_new_parts(values, base)
        return check_settings(merge(base, values) | {"times": tables.times, "step_h": tables.step_h}, Hub)


def _build_variants(base: Hub, changes: Mapping[str, Mapping[str, Any]], tables: Tables) -> dict[str, Hub]:
    """Return `base`, and each variant as changes to it or to the earlier variant that `based_on` names."""
    hubs = {BASE: base}
    for name, written in changes.items():
        label = f"variant {name}"
        with errors_in(label):
            check_keys(written, _Variant)
        settings = dict(written)
        parent = str(settings.pop("based_on", BASE))
        if name == BASE:
            raise InputError(f"{label}: that is the name of the case as written. Choose another.")
        if parent not in hubs:
            raise InputError(f"{label}: based_on is {parent!r}, not an earlier variant. {suggest(parent, hubs)}")
        hubs[name] = _build_hub(settings, tables, label, hubs[parent])
    return hubs


def _check_new_parts(values: Mapping[str, Any], base: Hub) -> None:
    """Refuse a new part that has no carriers. A variant may add a whole part, but this is more likely a misspelling."""
    for kind in KINDS:
        parts = values.get(kind)
        known = getattr(base, kind)
        if not known or not isinstance(parts, Mapping):
            continue
        for name, part in parts.items():
            if name not in known and isinstance(part, Mapping) and not part.keys() & {"carrier", "inputs", "fuel"}:
                raise InputError(f"there is no {name!r} in {kind}. {suggest(name, known)}")
