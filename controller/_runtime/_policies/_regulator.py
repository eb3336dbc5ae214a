"""The plan that returns the plant to the operating point, with the count of steps that bounds its settling."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from setarith._numerics import _inputs
from setarith._numerics._kernel import Array
from setarith.controller._runtime._admissible import AdmissibleStates
from setarith.controller._runtime._initial_plans import InitialPlans
from setarith.controller._runtime._planner import Plan, Planner
from setarith.controller._runtime._relaxation import SolverError
from setarith.verify._design import Design


class Choice(NamedTuple):
    """The plan for a step."""

    plan: Plan
    optimal: bool
    steps: int | None  # within which the terminal set is reached; None if the filter chose, which promises no return
    applied: Array | None = None  # the input, if it was tested as it stands; otherwise it follows from the plan


class Stored(NamedTuple):
    """The last step's plan."""

    state: Array  # as a deviation
    plan: Plan
    steps: int | None
    certified: bool


class Regulator:
    """Chooses plans by their cost. ``measured`` is a whole state in the log's coordinates, ``state`` its deviation."""

    def __init__(self, design: Design, admissible: AdmissibleStates, initial: InitialPlans | None) -> None:
        self._design, self._initial = design, initial
        self.planner, self.admissible = Planner(design), admissible
        self.planner.warm_start(design.state_range)
        self._rest = Plan(_inputs.frozen(np.zeros((1, len(design.gain)))), 0.0)
        self._at_rest = Choice(self._rest, True, 1)

    def shift(self, stored: Stored) -> Array:
        """The corrections that are left of a plan. They are feasible for every state that it predicted."""
        corrections = stored.plan.corrections
        return corrections[1:] if len(corrections) > 1 else self._rest.corrections

    def fresh(self, measured: Array) -> Choice | None:
        """The cheapest plan, or None if there is none. Raises `SolverError` if it cannot tell.

        No deadline cuts this search short, as the settling bound is that of its result.
        """
        if measured not in self.admissible:
            return None
        state, planner, initial = measured - self._design.operating_state, self.planner, self._initial
        found = planner.search(state, math.inf, self._design.max_horizon)
        plan = found.plan
        if initial is not None and (plan is None or not found.complete or self._steps(plan) >= initial.settling_steps):
            corrections = initial.corrections(state)
            plans = [plan, None if corrections is None else planner.plan(corrections)]
            plan = min(filter(None, plans), key=planner.cost, default=None)
        if plan is None and found.failure is not None:
            raise SolverError(str(found.failure))
        return plan and Choice(plan, found.complete, self._steps(plan))

    def continued(self, state: Array, stored: Stored, deadline: float) -> Choice:
        """The stored plan's shift, unless a cheaper one is found that also ends within the steps that are left."""
        if len(stored.plan.corrections) == 1:
            return self._at_rest
        shifted = self.planner.plan(self.shift(stored))
        left = self._design.max_horizon if stored.steps is None else stored.steps - 1
        found = self.planner.search(state, self.planner.cost(shifted), left, deadline)
        if stored.steps is None:  # the count starts anew: from the cheapest plan, or else from the shift's own length
            plan = (found.plan or shifted) if found.complete else shifted
            return Choice(plan, found.complete, self._steps(plan) if found.complete else len(plan.corrections))
        plan = found.plan or shifted
        return Choice(plan, found.complete, min(left, self._steps(plan)))

    def settling_bound(self, measured: Array, filtered: Stored | None) -> int | None:
        """For a run from here, perhaps with a plan of the filter's that predicted this state. None if no plan."""
        if filtered is None:
            choice = self.fresh(measured)
            return choice and self._steps(choice.plan) + 1
        choice = self.continued(measured - self._design.operating_state, filtered, math.inf)
        return max(self._steps(choice.plan), len(self.shift(filtered))) + 1

    def _steps(self, plan: Plan) -> int:
        """floor(cost / gamma), which is never less than the horizon."""
        return len(plan.corrections) + int(min(plan.effort / self._design.gamma, 1e300))
