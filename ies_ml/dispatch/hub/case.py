"""A case: a hub and its variants, from `case.toml` or from Python."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, ClassVar

import pandas as pd
from pydantic import Field, PositiveFloat

from ies_ml.dispatch.hub.forecast_files import Replacement
from ies_ml.dispatch.hub.hub import KINDS, Hub, HubLayout
from ies_ml.errors import InputError, check_type, suggest
from ies_ml.finance import recovery_factor
from ies_ml.inputs.case import Heading, open_case
from ies_ml.inputs.case.spelling import check_keys, merge, resolve
from ies_ml.inputs.case.tables import Tables
from ies_ml.inputs.clock.days import Day
from ies_ml.inputs.clock.horizon import Time
from ies_ml.inputs.options import ReadOptions
from ies_ml.inputs.settings import Strict, check_settings, errors_in
from ies_ml.messages import argument

BASE = "base"


class _CaseFile(HubLayout, Heading):
    """The keys of a hub's case file. Each variant is kept as it was written, until the hub that it changes is built."""

    takes_scenarios: ClassVar[bool] = True

    title: str = "Energy hub"
    discount_rate: float | None = Field(default=None, ge=0, lt=1)
    variants: dict[str, dict[str, Any]] = Field(default_factory=dict)


class _Capital(Strict):
    """What a variant costs to build, beyond the one that it is based on."""

    capital_cost: float | None = None
    life_years: PositiveFloat | None = None


class _Variant(HubLayout, _Capital):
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
        capital_per_year: The annuity of each variant's capital cost, for those that have one.
    """

    variants: Mapping[str, Hub]
    title: str = "Energy hub"
    remark: str = ""
    currency: str = ""
    sources: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()
    discount_rate: float | None = field(default=None, kw_only=True)
    capital_per_year: Mapping[str, float] = field(default_factory=dict, kw_only=True)
    _tables: Tables | None = field(default=None, kw_only=True, repr=False)  # for the columns that a forecaster reads


def chosen_variant(case: HubCase, variant: str) -> Hub:
    """Return the variant that an argument names."""
    if variant not in case.variants:
        raise InputError(f"{argument('variant')} is {variant!r}, not a variant. {suggest(variant, case.variants)}")
    return case.variants[variant]


def read_hub_case(
    path: str | Path,
    options: ReadOptions | None = None,
    first: Day | None = None,
    last: Day | None = None,
    *,
    forecast: str | Path | None = None,
) -> HubCase:
    """Read an energy hub and its variants, with the tables that they name.

    Args:
        path: The TOML file, or the folder that holds `case.toml`.
        options: How to read what the tables leave open. By default, all is told from the files.
        first: The first day to keep, as a date or text such as `2025-03-01`. By default, the case's own first.
        last: The last day to keep, inclusive. By default, the case's own last.
        forecast: A `scenarios.csv` or `forecast.csv`, whose series replace the case's columns of the same names. The
            horizon is then that of its latest issue, unless `first` or `last` choose other days of it.

    Returns:
        The case, in MW, MWh and kg. The hub as it is written is the variant `base`. Days that are cut from a longer
        case get their share of its carbon allowance and of the steps of its carbon price.

    Raises:
        InputError: If a file cannot be read, a setting is wrong, or a series does not cover the horizon.
    """
    replacement = None if forecast is None else Replacement(Path(forecast))
    set_horizon = replacement.set_horizon if replacement else Tables.set_horizon
    with open_case(path, _CaseFile, options, first, last, set_horizon=set_horizon) as case:
        settings = case.settings
        base = _from_tables(settings.over(case.tables.times, case.tables.step_h), case.tables)
        variants = _build_variants(base, settings.variants, case.tables)
        if replacement:
            case.note(*replacement.account())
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
            capital_per_year=_capital_per_year(settings.variants, settings.discount_rate),
            _tables=case.tables,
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
    return _build_hub(changes, Tables(times=hub.times, step_h=hub.step_h, holidays=hub._holidays), "The hub", hub)


def _build_hub(settings: Mapping[str, Any], tables: Tables, label: str, base: Hub | None = None) -> Hub:
    """Build a hub from its settings, or from `base` with those changed. Errors open with `label`."""
    with errors_in(label):
        tables.origins = dict(base._origins) if base else {}
        values = resolve(settings, HubLayout, tables)
        if base is not None:
            _check_new_parts(values, base)
        hub = check_settings(merge(base, values) | {"times": tables.times, "step_h": tables.step_h}, Hub)
    return _from_tables(hub, tables)


def _from_tables(hub: Hub, tables: Tables) -> Hub:
    """Let a new hub remember its holidays, and where its series were read from."""
    hub._holidays = tables.holidays
    hub._origins = dict(tables.origins)
    return hub


def _build_variants(base: Hub, changes: Mapping[str, Mapping[str, Any]], tables: Tables) -> dict[str, Hub]:
    """Return `base`, and each variant as changes to it or to the earlier variant that `based_on` names."""
    hubs = {BASE: base}
    for name, written in changes.items():
        label = f"variant {name}"
        with errors_in(label):
            check_keys(written, _Variant)
        settings = {key: value for key, value in written.items() if key not in _Capital.model_fields}
        parent = str(settings.pop("based_on", BASE))
        if name == BASE:
            raise InputError(f"{label}: that is the name of the case as written. Choose another.")
        if parent not in hubs:
            raise InputError(f"{label}: based_on is {parent!r}, not an earlier variant. {suggest(parent, hubs)}")
        hubs[name] = _build_hub(settings, tables, label, hubs[parent])
    return hubs


def _capital_per_year(changes: Mapping[str, Mapping[str, Any]], discount_rate: float | None) -> dict[str, float]:
    """Return the annuity of each variant whose capital cost is known: its own, and that of those it is based on."""
    annuities = {BASE: 0.0}
    for name, written in changes.items():
        label = f"variant {name}"
        own = check_settings({key: written[key] for key in _Capital.model_fields if key in written}, _Capital, label)
        parent = str(written.get("based_on", BASE))
        if own.capital_cost is None:
            if annuities.get(parent):
                raise InputError(f"{label}: it adds to the capital_cost of {parent}. Give it one of its own, or 0.")
            if own.life_years is not None:
                raise InputError(f"{label}: life_years needs a cost to spread. Give capital_cost.")
            continue
        annuity = 0.0
        if own.capital_cost:
            if own.life_years is None or discount_rate is None:
                raise InputError(
                    f"{label}: capital_cost is spread over a life. Give life_years beside it, and discount_rate, such "
                    "as 0.06, at the top of the case."
                )
            annuity = own.capital_cost * recovery_factor(discount_rate, own.life_years)
        if parent not in annuities:
            raise InputError(f"{label}: its capital_cost adds to that of {parent}, which has none. Give one, or 0.")
        annuities[name] = annuities[parent] + annuity
    return annuities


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
