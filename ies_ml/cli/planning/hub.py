"""`ies-ml planning hub`"""

from typing import Annotated

import typer

from ies_ml.cli.options import Case, First, Last, Seed, read_options, solve_options, with_options
from ies_ml.cli.output import Output, progress_bar
from ies_ml.cli.running import in_parallel
from ies_ml.errors import InputError
from ies_ml.inputs import ReadOptions
from ies_ml.optimize import SolveOptions
from ies_ml.studies import HUB_SIZING

app = typer.Typer()

Variant = Annotated[str, typer.Option(metavar="NAME", help="The variant that is the plant as it stands.")]
TypicalDays = Annotated[
    str, typer.Option(metavar="N|all", help="How many typical days to choose on, beside the peak days.")
]
FrontPoints = Annotated[
    int, typer.Option(metavar="N", help="The points on the front of cost against carbon. 0 leaves it out.")
]


@app.command()
@in_parallel()
@with_options(solving=solve_options(HUB_SIZING), output=Output, reading=read_options)
def hub(
    *,
    case: Case,
    first: First = None,
    last: Last = None,
    variant: Variant = "base",
    typical_days: TypicalDays = "24",
    front_points: FrontPoints = 5,
    seed: Seed = None,
    solving: SolveOptions,
    output: Output,
    reading: ReadOptions,
) -> None:
    """Size a hub's converters, stores and renewables, and replay that plant over the year."""
    from ies_ml.dispatch.hub import read_hub_case, size_hub

    if typical_days != "all" and not typical_days.isdecimal():
        raise InputError(f"--typical-days is {typical_days!r}. Give a whole number, 1 or more, or all.")
    hubs = read_hub_case(case, reading, first, last)
    with progress_bar("Sizing and replaying") as progress:
        result = size_hub(
            hubs,
            solving,
            variant=variant,
            typical_days="all" if typical_days == "all" else int(typical_days),
            front_points=front_points,
            seed=seed or 0,
            progress=progress,
        )
    output.show(result)
