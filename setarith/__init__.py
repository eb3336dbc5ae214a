"""Interval, zonotope and polytope arithmetic whose results hold despite rounding."""

import importlib
from typing import TYPE_CHECKING

# Each name loads on first use, so that the command can start its work before NumPy has loaded.
_HOMES = {
    "ConstrainedZonotope": "._constrained_zonotope",
    "Equations": "._equations",
    "IntervalMatrix": "._interval",
    "MatrixZonotope": "._matrix_zonotope",
    "Polytope": "._polytope",
    "RoundingError": "._numerics._errors",
    "UncertainSystem": "._system",
    "UndecidedError": "._numerics._errors",
    "Zonotope": "._zonotope",
    "discretize": "._dynamics._discretize",
    "expm": "._linalg",
    "inverse": "._linalg",
    "limit_set": "._dynamics._reach",
    "matrix_power": "._linalg",
    "maximal_invariant_set": "._dynamics._maximal_invariant",
    "minimal_invariant_set": "._dynamics._reach",
    "reachable_sets": "._dynamics._reach",
    "solve": "._linalg",
}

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

    def __getattr__(name):
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        value = globals()[name] = getattr(importlib.import_module(_HOMES[name], __name__), name)
        return value

    def __dir__():
        return sorted({*globals(), *__all__})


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
