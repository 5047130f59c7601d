"""What the public functions return: NumPy arrays with names, one call from pandas or xarray."""

from endling.labelled.comparison import ComparisonResult
from endling.labelled.fit import FitResult
from endling.labelled.run import RunResult
from endling.labelled.sweep import SweepResults

__all__ = ["ComparisonResult", "FitResult", "RunResult", "SweepResults"]
