"""The search for the cheapest plan over all horizons. It returns only plans that passed the guard's test."""

from __future__ import annotations

import heapq
import math
import time
from collections.abc import Callable
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from setarith.controller._guard._plan_tests import LagTest, PlanTests
from setarith.controller._guard._tube_rows import HorizonRows, TubeRows
from setarith.internal import Array
from setarith.verify import Design

from ._cuts import MARGIN, CutsByLag
from ._relaxation import Cuts, DenseCuts, Relaxation, SolverError

MAX_ROUNDS = 300  # of solving and tightening, for one horizon
_DENSE_ENTRIES = 4e6  # dense tables are the quickest, but grow as N³: all horizons together keep so many numbers
_WARM_ENTRIES = 4e5  # and those within this count are prepared on loading
_WARM_START_RAYS = 3

Admits = Callable[[Array], bool]


class Plan(NamedTuple):
    """The corrections c(j) = v(j) - K z(j), one row for each step, and their cost without its term in the horizon."""

    corrections: Array
    effort: float


class Searched(NamedTuple):
    """What a search found."""

    plan: Plan | None
    complete: bool  # whether every better plan was ruled out
    failure: SolverError | None


class Horizon:
    """The problem of one horizon, in variables y with ``c = unit @ y`` at each step. Tables are built on first use.

    ``turned`` is `TubeRows.turned` of the longest horizon, which only those without a dense table need.
    """

    def __init__(self, tests: PlanTests, unit: Array, length: int, turned: Array) -> None:
        self.length, self.unit, self._tests, self._turned = length, unit, tests, turned

    @property
    def rows(self) -> HorizonRows:
        """All rows as dense tables, built anew."""
        return self._tests.tube.rows(self.length)

    @property
    def bounds(self) -> Array:
        """The bound of each row."""
        return self._bounds(first_input=True)

    def _bounds(self, first_input: bool) -> Array:
        stages = self._tests.tube.stages(self.length, first_input)
        return np.concatenate([block.room[:, steps].T.ravel() for block, steps in stages])

    def cuts(self, variables: Array, b: Array | None = None, first_input: bool = True) -> Cuts:
        """The rows, each scaled to about 1, on the v for which the plan is ``variables @ v``. b replaces `bounds`."""
        test = self._tests[self.length, first_input]
        stages = self._tests.tube.stages(self.length, first_input)
        size = np.concatenate([np.tile(block.size, len(steps)) for block, steps in stages])[:, None]
        scaled = (self._bounds(first_input) if b is None else b) / size[:, 0] - MARGIN
        if not isinstance(test, LagTest):  # with the test's own weights, as terms for rounding can outgrow any margin
            return DenseCuts(test.linear @ variables / size, test.weights / size, test.inner @ variables, scaled)
        turned = self._turned[:, : self.length * len(self._tests.tube.axes.size), : len(variables)]
        return CutsByLag(test, turned, size[:, 0], variables, scaled)

    def relaxation(self, b: Array | None = None) -> Relaxation:
        """The least effort from a given state, perhaps with other bounds than those of `rows`."""
        n = self._tests.tube.n
        variables = block_diag(np.eye(n), np.kron(np.eye(self.length), self.unit))
        return Relaxation.over(self.cuts(variables, b), len(variables), n, MARGIN / 2)

    @cached_property
    def program(self) -> Relaxation:
        """The least effort from a given state."""
        return self.relaxation()

    def corrections(self, y: Array) -> Array:
        """The solver's variables as a row c(j) for each step."""
        return np.asarray(y.reshape(-1, len(self.unit)).dot(self.unit.T))


def correction_unit(design: Design) -> tuple[Array, float]:
    """A unit and a size: with ``c = unit @ y``, the effort is size² |y|², and y = 1 about reaches an input limit."""
    definite = design.weight + 1e-13 * np.diag(np.diag(design.weight))  # in floats too, however nearly singular
    root = np.linalg.inv(np.linalg.cholesky(definite)).T
    size = 1 / np.abs(design.input_H @ root / design.input_b[:, None]).max()
    return root * size, size


def _entries(tube: TubeRows, length: int) -> int:
    """How many numbers the dense tables of a horizon hold."""
    count = sum(len(block.size) * len(steps) for block, steps in tube.stages(length))
    return int(count * (tube.n + length * (tube.m + len(tube.axes.size))))


class HorizonSearch:
    """Minimises ``gamma N + Σ c(j)ᵀ weight c(j)`` over the plans of all horizons N."""

    def __init__(self, design: Design, tests: PlanTests | None = None) -> None:
        self._gamma, self._weight = design.gamma, design.weight
        unit, size = correction_unit(design)
        self._price, tests = float(size**2), PlanTests(design) if tests is None else tests
        entries = np.cumsum([_entries(tests.tube, length) for length in range(1, design.max_horizon + 1)])
        tests.longest_dense = int(np.count_nonzero(entries <= _DENSE_ENTRIES))
        self._tests, self._warm = tests, int(np.count_nonzero(entries <= _WARM_ENTRIES))
        turned = tests.tube.turned(design.max_horizon) if tests.longest_dense < design.max_horizon else np.zeros(0)
        self.horizons = [Horizon(tests, unit, length, turned) for length in range(1, design.max_horizon + 1)]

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

    def cost_of(self, corrections: Array) -> float:
        """The same from the corrections alone."""
        return self._gamma * len(corrections) + float(corrections.dot(self._weight).ravel().dot(corrections.ravel()))

    def search(
        self, x: Array, ceiling: float, longest: int, deadline: float = math.inf, admits: Admits | None = None
    ) -> Searched:
        """The cheapest plan that costs less than ``ceiling``, by best-first search on lower bounds.

        A horizon's bound is first gamma N, then its relaxation's optimum. The first plan to come up and pass the
        check is the best, and horizons whose bounds never come up are never solved. ``admits`` is the test of a
        `Sample` at x, which saves the guard from testing that plan again.
        """
        admits = admits or partial(self._admits, x)
        gamma, failure, rounds = self._gamma, None, 0
        queue: list[tuple[float, int, Array | None]] = [(gamma, 1, None)]
        opened, longest = 1, min(longest, len(self.horizons))
        while queue and queue[0][0] < ceiling:
            if deadline < math.inf and time.perf_counter() > deadline:
                return Searched(self._any_solved(admits, queue, ceiling), False, failure)
            bound, length, y = heapq.heappop(queue)
            horizon = self.horizons[length - 1]
            if length == opened < longest:
                opened += 1
                heapq.heappush(queue, (gamma * opened, opened, None))
            try:
                if y is not None:
                    corrections = horizon.corrections(y)
                    if admits(corrections):
                        return Searched(self.plan(corrections), failure is None, failure)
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
        return Searched(None, failure is None, failure)

    def _admits(self, x: Array, corrections: Array) -> bool:
        return self._tests[len(corrections), True].hold(np.concatenate([x, corrections.ravel()]))

    def _any_solved(self, admits: Admits, queue: list[tuple[float, int, Array | None]], ceiling: float) -> Plan | None:
        """The cheapest plan already solved for, if it passes the check."""
        for bound, length, y in sorted(queue):
            if y is not None and bound < ceiling:
                corrections = self.horizons[length - 1].corrections(y)
                return self.plan(corrections) if admits(corrections) else None
        return None
