"""What a policy is, and what it returns."""

from collections.abc import Callable
from typing import NamedTuple

from setarith.controller._guard._gate import Sample
from setarith.controller._runtime._relaxation import SolverError
from setarith.internal import Array


class Offer(NamedTuple):
    """A plan for the guard to judge. Without one, or if it is refused, the stored plan's shift is applied."""

    plan: Array | None = None  # a correction for each step
    applied: Array | None = None  # an input to apply as it stands, in place of the plan's first
    complete: bool = True  # whether every better plan was ruled out
    wanted: Array | None = None  # what the caller asked for, if anything
    failure: SolverError | None = None  # why there is no plan, if there may be one
    steps: int | None = None  # within which the terminal set is reached, if the policy promises that
    cost: float | None = None  # of the plan, if it is known already


Policy = Callable[[Sample, float], Offer]  # the number is a deadline, as a reading of `time.perf_counter`
