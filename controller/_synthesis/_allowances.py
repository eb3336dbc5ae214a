"""How much the controller's own rounding may cost. The checker derives the least that will do, and verifies these."""

import numpy as np

from setarith import IntervalMatrix
from setarith.controller._identification._model import Model
from setarith.internal import Array, kernel
from setarith.verify.checker import ROUNDING

# Beside the sizes involved, this is far more than the rounding of a plant that is simulated in floats, and of the
# test that its state was predicted. Soundness does not rest on it, but a smaller value would raise false alarms.
_SIMULATION_SLACK = 2.0**-38


def allowances(model: Model, extent: Array, gain: Array, resolution: Array, precision: str) -> tuple[Array, Array]:
    """Bounds on the rounding of (x, u) while ``|(x, u)| <= extent``, and the disturbance to plan with.

    Each term is a multiple of what the checker asks for, so that rounding in these sums does not matter.
    """
    single, (m, n) = precision == "single", gain.shape
    epsilon, spare = float(ROUNDING[precision][0]), 1.5 if single else 4.0
    largest, sizes = IntervalMatrix(model.center, model.radius).magnitude, extent + np.abs(model.origin)
    underflow = 2.0**-117 * (1 + sizes.sum() + largest.sum() + np.abs(gain).sum()) if single else 0.0
    for_state = spare * epsilon * (2 * sizes if single else extent * (model.origin != 0))[:n] + underflow
    for k, (source, pole) in enumerate(model.layout.memory, model.layout.signals):
        drift = (spare * 3 * epsilon * max(sizes[k], sizes[source]) + underflow) / (1 - pole) if pole else 0.0
        for_state[k] += drift + (for_state[source] * (1 + 1e-9) if source < n else 0.0)
    feedback = 2 * np.abs(gain) @ extent[:n]
    terms = n + np.where(single | (resolution > 0), 6, 3)
    for_input = spare * terms * epsilon * (feedback + sizes[n:] + resolution) + underflow
    rounding = 2 * (for_state + largest @ np.concatenate([for_state, for_input])) + underflow
    rounding += _SIMULATION_SLACK * (largest @ sizes + sizes[:n])
    if single:  # room for the target's own test of each new state
        reach = extent + np.concatenate([extent[:n], feedback])
        rounding += spare * 2 * (n + m + 4) * epsilon * (largest @ reach + extent[:n])
    # An input on a grid misses the planned one by up to half a step, which is no rounding error to be generous with.
    half_step = resolution * (0.5 + 1e-9)
    rounding += largest[:, n:] @ half_step * (1 + 1e-9)
    return np.concatenate([for_state, for_input + half_step]), kernel.add_up(model.disturbance, rounding)
