"""Sets of disturbances, in the forms that reachable and invariant sets need."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from setarith._constrained_zonotope import ConstrainedZonotope
from setarith._interval import IntervalMatrix
from setarith._numerics._kernel import Array
from setarith._polytope import Polytope
from setarith._set import ConvexSet
from setarith._system import UncertainSystem, sizes
from setarith._zonotope import Zonotope


@dataclass(frozen=True)
class Shape:
    """A set of disturbances that is bounded, not empty, and no plain bound on ``|w|``."""

    region: IntervalMatrix | Zonotope | ConstrainedZonotope | Polytope
    box: IntervalMatrix

    @cached_property
    def generated(self) -> Zonotope | ConstrainedZonotope:
        """Outer, by rounding: the set by its generators."""
        if isinstance(self.region, Zonotope):
            return self.region
        return Zonotope(self.box) if _is_box(self.region) else ConstrainedZonotope.from_set(self.region)

    @cached_property
    def middle(self) -> Array:
        """In floats: a point well within the set."""
        return self.region.chebyshev_center()[0] if isinstance(self.region, Polytope) else self.box.center

    def support_up(self, directions: Array) -> Array:
        """Upper bound on the largest ``direction @ w``, for each row of doubles."""
        if isinstance(self.generated, Zonotope):
            rows = IntervalMatrix(directions)
            spread = (rows @ self.generated.generators).magnitude
            return (rows @ self.generated.center + IntervalMatrix(spread) @ np.ones(spread.shape[1])).upper
        if isinstance(self.region, Polytope) and self.region._rows.summand is not None:
            return self.region._rows.summand.support_up(directions)
        return np.array([self.region.support(direction) for direction in directions])


def split(system: UncertainSystem, disturbance: Any) -> tuple[UncertainSystem, Shape | None]:
    """The system with a plain bound on ``|w|``; or the system without a disturbance, and the set that holds w.

    ``disturbance`` is a user's argument. Unless it is None, it takes the place of the system's own.
    """
    n, _ = sizes(system)
    given = system.disturbance_set if disturbance is None else disturbance
    if given is None:
        return system, None
    if not isinstance(given, ConvexSet):
        return UncertainSystem(system.A, system.B, given), None
    if not isinstance(given, IntervalMatrix | Zonotope | ConstrainedZonotope | Polytope) or given.shape != (n,):
        raise ValueError(f"disturbance has members of shape {given.shape}, but ({n},) is needed")
    if given.is_empty():
        raise ValueError("disturbance is empty, so the system has no runs: for no disturbance, pass 0")
    box = given if isinstance(given, IntervalMatrix) else given.box()
    if not np.isfinite(box.radius).all():
        raise ValueError("disturbance is unbounded, but must be bounded")
    if _is_box(given) and np.array_equal(box.lower, -box.upper) and given == box:
        return UncertainSystem(system.A, system.B, box._exact_bounds()[1]), None
    return UncertainSystem(system.A, system.B), Shape(given, box)


def _is_box(region: ConvexSet) -> bool:
    return isinstance(region, IntervalMatrix) or (isinstance(region, Polytope) and region._rows.bounds is not None)


def repeated(shape: Zonotope | ConstrainedZonotope, terms: Array, copies: int) -> Zonotope | ConstrainedZonotope:
    """The set of a centre and generators, in rows. The first generators are images of so many copies of ``shape``.

    Each copy keeps the constraints on its weights.
    """
    if isinstance(shape, Zonotope):
        return Zonotope._assemble(terms[0].copy(), terms[1:])
    A = np.zeros((copies * len(shape.A), len(terms) - 1))
    A[:, : copies * shape.A.shape[1]] = np.kron(np.eye(copies), shape.A)
    if not np.isfinite(terms).all():
        raise OverflowError("the result is too large for doubles, which a constrained zonotope cannot express")
    return ConstrainedZonotope(terms[0], terms[1:].T, A, np.tile(shape.b, copies))
