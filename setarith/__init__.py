"""Interval, zonotope and polytope arithmetic whose results hold despite rounding."""

from ._constrained_zonotope import ConstrainedZonotope
from ._dynamics._maximal_invariant import maximal_invariant_set
from ._dynamics._reach import limit_set, minimal_invariant_set, reachable_sets
from ._interval import IntervalMatrix
from ._linalg import discretize, expm, inverse, matrix_power, solve
from ._matrix_zonotope import MatrixZonotope
from ._numerics._errors import RoundingError, UndecidedError
from ._polytope import Polytope
from ._system import UncertainSystem
from ._zonotope import Zonotope

__all__ = [
    "ConstrainedZonotope",
    "IntervalMatrix",
    "MatrixZonotope",
    "Polytope",
    "RoundingError",
    "UncertainSystem",
    "UndecidedError",
    "Zonotope",
    "discretize",
    "expm",
    "inverse",
    "limit_set",
    "matrix_power",
    "maximal_invariant_set",
    "minimal_invariant_set",
    "reachable_sets",
    "solve",
]
