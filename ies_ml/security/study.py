"""A case's regions: traced, measured, and tried against direct checks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ies_ml.errors import InfeasibleError, check_seed, check_type
from ies_ml.grid.circuit import Circuit
from ies_ml.messages import percent
from ies_ml.optimize.assurance import breach_cautions
from ies_ml.parallel.mapping import parallel_map
from ies_ml.parallel.progress import Progress, Tally
from ies_ml.reporting.result import Result
from ies_ml.reporting.summary import plain
from ies_ml.security.case import SecurityCase
from ies_ml.security.check import region_names
from ies_ml.security.finding import Finding, find_region
from ies_ml.security.points import REGIONS, USUAL_REGION
from ies_ml.security.ranges import free_ranges
from ies_ml.security.saved import SecurityRegions
from ies_ml.security.settings import Carrier

if TYPE_CHECKING:
    from ies_ml.reporting.page import Page

_LEAST_AGREEMENT = 0.98
_MOST_FALSE_SAFE = 0.005
_HEAT_LIMITS = ("min_supply_c", "max_pressure_drop_bar")


@dataclass(frozen=True, eq=False)
class SecurityStudy(Result):
    """The exchanges that a case's stations can hold securely.

    Attributes:
        case: The case that was traced.
        findings: Each region with its boundary and its direct checks: `electric_alone` and `electric_together`, and
            with a heat network `heat_alone` and `heat_together`.
        seed: That of the search.
    """

    case: SecurityCase
    findings: dict[str, Finding]
    seed: int = 0

    @cached_property
    def model(self) -> SecurityRegions:
        """The regions alone, to query and to save."""
        settings = self.case.settings
        summary = self._figures
        kept = ("stations", "empty", "n_parts", "drawn_mw", "total_mw", "free_ranges_mw", "check")
        about = {
            "title": settings.title,
            "remark": settings.remark,
            "settings": {
                **settings.model_dump(include={"hold_h", "response_min", "device_loss", "search"}),
                "seed": self.seed,
            },
            "sites": {name: station.model_dump(include={"bus", "node"}) for name, station in settings.stations.items()},
            "sun": summary["sun"],
            "regions": {name: {key: one.get(key) for key in kept} for name, one in summary["regions"].items()},
            "cautions": summary["cautions"],
        }
        model = SecurityRegions({name: one.region for name, one in self.findings.items() if one.region}, about)
        model._case_files.extend(self.case.sources)
        return model

    @property
    def summary(self) -> dict[str, Any]:
        """Each region's extent and its agreement with direct checks. `model` is where it was last saved, if it was."""
        saved = self.model._files
        return self._figures | {"model": str(saved[-1]) if saved else None}

    @cached_property
    def _figures(self) -> dict[str, Any]:
        summary = {
            "regions": {name: finding.figures for name, finding in self.findings.items()},
            "sun": self.case.sun.to_dict("index"),
            "cautions": list(dict.fromkeys(self._cautions())),
            "notes": [*self.case.notes, *self._notes()],
        }
        return dict(plain(summary))

    @cached_property
    def tables(self) -> dict[str, pd.DataFrame]:
        """The tables `boundary`, `limits` and `checks`, each starting with `region`."""
        tables = {}
        axes = [f"{name}_mw" for name in self.case.settings.stations]
        for key in ("boundary", "limits", "checks"):
            parts = {name: getattr(finding, key) for name, finding in self.findings.items() if finding.region}
            table = pd.concat(parts, names=["region", None]).reset_index(0).reset_index(drop=True)
            tables[key] = table[list(dict.fromkeys(["region", *table.columns.intersection(axes), *table.columns]))]
        return tables

    def _page(self) -> "Page":
        from ies_ml.security.report import regions_page

        return regions_page(self)

    def _input_files(self) -> Iterable[Path]:
        return (*self.case.sources, *self.model._files)

    def _cautions(self) -> Iterator[str]:
        case = self.case
        heating = self.case.settings.heating
        yield from filter(None, [case.settings.remark, *case.feeder.cautions])
        for name, finding in self.findings.items():
            if finding.region is None:
                yield f"{name} is empty: {finding.empty}."
                continue
            yield from breach_cautions({name: finding.violations})
            yield from free_ranges(case, finding.other).cautions
            if not finding.is_settled:
                yield f"{name} was still being mended when its flows ran out. Raise search.max_flows or the tolerance."
            if not finding.figures["volume"]:
                yield f"{name} is flat: in some direction the stations have nothing that they can surely move."
            check = finding.figures["check"]
            if check and (check["agreement"] < _LEAST_AGREEMENT or check["false_safe"] > _MOST_FALSE_SAFE):
                yield (
                    f"{name} agrees with {percent(check['agreement'], 1)} of direct checks, and calls "
                    f"{percent(check['false_safe'], 1)} of the unsafe points safe. "
                    "Lower search.tolerance, or add starts."
                )
            if None in finding.supply:
                yield f"{name} has no greatest supply, as where no limit holds a station's draw back. Add a rating."
        circuit = Circuit.of(case.feeder)
        if unrated := int(circuit.branches["rating_mva"].isna().sum()):
            yield f"{unrated} of the feeder's {len(circuit.branches)} branches have no rating. Give feeder.rating_mva."
        if heating and case.heating:
            unset = [key for key in _HEAT_LIMITS if getattr(heating, key) is None]
            if heating.max_velocity_m_per_s is None and case.heating.pipes["max_flow_kg_per_s"].isna().any():
                unset.append("max_velocity_m_per_s")
            if unset:
                yield f"The heat network has no {', '.join(unset)}, so the regions ignore that. Add it to [heating]."

    def _notes(self) -> Iterator[str]:
        if not _has_ties(self.case):
            yield "No two stations have an electric_tie_mw or a heat_tie_mw, so together is the same as alone."
        if not self.case.settings.device_loss:
            yield "device_loss is off, so every device is taken to work."


