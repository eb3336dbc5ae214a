"""From a log or a model to a certified predictive controller."""

from setarith.problem._log import Log
from setarith.problem._problem import Problem

from ._certify import certify
from ._result import Result
from ._runtime._controller import AssumptionWarning, Controller, InfeasibleError, Step
from ._runtime._relaxation import SolverError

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
