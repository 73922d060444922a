"""The one list of studies. The command line, the default options, the tests and the manual all follow from it.

It names each study in text, so that `--help` can show a default without loading the study.
"""

from dataclasses import dataclass

from ies_ml.optimize import SolveOptions


@dataclass(frozen=True)
class Study:
    """Where a study's parts are.

    Attributes:
        package: Its package under `ies_ml`, whose `__all__` is public. Its commands are the `app` of the module of
            that same name under `ies_ml.cli`.
        page: Its page of the manual, which runs its examples.
        example: The example that its command runs, if that takes a case.
        solving: Its time limit and gap when none are given, in Python and on the command line alike.
        models: The kinds of checkpoint that its public classes open.
        more_groups: Further groups of commands, each the `app` of the module of its name under `ies_ml.cli`.
    """

    package: str
    page: str
    example: str | None = None
    solving: SolveOptions | None = None
    models: tuple[str, ...] = ()
    more_groups: tuple[str, ...] = ()


# A gap is 0.01 % unless it is given: variants of a hub, and sites on a feeder, often differ by less than one percent.
STUDIES = (
    Study("battery", "battery.md", models=("battery-soh", "battery-life"), more_groups=("life",)),
    Study(
        "market",
        "market.md",
        solving=SolveOptions(time_limit_s=120, gap=0.01),
        models=("market-patterns", "market-rivals"),
    ),
    Study("forecast", "forecast.md", models=("forecast",)),
    Study("trading", "trading.md", "battery-trading", SolveOptions(time_limit_s=120), models=("storage-value",)),
    Study("dispatch.wind", "wind-storage.md", "wind-storage", SolveOptions(time_limit_s=120)),
    Study("dispatch.hub", "hub.md", "hydrogen-park", SolveOptions(time_limit_s=600), more_groups=("planning.hub",)),
    Study("dispatch.response", "response.md", "low-carbon-response", SolveOptions(time_limit_s=600)),
    Study("dispatch.stations", "stations.md", "stations", SolveOptions(time_limit_s=600)),
    Study("grid", "grid.md"),
    Study("maintenance.condition", "condition.md", "equipment-condition"),
    # The cost is the whole system's, of which maintenance is a few percent. The time limit comes from the horizon.
    Study("maintenance.storage", "storage-maintenance.md", "storage-maintenance", SolveOptions(gap=0.001)),
    Study(
        "maintenance.generators",
        "generator-maintenance.md",
        "generator-maintenance",
        SolveOptions(time_limit_s=180, gap=0.01),
    ),
    Study("planning.hydro", "pumped-hydro.md", "pumped-hydro", SolveOptions(time_limit_s=120, gap=0.01)),
    Study("planning.traffic", "traffic.md", solving=SolveOptions(time_limit_s=120, gap=1e-5)),
    Study("planning.chargers", "chargers.md", "chargers", SolveOptions(time_limit_s=120)),
    Study("planning.retrofit", "retrofit.md", "retrofit"),
    Study("demand.grading", "grading.md", "meters"),
    Study("demand.port", "port.md", "port", SolveOptions(time_limit_s=120, gap=0.01)),
    Study("security", "security-region.md", "security-region", models=("security-region",)),
)

HUB_SIZING = SolveOptions(time_limit_s=600, gap=0.005)
"""The options of `planning hub`. A closer gap makes a year with a committed converter many times slower."""

PUBLIC_PACKAGES = (
    "ies_ml",
    *sorted(f"ies_ml.{name}" for name in ("inputs", "optimize", "ranking", *(study.package for study in STUDIES))),
)
"""The packages whose `__all__` is the Python interface."""


def default_options(package: str) -> SolveOptions:
    """Return the options that a study solves with when it is given none.

    >>> default_options("dispatch.hub")
    SolveOptions(solver='HIGHS', time_limit_s=600, gap=0.0001)
    """
    by_package = {study.package: study for study in STUDIES}
    return by_package[package].solving or SolveOptions()
