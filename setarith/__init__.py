"""Interval, zonotope and polytope arithmetic whose results hold despite rounding."""

from typing import TYPE_CHECKING

from .internal import hand_on

__all__ = [
    "ConstrainedZonotope",
    "Equations",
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

# Each name loads on first use, so that the command can start its work before NumPy has loaded.
if TYPE_CHECKING:
    from ._constrained_zonotope import ConstrainedZonotope
    from ._dynamics._discretize import discretize
    from ._dynamics._maximal_invariant import maximal_invariant_set
    from ._dynamics._reach import limit_set, minimal_invariant_set, reachable_sets
    from ._equations import Equations
    from ._interval import IntervalMatrix
    from ._linalg import expm, inverse, matrix_power, solve
    from ._matrix_zonotope import MatrixZonotope
    from ._numerics._errors import RoundingError, UndecidedError
    from ._polytope import Polytope
    from ._system import UncertainSystem
    from ._zonotope import Zonotope
else:
    _HOMES = {
        "._constrained_zonotope": "ConstrainedZonotope",
        "._dynamics._discretize": "discretize",
        "._dynamics._maximal_invariant": "maximal_invariant_set",
        "._dynamics._reach": "limit_set minimal_invariant_set reachable_sets",
        "._equations": "Equations",
        "._interval": "IntervalMatrix",
        "._linalg": "expm inverse matrix_power solve",
        "._matrix_zonotope": "MatrixZonotope",
        "._numerics._errors": "RoundingError UndecidedError",
        "._polytope": "Polytope",
        "._system": "UncertainSystem",
        "._zonotope": "Zonotope",
    }
    hand_on(globals(), _HOMES)
