"""`ies-ml maintenance …`"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from ies_ml.cli.options import Case, First, Last, read_options, solve_options, with_options
from ies_ml.cli.output import Output, progress_bar
from ies_ml.cli.running import in_parallel, resumable
from ies_ml.inputs import ReadOptions
from ies_ml.optimize import SolveOptions, defaults

app = typer.Typer(help="Score equipment, and plan the outages of storage plants and generators.")

storage_options = solve_options(defaults.STORAGE, "For each solve: 45 for a day, and 25 for each day more.")


@app.command()
@with_options(output=Output, reading=read_options)
def condition(*, case: Case, output: Output, reading: ReadOptions) -> None:
    """Turn inspection readings into a score, a grade, a failure rate and an outage length."""
    from ies_ml.maintenance.condition import assess_condition, read_condition_case
    from ies_ml.maintenance.condition.report import condition_page, overview

    result = assess_condition(read_condition_case(case, reading))
    output.deliver(result.summary, condition_page(result), [overview(result)], result.tables, result.case.sources)


@app.command()
@in_parallel()
@with_options(solving=storage_options, output=Output, reading=read_options)
def storage(
    *,
    case: Case,
    scores: Annotated[Path | None, Option(metavar="FILE", help="devices.csv from `maintenance condition`.")] = None,
    first: First = None,
    last: Last = None,
    solving: SolveOptions,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Plan crews' work on storage plants, weighing dearer dispatch against the risk of waiting."""
    from ies_ml.maintenance.storage import plan_storage_outages, read_storage_case
    from ies_ml.maintenance.storage.report import comparison, storage_page
    from ies_ml.maintenance.storage.study import limited

    system = read_storage_case(case, reading, first, last, scores=scores)
    with progress_bar("Planning") as progress:
        result = plan_storage_outages(system, limited(solving, system), progress=progress)
    output.deliver(result.summary, storage_page(result), [comparison(result.summary)], result.tables, system.sources)


@app.command()
@resumable
@with_options(solving=solve_options(defaults.GENERATORS), output=Output, reading=read_options)
def generators(*, case: Case, solving: SolveOptions, output: Output, reading: ReadOptions) -> None:
    """Plan a fleet's outages by the week: for emissions, then cost, then reserve, then with demand response."""
    from ies_ml.maintenance.generators import plan_generator_outages, read_generator_case
    from ies_ml.maintenance.generators.report import comparison, generators_page

    fleet = read_generator_case(case, reading)
    with progress_bar("Planning") as progress:
        result = plan_generator_outages(fleet, solving, progress=progress)
    output.deliver(result.summary, generators_page(result), [comparison(result.summary)], result.tables, fleet.sources)
