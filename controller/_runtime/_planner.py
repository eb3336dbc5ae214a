"""The search for the cheapest plan over all horizons. It returns only plans that passed an outward-rounded check."""

from __future__ import annotations

import heapq
import math
import time
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from setarith._numerics._kernel import Array
from setarith.verify._design import Design

from ._constraints import MARGIN, ByLag, Dense
from ._relaxation import Relaxation, SolverError
from ._tube import Rows, Tube

MAX_ROUNDS = 300  # of solving and tightening, for one horizon
_DENSE_ENTRIES = 4e6  # the shortest horizons keep dense tables, until together they hold so many numbers
_WARM_ENTRIES = 4e5  # and those within this count are prepared on loading
_WARM_START_RAYS = 3


class Plan(NamedTuple):
    """The corrections c(j) = v(j) - K z(j), one row for each step, and their cost without its term in the horizon."""

    corrections: Array
    effort: float


class Outcome(NamedTuple):
    """What a search found."""

    plan: Plan | None
    complete: bool  # whether every better plan was ruled out
    failure: SolverError | None


class Horizon:
    """The problem of one horizon, in variables y with ``c = unit @ y`` at each step. Tables are built on first use.

    With ``turned``, which is `Tube.turned` of the longest horizon, it keeps no dense table.
    """

    def __init__(self, tube: Tube, unit: Array, length: int, turned: Array | None) -> None:
        self.length, self.unit, self._tube, self._turned = length, unit, tube, turned

    def _constraints(self, first_input: bool) -> Dense | ByLag:
        if self._turned is None:
            return Dense(self._tube, self.length, first_input)
        return ByLag(self._tube, self.length, first_input, self._turned)

    @cached_property
    def constraints(self) -> Dense | ByLag:
        """All rows on the plan (x, c(0), ..., c(N-1))."""
        return self._constraints(True)

    @cached_property
    def later_constraints(self) -> Dense | ByLag:
        """All but the limits on the first input."""
        return self._constraints(False)

    @property
    def rows(self) -> Rows:
        """All rows as dense tables, built anew."""
        return self._tube.rows(self.length)

    def relaxation(self, b: Array) -> Relaxation:
        """The least effort from a given state, with other bounds than those of `rows`."""
        n, variables = self._tube.n, block_diag(np.eye(self._tube.n), np.kron(np.eye(self.length), self.unit))
        return Relaxation.over(self.constraints.cuts(variables, b), len(variables), n, MARGIN / 2)

    @cached_property
    def program(self) -> Relaxation:
        """The least effort from a given state."""
        return self.relaxation(self.constraints.b)

    def corrections(self, y: Array) -> Array:
        """The solver's variables as a row c(j) for each step."""
        return np.asarray(y.reshape(-1, len(self.unit)).dot(self.unit.T))

    def admits(self, x: Array, corrections: Array) -> bool:
        """True proves that the plan is feasible."""
        return self.constraints.hold(np.concatenate([x, corrections.ravel()]))


def correction_unit(design: Design) -> tuple[Array, float]:
    """A unit and a size: with ``c = unit @ y``, the effort is size² |y|², and y = 1 about reaches an input limit."""
    definite = design.weight + 1e-13 * np.diag(np.diag(design.weight))  # in floats too, however nearly singular
    root = np.linalg.inv(np.linalg.cholesky(definite)).T
    size = 1 / np.abs(design.input_H @ root / design.input_b[:, None]).max()
    return root * size, size


class Planner:
    """Minimises ``gamma N + Σ c(j)ᵀ weight c(j)`` over the plans of all horizons N."""

    def __init__(self, design: Design) -> None:
        self._gamma, self._weight = design.gamma, design.weight
        unit, size = correction_unit(design)
        self._price, tube, lengths = float(size**2), Tube.of(design), range(1, design.max_horizon + 1)
        entries = np.cumsum([tube.entries(N) for N in lengths])
        turned = tube.turned(design.max_horizon) if entries[-1] > _DENSE_ENTRIES else None
        self._warm = int(np.count_nonzero(entries <= _WARM_ENTRIES))
        self.horizons = [Horizon(tube, unit, N, turned if entries[N - 1] > _DENSE_ENTRIES else None) for N in lengths]

    def warm_start(self, extent: Array) -> None:
        """Fill the pools from states near the edge of the domain, so that the first real step is quick too."""
        for corner in np.random.default_rng(0).choice([-1.0, 1.0], (_WARM_START_RAYS, len(extent))) * extent:
            for side in (corner, -corner):
                share = 0.5
                for step in (0.25, 0.125, 0.0625):
                    share += step if self.search(share * side, math.inf, self._warm).plan else -step

    def plan(self, corrections: Array) -> Plan:
        """These corrections with their effort."""
        return Plan(corrections, float(corrections.dot(self._weight).ravel().dot(corrections.ravel())))

    def cost(self, plan: Plan) -> float:
        """The effort, and gamma for each step."""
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
                    if not tightened or rounds > MAX_ROUNDS * longest:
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
