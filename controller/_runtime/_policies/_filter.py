"""The safety filter's search: among the plans of all horizons, one whose first input is nearest to a wanted input.

The guarantee never uses a plan's cost, so any plan that passes the check will do, and so will its shift.
"""

from __future__ import annotations

import math
import time
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from setarith._numerics._kernel import Array
from setarith.controller._runtime._constraints import MARGIN
from setarith.controller._runtime._planner import MAX_ROUNDS, Horizon
from setarith.controller._runtime._relaxation import Relaxation, SolverError
from setarith.controller._runtime._signals._actuator import Actuator
from setarith.verify._design import Design

from ._floors import ACCURACY, Floors

TAIL_UNIT = 1e3  # later corrections count so much less than the first input's distance: they only break ties
FAR = 100.0  # times its range: a wanted value beyond this counts as this
_NEAR = 1e-2  # a distance so small may be due to the later corrections' price alone
_POOL = 300  # spare rows of a projection, whose answers lie all over the edge of the set
_DOUBT = 2e-3  # a floor must be so high to show that the wanted input has no plan
_TIE = 1e-7  # a horizon must be so much nearer to replace another


class Filtered(NamedTuple):
    """What the search found."""

    corrections: Array | None  # of a checked plan, or the fallback's
    applied: Array | None  # the input, if it was tested as it stands; otherwise it follows from the plan
    complete: bool  # whether every nearer input was ruled out


class _Programs:
    """One horizon's two programs. The given numbers of each are the state x and a first correction c*."""

    def __init__(self, horizon: Horizon, n: int, distance_unit: Array, floors: Floors) -> None:
        self.horizon, self._n, self._distance_unit, self._floors = horizon, n, distance_unit, floors

    @cached_property
    def _tail(self) -> Array:
        return np.kron(np.eye(self.horizon.length - 1), self.horizon.unit)

    @cached_property
    def completion(self) -> Relaxation:
        """The least effort after c(0) = c*."""
        given, rows = self._n + len(self._distance_unit), self.horizon.later_constraints
        variables = block_diag(np.eye(given), self._tail)
        return Relaxation.over(rows.cuts(variables, rows.b), len(variables), given, MARGIN / 2)

    @cached_property
    def projection(self) -> Relaxation:
        """The least ``|d|² + |y|²``, where c(0) = c* + distance_unit d, and the later corrections are TAIL_UNIT y."""
        n, m, rows = self._n, len(self._distance_unit), self.horizon.constraints
        first = np.hstack([np.eye(m), self._distance_unit])
        variables = block_diag(np.eye(n), first, TAIL_UNIT * self._tail)
        return Relaxation.over(rows.cuts(variables, rows.b), variables.shape[1], n + m, MARGIN / 2, _POOL)

    def completed(self, given: Array) -> Array | None:
        """A plan that starts with c*, and passed the check of all but the first input's rows. Raises `SolverError`."""
        horizon = self.horizon
        if horizon.length == 1:
            return given if horizon.later_constraints.hold(given) else None
        for _ in range(MAX_ROUNDS):
            if (y := self.completion.solve(given)) is None:
                return None
            if horizon.later_constraints.hold(plan := np.concatenate([given, self._tail.dot(y)])):
                return plan
            if (tightened := self.completion.tighten(given, y)) is None:
                return None
            if not tightened:
                break
        raise SolverError("the QP solver's plan did not pass the check with outward rounding")

    def projected(self, given: Array, ceiling: float, floor: float) -> tuple[Array, float] | None:
        """The checked plan nearest to c* and its distance, if that is below the ceiling. Raises `SolverError`.

        ``floor`` is the lower bound known so far. A row that gives a better one is kept.
        """
        n, m = self._n, len(self._distance_unit)
        for _ in range(MAX_ROUNDS):
            if (y := self.projection.solve(given)) is None:
                self._learn(self.projection.conflicting_row(given), False)
                return None
            if (distance := math.hypot(*y[:m].tolist())) >= ceiling:
                self._learn(self.projection.combined_row(), True)
                return None
            first = given[n:] + self._distance_unit.dot(y[:m])
            plan = np.concatenate([given[:n], first, self._tail.dot(TAIL_UNIT * y[m:])])
            if self.horizon.constraints.hold(plan):
                if distance > floor + _NEAR:
                    self._learn(self.projection.combined_row(), True)
                return plan, distance
            if (tightened := self.projection.tighten(given, y)) is None:
                return None
            if not tightened:
                break
        raise SolverError("the QP solver's plan did not pass the check with outward rounding")

    def _learn(self, found: tuple[Array, float] | None, solved: bool) -> None:
        if found is not None:
            self._floors.learn(self.horizon.length, *found, solved)


