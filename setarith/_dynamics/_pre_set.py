"""The pre-set iteration for maximal invariant sets, in floats. Its answers are candidates, which callers must prove.

A set is a matrix H that stands for ``H x <= 1``. It must be bounded, and scaled to a size near 1.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from setarith._numerics._kernel import Array
from setarith._numerics._lp import Maximizer

MAX_STEPS = 1_000


@dataclass(frozen=True)
class Loop:
    """``x⁺ = closed @ x + e`` with ``|e| <= radius @ |stack @ x| + disturbance``."""

    closed: Array
    stack: Array  # [I; K], or W [I; K] for correlated uncertainty
    radius: Array
    disturbance: Array

    def push(self, H: Array) -> Array:
        """How far the disturbance can move each row."""
        return np.asarray(np.abs(H) @ self.disturbance)

    @cached_property
    def powers(self) -> Array:
        """The powers of ``closed`` along a first axis, until they have died away or reached a fixed count."""
        powers, last = np.eye(len(self.closed))[None], self.closed
        while len(powers) < MAX_STEPS and 1e-4 < np.abs(last).max() < 1e30:
            powers, last = np.concatenate([powers, powers @ last]), last @ last
        return powers


def vertices(H: Array) -> tuple[Array, Array] | None:
    """The rows that are facets, and the vertices. None if Qhull fails. For few states only."""
    if H.shape[1] == 1:
        ends = H[[H.argmax(), H.argmin()]]
        return ends, 1 / ends
    from scipy.spatial import ConvexHull, QhullError

    try:
        polar = ConvexHull(H, qhull_options="Q12 Q5")
    except QhullError:
        return None
    if not (polar.equations[:, -1] < 0).all():
        return None
    return H[np.unique(polar.simplices)], polar.equations[:, :-1] / -polar.equations[:, -1:]


def maximal_by_vertices(loop: Loop, H: Array, margin: float, max_rows: int, max_steps: int = MAX_STEPS) -> Array | None:
    """The largest subset that contracts by ``margin`` at each step, for few states.

    Sign patterns are added only where a vertex violates them. The result contracts by at least half the margin.
    None if it vanishes, or is not reached within the limits.
    """
    limits = H
    for _ in range(max_steps):
        found = vertices(H)
        if found is None or len(found[0]) > max_rows:
            return None
        H, corners = found
        if (limits @ corners.T).max() < 1 - 1e-6:  # a multiple of an invariant set is one, so the largest meets a limit
            return None
        moved, spread, room = H @ loop.closed, np.abs(H) @ loop.radius, 1 - loop.push(H)
        stacked = corners @ loop.stack.T
        reach = moved @ corners.T + spread @ np.abs(stacked).T
        violated = reach.max(axis=1) > room - margin / 2
        if not violated.any():
            return H
        if room.min() <= margin:
            return None
        signs = np.sign(stacked[reach[violated].argmax(axis=1)])
        cuts = moved[violated] + (spread[violated] * signs) @ loop.stack
        H = np.vstack([H, cuts / (room[violated, None] - margin)])
    return None


def maximal_by_programs(loop: Loop, error: Array, H: Array, margin: float, max_rows: int) -> Array | None:
    """The same with the model's error within ``±error``, in any dimension and with no vertices."""
    fresh = H = without_redundancy(H)
    for _ in range(MAX_STEPS):
        room = 1 - np.abs(fresh) @ error - loop.push(fresh)
        if room.min() <= margin or len(H) > 2 * max_rows:
            return None
        program, moved = Maximizer(H, np.ones(len(H))), fresh @ loop.closed
        violated = ~(np.array([program.maximize(row).value for row in moved]) <= room - margin / 2)
        if not violated.any():
            H = without_redundancy(H)
            return H if len(H) <= max_rows else None
        fresh = moved[violated] / (room[violated, None] - margin)
        H = np.vstack([H, fresh])
    return None


def without_redundancy(H: Array) -> Array:
    """The rows that the others do not imply."""
    program, needed = Maximizer(H, np.ones(len(H))), np.ones(len(H), dtype=bool)
    for i, row in enumerate(H):
        program.set_bound(i, 2.0)
        needed[i] = not program.maximize(row).value <= 1 + 1e-12
        program.set_bound(i, 1.0 if needed[i] else np.inf)
    return np.asarray(H[needed])
