"""The plans that a certificate stores for its box of initial states."""

from typing import Any

import numpy as np

from setarith._numerics._kernel import Array
from setarith.verify._design import Design


def measured_box(design: Design, claim: dict[str, Any]) -> tuple[Array, Array]:
    """Centre and half-widths of the deviations that the controller may see."""
    lower, upper = (np.array(claim[end]) - design.operating_state for end in ("lower", "upper"))
    return (lower + upper) / 2, (upper - lower) / 2 + design.measurement_noise + design.state_allowance


def halves(middle: Array, half: Array, k: int) -> list[tuple[Array, Array]]:
    step = half * np.eye(len(half))[k] / 2
    return [(middle - step, half - step), (middle + step, half - step)]


def stored_plan(design: Design, claim: dict[str, Any], node: Any, state: Array) -> Array | None:
    """The certificate's own plan for a state, which bounds the first cost even if the solver fails."""
    middle, half = measured_box(design, claim)
    if (np.abs(state - middle) > half + 1e-12 * (np.abs(middle) + half)).any():
        return None
    while isinstance(node, dict):
        side = int(state[node["split"]] > middle[node["split"]])
        (middle, half), node = halves(middle, half, node["split"])[side], node["cases"][side]
    position = np.clip((state - middle) / np.where(half > 0, half, np.inf), -1, 1)
    return np.tensordot([1.0, *position], np.array(node, dtype=np.float64), 1)
