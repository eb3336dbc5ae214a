"""Proofs that a polytope is invariant: ``h Φ x + |h| Δ |M x| + (how far w moves h) <= b`` on it, for every row."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setarith._dynamics._disturbance import Shape
from setarith._interval import IntervalMatrix
from setarith._numerics import _exact, _kernel as kernel
from setarith._numerics._exact_lp import Program
from setarith._numerics._kernel import Array
from setarith._polytope import Polytope
from setarith._system import UncertainSystem

MAX_VERTEX_STATES = 6  # up to here the vertices of a bounded set are worth listing
_FAN_STATES = 4  # up to here one hull is quicker than a program for each direction
_MOST_SIGN_CASES = 150_000  # open pairs of a row and a pattern of signs


@dataclass(frozen=True)
class ExactLoop:
    """``x⁺ = closed @ x + e + w`` with ``|e| <= radius @ |stack @ x|``, in Fractions.

    Either ``|w| <= disturbance``, or that bound is zero and w lies in ``shape``.
    """

    closed: Array
    stack: Array
    radius: Array
    disturbance: Array
    shape: Shape | None

    @classmethod
    def of(cls, system: UncertainSystem, K: Array, shape: Shape | None) -> ExactLoop:
        lower, upper = map(np.hstack, zip(system.A._exact_bounds(), system.B._exact_bounds(), strict=True))
        stack = np.vstack([np.eye(len(lower), dtype=object), K])
        closed, radius = _exact.product((lower + upper) / 2, stack), (upper - lower) / 2
        radius[:, ~stack.any(axis=1)] = 0  # an input that is always zero
        return cls(closed, stack, radius, _exact.fractions(system.disturbance), shape)

    @cached_property
    def uncertain(self) -> Array:
        """The rows of ``stack`` that the model's radius meets."""
        return np.flatnonzero(self.radius.any(axis=0))

    def push(self, H: Array) -> Array:
        """Exact: how far the disturbance can move each row."""
        if self.shape is None:
            return _exact.product(np.abs(H), self.disturbance)
        return np.array([self.shape.region._exact_support(row) for row in _exact.fractions(H).tolist()], dtype=object)

    def step(self, x: Array) -> tuple[Array, Array]:
        """Centre and radius of the box of successors with no disturbance. Each of its points is a successor."""
        return _exact.product(self.closed, x), _exact.product(self.radius, np.abs(_exact.product(self.stack, x)))


def is_invariant(region: Polytope, loop: ExactLoop, exactly: bool = True) -> bool:
    """True is a proof, and False proves nothing. Only ``exactly`` can it prove a set that has no room to spare."""
    with np.errstate(all="ignore"):
        rows = _open_rows(region, loop)
    return not len(rows) or (exactly and _hold_exactly(region, loop, region.H[rows], region.b[rows]))


def _open_rows(region: Polytope, loop: ExactLoop) -> Array:
    """The rows that bounds in floats do not prove."""
    H, frame = region.H, region._rows.frame
    if frame is None:
        return np.arange(len(H))
    fan = region._rows.fan if region.dimension <= (MAX_VERTEX_STATES if len(loop.uncertain) else _FAN_STATES) else None
    bound: Callable[[Array], Array] = frame.solved_support_up if fan is None else fan.support_up

    def reach(directions: IntervalMatrix) -> Array:
        return kernel.add_up(bound(directions.center), kernel.product_up(directions.radius, frame.magnitude))

    if loop.shape is None:
        push = kernel.product_up(np.abs(H), _exact.above(loop.disturbance))
    else:
        push = loop.shape.support_up(H)
    room, moved = kernel.add_down(region.b, -push), IntervalMatrix(H) @ IntervalMatrix(loop.closed)
    if not len(loop.uncertain):
        return np.flatnonzero(~(reach(moved) <= room))

    M = IntervalMatrix(loop.stack[loop.uncertain])
    spread = kernel.product_up(np.abs(H), _exact.above(loop.radius[:, loop.uncertain]))
    caps = np.maximum(reach(M), reach(-M)).clip(0)

    def unproved(rows: Array, linear: IntervalMatrix, fixed: int) -> Array:
        """With the signs of the first entries of M x fixed, which makes them linear, and the others at their caps."""
        failing = ~(kernel.add_up(reach(linear), kernel.product_up(spread[rows, fixed:], caps[fixed:])) <= room[rows])
        if fixed == len(M) or fan is None or not 0 < np.count_nonzero(failing) <= _MOST_SIGN_CASES:
            return np.asarray(rows[failing])
        rows, linear = rows[failing], linear[failing]
        term = IntervalMatrix(spread[rows, fixed, None]) @ M[fixed : fixed + 1]
        return np.unique(unproved(np.tile(rows, 2), IntervalMatrix.vstack([linear + term, linear - term]), fixed + 1))

    if fan is not None:  # a vertex that clearly leaves spares the search through the signs
        heights = moved.center @ fan.points.T + spread @ np.abs(M.center @ fan.points.T)
        if (heights.max(axis=1) > room + 1e-9 * (np.abs(H) @ frame.magnitude)).any():
            return np.arange(len(H))
    return unproved(np.arange(len(H)), moved, 0)


def _hold_exactly(region: Polytope, loop: ExactLoop, H: Array, b: Array) -> bool:
    room = _exact.fractions(b) - loop.push(H)
    extents = np.array([max(region.support(row), region.support(-row)) for row in loop.stack[loop.uncertain]])
    if np.isfinite(extents).all():
        error = _exact.product(np.abs(H), _exact.product(loop.radius[:, loop.uncertain], extents))
        if all(map(region._stays_below, _exact.product(H, loop.closed).tolist(), room - error)):
            return True
    if not len(loop.uncertain) or (region.dimension > MAX_VERTEX_STATES and region.b.any()):
        return False
    # Without w the left side is convex and positively homogeneous, so vertices and rays decide.
    hull, both = region._generators, np.hstack([H, np.abs(H)])
    for vectors, offsets in ((hull.points, room), (hull.rays, np.zeros(len(b)))):
        program = Program(both, offsets)
        if not all(program.holds(np.concatenate(loop.step(np.array(x, dtype=object)))) for x in vectors):
            return False
    return True
