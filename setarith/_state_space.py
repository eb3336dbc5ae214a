"""State-space systems of python-control and SciPy, which are recognised without importing either."""

from typing import Any, NamedTuple

import numpy as np

from ._numerics._kernel import Array

# Whoever is told to use a state-space system must also learn that its states are not its outputs.
HOW_TO_LIMIT_OUTPUTS = (
    "to keep outputs y = C x from low to high, give the limits "
    "state_H=np.vstack([C, -C]) and state_b=np.hstack([high, np.negative(low)])"
)


class OutputMap(NamedTuple):
    """The outputs ``y = C x + D u`` of a state-space system."""

    C: Array
    D: Array

    @property
    def is_identity(self) -> bool:
        """Whether the outputs are the states."""
        return np.array_equal(self.C, np.eye(self.C.shape[1])) and not self.D.any()


def output_map(system: Any) -> OutputMap | None:
    """None for an object that has A and B alone."""
    if not hasattr(system, "C"):
        return None
    return OutputMap(np.array(system.C, ndmin=2), np.array(getattr(system, "D", 0.0), ndmin=2))


def require_sampled_state_space(system: Any) -> None:
    """Refuse any other system, with advice in the terms of the library that it is from."""
    if not (hasattr(system, "A") and hasattr(system, "B")):
        needed = f"a state-space system is needed, not a {type(system).__name__}"
        if not hasattr(system, "to_ss"):
            raise TypeError(f"{needed}: give UncertainSystem(A, B), or a StateSpace of python-control or SciPy")
        raise TypeError(
            f"{needed}. `system.to_ss()` gives one, but its states are not the outputs, and setarith limits states. "
            f"If its D is zero, take its C: {HOW_TO_LIMIT_OUTPUTS}"
        )
    if getattr(system, "dt", None):
        return
    if hasattr(system, "to_discrete"):
        raise ValueError("the system is not in discrete time: give `system.to_discrete(sample_time)`")
    if not hasattr(system, "sample"):
        raise ValueError("the system is not in discrete time: it needs an attribute dt, with its sample time")
    if system.dt is None:
        raise ValueError(
            "the system has dt=None, so it may or may not be in discrete time. If it is, set "
            "`system.dt = sample_time`. If it is continuous, give `system.sample(sample_time)`"
        )
    raise ValueError("the system is not in discrete time: give `system.sample(sample_time)`")
