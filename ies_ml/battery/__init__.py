"""Battery health: cycler files -> tests -> estimates -> grades and modules."""

from ies_ml.battery.cells import Cells
from ies_ml.battery.health.estimates import estimate
from ies_ml.battery.health.estimator import SOHEstimator
from ies_ml.battery.health.evaluation import Evaluation, cross_validate, score
from ies_ml.battery.reading.folder import read_cells
from ies_ml.battery.reading.inspection import Inspection, inspect_export
from ies_ml.battery.screening.decisions import Screening, screen
from ies_ml.battery.screening.selection import select

__all__ = [
    "Cells",
    "Evaluation",
    "Inspection",
    "SOHEstimator",
    "Screening",
    "cross_validate",
    "estimate",
    "inspect_export",
    "read_cells",
    "score",
    "screen",
    "select",
]
