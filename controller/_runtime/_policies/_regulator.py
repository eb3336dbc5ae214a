"""The plan that returns the plant to the operating point, with the count of steps that bounds its settling."""

from __future__ import annotations

import math

import numpy as np

from setarith.controller._guard._gate import Sample
from setarith.controller._guard._plan_tests import PlanTests
from setarith.controller._runtime._horizon_search import HorizonSearch, Plan
from setarith.verify import Design

from ._offer import Offer


class Regulator:
    """Proposes plans by their cost. ``settling_steps`` is what the certificate claims for its initial states."""

    def __init__(self, design: Design, tests: PlanTests, settling_steps: int | None) -> None:
        self._design, self._settling_steps = design, settling_steps or math.inf
        self.search = HorizonSearch(design, tests)
        self.search.warm_start(design.state_range)
        self._at_rest = Offer(steps=1, cost=self.search.cost(Plan(np.zeros((1, 0)), 0.0)))

    def fresh(self, sample: Sample) -> Offer:
        """The cheapest plan, if there is one. No deadline cuts this short, as the settling bound rests on it."""
        if not sample.is_admissible():
            return Offer()
        search = self.search
        plan, complete, failure = search.search(sample.state, math.inf, self._design.max_horizon, admits=sample.admits)
        if plan is None or not complete or self._steps(plan) >= self._settling_steps:
            own = sample.certified_plan()
            plan = min(filter(None, [plan, None if own is None else search.plan(own)]), key=search.cost, default=None)
        if plan is None:
            return Offer(failure=failure)
        return Offer(plan.corrections, None, complete, steps=self._steps(plan), cost=search.cost(plan))

    def propose(self, sample: Sample, promised: int | None, deadline: float) -> Offer:
        """The shift, unless a cheaper plan is found that also ends within the steps that the last one ``promised``."""
        if sample.shift is None:
            return self.fresh(sample)
        if len(sample.shift) == 1 and not any(sample.shift.tolist()[0]):
            return self._at_rest
        search, shifted = self.search, self.search.plan(sample.shift)
        left = self._design.max_horizon if promised is None else promised - 1
        found, complete, _ = search.search(sample.state, search.cost(shifted), left, deadline, sample.admits)
        if promised is None and not complete:  # a new count starts from the cheapest plan, or the shift's own length
            return Offer(None, None, False, steps=len(sample.shift))
        plan = found or shifted
        steps = self._steps(plan) if promised is None else min(left, self._steps(plan))
        return Offer(found.corrections if found else None, None, complete, steps=steps, cost=search.cost(plan))

    def settling_bound(self, sample: Sample, offer: Offer) -> int:
        """For a run from this sample, whose ``offer`` had no promise to keep."""
        if sample.shift is None:
            return (offer.steps or 0) + 1
        plan = self.search.plan(sample.shift if offer.plan is None else offer.plan)
        return max(self._steps(plan), len(sample.shift)) + 1

    def _steps(self, plan: Plan) -> int:
        """floor(cost / gamma), which is never less than the horizon."""
        return len(plan.corrections) + int(min(plan.effort / self._design.gamma, 1e300))
