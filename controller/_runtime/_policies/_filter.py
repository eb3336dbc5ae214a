"""The safety filter's search: among the plans of all horizons, one whose first input is nearest to a wanted input.

The guarantee never uses a plan's cost, so any plan that passes the check will do, and so will its shift.
"""

from __future__ import annotations

import math
import time
from functools import cached_property

import numpy as np
from scipy.linalg import block_diag

from setarith.controller._guard._gate import Sample
from setarith.controller._runtime._cuts import MARGIN
from setarith.controller._runtime._horizon_search import MAX_ROUNDS, Horizon
from setarith.controller._runtime._input_snapping import InputSnapping
from setarith.controller._runtime._relaxation import Relaxation, SolverError
from setarith.internal import Array
from setarith.verify import Design

from ._floors import ACCURACY, Floors
from ._offer import Offer
from ._regulator import Regulator

TAIL_UNIT = 1e3  # later corrections count so much less than the first input's distance: they only break ties
FAR = 100.0  # times its range: a wanted value beyond this counts as this
_NEAR = 1e-2  # a distance so small may be due to the later corrections' price alone
_POOL = 300  # spare rows of a projection, whose answers lie all over the edge of the set
_DOUBT = 2e-3  # a floor must be so high to show that the wanted input has no plan
_TIE = 1e-7  # a horizon must be so much nearer to replace another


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
        given = self._n + len(self._distance_unit)
        variables = block_diag(np.eye(given), self._tail)
        return Relaxation.over(self.horizon.cuts(variables, first_input=False), len(variables), given, MARGIN / 2)

    @cached_property
    def projection(self) -> Relaxation:
        """The least ``|d|² + |y|²``, where c(0) = c* + distance_unit d, and the later corrections are TAIL_UNIT y."""
        n, m = self._n, len(self._distance_unit)
        first = np.hstack([np.eye(m), self._distance_unit])
        variables = block_diag(np.eye(n), first, TAIL_UNIT * self._tail)
        return Relaxation.over(self.horizon.cuts(variables), variables.shape[1], n + m, MARGIN / 2, _POOL)

    def completed(self, sample: Sample, applied: Array, given: Array) -> Array | None:
        """A plan that the sample admits with this input, whose correction is c*. Raises `SolverError`."""
        first = given[None, self._n :]
        if self.horizon.length == 1:
            return first if sample.admits(first, applied) else None
        for _ in range(MAX_ROUNDS):
            if (y := self.completion.solve(given)) is None:
                return None
            if sample.admits(plan := np.concatenate([first, self.horizon.corrections(y)]), applied):
                return plan
            if (tightened := self.completion.tighten(given, y)) is None:
                return None
            if not tightened:
                break
        raise SolverError("the QP solver's plan did not pass the check with outward rounding")

    def projected(self, sample: Sample, given: Array, ceiling: float, floor: float) -> tuple[Array, float] | None:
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
            plan = np.concatenate([first, self._tail.dot(TAIL_UNIT * y[m:])]).reshape(-1, m)
            if sample.admits(plan):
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
    """Minimises ``(u - wanted)ᵀ metric (u - wanted)`` over the inputs u that have a plan. It is not thread-safe."""

    def __init__(self, design: Design, regulator: Regulator, inputs: InputSnapping, metric: Array) -> None:
        self._gain, self._origin, self._inputs, self._regulator = design.gain, design.operating_input, inputs, regulator
        self._reach = self._origin - FAR * design.input_range, self._origin + FAR * design.input_range
        self._tightened = design.pair_rows if design.input_resolution.any() else None
        self._separable = np.count_nonzero(metric) == len(metric)
        self._root = np.linalg.cholesky(metric).T
        unit, horizons = np.linalg.inv(self._root), regulator.search.horizons
        self._floors = Floors(len(horizons), len(design.center), len(unit))
        self._programs = [_Programs(horizon, len(design.center), unit, self._floors) for horizon in horizons]
        # Hints from the last call, which change only the order of work.
        self._plan, self._acted = np.zeros((1, len(unit))), False

    def propose(self, sample: Sample, wanted: Array, deadline: float) -> Offer:
        """The nearest input. No deadline applies without a shift to fall back on."""
        if sample.shift is not None:
            return self.search(sample, wanted, deadline)
        if not sample.is_admissible():
            return Offer(wanted=wanted)
        if (found := self.search(sample, wanted, math.inf)).plan is not None:
            return found
        # The certificate's own plan, or one that `feasible` finds at the very edge, may still be there.
        return self._regulator.fresh(sample)._replace(complete=found.complete, wanted=wanted, steps=None)

    def search(self, sample: Sample, wanted: Array, deadline: float) -> Offer:
        """The plan with the nearest input, if it is nearer than the shift's."""
        candidate, clipped = self._inputs.snapped(sample.measured, wanted)
        is_nearest = self._separable or not clipped  # where the metric couples the inputs, clipping one is not enough
        if is_nearest and not self._acted and sample.admits(self._plan, candidate):
            return Offer(self._plan, candidate, True, wanted)
        target = candidate
        if clipped and len(candidate) > 1:
            target = self._inputs.on_grid(np.minimum(np.maximum(wanted, self._reach[0]), self._reach[1]))
        may_stand = is_nearest and self._inputs.permits(sample.measured, candidate)
        plan, passes, complete = self._nearest(sample, target, candidate if may_stand else None, deadline)
        self._plan, self._acted = self._plan if plan is None else plan, not passes
        return Offer(plan, candidate if passes else None, complete, wanted)

    def _nearest(
        self, sample: Sample, target: Array, candidate: Array | None, deadline: float
    ) -> tuple[Array | None, bool, bool]:
        """The plan nearest to ``target`` if it beats the shift, whether it starts with ``candidate``, and completeness.

        No input is nearer than the candidate, which is None if there is none such.
        """
        state, feedback, best, complete = sample.state, self._gain.dot(sample.state), None, True
        first = target - self._origin - feedback
        aim = given = np.concatenate([state, first])  # (x, c*) of the target, and of the candidate
        least, hidden = -math.inf, False
        if candidate is not None:
            given = aim if candidate is target else np.concatenate([state, candidate - self._origin - feedback])
            least, hidden = self._distance(given[len(state) :] - first), self._is_beside_a_limit(state, candidate)
        ceiling = math.inf if sample.shift is None else self._distance(sample.shift[0] - first)
        hopeful, floors = hidden or not self._acted, self._floors.at(aim)
        for programs in self._in_order(floors):
            floor = floors[programs.horizon.length - 1]
            may_pass = hidden or floor < least + _DOUBT
            if floor >= ceiling - ACCURACY and not may_pass:
                continue
            if deadline < math.inf and time.perf_counter() > deadline:
                complete = False
                break
            try:
                tried = hopeful and may_pass
                if (
                    tried
                    and candidate is not None
                    and (plan := programs.completed(sample, candidate, given)) is not None
                ):
                    return plan, True, True
                found = programs.projected(sample, aim, max(ceiling - _TIE, least + _NEAR), floor)
                if found is None:
                    continue
                if found[1] < ceiling - _TIE:
                    best, ceiling = found
                near = found[1] < least + _NEAR and may_pass and not tried
                if (
                    near
                    and candidate is not None
                    and (plan := programs.completed(sample, candidate, given)) is not None
                ):
                    return plan, True, True
            except SolverError:
                complete = False
            finally:
                hopeful = hidden
        if not complete and candidate is not None and (plan := self._guessed(sample, candidate)) is not None:
            return plan, True, True
        return best, False, complete

    def _is_beside_a_limit(self, state: Array, applied: Array) -> bool:
        """Whether an input lies in the half step of its grid that plans leave free, where no projection finds it."""
        if self._tightened is None:
            return False
        H, b = self._tightened
        return bool((H.dot(np.concatenate([state, applied - self._origin])) > b).any())

    def _guessed(self, sample: Sample, applied: Array) -> Array | None:
        """A plan for this input that needs no solver: it goes on as the shift does, or with the gain alone."""
        plans = sample.shift, np.zeros((1, len(applied))), np.zeros((len(self._programs), len(applied)))
        return next((plan for plan in plans if plan is not None and sample.admits(plan, applied)), None)

    def _in_order(self, floors: list[float]) -> list[_Programs]:
        """Every horizon, as feasibility is not monotone in it: the last one used if it may do, and from the longest."""
        favourite = self._programs[len(self._plan) - 1]
        if floors[len(self._plan) - 1] > floors[-1] + _NEAR:
            return self._programs[::-1]
        return [favourite, *(each for each in reversed(self._programs) if each is not favourite)]

    def _distance(self, difference: Array) -> float:
        return math.hypot(*self._root.dot(difference).tolist())
