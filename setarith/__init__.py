"""Interval, zonotope and polytope arithmetic whose results hold despite rounding."""

from ._errors import RoundingError, UndecidedError
from ._interval import IntervalMatrix
from ._linalg import discretize, expm, inverse, matrix_power, solve
from ._system import UncertainSystem

__all__ = [
    "IntervalMatrix",
    "RoundingError",
    "UncertainSystem",
    "UndecidedError",
    "discretize",
    "expm",
    "inverse",
    "matrix_power",
    "solve",
]
