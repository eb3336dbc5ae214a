"""From a log or a model to a certified predictive controller.

Each name is imported on first use, so a program that only runs a certificate loads no reader and no design code.
"""

from typing import TYPE_CHECKING

from setarith.internal import hand_on

__all__ = [
    "AssumptionWarning",
    "Check",
    "Controller",
    "InfeasibleError",
    "Log",
    "Problem",
    "Result",
    "SolverError",
    "Step",
    "Tracker",
    "certify",
    "export_c",
]

if TYPE_CHECKING:
    from setarith.problem import Log, Problem

    from ._certify import certify
    from ._check import Check
    from ._export import export_c
    from ._result import Result
    from ._runtime._controller import Controller
    from ._runtime._relaxation import SolverError
    from ._runtime._step import AssumptionWarning, InfeasibleError, Step
    from ._runtime._tracking._tracker import Tracker
else:
    _HOMES = {
        "setarith.problem": "Log Problem",
        "._certify": "certify",
        "._check": "Check",
        "._export": "export_c",
        "._result": "Result",
        "._runtime._controller": "Controller",
        "._runtime._relaxation": "SolverError",
        "._runtime._step": "AssumptionWarning InfeasibleError Step",
        "._runtime._tracking._tracker": "Tracker",
    }
    hand_on(globals(), _HOMES)
