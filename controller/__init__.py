"""From a log or a model to a certified predictive controller."""

from ._certify import certify
from ._controller import AssumptionWarning, Controller, InfeasibleError, Step
from ._log import Log
from ._problem import Problem
from ._relaxation import SolverError
from ._result import Result

__all__ = [
    "AssumptionWarning",
    "Controller",
    "InfeasibleError",
    "Log",
    "Problem",
    "Result",
    "SolverError",
    "Step",
    "certify",
]
