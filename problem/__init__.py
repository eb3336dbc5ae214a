"""What the user brings: a log, a model or equations, and limits."""

from ._log import Log
from ._problem import Problem

__all__ = ["Log", "Problem"]