class Filter:
    """Minimises ``(u - wanted)ᵀ metric (u - wanted)`` over the inputs u that have a plan. It is not thread-safe.

    An input that is applied as it stands has the first correction c* = u - u₀ - K x, computed in floats. The rounding
    of that sum is at most (n + 2) 2⁻⁵³ (|u - u₀| + |K| |x|), which is less than the input allowance of either format
    while u and x are in range. So the tube covers it as it covers the rounding of a planned input. The limits on that
    input are not left to the plan's rows, which would turn away one that lies on a limit: they are tested exactly.
    """

    def __init__(self, design: Design, horizons: list[Horizon], actuator: Actuator, metric: Array) -> None:
        self._gain, self._origin, self._actuator = design.gain, design.operating_input, actuator
        self._reach = self._origin - FAR * design.input_range, self._origin + FAR * design.input_range
        self._tightened = design.pair_rows if design.input_resolution.any() else None
        self._separable = np.count_nonzero(metric) == len(metric)
        self._root = np.linalg.cholesky(metric).T
        unit = np.linalg.inv(self._root)
        self._floors = Floors(len(horizons), len(design.center), len(unit))
        self._programs = [_Programs(horizon, len(design.center), unit, self._floors) for horizon in horizons]
        # Hints from the last call, which change only the order of work.
        self._favourite, self._tail, self._acted = self._programs[0], np.zeros(0), False

    def search(self, measured: Array, state: Array, wanted: Array, fallback: Array | None, deadline: float) -> Filtered:
        """The nearest input. ``fallback`` holds a plan known to be safe, without which no deadline applies."""
        candidate, clipped = self._actuator.snapped(measured, wanted)
        feedback, given = self._gain.dot(state), None
        # Where the metric couples the inputs, clipping one of them does not give the nearest point.
        if (self._separable or not clipped) and self._actuator.permits(measured, candidate):
            first = candidate - self._origin - feedback
            guess = np.concatenate((state, first, self._tail))
            if not self._acted and self._favourite.horizon.later_constraints.hold(guess):
                corrections = guess[len(state) :].reshape(-1, len(first)) if len(self._tail) else first[None]
                return Filtered(corrections, candidate, True)
            given = guess[: len(state) + len(first)]
            if self._is_beside_a_limit(state, candidate):
                plan = self._completed(given, math.inf if fallback is None else deadline)
                if plan is not None:
                    return Filtered(plan[len(state) :].reshape(-1, len(first)), candidate, True)
        target = candidate
        if clipped and len(candidate) > 1:
            target = self._actuator.on_grid(np.minimum(np.maximum(wanted, self._reach[0]), self._reach[1]))
        aim = np.concatenate([state, target - self._origin - feedback])
        plan, passes, complete = self._nearest(aim, given, fallback, math.inf if fallback is None else deadline)
        self._acted = not passes
        if plan is None:
            return Filtered(fallback, None, complete)
        self._favourite = self._programs[(len(plan) - len(state)) // len(candidate) - 1]
        self._tail = plan[len(aim) :]
        return Filtered(plan[len(state) :].reshape(-1, len(candidate)), candidate if passes else None, complete)

    def _is_beside_a_limit(self, state: Array, applied: Array) -> bool:
        """Whether an input lies in the half step of its grid that plans leave free, where no projection finds it."""
        if self._tightened is None:
            return False
        H, b = self._tightened
        return bool((H.dot(np.concatenate([state, applied - self._origin])) > b).any())

    def _completed(self, given: Array, deadline: float) -> Array | None:
        """A checked plan of any horizon that starts with c*."""
        for programs in (self._favourite, *(each for each in self._programs[::-1] if each is not self._favourite)):
            if deadline < math.inf and time.perf_counter() > deadline:
                break
            with suppress(SolverError):
                if (plan := programs.completed(given)) is not None:
                    return plan
        return None

    def _nearest(
        self, aim: Array, given: Array | None, fallback: Array | None, deadline: float
    ) -> tuple[Array | None, bool, bool]:
        """The plan nearest to ``aim`` if it beats the fallback, whether it starts with ``given``, and completeness.

        Both arguments hold (x, c*). No input is nearer than the one in ``given``, which is None if there is none such.
        """
        n, best, complete = self._gain.shape[1], None, True
        least = -math.inf if given is None else self._distance(given[n:] - aim[n:])
        ceiling = math.inf if fallback is None else self._distance(fallback[0] - aim[n:])
        hopeful = given is not None and not self._acted
        floors = self._floors.at(aim)
        for programs in self._in_order(floors):
            floor = floors[programs.horizon.length - 1]
            may_pass = given is not None and floor < least + _DOUBT
            if floor >= ceiling - ACCURACY and not may_pass:
                continue
            if deadline < math.inf and time.perf_counter() > deadline:
                complete = False
                break
            try:
                if hopeful and may_pass and given is not None and (plan := programs.completed(given)) is not None:
                    return plan, True, True
                found = programs.projected(aim, max(ceiling - _TIE, least + _NEAR), floor)
                if found is None:
                    continue
                if found[1] < ceiling - _TIE:
                    best, ceiling = found
                near = found[1] < least + _NEAR and may_pass and not hopeful
                if near and given is not None and (plan := programs.completed(given)) is not None:
                    return plan, True, True
            except SolverError:
                complete = False
            finally:
                hopeful = False
        if not complete and given is not None and (plan := self._guessed(given, fallback)) is not None:
            return plan, True, True
        return best, False, complete

    def _guessed(self, given: Array, fallback: Array | None) -> Array | None:
        """A plan that starts with c* and needs no solver: it goes on as the fallback does, or with the gain alone."""
        m = len(self._gain)
        tails = [] if fallback is None else [fallback[1:].ravel()]
        for tail in (*tails, np.zeros(0), np.zeros(m * (len(self._programs) - 1))):
            plan = np.concatenate([given, tail])
            if self._programs[len(tail) // m].horizon.later_constraints.hold(plan):
                return plan
        return None

    def _in_order(self, floors: list[float]) -> list[_Programs]:
        """Every horizon, as feasibility is not monotone in it: the last one used if it may do, and from the longest."""
        if floors[self._favourite.horizon.length - 1] > floors[-1] + _NEAR:
            return self._programs[::-1]
        return [self._favourite, *(each for each in reversed(self._programs) if each is not self._favourite)]

    def _distance(self, difference: Array) -> float:
        return math.hypot(*self._root.dot(difference).tolist())
