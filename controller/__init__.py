"""From a log or a model to a certified predictive controller.

Each name is imported on first use, so a program that only runs a certificate loads no reader and no design code.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from setarith.problem._log import Log
    from setarith.problem._problem import Problem

    from ._certify import certify
    from ._check import Check
    from ._export import export_c
    from ._result import Result
    from ._runtime._controller import Controller
    from ._runtime._relaxation import SolverError
    from ._runtime._step import AssumptionWarning, InfeasibleError, Step
    from ._runtime._tracking._tracker import Tracker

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

_MODULES = {
    "AssumptionWarning": "._runtime._step",
    "Check": "._check",
    "Controller": "._runtime._controller",
    "InfeasibleError": "._runtime._step",
    "Log": "setarith.problem._log",
    "Problem": "setarith.problem._problem",
    "Result": "._result",
    "SolverError": "._runtime._relaxation",
    "Step": "._runtime._step",
    "Tracker": "._runtime._tracking._tracker",
    "certify": "._certify",
    "export_c": "._export",
}

if not TYPE_CHECKING:  # so that a type checker still reports a misspelt name

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(import_module(_MODULES[name], __name__), name)
        return value


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
