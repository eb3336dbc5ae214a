"""The search for the cheapest plan over all horizons. It returns only plans that passed an outward-rounded check."""

from __future__ import annotations

import heapq
import math
import time
from functools import cached_property
from typing import NamedTuple

import numpy as np

from setarith._numerics._kernel import AbsoluteRows, Array
from setarith.verify._design import Design

from ._relaxation import Relaxation, SolverError
from ._tube import Rows, Tube

MARGIN = 1e-8  # the share of each bound that the solver leaves unused, so that its plans pass the check
_MAX_ROUNDS = 300
_WARM_START_RAYS = 3


class Plan(NamedTuple):
    corrections: Array  # c(j) = v(j) - K z(j), one row for each step
    effort: float  # the cost without its term in the horizon


class Outcome(NamedTuple):
    plan: Plan | None
    complete: bool  # whether every cheaper plan was ruled out
    failure: SolverError | None


class Horizon:
    """The problem of one horizon, in variables y with ``c = unit @ y`` at each step."""

    def __init__(self, rows: Rows, unit: Array, length: int) -> None:
        self.rows, self.length, self._unit = rows, length, unit
        self.check = AbsoluteRows(rows.L, rows.L_radius, rows.S, rows.G, rows.G_radius, rows.b)

    def relaxation(self, b: Array) -> Relaxation:
        """It takes the check's own weights, as the terms for rounding can outgrow any fixed margin."""
        rows, unit = self.rows, np.kron(np.eye(self.length), self._unit)
        n, size = rows.L.shape[1] - len(unit), rows.size[:, None]
        L, G = (np.hstack([M[:, :n], M[:, n:] @ unit]) for M in (rows.L, self.check.inner))
        return Relaxation(L / size, self.check.weights / size, G, b / rows.size - MARGIN, n, MARGIN / 2)

    @cached_property
    def program(self) -> Relaxation:
        return self.relaxation(self.rows.b)

    def corrections(self, y: Array) -> Array:
        return np.asarray(y.reshape(self.length, -1).dot(self._unit.T))

    def admits(self, x: Array, corrections: Array) -> bool:
        """True proves that the plan is feasible."""
        return self.check.hold(np.concatenate([x, corrections.ravel()]))


class Planner:
    def __init__(self, design: Design) -> None:
        self._gamma, self._weight = design.gamma, design.weight
        definite = design.weight + 1e-13 * np.diag(np.diag(design.weight))  # in floats too, however nearly singular
        root = np.linalg.inv(np.linalg.cholesky(definite)).T
        size = 1 / np.abs(design.input_H @ root / design.input_b[:, None]).max()  # y = 1 about reaches an input limit
        self._price, tube = float(size**2), Tube.of(design)
        self.horizons = [Horizon(tube.rows(N), root * size, N) for N in range(1, design.max_horizon + 1)]

    def warm_start(self, extent: Array) -> None:
        """Fill the pools from states near the edge of the domain, so that the first real step is quick too."""
        for corner in np.random.default_rng(0).choice([-1.0, 1.0], (_WARM_START_RAYS, len(extent))) * extent:
            for side in (corner, -corner):
                share = 0.5
                for step in (0.25, 0.125, 0.0625):
                    share += step if self.search(share * side, math.inf, len(self.horizons)).plan else -step

    def plan(self, corrections: Array) -> Plan:
        return Plan(corrections, float(np.vdot(corrections.dot(self._weight), corrections)))

    def cost(self, plan: Plan) -> float:
        return self._gamma * len(plan.corrections) + plan.effort

    def search(self, x: Array, ceiling: float, longest: int, deadline: float = math.inf) -> Outcome:
        """The cheapest plan that costs less than ``ceiling``, by best-first search on lower bounds.

        A horizon's bound is first gamma N, then its relaxation's optimum. The first plan to come up and pass the
        check is the best, and horizons whose bounds never come up are never solved.
        """
        gamma, failure, rounds = self._gamma, None, 0
        queue: list[tuple[float, int, Array | None]] = [(gamma, 1, None)]
        opened, longest = 1, min(longest, len(self.horizons))
        while queue and queue[0][0] < ceiling:
            if deadline < math.inf and time.perf_counter() > deadline:
                return Outcome(self._any_solved(x, queue, ceiling), False, failure)
            bound, length, y = heapq.heappop(queue)
            horizon = self.horizons[length - 1]
            if length == opened < longest:
                opened += 1
                heapq.heappush(queue, (gamma * opened, opened, None))
            try:
                if y is not None:
                    corrections = horizon.corrections(y)
                    if horizon.admits(x, corrections):
                        return Outcome(self.plan(corrections), failure is None, failure)
                    tightened, rounds = horizon.program.tighten(x, y), rounds + 1
                    if tightened is None:
                        continue
                    if not tightened or rounds > _MAX_ROUNDS * longest:
                        raise SolverError("the QP solver's plan did not pass the check with outward rounding")
                y = horizon.program.solve(x)
            except SolverError as error:
                failure = error
                continue
            if y is not None:
                heapq.heappush(queue, (max(bound, gamma * length + self._price * y.dot(y)), length, y))
        return Outcome(None, failure is None, failure)

    def _any_solved(self, x: Array, queue: list[tuple[float, int, Array | None]], ceiling: float) -> Plan | None:
        """The cheapest plan already solved for, if it passes the check."""
        for bound, length, y in sorted(queue):
            if y is not None and bound < ceiling:
                corrections = self.horizons[length - 1].corrections(y)
                return self.plan(corrections) if self.horizons[length - 1].admits(x, corrections) else None
        return None
