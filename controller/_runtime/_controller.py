"""The predictive controller. Every input comes from a plan that was checked with outward rounding, or its shift."""

from __future__ import annotations

import math
import os
import time
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from setarith._interval import IntervalMatrix
from setarith._numerics import _exact, _inputs
from setarith._numerics._kernel import AbsoluteRows, Array
from setarith.verify._certificate import Certificate
from setarith.verify._design import Design

from ._admissible import AdmissibleStates, axis_bounds
from ._initial_plans import stored_plan
from ._planner import Plan, Planner
from ._relaxation import SolverError


class InfeasibleError(ValueError):
    """No plan keeps the limits from this state."""


class AssumptionWarning(UserWarning):
    """A state is not one that the model and the disturbance bound allow, so the guarantee so far is void."""


@dataclass(frozen=True, eq=False)
class Step:
    """The input to apply, in the log's coordinates, and the plan behind it.

    ``plan`` has a row ``v(j) - K z(j)`` for each step of the horizon. ``optimal`` is False if the solver failed or
    time ran out, which costs no safety. ``explained`` is False if the state broke the assumptions.
    """

    input: Array
    horizon: int
    cost: float
    plan: Array
    optimal: bool
    explained: bool


class Controller:
    """A variable-horizon tube controller. Get one from `load` or from `Result.controller`.

    It keeps its last plan, so call `step` once per sample, in order, and `reset` before another run.
    Built from a bare `Design`, it runs just the same, but nothing is certified.
    """

    def __init__(self, certificate: Certificate | Design) -> None:
        self.design = design = certificate if isinstance(certificate, Design) else certificate.design
        self._initial = None if isinstance(certificate, Design) else certificate._initial_evidence()
        self._planner = Planner(design)
        self._planner.warm_start(design.state_range)
        self._admissible = AdmissibleStates(design)
        self._predicted = _predicted_set(design)
        self._lowest, self._highest = axis_bounds(design.input_limits_H, design.input_limits_b)
        self._rest = Plan(_inputs.frozen(np.zeros((1, len(design.gain)))), 0.0)
        self.reset()

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Controller:
        """The controller of a certificate file. Raises `CertificateError` unless it passes the exact check."""
        return cls(Certificate.load(path))

    def reset(self) -> None:
        """Forget the stored plan."""
        self._last: tuple[Array, Plan, int] | None = None  # the state, its plan, and the steps left to reach X_f

    def feasible(self, x: Any) -> bool:
        """Whether a checked plan from this state exists. It leaves the stored plan alone. Raises `SolverError`."""
        return self._fresh(self._read(x), math.inf)[0] is not None

    def settling_bound(self, x: Any) -> int:
        """From this state, after `reset`, the terminal set is reached within so many steps, and never left."""
        plan = self._required(self._read(x), math.inf, "")[0]
        return self._steps(plan) + 1

    def step(self, x: Any, time_budget: float | None = None) -> Step:
        """The input for a measured state, from the cheapest plan over all horizons.

        After ``time_budget`` seconds it stops at the next solver call and takes the best checked plan that it has.
        With no plan yet, it searches on. Raises `InfeasibleError`, or `SolverError` if it has no plan and cannot
        tell. Once a step has succeeded, neither can happen while the assumptions hold.
        """
        if time_budget is not None and not time_budget >= 0:
            raise ValueError(f"time_budget must be a number of seconds that is not negative, not {time_budget!r}")
        deadline = math.inf if time_budget is None else time.perf_counter() + time_budget
        measured, design = self._read(x), self.design
        state, last, broken = measured - design.operating_state, self._last, ""
        if last is not None and not self._predicted.hold(np.concatenate([last[0], last[1].corrections[0], state])):
            broken = self._surprise(last[0], last[1], state)
        if last is not None and not broken:
            plan, optimal, steps = self._continued(state, last[1], last[2], deadline)
        else:
            if broken:
                self._last = None
                warnings.warn(broken, AssumptionWarning, stacklevel=2)
            plan, optimal = self._required(measured, deadline, broken)
            steps = self._steps(plan)
        self._last = state, plan, steps
        # Rounding here is within the input allowance. Clipping can only move the result toward the exact one.
        applied = design.gain.dot(state) + plan.corrections[0] + design.operating_input
        applied = np.minimum(np.maximum(applied, self._lowest), self._highest)
        corrections = plan.corrections
        return Step(applied, len(corrections), self._planner.cost(plan), corrections.copy(), optimal, not broken)

    def _read(self, x: Any) -> Array:
        try:
            state = np.asarray(x)
            if state.dtype.kind == "c":
                raise TypeError
            state = state.astype(np.float64, copy=False)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(f"the state must be a vector of real numbers, not {x!r}") from None
        if state.shape != self.design.operating_state.shape or not math.isfinite(sum(state.tolist())):
            _inputs.require_shape(state, "the state", self.design.operating_state.shape)
            for name, value in zip(self.design.state_names, state.tolist(), strict=True):
                if not math.isfinite(value):
                    raise ValueError(f"the state must be finite, but {name} is {value}")
        return state

    def _steps(self, plan: Plan) -> int:
        """floor(cost / gamma), which is never less than the horizon."""
        return len(plan.corrections) + int(min(plan.effort / self.design.gamma, 1e300))

    def _continued(self, state: Array, last: Plan, steps: int, deadline: float) -> tuple[Plan, bool, int]:
        """The last plan's shift, unless a cheaper one is found that also ends within the steps that are left."""
        if len(last.corrections) == 1:
            return self._rest, True, 1
        shifted = self._planner.plan(last.corrections[1:])
        found = self._planner.search(state, self._planner.cost(shifted), steps - 1, deadline)
        plan = found.plan or shifted
        return plan, found.complete, min(steps - 1, self._steps(plan))

    def _fresh(self, measured: Array, deadline: float) -> tuple[Plan | None, bool]:
        if measured not in self._admissible:
            return None, True
        state, planner, longest = measured - self.design.operating_state, self._planner, self.design.max_horizon
        stored = None
        if self._initial is not None:
            corrections = stored_plan(self.design, *self._initial, state)
            if corrections is not None and planner.horizons[len(corrections) - 1].admits(state, corrections):
                stored = planner.plan(corrections)
        if stored is None:
            found = planner.search(state, math.inf, longest)
        else:
            found = planner.search(state, planner.cost(stored), longest, deadline)
        plan = found.plan or stored
        if plan is None and found.failure is not None:
            raise SolverError(str(found.failure))
        return plan, found.complete

    def _required(self, measured: Array, deadline: float, broken: str) -> tuple[Plan, bool]:
        plan, optimal = self._fresh(measured, deadline)
        if plan is None:
            cause = f"no plan of at most {self.design.max_horizon} steps keeps the limits and ends in the terminal set"
            cause = cause if measured in self._admissible else "it is outside the limits or the working range"
            raise InfeasibleError(f"the state {measured.tolist()} is infeasible: {cause}. {broken}".strip())
        return plan, optimal

    def _surprise(self, before: Array, plan: Plan, state: Array) -> str:
        """Exact: how the state lies outside the set predicted for it, or "" if it lies inside."""
        design, exact = self.design, _exact.fractions
        if not np.isfinite(state).all():
            return "The state is too large for any prediction, so the stored plan was dropped."
        pair = np.concatenate([exact(before), exact(design.gain) @ exact(before) + exact(plan.corrections[0])])
        miss = np.abs(exact(state) - exact(design.center) @ pair)
        allowed = exact(design.radius) @ np.abs(pair) + exact(design.planning_disturbance)
        if (miss <= allowed).all():
            return ""
        k = int(np.argmax(miss / np.where(allowed > 0, allowed, 1)))
        miss, allowed = _exact.above(miss), _exact.above(allowed)
        return (
            f"{design.state_names[k]} is {miss[k]:.4g} from its prediction, but the model and the disturbance bound "
            f"allow only {allowed[k]:.4g}. The certificate's assumptions do not hold for this step, so the stored plan "
            "was dropped. If this is a new run, call reset() first."
        )


def _predicted_set(design: Design) -> AbsoluteRows:
    """Rows in (x, c, x⁺) that say ``|x⁺ - center ξ| <= radius |ξ| + disturbance``, where ξ = (x, K x + c)."""
    m, n = design.gain.shape
    pair = np.eye(n + m, 2 * n + m)
    pair[n:, :n] = design.gain
    miss = np.eye(n, 2 * n + m, n + m) - IntervalMatrix(design.center) @ pair
    both = IntervalMatrix.vstack([miss, -miss])
    weights, bound = -np.tile(design.radius, (2, 1)), np.tile(design.planning_disturbance, 2)
    return AbsoluteRows(both.center, both.radius, weights, pair, 0 * pair, bound)