def build_regions(case: SecurityCase, *, seed: int = 0, progress: Progress | None = None) -> SecurityStudy:
    """Trace the electric and heat exchanges that a case's stations can hold, alone and together.

    Args:
        case: From `read_security_case`.
        seed: For the search's starts and probes, and for the direct checks.
        progress: Called with the regions done and the regions in all.

    Returns:
        Every region, tried against direct checks. One that is empty says why.

    Raises:
        InfeasibleError: Every region is empty.
    """
    check_type(case, SecurityCase, "read_security_case")
    check_seed(seed)
    # With no ties, together is the same as alone, and is traced only once.
    first_of_kind: dict[tuple[Carrier, bool], str] = {}
    traced_as = {}
    for name in region_names(case):
        carrier, is_together = REGIONS[name]
        traced_as[name] = first_of_kind.setdefault((carrier, is_together and _has_ties(case)), name)
    traced = list(first_of_kind.values())
    found = dict(zip(traced, parallel_map(_find, (case, seed), traced, Tally(progress, len(traced))), strict=True))
    findings = {name: found[twin] for name, twin in traced_as.items()}
    if not any(finding.region for finding in findings.values()):
        cause = findings[USUAL_REGION].empty
        remedy = "Ease that in the case"
        if case.settings.device_loss:
            remedy += ". If the loss of a device is to blame, add units or ties, or set device_loss = false"
        raise InfeasibleError(f"Every region is empty. In {USUAL_REGION}, {cause}. {remedy}.")
    return SecurityStudy(case, findings, seed)


def _find(given: tuple[SecurityCase, int], name: str) -> Finding:
    case, seed = given
    return find_region(case, name, seed)


def _has_ties(case: SecurityCase) -> bool:
    ties_mw = [[station.electric_tie_mw, station.heat_tie_mw] for station in case.settings.stations.values()]
    return bool(np.count_nonzero(ties_mw, axis=0).max() > 1)
