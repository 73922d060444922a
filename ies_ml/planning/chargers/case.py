"""A feeder, the roads over it, and the candidates for PV and for stations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ies_ml.arrays import Floats
from ies_ml.errors import InputError, listed
from ies_ml.finance import recovery_factor
from ies_ml.grid.circuit import Circuit
from ies_ml.inputs.case import Heading, OpenCase, open_case
from ies_ml.inputs.clock.days import Day
from ies_ml.inputs.options import ReadOptions
from ies_ml.planning.chargers.sessions import session_load
from ies_ml.planning.chargers.settings import Pv, Stations, Terms
from ies_ml.planning.traffic import Charging, Roads, Trips, read_roads, read_trips

_DEFAULTS = {"min_mw": 0.0, "fixed_cost": 0.0, "price_per_mwh": 0.0, "wait_min": 10.0}
_MOST_SHARE = 1.5
_MOST_LOAD_SCALE = 10


class _CaseFile(Terms, Heading):
    title: str = "PV and charging stations"


@dataclass(frozen=True, eq=False)
class ChargersCase:
    """A case holds a feeder, the roads over it, and the candidate sites for PV and for charging stations.

    Attributes:
        terms: The tables of the case file, in MW and MWh. docs/chargers.md describes each key.
        circuit: The feeder, which is radial.
        roads: The road network.
        trips: The trips on it, in vehicles an hour.
        sites: The candidates, indexed by name: `kind`, `bus`, its `place` in the circuit, `min_mw`, `max_mw`, costs,
            their `yearly_share`, and a station's `node` and service.
        series: `load_scale`, `sun` and `charging` as shares of a size, and `price_per_mwh`, indexed by time.
        step_h: The length of a step, in hours.
        title: What reports call the case.
        remark: A sentence that is shown beside every answer, such as that the data is made up.
        currency: The label of its sums of money.
        sources: The files that were read.
        notes: All that was passed over or assumed in reading them.
    """

    terms: Terms
    circuit: Circuit
    roads: Roads
    trips: Trips
    sites: pd.DataFrame
    series: pd.DataFrame
    step_h: float
    title: str = ""
    remark: str = ""
    currency: str = ""
    sources: tuple[Path, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def kinds(self) -> Mapping[str, Pv | Stations]:
        """The settings of each kind of site, under `pv` and `stations`."""
        return {"pv": self.terms.pv, "stations": self.terms.stations}

    def charging(self, size_mw: pd.Series) -> Charging:
        """Show the stations of a plan as drivers see them. A station serves as many as its power can charge.

        Args:
            size_mw: The size of each site in MW, by its name. A site of no size is not built.

        Returns:
            The stations that are built, with the terms of charging, for a traffic assignment.
        """
        terms = self.terms.traffic
        sites = self.sites.assign(size_mw=size_mw)
        sites = sites[(sites["kind"] == "stations") & (sites["size_mw"] > 0)]
        stations = sites[["node", "wait_min"]].assign(
            capacity=sites["size_mw"] / terms.charge_mwh,
            power_kw=1e3 * sites["charger_mw"],
            price_per_kwh=sites["price_per_mwh"] / 1e3,
        )
        return Charging(
            stations=stations.reset_index(names="station"),
            electric_share=terms.electric_share,
            charge_kwh=1e3 * terms.charge_mwh,
            value_of_time_per_h=terms.value_of_time_per_h,
        )


def read_chargers_case(
    path: str | Path, options: ReadOptions | None = None, first: Day | None = None, last: Day | None = None
) -> ChargersCase:
    """Read a case of siting PV and charging stations, with its feeder, roads, trips and series.

    Args:
        path: The TOML file, or the folder that holds `case.toml`.
        options: How to read what the tables leave open. By default, all is told from the files.
        first: The first day to keep, as a date or text such as `2025-03-01`. By default, the case's own first.
        last: The last day to keep, inclusive. By default, the case's own last.

    Returns:
        The case, in MW and MWh.

    Raises:
        InputError: If a file cannot be read, a setting is wrong, the feeder is meshed, or a site is at no bus or node.
    """
    with open_case(path, _CaseFile, options, first, last) as case:
        settings = case.settings
        circuit = _read_feeder(case)
        traffic = settings.traffic
        roads = read_roads(
            case.folder / traffic.network,
            case.side_options,
            first_through_node=traffic.first_through_node,
            toll_weight=traffic.toll_weight,
            length_weight=traffic.length_weight,
        )
        case.keep(roads)
        trips = case.keep(read_trips(case.folder / traffic.trips, case.side_options))
        sites = pd.concat([_sites(kind, settings, circuit, roads) for kind in ("pv", "stations")])
        if len(shared := sites.index[sites.index.duplicated()]):
            raise InputError(f"{shared[0]} is a site for both PV and a station. Rename one.")
        series = _series(case)
        return ChargersCase(
            terms=case.part(Terms),
            circuit=circuit,
            roads=roads,
            trips=trips,
            sites=sites,
            series=series,
            step_h=case.tables.step_h,
            title=settings.title,
            remark=settings.remark,
            currency=settings.currency,
            sources=case.sources,
            notes=case.notes,
        )


def _read_feeder(case: OpenCase[_CaseFile]) -> Circuit:
    feeder = case.settings.feeder
    network = feeder.read(case.folder, case.side_options)
    case.note(*network.cautions)
    case.keep(network)
    if feeder.rating_mva:
        network = replace(network, branches=network.branches.fillna({"rating_mva": feeder.rating_mva}))
    circuit = case.keep(Circuit.of(network))
    _check_radial(circuit)
    return circuit


def _sites(kind: str, terms: Terms, circuit: Circuit, roads: Roads) -> pd.DataFrame:
    """Tabulate the candidates of one kind. What a site leaves out comes from its kind, or else from the defaults."""
    group: Pv | Stations = getattr(terms, kind)
    rows = {}
    for name, site in group.sites.items():
        label = f"{kind}.sites.{name}"
        row: dict[str, Any] = {}
        for key, own in site:
            given = [value for value in (own, getattr(group, key, None), _DEFAULTS.get(key)) if value is not None]
            if not given:
                raise InputError(f"{label} has no {key}. Give it there, or under [{kind}] for all.")
            row[key] = given[0]
        if row["min_mw"] > row["max_mw"]:
            raise InputError(f"{label} has a least size above its most. Lower it.")
        bus = circuit.network.bus_named(site.bus, label)
        if bus not in circuit.buses.index:
            raise InputError(f"{label}: bus {bus} is isolated. Choose another.")
        if "node" in row:
            roads.locate([str(row["node"])], label)
        rows[name] = row | {"kind": kind, "bus": bus, "place": circuit.buses.index.get_loc(bus)}

    count = len(rows) if group.count is None else group.count
    if count > len(rows):
        raise InputError(f"{kind}.count is {count}, but there are {len(rows)} candidates. Lower it, or add sites.")
    sites = pd.DataFrame.from_dict(rows, "index").rename_axis("site")
    most_mw = sites["max_mw"].nlargest(count).sum()
    if group.min_total_mw > most_mw:
        shown = f"{kind}.min_total_mw is {group.min_total_mw:g}, but the sites that may be built hold {most_mw:g} MW"
        raise InputError(f"{shown}. Lower it, or raise count or their sizes.")
    return sites.assign(yearly_share=recovery_factor(terms.discount_rate, group.life_years))


def _series(case: OpenCase[_CaseFile]) -> pd.DataFrame:
    terms = case.settings
    if terms.stations.load is not None and terms.stations.sessions is None:
        charging = terms.stations.load
    elif terms.stations.load is None and terms.stations.sessions is not None:
        charging = session_load(case.source(terms.stations.sessions), case)
    else:
        raise InputError("stations needs load, a series, or sessions, a log. Give just one.")
    _check_share("feeder.load_scale", terms.feeder.load_scale, _MOST_LOAD_SCALE)
    _check_share("pv.sun", terms.pv.sun, _MOST_SHARE)
    _check_share("stations.load", charging, _MOST_SHARE)
    columns = {
        "load_scale": terms.feeder.load_scale,
        "sun": terms.pv.sun,
        "charging": charging,
        "price_per_mwh": terms.feeder.price_per_mwh,
    }
    return pd.DataFrame(columns, case.tables.times)


def _check_share(key: str, shares: Floats, most: float) -> None:
    if (peak := np.max(shares)) > most:
        remedy = f'Give it as {{ column = "…", scale = {1 / peak:.3g} }}, or with another scale.'
        raise InputError(f"{key} peaks at {peak:.6g}, but it is a share of a size. {remedy}")


def _check_radial(circuit: Circuit) -> None:
    """Refuse a loop. The slack buses count as one, since the grid above joins them, and so do parallel branches."""
    root = int(circuit.is_slack.argmax())
    node = np.where(circuit.is_slack, root, np.arange(circuit.size))
    starts = node[circuit.start]
    ends = node[circuit.end]
    graph = sparse.csr_array((np.ones(len(starts)), (starts, ends)), (circuit.size,) * 2)
    parent = breadth_first_order(graph, root, directed=False)[1]
    for branch in np.flatnonzero((parent[starts] != ends) & (parent[ends] != starts))[:1]:
        paths = [[starts[branch]], [ends[branch]]]
        for path in paths:
            while path[-1] != root:
                path.append(parent[path[-1]])
        meeting = next(bus for bus in paths[0] if bus in paths[1])
        loop = paths[0][: paths[0].index(meeting) + 1] + paths[1][: paths[1].index(meeting)][::-1]
        first, second = circuit.buses.index[[circuit.start[branch], circuit.end[branch]]]
        raise InputError(
            f"{circuit.network.label} is meshed: the branch {first}–{second} closes a loop through the buses "
            f"{listed(circuit.buses.index[loop])}. It must be radial, so take one branch of that loop out of service."
        )
