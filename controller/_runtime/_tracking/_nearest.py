"""The set point nearest to a wanted one that can be held under a load. It is a target in floats, not a claim."""

from __future__ import annotations

import math
import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from setarith.controller._runtime._horizon_search import MAX_ROUNDS, Horizon
from setarith.controller._runtime._policies._filter import FAR, TAIL_UNIT
from setarith.controller._runtime._relaxation import Cuts, Relaxation, SolverError
from setarith.controller._runtime._steady import half_ranges
from setarith.internal import Array
from setarith.verify import Design

SHRINK = 0.995  # of every bound, so that the filter is idle at a set point on the edge
SAME = 2e-4  # of a half range: a set point that would move less is within that margin, and stays
_TOLERANCE = 1e-7


class _WithStateRows(NamedTuple):
    """A horizon's rows, and ``H z <= 1`` for the steady state itself, which is the one state that they leave out."""

    plan: Cuts
    H: Array

    def violated(self, z: Array, tolerance: float, most: int) -> tuple[Array, Array] | None:
        outside = self.H.dot(z) > 1 + tolerance
        count = np.count_nonzero(outside)
        return (self.H[outside], np.ones(count)) if count else self.plan.violated(z, tolerance, most)


def tail_scale(design: Design, steady: Array) -> float:
    """The largest correction that these steady (x, u) need, in half ranges of its input, and at least 1.

    The later corrections must be cheaper by so much again, or their price would move a set point that can be held.
    """
    n = len(design.center)
    corrections = np.abs(steady[n:] - design.gain @ steady[:n]).sum(axis=1)
    return max(1.0, float((corrections / half_ranges(design)[n:]).max()))


class HoldableSetPoints:
    """The set points whose steady state has a plan of one horizon that starts with its own input: a convex set.

    The program is: minimise ``|d|² + |y|²`` over the set point r + unit d and the later corrections, which are a large
    multiple of y. Its answer is continuous in r and the load, so a set point out of reach causes no chatter.
    """

    def __init__(self, design: Design, horizon: Horizon, steady: tuple[Array, Array], unit: Array) -> None:
        n, (for_set_point, for_load) = len(design.center), steady
        pair = np.hstack([for_set_point, for_load, for_set_point * unit])  # the steady (x, u) from (r, load, d)
        start = np.vstack([pair[:n], pair[n:] - design.gain @ pair[:n]])
        tail = TAIL_UNIT * tail_scale(design, for_set_point * unit) * horizon.unit
        variables = block_diag(start, np.kron(np.eye(horizon.length - 1), tail))
        variables = variables.reshape(n + horizon.length * len(horizon.unit), -1)
        on_state = design.state_H @ variables[:n] / (SHRINK * design.state_b[:, None])
        b = horizon.bounds
        cuts = _WithStateRows(horizon.cuts(variables, b - (1 - SHRINK) * np.abs(b)), on_state)
        self._program = Relaxation.over(cuts, variables.shape[1], pair.shape[1] - len(unit), _TOLERANCE)
        self._unit, self._reach = unit, FAR * unit

    def nearest(self, set_point: Array, load: Array, deadline: float = math.inf) -> Array | None:
        """As deviations. None if this load leaves no set point, the solver fails, or time runs out."""
        set_point = np.minimum(np.maximum(set_point, -self._reach), self._reach)
        given, program = np.concatenate([set_point, load]), self._program
        with suppress(SolverError):
            for _ in range(MAX_ROUNDS):
                if (deadline < math.inf and time.perf_counter() > deadline) or (y := program.solve(given)) is None:
                    break
                if (tightened := program.tighten(given, y)) is None:
                    break
                if not tightened:
                    move = y[: len(set_point)]
                    return set_point if math.hypot(*move.tolist()) < SAME else set_point + self._unit * move
        return None
