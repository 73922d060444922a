"""Battery health: cycler files -> tests -> estimates -> grades and modules."""

from ies_ml.battery.cells import Cells
from ies_ml.battery.health.estimates import estimate
from ies_ml.battery.health.estimator import SOHEstimator
from ies_ml.battery.health.evaluation import Evaluation, cross_validate, score
from ies_ml.battery.life.evaluation import evaluate_life
from ies_ml.battery.life.histories import Histories
from ies_ml.battery.life.model import LifeModel
from ies_ml.battery.life.prediction import predict_life
from ies_ml.battery.life.reading import read_histories
from ies_ml.battery.packs.assessment import PackAssessment, assess_pack
from ies_ml.battery.reading.folder import read_cells
from ies_ml.battery.reading.inspection import Inspection, inspect_export
from ies_ml.battery.screening.decisions import Screening, screen
from ies_ml.battery.screening.selection import select

__all__ = [
    "Cells",
    "Evaluation",
    "Histories",
    "Inspection",
    "LifeModel",
    "PackAssessment",
    "SOHEstimator",
    "Screening",
    "assess_pack",
    "cross_validate",
    "estimate",
    "evaluate_life",
    "inspect_export",
    "predict_life",
    "read_cells",
    "read_histories",
    "score",
    "screen",
    "select",
]
