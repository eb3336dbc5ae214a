"""What a step of the controller returns, raises and warns of."""

from dataclasses import dataclass, field

import numpy as np

from setarith.internal import Array


class InfeasibleError(ValueError):
    """No plan keeps the limits from this state."""


class AssumptionWarning(UserWarning):
    """An assumption of the certificate does not hold at this step, so the guarantee so far is void."""


@dataclass(frozen=True, eq=False)
class Step:
    """The input to apply, and the plan behind it. Its arrays are the caller's to change.

    Attributes
    ----------
    input : array, shape (m,)
        In the log's coordinates, and on the actuator's grid.
    horizon : int
        The steps in which the plan reaches the terminal set. 0 if there is no plan.
    cost : float
        The plan's cost. Infinite if there is no plan.
    plan : array, shape (horizon, m)
        A row ``v(j) - K z(j)`` for each step. With static maps it is in mapped units, as ``state`` is.
    optimal : bool
        False if the solver failed or time ran out, which costs no safety.
    explained : bool
        False if the signals broke the certificate's assumptions at this step.
    certified : bool
        Whether the guarantee holds from this step on. False while recovering, at a lost sample, while the memory
        is filling, and while a measured signal is outside its range or moves faster than its rate.
    changed : bool
        Whether the input differs from the one that the filter was asked for. Always False from `Controller.step`.
    state : array, shape (n,)
        The whole state that the input was chosen for, in the log's coordinates: the signals, then the memory.
    """

    input: Array
    horizon: int
    cost: float
    plan: Array
    optimal: bool
    explained: bool
    certified: bool = True
    changed: bool = False
    state: Array = field(default_factory=lambda: np.zeros(0))


def quick_step(
    applied: Array, cost: float, plan: Array, optimal: bool, explained: bool, certified: bool, changed: bool, x: Array
) -> Step:
    """A `Step` in a third of the time that a frozen class takes to set its fields one by one."""
    step = object.__new__(Step)
    fields = vars(step)
    fields["input"], fields["state"], fields["changed"] = applied, x, changed
    fields["plan"], fields["horizon"], fields["cost"] = plan, len(plan), cost
    fields["optimal"], fields["explained"], fields["certified"] = optimal, explained, certified
    return step
