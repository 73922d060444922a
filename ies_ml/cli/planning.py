"""`ies-ml planning …`"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from ies_ml.cli.options import Case, First, Last, Seed, read_options, solve_options, with_options
from ies_ml.cli.output import Output, progress_bar
from ies_ml.cli.running import in_parallel
from ies_ml.errors import InputError
from ies_ml.inputs import ReadOptions
from ies_ml.optimize import SolveOptions, defaults

app = typer.Typer(help="Size batteries, site PV and chargers, and appraise retrofits.")


@app.command("pumped-hydro")
@in_parallel()
@with_options(solving=solve_options(defaults.PUMPED_HYDRO), output=Output, reading=read_options)
def pumped_hydro(
    *,
    case: Case,
    first: First = None,
    last: Last = None,
    seed: Seed = None,
    solving: SolveOptions,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Measure a plant's flexibility, size its battery, and replay that size over its history."""
    from ies_ml.planning.hydro import read_hydro_case, size_battery
    from ies_ml.planning.hydro.report import accounts, hydro_page

    plant = read_hydro_case(case, reading, first, last)
    with progress_bar("Sizing and replaying") as progress:
        result = size_battery(plant, solving, seed=seed or 0, progress=progress)
    output.deliver(result.summary, hydro_page(result), [accounts(result)], result.tables, plant.sources)


@app.command()
@in_parallel()
@with_options(output=Output, reading=read_options)
def traffic(
    *,
    network: Annotated[Path, Argument(metavar="NETWORK", help="The links, as TNTP or a table.")],
    trips: Annotated[Path, Argument(metavar="TRIPS", help="TNTP, a table of pairs, or a matrix.")],
    stations: Annotated[Path | None, Option(metavar="FILE", help="Charging stations, or candidates.")] = None,
    electric_share: Annotated[float | None, Option(metavar="SHARE", help="The trips that stop to charge.")] = None,
    charge_kwh: Annotated[float, Option(metavar="KWH", help="What each of those takes.")] = 20.0,
    value_of_time: Annotated[float, Option(metavar="MONEY", help="Of an hour, in the stations' currency.")] = 30.0,
    scenarios: Annotated[int, Option(metavar="N", help="Draws of the trips, for the flow that stations capture.")] = 0,
    spread: Annotated[float, Option(metavar="SHARE", help="The standard deviation of those draws.")] = 0.1,
    first_through_node: Annotated[int | None, Option(metavar="N", help="No route passes a lower node.")] = None,
    toll_weight: Annotated[float | None, Option(metavar="MIN", help="What a unit of toll is worth.")] = None,
    length_weight: Annotated[float | None, Option(metavar="MIN", help="What a unit of length is worth.")] = None,
    gap: Annotated[float, Option(metavar="SHARE", help="The relative gap to reach.")] = defaults.TRAFFIC.gap,
    time_limit: Annotated[
        float | None, Option(metavar="SECONDS", help="When to take the flows so far.")
    ] = defaults.TRAFFIC.time_limit_s,
    seed: Seed = None,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Find the user equilibrium of road traffic, and the flow that each charging station captures."""
    from ies_ml.planning.traffic import assign_traffic, read_charging, read_roads, read_trips
    from ies_ml.planning.traffic.report import busiest, traffic_page

    if (stations is None) != (electric_share is None):
        raise InputError("--stations and --electric-share go together. Give both, or neither.")
    roads = read_roads(
        network, reading, first_through_node=first_through_node, toll_weight=toll_weight, length_weight=length_weight
    )
    demand = read_trips(trips, reading)
    charging = read_charging(stations, electric_share or 0, charge_kwh, value_of_time, reading) if stations else None
    with progress_bar("Assigning") as progress:
        result = assign_traffic(
            roads,
            demand,
            charging,
            gap=gap,
            time_limit_s=time_limit,
            scenarios=scenarios,
            spread=spread,
            seed=seed or 0,
            progress=progress,
        )
    shown = result.tables["stations"] if charging else busiest(result)
    sources = [*roads.sources, *demand.sources, *(charging.sources if charging else ())]
    output.deliver(result.summary, traffic_page(result), [shown], result.tables, sources)


@app.command()
@in_parallel()
@with_options(solving=solve_options(defaults.CHARGERS), output=Output, reading=read_options)
def chargers(
    *,
    case: Case,
    first: First = None,
    last: Last = None,
    seed: Seed = None,
    solving: SolveOptions,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Site and size PV and charging stations on a feeder, with and without the traffic that they capture."""
    from ies_ml.planning.chargers import plan_chargers, read_chargers_case
    from ies_ml.planning.chargers.report import chargers_page, comparison

    area = read_chargers_case(case, reading, first, last)
    with progress_bar("Planning") as progress:
        result = plan_chargers(area, solving, seed=seed or 0, progress=progress)
    output.deliver(result.summary, chargers_page(result), [comparison(result)], result.tables, area.sources)


@app.command()
@with_options(output=Output, reading=read_options)
def retrofit(*, case: Case, seed: Seed = None, output: Output, reading: ReadOptions) -> None:
    """Rank plants for a variable-speed retrofit by AHP and TOPSIS, and say how stable the ranking is."""
    from ies_ml.planning.retrofit import appraise_retrofits, read_retrofit_case
    from ies_ml.planning.retrofit.report import overview, retrofit_page

    result = appraise_retrofits(read_retrofit_case(case, reading), seed=seed or 0)
    output.deliver(result.summary, retrofit_page(result), [overview(result)], result.tables, result.case.sources)
