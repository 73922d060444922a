"""Reading what users have: tables, time series and settings."""

from ies_ml.inputs.options import ReadOptions

__all__ = ["ReadOptions"]
