"""The disturbances that a witness may use. The box around a set of them is an enclosure, and refutes nothing."""

from setarith import UncertainSystem
from setarith.internal import Array


def allowed_push(system: UncertainSystem, signs: Array) -> Array:
    """A disturbance that the user allowed, far toward the corner of the bound that has these signs."""
    if system.disturbance_set is not None:
        for share in (1.0, 1 - 1e-9, 0.75, 0.5, 0.25):
            if (push := share * signs * system.disturbance) in system.disturbance_set:
                return push
    return signs * system._given_disturbance  # for a set this is zero, which it holds
